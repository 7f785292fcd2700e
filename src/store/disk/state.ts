// The files that the server keeps for itself: their names, their version and their age.

import * as fs from 'node:fs';
import { basename } from 'node:path';
import { codeOf } from '../../base/errors.ts';
import { MINUTE } from '../../base/limits.ts';
import { attempt } from '../../common/attempt.ts';
import { lstatIfExists } from './calls.ts';
import { foldSpelling } from './spellings.ts';

/** The start of every name that the server keeps for itself. No request reaches such a name. */
export const STATE_NAME = '.file-server';
/** The version that every stored record carries. A record of another version is left alone. */
export const FORMAT_VERSION = 1;

export function isStateName(name: string): boolean {
  return foldSpelling(name).startsWith(STATE_NAME);
}

/** The groups are the machine and the process that own the draft. A resumable one has no owner. */
export const DRAFT_NAME = /^\.file-server-(?:draft-(\w+)-(\d+)|resume)-\w+$/;

/** The fields of a JSON file. A missing or damaged one has none. */
export function readJson(path: string): Record<string, unknown> {
  return Object(attempt(() => JSON.parse(fs.readFileSync(path, 'utf8'))));
}

/** Makes one folder if it is missing, and never its parents. Returns whether it was missing. */
export function makeStateFolder(path: string, mode = 0o777): boolean {
  if (fs.existsSync(path)) return false;
  try {
    fs.mkdirSync(path, mode);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  }
  return true;
}

export const PROPERTIES_FOLDER = `${STATE_NAME}-props`;

export const TRASH_FOLDER = `${STATE_NAME}-trash`;

export function isOtherVersion({ version }: Record<string, unknown>): boolean {
  return typeof version === 'number' && version !== FORMAT_VERSION;
}

/** Milliseconds since the path was last written to, or nothing if it is gone. */
export function measureIdleTime(path: string): number | undefined {
  const stats = attempt(() => lstatIfExists(path));
  if (!stats) return;
  // A draft that is about to be named has its final date already, and a fresh access time.
  const isBackDated = DRAFT_NAME.test(basename(path)) && Date.now() - stats.atimeMs < MINUTE;
  return isBackDated ? 0 : Math.abs(Date.now() - stats.mtimeMs);
}
