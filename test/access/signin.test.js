// The sign-in form, its cookie and signing out, over HTTP.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { after, test } from 'node:test';
import { ADA, ADAS_FORM, args, files, SAMPLE, statusFor } from '../support/ada.js';
import { leftovers, login, start, visible } from '../support/server.js';
import {
  AS_BROWSER,
  below,
  makeLink,
  postLink,
  postSignIn,
  signIn,
  signInCookieOf,
  signOut,
} from '../support/sharing.js';
import { discard } from '../support/trash.js';

// Two servers on one folder, for the tests that need no options of their own.
const server = await start({ after }, { files, args });
const peer = await start({ after }, { root: server.root, args });

function assertIsForm({ headers, text }) {
  assert.match(headers['content-type'], /^text\/html/);
  assert.equal(headers['www-authenticate'], undefined);
  for (const field of ['name', 'password', 'to']) assert.match(text, RegExp(`name="${field}"`));
}

test('a browser that needs a login gets the form, and no Basic challenge', async () => {
  const asked = await server.get('/signin', AS_BROWSER);
  assert.equal(asked.status, 200);
  assertIsForm(asked);

  const refused = await server.get('/browse/a.txt', AS_BROWSER);
  assert.equal(refused.status, 401);
  assertIsForm(refused);
  assert.match(refused.text, /\/browse\/a\.txt/, 'the form leads back to the file');
});

test('tools, GET /login and /dav/ keep the Basic challenge', async () => {
  for (const [path, headers] of [
    ['/browse/a.txt', {}],
    ['/browse/a.txt', { 'user-agent': 'curl/8.5.0', accept: '*/*' }],
    ['/browse/a.txt', { 'user-agent': 'Java/17.0.9', accept: 'text/html, image/gif, */*' }],
    ['/login', AS_BROWSER],
    ['/dav/', AS_BROWSER],
  ]) {
    const answer = await server.get(path, headers);
    const what = `${path} for ${headers['user-agent']}`;
    assert.equal(answer.status, 401, what);
    assert.match(answer.headers['www-authenticate'] ?? '', /^Basic /, what);
  }
  assert.equal((await server.get('/dav/a.txt', login(ADA))).text, 'private');
});

test('the right password gets 303 and an HttpOnly, SameSite cookie for 30 days', async () => {
  const answer = await postSignIn(server, ADAS_FORM);
  assert.deepEqual([answer.status, answer.headers.location], [303, '/']);

  const [cookie, ...flags] = signInCookieOf(answer).split('; ');
  assert.deepEqual(flags.sort(), ['HttpOnly', 'Max-Age=2592000', 'Path=/', 'SameSite=Lax']);
  assert.match(cookie, /=[0-9a-f]{32,}$/);
  assert.equal((await server.get('/browse/a.txt', { cookie })).text, 'private');
});

test('a wrong name or password gets 401 and the form again, with no cookie', async () => {
  for (const fields of [
    { name: 'ada', password: 'a-wrong-guess', to: '/browse/back' },
    { name: '<i>eve', password: ADAS_FORM.password, to: '/browse/back"><i>' },
  ]) {
    const answer = await postSignIn(server, fields, AS_BROWSER);
    assert.equal(answer.status, 401);
    assertIsForm(answer);
    assert.equal(signInCookieOf(answer), undefined);
    assert.match(answer.text, /Wrong name or password/);
    assert.match(answer.text, /\/browse\/back/);
    assert.ok(!answer.text.includes(fields.password), 'the password is not sent back');
    assert.doesNotMatch(answer.text, /<i>/);
  }
});

test('failures by form and by Basic add up to one throttle, which spares a cookie', async (t) => {
  const server = await start(t, { files: { ...files, [SAMPLE.path]: SAMPLE.text }, args });
  const guesses = Array.from({ length: 5 }).flatMap((_, n) => [
    postSignIn(server, { name: 'ada', password: `typed${n}` }),
    server.get('/browse/', login(`ada:sent${n}`)),
  ]);
  for (const { status } of await Promise.all(guesses)) assert.equal(status, 401);

  const throttled = await postSignIn(server, ADAS_FORM, AS_BROWSER);
  assert.equal(throttled.status, 429);
  assert.ok(throttled.headers['retry-after'] > 0);
  assert.equal(signInCookieOf(throttled), undefined);
  assert.equal(await statusFor(server, login(ADA)), 429);
  assert.equal(await statusFor(server, SAMPLE.headers), 200);
});

test('the cookie is Secure when a proxy has taken TLS off without saying so', async () => {
  const headers = { host: 'files.lan', origin: 'https://files.lan' };
  assert.match(signInCookieOf(await postSignIn(server, ADAS_FORM, headers)), /; Secure/);
});

test('`to` leads to a page of this server, and nowhere else', async () => {
  const destinationOf = async (to) =>
    (await postSignIn(server, { ...ADAS_FORM, to })).headers.location;
  assert.equal(await destinationOf('/browse/a%20b/?sort=size'), '/browse/a%20b/?sort=size');
  for (const to of [
    'https://other.example/',
    '//other.example/',
    '/\\other.example/',
    '/\t/other.example/',
    ' //other.example/',
    'javascript:alert(1)',
    'other.example',
    '/browse/\r\nSet-Cookie: a=b',
    '/browse/日本',
  ]) {
    assert.equal(await destinationOf(to), '/', JSON.stringify(to));
  }
});

