// Long work in pieces, so that other requests run in between.

/** How many entries a long loop handles before it lets other requests run. */
export const BATCH_SIZE = 512;

export function* inBatches<T>(items: T[]): Generator<T[]> {
  for (let start = 0; start < items.length; start += BATCH_SIZE) {
    yield items.slice(start, start + BATCH_SIZE);
  }
}
