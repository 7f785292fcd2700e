// Giving a draft or an entry a name: a free one, with a number if need be.
//
// Nothing here replaces another entry, even one that another server has just made.

import { basename, dirname } from 'node:path';
import { codeOf, ignoreCodes } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { Refusal, type RefusalDetails } from '../../base/refusal.ts';
import type { ConflictRule } from '../../base/settings.ts';
import { quote } from '../../base/text.ts';
import { disk, explainRefusedName, refreshStats, type Stats } from '../disk/calls.ts';
import { isDiskFault, unlessUnavailable } from '../disk/errors.ts';
import { mounts } from '../disk/mounts.ts';
import { withFolderMutex } from '../disk/mutex.ts';
import { DRAFT_NAME } from '../disk/state.ts';
import type { Gate } from '../gate/gate.ts';
import { checkReachable, type Place } from '../gate/place.ts';
import type { Drafts } from './drafts.ts';

/** The status is 409, unless the protocol wants another. */
export function nameTaken(name: string, details?: RefusalDetails): Refusal {
  return new Refusal('name-taken', `The name ${quote(name)} is taken`, details);
}

/** Moves `from` to `to` and returns true, unless that name is taken. */
export async function moveUnlessTaken(drafts: Drafts, from: string, to: string): Promise<boolean> {
  const stats = await disk.lstat(from);
  // A folder can replace nothing but an empty folder, so it needs no mutex.
  if (stats.isDirectory()) return renameIfFree(from, to);
  if (stats.isSymbolicLink()) return renameUnderMutex(from, to);

  try {
    await disk.hardLink(from, to);
  } catch (error) {
    unlessUnavailable(error);
    if (codeOf(error) === 'EEXIST') return false;
    return renameUnderMutex(from, to); // This disk has no hard links.
  }
  try {
    await removeOldName(drafts, from, to, stats);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return true;
    // A removal that the disk has not answered may yet be made, and then `to` is the only name.
    if (!isDiskFault(error)) await disk.unlink(to);
    throw error;
  }
  await refreshStats(to);
  return true;
}

/** False where the disk has no hard links. */
export async function tryHardLink(from: string, to: string): Promise<boolean> {
  return (await disk.hardLink(from, to).then(() => true, unlessUnavailable)) ?? false;
}

/**
 * Removes the `old` name of a file that also has a `kept` one, but not a file that replaced it.
 * `before` is what the old name had before that.
 */
export async function removeOldName(drafts: Drafts, old: string, kept: string, before: Stats) {
  if (DRAFT_NAME.test(basename(old))) return disk.unlinkSmall(old);

  const keptStats = await disk.lstat(kept);
  await drafts.use(dirname(old), async (hidden) => {
    await disk.rename(old, hidden);
    const taken = await disk.lstat(hidden);
    if (taken.ino === keptStats.ino) return;

    // sshfs and mergerfs give each name of a file an inode number of its own.
    const looksSame = taken.size === keptStats.size && taken.mtimeMs === keptStats.mtimeMs;
    const isHardLinked = taken.ino === before.ino || taken.nlink > 1;
    if (!mounts.of(old).isLocal && looksSame && isHardLinked) return;
    await disk.hardLink(hidden, old).catch(ignoreCodes(/EEXIST/));
  });
}

/** An empty file could hold the name in place of a mutex, but would outlive a crash. */
function renameUnderMutex(from: string, to: string): Promise<boolean> {
  return withFolderMutex(dirname(to), () => renameIfFree(from, to));
}

async function renameIfFree(from: string, to: string): Promise<boolean> {
  if (await disk.lstatIfExists(to)) return false;
  await disk.rename(from, to).catch(explainRefusedName(dirname(to), from));
  await refreshStats(to);
  return true;
}

/** The places to try for a name: free numbered ones without end, or the name itself three times. */
export async function* candidatePlaces(
  gate: Gate,
  parent: Place,
  name: string,
  rule: ConflictRule,
) {
  if (rule !== 'rename') {
    for (let tries = 0; tries < 3; tries++) yield gate.resolveChild(parent, name);
    return;
  }
  const placeOf = (number: number) => gate.resolveChild(parent, numberName(name, number));
  const isTaken = async (number: number) => {
    const place = await placeOf(number);
    checkReachable(place);
    return place.kind !== 'missing';
  };
  for (let number = 0; ; number++) {
    number = await findFreeNumber(number, isTaken);
    const place = await placeOf(number);
    if (place.kind === 'missing') yield place;
  }
}

/** A free number from `first` on that follows a taken one. A run of n taken costs log n calls. */
async function findFreeNumber(first: number, isTaken: (number: number) => Promise<boolean>) {
  let taken = first - 1;
  let free = first;
  for (let step = 1; await isTaken(free); step *= 2) {
    taken = free;
    free += step;
  }
  while (free - taken > 1) {
    const middle = Math.floor((taken + free) / 2);
    if (await isTaken(middle)) taken = middle;
    else free = middle;
  }
  return free;
}

/** `a (1).txt` or `a (1).tar.gz`, shortened if the number would make it too long. */
export function numberName(name: string, number: number): string {
  if (number === 0) return name;
  const [, stem = '', extension = ''] = /^(.+?)((?:\.tar)?\.[^. ]{1,16})?$/isu.exec(name) ?? [];
  const suffix = ` (${number})${extension}`;

  const letters = [...stem];
  while (Buffer.byteLength(letters.join('') + suffix) > LIMITS.nameBytes) letters.pop();
  return letters.join('') + suffix;
}
