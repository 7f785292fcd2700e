// Uploads by form and by PUT.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { test } from 'node:test';
import { withoutReceipts } from '../support/answers.js';
import { needs } from '../support/needs.js';
import {
  begin,
  FORM,
  formBody,
  leftovers,
  MANAGE,
  MiB,
  start,
  until,
  visible,
} from '../support/server.js';

const JSON_WANTED = { accept: 'application/json' };

test('a form saves each file part and redirects', async (t) => {
  const server = await start(t);
  const big = randomBytes(9 * MiB);
  const parts = [
    [undefined, 'a field', 'note'],
    ['other', big, 'x'],
    ['', ''],
    ['big', big],
    ['empty', ''],
  ];
  const { status, headers, text } = await server.upload(parts);
  assert.deepEqual(
    [status, headers.location, text],
    [303, '/', 'Upload successful!\nbig\nempty\n'],
  );
  assert.ok(fs.readFileSync(server.path('big')).equals(big));
  assert.deepEqual([visible(server.root), leftovers(server.root)], [['big', 'empty'], []]);
});

test('a form makes its folder, and answers JSON on request', async (t) => {
  const server = await start(t);
  assert.equal(
    (await server.upload([['a', '1']], '/upload/x/y%20z/')).headers.location,
    '/browse/x/y%20z/',
  );
  const answer = await server.upload([['a', '22']], '/upload/x/y%20z/', JSON_WANTED);
  assert.equal(answer.status, 201);
  assert.deepEqual(withoutReceipts(answer.json().files), [
    { name: 'a (1)', path: 'x/y z/a (1)', size: 2 },
  ]);
  assert.equal((await server.upload([['b', '1']], '/upload/x/y%20z/a/')).status, 409);
});

test(
  'names are cut to their last segment, and numbered when taken',
  needs('POSIX names'),
  async (t) => {
    const long = `${'é'.repeat(125)}a.txt`;
    const files = { 'a.txt': '', 'a.tar.gz': '', '.rc': '', 'dir/': '', [long]: '' };
    const server = await start(t, { files, args: ['--dotfiles'] });
    for (const [sent, saved] of [
      ['a.txt', 'a (1).txt'],
      ['../../a.txt', 'a (2).txt'],
      ['C:\\Users\\me\\a.txt', 'a (3).txt'],
      ['a.tar.gz', 'a (1).tar.gz'],
      ['.rc', '.rc (1)'],
      ['dir', 'dir (1)'],
      ['say "hi"\n', 'say "hi"\n'],
      [long, `${'é'.repeat(123)} (1).txt`],
    ]) {
      const answer = await server.upload([[sent, sent]], '/upload', JSON_WANTED);
      assert.equal(answer.json().files[0].name, saved);
      assert.equal(server.read(saved), sent);
    }
  },
);

test('--on-conflict decides for forms and for PUT', async (t) => {
  for (const [args, form, afterForm, put, afterPut] of [
    [[], 303, 'old', 409, 'old'],
    [['--on-conflict=reject'], 409, 'old', 409, 'old'],
    [['--on-conflict=overwrite'], 303, 'form', 204, 'put'],
    [MANAGE, 303, 'old', 204, 'put'],
  ]) {
    const server = await start(t, { files: { a: 'old' }, args });
    assert.deepEqual(
      [(await server.upload([['a', 'form']])).status, server.read('a')],
      [form, afterForm],
    );
    assert.deepEqual(
      [(await server.put('/browse/a', 'put')).status, server.read('a')],
      [put, afterPut],
    );
  }
});

test('a bad form gets its status and cause, and leaves nothing', async (t) => {
  const server = await start(t, { args: ['--max-size', '2M'] });
  const cut = (size) => formBody([['cut', Buffer.alloc(size)]]).subarray(0, -16);
  const fields = Array.from({ length: 5001 }, () => [undefined, 'v', 'field']);
  for (const [headers, body, status, pattern] of [
    [{}, '', 400, /^No file parameter found$/],
    [{ 'content-type': 'application/json' }, '{', 400, /^No file parameter found$/],
    [FORM, formBody([['', '']]), 400, /^No file parameter found$/],
    [FORM, formBody([['a', 'x', 'wrong']]), 400, /^No file parameter found$/],
    [{ 'content-type': 'multipart/form-data' }, 'x', 400, /malformed/],
    [FORM, 'no boundary here', 400, /malformed/],
    [FORM, cut(10), 400, /malformed/],
    [FORM, cut(MiB + 10), 400, /malformed/],
    [FORM, formBody([['x'.repeat(256), '']]), 400, /255 bytes/],
    [FORM, formBody([['a\0b', '']]), 400, /not a valid name/],
    [FORM, formBody([['..', '']]), 400, /not a valid name/],
    [FORM, formBody([['.env', '']]), 403, /--dotfiles/],
    [FORM, formBody([['big', Buffer.alloc(2 * MiB + 1)]]), 413, /"big" is too large.*2 MiB/],
    [FORM, formBody(fields), 413, /5000 parts/],
  ]) {
    const answer = await server.send('POST', '/upload', headers, body);
    assert.match(answer.text, pattern);
    assert.equal(answer.status, status, answer.text);
    assert.deepEqual(fs.readdirSync(server.root), []);
  }
  assert.equal((await server.upload([['fits', Buffer.alloc(2 * MiB)]])).status, 303);
  assert.equal(server.err, '');
});

test('a form that fails half-way says what it did save', async (t) => {
  const server = await start(t);
  const { status, text } = await server.upload([
    ['good', '1'],
    ['.bad', '2'],
    ['late', '3'],
  ]);
  assert.equal(status, 403);
  assert.match(text, /"\.bad".*Saved before that: "good"$/);
});

