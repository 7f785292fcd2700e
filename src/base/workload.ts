// How busy the server is.

import { setTimeout as sleep } from 'node:timers/promises';
import { KiB, MiB } from './limits.ts';

/** Counts the requests that are still at work. */
export class Workload {
  running = 0;

  /** Large buffers are fast; small ones keep a crowd of slow clients within memory. */
  get chunkSize(): number {
    return this.running <= 8 ? MiB : 64 * KiB;
  }

  /** `work` must not reject. */
  track(work: Promise<void>): void {
    this.running++;
    void work.then(() => this.running--);
  }

  async waitUntilIdle(maxMs: number): Promise<void> {
    const deadline = Date.now() + maxMs;
    while (this.running > 0 && Date.now() < deadline) await sleep(20);
  }
}
