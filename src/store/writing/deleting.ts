// Deleting an entry.

import { dirname } from 'node:path';
import { notFound, Refusal } from '../../base/refusal.ts';
import { quote } from '../../base/text.ts';
import { type Change, commit } from '../commit.ts';
import { disk } from '../disk/calls.ts';
import { isWithin } from '../disk/equivalent-names.ts';
import { holdsMount, mountInTheWay } from '../disk/trees.ts';
import type { Gate } from '../gate/gate.ts';
import { neededByServer } from '../gate/own-files.ts';
import { checkAnswered, OWN_FILE, type Place, type PlaceCheck } from '../gate/place.ts';
import { endShareLinksWithin } from '../sharing/share-links.ts';
import type { Store } from '../store.ts';
import type { TrashReason } from '../trash/slots.ts';
import { countDeparture } from './counting.ts';
import { deleteProperties } from './properties.ts';
import { deleteForGood, moveToTrash } from './trashing.ts';

/**
 * Moves an entry to the trash and returns its id there. An entry that cannot be kept is deleted for
 * good, or with `mustKeep` refused. The caller's `check` runs just before either.
 */
export async function deleteEntry(
  store: Store,
  gate: Gate,
  names: readonly string[],
  { check, mustKeep }: { check: PlaceCheck; mustKeep: boolean },
): Promise<string | undefined> {
  return commit(store, {
    folder: await gate.locateFolder(names),
    actor: gate.actor,
    check: () => findEntryToRemove(store, gate, names, check),
    apply: async (place, change) => (await takeAway(change, gate, place, 'deleted', mustKeep))?.id,
  });
}

/** The step of a commit that deletes an entry which has been checked. Gives its slot, if any. */
export async function takeAway(
  change: Change,
  gate: Gate,
  place: Place,
  reason: TrashReason,
  mustKeep: boolean,
) {
  const found = { path: place.entryPath, stats: await disk.lstat(place.entryPath) };
  await countDeparture(change, found);
  await change.flushLater(dirname(found.path));
  await change.checkStillLocked();
  const slot = await moveToTrash(change, gate, place, found, reason);
  if (!slot && mustKeep) {
    throw new Refusal('cannot-keep', `${quote(place.name)} cannot be kept in the trash`);
  }
  if (!slot) change.afterFlush.push(await deleteForGood(change, found));
  await forgetEntry(change.store, place);
  return slot;
}

/** An entry that the actor may delete or move. That includes a symlink which leads nowhere. */
export async function findEntryToRemove(
  store: Store,
  gate: Gate,
  names: readonly string[],
  check: PlaceCheck,
): Promise<Place> {
  const place = await gate.resolveToRemove(names);
  if (place.kind === 'missing') throw notFound();
  checkAnswered(place);
  await checkNotSharedFolder(store, place.entryPath);
  await check(place);
  await checkMayGo(store, gate, place);
  return place;
}

/** Throws if the entry cannot leave its place: the server needs it, or a disk or a lock does. */
export async function checkMayGo(store: Store, gate: Gate, place: Place): Promise<void> {
  if (place.problem === OWN_FILE) throw neededByServer(place.name);
  await store.shared.ownFiles.checkNotNeeded(place.entryPath);
  if (await holdsMount(place.entryPath)) throw mountInTheWay();
  await store.locks.checkMayRemove(gate.actor, place);
}

export async function checkNotSharedFolder({ root }: Store, path: string): Promise<void> {
  if (!(await isWithin(root, path))) return;
  const words = 'The shared folder itself cannot be deleted, moved, copied or replaced';
  throw new Refusal('protected-entry', words);
}

/** What follows when an entry has left its name: its properties, locks and share links end. */
export async function forgetEntry(
  store: Store,
  place: Place,
  sparedShareLinkIds: readonly string[] = [],
): Promise<void> {
  for (const lock of await store.locks.within(place.entryPath)) store.locks.delete(lock);
  await endShareLinksWithin(store, place.entryPath, sparedShareLinkIds);
  await deleteProperties(place);
}
