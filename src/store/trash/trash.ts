// What the trash holds, and when that goes permanently: by age, or as one version too many.

import { basename, dirname, join } from 'node:path';
import { filterConcurrently, mapConcurrently, waitAtMost } from '../../base/concurrency.ts';
import { ignoreCodes } from '../../base/errors.ts';
import { randomId } from '../../base/ids.ts';
import { DAY, LIMITS } from '../../base/limits.ts';
import { DEFAULT_TRASH_DAYS } from '../../base/settings.ts';
import { ignore } from '../../common/attempt.ts';
import { getOrMake } from '../../common/maps.ts';
import { disk, diskOf } from '../disk/calls.ts';
import { DRAFT_NAME, isOtherVersion } from '../disk/state.ts';
import { holdsMount, mountInTheWay, removeTree } from '../disk/trees.ts';
import { type Drafts, sweepDraft } from '../drafts/drafts.ts';
import { holdSameBytes } from '../reading/files.ts';
import { TrashFolders } from './folders.ts';
import {
  compareAges,
  findKeptName,
  readTrashRecord,
  TrashContents,
  type TrashEntry,
  type TrashReason,
  timeOfTrashId,
} from './slots.ts';

/** The random part of such an entry's id starts so. A quota then need not read every record. */
const TAKEN_BACK_MARK = 'bac';

/** The trashes of all disks in the shared folder. It checks no rights: its callers do. */
export class Trash {
  readonly isOn: boolean;
  /** With the trash off, what is in it already stays for the usual time. */
  readonly keepMs: number;
  readonly folders: TrashFolders;
  private readonly root: string;
  private readonly drafts: Drafts;
  private readonly contents = new Map<string, TrashContents>();
  private lastTime = 0;

  constructor(root: string, drafts: Drafts, days: number) {
    this.isOn = days > 0;
    this.keepMs = (days || DEFAULT_TRASH_DAYS) * DAY;
    this.folders = new TrashFolders(root);
    this.root = root;
    this.drafts = drafts;
  }

  /** Every entry that has not expired, the newest first. A disk that is away is left out. */
  async list(): Promise<TrashEntry[]> {
    const trashes = await this.folders.list();
    const lists = await Promise.all(trashes.map((trash) => this.listIn(trash).catch(() => [])));
    // A folder that is mounted twice shows its trash twice.
    const byId = new Map(lists.flat().map((entry) => [entry.id, entry]));
    return [...byId.values()].sort(compareAges).reverse();
  }

  /** The entries that take space on the disk of `folder`, in no order. It asks no other disk. */
  async listOnDisk(folder: string): Promise<TrashEntry[]> {
    const trashes = await this.findTrashesOnDisk(folder);
    return (await mapConcurrently(trashes, (trash) => this.listIn(trash))).flat();
  }

  /** The same for the files that their senders have taken back. */
  async listTakenBack(folder: string): Promise<TrashEntry[]> {
    const entries: (TrashEntry | undefined)[] = [];
    for (const trash of await this.findTrashesOnDisk(folder)) {
      const contents = this.contentsOf(trash);
      const ids = (await contents.listNames()).filter((id) => id.includes(`-${TAKEN_BACK_MARK}`));
      for (const entry of await mapConcurrently(ids, (id) => contents.read(id)))
        entries.push(entry);
    }
    return entries.flatMap((entry) =>
      entry?.reason === 'taken-back' && !this.isExpired(entry.deleted) ? entry : [],
    );
  }

  /** It does not wait for the other disks once it has the entry. */
  async find(id: string): Promise<TrashEntry | undefined> {
    const findIn = async (trash: string) => {
      const entry = await this.contentsOf(trash).read(id);
      return entry && !this.isExpired(entry.deleted) ? entry : Promise.reject();
    };
    const trashes = await this.folders.list();
    return Promise.any(trashes.map(findIn)).catch(({ errors }: AggregateError) => {
      const fault: unknown = errors.find(Boolean);
      if (fault) throw fault;
      return undefined;
    });
  }

  /** Reads the disk afresh. Nothing if the slot holds no entry by now. */
  read(slotPath: string): Promise<TrashEntry | undefined> {
    return this.contentsOf(dirname(slotPath)).read(basename(slotPath));
  }

  contentsOf(trash: string): TrashContents {
    return getOrMake(this.contents, trash, () => new TrashContents(this.root, trash));
  }

