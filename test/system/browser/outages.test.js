// What the page does and says when the connection is lost, or a sign-in or a link has ended.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  endSignIn,
  file,
  heading,
  link,
  openFolder,
  PHONE,
  rowNames,
  submitSignIn,
  visit,
  waitForSummary,
} from '../../support/browser.js';
import { controlNetwork, takeBreath, visitSignedIn } from '../../support/browser-haste.js';
import {
  answerDialog,
  chooseForSelection,
  holdRequests,
  numberedFiles,
  SVG,
  waitForToast,
} from '../../support/browser-listing.js';
import { makeSmallPhoto } from '../../support/browser-photos.js';
import { areaOf, beginEditing, startWithEdit, untilToast } from '../../support/browser-viewer.js';
import { MANAGE, start, visible } from '../../support/server.js';

const startSecret = (t) =>
  start(t, {
    files: { 'secret.txt': 'The code is 1234' },
    args: ['--allow=none', '--user=ada:secret'],
  });
const showsSecret = async (page) =>
  /1234|secret\.txt/.test((await page.locator('body').innerText()) + (await page.title()));

test('after Sign out, neither Back nor another tab shows anything private', BROWSER, async (t) => {
  const page = await visitSignedIn(t, await startSecret(t), '/browse/');
  const [viewing, editing] = [await page.context().newPage(), await page.context().newPage()];
  await viewing.goto('/browse/?q=secret#view=secret.txt');
  await viewing.getByText('1234').waitFor();
  await editing.goto('/browse/');
  await beginEditing(editing, 'secret.txt');
  await areaOf(editing).fill('The code is 12345');

  await page.goto('/browse/secret.txt');
  await page.goto('/links/');
  await button(page, 'Sign out').click();
  for (const tab of [page, viewing]) await heading(tab.locator('main'), 'Sign in').waitFor();
  await heading(editing, 'Sign in').waitFor();
  assert.doesNotMatch(await viewing.content(), /1234/);
  await editing.keyboard.press('Escape');
  assert.equal(await showsSecret(editing), false);
  assert.equal(await areaOf(editing).isVisible(), false);
  for (let steps = 0; steps < 3; steps++) {
    await page.goBack();
    await heading(page, 'Sign in').waitFor();
    assert.equal(await showsSecret(page), false, page.url());
  }

  await submitSignIn(editing, 'ada:secret');
  await areaOf(editing).waitFor();
  assert.equal(await areaOf(editing).inputValue(), 'The code is 12345');
});

test(
  'the viewer says that its sign-in has ended, and goes on after the next',
  BROWSER,
  async (t) => {
    const server = await startSecret(t);
    const page = await visitSignedIn(t, server, '/browse/', PHONE);
    await link(page, 'secret.txt').click();
    await page.getByText('1234').waitFor();
    await endSignIn(server, page);
    await page.getByText('Your sign-in has ended').waitFor();
    assert.equal(await showsSecret(page), false);
    await assertUsable(page);
    await submitSignIn(page, 'ada:secret');
    await page.getByText('1234').waitFor();
  },
);

test('a move of many goes on after a lost answer, and Undo covers all', BROWSER, async (t) => {
  const files = numberedFiles(12, 'in/');
  const server = await start(t, { files, args: MANAGE });
  const page = await visit(t, server, '/browse/in/');
  const network = await controlNetwork(page, server);
  network.cutsAfter = (request) => request.method() === 'MOVE' && request.url().includes('005');
  await page.getByLabel('Select all').check();
  await chooseForSelection(page, 'Move');
  await answerDialog(page, '/');
  await page.locator('#ask').getByText('Waiting for the server').waitFor();
  network.isDown = false;
  await waitForToast(page, 'Moved 12 items to /');
  await button(page, 'Undo').click();
  await waitForToast(page, 'Put back 12 items');
  assert.deepEqual(visible(server.root), Object.keys(files));
});

