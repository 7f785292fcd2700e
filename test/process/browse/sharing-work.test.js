// Equal requests share their work, which is never stale and never crosses rights.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { intercept } from '../../support/intercept.js';
import { begin, fillFolder, login, MANAGE, startScript } from '../../support/server.js';
import { makeLink } from '../../support/sharing.js';

const files = { 'd/a': '', 'd/b': '', 'd/a.srt': '00:01,000 --> 00:02,000\nold' };
const BY_SIZE = '/browse/d/?format=json&sort=size';
/** A listing by size has read all names by then. */
const AFTER_NAMES = { before: 'lstat', path: /\/d\/b$/, pause: true };

async function startWith(t, rule, args = MANAGE) {
  const hooks = intercept(rule);
  t.after(hooks.resume);
  const limits = { inlineCallMs: 0, diskWaitMs: 600_000 };
  return Object.assign(await startScript(t, { files, args, limits, env: hooks.env }), { hooks });
}

/** Sends a request, and lets the server take it in. Gives a function that reads the answer. */
async function ask(server, path, headers) {
  const socket = await begin(server, 'GET', path, { connection: 'close', ...headers });
  for (let round = 0; round < 5; round++) await server.get('/healthz');
  return async () => Buffer.concat(await socket.toArray()).toString();
}

const namesIn = (text) => [...text.matchAll(/"name":"(.*?)"/g)].map(([, name]) => name).sort();

for (const { what, path, rule, change, shown } of [
  { what: 'a listing', path: BY_SIZE, rule: AFTER_NAMES, change: 'd/new', shown: /"new"/ },
  {
    what: 'subtitles',
    path: '/browse/d/a.srt?format=vtt',
    rule: { after: 'open', path: /\/d\/a\.srt$/, pause: true },
    change: 'd/a.srt',
    shown: /new/,
  },
]) {
  test(`whoever asks for ${what} after a write sees it, though an older reading is under way`, async (t) => {
    const server = await startWith(t, { ...rule, times: 1 });
    const first = await ask(server, path);
    await server.hooks.reached();
    assert.ok((await server.put(`/browse/${change}`, 'WEBVTT\nnew')).status < 300);
    const later = await ask(server, path);

    server.hooks.resume();
    assert.doesNotMatch(await first(), shown);
    assert.match(await later(), shown);
  });

  test(`ten who ask for ${what} at once share their readings`, async (t) => {
    const server = await startWith(t, rule);
    const answers = [];
    while (answers.length < 10) answers.push(await ask(server, path));
    server.hooks.resume();
    for (const answer of answers) assert.match(await answer(), /^HTTP\/1.1 200/);
    assert.ok(server.hooks.count() < 5, `it was read ${server.hooks.count()} times`);
  });
}

test('those who wait together each get the listing of their own rights', async (t) => {
  const args = ['--user=ada:pw', '--grant=ada=read,manage:/', '--grant=read:/d/a'];
  const server = await startWith(t, { before: 'opendir', path: /\/d$/, pause: true }, args);
  const ada = login('ada:pw');
  const links = [
    await makeLink(server, 'd/a', 'read', ada),
    await makeLink(server, 'd/b', 'read', ada),
  ];
  const senders = [
    [BY_SIZE, ada, ['a', 'a.srt', 'b']],
    [BY_SIZE, {}, ['a']],
    [`${links[0].base}/browse/?format=json`, {}, ['a']],
    [`${links[1].base}/browse/?format=json`, {}, ['b']],
  ];
  const asked = [];
  for (const [path, headers, names] of [...senders, ...senders]) {
    asked.push([await ask(server, path, headers), names]);
  }
  server.hooks.resume();
  for (const [answer, names] of asked) assert.deepEqual(namesIn(await answer()), names);
});

test('a batch of rows that waits for an entry holds up no other folder', async (t) => {
  const server = await startWith(t, AFTER_NAMES);
  for (let number = 0; number < 100; number++) {
    fillFolder(server.root, { [`d/${number}`]: '', [`other/${number}`]: '' });
  }
  const stuck = await ask(server, '/browse/d/?format=json');
  await server.hooks.reached();
  assert.equal((await server.get('/browse/other/?format=json')).json().entries.length, 100);
  server.hooks.resume();
  assert.equal(namesIn(await stuck()).length, 103);
});
