// Whether an entry may be moved or copied to a name.

import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { isSameEntry, isWithin } from '../disk/spellings.ts';
import type { Gate } from '../gate/gate.ts';
import {
  checkParentExists,
  checkReachable,
  type Place,
  type PlaceCheck,
  tooDeep,
} from '../gate/place.ts';
import type { Store } from '../store.ts';
import { checkMayGo, checkNotSharedFolder, findEntryToRemove } from './deleting.ts';
import { nameTaken } from './naming.ts';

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
  const isRespelling =
    isMove &&
    source.name !== target.name &&
    (await isSameEntry(source.entryPath, target.entryPath));
  if (!isRespelling) await checkApart(taken, source, target);

  const replaces = target.kind !== 'missing' && !isRespelling;
  if (replaces && !request.mayReplace) throw nameTaken(target.name, { status: 412 });
  if (replaces) await checkMayGo(store, gate, target);
  else if (!isRespelling) await store.locks.checkMayChange(gate.actor, target);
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
