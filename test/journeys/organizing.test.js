// Renaming, moving and deleting entries, undoing that, and the trash.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  PHONE,
  press,
  rowNames,
  submitSignIn,
  visit,
} from '../support/browser.js';
import { takeBreath } from '../support/browser-haste.js';
import {
  answerDialog,
  chooseForSelection,
  deleteSelected,
  emptyFiles,
  openPaged,
  select,
  selectAll,
  waitForToast,
  waitForUndo,
  walk,
} from '../support/browser-listing.js';
import { MANAGE, start, visible } from '../support/server.js';
import { discard, NO_TRASH, pathsInTrash } from '../support/trash.js';

const announced = (page, text) => page.locator('#announcer').getByText(text).waitFor();

test('a user signs in, makes a folder, renames, moves and deletes', BROWSER, async (t) => {
  const files = { 'in/a.txt': 'a', 'in/b #1.txt': 'b', 'in/old/c': 'c' };
  const server = await start(t, { files, args: ['--allow=read', '--user=ada:secret', NO_TRASH] });
  const page = await visit(t, server, '/browse/in/', PHONE);
  const dialog = page.locator('#ask');
  const ask = async (verb, ...names) => {
    await select(page, ...names);
    await chooseForSelection(page, verb);
  };
  assert.equal(await page.locator('[data-action^=New], #upload').count(), 0);
  await page.getByRole('link', { name: 'Sign in' }).click();
  await submitSignIn(page, 'ada:secret');
  await button(page, 'Menu').click();
  await page.getByText('Signed in as ada').waitFor();
  await page.keyboard.press('Escape');

  await button(page, 'Folder menu').click();
  await button(page, 'New folder').click();
  await answerDialog(page, 'new é');
  await dialog.waitFor({ state: 'hidden' });
  await ask('Rename', 'a.txt');
  await answerDialog(page, 'b #1.txt');
  await dialog.getByText('"b #1.txt" is taken').waitFor();
  await assertUsable(page);
  await answerDialog(page, '50% ?.txt');
  await dialog.waitFor({ state: 'hidden' });
  assert.deepEqual(await rowNames(page), ['new é', 'old', '50% ?.txt', 'b #1.txt']);

  await ask('Move', '50% ?.txt', 'b #1.txt');
  await dialog.getByRole('button', { name: 'new é' }).click();
  await assertUsable(page);
  await dialog.getByRole('button', { name: 'Move' }).click();
  await dialog.waitFor({ state: 'hidden' });

  await ask('Delete', 'old');
  const question = page.getByRole('dialog', { name: 'Delete 1 item for good?' });
  await question.getByText('old, with everything in it').waitFor();
  await assertUsable(page);
  await page.keyboard.press('Enter'); // The focus is on Cancel.
  assert.equal(server.read('in/old/c'), 'c');
  await ask('Delete');
  await button(question, 'Delete').click();
  await waitForToast(page, 'Deleted 1 item for good');
  assert.deepEqual(visible(server.root), ['in/new é/50% ?.txt', 'in/new é/b #1.txt']);
});

test('Undo replaces nothing, says what stayed, and can be tried again', BROWSER, async (t) => {
  const server = await start(t, { files: { a: 'a', b: 'b', c: 'c', 'to/': '' }, args: MANAGE });
  const page = await visit(t, server, '/browse/');
  await page.getByLabel('Select all').check();
  await chooseForSelection(page, 'Move');
  await answerDialog(page, 'to');
  await waitForToast(
    page,
    'Moved 3 items to /to',
    'Could not move to: A folder cannot go into itself',
  );

  await server.put('/browse/b', 'new file');
  await button(page, 'Undo').click();
  await waitForToast(page, 'Put back 2 items', 'Could not put back b: The name "b" is taken');
  assert.deepEqual(['a', 'b', 'c', 'to/b'].map(server.read), ['a', 'new file', 'c', 'b']);

  fs.rmSync(server.path('b'));
  await takeBreath();
  await button(page, 'Try again').click();
  await waitForToast(page, 'Put back /b');
  assert.equal(server.read('b'), 'b');
});

