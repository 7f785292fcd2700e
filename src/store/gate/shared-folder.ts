// The folder that is served, and the names in it that no client sees or uses.

import { basename, dirname, isAbsolute, join } from 'node:path';
import { filterConcurrently } from '../../base/concurrency.ts';
import { codeOf, reasonOf, UsageError } from '../../base/errors.ts';
import { findSelfSignedFile } from '../../base/machine.ts';
import { compileGlob } from '../../base/parsers.ts';
import { listGrantSettings, type Settings } from '../../base/settings.ts';
import { quote } from '../../base/text.ts';
import { ignore } from '../../common/attempt.ts';
import { disk } from '../disk/calls.ts';
import { foldPath, isLiterallyWithin } from '../disk/equivalent-names.ts';
import { checkFolderOpens } from '../disk/listing.ts';
import { mounts } from '../disk/mounts.ts';
import { findRealPath, tracePath } from '../disk/real-path.ts';
import { isStateName, listStateHomes } from '../disk/state.ts';
import { OwnFiles, type OwnPath } from './own-files.ts';
import { type Place, statRoot } from './place.ts';

export type SharedFolder = FixedFacts & AccessFacts;

/** What holds from the start to the stop. */
type FixedFacts = Readonly<{
  top: Place;
  /** Its real path. */
  root: string;
  /** When one file is shared, its name. `root` is then the folder that holds it. */
  onlyFile: string | undefined;
  /** Whether the disk lets the server write there, and the whole folder is shared. */
  isWritable: boolean;
  /** The top if it is writable, and otherwise the writable disks that are mounted below it. */
  writable: readonly string[];
  whyHidden: NameRule;
  ownFiles: OwnFiles;
  followSymlinks: boolean;
}>;

/** What a reload may change. */
type AccessFacts = Readonly<{
  /** Somebody was given a right to write, but no disk allows it. */
  isReadOnly: boolean;
  acceptsWrites: boolean;
  /** The text of the symlink, if any, at each path that may be looked at to find a granted one. */
  stepsToGrants: ReadonlyMap<string, string | undefined>;
}>;

export async function openSharedFolder(settings: Settings): Promise<SharedFolder> {
  const { folder, followSymlinks } = settings;
  const given = await findGivenPath(folder).then(disk.lstat).catch(ignore);
  const isFile = given?.isFile() ?? false;
  const top = await openTop(isFile ? dirname(folder) : folder);
  const root = top.realPath;
  for (const mount of mounts.below(root)) mount.isExpected = true;

  const writable = isFile ? [] : await findWritable(root);
  const onlyFile = isFile ? basename(folder) : undefined;
  const fixed = {
    top,
    root,
    onlyFile,
    isWritable: writable.includes(root),
    writable,
    whyHidden: makeNameRule(settings, onlyFile),
    ownFiles: new OwnFiles(root, listOwnPaths(settings)),
    followSymlinks,
  };
  const shared = await reopenSharedFolder(fixed, settings);
  if (onlyFile && (await shared.ownFiles.isSecret(await findGivenPath(folder), given))) {
    throw new UsageError(`cannot share ${quote(onlyFile)}: it is the server's config file or key`);
  }
  return shared;
}

function listOwnPaths({ config, https, tlsCert, tlsKey }: Settings): OwnPath[] {
  const key = tlsKey ?? (https ? findSelfSignedFile() : undefined);
  const secrets = [config, key].flatMap((path) => (path ? { path, isSecret: true } : []));
  return tlsCert ? [...secrets, { path: tlsCert, isSecret: false }] : secrets;
}

/** The same folder, under the users and grants of these settings. */
export async function reopenSharedFolder(
  fixed: FixedFacts,
  settings: Settings,
): Promise<SharedFolder> {
  const { root, onlyFile, writable } = fixed;
  await fixed.ownFiles.refresh();
  const wantsWrites = !onlyFile && givesRightToWrite(settings);
  return {
    ...fixed,
    isReadOnly: wantsWrites && writable.length === 0,
    acceptsWrites: wantsWrites && writable.length > 0,
    stepsToGrants: await traceGrantedPaths(root, settings),
  };
}

async function traceGrantedPaths(root: string, { grant }: Settings) {
  const steps = new Map<string, string | undefined>();
  for (const granted of new Set(grant.map(({ names }) => join(...names)))) {
    for (const { path, symlinkText, rest } of (await tracePath(root, granted)).steps) {
      steps.set(path, symlinkText);
      // If a folder takes the place of a symlink, the rest of the path goes through that.
      let below = path;
      for (const name of rest) {
        below = join(below, name);
        if (!steps.has(below)) steps.set(below, undefined);
      }
    }
  }
  return steps;
}

/** Whether a right to write can be given there. */
export function isOnWritableDisk({ isWritable, writable }: SharedFolder, { realPath }: Place) {
  return isWritable || writable.some((folder) => isLiterallyWithin(realPath, folder));
}

async function findGivenPath(path: string): Promise<string> {
  return findRealPath(isAbsolute(path) ? path : process.cwd(), path);
}

async function openTop(folder: string): Promise<Place> {
  try {
    const root = await findGivenPath(folder);
    await checkFolderOpens(root);
    return await statRoot(root, 0);
  } catch (error) {
    const Failure = /ENOENT|ENOTDIR/.test(codeOf(error)) ? UsageError : Error;
    throw new Failure(`cannot serve the folder ${quote(folder)}: ${reasonOf(error)}`);
  }
}

async function findWritable(root: string): Promise<string[]> {
  if (await disk.canWrite(root)) return [root];
  const isWritableFolder = async (path: string) =>
    (await disk.canWrite(path)) && (await disk.lstat(path)).isDirectory();
  return filterConcurrently(listStateHomes(root), (path) =>
    isWritableFolder(path).catch(() => false),
  );
}

function givesRightToWrite(settings: Settings): boolean {
  const given = [undefined, ...settings.user].flatMap((user) => listGrantSettings(settings, user));
  return given.some(({ rights }) => rights.some((right) => right !== 'read'));
}

/** Says why a name is hidden, as in `"x" is reserved`. Nothing for a name that is not. */
type NameRule = (name: string) => string | undefined;

/** `onlyFile` was asked for by name, so it is served whatever it is called. */
export function makeNameRule({ dotfiles, hide }: Settings, onlyFile: string | undefined): NameRule {
  const patterns = hide.map(compileGlob);
  const matches = (name: string) => patterns.some((pattern) => pattern.test(name.normalize()));

  return (name) => {
    const isDotName = name[0] === '.';
    if (isDotName && isStateName(name)) return 'is reserved';
    if (name === onlyFile) return;
    if (isDotName && !dotfiles) return 'starts with a dot, which needs --dotfiles';
    // Folded too, since some disks serve an entry under equivalent names, such as `a.bak.`.
    if (hide.length && (matches(name) || matches(foldPath(name)))) return 'is hidden by --hide';
  };
}
