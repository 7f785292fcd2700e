// Thumbnails and screen-size images over HTTP, and the view that a folder opens in.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import sharp from 'sharp';
import { needs } from '../support/needs.js';
import {
  colourAt,
  copiesOf,
  describePicture,
  noisyPicture,
  plainPicture,
  pngClaiming,
  SMALL_JPEG,
  startWithPictures,
} from '../support/pictures.js';
import { login, MiB, start } from '../support/server.js';
import { AS_BROWSER } from '../support/sharing.js';

const FORMATS = ['jpeg', 'png', 'webp', 'gif'];
const SVG =
  '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><path d="M0 0h9v9"/></svg>';

/** Files for `makeFolder`: `NAME.jpeg`, `NAME.png` and so on. */
async function inEveryFormat(name, picture) {
  const files = {};
  for (const format of FORMATS) {
    files[`${name}.${format}`] = await picture.clone().toFormat(format).toBuffer();
  }
  return files;
}

test('a JPEG, PNG, WebP or GIF is shrunk to 400 and 2,000 px, and never enlarged', async (t) => {
  const files = {
    ...(await inEveryFormat('wide', plainPicture(2400, 120))),
    ...(await inEveryFormat('small', plainPicture(60, 40))),
    'tall.jpeg': await plainPicture(120, 2400).jpeg().toBuffer(),
    'sliver.png': await plainPicture(4000, 1).png().toBuffer(),
  };
  const sizes = {
    wide: ['400x20', '2000x100'],
    small: ['60x40', '60x40'],
    tall: ['20x400', '100x2000'],
    sliver: ['400x1', '2000x1'],
  };
  const server = await startWithPictures(t, { files });

  for (const name of Object.keys(files)) {
    const [thumbSize, screenSize] = sizes[name.split('.')[0]];
    const thumb = await server.thumb(name);
    assert.equal(thumb.headers['content-type'], 'image/webp', name);
    assert.equal(await describePicture(thumb.bytes), `webp ${thumbSize}`, name);

    const screen = await server.screen(name);
    const format = /^image\/(jpeg|webp)$/.exec(screen.headers['content-type'])?.[1];
    assert.equal(await describePicture(screen.bytes), `${format} ${screenSize}`, name);
    assert.equal(await colourAt(screen.bytes), 'red', name);
  }
});

test('a smaller image stands upright, and carries no metadata', async (t) => {
  const blueLeftHalf = {
    input: await plainPicture(40, 40, 'blue').png().toBuffer(),
    gravity: 'west',
  };
  const sideways = sharp(await plainPicture(80, 40).composite([blueLeftHalf]).png().toBuffer())
    .withExif({ IFD0: { Artist: 'Ada Lovelace' } })
    .withXmp('<x:xmpmeta xmlns:x="adobe:ns:meta/">Ada Lovelace</x:xmpmeta>')
    .withMetadata({ orientation: 6 });
  const server = await startWithPictures(t, { files: await inEveryFormat('photo', sideways) });

  // A GIF has no orientation.
  for (const name of ['photo.jpeg', 'photo.png', 'photo.webp']) {
    assert.match(server.read(name), /Ada Lovelace/);
    for (const { bytes, text } of [await server.thumb(name), await server.screen(name)]) {
      const { width, height, orientation, exif, xmp, icc } = await sharp(bytes).metadata();
      assert.deepEqual([width, height], [40, 80], name);
      assert.deepEqual(
        [await colourAt(bytes, 5, 5), await colourAt(bytes, 5, 75)],
        ['blue', 'red'],
      );
      assert.deepEqual([orientation, exif, xmp, icc].filter(Boolean), [], name);
      assert.doesNotMatch(text, /Ada Lovelace/);
    }
  }
});

test('a transparent image stays transparent in both sizes', async (t) => {
  const files = { 'logo.png': await plainPicture(60, 40).ensureAlpha(0).png().toBuffer() };
  const server = await startWithPictures(t, { files });
  for (const { bytes } of [await server.thumb('logo.png'), await server.screen('logo.png')]) {
    assert.equal((await sharp(bytes).stats()).isOpaque, false);
  }
});

