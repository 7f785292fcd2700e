// The calls on a disk, by real path.
//
// Only this folder uses `node:fs` on what is shared. Every call is asynchronous, and rejects with
// `disk-unavailable` if its disk is unmounted or does not answer.

import * as fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, ignoreCodes } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import { unlessFault } from './errors.ts';
import { callAt, checkStillMounted, type DiskPath, mounts } from './mounts.ts';

export type Stats = fs.Stats;
/** A real path, and the stats of what was there. A symlink has its own. */
export type Found = { path: string; stats: Stats };
type SpaceStats = fs.StatsFs & { frsize?: number };

const IF_EXISTS = { throwIfNoEntry: false } as const;

export const disk = {
  lstat(path: DiskPath): Promise<Stats> {
    return queryDisk(
      path,
      () => fs.lstatSync(path),
      () => fs.promises.lstat(path),
    );
  },

  lstatIfExists(path: DiskPath): Promise<Stats | undefined> {
    return queryDisk(
      path,
      () => fs.lstatSync(path, IF_EXISTS),
      () => fs.promises.lstat(path).catch(ignoreCodes(/ENOENT/)),
    );
  },

  exists(path: string): Promise<boolean> {
    return queryDisk(
      path,
      () => fs.existsSync(path),
      () => succeeds(fs.promises.access(path)),
    );
  },

  canRead(path: string): Promise<boolean> {
    return hasAccess(path, fs.constants.R_OK);
  },

  canWrite(path: string): Promise<boolean> {
    return hasAccess(path, fs.constants.W_OK);
  },

  statfs(path: string): Promise<SpaceStats> {
    return queryDisk(
      path,
      () => fs.statfsSync(path),
      () => fs.promises.statfs(path),
    );
  },

  readlink(path: string): Promise<string> {
    return queryDisk(
      path,
      () => fs.readlinkSync(path),
      () => fs.promises.readlink(path),
    );
  },

  readdir(folder: string): Promise<string[]> {
    return queryDisk(folder, undefined, () => fs.promises.readdir(folder));
  },

  /** The same for a folder that holds few entries. */
  readSmallFolder(folder: string): Promise<string[]> {
    return queryDisk(
      folder,
      () => fs.readdirSync(folder),
      () => fs.promises.readdir(folder),
    );
  },

  readdirAsBytes(folder: DiskPath): Promise<Buffer[]> {
    return queryDisk(folder, undefined, () => fs.promises.readdir(folder, 'buffer'));
  },

  /** For a small file. */
  readText(path: string): Promise<string> {
    return queryDisk(
      path,
      () => fs.readFileSync(path, 'utf8'),
      () => fs.promises.readFile(path, 'utf8'),
    );
  },

  readBytes(path: string): Promise<Buffer> {
    return queryDisk(path, undefined, () => fs.promises.readFile(path));
  },

  /** For a small file. It is not flushed. */
  writeFile(path: string, data: string | Buffer, options: { flag?: string; mode?: number } = {}) {
    return changeDisk(
      path,
      () => fs.writeFileSync(path, data, options),
      () => fs.promises.writeFile(path, data, options),
    );
  },

  mkdir(path: string, mode = 0o777): Promise<void> {
    return changeDisk(
      path,
      () => fs.mkdirSync(path, mode),
      () => fs.promises.mkdir(path, mode),
    );
  },

  hardLink(from: string, to: string): Promise<void> {
    return changeDisk(
      to,
      () => fs.linkSync(from, to),
      () => fs.promises.link(from, to),
    );
  },

  symlink(target: string, path: string): Promise<void> {
    return changeDisk(path, undefined, () => fs.promises.symlink(target, path));
  },

  /** Windows refuses a rename while a program, such as a virus scanner, has either file open. */
  async rename(from: string, to: string): Promise<void> {
    for (let pauseMs = 10; ; pauseMs *= 2) {
      try {
        return await changeDisk(to, undefined, () => fs.promises.rename(from, to));
      } catch (error) {
        if (process.platform !== 'win32' || !/EPERM|EACCES|EBUSY/.test(codeOf(error))) throw error;
        if (pauseMs > LIMITS.renameRetryMs) {
          throw new Refusal('in-use', 'The file is open in another program; try again');
        }
      }
      await sleep(pauseMs);
    }
  },

  unlink(path: DiskPath): Promise<void> {
    return changeDisk(path, undefined, () => fs.promises.unlink(path));
  },

  /** The same where that frees next to nothing: for a small file, or for one name of two. */
  unlinkSmall(path: string): Promise<void> {
    return changeDisk(
      path,
      () => fs.unlinkSync(path),
      () => fs.promises.unlink(path),
    );
  },

  rmdir(path: DiskPath): Promise<void> {
    return changeDisk(path, undefined, () => fs.promises.rmdir(path));
  },

  chmod(path: DiskPath, mode: number): Promise<void> {
    return changeDisk(
      path,
      () => fs.chmodSync(path, mode),
      () => fs.promises.chmod(path, mode),
    );
  },

  /** An id of -1 stays as it is. */
  lchown(path: string, uid: number, gid: number): Promise<void> {
    return changeDisk(path, undefined, () => fs.promises.lchown(path, uid, gid));
  },

  /** Also sets the access time to now, which tells the sweeper that a back-dated draft is live. */
  setModifiedTime(path: string, ms: number): Promise<void> {
    const time = toFileTime(ms);
    return changeDisk(
      path,
      () => fs.lutimesSync(path, new Date(), time),
      () => fs.promises.lutimes(path, new Date(), time),
    );
  },
};

