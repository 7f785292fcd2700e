// The viewer as a player: videos, their subtitles, and albums.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertUsable, button, link, PHONE, visit } from '../../support/browser.js';
import { takeBreath } from '../../support/browser-haste.js';
import { uploadAndRefresh } from '../../support/browser-listing.js';
import { makeSmallPhoto } from '../../support/browser-photos.js';
import { untilViewerShows } from '../../support/browser-viewer.js';
import { needs } from '../../support/needs.js';
import { start, until } from '../../support/server.js';
import { makeTwoColourVideo, runFfmpeg } from '../../support/videos.js';

const PLAYER = needs('chromium', 'ffmpeg');
const DESKTOP = { viewport: { width: 1280, height: 720 } };

/** Ten minutes long, so that none ends before a test wants it to. */
const makeMedia = (extension, source) =>
  runFfmpeg(extension, '-f', 'lavfi', '-i', source, '-t', '600');
const makeLongVideo = () => makeMedia('webm', 'color=teal:size=64x36:rate=1');
const makeTrack = () => makeMedia('flac', 'anullsrc=sample_rate=8000:channel_layout=mono');
const subRip = (line) => `1\r\n00:00:00,000 --> 00:10:00,000\r\n${line}\r\n`;

const mediaOf = (page) => page.locator('#stage :is(video, audio)');
const isPaused = (page) => mediaOf(page).evaluate(({ paused }) => paused);
const untilPlaying = (page) =>
  until(
    () => mediaOf(page).evaluate(({ paused, currentTime }) => !paused && currentTime > 0),
    'it plays',
  );

async function finishTrack(page) {
  await untilPlaying(page);
  await mediaOf(page).evaluate((audio) => {
    audio.currentTime = audio.duration - 0.05;
  });
}

/** Each track's label, and after it the first line of the one on show. */
const readSubtitles = (page) =>
  until(async () => {
    const tracks = await mediaOf(page).evaluate(({ textTracks }) =>
      [...textTracks].map(({ label, mode, cues }) =>
        mode === 'showing' ? `${label}: ${cues?.[0]?.text}` : label,
      ),
    );
    const shown = tracks.filter((track) => track.includes(':'));
    return shown.length === 1 && !shown[0].endsWith('undefined') && tracks;
  }, 'one track of subtitles is shown');

for (const [device, options] of Object.entries({ phone: PHONE, desktop: DESKTOP })) {
  test(`a small video starts by itself and fills a ${device}'s window`, PLAYER, async (t) => {
    const server = await start(t, { files: { 'film.webm': makeLongVideo() } });
    const page = await visit(t, server, '/browse/', options);
    await link(page, 'film.webm').click();
    await untilPlaying(page);
    await page.locator('#viewer.idle').waitFor();
    assert.deepEqual(await mediaOf(page).boundingBox(), { x: 0, y: 0, ...options.viewport });

    await page.keyboard.press('Space');
    const { width, height } = await mediaOf(page).boundingBox();
    assert.equal(width, options.viewport.width);
    assert.ok(height >= options.viewport.height - 112, `${height} px`);
    await assertUsable(page);
  });
}

test('a tap where a hidden button was only brings the bars back', PLAYER, async (t) => {
  const server = await start(t, { files: { 'film.webm': makeLongVideo() } });
  const page = await visit(t, server, '/browse/', PHONE);
  await link(page, 'film.webm').click();
  await page.locator('#viewer.idle').waitFor();
  await page.touchscreen.tap(28, 28);
  assert.equal(await isPaused(page), false);

  await takeBreath();
  await page.keyboard.press('Space');
  await page.touchscreen.tap(28, 28);
  await page.locator('#viewer').waitFor({ state: 'hidden' });
});

test('Space pauses and resumes, wherever the focus is', PLAYER, async (t) => {
  const files = { 'film.webm': makeLongVideo(), 'song.flac': makeTrack(), 'x.txt': 'x' };
  const page = await visit(t, await start(t, { files }), '/browse/');
  for (const name of ['film.webm', 'song.flac']) {
    await link(page, name).press('Enter');
    await untilPlaying(page);
    for (const selector of [':focus', '#viewer-close', '#viewer-next', '#stage [controls]']) {
      await page.locator(selector).focus();
      for (const paused of [true, false]) {
        await page.keyboard.press('Space');
        assert.equal(await isPaused(page), paused, `${name}, on ${selector}`);
      }
    }
    await untilViewerShows(page, name);
    await button(page, 'Close').click();
    await page.waitForURL('**/browse/');
  }
  await link(page, 'x.txt').click();
  await page.keyboard.press('Space');
  assert.ok(await page.locator('#viewer').isVisible());
});

