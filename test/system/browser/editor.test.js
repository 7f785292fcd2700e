// Editing a text in the viewer: its bytes, other people's changes, and text that is not saved yet.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  endSignIn,
  link,
  PHONE,
  submitSignIn,
  touch,
  visit,
} from '../../support/browser.js';
import { takeBreath } from '../../support/browser-haste.js';
import { checkbox, holdRequests } from '../../support/browser-listing.js';
import { areaOf, beginEditing, startWithEdit, untilToast } from '../../support/browser-viewer.js';
import { lock } from '../../support/dav.js';
import { MANAGE, MiB, start, until, visible } from '../../support/server.js';

const untilNotice = (page, text) => page.locator('#editor-status').getByText(text).waitFor();
const latin1 = (text) => Buffer.from(text, 'latin1');

async function closeViewer(page) {
  await button(page, 'Close').click();
  await page.waitForURL((url) => !url.hash);
}

async function assertStillEditing(page) {
  await areaOf(page).waitFor();
  assert.equal(await areaOf(page).inputValue(), 'mine');
}

test('only who may replace a file is offered Edit', BROWSER, async (t) => {
  const args = ['--allow=read,upload', '--grant=read,upload,manage:/own'];
  const server = await start(t, { files: { 'a.txt': 'a', 'own/a.txt': 'a' }, args });
  const page = await visit(t, server, '/browse/?q=a.txt');
  await link(page, 'a.txt').click();
  await button(page, 'Copy').waitFor();
  assert.equal(await button(page, 'Edit').count(), 0);
  await button(page, 'Next').click();
  await button(page, 'Edit').waitFor();
});

test('where uploads replace files, whoever may upload can edit', BROWSER, async (t) => {
  const server = await start(t, { files: { 'a.txt': 'old' }, args: ['--on-conflict=overwrite'] });
  const page = await visit(t, server, '/browse/');
  await beginEditing(page, 'a.txt');
  await areaOf(page).fill('mine');
  await button(page, 'Save').click();
  await untilToast(page, 'Saved “a.txt”');
  assert.equal(server.read('a.txt'), 'mine');
});

test('the text area changes no byte but those that were typed', BROWSER, async (t) => {
  const french = 'Le caf\xe9 co\xfbte 3 \x80, d\xe9j\xe0 pay\xe9.\r\nNous \xe9tions contents.';
  const long = 'line\r\n'.repeat(12_000);
  // The bytes before, what is typed at the end, and the bytes that this adds.
  const cases = {
    'source.md': ['\n# Title\n', '😀', '😀'],
    'long.log': [long, 'end', 'end'],
    'french.srt': [latin1(french), '\n€ü', latin1('\r\n\x80\xfc')],
  };
  const files = Object.fromEntries(Object.entries(cases).map(([name, [bytes]]) => [name, bytes]));
  const server = await start(t, { files, args: MANAGE });
  const page = await visit(t, server, '/browse/');
  for (const [name, [before, typed, added]] of Object.entries(cases)) {
    await beginEditing(page, name);
    await page.keyboard.press('Control+End');
    await page.keyboard.insertText(typed);
    await button(page, 'Save').click();
    await untilToast(page, `Saved “${name}”`);
    const expected = Buffer.concat([Buffer.from(before), Buffer.from(added)]);
    assert.deepEqual(fs.readFileSync(server.path(name)), expected, name);
    await closeViewer(page);
  }
});

test('a file that saving would damage is refused, with the reason', BROWSER, async (t) => {
  const large = 'line\n'.repeat(MiB / 4);
  const files = { 'mixed.txt': 'a\r\nb\n', 'grown.txt': 'small', 'large.txt': large };
  const server = await start(t, { files, args: MANAGE });
  const page = await visit(t, server, '/browse/?q=txt');
  fs.writeFileSync(server.path('grown.txt'), large);
  for (const [name, reason] of [
    ['mixed.txt', 'It mixes different kinds of line end'],
    ['grown.txt', 'It is larger than 1 MiB'],
  ]) {
    await link(page, name).click();
    await button(page, 'Edit').click();
    await untilToast(page, `“${name}” cannot be edited here. ${reason}`);
    assert.ok(await areaOf(page).isHidden());
    await closeViewer(page);
  }

  await link(page, 'large.txt').click();
  await button(page, 'Copy this part').waitFor();
  assert.equal(await button(page, 'Edit').count(), 0, 'it is known to be too large');
});

