// Changing many entries at once: progress, Stop, and what is said of failures.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertUsable, BROWSER, button, visit, WIDTHS } from '../support/browser.js';
import {
  answerDialog,
  chooseForTicked,
  holdRequests,
  numberedFiles,
  waitForToast,
} from '../support/changes.js';
import { MANAGE, start, visible } from '../support/server.js';
import { importSource } from '../support/source.js';

const FILES = numberedFiles(10, 'in/');

async function tickTenFiles(t, options) {
  const server = await start(t, { files: FILES, args: MANAGE });
  const page = await visit(t, server, '/browse/in/', options);
  await page.getByLabel('Select all').check();
  return { server, page };
}

for (const [width, options] of WIDTHS) {
  test(`a delete shows progress, stops, and keeps Undo, on a ${width}`, BROWSER, async (t) => {
    const { server, page } = await tickTenFiles(t, options);
    const held = await holdRequests(page, 'DELETE');
    await chooseForTicked(page, 'Delete');
    await page.locator('#toast').getByText('Deleting: 0 of 10').waitFor();
    await assertUsable(page);
    await held.untilHeld(3);
    assert.equal(held.routes.length, 3, 'half of the connections stay free');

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
  const { server, page } = await tickTenFiles(t);
  const held = await holdRequests(page, 'MOVE');
  await chooseForTicked(page, 'Move');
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
  const { server, page } = await tickTenFiles(t);
  const held = await holdRequests(page, 'DELETE');
  let deletes = 0;
  page.on('request', (request) => {
    if (request.method() === 'DELETE') deletes++;
  });
  await chooseForTicked(page, 'Delete');
  await chooseForTicked(page, 'Delete');
  await held.release();
  await waitForToast(page, 'Deleted 10 items');
  await button(page, 'Undo').click();
  await waitForToast(page, 'Restored 10 items');
  assert.deepEqual([deletes, visible(server.root)], [10, Object.keys(FILES)]);
});

test('a server that has gone is said once, and not asked for every entry', BROWSER, async (t) => {
  const { server, page } = await tickTenFiles(t);
  await server.stop();
  await chooseForTicked(page, 'Delete');
  const cause = 'Could not delete 000.txt and 2 more: The server cannot be reached';
  await waitForToast(page, cause, 'Stopped, with 7 left');
});

test('failures are told by cause, in a few short lines', async () => {
  const { describeFailures } = await importSource('browser/changes/bulk.ts');
  const fail = (count, explain) =>
    Array.from({ length: count }, (_, n) => ({ name: `f${n}`, reason: explain(`"f\\"${n}"`) }));
  const failures = [
    { name: 'x'.repeat(200), reason: 'The disk is full' },
    ...fail(2, (name) => `${name} is locked`),
    ...fail(3000, (name) => `The name ${name} is taken`),
    ...fail(1, () => 'Not found'),
    ...fail(1, () => 'The disk is read-only'),
  ];
  assert.deepEqual(describeFailures(failures, 'move'), [
    'Could not move f0 and 2,999 more: The name is taken',
    'Could not move f0 and 1 more: It is locked',
    `Could not move ${'x'.repeat(39)}…: The disk is full`,
    '2 items failed for other reasons',
  ]);
});
