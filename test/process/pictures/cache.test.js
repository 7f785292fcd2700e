// Where made images are kept, and that trouble there costs only time.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import {
  cachedFiles,
  copiesOf,
  describePicture,
  makeCacheHome,
  noisyPicture,
  SMALL_JPEG,
  startScriptWithPictures,
  untilCached,
} from '../../support/pictures.js';
import { makeFolder, until } from '../../support/server.js';
import { AS_BROWSER, permissionsOf } from '../../support/sharing.js';
import { shell } from '../../support/system.js';

const COUNTING = needs('/proc');
const files = copiesOf(SMALL_JPEG, ['a.jpg', 'b.jpg']);

const namesBelow = (root) => fs.readdirSync(root, { recursive: true }).sort();
/** A later server on the same folder and cache, which has nothing in memory. */
const startAgain = (t, { root, cacheHome }) => startScriptWithPictures(t, { root, cacheHome });

async function assertThumbnail(server, name) {
  const { status, bytes } = await server.thumb(name);
  assert.equal(status, 200, name);
  assert.equal(await describePicture(bytes), 'webp 60x40');
}

/** A cache home and a temporary folder in which no folder can be made, even by root. */
function blockedPlaces() {
  const cacheHome = makeCacheHome();
  fs.writeFileSync(join(cacheHome, 'file-server/pictures'), '');
  const temporary = makeFolder({ [`file-server-pictures-${process.getuid()}`]: '' });
  return { cacheHome, temporary };
}

test('images and refusals are kept privately, and outlast the server', COUNTING, async (t) => {
  const broken = { 'broken.jpg': SMALL_JPEG.subarray(0, 20) };
  const first = await startScriptWithPictures(t, { files: { ...files, ...broken } });
  const askForAll = async (server) => {
    const answers = [server.thumb('a.jpg'), server.screen('a.jpg'), server.thumb('broken.jpg')];
    return (await Promise.all(answers)).map(({ status, bytes }) => ({ status, bytes }));
  };
  const made = await askForAll(first);
  const kept = await untilCached(first.cacheFolder, 3);
  assert.equal(permissionsOf(first.cacheFolder), 0o700);
  assert.deepEqual(kept.map(permissionsOf), [0o600, 0o600, 0o600]);

  const second = await startAgain(t, first);
  assert.deepEqual(await askForAll(second), made);
  assert.deepEqual([first.hooks.count(), second.hooks.count()], [3, 0]);
});

test('looking at a folder of images writes nothing into it', async (t) => {
  const root = makeFolder({ 'album/a.jpg': SMALL_JPEG });
  const changeTimes = () => ['', 'album'].map((name) => fs.statSync(join(root, name)).ctimeMs);
  const server = await startScriptWithPictures(t, { root });
  const before = changeTimes();

  await server.get('/browse/album/?view=grid', AS_BROWSER);
  await server.thumb('album/a.jpg');
  await server.screen('album/a.jpg');
  await untilCached(server.cacheFolder, 2);
  assert.deepEqual(namesBelow(root), ['album', 'album/a.jpg']);
  assert.deepEqual(changeTimes(), before);
});

test('when the home folder is shared, the cache is in the temporary folder', async (t) => {
  const root = makeFolder(files);
  const cacheHome = makeCacheHome(join(root, '.cache'));
  const env = { HOME: root, XDG_CACHE_HOME: '' };
  const server = await startScriptWithPictures(t, { root, cacheHome, env });

  await assertThumbnail(server, 'a.jpg');
  await untilCached(server.fallbackFolder, 1);
  assert.equal(permissionsOf(server.fallbackFolder), 0o700);
  assert.equal(fs.existsSync(server.cacheFolder), false);
});

test('a cache folder that others may enter is passed over', async (t) => {
  const server = await startScriptWithPictures(t, { files });
  fs.mkdirSync(server.cacheFolder);
  fs.chmodSync(server.cacheFolder, 0o755);

  await assertThumbnail(server, 'a.jpg');
  await untilCached(server.fallbackFolder, 1);
  assert.deepEqual(namesBelow(server.cacheFolder), []);
});

const LIMIT = 100_000;
const MANY = Array.from({ length: 20 }, (_, number) => `${number}.png`);
const IN_CACHE = /file-server\/pictures/;

/** A server that has made more than twice the images that its cache may hold. */
async function startOverfilled(t, options) {
  const files = copiesOf(await noisyPicture(150, 150).png().toBuffer(), MANY);
  const limits = { pictureCacheBytes: LIMIT, pictureMemoryCacheBytes: LIMIT };
  const server = await startScriptWithPictures(t, { files, limits, ...options });

  let total = 0;
  for (const name of MANY) total += (await server.thumb(name)).bytes.length;
  assert.ok(total > 2 * LIMIT, `only ${total} bytes were made`);
  return server;
}

