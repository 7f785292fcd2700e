// DELETE, MOVE and COPY lose nothing when they fail half-way, or the server crashes.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { transfer } from '../../support/dav.js';
import { intercept } from '../../support/intercept.js';
import { needs } from '../../support/needs.js';
import { leftovers, MANAGE, startScript, visible } from '../../support/server.js';
import { contents } from '../../support/snapshot.js';
import { shell, UNPRIVILEGED } from '../../support/system.js';
import { NO_TRASH } from '../../support/trash.js';

test(
  'a move or copy that fails half-way keeps source and target',
  needs('permission bits', 'FIFOs'),
  async (t) => {
    const files = { 'fixed/d/a': 'a', 'fixed/file': 'f', 'odd/a': 'a', 'target/t': 't' };
    const server = await startScript(t, { files, args: MANAGE, wrap: UNPRIVILEGED });
    shell('mkfifo', [server.path('odd/fifo')]);
    fs.chmodSync(server.path('fixed'), 0o555);
    t.after(() => fs.chmodSync(server.path('fixed'), 0o755));
    for (const [status, ...request] of [
      [403, 'MOVE', 'fixed/d', 'target'],
      [403, 'MOVE', 'fixed/file', 'new'],
      [409, 'COPY', 'odd', 'target'],
    ]) {
      assert.equal((await transfer(server, ...request)).status, status);
    }
    fs.rmSync(server.path('odd/fifo'));
    assert.deepEqual([contents(server.root), leftovers(server.root)], [files, []]);
  },
);

test('a crash while one folder replaces another leaves both visible', async (t) => {
  const { env } = intercept({ before: 'rename', path: /\/new$/, kill: true });
  const server = await startScript(t, {
    env,
    files: { 'new/a': 'new', 'old/a': 'old' },
    args: MANAGE,
  });
  await assert.rejects(transfer(server, 'MOVE', 'new', 'old'));
  assert.deepEqual(contents(server.root), { 'new/a': 'new', 'old (1)/a': 'old' });
});

test(
  'with the trash off, what cannot be deleted stays in view',
  needs('permission bits'),
  async (t) => {
    const files = { 'a/fixed/x': 'x', 'b/fixed/x': 'x', 'new/y': 'y' };
    const server = await startScript(t, { files, args: [...MANAGE, NO_TRASH], wrap: UNPRIVILEGED });
    for (const name of ['a/fixed', 'b/fixed']) fs.chmodSync(server.path(name), 0o555);
    t.after(() => shell('chmod', ['-R', 'u+w', server.root]));
    assert.equal((await server.send('DELETE', '/browse/a')).status, 403);
    assert.equal((await transfer(server, 'MOVE', 'new', 'b')).status, 204);
    assert.deepEqual(visible(server.root), ['a/fixed/x', 'b (1)/fixed/x', 'b/y']);
  },
);

test('a disk that fills up just after a move does not make it look undone', async (t) => {
  const { env } = intercept({ before: 'fsync', path: /\/to$/, fail: 'ENOSPC' });
  const server = await startScript(t, { files: { a: 'a', 'to/': '' }, args: MANAGE, env });
  const { status, text } = await transfer(server, 'MOVE', 'a', 'to/a');
  assert.deepEqual([status, contents(server.root)], [503, { 'to/a': 'a' }]);
  assert.match(text, /was made, but not finished/);
});
