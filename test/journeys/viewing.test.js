// Looking at files in the viewer, and editing a text there.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  downloadBy,
  link,
  PHONE,
  touch,
  visit,
  WIDTHS,
} from '../support/browser.js';
import { takeBreath } from '../support/browser-haste.js';
import { SVG } from '../support/browser-listing.js';
import {
  areaOf,
  startWithEdit,
  untilToast,
  untilViewerShows,
  visitAlbum,
} from '../support/browser-viewer.js';
import { MANAGE, start, until, visible } from '../support/server.js';
import { keptPath, listTrash } from '../support/trash.js';

/** A minute of silence: 8-bit mono at 8 kHz. */
function makeWave() {
  const header = Buffer.from(
    'RIFF....WAVEfmt \x10\0\0\0\x01\0\x01\0\x40\x1f\0\0\x40\x1f\0\0\x01\0\x08\0data....',
    'latin1',
  );
  header.writeUInt32LE(480_036, 4);
  header.writeUInt32LE(480_000, 40);
  return Buffer.concat([header, Buffer.alloc(480_000, 128)]);
}

test('previews step by key, button and swipe, and audio seeks', BROWSER, async (t) => {
  const files = {
    '1.svg': SVG,
    '2.txt': `<b>start${'.'.repeat(99_999)}end`,
    '3.wav': makeWave(),
    '4.mp4': 'junk',
  };
  const page = await visit(t, await start(t, { files }), '/browse/', PHONE);
  await page.getByRole('link', { name: '1.svg' }).press('Enter');
  await until(
    () => page.locator('#stage img').evaluate((image) => image.naturalWidth === 40),
    'the image shows',
  );
  await assertUsable(page);
  await page.keyboard.press('ArrowRight');
  await page
    .locator('#stage pre')
    .getByText(/^<b>start\.+\s+\[The first 64 KiB of 97.7 KiB\]$/)
    .waitFor();
  await assertUsable(page);
  await touch(page, [[300, 200]], [[180, 200]], [[60, 200]]);
  const audio = page.locator('#stage audio');
  await until(
    () => audio.evaluate((player) => player.seekable.length && player.seekable.end(0) === 60),
    'all of it can be sought',
  );
  await page.getByRole('button', { name: 'Next' }).click();
  await page.getByText('This browser cannot show it').waitFor();
  await page.keyboard.press('Escape');
  await page.locator('a:focus', { hasText: '4.mp4' }).waitFor();
});

test(
  'Back closes the viewer on the last image seen, and a reload reopens it',
  BROWSER,
  async (t) => {
    const { page, viewer, shows } = await visitAlbum(t, 60);
    const assertClosedOn = async (name) => {
      await viewer.waitFor({ state: 'hidden' });
      await page.waitForURL('**/browse/album/');
      // By then the browser has restored the list's position, if it means to.
      await page.waitForFunction(() => history.scrollRestoration === 'auto');
      await page.evaluate(() => new Promise((done) => requestAnimationFrame(done)));
      const { y, height } = await page.locator('a:focus', { hasText: name }).boundingBox();
      assert.ok(y >= 0 && y + height <= PHONE.viewport.height, `${name} is at ${y}`);
    };
    await link(page, '001.jpg').click();
    await button(viewer, 'Previous').click();
    await shows(60);
    await page.goBack();
    await assertClosedOn('060.jpg');

    await page.goForward();
    await shows(60);
    await page.reload();
    await shows(60);
    await button(viewer, 'Next').click();
    await button(viewer, 'Close').click();
    await assertClosedOn('001.jpg');
  },
);

test("the viewer's buttons act on the image on show", BROWSER, async (t) => {
  const { server, page, viewer, shows } = await visitAlbum(t, 3, MANAGE);
  await link(page, '001.jpg').click();
  await button(viewer, 'Next').click();

  await t.test('the original opens with one tap', async () => {
    const opened = page.context().waitForEvent('page');
    await link(viewer, 'Open the original').click();
    const tab = await opened;
    await tab.waitForURL('**/browse/album/002.jpg');
    await tab.close();
  });

  await t.test('Download saves the original', async () => {
    const saved = await downloadBy(page, () => link(viewer, 'Download').click());
    assert.deepEqual(saved, ['002.jpg', server.read('album/002.jpg')]);
  });

  await t.test('Share makes a link to it', async () => {
    await button(viewer, 'Share').click();
    await button(page, 'Make a link').click();
    await button(page.locator('#share'), 'Copy').waitFor();
    await page.keyboard.press('Escape');
    const { entries } = (await server.get('/links/?format=json')).json();
    assert.deepEqual(
      entries.map(({ path }) => path),
      ['album/002.jpg'],
    );
  });

  await t.test('Delete moves on to the next image, and Undo brings it back', async () => {
    await button(viewer, 'Delete').click();
    await button(page, 'Delete anyway').click(); // It has just been shared.
    await shows(2, 2);
    assert.equal(await page.locator('#viewer-name').textContent(), '003.jpg');
    assert.ok(!fs.existsSync(server.path('album/002.jpg')));
    await assertUsable(page);

    await button(viewer, 'Undo').click();
    await viewer.getByText('2 of 3').waitFor();
    assert.ok(fs.existsSync(server.path('album/002.jpg')));
  });
});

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

    await takeBreath();
    await button(page, 'Edit').click();
    await areaOf(page).fill('again');
    await page.keyboard.press('Control+s');
    await page.locator('#stage pre', { hasText: 'again' }).waitFor();
    assert.deepEqual(visible(server.root), ['d/a.txt', 'd/b.txt']);
  });
}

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
