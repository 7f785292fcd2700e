// The listing's layout on a phone, and the ways to pick and act on its entries.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  downloadBy,
  PHONE,
  visit,
} from '../../support/browser.js';
import {
  answerDialog,
  barButton,
  checkbox,
  listSelected,
  waitForToast,
} from '../../support/browser-listing.js';
import { MANAGE, mebibytes, start, visible } from '../../support/server.js';

test("each entry's menu has what this visitor may do with it", BROWSER, async (t) => {
  const files = { 'public/a.txt': 'public', 'team/a.txt': 'team', 'inbox/': '' };
  const args = [
    '--grant=read:/public',
    '--grant=read,upload,manage:/team',
    '--grant=upload:/inbox',
  ];
  const page = await visit(t, await start(t, { files, args }), '/healthz', PHONE);
  const menu = page.locator('#entry-menu');
  const everything = ['Download', 'Share', 'Rename', 'Move', 'Copy', 'Delete'];

  for (const [path, name, actions] of [
    ['', 'inbox', ['Share']],
    ['', 'team', ['Download', 'Share', 'Copy']],
    ['public/', 'a.txt', ['Download', 'Share', 'Copy']],
    ['?q=a.txt', 'public/a.txt', ['Show in folder', 'Download', 'Share', 'Copy']],
    ['?q=a.txt', 'team/a.txt', ['Show in folder', ...everything]],
    ['team/', 'a.txt', everything],
  ]) {
    await page.goto(`/browse/${path}`);
    await button(page, `Actions for ${name}`).click();
    assert.deepEqual(await menu.getByRole('button').allTextContents(), actions, path + name);
  }
  await assertUsable(page);

  await page.keyboard.press('Escape');
  const saved = await downloadBy(page, () => chooseFromEntryMenu(page, 'a.txt', 'Download'));
  assert.deepEqual(saved, ['a.txt', 'team']);
});

test('Shift-click selects or clears a range, in either direction', BROWSER, async (t) => {
  const files = { a: '', b: '', c: '', d: '', e: '', f: '' };
  const page = await visit(t, await start(t, { files }), '/browse/');

  await checkbox(page, 'b').click();
  await checkbox(page, 'e').click({ modifiers: ['Shift'] });
  assert.deepEqual(await listSelected(page), ['b', 'c', 'd', 'e']);
  await checkbox(page, 'd').click({ modifiers: ['Shift'] });
  assert.deepEqual(await listSelected(page), ['b', 'c']);
  assert.equal(await page.locator('#picked').textContent(), '2 selected');
});

test("a Mac's `Icon\\r` can be moved, deleted and restored", BROWSER, async (t) => {
  const server = await start(t, { files: { 'Icon\r': 'x', 'to/': '' }, args: MANAGE });
  const page = await visit(t, server, '/browse/');
  await chooseFromEntryMenu(page, 'Icon', 'Move');
  await answerDialog(page, 'to');
  await waitForToast(page, 'Moved 1 item to /to');
  await page.goto('/browse/to/');
  await chooseFromEntryMenu(page, 'Icon', 'Delete');
  await waitForToast(page, 'Deleted 1 item');
  await page.goto('/trash/');
  await button(page, 'Restore').click();
  await page.getByText('The trash is empty.').waitFor();
  assert.deepEqual(visible(server.root), ['to/Icon\r']);
});

test('each way to a zip says why it broke off', BROWSER, async (t) => {
  const server = await start(t, { files: { 'd/a': mebibytes(1), 'd/z': '' } });
  // So much that the zip is still at it when its last file goes.
  fs.truncateSync(server.path('d/a'), 400 * 1024 * 1024);
  fs.utimesSync(server.path('d/a'), 1, 1);
  const page = await visit(t, server, '/healthz');
  for (const [path, name, begin] of [
    ['', 'z', () => chooseFromEntryMenu(page, 'd', 'Download')],
    ['d/', 'z', () => button(page, 'Download all').click()],
    [
      '',
      'd/z',
      () =>
        checkbox(page, 'd')
          .check()
          .then(() => barButton(page, 'Download zip').click()),
    ],
  ]) {
    fs.writeFileSync(server.path('d/z'), 'z');
    await page.goto(`/browse/${path}`);
    page.once('download', () => fs.rmSync(server.path('d/z')));
    await begin();
    const reason = `"${name}" was moved or deleted meanwhile`;
    await waitForToast(page, 'The zip is not whole. Download it again.', reason);
  }
});
