// The rows on latency, memory, growth and start-up. Each memory figure is from a fresh server.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { begin, CACHE, SCRIPT } from '../support/server.js';
import { curl, latencyDuring, timed } from './clients.js';
import { median, ratio, ratioOfPairs, repeat, under } from './figures.js';
import { GiB, largeFile, numberedFiles, smallFiles } from './files.js';
import { peakMemory } from './memory.js';
import { startOurs } from './servers.js';

const BIG_JOBS = Object.entries({
  listed: '?format=json',
  'listed by size': '?sort=size&page=1',
  searched: '?q=99999',
  zipped: '?format=zip',
});

export const loadRows = [
  ...BIG_JOBS.map(([job, query]) => [
    `4 KiB GET p99 while 100,000 are ${job}`,
    (t) => latency(t, query),
  ]),
  ['Peak memory, 1 GiB up and down', (t) => memoryUnder(t, 200, upAndDown(GiB))],
  ['Peak memory, 10 GiB up and down', (t) => memoryUnder(t, 200, upAndDown(10 * GiB))],
  ['Peak memory, 500 slow downloads', (t) => memoryUnder(t, 400, downloadSlowly)],
  ...BIG_JOBS.map(([job, query]) => [`Time, 100,000 ÷ 10,000 ${job}`, (t) => growth(t, query)]),
  ['Warm start ÷ node -e 0', warmStart],
];

/** The folder's job runs again and again, for at least four seconds. */
async function latency(t, query) {
  const [files, { folder }] = [smallFiles(), numberedFiles(100_000)];
  const ours = await startOurs(t);
  const repeatJob = async () => {
    for (let seconds = 0; seconds < 4; ) seconds += await curl(`${ours.files}/${folder}/${query}`);
  };
  return under(100, ' ms', () => latencyDuring(ours, files, repeatJob));
}

/** What `work` returns, and the peak resident memory in MB before and after it. */
async function onFreshServer(t, work) {
  const server = await startOurs(t);
  const idle = peakMemory(server.child.pid);
  const result = await work(server);
  const peak = peakMemory(server.child.pid);
  await server.stop();
  return { idle, result, peak };
}

function memoryUnder(t, bound, work) {
  return under(bound, ' MB', async () => (await onFreshServer(t, work)).peak);
}

function upAndDown(size) {
  return async ({ files, root }) => {
    const [source, copy] = [join(root, 'sparse'), join(root, 'copy')];
    fs.writeFileSync(source, '');
    fs.truncateSync(source, size);
    await curl(`${files}/copy`, { status: 201, args: ['-T', source] });
    await curl(`${files}/copy`, { size });
    fs.rmSync(copy);
  };
}

/** Each client takes at most 64 KiB every quarter of a second, for ten seconds. */
async function downloadSlowly(server) {
  const path = `/browse${largeFile().path}`;
  const sockets = await Promise.all(Array.from({ length: 500 }, () => begin(server, 'GET', path)));
  for (let turn = 0; turn < 40; turn++) {
    await sleep(250);
    for (const socket of sockets)
      socket.heard ||= socket.read(65_536)?.toString('latin1', 0, 999) ?? '';
    for (const socket of sockets) socket.read(65_536);
  }
  for (const socket of sockets) {
    assert.match(socket.heard, new RegExp(`^HTTP/1.1 200.*content-length: ${GiB}`, 'is'));
    socket.destroy();
  }
}

/** Ten times the entries may cost somewhat more than ten times the time, as sorting does. */
async function growth(t, query) {
  const [large, small] = [numberedFiles(100_000), numberedFiles(10_000)];
  const run = ({ folder }) =>
    onFreshServer(t, async ({ files }) => {
      await curl(`${files}/${small.folder}/${query}`);
      return curl(`${files}/${folder}/${query}`);
    });
  const pairs = await repeat(async () => [await run(large), await run(small)]);

  const seconds = pairs.map((pair) => pair.map(({ result }) => result));
  const [more, less] = [0, 1].map((side) =>
    Math.round(median(pairs.map((pair) => pair[side].peak - pair[side].idle))),
  );
  return { ...ratioOfPairs('≤', 12, 's', seconds), detail: `${more} and ${less} MB above idle` };
}

function warmStart() {
  // Extra certificates would add the same delay to both, and flatter the ratio.
  const env = ['env', '-u', 'NODE_EXTRA_CA_CERTS', `XDG_CACHE_HOME=${CACHE}`];
  const ours = () => timed(...env, SCRIPT, '--version');
  const node = () => timed(...env, 'node', '-e', '0');
  return ratio('≤', 3, 's', ours, node);
}
