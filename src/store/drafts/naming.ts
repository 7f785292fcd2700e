// Giving a draft or an entry a name: a free one, with a number if need be.
//
// Nothing here replaces another entry, even one that another server has just made.

import { basename, dirname, join } from 'node:path';
import { codeOf } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { Refusal, type RefusalDetails } from '../../base/refusal.ts';
import { quote } from '../../base/text.ts';
import { disk, explainRefusedName, refreshStats, type Stats } from '../disk/calls.ts';
import { ifMissing, isDiskFault, unlessUnavailable } from '../disk/errors.ts';
import { withFolderMutex } from '../disk/mutex.ts';
import { DRAFT_NAME } from '../disk/state.ts';
import type { Gate } from '../gate/gate.ts';
import { checkReachable, type Place } from '../gate/place.ts';
import { isSameFile } from '../reading/files.ts';
import type { Draft, Drafts } from './drafts.ts';

/** The status is 409, unless the protocol wants another. */
export function nameTaken(name: string, details?: RefusalDetails): Refusal {
  return new Refusal('name-taken', `The name ${quote(name)} is taken`, details);
}

/** Moves `from` to `to` and returns true, unless that name is taken. */
export async function moveUnlessTaken(
  drafts: Drafts,
  from: string,
  to: string,
  known?: Stats,
): Promise<boolean> {
  const stats = known ?? (await disk.lstat(from));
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
    // A removal that the disk has not answered may yet be made, and then `to` is the only name.
    if (!isDiskFault(error)) await disk.unlink(to);
    throw error;
  }
  await refreshStats(to);
  return true;
}

/** Moves `from` to the path `wanted`, or to that with a number. Returns the path that it got. */
export async function moveToFreeName(drafts: Drafts, from: string, wanted: string) {
  for (let number = 0; ; number++) {
    const to = join(dirname(wanted), numberName(basename(wanted), number));
    if (to !== from && (await moveUnlessTaken(drafts, from, to))) return to;
  }
}

/** False where the disk has no hard links. */
export async function tryHardLink(from: string, to: string): Promise<boolean> {
  return (await disk.hardLink(from, to).then(() => true, unlessUnavailable)) ?? false;
}

/**
 * Renames an entry to a draft, where it can be removed with no risk of removing another. Returns
 * false, and puts it back in view, if it turns out not to be the one that was meant.
 */
export async function hideIfMeant(
  drafts: Drafts,
  path: string,
  hidden: Draft,
  isMeant: (taken: Stats) => boolean,
): Promise<boolean> {
  await disk.rename(path, hidden);
  if (isMeant(await disk.lstat(hidden))) return true;
  await moveToFreeName(drafts, hidden, path);
  return false;
}

/**
 * Removes the `old` name of a file that also has a `kept` one, but not a file that replaced it.
 * `before` is what the old name had before that. It is no error if that name has gone.
 */
export async function removeOldName(
  drafts: Drafts,
  old: string,
  kept: string,
  before: Stats,
): Promise<void> {
  if (DRAFT_NAME.test(basename(old))) return disk.unlinkSmall(old).catch(ifMissing);

  const keptStats = await disk.lstatIfExists(kept);
  const isKept = (taken: Stats) =>
    isSameFile(old, taken, keptStats ?? before) &&
    (taken.ino === keptStats?.ino || taken.ino === before.ino || taken.nlink > 1);
  await drafts.use(dirname(old), (hidden) =>
    hideIfMeant(drafts, old, hidden, isKept).catch(ifMissing),
  );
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

/** The place itself if it is free, or else a free one with a number. n taken cost log n calls. */
export async function findFreePlace(gate: Gate, wanted: Place): Promise<Place> {
  const { parent, name } = wanted;
  checkReachable(wanted);
  if (wanted.kind === 'missing' || !parent) return wanted;

  // The step doubles until a number is free, and then halves, down to one that follows a taken one.
  let taken = 0;
  let free = { number: Infinity, place: wanted };
  while (free.number - taken > 1) {
    const number = Math.min(2 * taken + 1, Math.floor((taken + free.number) / 2));
    const place = await gate.resolveChild(parent, numberName(name, number));
    checkReachable(place);
    if (place.kind === 'missing') free = { number, place };
    else taken = number;
  }
  return free.place;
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
