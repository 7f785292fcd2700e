// Checking a move or a copy, and its last step: the entry takes the target's name.
//
// All is checked again under the name lock, just before the names change.

import { dirname, join } from 'node:path';
import { reasonOf } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { warn } from '../../base/output.ts';
import { Refusal } from '../../base/refusal.ts';
import { quote } from '../../base/text.ts';
import { ignore } from '../../common/attempt.ts';
import { disk, refreshStats } from '../disk/calls.ts';
import { isSameEntry, isWithin } from '../disk/equivalent-names.ts';
import { isDiskFull } from '../disk/errors.ts';
import { mounts } from '../disk/mounts.ts';
import { moveUnlessTaken, nameTaken, numberName, removeOldName } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import {
  checkParentExists,
  checkReachable,
  type Place,
  type PlaceCheck,
  tooDeep,
} from '../gate/place.ts';
import { settlePausedShareLinks, withShareLinksPaused } from '../sharing/pausing.ts';
import { endShareLinksWithin } from '../sharing/share-links.ts';
import type { Store } from '../store.ts';
import { tidyVersions } from '../trash/trash.ts';
import {
  checkMayGo,
  checkNotSharedFolder,
  endLocksAndShareLinks,
  findEntryToRemove,
  removeOrPutBack,
} from './deleting.ts';
import {
  deleteProperties,
  type Properties,
  readProperties,
  withStagedProperties,
} from './properties.ts';
import { checkSymlinksMayMove } from './symlinks.ts';
import { moveToTrash, type NewSlot, replaceFile } from './trashing.ts';

export type TransferRequest = {
  kind: 'move' | 'copy';
  from: readonly string[];
  to: readonly string[];
  mayReplace: boolean;
  /** Whether a copy of a folder has the folder's contents. */
  isDeep: boolean;
  checkSource: PlaceCheck;
};
/** `taken` is the path that is moved or copied: a move takes a symlink, and a copy its target. */
export type TransferPlan = { source: Place; taken: string; target: Place; replaces: boolean };

/** Makes every check of the entry that is to be moved or copied. */
export async function findSource(store: Store, gate: Gate, request: TransferRequest) {
  const { from, checkSource } = request;
  if (request.kind === 'move') return findEntryToRemove(store, gate, from, checkSource);

  const source = await gate.resolveToCopy(from);
  await checkSource(source);
  await checkNotSharedFolder(store, source.realPath);
  return source;
}

/** Makes every other check of a move or a copy. */
export async function planTransfer(
  store: Store,
  gate: Gate,
  request: TransferRequest,
  source: Place,
): Promise<TransferPlan> {
  const isMove = request.kind === 'move';
  const taken = isMove ? source.entryPath : source.realPath;
  const target = await gate.resolveDestination(request.to);
  await checkNotSharedFolder(store, target.entryPath);
  checkParentExists(target);
  checkReachable(target);
  if (source.kind === 'folder' && target.depth > LIMITS.depth) throw tooDeep();

  // On a disk that ignores case, a rename from "a" to "A" finds the entry itself at the target.
  const isEquivalentName =
    isMove &&
    source.name !== target.name &&
    (await isSameEntry(source.entryPath, target.entryPath));
  if (!isEquivalentName) await checkApart(taken, source, target);

  const replaces = target.kind !== 'missing' && !isEquivalentName;
  if (replaces && !request.mayReplace) throw nameTaken(target.name, { status: 412 });
  if (replaces) await checkMayGo(store, gate, target);
  else if (!isEquivalentName) await store.locks.checkMayChange(gate.actor, target);
  return { source, taken, target, replaces };
}

/** Replacing the target must not harm the source. */
async function checkApart(taken: string, source: Place, { entryPath: target }: Place) {
  const holdsSource =
    (await isWithin(source.entryPath, target)) || (await isWithin(source.realPath, target));
  if (!holdsSource && !(await isWithin(target, taken))) return;
  const hint = 'The source and the destination are the same, or one holds the other';
  throw new Refusal('into-itself', 'It cannot be moved onto or into itself', { hint });
}

/** What had the target's name: a file that is in this `slot`, or an entry that is `displaced`. */
type Replaced = { slot?: NewSlot | undefined; displaced?: string | undefined };

/** For `catch`, once the new name is in place: `disk-full` would say that nothing has changed. */
export function explainLateFault(error: unknown): never {
  if (!isDiskFull(error)) throw error;
  throw new Refusal('half-done', 'The entry has its new name, but the disk was too full to finish');
}

