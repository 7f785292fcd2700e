// Hashed passwords, and how often the server runs scrypt.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { statusAs } from '../../support/accounts.js';
import { intercept } from '../../support/intercept.js';
import {
  FULL_SCRYPT,
  login,
  makeFolder,
  runScript,
  start,
  startScript,
} from '../../support/server.js';

test('passwords may hold colons and any script, plain or hashed', async (t) => {
  const hash = runScript(['hash-password'], { input: 'p\u00e4ss: word\r\n' }).stdout.trim();
  assert.match(hash, /^[a-z0-9.]+$/);
  const server = await start(t, {
    env: FULL_SCRYPT,
    args: ['--user', 'zo\u00eb:a:b=\u00fc', '--user', `bo:${hash}`],
  });
  for (const pair of ['zo\u00eb:a:b=\u00fc', 'zoe\u0308:a:b=u\u0308', 'bo:p\u00e4ss: word']) {
    assert.equal(await statusAs(server, pair), 200, pair);
  }
  for (const pair of ['zo\u00eb:a', `bo:${hash}`, 'bo:', ':', ''])
    assert.equal(await statusAs(server, pair), 401, pair);
  assert.equal(runScript(['hash-password'], { input: '\n' }).status, 2);
});

test('an unknown name looks like a wrong password, and scrypt runs once a login', async (t) => {
  const scrypt = intercept({ before: 'scrypt' });
  const server = await startScript(t, {
    env: scrypt.env,
    args: ['--user=ada:hunter2', '--log-json'],
  });
  const answers = [];
  for (const pair of ['ada:hunter3', 'nobody:hunter2']) {
    const { status, text, headers } = await server.get('/', login(pair));
    answers.push({ status, text, headers: { ...headers, date: '' } });
  }
  assert.deepEqual(answers[0], answers[1]);
  assert.match(answers[0].headers['www-authenticate'], /^Basic .*charset="UTF-8"/);
  const burst = await Promise.all(
    Array.from({ length: 30 }, () => statusAs(server, 'ada:hunter2')),
  );
  assert.deepEqual(new Set([...burst, await statusAs(server, 'ada:hunter2')]), new Set([200]));
  await server.stop('SIGTERM');
  assert.equal(scrypt.count(), 3);
  assert.match(server.out, /"user":"ada"/);
  assert.doesNotMatch(server.out + server.err, /hunter/);
});

test('a name and a password in Latin-1 are the same login as in UTF-8', async (t) => {
  const scrypt = intercept({ before: 'scrypt' });
  const args = ['--user=zoë:grün'];
  const server = await startScript(t, { env: scrypt.env, args, limits: { loginFailures: 1 } });
  const inLatin1 = (pair) => statusAs(server, Buffer.from(pair, 'latin1'));
  assert.deepEqual([await inLatin1('zoë:grün'), await statusAs(server, 'zoë:grün')], [200, 200]);
  assert.deepEqual([await inLatin1('zoë:grön'), scrypt.count()], [401, 2]);
});

test('an outdated password that is repeated is hashed once, and locks nobody out', async (t) => {
  const scrypt = intercept({ before: 'scrypt' });
  const server = await startScript(t, { env: scrypt.env, args: ['--user=ada:new'] });
  const statuses = await Promise.all(Array.from({ length: 20 }, () => statusAs(server, 'ada:old')));
  for (let n = 0; n < 20; n++) statuses.push(await statusAs(server, 'ada:old'));
  assert.deepEqual([new Set(statuses), scrypt.count()], [new Set([401]), 1]);
  assert.equal(await statusAs(server, 'ada:new'), 200);
});

// Written in two pieces, since lint takes the whole for a forgotten template.
const braced = (name) => `$${`{${name}}`}`;

test('whoever follows a refusal gets in, and so do odd names', async (t) => {
  const odd = braced('X');
  const hash = runScript(['hash-password'], { input: `${odd}\n` }).stdout.trim();
  const lines = ['user: no', 'name: "null"', 'port=read: 8080', `ada: " ${hash}"`];
  const config = join(makeFolder({ config: `user:\n  ${lines.join('\n  ')}` }), 'config');
  const server = await start(t, { env: FULL_SCRYPT, args: ['--config', config] });
  for (const pair of ['user:no', 'name:null', 'port:8080', `ada:${odd}`]) {
    assert.equal((await server.get('/browse/', login(pair))).status, 200, pair);
  }
  assert.equal((await server.get('/browse/', login(`ada: ${hash}`))).status, 401);
});
