// A folder of photos as a grid of tiles, and what a photo costs on a phone.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  file,
  heading,
  link,
  PHONE,
  rowNames,
  visit,
  waitForSummary,
} from '../../support/browser.js';
import { numberedFiles } from '../../support/browser-listing.js';
import { makeAlbum, makeCameraPhoto, makeSmallPhoto } from '../../support/browser-photos.js';
import { start, until } from '../../support/server.js';
import { startHalfPage } from '../../support/slow-link.js';

const tile = (page, name) => page.locator('tbody tr', { hasText: name });

/** Runs in the page. */
function measureTilesInView() {
  return [...document.querySelectorAll('tbody tr')]
    .map((row) => row.getBoundingClientRect().toJSON())
    .filter(({ top }) => top < innerHeight);
}

/** Runs in the page. Every answer so far, with its size on the wire. */
function listTransfers() {
  return ['navigation', 'resource']
    .flatMap((type) => performance.getEntriesByType(type))
    .map(({ name, transferSize }) => ({ url: name, bytes: transferSize }));
}

const sumBytes = (transfers) => transfers.reduce((sum, { bytes }) => sum + bytes, 0);

/** Runs in the page. */
function listLayoutShifts() {
  const observer = new PerformanceObserver(() => {});
  observer.observe({ type: 'layout-shift', buffered: true });
  return observer.takeRecords().map(({ sources }) => sources.map(({ node }) => node?.nodeName));
}

test('200 camera photos on a phone', BROWSER, async (t) => {
  const photo = await makeCameraPhoto();
  const server = await start(t, { root: makeAlbum(photo, 200) });
  const page = await visit(t, server, '/browse/album/', PHONE);
  const tiles = await page.evaluate(measureTilesInView);
  // All that the page means to fetch has come only when the network is quiet.
  await page
    .locator('tbody img')
    .nth(tiles.length - 1)
    .waitFor({ timeout: 120_000 }); // Thumbnails give way to all other work on the machine.
  await page.waitForLoadState('networkidle');

  await t.test('the first screen has 12 whole square tiles or more', () => {
    const whole = tiles.filter(({ bottom }) => bottom <= PHONE.viewport.height);
    assert.ok(whole.length >= 12, `${whole.length} tiles`);
    assert.deepEqual(
      tiles.filter(({ width, height }) => Math.abs(width - height) > 1),
      [],
    );
  });

  await t.test('the first screen costs under 1.5 MB', async (t) => {
    const bytes = sumBytes(await page.evaluate(listTransfers));
    t.diagnostic(`${bytes} bytes, for photos of ${photo.length} bytes each`);
    assert.ok(bytes > 100_000 && bytes < 1_500_000, `${bytes} bytes`);
  });

  await t.test('nothing moves while the thumbnails arrive', async () => {
    assert.deepEqual(await page.evaluate(measureTilesInView), tiles);
    assert.deepEqual(await page.evaluate(listLayoutShifts), []);
  });

  await t.test(
    "one photo in the viewer costs under a quarter of the original's bytes",
    async (t) => {
      await link(page, '003.jpg').click();
      const transfers = await until(async () => {
        const own = (await page.evaluate(listTransfers)).filter(({ url }) =>
          url.includes('003.jpg'),
        );
        return own.some(({ url }) => !url.endsWith('=thumb')) && own;
      }, 'the sharp image has come');
      const bytes = sumBytes(transfers);
      t.diagnostic(`${bytes} bytes`);
      assert.ok(bytes < photo.length / 4, `${bytes} of ${photo.length} bytes`);
    },
  );
});

