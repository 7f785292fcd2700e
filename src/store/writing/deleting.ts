// Deleting an entry.
//
// The deletion is checked under the name lock, just before the name goes.

import { dirname } from 'node:path';
import { notFound, Refusal } from '../../base/refusal.ts';
import { quote } from '../../base/text.ts';
import { disk } from '../disk/calls.ts';
import { isWithin } from '../disk/equivalent-names.ts';
import { holdsMount, mountInTheWay, removeTree } from '../disk/trees.ts';
import type { Draft } from '../drafts/drafts.ts';
import { moveUnlessTaken } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import { neededByServer } from '../gate/own-files.ts';
import {
  checkAnswered,
  folderOf,
  namesOf,
  OWN_FILE,
  type Place,
  type PlaceCheck,
} from '../gate/place.ts';
import { endShareLinksWithin } from '../sharing/share-links.ts';
import type { Store } from '../store.ts';
import { deleteProperties, tidyPropertiesFolder } from './properties.ts';
import { moveToTrash } from './trashing.ts';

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
  const folder = folderOf(await gate.resolveToRemove(names));
  const { place, slot } = await store.withNameLock(folder, async () => {
    const place = await findEntryToRemove(store, gate, names, check);
    const slot = await moveToTrash(store, gate, place, place.entryPath, 'deleted');
    if (slot) await forgetEntry(store, place);
    return { place, slot };
  });

  if (slot) await Promise.all([slot.flush(), store.flusher.flush(dirname(place.entryPath))]);
  else if (mustKeep)
    throw new Refusal('cannot-keep', `${quote(place.name)} cannot be kept in the trash`);
  else await deletePermanently(store, gate, place, check);
  return slot?.id;
}

/** The entry is hidden in one step, so that no other write sees half of it, and then removed. */
async function deletePermanently(
  store: Store,
  gate: Gate,
  found: Place,
  check: PlaceCheck,
): Promise<void> {
  const folder = dirname(found.entryPath);
  await store.drafts.use(folder, async (hidden) => {
    await store.withNameLock(folder, async () => {
      const place = await findEntryToRemove(store, gate, namesOf(found), check);
      await disk.rename(place.entryPath, hidden);
      await forgetEntry(store, place);
    });
    await store.flusher.flush(folder);
    await removeOrPutBack(store, hidden, found.entryPath);
  });
}

/** What cannot be removed comes back into view, rather than fill the disk unseen. */
export async function removeOrPutBack(store: Store, hidden: Draft, origin: string): Promise<void> {
  try {
    await removeTree(hidden);
  } catch (error) {
    await moveUnlessTaken(store.drafts, hidden, origin);
    throw error;
  }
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

/** Deletes the entry's properties, locks and share links. The caller holds the name lock. */
export async function forgetEntry(store: Store, place: Place): Promise<void> {
  await deleteProperties(place);
  await endLocksAndShareLinks(store, place);
}

/** The same, without deleting properties: a move carries those along by itself. */
export async function endLocksAndShareLinks(
  store: Store,
  place: Place,
  sparedShareLinkIds: readonly string[] = [],
): Promise<void> {
  for (const lock of await store.locks.within(place.entryPath)) store.locks.delete(lock);
  await tidyPropertiesFolder(place);
  await endShareLinksWithin(store, place.entryPath, sparedShareLinkIds);
}
