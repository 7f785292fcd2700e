// A person is refused in plain words, and a program with the advice that it needs.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FORM, formBody, MANAGE, start } from '../support/server.js';

const ALTERED = 'The request was changed on its way to the server, perhaps by a proxy';
const TUS = { 'tus-resumable': '1.0.0' };
const moveTo = (path) => ({ destination: path, overwrite: 'F' });

/** A request, what a program is told, and what the page is told. */
const REFUSALS = [
  [['MOVE', '/browse/a', moveTo('/browse/no/a')], /with MKCOL$/, 'The folder "no" does not exist'],
  [['MKCOL', '/browse/no/d'], /with MKCOL$/, 'The folder "no" does not exist'],
  [['MOVE', '/browse/a'], /Destination header/, ALTERED],
  [['MOVE', '/browse/a', moveTo('/elsewhere/a')], /Destination is/, ALTERED],
  [['MOVE', '/browse/a', { destination: '/browse/b', overwrite: '?' }], /^overwrite/, ALTERED],
  [
    ['MOVE', '/browse/d', moveTo('/browse/d/d')],
    /destination/,
    'It cannot be moved onto or into itself',
  ],
  [['PUT', '/browse/a', { 'if-match': '"old"' }, 'x'], /request/, 'The file has changed meanwhile'],
  [['PUT', '/browse/a', { 'content-encoding': 'gzip' }, 'x'], /^Content-Encoding/, ALTERED],
  [['GET', '/signout'], /^GET/, 'That cannot be done at this address'],
  [['POST', '/nowhere'], /POST it/, 'Not found'],
  [['GET', '/browse/%ff'], /UTF-8/, 'This address is damaged'],
  [['GET', '/browse/?page=0'], /^page must/, 'There is no such page'],
  [['POST', '/upload/', FORM, formBody([])], /parameter/, 'Choose a file first'],
  [['POST', '/tus/'], /^Tus-Resumable/, ALTERED],
  [['POST', '/tus/', TUS], /^Upload-/i, ALTERED],
  [
    ['DELETE', '/browse/a', { origin: 'http://other.lan', host: 'files.lan' }],
    /Origin is/,
    'Writes from another web site are refused: this one came from "http://other.lan", ' +
      'and went to "files.lan"',
  ],
  [['MKCOL', '/browse/MKCOL%20it'], /is taken$/, 'The name "MKCOL it" is taken'],
];

test('the page is refused in plain words, and other clients keep their advice', async (t) => {
  const server = await start(t, { files: { a: 'a', 'd/': '', 'MKCOL it': '' }, args: MANAGE });
  for (const [[method, path, headers, body], advice, plain] of REFUSALS) {
    await t.test(`${method} ${path}: ${plain}`, async () => {
      const toProgram = await server.send(method, path, headers, body);
      assert.match(toProgram.text, advice);
      const fromPage = { ...headers, 'file-server-page': server.url };
      const toPage = await server.send(method, path, fromPage, body);
      assert.deepEqual([toPage.status, toPage.text], [toProgram.status, plain]);
    });
  }
});

test('an error page shows no status number and no method', async (t) => {
  const server = await start(t);
  const browser = { accept: 'text/html', 'upgrade-insecure-requests': '1' };
  for (const [path, words] of [
    ['/browse/missing', 'Not found It may have been moved, renamed or deleted.'],
    ['/signout', 'That cannot be done at this address'],
  ]) {
    const [main] = /<main.*<\/main>/s.exec((await server.get(path, browser)).text);
    assert.equal(main.replace(/(\s|<[^>]*>)+/g, ' ').trim(), `${words} Back to the start`);
  }
});
