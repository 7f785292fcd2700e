// `sanity` notices each fault that it looks for. Thumbnails are in ../pictures/decoder.test.js.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { withLastOnSend, withPlugin } from '../../support/preload.js';
import { makeFolder, runScript } from '../../support/server.js';

/** The `env` for a server that answers this request with a 200 and an empty page. */
const withBlankAnswerTo = (method, url) =>
  withPlugin(`(server) => server.addHook('onRequest', (request, reply, done) => {
    if (request.method === '${method}' && request.originalUrl === '${url}') reply.send('<html>');
    else done();
  })`);

/** The download keeps its status and its length. */
async function reverseDownload(request, _reply, payload) {
  if (!request.url.endsWith('.bin')) return payload;
  return Buffer.concat(await payload.toArray()).reverse();
}

test('sanity cleans up, and fails on a broken server', () => {
  const TMPDIR = makeFolder();
  const sound = runScript(['sanity'], { env: { TMPDIR } });
  assert.equal(sound.stdout, 'Sanity check passed, ready to roll!\n');
  for (const [fault, message] of [
    [withBlankAnswerTo('GET', '/'), /upload page/],
    [withBlankAnswerTo('POST', '/upload'), /upload was not saved/],
    [withBlankAnswerTo('GET', '/browse/'), /listing/],
    [withLastOnSend(reverseDownload), /download differs.*status 200/],
  ]) {
    const { status, stdout, stderr } = runScript(['sanity'], { env: { TMPDIR, ...fault } });
    assert.deepEqual([status, stdout], [1, '']);
    assert.match(stderr, message);
  }
  const left = fs.readdirSync(TMPDIR).filter((name) => name !== 'node-compile-cache');
  assert.deepEqual(left, []);
});
