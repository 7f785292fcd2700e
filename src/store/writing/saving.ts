// The one way that bytes become a file, and making a folder.
//
// They are written to a draft and flushed, and a commit gives the draft its name.

import { dirname } from 'node:path';
import type { Readable } from 'node:stream';
import { Refusal } from '../../base/refusal.ts';
import type { ConflictRule } from '../../base/settings.ts';
import { quote } from '../../base/text.ts';
import { type Change, checkAhead, commit } from '../commit.ts';
import { disk } from '../disk/calls.ts';
import { isMissing, unlessFault } from '../disk/errors.ts';
import { forNewBytes, keepAccess, readAccess } from '../disk/permissions.ts';
import type { Draft } from '../drafts/drafts.ts';
import { findFreePlace, nameTaken } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import {
  checkAnswered,
  checkParentExists,
  checkReachable,
  type Entry,
  isEntry,
  nearestFolder,
  type Place,
  type PlaceCheck,
} from '../gate/place.ts';
import { isSameFile } from '../reading/files.ts';
import type { Store } from '../store.ts';
import { countArrival } from './counting.ts';
import { makeFolders, takeName } from './placing.ts';
import { checkRoom, listAllowances, takeRoom } from './room.ts';
import { placeBySender, resolvePastFiles } from './senders.ts';
import { type DraftWriter, writeDraft } from './write-draft.ts';

