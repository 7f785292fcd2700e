// Reading a file, and noticing if it changes meanwhile.

import * as crypt from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Workload } from '../../base/concurrency.ts';
import { KiB, MiB } from '../../base/limits.ts';
import { cutOff, notFound } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import type { Stats } from '../disk/calls.ts';
import { fileChanged } from '../disk/errors.ts';
import { mounts } from '../disk/mounts.ts';
import { OpenFile, READ_FLAGS } from '../disk/open-file.ts';
import type { Entry } from '../gate/place.ts';

/** An append dates a file before it lengthens it. This is the time that it gets for the rest. */
const APPEND_MS = 50;

/** A file as it was when it was opened. Whoever opens it must `release` it. */
export class FileReader {
  readonly stats: Stats;
  /** If not, only its size can tell that it has changed. */
  readonly hasSteadyDate: boolean;
  private readonly file: OpenFile;
  /** A copy of the first bytes that `readChunks` gave. */
  private sample: { position: number; bytes: Buffer } | undefined;

  /** `realPath` has passed the gate. */
  static async open(realPath: string): Promise<FileReader> {
    const file = await OpenFile.open(realPath, READ_FLAGS);
    try {
      const stats = await file.stat();
      if (stats.isFile()) return new FileReader(file, stats, hasSteadyDates(realPath));
      throw notFound();
    } catch (error) {
      file.release();
      throw error;
    }
  }

  private constructor(file: OpenFile, stats: Stats, hasSteadyDate: boolean) {
    this.hasSteadyDate = hasSteadyDate;
    this.file = file;
    this.stats = stats;
  }

  /** At most the first `maxBytes`. */
  readStart(maxBytes: number): Promise<Buffer> {
    return readFirstBytes(this.file, Math.min(this.stats.size, maxBytes));
  }

  /** The last `count` bytes of a file that has that many. */
  readEnd(count: number): Promise<Buffer> {
    return this.fill(Buffer.allocUnsafe(count), this.stats.size - count);
  }

  /**
   * Its buffers are used again, so a chunk is good only until the next is asked for. Throws, before
   * the last chunk, if the file shrank or was rewritten in place.
   */
  async *readChunks(chunkSize: number, start = 0, end = this.stats.size): AsyncGenerator<Buffer> {
    // A slow disk reads into a second buffer while the caller uses the first.
    const readsAhead = !this.file.isFast;
    const buffers: Buffer[] = [];
    const readChunk = (index: number) => {
      const position = start + index * chunkSize;
      const slot = readsAhead ? index % 2 : 0;
      buffers[slot] ??= takeBuffer(Math.min(chunkSize, end - start));
      return this.fill(buffers[slot].subarray(0, Math.min(chunkSize, end - position)), position);
    };

    const count = Math.ceil((end - start) / chunkSize);
    let ahead: Promise<Buffer> | undefined;
    try {
      for (let index = 0; index < count; index++) {
        const chunk = await (ahead ?? readChunk(index));
        const isLast = index === count - 1;
        ahead = readsAhead && !isLast ? readChunk(index + 1) : undefined;
        ahead?.catch(ignore);
        this.sample ??= { position: start, bytes: Buffer.from(chunk.subarray(0, KiB)) };
        if (isLast) await this.checkNotRewritten();
        yield chunk;
      }
      // Only here: after a failure, the disk or a socket may still be using them.
      buffers.forEach(returnBuffer);
    } finally {
      await ahead?.catch(ignore); // The descriptor must outlive the read.
    }
  }

  /** Whether its size and date are still those that it was opened with. */
  async isStillSame(): Promise<boolean> {
    const now = await this.file.stat();
    return now.size === this.stats.size && !this.isRedated(now);
  }

  release(): void {
    this.file.release();
  }

  private async fill(buffer: Buffer, position: number): Promise<Buffer> {
    for (let filled = 0; filled < buffer.length; ) {
      const count = await this.file.read(buffer.subarray(filled), position + filled);
      if (count === 0) throw fileChanged();
      filled += count;
    }
    return buffer;
  }

  /** A file that is longer and still holds the sample passes, as a log does. */
  private async checkNotRewritten(): Promise<void> {
    let now = await this.file.stat();
    if (!this.isRedated(now)) return;
    if (now.size === this.stats.size) {
      await sleep(APPEND_MS);
      now = await this.file.stat();
    }
    if (now.size <= this.stats.size || !(await this.holdsSample())) throw fileChanged();
  }

  private async holdsSample(): Promise<boolean> {
    if (!this.sample) return true;
    const { position, bytes } = this.sample;
    return bytes.equals(await this.fill(Buffer.allocUnsafe(bytes.length), position));
  }

