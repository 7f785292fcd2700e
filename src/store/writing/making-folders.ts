// Making folders.

import * as disk from 'node:fs/promises';
import { ignoreCodes } from '../../base/errors.ts';
import { explainRefusedName } from '../disk/calls.ts';
import { NameTaken } from '../errors.ts';
import type { Gate } from '../gate/gate.ts';
import {
  checkParentExists,
  namesOf,
  nearestFolder,
  type Place,
  type PlaceCheck,
} from '../gate/place.ts';
import type { Store } from '../store.ts';

/** Makes each folder of a path that is missing, and flushes it. The caller holds the name lock. */
export async function makeFolders(
  store: Store,
  gate: Gate,
  names: readonly string[],
): Promise<Place> {
  while (true) {
    const place = gate.walkToUnchecked(names);
    const parent = nearestFolder(place);
    if (parent === place) return place;

    const next = gate.resolveChild(parent, names[namesOf(parent).length] ?? '');
    await disk
      .mkdir(next.entryPath)
      .catch(explainRefusedName(next.entryPath))
      .catch(ignoreCodes(/EEXIST/));
    if (gate.resolveChild(parent, next.name).kind === 'missing') throw new NameTaken(next.name);
    await store.flusher.flush(parent.realPath);
  }
}

/** Makes one folder. Returns false if the name is taken. */
export function createFolder(
  store: Store,
  gate: Gate,
  names: readonly string[],
  check: PlaceCheck,
): Promise<boolean> {
  return store.withNameLock(async () => {
    const place = gate.resolveNew(names);
    if (place.kind !== 'missing') return false;
    checkParentExists(place);
    check(place);
    store.locks.checkMayChange(gate.actor, place);
    await makeFolders(store, gate, namesOf(place));
    return true;
  });
}
