// Sending a file that the folder already has, when a call on the disk fails or waits.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { intercept } from '../../support/intercept.js';
import { pick, sendBatch, sendOffer } from '../../support/page-uploads.js';
import { BY_BYTES, BY_TIME, sendOnce, startWithPicked } from '../../support/sending-again.js';
import { start, startScript, visible } from '../../support/server.js';
import { create } from '../../support/tus.js';

test('a duplicate that another server stores at the last moment is found', async (t) => {
  const { env, reached, resume } = intercept({ before: 'link', times: 1, pause: true });
  const slow = await startScript(t, { env });
  const quick = await start(t, { root: slow.root });
  const sending = sendOnce(slow, 'a', 'one');
  await reached();
  await sendOnce(quick, 'a', 'one');
  resume();
  assert.equal((await sending).headers['file-server-already-there'], '1');
  assert.deepEqual(visible(slow.root), ['a']);
});

for (const [what, path] of [
  ['bytes', /\/in\/a$/],
  ['name', /\/in$/],
]) {
  test(`a file is not said to be there until its ${what} can be flushed`, async (t) => {
    const { env } = intercept({ before: 'fsync', path, fail: 'EIO' });
    const server = await startWithPicked(t, { env, files: { 'in/a': 'one' } }, startScript);
    for (const once of [BY_TIME, BY_BYTES]) {
      const answer = await create(server, { folder: 'in', filename: 'a', ...once }, 3, {
        body: 'one',
      });
      assert.equal(answer.status, 503);
    }
  });
}

test('an upload is saved if its duplicate is deleted while the two are compared', async (t) => {
  const { env, reached, resume } = intercept({
    before: 'fsync',
    path: /\/a$/,
    times: 1,
    pause: true,
  });
  const server = await startScript(t, { env, files: { a: 'one' } });
  const sending = sendOnce(server, 'a', 'one');
  await reached();
  fs.rmSync(server.path('a'));
  resume();
  assert.equal((await sending).headers['file-server-already-there'], undefined);
  assert.equal(server.read('a'), 'one');
});

test('looking for duplicates never reads the whole folder', async (t) => {
  const { env, count } = intercept({ before: ['opendir', 'readdir'], path: /\/in$/ });
  const server = await startWithPicked(t, { env, files: { 'in/a': 'one' } }, startScript);
  assert.deepEqual(await sendOffer(server, [pick('in', 'a', 'one')]), ['in/a']);
  await sendBatch(server, [pick('in', 'a', 'two')]);
  assert.equal(count(), 0);
  await server.get('/browse/in/');
  assert.ok(count() > 0, 'a listing is counted');
});
