// What the viewer and a link's page say about their file.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import sharp from 'sharp';
import {
  assertUsable,
  BROWSER,
  button,
  chooseFromEntryMenu,
  link,
  PHONE,
  readClipboard,
  visit,
} from '../../support/browser.js';
import { controlNetwork, takeBreath } from '../../support/browser-haste.js';
import { readSharedAddress, SVG } from '../../support/browser-listing.js';
import { untilViewerShows } from '../../support/browser-viewer.js';
import { needs } from '../../support/needs.js';
import { MANAGE, start, until } from '../../support/server.js';
import { makeLink, withdraw } from '../../support/sharing.js';
import { makeTwoColourVideo } from '../../support/videos.js';

const PLAYER = needs('chromium', 'ffmpeg');
const noticeOf = (page) => page.locator('.file-notice:visible');
const untilNotice = (page, text) => noticeOf(page).getByText(text).waitFor();
const makePicture = (width) =>
  sharp({ create: { width, height: 10, channels: 3, background: 'red' } })
    .jpeg()
    .toBuffer();

test(
  'the viewer tells a lost connection, an ended link and a bad file apart',
  BROWSER,
  async (t) => {
    const files = { 'd/a.svg': SVG, 'd/b.svg': SVG, 'd/c.svg': 'no picture', 'd/d.txt': 'text' };
    const server = await start(t, { files, args: MANAGE });
    const shared = await makeLink(server, 'd');
    const page = await visit(t, server, `${shared.base}/browse/?view=list`, PHONE);
    const network = await controlNetwork(page, server);

    network.isDown = true;
    await link(page, 'b.svg').click();
    await untilNotice(page, 'The connection to the server was lost.');
    await assertUsable(page);
    network.isDown = false;
    await button(noticeOf(page), 'Try again').dispatchEvent('click');
    await page.locator('#stage img[alt="b.svg"]').waitFor();
    assert.equal(await noticeOf(page).count(), 0);

    await button(page, 'Next').click();
    await untilNotice(page, 'This browser cannot show it.');
    await withdraw(server, shared);
    await button(page, 'Next').click();
    await untilViewerShows(page, 'd.txt');
    await untilNotice(page, 'This link has ended.');
  },
);

test(
  'an open file that is changed or removed says so, among search results too',
  BROWSER,
  async (t) => {
    const server = await start(t, { files: { 'd/a.jpg': await makePicture(20) } });
    const page = await visit(t, server, '/browse/?q=a.jpg');
    const untilWidth = (width) =>
      page.waitForFunction(
        (wanted) => document.querySelector('#stage img:not(.rough)')?.naturalWidth === wanted,
        width,
      );
    const asked = page.waitForResponse(/a\.jpg\?format=version/);
    await link(page, 'd/a.jpg').click();
    await Promise.all([asked, untilWidth(20)]);

    fs.writeFileSync(server.path('d/a.jpg'), await makePicture(30));
    await untilNotice(page, 'This file has changed since you opened it.');
    await button(page, 'Show it as it is now').click();
    await untilWidth(30);
    fs.rmSync(server.path('d/a.jpg'));
    await untilNotice(page, 'This file was moved or deleted.');
  },
);

test('a film that plays black or silent says so, and offers other ways', PLAYER, async (t) => {
  const files = {
    'a hevc.mp4': makeTwoColourVideo('mp4', '-c:v', 'libx265', '-x265-params', 'log-level=none'),
    'b ac3.mp4': makeTwoColourVideo('mp4', '-c:a', 'ac3'),
    'c ac3.mkv': makeTwoColourVideo('mkv', '-c:a', 'ac3'),
    'd mute.mp4': makeTwoColourVideo('mp4', '-an'),
  };
  const server = await start(t, { files, args: MANAGE });
  const page = await visit(t, server, '/browse/#view=a%20hevc.mp4', PHONE);
  await untilNotice(page, "This browser cannot play this film's picture.");
  await assertUsable(page);
  const download = await link(noticeOf(page), 'Download').getAttribute('href');
  assert.equal(download, '/browse/a%20hevc.mp4?download');
  await button(page, 'Copy its address').click();
  assert.equal(await readClipboard(page), `http://files.lan:${server.port}/browse/a%20hevc.mp4`);

  for (const name of ['b ac3.mp4', 'c ac3.mkv']) {
    await button(page, 'Next').dispatchEvent('click');
    await untilViewerShows(page, name);
    await untilNotice(page, "This browser cannot play this film's sound.");
  }
  await button(page, 'Next').dispatchEvent('click');
  await untilViewerShows(page, 'd mute.mp4');
  await until(() => page.locator('#stage video').evaluate(({ ended }) => ended), 'it has played');
  assert.equal(await noticeOf(page).count(), 0);

  await page.goto(`${(await makeLink(server, 'b ac3.mp4')).base}/`);
  await untilNotice(page, "This browser cannot play this film's sound.");
});

test("a film's link brings the subtitles that the dialog names", PLAYER, async (t) => {
  const cue = '1\n00:00:00,000 --> 00:00:02,000\nHello\n';
  const files = { 'a.webm': makeTwoColourVideo('webm'), 'a.en.srt': cue, 'other.srt': cue };
  const server = await start(t, { files, args: MANAGE });
  const page = await visit(t, server, '/browse/', PHONE);
  const share = async (isWithSubtitles) => {
    await page.goto('/browse/');
    await chooseFromEntryMenu(page, 'a.webm', 'Share');
    await page
      .getByLabel('With the subtitles a.en.srt', { exact: true })
      .setChecked(isWithSubtitles);
    await assertUsable(page);
    await takeBreath();
    await button(page, 'Make a link').click();
    await page.goto(await readSharedAddress(page));
  };

  await share(true);
  await page.waitForFunction(
    () => document.querySelector('video').textTracks[0]?.cues?.[0]?.text === 'Hello',
  );
  await link(page, 'a.en.srt').waitFor();
  await assertUsable(page);
  await share(false);
  assert.doesNotMatch(await page.content(), /a\.en\.srt/);
});
