// A request's calls on the disk do not grow with what has nothing to do with it.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { intercept } from '../../support/intercept.js';
import { pick, sendBatch } from '../../support/page-uploads.js';
import { MANAGE, startScript } from '../../support/server.js';
import { makeLink } from '../../support/sharing.js';
import { discard, restore } from '../../support/trash.js';

test('an upload looks at few of 300 namesakes, and still finds its duplicate', async (t) => {
  const names = Array.from({ length: 300 }, (_, number) => (number ? `a (${number})` : 'a'));
  const files = Object.fromEntries(names.map((name) => [name, name.padEnd(9)]));
  const { env, count } = intercept({ before: ['lstat', 'open'], path: /\/a \(\d+\)$/ });
  const server = await startScript(t, { files, env, limits: { namesakesMs: 600_000 } });
  const send = async (text) => (await sendBatch(server, [pick('', 'a', text.padEnd(9))]))[0];

  await send('first');
  const before = count();
  assert.deepEqual(await send('second'), { saved: 'a%20%28301%29' });
  assert.ok(count() - before < 100, `${count() - before} calls`);
  assert.deepEqual(await send('a (7)'), { saved: 'a%20%287%29', alreadyThere: true });

  fs.writeFileSync(server.path('a (8)'), 'rewritten');
  assert.deepEqual(await send('a (8)'), { saved: 'a%20%28302%29' });
});

test("a delete lists no share links while they stay the same, and ends another server's", async (t) => {
  const { env, count } = intercept({ before: 'readdir', path: /\/links$/ });
  const files = { a: 'a', b: 'b', c: 'c', d: 'd' };
  const server = await startScript(t, { files, env, args: MANAGE });
  await makeLink(server, 'd', 'read');
  fs.utimesSync(server.path('.file-server/links'), 1, 1);
  await discard(server, 'a');
  const before = count();
  await discard(server, 'b');
  assert.equal(count(), before);

  const other = await startScript(t, { root: server.root, args: MANAGE });
  const { guest } = await makeLink(other, 'c', 'read');
  await restore(server, await discard(server, 'c'));
  assert.equal((await guest.get('/')).status, 404);
});

test('a restore that makes a deleted folder again does not list the trash', async (t) => {
  const { env, count } = intercept({ before: 'readdir', path: /-trash$/ });
  const server = await startScript(t, { files: { 'd/a': 'a' }, env, args: MANAGE });
  fs.chmodSync(server.path('d'), 0o750);
  const id = await discard(server, 'd/a');
  await discard(server, 'd');
  const before = count();
  assert.equal((await restore(server, id)).status, 200);
  assert.deepEqual([count(), fs.statSync(server.path('d')).mode & 0o777], [before, 0o750]);
});
