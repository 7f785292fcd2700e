// The steps of a commit that take an entry away: into the trash, or for good.

import { basename, dirname, join, sep } from 'node:path';
import { codeOf, reasonOf } from '../../base/errors.ts';
import { warn } from '../../base/output.ts';
import { Refusal } from '../../base/refusal.ts';
import { quote } from '../../base/text.ts';
import { ignore } from '../../common/attempt.ts';
import { type Change, Overtaken } from '../commit.ts';
import { disk, type Found, type Stats } from '../disk/calls.ts';
import { namesBetween } from '../disk/equivalent-names.ts';
import { FORMAT_VERSION, makeStateFolder, TRASH_FOLDER } from '../disk/state.ts';
import { removeTree } from '../disk/trees.ts';
import { hideIfMeant, moveToFreeName, moveUnlessTaken, tryHardLink } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import { namesOf, type Place } from '../gate/place.ts';
import { isSameFile } from '../reading/files.ts';
import { findTrashParents } from '../trash/folders.ts';
import {
  isUnasked,
  removeEmptySlot,
  TRASH_RECORD,
  type TrashReason,
  type TrashRecord,
} from '../trash/slots.ts';
import { readProperties } from './properties.ts';

/** It is safe once the paths that it has `changed` are flushed. */
type NewSlot = { id: string; slotPath: string; keptPath: string; changed: string[] };
/** `origin` is the real path that it is recorded under, and `put` gets it to its place in a slot. */
type Keeping = { origin: string; reason: TrashReason; put(keptPath: string): Promise<void> };

