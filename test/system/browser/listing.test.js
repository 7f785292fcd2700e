// A listing and the front page: a zip, a page that is still arriving, a PDF and the QR code.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertUsable, BROWSER, button, PHONE, visit } from '../../support/browser.js';
import { needs } from '../../support/needs.js';
import { MANAGE, makeFolder, start, until } from '../../support/server.js';
import { startHalfPage } from '../../support/slow-link.js';
import { shell } from '../../support/system.js';

const PDF =
  '%PDF-1.1\n1 0 obj<</Type/Catalog/Pages 2 0 R>>endobj\n2 0 obj<</Type/Pages/Kids[3 0 R]/Count 1>>endobj\n3 0 obj<</Type/Page/Parent 2 0 R/MediaBox[0 0 99 99]>>endobj\ntrailer<</Root 1 0 R>>';

test(
  'selected entries download as one zip, with scripts on or off',
  needs('chromium', 'unzip'),
  async (t) => {
    const server = await start(t, { files: { 'a & b': '1', c: '2', 'd/e': '3' } });
    for (const javaScriptEnabled of [true, false]) {
      const page = await visit(t, server, '/browse/', { ...PHONE, javaScriptEnabled });
      for (const name of ['a & b', 'd'])
        await page.getByLabel(`Select ${name}`, { exact: true }).check();
      if (javaScriptEnabled) await assertUsable(page);
      const download = page.waitForEvent('download');
      await button(page, javaScriptEnabled ? 'Download zip' : 'Download').click();
      assert.equal(shell('unzip', ['-Z1', await (await download).path()]), 'd/\nd/e\na & b\n');
    }
  },
);

test(
  'a page still arriving offers no dead button, and keeps early selections',
  BROWSER,
  async (t) => {
    const server = await start(t, { files: { a: '', b: '', c: '' }, args: MANAGE });
    const { url, finish } = await startHalfPage(t, server, '<dialog');
    const page = await visit(t, { url }, '/healthz');
    await page.goto('/browse/', { waitUntil: 'commit' });
    for (const name of ['a', 'b']) await page.getByLabel(`Select ${name}`, { exact: true }).check();
    await button(page, 'Download').waitFor();
    const offered = () =>
      page.locator('button[type=button]:visible', { hasText: /./ }).allTextContents();
    assert.deepEqual(await offered(), []);
    finish();
    await page.waitForLoadState();
    assert.deepEqual(await offered(), [
      'Upload files',
      'Upload a folder',
      'New note',
      'New folder',
      'Share folder',
      'Show sizes',
      'Move',
      'Copy',
      'Delete',
    ]);
    assert.equal(await page.locator('#picked').textContent(), '2 selected');
  },
);

test(
  "a PDF opens in the browser's viewer, and a served page runs in an origin of its own",
  BROWSER,
  async (t) => {
    const files = { 'a.pdf': PDF, 'a.html': '<script>document.title = origin</script>' };
    const page = await visit(t, await start(t, { files }), '/browse/a.html');
    assert.equal(await page.title(), 'null');
    await page.goto('/browse/');
    await page.getByRole('link', { name: 'a.pdf' }).click();
    await until(
      () => page.frames().some((frame) => frame.url().startsWith('chrome-extension:')),
      'the viewer loads',
    );
  },
);

test(
  'the QR code holds the address in use, and never a loopback one',
  needs('chromium', 'zbarimg'),
  async (t) => {
    const server = await start(t);
    const page = await visit(t, server, '/', { colorScheme: 'dark' });
    const path = join(makeFolder(), 'page.png');
    await page.screenshot({ path });
    assert.equal(shell('zbarimg', ['-q', '--raw', path]), `http://files.lan:${server.port}/\n`);
    assert.doesNotMatch((await server.get('/')).text, /QR code of this server/);
  },
);
