// The listing of a folder.

import { drawIcon } from '../../common/icons.ts';
import { all, byId, onClick } from '../dom.ts';
import type { PageLoader } from '../navigation.ts';
import type { Actions } from './actions.ts';
import { type Item, offersAction, toItem } from './item.ts';
import { ThumbnailLoader } from './thumbnails.ts';

/** The rows or tiles of a folder: their ticks, their menus and their thumbnails. */
export class EntryList {
  items: Item[] = [];
  private readonly actions: Actions;
  private readonly thumbnails = new ThumbnailLoader();
  private lastTicked: Item | undefined;

  constructor(loader: PageLoader, actions: Actions) {
    this.actions = actions;
    loader.onShown((isNewPage) => this.adoptRows(isNewPage));

    onClick<HTMLInputElement>('#all', ({ checked }) => this.tick(this.items, checked));
    onClick<HTMLInputElement>('tbody input', (box, event) => this.tickRange(box, event.shiftKey));
    onClick('.more button', (button) => this.openMenu(button));
    onClick('#selection [data-action]', ({ dataset }) => {
      void actions.run(dataset.action ?? '', this.listTicked());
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

  private adoptRows(isNewPage: boolean): void {
    const tickedNames = new Set(isNewPage ? [] : this.listTicked().map(({ name }) => name));
    if (isNewPage) this.thumbnails.reset();
    this.items = [];

    for (const row of all('#listing > table > tbody > tr')) {
      const item = toItem(row);
      if (item) this.items.push(item);
      if (!row.querySelector('.more')) this.addMenuButton(row, item);
      if (item && row.closest('.grid')) this.thumbnails.watch(item);
    }
    const stillTicked = this.items.filter(({ name }) => tickedNames.has(name));
    this.tick(stillTicked, true);
  }

  private addMenuButton(row: HTMLElement, item: Item | undefined): void {
    const cell = row.appendChild(document.createElement('td'));
    cell.className = 'more';
    if (!item) return;

    const button = cell.appendChild(document.createElement('button'));
    Object.assign(button, { type: 'button', className: 'icon', innerHTML: drawIcon('more') });
    button.setAttribute('aria-haspopup', 'dialog');
    button.setAttribute('aria-label', `Actions for ${item.name}`);
  }

  private boxOf({ row }: Item): HTMLInputElement {
    return row?.querySelector('input') as HTMLInputElement;
  }

  listTicked(): Item[] {
    return this.items.filter((item) => this.boxOf(item).checked);
  }

  /** With Shift, all entries back to the one that was clicked before follow this one. */
  private tickRange(box: HTMLInputElement, isRange: boolean): void {
    const item = this.itemOf(box);
    const ends = [item, isRange ? this.lastTicked : item].map((end) =>
      this.items.findIndex(({ name }) => name === end?.name),
    );
    this.lastTicked = item;
    const range = ends.includes(-1)
      ? []
      : this.items.slice(Math.min(...ends), Math.max(...ends) + 1);
    this.tick(range, box.checked);
  }

  /** Also brings the rows' looks and the selection bar up to date. */
  private tick(items: Item[], isTicked: boolean): void {
    for (const item of items) this.boxOf(item).checked = isTicked;
    for (const item of this.items) item.row?.classList.toggle('ticked', this.boxOf(item).checked);
    const master = document.querySelector<HTMLInputElement>('#all');
    if (!master) return;

    const ticked = this.listTicked();
    master.checked = ticked.length > 0 && ticked.length === this.items.length;
    master.indeterminate = ticked.length > 0 && !master.checked;
    byId('picked').innerHTML = `${ticked.length}<span> selected</span>`;
    for (const button of all('#selection [data-action]')) {
      button.hidden = !offersAction(button.dataset.action ?? '', ticked);
    }
    const isOneFile = ticked.length === 1 && ticked[0]?.kind !== 'folder';
    byId('save').textContent = isOneFile ? 'Download' : 'Download zip';
    byId('selection').classList.toggle('active', ticked.length > 0);
    byId('selection').classList.toggle('crowded', all('#selection .icon:not([hidden])').length > 2);
  }

  private openMenu(button: HTMLElement): void {
    const item = this.itemOf(button);
    if (!item) return;
    const menu = byId<HTMLDialogElement>('entry-menu');
    byId('entry-name').textContent = item.name;
    for (const choice of all('[data-choice]')) {
      choice.hidden = !offersAction(choice.dataset.choice ?? '', [item]);
    }
    menu.onclick = ({ target }) => {
      menu.close();
      const action = (target as Element).closest<HTMLElement>('[data-choice]')?.dataset.choice;
      if (action) void this.actions.run(action, [item]);
    };
    menu.showModal();

    // On a wide screen it stands beside its button. On a narrow one these are not used.
    const { bottom, right } = button.getBoundingClientRect();
    const { clientWidth, clientHeight } = document.documentElement;
    const top = Math.max(8, Math.min(bottom, clientHeight - menu.offsetHeight - 8));
    menu.style.setProperty('--top', `${top}px`);
    menu.style.setProperty('--right', `${clientWidth - Math.max(right, 256)}px`);
  }
}
