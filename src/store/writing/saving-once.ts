// Saving a draft unless its folder has a twin of it: a file with the same bytes.

import { Mutexes } from '../../base/mutex.ts';
import { unlessFault } from '../disk/errors.ts';
import type { Gate } from '../gate/gate.ts';
import type { Entry, Place } from '../gate/place.ts';
import { holdSameBytes } from '../reading/comparing.ts';
import type { Store } from '../store.ts';
import type { Draft } from './drafts.ts';
import { candidatePlaces } from './numbering.ts';
import { publishDraft, type StoreRequest } from './saving.ts';
import { listNamesakes, secureTwin } from './twins.ts';

/** By the path that was asked for. Uploads of one name would otherwise overtake each other. */
const turnsAtName = new Mutexes<string>();

/** Another upload has taken a name since the search for a twin, and may be one. */
class Overtaken extends Error {}

/** Like `publishDraft`. If it gives a `twin`, the draft is left for the caller to remove. */
export async function publishOnce(
  store: Store,
  gate: Gate,
  draft: Draft,
  request: StoreRequest,
): Promise<{ file: Entry } | { twin: Entry }> {
  const tryOnce = async () => {
    const place = await gate.resolveExact(request.names);
    // The free name is chosen first. Then whatever the search misses has taken that name.
    const free = await findFreePlace(gate, place, request);
    const twin = await findTwinByBytes(store, gate, draft, place, request);
    if (twin) {
      // What would stop the save stops this too, or a drop box would show what it holds.
      await gate.actor.checkStillValid?.();
      if (free) await store.locks.checkMayChange(gate.actor, free);
      return { twin };
    }

    const beforeNaming = async (chosen: Place) => {
      if (free && chosen.name !== free.name) throw new Overtaken();
      await request.beforeNaming?.(chosen);
    };
    return publishDraft(store, gate, draft, { ...request, beforeNaming });
  };

  const { entryPath } = await gate.resolveExact(request.names);
  return turnsAtName.run(entryPath, async () => {
    while (true) {
      try {
        return await tryOnce();
      } catch (error) {
        if (!(error instanceof Overtaken)) throw error;
      }
    }
  });
}

/** Where the file would be saved just now. Nothing under a rule that never gives a number. */
async function findFreePlace(gate: Gate, place: Place, { onConflict }: StoreRequest) {
  if (onConflict !== 'rename') return;
  if (place.kind === 'missing' || !place.parent) return place;
  for await (const free of candidatePlaces(gate, place.parent, place.name, onConflict)) return free;
}

async function findTwinByBytes(
  store: Store,
  gate: Gate,
  draft: Draft,
  place: Place,
  { onConflict, twinSize }: StoreRequest,
): Promise<Entry | undefined> {
  // The other rules make no copies, and a twin would spare a drop box's sender their refusals.
  if (onConflict !== 'rename' && !place.rights.includes('read')) return;

  for (const file of await listNamesakes(gate, place, onConflict)) {
    if (file.stats.size !== twinSize) continue;
    const isSame = await holdSameBytes(draft, file.realPath).catch(unlessFault);
    if (isSame && (await secureTwin(store, gate, file))) return file;
  }
}
