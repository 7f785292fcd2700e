// An upload counts as saved only once it is flushed, and a crash in mid-upload changes no file.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { lockBody } from '../../support/dav.js';
import { assertUntouched, startUploads } from '../../support/half-uploads.js';
import { intercept } from '../../support/intercept.js';
import { draftsIn, MANAGE, start, startScript } from '../../support/server.js';
import { makeLink } from '../../support/sharing.js';

test('kill -9 during uploads changes no file, and the next start sweeps up', async (t) => {
  const { server } = await startUploads(t, {}, startScript);
  await server.stop('SIGKILL');
  assert.equal(draftsIn(server.root).length, 4);
  await assertUntouched(await start(t, { root: server.root }));
});

test('an upload whose bytes cannot be flushed replaces no file', async (t) => {
  const { env } = intercept({ before: 'fsync', path: /-draft-/, fail: 'EIO' });
  const server = await startScript(t, { files: { a: 'old' }, args: MANAGE, env });
  assert.equal((await server.put('/browse/a', 'new')).status, 503);
  assert.equal(server.read('a'), 'old');
});

test('an upload whose folder cannot be flushed is not answered as saved', async (t) => {
  const { env } = intercept({ before: 'fsync', path: /\/failing$/, fail: 'EIO' });
  const server = await startScript(t, { files: { 'failing/': '', 'working/': '' }, env });
  assert.equal((await server.put('/browse/working/a', 'a')).status, 201);
  assert.equal((await server.put('/browse/failing/a', 'a')).status, 503);
  assert.equal((await server.upload([['b', 'b']], '/upload/failing/')).status, 503);
});

test('a LOCK whose new file cannot be flushed leaves no lock', async (t) => {
  const { env } = intercept({ before: 'fsync', path: /\/in$/, times: 1, fail: 'EIO' });
  const server = await startScript(t, { files: { 'in/': '' }, args: MANAGE, env });
  assert.equal((await server.send('LOCK', '/browse/in/a', {}, lockBody())).status, 503);
  assert.equal((await server.put('/browse/in/a', 'a')).status, 204);
});

test('a delete that cannot be flushed still ends the share link', async (t) => {
  const { env } = intercept({ before: 'open', path: /-trash$/, fail: 'EMFILE' });
  const server = await startScript(t, { files: { a: 'old' }, args: MANAGE, env });
  const { guest } = await makeLink(server, 'a', 'read');
  assert.equal((await server.send('DELETE', '/browse/a')).status, 503);
  assert.equal((await server.put('/browse/a', 'secret')).status, 201);
  assert.equal((await guest.get('/')).status, 404);
});
