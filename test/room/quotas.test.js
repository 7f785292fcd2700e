// A quota holds for every way in, and lets through all that fits.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { asUser } from '../support/accounts.js';
import { assertStatus, causeOf, statusOf } from '../support/answers.js';
import { findBody, transfer, valuesOf } from '../support/dav.js';
import { needs } from '../support/needs.js';
import { startFromConfig } from '../support/reloading.js';
import { beginPut, bytes, roomIn, WAYS_IN } from '../support/room.js';
import {
  begin,
  draftSize,
  draftsIn,
  leftovers,
  MANAGE,
  start,
  until,
  visible,
} from '../support/server.js';
import { AS_JSON, makeLink, withdraw } from '../support/sharing.js';
import { discard, listTrash, restore } from '../support/trash.js';
import { create, createUrl, patch, TUS, TUS_BODY } from '../support/tus.js';

const startWithQuota = (t, files, args = [], options = {}) =>
  start(t, { files, args: [...MANAGE, '--quota=100:/q', ...args], ...options });

const usedIn = async (server, folder = 'q/') => (await roomIn(server, folder)).quota.used;

const put = (server, path, size) => statusOf(server.put(`/browse/${path}`, bytes(size)));

for (const [way, send] of Object.entries(WAYS_IN)) {
  test(`by ${way}, a file fits to the byte, and a refused one leaves nothing`, async (t) => {
    const server = await startWithQuota(t, { 'q/old': bytes(60) });
    const folder = way.startsWith('PUT') ? 'q' : 'q/new';
    assert.equal((await send(server, folder, 'large', bytes(41))).code, 'over-quota');
    assert.deepEqual([visible(server.root), leftovers(server.root)], [['q/old'], []]);

    assert.equal((await send(server, folder, 'fitting', bytes(40))).code, undefined);
    assert.equal(await usedIn(server), 100);
    assert.equal(await put(server, 'elsewhere', 500), 201);
  });
}

test('a PUT that cannot fit is refused before its body is asked for', async (t) => {
  const server = await startWithQuota(t, { 'q/': '' });
  const headers = { ...AS_JSON, expect: '100-continue', 'content-length': 101 };
  assert.equal(causeOf(await server.send('PUT', '/browse/q/a', headers)), '507 over-quota');
});

test('a file that is saved over counts once, and its old version not at all', async (t) => {
  const server = await startWithQuota(t, { 'q/a': 'o'.repeat(90) }, ['--on-conflict=overwrite']);
  for (const [index, send] of Object.values(WAYS_IN).entries()) {
    assert.equal((await send(server, 'q', 'a', `${index}`.repeat(95 + index))).code, undefined);
    assert.equal(await usedIn(server), 95 + index);
  }
  assert.equal((await listTrash(server)).length, 6);
  assert.equal(await put(server, 'q/a', 101), 507);
  assert.equal(server.read('q/a'), '5'.repeat(100));
});

test('a folder that is over its quota can shrink, and be tidied, but not grow', async (t) => {
  const server = await startWithQuota(t, { 'q/a': bytes(200), 'q/d/b': bytes(50) });
  assert.equal(await put(server, 'q/new', 1), 507);
  assert.equal(await put(server, 'q/a', 150), 204);
  assertStatus(await transfer(server, 'MOVE', 'q/a', 'q/d/a'), 201);
  assertStatus(await transfer(server, 'MOVE', 'q/d', 'q/e'), 201);
  assert.equal(await usedIn(server), 200);
  assertStatus(await server.send('DELETE', '/browse/q/e/a'), 204);
  assert.equal(await usedIn(server), 50);
  assertStatus(await server.send('DELETE', '/browse/q/e'), 204);
  assert.equal(await usedIn(server), 0);
});

