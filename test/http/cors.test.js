// --cors lets the pages of other origins use the server.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { BROWSER, visit } from '../support/browser.js';
import { lockBody } from '../support/dav.js';
import { statusOf } from '../support/office.js';
import { login, MANAGE, makeFolder, runScript, start, visible } from '../support/server.js';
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

test("a file's link still tells caches of Origin", async () => {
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

test("a link that such a page makes has the server's address, and not the page's", async () => {
  const headers = { ...ADA, origin: APP, host: 'files.lan' };
  const answer = await postLink(server, { path: 'secret', right: 'read' }, headers);
  assert.match(answer.json().url, /^http:\/\/files\.lan\/s\//);
});

test('what is no origin is refused', () => {
  for (const origin of ['app.example.com', `${APP}/page`, 'https://*.example.com', 'null']) {
    const { status, stderr } = runScript([`--cors=${origin}`, '--port=0', makeFolder()], {
      timeout: 20_000,
    });
    assert.equal(status, 2, origin);
    assert.match(stderr, /--cors: .* expected an origin with no path/);
  }
});

/** A page of another site, and a server that is started with the `--cors` for that. */
async function openOtherSite(t, corsOf) {
  const site = await start(t, { files: { 'app.html': 'app' }, args: [...MANAGE, '--trust-pages'] });
  const origin = `http://other.lan:${site.port}`;
  const server = await start(t, { files, args: [...ACCESS, `--cors=${corsOf(origin)}`] });
  const page = await visit(t, site, `${origin}/browse/app.html`);
  const ask = (method, path, options = {}) =>
    page.evaluate(
      ([url, init]) =>
        fetch(url, init).then(
          async (answer) => ({
            status: answer.status,
            text: await answer.text(),
            headers: Object.fromEntries(answer.headers),
          }),
          () => 'blocked',
        ),
      [`http://files.lan:${server.port}${path}`, { method, ...options }],
    );
  return { server, page, ask };
}

test("in a browser, a named origin's page has its sender's rights", BROWSER, async (t) => {
  const { server, ask } = await openOtherSite(t, (origin) => origin);
  assert.equal((await ask('GET', '/browse/secret')).status, 401);
  assert.equal((await ask('GET', '/dav/secret', { headers: ADA })).text, 'SECRET');

  const saved = await ask('PUT', '/dav/new', { headers: ADA, body: 'new' });
  const moving = { ...ADA, 'if-match': saved.headers.etag, destination: '/dav/moved' };
  assert.equal((await ask('MOVE', '/dav/new', { headers: moving })).status, 201);
  assert.equal(server.read('moved'), 'new');

  const tus = {
    'tus-resumable': '1.0.0',
    'upload-length': '1',
    'upload-metadata': 'filename YQ==',
  };
  const begun = await ask('POST', '/tus/', { headers: { ...ADA, ...tus } });
  assert.match(begun.headers.location, /\/tus\/\w+/);
});

test('in a browser, * lets a page read what a visitor may, and no more', BROWSER, async (t) => {
  const { server, page, ask } = await openOtherSite(t, () => '*');
  const part = await ask('GET', '/browse/public/a', { headers: { range: 'bytes=0-0' } });
  assert.deepEqual([part.text, part.headers['content-range']], ['a', 'bytes 0-0/1']);
  assert.equal((await ask('PROPFIND', '/browse/public/', { headers: { depth: '1' } })).status, 207);

  assert.equal((await ask('GET', '/browse/secret')).status, 401);
  assert.equal(await ask('GET', '/browse/secret', { headers: ADA }), 'blocked');
  assert.equal(await ask('GET', '/browse/public/a', { credentials: 'include' }), 'blocked');
  assert.equal(await ask('PUT', '/browse/public/b', { body: 'b' }), 'blocked');

  const ownPage = { 'file-server-page': new URL(page.url()).origin };
  assert.equal(await ask('POST', '/upload/public/', { headers: ownPage }), 'blocked');
  const form = {
    headers: { 'content-type': 'multipart/form-data; boundary=b' },
    body: '--b\r\nContent-Disposition: form-data; name="file"; filename="b"\r\n\r\nb\r\n--b--\r\n',
  };
  assert.equal((await ask('POST', '/upload/public/', form)).status, 403);
  assert.deepEqual(visible(server.root), ['public/a', 'secret']);
});
