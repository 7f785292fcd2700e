// An allowance: a limit on bytes, as a quota or a share link's budget sets it.

import { mapConcurrently } from '../../base/concurrency.ts';
import { disk } from '../disk/calls.ts';
import { foldPath } from '../disk/equivalent-names.ts';
import { unlessFault } from '../disk/errors.ts';

export type Demand = {
  /** How many bytes are to come, and where they are by now. */
  bytes: number;
  path?: string;
  /** The bytes whose place they take. */
  freed: number;
  /** For a draft: the real path of those. Only one draft at a time gets the credit for them. */
  replaces?: string;
};

export type Hold = Demand & { path: string };

/**
 * What it has used is what it has `counted`, and what it holds for paths such as drafts. Nothing
 * waits between `measureShortfall` and `hold`, so two uploads never get the same room.
 */
export abstract class Allowance {
  limit: number;
  /** By folded path, since a count may meet a draft under another spelling of its folder. */
  private readonly holds = new Map<string, Hold>();
  /** The path of the draft that has the credit, by what it `replaces`. */
  private readonly credited = new Map<string, string>();
  private heldBytes = 0;

  constructor(limit: number) {
    this.limit = limit;
  }

  /** Nothing before the first count. */
  abstract get counted(): number | undefined;

  /** Makes the count good enough to let an upload in. Never call it under a commit's locks. */
  abstract prepare(): Promise<void>;

  /** The same to refuse one. */
  abstract confirm(): Promise<void>;

  get used(): number {
    return (this.counted ?? 0) + this.heldBytes;
  }

  get left(): number {
    return Math.max(0, this.limit - this.used);
  }

  get heldPaths(): string[] {
    return [...this.holds.values()].map(({ path }) => path);
  }

  findHold(path: string): Hold | undefined {
    return this.holds.size > 0 ? this.holds.get(foldPath(path)) : undefined;
  }

  sumHeld(paths: string[]): number {
    const holds = paths.flatMap((path) => this.findHold(path) ?? []);
    return holds.reduce((sum, hold) => sum + growthOf(hold), 0);
  }

  /** Zero or less if the demand fits. What adds nothing fits even over the limit. */
  measureShortfall(demand: Demand): number {
    const growth = growthOf(this.settleCredit(demand));
    const own = this.findHold(demand.path ?? '');
    return growth === 0 ? 0 : this.used - (own ? growthOf(own) : 0) + growth - this.limit;
  }

  /** It takes the place of what was held for the same path. */
  hold(demand: Hold): void {
    this.release(demand.path);
    const hold = this.settleCredit(demand);
    this.holds.set(foldPath(hold.path), hold);
    if (hold.replaces && hold.freed > 0) this.credited.set(hold.replaces, hold.path);
    this.heldBytes += growthOf(hold);
  }

  release(path: string): void {
    const hold = this.findHold(path);
    if (!hold) return;
    this.holds.delete(foldPath(path));
    if (hold.replaces && hold.freed > 0) this.credited.delete(hold.replaces);
    this.heldBytes -= growthOf(hold);
  }

  /** Releases the paths that have gone unnoticed, as by a sweep or another server's work. */
  protected async releaseMissing(): Promise<void> {
    await mapConcurrently(this.heldPaths, async (path) => {
      const looking = disk.lstatIfExists(path).catch(unlessFault);
      if (!(await looking.catch(() => true))) this.release(path);
    });
  }

  private settleCredit<T extends Demand>(demand: T): T {
    const holder = this.credited.get(demand.replaces ?? '') ?? demand.path;
    return holder === demand.path ? demand : { ...demand, freed: 0 };
  }
}

function growthOf({ bytes, freed }: Demand): number {
  return Math.max(0, bytes - freed);
}
