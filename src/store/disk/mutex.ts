// A mutex between all the servers on one folder. Whoever makes its hidden name holds it.

import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../base/errors.ts';
import { shortHash } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { isProcessDead, MACHINE } from '../../base/machine.ts';
import { attempt, ignore } from '../../common/attempt.ts';
import { makeStateFolder, measureIdleTime, STATE_NAME } from './state.ts';

/** Runs `work` while no other server runs such work in this folder. */
export async function withFolderMutex<T>(folder: string, work: () => Promise<T>): Promise<T> {
  const release = await takeMutex(join(folder, `${STATE_NAME}-claim`), fs.mkdirSync);
  return work().finally(release);
}

/** The same for all work under one key. A disk too full for the mutex does not stop this work. */
export async function withKeyMutex<T>(root: string, key: string, work: () => Promise<T>) {
  const path = join(root, STATE_NAME, `mutex-${shortHash(key)}`);
  const release = await takeMutex(path, writeHolder).catch(ignore);
  return work().finally(release);
}

/** `make` must fail with EEXIST while the name is taken. Returns what releases the mutex. */
async function takeMutex(path: string, make: (path: string) => void): Promise<() => void> {
  while (true) {
    try {
      make(path);
      return () => attempt(() => removeMutex(path));
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
    if (!removeMutexIfStale(path)) await sleep(5);
  }
}

/** On a full disk the file may stay empty, and is a mutex all the same. */
function writeHolder(path: string): void {
  makeStateFolder(dirname(path));
  const fd = fs.openSync(path, 'wx');
  attempt(() => fs.writeSync(fd, `${MACHINE.id} ${process.pid}`));
  attempt(() => fs.closeSync(fd));
}

/** A mutex that names no holder is judged by its age alone. */
export function removeMutexIfStale(path: string): boolean {
  const [machineId, pid] = attempt(() => fs.readFileSync(path, 'utf8').split(' ')) ?? [];
  const hasHolderDied = isProcessDead(machineId, Number(pid));
  const isStale = hasHolderDied || (measureIdleTime(path) ?? 0) > LIMITS.mutexMs;
  if (isStale) removeMutex(path);
  return isStale;
}

function removeMutex(path: string): void {
  fs.rmSync(path, { force: true, recursive: true });
}
