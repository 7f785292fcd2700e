// Links: what one grants, and when it ends.

import { dirname, relative, resolve, sep } from 'node:path';
import { filterOverlapping } from '../../base/concurrency.ts';
import { randomId } from '../../base/ids.ts';
import { HOUR, LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import { disk, listNames } from '../disk/calls.ts';
import { isSameEntry, isWithin } from '../disk/equivalent-names.ts';
import { diskUnmounted, unlessFault } from '../disk/errors.ts';
import { mounts } from '../disk/mounts.ts';
import { Gate } from '../gate/gate.ts';
import { type Actor, Grants, grantOn, missingRight } from '../gate/grants.ts';
import { checkAnswered, type Entry, folderOf, isEntry, lookAtTop, namesOf } from '../gate/place.ts';
import type { SharedFolder } from '../gate/shared-folder.ts';
import type { Store } from '../store.ts';
import { idOfToken } from '../tokens/records.ts';
import type { LinkRecord } from '../tokens/share-link-records.ts';

export type LinkRequest = { names: string[]; right: LinkRecord['right']; hours: number };

/** Making a link takes the gate's own right, and the right that is shared. */
export async function createLink(
  store: Store,
  gate: Gate,
  { names, right, hours }: LinkRequest,
): Promise<LinkRecord> {
  // Under the name lock, so that the entry cannot go between the look and the record.
  return store.withNameLock(folderOf(await gate.resolveExisting(names)), async () => {
    await gate.actor.checkStillValid?.();
    const entry = await gate.resolveExisting(names);
    if (!entry.rights.includes(right)) throw missingRight(right);
    if (right === 'upload' && entry.kind !== 'folder') {
      throw new Refusal('bad-request', 'An upload link needs a folder, and this path is a file');
    }
    if ((await store.links.list()).length >= LIMITS.links) {
      throw new Refusal(
        'too-many-links',
        `There are ${LIMITS.links} links already; withdraw one first`,
      );
    }

    const mount = mounts.of(entry.realPath);
    const record: LinkRecord = {
      token: randomId(),
      path: namesOf(entry).join('/'),
      realPath: relative(store.root, entry.realPath),
      way: (await grantOn(entry, [])).way.map((path) => relative(store.root, path)),
      disk: mount === mounts.of(store.root) ? '' : relative(store.root, mount.point),
      type: entry.kind,
      right,
      user: gate.actor.name,
      expires: Math.ceil(Date.now() + hours * HOUR),
    };
    await store.links.add(idOfToken(record.token), record);
    return record;
  });
}

/**
 * What a link grants now. Nothing if its entry is gone, or its maker could not make it today.
 * Throws `disk-unavailable` while its disk is away.
 */
export async function grantsOfLink(
  shared: SharedFolder,
  link: LinkRecord,
  maker: Actor,
): Promise<Grants | undefined> {
  const entry = await findLinkedEntry(new Gate(shared, maker, 'manage'), link);
  const mayBeAway = !entry || link.realPath === link.disk;
  if (mayBeAway && (await isWaitingForDisk(shared.root, link))) throw diskUnmounted();
  if (!entry?.rights.includes(link.right)) return;

  // The guest's paths start at the linked folder, or at the folder that holds the linked file.
  if (entry.kind === 'folder') {
    const top = { ...entry, parent: undefined, name: '', entryPath: entry.realPath };
    return Grants.create(top, [await grantOn(top, [link.right])]);
  }
  const top = await lookAtTop(dirname(entry.entryPath), entry.depth - 1);
  return Grants.create(top, [await grantOn({ ...entry, parent: top }, [link.right])]);
}

export async function findLinkedEntry(gate: Gate, link: LinkRecord): Promise<Entry | undefined> {
  const entry = await gate.resolveExact(link.path.split('/').filter(Boolean)).catch(unlessFault);
  checkAnswered(entry);
  if (!isEntry(entry) || entry.kind !== link.type) return;
  const isSame = await isSameEntry(entry.realPath, resolve(gate.shared.root, link.realPath));
  return isSame ? entry : undefined;
}

/** Whether the link's entry is missing only because its disk has not been mounted yet. */
async function isWaitingForDisk(root: string, link: LinkRecord): Promise<boolean> {
  const path = resolve(root, link.realPath);
  const isEmpty = async (folder: string) => (await listNames(folder)).length === 0;
  if (link.disk === undefined) {
    // Such a record does not name its disk. Beneath a mount there is an empty folder, or none.
    const isOnTopDisk = mounts.of(path) === mounts.of(root);
    return isOnTopDisk && dirname(path) !== root && path !== root && isEmpty(dirname(path));
  }

  const point = resolve(root, link.disk);
  if (!link.disk || mounts.isMountPoint(point)) return false;
  // If the entry is there, its disk was copied to a plain folder, or this machine sees it as one.
  return path === point ? isEmpty(point) : !(await disk.exists(path));
}

/** The links on the paths that the actor manages, the one that ends last first. */
export async function listLinks(store: Store, gate: Gate) {
  const managed = await filterOverlapping(await store.links.list(), ({ record }) =>
    gate.mayManagePath(namesForRights(record)),
  );
  return managed.sort((a, b) => b.record.expires - a.record.expires);
}

/** The path that rights on a link are judged by: the real one, if that is inside the folder. */
export function namesForRights({ path, realPath }: LinkRecord): string[] {
  const names = realPath.split(sep);
  return names[0] === '..' ? path.split('/') : names;
}

/** Ends each link whose entry is at or below this path, or is reached through it. */
export async function endShareLinksWithin(
  { links, root }: Store,
  path: string,
  sparedIds: readonly string[] = [],
): Promise<void> {
  for (const { id, record } of await links.list()) {
    if (sparedIds.includes(id)) continue;
    const steps = [record.realPath, ...record.way];
    const ended = await filterOverlapping(steps, (step) => isWithin(resolve(root, step), path));
    if (ended.length) await links.delete(id);
  }
}

/** Also ends the links whose entry has gone unseen, so that none serves a later one of its name. */
export async function sweepLinks(store: Store, isDue: (path: string) => boolean): Promise<void> {
  const { links, root } = store;
  if (!links.isDue(isDue)) return;
  await links.sweep(isDue);

  for (const { id, record } of await links.list()) {
    const path = resolve(root, record.realPath);
    const isGone = async () =>
      !(await disk.lstatIfExists(path)) && !(await isWaitingForDisk(root, record));
    if (!isDue(path) || !(await isGone().catch(ignore))) continue;
    // Again under the lock: a file that is being replaced may lack its name for a moment.
    await store.withNameLock(dirname(path), async () => {
      // A paused link has no entry, and is left to run out.
      if ((await isGone()) && (await links.get(id))) await links.delete(id);
    });
  }
}