/** Gives `from`, which is the source or a copy of it, the target's name and flushes that. */
export function putInPlace(
  store: Store,
  gate: Gate,
  request: TransferRequest,
  from: string,
  first: TransferPlan,
): Promise<TransferPlan> {
  const folder = dirname(first.target.entryPath);
  const inspectSource = async () => {
    const source = await findSource(store, gate, request);
    return { source, properties: await readProperties(source) };
  };

  return store.drafts.use(folder, async (hidden) => {
    // This disk's lock does not guard a source on another, and must not wait for that.
    const isSourceElsewhere = mounts.of(first.source.realPath).disk !== mounts.of(folder).disk;
    const seen = isSourceElsewhere && from !== first.source.entryPath && (await inspectSource());
    const { plan, placed, slot, displaced } = await store.withNameLock(folder, async () => {
      await gate.actor.checkStillValid?.();
      const { source, properties } = seen || (await inspectSource());
      const plan = await planTransfer(store, gate, request, source);
      const to = plan.target.entryPath;
      await checkSymlinksMayMove(store.shared, { origin: plan.taken, from, to });

      const placed = await disk.lstat(from);
      const change = (pausedIds: string[]) =>
        changeNames(store, gate, from, plan, properties, pausedIds);
      const replaced =
        from === source.entryPath
          ? await withShareLinksPaused(store, gate.actor, from, change)
          : await change([]);
      if (replaced.displaced) await disk.rename(replaced.displaced, hidden).catch(ignore);
      return { plan, placed, ...replaced };
    });
    await store.flusher.flush(dirname(plan.target.entryPath)).catch(explainLateFault);
    await settlePausedShareLinks(store, gate.actor, plan.target.entryPath, placed);

    // The request has succeeded, whatever becomes of the entry that it replaced.
    if (slot) await tidyVersions(store.trash, slot.slotPath, plan.target.entryPath);
    if (displaced) await removeOrPutBack(store, hidden, displaced).catch(ignore);
    return plan;
  });
}

/**
 * Renames `from` to the target, and carries the properties over. Nothing that needs space is left
 * for after the rename. The caller holds the name lock.
 * A `displaced` entry that it returns is still to be removed.
 */
function changeNames(
  store: Store,
  gate: Gate,
  from: string,
  plan: TransferPlan,
  properties: Properties,
  pausedShareLinkIds: string[],
): Promise<Replaced> {
  const { source, target } = plan;
  const isSourceMoved = from === source.entryPath;
  return withStagedProperties(store, target, properties, async (commit) => {
    const { slot, displaced } = await takeTargetName(store, gate, from, plan);
    const isKept = displaced && (await keepDisplaced(store, gate, target, displaced));

    // A lock on the target's own name stays, as it does when a file is saved over.
    const ended = displaced ? await store.locks.within(target.entryPath) : [];
    for (const lock of ended) {
      if (!(await isSameEntry(lock.path, target.entryPath))) store.locks.delete(lock);
    }
    // The old name first: on a disk that ignores case, it may be the new one too.
    if (isSourceMoved) await deleteProperties(source);
    await commit().catch((error) => warn(`a move lost its properties: ${reasonOf(error)}`));
    if (isSourceMoved) await endLocksAndShareLinks(store, source, pausedShareLinkIds);
    if (displaced) await endShareLinksWithin(store, target.entryPath);
    return { slot, displaced: isKept ? undefined : displaced };
  });
}

/** After an unforeseen fault the entry counts as kept: it stays under its numbered name. */
async function keepDisplaced(store: Store, gate: Gate, target: Place, path: string) {
  try {
    const slot = await moveToTrash(store, gate, target, path, 'replaced');
    await slot?.flush();
    return slot !== undefined;
  } catch (error) {
    warn(`cannot move ${quote(path)} to the trash: ${reasonOf(error)}`);
    return true;
  }
}

/** A file replaces a file in one step. Any other entry is displaced. */
async function takeTargetName(
  store: Store,
  gate: Gate,
  from: string,
  { target, replaces }: TransferPlan,
): Promise<Replaced> {
  const to = target.entryPath;
  if (target.kind === 'missing') {
    if (await moveUnlessTaken(store.drafts, from, to)) return {};
    throw nameTaken(target.name);
  }
  if (!replaces) {
    await disk.rename(from, to); // Only its case or Unicode form changes.
    return {};
  }

  const fresh = await disk.lstat(from);
  const old = await disk.lstat(to);
  if (fresh.isDirectory() || old.isDirectory()) {
    return { displaced: await displace(store, from, target) };
  }
  const slot = await replaceFile(store, gate, target, to, from);
  // Renaming one hard link onto another of the same file does nothing.
  if (fresh.nlink > 1 && fresh.ino === old.ino) await removeOldName(store.drafts, from, to, fresh);
  await refreshStats(to);
  return { slot };
}

/** The old entry steps aside to a numbered name, where even a crash leaves it whole and in view. */
async function displace(store: Store, from: string, target: Place): Promise<string> {
  for (let number = 1; ; number++) {
    const aside = join(dirname(target.entryPath), numberName(target.name, number));
    if (!(await moveUnlessTaken(store.drafts, target.entryPath, aside))) continue;
    try {
      if (await moveUnlessTaken(store.drafts, from, target.entryPath)) return aside;
      throw nameTaken(target.name);
    } catch (error) {
      await moveUnlessTaken(store.drafts, aside, target.entryPath);
      throw error;
    }
  }
}
