// The listing's layout on a phone, and the ways to pick and act on its entries.
import assert from 'node:assert/strict';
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
import { checkbox, listSelected } from '../../support/browser-listing.js';
import { start } from '../../support/server.js';

test("each entry's menu has what this visitor may do with it", BROWSER, async (t) => {
  const files = { 'public/a.txt': 'public', 'team/a.txt': 'team', 'inbox/': '' };
  const args = [
    '--grant=read:/public',
    '--grant=read,upload,manage:/team',
    '--grant=upload:/inbox',
  ];
  const page = await visit(t, await start(t, { files, args }), '/healthz', PHONE);
  const menu = page.locator('#entry-menu');

  for (const [path, name, actions] of [
    ['', 'inbox', ['Share']],
    ['', 'team', ['Download', 'Share']],
    ['public/', 'a.txt', ['Download', 'Share']],
    ['?q=a.txt', 'public/a.txt', ['Show in folder', 'Download', 'Share']],
    ['?q=a.txt', 'team/a.txt', ['Show in folder', 'Download', 'Share', 'Rename', 'Move', 'Delete']],
    ['team/', 'a.txt', ['Download', 'Share', 'Rename', 'Move', 'Delete']],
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
