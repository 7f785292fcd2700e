// Giving an entry a name without replacing another, even one that another server has just made.

import * as fs from 'node:fs';
import * as disk from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { codeOf, ignoreCodes } from '../../base/errors.ts';
import { explainRefusedName, lstatIfExists, rename } from '../disk/calls.ts';
import { withFolderMutex } from '../disk/mutex.ts';
import { DRAFT_NAME } from '../disk/state.ts';
import type { Drafts } from './drafts.ts';

/** Moves `from` to `to` and returns true, unless that name is taken. */
export async function moveUnlessTaken(drafts: Drafts, from: string, to: string): Promise<boolean> {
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
    await removeOldName(drafts, from, to);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return true;
    await disk.unlink(to);
    throw error;
  }
  return true;
}

/** Removes the `old` name of a file that also has a `kept` one, but not a file that replaced it. */
export async function removeOldName(drafts: Drafts, old: string, kept: string): Promise<void> {
  if (DRAFT_NAME.test(basename(old))) return fs.unlinkSync(old);

  const { ino } = fs.lstatSync(kept);
  await drafts.use(dirname(old), async (hidden) => {
    await rename(old, hidden);
    const isAnotherFile = fs.lstatSync(hidden).ino !== ino;
    if (isAnotherFile) await disk.link(hidden, old).catch(ignoreCodes(/EEXIST/));
  });
}

/** An empty file could hold the name in place of a mutex, but would outlive a crash. */
function renameUnderMutex(from: string, to: string): Promise<boolean> {
  return withFolderMutex(dirname(to), () => renameIfFree(from, to));
}

async function renameIfFree(from: string, to: string): Promise<boolean> {
  if (lstatIfExists(to)) return false;
  await rename(from, to).catch(explainRefusedName(to, from));
  return true;
}
