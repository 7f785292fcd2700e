// Resumable uploads on disk.
//
// An upload is a record and a draft, and the draft's size is its offset. All of that is on disk, so
// any server on the folder can go on with it.

import { dirname, join, relative, resolve } from 'node:path';
import { ignoreCodes } from '../../base/errors.ts';
import { ID_PATTERN, randomId, shortHash } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { quote } from '../../base/text.ts';
import { disk } from '../disk/calls.ts';
import { flushPath } from '../disk/open-file.ts';
import { FORMAT_VERSION, findStateHome, listStateHomes, STATE_NAME } from '../disk/state.ts';
import { removeTree } from '../disk/trees.ts';
import { type Draft, readRecord, recordPath, writeRecord } from '../drafts/drafts.ts';
import { appendOrRewrite } from '../drafts/held-drafts.ts';
import type { Gate } from '../gate/gate.ts';
import { checkAnswered, isEntry, namesOf, nearestFolder } from '../gate/place.ts';
import type { Store } from '../store.ts';
import { checkStoreRequest, conflictRuleOf, type StoreRequest } from '../writing/saving.ts';

type TusRecord = {
  version: number;
  draft: string;
  names: string[];
  /** Whether the disk did not take the names that were sent, and those are the nearest. */
  isFitted?: boolean;
  /** How many folders at the start of that path must exist. The others are made. */
  keptFolders?: number | undefined;
  size: number;
  mtime?: number | undefined;
  metadata: string;
  /** Whether it is to be dropped if its folder has a duplicate of it. */
  once?: boolean;
  /** What its bytes must add up to. */
  sha256?: string | undefined;
  /** Who began it, and by which share link. For anybody else it does not exist. */
  user?: string | undefined;
  link?: string | undefined;
  /** The path that it was about to take. After a crash, this tells whether it got that. */
  claimed?: string[];
  /** The path that it is stored and flushed under. */
  saved?: string[];
  /** Whether the file under that path was there before, so that nothing was stored. */
  isTwin?: boolean;
  /** What its sender can take the file back by. */
  receipt?: string | undefined;
};
/** What a client asks for. */
export type UploadFacts = Pick<
  TusRecord,
  'names' | 'isFitted' | 'keptFolders' | 'size' | 'mtime' | 'metadata' | 'once' | 'sha256'
>;
/** Where an upload's record is. `findStateHome` chose the home when the upload began. */
type UploadPlace = { home: string; id: string };
export type TusUpload = Omit<TusRecord, 'version' | 'draft'> &
  UploadPlace & { draftPath: Draft; offset: number; expires: number };

/** The last part of an upload's URL: its id, and a mark for a home that is not the top. */
export function addressOfUpload(root: string, { home, id }: UploadPlace): string {
  return home === root ? id : `${id}-${shortHash(relative(root, home)).slice(0, 8)}`;
}

export function parseUploadAddress(root: string, address: string): UploadPlace {
  const [id = ''] = address.split('-');
  const isHome = (home: string) => addressOfUpload(root, { home, id }) === address;
  const home = listStateHomes(root).find(isHome);
  if (!home || !ID_PATTERN.test(id)) throw noSuchUpload();
  return { home, id };
}

function noSuchUpload(): Refusal {
  return new Refusal('no-such-upload', 'No such upload; it may have expired');
}

/** The upload with this id, if it was begun before. Otherwise it has only the `home` to begin in. */
export async function findBegunUpload(store: Store, gate: Gate, id: string, facts: UploadFacts) {
  const { root } = store;
  const { names, isFitted, size, once, sha256 } = facts;
  const home = await findStateHome(root, dirname((await gate.resolveExact(names)).realPath));
  // A record of format 1 may be at the top, whichever disk its draft is on.
  for (const place of new Set([home, root])) {
    const known = await findUpload(store, gate, { home: place, id });
    const savedFile = known?.saved && (await gate.resolveExact(known.saved));
    const isDeletedSince = savedFile && savedFile.stats?.size !== size;
    const isOtherFile = (savedFile || known?.claimed) && known?.sha256 !== sha256;
    if (!known || isDeletedSince || isOtherFile) continue;

    // It may have been begun by a page that did not ask for these, or a server that fitted no name.
    const added = {
      ...(once && !known.once && { once }),
      ...(sha256 && { sha256 }),
      ...(isFitted && !known.isFitted && { names, isFitted }),
    };
    if (Object.keys(added).length) await addToRecord(known, added);
    return { home, begun: { ...known, ...added } };
  }
  return { home };
}

