// The bar that counts the selected entries, and offers what may be done with them.

import { formatCount } from '../../common/wording.ts';
import { urlOfPath } from '../changes/paths.ts';
import { all, byId, onClick } from '../dom.ts';
import type { Actions } from './actions.ts';
import { readExtent } from './extent.ts';
import { type Item, offersAction } from './item.ts';
import type { EntrySelection } from './selection.ts';

/** Proxies refuse a URL of over 8 KiB, unless they are told otherwise. */
const LONGEST_QUERY = 4000;

export function startSelectionBar(selection: EntrySelection, actions: Actions): void {
  onClick('#selection [data-action]', ({ dataset }) => {
    const items = selection.list();
    if (items.length) void actions.run(dataset.action ?? '', items);
  });
  onClick<HTMLButtonElement>('#save', (button, event) => {
    const items = selection.list();
    if (items.length && !isOneFile(items)) return aimDownload(button, items);
    event.preventDefault();
    if (items.length) void actions.run('Download', items);
  });

  // By itself, the form would send only the ticks of this page.
  document.addEventListener('formdata', (event) => {
    const { target, formData } = event as FormDataEvent;
    if (target !== byId('save')?.closest('form')) return;
    for (const field of new Set(formData.keys())) formData.delete(field);
    for (const { name } of selection.list()) formData.append('name', name);
  });
}

export function drawSelectionBar(selection: EntrySelection): void {
  const { size, isGathering } = selection;
  const items = selection.list();
  const bar = byId('selection');
  const count = formatCount(size);
  byId('picked').innerHTML = isGathering ? 'Selecting…' : `${count}<span> selected</span>`;
  byId('save-label').textContent = isOneFile(items) ? 'Download' : 'Download zip';
  byId('save').hidden = isGathering;
  for (const button of all('#selection [data-action]')) {
    button.hidden = isGathering || !offersAction(button.dataset.action ?? '', items);
  }
  bar.classList.toggle('active', size > 0 || isGathering);
  bar.classList.toggle('crowded', all('#selection [data-action]:not([hidden])').length > 2);
}

function isOneFile(items: Item[]): boolean {
  return items.length === 1 && items[0]?.kind !== 'folder';
}

/** Names go in the URL while they fit, since some download managers fetch that URL again. */
function aimDownload(button: HTMLButtonElement, items: Item[]): void {
  const folder = readExtent().url.slice(urlOfPath([]).length);
  const url = `${document.body.dataset.base}/zip/${folder}`;
  const query = new URLSearchParams(items.map(({ name }) => ['name', name]));
  const fits = String(query).length <= LONGEST_QUERY;
  button.formMethod = fits ? 'get' : 'post';
  button.formAction = fits ? url : url + byId('selection').dataset.proof;
}
