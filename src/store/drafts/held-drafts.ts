// Drafts that stay open between the requests of a resumable upload.
//
// Some disks, such as `rclone mount`, cannot add to a file once it is closed. There an upload goes
// on only while this server holds its draft open, and otherwise starts again.

import { dirname } from 'node:path';
import { codeOf } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import { disk } from '../disk/calls.ts';
import { type Mount, mounts } from '../disk/mounts.ts';
import { OpenFile } from '../disk/open-file.ts';
import type { Draft, Drafts } from './drafts.ts';

export class HeldDrafts {
  private readonly drafts: Drafts;
  private readonly held = new Map<Draft, { file: OpenFile; idle?: NodeJS.Timeout }>();

  constructor(drafts: Drafts) {
    this.drafts = drafts;
  }

  /** Whether more can be written to a draft that has some bytes. */
  async canContinue(draft: Draft): Promise<boolean> {
    return this.held.has(draft) || canAppendIn(this.drafts, dirname(draft));
  }

  /** Opens a draft that exists, to write at its end. `pause` or `close` must follow. */
  async open(draft: Draft, size: number): Promise<OpenFile> {
    const held = this.held.get(draft);
    clearTimeout(held?.idle);
    if (held) return held.file;
    if (size > 0 || (await this.canContinue(draft))) return OpenFile.open(draft, 'r+');

    const file = await OpenFile.open(draft, 'w');
    this.held.set(draft, { file });
    return file;
  }

  /** For a draft that is to get more bytes later. */
  async pause(draft: Draft, file: OpenFile): Promise<void> {
    const held = this.held.get(draft);
    if (!held) return file.close();
    held.idle = setTimeout(() => this.drop(draft), LIMITS.draftIdleMs).unref();
  }

  close(draft: Draft, file: OpenFile): Promise<void> {
    clearTimeout(this.held.get(draft)?.idle);
    this.held.delete(draft);
    return file.close();
  }

  /** Closes a draft that nobody is writing to, if it is held. */
  async drop(draft: Draft): Promise<void> {
    const held = this.held.get(draft);
    if (held) await this.close(draft, held.file).catch(ignore);
  }
}

const CANNOT_APPEND = /^(ESPIPE|EPERM|ENOTSUP|ENOSYS)$/;

/** Whether each mount that was tried can append. A refusal may take a second, so it is kept. */
const appendTrials = new WeakMap<Mount, Promise<boolean>>();

/** A FUSE mount is tried once, with a draft. Any other is taken to be able to. */
async function canAppendIn(drafts: Drafts, folder: string): Promise<boolean> {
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
