// Around a listing: what a guest is told, the view of each folder, and the total.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  downloadBy,
  heading,
  link,
  PHONE,
  visit,
} from '../../support/browser.js';
import { MANAGE, start } from '../../support/server.js';
import { makeLink } from '../../support/sharing.js';

const DEVICES = { 'a phone': PHONE, 'a desktop': {} };
const NO_SCRIPTS = { ...PHONE, javaScriptEnabled: false };

for (const [device, options] of Object.entries({ ...DEVICES, 'no scripts': NO_SCRIPTS })) {
  test(`a guest sees the name, the end and "Download all", with ${device}`, BROWSER, async (t) => {
    const files = { 'private/Rome 2026/day 1/plan.txt': 'walk' };
    const server = await start(t, { files, args: MANAGE });
    const { base } = await makeLink(server, 'private/Rome 2026');
    const page = await visit(t, server, `${base}/`, options);
    await heading(page, 'Rome 2026').waitFor();
    assert.equal(await page.title(), 'Rome 2026 · File server');
    assert.ok(await page.getByText(/^Link ends .*\d:\d\d/).isVisible());
    const [name, zip] = await downloadBy(page, () => button(page, 'Download all').click());
    assert.deepEqual([name, zip.includes('day 1/plan.txt')], ['Rome 2026.zip', true]);
    if (options !== NO_SCRIPTS) await assertUsable(page);

    await link(page, 'day 1').click();
    await heading(page, 'day 1').waitFor();
    assert.deepEqual(await page.locator('.crumbs a').allTextContents(), ['Rome 2026']);
    assert.doesNotMatch(await page.content(), /private/);
  });

  test(`the grid that is chosen in Photos holds only there, with ${device}`, BROWSER, async (t) => {
    const server = await start(t, { files: { 'Photos/a': '', 'Taxes/a': '' } });
    const page = await visit(t, server, '/browse/Photos/', options);
    await link(page, 'Show as grid').click();
    await page.locator('table.grid').waitFor();
    for (const [folder, view] of [
      ['Files', 'list'],
      ['Taxes', 'list'],
      ['Files', 'list'],
      ['Photos', 'grid'],
    ]) {
      await link(page, folder).click();
      await heading(page, folder).waitFor();
      await page.locator(`table.${view}`).waitFor();
    }
  });
}

for (const [device, options] of Object.entries(DEVICES)) {
  test(`an upload link says where to and until when, with ${device}`, BROWSER, async (t) => {
    const server = await start(t, { files: { 'private/inbox/': '' }, args: MANAGE });
    const { base } = await makeLink(server, 'private/inbox', 'upload');
    const page = await visit(t, server, `${base}/`, options);
    await heading(page, 'Send files to inbox').waitFor();
    assert.doesNotMatch(await page.getByText('Link ends').textContent(), /UTC/);
    await assertUsable(page);
  });

  test(`the total of all pages stands above the rows, with ${device}`, BROWSER, async (t) => {
    const server = await start(t, { files: { a: '', b: '', c: '' }, limits: { pageRows: 2 } });
    const page = await visit(t, server, '/browse/', options);
    const total = await page.getByText('3 items', { exact: true }).boundingBox();
    const table = await page.locator('#listing > table').boundingBox();
    assert.ok(total.y + total.height <= table.y);
    await assertUsable(page);
  });
}
