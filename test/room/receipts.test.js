// Taking a file back by its receipt.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { asUser } from '../support/accounts.js';
import { assertStatus, causeOf, statusOf } from '../support/answers.js';
import { lock, transfer } from '../support/dav.js';
import { pick, sendBatchForReceipts } from '../support/page-uploads.js';
import { startFromConfig } from '../support/reloading.js';
import { bytes, receiptOf, roomIn, takeBack, WAYS_IN } from '../support/room.js';
import { start, until, visible } from '../support/server.js';
import { AS_BROWSER, makeLink } from '../support/sharing.js';
import { listTrash, NO_TRASH, restore } from '../support/trash.js';
import { createUrl, TUS } from '../support/tus.js';

const NO_RECEIPT = '404 no-such-receipt';

/** Visitors may only upload, and ada may do anything. */
async function startBox(t, { files = { 'box/': '' }, args = [], ...options } = {}) {
  const all = ['--allow=upload', '--user=ada:pw', '--user=bob=upload:pw', ...args];
  const server = await start(t, { files, args: all, ...options });
  return { server, ada: asUser(server, 'ada') };
}

const send = async (sender, path, text = 'text') =>
  receiptOf(await sender.put(`/browse/${path}`, text));

for (const [way, upload] of Object.entries(WAYS_IN)) {
  test(`a file that came by ${way} goes to the trash by its receipt, once`, async (t) => {
    const { server, ada } = await startBox(t);
    const { receipt } = await upload(server, 'box', 'wrong', 'private');
    assertStatus(await takeBack(server, receipt), 204);
    assert.deepEqual(visible(server.root), ['box/']);

    const [{ id, path, reason }] = await listTrash(ada);
    assert.deepEqual([path, reason], ['box/wrong', 'taken-back']);
    assertStatus(await restore(ada, id), 200);
    assert.equal(causeOf(await takeBack(server, receipt)), '404 receipt-used');
    assert.equal(server.read('box/wrong'), 'private');
  });
}

test('a receipt takes the numbered file, and does not tell that it has a number', async (t) => {
  const { server } = await startBox(t, { files: { 'box/same': 'theirs' } });
  const taken = await WAYS_IN.form(server, 'box', 'same', 'mine');
  const free = await WAYS_IN.form(server, 'box', 'free', 'mine');
  assert.equal(taken.receipt.length, free.receipt.length);
  assert.doesNotMatch(Buffer.from(taken.receipt, 'base64url').toString('latin1'), /same/);
  assertStatus(await takeBack(server, taken.receipt), 204);
  assert.deepEqual(visible(server.root), ['box/free', 'box/same']);
});

test('only the same user or link can use a receipt, and a changed one is none', async (t) => {
  const { server, ada } = await startBox(t);
  const links = [await makeLink(ada, 'box', 'upload'), await makeLink(ada, 'box', 'upload')];
  const senders = [server, ada, asUser(server, 'bob'), ...links.map(({ guest }) => guest)];
  for (const owner of senders) {
    const receipt = await send(owner, 'file');
    for (const other of senders.filter((sender) => sender !== owner)) {
      assert.equal(causeOf(await takeBack(other, receipt)), NO_RECEIPT);
    }
    for (const at of [0, 25, 45, 70, receipt.length - 5]) {
      const forged =
        receipt.slice(0, at) + (receipt[at] === 'A' ? 'B' : 'A') + receipt.slice(at + 1);
      assert.equal(causeOf(await takeBack(owner, forged)), NO_RECEIPT);
      assert.equal(causeOf(await takeBack(owner, receipt.slice(0, at))), NO_RECEIPT);
    }
    assertStatus(await takeBack(owner, receipt), 204);
  }
});

test('a file that has changed since stays, and so does a later one of its name', async (t) => {
  const { server, ada } = await startBox(t);
  const dated = { 'x-oc-mtime': 1000 };
  for (const [name, change] of Object.entries({
    saved: () => ada.put('/browse/saved', 'TEXT', dated),
    edited: () => fs.appendFileSync(server.path('edited'), '!'),
    moved: () => transfer(ada, 'MOVE', 'moved', 'box/moved'),
    again: async () => {
      await ada.send('DELETE', '/browse/again');
      await server.put('/browse/again', 'text', dated);
    },
  })) {
    const receipt = receiptOf(await server.put(`/browse/${name}`, 'text', dated));
    await change();
    assert.equal(causeOf(await takeBack(server, receipt)), '409 file-changed', name);
  }
  assert.deepEqual(visible(server.root), ['again', 'box/moved', 'edited', 'saved']);
});

test('a file stays if it is locked or cannot be kept, and a lock does not spend the receipt', async (t) => {
  const { server, ada } = await startBox(t);
  assert.equal(causeOf(await takeBack(server, await send(server, '~$a.docx'))), '412 cannot-keep');
  const receipt = await send(server, 'a');
  const token = (await lock(ada, 'a')).if.slice(1, -1);
  assert.equal(causeOf(await takeBack(server, receipt)), '423 locked');
  await ada.send('UNLOCK', '/browse/a', { 'lock-token': token });
  assertStatus(await takeBack(server, receipt), 204);
});

test('there is no receipt for a file that replaced another, or was there already', async (t) => {
  const { ada } = await startBox(t, { files: { a: 'old', b: 'same' } });
  assert.equal(await send(ada, 'a'), undefined);
  const results = await sendBatchForReceipts(ada, [pick('', 'b', 'same')]);
  assert.deepEqual(results, [{ saved: 'b', alreadyThere: true }]);
});

