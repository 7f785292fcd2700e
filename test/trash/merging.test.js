// Restoring a folder into the one that has its name by now.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { lock } from '../support/dav.js';
import { needs } from '../support/needs.js';
import { fillFolder, MANAGE, start, visible } from '../support/server.js';
import { discard, pathsInTrash, restore, TRASH } from '../support/trash.js';

/** `Trip` held `before` when it was deleted, and another `Trip` holds `now`. */
async function startWithTwoTrips(t, before, now, args = MANAGE) {
  const inTrip = (files) =>
    Object.fromEntries(Object.entries(files).map(([path, content]) => [`Trip/${path}`, content]));
  const server = await start(t, { files: inTrip(before), args });
  const id = await discard(server, 'Trip');
  fillFolder(server.root, inTrip(now));
  return { server, id, merge: () => restore(server, `${id}?merge`) };
}

const contentsOf = (server) =>
  Object.fromEntries(
    visible(server.root).map((path) => [path, path.endsWith('/') ? '' : server.read(path)]),
  );

test('a merge joins folders at every depth, and numbers what it cannot join', async (t) => {
  const before = { 'a.txt': 'old', b: 'b', 'day/c': 'c', 'empty/': '', 'mixed/d': 'd' };
  const now = { 'a.txt': 'new', 'day/e': 'e', mixed: 'a file' };
  const { server, merge } = await startWithTwoTrips(t, before, now);
  assert.deepEqual((await merge()).json(), { path: 'Trip', numbered: 2, left: 0 });
  assert.deepEqual(contentsOf(server), {
    'Trip/a (1).txt': 'old',
    'Trip/a.txt': 'new',
    'Trip/b': 'b',
    'Trip/day/c': 'c',
    'Trip/day/e': 'e',
    'Trip/empty/': '',
    'Trip/mixed': 'a file',
    'Trip/mixed (1)/d': 'd',
  });
  assert.deepEqual(await pathsInTrash(server), []);
});

test('without being asked to merge, a restore numbers the folder', async (t) => {
  const { server, id } = await startWithTwoTrips(t, { a: 'a' }, { b: 'b' });
  assert.deepEqual((await restore(server, id)).json(), { path: 'Trip (1)' });
});

test('with nothing to merge with, it is a plain restore', async (t) => {
  const { server, merge } = await startWithTwoTrips(t, { a: 'a' }, {});
  fs.writeFileSync(server.path('Trip'), 'a file');
  assert.deepEqual((await merge()).json(), { path: 'Trip (1)' });
});

test('hidden entries come back too, and one whose name is taken stays in the trash', async (t) => {
  const before = { '.git/HEAD': 'main', 'secret.key': 'old', '.DS_Store': 'old' };
  const now = { 'secret.key': 'new', '.DS_Store': 'new' };
  const args = [...MANAGE, '--hide=secret.key'];
  const { server, id, merge } = await startWithTwoTrips(t, before, now, args);
  assert.deepEqual((await merge()).json(), { path: 'Trip', numbered: 0, left: 1 });
  assert.deepEqual(fs.readdirSync(server.path('Trip')).sort(), ['.DS_Store', '.git', 'secret.key']);
  const kept = `${TRASH}/${id}/Trip/secret.key`;
  assert.deepEqual(['Trip/secret.key', kept].map(server.read), ['new', 'old']);
});

test('a merge follows no symlink out of the folder', needs('symlinks'), async (t) => {
  const now = { day: { link: '../public' } };
  const { server, merge } = await startWithTwoTrips(t, { 'day/c': 'c' }, now);
  fs.mkdirSync(server.path('public'));
  assert.equal((await merge()).status, 200);
  assert.deepEqual(
    [fs.readdirSync(server.path('public')), server.read('Trip/day (1)/c')],
    [[], 'c'],
  );
});

test('a merge that a lock refuses loses nothing, and can be asked for again', async (t) => {
  const { server, merge } = await startWithTwoTrips(t, { a: 'a', 'day/c': 'c' }, { 'day/e': 'e' });
  const held = await lock(server, 'Trip/day/');
  assert.equal((await merge()).json().code, 'locked');
  assert.deepEqual(await pathsInTrash(server), ['Trip']);

  await server.send('UNLOCK', '/browse/Trip/day/', { 'lock-token': held.if.slice(1, -1) });
  assert.equal((await merge()).status, 200);
  assert.deepEqual(visible(server.root), ['Trip/a', 'Trip/day/c', 'Trip/day/e']);
});

test('an entry keeps its WebDAV properties through a merge', async (t) => {
  const server = await start(t, { files: { 'Trip/a': 'a' }, args: MANAGE });
  const set = '<set><prop><colour xmlns="urn:x">red</colour></prop></set>';
  await server.send(
    'PROPPATCH',
    '/dav/Trip/a',
    {},
    `<propertyupdate xmlns="DAV:">${set}</propertyupdate>`,
  );
  const id = await discard(server, 'Trip');
  fillFolder(server.root, { 'Trip/a': 'another' });
  await restore(server, `${id}?merge`);
  const isRed = async (name) =>
    (await server.send('PROPFIND', `/dav/Trip/${name}`, { depth: 0 })).text.includes('>red<');
  assert.deepEqual([await isRed('a'), await isRed('a%20(1)')], [false, true]);
});
