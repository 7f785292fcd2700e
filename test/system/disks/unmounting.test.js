// A disk that goes away gets 503 until it is back, and the folder beneath it is never used.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join, resolve } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { lockBody, setBody, transfer, valuesOf } from '../../support/dav.js';
import { mountBind, mountTmpfs, unmount } from '../../support/disks.js';
import { needs } from '../../support/needs.js';
import { MANAGE, makeFolder, startScript, until, visible } from '../../support/server.js';
import { LINKS, makeLink, recordsIn, statusOfLink } from '../../support/sharing.js';
import { discard, restore } from '../../support/trash.js';
import { create, createUrl, offsetOf, patch } from '../../support/tus.js';

const MOUNTS = needs('mounts');
const FILES = { 'films/a': 'film', 'films/b': 'other film' };

/** A disk with `FILES` that is mounted at `point`, and keeps them while it is not. */
function plugInDisk(t, point, { isSameDisk = false } = {}) {
  const from = isSameDisk ? makeFolder(FILES) : mountTmpfs(t, { files: FILES });
  const disk = {
    point,
    mount: () => mountBind(t, { from, at: point }),
    unmount: () => unmount(point),
  };
  disk.mount();
  return disk;
}

/** `folder` is where the disk is in the share: '' for the root, or a path with its slash. */
async function startOnDisk(t, { folder = 'usb/', isSameDisk, limits } = {}) {
  const root = makeFolder(folder ? { [folder]: '', note: 'note' } : {});
  const disk = plugInDisk(t, resolve(root, folder), { isSameDisk });
  return { server: await startScript(t, { root, args: MANAGE, limits }), disk };
}

/** Each kind of request that reads or writes in a folder. */
const requestsIn = (server, folder) => ({
  'a page': () => server.get(`/browse/${folder}`),
  'a JSON listing': () => server.get(`/browse/${folder}?format=json`),
  'a listing further down': () => server.get(`/browse/${folder}films/`),
  PROPFIND: () => server.send('PROPFIND', `/browse/${folder}`, { depth: 1 }),
  'a download': () => server.get(`/browse/${folder}films/a`),
  PUT: () => server.put(`/browse/${folder}put`, 'new'),
  'a form': () => server.upload([['form', 'new']], `/upload/${folder}`),
  'a form into a new folder': () => server.upload([['form', 'new']], `/upload/${folder}new/`),
  tus: () => create(server, { filename: 'tus', folder }, 3, { body: 'new' }),
  MKCOL: () => server.send('MKCOL', `/browse/${folder}made`),
  PROPPATCH: () => server.send('PROPPATCH', `/browse/${folder}films`, {}, setBody('<a>b</a>')),
  LOCK: () => server.send('LOCK', `/browse/${folder}locked`, {}, lockBody()),
  COPY: () => transfer(server, 'COPY', `${folder}films/a`, `${folder}copied`),
  MOVE: () => transfer(server, 'MOVE', `${folder}films/b`, `${folder}moved`),
  DELETE: () => server.send('DELETE', `/browse/${folder}films/a`),
});

/** Sends them all, and names those whose status is not as expected. */
async function findUnexpected(requests, isExpected) {
  const unexpected = [];
  for (const [name, send] of Object.entries(requests)) {
    const { status } = await send();
    if (!isExpected(status)) unexpected.push(`${name} got ${status}`);
  }
  return unexpected;
}

const untilServed = (server, path) =>
  until(async () => (await server.get(path)).status === 200, `${path} is served again`);

const assertNothingBeneath = (disk) => assert.deepEqual(fs.readdirSync(disk.point), []);