test('a form of many files of mixed sizes loses none', async (t) => {
  const server = await start(t);
  const sizes = [0, 1, 70_000, 5, 300_000, 2 * MiB, 12];
  const parts = Array.from({ length: 140 }, (_, i) => [`f${i}`, randomBytes(sizes[i % 7])]);
  assert.equal((await server.upload(parts)).status, 303);
  for (const [name, bytes] of parts)
    assert.ok(fs.readFileSync(server.path(name)).equals(bytes), name);
});

test('sizes are read as GNU tools read them', async (t) => {
  for (const [size, bytes] of [
    ['1k', 1024],
    ['1.5KB', 1500],
    ['2 kiB', 2048],
    ['10', 10],
    ['0', 0],
  ]) {
    const server = await start(t, { args: ['--max-size', size] });
    assert.equal((await server.put('/browse/a', Buffer.alloc(bytes))).status, 201);
    const chunked = { 'transfer-encoding': 'chunked' };
    assert.equal((await server.put('/browse/b', Buffer.alloc(bytes + 1), chunked)).status, 413);
  }
});

test('PUT stores the bytes whatever their type', async (t) => {
  const server = await start(t);
  const types = ['application/json', 'text/plain', '', 'bad;;', FORM['content-type']];
  for (const [i, type] of types.entries()) {
    assert.equal((await server.put(`/browse/${i}`, '{"a"', { 'content-type': type })).status, 201);
    assert.equal(server.read(`${i}`), '{"a"');
  }
});

test('PUT honours conditions and times, and explains a missing folder', async (t) => {
  const server = await start(t, { files: { a: 'old', 'dir/': '' }, args: MANAGE });
  const { etag } = (await server.get('/browse/a')).headers;
  for (const [path, headers, status] of [
    ['a', { 'if-none-match': '*' }, 412],
    ['a', { 'if-match': '"other"' }, 412],
    ['new', { 'if-match': '*' }, 412],
    ['a', { 'if-unmodified-since': 'Sat, 01 Jan 2000 00:00:00 GMT' }, 412],
    ['a', { 'x-oc-mtime': 'soon' }, 400],
    ['a', { 'content-range': 'bytes 0-2/9' }, 400],
    ['dir', {}, 409],
    ['b/', {}, 409],
    ['a/b', {}, 409],
  ]) {
    assert.equal((await server.put(`/browse/${path}`, 'bad', headers)).status, status, path);
  }
  assert.deepEqual([visible(server.root), server.read('a')], [['a', 'dir/'], 'old']);
  assert.match(
    (await server.put('/browse/no/a', '')).text,
    /"no" does not exist.*MKCOL.*\/upload\/no\//,
  );
  const racers = [1, 2, 3].map(() =>
    server.put('/browse/a', 'new', { 'if-match': etag, 'x-oc-mtime': '1000000000' }),
  );
  assert.deepEqual((await Promise.all(racers)).map((r) => r.status).sort(), [204, 412, 412]);
  assert.equal(fs.statSync(server.path('a')).mtimeMs, 1e12);
});

test('a client that asks first is refused before it sends', async (t) => {
  const server = await start(t, { files: { taken: '' }, args: ['--max-size=1M'] });
  const ask = (name, length) =>
    begin(server, 'PUT', `/browse/${name}`, { expect: '100-continue', 'content-length': length });
  assert.match(await (await ask('big', 2 * MiB)).hear(/\r\n/), /^HTTP\/1.1 413/);
  assert.match(await (await ask('taken', 1)).hear(/\r\n/), /^HTTP\/1.1 409/);
  const fine = await ask('fine', 1);
  await fine.hear(/^HTTP\/1.1 100/);
  fine.write('x');
  await fine.hear(/201/);
  fine.destroy();
});

test('a file gets the permissions that a plain copy would', needs('file modes'), async (t) => {
  const server = await start(t, { files: { plain: '', secret: '' }, args: MANAGE });
  fs.chmodSync(server.path('secret'), 0o600);
  await server.put('/browse/new', 'x');
  await server.put('/browse/secret', 'x');
  const mode = (name) => fs.statSync(server.path(name)).mode & 0o777;
  assert.deepEqual([mode('new'), mode('secret')], [mode('plain'), 0o600]);
  await until(() => !leftovers(server.root).length, 'no draft is left');
});

test('half a surrogate pair in a name is replaced', async (t) => {
  const server = await start(t);
  const body = `${formBody([['NAME', '']])}`.replace(
    'filename="NAME"',
    "filename*=utf-16le''%00%D8a%00",
  );
  assert.equal(
    (await server.send('POST', '/upload', { ...FORM, accept: 'text/html' }, body)).status,
    303,
  );
  assert.deepEqual(visible(server.root), ['\ufffda']);
});

test('a long run of taken names gets the next number', async (t) => {
  const files = { 'image.jpg': '' };
  for (let number = 1; number <= 300; number++) files[`image (${number}).jpg`] = '';
  const server = await start(t, { files });
  for (const number of [301, 302]) {
    const answer = await server.upload([['image.jpg', 'new']], '/upload', JSON_WANTED);
    assert.equal(answer.json().files[0].name, `image (${number}).jpg`);
  }
});

test('an upload makes no folder above its grant', async (t) => {
  const server = await start(t, { args: ['--allow=none', '--grant=upload:/a/b'] });
  assert.equal((await server.upload([['file', 'x']], '/upload/a/b/')).status, 403);
  assert.deepEqual(visible(server.root), []);
});
