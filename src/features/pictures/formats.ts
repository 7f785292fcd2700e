// Knowing a picture by its bytes.

import type { Entry } from '../../store/gate/place.ts';
import { readStartOfFile } from '../../store/reading/files.ts';

/** So much of a file's start tells its format. */
export const SIGNATURE_BYTES = 128;

export async function startsLikePicture({ realPath }: Entry): Promise<boolean> {
  const start = await readStartOfFile(realPath, SIGNATURE_BYTES);
  if (isWebp(start) || findHeifFormat(start)) return true;
  return /^(\xff\xd8\xff|\x89PNG|GIF8)/.test(start.toString('latin1'));
}

/** HEIC, AVIF and MP4 share a container, whose first box lists brands of four letters. */
export function findHeifFormat(start: Buffer): 'heic' | 'avif' | undefined {
  if (start.toString('latin1', 4, 8) !== 'ftyp') return;
  const end = Math.min(start.readUInt32BE(0), SIGNATURE_BYTES);
  const brands = start.toString('latin1', 8, end).match(/.{4}/gs) ?? [];
  if (brands.some((brand) => /avi[fs]/.test(brand))) return 'avif';
  if (brands.some((brand) => /hei[cxms]|mif1/.test(brand))) return 'heic';
}

export function isWebp(bytes: Buffer): boolean {
  return bytes.toString('latin1', 0, 4) === 'RIFF' && bytes.toString('latin1', 8, 12) === 'WEBP';
}

/** The cache is never flushed, so a loss of power may leave a part of a file. */
export function isWholePicture(start: Buffer, end: Buffer, size: number): boolean {
  if (isWebp(start)) return start.readUInt32LE(4) === size - 8;
  return size > 4 && end.readUInt16BE(end.length - 2) === 0xffd9;
}
