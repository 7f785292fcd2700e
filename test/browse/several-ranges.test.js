// Several ranges in one request.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { after, test } from 'node:test';
import { MiB, start } from '../support/server.js';

const BIG = randomBytes(8 * MiB);
const files = { 'a.txt': 'abcdefghijklmnopqrstuvwxyz', 'big.bin': BIG };
const server = await start({ after }, { files, args: ['-q'] });
const getRanges = (name, ranges, headers) =>
  server.get(`/browse/${name}`, { range: `bytes=${ranges}`, ...headers });

/** Each part as its Content-Range and its bytes in Latin-1. */
function partsOf({ status, headers, bytes }) {
  assert.equal(status, 206);
  if (headers['content-range']) return [[headers['content-range'], bytes.toString('latin1')]];
  const [, boundary] = /^multipart\/byteranges; boundary=(.+)$/.exec(headers['content-type']);
  const parts = bytes.toString('latin1').split(`\r\n--${boundary}`);
  assert.deepEqual([parts.shift(), parts.pop()], ['', '--\r\n']);
  return parts.map((part) => /Content-Range: ([^\r]+)\r\n\r\n(.*)/s.exec(part).slice(1));
}

test('several ranges come as parts, in the order that was asked for', async () => {
  const answer = await getRanges('a.txt', '10-11, 0-0,-2');
  assert.deepEqual(partsOf(answer), [
    ['bytes 10-11/26', 'kl'],
    ['bytes 0-0/26', 'a'],
    ['bytes 24-25/26', 'yz'],
  ]);
  assert.equal(answer.text.match(/Content-Type: text\/plain; charset=utf-8\r\n/g).length, 3);
  const head = await server.send('HEAD', '/browse/a.txt', { range: 'bytes=10-11, 0-0,-2' });
  assert.deepEqual([head.status, head.headers['content-length']], [206, `${answer.bytes.length}`]);
});

test('parts that are larger than a buffer arrive whole', async () => {
  const parts = partsOf(await getRanges('big.bin', `1-${2 * MiB},${5 * MiB}-`));
  const expected = [BIG.subarray(1, 2 * MiB + 1), BIG.subarray(5 * MiB)];
  assert.equal(parts.length, 2);
  for (const [i, [, text]] of parts.entries()) assert.ok(text === expected[i].toString('latin1'));
});

test('no byte is sent twice, and a range past the end is left out', async () => {
  for (const [ranges, ...texts] of [
    ['0-2,1-3,4-4,24-', 'abcde', 'yz'],
    ['24-99,0-1,,30-40,5-2', 'yz', 'ab'],
    ['0-1,30-', 'ab'],
    ['0-1,-99', files['a.txt']],
    [Array(5000).fill('0-').join(), files['a.txt']],
    [Array(5000).fill('0-1,3-4').join(), 'ab', 'de'],
  ]) {
    const sent = partsOf(await getRanges('a.txt', ranges)).map(([, text]) => text);
    assert.deepEqual(sent, texts, ranges.slice(0, 30));
  }
  assert.equal((await getRanges('a.txt', '30-31,40-41')).status, 416);
});

test('100 ranges are served, and 101 get the whole file', async () => {
  const scatter = (length) => Array.from({ length }, (_, i) => `${2 * i}-${2 * i}`).join();
  assert.equal(partsOf(await getRanges('big.bin', scatter(100))).length, 100);
  const { status, bytes } = await getRanges('big.bin', scatter(101));
  assert.deepEqual([status, bytes.length], [200, BIG.length]);
});

test('If-Range holds for several ranges', async () => {
  const { etag } = (await server.get('/browse/a.txt')).headers;
  assert.equal(partsOf(await getRanges('a.txt', '0-0,2-2', { 'if-range': etag })).length, 2);
  const { status, text } = await getRanges('a.txt', '0-0,2-2', { 'if-range': '"old"' });
  assert.deepEqual([status, text], [200, files['a.txt']]);
});

test('a file that changes while its ranges are sent cuts the connection', async () => {
  const path = server.path('changing');
  const rewrite = () => fs.writeFileSync(path, 'changed', { flag: 'r+' });
  for (const change of [() => fs.truncateSync(path, MiB), rewrite]) {
    fs.writeFileSync(path, Buffer.alloc(64 * MiB));
    fs.utimesSync(path, 1, 1);
    const headers = { range: 'bytes=0-9,20-' };
    const response = await fetch(`${server.url}/browse/changing`, { headers });
    assert.equal(response.status, 206);
    change();
    await assert.rejects(response.arrayBuffer());
  }
});

test('a malformed range is never guessed at', async () => {
  for (const [ranges, status] of [
    ['5', 416],
    ['1x-3', 416],
    ['1-2,', 206],
    ['0-1,x', 206],
    ['0-1,x,4-5', 200],
  ]) {
    assert.equal((await getRanges('a.txt', ranges)).status, status, ranges);
  }
});
