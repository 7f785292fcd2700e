// The parts of the store, put together.
//
// Each part is given what it uses, and none knows the store. Work that needs several parts is a
// function that takes the store, and the gate of whoever asked for it.

import { Mutexes } from '../base/mutex.ts';
import { Refusal } from '../base/refusal.ts';
import type { Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { Workload } from '../base/workload.ts';
import { formatSize } from '../common/wording.ts';
import { FolderFlusher } from './disk/flushing.ts';
import { type Device, mounts } from './disk/mounts.ts';
import { openSharedFolder, type SharedFolder } from './gate/shared-folder.ts';
import { FolderVersions } from './reading/folder-versions.ts';
import { Space } from './space.ts';
import { LinkRecords } from './tokens/link-records.ts';
import {
  findTokenFolders,
  type SignInRecord,
  TokenRecords,
  type TurnoverRecord,
} from './tokens/records.ts';
import { Trash } from './trash/trash.ts';
import { Drafts } from './writing/drafts.ts';
import { HeldDrafts } from './writing/held-drafts.ts';
import { LockTable } from './writing/locks.ts';

type TokenFolders = { signIns: string[]; links: string[]; turnover: string[] };

/** The shared folder, and what one server holds in memory about it. */
export class Store {
  /** A reload replaces these two. */
  settings: Settings;
  shared: SharedFolder;
  /** The shared folder's real path. */
  readonly root: string;
  readonly workload = new Workload();
  readonly locks = new LockTable();
  readonly flusher = new FolderFlusher();
  readonly folderVersions = new FolderVersions();
  readonly drafts: Drafts;
  readonly heldDrafts: HeldDrafts;
  readonly trash: Trash;
  readonly space: Space;
  readonly signIns: TokenRecords<SignInRecord>;
  readonly links: LinkRecords;
  readonly turnover: TokenRecords<TurnoverRecord>;
  private readonly nameLocks = new Mutexes<Device>();

  static async open(settings: Settings): Promise<Store> {
    const shared = await openSharedFolder(settings);
    const { root, writable, onlyFile } = shared;
    return new Store(settings, shared, {
      signIns: await findTokenFolders(writable, 'signins'),
      // The links of a folder that has become read-only go on working.
      links: onlyFile ? [] : await findTokenFolders(writable, 'links', root),
      turnover: await findTokenFolders(writable, 'turnover'),
    });
  }

  private constructor(settings: Settings, shared: SharedFolder, tokenFolders: TokenFolders) {
    this.settings = settings;
    this.shared = shared;
    this.root = shared.root;
    this.drafts = new Drafts(this.root);
    this.heldDrafts = new HeldDrafts(this.drafts);
    this.trash = new Trash(this.root, this.drafts, settings.trashDays);
    this.space = new Space(this.trash, settings.minFree);
    this.signIns = new TokenRecords(tokenFolders.signIns);
    this.links = new LinkRecords(tokenFolders.links);
    this.turnover = new TokenRecords(tokenFolders.turnover);
  }

  /**
   * Runs `work` while no other request to this server changes a name, a lock or a property on the
   * disk of `folder`. It should not wait for another disk meanwhile, since all writers here would.
   */
  withNameLock<T>(folder: string, work: () => T | Promise<T>): Promise<T> {
    return this.nameLocks.run(mounts.of(folder).disk, () => {
      mounts.refresh();
      return work();
    });
  }

  /** Throws `file-too-large` for a file over `--max-size`. */
  checkSize(name: string, size: number): void {
    const { maxSize = Infinity } = this.settings;
    if (size <= maxSize) return;
    throw new Refusal(
      'file-too-large',
      `${quote(name)} is too large: the limit is ${formatSize(maxSize)}`,
    );
  }
}
