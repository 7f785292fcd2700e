// A folder's listing or a search below it, in the order that was asked for, and that as JSON.

import { mapConcurrently, waitAtMost } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import { compileGlob } from '../../base/parsers.ts';
import { Refusal } from '../../base/refusal.ts';
import type { Context } from '../../http/context.ts';
import { JSON_TEXT, TEXT } from '../../http/headers.ts';
import { stringifyEntries } from '../../http/pages.ts';
import { chooseParameter } from '../../http/parameters.ts';
import type { Entry } from '../../store/gate/place.ts';
import { listFolder, walkFolder } from '../../store/reading/folders.ts';
import {
  loadDetails,
  loadSizesAndTimes,
  lookUpDetails,
  makeRow,
  type Row,
  readRows,
  type SortField,
  type SortOrder,
  sortRows,
} from './rows.ts';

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
    const details = await mapConcurrently(batch, (row) => loadDetails(context.gate, folder, row));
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
  if (q.length > LIMITS.nameBytes) {
    throw new Refusal('bad-request', 'The search text is longer than a name');
  }

  const { rows, truncated } = q
    ? await searchFolder(context, folder, q)
    : { rows: await readRows(store, gate, folder), truncated: false };
  if (sort !== 'name') await loadSizesAndTimes(gate, folder, rows);
  return { rows: await sortRows(rows, sort, order), sort, order, q, truncated };
}

/** What an open listing asks for, to learn whether it is out of date. */
export async function sendVersion(context: Context, folder: Entry): Promise<void> {
  const { store, gate, account } = context;
  // Whoever may read a folder sees the same names in it. Others see the way to their own grants.
  const audience = folder.rights.includes('read') ? 'readers' : `user ${account.name}`;
  const listNames = async () => (await listFolder(store, gate, folder)).map(({ name }) => name);
  return context.send(200, TEXT, await store.folderVersions.versionOf(folder, audience, listNames));
}

/** It is `truncated` if it ran out of time or of rows, or if a disk below did not answer. */
async function searchFolder(context: Context, top: Entry, text: string) {
  const { store, gate } = context;
  const matches = compileSearch(text);
  const deadline = Date.now() + LIMITS.searchMs;
  const rows: Row[] = [];
  let hasGaps = false;
  const noteGap = (): undefined => {
    hasGaps = true;
  };

  const search = async (): Promise<boolean> => {
    for await (const { prefix, folder, children } of walkFolder(store, gate, top, noteGap)) {
      if (Date.now() > deadline || context.isClientGone) return false;
      const hits = children.filter(({ name }) =>
        matches(text.includes('/') ? prefix + name : name),
      );
      const wanted = LIMITS.searchHits - rows.length;
      await mapConcurrently(hits.slice(0, wanted), async ({ name, isFolder }) => {
        rows.push(makeRow(prefix + name, isFolder, await lookUpDetails(gate, folder, name)));
      });
      if (hits.length > wanted) return false;
    }
    return !hasGaps;
  };
  const isWhole = await waitAtMost(LIMITS.searchMs, search());
  return { rows: [...rows], truncated: !isWhole };
}

/**
 * Every word must be in the name, in any order, whatever its case and accents. A word with `*` may
 * instead match the whole name as a pattern.
 */
function compileSearch(text: string): (name: string) => boolean {
  const words = [...new Set(foldForSearch(text).split(/\s+/))];
  // Only the star is a wildcard here.
  const patterns = words.map((word) => compileGlob(word.replace(/[?[]/g, '[$&]')));
  return (name) => {
    const folded = foldForSearch(name);
    return words.every((word, index) => folded.includes(word) || patterns[index]?.test(folded));
  };
}

function foldForSearch(text: string): string {
  const unaccented = text.normalize('NFKD').replace(/[\u0300-\u036f]/g, '');
  return unaccented.toUpperCase().normalize('NFKC');
}
