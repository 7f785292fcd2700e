// Sending several parts of a file in one answer: RFC 9110, section 14.6.

import * as crypt from 'node:crypto';
import { LIMITS } from '../../base/limits.ts';
import type { Context } from '../../http/context.ts';
import type { Chunks } from '../../http/streaming.ts';

/** From `start` to just before `end`. `rank` is its place in the request. */
type ByteRange = { start: number; end: number; rank: number };

type RangedFile = { size: number; type: string; read(start: number, end: number): Chunks };

/**
 * The parts that a `Range` header asks for, with no byte twice. Nothing if it is malformed, or
 * comes to fewer than two parts or to too many.
 */
export function findSeveralRanges(header: string, size: number): ByteRange[] | undefined {
  if (!header.startsWith('bytes=') || !header.includes(',')) return;

  const ranges: ByteRange[] = [];
  for (const text of header.slice('bytes='.length).split(',')) {
    if (!text.trim()) continue;
    const [, first, last] = /^(\d*)-(\d*)$/.exec(text.trim()) ?? [];
    if (!first && !last) return;
    const start = first ? Number(first) : Math.max(0, size - Number(last));
    const end = first && last ? Math.min(Number(last) + 1, size) : size;
    if (start < end) ranges.push({ start, end, rank: ranges.length });
  }

  const parts = joinTouchingRanges(ranges);
  return parts.length > 1 && parts.length <= LIMITS.ranges ? parts : undefined;
}

function joinTouchingRanges(ranges: ByteRange[]): ByteRange[] {
  const joined: ByteRange[] = [];
  for (const range of ranges.sort((a, b) => a.start - b.start)) {
    const previous = joined.at(-1);
    if (previous && range.start <= previous.end) {
      previous.end = Math.max(previous.end, range.end);
      previous.rank = Math.min(previous.rank, range.rank);
    } else joined.push(range);
  }
  return joined.sort((a, b) => a.rank - b.rank);
}

/** Resolves once the answer is over and nothing reads the file any more. */
export function sendSeveralRanges(context: Context, file: RangedFile, ranges: ByteRange[]) {
  const boundary = crypt.randomUUID();
  // zsync needs the line break before the first boundary too, and a stated length.
  const headOf = ({ start, end }: ByteRange) =>
    `\r\n--${boundary}\r\nContent-Type: ${file.type}\r\n` +
    `Content-Range: bytes ${start}-${end - 1}/${file.size}\r\n\r\n`;
  const ending = `\r\n--${boundary}--\r\n`;

  async function* chunks() {
    for (const range of ranges) {
      yield headOf(range);
      yield* file.read(range.start, range.end);
    }
    yield ending;
  }

  let length = ending.length;
  for (const range of ranges) length += headOf(range).length + range.end - range.start;
  const type = `multipart/byteranges; boundary=${boundary}`;
  return context.sendChunks(206, { 'content-type': type, 'content-length': length }, chunks());
}
