// Resumable uploads, by the tus protocol.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { test } from 'node:test';
import { withoutReceipts } from '../support/answers.js';
import { needs } from '../support/needs.js';
import { begin, leftovers, MiB, start, until, visible } from '../support/server.js';
import { create, createUrl, metadata, offsetOf, patch, TUS, TUS_BODY } from '../support/tus.js';

const beginPatch = (server, url, length, bytes) =>
  begin(server, 'PATCH', url, { ...TUS_BODY, 'upload-offset': 0, 'content-length': length }, bytes);

test('OPTIONS describes it, and a bad creation leaves nothing', async (t) => {
  const server = await start(t, {
    files: { taken: '' },
    args: ['--max-size=1k', '--on-conflict=reject'],
  });
  const { headers } = await server.send('OPTIONS', '/tus/');
  assert.deepEqual([headers['tus-version'], headers['tus-max-size']], ['1.0.0', '1024']);
  assert.equal(headers['tus-extension'], 'creation,creation-with-upload,termination,expiration');
  const a = { filename: 'a' };
  for (const [status, values, length, options] of [
    [412, a, 1, { headers: { 'tus-resumable': '0.2.2' } }],
    [400, a, -1],
    [400, a, '1e3'],
    [413, a, 1025],
    [400, {}, 1],
    [400, a, 1, { headers: { 'upload-metadata': 'filename !!!' } }],
    [400, a, 1, { headers: { 'upload-metadata': 'filename /w==' } }],
    [400, a, 1, { headers: { 'upload-metadata': `${metadata(a)},${metadata(a)}` } }],
    [400, { ...a, mtime: 'noon' }, 1],
    [400, { ...a, folder: '../x' }, 1],
    [403, { ...a, folder: '.file-server' }, 1],
    [409, { filename: 'taken' }, 1],
    [413, a, 1, { body: 'too long' }],
    [413, a, 1, { body: 'too long', headers: { 'transfer-encoding': 'chunked' } }],
    [415, a, 1, { body: 'x', headers: { 'content-type': 'text/plain' } }],
  ]) {
    const answer = await create(server, values, length, options);
    assert.deepEqual(
      [answer.status, answer.headers['tus-resumable']],
      [status, '1.0.0'],
      answer.text,
    );
  }
  assert.deepEqual([visible(server.root), leftovers(server.root)], [['taken'], []]);
});

test("Uppy's relativePath keeps its folders, below the folder that was named", async (t) => {
  const server = await start(t);
  for (const [saved, values] of [
    ['trip/day/a', { filename: 'a', relativePath: 'trip/day/a' }],
    ['dropped/b', { filename: 'b', relativePath: '/dropped/b' }],
    ['in/trip/c', { filename: 'c', relativePath: 'trip/c', folder: 'in' }],
    ['trip/renamed', { filename: 'renamed', relativePath: 'trip/d' }],
    ['e', { filename: 'e', relativePath: 'null' }],
    ['f', { filename: 'f', relativePath: '' }],
  ]) {
    const { headers } = await create(server, values, saved.length, { body: saved });
    assert.deepEqual([headers['file-server-saved'], server.read(saved)], [saved, saved]);
  }
});

test('a relativePath that leaves the folder or is hidden is refused', async (t) => {
  const server = await start(t);
  for (const [status, relativePath] of [
    [400, '../a'],
    [400, 'trip/../../a'],
    [403, '.git/a'],
    [403, '.file-server/a'],
  ]) {
    const answer = await create(server, { filename: 'a', relativePath }, 1, { body: 'x' });
    assert.equal(answer.status, status, relativePath);
  }
  assert.deepEqual([visible(server.root), leftovers(server.root)], [[], []]);
});

test('a part of a parallel upload is refused, and never published as the file', async (t) => {
  const server = await start(t);
  for (const concat of ['partial', 'final;/tus/a /tus/b']) {
    const headers = { 'upload-concat': concat };
    const { status, text } = await create(server, { filename: 'a' }, 4, { body: 'half', headers });
    assert.equal(status, 400);
    assert.match(text, /concat/i);
  }
  assert.deepEqual([visible(server.root), leftovers(server.root)], [[], []]);
});

