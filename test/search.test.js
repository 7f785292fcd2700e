import assert from 'node:assert/strict';
import { test } from 'node:test';
import { editedScript, start } from './support/server.js';

async function find(server, text, folder = '') {
  const { entries, truncated } = (
    await server.get(`/browse/${folder}?format=json&q=${encodeURIComponent(text)}`)
  ).json();
  return [entries.map(({ name }) => name), truncated];
}

test('search ignores case and Unicode form, and stays inside the gate', async (t) => {
  const files = {
    'a/b/Cafe\u0301.txt': '',
    'a/CAF\u00c9/x': '',
    Straße: '',
    '.hidden/caf\u00e9': '',
    'a/loop': { link: '..' },
    out: { link: '/etc' },
  };
  const server = await start(t, { files });
  assert.deepEqual(await find(server, 'caf\u00e9'), [['a/CAF\u00c9', 'a/b/Cafe\u0301.txt'], false]);
  assert.deepEqual(await find(server, 'e\u0301.TXT', 'a/'), [['b/Cafe\u0301.txt'], false]);
  assert.deepEqual(await find(server, 'STRASSE'), [['Straße'], false]);
  for (const text of ['passwd', '.*']) assert.deepEqual(await find(server, text), [[], false]);
});

test('search says when hits or time ran out', async (t) => {
  const files = Object.fromEntries(Array.from({ length: 1000 }, (_, i) => [`hit${i}`, '']));
  const server = await start(t, { files: { ...files, 'h/': '' } });
  const [[exact, whole], [some, cut]] = [await find(server, 'hit'), await find(server, 'h')];
  assert.deepEqual([exact.length, whole, some.length, cut], [1000, false, 1000, true]);
  assert.match((await server.get('/browse/?q=h')).text, /cut short/);
  const hasty = await start(t, {
    root: server.root,
    script: editedScript(['searchMs: 5000', 'searchMs: -1']),
  });
  assert.deepEqual(await find(hasty, 'hit'), [[], true]);
});
