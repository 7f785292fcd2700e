// DELETE, MOVE and COPY never lose what they were not asked to remove.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { lock, setBody, transfer } from '../support/dav.js';
import { intercept } from '../support/intercept.js';
import { needs } from '../support/needs.js';
import { leftovers, MANAGE, MiB, makeFolder, start, visible } from '../support/server.js';
import { seenBy, shell, UNPRIVILEGED, withMount } from '../support/system.js';
import { NO_TRASH } from '../support/trash.js';

const contents = (root) =>
  Object.fromEntries(
    visible(root).map((name) => [name, fs.readFileSync(join(root, name), 'utf8')]),
  );

test('deleting a link never deletes what it points to', async (t) => {
  const outside = makeFolder({ kept: 'kept' });
  const links = {
    'to-dir': 'dir',
    'to-file': 'dir/a',
    out: outside,
    broken: 'x',
    'box/in': '../dir',
    self: '.',
  };
  const files = { 'dir/a': 'a' };
  for (const [name, link] of Object.entries(links)) files[name] = { link };
  const server = await start(t, { files, args: [...MANAGE, '--follow-symlinks'] });
  for (const name of ['to-dir/', 'to-file', 'out/', 'broken', 'box', 'self/']) {
    assert.equal((await server.send('DELETE', `/browse/${name}`)).status, 204, name);
  }
  assert.deepEqual(
    [contents(server.root), contents(outside)],
    [{ 'dir/a': 'a' }, { kept: 'kept' }],
  );
});

test('a refused move or copy changes nothing', async (t) => {
  const home = makeFolder({
    'share/a': 'a',
    'share/b': 'b',
    [`share/${'n/'.repeat(64)}`]: '',
    'share/d/e/f': 'f',
    'share/out': { link: '..' },
    'share/to-a': { link: 'a' },
  });
  const server = await start(t, { root: join(home, 'share'), args: MANAGE });
  const before = visible(home);
  for (const method of ['MOVE', 'COPY']) {
    for (const [status, from, to, headers] of [
      [403, '', 'x'],
      [403, 'd', ''],
      [403, 'a', 'a'],
      [403, 'd', 'd/e/x'],
      [403, 'd/e', 'd'],
      [403, 'to-a', 'a'],
      [403, 'a', '.file-server-x'],
      [403, 'a', '.hidden'],
      [400, 'a', '../x'],
      [400, 'a', '%2e%2e/x'],
      [400, 'a', '..%2Fx'],
      [404, 'a', 'out/x'],
      [404, 'missing', 'x'],
      [409, 'a', 'no/x'],
      [400, 'd', `${'n/'.repeat(64)}d`],
      [412, 'a', 'b', { overwrite: 'F' }],
      [412, 'a', 'x', { 'if-match': '"x"' }],
      [400, 'a', 'x', { overwrite: 'no' }],
      [502, 'a', '', { destination: 'http://other.lan/browse/x' }],
      [502, 'a', '', { destination: '/upload/x' }],
    ]) {
      assert.equal(
        (await transfer(server, method, from, to, headers)).status,
        status,
        `${method} ${from} ${to}`,
      );
    }
  }
  for (const path of ['/browse', '/browse/', '/browse//'])
    assert.equal((await server.send('DELETE', path)).status, 403);
  assert.deepEqual([visible(home), leftovers(home), server.read('a')], [before, [], 'a']);
});

test('files and folders replace each other, and a copy is complete', async (t) => {
  const files = {
    a: 'a',
    b: 'b',
    'd/.hidden': 'h',
    'd/e/f': 'f',
    'd/link': { link: 'e/f' },
    'old/x': 'x',
  };
  const server = await start(t, { files, args: MANAGE });
  fs.utimesSync(server.path('d/e/f'), 7, 7);
  for (const [method, from, to] of [
    ['COPY', 'd', 'old'],
    ['MOVE', 'a', 'd'],
    ['MOVE', 'old', 'b'],
  ]) {
    assert.equal((await transfer(server, method, from, to)).status, 204);
  }
  assert.deepEqual(contents(server.root), {
    d: 'a',
    'b/.hidden': 'h',
    'b/e/f': 'f',
    'b/link': 'f',
  });
  assert.deepEqual(
    [fs.readlinkSync(server.path('b/link')), fs.statSync(server.path('b/e/f')).mtimeMs],
    ['e/f', 7000],
  );
});

