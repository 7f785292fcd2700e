// The process that decodes images: its deaths, its queue, and a system where sharp does not load.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import {
  AT_DECODING,
  copiesOf,
  decoderOf,
  pictureUrl,
  plainPicture,
  SMALL_JPEG,
  startScriptWithPictures,
  untilEnded,
  withCrashingSharp,
  withoutSharp,
} from '../../support/pictures.js';
import { begin, MiB, runScript } from '../../support/server.js';
import { AS_BROWSER } from '../../support/sharing.js';

const PROCESSES = needs('/proc');
const files = copiesOf(SMALL_JPEG, ['a.jpg', 'b.jpg', 'c.jpg']);
const PAUSE = { ...AT_DECODING, pause: true };

/** Asks for a thumbnail. By the time that a later request is answered, the server has this one. */
async function askForThumbnail(server, name) {
  const socket = await begin(server, 'GET', pictureUrl(name, 'thumb'), {});
  await server.get('/healthz');
  return socket;
}

test('a decoder that is killed, idle or at work, is replaced', PROCESSES, async (t) => {
  const server = await startScriptWithPictures(t, { files, rules: [PAUSE] });
  const answer = server.thumb('a.jpg');
  await server.hooks.reached();
  process.kill(decoderOf(server), 'SIGKILL');
  server.hooks.resume();
  assert.equal((await answer).status, 200);

  process.kill(decoderOf(server), 'SIGKILL');
  assert.equal((await server.thumb('b.jpg')).status, 200);
});

test('an image that kills every decoder gets 415 after two tries', PROCESSES, async (t) => {
  const server = await startScriptWithPictures(t, {
    files,
    rules: [{ ...AT_DECODING, kill: true }],
  });
  assert.equal((await server.thumb('a.jpg')).status, 415);
  assert.equal((await server.thumb('a.jpg')).status, 415);
  assert.equal(server.hooks.count(), 2);
});

test('an image that was late once gets 503, and is made when asked for again', async (t) => {
  const limits = { decoderJobMs: 2000 };
  const server = await startScriptWithPictures(t, { files, limits, rules: [PAUSE] });
  assert.equal((await server.thumb('a.jpg')).status, 503);
  server.hooks.resume();
  assert.equal((await server.thumb('a.jpg')).status, 200);
});

test('an image that was late twice gets 415 until a restart', PROCESSES, async (t) => {
  const limits = { decoderJobMs: 500 };
  const hasty = await startScriptWithPictures(t, { files, limits, rules: [PAUSE] });
  await hasty.thumb('a.jpg');
  for (const { status, text } of [await hasty.thumb('a.jpg'), await hasty.thumb('a.jpg')]) {
    assert.equal(status, 415);
    assert.match(text, /takes too long/);
  }
  assert.equal(hasty.hooks.count(), 2);
  const decoder = decoderOf(hasty);
  if (decoder) await untilEnded(decoder);

  const unhurried = await startScriptWithPictures(t, {
    root: hasty.root,
    cacheHome: hasty.cacheHome,
  });
  assert.equal((await unhurried.thumb('a.jpg')).status, 200);
});

test('an idle decoder is ended, and the next image starts another', PROCESSES, async (t) => {
  const limits = { decoderIdleMs: 1 };
  const server = await startScriptWithPictures(t, { files, limits, rules: [PAUSE] });
  const answer = server.thumb('a.jpg');
  await server.hooks.reached();
  const decoder = decoderOf(server);
  server.hooks.resume();
  await answer;
  await untilEnded(decoder);
  assert.equal((await server.thumb('b.jpg')).status, 200);
});

for (const signal of ['SIGTERM', 'SIGKILL']) {
  test(
    `the decoder starts on demand, and ends with a server on ${signal}`,
    PROCESSES,
    async (t) => {
      const server = await startScriptWithPictures(t, { files });
      assert.equal(decoderOf(server), undefined);
      await server.thumb('a.jpg');
      const decoder = decoderOf(server);
      assert.ok(decoder);
      await server.stop(signal);
      await untilEnded(decoder);
    },
  );
}

test('an image is not made for a visitor who has left', PROCESSES, async (t) => {
  const server = await startScriptWithPictures(t, { files, rules: [PAUSE] });
  const first = server.thumb('a.jpg');
  await server.hooks.reached();
  const leaver = await askForThumbnail(server, 'b.jpg');
  await once(leaver.end().resume(), 'close');
  const last = await askForThumbnail(server, 'c.jpg');

  server.hooks.resume();
  assert.equal((await first).status, 200);
  await last.hear(/^HTTP\/1.1 200/);
  assert.equal(server.hooks.count(), 2);
});

