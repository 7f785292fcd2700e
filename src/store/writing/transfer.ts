// Moving and copying an entry, on one disk or between two.

import { dirname } from 'node:path';
import { inBatches } from '../../base/concurrency.ts';
import { ignoreCodes, reasonOf } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { warn } from '../../base/output.ts';
import { Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import { type Change, checkAhead, commit, explainLateFailure } from '../commit.ts';
import { disk, type Found, type Stats } from '../disk/calls.ts';
import { isSameEntry, isWithin } from '../disk/equivalent-names.ts';
import { fileChanged, isMissing } from '../disk/errors.ts';
import { mounts } from '../disk/mounts.ts';
import { removeTree, sumTree } from '../disk/trees.ts';
import { measureUsage } from '../disk/usage.ts';
import { hideIfMeant, nameTaken } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import {
  checkParentExists,
  checkReachable,
  type Place,
  type PlaceCheck,
  tooDeep,
} from '../gate/place.ts';
import { isSameFile } from '../reading/files.ts';
import { pauseShareLinks } from '../sharing/pausing.ts';
import { endShareLinksWithin } from '../sharing/share-links.ts';
import type { Store } from '../store.ts';
import { lstatWithoutSymlinks, measureCopy, TreeCopier } from './copying.ts';
import { countArrival } from './counting.ts';
import { checkMayGo, checkNotSharedFolder, findEntryToRemove, forgetEntry } from './deleting.ts';
import { takeEquivalentName, takeName } from './placing.ts';
import { readProperties, stageProperties } from './properties.ts';
import { takeRoom } from './room.ts';
import { checkSymlinksMayMove } from './symlinks.ts';

type TransferRequest = {
  isMove: boolean;
  from: readonly string[];
  to: readonly string[];
  mayReplace: boolean;
  /** Whether a copy of a folder has the folder's contents. */
  isDeep: boolean;
  checkSource: PlaceCheck;
};
type Source = Awaited<ReturnType<typeof findSource>>;
type Transfer = Source & { target: Place; replaces: boolean; isMove: boolean };

/** Moves or copies an entry. Returns where it went, and whether it replaced another. */
export async function transferEntry(store: Store, gate: Gate, request: TransferRequest) {
  const check = async () =>
    findTarget(store, gate, request, await findSource(store, gate, request));
  const folder = await gate.locateFolder(request.to);
  const isOneMount = mounts.of(await gate.locateFolder(request.from)) === mounts.of(folder);

  if (request.isMove && isOneMount) {
    // Within one mount too, a pool or a subvolume may refuse the rename.
    const apply = (checked: Transfer, change: Change) => putInPlace(change, gate, checked);
    const moved = await commit(store, { folder, actor: gate.actor, check, apply }).catch(
      ignoreCodes(/EXDEV/),
    );
    if (moved) return moved;
  }

  const first = await checkAhead(store, gate, request.to, check);
  if (request.isMove && !(await disk.canWrite(dirname(first.taken)))) {
    throw new Refusal('read-only', 'Its folder is read-only');
  }
  const { done, copied } = await copyIntoPlace(store, gate, request, first);
  if (request.isMove) await removeCopied(store, first.source, copied).catch(explainLateFailure);
  return done;
}

/** `taken` is the path that is moved or copied: a move takes a symlink, and a copy its target. */
async function findSource(store: Store, gate: Gate, request: TransferRequest) {
  const { isMove, from, checkSource } = request;
  const source = isMove
    ? await findEntryToRemove(store, gate, from, checkSource)
    : await gate.resolveToCopy(from);
  if (!isMove) {
    await checkSource(source);
    await checkNotSharedFolder(store, source.realPath);
  }
  const taken = isMove ? source.entryPath : source.realPath;
  return {
    source,
    taken,
    stats: await disk.lstat(taken),
    properties: await readProperties(source),
  };
}

async function findTarget(store: Store, gate: Gate, request: TransferRequest, found: Source) {
  const { source, taken } = found;
  const target = await gate.resolveDestination(request.to);
  await checkNotSharedFolder(store, target.entryPath);
  checkParentExists(target);
  await store.nameRules.check(target);
  checkReachable(target);
  if (source.kind === 'folder' && target.depth > LIMITS.depth) throw tooDeep();

  // On a disk that ignores case, a rename from "a" to "A" finds the entry itself at the target.
  const isEquivalentName =
    request.isMove &&
    source.name !== target.name &&
    (await isSameEntry(source.entryPath, target.entryPath));
  if (!isEquivalentName) await checkApart(taken, source, target);

  const replaces = target.kind !== 'missing' && !isEquivalentName;
  if (replaces && !request.mayReplace) throw nameTaken(target.name, { status: 412 });
  if (replaces) await checkMayGo(store, gate, target);
  else if (!isEquivalentName) await store.locks.checkMayChange(gate.actor, target);
  return { ...found, target, replaces, isMove: request.isMove };
}

/** Replacing the target must not harm the source. */
async function checkApart(taken: string, source: Place, { entryPath: target }: Place) {
  const holdsSource =
    (await isWithin(source.entryPath, target)) || (await isWithin(source.realPath, target));
  if (!holdsSource && !(await isWithin(target, taken))) return;
  const hint = 'The source and the destination are the same, or one holds the other';
  throw new Refusal('into-itself', 'It cannot be moved onto or into itself', { hint });
}

/** Gives the target's name to a `copy` of the source, or with none to the source itself. */
async function putInPlace(change: Change, gate: Gate, transfer: Transfer, copy?: Found) {
  const { store } = change;
  const { source, taken, stats, target } = transfer;
  const arrival = copy ?? { path: taken, stats };
  const to = target.entryPath;
  await checkSymlinksMayMove(store.shared, { origin: taken, from: arrival.path, to });
  const origin = transfer.isMove ? { path: taken, stats } : undefined;
  await countArrival(change, gate, { entry: arrival, to, origin });
  const giveProperties = await stageProperties(change, target, transfer.properties);
  if (!copy) await change.flushLater(dirname(taken));
  const pausedIds = copy ? [] : await pauseShareLinks(change, gate.actor, arrival);
  await change.checkStillLocked();

  if (target.kind !== 'missing' && !transfer.replaces) {
    await takeEquivalentName(change, arrival, to);
  } else if (await takeName(change, gate, arrival, target, to)) {
    // A lock on the target's own name stays, as it does when a file is saved over.
    for (const lock of await store.locks.within(to)) {
      if (!(await isSameEntry(lock.path, to))) store.locks.delete(lock);
    }
    await endShareLinksWithin(store, to);
  }
  // The old name first: on a disk that ignores case, it may be the new one too.
  if (!copy) await forgetEntry(store, source, pausedIds);
  await giveProperties().catch((error) => warn(`a move lost its properties: ${reasonOf(error)}`));
  return transfer;
}

function copyIntoPlace(store: Store, gate: Gate, request: TransferRequest, first: Transfer) {
  const { source, taken, target } = first;
  const folder = dirname(target.entryPath);
  const findAgain = () => findSource(store, gate, request);
  return store.drafts.use(folder, async (draft) => {
    // A symlink to the outside carries its folder's rights, so a copy of one must not gain any.
    const gainsRights = target.rights.some((right) => !source.rights.includes(right));
    const refusesSymlinks = !request.isMove && gainsRights && store.settings.followSymlinks;
    const copier = new TreeCopier(store, gate, { ...request, refusesSymlinks });
    try {
      const hasBytes = request.isDeep || source.kind === 'file';
      if (hasBytes) await takeRoomForCopy(store, gate, first, draft);
      // The trash must not be evicted, file by file, for a copy that cannot fit in the end.
      if (request.isDeep) await store.space.check(gate, folder, await sumTree(taken, measureCopy));
      const original = await copier.copy(taken, draft);
      // This disk's locks do not guard a source on another, and must not wait for that.
      const seen = mounts.of(taken).disk !== mounts.of(folder).disk && (await findAgain());
      const done = await commit(store, {
        folder,
        actor: gate.actor,
        check: async () => findTarget(store, gate, request, seen || (await findAgain())),
        async apply(checked, change) {
          if (!isSameFile(taken, original, checked.stats)) throw fileChanged();
          return putInPlace(change, gate, checked, { path: draft, stats: await disk.lstat(draft) });
        },
      });
      return { done, copied: copier.copied };
    } catch (error) {
      await removeTree(draft, { force: true }).catch(ignore); // It may hold read-only folders.
      throw isMissing(error) ? fileChanged() : error;
    } finally {
      store.quotas.release(draft);
    }
  });
}

/** Refuses a copy that cannot fit before a byte of it is written. The commit has the last word. */
async function takeRoomForCopy(store: Store, gate: Gate, transfer: Transfer, draft: string) {
  const { taken, target, isMove } = transfer;
  const left = isMove ? await store.quotas.listOver(taken) : [];
  const quotas = (await store.quotas.listOver(target.entryPath)).filter(
    (quota) => !left.includes(quota),
  );
  if (!quotas.length) return;
  const bytes = (await measureUsage(taken)).size;
  const freed = (await measureUsage(target.entryPath)).size;
  await takeRoom(store, gate, quotas, { path: draft, bytes, freed, replaces: target.entryPath });
}

/** Other writers on the source's disk get their turn after so many removals. */
const REMOVALS_PER_COMMIT = 16;

/** The second half of a move to another disk. It removes only what has not changed since. */
async function removeCopied(store: Store, source: Place, copied: Found[]): Promise<void> {
  const folder = dirname(source.entryPath);
  await endShareLinksWithin(store, source.entryPath);
  for (const batch of inBatches(copied, REMOVALS_PER_COMMIT)) {
    await commit(store, {
      folder,
      check: async () => batch,
      async apply(entries, change) {
        for (const entry of entries) await removeIfUnchanged(store, entry);
        if (entries.at(-1) !== copied.at(-1)) return;
        await change.flushLater(folder);
        // A count may have seen the entry in both places.
        for (const quota of await store.quotas.listTouching(source.entryPath)) quota.doubt();
        if (!(await disk.lstatIfExists(source.entryPath))) await forgetEntry(store, source);
      },
    });
  }
}

async function removeIfUnchanged({ drafts }: Store, { path, stats }: Found): Promise<void> {
  const now = await lstatWithoutSymlinks(path);
  if (now?.ino !== stats.ino) return;
  if (now.isDirectory()) return disk.rmdir(path).catch(ignoreCodes(/ENOTEMPTY/));
  if (now.mtimeMs !== stats.mtimeMs || now.size !== stats.size) return;

  const hidden = drafts.newPath(dirname(path));
  const isChecked = (taken: Stats) => isSameFile(path, now, taken);
  if (await hideIfMeant(drafts, path, hidden, isChecked)) await disk.unlink(hidden);
}
