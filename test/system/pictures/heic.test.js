// Smaller images of HEIC and AVIF files.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import sharp from 'sharp';
import {
  crop,
  cutIntoTiles,
  encodeHeic,
  encodePart,
  iccProfile,
  MIRROR_LEFT_TO_RIGHT,
  MIRROR_TOP_TO_BOTTOM,
  makePhoneHeic,
  NAMED_DISPLAY_P3,
  repeatTile,
  turn,
} from '../../support/heic.js';
import { needs } from '../../support/needs.js';
import {
  colourAt,
  copiesOf,
  decoderOf,
  describePicture,
  noisyPicture,
  plainPicture,
  SMALL_JPEG,
  startScriptWithPictures,
} from '../../support/pictures.js';
import { withPreload } from '../../support/preload.js';
import { MiB } from '../../support/server.js';
import { AS_BROWSER } from '../../support/sharing.js';

const HEIC = needs('heif-enc');
const HEIC_AND_PROCESSES = needs('heif-enc', '/proc');

/** Smooth, and different in every place: red grows to the right, and green downwards. */
function slopes(width, height) {
  const pixels = Buffer.alloc(width * height * 3, 60);
  for (let index = 0; index < width * height; index++) {
    pixels[3 * index] = (255 * (index % width)) / width;
    pixels[3 * index + 1] = (255 * index) / width / height;
  }
  return sharp(pixels, { raw: { width, height, channels: 3 } });
}

/** The pipeline's result, as a new pipeline, since sharp has an order of its own for steps. */
const settle = async (picture) => sharp(await picture.png().toBuffer());

/** No channel of any pixel is further than `tolerance` from what the pipeline gives. */
async function assertLooksLike(answer, expected, what, tolerance = 24) {
  assert.equal(answer.status, 200, `${what}: ${answer.status}`);
  const toRaw = (picture) => picture.raw().toBuffer({ resolveWithObject: true });
  const [got, wanted] = [await toRaw(sharp(answer.bytes)), await toRaw(expected.clone())];
  const sides = ({ info }) => [info.width, info.height];
  assert.deepEqual(sides(got), sides(wanted), what);
  const further = (most, value, index) => Math.max(most, Math.abs(value - wanted.data[index]));
  const distance = got.data.reduce(further, 0);
  assert.ok(distance <= tolerance, `${what} is off by ${distance}`);
}

const plainTile = (colour = 'red') => encodePart(plainPicture(512, 512, colour));

function memoryOf(pid, field) {
  const status = fs.readFileSync(`/proc/${pid}/status`, 'utf8');
  return Number(RegExp(`${field}:\\s+(\\d+)`).exec(status)[1]) * 1024;
}

