// The parts of the store, put together.

import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { MiB } from '../base/limits.ts';
import { describeMachine } from '../base/machine.ts';
import { Mutex } from '../base/mutex.ts';
import { listGrantSettings, type Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { Workload } from '../base/workload.ts';
import { attempt } from '../common/attempt.ts';
import { formatSize } from '../common/wording.ts';
import { Refusal } from '../http/refusal.ts';
import { canWrite, diskOf, isDiskFull } from './disk/calls.ts';
import { FolderFlusher } from './disk/flushing.ts';
import { STATE_NAME } from './disk/state.ts';
import { diskTooFull } from './errors.ts';
import type { Place } from './gate/place.ts';
import { openRoot } from './gate/shared-folder.ts';
import { type LinkRecord, type SignInRecord, TokenRecords } from './tokens/records.ts';
import { Trash } from './trash/trash.ts';
import { Drafts } from './writing/drafts.ts';
import { LockTable } from './writing/locks.ts';

/** The shared folder, and what one server holds in memory about it. */
export class Store {
  readonly settings: Settings;
  readonly top: Place;
  /** The shared folder's real path. */
  readonly root: string;
  /** When one file is shared, its name. `root` is then the folder that holds it. */
  readonly onlyFile: string | undefined;
  /** Somebody was given a right to write, but the disk does not allow it. */
  readonly isReadOnly: boolean;
  readonly acceptsWrites: boolean;
  readonly machine = describeMachine();
  readonly workload = new Workload();
  readonly locks = new LockTable();
  readonly flusher = new FolderFlusher();
  readonly drafts: Drafts;
  readonly trash: Trash;
  readonly signIns: TokenRecords<SignInRecord>;
  readonly links: TokenRecords<LinkRecord>;
  private readonly nameLock = new Mutex();
  private readonly roomLock = new Mutex();

  constructor(settings: Settings) {
    this.settings = settings;
    const isFile = attempt(() => fs.statSync(settings.folder).isFile());
    this.onlyFile = isFile ? basename(settings.folder) : undefined;
    this.top = openRoot(isFile ? dirname(settings.folder) : settings.folder);
    this.root = this.top.realPath;
    this.drafts = new Drafts(this.root, this.machine);
    this.trash = new Trash(this);

    const isWritable = !isFile && canWrite(this.root);
    const state = join(this.root, STATE_NAME);
    this.signIns = new TokenRecords(isWritable ? join(state, 'signins') : undefined);
    this.links = new TokenRecords(isFile ? undefined : join(state, 'links'));

    const given = [undefined, ...settings.user].flatMap((user) =>
      listGrantSettings(settings, user),
    );
    const wantsWrites = !isFile && given.some(({ rights }) => rights.some((r) => r !== 'read'));
    this.isReadOnly = wantsWrites && !isWritable;
    this.acceptsWrites = wantsWrites && !this.isReadOnly;
  }

  /** Runs `work` while no other request to this server changes a name, a lock or a property. */
  withNameLock<T>(work: () => T | Promise<T>): Promise<T> {
    return this.nameLock.run(work);
  }

  /** Throws 507 unless the disk of `folder` has room, counting what the trash could free. */
  async checkSpace(folder: string, bytes: number): Promise<void> {
    const shortfall = this.measureShortfall(folder, bytes);
    if (shortfall <= 0) return;
    const inTrash = (await this.trash.measureByDisk()).get(diskOf(folder)) ?? 0;
    if (shortfall > inTrash) throw diskTooFull();
  }

  /** Purges the oldest trash until `arrived` bytes fit. Throws 507 if the rest never could. */
  async makeRoom(folder: string, arrived: number, remaining: number): Promise<void> {
    if (this.measureShortfall(folder, arrived) <= 0) return;
    await this.roomLock.run(async () => {
      await this.checkSpace(folder, Math.max(arrived, remaining));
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
    return bytes - (this.measureSpace(folder)?.room ?? Infinity);
  }

  /** `room` is what uploads may still take. Some network file systems report no size at all. */
  measureSpace(folder: string): { room: number; used: number } | undefined {
    const stats: fs.StatsFs & { frsize?: number } = fs.statfsSync(folder);
    if (stats.blocks <= 0) return;

    const unit = stats.frsize || stats.bsize;
    const onePercent = Math.ceil((stats.blocks * unit) / 100);
    const reserve = this.settings.minFree ?? Math.min(onePercent, 1024 * MiB);
    return { room: stats.bavail * unit - reserve, used: (stats.blocks - stats.bfree) * unit };
  }

  /** Throws 413 for a file over `--max-size`. */
  checkSize(name: string, size: number): void {
    const { maxSize = Infinity } = this.settings;
    if (size <= maxSize) return;
    throw new Refusal(413, `${quote(name)} is too large: the limit is ${formatSize(maxSize)}`);
  }
}
