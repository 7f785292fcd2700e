// One set of everyday operations, for each kind of disk and system that people share from.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { assertServes, assertStatus } from './answers.js';
import { lock, setBody, transfer, valuesOf } from './dav.js';
import { PICKED_TIME, pick, sendAsPage, sendBatch, sendHalf } from './page-uploads.js';
import { describePicture, SMALL_JPEG } from './pictures.js';
import { bytes, receiptOf, takeBack, usageOf } from './room.js';
import { leftovers, MANAGE, MiB, until, visible } from './server.js';
import { AS_JSON, makeLink, makeLinkWith, signIn, statusOfLink, withdraw } from './sharing.js';
import { discard, listTrash, pathsInTrash, restore, TRASH } from './trash.js';
import { offsetOf } from './tus.js';
import { namesInZip } from './zip.js';

/** An operation that changes something has a folder to itself, so that it can fail alone. */
export const EVERYDAY_FILES = {
  'album/notes.txt': 'a sunny day',
  'album/red.jpg': SMALL_JPEG,
  'album/more/needle.txt': 'found',
  'conflict/a.txt': 'old',
  'copy/': '',
  'delete/a.txt': 'a',
  'delete/folder/b.txt': 'b',
  'empty/a.txt': 'a',
  'empty/folder/b.txt': 'b',
  'etag/old.txt': 'old',
  'lapse/': '',
  'limited/old.txt': 'sixty bytes'.padEnd(60),
  'lock/a.txt': 'old',
  'mkcol/': '',
  'move/from/a.txt': 'new',
  'move/to/a.txt': 'old',
  'properties/a.txt': 'a',
  'put/': '',
  'read/': '',
  'rename-file/old.txt': 'a',
  'rename-folder/old/a.txt': 'a',
  'replace/a.txt': 'old',
  'restore/a.txt': 'a',
  'restore/folder/b.txt': 'b',
};

const RULES = ['--quota=100:/limited', '--expire=3s:/lapse'];
const ARGS = [...MANAGE, '--user=ada:pw', '--min-free=1M', ...RULES];
const LARGE = randomBytes(4 * MiB);

const operations = [];
const operation = (title, run) => operations.push({ title, run });

const namesOnDisk = (server, folder) => visible(server.path(folder));

async function list(server, folder, query = '') {
  const answer = await server.get(`/browse/${folder}/?format=json${query}`);
  assertStatus(answer, 200);
  return answer.json().entries;
}

async function assertSavedAsPicked(server, { folder, filename, bytes }) {
  const entry = (await list(server, folder)).find(({ name }) => name === filename);
  assert.equal(entry?.size, bytes.length);
  assert.equal(entry.modified, new Date(PICKED_TIME).toISOString());
  assert.ok(fs.readFileSync(server.path(`${folder}/${filename}`)).equals(bytes));
}

operation('a form saves its files in a new folder', async ({ server }) => {
  const parts = Object.entries({ 'a.txt': 'a', 'empty.txt': '', 'large.bin': LARGE });
  assertStatus(await server.upload(parts, '/upload/form/'), 303);
  assert.deepEqual(namesOnDisk(server, 'form'), ['a.txt', 'empty.txt', 'large.bin']);
  assert.equal(server.read('form/a.txt'), 'a');
  assert.ok(fs.readFileSync(server.path('form/large.bin')).equals(LARGE));
});

operation('an upload whose name is taken gets a number', async ({ server }) => {
  for (const content of ['first', 'second']) {
    assertStatus(await server.upload([['a.txt', content]], '/upload/conflict/', AS_JSON), 201);
  }
  assert.equal(server.read('conflict/a.txt'), 'old');
  assert.equal(server.read('conflict/a (1).txt'), 'first');
  assert.equal(server.read('conflict/a (2).txt'), 'second');
});

operation('PUT saves a new file', async ({ server }) => {
  assertStatus(await server.put('/browse/put/a.txt', 'new'), 201);
  assert.deepEqual(namesOnDisk(server, 'put'), ['a.txt']);
  assert.equal(server.read('put/a.txt'), 'new');
});

operation('PUT replaces a file, and the trash keeps the old version', async ({ server }) => {
  assertStatus(await server.put('/browse/replace/a.txt', 'newer'), 204);
  assert.deepEqual(namesOnDisk(server, 'replace'), ['a.txt']);
  assert.equal(server.read('replace/a.txt'), 'newer');

  const kept = (await listTrash(server)).find(({ path }) => path === 'replace/a.txt');
  assert.equal(kept?.reason, 'replaced');
  assertStatus(await restore(server, kept.id), 200);
  assert.equal(server.read('replace/a (1).txt'), 'old');
});

