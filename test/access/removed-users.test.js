// A person is removed, and a new user gets the name.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { statusOf } from '../support/answers.js';

import { startFromConfig } from '../support/reloading.js';
import { BOB, BOSS, WITHOUT_BOB, withBob } from '../support/removed-users.js';
import { login, runToEnd, start } from '../support/server.js';
import { makeLink, signIn, statusOfLink } from '../support/sharing.js';
import { discard, pathsInTrash, restore } from '../support/trash.js';

const files = { 'home/bob/kept': 'kept', 'home/bob/diary': 'diary', 'home/bob/later': 'later' };

/** Each gives a server on the same folder, under another config. */
const WAYS_TO_CHANGE = {
  'a reload': async (_t, server, text) => {
    await server.reload(text);
    return server;
  },
  'a restart': async (t, server, text) => {
    await server.stop();
    return startFromConfig(t, text, { root: server.root });
  },
};

for (const [way, change] of Object.entries(WAYS_TO_CHANGE)) {
  test(`after ${way}, a new user has no share link, cookie or trash of the name's last user`, async (t) => {
    let server = await startFromConfig(t, withBob(), { files });
    const cookie = await signIn(server, 'bob:pw');
    const link = await makeLink(server, 'home/bob/kept', 'read', BOB);
    const bossLink = await makeLink(server, 'home/bob/kept', 'read', BOSS);
    const diary = await discard(server, 'home/bob/diary', BOB);

    server = await change(t, server, WITHOUT_BOB);
    assert.match(server.err, /"bob" is no longer a user/);
    await discard(server, 'home/bob/later', BOSS);
    server = await change(t, server, withBob());

    assert.equal(await statusOfLink(server, link), 404);
    assert.equal(await statusOfLink(server, bossLink), 200);
    assert.equal(await statusOf(server.get('/browse/home/bob/kept', cookie)), 401);
    assert.deepEqual(await pathsInTrash(server, BOB), []);
    assert.equal(await statusOf(restore(server, diary, BOB)), 404);
    assert.equal(await statusOf(server.send('DELETE', '/trash/', BOB)), 204);
    assert.deepEqual(await pathsInTrash(server, BOSS), ['home/bob/later', 'home/bob/diary']);

    // What the new user does from now on is kept as anybody's is.
    const ownLink = await makeLink(server, 'home/bob', 'read', BOB);
    await discard(server, 'home/bob/kept', BOB);
    server = await WAYS_TO_CHANGE['a restart'](t, server, withBob());
    assert.equal(await statusOfLink(server, ownLink), 200);
    assert.deepEqual(await pathsInTrash(server, BOB), ['home/bob/kept']);
  });

  test(`a user whose password is changed by ${way} keeps share links and trash`, async (t) => {
    let server = await startFromConfig(t, withBob(), { files });
    const link = await makeLink(server, 'home/bob/kept', 'read', BOB);
    await discard(server, 'home/bob/diary', BOB);
    server = await change(t, server, withBob('new'));
    assert.equal(await statusOfLink(server, link), 200);
    assert.deepEqual(await pathsInTrash(server, login('bob:new')), ['home/bob/diary']);
  });
}

test('an entry in the trash is enough to show that its user was removed', async (t) => {
  const first = await startFromConfig(t, withBob(), { files });
  await discard(first, 'home/bob/diary', BOB);
  await startFromConfig(t, WITHOUT_BOB, { root: first.root });
  const third = await startFromConfig(t, withBob(), { root: first.root });
  assert.deepEqual(await pathsInTrash(third, BOB), []);
});

test('a start that lacks its --config removes nobody', async (t) => {
  const first = await startFromConfig(t, withBob(), { files });
  const link = await makeLink(first, 'home/bob/kept', 'read', BOB);
  await start(t, { root: first.root });
  const third = await startFromConfig(t, withBob(), { root: first.root });
  assert.equal(await statusOfLink(third, link), 200);
});

test('a start that fails removes nobody', async (t) => {
  const first = await startFromConfig(t, withBob(), { files });
  const link = await makeLink(first, 'home/bob/kept', 'read', BOB);
  const onTakenPort = ['--host=127.0.0.1', `--port=${first.port}`, '--user=test:pw', first.root];
  assert.equal((await runToEnd(onTakenPort)).status, 1);
  const second = await startFromConfig(t, withBob(), { root: first.root });
  assert.equal(await statusOfLink(second, link), 200);
});

test('a server that still has a user overrules one that lacks the name', async (t) => {
  let server = await startFromConfig(t, withBob(), { files });
  const link = await makeLink(server, 'home/bob/kept', 'read', BOB);
  for (const signal of [() => server.reload(withBob()), () => server.stop('SIGTERM')]) {
    await start(t, { root: server.root, args: ['--user=test:pw'] });
    await signal();
    server = await WAYS_TO_CHANGE['a restart'](t, server, withBob());
    assert.equal(await statusOfLink(server, link), 200);
  }
});

test('a removal by mistake is undone by deleting its note', async (t) => {
  const server = await startFromConfig(t, withBob(), { files });
  const link = await makeLink(server, 'home/bob/kept', 'read', BOB);
  const [, note] = /first delete (\S+)/.exec(await server.reload(WITHOUT_BOB));
  fs.rmSync(server.path(note));
  await server.reload(withBob());
  assert.equal(await statusOfLink(server, link), 200);
});

test('a note that was stored in format 1 is read', async (t) => {
  const note = { version: 1, user: 'bob', event: 'left', time: 1, expires: 9007199254740991 };
  const first = await startFromConfig(t, withBob(), { files });
  const link = await makeLink(first, 'home/bob/kept', 'read', BOB);
  fs.mkdirSync(first.path('.file-server/turnover'));
  fs.writeFileSync(
    first.path(`.file-server/turnover/${'0'.repeat(32)}.json`),
    JSON.stringify(note),
  );
  const second = await startFromConfig(t, withBob(), { root: first.root });
  assert.equal(await statusOfLink(second, link), 404);
});
