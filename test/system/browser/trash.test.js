// What the trash cannot keep, and restoring or permanently deleting what is selected in it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertUsable, BROWSER, button, link, visit, WIDTHS } from '../../support/browser.js';
import { questionOf } from '../../support/browser-haste.js';
import {
  chooseForSelection,
  holdRequests,
  numberedFiles,
  select,
  waitForToast,
} from '../../support/browser-listing.js';
import { MANAGE, start, until, visible } from '../../support/server.js';
import { discard, idFrom, pathsInTrash, slot } from '../../support/trash.js';

const bar = (page) => page.locator('#trash-selection');

/** Files for `makeFolder`: a trash that lists these files from the last to the first. */
function trashOf(files) {
  const slots = Object.entries(files).map(([path, text], n) => slot(idFrom(1, n), path, text));
  return Object.assign({}, ...slots);
}

for (const [width, options] of WIDTHS) {
  test(`200 photos on three pages are restored at once, on a ${width}`, BROWSER, async (t) => {
    const photos = numberedFiles(200, 'Photos/');
    const server = await start(t, {
      files: trashOf(photos),
      args: MANAGE,
      limits: { pageRows: 70 },
    });
    const page = await visit(t, server, '/trash/?page=3', options);
    await page.getByLabel('Select all').check();
    await bar(page).getByText('200 selected').waitFor();
    await assertUsable(page);
    await button(bar(page), 'Restore').click();
    await waitForToast(page, 'Restored 200 items');
    await page.getByText('The trash is empty.').waitFor();
    assert.deepEqual(visible(server.root).map(server.read), Object.keys(photos));
  });
}

test(
  'Shift-click selects a range, which is deleted permanently after a yes',
  BROWSER,
  async (t) => {
    const files = trashOf({ a: '', b: '', c: '', d: '', e: '', f: '' });
    const server = await start(t, { files, args: MANAGE });
    const page = await visit(t, server, '/trash/');
    await select(page, 'b');
    await page.getByLabel('Select e').click({ modifiers: ['Shift'] });
    // A row's own button is for that row, and the refresh after it keeps the other checkboxes.
    await button(page.locator('li', { has: page.getByLabel('Select c') }), 'Restore').click();
    await waitForToast(page, 'Restored /c');

    await button(bar(page), 'Delete for good').click();
    const dialog = page.getByRole('dialog', { name: 'Delete 3 items for good?' });
    await button(dialog, 'Delete for good').click();
    await waitForToast(page, 'Deleted 3 items for good');
    assert.deepEqual(await pathsInTrash(server), ['f', 'a']);
    assert.equal(await bar(page).isVisible(), false);
  },
);

test('"Select all" spares what is deselected, and what is deleted later', BROWSER, async (t) => {
  const files = { ...trashOf({ a: '', b: '', c: '', d: '' }), later: 'x' };
  const server = await start(t, { files, args: MANAGE, limits: { pageRows: 2 } });
  const page = await visit(t, server, '/trash/');
  await page.getByLabel('Select all').check();
  await bar(page).getByText('4 selected').waitFor();
  await page.getByLabel('Select d').uncheck();
  await discard(server, 'later');
  await button(bar(page), 'Delete for good').click();
  await button(page.getByRole('dialog'), 'Delete for good').click();
  await waitForToast(page, 'Deleted 3 items for good');
  assert.deepEqual(await pathsInTrash(server), ['later', 'd']);
});

test(
  'a folder comes back before its contents, and the newest version first',
  BROWSER,
  async (t) => {
    const files = { 'd/early': 'early', 'd/kept': 'kept', 'a.txt': 'first', 'a (1).txt': 'other' };
    const server = await start(t, { files, args: MANAGE });
    for (const path of ['a%20(1).txt', 'd/early', 'd']) await discard(server, path);
    await server.send('MKCOL', '/browse/d');
    await server.put('/browse/d/late', 'late');
    for (const path of ['d/late', 'd']) await discard(server, path);
    for (const text of ['second', 'third']) await server.put('/browse/a.txt', text);
    await discard(server, 'a.txt');

    const page = await visit(t, server, '/trash/');
    await page.getByLabel('Select all').check();
    await page.getByLabel('Select d', { exact: true }).first().uncheck(); // The later, empty one.
    await button(bar(page), 'Restore').click();
    await waitForToast(page, 'Restored 7 items', '2 items got a number, since the name was taken');
    assert.deepEqual(
      Object.fromEntries(visible(server.root).map((path) => [path, server.read(path)])),
      {
        'a.txt': 'third',
        'a (1).txt': 'other',
        'a (2).txt': 'second',
        'a (3).txt': 'first',
        'd/early': 'early',
        'd/kept': 'kept',
        'd/late': 'late',
      },
    );
  },
);

test("Back cancels the trash's question, which another page would belie", BROWSER, async (t) => {
  const server = await start(t, { files: { ...trashOf({ a: '', b: '' }), c: '' }, args: MANAGE });
  const page = await visit(t, server, '/browse/');
  await link(page, 'Trash').click();
  await page.locator('[data-empty]').click();
  await questionOf(page).getByText('Delete 2 items for good?').waitFor();
  await page.goBack();
  await link(page, 'c').waitFor();
  assert.ok(await questionOf(page).isHidden());
  assert.equal((await pathsInTrash(server)).length, 2);
});

test('a restore that was stopped can go on', BROWSER, async (t) => {
  const server = await start(t, { files: trashOf(numberedFiles(8)), args: MANAGE });
  const page = await visit(t, server, '/trash/');
  const held = await holdRequests(page, 'POST');
  await page.getByLabel('Select all').check();
  await button(bar(page), 'Restore').click();
  await button(page, 'Stop').click();
  await held.release();
  await waitForToast(page, 'Restored 3 items', 'Stopped, with 5 left');
  await button(page, 'Try again').click();
  await waitForToast(page, 'Restored 5 items');
  assert.equal(visible(server.root).length, 8);
});

test('the page asks first about an entry that cannot be kept', BROWSER, async (t) => {
  const server = await start(t, { files: { a: 'a', '~$a.docx': 'x' }, args: MANAGE });
  const page = await visit(t, server, '/browse/');
  await select(page, 'all');
  await chooseForSelection(page, 'Delete');
  const dialog = page.getByRole('dialog');
  await dialog.getByText('Delete 1 item for good?').waitFor();
  assert.deepEqual(visible(server.root), ['~$a.docx']);
  await dialog.getByRole('button', { name: 'Delete' }).click();
  await until(() => !visible(server.root).length, 'it is deleted');
});
