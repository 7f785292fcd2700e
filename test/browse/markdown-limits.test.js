// No Markdown stalls the server or breaks a listing.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { withPreload } from '../support/preload.js';
import { fillFolder, makeFolder, start, until } from '../support/server.js';
import { AS_BROWSER } from '../support/sharing.js';

/** `jobs()` gives the child's id for each job begun. Jobs stand still between `hold` and `release`. */
async function startWatched(t, files, markdownMs = 60_000) {
  const folder = makeFolder({ jobs: '' });
  const [jobs, held] = [join(folder, 'jobs'), join(folder, 'held')];
  const childEnv = withPreload(`
    const fs = require('node:fs');
    const send = process.send?.bind(process);
    if (send) process.send = (message) => {
      if (message.kind !== 'begun') return send(message);
      fs.appendFileSync(${JSON.stringify(jobs)}, process.pid + ' ');
      send(message);
      const cell = new Int32Array(new SharedArrayBuffer(4));
      while (fs.existsSync(${JSON.stringify(held)})) Atomics.wait(cell, 0, 0, 10);
    };`);
  const server = await start(t, { files, childEnv, limits: { markdownMs } });
  return Object.assign(server, {
    jobs: () => fs.readFileSync(jobs, 'utf8').split(' ').filter(Boolean).map(Number),
    hold: () => fs.writeFileSync(held, ''),
    release: () => fs.rmSync(held),
    html: (name) => server.get(`/browse/${name}?format=html`),
  });
}

async function assertListsWithoutReadme(server) {
  const { status, text } = await server.get('/browse/', AS_BROWSER);
  assert.equal(status, 200);
  assert.match(text, /<span>README\.md<\/span>.*<\/html>/s);
  assert.doesNotMatch(text, /<article/);
}

test('a README is rendered once, however often its folder is listed', async (t) => {
  const server = await startWatched(t, { 'README.md': 'Hello' });
  const list = () => server.get('/browse/', AS_BROWSER);
  const answers = [...(await Promise.all([list(), list(), list()])), await list()];
  for (const { text } of answers) assert.match(text, /<p>Hello<\/p>/);
  assert.equal(server.jobs().length, 1);
});

test('a text that is too long, or multiplies, is refused once', async (t) => {
  const server = await startWatched(t, {});
  const table = `${'|a'.repeat(250)}\n${'|-'.repeat(250)}\n${'a\n'.repeat(250)}\n`;
  for (const [text, reason] of [
    ['a'.repeat(256 * 1024 + 1), /over 256 KiB/],
    [`[a]: ${'x'.repeat(100_000)}\n\n${'[a] '.repeat(30_000)}`, /too complex/],
    [`[a]: a.png "${'x'.repeat(100_000)}"\n\n${'![a] '.repeat(30_000)}`, /too complex/],
    [table.repeat(150), /too complex/],
    ['"'.repeat(256 * 1024), /too complex/],
  ]) {
    fillFolder(server.root, { 'README.md': text });
    const answer = await server.html('README.md');
    assert.equal(answer.status, 415);
    assert.match(answer.text, reason);
    await assertListsWithoutReadme(server);
  }
  assert.equal(server.jobs().length, 4);
  assert.equal(new Set(server.jobs()).size, 1, 'none of them cost the child its life');
});

test('a text that was late once gets 503, and is rendered when asked for again', async (t) => {
  const server = await startWatched(t, { 'a.md': 'a' }, 1000);
  server.hold();
  assert.equal((await server.html('a.md')).status, 503);
  server.release();
  assert.equal((await server.html('a.md')).text, '<p>a</p>\n');
});

test('a text that was late twice is given up, and is not tried at each refresh', async (t) => {
  const server = await startWatched(t, { 'README.md': 'Slow' }, 50);
  server.hold();
  await server.html('README.md');
  await assertListsWithoutReadme(server);
  assert.equal((await server.html('README.md')).status, 415);
  await assertListsWithoutReadme(server);
  assert.equal(server.jobs().length, 2);
});

test('while a text is rendered the server answers, and only so many others wait', async (t) => {
  const names = Array.from({ length: 33 }, (_, number) => `${number}.md`);
  const files = Object.fromEntries([...names, 'README.md'].map((name) => [name, name]));
  const server = await startWatched(t, files);
  server.hold();
  const answers = names.map(server.html);
  assert.equal((await Promise.race(answers)).status, 503);
  await assertListsWithoutReadme(server);

  server.release();
  const made = (await Promise.all(answers)).filter(({ status }) => status === 200);
  assert.equal(made.length, 32);
});

test('when the child dies, its text gets a new one', async (t) => {
  const server = await startWatched(t, { 'a.md': 'a' });
  server.hold();
  const answer = server.html('a.md');
  process.kill(await until(() => server.jobs()[0], 'the job has begun'), 'SIGKILL');
  server.release();
  assert.equal((await answer).text, '<p>a</p>\n');
});
