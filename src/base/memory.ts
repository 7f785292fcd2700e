// Keeping a crowd within memory: work that holds much waits its turn, and equal work is shared.
//
// Each use of memory has a budget on each disk, so a slow disk or a long zip holds up only its own
// kind. A budget's oldest lease never waits, so work of any size gets done. A request takes at most
// one lease of each use, in the order of `LIMITS.memoryBudgets`, so no two wait for each other.

import { getOrMake } from '../common/maps.ts';
import { Mutexes, waitAtMost, yieldToRequests } from './concurrency.ts';
import { LIMITS } from './limits.ts';
import { cutOff } from './refusal.ts';

export type MemoryUse = keyof typeof LIMITS.memoryBudgets;
/** A request for which memory is held. */
export type LeaseHolder = { readonly ended: Promise<void>; cutOffIfStalled(): void };

class MemoryBudget {
  /** Those that are not small, the oldest first. */
  readonly leases = new Set<Lease>();
  usedBytes = 0;
  wakeWaiters: (() => void) | undefined;
  private change: Promise<void> | undefined;

  /** Resolves when memory is given back. Meanwhile no stalled client may keep its own. */
  waitForChange(): Promise<void> {
    if (this.change) return this.change;
    const freeing = new Promise<void>((done) => {
      this.wakeWaiters = done;
    });
    this.change = waitAtMost(LIMITS.stallMs / 10, freeing).then(() => {
      this.change = undefined;
      for (const { holders } of this.leases) for (const holder of holders) holder.cutOffIfStalled();
    });
    return this.change;
  }
}

const memoryBudgets = new Map<string, MemoryBudget>();

/** An estimate of what one piece of work holds. It is given back when its last holder has ended. */
export class Lease {
  readonly holders = new Set<LeaseHolder>();
  private readonly budget: MemoryBudget;
  private readonly maxBytes: number;
  private bytes = 0;

  constructor(use: MemoryUse, device: string) {
    this.maxBytes = LIMITS.memoryBudgets[use];
    this.budget = getOrMake(memoryBudgets, use + device, () => new MemoryBudget());
  }

  addHolder(holder: LeaseHolder): this {
    this.holders.add(holder);
    void holder.ended.then(() => this.removeHolder(holder));
    return this;
  }

  removeHolder(holder: LeaseHolder): void {
    this.holders.delete(holder);
    if (this.holders.size > 0) return;
    this.budget.leases.delete(this);
    this.shrink(this.bytes);
  }

  /** Waits while others fill the budget. Throws `cut-off` once it has no holder. */
  async grow(bytes: number): Promise<void> {
    const { budget } = this;
    while (this.holders.size > 0 && this.bytes + bytes > LIMITS.smallLeaseBytes) {
      const [oldest] = budget.leases.add(this);
      if (oldest === this || budget.usedBytes - this.bytes < this.maxBytes) break;
      await budget.waitForChange();
    }
    if (this.holders.size === 0) throw cutOff();
    this.bytes += bytes;
    budget.usedBytes += bytes;
  }

  shrink(bytes: number): void {
    const freed = Math.min(bytes, this.bytes);
    this.bytes -= freed;
    this.budget.usedBytes -= freed;
    this.budget.wakeWaiters?.();
  }
}

/** Lets requests share equal work. Each joins a run that has not begun, so no result is stale. */
export class SharedWork<T> {
  private readonly mutexes = new Mutexes<string>();
  private readonly planned = new Map<string, { lease: Lease; result: Promise<T> }>();

  /**
   * `key` tells all that the result depends on, rights included. A run does the `work` of its first
   * request, whose `lease` all of them then hold. Nobody may change the result.
   */
  join(key: string, lease: Lease, work: () => Promise<T>): Promise<T> {
    const run = this.planned.get(key);
    if (run) {
      for (const holder of lease.holders) run.lease.addHolder(holder);
      return run.result.finally(yieldToRequests);
    }
    const result = this.mutexes.run(key, () => {
      this.planned.delete(key);
      return work();
    });
    this.planned.set(key, { lease, result });
    return result;
  }
}
