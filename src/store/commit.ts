// The commit: the one way that names change.
//
// Saving, deleting, moving, copying, making a folder, restoring, purging and locking each give a
// plan to `commit`, which
//
// 1. takes the disk's name lock in this server, and then its mutex against other servers;
// 2. has the plan resolve its paths again, and check them;
// 3. has the plan take its room, and change the names and all that follows from them;
// 4. lets go of the locks, and flushes the changed folders, wherever they are by then.
//
// A failure before the change is made leaves nothing behind. After that, the answer is never "not
// found" or "conflict". A commit holds the locks of one disk, and never starts another meanwhile.

import { relative } from 'node:path';
import { Refusal } from '../base/refusal.ts';
import { ignore } from '../common/attempt.ts';
import { disk } from './disk/calls.ts';
import { refusalOf } from './disk/errors.ts';
import { mounts } from './disk/mounts.ts';
import { mutexPath, withMutex } from './disk/mutex.ts';
import type { PendingFlush } from './disk/open-file.ts';
import { findStateHome } from './disk/state.ts';
import { removeTree } from './disk/trees.ts';
import type { Draft } from './drafts/drafts.ts';
import type { Gate } from './gate/gate.ts';
import type { Actor } from './gate/grants.ts';
import type { Store } from './store.ts';

type Plan<Checked, Result> = {
  /** The real folder in which a name is to change. It need not exist. */
  folder: string;
  /** Whoever asked, unless it is the server's own work. It must still be signed in. */
  actor?: Actor;
  /** Changes nothing. It should not wait for another disk, since all writers on this one would. */
  check(): Promise<Checked>;
  /** Whether a file just takes a free name. The disk makes that atomic, so it needs no mutex. */
  onlyAdds?(checked: Checked): boolean;
  apply(checked: Checked, change: Change): Promise<Result>;
};

/** What was checked holds no more. The commit undoes what it has begun, and starts again. */
export class Overtaken extends Error {}

/** The plan needs slow work done. The commit does that without its locks, and starts again. */
class Unprepared extends Overtaken {
  readonly prepare: () => Promise<unknown>;

  constructor(prepare: () => Promise<unknown>) {
    super();
    this.prepare = prepare;
  }
}

const MAX_ATTEMPTS = 10;

export async function commit<Checked, Result>(store: Store, plan: Plan<Checked, Result>) {
  const prepared = new Map<unknown, unknown>();
  for (let attempt = 1; attempt <= MAX_ATTEMPTS + prepared.size; attempt++) {
    const change = new Change(store, plan.folder, prepared);
    try {
      const result = await store.nameLocks.run(mounts.of(plan.folder).disk, () =>
        checkAndApply(plan, change, { takesMutex: attempt > 1 || !plan.onlyAdds }),
      );
      await change.flush().catch(explainLateFailure);
      for (const step of change.afterFlush) await step();
      return result;
    } catch (error) {
      if (!(error instanceof Overtaken)) throw error;
      if (error instanceof Unprepared) await error.prepare();
    } finally {
      await change.close();
    }
  }
  throw new Refusal('file-changed', 'Other changes kept coming between; try again');
}

/**
 * Runs a check that comes before long work, such as taking a body. It takes no lock unless it
 * refuses: then it may have seen half of a commit, and runs again.
 */
export function checkAhead<T>(
  store: Store,
  gate: Gate,
  names: readonly string[],
  check: (isRepeated: boolean) => Promise<T>,
) {
  return check(false).catch(async (error) => {
    if (!isAboutNames(error)) throw error;
    const folder = await gate.locateFolder(names);
    return commit(store, { folder, check: () => check(true), apply: async (checked) => checked });
  });
}

