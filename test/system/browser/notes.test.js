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
  WIDTHS,
  waitForSummary,
} from '../../support/browser.js';
import { start, until, visible } from '../../support/server.js';

/** Puts a text on the clipboard, by cutting it from the search field. */
async function copy(page, text) {
  const search = page.getByRole('searchbox');
  await search.fill(text);
  for (const key of ['A', 'X']) await search.press(`ControlOrMeta+${key}`);
}

async function pasteOnPage(page) {
  await page.locator('h1').click();
  await page.keyboard.press('ControlOrMeta+V');
}

/** Gives whether the page took the paste. */
function pasteScreenshot(locator, text = '') {
  return locator.evaluate(async (element, text) => {
    const canvas = Object.assign(document.createElement('canvas'), { width: 1600, height: 900 });
    canvas.getContext('2d').fillRect(0, 0, 800, 900);
    const blob = await new Promise((done) => canvas.toBlob(done));
    const clipboardData = new DataTransfer();
    clipboardData.items.add(new File([blob], 'image.png', { type: 'image/png' }));
    clipboardData.setData('text/plain', text);
    const options = { clipboardData, bubbles: true, cancelable: true };
    return !element.dispatchEvent(new ClipboardEvent('paste', options));
  }, text);
}

test('pasted text opens the note dialog, and only Save publishes it', BROWSER, async (t) => {
  const server = await start(t, { files: { 'in/': '' } });
  const page = await visit(t, server, '/browse/in/');
  const dialog = page.getByRole('dialog', { name: 'New note' });
  await copy(page, 'my password');
  await pasteOnPage(page);
  assert.equal(await dialog.getByLabel('Text').inputValue(), 'my password');
  await assertUsable(page);
  await page.keyboard.press('Escape');

  await copy(page, 'Wi-Fi: café');
  await pasteOnPage(page);
  await button(dialog, 'Save').click();
  await waitForSummary(page, '1 of 1 saved');
  const [name, ...others] = visible(server.root);
  assert.match(name, /^in\/Note [\d .-]+\.txt$/);
  assert.deepEqual([server.read(name), others], ['Wi-Fi: café', []]);
});

test('a paste goes below a draft, and Cancel leaves the draft as it was', BROWSER, async (t) => {
  const page = await visit(t, await start(t), '/browse/');
  const dialog = page.getByRole('dialog', { name: 'New note' });
  const readFields = () =>
    Promise.all(['Text', 'Name'].map((label) => dialog.getByLabel(label).inputValue()));
  await copy(page, 'eggs');
  await button(page, 'New note').click();
  await dialog.getByLabel('Text').fill('milk');
  await dialog.getByLabel('Name').fill('shopping');
  await page.keyboard.press('Escape');

  await pasteOnPage(page);
  assert.deepEqual(await readFields(), ['milk\n\neggs', 'shopping']);
  await button(dialog, 'Cancel').click();
  await button(page, 'New note').click();
  assert.deepEqual(await readFields(), ['milk', 'shopping']);
});

test('a paste into a field is left to that field', BROWSER, async (t) => {
  const page = await visit(t, await start(t), '/browse/');
  await copy(page, 'word');
  await page.evaluate(() =>
    document.querySelector('main').append(document.createElement('textarea')),
  );
  for (const field of [page.getByRole('searchbox'), page.locator('main textarea')]) {
    await field.press('ControlOrMeta+V');
    assert.equal(await field.inputValue(), 'word');
    assert.equal(await pasteScreenshot(field), false);
  }
  assert.equal(await page.locator('dialog[open]').count(), 0);
});

for (const [width, options] of WIDTHS) {
  test(`a pasted screenshot is shown, and waits for Upload, on a ${width}`, BROWSER, async (t) => {
    const server = await start(t);
    const page = await visit(t, server, '/browse/', options);
    const dialog = page.getByRole('dialog', { name: 'Upload what you pasted?' });
    await pasteScreenshot(page.locator('h1'));
    await dialog.getByRole('img', { name: 'The pasted picture' }).waitFor();
    await assertUsable(page);
    await button(dialog, 'Cancel').click();

    await pasteScreenshot(page.locator('h1'));
    await page.keyboard.press('Enter');
    await waitForSummary(page, '1 of 1 saved');
    assert.deepEqual(visible(server.root), ['image.png']);
  });
}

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

test(
  'a note that the server refuses stays in the dialog, and keeps its extension',
  BROWSER,
  async (t) => {
    const server = await start(t, {
      files: { 'taken.txt': 'other' },
      args: ['--on-conflict=reject'],
    });
    const page = await visit(t, server, '/browse/');
    const dialog = page.getByRole('dialog', { name: 'New note' });
    const saveAs = async (name) => {
      await dialog.getByLabel('Name').fill(name);
      await button(dialog, 'Save').click();
    };
    await button(page, 'New note').click();
    await dialog.getByLabel('Text').fill('- milk');
    await saveAs('taken');
    await dialog.getByText('Not saved. The name "taken.txt" is taken').waitFor();
    await assertUsable(page);
    const creations = [];
    await page.route('**/tus/', (route) =>
      route.request().headers()['upload-length'] ? creations.push(route) : route.continue(),
    );
    await saveAs('todo.md');
    await until(() => creations.length, 'it is on its way');
    await button(dialog, 'Cancel').waitFor({ state: 'hidden' });
    await creations[0].continue();
    await dialog.waitFor({ state: 'hidden' });
    assert.deepEqual(visible(server.root).map(server.read), ['other', '- milk']);
    assert.equal(server.read('todo.md'), '- milk');
  },
);

test(
  "text that is pasted with a picture is kept too, but not a file's own path",
  BROWSER,
  async (t) => {
    const server = await start(t);
    const page = await visit(t, server, '/browse/');
    const dialog = page.getByRole('dialog', { name: 'Upload what you pasted?' });
    await pasteScreenshot(page.locator('h1'), 'file:///pictures/image.png');
    assert.deepEqual(await dialog.locator('li').allTextContents(), ['image.png']);
    await button(dialog, 'Cancel').click();

    await pasteScreenshot(page.locator('h1'), 'The view from the hut');
    await dialog.getByText('The view from the hut').waitFor();
    await assertUsable(page);
    await button(dialog, 'Upload').click();
    await waitForSummary(page, '2 of 2 saved');
    const [note, picture] = visible(server.root);
    assert.deepEqual([server.read(note), picture], ['The view from the hut', 'image.png']);
  },
);
