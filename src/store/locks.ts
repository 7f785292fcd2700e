// Locks on entries.
//
// WebDAV grants them. They are checked here, because they hold against every way of writing.

import { dirname } from 'node:path';
import { filterConcurrently, Mutex } from '../base/concurrency.ts';
import { LIMITS } from '../base/limits.ts';
import { Refusal } from '../base/refusal.ts';
import { quote } from '../base/text.ts';
import { getOrMake } from '../common/maps.ts';
import { foldPath, isWithin } from './disk/equivalent-names.ts';
import type { Actor } from './gate/grants.ts';
import { nearestFolder, type Place } from './gate/place.ts';

export type Lock = {
  token: string;
  /** The real path on disk, so that no symlink leads around the lock. */
  path: string;
  /** Whether it also covers all that is below the path. */
  isDeep: boolean;
  scope: 'exclusive' | 'shared';
  ownerXml: string;
  user: string | undefined;
  expires: number;
};

/** The locks that this server has granted. They are in memory alone. */
export class LockTable {
  /** By folded path, so that a look-up never searches them all. */
  private readonly byPath = new Map<string, Set<Lock>>();
  private readonly adding = new Mutex();
  private count = 0;

  /** Adds a lock and returns true, unless another rules it out. */
  add(lock: Lock): Promise<boolean> {
    const { path, isDeep, scope } = lock;
    return this.adding.run(async () => {
      const rivals = [...(await this.on(path)), ...(isDeep ? await this.within(path) : [])];
      if (rivals.some((rival) => scope === 'exclusive' || rival.scope === 'exclusive')) {
        return false;
      }

      getOrMake(this.byPath, foldPath(path), () => new Set<Lock>()).add(lock);
      this.count++;
      return true;
    });
  }

  get isEmpty(): boolean {
    return this.count === 0;
  }

  delete(lock: Lock): void {
    const key = foldPath(lock.path);
    const locks = this.byPath.get(key);
    if (locks?.delete(lock)) this.count--;
    if (locks?.size === 0) this.byPath.delete(key);
  }

  /** The locks on this path, and the deep ones on the folders above it. */
  async on(path: string): Promise<Lock[]> {
    if (this.isEmpty) return [];
    const ownKey = foldPath(path);
    const candidates = this.liveAt(ownKey);
    for (let key = ownKey; key !== dirname(key); key = dirname(key)) {
      candidates.push(...this.liveAt(dirname(key)).filter(({ isDeep }) => isDeep));
    }
    return filterConcurrently(candidates, (lock) => isWithin(path, lock.path));
  }

  /** The locks on this path and on all that is below it. */
  within(path: string): Promise<Lock[]> {
    const start = foldPath(path);
    const keys = [...this.byPath.keys()].filter((key) => key.startsWith(start));
    const candidates = keys.flatMap((key) => this.liveAt(key));
    return filterConcurrently(candidates, (lock) => isWithin(lock.path, path));
  }

  isFull(): boolean {
    if (this.count < LIMITS.locks) return false;
    for (const key of this.byPath.keys()) this.dropExpired(key);
    return this.count >= LIMITS.locks;
  }

  /** Throws if a lock forbids writing here. A new entry changes its folder too. */
  async checkMayChange(actor: Actor, place: Place): Promise<void> {
    await this.checkUnlocked(actor, place, place.realPath);
    const { parent, stats } = place;
    if (parent && !stats) await this.checkUnlocked(actor, place, nearestFolder(parent).realPath);
  }

  /** Throws if a lock forbids removing the entry: on it, its folder or its contents. */
  async checkMayRemove(actor: Actor, place: Place): Promise<void> {
    const paths = new Set((await this.within(place.entryPath)).map((lock) => lock.path));
    paths.add(place.realPath);
    if (place.parent) paths.add(nearestFolder(place.parent).realPath);
    for (const path of paths) await this.checkUnlocked(actor, place, path);
  }

  private async checkUnlocked(actor: Actor, place: Place, path: string): Promise<void> {
    const locks = await this.on(path);
    const isOpen = !locks.length || locks.some((lock) => presentsLock(actor, lock));
    if (!isOpen) throw locked(place.name);
  }

  private liveAt(key: string): Lock[] {
    if (!this.byPath.has(key)) return [];
    this.dropExpired(key);
    return [...(this.byPath.get(key) ?? [])];
  }

  private dropExpired(key: string): void {
    const now = Date.now();
    for (const lock of this.byPath.get(key) ?? []) {
      if (lock.expires < now) this.delete(lock);
    }
  }
}

export function locked(name: string): Refusal {
  const words = `${quote(name)} is locked: another program has it or its folder open`;
  return new Refusal('locked', words);
}

export function presentsLock(actor: Actor, lock: Lock): boolean {
  return lock.user === actor.name && Boolean(actor.lockTokens?.includes(`<${lock.token}>`));
}
