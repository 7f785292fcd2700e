// The viewer for photos: what it fetches, zoom, its address, and its buttons.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { BROWSER, button, link, PHONE, touch, visit } from '../../support/browser.js';
import { takeBreath } from '../../support/browser-haste.js';
import { photoName } from '../../support/browser-photos.js';
import { visitAlbum } from '../../support/browser-viewer.js';
import { MANAGE, until } from '../../support/server.js';

/** Answers no request for a sharp picture. Gives those that the page still waits for, by name. */
async function holdSharpPictures(page) {
  const held = new Map();
  const nameOf = (request) => /(\w+\.jpg)\?format=screen/.exec(request.url())?.[1];
  const cancelled = new Set();
  page.on('requestfailed', (request) => {
    cancelled.add(request);
    held.delete(nameOf(request));
  });
  await page.route(/format=screen/, (route) => {
    if (!cancelled.has(route.request())) held.set(nameOf(route.request()), route);
  });
  return held;
}

const untilPictureIs = (page, width) =>
  until(async () => {
    const images = page.locator('#stage img');
    const widths = await images.evaluateAll((all) => all.map(({ naturalWidth }) => naturalWidth));
    return Math.max(...widths) === width;
  }, `the image on show is ${width} px wide`);

test(
  'the viewer shows the thumbnail, then the sharp picture, and fetches the next',
  BROWSER,
  async (t) => {
    const { page, viewer, shows } = await visitAlbum(t, 200);
    const held = await holdSharpPictures(page);
    await link(page, '003.jpg').click();
    await shows(3);
    await untilPictureIs(page, 400);
    assert.deepEqual(await viewer.boundingBox(), { x: 0, y: 0, ...PHONE.viewport });

    await (await until(() => held.get('003.jpg'), 'the sharp image is asked for')).continue();
    await untilPictureIs(page, 800);
    await until(() => held.has('004.jpg'), 'the neighbour is asked for');
    assert.deepEqual([...held.keys()], ['003.jpg', '004.jpg']);
  },
);

test('after eight quick Nexts, only the last image is still loading', BROWSER, async (t) => {
  const { page, viewer, shows } = await visitAlbum(t, 12);
  const held = await holdSharpPictures(page);
  await link(page, '001.jpg').click();
  for (let number = 1; number <= 8; number++) {
    await until(() => held.has(photoName(number)), `image ${number} is asked for`);
    await button(viewer, 'Next').click();
  }
  await shows(9);
  await until(() => [...held.keys()].join() === '009.jpg', 'the other loads are cancelled');

  await button(viewer, 'Close').click();
  await until(() => held.size === 0, 'closing cancels the last one too');
});

test(
  'an image zooms by button, key and pinch, and then pans in place of stepping',
  BROWSER,
  async (t) => {
    const { page, viewer, shows } = await visitAlbum(t, 3);
    const measure = () => page.locator('#stage .picture').boundingBox();
    const isZoomed = async () => (await measure()).width > PHONE.viewport.width + 1;
    await link(page, '001.jpg').click();
    await untilPictureIs(page, 800);

    await button(viewer, 'Zoom').click();
    assert.ok(await isZoomed());
    await button(viewer, 'Zoom').click();
    assert.ok(!(await isZoomed()));

    await page.keyboard.press('+');
    const centred = await measure();
    await page.keyboard.press('ArrowRight');
    assert.ok((await measure()).x < centred.x);
    await page.keyboard.press('-');
    assert.ok(!(await isZoomed()));

    const fingersApart = (gap) => [
      [180 - gap / 2, 370],
      [180 + gap / 2, 370],
    ];
    await touch(page, fingersApart(80), fingersApart(160), fingersApart(240));
    await until(isZoomed, 'the pinch has zoomed it');
    const pinched = await measure();
    await touch(page, [[300, 370]], [[180, 370]], [[60, 370]]);
    await until(async () => (await measure()).x < pinched.x, 'the drag has panned it');

    await button(viewer, 'Next').click();
    await shows(2);
    assert.ok(!(await isZoomed()));
  },
);

test("a viewer's address opens its image, and closing stays in the folder", BROWSER, async (t) => {
  const { server, page, viewer } = await visitAlbum(t, 3);
  await link(page, '002.jpg').click();
  await page.waitForURL(/#view=/);
  assert.equal(await button(viewer, 'Delete').count(), 0);

  const other = await visit(t, server, page.url(), PHONE);
  await other.getByText('2 of 3').waitFor();
  await button(other, 'Close').click();
  await other.waitForURL('**/browse/album/');
  assert.ok(await link(other, '003.jpg').isVisible());
});

test('deleting the only image closes the viewer, and Undo is still offered', BROWSER, async (t) => {
  const { server, page, viewer } = await visitAlbum(t, 1, MANAGE);
  await link(page, '001.jpg').click();
  await button(viewer, 'Delete').click();
  await viewer.waitFor({ state: 'hidden' });
  await takeBreath();
  await button(page, 'Undo').click();
  await link(page, '001.jpg').waitFor();
  assert.ok(fs.existsSync(server.path('album/001.jpg')));
});
