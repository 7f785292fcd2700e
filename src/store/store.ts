// The parts of the store, put together.
//
// The folders of the store form layers, which `scripts/lint/import-rules.js` lists. The parts lie
// below this file: each is given what it uses, and none knows the store. Above it lies the work
// that needs several parts, as functions that take the store and the gate of whoever asked.

import { join } from 'node:path';
import { Mutexes, Workload } from '../base/concurrency.ts';
import { Refusal } from '../base/refusal.ts';
import type { Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { formatSize } from '../common/wording.ts';
import type { Device } from './disk/mounts.ts';
import { FolderFlusher } from './disk/open-file.ts';
import { DRAFT_NAME, TRASH_FOLDER } from './disk/state.ts';
import { Drafts, sweepDraft } from './drafts/drafts.ts';
import { HeldDrafts } from './drafts/held-drafts.ts';
import { NameRules } from './drafts/name-rules.ts';
import { Expiry } from './expiry/expiry.ts';
import { openSharedFolder, type SharedFolder } from './gate/shared-folder.ts';
import { LockTable } from './locks.ts';
import { Quotas } from './quotas/quotas.ts';
import { FolderVersions } from './reading/folder-versions.ts';
import type { Rules } from './rules.ts';
import { Space } from './space.ts';
import { Receipts } from './tokens/receipts.ts';
import {
  findTokenFolders,
  type SignInRecord,
  TokenRecords,
  type UserChangeRecord,
} from './tokens/records.ts';
import { ShareLinkRecords } from './tokens/share-link-records.ts';
import { Trash } from './trash/trash.ts';

type TokenFolders = Record<
  'signIns' | 'shareLinks' | 'userChanges' | 'receipts' | 'tallies',
  string[]
>;

/** The shared folder, and what one server holds in memory about it. */
export class Store {
  /** A reload replaces these three. */
  settings: Settings;
  shared: SharedFolder;
  expiry: Expiry;

  /** Aborts when the rules change, which ends the sweeper's pause. */
  rulesInForce = new AbortController();
  /** The shared folder's real path. */
  readonly root: string;
  readonly workload = new Workload();
  readonly locks = new LockTable();
  readonly flusher = new FolderFlusher();
  readonly folderVersions = new FolderVersions();
  readonly drafts: Drafts;
  readonly heldDrafts: HeldDrafts;
  readonly nameRules: NameRules;
  readonly trash: Trash;
  readonly space: Space;
  readonly quotas: Quotas;
  readonly receipts: Receipts;
  readonly signIns: TokenRecords<SignInRecord>;
  readonly shareLinks: ShareLinkRecords;
  readonly userChanges: TokenRecords<UserChangeRecord>;
  /** One for each disk. A commit holds it while it checks and changes names there. */
  readonly nameLocks = new Mutexes<Device>();

  static async open(settings: Settings): Promise<Store> {
    const shared = await openSharedFolder(settings);
    const { root, writable, onlyFile } = shared;
    return new Store(settings, shared, {
      signIns: await findTokenFolders(writable, 'signins'),
      // The share links of a folder that has become read-only go on working.
      shareLinks: onlyFile ? [] : await findTokenFolders(writable, 'links', root),
      userChanges: await findTokenFolders(writable, 'turnover'),
      receipts: await findTokenFolders(writable, 'receipts'),
      tallies: await findTokenFolders(writable, 'received'),
    });
  }

  private constructor(settings: Settings, shared: SharedFolder, tokenFolders: TokenFolders) {
    this.settings = settings;
    this.shared = shared;
    this.root = shared.root;
    this.drafts = new Drafts(this.root);
    this.heldDrafts = new HeldDrafts(this.drafts);
    this.nameRules = new NameRules(this.drafts);
    this.trash = new Trash(this.root, this.drafts, settings.trashDays);
    this.space = new Space(this.trash, settings.minFree);
    this.quotas = new Quotas(this, tokenFolders.tallies[0]);
    this.expiry = new Expiry(this.root, []);
    this.receipts = new Receipts(tokenFolders.receipts);
    this.signIns = new TokenRecords(tokenFolders.signIns);
    this.shareLinks = new ShareLinkRecords(tokenFolders.shareLinks, this.root);
    this.userChanges = new TokenRecords(tokenFolders.userChanges);
  }

  setRules({ quotas, expiry }: Rules): void {
    this.quotas.setRules(quotas);
    this.expiry = new Expiry(this.root, expiry);
    this.rulesInForce.abort();
    this.rulesInForce = new AbortController();
  }

  /** For a hidden name in a listing. No record leads to a draft or trash in a moved folder. */
  noticeHiddenEntry(folder: string, name: string): void {
    if (name === TRASH_FOLDER) this.trash.folders.notice(folder);
    if (this.shared.acceptsWrites && DRAFT_NAME.test(name)) void sweepDraft(join(folder, name));
  }

  /** Throws `file-too-large` for a file over `--max-size`. */
  checkSize(name: string, size: number): void {
    const { maxSize = Infinity } = this.settings;
    if (size <= maxSize) return;
    const words = `${quote(name)} is too large: the limit is ${formatSize(maxSize)}`;
    throw new Refusal('file-too-large', words);
  }
}
