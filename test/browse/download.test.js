// Downloading a file: its headers, ranges and conditions.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { test } from 'node:test';
import fastifyStatic from '@fastify/static';
import fastify from 'fastify';
import { needs } from '../support/needs.js';
import { begin, MiB, send, start, until } from '../support/server.js';
import { importSource } from '../support/source.js';
import { openFiles } from '../support/system.js';

test('every path answers as @fastify/static does', async (t) => {
  const files = {
    'small.txt': randomBytes(4096),
    'middling.jpg': randomBytes(300_000),
    'big.mp4': randomBytes(3 * MiB + 7),
    empty: '',
  };
  const server = await start(t, { files });
  const reference = fastify().register(fastifyStatic, { root: server.root, prefix: '/browse/' });
  const referenceUrl = await reference.listen({ host: '127.0.0.1', port: 0 });
  t.after(() => reference.close());
  const ask = async (url, method, path, makeHeaders) => {
    const { etag, 'last-modified': time } = (await send(url, 'HEAD', path)).headers;
    const { status, headers, bytes } = await send(url, method, path, makeHeaders(etag, time));
    if (status >= 400) return { status, range: headers['content-range'] };
    for (const own of ['date', 'etag', 'x-content-type-options', 'content-security-policy'])
      delete headers[own];
    return { status, headers, bytes };
  };
  const ranges = [
    '0-0',
    '0-',
    '-1',
    '10-20',
    '4095-',
    '4096-',
    '1-9999999',
    '1048575-2097153',
    '0-5,3-6',
    '9-1',
    '-0',
    'x',
  ];
  const old = 'Sat, 01 Jan 2000 00:00:00 GMT';
  const cases = [
    () => ({}),
    ...ranges.map((range) => () => ({ range: `bytes=${range}` })),
    (etag) => ({ 'if-none-match': `"x", ${etag}` }),
    (etag) => ({ 'if-none-match': etag.replace(/^"/, 'W/"') }),
    (etag) => ({ 'if-none-match': etag.replace('"', '"1') }),
    (etag) => ({ 'if-match': etag }),
    (etag) => ({ 'if-range': etag, range: 'bytes=1-2' }),
    (_, time) => ({ 'if-modified-since': time }),
    (_, time) => ({ 'if-none-match': '"x"', 'if-modified-since': time }),
    (_, time) => ({ 'if-range': time, range: 'bytes=1-2' }),
    (etag) => ({ 'if-none-match': etag, 'cache-control': 'no-cache' }),
    (etag) => ({ 'if-none-match': etag, range: 'bytes=1-2' }),
    (etag) => ({ 'if-none-match': etag, 'if-match': etag }),
    () => ({ 'if-modified-since': 'no date' }),
    () => ({ 'if-match': '"x"' }),
    () => ({ 'if-range': '"x"', range: 'bytes=1-2' }),
    () => ({ 'if-modified-since': old }),
    () => ({ 'if-unmodified-since': old }),
  ];
  for (const path of Object.keys(files).map((name) => `/browse/${name}`)) {
    for (const [method, headers] of cases.flatMap((c) => [
      ['GET', c],
      ['HEAD', c],
    ])) {
      const [ours, theirs] = [
        await ask(server.url, method, path, headers),
        await ask(referenceUrl, method, path, headers),
      ];
      assert.deepEqual(ours, theirs, `${method} ${path} ${JSON.stringify(headers('TAG', 'TIME'))}`);
    }
  }
});

test('except that long suffix ranges work, and If-Range wants a strong match', async (t) => {
  const server = await start(t, { files: { a: 'abc' } });
  const { status, text, headers } = await server.get('/browse/a', { range: 'bytes=-500' });
  assert.deepEqual([status, text, headers['content-range']], [206, 'abc', 'bytes 0-2/3']);
  for (const validator of [`W/${headers.etag}`, 'Fri, 01 Jan 2100 00:00:00 GMT']) {
    assert.equal(
      (await server.get('/browse/a', { range: 'bytes=1-', 'if-range': validator })).text,
      'abc',
    );
  }
});

test('an ETag keeps its form, so that a download resumes across an upgrade', async () => {
  const { etagOf } = await importSource('http/conditions.ts');
  const stats = { size: 3_000_000, mtimeMs: 1797000000123.6, ctimeMs: 1797000000456.789 };
  assert.equal(etagOf(stats), '"1satc-mxj3ei64-hozeej3uj9"');
});

test('a change that keeps size and time is never served stale', async (t) => {
  const server = await start(t, { files: { a: 'v0' } });
  fs.utimesSync(server.path('a'), 1, 1);
  await server.get('/browse/a');
  const { etag } = (await server.get('/browse/a')).headers;
  for (let version = 1; version < 10; version++) {
    fs.writeFileSync(server.path('a'), `v${version}`);
    fs.utimesSync(server.path('a'), 1, 1);
    assert.equal((await server.get('/browse/a')).text, `v${version}`);
    assert.equal((await server.get('/browse/a', { 'if-none-match': etag })).status, 200);
  }
});

test('--index serves index.html, sandboxed, in place of the listing', async (t) => {
  const files = { 'site/index.html': 'home' };
  const { text, headers } = await (await start(t, { files, args: ['--index'] })).get(
    '/browse/site/',
  );
  assert.deepEqual(
    [text, headers['content-security-policy'].startsWith('sandbox')],
    ['home', true],
  );
  assert.match((await (await start(t, { files })).get('/browse/site/')).text, /<table/);
});

test("with --index, only the listing's own parameters bring the listing", async (t) => {
  const server = await start(t, { files: { 'invite/index.html': 'home' }, args: ['--index'] });
  for (const query of ['t=abcd', 'utm_source=mail&pages=2', 'v', '']) {
    assert.equal((await server.get(`/browse/invite/?${query}`)).text, 'home', query);
  }
  for (const query of ['sort=size', 'order=desc', 'page=1', 'q=index', 'name=a', 't=1&page=1']) {
    assert.match((await server.get(`/browse/invite/?${query}`)).text, /<table/, query);
  }
  assert.equal((await server.get('/browse/invite/?format=json')).json().entries.length, 1);
});

test('aborted downloads leak no descriptor', needs('/proc'), async (t) => {
  const server = await start(t, { files: { big: Buffer.alloc(32 * MiB) } });
  const sockets = await Promise.all(
    Array.from({ length: 20 }, () => begin(server, 'GET', '/browse/big')),
  );
  await until(() => openFiles(server).length === 20, 'all downloads run');
  for (const socket of sockets) socket.destroy();
  await until(() => openFiles(server).length === 0, 'all files are closed');
  assert.equal(server.err, '');
});

test('middling files that are asked for at once, by slow clients too, are never mixed', async (t) => {
  const files = Object.fromEntries([0, 1, 2, 3].map((name) => [name, randomBytes(500_000)]));
  const server = await start(t, { files });
  const requests = Array.from({ length: 40 }, (_, i) => i % 4);
  // All on one connection that is not read yet, so that most of the answers must wait in memory.
  const more = requests.map((name) => `GET /browse/${name} HTTP/1.1\r\nhost: localhost\r\n\r\n`);
  const slow = await begin(server, 'GET', '/healthz', {}, more.join(''));
  for (const name of requests) {
    assert.ok((await server.get(`/browse/${name}`)).bytes.equals(files[name]));
  }

  const chunks = [];
  slow.on('data', (chunk) => chunks.push(chunk));
  await until(() => slow.bytesRead > 40 * 500_000 + 40 * 300, 'all answers are in');
  const answers = Buffer.concat(chunks).toString('latin1').split('HTTP/1.1 200 OK').slice(2, -1);
  for (const [i, answer] of answers.entries()) {
    assert.ok(answer.endsWith(files[requests[i]].toString('latin1')), `answer ${i}`);
  }
  assert.equal(answers.length, 39);
  slow.destroy();
});
