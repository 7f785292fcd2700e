// The records that lead other servers, and the sweeper, to a draft.

import * as fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { attempt } from '../../common/attempt.ts';
import { FORMAT_VERSION, makeStateFolder, STATE_NAME } from '../disk/state.ts';

/** Starts a record: JSON lines, of which the first names a draft. Returns the record's path. */
export function writeRecord(root: string, id: string, draft: string, facts: object = {}): string {
  const path = recordPath(root, id);
  const line = JSON.stringify({ version: FORMAT_VERSION, draft: relative(root, draft), ...facts });
  makeStateFolder(dirname(path));
  try {
    fs.writeFileSync(path, line);
  } catch (error) {
    fs.rmSync(path, { force: true });
    throw error;
  }
  return path;
}

/** Later lines add to earlier ones. A line that a crash has torn counts for nothing. */
export function readRecord(root: string, id: string): { version?: number; draft?: string } {
  const facts = {};
  for (const line of fs.readFileSync(recordPath(root, id), 'utf8').split('\n')) {
    attempt(() => Object.assign(facts, JSON.parse(line)));
  }
  return facts;
}

export function recordPath(root: string, id: string): string {
  return join(root, STATE_NAME, `${id}.json`);
}
