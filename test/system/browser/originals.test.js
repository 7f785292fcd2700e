// When the viewer loads an image's original: on a zoom, and where the image moves.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { crc32 } from 'node:zlib';
import { assertUsable, BROWSER, button, link, PHONE, visit } from '../../support/browser.js';
import { encodeHeic } from '../../support/heic.js';
import { needs } from '../../support/needs.js';
import { colourAt, noisyPicture, plainPicture } from '../../support/pictures.js';
import { MANAGE, start, until } from '../../support/server.js';
import { makeLink } from '../../support/sharing.js';
import { runFfmpeg } from '../../support/videos.js';

const DESKTOP = { viewport: { width: 1280, height: 800 } };

/** Green, with a red top and a blue bottom. */
async function makeLongScreenshot() {
  const band = async (colour, gravity) => ({
    input: await plainPicture(1080, 200, colour).png().toBuffer(),
    gravity,
  });
  const bands = [await band('red', 'north'), await band('blue', 'south')];
  return plainPicture(1080, 12_000, 'green').composite(bands).png().toBuffer();
}

/** Opens the viewer on a file. `originals` gets the name of each file that is fetched whole. */
async function view(t, server, name, options = PHONE) {
  const page = await visit(t, server, '/browse/', options);
  const originals = [];
  page.on('request', (request) => {
    const { pathname, search } = new URL(request.url());
    if (request.resourceType() === 'image' && !search) originals.push(pathname.split('/').at(-1));
  });
  await link(page, name).click();
  await page.locator('#stage img:only-child').waitFor();
  return { page, originals };
}

/** Answers no request that matches. Gives a function that waits for the first. */
async function holdMatching(page, pattern) {
  const held = [];
  await page.route(pattern, (route) => held.push(route));
  return () => until(() => held[0], `${pattern} is asked for`);
}

const untilShown = (page, suffix) =>
  page.locator(`#stage img:only-child[src$="${suffix}"]`).waitFor();
const colourOnScreen = async (page, x, y) => colourAt(await page.screenshot(), x, y);

/** How wide the image is drawn, where it is as high as its frame. */
const measureWidth = (page) =>
  page.locator('#stage img').evaluate((image) => {
    const { height } = image.getBoundingClientRect();
    return Math.round((height * image.naturalWidth) / image.naturalHeight);
  });

test('a long screenshot zooms until it can be read, from top to bottom', BROWSER, async (t) => {
  const server = await start(t, { files: { 'long.png': await makeLongScreenshot() } });
  for (const [options, readableWidth] of [
    [PHONE, 360],
    [DESKTOP, 1080],
  ]) {
    const { width, height } = options.viewport;
    const { page, originals } = await view(t, server, 'long.png', options);
    await untilShown(page, '?format=screen');
    assert.deepEqual(originals, []);

    await button(page, 'Zoom').click();
    await untilShown(page, 'long.png');
    assert.equal(await measureWidth(page), readableWidth);
    assert.equal(await colourOnScreen(page, width / 2, 100), 'red');
    await assertUsable(page);

    for (let presses = 0; presses < 150; presses++) await page.keyboard.press('ArrowDown');
    assert.equal(await colourOnScreen(page, width / 2, height - 100), 'blue');
    for (let presses = 0; presses < 8; presses++) await page.keyboard.press('+');
    assert.equal(await measureWidth(page), 2 * 1080);
    assert.deepEqual(originals, ['long.png']);
  }
});

test('an original that is on its way is cancelled by the next image', BROWSER, async (t) => {
  const photo = await plainPicture(2400, 1800).jpeg().toBuffer();
  const server = await start(t, { files: { 'a.jpg': photo, 'b.jpg': photo } });
  const { page, originals } = await view(t, server, 'a.jpg');
  const untilHeld = await holdMatching(page, '**/a.jpg');
  const cancelled = page.waitForEvent('requestfailed', (request) =>
    request.url().endsWith('a.jpg'),
  );
  await page.keyboard.press('+');
  await untilHeld();
  await untilShown(page, 'a.jpg?format=screen');

  await button(page, 'Next').click();
  await cancelled;
  await untilShown(page, 'b.jpg?format=screen');
  assert.deepEqual(originals, ['a.jpg']);
});

test('a zoom before the screen-size image has come loads the original', BROWSER, async (t) => {
  const server = await start(t, { files: { 'long.png': await makeLongScreenshot() } });
  const page = await visit(t, server, '/browse/', PHONE);
  const untilHeld = await holdMatching(page, /format=screen/);
  await link(page, 'long.png').click();
  await button(page, 'Zoom').click();
  await (await untilHeld()).continue();
  await untilShown(page, 'long.png');
  assert.equal(await measureWidth(page), 360);
});

