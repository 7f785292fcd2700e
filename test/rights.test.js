import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { lockBody, setBody } from './support/dav.js';
import { FORM, formBody, login, SCRIPT, start, visible } from './support/server.js';
import { create, metadata, TUS, TUS_BODY } from './support/tus.js';

const UNKNOWN = `/tus/${'0'.repeat(32)}`;
const CREATION = { ...TUS, 'upload-length': 1, 'upload-metadata': metadata({ filename: 'new' }) };

/** Route, need, status when allowed, and the request. `$` is a folder that holds `PRIVATE`. */
const TABLE = [
  ...['GET', 'HEAD'].flatMap((method) => [
    [`${method} /`, 'any', 200, '/'],
    [`${method} /healthz`, 'none', 200, '/healthz'],
    [`${method} /assets/*`, 'none', 200, '/assets/app.css'],
    ...['', '?format=json', '?format=zip', '?q=PRIV', 'PRIVATE', 'PRIVATE?format=sha256'].map(
      (rest) => [`${method} /browse/*`, 'read', 200, `/browse/$/${rest}`],
    ),
    [`${method} /browse/*`, 'read', 301, '/browse/$'],
    [`${method} /browse/*`, 'read', 404, '/browse/$/missing'],
  ]),
  ['GET /login', 'login', 303, '/login'],
  ['POST /upload/*', 'upload', 303, '/upload/$/', FORM, formBody([['form', 'x']])],
  ['PUT /browse/*', 'upload', 201, '/browse/$/put', {}, 'x'],
  ['OPTIONS /tus/*', 'none', 204, '/tus/'],
  ['POST /tus/*', 'upload', 201, '/tus/', CREATION],
  ['HEAD /tus/*', 'upload', 404, UNKNOWN, TUS],
  ['PATCH /tus/*', 'upload', 404, UNKNOWN, TUS_BODY],
  ['DELETE /tus/*', 'upload', 404, UNKNOWN, TUS],
  ['OPTIONS /', 'none', 200, '/'],
  ['PROPFIND /', 'any', 207, '/', { depth: 1 }],
  ['OPTIONS /browse/*', 'none', 200, '/browse/$/'],
  ['PROPFIND /browse/*', 'read', 207, '/browse/$/', { depth: 1 }],
  ['MKCOL /browse/*', 'upload', 201, '/browse/$/folder'],
  ['PROPPATCH /browse/*', 'manage', 207, '/browse/$/PRIVATE', {}, setBody('<a/>')],
  ['COPY /browse/*', 'manage', 201, '/browse/$/PRIVATE', { destination: '/browse/$/copy' }],
  ['MOVE /browse/*', 'manage', 201, '/browse/$/PRIVATE', { destination: '/browse/$/moved' }],
  ['DELETE /browse/*', 'manage', 204, '/browse/$/moved'],
  ['GET /trash/', 'manage', 200, '/trash/'],
  ['GET /trash/', 'manage', 200, '/trash/?format=json'],
  ['HEAD /trash/', 'manage', 200, '/trash/'],
  ['POST /trash/*', 'manage', 404, '/trash/unknown'],
  ['DELETE /trash/*', 'manage', 204, '/trash/'],
  ['LOCK /browse/*', 'manage', 200, '/browse/$/copy', {}, lockBody()],
  ['UNLOCK /browse/*', 'manage', 409, '/browse/$/copy', { 'lock-token': '<urn:x>' }],
];
const SETS = [0, 1, 2, 3, 4, 5, 6, 7].map((bits) =>
  ['read', 'upload', 'manage'].filter((_, i) => bits & (1 << i)),
);
const spell = (rights) => rights.join(',') || 'none';

