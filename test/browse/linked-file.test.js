// The address of a link to a file: a page for a browser, and the file for a program.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after, test } from 'node:test';
import { login, MANAGE, MiB, start } from '../support/server.js';
import { AS_BROWSER, below, makeLink } from '../support/sharing.js';

const VIDEO = randomBytes(MiB);

const files = { 'my film.mkv': VIDEO, 'grün.bin': VIDEO, 'a.html': '<p>' };
const server = await start({ after }, { files, args: [...MANAGE, '--prefix=/files'] });
const linkTo = (path) => makeLink(below(server, '/files'), path);

test('a link to a file answers HEAD, ranges and conditions as the file does', async () => {
  const { guest, base } = await linkTo('my film.mkv');
  const { status, headers } = await guest.send('HEAD', '/');
  assert.deepEqual([status, Number(headers['content-length'])], [200, MiB]);
  assert.match(headers['content-disposition'], /^attachment; filename="my film.mkv"/);

  const part = await server.get(base, { range: 'bytes=5-9', 'if-range': headers.etag });
  assert.deepEqual([part.status, part.bytes], [206, VIDEO.subarray(5, 10)]);
  const unchanged = await guest.get('/', { 'if-none-match': headers.etag });
  assert.deepEqual([unchanged.status, unchanged.headers.vary], [304, headers.vary]);
});

test('who asks for HTML gets the page, and a cache is told what decides that', async () => {
  const { guest } = await linkTo('a.html');
  for (const [getsPage, sent] of [
    [true, AS_BROWSER],
    [true, { accept: 'text/html', 'user-agent': 'curl/8.0' }],
    [true, { 'sec-fetch-dest': 'document' }],
    [true, { 'file-server-page': '1' }],
    [false, { accept: '*/*', 'user-agent': 'Mozilla/5.0' }],
    [false, { accept: 'text/html,*/*;q=0.8', 'user-agent': 'Wget/2.2.0' }],
  ]) {
    const { text, headers } = await guest.get('/', sent);
    assert.equal(text.includes('<h1>a.html</h1>'), getsPage, JSON.stringify(sent));
    assert.match(headers['content-security-policy'], getsPage ? /^default-src/ : /^sandbox/);
    assert.match(headers['cache-control'], /no-store|private/);
    for (const name of Object.keys(sent)) assert.ok(headers.vary.split(', ').includes(name), name);
  }
  const compressed = await guest.get('/', { ...AS_BROWSER, 'accept-encoding': 'gzip' });
  assert.match(compressed.headers.vary, /user-agent.*accept-encoding/);
});

test('the front page of a user who may read one file stays a page', async (t) => {
  const args = ['--user=ada:pw', '--grant=ada=read:/a.txt'];
  const own = await start(t, { files: { 'a.txt': 'a' }, args });
  assert.match((await own.get('/', login('ada:pw'))).text, /<h1>a.txt<\/h1>/);
});
