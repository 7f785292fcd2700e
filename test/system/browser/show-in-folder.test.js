// From a search's result to its place in its folder.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  PHONE,
  rowNames,
  visit,
} from '../../support/browser.js';
import {
  emptyFiles,
  numbered,
  uploadAndRefresh,
  waitForFocus,
} from '../../support/browser-listing.js';
import { start } from '../../support/server.js';

const NAME = '075 é & #?+%.txt';
const FILES = emptyFiles([...numbered(120), NAME, 'index.html'].map((name) => `a b/${name}`));

for (const [order, device, pageNumber] of [
  ['sort=name&view=list', {}, 2],
  ['sort=size&order=desc&view=grid', PHONE, 1],
]) {
  test(`a result is shown on its page with ${order}, and Back returns`, BROWSER, async (t) => {
    const server = await start(t, { files: FILES, args: ['--index'], limits: { pageRows: 50 } });
    const page = await visit(t, server, `/browse/?q=txt&${order}`, device);
    await button(page, `Actions for a b/${NAME}`).click();
    await assertUsable(page);
    await button(page, 'Show in folder').click();
    await waitForFocus(page, NAME);
    const marked = page.locator('.sought');
    const { y, height } = await marked.boundingBox();
    assert.ok(y >= 0 && y + height <= page.viewportSize().height, `it is at ${y}`);
    await assertUsable(page);

    await uploadAndRefresh(page, '000');
    await page.getByText(`Page ${pageNumber} of 3`).waitFor();
    assert.equal(await marked.locator('a span').textContent(), NAME);

    await page.goBack();
    await button(page, `Actions for a b/${NAME}`).waitFor();
    assert.deepEqual(await rowNames(page), [`a b/${NAME}`]);
  });
}

test('it is offered only for results, whose folders the sender may list', BROWSER, async (t) => {
  const files = emptyFiles(['above/hit/a', 'above/hit too', 'box/hit']);
  const args = ['--grant=read:/above/hit', '--grant=upload:/box'];
  const page = await visit(t, await start(t, { files, args }), '/browse/?q=hit');
  assert.deepEqual(await rowNames(page), ['above/hit']);
  await chooseFromEntryMenu(page, 'above/hit', 'Show in folder');
  await waitForFocus(page, 'hit');
  await button(page, 'Actions for hit').click();
  assert.equal(await button(page, 'Show in folder').isVisible(), false);
});

test('the folder of a result that has gone says so', BROWSER, async (t) => {
  const server = await start(t, { files: emptyFiles(['d/hit', 'd/other']) });
  const page = await visit(t, server, '/browse/?q=hit');
  await button(page, 'Actions for d/hit').click();
  fs.rmSync(server.path('d/hit'));
  await button(page, 'Show in folder').click();
  await page.locator('#toast').getByText('“hit” is no longer here.').waitFor();
  assert.deepEqual(await rowNames(page), ['other']);
});
