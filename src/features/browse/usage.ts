// What a folder holds, and the room that is left in it: as JSON, and as a line for a page.

import { waitAtMost } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import { describeQuota } from '../../common/room.ts';
import { formatDuration, formatSize } from '../../common/wording.ts';
import type { Context } from '../../http/context.ts';
import type { RoomView } from '../../pages/data.ts';
import { unlessFault } from '../../store/disk/errors.ts';
import { Gate } from '../../store/gate/gate.ts';
import type { Place } from '../../store/gate/place.ts';
import { measureReadable, measureRoom } from '../../store/writing/measuring.ts';

export async function sendUsage(context: Context, folder: Place): Promise<void> {
  const { store, gate } = context;
  const [{ size, files, truncated }, room] = await Promise.all([
    measureReadable(store, gate, folder, () => context.isClientGone),
    measureRoom(store, gate, folder),
  ]);
  return context.sendJson(200, { size, files, free: room.free, ...(truncated && { truncated }) });
}

/** It reads no tree, unless a quota has yet to be counted. */
export async function sendRoom(context: Context, folder: Place): Promise<void> {
  return context.sendJson(200, await measureRoom(context.store, context.gate, folder));
}

/** The place that the URL names, if the sender may upload there and not read. It may be missing. */
export async function findDropBox({ store, gate, names }: Context): Promise<Place | undefined> {
  const uploading = new Gate(store.shared, gate.actor, 'upload');
  const place = await uploading.resolveAnyUnicodeForm(names).catch(unlessFault);
  return place?.problem || place?.rights.includes('read') ? undefined : place;
}

/** It never fails, and leaves out what the disk does not tell in time. */
export async function describeRoom(context: Context, folder: Place, waitMs: number) {
  const { store, gate } = context;
  const mayUpload = folder.rights.includes('upload');
  const enough = mayUpload ? LIMITS.plentyBytes : -Infinity;
  const measuring = measureRoom(store, gate, folder, { enough, waitMs });
  const room = await waitAtMost(waitMs + LIMITS.mountPointWaitMs, measuring.catch(ignore));
  const { free = null, quota } = room ?? {};
  const area = await store.expiry.findArea(folder.realPath).catch(ignore);
  const parts = [
    free !== null && mayUpload && `${formatSize(free)} free`,
    quota && describeQuota(quota),
    area && `Files are removed after ${formatDuration(area.rule.ms)}`,
  ];
  return { free, text: parts.filter(Boolean).join(' · ') } satisfies RoomView;
}
