// Knowing a picture by its bytes.

import type { Entry } from '../../store/gate/place.ts';
import { readStartOfFile } from '../../store/reading/files.ts';

export async function startsLikePicture({ realPath }: Entry): Promise<boolean> {
  const start = await readStartOfFile(realPath, 12);
  return isWebp(start) || /^(\xff\xd8\xff|\x89PNG|GIF8)/.test(start.toString('latin1'));
}

export function isWebp(bytes: Buffer): boolean {
  return bytes.toString('latin1', 0, 4) === 'RIFF' && bytes.toString('latin1', 8, 12) === 'WEBP';
}

/** The cache is never flushed, so a loss of power may leave a part of a file. */
export function isWholePicture(bytes: Buffer): boolean {
  if (isWebp(bytes)) return bytes.readUInt32LE(4) === bytes.length - 8;
  return bytes.length > 4 && bytes.readUInt16BE(bytes.length - 2) === 0xffd9;
}
