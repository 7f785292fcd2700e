// Finding where a path leads.

import * as fs from 'node:fs';
import { constants } from 'node:os';
import { dirname, isAbsolute, join, parse, sep } from 'node:path';
import { ignoreCodes } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import { disk } from './calls.ts';
import { callAt, mounts } from './mounts.ts';

/** One name that is looked at to follow a path, and the names that are still to follow it. */
type PathStep = { path: string; symlinkText: string | undefined; rest: readonly string[] };
/** Gives the text of the symlink at a path, or nothing for any other entry. */
type SymlinkReader = (path: string, rest: readonly string[]) => Promise<string | undefined>;

/**
 * The path without symlinks. `start` is a real path, and `path` may be relative to it.
 * It goes a name at a time, so that each disk on the way is asked in its own I/O queue.
 */
export async function findRealPath(start: string, path: string): Promise<string> {
  if (!mounts.isKnown) {
    const whole = isAbsolute(path) ? path : start + sep + path;
    return callAt(whole, { pooled: () => fs.promises.realpath(whole) });
  }

  return followNames(start, path, async (next, rest) => {
    const stats = await disk.lstat(next);
    if (stats.isSymbolicLink()) return disk.readlink(next);
    if (rest.length && !stats.isDirectory()) throw pathError('ENOTDIR');
  });
}

/** Where a path leads, or would once its missing names exist, and each name on the way there. */
export async function tracePath(
  start: string,
  path: string,
  readSymlink: SymlinkReader = (next) => disk.readlink(next).catch(ignore),
) {
  const steps: PathStep[] = [];
  const end = await followNames(start, path, async (next, rest) => {
    const symlinkText = await readSymlink(next, rest);
    steps.push({ path: next, symlinkText, rest: [...rest] });
    return symlinkText;
  }).catch(ignoreCodes(/ELOOP/));
  return { end: end ?? start, steps };
}

async function followNames(start: string, path: string, readSymlink: SymlinkReader) {
  let real = start;
  const names: string[] = [];
  const continueWith = (text: string) => {
    const { root } = parse(text);
    if (root) real = root;
    names.unshift(...text.slice(root.length).split(sep));
  };

  continueWith(path);
  let symlinks = 0;
  for (let name = names.shift(); name !== undefined; name = names.shift()) {
    if (name === '..') real = dirname(real);
    if (name === '..' || name === '.' || name === '') continue;

    const next = join(real, name);
    const text = await readSymlink(next, names);
    if (text === undefined) {
      real = next;
      continue;
    }
    symlinks++;
    if (symlinks > LIMITS.symlinks) throw pathError('ELOOP');
    continueWith(text);
  }
  return real;
}

function pathError(code: 'ENOTDIR' | 'ELOOP'): Error {
  return Object.assign(new Error(code), { code, errno: -constants.errno[code] });
}
