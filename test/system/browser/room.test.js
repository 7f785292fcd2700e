// Room in the page: what is free, a pick that cannot fit, the sizes of folders, and expiry.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  dropOnPage,
  file,
  link,
  PHONE,
  visit,
  waitForSummary,
} from '../../support/browser.js';
import { waitForToast } from '../../support/browser-listing.js';
import { PICKED_TIME } from '../../support/page-uploads.js';
import { bytes } from '../../support/room.js';
import {
  leftovers,
  MiB,
  makeFolder,
  mebibytes,
  start,
  until,
  visible,
} from '../../support/server.js';

const waitForRoom = (page, text) =>
  page.locator('#room').getByText(text, { exact: true }).waitFor();

async function openWithQuota(t, quota, { files = { 'q/': '' }, args = [] } = {}) {
  const limits = { listingRoomWaitMs: 20_000 };
  const server = await start(t, { files, args: [`--quota=${quota}:/q`, ...args], limits });
  return { server, page: await visit(t, server, '/browse/q/', PHONE) };
}

test('a pick that cannot fit is refused whole, before a byte of it is sent', BROWSER, async (t) => {
  const { server, page } = await openWithQuota(t, '100', { files: { 'q/old': bytes(40) } });
  await waitForRoom(page, '60 B free · /q holds 40 B of 100 B');
  await page.setInputFiles('#files', [file('a', bytes(35)), file('b', bytes(35))]);
  await waitForSummary(page, '0 of 2 saved, 2 failed');
  assert.equal(
    await page.locator('#queue-remarks').textContent(),
    '2 files were not sent. They need 70 B, and there is room for 60 B. /q holds 40 B of 100 B.',
  );
  assert.deepEqual([visible(server.root), leftovers(server.root)], [['q/old'], []]);
  await assertUsable(page);

  await button(page, 'Retry a').click();
  await waitForRoom(page, '25 B free · /q holds 75 B of 100 B');
  await page.locator('#queue-remarks').waitFor({ state: 'hidden' });
});

test(
  'a large pick is judged by the room of now, not by what the page shows',
  BROWSER,
  async (t) => {
    const server = await start(t, { args: ['--allow=upload', '--quota=5M:/'] });
    const page = await visit(t, server, '/');
    await server.put('/browse/other', mebibytes(2));
    await page.setInputFiles('#files', [file('a', mebibytes(2)), file('b', mebibytes(2))]);
    await page.getByText('They need 4 MiB, and there is room for 3 MiB.').waitFor();
    assert.deepEqual(visible(server.root), ['other']);
  },
);

test('a dropped folder that cannot fit, or is cancelled, leaves no folder', BROWSER, async (t) => {
  const source = makeFolder({ 'large/d/a': mebibytes(4), 'small/d/a': mebibytes(2) });
  const { server, page } = await openWithQuota(t, '3M');
  await dropOnPage(page, [join(source, 'large')]);
  await page.getByText('large/d/a was not sent. It needs 4 MiB').waitFor();

  await page.evaluate(() => {
    const original = fetch;
    window.fetch = (url, options) => {
      if (url.endsWith('format=room')) document.querySelector('#cancel-all').click();
      return original(url, options);
    };
  });
  const answered = page.waitForResponse(/format=room/);
  await dropOnPage(page, [join(source, 'small')]);
  await (await answered).finished();
  await page.setInputFiles('#files', file('last', 'text'));
  await link(page, 'last').waitFor();
  assert.deepEqual(fs.readdirSync(server.path('q')), ['last']);
});

test('the line on the room keeps its place until its figure comes', BROWSER, async (t) => {
  const limits = { listingRoomWaitMs: 0 };
  const files = { 'q/a': 'a', ...Object.fromEntries([...'bcdefgh'].map((n) => [`q/d/${n}/`, ''])) };
  const env = { TEST_DISK_DELAYS: '1' };
  const server = await start(t, { files, args: ['--quota=100:/q'], limits, env });
  const page = await visit(t, server, '/browse/q/', { ...PHONE, javaScriptEnabled: false });
  const findTop = async () => (await page.locator('#listing').boundingBox()).y;
  assert.equal(await page.locator('#room').getAttribute('data-free'), '');
  const before = await findTop();

  await until(
    async () => (await page.reload()).text().then((text) => /99 B free/.test(text)),
    'the count ends',
  );
  assert.equal(await findTop(), before);
});

test('files that are there already, or are saved over, need no room', BROWSER, async (t) => {
  const picked = makeFolder({ same: bytes(80), new: bytes(20) });
  const paths = ['same', 'new'].map((name) => join(picked, name));
  const time = new Date(PICKED_TIME);
  fs.utimesSync(paths[0], time, time);

  const first = await openWithQuota(t, '100', { files: { 'q/same': bytes(80) } });
  fs.utimesSync(first.server.path('q/same'), time, time);
  await first.page.setInputFiles('#files', paths);
  await waitForSummary(first.page, '1 saved, 1 already there');

  const second = await openWithQuota(t, '100', {
    files: { 'q/a': bytes(80) },
    args: ['--on-conflict=overwrite'],
  });
  await second.page.setInputFiles('#files', file('a', 'y'.repeat(90)));
  await waitForSummary(second.page, '1 of 1 saved');
});

test('sizes show on request, for one folder and for all rows', BROWSER, async (t) => {
  const files = {
    'a/1': bytes(10),
    'a/d/2': bytes(20),
    'b/3': Buffer.alloc(2 * MiB),
    'c.txt': 'c',
  };
  const server = await start(t, { files });
  const page = await visit(t, server, '/browse/', PHONE);
  const sizes = () => page.locator('td.size').allTextContents();
  assert.deepEqual(await sizes(), ['', '', '1 B']);

  await chooseFromEntryMenu(page, 'a', 'Show size');
  await waitForToast(page, 'a holds 30 B in 2 files');
  assert.deepEqual(await sizes(), ['30 B · 2 files', '', '1 B']);

  await button(page, 'Folder menu').click();
  await button(page, 'Show sizes').click();
  await waitForToast(page, 'Files holds 2 MiB in 4 files');
  assert.deepEqual(await sizes(), ['30 B · 2 files', '2 MiB · 1 file', '1 B']);
  await assertUsable(page);
});

test('rows and tiles say when they will go', BROWSER, async (t) => {
  const server = await start(t, {
    files: { 'tmp/a.txt': 'a', 'tmp/d/': '' },
    args: ['--expire=7d:/tmp'],
  });
  const page = await visit(t, server, '/browse/tmp/', PHONE);
  assert.match(await page.locator('#room').textContent(), /Files are removed after 7 days$/);
  assert.deepEqual(await page.locator('td.size').allInnerTexts(), ['', '1 B · goes in 7 days']);
  await assertUsable(page);

  await link(page, 'Show as grid').click();
  await page.locator('.grid').waitFor();
  assert.deepEqual(await page.locator('td.size:visible').allInnerTexts(), ['goes in 7 days']);
  await assertUsable(page);
});
