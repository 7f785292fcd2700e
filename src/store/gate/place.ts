// What is at a path that has passed the gate.

import { basename, dirname, sep } from 'node:path';
import { LIMITS } from '../../base/limits.ts';
import { isRefusal, notFound, Refusal } from '../../base/refusal.ts';
import { NO_RIGHTS, type Right } from '../../base/rights.ts';
import { quote } from '../../base/text.ts';
import { disk, type Stats } from '../disk/calls.ts';
import { folderGone, isDiskFault, isMissing, refusalOf } from '../disk/errors.ts';
import { lstatIfQuick } from '../disk/listing.ts';
import { mounts } from '../disk/mounts.ts';
import { findRealPath } from '../disk/real-path.ts';

declare const passedGate: unique symbol;
/** A path that has passed the gate, and what was there at that moment. Only the gate makes one. */
export type Place = Readonly<{
  [passedGate]: true;
  parent: Place | undefined;
  name: string;
  /** How many names lead to it from the shared folder. */
  depth: number;
  /** Where the name itself is on disk. */
  entryPath: string;
  /** Where it leads: the same, unless the name is a symbolic link. */
  realPath: string;
  /** A `blocked` entry exists but cannot be served, and `problem` says why. */
  kind: 'file' | 'folder' | 'missing' | 'blocked';
  stats: Stats | undefined;
  problem: Error | undefined;
  /** What the actor may do there. */
  rights: readonly Right[];
}>;
/** A place where a file or a folder exists. */
export type Entry = Place & Readonly<{ kind: 'file' | 'folder'; stats: Stats }>;

export const BROKEN_SYMLINK = notFound('A broken link');
export const UNSHARED_SYMLINK = notFound('A link to something that is not shared');
export const OWN_FILE = notFound("The server's own file, which is not shared");
const SPECIAL_FILE = notFound('Neither a file nor a folder');

type StatOptions = {
  /** Whether a symlink to this real path is followed. */
  mayFollow(target: string): Promise<boolean>;
  /** Whether it is only for a row of its folder's listing, which must not wait for another disk. */
  isForListing?: boolean;
};

/** Asks the disk what is at `entryPath`. A fault becomes the `problem`. Rights come later. */
export async function statPlace(
  parent: Place | undefined,
  name: string,
  entryPath: string,
  depth: number,
  { mayFollow, isForListing }: StatOptions,
): Promise<{ -readonly [K in keyof Place]: Place[K] }> {
  let realPath = entryPath;
  let isSymlink = false;
  let stats: Place['stats'];
  let problem: Place['problem'];
  try {
    // A disk that is away or asleep is still listed, or a sync tool would take it for deleted.
    if (isForListing && mounts.isMountPoint(entryPath)) {
      stats = (await lstatIfQuick(entryPath)) ?? parent?.stats;
    } else if (!parent || parent.kind === 'folder') {
      stats = await disk.lstatIfExists(entryPath);
    }
    isSymlink = stats?.isSymbolicLink() ?? false;
    if (isSymlink) {
      realPath = await findRealPath(dirname(entryPath), basename(entryPath));
      if (await mayFollow(realPath)) stats = await disk.lstat(realPath);
      else problem = UNSHARED_SYMLINK;
    }
  } catch (error) {
    if (isSymlink && !isDiskFault(error)) problem = BROKEN_SYMLINK;
    else if (!isMissing(error)) problem = refusalOf(error) ?? (error as Error);
  }

  const kind = kindOf(stats);
  if (kind === 'blocked') problem ??= SPECIAL_FILE;
  const maxDepth = kind === 'folder' ? LIMITS.depth : LIMITS.depth + 1;
  if (depth > maxDepth) problem = tooDeep();

  const place = {
    parent,
    name,
    depth,
    entryPath,
    realPath,
    kind,
    stats,
    problem,
    rights: NO_RIGHTS,
  };
  return problem ? blockPlace(place as Place, problem) : (place as Place);
}

/** The same place, as one that cannot be served. */
export function blockPlace(place: Place, problem: Error): Place {
  return { ...place, realPath: place.entryPath, kind: 'blocked', stats: undefined, problem };
}

/** The top of an actor's paths. If a symlink has taken its place, that is not followed. */
export function statRoot(realPath: string, depth: number): Promise<Place> {
  return statPlace(undefined, '', realPath, depth, { mayFollow: async () => false });
}

export function childPath({ realPath }: Place, name: string): string {
  return realPath.endsWith(sep) ? realPath + name : realPath + sep + name;
}

/** Throws the reason, usually `not-found`, unless a file or a folder is there. */
export function toEntry(place: Place): Entry {
  if (isEntry(place)) return place;
  checkReachable(place);
  throw notFound();
}

function kindOf(stats: Stats | undefined): Place['kind'] {
  if (!stats) return 'missing';
  if (stats.isFile()) return 'file';
  return stats.isDirectory() ? 'folder' : 'blocked';
}

export function isEntry(place: Place | undefined): place is Entry {
  return place?.stats !== undefined;
}

/** The path of a place, as a client names it. */
export function namesOf(place: Place): string[] {
  return place.parent ? [...namesOf(place.parent), place.name] : [];
}

/** Throws for a place that could not be looked at. One that is merely not served passes. */
export function checkReachable({ problem }: Place): void {
  if (problem && !isRefusal(problem, 'not-found')) throw problem;
}

/** Throws for a place whose disk gave no answer, since something may be there. */
export function checkAnswered(place: Place | undefined): void {
  if (place?.problem && isDiskFault(place.problem)) throw place.problem;
}

/** The deepest folder of a path that exists already. Throws if a file is in the way. */
export function nearestFolder(place: Place): Place {
  if (place.kind === 'folder') return place;
  if (!place.parent) throw folderGone();
  checkReachable(place);
  if (place.depth > LIMITS.depth) throw tooDeep();
  if (place.kind === 'missing') return nearestFolder(place.parent);
  throw new Refusal('not-a-folder', `${quote(place.name)} is not a folder`);
}

/** Throws unless the folder that would hold `place` exists. */
export function checkParentExists({ parent }: Place, moreHint = ''): void {
  if (!parent || nearestFolder(parent) === parent) return;
  const words = `The folder ${quote(namesOf(parent).join('/'))} does not exist`;
  throw new Refusal('missing-folder', words, { hint: `${words}. Make it with MKCOL${moreHint}` });
}

export function tooDeep(): Refusal {
  return new Refusal('too-deep', `The path is too deep: at most ${LIMITS.depth} folders`);
}

/** May throw, to stop a change to this place. */
export type PlaceCheck = (place: Place) => Promise<void>;
