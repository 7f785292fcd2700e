// When a fast disk's calls leave the main thread.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { needs } from '../support/needs.js';
import { importSource } from '../support/source.js';

const { IoQueue } = await importSource('store/disk/io-queue.ts');

const LONG_MS = 40;

function sleep() {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, LONG_MS);
}

function compute() {
  const end = performance.now() + LONG_MS;
  while (performance.now() < end);
}

/** Where a new queue makes its second call, after a first that did `work`. */
async function placeOfCallAfter(work) {
  const queue = new IoQueue();
  await yieldToEventLoop();
  await queue.run({ inline: work, pooled: assert.fail }, true);
  return queue.run({ inline: () => 'inline', pooled: async () => 'pooled' }, true);
}

test('after a call that waited for its disk, the next goes to a thread', async () => {
  assert.equal(await placeOfCallAfter(sleep), 'pooled');
});

test('a call that computed for long is not held against its disk', needs('/proc'), async () => {
  // A virtual machine may itself be paused, which looks like waiting. So it gets several tries.
  const places = [];
  for (let tries = 0; tries < 10; tries++) places.push(await placeOfCallAfter(compute));
  assert.ok(places.includes('inline'));
});
