// A disk with free space that is mounted inside a full one needs none on the full one.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertServes, assertStatus } from '../../support/answers.js';
import { mountExt4, mountTmpfs } from '../../support/disks.js';
import { needs } from '../../support/needs.js';
import { pick, sendAsPage, sendBatch, sendHalf } from '../../support/page-uploads.js';
import { MANAGE, MiB, startScript, until } from '../../support/server.js';
import { listTrash, pathsInTrash, restore } from '../../support/trash.js';
import { offsetOf } from '../../support/tus.js';

const NEEDS = needs('ext4', 'mounts');

/** Each block is flushed, since ext4 holds back space for those that it has not placed yet. */
function fillUp(root) {
  const block = Buffer.alloc(4096);
  const addBlocks = () => {
    for (;;) fs.appendFileSync(join(root, 'filler'), block, { flush: true });
  };
  assert.throws(addBlocks, { code: 'ENOSPC' });
  assert.throws(() => fs.mkdirSync(join(root, 'folder')), { code: 'ENOSPC' });
}

const serve = (t, root) => startScript(t, { root, args: [...MANAGE, '--min-free=1M'] });

function serveRoomyDiskInFullOne(t) {
  const root = mountExt4(t, { size: MiB, files: { 'usb/': '' } });
  mountTmpfs(t, { at: join(root, 'usb'), files: { 'docs/a.txt': 'old' } });
  fillUp(root);
  return serve(t, root);
}

async function restart(t, server) {
  await server.stop('SIGTERM');
  return serve(t, server.root);
}

async function assertResumes(server, url, upload) {
  await until(() => offsetOf(server, url), 'HEAD tells of the first half');
  const { saved, offset } = await sendAsPage(server, upload);
  assert.ok(offset > 0, 'it was sent again from the start');
  assert.equal(saved, 'usb/docs/video');
  await assertServes(server, saved, upload.bytes);
}

async function assertRestoresOldFile(server) {
  assert.deepEqual(await pathsInTrash(server), ['usb/docs/a.txt']);
  const [{ id }] = await listTrash(server);
  const answer = await restore(server, id);
  assertStatus(answer, 200);
  assert.equal(server.read(answer.json().path), 'old');
}

test("a roomy disk inside a full one takes the page's uploads", NEEDS, async (t) => {
  const server = await serveRoomyDiskInFullOne(t);
  for (const upload of [pick('usb', 'small', 'small'), pick('usb', 'large', randomBytes(MiB))]) {
    const { saved } = await sendAsPage(server, upload);
    await assertServes(server, saved, upload.bytes);
  }
  const results = await sendBatch(server, [pick('usb', 'batched', 'batched')]);
  assert.deepEqual(results, [{ saved: 'usb/batched' }]);
});

test('an upload to a roomy disk inside a full one resumes', NEEDS, async (t) => {
  const server = await serveRoomyDiskInFullOne(t);
  const upload = pick('usb/docs', 'video', randomBytes(8 * MiB));
  const url = await sendHalf(server, upload);
  await assertResumes(server, url, upload);
});

test('an upload to a roomy disk inside a full one resumes after a restart', NEEDS, async (t) => {
  const server = await serveRoomyDiskInFullOne(t);
  const upload = pick('usb/docs', 'video', randomBytes(8 * MiB));
  const url = await sendHalf(server, upload);
  await assertResumes(await restart(t, server), url, upload);
});

const REMOVALS = {
  replaced: (server) => server.put('/browse/usb/docs/a.txt', 'new'),
  deleted: (server) => server.send('DELETE', '/browse/usb/docs/a.txt'),
};

for (const [removed, remove] of Object.entries(REMOVALS)) {
  const title = `a file that is ${removed} on a roomy disk inside a full one is in the trash`;

  test(title, NEEDS, async (t) => {
    const server = await serveRoomyDiskInFullOne(t);
    assertStatus(await remove(server), 204);
    await assertRestoresOldFile(server);
  });

  test(`${title} after a restart`, NEEDS, async (t) => {
    const server = await serveRoomyDiskInFullOne(t);
    assertStatus(await remove(server), 204);
    await assertRestoresOldFile(await restart(t, server));
  });
}

test('the full disk around a roomy one refuses an upload with 507', NEEDS, async (t) => {
  const server = await serveRoomyDiskInFullOne(t);
  assertStatus(await server.put('/browse/a.txt', 'a'), 507);
  assertStatus(await server.put('/browse/usb/a.txt', 'a'), 201);
});
