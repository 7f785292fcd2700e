// A server that nobody uses makes no calls on a disk, so that the disk can sleep.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { askForLink } from '../../support/accounts.js';
import { assertStatus, namesAt } from '../../support/answers.js';
import { needs } from '../../support/needs.js';
import { roomIn } from '../../support/room.js';
import { MANAGE, makeFolder, startScript, until } from '../../support/server.js';
import { AS_BROWSER } from '../../support/sharing.js';
import { mountSlowDisk } from '../../support/slow-disk.js';
import { discard } from '../../support/trash.js';

const SLOW_DISK = needs('a slow disk');
/** A sweep is then due every second. */
const OFTEN = { draftIdleMs: 2000 };
const SEVERAL_SWEEPS_MS = 5000;

/** Starts a server on a disk where an earlier one has left a trash and a share link. */
async function startOnUsedDisk(t, folder, rules = []) {
  const root = makeFolder(folder ? { [folder]: '' } : {});
  const files = { linked: 'linked', trashed: 'trashed' };
  const disk = await mountSlowDisk(t, { at: join(root, folder), files });

  const earlier = await startScript(t, { root, args: MANAGE });
  assert.ok(await discard(earlier, `${folder}trashed`));
  assertStatus(await askForLink(earlier, `${folder}linked`, 'read'), 201);
  await earlier.stop('SIGTERM');

  const args = [...MANAGE, ...rules];
  return { disk, server: await startScript(t, { root, args, limits: OFTEN }) };
}

/** The first sweep may make calls. After it, several must be due without one. */
function untilLeftAlone(disk, meanwhile = () => {}) {
  const isLeftAlone = async () => {
    const before = await disk.countCalls();
    for (const end = Date.now() + SEVERAL_SWEEPS_MS; Date.now() < end; await sleep(100)) {
      await meanwhile();
      if ((await disk.countCalls()) !== before) return false;
    }
    return true;
  };
  return until(isLeftAlone, 'the disk gets no more calls');
}

test('an idle server lets the shared disk sleep', SLOW_DISK, async (t) => {
  const { disk } = await startOnUsedDisk(t, '');
  await untilLeftAlone(disk);
});

test('an idle server lets an inner disk sleep, though /healthz is polled', SLOW_DISK, async (t) => {
  const { server, disk } = await startOnUsedDisk(t, 'slow/');
  await untilLeftAlone(disk, async () => assertStatus(await server.get('/healthz'), 200));
});

test('a server lets a disk sleep again after an upload to it', SLOW_DISK, async (t) => {
  const { server, disk } = await startOnUsedDisk(t, 'slow/');
  assertStatus(await server.put('/browse/slow/new', 'new'), 201);
  await untilLeftAlone(disk);
});

test(
  'expiry and a quota let a disk sleep, and listings of another do not wake it',
  SLOW_DISK,
  async (t) => {
    const rules = ['--expire=1h:/', '--quota=1G:/'];
    const { server, disk } = await startOnUsedDisk(t, 'slow/', rules);
    fs.mkdirSync(server.path('fast'));
    const list = async () => assertStatus(await server.get('/browse/fast/', AS_BROWSER), 200);
    await untilLeftAlone(disk, list);

    assertStatus(await server.put('/browse/slow/new', 'new'), 201);
    assert.equal((await roomIn(server, 'fast/')).quota.used, 'linked'.length + 'new'.length);
    await untilLeftAlone(disk, list);
  },
);

test(
  'a due file on a sleeping disk goes once that is used, and its mount point stays',
  SLOW_DISK,
  async (t) => {
    const { server, disk } = await startOnUsedDisk(t, 'slow/', ['--expire=3s:/']);
    await untilLeftAlone(disk);
    assert.doesNotMatch(server.err, /expired/);
    assertStatus(await server.get('/browse/slow/'), 200);
    await until(() => server.err.includes('expired "slow/linked"'), 'it has expired');
    await untilLeftAlone(disk);
    assert.deepEqual(await namesAt(server, '/browse/'), ['slow']);
  },
);
