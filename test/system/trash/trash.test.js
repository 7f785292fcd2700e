// The trash after an rclone sync, and under a limit on the size of files.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { MANAGE, makeFolder, startScript, visible } from '../../support/server.js';
import { shell } from '../../support/system.js';
import { discard, listTrash, pathsInTrash, restore, slotsOnDisk } from '../../support/trash.js';

const args = MANAGE;

test(
  'an rclone sync from an empty folder is undone in any order',
  needs('rclone', 'diff'),
  async (t) => {
    const files = {
      'a.txt': 'a',
      'd/é #1': 'b',
      'd/e/f/g': 'g',
      'd/e/.h': 'h',
      'd/none': '',
      'x/y/': '',
    };
    const original = makeFolder(files);
    const server = await startScript(t, { files, args: [...args, '--dotfiles'] });
    const remote = ['--config', '', '--webdav-url', `${server.url}/browse/`];
    for (const arrange of [(entries) => entries, (entries) => entries.reverse()]) {
      shell('rclone', ['sync', ...remote, makeFolder(), ':webdav:']);
      assert.deepEqual(visible(server.root), []);
      for (const { id } of arrange(await listTrash(server))) await restore(server, id);
      shell('diff', ['-r', '-x', '.file-server*', original, server.root]);
      assert.deepEqual(slotsOnDisk(server.root), []);
    }
  },
);

test(
  'a file that is too large for the disk takes nothing from the trash',
  needs('prlimit'),
  async (t) => {
    const server = await startScript(t, {
      files: { a: 'a' },
      args,
      wrap: ['prlimit', '--fsize=1000000'],
    });
    await discard(server, 'a');
    assert.equal((await server.put('/browse/big', Buffer.alloc(2_000_000))).status, 413);
    assert.deepEqual(await pathsInTrash(server), ['a']);
  },
);
