// The row on uploading through the page, in Chromium, which inherits core 1.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { makeFolder, PROJECT } from '../support/server.js';
import { which } from '../support/system.js';
import { ratio } from './figures.js';
import { assertHoldsSmallFiles, differentFiles, SMALL } from './files.js';
import { startOurs } from './servers.js';
import { newSubfolder } from './uploads.js';

const RELEASED_COMMIT = 'd83c682';
const COUNT = 2000;

export const pageRows = [['2,000 small files through the page ÷ the release', throughThePage]];

async function throughThePage(t) {
  const released = await startOurs(t, { root: makeFolder(), script: releasedScript() });
  const ours = await startOurs(t, { root: makeFolder() });
  const browser = await startChromium(t);
  const rateOn = (server) => async () => COUNT / (await uploadAll(browser, server));
  // One turn is 8,000 uploads, and takes about a minute.
  return ratio('≥', 2, 'a second', rateOn(ours), rateOn(released), 1);
}

function releasedScript() {
  const path = join(makeFolder(), 'FileServer.ts');
  const show = ['show', `${RELEASED_COMMIT}:FileServer.ts`];
  if (!which('git')) throw new Error('This row needs git, to get the released script');
  let source;
  try {
    source = execFileSync('git', show, { cwd: PROJECT, stdio: 'pipe' });
  } catch {
    throw new Error(`This row needs a git clone that has the released commit, ${RELEASED_COMMIT}`);
  }
  fs.writeFileSync(path, source, { mode: 0o755 });
  return path;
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
