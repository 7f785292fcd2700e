// Sharing the event loop: batches, limits on concurrency, timeouts and mutexes.

import { subscribe } from 'node:diagnostics_channel';
import { setTimeout as sleep, setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { ignore } from '../common/attempt.ts';
import { KiB, LIMITS, MiB } from './limits.ts';

/** How many entries a long loop handles before it lets other requests run. */
export const BATCH_SIZE = 512;

export function* inBatches<T>(items: T[], size = BATCH_SIZE): Generator<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

/**
 * Like `map`, for work that waits for a disk: several items are under way at a time.
 * After a failure it starts no more, and throws once the others have ended.
 */
export async function mapConcurrently<T, Result>(
  items: readonly T[],
  work: (item: T) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = new Array(items.length);
  const failures: unknown[] = [];
  let next = 0;
  const drainQueue = async () => {
    try {
      while (next < items.length && !failures.length) {
        const index = next++;
        results[index] = await work(items[index] as T);
      }
    } catch (error) {
      failures.push(error);
    }
  };
  await Promise.all(items.slice(0, LIMITS.diskThreads).map(drainQueue));
  if (failures.length) throw failures[0];
  return results;
}

/** Like `filter`, for a test that may have to wait. */
export async function filterConcurrently<T>(
  items: readonly T[],
  test: (item: T) => Promise<boolean>,
): Promise<T[]> {
  const passes = await mapConcurrently(items, test);
  return items.filter((_, index) => passes[index]);
}

/** The result of `work`, or nothing once the time is up. The work then goes on unheeded. */
export function waitAtMost<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((done, fail) => {
    const timer = setTimeout(done, ms, undefined);
    work.then(done, fail).finally(() => clearTimeout(timer));
  });
}

/** Runs pieces of work one after another. */
export class Mutex {
  private last: Promise<unknown> = Promise.resolve();

  run<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.last.then(work);
    this.last = result.catch(ignore);
    return result;
  }
}

const longLoops = new Mutex();
const MAX_ACCEPTING_MS = 50;
let connectionCount = 0;
subscribe('net.server.socket', () => connectionCount++);

/**
 * For a long loop to call between its batches. A round of the event loop resumes only one such
 * loop, and none while connections come in, since Node accepts only one in each round.
 */
export function yieldToRequests(): Promise<void> {
  return longLoops.run(async () => {
    const deadline = performance.now() + MAX_ACCEPTING_MS;
    for (let seen = -1; seen !== connectionCount && performance.now() < deadline; ) {
      seen = connectionCount;
      await yieldToEventLoop();
    }
  });
}

/** A mutex for each key. */
export class Mutexes<Key> {
  private readonly byKey = new Map<Key, { mutex: Mutex; users: number }>();

  async run<T>(key: Key, work: () => T | Promise<T>): Promise<T> {
    const held = this.byKey.get(key) ?? { mutex: new Mutex(), users: 0 };
    this.byKey.set(key, held);
    held.users++;
    try {
      return await held.mutex.run(work);
    } finally {
      held.users--;
      if (held.users === 0) this.byKey.delete(key);
    }
  }
}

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