test('a character that the encoding lacks is named, and nothing is saved', BROWSER, async (t) => {
  const bytes = latin1('Schöne Grüße aus München\n');
  const server = await start(t, { files: { 'a.txt': bytes }, args: MANAGE });
  const page = await visit(t, server, '/browse/', PHONE);
  await beginEditing(page, 'a.txt');
  await areaOf(page).fill('one\ntwo 😀');
  await button(page, 'Save').click();
  await untilNotice(page, 'lacks the “😀” in line 2');
  await assertUsable(page);
  assert.deepEqual(fs.readFileSync(server.path('a.txt')), bytes);
});

test('Edit reads the file anew, whatever a proxy says about caching', BROWSER, async (t) => {
  const server = await start(t, { files: { 'a.txt': 'old' }, args: MANAGE });
  const page = await visit(t, server, '/browse/');
  await link(page, 'a.txt').click();
  await page.locator('#stage pre', { hasText: 'old' }).waitFor();
  fs.writeFileSync(server.path('a.txt'), 'new');
  const asked = page.waitForRequest('**/a.txt');
  await button(page, 'Edit').click();
  await areaOf(page).waitFor();
  assert.equal(await areaOf(page).inputValue(), 'new');
  assert.equal((await (await asked).allHeaders())['cache-control'], 'no-cache');
});

test('a change in the very moment of saving is kept too', BROWSER, async (t) => {
  const { server, page } = await startWithEdit(t);
  await page.route('**/a.txt', (route) => {
    if (route.request().method() === 'PUT') fs.writeFileSync(server.path('d/a.txt'), 'newer');
    return route.continue();
  });
  await button(page, 'Save').click();
  await untilToast(page, 'was changed elsewhere');
  assert.deepEqual(
    [server.read('d/a.txt'), server.read('d/a (my version).txt')],
    ['newer', 'mine'],
  );
});

test('a file that was only touched is saved as usual', BROWSER, async (t) => {
  const { server, page } = await startWithEdit(t);
  fs.utimesSync(server.path('d/a.txt'), 1, 1);
  await button(page, 'Save').click();
  await untilToast(page, 'Saved “a.txt”');
  assert.equal(server.read('d/a.txt'), 'mine');
});

test('a text outlasts its file, its folder and a reload, and is saved anew', BROWSER, async (t) => {
  const { server, page } = await startWithEdit(t);
  fs.rmSync(server.path('d/a.txt'));
  await checkbox(page, 'a.txt').waitFor({ state: 'detached' });
  await assertStillEditing(page);

  fs.rmSync(server.path('d'), { recursive: true });
  page.on('dialog', (dialog) => dialog.accept());
  await page.reload();
  await assertStillEditing(page);
  await button(page, 'Save').click();
  await untilToast(page, /was moved or deleted.* saved as a new file/);
  assert.equal(server.read('d/a.txt'), 'mine');
});

