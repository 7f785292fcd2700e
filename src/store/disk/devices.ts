// Telling what kind of disk a mount is, without asking that disk.

import * as fs from 'node:fs';
import { basename, join } from 'node:path';
import { attempt } from '../../common/attempt.ts';
import type { MountLine } from './mount-table.ts';

const LOCAL_TYPES =
  /^(ext[234]|xfs|btrfs|f2fs|bcachefs|zfs|vfat|exfat|ntfs3|overlay|squashfs|tmpfs|ramfs|rootfs)$/;

/** Whether the kernel itself keeps this file system, with no server or helper program behind it. */
export function isLocalType(type: string): boolean {
  return LOCAL_TYPES.test(type);
}

/** True for memory, a built-in SSD and a virtual machine's disk. Anything unknown is slow. */
export function isOnFastDevice({ type, device, source }: MountLine): boolean {
  if (type === 'tmpfs' || type === 'ramfs') return true;
  if (!isLocalType(type)) return false;
  // btrfs has a number of its own, and names its device as the source.
  const name = () => basename(attempt(() => fs.readlinkSync(source)) ?? source);
  const entry = type === 'btrfs' ? `/sys/class/block/${name()}` : `/sys/dev/block/${device}`;
  return attempt(() => isFastBlockDevice(entry)) ?? false;
}

function isFastBlockDevice(entry: string): boolean {
  const path = fs.realpathSync.native(entry);
  if (fs.existsSync(join(path, 'partition'))) return isFastBlockDevice(join(path, '..'));

  // RAID, LVM and encryption are as fast as what they are made of.
  const parts = attempt(() => fs.readdirSync(join(path, 'slaves'))) ?? [];
  if (parts.length) return parts.every((part) => isFastBlockDevice(join(path, 'slaves', part)));

  // These are loop and network devices, USB disks, iSCSI and memory cards.
  if (/\/(virtual\/block|usb\d+|session\d+|mmc_host)\//.test(path)) return false;
  // A virtual machine's disk claims to rotate, whatever is behind it.
  if (/\/(virtio\d+|vbd-\d+)\//.test(path)) return true;
  return fs.readFileSync(join(path, 'queue', 'rotational'), 'utf8').trim() === '0';
}
