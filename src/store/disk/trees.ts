// Work on a folder with all that is in it. None of it reaches into another disk.

import { join, sep } from 'node:path';
import { mapConcurrently } from '../../base/concurrency.ts';
import { ignoreCodes } from '../../base/errors.ts';
import { Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import { disk, listNames, type Stats } from './calls.ts';
import { isWithin } from './equivalent-names.ts';
import { unlessFault } from './errors.ts';
import { type ListedName, readFolder } from './listing.ts';
import { type DiskPath, mounts } from './mounts.ts';

/** Whether a disk is mounted on this path or below it, or was and is expected back. */
export async function holdsMount(path: string): Promise<boolean> {
  mounts.refresh();
  for (const { point } of mounts.list()) {
    if (await isWithin(point, path)) return true;
  }
  return false;
}

export function mountInTheWay(): Refusal {
  return new Refusal('in-use', 'A disk is mounted there or inside it; unmount that first');
}

/** Names may be any bytes. With `force`, a read-only folder is made writable first. */
export async function removeTree(top: string, { force = false } = {}): Promise<void> {
  const ifGone = ignoreCodes(/ENOENT/); // The sweeper may be at the same work.
  const topStats = await disk.lstatIfExists(top);
  if (topStats?.isDirectory() && (await holdsMount(top))) throw mountInTheWay();

  const remove = async (path: DiskPath, stats: Stats | undefined): Promise<void> => {
    if (!stats) return;
    if (!stats.isDirectory()) return disk.unlink(path).catch(ifGone);
    const isMounted = mounts.isKnown
      ? mounts.isMountPoint(String(path))
      : stats.dev !== topStats?.dev;
    if (isMounted) throw mountInTheWay();

    if (force && (stats.mode & 0o700) !== 0o700) await disk.chmod(path, 0o700).catch(ignore);
    for (const name of (await disk.readdirAsBytes(path).catch(ifGone)) ?? []) {
      const child = Buffer.concat([Buffer.from(path), Buffer.from(sep), name]);
      await remove(child, await disk.lstatIfExists(child));
    }
    await disk.rmdir(path).catch(ifGone);
  };
  await remove(top, topStats);
}

/** Adds up a figure of each entry in a tree. What may not be read counts for nothing. */
export async function sumTree(top: string, figureOf: (stats: Stats) => number): Promise<number> {
  let sum = 0;
  const folders: string[] = [];
  const count = async (path: string) => {
    if (path !== top && mounts.isMountPoint(path)) return;
    const stats = await disk.lstatIfExists(path).catch(unlessFault);
    if (stats) sum += figureOf(stats);
    if (stats?.isDirectory()) folders.push(path);
  };

  await count(top);
  for (const folder of folders) {
    await mapConcurrently(await listNames(folder), (name) => count(join(folder, name)));
  }
  return sum;
}

/** The symlinks in a tree, or the top alone if that is one. What may not be read holds none. */
export async function listSymlinks(top: string): Promise<string[]> {
  const symlinks: string[] = [];
  const folders: string[] = [];
  const sort = async (path: string, isFolder: ListedName['isFolder']) => {
    const stats = isFolder === undefined ? await disk.lstat(path).catch(unlessFault) : undefined;
    if (stats?.isSymbolicLink()) symlinks.push(path);
    if (isFolder || stats?.isDirectory()) folders.push(path);
  };
  const read = async (folder: string) => {
    for await (const batch of readFolder(folder)) {
      await mapConcurrently(batch, ({ name, isFolder }) => sort(join(folder, name), isFolder));
    }
  };

  await sort(top, undefined);
  for (const folder of folders) await read(folder).catch(unlessFault);
  return symlinks;
}
