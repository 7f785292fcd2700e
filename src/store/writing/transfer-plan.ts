// Whether an entry may be moved or copied to a name.

import { LIMITS } from '../../base/limits.ts';
import { quote } from '../../base/text.ts';
import { isSameEntry, isWithin } from '../disk/spellings.ts';
import { NotAllowed, RuledOut, tooDeep } from '../errors.ts';
import type { Gate } from '../gate/gate.ts';
import { checkParentExists, checkReachable, type Place, type PlaceCheck } from '../gate/place.ts';
import type { Store } from '../store.ts';
import { checkNotSharedFolder, findEntryToRemove } from './deleting.ts';

export type TransferRequest = {
  kind: 'move' | 'copy';
  from: readonly string[];
  to: readonly string[];
  mayReplace: boolean;
  /** Whether a copy of a folder has the folder's contents. */
  isDeep: boolean;
  checkSource: PlaceCheck;
};
export type TransferPlan = { source: Place; target: Place; replaces: boolean };

/** Makes every check of a move or a copy. */
export function planTransfer(store: Store, gate: Gate, request: TransferRequest): TransferPlan {
  const isMove = request.kind === 'move';
  const source = isMove
    ? findEntryToRemove(store, gate, request.from, request.checkSource)
    : gate.resolveToCopy(request.from);
  if (!isMove) request.checkSource(source);
  if (!isMove) checkNotSharedFolder(store, source.realPath);

  const target = gate.resolveDestination(request.to);
  checkNotSharedFolder(store, target.entryPath);
  checkParentExists(target);
  checkReachable(target);
  if (source.kind === 'folder' && target.depth > LIMITS.depth) throw tooDeep();

  // On a disk that ignores case, a rename from "a" to "A" finds the entry itself at the target.
  const isRespelling =
    isMove && source.name !== target.name && isSameEntry(source.entryPath, target.entryPath);
  if (!isRespelling) checkApart(isMove ? source.entryPath : source.realPath, source, target);

  const replaces = target.kind !== 'missing' && !isRespelling;
  if (replaces && !request.mayReplace) {
    throw new RuledOut(`The name ${quote(target.name)} is taken`);
  }
  if (replaces) store.locks.checkMayRemove(gate.actor, target);
  else if (!isRespelling) store.locks.checkMayChange(gate.actor, target);
  return { source, target, replaces };
}

/** `taken` is the path that is moved or copied. Replacing the target must not harm the source. */
function checkApart(taken: string, source: Place, { entryPath: target }: Place): void {
  const holdsSource = isWithin(source.entryPath, target) || isWithin(source.realPath, target);
  if (!holdsSource && !isWithin(target, taken)) return;
  throw new NotAllowed('The source and the destination are the same, or one holds the other');
}
