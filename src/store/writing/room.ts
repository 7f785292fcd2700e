// Room under the quotas and a share link's budget, for bytes that are on their way.
//
// A draft holds room by the bytes that have arrived. `counting.ts` has the steps of the commit.

import { filterConcurrently } from '../../base/concurrency.ts';
import { warn } from '../../base/output.ts';
import { Refusal } from '../../base/refusal.ts';
import { quote } from '../../base/text.ts';
import { describeQuota, type QuotaUse } from '../../common/room.ts';
import { formatSize } from '../../common/wording.ts';
import { unlessFault } from '../disk/errors.ts';
import type { Gate } from '../gate/gate.ts';
import type { Allowance, Demand, Hold } from '../quotas/allowance.ts';
import { Quota } from '../quotas/quota.ts';
import type { Store } from '../store.ts';
import type { TrashEntry } from '../trash/slots.ts';
import { removeDeadUploads } from './dead-uploads.ts';

/** What limits this actor's new bytes at a real path. */
export async function listAllowances(
  { quotas }: Store,
  gate: Gate,
  to: string,
): Promise<Allowance[]> {
  const budget = quotas.findBudget(gate.actor);
  return [...(await quotas.listOver(to)), ...(budget ? [budget] : [])];
}

/** Throws `over-quota` unless the demand could be met at the real path `to`. It holds nothing. */
export async function checkRoom(store: Store, gate: Gate, to: string, demand: Demand) {
  if (demand.bytes === 0) return;
  for (const allowance of await listAllowances(store, gate, to)) {
    await allowance.prepare();
    if (allowance.measureShortfall(demand) <= 0) continue;
    await confirmUse(store, allowance);
    const purgeable = sumSizes(await listPurgeable(gate, allowance, demand));
    if (allowance.measureShortfall(demand) > purgeable) throw await overQuota(gate, allowance);
  }
}

/** Holds room for a draft that is about to reach `demand.bytes`, until `quotas.release`. */
export async function takeRoom(
  store: Store,
  gate: Gate,
  allowances: Allowance[],
  demand: Hold,
): Promise<void> {
  for (const allowance of allowances) {
    await allowance.prepare();
    if (allowance.measureShortfall(demand) > 0) await makeRoom(store, gate, allowance, demand);
    if (allowance.measureShortfall(demand) > 0) {
      // At once, so that of two uploads that meet at the limit, the other one goes on.
      store.quotas.release(demand.path);
      throw await overQuota(gate, allowance);
    }
    allowance.hold(demand);
  }
}

/** Makes sure of the count, and then purges files that were taken back, if that is enough. */
export async function makeRoom(store: Store, gate: Gate, allowance: Allowance, demand: Demand) {
  await confirmUse(store, allowance);
  const entries = await listPurgeable(gate, allowance, demand);
  if (allowance.measureShortfall(demand) > sumSizes(entries)) return;
  for (const { slotPath, keptPath, names } of entries) {
    if (allowance.measureShortfall(demand) <= 0) return;
    if (!(await store.trash.purge(slotPath).then(() => true, unlessFault))) continue;
    store.quotas.release(keptPath);
    warn(`evicted ${quote(names.join('/'))} from the trash, to make room in its quota`);
  }
}

async function confirmUse(store: Store, allowance: Allowance): Promise<void> {
  await allowance.confirm();
  await removeDeadUploads(store, allowance.heldPaths);
}

/** A file that was taken back counts until it is purged, which takes the right to manage it. */
export async function listPurgeable(gate: Gate, allowance: Allowance, demand?: Demand) {
  if (!(allowance instanceof Quota) || gate.actor.shareLinkId) return [];
  const others = allowance.listTakenBack().filter(({ keptPath }) => keptPath !== demand?.path);
  return filterConcurrently(others, ({ names, deleted }) => gate.mayManagePath(names, deleted));
}

export function sumSizes(entries: TrashEntry[]): number {
  return entries.reduce((sum, { size }) => sum + (size ?? 0), 0);
}

/** A guest's paths start elsewhere, and it must not learn of those above. */
export async function mayKnowUse({ actor }: Gate, quota: Quota): Promise<boolean> {
  return !actor.shareLinkId && (await actor.grants.rightsOn(quota.path)).includes('read');
}

export function readUse(quota: Quota): QuotaUse {
  const takenBack = sumSizes(quota.listTakenBack());
  return {
    path: quota.label,
    used: quota.used,
    size: quota.limit,
    ...(takenBack && { takenBack }),
  };
}

export async function overQuota(gate: Gate, allowance: Allowance): Promise<Refusal> {
  let words = `There is not enough room: ${formatSize(allowance.left)} left`;
  if (allowance instanceof Quota && (await mayKnowUse(gate, allowance))) {
    words += `. ${describeQuota({ ...readUse(allowance), path: quote(allowance.label) })}`;
  }
  return new Refusal('over-quota', words);
}
