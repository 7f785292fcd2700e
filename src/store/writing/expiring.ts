// The sweep for `--expire`: it notes each file that is new, and takes each that is due.

import { basename, dirname, join } from 'node:path';
import { inBatches, yieldToRequests } from '../../base/concurrency.ts';
import { ignoreCodes, reasonOf } from '../../base/errors.ts';
import { warn } from '../../base/output.ts';
import { quote } from '../../base/text.ts';
import { ignore } from '../../common/attempt.ts';
import { commit } from '../commit.ts';
import { disk, listNames } from '../disk/calls.ts';
import { isSameEntry, namesBetween } from '../disk/equivalent-names.ts';
import { fileChanged, isDiskFault, refusalOf, unlessFault } from '../disk/errors.ts';
import { type FileInFolder, readFolderWithStats } from '../disk/listing.ts';
import { mounts } from '../disk/mounts.ts';
import { listStateHomes, makeStateFolder, toStoredPath } from '../disk/state.ts';
import { removeTree } from '../disk/trees.ts';
import { type Expiry, type ExpiryArea, locateExpiryFolder, nameRecord } from '../expiry/expiry.ts';
import { keyOfSighting, Sightings } from '../expiry/sightings.ts';
import type { Gate } from '../gate/gate.ts';
import { isEntry, type Place } from '../gate/place.ts';
import { openServersGate } from '../gate/resolve-grants.ts';
import type { Store } from '../store.ts';
import { findEntryToRemove, forgetEntry, takeAway } from './deleting.ts';

/** They share their flushes. Another writer waits for no more commits than these. */
const TAKEN_AT_ONCE = 4;

/** The disks are swept side by side, and one's failure is none of another's. */
export async function sweepExpired(store: Store, isDue: (area: ExpiryArea) => boolean) {
  const areas = (await store.expiry.listAreas()).filter(isDue);
  if (areas.length === 0) return;
  const gate = await openServersGate(store.shared, 'manage');
  const sweepDisk = async (point: string) => {
    for (const area of areas.filter(({ top }) => mounts.of(top).point === point)) {
      await new AreaSweep(store, gate, area).run().catch((error) => reportFailure(area.top, error));
    }
  };
  await Promise.all([...new Set(areas.map(({ top }) => mounts.of(top).point))].map(sweepDisk));
}

/**
 * Removes the sightings of the `earlier` rules that a reload has dropped, or at the start those of
 * all rules that are not in force. So a rule that comes back later is a new one.
 */
export async function forgetDroppedRules({ expiry, root }: Store, earlier: Expiry | undefined) {
  const inForce = (await expiry.listAreas()).map((area) => expiry.nameRecords(area));
  const forget = async (records: string) => {
    if (!inForce.includes(basename(records))) await removeTree(records);
  };
  const forgetAllIn = async (home: string) => {
    const folder = locateExpiryFolder(home);
    const names = (await disk.exists(folder)) ? await listNames(folder) : [];
    for (const name of names) await forget(join(folder, name));
  };
  const forgetArea = async (area: ExpiryArea) => forget(await expiry.locateRecords(area));
  await Promise.allSettled(
    earlier ? (await earlier.listAreas()).map(forgetArea) : listStateHomes(root).map(forgetAllIn),
  );
}

class AreaSweep {
  private readonly store: Store;
  private readonly gate: Gate;
  private readonly expiry: Expiry;
  private readonly area: ExpiryArea;
  private records = '';
  /** The records that no folder has claimed so far. */
  private unclaimed = new Set<string>();
  private hasFailedToWrite = false;

  constructor(store: Store, gate: Gate, area: ExpiryArea) {
    this.store = store;
    this.gate = gate;
    this.expiry = store.expiry;
    this.area = area;
  }

  async run(): Promise<void> {
    this.records = await this.expiry.locateRecords(this.area);
    this.unclaimed = new Set(await listNames(this.records));
    await this.sweepFolder(this.area.top);
    if (!this.isInForce) return;
    for (const name of this.unclaimed) await disk.unlink(join(this.records, name)).catch(ignore);
  }

  /** A reload stops the sweep, so a rule that was a mistake takes no more. */
  private get isInForce(): boolean {
    return this.store.expiry === this.expiry;
  }

  /** Returns whether it has taken anything that was in the folder. */
  private async sweepFolder(folder: string): Promise<boolean> {
    const place = await this.gate.resolveExisting(this.namesOf(folder)).catch(unlessFault);
    if (place?.kind !== 'folder' || place.realPath !== folder) return false;
    const sweeping = this.sweepFiles(folder).catch(ignoreCodes(/EACCES|ENOENT|ENOTDIR/));
    const { subfolders = [], hasTaken = false } = (await sweeping) ?? {};
    let hasRemoved = false;
    for (const path of subfolders.map((name) => join(folder, name))) {
      const isOtherArea = mounts.isMountPoint(path) || (await this.expiry.hasRuleFor(path));
      if (!this.isInForce || isOtherArea || !(await this.sweepFolder(path))) continue;
      if (await this.removeIfEmpty(path)) hasRemoved = true;
    }
    return hasTaken || hasRemoved;
  }

