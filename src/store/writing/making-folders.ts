// Making folders.

import { explainRefusedName, makeFolderUnlessTaken } from '../disk/calls.ts';
import type { Gate } from '../gate/gate.ts';
import {
  checkAnswered,
  checkParentExists,
  folderOf,
  namesOf,
  nearestFolder,
  type Place,
  type PlaceCheck,
} from '../gate/place.ts';
import type { Store } from '../store.ts';
import { nameTaken } from './naming.ts';

/**
 * Makes each folder of a path that is missing, lets `prepare` change it, and flushes it.
 * The caller holds the name lock.
 */
export async function makeFolders(
  store: Store,
  gate: Gate,
  names: readonly string[],
  prepare?: (made: Place) => Promise<void>,
): Promise<Place> {
  while (true) {
    const place = await gate.walkToUnchecked(names);
    const parent = nearestFolder(place);
    if (parent === place) return place;

    const next = await gate.resolveChild(parent, names[namesOf(parent).length] ?? '');
    const isMade = await makeFolderUnlessTaken(next.entryPath).catch(
      explainRefusedName(parent.realPath),
    );
    const made = await gate.resolveChild(parent, next.name);
    if (made.kind === 'missing') throw nameTaken(next.name);
    if (isMade && made.realPath === made.entryPath) await prepare?.(made);
    await store.flusher.flush(parent.realPath);
  }
}

/** Makes one folder. Returns false if the name is taken. */
export async function createFolder(
  store: Store,
  gate: Gate,
  names: readonly string[],
  check: PlaceCheck,
): Promise<boolean> {
  return store.withNameLock(folderOf(await gate.resolveNew(names)), async () => {
    const place = await gate.resolveNew(names);
    checkAnswered(place);
    if (place.kind !== 'missing') return false;
    checkParentExists(place);
    await check(place);
    await store.locks.checkMayChange(gate.actor, place);
    await makeFolders(store, gate, namesOf(place));
    return true;
  });
}
