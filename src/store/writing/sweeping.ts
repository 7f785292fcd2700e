// Removing what has expired or was left behind, without waking a disk that sleeps.

import { basename, dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { mapConcurrently } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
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
import { PAUSE_MARKER, removePauseMarkerIfStale } from '../sharing/pausing.ts';
import { sweepShareLinks } from '../sharing/share-links.ts';
import type { Store } from '../store.ts';
import { forgetOtherRules, sweepExpired } from './expiring.ts';

export async function keepSweeping(store: Store): Promise<never> {
  const schedule = new SweepSchedule();
  while (true) {
    const { signal } = store.rulesInForce;
    const forgetting = store.shared.acceptsWrites && forgetOtherRules(store).catch(ignore);
    while (!signal.aborted) {
      await Promise.all([sweepOnce(store, (path) => schedule.isDue(path)), forgetting]);
      schedule.endRound();
      await sleep(choosePause(store), undefined, { ref: false, signal }).catch(ignore);
    }
  }
}

/** A file is noted by one sweep and taken by a later one, so it is late by up to two pauses. */
function choosePause({ trash, expiry }: Store): number {
  const forExpiry = expiry.rules.map(({ ms }) => ms / 10);
  return Math.max(1000, Math.min(LIMITS.draftIdleMs / 2, trash.keepMs / 2, ...forExpiry));
}

/** A disk that may sleep is swept at the start, and then only if it has been used meanwhile. */
class SweepSchedule {
  private readonly lastSweeps = new Map<Device, { calls: number; time: number }>();
  private readonly thisRound = new Set<Device>();

  isDue(path: string): boolean {
    const { disk: device, isFast } = mounts.of(path);
    const last = this.lastSweeps.get(device);
    const mayBeAsleep = !isFast && last?.calls === device.calls;
    if (mayBeAsleep && Date.now() - last.time < LIMITS.idleSweepMs) return false;
    this.thisRound.add(device);
    return true;
  }

  endRound(): void {
    for (const device of this.thisRound) {
      this.lastSweeps.set(device, { calls: device.calls, time: Date.now() });
    }
    this.thisRound.clear();
  }
}

/** The disks are swept side by side, and one's failure is none of another's. */
async function sweepOnce(store: Store, isDue: (path: string) => boolean): Promise<void> {
  const jobs = [store.signIns.sweep(isDue)];
  if (store.shared.acceptsWrites) {
    const homes = listStateHomes(store.root).filter(isDue);
    jobs.push(...homes.map((home) => sweepDrafts(home, isDue)));
    jobs.push(store.trash.sweep(isDue), sweepShareLinks(store, isDue));
    jobs.push(store.receipts.records.sweep(isDue), sweepExpired(store, isDue));
  }
  await Promise.allSettled(jobs);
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
