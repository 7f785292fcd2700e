// The viewer over a listing that has several pages, and that changes.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  BROWSER,
  button,
  chooseFromEntryMenu,
  link,
  rowNames,
  visit,
} from '../../support/browser.js';
import { uploadAndRefresh } from '../../support/browser-listing.js';
import { makeSmallPhoto } from '../../support/browser-photos.js';
import { untilViewerShows } from '../../support/browser-viewer.js';
import { fillFolder, MANAGE, start, until } from '../../support/server.js';

/** Three pages, and the second has nothing to view. */
const FILES = { 'a.txt': 'a', 'b.txt': 'b', 'c.zip': '', 'd.zip': '', 'e.txt': 'e' };

async function visitPages(t, path = '/browse/', files = FILES) {
  const server = await start(t, { files, args: MANAGE, limits: { pageRows: 2 } });
  return { server, page: await visit(t, server, path) };
}

/** Holds back the requests for a page. Gives a function that lets them through. */
async function holdPage(page, number) {
  const pattern = new RegExp(`order=asc&page=${number}`);
  const held = [];
  await page.route(pattern, (route) => held.push(route));
  return async () => {
    await until(() => held.length > 0, 'the page is asked for');
    const finished = page.waitForEvent('requestfinished', (request) => pattern.test(request.url()));
    await page.unroute(pattern); // This lets them through.
    await finished;
  };
}

async function assertClosedOn(page, name, address) {
  await page.locator('a:focus', { hasText: name }).waitFor();
  await page.waitForURL(address);
  assert.ok(await page.locator('#viewer').isHidden());
  assert.ok((await rowNames(page)).includes(name));
}

test('stepping passes the ends of pages, both ways, and goes round', BROWSER, async (t) => {
  const { page } = await visitPages(t);
  await link(page, 'b.txt').click();
  const entries = await page.evaluate(() => history.length);
  for (const [key, name, count] of [
    ['ArrowRight', 'e.txt', '1 of 1 on page 3 of 3'],
    ['ArrowRight', 'a.txt', '1 of 2 on page 1 of 3'],
    ['ArrowLeft', 'e.txt', '1 of 1 on page 3 of 3'],
    ['ArrowLeft', 'b.txt', '2 of 2 on page 1 of 3'],
  ]) {
    await page.keyboard.press(key);
    await untilViewerShows(page, name, count);
    await page.locator('#stage').getByText(name[0], { exact: true }).waitFor();
  }
  assert.equal(await page.evaluate(() => history.length), entries);
});

test('Back, Forward, a reload and Close all keep to the last page seen', BROWSER, async (t) => {
  const { page } = await visitPages(t);
  await link(page, 'b.txt').click();
  await button(page, 'Next').click();
  await untilViewerShows(page, 'e.txt');
  await page.goBack();
  await assertClosedOn(page, 'e.txt', /page=3$/);

  await page.goForward();
  await button(page, 'Previous').click();
  await untilViewerShows(page, 'b.txt');
  await page.reload();
  await untilViewerShows(page, 'b.txt');
  await button(page, 'Close').click();
  await assertClosedOn(page, 'b.txt', /page=1$/);
});

test('an address opens its file, on whichever page that is by now', BROWSER, async (t) => {
  const { page } = await visitPages(t, '/browse/#view=e.txt');
  await untilViewerShows(page, 'e.txt', '1 of 1 on page 3 of 3');
  await page.keyboard.press('Escape');
  await assertClosedOn(page, 'e.txt', /page=3$/);
});

test('a slow page loses no step, and does not reopen a closed viewer', BROWSER, async (t) => {
  const { page } = await visitPages(t, '/browse/', { a: 'a', b: 'b', c: 'c', d: 'd' });
  await link(page, 'b').click();
  const release = await holdPage(page, 2);
  await page.keyboard.press('ArrowRight');
  await page.keyboard.press('ArrowRight');
  await release();
  await untilViewerShows(page, 'd');

  const releaseFirst = await holdPage(page, 1);
  await page.keyboard.press('ArrowRight');
  await page.keyboard.press('Escape');
  await releaseFirst();
  await assertClosedOn(page, 'd', /page=2$/);
});

test('a page that cannot be loaded is said so, and the viewer stays', BROWSER, async (t) => {
  const { server, page } = await visitPages(t);
  await link(page, 'b.txt').click();
  await server.stop();
  await button(page, 'Next').click();
  await page.locator('#toast').getByText('The server cannot be reached').waitFor();
  await button(page, 'Previous').click();
  await untilViewerShows(page, 'a.txt');
});

test('deleting all of the last page shows the file before, until Undo', BROWSER, async (t) => {
  const { page } = await visitPages(t, '/browse/?page=3');
  await link(page, 'e.txt').click();
  await button(page.locator('#viewer'), 'Delete').click();
  await untilViewerShows(page, 'b.txt', '2 of 2 on page 1 of 2');
  await button(page, 'Undo').click();
  await untilViewerShows(page, 'e.txt', '1 of 1 on page 3 of 3');
  await page.goBack();
  await assertClosedOn(page, 'e.txt', /page=3$/);
});

test('photos that arrive neither move the viewer nor undo its zoom', BROWSER, async (t) => {
  const photo = await makeSmallPhoto();
  const { server, page } = await visitPages(t, '/browse/', { 'x.jpg': photo });
  await link(page, 'x.jpg').click();
  await button(page, 'Zoom').click();
  fillFolder(server.root, Object.fromEntries([1, 2, 3, 4, 5].map((n) => [`${n}.jpg`, photo])));
  await uploadAndRefresh(page, 'zzz.zip');
  await untilViewerShows(page, 'x.jpg', '2 of 2 on page 3 of 4');
  assert.equal(await page.locator('#stage .zoomed').count(), 1);
});

test('Undo is still offered after a file has been opened and closed', BROWSER, async (t) => {
  const { server, page } = await visitPages(t);
  await chooseFromEntryMenu(page, 'a.txt', 'Delete');
  await button(page, 'Undo').waitFor();
  await link(page, 'b.txt').click();
  await button(page, 'Close').click();
  await button(page, 'Undo').click();
  await link(page, 'a.txt').waitFor();
  assert.ok(fs.existsSync(server.path('a.txt')));
});
