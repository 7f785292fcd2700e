// Share links: what one grants, and when it ends.

import { dirname, isAbsolute, join, resolve, sep } from 'node:path';
import { filterConcurrently, mapConcurrently } from '../../base/concurrency.ts';
import { randomId } from '../../base/ids.ts';
import { HOUR, LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { quote } from '../../base/text.ts';
import { ignore } from '../../common/attempt.ts';
import { commit } from '../commit.ts';
import { disk, listNames } from '../disk/calls.ts';
import { isSameEntry, isWithin } from '../disk/equivalent-names.ts';
import { diskUnmounted, unlessFault } from '../disk/errors.ts';
import { mounts } from '../disk/mounts.ts';
import { toStoredPath } from '../disk/state.ts';
import { Gate } from '../gate/gate.ts';
import { type Actor, Grants, grantOn, missingRight } from '../gate/grants.ts';
import { checkAnswered, type Entry, isEntry, namesOf, statRoot } from '../gate/place.ts';
import type { SharedFolder } from '../gate/shared-folder.ts';
import type { Store } from '../store.ts';
import { idOfToken } from '../tokens/records.ts';
import type { ShareLinkOptions, ShareLinkRecord } from '../tokens/share-link-records.ts';

export type ShareLinkRequest = {
  names: string[];
  right: ShareLinkRecord['right'];
  hours: number;
  /** The names of files beside the entry. */
  subtitles: string[];
  options: ShareLinkOptions;
};

/** Making a link takes the gate's own right, and the right that is shared. */
export async function createShareLink(
  store: Store,
  gate: Gate,
  { names, right, hours, subtitles, options }: ShareLinkRequest,
): Promise<ShareLinkRecord> {
  // In a commit, so that the entry cannot go between the check and the record.
  return commit(store, {
    folder: await gate.locateFolder(names),
    actor: gate.actor,
    async check() {
      const entry = await gate.resolveExisting(names);
      if (!entry.rights.includes(right)) throw missingRight(right);
      if (right === 'upload' && entry.kind !== 'folder') {
        throw new Refusal('bad-request', 'An upload link needs a folder, and this path is a file');
      }
      for (const name of subtitles) {
        if (await findSubtitlesBeside(gate, entry, name)) continue;
        throw new Refusal('bad-request', `${quote(name)} is no file that this link can bring`);
      }
      if ((await store.shareLinks.list()).length < LIMITS.shareLinks) return entry;
      const words = `There are ${LIMITS.shareLinks} links already; withdraw one first`;
      throw new Refusal('too-many-links', words);
    },
    async apply(entry) {
      const mount = mounts.of(entry.realPath);
      const { steps } = await grantOn(entry, []);
      const beside = subtitles.map((name) => join(dirname(entry.entryPath), name));
      const record: ShareLinkRecord = {
        token: randomId(),
        path: namesOf(entry).join('/'),
        realPath: toStoredPath(store.root, entry.realPath),
        way: [...steps, ...beside].map((path) => toStoredPath(store.root, path)),
        disk: mount === mounts.of(store.root) ? '' : toStoredPath(store.root, mount.point),
        type: entry.kind,
        right,
        ...(subtitles.length > 0 && { subtitles }),
        ...options,
        user: gate.actor.name,
        expires: Math.ceil(Date.now() + hours * HOUR),
      };
      await store.shareLinks.add(idOfToken(record.token), record);
      return record;
    },
  });
}

/**
 * What a link grants now, its own entry first. Nothing if that is gone, or its maker could not make
 * it today. Throws `disk-unavailable` while its disk is away.
 */
export async function grantsOfShareLink(
  shared: SharedFolder,
  link: ShareLinkRecord,
  maker: Actor,
): Promise<Grants | undefined> {
  const gate = new Gate(shared, maker, 'manage');
  const entry = await findSharedEntry(gate, link);
  const mayBeAway = !entry || link.realPath === link.disk;
  if (mayBeAway && (await isWaitingForDisk(shared.root, link))) throw diskUnmounted();
  if (!entry?.rights.includes(link.right)) return;

  // The guest's paths start at the linked folder, or at the folder that holds the linked file.
  if (entry.kind === 'folder') {
    const top = { ...entry, parent: undefined, name: '', entryPath: entry.realPath };
    return Grants.create(top, [await grantOn(top, [link.right])]);
  }
  const top = await statRoot(dirname(entry.entryPath), entry.depth - 1);
  const subtitles = await mapConcurrently(link.subtitles ?? [], (name) =>
    findSubtitlesBeside(gate, entry, name),
  );
  const files = [entry, ...subtitles.filter((file) => file !== undefined)];
  const toGrant = (file: Entry) => grantOn({ ...file, parent: top }, [link.right]);
  return Grants.create(top, await mapConcurrently(files, toGrant));
}

/** A file that the actor could share by itself. A symlink of that name could lead to any other. */
async function findSubtitlesBeside(gate: Gate, film: Entry, name: string) {
  if (film.kind !== 'file' || !film.parent) return;
  const file = await gate.resolveChild(film.parent, name).catch(unlessFault);
  const isPlainFile = isEntry(file) && file.kind === 'file' && file.realPath === file.entryPath;
  return isPlainFile && file.rights.includes('read') ? file : undefined;
}

export async function findSharedEntry(
  gate: Gate,
  link: ShareLinkRecord,
): Promise<Entry | undefined> {
  const entry = await gate.resolveExact(link.path.split('/').filter(Boolean)).catch(unlessFault);
  checkAnswered(entry);
  if (!isEntry(entry) || entry.kind !== link.type) return;
  const isSame = await isSameEntry(entry.realPath, resolve(gate.shared.root, link.realPath));
  return isSame ? entry : undefined;
}

/** Whether the link's entry is missing only because its disk has not been mounted yet. */
async function isWaitingForDisk(root: string, link: ShareLinkRecord): Promise<boolean> {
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
export async function listShareLinks(store: Store, gate: Gate) {
  const managed = await filterConcurrently(await store.shareLinks.list(), ({ record }) =>
    gate.mayManagePath(namesForRights(record)),
  );
  return managed.sort((a, b) => b.record.expires - a.record.expires);
}

/** The path that rights on a link are judged by: the real one, if that is inside the folder. */
export function namesForRights({ path, realPath }: ShareLinkRecord): string[] {
  const names = realPath.replaceAll(sep, '/').split('/'); // Version 1.1.0 stored backslashes.
  return names[0] === '..' || isAbsolute(realPath) ? path.split('/') : names;
}

/** Ends each link whose entry is at or below this path, or is reached through it. */
export async function endShareLinksWithin(
  { shareLinks, root }: Store,
  path: string,
  sparedIds: readonly string[] = [],
): Promise<void> {
  for (const { id, record } of await shareLinks.listNear(path)) {
    if (sparedIds.includes(id)) continue;
    const steps = [record.realPath, ...record.way];
    const ended = await filterConcurrently(steps, (step) => isWithin(resolve(root, step), path));
    if (ended.length) await shareLinks.delete(id);
  }
}

/** Also ends the links whose entry has gone unseen, so that none serves a later one of its name. */
export async function sweepShareLinks(
  store: Store,
  isDue: (path: string) => boolean,
): Promise<void> {
  const { shareLinks, root } = store;
  if (!shareLinks.isDue(isDue)) return;
  await shareLinks.sweep(isDue);
  await store.quotas.sweepBudgets((id) => shareLinks.isStored(id));

  for (const { id, record } of await shareLinks.list()) {
    const path = resolve(root, record.realPath);
    const isGone = async () =>
      !(await disk.lstatIfExists(path)) && !(await isWaitingForDisk(root, record));
    if (!isDue(path) || !(await isGone().catch(ignore))) continue;
    await commit(store, {
      folder: dirname(path),
      // Again, since a file that is being replaced may lack its name for a moment.
      // A paused link has no entry, and is left to run out.
      check: async () => (await isGone()) && (await shareLinks.get(id)),
      apply: async (hasEnded) => hasEnded && shareLinks.delete(id),
    });
  }
}
