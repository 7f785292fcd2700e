// Editing a text in the viewer: its bytes, other people's changes, and text that is not saved yet.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  link,
  PHONE,
  submitSignIn,
  touch,
  visit,
  WIDTHS,
} from '../support/browser.js';
import { refreshByUpload, untilViewerShows } from '../support/browser-viewer.js';
import { lock } from '../support/dav.js';
import { MANAGE, MiB, start, until, visible } from '../support/server.js';
import { signOut } from '../support/sharing.js';
import { keptPath, listTrash } from '../support/trash.js';

const areaOf = (page) => page.locator('#editor-text');
const untilToast = (page, text) => page.locator('#toast').getByText(text).waitFor();
const untilNotice = (page, text) => page.locator('#editor-status').getByText(text).waitFor();
const latin1 = (text) => Buffer.from(text, 'latin1');
const utf16 = (text) => Buffer.from(text, 'utf16le');

async function beginEditing(page, name) {
  await link(page, name).click();
  await button(page, 'Edit').click();
  await areaOf(page).waitFor();
}

async function closeViewer(page) {
  await button(page, 'Close').click();
  await page.waitForURL((url) => !url.hash);
}

/** `d/a.txt` held "old", and the text area holds "mine". */
async function startWithEdit(t, options = PHONE) {
  const server = await start(t, { files: { 'd/a.txt': 'old', 'd/b.txt': 'b' }, args: MANAGE });
  const page = await visit(t, server, '/browse/d/', options);
  await beginEditing(page, 'a.txt');
  await areaOf(page).fill('mine');
  return { server, page };
}

async function assertStillEditing(page) {
  await areaOf(page).waitFor();
  assert.equal(await areaOf(page).inputValue(), 'mine');
}

for (const [device, options] of WIDTHS) {
  test(`a text is saved on a ${device}, and the old one is in the trash`, BROWSER, async (t) => {
    const { server, page } = await startWithEdit(t, options);
    await assertUsable(page);
    await button(page, 'Save').click();
    await page.locator('#stage pre', { hasText: 'mine' }).waitFor();
    await untilToast(page, 'Saved “a.txt”');
    await assertUsable(page);
    const [old] = await listTrash(server);
    assert.equal(fs.readFileSync(keptPath(server.root, old), 'utf8'), 'old');

    await button(page, 'Edit').click();
    await areaOf(page).fill('again');
    await page.keyboard.press('Control+s');
    await page.locator('#stage pre', { hasText: 'again' }).waitFor();
    assert.deepEqual(visible(server.root), ['d/a.txt', 'd/b.txt']);
  });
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

test('saving changes no byte but those that were typed', BROWSER, async (t) => {
  const french = 'Le caf\xe9 co\xfbte 3 \x80, d\xe9j\xe0 pay\xe9.\r\nNous \xe9tions contents.';
  const japanese = Buffer.from(
    '967b93fa82cc89ef8b6382cd8cdf8ce38e4f8e9e82a982e78142'.repeat(4),
    'hex',
  );
  const xml = '<?xml version="1.0" encoding="ISO-8859-1"?>\n<a/>';
  const long = 'line\r\n'.repeat(12_000);
  // The bytes before, what is typed at the end, and the bytes that this adds.
  const cases = {
    'bom.txt': ['\ufeffa\r\nb', '\né', '\r\né'],
    'mac.txt': ['a\rb\r', 'c\n', 'c\r'],
    'source.md': ['\n# Title\n', '😀', '😀'],
    'empty.txt': ['', 'a\n', 'a\n'],
    'long.log': [long, 'end', 'end'],
    'french.srt': [latin1(french), '\n€ü', latin1('\r\n\x80\xfc')],
    'declared.xml': [xml, 'é', latin1('é')],
    'japanese.txt': [japanese, '日', Buffer.from('93fa', 'hex')],
    'little.sql': [utf16('\ufeffa\r\n'), '😀\n', utf16('😀\r\n')],
    'big.txt': [utf16('\ufeffa\n').swap16(), 'é', utf16('é').swap16()],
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
  const cases = {
    'mixed.txt': ['a\r\nb\n', 'It mixes different kinds of line end'],
    'damaged.txt': [latin1('\xef\xbb\xbfa\xff'), 'Parts of it cannot be read as text'],
    'odd.txt': [latin1('\xff\xfea\0b'), 'Parts of it cannot be read as text'],
    'large.txt': ['line\n'.repeat(MiB / 4), 'It is larger than 1 MiB'],
  };
  const files = Object.fromEntries(Object.entries(cases).map(([name, [bytes]]) => [name, bytes]));
  const page = await visit(t, await start(t, { files, args: MANAGE }), '/browse/');
  for (const [name, [, reason]] of Object.entries(cases)) {
    await link(page, name).click();
    await button(page, 'Edit').click();
    await untilToast(page, `“${name}” cannot be edited here. ${reason}`);
    assert.ok(await areaOf(page).isHidden());
    await closeViewer(page);
  }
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

test('if the file changed meanwhile, both versions are kept', BROWSER, async (t) => {
  const { server, page } = await startWithEdit(t);
  fs.writeFileSync(server.path('d/a.txt'), 'new');
  fs.writeFileSync(server.path('d/a (my version).txt'), 'earlier');
  await button(page, 'Save').click();
  await untilToast(page, /was changed elsewhere.* beside it, as “a \(my version 2\).txt”/);
  await untilViewerShows(page, 'a (my version 2).txt');
  const texts = ['a', 'a (my version)', 'a (my version 2)'].map((n) => server.read(`d/${n}.txt`));
  assert.deepEqual(texts, ['new', 'earlier', 'mine']);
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
  await refreshByUpload(page);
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
  const decline = async () => {
    await button(question, 'Cancel').click();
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
      await question.waitFor({ state: 'hidden' });
      await page.evaluate(() => new Promise(requestAnimationFrame));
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
  await t.test('Discard ends it for good', async () => {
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

test('a lock or a lost answer keeps the text, and Save works afterwards', BROWSER, async (t) => {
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
  await button(page, 'Save').click();
  await untilNotice(page, 'The server cannot be reached');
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
  const endSignIn = async () => {
    const cookies = await page.context().cookies();
    const cookie = cookies.map(({ name, value }) => `${name}=${value}`).join('; ');
    await signOut(server, { cookie });
  };

  await endSignIn();
  page.on('dialog', (dialog) => dialog.accept());
  await page.reload();
  await submitSignIn(page, 'ada:secret');
  await assertStillEditing(page);

  await endSignIn();
  await button(page, 'Save').click();
  await submitSignIn(page.getByRole('dialog', { name: 'Sign in again' }), 'ada:secret');
  await until(() => server.read('a.txt') === 'mine', 'it is saved');
});
