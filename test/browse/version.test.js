// `?format=version`, which an open listing asks for.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { MANAGE, start, until } from '../support/server.js';
import { makeLink } from '../support/sharing.js';

const NO_REST = { scanIntervalMs: 0, scannedEntriesPerSecond: 1e9, scanWaitMs: 60_000 };
const FROM_PAGE = { accept: 'text/html', 'file-server-page': 'http://localhost' };
const REFRESH = { ...FROM_PAGE, 'file-server-refresh': '1' };

async function versionOf(server, folder = '', headers = {}) {
  const answer = await server.get(`/browse/${folder}?format=version`, headers);
  assert.equal(answer.status, 200);
  return answer.text;
}

test("a folder's version changes with each kind of change, and is the same on two servers", async (t) => {
  const server = await start(t, { files: { a: 'a', 'sub/b': 'b' }, limits: NO_REST });
  const changes = {
    'a new file': () => fs.writeFileSync(server.path('new'), ''),
    'a file that grows': () => fs.appendFileSync(server.path('a'), 'more'),
    'a new date': () => fs.utimesSync(server.path('a'), 1, 1),
    'a new name': () => fs.renameSync(server.path('a'), server.path('c')),
    'a deletion': () => fs.rmSync(server.path('c')),
    "a subfolder's new date": () => fs.utimesSync(server.path('sub'), 1, 1),
  };
  let version = await versionOf(server);
  for (const [what, change] of Object.entries(changes)) {
    assert.equal(await versionOf(server), version, `before ${what}`);
    change();
    await until(async () => (await versionOf(server)) !== version, `${what} is noticed`);
    // A new name shows in the folder's own times at once, and in its entries after the rest.
    const second = await start(t, { root: server.root, limits: NO_REST });
    version = await versionOf(second);
    await until(async () => (await versionOf(server)) === version, 'both servers agree');
    await second.stop();
  }
});

test('all who ask share one scan of the entries, and a new name shows without another', async (t) => {
  const limits = { ...NO_REST, scanIntervalMs: 600_000 };
  const server = await start(t, { files: { a: 'a' }, limits });
  fs.utimesSync(server.root, 1, 1);
  const version = await versionOf(server);

  fs.appendFileSync(server.path('a'), 'more');
  assert.equal(await versionOf(server), version);
  fs.writeFileSync(server.path('b'), '');
  assert.notEqual(await versionOf(server), version);
});

test('a version takes the right to list, and does not follow files that its sender may not see', async (t) => {
  const files = { 'open/a': '', 'closed/a': '', secret: '', '.hidden': '' };
  const args = ['--grant', 'read:/open', '--user', 'ada:secret'];
  const server = await start(t, { files, args, limits: NO_REST });
  const ada = { authorization: `Basic ${btoa('ada:secret')}` };
  assert.equal((await server.get('/browse/closed/?format=version')).status, 401);
  const [visitors, adas] = [await versionOf(server), await versionOf(server, '', ada)];

  fs.appendFileSync(server.path('secret'), 'more');
  await until(async () => (await versionOf(server, '', ada)) !== adas, 'a reader sees it');
  assert.equal(await versionOf(server), visitors);
});

test('two guests with links to different files of one folder share no version', async (t) => {
  const limits = { ...NO_REST, scanIntervalMs: 600_000 };
  const server = await start(t, { files: { a: 'a', b: 'bb' }, args: MANAGE, limits });
  const [first, second] = [await makeLink(server, 'a'), await makeLink(server, 'b')];
  assert.notEqual(await versionOf(first.guest), await versionOf(second.guest));
});

test("the log has one line for an open listing's repeats, and one for every other request", async (t) => {
  const server = await start(t, { files: { a: '', 'sub/': '' } });
  for (let round = 0; round < 3; round++) {
    await versionOf(server);
    await versionOf(server, 'sub/');
    await server.get('/browse/?page=1', REFRESH);
    await server.get('/browse/?format=json', REFRESH);
    await server.get('/browse/?page=1&sort=size', FROM_PAGE);
    await server.get('/browse/a?page=1', REFRESH);
    await server.get('/browse/?page=1&format=zip', REFRESH);
  }
  await server.get('/last');
  await until(() => server.out.includes('GET /last'), 'the log is written');

  const count = (url) => server.out.split(` GET /browse/${url} 200 `).length - 1;
  const routine = ['?format=version', 'sub/?format=version', '?page=1', '?format=json'];
  assert.deepEqual(routine.map(count), [1, 1, 1, 1]);
  assert.deepEqual(['?page=1&sort=size', 'a?page=1', '?page=1&format=zip'].map(count), [3, 3, 3]);
});
