// Reading a folder, or all that is below it.

import * as disk from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { BATCH_SIZE } from '../../base/batches.ts';
import { ignoreCodes } from '../../base/errors.ts';
import { attempt } from '../../common/attempt.ts';
import { canRead } from '../disk/calls.ts';
import { isWithin } from '../disk/spellings.ts';
import { DRAFT_NAME, TRASH_FOLDER } from '../disk/state.ts';
import type { Gate } from '../gate/gate.ts';
import { type Entry, isEntry, namesOf, type Place } from '../gate/place.ts';
import type { Store } from '../store.ts';
import { sweepDraft } from '../writing/drafts.ts';

/** A name in a folder. Its size and time take another look, which is the slow part. */
type Child = { name: string; isFolder: boolean };
/** `path` is relative to the top of the walk. */
type Descendant = { path: string; folder: Entry; child: Child };

/** The entries of a folder that the actor may know of, in no order. */
export async function listFolder(store: Store, gate: Gate, folder: Entry): Promise<Child[]> {
  const children: Child[] = [];
  const showsAll = folder.rights.includes(gate.need);
  const reader = await disk.opendir(folder.realPath, { bufferSize: BATCH_SIZE });
  try {
    for (let count = 1; ; count++) {
      const found = reader.readSync();
      if (!found) return children;
      if (count % BATCH_SIZE === 0) await letOthersRun();

      const { name } = found;
      if (gate.isHidden(name)) {
        noticeHiddenEntry(store, folder.realPath, name);
        continue;
      }
      const needsLook = found.isSymbolicLink() || !showsAll;
      const place = needsLook ? gate.resolveListed(folder, name) : undefined;
      const isFolder = found.isDirectory() || place?.kind === 'folder';
      if (showsAll || place) children.push({ name, isFolder });
    }
  } finally {
    reader.closeSync();
  }
}

/** Every entry below `top`, the nearest first. It skips the subfolders that it may not read. */
export async function* walkFolder(
  store: Store,
  gate: Gate,
  top: Entry,
): AsyncGenerator<Descendant> {
  const queue = [{ queued: top, prefix: '' }];
  for (let next = queue.shift(); next; next = queue.shift()) {
    const { queued, prefix } = next;
    // Through the gate again: a link may have been moved into its place while it waited.
    const folder = queued === top ? top : attempt(() => gate.resolveToList(namesOf(queued)));
    if (folder?.kind !== 'folder') continue;

    const listing = listFolder(store, gate, folder);
    const children = await (folder === top ? listing : listing.catch(ignoreCodes(/EACCES|ENOENT/)));
    for (const [index, child] of children?.entries() ?? []) {
      if (index % BATCH_SIZE === BATCH_SIZE - 1) await letOthersRun();
      const path = prefix + child.name;
      yield { path, folder, child };

      const place = child.isFolder ? gate.resolveListed(folder, child.name) : undefined;
      if (isEntry(place) && !isLoop(place)) queue.push({ queued: place, prefix: `${path}/` });
    }
  }
}

/** Whether both the actor's rights and the disk's permissions let it be read. */
export function isReadable(gate: Gate, entry: Entry): boolean {
  return gate.mayList(entry) && canRead(entry.realPath);
}

/** Whether it is a link to a folder that its own path goes through, or to one above that. */
export function isLoop(place: Place): boolean {
  if (place.realPath === place.entryPath) return false;
  for (let above = place.parent; above; above = above.parent) {
    if (isWithin(above.realPath, place.realPath)) return true;
  }
  return false;
}

/** A listing has met a hidden name. No record leads to a draft or trash whose folder was moved. */
function noticeHiddenEntry(store: Store, folder: string, name: string): void {
  if (name === TRASH_FOLDER) store.trash.folders.notice(folder);
  if (store.shared.acceptsWrites && DRAFT_NAME.test(name)) void sweepDraft(join(folder, name));
}
