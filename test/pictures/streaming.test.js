// A large picture in the cache is streamed by @fastify/static, with the headers of a fresh one.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { noisyPicture, startWithPictures, untilCached } from '../support/pictures.js';
import { begin, until } from '../support/server.js';

const files = { 'a.png': await noisyPicture(700, 700).png({ compressionLevel: 0 }).toBuffer() };

/** A later server, which has the picture on disk alone. `made` is the first server's answer. */
async function startWithCachedPicture(t) {
  const first = await startWithPictures(t, { files });
  const made = await first.screen('a.png');
  assert.ok(made.bytes.length > 100_000, 'it is too large to be read whole');
  const [path] = await untilCached(first.cacheFolder, 1);
  const env = { XDG_CACHE_HOME: first.cacheHome };
  return { made, path, server: await startWithPictures(t, { root: first.root, env }) };
}

const withoutDate = ({ status, headers: { date: _, ...headers }, bytes }) => [
  status,
  headers,
  bytes,
];

test('a large cached picture is answered exactly as when it was made', async (t) => {
  const { server, made } = await startWithCachedPicture(t);
  const streams = t.mock.method(fs, 'createReadStream');
  const conditions = [
    {},
    { range: 'bytes=0-9' },
    { 'if-match': made.headers.etag },
    { 'if-none-match': '*' },
  ];
  for (const headers of conditions) {
    assert.deepEqual(withoutDate(await server.screen('a.png', headers)), withoutDate(made));
  }
  assert.equal(streams.mock.callCount(), conditions.length);
  assert.equal((await server.screen('a.png', { 'if-none-match': made.headers.etag })).status, 304);
});

test('a large cached picture that is torn is made again', async (t) => {
  const { server, made, path } = await startWithCachedPicture(t);
  fs.truncateSync(path, made.bytes.length - 10);
  assert.deepEqual((await server.screen('a.png')).bytes, made.bytes);
});

test('a picture that is evicted just before it is streamed is asked for again', async (t) => {
  const { server, made, path } = await startWithCachedPicture(t);
  const { stat } = fs;
  t.mock.method(fs, 'stat', (...args) => {
    if (args[0] === path) fs.unlinkSync(path);
    stat(...args);
  });
  const answer = await fetch(`${server.url}/browse/a.png?format=screen`);
  assert.deepEqual([answer.redirected, answer.status], [true, 200]);
  assert.deepEqual(Buffer.from(await answer.arrayBuffer()), made.bytes);
});

test('a client that leaves with pictures in its pipeline leaves no file open', async (t) => {
  const { server } = await startWithCachedPicture(t);
  const opened = t.mock.method(fs, 'createReadStream');
  const path = '/browse/a.png?format=screen';
  const more = `GET ${path} HTTP/1.1\r\nhost: localhost\r\n\r\n`.repeat(99);
  const socket = await begin(server, 'GET', path, {}, more);
  await until(() => opened.mock.callCount() === 100, 'all are opened');
  socket.destroy();
  await until(() => opened.mock.calls.every(({ result }) => result.closed), 'all are closed', 5000);
});
