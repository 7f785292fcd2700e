// The rows on thumbnails and screen-size pictures.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { makeFolder } from '../support/server.js';
import { which } from '../support/system.js';
import { startCountingProxy } from '../support/videos.js';
import { batchGetRate } from './batch.js';
import { latencyDuring, sendTo, timed } from './clients.js';
import { familyPeakDuring } from './family-memory.js';
import { ratio, secondsOf, under } from './figures.js';
import { differentFiles, smallFiles } from './files.js';
import { makeHeicOf, makeVideosOf } from './phone-media.js';
import { enormousPictures, photos, sharp } from './photos.js';
import { startOurs } from './servers.js';

const COUNT = 200;
const BROWSER_CONNECTIONS = 6;
const LONGEST_SIDE = { thumb: 400, screen: 2000 };

export const pictureRows = [
  ['200 cold thumbnails ÷ vipsthumbnail', coldThumbnails],
  ['A cached thumbnail ÷ our GET of that size', cachedThumbnail],
  ['4 KiB GET p99 while 200 thumbnails are made', latency],
  ['Peak memory with the decoder, enormous pictures', memory],
  ['Bytes, a screen-size picture ÷ its original', screenBytes],
  ['Bytes, the first screen of a grid with videos', gridWithVideos],
  ['Time, a HEIC tile ÷ a JPEG tile', heicTile],
];

const urlOf = (server, picture, format) => `${server.files}${picture.path}?format=${format}`;

/** The cache goes by a file's times, so new times make it miss. */
function makeCold(pictures) {
  const now = new Date();
  for (const { disk } of pictures) fs.utimesSync(disk, now, now);
}

/** The bytes of a smaller picture, with its width, height and format. */
async function getSmaller(server, picture, format) {
  const { status, bytes } = await sendTo(urlOf(server, picture, format));
  assert.equal(status, 200, picture.path);
  const facts = await (await sharp(bytes)).metadata();
  assert.ok(Math.max(facts.width, facts.height) <= LONGEST_SIDE[format], `size of a ${format}`);
  return { bytes, width: facts.width, height: facts.height, format: facts.format };
}

/** Asks for them as a browser does for a grid, none of them cached. */
async function getColdThumbnails(server, pictures) {
  makeCold(pictures);
  const waiting = pictures.values();
  const useOneConnection = async () => {
    for (const picture of waiting) {
      assert.equal((await getSmaller(server, picture, 'thumb')).format, 'webp');
    }
  };
  await Promise.all(Array.from({ length: BROWSER_CONNECTIONS }, useOneConnection));
}

/** Seconds for one vipsthumbnail process to make WebPs of this width and height. */
async function runVipsthumbnail(pictures, { width, height }) {
  const folder = makeFolder();
  const crop = width === height ? ['--smartcrop=centre'] : [];
  const flags = [
    `--size=${width}x${height}`,
    ...crop,
    `--output=${join(folder, '%s.webp')}[strip]`,
  ];
  const sources = pictures.map(({ disk }) => disk);
  const seconds = await timed('vipsthumbnail', '--vips-concurrency=1', ...flags, ...sources);

  const made = fs.readdirSync(folder);
  assert.equal(made.length, pictures.length);
  const sample = await (await sharp(join(folder, made[0]))).metadata();
  assert.deepEqual([sample.width, sample.height], [width, height]);
  return seconds;
}

async function coldThumbnails(t) {
  assert.ok(which('vipsthumbnail'), 'This row needs: apt-get install libvips-tools');
  const [pictures, ours] = [await photos(COUNT), await startOurs(t)];
  const shape = await getSmaller(ours, pictures[0], 'thumb');
  const ourRate = async () => COUNT / (await secondsOf(() => getColdThumbnails(ours, pictures)));
  const vipsRate = async () => COUNT / (await runVipsthumbnail(pictures, shape));
  // One turn is 800 thumbnails, and takes about a minute.
  return ratio('≥', 1, 'a second', ourRate, vipsRate, 1);
}

async function cachedThumbnail(t) {
  const [[photo], ours] = [await photos(1), await startOurs(t)];
  const size = (await getSmaller(ours, photo, 'thumb')).bytes.length;
  const [path] = differentFiles(1, size).paths;
  const thumbnailRate = batchGetRate([urlOf(ours, photo, 'thumb')], size);
  return ratio('≥', 0.7, 'a second', thumbnailRate, batchGetRate([ours.files + path], size));
}

