// Moving and copying an entry, on one disk or between two.

import * as disk from 'node:fs/promises';
import { dirname } from 'node:path';
import { ignoreCodes } from '../../base/errors.ts';
import { canWrite, lstatIfExists, sizeOfContent, sumTree } from '../disk/calls.ts';
import { NotAllowed } from '../errors.ts';
import type { Gate } from '../gate/gate.ts';
import type { Store } from '../store.ts';
import { endShareLinksWithin } from '../tokens/links.ts';
import { type CopiedEntry, copyTree, lstatWithoutSymlinks } from './copying.ts';
import { forgetEntry } from './deleting.ts';
import { explainLateFault, putInPlace } from './put-in-place.ts';
import { planTransfer, type TransferPlan, type TransferRequest } from './transfer-plan.ts';

/** Moves or copies an entry. Returns whether that replaced another. */
export async function transferEntry(
  store: Store,
  gate: Gate,
  request: TransferRequest,
): Promise<boolean> {
  const plan = planTransfer(store, gate, request);
  if (request.kind === 'copy') return (await copyIntoPlace(store, gate, request, plan)).replaces;

  const { source, target } = plan;
  const renaming = putInPlace(store, gate, request, source.entryPath, target);
  const renamed = await renaming.catch(ignoreCodes(/EXDEV/));
  const { replaces } = renamed ?? (await moveToOtherDisk(store, gate, request, plan));
  if (dirname(source.entryPath) !== dirname(target.entryPath)) {
    await store.flusher.flush(dirname(source.entryPath)).catch(explainLateFault);
  }
  return replaces;
}

/** Copies, and then removes only what was copied and has not changed since. */
async function moveToOtherDisk(
  store: Store,
  gate: Gate,
  request: TransferRequest,
  plan: TransferPlan,
) {
  const { source } = plan;
  if (!canWrite(dirname(source.entryPath))) throw new NotAllowed('Its folder is read-only');

  const copied: CopiedEntry[] = [];
  const done = await copyIntoPlace(store, gate, request, plan, copied);
  await endShareLinksWithin(store, source.entryPath);
  for (const entry of copied) {
    await store.withNameLock(async () => {
      const isRemoved = await removeIfUnchanged(entry).catch(explainLateFault);
      if (isRemoved && entry.path === source.entryPath) await forgetEntry(store, source);
    });
  }
  return done;
}

async function removeIfUnchanged({ path, stats: before }: CopiedEntry): Promise<boolean> {
  const now = lstatWithoutSymlinks(path);
  if (now?.ino !== before.ino) return false;
  if (now.isDirectory()) await disk.rmdir(path).catch(ignoreCodes(/ENOTEMPTY/));
  else if (now.mtimeMs === before.mtimeMs && now.size === before.size) await disk.unlink(path);
  return !lstatIfExists(path);
}

/** `copied` gets each source path that was copied, a folder's contents before the folder. */
function copyIntoPlace(
  store: Store,
  gate: Gate,
  request: TransferRequest,
  { source, target }: TransferPlan,
  copied?: CopiedEntry[],
): Promise<TransferPlan> {
  const folder = dirname(target.entryPath);
  const from = request.kind === 'move' ? source.entryPath : source.realPath;
  return store.drafts.use(folder, async (draft) => {
    // The trash must not give way, file by file, to a copy that cannot fit in the end.
    if (request.isDeep) await store.space.check(folder, await sumTree(from, sizeOfContent));

    // A symlink to the outside carries its folder's rights, so a copy of one must not gain any.
    const gainsRights = target.rights.some((right) => !source.rights.includes(right));
    const refusesSymlinks = request.kind === 'copy' && gainsRights && store.settings.followSymlinks;
    await copyTree(store, { ...request, refusesSymlinks, copied }, from, draft);
    return putInPlace(store, gate, request, draft, target);
  });
}
