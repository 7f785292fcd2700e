// Files that the server may write but does not own, as on CIFS. Only an owner may set their time.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { giveToUser, startAsUser } from '../../support/another-user.js';
import { assertServes, assertStatus } from '../../support/answers.js';
import { setBody } from '../../support/dav.js';
import { mountBindfs } from '../../support/disks.js';
import { needs } from '../../support/needs.js';
import { pick, sendAsPage } from '../../support/page-uploads.js';
import { MANAGE, makeFolder } from '../../support/server.js';

const ON_BINDFS = needs('other users', 'bindfs');
const TIME = 'Sun, 09 Sep 2001 01:46:40 GMT';

const win32 = (name, value) =>
  `<Z:Win32${name} xmlns:Z="urn:schemas-microsoft-com:">${value}</Z:Win32${name}>`;

const EXPLORERS_PROPERTIES = [
  win32('CreationTime', TIME),
  win32('LastAccessTime', TIME),
  win32('LastModifiedTime', TIME),
  win32('FileAttributes', '00000020'),
].join('');

/** Everybody may write there, and every file is root's, whoever made it. */
function serveRootsMount(t) {
  const flags = ['--force-user=root', '--force-group=root', '--perms=a+rwX'];
  return startAsUser(t, { root: mountBindfs(t, { flags }), args: MANAGE });
}

function statusOfProperty(name, { text }) {
  const propstats = text.match(/<D:propstat>.*?<\/D:propstat>/gs);
  const propstat = propstats.find((xml) => xml.includes(name));
  return Number(/HTTP\/1\.1 (\d+)/.exec(propstat)?.[1]);
}

async function assertTimeIsRefused(server, name) {
  const describeFile = () => [server.read(name), fs.statSync(server.path(name)).mtimeMs];
  const before = describeFile();
  const body = setBody(EXPLORERS_PROPERTIES);
  const answer = await server.send('PROPPATCH', `/browse/${name}`, {}, body);
  assertStatus(answer, 207);
  assert.equal(statusOfProperty('Win32LastModifiedTime', answer), 403);
  assert.deepEqual(describeFile(), before);
}

test(
  "Explorer's PROPPATCH of another user's writable file gets 207, with 403 for the time",
  needs('other users'),
  async (t) => {
    const root = makeFolder();
    giveToUser(root);
    fs.writeFileSync(join(root, 'a.txt'), 'theirs');
    fs.chmodSync(join(root, 'a.txt'), 0o666);
    await assertTimeIsRefused(await startAsUser(t, { root, args: MANAGE }), 'a.txt');
  },
);

test(
  "where a mount owns every file, Explorer's PROPPATCH after a copy gets 207, with 403 for the time",
  ON_BINDFS,
  async (t) => {
    const server = await serveRootsMount(t);
    assertStatus(await server.put('/browse/a.txt', 'copied'), 201);
    await assertTimeIsRefused(server, 'a.txt');
  },
);

test('where a mount owns every file, an upload with a time is saved', ON_BINDFS, async (t) => {
  const server = await serveRootsMount(t);
  assertStatus(await server.put('/browse/put.txt', 'put', { 'x-oc-mtime': 1_000_000_000 }), 201);
  await assertServes(server, 'put.txt', 'put');
  await sendAsPage(server, pick('', 'picked.txt', 'picked'));
  await assertServes(server, 'picked.txt', 'picked');
});

test('where a mount owns every file, a file is saved over', ON_BINDFS, async (t) => {
  const server = await serveRootsMount(t);
  assertStatus(await server.put('/browse/a.txt', 'old'), 201);
  assertStatus(await server.put('/browse/a.txt', 'new'), 204);
  await assertServes(server, 'a.txt', 'new');
});
