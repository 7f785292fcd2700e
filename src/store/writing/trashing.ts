// Putting a deleted or replaced entry into the trash.

import { basename, dirname, join, relative, sep } from 'node:path';
import { codeOf, ignoreCodes, reasonOf } from '../../base/errors.ts';
import { warn } from '../../base/output.ts';
import { Refusal } from '../../base/refusal.ts';
import { quote } from '../../base/text.ts';
import { ignore } from '../../common/attempt.ts';
import { disk } from '../disk/calls.ts';
import { foldPath, namesBetween } from '../disk/equivalent-names.ts';
import { withKeyMutex } from '../disk/mutex.ts';
import { FORMAT_VERSION, findStateHome, makeStateFolder, TRASH_FOLDER } from '../disk/state.ts';
import { moveUnlessTaken, tryHardLink } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import { namesOf, type Place } from '../gate/place.ts';
import type { Store } from '../store.ts';
import { findTrashParents } from '../trash/folders.ts';
import {
  removeEmptySlot,
  TRASH_RECORD,
  type TrashReason,
  type TrashRecord,
} from '../trash/slots.ts';
import { readProperties } from './properties.ts';

/** A slot that was just filled. It survives a loss of power once `flush` has resolved. */
export type NewSlot = { id: string; slotPath: string; keptPath: string; flush(): Promise<unknown> };

/** The lock and temporary files of Office, LibreOffice, Vim, Emacs and GNOME. */
const EDITOR_FILE =
  /^(~\$.+|~WRD\d+\.tmp|\.~lock\..+#|lu\d+[0-9a-z]{4,}\.tmp|\..+\.sw[n-px]|\.#.+|\.goutputstream-\w+)$/s;
/** Finder writes these again at every look. */
const FINDER_FILE = /^(\._.+|\.DS_Store)$/s;

/** Moves `path` into the trash, as the entry `place`. If it is not kept, it stays in place. */
export async function moveToTrash(
  store: Store,
  gate: Gate,
  place: Place,
  path: string,
  reason: TrashReason,
): Promise<NewSlot | undefined> {
  if (!store.trash.isOn || !(await isWorthKeeping(place.name, path, reason))) return;

  // Such a folder can be neither moved nor emptied, and trying would destroy its subfolders.
  const isReadOnlyFolder = (await disk.lstat(path)).isDirectory() && !(await disk.canWrite(path));
  if (isReadOnlyFolder && (await disk.readdir(path)).length > 0) {
    const words = `The folder ${quote(place.name)} is read-only on the server's disk`;
    throw new Refusal('read-only', words);
  }

  const record = await describeForTrash(store, gate, place, place.entryPath, reason);
  return fillSlot(store, gate, place, path, record, (keptPath) => disk.rename(path, keptPath));
}

/**
 * Renames `fresh` onto the file `path`. Returns the old file's slot, if it is kept, which then
 * needs `tidyVersions`. The caller holds the name lock.
 */
export async function replaceFile(
  store: Store,
  gate: Gate,
  place: Place,
  path: string,
  fresh: string,
): Promise<NewSlot | undefined> {
  const keepOldFile = async () => {
    if (!(await isWorthKeeping(basename(path), path, 'replaced'))) return;
    const record = await describeForTrash(store, gate, place, path, 'replaced');
    return fillSlot(store, gate, place, path, record, (to) => hardLinkOrRename(path, to));
  };
  const replace = async (slot?: NewSlot) => {
    try {
      await slot?.flush();
      await disk.rename(fresh, path);
      return slot;
    } catch (error) {
      if (slot) await takeBack(store, slot, path);
      throw error;
    }
  };
  if (!store.trash.isOn) return replace();

  // Two servers could otherwise both keep the same old file, and lose the one in between.
  const home = await findStateHome(store.root, dirname(path));
  const key = foldPath(relative(home, path));
  return withKeyMutex(home, key, async () => replace(await keepOldFile()));
}

async function isWorthKeeping(name: string, path: string, reason: TrashReason): Promise<boolean> {
  const stats = await disk.lstatIfExists(path);
  if (!stats?.isFile()) return stats !== undefined;
  if (EDITOR_FILE.test(name)) return false;
  return reason === 'deleted' || (stats.size > 0 && !FINDER_FILE.test(name));
}

/** The record has the entry's real path, so that rights are judged where it really was. */
async function describeForTrash(
  { root }: Store,
  { actor }: Gate,
  place: Place,
  path: string,
  reason: TrashReason,
): Promise<TrashRecord> {
  const names = path.startsWith(join(root, sep)) ? namesBetween(root, path) : namesOf(place);
  const properties = await readProperties(place);
  return { version: FORMAT_VERSION, path: names.join('/'), reason, user: actor.name, properties };
}

/** Tries each trash that may serve `path`, since a pool of disks shows only by a failed rename. */
async function fillSlot(
  store: Store,
  gate: Gate,
  place: Place,
  path: string,
  record: TrashRecord,
  put: (keptPath: string) => Promise<void>,
): Promise<NewSlot | undefined> {
  let reason = 'no folder on its disk can be written';
  for await (const parent of findTrashParents(store.root, place, dirname(path))) {
    try {
      const fill = () => fillSlotIn(store, parent, record, put);
      return await store.space.retryWhileFull(gate, parent, fill);
    } catch (error) {
      if (!/ENOSPC|EDQUOT|EXDEV|EACCES|EPERM|EMLINK/.test(codeOf(error))) throw error;
      reason = reasonOf(error);
    }
  }
  warn(`warning: ${quote(record.path)} cannot be kept in the trash: ${reason}`);
}

async function fillSlotIn(
  store: Store,
  parent: string,
  record: TrashRecord,
  put: (keptPath: string) => Promise<void>,
): Promise<NewSlot> {
  const id = store.trash.newId();
  const trash = join(parent, TRASH_FOLDER);
  const slotPath = join(trash, id);
  const keptPath = join(slotPath, record.path.slice(record.path.lastIndexOf('/') + 1));

  // Private, since an entry may come from a folder that kept the machine's other users out.
  const isNew = await makeStateFolder(trash, 0o700);
  try {
    await store.trash.folders.announce(parent);
    await disk.mkdir(slotPath);
    await disk.writeFile(join(slotPath, TRASH_RECORD), `${JSON.stringify(record)}\n`);
    await put(keptPath);
  } catch (error) {
    await removeEmptySlot(slotPath);
    if (isNew) await disk.rmdir(trash).catch(ignore);
    throw error;
  }

  const changed = [join(slotPath, TRASH_RECORD), slotPath, trash, ...(isNew ? [parent] : [])];
  const flushIfThere = (path: string) => store.flusher.flush(path).catch(ignoreCodes(/ENOENT/));
  return { id, slotPath, keptPath, flush: () => Promise.all(changed.map(flushIfThere)) };
}

/** Without hard links, keeping the old file wins: its name is missing for a moment. */
async function hardLinkOrRename(from: string, to: string): Promise<void> {
  const isHardLinked = (await disk.lstat(from)).isFile() && (await tryHardLink(from, to));
  if (!isHardLinked) await disk.rename(from, to);
}

/** Undoes `hardLinkOrRename`. If another file has the name by now, the old one stays here. */
async function takeBack({ drafts }: Store, { slotPath, keptPath }: NewSlot, path: string) {
  const isStillThere = (await disk.lstatIfExists(path))?.ino === (await disk.lstat(keptPath)).ino;
  if (isStillThere) await disk.unlink(keptPath);
  else await moveUnlessTaken(drafts, keptPath, path);
  await removeEmptySlot(slotPath);
}
