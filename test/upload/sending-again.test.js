// The server's side of sending a file that the folder already has.
import assert from 'node:assert/strict';
import { hash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { test } from 'node:test';
import { lock } from '../support/dav.js';
import { needs } from '../support/needs.js';
import {
  PICKED_TIME,
  pick,
  sendAsPage,
  sendBatch,
  sendHalf,
  sendOffer,
} from '../support/page-uploads.js';
import { BY_TIME, sendOnce, startWithPicked } from '../support/sending-again.js';
import {
  draftsIn,
  login,
  MANAGE,
  MiB,
  makeFolder,
  start,
  until,
  visible,
} from '../support/server.js';
import { makeLink } from '../support/sharing.js';
import { create, createUrl, metadata, patch, TUS } from '../support/tus.js';

const LARGE = randomBytes(3 * MiB);

test('an offer finds a file by size and time, under its name or a numbered one', async (t) => {
  const files = {
    'é/a.jpg': 'one',
    'é/b.jpg': 'another',
    'é/b (9).jpg': 'two',
    'é/c.tar.gz': '',
    'é/c (2).tar.gz': 'three',
    'é/scan (1).bmp': 'left',
    'é/resized': 'four',
    'é/redated': 'five',
    'é/folder/': '',
  };
  const server = await startWithPicked(t, { files });
  const paths = await sendOffer(server, [
    pick('é/', 'a.jpg', 'one'),
    pick('é/', 'b.jpg', 'two'),
    pick('é/', 'c.tar.gz', 'three'),
    pick('é/', 'resized', 'four!'),
    pick('é/', 'redated', 'five', PICKED_TIME + 1),
    pick('é/', 'scan.bmp', 'next'),
    pick('é/', 'folder', ''),
    pick('é/', '.hidden', ''),
    pick('missing/', 'a.jpg', 'one'),
    pick('é/a.jpg/', 'a.jpg', 'one'),
  ]);
  assert.deepEqual(paths.slice(0, 3), [
    '%C3%A9/a.jpg',
    '%C3%A9/b%20%289%29.jpg',
    '%C3%A9/c%20%282%29.tar.gz',
  ]);
  assert.deepEqual(paths.slice(3), Array(7).fill(undefined));
  assert.deepEqual(draftsIn(server.root), []);
});

test('one file does not stand for two that are offered with its name, size and time', async (t) => {
  const server = await startWithPicked(t, { files: { 'image.jpg': 'one' } });
  const uploads = [pick('', 'image.jpg', 'one'), pick('', 'image.jpg', 'two')];
  assert.deepEqual(await sendOffer(server, uploads), [undefined, undefined]);
  assert.deepEqual(await sendBatch(server, uploads), [
    { saved: 'image.jpg', alreadyThere: true },
    { saved: 'image%20%281%29.jpg' },
  ]);
});

test('with a checksum, an offer finds only the file that has those bytes', async (t) => {
  const server = await startWithPicked(t, { files: { 'pkg.tgz': 'one', 'pkg (1).tgz': 'two' } });
  const offer = (text) => ({
    ...pick('', 'pkg.tgz', text),
    'file-server-sha256': hash('sha256', text),
  });
  assert.deepEqual(await sendOffer(server, ['one', 'two', 'six', 'one'].map(offer)), [
    'pkg.tgz',
    'pkg%20%281%29.tgz',
    undefined,
    'pkg.tgz',
  ]);
});

test('a copy under a number does not count while the name itself is free', async (t) => {
  const server = await startWithPicked(t, { files: { 'r (1).pdf': 'one' } });
  assert.deepEqual(await sendBatch(server, [pick('', 'r.pdf', 'one')]), [{ saved: 'r.pdf' }]);
  assert.deepEqual(visible(server.root), ['r (1).pdf', 'r.pdf']);
});

test('of 25 who hand in through one link, the three with the same bytes each get a file', async (t) => {
  const server = await start(t, { args: MANAGE, files: { 'in/': '' } });
  const { guest } = await makeLink(server, 'in', 'upload');
  const texts = Array.from({ length: 25 }, (_, index) =>
    index < 3 ? 'template' : `work ${index}`,
  );
  await Promise.all(texts.map((text) => sendAsPage(guest, pick('', 'essay.docx', text))));
  assert.deepEqual(visible(server.root).map(server.read).sort(), texts.sort());
});

test("no probe tells whether a guess was the content of a drop box's file", async (t) => {
  const probeAfter = async (guess) => {
    const server = await startWithPicked(t, { args: ['--allow=upload'], files: { pin: '1234' } });
    await sendOnce(server, 'pin', guess);
    return (await server.put('/browse/pin%20(1)', 'x', { 'if-none-match': '*' })).status;
  };
  assert.deepEqual([await probeAfter('1234'), await probeAfter('0000')], [412, 412]);
});

test("an upload that is resumed with another file's bytes is refused, and begins anew", async (t) => {
  const server = await start(t);
  const first = pick('', 'video', LARGE);
  await sendHalf(server, first);
  const bytes = randomBytes(LARGE.length);
  const second = { ...first, bytes, 'file-server-sha256': hash('sha256', bytes) };
  assert.deepEqual(await sendAsPage(server, second), { saved: 'video', offset: 0 });
  assert.ok(fs.readFileSync(server.path('video')).equals(bytes));
  assert.deepEqual([visible(server.root), draftsIn(server.root)], [['video'], []]);
});

test("the key of a saved upload does not answer for another file's checksum", async (t) => {
  const server = await start(t);
  const first = pick('', 'a', 'one');
  await sendAsPage(server, first);
  const second = {
    ...first,
    bytes: Buffer.from('two'),
    'file-server-sha256': hash('sha256', 'two'),
  };
  for (const _retry of [1, 2])
    assert.equal((await sendAsPage(server, second)).saved, 'a%20%281%29');
  assert.deepEqual(visible(server.root).map(server.read), ['one', 'two']);
});

test('the key of an upload that was saved with a checksum does not answer without it', async (t) => {
  const server = await start(t);
  const first = pick('', 'a', 'one');
  await sendAsPage(server, { ...first, 'file-server-sha256': hash('sha256', 'one') });
  await sendAsPage(server, { ...first, bytes: Buffer.from('two') });
  assert.deepEqual(visible(server.root).map(server.read), ['one', 'two']);
});

test('a batch whose metadata or size is an object gets 400', async (t) => {
  const server = await start(t);
  const headers = { ...TUS, 'content-type': 'application/vnd.file-server.batch' };
  const hostile = { toString: 1 };
  for (const item of [
    [hostile, 0],
    [metadata({ filename: 'a' }), hostile],
  ]) {
    const answer = await server.send('POST', '/tus/', headers, `${JSON.stringify([item])}\n`);
    assert.equal(answer.status, 400);
  }
});

test('a malformed offer, or an unknown way to compare, gets 400', async (t) => {
  const server = await start(t);
  const headers = { ...TUS, 'content-type': 'application/vnd.file-server.offer' };
  const item = [metadata({ filename: 'a' }), 1];
  for (const list of [{}, [null], [['', 1]], [[item[0], -1]], Array(501).fill(item)]) {
    assert.equal((await server.send('POST', '/tus/', headers, JSON.stringify(list))).status, 400);
  }
  const { status, text } = await create(server, { filename: 'a', 'file-server-once': 'name' }, 1);
  assert.deepEqual([status, text.trim()], [400, 'file-server-once can be: bytes, time']);
  assert.equal(
    (await create(server, { filename: 'a', 'file-server-sha256': 'ab' }, 1)).status,
    400,
  );
});

test('a file that is there by its time needs no free space on the disk', async (t) => {
  const server = await startWithPicked(t, { files: { a: 'one' }, args: ['--min-free=1000T'] });
  assert.deepEqual(await sendOffer(server, [pick('', 'a', 'one')]), ['a']);
  const { status, headers } = await create(server, { filename: 'a', ...BY_TIME }, 3);
  assert.deepEqual(
    [status, headers['file-server-saved'], headers['file-server-already-there']],
    [200, 'a', '1'],
  );
});

test('with a new time the bytes decide, and only what was stored is logged', async (t) => {
  const server = await start(t, { files: { video: LARGE }, args: ['--log-json'] });
  const other = Buffer.from(LARGE);
  other[other.length - 1] ^= 1;
  for (const [bytes, name] of [
    [LARGE, 'video'],
    [other, 'video%20%281%29'],
    [other, 'video%20%281%29'],
  ]) {
    assert.equal((await sendAsPage(server, pick('', 'video', bytes))).saved, name);
  }
  assert.deepEqual([visible(server.root), draftsIn(server.root)], [['video', 'video (1)'], []]);
  assert.ok(fs.readFileSync(server.path('video (1)')).equals(other));

  await until(() => server.out.match(/"PATCH"/g)?.length === 3, 'all are logged');
  assert.deepEqual(server.out.match(/"saved":\[.*?\]/g), [
    `"saved":[{"path":"video (1)","size":${LARGE.length}}]`,
  ]);
});

test('forms and other tus clients keep numbering', async (t) => {
  const server = await startWithPicked(t, { files: { a: 'one' } });
  await server.upload([['a', 'one']]);
  await create(server, { filename: 'a', mtime: PICKED_TIME }, 3, { body: 'one' });
  assert.deepEqual(visible(server.root), ['a', 'a (1)', 'a (2)']);
});

/** All that a sender sees of sending `content` as `a` in each way, without what is random. */
async function observeSending(sender, content) {
  const values = { filename: 'a', ...BY_TIME };
  const created = await create(sender, values, content.length);
  const url = created.headers.location;
  const answers = [
    created,
    await patch(sender, url, 0, content),
    await sender.send('HEAD', url, TUS),
    await create(sender, values, content.length, { body: content }),
  ];
  const isSteady = ([name]) =>
    !['date', 'location', 'upload-expires', 'file-server-receipt'].includes(name);
  return [
    ...answers.map(({ status, headers, text }) => [
      status,
      Object.keys(headers),
      Object.entries(headers).filter(isSteady),
      headers['file-server-receipt']?.length,
      text,
    ]),
    await sendOffer(sender, [pick('', 'a', content)]),
    await sendBatch(sender, [pick('', 'a', content)]),
  ];
}

test('a drop box answers for a file that it has as it does for a new one', async (t) => {
  const args = ['--allow=upload'];
  const empty = await start(t, { args });
  const holding = await startWithPicked(t, { args, files: { a: 'two', 'a (1)': 'one' } });
  assert.deepEqual(await observeSending(holding, 'one'), await observeSending(empty, 'one'));
  assert.deepEqual([visible(empty.root).length, visible(holding.root).length], [3, 2 + 3]);
});

test('an upload link answers as a drop box does, though its maker may read', async (t) => {
  const server = await startWithPicked(t, {
    args: MANAGE,
    files: { 'empty/': '', 'holding/a': 'one' },
  });
  const observe = async (path) =>
    observeSending((await makeLink(server, path, 'upload')).guest, 'one');
  assert.deepEqual(await observe('holding'), await observe('empty'));
  assert.deepEqual(
    [visible(server.path('empty')).length, visible(server.path('holding')).length],
    [3, 1 + 3],
  );
});

test('a locked drop box refuses a file that it has as it does any other', async (t) => {
  const args = ['--allow=upload', '--user=ada=read,upload,manage:pw'];
  const server = await start(t, { args, files: { 'in/a': 'one' } });
  await lock(server, 'in/', login('ada:pw'));
  const [same] = await sendBatch(server, [pick('in', 'a', 'one')]);
  assert.match(same.error, /locked/);
  assert.deepEqual(await sendBatch(server, [pick('in', 'a', 'two')]), [same]);
});

test('--on-conflict reject tells only a reader that the file is there', async (t) => {
  const files = { a: 'one' };
  const open = await start(t, { files, args: ['--on-conflict=reject'] });
  assert.equal((await sendOnce(open, 'a', 'one')).headers['file-server-already-there'], '1');
  assert.equal((await sendOnce(open, 'a', 'two')).status, 409);

  const box = await start(t, { files, args: ['--on-conflict=reject', '--allow=upload'] });
  assert.equal((await sendOnce(box, 'a', 'one')).status, 409);
});

test('--on-conflict overwrite replaces a file, whatever the numbered ones hold', async (t) => {
  const files = { a: 'older', 'a (1)': 'new' };
  const server = await startWithPicked(t, { files, args: ['--on-conflict=overwrite'] });
  const send = () => sendBatch(server, [pick('', 'a', 'new')]);
  assert.deepEqual(await sendOffer(server, [pick('', 'a', 'new')]), [undefined]);
  assert.deepEqual([await send(), server.read('a')], [[{ saved: 'a' }], 'new']);
  assert.deepEqual(await send(), [{ saved: 'a', alreadyThere: true }]);
});

test(
  "hidden files, symlinks and the server's own file are never compared",
  needs('symlinks'),
  async (t) => {
    const config = 'hide: ["b (1)"]\n';
    const files = {
      'a (1).yaml': config,
      'b (1)': config,
      'c (1)': { link: 'other' },
      other: config,
    };
    const root = makeFolder(files);
    const server = await startWithPicked(t, { root, args: [`--config=${root}/a (1).yaml`] });
    const uploads = ['a.yaml', 'b', 'c'].map((name) => pick('', name, config));
    assert.deepEqual(await sendOffer(server, uploads), [undefined, undefined, undefined]);
    assert.deepEqual(await sendBatch(server, uploads), [
      { saved: 'a.yaml' },
      { saved: 'b' },
      { saved: 'c' },
    ]);
  },
);

test('a file sent many times at once, to two servers, is stored once', async (t) => {
  const first = await start(t);
  const second = await start(t, { root: first.root });
  const contents = ['one', 'two', 'six'];
  const uploads = () => [...contents, ...contents].map((content) => pick('new', 'a', content));
  await Promise.all([first, second, first, second].map((server) => sendBatch(server, uploads())));
  assert.deepEqual(visible(first.root).map(first.read).sort(), contents.sort());
});

test('a retry after a lost final answer gets that answer', async (t) => {
  const server = await start(t, { files: { old: 'one' } });
  const uploads = [pick('', 'old', 'one'), pick('', 'new', 'two')];
  const results = [{ saved: 'old', alreadyThere: true }, { saved: 'new' }];
  assert.deepEqual(await sendBatch(server, uploads), results);
  assert.deepEqual(await sendBatch(server, uploads), results);
});

test('a resumed upload is compared too, even one that version 1.0.0 began', async (t) => {
  const server = await start(t, { files: { video: LARGE } });
  const begun = pick('', 'video', LARGE);
  await sendHalf(server, begun);

  // That version's page sent no `file-server-once`.
  const older = pick('', 'video', LARGE);
  const { bytes, ...values } = older;
  await patch(server, await createUrl(server, values, bytes.length), 0, bytes.subarray(0, MiB));

  assert.equal((await sendAsPage(server, begun)).saved, 'video');
  assert.deepEqual(await sendAsPage(server, older), { saved: 'video', offset: MiB });
  assert.deepEqual([visible(server.root), draftsIn(server.root)], [['video'], []]);
});
