// The rows on latency, memory, growth and start-up. Each memory figure is from a fresh server.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { begin, CACHE, SCRIPT } from '../support/server.js';
import { curl, timed, wrk } from './clients.js';
import { median, ratio, spread, under } from './figures.js';
import { startOurs } from './servers.js';

const GiB = 1024 ** 3;
const BIG_JOBS = {
  listed: '?format=json',
  'listed by size': '?sort=size',
  searched: '?q=99999',
  zipped: '?format=zip',
};

export async function loadRows(t, root) {
  const ours = await startOurs(t, root);
  /** What `work` returns, and the peak resident memory in MB before and after it. */
  const onFreshServer = async (work) => {
    const server = await startOurs(t, root);
    const peak = () =>
      /VmHWM:\s+(\d+)/.exec(fs.readFileSync(`/proc/${server.child.pid}/status`))[1] * 0.001024;
    const [idle, result] = [peak(), await work(server)];
    const figures = { idle, result, peak: peak() };
    await server.stop();
    return figures;
  };
  const peakOf = (work) => async () => (await onFreshServer(work)).peak;
  const jobs = Object.entries(BIG_JOBS);
  // Extra certificates would add the same delay to both, and flatter the ratio.
  const launch =
    (...command) =>
    () =>
      timed('env', '-u', 'NODE_EXTRA_CA_CERTS', `XDG_CACHE_HOME=${CACHE}`, ...command);
  return [
    ...jobs.map(([job, query]) => [
      `4 KiB GET p99 while 100,000 are ${job}`,
      under(100, ' ms', () => latencyDuring(ours, query)),
    ]),
    ...[1, 10].map((size) => [
      `Peak memory, ${size} GiB up and down`,
      under(
        200,
        ' MB',
        peakOf((server) => upAndDown(server, size * GiB)),
      ),
    ]),
    ['Peak memory, 500 slow downloads', under(400, ' MB', peakOf(downloadSlowly))],
    ...jobs.map(([job, query]) => [
      `Time, 100,000 ÷ 10,000 ${job}`,
      () => growth(onFreshServer, query),
    ]),
    [
      'Warm start ÷ node -e 0',
      ratio('≤', 3, 's', launch(SCRIPT, '--version'), launch('node', '-e', '0')),
    ],
  ];
}

/** The folder's job runs again and again for as long as wrk does. */
async function latencyDuring({ files }, query) {
  let measuring = true;
  const measured = wrk(`${files}/small`, { seconds: 6 }).finally(() => (measuring = false));
  for (let i = 0; measuring && i < 100; i++) await curl(`${files}/100000/${query}`);
  return (await measured).p99;
}

async function upAndDown({ files, root }, size) {
  const [source, copy] = [join(root, 'sparse'), join(root, 'copy')];
  fs.writeFileSync(source, '');
  fs.truncateSync(source, size);
  await curl(`${files}/copy`, { status: 201, args: ['-T', source] });
  await curl(`${files}/copy`, { size });
  fs.rmSync(copy);
}

/** Each client takes 64 KiB every quarter of a second, for ten seconds. */
async function downloadSlowly(server) {
  const sockets = await Promise.all(
    Array.from({ length: 500 }, () => begin(server, 'GET', '/browse/large/file')),
  );
  for (let turn = 0; turn < 40; turn++) {
    await sleep(250);
    for (const socket of sockets)
      socket.heard ||= socket.read(65_536)?.toString('latin1', 0, 999) ?? '';
    for (const socket of sockets) socket.read(65_536);
  }
  for (const socket of sockets) {
    assert.match(socket.heard, new RegExp(`^HTTP/1.1 200.*Content-Length: ${GiB}`, 's'));
    socket.destroy();
  }
}

/** Ten times the entries may cost somewhat more than ten times the time, as sorting does. */
async function growth(onFreshServer, query) {
  const run = (count) =>
    onFreshServer(async ({ files }) => {
      await curl(`${files}/10000/${query}`);
      return curl(`${files}/${count}/${query}`);
    });
  const [large, small] = [[], []];
  for (let turn = 0; turn < 3; turn++) {
    large.push(await run(100_000));
    small.push(await run(10_000));
  }
  const ratios = large.map(({ result }, turn) => result / small[turn].result);
  const [more, less] = [large, small].map((runs) =>
    Math.round(median(runs.map(({ idle, peak }) => peak - idle))),
  );
  return {
    figure: spread(ratios),
    target: '≤ 12',
    met: median(ratios) <= 12,
    detail: `${more} and ${less} MB above idle`,
  };
}
