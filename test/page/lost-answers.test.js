// A change whose answer is lost: the page looks, says what is true, and Undo covers that.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { actAsPageOf } from '../support/page-source.js';
import { MANAGE, start, visible } from '../support/server.js';
import { listLinks } from '../support/sharing.js';
import { importSource } from '../support/source.js';
import { discard, idFrom, pathsInTrash, slot } from '../support/trash.js';

const page = await importSource(
  ...['copying', 'deleting', 'links', 'moving', 'restoring', 'trash'].map(
    (name) => `browser/changes/${name}.ts`,
  ),
);

const FILES = { a: 'a', b: 'bb', 'd/c': 'c', 'to/': '' };
const ENTRIES = [
  { name: 'a', url: '/browse/a', kind: 'file', version: '1:0' },
  { name: 'b', url: '/browse/b', kind: 'file', version: '2:0' },
  { name: 'd', url: '/browse/d/', kind: 'folder' },
];
const goOn = { signal: new AbortController().signal, show() {} };
const broken = () => Promise.reject(new TypeError('Failed to fetch'));

/** What a network may do with the first try of each change. `send` takes it to the server. */
const MISHAPS = {
  'its answer is lost': (send) => send().then(broken),
  'it never arrives': broken,
  'a proxy gives up on it': (send) => send().then(() => new Response('', { status: 504 })),
  'the browser sends it twice': (send) => send().then(send),
  'the server forgets its answer': (_, sendUnmarked) => sendUnmarked().then(broken),
};

async function startWith(t, mishap, files = FILES) {
  const server = await start(t, { files, args: MANAGE });
  actAsPageOf(t, server);
  const { fetch } = globalThis;
  const tried = new Set();
  t.mock.method(globalThis, 'fetch', (url, options) => {
    const send = () => fetch(url, options);
    const { 'file-server-change': id, ...headers } = options.headers;
    const isFirstTry = id && !tried.has(id);
    tried.add(id);
    return isFirstTry ? mishap(send, () => fetch(url, { ...options, headers })) : send();
  });
  return server;
}

const linesOf = ({ done, problems }) => [done, ...problems];
const undo = ({ offer }) => offer.change(goOn);

for (const [what, mishap] of Object.entries(MISHAPS)) {
  test(`a move, a copy, a delete and each Undo are made once if ${what}`, async (t) => {
    const server = await startWith(t, mishap);
    const before = visible(server.root);

    const move = await page.moveInto(ENTRIES, ['to'], goOn);
    assert.deepEqual(linesOf(move), ['Moved 3 items to /to']);
    assert.deepEqual(visible(server.root), ['to/a', 'to/b', 'to/d/c']);
    assert.deepEqual(linesOf(await undo(move)), ['Put back 3 items']);

    const copy = await page.copyInto(ENTRIES, ['to'], goOn);
    assert.deepEqual(linesOf(copy), ['Copied 3 items to /to']);
    assert.deepEqual(visible(server.root), ['a', 'b', 'd/c', 'to/a', 'to/b', 'to/d/c']);
    assert.deepEqual(linesOf(await undo(copy)), ['Deleted 3 items']);

    const deletion = await page.deleteEntries(ENTRIES, goOn);
    assert.deepEqual(linesOf(deletion), ['Deleted 3 items']);
    assert.deepEqual(visible(server.root), ['to/']);
    assert.deepEqual(linesOf(await undo(deletion)), ['Restored 3 items']);
    assert.deepEqual(visible(server.root), before);
  });

  test(`a link, a folder and a purge are made once if ${what}`, async (t) => {
    const server = await startWith(t, mishap);
    const request = { path: ['a'], right: 'read', hours: 1, subtitles: [] };
    const link = await page.makeLink(request, goOn);
    assert.deepEqual(await listLinks(server), [link]);
    const withdrawal = await page.withdrawLinks([{ name: 'a', url: `/links/${link.id}` }], goOn);
    assert.deepEqual(
      [linesOf(withdrawal), await listLinks(server)],
      [['The link is withdrawn'], []],
    );

    assert.deepEqual(linesOf(await page.makeFolder(['new'], goOn)), ['Made /new']);
    const entry = page.toTrashEntry(await discard(server, 'a'), ['a'], false);
    assert.deepEqual(linesOf(await page.purgeEntries([entry], goOn)), ['Deleted 1 item for good']);
    assert.deepEqual(await pathsInTrash(server), []);
  });
}

test('what somebody else has done is not taken for a lost answer', async (t) => {
  const files = { 'to/b': 'BB', a: 'a', ...slot(idFrom(0), 'c', 'deleted just now') };
  await startWith(t, (send) => send(), files);
  const deletion = await page.deleteEntries([{ name: 'c', url: '/browse/c', kind: 'file' }], goOn);
  assert.deepEqual(linesOf(deletion), ['', 'Could not delete c: Not found']);
  const move = await page.moveInto(ENTRIES.slice(1, 2), ['to'], goOn);
  assert.deepEqual([linesOf(move), move.offer], [['', 'Could not move b: Not found'], undefined]);
  const purged = page.toTrashEntry(idFrom(1), ['a'], false);
  assert.equal((await page.restoreEntries([purged], goOn)).done, '');
});

test('a restore whose answer is lost says which name it got', async (t) => {
  const id = idFrom(1);
  await startWith(t, MISHAPS['its answer is lost'], { a: 'new', ...slot(id, 'a', 'old') });
  const restore = await page.restoreEntries([page.toTrashEntry(id, ['a'], false)], goOn);
  assert.equal(restore.done, 'Restored /a (1)');
});

test('a wait that is stopped claims nothing, and Undo covers what may have moved', async (t) => {
  const server = await start(t, { files: FILES, args: MANAGE });
  actAsPageOf(t, server);
  const { fetch } = globalThis;
  let isDown = false;
  const network = t.mock.method(globalThis, 'fetch', async (url, options) => {
    if (isDown) return broken();
    if (options.method !== 'MOVE') return fetch(url, options);
    isDown = true;
    await fetch(url, options);
    return broken();
  });

  const stopper = new AbortController();
  const show = (text) => text.includes('Waiting for the server') && stopper.abort();
  const move = await page.moveInto(ENTRIES.slice(0, 2), ['to'], { signal: stopper.signal, show });
  const doubt = 'Not sure about a and 1 more: The connection was lost before the answer came';
  assert.deepEqual(linesOf(move), ['', doubt]);
  assert.deepEqual(visible(server.root), ['b', 'd/c', 'to/a']);

  network.mock.restore();
  assert.deepEqual(linesOf(await undo(move)), ['Put back 2 items']);
  assert.deepEqual(visible(server.root), ['a', 'b', 'd/c', 'to/']);
});

test('a copy whose name is taken gets a number, and Undo takes only the copy', async (t) => {
  const files = { 'a.txt': 'a', 'A (1).txt': 'other', 'v1.2/c': 'c' };
  const server = await startWith(t, (send) => send(), files);
  const entries = [
    { name: 'a.txt', url: '/browse/a.txt', kind: 'text' },
    { name: 'v1.2', url: '/browse/v1.2/', kind: 'folder' },
  ];
  const copy = await page.copyInto(entries, [], goOn);
  const lines = ['Copied 2 items to /', '2 items got a number, since the name was taken'];
  assert.deepEqual(linesOf(copy), lines);
  assert.deepEqual(['a (2).txt', 'v1.2 (1)/c'].map(server.read), ['a', 'c']);
  await undo(copy);
  assert.deepEqual(visible(server.root), Object.keys(files).sort());
});