test('each size of an image has validators of its own, which give 304', async (t) => {
  const server = await startWithPictures(t, { files: { 'a.jpg': SMALL_JPEG } });
  const original = await server.get('/browse/a.jpg');
  const etags = [original.headers.etag];

  for (const get of [server.thumb, server.screen]) {
    const { headers } = await get('a.jpg');
    assert.equal(headers['cache-control'], 'private, max-age=0');
    const byEtag = await get('a.jpg', { 'if-none-match': headers.etag });
    const byTime = await get('a.jpg', { 'if-modified-since': headers['last-modified'] });
    const byOthers = await get('a.jpg', { 'if-none-match': etags.join(', ') });
    assert.deepEqual([byEtag.status, byTime.status, byOthers.status], [304, 304, 200]);
    etags.push(headers.etag);
  }

  const head = await server.send('HEAD', '/browse/a.jpg?format=thumb');
  const { bytes } = await server.thumb('a.jpg');
  assert.equal(Number(head.headers['content-length']), bytes.length);
});

test('an image is made afresh after an edit that keeps its size and time', async (t) => {
  const stored = (colour) => plainPicture(60, 40, colour).png({ compressionLevel: 0 }).toBuffer();
  const [red, blue] = [await stored('red'), await stored('blue')];
  assert.equal(red.length, blue.length);
  const server = await startWithPictures(t);
  const save = (bytes) => {
    fs.writeFileSync(server.path('a.png'), bytes);
    fs.utimesSync(server.path('a.png'), 1e9, 1e9);
  };

  save(red);
  const { headers } = await server.thumb('a.png');
  save(blue);
  const held = { 'if-none-match': headers.etag, 'if-modified-since': headers['last-modified'] };
  const after = await server.thumb('a.png', held);
  assert.equal(after.status, 200);
  assert.equal(await colourAt(after.bytes), 'blue');
});

test('an image needs the right to read, even when it is cached', async (t) => {
  const args = ['--user', 'ada:secret', '--user', 'bob:secret', '--grant', 'bob=upload:/'];
  const server = await startWithPictures(t, { files: { 'a.jpg': SMALL_JPEG }, args });

  for (const get of [server.thumb, server.screen]) {
    const made = await get('a.jpg', login('ada:secret'));
    assert.equal(made.status, 200);
    for (const condition of [{}, { 'if-none-match': made.headers.etag }]) {
      const stranger = await get('a.jpg', condition);
      const uploader = await get('a.jpg', { ...condition, ...login('bob:secret') });
      assert.deepEqual([stranger.status, uploader.status], [401, 403]);
    }
  }
});

test('a broken, truncated or disguised image gets 415, and is decoded only once', async (t) => {
  const files = {
    'empty.jpg': '',
    'drawing.jpg': SVG,
    'drawing-after-a-signature.gif': `GIF8${SVG}`,
    'scan.jpg': await plainPicture(60, 40).tiff().toBuffer(),
  };
  for (const [name, bytes] of Object.entries(await inEveryFormat('x', noisyPicture(200, 200)))) {
    files[`truncated-${name}`] = bytes.subarray(0, bytes.length / 2);
    files[`broken-${name}`] = Buffer.concat([bytes.subarray(0, 12), Buffer.alloc(500, 'junk')]);
  }
  const server = await startWithPictures(t, { files: { ...files, 'good.jpg': SMALL_JPEG } });
  const findAccepted = async () => {
    const accepted = [];
    for (const name of Object.keys(files)) {
      const answers = [await server.thumb(name), await server.screen(name)];
      if (answers.some(({ status }) => status !== 415)) accepted.push(name);
    }
    return accepted;
  };

  assert.deepEqual(await findAccepted(), []);
  const decoded = server.hooks.count();
  assert.deepEqual(await findAccepted(), []);
  assert.equal(server.hooks.count(), decoded);
  assert.equal((await server.thumb('good.jpg')).status, 200);
});

