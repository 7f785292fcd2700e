// MOVE between disks, and on disks that are full.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { lock, setBody, transfer } from '../../support/dav.js';
import { needs } from '../../support/needs.js';
import { leftovers, MANAGE, MiB, makeFolder, startScript, visible } from '../../support/server.js';
import { contents } from '../../support/snapshot.js';
import { seenBy, withMount } from '../../support/system.js';

test(
  'a move to another disk carries everything, or nothing if it is full',
  needs('mount namespaces'),
  async (t) => {
    const root = makeFolder({
      'usb/': '',
      'd/.h': 'h',
      'd/e/f': 'f',
      a: 'a',
      'big/file': Buffer.alloc(2 * MiB),
    });
    const server = await startScript(t, {
      root,
      args: MANAGE,
      wrap: withMount('mount -t tmpfs -o size=1m tmpfs "$0/usb"', root),
    });
    for (const [status, from, to] of [
      [201, 'd', 'usb/d'],
      [201, 'a', 'usb/a'],
      [507, 'big', 'usb/d'],
    ]) {
      assert.equal((await transfer(server, 'MOVE', from, to)).status, status);
    }
    assert.deepEqual(visible(seenBy(server)), ['big/file', 'usb/a', 'usb/d/.h', 'usb/d/e/f']);
    assert.deepEqual([fs.existsSync(server.path('d')), leftovers(seenBy(server))], [false, []]);
  },
);

test(
  'a move to another disk takes the properties along, and frees the old name',
  needs('mount namespaces'),
  async (t) => {
    const root = makeFolder({ 'usb/': '', a: 'a' });
    const wrap = withMount('mount -t tmpfs -o size=1m tmpfs "$0/usb"', root);
    const server = await startScript(t, { root, args: MANAGE, wrap });
    await server.send('PROPPATCH', '/browse/a', {}, setBody('<note>kept</note>'));
    const moved = await transfer(server, 'MOVE', 'a', 'usb/a', await lock(server, 'a'));
    assert.deepEqual([moved.status, (await server.put('/browse/a', 'new')).status], [201, 201]);
    assert.match((await server.send('PROPFIND', '/browse/usb/a')).text, /kept/);
    assert.doesNotMatch((await server.send('PROPFIND', '/browse/a')).text, /kept/);
  },
);

test(
  'on a disk with no inodes left, a move that gets 507 has not happened',
  needs('mount namespaces'),
  async (t) => {
    const root = makeFolder();
    const wrap = withMount('mount -t tmpfs -o nr_inodes=64 tmpfs "$0"', root);
    const server = await startScript(t, { root, args: MANAGE, wrap });
    const disk = seenBy(server);
    const statuses = new Set();

    // Each number of spare inodes lets the move get one step further.
    for (let spare = 0; spare < 8; spare++) {
      for (const name of fs.readdirSync(disk)) fs.rmSync(join(disk, name), { recursive: true });
      for (const name of ['d', 'stays', 'to', 'filler']) fs.mkdirSync(join(disk, name));
      fs.writeFileSync(join(disk, 'd/a'), 'a');
      for (const name of ['d', 'stays']) {
        await server.send('PROPPATCH', `/browse/${name}`, {}, setBody('<note>kept</note>'));
      }
      for (let i = 0; fs.statfsSync(disk).ffree > spare; i++) fs.mkdirSync(`${disk}/filler/${i}`);

      const { status } = await transfer(server, 'MOVE', 'd', 'to/d');
      const place = status === 507 ? 'd' : 'to/d';
      const found = Object.entries(contents(disk)).filter(([name]) => !name.startsWith('filler/'));
      const expected = { [`${place}/a`]: 'a', 'stays/': '', ...(status === 507 && { 'to/': '' }) };
      assert.deepEqual(Object.fromEntries(found), expected, `${status} with ${spare} spare inodes`);
      assert.match((await server.send('PROPFIND', `/browse/${place}`, { depth: 0 })).text, /kept/);
      statuses.add(status);
    }
    assert.deepEqual([...statuses].sort(), [201, 507]);
  },
);

test(
  'hard links, symlinks into a mount and a full disk are no obstacle',
  needs('mount namespaces'),
  async (t) => {
    const root = makeFolder({ 'usb/': '', 'd/a': 'a', link: { link: 'usb/d/a' } });
    for (const name of ['d/b', 'd/c']) fs.linkSync(join(root, 'd/a'), join(root, name));
    const wrap = withMount('mount -t tmpfs -o size=1m tmpfs "$0/usb"', root);
    const server = await startScript(t, { root, args: MANAGE, wrap });
    assert.equal((await transfer(server, 'MOVE', 'd/c', 'd/b')).status, 204);
    assert.equal((await transfer(server, 'MOVE', 'd', 'usb/d')).status, 201);
    assert.equal((await server.put('/browse/link', 'through')).status, 204);
    assert.deepEqual(visible(seenBy(server)), ['link', 'usb/d/a', 'usb/d/b']);
    assert.throws(
      () => fs.writeFileSync(`${seenBy(server)}/usb/d/full`, Buffer.alloc(MiB)),
      /ENOSPC/,
    );
    assert.equal((await server.send('DELETE', '/browse/usb/d/full')).status, 204);
  },
);