for (const [size, bytes] of Object.entries({ small: Buffer.from('0123456789'), large: LARGE })) {
  operation(`a ${size} file is read whole just after it was written`, async ({ server }) => {
    assertStatus(await server.put(`/browse/read/${size}-whole`, bytes), 201);
    await assertServes(server, `read/${size}-whole`, bytes);
  });

  operation(`a range of a ${size} file is read just after it was written`, async ({ server }) => {
    const middle = bytes.length / 2;
    assertStatus(await server.put(`/browse/read/${size}-range`, bytes), 201);
    const answer = await server.get(`/browse/read/${size}-range`, { range: `bytes=${middle}-` });
    assertStatus(answer, 206);
    assert.ok(answer.bytes.equals(bytes.subarray(middle)));
  });
}

operation("a PUT's ETag still matches after the disk's caches expire", async ({ server, disk }) => {
  const created = await server.put('/browse/etag/new.txt', 'first');
  const replaced = await server.put('/browse/etag/old.txt', 'first');
  assertStatus(created, 201);
  assertStatus(replaced, 204);
  await sleep(disk.cacheTime);

  const saveAfter = ({ headers }, path) => server.put(path, 'second', { 'if-match': headers.etag });
  assertStatus(await saveAfter(created, '/browse/etag/new.txt'), 204);
  assertStatus(await saveAfter(replaced, '/browse/etag/old.txt'), 204);
});

operation('an ETag stops matching once the file is saved over', async ({ server }) => {
  const path = '/browse/etag/contested.txt';
  const { headers } = await server.put(path, 'ada');
  assertStatus(await server.put(path, 'bobby'), 204); // Some disks date a file to the second.
  assertStatus(await server.put(path, 'eve', { 'if-match': headers.etag }), 412);
  assert.equal(server.read('etag/contested.txt'), 'bobby');
});

for (const [name, content] of Object.entries({ empty: '', small: 'small', large: LARGE })) {
  operation(`tus saves the page's ${name} file with its time`, async ({ server }) => {
    const upload = pick('tus', name, content);
    assert.equal((await sendAsPage(server, upload)).saved, `tus/${name}`);
    await assertSavedAsPicked(server, upload);
  });
}

operation("tus saves the page's batch of small files", async ({ server }) => {
  const uploads = Array.from({ length: 10 }, (_, i) => pick('batch', `${i}.txt`, `file ${i}`));
  const expected = uploads.map(({ filename }) => ({ saved: `batch/${filename}` }));
  assert.deepEqual(await sendBatch(server, uploads), expected);
  for (const upload of uploads) await assertSavedAsPicked(server, upload);
});

operation('a tus upload that broke off ends up whole', async ({ server, disk }) => {
  const upload = pick('resumed', 'video', randomBytes(8 * MiB));
  const url = await sendHalf(server, upload);
  if (disk.canResume) await until(() => offsetOf(server, url), 'HEAD tells of the first half');

  const { saved, offset } = await sendAsPage(server, upload);
  assert.equal(saved, 'resumed/video');
  if (disk.canResume) assert.ok(offset > 0, 'it was sent again from the start');
  assert.deepEqual(namesOnDisk(server, 'resumed'), ['video']);
  await assertSavedAsPicked(server, upload);
});

operation('a folder is listed as JSON and as a page', async ({ server }) => {
  const entries = await list(server, 'album');
  const rows = entries.map(({ type, name }) => `${type} ${name}`);
  assert.deepEqual(rows, ['folder more', 'file notes.txt', 'file red.jpg']);
  assert.equal(entries[1].size, EVERYDAY_FILES['album/notes.txt'].length);
  assert.match((await server.get('/browse/album/')).text, /href="\/browse\/album\/notes\.txt"/);
});

operation('PROPFIND lists a folder', async ({ server }) => {
  const answer = await server.send('PROPFIND', '/browse/album/', { depth: 1 });
  assertStatus(answer, 207);
  assert.deepEqual(valuesOf('displayname', answer).sort(), [
    'album',
    'more',
    'notes.txt',
    'red.jpg',
  ]);
});

operation('PROPPATCH sets a property, and changes it', async ({ server }) => {
  const path = '/browse/properties/a.txt';
  for (const colour of ['crimson', 'teal']) {
    assertStatus(await server.send('PROPPATCH', path, {}, setBody(`<c>${colour}</c>`)), 207);
    assert.match((await server.send('PROPFIND', path)).text, new RegExp(`>${colour}<`));
  }
});

