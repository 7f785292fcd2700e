// The steps of a commit that keep the quotas: for an entry that arrives, and one that leaves.
//
// Call them before the names change. The counts follow once the change is made.

import { join } from 'node:path';
import type { Change } from '../commit.ts';
import { disk, type Found } from '../disk/calls.ts';
import { isWithin, namesBetween } from '../disk/equivalent-names.ts';
import { diskFault } from '../disk/errors.ts';
import { measureUsage } from '../disk/usage.ts';
import type { Gate } from '../gate/gate.ts';
import type { Allowance, Hold } from '../quotas/allowance.ts';
import type { Quota } from '../quotas/quota.ts';
import { makeRoom, overQuota } from './room.ts';

/** The entry is about to get the real path `to`. For a move, it leaves its place at `origin`. */
type Arrival = { entry: Found; to: string; origin?: Found | undefined };

/** Throws `over-quota` unless there is room. What is at `to` now makes way. */
export async function countArrival(change: Change, gate: Gate, arrival: Arrival): Promise<void> {
  const { entry, to, origin } = arrival;
  const { quotas } = change.store;
  const budget = quotas.findBudget(gate.actor);
  if (budget) {
    await holdRoom(change, gate, budget, { path: entry.path, bytes: entry.stats.size, freed: 0 });
    change.onceMade.push(() => budget.add(entry.stats.size));
    change.afterFlush.push(() => budget.write());
  }
  if (quotas.isEmpty) return;

  const oldStats = await disk.lstatIfExists(to);
  const isReplacing = oldStats && !(origin && (await isWithin(to, origin.path)));
  const old = isReplacing ? { path: to, stats: oldStats } : undefined;
  const left = new Set(origin ? await listQuotasOf(change, origin) : []);
  const isFolder = entry.stats.isDirectory() || old?.stats.isDirectory();
  for (const quota of await (isFolder ? quotas.listTouching(to) : quotas.listOver(to))) {
    const staysInside = origin && (await holdsBoth(quota, origin.path, to)) && left.delete(quota);
    const bytes = staysInside ? 0 : await measurePart(change, quota, entry, to);
    if (staysInside) change.onceMade.push(() => quota.noteMove(entry.stats));
    if (bytes > 0) {
      const freed = old ? await measurePart(change, quota, old, to) : 0;
      await holdRoom(change, gate, quota, { path: entry.path, bytes, freed });
      change.onceMade.push(() => quota.add(bytes - freed));
      if (old?.stats.isDirectory()) change.onceMade.push(() => quota.doubt());
    } else if (old) {
      subtractOnceMade(change, [quota], old);
    }
  }
  if (origin) subtractOnceMade(change, [...left], origin);
  change.onceMade.push(() => {
    quotas.release(entry.path);
    quotas.noteChange(to);
  });
}

/** For an entry that is deleted. It never refuses, and waits for no count. */
export async function countDeparture(change: Change, entry: Found): Promise<void> {
  if (change.store.quotas.isEmpty) return;
  subtractOnceMade(change, await listQuotasOf(change, entry), entry);
}

function listQuotasOf({ store }: Change, { path, stats }: Found): Promise<Quota[]> {
  return stats.isDirectory() ? store.quotas.listTouching(path) : store.quotas.listOver(path);
}

async function holdsBoth({ path }: Quota, a: string, b: string): Promise<boolean> {
  return (await isWithin(a, path)) && isWithin(b, path);
}

function subtractOnceMade(change: Change, quotas: Quota[], { path, stats }: Found): void {
  change.onceMade.push(() => {
    change.store.quotas.noteChange(path);
    for (const quota of quotas) {
      if (stats.isDirectory()) quota.doubt();
      else quota.add(stats.isFile() ? -stats.size : 0);
    }
  });
}

/** A quota may span disks, whose commits run side by side. So the room is held meanwhile. */
async function holdRoom(
  change: Change,
  gate: Gate,
  allowance: Allowance,
  demand: Hold,
): Promise<void> {
  const fits = () => allowance.counted !== undefined && allowance.measureShortfall(demand) <= 0;
  if (!fits()) change.prepare(allowance, () => makeRoom(change.store, gate, allowance, demand));
  if (!fits()) throw await overQuota(gate, allowance);
  const before = allowance.findHold(demand.path);
  allowance.hold(demand);
  const release = () => allowance.release(demand.path);
  change.undoing.push(async () => (before ? allowance.hold(before) : release()));
  change.onceMade.push(release);
}

/** The bytes of an entry that the quota would count, if that entry stood at `at`. */
async function measurePart(change: Change, quota: Quota, { path, stats }: Found, at: string) {
  const isAllInside = await isWithin(at, quota.path);
  if (!stats.isDirectory()) return isAllInside && stats.isFile() ? stats.size : 0;
  const tree = isAllInside ? path : join(path, ...namesBetween(at, quota.path));

  // A large tree takes long. It is read under the locks only if a commit has come between.
  const { quotas } = change.store;
  const { changeCount } = quotas;
  const ahead = change.prepare(tree, async () => ({ changeCount, ...(await measureUsage(tree)) }));
  const usage = quotas.hasChangedSince(ahead.changeCount, tree) ? await measureUsage(tree) : ahead;
  if (usage.truncated) throw diskFault();
  return usage.size;
}
