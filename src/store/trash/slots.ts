// How one entry lies in the trash.
//
// It has a folder there, its slot, which holds the entry under its own name and a record of where
// it was.

import { dirname, join } from 'node:path';
import { mapOverlapping } from '../../base/batches.ts';
import { ignoreCodes } from '../../base/errors.ts';
import { ignore } from '../../common/attempt.ts';
import { disk, type Stats } from '../disk/calls.ts';
import { unlessFault } from '../disk/errors.ts';
import { isWithin, namesBetween } from '../disk/spellings.ts';
import { isOtherVersion, isStateName, readJson, STATE_NAME } from '../disk/state.ts';
import { sumTree } from '../disk/trees.ts';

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
export async function readSlot(
  root: string,
  trash: string,
  id: string,
): Promise<TrashEntry | undefined> {
  const deleted = timeOfTrashId(id);
  if (deleted === undefined) return;
  const slotPath = join(trash, id);
  const name = await findKeptName(slotPath).catch(unlessFault);
  if (name === undefined) return;
  const record = await readTrashRecord(slotPath);
  if (isOtherVersion(record)) return;

  const keptPath = join(slotPath, name);
  const stats = await disk.lstatIfExists(keptPath).catch(unlessFault);
  if (!stats) return;

  const recorded = typeof record.path === 'string' ? record.path.split('/') : [''];
  const isSound = recorded.every((part) => !/^\.{0,2}$|\0/.test(part) && part.isWellFormed());
  const top = (await isWithin(trash, root)) ? namesBetween(root, dirname(trash)) : [];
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

export function readTrashRecord(slotPath: string): Promise<Record<string, unknown>> {
  return readJson(join(slotPath, TRASH_RECORD));
}

export async function findKeptName(slotPath: string): Promise<string | undefined> {
  return (await disk.readSmallFolder(slotPath)).find((name) => !isStateName(name));
}

export function timeOfTrashId(id: string): number | undefined {
  if (!TRASH_ID.test(id)) return;
  return Date.parse(id.replace(TRASH_ID, '$1-$2-$3T$4:$5:$6.$7Z')) || undefined;
}

/** It never fails: the sweeper removes what this leaves. */
export async function removeEmptySlot(slotPath: string): Promise<void> {
  const remove = async () => {
    if ((await findKeptName(slotPath)) !== undefined) return;
    await disk.unlinkSmall(join(slotPath, TRASH_RECORD)).catch(ignoreCodes(/ENOENT/));
    await disk.rmdir(slotPath);
  };
  await remove().catch(ignore);
}

/** A file that has another name too frees nothing. */
export async function measureSlot(entry: TrashEntry): Promise<number> {
  const freedBy = (stats: Stats) => (stats.isFile() && stats.nlink > 1 ? 0 : stats.blocks * 512);
  entry.diskBytes ??= await sumTree(entry.slotPath, freedBy);
  return entry.diskBytes;
}

export async function measureSlots(entries: TrashEntry[]): Promise<number> {
  const sizes = await mapOverlapping(entries, measureSlot);
  return sizes.reduce((sum, size) => sum + size, 0);
}
