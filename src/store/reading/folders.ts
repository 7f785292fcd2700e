// Reading a folder, or all that is below it.

import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { BATCH_SIZE, inBatches, mapConcurrently } from '../../base/concurrency.ts';
import { ignoreCodes } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import { disk } from '../disk/calls.ts';
import { isWithin } from '../disk/equivalent-names.ts';
import { unlessFault } from '../disk/errors.ts';
import { type ListedName, readFolder } from '../disk/listing.ts';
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
type Child = { name: string; isFolder: boolean };
/** Some entries of one folder. `prefix` is its path from the top of the walk, with a slash. */
type WalkStep = { prefix: string; folder: Entry; children: Child[] };
/** The store, which learns of its own drafts and trashes from listings. */
type HiddenEntryListener = { noticeHiddenEntry(folder: string, name: string): void };
type QueuedFolder = { prefix: string; names: string[] };

/** The entries of a folder that the actor may know of, in no order. */
export async function listFolder(
  store: HiddenEntryListener,
  gate: Gate,
  folder: Entry,
): Promise<Child[]> {
  const children: Child[] = [];
  const showsAll = folder.rights.includes(gate.need);
  const statChild = async ({ name, isFolder }: ListedName) => {
    const place = await gate.resolveListed(folder, name);
    if (place ? place.problem === OWN_FILE : !showsAll) return;
    children.push({ name, isFolder: isFolder || place?.kind === 'folder' });
  };

  for await (const batch of readFolder(folder.realPath)) {
    const uncertain: ListedName[] = [];
    for (const listed of batch) {
      const { name, isFolder } = listed;
      const needsStat =
        !showsAll || isFolder === undefined || gate.shared.ownFiles.mayBeSecret(name);
      if (gate.isHidden(name)) store.noticeHiddenEntry(folder.realPath, name);
      else if (!needsStat) children.push({ name, isFolder });
      else uncertain.push(listed);
    }
    await mapConcurrently(uncertain, statChild);
  }
  return children;
}

/**
 * Every entry below `top`, the nearest first. It skips the subfolders that it may not read.
 * The fault of a subfolder's disk goes to `onFault`, and without that it is thrown.
 */
export async function* walkFolder(
  store: HiddenEntryListener,
  gate: Gate,
  top: Entry,
  onFault?: () => undefined,
): AsyncGenerator<WalkStep> {
  const queue: QueuedFolder[] = [];
  // Each may be read ahead of its turn, but never all: a folder's names can take much memory.
  const reading = [readStep(store, gate, top, '')];
  for (let next = reading.shift(); next; next = reading.shift()) {
    const step = await next;
    if (step) {
      const { prefix, folder } = step;
      for (const children of inBatches(step.children)) {
        yield { prefix, folder, children };
        if (children.length === BATCH_SIZE) await yieldToEventLoop();
      }
      for (const { name } of step.children.filter(({ isFolder }) => isFolder)) {
        queue.push({ prefix: `${prefix}${name}/`, names: [...namesOf(folder), name] });
      }
    }
    for (const queued of queue.splice(0, LIMITS.diskThreads - reading.length)) {
      const ahead = readQueued(store, gate, queued).catch(onFault);
      ahead.catch(ignore);
      reading.push(ahead);
    }
  }
}

async function readQueued(store: HiddenEntryListener, gate: Gate, { prefix, names }: QueuedFolder) {
  // Through the gate from the top: a symlink may have been moved into its place while it waited.
  const folder = await gate.resolveToList(names).catch(unlessFault);
  if (folder?.kind !== 'folder' || (await isLoop(folder))) return;
  return readStep(store, gate, folder, prefix).catch(ignoreCodes(/EACCES|ENOENT/));
}

async function readStep(
  store: HiddenEntryListener,
  gate: Gate,
  folder: Entry,
  prefix: string,
): Promise<WalkStep | undefined> {
  return { prefix, folder, children: await listFolder(store, gate, folder) };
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
