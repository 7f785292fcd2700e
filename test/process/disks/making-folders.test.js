// While another machine makes the same folder, GlusterFS may call its name both taken and missing.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertStatus } from '../../support/answers.js';
import { intercept } from '../../support/intercept.js';
import { MANAGE, startScript } from '../../support/server.js';
import { pathsInTrash } from '../../support/trash.js';

function startWithTakenName(t, path, times) {
  const { env } = intercept({ before: 'mkdir', path, times, fail: 'EEXIST' });
  return startScript(t, { files: { old: 'old' }, args: MANAGE, env });
}

test('an upload makes its folder, though the name seems taken for a moment', async (t) => {
  const server = await startWithTakenName(t, /\/new$/, 2);
  assertStatus(await server.upload([['a', 'sent']], '/upload/new/'), 303);
  assert.equal(server.read('new/a'), 'sent');
});

test('the trash is made, though its name seems taken for a moment', async (t) => {
  const server = await startWithTakenName(t, /\/\.file-server-trash$/, 2);
  assertStatus(await server.send('DELETE', '/browse/old'), 204);
  assert.deepEqual(await pathsInTrash(server), ['old']);
});

test('a name that stays both taken and missing gets 409', async (t) => {
  const server = await startWithTakenName(t, /\/new$/, 1000);
  assertStatus(await server.upload([['a', 'sent']], '/upload/new/'), 409);
});
