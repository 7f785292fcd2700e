// The everyday jobs, as one set of steps, in real Firefox and real WebKit.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { encodeHeic } from '../../support/heic.js';
import { needs } from '../../support/needs.js';
import { plainPicture, startWithPictures } from '../../support/pictures.js';
import { scriptErrorsOf, watchScriptErrors } from '../../support/script-errors.js';
import { MANAGE, makeFolder, visible } from '../../support/server.js';
import { runFfmpeg } from '../../support/videos.js';
import { openFirefox, openWebKit } from '../../support/webdriver.js';

const BROWSERS = { Firefox: openFirefox, WebKit: openWebKit };
const STEPS = [sendTwice, seeArrival, moveAndUndo, seeTiles, watchVideo, editReadme];
/** WebDriver's code for the key. */
const ENTER = '\uE007';

for (const [name, open] of Object.entries(BROWSERS)) {
  const options = needs(name, 'ffmpeg', 'heif-enc');
  test(`${name} sends again, follows, tidies up, plays a video and edits`, options, async (t) => {
    const files = await makeFiles();
    const limits = { markdownMs: 30_000 };
    const server = await startWithPictures(t, { files, args: MANAGE, limits });
    const origin = await watchScriptErrors(t, server);
    const page = await open(t);
    await page.resize(500, 800);

    for (const step of STEPS) {
      await step({ page, server, origin });
      assert.equal(await scriptErrorsOf(page), '', `script errors in ${step.name}`);
    }
  });
}

/** The video is silent WebM, which a browser plays with no sound device and no further codec. */
async function makeFiles() {
  const scene = ['-f', 'lavfi', '-i', 'testsrc=size=160x120:rate=2', '-t', '300'];
  return {
    'inbox/': '',
    'media/photo.heic': await encodeHeic(plainPicture(64, 64)),
    'media/film.webm': runFfmpeg('webm', ...scene, '-pix_fmt', 'yuv420p', '-c:v', 'libvpx'),
    'media/film.srt': '1\r\n00:00:00,000 --> 00:05:00,000\r\nHello\r\n',
    'texts/README.md': '# Plan\r\n',
  };
}

/** Runs in the page. */
function noteContentTypes() {
  const { setRequestHeader } = XMLHttpRequest.prototype;
  sessionStorage.types = '';
  XMLHttpRequest.prototype.setRequestHeader = function (name, value) {
    if (name === 'content-type') sessionStorage.types += `${value}\n`;
    setRequestHeader.call(this, name, value);
  };
}

async function sendTwice({ page, server, origin }) {
  const folder = makeFolder({ 'a.bin': 'a', 'b.bin': 'b' });
  for (const summary of ['2 of 2 saved', '0 saved, 2 already there']) {
    await page.goTo(`${origin}/?folder=inbox`);
    await page.evaluate(noteContentTypes);
    await page.type('#files', `${join(folder, 'a.bin')}\n${join(folder, 'b.bin')}`);
    await page.waitFor('#summary', summary);
  }
  const types = await page.evaluate(() => sessionStorage.types);
  assert.match(types, /^(application\/vnd.file-server.offer\n)+$/, 'no bytes have been sent again');
  assert.deepEqual(visible(server.path('inbox')), ['a.bin', 'b.bin']);
  await page.click('#sent-to a');
  await page.waitFor('.count', '2 items');
  await page.click('#queue-close');
}

async function seeArrival({ page, server }) {
  await page.click('input[value="a.bin"]');
  fs.writeFileSync(server.path('inbox/c.bin'), 'c');
  await page.waitFor('.arrived', 'c.bin');
  await page.waitFor('.selected', 'a.bin');
}

async function moveAndUndo({ page, server }) {
  await page.click('#all');
  await page.click('#selection [data-action=Move]');
  await page.type('#ask-text', 'new');
  await page.click('#ask-make');
  await page.waitFor('#toast', 'Moved 3 items to /inbox/new');
  assert.deepEqual(visible(server.path('inbox')), ['new/a.bin', 'new/b.bin', 'new/c.bin']);

  await page.click('#undo');
  await page.waitFor('#toast', 'Put back 3 items');
  assert.deepEqual(visible(server.path('inbox')), ['a.bin', 'b.bin', 'c.bin', 'new/']);
}

async function seeTiles({ page, origin }) {
  await page.goTo(`${origin}/browse/media/`);
  await page.waitFor('.pictured a[href$="photo.heic"] img');
  await page.waitFor('.pictured a[href$="film.webm"] img');
}

async function watchVideo({ page }) {
  await page.click('a[href$="film.webm"]');
  await page.waitUntil('the video plays with its subtitles', () => {
    const video = document.querySelector('#stage video');
    return video?.currentTime > 0 && video.textTracks[0]?.activeCues?.[0]?.text === 'Hello';
  });
  await page.type('#stage', ' ');
  await page.waitUntil('it pauses', () => document.querySelector('#viewer[open] video')?.paused);
}

async function editReadme({ page, server, origin }) {
  await page.goTo(`${origin}/browse/texts/`);
  await page.waitFor('#listing .markdown h1', 'Plan');
  await page.click('a[href$="README.md"]');
  await page.waitFor('#stage .markdown h1', 'Plan');

  await page.click('#viewer-edit');
  await page.click('#editor-text');
  await page.type('#editor-text', `Go${ENTER}home`);
  await page.click('#editor-save');
  await page.waitFor('#stage .markdown p', 'home');
  assert.equal(server.read('texts/README.md'), '# Plan\r\nGo\r\nhome');
}
