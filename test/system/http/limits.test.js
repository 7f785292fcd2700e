// Each limit at its real size, with the heap capped. Silence and expiry are in other files.
import assert from 'node:assert/strict';
import http from 'node:http';
import { test } from 'node:test';
import { lockBody, setBody } from '../../support/dav.js';
import { FORM, formBody, MANAGE, MiB, startScript } from '../../support/server.js';
import { create } from '../../support/tus.js';

const SMALL_HEAP = { NODE_OPTIONS: '--max-old-space-size=256' };

test('each limit refuses with a heap of 256 MB, and the server lives', async (t) => {
  // 500 files, seen 502 times over through symlinks: more than a zip holds.
  const files = { a: '' };
  for (let i = 0; i < 500; i++) files[`many/files/${'n'.repeat(60)}${i}`] = '';
  for (let i = 0; i < 501; i++) files[`many/link${i}`] = { link: 'files' };
  const server = await startScript(t, {
    files,
    args: ['-q', ...MANAGE],
    env: SMALL_HEAP,
  });
  const parts = (count, part) => formBody(Array.from({ length: count }, () => part));
  const nested = (n) => `${'<a>'.repeat(n)}${'</a>'.repeat(n)}`;
  const multiplied = `<propfind xmlns="DAV:" xmlns:x="${'a'.repeat(500_000)}"><prop>${'<x:a/>'.repeat(9000)}</prop></propfind>`;
  const owner = lockBody().replace('</lockinfo>', `<owner>${'x'.repeat(3000)}</owner>$&`);
  for (const [status, pattern, send] of [
    [400, /255 bytes/, () => server.put(`/browse/${'x'.repeat(200_000)}`, '')],
    [400, /64 folders/, () => server.put(`/browse/${'x/'.repeat(100_000)}x`, '')],
    [431, /Header/, () => server.get(`/browse/${'x'.repeat(270_000)}`)],
    [413, /5000 parts/, () => server.send('POST', '/upload', FORM, parts(50_000, ['', '', 'x']))],
    [
      400,
      /No file/,
      () => server.send('POST', '/upload', FORM, parts(300, [undefined, Buffer.alloc(MiB), 'x'])),
    ],
    [
      413,
      /1 MiB/,
      () =>
        server.send(
          'PROPFIND',
          '/browse/',
          { 'transfer-encoding': 'chunked' },
          Buffer.alloc(64 * MiB),
        ),
    ],
    [413, /10,000 tags/, () => server.send('PROPPATCH', '/browse/a', {}, setBody(nested(100_000)))],
    [207, /200 OK/, () => server.send('PROPPATCH', '/browse/a', {}, setBody(nested(4900)))],
    [
      413,
      /64 KiB/,
      () => server.send('PROPPATCH', '/browse/a', {}, setBody(`<b>${'x'.repeat(70_000)}</b>`)),
    ],
    [413, /namespace/, () => server.send('PROPFIND', '/browse/a', {}, multiplied)],
    [400, /longer than a name/, () => server.get(`/browse/?q=${'x'.repeat(256)}`)],
    [413, /2 KiB/, () => server.send('LOCK', '/browse/a', {}, owner)],
    [400, /32 KiB/, () => create(server, { filename: 'a', note: 'x'.repeat(99_999) }, 1)],
    [200, /"truncated":true/, () => server.get('/browse/?q=n&format=json')],
    [413, /250000 entries/, () => server.get('/browse/many/?format=zip')],
  ]) {
    const answer = await send();
    http.globalAgent.destroy(); // After a 431, the connection is closed without notice.
    assert.equal(answer.status, status, String(send));
    assert.match(answer.text, pattern);
  }
  assert.deepEqual([(await server.get('/healthz')).status, server.err], [200, '']);
});

test('10,000 locks of the largest size fit that heap, and one more is refused', async (t) => {
  const server = await startScript(t, {
    files: { a: '' },
    args: ['-q', ...MANAGE],
    env: SMALL_HEAP,
  });
  const body = lockBody('shared').replace('</lockinfo>', `<owner>${'x'.repeat(2000)}</owner>$&`);
  const ask = () => server.send('LOCK', '/browse/a', {}, body);
  const { headers } = await ask();
  for (let held = 1; held < 10_000; held++) assert.equal((await ask()).status, 200);
  assert.equal((await ask()).status, 503);
  const { text } = await server.send('PROPFIND', '/browse/a');
  assert.equal(text.match(/<D:activelock>/g).length, 10_000);
  await server.send('UNLOCK', '/browse/a', { 'lock-token': headers['lock-token'] });
  assert.equal((await ask()).status, 200);
});
