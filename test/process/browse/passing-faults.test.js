// A fault that passes gets 503, and leaves no trace.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { intercept } from '../../support/intercept.js';
import { SMALL_JPEG, startScriptWithPictures } from '../../support/pictures.js';
import { withPreload } from '../../support/preload.js';
import { makeFolder, startScript, until } from '../../support/server.js';

const files = { 'd/a.jpg': SMALL_JPEG, 'd/a.md': 'a', 'd/a.srt': '', 'd/link': { link: 'a.md' } };
const THUMBNAIL = 'GET /browse/d/a.jpg?format=thumb';
const MARKDOWN = 'GET /browse/d/a.md?format=html';
const FILE_READS = [
  'GET /browse/d/a.md',
  'GET /browse/d/a.md?format=sha256',
  'GET /browse/d/a.srt?format=vtt',
  THUMBNAIL,
  MARKDOWN,
];
const FOLDER_READS = [
  'GET /browse/d/',
  'GET /browse/d/?format=json',
  'GET /browse/d/?format=zip',
  'GET /browse/d/?q=a',
  'PROPFIND /browse/d/',
];

const statusOf = async (server, request) => (await server.send(...request.split(' '))).status;

for (const [call, requests] of Object.entries({
  lstat: [...FILE_READS, ...FOLDER_READS],
  open: FILE_READS,
  fstat: ['GET /browse/d/a.md', 'GET /browse/d/a.srt?format=vtt', MARKDOWN],
  read: ['GET /browse/d/a.md', 'GET /browse/d/a.md?format=sha256', THUMBNAIL, MARKDOWN],
  opendir: FOLDER_READS,
  readlink: ['GET /browse/d/link'],
})) {
  test(`ESTALE from ${call} gets 503`, async (t) => {
    const { env } = intercept({ before: call, path: /\/d(\/|$)/, fail: 'ESTALE' });
    const server = await startScript(t, { files, env });
    for (const request of requests) assert.equal(await statusOf(server, request), 503, request);
    assert.equal(server.err, '');
  });
}

/** A server that runs `code` first, as its children do. There `isShort()` holds until `recover`. */
async function startInShortage(t, code, options) {
  const flag = join(makeFolder({ short: '' }), 'short');
  const isShort = `const isShort = () => require('node:fs').existsSync(${JSON.stringify(flag)});`;
  const env = withPreload(isShort + code);
  const server = await startScriptWithPictures(t, { files, env, ...options });
  return Object.assign(server, { recover: () => fs.rmSync(flag) });
}

test('a child that cannot start for want of descriptors is started later', async (t) => {
  const server = await startInShortage(
    t,
    `const [fs, children] = [require('node:fs'), require('node:child_process')];
    const { fork } = children;
    children.fork = (...args) => {
      if (!isShort()) return fork(...args);
      const taken = [];
      try {
        for (;;) taken.push(fs.openSync(process.execPath));
      } catch {
        return fork(...args);
      } finally {
        for (const descriptor of taken) fs.closeSync(descriptor);
      }
    };`,
    { wrap: ['sh', '-c', 'ulimit -n 256 && exec "$@"', 'sh'] },
  );
  for (const request of [THUMBNAIL, MARKDOWN]) assert.equal(await statusOf(server, request), 503);
  server.recover();
  for (const request of [THUMBNAIL, MARKDOWN]) assert.equal(await statusOf(server, request), 200);
});

/** Code for `startInShortage`, by which a native module fails to load with these words. */
const failToLoad = (words) => `
  const { dlopen } = process;
  process.dlopen = (...args) => {
    if (!isShort()) return dlopen(...args);
    throw Object.assign(new Error('${words}'), { code: 'ERR_DLOPEN_FAILED' });
  };`;

test('sharp that cannot load for want of descriptors is loaded at the next request', async (t) => {
  const server = await startInShortage(t, failToLoad('Too many open files'));
  assert.equal(await statusOf(server, THUMBNAIL), 503);
  server.recover();
  assert.equal(await statusOf(server, THUMBNAIL), 200);
});

test('sharp that failed to load for any other reason is tried again in time', async (t) => {
  const server = await startInShortage(t, failToLoad('No'), { limits: { decoderRetryMs: 1 } });
  assert.equal(await statusOf(server, THUMBNAIL), 415);
  server.recover();
  await until(async () => (await statusOf(server, THUMBNAIL)) === 200, 'the image is made');
});

test('XML is understood after a want of descriptors', async (t) => {
  const server = await startInShortage(
    t,
    `const files = require('node:fs');
    const { readFileSync } = files;
    files.readFileSync = (path, ...args) => {
      const fails = /xmldom/.test(path) && isShort();
      if (fails) throw Object.assign(new Error('EMFILE'), { code: 'EMFILE' });
      return readFileSync(path, ...args);
    };`,
  );
  const xml = '<propfind xmlns="DAV:"><allprop/></propfind>';
  assert.equal((await server.send('PROPFIND', '/browse/', {}, xml)).status, 503);
  server.recover();
  assert.equal((await server.send('PROPFIND', '/browse/', {}, xml)).status, 207);
});
