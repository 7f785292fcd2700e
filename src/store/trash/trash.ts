// What the trash holds, and when that goes for good.

import * as crypt from 'node:crypto';
import * as fs from 'node:fs';
import * as disk from 'node:fs/promises';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { inBatches } from '../../base/batches.ts';
import { codeOf, ignoreCodes, reasonOf } from '../../base/errors.ts';
import { randomId } from '../../base/ids.ts';
import { DAY, LIMITS } from '../../base/limits.ts';
import { warn } from '../../base/output.ts';
import { DEFAULT_TRASH_DAYS } from '../../base/settings.ts';
import { quote } from '../../base/text.ts';
import { attempt, ignore } from '../../common/attempt.ts';
import { Refusal } from '../../http/refusal.ts';
import { canWrite, diskOf, listNames, lstatIfExists, removeTree, rename } from '../disk/calls.ts';
import { flushPath } from '../disk/flushing.ts';
import { withDiskMutex } from '../disk/mutex.ts';
import { foldSpelling, isSameEntry } from '../disk/spellings.ts';
import {
  DRAFT_NAME,
  FORMAT_VERSION,
  isOtherVersion,
  makeStateFolder,
  readJson,
  STATE_NAME,
  TRASH_FOLDER,
} from '../disk/state.ts';
import type { Actor } from '../gate/grants.ts';
import type { Place } from '../gate/place.ts';
import type { Store } from '../store.ts';
import { sweepDraft } from '../writing/drafts.ts';
import { moveUnlessTaken } from '../writing/naming.ts';
import { findTrashParents } from './folders.ts';
import { describeForTrash, hardLinkOrRename, isWorthKeeping, type NewSlot } from './keeping.ts';
import {
  findKeptName,
  measureSlot,
  readSlot,
  readTrashRecord,
  removeEmptySlot,
  TRASH_RECORD,
  type TrashEntry,
  type TrashReason,
  type TrashRecord,
  timeOfTrashId,
} from './slots.ts';

/** The trashes of all disks in the shared folder. It checks no rights: its callers do. */
export class Trash {
  readonly isOn: boolean;
  /** With the trash off, what is in it already stays for the usual time. */
  readonly keepMs: number;
  private readonly store: Store;
  /** The folders that are known to hold a trash. Pointers on disk tell the other servers. */
  private readonly parents = new Set<string>();
  /** By trash and id. A slot never changes, so it is read once. */
  private readonly known = new Map<string, Map<string, TrashEntry>>();
  private lastTime = 0;

  constructor(store: Store) {
    this.store = store;
    this.isOn = store.settings.trashDays > 0;
    this.keepMs = (store.settings.trashDays || DEFAULT_TRASH_DAYS) * DAY;
    this.parents.add(store.root);
  }

  /** Moves `path` into the trash, as the entry `place`. If it is not kept, it stays in place. */
  async moveIn(actor: Actor, place: Place, path: string, reason: TrashReason) {
    if (!this.isOn || !isWorthKeeping(place.name, path, reason)) return;

    // Such a folder can be neither moved nor emptied, and trying would destroy its subfolders.
    const isReadOnlyFolder = fs.lstatSync(path).isDirectory() && !canWrite(path);
    if (isReadOnlyFolder && (await disk.readdir(path)).length > 0) {
      throw new Refusal(403, `The folder ${quote(place.name)} is read-only on the server's disk`);
    }

    const record = describeForTrash(this.store, actor, place, place.entryPath, reason);
    return this.fillSlot(place, path, record, (keptPath) => rename(path, keptPath));
  }

  /** Renames `fresh` onto the file `path`, which is kept. The caller holds the name lock. */
  async replaceFile(actor: Actor, place: Place, path: string, fresh: string): Promise<void> {
    if (!this.isOn) return rename(fresh, path);

    // Two servers could otherwise both keep the same old file, and lose the one in between.
    await withDiskMutex(this.store, foldSpelling(relative(this.store.root, path)), async () => {
      if (!isWorthKeeping(basename(path), path, 'replaced')) return rename(fresh, path);
      const record = describeForTrash(this.store, actor, place, path, 'replaced');
      const slot = await this.fillSlot(place, path, record, (to) => hardLinkOrRename(path, to));
      try {
        await slot?.flush();
        await rename(fresh, path);
      } catch (error) {
        if (slot) await this.takeBack(slot, path);
        throw error;
      }
    });
  }