test('visitors share the work on one image, and downloads go on', PROCESSES, async (t) => {
  const server = await startScriptWithPictures(t, { files, rules: [PAUSE] });
  const leaver = await askForThumbnail(server, 'a.jpg');
  await server.hooks.reached();
  const stayer = await askForThumbnail(server, 'a.jpg');
  await once(leaver.end().resume(), 'close');
  assert.deepEqual((await server.get('/browse/a.jpg')).bytes, SMALL_JPEG);

  server.hooks.resume();
  await stayer.hear(/^HTTP\/1.1 200.*WEBP/s);
  assert.equal(server.hooks.count(), 1);
});

test(
  'a decoder that outgrows its memory is ended, and a smaller image is made',
  needs('/proc'),
  async (t) => {
    // Its 300 MB of pixels pass the estimate here, so only the watch on the process can stop it.
    const large = await plainPicture(10_000, 10_000)
      .png({ progressive: true, compressionLevel: 1 })
      .toBuffer();
    const limits = { pictureMemoryBytes: 1024 * MiB, decoderJobMs: 120_000 };
    const server = await startScriptWithPictures(t, {
      files: { ...files, 'large.png': large },
      limits,
    });

    const { status, text } = await server.thumb('large.png');
    assert.equal(status, 415);
    assert.match(text, /too large/);
    assert.equal(server.hooks.count(), 2, 'it was tried again in a new decoder');
    assert.equal(decoderOf(server), undefined);
    assert.equal((await server.thumb('a.jpg')).status, 200);
  },
);

test(
  'a full queue refuses a new image with 503, and takes it once it is shorter',
  PROCESSES,
  async (t) => {
    const limits = { waitingPictures: 2 };
    const server = await startScriptWithPictures(t, { files, limits, rules: [PAUSE] });
    const atWork = await askForThumbnail(server, 'a.jpg');
    await server.hooks.reached();
    const waiting = await askForThumbnail(server, 'b.jpg');
    const sharing = await askForThumbnail(server, 'b.jpg');

    const { status, text } = await server.thumb('c.jpg');
    assert.equal(status, 503);
    assert.match(text, /Too many pictures/);
    assert.deepEqual((await server.get('/browse/c.jpg')).bytes, SMALL_JPEG);

    server.hooks.resume();
    for (const socket of [atWork, waiting, sharing]) await socket.hear(/^HTTP\/1.1 200/);
    assert.equal((await server.thumb('c.jpg')).status, 200);
  },
);

test('where sharp cannot load, images get 415 and all else works', async (t) => {
  const server = await startScriptWithPictures(t, { files, env: withoutSharp() });
  for (const { status, text } of [await server.thumb('a.jpg'), await server.screen('b.jpg')]) {
    assert.equal(status, 415);
    assert.match(text, /sharp/);
  }
  assert.match((await server.get('/browse/', AS_BROWSER)).text, /href="\/browse\/a.jpg"/);
  assert.deepEqual((await server.get('/browse/a.jpg')).bytes, SMALL_JPEG);
  assert.equal((await server.put('/browse/d.jpg', SMALL_JPEG)).status, 201);

  // That failure says nothing about the image, so it is not kept.
  const repaired = await startScriptWithPictures(t, {
    root: server.root,
    cacheHome: server.cacheHome,
  });
  assert.equal((await repaired.thumb('a.jpg')).status, 200);
});

test('sanity fails on broken thumbnails, but not for want of sharp', () => {
  const limits = { picturePixels: 0 };
  const broken = runScript(['sanity'], { limits });
  assert.equal(broken.status, 1);
  assert.match(broken.stderr, /no thumbnail/);

  const lacking = runScript(['sanity'], { limits, env: withoutSharp() });
  assert.deepEqual([lacking.status, lacking.stderr], [0, '']);
  assert.match(lacking.stdout, /^Pictures are unavailable: .*\nSanity check passed/);
});

test('sanity passes where sharp crashes as it loads', () => {
  const { status, stdout, stderr } = runScript(['sanity'], { env: withCrashingSharp() });
  assert.deepEqual([status, stderr], [0, '']);
  assert.match(stdout, /^Pictures are unavailable/);
});