  private isRedated(now: Stats): boolean {
    return this.hasSteadyDate && now.mtimeMs !== this.stats.mtimeMs;
  }
}

/** Until its cache is uploaded, `rclone mount` dates a new file anew whenever it is opened. */
export function hasSteadyDates(path: string): boolean {
  return mounts.of(path).type !== 'fuse.rclone';
}

/** Lends `work` a reader of a real path that has passed the gate. */
export async function withReader<T>(realPath: string, work: (file: FileReader) => Promise<T>) {
  const reader = await FileReader.open(realPath);
  try {
    return await work(reader);
  } finally {
    reader.release();
  }
}

/** All bytes of a small file. Nothing if it is no longer as it was when it passed the gate. */
export async function readWholeFile({ realPath, stats }: Entry): Promise<Buffer | undefined> {
  const file = await OpenFile.open(realPath, READ_FLAGS);
  try {
    const bytes = Buffer.allocUnsafe(stats.size);
    const isWhole = (await file.read(bytes, 0)) === stats.size;
    return isWhole && isUnchanged(stats, await file.stat()) ? bytes : undefined;
  } finally {
    file.release();
  }
}

/** At most the first `maxBytes` at a real path that has passed the gate. */
export async function readStartOfFile(realPath: string, maxBytes: number): Promise<Buffer> {
  const file = await OpenFile.open(realPath, READ_FLAGS);
  try {
    return await readFirstBytes(file, maxBytes);
  } finally {
    file.release();
  }
}

async function readFirstBytes(file: OpenFile, count: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(count);
  return count === 0 ? bytes : bytes.subarray(0, await file.read(bytes, 0));
}

export function isUnchanged(a: Stats, b: Stats): boolean {
  return a.ctimeMs === b.ctimeMs && a.mtimeMs === b.mtimeMs && a.size === b.size && a.ino === b.ino;
}

/** Whether two looks on the disk of `path` seem to have seen one entry, under whatever names. */
export function isSameFile(path: string, a: Stats, b: Stats | undefined): boolean {
  if (!b || a.ino === b.ino || mounts.of(path).isLocal) return a.ino === b?.ino;
  // sshfs and mergerfs give each name an inode number of its own.
  if (a.isDirectory()) return b.isDirectory();
  return a.size === b.size && (a.mtimeMs === b.mtimeMs || !hasSteadyDates(path));
}

/** The SHA-256 at a real path that has passed the gate, in hex. Throws if the file changes. */
export function computeChecksum(realPath: string, workload: Workload, isAbandoned = () => false) {
  return withReader(realPath, async (reader) => {
    const hash = crypt.createHash('sha256');
    for await (const chunk of reader.readChunks(workload.chunkSize)) {
      if (isAbandoned()) throw cutOff();
      hash.update(chunk);
    }
    return hash.digest('hex');
  });
}

/** Both are real paths that have passed the gate. Throws if either changes meanwhile. */
export function holdSameBytes(a: string, b: string): Promise<boolean> {
  return withReader(a, (first) => withReader(b, (second) => compareChunks(first, second)));
}

async function compareChunks(first: FileReader, second: FileReader): Promise<boolean> {
  if (first.stats.size !== second.stats.size) return false;
  const others = second.readChunks(MiB);
  try {
    for await (const chunk of first.readChunks(MiB)) {
      const { value: other } = await others.next();
      if (!chunk.equals(other)) return false;
    }
    return true;
  } finally {
    await others.return(undefined);
  }
}

const MIN_SPARE_BYTES = 64 * KiB;
const MAX_SPARE_BUFFERS = 16;
/**
 * A large allocation starts 16 bytes into a page. AMD's Zen 3 reads a file into such an address at
 * a quarter of its speed, so a buffer leaves out the rest of that cache line.
 */
const SKIPPED_BYTES = 48;

/** Fresh memory costs more than reading a file into it. The latest to be returned is last. */
const spareBuffers: Buffer[] = [];

/** A buffer of this size, which may hold the bytes of an earlier use. */
function takeBuffer(size: number): Buffer {
  const index = spareBuffers.findLastIndex(({ length }) => length === size);
  const [spare] = index < 0 ? [] : spareBuffers.splice(index, 1);
  return spare ?? Buffer.allocUnsafeSlow(SKIPPED_BYTES + size).subarray(SKIPPED_BYTES);
}

/** Nothing may use the buffer after this. */
function returnBuffer(buffer: Buffer): void {
  if (buffer.length < MIN_SPARE_BYTES) return;
  spareBuffers.push(buffer);
  if (spareBuffers.length > MAX_SPARE_BUFFERS) spareBuffers.shift();
}
