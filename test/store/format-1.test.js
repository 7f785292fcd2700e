// What the release 01f3525 stored opens whole. The sample is the folder as that release left it:
// never change it to suit a later version.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { asUser } from '../support/accounts.js';
import { findBody, valuesOf } from '../support/dav.js';
import { needs } from '../support/needs.js';
import { draftsIn, makeFolder, start, until, visible } from '../support/server.js';
import { below, LINKS, listLinks, SIGN_INS, withdraw } from '../support/sharing.js';
import { seenBy, withMount } from '../support/system.js';
import { idFrom, listTrash, restore, slot, TRASH } from '../support/trash.js';
import { offsetOf, patch } from '../support/tus.js';

const MOUNTS = needs('mount namespaces');

/** Files for `makeFolder`. A disk was mounted at `usb`. */
const SAMPLE = JSON.parse(
  fs.readFileSync(new URL('format-1-sample.json', import.meta.url), 'utf8'),
);
const SAMPLE_TIME = Date.parse('2026-12-23T21:11:16Z');

// What that release gave its clients. Each upload has got the first 5 of its 10 bytes.
const COOKIE = 'file-server-signin-74ac24df=e1f051018b4acffbc8e1ed1887a2b320';
const LINK_TO = {
  report: '/s/5fb2701bbb68cc7aa3c464214a30bbd1',
  docs: '/s/af48cf0ca8bc801d617648be0fc37d7e',
  inbox: '/s/8a6aa618808de506e6a745739dc314af',
  innerFile: '/s/58aac9e598d8636e360323ea37b2a270',
};
const UPLOAD_TO = {
  top: '/tus/7b1eee75d80bdf894774b3436b56136b',
  docs: '/tus/cb0148a53426ce8e2ca623a3a8078f8a',
  innerDisk: '/tus/e13804b9b7482dbbaadde8af97b2ddc6',
  inbox: `${LINK_TO.inbox}/tus/fa0070795b013edb06114ef7a9a933b9`,
};

/** The texts of the 40 replaced versions of `notes.txt`, the oldest first. Each came twice. */
const VERSIONS = Array.from({ length: 40 }, (_, number) => `save ${Math.floor(number / 2)}`);

const TIME_IN_TRASH_ID = /(\d{4})(\d\d)(\d\d)-(\d\d)(\d\d)(\d\d)-(\d{3})/;

/** The sample as if it had been written a moment ago. */
function freshSample() {
  const shift = Date.now() - SAMPLE_TIME;
  const shiftId = (stamp) => {
    const time = Date.parse(stamp.replace(TIME_IN_TRASH_ID, '$1-$2-$3T$4:$5:$6.$7Z'));
    return new Date(time + shift).toISOString().replace(/[-:Z]/g, '').replace(/[T.]/g, '-');
  };
  const entries = Object.entries(SAMPLE).map(([name, text]) => [
    name.replace(TIME_IN_TRASH_ID, shiftId),
    text.replace(/(?<="expires":)\d+/, (expires) => Number(expires) + shift),
  ]);
  return Object.fromEntries(entries);
}

/** Starts a server on the sample, and waits until its first sweep has had its chance to do harm. */
async function startOnSample(t, { mountsInnerDisk = false } = {}) {
  const expired = idFrom(30);
  const root = makeFolder({ ...freshSample(), ...slot(expired, 'expired', '') });
  for (const name of [TRASH, `usb/${TRASH}`, LINKS, SIGN_INS])
    fs.chmodSync(join(root, name), 0o700);

  const innerFiles = join(makeFolder(), 'usb');
  fs.renameSync(join(root, 'usb'), innerFiles);
  fs.mkdirSync(join(root, 'usb'));
  const mount = `mount -t tmpfs tmpfs "$0" && cp -aT '${innerFiles}' "$0"`;
  const wrap = mountsInnerDisk ? withMount(mount, join(root, 'usb')) : [];

  const server = await start(t, { root, wrap, args: ['--user=ada:pw'] });
  await until(() => !fs.existsSync(join(root, TRASH, expired)), 'the trash is swept');
  return { server, ada: asUser(server, 'ada') };
}

async function assertIsRed(sender, path) {
  const body = '<propfind xmlns="DAV:"><prop><colour xmlns="urn:x"/></prop></propfind>';
  const { text } = await sender.send('PROPFIND', encodeURI(`/browse/${path}`), { depth: 0 }, body);
  assert.match(text, /<colour xmlns="urn:x">red<\/colour>/, path);
}

async function finishUpload(sender, url) {
  assert.equal(await offsetOf(sender, url), 5);
  assert.equal((await patch(sender, url, 5, ' last')).status, 204);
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

test('links in format 1 serve a file and a folder, and take an upload', async (t) => {
  const { server } = await startOnSample(t);
  assert.equal((await server.get(`${LINK_TO.report}/browse/report.txt`)).text, 'report');
  assert.equal((await server.get(`${LINK_TO.docs}/browse/report.txt`)).text, 'report');
  assert.equal((await below(server, LINK_TO.inbox).put('/browse/new', 'new')).status, 201);
  assert.equal(server.read('inbox/new'), 'new');
});

test('links in format 1 are listed, and can be withdrawn', MOUNTS, async (t) => {
  const { server, ada } = await startOnSample(t, { mountsInnerDisk: true });
  const links = await listLinks(ada);
  const paths = links.map(({ path }) => path).sort();
  assert.deepEqual(paths, ['docs', 'docs/report.txt', 'inbox', 'usb/films/list.txt']);

  for (const link of links) assert.equal((await withdraw(ada, link)).status, 204);
  for (const base of Object.values(LINK_TO)) {
    assert.equal((await server.get(`${base}/`)).status, 404);
  }
});

test("uploads in format 1 resume: at the top, in a folder, and a guest's", async (t) => {
  const { server, ada } = await startOnSample(t);
  await finishUpload(ada, UPLOAD_TO.top);
  await finishUpload(ada, UPLOAD_TO.docs);
  await finishUpload(server, UPLOAD_TO.inbox);

  for (const path of ['top.txt', 'docs/sub.txt', 'inbox/guest.txt']) {
    assert.equal(server.read(path), 'first last');
  }
  assert.deepEqual(draftsIn(server.root), []);
});

test(
  'an upload in format 1 resumes on an inner disk, with its record at the top',
  MOUNTS,
  async (t) => {
    const { server, ada } = await startOnSample(t, { mountsInnerDisk: true });
    await finishUpload(ada, UPLOAD_TO.innerDisk);
    assert.equal((await ada.get('/browse/usb/films/inner.txt')).text, 'first last');
    assert.deepEqual(draftsIn(join(seenBy(server), 'usb')), []);
  },
);

test('a pointer in format 1 leads to the trash of an inner disk', MOUNTS, async (t) => {
  const { server, ada } = await startOnSample(t, { mountsInnerDisk: true });
  const entry = (await listTrash(ada)).find(({ path }) => path === 'usb/films/old.txt');
  assert.equal((await restore(ada, entry.id)).status, 200);
  assert.equal((await ada.get('/browse/usb/films/old.txt')).text, 'old film');
  assert.deepEqual(visible(join(seenBy(server), 'usb')), ['films/list.txt', 'films/old.txt']);
});

test('a link in format 1 serves a file of an inner disk', MOUNTS, async (t) => {
  const { server } = await startOnSample(t, { mountsInnerDisk: true });
  assert.equal((await server.get(`${LINK_TO.innerFile}/browse/list.txt`)).text, 'list');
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
