// Sending a call to the disk that its path is on.

import { diskUnmounted } from './errors.ts';
import type { DiskCall } from './lane.ts';
import { type Mount, mounts } from './mounts.ts';

/** A real path. As bytes, it may hold names that are not UTF-8. */
export type DiskPath = string | Buffer;

/** Rejects with `disk-unavailable` while that disk is unmounted, or does not answer. */
export function callAt<T>(path: DiskPath, call: DiskCall<T>): Promise<T> {
  return callOn(mounts.of(String(path)), call);
}

export function callOn<T>(mount: Mount, call: DiskCall<T>): Promise<T> {
  mount.disk.calls++;
  return callUncounted(mount, call);
}

/** For a look that is no sign of the disk's being in use. */
export function callUncounted<T>(mount: Mount, call: DiskCall<T>): Promise<T> {
  if (mount.isGone) return Promise.reject(diskUnmounted());
  return mount.disk.lane.run(call, mount.isFast === true);
}

/**
 * Call it before believing that something is missing. The table of mounts may be some milliseconds
 * old, and a look may have gone to the empty folder beneath a disk that has just been unmounted.
 */
export function checkStillMounted(path: DiskPath): void {
  mounts.refresh();
  if (mounts.of(String(path)).isGone) throw diskUnmounted();
}