for (const method of ['COPY', 'MOVE']) {
  test(`${method} into a quota counts a file and a whole tree`, async (t) => {
    const files = {
      'q/old': bytes(40),
      file: bytes(61),
      'big/a': bytes(30),
      'big/d/.b': bytes(31),
    };
    const server = await startWithQuota(t, { ...files, 'fit/a': bytes(30), 'fit/d/b': bytes(30) });
    const before = visible(server.root);
    for (const name of ['file', 'big']) {
      const answer = await transfer(server, method, name, `q/${name}`, AS_JSON);
      assert.equal(causeOf(answer), '507 over-quota', name);
    }
    assert.deepEqual([visible(server.root), leftovers(server.root)], [before, []]);

    assertStatus(await transfer(server, method, 'fit', 'q/fit'), 201);
    assert.equal(await usedIn(server), 100);
    assertStatus(await transfer(server, method, 'file', 'q/old', AS_JSON), 507);
  });

  test(`${method} over a folder frees what that held`, async (t) => {
    const server = await startWithQuota(t, { 'q/d/old': bytes(90), 'new/a': bytes(100) });
    assertStatus(await transfer(server, method, 'new', 'q/d'), 204);
    assert.equal(await usedIn(server), 100);
  });

  test(`${method} of a folder above a quota counts the part that lands in it`, async (t) => {
    const files = { 'big/ada/a': bytes(101), 'fit/ada/a': bytes(100), 'fit/bob/a': bytes(500) };
    const server = await start(t, { files, args: [...MANAGE, '--quota=100:/home/ada'] });
    assertStatus(await transfer(server, method, 'big', 'home'), 507);
    assertStatus(await transfer(server, method, 'fit', 'home'), 201);
    assert.equal(await put(server, 'home/ada/b', 1), 507);
  });
}

test('a move out of a quota frees its room, and a copy within one takes more', async (t) => {
  const server = await startWithQuota(t, { 'q/a': bytes(60), 'q/d/b': bytes(40) });
  assertStatus(await transfer(server, 'COPY', 'q/d/b', 'q/c'), 507);
  assertStatus(await transfer(server, 'MOVE', 'q/a', 'a'), 201);
  assert.equal(await usedIn(server), 40);
  assertStatus(await transfer(server, 'MOVE', 'q/d', 'd'), 201);
  assert.equal(await usedIn(server), 0);
});

test('a restore or a merge that cannot fit leaves its entry in the trash', async (t) => {
  const server = await startWithQuota(t, { 'q/a': bytes(50), 'q/d/b': bytes(50) });
  const ids = [await discard(server, 'q/a'), await discard(server, 'q/d')];
  assertStatus(await server.upload([['new', bytes(60)]], '/upload/q/d/'), 303);
  for (const address of [...ids, `${ids[1]}?merge`]) {
    assert.equal(causeOf(await restore(server, address)), '507 over-quota');
  }
  assert.deepEqual(visible(server.root), ['q/d/new']);

  await discard(server, 'q/d/new');
  assertStatus(await restore(server, ids[0]), 200);
  assertStatus(await restore(server, `${ids[1]}?merge`), 200);
  assert.equal(await usedIn(server), 100);
});

test('both an inner and an outer quota hold', async (t) => {
  const server = await startWithQuota(t, { 'q/in/': '' }, ['--quota=30:/q/in']);
  assert.deepEqual([await put(server, 'q/in/a', 31), await put(server, 'q/b', 80)], [507, 201]);
  assert.deepEqual(await roomIn(server, 'q/in/'), {
    free: 20,
    quota: { path: '/q', used: 80, size: 100 },
  });
  assert.deepEqual([await put(server, 'q/in/a', 21), await put(server, 'q/in/a', 20)], [507, 201]);
});

test('a symlink does not lead around a quota, and takes no room', needs('symlinks'), async (t) => {
  const files = { big: bytes(500), 'q/to-big': { link: '../big' }, 'to-q': { link: 'q' } };
  const server = await startWithQuota(t, files);
  assert.deepEqual(
    [await put(server, 'to-q/a', 101), await put(server, 'to-q/a', 100)],
    [507, 201],
  );
});

test('of uploads that run at once, as many are stored as fit', async (t) => {
  const server = await startWithQuota(t, { 'q/': '' });
  const sends = Object.values(WAYS_IN).filter((send) => send !== WAYS_IN['tus in parts']);
  const uploads = Array.from({ length: 20 }, (_, index) =>
    sends[index % sends.length](server, 'q', `file-${index}`, bytes(30)),
  );
  const codes = (await Promise.all(uploads)).map(({ code }) => code ?? 'saved');
  assert.deepEqual(codes.sort(), [...Array(17).fill('over-quota'), ...Array(3).fill('saved')]);
  assert.deepEqual([visible(server.root).length, draftsIn(server.root)], [3, []]);
});

test('a running upload counts by what has arrived, until it is cut off', async (t) => {
  const server = await startWithQuota(t, { 'q/': '' });
  const first = await beginPut(server, '/browse/q/first', 40, 90);
  assert.deepEqual([await put(server, 'q/a', 61), await put(server, 'q/a', 30)], [507, 201]);
  assert.equal(await first.finish(), 507);

  const second = await beginPut(server, '/browse/q/second', 60, 70);
  assert.equal(await usedIn(server), 90);
  second.socket.destroy();
  await until(async () => (await usedIn(server)) === 30, 'its room is free again');
});

