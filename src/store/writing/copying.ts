// Copying a tree into a draft.

import * as fs from 'node:fs';
import * as disk from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { attempt, ignore } from '../../common/attempt.ts';
import { lstatIfExists } from '../disk/calls.ts';
import { flushPath } from '../disk/flushing.ts';
import { isSameEntry } from '../disk/spellings.ts';
import { isStateName, PROPERTIES_FOLDER } from '../disk/state.ts';
import { Conflict, fileChanged, NotAllowed } from '../errors.ts';
import { isUnchanged } from '../reading/files.ts';
import type { Store } from '../store.ts';
import type { Draft } from './drafts.ts';
import type { TransferRequest } from './transfer-plan.ts';
import { writeDraft } from './write-draft.ts';

export type CopiedEntry = { path: string; stats: fs.Stats };

/** Copies hidden names too, and links as links. It follows none, so it stays inside the gate. */
export async function copyTree(
  store: Store,
  request: TransferRequest & { refusesSymlinks: boolean; copied: CopiedEntry[] | undefined },
  from: string,
  to: Draft,
): Promise<void> {
  const stats = lstatWithoutSymlinks(from);
  if (stats?.isSymbolicLink()) {
    if (request.refusesSymlinks) {
      throw new NotAllowed('A symbolic link cannot be copied to where you have more rights');
    }
    await disk.symlink(await disk.readlink(from), to);
  } else if (stats?.isFile()) {
    if (request.kind === 'copy') store.checkSize(basename(from), stats.size);
    await copyFile(store, from, stats, to);
  } else if (stats?.isDirectory()) {
    await disk.mkdir(to, (stats.mode & 0o777) | 0o700);
    const names = request.isDeep ? await disk.readdir(from) : [];
    for (const name of names) {
      if (isStateName(name) && name !== PROPERTIES_FOLDER) continue;
      await copyTree(store, request, join(from, name), join(to, name) as Draft);
    }
    await flushPath(to);
  } else {
    throw new Conflict('The folder holds an entry that cannot be copied');
  }
  store.drafts.setFinalDate(to, stats.mtimeMs);
  request.copied?.push({ path: from, stats });
}

async function copyFile(store: Store, from: string, stats: fs.Stats, to: Draft): Promise<void> {
  const bytes = fs.createReadStream(from, { highWaterMark: store.workload.chunkSize });
  bytes.on('error', ignore);
  await writeDraft(store, to, bytes).finally(() => bytes.destroy());

  if (!isUnchanged(stats, await disk.lstat(from))) throw fileChanged();
  await disk.chmod(to, stats.mode & 0o777).catch(ignore);
}

/** Nothing for a path that is gone, or that a link was moved into since it passed the gate. */
export function lstatWithoutSymlinks(path: string): fs.Stats | undefined {
  const realFolder = attempt(() => fs.realpathSync.native(dirname(path)));
  return realFolder && isSameEntry(realFolder, dirname(path)) ? lstatIfExists(path) : undefined;
}
