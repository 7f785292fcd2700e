// Selecting with the mouse or a finger, and the bar that acts on the selection.

import { formatCount } from '../../common/wording.ts';
import { all, byId, onClick } from '../dom.ts';
import { urlOfPath } from '../paths.ts';
import type { Actions } from './actions.ts';
import { type Item, offersAction, ROWS, readExtent } from './item.ts';
import type { ListingSelection } from './selection.ts';
import { watchZip } from './zips.ts';

/** Proxies refuse a URL of over 8 KiB, unless they are told otherwise. */
const MAX_QUERY_LENGTH = 4000;

type ItemFinder = (element: Element) => Item | undefined;

export function startSelecting(selection: ListingSelection, itemOf: ItemFinder): void {
  onClick<HTMLInputElement>('#listing > table #all', ({ checked }) => {
    if (checked) void selection.selectAll();
    else selection.clear();
  });
  onClick<HTMLInputElement>(`${ROWS} input`, (box, event) => selection.handleClick(box, event));
  selectByTaps(selection, itemOf);
}

/**
 * While anything is selected, a tap anywhere on an entry selects or clears it. A mouse and Enter
 * still open it, since they reach its checkbox with ease.
 */
function selectByTaps(selection: ListingSelection, itemOf: ItemFinder): void {
  // Not every browser's click says what made it.
  let isMouse = true;
  document.addEventListener('pointerdown', ({ pointerType }) => {
    isMouse = pointerType === 'mouse';
  });

  const takeTap = (event: MouseEvent) => {
    const target = event.target as Element;
    const isTap = !isMouse && event.detail > 0;
    const item = isTap && !target.closest('input, button') ? itemOf(target) : undefined;
    if (!item || !selection.size) return;
    event.preventDefault();
    event.stopPropagation();
    selection.set([item], !selection.has(item));
  };
  // While capturing, so that the viewer never hears of it.
  document.addEventListener('click', takeTap, { capture: true });
}

export function startSelectionBar(selection: ListingSelection, actions: Actions): void {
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

  // By itself, the form would send only the checkboxes of this page.
  document.addEventListener('formdata', (event) => {
    const { target, formData } = event as FormDataEvent;
    if (target !== byId('save')?.closest('form')) return;
    for (const field of new Set(formData.keys())) formData.delete(field);
    for (const { name } of selection.list()) formData.append('name', name);
    // A form that is sent by GET replaces the query of its URL.
    const { formAction, formMethod } = byId<HTMLButtonElement>('save');
    const watch = new URL(formAction).searchParams.get('watch');
    if (watch && formMethod === 'get') formData.append('watch', watch);
  });
}

export function drawSelection(selection: ListingSelection): void {
  const { size, isGathering } = selection;
  document.body.classList.toggle('selecting', size > 0);
  if (!readExtent().total) return;
  selection.drawCheckboxes(byId('all'), selection.hasAll || isGathering);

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
  const fits = String(query).length <= MAX_QUERY_LENGTH;
  button.formMethod = fits ? 'get' : 'post';
  const parameters = new URLSearchParams(fits ? '' : byId('selection').dataset.proof);
  parameters.set('watch', watchZip());
  button.formAction = `${url}?${parameters}`;
}
