// The listing's room on a phone, and the ways to pick and act on its entries.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  downloadBy,
  PHONE,
  submitSignIn,
  visit,
} from '../support/browser.js';
import { start } from '../support/server.js';

/** Runs in the page. Names the bars that take a second line, and the parts that leave theirs. */
function findCrampedBars() {
  const faults = [];
  for (const selector of ['header', '.crumbs', '.search', 'thead tr', '#selection']) {
    const bar = document.querySelector(selector);
    if (bar.offsetHeight > 64) faults.push(`${selector} wraps`);
    const isClipped = getComputedStyle(bar).overflowX !== 'visible';
    if (!isClipped && bar.scrollWidth > bar.clientWidth + 1) faults.push(`${selector} overflows`);
  }
  const title = document.querySelector('h1').getBoundingClientRect();
  if (title.left < 0 || title.right > innerWidth) faults.push("the folder's name is out of sight");
  if (document.documentElement.scrollWidth > innerWidth) faults.push('the page scrolls sideways');
  return faults;
}

test('on a phone, the first file starts within 200 px and no bar wraps', BROWSER, async (t) => {
  const long = 'A rather long name for a folder';
  const user = 'alexandra.featherstonehaugh';
  const folders = {
    'at the top': '',
    'under a long name': `${long}/`,
    'eight folders deep': `${long}/`.repeat(8),
  };
  const files = Object.fromEntries(
    Object.values(folders).map((path) => [`${path}${long}.txt`, '']),
  );
  const server = await start(t, { files, args: ['--allow=none', `--user=${user}:secret`] });
  const page = await visit(t, server, '/browse/', PHONE);
  await submitSignIn(page, `${user}:secret`);
  await button(page, 'Menu').waitFor();

  for (const [where, path] of Object.entries(folders)) {
    await t.test(where, async () => {
      await page.goto(`/browse/${path}`);
      const { y } = await page.locator('tbody tr').first().boundingBox();
      assert.ok(y <= 200, `the first entry starts at ${y} px`);
      await page.getByLabel(`Select ${long}.txt`).check();
      assert.deepEqual(await page.evaluate(findCrampedBars), []);
    });
  }
});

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

test('one ticked file downloads as itself, with scripts on or off', BROWSER, async (t) => {
  const server = await start(t, { files: { 'é & b.txt': 'itself', other: '' } });
  for (const javaScriptEnabled of [true, false]) {
    const page = await visit(t, server, '/browse/', { javaScriptEnabled });
    await page.getByLabel('Select é & b.txt').check();
    const saved = await downloadBy(page, () => button(page, 'Download').click());
    assert.deepEqual(saved, ['é & b.txt', 'itself']);
  }
});

test('Shift-click ticks or clears a range, in either direction', BROWSER, async (t) => {
  const files = { a: '', b: '', c: '', d: '', e: '', f: '' };
  const page = await visit(t, await start(t, { files }), '/browse/');
  const box = (name) => page.getByLabel(`Select ${name}`, { exact: true });
  const listTicked = () =>
    page.locator('tbody :checked').evaluateAll((boxes) => boxes.map(({ value }) => value));

  await box('b').click();
  await box('e').click({ modifiers: ['Shift'] });
  assert.deepEqual(await listTicked(), ['b', 'c', 'd', 'e']);
  await box('d').click({ modifiers: ['Shift'] });
  assert.deepEqual(await listTicked(), ['b', 'c']);
  assert.equal(await page.locator('#picked').textContent(), '2 selected');
});
