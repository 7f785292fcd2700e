// The order of a listing.

import { setImmediate as letOthersRun } from 'node:timers/promises';
import { BATCH_SIZE } from '../../base/batches.ts';
import { isPlainAscii } from '../../base/text.ts';
import type { Listing } from './listing.ts';
import type { Row } from './rows.ts';

/** A text whose plain order is the natural one. `Intl.Collator` is several times slower. */
export function naturalSortKey(name: string): string {
  const unaccented = isPlainAscii(name) ? name : name.normalize('NFD').replace(/\p{M}/gu, '');
  // A number is preceded by its length, so that 9 sorts before 10.
  return unaccented.toLowerCase().replace(/\d+/g, (digits) => {
    const number = digits.replace(/^0+/, '');
    return `0${String.fromCharCode(number.length)}${number}`;
  });
}

/** Folders come first in either order, and names settle a tie. */
export function rowComparer(sort: Listing['sort'], order: Listing['order']) {
  const field = sort === 'size' ? 'size' : 'mtime';
  const direction = order === 'asc' ? 1 : -1;
  return (a: Row, b: Row): number => {
    if (a.isFolder !== b.isFolder) return a.isFolder ? -1 : 1;
    const difference = sort === 'name' ? 0 : (a.details?.[field] ?? 0) - (b.details?.[field] ?? 0);
    return direction * (difference || compareNames(a, b));
  };
}

function compareNames(a: Row, b: Row): number {
  if (a.sortKey !== b.sortKey) return a.sortKey < b.sortKey ? -1 : 1;
  return a.name < b.name ? -1 : 1;
}

/** A merge sort that lets other requests run between its steps. It sorts `rows` in place. */
export async function sortInSteps(
  rows: Row[],
  compare: (a: Row, b: Row) => number,
): Promise<Row[]> {
  await letOthersRun();
  if (rows.length <= 4 * BATCH_SIZE) return rows.sort(compare);

  const middle = Math.floor(rows.length / 2);
  const left = await sortInSteps(rows.slice(0, middle), compare);
  const right = await sortInSteps(rows.slice(middle), compare);
  let leftIndex = 0;
  let rightIndex = 0;
  for (let index = 0; index < rows.length; index++) {
    const a = left[leftIndex];
    const b = right[rightIndex];
    const takesLeft = a && (!b || compare(a, b) <= 0);
    rows[index] = (takesLeft ? left[leftIndex++] : right[rightIndex++]) as Row;
    if (index % (16 * BATCH_SIZE) === 0) await letOthersRun();
  }
  return rows;
}
