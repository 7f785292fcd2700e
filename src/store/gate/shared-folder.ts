// The folder that is served.

import * as fs from 'node:fs';
import { basename, dirname } from 'node:path';
import { codeOf, reasonOf, UsageError } from '../../base/errors.ts';
import { listGrantSettings, type Settings } from '../../base/settings.ts';
import { quote } from '../../base/text.ts';
import { attempt } from '../../common/attempt.ts';
import { canWrite } from '../disk/calls.ts';
import { lookAtTop, type Place } from './place.ts';

export type SharedFolder = Readonly<{
  top: Place;
  /** Its real path. */
  root: string;
  /** When one file is shared, its name. `root` is then the folder that holds it. */
  onlyFile: string | undefined;
  /** Whether the disk lets the server write there, and the whole folder is shared. */
  isWritable: boolean;
  /** Somebody was given a right to write, but the disk does not allow it. */
  isReadOnly: boolean;
  acceptsWrites: boolean;
  dotfiles: boolean;
  followSymlinks: boolean;
}>;

export function openSharedFolder(settings: Settings): SharedFolder {
  const { folder, dotfiles, followSymlinks } = settings;
  const isFile = attempt(() => fs.statSync(folder).isFile());
  const top = openTop(isFile ? dirname(folder) : folder);
  const isWritable = !isFile && canWrite(top.realPath);
  const wantsWrites = !isFile && givesRightToWrite(settings);
  return {
    top,
    root: top.realPath,
    onlyFile: isFile ? basename(folder) : undefined,
    isWritable,
    isReadOnly: wantsWrites && !isWritable,
    acceptsWrites: wantsWrites && isWritable,
    dotfiles,
    followSymlinks,
  };
}

function openTop(folder: string): Place {
  try {
    fs.opendirSync(folder).closeSync();
    return lookAtTop(fs.realpathSync.native(folder), 0);
  } catch (error) {
    const Failure = /ENOENT|ENOTDIR/.test(codeOf(error)) ? UsageError : Error;
    throw new Failure(`cannot serve the folder ${quote(folder)}: ${reasonOf(error)}`);
  }
}

function givesRightToWrite(settings: Settings): boolean {
  const given = [undefined, ...settings.user].flatMap((user) => listGrantSettings(settings, user));
  return given.some(({ rights }) => rights.some((right) => right !== 'read'));
}