function untilWithinLimit({ cacheFolder }) {
  const sizeOf = (path) => fs.statSync(path, { throwIfNoEntry: false })?.size ?? 0;
  const bytesKept = () => cachedFiles(cacheFolder).reduce((sum, path) => sum + sizeOf(path), 0);
  return until(() => bytesKept() > 0 && bytesKept() <= LIMIT, 'the cache is within its limit');
}

test('the cache on disk stays within its limit', async (t) => {
  await untilWithinLimit(await startOverfilled(t));
});

test('images that are made while the cache is trimmed count too', async (t) => {
  const rules = [{ before: 'unlink', path: IN_CACHE, nth: 1, pause: true }];
  const server = await startOverfilled(t, { rules });
  await server.hooks.reached();
  server.hooks.resume();
  await untilWithinLimit(server);
});

test('the cache is trimmed again after a trim has failed', async (t) => {
  const rules = [{ before: 'readdir', path: IN_CACHE, nth: 1, fail: 'EIO' }];
  const server = await startOverfilled(t, { rules });
  await server.hooks.reached();
  await untilWithinLimit(server);
});

test('the cache in memory stays within its limit', needs('/proc'), async (t) => {
  const server = await startOverfilled(t, blockedPlaces());
  await server.thumb(MANY.at(-1));
  assert.equal(server.hooks.count(), MANY.length, 'the newest is kept');
  await server.thumb(MANY[0]);
  assert.equal(server.hooks.count(), MANY.length + 1, 'the oldest is made again');
});

test('where no cache can be written, images are kept in memory', COUNTING, async (t) => {
  const server = await startScriptWithPictures(t, { files, ...blockedPlaces() });
  for (const name of ['a.jpg', 'b.jpg', 'a.jpg']) await assertThumbnail(server, name);
  assert.equal(server.hooks.count(), 2);
});

test('a cache on a full disk fails no request, and is left with no part of a file', async (t) => {
  const rules = [{ after: 'writeFile', path: IN_CACHE, fail: 'ENOSPC' }];
  const server = await startScriptWithPictures(t, { files, rules });
  for (const name of ['a.jpg', 'b.jpg', 'a.jpg']) await assertThumbnail(server, name);
  await until(() => server.hooks.count() >= 2, 'both writes have failed');
  await until(() => namesBelow(server.cacheFolder).length === 0, 'the drafts are gone');
});

test('a cached image that a loss of power has torn is made again', async (t) => {
  const first = await startScriptWithPictures(t, { files });
  const askForAll = async (server) => {
    const answers = ['a.jpg', 'b.jpg'].flatMap((name) => [server.thumb(name), server.screen(name)]);
    return (await Promise.all(answers)).map(({ bytes }) => bytes);
  };
  const made = await askForAll(first);
  const kept = await untilCached(first.cacheFolder, 4);
  const second = await startAgain(t, first);

  // One is left empty, so at least one of each format loses only its end.
  for (const path of kept) fs.truncateSync(path, fs.statSync(path).size - 10);
  fs.truncateSync(kept[0], 0);
  assert.deepEqual(await askForAll(second), made);
});

test('a cache that is deleted under the server is made again', async (t) => {
  const server = await startScriptWithPictures(t, { files });
  await assertThumbnail(server, 'a.jpg');
  await untilCached(server.cacheFolder, 1);
  fs.rmSync(server.cacheFolder, { recursive: true });

  for (const name of ['a.jpg', 'b.jpg']) await assertThumbnail(server, name);
  await until(() => cachedFiles(server.cacheFolder).length > 0, 'the cache is in use again');
  assert.equal(permissionsOf(server.cacheFolder), 0o700);
});

test(
  "a day-old refusal, and a FIFO in a cache file's place, are not believed",
  needs('FIFOs'),
  async (t) => {
    const first = await startScriptWithPictures(t, { files });
    for (const name of Object.keys(files)) await assertThumbnail(first, name);
    const [refusal, fifo] = await untilCached(first.cacheFolder, 2);
    fs.writeFileSync(refusal, 'refused: a passing fault');
    fs.utimesSync(refusal, 0, 0);
    fs.rmSync(fifo);
    shell('mkfifo', [fifo]);

    const second = await startAgain(t, first);
    for (const name of Object.keys(files)) await assertThumbnail(second, name);
  },
);
