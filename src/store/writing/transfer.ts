// Moving and copying an entry, on one disk or between two.

import { dirname } from 'node:path';
import { ignoreCodes } from '../../base/errors.ts';
import { Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import { disk } from '../disk/calls.ts';
import { mounts } from '../disk/mounts.ts';
import { removeTree, sumTree } from '../disk/trees.ts';
import type { Gate } from '../gate/gate.ts';
import type { Store } from '../store.ts';
import { endShareLinksWithin } from '../tokens/links.ts';
import { type CopiedEntry, lstatWithoutSymlinks, measureCopy, TreeCopier } from './copying.ts';
import { forgetEntry } from './deleting.ts';
import { explainLateFault, putInPlace } from './put-in-place.ts';
import {
  findSource,
  planTransfer,
  type TransferPlan,
  type TransferRequest,
} from './transfer-plan.ts';

/** Moves or copies an entry. Returns the plan that was carried out. */
export async function transferEntry(
  store: Store,
  gate: Gate,
  request: TransferRequest,
): Promise<TransferPlan> {
  const plan = await planTransfer(store, gate, request, await findSource(store, gate, request));
  if (request.kind === 'copy') return copyIntoPlace(store, gate, request, plan);

  // Within one mount too, a pool or a subvolume may refuse the rename.
  const { source, target } = plan;
  const isOneMount = mounts.of(source.entryPath) === mounts.of(target.entryPath);
  const renamed = isOneMount
    ? await putInPlace(store, gate, request, source.entryPath, plan).catch(ignoreCodes(/EXDEV/))
    : undefined;
  const done = renamed ?? (await moveToOtherDisk(store, gate, request, plan));
  if (dirname(source.entryPath) !== dirname(target.entryPath)) {
    await store.flusher.flush(dirname(source.entryPath)).catch(explainLateFault);
  }
  return done;
}

/** Copies, and then removes only what was copied and has not changed since. */
async function moveToOtherDisk(
  store: Store,
  gate: Gate,
  request: TransferRequest,
  plan: TransferPlan,
) {
  const { source } = plan;
  const folder = dirname(source.entryPath);
  if (!(await disk.canWrite(folder))) throw new Refusal('read-only', 'Its folder is read-only');

  const done = await copyIntoPlace(store, gate, request, plan);
  await endShareLinksWithin(store, source.entryPath);
  for (const entry of done.copied) {
    await store.withNameLock(folder, async () => {
      const isRemoved = await removeIfUnchanged(entry).catch(explainLateFault);
      if (isRemoved && entry.path === source.entryPath) await forgetEntry(store, source);
    });
  }
  return done;
}

async function removeIfUnchanged({ path, stats: before }: CopiedEntry): Promise<boolean> {
  const now = await lstatWithoutSymlinks(path);
  if (now?.ino !== before.ino) return false;
  if (now.isDirectory()) await disk.rmdir(path).catch(ignoreCodes(/ENOTEMPTY/));
  else if (now.mtimeMs === before.mtimeMs && now.size === before.size) await disk.unlink(path);
  return !(await disk.lstatIfExists(path));
}

function copyIntoPlace(
  store: Store,
  gate: Gate,
  request: TransferRequest,
  plan: TransferPlan,
): Promise<TransferPlan & { copied: CopiedEntry[] }> {
  const { source, taken, target } = plan;
  const folder = dirname(target.entryPath);
  return store.drafts.use(folder, async (draft) => {
    // The trash must not give way, file by file, to a copy that cannot fit in the end.
    if (request.isDeep) await store.space.check(gate, folder, await sumTree(taken, measureCopy));

    // A symlink to the outside carries its folder's rights, so a copy of one must not gain any.
    const gainsRights = target.rights.some((right) => !source.rights.includes(right));
    const refusesSymlinks = request.kind === 'copy' && gainsRights && store.settings.followSymlinks;
    const copier = new TreeCopier(store, gate, { ...request, refusesSymlinks });
    try {
      await copier.copy(taken, draft);
      const done = await putInPlace(store, gate, request, draft, plan);
      return { ...done, copied: copier.copied };
    } catch (error) {
      await removeTree(draft, { force: true }).catch(ignore); // It may hold read-only folders.
      throw error;
    }
  });
}
