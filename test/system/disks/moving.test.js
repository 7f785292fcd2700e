// MOVE between two mounts has to copy, and keeps what `mv` keeps.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { transfer } from '../../support/dav.js';
import { mountBind, mountBindfs, mountTmpfs } from '../../support/disks.js';
import { intercept } from '../../support/intercept.js';
import { needs } from '../../support/needs.js';
import { bytes, roomIn } from '../../support/room.js';
import { MANAGE, MiB, makeFolder, startScript, until, visible } from '../../support/server.js';
import { shell } from '../../support/system.js';
import { slotsOnDisk } from '../../support/trash.js';

const MOUNTS = needs('mounts');
const OWNERS = needs('mounts', 'other users');
const ACLS = needs('mounts', 'other users', 'ACLs');

const runIn = (cwd, commands) => shell('sh', ['-ec', commands], { cwd });

/** The folders `from` and `to` are bind mounts of one disk, unless `mountTarget` makes another. */
async function startWithTwoMounts(t, mountTarget = mountBind) {
  const root = makeFolder({ 'from/': '', 'to/': '' });
  mountBind(t, { at: join(root, 'from') });
  mountTarget(t, { at: join(root, 'to') });
  return startScript(t, { root, args: [...MANAGE, '--min-free=0'] });
}

async function move(server, name) {
  const { status, text } = await transfer(server, 'MOVE', `from/${name}`, `to/${name}`);
  assert.equal(status, 201, text);
  assert.equal(fs.existsSync(server.path(`from/${name}`)), false);
}

const PLAIN_TREE = 'mkdir folder; echo a >file; echo b >folder/file';
const EVERY_ENTRY = '. file folder folder/file';

/** The commands that `make` something of a plain tree, and those that `show` it. */
const KEPT = [
  {
    what: 'owners and groups',
    options: OWNERS,
    make: 'chown 2001:3001 . file; chown 2002:3002 folder folder/file',
    show: `stat -c '%n %u:%g' ${EVERY_ENTRY}`,
  },
  {
    what: 'setgid and sticky bits',
    options: OWNERS,
    make: 'chown 2001:3001 . file; chmod 2775 .; chmod 1777 folder; chmod 2750 file',
    show: `stat -c '%n %a %u:%g' ${EVERY_ENTRY}`,
  },
  {
    what: 'the mode of a read-only folder',
    options: MOUNTS,
    make: 'chmod 400 folder/file; chmod 555 folder',
    show: `stat -c '%n %a' ${EVERY_ENTRY}; cat folder/file`,
  },
  {
    what: 'ACLs',
    options: ACLS,
    make: 'chmod 600 file; setfacl -m user:2001:rw file; setfacl -m group:3001:rwx . folder',
    show: `getfacl --numeric ${EVERY_ENTRY}`,
  },
  {
    what: 'default ACLs, and adds them to no file that lacked them',
    options: ACLS,
    make: 'setfacl --default -m user:2001:rwx .; setfacl --default -m group:3001:rx folder',
    show: `getfacl --numeric ${EVERY_ENTRY}`,
  },
  {
    what: 'extended attributes',
    options: ACLS,
    make: `setfattr -n user.tags -v holiday ${EVERY_ENTRY}; setfattr -n user.raw -v 0x00ff file`,
    show: `getfattr --dump --encoding=hex ${EVERY_ENTRY}`,
  },
  {
    what: 'the times of files, folders and symbolic links',
    options: MOUNTS,
    make: `ln -s file link; touch -h -d @1000000000.25 link ${EVERY_ENTRY}`,
    show: `stat -c '%n %y' link ${EVERY_ENTRY}`,
  },
  {
    what: 'hard links inside the tree',
    options: MOUNTS,
    make: 'ln file second; ln file folder/third',
    show: 'stat -c %h file; find . -samefile file | sort',
  },
  {
    what: "a symbolic link's owner, apart from that of its target",
    options: OWNERS,
    make: 'ln -s file link; chown 2001:3001 file; chown -h 2002:3002 link',
    show: "stat -c '%N %u:%g' link file",
  },
];

for (const { what, options, make, show } of KEPT) {
  test(`MOVE between two bind mounts keeps ${what}`, options, async (t) => {
    const server = await startWithTwoMounts(t);
    for (const name of ['tree', 'witness']) {
      runIn(server.path('from'), `mkdir ${name}; cd ${name}; ${PLAIN_TREE}; ${make}`);
    }
    shell('mv', [server.path('from/witness'), server.path('to')]);
    await move(server, 'tree');
    assert.equal(runIn(server.path('to/tree'), show), runIn(server.path('to/witness'), show));
  });
}

