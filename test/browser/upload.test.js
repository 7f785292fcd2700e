import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  assertUsable,
  BROWSER,
  file,
  PHONE,
  rowNames,
  visit,
  waitForSummary,
} from '../support/browser.js';
import { needs } from '../support/needs.js';
import { draftSize, draftsIn, MiB, makeFolder, start, until, visible } from '../support/server.js';
import { makeVideo, startSlowLink } from '../support/slow-link.js';
import { shell } from '../support/system.js';

const COMPARING = needs('chromium', 'diff');

const manyFiles = (count) =>
  Object.fromEntries(
    Array.from({ length: count }, (_, i) => [`tree/${i % 2 ? 'odd/' : ''}${i}.txt`, `${i}`]),
  );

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

test('a long listing is still one page after an upload', BROWSER, async (t) => {
  const limits = { pageRows: 2 };
  const server = await start(t, { limits, files: { b: '', c: '', d: '', e: '' } });
  const page = await visit(t, server, '/browse/');
  assert.deepEqual(await rowNames(page), ['b', 'c']);
  await page.setInputFiles('#files', file('a', 'a'));
  await page.getByRole('link', { name: 'a', exact: true }).waitFor();
  assert.deepEqual(await rowNames(page), ['a', 'b']);
});

test('a dropped folder of 250 files keeps its tree and times', COMPARING, async (t) => {
  const [server, source] = [
    await start(t),
    makeFolder({ ...manyFiles(250), loose: 'loose', 'tree/empty/': '' }),
  ];
  fs.utimesSync(join(source, 'tree/0.txt'), 1e9, 1e9);
  const page = await visit(t, server, '/');
  const session = await page.context().newCDPSession(page);
  const data = {
    items: [],
    files: [join(source, 'tree'), join(source, 'loose')],
    dragOperationsMask: 1,
  };
  for (const type of ['dragEnter', 'dragOver', 'drop'])
    await session.send('Input.dispatchDragEvent', { type, x: 300, y: 200, data });
  await waitForSummary(page, '251 of 251 saved');
  shell('diff', ['-r', '-x', '.file-server*', source, server.root]);
  assert.equal(fs.statSync(server.path('tree/0.txt')).mtimeMs, 1e12);
});

test('a picked folder and a pasted file are saved', COMPARING, async (t) => {
  const [server, source] = [await start(t), makeFolder(manyFiles(120))];
  const page = await visit(t, server, '/');
  await page.setInputFiles('#folder', join(source, 'tree'));
  await page.evaluate(() => {
    const clipboardData = new DataTransfer();
    clipboardData.items.add(new File(['pasted'], 'image.png'));
    document.dispatchEvent(new ClipboardEvent('paste', { clipboardData }));
  });
  await page.locator('#pasted-yes').click();
  await waitForSummary(page, '121 of 121 saved');
  shell('diff', ['-r', join(source, 'tree'), server.path('tree')]);
  assert.equal(server.read('image.png'), 'pasted');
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

test('cancelling frees the space, and Retry starts over', BROWSER, async (t) => {
  const { server, page, speedUp } = await beginSlowUpload(t);
  await page.getByRole('button', { name: 'Cancel video' }).click();
  await waitForSummary(page, '0 of 1 saved, 1 cancelled');
  await until(() => !draftsIn(server.root).length, 'the draft is gone');
  assert.deepEqual(visible(server.root), []);
  speedUp();
  await page.getByRole('button', { name: 'Retry video' }).click();
  await waitForSummary(page, '1 of 1 saved');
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
    await waitForSummary(page, '1 of 3 saved, 2 failed');
    const [huge, hidden] = await page.locator('.job.failed').allTextContents();
    assert.match(huge, /^huge.*too large: the limit is 2 MiB/);
    assert.match(hidden, /^\.env.*starts with a dot/);
    assert.doesNotMatch(server.out, /PATCH/);
    await assertUsable(page);
  },
);

test('files are listed as they were picked, whichever ends first', BROWSER, async (t) => {
  const server = await start(t);
  const page = await visit(t, server, '/');
  // With the clock stopped, nothing is drawn until the test says so.
  await page.clock.install({ time: 0 });
  await page.clock.pauseAt(3_600_000);
  await page.reload();
  await page.route('**/tus/', (route) => {
    if (route.request().headers()['upload-length'] !== '2') return route.continue();
  });
  const names = ['1', '2', '3', '4', '5', '6'];
  await page.setInputFiles(
    '#files',
    names.map((name) => file(name, Buffer.alloc(Number(name)))),
  );
  // The sixth starts only once two others have ended, and the second is still running.
  await until(() => fs.existsSync(server.path('6')), 'the last one is saved');
  await page.clock.runFor(250);
  assert.deepEqual(await page.locator('#jobs .job > :first-child').allTextContents(), names);
});

test('a full disk and a missing right show beside the file, unsent', BROWSER, async (t) => {
  for (const [args, words] of [
    [['--min-free=1000T'], /^videoThe disk is too full/],
    [['--allow=read'], /^video.*upload/],
  ]) {
    // The page was loaded while uploads were still possible.
    const before = await start(t);
    const page = await visit(t, before, '/', PHONE);
    await before.stop();
    await start(t, { root: before.root, port: before.port, args });
    const sent = [];
    page.on('request', (r) => sent.push(r.sizes().then((s) => [r.method(), s.requestBodySize])));
    await page.setInputFiles('#files', file('video', Buffer.alloc(MiB)));
    await waitForSummary(page, '0 of 1 saved, 1 failed');
    assert.match(await page.locator('.job.failed').textContent(), words);
    assert.deepEqual(await Promise.all(sent), [['POST', 0]]);
  }
});

test('an upload goes on as soon as the network is back', BROWSER, async (t) => {
  const server = await start(t);
  const page = await visit(t, server, '/');
  // No pause between tries ever ends, so only the browser's word can wake it.
  await page.evaluate(() => {
    const original = setTimeout;
    window.setTimeout = (action, ms) => (ms >= 250 ? 0 : original(action, ms));
  });
  await page.context().setOffline(true);
  await page.setInputFiles('#files', file('a', 'sent'));
  await page.getByText('Connection lost').waitFor();
  // Chromium may say "online" just before it lets requests through, so it may have to say it again.
  await until(async () => {
    for (const offline of [true, false]) await page.context().setOffline(offline);
    await sleep(500);
    return fs.existsSync(server.path('a'));
  }, 'it is sent');
  await waitForSummary(page, '1 of 1 saved');
  assert.equal(server.read('a'), 'sent');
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
