// The sign-in form, its cookie and signing out, over HTTP.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { after, test } from 'node:test';
import { needs } from '../support/needs.js';
import {
  begin,
  draftsIn,
  FORM,
  formBody,
  leftovers,
  login,
  makeFolder,
  start,
  until,
  visible,
} from '../support/server.js';
import {
  AS_BROWSER,
  below,
  makeLink,
  manyRecords,
  permissionsOf,
  postLink,
  postSignIn,
  recordsIn,
  SIGN_INS,
  signIn,
  signInCookieOf,
  signOut,
} from '../support/sharing.js';
import { makeCertificate, UNPRIVILEGED } from '../support/system.js';
import { discard } from '../support/trash.js';
import { createUrl, patch, TUS, TUS_BODY } from '../support/tus.js';

const DAY = 86_400_000;
const ADA = 'ada:lovelace-1815';
const ADAS_FORM = { name: 'ada', password: 'lovelace-1815' };
const files = { 'a.txt': 'private' };
const onlyFor = (...users) => ['--allow=none', ...users.map((user) => `--user=${user}`)];
const args = onlyFor(ADA);

/** Ada's sign-in as format 1 stores it. Every later version must still take it. */
const SAMPLE = {
  headers: { cookie: 'file-server-signin-5947d7c3=00112233445566778899aabbccddeeff' },
  path: `${SIGN_INS}/5947d7c33d783f94b3b4c1a96ebc8991.json`,
  text: '{"version":1,"user":"ada","proof":"d2ca5ffe657b06e718ea6935687d5459e45d1eed592218601139acac15cd8501","expires":4102444800000}',
};

// Two servers on one folder, for the tests that need no options of their own.
const server = await start({ after }, { files, args });
const twin = await start({ after }, { root: server.root, args });

/** 200 for a sender who is signed in, and 401 for any other. */
const statusFor = async (server, headers) => (await server.get('/browse/a.txt', headers)).status;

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
  const guesses = Array.from({ length: 5 }).flatMap(() => [
    postSignIn(server, { name: 'ada', password: 'guess' }),
    server.get('/browse/', login('ada:guess')),
  ]);
  for (const { status } of await Promise.all(guesses)) assert.equal(status, 401);

  const throttled = await postSignIn(server, ADAS_FORM, AS_BROWSER);
  assert.equal(throttled.status, 429);
  assert.ok(throttled.headers['retry-after'] > 0);
  assert.equal(signInCookieOf(throttled), undefined);
  assert.equal(await statusFor(server, login(ADA)), 429);
  assert.equal(await statusFor(server, SAMPLE.headers), 200);
});

