// The quotas that are in force, and the budgets of the share links that are in use.

import { dirname, join } from 'node:path';
import { filterConcurrently } from '../../base/concurrency.ts';
import { getOrMake } from '../../common/maps.ts';
import { disk, listNames } from '../disk/calls.ts';
import { foldPath, isLiterallyWithin, isWithin, PathMap } from '../disk/equivalent-names.ts';
import { removeTree } from '../disk/trees.ts';
import type { Actor } from '../gate/grants.ts';
import { Budget } from './budget.ts';
import { Quota, type QuotaParts } from './quota.ts';

/** `path` is real, and `label` is that as the settings give it. */
export type QuotaRule = { path: string; label: string; bytes: number };

/** How many of the latest changes are remembered. */
const KEPT_CHANGES = 1000;

export class Quotas {
  private readonly parts: QuotaParts;
  /** It has a folder of tallies for each upload link. */
  private readonly tallyFolder: string | undefined;
  private readonly budgets = new Map<string, Budget>();
  private all: Quota[] = [];
  private byPath = new PathMap<Quota>();
  private readonly changedPaths: string[] = [];
  /** How many changes there have been. */
  changeCount = 0;

  constructor(parts: QuotaParts, tallyFolder: string | undefined) {
    this.parts = parts;
    this.tallyFolder = tallyFolder;
  }

  get isEmpty(): boolean {
    return this.all.length === 0;
  }

  /** A path that had a quota before keeps its count, and what it holds for running uploads. */
  setRules(rules: readonly QuotaRule[]): void {
    const earlier = new Map(this.all.map((quota) => [quota.path, quota]));
    this.byPath = new PathMap();
    this.all = rules.map(({ path, label, bytes }) => {
      const quota = earlier.get(path) ?? new Quota(this.parts, path);
      earlier.delete(path); // A symlink may give one folder two rules.
      this.byPath.add(path, Object.assign(quota, { label, limit: bytes }));
      return quota;
    });
  }

  /** Those that count a real path, the deepest first. */
  async listOver(path: string): Promise<Quota[]> {
    if (this.isEmpty) return [];
    const above = path === dirname(path) ? [] : await this.listOver(dirname(path));
    return [...(await this.byPath.get(path)), ...above];
  }

  /** Those too that count a part of the folder there. */
  async listTouching(path: string): Promise<Quota[]> {
    const below = await filterConcurrently(this.all, (quota) => isWithin(quota.path, path));
    return [...new Set([...(await this.listOver(path)), ...below])];
  }

  /** Nothing for an actor who is no guest. */
  findBudget({ shareLinkId, terms }: Actor): Budget | undefined {
    return shareLinkId ? this.budgetOf(shareLinkId, terms?.budget) : undefined;
  }

  budgetOf(shareLinkId: string, limit = Infinity): Budget {
    const folder = this.tallyFolder && join(this.tallyFolder, shareLinkId);
    return getOrMake(this.budgets, shareLinkId, () => new Budget(folder, limit));
  }

  /** For a draft or a kept file that has gone. */
  release(path: string): void {
    for (const quota of this.all) quota.release(path);
    for (const budget of this.budgets.values()) budget.release(path);
  }

  /** Has each quota that holds room for this draft count anew, if that is gone. It never fails. */
  async doubtIfMissing(draft: string): Promise<void> {
    const holders = this.all.filter((quota) => quota.findHold(draft));
    if (holders.length === 0 || (await disk.exists(draft).catch(() => true))) return;
    for (const quota of holders) quota.doubt();
  }

  noteChange(path: string): void {
    this.changedPaths[this.changeCount++ % KEPT_CHANGES] = path;
  }

  /** Whether a commit may have changed this tree since `changeCount` had that value. */
  hasChangedSince(changeCount: number, tree: string): boolean {
    if (this.changeCount - changeCount > KEPT_CHANGES) return true;
    const folded = foldPath(tree);
    for (let index = changeCount; index < this.changeCount; index++) {
      const path = foldPath(this.changedPaths[index % KEPT_CHANGES] ?? '');
      if (isLiterallyWithin(path, folded) || isLiterallyWithin(folded, path)) return true;
    }
    return false;
  }

  /** Removes the tallies of the share links that have ended. */
  async sweepBudgets(isLive: (shareLinkId: string) => Promise<boolean>): Promise<void> {
    const { tallyFolder, budgets } = this;
    const stored = tallyFolder ? await listNames(tallyFolder) : [];
    for (const id of new Set([...stored, ...budgets.keys()])) {
      if (await isLive(id)) continue;
      budgets.delete(id);
      if (tallyFolder) await removeTree(join(tallyFolder, id));
    }
  }
}
