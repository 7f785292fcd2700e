// The recipes for Joplin and KeeWeb. The programs are not run; these are their kinds of request.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { assertStatus } from '../../support/answers.js';
import { findBody, valuesOf } from '../../support/dav.js';
import { PASSWORD, startRecipe } from '../../support/recipes.js';
import { login, visible } from '../../support/server.js';

const ADA = login(`ada:${PASSWORD}`);
const withoutDotfiles = (block) => block.replace('dotfiles: true\n', '');

/** Joplin adds a condition that is no valid ETag to all but GET, to get past caches. */
function sendAsJoplin(server, method, path, body, headers) {
  const condition = method === 'GET' ? {} : { 'if-none-match': 'JoplinIgnore-4711' };
  return server.send(method, `/dav/joplin/${path}`, { ...ADA, ...condition, ...headers }, body);
}

test('the Joplin recipe takes the requests of a sync', async (t) => {
  const server = await startRecipe(t, 'Joplin');
  const properties = findBody('getlastmodified', 'resourcetype');
  for (const [status, ...request] of [
    [207, 'PROPFIND', '', properties, { depth: 0 }],
    [404, 'GET', 'info.json'],
    [404, 'GET', '.sync/version.txt'],
    ...['locks/', 'temp/', '.resource/', '.sync/'].map((folder) => [201, 'MKCOL', folder]),
    [405, 'MKCOL', 'locks/'],
    [201, 'PUT', '.sync/version.txt', '1'],
    [204, 'PUT', '.sync/version.txt', '2'],
    [201, 'PUT', 'info.json', '{"version":3}'],
    [201, 'PUT', 'locks/1_1_client.json', '{}'],
    [201, 'PUT', '.resource/picture', 'bytes'],
    [201, 'PUT', 'note.md', 'first'],
    [204, 'PUT', 'note.md', 'second'],
    [204, 'DELETE', 'locks/1_1_client.json'],
  ]) {
    assertStatus(await sendAsJoplin(server, ...request), status);
  }

  // Joplin wants each entry below the address that it was given, and with a time.
  const listing = await sendAsJoplin(server, 'PROPFIND', '', properties, { depth: 1 });
  const names = ['', '.resource/', '.sync/', 'info.json', 'locks/', 'note.md', 'temp/'];
  assert.deepEqual(
    valuesOf('href', listing).sort(),
    names.map((name) => `/dav/joplin/${name}`),
  );
  assert.equal(valuesOf('getlastmodified', listing).filter(Date.parse).length, names.length);
  assert.equal((await sendAsJoplin(server, 'GET', '.resource/picture')).text, 'bytes');
});

test('without --dotfiles, Joplin cannot make its folders', async (t) => {
  const server = await startRecipe(t, 'Joplin', withoutDotfiles);
  assertStatus(await sendAsJoplin(server, 'MKCOL', '.resource/'), 403);
});

const DATABASE = '/dav/keys.kdbx';
const TEMPORARY = '/dav/.keys.kdbx.1700000000000';

test('the KeeWeb recipe takes the requests of opening and saving', async (t) => {
  const server = await startRecipe(t, 'KeeWeb');
  fs.writeFileSync(server.path('vault/keys.kdbx'), 'old');
  fs.utimesSync(server.path('vault/keys.kdbx'), 1e9, 1e9);

  // KeeWeb takes another time than the one that it opened for somebody else's edit.
  const findTime = async () => {
    const answer = await server.send('PROPFIND', DATABASE, { ...ADA, depth: 0 });
    return valuesOf('getlastmodified', answer)[0];
  };
  const opened = await server.get(DATABASE, ADA);
  assert.deepEqual([opened.text, opened.headers['last-modified']], ['old', await findTime()]);

  assertStatus(await server.put(TEMPORARY, 'new', ADA), 201);
  const origin = 'https://app.keeweb.info';
  const destination = server.url + DATABASE;
  const moved = await server.send('MOVE', TEMPORARY, { ...ADA, origin, destination });
  assertStatus(moved, 204);
  assert.equal(moved.headers['access-control-allow-origin'], origin);
  assert.notEqual(await findTime(), opened.headers['last-modified']);
  assert.deepEqual(visible(server.path('vault')), ['keys.kdbx']);
  assert.equal(server.read('vault/keys.kdbx'), 'new');
  const { entries } = (await server.get('/trash/?format=json', ADA)).json();
  assert.deepEqual(
    entries.map(({ path }) => path),
    ['keys.kdbx'],
  );
});

test('without --dotfiles, KeeWeb cannot save', async (t) => {
  const server = await startRecipe(t, 'KeeWeb', withoutDotfiles);
  assertStatus(await server.put(TEMPORARY, 'new', ADA), 403);
});
