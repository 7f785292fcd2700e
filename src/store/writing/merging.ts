// Restoring a folder into the one that has its name by now.
//
// Each entry leaves the trash in a commit of its own, and replaces nothing. So whatever stops a
// merge, every entry is in one of the two places, and another merge takes the rest.

import { dirname, join } from 'node:path';
import { notFound } from '../../base/refusal.ts';
import { type Change, commit } from '../commit.ts';
import { disk, type Found } from '../disk/calls.ts';
import { isMissing } from '../disk/errors.ts';
import { isStateName } from '../disk/state.ts';
import { findFreePlace } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import type { Place } from '../gate/place.ts';
import type { Store } from '../store.ts';
import type { TrashEntry } from '../trash/slots.ts';
import { countArrival } from './counting.ts';
import { takeFreeName } from './placing.ts';
import { readKeptProperties, stageProperties } from './properties.ts';
import { findInTrash, isOneFileSystem, notInTrash, purgeFromTrash } from './restoring.ts';
import { checkSymlinksMayMove } from './symlinks.ts';
import { FINDER_FILE } from './trashing.ts';

/**
 * Counts the entries that got a number, and the hidden ones that are `left` in the trash.
 * Finder's own files are not worth leaving there.
 * Nothing, and no change, unless both are folders.
 */
export async function mergeFromTrash(store: Store, gate: Gate, id: string) {
  const entry = await findInTrash(store, gate, id);
  const { names, keptPath, isFolder } = entry;
  if (!isFolder || !(await takesMerge(await gate.resolveExact(names), keptPath))) return;

  const merge = new FolderMerge(store, gate, entry);
  await merge.takeContents([]).catch((error) => {
    throw isMissing(error) ? notInTrash() : error;
  });
  const { numbered, left } = merge;
  if (left === 0) await purgeFromTrash(store, gate, id);
  return { names, numbered, left };
}

/** A symlink or another disk would lead the entries to a place where they never were. */
async function takesMerge(place: Place, keptPath: string): Promise<boolean> {
  const isPlainFolder = place.kind === 'folder' && place.realPath === place.entryPath;
  return isPlainFolder && isOneFileSystem(place.realPath, keptPath);
}

/** What becomes of one entry: it goes `to` a free path, is merged in turn, or stays. */
type MergeStep = { arrival: Found; to: string; place?: Place } | 'merge' | 'stay';

class FolderMerge {
  numbered = 0;
  left = 0;
  private readonly store: Store;
  private readonly gate: Gate;
  private readonly entry: TrashEntry;

  constructor(store: Store, gate: Gate, entry: TrashEntry) {
    this.store = store;
    this.gate = gate;
    this.entry = entry;
  }

  /** `below` is the path of a folder inside the kept one. */
  async takeContents(below: string[]): Promise<void> {
    const { keptPath, slotPath } = this.entry;
    for (const name of await disk.readdir(join(keptPath, ...below))) {
      if (isStateName(name)) continue;
      const step = await commit(this.store, {
        folder: dirname(slotPath),
        actor: this.gate.actor,
        check: () => this.plan(below, name),
        apply: (planned, change) => takeMergeStep(change, this.gate, planned),
      });
      if (step === 'merge') await this.takeContents([...below, name]);
      else if (step === 'stay') this.left += FINDER_FILE.test(name) ? 0 : 1;
      else if (step.place && step.place.name !== name) this.numbered++;
    }
  }

  private async plan(below: string[], name: string): Promise<MergeStep> {
    const { store, gate, entry } = this;
    const path = join(entry.keptPath, ...below, name);
    const arrival = { path, stats: await disk.lstat(path) };
    const folder = await gate.resolveExact([...entry.names, ...below]);
    if (!(await takesMerge(folder, entry.keptPath))) throw notFound('Its folder has just gone');

    const origin = join(folder.realPath, name);
    let place: Place | undefined;
    if (gate.isHidden(name)) {
      // With a number, a name that `--hide` hides would come into view.
      if (await disk.lstatIfExists(origin)) return 'stay';
    } else {
      const own = await gate.resolveChild(folder, name);
      if (arrival.stats.isDirectory() && (await takesMerge(own, path))) return 'merge';
      place = await findFreePlace(gate, own);
      await store.locks.checkMayChange(gate.actor, place);
    }
    const to = place?.entryPath ?? origin;
    await checkSymlinksMayMove(store.shared, { origin, from: path, to });
    return { arrival, to, ...(place && { place }) };
  }
}

async function takeMergeStep(change: Change, gate: Gate, step: MergeStep): Promise<MergeStep> {
  if (typeof step === 'string') return step;
  const { arrival, to, place } = step;
  await countArrival(change, gate, { entry: arrival, to });
  const properties = await readKeptProperties(arrival.path);
  const giveProperties = place && (await stageProperties(change, place, properties));
  await takeFreeName(change, arrival, to);
  await giveProperties?.();
  return step;
}