test('there are none with --take-back 0, or with the trash off', async (t) => {
  for (const flag of ['--take-back=0', NO_TRASH]) {
    const { server } = await startBox(t, { args: [flag] });
    for (const [way, upload] of Object.entries(WAYS_IN)) {
      assert.equal(
        (await upload(server, 'box', way.replaceAll(' ', ''), 'text')).receipt,
        undefined,
      );
    }
  }
});

test('a receipt runs out, also by a reload', async (t) => {
  const server = await startFromConfig(t, 'take-back: 1h\n');
  const [first, second] = [await send(server, 'a'), await send(server, 'b')];
  await server.reload('take-back: 2h\n');
  assertStatus(await takeBack(server, first), 204);
  await server.reload('take-back: 0.01s\n');
  await sleep(20);
  assert.equal(causeOf(await takeBack(server, second)), NO_RECEIPT);
});

test('a receipt holds on another server, and comes again after a lost answer', async (t) => {
  const { server } = await startBox(t);
  const url = await createUrl(server, { filename: 'a' }, 4, { body: 'text' });
  const other = (await startBox(t, { root: server.root })).server;
  const receipt = receiptOf(await other.send('HEAD', url, TUS));
  const takings = [takeBack(server, receipt), takeBack(other, receipt)];
  assert.deepEqual((await Promise.all(takings.map(statusOf))).sort(), [204, 404]);
});

test('the log names the file, and not the receipt', async (t) => {
  const { server } = await startBox(t);
  const receipt = await send(server, 'box/a');
  await takeBack(server, receipt);
  await until(
    () => /DELETE \/receipts\/.* 204 .* took back "box\/a"/.test(server.out),
    'it is logged',
  );
  assert.ok(!server.out.includes(receipt));
});

test('sending and taking back in a loop does not get past a quota', async (t) => {
  const args = ['--quota=100:/box'];
  const { server, ada } = await startBox(t, { args });
  for (const name of ['a', 'b'])
    await takeBack(server, await send(server, `box/${name}`, bytes(40)));
  const later = (await startBox(t, { root: server.root, args })).server;
  for (const sender of [server, later, (await makeLink(ada, 'box', 'upload')).guest]) {
    const path = sender === server || sender === later ? 'box/c' : 'c';
    assertStatus(await sender.put(`/browse/${path}`, bytes(21)), 507);
  }

  const [{ id }] = await listTrash(ada);
  assertStatus(await restore(ada, id), 200);
  assert.equal((await roomIn(server, 'box/')).free, 20);
  await ada.send('DELETE', '/trash/');
  assert.equal((await roomIn(server, 'box/')).free, 60);
});

test('what was taken back gives way to whoever may manage it, if that makes room', async (t) => {
  const { server, ada } = await startBox(t, { args: ['--quota=100:/box'] });
  for (const name of ['a', 'b'])
    await takeBack(server, await send(server, `box/${name}`, bytes(40)));
  assert.match((await ada.put('/browse/box/c', bytes(101))).text, /80 B taken back/);
  assert.equal((await roomIn(ada, 'box/')).quota.takenBack, 80);
  assert.equal((await listTrash(ada)).length, 2);

  assertStatus(await ada.put('/browse/box/c', bytes(60)), 201);
  assert.deepEqual(
    (await listTrash(ada)).map(({ path }) => path),
    ['box/b'],
  );
  assert.match(server.err, /evicted "box\/a" from the trash/);
});

const cookieOf = ({ headers }) =>
  headers['set-cookie'].find((line) => line.startsWith('file-server-sent')).split(';')[0];

test('with no script, the upload page lists what was sent, and takes it back', async (t) => {
  const { server } = await startBox(t);
  const cookie = cookieOf(
    await server.upload(
      [
        ['<a>', '1'],
        ['b', '2'],
      ],
      '/upload/',
      AS_BROWSER,
    ),
  );
  const page = async (sender, cookie) => (await sender.get('/', { ...AS_BROWSER, cookie })).text;
  const [, action] = /formaction="([^"?]*)[^>]*Take back &lt;a&gt;/.exec(
    await page(server, cookie),
  );
  assert.doesNotMatch(await page(asUser(server, 'bob'), cookie), /formaction/);

  const answer = await server.send('POST', action, { ...AS_BROWSER, cookie }, '');
  assert.deepEqual([answer.status, visible(server.root)], [303, ['b', 'box/']]);
  assert.deepEqual((await page(server, cookieOf(answer))).match(/Take back [^"]+"/g), [
    'Take back b"',
  ]);
  const doubleClick = await server.send('POST', action, { ...AS_BROWSER, cookie }, '');
  assert.equal(doubleClick.status, 303);
});

test('with no script, a file that came before a refused one can be taken back', async (t) => {
  const { server } = await startBox(t, { args: ['--quota=5:/'] });
  const answer = await server.upload(
    [
      ['a', '1'],
      ['b', 'too long'],
    ],
    '/upload/',
    AS_BROWSER,
  );
  assertStatus(answer, 507);
  const page = await server.get('/', { ...AS_BROWSER, cookie: cookieOf(answer) });
  assert.deepEqual(page.text.match(/Take back [^"]+"/g), ['Take back a"']);
});
