// What the specifications of HTTP and tus ask of every upload.
import assert from 'node:assert/strict';
import net from 'node:net';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { findBody, lockBody, setBody } from '../support/dav.js';
import {
  begin,
  FORM,
  formBody,
  leftovers,
  login,
  MANAGE,
  start,
  visible,
} from '../support/server.js';
import { createUrl, metadata, offsetOf, patch, TUS, TUS_BODY } from '../support/tus.js';

const GZIP = { 'content-encoding': 'gzip' };

test('a refusal that comes before the tus handler has Tus-Resumable', async (t) => {
  const args = ['--user=ada=read:pw'];
  const server = await start(t, { args, limits: { loginFailures: 1 } });
  for (const [status, method, path, headers] of [
    [401, 'POST', '/tus/'],
    [401, 'HEAD', '/tus/a'],
    [401, 'POST', '/tus', { accept: 'text/html' }],
    [403, 'POST', '/tus/', login('ada:pw')],
    [403, 'PATCH', '/tus/a', { origin: 'http://other.example' }],
    [403, 'POST', '/tus/', { host: 'other.example' }],
    [404, 'POST', '/s/0123/tus/'],
    [405, 'GET', '/tus/a'],
    [400, 'PATCH', '/tus/%FF'],
    [401, 'POST', '/tus/', login('ada:wrong')],
    [429, 'POST', '/tus/', login('ada:pw')],
  ]) {
    const answer = await server.send(method, path, { ...TUS, ...headers });
    assert.deepEqual([answer.status, answer.headers['tus-resumable']], [status, '1.0.0'], path);
  }
  assert.equal((await server.get('/browse/tus')).headers['tus-resumable'], undefined);
});

test('an HTTP/1.0 client gets no 100 Continue', async (t) => {
  const server = await start(t);
  const socket = net.connect(server.port, '127.0.0.1');
  socket.write('PUT /browse/a HTTP/1.0\r\nExpect: 100-continue\r\nContent-Length: 3\r\n\r\none');
  assert.match((await socket.toArray()).join(''), /^HTTP\/1.1 201 /);
  assert.equal(server.read('a'), 'one');
});

test('a compressed body gets 415 on every route, and changes nothing', async (t) => {
  const server = await start(t, { files: { a: 'old' }, args: MANAGE });
  const named = metadata({ filename: 'b', key: 'k'.repeat(16) });
  const batch = { ...TUS, 'content-type': 'application/vnd.file-server.batch' };
  for (const [method, path, headers, body] of [
    ['PUT', '/browse/a', {}, 'new'],
    ['PUT', '/browse/a', { 'transfer-encoding': 'chunked' }, 'new'],
    ['PUT', '/browse/a', { 'content-encoding': 'identity, GZIP' }, 'new'],
    ['POST', '/upload', FORM, formBody([['b', 'new']])],
    ['POST', '/tus/', { ...TUS_BODY, 'upload-length': 99, 'upload-metadata': named }, 'new'],
    ['POST', '/tus/', batch, `[["${named}",3]]\nnew`],
    ['PROPFIND', '/browse/a', {}, findBody('getetag')],
    ['PROPPATCH', '/browse/a', {}, setBody('<x xmlns="y"/>')],
    ['LOCK', '/browse/b', {}, lockBody()],
    ['POST', '/links/', {}, '{"path":"a"}'],
  ]) {
    const answer = await server.send(method, path, { ...GZIP, ...headers }, gzipSync(body));
    const seen = [answer.status, answer.headers['accept-encoding']];
    assert.deepEqual(seen, [415, 'identity'], `${method} ${path}`);
  }
  const { root } = server;
  assert.deepEqual([visible(root), leftovers(root), server.read('a')], [['a'], [], 'old']);
});

test('a resumable upload goes on after a compressed piece was refused', async (t) => {
  const server = await start(t);
  const url = await createUrl(server, { filename: 'a' }, 100);
  assert.equal((await patch(server, url, 0, gzipSync('x'.repeat(100)), GZIP)).status, 415);
  assert.equal(await offsetOf(server, url), 0);
  await patch(server, url, 0, 'x'.repeat(100));
  assert.equal(server.read('a'), 'x'.repeat(100));
});

test('a client that waits for 100 Continue hears the 415 first', async (t) => {
  const server = await start(t);
  const headers = { ...GZIP, expect: '100-continue', 'content-length': 20 };
  const socket = await begin(server, 'PUT', '/browse/a', headers);
  assert.match(await socket.hear(/\r\n\r\n/), /^HTTP\/1.1 415 /);
  socket.destroy();
});

test('a transfer coding other than chunked gets 501', async (t) => {
  const server = await start(t);
  const answer = await server.put('/browse/a', gzipSync('a'), {
    'transfer-encoding': 'gzip, chunked',
  });
  assert.deepEqual([answer.status, visible(server.root)], [501, []]);
});

test('a Content-Encoding that changes no bytes is ignored', async (t) => {
  const server = await start(t);
  for (const coding of ['identity', 'UTF-8']) {
    await server.put(`/browse/${coding}`, 'plain', { 'content-encoding': coding });
    assert.equal(server.read(coding), 'plain');
  }
  assert.equal((await server.get('/browse/identity', GZIP)).status, 200);
});
