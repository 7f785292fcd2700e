// Uploads that are cancelled, left unfinished, skipped, or whose folder goes.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  file,
  PHONE,
  visit,
  waitForSummary,
} from '../../support/browser.js';
import { controlNetwork, questionOf, takeBreath } from '../../support/browser-haste.js';
import {
  answerDialog,
  holdRequests,
  numberedFiles,
  waitForToast,
} from '../../support/browser-listing.js';
import { draftSize, MANAGE, MiB, makeFolder, start, until, visible } from '../../support/server.js';
import { makeVideo, startSlowLink } from '../../support/slow-link.js';

/** The page is in the middle of sending `video`. */
async function startMidUpload(t) {
  const server = await start(t);
  const slowLink = await startSlowLink(t, server.url);
  const page = await visit(t, slowLink, '/browse/', PHONE);
  page.on('dialog', (dialog) => dialog.accept());
  const video = `${makeFolder({ video: makeVideo() })}/video`;
  const untilBegun = () => until(() => draftSize(server.root) > MiB, 'part of it is in');
  await page.setInputFiles('#files', video);
  await untilBegun();
  const untilRemoved = () => until(() => !draftSize(server.root), 'its part is removed');
  return { server, page, video, slowLink, untilBegun, untilRemoved };
}

for (const isReloaded of [false, true]) {
  const when = isReloaded ? 'after a reload' : 'once the server answers';
  test(`an upload that is cancelled in an outage is removed ${when}`, BROWSER, async (t) => {
    const { server, page, untilRemoved } = await startMidUpload(t);
    const network = await controlNetwork(page, server);
    network.isDown = true;
    const refused = page.waitForEvent('requestfailed', (request) => request.method() === 'DELETE');
    await button(page, 'Cancel all').click();
    await refused;
    assert.ok(draftSize(server.root) > MiB);

    network.isDown = false;
    if (isReloaded) await page.reload();
    await untilRemoved();
    assert.equal(await page.locator('#unfinished').isVisible(), false);
  });
}

test('what a closed page left unfinished can be seen and discarded', BROWSER, async (t) => {
  const { page, untilRemoved } = await startMidUpload(t);
  await page.reload();
  await button(page, 'Show each unfinished file').click();
  assert.match(await page.locator('.part').innerText(), /video\s+[\d.]+ \w+ of 40 MiB/);
  await assertUsable(page);
  await button(page, 'Discard video').click();
  await untilRemoved();
  await page.reload();
  assert.equal(await page.locator('#unfinished').isVisible(), false);
});

test('Cancel, Retry and a reload resumes', BROWSER, async (t) => {
  const { server, page, video, slowLink, untilBegun, untilRemoved } = await startMidUpload(t);
  await button(page, 'Cancel video').click();
  await untilRemoved();
  await takeBreath();
  await button(page, 'Retry video').click();
  await untilBegun();
  await page.reload();

  slowLink.speedUp();
  const offsets = [];
  page.on('request', (request) => offsets.push(request.headers()['upload-offset']));
  await page.setInputFiles('#files', video);
  await waitForSummary(page, '1 of 1 saved');
  assert.ok(!offsets.includes('0'), 'it started over');
  assert.ok(fs.readFileSync(server.path('video')).equals(fs.readFileSync(video)));
});

/** A picked folder `Trip`, whose small file is saved, and whose large one is held back. */
async function startMidFolder(t) {
  const server = await start(t, { args: MANAGE });
  const page = await visit(t, server, '/browse/');
  const held = await holdRequests(page, 'PATCH');
  const source = makeFolder({ 'Trip/small': 'x', 'Trip/large': Buffer.alloc(MiB) });
  await page.setInputFiles('#folder', `${source}/Trip`);
  await held.untilHeld(1);
  await page.locator('#summary').getByText('1 of 2 saved').waitFor();
  return { server, page, held };
}

test('a rename of a folder that files go into can wait for them', BROWSER, async (t) => {
  const { server, page, held } = await startMidFolder(t);
  await chooseFromEntryMenu(page, 'Trip', 'Rename');
  await answerDialog(page, 'Rome');
  await button(questionOf(page), 'Rename when they are in').click();
  await page.locator('#ask').getByText('Waiting for 1 upload…').waitFor();
  await held.release();
  await waitForToast(page, 'Renamed to Rome');
  assert.deepEqual(visible(server.root), ['Rome/large', 'Rome/small']);
});

test('a folder that somebody else renames is made again only after a yes', BROWSER, async (t) => {
  const { server, page, held } = await startMidFolder(t);
  await server.send('MOVE', '/browse/Trip', { destination: '/browse/Rome' });
  await held.release();
  await button(questionOf(page), 'Cancel').click();
  await waitForSummary(page, '1 of 2 saved, 1 failed');
  assert.deepEqual(visible(server.root), ['Rome/small']);

  await button(page, 'Retry Trip/large').click();
  await button(questionOf(page), 'Make it again').click();
  await waitForSummary(page, '2 of 2 saved');
  assert.deepEqual(visible(server.root), ['Rome/small', 'Trip/large']);
});

test('hidden files are skipped in one line, and the next pick counts anew', BROWSER, async (t) => {
  const server = await start(t);
  const page = await visit(t, server, '/browse/', PHONE);
  const files = { ...numberedFiles(10, 'Trip/'), 'Trip/.DS_Store': 'x', 'Trip/d/.DS_Store': 'x' };
  await page.setInputFiles('#folder', `${makeFolder(files)}/Trip`);
  await waitForSummary(page, '10 of 12 saved, 2 skipped');
  assert.equal(
    await page.locator('#queue-remarks').innerText(),
    'This server takes no hidden files, so it skipped .DS_Store and 1 more. ' +
      'The folder picker leaves out empty folders.',
  );
  await button(page, 'Show every file').click();
  assert.equal(await page.getByRole('button', { name: /Retry/ }).count(), 0);
  await assertUsable(page);

  await page.setInputFiles('#files', file('a', 'a'));
  await waitForSummary(page, '1 of 1 saved');
  assert.equal(await page.locator('#queue-remarks').isVisible(), false);
});
