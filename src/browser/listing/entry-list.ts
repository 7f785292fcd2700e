// The listing of a folder.

import { all, byId, onClick } from '../dom.ts';
import type { PageLoader } from '../navigation.ts';
import type { Actions } from './actions.ts';
import { EntryCursor } from './cursor.ts';
import { addMenuButton, openEntryMenu } from './entry-menu.ts';
import { readExtent } from './extent.ts';
import { boxOf, type Item, linkOf, ROWS, toItem } from './item.ts';
import { EntrySelection } from './selection.ts';
import { drawSelectionBar, startSelectionBar } from './selection-bar.ts';
import { markSought } from './show-in-folder.ts';
import { ThumbnailLoader } from './thumbnails.ts';
import { drawTicks, startTicking } from './ticking.ts';

/** The rows or tiles of the page that is shown. It tells the other parts of each change. */
export class EntryList {
  items: Item[] = [];
  readonly selection = new EntrySelection(() => this.drawSelection());
  readonly cursor = new EntryCursor();
  private readonly thumbnails = new ThumbnailLoader();

  constructor(loader: PageLoader, actions: Actions) {
    loader.onShown((isNewPage) => this.adoptRows(isNewPage));
    startTicking(this, this.selection);
    startSelectionBar(this.selection, actions);

    onClick('#unselect', () => this.endSelection());
    onClick(`${ROWS} > .more button`, (button) => {
      const item = this.itemOf(button);
      if (item) openEntryMenu(button, item, actions);
    });
    onClick('.top [data-action="New folder"]', () => actions.run('New folder', []));
    onClick('.top [data-action="Share folder"]', () => {
      const { url = '', may = '' } = byId('listing').dataset;
      const name = document.querySelector('h1')?.textContent ?? '';
      void actions.run('Share', [{ name, url, kind: 'folder', may: may.split(' ') }]);
    });
  }

  itemOf(element: Element): Item | undefined {
    return this.items.find(({ row }) => row?.contains(element));
  }

  /** The selected entries of all pages. */
  listTicked(): Item[] {
    return this.selection.list();
  }

  /** The bar goes away, so the focus must not stay in it. */
  endSelection(): void {
    const { item } = this.cursor;
    const hasFocus = byId('selection').contains(document.activeElement);
    if (item && hasFocus) linkOf(item)?.focus({ preventScroll: true });
    this.selection.clear();
  }

  private adoptRows(isNewPage: boolean): void {
    const rows = all(ROWS);
    if (isNewPage) this.thumbnails.reset();
    this.items = [];

    for (const row of rows) {
      const item = toItem(row);
      if (item) this.items.push(item);
      if (!row.querySelector('.more')) addMenuButton(row, item);
      if (item && row.closest('.grid')) this.thumbnails.watch(item);
    }

    // A long page can be ticked before this script starts.
    const tickedEarly = isNewPage ? this.items.filter((item) => boxOf(item)?.checked) : [];
    this.selection.follow(this.items, rows.length);
    if (tickedEarly.length) this.selection.set(tickedEarly, true);
    this.cursor.follow(this.items, isNewPage);
    if (readExtent().url) markSought(this.items, isNewPage);
  }

  private drawSelection(): void {
    if (!readExtent().total) return;
    drawTicks(this.items, this.selection);
    drawSelectionBar(this.selection);
  }
}
