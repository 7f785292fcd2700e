// Adding to a file that has been closed. Some disks, such as `rclone mount`, refuse that.

import { codeOf } from '../../base/errors.ts';
import { disk } from './calls.ts';
import { type Mount, mounts } from './mounts.ts';

/** Lends `work` a free path in a folder, and removes what it leaves there. */
type DraftLender = { use<T>(folder: string, work: (draft: string) => Promise<T>): Promise<T> };

const CANNOT_APPEND = /^(ESPIPE|EPERM|ENOTSUP|ENOSYS)$/;

/** Whether each mount that was tried can append. A refusal may take a second, so it is kept. */
const appendTrials = new WeakMap<Mount, Promise<boolean>>();

/** A FUSE mount is tried once, with a draft. Any other is taken to be able to. */
export async function canAppendIn(drafts: DraftLender, folder: string): Promise<boolean> {
  const mount = mounts.of(folder);
  if (!mount.type.startsWith('fuse.') && mount.type !== 'fuse') return true;

  const trial = appendTrials.get(mount) ?? drafts.use(folder, tryAppendingToDraft);
  appendTrials.set(mount, trial);
  trial.catch(() => appendTrials.delete(mount));
  return trial;
}

/** For a small file. Where the disk refuses to append, the whole file is written anew. */
export async function appendOrRewrite(path: string, text: string): Promise<void> {
  const isWorthTrying = (await appendTrials.get(mounts.of(path))) ?? true;
  if (isWorthTrying && (await tryAppending(path, text))) return;
  await disk.writeFile(path, (await disk.readText(path)) + text);
}

async function tryAppendingToDraft(draft: string): Promise<boolean> {
  await disk.writeFile(draft, '.', { flag: 'wx' });
  return tryAppending(draft, '.');
}

async function tryAppending(path: string, text: string): Promise<boolean> {
  try {
    await disk.writeFile(path, text, { flag: 'a' });
    return true;
  } catch (error) {
    if (CANNOT_APPEND.test(codeOf(error))) return false;
    throw error;
  }
}
