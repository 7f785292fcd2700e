// Picking files in the page that the folder already has.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  file,
  heading,
  PHONE,
  pickAnew,
  visit,
  waitForSummary,
} from '../../support/browser.js';
import {
  draftSize,
  draftsIn,
  MiB,
  makeFolder,
  start,
  until,
  visible,
} from '../../support/server.js';
import { patch } from '../../support/tus.js';

/** Too large for a batch. */
const PHOTO_BYTES = 300_000;

/** Different files on this device. Every tenth is as large as a photo. */
function makePicks(count) {
  const names = Array.from({ length: count }, (_, index) => `IMG_${index}.jpg`);
  const contents = names.map((name, index) => [name, randomBytes(index % 10 ? 100 : PHOTO_BYTES)]);
  const source = makeFolder(Object.fromEntries(contents));
  return names.map((name) => join(source, name));
}

/** A list that gets the method and the type of each upload request from now on. */
function watchRequests(page) {
  const requests = [];
  page.on('request', (request) => {
    if (!request.url().includes('/tus/')) return;
    const type = request.headers()['content-type'].replace(/.*[./]/, '');
    requests.push(`${request.method()} ${type}`);
  });
  return requests;
}

test('200 files, picked again after 100 were saved, end as 200', BROWSER, async (t) => {
  const [server, picks] = [await start(t), makePicks(200)];
  const page = await visit(t, server, '/', PHONE);
  await pickAnew(page, picks.slice(0, 100), '100 of 100 saved');
  await pickAnew(page, picks, '100 saved, 100 already there');
  assert.equal(visible(server.root).length, 200);
  await button(page, 'Show every file').click();
  await page.getByText('Already there as IMG_0.jpg').waitFor();
  await assertUsable(page);

  const requests = watchRequests(page);
  await pickAnew(page, picks, '0 saved, 200 already there');
  assert.deepEqual([...new Set(requests)], ['POST offer']);
});

test('a lone file that is there sends no bytes, large or small', BROWSER, async (t) => {
  const [server, [large, small]] = [await start(t), makePicks(2)];
  const page = await visit(t, server, '/');
  await pickAnew(page, [large, small], '2 of 2 saved');
  const requests = watchRequests(page);
  await pickAnew(page, small, '0 saved, 1 already there');
  await pickAnew(page, large, '0 saved, 1 already there');
  assert.deepEqual(requests, Array(4).fill('POST offer'));
  assert.deepEqual(
    await page.evaluate(() => Object.keys(localStorage).filter((name) => /^upload /.test(name))),
    [],
  );
});

test(
  'with new times, the same files make no copies and different ones are kept',
  BROWSER,
  async (t) => {
    const [server, picks] = [await start(t), makePicks(20)];
    const page = await visit(t, server, '/');
    await pickAnew(page, picks, '20 of 20 saved');
    for (const path of picks.slice(0, 2))
      fs.writeFileSync(path, randomBytes(fs.statSync(path).size));
    for (const path of picks) fs.utimesSync(path, 1e9, 1e9);

    await pickAnew(page, picks, '2 saved, 18 already there');
    assert.equal(visible(server.root).length, 22);
    assert.ok(fs.readFileSync(server.path('IMG_0 (1).jpg')).equals(fs.readFileSync(picks[0])));
    await pickAnew(page, picks, '0 saved, 20 already there');
  },
);

test('a file picked twice in one go is stored once, and its lookalike too', BROWSER, async (t) => {
  const server = await start(t);
  const page = await visit(t, server, '/');
  const picks = [1, 1, 2, 3, 4, 5].map((byte) =>
    file('image.jpg', Buffer.alloc(PHOTO_BYTES, byte)),
  );
  await page.setInputFiles('#files', picks);
  await waitForSummary(page, '5 saved, 1 already there');
  const firstBytes = visible(server.root).map((name) => fs.readFileSync(server.path(name))[0]);
  assert.deepEqual(firstBytes.sort(), [1, 2, 3, 4, 5]);
});

test('a lookalike that is picked far behind its like is stored too', BROWSER, async (t) => {
  const server = await start(t);
  const page = await visit(t, server, '/');
  await page.locator('#files').evaluate((input) => {
    const between = Array.from({ length: 600 }, (_, index) => [`other ${index}`, '']);
    const picked = new DataTransfer();
    for (const [name, text] of [['a', 'one'], ...between, ['a', 'two']]) {
      picked.items.add(new File([text], name, { lastModified: 1_000_000_000_000 }));
    }
    input.files = picked.files;
    input.dispatchEvent(new Event('change', { bubbles: true }));
  });
  await page.locator('#total[hidden]').waitFor({ state: 'attached', timeout: 120_000 });
  assert.equal(await page.locator('#summary').textContent(), '602 of 602 saved');
  assert.deepEqual(['a', 'a (1)'].map(server.read).sort(), ['one', 'two']);
});

