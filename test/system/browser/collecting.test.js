// Collecting files by a link in the page: names, notes, passwords, budgets and taking back.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  file,
  heading,
  link,
  PHONE,
  rowNames,
  visit,
  WIDTHS,
  waitForSummary,
} from '../../support/browser.js';
import { takeBreath, tapTwice } from '../../support/browser-haste.js';
import { readSharedAddress, waitForToast } from '../../support/browser-listing.js';
import { MANAGE, start, visible } from '../../support/server.js';
import { listLinks, makeLinkWith } from '../../support/sharing.js';
import { pathsInTrash } from '../../support/trash.js';

const HOMEWORK = {
  path: 'in',
  right: 'upload',
  askName: true,
  note: 'Essays by Friday',
  quota: '1K',
};

async function startWithLink(t, fields) {
  const server = await start(t, { files: { 'in/': '' }, args: MANAGE });
  return { server, base: (await makeLinkWith(server, fields)).base };
}

const sentPaths = (page) => page.locator('#sent-files b').allTextContents();
const waitForRoom = (page, text) =>
  page.locator('#room').getByText(text, { exact: true }).waitFor();

async function confirmTakingBack(page) {
  await takeBreath();
  await button(page.locator('#confirm'), 'Take back').click();
}

for (const [width, options] of WIDTHS) {
  test(
    `on a ${width}, a guest gives the password and a name, sends, and takes back`,
    BROWSER,
    async (t) => {
      const { server, base } = await startWithLink(t, { ...HOMEWORK, password: 'tiger' });
      const page = await visit(t, server, `${base}/`, options);
      await assertUsable(page);
      await page.locator('[type=password]').fill('tiger');
      await button(page, 'Open').click();
      await page.getByText('Essays by Friday').waitFor();
      await waitForRoom(page, '1 KiB free');

      await page.getByLabel('Your name').fill('???');
      await button(page, 'Upload files').click();
      await page.locator('#sender:invalid:focus').waitFor();
      await page.getByLabel('Your name').fill('../Ada/L.');
      await page.setInputFiles('#files', [
        file('wrong.txt', 'x'.repeat(20)),
        file('right.txt', 'text'),
      ]);
      await waitForSummary(page, '2 of 2 saved');
      await waitForRoom(page, '1000 B free');

      await page.reload();
      assert.deepEqual((await sentPaths(page)).sort(), ['Ada L/right.txt', 'Ada L/wrong.txt']);
      assert.equal(await page.getByLabel('Your name').inputValue(), '../Ada/L.');
      await assertUsable(page);
      await button(page, 'Take back Ada L/wrong.txt').click();
      await confirmTakingBack(page);
      await waitForToast(page, 'Took back wrong.txt');
      assert.deepEqual(await sentPaths(page), ['Ada L/right.txt']);
      assert.deepEqual(visible(server.root), ['in/Ada L/right.txt']);
      assert.deepEqual(await pathsInTrash(server), ['in/Ada L/wrong.txt']);

      await page.setInputFiles('#files', file('long.txt', 'x'.repeat(1024)));
      await page.getByText('long.txt was not sent. It needs 1 KiB').waitFor();
    },
  );
}

test('with no script, a guest does the same', BROWSER, async (t) => {
  const { server, base } = await startWithLink(t, { ...HOMEWORK, password: 'tiger' });
  const page = await visit(t, server, base, { ...PHONE, javaScriptEnabled: false });
  await page.locator('[type=password]').fill('tiger');
  await button(page, 'Open').click();
  await page.getByLabel('Your name').fill('Bob');
  await page.setInputFiles('#files', [
    file('wrong.txt', 'x'.repeat(20)),
    file('right.txt', 'text'),
  ]);
  await button(page, 'Upload').click();
  await page.getByText('Upload successful!').waitFor();
  assert.equal(await page.getByLabel('Your name').inputValue(), 'Bob');
  await waitForRoom(page, '1000 B free');

  await page.reload();
  await button(page, 'Take back Bob/wrong.txt').click();
  await button(page, 'Take back Bob/wrong.txt').waitFor({ state: 'detached' });
  assert.deepEqual(visible(server.root), ['in/Bob/right.txt']);
});

test(
  'a visitor takes a file back from the listing, once, and the other tab follows',
  BROWSER,
  async (t) => {
    const server = await start(t, { files: { 'a.txt': 'theirs' } });
    const page = await visit(t, server, '/browse/');
    const other = await page.context().newPage();
    await other.goto('/');
    await page.bringToFront();
    await page.setInputFiles('#files', file('a.txt', 'mine'));
    await waitForSummary(page, '1 of 1 saved');
    await button(other, 'Take back a (1).txt').waitFor();

    await page.reload();
    await button(page, 'Actions for a.txt').click();
    assert.equal(await button(page.locator('#entry-menu'), 'Take back').isVisible(), false);
    await page.keyboard.press('Escape');
    await chooseFromEntryMenu(page, 'a (1).txt', 'Take back');
    await takeBreath();
    await tapTwice(button(page.locator('#confirm'), 'Take back'));
    await waitForToast(page, 'Took back a (1).txt');
    assert.deepEqual(await rowNames(page), ['a.txt']);
    await other.locator('#sent').waitFor({ state: 'hidden' });
  },
);

