// A long run of requests leaks nothing.
import assert from 'node:assert/strict';
import http from 'node:http';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { transfer } from '../../support/dav.js';
import { needs } from '../../support/needs.js';
import { withPreload } from '../../support/preload.js';
import { seeded } from '../../support/random.js';
import {
  begin,
  FORM,
  formBody,
  leftovers,
  MANAGE,
  MiB,
  startScript,
  until,
} from '../../support/server.js';
import { descriptors } from '../../support/system.js';
import { createUrl, metadata, TUS, TUS_BODY } from '../../support/tus.js';

/** Loaded into the server: on SIGUSR2, it prints the bytes that survive a collection. */
const PROBE = `require('v8').setFlagsFromString('--expose-gc');
const collect = require('vm').runInNewContext('gc');
process.on('SIGUSR2', () => { collect(); setTimeout(() => { collect();
  const { heapUsed, external } = process.memoryUsage();
  console.log('memory', heapUsed + external); }, 200); });`;

const some = Buffer.alloc(20_000);
const WHOLE = [
  [200, (s) => s.get('/')],
  [200, (s) => s.get('/browse/d/small')],
  [206, (s) => s.get('/browse/large', { range: 'bytes=5-99999' })],
  [200, (s) => s.get('/browse/d/')],
  [200, (s) => s.get('/browse/d/?format=zip')],
  [200, (s) => s.get('/browse/?q=small&format=json')],
  [404, (s, n) => s.get(`/browse/missing${n}`)],
  [207, (s) => s.send('PROPFIND', '/browse/d/', { depth: 1 })],
  [204, (s, n) => s.put(`/browse/in/put${n % 4}`, some)],
  [303, (s, n) => s.upload([[`form${n % 4}`, some]], '/upload/in/')],
  [204, (s, n) => transfer(s, 'COPY', 'd/small', `in/put${n % 4}`)],
  [
    204,
    async (s) =>
      s.send('DELETE', await createUrl(s, { filename: 't' }, 99_999, { body: some }), TUS),
  ],
];
const more = { 'content-length': MiB };
const BROKEN = [
  ['GET', '/browse/large', {}],
  ['GET', '/browse/?format=zip&name=large', {}],
  ['PUT', '/browse/in/cut', more, some],
  ['PUT', '/browse/.refused', more, some],
  ['POST', '/upload/in/', { ...FORM, ...more }, formBody([['cut', some]]).subarray(0, -20)],
  ['POST', '/upload', { ...FORM, ...more }, '--boundary\r\nContent-Dis'],
  [
    'POST',
    '/tus/',
    {
      ...TUS_BODY,
      ...more,
      'upload-length': MiB,
      'upload-metadata': metadata({ filename: 'cut' }),
    },
    some,
  ],
  ['PROPFIND', '/browse/', { 'content-length': 99 }, '<propfind'],
];

/** A third of the requests break off. One in four of those stalls, and is left to the server. */
async function soak(server, random, count) {
  const stalled = [];
  let next = 0;
  const client = async () => {
    for (let n = next++; n < count; n = next++) {
      if (n % 3) {
        const [status, send] = WHOLE[random(WHOLE.length)];
        assert.equal((await send(server, n)).status, status, String(send));
        continue;
      }
      const socket = await begin(server, ...BROKEN[random(BROKEN.length)]);
      if (random(4)) await sleep(random(8)).then(() => socket.destroy());
      else stalled.push(socket);
    }
  };
  await Promise.all(Array.from({ length: 8 }, client));
  http.globalAgent.destroy();
  return stalled;
}

test(
  '10,000 requests, a third broken, leave descriptors, files and memory as they were',
  needs('/proc'),
  async (t) => {
    const files = {
      'd/small': some,
      large: Buffer.alloc(16 * MiB),
      'in/put0': '',
      'in/put1': '',
      'in/put2': '',
      'in/put3': '',
    };
    const server = await startScript(t, {
      files,
      args: ['-q', '--on-conflict=overwrite', ...MANAGE],
      limits: { idleTimeoutMs: 4000, drainMs: 4000 },
      env: withPreload(PROBE),
    });
    const held = () =>
      descriptors(server).filter((d) => d.startsWith('socket') || d.startsWith(server.root)).length;
    const atStart = held();
    const memoryAfter = async (count) => {
      const stalled = await soak(server, seeded(count), count);
      await until(
        () => held() <= atStart && !leftovers(server.root).length,
        'all is let go',
        60_000,
      );
      for (const socket of stalled) socket.destroy();
      server.out = '';
      server.child.kill('SIGUSR2');
      return Number((await until(() => /memory (\d+)\n/.exec(server.out), 'it reports'))[1]) / MiB;
    };
    const [warm, after] = [await memoryAfter(1500), await memoryAfter(10_000)];
    t.diagnostic(`live memory: ${warm.toFixed(1)} MiB warm, ${after.toFixed(1)} MiB after`);
    assert.ok(after - warm < 3, 'a leak of 300 bytes a request would show');
    await server.stop('SIGTERM');
    // A stop that has to wait for a handler says so.
    assert.equal(server.err, '', 'no handler hangs, and none has failed');
  },
);
