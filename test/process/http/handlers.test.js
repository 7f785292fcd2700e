// What a handler in the route table may do to end its request. The handlers are added to a copy.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { addRoutes, editedScript } from '../../support/edited-script.js';
import { withPlugin } from '../../support/preload.js';
import { startScript } from '../../support/server.js';

const ANSWERING = {
  context: `(context) => { context.send(200, {}, 'ok'); }`,
  awaited: `async (context) => { await 0; return context.send(200, {}, 'ok'); }`,
  returned: `async () => 'ok'`,
  stream: `({ reply }) => { reply.send(new Response('ok').body); }`,
  later: `({ reply }) => { setTimeout(() => reply.send('ok'), 10); return reply; }`,
};
const OTHERS = {
  nothing: 'async () => {}',
  late: `async ({ reply }) => { reply.raw.write('a part'); throw new Error('late'); }`,
};
const routes = Object.entries({ ...OTHERS, ...ANSWERING }).map(
  ([name, handler]) => `['GET', '/${name}', 'any', ${handler}]`,
);
const script = editedScript(addRoutes(...routes));

test('as in fastify, an async handler that returns nothing sends an empty answer', async (t) => {
  const server = await startScript(t, { script });
  const { status, text } = await server.get('/nothing');
  assert.deepEqual([status, text], [200, '']);
});

test('a handler that fails after its body has begun cuts the connection', async (t) => {
  const server = await startScript(t, { script });
  await assert.rejects(server.get('/late'), { code: 'ECONNRESET' });
  assert.equal((await server.get('/returned')).text, 'ok');
});

test('each way to answer counts as an answer', async (t) => {
  const server = await startScript(t, { script });
  for (const name of Object.keys(ANSWERING)) {
    const { status, text } = await server.get(`/${name}`);
    assert.deepEqual([name, status, text], [name, 200, 'ok']);
  }
  assert.equal(server.err, '');
});

test('an answer counts while a slow hook holds it back', async (t) => {
  const env = withPlugin((server) => {
    server.addHook('onSend', () => new Promise((done) => setTimeout(done, 30)));
  });
  const server = await startScript(t, { script, env });
  for (const name of ['context', 'awaited']) {
    assert.deepEqual([(await server.get(`/${name}`)).text, server.err], ['ok', '']);
  }
});

test("the gate's errors keep their statuses on a route that a plugin adds", async (t) => {
  const peek = 'async ({ context }) => (await context.gate.resolveExisting(context.names)).name';
  const route = `server.get('/peek/*', { config: { need: 'read' } }, ${peek});`;
  const withPeek = editedScript([/^async function registerPlugins.*$/m, `$&\n${route}`]);
  const server = await startScript(t, { script: withPeek, files: { a: '' } });
  const answers = [await server.get('/peek/a'), await server.get('/peek/b')];
  assert.deepEqual(
    answers.map(({ status, text }) => `${status} ${text}`),
    ['200 a', '404 Not found'],
  );
});
