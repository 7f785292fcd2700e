// Removing what a crash or a lost client left behind.

import * as disk from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { LIMITS } from '../base/limits.ts';
import { attempt, ignore } from '../common/attempt.ts';
import { listNames, removeTree } from './disk/calls.ts';
import { removeMutexIfStale } from './disk/mutex.ts';
import { DRAFT_NAME, FORMAT_VERSION, measureIdleTime, STATE_NAME } from './disk/state.ts';
import type { Store } from './store.ts';
import { sweepLinks } from './tokens/links.ts';
import { readRecord, recordPath } from './writing/draft-records.ts';
import { isAbandoned, sweepDraft } from './writing/drafts.ts';

export async function keepSweeping(store: Store): Promise<never> {
  while (true) {
    if (store.shared.acceptsWrites) {
      await sweepDrafts(store);
      await store.trash.sweep();
      await sweepLinks(store).catch(ignore);
    }
    await store.signIns.sweep().catch(ignore);
    const pauseMs = Math.min(LIMITS.draftIdleMs, store.trash.keepMs) / 2;
    await sleep(Math.max(pauseMs, 1000), undefined, { ref: false });
  }
}

async function sweepDrafts(store: Store): Promise<void> {
  await sweepFolder(store.root);
  for (const name of await listNames(join(store.root, STATE_NAME))) {
    if (name.endsWith('.json')) await sweepRecord(store, basename(name, '.json')).catch(ignore);
    if (name.startsWith('mutex-')) {
      attempt(() => removeMutexIfStale(join(store.root, STATE_NAME, name)));
    }
  }
}

async function sweepRecord(store: Store, id: string): Promise<void> {
  const { version = FORMAT_VERSION, draft = '' } = readRecord(store.root, id);
  if (version !== FORMAT_VERSION) return;

  const record = recordPath(store.root, id);
  const path = resolve(store.root, draft);
  const idleMs = Math.min(measureIdleTime(record) ?? 0, measureIdleTime(path) ?? Infinity);
  if (!isAbandoned(basename(path), idleMs)) return;

  const [isDraft, owner] = DRAFT_NAME.exec(basename(path)) ?? [];
  if (isDraft) await removeTree(path);
  // One record stands for all the drafts that its process had in that folder.
  if (owner) await sweepFolder(dirname(path));
  await disk.unlink(record);
}

async function sweepFolder(folder: string): Promise<void> {
  for (const name of await listNames(folder)) {
    if (DRAFT_NAME.test(name)) await sweepDraft(join(folder, name));
  }
}
