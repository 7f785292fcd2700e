// Large buffers that are used again. Fresh memory costs more than reading a file into it.

import { KiB } from '../../base/limits.ts';

const SMALLEST_SPARE_BYTES = 64 * KiB;
const MAX_SPARE_BUFFERS = 16;
/**
 * A large allocation starts 16 bytes into a page. AMD's Zen 3 reads a file into such an address at
 * a quarter of its speed, so a buffer leaves out the rest of that cache line.
 */
const SKIPPED_BYTES = 48;

/** The most recently returned one is last. */
const spareBuffers: Buffer[] = [];

/** A buffer of this size, which may hold the bytes of an earlier use. */
export function takeBuffer(size: number): Buffer {
  const index = spareBuffers.findLastIndex(({ length }) => length === size);
  const [spare] = index < 0 ? [] : spareBuffers.splice(index, 1);
  return spare ?? Buffer.allocUnsafeSlow(SKIPPED_BYTES + size).subarray(SKIPPED_BYTES);
}

/** Nothing may use the buffer after this. */
export function returnBuffer(buffer: Buffer): void {
  if (buffer.length < SMALLEST_SPARE_BYTES) return;
  spareBuffers.push(buffer);
  if (spareBuffers.length > MAX_SPARE_BUFFERS) spareBuffers.shift();
}
