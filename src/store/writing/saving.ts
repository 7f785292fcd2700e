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
import { Refusal, toRefusal } from '../../http/refusal.ts';
import { nameTaken, notFound } from '../errors.ts';
import type { Gate } from '../gate/gate.ts';
import { checkReachable, type Entry, isEntry, nearestFolder, type Place } from '../gate/place.ts';
import type { Draft } from './drafts.ts';
import { checkMayChange } from './locks.ts';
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
export function conflictRuleOf({ store, actor }: Gate): ConflictRule {
  const rule = store.settings.onConflict;
  return rule === 'overwrite' && actor.linkId ? 'rename' : rule;
}

/** Stores a body as a file. `openBody` is called once every early check has passed. */
export async function storeFile(gate: Gate, request: StoreRequest, openBody: () => Readable) {
  const { store } = gate;
  const name = request.names.at(-1) ?? '';
  try {
    const home = await checkStoreRequest(gate, request);
    return await store.drafts.use(home, async (draft) => {
      const checkSize = (size: number) => store.checkSize(name, size);
      await writeDraft(store, draft, openBody(), { checkSize, finalSize: request.size });
      return publishDraft(gate, draft, request);
    });
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || !fs.existsSync(store.root)) throw toRefusal(error, name);
    throw new Refusal(409, `${quote(name)}: Its folder was moved or deleted during the upload`);
  }
}

/** Refuses all that can be refused before a byte is sent. Returns the folder for the draft. */
export async function checkStoreRequest(gate: Gate, request: StoreRequest): Promise<string> {
  const place = gate.resolveExact(request.names);
  let home = nearestFolder(place.parent ?? place).realPath;

  checkReachable(place);
  const getsAnotherName = place.kind !== 'missing' && request.onConflict === 'rename';
  if (!getsAnotherName) {
    checkTarget(gate, place, request);
    // A link that is written through may lead to another disk.
    if (place.stats) home = dirname(place.realPath);
  }

  gate.store.checkSize(place.name, request.size ?? 0);
  await gate.store.checkSpace(home, request.size ?? 0);
  return home;
}

/** Throws unless the file may be stored at exactly this place. */
function checkTarget(gate: Gate, place: Place, request: StoreRequest): void {
  checkReachable(place);
  request.check?.(place);
  checkMayChange(gate, place);
  const mayReplace = place.kind === 'file' && request.onConflict === 'overwrite';
  if (place.kind !== 'missing' && !mayReplace) throw nameTaken(place);
}

/** Gives a flushed draft its name, and flushes that. Time has passed, so all is checked again. */
export async function publishDraft(
  gate: Gate,
  draft: Draft,
  request: StoreRequest,
): Promise<StoredFile> {
  const { store } = gate;
  const stored = await store.withNameLock(async () => {
    gate.actor.checkStillValid?.();
    const parent = await makeFolders(gate, request.names.slice(0, -1));
    const name = request.names.at(-1) ?? '';

    // Another server may take a free name first. Then the next place is judged.
    for (const place of candidatePlaces(gate, parent, name, request.onConflict)) {
      checkTarget(gate, place, request);
      request.beforeNaming?.(place);
      if (request.mtime !== undefined) store.drafts.setFinalDate(draft, request.mtime);

      if (isEntry(place)) await replaceWithDraft(gate, draft, place);
      else if (!(await moveUnlessTaken(store, draft, place.entryPath))) continue;

      const file = gate.resolveChild(parent, place.name);
      if (!isEntry(file)) throw notFound();
      return { file, replaced: isEntry(place) };
    }
    throw nameTaken(gate.resolveChild(parent, name));
  });
  await store.flusher.flush(dirname(stored.file.realPath));
  return stored;
}

async function replaceWithDraft(gate: Gate, draft: Draft, old: Entry): Promise<void> {
  attempt(() => fs.chmodSync(draft, old.stats.mode & 0o777));
  await gate.store.trash.replaceFile(gate.actor, old, old.realPath, draft);
}
