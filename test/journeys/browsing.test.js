// Finding and downloading files: on a phone, without scripts, and while the folder changes.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  downloadBy,
  link,
  PHONE,
  rowNames,
  submitSignIn,
  visit,
} from '../support/browser.js';
import {
  checkbox,
  downloadZip,
  emptyFiles,
  listSelected,
  markedNames,
  openPaged,
  untilListed,
  waitForCount,
} from '../support/browser-listing.js';
import { makeAlbum, makeSmallPhoto } from '../support/browser-photos.js';
import { start } from '../support/server.js';

test(
  'browsing: sorting, local times, search, breadcrumbs, empty and error states',
  BROWSER,
  async (t) => {
    const long = `${'long'.repeat(50)}.txt`;
    const server = await start(t, {
      files: { 'a/b/needle.txt': '', big: '333', [long]: '1', broken: { link: 'x' } },
    });
    fs.utimesSync(server.path('big'), 0, 0);
    const page = await visit(t, server, '/', {
      ...PHONE,
      timezoneId: 'Asia/Tokyo',
      locale: 'en-GB',
    });
    await assertUsable(page);
    await page.getByRole('link', { name: 'Browse files' }).click();
    await page.getByText('1 Jan 1970, 09:00').waitFor();
    await page.getByRole('link', { name: 'Size' }).click();
    await page.waitForURL(/sort=size/);
    assert.deepEqual(await rowNames(page), ['a', 'big', long, 'broken']);
    await assertUsable(page);
    for (const [text, names] of [
      ['nothing', []],
      ['NEEDLE', ['a/b/needle.txt']],
    ]) {
      await page.getByRole('searchbox').fill(text);
      await page.keyboard.press('Enter');
      await page.waitForURL(new RegExp(text));
      assert.deepEqual(await rowNames(page), names);
      await assertUsable(page);
    }
    await page.goto('/browse/a/b/');
    await page.getByLabel('Breadcrumbs').getByRole('link', { name: 'a', exact: true }).click();
    await page.waitForURL('**/browse/a/');
    await page.goto('/browse/gone');
    await assertUsable(page);
  },
);

/** Runs in the page. Names the bars that take a second line, and the parts that leave theirs. */
function findCrampedBars() {
  const problems = [];
  for (const selector of ['header', '.crumbs', '.search', 'thead tr', '#selection']) {
    const bar = document.querySelector(selector);
    if (bar.offsetHeight > 64) problems.push(`${selector} wraps`);
    const isClipped = getComputedStyle(bar).overflowX !== 'visible';
    if (!isClipped && bar.scrollWidth > bar.clientWidth + 1) problems.push(`${selector} overflows`);
  }
  const title = document.querySelector('h1').getBoundingClientRect();
  if (title.left < 0 || title.right > innerWidth)
    problems.push("the folder's name is out of sight");
  if (document.documentElement.scrollWidth > innerWidth) problems.push('the page scrolls sideways');
  return problems;
}

test('on a phone, the first file starts within 200 px and no bar wraps', BROWSER, async (t) => {
  const long = 'A rather long name for a folder';
  const user = 'alexandra.featherstonehaugh';
  const folders = {
    'at the top': '',
    'under a long name': `${long}/`,
    'eight folders deep': `${long}/`.repeat(8),
  };
  const files = Object.fromEntries(
    Object.values(folders).map((path) => [`${path}${long}.txt`, '']),
  );
  const server = await start(t, { files, args: ['--allow=none', `--user=${user}:secret`] });
  const page = await visit(t, server, '/browse/', PHONE);
  await submitSignIn(page, `${user}:secret`);
  await button(page, 'Menu').waitFor();

  for (const [where, path] of Object.entries(folders)) {
    await t.test(where, async () => {
      await page.goto(`/browse/${path}`);
      const { y } = await page.locator('tbody tr').first().boundingBox();
      assert.ok(y <= 200, `the first entry starts at ${y} px`);
      await page.getByLabel(`Select ${long}.txt`).check();
      assert.deepEqual(await page.evaluate(findCrampedBars), []);
    });
  }
});

test(
  'changes through this server, another and the disk show, and new entries are marked',
  BROWSER,
  async (t) => {
    const server = await start(t, { files: { 'old.txt': 'a', 'gone.txt': '' } });
    const other = await start(t, { root: server.root });
    const page = await visit(t, server, '/browse/');

    await server.put('/browse/ours.txt', 'a');
    await untilListed(page, 'ours.txt');
    await other.put('/browse/theirs.txt', 'a');
    await untilListed(page, 'theirs.txt');
    fs.rmSync(server.path('gone.txt'));
    await link(page, 'gone.txt').waitFor({ state: 'detached' });
    fs.appendFileSync(server.path('old.txt'), 'x'.repeat(41));
    await page.getByRole('cell', { name: '42 B' }).waitFor();

    assert.deepEqual(await markedNames(page), ['ours.txt', 'theirs.txt']);
    await assertUsable(page);
    await page.setViewportSize(PHONE.viewport);
    await assertUsable(page);
    await link(page, 'Show as grid').click();
    await link(page, 'Show as list').waitFor();
    assert.deepEqual(await markedNames(page), []);
    await server.put('/browse/tile.txt', 'a');
    await untilListed(page, 'tile.txt');
    assert.deepEqual(await markedNames(page), ['tile.txt']);
    await assertUsable(page);
  },
);

test(
  'a selection lasts through pages and orders, and ends in another folder',
  BROWSER,
  async (t) => {
    const { page } = await openPaged(t, emptyFiles(['0/a', 'a', 'b', 'c']));
    const master = checkbox(page, 'all');
    await checkbox(page, 'a').check();
    await link(page, 'Next').click();
    await checkbox(page, 'b').check();
    await checkbox(page, 'c').check();
    await waitForCount(page, 3);
    assert.equal(await master.evaluate((box) => box.indeterminate), true);
    await page.getByRole('link', { name: /^Name/ }).click();
    await page.waitForURL(/order=desc/);
    assert.deepEqual(await listSelected(page), ['c']);
    assert.deepEqual(await downloadZip(page), ['a', 'b', 'c']);

    await link(page, '0').click();
    await page.waitForURL('**/0/');
    assert.deepEqual(await listSelected(page), []);
    assert.equal(await page.locator('#selection').isVisible(), false);
  },
);

test('one selected file downloads as itself, with scripts on or off', BROWSER, async (t) => {
  const server = await start(t, { files: { 'é & b.txt': 'itself', other: '' } });
  for (const javaScriptEnabled of [true, false]) {
    const page = await visit(t, server, '/browse/', { javaScriptEnabled });
    await page.getByLabel('Select é & b.txt').check();
    const saved = await downloadBy(page, () => button(page, 'Download').click());
    assert.deepEqual(saved, ['é & b.txt', 'itself']);
  }
});

test(
  'with scripts off, the grid shows thumbnails that lead to the originals',
  BROWSER,
  async (t) => {
    const server = await start(t, { root: makeAlbum(await makeSmallPhoto(), 3) });
    const page = await visit(t, server, '/browse/album/', { ...PHONE, javaScriptEnabled: false });
    const widths = await page
      .locator('.grid img')
      .evaluateAll((images) => images.map(({ naturalWidth }) => naturalWidth));
    assert.deepEqual(widths, [400, 400, 400]);
    await link(page, '002.jpg').click();
    await page.waitForURL('**/browse/album/002.jpg');
  },
);
