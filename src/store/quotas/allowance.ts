// An allowance: a limit on bytes, as a quota or a share link's budget sets it.

import { mapConcurrently } from '../../base/concurrency.ts';
import { disk } from '../disk/calls.ts';
import { unlessFault } from '../disk/errors.ts';

/** So many `bytes` are to come. They are at `path` by now, and take the place of `freed` others. */
export type Demand = { path?: string | undefined; bytes: number; freed: number };

/**
 * What it has used is what it has `counted`, and what it holds for paths such as drafts. Nothing
 * waits between `measureShortfall` and `hold`, so two uploads never get the same room.
 */
export abstract class Allowance {
  limit: number;
  private readonly held = new Map<string, number>();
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

  heldFor(path: string | undefined): number {
    return this.held.get(path ?? '') ?? 0;
  }

  /** Zero or less if the demand fits. */
  measureShortfall({ path, bytes, freed }: Demand): number {
    const own = this.heldFor(path);
    // What adds nothing passes even over the limit, unless such drafts have piled up.
    if (bytes <= freed && (bytes === 0 || this.heldBytes - own <= this.limit)) return 0;
    return this.used - own + bytes - freed - this.limit;
  }

  /** Zero bytes release the path. */
  hold(path: string, bytes: number): void {
    this.heldBytes += bytes - this.heldFor(path);
    if (bytes > 0) this.held.set(path, bytes);
    else this.held.delete(path);
  }

  /** Releases the paths that have gone unnoticed, as by a sweep or another server's work. */
  protected async releaseMissing(): Promise<void> {
    await mapConcurrently([...this.held.keys()], async (path) => {
      const looking = disk.lstatIfExists(path).catch(unlessFault);
      if (!(await looking.catch(() => true))) this.hold(path, 0);
    });
  }
}
