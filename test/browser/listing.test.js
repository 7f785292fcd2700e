import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  PHONE,
  rowNames,
  touch,
  visit,
} from '../support/browser.js';
import { needs } from '../support/needs.js';
import { MANAGE, makeFolder, PROJECT, start, until } from '../support/server.js';
import { startHalfPage } from '../support/slow-link.js';
import { shell } from '../support/system.js';

const SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="40" height="30"/>';
const PDF =
  '%PDF-1.1\n1 0 obj<</Type/Catalog/Pages 2 0 R>>endobj\n2 0 obj<</Type/Pages/Kids[3 0 R]/Count 1>>endobj\n3 0 obj<</Type/Page/Parent 2 0 R/MediaBox[0 0 99 99]>>endobj\ntrailer<</Root 1 0 R>>';

/** A minute of silence: 8-bit mono at 8 kHz. */
function makeWave() {
  const header = Buffer.from(
    'RIFF....WAVEfmt \x10\0\0\0\x01\0\x01\0\x40\x1f\0\0\x40\x1f\0\0\x01\0\x08\0data....',
    'latin1',
  );
  header.writeUInt32LE(480_036, 4);
  header.writeUInt32LE(480_000, 40);
  return Buffer.concat([header, Buffer.alloc(480_000, 128)]);
}

test(
  'browsing: sorting, local times, search, breadcrumbs, empty and error states',
  BROWSER,
  async (t) => {
    const long = `${'long'.repeat(50)}.txt`;
    const server = await start(t, {
      files: { 'a/b/needle.txt': '', big: '333', [long]: '1', broken: { link: 'x' } },
    });
    fs.utimesSync(server.path('big'), 0, 0);
    const page = await visit(t, server, '/', {
      ...PHONE,
      timezoneId: 'Asia/Tokyo',
      locale: 'en-GB',
    });
    await assertUsable(page);
    await page.getByRole('link', { name: 'Browse files' }).click();
    await page.getByText('1 Jan 1970, 09:00').waitFor();
    await page.getByRole('link', { name: 'Size' }).click();
    await page.waitForURL(/sort=size/);
    assert.deepEqual(await rowNames(page), ['a', 'broken', long, 'big']);
    await assertUsable(page);
    for (const [text, names] of [
      ['nothing', []],
      ['NEEDLE', ['a/b/needle.txt']],
    ]) {
      await page.getByRole('searchbox').fill(text);
      await page.keyboard.press('Enter');
      await page.waitForURL(new RegExp(text));
      assert.deepEqual(await rowNames(page), names);
      await assertUsable(page);
    }
    await page.goto('/browse/a/b/');
    await page.getByLabel('Breadcrumbs').getByRole('link', { name: 'a', exact: true }).click();
    await page.waitForURL('**/browse/a/');
    await page.goto('/browse/gone');
    await assertUsable(page);
  },
);

test(
  'ticked entries download as one zip, with scripts on or off',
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

test('a page still arriving offers no dead button, and keeps early ticks', BROWSER, async (t) => {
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
    'Move',
    'Delete',
  ]);
  assert.equal(await page.locator('#picked').textContent(), '2 selected');
});

test('previews step by key, button and swipe, and audio seeks', BROWSER, async (t) => {
  const files = {
    '1.svg': SVG,
    '2.txt': `<b>start${'.'.repeat(99_999)}end`,
    '3.wav': makeWave(),
    '4.mp4': 'junk',
  };
  const page = await visit(t, await start(t, { files }), '/browse/', PHONE);
  await page.getByRole('link', { name: '1.svg' }).press('Enter');
  await until(
    () => page.locator('#stage img').evaluate((image) => image.naturalWidth === 40),
    'the image shows',
  );
  await assertUsable(page);
  await page.keyboard.press('ArrowRight');
  await page
    .locator('#stage pre')
    .getByText(/^<b>start\.+\s+\[The first 64 KiB of 97.7 KiB\]$/)
    .waitFor();
  await assertUsable(page);
  await touch(page, [[300, 200]], [[180, 200]], [[60, 200]]);
  const audio = page.locator('#stage audio');
  await until(
    () => audio.evaluate((player) => player.seekable.length && player.seekable.end(0) === 60),
    'all of it can be sought',
  );
  await page.getByRole('button', { name: 'Next' }).click();
  await page.getByText('This browser cannot show it').waitFor();
  await page.keyboard.press('Escape');
  await page.locator('a:focus', { hasText: '4.mp4' }).waitFor();
});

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

test("in a container, the container's own address is offered nowhere", async (t) => {
  const server = await start(t, {
    bare: true,
    args: ['-p0', makeFolder()],
    env: { container: 'podman' },
  });
  assert.deepEqual(server.out.match(/^http.*/gm), [`http://localhost:${server.port}/`]);
  assert.doesNotMatch((await server.get('/')).text, /QR code of this server/);
});

test('the served script uses no name that stayed on the server', async (t) => {
  const { text } = await (await start(t)).get('/assets/app.js');
  const linter = {
    rules: { recommended: false, correctness: { noUndeclaredVariables: 'error' } },
  };
  const folder = makeFolder({ 'app.js': text, 'biome.json': JSON.stringify({ linter }) });
  shell(join(PROJECT, 'node_modules/.bin/biome'), ['lint', 'app.js'], { cwd: folder });
  assert.doesNotMatch(text, /\b(Buffer|process)\./);
});
