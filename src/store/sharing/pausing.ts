// Keeping a file's share links while a program saves it by first moving it aside.
//
// The links pause before the file moves, so no crash leaves one live with its name free. The next
// file to take the name decides whether they go on. Whatever fails, they stay paused and then end.

import { dirname, join, resolve } from 'node:path';
import { filterConcurrently } from '../../base/concurrency.ts';
import { ignoreCodes, reasonOf } from '../../base/errors.ts';
import { shortHash } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { warn } from '../../base/output.ts';
import { ignore } from '../../common/attempt.ts';
import { type Change, commit } from '../commit.ts';
import { disk, type Found, type Stats } from '../disk/calls.ts';
import { foldPath, isSameEntry } from '../disk/equivalent-names.ts';
import { isDiskFault } from '../disk/errors.ts';
import { mounts } from '../disk/mounts.ts';
import { findStateHome, makeStateFolder, measureIdleTime, STATE_NAME } from '../disk/state.ts';
import type { Actor } from '../gate/grants.ts';
import type { Store } from '../store.ts';
import type { StoredShareLink } from '../tokens/share-link-records.ts';

/** The start of a marker's name. It tells uploads that the links are worth reading. */
export const PAUSE_MARKER = 'paused-';

/** The step of a commit before it moves a file: pauses the links to that, and returns their ids. */
export async function pauseShareLinks(change: Change, actor: Actor, { path, stats }: Found) {
  const { root, shareLinks } = change.store;
  const file = identifyFile(path, stats);
  const live = (await listLinksToFile(change.store, path)).filter(({ pause }) => !pause);
  if (!file || !live.length) return [];

  await writePauseMarker(root, path).catch(ignore);
  const pause = { until: Date.now() + LIMITS.shareLinkSaveMs, sender: identifySender(actor), file };
  const ids: string[] = [];
  for (const link of live) {
    // A full disk must not stop the move, which then ends the link.
    const paused = await shareLinks.pause(link, pause).catch(ignoreCodes(/ENOSPC|EDQUOT/));
    if (!paused) continue;
    ids.push(paused.id);
    change.undoing.push(async (error) => {
      // A move that the disk has not answered may yet be made.
      const hasStayed = !isDiskFault(error) && (await identifyFileAt(path)) === file;
      if (hasStayed) await shareLinks.resume(paused);
    });
  }
  return ids;
}

/**
 * Resumes or ends the links that wait for a file at `path`. Call it once the actor's new entry has
 * that name and is flushed. It never fails, since the entry is stored.
 */
export async function settlePausedShareLinks(store: Store, actor: Actor, placed: Found) {
  const { path } = placed;
  try {
    if (!(await disk.exists(await findPauseMarker(store.root, path)))) return;
    await commit(store, {
      folder: dirname(path),
      check: () => listLinksToFile(store, path),
      apply: (links) => resumeOrEndLinks(store, actor, links, placed),
    });
  } catch (error) {
    warn(`cannot resume the links to a saved file: ${reasonOf(error)}`);
  }
}

async function resumeOrEndLinks(
  store: Store,
  actor: Actor,
  links: StoredShareLink[],
  { path, stats }: Found,
) {
  const file = identifyFile(path, stats);
  for (const link of links) {
    // If the name has changed hands again, that later request decides.
    if (!link.pause || (await identifyFileAt(path)) !== file) continue;

    const isSameSender = !actor.shareLinkId && link.pause.sender === identifySender(actor);
    const isNewFile = file !== undefined && file !== link.pause.file;
    if (isSameSender && isNewFile) await store.shareLinks.resume(link);
    else await store.shareLinks.delete(link.id);
  }
}

async function listLinksToFile({ shareLinks, root }: Store, path: string) {
  const toFiles = (await shareLinks.listNear(path)).filter(({ record }) => record.type === 'file');
  return filterConcurrently(toFiles, ({ record }) =>
    isSameEntry(resolve(root, record.realPath), path),
  );
}

/** All visitors count as one sender. */
function identifySender({ name }: Actor): string {
  return shortHash(name ?? '');
}

/** A text that stays the same when a file is renamed. Nothing for any other kind of entry. */
function identifyFile(path: string, stats: Stats | undefined): string | undefined {
  if (!stats?.isFile()) return;
  // sshfs and mergerfs give each name of a file an inode number of its own.
  const inode = mounts.of(path).isLocal ? stats.ino : 0;
  return shortHash(`${inode} ${stats.size} ${stats.mtimeMs}`);
}

async function identifyFileAt(path: string): Promise<string | undefined> {
  return identifyFile(path, await disk.lstatIfExists(path));
}

/** It is on the file's own disk, so that an upload neither wakes nor waits for the links' disk. */
async function findPauseMarker(root: string, path: string): Promise<string> {
  const home = await findStateHome(root, dirname(path));
  // Another machine may have the shared folder at another path.
  const below = path.startsWith(home) ? path.slice(home.length) : path;
  return join(home, STATE_NAME, PAUSE_MARKER + shortHash(foldPath(below)));
}

async function writePauseMarker(root: string, path: string): Promise<void> {
  const marker = await findPauseMarker(root, path);
  await makeStateFolder(dirname(marker));
  await disk.writeFile(marker, '');
}

export async function removePauseMarkerIfStale(marker: string): Promise<void> {
  // Twice the pause, since the disk's clock may differ from the server's.
  const isStale = ((await measureIdleTime(marker)) ?? 0) > 2 * LIMITS.shareLinkSaveMs;
  if (isStale) await disk.unlinkSmall(marker);
}