test('subtitles are found on other pages, and for a video found by search', PLAYER, async (t) => {
  const video = makeLongVideo();
  const files = {
    'd/a #1.webm': video,
    'd/a #1.srt': Buffer.from(subRip('Schöne Grüße aus München'), 'latin1'),
    'd/A #1.de.srt': subRip('Hallo'),
    'd/a #1.de.forced.srt': subRip('Schild'),
    'd/a #1.vtt': 'WEBVTT\n',
    'd/a #1.2.webm': video,
    'd/a #1.2.srt': subRip('of the sequel'),
    'd/a #10.srt': subRip('of another film'),
  };
  const server = await start(t, { files, limits: { pageRows: 2 } });
  const page = await visit(t, server, '/browse/?q=1.webm');
  await link(page, 'd/a #1.webm').click();
  assert.deepEqual(await readSubtitles(page), [
    'Subtitles (a #1.srt): Schöne Grüße aus München',
    'Subtitles (a #1.vtt)',
    'German',
    'German, forced',
  ]);

  await mediaOf(page).evaluate(({ textTracks }) => {
    textTracks[0].mode = 'disabled';
    textTracks[2].mode = 'showing';
  });
  assert.equal((await readSubtitles(page))[2], 'German: Hallo');

  const german = await visit(t, server, '/browse/d/#view=a%20%231.webm', { locale: 'de-AT' });
  const shown = (await readSubtitles(german)).filter((track) => track.includes(':'));
  assert.deepEqual(shown, ['German: Hallo']);
});

test(
  'a refresh does not restart a video, even if it moves it to the next page',
  PLAYER,
  async (t) => {
    const files = { 'a.zip': '', 'film.webm': makeLongVideo() };
    const page = await visit(t, await start(t, { files, limits: { pageRows: 2 } }), '/browse/');
    await link(page, 'film.webm').click();
    await untilPlaying(page);
    await mediaOf(page).evaluate((video) => Object.assign(video, { currentTime: 300 }));
    await uploadAndRefresh(page, 'b.zip');
    await untilViewerShows(page, 'film.webm', '1 of 1 on page 2 of 2');
    assert.ok(await mediaOf(page).evaluate((video) => video.currentTime >= 300 && !video.paused));
  },
);

test('an album plays on in one element, past all else, and stops at its end', PLAYER, async (t) => {
  const track = makeTrack();
  const files = {
    'Blue/1 One.flac': track,
    'Blue/2 broken.mp3': 'junk',
    'Blue/cover.jpg': await makeSmallPhoto(),
    'Blue/notes.txt': 'notes',
    'Blue/x Two.flac': track,
    'Blue/z.txt': 'the end',
  };
  const server = await start(t, { files, limits: { pageRows: 2 } });
  const page = await visit(t, server, '/browse/Blue/', PHONE);
  await page.evaluate(() => {
    window.handlers = {};
    navigator.mediaSession.setActionHandler = (action, handle) => {
      window.handlers[action] = handle;
    };
  });
  const readLockScreen = () =>
    page.evaluate(() => {
      const { title, album, artwork } = navigator.mediaSession.metadata ?? {};
      return [title, album, artwork?.[0]?.src.replace(location.origin, '')];
    });
  await link(page, '1 One.flac').click();
  const audio = await mediaOf(page).elementHandle();
  await audio.evaluate((element) => Object.assign(element, { volume: 0.25 }));
  await page.locator('#stage img').waitFor();
  assert.deepEqual(await readLockScreen(), [
    '1 One',
    'Blue',
    '/browse/Blue/cover.jpg?format=thumb',
  ]);
  await assertUsable(page);

  await finishTrack(page);
  await untilViewerShows(page, 'x Two.flac');
  await untilPlaying(page);
  assert.deepEqual(await audio.evaluate(({ paused, volume }) => [paused, volume]), [false, 0.25]);
  assert.equal((await readLockScreen())[0], 'x Two');

  await page.evaluate(() => window.handlers.previoustrack());
  await untilViewerShows(page, '2 broken.mp3');
  await page.evaluate(() => window.handlers.nexttrack());
  await untilViewerShows(page, 'x Two.flac');
  await finishTrack(page);
  await until(() => audio.evaluate(({ ended }) => ended), 'the last track has ended');
  await button(page, 'Next').click();
  await untilViewerShows(page, 'z.txt');
  assert.equal((await readLockScreen())[0], undefined);

  await button(page, 'Previous').click();
  await untilViewerShows(page, 'x Two.flac');
  await page.reload();
  assert.equal(await mediaOf(page).evaluate(({ volume }) => volume), 0.25);
});

test('closing the viewer ends the sound', PLAYER, async (t) => {
  const page = await visit(t, await start(t, { files: { 'a.flac': makeTrack() } }), '/browse/');
  await link(page, 'a.flac').click();
  await untilPlaying(page);
  await assertUsable(page);
  const audio = await mediaOf(page).elementHandle();
  await page.keyboard.press('Escape');
  await until(() => audio.evaluate(({ paused, src }) => paused && !src), 'it has stopped');
});

test('the arrows skip within a video, and leave a clip or with Shift', PLAYER, async (t) => {
  const files = { 'a.webm': makeLongVideo(), 'b.webm': makeTwoColourVideo('webm'), 'c.txt': '' };
  const page = await visit(t, await start(t, { files }), '/browse/', DESKTOP);
  await link(page, 'a.webm').click();
  await untilPlaying(page);
  await page.keyboard.press(' ');
  const secondsPlayed = () => mediaOf(page).evaluate(({ currentTime }) => currentTime);
  const before = await secondsPlayed();
  for (const key of ['ArrowRight', 'ArrowRight', 'ArrowLeft']) await page.keyboard.press(key);
  assert.equal(Math.round((await secondsPlayed()) - before), 10);

  await page.keyboard.press('Shift+ArrowRight');
  await untilViewerShows(page, 'b.webm');
  await until(() => mediaOf(page).evaluate(({ duration }) => duration > 0), 'the clip is loaded');
  await page.keyboard.press('ArrowRight');
  await untilViewerShows(page, 'c.txt');
});
