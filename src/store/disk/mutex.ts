// A mutex between all the servers on one folder. Whoever makes its hidden name holds it.

import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../base/errors.ts';
import { shortHash } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { isProcessDead, MACHINE } from '../../base/machine.ts';
import { ignore } from '../../common/attempt.ts';
import { disk } from './calls.ts';
import { unlessFault } from './errors.ts';
import { OpenFile } from './open-file.ts';
import { makeStateFolder, measureIdleTime, STATE_NAME } from './state.ts';
import { removeTree } from './trees.ts';

/** Runs `work` while no other server runs such work in this folder. */
export async function withFolderMutex<T>(folder: string, work: () => Promise<T>): Promise<T> {
  const release = await takeMutex(join(folder, `${STATE_NAME}-claim`), disk.mkdir);
  return work().finally(release);
}

/** The same for all work under one key. A disk too full for the mutex does not stop this work. */
export async function withKeyMutex<T>(home: string, key: string, work: () => Promise<T>) {
  const path = join(home, STATE_NAME, `mutex-${shortHash(key)}`);
  const release = await takeMutex(path, writeHolder).catch(ignore);
  return work().finally(release);
}

/** `make` must fail with EEXIST while the name is taken. Returns what releases the mutex. */
async function takeMutex(path: string, make: (path: string) => Promise<void>) {
  while (true) {
    try {
      await make(path);
      return () => removeTree(path).catch(ignore);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
    if (!(await removeMutexIfStale(path))) await sleep(5);
  }
}

/** On a full disk the file may stay empty, and is a mutex all the same. */
async function writeHolder(path: string): Promise<void> {
  await makeStateFolder(dirname(path));
  const file = await OpenFile.open(path, 'wx');
  await file.write([Buffer.from(`${MACHINE.id} ${process.pid}`)], 0).catch(ignore);
  await file.close().catch(ignore);
}

/** A mutex that names no holder is judged by its age alone. */
export async function removeMutexIfStale(path: string): Promise<boolean> {
  const [machineId, pid] = (await disk.readText(path).catch(unlessFault))?.split(' ') ?? [];
  const hasHolderDied = isProcessDead(machineId, Number(pid));
  const isStale = hasHolderDied || ((await measureIdleTime(path)) ?? 0) > LIMITS.mutexMs;
  if (isStale) await removeTree(path);
  return isStale;
}
