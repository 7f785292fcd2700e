// A folder's listing in the order that was asked for, and that listing as JSON.

import { mapOverlapping } from '../../base/batches.ts';
import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import type { Context } from '../../http/context.ts';
import { JSON_TEXT } from '../../http/headers.ts';
import { stringifyEntries } from '../../http/long-lists.ts';
import { chooseParameter } from '../../http/parameters.ts';
import type { Entry } from '../../store/gate/place.ts';
import { loadDetails, loadSizesAndTimes, type Row, readRows } from './rows.ts';
import { searchFolder } from './search.ts';
import { type SortField, type SortOrder, sortRows } from './sorting.ts';

type Listing = {
  rows: Row[];
  sort: SortField;
  order: SortOrder;
  /** The search text, and whether the search was cut short. */
  q: string;
  truncated: boolean;
};

/** Gives a parameter's value, or nothing for its default. */
type ChoiceReader = <T extends string>(
  context: Context,
  name: string,
  choices: T[],
) => T | undefined;

/** The listing as JSON. */
export async function sendEntries(context: Context, folder: Entry): Promise<void> {
  const { rows, q, truncated } = await readListing(context, folder, chooseParameter);
  const describe = async (batch: Row[]) => {
    const details = await mapOverlapping(batch, (row) => loadDetails(context.gate, folder, row));
    return details.map(({ size, mtime, problem }, index) => {
      const { name, isFolder } = batch[index] as Row;
      const modified = new Date(mtime).toISOString();
      return { name, type: isFolder ? 'folder' : 'file', size, modified, unavailable: problem };
    });
  };

  const ending = q ? `,"truncated":${truncated}` : '';
  return context.sendPieces(200, JSON_TEXT, stringifyEntries(rows, describe, ending));
}

/** The folder's rows, or those that a search finds below it, in the order that was asked for. */
export async function readListing(
  context: Context,
  folder: Entry,
  readChoice: ChoiceReader,
): Promise<Listing> {
  const { store, gate } = context;
  const sort = readChoice(context, 'sort', ['name', 'size', 'modified']) ?? 'name';
  const order = readChoice(context, 'order', ['asc', 'desc']) ?? 'asc';
  const q = context.query.get('q')?.trim() ?? '';
  if (q.length > LIMITS.nameBytes)
    throw new Refusal('bad-request', 'The search text is longer than a name');

  const { rows, truncated } = q
    ? await searchFolder(context, folder, q)
    : { rows: await readRows(store, gate, folder), truncated: false };
  if (sort !== 'name') await loadSizesAndTimes(gate, folder, rows);
  return { rows: await sortRows(rows, sort, order), sort, order, q, truncated };
}
