// Keeping the versions of a file from crowding the trash.

import { basename, dirname } from 'node:path';
import { LIMITS } from '../../base/limits.ts';
import { waitAtMost } from '../../base/waiting.ts';
import { ignore } from '../../common/attempt.ts';
import { holdSameBytes } from '../reading/comparing.ts';
import type { TrashEntry } from './slots.ts';
import type { Trash } from './trash.ts';

/** How long an answer waits. Comparing two large files goes on behind it. */
const TIDYING_MS = 1000;

/**
 * The file in this slot was just replaced by the flushed one at `successor`. Drops it if that has
 * the same bytes, and thins the file's versions if there are too many. It never fails.
 */
export async function tidyVersions(trash: Trash, slotPath: string, successor: string) {
  const tidy = async () => {
    const contents = trash.contentsOf(dirname(slotPath));
    const entry = await contents.read(basename(slotPath));
    if (!entry) return;
    const isCopy = await holdSameBytes(entry.keptPath, successor).catch(ignore);
    if (isCopy) await trash.purge(slotPath);

    const surplus = chooseSurplus(await contents.listVersions(entry), LIMITS.versions);
    for (const { id } of surplus) contents.forget(id); // The next save must not count them.
    for (const version of surplus) await trash.purge(version.slotPath);
  };
  await waitAtMost(TIDYING_MS, tidy().catch(ignore));
}

/**
 * The versions to drop so that `limit` are left. They are given the oldest first. The oldest and
 * the newest stay, and so do those that lasted longest for their age: many of the last minutes,
 * some of the last hours, and the one that each day ended with.
 */
export function chooseSurplus<T extends Pick<TrashEntry, 'deleted'>>(versions: T[], limit: number) {
  const kept: T[] = [];
  const surplus: T[] = [];
  for (const version of versions) {
    kept.push(version);
    if (kept.length <= limit) continue;

    const worths = kept.slice(1, -1).map(({ deleted }, index) => {
      const born = kept[index]?.deleted ?? 0;
      return (deleted - born) / (version.deleted - born + 1);
    });
    surplus.push(...kept.splice(worths.indexOf(Math.min(...worths)) + 1, 1));
  }
  return surplus;
}
