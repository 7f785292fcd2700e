// Reading a file, and noticing if it changes meanwhile.

import * as fs from 'node:fs';
import { promisify } from 'node:util';
import { ignore } from '../../common/attempt.ts';
import { fileChanged, NotFound } from '../errors.ts';
import type { Entry } from '../gate/place.ts';

type OpenFile = { fd: number; stats: fs.Stats };

/** These flags keep a link or a FIFO that has just taken the file's name from being read. */
export const READ_FLAGS =
  fs.constants.O_RDONLY | (fs.constants.O_NOFOLLOW ?? 0) | (fs.constants.O_NONBLOCK ?? 0);
const readAt = promisify(fs.read);

/** The caller closes the descriptor. */
export function openFile(file: Entry): OpenFile {
  const fd = fs.openSync(file.realPath, READ_FLAGS);
  const stats = fs.fstatSync(fd);
  if (stats.isFile()) return { fd, stats };
  fs.closeSync(fd);
  throw new NotFound();
}

/** All bytes of a small file. Nothing if it is no longer as it was when it passed the gate. */
export function readWholeFile(file: Entry): Buffer | undefined {
  const fd = fs.openSync(file.realPath, READ_FLAGS);
  try {
    const { stats } = file;
    const bytes = readStart({ fd, stats }, stats.size);
    return bytes.length === stats.size && isUnchanged(stats, fs.fstatSync(fd)) ? bytes : undefined;
  } finally {
    fs.closeSync(fd);
  }
}

/** At most the first `maxBytes` of an open file. */
export function readStart({ fd, stats }: OpenFile, maxBytes: number): Buffer {
  const bytes = Buffer.allocUnsafe(Math.min(stats.size, maxBytes));
  return bytes.subarray(0, fs.readSync(fd, bytes, 0, bytes.length, 0));
}

/** The same for a real path that has passed the gate. */
export function readStartOfFile(realPath: string, maxBytes: number): Buffer {
  const fd = fs.openSync(realPath, READ_FLAGS);
  try {
    return readStart({ fd, stats: fs.fstatSync(fd) }, maxBytes);
  } finally {
    fs.closeSync(fd);
  }
}

/**
 * Reads into one of two buffers while the caller uses the other, so a chunk is good only until the
 * next is asked for. Throws, before the last chunk, if the file shrank or was rewritten in place.
 */
export async function* readChunks(
  file: OpenFile,
  chunkSize: number,
  start = 0,
  end = file.stats.size,
) {
  const buffers: Buffer[] = [];
  const readChunk = (index: number) => {
    const position = start + index * chunkSize;
    if (position >= end) return;
    const buffer = buffers[index % 2] ?? Buffer.allocUnsafeSlow(Math.min(chunkSize, end - start));
    buffers[index % 2] = buffer;
    return fillBuffer(file.fd, buffer.subarray(0, Math.min(chunkSize, end - position)), position);
  };

  let ahead = readChunk(0);
  try {
    for (let index = 1; ahead; index++) {
      const chunk: Buffer = await ahead;
      ahead = readChunk(index);
      ahead?.catch(ignore);
      if (!ahead) checkNotRewritten(file);
      yield chunk;
    }
  } finally {
    await ahead?.catch(ignore); // The descriptor must outlive the read.
  }
}

async function fillBuffer(fd: number, buffer: Buffer, position: number): Promise<Buffer> {
  for (let filled = 0; filled < buffer.length; ) {
    const left = buffer.length - filled;
    const { bytesRead } = await readAt(fd, buffer, filled, left, position + filled);
    if (bytesRead === 0) throw fileChanged();
    filled += bytesRead;
  }
  return buffer;
}

/** A file that only grew, such as a log, passes. */
function checkNotRewritten({ fd, stats }: OpenFile): void {
  const now = fs.fstatSync(fd);
  if (now.mtimeMs !== stats.mtimeMs && now.size <= stats.size) throw fileChanged();
}

export function isUnchanged(a: fs.Stats, b: fs.Stats): boolean {
  return a.ctimeMs === b.ctimeMs && a.mtimeMs === b.mtimeMs && a.size === b.size && a.ino === b.ino;
}
