// Share in the page, and what a guest gets from it.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  downloadBy,
  file,
  heading,
  link,
  PHONE,
  readClipboard,
  rowNames,
  submitSignIn,
  visit,
  waitForSummary,
} from '../support/browser.js';
import { needs } from '../support/needs.js';
import { MANAGE, makeFolder, start, visible } from '../support/server.js';
import { makeLink } from '../support/sharing.js';
import { shell } from '../support/system.js';

const SCANNER = needs('chromium', 'zbarimg');

async function scanQrCode(page) {
  const path = join(makeFolder(), 'code.png');
  await page.locator('#share-qr svg').screenshot({ path });
  return shell('zbarimg', ['-q', '--raw', path]).trim();
}

async function readSharedAddress(page) {
  const field = page.getByRole('textbox', { name: 'Address' });
  await field.waitFor();
  return field.inputValue();
}

const closeShareDialog = (page) => button(page.locator('#share'), 'Close').click();

test(
  'a user signs in, shares with guests, withdraws the links and signs out',
  SCANNER,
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
        assert.equal(await scanQrCode(page), addresses.read);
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

test("without manage, Share shows the entry's ordinary address", SCANNER, async (t) => {
  const server = await start(t, { files: { 'é #1.txt': '' } });
  const page = await visit(t, server, '/browse/');
  await chooseFromEntryMenu(page, 'é #1.txt', 'Share');
  const address = `http://files.lan:${server.port}/browse/%C3%A9%20%231.txt`;
  assert.equal(await readSharedAddress(page), address);
  assert.equal(await scanQrCode(page), address);
  assert.equal(await button(page, 'Make a link').count(), 0);
});

test(
  'Share never offers a loopback address, and says when it knows no other',
  BROWSER,
  async (t) => {
    const server = await start(t, { files: { a: '' }, args: MANAGE });
    const page = await visit(t, server, `http://localhost:${server.port}/browse/`);
    await chooseFromEntryMenu(page, 'a', 'Share');
    await button(page, 'Make a link').click();
    assert.match(await readSharedAddress(page), RegExp(`^http://THIS-COMPUTER:${server.port}/s/`));
    assert.ok(await page.getByText("Put in this computer's address").isVisible());
    assert.ok(await page.locator('#share-qr').isHidden());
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
