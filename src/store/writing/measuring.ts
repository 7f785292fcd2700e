// What a folder holds, and how much more it could take, as an actor may be told that.

import { join } from 'node:path';
import { waitAtMost } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import type { Room } from '../../common/room.ts';
import { unlessFault } from '../disk/errors.ts';
import type { FileInFolder } from '../disk/listing.ts';
import { mounts } from '../disk/mounts.ts';
import { measureUsage, noUsage, type Usage } from '../disk/usage.ts';
import type { Gate } from '../gate/gate.ts';
import { isEntry, type Place } from '../gate/place.ts';
import { Quota } from '../quotas/quota.ts';
import { listFolder } from '../reading/folders.ts';
import type { Store } from '../store.ts';
import { findDeadUploads } from './dead-uploads.ts';
import { listAllowances, listPurgeable, mayKnowUse, readUse, sumSizes } from './room.ts';

type RoomOptions = {
  /** The trash takes long to measure, so it is left out while the disk has this much without it. */
  enough?: number;
  /** For a page: how long to wait for the trash, or for a count. No other disk is woken then. */
  waitMs?: number;
};

/** The room in a folder, which may be missing. It is unknown until each quota is counted. */
export async function measureRoom(
  store: Store,
  gate: Gate,
  folder: Place,
  { enough = Infinity, waitMs }: RoomOptions = {},
): Promise<Room> {
  let existing = folder;
  while (existing.kind !== 'folder' && existing.parent) existing = existing.parent;
  const [{ isCounted, ...allowed }, space] = await Promise.all([
    measureAllowances(store, gate, folder.realPath, waitMs),
    store.space.measure(existing.realPath),
  ]);
  const limit = allowed.free ?? Infinity;
  let onDisk = space?.free ?? Infinity;
  if (onDisk < Math.min(limit, enough)) {
    const evictable = store.space.measureEvictable(gate, existing.realPath);
    onDisk += (await waitAtMost(waitMs ?? LIMITS.usageMs, evictable)) ?? 0;
  }
  const free = Math.max(0, Math.min(limit, onDisk));
  return { ...allowed, free: isCounted && free < Infinity ? free : null };
}

/** The same by the quotas and a budget alone. Unless it `isCounted`, less may be free. */
export async function measureAllowances(store: Store, gate: Gate, path: string, waitMs?: number) {
  const allowances = await listAllowances(store, gate, path);
  const limited = allowances.filter(({ limit }) => limit < Infinity);
  const refreshing = limited.map((allowance) => {
    if (!(allowance instanceof Quota)) return allowance.prepare();
    return waitMs !== undefined && wakesOtherDisk(allowance, path)
      ? undefined
      : allowance.refresh();
  });
  if (limited.length) await waitAtMost(waitMs ?? LIMITS.usageMs, Promise.all(refreshing));

  const room: Room = { free: null };
  for (const allowance of limited.sort((a, b) => b.left - a.left)) {
    // A page's line does not wait to learn which uploads are dead.
    const dead = waitMs === undefined ? await findDeadUploads(store, allowance.heldPaths) : [];
    const removable = sumSizes(await listPurgeable(gate, allowance)) + allowance.sumHeld(dead);
    const { used, limit, counted } = allowance;
    room.free = Math.min(room.free ?? Infinity, Math.max(0, limit - used + removable));
    const isKnown = allowance instanceof Quota && counted !== undefined;
    if (isKnown && (await mayKnowUse(gate, allowance))) room.quota = readUse(allowance);
  }
  return { ...room, isCounted: limited.every(({ counted }) => counted !== undefined) };
}

function wakesOtherDisk(quota: Quota, path: string): boolean {
  const { disk } = mounts.of(path);
  return quota.mounts.some(({ point, disk: other }) => other !== disk && !mounts.of(point).isFast);
}

/** The files below a folder that the actor may read. It stops in time, or once it `isAbandoned`. */
export async function measureReadable(
  store: Store,
  gate: Gate,
  top: Place,
  isAbandoned: () => boolean,
): Promise<Usage> {
  const { ownFiles } = store.shared;
  const deadline = performance.now() + LIMITS.usageMs;
  const usage = noUsage();
  const options = {
    usage,
    wanted: (name: string) => !gate.isHidden(name),
    counts: ({ name }: FileInFolder, folder: string) =>
      !(ownFiles.mayBeSecret(name) && ownFiles.isSecretPath(join(folder, name))),
    isStopped: () => isAbandoned() || performance.now() > deadline,
  };
  const add = async (place: Place | undefined): Promise<void> => {
    if (!isEntry(place)) return;
    if (place.rights.includes('read')) return void (await measureUsage(place.realPath, options));
    if (!(await gate.mayList(place))) return;
    for (const { name } of await listFolder(store, gate, place)) {
      const child = await gate.resolveListed(place, name).catch(unlessFault);
      if (child?.realPath === child?.entryPath) await add(child);
    }
  };
  const isWhole = await waitAtMost(
    LIMITS.usageMs,
    add(top).then(() => true),
  );
  return { ...usage, truncated: usage.truncated || !isWhole };
}
