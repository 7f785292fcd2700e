// The viewer's dialog, and what its bars say.

import { byId } from '../dom.ts';
import { type Item, offersAction } from '../listing/item.ts';
import { offersEditing } from './editor.ts';
import { readPaging } from './listing-pages.ts';

/** The text of the message that was on show when the viewer opened. A newer message removes it. */
let waitingMessage: Node | null = null;

/** Messages move into the dialog, since all outside it is out of reach. */
export function openFrame(): void {
  const viewer = byId<HTMLDialogElement>('viewer');
  waitingMessage = byId('toast').hidden ? null : byId('toast-text').firstChild;
  byId('toast').hidden = true;
  viewer.append(byId('messages'));
  document.documentElement.classList.add('viewing');
  viewer.showModal();
}

/** Once the dialog has closed. A message that had to wait comes back, with its Undo. */
export function tidyFrame(): void {
  byId('dock').prepend(byId('messages'));
  if (waitingMessage?.isConnected) byId('toast').hidden = false;
  document.documentElement.classList.remove('viewing');
}

/** `items` are the viewable ones of the page on show. */
export function fillBars(item: Item, items: Item[]): void {
  const { page, pages } = readPaging();
  const count = `${items.indexOf(item) + 1} of ${items.length}`;
  setText(byId('viewer-name'), item.name);
  setText(byId('viewer-count'), pages > 1 ? `${count} on page ${page} of ${pages}` : count);

  byId<HTMLAnchorElement>('viewer-original').href = item.url;
  byId<HTMLAnchorElement>('viewer-download').href = `${item.url}?download`;
  byId('viewer-delete').hidden = !offersAction('Delete', [item]);
  byId('viewer-zoom').hidden = item.kind !== 'image';
  byId('viewer-copy').hidden = item.kind !== 'text';
  byId('viewer-edit').hidden = !offersEditing(item);
}

/** A screen reader would read the same text out again after each refresh. */
function setText(element: HTMLElement, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}