test('MOVE of one file between two bind mounts keeps all that it had', ACLS, async (t) => {
  const server = await startWithTwoMounts(t);
  const make = `echo a >file; chown 2001:3001 file; chmod 600 file; setfacl -m user:2002:rw file
    setfattr -n user.tags -v holiday file; touch -d @1000000000 file`;
  const show = 'stat -c %y file; getfacl --numeric file; getfattr --dump file; cat file';
  runIn(server.path('from'), make);
  const before = runIn(server.path('from'), show);

  await move(server, 'file');
  assert.equal(runIn(server.path('to'), show), before);
});

/** Writes a file of 64 MiB that is all holes, but for a word at its start and one in its middle. */
function makeSparseFile(path) {
  const file = fs.openSync(path, 'w');
  fs.writeSync(file, 'start', 0);
  fs.writeSync(file, 'middle', 32 * MiB + 1);
  fs.ftruncateSync(file, 64 * MiB);
  fs.closeSync(file);
  return fs.readFileSync(path);
}

test('MOVE between two bind mounts keeps the holes of a sparse file', MOUNTS, async (t) => {
  const server = await startWithTwoMounts(t);
  const bytes = makeSparseFile(server.path('from/sparse'));
  await move(server, 'sparse');

  assert.ok(fs.readFileSync(server.path('to/sparse')).equals(bytes));
  const bytesOnDisk = fs.statSync(server.path('to/sparse')).blocks * 512;
  assert.ok(bytesOnDisk < 4 * MiB, `it takes ${bytesOnDisk} bytes`);
});

const mountSmallDisk = (t, options) => mountTmpfs(t, { ...options, size: 8 * MiB });

for (const [kind, name, file] of [
  ['a sparse file', 'sparse', 'sparse'],
  ['a folder with a sparse file', 'folder', 'folder/sparse'],
]) {
  test(`${kind} is moved to a disk that is smaller than its size`, MOUNTS, async (t) => {
    const server = await startWithTwoMounts(t, mountSmallDisk);
    fs.mkdirSync(server.path('from/folder'));
    const bytes = makeSparseFile(server.path(`from/${file}`));

    await move(server, name);
    assert.ok(fs.readFileSync(server.path(`to/${file}`)).equals(bytes));
  });
}

const BINDFS = needs('mounts', 'bindfs');

test('a lookalike that is saved over a source during its move stays', BINDFS, async (t) => {
  const root = makeFolder({ 'nas/': '' });
  mountBindfs(t, { at: join(root, 'nas'), files: { 'd/': '' } });
  const pause = intercept({ after: 'rename', path: /-draft-/, nth: 1, pause: true });
  const server = await startScript(t, { root, args: MANAGE, env: pause.env });
  const save = (text) => server.put('/browse/nas/d/pkg.tgz', text, { 'x-oc-mtime': 499_162_500 });
  await save('one');

  const moving = transfer(server, 'MOVE', 'nas/d', 'd');
  await pause.reached();
  assert.equal((await save('two')).status, 204);
  pause.resume();
  assert.equal((await moving).status, 201);
  assert.deepEqual(['d/pkg.tgz', 'nas/d/pkg.tgz'].map(server.read), ['one', 'two']);
});

test('saving the same bytes on a FUSE disk leaves no slot in the trash', BINDFS, async (t) => {
  const server = await startScript(t, {
    root: mountBindfs(t, { files: { a: 'same' } }),
    args: MANAGE,
  });
  assert.equal((await server.put('/browse/a', 'same')).status, 204);
  await until(() => slotsOnDisk(server.root).length === 0, 'the slot has gone');
});

test('a move between two disks counts once in a quota over both', MOUNTS, async (t) => {
  const root = makeFolder({ 'from/d/a': bytes(60), 'from/b': bytes(40), 'to/': '' });
  mountTmpfs(t, { at: join(root, 'to') });
  const args = [...MANAGE, '--min-free=0', '--quota=100:/', '--quota=70:/to'];
  const server = await startScript(t, { root, args });
  assert.equal((await roomIn(server)).quota.used, 100);

  await move(server, 'd');
  assert.equal((await transfer(server, 'MOVE', 'from/b', 'to/b')).status, 507);
  assert.deepEqual(visible(root), ['from/b', 'to/d/a']);
  assert.equal((await roomIn(server)).quota.used, 100);
});
