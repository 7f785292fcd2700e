// --cors lets the pages of other origins use the server.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { statusOf } from '../support/answers.js';
import { lockBody } from '../support/dav.js';

import { login, makeFolder, runToEnd, start } from '../support/server.js';
import { AS_BROWSER, makeLink, postLink } from '../support/sharing.js';
import { create } from '../support/tus.js';

const APP = 'https://app.example.com';
const ADA = login('ada:pw');
const files = { 'public/a': 'a', secret: 'SECRET' };
const ACCESS = ['--user=ada=read,upload,manage:pw', '--grant=read,upload:/public'];

const server = await start(
  { after },
  { files, args: [...ACCESS, `--cors=${APP.toUpperCase()}:443/`] },
);

const preflight = (server, origin, path = '/dav/secret') =>
  server.send('OPTIONS', path, { origin, 'access-control-request-method': 'PUT' });

test('a named origin passes its preflight with no login, and no other does', async () => {
  const { status, headers } = await preflight(server, APP);
  assert.equal(status, 204);
  assert.equal(headers['access-control-allow-origin'], APP);
  assert.match(headers['access-control-allow-methods'], /MOVE/);

  for (const origin of [`${APP}.evil.example`, 'http://app.example.com', 'null', '*']) {
    const { headers } = await preflight(server, origin);
    assert.equal(headers['access-control-allow-origin'], undefined, origin);
    assert.equal(await statusOf(server.put('/browse/public/b', 'b', { origin })), 403, origin);
  }
});

test("WebDAV's and tus's own OPTIONS are still answered, and caches are told of Origin", async () => {
  for (const headers of [{}, { origin: APP }]) {
    assert.equal((await server.send('OPTIONS', '/browse/', headers)).headers.dav, '1, 2');
    assert.ok((await server.send('OPTIONS', '/tus/', headers)).headers['tus-version']);
    assert.match((await server.get('/browse/public/a', headers)).headers.vary, /Origin/i);
  }
});

test("a file's share link still tells caches of Origin", async () => {
  const { guest } = await makeLink(server, 'secret', 'read', ADA);
  for (const headers of [{}, AS_BROWSER]) {
    assert.match((await guest.get('/', headers)).headers.vary, /^Origin, .*user-agent/);
  }
});

/** Those that a script may always read, and those that only steer the browser. */
const NEEDS_NO_EXPOSING = [
  ...['cache-control', 'content-length', 'content-type', 'last-modified'],
  ...['connection', 'keep-alive', 'transfer-encoding', 'vary'],
  ...['content-security-policy', 'x-content-type-options'],
];

test('such a page may read every header that tells the outcome of its request', async () => {
  const headers = { ...ADA, origin: APP };
  const answers = [
    await server.put('/dav/read-me', 'ab', { ...headers, 'x-oc-mtime': 1_700_000_000 }),
    await server.get('/dav/read-me?download', { ...headers, range: 'bytes=0-0' }),
    await server.send('DELETE', '/dav/read-me', headers),
    await server.send('LOCK', '/dav/locked', headers, lockBody()),
    await server.send('OPTIONS', '/dav/', headers),
    await server.send('OPTIONS', '/tus/', headers),
    await create(server, { filename: 'begun' }, 2, { headers, body: 'a' }),
    await create(server, { filename: 'whole' }, 1, { headers, body: 'a' }),
    await server.get('/dav/secret', { origin: APP }),
  ];
  assert.deepEqual(
    answers.map(({ status }) => status),
    [201, 206, 204, 201, 200, 204, 201, 201, 401],
  );

  const unreadable = answers.flatMap((answer) => {
    const exposed = answer.headers['access-control-expose-headers'].toLowerCase().split(', ');
    const known = [...exposed, ...NEEDS_NO_EXPOSING];
    const names = Object.keys(answer.headers).filter((name) => !name.startsWith('access-control-'));
    return names.filter((name) => !known.includes(name));
  });
  assert.deepEqual(unreadable, []);
});

test("a share link that such a page makes has the server's address, and not the page's", async () => {
  const headers = { ...ADA, origin: APP, host: 'files.lan' };
  const answer = await postLink(server, { path: 'secret', right: 'read' }, headers);
  assert.match(answer.json().url, /^http:\/\/files\.lan\/s\//);
});

test('what is no origin is refused', async () => {
  for (const origin of ['app.example.com', `${APP}/page`, 'https://*.example.com', 'null']) {
    const { status, stderr } = await runToEnd([`--cors=${origin}`, '--port=0', makeFolder()]);
    assert.equal(status, 2, origin);
    assert.match(stderr, /--cors: .* expected an origin with no path/);
  }
});
