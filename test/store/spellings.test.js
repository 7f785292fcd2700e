// Where a disk takes two spellings as one name, "inside", "the same" and "locked" hold for both.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { lock, lockBody, setBody, transfer } from '../support/dav.js';
import { mountExfat } from '../support/disks.js';
import { needs } from '../support/needs.js';
import { leftovers, MANAGE, makeFolder, PROJECT, start, visible } from '../support/server.js';
import { create } from '../support/tus.js';

const ARGS = [...MANAGE, '--on-conflict=overwrite'];

const onExfat = (t, files) => start(t, { root: mountExfat(t, { files }), args: ARGS });

function onOneFormDisk(t, files) {
  const env = { NODE_OPTIONS: `--require "${join(PROJECT, 'test/support/one-form-disk.cjs')}"` };
  return start(t, { root: makeFolder(files), args: ARGS, env });
}

/** Each disk holds a folder under its `stored` name, which a client also calls `other`. */
const DISKS = [
  { title: 'exFAT, ASCII case', stored: 'Docs', other: 'docs', serve: onExfat },
  { title: 'exFAT, other letters', stored: 'ÄрхивΣ', other: 'äРХИВσ', serve: onExfat },
  {
    title: 'simulated Unicode forms',
    stored: 'Caf\u00e9',
    other: 'Cafe\u0301',
    serve: onOneFormDisk,
  },
];

for (const { title, stored, other, serve } of DISKS) {
  const options = serve === onExfat ? needs('exFAT') : {};
  const [real, alias] = [stored, other].map(encodeURIComponent);
  const files = { [`${stored}/a.txt`]: 'a', [`${stored}/sub/b.txt`]: 'b', loose: 'loose' };
  const assertUnchanged = (server) => {
    const found = visible(server.root).map((name) => [name, server.read(name)]);
    assert.deepEqual([Object.fromEntries(found), leftovers(server.root)], [files, []]);
  };

  test(`${title}: nothing is copied or moved onto or into itself`, options, async (t) => {
    const server = await serve(t, files);
    for (const [method, from, to] of [
      ['COPY', `${real}/sub/`, `${alias}/`],
      ['MOVE', `${real}/sub/`, `${alias}/`],
      ['COPY', `${alias}/sub/b.txt`, real],
      ['MOVE', `${alias}/sub/b.txt`, real],
      ['COPY', real, `${alias}/sub/inner`],
      ['MOVE', real, `${alias}/sub/inner`],
      ['MOVE', alias, `${real}/sub`],
      ['COPY', real, alias],
      ['COPY', `${real}/a.txt`, `${alias}/a.txt`],
    ]) {
      const { status } = await transfer(server, method, from, to);
      assert.equal(status, 403, decodeURI(`${method} ${from} to ${to}`));
      assertUnchanged(server);
    }
  });

  test(
    `${title}: a move to another spelling of the same name loses nothing`,
    options,
    async (t) => {
      const server = await serve(t, files);
      await transfer(server, 'MOVE', `${real}/a.txt`, `${alias}/a.txt`);
      assertUnchanged(server);
      assert.equal((await transfer(server, 'MOVE', real, alias)).status, 201);
      assert.deepEqual(visible(server.root).map(server.read).sort(), ['a', 'b', 'loose']);
    },
  );

  test(`${title}: a lock holds under either spelling`, options, async (t) => {
    const server = await serve(t, files);
    const changeFile = [
      (folder) => server.put(`/browse/${folder}/a.txt`, 'x'),
      (folder) => server.upload([['a.txt', 'x']], `/upload/${folder}/`),
      (folder) =>
        create(server, { filename: 'a.txt', folder: decodeURI(folder) }, 1, { body: 'x' }),
      (folder) => server.send('PROPPATCH', `/browse/${folder}/a.txt`, {}, setBody('<x/>')),
      (folder) => server.send('LOCK', `/browse/${folder}/a.txt`, {}, lockBody()),
      (folder) => transfer(server, 'COPY', 'loose', `${folder}/a.txt`),
    ];
    const removeFolder = [
      (folder) => server.send('DELETE', `/browse/${folder}`),
      (folder) => transfer(server, 'MOVE', folder, 'elsewhere'),
      (folder) => transfer(server, 'MOVE', 'loose', folder),
    ];
    const addToFolder = [
      (folder) => server.put(`/browse/${folder}/new`, 'x'),
      (folder) => server.send('MKCOL', `/browse/${folder}/new`),
    ];

    for (const [locked, asked] of [
      [real, alias],
      [alias, real],
    ]) {
      for (const [path, depth, attempts] of [
        ['a.txt', '0', [...changeFile, ...removeFolder]],
        ['', '0', [...addToFolder, ...removeFolder]],
        ['', 'infinity', [...changeFile, ...addToFolder, ...removeFolder]],
      ]) {
        const held = await lock(server, `${locked}/${path}`, { depth });
        for (const attempt of attempts) {
          assert.equal((await attempt(asked)).status, 423, `"${path}", depth ${depth}: ${attempt}`);
        }
        const token = { 'lock-token': held.if.slice(1, -1) };
        assert.equal((await server.send('UNLOCK', `/browse/${asked}/${path}`, token)).status, 204);
      }
    }
    assertUnchanged(server);
  });
}

test('where the disk tells spellings apart, so do copies and locks', async (t) => {
  const files = { 'Docs/a': 'upper', 'Docs/sub/b': 'b', 'docs/a': 'lower' };
  const server = await start(t, { files, args: MANAGE });
  await lock(server, 'Docs/');
  assert.equal((await server.put('/browse/docs/a', 'new')).status, 204);
  assert.equal((await transfer(server, 'COPY', 'Docs/sub/', 'docs/')).status, 204);
  assert.deepEqual(visible(server.root), ['Docs/a', 'Docs/sub/b', 'docs/b']);
});
