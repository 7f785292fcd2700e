// Work that holds much memory waits its turn, and a stalled client keeps nobody waiting for long.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { openAnswer } from '../support/crowds.js';
import { begin, MiB, mebibytes, start } from '../support/server.js';
import { importSource } from '../support/source.js';

const { Lease, LIMITS } = await importSource('base/memory.ts', 'base/limits.ts');
const BUDGET = LIMITS.memoryBudgets.listings;

/** A lease of one request, which ends with `end()` or with the test. */
function leaseOn(t, device, use = 'listings') {
  let end;
  const ended = new Promise((resolve) => (end = resolve));
  t.after(end);
  return Object.assign(new Lease(use, device).addHolder({ ended, cutOffIfStalled() {} }), { end });
}

const waits = (growing) => Promise.race([growing.then(() => false), sleep(20, true)]);

test('a full budget holds up only large work of its own use and disk', async (t) => {
  const oldest = leaseOn(t, 'a');
  await oldest.grow(BUDGET);
  const growing = leaseOn(t, 'a').grow(MiB);
  assert.equal(await waits(growing), true);

  assert.equal(await waits(leaseOn(t, 'a').grow(1000)), false, 'small work');
  assert.equal(await waits(leaseOn(t, 'b').grow(MiB)), false, 'another disk');
  assert.equal(await waits(leaseOn(t, 'a', 'trees').grow(MiB)), false, 'another use');
  oldest.end();
  assert.equal(await waits(growing), false);
});

test('the oldest lease grows past any budget, and a waiter who has left gives up', async (t) => {
  const [oldest, second, leaver] = [leaseOn(t, 'c'), leaseOn(t, 'c'), leaseOn(t, 'c')];
  await oldest.grow(MiB);
  await second.grow(2 * BUDGET);
  assert.equal(await waits(oldest.grow(2 * BUDGET)), false);

  const growing = leaver.grow(MiB);
  leaver.end();
  await assert.rejects(growing, { code: 'cut-off' });
});

/** Each kind of work is done for one request at a time. */
const TIGHT = {
  memoryBudgets: Object.fromEntries(Object.keys(LIMITS.memoryBudgets).map((use) => [use, 1])),
  smallLeaseBytes: 0,
  stallMs: 300,
};
const ZIP = '/browse/?format=zip';

test('a stalled zip is cut off for one that waits, and not before', async (t) => {
  const server = await start(t, { files: { large: mebibytes(32) }, limits: TIGHT });
  const paused = await openAnswer(server, ZIP);
  await sleep(3 * TIGHT.stallMs);
  await paused.toArray();
  assert.equal(paused.complete, true);

  const stalled = await openAnswer(server, ZIP);
  assert.equal((await server.get(ZIP)).status, 200);
  await assert.rejects(stalled.toArray(), { code: 'ECONNRESET' });
});

test('a body that comes slowly keeps its turn, and one that stalls does not', async (t) => {
  const server = await start(t, { limits: { ...TIGHT, stallMs: 1000 } });
  const xml = '<propfind xmlns="DAV:"><allprop/></propfind>';
  const beginXml = async () => {
    const socket = await begin(
      server,
      'PROPFIND',
      '/browse/',
      { 'content-length': xml.length },
      '<',
    );
    await server.get('/healthz');
    return [socket, server.send('PROPFIND', '/browse/', {}, xml)];
  };

  const [slow, waiting] = await beginXml();
  for (const character of xml.slice(1)) await sleep(40, slow.write(character));
  await slow.hear(/^HTTP\/1.1 207/);
  assert.equal((await waiting).status, 207);

  const [stalled, next] = await beginXml();
  assert.equal((await next).status, 207);
  stalled.write(xml.slice(1));
  assert.deepEqual(await stalled.toArray().catch(() => []), []);
});
