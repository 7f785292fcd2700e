// A folder's listing or a search below it, in the order that was asked for, and that as JSON.

import { waitAtMost } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import { type Lease, SharedWork } from '../../base/memory.ts';
import { compileGlob } from '../../base/parsers.ts';
import { Refusal } from '../../base/refusal.ts';
import type { Context } from '../../http/context.ts';
import { JSON_TEXT, TEXT } from '../../http/headers.ts';
import { reserveForRows, stringifyEntries } from '../../http/pages.ts';
import { chooseParameter } from '../../http/parameters.ts';
import { type Entry, namesOf } from '../../store/gate/place.ts';
import { mapInTurn, readChildren, walkFolder, weighChildren } from '../../store/reading/folders.ts';
import { findReadmeName } from '../markdown/markdown.ts';
import {
  loadDetails,
  lookUpDetails,
  makeRow,
  type Row,
  type SortField,
  type SortOrder,
  sortRows,
} from './rows.ts';

/** Requests share one, so none may change it. */
type Listing = {
  rows: Row[];
  sort: SortField;
  order: SortOrder;
  /** The search text, and whether the search was cut short. */
  q: string;
  truncated: boolean;
  readmeName: string | undefined;
};

/** Gives a parameter's value, or nothing for its default. */
type ChoiceReader = <T extends string>(
  context: Context,
  name: string,
  choices: T[],
) => T | undefined;

const sharedListings = new SharedWork<Listing>();

/** The listing as JSON. */
export async function sendEntries(context: Context, folder: Entry): Promise<void> {
  const { rows, q, truncated } = await readListing(context, folder, chooseParameter);
  await reserveForRows(context, rows.length, folder);
  const forecast = context.store.expiry.makeForecast();
  const describe = async (batch: Row[]) => {
    const details = await mapInTurn(folder, batch, (row) => loadDetails(context.gate, folder, row));
    const ends =
      forecast && (await mapInTurn(folder, details, ({ realPath }) => forecast(realPath)));
    return details.map(({ size, mtime, problem }, index) => {
      const { name, isFolder } = batch[index] as Row;
      const modified = new Date(mtime).toISOString();
      const expires = ends?.[index] && new Date(ends[index]).toISOString();
      const type = isFolder ? 'folder' : 'file';
      return { name, type, size, modified, unavailable: problem, expires };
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
  const sort = readChoice(context, 'sort', ['name', 'size', 'modified']) ?? 'name';
  const order = readChoice(context, 'order', ['asc', 'desc']) ?? 'asc';
  const q = context.query.get('q')?.trim() ?? '';
  if (q.length > LIMITS.nameBytes) {
    throw new Refusal('bad-request', 'The search text is longer than a name');
  }

  const { fingerprint } = context.account.grants;
  const key = JSON.stringify([fingerprint, namesOf(folder), folder.realPath, sort, order, q]);
  const lease = context.lease('listings', folder);
  return sharedListings.join(key, lease, async () => {
    const { rows, truncated } = q
      ? await searchFolder(context, folder, q, lease)
      : { rows: await readRows(context, folder, sort, lease), truncated: false };
    const readmeName = findReadmeName(rows);
    return { rows: await sortRows(rows, sort, order), sort, order, q, truncated, readmeName };
  });
}

async function readRows({ store, gate }: Context, folder: Entry, sort: SortField, lease: Lease) {
  const rows: Row[] = [];
  const needsDetails = sort !== 'name';
  for await (const batch of readChildren(store, gate, folder)) {
    // A row has its name again as a sort key, and its details take as much as the rest.
    await lease.grow((needsDetails ? 4 : 2) * weighChildren(batch));
    const details = needsDetails
      ? await mapInTurn(folder, batch, ({ name }) => lookUpDetails(gate, folder, name))
      : [];
    rows.push(...batch.map(({ name, isFolder }, index) => makeRow(name, isFolder, details[index])));
  }
  return rows;
}

/** What an open listing asks for, to learn whether it is out of date. */
export async function sendVersion(context: Context, folder: Entry): Promise<void> {
  const { store, gate, account } = context;
  // Whoever may read a folder sees the same names in it. Others see the way to their own grants.
  const audience = folder.rights.includes('read') ? 'readers' : account.grants.fingerprint;
  const batches = readChildren(store, gate, folder);
  return context.send(200, TEXT, await store.folderVersions.versionOf(folder, audience, batches));
}

/** It is `truncated` if it ran out of time or of rows, or if a disk below did not answer. */
async function searchFolder(context: Context, top: Entry, text: string, lease: Lease) {
  const { store, gate } = context;
  const matches = compileSearch(text);
  const deadline = Date.now() + LIMITS.searchMs;
  const rows: Row[] = [];
  let hasGaps = false;
  const noteGap = (): undefined => {
    hasGaps = true;
  };

  const search = async (): Promise<boolean> => {
    const steps = walkFolder(store, gate, top, lease, noteGap);
    for await (const { prefix, folder, children } of steps) {
      if (Date.now() > deadline || lease.holders.size === 0) return false;
      const hits = children.filter(({ name }) =>
        matches(text.includes('/') ? prefix + name : name),
      );
      const wanted = LIMITS.searchHits - rows.length;
      await mapInTurn(folder, hits.slice(0, wanted), async ({ name, isFolder }) => {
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
