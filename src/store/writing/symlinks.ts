// Keeping a moved, copied or restored symlink from opening what was closed.
//
// Clients cannot make symlinks, but they can put those that exist in new places.

import { dirname, join, relative } from 'node:path';
import { mapConcurrently } from '../../base/concurrency.ts';
import { ignoreCodes } from '../../base/errors.ts';
import { Refusal } from '../../base/refusal.ts';
import { quote } from '../../base/text.ts';
import { disk } from '../disk/calls.ts';
import {
  foldPath,
  isLiterallyWithin,
  isWithin,
  listUnicodeForms,
  namesBetween,
} from '../disk/equivalent-names.ts';
import { unlessFault } from '../disk/errors.ts';
import { tracePath } from '../disk/real-path.ts';
import { listSymlinks } from '../disk/trees.ts';
import type { SharedFolder } from '../gate/shared-folder.ts';

/** The entry that stood at `origin` is at `from` now, and is about to be renamed to `to`. */
type Relocation = { origin: string; from: string; to: string };

/** Throws if the entry is or holds a symlink that would do harm there. It needs the name lock. */
export async function checkSymlinksMayMove(shared: SharedFolder, move: Relocation): Promise<void> {
  await checkNoGrantIsRedirected(shared, move);
  const staysInItsFolder = dirname(move.origin) === dirname(move.to);
  if (shared.followSymlinks && !staysInItsFolder) await checkNoneLeadsOutAnew(shared, move);
}

/** A grant follows the symlinks on its path at the next start, wherever they lead by then. */
async function checkNoGrantIsRedirected(shared: SharedFolder, { from, to }: Relocation) {
  const foldedTarget = foldPath(to);
  for (const [path, symlinkText] of shared.stepsToGrants) {
    if (!isLiterallyWithin(foldPath(path), foldedTarget)) continue;
    for (const arriving of await findUnicodeVariants(from, namesBetween(to, path))) {
      const text = await disk.readlink(arriving).catch(unlessFault);
      if (text === undefined || text === symlinkText) continue;
      throw new Refusal(
        'unsafe-symlink',
        'That would put a symbolic link where rights are granted. Choose another name or folder',
      );
    }
  }
}

/** The paths below `top` that these names lead to, in any Unicode form. */
async function findUnicodeVariants(top: string, names: readonly string[]): Promise<string[]> {
  const [name, ...rest] = names;
  if (name === undefined) return [top];
  if (!(await disk.lstat(top).catch(unlessFault))?.isDirectory()) return [];

  const forms = listUnicodeForms(name);
  const found = await mapConcurrently(forms, (form) => findUnicodeVariants(join(top, form), rest));
  return found.flat();
}

async function checkNoneLeadsOutAnew({ root }: SharedFolder, { origin, from, to }: Relocation) {
  for (const symlink of await listSymlinks(from)) {
    const text = await disk.readlink(symlink).catch(ignoreCodes(/ENOENT/));
    if (text === undefined) continue;
    const below = relative(from, symlink);
    const endBelow = async (top: string) =>
      (await tracePath(dirname(join(top, below)), text, (path) => readAsIfAt(top, from, path))).end;

    const end = await endBelow(to);
    const staysInside = isLiterallyWithin(end, to) || (await isWithin(end, root));
    if (staysInside || end === (await endBelow(origin))) continue;
    throw new Refusal(
      'unsafe-symlink',
      `The symbolic link ${quote(relative(dirname(to), join(to, below)))} would lead to a new ` +
        'place outside the shared folder. Leave it where it is, or delete it first',
    );
  }
}

/** The text of the symlink at `path`, if the entry at `from` stood at `top`. */
function readAsIfAt(top: string, from: string, path: string): Promise<string | undefined> {
  const actual = isLiterallyWithin(path, top) ? join(from, relative(top, path)) : path;
  return disk.readlink(actual).catch(unlessFault);
}
