// An actor's view of the trash, and taking entries out of it: back into the folder, or for good.

import { dirname, join } from 'node:path';
import { filterConcurrently, inBatches, mapConcurrently } from '../../base/concurrency.ts';
import { ignoreCodes } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { notFound, Refusal } from '../../base/refusal.ts';
import { type Change, commit } from '../commit.ts';
import { disk } from '../disk/calls.ts';
import { isLiterallyWithin } from '../disk/equivalent-names.ts';
import { isMissing } from '../disk/errors.ts';
import { mounts } from '../disk/mounts.ts';
import { keepAccess, readAccess } from '../disk/permissions.ts';
import { findFreePlace } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import { namesOf, nearestFolder, type Place } from '../gate/place.ts';
import type { Store } from '../store.ts';
import { readTrashRecord, removeEmptySlot, type TrashEntry } from '../trash/slots.ts';
import { countArrival } from './counting.ts';
import { makeFolders, takeFreeName } from './placing.ts';
import { stageProperties } from './properties.ts';
import { checkSymlinksMayMove } from './symlinks.ts';

/** The entries that exist for this actor: those whose original path it may manage. */
export async function listTrash(store: Store, gate: Gate): Promise<TrashEntry[]> {
  return filterConcurrently(await store.trash.list(), ({ names, deleted }) =>
    gate.mayManagePath(names, deleted),
  );
}

export async function findInTrash(store: Store, gate: Gate, id: string): Promise<TrashEntry> {
  const entry = await store.trash.find(id);
  if (entry && (await gate.mayManagePath(entry.names, entry.deleted))) return entry;
  throw notInTrash();
}

export function notInTrash(): Refusal {
  return notFound('There is no such entry in the trash');
}

/** Deletes the entry with this id for good, or with none, all that the actor can see. */
export async function purgeFromTrash(store: Store, gate: Gate, id: string): Promise<void> {
  const { trash } = store;
  const entries = id ? [await findInTrash(store, gate, id)] : await listTrash(store, gate);
  const slots = entries.map(({ slotPath }) => slotPath);

  // One entry that cannot be removed does not save the others.
  const failures: unknown[] = [];
  const noteFailure = (error: unknown) => void failures.push(error);
  for (const folder of new Set(slots.map(dirname))) {
    const inFolder = slots.filter((slot) => dirname(slot) === folder);
    for (const batch of inBatches(inFolder, 4 * LIMITS.diskThreads)) {
      await commit(store, {
        folder,
        actor: gate.actor,
        async check() {
          if (id && !(await trash.read(join(folder, id)))) throw notInTrash();
        },
        async apply(_, change) {
          await change.flushLater(folder);
          await mapConcurrently(batch, async (slot) => {
            const remove = await trash.hide(slot).catch(noteFailure);
            if (remove) change.afterFlush.push(() => remove().catch(noteFailure));
          });
        },
      });
    }
  }
  for (const { reason, keptPath } of entries) {
    if (reason === 'taken-back') store.quotas.release(keptPath);
  }
  if (failures.length) throw failures[0];
}

/** Puts an entry back, under a numbered name if its own is taken. Returns its path. */
export async function restoreFromTrash(store: Store, gate: Gate, id: string): Promise<string[]> {
  const { slotPath } = await findInTrash(store, gate, id);
  return commit(store, {
    folder: dirname(slotPath),
    actor: gate.actor,
    check: () => findPlaceToRestore(store, gate, slotPath),
    async apply({ entry, place }, change) {
      if (place.kind === 'folder') await disk.rmdir(entry.keptPath);
      else await putBack(change, gate, entry, place);
      store.trash.contentsOf(dirname(slotPath)).forget(id);
      change.afterFlush.push(() => removeEmptySlot(slotPath));
      return namesOf(place);
    },
  }).catch((error) => {
    throw isMissing(error) ? notInTrash() : error; // It has just expired, or been evicted.
  });
}

/** The place is free, unless it is the folder that an empty one merges with. */
async function findPlaceToRestore(store: Store, gate: Gate, slotPath: string) {
  const entry = await store.trash.read(slotPath);
  if (!entry) throw notInTrash();
  const { names, keptPath } = entry;
  const own = await gate.resolveToStore(names);
  if (!(await isOneFileSystem(nearestFolder(own.parent ?? own).realPath, slotPath))) {
    throw new Refusal('other-disk', 'Its folder is now on another disk, so it stays in the trash');
  }

  // A tool that deletes a tree does it entry by entry, and those may come back in any order.
  const isEmptyFolder = entry.isFolder && (await disk.readdir(keptPath)).length === 0;
  if (isEmptyFolder && own.kind === 'folder') return { entry, place: own };

  const place = await findFreePlace(gate, own);
  await store.locks.checkMayChange(gate.actor, place);
  const to = place.entryPath;
  const origin = isLiterallyWithin(keptPath, store.root) ? join(store.root, ...names) : to;
  await checkSymlinksMayMove(store.shared, { origin, from: keptPath, to });
  return { entry, place };
}

async function putBack(change: Change, gate: Gate, entry: TrashEntry, place: Place): Promise<void> {
  const arrival = { path: entry.keptPath, stats: await disk.lstat(entry.keptPath) };
  await countArrival(change, gate, { entry: arrival, to: place.entryPath });
  const prepare = (folder: Place) => giveFormerAccess(change.store, entry, folder);
  if (place.parent) await makeFolders(change, place.parent, prepare);

  const stored = Object.entries(Object((await readTrashRecord(entry.slotPath)).properties));
  const properties = Object.fromEntries(stored.map(([key, xml]) => [key, String(xml)]));
  const giveProperties = await stageProperties(change, place, properties);
  await takeFreeName(change, arrival, place.entryPath);
  await giveProperties();
}

export async function isOneFileSystem(a: string, b: string): Promise<boolean> {
  if (mounts.of(a) !== mounts.of(b)) return false;
  return (await disk.lstat(a)).dev === (await disk.lstat(b)).dev;
}

/** A folder that is made again gets the owner and mode that it has in the trash, if it is there. */
async function giveFormerAccess(store: Store, restored: TrashEntry, folder: Place): Promise<void> {
  const contents = store.trash.contentsOf(dirname(restored.slotPath));
  const holders = await contents.listHolders(namesOf(folder));

  // The folder that held the entry is the first of that path to have gone after it.
  const later = holders.filter(({ id }) => id > restored.id);
  for (const holder of [...later, ...holders.reverse()]) {
    const former = await findKeptFolder(holder, namesOf(folder).slice(holder.names.length));
    // Another server may have taken it out of the trash.
    const access = former && (await readAccess(former).catch(ignoreCodes(/ENOENT/)));
    if (!access) continue;
    // The entry has yet to go in.
    return keepAccess(folder.realPath, { ...access, mode: access.mode | 0o700 });
  }
}

/** The path of a folder inside a kept one. No symlink is followed. */
async function findKeptFolder({ keptPath }: TrashEntry, names: string[]) {
  let path = keptPath;
  for (const name of names) {
    path = join(path, name);
    const stats = await disk.lstatIfExists(path).catch(ignoreCodes(/EACCES/));
    if (!stats?.isDirectory()) return;
  }
  return path;
}
