// What a listing's markup tells the page and its user, and what Back may show again.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { login, MANAGE, start } from '../support/server.js';
import { AS_BROWSER, makeLink, signIn } from '../support/sharing.js';

async function listMarked(server, path, headers = {}) {
  const { text } = await server.get(path, { ...AS_BROWSER, ...headers });
  const rows = text.split('<tr').filter((row) => row.includes('Shared by a link'));
  return rows.map((row) => /value="(.*?)"/.exec(row)[1]);
}

test('a row that has a link is marked, for whoever could withdraw that', async (t) => {
  const files = { a: '', b: '', 'd/a': '', 'e/a': '' };
  const args = ['--allow=read', '--user=ada:pw', '--user=bob:pw', '--grant=bob=manage:/e'];
  const server = await start(t, { files, args });
  for (const path of ['a', 'd', 'e/a']) await makeLink(server, path, 'read', login('ada:pw'));

  assert.deepEqual(await listMarked(server, '/browse/', login('ada:pw')), ['d', 'a']);
  assert.deepEqual(await listMarked(server, '/browse/?q=a', login('ada:pw')), ['a', 'e/a']);
  assert.deepEqual(await listMarked(server, '/browse/?q=a', login('bob:pw')), ['e/a']);
  assert.deepEqual(await listMarked(server, '/browse/'), []);
});

test('the first tap on Size or Modified puts the largest or newest first', async (t) => {
  const server = await start(t, { files: { a: '' } });
  const listOrders = async (query) => {
    const { text } = await server.get(`/browse/${query}`);
    return [...text.matchAll(/<th .*?order=(\w+)/gs)].map(([, order]) => order);
  };
  assert.deepEqual(await listOrders(''), ['desc', 'desc', 'desc']);
  assert.deepEqual(await listOrders('?sort=size&order=desc'), ['asc', 'asc', 'desc']);
});

test("a file's version is in its row, and changes with its bytes alone", async (t) => {
  const server = await start(t, { files: { a: 'one' } });
  const readVersion = async () => (await server.get('/browse/a?format=version')).text;
  const first = await readVersion();
  assert.ok((await server.get('/browse/')).text.includes(` data-version="${first}"`));
  fs.chmodSync(server.path('a'), 0o600);
  assert.equal(await readVersion(), first);
  fs.appendFileSync(server.path('a'), '!');
  assert.notEqual(await readVersion(), first);
});

test("a user's or a guest's browser keeps no file for Back", async (t) => {
  const server = await start(t, { files: { a: 'a' }, args: [...MANAGE, '--user=ada:pw'] });
  const cookie = await signIn(server, 'ada:pw');
  const { guest } = await makeLink(server, 'a');
  const cachingOf = async (client, headers) =>
    (await client.get('/browse/a', headers)).headers['cache-control'];

  assert.equal(await cachingOf(server, { ...AS_BROWSER, ...cookie }), 'no-store');
  assert.equal(await cachingOf(guest, AS_BROWSER), 'no-store');
  assert.equal(await cachingOf(server, cookie), 'no-store', 'as for an image or a player');
  assert.equal(await cachingOf(server, login('ada:pw')), 'private, max-age=0', 'as for a tool');
});
