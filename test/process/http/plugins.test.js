// The server is an ordinary fastify app: hooks and plugins see, and may change, every answer.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { asGuest, asUser } from '../../support/accounts.js';
import { statusOf } from '../../support/answers.js';
import { OFFICE, OFFICE_ARGS } from '../../support/office.js';
import { withLastOnSend, withPlugin, withRoutes } from '../../support/preload.js';
import { MANAGE, MiB, start, startScript, visible } from '../../support/server.js';
import { create } from '../../support/tus.js';

const files = {
  'd/small.txt': 'small',
  'd/middling.bin': randomBytes(100_000),
  'd/big.bin': randomBytes(3 * MiB),
};

const startWith = (t, env) => startScript(t, { env, files, args: MANAGE });

/** One answer of each kind that the server gives. */
async function askEverything(server, headers) {
  const { etag } = (await server.get('/browse/d/small.txt')).headers;
  const get = (path, more) => server.get(path, { ...headers, ...more });
  return [
    [200, await get('/')],
    [200, await get('/assets/app.css')],
    [200, await get('/browse/d/')],
    [200, await get('/browse/d/?format=json')],
    [200, await get('/browse/d/?format=zip')],
    [200, await get('/browse/d/small.txt')],
    [200, await get('/browse/d/middling.bin')],
    [200, await get('/browse/d/big.bin')],
    [206, await get('/browse/d/big.bin', { range: 'bytes=1-2' })],
    [304, await get('/browse/d/small.txt', { 'if-none-match': etag })],
    [301, await get('/browse/d')],
    [404, await get('/browse/missing')],
    [404, await get('/no/route')],
    [200, await server.send('HEAD', '/browse/d/big.bin', headers)],
    [207, await server.send('PROPFIND', '/browse/d/', { ...headers, depth: 1 })],
    [201, await server.put('/browse/put', 'x', headers)],
    [303, await server.upload([['form', 'x']], '/upload', headers)],
    [201, await create(server, { filename: 'tus' }, 1, { body: 'x', headers })],
    [204, await server.send('DELETE', '/browse/put', headers)],
  ];
}

test('@fastify/cors and a cookie reach every kind of answer', async (t) => {
  const env = withPlugin((server, load) => {
    server.register(load('@fastify/cors'), { origin: true });
    server.addHook('preHandler', async (_request, reply) => void reply.setCookie('seen', 'yes'));
  });
  const server = await startWith(t, env);
  for (const [status, answer] of await askEverything(server, { origin: server.url })) {
    assert.equal(answer.status, status);
    assert.equal(answer.headers['access-control-allow-origin'], server.url);
    assert.match(String(answer.headers['set-cookie']), /seen=yes/);
  }
});

test('a hook that is added from outside the script sees every kind of answer', async (t) => {
  const env = withPlugin((server) => {
    server.addHook('onSend', async (request, reply) => void reply.header('x-seen', request.method));
  });
  const server = await startWith(t, env);
  for (const [status, answer] of await askEverything(server, {})) {
    assert.deepEqual([answer.status, 'x-seen' in answer.headers], [status, true]);
  }
  assert.ok((await server.get('/browse/d/big.bin')).bytes.equals(files['d/big.bin']));
});

test('an onSend hook that holds on to chunks still passes whole downloads and zips', async (t) => {
  const env = withLastOnSend(async (_request, reply, payload) => {
    if (!payload?.pipe) return payload;
    reply.header('x-held', 'yes');
    return require('node:stream').Readable.from(await payload.toArray());
  });
  const server = await startWith(t, env);
  const plain = await start(t, { root: server.root });
  for (const path of ['/browse/d/big.bin', '/browse/d/?format=zip']) {
    const { headers, bytes } = await server.get(path);
    assert.equal(headers['x-held'], 'yes');
    assert.ok(bytes.equals((await plain.get(path)).bytes), path);
  }
});

test("a plugin's refusal keeps its status, words and headers", async (t) => {
  const env = withPlugin((server, load) => {
    server.register(load('@fastify/rate-limit'), { max: 2, timeWindow: 600_000 });
  });
  const server = await startWith(t, env);
  const ask = () => server.get('/browse/d/small.txt');
  assert.deepEqual([(await ask()).status, (await ask()).status], [200, 200]);
  const { status, text, headers } = await ask();
  assert.deepEqual([status, server.err], [429, '']);
  assert.match(text, /Rate limit exceeded/);
  assert.ok(headers['retry-after'] > 0);
});

test('a route that declares no need is refused, and one that declares a right needs it', async (t) => {
  const env = withRoutes((server) => {
    server.get('/forgot', async () => 'open');
    for (const need of ['read', 'manage']) {
      server.get(`/${need}`, { config: { need } }, async () => 'open');
    }
  });
  const server = await startScript(t, { env });
  const statuses = [];
  for (const path of ['/forgot', '/read', '/manage'])
    statuses.push((await server.get(path)).status);
  assert.deepEqual(statuses, [404, 200, 403]);
});

test("a plugin's onClose hook runs when the server is stopped", async (t) => {
  const env = withPlugin((server) => server.addHook('onClose', async () => console.warn('closed')));
  const server = await startWith(t, env);
  assert.deepEqual([await server.stop('SIGTERM'), server.err], [0, 'closed\n']);
});

test('an added route obeys grants with no check of its own', async (t) => {
  const env = withRoutes((server) => {
    server.get('/size/*', { config: { need: 'read' } }, async ({ context }) => {
      return String((await context.gate.resolveExisting(context.names)).stats.size);
    });
    server.post('/touch/*', { config: { need: 'upload' } }, async ({ context }) => {
      const { realPath } = await context.gate.resolveExact(context.names);
      require('node:fs').writeFileSync(realPath, '');
      return 'OK';
    });
  });
  const server = await startScript(t, { env, files: OFFICE, args: OFFICE_ARGS });
  const ada = asUser(server, 'ada');
  const guest = await asGuest(server, ada, 'home/ada/sub', 'read');

  assert.equal((await ada.get('/size/home/ada/notes')).text, '5');
  assert.equal((await guest.get('/size/draft')).text, '5');
  assert.equal(await statusOf(ada.get('/size/home/adam/SECRET')), 403);
  assert.equal(await statusOf(ada.get('/size/inbox/letter')), 403);
  assert.equal(await statusOf(guest.get('/size/home/ada/notes')), 404);

  assert.equal(await statusOf(ada.send('POST', '/touch/public/new')), 403);
  assert.equal(await statusOf(guest.send('POST', '/touch/new')), 403);
  assert.equal(await statusOf(ada.send('POST', '/touch/inbox/new')), 200);
  assert.deepEqual(visible(server.root), [...Object.keys(OFFICE), 'inbox/new'].sort());
});
