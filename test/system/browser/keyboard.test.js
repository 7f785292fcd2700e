// The keys of the listing.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { assertUsable, BROWSER, button, link, PHONE, press, visit } from '../../support/browser.js';
import {
  checkbox,
  emptyFiles,
  listSelected,
  numbered,
  uploadAndRefresh,
  waitForCount,
  waitForFocus,
  waitForUndo,
  walk,
} from '../../support/browser-listing.js';
import { MANAGE, start, until, visible } from '../../support/server.js';

async function open(t, files, { path = '/browse/', args = MANAGE, limits, device } = {}) {
  const server = await start(t, { files, args, limits });
  return { server, page: await visit(t, server, path, device) };
}

test(
  'arrows, Home and End move between rows, past one that cannot be served',
  BROWSER,
  async (t) => {
    const { page } = await open(t, { ...emptyFiles('acd'), b: { link: 'gone' } });
    await walk(page, [
      ['ArrowDown', 'a'],
      ['ArrowDown', 'c'],
      ['End', 'd'],
      ['ArrowUp', 'c'],
      ['Home', 'a'],
    ]);
    await assertUsable(page);
  },
);

test('in the grid, arrows move in two dimensions', BROWSER, async (t) => {
  const { page } = await open(t, emptyFiles('abcdefg'), {
    path: '/browse/?view=grid',
    device: PHONE,
  });
  await walk(page, [
    ['ArrowRight', 'a'],
    ['ArrowRight', 'b'],
    ['ArrowDown', 'e'],
    ['ArrowDown', 'g'],
    ['ArrowUp', 'd'],
    ['ArrowLeft', 'c'],
  ]);
  await assertUsable(page);
});

test('arrows go on to the next page, and back', BROWSER, async (t) => {
  const { page } = await open(t, emptyFiles('abcd'), { limits: { pageRows: 2 } });
  await walk(page, [
    ['ArrowDown', 'a'],
    ['ArrowDown', 'b'],
    ['ArrowDown', 'c'],
    ['ArrowUp', 'b'],
  ]);
});

test(
  'Space selects, Shift extends and shrinks, Ctrl+A takes all, and Escape none',
  BROWSER,
  async (t) => {
    const { page } = await open(t, emptyFiles('abcde'));
    await press(page, 'ArrowDown', 'Space');
    assert.equal(await page.locator('#announcer').textContent(), 'a is selected. 1 selected');
    await press(page, 'ArrowDown', 'ArrowDown', 'Shift+End');
    assert.deepEqual(await listSelected(page), ['a', 'c', 'd', 'e']);
    await press(page, 'Shift+ArrowUp');
    assert.deepEqual(await listSelected(page), ['a', 'c', 'd']);
    await press(page, 'Space');
    assert.deepEqual(await listSelected(page), ['a', 'c']);
    await press(page, 'ControlOrMeta+a');
    await waitForCount(page, 5);
    await press(page, 'Escape');
    assert.deepEqual(await listSelected(page), []);
  },
);

test('Enter opens an entry, also from its checkbox', BROWSER, async (t) => {
  const { page } = await open(t, emptyFiles(['d/e/f']));
  await press(page, 'ArrowDown', 'Enter');
  await checkbox(page, 'e').press('Enter');
  await page.waitForURL('**/d/e/');
});

test('Delete asks for nothing that is not allowed', BROWSER, async (t) => {
  const { page } = await open(t, emptyFiles(['d/a']), { args: [] });
  const methods = new Set();
  page.on('request', (request) => methods.add(request.method()));
  await press(page, 'ArrowDown', 'Delete', 'Space', 'Delete', 'Enter');
  await page.waitForURL('**/d/');
  assert.equal(methods.has('DELETE'), false);
});

test('a slash goes to the search, and no key acts in a field or a dialog', BROWSER, async (t) => {
  const { server, page } = await open(t, emptyFiles('ab'));
  await press(page, 'ArrowDown', 'Space', '/', 'x', 'Space', '/', 'ArrowDown', 'Delete');
  assert.equal(await page.locator('[type=search]:focus').inputValue(), 'x /');

  await button(page, 'Actions for b').click();
  await press(page, 'Delete', '/', 'ArrowUp', 'ControlOrMeta+a', 'Escape');
  await page.locator('#entry-menu').waitFor({ state: 'hidden' });
  assert.deepEqual([await listSelected(page), visible(server.root)], [['a'], ['a', 'b']]);
});

