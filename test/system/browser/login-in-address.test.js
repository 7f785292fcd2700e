// A page whose address holds a login, as a bookmark's may. `fetch` refuses a URL that inherits it.
import { test } from 'node:test';
import { link, visit } from '../../support/browser.js';
import { untilViewerShows } from '../../support/browser-viewer.js';
import { needs } from '../../support/needs.js';
import { start } from '../../support/server.js';
import { makeTwoColourVideo, runFfmpeg } from '../../support/videos.js';

const MEDIA = needs('chromium', 'ffmpeg');

async function visitWithLogin(t, files) {
  const server = await start(t, { files });
  return visit(t, server, `http://ada:secret@files.lan:${server.port}/browse/`);
}

test('with a login in the address, a video gets its frame', MEDIA, async (t) => {
  const page = await visitWithLogin(t, { 'a.mp4': makeTwoColourVideo('mp4') });
  await page.locator('.pictured img').waitFor();
});

test('with a login in the address, an album plays on past a broken track', MEDIA, async (t) => {
  const track = runFfmpeg('flac', '-f', 'lavfi', '-i', 'sine', '-t', '0.5');
  const page = await visitWithLogin(t, { '1.flac': track, '2.mp3': 'junk', '3.flac': track });
  await link(page, '1.flac').click();
  await untilViewerShows(page, '3.flac');
});