test('the cookie is Secure over HTTPS', needs('openssl'), async (t) => {
  const { cert, key } = makeCertificate();
  const server = await start(t, { args: [...args, '--tls-cert', cert, '--tls-key', key] });
  assert.match(signInCookieOf(await postSignIn(server, ADAS_FORM)), /; Secure/);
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
  for (const each of [server, twin]) assert.equal(await statusFor(each, laptop), 200);

  const answer = await signOut(twin, laptop);
  assert.deepEqual([answer.status, answer.headers.location], [303, '/']);
  const [cookieName] = laptop.cookie.split('=');
  assert.match(answer.headers['set-cookie'][0], RegExp(`^${cookieName}=;.*(Max-Age=0|1970)`));
  for (const each of [server, twin]) {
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

test(
  'a restart keeps a sign-in, unless its password changed or its user is gone',
  needs('time'),
  async (t) => {
    const users = [ADA, 'bob:old', 'cy:pw'];
    const before = await start(t, { files, args: onlyFor(...users) });
    const [ada, bob, cy] = await Promise.all(users.map((user) => signIn(before, user)));
    await before.stop();

    const server = await start(t, { root: before.root, args: onlyFor(ADA, 'bob:new', 'dee:pw') });
    assert.equal(await statusFor(server, ada), 200);
    assert.equal(await statusFor(server, bob), 401);
    assert.equal(await statusFor(server, cy), 401);
  },
);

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
    { origin: `http://127.0.0.1:${twin.port}` },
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

test('no GET or HEAD signs in or out, or changes a file, a link or the trash', async () => {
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

test('a PUT whose sign-in ends before its last byte is not published', async () => {
  const ada = await signIn(server, ADA);
  const headers = { ...ada, 'content-length': 2 };
  const socket = await begin(server, 'PUT', '/browse/late-put', headers, 'a');
  await until(() => draftsIn(server.root).length, 'the upload runs');
  await signOut(twin, ada);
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
  await signOut(twin, ada);
  socket.write(body.subarray(500));
  assert.match(await socket.hear(/^HTTP\/1.1 \d+/), /^HTTP\/1.1 401/);
  assert.ok(!fs.existsSync(server.path('late-form')));
});

test('a request for a link whose sign-in ends before its body makes no link', async () => {
  const ada = await signIn(server, ADA);
  const body = JSON.stringify({ path: 'a.txt', right: 'read' });
  const headers = { ...ada, expect: '100-continue', 'content-length': body.length };
  const socket = await begin(server, 'POST', '/links/', headers);
  await socket.hear(/100 Continue/);
  await signOut(twin, ada);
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
  await signOut(twin, first);
  socket.write('ab');
  assert.match(await socket.hear(/HTTP\/1.1 [2-5]\d\d/), /HTTP\/1.1 401/);
  assert.ok(!fs.existsSync(server.path('waiting')));

  const second = await signIn(server, ADA);
  const { headers } = await server.send('HEAD', url, { ...TUS, ...second });
  assert.equal(headers['upload-offset'], '2');
  assert.equal(server.read('waiting'), 'ab');
});

test(
  'on a read-only folder, sign-ins live in memory and links are refused',
  needs('permission bits'),
  async (t) => {
    const root = makeFolder(files);
    fs.chmodSync(root, 0o555);
    t.after(() => fs.chmodSync(root, 0o755));
    const server = await start(t, { root, args, wrap: UNPRIVILEGED });

    const ada = await signIn(server, ADA);
    assert.equal(await statusFor(server, ada), 200);
    const refused = await postLink(server, { path: 'a.txt', right: 'read' }, ada);
    assert.equal(refused.status, 403);
    assert.match(refused.json().error, /read-only/);

    assert.equal((await signOut(server, ada)).status, 303);
    assert.equal(await statusFor(server, ada), 401);
    assert.deepEqual(fs.readdirSync(root), ['a.txt']);
  },
);

test("a user's 101st sign-in ends that user's oldest, and nobody else's", async (t) => {
  const tomorrow = Date.now() + DAY;
  const records = manyRecords(SIGN_INS, 101, (number) => {
    const user = number === 0 ? 'bob' : 'ada';
    return { version: 1, user, proof: '', expires: tomorrow + number };
  });
  const server = await start(t, { files: records, args: onlyFor(ADA, 'bob:pw') });
  await signIn(server, ADA);

  const paths = Object.keys(records);
  const ended = paths.filter((path) => !fs.existsSync(server.path(path)));
  assert.deepEqual(ended, [paths[1]]);
});

test('an expired sign-in is refused and swept, and a live one or a later format stays', async (t) => {
  const others = manyRecords(SIGN_INS, 2, (number) =>
    number === 0 ? JSON.parse(SAMPLE.text) : { version: 2, expires: 1 },
  );
  const expired = SAMPLE.text.replace('4102444800000', Date.now() - 1);
  const root = makeFolder({ ...files, ...others, [SAMPLE.path]: expired });
  for (const path of Object.keys(others)) fs.utimesSync(`${root}/${path}`, 1, 1);
  const server = await start(t, { root, args });

  assert.equal(await statusFor(server, SAMPLE.headers), 401);
  await until(() => !fs.existsSync(server.path(SAMPLE.path)), 'the record is swept');
  assert.deepEqual(leftovers(root).sort(), Object.keys(others));
});

test('a record is private, lasts 30 days, and holds neither token nor password', async () => {
  const known = recordsIn(server.root, SIGN_INS);
  const earliest = Date.now();
  const token = (await signIn(server, ADA)).cookie.split('=')[1];
  const latest = Date.now();
  const name = recordsIn(server.root, SIGN_INS).find((name) => !known.includes(name));
  const path = `${SIGN_INS}/${name}`;

  assert.equal(permissionsOf(server.path(path)), 0o600);
  assert.equal(permissionsOf(server.path(SIGN_INS)), 0o700);
  const record = JSON.parse(server.read(path));
  assert.deepEqual(Object.keys(record), Object.keys(JSON.parse(SAMPLE.text)));
  const began = record.expires - 30 * DAY;
  assert.ok(earliest <= began && began <= latest);

  const everything = leftovers(server.root).map((path) => path + server.read(path));
  for (const secret of [token, ADAS_FORM.password]) assert.ok(!everything.join().includes(secret));
  for (const stored of [name.replace('.json', ''), record.proof]) {
    assert.equal(await statusFor(server, { cookie: `file-server-signin-0=${stored}` }), 401);
  }
});

test('a sign-in that was stored in format 1 still works', async () => {
  assert.equal(await statusFor(server, SAMPLE.headers), 401);
  fs.mkdirSync(server.path(SIGN_INS), { recursive: true });
  fs.writeFileSync(server.path(SAMPLE.path), SAMPLE.text);
  assert.equal(await statusFor(server, SAMPLE.headers), 200);
});