  private async sweepFiles(folder: string) {
    const record = join(this.records, nameRecord(this.area, folder));
    const earlier = await Sightings.read(record);
    const dueIfSeenBy = Date.now() - this.area.rule.ms;
    const subfolders: string[] = [];
    const staying: number[] = [];
    let hasTaken = false;
    const take = async (file: FileInFolder) => {
      if (await this.takeFile(folder, file)) hasTaken = true;
      else staying.push(keyOfSighting(file));
    };
    const isVisible = (name: string) => !this.gate.isHidden(name);
    for await (const { files, folders } of readFolderWithStats(folder, isVisible)) {
      subfolders.push(...folders);
      const due: FileInFolder[] = [];
      for (const file of files) {
        const key = keyOfSighting(file);
        if ((earlier.findTime(key) ?? Infinity) <= dueIfSeenBy) due.push(file);
        else staying.push(key);
      }
      for (const batch of inBatches(due, TAKEN_AT_ONCE)) {
        if (!this.isInForce) return { subfolders: [], hasTaken };
        await Promise.all(batch.map(take));
      }
      await yieldToRequests();
    }
    const now = Date.now();
    const sightings = Sightings.of(staying, (key) => earlier.findTime(key) ?? now);
    if (sightings.count > 0) this.unclaimed.delete(basename(record));
    if (sightings.count > 0 && !sightings.equals(earlier)) await this.write(sightings, record);
    return { subfolders, hasTaken };
  }

  /** A full disk must not keep the files that are due already. */
  private async write(sightings: Sightings, record: string): Promise<void> {
    if (!this.isInForce) return;
    const expiryFolder = dirname(this.records);
    try {
      await makeStateFolder(dirname(expiryFolder));
      await makeStateFolder(expiryFolder, 0o700);
      await makeStateFolder(this.records);
      await sightings.write(record);
    } catch (error) {
      unlessFault(error);
      if (!this.hasFailedToWrite) reportFailure(this.area.top, error);
      this.hasFailedToWrite = true;
    }
  }

  /** False if it has to stay: it has changed, is locked or needed, or cannot be kept. */
  private async takeFile(folder: string, file: FileInFolder): Promise<boolean> {
    const { store, gate } = this;
    const path = join(folder, file.name);
    const isUnchanged = (place: Place) =>
      isEntry(place) && keyOfSighting(place) === keyOfSighting(file);
    const taking = commit(store, {
      folder,
      check: () => this.findToRemove(path, isUnchanged),
      apply: (place, change) => takeAway(change, gate, place, 'expired', store.trash.isOn),
    });
    const isTaken = await taking.then(() => true, this.explainStay(path));
    const whereTo = store.trash.isOn ? 'to the trash' : 'for good';
    if (isTaken) warn(`expired ${quote(toStoredPath(store.root, path))} ${whereTo}`);
    return isTaken;
  }

  private async removeIfEmpty(path: string): Promise<boolean> {
    const { store } = this;
    const removing = commit(store, {
      folder: dirname(path),
      check: () => this.findToRemove(path, async () => !(await isNamedByRule(store, path))),
      async apply(place, change) {
        await change.flushLater(dirname(path));
        await disk.rmdir(path);
        change.isMade = true;
        await forgetEntry(store, place);
      },
    });
    return removing.then(() => true, this.explainStay(path));
  }

  /** The entry at exactly this path, with no symlink on the way. */
  private findToRemove(path: string, isMeant: (place: Place) => boolean | Promise<boolean>) {
    return findEntryToRemove(this.store, this.gate, this.namesOf(path), async (place) => {
      const isStraight = place.realPath === path && place.entryPath === path;
      const mayGo = this.isInForce && isStraight && !(await this.expiry.hasRuleFor(path));
      if (!mayGo || !(await isMeant(place))) throw fileChanged();
    });
  }

  /** For `catch`. Only the disk's lack of permission is worth a line. */
  private explainStay(path: string): (error: unknown) => false {
    return (error) => {
      if (isDiskFault(error)) throw error;
      const code = refusalOf(error)?.code;
      if (!code || code === 'no-permission') reportFailure(path, error);
      return false;
    };
  }

  private namesOf(path: string): string[] {
    return namesBetween(this.store.root, path);
  }
}

/** Whether a grant, a quota or a share link needs the folder to be there. */
async function isNamedByRule({ shared, quotas, shareLinks }: Store, path: string) {
  const quotaPaths = (await quotas.listOver(path)).map((quota) => quota.path);
  for (const named of [...shared.stepsToGrants.keys(), ...quotaPaths]) {
    if (await isSameEntry(named.normalize(), path.normalize())) return true;
  }
  return (await shareLinks.listNear(path)).length > 0;
}

function reportFailure(path: string, error: unknown): void {
  warn(`cannot apply --expire to ${quote(path)}: ${reasonOf(error)}`);
}
