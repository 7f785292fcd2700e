// The rows on uploading through the page, in Chromium, which inherits core 1.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { makeFolder, visible } from '../support/server.js';
import { which } from '../support/system.js';
import { ratio, ratioOfPairs, repeat } from './figures.js';
import { assertHoldsSmallFiles, differentFiles, SMALL, settleDisk } from './files.js';
import { photos } from './photos.js';
import { startOurs } from './servers.js';
import { newSubfolder, putSmallFiles } from './uploads.js';

const COUNT = 2000;
const PHOTO_COUNT = 200;

export const pageRows = [
  ['2,000 small files through the page ÷ our PUTs', throughThePage],
  ['Sending 200 photos again ÷ the first time', sendingAgain],
];

/**
 * Both sides store files of the same names and size on one server. The PUTs come from a client that
 * costs next to nothing, so the ratio shows how much of that pace is left with a browser in front.
 */
async function throughThePage(t) {
  const ours = await startOurs(t, { root: makeFolder() });
  const browser = await startChromium(t);
  const pageRate = async () => COUNT / (await uploadAll(browser, ours));
  const putRate = async () => COUNT / (await putSmallFiles(ours, COUNT)).seconds;
  return ratio('≥', 0.8, 'a second', pageRate, putRate);
}

/** Each turn sends the photos to a new folder, and then picks them again in a new page. */
async function sendingAgain(t) {
  const picked = (await photos(PHOTO_COUNT)).map(({ disk }) => disk);
  const ours = await startOurs(t, { root: makeFolder() });
  const browser = await startChromium(t);
  const pairs = await repeat(async () => {
    const folder = await newSubfolder(ours);
    const send = (summary) => timeUpload(browser, folder, picked, summary);
    const bytesWritten = () =>
      Number(/wchar: (\d+)/.exec(fs.readFileSync(`/proc/${ours.pid}/io`))[1]);
    const first = await send(`${PHOTO_COUNT} of ${PHOTO_COUNT} saved`);
    const before = bytesWritten();
    const again = await send(`0 saved, ${PHOTO_COUNT} already there`);
    assert.ok(bytesWritten() - before < fs.statSync(picked[0]).size, 'no photo has arrived');
    assert.equal(visible(folder.disk).length, PHOTO_COUNT);
    fs.rmSync(folder.disk, { recursive: true });
    settleDisk();
    return [again, first];
  });
  return ratioOfPairs('≤', 0.5, 's', pairs);
}

/** The browser knows one name, files.lan, so the page is on plain HTTP as it is on a LAN. */
export async function startChromium(t) {
  const { chromium } = await import('playwright-core');
  const args = [
    '--host-resolver-rules=MAP files.lan 127.0.0.1, MAP * ~NOTFOUND',
    '--no-proxy-server',
  ];
  const browser = await chromium.launch({ executablePath: which('chromium'), args });
  t.after(() => browser.close());
  return browser;
}

async function uploadAll(browser, server) {
  const { disk, names } = differentFiles(COUNT, SMALL);
  const folder = await newSubfolder(server);
  const picked = names.map((name) => join(disk, name));
  const seconds = await timeUpload(browser, folder, picked, `${COUNT} of ${COUNT} saved`);
  assertHoldsSmallFiles(folder.disk, COUNT);
  return seconds;
}

/** Seconds, on the page's clock, from picking the files until the page shows this summary. */
async function timeUpload(browser, folder, picked, summary) {
  const page = await browser.newPage();
  await page.goto(folder.url.replace('127.0.0.1', 'files.lan'));

  const timeout = 300_000;
  await page.evaluate(notePickTime);
  await page.setInputFiles('#files', picked, { timeout });
  // Each look takes the browser's core from the upload.
  const done = await page.waitForFunction(secondsIfShown, summary, { polling: 50, timeout });
  const seconds = await done.jsonValue();
  await page.close();
  return seconds;
}

// These two run in the page.

function notePickTime() {
  const note = () => performance.mark('picked');
  addEventListener('change', note, { capture: true, once: true });
}

function secondsIfShown(summary) {
  const isShown = document.querySelector('#summary').textContent === summary;
  return isShown && performance.measure('upload', 'picked').duration / 1000;
}