operation("PROPPATCH sets a file's time, as Explorer does after a copy", async ({ server }) => {
  const path = '/browse/properties/copied.txt';
  const time = 'Sun, 09 Sep 2001 01:46:40 GMT';
  const name = 'Win32LastModifiedTime';
  const body = setBody(`<${name} xmlns="urn:schemas-microsoft-com:">${time}</${name}>`);
  assertStatus(await server.put(path, 'copied'), 201);
  assertStatus(await server.send('PROPPATCH', path, {}, body), 207);
  assert.deepEqual(valuesOf('getlastmodified', await server.send('PROPFIND', path)), [time]);
});

operation('LOCK keeps others from saving a file', async ({ server }) => {
  const token = await lock(server, 'lock/a.txt');
  assertStatus(await server.put('/browse/lock/a.txt', 'theirs'), 423);
  assertStatus(await server.put('/browse/lock/a.txt', 'mine', token), 204);
  assert.equal(server.read('lock/a.txt'), 'mine');
});

operation('LOCK of a new name makes an empty file to save over', async ({ server }) => {
  const token = await lock(server, 'lock/new.txt');
  assert.equal(server.read('lock/new.txt'), '');
  assertStatus(await server.put('/browse/lock/new.txt', 'mine', token), 204);
  assert.equal(server.read('lock/new.txt'), 'mine');
});

operation('MKCOL makes a folder, once', async ({ server }) => {
  assertStatus(await server.send('MKCOL', '/browse/mkcol/new'), 201);
  assert.ok(fs.statSync(server.path('mkcol/new')).isDirectory());
  assertStatus(await server.send('MKCOL', '/browse/mkcol/new'), 405);
});

operation('a renamed file has only its new name', async ({ server }) => {
  assertStatus(await transfer(server, 'MOVE', 'rename-file/old.txt', 'rename-file/new.txt'), 201);
  assert.deepEqual(namesOnDisk(server, 'rename-file'), ['new.txt']);
  await assertServes(server, 'rename-file/new.txt', 'a');
  assertStatus(await server.get('/browse/rename-file/old.txt'), 404);
});

operation('a renamed folder has only its new name', async ({ server }) => {
  assertStatus(await transfer(server, 'MOVE', 'rename-folder/old', 'rename-folder/new'), 201);
  assert.deepEqual(namesOnDisk(server, 'rename-folder'), ['new/a.txt']);
  await assertServes(server, 'rename-folder/new/a.txt', 'a');
  assertStatus(await server.get('/browse/rename-folder/old/'), 404);
});

operation('MOVE replaces a file, and the trash keeps that one', async ({ server }) => {
  assertStatus(await transfer(server, 'MOVE', 'move/from/a.txt', 'move/to/a.txt'), 204);
  assert.deepEqual(namesOnDisk(server, 'move'), ['from/', 'to/a.txt']);
  await assertServes(server, 'move/to/a.txt', 'new');
  assert.ok((await pathsInTrash(server)).includes('move/to/a.txt'));
});

operation('COPY copies a file just after its upload', async ({ server }) => {
  assertStatus(await server.put('/browse/copy/original', LARGE), 201);
  assertStatus(await transfer(server, 'COPY', 'copy/original', 'copy/second'), 201);
  assert.deepEqual(namesOnDisk(server, 'copy'), ['original', 'second']);
  assert.ok(fs.readFileSync(server.path('copy/second')).equals(LARGE));
});

operation('DELETE puts a file and a folder in the trash', async ({ server }) => {
  for (const path of ['delete/a.txt', 'delete/folder']) {
    assertStatus(await server.send('DELETE', `/browse/${path}`), 204);
    assert.ok((await pathsInTrash(server)).includes(path), `${path} is not in the trash`);
  }
  assert.deepEqual(await list(server, 'delete'), []);
  assert.deepEqual(namesOnDisk(server, 'delete'), []);
});

operation('a restored file and folder are back, and leave the trash', async ({ server }) => {
  for (const path of ['restore/a.txt', 'restore/folder']) {
    assertStatus(await restore(server, await discard(server, path)), 200);
    assert.ok(!(await pathsInTrash(server)).includes(path), `${path} is still in the trash`);
  }
  assert.deepEqual(namesOnDisk(server, 'restore'), ['a.txt', 'folder/b.txt']);
  await assertServes(server, 'restore/a.txt', 'a');
});