test(
  'one that fails half-way keeps source and target',
  needs('permission bits', 'FIFOs'),
  async (t) => {
    const files = { 'fixed/d/a': 'a', 'fixed/file': 'f', 'odd/a': 'a', 'target/t': 't' };
    const server = await start(t, { files, args: MANAGE, wrap: UNPRIVILEGED });
    shell('mkfifo', [server.path('odd/fifo')]);
    fs.chmodSync(server.path('fixed'), 0o555);
    t.after(() => fs.chmodSync(server.path('fixed'), 0o755));
    for (const [status, ...request] of [
      [403, 'MOVE', 'fixed/d', 'target'],
      [403, 'MOVE', 'fixed/file', 'new'],
      [409, 'COPY', 'odd', 'target'],
    ]) {
      assert.equal((await transfer(server, ...request)).status, status);
    }
    fs.rmSync(server.path('odd/fifo'));
    assert.deepEqual([contents(server.root), leftovers(server.root)], [files, []]);
  },
);

test('a crash while one folder replaces another leaves both visible', async (t) => {
  const { env } = intercept({ before: 'rename', path: /\/new$/, kill: true });
  const server = await start(t, {
    env,
    files: { 'new/a': 'new', 'old/a': 'old' },
    args: MANAGE,
  });
  await assert.rejects(transfer(server, 'MOVE', 'new', 'old'));
  assert.deepEqual(contents(server.root), { 'new/a': 'new', 'old (1)/a': 'old' });
});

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
    const server = await start(t, {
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
    const server = await start(t, { root, args: MANAGE, wrap });
    await server.send('PROPPATCH', '/browse/a', {}, setBody('<note>kept</note>'));
    const moved = await transfer(server, 'MOVE', 'a', 'usb/a', await lock(server, 'a'));
    assert.deepEqual([moved.status, (await server.put('/browse/a', 'new')).status], [201, 201]);
    assert.match((await server.send('PROPFIND', '/browse/usb/a')).text, /kept/);
    assert.doesNotMatch((await server.send('PROPFIND', '/browse/a')).text, /kept/);
  },
);

test('a move whose properties do not fit changes nothing', async (t) => {
  const roomy = await start(t, { files: { a: 'a', b: 'b' }, args: MANAGE });
  await roomy.send('PROPPATCH', '/browse/a', {}, setBody('<note>kept</note>'));
  const full = await start(t, { root: roomy.root, args: [...MANAGE, '--min-free=1000T'] });
  assert.equal((await transfer(full, 'MOVE', 'a', 'b')).status, 507);
  assert.deepEqual(contents(full.root), { a: 'a', b: 'b' });
  assert.equal((await transfer(full, 'MOVE', 'b', 'c')).status, 201);
});

test(
  'on a disk with no inodes left, a move that gets 507 has not happened',
  needs('mount namespaces'),
  async (t) => {
    const root = makeFolder();
    const wrap = withMount('mount -t tmpfs -o nr_inodes=64 tmpfs "$0"', root);
    const server = await start(t, { root, args: MANAGE, wrap });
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
      assert.deepEqual(
        contents(disk),
        { [`${place}/a`]: 'a' },
        `${status} with ${spare} spare inodes`,
      );
      assert.match((await server.send('PROPFIND', `/browse/${place}`, { depth: 0 })).text, /kept/);
      statuses.add(status);
    }
    assert.deepEqual([...statuses].sort(), [201, 507]);
  },
);

test(
  'with the trash off, what cannot be deleted stays in view',
  needs('permission bits'),
  async (t) => {
    const files = { 'a/fixed/x': 'x', 'b/fixed/x': 'x', 'new/y': 'y' };
    const server = await start(t, { files, args: [...MANAGE, NO_TRASH], wrap: UNPRIVILEGED });
    for (const name of ['a/fixed', 'b/fixed']) fs.chmodSync(server.path(name), 0o555);
    t.after(() => shell('chmod', ['-R', 'u+w', server.root]));
    assert.equal((await server.send('DELETE', '/browse/a')).status, 403);
    assert.equal((await transfer(server, 'MOVE', 'new', 'b')).status, 204);
    assert.deepEqual(visible(server.root), ['a/fixed/x', 'b (1)/fixed/x', 'b/y']);
  },
);

test(
  'hard links, links into a mount and a full disk are no obstacle',
  needs('mount namespaces'),
  async (t) => {
    const root = makeFolder({ 'usb/': '', 'd/a': 'a', link: { link: 'usb/d/a' } });
    for (const name of ['d/b', 'd/c']) fs.linkSync(join(root, 'd/a'), join(root, name));
    const wrap = withMount('mount -t tmpfs -o size=1m tmpfs "$0/usb"', root);
    const server = await start(t, { root, args: MANAGE, wrap });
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

test('a disk that fills up just after a move does not make it look undone', async (t) => {
  const { env } = intercept({ before: 'fsync', path: /\/to$/, fail: 'ENOSPC' });
  const server = await start(t, { files: { a: 'a', 'to/': '' }, args: MANAGE, env });
  const { status, text } = await transfer(server, 'MOVE', 'a', 'to/a');
  assert.deepEqual([status, contents(server.root)], [503, { 'to/a': 'a' }]);
  assert.match(text, /has its new name/);
});
