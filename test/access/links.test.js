// Links for outsiders: making them, what a guest can do with one, and how they end.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { basename, dirname } from 'node:path';
import { after, test } from 'node:test';
import { lock, transfer, valuesOf } from '../support/dav.js';
import { begin, draftsIn, login, MANAGE, start, until, visible } from '../support/server.js';
import {
  AS_BROWSER,
  AS_JSON,
  below,
  LINKS,
  listLinks,
  makeLink,
  manyRecords,
  permissionsOf,
  postLink,
  postSignIn,
  recordsIn,
  signIn,
  statusOfLink,
  withdraw,
} from '../support/sharing.js';
import { discard, restore } from '../support/trash.js';
import { create, createUrl, patch, TUS, TUS_BODY } from '../support/tus.js';

const HOUR = 3_600_000;

/** A link as format 1 stores it. Every later version must still take it. */
const SAMPLE = {
  base: '/s/00112233445566778899aabbccddeeff',
  path: `${LINKS}/5947d7c33d783f94b3b4c1a96ebc8991.json`,
  text: '{"version":1,"token":"00112233445566778899aabbccddeeff","path":"docs/a.txt","realPath":"docs/a.txt","way":["docs/a.txt","docs"],"type":"file","right":"read","user":"ada","expires":4102444800000}',
};

// Two servers on one folder. Visitors may do everything, so a guest with their rights is noticed.
const server = await start({ after }, { args: MANAGE });
const twin = await start({ after }, { root: server.root, args: [...MANAGE, '--log-json'] });

/** Adds files to that folder. Each test uses a top folder of its own. */
function addFiles(files) {
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(server.path(name)), { recursive: true });
    if (typeof content.link === 'string') fs.symlinkSync(content.link, server.path(name));
    else fs.writeFileSync(server.path(name), content);
  }
}

const namesIn = async (guest, path, headers) =>
  (await guest.get(`${path}?format=json`, headers)).json().entries.map(({ name }) => name);

const propfind = (guest, path, depth = '1') => guest.send('PROPFIND', path, { depth });

/** All that a client learns from an answer. */
const wholeOf = ({ headers, text }) => JSON.stringify(headers) + text;

test('POST /links/ answers 201 with the link, which lasts 168 hours or as long as asked', async () => {
  addFiles({ 'made/a b.txt': 'a' });
  for (const hours of [undefined, 0.5, 87_600]) {
    const earliest = Date.now();
    const answer = await postLink(server, { path: '/made/a b.txt', right: 'read', hours });
    assert.equal(answer.status, 201);

    const { id, url, expires, ...rest } = answer.json();
    assert.deepEqual(rest, { path: 'made/a b.txt', right: 'read' });
    assert.match(url, RegExp(`^${server.url}/s/[0-9a-f]{32,}/$`));
    assert.ok(id && !url.includes(id), 'the id is not the token');
    const began = Date.parse(expires) - (hours ?? 168) * HOUR;
    assert.ok(earliest <= began && began <= Date.now(), `${hours} hours end at ${expires}`);
  }
});

test('a bad request for a link gets 400 and the cause, and makes no link', async () => {
  addFiles({ 'bad/a': 'a' });
  const before = recordsIn(server.root, LINKS);
  const good = { path: 'bad', right: 'read' };
  const withEach = (field, values) =>
    values.map((value) => [{ ...good, [field]: value }, RegExp(`"${field}"`)]);

  for (const [body, cause] of [
    ...['', '{', 'null', '[]', '"bad"', 'path=bad'].map((text) => [text, /JSON object/]),
    ...withEach('path', [undefined, null, 1, ['bad'], '..', 'bad/../bad', './bad', '\ud800']),
    ...withEach('right', [undefined, 'manage', 'READ', 'read,upload', ['read']]),
    ...withEach('hours', [0, -1, '24', null, true, 87_601]),
    ['{"path":"bad","right":"read","hours":1e999}', /"hours"/],
    [{ ...good, hour: 1 }, /"hour" is not a field/],
    [{ ...good, path: 'bad/a\0' }, /not a valid name/],
    [{ ...good, path: 'x'.repeat(256) }, /too long/],
    [{ path: 'bad/a', right: 'upload' }, /needs a folder/],
  ]) {
    const answer = await postLink(server, body);
    assert.equal(answer.status, 400, JSON.stringify(body));
    assert.match(answer.json().error, cause);
  }
  assert.deepEqual(recordsIn(server.root, LINKS), before);
});