for (const [kind, setup] of [
  ['the shared disk', { folder: '' }],
  ['a disk inside', { folder: 'usb/' }],
  ['a bind mount inside', { folder: 'usb/', isSameDisk: true }],
]) {
  const { folder } = setup;

  test(`while ${kind} is unmounted, every request there gets 503`, MOUNTS, async (t) => {
    const { server, disk } = await startOnDisk(t, setup);
    disk.unmount();
    const requests = requestsIn(server, folder);
    assert.deepEqual(await findUnexpected(requests, (status) => status === 503), []);
    assertNothingBeneath(disk);
  });

  test(`a PUT just after ${kind} is unmounted does not land beneath it`, MOUNTS, async (t) => {
    const { server, disk } = await startOnDisk(t, setup);
    assert.equal((await server.put(`/browse/${folder}before`, 'new')).status, 201);
    disk.unmount();
    assert.equal((await server.put(`/browse/${folder}after`, 'new')).status, 503);
    assertNothingBeneath(disk);
  });

  test(`once ${kind} is mounted again, every request works`, MOUNTS, async (t) => {
    const { server, disk } = await startOnDisk(t, setup);
    disk.unmount();
    assert.equal((await server.get(`/browse/${folder}films/a`)).status, 503);

    disk.mount();
    await untilServed(server, `/browse/${folder}films/a`);
    const requests = requestsIn(server, folder);
    assert.deepEqual(await findUnexpected(requests, (status) => status < 400), []);
    assert.equal((await server.get('/healthz')).status, 200);
  });

  test(`an upload and the trash wait while ${kind} is unmounted`, MOUNTS, async (t) => {
    const { server, disk } = await startOnDisk(t, setup);
    const id = await discard(server, `${folder}films/b`);
    const url = await createUrl(server, { filename: 'tus', folder }, 10, { body: 'first' });
    disk.unmount();
    assert.equal((await patch(server, url, 5, ' last')).status, 503);
    assertNothingBeneath(disk);

    disk.mount();
    await untilServed(server, `/browse/${folder}films/a`);
    assert.equal(await offsetOf(server, url), 5);
    assert.equal((await patch(server, url, 5, ' last')).status, 204);
    assert.equal(server.read(`${folder}tus`), 'first last');
    assert.equal((await restore(server, id)).status, 200);
  });

  test(`share links wait through sweeps while ${kind} is unmounted`, needs('mounts'), async (t) => {
    // That makes a sweep every second.
    const { server, disk } = await startOnDisk(t, { ...setup, limits: { draftIdleMs: 2000 } });
    const file = await makeLink(server, `${folder}films/a`);
    const dropBox = await makeLink(server, folder, 'upload');
    disk.unmount();

    await sleep(2500);
    assert.equal((await file.guest.get('/browse/a')).status, 503);
    assert.equal((await dropBox.guest.put('/browse/new', 'new')).status, 503);
    assertNothingBeneath(disk);

    disk.mount();
    await untilServed(server, `/browse/${folder}films/a`);
    assert.equal((await file.guest.get('/browse/a')).text, 'film');
    assert.equal((await dropBox.guest.put('/browse/new', 'new')).status, 201);
  });
}

/** With these, the server reads the table of mounts only when it has a reason to. */
const STALE_TABLE = { mountTableBytesPerMs: 1e-6 };

/** Each prepares a request while the disk is there, and gives the function that sends it. */
const FIRST_REQUESTS = {
  'a listing': (server, folder) => requestsIn(server, folder)['a JSON listing'],
  'a download': (server, folder) => requestsIn(server, folder)['a download'],
  'the rest of an upload': async (server, folder) => {
    const url = await createUrl(server, { filename: 'tus', folder }, 10, { body: 'first' });
    return () => patch(server, url, 5, ' last');
  },
  'a link': async (server, folder) => {
    const { guest } = await makeLink(server, `${folder}films/a`);
    return () => guest.get('/browse/a');
  },
};

for (const [kind, folder] of Object.entries({ 'the shared disk': '', 'a disk inside': 'usb/' })) {
  for (const [request, prepare] of Object.entries(FIRST_REQUESTS)) {
    test(`${request} gets 503 as the first to find ${kind} unmounted`, MOUNTS, async (t) => {
      const { server, disk } = await startOnDisk(t, { folder, limits: STALE_TABLE });
      assert.equal((await server.get(`/browse/${folder}films/a`)).status, 200);
      const send = await prepare(server, folder);
      disk.unmount();
      assert.equal((await send()).status, 503);
    });
  }
}

test('/healthz gets 503 while the shared disk is unmounted', MOUNTS, async (t) => {
  const { server, disk } = await startOnDisk(t, { folder: '', limits: STALE_TABLE });
  assert.equal((await server.get('/healthz')).status, 200);
  disk.unmount();
  assert.equal((await server.get('/healthz')).status, 503);
  disk.mount();
  await untilServed(server, '/healthz');
});

test('a shared folder further down on an unmounted disk gets 503 too', MOUNTS, async (t) => {
  const disk = plugInDisk(t, makeFolder());
  const server = await startScript(t, { root: join(disk.point, 'films'), args: MANAGE });
  disk.unmount();
  for (const path of ['/healthz', '/browse/', '/browse/a']) {
    assert.equal((await server.get(path)).status, 503, path);
  }
  assert.equal((await server.upload([['a', 'new']], '/upload/new/')).status, 503);
  assertNothingBeneath(disk);

  disk.mount();
  await untilServed(server, '/browse/a');
});

