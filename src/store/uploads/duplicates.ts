// Duplicates: files in a folder that an upload would be a second copy of.
//
// One is known by its bytes once the upload is whole. Before any is sent, it is known by its size
// and time, and by a checksum if the sender gives one. Only a sender who may read has duplicates,
// so nothing that another can observe depends on a file's bytes.

import { dirname } from 'node:path';
import { Mutexes, mapConcurrently } from '../../base/concurrency.ts';
import { getOrMake } from '../../common/maps.ts';
import { disk } from '../disk/calls.ts';
import { unlessFault } from '../disk/errors.ts';
import { flushPath } from '../disk/open-file.ts';
import type { Draft } from '../drafts/drafts.ts';
import { findFreePlace } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import type { Entry, Place } from '../gate/place.ts';
import { computeChecksum, hasSteadyDates, holdSameBytes } from '../reading/files.ts';
import type { Store } from '../store.ts';
import { conflictRuleOf, publishDraft, type StoreRequest } from '../writing/saving.ts';
import { findNamesake, listNamesakes, type Namesake, takeFingerprint } from './namesakes.ts';

/** By the path that was asked for. Uploads of one name would otherwise overtake each other. */
const mutexesByPath = new Mutexes<string>();

/** Another upload has taken a name since the search for a duplicate, and may be one. */
class SearchOutdated extends Error {}

/** Like `publishDraft`. If it gives a `duplicate`, the draft is left for the caller to remove. */
export async function publishOnce(
  store: Store,
  gate: Gate,
  draft: Draft,
  request: StoreRequest,
): Promise<{ file: Entry; replaced: boolean } | { duplicate: Entry }> {
  const tryOnce = async () => {
    const place = await gate.resolveExact(request.names);
    // The free name is chosen first. Then whatever the search misses has taken that name.
    const free = request.onConflict === 'rename' ? await findFreePlace(gate, place) : place;
    const duplicate = await findDuplicateByBytes(gate, draft, place, request);
    if (duplicate) return { duplicate };

    const beforeNaming = async (chosen: Place) => {
      if (chosen.name !== free.name) throw new SearchOutdated();
      await request.beforeNaming?.(chosen);
    };
    return publishDraft(store, gate, draft, { ...request, beforeNaming });
  };

  const { entryPath, rights } = await gate.resolveExact(request.names);
  if (!rights.includes('read')) return publishDraft(store, gate, draft, request);
  return mutexesByPath.run(entryPath, async () => {
    while (true) {
      try {
        return await tryOnce();
      } catch (error) {
        if (!(error instanceof SearchOutdated)) throw error;
      }
    }
  });
}

async function findDuplicateByBytes(gate: Gate, draft: Draft, place: Place, request: StoreRequest) {
  const namesakes = await listNamesakes(gate, place, request.onConflict);
  const ofSize = namesakes.filter(({ size }) => size === request.duplicateSize);
  const fingerprint = ofSize.length ? await takeFingerprint(draft) : '';
  for (const namesake of ofSize) {
    if (namesake.fingerprint && namesake.fingerprint !== fingerprint) continue;
    const file = await findNamesake(gate, place, namesake.number);
    if (!file) continue;
    namesake.fingerprint ??= (await takeFingerprint(file.realPath).catch(unlessFault)) ?? '';
    const isSame = await holdSameBytes(draft, file.realPath).catch(unlessFault);
    if (isSame && (await flushDuplicate(gate, file))) return file;
  }
}

/** A file that a client is about to send. */
export type OfferedFile = {
  names: readonly string[];
  size: number;
  mtime: number | undefined;
  sha256: string | undefined;
};

/** The steps in which disks keep a time, in milliseconds: FAT's, SFTP's and exFAT's. */
const TIME_STEPS = [2000, 1000, 10] as const;
/** Whichever way a disk rounds this time, the result shows its step. */
const TRIAL_TIME = Date.UTC(2020, 0, 1, 0, 0, 1, 337);

