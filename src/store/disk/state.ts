// The files that the server keeps for itself: their names, their version and their age.

import { basename, join, relative, sep } from 'node:path';
import { filterConcurrently } from '../../base/concurrency.ts';
import { MINUTE } from '../../base/limits.ts';
import { attempt, ignore } from '../../common/attempt.ts';
import { disk, makeFolderUnlessTaken } from './calls.ts';
import { foldPath, isLiterallyWithin } from './equivalent-names.ts';
import { unlessFault } from './errors.ts';
import { mounts } from './mounts.ts';

/** The start of every name that the server keeps for itself. No request reaches such a name. */
export const STATE_NAME = '.file-server';
/** The version that every stored record carries. A record of another version is left alone. */
export const FORMAT_VERSION = 1;

export function isStateName(name: string): boolean {
  return foldPath(name).startsWith(STATE_NAME);
}

/** The groups are the machine and the process that own the draft. A resumable one has no owner. */
export const DRAFT_NAME = /^\.file-server-(?:draft-(\w+)-(\d+)|resume)-\w+$/;

export const RESUME_NAME = /^\.file-server-resume-/;

/** A path as a record holds it: with slashes, since the disk may go to another system next. */
export function toStoredPath(home: string, path: string): string {
  return relative(home, path).replaceAll(sep, '/');
}

/** The fields of a JSON file. A missing or damaged one has none. */
export async function readJson(path: string): Promise<Record<string, unknown>> {
  const text = await disk.readText(path).catch(unlessFault);
  return Object(attempt(() => JSON.parse(text ?? '')));
}

/** Makes one folder if it is missing, and never its parents. Returns whether it was missing. */
export async function makeStateFolder(path: string, mode = 0o777): Promise<boolean> {
  if (await disk.exists(path)) return false;
  await makeFolderUnlessTaken(path, mode);
  return true;
}

/**
 * The folder whose `.file-server` has the records and mutexes for work in `folder`. That is the top
 * of its own disk if it can be, so that the work needs neither space nor time on another.
 */
export async function findStateHome(root: string, folder: string): Promise<string> {
  const { point } = mounts.of(folder);
  const isInside = point !== root && isLiterallyWithin(point, root);
  return isInside && (await disk.canWrite(point)) ? point : root;
}

/** Every folder that may be such a home. It asks no disk. */
export function listStateHomes(root: string): string[] {
  // A call on an automounter's folder would mount its disk.
  const inside = mounts.below(root).filter(({ type }) => type !== 'autofs');
  return [root, ...inside.map(({ point }) => point).sort()];
}

export const PROPERTIES_FOLDER = `${STATE_NAME}-props`;

export const TRASH_FOLDER = `${STATE_NAME}-trash`;

export function isOtherVersion({ version }: Record<string, unknown>): boolean {
  return typeof version === 'number' && version !== FORMAT_VERSION;
}

/** Milliseconds since the path was last written to, or nothing if it is gone. */
export async function measureIdleTime(path: string): Promise<number | undefined> {
  const stats = await disk.lstatIfExists(path).catch(unlessFault);
  if (!stats) return;
  // A draft that is about to be named has its final date already, and a fresh access time.
  const isBackDated = DRAFT_NAME.test(basename(path)) && Date.now() - stats.atimeMs < MINUTE;
  return isBackDated ? 0 : Math.abs(Date.now() - stats.mtimeMs);
}

/** Each folder of state, and the folders in it that have an owner of their own. */
const STATE_FOLDERS: Record<string, string[]> = {
  [STATE_NAME]: ['.', 'expiry', 'links', 'receipts', 'received', 'signins', 'trashes', 'turnover'],
  [TRASH_FOLDER]: ['.'],
};

/** The state folders in a writable `home` that another user left, as after a start with sudo. */
export async function findUnusableState(home: string): Promise<string[]> {
  if (!(await disk.canWrite(home))) return [];
  const isUnusable = async (path: string) =>
    (await disk.lstatIfExists(path).catch(ignore)) !== undefined && !(await disk.canWrite(path));

  const unusable: string[] = [];
  for (const [name, parts] of Object.entries(STATE_FOLDERS)) {
    const found = await filterConcurrently(parts, (part) => isUnusable(join(home, name, part)));
    if (found.length) unusable.push(join(home, name));
  }
  return unusable;
}
