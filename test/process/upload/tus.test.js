// A resumable upload outlasts a crash.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { test } from 'node:test';
import { Upload } from 'tus-js-client';
import { intercept } from '../../support/intercept.js';
import { draftsIn, MiB, start, startScript, visible } from '../../support/server.js';
import { createUrl, offsetOf, patch } from '../../support/tus.js';

test('tus-js-client uploads, and resumes after kill -9', async (t) => {
  const first = await startScript(t);
  const bytes = randomBytes(5 * MiB);
  const options = {
    endpoint: `${first.url}/tus/`,
    chunkSize: MiB,
    metadata: { filename: 'é.bin', folder: 'a/b', mtime: '1500000000123' },
  };
  const uploadUrl = await new Promise((resolve, onError) => {
    const onChunkComplete = (_, sent) =>
      sent === 2 * MiB && upload.abort().then(() => resolve(upload.url));
    const upload = new Upload(bytes, {
      ...options,
      uploadDataDuringCreation: true,
      onChunkComplete,
      onError,
    });
    upload.start();
  });
  await first.stop('SIGKILL');
  assert.deepEqual(visible(first.root), []);

  const second = await start(t, { root: first.root, port: first.port });
  const steps = [];
  await new Promise((onSuccess, onError) => {
    const onChunkComplete = (_, sent) => steps.push(sent / MiB);
    new Upload(bytes, { ...options, uploadUrl, onChunkComplete, onSuccess, onError }).start();
  });
  assert.deepEqual(steps, [3, 4, 5]);
  assert.ok(fs.readFileSync(second.path('a/b/é.bin')).equals(bytes));
  assert.equal(fs.statSync(second.path('a/b/é.bin')).mtime.getTime(), 1500000000123);
  assert.deepEqual(draftsIn(second.root), []);
});

test('a crash at any step of taking the name stores no upload twice', async (t) => {
  for (const step of [
    { before: 'link' },
    { after: 'link' },
    // The record is begun, notes the name that is wanted, and then that the file has it.
    { before: 'writeFile', path: /\/\w+\.json$/, nth: 3 },
  ]) {
    const { env } = intercept({ ...step, kill: true });
    const doomed = await startScript(t, { env, files: { a: 'xy' } });
    const url = await createUrl(doomed, { filename: 'a', mtime: 1000 }, 2);
    await assert.rejects(patch(doomed, url, 0, 'ab'));
    const server = await start(t, { root: doomed.root });
    assert.equal(await offsetOf(server, url), 2);
    assert.deepEqual(
      [visible(server.root), server.read('a (1)'), draftsIn(server.root)],
      [['a', 'a (1)'], 'ab', []],
    );
    assert.equal(fs.statSync(server.path('a (1)')).mtimeMs, 1000);
  }
});
