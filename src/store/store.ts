// The parts of the store, put together.
//
// Each part is given what it uses, and none knows the store. Work that needs several parts is a
// function that takes the store, and the gate of whoever asked for it.

import { join } from 'node:path';
import { Mutex } from '../base/mutex.ts';
import type { Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { Workload } from '../base/workload.ts';
import { formatSize } from '../common/wording.ts';
import { FolderFlusher } from './disk/flushing.ts';
import { STATE_NAME } from './disk/state.ts';
import { TooLarge } from './errors.ts';
import { openSharedFolder, type SharedFolder } from './gate/shared-folder.ts';
import { Space } from './space.ts';
import { type LinkRecord, type SignInRecord, TokenRecords } from './tokens/records.ts';
import { Trash } from './trash/trash.ts';
import { Drafts } from './writing/drafts.ts';
import { LockTable } from './writing/locks.ts';

/** The shared folder, and what one server holds in memory about it. */
export class Store {
  readonly settings: Settings;
  readonly shared: SharedFolder;
  /** The shared folder's real path. */
  readonly root: string;
  readonly workload = new Workload();
  readonly locks = new LockTable();
  readonly flusher = new FolderFlusher();
  readonly drafts: Drafts;
  readonly trash: Trash;
  readonly space: Space;
  readonly signIns: TokenRecords<SignInRecord>;
  readonly links: TokenRecords<LinkRecord>;
  private readonly nameLock = new Mutex();

  constructor(settings: Settings) {
    this.settings = settings;
    this.shared = openSharedFolder(settings);
    this.root = this.shared.root;
    this.drafts = new Drafts(this.root);
    this.trash = new Trash(this.root, this.drafts, settings.trashDays);
    this.space = new Space(this.trash, settings.minFree);

    const { isWritable, onlyFile } = this.shared;
    const state = join(this.root, STATE_NAME);
    this.signIns = new TokenRecords(isWritable ? join(state, 'signins') : undefined);
    this.links = new TokenRecords(onlyFile ? undefined : join(state, 'links'));
  }

  /** Runs `work` while no other request to this server changes a name, a lock or a property. */
  withNameLock<T>(work: () => T | Promise<T>): Promise<T> {
    return this.nameLock.run(work);
  }

  /** Throws `TooLarge` for a file over `--max-size`. */
  checkSize(name: string, size: number): void {
    const { maxSize = Infinity } = this.settings;
    if (size <= maxSize) return;
    throw new TooLarge(`${quote(name)} is too large: the limit is ${formatSize(maxSize)}`);
  }
}
