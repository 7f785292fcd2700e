// Upload links that ask for names, carry a note, or have a budget.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { assertStatus, causeOf, statusOf } from '../support/answers.js';
import { beginPut, bytes, roomIn, takeBack, WAYS_IN } from '../support/room.js';
import { leftovers, MANAGE, start, until, visible } from '../support/server.js';
import {
  AS_BROWSER,
  AS_JSON,
  below,
  listLinks,
  makeLinkWith,
  postLink,
  withdraw,
} from '../support/sharing.js';
import { create } from '../support/tus.js';
import { namesInZip } from '../support/zip.js';

async function startWithLink(t, fields, { files = { 'in/': '' }, args = [] } = {}) {
  const server = await start(t, { files, args: [...MANAGE, ...args] });
  const link = await makeLinkWith(server, { path: 'in', right: 'upload', ...fields });
  return { server, link, guest: link.guest };
}

/** As the page sends it with no script. */
const sendAs = (guest, name, filename = 'essay', headers = AS_JSON) =>
  guest.upload(
    [
      [undefined, name, 'name'],
      [filename, 'text'],
    ],
    '/upload',
    headers,
  );

test("each sender's files go to a folder of that name, dated by their arrival", async (t) => {
  const { server, guest } = await startWithLink(
    t,
    { askName: true },
    { args: ['--on-conflict=reject'] },
  );
  const began = Date.now() - 1000;
  assertStatus(await sendAs(guest, ' Ada  Lovelace '), 201);
  assertStatus(await guest.upload([['essay', 'again']], '/upload/Ada%20Lovelace/'), 303);
  assertStatus(
    await create(guest, { folder: 'Bob/d', filename: 'a', mtime: 5000 }, 1, { body: 'x' }),
    201,
  );

  const names = ['Ada Lovelace/essay', 'Ada Lovelace/essay (1)', 'Bob/d/a'];
  assert.deepEqual(visible(server.path('in')), names);
  assert.ok(fs.statSync(server.path('in/Bob/d/a')).mtimeMs > began);

  const { text } = await server.get('/links/', AS_BROWSER);
  const hrefOf = (label) =>
    RegExp(`href="([^"]*)"[^>]*>${label}`).exec(text)[1].replace('&amp;', '&');
  const listed = (await server.get(`${hrefOf('Who sent what')}&format=json`)).json().entries;
  assert.deepEqual(
    listed.filter(({ type }) => type === 'file').map(({ name }) => name),
    names,
  );
  const zipped = namesInZip(await server.get(hrefOf('Download all')));
  assert.ok(names.every((name) => zipped.some((member) => member.endsWith(name))));
});

test('an upload with no name, a PUT and a MKCOL are refused, and leave nothing', async (t) => {
  const { server, guest } = await startWithLink(t, { askName: true });
  for (const answer of [
    await guest.upload([['a', 'x']], '/upload', AS_JSON),
    await create(guest, { filename: 'a' }, 1, { body: 'x', headers: AS_JSON }),
    ...(await Promise.all(['', ' ', '..', '/', '\u200b'].map((name) => sendAs(guest, name)))),
  ]) {
    assert.equal(causeOf(answer), '400 name-needed');
  }
  assert.equal((await WAYS_IN.batch(guest, '', 'a', 'x')).code, 'name-needed');
  assert.equal(await statusOf(guest.put('/browse/Ada/a', 'x')), 403);
  assert.equal(await statusOf(guest.send('MKCOL', '/browse/Ada')), 403);
  assert.deepEqual(visible(server.root), ['in/']);
});

test('any typed name becomes a folder that every disk takes', async (t) => {
  const { server, guest } = await startWithLink(t, { askName: true });
  for (const [typed, folder] of [
    ['../x', 'x'],
    ['a/b\\c', 'a b c'],
    ['CON', 'CON_'],
    ['.file-server', 'file-server'],
    ['Dr. Who?', 'Dr. Who'],
    ['Jr.', 'Jr'],
    ['👩‍🔬', '👩‍🔬'],
    ['Zoe\u0308', 'Zoë'],
    ['\u202egpj.exe', 'gpj.exe'],
    ['m'.repeat(300), 'm'.repeat(50)],
    ['😀'.repeat(300), '😀'.repeat(50)],
  ]) {
    assert.equal((await sendAs(guest, typed)).json().files[0].path, `${folder}/essay`);
    assert.equal(server.read(`in/${folder}/essay`), 'text');
  }
  assert.equal(visible(server.root).length, 11);
});

test('no answer tells whether somebody else has sent, or what', async (t) => {
  const observe = async (files) => {
    const { guest, link } = await startWithLink(t, { askName: true }, { files });
    const within = { folder: 'Ada', filename: 'a', 'file-server-within': 'Ada' };
    const answers = [
      await guest.get('/?folder=Ada', { accept: 'text/html' }),
      await guest.get('/browse/Ada/', AS_JSON),
      await guest.send('MKCOL', '/browse/Ada'),
      await create(guest, within, 1),
      await guest.upload([['a', 'x']], '/upload/Ada/essay/', AS_JSON),
      await sendAs(guest, 'Ada'),
      await sendAs(guest, 'Ada', 'essay', AS_BROWSER),
    ];
    const steady = (text = '') =>
      text
        .replaceAll(link.base, '')
        .replace(/"receipt":"[^"]*"|tus\/\w+|<p id="room".*?p>|\S+ UTC/g, '');
    return answers.map(({ status, headers, text }) => [
      status,
      steady(headers.location),
      steady(text),
    ]);
  };
  assert.deepEqual(await observe({ 'in/Ada/essay': 'hers' }), await observe({ 'in/': '' }));
});

