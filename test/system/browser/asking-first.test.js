// The page destroys only what the user saw, and asks before a change has further effects.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  link,
  PHONE,
  visit,
} from '../../support/browser.js';
import { questionOf, takeBreath } from '../../support/browser-haste.js';
import { answerDialog, emptyFiles, select, waitForToast } from '../../support/browser-listing.js';
import { MANAGE, start, visible } from '../../support/server.js';
import { makeLink, statusOfLink } from '../../support/sharing.js';
import { discard, NO_TRASH, pathsInTrash } from '../../support/trash.js';

for (const [pages, pageRows] of [
  ['one page', 10],
  ['two pages', 2],
]) {
  test(`Empty spares what was deleted after the trash's ${pages} showed`, BROWSER, async (t) => {
    const server = await start(t, {
      files: emptyFiles('abcde'),
      args: MANAGE,
      limits: { pageRows },
    });
    for (const name of 'abc') await discard(server, name);
    const page = await visit(t, server, '/trash/');
    await discard(server, 'd');
    await button(page, 'Empty').click();
    await questionOf(page).getByText('Delete 3 items for good?').waitFor();
    await discard(server, 'e');
    await button(questionOf(page), 'Empty').click();
    await waitForToast(page, 'Deleted 3 items for good');
    assert.deepEqual(await pathsInTrash(server), ['e', 'd']);
  });
}

test('a file that is replaced while the question is open is not destroyed', BROWSER, async (t) => {
  const server = await start(t, { files: { a: 'seen' }, args: [...MANAGE, NO_TRASH] });
  const page = await visit(t, server, '/browse/');
  await chooseFromEntryMenu(page, 'a', 'Delete');
  await questionOf(page).waitFor();
  await server.put('/browse/a', 'never seen');
  await button(questionOf(page), 'Delete').click();
  await waitForToast(page, 'Could not delete a: It has changed since you saw it');
  assert.equal(server.read('a'), 'never seen');
});

test('the trash keeps its ticks from page to page, until it is left', BROWSER, async (t) => {
  const server = await start(t, {
    files: emptyFiles('abcd'),
    args: MANAGE,
    limits: { pageRows: 2 },
  });
  for (const name of 'abcd') await discard(server, name);
  const page = await visit(t, server, '/trash/');
  const bar = page.locator('#trash-selection');
  await select(page, 'd');
  await link(page, 'Next').click();
  await select(page, 'a');
  await bar.getByText('2 selected').waitFor();

  await link(page, 'Browse files').click();
  await page.getByText('This folder is empty.').waitFor();
  await page.goBack();
  await select(page, 'b');
  await link(page, 'Previous').click();
  await select(page, 'c');
  await button(bar, 'Restore').click();
  await waitForToast(page, 'Restored 2 items');
  assert.deepEqual(visible(server.root), ['b', 'c']);
});

test('a row shows its link, and nothing ends one without a yes', BROWSER, async (t) => {
  const server = await start(t, { files: { a: '', 'd/inner': '', 'to/': '' }, args: MANAGE });
  const own = await makeLink(server, 'a');
  const page = await visit(t, server, '/browse/', PHONE);
  const inner = await makeLink(server, 'd/inner');
  const question = questionOf(page);
  await page
    .locator('tr', { hasText: 'a' })
    .getByRole('img', { name: 'Shared by a link' })
    .waitFor();
  await assertUsable(page);

  await chooseFromEntryMenu(page, 'd', 'Delete');
  await question.getByText('/d/inner').waitFor();
  await assertUsable(page);
  await button(question, 'Cancel').click();
  await chooseFromEntryMenu(page, 'd', 'Move');
  await answerDialog(page, 'to');
  await button(question, 'Cancel').click();
  await page.keyboard.press('Escape');
  assert.equal(await statusOfLink(server, inner), 200);

  await chooseFromEntryMenu(page, 'a', 'Rename');
  await answerDialog(page, 'b');
  await button(question, 'Rename anyway').click();
  await waitForToast(page, 'Renamed to b');
  assert.equal(await statusOfLink(server, own), 404);
  assert.equal(await page.locator('.shared').count(), 0);
});

test('a folder that is restored after a file of its own can be merged', BROWSER, async (t) => {
  const server = await start(t, { files: { 'Trip/a': 'a', 'Trip/b': 'b' }, args: MANAGE });
  for (const path of ['Trip/a', 'Trip']) await discard(server, path);
  const page = await visit(t, server, '/trash/', PHONE);
  const restore = async (name) => {
    await takeBreath();
    await button(page.locator('li', { has: page.getByLabel(`Select ${name}`) }), 'Restore').click();
  };
  await restore('a');
  await waitForToast(page, 'Restored /Trip/a');
  await server.put('/browse/Trip/b', 'newer');
  await makeLink(server, 'Trip');

  await restore('Trip');
  await questionOf(page).getByText('/Trip, which is shared by a link').waitFor();
  await assertUsable(page);
  await button(questionOf(page), 'Cancel').click();
  await restore('Trip');
  await button(questionOf(page), 'Merge').click();
  await waitForToast(page, 'Restored /Trip', '1 item got a number, since the name was taken');
  assert.deepEqual(visible(server.root).map(server.read), ['a', 'newer', 'b']);

  await discard(server, 'Trip');
  fs.mkdirSync(server.path('Trip'));
  await page.reload();
  await restore('Trip');
  await button(questionOf(page), 'Keep both').click();
  await waitForToast(page, 'Restored /Trip (1)', '1 item got a number, since the name was taken');
});
