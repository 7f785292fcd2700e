// Files that change while they are zipped or downloaded.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { append, BIG, FILES, fetchWhile, ZIP } from '../support/changing-files.js';
import { login, start } from '../support/server.js';

function overwrite(path, position) {
  const fd = fs.openSync(path, 'r+');
  fs.writeSync(fd, '!', position);
  fs.closeSync(fd);
}

const nearEnd = (path) => fs.statSync(path).size - 2;
for (const [what, change] of Object.entries({
  shrinks: (path) => fs.truncateSync(path, 1),
  'is edited': (path) => overwrite(path, nearEnd(path)),
  'is edited and grows': (path) => {
    overwrite(path, nearEnd(path));
    append(path);
  },
  'is rewritten and longer': (path) => fs.writeFileSync(path, Buffer.alloc(nearEnd(path) + 9)),
})) {
  test(`a file that ${what} under a zip cuts the connection`, async (t) => {
    const server = await start(t);
    for (const name of ['later', 'big']) {
      for (const [each, bytes] of Object.entries(FILES)) fs.writeFileSync(server.path(each), bytes);
      await assert.rejects(fetchWhile(server, ZIP, () => change(server.path(name))));
    }
  });
}

test('whoever watches a zip learns how it has ended, and nobody else does', async (t) => {
  const server = await start(t, { files: FILES, args: ['--allow=read', '--user=ada:pw'] });
  const ask = (id, headers) => server.get(`/zip/?format=outcome&watch=${id}`, headers);
  await fetchWhile(server, `${ZIP}&watch=1`, () => {});
  assert.deepEqual((await ask(1)).json(), { isRunning: false });

  const remove = () => fs.rmSync(server.path('later'));
  await assert.rejects(fetchWhile(server, `${ZIP}&watch=2`, remove));
  const { error, code } = (await ask(2)).json();
  assert.deepEqual([error, code], ['"later" was moved, changed or deleted meanwhile', 'not-found']);
  assert.equal((await ask(2, login('ada:pw'))).status, 404);
});

test('past the limit in bytes, only a text may grow under a zip', async (t) => {
  const files = { ...FILES, later: Buffer.alloc(9) };
  const server = await start(t, { files, limits: { zipGrowingBytes: 1 } });
  await fetchWhile(server, ZIP, () => append(server.path('big')));
  await assert.rejects(fetchWhile(server, ZIP, () => append(server.path('later'))));
});

test('an old file is not read twice, so its growth cuts a zip off', async (t) => {
  const server = await start(t, { files: FILES });
  fs.utimesSync(server.path('later'), 1, 1);
  const appendToOld = () => append(server.path('later'));
  await assert.rejects(fetchWhile(server, ZIP, appendToOld));
  await fetchWhile(server, ZIP, appendToOld); // By now it is new.
});

test('a download holds a growing file as it was, and is cut off by a longer rewrite', async (t) => {
  const server = await start(t, { files: { big: BIG } });
  const path = server.path('big');
  assert.ok((await fetchWhile(server, '/browse/big', () => append(path))).equals(BIG));
  const rewrite = () => fs.writeFileSync(path, Buffer.alloc(BIG.length + 9), { flag: 'r+' });
  await assert.rejects(fetchWhile(server, '/browse/big', rewrite));
});
