// A crowd costs time, and not the server: with its heap capped at 192 MB, it answers them all.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { AS_TAB, CAPPED_HEAP, CROWDS, makeCrowdsFolder, times } from '../../support/crowds.js';
import { begin, fillFolder, startScript } from '../../support/server.js';

const root = makeCrowdsFolder();
fillFolder(root, { 'notes/README.md': 'a "b" & <c> €\n\n'.repeat(12_000) });

/** Sends requests whose answers nobody reads, and leaves after a while. */
async function stall(server, count, method, path, headers = {}, body = '') {
  const sized = { ...headers, 'content-length': body.length };
  const sockets = await times(count, () => begin(server, method, path, sized, body));
  await sleep(8000);
  for (const socket of sockets) socket.destroy();
}

async function expectAll(status, count, send) {
  for (const answer of await times(count, send)) assert.equal(answer.status, status);
}

const listOf = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const SELECTION = listOf(100_000, (index) => `name=IMG_${index}.jpg`).join('&');
const PROPERTIES = listOf(9000, (index) => `<x:a${index}/>`).join('');
const LONG_PROPFIND = `<propfind xmlns="DAV:" xmlns:x="${'a'.repeat(250)}"><prop>${PROPERTIES}</prop></propfind>`;

const OTHER_CROWDS = {
  '200 stalled tools list 10,000': (server) => stall(server, 200, 'GET', '/browse/10000/'),
  '40 stalled PROPFINDs of 100,000': (server) =>
    stall(server, 40, 'PROPFIND', '/browse/100000/', { depth: '1' }),
  '40 stalled PROPFINDs of the tree': (server) => stall(server, 40, 'PROPFIND', '/browse/'),
  '20 stalled PROPFINDs of 9,000 properties': (server) =>
    stall(server, 20, 'PROPFIND', '/browse/10000/', { depth: '1' }, LONG_PROPFIND),
  '20 stalled zips of 100,000 selected': (server) =>
    stall(server, 20, 'POST', '/zip/100000/', {}, SELECTION),
  '50 different searches': (server) =>
    expectAll(200, 50, (index) => server.get(`/browse/?format=json&q=x${index}`)),
  '300 tabs open a long README': (server) =>
    expectAll(200, 300, () => server.get('/browse/notes/', AS_TAB)),
  'a name of 16 MB to zip': (server) =>
    expectAll(413, 1, () => server.send('POST', '/zip/', {}, `name=${'a+'.repeat(7_900_000)}`)),
};

for (const [name, crowd] of Object.entries({ ...CROWDS, ...OTHER_CROWDS })) {
  test(`a heap of 192 MB is enough for: ${name}`, async (t) => {
    const server = await startScript(t, { root, args: ['-q'], env: CAPPED_HEAP });
    const checkAnswers = await crowd(server);
    checkAnswers?.();
    const { entries } = (await server.get('/browse/10000/?format=json')).json();
    assert.deepEqual([entries.length, server.err], [10_000, '']);
  });
}
