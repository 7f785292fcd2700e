// Reading a folder, or all that is below it.

import {
  BATCH_SIZE,
  inBatches,
  Mutexes,
  mapConcurrently,
  waitAtMost,
  yieldToRequests,
} from '../../base/concurrency.ts';
import { ignoreCodes } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import type { Lease } from '../../base/memory.ts';
import { ignore } from '../../common/attempt.ts';
import { disk } from '../disk/calls.ts';
import { isWithin } from '../disk/equivalent-names.ts';
import { unlessFault } from '../disk/errors.ts';
import { type ListedName, readFolder } from '../disk/listing.ts';
import { type Device, mounts } from '../disk/mounts.ts';
import type { Gate } from '../gate/gate.ts';
import {
  checkAnswered,
  type Entry,
  isEntry,
  namesOf,
  OWN_FILE,
  type Place,
} from '../gate/place.ts';

/** A name in a folder. Its size and time take another look, which is the slow part. */
export type Child = { name: string; isFolder: boolean };
/** Some entries of one folder. `prefix` is its path from the top of the walk, with a slash. */
type WalkStep = { prefix: string; folder: Entry; children: Child[] };
/** The store, which learns of its own drafts and trashes from listings. */
type HiddenEntryListener = { noticeHiddenEntry(folder: string, name: string): void };
type QueuedFolder = { prefix: string; names: string[] };

/** The entries of a folder that the actor may know of, in no order. `lease` grows by them. */
export async function listFolder(
  store: HiddenEntryListener,
  gate: Gate,
  folder: Entry,
  lease?: Lease,
): Promise<Child[]> {
  const children: Child[] = [];
  for await (const batch of readChildren(store, gate, folder)) {
    await lease?.grow(weighChildren(batch));
    children.push(...batch);
  }
  return children;
}

/** About how many bytes of memory they take. */
export function weighChildren(children: Child[]): number {
  return children.reduce((sum, { name }) => sum + 64 + 2 * name.length, 0);
}

/** What `listFolder` gives, a batch at a time. */
export async function* readChildren(store: HiddenEntryListener, gate: Gate, folder: Entry) {
  const showsAll = folder.rights.includes(gate.need);
  for await (const batch of readFolder(folder.realPath)) {
    const children: Child[] = [];
    const uncertain: ListedName[] = [];
    for (const listed of batch) {
      const { name, isFolder } = listed;
      const needsStat =
        !showsAll || isFolder === undefined || gate.shared.ownFiles.mayBeSecret(name);
      if (gate.isHidden(name)) store.noticeHiddenEntry(folder.realPath, name);
      else if (!needsStat) children.push({ name, isFolder });
      else uncertain.push(listed);
    }
    await mapInTurn(folder, uncertain, async ({ name, isFolder }) => {
      const place = await gate.resolveListed(folder, name);
      if (place ? place.problem === OWN_FILE : !showsAll) return;
      children.push({ name, isFolder: isFolder || place?.kind === 'folder' });
    });
    yield children;
    if (batch.length === BATCH_SIZE) await yieldToRequests();
  }
}

const batchTurns = new Mutexes<Device>();
/** A batch that takes longer may be waiting for another disk, so the next one starts beside it. */
const TURN_MS = 100;

/**
 * `mapConcurrently` for a batch of a folder's entries. Batches take turns on their disk, so that a
 * single call waits behind one of them, and not behind a crowd.
 */
export function mapInTurn<T, Result>(
  folder: Entry,
  batch: T[],
  work: (item: T) => Promise<Result>,
) {
  if (batch.length <= LIMITS.diskThreads) return mapConcurrently(batch, work);
  return new Promise<Result[]>((done, fail) => {
    void batchTurns.run(mounts.of(folder.realPath).disk, async () => {
      await waitAtMost(TURN_MS, mapConcurrently(batch, work).then(done, fail));
      await yieldToRequests();
    });
  });
}

/**
 * Every entry below `top`, the nearest first. It skips the subfolders that it may not read.
 * The fault of a subfolder's disk goes to `onFault`, and without that it is thrown.
 * `lease` grows by what the walk itself holds.
 */
export async function* walkFolder(
  store: HiddenEntryListener,
  gate: Gate,
  top: Entry,
  lease: Lease,
  onFault?: () => undefined,
): AsyncGenerator<WalkStep> {
  const readStep = async (folder: Entry, prefix: string): Promise<WalkStep | undefined> => {
    return { prefix, folder, children: await listFolder(store, gate, folder, lease) };
  };
  const readQueued = async ({ prefix, names }: QueuedFolder) => {
    // Through the gate from the top: a symlink may have been moved into its place while it waited.
    const folder = await gate.resolveToList(names).catch(unlessFault);
    if (folder?.kind !== 'folder' || (await isLoop(folder))) return;
    return readStep(folder, prefix).catch(ignoreCodes(/EACCES|ENOENT/));
  };

  const queue: QueuedFolder[] = [];
  // Each may be read ahead of its turn, but never all: a folder's names can take much memory.
  const reading = [readStep(top, '')];
  for (let next = reading.shift(); next; next = reading.shift()) {
    const step = await next;
    if (step) {
      const { prefix, folder } = step;
      for (const children of inBatches(step.children)) {
        yield { prefix, folder, children };
        if (children.length === BATCH_SIZE) await yieldToRequests();
      }
      for (const { name } of step.children.filter(({ isFolder }) => isFolder)) {
        queue.push({ prefix: `${prefix}${name}/`, names: [...namesOf(folder), name] });
      }
      // Subfolders stay counted, for their place in the queue.
      lease.shrink(weighChildren(step.children.filter(({ isFolder }) => !isFolder)));
    }
    for (const queued of queue.splice(0, LIMITS.diskThreads - reading.length)) {
      const ahead = readQueued(queued).catch(onFault);
      ahead.catch(ignore);
      reading.push(ahead);
    }
  }
}

/** The entry of a listed name, for an answer that would look whole without it. */
export async function findListedEntry(gate: Gate, folder: Entry, name: string) {
  const place = await gate.resolveListed(folder, name);
  checkAnswered(place);
  return isEntry(place) ? place : undefined;
}

/** Whether both the actor's rights and the disk's permissions let it be read. */
export async function isReadable(gate: Gate, entry: Entry): Promise<boolean> {
  return (await gate.mayList(entry)) && disk.canRead(entry.realPath);
}

/** Whether it is a symlink to a folder that its own path goes through, or to one above that. */
export async function isLoop(place: Place): Promise<boolean> {
  if (place.realPath === place.entryPath) return false;
  for (let above = place.parent; above; above = above.parent) {
    if (await isWithin(above.realPath, place.realPath)) return true;
  }
  return false;
}