test('an unfinished tus upload counts, also for a new server, until it is ended', async (t) => {
  const server = await startWithQuota(t, { 'q/': '' });
  const url = await createUrl(server, { folder: 'q', filename: 'a' }, 100, { body: bytes(70) });
  const other = await startWithQuota(t, {}, [], { root: server.root });
  assert.deepEqual([await put(server, 'q/b', 31), await put(other, 'q/b', 31)], [507, 507]);

  assertStatus(await server.send('DELETE', url, TUS), 204);
  assert.deepEqual([await usedIn(server), await put(server, 'q/b', 100)], [0, 201]);
});

test('a tus upload that no longer fits is dropped with its bytes', async (t) => {
  const server = await startWithQuota(t, { 'q/': '' });
  const url = await createUrl(server, { folder: 'q', filename: 'a' }, 80, { body: bytes(40) });
  assert.equal(await put(server, 'q/b', 50), 201);
  assert.equal(causeOf(await patch(server, url, 40, bytes(40), AS_JSON)), '507 over-quota');
  assert.deepEqual([leftovers(server.root), await usedIn(server)], [[], 50]);
});

test('unfinished uploads count while the folder of their quota is missing', async (t) => {
  const server = await startWithQuota(t, {});
  const begin = (filename) => create(server, { folder: 'q', filename }, 80, { body: bytes(60) });
  assert.deepEqual([(await begin('a')).status, (await begin('b')).status], [201, 507]);
});

test("another program's files count at the next count, and its deletions at once", async (t) => {
  const server = await startWithQuota(t, { 'q/': '' }, [], { limits: { quotaCountMs: 50 } });
  assert.equal(await put(server, 'q/a', 10), 201);
  fs.writeFileSync(server.path('q/other'), bytes(90));
  await until(async () => (await usedIn(server)) === 100, 'it is counted');
  assert.equal(await put(server, 'q/b', 1), 507);

  const patient = await startWithQuota(t, {}, [], { root: server.root });
  assert.equal(await put(patient, 'q/b', 90), 507);
  fs.rmSync(server.path('q/other'));
  await until(async () => (await put(patient, 'q/b', 90)) === 201, 'the room is found');
});

test('a reader is told the use, and others only what is left', async (t) => {
  const args = ['--quota=100:/secret', '--user=ada:pw', '--grant=upload:/secret/in'];
  const server = await start(t, { files: { 'secret/in/a': bytes(70) }, args });
  const ada = asUser(server, 'ada');
  const { guest } = await makeLink(ada, 'secret/in', 'upload');
  const refusalFor = async (sender, path) => (await sender.put(path, bytes(31))).text;

  const left = 'There is not enough room: 30 B left';
  assert.equal(await refusalFor(ada, '/browse/secret/b'), `${left}. "/secret" holds 70 B of 100 B`);
  assert.equal(await refusalFor(server, '/browse/secret/in/b'), left);
  assert.equal(await refusalFor(guest, '/browse/b'), left);
  assert.deepEqual(
    [await roomIn(server, 'secret/in/'), await roomIn(guest)],
    [{ free: 30 }, { free: 30 }],
  );
  const reading = (await makeLink(ada, 'secret', 'read')).guest;
  assert.deepEqual(await roomIn(reading), { free: 30 });
});

test("WebDAV's quota properties follow the quota", async (t) => {
  const server = await startWithQuota(t, { 'q/d/a': bytes(70) });
  const names = ['quota-available-bytes', 'quota-used-bytes'];
  const ask = (path) => server.send('PROPFIND', path, { depth: 0 }, findBody(...names));
  const inside = await ask('/dav/q/d/');
  assert.deepEqual(
    names.flatMap((name) => valuesOf(name, inside)),
    ['30', '70'],
  );
  assert.ok(Number(valuesOf(names[0], await ask('/dav/'))[0]) > 1000);
});

test('a reload adds, changes and removes a quota, and keeps what uploads hold', async (t) => {
  const config = (quota) => `allow: read,upload\n${quota ? `quota:\n  - ${quota}\n` : ''}`;
  const server = await startFromConfig(t, config(), { files: { 'q/a': bytes(50) } });
  assert.match(await server.reload(config('100:/q')), /Quota: \/q may hold 100 B\n.*: reloaded/);
  const running = await beginPut(server, '/browse/q/b', 40, 50);

  await server.reload(config('120: /q'));
  assert.deepEqual([await put(server, 'q/c', 31), await running.finish()], [507, 201]);
  assert.match(await server.reload(config('lots:/q')), /not reloaded.*a size such as/);
  assert.equal(await put(server, 'q/c', 21), 507);
  await server.reload(config());
  assert.equal(await put(server, 'q/c', 500), 201);
});

