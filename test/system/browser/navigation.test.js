// Going from folder to folder inside one page, while uploads go on.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  delayNextAnswer,
  file,
  link,
  openFolder,
  PHONE,
  rowNames,
  visit,
  waitForSummary,
} from '../../support/browser.js';
import { start, until } from '../../support/server.js';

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
  const release = await delayNextAnswer(page, /\/a\/$/, () => link(page, 'a').click());
  await openFolder(page, 'b');
  await release();
  assert.deepEqual(await rowNames(page), ['2']);
});

test('Back and a quick Forward end on the folder that the address names', BROWSER, async (t) => {
  const page = await visit(t, await start(t, { files: { 'a/1': '' } }), '/browse/');
  await openFolder(page, 'a');
  const release = await delayNextAnswer(page, /\/browse\/\?/, () => page.goBack());
  await page.goForward();
  await release();
  assert.equal(new URL(page.url()).pathname, '/browse/a/');
  assert.deepEqual(await rowNames(page), ['1']);
});

test('a late listing does not replace a newer one', BROWSER, async (t) => {
  const page = await visit(t, await start(t), '/browse/');
  const upload = (name) => page.setInputFiles('#files', file(name, name));
  const release = await delayNextAnswer(page, /page=1/, () => upload('a'));
  await upload('b');
  await until(async () => (await rowNames(page)).length === 2, 'both are listed');
  await release();
  assert.deepEqual(await rowNames(page), ['a', 'b']);
});
