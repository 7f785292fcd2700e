// The room in a folder, as `?format=room` gives it.

import { formatSize } from './wording.ts';

export type Room = {
  /** What an upload could still take. It is null if neither the disk nor a rule says. */
  free: number | null;
  /** The quota that has the least left, of those whose use the sender may know. */
  quota?: QuotaUse;
};

/** `takenBack` is the part of `used` that lies in the trash, if there is any. */
export type QuotaUse = { path: string; used: number; size: number; takenBack?: number };

export function describeQuota({ path, used, size, takenBack }: QuotaUse): string {
  const inTrash = takenBack ? `, with ${formatSize(takenBack)} taken back to the trash` : '';
  return `${path} holds ${formatSize(used)} of ${formatSize(size)}${inTrash}`;
}
