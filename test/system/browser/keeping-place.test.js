// Staying where one was: through other people's changes, Back and Forward, and on a small screen.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  file,
  heading,
  link,
  openFolder,
  PHONE,
  rowNames,
  visit,
} from '../../support/browser.js';
import {
  checkbox,
  emptyFiles,
  holdRequests,
  numbered,
  select,
  waitForToast,
} from '../../support/browser-listing.js';
import { untilViewerShows } from '../../support/browser-viewer.js';
import { MANAGE, start, until } from '../../support/server.js';

const readScroll = (page) => page.evaluate(() => scrollY);
const scrollTo = (page, top) =>
  page.evaluate(
    (top) =>
      new Promise((done) => {
        addEventListener('scroll', () => done(), { once: true });
        window.scrollTo(0, top);
      }),
    top,
  );

test('the grid stays put when somebody removes a file further up', BROWSER, async (t) => {
  const server = await start(t, { files: emptyFiles(numbered(90)) });
  const page = await visit(t, server, '/browse/?view=grid', PHONE);
  await scrollTo(page, 1500);
  for (const name of ['001', '002']) {
    fs.rmSync(server.path(name));
    await checkbox(page, name).waitFor({ state: 'detached' });
    assert.equal(await readScroll(page), 1500);
  }
});

test(
  'Back and Forward show each folder in the order and at the place that it had',
  BROWSER,
  async (t) => {
    const files = { a: '', b: 'large', ...emptyFiles(numbered(60).map((name) => `d/${name}`)) };
    const page = await visit(t, await start(t, { files }), '/browse/');
    await openFolder(page, 'd');
    await link(page, 'Size').click();
    await page.locator('th.size[aria-sort=descending]').waitFor();
    await scrollTo(page, 900);

    await page.goBack();
    await heading(page, 'Files').waitFor();
    assert.deepEqual(await rowNames(page), ['d', 'a', 'b']);
    await page.goForward();
    await page.locator('th.size[aria-sort=descending]').waitFor();
    assert.equal(await readScroll(page), 900);
  },
);

test(
  'Back and Forward after the viewer lead to the folders that were visited',
  BROWSER,
  async (t) => {
    const page = await visit(t, await start(t, { files: { 'd/a.txt': 'a' } }), '/browse/');
    await openFolder(page, 'd');
    await link(page, 'a.txt').click();
    await untilViewerShows(page, 'a.txt');
    await page.goBack();
    await page.goBack();
    await heading(page, 'Files').waitFor();
    await page.goForward();
    await heading(page, 'd').waitFor();
    await page.goForward();
    await page.locator('#stage pre', { hasText: 'a' }).waitFor();
  },
);

test(
  'an upload, a message and a selection leave a phone most of its screen',
  BROWSER,
  async (t) => {
    const server = await start(t, { files: emptyFiles(numbered(30)), args: MANAGE });
    const page = await visit(t, server, '/browse/', PHONE);
    await chooseFromEntryMenu(page, '001', 'Delete');
    await waitForToast(page, 'Deleted 1 item');
    await holdRequests(page, 'PATCH');
    await page.setInputFiles(
      '#files',
      ['x', 'y', 'z'].map((name) => file(name, Buffer.alloc(300_000))),
    );
    await page.locator('#total').waitFor();
    await select(page, '002');

    const { height } = PHONE.viewport;
    const measureCover = async () =>
      1 - (await page.locator('#selection').boundingBox()).y / height;
    await until(async () => (await measureCover()) < 0.22, 'they cover about a fifth');
    await assertUsable(page);
    await button(page, 'Clear selection').click();
    await button(page, 'Cancel all').click();
  },
);

test('a long name and a deep path fit a phone, and every crumb can be read', BROWSER, async (t) => {
  const long = 'Photos-from-the-long-summer-holiday-in-the-south-of-Italy-with-everybody'.repeat(2);
  const names = ['Archive', 'Family', 'Holidays', 'Year 2026', 'Summer', 'Italy', long];
  const args = ['--allow=read', `--grant=upload:/${names.join('/')}`, '--grant=upload:/Archive'];
  const server = await start(t, { files: { [`${names.join('/')}/a`]: '' }, args });
  const page = await visit(t, server, `/browse/${names.join('/')}/`, PHONE);
  await assertUsable(page);
  const isCut = (element) => element.scrollWidth > element.clientWidth;
  assert.equal(await heading(page, long).evaluate(isCut), false);
  const { x, width } = await link(page, 'Italy').boundingBox();
  const edge = (await page.locator('.crumbs').boundingBox()).x;
  assert.ok(x + width - edge >= 40, 'the nearest can be tapped without scrolling');
  for (const name of names.slice(0, -1)) {
    assert.equal(await link(page, name).locator('span').evaluate(isCut), false, name);
  }
  await openFolder(page, 'Archive');

  await page.goto('/');
  await assertUsable(page);
});
