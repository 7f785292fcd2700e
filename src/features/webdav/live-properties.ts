// The properties that the server works out for an entry.

import type { Context } from '../../http/context.ts';
import { etagOf } from '../../http/etags.ts';
import type { Entry } from '../../store/gate/place.ts';
import { describeLock, lockKind } from './locking.ts';
import { dav, escapeXml } from './write-xml.ts';

/** What a property's value may depend on, besides the entry. */
export type PropertyScope = { context: Context; trashBytesByDisk?: Map<number, number> };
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
  getlastmodified: ({ stats }) => stats.mtime.toUTCString(),
  getetag: ({ stats }) => etagOf(stats),
  supportedlock: () => LOCK_KINDS,
  lockdiscovery: (entry, { context }) => {
    if (!showsClientData(context, entry)) return '';
    const locks = context.store.locks.on(entry.realPath);
    return locks.map((lock) => describeLock(context, entry, lock)).join('');
  },
};

/** RFC 4331: these are told only to a request that names them. */
export const QUOTA_PROPERTIES: Record<string, LiveProperty> = {
  'quota-available-bytes': (entry, scope) => measureQuota(entry, scope)?.available.toString(),
  'quota-used-bytes': (entry, scope) => measureQuota(entry, scope)?.used.toString(),
};

/** Locks and stored properties name people and programs, which is nothing for a guest. */
export function showsClientData({ account }: Context, { rights }: Entry): boolean {
  return rights.includes('read') && !account.linkId;
}

/** What the trash would give up counts as free. */
function measureQuota({ kind, stats, realPath }: Entry, scope: PropertyScope) {
  const space = kind === 'folder' ? scope.context.store.space.measure(realPath) : undefined;
  if (!space) return;
  const inTrash = scope.trashBytesByDisk?.get(stats.dev) ?? 0;
  return { available: Math.max(0, space.room + inTrash), used: Math.max(0, space.used - inTrash) };
}
