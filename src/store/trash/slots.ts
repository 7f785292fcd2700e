// How one entry lies in the trash.
//
// It has a folder there, its slot, which holds the entry under its own name and a record of where
// it was.

import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt } from '../../common/attempt.ts';
import { lstatIfExists, sumTree } from '../disk/calls.ts';
import { isWithin, namesBetween } from '../disk/spellings.ts';
import { isOtherVersion, isStateName, readJson, STATE_NAME } from '../disk/state.ts';

export type TrashReason = 'deleted' | 'replaced';
export type TrashRecord = {
  version: number;
  path: string;
  reason: TrashReason;
  user?: string | undefined;
  /** The entry's WebDAV properties. */
  properties?: Record<string, string>;
};
export type TrashEntry = {
  id: string;
  slotPath: string;
  /** Where the entry itself is now, and its path in the shared folder before that. */
  keptPath: string;
  names: string[];
  isFolder: boolean;
  size: number | null;
  deleted: number;
  reason: TrashReason;
  user: string | undefined;
  /** What removing it would free, once that has been measured. */
  diskBytes?: number;
};

export const TRASH_RECORD = `${STATE_NAME}-record.json`;
/** The time in UTC and a random part. An entry expires by its id, even if its record is damaged. */
const TRASH_ID = /^(\d{4})(\d\d)(\d\d)-(\d\d)(\d\d)(\d\d)-(\d{3})-[0-9a-f]{12}$/;

/** Nothing for a slot that holds no entry. A damaged record restores beside the trash. */
export function readSlot(root: string, trash: string, id: string): TrashEntry | undefined {
  const deleted = timeOfTrashId(id);
  if (deleted === undefined) return;
  const slotPath = join(trash, id);
  const name = attempt(() => findKeptName(slotPath));
  const record = readTrashRecord(slotPath);
  if (name === undefined || isOtherVersion(record)) return;

  const keptPath = join(slotPath, name);
  const stats = attempt(() => lstatIfExists(keptPath));
  if (!stats) return;

  const recorded = typeof record.path === 'string' ? record.path.split('/') : [''];
  const isSound = recorded.every((part) => !/^\.{0,2}$|\0/.test(part) && part.isWellFormed());
  const top = isWithin(trash, root) ? namesBetween(root, dirname(trash)) : [];
  return {
    id,
    slotPath,
    keptPath,
    names: isSound ? recorded : [...top, name],
    isFolder: stats.isDirectory(),
    size: stats.isDirectory() ? null : stats.size,
    deleted,
    reason: record.reason === 'replaced' ? 'replaced' : 'deleted',
    user: typeof record.user === 'string' ? record.user : undefined,
  };
}

export function readTrashRecord(slotPath: string): Record<string, unknown> {
  return readJson(join(slotPath, TRASH_RECORD));
}

export function findKeptName(slotPath: string): string | undefined {
  return fs.readdirSync(slotPath).find((name) => !isStateName(name));
}

export function timeOfTrashId(id: string): number | undefined {
  if (!TRASH_ID.test(id)) return;
  return Date.parse(id.replace(TRASH_ID, '$1-$2-$3T$4:$5:$6.$7Z')) || undefined;
}

export function removeEmptySlot(slotPath: string): void {
  attempt(() => {
    if (findKeptName(slotPath) !== undefined) return;
    fs.rmSync(join(slotPath, TRASH_RECORD), { force: true });
    fs.rmdirSync(slotPath);
  });
}

/** A file that has another name too frees nothing. */
export async function measureSlot(entry: TrashEntry): Promise<number> {
  const freedBy = (stats: fs.Stats) => (stats.isFile() && stats.nlink > 1 ? 0 : stats.blocks * 512);
  entry.diskBytes ??= await sumTree(entry.slotPath, freedBy);
  return entry.diskBytes;
}