async function tryEveryRoute(server, rights, credentials, refusal) {
  const folder = `for-${spell(rights)}`;
  fs.mkdirSync(server.path(folder));
  fs.writeFileSync(server.path(`${folder}/PRIVATE`), 'PRIVATE');
  for (const [route, need, allowed, path, headers = {}, body] of TABLE) {
    const may =
      { none: true, any: rights.length > 0, login: Boolean(credentials) }[need] ??
      rights.includes(need);
    const sent = { ...JSON.parse(JSON.stringify(headers).replace('$', folder)), ...credentials };
    const before = visible(server.root);
    const answer = await server.send(route.split(' ')[0], path.replace('$', folder), sent, body);
    const refused = need === 'login' && refusal === 403 ? 404 : refusal;
    assert.equal(answer.status, may ? allowed : refused, `${route} ${path} with ${spell(rights)}`);
    if (!may) assert.deepEqual(visible(server.root), before);
    if (!rights.includes('read') && need !== 'manage') {
      assert.doesNotMatch(answer.text + JSON.stringify(answer.headers), /PRIVATE/, route);
    }
  }
}

test('the table has every route', () => {
  const block = /^const ROUTES.*?^\];/ms.exec(fs.readFileSync(SCRIPT, 'utf8'))[0];
  const routes = [...block.matchAll(/\[\s*'([A-Z ]+)',\s*'([^']+)'/g)].flatMap(
    ([, methods, path]) => methods.split(' ').map((method) => `${method} ${path}`),
  );
  assert.deepEqual([...new Set(TABLE.map(([route]) => route))].sort(), routes.sort());
});

test('every route against every set of rights, for visitors', async (t) => {
  for (const rights of SETS) {
    await tryEveryRoute(
      await start(t, { args: ['--allow', spell(rights)] }),
      rights,
      undefined,
      403,
    );
  }
});

test('and for users, while visitors are asked to sign in', async (t) => {
  const args = SETS.flatMap((rights, i) => ['--user', `u${i}=${spell(rights)}:pw`]);
  const server = await start(t, { args });
  for (const [i, rights] of SETS.entries())
    await tryEveryRoute(server, rights, login(`u${i}:pw`), 403);
  await tryEveryRoute(await start(t, { args }), [], undefined, 401);
});

test('a user has the same rights below /dav/ as below /browse/', async (t) => {
  const args = SETS.flatMap((rights, i) => ['--user', `u${i}=${spell(rights)}:pw`]);
  const server = await start(t, { args });
  const send = (method, path, ...rest) =>
    server.send(method, path.replace('/browse/', '/dav/'), ...rest);
  for (const [i, rights] of SETS.entries())
    await tryEveryRoute({ ...server, send }, rights, login(`u${i}:pw`), 403);
});

test("a user also has the visitors' rights", async (t) => {
  const server = await start(t, { args: ['--allow=read', '--user=ada=upload:pw'] });
  await tryEveryRoute(server, ['read', 'upload'], login('ada:pw'), 403);
});

test("a drop box's answers do not tell that a name was taken", async (t) => {
  const server = await start(t, { files: { 'in/a': 'old' }, args: ['--allow=upload'] });
  const form = await server.upload([['a', '1']], '/upload/in/');
  assert.deepEqual([form.headers.location, form.text], ['/', 'Upload successful!\na\n']);
  const tus = await create(server, { filename: 'a', folder: 'in' }, 1, { body: '2' });
  assert.equal(tus.headers['file-server-saved'], 'in/a');
  assert.deepEqual(visible(server.root).map(server.read), ['old', '1', '2']);
  assert.doesNotMatch((await server.get('/')).text, /href="[^"]*browse/);
});

test('nor do its conditions answer questions about other files', async (t) => {
  const server = await start(t, { files: { there: '' }, args: ['--allow=upload'] });
  for (const name of ['there', 'missing']) {
    assert.equal(
      (await server.put('/browse/a', '', { if: `</browse/${name}> ([*])` })).status,
      412,
    );
  }
  for (const year of [2000, 2100]) {
    const since = { 'if-unmodified-since': new Date(`${year}`).toUTCString() };
    assert.equal((await server.put('/browse/there', '', since)).status, 409);
  }
});
