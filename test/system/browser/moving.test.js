// The Move dialog, and Undo for a move or a rename.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  delayNextAnswer,
  PHONE,
  visit,
  WIDTHS,
} from '../../support/browser.js';
import { takeBreath } from '../../support/browser-haste.js';
import {
  answerDialog,
  chooseForSelection,
  numberedFiles,
  select,
  waitForToast,
} from '../../support/browser-listing.js';
import { MANAGE, start, visible } from '../../support/server.js';

const waitForPlace = (page, text) =>
  page.locator('#ask-place').getByText(text, { exact: true }).waitFor();

async function assertInView(locator) {
  const { y, height } = await locator.boundingBox();
  const dialog = await locator.page().locator('dialog[open]').boundingBox();
  const bottom = Math.min(dialog.y + dialog.height, locator.page().viewportSize().height);
  assert.ok(
    y >= 0 && y + height <= bottom,
    `it ends at ${y + height} px, and the view at ${bottom}`,
  );
}

for (const [width, options] of WIDTHS) {
  test(`200 files move to a folder that the dialog makes, on a ${width}`, BROWSER, async (t) => {
    const files = numberedFiles(200);
    const server = await start(t, { files, args: MANAGE });
    const page = await visit(t, server, '/browse/', options);
    await page.getByLabel('Select all').check();
    await chooseForSelection(page, 'Move');
    const listed = await page.locator('#ask-entries li').allTextContents();
    assert.deepEqual(listed, ['000.txt', '001.txt', '002.txt', 'and 197 more']);

    await answerDialog(page, 'Holiday/2026/Rome');
    await waitForPlace(page, 'There is no folder /Holiday/2026/Rome yet.');
    await page.locator('#ask-make:focus').waitFor();
    await assertUsable(page);
    assert.equal(fs.existsSync(server.path('Holiday')), false, 'Enter alone makes no folder');

    await button(page, 'Create and move').click();
    await waitForToast(page, 'Moved 200 items to /Holiday/2026/Rome');
    const moved = Object.keys(files).map((name) => `Holiday/2026/Rome/${name}`);
    assert.deepEqual(visible(server.root), moved);
    await assertUsable(page);

    await page.keyboard.press('Enter'); // The focus is on Undo.
    await waitForToast(page, 'Put back 200 items');
    assert.deepEqual(visible(server.root), [...Object.keys(files), 'Holiday/2026/Rome/']);
  });
}

test('one cause is one line, and the buttons stay in view on a low screen', BROWSER, async (t) => {
  const folders = Object.keys(numberedFiles(30, 'to/folder ')).map((name) => [`${name}/`, '']);
  const files = {
    ...numberedFiles(20, 'in/'),
    ...numberedFiles(20, 'to/'),
    ...Object.fromEntries(folders),
  };
  const server = await start(t, { files, args: MANAGE });
  const page = await visit(t, server, '/browse/in/', {
    ...PHONE,
    viewport: { width: 360, height: 400 },
  });
  await page.getByLabel('Select all').check();
  await chooseForSelection(page, 'Move');
  for (const name of ['↑ Up', 'to']) await button(page.locator('#ask'), name).click();
  await button(page, 'folder 029.txt').waitFor();
  await assertInView(page.locator('#ask-go'));

  await page.locator('#ask-go').click();
  const error = page.locator('#ask-error:not(:empty)');
  assert.equal(await error.textContent(), 'Could not move 000.txt and 19 more: The name is taken');
  await assertInView(error);
  await assertInView(button(page, 'Cancel'));
  assert.equal(server.read('to/000.txt'), 'to/000.txt');
});

test('the dialog offers folders, and says where a typed text leads', BROWSER, async (t) => {
  const folders = ['in/Taxes/2025/', 'in/Both/', 'in/d/', 'in/odd /', 'Both/', 'Top/'];
  const files = { 'in/a.txt': '', ...Object.fromEntries(folders.map((path) => [path, ''])) };
  const page = await visit(t, await start(t, { files, args: MANAGE }), '/browse/in/');
  await chooseFromEntryMenu(page, 'd', 'Move');
  await waitForPlace(page, 'It is in /in now. Choose a folder, or type its name.');
  await button(page, 'Taxes').waitFor();
  const offered = await page.locator('#ask-folders button').allTextContents();
  assert.deepEqual(offered, ['↑ Up', 'Both', 'odd ', 'Taxes']);

  for (const [typed, answer] of [
    ['Taxes', 'It goes to /in/Taxes.'],
    ['/Taxes', 'There is no folder /Taxes yet.'],
    ['d/new', 'A folder cannot go into itself.'],
  ]) {
    await page.locator('#ask-text').fill(typed);
    await waitForPlace(page, answer);
  }
});

