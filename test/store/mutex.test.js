// The mutex between servers, in both of its stored forms.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { makeFolder } from '../support/server.js';
import { importSource } from '../support/source.js';

const { mutexPath, withFolderMutex, withMutex } = await importSource('store/disk/mutex.ts');

/** The key's mutex is named by the first half of the SHA-256 of `a`. */
for (const [name, lock, held] of [
  ['a folder', withFolderMutex, '.file-server-claim/'],
  [
    'a key',
    (root, work) => withMutex(mutexPath(root, 'a'), join(root, 'fence'), work),
    '.file-server/mutex-ca978112ca1bbdcafac231b39a23dc4d',
  ],
]) {
  test(`the mutex of ${name} has its stored name, and is released after a failure`, async () => {
    const root = makeFolder();
    const work = async () => assert.fail(`held: ${fs.existsSync(join(root, held))}`);
    await assert.rejects(lock(root, work), /held: true/);
    assert.equal(fs.existsSync(join(root, held)), false);
  });

  test(`the mutex of ${name} is waited for, until it is too old to have a holder`, async () => {
    const root = makeFolder({ [held]: 'another-machine 1' });
    const done = lock(root, async () => 'done');
    assert.equal(await Promise.race([done, sleep(100, 'waiting')]), 'waiting');
    fs.utimesSync(join(root, held), 1, 1);
    assert.equal(await done, 'done');
  });
}
