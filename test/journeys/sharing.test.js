// Signing in, sharing by a link, and what a guest or a visitor gets.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  downloadBy,
  endSignIn,
  file,
  heading,
  link,
  PHONE,
  readClipboard,
  rowNames,
  startPrivate,
  submitSignIn,
  visit,
  waitForSummary,
} from '../support/browser.js';
import { takeBreath } from '../support/browser-haste.js';
import { readSharedAddress } from '../support/browser-listing.js';
import { draftSize, MANAGE, MiB, makeFolder, start, until, visible } from '../support/server.js';
import { makeLink } from '../support/sharing.js';
import { makeVideo, startSlowLink } from '../support/slow-link.js';

const closeShareDialog = (page) => button(page.locator('#share'), 'Close').click();

test(
  'a wrong password is said so, and the right one leads to the page asked for',
  BROWSER,
  async (t) => {
    const page = await visit(t, await startPrivate(t), '/browse/%C3%A9/', PHONE);
    await submitSignIn(page, 'ada:wrong');
    await page.getByRole('alert').getByText(/wrong/i).waitFor();
    await assertUsable(page);
    await submitSignIn(page, 'ada:secret');
    await link(page, 'a.txt').waitFor();
  },
);

test(
  'a sign-in that ends in mid-upload is said so, and the next one resumes it',
  BROWSER,
  async (t) => {
    const [server, bytes] = [await startPrivate(t), makeVideo()];
    const { url, speedUp } = await startSlowLink(t, server.url);
    const page = await visit(t, { url }, '/browse/', PHONE);
    await submitSignIn(page, 'ada:secret');
    await heading(page, 'Files').waitFor();
    await page.waitForLoadState();
    await page.setInputFiles('#files', `${makeFolder({ video: bytes })}/video`);
    await until(() => draftSize(server.root) > MiB, 'part of it is in');

    await endSignIn(server, page);
    speedUp();
    const dialog = page.getByRole('dialog', { name: 'Sign in again' });
    await dialog.getByText('Your sign-in has ended').waitFor();
    assert.deepEqual(visible(server.root), ['é/a.txt']);
    await assertUsable(page);

    await submitSignIn(dialog, 'ada:wrong');
    await dialog.getByText('Wrong name or password').waitFor();
    const offsets = [];
    page.on('request', (request) => offsets.push(request.headers()['upload-offset']));
    await submitSignIn(dialog, 'ada:secret');
    await waitForSummary(page, '1 of 1 saved');
    assert.ok(!offsets.includes('0'), 'it started over');
    assert.ok(fs.readFileSync(server.path('video')).equals(bytes));
  },
);

