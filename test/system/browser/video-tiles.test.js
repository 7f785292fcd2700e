// The frame on a video's tile: what it shows, and what it costs.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { assertUsable, file, link, PHONE, visit, waitForSummary } from '../../support/browser.js';
import { needs } from '../../support/needs.js';
import { copiesOf } from '../../support/pictures.js';
import { MiB, start, until } from '../../support/server.js';
import {
  makeTwoColourVideo,
  runFfmpeg,
  startCountingProxy,
  turnClockwise,
} from '../../support/videos.js';

const VIDEOS = needs('chromium', 'ffmpeg');
const GRID = '/browse/?view=grid';
const INDEX_FIRST = ['-movflags', '+faststart'];

const tile = (page, name) => page.locator('tbody tr', { has: link(page, name) });
const numbered = (count, extension) =>
  Array.from({ length: count }, (_, index) => `${String(index).padStart(3, '0')}.${extension}`);

/** Runs in the page. The image's size, and the colours at its top right and bottom left. */
function describeFrame(image) {
  const { naturalWidth: width, naturalHeight: height } = image;
  const context = new OffscreenCanvas(width, height).getContext('2d');
  context.drawImage(image, 0, 0);
  const colourAt = (x, y) => {
    const [red, , blue] = context.getImageData(x, y, 1, 1).data;
    return (red > 200 && 'red') || (blue > 200 && 'blue');
  };
  return `${width}x${height} ${colourAt(width - 9, 9)} ${colourAt(9, height - 9)}`;
}

/** Runs in the page. Notes each player, and the most that had a source at one time. */
function watchPlayers() {
  const create = document.createElement.bind(document);
  const players = [];
  window.countPlayers = () => players.filter((player) => player.networkState !== 0).length;
  window.mostPlayers = 0;
  document.createElement = (name) => {
    const element = create(name);
    if (name !== 'video') return element;
    players.push(element);
    window.mostPlayers = Math.max(window.mostPlayers, window.countPlayers() + 1);
    return element;
  };
}

test("a video's tile shows its first frame upright, with its icon and name", VIDEOS, async (t) => {
  const mp4 = makeTwoColourVideo('mp4');
  const files = {
    'index-last.mp4': mp4,
    'index-first.mp4': makeTwoColourVideo('mp4', ...INDEX_FIRST),
    'sound-first.mp4': makeTwoColourVideo('mp4', '-map', '1', '-map', '0'),
    'fragments.mp4': makeTwoColourVideo('mp4', '-movflags', 'frag_keyframe+empty_moov'),
    'IMG #1.MOV': makeTwoColourVideo('mov'),
    'a.webm': makeTwoColourVideo('webm'),
    'a.mkv': makeTwoColourVideo('mkv'),
  };
  const server = await start(t, { files: { ...files, 'upright.mp4': turnClockwise(mp4) } });

  for (const options of [PHONE, {}]) {
    const page = await visit(t, server, GRID, options);
    const frameOf = (name) => tile(page, name).locator('img').evaluate(describeFrame);
    for (const name of Object.keys(files)) {
      assert.equal(await frameOf(name), '320x240 blue red', name);
    }
    assert.equal(await frameOf('upright.mp4'), '240x320 red blue');

    const stacked = await tile(page, 'a.webm')
      .locator('a svg')
      .evaluate((icon) => {
        const { x, y, width, height } = icon.getBoundingClientRect();
        icon.parentElement.querySelector('img').style.pointerEvents = 'auto';
        const elements = document.elementsFromPoint(x + width / 2, y + height / 2);
        return elements.map(({ localName }) => localName).filter((name) => name !== 'use');
      });
    assert.deepEqual(stacked.slice(0, 3), ['svg', 'span', 'img']);
    await page.getByLabel('Select a.webm').check();
    await assertUsable(page);
  }
});

test('a frame that can be drawn only after its clip has ended still shows', VIDEOS, async (t) => {
  const server = await start(t, { files: { 'a.mp4': makeTwoColourVideo('mp4') } });
  const page = await visit(t, server, '/healthz');
  await page.addInitScript(() => {
    const { drawImage } = CanvasRenderingContext2D.prototype;
    let looksSinceEnd = 0;
    CanvasRenderingContext2D.prototype.drawImage = function (video, ...place) {
      if (video.ended && ++looksSinceEnd > 3) drawImage.call(this, video, ...place);
    };
  });
  await page.goto(GRID);
  await tile(page, 'a.mp4').locator('img').waitFor();
});

