// Logging in by HTTP Basic, and the throttle on wrong logins.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { statusAs } from '../support/accounts.js';
import { FULL_SCRYPT, login, runToEnd, start } from '../support/server.js';
import { importSource } from '../support/source.js';
import { createUrl, patch } from '../support/tus.js';

test('ten failures get 429 for that address alone, even in a burst', async (t) => {
  const server = await start(t, {
    env: FULL_SCRYPT,
    args: ['--user=ada:pw', '--allow=read', '--trust-proxy'],
  });
  assert.equal(await statusAs(server, 'ada:pw'), 200);
  const burst = await Promise.all(
    Array.from({ length: 25 }, (_, i) => statusAs(server, `ada:${i}`)),
  );
  assert.deepEqual(burst.sort(), [...Array(10).fill(401), ...Array(15).fill(429)]);
  const { status, headers } = await server.get('/', login('ada:pw'));
  assert.ok(status === 429 && headers['retry-after'] > 0 && headers['retry-after'] <= 60);
  assert.equal((await server.get('/')).status, 200);
  assert.equal(await statusAs(server, 'ada:pw', { 'x-forwarded-for': '127.0.0.9' }), 200);
  assert.equal(
    await statusAs(server, 'ada:pw', { 'x-forwarded-for': '127.0.0.9, 127.0.0.1' }),
    429,
  );
});

test('15 people behind one address log in at once', async (t) => {
  const pairs = Array.from({ length: 15 }, (_, n) => `user${n}:password${n}`);
  const server = await start(t, { env: FULL_SCRYPT, args: pairs.map((pair) => `--user=${pair}`) });
  const statuses = await Promise.all([...pairs, ...pairs].map((pair) => statusAs(server, pair)));
  assert.deepEqual(new Set(statuses), new Set([200]));
});

const ADA = { name: 'ada', password: 'pw' };

/** The status of a login with a `PasswordChecker`. Such calls arrive in the order they are made. */
async function statusWith(checker, pair, address = '127.0.0.1') {
  try {
    await checker.verify(address, pair);
    return 200;
  } catch (error) {
    return error.statusCode;
  }
}

async function importChecker(limits) {
  const { PasswordChecker, LIMITS } = await importSource('http/passwords.ts', 'base/limits.ts');
  Object.assign(LIMITS, limits);
  return PasswordChecker;
}

test('a remembered password in a burst of guesses gets the 429 of its neighbours', async () => {
  const PasswordChecker = await importChecker({ loginFailures: 2 });
  const checker = new PasswordChecker([ADA]);
  assert.equal(await statusWith(checker, 'ada:pw'), 200);
  const burst = ['ada:1', 'ada:2', 'ada:3', 'ada:pw'].map((pair) => statusWith(checker, pair));
  assert.deepEqual(await Promise.all(burst), [401, 401, 429, 429]);
});

test('only so many logins wait, from one address and from all', async () => {
  const PasswordChecker = await importChecker({ loginFailures: 1, logins: 101 });
  const checker = new PasswordChecker([ADA]);
  assert.equal(await statusWith(checker, 'ada:pw'), 200);
  const waiting = Array.from({ length: 100 }, (_, n) => statusWith(checker, `ada:${n}`));
  const refusal = /Too many logins at once/;
  await assert.rejects(checker.verify('127.0.0.1', 'ada:pw'), refusal);

  waiting.push(statusWith(checker, 'ada:0', '127.0.0.2'));
  await assert.rejects(checker.verify('127.0.0.3', 'ada:0'), refusal);
  assert.equal(await statusWith(checker, 'ada:pw', '127.0.0.3'), 429);
  assert.equal((await Promise.all(waiting)).filter((status) => status === 401).length, 2);
});

test('a checker for new users keeps the throttle, and forgets what was right or wrong', async () => {
  const PasswordChecker = await importChecker({ loginFailures: 2 });
  const before = new PasswordChecker([ADA]);
  assert.equal(await statusWith(before, 'ada:pw'), 200);
  assert.equal(await statusWith(before, 'ada:new'), 401);

  const after = new PasswordChecker([{ ...ADA, password: 'new' }], before);
  const statuses = [];
  for (const pair of ['ada:new', 'ada:pw', 'ada:new']) statuses.push(await statusWith(after, pair));
  assert.deepEqual(statuses, [200, 401, 429]);
});

test('only Basic is a login attempt, so the empty Bearer of Office locks nobody out', async (t) => {
  const server = await start(t, { args: ['--user=ada:pw', '--allow=read'] });
  for (const authorization of ['Bearer', 'Bearer token', 'Negotiate YQ==', 'NTLM YQ==']) {
    for (let attempt = 0; attempt < 11; attempt++) {
      assert.equal((await server.get('/browse/', { authorization })).status, 200, authorization);
      const { status, headers } = await server.put('/browse/a', '', { authorization });
      assert.deepEqual([status, headers['www-authenticate'].split(' ')[0]], [401, 'Basic']);
    }
  }
  assert.equal(await statusAs(server, 'ada:pw'), 200);
});

test('the throttle forgets its oldest address rather than grow', async (t) => {
  const limits = { logins: 2, loginFailures: 1 };
  const server = await start(t, { limits, args: ['--user=ada:pw', '--trust-proxy'] });
  const statuses = [];
  for (const last of [2, 2, 3, 2, 4, 3, 2]) {
    statuses.push(await statusAs(server, 'ada:no', { 'x-forwarded-for': `127.0.0.${last}` }));
  }
  assert.deepEqual(statuses, [401, 429, 401, 429, 401, 429, 401]);
});

test('a mistake in a login never prints the password', async () => {
  for (const args of [
    ['--user', 'hunter2'],
    ['--user', 'ada=write:hunter2'],
    ['--user', ':hunter2'],
    ['--user', 'ada:scrypt.16384.hunter2'],
    ['--usr=ada:hunter2'],
    ['-uada:hunter2'],
    ['--user', 'ada:x', '--user', 'ada:hunter2'],
    ['hash-password', 'hunter2'],
  ]) {
    const { status, stderr } = await runToEnd(args);
    assert.equal(status, 2);
    assert.doesNotMatch(stderr, /hunter2/);
  }
});

test('an unfinished upload is there for its own user alone, and /login goes nowhere else', async (t) => {
  const server = await start(t, { args: ['--user=ada:1', '--user=bo:2'] });
  const url = await createUrl(server, { filename: 'a' }, 1, { headers: login('ada:1') });
  assert.equal((await patch(server, url, 0, 'x', login('bo:2'))).status, 404);
  assert.equal((await patch(server, url, 0, 'x', login('ada:1'))).status, 204);
  assert.match((await server.get('/browse/a', login('bo:2'))).headers['cache-control'], /private/);
  for (const [to, location] of [
    ['/browse/a/', '/browse/a/'],
    ['//evil.example', '/'],
    ['/browse/%0A', '/'],
  ]) {
    assert.equal((await server.get(`/login?to=${to}`, login('bo:2'))).headers.location, location);
  }
});
