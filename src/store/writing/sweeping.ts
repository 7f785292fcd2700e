// Removing what has expired or was left behind, without waking a disk that sleeps.

import { basename, dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { mapConcurrently } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import { getOrMake } from '../../common/maps.ts';
import { disk, listNames } from '../disk/calls.ts';
import { type Device, mounts } from '../disk/mounts.ts';
import { removeMutexIfStale } from '../disk/mutex.ts';
import {
  DRAFT_NAME,
  FORMAT_VERSION,
  listStateHomes,
  measureIdleTime,
  STATE_NAME,
} from '../disk/state.ts';
import { removeTree } from '../disk/trees.ts';
import { isAbandoned, readRecord, recordPath, sweepDraft } from '../drafts/drafts.ts';
import type { Expiry, ExpiryRule } from '../expiry/expiry.ts';
import { PAUSE_MARKER, removePauseMarkerIfStale } from '../sharing/pausing.ts';
import { sweepShareLinks } from '../sharing/share-links.ts';
import type { Store } from '../store.ts';
import { forgetDroppedRules, sweepExpired } from './expiring.ts';

export async function keepSweeping(store: Store): Promise<never> {
  const schedule = new SweepSchedule();
  let earlier: Expiry | undefined;
  while (true) {
    const { expiry, shared } = store;
    const { signal } = store.rulesInForce;
    schedule.beginRound();
    const jobs = listSweeps(store, schedule);
    if (expiry !== earlier && shared.acceptsWrites) jobs.push(forgetDroppedRules(store, earlier));
    earlier = expiry;
    // The disks are swept side by side, and one's failure is none of another's.
    await Promise.allSettled(jobs);
    schedule.endRound();
    const pauseMs = Math.min(
      choosePause(store),
      ...expiry.rules.map((rule) => choosePause(store, rule)),
    );
    await sleep(pauseMs, undefined, { ref: false, signal }).catch(ignore);
  }
}

/** A file is noted by one sweep and taken by a later one, so it is late by up to two pauses. */
function choosePause({ trash }: Store, rule?: ExpiryRule): number {
  const usual = Math.min(LIMITS.draftIdleMs, trash.keepMs) / 2;
  return Math.max(1000, Math.min(usual, (rule?.ms ?? Infinity) / 10));
}

/** What is known of one disk: its count of calls, and the rounds in which things happened. */
type DiskHistory = { calls: number; usedAt: number; sweptAt: WeakMap<object, number> };

/**
 * Each job has its own pace. On a disk that may sleep it runs at the start, and then only if that
 * disk has been used meanwhile. What the jobs themselves do there is no use.
 */
class SweepSchedule {
  private readonly histories = new Map<Device, DiskHistory>();
  private readonly thisRound = new Set<Device>();
  private now = 0;

  beginRound(): void {
    this.now = Date.now();
    for (const [{ calls }, history] of this.histories) {
      if (calls !== history.calls) Object.assign(history, { calls, usedAt: this.now });
    }
  }

  /** Any object can stand for the `job`. */
  isDue(job: object, pauseMs: number, path: string): boolean {
    const { disk: device, isFast } = mounts.of(path);
    const makeHistory = () => ({ calls: 0, usedAt: 0, sweptAt: new WeakMap() });
    const { usedAt, sweptAt } = getOrMake(this.histories, device, makeHistory);
    const last = sweptAt.get(job) ?? -Infinity;
    const mayBeAsleep = !isFast && usedAt <= last;
    // A timer may end a little early, and the clock may be set back.
    const waitMs = mayBeAsleep ? LIMITS.idleSweepMs : 0.9 * pauseMs;
    if (last !== this.now && Math.abs(this.now - last) < waitMs) return false;
    sweptAt.set(job, this.now);
    this.thisRound.add(device);
    return true;
  }

  endRound(): void {
    for (const [device, history] of this.histories) {
      if (this.thisRound.has(device)) history.calls = device.calls;
    }
    this.thisRound.clear();
  }
}

/** Starts all that is due. */
function listSweeps(store: Store, schedule: SweepSchedule): Promise<unknown>[] {
  const isDue = (path: string) => schedule.isDue(store, choosePause(store), path);
  if (!store.shared.acceptsWrites) return [store.signIns.sweep(isDue)];

  const homes = listStateHomes(store.root).filter(isDue);
  return [
    store.signIns.sweep(isDue),
    ...homes.map((home) => sweepDrafts(home, isDue)),
    store.trash.sweep(isDue),
    sweepShareLinks(store, isDue),
    store.receipts.records.sweep(isDue),
    sweepExpired(store, ({ rule, top }) => schedule.isDue(rule, choosePause(store, rule), top)),
  ];
}

async function sweepDrafts(home: string, isDue: (path: string) => boolean): Promise<void> {
  await sweepFolder(home);
  for (const name of await listNames(join(home, STATE_NAME))) {
    if (name.endsWith('.json')) {
      await sweepRecord(home, basename(name, '.json'), isDue).catch(ignore);
    }
    if (name.startsWith('mutex-')) {
      await removeMutexIfStale(join(home, STATE_NAME, name)).catch(ignore);
    }
    if (name.startsWith(PAUSE_MARKER)) {
      await removePauseMarkerIfStale(join(home, STATE_NAME, name)).catch(ignore);
    }
  }
}

async function sweepRecord(home: string, id: string, isDue: (path: string) => boolean) {
  const { version = FORMAT_VERSION, draft = '' } = await readRecord(home, id);
  const path = resolve(home, draft);
  if (version !== FORMAT_VERSION || !isDue(path)) return;

  const record = recordPath(home, id);
  const recordIdleMs = (await measureIdleTime(record)) ?? 0;
  const idleMs = Math.min(recordIdleMs, (await measureIdleTime(path)) ?? Infinity);
  if (!isAbandoned(basename(path), idleMs)) return;

  const [isDraft, owner] = DRAFT_NAME.exec(basename(path)) ?? [];
  if (isDraft) await removeTree(path);
  // One record stands for all the drafts that its process had in that folder.
  if (owner) await sweepFolder(dirname(path));
  await disk.unlink(record);
}

async function sweepFolder(folder: string): Promise<void> {
  const drafts = (await listNames(folder)).filter((name) => DRAFT_NAME.test(name));
  await mapConcurrently(drafts, (name) => sweepDraft(join(folder, name)));
}