test('deleting asks nothing, is announced, and is undone by keyboard', BROWSER, async (t) => {
  const server = await start(t, { files: { a: 'a', b: 'b', 'd/c': 'c' }, args: MANAGE });
  const page = await visit(t, server, '/browse/', PHONE);
  await select(page, 'all');
  await chooseForSelection(page, 'Delete');
  await announced(page, 'Deleted 3 items');
  assert.deepEqual([await rowNames(page), visible(server.root)], [[], []]);
  await assertUsable(page);

  assert.equal(await page.evaluate(() => document.activeElement.textContent), 'Undo');
  await page.keyboard.press('Enter');
  await announced(page, 'Restored 3 items');
  assert.deepEqual(await rowNames(page), ['d', 'a', 'b']);
  assert.deepEqual(visible(server.root).map(server.read), ['a', 'b', 'c']);
});

test(
  'Delete takes the focused entry or the selection, and the keys go on nearby',
  BROWSER,
  async (t) => {
    const server = await start(t, { files: emptyFiles('abcde'), args: MANAGE });
    const page = await visit(t, server, '/browse/');
    await press(page, 'ArrowDown', 'ArrowDown', 'Delete');
    await waitForUndo(page, 'Deleted 1 item');
    assert.deepEqual(visible(server.root), [...'acde']);

    await walk(page, [['ArrowDown', 'c']]);
    await press(page, 'ArrowDown', 'Shift+ArrowDown', 'Delete');
    await waitForUndo(page, 'Deleted 2 items');
    assert.deepEqual(visible(server.root), [...'ac']);
    await press(page, 'Enter');
    await page.locator('#toast').getByText('Restored 2 items').waitFor();
    await walk(page, [['ArrowUp', 'c']]);
  },
);

test('Delete takes the entries of all pages, and Undo brings them back', BROWSER, async (t) => {
  const { server, page } = await openPaged(t, emptyFiles('abcde'));
  await selectAll(page, 5);
  await deleteSelected(page, 5);
  assert.deepEqual(visible(server.root), []);
  await button(page, 'Undo').click();
  await page.locator('#toast').getByText('Restored 5 items').waitFor();
  assert.equal(await page.locator('#selection').isVisible(), false);
});

test('the trash page restores, deletes for good and empties', BROWSER, async (t) => {
  const names = ['d/a', 'b', 'c', 'e'];
  const server = await start(t, {
    files: Object.fromEntries(names.map((n) => [n, n])),
    args: MANAGE,
  });
  for (const name of names) await discard(server, name);
  const page = await visit(t, server, '/trash/', PHONE);
  const row = (name) =>
    page.locator('.records li').filter({ has: page.getByText(name, { exact: true }) });
  const confirm = (name) => page.getByRole('dialog').getByRole('button', { name }).click();
  assert.match(await row('a').textContent(), /From \/d · 3 B\s+· deleted by a visitor, .*\d:\d\d/);
  await assertUsable(page);

  await row('a').getByRole('button', { name: 'Restore' }).click();
  await announced(page, 'Restored');
  await row('b').getByRole('button', { name: 'Delete for good' }).click();
  await assertUsable(page);
  await confirm('Delete for good');
  await row('b').waitFor({ state: 'detached' });
  assert.deepEqual(await pathsInTrash(server), ['e', 'c']);

  const plain = await visit(t, server, '/trash/', { javaScriptEnabled: false });
  await plain.getByRole('button', { name: 'Restore' }).first().click();
  await plain.getByText('1 item.').waitFor();

  await page.getByRole('button', { name: 'Empty' }).click();
  await confirm('Empty');
  await page.getByText('The trash is empty.').waitFor();
  assert.deepEqual(visible(server.root), ['d/a', 'e']);
});
