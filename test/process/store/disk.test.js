// Files and folders that the server may not read.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { startScript } from '../../support/server.js';
import { UNPRIVILEGED } from '../../support/system.js';

test(
  'what the server may not read gives 403, and spoils nothing else',
  needs('permission bits'),
  async (t) => {
    const files = { 'closed/a': 'a', secret: 's', open: 'o' };
    const server = await startScript(t, { files, wrap: UNPRIVILEGED });
    for (const name of ['closed', 'secret']) fs.chmodSync(server.path(name), 0);
    t.after(() => fs.chmodSync(server.path('closed'), 0o755));
    for (const answer of [
      await server.get('/browse/closed/'),
      await server.get('/browse/closed/a'),
      await server.get('/browse/secret'),
      await server.put('/browse/closed/b', 'b'),
    ]) {
      assert.equal(answer.status, 403);
      assert.match(answer.text, /no permission/);
      assert.ok(!answer.text.includes(server.root));
    }
    assert.equal((await server.get('/browse/?format=json')).json().entries.length, 3);
  },
);
