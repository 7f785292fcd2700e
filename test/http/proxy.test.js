// TLS, a prefix, and what a reverse proxy may say.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { lock, lockBody } from '../support/dav.js';
import { needs } from '../support/needs.js';
import { startNginx } from '../support/nginx.js';
import { runAsNewUser } from '../support/recipes.js';
import { login, MANAGE, runScript, send, start, until, visible } from '../support/server.js';
import { makeCertificate } from '../support/system.js';
import { createUrl } from '../support/tus.js';

test('HTTPS is served, and a bad certificate or key is one line', needs('openssl'), async (t) => {
  const [{ cert, key }, other] = [makeCertificate(), makeCertificate()];
  const server = await start(t, { args: ['--tls-cert', cert, '--tls-key', key] });
  assert.match(server.url, /^https:/);
  assert.equal(
    (await server.put('/browse/a', 'x'.repeat(3e6), { origin: server.url })).status,
    201,
  );
  assert.equal((await server.get('/browse/a')).text, 'x'.repeat(3e6));
  for (const [status, pattern, ...files] of [
    [1, /does not match the certificate/, cert, other.key],
    [1, /cannot read the certificate.*no such file/, `${cert}x`, key],
    [1, /cannot read the key.*PEM/, cert, cert],
    [2, /need each other/, cert],
  ]) {
    const result = runScript(
      files.map((file, i) => `--tls-${['cert', 'key'][i]}=${file}`),
      { timeout: 20_000 },
    );
    assert.match(result.stderr, new RegExp(`^file-server: .*${pattern.source}.*\n$`));
    assert.equal(result.status, status);
  }
});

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

for (const [kind, directives] of [
  ['a bare proxy_pass', ''],
  ['a proxy_pass over HTTP/1.1', 'proxy_http_version 1.1; proxy_set_header Connection "";'],
  ['Host $host on another port', 'proxy_set_header Host $host;'],
]) {
  for (const prefix of ['', '/files']) {
    const title = `rclone renames behind nginx with ${kind}, at ${prefix}/`;
    test(title, needs('nginx', 'rclone'), async (t) => {
      const args = [...MANAGE, ...(prefix ? ['--prefix', prefix] : [])];
      const server = await start(t, { files: { a: 'a' }, args });
      const pass = `proxy_pass http://127.0.0.1:${server.port}; ${directives}`;
      const site = (port) => `listen 127.0.0.1:${port}; location ${prefix}/ { ${pass} }`;
      const { url, port } = await startNginx(t, [], site);
      const options = `--webdav-url ${url}${prefix}/dav/ --retries 1 --low-level-retries 1`;
      runAsNewUser(`rclone moveto :webdav:a :webdav:b ${options}`);
      assert.deepEqual(visible(server.root), ['b']);

      const proxy = {
        send: (method, path, headers, body) =>
          send(url, method, prefix + path, { host: `nas.lan:${port}`, ...headers }, body),
      };
      const token = (await lock(proxy, 'b')).if;
      const at = (host, name) => `http://${host}:${port}${prefix}/browse/${name}`;
      const move = async (lockHost, toHost) => {
        const headers = { if: `<${at(lockHost, 'b')}> ${token}`, destination: at(toHost, 'c') };
        return (await proxy.send('MOVE', '/browse/b', headers)).status;
      };
      assert.equal(await move('nas.lan', 'other.example'), 502);
      assert.equal(await move('other.example', 'nas.lan'), 412);
      assert.equal(await move('nas.lan', 'nas.lan'), 201);
    });
  }
}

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
