// Servers in the test's own process are as separate, and as dead once stopped, as real processes.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { needs } from '../support/needs.js';
import {
  begin,
  DISK_MUTEX,
  draftsIn,
  fillFolder,
  MANAGE,
  start,
  until,
} from '../support/server.js';
import { openFiles, shell } from '../support/system.js';
import { discard, idFrom, restore, slot, slotsOnDisk } from '../support/trash.js';

test('two servers share no limit, variable or output', async (t) => {
  const [strict, usual] = await Promise.all([
    start(t, { limits: { nameBytes: 3 }, env: { FILE_SERVER_QUIET: 'true' } }),
    start(t),
  ]);
  assert.equal((await strict.put('/browse/long', '')).status, 400);
  assert.equal((await usual.put('/browse/long', '')).status, 201);
  await until(() => usual.out.includes('PUT'), 'the request is logged');
  assert.doesNotMatch(strict.out, /PUT/);
});

test('a limit that the server does not have is refused', async (t) => {
  await assert.rejects(start(t, { limits: { typo: 1 } }), /has no limit named typo/);
});

test('of two servers on one folder, each waits for a mutex on the disk', async (t) => {
  const first = await start(t, { files: { a: 'a', b: 'b' }, args: MANAGE });
  const second = await start(t, { root: first.root, args: MANAGE });
  for (const [server, name] of [
    [first, 'a'],
    [second, 'b'],
  ]) {
    const id = await discard(server, name);
    fillFolder(server.root, { [DISK_MUTEX]: 'another-machine 1' });

    const restoring = restore(server, id);
    assert.equal(await Promise.race([restoring, sleep(100, 'waiting')]), 'waiting');
    fs.rmSync(server.path(DISK_MUTEX));
    assert.equal((await restoring).status, 200);
  }
});

test('a stopped server holds no port or file, and does no more work', needs('/proc'), async (t) => {
  const server = await start(t, { args: MANAGE, limits: { draftIdleMs: 2000 } });
  const socket = await begin(server, 'PUT', '/browse/a', { 'content-length': 2 }, 'a');
  await until(() => openFiles(server).length > 0, 'the upload runs');
  await server.stop();
  const said = server.out + server.err;

  // A sweeper that still ran would remove this slot in its next round, a second after its first.
  const expired = idFrom(30);
  fillFolder(server.root, slot(expired, 'old', ''));
  await sleep(1300);
  assert.deepEqual([slotsOnDisk(server.root), draftsIn(server.root).length], [[expired], 1]);
  assert.deepEqual([openFiles(server), server.out + server.err], [[], said]);
  assert.ok(socket.destroyed);
  await assert.rejects(server.get('/'), { code: 'ECONNREFUSED' });
});

test('what only a real process can do is refused, and not left out', async (t) => {
  for (const options of [{ wrap: ['nice'] }, { cwd: '/' }, { env: { NODE_OPTIONS: '-r a' } }]) {
    await assert.rejects(start(t, options), /startScript/);
  }
});

test('a program that would block the server that it talks to is refused', async (t) => {
  const { url } = await start(t);
  assert.throws(() => shell('sh', ['-c', 'true', url]), /use startScript/);
});
