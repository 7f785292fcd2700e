// An upload that a crash interrupts leaves the folder as it was.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertUntouched, startUploads } from '../../support/half-uploads.js';
import { draftsIn, start, startScript } from '../../support/server.js';

test('kill -9 during uploads changes no file, and the next start sweeps up', async (t) => {
  const { server } = await startUploads(t, {}, startScript);
  await server.stop('SIGKILL');
  assert.equal(draftsIn(server.root).length, 4);
  await assertUntouched(await start(t, { root: server.root }));
});
