// A simulated disk that refuses to add to a file.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { intercept } from '../../support/intercept.js';
import { startScript } from '../../support/server.js';
import { create } from '../../support/tus.js';

test('an upload is saved on any disk that refuses to add to its record', async (t) => {
  // The first write makes the record, and the second would add to it.
  const record = /\/[0-9a-f]+\.json$/;
  const refused = intercept({ before: 'writeFile', path: record, nth: 2, fail: 'ENOTSUP' });
  const server = await startScript(t, { env: refused.env });

  assert.equal((await create(server, { filename: 'a' }, 1, { body: 'a' })).status, 201);
  assert.deepEqual([server.read('a'), refused.count()], ['a', 1]);
});
