// The listing of a folder.

import { all, byId, onClick } from '../dom.ts';
import type { PageLoader } from '../navigation.ts';
import { type Actions, addMenuButton, markSought, openEntryMenu } from './actions.ts';
import { EntryCursor } from './cursor.ts';
import { type Item, linkOf, offersAction, ROWS, readExtent, toItem } from './item.ts';
import { drawSelection, startSelecting, startSelectionBar } from './selecting.ts';
import { ListingSelection } from './selection.ts';
import { showSizes } from './sizes.ts';
import { ThumbnailLoader } from './thumbnails.ts';

/** The rows or tiles of the page that is shown. It tells the other parts of each change. */
export class EntryList {
  items: Item[] = [];
  readonly selection: ListingSelection = new ListingSelection(() => drawSelection(this.selection));
  readonly cursor = new EntryCursor();
  private readonly thumbnails = new ThumbnailLoader();

  constructor(loader: PageLoader, actions: Actions) {
    loader.onShown((isNewPage) => this.adoptRows(isNewPage));
    startSelecting(this.selection, (element) => this.itemOf(element));
    startSelectionBar(this.selection, actions);

    onClick('#unselect', () => this.endSelection());
    onClick(`${ROWS} > .more button`, (button) => {
      const item = this.itemOf(button);
      if (item) openEntryMenu(button, item, actions);
    });
    onClick('.top [data-action="New folder"]', () => actions.run('New folder', []));
    onClick('.top [data-action="Share folder"]', () => actions.run('Share', [readListedFolder()]));
    onClick('.top [data-action="Show sizes"]', () => {
      const folders = this.items.filter((item) => offersAction('Show size', [item]));
      void showSizes(readListedFolder(), folders);
    });
  }

  itemOf(element: Element): Item | undefined {
    return this.items.find(({ row }) => row?.contains(element));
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

    // A long page can have checked boxes before this script starts.
    const isChecked = ({ row }: Item) => row?.querySelector('input')?.checked;
    const selectedEarly = isNewPage ? this.items.filter(isChecked) : [];
    this.selection.follow(this.items, rows.length);
    if (selectedEarly.length) this.selection.set(selectedEarly, true);
    this.cursor.follow(this.items, isNewPage);
    if (readExtent().url) markSought(this.items, isNewPage);
  }
}

function readListedFolder(): Item {
  const { url = '', may = '' } = byId('listing').dataset;
  const name = document.querySelector('h1')?.textContent ?? '';
  return { name, url, kind: 'folder', may: may.split(' ') };
}
