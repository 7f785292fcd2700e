// What one trash holds, as far as this server has read it.

import { mapOverlapping } from '../../base/batches.ts';
import { listNames } from '../disk/calls.ts';
import { readSlot, type TrashEntry } from './slots.ts';

export class TrashContents {
  private readonly root: string;
  private readonly path: string;
  /** By id. A slot never changes, so it is read once. */
  private readonly entries = new Map<string, TrashEntry>();
  /** The ids of the versions of each file, by `versionKeyOf`. */
  private readonly versions = new Map<string, Set<string>>();
  private firstReading: Promise<unknown> | undefined;

  constructor(root: string, path: string) {
    this.root = root;
    this.path = path;
  }

  /** The entries that are on the disk now. */
  async list(): Promise<TrashEntry[]> {
    const ids = await this.listNames();
    const unread = ids.filter((id) => !this.entries.has(id));
    await mapOverlapping(unread, (id) => this.read(id));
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
    const key = versionKeyOf(entry);
    if (key) this.versions.set(key, (this.versions.get(key) ?? new Set<string>()).add(id));
    return entry;
  }

  forget(id: string): void {
    const entry = this.entries.get(id);
    const key = entry && versionKeyOf(entry);
    this.entries.delete(id);
    if (!key) return;
    this.versions.get(key)?.delete(id);
    if (this.versions.get(key)?.size === 0) this.versions.delete(key);
  }

  /** The versions of the same file that the same user replaced, the oldest first. */
  async listVersions(entry: TrashEntry): Promise<TrashEntry[]> {
    // Once only, or each save would cost as much as the trash has entries.
    this.firstReading ??= this.list().catch(() => {
      this.firstReading = undefined;
    });
    await this.firstReading;
    const ids = [...(this.versions.get(versionKeyOf(entry) ?? '') ?? [])];
    return ids.sort().flatMap((id) => this.entries.get(id) ?? []);
  }
}

/** Nothing for an entry that is no version of a file. */
function versionKeyOf({ reason, isFolder, user, names }: TrashEntry): string | undefined {
  return reason === 'replaced' && !isFolder ? JSON.stringify([user, names]) : undefined;
}
