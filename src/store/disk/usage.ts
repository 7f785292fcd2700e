// Adding up the files in a tree, on every disk that is mounted in it.

import { join } from 'node:path';
import { disk, type Stats } from './calls.ts';
import { isDiskFault, unlessFault } from './errors.ts';
import { type FileInFolder, readFolderWithStats } from './listing.ts';
import { isStateName } from './state.ts';

/** It is `truncated` if a disk gave no answer, or the count was stopped. */
export type Usage = { size: number; files: number; truncated: boolean };

type UsageOptions = {
  /** Which files and folders are looked at. By default, all but the server's own. */
  wanted?(name: string): boolean;
  /** Which of those files count. */
  counts?(file: FileInFolder, folder: string): boolean;
  isStopped?(): boolean;
  /** What to add to. It grows as the count goes on. */
  usage?: Usage;
};

/** A slow disk reads so many side by side. */
const FOLDERS_AT_ONCE = 4;

export function noUsage(): Usage {
  return { size: 0, files: 0, truncated: false };
}

/**
 * Counts regular files by their length, and follows no symlink. What is missing or may not be read
 * counts for nothing. It never fails, and holds only the folders that it has yet to read.
 */
export async function measureUsage(top: string, options: UsageOptions = {}): Promise<Usage> {
  const { wanted = isUsersName, counts, isStopped, usage = noUsage() } = options;
  const waiting: string[] = [];
  const addFile = ({ size }: Stats) => {
    usage.size += size;
    usage.files++;
  };
  const noteFault = (error: unknown) => {
    usage.truncated ||= isDiskFault(error);
  };
  const read = async (folder: string) => {
    for await (const { files, folders } of readFolderWithStats(folder, wanted)) {
      if (isStopped?.()) return;
      for (const file of files) {
        if (!counts || counts(file, folder)) addFile(file.stats);
      }
      for (const name of folders) waiting.push(join(folder, name));
    }
  };

  const stats = await disk.lstatIfExists(top).catch(unlessFault).catch(noteFault);
  if (stats?.isFile()) addFile(stats);
  if (stats?.isDirectory()) waiting.push(top);
  while (waiting.length > 0 && !isStopped?.()) {
    const folders = waiting.splice(-FOLDERS_AT_ONCE);
    await Promise.all(folders.map((folder) => read(folder).catch(noteFault)));
  }
  usage.truncated ||= isStopped?.() ?? false;
  return usage;
}

/** It asks the cheap question first, since it runs for every name in a tree. */
export function isUsersName(name: string): boolean {
  return name[0] !== '.' || !isStateName(name);
}
