// The disk misbehaves. Each fault gets a clear answer, and the server lives.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { MiB, start, until } from '../support/server.js';

test('a removed folder gives 503, is not made again, and may come back', async (t) => {
  const server = await start(t, { files: { a: 'a' } });
  fs.rmSync(server.root, { recursive: true });
  for (const answer of [
    await server.get('/healthz'),
    await server.get('/browse/'),
    await server.get('/browse/a'),
    await server.put('/browse/a', 'a'),
    await server.upload([['a', 'a']], '/upload/new/'),
  ]) {
    assert.deepEqual([answer.status, answer.text], [503, 'The shared folder is not reachable']);
  }
  fs.mkdirSync(server.root);
  assert.equal((await server.get('/healthz')).status, 200);
  assert.equal((await server.put('/browse/a', 'a')).status, 201);
});

for (const [what, headers] of [
  ['download', {}],
  ['range', { range: 'bytes=1-' }],
]) {
  test(`a file that shrinks or is rewritten during a ${what} cuts the connection`, async (t) => {
    const server = await start(t);
    const rewrite = (path) => fs.writeFileSync(path, 'changed', { flag: 'r+' });
    for (const change of [(path) => fs.truncateSync(path, MiB), rewrite]) {
      fs.writeFileSync(server.path('big'), Buffer.alloc(64 * MiB));
      fs.utimesSync(server.path('big'), 1, 1);
      const response = await fetch(`${server.url}/browse/big`, { headers });
      change(server.path('big'));
      await assert.rejects(response.arrayBuffer());
    }
    await until(() => server.out.match(/cut off/g)?.length === 2, 'the log tells');
    assert.equal((await server.get('/healthz')).status, 200);
  });
}
