// One pass over the main routes with the built script, as the launcher compiles and starts it.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after, test } from 'node:test';
import { asSignedIn, asUser } from '../support/accounts.js';
import { assertServes, assertStatus, namesAt } from '../support/answers.js';
import { lock, transfer, valuesOf } from '../support/dav.js';
import { describePicture, SMALL_JPEG } from '../support/pictures.js';
import { startFromConfig } from '../support/reloading.js';
import { MiB, startScript, visible } from '../support/server.js';
import { AS_BROWSER, makeLink, statusOfLink, withdraw } from '../support/sharing.js';
import { discard, pathsInTrash, restore } from '../support/trash.js';
import { createUrl, patch } from '../support/tus.js';
import { namesInZip } from '../support/zip.js';

const CONFIG = 'allow: read,upload,manage\n';
const files = {
  'docs/a.txt': 'some text',
  'docs/README.md': '# Hello',
  'docs/red.jpg': SMALL_JPEG,
  'drive/old': 'old',
  'in/': '',
  'mistake.txt': 'kept',
};
const limits = { markdownMs: 30_000 }; // A loaded machine is slow to start the child.
const server = await startFromConfig({ after }, CONFIG, { files, limits }, startScript);

test('the script serves the front page, its style and its script', async () => {
  assert.equal((await server.get('/healthz')).text, 'OK');
  const { text } = await server.get('/', AS_BROWSER);
  assert.match(text, /type="file"/);
  const assets = text.match(/\/assets\/[^"]+\.(css|js)\b[^"]*/g);
  assert.equal(assets.length, 2);
  for (const asset of assets) assertStatus(await server.get(asset), 200);
});

test('the script stores a file by form, by PUT and by tus, and serves it', async () => {
  const bytes = randomBytes(2 * MiB);
  assertStatus(await server.upload([['form', bytes]], '/upload/in/'), 303);
  assertStatus(await server.put('/browse/in/put', bytes), 201);
  const url = await createUrl(server, { filename: 'tus', folder: 'in' }, bytes.length);
  assertStatus(await patch(server, url, 0, bytes), 204);

  assert.deepEqual(visible(server.path('in')), ['form', 'put', 'tus']);
  for (const name of ['form', 'put', 'tus']) await assertServes(server, `in/${name}`, bytes);
  assert.equal((await server.get('/browse/docs/a.txt', { range: 'bytes=5-' })).text, 'text');
});

test('the script lists, searches and zips a folder', async () => {
  const names = ['README.md', 'a.txt', 'red.jpg'];
  assert.deepEqual((await namesAt(server, '/browse/docs/')).sort(), names);
  assert.deepEqual(await namesAt(server, '/browse/', 'red'), ['docs/red.jpg']);
  assert.deepEqual(namesInZip(await server.get('/browse/docs/?format=zip')), names);
});

test("the script's child processes render Markdown and make a thumbnail", async () => {
  assert.match((await server.get('/browse/docs/', AS_BROWSER)).text, />Hello<\/h1>/);
  const thumbnail = await server.get('/browse/docs/red.jpg?format=thumb');
  assert.equal(await describePicture(thumbnail.bytes), 'webp 60x40');
});

test('the script serves a WebDAV drive', async () => {
  assertStatus(await server.send('MKCOL', '/dav/drive/new'), 201);
  assertStatus(await transfer(server, 'MOVE', 'drive/old', 'drive/new/moved'), 201);
  await lock(server, 'drive/new/moved');
  assertStatus(await server.put('/dav/drive/new/moved', 'changed'), 423);
  const listing = await server.send('PROPFIND', '/dav/drive/new/', { depth: 1 });
  assert.deepEqual(valuesOf('href', listing).slice(0, 2), [
    '/dav/drive/new/',
    '/dav/drive/new/moved',
  ]);
});

test('the script keeps a deleted file in the trash, and restores it', async () => {
  const id = await discard(server, 'mistake.txt');
  assert.deepEqual(await pathsInTrash(server), ['mistake.txt']);
  assertStatus(await restore(server, id), 200);
  assert.equal(server.read('mistake.txt'), 'kept');
});

test('the script makes a share link, and withdraws it', async () => {
  const link = await makeLink(server, 'docs');
  await assertServes(link.guest, 'a.txt', 'some text');
  assertStatus(await withdraw(server, link), 204);
  assert.equal(await statusOfLink(server, link), 404);
});

test('the script takes a new user at SIGHUP, and exits with 0 at SIGTERM', async () => {
  assert.match(await server.reload('allow: none\nuser: ada:pw\n'), /^file-server: reloaded$/m);
  assertStatus(await server.get('/browse/docs/a.txt'), 401);
  await assertServes(asUser(server, 'ada'), 'docs/a.txt', 'some text');
  await assertServes(await asSignedIn(server, 'ada'), 'docs/a.txt', 'some text');
  assert.equal(await server.stop('SIGTERM'), 0);
});
