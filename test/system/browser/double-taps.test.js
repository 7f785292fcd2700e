// A double tap, or a key that is pressed twice, acts once.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  BROWSER,
  button,
  chooseFromEntryMenu,
  heading,
  link,
  PHONE,
  press,
  visit,
} from '../../support/browser.js';
import { inOneMoment, takeBreath, tapTwice } from '../../support/browser-haste.js';
import {
  barButton,
  emptyFiles,
  readSharedAddress,
  select,
  waitForToast,
} from '../../support/browser-listing.js';
import { untilViewerShows } from '../../support/browser-viewer.js';
import { MANAGE, start, visible } from '../../support/server.js';
import { listLinks, makeLink } from '../../support/sharing.js';

for (const key of ['Enter', 'Space']) {
  test(`${key} twice on Delete or Move is not an Undo, which is one Tab on`, BROWSER, async (t) => {
    const server = await start(t, { files: { ...emptyFiles('ab'), 'to/': '' }, args: MANAGE });
    const page = await visit(t, server, '/browse/');
    const pressTwice = async (locator, toast) => {
      await locator.press(key);
      await waitForToast(page, toast);
      await press(page, key);
      await takeBreath();
      await press(page, key);
      await takeBreath();
      await waitForToast(page, toast);
    };
    await select(page, 'a');
    await pressTwice(barButton(page, 'Delete'), 'Deleted 1 item');
    await chooseFromEntryMenu(page, 'b', 'Move');
    await page.locator('#ask-text').fill('to');
    await pressTwice(page.locator('#ask-go'), 'Moved 1 item to /to');
    assert.deepEqual(visible(server.root), ['to/b']);

    await press(page, 'Tab', key);
    await waitForToast(page, 'Put back /b');
  });
}

test('Enter twice on a mistyped folder does not make it', BROWSER, async (t) => {
  const server = await start(t, { files: emptyFiles('a'), args: MANAGE });
  const page = await visit(t, server, '/browse/');
  await chooseFromEntryMenu(page, 'a', 'Move');
  await inOneMoment(page, async () => {
    await page.keyboard.type('typo\n');
    await page.locator('#ask:not(.busy) #ask-make:focus').waitFor();
    await press(page, 'Enter');
  });
  await takeBreath();
  assert.deepEqual(visible(server.root), ['a']);
});

test('a double tap makes one link, and withdraws one', BROWSER, async (t) => {
  const server = await start(t, { files: emptyFiles('abc'), args: MANAGE });
  const page = await visit(t, server, '/browse/', PHONE);
  await chooseFromEntryMenu(page, 'a', 'Share');
  await tapTwice(button(page, 'Make a link'), 0);
  await readSharedAddress(page);
  assert.equal((await listLinks(server)).length, 1);

  for (const name of 'bc') await makeLink(server, name);
  await page.goto('/links/');
  await tapTwice(button(page, 'Withdraw').first(), 300);
  await waitForToast(page, 'The link is withdrawn');
  await takeBreath();
  assert.equal((await listLinks(server)).length, 2);
});

test('a double tap on Delete takes one entry, and hits nothing behind it', BROWSER, async (t) => {
  const names = Array.from({ length: 20 }, (_, index) => `${index}.txt`);
  const server = await start(t, { files: emptyFiles(names), args: MANAGE });
  const page = await visit(t, server, '/browse/', PHONE);
  const assertLeft = async (count) => {
    await takeBreath();
    await waitForToast(page, 'Deleted 1 item');
    assert.equal(visible(server.root).length, count);
  };

  await button(page, 'Actions for 0.txt').click();
  await tapTwice(button(page.locator('#entry-menu'), 'Delete'));
  await assertLeft(19);
  assert.equal(await page.locator('dialog[open]').count(), 0);

  await button(page, 'Dismiss').click();
  await select(page, '1.txt');
  await tapTwice(barButton(page, 'Delete'), 300);
  await assertLeft(18);

  await link(page, '2.txt').click();
  await tapTwice(page.locator('#viewer-delete'), 300);
  await assertLeft(17);
  await untilViewerShows(page, '3.txt');
  await tapTwice(button(page, 'Next'));
  await untilViewerShows(page, '5.txt');
});

test('a double click on a folder does not open what it holds', BROWSER, async (t) => {
  const page = await visit(
    t,
    await start(t, { files: { 'a/b/c/': '', 'a/c/': '' } }),
    '/browse/a/',
  );
  const { x, y } = await link(page, 'b').boundingBox();
  await page.mouse.click(x + 40, y + 20);
  await heading(page, 'b').waitFor();
  await page.mouse.down({ clickCount: 2 });
  await page.mouse.up({ clickCount: 2 });
  await takeBreath();
  assert.equal(new URL(page.url()).pathname, '/browse/a/b/');
});
