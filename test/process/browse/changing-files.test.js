// A file that changes between two calls on the disk.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { intercept } from '../../support/intercept.js';
import { MiB, startScript } from '../../support/server.js';

test('an append that has dated a file and not yet lengthened it is no rewrite', async (t) => {
  const alter = (stats) => {
    globalThis.looks = (globalThis.looks ?? 0) + 1;
    if (globalThis.looks > 1) stats.mtimeMs += 1;
    if (globalThis.looks > 2) stats.size += 1;
  };
  const { env } = intercept({ after: 'fstat', path: /\/log$/, alter });
  const server = await startScript(t, { files: { log: Buffer.alloc(MiB) }, env });
  assert.equal((await server.get('/browse/log')).bytes.length, MiB);
});