test(
  'a user signs in, shares with guests, withdraws the links and signs out',
  BROWSER,
  async (t) => {
    const files = { 'private/report.txt': 'figures', 'private/inbox/earlier.txt': 'x' };
    const server = await start(t, { files, args: ['--allow=none', '--user=ada:secret'] });
    const page = await visit(t, server, '/browse/private/', PHONE);
    await submitSignIn(page, 'ada:secret');
    const guest = await visit(t, server, '/healthz', PHONE);
    const addresses = {};

    await t.test(
      'a link to a file comes with a QR code, and Copy works on plain HTTP',
      async () => {
        await chooseFromEntryMenu(page, 'report.txt', 'Share');
        await assertUsable(page);
        await page.locator('#share-hours').selectOption('an hour');
        await button(page, 'Make a link').click();
        addresses.read = await readSharedAddress(page);
        assert.match(addresses.read, RegExp(`^http://files\\.lan:${server.port}/s/[\\w-]+/$`));
        await page.locator('#share-qr svg').waitFor();
        await assertUsable(page);

        assert.equal(await page.evaluate(() => isSecureContext), false);
        await button(page, 'Copy').click();
        await button(page, 'Copied').waitFor();
        assert.equal(await readClipboard(page), addresses.read);
        await closeShareDialog(page);
      },
    );

    await t.test('its guest sees and downloads the file, and nothing around it', async () => {
      await guest.goto(addresses.read);
      await heading(guest, 'report.txt').waitFor();
      await guest.locator('pre', { hasText: 'figures' }).waitFor();
      assert.doesNotMatch(await guest.content(), /private|inbox|\bada\b|Sign in/);
      await assertUsable(guest);
      const saved = await downloadBy(guest, () => link(guest, 'Download').click());
      assert.deepEqual(saved, ['report.txt', 'figures']);
    });

    await t.test("an upload link's guest sends a file, and sees no other", async () => {
      await takeBreath();
      await chooseFromEntryMenu(page, 'inbox', 'Share');
      await page.locator('#share-right').selectOption('only send files');
      await button(page, 'Make a link').click();
      addresses.upload = await readSharedAddress(page);
      await closeShareDialog(page);

      await guest.goto(addresses.upload);
      await guest.setInputFiles('#files', file('scan.pdf', 'scanned'));
      await waitForSummary(guest, '1 of 1 saved');
      assert.equal(server.read('private/inbox/scan.pdf'), 'scanned');
      assert.doesNotMatch(await guest.content(), /private|earlier|Browse files/);
    });

    await t.test('the links page shows each link again, and withdraws it', async () => {
      await button(page, 'Menu').click();
      await link(page, 'Links').click();
      const rowOf = (path) => page.locator('.records li', { hasText: path });
      await button(rowOf('/private/report.txt'), 'Show').click();
      assert.equal(await readSharedAddress(page), addresses.read);
      await closeShareDialog(page);
      await assertUsable(page);

      for (const path of ['/private/report.txt', '/private/inbox']) {
        await button(rowOf(path), 'Withdraw').click();
        await rowOf(path).waitFor({ state: 'detached' });
      }
      for (const address of Object.values(addresses)) {
        assert.equal((await guest.goto(address)).status(), 404);
      }
      await guest.getByText('Ask whoever sent it for a new one.').waitFor();
      await assertUsable(guest);
    });

    await t.test('after Sign out, the folder asks for a sign-in again', async () => {
      await button(page, 'Menu').click();
      await assertUsable(page);
      await button(page, 'Sign out').click();
      await heading(page, 'Sign in').waitFor();
      await page.goto('/browse/private/');
      assert.ok(await heading(page, 'Sign in').isVisible());
    });
  },
);

test(
  'the guest of a folder browses below it, and never sees the path above',
  BROWSER,
  async (t) => {
    const files = { 'private/trip/day 1/plan.txt': 'walk' };
    const server = await start(t, { files, args: MANAGE });
    const { base } = await makeLink(server, 'private/trip');
    const guest = await visit(t, server, `${base}/`, PHONE);
    await link(guest, 'day 1').click();
    await link(guest, 'plan.txt').click();
    await guest.locator('#stage pre', { hasText: 'walk' }).waitFor();
    assert.ok(guest.url().includes(`${base}/browse/day%201/`));
    assert.doesNotMatch(await guest.content(), /private/);
  },
);

test('a drop box beside a public folder takes files and shows none', BROWSER, async (t) => {
  const files = { 'public/menu.txt': '', 'inbox/earlier.txt': '', 'private/a': '' };
  const args = ['--grant=read:/public', '--grant=upload:/inbox'];
  const server = await start(t, { files, args });
  const page = await visit(t, server, '/browse/', PHONE);
  assert.deepEqual(await rowNames(page), ['inbox', 'public']);

  await link(page, 'public').click();
  await link(page, 'menu.txt').waitFor();
  assert.equal(await button(page, 'Upload files').count(), 0);

  await page.goBack();
  await link(page, 'inbox').click();
  await heading(page, 'Send files to inbox').waitFor();
  await page.setInputFiles('#files', file('new.txt', 'new'));
  await waitForSummary(page, '1 of 1 saved');
  assert.deepEqual(visible(server.path('inbox')), ['earlier.txt', 'new.txt']);
  assert.doesNotMatch(await page.content(), /earlier\.txt/);
});
