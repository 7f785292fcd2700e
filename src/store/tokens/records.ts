// The records of sign-ins and share links.
//
// Each is named by the hash of a random token. So they need no signing key, hold on every server of
// the folder, and end everywhere when their record goes.

import { basename, dirname, join, sep } from 'node:path';
import { filterConcurrently, mapConcurrently } from '../../base/concurrency.ts';
import { ignoreCodes } from '../../base/errors.ts';
import { ID_PATTERN, shortHash } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import { disk, listNames } from '../disk/calls.ts';
import { flushPath } from '../disk/open-file.ts';
import {
  FORMAT_VERSION,
  isOtherVersion,
  makeStateFolder,
  measureIdleTime,
  readJson,
  STATE_NAME,
} from '../disk/state.ts';

/** `proof` ties it to the user's password, and can be checked only with the token. */
export type SignInRecord = { user: string; proof: string; expires: number };

/** A user was removed (`left`), or a new one got the name (`came`). Its id is random. */
export type UserChangeRecord = {
  user: string;
  event: 'left' | 'came';
  time: number;
  expires: number;
};

/**
 * The folders of one kind of record, of which the first takes the new ones. There are several only
 * if the shared folder is read-only, and the disks in it are not.
 */
export async function findTokenFolders(
  writable: readonly string[],
  kind: 'links' | 'receipts' | 'received' | 'signins' | 'turnover',
  ...readOnly: string[]
): Promise<string[]> {
  const toFolder = (home: string) => join(home, STATE_NAME, kind);
  const own = writable.map(toFolder);
  const [first] = [...(await filterConcurrently(own, disk.exists)), ...own];
  const all = [...own, ...readOnly.map(toFolder)];
  if (!first) return all;
  return [...new Set([first, ...(await filterConcurrently(all, disk.exists))])];
}

export class TokenRecords<T extends { expires: number }> {
  /** With no folder, the records are in memory alone. */
  protected readonly folders: string[];
  private readonly inMemory = new Map<string, T>();
  /** A record never changes, so it is read once. Whether it still exists is asked each time. */
  private readonly known = new Map<string, T>();
  private readonly sharedReads = new Map<string, Promise<T | undefined>>();

  constructor(folders: string[]) {
    this.folders = folders;
  }

  /** Nothing for an id that is unknown, or whose record has expired or is damaged. */
  async get(id: string): Promise<T | undefined> {
    const record = this.inMemory.get(id) ?? (await this.readThisIteration(id));
    return record && record.expires > Date.now() ? record : undefined;
  }

  async list(): Promise<{ id: string; record: T }[]> {
    const found = await mapConcurrently(await this.listIds(), async (id) => {
      // The listing has just shown that it exists.
      const record = this.inMemory.get(id) ?? this.known.get(id) ?? (await this.read(id));
      return record && record.expires > Date.now() ? [{ id, record }] : [];
    });
    return found.flat();
  }

  /** Stores a record, and flushes it unless it may be lost with the power. */
  async add(id: string, record: T, { flushes = true } = {}): Promise<void> {
    const [folder] = this.folders;
    if (!folder) return this.addToMemory(id, record);
    const state = dirname(folder);
    const path = tokenPath(folder, id);
    await makeStateFolder(state);
    await makeStateFolder(folder, 0o700);
    try {
      const text = JSON.stringify({ version: this.versionOf(record), ...record });
      await disk.writeFile(path, text, { flag: 'wx', mode: 0o600 });
      if (flushes) await Promise.all([path, folder, state, dirname(state)].map(flushPath));
    } catch (error) {
      await disk.unlinkSmall(path).catch(ignore);
      throw error;
    }
  }

  addToMemory(id: string, record: T): void {
    this.inMemory.set(id, record);
  }

  async delete(id: string): Promise<void> {
    if (this.inMemory.delete(id)) return;
    const path = await this.findPathToDelete(id);
    const isGone = !path || (await disk.unlinkSmall(path).then(() => true, ignoreCodes(/ENOENT/)));
    this.forget(id);
    if (path) await flushPath(dirname(path));
    // Another request was faster, and may only have renamed the record.
    if (!isGone && (await this.findPathToDelete(id)) !== path) await this.delete(id);
  }

  /** Whether the sweeper may look at the records now. */
  isDue(isDiskDue: (path: string) => boolean): boolean {
    return this.folders.every(isDiskDue);
  }

  /** Removes the records that have expired, and those that a crash has torn. */
  async sweep(isDiskDue: (path: string) => boolean): Promise<void> {
    if (!this.isDue(isDiskDue)) return;
    const ids = new Set(await this.listIds());
    for (const id of this.known.keys()) {
      if (!ids.has(id)) this.known.delete(id);
    }
    for (const id of ids) {
      if (!(await this.get(id)) && (await this.isOver(id))) await this.delete(id);
    }
  }

  /** The version that such a record is stored with. One that has another is not read. */
  protected versionOf(_record: T): number {
    return FORMAT_VERSION;
  }

  protected findPathToDelete(id: string): Promise<string | undefined> {
    return this.findPath(id);
  }

  protected forget(id: string): void {
    this.known.delete(id);
    this.sharedReads.delete(id);
  }

  /** The record in a file that has just been seen, even if it has expired. */
  protected async load(id: string, path: string): Promise<T | undefined> {
    if (!this.known.has(id)) {
      const stored = await readJson(path);
      if (stored.version === this.versionOf(stored as T)) this.known.set(id, stored as T);
    }
    return this.known.get(id);
  }

  protected async listPaths(): Promise<string[]> {
    const paths: string[] = [];
    for (const folder of this.folders) {
      const names = (await disk.exists(folder)) ? await listNames(folder) : [];
      paths.push(...names.map((name) => folder + sep + name));
    }
    return paths;
  }

  private async isOver(id: string): Promise<boolean> {
    const record = this.inMemory.get(id) ?? this.known.get(id);
    if (record) return !(record.expires > Date.now());
    const path = await this.findPath(id);
    if (!path || ((await measureIdleTime(path)) ?? 0) <= LIMITS.draftIdleMs) return false;
    return (await disk.canRead(path)) && !isOtherVersion(await readJson(path));
  }

  /** The requests of one event loop iteration all arrived before it, so they share a read. */
  private readThisIteration(id: string): Promise<T | undefined> {
    if (this.sharedReads.size === 0) setImmediate(() => this.sharedReads.clear());
    const reading = this.sharedReads.get(id) ?? this.read(id);
    this.sharedReads.set(id, reading);
    return reading;
  }

  private async read(id: string): Promise<T | undefined> {
    const path = ID_PATTERN.test(id) ? await this.findPath(id) : undefined;
    return path === undefined ? undefined : this.load(id, path);
  }

  private async findPath(id: string): Promise<string | undefined> {
    for (const folder of this.folders) {
      if (await disk.exists(tokenPath(folder, id))) return tokenPath(folder, id);
    }
  }

  private async listIds(): Promise<string[]> {
    const stored = (await this.listPaths()).map((path) => basename(path, '.json'));
    return [...this.inMemory.keys(), ...stored];
  }
}

export function tokenPath(folder: string, id: string): string {
  return `${folder}${sep}${id}.json`;
}

/** A record's id. It may be shown and logged, since the token cannot be worked out from it. */
export function idOfToken(token: string): string {
  return shortHash(token);
}
