// Unfinished uploads that nobody can go on with: their folder was moved, or their link has ended.
//
// The sweep removes them after a day. Where they hold room that another upload needs, they go now.

import { basename, dirname, join, resolve } from 'node:path';
import { LRUCache } from 'lru-cache';
import { filterConcurrently, Mutexes, mapConcurrently } from '../../base/concurrency.ts';
import { ID_PATTERN } from '../../base/ids.ts';
import { ignore } from '../../common/attempt.ts';
import { disk, listNames } from '../disk/calls.ts';
import { ifMissing } from '../disk/errors.ts';
import { type Device, mounts } from '../disk/mounts.ts';
import { listStateHomes, RESUME_NAME, STATE_NAME } from '../disk/state.ts';
import { readRecord } from '../drafts/drafts.ts';
import type { Store } from '../store.ts';

/** What an upload's record says: where its draft was made, and by which share link, if any. */
type Origin = { home: string; draft: string; link: unknown };

/** By the draft's name, which is random. It never gets another record, so one search will do. */
const uploadOrigins = new LRUCache<string, Origin>({ max: 10_000 });

/** By disk. Many refusals at once then share one search. */
const searchingRecords = new Mutexes<Device>();

/** Looks at the resumable drafts among these real paths. It never fails. */
export async function findDeadUploads(store: Store, paths: string[]): Promise<string[]> {
  const drafts = paths.filter((path) => RESUME_NAME.test(basename(path)));
  if (drafts[0] === undefined) return [];
  const find = async () => {
    const origins = await findOrigins(store, drafts);
    return filterConcurrently(drafts, async (draft) => {
      const origin = origins.get(basename(draft));
      return !origin || !(await isAlive(store, origin));
    });
  };
  return searchingRecords.run(mounts.of(drafts[0]).disk, find).catch(() => []);
}

/** One that is missing has moved with its folder, and holds its room until a count finds it. */
export async function removeDeadUploads(store: Store, paths: string[]): Promise<void> {
  for (const draft of await findDeadUploads(store, paths)) {
    await disk.unlink(draft).then(() => store.quotas.release(draft), ignore);
  }
}

async function isAlive({ root, shareLinks }: Store, { home, draft, link }: Origin) {
  if (!(await disk.lstatIfExists(draft).catch(ifMissing))) return false;
  const isOwnLink = typeof link === 'string' && listStateHomes(root).includes(home);
  return !isOwnLink || shareLinks.isStored(link);
}

/** By name. Any folder above a draft may be the top of another server's share, with its record. */
async function findOrigins({ root }: Store, drafts: string[]) {
  const origins = new Map(
    drafts.map((path) => [basename(path), uploadOrigins.get(basename(path))]),
  );
  const unknown = drafts.filter((path) => !origins.get(basename(path)));
  for (const home of new Set(unknown.flatMap((path) => [root, ...listFoldersAbove(path)]))) {
    await mapConcurrently(await listNames(join(home, STATE_NAME)), async (name) => {
      const id = basename(name, '.json');
      if (!ID_PATTERN.test(id)) return;
      const record = await readRecord(home, id).catch(ifMissing);
      if (!record?.draft || !origins.has(basename(record.draft))) return;
      const origin = { home, draft: resolve(home, record.draft), link: Object(record).link };
      origins.set(basename(origin.draft), origin);
      uploadOrigins.set(basename(origin.draft), origin);
    });
  }
  return origins;
}

function listFoldersAbove(path: string): string[] {
  return path === dirname(path) ? [] : [dirname(path), ...listFoldersAbove(dirname(path))];
}
