// Telling cheaply whether a folder has changed, whoever changed it.
//
// `fs.watch` misses what another machine writes. A folder's own times miss a file that grows, and
// some disks do not keep them. So the entries are scanned, once for all who ask at about one time.

import { crc32 } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { waitAtMost } from '../../base/concurrency.ts';
import { shortHash } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import { disk, type Stats } from '../disk/calls.ts';
import { mounts } from '../disk/mounts.ts';
import { childPath, type Entry } from '../gate/place.ts';
import { type Child, mapInTurn } from './folders.ts';

type ChildBatches = AsyncIterable<Child[]>;
/** One scan of all entries of a folder. `sum` is that of the scan before, until this one ends. */
type Scan = { sum: number | undefined; finished: Promise<unknown>; repeatAt: number };

export class FolderVersions {
  private readonly scans = new LRUCache<string, Scan>({ max: LIMITS.watchedFolders });

  /**
   * A text that changes with the folder's entries, and is the same on every server. Callers whose
   * `batches` would give the same names share their scans by giving the same `audience`.
   */
  async versionOf(folder: Entry, audience: string, batches: ChildBatches): Promise<string> {
    const key = `${audience}\0${folder.realPath}`;
    let scan = this.scans.get(key);
    if (!scan || performance.now() >= scan.repeatAt) {
      scan = beginScan(folder, batches, scan?.sum);
      this.scans.set(key, scan);
    }
    await waitAtMost(LIMITS.scanWaitMs, scan.finished);
    return shortHash(`${describeStats(folder.stats)} ${scan.sum}`);
  }
}

/** A large folder, or one on a slow disk, is left alone for longer afterwards. */
function beginScan(folder: Entry, batches: ChildBatches, lastSum: number | undefined): Scan {
  const began = performance.now();
  let count = 0;
  const readAll = async () => {
    let sum = 0; // It does not depend on the order of the names.
    for await (const batch of batches) {
      count += batch.length;
      const hashes = await mapInTurn(folder, batch, ({ name }) => hashEntry(folder, name));
      for (const hash of hashes) sum += hash;
    }
    scan.sum = sum;
  };
  const scheduleNext = () => {
    const now = performance.now();
    const forSize = (1000 * count) / LIMITS.scannedEntriesPerSecond;
    scan.repeatAt = began + Math.max(LIMITS.scanIntervalMs, forSize, 5 * (now - began));
  };
  const finished = readAll().catch(ignore).then(scheduleNext);
  const scan: Scan = { sum: lastSum, finished, repeatAt: Infinity };
  return scan;
}

async function hashEntry(folder: Entry, name: string): Promise<number> {
  const path = childPath(folder, name);
  // Another disk may sleep or hang.
  const stats = mounts.isMountPoint(path) ? undefined : await disk.lstat(path).catch(ignore);
  return crc32(`${name}/${stats && describeStats(stats)}`);
}

function describeStats({ size, mtimeMs, ctimeMs }: Stats): string {
  return `${size} ${mtimeMs} ${ctimeMs}`;
}
