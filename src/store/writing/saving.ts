// The one way that bytes become a file.
//
// They are written to a draft and flushed, the draft takes its name, and its folder is flushed.

import * as fs from 'node:fs';
import { dirname } from 'node:path';
import type { Readable } from 'node:stream';
import { codeOf } from '../../base/errors.ts';
import type { ConflictRule } from '../../base/settings.ts';
import { quote } from '../../base/text.ts';
import { attempt } from '../../common/attempt.ts';
import { Conflict, NameTaken, NotFound } from '../errors.ts';
import type { Gate } from '../gate/gate.ts';
import { checkReachable, type Entry, isEntry, nearestFolder, type Place } from '../gate/place.ts';
import type { Store } from '../store.ts';
import { replaceFile } from '../trash/keeping.ts';
import type { Draft } from './drafts.ts';
import { makeFolders } from './making-folders.ts';
import { moveUnlessTaken } from './naming.ts';
import { candidatePlaces } from './numbering.ts';
import { writeDraft } from './write-draft.ts';

/** What a client wants stored. */
export type StoreRequest = {
  names: readonly string[];
  onConflict: ConflictRule;
  /** How many bytes will come, if that is known. */
  size?: number;
  mtime?: number | undefined;
  /** May throw. It runs before the bytes are read, and again just before the name is taken. */
  check?(place: Place): void;
  /** Runs just before each attempt to take a name. */
  beforeNaming?(place: Place): void;
};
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
    const home = await checkStoreRequest(store, gate, request);
    return await store.drafts.use(home, async (draft) => {
      const checkSize = (size: number) => store.checkSize(name, size);
      await writeDraft(store, draft, openBody(), { checkSize, finalSize: request.size });
      return publishDraft(store, gate, draft, request);
    });
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || !fs.existsSync(store.root)) throw error;
    throw new Conflict(`${quote(name)}: Its folder was moved or deleted during the upload`);
  }
}

/** Refuses all that can be refused before a byte is sent. Returns the folder for the draft. */
export async function checkStoreRequest(
  store: Store,
  gate: Gate,
  request: StoreRequest,
): Promise<string> {
  const place = gate.resolveExact(request.names);
  let home = nearestFolder(place.parent ?? place).realPath;

  checkReachable(place);
  const getsAnotherName = place.kind !== 'missing' && request.onConflict === 'rename';
  if (!getsAnotherName) {
    checkTarget(store, gate, place, request);
    // A link that is written through may lead to another disk.
    if (place.stats) home = dirname(place.realPath);
  }

  store.checkSize(place.name, request.size ?? 0);
  await store.space.check(home, request.size ?? 0);
  return home;
}

/** Throws unless the file may be stored at exactly this place. */
function checkTarget(store: Store, gate: Gate, place: Place, request: StoreRequest): void {
  checkReachable(place);
  request.check?.(place);
  store.locks.checkMayChange(gate.actor, place);
  const mayReplace = place.kind === 'file' && request.onConflict === 'overwrite';
  if (place.kind !== 'missing' && !mayReplace) throw new NameTaken(place.name);
}

/** Gives a flushed draft its name, and flushes that. Time has passed, so all is checked again. */
export async function publishDraft(
  store: Store,
  gate: Gate,
  draft: Draft,
  request: StoreRequest,
): Promise<StoredFile> {
  const stored = await store.withNameLock(async () => {
    gate.actor.checkStillValid?.();
    const parent = await makeFolders(store, gate, request.names.slice(0, -1));
    const name = request.names.at(-1) ?? '';

    // Another server may take a free name first. Then the next place is judged.
    for (const place of candidatePlaces(gate, parent, name, request.onConflict)) {
      checkTarget(store, gate, place, request);
      request.beforeNaming?.(place);
      if (request.mtime !== undefined) store.drafts.setFinalDate(draft, request.mtime);

      if (isEntry(place)) await replaceWithDraft(store, gate, draft, place);
      else if (!(await moveUnlessTaken(store.drafts, draft, place.entryPath))) continue;

      const file = gate.resolveChild(parent, place.name);
      if (!isEntry(file)) throw new NotFound();
      return { file, replaced: isEntry(place) };
    }
    throw new NameTaken(name);
  });
  await store.flusher.flush(dirname(stored.file.realPath));
  return stored;
}

async function replaceWithDraft(store: Store, gate: Gate, draft: Draft, old: Entry): Promise<void> {
  attempt(() => fs.chmodSync(draft, old.stats.mode & 0o777));
  await replaceFile(store, gate.actor, old, old.realPath, draft);
}
