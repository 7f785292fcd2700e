// The folder that is served.

import { basename, dirname, isAbsolute } from 'node:path';
import { filterOverlapping } from '../../base/batches.ts';
import { codeOf, reasonOf, UsageError } from '../../base/errors.ts';
import { listGrantSettings, type Settings } from '../../base/settings.ts';
import { quote } from '../../base/text.ts';
import { ignore } from '../../common/attempt.ts';
import { disk } from '../disk/calls.ts';
import { checkFolderOpens } from '../disk/listing.ts';
import { mounts } from '../disk/mounts.ts';
import { findRealPath } from '../disk/real-path.ts';
import { isSpeltWithin } from '../disk/spellings.ts';
import { listStateHomes } from '../disk/state.ts';
import { lookAtTop, type Place } from './place.ts';

export type SharedFolder = Readonly<{
  top: Place;
  /** Its real path. */
  root: string;
  /** When one file is shared, its name. `root` is then the folder that holds it. */
  onlyFile: string | undefined;
  /** Whether the disk lets the server write there, and the whole folder is shared. */
  isWritable: boolean;
  /** The top if it is writable, and otherwise the writable disks that are mounted below it. */
  writable: readonly string[];
  /** Somebody was given a right to write, but no disk allows it. */
  isReadOnly: boolean;
  acceptsWrites: boolean;
  dotfiles: boolean;
  followSymlinks: boolean;
}>;

export async function openSharedFolder(settings: Settings): Promise<SharedFolder> {
  const { folder, dotfiles, followSymlinks } = settings;
  const given = await findGivenPath(folder).then(disk.lstat).catch(ignore);
  const isFile = given?.isFile() ?? false;
  const top = await openTop(isFile ? dirname(folder) : folder);
  const root = top.realPath;
  for (const mount of mounts.below(root)) mount.isExpected = true;

  const writable = isFile ? [] : await findWritable(root);
  const wantsWrites = !isFile && givesRightToWrite(settings);
  return {
    top,
    root,
    onlyFile: isFile ? basename(folder) : undefined,
    isWritable: writable.includes(root),
    writable,
    isReadOnly: wantsWrites && writable.length === 0,
    acceptsWrites: wantsWrites && writable.length > 0,
    dotfiles,
    followSymlinks,
  };
}

/** Whether a right to write can be given there. */
export function isOnWritableDisk({ isWritable, writable }: SharedFolder, { realPath }: Place) {
  return isWritable || writable.some((folder) => isSpeltWithin(realPath, folder));
}

async function findGivenPath(path: string): Promise<string> {
  return findRealPath(isAbsolute(path) ? path : process.cwd(), path);
}

async function openTop(folder: string): Promise<Place> {
  try {
    const root = await findGivenPath(folder);
    await checkFolderOpens(root);
    return await lookAtTop(root, 0);
  } catch (error) {
    const Failure = /ENOENT|ENOTDIR/.test(codeOf(error)) ? UsageError : Error;
    throw new Failure(`cannot serve the folder ${quote(folder)}: ${reasonOf(error)}`);
  }
}

async function findWritable(root: string): Promise<string[]> {
  if (await disk.canWrite(root)) return [root];
  const isWritableFolder = async (path: string) =>
    (await disk.canWrite(path)) && (await disk.lstat(path)).isDirectory();
  return filterOverlapping(listStateHomes(root), (path) =>
    isWritableFolder(path).catch(() => false),
  );
}

function givesRightToWrite(settings: Settings): boolean {
  const given = [undefined, ...settings.user].flatMap((user) => listGrantSettings(settings, user));
  return given.some(({ rights }) => rights.some((right) => right !== 'read'));
}
