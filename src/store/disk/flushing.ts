// Making changes survive a loss of power.

import { execFile } from 'node:child_process';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { codeOf } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { waitAtMost } from '../../base/waiting.ts';
import { OpenFile } from './open-file.ts';

/** Makes a file's bytes, or a folder's names, survive a loss of power. */
export async function flushPath(path: string): Promise<void> {
  // Windows and some network file systems cannot flush a folder, and do not need to.
  let file: OpenFile | undefined;
  try {
    file = await OpenFile.open(path, 'r');
    await file.flush();
  } catch (error) {
    if (!/EISDIR|EPERM|EACCES|EINVAL|ENOTSUP/.test(codeOf(error))) throw error;
  } finally {
    file?.release();
  }
}

/** Asks a whole file system to finish what it has put off. Node has no `syncfs`. It never fails. */
export async function settleDisk(folder: string): Promise<void> {
  const syncing = new Promise((done) => execFile('sync', ['-f', folder], done));
  await waitAtMost(LIMITS.freeingMs, syncing);
}

/** Lets requests share the flush of a folder. Each joins one that has not begun yet. */
export class FolderFlusher {
  private readonly planned = new Map<string, Promise<void>>();

  flush(folder: string): Promise<void> {
    const flushed = this.planned.get(folder) ?? this.plan(folder);
    this.planned.set(folder, flushed);
    return flushed;
  }

  private async plan(folder: string): Promise<void> {
    await letOthersRun();
    this.planned.delete(folder);
    await flushPath(folder);
  }
}
