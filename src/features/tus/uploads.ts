// Resumable uploads on disk.
//
// An upload is a record and a draft, and the draft's size is its offset. All of that is on disk, so
// any server on the folder can go on with it.

import * as fs from 'node:fs';
import { join, resolve } from 'node:path';
import { ID_PATTERN, randomId } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../http/refusal.ts';
import { lstatIfExists, removeTree } from '../../store/disk/calls.ts';
import { FORMAT_VERSION, STATE_NAME } from '../../store/disk/state.ts';
import type { Gate } from '../../store/gate/gate.ts';
import { isEntry } from '../../store/gate/place.ts';
import type { Store } from '../../store/store.ts';
import { readRecord, recordPath, writeRecord } from '../../store/writing/draft-records.ts';
import type { Draft } from '../../store/writing/drafts.ts';
import { checkStoreRequest, conflictRuleOf } from '../../store/writing/saving.ts';

export type TusRecord = {
  version: number;
  draft: string;
  names: string[];
  size: number;
  mtime?: number;
  metadata: string;
  /** Who began it, and by which link. For anybody else it does not exist. */
  user?: string;
  link?: string;
  /** The path that it was about to take. After a crash, this tells whether it got that. */
  claimed?: string[];
  /** The path that it is stored and flushed under. */
  saved?: string[];
};
export type TusUpload = TusRecord & {
  id: string;
  draftPath: Draft;
  offset: number;
  expires: number;
};

export async function findOrCreateUpload(
  store: Store,
  gate: Gate,
  id: string,
  facts: Pick<TusRecord, 'names' | 'size' | 'mtime' | 'metadata'>,
): Promise<TusUpload> {
  const { root } = store;
  const { names, size } = facts;
  const known = findUpload(gate, id);
  const isDeletedSince = known?.saved && gate.resolveExact(known.saved).stats?.size !== size;
  if (known && !isDeletedSince) return known;

  const home = await checkStoreRequest(store, gate, {
    names,
    size,
    onConflict: conflictRuleOf(store, gate),
  });
  const draft = join(home, `${STATE_NAME}-resume-${randomId()}`) as Draft;
  const record = { ...facts, user: gate.actor.name, link: gate.actor.linkId };
  await store.space.retryWhileFull(root, () => writeRecord(root, id, draft, record));
  fs.closeSync(fs.openSync(draft, 'wx'));
  return loadUpload(gate, id);
}

export async function removeUpload(root: string, { id, draftPath }: TusUpload): Promise<void> {
  for (const path of [draftPath, recordPath(root, id), recordPath(root, `${id}-writer`)]) {
    await removeTree(path);
  }
}

/** Fully received but not yet published. To a client its offset would mean complete. */
export function awaitsPublishing({ offset, size, saved }: TusUpload): boolean {
  return offset >= size && !saved;
}

/** The file under the claimed path, if the draft has become that file or is linked to it. */
export function findClaimedFile(
  gate: Gate,
  upload: Pick<TusUpload, 'claimed' | 'draftPath' | 'size'>,
) {
  const place = upload.claimed && gate.resolveExact(upload.claimed);
  if (!isEntry(place) || place.stats.size !== upload.size) return;
  const draft = lstatIfExists(upload.draftPath);
  return !draft || draft.ino === place.stats.ino ? place : undefined;
}

export function loadUpload(gate: Gate, id: string): TusUpload {
  const upload = findUpload(gate, id);
  if (!upload) throw new Refusal(404, 'No such upload; it may have expired');
  return upload;
}

/** Nothing for an upload that is unknown, expired, lost or somebody else's. */
function findUpload(gate: Gate, id: string): TusUpload | undefined {
  const { root } = gate.shared;
  const recordStats = ID_PATTERN.test(id) ? lstatIfExists(recordPath(root, id)) : undefined;
  if (!recordStats) return;
  const record = readRecord(root, id) as TusRecord;
  const isOwn = record.user === gate.actor.name && record.link === gate.actor.linkId;
  if (record.version !== FORMAT_VERSION || !isOwn) return;

  const draftPath = resolve(root, record.draft) as Draft;
  const draft = record.saved ? undefined : lstatIfExists(draftPath);
  const isLost = !draft && !record.saved && !findClaimedFile(gate, { ...record, draftPath });
  if (isLost) return;

  // A draft that has claimed a name carries the file's own date, so then the record's counts.
  const lastTouched = draft && !record.claimed ? draft : recordStats;
  const expires = lastTouched.mtimeMs + LIMITS.resumeIdleMs;
  if (expires < Date.now()) return;
  return { ...record, id, draftPath, offset: draft?.size ?? record.size, expires };
}