test(
  'a HEIC shows, and stays on a zoom, in a browser that cannot read it',
  needs('chromium', 'heif-enc'),
  async (t) => {
    const files = { 'a.heic': await encodeHeic(plainPicture(800, 600, 'blue')) };
    const { page } = await view(t, await start(t, { files }), 'a.heic');
    assert.equal(await page.locator('.grid tbody').count(), 1);
    const tried = page.waitForResponse('**/a.heic');
    await button(page, 'Zoom').click();
    await tried;
    await page.evaluate(() => fetch('/healthz'));

    await untilShown(page, 'a.heic?format=screen');
    assert.equal(await colourOnScreen(page, 180, 100), 'blue');
  },
);

/** The same PNG with a long comment after its header. */
function withComment(png) {
  const chunk = Buffer.alloc(20_012, 'x');
  chunk.writeUInt32BE(20_000);
  chunk.write('tEXtComment\0', 4);
  chunk.writeUInt32BE(crc32(chunk.subarray(4, -4)), 20_008);
  return Buffer.concat([png.subarray(0, 33), chunk, png.subarray(33)]);
}

test('an animated WebP, PNG or AVIF moves', needs('chromium', 'ffmpeg'), async (t) => {
  const blinking = "color=red:size=64x64:rate=4,drawbox=color=blue:t=fill:enable='mod(n,2)'";
  const input = ['-f', 'lavfi', '-i', blinking, '-t', '1'];
  const png = runFfmpeg('apng', ...input, '-plays', '0');
  const files = {
    'a.png': png,
    'b.apng': withComment(png),
    'c.webp': runFfmpeg('webp', ...input, '-loop', '0'),
    'd.avif': runFfmpeg('avif', ...input, '-cpu-used', '8'),
  };
  const { page } = await view(t, await start(t, { files }), 'a.png');

  for (const name of Object.keys(files)) {
    await untilShown(page, name);
    const seen = new Set();
    const hasShownBoth = async () => seen.add(await colourOnScreen(page, 180, 370)).size > 1;
    await until(hasShownBoth, `${name} moves`);
    await button(page, 'Next').click();
  }
});

test('a still WebP, PNG or AVIF does not load its original', BROWSER, async (t) => {
  const still = () => noisyPicture(200, 200).ensureAlpha(0.9);
  const files = {
    'a.png': withComment(await still().png().toBuffer()),
    'b.webp': await still().webp().toBuffer(),
    'c.avif': await still().avif({ effort: 0 }).toBuffer(),
  };
  const server = await start(t, { files });
  const { page, originals } = await view(t, server, 'a.png');

  for (const name of Object.keys(files)) {
    await untilShown(page, `${name}?format=screen`);
    const countParts = (name) =>
      performance.getEntriesByType('resource').filter((entry) => entry.name.endsWith(name)).length;
    const parts = name === 'a.png' ? 2 : 1;
    await until(async () => (await page.evaluate(countParts, name)) >= parts, 'its start is read');
    await page.evaluate(() => fetch('/healthz'));
    await button(page, 'Next').click();
  }
  assert.deepEqual(originals, []);
});

test(
  'the page of one shared file shows a HEIC or AVIF, and the original if it moves',
  needs('chromium', 'heif-enc', 'ffmpeg'),
  async (t) => {
    const files = {
      'a.heic': await encodeHeic(plainPicture(64, 64)),
      'b.avif': await plainPicture(64, 64).avif().toBuffer(),
      'moving.avif': runFfmpeg(
        'avif',
        '-f',
        'lavfi',
        '-i',
        'testsrc=size=64x64:rate=4',
        '-t',
        '1',
        '-pix_fmt',
        'yuv420p',
      ),
    };
    const server = await start(t, { files, args: MANAGE });
    for (const name of Object.keys(files)) {
      const page = await visit(t, server, `${(await makeLink(server, name)).base}/`, PHONE);
      const isShown = (isScreenSize) => {
        const { src, complete, naturalWidth } = document.querySelector('.single img');
        return complete && naturalWidth === 64 && src.endsWith('?format=screen') === isScreenSize;
      };
      await until(() => page.evaluate(isShown, name !== 'moving.avif'), `${name} shows`);
      await assertUsable(page);
    }
  },
);
