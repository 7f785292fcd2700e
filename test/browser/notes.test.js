// Passing a text from one device to another.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  link,
  PHONE,
  readClipboard,
  visit,
  waitForSummary,
} from '../support/browser.js';
import { start, visible } from '../support/server.js';

test('pasted text is saved as a note, unless it is pasted into a field', BROWSER, async (t) => {
  const server = await start(t, { files: { 'in/': '' } });
  const page = await visit(t, server, '/browse/in/');
  const search = page.getByRole('searchbox');
  await search.fill('Wi-Fi: café');
  for (const key of ['A', 'X', 'V', 'V']) await search.press(`ControlOrMeta+${key}`);
  assert.equal(await search.inputValue(), 'Wi-Fi: caféWi-Fi: café');

  await page.locator('h1').click();
  await page.keyboard.press('ControlOrMeta+V');
  await waitForSummary(page, '1 of 1 saved');
  const [name] = visible(server.root);
  assert.match(name, /^in\/Note [\d .-]+\.txt$/);
  assert.equal(server.read(name), 'Wi-Fi: café');
});

test('New note saves a .txt, and keeps a text that was closed by mistake', BROWSER, async (t) => {
  const server = await start(t);
  const page = await visit(t, server, '/', PHONE);
  const dialog = page.getByRole('dialog', { name: 'New note' });
  await button(page, 'New note').click();
  await dialog.getByLabel('Text').fill('milk\neggs');
  await assertUsable(page);
  await page.keyboard.press('Escape');

  await button(page, 'New note').click();
  await dialog.getByLabel('Name').fill('shopping 1/2');
  await button(dialog, 'Save').click();
  await waitForSummary(page, '1 of 1 saved');
  assert.deepEqual(visible(server.root), ['shopping 1-2.txt']);
  assert.equal(server.read('shopping 1-2.txt'), 'milk\neggs');
});

test('a text preview has Copy, and only its web addresses can be tapped', BROWSER, async (t) => {
  const server = await start(t);
  const own = `http://other.lan:${server.port}/healthz`;
  const text = `See ${own}, (https://other.lan/a_(b)?c=1&d).\nNot ftp://other.lan or javascript:f()`;
  await server.put('/browse/README', text);
  const page = await visit(t, server, '/browse/', PHONE);
  await link(page, 'README').click();
  const preview = page.locator('#stage pre:not(:empty)');
  assert.equal(await preview.textContent(), text);
  const targets = await preview.locator('a').evaluateAll((links) => links.map(({ href }) => href));
  assert.deepEqual(targets, [own, 'https://other.lan/a_(b)?c=1&d']);
  await assertUsable(page);

  await button(page, 'Copy').click();
  assert.equal(await readClipboard(page), text);

  const opened = page.context().waitForEvent('page');
  await link(preview, own).tap();
  await (await opened).waitForURL(own);
});
