// Pages are for people. A tool that copies a folder gets all of it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { makeFolder, start } from '../support/server.js';

const PHOTOS = Array.from({ length: 1200 }, (_, i) => `trip/${i}.jpg`);
const NAMES = [...PHOTOS, 'trip/day 2/é & 100%.jpg'].sort();
const root = makeFolder(Object.fromEntries(NAMES.map((name) => [name, name])));

test('a listing is paged only for a browser, or when a page is asked for', async (t) => {
  const server = await start(t, { root });
  for (const [rows, query, headers] of [
    [1201, '', {}],
    [1201, '', { accept: '*/*' }],
    [1201, '', { accept: 'text/html,application/xhtml+xml', 'user-agent': 'Mozilla/5.0' }],
    [1201, '?sort=size&order=desc', {}],
    [1000, '', { 'upgrade-insecure-requests': '1' }],
    [1000, '', { 'sec-fetch-dest': 'document' }],
    [1000, '?page=1', {}],
    [201, '?page=2', {}],
  ]) {
    const { text } = await server.get(`/browse/trip/${query}`, headers);
    assert.equal(text.match(/<td class="name">/g).length, rows, query + JSON.stringify(headers));
  }
});
