// PROPFIND: listing entries with their properties.

import { BATCH_SIZE, inBatches, mapConcurrently, waitAtMost } from '../../base/concurrency.ts';
import { KiB, LIMITS, MiB } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import { getOrMake } from '../../common/maps.ts';
import { encodeName } from '../../common/urls.ts';
import { etagOf } from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { chooseHeader } from '../../http/parameters.ts';
import { urlOf } from '../../http/urls.ts';
import { diskOf } from '../../store/disk/calls.ts';
import { mounts } from '../../store/disk/mounts.ts';
import { type Entry, toEntry } from '../../store/gate/place.ts';
import {
  type Child,
  findListedEntry,
  isReadable,
  listFolder,
  mapInTurn,
  walkFolder,
  weighChildren,
} from '../../store/reading/folders.ts';
import { measureAllowances } from '../../store/writing/measuring.ts';
import {
  holdsProperties,
  type Properties,
  readProperties,
} from '../../store/writing/properties.ts';
import { describeLock, lockKind } from './locking.ts';
import {
  childOf,
  childrenOf,
  dav,
  davResponse,
  davStatus,
  escapeXml,
  multistatus,
  propertyKey,
  propstat,
  readXml,
  XML_HEADERS,
  XML_PROLOG,
} from './xml.ts';

/** Gives the `response` element for an entry, with its URL and its stored properties. */
type EntryDescriber = (entry: Entry, href: string, stored: Properties) => Promise<string>;

export async function findProperties(context: Context): Promise<void> {
  const { gate } = context;
  const top = await gate.resolveToList(context.names);
  const depth = chooseHeader(context, 'depth', ['infinity', '0', '1']);
  const { describe, entryBytes } = await readPropfind(context);
  const groups = await listToDepth(context, top, depth);
  if (!groups) return refuseDepth(context);
  const count = [...groups.values()].reduce((sum, { length }) => sum + length, 1);
  await context.lease('answers', top).grow(Math.min(count * entryBytes, MiB + 3 * entryBytes));
  const storedOf = async (entry: Entry) =>
    showsClientData(context, entry) ? readProperties(entry) : {};
  const topResponse = await describe(top, urlOf(context, top), await storedOf(top));

  async function* responses(): AsyncGenerator<string> {
    yield topResponse;
    for (const [folder, children] of groups ?? []) {
      const folderUrl = urlOf(context, folder);
      const hasProperties = await holdsProperties(folder);
      const describeChild = async ({ name }: Child) => {
        const entry = await findListedEntry(gate, folder, name);
        if (!entry) return '';
        const href = folderUrl + encodeName(name) + (entry.kind === 'folder' ? '/' : '');
        // A folder that could not be entered must not look empty.
        const isClosed =
          depth === 'infinity' && entry.kind === 'folder' && !(await isReadable(gate, entry));
        if (isClosed) return dav('response', dav('href', href) + davStatus(403));
        return await describe(entry, href, hasProperties ? await storedOf(entry) : {});
      };
      // A batch has about a mebibyte at most, however many properties are asked for or stored.
      const fitting = Math.ceil(MiB / (entryBytes + (hasProperties ? LIMITS.propertyBytes : 0)));
      for (const batch of inBatches(children, Math.min(fitting, BATCH_SIZE))) {
        yield (await mapInTurn(folder, batch, describeChild)).join('');
      }
    }
  }
  return context.sendPieces(207, XML_HEADERS, multistatus(responses()));
}

/** The entries of each folder down to a depth. Nothing if too many: a part would look like all. */
async function listToDepth(context: Context, top: Entry, depth: '0' | '1' | 'infinity') {
  const { store, gate } = context;
  const groups = new Map<Entry, Child[]>();
  if (top.kind === 'file' || depth === '0') return groups;
  if (depth === '1') {
    const children = await listFolder(store, gate, top, context.lease('listings', top));
    return groups.set(top, children);
  }

  const lease = context.lease('trees', top);
  let count = 0;
  for await (const { folder, children } of walkFolder(store, gate, top, lease)) {
    count += children.length;
    if (count > LIMITS.treeEntries) return;
    // A folder's entry holds those of the folders above it.
    await lease.grow(weighChildren(children) + folder.depth * KiB);
    if (!groups.has(folder)) groups.set(folder, []);
    groups.get(folder)?.push(...children);
  }
  return groups;
}

function refuseDepth(context: Context): Promise<void> {
  const error = '<D:error xmlns:D="DAV:"><D:propfind-finite-depth/></D:error>';
  return context.send(403, XML_HEADERS, XML_PROLOG + error);
}

/** The printed address is a folder that holds `browse/`, so that it can be mounted. */
export async function findRootProperties(context: Context): Promise<void> {
  const depth = chooseHeader(context, 'depth', ['infinity', '0', '1']);
  const { describe } = await readPropfind(context);
  if (depth === 'infinity') return refuseDepth(context);

  const top = toEntry(await context.gate.walkToUnchecked([]));
  const responses = [await describe(top, `${context.base}/`, {})];
  if (depth === '1') {
    responses.push(await describe({ ...top, name: 'browse' }, urlOf(context, top), {}));
  }
  return context.sendPieces(207, XML_HEADERS, multistatus(responses));
}

