// The trash, when a call on the disk fails or waits, or the server crashes.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { lock, transfer } from '../../support/dav.js';
import { intercept } from '../../support/intercept.js';
import { needs } from '../../support/needs.js';
import { draftsIn, MANAGE, start, startScript, until, visible } from '../../support/server.js';
import { shell, UNPRIVILEGED } from '../../support/system.js';
import { discard, pathsInTrash, restore, slotsOnDisk } from '../../support/trash.js';

const args = MANAGE;

test('a file keeps its name at every step of being replaced', async (t) => {
  for (const moment of [{ after: 'link', path: /-trash/ }, { before: 'rename' }]) {
    const { env } = intercept({ ...moment, kill: true });
    const server = await startScript(t, { files: { a: 'old' }, args, env });
    await assert.rejects(server.put('/browse/a', 'new'));
    assert.equal(server.read('a'), 'old');
    const next = await start(t, { root: server.root, args });
    assert.equal((await next.put('/browse/a', 'new')).status, 204);
  }
});

test('a replacement that fails leaves the file, and nothing in the trash', async (t) => {
  for (const rules of [[], [{ before: 'link', fail: 'EPERM' }]]) {
    const { env } = intercept({ before: 'rename', path: /-draft-/, fail: 'EIO' }, ...rules);
    const server = await startScript(t, { files: { a: 'old' }, args, env });
    assert.equal((await server.put('/browse/a', 'new')).status, 503);
    assert.deepEqual([server.read('a'), slotsOnDisk(server.root)], ['old', []]);
  }
});

test(
  'a restore that cannot succeed says why, and the entry stays',
  needs('permission bits'),
  async (t) => {
    const server = await startScript(t, {
      files: { 'd/a': '', 'e/a': '', 'f/a': '' },
      args,
      wrap: UNPRIVILEGED,
    });
    const ids = [];
    for (const folder of ['d', 'e', 'f']) ids.push(await discard(server, `${folder}/a`));
    fs.rmdirSync(server.path('d'));
    fs.writeFileSync(server.path('d'), '');
    await lock(server, 'e/');
    fs.chmodSync(server.path('f'), 0o555);

    for (const [status, cause] of [
      [409, /"d" is not a folder/],
      [423, /locked/],
      [403, /no permission/],
    ]) {
      const answer = await restore(server, ids.shift());
      assert.equal(answer.status, status);
      assert.match(answer.json().error, cause);
    }
    assert.deepEqual(await pathsInTrash(server), ['f/a', 'e/a', 'd/a']);
  },
);

test(
  'one entry or all of them can be removed permanently, even read-only folders',
  needs('permission bits'),
  async (t) => {
    const server = await startScript(t, {
      files: { a: '', b: '', 'c/fixed/x': '' },
      args,
      wrap: UNPRIVILEGED,
    });
    fs.chmodSync(server.path('c/fixed'), 0o555);
    const id = await discard(server, 'a');
    for (const name of ['b', 'c']) await discard(server, name);

    assert.equal((await server.send('DELETE', `/trash/${id}`)).status, 204);
    assert.deepEqual(await pathsInTrash(server), ['c', 'b']);
    assert.equal((await server.send('DELETE', '/trash/')).status, 204);
    assert.deepEqual([await pathsInTrash(server), slotsOnDisk(server.root)], [[], []]);
  },
);

test(
  'a read-only folder is not destroyed in part by a delete or a replacement',
  needs('permission bits'),
  async (t) => {
    const files = { 'fixed/sub/a': 'a', 'new/b': 'b' };
    const server = await startScript(t, { files, args, wrap: UNPRIVILEGED });
    fs.chmodSync(server.path('fixed'), 0o555);
    t.after(() => shell('chmod', ['-R', 'u+w', server.root]));
    assert.equal((await server.send('DELETE', '/browse/fixed')).status, 403);
    assert.equal((await transfer(server, 'MOVE', 'new', 'fixed')).status, 204);
    assert.deepEqual(visible(server.root), ['fixed (1)/sub/a', 'fixed/b']);
  },
);

test('a file keeps the date it was sent with while the old one goes to the trash', async (t) => {
  const limits = { draftIdleMs: 100 };
  const slowFlush = intercept({ before: 'fsync', path: /-trash$/, pause: true });
  const server = await startScript(t, { limits, files: { a: 'old' }, args, env: slowFlush.env });
  const put = server.put('/browse/a', 'new', { 'x-oc-mtime': 5 });
  await slowFlush.reached();

  const draft = server.path(draftsIn(server.root)[0]);
  const { atimeMs } = fs.statSync(draft);
  await until(() => fs.statSync(draft).atimeMs > atimeMs, 'the draft is touched again');
  slowFlush.resume();
  assert.deepEqual([(await put).status, fs.statSync(server.path('a')).mtimeMs], [204, 5000]);
});
