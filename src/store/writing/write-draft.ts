// Writing a stream to a draft.

import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { type Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { promisify } from 'node:util';
import { KiB, MiB } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import { flushDescriptor } from '../disk/flushing.ts';
import { NoRoom } from '../errors.ts';
import type { Store } from '../store.ts';
import type { Draft } from './drafts.ts';

const writeAt = promisify(fs.writev);

const flushData = promisify(fs.fdatasync);

type WriteOptions = {
  /** May throw. It sees each size that the draft is about to reach. */
  checkSize?(size: number): void;
  /** Goes on at this offset of a draft that exists. */
  offset?: number;
  /** The size that the draft will have in the end, if that is known. */
  finalSize?: number | undefined;
};

/** Writes `body` to a draft and flushes it. What arrived before a failure stays written. */
export async function writeDraft(
  store: Store,
  draft: Draft,
  body: Readable,
  options: WriteOptions = {},
) {
  const folder = dirname(draft);
  const flags = options.offset === undefined ? 'wx' : 'r+';
  const fd = await store.space.retryWhileFull(folder, () => fs.openSync(draft, flags));
  let size = options.offset ?? 0;
  let flushedSize = size;
  let flushing = Promise.resolve();
  try {
    await readInBatches(body, 4 * store.workload.chunkSize, async (buffers) => {
      const bytes = buffers.reduce((sum, buffer) => sum + buffer.length, 0);
      options.checkSize?.(size + bytes);
      await store.space.makeRoom(folder, bytes, (options.finalSize ?? 0) - size);
      await store.space.retryWhileFull(folder, () => writeBatch(fd, buffers, bytes, size));
      size += bytes;

      // Keep the disk busy while the network is, or the last flush has it all to do.
      if (size - flushedSize < 32 * MiB) return;
      await flushing;
      flushedSize = size;
      flushing = flushData(fd);
      flushing.catch(ignore);
    });
    await flushing;
    await flushDescriptor(fd);
  } finally {
    await flushing.catch(ignore); // The descriptor must outlive the flush.
    fs.closeSync(fd);
  }
}

/** A small write only fills the page cache, which is quicker than a trip to the thread pool. */
async function writeBatch(
  fd: number,
  buffers: Buffer[],
  bytes: number,
  position: number,
): Promise<void> {
  const written =
    bytes <= 16 * KiB
      ? fs.writevSync(fd, buffers, position)
      : (await writeAt(fd, buffers, position)).bytesWritten;

  // A short write does not say why. Writing the rest gives the reason, such as a full disk.
  if (written === bytes) return;
  if (written === 0) throw new NoRoom('The disk is full');
  const rest = Buffer.concat(buffers).subarray(written);
  await writeBatch(fd, [rest], rest.length, position + written);
}

/** Hands `take` all that arrived while it was busy. Unlike `pipeline`, it leaves `body` open. */
async function readInBatches(
  body: Readable,
  highWaterMark: number,
  take: (buffers: Buffer[]) => Promise<void>,
): Promise<void> {
  const sink = new Writable({
    highWaterMark,
    writev(chunks, done) {
      take(chunks.map(({ chunk }) => chunk)).then(() => done(), done);
    },
  });

  // If the body breaks off, what has arrived is still taken, and the error is thrown after that.
  let failure: unknown;
  const endSink = (error: unknown) => {
    failure = error;
    body.unpipe(sink);
    sink.end();
  };
  finished(body).then(endSink, endSink);
  await finished(body.pipe(sink, { end: false }));
  if (failure) throw failure;
}
