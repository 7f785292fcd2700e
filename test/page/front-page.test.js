// The latest files on the front page.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { start } from '../support/server.js';
import { AS_BROWSER } from '../support/sharing.js';

async function listLatest(server, headers = AS_BROWSER) {
  const { text } = await server.get('/', headers);
  assert.match(text, /id="upload"/, 'it stays the upload page');
  const list = /<ul class="card latest">.*?<\/ul>/s.exec(text)?.[0] ?? '';
  return [...list.matchAll(/href="\/browse\/(.*?)\?name=(.*?)#/g)].map(
    ([, dir, name]) => dir + name,
  );
}

test('the file that came last is first, and among those of one copy the newest', async (t) => {
  const files = { a: '', 'd/e/b': '', c: '', old: '', '.hidden': '' };
  const server = await start(t, { files, limits: { latestFiles: 3 } });
  for (const [name, time] of Object.entries({ a: 3000, 'd/e/b': 4000, c: 2000, old: 1000 })) {
    fs.utimesSync(server.path(name), time, time);
  }
  assert.deepEqual(await listLatest(server), ['d/e/b', 'a', 'c']);

  await sleep(2100);
  await server.put('/browse/d/photo', '', { 'x-oc-mtime': 500 });
  assert.deepEqual(await listLatest(server), ['d/photo', 'd/e/b', 'a']);
});

test('it names only what the sender may read, and nothing to a tool', async (t) => {
  const files = { 'public/a': '', 'inbox/b': '', 'private/c': '' };
  const server = await start(t, { files, args: ['--grant=read:/public', '--grant=upload:/inbox'] });
  assert.deepEqual(await listLatest(server), ['public/a']);
  assert.deepEqual(await listLatest(server, {}), []);
  assert.deepEqual(await listLatest(await start(t, { files, args: ['--allow=upload'] })), []);
});

test('a large tree is looked at only as far as the limit, the nearest first', async (t) => {
  const files = { a: '', b: '', 'd/deep': '' };
  const server = await start(t, { files, limits: { latestAmongEntries: 3 } });
  assert.deepEqual((await listLatest(server)).sort(), ['a', 'b']);
});
