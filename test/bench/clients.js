// The clients, on core 1. Each checks every answer's status and size.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const onCore = async (core, ...command) =>
  (await promisify(execFile)('taskset', ['-c', core, ...command])).stdout;

/** Seconds that one request took. `size` is that of the answer's body, if it has one. */
export async function curl(url, { status = 200, size, args = [] } = {}) {
  const report = ['-w', '%{http_code} %{size_download} %{time_total}'];
  const output = await onCore(
    '1',
    'curl',
    '-sS',
    '--noproxy',
    '*',
    '-o',
    '/dev/null',
    ...report,
    ...args,
    url,
  );
  const [code, bytes, seconds] = output.split(' ').map(Number);
  assert.equal(code, status, url);
  if (size !== undefined) assert.equal(bytes, size, url);
  return seconds;
}

/** Requests a second, and the 99th percentile in ms, for a file of 4 KiB. */
export async function wrk(url, { connections = 32, seconds = 2, args = [] } = {}) {
  const check = fileURLToPath(new URL('check.lua', import.meta.url));
  const output = await onCore(
    '1',
    'wrk',
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    '-s',
    check,
    ...args,
    url,
  );
  const result = JSON.parse(output.trim().split('\n').at(-1));
  assert.equal(result.bad, 0, `wrong answers from ${url}`);
  return result;
}

/** Seconds that a command took on the servers' core. */
export async function timed(...command) {
  const began = performance.now();
  await onCore('0', ...command);
  return (performance.now() - began) / 1000;
}
