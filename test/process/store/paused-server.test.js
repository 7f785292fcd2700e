// A server that stands still in the middle of a commit, for longer than its mutex lasts.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { transfer } from '../../support/dav.js';
import { intercept } from '../../support/intercept.js';
import { leftovers, MANAGE, start, startScript, visible } from '../../support/server.js';
import { keptPath, listTrash, NO_TRASH } from '../../support/trash.js';

/** Runs `request` on a server that pauses at a call, while another moves `a` away and stores it. */
async function overtake(t, where, request, moreArgs = []) {
  const args = ['-q', ...MANAGE, ...moreArgs];
  const pause = intercept({ ...where, times: 1, pause: true });
  const paused = await startScript(t, { files: { a: 'first', c: 'mover' }, args, env: pause.env });
  const other = await start(t, { root: paused.root, args, limits: { mutexMs: 100 } });

  const answering = request(paused);
  await pause.reached();
  assert.equal((await transfer(other, 'MOVE', 'a', 'b')).status, 201);
  assert.equal((await other.put('/browse/a', 'second')).status, 201);
  pause.resume();
  const { status } = await answering;

  const files = Object.fromEntries(visible(other.root).map((name) => [name, other.read(name)]));
  const kept = (await listTrash(other)).map((entry) => keptPath(other.root, entry));
  const trash = kept.map((path) => fs.readFileSync(path, 'utf8'));
  assert.deepEqual(leftovers(other.root), []);
  return { status, files, trash };
}

const SAVING_STEPS = {
  'before it keeps the old file': { before: 'link', path: /-trash/ },
  'after it has kept the old file': { after: 'link', path: /-trash/ },
  'after its last check': { before: 'rename', path: /\/a$/ },
};
for (const [moment, where] of Object.entries(SAVING_STEPS)) {
  test(`a save that is paused ${moment} keeps the file that came meanwhile`, async (t) => {
    assert.deepEqual(await overtake(t, where, (server) => server.put('/browse/a', 'saved')), {
      status: 204,
      files: { a: 'saved', b: 'first', c: 'mover' },
      trash: ['second'],
    });
  });
}

test('a move onto a file that is paused after its last check keeps the newer file', async (t) => {
  const where = SAVING_STEPS['after its last check'];
  assert.deepEqual(await overtake(t, where, (server) => transfer(server, 'MOVE', 'c', 'a')), {
    status: 204,
    files: { a: 'mover', b: 'first' },
    trash: ['second'],
  });
});

test('a paused delete without a trash removes only the file that it checked', async (t) => {
  const remove = async (server) => {
    const { etag } = (await server.get('/browse/a')).headers;
    return server.send('DELETE', '/browse/a', { 'if-match': etag });
  };
  assert.deepEqual(await overtake(t, { before: 'rename', path: /\/a$/ }, remove, [NO_TRASH]), {
    status: 412,
    files: { a: 'second', b: 'first', c: 'mover' },
    trash: [],
  });
});

test('a paused save is stopped even if whoever takes its mutex away then dies', async (t) => {
  const pause = intercept({ ...SAVING_STEPS['after its last check'], times: 1, pause: true });
  const paused = await startScript(t, { files: { a: 'first' }, args: MANAGE, env: pause.env });
  const { env } = intercept({ after: 'unlink', path: /mutex-/, kill: true });
  const options = { root: paused.root, args: MANAGE, limits: { mutexMs: 100 } };
  const [doomed, other] = [await startScript(t, { ...options, env }), await start(t, options)];

  const saving = paused.put('/browse/a', 'saved');
  await pause.reached();
  await assert.rejects(doomed.send('MKCOL', '/browse/folder'));
  await transfer(other, 'MOVE', 'a', 'b');
  assert.equal((await other.put('/browse/a', 'second')).status, 201);
  pause.resume();
  assert.equal((await saving).status, 204);
  const [kept] = await listTrash(other);
  assert.equal(fs.readFileSync(keptPath(other.root, kept), 'utf8'), 'second');
});

test('a server that is only slow keeps its mutex', async (t) => {
  const options = { args: MANAGE, limits: { mutexMs: 1000 } };
  const pause = intercept({ before: 'fsync', path: /-trash$/, times: 1, pause: true });
  const slow = await startScript(t, { ...options, files: { a: 'first' }, env: pause.env });
  const other = await start(t, { ...options, root: slow.root });

  const saving = slow.put('/browse/a', 'saved');
  await pause.reached();
  const moving = transfer(other, 'MOVE', 'a', 'b');
  setTimeout(pause.resume, 2 * options.limits.mutexMs);
  assert.deepEqual([(await saving).status, (await moving).status], [204, 201]);
  assert.deepEqual([visible(slow.root), slow.read('b')], [['b'], 'saved']);
});
