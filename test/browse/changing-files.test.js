// Files that change while they are zipped or downloaded.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { intercept } from '../support/intercept.js';
import { needs } from '../support/needs.js';
import { MiB, makeFolder, start } from '../support/server.js';
import { shell } from '../support/system.js';

/** More than a connection holds, so the server is still reading it when the answer begins. */
const BIG = Buffer.alloc(32 * MiB, 'a line\n');
const FILES = { big: BIG, later: 'one\ntwo\n', empty: '' };
const ZIP = '/browse/?format=zip&name=big&name=later&name=empty';

/** The body of an answer during which `change` happens. */
async function fetchWhile(server, path, change) {
  const response = await fetch(server.url + path);
  change();
  return Buffer.from(await response.arrayBuffer());
}

const append = (path) => fs.appendFileSync(path, 'more\n');
function overwrite(path, position) {
  const fd = fs.openSync(path, 'r+');
  fs.writeSync(fd, '!', position);
  fs.closeSync(fd);
}

test('a zip holds growing files as they were at the start', needs('unzip'), async (t) => {
  const server = await start(t, { files: FILES });
  const appendToAll = () => Object.keys(FILES).map(server.path).forEach(append);
  const cwd = makeFolder({ 'a.zip': await fetchWhile(server, ZIP, appendToAll) });
  shell('unzip', ['-q', 'a.zip'], { cwd });
  for (const [name, content] of Object.entries(FILES)) {
    assert.ok(fs.readFileSync(join(cwd, name)).equals(Buffer.from(content)), name);
  }
});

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

test('an append that has dated a file and not yet lengthened it is no rewrite', async (t) => {
  const alter = (stats) => {
    globalThis.looks = (globalThis.looks ?? 0) + 1;
    if (globalThis.looks > 1) stats.mtimeMs += 1;
    if (globalThis.looks > 2) stats.size += 1;
  };
  const { env } = intercept({ after: 'fstat', path: /\/log$/, alter });
  const server = await start(t, { files: { log: Buffer.alloc(MiB) }, env });
  assert.equal((await server.get('/browse/log')).bytes.length, MiB);
});
