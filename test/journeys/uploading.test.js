// Sending files from the page, and going on after something came between.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  file,
  heading,
  openFolder,
  PHONE,
  pickAnew,
  rowNames,
  visit,
  waitForSummary,
} from '../support/browser.js';
import { takeBreath } from '../support/browser-haste.js';
import { draftSize, draftsIn, MiB, makeFolder, start, until, visible } from '../support/server.js';
import { makeVideo, startSlowLink } from '../support/slow-link.js';

/** Starts a slow upload of a video, and returns once part of it is on the server. */
async function beginSlowUpload(t) {
  const [server, bytes] = [await start(t), makeVideo()];
  const source = join(makeFolder({ video: bytes }), 'video');
  const { url, speedUp } = await startSlowLink(t, server.url);
  const page = await visit(t, { url }, '/', PHONE);
  await page.setInputFiles('#files', source);
  await until(() => draftSize(server.root) > MiB, 'part of it is in');
  const offsets = [];
  page.on(
    'request',
    (r) => r.method() === 'PATCH' && offsets.push(Number(r.headers()['upload-offset'])),
  );
  const assertResumed = async () => {
    await waitForSummary(page, '1 of 1 saved');
    assert.ok(
      offsets.length && offsets.every((offset) => offset > MiB),
      `it went on at ${offsets}`,
    );
    assert.deepEqual(visible(server.root), ['video']);
    assert.ok(fs.readFileSync(server.path('video')).equals(bytes));
  };
  return { server, page, source, speedUp, assertResumed };
}

test('picked files are saved, named, announced and listed', BROWSER, async (t) => {
  const server = await start(t, { files: { 'é #1/image.jpg': 'old' } });
  const page = await visit(t, server, '/browse/%C3%A9%20%231/', PHONE);
  assert.equal(await page.evaluate(() => isSecureContext), false);
  const chooser = page.waitForEvent('filechooser');
  await page.getByRole('button', { name: 'Upload files' }).press('Enter');
  const photos = [1, 2].map((byte) => file('image.jpg', Buffer.alloc(MiB, byte)));
  await (await chooser).setFiles([...photos, file('<b>empty', '')]);
  await waitForSummary(page, '3 of 3 saved');
  const names = ['<b>empty', 'image (1).jpg', 'image (2).jpg'];
  assert.deepEqual(
    (await page.locator('#jobs .muted').allTextContents()).sort(),
    names.map((name) => `Saved as ${name}`),
  );
  assert.equal(await page.locator('#announcer').textContent(), 'Done: 3 of 3 saved');
  await until(async () => (await rowNames(page)).length === 4, 'the listing shows them');
  assert.deepEqual(
    names
      .slice(1)
      .map((name) => server.read(`é #1/${name}`))
      .sort(),
    photos.map((p) => `${p.buffer}`),
  );
  await assertUsable(page);
});

test('an upload goes on by itself after the server is killed and restarted', BROWSER, async (t) => {
  const { server, page, speedUp, assertResumed } = await beginSlowUpload(t);
  await page.getByText(/iB\/s · \d+ (s|min) left/).waitFor();
  await server.stop('SIGKILL');
  await page.getByText('Connection lost').waitFor();
  await assertUsable(page);
  speedUp();
  await start(t, { root: server.root, port: server.port });
  await assertResumed();
});

test('a reload warns, names the unfinished file, and picking it resumes it', BROWSER, async (t) => {
  const { page, source, speedUp, assertResumed } = await beginSlowUpload(t);
  const warnings = [];
  page.on('dialog', (dialog) => warnings.push(dialog.type()) && dialog.accept());
  await page.locator('h1').click();
  await page.reload();
  assert.deepEqual(warnings, ['beforeunload']);
  const reminder = page.getByText(/Unfinished: video\. Picking it again.* resumes it/);
  await reminder.waitFor();
  await assertUsable(page);

  speedUp();
  await page.setInputFiles('#files', source);
  await assertResumed();
  await reminder.waitFor({ state: 'hidden' });
  await page.reload();
  assert.equal(await reminder.count(), 0);
});

test(
  'of two files with one name, size and date, neither is taken for the other',
  BROWSER,
  async (t) => {
    const server = await start(t);
    const page = await visit(t, server, '/');
    const pack = (text) => {
      const path = join(makeFolder({ 'pkg.tgz': text }), 'pkg.tgz');
      fs.utimesSync(path, 499_162_500, 499_162_500);
      return path;
    };
    await pickAnew(page, pack('one'), '1 of 1 saved');
    await pickAnew(page, pack('two'), '1 of 1 saved');
    assert.deepEqual(['pkg.tgz', 'pkg (1).tgz'].map(server.read), ['one', 'two']);

    // The checksum settles it, so no upload begins.
    const types = [];
    page.on('request', (request) => types.push(request.headers()['content-type']));
    await pickAnew(page, pack('two'), '0 saved, 1 already there');
    assert.deepEqual([...new Set(types.filter(Boolean))], ['application/vnd.file-server.offer']);
  },
);