operation('emptying the trash removes its files from the disk', async ({ server }) => {
  assert.ok(await discard(server, 'empty/a.txt'));
  assert.ok(await discard(server, 'empty/folder'));
  assertStatus(await server.send('DELETE', '/trash/'), 204);
  assert.deepEqual(await listTrash(server), []);
  assert.deepEqual(namesOnDisk(server, TRASH), []);
});

operation('a folder is sent as a zip', async ({ server }) => {
  const answer = await server.get('/browse/album/?format=zip');
  assertStatus(answer, 200);
  const files = namesInZip(answer).filter((name) => !name.endsWith('/'));
  assert.deepEqual(files, ['more/needle.txt', 'notes.txt', 'red.jpg']);
  assert.ok(answer.bytes.includes(SMALL_JPEG));
});

operation('a search finds a name in a subfolder', async ({ server }) => {
  const names = (await list(server, 'album', '&q=needle')).map(({ name }) => name);
  assert.deepEqual(names, ['more/needle.txt']);
});

operation('a link serves its folder until it is withdrawn', async ({ server }) => {
  const link = await makeLink(server, 'album');
  await assertServes(link.guest, 'notes.txt', 'a sunny day');
  assertStatus(await withdraw(server, link), 204);
  assert.equal(await statusOfLink(server, link), 404);
});

operation(
  'a sign-in is stored, so that another server accepts it',
  async ({ t, server, start }) => {
    const signedIn = { ...(await signIn(server, 'ada:pw')), 'file-server-signed-in': '1' };
    assertStatus(await server.get('/browse/album/', signedIn), 200);
    const another = await start(t, { root: server.root, args: ARGS });
    assertStatus(await another.get('/browse/album/', signedIn), 200);
  },
);

operation('a quota holds, and a receipt takes a file back', async ({ server, disk }) => {
  assertStatus(await server.put('/browse/limited/new.txt', bytes(41)), 507);
  const receipt = receiptOf(await server.put('/browse/limited/new.txt', bytes(40)));
  assert.deepEqual(await usageOf(server, 'limited/'), { size: 100, files: 2, free: 0 });
  await sleep(disk.cacheTime);
  assertStatus(await takeBack(server, receipt), 204);
  assert.deepEqual(namesOnDisk(server, 'limited'), ['old.txt']);
});

operation('a file expires, and its folder with it', async ({ server }) => {
  assertStatus(await server.upload([['a.txt', 'a']], '/upload/lapse/folder/'), 303);
  const isEmpty = async () => (await list(server, 'lapse')).length === 0 || (await sleep(200));
  await until(isEmpty, 'it has expired', 90_000);
  assert.match(server.err, /expired "lapse\/folder\/a.txt" to the trash/);
});

operation("an upload link's budget holds", async ({ server }) => {
  const { guest, id } = await makeLinkWith(server, { path: 'mkcol', right: 'upload', quota: 10 });
  const statuses = [];
  for (const size of [4, 5, 2])
    statuses.push((await guest.put(`/browse/${size}`, bytes(size))).status);
  assert.deepEqual(statuses, [201, 201, 507]);
  assert.match(fs.readdirSync(server.path(`.file-server/received/${id}`)).join(), /^1\.\w+\.2\.9$/);
});

operation('an image gets a thumbnail', async ({ server }) => {
  const answer = await server.get('/browse/album/red.jpg?format=thumb');
  assertStatus(answer, 200);
  assert.equal(await describePicture(answer.bytes), 'webp 60x40');
});

/** FUSE gives a name like `.fuse_hidden01` to a file that is removed while it is open. */
const IS_TEMPORARY = /-draft-|-resume-|-claim|-writer|mutex-|\.fuse_hidden/;

operation('no temporary file is left over', async ({ server }) => {
  const allFiles = () => [...leftovers(server.root), ...visible(server.root)];
  const temporaryFiles = () => allFiles().filter((name) => IS_TEMPORARY.test(name));
  const isTidy = () => temporaryFiles().length === 0;
  await until(isTidy, `these are gone: ${temporaryFiles().join(', ')}`);
});

/**
 * Makes each operation a subtest. `start` is as `startScript`, and `root` holds `EVERYDAY_FILES`.
 * After `cacheTime` milliseconds, a disk has forgotten what it said about a new file.
 */
export async function testEverydayWork(t, start, root, facts) {
  const disk = { cacheTime: 2000, canResume: true, ...facts };
  const server = await start(t, { root, args: ARGS });
  for (const { title, run } of operations) {
    await t.test(`on ${disk.name}, ${title}`, (t) => run({ t, server, disk, start }));
  }
}
