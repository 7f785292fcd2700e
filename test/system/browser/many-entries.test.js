// Changing many entries at once: progress, Stop, and what is said of failures.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertUsable, BROWSER, button, visit, WIDTHS } from '../../support/browser.js';
import { takeBreath } from '../../support/browser-haste.js';
import {
  answerDialog,
  chooseForSelection,
  holdRequests,
  numberedFiles,
  waitForToast,
} from '../../support/browser-listing.js';
import { MANAGE, start, visible } from '../../support/server.js';
import { NO_TRASH } from '../../support/trash.js';

const FILES = numberedFiles(10, 'in/');

async function selectTenFiles(t, options) {
  const server = await start(t, { files: FILES, args: MANAGE });
  const page = await visit(t, server, '/browse/in/', options);
  await page.getByLabel('Select all').check();
  return { server, page };
}

for (const [width, options] of WIDTHS) {
  test(`a delete shows progress, stops, and keeps Undo, on a ${width}`, BROWSER, async (t) => {
    const { server, page } = await selectTenFiles(t, options);
    const held = await holdRequests(page, 'DELETE');
    await chooseForSelection(page, 'Delete');
    await page.locator('#toast').getByText('Deleting: 0 of 10').waitFor();
    await assertUsable(page);
    await held.untilHeld(3);
    assert.equal(held.routes.length, 3, 'half of the connections stay free');

    await takeBreath();
    await button(page, 'Stop').click();
    await held.release();
    await waitForToast(page, 'Deleted 3 items', 'Stopped, with 7 left');
    assert.equal(visible(server.root).length, 7);
    await button(page, 'Undo').click();
    await waitForToast(page, 'Restored 3 items');
    assert.deepEqual(visible(server.root), Object.keys(FILES));
  });
}

test('Escape stops a move, and Undo covers the part that was done', BROWSER, async (t) => {
  const { server, page } = await selectTenFiles(t);
  const held = await holdRequests(page, 'MOVE');
  await chooseForSelection(page, 'Move');
  await answerDialog(page, '/');
  await page.locator('#ask').getByText('Moving: 0 of 10').waitFor();
  await assertUsable(page);
  await page.keyboard.press('Escape');
  await held.release();
  await waitForToast(page, 'Moved 3 items to /', 'Stopped, with 7 left');
  await button(page, 'Undo').click();
  await waitForToast(page, 'Put back 3 items');
  assert.deepEqual(visible(server.root), Object.keys(FILES));
});

test('a second tap on Delete does not cost the Undo', BROWSER, async (t) => {
  const { server, page } = await selectTenFiles(t);
  const held = await holdRequests(page, 'DELETE');
  let deletes = 0;
  page.on('request', (request) => {
    if (request.method() === 'DELETE') deletes++;
  });
  await chooseForSelection(page, 'Delete');
  await takeBreath();
  await chooseForSelection(page, 'Delete');
  await held.release();
  await waitForToast(page, 'Deleted 10 items');
  await button(page, 'Undo').click();
  await waitForToast(page, 'Restored 10 items');
  assert.deepEqual([deletes, visible(server.root)], [10, Object.keys(FILES)]);
});

test('a server that has gone is said once, and not asked for every entry', BROWSER, async (t) => {
  const { server, page } = await selectTenFiles(t);
  await server.stop();
  await chooseForSelection(page, 'Delete');
  await waitForToast(page, 'The server cannot be reached');
});

test('Stop ends a delete for good that is under way', BROWSER, async (t) => {
  const files = { a: '', b: '', c: '', d: '', e: '' };
  const server = await start(t, { files, args: [...MANAGE, NO_TRASH] });
  const page = await visit(t, server, '/browse/');
  const held = await holdRequests(page, 'DELETE');
  await page.getByLabel('Select all').check();
  await page.locator('[data-action=Delete]').click();
  await page.locator('#confirm-yes').click();
  await page.locator('#toast').getByText('Deleting: 0 of 5').waitFor();
  await button(page, 'Stop').click();
  await held.release();
  await waitForToast(page, 'Deleted 3 items for good', 'Stopped, with 2 left');
  assert.deepEqual(visible(server.root), ['d', 'e']);
});
