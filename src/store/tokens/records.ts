// The records of sign-ins and links.
//
// Each is named by the hash of a random token. So they need no signing key, hold on every server of
// the folder, and end everywhere when their record goes.

import * as fs from 'node:fs';
import { basename, dirname, sep } from 'node:path';
import { ID_PATTERN, shortHash } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { attempt } from '../../common/attempt.ts';
import { canRead } from '../disk/calls.ts';
import { flushPath } from '../disk/flushing.ts';
import {
  FORMAT_VERSION,
  isOtherVersion,
  makeStateFolder,
  measureIdleTime,
  readJson,
} from '../disk/state.ts';

/** `proof` ties it to the user's password, and can be checked only with the token. */
export type SignInRecord = { user: string; proof: string; expires: number };
export type LinkRecord = {
  token: string;
  /** The entry's path as its maker named it, and relative to the shared folder, its real one. */
  path: string;
  realPath: string;
  /** The disk paths that lead to the entry. If one of them goes, the link ends. */
  way: string[];
  type: 'file' | 'folder';
  right: 'read' | 'upload';
  /** Its maker, unless that was a visitor. */
  user?: string | undefined;
  expires: number;
};

export class TokenRecords<T extends { expires: number }> {
  /** With no folder, the records are in memory alone. */
  private readonly folder: string | undefined;
  private readonly inMemory = new Map<string, T>();
  /** A record never changes, so it is read once. Whether it still exists is asked each time. */
  private readonly known = new Map<string, T>();
  private readonly seenThisTurn = new Set<string>();

  constructor(folder: string | undefined) {
    this.folder = folder;
  }

  /** Nothing for an id that is unknown, or whose record has expired or is damaged. */
  get(id: string): T | undefined {
    const record = this.inMemory.get(id) ?? this.read(id);
    return record && record.expires > Date.now() ? record : undefined;
  }

  list(): { id: string; record: T }[] {
    return this.listIds().flatMap((id) => {
      const record = this.get(id);
      return record ? [{ id, record }] : [];
    });
  }

  /** Stores a record, and flushes it. */
  async add(id: string, record: T): Promise<void> {
    if (!this.folder) return this.addToMemory(id, record);
    const state = dirname(this.folder);
    const path = this.pathOf(id);
    makeStateFolder(state);
    makeStateFolder(this.folder, 0o700);
    try {
      const text = JSON.stringify({ version: FORMAT_VERSION, ...record });
      fs.writeFileSync(path, text, { flag: 'wx', mode: 0o600 });
      await Promise.all([path, this.folder, state, dirname(state)].map(flushPath));
    } catch (error) {
      fs.rmSync(path, { force: true });
      throw error;
    }
  }

  addToMemory(id: string, record: T): void {
    this.inMemory.set(id, record);
  }

  async delete(id: string): Promise<void> {
    this.known.delete(id);
    this.seenThisTurn.delete(id);
    if (this.inMemory.delete(id) || !this.folder) return;
    fs.rmSync(this.pathOf(id), { force: true });
    await flushPath(this.folder);
  }

  /** Removes the records that have expired, and those that a crash has torn. */
  async sweep(): Promise<void> {
    const ids = new Set(this.listIds());
    for (const id of this.known.keys()) {
      if (!ids.has(id)) this.known.delete(id);
    }
    for (const id of ids) {
      if (!this.get(id) && this.isOver(id)) await this.delete(id);
    }
  }

  private isOver(id: string): boolean {
    if (this.inMemory.has(id) || this.known.has(id)) return true;
    const isOld = (measureIdleTime(this.pathOf(id)) ?? 0) > LIMITS.draftIdleMs;
    return isOld && canRead(this.pathOf(id)) && !isOtherVersion(readJson(this.pathOf(id)));
  }

  private read(id: string): T | undefined {
    if (!this.isOnDisk(id)) return;
    if (!this.known.has(id)) {
      const stored = readJson(this.pathOf(id));
      if (stored.version === FORMAT_VERSION) this.known.set(id, stored as T);
    }
    return this.known.get(id);
  }

  /** The requests of one turn of the event loop had all arrived before it, so they share a look. */
  private isOnDisk(id: string): boolean {
    if (this.seenThisTurn.has(id)) return true;
    if (!this.folder || !ID_PATTERN.test(id) || !fs.existsSync(this.pathOf(id))) return false;
    if (this.seenThisTurn.size === 0) setImmediate(() => this.seenThisTurn.clear());
    this.seenThisTurn.add(id);
    return true;
  }

  private listIds(): string[] {
    const { folder } = this;
    const names = folder && fs.existsSync(folder) ? attempt(() => fs.readdirSync(folder)) : [];
    return [...this.inMemory.keys(), ...(names ?? []).map((name) => basename(name, '.json'))];
  }

  private pathOf(id: string): string {
    return `${this.folder}${sep}${id}.json`;
  }
}

/** A record's id. It may be shown and logged, since the token cannot be worked out from it. */
export function idOfToken(token: string): string {
  return shortHash(token);
}
