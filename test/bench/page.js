// The row on uploading through the page, in Chromium, which inherits core 1.
import { join } from 'node:path';
import { makeFolder } from '../support/server.js';
import { which } from '../support/system.js';
import { ratio } from './figures.js';
import { assertHoldsSmallFiles, differentFiles, SMALL } from './files.js';
import { startOurs } from './servers.js';
import { newSubfolder, putSmallFiles } from './uploads.js';

const COUNT = 2000;

export const pageRows = [['2,000 small files through the page ÷ our PUTs', throughThePage]];

/**
 * Both sides store files of the same names and size on one server. The PUTs come from a client that
 * costs next to nothing, so the ratio shows how much of that pace is left with a browser in front.
 */
async function throughThePage(t) {
  const ours = await startOurs(t, { root: makeFolder() });
  const browser = await startChromium(t);
  const pageRate = async () => COUNT / (await uploadAll(browser, ours));
  const putRate = async () => COUNT / (await putSmallFiles(ours, COUNT)).seconds;
  return ratio('≥', 0.4, 'a second', pageRate, putRate);
}

/** The browser knows one name, files.lan, so the page is on plain HTTP as it is on a LAN. */
async function startChromium(t) {
  const { chromium } = await import('playwright-core');
  const args = [
    '--host-resolver-rules=MAP files.lan 127.0.0.1, MAP * ~NOTFOUND',
    '--no-proxy-server',
  ];
  const browser = await chromium.launch({ executablePath: which('chromium'), args });
  t.after(() => browser.close());
  return browser;
}

/** Seconds, on the page's clock, from picking the files until it says that all are saved. */
async function uploadAll(browser, server) {
  const { disk, names } = differentFiles(COUNT, SMALL);
  const folder = await newSubfolder(server);
  const page = await browser.newPage();
  await page.goto(folder.url.replace('127.0.0.1', 'files.lan'));

  await page.evaluate(notePickTime);
  const picked = names.map((name) => join(disk, name));
  await page.setInputFiles('#files', picked, { timeout: 300_000 });
  const done = await page.waitForFunction(secondsIfSaved, null, { polling: 50, timeout: 300_000 });
  const seconds = await done.jsonValue();
  await page.close();

  assertHoldsSmallFiles(folder.disk, COUNT);
  return seconds;
}

// These two run in the page.

function notePickTime() {
  const note = () => performance.mark('picked');
  addEventListener('change', note, { capture: true, once: true });
}

function secondsIfSaved() {
  const isSaved = /2,?000 of 2,?000 saved/.test(document.querySelector('#summary').textContent);
  return isSaved && performance.measure('upload', 'picked').duration / 1000;
}
