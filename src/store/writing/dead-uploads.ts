// Unfinished uploads that nobody can go on with: their folder was moved, or their link has ended.
//
// The sweep removes them after a day. Where they hold room that another upload needs, they go now.

import { basename, dirname, join, resolve } from 'node:path';
import { LRUCache } from 'lru-cache';
import { Mutexes, mapConcurrently } from '../../base/concurrency.ts';
import { ignore } from '../../common/attempt.ts';
import { disk, listNames } from '../disk/calls.ts';
import { ifMissing } from '../disk/errors.ts';
import { type Device, mounts } from '../disk/mounts.ts';
import { listStateHomes, RESUME_NAME, STATE_NAME } from '../disk/state.ts';
import { readRecord } from '../drafts/drafts.ts';
import type { Store } from '../store.ts';

/** The share link that began an upload, if any, and the home of the record that leads to it. */
type Origin = { home: string; link: unknown };

/** By draft. A draft never gets another record, so the search is made once for each. */
const uploadOrigins = new LRUCache<string, Origin>({ max: 10_000 });

/** By disk. Many refusals at once then share one search. */
const searchingRecords = new Mutexes<Device>();

/** Looks at the resumable drafts among these real paths. What cannot be told to be dead stays. */
export async function removeDeadUploads(store: Store, paths: string[]): Promise<void> {
  const drafts = paths.filter((path) => RESUME_NAME.test(basename(path)));
  if (drafts[0] === undefined) return;
  const remove = async () => {
    for (const [draft, origin] of await findOrigins(store, drafts)) {
      if (await isAlive(store, origin)) continue;
      await disk.unlink(draft).catch(ifMissing);
      store.quotas.release(draft);
    }
  };
  await searchingRecords.run(mounts.of(drafts[0]).disk, remove).catch(ignore);
}

async function isAlive({ root, shareLinks }: Store, origin: Origin | undefined): Promise<boolean> {
  if (typeof origin?.link !== 'string') return origin !== undefined;
  const isOwnShare = listStateHomes(root).includes(origin.home);
  return !isOwnShare || (await shareLinks.get(origin.link)) !== undefined;
}

/** Any folder above a draft may be the top of another server's share, and have its record. */
async function findOrigins({ root }: Store, drafts: string[]) {
  const origins = new Map(drafts.map((draft) => [draft, uploadOrigins.get(draft)]));
  const wanted = new Set(drafts.filter((draft) => !origins.get(draft)));
  const homes = new Set(wanted.size ? [root] : []);
  for (let path of wanted) {
    while (path !== dirname(path)) {
      path = dirname(path);
      homes.add(path);
    }
  }
  for (const home of homes) {
    const names = (await listNames(join(home, STATE_NAME))).filter((name) =>
      name.endsWith('.json'),
    );
    await mapConcurrently(names, async (name) => {
      // A writer's record is no upload's own, and names no link.
      if (name.endsWith('-writer.json')) return;
      const record = await readRecord(home, basename(name, '.json')).catch(ifMissing);
      const draft = resolve(home, record?.draft ?? '');
      if (!wanted.has(draft)) return;
      const origin = { home, link: Object(record).link };
      origins.set(draft, origin);
      uploadOrigins.set(draft, origin);
    });
  }
  return origins;
}
