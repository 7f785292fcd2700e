// A request waits for its disk up to a limit, and then gets 503. That is not the client's silence.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { assertServes, assertStatus } from '../../support/answers.js';
import { transfer } from '../../support/dav.js';
import { needs } from '../../support/needs.js';
import { MiB, until, visible } from '../../support/server.js';
import { startWithSlowDisk } from '../../support/slow-disk.js';
import { create } from '../../support/tus.js';

const SLOW_DISK = needs('a slow disk');
const SHORT_MS = 2000;
const LONG_MS = 600_000;
/** More than the buffers on the way hold, so that the transfer itself has to stop. */
const VIDEO = randomBytes(32 * MiB);

const HANGS = {
  'at the start': (disk) => disk.hang(),
  'in the middle': (disk) => disk.hangPast(MiB),
  'at the flush': (disk) => disk.hangFlushes(),
};

const readBehind = (disk, name) => fs.readFileSync(join(disk.behind, name));

async function releaseUntilServed(server, disk) {
  await disk.release();
  const isServed = async () => (await server.get('/browse/slow/')).status === 200;
  await until(isServed, 'the disk is served again');
}

/** Keeps the disk hanging for well over `SHORT_MS`, and gives the answer to a running request. */
async function answerAfterPause(disk, request) {
  const pause = async () => {
    await disk.untilStuck();
    await sleep(2.5 * SHORT_MS);
    await disk.release();
  };
  const [answer] = await Promise.all([request, pause()]);
  return answer;
}

/** Each is a request on the slow disk, and its status when the disk works. */
const REQUESTS = {
  'a page': [(server) => server.get('/browse/slow/'), 200],
  'a JSON listing': [(server) => server.get('/browse/slow/?format=json'), 200],
  PROPFIND: [(server) => server.send('PROPFIND', '/browse/slow/', { depth: 1 }), 207],
  'a zip': [(server) => server.get('/browse/slow/?format=zip'), 200],
  'a download': [(server) => server.get('/browse/slow/a'), 200],
  PUT: [(server) => server.put('/browse/slow/put', 'new'), 201],
  'a form': [(server) => server.upload([['form', 'new']], '/upload/slow/'), 303],
  tus: [(server) => create(server, { filename: 'tus', folder: 'slow' }, 3, { body: 'new' }), 201],
  MKCOL: [(server) => server.send('MKCOL', '/browse/slow/made'), 201],
  COPY: [(server) => transfer(server, 'COPY', 'slow/a', 'slow/copied'), 201],
  MOVE: [(server) => transfer(server, 'MOVE', 'slow/b', 'slow/moved'), 201],
  DELETE: [(server) => server.send('DELETE', '/browse/slow/c'), 204],
};

test('requests on a disk that hangs get 503, and work once it is back', SLOW_DISK, async (t) => {
  const slowFiles = { a: 'a', b: 'b', c: 'c' };
  const limits = { diskWaitMs: SHORT_MS };
  const { server, disk } = await startWithSlowDisk(t, { slowFiles, limits });

  await disk.hang();
  const refusals = Object.entries(REQUESTS).map(async ([name, [send]]) => {
    assert.equal((await send(server)).status, 503, name);
  });
  await Promise.all(refusals);

  await releaseUntilServed(server, disk);
  assert.deepEqual(visible(disk.behind), ['a', 'b', 'c']);
  for (const [name, [send, status]] of Object.entries(REQUESTS)) {
    assert.equal((await send(server)).status, status, name);
  }
});

for (const [when, hang] of Object.entries(HANGS)) {
  test(`a PUT whose disk hangs ${when} gets 503, and the old file stays`, SLOW_DISK, async (t) => {
    const limits = { diskWaitMs: SHORT_MS, flushWaitMs: SHORT_MS };
    const { server, disk } = await startWithSlowDisk(t, { slowFiles: { film: 'old' }, limits });

    await hang(disk);
    assertStatus(await server.put('/browse/slow/film', VIDEO.subarray(0, 2 * MiB)), 503);

    await releaseUntilServed(server, disk);
    await assertServes(server, 'slow/film', 'old');
    // Whatever the server still had to do for that PUT is over once it has stopped.
    await server.stop('SIGTERM');
    assert.deepEqual(visible(disk.behind), ['film']);
    assert.equal(readBehind(disk, 'film').toString(), 'old');
  });
}

test('a flush may take longer than any other call on a disk', SLOW_DISK, async (t) => {
  const limits = { diskWaitMs: SHORT_MS, flushWaitMs: LONG_MS };
  const { server, disk } = await startWithSlowDisk(t, { limits });

  await disk.hangFlushes();
  assertStatus(await answerAfterPause(disk, server.put('/browse/slow/note', 'new')), 201);
  await assertServes(server, 'slow/note', 'new');
});

const SHORT_SILENCE = { idleTimeoutMs: SHORT_MS, diskWaitMs: LONG_MS };

for (const when of ['at the start', 'in the middle']) {
  test(`a download is not cut as silent when its disk pauses ${when}`, SLOW_DISK, async (t) => {
    const options = { slowFiles: { film: VIDEO }, limits: SHORT_SILENCE };
    const { server, disk } = await startWithSlowDisk(t, options);

    await HANGS[when](disk);
    await answerAfterPause(disk, assertServes(server, 'slow/film', VIDEO));
  });
}

/** Each is an upload of the video, and its status. */
const UPLOADS = {
  'a PUT': [(server) => server.put('/browse/slow/film', VIDEO), 201],
  'a form': [(server) => server.upload([['film', VIDEO]], '/upload/slow/'), 303],
  'a tus upload': [
    (server) => create(server, { filename: 'film', folder: 'slow' }, VIDEO.length, { body: VIDEO }),
    201,
  ],
};

const PAUSED_UPLOADS = [
  ['a PUT', 'at the start'],
  ['a PUT', 'in the middle'],
  ['a PUT', 'at the flush'],
  ['a form', 'in the middle'],
  ['a tus upload', 'in the middle'],
];

for (const [kind, when] of PAUSED_UPLOADS) {
  test(`${kind} is not cut as silent when its disk pauses ${when}`, SLOW_DISK, async (t) => {
    const [send, status] = UPLOADS[kind];
    const { server, disk } = await startWithSlowDisk(t, { limits: SHORT_SILENCE });

    await HANGS[when](disk);
    assertStatus(await answerAfterPause(disk, send(server)), status);
    assert.ok(readBehind(disk, 'film').equals(VIDEO), 'the film is stored whole');
  });
}
