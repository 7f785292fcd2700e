// Nothing deletes or moves a mount point, or reaches through one to delete a disk's files.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { transfer } from '../../support/dav.js';
import { needs } from '../../support/needs.js';
import { MANAGE, MiB, makeFolder, startScript, until } from '../../support/server.js';
import { makeLink, statusOfLink } from '../../support/sharing.js';
import { snapshot } from '../../support/snapshot.js';
import { seenBy, shell, withMount } from '../../support/system.js';
import { discard, idFrom, NO_TRASH, pathsInTrash, RECORD, TRASH } from '../../support/trash.js';

const MOUNTS = needs('mount namespaces', 'nsenter');

/** Commands that mount something at `$0`, and put a file there. */
const A_DISK = 'mount -t tmpfs tmpfs "$0" && echo precious >"$0/photo"';
const A_BIND_MOUNT = 'mount --bind "$0" "$0" && echo precious >"$0/photo"';

/** Runs a mount command where only this running server sees it. */
function mountFor(server, command, name) {
  const namespace = ['--preserve-credentials', '-U', '-m', '-t', `${server.child.pid}`];
  shell('nsenter', [...namespace, 'sh', '-c', command, server.path(name)]);
}

/** A server with a mount at `point`, by default two levels below the folder `holder`. */
async function startWithMount(t, options = {}) {
  const { mount = A_DISK, point = 'holder/inner/usb', isLate = false, args = [] } = options;
  const root = makeFolder({ [`${point}/`]: '', 'holder/note': 'note', 'folder/a': 'a', file: 'f' });
  const wrap = withMount(isLate ? 'true' : mount, join(root, point));
  const server = await startScript(t, { root, wrap, args: [...MANAGE, ...args] });
  if (isLate) {
    await server.get(`/browse/${encodeURI(point)}/`);
    mountFor(server, mount, point);
  }
  return { server, point: encodeURI(point) };
}

const SETUPS = {
  'a disk': {},
  'a disk, with the trash off': { args: [NO_TRASH] },
  'a bind mount of the same disk': { mount: A_BIND_MOUNT },
  'a bind mount, with the trash off': { mount: A_BIND_MOUNT, args: [NO_TRASH] },
  'a bind mount with a space in its name': { mount: A_BIND_MOUNT, point: 'holder/inner/my disk' },
  'a disk that was mounted after the start': { isLate: true },
  'a bind mount that was made after the start': { mount: A_BIND_MOUNT, isLate: true },
};

for (const [kind, setup] of Object.entries(SETUPS)) {
  test(`deleting, moving or replacing gets 409 and changes nothing: ${kind}`, MOUNTS, async (t) => {
    const { server, point } = await startWithMount(t, setup);
    const before = snapshot(seenBy(server));

    for (const [method, path, destination] of [
      ['DELETE', 'holder'],
      ['DELETE', point],
      ['MOVE', 'holder', 'renamed'],
      ['MOVE', point, 'renamed'],
      ['MOVE', 'folder', 'holder'],
      ['MOVE', 'file', 'holder'],
      ['MOVE', 'folder', point],
      ['COPY', 'folder', 'holder'],
      ['COPY', 'file', 'holder'],
      ['COPY', 'folder', point],
    ]) {
      const headers = destination ? { destination: `/browse/${destination}` } : {};
      const { status } = await server.send(method, `/browse/${path}`, headers);
      const request = `${method} ${path} ${destination ?? ''}`;
      assert.equal(status, 409, `${request} got ${status}`);
      assert.deepEqual(snapshot(seenBy(server)), before, `${request} changed files`);
      assert.deepEqual(await pathsInTrash(server), [], `${request} filled the trash`);
    }
  });
}

test('a refused delete of a folder with a disk ends no share link in it', MOUNTS, async (t) => {
  const { server } = await startWithMount(t);
  const link = await makeLink(server, 'holder/inner');
  assert.equal((await server.send('DELETE', '/browse/holder')).status, 409);
  assert.equal(await statusOfLink(server, link), 200);
});

test('entries beside a mount point and on its disk are deleted and moved', MOUNTS, async (t) => {
  const { server, point } = await startWithMount(t, { point: 'folder-of-disks/usb' });
  assert.equal((await transfer(server, 'MOVE', `${point}/photo`, `${point}/new`)).status, 201);
  assert.ok(await discard(server, `${point}/new`));
  assert.ok(await discard(server, 'folder'), 'its name is only the start of the other name');
});

/** Files for `makeFolder`: a deleted folder with a note, and a folder `usb` to mount on. */
const deletedFolder = (id, path) => ({
  [`${TRASH}/${id}/${RECORD}`]: JSON.stringify({ version: 1, path, reason: 'deleted' }),
  [`${TRASH}/${id}/${path}/note`]: 'note',
  [`${TRASH}/${id}/${path}/usb/`]: '',
});

/** A server whose trash has the entry `holder`, with a mount in it, and then the entry `plain`. */
async function startWithMountInTrash(t, mount, daysAgo) {
  const [id, plainId] = [idFrom(daysAgo + 1), idFrom(daysAgo)];
  const root = makeFolder({ ...deletedFolder(id, 'holder'), ...deletedFolder(plainId, 'plain') });
  const wrap = withMount(mount, join(root, TRASH, id, 'holder/usb'));
  return { server: await startScript(t, { root, wrap, args: MANAGE }), id, plainId };
}

function assertHolderIsWhole(server, id) {
  const holder = join(seenBy(server), TRASH, id, 'holder');
  assert.deepEqual(fs.readdirSync(holder, { recursive: true }).sort(), [
    'note',
    'usb',
    'usb/photo',
  ]);
}

for (const [kind, mount] of [
  ['a disk', A_DISK],
  ['a bind mount', A_BIND_MOUNT],
]) {
  test(`a trash entry that holds ${kind} is not deleted permanently`, MOUNTS, async (t) => {
    const { server, id } = await startWithMountInTrash(t, mount, 1);
    assert.notEqual((await server.send('DELETE', `/trash/${id}`)).status, 204);
    assertHolderIsWhole(server, id);
  });

  test(`emptying the trash leaves an entry that holds ${kind}`, MOUNTS, async (t) => {
    const { server, id } = await startWithMountInTrash(t, mount, 1);
    await server.send('DELETE', '/trash/');
    assertHolderIsWhole(server, id);
    assert.deepEqual(await pathsInTrash(server), ['holder']);
  });

  test(`the sweep leaves an expired trash entry that holds ${kind}`, MOUNTS, async (t) => {
    const { server, id, plainId } = await startWithMountInTrash(t, mount, 30);
    await until(() => !fs.existsSync(server.path(`${TRASH}/${plainId}`)), 'the trash is swept');
    assertHolderIsWhole(server, id);
  });

  test(`a trash entry that holds ${kind} is not evicted for an upload`, MOUNTS, async (t) => {
    const root = makeFolder();
    const wrap = withMount('mount -t tmpfs -o size=16m tmpfs "$0"', root);
    const server = await startScript(t, { root, wrap, args: [...MANAGE, '--min-free=1M'] });
    await server.upload([['note', Buffer.alloc(12 * MiB)]], '/upload/holder/');
    await server.send('MKCOL', '/browse/holder/usb');
    const id = await discard(server, 'holder');
    mountFor(server, mount, `${TRASH}/${id}/holder/usb`);

    assert.equal((await server.put('/browse/new', Buffer.alloc(8 * MiB))).status, 507);
    assertHolderIsWhole(server, id);
  });
}
