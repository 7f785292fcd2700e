// Sending the parts of a file that a `Range` header asks for: RFC 9110, section 14.

import * as crypt from 'node:crypto';
import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import type { Context } from '../../http/context.ts';
import type { Chunks } from '../../http/streaming.ts';

/** From `start` to just before `end`. `rank` is its place in the request. */
type ByteRange = { start: number; end: number; rank: number };

type RangedFile = { size: number; type: string; read(start: number, end: number): Chunks };

/** Sends one part, several, or with no header all. Resolves once nothing reads the file. */
export function sendRanges(context: Context, file: RangedFile, header: string | undefined) {
  const { size, read } = file;
  const ranges = parseRanges(header, size);
  if (!ranges) return context.sendChunks(200, { 'content-length': size }, read(0, size));
  if (ranges.length > 1) return sendMultipart(context, file, ranges);

  const [range] = ranges;
  if (!range) {
    const headers = { 'content-range': `bytes */${size}` };
    throw new Refusal('no-such-range', 'No such range', { headers });
  }
  const { start, end } = range;
  const headers = { 'content-range': describeRange(range, size), 'content-length': end - start };
  return context.sendChunks(206, headers, read(start, end));
}

/** The parts that exist, with no byte twice. Nothing if the header is to be ignored. */
function parseRanges(header: string | undefined, size: number): ByteRange[] | undefined {
  if (!header?.startsWith('bytes=')) return;

  const ranges: ByteRange[] = [];
  let isMalformed = false;
  for (const text of header.slice('bytes='.length).split(',')) {
    const [, first, last] = /^(\d*) *- *(\d*)$/.exec(text.trim()) ?? [];
    if (!first && !last) {
      isMalformed ||= text.trim() !== '';
      continue;
    }
    const start = first ? Number(first) : Math.max(0, size - Number(last));
    const end = first && last ? Math.min(Number(last) + 1, size) : size;
    if (start < end) ranges.push({ start, end, rank: ranges.length });
  }

  const parts = joinTouchingRanges(ranges);
  return parts.length > (isMalformed ? 1 : LIMITS.ranges) ? undefined : parts;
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

function describeRange({ start, end }: ByteRange, size: number): string {
  return `bytes ${start}-${end - 1}/${size}`;
}

function sendMultipart(context: Context, file: RangedFile, ranges: ByteRange[]) {
  const boundary = crypt.randomUUID();
  // zsync needs the line break before the first boundary too, and a stated length.
  const headOf = (range: ByteRange) =>
    `\r\n--${boundary}\r\nContent-Type: ${file.type}\r\n` +
    `Content-Range: ${describeRange(range, file.size)}\r\n\r\n`;
  const closing = `\r\n--${boundary}--\r\n`;

  async function* chunks() {
    for (const range of ranges) {
      yield headOf(range);
      yield* file.read(range.start, range.end);
    }
    yield closing;
  }

  let length = closing.length;
  for (const range of ranges) length += headOf(range).length + range.end - range.start;
  const type = `multipart/byteranges; boundary=${boundary}`;
  return context.sendChunks(206, { 'content-type': type, 'content-length': length }, chunks());
}
