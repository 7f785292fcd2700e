// One `--quota`: what the files below a path take.
//
// The tree is counted at the first need, and commits then keep the figure up to date. Where they
// cannot, it errs on the high side, and is counted again before anything is refused.

import { join } from 'node:path';
import { filterConcurrently, type Mutexes, waitAtMost } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import type { Stats } from '../disk/calls.ts';
import { isWithin } from '../disk/equivalent-names.ts';
import { type Device, type Mount, mounts } from '../disk/mounts.ts';
import { RESUME_NAME } from '../disk/state.ts';
import { isUsersName, measureUsage } from '../disk/usage.ts';
import { compareAges, type TrashEntry } from '../trash/slots.ts';
import type { Trash } from '../trash/trash.ts';
import { Allowance } from './allowance.ts';

export type QuotaParts = { root: string; trash: Trash; nameLocks: Mutexes<Device> };

/** What commits have done while the tree was being read, and the count may have missed. */
type Overlap = { added: number; hasChanged: boolean; hasMovedFolder: boolean };

/** A count is trusted for so many times as long as it took, so that counting never takes over. */
const TRUST_FACTOR = 10;

export class Quota extends Allowance {
  /** Its real path, which need not exist. */
  readonly path: string;
  /** That path as the settings give it. */
  label = '';
  private readonly parts: QuotaParts;
  private files: number | undefined;
  private isExact = false;
  private countedAt = -Infinity;
  private trustedUntil = -Infinity;
  private running: { overlap: Overlap; ended: Promise<void> } | undefined;
  private readonly takenBack = new Map<string, TrashEntry>();

  constructor(parts: QuotaParts, path: string) {
    super(0);
    this.parts = parts;
    this.path = path;
  }

  get counted(): number | undefined {
    return this.files;
  }

  /** The disks that a count reads. */
  get mounts(): Mount[] {
    return [mounts.of(this.path), ...mounts.below(this.path)];
  }

  async prepare(): Promise<void> {
    if (this.files === undefined) return this.count();
    if (this.running || performance.now() < this.countedAt + LIMITS.quotaCountMs) return;
    await waitAtMost(LIMITS.quotaWaitMs, this.count());
  }

  /** Makes the count good enough to show. */
  async refresh(): Promise<void> {
    await this.prepare();
    if (!this.isExact && !this.isTrusted) await this.count();
  }

  async confirm(): Promise<void> {
    await this.running?.ended;
    await this.waitForCommits();
    if (!this.isExact || !this.isTrusted) await this.count();
  }

  /** A commit has added so many bytes, or taken them away. */
  add(bytes: number): void {
    if (this.files !== undefined) this.files = Math.max(0, this.files + bytes);
    this.noteOverlap(Math.max(0, bytes));
  }

  /** A folder has gone, with files or unfinished uploads that nobody has waited to count. */
  doubt(): void {
    this.isExact = false;
    this.trustedUntil = -Infinity;
    this.noteOverlap(0);
  }

  /** A commit has moved an entry within the tree, perhaps to where a count has been already. */
  noteMove(stats: Stats): void {
    this.noteOverlap(stats.isFile() ? stats.size : 0);
    if (this.running && stats.isDirectory()) this.running.overlap.hasMovedFolder = true;
  }

  holdTakenBack(entry: TrashEntry): void {
    this.takenBack.set(entry.keptPath, entry);
    this.hold({ path: entry.keptPath, bytes: entry.size ?? 0, freed: 0 });
  }

  /** The files in the trash that still count, the oldest first. */
  listTakenBack(): TrashEntry[] {
    for (const path of this.takenBack.keys()) {
      if (!this.findHold(path)) this.takenBack.delete(path);
    }
    return [...this.takenBack.values()].sort(compareAges);
  }

  private get isTrusted(): boolean {
    return performance.now() < this.trustedUntil;
  }

  /** A running count may or may not see a change, so it takes what was added on top. */
  private noteOverlap(added: number): void {
    if (!this.running) return;
    this.running.overlap.added += added;
    this.running.overlap.hasChanged = true;
  }

  private count(): Promise<void> {
    if (this.running) return this.running.ended;
    const overlap = { added: 0, hasChanged: false, hasMovedFolder: false };
    const ended = this.readDisks(overlap).finally(() => {
      this.running = undefined;
    });
    this.running = { overlap, ended };
    return ended;
  }

  /** It never fails. A disk that gives no answer cannot lower the figure. */
  private async readDisks(overlap: Overlap): Promise<void> {
    const began = performance.now();
    const { size, truncated } = await measureUsage(this.path, {
      wanted: (name) => isUsersName(name) || RESUME_NAME.test(name),
      counts: ({ name, stats }, folder) => {
        if (isUsersName(name)) return true;
        // An unfinished upload is held by its path, so that its own server counts it once.
        const path = join(folder, name);
        const known = this.findHold(path) ?? { path, bytes: 0, freed: 0 };
        this.hold({ ...known, bytes: Math.max(known.bytes, stats.size) });
        return false;
      },
    });
    await this.findTakenBack();
    await this.releaseMissing();
    await this.waitForCommits();
    const mayHaveMissed = truncated || overlap.hasMovedFolder;
    this.files = Math.max(size + overlap.added, mayHaveMissed ? (this.files ?? 0) : 0);
    this.isExact = !overlap.hasChanged;
    this.countedAt = performance.now();
    this.trustedUntil = this.countedAt + TRUST_FACTOR * (this.countedAt - began);
  }

  /** A commit tells of its change after the disk shows it, but before it lets go of its lock. */
  private async waitForCommits(): Promise<void> {
    await Promise.all(this.mounts.map(({ disk }) => this.parts.nameLocks.run(disk, ignore)));
  }

  private async findTakenBack(): Promise<void> {
    const { root, trash } = this.parts;
    const isOwn = ({ names }: TrashEntry) => isWithin(join(root, ...names), this.path);
    for (const folder of mounts.isKnown ? this.mounts.map(({ point }) => point) : [root]) {
      const finding = trash.listTakenBack(folder).then((all) => filterConcurrently(all, isOwn));
      for (const entry of await finding.catch(() => [])) this.holdTakenBack(entry);
    }
  }
}
