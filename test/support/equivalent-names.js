// Where a disk takes two names as one, "inside", "the same" and "locked" hold for both.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { lock, lockBody, setBody, transfer } from './dav.js';
import { leftovers, MANAGE, visible } from './server.js';
import { contents } from './snapshot.js';
import { create } from './tus.js';

const ARGS = [...MANAGE, '--on-conflict=overwrite'];

/**
 * Declares the tests. The disk holds a folder under its `stored` name, which a client also calls
 * `other`. `serve(t, files, args)` starts a server on it, and `options` are those of each test.
 */
export function testEquivalentNames({ title, stored, other, serve, options = {} }) {
  const [real, alias] = [stored, other].map(encodeURIComponent);
  const files = { [`${stored}/a.txt`]: 'a', [`${stored}/sub/b.txt`]: 'b', loose: 'loose' };
  const assertUnchanged = (server) => {
    assert.deepEqual([contents(server.root), leftovers(server.root)], [files, []]);
  };

  test(`${title}: nothing is copied or moved onto or into itself`, options, async (t) => {
    const server = await serve(t, files, ARGS);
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

  test(`${title}: a move to an equivalent name loses nothing`, options, async (t) => {
    const server = await serve(t, files, ARGS);
    await transfer(server, 'MOVE', `${real}/a.txt`, `${alias}/a.txt`);
    assertUnchanged(server);
    assert.equal((await transfer(server, 'MOVE', real, alias)).status, 201);
    assert.deepEqual(visible(server.root).map(server.read).sort(), ['a', 'b', 'loose']);
  });

  test(`${title}: a lock holds under either name`, options, async (t) => {
    const server = await serve(t, files, ARGS);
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
