// A change that is sent again gets its first answer.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { login, start, visible } from '../support/server.js';
import { AS_JSON } from '../support/sharing.js';

test('a repeat changes nothing more, and only its own sender gets the answer', async (t) => {
  const server = await start(t, { files: { a: '' }, args: ['--user=ada:pw', '--user=bob:pw'] });
  const remove = (pair, id, more) =>
    server.send('DELETE', '/browse/a', {
      ...AS_JSON,
      ...login(pair),
      'file-server-change': id,
      ...more,
    });
  const recall = { 'file-server-recall': 1 };
  assert.equal((await remove('ada:pw', 'one', recall)).json().code, 'no-such-change');
  assert.deepEqual(visible(server.root), ['a']);

  const answers = await Promise.all([remove('ada:pw', 'one'), remove('ada:pw', 'one')]);
  await server.put('/browse/a', 'new', login('ada:pw'));
  answers.push(await remove('ada:pw', 'one'), await remove('ada:pw', 'one', recall));
  const ids = answers.map(({ status, headers }) => status === 204 && headers['file-server-trash']);
  assert.ok(ids[0]);
  assert.deepEqual([new Set(ids).size, server.read('a')], [1, 'new']);
  assert.equal((await remove('bob:pw', 'one', recall)).json().code, 'no-such-change');
});

test('a refused change is judged anew', async (t) => {
  const server = await start(t);
  const make = () => server.send('MKCOL', '/browse/a/b', { 'file-server-change': 'one' });
  assert.equal((await make()).status, 409);
  await server.send('MKCOL', '/browse/a');
  assert.equal((await make()).status, 201);
});