/** What a client wants stored. */
export type StoreRequest = {
  names: readonly string[];
  /** What the caller has just found there. It saves a look at the disk. */
  found?: Place;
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
/** Where a draft is to be made, with which mode, for which real path, and in place of how much. */
export type DraftPlan = { folder: string; mode: number; to: string; freed: number };

/** `--on-conflict`, except that neither a share link's guest nor a fitted name replaces a file. */
export function conflictRuleOf(store: Store, { actor }: Gate, isFitted = false): ConflictRule {
  const rule = actor.terms?.asksName ? 'rename' : store.settings.onConflict;
  return rule === 'overwrite' && (actor.shareLinkId || isFitted) ? 'rename' : rule;
}

/** The path for a file of a form or of tus: the nearest that the link and the disks take. */
export function fitUploadPath(store: Store, gate: Gate, sent: readonly string[]) {
  return store.nameRules.fit(gate, gate.actor.terms?.asksName ? placeBySender(sent) : sent);
}

function resolveTarget(gate: Gate, names: readonly string[]): Promise<Place> {
  return gate.actor.terms?.asksName ? resolvePastFiles(gate, names) : gate.resolveToStore(names);
}

/** For a draft's `checkSize`. The room is held until the draft is published or released. */
export function takeRoomForDraft(store: Store, gate: Gate, { to, freed }: DraftPlan, draft: Draft) {
  return async (bytes: number) =>
    takeRoom(store, gate, await listAllowances(store, gate, to), {
      path: draft,
      bytes,
      freed,
      replaces: to,
    });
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
    const plan = await checkStoreRequest(store, gate, request);
    return await store.drafts.use(plan.folder, async (draft) => {
      const holdRoom = takeRoomForDraft(store, gate, plan, draft);
      const checkSize = (size: number) => {
        store.checkSize(name, size);
        return holdRoom(size);
      };
      const body = openBody();
      const fill = (writer: DraftWriter) => writer.takeBody(body);
      const options = { checkSize, finalSize: request.size, mode: plan.mode };
      try {
        await writeDraft(store, gate, draft, fill, options);
        return await publishDraft(store, gate, draft, request);
      } finally {
        store.quotas.release(draft);
      }
    });
  } catch (error) {
    if (!isMissing(error) || !(await disk.exists(store.root))) throw error;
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
  const { names, found, size = 0 } = request;
  const plan = await checkAhead(store, gate, names, async (isRepeated) =>
    planDraft(store, gate, request, (!isRepeated && found) || (await resolveTarget(gate, names))),
  );
  store.checkSize(names.at(-1) ?? '', size);
  await checkRoom(store, gate, plan.to, { bytes: size, freed: plan.freed });
  await store.space.check(gate, plan.folder, size);
  return plan;
}

async function planDraft(store: Store, gate: Gate, request: StoreRequest, place: Place) {
  const nearest = nearestFolder(place.parent ?? place);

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
  if (!old) {
    // A numbered file lies beside the entry that has its name, and so outside any quota on that.
    const to = getsAnotherName ? dirname(place.entryPath) : place.entryPath;
    return { folder: nearest.realPath, mode: 0o666, to, freed: 0 };
  }
  // A symlink may lead to another disk. The new bytes of a private file are private on their way.
  const mode = old.mode & 0o004 ? 0o666 : 0o600;
  return { folder: dirname(place.realPath), mode, to: place.realPath, freed: old.size };
}

/** Throws unless the file may be stored at exactly this place. */
async function checkTarget(store: Store, gate: Gate, place: Place, request: StoreRequest) {
  checkReachable(place);
  await request.check?.(place);
  await store.nameRules.check(place);
  await store.locks.checkMayChange(gate.actor, place);
  const mayReplace = place.kind === 'file' && request.onConflict === 'overwrite';
  if (place.kind !== 'missing' && !mayReplace) throw nameTaken(place.name);
  if (mayReplace) await store.shared.ownFiles.checkNotNeeded(place.realPath);
}

/** Gives a flushed draft its name, and flushes that. Time has passed, so all is checked again. */
export function publishDraft(store: Store, gate: Gate, draft: Draft, request: StoreRequest) {
  const { names, onConflict, mtime } = request;
  return commit(store, {
    folder: dirname(draft),
    actor: gate.actor,
    async check() {
      const wanted = await resolveTarget(gate, names);
      const place = onConflict === 'rename' ? await findFreePlace(gate, wanted) : wanted;
      await checkTarget(store, gate, place, request);
      return place;
    },
    onlyAdds: ({ kind, name, parent }) =>
      kind === 'missing' && name === names.at(-1) && parent?.kind === 'folder',
    async apply(place, change) {
      await request.beforeNaming?.(place);
      if (mtime !== undefined) await store.drafts.setFinalDate(draft, mtime);
      return { file: await nameDraft(change, gate, draft, place), replaced: isEntry(place) };
    },
  });
}

/** The step of a commit that makes a flushed draft the file at a place that has been checked. */
export async function nameDraft(change: Change, gate: Gate, draft: Draft, place: Place) {
  const { realPath, parent } = place;
  const arrival = { path: draft, stats: await disk.lstat(draft) };
  await countArrival(change, gate, { entry: arrival, to: realPath });
  if (place.stats) await keepAccess(draft, forNewBytes(await readAccess(realPath, place.stats)));
  if (parent) await makeFolders(change, parent);
  await takeName(change, gate, arrival, place, realPath);

  // Another server may have moved or replaced it already.
  const now = await disk.lstatIfExists(realPath).catch(unlessFault);
  const stats = now && isSameFile(realPath, arrival.stats, now) ? now : arrival.stats;
  return { ...place, kind: 'file', stats } satisfies Entry;
}

/** Makes one folder. Returns false if the name is taken. */
export async function createFolder(
  store: Store,
  gate: Gate,
  names: readonly string[],
  check: PlaceCheck,
): Promise<boolean> {
  return commit(store, {
    folder: await gate.locateFolder(names),
    actor: gate.actor,
    async check() {
      const place = await gate.resolveNew(names);
      checkAnswered(place);
      if (place.kind !== 'missing') return;
      checkParentExists(place);
      await check(place);
      await store.nameRules.check(place);
      await store.locks.checkMayChange(gate.actor, place);
      return place;
    },
    async apply(place, change) {
      if (place) await makeFolders(change, place);
      return place !== undefined;
    },
  });
}
