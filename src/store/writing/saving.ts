// The one way that bytes become a file, and making the folders for it.
//
// They are written to a draft and flushed, the draft takes its name, and its folder is flushed.

import { dirname } from 'node:path';
import type { Readable } from 'node:stream';
import { codeOf } from '../../base/errors.ts';
import { notFound, Refusal } from '../../base/refusal.ts';
import type { ConflictRule } from '../../base/settings.ts';
import { quote } from '../../base/text.ts';
import { disk, explainRefusedName, makeFolderUnlessTaken, refreshStats } from '../disk/calls.ts';
import { forNewBytes, keepAccess, readAccess } from '../disk/permissions.ts';
import type { Draft } from '../drafts/drafts.ts';
import { candidatePlaces, moveUnlessTaken, nameTaken } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import {
  checkAnswered,
  checkParentExists,
  checkReachable,
  type Entry,
  folderOf,
  isEntry,
  namesOf,
  nearestFolder,
  type Place,
  type PlaceCheck,
} from '../gate/place.ts';
import { settlePausedShareLinks } from '../sharing/pausing.ts';
import type { Store } from '../store.ts';
import { tidyVersions } from '../trash/trash.ts';
import { replaceFile } from './trashing.ts';
import { type DraftWriter, writeDraft } from './write-draft.ts';

/** What a client wants stored. */
export type StoreRequest = {
  names: readonly string[];
  onConflict: ConflictRule;
  /** How many bytes will come, if that is known. */
  size?: number;
  mtime?: number | undefined;
  /** The whole size of a file for `publishOnce`, which does not store a duplicate. */
  duplicateSize?: number | undefined;
  /** May throw. It runs before the bytes are read, and again just before the name is taken. */
  check?(place: Place): Promise<void>;
  /** Runs just before each attempt to take a name. */
  beforeNaming?(place: Place): Promise<void>;
};
/** Where a request's draft is to be made, and with which mode. */
type DraftPlan = { folder: string; mode: number };
type StoredFile = { file: Entry; replaced: boolean };

/** `--on-conflict`, except that a share link's guest never replaces a file. */
export function conflictRuleOf(store: Store, { actor }: Gate): ConflictRule {
  const rule = store.settings.onConflict;
  return rule === 'overwrite' && actor.shareLinkId ? 'rename' : rule;
}

/** Stores a body as a file. `openBody` is called once every early check has passed. */
export async function storeFile(
  store: Store,
  gate: Gate,
  request: StoreRequest,
  openBody: () => Readable,
) {
  const name = request.names.at(-1) ?? '';
  try {
    const { folder, mode } = await checkStoreRequest(store, gate, request);
    return await store.drafts.use(folder, async (draft) => {
      const checkSize = (size: number) => store.checkSize(name, size);
      const body = openBody();
      const fill = (writer: DraftWriter) => writer.takeBody(body);
      await writeDraft(store, gate, draft, fill, { checkSize, finalSize: request.size, mode });
      return publishDraft(store, gate, draft, request);
    });
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || !(await disk.exists(store.root))) throw error;
    const words = `${quote(name)}: Its folder was moved or deleted during the upload`;
    throw new Refusal('missing-folder', words);
  }
}

/** Refuses all that can be refused before a byte is sent. */
export async function checkStoreRequest(
  store: Store,
  gate: Gate,
  request: StoreRequest,
): Promise<DraftPlan> {
  const place = await gate.resolveExact(request.names);
  let folder = nearestFolder(place.parent ?? place).realPath;

  checkReachable(place);
  const getsAnotherName = place.kind !== 'missing' && request.onConflict === 'rename';
  // Only its bytes can tell whether it is there already, and only a reader may learn that.
  const mayBeDuplicate =
    request.onConflict === 'reject' &&
    place.kind === 'file' &&
    place.stats?.size === request.duplicateSize &&
    place.rights.includes('read');
  if (!getsAnotherName && !mayBeDuplicate) await checkTarget(store, gate, place, request);
  const old = getsAnotherName ? undefined : place.stats;
  // A symlink that is written through may lead to another disk.
  if (old) folder = dirname(place.realPath);

  store.checkSize(place.name, request.size ?? 0);
  await store.space.check(gate, folder, request.size ?? 0);
  // The new bytes of a private file are private on their way too.
  const isPrivate = old && (old.mode & 0o004) === 0;
  return { folder, mode: isPrivate ? 0o600 : 0o666 };
}

