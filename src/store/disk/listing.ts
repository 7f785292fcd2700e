// Reading the entries of a folder, with their types.

import * as fs from 'node:fs';
import { sep } from 'node:path';
import { BATCH_SIZE, inBatches, mapConcurrently, waitAtMost } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import { attempt, ignore } from '../../common/attempt.ts';
import { disk, type Stats } from './calls.ts';
import { unlessFault } from './errors.ts';
import { callOn, callUncounted, checkStillMounted, mounts } from './mounts.ts';

/** `isFolder` is missing where only a `stat` of the entry can tell, as for a symlink. */
export type ListedName = { name: string; isFolder: boolean | undefined };

export type FileInFolder = { name: string; stats: Stats };

export async function* readFolder(folder: string): AsyncGenerator<ListedName[]> {
  if (mounts.isMountPoint(folder)) checkStillMounted(folder);
  const mount = mounts.of(folder);
  // Where a disk does not tell the types, Node would ask for each in a call that blocks.
  if (!mount.isLocal && mounts.isKnown) {
    for (const names of inBatches(await disk.readdir(folder))) {
      yield names.map((name) => ({ name, isFolder: undefined }));
    }
    return;
  }

  const options = { bufferSize: BATCH_SIZE };
  const reader = await callOn(mount, {
    inline: () => fs.opendirSync(folder, options),
    pooled: () => fs.promises.opendir(folder, options),
    discard: (late) => late.close().catch(ignore),
  });
  try {
    for (let isFull = true; isFull; ) {
      const batch = await callOn(mount, {
        inline: () => readBatchNow(reader),
        pooled: () => readBatch(reader),
      });
      isFull = batch.length === BATCH_SIZE;
      yield batch;
    }
  } finally {
    reader.close().catch(ignore); // It waits for an unfinished read, and asks the disk nothing.
  }
}

function readBatchNow(reader: fs.Dir): ListedName[] {
  const batch: ListedName[] = [];
  while (batch.length < BATCH_SIZE) {
    const found = reader.readSync();
    if (!found) break;
    batch.push(toListedName(found));
  }
  return batch;
}

async function readBatch(reader: fs.Dir): Promise<ListedName[]> {
  const batch: ListedName[] = [];
  while (batch.length < BATCH_SIZE) {
    const found = await reader.read();
    if (!found) break;
    batch.push(toListedName(found));
  }
  return batch;
}

function toListedName(found: fs.Dirent): ListedName {
  return { name: found.name, isFolder: found.isSymbolicLink() ? undefined : found.isDirectory() };
}

/** So many `lstat`s block a fast disk's server for well under a time slice. */
const STATS_PER_CALL = 128;

/**
 * The regular files and the subfolders among the `wanted` names of a folder, a batch at a time. It
 * follows no symlink, asks no other disk, and leaves out what it may not look at.
 */
export async function* readFolderWithStats(folder: string, wanted: (name: string) => boolean) {
  const start = folder.endsWith(sep) ? folder : folder + sep;
  const mountPoints = new Set(mounts.below(folder).map(({ point }) => point));
  for await (const batch of readFolder(folder)) {
    const files: FileInFolder[] = [];
    const folders: string[] = [];
    const others: string[] = [];
    for (const { name, isFolder } of batch) {
      if (!wanted(name)) continue;
      const isMounted = mountPoints.size > 0 && mountPoints.has(start + name);
      (isFolder || isMounted ? folders : others).push(name);
    }
    for (const names of inBatches(others, STATS_PER_CALL)) {
      const found = await lstatEach(start, names);
      for (const [index, name] of names.entries()) {
        const stats = found[index];
        if (stats?.isFile()) files.push({ name, stats });
        else if (stats?.isDirectory()) folders.push(name);
      }
    }
    yield { files, folders };
  }
}

function lstatEach(start: string, names: string[]): Promise<(Stats | undefined)[]> {
  const mount = mounts.of(start);
  if (!mount.isFast) {
    return mapConcurrently(names, (name) => disk.lstatIfExists(start + name).catch(unlessFault));
  }
  return callOn(mount, {
    inline: () => names.map((name) => attempt(() => fs.lstatSync(start + name))),
    async pooled() {
      const found = [];
      for (const name of names) found.push(await fs.promises.lstat(start + name).catch(ignore));
      return found;
    },
  });
}

/** A path's stats. Nothing if it is missing, or its disk does not give them at once. */
export function lstatIfQuick(path: string): Promise<Stats | undefined> {
  const looking = callUncounted(mounts.of(path), {
    inline: () => fs.lstatSync(path),
    pooled: () => fs.promises.lstat(path),
  });
  return waitAtMost(LIMITS.mountPointWaitMs, looking.catch(ignore));
}

/** Throws unless the folder can be opened. That wakes no disk that sleeps. */
export async function checkFolderOpens(folder: string): Promise<void> {
  checkStillMounted(folder);
  await callUncounted(mounts.of(folder), {
    inline: () => fs.opendirSync(folder).closeSync(),
    pooled: async () => (await fs.promises.opendir(folder)).close(),
  });
}
