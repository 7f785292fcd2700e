// SIGHUP reads the config file and the certificate again.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { test } from 'node:test';
import { statusOf } from '../support/answers.js';

import { hangUp, startFromConfig } from '../support/reloading.js';
import { begin, draftsIn, login, MiB, makeFolder, start, until } from '../support/server.js';
import { signIn } from '../support/sharing.js';

const files = { 'home/ada/a': 'a', 'vault/secret': 'secret' };
const ADA = login('ada:one');
const CONFINED = 'user: { ada: one }\ngrant: ["ada=read:/home/ada"]';

const statusAs = (server, pair) => statusOf(server.get('/browse/home/ada/a', login(pair)));

test('a reload adds a user, changes a password and removes a user', async (t) => {
  const server = await startFromConfig(t, 'user: { ada: one, bob: two }', { files });
  assert.equal(await statusAs(server, 'ada:one'), 200);
  assert.equal(await statusAs(server, 'bob:two'), 200);

  const said = await server.reload('user: { ada: new, eve=read: three }');
  assert.match(said, /User eve may: read\n.*reloaded\n$/);
  assert.equal(await statusAs(server, 'ada:one'), 401);
  assert.equal(await statusAs(server, 'ada:new'), 200);
  assert.equal(await statusAs(server, 'bob:two'), 401);
  assert.equal(await statusAs(server, 'eve:three'), 200);
});

test('new grants and a new allow hold at once, for a cookie too', async (t) => {
  const server = await startFromConfig(t, CONFINED, { files });
  const cookie = await signIn(server, 'ada:one');
  assert.equal(await statusOf(server.put('/browse/vault/new', 'x', cookie)), 403);

  await server.reload('user: { ada: one }\ngrant: ["ada=upload:/vault"]');
  assert.equal(await statusOf(server.put('/browse/vault/new', 'x', cookie)), 201);
  assert.equal(await statusOf(server.get('/browse/home/ada/a', cookie)), 403);

  await server.reload('allow: read');
  assert.equal((await server.get('/browse/vault/new')).text, 'x');
  assert.equal(await statusOf(server.put('/browse/vault/more', 'x')), 403);
});

test('an upload and a download go on through a reload that changes their password', async (t) => {
  const big = randomBytes(32 * MiB);
  const server = await startFromConfig(t, 'user: { ada: one }', { files: { big } });
  const [download] = await once(http.get(`${server.url}/browse/big`, { headers: ADA }), 'response');
  const upload = await begin(server, 'PUT', '/browse/up', { ...ADA, 'content-length': 2 }, 'a');
  await until(() => draftsIn(server.root).length, 'the upload runs');

  await server.reload('user: { ada: new, bob: two }');
  upload.write('b');
  assert.match(await upload.hear(/^HTTP\/1.1 \d+/), /^HTTP\/1.1 201/);
  assert.equal(server.read('up'), 'ab');
  assert.ok(Buffer.concat(await download.toArray()).equals(big));
});

test('the upload of a user who is removed meanwhile is not saved', async (t) => {
  const server = await startFromConfig(t, 'user: { ada: one, bob: two }');
  const upload = await begin(server, 'PUT', '/browse/up', { ...ADA, 'content-length': 2 }, 'a');
  await until(() => draftsIn(server.root).length, 'the upload runs');

  await server.reload('user: { bob: two }');
  upload.write('b');
  assert.match(await upload.hear(/^HTTP\/1.1 \d+/), /^HTTP\/1.1 401/);
  assert.ok(!fs.existsSync(server.path('up')));
});

test('a password that is changed and changed back revives no cookie', async (t) => {
  const server = await startFromConfig(t, 'user: { ada: one, bob: two }', { files });
  const [ada, bob] = [await signIn(server, 'ada:one'), await signIn(server, 'bob:two')];
  await server.reload('user: { ada: new, bob: two }');
  await server.reload('user: { ada: one, bob: two }');
  assert.equal(await statusOf(server.get('/browse/home/ada/a', ada)), 401);
  assert.equal(await statusOf(server.get('/browse/home/ada/a', bob)), 200);
});

test('a reload does not let a guesser start afresh', async (t) => {
  const server = await startFromConfig(t, CONFINED, { files, limits: { loginFailures: 1 } });
  assert.equal(await statusAs(server, 'ada:first'), 401);
  await hangUp(server);
  assert.equal(await statusAs(server, 'ada:second'), 429);
});

test('a file that is invalid, or would open the share by default, changes nothing', async (t) => {
  const server = await startFromConfig(t, CONFINED, { files });
  for (const [text, message] of [
    ['', /no keys/],
    ['user: { ada: one', /line 1/],
    [`${CONFINED}\nalow: read`, /unknown key "alow"/],
    ['user: { bob: two }\ngrant: ["ada=read:/"]', /NAME "ada"/],
    ['user: { ada: one }\ngrant: ["ada=read:/", "read:/.hidden"]', /--dotfiles/],
    ['user: { ada: one }\ngrant: ["adda=read:/"]', /NAME "adda".*mend the name/],
    ['user: { ada: one }', /"ada" would get every right.*ada=read.*a restart would take it/],
    ['user: { ada: one }\ngrant: ["read:/home"]', /"ada" would get every right/],
    ['quiet: false', /every visitor could read and upload.*allow: read,upload/],
  ]) {
    const said = await server.reload(text);
    assert.match(said, /^file-server: not reloaded, and nothing has changed: .*\n$/);
    assert.match(said, message);
    assert.equal(await statusAs(server, 'ada:one'), 200);
    assert.equal(await statusOf(server.get('/browse/vault/secret', ADA)), 403);
    assert.equal(await statusOf(server.get('/browse/vault/secret')), 401);
  }

  fs.rmSync(server.config);
  assert.match(await hangUp(server), /not reloaded.*no such file/);
  assert.match(await server.reload('user: { "ada=read,upload,manage": one }'), /: reloaded/);
  assert.equal(await statusOf(server.get('/browse/vault/secret', ADA)), 200);
});

test('other changed settings are named, and wait for a restart', async (t) => {
  const server = await startFromConfig(t, 'allow: read\ntrash-days: 3', { files: { '.a': 'a' } });
  const said = await server.reload('allow: read,upload\ntrash-days: 3\ndotfiles: on\nmax-size: 1');
  assert.match(said, /a restart is needed to change max-size, dotfiles\n/);
  assert.equal(await statusOf(server.get('/browse/.a')), 404);
  assert.equal(await statusOf(server.put('/browse/b', 'two bytes or more')), 201);
});

test('rights that were written for another folder are not given on this one', async (t) => {
  const [old, other] = [makeFolder(files), makeFolder()];
  const options = { bare: true, args: ['--host=127.0.0.1', '--port=0'] };
  const server = await startFromConfig(t, `folder: ${old}\n${CONFINED}`, options);
  assert.match(await server.reload(`folder: ${other}\nallow: read`), /not reloaded.*a restart/);
  assert.equal(await statusOf(server.get('/browse/vault/secret')), 401);
});

test('with no config file, SIGHUP leaves the server running', async (t) => {
  const server = await start(t, { files });
  assert.match(await hangUp(server), /: reloaded/);
  assert.equal((await server.get('/browse/home/ada/a')).text, 'a');
});
