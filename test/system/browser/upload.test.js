// Uploads from the page: folders, their order, refusals and a lost network.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  BROWSER,
  dropOnPage,
  file,
  PHONE,
  rowNames,
  visit,
  waitForSummary,
} from '../../support/browser.js';
import { needs } from '../../support/needs.js';
import { MiB, makeFolder, start, until } from '../../support/server.js';
import { shell } from '../../support/system.js';

const COMPARING = needs('chromium', 'diff');

const manyFiles = (count) =>
  Object.fromEntries(
    Array.from({ length: count }, (_, i) => [`tree/${i % 2 ? 'odd/' : ''}${i}.txt`, `${i}`]),
  );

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
  await dropOnPage(page, [join(source, 'tree'), join(source, 'loose')]);
  await waitForSummary(page, '251 of 251 saved');
  shell('diff', ['-r', '-x', '.file-server*', source, server.root]);
  assert.equal(fs.statSync(server.path('tree/0.txt')).mtimeMs, 1e12);
});

test('a picked folder and a pasted file are saved', COMPARING, async (t) => {
  const [server, source] = [await start(t), makeFolder(manyFiles(120))];
  const page = await visit(t, server, '/');
  await page.setInputFiles('#folder', join(source, 'tree'));
  await waitForSummary(page, '120 of 120 saved');
  await page.evaluate(() => {
    const clipboardData = new DataTransfer();
    clipboardData.items.add(new File(['pasted'], 'image.png'));
    document.dispatchEvent(new ClipboardEvent('paste', { clipboardData }));
  });
  await page.locator('#pasted-yes').click();
  await waitForSummary(page, '1 of 1 saved');
  shell('diff', ['-r', join(source, 'tree'), server.path('tree')]);
  assert.equal(server.read('image.png'), 'pasted');
});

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
    page.on('request', (request) => {
      if (request.method() === 'GET') return; // For the icon, and the latest files.
      sent.push(request.sizes().then(({ requestBodySize }) => [request.method(), requestBodySize]));
    });
    await page.setInputFiles('#files', file('video', Buffer.alloc(MiB)));
    await waitForSummary(page, '0 of 1 saved, 1 failed');
    assert.match(await page.locator('.job.failed').textContent(), words);
    assert.deepEqual(await Promise.all(sent), Array(2).fill(['POST', 0]), 'an offer, a creation');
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