  /** Every entry that has not expired, the newest first. */
  async list(): Promise<TrashEntry[]> {
    const entries: TrashEntry[] = [];
    for (const trash of this.listTrashFolders()) {
      const before = this.known.get(trash);
      const now = new Map<string, TrashEntry>();
      for (const id of await listNames(trash)) {
        let entry = before?.get(id);
        if (!entry) {
          entry = readSlot(this.store.root, trash, id);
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
    for (const trash of this.listTrashFolders()) {
      const entry = readSlot(this.store.root, trash, id);
      if (entry && !this.isExpired(entry.deleted)) return entry;
      this.known.get(trash)?.delete(id);
    }
  }

  /** Removes a slot for good. It is hidden in one step, so that nobody restores half of it. */
  async purge(slotPath: string): Promise<void> {
    const hidden = this.store.drafts.newPath(dirname(slotPath));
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
    for (const trash of this.listTrashFolders()) {
      for (const batch of inBatches(await listNames(trash))) {
        for (const name of batch) await this.sweepSlot(trash, name).catch(ignore);
        await letOthersRun();
      }
    }
  }

  /** Makes the trash in this folder known. */
  addParent(parent: string): void {
    this.parents.add(parent);
  }

  private async sweepSlot(trash: string, name: string): Promise<void> {
    const path = join(trash, name);
    if (DRAFT_NAME.test(name)) return sweepDraft(this.store, path);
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
    const devices = new Map(this.listTrashFolders().map((t) => [t, attempt(() => diskOf(t))]));
    return (await this.list()).map((entry) => [devices.get(dirname(entry.slotPath)) ?? -1, entry]);
  }

  private listTrashFolders(): string[] {
    const { root } = this.store;
    const pointers = join(root, STATE_NAME, 'trashes');
    for (const name of attempt(() => fs.readdirSync(pointers)) ?? []) {
      const { version, folder } = readJson(join(pointers, name));
      if (version === FORMAT_VERSION && typeof folder === 'string') {
        this.addParent(resolve(root, folder));
      }
    }
    // One trash may have been met under two spellings.
    const parents = [...this.parents];
    const isFirst = (parent: string) =>
      parents.find((other) => isSameEntry(parent, other)) === parent;
    return parents.filter(isFirst).map((parent) => join(parent, TRASH_FOLDER));
  }

  /** Tries each trash that may serve `path`, since a bind mount shows only by a failed rename. */
  private async fillSlot(
    place: Place,
    path: string,
    record: TrashRecord,
    put: (keptPath: string) => Promise<void>,
  ): Promise<NewSlot | undefined> {
    let reason = 'no folder on its disk can be written';
    for (const parent of findTrashParents(this.store.root, place, dirname(path))) {
      try {
        return await this.store.retryWhileFull(parent, () => this.fillSlotIn(parent, record, put));
      } catch (error) {
        if (!/ENOSPC|EDQUOT|EXDEV|EACCES|EPERM|EMLINK/.test(codeOf(error))) throw error;
        reason = reasonOf(error);
      }
    }
    warn(`warning: ${quote(record.path)} cannot be kept in the trash: ${reason}`);
  }

  private async fillSlotIn(
    parent: string,
    record: TrashRecord,
    put: (keptPath: string) => Promise<void>,
  ): Promise<NewSlot> {
    const id = this.newId();
    const trash = join(parent, TRASH_FOLDER);
    const slotPath = join(trash, id);
    const keptPath = join(slotPath, record.path.slice(record.path.lastIndexOf('/') + 1));

    // Private, since an entry may come from a folder that kept the machine's other users out.
    const isNew = makeStateFolder(trash, 0o700);
    try {
      if (parent !== this.store.root) await this.writePointer(parent);
      fs.mkdirSync(slotPath);
      fs.writeFileSync(join(slotPath, TRASH_RECORD), `${JSON.stringify(record)}\n`);
      await put(keptPath);
    } catch (error) {
      removeEmptySlot(slotPath);
      if (isNew) attempt(() => fs.rmdirSync(trash));
      throw error;
    }

    const changed = [join(slotPath, TRASH_RECORD), slotPath, trash, ...(isNew ? [parent] : [])];
    const flushIfThere = (path: string) =>
      this.store.flusher.flush(path).catch(ignoreCodes(/ENOENT/));
    return { id, keptPath, flush: () => Promise.all(changed.map(flushIfThere)) };
  }

  private async writePointer(parent: string): Promise<void> {
    const { root } = this.store;
    const folder = relative(root, parent);
    const path = join(
      root,
      STATE_NAME,
      'trashes',
      `${crypt.hash('sha256', folder).slice(0, 32)}.json`,
    );
    if (readJson(path).version === FORMAT_VERSION) return;

    makeStateFolder(join(root, STATE_NAME));
    makeStateFolder(dirname(path));
    fs.writeFileSync(path, JSON.stringify({ version: FORMAT_VERSION, folder }));
    await Promise.all([path, dirname(path), join(root, STATE_NAME), root].map(flushPath));
  }

  /** Undoes `hardLinkOrRename`. If another file has the name by now, the old one stays here. */
  private async takeBack({ keptPath }: NewSlot, path: string): Promise<void> {
    const isStillThere = lstatIfExists(path)?.ino === fs.lstatSync(keptPath).ino;
    if (isStillThere) fs.unlinkSync(keptPath);
    else await moveUnlessTaken(this.store, keptPath, path);
    removeEmptySlot(dirname(keptPath));
  }

  /** Ids from one server sort in the order that they were made. */
  private newId(): string {
    this.lastTime = Math.max(Date.now(), this.lastTime + 1);
    const time = new Date(this.lastTime).toISOString().replace(/[-:Z]/g, '').replace(/[T.]/g, '-');
    return `${time}-${randomId().slice(0, 12)}`;
  }
}
