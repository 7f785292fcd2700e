// A share link's password guards all that is below the link.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { asUser } from '../support/accounts.js';
import { assertStatus, causeOf, statusOf } from '../support/answers.js';
import { listRoutes } from '../support/routes.js';
import { login, start, visible } from '../support/server.js';
import {
  AS_BROWSER,
  AS_JSON,
  below,
  LINKS,
  makeLinkWith,
  postSignIn,
  signIn,
  withdraw,
} from '../support/sharing.js';

const PASSWORD = 'sésame: open';
const ARGS = ['--user=ada:pw'];

async function startLocked(t, fields = {}) {
  const server = await start(t, { files: { 'PRIVATE/a.gif': 'text' }, args: ARGS });
  const ada = asUser(server, 'ada');
  const all = { path: 'PRIVATE', right: 'read', password: PASSWORD, note: 'PRIVATE', ...fields };
  const makeLocked = () => makeLinkWith(ada, all);
  const link = await makeLocked();
  return { server, ada, link, makeLocked, guest: below(server, link.base) };
}

const cookieOf = ({ headers }) => ({
  cookie: headers['set-cookie'].find((line) => line.startsWith('file-server-link=')).split(';')[0],
});

test('every route asks for the password, and tells nothing of the link', async (t) => {
  for (const right of ['read', 'upload']) {
    const { server, guest } = await startLocked(t, { right });
    const requests = (await listRoutes(t)).map((route) => route.replace('*', 'a.gif').split(' '));
    const more = [
      '/browse/a.gif?format=thumb',
      '/browse/?format=zip',
      '/browse/?format=room',
      '/dav/',
      '/x',
    ];
    const signedIn = await signIn(server, 'ada:pw');
    for (const [method, path] of [...requests, ...more.map((path) => ['GET', path])]) {
      for (const headers of [{}, AS_BROWSER, signedIn]) {
        const answer = await guest.send(method, path, headers);
        const isForm = `${method} ${path}` === 'POST /signin';
        assert.ok(
          [401, isForm && 429].includes(answer.status),
          `${method} ${path}: ${answer.status}`,
        );
        assert.doesNotMatch(answer.text + JSON.stringify(answer.headers), /PRIVATE/);
      }
    }
    assert.deepEqual(visible(server.root), ['PRIVATE/a.gif']);
  }
});

test('a program gets a Basic challenge that takes any name', async (t) => {
  const { guest } = await startLocked(t);
  const asked = await guest.get('/browse/a.gif', AS_JSON);
  assert.equal(causeOf(asked), '401 password-needed');
  assert.match(asked.headers['www-authenticate'], /^Basic realm="Shared link"/);
  for (const name of ['', 'anybody', 'ada']) {
    assert.equal((await guest.get('/browse/a.gif', login(`${name}:${PASSWORD}`))).text, 'text');
  }
  assert.equal(
    causeOf(await guest.get('/', { ...login('ada:pw'), ...AS_JSON })),
    '401 wrong-login',
  );
});

test('a browser gets a form, whose cookie opens that link alone, on every server', async (t) => {
  const { server, ada, link, guest, makeLocked } = await startLocked(t);
  const to = `${link.base}/browse/a.gif`;
  const form = await guest.get(to, AS_BROWSER);
  assert.equal(form.headers['www-authenticate'], undefined);
  assert.ok(
    form.text.includes(`action="${link.base}/signin`) && form.text.includes(`value="${to}"`),
  );
  assert.match((await postSignIn(guest, { password: 'no' }, AS_BROWSER)).text, /Wrong password/);

  const opened = await postSignIn(guest, { password: PASSWORD, to });
  assert.deepEqual([opened.status, opened.headers.location], [303, to]);
  assert.match(opened.headers['set-cookie'].join(), RegExp(`Path=${link.base}; HttpOnly`));
  const leading = await postSignIn(guest, { password: PASSWORD, to: '//elsewhere/' });
  assert.equal(leading.headers.location, `${link.base}/`);

  const cookie = cookieOf(opened);
  const back = await guest.get('/signin', { ...AS_BROWSER, ...cookie });
  assert.deepEqual([back.status, back.headers.location], [303, `${link.base}/`]);
  const other = await start(t, { root: server.root, args: ARGS });
  assert.equal((await other.get(to, cookie)).text, 'text');
  assertStatus(await server.get(`${(await makeLocked()).base}/`, cookie), 401);
  await withdraw(ada, link);
  assertStatus(await server.get(to, cookie), 404);
});

test('guesses are slowed for that link, and lock nobody out of another or of a login', async (t) => {
  const { server, ada, guest, makeLocked } = await startLocked(t);
  const cookie = cookieOf(await postSignIn(guest, { password: PASSWORD }));
  for (let guess = 0; guess < 5; guess++) {
    assertStatus(await guest.get('/', login(`:${guess}`)), 401);
    assertStatus(await postSignIn(guest, { password: `form ${guess}` }), 401);
  }
  assertStatus(await guest.get('/', login(`:${PASSWORD}`)), 429);
  assertStatus(await postSignIn(guest, { password: PASSWORD }), 429);

  const second = `${(await makeLocked()).base}/`;
  const others = [guest.get('/', cookie), ada.get('/'), server.get(second, login(`:${PASSWORD}`))];
  assert.deepEqual(await Promise.all(others.map(statusOf)), [200, 200, 200]);
});

test('only a hash is stored, and a guarded link has a version that format 1 leaves alone', async (t) => {
  const { server, ada, link } = await startLocked(t);
  const recordOf = ({ id }) => fs.readFileSync(server.path(`${LINKS}/${id}.json`), 'utf8');
  assert.doesNotMatch(recordOf(link), /open/);
  const versionWith = async (fields) =>
    JSON.parse(recordOf(await makeLinkWith(ada, { path: 'PRIVATE', right: 'upload', ...fields })))
      .version;
  const kinds = [{}, { note: 'a' }, { password: 'a' }, { quota: 1 }, { askName: true }];
  assert.deepEqual(await Promise.all(kinds.map(versionWith)), [1, 1, 2, 2, 2]);
});
