// Selecting entries: on all pages of a listing, while that changes, and with a finger.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  link,
  PHONE,
  rowNames,
  visit,
} from '../../support/browser.js';
import {
  barButton,
  checkbox,
  deleteSelected,
  downloadZip,
  emptyFiles,
  listSelected,
  numbered,
  openPaged,
  SVG,
  selectAll,
  uploadAndRefresh,
  waitForCount,
} from '../../support/browser-listing.js';
import { needs } from '../../support/needs.js';
import { startNginx } from '../../support/nginx.js';
import { login, MANAGE, start, until, visible } from '../../support/server.js';

const WHOLE_LISTING = /\?q=$/;

/** Holds back the other pages. Gives a function that lets them come. */
async function selectAllSlowly(page) {
  let held;
  await page.route(WHOLE_LISTING, (route) => {
    held = route;
  });
  await checkbox(page, 'all').check();
  await until(() => held, 'the other pages are asked for');
  return async () => {
    await held.continue();
    await (await held.request().response()).finished();
  };
}

test(
  'all of 3,000 download, and so do all but two, though their names fit in no URL',
  BROWSER,
  async (t) => {
    const names = numbered(3000, ' a long name'.repeat(8));
    const page = await visit(t, await start(t, { files: emptyFiles(names) }), '/browse/');
    page.setDefaultTimeout(120_000);
    await page.locator('#all').check();
    await waitForCount(page, '3,000');
    assert.deepEqual(await downloadZip(page), names.toSorted());

    for (const name of names.slice(0, 2)) await page.locator(`[value="${name}"]`).uncheck();
    await waitForCount(page, '2,998');
    assert.deepEqual(await downloadZip(page), names.slice(2).sort());
  },
);

test('Move takes the entries of all pages, and ends the selection', BROWSER, async (t) => {
  const files = emptyFiles(['to/', 'a', 'b', 'c', 'd', 'e', 'f']);
  const { server, page } = await openPaged(t, files);
  await selectAll(page, 7);
  for (const name of ['to', 'a']) await checkbox(page, name).uncheck();
  await link(page, 'Next').click();
  await checkbox(page, 'b').uncheck();
  await barButton(page, 'Move').click();
  await page.locator('#ask-text').fill('/to');
  await page.keyboard.press('Enter');
  await page.locator('#selection').waitFor({ state: 'hidden' });
  assert.deepEqual(visible(server.root), ['a', 'b', 'to/c', 'to/d', 'to/e', 'to/f']);
});

test('Select all takes every result of a search, and nothing else', BROWSER, async (t) => {
  const files = emptyFiles(['hit/hit/hit 1', 'd/hit 2', 'd/other', 'hit 3']);
  const { server, page } = await openPaged(t, files, { path: '/browse/?q=hit&order=desc' });
  await selectAll(page, 5);
  assert.deepEqual(await downloadZip(page), [
    'd/hit 2',
    'hit 3',
    'hit/',
    'hit/hit/',
    'hit/hit/hit 1',
  ]);
  await deleteSelected(page, 5);
  assert.deepEqual(visible(server.root), ['d/other']);
});

test('an action is offered only if it is allowed on the other pages too', BROWSER, async (t) => {
  const files = emptyFiles(['mine/a.txt', 'mine/b.txt', 'public/c.txt']);
  const args = ['--grant=read,upload,manage:/mine', '--grant=read:/public'];
  const { page } = await openPaged(t, files, { path: '/browse/?q=txt', args });
  await selectAll(page, 3);
  assert.equal(await barButton(page, 'Delete').isVisible(), false);
  await link(page, 'Next').click();
  await checkbox(page, 'public/c.txt').uncheck();
  await deleteSelected(page, 2);
});

test('Select all says what it cannot take, and the zip what it lacks', BROWSER, async (t) => {
  const files = {
    ...emptyFiles(['box/x', 'open/a', 'open/b', 'open/c']),
    'open/z': { link: 'gone' },
  };
  const args = ['--grant=upload:/box', '--grant=read:/open'];
  const { page } = await openPaged(t, files, { path: '/browse/open/', args });
  await selectAll(page, 3);
  await page.locator('#toast').getByText('Not selected: 1 item that cannot be opened.').waitFor();
  assert.equal(await checkbox(page, 'all').isChecked(), true);

  await page.goto('/browse/');
  await selectAll(page, 2);
  assert.deepEqual(await downloadZip(page), [
    'LEFT OUT.txt',
    'open/',
    'open/a',
    'open/b',
    'open/c',
  ]);
});

test(
  'files that arrive after Select all are not deleted, and deselect nothing',
  BROWSER,
  async (t) => {
    const { server, page } = await openPaged(t, emptyFiles('bcde'));
    await selectAll(page, 4);
    fs.writeFileSync(server.path('z'), '');
    await uploadAndRefresh(page, 'a');
    assert.deepEqual([await rowNames(page), await listSelected(page)], [['a', 'b'], ['b']]);
    assert.equal(await checkbox(page, 'all').isChecked(), false);
    await deleteSelected(page, 4);
    assert.deepEqual(visible(server.root), ['a', 'z']);
  },
);

