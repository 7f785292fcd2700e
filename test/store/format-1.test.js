// What the release 01f3525 stored opens whole.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { findBody, valuesOf } from '../support/dav.js';
import { finishUpload, LINK_TO, startOnSample, UPLOAD_TO } from '../support/format-1.js';
import { draftsIn, start } from '../support/server.js';
import { below } from '../support/sharing.js';
import { listTrash, restore } from '../support/trash.js';

// What that release gave its clients. Each upload has got the first 5 of its 10 bytes.
const COOKIE = 'file-server-signin-74ac24df=e1f051018b4acffbc8e1ed1887a2b320';

/** The texts of the 40 replaced versions of `notes.txt`, the oldest first. Each came twice. */
const VERSIONS = Array.from({ length: 40 }, (_, number) => `save ${Math.floor(number / 2)}`);

async function assertIsRed(sender, path) {
  const body = '<propfind xmlns="DAV:"><prop><colour xmlns="urn:x"/></prop></propfind>';
  const { text } = await sender.send('PROPFIND', encodeURI(`/browse/${path}`), { depth: 0 }, body);
  assert.match(text, /<colour xmlns="urn:x">red<\/colour>/, path);
}

test('every entry of a trash in format 1 is listed', async (t) => {
  const { ada } = await startOnSample(t);
  const entries = (await listTrash(ada)).toReversed();
  const version = { path: 'notes.txt', type: 'file', reason: 'replaced', user: 'ada' };
  assert.deepEqual(
    entries.map(({ id, deleted, ...entry }) => entry),
    [
      { path: 'docs/gone.txt', type: 'file', size: 4, reason: 'deleted', user: 'ada' },
      { path: 'trip', type: 'folder', size: null, reason: 'deleted', user: 'ada' },
      ...VERSIONS.map((text) => ({ ...version, size: text.length })),
    ],
  );
});

test('a file and a folder that were deleted in format 1 come back with properties', async (t) => {
  const { server, ada } = await startOnSample(t);
  const deleted = (await listTrash(ada)).filter(({ reason }) => reason === 'deleted');
  for (const { id, path } of deleted) assert.equal((await restore(ada, id)).json().path, path);

  assert.equal(server.read('docs/gone.txt'), 'gone');
  assert.equal(server.read('trip/day 1/é.txt'), 'beach');
  await assertIsRed(ada, 'docs/gone.txt');
  await assertIsRed(ada, 'trip/day 1/é.txt');
});

test('each of 40 versions in format 1 is restored, identical ones too', async (t) => {
  const { server, ada } = await startOnSample(t);
  const replaced = (await listTrash(ada)).filter(({ reason }) => reason === 'replaced');
  const texts = [];
  for (const { id } of replaced.toReversed()) {
    const { path } = (await restore(ada, id)).json();
    texts.push(server.read(path));
  }
  assert.deepEqual(texts, VERSIONS);
  assert.equal(server.read('notes.txt'), 'save 20');
});

test('properties in format 1 are on their file and their folder', async (t) => {
  const { ada } = await startOnSample(t);
  await assertIsRed(ada, 'docs');
  await assertIsRed(ada, 'docs/report.txt');
});

test('a sign-in in format 1 lets its user in until they sign out', async (t) => {
  const { server } = await startOnSample(t);
  const headers = { cookie: COOKIE };
  assert.equal((await server.get('/browse/notes.txt', headers)).text, 'save 20');
  assert.equal((await server.send('POST', '/signout', headers, '')).status, 303);
  assert.equal((await server.get('/browse/notes.txt', headers)).status, 401);
});

test('share links in format 1 serve a file and a folder, and take an upload', async (t) => {
  const { server } = await startOnSample(t);
  assert.equal((await server.get(`${LINK_TO.report}/browse/report.txt`)).text, 'report');
  assert.equal((await server.get(`${LINK_TO.docs}/browse/report.txt`)).text, 'report');
  assert.equal((await below(server, LINK_TO.inbox).put('/browse/new', 'new')).status, 201);
  assert.equal(server.read('inbox/new'), 'new');
});

test("uploads in format 1 resume: at the root, in a folder, and a guest's", async (t) => {
  const { server, ada } = await startOnSample(t);
  await finishUpload(ada, UPLOAD_TO.top);
  await finishUpload(ada, UPLOAD_TO.docs);
  await finishUpload(server, UPLOAD_TO.inbox);

  for (const path of ['top.txt', 'docs/sub.txt', 'inbox/guest.txt']) {
    assert.equal(server.read(path), 'first last');
  }
  assert.deepEqual(draftsIn(server.root), []);
});

/** That release's formula. Sync clients hold these, and would fetch every file again. */
function formerEtagOf(path) {
  const { size, mtimeMs, ctimeMs } = fs.statSync(path);
  const parts = [size, mtimeMs, ctimeMs * 1000].map((value) => Math.round(value).toString(36));
  return `"${parts.join('-')}"`;
}

test("a file's ETag on a local disk is what it was in that release", async (t) => {
  const args = ['--allow=read,upload,manage'];
  const server = await start(t, { files: { a: 'x'.repeat(5000) }, args });
  fs.utimesSync(server.path('a'), 1000.0007, 1000.0007);
  const etag = formerEtagOf(server.path('a'));

  assert.equal((await server.get('/browse/a')).headers.etag, etag);
  const found = await server.send('PROPFIND', '/browse/a', { depth: 0 }, findBody('getetag'));
  assert.equal(valuesOf('getetag', found)[0].replaceAll('&quot;', '"'), etag);
  assert.equal((await server.get('/browse/a', { 'if-none-match': etag })).status, 304);

  const saved = await server.put('/browse/a', 'new', { 'if-match': etag });
  assert.equal(saved.status, 204);
  assert.equal(saved.headers.etag, formerEtagOf(server.path('a')));
});
