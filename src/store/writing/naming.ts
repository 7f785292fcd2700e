// Giving an entry a name without replacing another, even one that another server has just made.

import * as fs from 'node:fs';
import * as disk from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, ignoreCodes } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import { explainRefusedName, lstatIfExists, rename } from '../disk/calls.ts';
import { DRAFT_NAME, measureIdleTime, STATE_NAME } from '../disk/state.ts';
import type { Store } from '../store.ts';

/** Moves `from` to `to` and returns true, unless that name is taken. */
export async function moveUnlessTaken(store: Store, from: string, to: string): Promise<boolean> {
  const stats = fs.lstatSync(from);
  // A folder can replace nothing but an empty folder, so it needs no mutex.
  if (stats.isDirectory()) return renameIfFree(from, to);
  if (stats.isSymbolicLink()) return renameUnderMutex(from, to);

  try {
    fs.linkSync(from, to);
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    return renameUnderMutex(from, to); // This disk has no hard links.
  }
  try {
    await removeOldName(store, from, to);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return true;
    await disk.unlink(to);
    throw error;
  }
  return true;
}

/** Removes the `old` name of a file that also has a `kept` one, but not a file that replaced it. */
export async function removeOldName(store: Store, old: string, kept: string): Promise<void> {
  if (DRAFT_NAME.test(basename(old))) return fs.unlinkSync(old);

  const { ino } = fs.lstatSync(kept);
  await store.drafts.use(dirname(old), async (hidden) => {
    await rename(old, hidden);
    const isAnotherFile = fs.lstatSync(hidden).ino !== ino;
    if (isAnotherFile) await disk.link(hidden, old).catch(ignoreCodes(/EEXIST/));
  });
}

/** The mutex is a hidden folder. An empty file that held the name would outlive a crash. */
async function renameUnderMutex(from: string, to: string): Promise<boolean> {
  const mutex = join(dirname(to), `${STATE_NAME}-claim`);
  const tryToLock = () => disk.mkdir(mutex).then(() => true, ignoreCodes(/EEXIST/));
  while (!(await tryToLock())) {
    const hasHolderCrashed = (measureIdleTime(mutex) ?? 0) > LIMITS.mutexMs;
    if (hasHolderCrashed) await disk.rmdir(mutex).catch(ignoreCodes(/ENOENT/));
    else await sleep(10);
  }
  return renameIfFree(from, to).finally(() => disk.rmdir(mutex).catch(ignore));
}

async function renameIfFree(from: string, to: string): Promise<boolean> {
  if (lstatIfExists(to)) return false;
  await rename(from, to).catch(explainRefusedName(to, from));
  return true;
}