test(
  'the count drops for what has gone, and keeps what was pushed off the page',
  BROWSER,
  async (t) => {
    const { server, page } = await openPaged(t, emptyFiles('bcdef'));
    await selectAll(page, 5);
    for (const name of 'ef') fs.rmSync(server.path(name));
    await uploadAndRefresh(page, 'a');
    await waitForCount(page, 3);

    // A new file of an old name is not the one that was selected.
    await uploadAndRefresh(page, 'e');
    assert.deepEqual(await downloadZip(page), ['b', 'c', 'd']);
  },
);

test(
  'until the other pages have come, nothing is offered, and a cleared checkbox holds',
  BROWSER,
  async (t) => {
    const { server, page } = await openPaged(t, emptyFiles('abcde'));
    const release = await selectAllSlowly(page);
    assert.deepEqual(await page.locator('#selection button:visible').allTextContents(), ['']);
    await checkbox(page, 'a').uncheck();
    await page.keyboard.press('Delete');
    await release();
    await waitForCount(page, 4);
    assert.deepEqual([await listSelected(page), visible(server.root).length], [['b'], 5]);
  },
);

test('a selection that is cleared while the other pages come stays clear', BROWSER, async (t) => {
  const { page } = await openPaged(t, emptyFiles('abcde'));
  const release = await selectAllSlowly(page);
  await barButton(page, 'Clear selection').click();
  await release();
  await checkbox(page, 'a').check();
  await waitForCount(page, 1);
});

test('Select all tells of entries that the page did not count yet', BROWSER, async (t) => {
  const { server, page } = await openPaged(t, emptyFiles('abc'));
  await page.route(WHOLE_LISTING, (route) => {
    fs.writeFileSync(server.path('z'), '');
    return route.continue();
  });
  await selectAll(page, 4);
  await page.locator('#toast').getByText('Also selected: 1 item that just arrived.').waitFor();
});

test('if the other pages cannot be loaded, nothing is selected', BROWSER, async (t) => {
  const { page } = await openPaged(t, emptyFiles('abc'));
  await page.route(WHOLE_LISTING, (route) => route.abort());
  await checkbox(page, 'all').click();
  await page.locator('#toast').getByText('so nothing is selected').waitFor();
  assert.deepEqual(await listSelected(page), []);
});

const LONG_NAMES = numbered(60, 'x'.repeat(200));

test(
  'a guest selects all below a prefix, in a folder that has an index.html',
  BROWSER,
  async (t) => {
    const names = [...LONG_NAMES, 'index.html'];
    const server = await start(t, {
      files: emptyFiles(names.map((name) => `d/${name}`)),
      args: ['--prefix=/files', '--index', '--allow=none', '--user=ada:pw'],
      limits: { pageRows: 2 },
    });
    const made = await server.send(
      'POST',
      '/files/links/',
      login('ada:pw'),
      '{"path":"d","right":"read"}',
    );
    const page = await visit(t, server, `${new URL(made.json().url).pathname}browse/?page=1`);
    await selectAll(page, 61);
    assert.deepEqual(await downloadZip(page), names);
  },
);

test(
  'a long selection downloads through an nginx that has no settings',
  needs('chromium', 'nginx'),
  async (t) => {
    const server = await start(t, { files: emptyFiles(LONG_NAMES) });
    const location = `location / { proxy_pass ${server.url}; }`;
    const proxy = await startNginx(t, [], (port) => `listen 127.0.0.1:${port}; ${location}`);
    const page = await visit(t, proxy, '/browse/');
    await selectAll(page, 60);
    assert.deepEqual(await downloadZip(page), LONG_NAMES);
  },
);

for (const view of ['grid', 'list']) {
  test(
    `in the ${view}, a tap selects while anything is selected, and then opens again`,
    BROWSER,
    async (t) => {
      const files = { 'd/': '', 'a.svg': SVG, 'b.svg': SVG };
      const page = await visit(
        t,
        await start(t, { files, args: MANAGE }),
        `/browse/?view=${view}`,
        PHONE,
      );
      await checkbox(page, 'a.svg').tap();
      await assertUsable(page);
      for (const name of ['b.svg', 'd', 'a.svg']) await link(page, name).tap();
      assert.deepEqual(await listSelected(page), ['d', 'b.svg']);
      assert.equal(await page.locator('dialog[open]').count(), 0);
      await assertUsable(page);

      await button(page, 'Actions for a.svg').tap();
      await page.locator('#entry-name').tap();
      await waitForCount(page, 2);
      await barButton(page, 'Clear selection').tap();
      assert.deepEqual(await listSelected(page), []);
      await link(page, 'b.svg').tap();
      await page.locator('#viewer[open]').waitFor();
    },
  );
}

test('a mouse and Enter open an entry while another is selected', BROWSER, async (t) => {
  const page = await visit(
    t,
    await start(t, { files: { 'a.svg': SVG, 'b.svg': SVG } }),
    '/browse/',
    { hasTouch: true },
  );
  await checkbox(page, 'a.svg').tap();
  for (const open of [(entry) => entry.press('Enter'), (entry) => entry.click()]) {
    await open(link(page, 'b.svg'));
    await page.locator('#viewer[open]').waitFor();
    await page.keyboard.press('Escape');
    await until(() => !page.url().includes('#'), 'the viewer has closed');
    assert.deepEqual(await listSelected(page), ['a.svg']);
  }
});
