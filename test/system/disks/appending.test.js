// An rclone mount refuses to add to a file.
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
