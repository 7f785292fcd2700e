// The ETag of a file.

import type * as fs from 'node:fs';

/** A strong ETag: the change time moves even when a program puts the size and the date back. */
export function etagOf({ size, mtimeMs, ctimeMs }: fs.Stats): string {
  return `"${toBase36(size)}-${toBase36(mtimeMs)}-${toBase36(ctimeMs * 1000)}"`;
}

/** `toString(36)` of the nearest whole number. In two halves, V8 does it several times faster. */
function toBase36(value: number): string {
  const whole = Math.round(value);
  const half = 36 ** 5;
  if (whole < half) return whole.toString(36);
  const low = (whole % half) | 0;
  const high = Math.floor(whole / half) | 0;
  return high.toString(36) + low.toString(36).padStart(5, '0');
}

export function listsEtag(header: string | undefined, stats: fs.Stats | undefined): boolean {
  if (!header || !stats) return false;
  const etag = etagOf(stats);
  return (
    header === etag || header === '*' || header.split(',').some((listed) => listed.trim() === etag)
  );
}

export function listsEtagWeakly(header: string | undefined, stats: fs.Stats | undefined): boolean {
  return listsEtag(header?.replaceAll('W/', ''), stats);
}
