// Disks that refuse to add to a file.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { mountRclone } from '../../support/disks.js';
import { intercept } from '../../support/intercept.js';
import { needs } from '../../support/needs.js';
import { startScript } from '../../support/server.js';
import { create } from '../../support/tus.js';

// A plain rclone mount takes a second to refuse, so the server asks it only once.
test('uploads by tus meet one refused write in all', needs('rclone mount'), async (t) => {
  const [tried, made] = [intercept({ before: 'writeFile' }), intercept({ after: 'writeFile' })];
  const env = { NODE_OPTIONS: `${tried.env.NODE_OPTIONS} ${made.env.NODE_OPTIONS}` };
  const server = await startScript(t, { root: await mountRclone(t), env });

  for (const filename of ['a', 'b', 'c']) {
    assert.equal((await create(server, { filename }, 1, { body: filename })).status, 201);
    assert.equal(server.read(filename), filename);
  }
  assert.equal(tried.count() - made.count(), 1);
});

test('an upload is saved on any other disk that refuses to add to its record', async (t) => {
  // The first write makes the record, and the second would add to it.
  const record = /\/[0-9a-f]+\.json$/;
  const refused = intercept({ before: 'writeFile', path: record, nth: 2, fail: 'ENOTSUP' });
  const server = await startScript(t, { env: refused.env });

  assert.equal((await create(server, { filename: 'a' }, 1, { body: 'a' })).status, 201);
  assert.deepEqual([server.read('a'), refused.count()], ['a', 1]);
});
