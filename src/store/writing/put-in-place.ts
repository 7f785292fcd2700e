// The last step of a move or a copy: the entry takes the target's name.
//
// All is checked again under the name lock, just before the names change.

import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { reasonOf } from '../../base/errors.ts';
import { warn } from '../../base/output.ts';
import { quote } from '../../base/text.ts';
import { ignore } from '../../common/attempt.ts';
import { isDiskFull, rename } from '../disk/calls.ts';
import { isSameEntry } from '../disk/spellings.ts';
import { NameTaken, Unavailable } from '../errors.ts';
import type { Gate } from '../gate/gate.ts';
import type { Actor } from '../gate/grants.ts';
import type { Place } from '../gate/place.ts';
import type { Store } from '../store.ts';
import { endShareLinksWithin } from '../tokens/links.ts';
import { moveToTrash, replaceFile } from '../trash/keeping.ts';
import { endLocksAndLinks, removeOrPutBack } from './deleting.ts';
import { moveUnlessTaken, removeOldName } from './naming.ts';
import { numberName } from './numbering.ts';
import { deleteProperties, readProperties, withStagedProperties } from './properties.ts';
import { planTransfer, type TransferPlan, type TransferRequest } from './transfer-plan.ts';

/** For `catch`, once the new name is in place: `NoRoom` would say that nothing has changed. */
export function explainLateFault(error: unknown): never {
  if (!isDiskFull(error)) throw error;
  throw new Unavailable('The entry has its new name, but the disk was too full to finish');
}

/** Gives `from`, which is the source or a copy of it, the target's name and flushes that. */
export function putInPlace(
  store: Store,
  gate: Gate,
  request: TransferRequest,
  from: string,
  target: Place,
) {
  return store.drafts.use(dirname(target.entryPath), async (hidden) => {
    const { plan, displaced } = await store.withNameLock(async () => {
      gate.actor.checkStillValid?.();
      const plan = planTransfer(store, gate, request);
      const displaced = await changeNames(store, gate, from, plan);
      if (displaced) await rename(displaced, hidden).catch(ignore);
      return { plan, displaced };
    });
    await store.flusher.flush(dirname(plan.target.entryPath)).catch(explainLateFault);

    // The request has succeeded, whatever becomes of the entry that it replaced.
    if (displaced) await removeOrPutBack(store, hidden, displaced).catch(ignore);
    return plan;
  });
}

/**
 * Renames `from` to the target, and carries the properties over. Nothing that needs room is left
 * for after the rename. The caller holds the name lock.
 * Returns where the entry that it replaced is now, if that is still to be removed.
 */
function changeNames(store: Store, gate: Gate, from: string, plan: TransferPlan) {
  const { source, target } = plan;
  const isSourceMoved = from === source.entryPath;
  return withStagedProperties(store, target, readProperties(source), async (commit) => {
    const displaced = await takeTargetName(store, gate, from, plan);
    const isKept = displaced && (await keepDisplaced(store, gate.actor, target, displaced));

    // A lock on the target's own name stays, as it does when a file is saved over.
    const ended = displaced ? store.locks.within(target.entryPath) : [];
    for (const lock of ended) {
      if (!isSameEntry(lock.path, target.entryPath)) store.locks.delete(lock);
    }
    // The old name first: on a disk that ignores case, it may be the new one too.
    if (isSourceMoved) deleteProperties(source);
    await commit().catch((error) => warn(`a move lost its properties: ${reasonOf(error)}`));
    if (isSourceMoved) await endLocksAndLinks(store, source);
    if (displaced) await endShareLinksWithin(store, target.entryPath);
    return isKept ? undefined : displaced;
  });
}

/** After an unforeseen fault the entry counts as kept: it stays under its numbered name. */
async function keepDisplaced(
  store: Store,
  actor: Actor,
  target: Place,
  path: string,
): Promise<boolean> {
  try {
    const slot = await moveToTrash(store, actor, target, path, 'replaced');
    await slot?.flush();
    return slot !== undefined;
  } catch (error) {
    warn(`cannot move ${quote(path)} to the trash: ${reasonOf(error)}`);
    return true;
  }
}

/** A file replaces a file in one step. Any other entry is displaced: returns where it is now. */
async function takeTargetName(
  store: Store,
  gate: Gate,
  from: string,
  { target, replaces }: TransferPlan,
) {
  if (target.kind === 'missing') {
    if (await moveUnlessTaken(store.drafts, from, target.entryPath)) return;
    throw new NameTaken(target.name);
  }

  const fresh = fs.lstatSync(from);
  const old = fs.lstatSync(target.entryPath);
  if (replaces && (fresh.isDirectory() || old.isDirectory())) return displace(store, from, target);
  if (replaces) await replaceFile(store, gate.actor, target, target.entryPath, from);
  else await rename(from, target.entryPath);

  // Renaming one hard link onto another of the same file does nothing.
  const isSameFile = replaces && fresh.nlink > 1 && fresh.ino === old.ino;
  if (isSameFile) await removeOldName(store.drafts, from, target.entryPath);
}

/** The old entry steps aside to a numbered name, where even a crash leaves it whole and in view. */
async function displace(store: Store, from: string, target: Place): Promise<string> {
  for (let number = 1; ; number++) {
    const aside = join(dirname(target.entryPath), numberName(target.name, number));
    if (!(await moveUnlessTaken(store.drafts, target.entryPath, aside))) continue;
    try {
      if (await moveUnlessTaken(store.drafts, from, target.entryPath)) return aside;
      throw new NameTaken(target.name);
    } catch (error) {
      await moveUnlessTaken(store.drafts, aside, target.entryPath);
      throw error;
    }
  }
}
