// Making changes survive a loss of power.

import * as fs from 'node:fs';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { promisify } from 'node:util';
import { codeOf } from '../../base/errors.ts';

export const flushDescriptor = promisify(fs.fsync);

/** Makes a file's bytes, or a folder's names, survive a loss of power. */
export async function flushPath(path: string): Promise<void> {
  // Windows and some network file systems cannot flush a folder, and do not need to.
  let fd: number | undefined;
  try {
    fd = fs.openSync(path, 'r');
    await flushDescriptor(fd);
  } catch (error) {
    if (!/EISDIR|EPERM|EACCES|EINVAL|ENOTSUP/.test(codeOf(error))) throw error;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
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
