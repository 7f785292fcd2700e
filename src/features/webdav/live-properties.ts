// The properties that the server works out for an entry.

import { mapOverlapping } from '../../base/batches.ts';
import type { Context } from '../../http/context.ts';
import { etagOf } from '../../http/etags.ts';
import { diskOf } from '../../store/disk/calls.ts';
import type { Entry } from '../../store/gate/place.ts';
import { describeLock, lockKind } from './locking.ts';
import { dav, escapeXml } from './write-xml.ts';

/** What a property's value may depend on, besides the entry's own stats. */
export type PropertyScope = { context: Context; locksXml: string; quota: Quota | undefined };
export type Quota = { available: number; used: number };
/** Gives the XML inside a property's element, or nothing if the entry has no such property. */
export type LiveProperty = (entry: Entry, scope: PropertyScope) => string | undefined;

const LOCK_KINDS = ['exclusive', 'shared'].map((kind) => dav('lockentry', lockKind(kind))).join('');

/** The properties that the server works out, and that a request for all of them gets. */
export const LIVE_PROPERTIES: Record<string, LiveProperty> = {
  displayname: ({ name }) => escapeXml(name),
  resourcetype: ({ kind }) => (kind === 'folder' ? '<D:collection/>' : ''),
  getcontentlength: ({ kind, stats }) => (kind === 'file' ? String(stats.size) : undefined),
  getcontenttype: ({ kind, name }, { context }) =>
    kind === 'file' ? context.server.mediaTypes.byName(name) : undefined,
  creationdate: ({ stats }) =>
    `${new Date(stats.birthtimeMs || stats.mtimeMs).toISOString().slice(0, -5)}Z`,
  // Unlike `Last-Modified`, it may be in the future: rclone compares it with its own copy's date.
  getlastmodified: ({ stats }) => stats.mtime.toUTCString(),
  getetag: ({ stats }) => etagOf(stats),
  supportedlock: () => LOCK_KINDS,
  lockdiscovery: (_entry, { locksXml }) => locksXml,
};

/** RFC 4331: these are told only to a request that names them. */
export const QUOTA_PROPERTIES: Record<string, LiveProperty> = {
  'quota-available-bytes': (_entry, { quota }) => quota?.available.toString(),
  'quota-used-bytes': (_entry, { quota }) => quota?.used.toString(),
};

/** Locks and stored properties name people and programs, which is nothing for a guest. */
export function showsClientData({ account }: Context, { rights }: Entry): boolean {
  return rights.includes('read') && !account.linkId;
}

export async function describeLocks(context: Context, entry: Entry): Promise<string> {
  if (!showsClientData(context, entry)) return '';
  const locks = await context.store.locks.on(entry.realPath);
  return (await mapOverlapping(locks, (lock) => describeLock(context, entry, lock))).join('');
}

/** Measures the room in folders for one request. What the trash would give up counts as free. */
export function makeQuotaMeter({ store, gate }: Context) {
  const spareByDisk = new Map<string, Promise<number>>();
  return async ({ kind, realPath }: Entry): Promise<Quota | undefined> => {
    const space = kind === 'folder' ? await store.space.measure(realPath) : undefined;
    if (!space) return;

    const key = await diskOf(realPath);
    const measuring = spareByDisk.get(key) ?? store.space.measureSpare(gate, realPath);
    spareByDisk.set(key, measuring);
    const spare = await measuring;
    return { available: Math.max(0, space.room + spare), used: Math.max(0, space.used - spare) };
  };
}