/** One request's search by size and time. It keeps what it learns about a name, file or folder. */
export class DuplicateSearch {
  private readonly store: Store;
  private readonly gate: Gate;
  private readonly isAbandoned: () => boolean;
  private readonly namesakes = new Map<string, Promise<Namesake[]>>();
  private readonly checksums = new Map<string, Promise<string>>();
  private readonly timeSteps = new Map<string, Promise<number>>();

  constructor(store: Store, gate: Gate, isAbandoned: () => boolean) {
    this.store = store;
    this.gate = gate;
    this.isAbandoned = isAbandoned;
  }

  /** Each file's duplicate, if it has one. */
  async findAll(files: readonly OfferedFile[]): Promise<(Entry | undefined)[]> {
    // A file that would be refused is told why when it is sent.
    const duplicates = await mapConcurrently(files, (file) => this.find(file).catch(unlessFault));

    // A picker may give different files one name and time. Only bytes tell which one is there.
    const paths = duplicates.map((found, index) => !files[index]?.sha256 && found?.realPath);
    const isShared = ({ realPath }: Entry) =>
      paths.indexOf(realPath) !== paths.lastIndexOf(realPath);
    return mapConcurrently(duplicates, async (found) => {
      const isSure = found && !isShared(found) && (await flushDuplicate(this.gate, found));
      return isSure ? found : undefined;
    });
  }

  private async find({
    names: sent,
    size,
    mtime,
    sha256,
  }: OfferedFile): Promise<Entry | undefined> {
    const { store, gate } = this;
    const { names, isFitted } = await store.nameRules.fit(gate, sent);
    const place = await gate.resolveExact(names);
    if (mtime === undefined || !place.rights.includes('read')) return;

    const isNear = (other: Omit<Namesake, 'number'>) =>
      other.size === size && Math.abs(other.mtimeMs - mtime) < TIME_STEPS[0];
    const isDuplicate = async (file: Entry) =>
      isNear(file.stats) &&
      (await this.hasTime(file, mtime)) &&
      (sha256 ? sha256 === (await this.checksumOf(file)) : await disk.canRead(file.realPath));

    const own = place.kind === 'file' && (await findNamesake(gate, place, 0));
    if (own && (await isDuplicate(own))) return own; // It saves the search.

    const list = () => listNamesakes(gate, place, conflictRuleOf(store, gate, isFitted));
    for (const { number } of (await getOrMake(this.namesakes, place.entryPath, list)).filter(
      isNear,
    )) {
      const file = await findNamesake(gate, place, number);
      if (file && (await isDuplicate(file))) return file;
    }
  }

  private checksumOf({ realPath, stats }: Entry): Promise<string> {
    const compute = () => computeChecksum(realPath, this.store.workload, this.isAbandoned);
    return getOrMake(this.checksums, `${stats.ino} ${stats.ctimeMs} ${realPath}`, compute);
  }

  /** Whether its time is `mtime`, as nearly as its disk can keep that. */
  private async hasTime({ stats, realPath }: Entry, mtime: number): Promise<boolean> {
    const difference = Math.abs(stats.mtimeMs - mtime);
    if (difference < 1) return true;
    const folder = dirname(realPath);
    const measure = () => measureTimeStep(this.store, folder);
    return difference < (await getOrMake(this.timeSteps, folder, measure));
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

/**
 * Makes a duplicate as durable as a saved file, since its sender may now delete the original.
 * Returns false if it has been changed or taken away since it was found.
 */
async function flushDuplicate(gate: Gate, duplicate: Entry): Promise<boolean> {
  const { realPath, stats } = duplicate;
  try {
    await Promise.all([realPath, dirname(realPath)].map(flushPath));
  } catch (error) {
    return unlessFault(error) ?? false;
  }
  const now = (await findNamesake(gate, duplicate, 0))?.stats;
  if (now?.ino !== stats.ino || now.size !== stats.size) return false;
  return now.mtimeMs === stats.mtimeMs || !hasSteadyDates(realPath);
}