test('Escape closes an open menu before it ends the selection', BROWSER, async (t) => {
  const { page } = await open(t, emptyFiles('ab'), { device: PHONE });
  await checkbox(page, 'a').check();
  await button(page, 'Folder menu').click();
  await press(page, 'Escape');
  assert.deepEqual(await listSelected(page), ['a']);
  await button(page, 'Clear selection').focus();
  await press(page, 'Escape');
  await waitForFocus(page, 'a');
  assert.deepEqual(await listSelected(page), []);
});

test('the entries are three Tab stops: the checkbox, name and menu of one', BROWSER, async (t) => {
  const { page } = await open(t, emptyFiles('abcde'));
  await press(page, 'ArrowDown', 'ArrowDown', 'Space', 'Shift+Tab', 'Shift+Tab');
  const stops = [];
  for (let count = 0; count < 4; count++) {
    await press(page, 'Tab');
    stops.push(await page.locator(':focus').evaluate((one) => one.ariaLabel ?? one.text.trim()));
  }
  assert.deepEqual(stops, ['Select b', 'b', 'Actions for b', 'Clear selection']);
  await press(page, 'Shift+Tab', 'Space');
  await page.locator('#entry-menu').getByText('b', { exact: true }).waitFor();
});

for (const key of ['ArrowDown', 'Space']) {
  test(`${key} scrolls what stands below the listing`, BROWSER, async (t) => {
    const { page } = await open(t, emptyFiles('ab'));
    await page.evaluate(() => {
      document.querySelector('main').style.paddingBottom = '9000px';
    });
    const scrollPast = async (y) => {
      await press(page, key);
      return page.evaluate((y) => scrollY > y, y);
    };
    await until(() => scrollPast(400), 'the listing has left the window');

    await link(page, 'b').focus();
    await page.evaluate(() => scrollTo(0, 3000));
    await until(() => scrollPast(3100), 'it scrolls while an entry out of sight has the focus');
    assert.deepEqual(await listSelected(page), []);
  });
}

for (const view of ['list', 'grid']) {
  test(`in the ${view}, no bar hides the focused entry`, BROWSER, async (t) => {
    const { page } = await open(t, emptyFiles(numbered(40)), {
      path: `/browse/?view=${view}`,
      device: PHONE,
    });
    await press(page, 'ArrowDown', 'Delete');
    await waitForUndo(page, 'Deleted 1 item');
    await press(page, 'ArrowDown', 'Space');
    const isClear = () => {
      const { top, bottom } = document.activeElement.closest('tr').getBoundingClientRect();
      return top >= 0 && bottom <= document.querySelector('#selection').getBoundingClientRect().top;
    };
    for (const key of [...Array(11).fill('ArrowDown'), 'End', 'Home']) {
      await press(page, key);
      assert.ok(await page.evaluate(isClear), key);
    }
  });
}

test(
  'the focus stays on an entry that changes, and passes on from one that goes',
  BROWSER,
  async (t) => {
    const { server, page } = await open(t, emptyFiles('bcd'));
    await press(page, 'ArrowDown', 'ArrowDown');
    fs.writeFileSync(server.path('c'), 'longer');
    await uploadAndRefresh(page, 'a');
    await waitForFocus(page, 'c');
    for (const name of 'bc') fs.rmSync(server.path(name));
    await uploadAndRefresh(page, 'e');
    await waitForFocus(page, 'd');
  },
);

test('the focus stays on a link to another page when a refresh replaces it', BROWSER, async (t) => {
  const { server, page } = await open(t, emptyFiles('abcd'), { limits: { pageRows: 2 } });
  await link(page, 'Next').focus();
  fs.writeFileSync(server.path('e'), '');
  await page.getByText('Page 1 of 3').waitFor();
  assert.equal(await page.locator(':focus').textContent(), 'Next');
});
