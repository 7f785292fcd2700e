// The records that lead other servers, and the sweeper, to a draft.
//
// A record is in the state folder of a home, which `findStateHome` chooses.

import { dirname, join, relative } from 'node:path';
import { attempt, ignore } from '../../common/attempt.ts';
import { appendOrRewrite } from '../disk/appending.ts';
import { disk } from '../disk/calls.ts';
import { FORMAT_VERSION, makeStateFolder, STATE_NAME } from '../disk/state.ts';

/** Starts a record: JSON lines, of which the first names a draft. Returns the record's path. */
export async function writeRecord(home: string, id: string, draft: string, facts: object = {}) {
  const path = recordPath(home, id);
  const line = JSON.stringify({ version: FORMAT_VERSION, draft: relative(home, draft), ...facts });
  await makeStateFolder(dirname(path));
  try {
    await disk.writeFile(path, line);
  } catch (error) {
    await disk.unlinkSmall(path).catch(ignore);
    throw error;
  }
  return path;
}

export function addToRecord(home: string, id: string, facts: object): Promise<void> {
  return appendOrRewrite(recordPath(home, id), `\n${JSON.stringify(facts)}`);
}

/** Later lines add to earlier ones. A line that a crash has torn counts for nothing. */
export async function readRecord(home: string, id: string) {
  const facts: { version?: number; draft?: string } = {};
  for (const line of (await disk.readText(recordPath(home, id))).split('\n')) {
    attempt(() => Object.assign(facts, JSON.parse(line)));
  }
  return facts;
}

export function recordPath(home: string, id: string): string {
  return join(home, STATE_NAME, `${id}.json`);
}
