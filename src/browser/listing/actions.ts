// What can be done with entries, and the menu that offers it for one.

import { drawIcon } from '../../common/icons.ts';
import { deleteEntries } from '../changes/deleting.ts';
import { moveInto } from '../changes/moving.ts';
import type { ChangeRunner } from '../changes/runner.ts';
import { takeBackFiles, toReturnable } from '../changes/taking-back.ts';
import { all, byId, create } from '../dom.ts';
import { findScroll } from '../history.ts';
import { showToast } from '../messages.ts';
import type { Path } from '../paths.ts';
import { AskDialog } from './ask-dialog.ts';
import { findSentFile, type Item, linkOf, offersAction } from './item.ts';
import { ShareDialog } from './share-dialog.ts';
import { showSizes } from './sizes.ts';
import { watchZip } from './zips.ts';

/** What can be done with entries, from a menu, the selection bar or the viewer. */
export class Actions {
  private readonly runner: ChangeRunner;
  private readonly shareDialog: ShareDialog;
  private readonly dialog: AskDialog;

  constructor(runner: ChangeRunner) {
    this.runner = runner;
    this.shareDialog = new ShareDialog(runner);
    this.dialog = new AskDialog(runner);
  }

  /** There may be thousands of items, and they need no row. */
  async run(action: string, items: Item[]): Promise<void> {
    const [first] = items;
    if (action === 'New folder') this.dialog.askForNewFolder();
    if (!first) return;
    if (action === 'Show in folder') showInFolder(first);
    if (action === 'Share') this.shareDialog.open(first);
    if (action === 'Download') this.download(first);
    if (action === 'Show size') await showSizes(first);
    if (action === 'Take back') await this.takeBack(first);
    if (action === 'Rename') this.dialog.askToRename(first);
    if (action === 'Move' || action === 'Copy') this.dialog.askForFolder(action, items);
    if (action === 'Delete') await this.runner.runOn(items, deleteEntries);
  }

  /** For a drop: no dialog asks for the folder. */
  async moveTo(folder: Path, items: Item[]): Promise<void> {
    await this.runner.runOn(items, (free, progress) => moveInto(free, folder, progress));
  }

  private async takeBack(item: Item): Promise<void> {
    const sent = findSentFile(item);
    if (sent) await this.runner.runOn([toReturnable(sent)], takeBackFiles);
  }

  private download({ url, kind }: Item): void {
    const href = url + (kind === 'folder' ? `?format=zip&watch=${watchZip()}` : '?download');
    create('a', { href, download: '' }).click();
  }
}

/** A row that has no item gets an empty cell. */
export function addMenuButton(row: HTMLElement, item: Item | undefined): void {
  const cell = row.appendChild(create('td', { className: 'more' }));
  if (!item) return;

  const button = create('button', {
    type: 'button',
    className: 'icon',
    innerHTML: drawIcon('more'),
  });
  button.setAttribute('aria-haspopup', 'dialog');
  button.setAttribute('aria-label', `Actions for ${item.name}`);
  cell.append(button);
}

export function openEntryMenu(button: HTMLElement, item: Item, actions: Actions): void {
  const menu = byId<HTMLDialogElement>('entry-menu');
  byId('entry-name').textContent = item.name;
  for (const choice of all('[data-choice]')) {
    choice.hidden = !offersAction(choice.dataset.choice ?? '', [item]);
  }
  menu.onclick = ({ target }) => {
    menu.close();
    const action = (target as Element).closest<HTMLElement>('[data-choice]')?.dataset.choice;
    if (action) void actions.run(action, [item]);
  };
  menu.showModal();

  // On a wide screen it stands beside its button. On a narrow one these are not used.
  const { bottom, right } = button.getBoundingClientRect();
  const { clientWidth, clientHeight } = document.documentElement;
  const top = Math.max(8, Math.min(bottom, clientHeight - menu.offsetHeight - 8));
  menu.style.setProperty('--top', `${top}px`);
  menu.style.setProperty('--right', `${clientWidth - Math.max(right, 256)}px`);
}

/** Goes from a search's result to its place in its folder, whose address gets `?name=NAME`. */
function showInFolder({ url }: Item): void {
  const [, folder, name] = /^(.*\/)([^/]+)\/?$/.exec(url) ?? [];
  const link = create('a', { href: `${folder}?name=${name}` });
  // The page's loader follows only links that are in the document.
  document.body.appendChild(link).click();
  link.remove();
}

/** Marks the entry that the address names. On arrival, it also gets the focus. */
export function markSought(items: Item[], isNewPage: boolean): void {
  const name = new URLSearchParams(location.search).get('name');
  if (name === null) return;
  const item = items.find((candidate) => candidate.name === name);
  item?.row?.classList.add('sought');

  // After Back, the page stays where it was left.
  if (!isNewPage || findScroll() !== undefined) return;
  if (item) {
    linkOf(item)?.focus({ preventScroll: true });
    item.row?.scrollIntoView({ block: 'center' });
  } else {
    showToast(`“${name}” is no longer here.`);
  }
}
