// What rights per folder mean for each way of reading and writing.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { asGuest, askForLink, asUser } from '../support/accounts.js';
import { namesAt, statusOf, withoutReceipts } from '../support/answers.js';
import { transfer, valuesOf } from '../support/dav.js';
import { needs } from '../support/needs.js';
import { ADA, OFFICE, OFFICE_ARGS } from '../support/office.js';
import { makeFolder, start } from '../support/server.js';
import { restoreSnapshot, snapshot } from '../support/snapshot.js';
import { discard, pathsInTrash, restore } from '../support/trash.js';
import { namesInZip } from '../support/zip.js';

test('home folders, a public folder and an inbox', needs('symlinks'), async (t) => {
  const files = {
    ...OFFICE,
    'home/ada/to-vault': { link: '../../vault' },
    'home/ada/to-public': { link: '../../public' },
    'public/to-ada': { link: '../home/ada' },
    'vault/SECRET-shortcut': { link: '../home/ada/notes' },
  };
  const server = await start(t, { files, args: OFFICE_ARGS });
  const [ada, boss] = ['ada', 'boss'].map((name) => asUser(server, name));
  const original = snapshot(server.root);
  const assertUnchanged = () => assert.deepEqual(snapshot(server.root), original);
  t.afterEach(async () => {
    restoreSnapshot(server.root, original);
    await boss.send('DELETE', '/trash/');
  });

  await t.test('a folder above a grant shows only what leads to it, in every format', async () => {
    assert.deepEqual(await namesAt(ada, '/browse/'), ['home', 'inbox', 'public']);
    assert.deepEqual(await namesAt(ada, '/browse/home/'), ['ada']);
    assert.deepEqual(await namesAt(ada, '/browse/', 'secret'), []);
    assert.deepEqual(await namesAt(ada, '/browse/', 'draft'), [
      'home/ada/sub/draft',
      'public/to-ada/sub/draft',
    ]);

    const found = await ada.send('PROPFIND', '/browse/home/', { depth: 1 });
    assert.deepEqual(valuesOf('href', found), ['/browse/home/', '/browse/home/ada/']);
    for (const answer of [
      await ada.get('/browse/home/'),
      await ada.get('/browse/?format=zip'),
      await ada.send('PROPFIND', '/browse/', { depth: 'infinity' }),
    ]) {
      assert.match(answer.text, /home\/ada/);
      assert.doesNotMatch(answer.text, /SECRET|adam|letter/);
    }
  });

  await t.test('nothing can be added to a folder above a grant', async () => {
    assert.equal(await statusOf(ada.put('/browse/home/new', 'x')), 403);
    assert.equal(await statusOf(ada.send('MKCOL', '/browse/home/new')), 403);
    assertUnchanged();
  });

  await t.test('/home/adam is not /home/ada, and answers as a missing folder does', async () => {
    for (const method of ['GET', 'PROPFIND', 'PUT', 'MKCOL', 'DELETE', 'POST']) {
      const answers = new Set();
      for (const path of ['adam', 'adam/SECRET', 'adam/missing', 'adax', 'SECRET/below']) {
        const { status, text } = await ada.send(method, `/browse/home/${path}`);
        assert.equal(status, 403, `${method} ${path}`);
        answers.add(text);
      }
      assert.equal(answers.size, 1, method);
    }
  });

  await t.test('rights are judged where a symlink leads', async () => {
    assert.equal(await statusOf(ada.get('/browse/home/ada/to-vault/SECRET')), 404);
    assert.equal(await statusOf(ada.put('/browse/home/ada/to-vault/new', 'x')), 404);
    assert.equal((await ada.get('/browse/home/ada/to-public/notice')).text, 'notice');
    assert.equal(await statusOf(ada.put('/browse/home/ada/to-public/new', 'x')), 403);
    assert.equal(await statusOf(ada.send('DELETE', '/browse/home/ada/to-public/notice')), 403);
    assert.equal(await statusOf(askForLink(ada, 'home/ada/to-public', 'read')), 403);
    assert.equal(await statusOf(server.get('/browse/public/to-ada/notes')), 404);
    assertUnchanged();

    assert.equal(await statusOf(ada.put('/browse/public/to-ada/new', 'new')), 201);
    assert.equal(server.read('home/ada/new'), 'new');
  });

  await t.test('a symlink does not tell whether its target outside exists', async () => {
    const describeLink = async () => {
      const { entries } = (await ada.get('/browse/home/ada/?format=json')).json();
      return entries.find(({ name }) => name === 'to-vault');
    };
    const withTarget = await describeLink();
    fs.rmSync(server.path('vault'), { recursive: true });
    assert.deepEqual(await describeLink(), withTarget);
  });

  await t.test('deleting or moving an entry takes manage on the folder that holds it', async () => {
    for (const path of ['home/ada', 'public/to-ada', 'public/notice', 'inbox/letter']) {
      assert.equal(await statusOf(ada.send('DELETE', `/browse/${path}`)), 403, path);
      assert.equal(await statusOf(transfer(ada, 'MOVE', path, 'home/ada/sub/new')), 403, path);
    }
    assertUnchanged();

    assert.equal(await statusOf(transfer(ada, 'MOVE', 'home/ada/notes', 'home/ada/sub/n')), 201);
    assert.equal(await statusOf(ada.send('DELETE', '/browse/home/ada/to-vault')), 204);
    assert.equal(server.read('vault/SECRET'), OFFICE['vault/SECRET']);
  });

  await t.test('a move or a copy takes manage on the folder that it goes to', async () => {
    for (const method of ['MOVE', 'COPY']) {
      for (const to of ['inbox/new', 'public/new', 'home/ada', 'home/ada/to-public/new', 'new']) {
        assert.equal(await statusOf(transfer(ada, method, 'home/ada/notes', to)), 403, to);
      }
    }
    assertUnchanged();
  });

  await t.test('a copy takes read or manage on its source', async () => {
    for (const from of ['inbox/letter', 'inbox', 'home', 'vault/SECRET']) {
      assert.equal(await statusOf(transfer(ada, 'COPY', from, 'home/ada/new')), 403, from);
    }
    assertUnchanged();

    assert.equal(await statusOf(transfer(ada, 'COPY', 'public/notice', 'home/ada/new')), 201);
    assert.equal(server.read('home/ada/new'), 'notice');
  });

  await t.test("a confined user's trash has only what was in that user's folder", async () => {
    const own = await discard(boss, 'public/to-ada/notes');
    const foreign = await discard(boss, 'home/adam/SECRET');
    await discard(boss, 'public/notice');
    assert.deepEqual(await pathsInTrash(ada), ['home/ada/notes']);
    assert.doesNotMatch((await ada.get('/trash/')).text, /SECRET|notice/);
    assert.equal(await statusOf(restore(ada, foreign)), 404);
    assert.equal(await statusOf(ada.send('DELETE', `/trash/${foreign}`)), 404);
    assert.deepEqual((await restore(ada, own)).json(), { path: 'home/ada/notes' });

    await discard(ada, 'home/ada/sub');
    assert.equal(await statusOf(ada.send('DELETE', '/trash/')), 204);
    assert.deepEqual(await pathsInTrash(boss), ['public/notice', 'home/adam/SECRET']);
  });

  await t.test("the list of share links has no name from outside the reader's grants", async () => {
    for (const path of ['vault/SECRET-shortcut', 'home/ada/to-vault/SECRET-shortcut']) {
      const { linkId } = await asGuest(server, boss, path, 'read');
      const { entries } = (await ada.get('/links/?format=json')).json();
      assert.equal(entries.find(({ id }) => id === linkId).path, 'home/ada/notes');
      assert.doesNotMatch((await ada.get('/links/')).text, /SECRET/);
    }
  });

  await t.test('a drop box beside a public folder takes files and shows none', async () => {
    const saved = await server.upload([['letter', 'new']], '/upload/inbox/?format=json');
    assert.deepEqual(withoutReceipts(saved.json().files), [
      { name: 'letter', path: 'inbox/letter', size: 3 },
    ]);
    assert.equal(server.read('inbox/letter (1)'), 'new');
    assert.equal(await statusOf(server.put('/browse/inbox/letter', 'x')), 409);

    for (const path of ['inbox/', 'inbox/letter', 'inbox/missing', '?format=zip&name=inbox']) {
      assert.equal(await statusOf(server.get(`/browse/${path}`)), 401, path);
    }
    assert.deepEqual(await namesAt(server, '/browse/', 'letter'), []);
    assert.ok(namesInZip(await server.get('/browse/?format=zip')).includes('public/notice'));
    assert.doesNotMatch((await server.get('/browse/?format=zip')).text, /letter/);
  });
});

