// The main flows, as one set of steps, in real Firefox and real WebKit.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { plainPicture, startWithPictures } from '../../support/pictures.js';
import { scriptErrorsOf, watchScriptErrors } from '../../support/script-errors.js';
import { makeFolder, visible } from '../../support/server.js';
import { openFirefox, openWebKit } from '../../support/webdriver.js';

const BROWSERS = [
  ['Firefox', openFirefox, needs('Firefox')],
  ['WebKit', openWebKit, needs('WebKit')],
];
const photo = (colour) => plainPicture(2400, 1600, colour).jpeg().toBuffer();
const [RED, GREEN, BLUE] = await Promise.all(['tomato', 'seagreen', 'steelblue'].map(photo));
const STEPS = [signIn, upload, seeThumbnails, viewPictures, goBack, deleteAndUndo, shareByLink];

for (const [name, open, options] of BROWSERS) {
  test(`${name} signs in, uploads, views, deletes, undoes and shares`, options, async (t) => {
    const files = { 'album/a.jpg': RED, 'notes.txt': 'Hello' };
    const server = await startWithPictures(t, { files, args: ['--user', 'ada:secret'] });
    const origin = await watchScriptErrors(t, server);
    const page = await open(t);
    await page.resize(500, 800); // As near to a phone as both browsers go.

    for (const step of STEPS) {
      await step({ page, server, origin });
      assert.equal(await scriptErrorsOf(page), '', `script errors in ${step.name}`);
    }
  });
}

/** The width tells a thumbnail, a screen-size image and the original apart. */
function waitForPictures(page, selector, { count, width }) {
  const areLoaded = (selector, count, width) => {
    const images = [...document.querySelectorAll(selector)];
    return images.filter((one) => one.complete && one.naturalWidth === width).length === count;
  };
  const what = `${selector} has ${count} loaded at ${width} px`;
  return page.waitUntil(what, areLoaded, selector, count, width);
}

async function signIn({ page, origin }) {
  await page.goTo(`${origin}/browse/`);
  await page.type('main [name=name]', 'ada');
  await page.type('main [name=password]', 'secret');
  await page.click('main button.primary');
  await page.waitFor('table.list', 'notes.txt');
}

async function upload({ page, server }) {
  await page.click('a[href="/browse/album/"]');
  await page.waitFor('h1', 'album');
  const folder = makeFolder({ 'b.jpg': GREEN, 'c é.jpg': BLUE });
  await page.type('#files', `${join(folder, 'b.jpg')}\n${join(folder, 'c é.jpg')}`);
  await page.waitFor('.count', '3 items');
  assert.deepEqual(fs.readFileSync(server.path('album/b.jpg')), GREEN);
  assert.deepEqual(fs.readFileSync(server.path('album/c é.jpg')), BLUE);
}

async function seeThumbnails({ page }) {
  // The reload leaves no refresh under way that could replace a tile during a click.
  await page.goTo(await page.evaluate(() => location.href));
  await waitForPictures(page, 'table.grid img', { count: 3, width: 400 });
}

async function viewPictures({ page }) {
  await page.click('a[href="/browse/album/a.jpg"]');
  await page.waitFor('#viewer-count', '1 of 3');
  await waitForPictures(page, '#stage img[alt="a.jpg"]', { count: 1, width: 2000 });
  await page.click('#viewer-next');
  await page.waitFor('#viewer-count', '2 of 3');
  await waitForPictures(page, '#stage img[alt="b.jpg"]', { count: 1, width: 2000 });
  assert.equal(await page.evaluate(() => location.hash), '#view=b.jpg');
}

async function goBack({ page }) {
  await page.back();
  await page.waitUntil('the viewer closes', () => !document.querySelector('#viewer').open);
  const isOnLastSeen = () => document.activeElement.matches('a[href="/browse/album/b.jpg"]');
  await page.waitUntil('the last image seen has the focus', isOnLastSeen);
  assert.equal(await page.evaluate(() => location.pathname + location.hash), '/browse/album/');
}

async function deleteAndUndo({ page, server }) {
  const before = visible(server.root);
  await page.click('input[value="b.jpg"]');
  await page.click('#selection [data-action=Delete]');
  await page.waitFor('#toast', 'Deleted 1 item');
  await page.waitFor('.count', '2 items');
  assert.equal(fs.existsSync(server.path('album/b.jpg')), false);

  await page.click('#undo');
  await page.waitFor('#toast', 'Restored /album/b.jpg');
  await page.waitFor('.count', '3 items');
  assert.deepEqual(visible(server.root), before);
}

async function shareByLink({ page, origin }) {
  await page.click('[aria-label="Folder menu"]');
  await page.click('[data-action="Share folder"]');
  await page.click('#share-form button.primary');
  await page.waitFor('#share-address');
  const address = await page.evaluate(() => document.querySelector('#share-address').value);
  await page.click('#share [aria-label=Close]');

  await page.click('header .opener');
  await page.click('header form button');
  await page.waitFor('main [name=password]');
  await page.goTo(origin + new URL(address).pathname);
  await waitForPictures(page, 'table.grid img', { count: 3, width: 400 });
}
