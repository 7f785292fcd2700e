// Finding where a path leads.

import * as fs from 'node:fs';
import { constants } from 'node:os';
import { dirname, isAbsolute, join, sep } from 'node:path';
import { disk } from './calls.ts';
import { callAt } from './dispatch.ts';
import { mounts } from './mounts.ts';

/** As many as Linux follows. */
const MAX_SYMLINKS = 40;

/**
 * The path without symlinks. `start` is a real path, and `path` may be relative to it.
 * It goes a name at a time, so that each disk on the way is asked in its own lane.
 */
export async function findRealPath(start: string, path: string): Promise<string> {
  if (!mounts.isKnown) {
    const whole = isAbsolute(path) ? path : start + sep + path;
    return callAt(whole, { pooled: () => fs.promises.realpath(whole) });
  }

  let real = isAbsolute(path) ? sep : start;
  let symlinks = 0;
  const names = path.split(sep);
  for (let name = names.shift(); name !== undefined; name = names.shift()) {
    if (name === '..') real = dirname(real);
    if (name === '..' || name === '.' || name === '') continue;

    const next = join(real, name);
    const stats = await disk.lstat(next);
    if (!stats.isSymbolicLink()) {
      if (names.length && !stats.isDirectory()) throw pathError('ENOTDIR');
      real = next;
      continue;
    }
    symlinks++;
    if (symlinks > MAX_SYMLINKS) throw pathError('ELOOP');
    const target = await disk.readlink(next);
    if (isAbsolute(target)) real = sep;
    names.unshift(...target.split(sep));
  }
  return real;
}

function pathError(code: 'ENOTDIR' | 'ELOOP'): Error {
  return Object.assign(new Error(code), { code, errno: -constants.errno[code] });
}
