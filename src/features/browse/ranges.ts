// Sending one part of a file. This is all that depends on @fastify/static.
//
// The library reads the `Range` header, and answers 206, 416 or 200. It is given no more than that
// to do, for two reasons. It knows only ETags of its own, so it would misjudge the conditions. And
// it opens the file again by name, which may by then lead elsewhere, and does not notice a rewrite.

import { Readable } from 'node:stream';
import type {} from '@fastify/static';
import type { FastifyReply } from 'fastify';
import { ignore } from '../../common/attempt.ts';
import type { Context } from '../../http/context.ts';
import { ChunkStream, type Chunks, waitForEndOfAnswer } from '../../http/streaming.ts';
import { callAt } from '../../store/disk/dispatch.ts';

type RangeRequest = {
  path: string;
  size: number;
  /** The header. The caller has found that all conditions hold. */
  range: string;
  /** Reads the file that passed the gate, from `start` to just before `end`. */
  read(start: number, end: number): Chunks;
};

/** For each answer that the library works on, what takes its payload and gives the real one. */
const payloadTakers = new WeakMap<FastifyReply, (payload: unknown) => unknown>();

/** Resolves once the answer is over and nothing reads the file any more. */
export async function sendRange(context: Context, { path, size, range, read }: RangeRequest) {
  const { request, reply } = context;
  let body: ChunkStream | undefined;
  const isDoneWithFile = new Promise<void>((done) => {
    payloadTakers.set(reply, (payload) => {
      payloadTakers.delete(reply);
      if (!(payload instanceof Readable)) {
        done();
        return payload;
      }
      payload.on('error', ignore).on('close', done).destroy();
      const start = Number(/\d+/.exec(String(reply.getHeader('content-range')))?.[0] ?? 0);
      body = new ChunkStream(read(start, start + Number(reply.getHeader('content-length'))));
      return body;
    });
  });

  const unconditional = Object.entries(request.headers).filter(([name]) => !name.startsWith('if-'));
  request.raw.headers = { ...Object.fromEntries(unconditional), range: clampSuffixes(range, size) };

  // With the file itself as the root, no name meets the library's rules on dots and backslashes.
  const letLibraryAnswer = () => {
    context.isAnswered = true;
    reply.sendFile('', path, {
      etag: false,
      lastModified: false,
      cacheControl: false,
      contentType: false,
      onFile: (_path, seen) => {
        if (reply.sent) throw new Error('The disk answered too late');
        Object.assign(seen, { size });
      },
    });
    return isDoneWithFile;
  };
  // The library's own calls on the disk must stay within that disk's share of the threads.
  await callAt(path, { pooled: letLibraryAnswer });
  await waitForEndOfAnswer(reply);
  await body?.release();
}

/** For an `onSend` hook: gives a range its body, and leaves any other payload as it is. */
export function fillRange(reply: FastifyReply, payload: unknown): unknown {
  const takePayload = payloadTakers.get(reply);
  return takePayload ? takePayload(payload) : payload;
}

/** RFC 9110 lets a suffix be longer than the file, which the library would refuse. */
function clampSuffixes(range: string, size: number): string {
  return range.replace(/(?<=[=,] ?-)\d+/g, (length) => String(Math.min(Number(length), size)));
}
