// The everyday operations, on each kind of disk that this system can mount.
import { test } from 'node:test';
import { assertStatus } from '../../support/answers.js';
import {
  mountBtrfs,
  mountExfat,
  mountExt4,
  mountMergerfs,
  mountRclone,
  mountSshfs,
} from '../../support/disks.js';
import { EVERYDAY_FILES, testEverydayWork } from '../../support/everyday.js';
import { needs } from '../../support/needs.js';
import { bytes } from '../../support/room.js';
import { MiB, startScript } from '../../support/server.js';
import { createUrl, patch } from '../../support/tus.js';

const DISKS = [
  { name: 'ext4', need: 'ext4', mount: mountExt4 },
  { name: 'btrfs', need: 'btrfs', mount: mountBtrfs },
  { name: 'exFAT', need: 'exFAT', mount: mountExfat },
  { name: 'mergerfs', need: 'mergerfs', mount: mountMergerfs },
  { name: 'sshfs', need: 'sshfs', mount: mountSshfs },
  { name: 'an rclone mount', need: 'rclone mount', mount: mountRclone, canResume: false },
  {
    name: 'an rclone mount that caches writes',
    need: 'rclone mount',
    mount: (t, options) => mountRclone(t, { ...options, cacheMode: 'writes' }),
    cacheTime: 7000,
  },
];

for (const disk of DISKS) {
  test(`everyday work on ${disk.name}`, needs(disk.need), (t) => {
    const root = disk.mount(t, { files: EVERYDAY_FILES, size: 256 * MiB });
    return testEverydayWork(t, startScript, root, disk);
  });
}

test(
  'on a disk that ignores case, an unfinished upload counts once, and lives',
  needs('exFAT'),
  async (t) => {
    const root = mountExfat(t, { files: { 'q/photos/': '' }, size: 256 * MiB });
    const server = await startScript(t, { root, args: ['--quota=100:/q', '--min-free=0'] });
    const url = await createUrl(server, { folder: 'Q/PHOTOS', filename: 'a' }, 50, {
      body: bytes(40),
    });
    assertStatus(await server.put('/browse/q/b', bytes(61)), 507);
    assertStatus(await server.put('/browse/Q/b', bytes(50)), 201);
    assertStatus(await patch(server, url, 40, bytes(10)), 204);
  },
);