test('a file that was taken back elsewhere counts as taken back', BROWSER, async (t) => {
  const server = await start(t);
  const page = await visit(t, server, '/');
  await page.setInputFiles('#files', file('a.txt', 'text'));
  await waitForSummary(page, '1 of 1 saved');
  await page.route('**/receipts/*', async (route) => {
    await server.send('DELETE', new URL(route.request().url()).pathname);
    await route.continue();
  });
  await button(page, 'Take back a.txt').click();
  await confirmTakingBack(page);
  await waitForToast(page, 'Took back a.txt');
  assert.deepEqual(await sentPaths(page), []);
});

test(
  'after a lost request, the dialog never shows a link with other options',
  BROWSER,
  async (t) => {
    const server = await start(t, { files: { 'in/': '' }, args: MANAGE });
    const page = await visit(t, server, '/browse/');
    const loseRequest = async (route) => {
      await makeLinkWith(server, { path: 'in', right: 'read' });
      await route.abort();
    };
    await chooseFromEntryMenu(page, 'in', 'Share');
    await button(page, 'Options').click();
    await page.getByLabel('Note for the guest').fill('Essays');
    await page.route('**/links/', loseRequest, { times: 1 });
    await takeBreath();
    await button(page, 'Make a link').click();
    const address = await readSharedAddress(page);
    assert.match((await server.get(new URL(address).pathname)).text, /Essays/);
  },
);

test('a file that its owner has moved says so, and the list can be cleared', BROWSER, async (t) => {
  const { server, base } = await startWithLink(t, { path: 'in', right: 'upload' });
  const page = await visit(t, server, `${base}/`);
  await page.setInputFiles('#files', file('a.txt', 'text'));
  await waitForSummary(page, '1 of 1 saved');
  await server.send('MOVE', '/browse/in/a.txt', { destination: '/browse/a.txt' });

  await button(page, 'Take back a.txt').click();
  await confirmTakingBack(page);
  await waitForToast(
    page,
    'Could not take back a.txt: It has been changed, moved or deleted since you sent it',
  );
  assert.deepEqual(await page.locator('#sent-files button').count(), 0);
  await button(page, 'Clear list').click();
  await page.locator('#sent').waitFor({ state: 'hidden' });
});

test(
  'the Share dialog makes a link with every option, and forgets them after',
  BROWSER,
  async (t) => {
    const server = await start(t, { files: { 'in/': '' }, args: MANAGE });
    const page = await visit(t, server, '/browse/', { ...PHONE, timezoneId: 'Asia/Tokyo' });
    const dialog = page.locator('#share');
    await chooseFromEntryMenu(page, 'in', 'Share');
    assert.equal(await dialog.locator(':is(input, select, textarea):visible').count(), 2);

    const lastDay = `${new Date().getFullYear() + 2}-03-01`;
    await dialog.locator('#share-right').selectOption('upload');
    await dialog.locator('#share-hours').selectOption({ label: 'until a date' });
    await dialog.getByLabel('Last day').fill('9999-01-01');
    await dialog.locator('#share-date:invalid').waitFor();
    await dialog.getByLabel('Last day').fill(lastDay);
    await button(dialog, 'Options').click();
    await dialog.getByLabel("Ask for the sender's name").check();
    await dialog.getByLabel('Password').fill('tiger');
    await dialog.getByLabel('Note for the guest').fill('Essays');
    await dialog.getByLabel('Limit for all files together').fill('500');
    await assertUsable(page);
    await button(dialog, 'Make a link').click();
    await dialog.locator('#share-quota:invalid:focus').waitFor();
    await dialog.getByLabel('Limit for all files together').fill('500M');
    await takeBreath();
    await button(dialog, 'Make a link').click();
    await readSharedAddress(page);

    const [{ expires, quota, askName, note, hasPassword }] = await listLinks(server);
    assert.deepEqual([quota, askName, note, hasPassword], [500 * 1024 ** 2, true, 'Essays', true]);
    assert.ok(
      Math.abs(Date.parse(expires) - Date.parse(`${lastDay}T23:59:59+09:00`)) < 120_000,
      expires,
    );

    await page.keyboard.press('Escape');
    await chooseFromEntryMenu(page, 'in', 'Share');
    await dialog.locator('#share-hours').selectOption({ label: 'a year' });
    await takeBreath();
    await button(dialog, 'Make a link').click();
    await readSharedAddress(page);
    const { id, url, expires: end, ...plain } = (await listLinks(server))[1];
    assert.deepEqual(plain, { path: 'in', right: 'read' });
    assert.equal(Math.round((Date.parse(end) - Date.now()) / 86_400_000), 365);
  },
);

test(
  "the list of links shows a link's settings, and leads to who sent what",
  BROWSER,
  async (t) => {
    const server = await start(t, { files: { 'in/': '' }, args: MANAGE });
    const { guest } = await makeLinkWith(server, HOMEWORK);
    for (const name of ['Ada', 'Bob']) await guest.upload([['essay', 'text']], `/upload/${name}/`);
    const page = await visit(t, server, '/links/', PHONE);
    assert.match(
      await page.locator('.records').innerText(),
      /asks for names\s+Note: Essays by Friday\s+Received 2 files, 8 B of 1 KiB/,
    );
    await assertUsable(page);

    await link(page, 'Who sent what').click();
    await heading(page, 'in').waitFor();
    await link(page, 'Bob/essay').waitFor();
    assert.deepEqual(await rowNames(page), ['Ada/essay', 'Bob/essay']);
  },
);