test('while a file is saved over, others see only its growth, and one draft gets the credit', async (t) => {
  const server = await startWithQuota(t, { 'q/a': bytes(40), 'q/b': bytes(40) });
  const saving = await beginPut(server, '/browse/q/a', 40, 45);
  assert.deepEqual([await put(server, 'q/new', 10), await put(server, 'q/b', 41)], [201, 204]);
  assert.equal(await put(server, 'q/a', 40), 507);
  assert.equal(await saving.finish(), 204);
  assert.equal(await usedIn(server), 96);
});

test('a file that is named like a full folder gets its number beside that', async (t) => {
  const server = await startWithQuota(t, { 'q/a': bytes(100) });
  assertStatus(await server.upload([['q', 'text']]), 303);
});

test('an upload whose folder was renamed, or whose link has ended, gives up its room', async (t) => {
  const server = await startWithQuota(t, { 'q/d/': '' });
  const link = await makeLink(server, 'q', 'upload');
  const live = await createUrl(server, { folder: 'q', filename: 'live' }, 20, { body: bytes(10) });
  await create(server, { folder: 'q/d', filename: 'a' }, 50, { body: bytes(40) });
  await create(link.guest, { filename: 'b' }, 50, { body: bytes(40) });
  assert.equal(await put(server, 'q/c', 11), 507);

  await transfer(server, 'MOVE', 'q/d', 'q/e');
  await withdraw(server, link);
  assert.equal((await roomIn(server, 'q/')).free, 90);
  await until(async () => (await put(server, 'q/c', 80)) === 201, 'their room is free');
  assertStatus(await patch(server, live, 10, bytes(10)), 204);
  assert.deepEqual(draftsIn(server.root), []);
});

test('an unfinished upload counts no more once its folder is deleted or replaced', async (t) => {
  for (const [takeAway, used] of [
    [(server) => discard(server, 'q/d'), 0],
    [(server) => transfer(server, 'MOVE', 'e', 'q/d', { overwrite: 'T' }), 5],
  ]) {
    const server = await startWithQuota(t, { 'q/d/': '', 'e/a': bytes(5) });
    await create(server, { folder: 'q/d', filename: 'a' }, 50, { body: bytes(40) });
    await takeAway(server);
    assert.equal(await usedIn(server), used);
  }
});

test('bytes that are still sent to an upload in a deleted folder count for nothing', async (t) => {
  const server = await startWithQuota(t, { 'q/d/': '' });
  const url = await createUrl(server, { folder: 'q/d', filename: 'a' }, 50);
  const headers = { ...TUS_BODY, 'upload-offset': 0, 'content-length': 40 };
  const sending = await begin(server, 'PATCH', url, headers, bytes(10));
  t.after(() => sending.destroy());
  await until(() => draftSize(server.root) === 10, 'its first bytes are in');
  await discard(server, 'q/d');
  assert.equal(await usedIn(server), 0);

  sending.write(bytes(30));
  await sending.hear(/^HTTP\/1.1 404/);
  assert.equal(await usedIn(server), 0);
});

test('an upload to a server that shares a subfolder is not taken for dead', async (t) => {
  const server = await startWithQuota(t, { 'q/d/': '' });
  const inner = await start(t, { root: server.path('q/d') });
  const url = await createUrl(inner, { filename: 'a' }, 100, { body: bytes(90) });
  assert.equal(await put(server, 'q/b', 11), 507);
  assertStatus(await patch(inner, url, 90, bytes(10)), 204);
});

test("a deleted folder's room is found while files are being renamed", async (t) => {
  const many = Object.fromEntries(Array.from({ length: 300 }, (_, n) => [`q/many/${n}/`, '']));
  const files = { ...many, 'q/big/a': bytes(90), 'q/0': 'x' };
  const server = await startWithQuota(t, files, [], { env: { TEST_DISK_DELAYS: '1' } });
  assert.equal(await put(server, 'q/new', 20), 507);
  await discard(server, 'q/big');
  let status;
  const putting = put(server, 'q/new', 20).then((answered) => (status = answered));
  for (let n = 0; !status; n++) await transfer(server, 'MOVE', `q/${n}`, `q/${n + 1}`);
  assert.equal(await putting, 201);
});
