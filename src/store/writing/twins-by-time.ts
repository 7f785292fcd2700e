// Knowing a twin by its size and time, before any byte is sent.

import { dirname } from 'node:path';
import { mapOverlapping } from '../../base/batches.ts';
import { disk } from '../disk/calls.ts';
import { unlessFault } from '../disk/errors.ts';
import type { Gate } from '../gate/gate.ts';
import type { Entry } from '../gate/place.ts';
import type { Store } from '../store.ts';
import { conflictRuleOf } from './saving.ts';
import { isPlainFile, listNamesakes, secureTwin } from './twins.ts';

/** A file that a client is about to send. */
export type OfferedFile = { names: readonly string[]; size: number; mtime: number | undefined };

/** The steps in which disks keep a time, in milliseconds: FAT's, SFTP's and exFAT's. */
const TIME_STEPS = [2000, 1000, 10] as const;
/** Whichever way a disk rounds this time, the result shows its step. */
const TRIAL_TIME = Date.UTC(2020, 0, 1, 0, 0, 1, 337);

/** Each file's twin, if it has one that the sender may read. */
export async function findTwinsByTime(store: Store, gate: Gate, files: readonly OfferedFile[]) {
  const search = new TwinSearch(store, gate);
  // A file that would be refused is told why when it is sent.
  const twins = await mapOverlapping(files, (file) => search.find(file).catch(unlessFault));

  // A picker may give different files one name and time. Only their bytes tell which one is there.
  const paths = twins.map((twin) => twin?.realPath);
  const isShared = ({ realPath }: Entry) => paths.indexOf(realPath) !== paths.lastIndexOf(realPath);
  return mapOverlapping(twins, async (twin) => {
    const isSure = twin && !isShared(twin) && (await secureTwin(store, gate, twin));
    return isSure ? twin : undefined;
  });
}

/** Keeps what it learns about a name or a folder, for the other files of one request. */
class TwinSearch {
  private readonly store: Store;
  private readonly gate: Gate;
  private readonly namesakes = new Map<string, Promise<Entry[]>>();
  private readonly timeSteps = new Map<string, Promise<number>>();

  constructor(store: Store, gate: Gate) {
    this.store = store;
    this.gate = gate;
  }

  async find({ names, size, mtime }: OfferedFile): Promise<Entry | undefined> {
    const { store, gate } = this;
    const place = await gate.resolveExact(names);
    if (mtime === undefined || !place.rights.includes('read')) return;

    const isTwin = async (file: Entry) =>
      file.stats.size === size &&
      file.rights.includes('read') &&
      (await this.hasTime(file, mtime)) &&
      disk.canRead(file.realPath);
    if (isPlainFile(place) && (await isTwin(place))) return place; // It saves the search.
    // No upload got a number while its name was free, so only the bytes can tell.
    if (place.kind === 'missing') return;

    const path = names.join('/');
    const listing =
      this.namesakes.get(path) ?? listNamesakes(gate, place, conflictRuleOf(store, gate));
    this.namesakes.set(path, listing);
    for (const file of await listing) {
      if (await isTwin(file)) return file;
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