/** Reads which properties a PROPFIND wants. An empty body wants them all. */
async function readPropfind(context: Context) {
  const body = await readXml(context, 'propfind');
  const list = childOf(body, 'prop');
  const wantsNamesOnly = childOf(body, 'propname') !== undefined;
  if (body && !list && !wantsNamesOnly && !childOf(body, 'allprop')) {
    throw new Refusal('bad-request', 'It asks for no property');
  }

  const known = Object.entries({ ...LIVE_PROPERTIES, ...QUOTA_PROPERTIES });
  const live = new Map(known.map(([name, read]) => [dav(name), toElementMaker(name, read)]));
  // RFC 4918, section 9.1: `include` names what `allprop` is to give besides the usual.
  const included = wantsNamesOnly ? undefined : childOf(body, 'include');
  const askedKeys = new Set(childrenOf(list ?? included).map(propertyKey));
  const usualKeys = list ? [] : Object.keys(LIVE_PROPERTIES).map((name) => dav(name));
  const keys = [...new Set([...usualKeys, ...askedKeys])];
  const wantsQuota = keys.some((key) => key.startsWith('<D:quota-'));
  const measureQuota = makeQuotaMeter(context);
  // The first entry is the one that was asked about. For a disk below it, nobody should wait.
  let isFirst = true;
  const findQuota = (entry: Entry) => {
    const mayWait = isFirst || !mounts.isMountPoint(entry.realPath);
    isFirst = false;
    return mayWait
      ? measureQuota(entry)
      : waitAtMost(LIMITS.mountPointWaitMs, measureQuota(entry).catch(ignore));
  };

  const describe: EntryDescriber = async (entry, href, stored) => {
    const locksXml = context.store.locks.isEmpty ? '' : await describeLocks(context, entry);
    const scope = { context, locksXml, quota: wantsQuota ? await findQuota(entry) : undefined };
    let found = '';
    let missing = '';
    const storedKeys = list ? [] : Object.keys(stored).filter((key) => !askedKeys.has(key));
    for (const key of keys.concat(storedKeys)) {
      const element = live.get(key)?.(entry, scope) ?? stored[key];
      if (element) found += wantsNamesOnly ? key : element;
      else if (askedKeys.has(key)) missing += key;
    }
    return davResponse(href, propstat(200, found) + propstat(404, missing));
  };
  // Each entry's description repeats what was asked for.
  return { describe, entryBytes: keys.reduce((sum, { length }) => sum + length, KiB) };
}

/** Gives a property's whole element. Its tags are made once, and not for each of 10,000 entries. */
function toElementMaker(name: string, read: LiveProperty): LiveProperty {
  const empty = dav(name);
  const [start = '', end = ''] = dav(name, ' ').split(' ');
  return (entry, scope) => {
    const xml = read(entry, scope);
    if (xml === undefined) return;
    return xml ? start + xml + end : empty;
  };
}

/** What a property's value may depend on, besides the entry's own stats. */
type PropertyScope = { context: Context; locksXml: string; quota: QuotaBytes | undefined };
type QuotaBytes = { available: number; used: number };
/** Gives the XML inside a property's element, or nothing if the entry has no such property. */
type LiveProperty = (entry: Entry, scope: PropertyScope) => string | undefined;

const LOCK_KINDS = ['exclusive', 'shared'].map((kind) => dav('lockentry', lockKind(kind))).join('');

/** The properties that the server works out, and that a request for all of them gets. */
const LIVE_PROPERTIES: Record<string, LiveProperty> = {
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
const QUOTA_PROPERTIES: Record<string, LiveProperty> = {
  'quota-available-bytes': (_entry, { quota }) => quota?.available.toString(),
  'quota-used-bytes': (_entry, { quota }) => quota?.used.toString(),
};

/** Locks and stored properties name people and programs, which is nothing for a guest. */
function showsClientData({ account }: Context, { rights }: Entry): boolean {
  return rights.includes('read') && !account.shareLinkId;
}

async function describeLocks(context: Context, entry: Entry): Promise<string> {
  if (!showsClientData(context, entry)) return '';
  const locks = await context.store.locks.on(entry.realPath);
  return (await mapConcurrently(locks, (lock) => describeLock(context, entry, lock))).join('');
}

/** Measures the room in folders for one request. What could be evicted counts as free. */
function makeQuotaMeter({ store, gate }: Context) {
  const evictableByDisk = new Map<string, Promise<number>>();
  const measureDisk = async (folder: string): Promise<QuotaBytes | undefined> => {
    const space = await store.space.measure(folder);
    if (!space) return;
    const measure = () => store.space.measureEvictable(gate, folder);
    const evictable = await getOrMake(evictableByDisk, await diskOf(folder), measure);
    return {
      available: Math.max(0, space.free + evictable),
      used: Math.max(0, space.used - evictable),
    };
  };
  return async ({ kind, realPath }: Entry): Promise<QuotaBytes | undefined> => {
    if (kind !== 'folder') return;
    const onDisk = await measureDisk(realPath);
    const { free, quota } = await measureAllowances(store, gate, realPath, LIMITS.quotaWaitMs);
    if (free === null) return onDisk;
    const available = Math.min(free, onDisk?.available ?? Infinity);
    return { available, used: quota?.used ?? onDisk?.used ?? 0 };
  };
}
