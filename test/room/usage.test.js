// What a folder holds, and the room that pages show.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { asUser } from '../support/accounts.js';
import { needs } from '../support/needs.js';
import { bytes, usageOf } from '../support/room.js';
import { MANAGE, start } from '../support/server.js';
import { AS_BROWSER, makeLinkWith } from '../support/sharing.js';
import { discard } from '../support/trash.js';

const roomLineOf = async (sender, path) =>
  /<p id="room"[^>]*>(.*?)<\/p>/.exec((await sender.get(path, AS_BROWSER)).text)[1];

test('usage adds up the files at any depth, and tells the free room', async (t) => {
  const files = { a: bytes(1), 'd/b': bytes(20), 'd/e/c': bytes(300), 'empty/': '' };
  const server = await start(t, { files });
  const { free, ...held } = await usageOf(server);
  assert.deepEqual(held, { size: 321, files: 3 });
  assert.ok(free > 1000);
  assert.equal((await usageOf(server, 'd/')).size, 320);
  assert.equal((await server.get('/browse/a?format=usage')).status, 400);
  assert.equal((await server.get('/browse/missing/?format=usage')).status, 404);
});

test(
  'hidden names, the trash, the config file and symlinks do not count',
  needs('symlinks'),
  async (t) => {
    const hidden = {
      '.dot': 'x',
      '.git/a': 'x',
      'a.bak': 'x',
      'own.yaml': 'quiet: true',
      gone: 'x',
    };
    const symlinks = { again: { link: 'd' }, 'd/loop': { link: '..' }, 'd/same': { link: 'a' } };
    const first = await start(t, { files: { 'd/a': bytes(7), ...hidden, ...symlinks } });
    const args = [...MANAGE, '--hide=*.bak', '--config', first.path('own.yaml')];
    const server = await start(t, { root: first.root, args });
    await discard(server, 'gone');
    const { size, files } = await usageOf(server);
    assert.deepEqual([size, files], [7, 1]);
  },
);

test('usage counts only what the sender may read', async (t) => {
  const files = { top: bytes(1), 'home/ada/a': bytes(20), 'home/bob/b': bytes(300), 'in/c': 'x' };
  const grants = ['--grant=ada=read:/home/ada', '--grant=ada=upload:/in', '--quota=50:/in'];
  const ada = asUser(await start(t, { files, args: ['--user=ada:pw', ...grants] }), 'ada');
  assert.deepEqual([(await usageOf(ada)).size, (await usageOf(ada, 'home/')).size], [20, 20]);
  assert.equal((await ada.get('/browse/home/bob/?format=usage')).status, 403);
  for (const folder of ['in/', 'in/c/', 'in/missing/']) {
    assert.deepEqual(await usageOf(ada, folder), { size: 0, files: 0, free: 49 });
  }
});

test('a count that runs out of time is marked', async (t) => {
  const server = await start(t, { files: { 'd/a': 'x' }, limits: { usageMs: 0 } });
  assert.equal((await usageOf(server)).truncated, true);
});

test('pages show the room where one may upload, and a quota to its readers', async (t) => {
  const limits = { roomWaitMs: 20_000, listingRoomWaitMs: 20_000 };
  const args = ['--allow=read', '--user=ada:pw', '--quota=1K:/q'];
  const server = await start(t, { files: { 'q/a': bytes(24) }, args, limits });
  const ada = asUser(server, 'ada');
  assert.match(await roomLineOf(ada, '/'), /^[\d.]+ [MGT]iB free$/);
  assert.equal(await roomLineOf(ada, '/browse/q/'), '1000 B free · /q holds 24 B of 1 KiB');
  assert.equal(await roomLineOf(server, '/browse/q/'), '/q holds 24 B of 1 KiB');
  assert.equal(await roomLineOf(server, '/browse/'), '');

  const { guest } = await makeLinkWith(ada, { path: 'q', right: 'upload', quota: 500 });
  assert.equal(await roomLineOf(guest, '/'), '500 B free');
});
