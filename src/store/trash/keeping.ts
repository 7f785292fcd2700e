// Putting a deleted or replaced entry into the trash.

import * as fs from 'node:fs';
import * as disk from 'node:fs/promises';
import { basename, dirname, join, relative, sep } from 'node:path';
import { codeOf, ignoreCodes, reasonOf } from '../../base/errors.ts';
import { warn } from '../../base/output.ts';
import { quote } from '../../base/text.ts';
import { attempt, succeeds } from '../../common/attempt.ts';
import { canWrite, lstatIfExists, rename } from '../disk/calls.ts';
import { withKeyMutex } from '../disk/mutex.ts';
import { foldSpelling, namesBetween } from '../disk/spellings.ts';
import { FORMAT_VERSION, makeStateFolder, TRASH_FOLDER } from '../disk/state.ts';
import { NotAllowed } from '../errors.ts';
import type { Actor } from '../gate/grants.ts';
import { namesOf, type Place } from '../gate/place.ts';
import type { Store } from '../store.ts';
import { moveUnlessTaken } from '../writing/naming.ts';
import { readProperties } from '../writing/properties.ts';
import { findTrashParents } from './folders.ts';
import { removeEmptySlot, TRASH_RECORD, type TrashReason, type TrashRecord } from './slots.ts';

/** A slot that was just filled. It survives a loss of power once `flush` has resolved. */
type NewSlot = { id: string; keptPath: string; flush(): Promise<unknown> };

/** The lock and temporary files of Office, LibreOffice, Vim, Emacs and GNOME. */
const EDITOR_FILE =
  /^(~\$.+|~WRD\d+\.tmp|\.~lock\..+#|lu\d+[0-9a-z]{4,}\.tmp|\..+\.sw[n-px]|\.#.+|\.goutputstream-\w+)$/s;
/** Finder writes these again at every look. */
const FINDER_FILE = /^(\._.+|\.DS_Store)$/s;

/** Moves `path` into the trash, as the entry `place`. If it is not kept, it stays in place. */
export async function moveToTrash(
  store: Store,
  actor: Actor,
  place: Place,
  path: string,
  reason: TrashReason,
): Promise<NewSlot | undefined> {
  if (!store.trash.isOn || !isWorthKeeping(place.name, path, reason)) return;

  // Such a folder can be neither moved nor emptied, and trying would destroy its subfolders.
  const isReadOnlyFolder = fs.lstatSync(path).isDirectory() && !canWrite(path);
  if (isReadOnlyFolder && (await disk.readdir(path)).length > 0) {
    throw new NotAllowed(`The folder ${quote(place.name)} is read-only on the server's disk`);
  }

  const record = describeForTrash(store, actor, place, place.entryPath, reason);
  return fillSlot(store, place, path, record, (keptPath) => rename(path, keptPath));
}

/** Renames `fresh` onto the file `path`, which is kept. The caller holds the name lock. */
export async function replaceFile(
  store: Store,
  actor: Actor,
  place: Place,
  path: string,
  fresh: string,
): Promise<void> {
  if (!store.trash.isOn) return rename(fresh, path);

  // Two servers could otherwise both keep the same old file, and lose the one in between.
  await withKeyMutex(store.root, foldSpelling(relative(store.root, path)), async () => {
    if (!isWorthKeeping(basename(path), path, 'replaced')) return rename(fresh, path);
    const record = describeForTrash(store, actor, place, path, 'replaced');
    const slot = await fillSlot(store, place, path, record, (to) => hardLinkOrRename(path, to));
    try {
      await slot?.flush();
      await rename(fresh, path);
    } catch (error) {
      if (slot) await takeBack(store, slot, path);
      throw error;
    }
  });
}

function isWorthKeeping(name: string, path: string, reason: TrashReason): boolean {
  const stats = lstatIfExists(path);
  if (!stats?.isFile()) return stats !== undefined;
  if (EDITOR_FILE.test(name)) return false;
  return reason === 'deleted' || (stats.size > 0 && !FINDER_FILE.test(name));
}

/** The record has the entry's real path, so that rights are judged where it really was. */
function describeForTrash(
  { root }: Store,
  actor: Actor,
  place: Place,
  path: string,
  reason: TrashReason,
): TrashRecord {
  const names = path.startsWith(join(root, sep)) ? namesBetween(root, path) : namesOf(place);
  const properties = readProperties(place);
  return { version: FORMAT_VERSION, path: names.join('/'), reason, user: actor.name, properties };
}

/** Tries each trash that may serve `path`, since a bind mount shows only by a failed rename. */
async function fillSlot(
  store: Store,
  place: Place,
  path: string,
  record: TrashRecord,
  put: (keptPath: string) => Promise<void>,
): Promise<NewSlot | undefined> {
  let reason = 'no folder on its disk can be written';
  for (const parent of findTrashParents(store.root, place, dirname(path))) {
    try {
      return await store.space.retryWhileFull(parent, () => fillSlotIn(store, parent, record, put));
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
  const isNew = makeStateFolder(trash, 0o700);
  try {
    if (parent !== store.root) await store.trash.folders.writePointer(parent);
    fs.mkdirSync(slotPath);
    fs.writeFileSync(join(slotPath, TRASH_RECORD), `${JSON.stringify(record)}\n`);
    await put(keptPath);
  } catch (error) {
    removeEmptySlot(slotPath);
    if (isNew) attempt(() => fs.rmdirSync(trash));
    throw error;
  }

  const changed = [join(slotPath, TRASH_RECORD), slotPath, trash, ...(isNew ? [parent] : [])];
  const flushIfThere = (path: string) => store.flusher.flush(path).catch(ignoreCodes(/ENOENT/));
  return { id, keptPath, flush: () => Promise.all(changed.map(flushIfThere)) };
}

/** Without hard links, keeping the old file wins: its name is missing for a moment. */
async function hardLinkOrRename(from: string, to: string): Promise<void> {
  const isLinked = fs.lstatSync(from).isFile() && succeeds(() => fs.linkSync(from, to));
  if (!isLinked) await rename(from, to);
}

/** Undoes `hardLinkOrRename`. If another file has the name by now, the old one stays here. */
async function takeBack({ drafts }: Store, { keptPath }: NewSlot, path: string): Promise<void> {
  const isStillThere = lstatIfExists(path)?.ino === fs.lstatSync(keptPath).ino;
  if (isStillThere) fs.unlinkSync(keptPath);
  else await moveUnlessTaken(drafts, keptPath, path);
  removeEmptySlot(dirname(keptPath));
}
