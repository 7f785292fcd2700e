// Links: what one grants, and when it ends.

import { dirname, relative, resolve, sep } from 'node:path';
import { randomId } from '../../base/ids.ts';
import { HOUR, LIMITS } from '../../base/limits.ts';
import { attempt } from '../../common/attempt.ts';
import { lstatIfExists } from '../disk/calls.ts';
import { isSameEntry, isWithin } from '../disk/spellings.ts';
import { Invalid, MissingRight, Unavailable } from '../errors.ts';
import { Gate } from '../gate/gate.ts';
import { type Actor, Grants, grantOn } from '../gate/grants.ts';
import { type Entry, isEntry, lookAtTop, namesOf } from '../gate/place.ts';
import type { SharedFolder } from '../gate/shared-folder.ts';
import type { Store } from '../store.ts';
import { idOfToken, type LinkRecord } from './records.ts';

export type LinkRequest = { names: string[]; right: LinkRecord['right']; hours: number };

/** Making a link takes the gate's own right, and the right that is shared. */
export function createLink(
  store: Store,
  gate: Gate,
  { names, right, hours }: LinkRequest,
): Promise<LinkRecord> {
  // Under the name lock, so that the entry cannot go between the look and the record.
  return store.withNameLock(async () => {
    gate.actor.checkStillValid?.();
    const entry = gate.resolveExisting(names);
    if (!entry.rights.includes(right)) throw new MissingRight(right);
    if (right === 'upload' && entry.kind !== 'folder') {
      throw new Invalid('An upload link needs a folder, and this path is a file');
    }
    if (store.links.list().length >= LIMITS.links) {
      throw new Unavailable(`There are ${LIMITS.links} links already; withdraw one first`);
    }

    const record: LinkRecord = {
      token: randomId(),
      path: namesOf(entry).join('/'),
      realPath: relative(store.root, entry.realPath),
      way: grantOn(entry, []).way.map((path) => relative(store.root, path)),
      type: entry.kind,
      right,
      user: gate.actor.name,
      expires: Math.ceil(Date.now() + hours * HOUR),
    };
    await store.links.add(idOfToken(record.token), record);
    return record;
  });
}

/** What a link grants now. Nothing if its entry is gone, or its maker could not make it today. */
export function grantsOfLink(
  shared: SharedFolder,
  link: LinkRecord,
  maker: Actor,
): Grants | undefined {
  const entry = findLinkedEntry(new Gate(shared, maker, 'manage'), link);
  if (!entry?.rights.includes(link.right)) return;

  // The guest's paths start at the linked folder, or at the folder that holds the linked file.
  if (entry.kind === 'folder') {
    const top = { ...entry, parent: undefined, name: '', entryPath: entry.realPath };
    return new Grants(top, [grantOn(top, [link.right])]);
  }
  const top = lookAtTop(dirname(entry.entryPath), entry.depth - 1);
  return new Grants(top, [grantOn({ ...entry, parent: top }, [link.right])]);
}

export function findLinkedEntry(gate: Gate, link: LinkRecord): Entry | undefined {
  const entry = attempt(() => gate.resolveExact(link.path.split('/').filter(Boolean)));
  if (!isEntry(entry) || entry.kind !== link.type) return;
  return isSameEntry(entry.realPath, resolve(gate.shared.root, link.realPath)) ? entry : undefined;
}

/** The links on the paths that the actor manages, the one that ends last first. */
export function listLinks(store: Store, gate: Gate): { id: string; record: LinkRecord }[] {
  const managed = store.links
    .list()
    .filter(({ record }) => gate.mayManagePath(namesForRights(record)));
  return managed.sort((a, b) => b.record.expires - a.record.expires);
}

/** The path that rights on a link are judged by: the real one, if that is inside the folder. */
export function namesForRights({ path, realPath }: LinkRecord): string[] {
  const names = realPath.split(sep);
  return names[0] === '..' ? path.split('/') : names;
}

/** Ends each link whose entry is at or below this path, or is reached through it. */
export async function endShareLinksWithin({ links, root }: Store, path: string): Promise<void> {
  for (const { id, record } of links.list()) {
    const steps = [record.realPath, ...record.way];
    if (steps.some((step) => isWithin(resolve(root, step), path))) await links.delete(id);
  }
}

/** Also ends the links whose entry has gone unseen, so that none serves a later one of its name. */
export async function sweepLinks(store: Store): Promise<void> {
  await store.links.sweep();
  await store.withNameLock(async () => {
    for (const { id, record } of store.links.list()) {
      if (!lstatIfExists(resolve(store.root, record.realPath))) await store.links.delete(id);
    }
  });
}
