// Whose entries the trash evicts when an upload needs the space, and in which order.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { asUser } from '../../support/accounts.js';
import { needs } from '../../support/needs.js';
import { receiptOf, roomIn, takeBack } from '../../support/room.js';
import {
  begin,
  draftSize,
  login,
  MiB,
  makeFolder,
  mebibytes,
  startScript,
  until,
} from '../../support/server.js';
import { makeLink } from '../../support/sharing.js';
import { seenBy, withMount } from '../../support/system.js';
import { discard, listTrash, pathsInTrash, restore } from '../../support/trash.js';
import { create } from '../../support/tus.js';

const MOUNTS = needs('mount namespaces');

/**
 * A disk with space for 15 MiB, and another of 16 MiB at `usb`. The admin may do everything, ada
 * manages only the folder `ada`, and bob may only upload.
 */
async function startOnSmallDisk(t, args = ['--min-free=1M']) {
  const root = makeFolder();
  const mounts = `mount -t tmpfs -o size=16m tmpfs "$0" && mkdir "$0/ada" "$0/inbox" "$0/usb" &&
    mount -t tmpfs -o size=16m tmpfs "$0/usb"`;
  const users = ['--user=admin:pw', '--user=ada:pw', '--user=bob=upload:pw'];
  const server = await startScript(t, {
    root,
    wrap: withMount(mounts, root),
    args: [...users, '--grant=ada=read,upload,manage:/ada', ...args],
  });
  const [admin, ada, bob] = ['admin', 'ada', 'bob'].map((name) => asUser(server, name));
  return { server, admin, ada, bob };
}

/** Uploads a file of 4 MiB to each path, and deletes it. */
async function fillTrash(sender, ...paths) {
  for (const path of paths) {
    assert.equal((await sender.put(`/browse/${path}`, mebibytes(4))).status, 201);
    assert.ok(await discard(sender, path));
  }
}

test('an upload gets 507 if only entries of others could free the space', MOUNTS, async (t) => {
  const { admin, ada, bob } = await startOnSmallDisk(t);
  await fillTrash(admin, 'a', 'b', 'c');
  assert.equal((await ada.put('/browse/ada/new', mebibytes(4))).status, 507);
  assert.equal((await bob.put('/browse/new', mebibytes(4))).status, 507);
  assert.deepEqual(await pathsInTrash(admin), ['c', 'b', 'a']);
});

test('the log names each entry that is evicted', MOUNTS, async (t) => {
  const { server, admin } = await startOnSmallDisk(t);
  await fillTrash(admin, 'a', 'b', 'c');
  assert.equal((await admin.put('/browse/new', mebibytes(4))).status, 201);
  await until(() => /evicted "a" from the trash, to free 4.* MiB/.test(server.err), 'it is logged');
  assert.equal(server.err.match(/evicted/g).length, 3 - (await pathsInTrash(admin)).length);
});

test('the log says how much the trash holds when it evicts nothing', MOUNTS, async (t) => {
  const { server, admin, bob } = await startOnSmallDisk(t);
  await fillTrash(admin, 'a', 'b', 'c');
  assert.equal((await bob.put('/browse/new', mebibytes(4))).status, 507);
  const tellsSize = (line) => /trash/i.test(line) && /\b12(\.\d)? MiB/.test(line);
  await until(() => server.err.split('\n').some(tellsSize), 'the log has the size of the trash');
});

test(
  'an entry that the sender may manage goes, and older ones of others stay',
  MOUNTS,
  async (t) => {
    const { admin, ada } = await startOnSmallDisk(t);
    await fillTrash(admin, 'a', 'b', 'ada/c');
    assert.equal((await ada.put('/browse/ada/new', mebibytes(4))).status, 201);
    assert.deepEqual(await pathsInTrash(admin), ['b', 'a']);
  },
);

test('a version that the sender replaced goes, with no right to manage it', MOUNTS, async (t) => {
  const { server, admin, bob } = await startOnSmallDisk(t, [
    '--min-free=1M',
    '--on-conflict=overwrite',
  ]);
  await admin.put('/browse/by-admin', mebibytes(4));
  await admin.put('/browse/by-admin', 'small');
  await fillTrash(admin, 'deleted');
  await bob.put('/browse/by-bob', mebibytes(4));
  await server.upload([['by-bob', 'small']], '/upload', login('bob:pw'));
  assert.deepEqual(await pathsInTrash(admin), ['by-bob', 'deleted', 'by-admin']);

  assert.equal((await bob.put('/browse/new', mebibytes(4))).status, 201);
  assert.deepEqual(await pathsInTrash(admin), ['deleted', 'by-admin']);
});

test("nothing goes if the sender's own entries cannot free enough space", MOUNTS, async (t) => {
  const { admin, ada } = await startOnSmallDisk(t);
  await fillTrash(admin, 'a', 'b');
  await fillTrash(ada, 'ada/c');
  assert.equal((await ada.put('/browse/ada/new', mebibytes(10))).status, 507);
  assert.deepEqual(await pathsInTrash(admin), ['ada/c', 'b', 'a']);
});

test('deleting on a disk with no byte left purges no entry of others', MOUNTS, async (t) => {
  const { server, admin, ada } = await startOnSmallDisk(t, ['--min-free=0']);
  await fillTrash(admin, 'a', 'b');
  const filler = join(seenBy(server), 'ada/filler');
  assert.throws(() => fs.writeFileSync(filler, mebibytes(16)), /ENOSPC/);

  const required = { 'file-server-trash': 'required' };
  assert.equal((await ada.send('DELETE', '/browse/ada/filler', required)).status, 412);
  assert.deepEqual(await pathsInTrash(admin), ['b', 'a']);
});