/** Throws unless the file may be stored at exactly this place. */
async function checkTarget(store: Store, gate: Gate, place: Place, request: StoreRequest) {
  checkReachable(place);
  await request.check?.(place);
  await store.locks.checkMayChange(gate.actor, place);
  const mayReplace = place.kind === 'file' && request.onConflict === 'overwrite';
  if (place.kind !== 'missing' && !mayReplace) throw nameTaken(place.name);
  if (mayReplace) await store.shared.ownFiles.checkNotNeeded(place.realPath);
}

/** Gives a flushed draft its name, and flushes that. Time has passed, so all is checked again. */
export async function publishDraft(
  store: Store,
  gate: Gate,
  draft: Draft,
  request: StoreRequest,
): Promise<StoredFile> {
  const { file, replaced, slot } = await store.withNameLock(dirname(draft), async () => {
    await gate.actor.checkStillValid?.();
    const parent = await makeFolders(store, gate, request.names.slice(0, -1));
    const name = request.names.at(-1) ?? '';

    // Another server may take a free name first. Then the next place is judged.
    for await (const place of candidatePlaces(gate, parent, name, request.onConflict)) {
      await checkTarget(store, gate, place, request);
      await request.beforeNaming?.(place);
      if (request.mtime !== undefined) await store.drafts.setFinalDate(draft, request.mtime);

      const replaced = isEntry(place);
      const slot = replaced ? await replaceWithDraft(store, gate, draft, place) : undefined;
      if (!replaced && !(await moveUnlessTaken(store.drafts, draft, place.entryPath))) continue;

      const file = await gate.resolveChild(parent, place.name);
      checkAnswered(file);
      if (!isEntry(file)) throw notFound();
      return { file, replaced, slot };
    }
    throw nameTaken(name);
  });
  await store.flusher.flush(dirname(file.realPath));
  await settlePausedShareLinks(store, gate.actor, file.realPath, file.stats);
  if (slot) await tidyVersions(store.trash, slot.slotPath, file.realPath);
  return { file, replaced };
}

async function replaceWithDraft(store: Store, gate: Gate, draft: Draft, old: Entry) {
  await keepAccess(draft, forNewBytes(await readAccess(old.realPath, old.stats)));
  const slot = await replaceFile(store, gate, old, old.realPath, draft);
  await refreshStats(old.realPath);
  return slot;
}

/**
 * Makes each folder of a path that is missing, lets `prepare` change it, and flushes it.
 * The caller holds the name lock.
 */
export async function makeFolders(
  store: Store,
  gate: Gate,
  names: readonly string[],
  prepare?: (made: Place) => Promise<void>,
): Promise<Place> {
  while (true) {
    const place = await gate.walkToUnchecked(names);
    const parent = nearestFolder(place);
    if (parent === place) return place;

    const next = await gate.resolveChild(parent, names[namesOf(parent).length] ?? '');
    const isMade = await makeFolderUnlessTaken(next.entryPath).catch(
      explainRefusedName(parent.realPath),
    );
    const made = await gate.resolveChild(parent, next.name);
    if (made.kind === 'missing') throw nameTaken(next.name);
    if (isMade && made.realPath === made.entryPath) await prepare?.(made);
    await store.flusher.flush(parent.realPath);
  }
}

/** Makes one folder. Returns false if the name is taken. */
export async function createFolder(
  store: Store,
  gate: Gate,
  names: readonly string[],
  check: PlaceCheck,
): Promise<boolean> {
  return store.withNameLock(folderOf(await gate.resolveNew(names)), async () => {
    const place = await gate.resolveNew(names);
    checkAnswered(place);
    if (place.kind !== 'missing') return false;
    checkParentExists(place);
    await check(place);
    await store.locks.checkMayChange(gate.actor, place);
    await makeFolders(store, gate, namesOf(place));
    return true;
  });
}