test('a video that cannot be decoded keeps its icon, and holds up no other', VIDEOS, async (t) => {
  const mp4 = makeTwoColourVideo('mp4');
  const undecodable = {
    'empty.mp4': '',
    'junk.webm': Buffer.alloc(MiB, 'junk'),
    'no-index.mp4': mp4.subarray(0, mp4.length / 2),
    'only-sound.mp4': makeTwoColourVideo('mp4', '-vn'),
    'prores.mov': makeTwoColourVideo('mov', '-c:v', 'prores', '-pix_fmt', 'yuv422p10le'),
  };
  const server = await start(t, { files: { ...undecodable, 'z.mp4': mp4 } });
  const page = await visit(t, server, '/healthz', PHONE);
  await page.addInitScript(watchPlayers);
  await page.goto(GRID);
  await tile(page, 'z.mp4').locator('img').waitFor();
  await page.waitForLoadState('networkidle');
  await page.waitForFunction(() => window.countPlayers() === 0);

  assert.equal(await page.locator('tbody img').count(), 1);
  for (const name of Object.keys(undecodable)) {
    assert.ok(await tile(page, name).locator('a svg').isVisible(), name);
  }
});

test('a screen of large videos takes few bytes, and leaves no player', VIDEOS, async (t) => {
  const grainy = ['-f', 'lavfi', '-i', 'testsrc2=size=480x270,noise=alls=12:allf=t', '-t', '4'];
  const mp4 = ['-preset', 'ultrafast', '-qp', '18'];
  const videos = {
    'last.mp4': runFfmpeg('mp4', ...grainy, ...mp4),
    'first.mp4': runFfmpeg('mp4', ...grainy, ...mp4, ...INDEX_FIRST),
    'any.mkv': runFfmpeg('mkv', ...grainy, ...mp4),
  };
  const server = await start(t, { files: { 'album/': '', ...videos } });
  for (const [name, bytes] of Object.entries(videos)) {
    assert.ok(bytes.length > 5 * MiB, `${name} has ${bytes.length} bytes`);
    for (const copy of numbered(20, name)) {
      fs.linkSync(server.path(name), server.path(`album/${copy}`));
    }
  }
  const proxy = await startCountingProxy(t, server);
  const page = await visit(t, proxy, '/healthz', PHONE);
  await page.addInitScript(watchPlayers);
  await page.goto('/browse/album/?view=grid');
  const countInView = (rows) =>
    rows.filter((row) => row.getBoundingClientRect().top < innerHeight).length;
  const inView = await page.locator('tbody tr').evaluateAll(countInView);
  await page
    .locator('tbody img')
    .nth(inView - 1)
    .waitFor({ timeout: 120_000 });
  await page.waitForLoadState('networkidle');

  t.diagnostic(`${proxy.bytes} bytes for ${inView} tiles`);
  assert.ok(proxy.bytes < 3_000_000, `${proxy.bytes} bytes`);
  assert.equal(await page.locator('tbody img').count(), inView);
  assert.deepEqual(await page.evaluate(() => [window.countPlayers(), window.mostPlayers]), [0, 2]);
});

test('two videos load at a time, and leaving the folder cancels them', VIDEOS, async (t) => {
  const files = copiesOf(makeTwoColourVideo('mp4'), numbered(9, 'mp4'));
  const server = await start(t, { files: { ...files, 'other/': '' } });
  const page = await visit(t, server, '/healthz', PHONE);
  const held = new Set();
  await page.route(/\.mp4$/, (route) => held.add(route.request()));
  page.on('requestfailed', (request) => held.delete(request));
  await page.goto(GRID);
  await until(() => held.size >= 2, 'videos are asked for');
  await page.evaluate(() => fetch('/healthz'));
  assert.equal(held.size, 2);

  await link(page, 'other').click();
  await until(() => held.size === 0, 'both are cancelled');
});

test('a refresh of the listing keeps a frame, and draws one for a new video', VIDEOS, async (t) => {
  const mp4 = makeTwoColourVideo('mp4');
  const page = await visit(t, await start(t, { files: { 'a.mp4': mp4 } }), GRID, PHONE);
  const frame = await tile(page, 'a.mp4').locator('img').elementHandle();
  await page.setInputFiles('#files', [file('b.mp4', mp4)]);
  await waitForSummary(page, '1 of 1 saved');
  await tile(page, 'b.mp4').locator('img').waitFor();
  assert.ok(await frame.evaluate((image) => image.isConnected));
  assert.equal(await page.locator('tbody img').count(), 2);
});
