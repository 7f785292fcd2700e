import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertUsable, BROWSER, PHONE, rowNames, visit } from '../support/browser.js';
import { MANAGE, start, until, visible } from '../support/server.js';
import { discard, pathsInTrash } from '../support/trash.js';

const announced = (page, text) => page.locator('#announcer').getByText(text).waitFor();

async function deleteAll(page) {
  await page.getByLabel('Select all').check();
  await page.locator('#selection').getByRole('button', { name: 'Delete' }).click();
}

test('deleting asks nothing, is announced, and is undone by keyboard', BROWSER, async (t) => {
  const server = await start(t, { files: { a: 'a', b: 'b', 'd/c': 'c' }, args: MANAGE });
  const page = await visit(t, server, '/browse/', PHONE);
  await deleteAll(page);
  await announced(page, 'Deleted 3 items');
  assert.deepEqual([await rowNames(page), visible(server.root)], [[], []]);
  await assertUsable(page);

  assert.equal(await page.evaluate(() => document.activeElement.textContent), 'Undo');
  await page.keyboard.press('Enter');
  await announced(page, 'Restored 3 items');
  assert.deepEqual(await rowNames(page), ['d', 'a', 'b']);
  assert.deepEqual(visible(server.root).map(server.read), ['a', 'b', 'c']);
});

test('the page asks first about an entry that cannot be kept', BROWSER, async (t) => {
  const server = await start(t, { files: { a: 'a', '~$a.docx': 'x' }, args: MANAGE });
  const page = await visit(t, server, '/browse/');
  await deleteAll(page);
  const dialog = page.getByRole('dialog');
  await dialog.getByText('Delete 1 item for good?').waitFor();
  assert.deepEqual(visible(server.root), ['~$a.docx']);
  await dialog.getByRole('button', { name: 'Delete' }).click();
  await until(() => !visible(server.root).length, 'it is deleted');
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
