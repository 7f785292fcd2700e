// Long work in pieces, so that other requests run in between.

import { LIMITS } from './limits.ts';

/** How many entries a long loop handles before it lets other requests run. */
export const BATCH_SIZE = 512;

export function* inBatches<T>(items: T[]): Generator<T[]> {
  for (let start = 0; start < items.length; start += BATCH_SIZE) {
    yield items.slice(start, start + BATCH_SIZE);
  }
}

/**
 * Like `map`, for work that waits for a disk: several items are under way at a time.
 * After a failure it starts no more, and throws once the others have ended.
 */
export async function mapOverlapping<T, Result>(
  items: readonly T[],
  work: (item: T) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = new Array(items.length);
  const failures: unknown[] = [];
  let next = 0;
  const workOff = async () => {
    try {
      while (next < items.length && !failures.length) {
        const index = next++;
        results[index] = await work(items[index] as T);
      }
    } catch (error) {
      failures.push(error);
    }
  };
  await Promise.all(items.slice(0, LIMITS.diskThreads).map(workOff));
  if (failures.length) throw failures[0];
  return results;
}

/** Like `filter`, for a test that may have to wait. */
export async function filterOverlapping<T>(
  items: readonly T[],
  test: (item: T) => Promise<boolean>,
): Promise<T[]> {
  const passes = await mapOverlapping(items, test);
  return items.filter((_, index) => passes[index]);
}
