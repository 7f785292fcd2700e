// What the trash holds, and when that goes for good.

import { dirname, join } from 'node:path';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { inBatches } from '../../base/batches.ts';
import { ignoreCodes, reasonOf } from '../../base/errors.ts';
import { randomId } from '../../base/ids.ts';
import { DAY, LIMITS } from '../../base/limits.ts';
import { warn } from '../../base/output.ts';
import { DEFAULT_TRASH_DAYS } from '../../base/settings.ts';
import { quote } from '../../base/text.ts';
import { attempt, ignore } from '../../common/attempt.ts';
import { diskOf, listNames, removeTree, rename } from '../disk/calls.ts';
import { DRAFT_NAME, isOtherVersion } from '../disk/state.ts';
import { type Drafts, sweepDraft } from '../writing/drafts.ts';
import { TrashFolders } from './folders.ts';
import {
  findKeptName,
  measureSlot,
  readSlot,
  readTrashRecord,
  type TrashEntry,
  timeOfTrashId,
} from './slots.ts';

/** The trashes of all disks in the shared folder. It checks no rights: its callers do. */
export class Trash {
  readonly isOn: boolean;
  /** With the trash off, what is in it already stays for the usual time. */
  readonly keepMs: number;
  readonly folders: TrashFolders;
  private readonly root: string;
  private readonly drafts: Drafts;
  /** By trash and id. A slot never changes, so it is read once. */
  private readonly known = new Map<string, Map<string, TrashEntry>>();
  private lastTime = 0;

  constructor(root: string, drafts: Drafts, days: number) {
    this.isOn = days > 0;
    this.keepMs = (days || DEFAULT_TRASH_DAYS) * DAY;
    this.folders = new TrashFolders(root);
    this.root = root;
    this.drafts = drafts;
  }

  /** Every entry that has not expired, the newest first. */
  async list(): Promise<TrashEntry[]> {
    const entries: TrashEntry[] = [];
    for (const trash of this.folders.list()) {
      const before = this.known.get(trash);
      const now = new Map<string, TrashEntry>();
      for (const id of await listNames(trash)) {
        let entry = before?.get(id);
        if (!entry) {
          entry = readSlot(this.root, trash, id);
          if (now.size % 64 === 0) await letOthersRun();
        }
        if (entry) now.set(id, entry);
        if (entry && !this.isExpired(entry.deleted)) entries.push(entry);
      }
      this.known.set(trash, now);
    }
    return entries.sort((a, b) => (a.id < b.id ? 1 : -1));
  }

  /** Reads the disk afresh, since another server may just have taken the entry. */
  find(id: string): TrashEntry | undefined {
    for (const trash of this.folders.list()) {
      const entry = readSlot(this.root, trash, id);
      if (entry && !this.isExpired(entry.deleted)) return entry;
      this.known.get(trash)?.delete(id);
    }
  }

  /** Removes a slot for good. It is hidden in one step, so that nobody restores half of it. */
  async purge(slotPath: string): Promise<void> {
    const hidden = this.drafts.newPath(dirname(slotPath));
    await rename(slotPath, hidden).catch(ignoreCodes(/ENOENT/));
    try {
      await removeTree(hidden, { force: true });
    } catch (error) {
      await rename(hidden, slotPath).catch(ignore);
      throw error;
    }
  }

  /** The bytes that emptying the trash would free, for each disk. */
  async measureByDisk(): Promise<Map<number, number>> {
    const sums = new Map<number, number>();
    for (const [device, entry] of await this.listWithDisks()) {
      sums.set(device, (sums.get(device) ?? 0) + (await measureSlot(entry)));
    }
    return sums;
  }

  /** Purges the oldest entries on a folder's disk to free these bytes. False if there were none. */
  async purgeOldest(folder: string, bytes: number): Promise<boolean> {
    const wanted = diskOf(folder);
    let freed = 0;
    let hasPurged = false;
    for (const [device, entry] of (await this.listWithDisks()).reverse()) {
      if (freed >= bytes) break;
      if (device !== wanted) continue;
      try {
        const size = await measureSlot(entry);
        await this.purge(entry.slotPath);
        freed += size;
        hasPurged = true;
      } catch (error) {
        warn(`cannot remove ${quote(entry.slotPath)}: ${reasonOf(error)}`);
      }
    }
    return hasPurged;
  }

  /** Removes the entries that have expired, and what a crash or an admin's `mv` has left. */
  async sweep(): Promise<void> {
    for (const trash of this.folders.list()) {
      for (const batch of inBatches(await listNames(trash))) {
        for (const name of batch) await this.sweepSlot(trash, name).catch(ignore);
        await letOthersRun();
      }
    }
  }

  /** Ids from one server sort in the order that they were made. */
  newId(): string {
    this.lastTime = Math.max(Date.now(), this.lastTime + 1);
    const time = new Date(this.lastTime).toISOString().replace(/[-:Z]/g, '').replace(/[T.]/g, '-');
    return `${time}-${randomId().slice(0, 12)}`;
  }

  private async sweepSlot(trash: string, name: string): Promise<void> {
    const path = join(trash, name);
    if (DRAFT_NAME.test(name)) return sweepDraft(path);
    const deleted = timeOfTrashId(name);
    if (deleted === undefined) return;

    // A young empty slot may be about to get its entry.
    const isEmpty = findKeptName(path) === undefined;
    if (isEmpty) this.known.get(trash)?.delete(name);
    const isOver =
      this.isExpired(deleted) || (isEmpty && Date.now() - deleted > LIMITS.draftIdleMs);
    if (isOver && !isOtherVersion(readTrashRecord(path))) await this.purge(path);
  }

  private isExpired(deleted: number): boolean {
    return Date.now() - deleted > this.keepMs;
  }

  private async listWithDisks(): Promise<[device: number, entry: TrashEntry][]> {
    const devices = new Map(this.folders.list().map((t) => [t, attempt(() => diskOf(t))]));
    return (await this.list()).map((entry) => [devices.get(dirname(entry.slotPath)) ?? -1, entry]);
  }
}