for (const [bar, mark] of [
  ['header', '>Sign in<'],
  ['.top', '<form class="search"'],
  ['thead tr', '<th class="size"'],
  ['#selection', 'data-action="Share"'],
]) {
  test(`nothing moves when a page that stalled inside ${bar} goes on`, BROWSER, async (t) => {
    const files = numberedFiles(30, 'album/');
    const server = await start(t, { files, args: ['--allow=read,upload', '--user=ada:secret'] });
    const { url, finish } = await startHalfPage(t, server, mark);
    const page = await visit(t, { url }, '/healthz', PHONE);
    const untilPainted = () =>
      page.evaluate(
        () => new Promise((done) => requestAnimationFrame(() => setTimeout(done, 100))),
      );

    await page.goto('/browse/album/?view=grid', { waitUntil: 'commit' });
    await page.locator(bar).waitFor({ state: 'attached' });
    await untilPainted();
    assert.equal(await page.locator(`${bar} > :visible`).count(), 0);
    finish();
    await page.waitForLoadState('networkidle');
    await untilPainted();
    assert.deepEqual(await page.evaluate(listLayoutShifts), []);
  });
}

test('a thumbnail is fetched only when its tile comes near the screen', BROWSER, async (t) => {
  const server = await start(t, { root: makeAlbum(await makeSmallPhoto(), 200) });
  const page = await visit(t, server, '/browse/album/', PHONE);
  await tile(page, '012.jpg').locator('img').waitFor();
  await page.evaluate(() => scrollTo(0, document.body.scrollHeight));
  await tile(page, '200.jpg').locator('img').waitFor();
  assert.doesNotMatch(server.out, /100\.jpg/);
  assert.equal(await tile(page, '100.jpg').locator('img').count(), 0);
});

test('a broken image keeps its icon and name, and tiles can be selected', BROWSER, async (t) => {
  const root = makeAlbum(await makeSmallPhoto(), 6, { 'album/000.jpg': 'junk', 'album/more/': '' });
  const page = await visit(t, await start(t, { root }), '/healthz', PHONE);
  const refused = page.waitForResponse(/000\.jpg\?format=thumb/);
  await page.goto('/browse/album/');
  assert.equal((await refused).status(), 415);
  await page.locator('tbody img').nth(5).waitFor();

  const broken = tile(page, '000.jpg');
  assert.equal(await broken.locator('img').count(), 0);
  assert.ok(await broken.locator('a svg').isVisible());
  assert.equal(
    await broken.locator('span').evaluate((name) => getComputedStyle(name).opacity),
    '1',
  );

  await page.getByLabel('Select 002.jpg').check();
  assert.equal(await page.locator('#picked').textContent(), '1 selected');
  await assertUsable(page);
});

test('a folder keeps its view, and the sort order holds for every folder', BROWSER, async (t) => {
  const root = makeAlbum(await makeSmallPhoto(), 2, { z: '' });
  const page = await visit(t, await start(t, { root }), '/browse/album/', PHONE);
  await link(page, 'Show as list').click();
  await page.locator('table.list').waitFor();
  await link(page, 'Files').click();
  await heading(page, 'Files').waitFor();
  await page.locator('th.name a').click();
  await page.waitForURL(/order=desc/);

  await link(page, 'album').click();
  await heading(page, 'album').waitFor();
  assert.deepEqual(await rowNames(page), ['002.jpg', '001.jpg']);
  await page.goto('/browse/album/');
  assert.deepEqual(await rowNames(page), ['002.jpg', '001.jpg']);
  assert.equal(await page.locator('table').getAttribute('class'), 'list');
});

test('an upload that outnumbers the photos leaves no thumbnail in a row', BROWSER, async (t) => {
  const server = await start(t, { root: makeAlbum(await makeSmallPhoto(), 1) });
  const page = await visit(t, server, '/browse/album/', PHONE);
  await page.locator('.grid img').waitFor();
  await page.setInputFiles('#files', [file('a.txt', 'a'), file('b.txt', 'b')]);
  await waitForSummary(page, '2 of 2 saved');
  await link(page, 'b.txt').waitFor();
  assert.equal(await page.locator('.list img:visible').count(), 0);
});
