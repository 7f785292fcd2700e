// Duplicates: files in a folder that an upload would be a second copy of.
//
// One is known by its bytes once the upload is whole, or by its size and time before any is sent.

import { dirname } from 'node:path';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { Mutexes, mapConcurrently } from '../../base/concurrency.ts';
import type { ConflictRule } from '../../base/settings.ts';
import { disk } from '../disk/calls.ts';
import { unlessFault } from '../disk/errors.ts';
import { flushPath } from '../disk/open-file.ts';
import type { Draft } from '../drafts/drafts.ts';
import { candidatePlaces, numberName } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import type { Entry, Place } from '../gate/place.ts';
import { hasSteadyDates, holdSameBytes } from '../reading/files.ts';
import { findListedEntry } from '../reading/folders.ts';
import type { Store } from '../store.ts';
import { conflictRuleOf, publishDraft, type StoreRequest } from '../writing/saving.ts';

/** By the path that was asked for. Uploads of one name would otherwise overtake each other. */
const mutexesByPath = new Mutexes<string>();

/** Another upload has taken a name since the search for a duplicate, and may be one. */
class Overtaken extends Error {}

/** Like `publishDraft`. If it gives a `duplicate`, the draft is left for the caller to remove. */
export async function publishOnce(
  store: Store,
  gate: Gate,
  draft: Draft,
  request: StoreRequest,
): Promise<{ file: Entry } | { duplicate: Entry }> {
  const tryOnce = async () => {
    const place = await gate.resolveExact(request.names);
    // The free name is chosen first. Then whatever the search misses has taken that name.
    const free = await findFreePlace(gate, place, request);
    const duplicate = await findDuplicateByBytes(store, gate, draft, place, request);
    if (duplicate) {
      // What would stop the save stops this too, or a drop box would show what it holds.
      await gate.actor.checkStillValid?.();
      if (free) await store.locks.checkMayChange(gate.actor, free);
      return { duplicate };
    }

    const beforeNaming = async (chosen: Place) => {
      if (free && chosen.name !== free.name) throw new Overtaken();
      await request.beforeNaming?.(chosen);
    };
    return publishDraft(store, gate, draft, { ...request, beforeNaming });
  };

  const { entryPath } = await gate.resolveExact(request.names);
  return mutexesByPath.run(entryPath, async () => {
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

async function findDuplicateByBytes(
  store: Store,
  gate: Gate,
  draft: Draft,
  place: Place,
  { onConflict, duplicateSize }: StoreRequest,
): Promise<Entry | undefined> {
  // The other rules make no copies, and a duplicate would spare a drop box's sender their refusals.
  if (onConflict !== 'rename' && !place.rights.includes('read')) return;

  for (const file of await listCandidates(gate, place, onConflict)) {
    if (file.stats.size !== duplicateSize) continue;
    const isSame = await holdSameBytes(draft, file.realPath).catch(unlessFault);
    if (isSame && (await flushDuplicate(store, gate, file))) return file;
  }
}

/** A file that a client is about to send. */
export type OfferedFile = { names: readonly string[]; size: number; mtime: number | undefined };

/** The steps in which disks keep a time, in milliseconds: FAT's, SFTP's and exFAT's. */
const TIME_STEPS = [2000, 1000, 10] as const;
/** Whichever way a disk rounds this time, the result shows its step. */
const TRIAL_TIME = Date.UTC(2020, 0, 1, 0, 0, 1, 337);

/** Each file's duplicate, if it has one that the sender may read. */
export async function findDuplicatesByTime(
  store: Store,
  gate: Gate,
  files: readonly OfferedFile[],
) {
  const search = new DuplicateSearch(store, gate);
  // A file that would be refused is told why when it is sent.
  const duplicates = await mapConcurrently(files, (file) => search.find(file).catch(unlessFault));

  // A picker may give different files one name and time. Only their bytes tell which one is there.
  const paths = duplicates.map((duplicate) => duplicate?.realPath);
  const isShared = ({ realPath }: Entry) => paths.indexOf(realPath) !== paths.lastIndexOf(realPath);
  return mapConcurrently(duplicates, async (duplicate) => {
    const isSure =
      duplicate && !isShared(duplicate) && (await flushDuplicate(store, gate, duplicate));
    return isSure ? duplicate : undefined;
  });
}

/** Keeps what it learns about a name or a folder, for the other files of one request. */
class DuplicateSearch {
  private readonly store: Store;
  private readonly gate: Gate;
  private readonly candidates = new Map<string, Promise<Entry[]>>();
  private readonly timeSteps = new Map<string, Promise<number>>();

  constructor(store: Store, gate: Gate) {
    this.store = store;
    this.gate = gate;
  }

  async find({ names, size, mtime }: OfferedFile): Promise<Entry | undefined> {
    const { store, gate } = this;
    const place = await gate.resolveExact(names);
    if (mtime === undefined || !place.rights.includes('read')) return;

    const isDuplicate = async (file: Entry) =>
      file.stats.size === size &&
      file.rights.includes('read') &&
      (await this.hasTime(file, mtime)) &&
      disk.canRead(file.realPath);
    if (isPlainFile(place) && (await isDuplicate(place))) return place; // It saves the search.
    // No upload got a number while its name was free, so only the bytes can tell.
    if (place.kind === 'missing') return;

    const path = names.join('/');
    const listing =
      this.candidates.get(path) ?? listCandidates(gate, place, conflictRuleOf(store, gate));
    this.candidates.set(path, listing);
    for (const file of await listing) {
      if (await isDuplicate(file)) return file;
    }
  }

  /** Whether its time is `mtime`, as nearly as its disk can keep that. */
  private async hasTime({ stats, realPath }: Entry, mtime: number): Promise<boolean> {
    const difference = Math.abs(stats.mtimeMs - mtime);
    if (difference < 1) return true;
    if (difference >= TIME_STEPS[0]) return false;

    const folder = dirname(realPath);
    const measuring = this.timeSteps.get(folder) ?? measureTimeStep(this.store, folder);
    this.timeSteps.set(folder, measuring);
    return difference < (await measuring);
  }
}

/** Tries it with a draft. On a disk that keeps exact times, a near time is another file's. */
async function measureTimeStep(store: Store, folder: string): Promise<number> {
  const trying = store.drafts.use(folder, async (draft) => {
    await disk.writeFile(draft, '', { flag: 'wx' });
    await disk.setModifiedTime(draft, TRIAL_TIME);
    return Math.round((await disk.lstat(draft)).mtimeMs);
  });
  const kept = (await trying.catch(unlessFault)) ?? TRIAL_TIME;
  return TIME_STEPS.find((step) => kept % step === 0 && Math.abs(kept - TRIAL_TIME) < step) ?? 1;
}

const FIRST_ROUND_NAMES = 4;
const MAX_ROUND_NAMES = 64;

/**
 * The files that an earlier upload to this place may have become, its own name first.
 *
 * Reading a large folder for each upload would take too long, so the numbers are tried in rounds
 * that grow. Deleting leaves gaps, so only a round in which no name is taken ends the search.
 */
async function listCandidates(gate: Gate, place: Place, rule: ConflictRule) {
  if (place.parent?.kind !== 'folder') return [];
  const folder = place.parent as Entry;
  if (rule !== 'rename') return isPlainFile(place) ? [place] : [];

  const candidates: Entry[] = [];
  const findNumbered = (number: number) =>
    findListedEntry(gate, folder, numberName(place.name, number));
  let first = 0;
  for (let count = FIRST_ROUND_NAMES; ; count = Math.min(2 * count, MAX_ROUND_NAMES)) {
    const numbers = Array.from({ length: count }, (_, index) => first + index);
    const entries = await mapConcurrently(numbers, findNumbered);
    if (!entries.some(Boolean)) return candidates;

    candidates.push(...entries.filter(isPlainFile));
    first += count;
    if (count === MAX_ROUND_NAMES) await yieldToEventLoop();
  }
}

/** A symlink is no duplicate: what it leads to is not in the folder, and may go at any time. */
function isPlainFile(place: Place | undefined): place is Entry {
  return place?.kind === 'file' && place.realPath === place.entryPath;
}

/**
 * Makes a duplicate as durable as a saved file, since its sender may now delete the original.
 * Returns false if it has been changed or taken away since it was found.
 */
async function flushDuplicate(store: Store, gate: Gate, duplicate: Entry): Promise<boolean> {
  const { parent, name, realPath, stats } = duplicate;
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
