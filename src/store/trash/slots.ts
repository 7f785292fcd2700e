// How entries lie in the trash.
//
// Each has a folder there, its slot, which holds the entry under its own name and a record of where
// it was.

import { dirname, join } from 'node:path';
import { mapConcurrently } from '../../base/concurrency.ts';
import { ignoreCodes } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import { getOrMake } from '../../common/maps.ts';
import { disk, listNames, type Stats } from '../disk/calls.ts';
import { isWithin, namesBetween } from '../disk/equivalent-names.ts';
import { unlessFault } from '../disk/errors.ts';
import { isOtherVersion, isStateName, readJson, STATE_NAME } from '../disk/state.ts';
import { sumTree } from '../disk/trees.ts';

const TRASH_REASONS = ['deleted', 'replaced', 'expired', 'taken-back'] as const;
export type TrashReason = (typeof TRASH_REASONS)[number];

/** Nobody who may manage such an entry has chosen to let it go. */
export function isUnasked(reason: TrashReason): boolean {
  return reason === 'expired' || reason === 'taken-back';
}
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
async function readSlot(root: string, trash: string, id: string): Promise<TrashEntry | undefined> {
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
    reason: TRASH_REASONS.find((reason) => reason === record.reason) ?? 'deleted',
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
  const sizes = await mapConcurrently(entries, measureSlot);
  return sizes.reduce((sum, size) => sum + size, 0);
}

/** What one trash holds, as far as this server has read it. */
export class TrashContents {
  private readonly root: string;
  private readonly path: string;
  /** By id. A slot never changes, so it is read once. */
  private readonly entries = new Map<string, TrashEntry>();
  /** The entries by the path that they had. */
  private readonly byPath = new Map<string, Set<TrashEntry>>();
  private firstReading: Promise<unknown> | undefined;
  private searchedAt = -Infinity;

  constructor(root: string, path: string) {
    this.root = root;
    this.path = path;
  }

  /** The entries that are on the disk now. */
  async list(): Promise<TrashEntry[]> {
    const ids = await this.listNames();
    const unread = ids.filter((id) => !this.entries.has(id));
    await mapConcurrently(unread, (id) => this.read(id));
    return ids.flatMap((id) => this.entries.get(id) ?? []);
  }

  /** The names in the trash, slots or not. It forgets the entries that are no longer there. */
  async listNames(): Promise<string[]> {
    const gone = new Set(this.entries.keys());
    const names = await listNames(this.path);
    for (const name of names) gone.delete(name);
    for (const id of gone) this.forget(id);
    return names;
  }

  /** Reads the disk afresh, since another server may just have taken the entry. */
  async read(id: string): Promise<TrashEntry | undefined> {
    const entry = await readSlot(this.root, this.path, id);
    this.forget(id);
    if (!entry) return;

    this.entries.set(id, entry);
    getOrMake(this.byPath, entry.names.join('/'), () => new Set()).add(entry);
    return entry;
  }

  forget(id: string): void {
    const entry = this.entries.get(id);
    if (!entry) return;
    this.entries.delete(id);
    const path = entry.names.join('/');
    this.byPath.get(path)?.delete(entry);
    if (this.byPath.get(path)?.size === 0) this.byPath.delete(path);
  }

  /** The versions of the same file that the same user replaced, the oldest first. */
  async listVersions({ names, user }: TrashEntry): Promise<TrashEntry[]> {
    // Once only, or each save would cost as much as the trash has entries.
    this.firstReading ??= this.list().catch(() => {
      this.firstReading = undefined;
    });
    await this.firstReading;
    const isVersion = (other: TrashEntry) =>
      other.reason === 'replaced' && !other.isFolder && other.user === user;
    return this.listKnownAt(names).filter(isVersion).sort(compareAges);
  }

  /** The kept folders that were at or above this path, the oldest first. */
  async listHolders(names: string[]): Promise<TrashEntry[]> {
    const listKnown = () =>
      names
        .flatMap((_, index) => this.listKnownAt(names.slice(0, index + 1)))
        .filter(({ isFolder }) => isFolder);
    // Another server may have kept one. Many restores in a row look for that only now and then.
    if (!listKnown().length && performance.now() - this.searchedAt > LIMITS.trashSearchMs) {
      await this.list();
      this.searchedAt = performance.now();
    }
    return listKnown().sort(compareAges);
  }

  private listKnownAt(names: string[]): TrashEntry[] {
    return [...(this.byPath.get(names.join('/')) ?? [])];
  }
}

/** For `sort`: the oldest first. */
export function compareAges(a: TrashEntry, b: TrashEntry): number {
  return a.id < b.id ? -1 : 1;
}
