// curl and wrk, which inherit core 1. Each checks every answer's status and size.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { makeFolder, send } from '../support/server.js';
import { secondsOf } from './figures.js';

const CHECK = fileURLToPath(new URL('check.lua', import.meta.url));
const REQUEST_LIST = join(makeFolder(), 'requests');

const run = promisify(execFile);
const headerFlags = (headers) =>
  Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);

/** One request that is not timed, for setting up or for checking an answer's content. */
export function sendTo(url, method = 'GET', headers = {}) {
  const { origin, pathname, search } = new URL(url);
  return send(origin, method, pathname + search, headers);
}

/** Runs curl, which writes `report` for each transfer. Gives those lines. */
async function runCurl(report, args) {
  const quiet = ['--no-progress-meter', '--noproxy', '*'];
  return (await run('curl', [...quiet, '-w', report, ...args])).stdout;
}

const discarding = (url) => ['-o', '/dev/null', url];

/** Seconds that one request took. `size` is that of the answer's body, if it has one. */
export async function curl(url, { status = 200, size, headers = {}, args = [] } = {}) {
  const request = [...headerFlags(headers), ...args, ...discarding(url)];
  const report = await runCurl('%{http_code} %{size_download} %{time_total}', request);

  const [code, bytes, seconds] = report.split(' ').map(Number);
  assert.equal(code, status, url);
  if (size !== undefined) assert.equal(bytes, size, url);
  return seconds;
}

/** A measure: GETs a second, for five rounds of the files on six connections, as a browser has. */
export function curlRate(server, { paths, size }) {
  const round = paths.map((path) => server.files + path);
  const urls = Array(5).fill(round).flat();
  const sixAtOnce = ['--parallel', '--parallel-immediate', '--parallel-max', '6'];
  const requests = [...sixAtOnce, ...urls.flatMap(discarding)];

  const getAll = async () => {
    const report = await runCurl('%{http_code} %{size_download}\n', requests);
    assert.equal(report, `200 ${size}\n`.repeat(urls.length));
  };
  return async () => urls.length / (await secondsOf(getAll));
}

/**
 * Asks for `paths` in rotation on 32 connections. With `etags`, each path is asked with its own.
 * Gives the requests a second as `rate`, and the 99th percentile in ms as `p99`.
 */
export async function wrk(server, { paths, size, etags }, options = {}) {
  const { headers = {}, seconds = 1, signal } = options;
  const { origin, pathname } = new URL(server.files);
  const top = pathname.replace(/\/$/, '');
  const lines = paths.map((path, index) => `${top}${path}\t${etags?.[index] ?? ''}\n`);
  fs.writeFileSync(REQUEST_LIST, lines.join(''));

  const flags = ['-t1', '-c32', `-d${seconds}s`, '-s', CHECK, ...headerFlags(headers)];
  const expected = etags ? ['304', '0'] : ['200', String(size)];
  const running = run('wrk', [...flags, origin, '--', REQUEST_LIST, ...expected]);
  // On an interrupt, wrk ends early and still reports.
  signal?.addEventListener('abort', () => running.child.kill('SIGINT'));
  const { stdout } = await running;

  const result = JSON.parse(stdout.trim().split('\n').at(-1));
  assert.equal(result.bad, 0, `wrong answers from ${server.files}`);
  assert.ok(result.rate > 0, `no answers from ${server.files}`);
  return result;
}

/** A measure: GETs a second. */
export const getRate = (server, files, headers) => async () =>
  (await wrk(server, files, { headers })).rate;

/** The 99th percentile in ms of GETs for these files, for as long as `work` runs. */
export async function latencyDuring(server, files, work) {
  const stop = new AbortController();
  const [{ p99 }] = await Promise.all([
    wrk(server, files, { seconds: 600, signal: stop.signal }),
    work().finally(() => stop.abort()),
  ]);
  return p99;
}

/** Seconds that a command took on the servers' core. */
export const timed = (...command) => secondsOf(() => run('taskset', ['-c', '0', ...command]));
