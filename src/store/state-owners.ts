// Finding state that another user of this machine left, as after one start with sudo.

import { join } from 'node:path';
import { filterOverlapping } from '../base/batches.ts';
import { ignore } from '../common/attempt.ts';
import { disk } from './disk/calls.ts';
import { STATE_NAME, TRASH_FOLDER } from './disk/state.ts';

/** Each folder of state, and the folders in it that have an owner of their own. */
const STATE_FOLDERS: Record<string, string[]> = {
  [STATE_NAME]: ['.', 'links', 'signins', 'trashes', 'turnover'],
  [TRASH_FOLDER]: ['.'],
};

/** The state folders in a writable `home` that this server cannot use. */
export async function findUnusableState(home: string): Promise<string[]> {
  if (!(await disk.canWrite(home))) return [];
  const isUnusable = async (path: string) =>
    (await disk.lstatIfExists(path).catch(ignore)) !== undefined && !(await disk.canWrite(path));

  const unusable: string[] = [];
  for (const [name, parts] of Object.entries(STATE_FOLDERS)) {
    const found = await filterOverlapping(parts, (part) => isUnusable(join(home, name, part)));
    if (found.length) unusable.push(join(home, name));
  }
  return unusable;
}
