// The certificate of --https, in a process whose clock moves on.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { withPreload } from '../../support/preload.js';
import { makeFolder, startScript, until } from '../../support/server.js';
import { DAY, fetchCertificate, startHttps, storedIn } from '../../support/tls.js';

test('a running server replaces its certificate before it expires', async (t) => {
  // SIGUSR2 moves the clock on by 800 days, and does the hourly work. It does that only once, since
  // by such a clock every mutex is stale, and renewals that overlap would each make a certificate.
  const env = withPreload(`const { now } = Date;
    process.on('SIGUSR2', () => (Date.now = () => now() + ${800 * DAY}));
    const repeat = setInterval;
    globalThis.setInterval = (work, ms, ...rest) => {
      if (ms === 3600000) process.on('SIGUSR2', work);
      return repeat(work, ms, ...rest);
    };`);
  const state = makeFolder();
  const server = await startHttps(t, state, [], env, startScript);
  server.child.kill('SIGUSR2');
  const renewed = await until(async () => {
    const certificate = await fetchCertificate(server);
    return certificate.fingerprint256 !== server.fingerprint && certificate;
  }, 'it serves another');

  assert.ok(Date.parse(renewed.validTo) > Date.now() + 1600 * DAY);
  await until(() => server.err.includes(renewed.fingerprint256), 'it prints the fingerprint');
  assert.ok(fs.readFileSync(storedIn(state), 'utf8').includes(renewed.toString()));
});
