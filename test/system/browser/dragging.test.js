// Dropping files, and dragging entries, on a folder's row, tile or crumb.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  link,
  visit,
  waitForSummary,
} from '../../support/browser.js';
import { select, waitForToast } from '../../support/browser-listing.js';
import { plainPicture } from '../../support/pictures.js';
import { MANAGE, makeFolder, start, visible } from '../../support/server.js';

const GRANTS = ['--allow=none', '--grant=read:/', '--grant=read,upload,manage:/team'];
const markedName = async (page) => (await page.locator('.receiving span').allTextContents()).join();

async function centreOf(locator) {
  const { x, y, width, height } = await locator.boundingBox();
  return { x: x + width / 2, y: y + height / 2 };
}

/** Leaves the mouse button down. */
async function dragOver(page, source, target) {
  await source.waitFor();
  const from = await centreOf(source);
  await page.mouse.move(from.x, from.y);
  await page.mouse.down();
  const { x, y } = await centreOf(target);
  await page.mouse.move(x, y, { steps: 4 });
  await page.mouse.move(x + 1, y);
}

/** Holds a file of the computer over the target. Gives the function that drops it. */
async function holdFileOver(page, target, name) {
  const session = await page.context().newCDPSession(page);
  const files = [join(makeFolder({ [name]: name }), name)];
  const event = { ...(await centreOf(target)), data: { items: [], files, dragOperationsMask: 1 } };
  const send = (type) => session.send('Input.dispatchDragEvent', { type, ...event });
  await send('dragEnter');
  await send('dragOver');
  return () => send('drop');
}

for (const view of ['list', 'grid']) {
  test(`a dropped file goes into the folder that is under it, in a ${view}`, BROWSER, async (t) => {
    const server = await start(t, { files: { 'in/é #1/': '', 'in/a': '' } });
    const page = await visit(t, server, `/browse/in/?view=${view}`);
    for (const [index, [name, marked]] of [
      ['é #1', 'é #1'],
      ['Files', 'Files'],
      ['a', ''],
    ].entries()) {
      const drop = await holdFileOver(page, link(page, name), `new${index}`);
      assert.equal(await markedName(page), marked);
      await drop();
      await page.locator('.job.saved', { hasText: `new${index}` }).waitFor({ state: 'attached' });
      await waitForSummary(page, '1 of 1 saved');
      assert.equal(await markedName(page), '');
    }
    assert.deepEqual(visible(server.root), ['in/a', 'in/new2', 'in/é #1/new0', 'new1']);
  });

  test(
    `a selected entry drags the selection, and Undo is offered, in a ${view}`,
    BROWSER,
    async (t) => {
      const files = { 'in/a': '', 'in/b': '', 'in/c': '', 'in/to/': '' };
      const server = await start(t, { files, args: MANAGE });
      const page = await visit(t, server, `/browse/in/?view=${view}`);
      await select(page, 'a', 'b');
      await dragOver(page, link(page, 'c'), link(page, 'Files'));
      await page.mouse.up();
      await waitForToast(page, 'Moved 1 item to /');

      await dragOver(page, link(page, 'a'), link(page, 'to'));
      assert.equal(await markedName(page), 'to');
      await assertUsable(page);
      await page.mouse.up();
      await waitForToast(page, 'Moved 2 items to /in/to');
      assert.deepEqual(visible(server.root), ['c', 'in/to/a', 'in/to/b']);
      await button(page, 'Undo').click();
      await waitForToast(page, 'Put back 2 items');
      assert.deepEqual(visible(server.root), ['c', 'in/a', 'in/b', 'in/to/']);
    },
  );
}

test('a drop box takes a dropped file, and a read-only folder takes none', BROWSER, async (t) => {
  const args = ['--grant=read:/public', '--grant=upload:/inbox'];
  const server = await start(t, { files: { 'public/': '', 'inbox/': '' }, args });
  const page = await visit(t, server, '/browse/');
  for (const [name, marked] of [
    ['public', ''],
    ['inbox', 'inbox'],
  ]) {
    const drop = await holdFileOver(page, link(page, name), `for ${name}`);
    assert.equal(await markedName(page), marked);
    await drop();
  }
  await waitForSummary(page, '1 of 1 saved');
  assert.deepEqual(visible(server.root), ['inbox/for inbox', 'public/']);
  await page.getByText('Sent to inbox').waitFor();
  assert.equal(await page.locator('#sent-to a').count(), 0);
});

test('no entry moves into itself, or without the right at both ends', BROWSER, async (t) => {
  const files = { 'team/x1/x2/': '', 'team/x3': '', 'x public/x4': '', 'x inbox/': '' };
  const args = [...GRANTS, '--grant=upload:/x inbox'];
  const server = await start(t, { files, args });
  const page = await visit(t, server, '/browse/?q=x');
  const moves = [];
  page.on('request', (request) => request.method() === 'MOVE' && moves.push(request.url()));
  const assertRefused = async (source, target) => {
    await dragOver(page, link(page, source), link(page, target));
    assert.equal(await markedName(page), '', `${source} on ${target}`);
    await page.mouse.up();
  };
  await assertRefused('team/x1', 'team/x1/x2');
  await assertRefused('team/x1/x2', 'team/x1');
  await assertRefused('team/x3', 'x public');
  await assertRefused('team/x3', 'x inbox');
  await assertRefused('x public/x4', 'team/x1');
  await select(page, 'team/x1', 'team/x3');
  await assertRefused('team/x3', 'team/x1');

  await page.getByLabel('Select team/x1', { exact: true }).uncheck();
  await dragOver(page, link(page, 'team/x3'), link(page, 'team/x1'));
  await page.mouse.up();
  await waitForToast(page, 'Moved 1 item to /team/x1');
  assert.equal(moves.length, 1);
});

test('a crumb takes nothing where the visitor may only read', BROWSER, async (t) => {
  const server = await start(t, { files: { 'team/a': '' }, args: GRANTS });
  const page = await visit(t, server, '/browse/team/');
  await dragOver(page, link(page, 'a'), link(page, 'Files'));
  assert.equal(await markedName(page), '');
  await page.mouse.up();
  await holdFileOver(page, link(page, 'Files'), 'new');
  assert.equal(await markedName(page), '');
});

test('a dragged thumbnail moves its photo, and is never uploaded', BROWSER, async (t) => {
  const files = { 'a.jpg': await plainPicture(800, 600, 'tomato').jpeg().toBuffer(), 'to/': '' };
  const server = await start(t, { files, args: MANAGE });
  const page = await visit(t, server, '/browse/?view=grid');
  const thumbnail = page.locator('tbody img');
  // A browser may add the image as a file. One that is driven by a test never does.
  await thumbnail.evaluate((image) => {
    const options = { dataTransfer: new DataTransfer(), bubbles: true, cancelable: true };
    options.dataTransfer.items.add(new File(['x'], 'a.webp'));
    image.dispatchEvent(new DragEvent('dragstart', options));
    document.querySelector('h1').dispatchEvent(new DragEvent('drop', options));
  });
  await dragOver(page, thumbnail, link(page, 'to'));
  await page.mouse.up();
  await waitForToast(page, 'Moved 1 item to /to');
  assert.deepEqual(visible(server.root), ['to/a.jpg']);
  assert.equal(await page.locator('#queue').isVisible(), false);
});