test('typing Taxes, with Taxes shown, moves there behind a prefix', BROWSER, async (t) => {
  const files = { 'in/a #1%.txt': 'a', 'in/Taxes/': '', 'Taxes/': '' };
  const server = await start(t, { files, args: [...MANAGE, '--prefix=/files'] });
  const page = await visit(t, { url: new URL(server.url).origin }, '/files/browse/in/');
  await chooseFromEntryMenu(page, 'a #1%.txt', 'Move');
  await page.keyboard.type('Taxes\n');
  await waitForToast(page, 'Moved 1 item to /in/Taxes');
  assert.deepEqual(visible(server.root), ['Taxes/', 'in/Taxes/a #1%.txt']);
});

test('a folder that goes while the dialog is open can be made again', BROWSER, async (t) => {
  const server = await start(t, { files: { a: '', b: '', 'gone/': '' }, args: MANAGE });
  const page = await visit(t, server, '/browse/');
  await select(page, 'a', 'b');
  await chooseForSelection(page, 'Move');
  await button(page, 'gone').waitFor();
  fs.rmdirSync(server.path('gone'));
  await answerDialog(page, 'gone');
  const error = await page.locator('#ask-error:not(:empty)').textContent();
  assert.equal(error, 'Could not move a and 1 more: The folder "gone" does not exist');

  await takeBreath();
  await page.keyboard.press('Enter');
  await button(page, 'Create and move').click();
  await waitForToast(page, 'Moved 2 items to /gone');
});

test('a move of a folder and of what it holds is undone whole', BROWSER, async (t) => {
  const files = { 'x1/x2/x3': '3', 'x1/other': 'o', 'to/': '' };
  const server = await start(t, { files, args: MANAGE });
  const page = await visit(t, server, '/browse/?q=x');
  await page.getByLabel('Select all').check();
  await chooseForSelection(page, 'Move');
  await answerDialog(page, 'to');
  await waitForToast(page, 'Moved 3 items to /to');
  await button(page, 'Undo').click();
  await waitForToast(page, 'Put back 3 items');
  assert.deepEqual(visible(server.root), ['to/', 'x1/other', 'x1/x2/x3']);
});

test('a rename refuses what is no name, drops stray spaces, and is undone', BROWSER, async (t) => {
  const server = await start(t, { files: { 'in/a.txt': 'a' }, args: MANAGE });
  const page = await visit(t, server, '/browse/in/');
  await chooseFromEntryMenu(page, 'a.txt', 'Rename');
  for (const [name, error] of [
    ['..', '".." is not a valid name'],
    [' ', 'Type a name'],
    ['x/y', '"x/y" is not a valid name'],
  ]) {
    await answerDialog(page, name);
    assert.equal(await page.locator('#ask-error:not(:empty)').textContent(), error);
  }

  await answerDialog(page, ' b.txt ');
  await waitForToast(page, 'Renamed to b.txt');
  assert.deepEqual(visible(server.root), ['in/b.txt']);
  await button(page, 'Undo').click();
  await waitForToast(page, 'Put back /in/a.txt');
  assert.deepEqual(visible(server.root), ['in/a.txt']);
});

test('the Move dialog offers the folders of the one it names', BROWSER, async (t) => {
  const files = { 'a/in a/': '', 'b/in b/': '', file: '' };
  const page = await visit(t, await start(t, { files, args: MANAGE }), '/browse/');
  const folders = page.locator('#ask-folders button');
  const choose = (name) => folders.getByText(name, { exact: true }).click();
  await page.getByLabel('Select file').check();
  await page.locator('[data-action=Move]').click();
  await folders.first().waitFor();
  const release = await delayNextAnswer(page, /\/a\/\?format=json/, () => choose('a'));
  await choose('b');
  await folders.getByText('in b').waitFor();
  await release();
  assert.deepEqual(await folders.allTextContents(), ['↑ Up', 'in b']);
});
