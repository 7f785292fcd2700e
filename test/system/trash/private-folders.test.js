// A private folder that was deleted entry by entry is private again once anything is back in it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { accessOf, makeOpenFolder, ownershipOf, setOwnership } from '../../support/ownership.js';
import { MANAGE, start, visible } from '../../support/server.js';
import { discard, pathsInTrash, restore } from '../../support/trash.js';

const USERS = needs('other users');
const OUTER = { uid: 2001, gid: 3001, mode: 0o700 };
const INNER = { uid: 2002, gid: 3002, mode: 0o2750 };
const STRANGER = { uid: 2003, groups: [3003] };

/** Deletes a tree from the bottom up, as rclone does, and gives the id of each entry. */
async function startWithDeletedTree(t) {
  const root = makeOpenFolder({ 'outer/note': 'note', 'outer/inner/diary': 'diary' });
  setOwnership(`${root}/outer`, OUTER);
  setOwnership(`${root}/outer/inner`, INNER);
  const server = await start(t, { root, args: MANAGE });
  const ids = {
    diary: await discard(server, 'outer/inner/diary'),
    inner: await discard(server, 'outer/inner'),
    note: await discard(server, 'outer/note'),
    outer: await discard(server, 'outer'),
  };
  return { server, ids };
}

function assertFoldersAreAsBefore(server) {
  assert.deepEqual(ownershipOf(server.path('outer')), OUTER);
  assert.deepEqual(ownershipOf(server.path('outer/inner')), INNER);
}

test("restoring a file first brings back its folder's mode and owner", USERS, async (t) => {
  const { server, ids } = await startWithDeletedTree(t);
  assert.equal((await restore(server, ids.note)).status, 200);
  assert.deepEqual(accessOf(STRANGER, server.path('outer/note')), []);
  assert.deepEqual(ownershipOf(server.path('outer')), OUTER);
});

test('restoring a file first brings back each folder above it as it was', USERS, async (t) => {
  const { server, ids } = await startWithDeletedTree(t);
  assert.equal((await restore(server, ids.diary)).status, 200);
  assertFoldersAreAsBefore(server);
});

test("a folder's mode and owner also come back after a restart", USERS, async (t) => {
  const { server, ids } = await startWithDeletedTree(t);
  await server.stop();
  const restarted = await start(t, { root: server.root, args: MANAGE });
  assert.equal((await restore(restarted, ids.diary)).status, 200);
  assertFoldersAreAsBefore(restarted);
});

for (const order of [
  ['diary', 'note', 'inner', 'outer'],
  ['inner', 'outer', 'diary', 'note'],
  ['outer', 'diary', 'inner', 'note'],
]) {
  test(`private folders come back whole in the order ${order.join(', ')}`, USERS, async (t) => {
    const { server, ids } = await startWithDeletedTree(t);
    for (const name of order) assert.equal((await restore(server, ids[name])).status, 200, name);
    assertFoldersAreAsBefore(server);
    assert.deepEqual(visible(server.root), ['outer/inner/diary', 'outer/note']);
    assert.deepEqual(await pathsInTrash(server), []);
  });
}
