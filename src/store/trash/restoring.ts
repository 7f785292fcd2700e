// An actor's view of the trash, and taking an entry out of it.

import * as disk from 'node:fs/promises';
import { dirname } from 'node:path';
import { diskOf } from '../disk/calls.ts';
import { withKeyMutex } from '../disk/mutex.ts';
import { Conflict, NameTaken, NotFound } from '../errors.ts';
import type { Gate } from '../gate/gate.ts';
import { namesOf, nearestFolder, type Place } from '../gate/place.ts';
import type { Store } from '../store.ts';
import { makeFolders } from '../writing/making-folders.ts';
import { moveUnlessTaken } from '../writing/naming.ts';
import { candidatePlaces } from '../writing/numbering.ts';
import { withStagedProperties } from '../writing/properties.ts';
import { readTrashRecord, removeEmptySlot, type TrashEntry } from './slots.ts';

/** The entries that exist for this actor: those whose original path it may manage. */
export async function listTrash(store: Store, gate: Gate): Promise<TrashEntry[]> {
  return (await store.trash.list()).filter(({ names }) => gate.mayManagePath(names));
}

export function findInTrash(store: Store, gate: Gate, id: string): TrashEntry {
  const entry = store.trash.find(id);
  if (entry && gate.mayManagePath(entry.names)) return entry;
  throw new NotFound('There is no such entry in the trash');
}

/** Puts an entry back, under a numbered name if its own is taken. Returns its path. */
export async function restoreFromTrash(store: Store, gate: Gate, id: string): Promise<string[]> {
  const { place, slotPath } = await store.withNameLock(() =>
    withKeyMutex(store.root, id, async () => {
      const entry = findInTrash(store, gate, id);
      return { place: await putBack(store, gate, entry), slotPath: entry.slotPath };
    }),
  );
  await store.flusher.flush(dirname(place.entryPath));
  removeEmptySlot(slotPath);
  return namesOf(place);
}

/** Moves an entry out of its slot, making its folders again. The caller holds the name lock. */
async function putBack(store: Store, gate: Gate, entry: TrashEntry): Promise<Place> {
  const { names, keptPath } = entry;
  const name = names.at(-1) ?? '';
  const own = gate.resolveExact(names);
  if (diskOf(nearestFolder(own.parent ?? own).realPath) !== diskOf(entry.slotPath)) {
    throw new Conflict('Its folder is now on another disk, so it stays in the trash');
  }

  // A tool that deletes a tree does it entry by entry, and those may come back in any order.
  const isEmptyFolder = entry.isFolder && (await disk.readdir(keptPath)).length === 0;
  if (isEmptyFolder && own.kind === 'folder') {
    await disk.rmdir(keptPath);
    return own;
  }

  if (own.kind === 'missing') store.locks.checkMayChange(gate.actor, own);
  const parent = await makeFolders(store, gate, names.slice(0, -1));
  const stored = Object.entries(Object(readTrashRecord(entry.slotPath).properties));
  const properties = Object.fromEntries(stored.map(([key, xml]) => [key, String(xml)]));
  for (const place of candidatePlaces(gate, parent, name, 'rename')) {
    store.locks.checkMayChange(gate.actor, place);
    const isBack = await withStagedProperties(store, place, properties, async (commit) => {
      const isMoved = await moveUnlessTaken(store.drafts, keptPath, place.entryPath);
      if (isMoved) await commit();
      return isMoved;
    });
    if (isBack) return place;
  }
  throw new NameTaken(own.name);
}
