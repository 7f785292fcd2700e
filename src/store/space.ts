// Room on the disks, and the trash giving way to what needs it.

import * as fs from 'node:fs';
import { MiB } from '../base/limits.ts';
import { Mutex } from '../base/mutex.ts';
import { diskOf, isDiskFull } from './disk/calls.ts';
import { diskTooFull } from './errors.ts';
import type { Trash } from './trash/trash.ts';

export class Space {
  private readonly trash: Trash;
  private readonly minFree: number | undefined;
  private readonly purging = new Mutex();

  constructor(trash: Trash, minFree: number | undefined) {
    this.trash = trash;
    this.minFree = minFree;
  }

  /** Throws `NoRoom` unless the disk of `folder` has room, counting what the trash could free. */
  async check(folder: string, bytes: number): Promise<void> {
    const shortfall = this.measureShortfall(folder, bytes);
    if (shortfall <= 0) return;
    const inTrash = (await this.trash.measureByDisk()).get(diskOf(folder)) ?? 0;
    if (shortfall > inTrash) throw diskTooFull();
  }

  /** Purges the oldest trash until `arrived` bytes fit. Throws `NoRoom` if the rest never could. */
  async makeRoom(folder: string, arrived: number, remaining: number): Promise<void> {
    if (this.measureShortfall(folder, arrived) <= 0) return;
    await this.purging.run(async () => {
      await this.check(folder, Math.max(arrived, remaining));
      await this.trash.purgeOldest(folder, this.measureShortfall(folder, arrived));
    });
  }

  /** While the disk says it is full, purges the trash's oldest entry and runs `write` again. */
  async retryWhileFull<T>(folder: string, write: () => T | Promise<T>): Promise<T> {
    while (true) {
      try {
        return await write();
      } catch (error) {
        if (!isDiskFull(error) || !(await this.trash.purgeOldest(folder, 1))) throw error;
      }
    }
  }

  measureShortfall(folder: string, bytes: number): number {
    return bytes - (this.measure(folder)?.room ?? Infinity);
  }

  /** `room` is what uploads may still take. Some network file systems report no size at all. */
  measure(folder: string): { room: number; used: number } | undefined {
    const stats: fs.StatsFs & { frsize?: number } = fs.statfsSync(folder);
    if (stats.blocks <= 0) return;

    const unit = stats.frsize || stats.bsize;
    const onePercent = Math.ceil((stats.blocks * unit) / 100);
    const reserve = this.minFree ?? Math.min(onePercent, 1024 * MiB);
    return { room: stats.bavail * unit - reserve, used: (stats.blocks - stats.bfree) * unit };
  }
}
