// Copying entries.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  visit,
  WIDTHS,
} from '../../support/browser.js';
import {
  answerDialog,
  chooseForSelection,
  holdRequests,
  select,
  waitForToast,
} from '../../support/browser-listing.js';
import { MANAGE, start, visible } from '../../support/server.js';

for (const [width, options] of WIDTHS) {
  test(`Copy asks for a folder, shows progress and has Undo, on a ${width}`, BROWSER, async (t) => {
    const server = await start(t, { files: { a: 'a', 'd/b': 'b' }, args: MANAGE });
    const page = await visit(t, server, '/browse/', options);
    const held = await holdRequests(page, 'COPY');
    await select(page, 'a');
    await assertUsable(page);
    await select(page, 'd');
    await chooseForSelection(page, 'Copy');
    await answerDialog(page, 'new');
    await button(page, 'Create and copy').click();
    await page.locator('#ask').getByText('Copying: 0 of 2').waitFor();
    await assertUsable(page);
    await held.release();
    await waitForToast(page, 'Copied 2 items to /new');
    assert.deepEqual(visible(server.root), ['a', 'd/b', 'new/a', 'new/d/b']);

    await button(page, 'Undo').click();
    await waitForToast(page, 'Deleted 2 items');
    assert.deepEqual(visible(server.root), ['a', 'd/b', 'new/']);
  });
}

test('Copy is offered to whoever has a folder to copy into', BROWSER, async (t) => {
  const files = { a: 'a', 'own/': '' };
  const reader = await visit(t, await start(t, { files }), '/browse/');
  await button(reader, 'Actions for a').click();
  assert.equal(await button(reader, 'Copy').count(), 0);

  const server = await start(t, { files, args: ['--allow=read', '--grant=manage:/own'] });
  const page = await visit(t, server, '/browse/');
  await chooseFromEntryMenu(page, 'a', 'Copy');
  await answerDialog(page, 'own');
  await waitForToast(page, 'Copied 1 item to /own');
});
