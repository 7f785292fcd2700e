// Namesakes: the files that earlier uploads to one name may have become, such as `image (7).jpg`.

import * as crypt from 'node:crypto';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { mapConcurrently } from '../../base/concurrency.ts';
import { KiB, LIMITS } from '../../base/limits.ts';
import type { ConflictRule } from '../../base/settings.ts';
import { numberName } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import type { Entry, Place } from '../gate/place.ts';
import { readStartOfFile } from '../reading/files.ts';
import { findListedEntry } from '../reading/folders.ts';

/** What was seen of one a moment ago. That can rule a file out, but never shows a duplicate. */
export type Namesake = { number: number; size: number; mtimeMs: number; fingerprint?: string };

const FIRST_ROUND_NAMES = 4;
const MAX_ROUND_NAMES = 64;

/** A phone may give a thousand photos one name. Each upload then looks only at the new numbers. */
const longRuns = new LRUCache<string, Namesake[]>({ max: 16, ttl: LIMITS.namesakesMs });

/**
 * The name's own file comes first. While that name is free, a numbered file does not count.
 *
 * Reading a large folder for each upload would take too long, so the numbers are tried in rounds
 * that grow. Deleting leaves gaps, so only a round in which no name is taken ends the search.
 */
export async function listNamesakes(gate: Gate, place: Place, rule: ConflictRule) {
  if (place.kind === 'missing') return [];
  const namesakes = [...(longRuns.get(place.entryPath) ?? [])];
  const describe = async (number: number): Promise<Namesake[]> => {
    const stats = (await findNamesake(gate, place, number))?.stats;
    return stats ? [{ number, size: stats.size, mtimeMs: stats.mtimeMs }] : [];
  };
  if (rule !== 'rename') return describe(0);

  let first = (namesakes.at(-1)?.number ?? -1) + 1;
  for (let count = FIRST_ROUND_NAMES; ; count = Math.min(2 * count, MAX_ROUND_NAMES)) {
    const numbers = Array.from({ length: count }, (_, index) => first + index);
    const found = (await mapConcurrently(numbers, describe)).flat();
    if (!found.length) break;
    namesakes.push(...found);
    first += count;
    if (count === MAX_ROUND_NAMES) await yieldToEventLoop();
  }
  const isLong = namesakes.length > MAX_ROUND_NAMES;
  if (isLong) longRuns.set(place.entryPath, namesakes, { noUpdateTTL: true });
  return namesakes;
}

/** Looks afresh. A symlink is none: what it leads to is not in the folder, and may go any time. */
export async function findNamesake(gate: Gate, { parent, name }: Place, number: number) {
  const file = await findListedEntry(gate, parent as Entry, numberName(name, number));
  const isPlainFile = file?.kind === 'file' && file.realPath === file.entryPath;
  return isPlainFile && file.rights.includes('read') ? file : undefined;
}

/** It differs for nearly all different files of one size. */
export async function takeFingerprint(realPath: string): Promise<string> {
  return crypt.hash('sha256', await readStartOfFile(realPath, 16 * KiB));
}
