// Calls on the disk, with the quirks of each system evened out.

import * as fs from 'node:fs';
import * as disk from 'node:fs/promises';
import { dirname, join, sep } from 'node:path';
import { setImmediate as letOthersRun, setTimeout as sleep } from 'node:timers/promises';
import { BATCH_SIZE } from '../../base/batches.ts';
import { codeOf, ignoreCodes } from '../../base/errors.ts';
import { attempt, ignore, succeeds } from '../../common/attempt.ts';
import { Conflict } from '../errors.ts';

/** A number that is the same for all folders of one file system. */
export function diskOf(folder: string): number {
  return fs.statSync(folder).dev;
}

export function isDiskFull(error: unknown): boolean {
  return /^(ENOSPC|EDQUOT)$/.test(codeOf(error));
}

export function lstatIfExists(path: string): fs.Stats | undefined {
  return fs.lstatSync(path, { throwIfNoEntry: false });
}

/** Windows refuses a rename while a program, such as a virus scanner, has either file open. */
export async function rename(from: string, to: string): Promise<void> {
  for (let pauseMs = 10; ; pauseMs *= 2) {
    try {
      return await disk.rename(from, to);
    } catch (error) {
      if (process.platform !== 'win32' || !/EPERM|EACCES|EBUSY/.test(codeOf(error))) throw error;
      if (pauseMs > 1500) throw new Conflict('The file is open in another program; try again');
    }
    await sleep(pauseMs);
  }
}

/** For `catch`: exFAT through FUSE says "no such file" of a new name that it does not accept. */
export function explainRefusedName(path: string, source = dirname(path)): (error: Error) => never {
  return (error) => {
    const isRefused = codeOf(error) === 'ENOENT' && [dirname(path), source].every(fs.existsSync);
    throw isRefused ? Object.assign(error, { code: 'EINVAL' }) : error;
  };
}

/**
 * Removes one entry at a time, since `fs.rm` floods the thread pool. Names may be any bytes.
 * With `force`, a read-only folder is made writable first.
 */
export async function removeTree(path: string | Buffer, { force = false } = {}): Promise<void> {
  const ifGone = ignoreCodes(/ENOENT/); // The sweeper may be at the same work.
  const stats = await disk.lstat(path).catch(ifGone);
  if (!stats) return;
  if (!stats.isDirectory()) return disk.unlink(path).catch(ifGone);

  if (force && (stats.mode & 0o700) !== 0o700) await disk.chmod(path, 0o700).catch(ignore);
  for (const name of (await disk.readdir(path, 'buffer').catch(ifGone)) ?? []) {
    await removeTree(Buffer.concat([Buffer.from(path), Buffer.from(sep), name]), { force });
  }
  await disk.rmdir(path).catch(ifGone);
}

/** Adds up a figure of each entry in a tree. What cannot be read counts for nothing. */
export async function sumTree(
  path: string,
  figureOf: (stats: fs.Stats) => number,
): Promise<number> {
  const stats = attempt(() => lstatIfExists(path));
  let sum = stats ? figureOf(stats) : 0;
  if (!stats?.isDirectory()) return sum;

  for (const [index, name] of (await listNames(path)).entries()) {
    if (index % BATCH_SIZE === BATCH_SIZE - 1) await letOthersRun();
    sum += await sumTree(join(path, name), figureOf);
  }
  return sum;
}

export function sizeOfContent(stats: fs.Stats): number {
  return stats.isFile() ? stats.size : 0;
}

/** Also sets the access time to now, which tells the sweeper that a back-dated draft is live. */
export function setModifiedTime(path: string, ms: number): void {
  fs.lutimesSync(path, new Date(), new Date(ms));
}

/** The names in a folder, or none if it cannot be read. */
export function listNames(folder: string): Promise<string[]> {
  return disk.readdir(folder).catch(() => []);
}

export function canRead(path: string): boolean {
  return succeeds(() => fs.accessSync(path, fs.constants.R_OK));
}

export function canWrite(path: string): boolean {
  return succeeds(() => fs.accessSync(path, fs.constants.W_OK));
}
