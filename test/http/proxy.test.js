// TLS, a prefix, and what a reverse proxy may say.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { lockBody } from '../support/dav.js';
import { login, MANAGE, send, start, until, visible } from '../support/server.js';
import { createUrl } from '../support/tus.js';

test('every link, asset, redirect and Destination has the prefix', async (t) => {
  const server = await start(t, {
    files: { 'd/a.txt': 'a' },
    args: ['--prefix', 'my/files/', ...MANAGE, '--user=a:b'],
  });
  const under = {
    send: (method, path, ...rest) => send(server.url, method, `/my/files${path}`, ...rest),
  };
  for (const path of ['', '/', '/browse/', '/browse/d/', '/browse/?q=a', '/missing']) {
    const { text } = await under.send('GET', path, { accept: 'text/html' });
    const urls = [...text.matchAll(/ (?:href|src|action|data-tus|data-top)="([^"]*)"/g)].map(
      (m) => m[1],
    );
    assert.ok(urls.length > 4);
    assert.deepEqual(
      urls.filter((url) => !/^(\/my\/files\/|#)/.test(url)),
      [],
    );
  }
  assert.equal((await under.send('GET', '/browse/d')).headers.location, '/my/files/browse/d/');
  assert.equal(
    (await server.upload([['b', '']], '/my/files/upload')).headers.location,
    '/my/files/',
  );
  assert.match(await createUrl(under, { filename: 'c' }, 1), /^\/my\/files\/tus\/\w+$/);
  assert.match((await under.send('PROPFIND', '/browse/b')).text, /<D:href>\/my\/files\/browse\/b</);
  assert.equal((await under.send('MOVE', '/browse/b', { destination: '/browse/e' })).status, 502);
  assert.equal(
    (await under.send('MOVE', '/browse/b', { destination: `${server.url}/browse/e` })).status,
    201,
  );
  assert.match(
    (await under.send('LOCK', '/browse/e', {}, lockBody())).text,
    /\/my\/files\/browse\/e</,
  );
  for (const path of ['/', '/browse/', '/my/filesx/'])
    assert.equal((await server.get(path)).status, 404);
});

test('forwarded headers count only with --trust-proxy', async (t) => {
  const forwarded = {
    'x-forwarded-for': '127.0.0.9',
    'x-forwarded-host': 'nas.lan',
    'x-forwarded-proto': 'https',
  };
  for (const [args, put, move, foreign, address] of [
    [['--trust-proxy'], 201, 201, 403, '127.0.0.9'],
    [[], 403, 502, 200, '127.0.0.1'],
  ]) {
    const server = await start(t, { files: { a: '' }, args: [...MANAGE, ...args] });
    assert.equal(
      (await server.put('/browse/b', '', { ...forwarded, origin: 'https://nas.lan' })).status,
      put,
    );
    const destination = 'https://nas.lan:443/browse/c';
    assert.equal(
      (await server.send('MOVE', '/browse/a', { ...forwarded, destination })).status,
      move,
    );
    assert.equal((await server.get('/', { 'x-forwarded-host': 'evil.example' })).status, foreign);
    assert.equal((await server.get('/', { ...forwarded, host: 'evil.example' })).status, 403);
    await until(() => server.out.includes(`${address} - PUT`), 'the log has the address');
  }
});

test("a Destination's site must be one that a proxy could have hidden", async (t) => {
  const args = [...MANAGE, '--allow-host=files.example'];
  const server = await start(t, { files: { a: '', b: '' }, args });
  const copy = (host, site, connection = 'close') =>
    server.send('COPY', '/browse/a', { host, connection, destination: `${site}/browse/b` });
  for (const [status, ...request] of [
    [204, '127.0.0.1:8080', 'http://192.168.1.2'],
    [204, '[::1]:8080', 'http://nas.lan:81'],
    [204, 'pool', 'https://files.example'],
    [204, 'nas.lan:8080', 'http://nas.lan'],
    [204, 'nas.lan', 'https://NAS.lan:8443', 'keep-alive'],
    [502, '127.0.0.1:8080', 'http://nas.lan', 'keep-alive'],
    [502, 'nas.lan:8080', 'http://nas.lan:81', 'keep-alive'],
    [502, 'nas.lan', 'http://other.lan'],
    [502, 'files.example', 'http://nas.lan'],
    [502, 'pool', 'http://pool@other.example'],
    [502, 'pool', 'http://no host'],
  ]) {
    assert.equal((await copy(...request)).status, status, request.join(' '));
  }
  assert.match((await copy('pool', 'http://other.example')).text, /"other.example".*--allow-host/);
});

test('a write is allowed only with a sign that it comes from our own page', async (t) => {
  const server = await start(t, { args: [...MANAGE, '--user=ada:pw'] });
  const page = (origin) => ({ origin, 'file-server-page': origin });
  const own = 'http://nas.lan';
  const allowed = [
    { origin: 'https://files.example', 'sec-fetch-site': 'same-origin' },
    { origin: own, host: 'nas.lan' },
    { origin: 'https://nas.lan', host: 'nas.lan' },
    page(own),
    { origin: 'chrome-extension://abcdef', 'sec-fetch-site': 'none', ...login('ada:pw') },
    { origin: 'moz-extension://1234-abcd', 'sec-fetch-site': 'cross-site', ...login('ada:pw') },
  ];
  const refused = [
    { origin: own },
    { origin: 'http://nas.lan:81', host: 'nas.lan' },
    { origin: 'http://other.lan', 'file-server-page': own },
    { ...page(own), 'sec-fetch-site': 'cross-site' },
    { ...page(own), 'sec-fetch-site': 'same-site' },
    page('http://rebound.example'),
    page('null'),
    { origin: 'chrome-extension://abcdef' },
    { origin: 'http://other.lan', ...login('ada:pw') },
  ];
  for (const headers of refused) {
    assert.equal((await server.put('/browse/a', '', headers)).status, 403, JSON.stringify(headers));
  }
  assert.deepEqual(visible(server.root), []);
  for (const [n, headers] of allowed.entries()) {
    const { status } = await server.put(`/browse/${n}`, '', headers);
    assert.equal(status, 201, JSON.stringify(headers));
  }
});

test("a plain form's proof counts only with its cookie, and where a proxy hid the name", async (t) => {
  const server = await start(t);
  const navigation = { accept: 'text/html', 'upgrade-insecure-requests': '1' };
  const { text, headers } = await server.get('/', navigation);
  const action = /action="(\/upload[^"]*proof=[^"]+)"/.exec(text)?.[1];
  assert.ok(action, 'the form has a proof');
  const own = { origin: 'http://nas.lan', cookie: headers['set-cookie'][0].split(';')[0] };

  for (const [path, sent, status] of [
    [action, own, 303],
    [action, { ...own, host: 'upstream:8080' }, 303],
    [action, { ...own, host: 'other.lan' }, 403],
    [action, { ...own, origin: 'http://rebound.example' }, 403],
    [action, { ...own, origin: 'null' }, 403],
    [action, { ...own, 'sec-fetch-site': 'same-site' }, 403],
    [action, { origin: own.origin }, 403],
    [`${action}0`, own, 403],
    ['/upload', own, 403],
    ['/upload?proof=', { origin: own.origin }, 403],
  ]) {
    const answer = await server.upload([['a', '']], path, sent);
    assert.equal(answer.status, status, `${path} ${JSON.stringify(sent)}`);
  }
});
