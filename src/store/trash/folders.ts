// Where the trashes are.
//
// Each disk has one at its top, so that an entry gets there by a rename or a link.

import * as fs from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { shortHash } from '../../base/ids.ts';
import { attempt } from '../../common/attempt.ts';
import { canWrite, diskOf } from '../disk/calls.ts';
import { flushPath } from '../disk/flushing.ts';
import { isSameEntry, isWithin } from '../disk/spellings.ts';
import {
  FORMAT_VERSION,
  makeStateFolder,
  readJson,
  STATE_NAME,
  TRASH_FOLDER,
} from '../disk/state.ts';
import type { Place } from '../gate/place.ts';

/** The trashes of one shared folder. Pointers on disk lead every server to those below its top. */
export class TrashFolders {
  private readonly root: string;
  private readonly pointers: string;
  /** The folders that are known to hold a trash. */
  private readonly parents: Set<string>;

  constructor(root: string) {
    this.root = root;
    this.pointers = join(root, STATE_NAME, 'trashes');
    this.parents = new Set([root]);
  }

  list(): string[] {
    for (const name of attempt(() => fs.readdirSync(this.pointers)) ?? []) {
      const { version, folder } = readJson(join(this.pointers, name));
      if (version === FORMAT_VERSION && typeof folder === 'string') {
        this.notice(resolve(this.root, folder));
      }
    }
    // One trash may have been met under two spellings.
    const parents = [...this.parents];
    const isFirst = (parent: string) =>
      parents.find((other) => isSameEntry(parent, other)) === parent;
    return parents.filter(isFirst).map((parent) => join(parent, TRASH_FOLDER));
  }

  /** Makes the trash in this folder known to this server. */
  notice(parent: string): void {
    this.parents.add(parent);
  }

  /** Makes it known to all servers, for good. */
  async writePointer(parent: string): Promise<void> {
    const { root, pointers } = this;
    const folder = relative(root, parent);
    const path = join(pointers, `${shortHash(folder)}.json`);
    if (readJson(path).version === FORMAT_VERSION) return;

    makeStateFolder(dirname(pointers));
    makeStateFolder(pointers);
    fs.writeFileSync(path, JSON.stringify({ version: FORMAT_VERSION, folder }));
    await Promise.all([path, pointers, dirname(pointers), root].map(flushPath));
  }
}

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
