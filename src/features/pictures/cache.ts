// The cache of made pictures, which is outside the shared folder.

import { homedir, tmpdir } from 'node:os';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { LRUCache } from 'lru-cache';
import { randomId } from '../../base/ids.ts';
import { KiB, LIMITS } from '../../base/limits.ts';
import { attempt, ignore } from '../../common/attempt.ts';
import { disk, listNames, makeFolderUnlessTaken } from '../../store/disk/calls.ts';
import { isWithin } from '../../store/disk/equivalent-names.ts';
import { findRealPath } from '../../store/disk/real-path.ts';
import { type FileReader, withReader } from '../../store/reading/files.ts';
import type { PictureResult } from './decoder.ts';
import { isWholePicture, SIGNATURE_BYTES } from './formats.ts';

/** What a cache file starts with, when it holds the reason why there is no picture. */
const REFUSAL_MARK = 'refused: ';

/** A larger file is streamed. A thumbnail is smaller, and is quicker to send from memory. */
const READ_WHOLE_BYTES = 64 * KiB;

/** A whole picture on disk, with its first bytes. */
export type CachedFile = { folder: string; name: string; start: Buffer };

/** Made pictures, and refusals, by key. Nothing that goes wrong in here fails a request. */
export class PictureCache {
  private readonly root: string;
  /** Chosen at first use. There may be none. */
  private folder: Promise<string | undefined> | undefined;
  /** What the folder holds, as far as this server knows. Until it is counted, it may be full. */
  private bytesOnDisk = Infinity;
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
    this.folder = Promise.resolve(undefined);
  }

  async read(key: string): Promise<PictureResult | CachedFile | undefined> {
    this.folder ??= findCacheFolder(this.root);
    const folder = await this.folder;
    const held = this.inMemory.get(key);
    if (held || !folder) return held;

    return withReader(folder + sep + key, (reader) => readCacheFile(reader, folder, key)).catch(
      ignore,
    );
  }

  /** It can be read at once. If it `isLasting` it moves to disk, and else it expires. */
  write(key: string, result: PictureResult, { isLasting }: { isLasting: boolean }): void {
    this.inMemory.set(key, result, isLasting ? {} : { ttl: LIMITS.lateRefusalMs });
    if (isLasting) this.moveToDisk(key, result).catch(ignore);
  }

  private async moveToDisk(key: string, result: PictureResult): Promise<void> {
    const folder = await this.folder;
    if (!folder) return;
    // The folder may have been deleted, and somebody else may have made one in its place.
    if (!(await preparePrivateFolder(folder))) {
      this.folder = undefined;
      return;
    }
    const bytes = typeof result === 'string' ? Buffer.from(REFUSAL_MARK + result) : result;
    const draft = join(folder, `${key}-${randomId()}`);
    try {
      await disk.writeFile(draft, bytes, { mode: 0o600 });
      await disk.rename(draft, join(folder, key));
    } catch (error) {
      await disk.unlink(draft).catch(ignore);
      throw error;
    }
    this.inMemory.delete(key);

    this.bytesOnDisk += bytes.length + 4 * KiB;
    if (!this.isTrimming) await this.trimWhileFull(folder);
  }

  private async trimWhileFull(folder: string): Promise<void> {
    this.isTrimming = true;
    try {
      while (this.bytesOnDisk > 0.95 * LIMITS.pictureCacheBytes) {
        this.bytesOnDisk = 0; // From here on it counts what is written meanwhile.
        const left = await trimFolder(folder, 0.8 * LIMITS.pictureCacheBytes);
        this.bytesOnDisk += left;
      }
    } catch {
      this.bytesOnDisk = Infinity;
    } finally {
      this.isTrimming = false;
    }
  }
}

/** The first of the usual places that is outside the shared folder and can be made private. */
async function findCacheFolder(root: string): Promise<string | undefined> {
  const userCache = process.env.XDG_CACHE_HOME || attempt(() => join(homedir(), '.cache'));
  const candidates = [join(tmpdir(), `file-server-pictures-${process.getuid?.() ?? 'user'}`)];
  if (userCache) candidates.unshift(resolve(userCache, 'file-server', 'pictures'));

  const prepare = async (path: string) => {
    const realPath = await realPathOfNearest(path);
    const isOutside = !(await isWithin(realPath, root));
    return isOutside && (await preparePrivateFolder(realPath)) ? realPath : undefined;
  };
  for (const path of candidates) {
    const folder = await prepare(path).catch(ignore);
    if (folder) return folder;
  }
}

/** Where a path will be once it is made. Its last name is not followed. */
async function realPathOfNearest(path: string): Promise<string> {
  const parent = dirname(path);
  if (parent === path) return path;
  const realParent = await findRealPath(sep, parent).catch(() => realPathOfNearest(parent));
  return join(realParent, basename(path));
}

async function makeWithParents(path: string): Promise<void> {
  if (await disk.exists(path)) return;
  await makeWithParents(dirname(path));
  await makeFolderUnlessTaken(path, 0o700);
}

/** Makes the folder if need be. False unless it is writable, and this user's alone. */
async function preparePrivateFolder(path: string): Promise<boolean> {
  await makeWithParents(path).catch(ignore);
  const stats = await disk.lstat(path).catch(ignore);
  if (!stats?.isDirectory() || !(await disk.canWrite(path))) return false;
  // Windows has neither user ids nor these mode bits.
  return !process.getuid || (stats.uid === process.getuid() && (stats.mode & 0o077) === 0);
}

/** Nothing for a file that is torn, or that another user has put in the cache's place. */
async function readCacheFile(reader: FileReader, folder: string, name: string) {
  const { uid, size, mtimeMs } = reader.stats;
  if (uid !== (process.getuid?.() ?? uid)) return;
  if (size > READ_WHOLE_BYTES) {
    const start = await reader.readStart(SIGNATURE_BYTES);
    const end = await reader.readEnd(SIGNATURE_BYTES);
    return isWholePicture(start, end, size) ? { folder, name, start } : undefined;
  }

  const bytes = await reader.readStart(size);
  if (isWholePicture(bytes, bytes, bytes.length)) return bytes;

  // A later version of the decoder may read it, so a refusal is tried again in time.
  const text = bytes.toString();
  const isRefusal = text.startsWith(REFUSAL_MARK) && Date.now() - mtimeMs < LIMITS.cachedRefusalMs;
  return isRefusal ? text.slice(REFUSAL_MARK.length) : undefined;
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
