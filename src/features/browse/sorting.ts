// The order of a listing.

import { setImmediate as letOthersRun } from 'node:timers/promises';
import { BATCH_SIZE } from '../../base/batches.ts';
import type { Row } from './rows.ts';

export type SortField = 'name' | 'size' | 'modified';
export type SortOrder = 'asc' | 'desc';

/** Sorts in place. For any field but the name, the rows must have their details. */
export function sortRows(rows: Row[], sort: SortField, order: SortOrder): Promise<Row[]> {
  return sortInSteps(rows, rowComparer(sort, order));
}

/** Folders come first in either order, and names settle a tie. */
function rowComparer(sort: SortField, order: SortOrder) {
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
async function sortInSteps(rows: Row[], compare: (a: Row, b: Row) => number): Promise<Row[]> {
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
