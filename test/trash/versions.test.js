// Which of a file's replaced versions the trash keeps.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { asUser } from '../support/accounts.js';
import { transfer } from '../support/dav.js';
import { MANAGE, MiB, makeFolder, start, until, visible } from '../support/server.js';
import { discard, idFrom, keptPath, listTrash, slot, slotsOnDisk } from '../support/trash.js';

const CAP = 30;
const DAY_SECONDS = 86_400;

/** Each puts the bytes of the file `source` over the file `target`. */
const WAYS_TO_REPLACE = {
  PUT: (server) => server.put('/browse/target', fs.readFileSync(server.path('source'))),
  MOVE: (server) => transfer(server, 'MOVE', 'source', 'target'),
  COPY: (server) => transfer(server, 'COPY', 'source', 'target'),
};

/** Saves the texts `LABEL 1` to `LABEL count`, one after the other. */
async function saveOften(sender, name, count, label = 'save') {
  for (let number = 1; number <= count; number++) {
    const { status } = await sender.put(`/browse/${name}`, `${label} ${number}`);
    assert.equal(status, 204);
  }
}

/** The text of each entry in the trash, the oldest first. */
async function textsInTrash(server, sender = server) {
  const entries = (await listTrash(sender)).toReversed();
  return entries.map((entry) => fs.readFileSync(keptPath(server.root, entry), 'utf8'));
}

const untilTrashHolds = (sender, count) =>
  until(async () => (await listTrash(sender)).length === count, `the trash holds ${count} entries`);

for (const [method, replace] of Object.entries(WAYS_TO_REPLACE)) {
  test(`${method} over a file with the same bytes keeps no version`, async (t) => {
    const server = await start(t, { files: { source: 'same', target: 'same' }, args: MANAGE });
    assert.equal((await replace(server)).status, 204);
    assert.equal(server.read('target'), 'same');
    assert.deepEqual(visible(server.root), method === 'MOVE' ? ['target'] : ['source', 'target']);
    assert.deepEqual(await textsInTrash(server), []);
  });

  test(`${method} over a file that differs only in its last byte keeps that file`, async (t) => {
    const common = 'x'.repeat(3 * MiB);
    const files = { source: `${common}b`, target: `${common}a` };
    const server = await start(t, { files, args: MANAGE });
    for (const name of Object.keys(files)) fs.utimesSync(server.path(name), 1000, 1000);

    assert.equal((await replace(server)).status, 204);
    const lastLetters = (await textsInTrash(server)).map((text) => text.at(-1));
    assert.deepEqual(lastLetters, ['a']);
    assert.equal(server.read('target').at(-1), 'b');
  });
}

test('a version that comes back after another one is kept each time', async (t) => {
  const server = await start(t, { files: { a: 'one' }, args: MANAGE });
  for (const text of ['two', 'one', 'two']) await server.put('/browse/a', text);
  assert.deepEqual(await textsInTrash(server), ['one', 'two', 'one']);
});

test('a file that is saved often keeps 30 versions, with its oldest and newest', async (t) => {
  const server = await start(t, { files: { a: 'original' }, args: MANAGE });
  await saveOften(server, 'a', 50);
  await untilTrashHolds(server, CAP);

  const texts = await textsInTrash(server);
  assert.equal(texts.at(0), 'original');
  assert.equal(texts.at(-1), 'save 49');
  await until(() => slotsOnDisk(server.root).length === CAP, 'the others have left the disk');
});

test('with a limit of two versions, they are the oldest and the newest', async (t) => {
  const limits = { versions: 2 };
  const server = await start(t, { files: { a: 'original' }, args: MANAGE, limits });
  await saveOften(server, 'a', 6);
  await untilTrashHolds(server, 2);
  assert.deepEqual(await textsInTrash(server), ['original', 'save 5']);
});

test('the versions from before a restart count towards the cap', async (t) => {
  const first = await start(t, { files: { a: 'original' }, args: MANAGE });
  await saveOften(first, 'a', 20, 'before');
  await first.stop();

  const second = await start(t, { root: first.root, args: MANAGE });
  await saveOften(second, 'a', 20, 'after');
  await untilTrashHolds(second, CAP);
  const texts = await textsInTrash(second);
  assert.equal(texts.at(0), 'original');
  assert.equal(texts.at(-1), 'after 19');
});

test('a version that was current for days outlives a burst of saves', async (t) => {
  const root = makeFolder({ a: 'current' });
  const plantVersion = (text, savedDaysAgo, replacedDaysAgo) => {
    const id = idFrom(replacedDaysAgo);
    const record = { version: 1, path: 'a', reason: 'replaced' };
    fs.cpSync(makeFolder(slot(id, 'a', text, record)), root, { recursive: true });
    const saved = Date.now() / 1000 - savedDaysAgo * DAY_SECONDS;
    fs.utimesSync(keptPath(root, { id, path: 'a' }), saved, saved);
  };
  plantVersion('oldest', 4, 3);
  plantVersion('lasting', 3, 0);

  const server = await start(t, { root, args: MANAGE });
  await saveOften(server, 'a', 2 * CAP);
  await untilTrashHolds(server, CAP);
  assert.deepEqual((await textsInTrash(server)).slice(0, 2), ['oldest', 'lasting']);
});

test("one user's saves never thin another's versions", async (t) => {
  const args = ['--user=ada:pw', '--user=bob:pw'];
  const server = await start(t, { files: { a: 'original' }, args });
  const [ada, bob] = [asUser(server, 'ada'), asUser(server, 'bob')];
  await saveOften(ada, 'a', 4, 'ada');
  await saveOften(bob, 'a', 2 * CAP, 'bob');

  await untilTrashHolds(ada, 4 + CAP);
  const oldest = (await textsInTrash(server, ada)).slice(0, 5);
  assert.deepEqual(oldest, ['original', 'ada 1', 'ada 2', 'ada 3', 'ada 4']);
});

test('saving one file never thins the versions of its namesake in another folder', async (t) => {
  const files = { 'calm/a': 'original', 'busy/a': 'original' };
  const server = await start(t, { files, args: MANAGE });
  await saveOften(server, 'calm/a', 3, 'calm');
  await saveOften(server, 'busy/a', CAP + 10, 'busy');

  await untilTrashHolds(server, 3 + CAP);
  assert.deepEqual((await textsInTrash(server)).slice(0, 3), ['original', 'calm 1', 'calm 2']);
});

test('deleted entries are never thinned, even with one name and the same bytes', async (t) => {
  const server = await start(t, { args: MANAGE });
  const ids = [];
  for (let round = 0; round < CAP + 5; round++) {
    await server.put('/browse/a', 'same');
    ids.push(await discard(server, 'a'));
  }
  await server.put('/browse/a', 'same');
  await saveOften(server, 'a', CAP + 5);

  const deleted = (await listTrash(server)).filter(({ reason }) => reason === 'deleted');
  assert.deepEqual(deleted.map(({ id }) => id).toReversed(), ids);
});