test('what is missing, hidden or outside the folder cannot be linked', async () => {
  addFiles({ 'unseen/.hidden': 'h', 'unseen/out': { link: dirname(server.root) } });
  for (const path of ['unseen/missing', 'unseen/.hidden', 'unseen/out', LINKS]) {
    assert.equal((await postLink(server, { path, right: 'read' })).status, 404, path);
  }
});

test('GET /links/ lists a link as JSON and as a page, on every server', async () => {
  addFiles({ 'listed/<i>.txt': 'a' });
  const host = { host: 'files.lan' };
  const made = (await postLink(server, { path: 'listed/<i>.txt', right: 'read' }, host)).json();
  const listed = (await listLinks(twin, host)).find(({ id }) => id === made.id);
  assert.deepEqual(listed, made);

  const page = await twin.get('/links/', AS_BROWSER);
  assert.match(page.headers['content-type'], /^text\/html/);
  assert.match(page.text, /listed\/&lt;i&gt;\.txt/);
});

test("a link's address has the name that its maker reached the server by", async () => {
  const urlFor = async (headers) => (await makeLink(server, '', 'read', headers)).url;
  assert.match(await urlFor({ host: 'files.lan:8080' }), /^http:\/\/files\.lan:8080\/s\//);
  assert.match(await urlFor({ host: '192.168.1.5' }), /^http:\/\/192\.168\.1\.5\/s\//);

  const byProxy = { origin: 'https://files.lan', 'sec-fetch-site': 'same-origin' };
  assert.match(await urlFor(byProxy), /^https:\/\/files\.lan\/s\//);
});

test('a link to a folder has the usual pages and routes, with that folder as the top', async () => {
  addFiles({ 'album/a.txt': 'first', 'album/sub/b.txt': 'second' });
  const { guest, base } = await makeLink(server, 'album');

  assert.match((await guest.get('/', AS_BROWSER)).text, /a\.txt/);
  assert.deepEqual(await namesIn(guest, '/browse/'), ['sub', 'a.txt']);
  assert.equal((await guest.get('/browse/sub')).headers.location, `${base}/browse/sub/`);
  assert.equal((await guest.get('/browse/sub/b.txt')).text, 'second');
  assert.equal((await guest.get('/browse/a.txt', { range: 'bytes=1-2' })).text, 'ir');
  assert.match((await guest.get('/browse/?q=b.txt&format=json')).text, /sub\/b\.txt/);
  assert.match((await guest.get('/browse/?format=zip')).text, /sub\/b\.txt.*second/s);
  assert.equal((await guest.get('/assets/app.css')).status, 200);
  assert.deepEqual(
    valuesOf('href', await propfind(guest, '/browse/')).sort(),
    ['', 'a.txt', 'sub/'].map((name) => `${base}/browse/${name}`),
  );
});

test('a link to read changes nothing, and opens neither the trash nor the links', async () => {
  addFiles({ 'fixed/a': 'a' });
  const { guest, base, id } = await makeLink(server, 'fixed');
  const destination = `${base}/browse/b`;
  const answers = [
    await guest.put('/browse/a', 'changed'),
    await guest.upload([['b', 'b']]),
    await create(guest, { filename: 'b' }, 1, { body: 'b' }),
    await guest.send('MKCOL', '/browse/b'),
    await guest.send('DELETE', '/browse/a'),
    await guest.send('MOVE', '/browse/a', { destination }),
    await guest.send('COPY', '/browse/a', { destination }),
    await guest.get('/trash/'),
    await guest.get('/links/'),
    await postLink(guest, { path: 'a', right: 'read' }),
    await withdraw(guest, { id }),
  ];
  for (const [index, { status }] of answers.entries()) assert.equal(status, 403, `${index}`);
  assert.deepEqual(visible(server.path('fixed')), ['a']);
});

test("neither dots nor a link on disk lead out of a link's folder", async () => {
  addFiles({
    'fenced/in/a': 'inside',
    'fenced/in/near': { link: 'a' },
    'fenced/in/up': { link: '..' },
    'fenced/in/far': { link: '../inner/b' },
    'fenced/inner/b': 'outside',
  });
  const { guest } = await makeLink(server, 'fenced/in');
  assert.equal((await guest.get('/browse/near')).text, 'inside');
  for (const [path, status] of [
    ['../inner/b', 404],
    ['%2e%2e/inner/b', 404],
    ['a%2f..%2f..%2finner%2fb', 400],
    ['up/inner/b', 404],
    ['far', 404],
    ['fenced/inner/b', 404],
  ]) {
    assert.equal((await guest.get(`/browse/${path}`)).status, status, path);
  }
  assert.doesNotMatch((await guest.get('/browse/?format=zip')).text, /outside/);
});

test('a link to a file opens a page with its name, size, preview and download', async () => {
  addFiles({ 'single/my cat.png': 'x'.repeat(123) });
  const { guest, base } = await makeLink(server, 'single/my cat.png');
  const page = await guest.get('/', AS_BROWSER);
  assert.equal(page.status, 200);
  const url = `${base}/browse/my%20cat.png`;
  for (const part of ['my cat.png', '123 B', `"${url}"`, `"${url}?download"`]) {
    assert.ok(page.text.includes(part), part);
  }

  const download = await guest.get(`${url}?download`);
  assert.equal(download.bytes.length, 123);
  assert.match(download.headers['content-disposition'], /^attachment; filename="my cat.png"/);
});

test('a link to a file reaches no sibling, and does not tell whether one exists', async () => {
  addFiles({ 'pair/a': 'shared', 'pair/a-sibling': 'sibling', 'pair/siblings/b': 'sibling' });
  const { guest } = await makeLink(server, 'pair/a');
  assert.deepEqual(await namesIn(guest, '/browse/'), ['a']);
  for (const answer of [
    await guest.get('/browse/', AS_BROWSER),
    await guest.get('/browse/?q=a&format=json'),
    await guest.get('/browse/?format=zip'),
    await propfind(guest, '/browse/', 'infinity'),
  ]) {
    assert.doesNotMatch(wholeOf(answer), /sibling/);
  }

  const outcomeOf = async (path) => {
    const { status, text } = await guest.get(`/browse/${path}`);
    return { status, text };
  };
  const missing = await outcomeOf('missing');
  assert.equal(missing.status, 403);
  for (const path of ['a-sibling', 'a-sibling?format=sha256', 'siblings/', 'siblings/b']) {
    assert.deepEqual(await outcomeOf(path), missing, path);
  }
  assert.deepEqual(
    await outcomeOf('?format=zip&name=a-sibling'),
    await outcomeOf('?format=zip&name=missing'),
  );
});

test('no answer to a guest shows the path above the link', async () => {
  addFiles({ 'above/above-too/linked/a.txt': 'a', 'above/above-too/linked/sub/b': 'b' });
  const reader = (await makeLink(server, 'above/above-too/linked')).guest;
  const sender = (await makeLink(server, 'above/above-too/linked', 'upload')).guest;
  const holder = (await makeLink(server, 'above/above-too/linked/a.txt')).guest;

  const answers = [];
  for (const guest of [reader, sender, holder]) {
    for (const path of [
      '/',
      '/browse',
      '/browse/',
      '/browse/sub/',
      '/browse/?q=b',
      '/browse/?format=zip',
      '/browse/sub/?format=zip',
      '/browse/a.txt?download',
      '/browse/a.txt?format=sha256',
      '/browse/missing',
      '/nowhere',
    ]) {
      answers.push(await guest.get(path, AS_BROWSER), await guest.get(path, AS_JSON));
    }
    answers.push(
      await propfind(guest, '/'),
      await propfind(guest, '/browse/', 'infinity'),
      await guest.upload([['form', 'x']], '/upload/new/', AS_JSON),
      await guest.upload([['form', 'x']], '/upload/', AS_BROWSER),
      await guest.upload([['form', 'x']], '/upload/a.txt/'),
      await guest.put('/browse/put', 'x'),
      await guest.put('/browse/a.txt', 'x'),
      await guest.put('/browse/missing/put', 'x'),
      await guest.put('/misplaced', 'x'),
      await create(guest, { filename: 'tus' }, 1, { body: 'x' }),
    );
  }
  const leak = RegExp(`above|${basename(server.root)}`);
  for (const answer of answers) assert.doesNotMatch(wholeOf(answer), leak);
});

test('a lock on a folder above does not show its path to a guest', async () => {
  addFiles({ 'locked-above/linked/a': 'a' });
  const reader = (await makeLink(server, 'locked-above/linked')).guest;
  const sender = (await makeLink(server, 'locked-above/linked', 'upload')).guest;
  await lock(server, 'locked-above/');

  const refused = await sender.put('/browse/b', 'b');
  assert.equal(refused.status, 423);
  assert.doesNotMatch(wholeOf(refused), /locked-above/);
  assert.doesNotMatch(wholeOf(await propfind(reader, '/browse/')), /locked-above/);
});

test('an upload link takes files by form, PUT and tus', async () => {
  addFiles({ 'box/old': 'old' });
  const { guest, base } = await makeLink(server, 'box', 'upload');
  assert.ok((await guest.get('/', AS_BROWSER)).text.includes(`${base}/upload`));

  const form = await guest.upload([['form', 'by form']]);
  assert.deepEqual([form.status, form.headers.location], [303, `${base}/`]);
  const report = (await guest.upload([['a', 'deep']], '/upload/new/', AS_JSON)).json();
  assert.deepEqual(report, { files: [{ name: 'a', path: 'new/a', size: 4 }] });
  const put = await guest.put('/browse/put', 'by PUT');
  assert.deepEqual([put.status, put.headers.location], [201, `${base}/browse/put`]);
  const url = await createUrl(guest, { filename: 'tus' }, 6, { body: 'by ' });
  assert.ok(url.startsWith(`${base}/tus/`), url);
  assert.equal((await patch(twin, url, 3, 'tus')).status, 204);

  const stored = ['form', 'new/a', 'put', 'tus'].map((name) => server.read(`box/${name}`));
  assert.deepEqual(stored, ['by form', 'deep', 'by PUT', 'by tus']);
});

test('an upload link neither shows nor replaces what its folder holds', async () => {
  addFiles({ 'drop/old': 'kept' });
  const { guest } = await makeLink(server, 'drop', 'upload');
  for (const path of ['', 'old', 'missing', '?format=json', '?format=zip', 'old?format=sha256']) {
    assert.equal((await guest.get(`/browse/${path}`)).status, 403, path);
  }
  assert.equal((await propfind(guest, '/browse/')).status, 403);
  assert.equal((await guest.send('DELETE', '/browse/old')).status, 403);
  assert.equal((await guest.put('/browse/old', 'new')).status, 409);

  const { files } = (await guest.upload([['old', 'new']], '/upload', AS_JSON)).json();
  assert.equal(files[0].name, 'old', 'a numbered name would tell what is there');
  assert.deepEqual(['drop/old', 'drop/old (1)'].map(server.read), ['kept', 'new']);
});

test('a tus upload belongs to the link that began it', async () => {
  addFiles({ 'owned/a': 'a' });
  const first = await makeLink(server, 'owned', 'upload');
  const second = await makeLink(server, 'owned', 'upload');
  const url = await createUrl(first.guest, { filename: 'b' }, 2);
  for (const base of [second.base, '']) {
    assert.equal((await patch(server, url.replace(first.base, base), 0, 'no')).status, 404);
  }
  assert.equal((await patch(server, url, 0, 'ok')).status, 204);
});

test('DELETE /links/ID ends that link at once on every server, and no other', async () => {
  addFiles({ 'withdrawn/a': 'a' });
  const [link, other] = [await makeLink(server, 'withdrawn'), await makeLink(server, 'withdrawn')];
  for (const each of [server, twin]) assert.equal(await statusOfLink(each, link), 200);

  assert.equal((await withdraw(twin, link)).status, 204);
  for (const each of [server, twin]) {
    assert.equal(await statusOfLink(each, link), 404);
    assert.equal(await statusOfLink(each, other), 200);
    assert.ok(!(await listLinks(each)).some(({ id }) => id === link.id));
  }
  for (const id of [link.id, '', other.token, `..%2Flinks%2F${other.id}`]) {
    assert.equal((await withdraw(server, { id })).status, 404, id);
  }
});

test('a PUT whose link is withdrawn before its last byte is not published', async () => {
  addFiles({ 'late-put/a': 'a' });
  const link = await makeLink(server, 'late-put', 'upload');
  const socket = await begin(server, 'PUT', `${link.base}/browse/b`, { 'content-length': 2 }, 'a');
  await until(() => draftsIn(server.path('late-put')).length, 'the upload runs');
  await withdraw(twin, link);
  socket.write('b');
  assert.match(await socket.hear(/^HTTP\/1.1 \d+/), /^HTTP\/1.1 404/);
  assert.deepEqual(fs.readdirSync(server.path('late-put')), ['a']);
});

test('a tus upload whose link is withdrawn in its last piece is not published', async () => {
  addFiles({ 'late-tus/a': 'a' });
  const link = await makeLink(server, 'late-tus', 'upload');
  const url = await createUrl(link.guest, { filename: 'b' }, 2);
  const piece = { ...TUS_BODY, 'upload-offset': 0, 'content-length': 2, expect: '100-continue' };
  const socket = await begin(server, 'PATCH', url, piece);
  await socket.hear(/100 Continue/);
  await withdraw(twin, link);
  socket.write('ab');
  assert.match(await socket.hear(/HTTP\/1.1 [2-5]\d\d/), /HTTP\/1.1 404/);
  assert.equal((await server.send('HEAD', url, TUS)).status, 404);
  assert.deepEqual(visible(server.path('late-tus')), ['a']);
});

test('a link ends when it expires', async () => {
  addFiles({ 'brief/a': 'a' });
  const answer = await postLink(server, { path: 'brief', right: 'read', hours: 100 / HOUR });
  const { id, url, expires } = answer.json();
  const open = () => server.get(new URL(url).pathname);
  await open(); // So that the server has the record in memory.
  await until(() => Date.now() > Date.parse(expires), 'the link has expired');

  assert.equal((await open()).status, 404);
  assert.ok(!(await listLinks(server)).some((link) => link.id === id));
});

test('a dead link and an unknown one get the same 404 on every route', async () => {
  addFiles({ 'dead/a': 'a' });
  const link = await makeLink(server, 'dead');
  await withdraw(server, link);
  const unknown = ['0'.repeat(32), link.id, 'x', '..'].map((token) => below(server, `/s/${token}`));

  for (const [method, path] of [
    ['GET', '/'],
    ['GET', '/browse/a'],
    ['GET', '/healthz'],
    ['PROPFIND', '/browse/'],
    ['PUT', '/browse/b'],
    ['POST', '/upload'],
    ['OPTIONS', '/tus/'],
  ]) {
    const dead = await link.guest.send(method, path);
    assert.equal(dead.status, 404, `${method} ${path}`);
    for (const guest of unknown) {
      const { status, text } = await guest.send(method, path);
      assert.deepEqual([status, text], [404, dead.text], `${method} ${path}`);
    }
  }
});

/** Each takes the file `TOP/in/a` away through the server, and puts a file at that path again. */
const ENDINGS = {
  async 'its file is deleted, and another takes the name'(top) {
    await discard(twin, `${top}/in/a`);
    await twin.put(`/browse/${top}/in/a`, 'later');
  },
  async 'its file is deleted, and restored from the trash'(top) {
    await restore(twin, await discard(twin, `${top}/in/a`));
  },
  async 'a folder above is deleted, and restored from the trash'(top) {
    await restore(twin, await discard(twin, `${top}/`));
  },
  async 'its file is moved, and moved back'(top) {
    await transfer(twin, 'MOVE', `${top}/in/a`, `${top}/b`);
    await transfer(twin, 'MOVE', `${top}/b`, `${top}/in/a`);
  },
  async 'a folder above is moved, and moved back'(top) {
    await transfer(twin, 'MOVE', `${top}/in/`, `${top}/out/`);
    await transfer(twin, 'MOVE', `${top}/out/`, `${top}/in/`);
  },
  async 'a folder above is replaced by another'(top) {
    await transfer(twin, 'COPY', `${top}/inner/`, `${top}/in/`);
  },
  async 'its file is replaced by a folder, and that by a file'(top) {
    await transfer(twin, 'COPY', `${top}/inner/`, `${top}/in/a`);
    await transfer(twin, 'COPY', `${top}/inner/a`, `${top}/in/a`);
  },
};
for (const [index, [title, change]] of Object.entries(ENDINGS).entries()) {
  test(`a link ends for good when ${title}`, async () => {
    const top = `ending-${index}`;
    addFiles({ [`${top}/in/a`]: 'a', [`${top}/inner/a`]: 'later', [`${top}-beside/a`]: 'a' });
    const link = await makeLink(server, `${top}/in/a`);
    const beside = await makeLink(server, `${top}-beside/a`);
    assert.equal(await statusOfLink(server, link), 200);

    await change(top);
    assert.equal((await server.get(`/browse/${top}/in/a`)).status, 200);
    assert.equal(await statusOfLink(server, link), 404);
    assert.equal(await statusOfLink(server, beside), 200);
  });
}

test('a link to a folder outlives its files, and ends when the folder is deleted', async () => {
  addFiles({ 'emptied/a': 'a' });
  const link = await makeLink(server, 'emptied', 'upload');
  await discard(twin, 'emptied/a');
  assert.equal(await statusOfLink(server, link), 200);

  assert.equal((await restore(twin, await discard(twin, 'emptied/'))).status, 200);
  assert.equal(await statusOfLink(server, link), 404);
});

test('a link made through a link on disk ends when that leads elsewhere', async () => {
  addFiles({ 'turned/one/a': 'one', 'turned/two/a': 'two', 'turned/now': { link: 'one' } });
  const { guest } = await makeLink(server, 'turned/now');
  assert.equal((await guest.get('/browse/a')).text, 'one');

  fs.unlinkSync(server.path('turned/now'));
  addFiles({ 'turned/now': { link: 'two' } });
  assert.equal((await guest.get('/browse/a')).status, 404);
});

test('saving over a file keeps its link, by PUT or by moving a new file onto it', async () => {
  addFiles({ 'saved/a': 'first', 'saved/a.new': 'third' });
  const { guest } = await makeLink(server, 'saved/a');
  await twin.put('/browse/saved/a', 'second');
  assert.equal((await guest.get('/browse/a')).text, 'second');
  await transfer(twin, 'MOVE', 'saved/a.new', 'saved/a');
  assert.equal((await guest.get('/browse/a')).text, 'third');
});

test('neither the text log nor the JSON log holds a whole token', async () => {
  addFiles({ 'logged/a': 'a' });
  const { base, token } = await makeLink(server, 'logged');
  const paths = [
    base,
    `${base}/browse/a`,
    `${base}/nowhere`,
    `${base}/browse/%ff`,
    `${base}x/`,
    `/${base}/`,
    `/s//${token}/`,
    `/browse${base}/`,
    `${server.url}${base}/`,
    `/signin?to=${encodeURIComponent(`${base}/`)}`,
  ];
  for (const each of [server, twin]) {
    for (const path of paths) await each.get(path, { referer: `${each.url}${base}/` });
    await each.get('/healthz?the-last');
    await until(() => each.out.includes('the-last'), 'the log has caught up');
    assert.match(each.out, RegExp(`/s/${token.slice(0, 4)}\\*+/browse/a`));
    assert.ok(!(each.out + each.err).includes(token.slice(8)));
  }
});

test("a guest's pages and files keep the token from other sites and shared caches", async () => {
  addFiles({ 'site/page.html': '<p>', 'site/large.html': 'x'.repeat(600_000) });
  const { guest } = await makeLink(server, 'site');
  for (const path of ['/', '/browse/', '/browse/no', '/browse/page.html', '/browse/large.html']) {
    const { headers } = await guest.get(path, AS_BROWSER);
    assert.match(headers['referrer-policy'] ?? '', /^(no-referrer|same-origin)$/, path);
    assert.match(headers['cache-control'], /no-store|private/, path);
  }
});

test('under --prefix, a link and every address that it gives stay below the prefix', async (t) => {
  const files = { 'in/sub/a': 'a' };
  const bare = await start(t, { files, args: [...MANAGE, '--prefix=/files'] });
  const server = below(bare, '/files');
  const { guest, base, token } = await makeLink(server, 'in');
  assert.equal(base, `/files/s/${token}`);
  assert.equal((await guest.get('/browse/sub/a')).text, 'a');
  assert.equal((await bare.get(`/s/${token}/browse/sub/a`)).status, 404);

  const { text } = await guest.get('/browse/sub/', AS_BROWSER);
  const addresses = text.match(/(?<==")\/[^"]*/g);
  assert.ok(addresses.includes(`${base}/browse/sub/a`));
  for (const address of addresses) assert.ok(address.startsWith(base), address);

  const box = await makeLink(server, 'in', 'upload');
  const url = await createUrl(box.guest, { filename: 'b' }, 1);
  assert.equal((await patch(bare, url, 0, 'b')).status, 204);
  assert.equal(bare.read('in/b'), 'b');
});

test('links among users', async (t) => {
  const files = { 'docs/a.txt': 'a', 'docs-too/b': 'b', 'inbox/c': 'c', 'public/d': 'd' };
  const args = [
    ...['--user=ada:pw', '--user=boss:pw', '--grant=boss=read,upload,manage:/'],
    ...['--grant=ada=read,upload,manage:/docs', '--grant=ada=upload,manage:/inbox'],
    '--grant=read:/public',
  ];
  const server = await start(t, { files, args });
  const [ada, boss] = [login('ada:pw'), login('boss:pw')];

  await t.test('making a link takes manage and the shared right on its path', async () => {
    for (const [path, right, headers, status] of [
      ['public', 'read', {}, 401],
      ['public', 'read', ada, 403],
      ['', 'read', ada, 403],
      ['docs-too', 'read', ada, 403],
      ['missing', 'read', ada, 403],
      ['inbox', 'read', ada, 403],
      ['inbox', 'upload', ada, 201],
      ['docs', 'read', ada, 201],
    ]) {
      const answer = await postLink(server, { path, right }, headers);
      assert.equal(answer.status, status, `${right} ${path}`);
    }
  });

  await t.test('a user lists and withdraws only the links on paths that they manage', async () => {
    const inside = await makeLink(server, 'docs/a.txt', 'read', boss);
    const outside = await makeLink(server, 'docs-too', 'read', boss);
    const ids = (await listLinks(server, ada)).map(({ id }) => id);
    assert.deepEqual([ids.includes(inside.id), ids.includes(outside.id)], [true, false]);
    assert.doesNotMatch((await server.get('/links/', ada)).text, /docs-too/);

    assert.equal((await withdraw(server, outside, ada)).status, 404);
    assert.equal(await statusOfLink(server, outside), 200);
    assert.equal((await withdraw(server, inside, ada)).status, 204);
  });

  await t.test(
    'a user is not told the address of a link that gives more than they have',
    async () => {
      const { id, token } = await makeLink(server, 'inbox', 'read', boss);
      assert.equal((await listLinks(server, ada)).find((link) => link.id === id).url, null);
      assert.ok(!(await server.get('/links/', ada)).text.includes(token));
    },
  );

  await t.test('below a link, a login adds nothing and none is asked for', async () => {
    const { guest } = await makeLink(server, 'docs', 'read', boss);
    for (const headers of [{}, boss, await signIn(server, 'boss:pw'), login('boss:wrong')]) {
      assert.deepEqual(await namesIn(guest, '/browse/', headers), ['a.txt']);
      assert.equal((await guest.get('/dav/a.txt', headers)).status, 200);
      assert.equal((await guest.put('/browse/new', 'x', headers)).status, 403);
      assert.equal((await guest.get('/links/', headers)).status, 403);
      assert.equal((await guest.get('/login', headers)).status, 404);
      const page = await guest.get('/', { ...AS_BROWSER, ...headers });
      assert.doesNotMatch(page.text, /boss|Sign (in|out)/);
    }
    assert.equal((await postSignIn(guest, { name: 'boss', password: 'pw' })).status, 404);
  });

  await t.test('a link does no more than its maker may do now', async (t) => {
    const kept = await makeLink(server, 'docs', 'read', ada);
    const lostRight = await makeLink(server, 'docs', 'upload', ada);
    const lostManage = await makeLink(server, 'inbox', 'upload', ada);
    const lostUser = await makeLink(server, 'docs', 'read', boss);

    const args = ['--user=ada:new', '--grant=ada=read,manage:/docs', '--grant=ada=upload:/inbox'];
    const later = await start(t, { root: server.root, args });
    assert.equal(await statusOfLink(later, kept), 200);
    assert.equal(await statusOfLink(later, lostRight), 404);
    assert.equal(await statusOfLink(later, lostManage), 404);
    assert.equal(await statusOfLink(later, lostUser), 404);
  });

  await t.test('a link is stored privately, with the fields of format 1 and its disk', async () => {
    const { id, token, expires } = await makeLink(server, 'docs/a.txt', 'read', ada);
    const path = `${LINKS}/${id}.json`;
    const expected = { ...JSON.parse(SAMPLE.text), token, expires: Date.parse(expires) };
    assert.deepEqual(JSON.parse(server.read(path)), { ...expected, disk: '' });
    assert.equal(permissionsOf(server.path(path)), 0o600);
    assert.equal(permissionsOf(server.path(LINKS)), 0o700);
  });

  await t.test('a link that was stored in format 1 still works', async () => {
    assert.equal(await statusOfLink(server, SAMPLE), 404);
    fs.writeFileSync(server.path(SAMPLE.path), SAMPLE.text);
    assert.equal((await server.get(`${SAMPLE.base}/browse/a.txt`)).text, 'a');
  });
});

test('the 1,001st link is refused with the reason, until one is withdrawn', async (t) => {
  const records = manyRecords(LINKS, 999, () => JSON.parse(SAMPLE.text));
  const server = await start(t, { files: { 'docs/a.txt': 'a', ...records }, args: MANAGE });
  const last = await makeLink(server, 'docs');

  const refused = await postLink(server, { path: 'docs', right: 'read' });
  assert.equal(refused.status, 503);
  assert.match(refused.json().error, /1,?000 links/);
  await withdraw(server, last);
  assert.equal((await postLink(server, { path: 'docs', right: 'read' })).status, 201);
});

test('links that have expired or lost their entry are swept, and a live one stays', async (t) => {
  const changes = [{}, { expires: 1 }, { path: 'gone', realPath: 'gone', way: ['gone'] }];
  const records = manyRecords(LINKS, 3, (n) => ({ ...JSON.parse(SAMPLE.text), ...changes[n] }));
  const { root } = await start(t, { files: { 'docs/a.txt': 'a', ...records }, args: MANAGE });

  await until(() => recordsIn(root, LINKS).length <= 1, 'two records are swept');
  assert.deepEqual(recordsIn(root, LINKS), [basename(Object.keys(records)[0])]);
});
