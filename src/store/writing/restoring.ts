// An actor's view of the trash, and taking an entry out of it.

import { dirname, join } from 'node:path';
import { filterConcurrently } from '../../base/concurrency.ts';
import { ignoreCodes } from '../../base/errors.ts';
import { notFound, Refusal } from '../../base/refusal.ts';
import { disk } from '../disk/calls.ts';
import { isLiterallyWithin } from '../disk/equivalent-names.ts';
import { mounts } from '../disk/mounts.ts';
import { withKeyMutex } from '../disk/mutex.ts';
import { keepAccess, readAccess } from '../disk/permissions.ts';
import { findStateHome } from '../disk/state.ts';
import { candidatePlaces, moveUnlessTaken, nameTaken } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import { namesOf, nearestFolder, type Place } from '../gate/place.ts';
import type { Store } from '../store.ts';
import { readTrashRecord, removeEmptySlot, type TrashEntry } from '../trash/slots.ts';
import { withStagedProperties } from './properties.ts';
import { makeFolders } from './saving.ts';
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

function notInTrash(): Refusal {
  return notFound('There is no such entry in the trash');
}

/** Puts an entry back, under a numbered name if its own is taken. Returns its path. */
export async function restoreFromTrash(store: Store, gate: Gate, id: string): Promise<string[]> {
  const { slotPath } = await findInTrash(store, gate, id);
  const home = await findStateHome(store.root, slotPath);
  const place = await store.withNameLock(slotPath, () =>
    withKeyMutex(home, id, async () => {
      const entry = await store.trash.contentsOf(dirname(slotPath)).read(id);
      if (!entry) throw notInTrash();
      return putBack(store, gate, entry);
    }),
  );
  await store.flusher.flush(dirname(place.entryPath));
  await removeEmptySlot(slotPath);
  store.trash.contentsOf(dirname(slotPath)).forget(id);
  return namesOf(place);
}

/** Moves an entry out of its slot, making its folders again. The caller holds the name lock. */
async function putBack(store: Store, gate: Gate, entry: TrashEntry): Promise<Place> {
  const { names, keptPath } = entry;
  const name = names.at(-1) ?? '';
  const own = await gate.resolveExact(names);
  if (!(await isOneFileSystem(nearestFolder(own.parent ?? own).realPath, entry.slotPath))) {
    throw new Refusal('other-disk', 'Its folder is now on another disk, so it stays in the trash');
  }

  // A tool that deletes a tree does it entry by entry, and those may come back in any order.
  const isEmptyFolder = entry.isFolder && (await disk.readdir(keptPath)).length === 0;
  if (isEmptyFolder && own.kind === 'folder') {
    await disk.rmdir(keptPath);
    return own;
  }

  if (own.kind === 'missing') await store.locks.checkMayChange(gate.actor, own);
  const prepare = (folder: Place) => giveFormerAccess(store, entry, folder);
  const parent = await makeFolders(store, gate, names.slice(0, -1), prepare);
  const stored = Object.entries(Object((await readTrashRecord(entry.slotPath)).properties));
  const properties = Object.fromEntries(stored.map(([key, xml]) => [key, String(xml)]));
  for await (const place of candidatePlaces(gate, parent, name, 'rename')) {
    await store.locks.checkMayChange(gate.actor, place);
    const to = place.entryPath;
    const origin = isLiterallyWithin(keptPath, store.root) ? join(store.root, ...names) : to;
    await checkSymlinksMayMove(store.shared, { origin, from: keptPath, to });
    const isBack = await withStagedProperties(store, place, properties, async (commit) => {
      const isMoved = await moveUnlessTaken(store.drafts, keptPath, to);
      if (isMoved) await commit();
      return isMoved;
    });
    if (isBack) return place;
  }
  throw nameTaken(own.name);
}

async function isOneFileSystem(a: string, b: string): Promise<boolean> {
  if (mounts.of(a) !== mounts.of(b)) return false;
  return (await disk.lstat(a)).dev === (await disk.lstat(b)).dev;
}

/** A folder that is made again gets the owner and mode that it has in the trash, if it is there. */
async function giveFormerAccess(store: Store, restored: TrashEntry, folder: Place): Promise<void> {
  const path = `${namesOf(folder).join('/')}/`;
  const holdsFolder = ({ isFolder, names }: TrashEntry) =>
    isFolder && path.startsWith(`${names.join('/')}/`);
  const holders = (await store.trash.listOnDisk(restored.slotPath)).filter(holdsFolder);

  // The folder that held the entry is the first of that path to have gone after it.
  holders.sort((a, b) => (a.id < b.id ? -1 : 1));
  const later = holders.filter(({ id }) => id > restored.id);
  for (const holder of [...later, ...holders.reverse()]) {
    const former = await findKeptFolder(holder, namesOf(folder).slice(holder.names.length));
    if (!former) continue;
    const access = await readAccess(former);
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
