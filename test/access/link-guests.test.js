// What a guest can see and do with a link.
import assert from 'node:assert/strict';
import { basename } from 'node:path';
import { test } from 'node:test';
import { withoutReceipts } from '../support/answers.js';
import { lock, valuesOf } from '../support/dav.js';
import { namesIn, startLinkServers } from '../support/link-servers.js';
import { needs } from '../support/needs.js';
import { MANAGE, start, until, visible } from '../support/server.js';
import { AS_BROWSER, AS_JSON, below, makeLink, postLink, withdraw } from '../support/sharing.js';
import { create, createUrl, patch } from '../support/tus.js';

const { server, peer, addFiles } = await startLinkServers();

const propfind = (guest, path, depth = '1') => guest.send('PROPFIND', path, { depth });

/** All that a client learns from an answer. */
const wholeOf = ({ headers, text }) => JSON.stringify(headers) + text;

test('a link to a folder has the usual pages and routes, with that folder as the root', async () => {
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

test("neither dots nor a symlink lead out of a link's folder", needs('symlinks'), async () => {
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
  assert.deepEqual(withoutReceipts(report.files), [{ name: 'a', path: 'new/a', size: 4 }]);
  const put = await guest.put('/browse/put', 'by PUT');
  assert.deepEqual([put.status, put.headers.location], [201, `${base}/browse/put`]);
  const url = await createUrl(guest, { filename: 'tus' }, 6, { body: 'by ' });
  assert.ok(url.startsWith(`${base}/tus/`), url);
  assert.equal((await patch(peer, url, 3, 'tus')).status, 204);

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
  for (const each of [server, peer]) {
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