  /** Hides a slot in one step, so that nobody restores half of it. Returns what removes it. */
  async hide(slotPath: string): Promise<() => Promise<void>> {
    if (await holdsMount(slotPath)) throw mountInTheWay();
    const hidden = this.drafts.newPath(dirname(slotPath));
    await disk.rename(slotPath, hidden).catch(ignoreCodes(/ENOENT/));
    this.contentsOf(dirname(slotPath)).forget(basename(slotPath));
    return () =>
      removeTree(hidden, { force: true }).catch(async (error) => {
        await disk.rename(hidden, slotPath).catch(ignore);
        throw error;
      });
  }

  /** Removes a slot that nobody asked to remove. A restore that comes first still gets the entry. */
  async purge(slotPath: string): Promise<void> {
    const remove = await this.hide(slotPath);
    await remove();
  }

  /** Removes the entries that have expired, and what a crash or an admin's `mv` has left. */
  async sweep(isDue: (path: string) => boolean): Promise<void> {
    const sweepTrash = async (trash: string) => {
      const names = await this.contentsOf(trash).listNames();
      await mapConcurrently(names, (name) => this.sweepSlot(trash, name).catch(ignore));
    };
    await Promise.allSettled((await this.folders.listToSweep(isDue)).map(sweepTrash));
  }

  /** Ids from one server sort in the order that they were made. */
  newId(reason: TrashReason): string {
    this.lastTime = Math.max(Date.now(), this.lastTime + 1);
    const time = new Date(this.lastTime).toISOString().replace(/[-:Z]/g, '').replace(/[T.]/g, '-');
    const mark = reason === 'taken-back' ? TAKEN_BACK_MARK : '';
    return `${time}-${(mark + randomId()).slice(0, 12)}`;
  }

  private async findTrashesOnDisk(folder: string): Promise<string[]> {
    const wanted = await diskOf(folder);
    const isOnDisk = async (trash: string) => (await diskOf(trash).catch(ignore)) === wanted;
    return filterConcurrently(await this.folders.list(), isOnDisk);
  }

  private async listIn(trash: string): Promise<TrashEntry[]> {
    const entries = await this.contentsOf(trash).list();
    return entries.filter(({ deleted }) => !this.isExpired(deleted));
  }

  private async sweepSlot(trash: string, name: string): Promise<void> {
    const path = join(trash, name);
    if (DRAFT_NAME.test(name)) return sweepDraft(path);
    const deleted = timeOfTrashId(name);
    if (deleted === undefined) return;

    // A young empty slot may be about to get its entry.
    const isEmpty = (await findKeptName(path)) === undefined;
    if (isEmpty) this.contentsOf(trash).forget(name);
    const isOver =
      this.isExpired(deleted) || (isEmpty && Date.now() - deleted > LIMITS.draftIdleMs);
    if (isOver && !isOtherVersion(await readTrashRecord(path))) await this.purge(path);
  }

  private isExpired(deleted: number): boolean {
    return Date.now() - deleted > this.keepMs;
  }
}

/**
 * The file in this slot was just replaced by the flushed one at `successor`. Drops it if that has
 * the same bytes, and thins the file's versions if there are too many. It never fails.
 */
export async function tidyVersions(trash: Trash, slotPath: string, successor: string) {
  const tidy = async () => {
    const contents = trash.contentsOf(dirname(slotPath));
    const entry = await trash.read(slotPath);
    if (!entry) return;
    const isCopy = await holdSameBytes(entry.keptPath, successor).catch(ignore);
    if (isCopy) await trash.purge(slotPath);

    const surplus = chooseSurplus(await contents.listVersions(entry), LIMITS.versions);
    for (const { id } of surplus) contents.forget(id); // The next save must not count them.
    for (const version of surplus) await trash.purge(version.slotPath);
  };
  await waitAtMost(LIMITS.versionTidyingMs, tidy().catch(ignore));
}

/**
 * The versions to drop so that `limit` are left. They are given the oldest first. The oldest and
 * the newest stay, and so do those that lasted longest for their age: many of the last minutes,
 * some of the last hours, and the one that each day ended with.
 */
export function chooseSurplus<T extends Pick<TrashEntry, 'deleted'>>(versions: T[], limit: number) {
  const kept: T[] = [];
  const surplus: T[] = [];
  for (const version of versions) {
    kept.push(version);
    if (kept.length <= limit) continue;

    const worths = kept.slice(1, -1).map(({ deleted }, index) => {
      const born = kept[index]?.deleted ?? 0;
      return (deleted - born) / (version.deleted - born + 1);
    });
    surplus.push(...kept.splice(worths.indexOf(Math.min(...worths)) + 1, 1));
  }
  return surplus;
}
