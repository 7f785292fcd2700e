// Where the entries stand on the screen.

import { all } from '../dom.ts';
import { type Item, ROWS } from './item.ts';

export function isInView({ row }: Item): boolean {
  const { top = 0, bottom = 0 } = row?.getBoundingClientRect() ?? {};
  return bottom > 0 && top < innerHeight;
}

/**
 * Where an arrow, Home or End leads: to an entry, or off the page towards the next or previous one.
 * Nothing if the key has no meaning there.
 */
export function findNeighbour(items: Item[], from: Item, key: string) {
  if (key === 'Home') return items[0];
  if (key === 'End') return items.at(-1);

  const rows = all(ROWS);
  const columns = countColumns(rows);
  const isSideways = key === 'ArrowLeft' || key === 'ArrowRight';
  if (isSideways && columns === 1) return;
  const isForward = key === 'ArrowDown' || key === 'ArrowRight';
  const step = (isSideways ? 1 : columns) * (isForward ? 1 : -1);

  // A row that cannot be served has no item, and is stepped over.
  const start = rows.indexOf(from.row as HTMLElement);
  for (let index = start + step; rows[index]; index += step) {
    const item = items.find(({ row }) => row === rows[index]);
    if (item) return item;
  }

  // The last line of tiles may be too short to have one straight below.
  const last = items.at(-1);
  const isLastBelow = topOf(last?.row) > topOf(from.row);
  if (key === 'ArrowDown' && isLastBelow) return last;
  return isForward ? 'next' : 'previous';
}

function countColumns(rows: HTMLElement[]): number {
  const secondLine = rows.findIndex((row) => topOf(row) > topOf(rows[0]));
  return secondLine < 0 ? rows.length : secondLine;
}

function topOf(row: HTMLElement | undefined): number {
  return row?.getBoundingClientRect().top ?? 0;
}