test("a share link's guest purges nothing, by PUT, form or tus", MOUNTS, async (t) => {
  const { admin } = await startOnSmallDisk(t);
  await fillTrash(admin, 'inbox/a', 'inbox/b', 'inbox/c');
  const { guest } = await makeLink(admin, 'inbox', 'upload');

  const body = mebibytes(4);
  assert.equal((await guest.put('/browse/put', body)).status, 507);
  assert.equal((await guest.upload([['form', body]])).status, 507);
  assert.equal((await create(guest, { filename: 'tus' }, body.length, { body })).status, 507);
  assert.equal((await guest.put('/browse/small', mebibytes(1))).status, 201);
  assert.deepEqual(await pathsInTrash(admin), ['inbox/c', 'inbox/b', 'inbox/a']);
});

test("a share link's guest does not purge what a visitor deleted", MOUNTS, async (t) => {
  const { server } = await startOnSmallDisk(t, ['--min-free=1M', '--allow=read,upload,manage']);
  await fillTrash(server, 'a', 'b', 'c');
  const { guest } = await makeLink(server, 'inbox', 'upload');
  assert.equal((await guest.put('/browse/new', mebibytes(4))).status, 507);
  assert.deepEqual(await pathsInTrash(server), ['c', 'b', 'a']);
});

for (const [kind, headers, lead] of [
  ['a disk-sized file', { 'content-length': 14 * MiB }, ''],
  [
    'a body of unknown length',
    { 'transfer-encoding': 'chunked' },
    `${(14 * MiB).toString(16)}\r\n`,
  ],
]) {
  test(
    `a guest who sends most of ${kind} and cancels leaves the trash whole`,
    MOUNTS,
    async (t) => {
      const { server, admin } = await startOnSmallDisk(t);
      await fillTrash(admin, 'a', 'b', 'c');
      const { base } = await makeLink(admin, 'inbox', 'upload');

      const socket = await begin(server, 'PUT', `${base}/browse/huge`, headers, lead);
      socket.resume().write(mebibytes(13));
      const isAnswered = () => socket.bytesRead > 0;
      const hasArrived = () => draftSize(seenBy(server)) >= 12 * MiB;
      await until(() => isAnswered() || hasArrived(), 'the bytes are refused or have arrived');
      socket.destroy();
      assert.deepEqual(await pathsInTrash(admin), ['c', 'b', 'a']);
    },
  );
}

test('replaced versions go before deleted entries, the oldest first', MOUNTS, async (t) => {
  const { admin } = await startOnSmallDisk(t);
  await fillTrash(admin, 'deleted');
  for (const name of ['older', 'newer']) {
    await admin.put(`/browse/${name}`, mebibytes(4));
    await admin.put(`/browse/${name}`, 'small');
  }

  assert.equal((await admin.put('/browse/a', mebibytes(4))).status, 201);
  assert.deepEqual(await pathsInTrash(admin), ['newer', 'deleted']);
  assert.equal((await admin.put('/browse/b', mebibytes(4))).status, 201);
  assert.deepEqual(await pathsInTrash(admin), ['deleted']);
  assert.equal((await admin.put('/browse/c', mebibytes(4))).status, 201);
  assert.deepEqual(await pathsInTrash(admin), []);
});

for (const [kind, fillOf] of [
  ['the same bytes', () => 0],
  ['other bytes', (round) => round],
]) {
  test(`a deleted file outlasts 40 saves of ${kind} on a small disk`, MOUNTS, async (t) => {
    const { admin } = await startOnSmallDisk(t);
    await admin.put('/browse/saved', mebibytes(1));
    await fillTrash(admin, 'deleted');
    const [{ id }] = await listTrash(admin);

    for (let round = 1; round <= 40; round++) {
      assert.equal((await admin.put('/browse/saved', mebibytes(1, fillOf(round)))).status, 204);
    }
    assert.equal((await restore(admin, id)).status, 200);
  });
}

test('the trash of another disk is never evicted', MOUNTS, async (t) => {
  const { admin } = await startOnSmallDisk(t);
  await fillTrash(admin, 'usb/a', 'usb/b', 'c');
  await admin.put('/browse/filler', mebibytes(8));

  assert.equal((await admin.put('/browse/fits', mebibytes(4))).status, 201);
  assert.equal((await admin.put('/browse/too-much', mebibytes(4))).status, 507);
  assert.deepEqual(await pathsInTrash(admin), ['usb/b', 'usb/a']);
});

test(
  'what was taken back gives way first, and only to whoever may manage it',
  MOUNTS,
  async (t) => {
    const { admin, bob } = await startOnSmallDisk(t);
    await fillTrash(admin, 'deleted');
    for (const name of ['a', 'b']) {
      await takeBack(bob, receiptOf(await bob.put(`/browse/${name}`, mebibytes(4))));
    }
    assert.equal((await bob.put('/browse/new', mebibytes(4))).status, 507);
    assert.equal((await admin.put('/browse/new', mebibytes(4))).status, 201);
    assert.deepEqual(await pathsInTrash(admin), ['b', 'deleted']);
  },
);

test('an expired file does not give way to a visitor', MOUNTS, async (t) => {
  const args = ['--min-free=1M', '--allow=upload', '--expire=1s:/inbox'];
  const { server, admin } = await startOnSmallDisk(t, args);
  assert.equal((await server.put('/browse/inbox/old', mebibytes(10))).status, 201);
  await until(async () => (await pathsInTrash(admin)).length, 'it has expired');
  assert.equal((await server.put('/browse/new', mebibytes(10))).status, 507);
  assert.ok((await roomIn(server)).free < 6 * MiB && (await roomIn(admin)).free > 14 * MiB);
  assert.equal((await admin.put('/browse/new', mebibytes(10))).status, 201);
});
