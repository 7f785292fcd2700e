// Free space on the disks, and evicting entries from the trash for what needs it.

import { setTimeout as sleep } from 'node:timers/promises';
import { filterConcurrently, Mutexes } from '../base/concurrency.ts';
import { reasonOf } from '../base/errors.ts';
import { LIMITS, MiB } from '../base/limits.ts';
import { warn } from '../base/output.ts';
import { quote } from '../base/text.ts';
import { formatSize } from '../common/wording.ts';
import { disk, diskOf } from './disk/calls.ts';
import { diskTooFull, isDiskFull, unlessFault } from './disk/errors.ts';
import { settleDisk } from './disk/open-file.ts';
import type { Gate } from './gate/gate.ts';
import {
  compareAges,
  isUnasked,
  measureSlot,
  measureSlots,
  type TrashEntry,
  type TrashReason,
} from './trash/slots.ts';
import type { Trash } from './trash/trash.ts';

/** Bytes that were evicted and that the disk did not get back, as when a snapshot holds them. */
type Shortage = { bytes: number; expectedFree: number; since: number };

/** Less than this can hide behind a disk's own bookkeeping. */
const NOTICEABLE_BYTES = MiB;

const EVICTION_ORDER: TrashReason[] = ['taken-back', 'replaced', 'expired', 'deleted'];

export class Space {
  private readonly trash: Trash;
  private readonly minFree: number | undefined;
  /** Both by `diskOf`. */
  private readonly purging = new Mutexes<string>();
  private readonly shortages = new Map<string, Shortage>();

  constructor(trash: Trash, minFree: number | undefined) {
    this.trash = trash;
    this.minFree = minFree;
  }

  /** Throws `disk-full` unless the disk of `folder` has space, counting what could be evicted. */
  async check(gate: Gate, folder: string, bytes: number): Promise<void> {
    const shortfall = await this.measureShortfall(folder, bytes);
    if (shortfall <= 0 || shortfall <= (await this.measureEvictable(gate, folder))) return;
    await this.reportTrash(folder);
    throw diskTooFull();
  }

  /** Evicts until `arrived` bytes fit. Throws `disk-full` if the rest never could. */
  async makeSpace(gate: Gate, folder: string, arrived: number, remaining: number): Promise<void> {
    if ((await this.measureShortfall(folder, arrived)) <= 0) return;
    await this.purging.run(await diskOf(folder), async () => {
      await this.check(gate, folder, Math.max(arrived, remaining));
      const shortfall = await this.measureShortfall(folder, arrived);
      if (shortfall > 0 && !(await this.evict(gate, folder, shortfall))) throw diskTooFull();
    });
  }

  /** While the disk says it is full, evicts one entry and runs `write` again. */
  async retryWhileFull<T>(gate: Gate, folder: string, write: () => Promise<T>): Promise<T> {
    while (true) {
      try {
        return await write();
      } catch (error) {
        if (!isDiskFull(error)) throw error;
        const evict = () => this.evict(gate, folder, 1);
        if (!(await this.purging.run(await diskOf(folder), evict))) throw error;
      }
    }
  }

  async measureShortfall(folder: string, bytes: number): Promise<number> {
    return bytes - (await this.measureFree(folder));
  }

  /** `free` is what uploads may still take. Some network file systems report no size at all. */
  async measure(folder: string): Promise<{ free: number; used: number } | undefined> {
    const stats = await disk.statfs(folder);
    if (stats.blocks <= 0) return;

    // On a bind mount of Docker Desktop, `bsize` is 256 times too large.
    const unit = stats.frsize || stats.bsize;
    const share = Math.ceil((stats.blocks * unit * LIMITS.reservePercent) / 100);
    const reserve = this.minFree ?? Math.min(share, LIMITS.reserveBytes);
    return { free: stats.bavail * unit - reserve, used: (stats.blocks - stats.bfree) * unit };
  }

  /** The bytes that this sender could evict from the trash on the disk of `folder`. */
  async measureEvictable(gate: Gate, folder: string): Promise<number> {
    return measureSlots(await this.listEvictable(gate, folder));
  }

  private async measureFree(folder: string): Promise<number> {
    return (await this.measure(folder))?.free ?? Infinity;
  }

  /** What the sender put there, or could purge: by their reason, and then the oldest first. */
  private async listEvictable(gate: Gate, folder: string): Promise<TrashEntry[]> {
    const { name, since = 0, shareLinkId } = gate.actor;
    if (shareLinkId || (await this.isEvictionPaused(folder))) return [];

    const mayGo = async ({ user, names, deleted, reason }: TrashEntry) =>
      (user === name && deleted >= since && !isUnasked(reason)) ||
      gate.mayManagePath(names, deleted);
    const entries = await filterConcurrently(await this.trash.listOnDisk(folder), mayGo);
    const rank = ({ reason }: TrashEntry) => EVICTION_ORDER.indexOf(reason);
    return entries.sort((a, b) => rank(a) - rank(b) || compareAges(a, b));
  }

  /** Purges entries that hold these bytes. False if there were none, or if that made no space. */
  private async evict(gate: Gate, folder: string, bytes: number): Promise<boolean> {
    const freeBefore = await this.measureFree(folder);
    let freed = 0;
    let hasPurged = false;
    for (const entry of await this.listEvictable(gate, folder)) {
      if (freed >= bytes) break;
      try {
        const size = await measureSlot(entry);
        await this.trash.purge(entry.slotPath);
        warn(`evicted ${quote(entry.names.join('/'))} from the trash, to free ${formatSize(size)}`);
        freed += size;
        hasPurged = true;
      } catch (error) {
        unlessFault(error);
        warn(`cannot remove ${quote(entry.slotPath)}: ${reasonOf(error)}`);
      }
    }
    if (hasPurged && (await this.confirmFreed(folder, freeBefore, freed))) return true;
    await this.reportTrash(folder);
    return false;
  }

  /** btrfs and ZFS report freed space late. Taking more meanwhile would empty the whole trash. */
  private async confirmFreed(folder: string, freeBefore: number, freed: number): Promise<boolean> {
    const key = await diskOf(folder);
    const expectedFree = freeBefore + freed / 2;
    const bytes = freed + (this.shortages.get(key)?.bytes ?? 0);
    const isBack = async () => (await this.measureFree(folder)) >= expectedFree;

    const deadline = Date.now() + (bytes < NOTICEABLE_BYTES ? 0 : LIMITS.freeingMs);
    if (!(await isBack())) await settleDisk(folder);
    while (!(await isBack())) {
      if (Date.now() >= deadline) {
        this.shortages.set(key, { bytes, expectedFree, since: Date.now() });
        return bytes < NOTICEABLE_BYTES;
      }
      await sleep(100);
    }
    this.shortages.delete(key);
    return true;
  }

  /** After a purge that made no space, none is tried until that space appears, or for a while. */
  private async isEvictionPaused(folder: string): Promise<boolean> {
    const key = await diskOf(folder);
    const shortage = this.shortages.get(key);
    if (!shortage || shortage.bytes < NOTICEABLE_BYTES) return false;

    const isRecent = Date.now() - shortage.since < LIMITS.evictionPauseMs;
    if (isRecent && (await this.measureFree(folder)) < shortage.expectedFree) return true;
    this.shortages.delete(key);
    return false;
  }

  private async reportTrash(folder: string): Promise<void> {
    const bytes = await measureSlots(await this.trash.listOnDisk(folder));
    if (bytes === 0) return;
    warn(`the disk of ${quote(folder)} is too full, and its trash holds ${formatSize(bytes)}`);
  }
}
