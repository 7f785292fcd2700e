// The rows of a listing, the details that are looked up for each, and their order.

import { BATCH_SIZE, yieldToRequests } from '../../base/concurrency.ts';
import { NO_RIGHTS, type Right } from '../../base/rights.ts';
import { toRefusal } from '../../http/errors.ts';
import type { Gate } from '../../store/gate/gate.ts';
import { type Entry, isEntry, type Place } from '../../store/gate/place.ts';

/** One line of a listing. In a search, `name` is a path. `details` are looked up when needed. */
export type Row = {
  name: string;
  isFolder: boolean;
  sortKey: string;
  details: RowDetails | undefined;
};
/** `problem` says why an entry cannot be served. */
type RowDetails = {
  size: number;
  mtime: number;
  problem: string | undefined;
  realPath: string | undefined;
  /** The sender's rights on the entry, and on the folder that holds it. */
  rights: readonly Right[];
  folderRights: readonly Right[];
  /** A folder that the sender may add files to, and may not look into. */
  isDropBox: boolean;
};

export function makeRow(name: string, isFolder: boolean, details?: RowDetails): Row {
  return { name, isFolder, sortKey: naturalSortKey(name), details };
}

/** A text whose plain order is the natural one. `Intl.Collator` is several times slower. */
function naturalSortKey(name: string): string {
  const isPlain = /^[ -~]*$/.test(name);
  const unaccented = isPlain ? name : name.normalize('NFD').replace(/\p{M}/gu, '');
  // A number is preceded by its length, so that 9 sorts before 10.
  return unaccented.toLowerCase().replace(/\d+/g, (digits) => {
    const number = digits.replace(/^0+/, '');
    return `0${String.fromCharCode(number.length)}${number}`;
  });
}

export function loadDetails(gate: Gate, folder: Entry, row: Row): Promise<RowDetails> {
  return row.details ? Promise.resolve(row.details) : lookUpDetails(gate, folder, row.name);
}

export async function lookUpDetails(gate: Gate, folder: Entry, name: string): Promise<RowDetails> {
  const place = await gate.resolveListed(folder, name);
  const entry = isEntry(place) ? place : undefined;
  const isUploadOnly = entry?.rights.includes('upload') && !entry.rights.includes(gate.need);
  return {
    size: entry?.kind === 'file' ? entry.stats.size : 0,
    mtime: entry?.stats.mtime.getTime() || 0,
    problem: entry ? undefined : explainUnavailable(name, place),
    realPath: entry?.realPath,
    rights: entry?.rights ?? NO_RIGHTS,
    folderRights: folder.rights,
    isDropBox: entry && isUploadOnly ? !(await gate.mayList(entry)) : false,
  };
}

/** Unlike an ETag, it outlasts a move, a `chmod` and a backup. The page reads the size from it. */
export function versionOfFile(size: number, mtime: number): string {
  return `${size}:${mtime || 0}`;
}

function explainUnavailable(name: string, place: Place | undefined): string {
  if (!place) return 'This system does not allow the name';
  if (place.problem) return toRefusal(place.problem).message;
  return name.includes('\uFFFD') ? 'The name is not valid UTF-8' : 'Just removed';
}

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
  if (rows.length > BATCH_SIZE) await yieldToRequests();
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
    if (index % (8 * BATCH_SIZE) === 0) await yieldToRequests();
  }
  return rows;
}