test('a bad PATCH changes nothing', async (t) => {
  const server = await start(t);
  const url = await createUrl(server, { filename: 'a' }, 6, { body: 'abc' });
  for (const [status, offset, body, headers] of [
    [409, 0, 'x'],
    [409, 4, 'x'],
    [400, 'x', 'x'],
    [413, 3, 'xxxx'],
    [413, 3, 'xxxx', { 'transfer-encoding': 'chunked' }],
    [415, 3, 'x', { 'content-type': 'text/plain' }],
    [412, 3, 'x', { 'tus-resumable': '2' }],
  ]) {
    assert.equal((await patch(server, url, offset, body, headers)).status, status);
    assert.equal(await offsetOf(server, url), 3);
  }
  const override = { ...TUS_BODY, 'upload-offset': 3, 'x-http-method-override': 'PATCH' };
  assert.equal((await server.send('POST', url, override, 'def')).status, 204);
  assert.equal(server.read('a'), 'abcdef');
});

test('a retry after a lost final answer makes no second copy', async (t) => {
  const server = await start(t);
  const url = await createUrl(server, { filename: 'a' }, 2);
  await patch(server, url, 0, 'ab');
  assert.equal(await offsetOf(server, url), 2);
  assert.deepEqual(
    [(await patch(server, url, 0, 'ab')).status, (await patch(server, url, 2, '')).status],
    [409, 204],
  );
  for (const [filename, body] of [
    ['b', 'xy'],
    ['b', 'xy'],
    ['empty', ''],
    ['empty', ''],
  ]) {
    const { headers } = await create(server, { filename, key: 'k'.repeat(16) }, body.length, {
      body,
    });
    assert.equal(headers['file-server-saved'], filename);
  }
  assert.deepEqual(visible(server.root), ['a', 'b', 'empty']);
  fs.rmSync(server.path('b'));
  await create(server, { filename: 'b', key: 'k'.repeat(16) }, 2, { body: 'xy' });
  assert.equal(server.read('b'), 'xy', 'a file deleted since is not reported as saved');
});

test('"complete" is not said while the file has no name', async (t) => {
  const server = await start(t, { args: ['--on-conflict=reject'] });
  const url = await createUrl(server, { filename: 'a' }, 2);
  const socket = await beginPatch(server, url, 2, 'a');
  await until(async () => (await offsetOf(server, url)) === 1, 'the first byte is in');
  await server.put('/browse/a', 'rival');
  socket.write('b');
  assert.doesNotMatch(await socket.hear(/409.*taken/s), /upload-offset/);
  for (const { status, headers } of [
    await server.send('HEAD', url, TUS),
    await patch(server, url, 1, 'b'),
  ]) {
    assert.deepEqual([status, headers['upload-offset']], [409, undefined]);
  }
  fs.rmSync(server.path('a'));
  assert.deepEqual([await offsetOf(server, url), server.read('a')], [2, 'ab']);
});

for (const where of ['the same server', 'another server']) {
  test(`a retry on ${where} takes over, and the old writer can do no harm`, async (t) => {
    const first = await start(t);
    const second = where === 'the same server' ? first : await start(t, { root: first.root });
    const url = await createUrl(first, { filename: 'a' }, 9);
    const stalled = await beginPatch(first, url, 9, 'abc');
    await until(async () => (await offsetOf(second, url)) === 3, 'the first bytes are in');
    assert.equal((await patch(second, url, 3, 'def')).status, 204);
    stalled.resume().end('XXXXXX');
    await until(() => stalled.closed, 'the old connection ends');
    assert.equal((await patch(second, url, 6, 'ghi')).status, 204);
    assert.deepEqual([visible(first.root), first.read('a')], [['a'], 'abcdefghi']);
  });
}

test('writers that race on two servers save one whole file', async (t) => {
  const first = await start(t);
  const servers = [first, await start(t, { root: first.root })];
  for (let round = 0; round < 15; round++) {
    const [filename, bytes] = [`f${round}`, randomBytes(200_000)];
    const url = await createUrl(first, { filename }, bytes.length);
    await Promise.allSettled([0, 1, 0, 1].map((i) => patch(servers[i], url, 0, bytes)));
    await until(async () => {
      const offset = await offsetOf(first, url);
      return (
        offset >= 0 && (await patch(first, url, offset, bytes.subarray(offset))).status === 204
      );
    }, 'a retry ends it');
    assert.ok(fs.readFileSync(first.path(filename)).equals(bytes));
  }
  assert.equal(visible(first.root).length, 15);
});

