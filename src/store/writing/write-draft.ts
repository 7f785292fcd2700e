// Writing bytes to a draft.

import { dirname } from 'node:path';
import { type Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { MiB } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import { countBytes, OpenFile } from '../disk/open-file.ts';
import type { Draft } from '../drafts/drafts.ts';
import type { Gate } from '../gate/gate.ts';
import type { Store } from '../store.ts';

type WriteOptions = {
  /** May throw. It sees each size that the draft is about to reach. */
  checkSize?(size: number, file: OpenFile): void | Promise<void>;
  /** The size that the draft will have in the end, if that is known. */
  finalSize?: number | undefined;
};

/** Makes a draft with this mode, lets `fill` write it, and flushes it. */
export async function writeDraft(
  store: Store,
  gate: Gate,
  draft: Draft,
  fill: (writer: DraftWriter) => Promise<void>,
  options: WriteOptions & { mode: number },
): Promise<void> {
  const open = () => OpenFile.open(draft, 'wx', options.mode);
  const file = await store.space.retryWhileFull(gate, dirname(draft), open);
  try {
    const writer = new DraftWriter(store, gate, { draft, file, size: 0 }, options);
    await fill(writer);
    await writer.flush();
  } catch (error) {
    await file.close().catch(ignore);
    throw error;
  }
  await file.close();
}

/** Adds `body` to a draft of this size, and flushes it. What arrived before a failure stays. */
export async function appendToDraft(
  store: Store,
  gate: Gate,
  draft: Draft,
  body: Readable,
  options: WriteOptions & { offset: number; finalSize: number },
): Promise<void> {
  const { heldDrafts } = store;
  const file = await heldDrafts.open(draft, options.offset);
  const writer = new DraftWriter(store, gate, { draft, file, size: options.offset }, options);
  try {
    await writer.takeBody(body);
    await writer.flush();
  } finally {
    if (writer.size < options.finalSize) await heldDrafts.pause(draft, file);
    else await heldDrafts.close(draft, file);
  }
}

/** Writes at the end of an open draft, making space as it goes. */
export class DraftWriter {
  size: number;
  private readonly store: Store;
  private readonly gate: Gate;
  private readonly folder: string;
  private readonly file: OpenFile;
  private readonly options: WriteOptions;
  private unflushedBytes = 0;
  private flushing = Promise.resolve();
  private endsInHole = false;

  constructor(
    store: Store,
    gate: Gate,
    { draft, file, size }: { draft: Draft; file: OpenFile; size: number },
    options: WriteOptions,
  ) {
    this.store = store;
    this.gate = gate;
    this.folder = dirname(draft);
    this.file = file;
    this.size = size;
    this.options = options;
  }

  /** If the body breaks off, what has arrived is still written. */
  takeBody(body: Readable): Promise<void> {
    return readInBatches(body, 4 * this.store.workload.chunkSize, (batch) => this.write(batch));
  }

  async write(buffers: Buffer[]): Promise<void> {
    const { gate, folder, file, size } = this;
    const { space } = this.store;
    const bytes = countBytes(buffers);
    await this.options.checkSize?.(size + bytes, file);
    await space.makeSpace(gate, folder, bytes, (this.options.finalSize ?? 0) - size);
    await space.retryWhileFull(gate, folder, () => writeBatch(file, buffers, size));
    this.size += bytes;
    this.endsInHole = false;

    // Keep the disk busy while the network is, or the last flush has it all to do.
    this.unflushedBytes += bytes;
    if (this.unflushedBytes < 32 * MiB) return;
    await this.flushing;
    this.unflushedBytes = 0;
    this.flushing = file.flushData();
    this.flushing.catch(ignore);
  }

  /** Adds zeros that take no space. */
  leaveHole(bytes: number): void {
    this.size += bytes;
    this.endsInHole = true;
  }

  async flush(): Promise<void> {
    if (this.endsInHole) await this.file.truncate(this.size);
    await this.flushing;
    await this.file.flush();
  }
}

async function writeBatch(file: OpenFile, buffers: Buffer[], position: number): Promise<void> {
  const written = await file.write(buffers, position);

  // A short write does not say why. Writing the rest gives the reason, such as a full disk.
  if (written === countBytes(buffers)) return;
  if (written === 0) throw new Refusal('disk-full', 'The disk is full');
  await writeBatch(file, [Buffer.concat(buffers).subarray(written)], position + written);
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
