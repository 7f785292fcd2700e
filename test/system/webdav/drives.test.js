// The share as a drive that GNOME mounts, and the size of a real disk.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { findBody, valuesOf } from '../../support/dav.js';
import { needs } from '../../support/needs.js';
import { PASSWORD, recipe, runAsNewUser } from '../../support/recipes.js';
import { MiB, makeFolder, startScript, visible } from '../../support/server.js';
import { withMount } from '../../support/system.js';

const GIO = needs('gio with WebDAV');
const OFFICE = ['-q', '--allow=read', `--user=admin:${PASSWORD}`];

/** Runs commands in a desktop session of their own. `input` is what the user types. */
function inGnome(commands, input = '') {
  const env = {
    COMMANDS: commands.join('\n'),
    XDG_RUNTIME_DIR: makeFolder(),
    GVFS_DISABLE_FUSE: '1',
    GIO_USE_VOLUME_MONITOR: 'unix',
  };
  return runAsNewUser('dbus-run-session -- sh -ec "$COMMANDS"', { env, input });
}

test('GNOME mounts the printed address, and finds the files in browse', GIO, async (t) => {
  const server = await startScript(t, { files: { 'a.txt': 'hello' }, args: ['-q'] });
  const drive = server.url.replace('http', 'dav');
  const said = inGnome([
    `gio mount ${drive}/`,
    `gio list ${drive}/`,
    `gio cat ${drive}/browse/a.txt`,
  ]);
  assert.equal(said, 'browse\nhello');
});

test(
  'GNOME asks for the password at /dav/ though visitors may read, and can then write',
  GIO,
  async (t) => {
    const server = await startScript(t, { files: { old: 'old' }, args: OFFICE });
    const mount = recipe(server, 'gio mount');
    const drive = mount.split(' ').at(-1);
    const local = makeFolder({ new: 'new' });
    const said = inGnome(
      [mount, `gio copy ${local}/new ${drive}new`, `gio rename ${drive}old renamed`],
      `admin\n${PASSWORD}\n`,
    );
    assert.match(said, /Password/);
    assert.deepEqual([visible(server.root), server.read('new')], [['new', 'renamed'], 'new']);
  },
);

test(
  "a folder tells its disk's used and free bytes, when asked by name",
  needs('mount namespaces'),
  async (t) => {
    const root = makeFolder({ 'usb/': '' });
    const wrap = withMount('mount -t tmpfs -o size=8m tmpfs "$0/usb"', root);
    const server = await startScript(t, { root, wrap, args: ['--min-free=0'] });
    await server.put('/browse/usb/a', Buffer.alloc(MiB));

    const names = ['quota-used-bytes', 'quota-available-bytes'];
    const answer = await server.send('PROPFIND', '/browse/usb/', { depth: 1 }, findBody(...names));
    assert.deepEqual(
      names.map((name) => valuesOf(name, answer)),
      [[`${MiB}`], [`${7 * MiB}`]],
    );
    assert.doesNotMatch(
      (await server.send('PROPFIND', '/browse/usb/', { depth: 0 })).text,
      /quota/,
    );
  },
);
