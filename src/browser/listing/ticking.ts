// Selecting with the mouse or a finger, and showing what is selected.

import { byId, onClick } from '../dom.ts';
import { boxOf, type Item, ROWS } from './item.ts';
import type { EntrySelection } from './selection.ts';

/** The entries of the page that is shown. */
type Shown = { items: Item[]; itemOf(element: Element): Item | undefined };

export function startTicking(shown: Shown, selection: EntrySelection): void {
  onClick<HTMLInputElement>('#listing > table #all', ({ checked }) => {
    if (checked) void selection.selectAll();
    else selection.clear();
  });

  // With Shift, all entries back to the one that was clicked before follow this one.
  let lastClicked: Item | undefined;
  onClick<HTMLInputElement>(`${ROWS} input`, (box, { shiftKey }) => {
    const item = shown.itemOf(box);
    if (!item) return;
    selection.set(listRange(shown.items, shiftKey ? lastClicked : item, item), box.checked);
    lastClicked = item;
  });
  selectByTaps(shown, selection);
}

/** The entries between two, and both of those. Only `end` if `start` is not among `items`. */
export function listRange(items: Item[], start: Item | undefined, end: Item): Item[] {
  const ends = [start, end].map((one) => items.findIndex(({ name }) => name === one?.name));
  return ends.includes(-1) ? [end] : items.slice(Math.min(...ends), Math.max(...ends) + 1);
}

/**
 * While anything is selected, a tap anywhere on an entry ticks or clears it. A mouse and Enter
 * still open it, since they reach its tick with ease.
 */
function selectByTaps(shown: Shown, selection: EntrySelection): void {
  // Not every browser's click says what made it.
  let isMouse = true;
  document.addEventListener('pointerdown', ({ pointerType }) => {
    isMouse = pointerType === 'mouse';
  });

  const takeTap = (event: MouseEvent) => {
    const target = event.target as Element;
    const isTap = !isMouse && event.detail > 0;
    const item = isTap && !target.closest('input, button') ? shown.itemOf(target) : undefined;
    if (!item || !selection.size) return;
    event.preventDefault();
    event.stopPropagation();
    selection.set([item], !selection.has(item));
  };
  // While capturing, so that the viewer never hears of it.
  document.addEventListener('click', takeTap, { capture: true });
}

export function drawTicks(items: Item[], selection: EntrySelection): void {
  for (const item of items) {
    const box = boxOf(item);
    if (box) box.checked = selection.has(item);
    item.row?.classList.toggle('ticked', selection.has(item));
  }
  const master = byId<HTMLInputElement>('all');
  master.checked = selection.hasAll || selection.isGathering;
  master.indeterminate = selection.size > 0 && !master.checked;
}
