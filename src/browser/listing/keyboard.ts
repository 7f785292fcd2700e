// The keys of the listing.
//
// They act on entries that are in view. Everywhere else, and past the first and the last entry, a
// key is left to the browser, so that a README below the listing scrolls as any page does.

import { all, byId } from '../dom.ts';
import { announce } from '../messages.ts';
import type { Actions } from './actions.ts';
import type { EntryList } from './entry-list.ts';
import { type Item, linkOf, offersAction, ROWS } from './item.ts';

/** These have keys of their own: fields, players, the list of uploads and a README. */
const OTHER_KEYS = [
  'input:not([type=checkbox]), textarea, select, audio, video, #jobs',
  '#listing > :not(table, .pages, #selection)',
].join();

export function startKeyboard(list: EntryList, actions: Actions): void {
  const keys = new ListingKeys(list, actions);
  document.addEventListener('keydown', (event) => {
    const isCovered = all('dialog[open], .opener[aria-expanded=true]').length > 0;
    const isForOthers = event.defaultPrevented || (event.target as Element).closest(OTHER_KEYS);
    if (isCovered || isForOthers) return;
    if (keys.handleKey(event)) event.preventDefault();
  });
}

/** Each method says whether it has used the key. */
class ListingKeys {
  private readonly list: EntryList;
  private readonly actions: Actions;
  /** Where a run of moves with Shift began, where it is, and what it has added to the selection. */
  private run: { start: Item; end: Item; added: Item[] } | undefined;

  constructor(list: EntryList, actions: Actions) {
    this.list = list;
    this.actions = actions;
  }

  handleKey(event: KeyboardEvent): boolean {
    const { key, ctrlKey, metaKey, altKey } = event;
    const target = event.target as Element;
    const item = this.list.itemOf(target);
    const focused = item && isInView(item) ? item : undefined;

    // AltGr, which some keyboards need for a slash, comes as Ctrl and Alt.
    if (key === '/' && !metaKey && ctrlKey === altKey) return this.goToSearch();
    if (!this.list.items.length || altKey) return false;
    // A Mac's way to delete.
    if (key === 'Backspace' && metaKey) return this.delete(focused, event);
    if (ctrlKey || metaKey) return key.toLowerCase() === 'a' && !event.shiftKey && this.selectAll();

    if (key === 'Escape') return this.endSelection();
    if (key === 'Delete') return this.delete(focused, event);
    if (!focused) return key.startsWith('Arrow') && this.enter(target);
    if (key === ' ') return target.matches('a') && this.toggle(focused, event);
    if (key === 'Enter') return target.matches('input') && this.open(focused);
    return /^(Arrow|Home$|End$)/.test(key) && this.move(focused, event);
  }

  private goToSearch(): boolean {
    const [field] = all<HTMLInputElement>('.search input');
    field?.focus();
    field?.select();
    return field !== undefined;
  }

  private selectAll(): boolean {
    if (!this.list.items.some(isInView)) return false;
    void this.list.selection.selectAll().then(() => this.announceCount());
    return true;
  }

  private endSelection(): boolean {
    if (!this.list.selection.size) return false;
    this.list.endSelection();
    this.announceCount();
    return true;
  }

  /** Neither a key that is held down nor a refresh may choose the next entry to delete. */
  private delete(focused: Item | undefined, { repeat }: KeyboardEvent): boolean {
    const { selection, cursor } = this.list;
    const items = selection.size || !focused || cursor.isStandIn ? selection.list() : [focused];
    if (repeat || !items.length || !offersAction('Delete', items)) return false;
    void this.actions.run('Delete', items);
    return true;
  }

  /** After a delete, the focus is on Undo, and an arrow leads to the neighbour wherever it is. */
  private enter(target: Element): boolean {
    const { cursor, items } = this.list;
    const isOnUndo = byId('toast').contains(target);
    const goesOn = cursor.item && (isOnUndo || isInView(cursor.item));
    const item = goesOn ? cursor.item : items.find(isInView);
    if (item) cursor.moveTo(item);
    return item !== undefined;
  }

  private toggle(item: Item, { repeat }: KeyboardEvent): boolean {
    const { selection, cursor } = this.list;
    if (repeat) return true;
    this.run = undefined;
    selection.set([item], !selection.has(item));
    cursor.moveTo(item);
    this.announceCount(`${item.name} is ${selection.has(item) ? '' : 'not '}selected. `);
    return true;
  }

  /** On a checkbox, Enter would send the form. */
  private open(item: Item): boolean {
    linkOf(item)?.click();
    return true;
  }

  private move(from: Item, { key, shiftKey }: KeyboardEvent): boolean {
    const { cursor, items } = this.list;
    if (document.body.classList.contains('waiting')) return true;

    const to = findNeighbour(items, from, key);
    if (!to) return false;
    if (typeof to === 'string') return !shiftKey && cursor.turnPage(to);
    if (shiftKey) this.extend(from, to);
    else this.run = undefined;
    cursor.moveTo(to);
    return true;
  }

  /** Going back takes away what the run has added, and nothing that was selected before. */
  private extend(from: Item, to: Item): void {
    const { selection } = this.list;
    const run = this.run?.end.name === from.name && selection.size ? this.run : undefined;
    const start = run?.start ?? from;
    selection.set(run?.added ?? [], false);
    const added = selection.listRange(start, to).filter((item) => !selection.has(item));
    selection.set(added, true);
    this.run = { start, end: to, added };
    this.announceCount();
  }

  private announceCount(before = ''): void {
    announce(`${before}${this.list.selection.size} selected`);
  }
}

function isInView({ row }: Item): boolean {
  const { top = 0, bottom = 0 } = row?.getBoundingClientRect() ?? {};
  return bottom > 0 && top < innerHeight;
}

/**
 * Where an arrow, Home or End leads: to an entry, or off the page towards the next or previous one.
 * Nothing if the key has no meaning there.
 */
function findNeighbour(items: Item[], from: Item, key: string) {
  if (key === 'Home') return items[0];
  if (key === 'End') return items.at(-1);

  const rows = all(ROWS);
  const columns = countColumns(rows);
  const isSideways = key === 'ArrowLeft' || key === 'ArrowRight';
  if (isSideways && columns === 1) return;
  const isForward = key === 'ArrowDown' || key === 'ArrowRight';
  const step = (isSideways ? 1 : columns) * (isForward ? 1 : -1);

  // A row that cannot be served has no item, and is stepped over.
  const start = rows.indexOf(from.row as HTMLElement);
  for (let index = start + step; rows[index]; index += step) {
    const item = items.find(({ row }) => row === rows[index]);
    if (item) return item;
  }

  // The last line of tiles may be too short to have one straight below.
  const last = items.at(-1);
  const isLastBelow = topOf(last?.row) > topOf(from.row);
  if (key === 'ArrowDown' && isLastBelow) return last;
  return isForward ? 'next' : 'previous';
}

function countColumns(rows: HTMLElement[]): number {
  const secondLine = rows.findIndex((row) => topOf(row) > topOf(rows[0]));
  return secondLine < 0 ? rows.length : secondLine;
}

function topOf(row: HTMLElement | undefined): number {
  return row?.getBoundingClientRect().top ?? 0;
}
