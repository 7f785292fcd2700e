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
import { MANAGE, MiB, start, visible } from '../../support/server.js';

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
  const server = await start(t, { files: { 'd/': '' } });
  const page = await visit(t, server, '/healthz');
  const paths = ['d/a', 'd/b'].map(server.path);
  const downloadSelected = async () => {
    await checkbox(page, 'd').check();
    await barButton(page, 'Download zip').click();
  };

  // Chromium starts a cut download over, which fails too if the whole folder has gone.
  for (const [folder, begin, gone, verdict] of [
    ['d/', () => button(page, 'Download all').click(), paths, 'had to start the zip over'],
    ['', downloadSelected, paths, 'had to start the zip over'],
    ['', () => chooseFromEntryMenu(page, 'd', 'Download'), [server.path('d')], 'is not whole'],
  ]) {
    for (const path of paths) {
      // So large that the zip is still at the first when both go.
      fs.writeFileSync(path, '');
      fs.truncateSync(path, 300 * MiB);
      fs.utimesSync(path, 1, 1);
    }
    await page.goto(`/browse/${folder}`);
    await Promise.all([page.waitForEvent('download'), begin()]);
    for (const path of gone) fs.rmSync(path, { recursive: true });
    const reason = RegExp(`${verdict}.*"(d/)?[ab]" was moved, changed or deleted meanwhile`);
    await page.locator('#toast-text', { hasText: reason }).waitFor();
  }
});
