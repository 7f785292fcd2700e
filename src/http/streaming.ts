// Sending a body of any length, at the pace of the client.

import * as http from 'node:http';
import { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';
import { yieldToRequests } from '../base/concurrency.ts';
import { KiB } from '../base/limits.ts';
import { cutOff } from '../base/refusal.ts';
import { ignore } from '../common/attempt.ts';

/** A source may reuse its buffers: each chunk is good only until the next is asked for. */
export type Chunks = AsyncIterable<string | Buffer> | Iterable<string | Buffer>;
export type TextPieces = AsyncIterable<string> | Iterable<string>;

/** Hands `send` a stream of the chunks. Resolves once the answer is over and the source closed. */
export async function streamBody(
  reply: FastifyReply,
  chunks: Chunks,
  send: (body: Readable) => void,
) {
  if (reply.request.method === 'HEAD') {
    reply.send();
    return waitForEndOfAnswer(reply);
  }
  const body = new ChunkStream(chunks);
  send(body);
  await waitForEndOfAnswer(reply);
  await body.release();
}

/** Resolves when the response or its socket closes. A pipelined response gets no close event. */
export function waitForEndOfAnswer(reply: FastifyReply): Promise<void> {
  const { socket } = reply.request;
  return new Promise((done) => {
    if (socket.destroyed || reply.raw.writableFinished) return done();
    socket.once('close', done);
    reply.raw.once('close', () => {
      socket.off('close', done);
      done();
    });
  });
}

/** An ordinary stream to any reader. Piped straight to a response, it copies no bytes. */
class ChunkStream extends Readable {
  private readonly chunks: AsyncGenerator<Buffer, void>;

  constructor(chunks: Chunks) {
    super();
    this.chunks = gatherSmallChunks(chunks);
  }

  override _read(): void {
    this.chunks.next().then(
      // A copy, since the reader may still hold the chunk when its buffer is used again.
      ({ value }) => this.push(value ? Buffer.from(value) : null),
      (error) => this.destroy(error),
    );
  }

  override pipe<T extends NodeJS.WritableStream>(destination: T, options?: { end?: boolean }): T {
    const isOnlyReader = this.readableFlowing === null && this.readableLength === 0;
    if (!isOnlyReader || options || !(destination instanceof http.ServerResponse)) {
      return super.pipe(destination, options);
    }
    this.writeTo(destination).catch((error) => this.destroy(error));
    return destination;
  }

  /** Ends the source, and waits until it has let go of its files. */
  async release(): Promise<void> {
    this.destroy();
    await this.chunks.return().catch(ignore);
  }

  private async writeTo(response: http.ServerResponse): Promise<void> {
    for await (const chunk of this.chunks) await writeAndWait(response, chunk);
    if (this.destroyed) return;
    response.end();
    this.push(null);
    this.resume();
  }
}

/** Joins small chunks into writes of 64 KiB, and lets other requests run between those. */
async function* gatherSmallChunks(chunks: Chunks): AsyncGenerator<Buffer, void> {
  let gathered: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    const isLarge = typeof chunk !== 'string' && chunk.length >= 16 * KiB;
    if (!isLarge) {
      gathered.push(Buffer.from(chunk));
      size += chunk.length;
      if (size < 64 * KiB) continue;
    }

    if (size > 0) yield Buffer.concat(gathered);
    gathered = [];
    size = 0;
    if (isLarge) yield chunk;
    else await yieldToRequests();
  }
  if (size > 0) yield Buffer.concat(gathered);
}

/** Node drops the callback of a write to a connection that has closed, so this watches that too. */
function writeAndWait(response: http.ServerResponse, chunk: Buffer): Promise<void> {
  const { socket } = response.req;
  return new Promise((done, fail) => {
    const onClose = () => fail(cutOff());
    if (socket.destroyed) return onClose();
    socket.once('close', onClose);
    response.write(chunk, (error) => {
      socket.off('close', onClose);
      return error ? fail(error) : done();
    });
  });
}