async function checkAndApply<Checked, Result>(
  plan: Plan<Checked, Result>,
  change: Change,
  { takesMutex }: { takesMutex: boolean },
): Promise<Result> {
  mounts.refresh();
  const mutex = await findMutexOfDisk(change.store.root, plan.folder);
  const run = async () => {
    await plan.actor?.checkStillValid?.();
    const checked = await plan.check().catch((error) => {
      throw !takesMutex && isAboutNames(error) ? new Overtaken() : error;
    });
    // While another server holds the mutex, a name may be free only for a moment.
    const mayApply = takesMutex || (plan.onlyAdds?.(checked) && !(await disk.exists(mutex)));
    if (!mayApply) throw new Overtaken();
    try {
      return await plan.apply(checked, change);
    } catch (error) {
      if (change.isMade) explainLateFailure(error);
      for (const undo of change.undoing.reverse()) await undo(error).catch(ignore);
      throw error;
    } finally {
      if (change.isMade) for (const step of change.onceMade) step();
    }
  };
  if (!takesMutex) return run();
  return withMutex(mutex, change.fence, (isHeld) => {
    change.holdsMutex = isHeld;
    return run();
  });
}

async function findMutexOfDisk(root: string, folder: string): Promise<string> {
  const home = await findStateHome(root, folder);
  const mount = mounts.of(folder);
  return mutexPath(home, mount === mounts.of(home) ? '' : relative(home, mount.point));
}

/** Whether it says that something is missing, in the way, changed or locked. */
function isAboutNames(error: unknown): boolean {
  const refusal = refusalOf(error);
  return refusal !== undefined && [404, 409, 412, 423].includes(refusal.statusCode);
}

/** For `catch`, once a change is made: any refusal but a 503 would say that nothing has changed. */
export function explainLateFailure(error: unknown): never {
  const refusal = refusalOf(error);
  if (!refusal || refusal.statusCode === 503) throw error;
  throw new Refusal('half-done', `The change was made, but not finished. ${refusal.message}`);
}

/** What a plan tells its commit while it is applied. */
export class Change {
  readonly store: Store;
  /** A free draft path in the plan's folder. See `withMutex`. */
  readonly fence: Draft;
  /** Set it as soon as the step that decides has been taken. Nothing is undone after that. */
  isMade = false;
  /** What takes back the steps before that one. The last runs first, still under the locks. */
  readonly undoing: ((failure: unknown) => Promise<unknown>)[] = [];
  /** What follows in memory if the change is made, even if the rest fails. It has the locks. */
  readonly onceMade: (() => void)[] = [];
  /** Work that must wait until the change is safe, or is too slow to do under the locks. */
  readonly afterFlush: (() => Promise<unknown>)[] = [];
  holdsMutex = async () => false;
  private readonly unflushed: PendingFlush[] = [];
  private readonly givingBack: (() => Promise<void>)[] = [];
  private readonly prepared: Map<unknown, unknown>;

  constructor(store: Store, folder: string, prepared: Map<unknown, unknown>) {
    this.store = store;
    this.fence = store.drafts.newPath(folder);
    this.prepared = prepared;
  }

  /**
   * The result of work that other writers must not wait for. The first call with a `key` throws,
   * and the commit does the work without its locks and starts again. So call it before `isMade`.
   */
  prepare<T>(key: unknown, work: () => Promise<T>): T {
    if (this.prepared.has(key)) return this.prepared.get(key) as T;
    throw new Unprepared(async () => this.prepared.set(key, await work()));
  }

  /** Holds these folders or files open until the flush. It never fails. */
  async flushLater(...paths: string[]): Promise<void> {
    this.unflushed.push(...(await Promise.all(paths.map((path) => this.store.flusher.open(path)))));
  }

  /** The commit does this by itself. Call it only where one step must be safe before the next. */
  async flush(): Promise<void> {
    await Promise.all(
      this.unflushed.splice(0).map(({ flush, release }) => flush().finally(release)),
    );
  }

  /** Throws if another server has taken this one for crashed, and may have changed any name. */
  async checkStillLocked(): Promise<void> {
    if (!(await this.holdsMutex())) throw new Overtaken();
  }

  /** A free draft path. Whatever is there at the end of the commit is removed. */
  async borrowDraft(folder: string): Promise<Draft> {
    const { draft, giveBack } = await this.store.drafts.lend(folder);
    this.undoing.push(() => removeTree(draft)); // Or a folder made for it could not be removed.
    this.givingBack.push(giveBack);
    return draft;
  }

  async close(): Promise<void> {
    for (const { release } of this.unflushed) release();
    for (const giveBack of this.givingBack) await giveBack();
  }
}