test('a HEIC or AVIF is shrunk to 400 and 2,000 px, and never enlarged', HEIC, async (t) => {
  const files = {
    ...copiesOf(await encodeHeic(plainPicture(2400, 120)), ['wide.HEIC', 'wide.heif', 'wide.hif']),
    'wide.avif': await plainPicture(2400, 120).avif({ effort: 0 }).toBuffer(),
    'small.heic': await encodeHeic(plainPicture(61, 41)),
    'small.10-bit.heic': await encodeHeic(plainPicture(61, 41).toColourspace('rgb16')),
    'small.10-bit.avif': await plainPicture(61, 41).avif({ bitdepth: 10 }).toBuffer(),
  };
  const sizes = { wide: ['400x20', '2000x100'], small: ['61x41', '61x41'] };
  const server = await startScriptWithPictures(t, { files });

  for (const name of Object.keys(files)) {
    const [thumbSize, screenSize] = sizes[name.split('.')[0]];
    const [thumb, screen] = [await server.thumb(name), await server.screen(name)];
    assert.deepEqual([thumb.status, screen.status], [200, 200], name);
    assert.equal(await describePicture(thumb.bytes), `webp ${thumbSize}`, name);
    assert.equal(await describePicture(screen.bytes), `jpeg ${screenSize}`, name);
    assert.equal(await colourAt(screen.bytes), 'red', name);
  }
  const grid = await server.get('/browse/', AS_BROWSER);
  assert.equal(grid.text.match(/<img src="[^"]+format=thumb"/g).length, Object.keys(files).length);
});

test('a grid of tiles is joined upright, however it is turned or cropped', HEIC, async (t) => {
  const grid = await cutIntoTiles(slopes(600, 300), 256);
  const withProperties = (...properties) => makePhoneHeic(grid, { properties });
  const shown = {};
  const files = {};
  for (const degrees of [0, 90, 180, 270]) {
    const turned = await settle(slopes(600, 300).rotate(-degrees));
    shown[`${degrees}.heic`] = turned;
    files[`${degrees}.heic`] = withProperties(turn(degrees));
    shown[`${degrees}-flopped.heic`] = await settle(turned.clone().flop());
    files[`${degrees}-flopped.heic`] = withProperties(turn(degrees), MIRROR_LEFT_TO_RIGHT);
    shown[`${degrees}-flipped.heic`] = await settle(turned.clone().flip());
    files[`${degrees}-flipped.heic`] = withProperties(turn(degrees), MIRROR_TOP_TO_BOTTOM);
  }
  const middle = await settle(
    slopes(600, 300).extract({ left: 90, top: 45, width: 420, height: 210 }),
  );
  shown['cropped.heic'] = await settle(middle.rotate(-90));
  files['cropped.heic'] = withProperties(crop(420, 210), turn(90));
  shown['cropped-late.heic'] = shown['cropped.heic'];
  files['cropped-late.heic'] = withProperties(turn(90), crop(210, 420));
  const server = await startScriptWithPictures(t, { files });

  for (const [name, expected] of Object.entries(shown)) {
    await assertLooksLike(await server.screen(name), expected, name);
    const small = expected.clone().resize(400, 400, { fit: 'inside' });
    await assertLooksLike(await server.thumb(name), small, `the thumbnail of ${name}`);
  }
});

test('a turn that is also noted in EXIF is made once, and EXIF is dropped', HEIC, async (t) => {
  const sideways = slopes(320, 240)
    .withExif({ IFD0: { Artist: 'ada' } })
    .withMetadata({ orientation: 6 });
  const { exif } = await sharp(await sideways.clone().jpeg().toBuffer()).metadata();
  const thumbnail = await encodePart(slopes(320, 240));
  const grid = await cutIntoTiles(slopes(320, 240), 256);
  const files = {
    'a.heic': makePhoneHeic(grid, { thumbnail, exif, properties: [turn(270)] }),
    'a.avif': await sideways.avif({ effort: 0, quality: 80 }).toBuffer(),
  };
  const server = await startScriptWithPictures(t, { files });

  for (const name of Object.keys(files)) {
    assert.match(server.read(name), /irot.*ada/s);
    for (const answer of [await server.thumb(name), await server.screen(name)]) {
      await assertLooksLike(answer, slopes(320, 240).rotate(90), name);
      const { orientation, exif, icc } = await sharp(answer.bytes).metadata();
      assert.deepEqual([orientation, exif, icc].filter(Boolean), [], name);
    }
  }
});

test('the colours of Display P3 are converted to sRGB', HEIC, async (t) => {
  // In P3 this is about 106, 197, 112, which is a duller green if it is taken for sRGB.
  const green = plainPicture(320, 240, { r: 60, g: 200, b: 100 });
  const inP3 = await green.clone().withIccProfile('p3').png().toBuffer();
  const { icc } = await sharp(inP3).metadata();
  const numbers = () => sharp(inP3, { ignoreIcc: true });
  const grid = await cutIntoTiles(numbers(), 256, '-q', '90');
  const thumbnail = await encodePart(numbers(), '-q', '90');
  const files = {
    'profile.heic': makePhoneHeic(grid, { thumbnail, properties: [iccProfile(icc)] }),
    'named.heic': makePhoneHeic(grid, { thumbnail, properties: [NAMED_DISPLAY_P3] }),
    'profile.avif': await green.clone().withIccProfile('p3').avif({ quality: 90 }).toBuffer(),
    'deep.avif': await green.clone().withIccProfile('p3').avif({ bitdepth: 10 }).toBuffer(),
  };
  const server = await startScriptWithPictures(t, { files });

  for (const name of Object.keys(files)) {
    await assertLooksLike(await server.thumb(name), green, name, 8);
    await assertLooksLike(await server.screen(name), green, name, 8);
  }
});

test('a transparent HEIC or AVIF stays transparent', HEIC, async (t) => {
  const clear = () => plainPicture(64, 64).ensureAlpha(0.5);
  const files = { 'a.heic': await encodeHeic(clear()), 'a.avif': await clear().avif().toBuffer() };
  const server = await startScriptWithPictures(t, { files });
  for (const name of Object.keys(files)) {
    const { bytes } = await server.screen(name);
    assert.equal((await sharp(bytes).stats()).isOpaque, false, name);
  }
});

test('a tile is made of the embedded thumbnail, if that is fit for it', HEIC, async (t) => {
  const grid = repeatTile(await plainTile('red'), 512, 1024, 768);
  const blue = (width, height) => encodePart(plainPicture(width, height, 'blue'));
  const fit = await blue(320, 240);
  const files = {
    'fit.heic': makePhoneHeic(grid, { thumbnail: fit }),
    'tiny.heic': makePhoneHeic(grid, { thumbnail: await blue(160, 120) }),
    'sideways.heic': makePhoneHeic(grid, { thumbnail: await blue(240, 320) }),
    'broken.heic': makePhoneHeic(grid, { thumbnail: { ...fit, data: Buffer.from('junk junk') } }),
  };
  const server = await startScriptWithPictures(t, { files });
  const look = async ({ bytes }) => `${await colourAt(bytes)} ${await describePicture(bytes)}`;

  assert.equal(await look(await server.thumb('fit.heic')), 'blue webp 320x240');
  assert.equal(await look(await server.screen('fit.heic')), 'red jpeg 1024x768');
  for (const name of ['tiny.heic', 'sideways.heic', 'broken.heic']) {
    assert.equal(await look(await server.thumb(name)), 'red webp 400x300', name);
  }
});

test("a phone's 12, 24 and 48 megapixels fit in one decoder", HEIC_AND_PROCESSES, async (t) => {
  const tile = await plainTile();
  const files = {
    '12.heic': makePhoneHeic(repeatTile(tile, 512, 4032, 3024)),
    '24.heic': makePhoneHeic(repeatTile(tile, 512, 5712, 4284)),
    '48.heic': makePhoneHeic(repeatTile(tile, 512, 8064, 6048)),
  };
  const server = await startScriptWithPictures(t, { files, limits: { decoderJobMs: 120_000 } });
  for (const name of Object.keys(files)) {
    assert.equal(await describePicture((await server.screen(name)).bytes), 'jpeg 2000x1500', name);
  }
  assert.equal(server.hooks.count(), 3, 'none was tried twice');
  t.diagnostic(`a peak of ${memoryOf(decoderOf(server), 'VmHWM') >> 20} MiB`);
});

test('a long run of HEIC images leaks no memory', needs('heif-enc', '/proc'), async (t) => {
  // Were each file or its pixels kept, libheif would run out of its 32 MiB before the end.
  const tile = await encodePart(plainPicture(1024, 1024));
  const photo = makePhoneHeic(repeatTile(tile, 1024, 2048, 1024));
  const padding = Buffer.alloc(3 * MiB);
  padding.writeUInt32BE(padding.length);
  padding.write('free', 4);
  const names = Array.from({ length: 14 }, (_, number) => `${number}.heic`);
  const files = copiesOf(Buffer.concat([photo, padding]), names);
  const server = await startScriptWithPictures(t, {
    files,
    limits: { pictureMemoryBytes: 32 * MiB },
  });
  for (const name of names) assert.equal((await server.thumb(name)).status, 200, name);
  assert.equal(server.hooks.count(), names.length);
});

test('a HEIC or AVIF past a limit gets 415, and the next is made', HEIC, async (t) => {
  const tile = await plainTile();
  const onePiece = await encodePart(plainPicture(3072, 2048));
  const understated = { ...onePiece, properties: [onePiece.properties[0], tile.properties[1]] };
  const tooLarge = {
    'many-pixels.heic': makePhoneHeic(repeatTile(tile, 512, 15_000, 15_000)),
    'one-piece.heic': await encodeHeic(plainPicture(3072, 2048)),
    'many-bytes.heic': Buffer.concat([await encodeHeic(slopes(64, 64)), Buffer.alloc(7 * MiB)]),
    'one-piece.avif': await plainPicture(2400, 1600).avif({ effort: 0 }).toBuffer(),
  };
  const files = {
    ...tooLarge,
    'understated.heic': makePhoneHeic(repeatTile(understated, 512, 1024, 512)),
    'tiled.heic': makePhoneHeic(repeatTile(tile, 512, 3072, 2048)),
  };
  const server = await startScriptWithPictures(t, {
    files,
    limits: { pictureMemoryBytes: 24 * MiB },
  });

  for (const name of Object.keys(tooLarge)) {
    const { status, text } = await server.screen(name);
    assert.equal(status, 415, name);
    assert.match(text, /too large/, name);
  }
  assert.equal((await server.screen('understated.heic')).status, 415);
  assert.equal((await server.screen('tiled.heic')).status, 200);
});

test('a broken HEIC or AVIF gets 415, and so does a video under such a name', HEIC, async (t) => {
  const whole = {
    heic: makePhoneHeic(await cutIntoTiles(await settle(noisyPicture(256, 128)), 128)),
    avif: await noisyPicture(128, 128).avif({ effort: 0 }).toBuffer(),
  };
  const broken = { 'video.heic': Buffer.from('\0\0\0\x14ftypisom\0\0\0\0mp41') };
  for (const [extension, bytes] of Object.entries(whole)) {
    broken[`half.${extension}`] = bytes.subarray(0, bytes.length / 2);
    broken[`head.${extension}`] = bytes.subarray(0, 12);
    broken[`junk.${extension}`] = Buffer.concat([bytes.subarray(0, 40), Buffer.alloc(500, 'junk')]);
  }
  const server = await startScriptWithPictures(t, {
    files: { ...broken, 'good.heic': whole.heic },
  });

  for (const name of Object.keys(broken)) {
    const { status, text } = await server.thumb(name);
    assert.equal(status, 415, name);
    assert.match(text, /can be read/, name);
  }
  assert.equal((await server.thumb('good.heic')).status, 200);
});

test('where libheif cannot load, only HEIC gets 415, and that is not kept', HEIC, async (t) => {
  const files = {
    'a.heic': await encodeHeic(plainPicture(64, 64)),
    'b.avif': await plainPicture(64, 64).avif().toBuffer(),
    'c.jpg': SMALL_JPEG,
  };
  const env = withPreload('WebAssembly.Module = function () { throw new Error("not here"); };');
  const server = await startScriptWithPictures(t, { files, env });
  const { status, text } = await server.thumb('a.heic');
  assert.equal(status, 415);
  assert.match(text, /libheif/);
  for (const name of ['b.avif', 'c.jpg']) assert.equal((await server.thumb(name)).status, 200);

  const repaired = await startScriptWithPictures(t, {
    root: server.root,
    cacheHome: server.cacheHome,
  });
  assert.equal((await repaired.thumb('a.heic')).status, 200);
});