/** Writes a new upload's record. The caller makes its draft, by this `plan`. */
export async function recordUpload(
  store: Store,
  gate: Gate,
  place: UploadPlace,
  facts: UploadFacts,
) {
  const { home, id } = place;
  const request = toStoreRequest(store, gate, { ...facts, offset: 0 });
  const plan = await checkStoreRequest(store, gate, request);
  const draftPath = join(plan.folder, `${STATE_NAME}-resume-${randomId()}`) as Draft;
  const record = { ...facts, user: gate.actor.name, link: gate.actor.shareLinkId };
  await store.space.retryWhileFull(gate, home, () => writeRecord(home, id, draftPath, record));
  const expires = Date.now() + LIMITS.resumeIdleMs;
  const upload: TusUpload = { ...record, ...place, draftPath, offset: 0, expires };
  return { upload, plan };
}

export function addToRecord({ home, id }: UploadPlace, facts: Partial<TusRecord>): Promise<void> {
  return appendOrRewrite(recordPath(home, id), `\n${JSON.stringify(facts)}`);
}

/** Makes a new upload survive a loss of power. */
export async function flushUpload({ home, id, draftPath }: TusUpload): Promise<void> {
  const paths = [recordPath(home, id), join(home, STATE_NAME), home, dirname(draftPath)];
  await Promise.all(paths.map(flushPath));
}

export function toStoreRequest(
  store: Store,
  gate: Gate,
  upload: Pick<TusUpload, keyof UploadFacts | 'offset'>,
): StoreRequest {
  const { names, isFitted, keptFolders = 0, mtime, size, offset, once } = upload;
  return {
    names,
    mtime,
    size: size - offset,
    onConflict: conflictRuleOf(store, gate, isFitted),
    duplicateSize: once ? size : undefined,
    async check(place) {
      if (namesOf(nearestFolder(place.parent ?? place)).length >= keptFolders) return;
      const folder = quote(names.slice(0, keptFolders).join('/'));
      throw new Refusal('missing-folder', `The folder ${folder} was moved or deleted`);
    },
  };
}

export async function removeUpload(store: Store, { home, id, draftPath }: TusUpload) {
  store.quotas.release(draftPath);
  await store.heldDrafts.drop(draftPath);
  for (const path of [draftPath, recordPath(home, id), recordPath(home, `${id}-writer`)]) {
    await removeTree(path);
  }
}

/** Fully received but not yet published. To a client its offset would mean complete. */
export function awaitsPublishing({ offset, size, saved }: TusUpload): boolean {
  return offset >= size && !saved;
}

/** The file under the claimed path, if the draft has become that file or is a hard link to it. */
export async function findClaimedFile(
  gate: Gate,
  upload: Pick<TusUpload, 'claimed' | 'draftPath' | 'size'>,
) {
  const place = upload.claimed && (await gate.resolveExact(upload.claimed));
  checkAnswered(place);
  if (!isEntry(place) || place.stats.size !== upload.size) return;
  const draft = await disk.lstatIfExists(upload.draftPath);
  return !draft || draft.ino === place.stats.ino ? place : undefined;
}

export async function loadUpload(store: Store, gate: Gate, place: UploadPlace) {
  const upload = await findUpload(store, gate, place);
  if (!upload) throw noSuchUpload();
  return upload;
}

/** Nothing for an upload that is unknown, expired, lost or somebody else's. */
async function findUpload(
  store: Store,
  gate: Gate,
  { home, id }: UploadPlace,
): Promise<TusUpload | undefined> {
  const recordStats = await disk.lstatIfExists(recordPath(home, id));
  const stored = recordStats && (await readRecord(home, id).catch(ignoreCodes(/ENOENT/)));
  if (!stored) return;
  const record = stored as TusRecord;
  const isOwn = record.user === gate.actor.name && record.link === gate.actor.shareLinkId;
  if (record.version !== FORMAT_VERSION || !isOwn) return;

  const draftPath = resolve(home, record.draft) as Draft;
  const draft = record.saved ? undefined : await disk.lstatIfExists(draftPath);
  if (!draft && !record.saved && !(await findClaimedFile(gate, { ...record, draftPath }))) return;
  const isPartWay = draft && draft.size > 0 && draft.size < record.size;
  if (isPartWay && !(await store.heldDrafts.canContinue(draftPath))) return;

  // A draft that has claimed a name carries the file's own date, so then the record's counts.
  const lastTouched = draft && !record.claimed ? draft : recordStats;
  const expires = lastTouched.mtimeMs + LIMITS.resumeIdleMs;
  if (expires < Date.now()) return;
  return { ...record, home, id, draftPath, offset: draft?.size ?? record.size, expires };
}
