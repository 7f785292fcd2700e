// A refusal has a code. A person gets it in plain words, and a program with the hint that it needs.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { FORM, formBody, MANAGE, PROJECT, start } from '../support/server.js';
import { importSource } from '../support/source.js';

const ALTERED = 'The request was changed on its way to the server, perhaps by a proxy';
const TUS = { 'tus-resumable': '1.0.0' };
const moveTo = (path) => ({ destination: path, overwrite: 'F' });

const CHANGED = 'The file has changed meanwhile';
const NO_FOLDER = 'The folder "no" does not exist';
const OTHER_SITE = 'Writes from another web site are refused';
const BROKEN_FORM = 'The files did not arrive whole; send them again';

/** Each row has a request, its status and code, what a program is told, and what the page is. */
const REFUSALS = [
  [['MOVE', '/browse/a', moveTo('/browse/no/a')], '409 missing-folder', /with MKCOL$/, NO_FOLDER],
  [['MKCOL', '/browse/no/d'], '409 missing-folder', /with MKCOL$/, NO_FOLDER],
  [['PUT', '/browse/no/a', {}, 'x'], '409 missing-folder', /MKCOL, or let a form/, NO_FOLDER],
  [['MOVE', '/browse/a'], '400 bad-request', /Destination header/, ALTERED],
  [['MOVE', '/browse/a', moveTo('/elsewhere/a')], '502 other-server', /Destination is/, ALTERED],
  [
    ['MOVE', '/browse/a', { destination: '/browse/b', overwrite: '?' }],
    '400 bad-request',
    /^overwrite/,
    ALTERED,
  ],
  [
    ['MOVE', '/browse/d', moveTo('/browse/d/d')],
    '403 into-itself',
    /destination/,
    'It cannot be moved onto or into itself',
  ],
  [
    ['MOVE', '/browse/a', moveTo('/browse/d')],
    '412 name-taken',
    /is taken$/,
    'The name "d" is taken',
  ],
  [['PUT', '/browse/a', { 'if-match': '"old"' }, 'x'], '412 condition-failed', /request/, CHANGED],
  [
    ['PUT', '/browse/a', { 'content-encoding': 'gzip' }, 'x'],
    '415 unsupported-body',
    /^Content-Encoding/,
    ALTERED,
  ],
  [['GET', '/signout'], '405 method-not-allowed', /^GET/, 'That cannot be done at this address'],
  [['POST', '/nowhere'], '404 not-found', /POST it/, 'Not found'],
  [['GET', '/browse/%ff'], '400 invalid-name', /UTF-8/, 'This address is damaged'],
  [['GET', '/browse/?page=0'], '400 bad-request', /^page must/, 'There is no such page'],
  [['GET', '/browse/a', { range: 'bytes=5-' }], '416 no-such-range', /range/, 'No such range'],
  [['POST', '/upload/', FORM, formBody([])], '400 no-file', /parameter/, 'Choose a file first'],
  [
    ['POST', '/upload/', FORM, formBody([['b', 'bytes']]).subarray(0, -20)],
    '400 cut-off',
    /^"b": The form is malformed/,
    `"b": ${BROKEN_FORM}`,
  ],
  [['POST', '/tus/'], '412 bad-request', /^Tus-Resumable/, ALTERED],
  [['POST', '/tus/', TUS], '400 bad-request', /^Upload-/i, ALTERED],
  [
    ['DELETE', '/browse/a', { origin: 'http://other.lan', host: 'files.lan' }],
    '403 other-site',
    /Origin is/,
    `${OTHER_SITE}: this one came from "http://other.lan", and went to "files.lan"`,
  ],
  [
    ['DELETE', '/browse/a', { 'sec-fetch-site': 'cross-site' }],
    '403 other-site',
    /Sec-Fetch-Site is/,
    OTHER_SITE,
  ],
  [['MKCOL', '/browse/MKCOL%20it'], '405 name-taken', /is taken$/, 'The name "MKCOL it" is taken'],
];

test('the page is refused in plain words, other clients with a hint, and both with a code', async (t) => {
  const server = await start(t, { files: { a: 'a', 'd/': '', 'MKCOL it': '' }, args: MANAGE });
  for (const [[method, path, headers, body], statusAndCode, hint, words] of REFUSALS) {
    await t.test(`${method} ${path}: ${words}`, async () => {
      const [status, code] = statusAndCode.split(' ');
      const ask = (more) => server.send(method, path, { ...headers, ...more }, body);
      const fromPage = { 'file-server-page': server.url };
      assert.match((await ask()).text, hint);
      assert.equal((await ask(fromPage)).text, words);

      for (const sender of [{}, fromPage]) {
        const asText = await ask(sender);
        const asJson = await ask({ ...sender, accept: 'application/json' });
        assert.deepEqual([asText.status, asJson.status], [Number(status), Number(status)]);
        assert.deepEqual(asJson.json(), { error: asText.text, code });
      }
    });
  }
});

test('words that are extended stay plain', async (t) => {
  const server = await start(t);
  const form = formBody([
    ['a', 'whole'],
    ['b', 'cut short'],
  ]).subarray(0, -20);
  const headers = { ...FORM, 'file-server-page': server.url };
  const { text } = await server.send('POST', '/upload/', headers, form);
  assert.equal(text, `"b": ${BROKEN_FORM}. Saved before that: "a"`);
});

test("each failure in a batch has its code, and the page's has plain words", async (t) => {
  const server = await start(t);
  const list = [
    [`filename ${btoa('.hidden')}`, 0],
    ['no-filename', 0],
  ];
  const send = async (more) => {
    const headers = { ...TUS, 'content-type': 'application/vnd.file-server.batch', ...more };
    return (await server.send('POST', '/tus/', headers, `${JSON.stringify(list)}\n`)).json().files;
  };
  const [hidden, malformed] = await send();
  assert.deepEqual([hidden.code, malformed.code], ['hidden-name', 'bad-request']);
  assert.match(malformed.error, /^Upload-Metadata/);
  const toPage = await send({ 'file-server-page': server.url });
  assert.deepEqual(toPage, [hidden, { error: ALTERED, code: 'bad-request' }]);
});

test('the manual lists each code with its status', async () => {
  const { REFUSAL_STATUSES } = await importSource('base/refusal.ts');
  const manual = fs.readFileSync(join(PROJECT, 'docs/http.md'), 'utf8');
  const section = manual.split('\n## ').find((text) => text.startsWith('Errors\n'));
  const rows = [...section.matchAll(/^\| (\d{3}) +\| `([a-z-]+)`/gm)];
  const listed = rows.map(([, status, code]) => [code, Number(status)]);
  assert.deepEqual(listed, Object.entries(REFUSAL_STATUSES));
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