test('unsaved text is given up only by Discard', BROWSER, async (t) => {
  const { server, page } = await startWithEdit(t);
  const question = page.locator('#confirm');
  // Chromium tells the page that a dialog has closed only with the next frame.
  const untilAnswered = async () => {
    await question.waitFor({ state: 'hidden' });
    await page.evaluate(() => new Promise(requestAnimationFrame));
  };
  const decline = async () => {
    await takeBreath();
    await button(question, 'Cancel').click();
    await untilAnswered();
    await assertStillEditing(page);
  };

  await t.test('arrows and swipes do not step', async () => {
    await page.keyboard.press('ArrowRight');
    await touch(page, [[300, 300]], [[180, 300]], [[60, 300]]);
    await assertStillEditing(page);
    assert.match(page.url(), /#view=a.txt$/);
  });
  await t.test('Escape asks, however often it is pressed', async () => {
    for (let presses = 0; presses < 3; presses++) {
      await page.keyboard.press('Escape');
      await question.waitFor();
      await page.keyboard.press('Escape');
      await untilAnswered();
    }
    await assertStillEditing(page);
  });
  await t.test("Back asks, and a phone's Back cannot close it", async () => {
    for (let presses = 0; presses < 2; presses++) {
      await page.evaluate(() => history.back());
      await decline();
    }
    await page.locator('#viewer').evaluate((viewer) => viewer.close());
    await assertStillEditing(page);
  });
  await t.test('a reload warns, and brings the text back', async () => {
    const warnings = [];
    page.on('dialog', (dialog) => dialog.accept(void warnings.push(dialog.type())));
    await page.reload();
    await assertStillEditing(page);
    assert.deepEqual(warnings, ['beforeunload']);
  });
  await t.test('Discard ends it permanently', async () => {
    await button(page.locator('#editor'), 'Cancel').click();
    await button(question, 'Discard').click();
    await page.locator('#stage pre', { hasText: 'old' }).waitFor();
    await page.reload();
    await page.locator('#stage pre', { hasText: 'old' }).waitFor();
    assert.equal(server.read('d/a.txt'), 'old');
  });
});

test('a text from before a reload does not replace a newer file', BROWSER, async (t) => {
  const { server, page } = await startWithEdit(t);
  fs.writeFileSync(server.path('d/a.txt'), 'newer');
  page.on('dialog', (dialog) => dialog.accept());
  await page.reload();
  await button(page, 'Save').click();
  await untilToast(page, 'was changed elsewhere');
  assert.deepEqual(
    [server.read('d/a.txt'), server.read('d/a (my version).txt')],
    ['newer', 'mine'],
  );
});

test('a lock keeps the text, and a save whose answer is lost counts', BROWSER, async (t) => {
  const { server, page } = await startWithEdit(t);
  const held = await lock(server, 'd/a.txt');
  await button(page, 'Save').click();
  await untilNotice(page, /^Not saved.*is locked/);
  await assertStillEditing(page);
  await server.send('UNLOCK', '/browse/d/a.txt', { 'lock-token': held.if.slice(1, -1) });

  await page.route('**/a.txt', async (route) => {
    if (route.request().method() !== 'PUT') return route.continue();
    await server.put('/browse/d/a.txt', route.request().postData());
    return route.abort();
  });
  await takeBreath();
  await button(page, 'Save').click();
  await untilToast(page, 'Saved “a.txt”');
  assert.deepEqual(visible(server.root), ['d/a.txt', 'd/b.txt']);
});

test('a text outlasts an ended sign-in, at a reload and at Save', BROWSER, async (t) => {
  const args = ['--allow=none', '--user=ada:secret'];
  const server = await start(t, { files: { 'a.txt': 'old' }, args });
  const page = await visit(t, server, '/browse/');
  await submitSignIn(page, 'ada:secret');
  await page.waitForSelector('html:not(.loading) #listing');
  await beginEditing(page, 'a.txt');
  await areaOf(page).fill('mine');

  await endSignIn(server, page);
  page.on('dialog', (dialog) => dialog.accept());
  await page.reload();
  await submitSignIn(page, 'ada:secret');
  await assertStillEditing(page);

  const held = await holdRequests(page, 'PUT');
  await button(page, 'Save').click();
  await held.untilHeld(1);
  await endSignIn(server, page);
  await held.release();
  await submitSignIn(page.getByRole('dialog', { name: 'Sign in again' }), 'ada:secret');
  await until(() => server.read('a.txt') === 'mine', 'it is saved');
});
