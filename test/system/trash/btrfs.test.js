// The trash on btrfs, where a removed file frees its space late, or with a snapshot never.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { mountBtrfs } from '../../support/disks.js';
import { needs } from '../../support/needs.js';
import { MANAGE, MiB, startScript } from '../../support/server.js';
import { shell } from '../../support/system.js';
import { idFrom, keptPath, listTrash, RECORD, TRASH } from '../../support/trash.js';

const BTRFS = needs('btrfs');
const ENTRIES = 20;
const ENTRY = Buffer.alloc(4 * MiB, 'old');
const UPLOAD = Buffer.alloc(2 * ENTRY.length, 'new');

/** A disk with a shared folder, whose trash holds `ENTRIES` deleted files. */
function mountWithTrash(t) {
  const disk = mountBtrfs(t, { size: 512 * MiB });
  const root = join(disk, 'shared');
  for (let number = 0; number < ENTRIES; number++) {
    const [id, path] = [idFrom(1, number), `${number}`];
    const record = { version: 1, path, reason: 'deleted' };
    fs.mkdirSync(join(root, TRASH, id), { recursive: true });
    fs.writeFileSync(join(root, TRASH, id, RECORD), JSON.stringify(record));
    fs.writeFileSync(keptPath(root, { id, path }), ENTRY);
  }
  return { disk, root };
}

/** All that is free on the disk becomes the server's reserve. */
function startAtReserve(t, root, limits) {
  shell('btrfs', ['filesystem', 'sync', root]);
  const { bavail, bsize } = fs.statfsSync(root);
  return startScript(t, { root, limits, args: [...MANAGE, `--min-free=${bavail * bsize}`] });
}

const countPurged = async (server) => ENTRIES - (await listTrash(server)).length;

test('on btrfs, uploads at the reserve take only the space that they need', BTRFS, async (t) => {
  const server = await startAtReserve(t, mountWithTrash(t).root);
  for (const uploads of [1, 2, 3]) {
    const { status } = await server.put(`/browse/upload-${uploads}`, UPLOAD);
    const purged = await countPurged(server);
    assert.equal(status, 201, `upload ${uploads} got ${status}, with ${purged} entries purged`);
    // One more may go for the disk's own bookkeeping.
    assert.ok(purged <= 2 * uploads + 1, `${purged} entries went for ${uploads} uploads`);
  }
});

test('the trash stops evicting when a snapshot holds the space', BTRFS, async (t) => {
  const { disk, root } = mountWithTrash(t);
  shell('btrfs', ['subvolume', 'snapshot', '-r', disk, join(disk, 'snapshot')]);
  const server = await startAtReserve(t, root, { freeingMs: 1000 });

  assert.equal((await server.put('/browse/first', UPLOAD)).status, 507);
  const purged = await countPurged(server);
  assert.ok(purged <= 3, `${purged} entries went for one upload`);

  for (const name of ['second', 'third', 'fourth']) {
    assert.equal((await server.put(`/browse/${name}`, UPLOAD)).status, 507);
  }
  assert.equal(await countPurged(server), purged);
});
