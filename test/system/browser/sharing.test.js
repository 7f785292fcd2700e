// The address that Share shows, and its QR code.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { BROWSER, button, chooseFromEntryMenu, PHONE, visit } from '../../support/browser.js';
import { readSharedAddress } from '../../support/browser-listing.js';
import { needs } from '../../support/needs.js';
import { MANAGE, makeFolder, start } from '../../support/server.js';
import { shell } from '../../support/system.js';

const SCANNER = needs('chromium', 'zbarimg');

async function scanQrCode(page) {
  const path = join(makeFolder(), 'code.png');
  await page.locator('#share-qr svg').screenshot({ path });
  return shell('zbarimg', ['-q', '--raw', path]).trim();
}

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

test("a share link's QR code holds its address", SCANNER, async (t) => {
  const server = await start(t, { files: { a: '' }, args: MANAGE });
  const page = await visit(t, server, '/browse/', PHONE);
  await chooseFromEntryMenu(page, 'a', 'Share');
  await button(page, 'Make a link').click();
  const address = await readSharedAddress(page);
  assert.match(address, RegExp(`^http://files\\.lan:${server.port}/s/[\\w-]+/$`));
  assert.equal(await scanQrCode(page), address);
});
