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

  track(work: Promise<unknown>): void {
    const end = () => this.running--;
    this.running++;
    work.then(end, end);
  }

  /** For a tracked request that holds no buffer while it waits, and so does not count meanwhile. */
  waitUncounted<T>(wait: Promise<T>): Promise<T> {
    this.running--;
    return wait.finally(() => this.running++);
  }

  async waitUntilIdle(maxMs: number): Promise<void> {
    const deadline = Date.now() + maxMs;
    while (this.running > 0 && Date.now() < deadline) await sleep(20);
  }
}
