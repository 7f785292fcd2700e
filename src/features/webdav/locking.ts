// LOCK and UNLOCK.

import * as crypt from 'node:crypto';
import { dirname } from 'node:path';
import { Readable } from 'node:stream';
import type { Element as XmlElement } from '@xmldom/xmldom';
import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import { formatSize } from '../../common/wording.ts';
import { checkConditions } from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { blameFile } from '../../http/errors.ts';
import { chooseHeader } from '../../http/parameters.ts';
import { urlOf } from '../../http/urls.ts';
import { isSameEntry } from '../../store/disk/equivalent-names.ts';
import { mounts } from '../../store/disk/mounts.ts';
import {
  checkAnswered,
  checkParentExists,
  isEntry,
  namesOf,
  type Place,
} from '../../store/gate/place.ts';
import { type Lock, locked, presentsLock } from '../../store/locks.ts';
import { storeFile } from '../../store/writing/saving.ts';
import { childOf, childrenOf, dav, readXml, XML_HEADERS, XML_PROLOG } from './xml.ts';

/** With no body, it refreshes a lock. On a free name, it makes an empty file (section 7.3). */
export async function serveLock(context: Context): Promise<void> {
  const { store, gate, request } = context;
  const info = await readXml(context, 'lockinfo');
  const place = await gate.resolveAnyUnicodeForm(context.names);
  if (place.problem) throw place.problem;
  await checkConditions(context, place);

  const lock = info
    ? await grantLock(context, place, info)
    : (await store.locks.on(place.realPath)).find((held) => presentsLock(gate.actor, held));
  if (!lock) throw new Refusal('no-such-lock', 'There is no such lock to refresh', { status: 412 });
  const askedSeconds = Number(/second-(\d+)/i.exec(String(request.headers.timeout))?.[1]);
  lock.expires = Date.now() + 1000 * Math.min(askedSeconds || Infinity, LIMITS.lockSeconds);

  const discovery = dav('lockdiscovery', await describeLock(context, place, lock));
  const body = `${XML_PROLOG}<D:prop xmlns:D="DAV:">${discovery}</D:prop>`;
  const status = info && !place.stats ? 201 : 200;
  return context.send(status, { ...XML_HEADERS, 'lock-token': `<${lock.token}>` }, body);
}

async function grantLock(context: Context, place: Place, info: XmlElement): Promise<Lock> {
  const { store, gate } = context;
  const { locks } = store;
  const isDeep = chooseHeader(context, 'depth', ['infinity', '0']) === 'infinity';
  const scope = childrenOf(childOf(info, 'lockscope'))[0]?.localName;
  const ownerXml = childOf(info, 'owner')?.toString() ?? '';
  if (scope !== 'exclusive' && scope !== 'shared') {
    throw new Refusal('bad-request', 'The lockscope is missing');
  }
  if (ownerXml.length > LIMITS.lockOwnerBytes) {
    const size = formatSize(LIMITS.lockOwnerBytes);
    throw new Refusal('request-too-large', `A lock's owner has at most ${size}`);
  }
  if (locks.isFull()) throw new Refusal('server-busy', 'There are too many locks');
  if (!place.stats) await createEmptyFile(context, place);

  const path = place.realPath;
  const token = `urn:uuid:${crypt.randomUUID()}`;
  const user = gate.actor.name;
  const lock: Lock = { token, path, isDeep, scope, ownerXml, user, expires: Infinity };
  // Under the name lock, so that no write that was checked before this lock lands after it.
  const isAdded = await store.withNameLock(dirname(path), () => locks.add(lock));
  if (!isAdded) throw locked(place.name);

  // For the same reason it waits for the writes on the other disks that it covers.
  const below = isDeep ? mounts.below(path).map(({ point }) => point) : [];
  await Promise.all([path, ...below].map((folder) => store.withNameLock(folder, ignore)));
  return lock;
}

/** It is no error if another request has just made the file. */
async function createEmptyFile(context: Context, place: Place): Promise<void> {
  const { store, gate } = context;
  checkParentExists(place);
  const names = namesOf(place);
  try {
    const request = { names, onConflict: 'reject' } as const;
    const { file } = await storeFile(store, gate, request, () => Readable.from([]));
    context.logSaved(file);
  } catch (error) {
    if (!isEntry(await gate.resolveExact(names))) blameFile(names)(error);
  }
}

export async function serveUnlock(context: Context): Promise<void> {
  const { store, gate, request } = context;
  const token = /^<?([^<>]+)>?$/.exec(String(request.headers['lock-token'] ?? ''))?.[1];
  if (!token) throw new Refusal('bad-request', 'The Lock-Token header is missing');

  const place = await gate.resolveAnyUnicodeForm(context.names);
  checkAnswered(place);
  const lock = (await store.locks.on(place.realPath)).find((held) => held.token === token);
  if (!lock) throw new Refusal('no-such-lock', 'There is no such lock here');
  if (lock.user !== gate.actor.name) {
    throw new Refusal('locked', 'The lock belongs to another user', { status: 403 });
  }
  store.locks.delete(lock);
  return context.send(204);
}

/** Describes a lock that covers `place`. Its root is named by the reader's own path to it. */
export async function describeLock(context: Context, place: Place, lock: Lock): Promise<string> {
  let root: Place | undefined = place;
  while (root && !(await isSameEntry(root.realPath, lock.path))) root = root.parent;

  const parts = [
    lockKind(lock.scope),
    dav('depth', lock.isDeep ? 'infinity' : '0'),
    lock.ownerXml,
    dav('timeout', `Second-${Math.ceil((lock.expires - Date.now()) / 1000)}`),
    dav('locktoken', dav('href', lock.token)),
    dav('lockroot', dav('href', urlOf(context, root ?? place))),
  ];
  return dav('activelock', parts.join(''));
}

export function lockKind(scope: string): string {
  return dav('lockscope', dav(scope)) + dav('locktype', dav('write'));
}