test('an enormous image gets 415, and is looked at only once', needs('/proc'), async (t) => {
  const files = {
    'many-pixels.png': await pngClaiming(15_000),
    'interlaced.png': await pngClaiming(10_000, { progressive: true }),
    'many-bytes.jpg': SMALL_JPEG,
  };
  const server = await startWithPictures(t, { files });
  fs.truncateSync(server.path('many-bytes.jpg'), 257 * MiB);

  for (const name of Object.keys(files)) {
    const first = await server.thumb(name);
    const decoded = server.hooks.count();
    for (const { status, text } of [first, await server.thumb(name)]) {
      assert.equal(status, 415, name);
      assert.match(text, /too large/, name);
    }
    assert.equal(server.hooks.count(), decoded, name);
  }
});

test('a name that ends in [...] never gives the image of the name before it', async (t) => {
  const files = {
    'a.jpg': SMALL_JPEG,
    'a.jpg[shrink=2]': await plainPicture(30, 30, 'blue').jpeg().toBuffer(),
    'a.jpg[]': SMALL_JPEG.subarray(0, 20),
  };
  const server = await startWithPictures(t, { files });
  const { bytes } = await server.thumb('a.jpg[shrink=2]');
  assert.deepEqual([await describePicture(bytes), await colourAt(bytes)], ['webp 30x30', 'blue']);
  assert.equal((await server.thumb('a.jpg[]')).status, 415);
});

const viewOf = ({ text }) => /<table class="(\w+)"/.exec(text)?.[1];
const ALBUMS = copiesOf(SMALL_JPEG, [
  'most/a.JPG',
  'most/b.png',
  'most/c.txt',
  'half/a.jpg',
  'half/b.txt',
]);

test('a folder of mostly images opens as a grid, for a browser but not a tool', async (t) => {
  const server = await start(t, { files: ALBUMS });
  const grid = await server.get('/browse/most/', AS_BROWSER);
  assert.equal(viewOf(grid), 'grid');
  assert.equal(viewOf(await server.get('/browse/half/', AS_BROWSER)), 'list');
  assert.equal(viewOf(await server.get('/browse/most/')), 'list');

  const images = [...grid.text.matchAll(/<img src="([^"]+)"/g)].map(([, address]) => address);
  assert.deepEqual(images, ['/browse/most/a.JPG?format=thumb', '/browse/most/b.png?format=thumb']);
});

test('videos and HEIC photos count towards a grid', async (t) => {
  const server = await start(t, { files: { 'a.HEIC': '', 'b.MOV': '', 'c.txt': '' } });
  assert.equal(viewOf(await server.get('/browse/', AS_BROWSER)), 'grid');
});

test('?view= chooses rows or tiles, and the choice holds for that folder', async (t) => {
  const server = await start(t, { files: ALBUMS });
  for (const [view, folder] of Object.entries({ list: 'most', grid: 'half' })) {
    const chosen = await server.get(`/browse/${folder}/?view=${view}`, AS_BROWSER);
    assert.equal(viewOf(chosen), view);
    const cookie = chosen.headers['set-cookie'].map((line) => line.split(';')[0]).join('; ');
    assert.equal(viewOf(await server.get(`/browse/${folder}/`, { ...AS_BROWSER, cookie })), view);
  }

  const oddCookie = { ...AS_BROWSER, cookie: 'file-server-views=tiles' };
  assert.equal(viewOf(await server.get('/browse/most/', oddCookie)), 'grid');
  assert.equal((await server.get('/browse/?view=tiles', AS_BROWSER)).status, 400);
});

test("a thumbnail's Last-Modified is never after its Date", async (t) => {
  const server = await startWithPictures(t, { files: { 'a.jpg': SMALL_JPEG } });
  fs.utimesSync(server.path('a.jpg'), new Date('2037-01-01'), new Date('2037-01-01'));
  const { headers } = await server.thumb('a.jpg');
  assert.equal(headers['last-modified'], headers.date);
});
