// The trash on small, full, mounted and simple disks.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { transfer } from '../../support/dav.js';
import { mountExfat } from '../../support/disks.js';
import { needs } from '../../support/needs.js';
import {
  begin,
  draftSize,
  MANAGE,
  MiB,
  makeFolder,
  mebibytes,
  startScript,
  until,
  visible,
} from '../../support/server.js';
import { seenBy, withMount } from '../../support/system.js';
import { discard, listTrash, pathsInTrash, restore, TRASH } from '../../support/trash.js';
import { create } from '../../support/tus.js';

const MOUNTS = needs('mount namespaces');
const SHARED_MOUNTS = needs('mount namespaces', 'nsenter');

/** A disk of 16 MiB whose trash holds three files of 4 MiB. */
async function startWithFullTrash(t, minFree = '1M') {
  const root = makeFolder();
  const wrap = withMount('mount -t tmpfs -o size=16m tmpfs "$0"', root);
  const server = await startScript(t, { root, wrap, args: [...MANAGE, `--min-free=${minFree}`] });
  for (const name of ['oldest', 'middle', 'newest']) {
    await server.put(`/browse/${name}`, mebibytes(4));
    await discard(server, name);
  }
  return server;
}

test('an upload evicts the oldest entries, and no more than it needs', MOUNTS, async (t) => {
  const server = await startWithFullTrash(t);
  assert.equal((await server.put('/browse/a', mebibytes(4))).status, 201);
  assert.deepEqual(await pathsInTrash(server), ['newest', 'middle']);
  assert.equal((await server.upload([['b', mebibytes(4)]])).status, 303);
  assert.deepEqual(await pathsInTrash(server), ['newest']);
  assert.equal((await transfer(server, 'COPY', 'a', 'c')).status, 201);
  assert.deepEqual(await pathsInTrash(server), []);
});

test('nothing is evicted for bytes that are only announced, or cannot fit', MOUNTS, async (t) => {
  const server = await startWithFullTrash(t);
  assert.equal((await create(server, { filename: 'a' }, 14 * MiB)).status, 201);
  const headers = { 'content-length': 14 * MiB };
  const socket = await begin(server, 'PUT', '/browse/b', headers, 'x');
  await until(() => draftSize(seenBy(server)) > 0, 'its first byte is in');
  socket.destroy();

  assert.equal((await server.put('/browse/c', mebibytes(16))).status, 507);
  assert.equal((await server.upload([['c', mebibytes(16)]])).status, 507);
  fs.mkdirSync(join(seenBy(server), 'd'));
  // Each name of this file becomes a file of its own in a copy.
  const original = join(seenBy(server), 'd', 'original');
  fs.writeFileSync(original, mebibytes(2));
  for (let number = 1; number < 10; number++) fs.linkSync(original, `${original}-${number}`);
  assert.equal((await transfer(server, 'COPY', 'd', 'e')).status, 507);
  assert.deepEqual(await pathsInTrash(server), ['newest', 'middle', 'oldest']);
});

test('drives are told the space that eviction would free', MOUNTS, async (t) => {
  const server = await startWithFullTrash(t);
  const body = '<propfind xmlns="DAV:"><prop><quota-available-bytes/></prop></propfind>';
  const { text } = await server.send('PROPFIND', '/browse/', { depth: 0 }, body);
  const keyForReceipts = 4096;
  assert.equal(Number(/quota-available-bytes>(\d+)/.exec(text)[1]), 15 * MiB - keyForReceipts);
});

test('deleting and resumable uploads work on a disk with no byte left', MOUNTS, async (t) => {
  const server = await startWithFullTrash(t, '0');
  const fillUp = (name) =>
    assert.throws(() => fs.writeFileSync(join(seenBy(server), name), mebibytes(16)), /ENOSPC/);

  fillUp('filler');
  assert.ok(await discard(server, 'filler'), 'the oldest entry makes room for its record');
  assert.deepEqual(await pathsInTrash(server), ['filler', 'newest', 'middle']);
  fillUp('second');
  assert.equal((await create(server, { filename: 'a' }, 1, { body: 'a' })).status, 201);

  await server.send('DELETE', '/trash/');
  fillUp('third');
  const required = { 'file-server-trash': 'required' };
  assert.equal((await server.send('DELETE', '/browse/third', required)).status, 412);
  const { status, headers } = await server.send('DELETE', '/browse/third');
  assert.deepEqual([status, headers['file-server-trash']], [204, undefined]);
  assert.deepEqual(visible(seenBy(server)), ['a', 'second']);
});

for (const [kind, mount] of [
  ['a disk', 'mount -t tmpfs tmpfs "$0/usb"'],
  ['a bind mount', 'mount --bind "$0/usb" "$0/usb"'],
]) {
  test(`${kind} inside the folder has a trash of its own`, SHARED_MOUNTS, async (t) => {
    const root = makeFolder({ 'usb/': '' });
    const server = await startScript(t, { root, args: MANAGE, wrap: withMount(mount, root) });
    await server.upload([['a', 'old']], '/upload/usb/d/');
    const { ino } = fs.statSync(join(seenBy(server), 'usb/d/a'));
    await server.put('/browse/usb/d/a', 'new');
    const id = await discard(server, 'usb/d');
    assert.equal(fs.readdirSync(join(seenBy(server), 'usb', TRASH)).length, 2);

    const wrap = ['nsenter', '--preserve-credentials', '-U', '-m', '-t', `${server.child.pid}`];
    const other = await startScript(t, { root, args: MANAGE, wrap });
    assert.equal((await restore(other, id)).json().path, 'usb/d');
    const [replaced] = await listTrash(other);
    assert.equal((await restore(other, replaced.id)).json().path, 'usb/d/a (1)');
    assert.equal(fs.statSync(join(seenBy(server), 'usb/d/a (1)')).ino, ino, 'it was never copied');
  });
}

test(
  'on exFAT, deleted and replaced files are kept, and two servers restore one file',
  needs('exFAT'),
  async (t) => {
    const root = mountExfat(t, { files: { 'Docs/a.txt': 'old' } });
    const servers = [
      await startScript(t, { root, args: MANAGE }),
      await startScript(t, { root, args: MANAGE }),
    ];
    assert.equal((await servers[0].put('/browse/docs/a.txt', 'new')).status, 204);
    await discard(servers[1], 'Docs');

    for (const { id } of await listTrash(servers[0])) {
      const answers = await Promise.all(servers.map((server) => restore(server, id)));
      assert.deepEqual(answers.map(({ status }) => status).sort(), [200, 404]);
    }
    assert.deepEqual(visible(root), ['Docs/a (1).txt', 'Docs/a.txt']);
    assert.deepEqual(visible(root).map(servers[0].read), ['old', 'new']);
  },
);