test('under --prefix, the cookie and `to` stay below the prefix', async (t) => {
  const server = below(await start(t, { args: [...args, '--prefix=/files'] }), '/files');
  const inside = await postSignIn(server, { ...ADAS_FORM, to: '/files/browse/' });
  assert.equal(inside.headers.location, '/files/browse/');
  assert.match(signInCookieOf(inside), /; Path=\/files\/(;|$)/);

  for (const to of ['/other/', '/files-other/', '/files/../other/', '/files/%2E%2e/other/']) {
    assert.equal((await postSignIn(server, { ...ADAS_FORM, to })).headers.location, '/files/', to);
  }
});

test('signing out ends that cookie on every server, and no other cookie', async () => {
  const [laptop, phone] = [await signIn(server, ADA), await signIn(server, ADA)];
  for (const each of [server, peer]) assert.equal(await statusFor(each, laptop), 200);

  const answer = await signOut(peer, laptop);
  assert.deepEqual([answer.status, answer.headers.location], [303, '/']);
  const [cookieName] = laptop.cookie.split('=');
  assert.match(answer.headers['set-cookie'][0], RegExp(`^${cookieName}=;.*(Max-Age=0|1970)`));
  for (const each of [server, peer]) {
    assert.equal(await statusFor(each, laptop), 401);
    assert.equal(await statusFor(each, phone), 200);
  }
  assert.equal((await signOut(server, laptop)).status, 303, 'signing out twice does no harm');
});

test('signing in again ends the sign-in that the browser had', async () => {
  const first = await signIn(server, ADA);
  const second = await signIn(server, ADA, first);
  assert.equal(await statusFor(server, first), 401);
  assert.equal(await statusFor(server, second), 200);
});

test('servers of different folders on one host keep their own cookies', async (t) => {
  const other = await start(t, { files, args });
  const here = await signIn(server, ADA);
  assert.equal(await statusFor(other, here), 401);

  // Cookies ignore the port, so a browser sends both to both.
  const there = await signIn(other, ADA, here);
  const both = { cookie: `${here.cookie}; ${there.cookie}` };
  const [nameHere, nameThere] = [here, there].map(({ cookie }) => cookie.split('=')[0]);
  assert.notEqual(nameHere, nameThere);
  for (const each of [server, other]) assert.equal(await statusFor(each, both), 200);

  const cleared = (await signOut(other, both)).headers['set-cookie'];
  assert.deepEqual(
    cleared.map((line) => line.split('=')[0]),
    [nameThere],
  );
  assert.equal(await statusFor(other, both), 401);
  assert.equal(await statusFor(server, both), 200);
});

test('another site can neither write with the cookie, nor sign in or out', async () => {
  const ada = await signIn(server, ADA);
  const before = [visible(server.root), leftovers(server.root)];
  for (const site of [
    { origin: 'http://other.example' },
    { origin: 'null' },
    { origin: `http://127.0.0.1:${peer.port}` },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
    { origin: 'chrome-extension://abcdef' },
  ]) {
    const headers = { ...ada, ...site };
    const answers = [
      await server.upload([['forged', 'x']], '/upload', headers),
      await server.put('/browse/forged', 'x', headers),
      await server.send('DELETE', '/browse/a.txt', headers),
      await postLink(server, { path: 'a.txt', right: 'read' }, headers),
      await postSignIn(server, ADAS_FORM, headers),
      await signOut(server, headers),
    ];
    for (const { status } of answers) assert.equal(status, 403, JSON.stringify(site));
  }
  assert.deepEqual([visible(server.root), leftovers(server.root)], before);
  assert.equal((await server.put('/browse/own', 'x', { ...ada, origin: server.url })).status, 201);
});

test('no GET or HEAD signs in or out, or changes a file, a share link or the trash', async () => {
  const ada = await signIn(server, ADA);
  const link = await makeLink(server, 'a.txt', 'read', ada);
  await server.put('/browse/binned', 'x', ada);
  const trashId = await discard(server, 'binned', ada);
  const listAll = () => fs.readdirSync(server.root, { recursive: true }).sort();
  const before = listAll();

  for (const path of [
    '/signout',
    `/signin?${new URLSearchParams(ADAS_FORM)}`,
    '/links/?path=a.txt&right=read',
    `/links/${link.id}`,
    `/trash/${trashId}`,
    '/browse/a.txt?_method=DELETE',
    '/upload/new/',
  ]) {
    for (const method of ['GET', 'HEAD']) {
      const answer = await server.send(method, path, ada);
      assert.equal(answer.headers['set-cookie'], undefined, `${method} ${path}`);
      assert.deepEqual(listAll(), before, `${method} ${path}`);
    }
  }
  assert.equal(await statusFor(server, ada), 200);
});
