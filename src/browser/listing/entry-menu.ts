// The menu of one entry.

import { drawIcon } from '../../common/icons.ts';
import { all, byId } from '../dom.ts';
import type { Actions } from './actions.ts';
import { type Item, offersAction } from './item.ts';
import { showInFolder } from './show-in-folder.ts';

/** A row that has no item gets an empty cell. */
export function addMenuButton(row: HTMLElement, item: Item | undefined): void {
  const cell = row.appendChild(document.createElement('td'));
  cell.className = 'more';
  if (!item) return;

  const button = cell.appendChild(document.createElement('button'));
  Object.assign(button, { type: 'button', className: 'icon', innerHTML: drawIcon('more') });
  button.setAttribute('aria-haspopup', 'dialog');
  button.setAttribute('aria-label', `Actions for ${item.name}`);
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
    if (action === 'Show in folder') showInFolder(item);
    else if (action) void actions.run(action, [item]);
  };
  menu.showModal();

  // On a wide screen it stands beside its button. On a narrow one these are not used.
  const { bottom, right } = button.getBoundingClientRect();
  const { clientWidth, clientHeight } = document.documentElement;
  const top = Math.max(8, Math.min(bottom, clientHeight - menu.offsetHeight - 8));
  menu.style.setProperty('--top', `${top}px`);
  menu.style.setProperty('--right', `${clientWidth - Math.max(right, 256)}px`);
}
