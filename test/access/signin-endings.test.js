// A sign-in that ends while its request runs.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { after, test } from 'node:test';
import { ADA, args, files } from '../support/ada.js';
import { begin, draftsIn, FORM, formBody, start, until } from '../support/server.js';
import { signIn, signOut } from '../support/sharing.js';
import { createUrl, patch, TUS, TUS_BODY } from '../support/tus.js';

// Two servers on one folder.
const server = await start({ after }, { files, args });
const peer = await start({ after }, { root: server.root, args });

test('a PUT whose sign-in ends before its last byte is not published', async () => {
  const ada = await signIn(server, ADA);
  const headers = { ...ada, 'content-length': 2 };
  const socket = await begin(server, 'PUT', '/browse/late-put', headers, 'a');
  await until(() => draftsIn(server.root).length, 'the upload runs');
  await signOut(peer, ada);
  socket.write('b');
  assert.match(await socket.hear(/^HTTP\/1.1 \d+/), /^HTTP\/1.1 401/);
  assert.ok(!fs.existsSync(server.path('late-put')));
  assert.deepEqual(draftsIn(server.root), []);
});

test('a form whose sign-in ends before its last byte makes no file and no folder', async () => {
  const ada = await signIn(server, ADA);
  const body = formBody([['a', 'x'.repeat(1000)]]);
  const headers = { ...ada, ...FORM, 'content-length': body.length };
  const socket = await begin(server, 'POST', '/upload/late-form/', headers, body.subarray(0, 500));
  await until(() => draftsIn(server.root).length, 'the upload runs');
  await signOut(peer, ada);
  socket.write(body.subarray(500));
  assert.match(await socket.hear(/^HTTP\/1.1 \d+/), /^HTTP\/1.1 401/);
  assert.ok(!fs.existsSync(server.path('late-form')));
});

test('a request for a share link whose sign-in ends before its body makes no link', async () => {
  const ada = await signIn(server, ADA);
  const body = JSON.stringify({ path: 'a.txt', right: 'read' });
  const headers = { ...ada, expect: '100-continue', 'content-length': body.length };
  const socket = await begin(server, 'POST', '/links/', headers);
  await socket.hear(/100 Continue/);
  await signOut(peer, ada);
  socket.write(body);
  assert.match(await socket.hear(/HTTP\/1.1 [2-5]\d\d/), /HTTP\/1.1 401/);
});

test('a tus upload stops when its sign-in ends, and goes on after the next one', async () => {
  const first = await signIn(server, ADA);
  const url = await createUrl(server, { filename: 'resumed' }, 6, { body: 'abc', headers: first });
  await signOut(server, first);
  assert.equal((await patch(server, url, 3, 'def', first)).status, 401);

  const second = await signIn(server, ADA);
  assert.equal((await patch(server, url, 3, 'def', second)).status, 204);
  assert.equal(server.read('resumed'), 'abcdef');
});

test('a tus upload whose sign-in ends in its last piece waits for the next one', async () => {
  const first = await signIn(server, ADA);
  const url = await createUrl(server, { filename: 'waiting' }, 2, { headers: first });
  const piece = { ...TUS_BODY, 'upload-offset': 0, 'content-length': 2, expect: '100-continue' };
  const socket = await begin(server, 'PATCH', url, { ...first, ...piece });
  await socket.hear(/100 Continue/);
  await signOut(peer, first);
  socket.write('ab');
  assert.match(await socket.hear(/HTTP\/1.1 [2-5]\d\d/), /HTTP\/1.1 401/);
  assert.ok(!fs.existsSync(server.path('waiting')));

  const second = await signIn(server, ADA);
  const { headers } = await server.send('HEAD', url, { ...TUS, ...second });
  assert.equal(headers['upload-offset'], '2');
  assert.equal(server.read('waiting'), 'ab');
});
