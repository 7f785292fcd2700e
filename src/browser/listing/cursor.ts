// The entry that the keys go on from, and the focus through a refresh.

import { all } from '../dom.ts';
import { type Item, linkOf } from './item.ts';

const CONTROLS = 'input, a, button';

/** Only its checkbox, its name and its menu are Tab stops, however many entries there are. */
export class EntryCursor {
  item: Item | undefined;
  /** Whether a refresh has put the focus on `item`, in place of an entry that left the page. */
  isStandIn = false;
  private items: Item[] = [];
  /** The control that last had the focus, and whether it is one of `item`. */
  private focused: { control: HTMLElement; isOfItem: boolean } | undefined;
  /** Where it will stand on the next new page. */
  private arrival: 'first' | 'last' | undefined;

  constructor() {
    document.addEventListener('focusin', (event) => {
      const target = event.target as HTMLElement;
      const item = this.items.find(({ row }) => row?.contains(target));
      this.focused = { control: target, isOfItem: item !== undefined };
      if (item && item.name !== this.item?.name) this.isStandIn = false;
      if (item) this.place(item);
    });
  }

  /** Gives it the focus. The page's `scroll-padding` keeps it clear of the bars. */
  moveTo(item: Item): void {
    this.isStandIn = false;
    linkOf(item)?.focus({ preventScroll: true });
    item.row?.scrollIntoView({ block: 'nearest' });
  }

  /** Goes on to the nearest entry of the next or previous page. False if there is no such page. */
  turnPage(direction: 'next' | 'previous'): boolean {
    const [link] = all(`.pages [rel=${direction === 'next' ? 'next' : 'prev'}]`);
    if (!link) return false;
    this.arrival = direction === 'next' ? 'first' : 'last';
    link.click();
    return true;
  }

  /** Call it after each new page and each refresh. */
  follow(items: Item[], isNewPage: boolean): void {
    const next = isNewPage ? items.at(this.arrival === 'last' ? -1 : 0) : this.findSuccessor(items);
    this.isStandIn = !isNewPage && (this.isStandIn || next?.name !== this.item?.name);
    this.items = items;
    for (const item of items) setTabStops(item, false);
    this.place(next);

    if (!isNewPage) this.restoreFocus();
    else if (next && this.arrival) this.moveTo(next);
    if (isNewPage) this.arrival = undefined;
  }

  /** The same entry, or if that has gone, the nearest after it, or else the last. */
  private findSuccessor(items: Item[]): Item | undefined {
    if (!this.item) return items[0];
    const byName = new Map(items.map((item) => [item.name, item]));
    const rest = this.items.slice(this.items.indexOf(this.item));
    const survivor = rest.find(({ name }) => byName.has(name));
    return survivor ? byName.get(survivor.name) : items.at(-1);
  }

  private place(item: Item | undefined): void {
    if (this.item) setTabStops(this.item, false);
    if (item) setTabStops(item, true);
    this.item = item;
  }

  /** An element that is replaced, moved or removed drops the focus. */
  private restoreFocus(): void {
    if (!this.focused || document.activeElement !== document.body) return;
    const { control, isOfItem } = this.focused;
    const successor = isOfItem
      ? this.item?.row?.querySelector<HTMLElement>(control.tagName)
      : findReplacement(control);
    successor?.focus({ preventScroll: true });
  }
}

/** For a control of no entry, such as a link to the next page: the new one of the same name. */
function findReplacement(control: HTMLElement): HTMLElement | undefined {
  const nameOf = (one: Element) => one.getAttribute('aria-label') ?? one.getAttribute('href');
  if (control.isConnected || !nameOf(control)) return;
  return all(`#listing ${control.tagName}`).find((other) => nameOf(other) === nameOf(control));
}

function setTabStops({ row }: Item, areStops: boolean): void {
  const wanted = areStops ? '0' : '-1';
  for (const control of row?.querySelectorAll(CONTROLS) ?? []) {
    if (control.getAttribute('tabindex') !== wanted) control.setAttribute('tabindex', wanted);
  }
}
