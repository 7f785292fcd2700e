// What --cors lets the page of another origin do in a real browser.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BROWSER, visit } from '../../support/browser.js';
import { login, MANAGE, start, visible } from '../../support/server.js';

const ADA = login('ada:pw');
const files = { 'public/a': 'a', secret: 'SECRET' };
const ACCESS = ['--user=ada=read,upload,manage:pw', '--grant=read,upload:/public'];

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
