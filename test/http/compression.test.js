// Which answers are compressed.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { withoutRoom } from '../support/room.js';
import { MiB, start } from '../support/server.js';

const GZIP = { 'accept-encoding': 'gzip' };
const files = { 'small.html': 'a'.repeat(9999), 'big.json': 'a'.repeat(2 * MiB) };
for (let i = 0; i < 40; i++) files[`name ${i}`] = '';

test('pages, JSON, XML and assets are compressed for a client that takes it', async (t) => {
  const server = await start(t, { files });
  for (const [method, path] of [
    ['GET', '/'],
    ['GET', '/browse/'],
    ['GET', '/browse/?format=json'],
    ['GET', '/assets/app.js'],
    ['GET', '/assets/app.css'],
    ['PROPFIND', '/browse/'],
  ]) {
    const packed = await server.send(method, path, { ...GZIP, depth: 1 });
    const plain = await server.send(method, path, { depth: 1 });
    assert.equal(packed.headers['content-encoding'], 'gzip', path);
    assert.equal(plain.headers['content-encoding'], undefined, path);
    assert.equal(withoutRoom(gunzipSync(packed.bytes).toString()), withoutRoom(plain.text));
  }
});

test('a download is never compressed, and keeps its length', async (t) => {
  const server = await start(t, { files });
  for (const path of ['small.html', 'big.json', '?format=zip']) {
    const { headers, bytes } = await server.get(`/browse/${path}`, GZIP);
    assert.equal(headers['content-encoding'], undefined, path);
    assert.equal(Number(headers['content-length']), bytes.length);
  }
});
