// A disk that hangs holds up only the requests that use it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { asSignedIn } from '../../support/accounts.js';
import { assertServes, assertStatus } from '../../support/answers.js';
import { transfer } from '../../support/dav.js';
import { needs } from '../../support/needs.js';
import { begin, MANAGE, MiB, statusAtExit } from '../../support/server.js';
import { mountExt4OnSlowDevice, startWithSlowDisk } from '../../support/slow-disk.js';
import { discard } from '../../support/trash.js';

const SLOW_DISK = needs('a slow disk');
/** No request gives up within a test, so none makes way for another. */
const NO_TIMEOUT = { diskWaitMs: 600_000 };

const NUMBERS = Array.from({ length: 100 }, (_, index) => index);
const FAST_FILES = { note: 'note', 'to move': 'moved', 'to delete': 'deleted' };
const filesOf = (content) => ({
  ...Object.fromEntries(NUMBERS.map((number) => [`${number}/file`, content])),
  trashed: 'trashed',
});

// Each of these begins a request in a folder of the slow disk, and gives its socket.

const download = (server, folder) => begin(server, 'GET', `${folder}/file`);
const list = (server, folder) => begin(server, 'GET', `${folder}/`);
const upload = (server, folder) =>
  begin(server, 'PUT', `${folder}/new`, { 'content-length': 3 }, 'new');
const move = (server, folder) =>
  begin(server, 'MOVE', `${folder}/file`, { destination: `${folder}/moved` });
const remove = (server, folder) => begin(server, 'DELETE', `${folder}/file`);

const EVERY_KIND = [download, list, upload, move, remove];

const HANGS = {
  'a disk hangs in every call': { hang: (disk) => disk.hang(), kinds: EVERY_KIND },
  'a disk hangs in the middle of downloads': {
    hang: (disk) => disk.hangPast(MiB / 2),
    kinds: [download],
    content: Buffer.alloc(MiB),
  },
  'a disk hangs in the flushes of uploads': { hang: (disk) => disk.hangFlushes(), kinds: [upload] },
};

const HANGING_DEVICE = { ...HANGS['a disk hangs in every call'], mount: mountExt4OnSlowDevice };

/** Gives the sockets of 100 requests that wait for the disk. */
async function startAndHang(t, { hang, kinds, content = 'file', mount }) {
  const { server, disk } = await startWithSlowDisk(t, {
    files: FAST_FILES,
    slowFiles: filesOf(content),
    mount,
    args: [...MANAGE, '--user=ada:pw'],
    limits: NO_TIMEOUT,
  });
  // The server then knows of a trash there, which work on the fast disk must not wait for.
  assert.ok(await discard(server, 'slow/trashed'));

  await hang(disk);
  const waiting = [];
  t.after(() => {
    for (const socket of waiting) socket.destroy();
  });
  for (const number of NUMBERS) {
    waiting.push(await kinds[number % kinds.length](server, `/browse/slow/${number}`));
  }
  await disk.untilStuck();
  return { server, disk, waiting };
}

async function useFastDisk(server) {
  assertStatus(await server.get('/healthz'), 200);
  assertStatus(await server.get('/'), 200);
  const ada = await asSignedIn(server, 'ada');

  const page = await ada.get('/browse/');
  assertStatus(page, 200);
  assert.match(page.text, /href="[^"]*slow\/"/);
  const listing = await ada.get('/browse/?format=json');
  assertStatus(listing, 200);
  assert.ok(listing.json().entries.some(({ name }) => name === 'slow'));

  await assertServes(server, 'note', 'note');
  assertStatus(await server.put('/browse/new', 'new'), 201);
  assertStatus(await server.put('/browse/note', 'saved again'), 204);
  assertStatus(await transfer(server, 'MOVE', 'to%20move', 'moved'), 201);
  assertStatus(await server.send('DELETE', '/browse/to%20delete'), 204);
}

async function checkFastDiskWorks(t, setup) {
  const { server, disk, waiting } = await startAndHang(t, setup);
  await useFastDisk(server);
  assert.ok(await disk.countWaiting(), 'the disk still hangs');

  await disk.release();
  for (const socket of waiting) assert.match(await socket.hear(/\r\n\r\n/), /^HTTP\/1.1 20\d /);
}

for (const [what, setup] of Object.entries(HANGS)) {
  test(`the fast disk is served while ${what} for 100 requests`, SLOW_DISK, (t) =>
    checkFastDiskWorks(t, setup),
  );

  test(`SIGTERM ends the server while ${what}`, SLOW_DISK, async (t) => {
    const { server } = await startAndHang(t, setup);
    server.child.kill('SIGTERM');
    await statusAtExit(server);
  });
}

test(
  'work that fills the memory budgets of a hung disk holds up no other',
  SLOW_DISK,
  async (t) => {
    const uses = ['bodies', 'xml', 'trees', 'listings', 'subtitles', 'markdown', 'answers'];
    const memoryBudgets = Object.fromEntries(uses.map((use) => [use, 1]));
    const { server, disk } = await startWithSlowDisk(t, {
      files: FAST_FILES,
      slowFiles: { file: Buffer.alloc(MiB) },
      limits: { ...NO_TIMEOUT, memoryBudgets, smallLeaseBytes: 0 },
    });
    await disk.hangPast(MiB / 2);
    const zip = await begin(server, 'GET', '/browse/slow/?format=zip');
    t.after(() => zip.destroy());
    await disk.untilStuck();

    assertStatus(await server.get('/browse/?format=zip&name=note'), 200);
    await disk.release();
    await zip.hear(/^HTTP\/1.1 200/);
  },
);

test(
  'the fast disk is served while the device below an ext4 disk hangs for 100 requests',
  needs('a slow disk', 'ext4'),
  (t) => checkFastDiskWorks(t, HANGING_DEVICE),
);