/** A time as `utimes` takes it. A date would lose the fraction of a millisecond. */
function toFileTime(ms: number): number | Date {
  if (ms < 0) return new Date(ms); // Node takes a negative number for "now".
  const seconds = ms / 1000;
  // Node 20 cuts it to microseconds, so a quotient that was rounded down would lose one.
  const isRoundedDown = (seconds % 1) * 1000 < ms % 1000;
  return isRoundedDown ? seconds + 0.0000005 : seconds;
}

/** A query that finds nothing gives a falsy result, or fails. */
function queryDisk<T>(path: DiskPath, inline: (() => T) | undefined, pooled: () => Promise<T>) {
  return callAt(path, { inline, pooled }).then(
    (found) => {
      if (!found) checkStillMounted(path);
      return found;
    },
    (error) => {
      if (codeOf(error) === 'ENOENT') checkStillMounted(path);
      throw error;
    },
  );
}

function changeDisk<T>(path: DiskPath, inline: (() => T) | undefined, pooled: () => Promise<T>) {
  return callAt(path, { inline, pooled, kind: 'change' });
}

function hasAccess(path: string, mode: number): Promise<boolean> {
  const asking = callAt(path, {
    inline: () => fs.accessSync(path, mode),
    pooled: () => fs.promises.access(path, mode),
  });
  return succeeds(asking);
}

/** Whether a call succeeds. A fault of the disk is no answer, and is thrown. */
export function succeeds(call: Promise<unknown>): Promise<boolean> {
  return call.then(
    () => true,
    (error) => unlessFault(error) ?? false,
  );
}

/**
 * Returns whether this call made the folder. While another machine makes the same one, a network
 * disk may call the name both taken and missing, so that is tried again for a moment.
 */
export async function makeFolderUnlessTaken(path: string, mode?: number): Promise<boolean> {
  for (let pauseMs = 5; pauseMs < 500; pauseMs *= 2) {
    const isMade = await disk.mkdir(path, mode).then(() => true, ignoreCodes(/EEXIST/));
    if (isMade) return true;
    if (await disk.lstatIfExists(path)) break;
    await sleep(pauseMs);
  }
  return false;
}

/** The names in a folder, or none if it is missing or closed. */
export async function listNames(folder: string): Promise<string[]> {
  return (await disk.readdir(folder).catch(unlessFault)) ?? [];
}

/** A text that is the same for all folders that share their free space. */
export async function diskOf(folder: string): Promise<string> {
  return mounts.of(folder).device || String((await disk.lstat(folder)).dev);
}

/** For `catch`: exFAT through FUSE says "no such file" of a new name that it does not accept. */
export function explainRefusedName(...needed: string[]): (error: Error) => Promise<never> {
  return async (error) => {
    if (codeOf(error) !== 'ENOENT') throw error;
    const areThere = await Promise.all(needed.map(disk.exists));
    throw areThere.includes(false) ? error : Object.assign(error, { code: 'EINVAL' });
  };
}

/**
 * After a file got a new name, FUSE reports a stale change time for a second or so, which would
 * give an ETag that soon matches no more. Setting the mode that it has makes the kernel ask again.
 */
export async function refreshStats(path: string): Promise<void> {
  if (!mounts.of(path).type.startsWith('fuse')) return;
  const stats = await disk.lstat(path).catch(ignore);
  if (stats?.isFile()) await disk.chmod(path, stats.mode & 0o7777).catch(ignore);
}
