// Going from folder to folder inside one page, while uploads go on.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  delayNextAnswer,
  file,
  heading,
  link,
  PHONE,
  rowNames,
  visit,
  waitForSummary,
} from '../support/browser.js';
import { draftSize, MiB, makeFolder, start, until, visible } from '../support/server.js';
import { makeVideo, startSlowLink } from '../support/slow-link.js';

async function openFolder(page, name) {
  await link(page, name).click();
  await heading(page, name).waitFor();
}

test('an upload goes on while you browse and go Back, into its own folder', BROWSER, async (t) => {
  const [server, bytes] = [await start(t, { files: { 'a/': '', 'b/': '' } }), makeVideo()];
  const { url, speedUp } = await startSlowLink(t, server.url);
  const page = await visit(t, { url }, '/browse/', PHONE);
  await openFolder(page, 'a');
  await page.setInputFiles('#files', `${makeFolder({ video: bytes })}/video`);
  await until(() => draftSize(server.root) > MiB, 'part of it is in');

  await openFolder(page, 'Files');
  await openFolder(page, 'b');
  await page.setInputFiles('#files', file('small', 'x'));
  await page.goBack();
  await heading(page, 'Files').waitFor();
  await page.locator('#summary').getByText('1 of 2 saved').waitFor();

  speedUp();
  await waitForSummary(page, '2 of 2 saved');
  assert.deepEqual(visible(server.root), ['a/video', 'b/small']);
  assert.ok(fs.readFileSync(server.path('a/video')).equals(bytes));
});

test('finished uploads fold into one line, and do not move the listing', BROWSER, async (t) => {
  const page = await visit(t, await start(t, { files: { a: '' } }), '/browse/', PHONE);
  const before = await link(page, 'a').boundingBox();
  await page.setInputFiles(
    '#files',
    ['b', 'c', 'd', 'e'].map((name) => file(name, name)),
  );
  await waitForSummary(page, '4 of 4 saved');
  await link(page, 'e').waitFor();
  assert.deepEqual(await link(page, 'a').boundingBox(), before);
  const { height } = await page.locator('#queue').boundingBox();
  assert.ok(height < 64, `the panel is ${height} px high`);

  await button(page, 'Show every file').click();
  assert.equal(await page.locator('.job:visible').count(), 4);
  await assertUsable(page);
  await button(page, 'Clear the list').click();
  assert.ok(await page.locator('#queue').isHidden());
});

test('a slow folder does not replace the one that was chosen after it', BROWSER, async (t) => {
  const page = await visit(t, await start(t, { files: { 'a/1': '', 'b/2': '' } }), '/browse/');
  const release = await delayNextAnswer(page, () => link(page, 'a').click());
  await openFolder(page, 'b');
  await release();
  assert.deepEqual(await rowNames(page), ['2']);
});

test('Back and a quick Forward end on the folder that the address names', BROWSER, async (t) => {
  const page = await visit(t, await start(t, { files: { 'a/1': '' } }), '/browse/');
  await openFolder(page, 'a');
  const release = await delayNextAnswer(page, () => page.goBack());
  await page.goForward();
  await release();
  assert.equal(new URL(page.url()).pathname, '/browse/a/');
  assert.deepEqual(await rowNames(page), ['1']);
});