test('cancelling frees the space, and Retry starts over', BROWSER, async (t) => {
  const { server, page, speedUp } = await beginSlowUpload(t);
  await page.getByRole('button', { name: 'Cancel video' }).click();
  await waitForSummary(page, '0 of 1 saved, 1 cancelled');
  await until(() => !draftsIn(server.root).length, 'the draft is gone');
  assert.deepEqual(visible(server.root), []);
  speedUp();
  await takeBreath();
  await page.getByRole('button', { name: 'Retry video' }).click();
  await waitForSummary(page, '1 of 1 saved');
});

test('an upload goes on while you browse and go Back, into its own folder', BROWSER, async (t) => {
  const [server, bytes] = [await start(t, { files: { 'a/': '', 'b/': '' } }), makeVideo()];
  const { url, speedUp } = await startSlowLink(t, server.url);
  const page = await visit(t, { url }, '/browse/', PHONE);
  await openFolder(page, 'a');
  await page.setInputFiles('#files', `${makeFolder({ video: bytes })}/video`);
  await until(() => draftSize(server.root) > MiB, 'part of it is in');

  await openFolder(page, 'Files');
  await openFolder(page, 'b');
  await page.setInputFiles('#files', file('small', 'x'));
  await page.goBack();
  await heading(page, 'Files').waitFor();
  await page.locator('#summary').getByText('1 of 2 saved').waitFor();

  speedUp();
  await waitForSummary(page, '2 of 2 saved');
  assert.deepEqual(visible(server.root), ['a/video', 'b/small']);
  assert.ok(fs.readFileSync(server.path('a/video')).equals(bytes));
});

test(
  'a refusal shows beside its file before the bytes are sent, and the rest go on',
  BROWSER,
  async (t) => {
    const server = await start(t, { args: ['--max-size=2M'] });
    const page = await visit(t, server, '/', PHONE);
    await page.setInputFiles('#files', [
      file('huge', Buffer.alloc(3 * MiB)),
      file('.env', Buffer.alloc(MiB)),
      file('fine', 'x'),
    ]);
    await waitForSummary(page, '1 of 3 saved, 1 failed, 1 skipped');
    const huge = await page.locator('.job.failed').textContent();
    assert.match(huge, /^huge.*too large: the limit is 2 MiB/);
    await page.getByText('This server takes no hidden files, so it skipped .env.').waitFor();
    assert.doesNotMatch(server.out, /PATCH/);
    await assertUsable(page);
  },
);

test('a picked folder is completed, subfolder by subfolder', BROWSER, async (t) => {
  const server = await start(t);
  const source = makeFolder({ 'trip/a': 'one', 'trip/day/a': 'one' });
  const page = await visit(t, server, '/');
  await pickAnew(page, join(source, 'trip'), '2 of 2 saved', '#folder');
  fs.cpSync(join(source, 'trip/day'), join(source, 'trip/night'), {
    recursive: true,
    preserveTimestamps: true,
  });
  await pickAnew(page, join(source, 'trip'), '1 saved, 2 already there', '#folder');
  assert.deepEqual(visible(server.root), ['trip/a', 'trip/day/a', 'trip/night/a']);
});

test('New note saves a .txt, and keeps a text that was closed by mistake', BROWSER, async (t) => {
  const server = await start(t);
  const page = await visit(t, server, '/', PHONE);
  const dialog = page.getByRole('dialog', { name: 'New note' });
  await button(page, 'New note').click();
  await dialog.getByLabel('Text').fill('milk\neggs');
  await assertUsable(page);
  await page.keyboard.press('Escape');

  await button(page, 'New note').click();
  await dialog.getByLabel('Name').fill('shopping 1/2');
  await button(dialog, 'Save').click();
  await waitForSummary(page, '1 of 1 saved');
  assert.deepEqual(visible(server.root), ['shopping 1-2.txt']);
  assert.equal(server.read('shopping 1-2.txt'), 'milk\neggs');
});

test('with scripts off, the plain form works and shows the saved name', BROWSER, async (t) => {
  const server = await start(t, { files: { 'a "b".txt': 'old' } });
  const page = await visit(t, server, '/', { ...PHONE, javaScriptEnabled: false });
  await page.getByLabel('Files to upload').setInputFiles(file('a "b".txt', 'new'));
  await page.getByRole('button', { name: 'Upload', exact: true }).click();
  assert.match(
    await page.locator('.notice').textContent(),
    /Upload successful!.*a "b" \(1\)\.txt/s,
  );
  assert.equal(server.read('a "b" (1).txt'), 'new');
  await page.reload();
  assert.equal(await page.locator('.notice').count(), 0);
});
