// A certificate from OpenSSL, and the server behind nginx.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { lock } from '../../support/dav.js';
import { needs } from '../../support/needs.js';
import { startNginx } from '../../support/nginx.js';
import { runAsNewUser } from '../../support/recipes.js';
import { MANAGE, runToEnd, send, start, startScript, visible } from '../../support/server.js';
import { makeCertificate } from '../../support/system.js';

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
    const result = await runToEnd(files.map((file, i) => `--tls-${['cert', 'key'][i]}=${file}`));
    assert.match(result.stderr, new RegExp(`^file-server: .*${pattern.source}.*\n$`));
    assert.equal(result.status, status);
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
      const server = await startScript(t, { files: { a: 'a' }, args });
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