/** The lock and temporary files of Office, LibreOffice, Vim, Emacs and GNOME. */
const EDITOR_FILE =
  /^(~\$.+|~WRD\d+\.tmp|\.~lock\..+#|lu\d+[0-9a-z]{4,}\.tmp|\..+\.sw[n-px]|\.#.+|\.goutputstream-\w+)$/s;
/** Finder writes these again at every look. */
export const FINDER_FILE = /^(\._.+|\.DS_Store)$/s;

/** Moves what was found into the trash, as the entry `place`. If it is not kept, it stays. */
export async function moveToTrash(
  change: Change,
  gate: Gate,
  place: Place,
  { path, stats }: Found,
  reason: TrashReason,
): Promise<NewSlot | undefined> {
  const { trash } = change.store;
  if (!trash.isOn || !isWorthKeeping(place.name, stats, reason)) return;

  // Such a folder can be neither moved nor emptied, and trying would destroy its subfolders.
  const isReadOnlyFolder = stats.isDirectory() && !(await disk.canWrite(path));
  if (isReadOnlyFolder && (await disk.readdir(path)).length > 0) {
    const words = `The folder ${quote(place.name)} is read-only on the server's disk`;
    throw new Refusal('read-only', words);
  }

  const put = (keptPath: string) => disk.rename(path, keptPath);
  const slot = await fillSlot(change, gate, place, { origin: place.entryPath, reason, put });
  if (!slot) return;
  change.isMade = true;
  await change.flushLater(...slot.changed);
  // A restore looks for the folder that held its entry among those that the server knows.
  if (stats.isDirectory()) await trash.read(slot.slotPath).catch(ignore);
  return slot;
}

/** Puts a file safely in the trash, to be replaced. Without hard links, that frees its name. */
export async function keepReplacedFile(change: Change, gate: Gate, place: Place, old: Found) {
  const { trash, drafts } = change.store;
  const { path, stats } = old;
  if (!trash.isOn || !isWorthKeeping(basename(path), stats, 'replaced')) return;

  let isNameFree = false;
  const put = async (keptPath: string) => {
    isNameFree = !(stats.isFile() && (await tryHardLink(path, keptPath)));
    if (isNameFree) await disk.rename(path, keptPath);
  };
  const slot = await fillSlot(change, gate, place, { origin: path, reason: 'replaced', put });
  if (!slot) return;

  // It stays in the trash if it has no other name, and cannot get its own back.
  change.undoing.push(async () => {
    if (isNameFree) await moveUnlessTaken(drafts, slot.keptPath, path);
    else if ((await disk.lstat(slot.keptPath)).nlink > 1) await disk.unlinkSmall(slot.keptPath);
    await removeEmptySlot(slot.slotPath);
  });
  await change.flushLater(...slot.changed);
  await change.flush();
  return { ...slot, isNameFree };
}

/**
 * Hides an entry in one step, so that nobody sees half of it. Returns what removes it, which is for
 * after the flush. What that cannot remove comes back into view, rather than fill the disk unseen.
 */
export async function deleteForGood(change: Change, { path, stats }: Found) {
  const { drafts } = change.store;
  const hidden = await change.borrowDraft(dirname(path));
  const isChecked = (taken: Stats) => isSameFile(path, stats, taken);
  if (!(await hideIfMeant(drafts, path, hidden, isChecked))) throw new Overtaken();
  change.isMade = true;
  return () =>
    removeTree(hidden).catch(async (error) => {
      await moveToFreeName(drafts, hidden, path);
      throw error;
    });
}

function isWorthKeeping(name: string, stats: Stats, reason: TrashReason): boolean {
  if (!stats.isFile()) return true;
  if (EDITOR_FILE.test(name)) return false;
  return reason !== 'replaced' || (stats.size > 0 && !FINDER_FILE.test(name));
}

/** Tries each trash that may serve the entry, since a pool of disks shows only by a failed rename. */
async function fillSlot(change: Change, gate: Gate, place: Place, keeping: Keeping) {
  const { root, space } = change.store;
  const { origin, reason, put } = keeping;
  // The record has the entry's real path, so that rights are judged where it really was.
  const names = origin.startsWith(join(root, sep)) ? namesBetween(root, origin) : namesOf(place);
  const record: TrashRecord = {
    version: FORMAT_VERSION,
    path: names.join('/'),
    reason,
    user: gate.actor.name,
    properties: await readProperties(place),
  };

  let problem = 'no folder on its disk can be written';
  for await (const parent of findTrashParents(root, place, dirname(origin))) {
    try {
      const fill = () => fillSlotIn(change, parent, record, put);
      // Such an entry can stay where it is, which is better than losing another for it.
      return await (isUnasked(reason) ? fill() : space.retryWhileFull(gate, parent, fill));
    } catch (error) {
      if (!/ENOSPC|EDQUOT|EXDEV|EACCES|EPERM|EMLINK/.test(codeOf(error))) throw error;
      problem = reasonOf(error);
    }
  }
  warn(`warning: ${quote(record.path)} cannot be kept in the trash: ${problem}`);
}

async function fillSlotIn(
  change: Change,
  parent: string,
  record: TrashRecord,
  put: Keeping['put'],
): Promise<NewSlot> {
  const { trash } = change.store;
  const id = trash.newId(record.reason);
  const folder = join(parent, TRASH_FOLDER);
  const slotPath = join(folder, id);
  const recordFile = join(slotPath, TRASH_RECORD);
  const keptPath = join(slotPath, record.path.slice(record.path.lastIndexOf('/') + 1));

  // Private, since an entry may come from a folder that kept the machine's other users out.
  const isNew = await makeStateFolder(folder, 0o700);
  try {
    await trash.folders.announce(parent);
    await disk.mkdir(slotPath);
    await disk.writeFile(recordFile, `${JSON.stringify(record)}\n`);
    await put(keptPath);
  } catch (error) {
    await removeEmptySlot(slotPath);
    if (isNew) await disk.rmdir(folder).catch(ignore);
    throw error;
  }
  return {
    id,
    slotPath,
    keptPath,
    changed: [recordFile, slotPath, folder, ...(isNew ? [parent] : [])],
  };
}
