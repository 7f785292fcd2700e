// Paths in the shared folder, as lists of names from its root, and their URLs.

import { encodeNames, isLoopback } from '../common/urls.ts';

export type Path = readonly string[];

/** `url` is the path of an address below `/browse/`, as an item or a listing has it. */
export function pathOfUrl(url: string): Path {
  return url.slice(urlOfPath([]).length).split('/').filter(Boolean).map(decodeURIComponent);
}

export function urlOfPath(path: Path): string {
  return `${document.body.dataset.base}/browse/${encodeNames(path)}`;
}

/** A folder's ends in a slash. */
export function urlOfEntry(path: Path, isFolder: boolean): string {
  return urlOfPath(isFolder ? [...path, ''] : path);
}

/** `/trip/a.txt`, as people are shown it. */
export function formatPath(path: Path): string {
  return `/${path.join('/')}`;
}

/** A folder counts as within itself. */
export function isPathWithin(path: Path, folder: Path): boolean {
  return folder.every((name, index) => name === path[index]);
}

export function isSamePath(a: Path, b: Path): boolean {
  return a.length === b.length && isPathWithin(a, b);
}

/** Without case and Unicode form. Some disks take names that differ only so for the same. */
export function foldName(name: string): string {
  return name.normalize().toLowerCase();
}

/** A step that a URL gives a meaning to: `.` or `..`. */
export function isDots(step: string): boolean {
  return /^\.\.?$/.test(step.trim());
}

/** The folder's URL, with its slash, and the file's own name. */
export function splitUrl(url: string): { folder: string; name: string } {
  const start = url.lastIndexOf('/') + 1;
  return { folder: url.slice(0, start), name: decodeURIComponent(url.slice(start)) };
}

/** The extension has its dot, or is empty. */
export function splitExtension(name: string): { stem: string; extension: string } {
  const [, stem = name, extension = ''] = /^(.+)(\.[^. ]{1,16})$/s.exec(name) ?? [];
  return { stem, extension };
}

/** The path at an address that another device can reach, if one is known. */
export function toReachable(path: string): string | undefined {
  const isLocal = isLoopback(`${location.origin}/`);
  const origin = isLocal ? document.body.dataset.lanOrigin : location.origin;
  return origin ? origin + path : undefined;
}