test('a link or Back during an outage leaves the page and its upload alive', BROWSER, async (t) => {
  const server = await start(t, { files: { 'a/b/': '' } });
  const page = await visit(t, server, '/browse/');
  const network = await controlNetwork(page, server);
  await openFolder(page, 'a');
  network.isDown = true;
  await page.setInputFiles('#files', file('sent', 'x'));
  await link(page, 'b').click();
  await waitForToast(page, 'The server cannot be reached');
  await page.goBack();

  network.isDown = false;
  await waitForSummary(page, '1 of 1 saved');
  await heading(page, 'Files').waitFor();
  assert.deepEqual([await rowNames(page), server.read('a/sent')], [['a'], 'x']);
  assert.equal(await page.locator('#toast').isVisible(), false);
});

test('a save that is on its way offers no Discard', BROWSER, async (t) => {
  const { server, page } = await startWithEdit(t);
  const held = await holdRequests(page, 'PUT');
  await button(page, 'Save').click();
  await held.untilHeld(1);
  await page.keyboard.press('Escape');
  await page.evaluate(() => history.back());
  await takeBreath();
  assert.deepEqual(await page.getByRole('button', { name: /Cancel|Discard/ }).count(), 0);
  await held.release();
  await untilToast(page, 'Saved “a.txt”');
  assert.equal(server.read('d/a.txt'), 'mine');
});

test('a save with no answer is not called unsaved, and makes one copy', BROWSER, async (t) => {
  const { server, page } = await startWithEdit(t);
  fs.writeFileSync(server.path('d/a.txt'), 'newer');
  const network = await controlNetwork(page, server);
  network.cutsAfter = (request) => request.method() === 'PUT';
  await button(page, 'Save').click();
  await button(page, 'Stop waiting').click();
  await page.locator('#editor-status').getByText('Perhaps not saved').waitFor();

  network.isDown = false;
  await button(page, 'Save').click();
  await untilToast(page, 'saved beside it');
  assert.deepEqual(visible(server.path('d')), ['a (my version).txt', 'a.txt', 'b.txt']);
});

test('after Sign out, Back shows no picture that the viewer had loaded too', BROWSER, async (t) => {
  const files = { 'a.svg': SVG, 'b.jpg': await makeSmallPhoto() };
  const server = await start(t, { files, args: ['--allow=none', '--user=ada:secret'] });
  const page = await visitSignedIn(t, server, '/browse/');
  for (const path of ['a.svg', 'b.jpg?format=screen']) await page.goto(`/browse/${path}`);
  await page.goto('/browse/');
  for (const name of Object.keys(files)) {
    await link(page, name).dispatchEvent('click');
    await page.waitForFunction(
      (alt) => document.querySelector(`img[alt="${alt}"]`)?.naturalWidth,
      name,
    );
  }
  await page.keyboard.press('Escape');
  await page.waitForURL((url) => !url.hash);
  await button(page, 'Sign out').click();
  await heading(page, 'Sign in').waitFor();
  for (let steps = 0; steps < 3; steps++)
    assert.equal((await page.goBack()).status(), 401, page.url());
});

test('a note that is being typed outlasts a Sign out in another tab', BROWSER, async (t) => {
  const page = await visitSignedIn(t, await startSecret(t), '/browse/');
  await button(page, 'New note').click();
  await page.locator('#note-text').fill('milk');
  const other = await page.context().newPage();
  await other.goto('/browse/');
  await button(other, 'Sign out').click();
  await submitSignIn(page.getByRole('dialog', { name: 'Sign in again' }), 'ada:secret');
  await page.locator('#note-text').waitFor();
  assert.equal(await page.locator('#note-text').inputValue(), 'milk');
});

test('an Undo that meets an outage stays on offer', BROWSER, async (t) => {
  const server = await start(t, { files: { 'd/a': 'a' }, args: MANAGE });
  const page = await visit(t, server, '/browse/');
  const network = await controlNetwork(page, server);
  await chooseFromEntryMenu(page, 'd', 'Delete');
  await waitForToast(page, 'Deleted 1 item');
  network.isDown = true;
  await button(page, 'Undo').click();
  await untilToast(page, 'The server cannot be reached');
  network.isDown = false;
  await takeBreath();
  await button(page, 'Undo').click();
  await waitForToast(page, 'Restored /d');
});
