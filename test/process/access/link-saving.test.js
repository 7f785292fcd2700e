// A share link to a file that is moved aside, when a call on the disk fails or waits.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { transfer } from '../../support/dav.js';
import { intercept } from '../../support/intercept.js';
import { move, readThrough, save, startWithLink } from '../../support/link-servers.js';
import { MANAGE, start, startScript } from '../../support/server.js';
import { statusOfLink, withdraw } from '../../support/sharing.js';

test('a crash just after the move leaves no live link for a later file', async (t) => {
  const { env } = intercept({ after: 'rename', path: /\/a$/, kill: true });
  const { own, link } = await startWithLink(t, { env }, startScript);
  await assert.rejects(transfer(own, 'MOVE', 'a', 'aside'));
  fs.writeFileSync(own.path('a'), 'foreign', { flag: 'wx' });

  const next = await start(t, { root: own.root, args: MANAGE });
  assert.equal(await statusOfLink(next, link), 404);
});

test('a move that fails leaves the link as it was', async (t) => {
  const { env } = intercept({ before: ['link', 'rename'], path: /\/aside$/, fail: 'EACCES' });
  const { own, link } = await startWithLink(t, { env }, startScript);
  assert.equal((await transfer(own, 'MOVE', 'a', 'aside')).status, 403);
  assert.equal(await readThrough(own, link), 'old');
});

test('a link that is withdrawn just as it would resume stays ended', async (t) => {
  const resuming = intercept({ before: 'rename', path: /\.paused$/, pause: true });
  const { own, link } = await startWithLink(t);
  const other = await startScript(t, { root: own.root, args: MANAGE, env: resuming.env });
  await move(own, 'a', 'aside');

  const saving = save(other, 'a');
  await resuming.reached();
  assert.equal((await withdraw(own, link)).status, 204);
  resuming.resume();
  await saving;
  assert.equal(await statusOfLink(other, link), 404);
});

test('an upload to another name does not look at the links', async (t) => {
  const looks = intercept({ before: 'readdir', path: /\/links$/ });
  const { own } = await startWithLink(t, { env: looks.env }, startScript);
  await move(own, 'a', 'aside');
  const before = looks.count();
  await save(own, 'other');
  assert.equal(looks.count(), before);
  await save(own, 'a');
  assert.ok(looks.count() > before);
});
