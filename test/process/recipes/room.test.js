// The manual's recipes for collecting files, quotas and expiry do what they say.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { blocksUnder, PASSWORD, startRecipe } from '../../support/recipes.js';
import { roomIn } from '../../support/room.js';
import { login, MiB, until, visible } from '../../support/server.js';
import { AS_BROWSER, makeLinkWith } from '../../support/sharing.js';
import { slotsOnDisk } from '../../support/trash.js';

test('the homework recipe collects files by name, out of the sight of others', async (t) => {
  const server = await startRecipe(t, 'Collecting homework');
  const teacher = login(`teacher:${PASSWORD}`);
  const [, fields] = /-d '(.*)'/.exec(blocksUnder('Collecting homework')[1]);
  const { guest } = await makeLinkWith(server, fields, teacher);
  assert.match((await guest.get('/', AS_BROWSER)).text, /Due on Friday.*Your name/s);
  for (const name of ['Ada', 'Bob']) await guest.upload([['essay.txt', name]], `/upload/${name}/`);

  assert.deepEqual(visible(server.path('school')), [
    'essays/Ada/essay.txt',
    'essays/Bob/essay.txt',
  ]);
  const readers = [guest.get('/browse/Ada/essay.txt'), server.get('/browse/essays/Ada/essay.txt')];
  assert.deepEqual(
    (await Promise.all(readers)).map(({ status }) => status),
    [403, 401],
  );
  assert.match((await server.get('/links/', teacher)).text, /Received 2 files,\s+6 B of 2 GiB/);
});

test('the recipe for home folders with quotas limits each, and tells its owner', async (t) => {
  const server = await startRecipe(t, 'Home folders with quotas');
  const [ada, bob] = ['ada', 'bob'].map((name) => login(`${name}:${PASSWORD}`));
  assert.equal((await server.put('/browse/bob/note', 'text', bob)).status, 201);
  const large = { ...bob, expect: '100-continue', 'content-length': 500 * MiB };
  assert.match(
    (await server.send('PUT', '/browse/bob/film', large)).text,
    /"\/bob" holds 4 B of 500 MiB/,
  );
  assert.deepEqual((await roomIn(server, 'ada/', ada)).quota, {
    path: '/ada',
    used: 0,
    size: 50 * 1024 * MiB,
  });
  assert.equal((await server.get('/browse/bob/?format=room', ada)).status, 403);
});

test('the scratch folder empties itself into the trash', async (t) => {
  const asPrinted = await startRecipe(t, 'A scratch folder');
  assert.match(asPrinted.out, /for 2 days.*\nQuota: \/ may hold 20 GiB\nExpiry: .* after 7 days\n/);

  const sooner = (block) => block.replace('7d', '1s');
  const server = await startRecipe(t, 'A scratch folder', sooner);
  assert.equal((await server.upload([['a', 'text']], '/upload/folder/')).status, 303);
  await until(() => visible(server.path('scratch')).length === 0, 'it is empty');
  assert.equal(slotsOnDisk(server.path('scratch')).length, 1);
});
