// The one way that bytes become a file.
//
// They are written to a draft and flushed, the draft takes its name, and its folder is flushed.

import { dirname } from 'node:path';
import type { Readable } from 'node:stream';
import { codeOf } from '../../base/errors.ts';
import { notFound, Refusal } from '../../base/refusal.ts';
import type { ConflictRule } from '../../base/settings.ts';
import { quote } from '../../base/text.ts';
import { disk, refreshStats } from '../disk/calls.ts';
import type { Gate } from '../gate/gate.ts';
import {
  checkAnswered,
  checkReachable,
  type Entry,
  isEntry,
  nearestFolder,
  type Place,
} from '../gate/place.ts';
import type { Store } from '../store.ts';
import { settlePausedLinks } from '../tokens/pausing.ts';
import { replaceFile } from '../trash/keeping.ts';
import { tidyVersions } from '../trash/versions.ts';
import { forNewBytes, keepAccess, readAccess } from './access.ts';
import type { Draft } from './drafts.ts';
import { makeFolders } from './making-folders.ts';
import { moveUnlessTaken, nameTaken } from './naming.ts';
import { candidatePlaces } from './numbering.ts';
import { type DraftWriter, writeDraft } from './write-draft.ts';

/** What a client wants stored. */
export type StoreRequest = {
  names: readonly string[];
  onConflict: ConflictRule;
  /** How many bytes will come, if that is known. */
  size?: number;
  mtime?: number | undefined;
  /** The whole size of a file that is for `publishOnce`, and so is not stored if it has a twin. */
  twinSize?: number | undefined;
  /** May throw. It runs before the bytes are read, and again just before the name is taken. */
  check?(place: Place): Promise<void>;
  /** Runs just before each attempt to take a name. */
  beforeNaming?(place: Place): Promise<void>;
};
/** Where a request's draft is to be made, and with which mode. */
type DraftPlan = { folder: string; mode: number };
type StoredFile = { file: Entry; replaced: boolean };

/** `--on-conflict`, except that a link's guest never replaces a file. */
export function conflictRuleOf(store: Store, { actor }: Gate): ConflictRule {
  const rule = store.settings.onConflict;
  return rule === 'overwrite' && actor.linkId ? 'rename' : rule;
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
    throw new Refusal(
      'missing-folder',
      `${quote(name)}: Its folder was moved or deleted during the upload`,
    );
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
  const mayBeTwin =
    request.onConflict === 'reject' &&
    place.kind === 'file' &&
    place.stats?.size === request.twinSize &&
    place.rights.includes('read');
  if (!getsAnotherName && !mayBeTwin) await checkTarget(store, gate, place, request);
  const old = getsAnotherName ? undefined : place.stats;
  // A link that is written through may lead to another disk.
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
  await settlePausedLinks(store, gate.actor, file.realPath, file.stats);
  if (slot) await tidyVersions(store.trash, slot.slotPath, file.realPath);
  return { file, replaced };
}

async function replaceWithDraft(store: Store, gate: Gate, draft: Draft, old: Entry) {
  await keepAccess(draft, forNewBytes(await readAccess(old.realPath, old.stats)));
  const slot = await replaceFile(store, gate, old, old.realPath, draft);
  await refreshStats(old.realPath);
  return slot;
}