async function latency(t) {
  const [files, pictures, ours] = [smallFiles(), await photos(COUNT), await startOurs(t)];
  const makeThumbnails = () => getColdThumbnails(ours, pictures);
  return under(100, ' ms', () => latencyDuring(ours, files, makeThumbnails));
}

/** A fresh server makes a grid's thumbnails, and meanwhile both sizes of each enormous picture. */
async function memory(t) {
  const [ordinary, enormous] = [await photos(COUNT), await enormousPictures()];
  return under(400, ' MB', async () => {
    const ours = await startOurs(t);
    const work = () =>
      Promise.all([getColdThumbnails(ours, ordinary), getEnormous(ours, enormous)]);
    const peak = await familyPeakDuring(ours.child.pid, work);
    await ours.stop('SIGTERM');
    return peak;
  });
}

async function getEnormous(server, pictures) {
  makeCold(pictures);
  for (const picture of pictures) {
    const allowed = picture.mustBeRead ? [200] : [200, 415];
    for (const format of ['thumb', 'screen']) {
      const { status } = await sendTo(urlOf(server, picture, format));
      assert.ok(allowed.includes(status), `${status} for the ${format} of ${picture.path}`);
    }
  }
}

async function screenBytes(t) {
  const [[photo], ours] = [await photos(1), await startOurs(t)];
  const original = fs.statSync(photo.disk).size;
  return under(0.25, '', async () => {
    const { bytes } = await getSmaller(ours, photo, 'screen');
    return bytes.length / original;
  });
}

/** A phone opens an album in which every third file is a video. All that is sent counts. */
async function gridWithVideos(t) {
  assert.ok(which('ffmpeg'), 'This row needs: apt-get install ffmpeg');
  const pictures = await photos(30);
  const root = makeFolder({ ...makeVideosOf(pictures[0]), 'album/': '' });
  for (const [index, { disk }] of pictures.entries()) {
    const stem = join(root, 'album', `IMG_${1000 + index}`);
    const ending = index % 2 === 0 ? 'mp4' : 'mov';
    if (index % 3 === 0) fs.linkSync(join(root, ending), `${stem}.${ending}`);
    else fs.copyFileSync(disk, `${stem}.jpg`);
  }

  const ours = await startOurs(t, { root });
  const { chromium } = await import('playwright-core');
  const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server'];
  const browser = await chromium.launch({ executablePath: which('chromium'), args });
  t.after(() => browser.close());
  return under(3, ' MB', async () => {
    const proxy = await startCountingProxy(t, ours);
    const page = await browser.newPage({ viewport: { width: 360, height: 740 } });
    await page.goto(`${proxy.url}/browse/album/?view=grid`);
    await page.waitForFunction(areTilesInViewPictured, null, { timeout: 120_000 });
    await page.waitForLoadState('networkidle');
    await page.close();
    return proxy.bytes / 1e6;
  });
}

/** Runs in the page. */
function areTilesInViewPictured() {
  return [...document.querySelectorAll('tbody tr')]
    .filter((row) => row.getBoundingClientRect().top < innerHeight)
    .every((row) => row.matches('.pictured'));
}

/** One photo of 12 megapixels in both formats. Its tile is made anew each time. */
async function heicTile(t) {
  assert.ok(which('heif-enc'), 'This row needs: apt-get install libheif-examples');
  const [photo] = await photos(1);
  const files = { 'a.heic': await makeHeicOf(photo), 'a.jpg': fs.readFileSync(photo.disk) };
  const ours = await startOurs(t, { root: makeFolder(files) });
  const ROUNDS = 10;
  const millisecondsFor = (name) => async () => {
    const picture = { disk: ours.path(name), path: `/${name}` };
    const seconds = await secondsOf(async () => {
      for (let round = 0; round < ROUNDS; round++) await getColdThumbnails(ours, [picture]);
    });
    return (1000 * seconds) / ROUNDS;
  };
  return ratio('≤', 1, 'ms', millisecondsFor('a.heic'), millisecondsFor('a.jpg'));
}
