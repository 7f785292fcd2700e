// The choice of rows or tiles holds for one folder, in one small cookie.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MANAGE, start } from '../support/server.js';
import { AS_BROWSER, below, makeLink } from '../support/sharing.js';

/** `open` gives a page's view, and keeps the cookie's whole line as `line`. */
function makeBrowser(server) {
  const browser = {
    line: '',
    async open(path) {
      const cookie = browser.line.split(';')[0];
      const { text, headers } = await server.get(path, { ...AS_BROWSER, cookie });
      const lines = headers['set-cookie'] ?? [];
      browser.line = lines.find((line) => line.startsWith('file-server-view')) ?? browser.line;
      return /<table class="(\w+)"/.exec(text)[1];
    },
  };
  return browser;
}

test('a view holds for its folder, and not above, beside or below it', async (t) => {
  const server = await start(t, { files: { 'Photos/2026/a': '', 'Taxes/a': '' } });
  const { open } = makeBrowser(server);
  await open('/browse/Photos/?view=grid');
  assert.equal(await open('/browse/Photos/'), 'grid');
  assert.equal(await open('/browse/%50hotos/?q=a'), 'grid');
  for (const other of ['', 'Taxes/', 'Photos/2026/']) {
    assert.equal(await open(`/browse/${other}`), 'list', other);
  }
  await open('/browse/Photos/?view=list');
  assert.equal(await open('/browse/Photos/'), 'list');
});

test('the cookie keeps the latest 100 choices, in about a kilobyte', async (t) => {
  const folders = Array.from({ length: 120 }, (_, number) => `${'long'.repeat(40)}${number}/`);
  const files = Object.fromEntries(folders.map((folder) => [`${folder}a`, '']));
  const browser = makeBrowser(await start(t, { files }));
  for (const folder of folders) await browser.open(`/browse/${folder}?view=grid`);
  assert.ok(browser.line.length < 1100, browser.line);
  assert.equal(await browser.open(`/browse/${folders[19]}`), 'list');
  assert.equal(await browser.open(`/browse/${folders[20]}`), 'grid');
});

test("the cookie that once held one view for all folders is nobody's choice", async (t) => {
  const browser = makeBrowser(await start(t, { files: { a: '' } }));
  browser.line = 'file-server-view=grid';
  assert.equal(await browser.open('/browse/'), 'list');
});

test('each share link has its own views, and the cookie tells neither token nor name', async (t) => {
  const files = { 'Photos/a': '', 'Taxes/a': '' };
  const server = await start(t, { files, args: [...MANAGE, '--prefix=/files'] });
  const photos = await makeLink(below(server, '/files'), 'Photos');
  const taxes = await makeLink(below(server, '/files'), 'Taxes');
  const browser = makeBrowser(server);

  await browser.open(`${photos.base}/browse/?view=grid`);
  assert.match(browser.line, /^file-server-views=\w{9};.* Path=\/files\/;/);
  assert.ok(!browser.line.includes(photos.token.slice(0, 8)));
  assert.equal(await browser.open(`${photos.base}/`), 'grid');
  assert.equal(await browser.open(`${taxes.base}/`), 'list');
  assert.equal(await browser.open('/files/browse/'), 'list');
});
