// Room on the disks, and the trash giving way to what needs it.

import { setTimeout as sleep } from 'node:timers/promises';
import { filterOverlapping, Mutexes } from '../base/concurrency.ts';
import { reasonOf } from '../base/errors.ts';
import { HOUR, LIMITS, MiB } from '../base/limits.ts';
import { warn } from '../base/output.ts';
import { quote } from '../base/text.ts';
import { formatSize } from '../common/wording.ts';
import { disk, diskOf } from './disk/calls.ts';
import { diskTooFull, isDiskFull, unlessFault } from './disk/errors.ts';
import { settleDisk } from './disk/open-file.ts';
import type { Gate } from './gate/gate.ts';
import { measureSlot, measureSlots, type TrashEntry } from './trash/slots.ts';
import type { Trash } from './trash/trash.ts';

/** Bytes that the trash gave up and the disk did not get back, as when a snapshot holds them. */
type Shortage = { bytes: number; expectedRoom: number; since: number };

/** Less than this can hide behind a disk's own bookkeeping. */
const NOTICEABLE_BYTES = MiB;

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

  /** Throws `disk-full` unless the disk of `folder` has room, counting what the trash would give. */
  async check(gate: Gate, folder: string, bytes: number): Promise<void> {
    const shortfall = await this.measureShortfall(folder, bytes);
    if (shortfall <= 0 || shortfall <= (await this.measureSpare(gate, folder))) return;
    await this.reportTrash(folder);
    throw diskTooFull();
  }

  /** Takes from the trash until `arrived` bytes fit. Throws `disk-full` if the rest never could. */
  async makeRoom(gate: Gate, folder: string, arrived: number, remaining: number): Promise<void> {
    if ((await this.measureShortfall(folder, arrived)) <= 0) return;
    await this.purging.run(await diskOf(folder), async () => {
      await this.check(gate, folder, Math.max(arrived, remaining));
      const shortfall = await this.measureShortfall(folder, arrived);
      if (shortfall > 0 && !(await this.giveWay(gate, folder, shortfall))) throw diskTooFull();
    });
  }

  /** While the disk says it is full, takes one entry from the trash and runs `write` again. */
  async retryWhileFull<T>(gate: Gate, folder: string, write: () => Promise<T>): Promise<T> {
    while (true) {
      try {
        return await write();
      } catch (error) {
        if (!isDiskFull(error)) throw error;
        const giveWay = () => this.giveWay(gate, folder, 1);
        if (!(await this.purging.run(await diskOf(folder), giveWay))) throw error;
      }
    }
  }

  async measureShortfall(folder: string, bytes: number): Promise<number> {
    return bytes - (await this.measureRoom(folder));
  }

  /** `room` is what uploads may still take. Some network file systems report no size at all. */
  async measure(folder: string): Promise<{ room: number; used: number } | undefined> {
    const stats = await disk.statfs(folder);
    if (stats.blocks <= 0) return;

    const unit = stats.frsize || stats.bsize;
    const onePercent = Math.ceil((stats.blocks * unit) / 100);
    const reserve = this.minFree ?? Math.min(onePercent, 1024 * MiB);
    return { room: stats.bavail * unit - reserve, used: (stats.blocks - stats.bfree) * unit };
  }

  /** The bytes that the trash on the disk of `folder` would give up for this sender. */
  async measureSpare(gate: Gate, folder: string): Promise<number> {
    return measureSlots(await this.listSpare(gate, folder));
  }

  private async measureRoom(folder: string): Promise<number> {
    return (await this.measure(folder))?.room ?? Infinity;
  }

  /** What the sender put there or could delete for good: replaced before deleted, oldest first. */
  private async listSpare(gate: Gate, folder: string): Promise<TrashEntry[]> {
    const { name, since = 0, linkId } = gate.actor;
    if (linkId || (await this.isPurgingFutile(folder))) return [];

    const mayGo = async ({ user, names, deleted }: TrashEntry) =>
      (user === name && deleted >= since) || gate.mayManagePath(names, deleted);
    const entries = await filterOverlapping(await this.trash.listOnDisk(folder), mayGo);
    const rank = ({ reason }: TrashEntry) => (reason === 'replaced' ? 0 : 1);
    return entries.sort((a, b) => rank(a) - rank(b) || (a.id < b.id ? -1 : 1));
  }

  /** Purges entries that hold these bytes. False if there were none, or if that made no room. */
  private async giveWay(gate: Gate, folder: string, bytes: number): Promise<boolean> {
    const roomBefore = await this.measureRoom(folder);
    let freed = 0;
    let hasPurged = false;
    for (const entry of await this.listSpare(gate, folder)) {
      if (freed >= bytes) break;
      try {
        const size = await measureSlot(entry);
        await this.trash.purge(entry.slotPath);
        freed += size;
        hasPurged = true;
      } catch (error) {
        unlessFault(error);
        warn(`cannot remove ${quote(entry.slotPath)}: ${reasonOf(error)}`);
      }
    }
    if (hasPurged && (await this.confirmFreed(folder, roomBefore, freed))) return true;
    await this.reportTrash(folder);
    return false;
  }

  /** btrfs and ZFS report freed room late. Taking more meanwhile would empty the whole trash. */
  private async confirmFreed(folder: string, roomBefore: number, freed: number): Promise<boolean> {
    const key = await diskOf(folder);
    const expectedRoom = roomBefore + freed / 2;
    const bytes = freed + (this.shortages.get(key)?.bytes ?? 0);
    const isBack = async () => (await this.measureRoom(folder)) >= expectedRoom;

    const deadline = Date.now() + (bytes < NOTICEABLE_BYTES ? 0 : LIMITS.freeingMs);
    if (!(await isBack())) await settleDisk(folder);
    while (!(await isBack())) {
      if (Date.now() >= deadline) {
        this.shortages.set(key, { bytes, expectedRoom, since: Date.now() });
        return bytes < NOTICEABLE_BYTES;
      }
      await sleep(100);
    }
    this.shortages.delete(key);
    return true;
  }

  /** After a purge that made no room, none is tried until that room appears, or an hour is over. */
  private async isPurgingFutile(folder: string): Promise<boolean> {
    const key = await diskOf(folder);
    const shortage = this.shortages.get(key);
    if (!shortage || shortage.bytes < NOTICEABLE_BYTES) return false;

    const isRecent = Date.now() - shortage.since < HOUR;
    if (isRecent && (await this.measureRoom(folder)) < shortage.expectedRoom) return true;
    this.shortages.delete(key);
    return false;
  }

  private async reportTrash(folder: string): Promise<void> {
    const bytes = await measureSlots(await this.trash.listOnDisk(folder));
    if (bytes === 0) return;
    warn(`the disk of ${quote(folder)} is too full, and its trash holds ${formatSize(bytes)}`);
  }
}
