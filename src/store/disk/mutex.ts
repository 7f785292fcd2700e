// A mutex between all the servers on one folder.

import * as crypt from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { isProcessDead } from '../../base/machine.ts';
import { attempt } from '../../common/attempt.ts';
import type { Store } from '../store.ts';
import { makeStateFolder, measureIdleTime, STATE_NAME } from './state.ts';

/** Runs `work` while no other server on the folder runs work under the same key. */
export async function withDiskMutex<T>(
  store: Store,
  key: string,
  work: () => Promise<T>,
): Promise<T> {
  const path = join(store.root, STATE_NAME, `mutex-${crypt.hash('sha256', key).slice(0, 32)}`);
  while (!tryToTakeMutex(store, path)) {
    if (!removeMutexIfStale(store, path)) await sleep(5);
  }
  try {
    return await work();
  } finally {
    attempt(() => fs.unlinkSync(path));
  }
}

/** False if another server holds it. A disk too full for it must not stop the work. */
function tryToTakeMutex({ machine }: Store, path: string): boolean {
  try {
    makeStateFolder(dirname(path));
    fs.writeFileSync(path, `${machine.id} ${process.pid}`, { flag: 'wx' });
    return true;
  } catch (error) {
    return codeOf(error) !== 'EEXIST';
  }
}

export function removeMutexIfStale({ machine }: Store, path: string): boolean {
  const [machineId, pid] = attempt(() => fs.readFileSync(path, 'utf8').split(' ')) ?? [];
  const hasHolderDied = machineId === machine.id && isProcessDead(Number(pid));
  const isStale = hasHolderDied || (measureIdleTime(path) ?? 0) > LIMITS.mutexMs;
  if (isStale) fs.rmSync(path, { force: true });
  return isStale;
}