test(
  'a grant that is named through a symlink holds where the symlink leads',
  needs('symlinks'),
  async (t) => {
    const files = { ...OFFICE, shortcut: { link: 'home/ada' } };
    const server = await start(t, { files, args: ['--grant=read:/shortcut'] });
    assert.deepEqual(await namesAt(server, '/browse/'), ['home', 'shortcut']);
    assert.equal((await server.get('/browse/shortcut/notes')).text, 'notes');
    assert.equal((await server.get('/browse/home/ada/notes')).text, 'notes');

    fs.unlinkSync(server.path('shortcut'));
    fs.symlinkSync('vault', server.path('shortcut'));
    assert.equal(await statusOf(server.get('/browse/shortcut/SECRET')), 403);
  },
);

test(
  'copying a symlink that leaves the shared folder gives no right to write there',
  needs('symlinks'),
  async (t) => {
    const outside = makeFolder({ file: 'kept' });
    const files = { 'public/out': { link: outside }, 'home/ada/': '' };
    const args = [...ADA, '--grant=read:/public', '--follow-symlinks'];
    const ada = asUser(await start(t, { files, args }), 'ada');
    assert.equal((await ada.get('/browse/public/out/file')).text, 'kept');
    assert.equal(await statusOf(ada.put('/browse/public/out/file', 'changed')), 403);

    await transfer(ada, 'COPY', 'public', 'home/ada/copy');
    await ada.put('/browse/home/ada/copy/out/file', 'changed');
    assert.equal(fs.readFileSync(`${outside}/file`, 'utf8'), 'kept');
  },
);

test("a read-only share's front page shows its files", async (t) => {
  for (const [args, shown] of [
    [['--allow=read'], '/browse/vault/'],
    [['--grant=read:/public'], '/browse/public/notice'],
  ]) {
    const page = await (await start(t, { files: OFFICE, args })).get('/');
    assert.equal(page.status, 200);
    assert.ok(page.text.includes(shown), `${args}`);
    assert.doesNotMatch(page.text, /cannot upload/);
  }
});
