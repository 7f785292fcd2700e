// Where the trashes are.
//
// Each disk has one at its top, so that an entry gets there by a rename or a link.

import { dirname } from 'node:path';
import { canWrite, diskOf } from '../disk/calls.ts';
import { isWithin } from '../disk/spellings.ts';
import type { Place } from '../gate/place.ts';

/** The writable folders from the top down to `folder` that are on the same disk as it. */
export function* findTrashParents(root: string, place: Place, folder: string): Generator<string> {
  // Outside the shared folder, only the folders that the client came through may be written to.
  const candidates = new Set([folder]);
  if (isWithin(folder, root)) {
    for (let path = folder; path.length > root.length; path = dirname(path)) candidates.add(path);
  } else {
    for (let above = place.parent; above?.parent; above = above.parent) {
      candidates.add(above.realPath);
    }
  }

  const device = diskOf(folder);
  for (const parent of new Set([root, ...[...candidates].reverse()])) {
    if (diskOf(parent) === device && canWrite(parent)) yield parent;
  }
}