test('termination and 24 idle hours end an upload; 23 do not', needs('access times'), async (t) => {
  const server = await start(t);
  const age = (hours) => {
    const time = new Date(Date.now() - hours * 3_600_000);
    for (const name of leftovers(server.root)) fs.utimesSync(server.path(name), time, time);
  };
  const ended = await createUrl(server, { filename: 'a' }, 2, { body: 'a' });
  assert.equal((await server.send('DELETE', ended, TUS)).status, 204);
  assert.deepEqual(
    [(await patch(server, ended, 1, 'b')).status, leftovers(server.root)],
    [404, []],
  );

  const url = await createUrl(server, { filename: 'a' }, 3, { body: 'a' });
  age(23);
  const { headers } = await patch(await start(t, { root: server.root }), url, 1, 'b');
  assert.ok(Date.parse(headers['upload-expires']) > Date.now() + 23 * 3_600_000);
  age(25);
  assert.equal((await server.send('HEAD', url, TUS)).status, 404);
  await start(t, { root: server.root });
  await until(() => !leftovers(server.root).length, 'it is swept');
});

test('an unfinished upload in format 1 resumes', async (t) => {
  const id = '0123456789abcdef0123456789abcdef';
  const files = {
    'in/.file-server-resume-00ff': 'abc',
    [`.file-server/${id}.json`]:
      '{"version":1,"draft":"in/.file-server-resume-00ff","names":["in","a"],"size":6,"mtime":5000,"metadata":"filename YQ=="}\n{"torn',
  };
  const server = await start(t, { files });
  assert.equal((await patch(server, `/tus/${id}`, 3, 'def')).headers['file-server-saved'], 'in/a');
  assert.deepEqual(
    [server.read('in/a'), fs.statSync(server.path('in/a')).mtimeMs],
    ['abcdef', 5000],
  );
});

const sendBatch = (server, body) =>
  server.send(
    'POST',
    '/tus/',
    { ...TUS, 'content-type': 'application/vnd.file-server.batch' },
    body,
  );

test('a batch saves each file that it can, and a repeat makes no second copy', async (t) => {
  const server = await start(t, { files: { a: 'old' } });
  const key = 'k'.repeat(16);
  const list = [
    [metadata({ filename: 'a', key, mtime: 5000 }), 3],
    [metadata({ filename: '.hidden', key }), 1],
    [metadata({ filename: 'é', folder: 'in', key }), 0],
  ];
  for (let round = 0; round < 2; round++) {
    const [first, second, third] = (await sendBatch(server, `${JSON.stringify(list)}\nnewx`)).json()
      .files;
    assert.deepEqual(withoutReceipts([first, third]), [
      { saved: 'a%20%281%29' },
      { saved: 'in/%C3%A9' },
    ]);
    assert.match(second.error, /starts with a dot/);
  }
  assert.deepEqual(visible(server.root).map(server.read), ['old', 'new', '']);
  assert.equal(fs.statSync(server.path('a (1)')).mtimeMs, 5000);
});

test('a malformed or oversized batch saves nothing', async (t) => {
  const server = await start(t);
  const line = (...sizes) => JSON.stringify(sizes.map((n) => [metadata({ filename: 'a' }), n]));
  for (const [status, body] of [
    [400, ''],
    [400, '{}\n'],
    [400, '[null]\n'],
    [400, `${line(2)}\nx`],
    [400, `${line(1)}\nxx`],
    [400, `${line(2, -1)}\nx`],
    [400, `${line(...Array(51).fill(0))}\n`],
    [413, `${line(MiB)}\n${'x'.repeat(MiB)}`],
  ]) {
    assert.equal((await sendBatch(server, body)).status, status, body.slice(0, 60));
  }
  assert.deepEqual(fs.readdirSync(server.root), []);
});