test('an unmounted disk inside is still listed, and the rest is served', MOUNTS, async (t) => {
  const { server, disk } = await startOnDisk(t);
  disk.unmount();
  assert.equal((await server.get('/healthz')).status, 200);
  assert.equal((await server.put('/browse/new', 'new')).status, 201);

  const { entries } = (await server.get('/browse/?format=json')).json();
  assert.deepEqual(entries.map(({ name }) => name).sort(), ['new', 'note', 'usb']);
  const found = await server.send('PROPFIND', '/browse/', { depth: 1 });
  assert.ok(valuesOf('href', found).includes('/browse/usb/'), found.text);
});

test('nothing is moved or copied onto an unmounted disk', MOUNTS, async (t) => {
  const { server, disk } = await startOnDisk(t);
  disk.unmount();
  for (const method of ['COPY', 'MOVE']) {
    assert.equal((await transfer(server, method, 'note', 'usb/note')).status, 503, method);
  }
  assert.deepEqual(visible(server.root), ['note', 'usb/']);
});

test('a disk that was mounted after the start is missed too', MOUNTS, async (t) => {
  const server = await startScript(t, { files: { 'usb/': '' }, args: MANAGE });
  const disk = plugInDisk(t, server.path('usb'));
  assert.equal((await server.put('/browse/usb/before', 'new')).status, 201);
  disk.unmount();
  assert.equal((await server.put('/browse/usb/after', 'new')).status, 503);
  assertNothingBeneath(disk);
});

/** Writes a share link's record as format 1 first had it, with nothing about its disk. */
function plantLink(root, path, type) {
  const hashOf = (text) => createHash('sha256').update(text).digest('hex').slice(0, 32);
  const token = hashOf(path);
  const way = path.split('/').map((_, up, names) => names.slice(0, names.length - up).join('/'));
  const expires = Date.now() + 3_600_000;
  const record = { version: 1, token, path, realPath: path, way, type, right: 'read', expires };
  fs.mkdirSync(join(root, LINKS), { recursive: true, mode: 0o700 });
  fs.writeFileSync(join(root, LINKS, `${hashOf(token)}.json`), JSON.stringify(record));
  return { id: hashOf(token), base: `/s/${token}` };
}

const hasRecord = (root, { id }) => recordsIn(root, LINKS).includes(`${id}.json`);

/** Starts a server, and waits until its first sweep has ended a share link to a missing file. */
async function startAndSweep(t, root) {
  const dead = plantLink(root, 'gone', 'file');
  const server = await startScript(t, { root, args: MANAGE });
  await until(() => !hasRecord(root, dead), 'the links are swept');
  return server;
}

async function assertLinksWaitFor(disk, server, links) {
  for (const link of links) assert.equal(await statusOfLink(server, link), 503);
  disk.mount();
  for (const { base } of links) await untilServed(server, `${base}/`);
}

test('share links wait for an inner disk that is not mounted at the start', MOUNTS, async (t) => {
  const { server, disk } = await startOnDisk(t);
  const links = [
    await makeLink(server, 'usb/films/a'),
    await makeLink(server, 'usb/films'),
    await makeLink(server, 'usb', 'upload'),
  ];
  await server.stop();
  disk.unmount();
  await assertLinksWaitFor(disk, await startAndSweep(t, server.root), links);
});

test('share links that name no disk also wait for theirs at the start', MOUNTS, async (t) => {
  const root = makeFolder({ 'usb/': '', note: 'note' });
  const disk = plugInDisk(t, join(root, 'usb'));
  const links = [plantLink(root, 'usb/films/a', 'file'), plantLink(root, 'usb/films', 'folder')];
  disk.unmount();
  await assertLinksWaitFor(disk, await startAndSweep(t, root), links);
});

test('a start ends a share link whose file left a mounted inner disk', MOUNTS, async (t) => {
  const { server } = await startOnDisk(t);
  const links = [
    await makeLink(server, 'usb/films/a'),
    plantLink(server.root, 'usb/films/b', 'file'),
  ];
  await server.stop();
  fs.rmSync(server.path('usb/films'), { recursive: true });

  const restarted = await startScript(t, { root: server.root, args: MANAGE });
  await until(() => !links.some((link) => hasRecord(server.root, link)), 'the links have ended');
  fs.cpSync(makeFolder(FILES), server.path('usb'), { recursive: true });
  for (const link of links) assert.equal(await statusOfLink(restarted, link), 404);
});