test('the guest sees the note as text, and the field for the name', async (t) => {
  const { server, guest } = await startWithLink(t, {
    askName: true,
    note: 'By <b>Friday</b>\nThanks',
  });
  const { text } = await guest.get('/', AS_BROWSER);
  assert.match(text, /By &lt;b&gt;Friday&lt;\/b&gt;\nThanks/);
  assert.ok(text.indexOf('name="name" form="upload"') < text.indexOf('name="file"'));

  await server.put('/browse/in/a', 'a');
  for (const path of ['in', 'in/a']) {
    const reading = await makeLinkWith(server, { path, right: 'read', note: 'Enjoy' });
    assert.match((await reading.guest.get('/', AS_BROWSER)).text, />Enjoy</);
  }
});

for (const [way, send] of Object.entries(WAYS_IN)) {
  test(`by ${way}, a link brings in its budget to the byte`, async (t) => {
    const { server, guest } = await startWithLink(
      t,
      { quota: 100 },
      { files: { 'in/d/old': bytes(500) } },
    );
    const codes = [];
    for (const size of [60, 41, 40, 2])
      codes.push((await send(guest, 'd', `${size}`, bytes(size))).code);
    assert.deepEqual(codes, [undefined, 'over-quota', undefined, 'over-quota']);
    assert.deepEqual((await listLinks(server))[0].received, { files: 2, size: 100 });
    assert.deepEqual(
      leftovers(server.root).filter((name) => /draft|resume/.test(name)),
      [],
    );
  });
}

test('a budget is for life: deleting, taking back and another server give nothing back', async (t) => {
  const { server, link, guest } = await startWithLink(t, { quota: '1K' });
  await takeBack(guest, (await WAYS_IN.form(guest, '', 'a', bytes(500))).receipt);
  await guest.put('/browse/b', bytes(500));
  await server.send('DELETE', '/browse/in/b');
  await server.send('DELETE', '/trash/');

  const other = await start(t, { root: server.root, args: MANAGE });
  const otherGuest = below(other, link.base);
  assert.deepEqual(await roomIn(otherGuest), { free: 24 });
  assertStatus(await otherGuest.put('/browse/c', bytes(20)), 201);
  assertStatus(await guest.put('/browse/d', bytes(5)), 507);
  assert.match(
    (await other.get('/links/', AS_BROWSER)).text,
    /Received 3 files,\s+1020 B of 1 KiB/,
  );
});

test('uploads that run at once cannot pass a budget together', async (t) => {
  const { server, link, guest } = await startWithLink(t, { quota: 100 });
  const running = await beginPut(server, `${link.base}/browse/a`, 60, 70);
  assertStatus(await guest.put('/browse/b', bytes(41)), 507);
  assert.equal(await running.finish(), 201);
});

test('the tally of a link goes when the link has ended', async (t) => {
  const { server, link, guest } = await startWithLink(t, {});
  const kept = await makeLinkWith(server, { path: 'in', right: 'upload' });
  await guest.put('/browse/a', 'a');
  await kept.guest.put('/browse/b', 'b');
  await withdraw(server, link);
  await start(t, { root: server.root });
  const tallies = () => fs.readdirSync(server.path('.file-server/received')).join();
  await until(() => tallies() === kept.id, 'the tally is swept');
});

test('answers give the settings of a link, and wrong ones are refused', async (t) => {
  const fields = { quota: '2K', askName: true, note: ' Hello ', password: 'secret' };
  const { server, link } = await startWithLink(t, fields);
  const [{ id, url, expires, ...listed }] = await listLinks(server);
  assert.deepEqual(listed, {
    ...{ path: 'in', right: 'upload', received: { files: 0, size: 0 } },
    ...{ quota: 2048, askName: true, note: 'Hello', hasPassword: true },
  });
  assert.doesNotMatch(JSON.stringify(link), /secret|scrypt/);

  for (const wrong of [
    ...[0, -1, 1.5, 'much', null].map((quota) => ({ quota })),
    ...['', 5, null, 'x'.repeat(257)].map((password) => ({ password })),
    ...[5, 'x'.repeat(2001), '\ud800'].map((note) => ({ note })),
    { askName: 'yes' },
    { right: 'read', askName: true },
    { right: 'read', quota: 5 },
    { passwort: 'x' },
  ]) {
    const answer = await postLink(server, { path: 'in', right: 'upload', ...wrong });
    assert.equal(causeOf(answer), '400 bad-request', JSON.stringify(wrong));
  }
  assert.equal((await listLinks(server)).length, 1);
});