test('two tabs that send the same files at once store each once', BROWSER, async (t) => {
  const server = await start(t);
  const picks = [...makePicks(30), join(makeFolder({ video: randomBytes(8 * MiB) }), 'video')];
  const page = await visit(t, server, '/');
  const tabs = [page, await page.context().newPage()];
  await tabs[1].goto('/');

  // Neither sends a byte before both have been told that nothing is there.
  let answered = 0;
  await page.context().route('**/tus/', async (route) => {
    if (!route.request().headers()['content-type'].endsWith('offer')) {
      await until(() => answered === 2, 'both have asked');
    }
    await route.continue();
  });
  for (const tab of tabs) tab.once('response', () => answered++);
  await Promise.all(tabs.map((tab) => tab.setInputFiles('#files', picks)));
  for (const tab of tabs)
    await waitForSummary(tab, /^(31 of 31 saved|\d+ saved, \d+ already there)$/);
  assert.deepEqual([visible(server.root).length, draftsIn(server.root)], [31, []]);
});

test('if the first question is lost, the bytes still make no copies', BROWSER, async (t) => {
  const [server, picks] = [await start(t), makePicks(2)];
  const page = await visit(t, server, '/');
  await pickAnew(page, picks, '2 of 2 saved');
  await page.route('**/tus/', (route) => route.abort(), { times: 1 });
  await pickAnew(page, picks, '0 saved, 2 already there');
  assert.equal(visible(server.root).length, 2);
});

test(
  'without its worker, the page sends the bytes and still makes no copies',
  BROWSER,
  async (t) => {
    const [server, picks] = [await start(t), makePicks(2)];
    const page = await visit(t, server, '/');
    await page.context().route('**/assets/checksums.js', (route) => route.abort());
    await pickAnew(page, picks, '2 of 2 saved');
    await pickAnew(page, picks, '0 saved, 2 already there');
    assert.equal(visible(server.root).length, 2);
  },
);

test('a cancelled checksum holds up no other file', BROWSER, async (t) => {
  const [server, [large, small]] = [await start(t), makePicks(2)];
  const page = await visit(t, server, '/');
  await pickAnew(page, [large, small], '2 of 2 saved');
  await page.reload();

  // The first worker never answers.
  const silence = (route) => route.fulfill({ contentType: 'text/javascript', body: '' });
  await page.context().route('**/assets/checksums.js', silence, { times: 1 });
  await Promise.all([page.waitForEvent('worker'), page.setInputFiles('#files', large)]);
  await button(page, 'Cancel all').click();
  await page.setInputFiles('#files', small);
  await waitForSummary(page, '0 saved, 1 already there');
});

test('a lookalike that is picked after a reload does not finish the first', BROWSER, async (t) => {
  const server = await start(t);
  const page = await visit(t, server, '/');
  const path = join(makeFolder(), 'video');
  const write = () => {
    fs.writeFileSync(path, randomBytes(4 * MiB));
    fs.utimesSync(path, 1e9, 1e9);
  };

  // Only the first half arrives.
  write();
  await page.route('**/tus/*', async (route) => {
    if (route.request().method() !== 'PATCH') return route.continue();
    const url = new URL(route.request().url()).pathname;
    await patch(server, url, 0, fs.readFileSync(path).subarray(0, 2 * MiB));
  });
  await page.setInputFiles('#files', path);
  await until(() => draftSize(server.root) === 2 * MiB, 'half has arrived');
  page.on('dialog', (dialog) => dialog.accept());
  await page.reload();
  await page.unrouteAll({ behavior: 'ignoreErrors' });

  write();
  await pickAnew(page, path, '1 of 1 saved');
  assert.deepEqual(visible(server.root), ['video']);
  assert.ok(fs.readFileSync(server.path('video')).equals(fs.readFileSync(path)));
});

test('in a drop box, the page offers to skip what it has sent', BROWSER, async (t) => {
  const [server, picks] = [await start(t, { args: ['--allow=upload'] }), makePicks(20)];
  const page = await visit(t, server, '/', PHONE);
  await pickAnew(page, picks.slice(0, 15), '15 of 15 saved');

  const pickAndAnswer = async (some, answer, summary) => {
    await page.reload();
    await page.setInputFiles('#files', some);
    await heading(page, 'Sent before?').waitFor();
    await assertUsable(page);
    await answer();
    await waitForSummary(page, summary);
  };
  await pickAndAnswer(picks, () => button(page, 'Skip them').click(), '5 of 20 saved, 15 skipped');
  assert.equal(visible(server.root).length, 20);
  await pickAndAnswer(picks[0], () => button(page, 'Send anyway').click(), '1 of 1 saved');
  await pickAndAnswer(picks[0], () => page.keyboard.press('Escape'), '1 of 1 saved');
  assert.equal(visible(server.root).length, 22);
});
