// Sending a part of a file. This is all that depends on @fastify/static.
//
// The library reads the `Range` header, and answers 206, 416 or 200. It is given no more than that
// to do, for two reasons. It knows only ETags of its own, so it would misjudge the conditions. And
// it opens the file again by name, which may by then lead elsewhere, and does not notice a rewrite.

import * as fs from 'node:fs';
import type { Readable } from 'node:stream';
import type {} from '@fastify/static';
import type { FastifyReply } from 'fastify';
import { ignore } from '../../common/attempt.ts';
import type { Context } from '../../http/context.ts';
import { ChunkStream, type Chunks, waitForEndOfAnswer } from '../../http/streaming.ts';

type RangeRequest = {
  path: string;
  size: number;
  /** The header. The caller has found that all conditions hold. */
  range: string;
  /** Reads the file that passed the gate, from `start` to just before `end`. */
  read(start: number, end: number): Chunks;
};

/** For each answer that the library is working on, what makes its body. */
const bodyMakers = new WeakMap<FastifyReply, () => Readable>();

/** Resolves once the answer is over and nothing reads the file any more. */
export async function sendRange(context: Context, { path, size, range, read }: RangeRequest) {
  const { request, reply } = context;
  let body: ChunkStream | undefined;
  bodyMakers.set(reply, () => {
    const start = Number(/\d+/.exec(String(reply.getHeader('content-range')))?.[0] ?? 0);
    body = new ChunkStream(read(start, start + Number(reply.getHeader('content-length'))));
    return body;
  });

  const unconditional = Object.entries(request.headers).filter(([name]) => !name.startsWith('if-'));
  request.raw.headers = { ...Object.fromEntries(unconditional), range: clampSuffixes(range, size) };

  // With the file itself as the root, no name meets the library's rules on dots and backslashes.
  context.isAnswered = true;
  reply.sendFile('', path, {
    etag: false,
    lastModified: false,
    cacheControl: false,
    contentType: false,
    onFile: (_path, seen) => void Object.assign(seen, { size }),
  });
  await waitForEndOfAnswer(reply);
  bodyMakers.delete(reply);
  await body?.release();
}

/** For an `onSend` hook: gives a range its body, and leaves any other payload as it is. */
export function fillRange(reply: FastifyReply, payload: unknown): unknown {
  const makeBody = payload instanceof fs.ReadStream && bodyMakers.get(reply);
  if (!makeBody) return payload;
  payload.on('error', ignore).destroy();
  return makeBody();
}

/** RFC 9110 lets a suffix be longer than the file, which the library would refuse. */
function clampSuffixes(range: string, size: number): string {
  return range.replace(/(?<=[=,] ?-)\d+/g, (length) => String(Math.min(Number(length), size)));
}
