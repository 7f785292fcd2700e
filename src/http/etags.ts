// The ETag of a file.

import type { Stats } from '../store/disk/calls.ts';

/** A strong ETag: the change time moves even when a program puts the size and the date back. */
export function etagOf({ size, mtimeMs, ctimeMs }: Stats): string {
  // As a BigInt, a large number is written three times as fast. A PROPFIND has thousands.
  const write = (number: number) => BigInt(Math.round(number)).toString(36);
  return `"${write(size)}-${write(mtimeMs)}-${write(ctimeMs * 1000)}"`;
}

export function listsEtag(header: string | undefined, stats: Stats | undefined): boolean {
  if (!header || !stats) return false;
  const etag = etagOf(stats);
  return header === '*' || header.split(',').some((listed) => listed.trim() === etag);
}

export function listsEtagWeakly(header: string | undefined, stats: Stats | undefined): boolean {
  return listsEtag(header?.replaceAll('W/', ''), stats);
}
