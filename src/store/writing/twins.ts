// Twins: files in a folder that an upload would be a second copy of.

import { dirname } from 'node:path';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { mapOverlapping } from '../../base/batches.ts';
import type { ConflictRule } from '../../base/settings.ts';
import { unlessFault } from '../disk/errors.ts';
import { flushPath } from '../disk/flushing.ts';
import type { Gate } from '../gate/gate.ts';
import type { Entry, Place } from '../gate/place.ts';
import { hasSteadyDates } from '../reading/files.ts';
import { findListedEntry } from '../reading/folders.ts';
import type { Store } from '../store.ts';
import { numberName } from './numbering.ts';

const FIRST_ROUND_NAMES = 4;
const MAX_ROUND_NAMES = 64;

/**
 * The files that an earlier upload to this place may have become, its own name first.
 *
 * Reading a large folder for each upload would take too long, so the numbers are tried in rounds
 * that grow. Deleting leaves gaps, so only a round in which no name is taken ends the search.
 */
export async function listNamesakes(gate: Gate, place: Place, rule: ConflictRule) {
  if (place.parent?.kind !== 'folder') return [];
  const folder = place.parent as Entry;
  if (rule !== 'rename') return isPlainFile(place) ? [place] : [];

  const namesakes: Entry[] = [];
  const lookAtNumber = (number: number) =>
    findListedEntry(gate, folder, numberName(place.name, number));
  let first = 0;
  for (let count = FIRST_ROUND_NAMES; ; count = Math.min(2 * count, MAX_ROUND_NAMES)) {
    const numbers = Array.from({ length: count }, (_, index) => first + index);
    const entries = await mapOverlapping(numbers, lookAtNumber);
    if (!entries.some(Boolean)) return namesakes;

    namesakes.push(...entries.filter(isPlainFile));
    first += count;
    if (count === MAX_ROUND_NAMES) await letOthersRun();
  }
}

/** A symbolic link is no twin: what it leads to is not in the folder, and may go at any time. */
export function isPlainFile(place: Place | undefined): place is Entry {
  return place?.kind === 'file' && place.realPath === place.entryPath;
}

/**
 * Makes a twin as durable as a saved file, since its sender may now delete the original.
 * Returns false if it has been changed or taken away since it was found.
 */
export async function secureTwin(store: Store, gate: Gate, twin: Entry): Promise<boolean> {
  const { parent, name, realPath, stats } = twin;
  try {
    await flushPath(realPath);
    await store.flusher.flush(dirname(realPath));
  } catch (error) {
    return unlessFault(error) ?? false;
  }

  const now = await findListedEntry(gate, parent as Entry, name);
  if (now?.stats.ino !== stats.ino || now.stats.size !== stats.size) return false;
  return now.stats.mtimeMs === stats.mtimeMs || !hasSteadyDates(realPath);
}
