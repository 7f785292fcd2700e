// The cache of made pictures, which is outside the shared folder.

import * as fs from 'node:fs';
import * as disk from 'node:fs/promises';
import { homedir, tmpdir } from 'node:os';
import { dirname, join, resolve, sep } from 'node:path';
import { LRUCache } from 'lru-cache';
import { randomId } from '../../base/ids.ts';
import { DAY, HOUR, KiB, LIMITS } from '../../base/limits.ts';
import { attempt, ignore } from '../../common/attempt.ts';
import { canWrite, listNames } from '../../store/disk/calls.ts';
import { isWithin } from '../../store/disk/spellings.ts';
import { READ_FLAGS, readStart } from '../../store/reading/files.ts';
import { isWholePicture } from './formats.ts';
import type { PictureResult } from './messages.ts';

/** What a cache file starts with, when it holds the reason why there is no picture. */
const REFUSAL_MARK = 'refused: ';

/** Made pictures, and refusals, by key. Nothing that goes wrong in here fails a request. */
export class PictureCache {
  private readonly root: string;
  /** Chosen at first use. `null` means that there is none. */
  private folder: string | null | undefined;
  /** What the folder holds, as far as this server knows. Nothing until that has been counted. */
  private bytesOnDisk: number | undefined;
  private isTrimming = false;
  /** What is not on disk. */
  private readonly inMemory = new LRUCache<string, PictureResult>({
    maxSize: LIMITS.pictureMemoryCacheBytes,
    sizeCalculation: (result, key) => result.length + key.length,
  });

  constructor(root: string) {
    this.root = root;
  }

  stayInMemory(): void {
    this.folder = null;
  }

  read(key: string): PictureResult | undefined {
    this.folder = this.folder === undefined ? findCacheFolder(this.root) : this.folder;
    const { folder } = this;
    const held = this.inMemory.get(key);
    if (held || !folder) return held;

    return attempt(() => readCacheFile(folder + sep + key));
  }

  /** It can be read at once. If it `isLasting` it moves to disk, and else it lasts an hour. */
  write(key: string, result: PictureResult, { isLasting }: { isLasting: boolean }): void {
    this.inMemory.set(key, result, isLasting ? {} : { ttl: HOUR });
    if (isLasting && this.folder) this.moveToDisk(this.folder, key, result).catch(ignore);
  }

  private async moveToDisk(folder: string, key: string, result: PictureResult): Promise<void> {
    // The folder may have been deleted, and somebody else may have made one in its place.
    if (!preparePrivateFolder(folder)) {
      this.folder = undefined;
      return;
    }
    const bytes = typeof result === 'string' ? Buffer.from(REFUSAL_MARK + result) : result;
    const draft = join(folder, `${key}-${randomId()}`);
    try {
      await disk.writeFile(draft, bytes, { mode: 0o600 });
      await disk.rename(draft, join(folder, key));
    } catch (error) {
      await disk.rm(draft, { force: true });
      throw error;
    }
    this.inMemory.delete(key);

    if (this.bytesOnDisk !== undefined) this.bytesOnDisk += bytes.length + 4 * KiB;
    const mayBeFull = (this.bytesOnDisk ?? Infinity) > 0.95 * LIMITS.pictureCacheBytes;
    if (!mayBeFull || this.isTrimming) return;
    this.isTrimming = true;
    this.bytesOnDisk = 0; // From here on it counts what is written meanwhile.
    const left = await trimFolder(folder, 0.8 * LIMITS.pictureCacheBytes);
    this.bytesOnDisk += left;
    this.isTrimming = false;
  }
}

/** The first of the usual places that is outside the shared folder and can be made private. */
function findCacheFolder(root: string): string | null {
  const userCache = process.env.XDG_CACHE_HOME || attempt(() => join(homedir(), '.cache'));
  const candidates = [join(tmpdir(), `file-server-pictures-${process.getuid?.() ?? 'user'}`)];
  if (userCache) candidates.unshift(resolve(userCache, 'file-server', 'pictures'));

  const isOutside = (path: string) => !isWithin(realPathOfNearest(path), root);
  return candidates.find((path) => isOutside(path) && preparePrivateFolder(path)) ?? null;
}

/** The real path of the deepest part of `path` that exists. */
function realPathOfNearest(path: string): string {
  const real = attempt(() => fs.realpathSync.native(path));
  return real ?? (path === dirname(path) ? path : realPathOfNearest(dirname(path)));
}

/** Makes the folder if need be. False unless it is writable, and this user's alone. */
function preparePrivateFolder(path: string): boolean {
  attempt(() => fs.mkdirSync(path, { recursive: true, mode: 0o700 }));
  const stats = attempt(() => fs.lstatSync(path));
  if (!stats?.isDirectory() || !canWrite(path)) return false;
  // Windows has neither user ids nor these mode bits.
  return !process.getuid || (stats.uid === process.getuid() && (stats.mode & 0o077) === 0);
}

/** Nothing for a file that is torn, or that another user has put in the cache's place. */
function readCacheFile(path: string): PictureResult | undefined {
  const fd = fs.openSync(path, READ_FLAGS);
  try {
    const stats = fs.fstatSync(fd);
    if (!stats.isFile() || stats.uid !== (process.getuid?.() ?? stats.uid)) return;
    const bytes = readStart({ fd, stats }, stats.size);
    if (isWholePicture(bytes)) return bytes;

    // The cause may have been a passing fault of the disk, so a refusal is tried again in time.
    const text = bytes.toString();
    const isRefusal = text.startsWith(REFUSAL_MARK) && Date.now() - stats.mtimeMs < DAY;
    return isRefusal ? text.slice(REFUSAL_MARK.length) : undefined;
  } finally {
    fs.closeSync(fd);
  }
}

/** Removes the files that were used longest ago, down to `maxBytes`. Returns what is left. */
async function trimFolder(folder: string, maxBytes: number): Promise<number> {
  const files: { path: string; bytes: number; lastUsed: number }[] = [];
  for (const name of await listNames(folder)) {
    const path = join(folder, name);
    const stats = await disk.lstat(path).catch(ignore);
    if (stats) files.push({ path, bytes: stats.size + 4 * KiB, lastUsed: stats.atimeMs });
  }

  let total = files.reduce((sum, { bytes }) => sum + bytes, 0);
  for (const { path, bytes } of files.sort((a, b) => a.lastUsed - b.lastUsed)) {
    if (total <= maxBytes) break;
    await disk.unlink(path).catch(ignore);
    total -= bytes;
  }
  return total;
}
