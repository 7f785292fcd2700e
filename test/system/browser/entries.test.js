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
import { intercept } from '../../support/intercept.js';
import { MANAGE, mebibytes, start, startScript, visible } from '../../support/server.js';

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
    ['', 'team', ['Download', 'Share', 'Show size', 'Copy']],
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

const WAYS_TO_A_ZIP = {
  'Download all': ['d/', (page) => button(page, 'Download all').click()],
  'the selection bar': [
    '',
    async (page) => {
      await checkbox(page, 'd').check();
      await barButton(page, 'Download zip').click();
    },
  ],
  "an entry's menu": ['', (page) => chooseFromEntryMenu(page, 'd', 'Download')],
};

// Chromium starts a cut download over, which fails too if the whole folder has gone.
for (const [way, gone, verdict] of [
  ['Download all', 'd/b.bin', 'had to start the zip over'],
  ['the selection bar', 'd/b.bin', 'had to start the zip over'],
  ["an entry's menu", 'd', 'is not whole'],
]) {
  test(`a zip from ${way} says why it broke off`, BROWSER, async (t) => {
    // The server stops in the middle of the first file.
    const hook = intercept({ before: 'read', path: /a\.bin$/, nth: 4, pause: true });
    const files = { 'd/a.bin': mebibytes(8), 'd/b.bin': 'b' };
    const server = await startScript(t, { files, env: hook.env });
    // New files would be read once more, before the zip begins.
    for (const name of Object.keys(files)) fs.utimesSync(server.path(name), 1, 1);
    const [folder, begin] = WAYS_TO_A_ZIP[way];
    const page = await visit(t, server, `/browse/${folder}`);
    const download = page.waitForEvent('download');
    // However slow the browser is to start over, the page asks only afterwards.
    await page.route(/format=outcome/, async (route) => {
      await (await download).failure();
      await route.continue();
    });

    await Promise.all([download, hook.reached(), begin(page)]);
    fs.rmSync(server.path(gone), { recursive: true });
    hook.resume();
    const reason = RegExp(`${verdict}.*"(d/)?b.bin" was moved, changed or deleted meanwhile`);
    await page.locator('#toast-text', { hasText: reason }).waitFor();
  });
}
