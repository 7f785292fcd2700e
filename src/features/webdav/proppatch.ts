// PROPPATCH: changing an entry's properties.

import type { Element as XmlElement } from '@xmldom/xmldom';
import { Refusal } from '../../base/refusal.ts';
import { checkConditions } from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { parseTime } from '../../http/parameters.ts';
import { urlOf } from '../../http/urls.ts';
import { type Change, commit } from '../../store/commit.ts';
import { disk, succeeds } from '../../store/disk/calls.ts';
import type { Entry } from '../../store/gate/place.ts';
import { readProperties, stageProperties } from '../../store/writing/properties.ts';
import { namesToChange } from './manage.ts';
import {
  childOf,
  childrenOf,
  dav,
  davResponse,
  multistatus,
  propertyKey,
  propstat,
  readXml,
  writeAlone,
  XML_HEADERS,
} from './xml.ts';

/** Makes all of the changes or none. */
export async function patchProperties(context: Context): Promise<void> {
  const { store, gate } = context;
  const changes = await readPropertyUpdate(context);
  const keys = [...new Set(changes.map(({ key }) => key))];
  let refused = keys.filter((key) => key.startsWith('<D:') && key !== dav('lastmodified'));

  const names = namesToChange(context);
  const entry = await commit(store, {
    folder: await gate.locateFolder(names),
    actor: gate.actor,
    async check() {
      const entry = await gate.resolveExisting(names);
      await checkConditions(context, entry);
      await store.locks.checkMayChange(gate.actor, entry);
      return entry;
    },
    async apply(entry, change) {
      if (!refused.length) refused = await applyPropertyChanges(change, entry, changes);
      return entry;
    },
  });

  const others = keys.filter((key) => !refused.includes(key)).join('');
  const outcome = propstat(403, refused.join('')) + propstat(refused.length ? 424 : 200, others);
  const response = davResponse(urlOf(context, entry), outcome);
  return context.sendPieces(207, XML_HEADERS, multistatus([response]));
}

type PropertyChange = { key: string; element: XmlElement; isSet: boolean };

async function readPropertyUpdate(context: Context): Promise<PropertyChange[]> {
  const changes: PropertyChange[] = [];
  for (const action of childrenOf(await readXml(context, 'propertyupdate'))) {
    for (const element of childrenOf(childOf(action, 'prop'))) {
      changes.push({ key: propertyKey(element), element, isSet: action.localName === 'set' });
    }
  }
  if (!changes.length) throw new Refusal('bad-request', 'It changes no property');
  return changes;
}

/**
 * Windows and rclone set a file's time by a property. Windows' other properties are dropped.
 * Returns the keys that the disk refused, and then nothing has changed.
 */
async function applyPropertyChanges(change: Change, entry: Entry, changes: PropertyChange[]) {
  const properties = await readProperties(entry);
  let time: { key: string; ms: number } | undefined;
  for (const { key, element, isSet } of changes) {
    const text = element.textContent ?? '';
    if (!isSet) delete properties[key];
    else if (element.localName === 'Win32LastModifiedTime') time = { key, ms: Date.parse(text) };
    else if (key === dav('lastmodified')) {
      time = { key, ms: parseTime(text, 1000, 'lastmodified must be a time in seconds') ?? NaN };
    } else if (!element.localName?.startsWith('Win32')) properties[key] = writeAlone(element);
  }

  const giveProperties = await stageProperties(change, entry, properties);
  // Only a file's owner may set its time, and on a mount such as CIFS that is somebody else.
  if (time && !Number.isNaN(time.ms)) {
    if (!(await succeeds(disk.setModifiedTime(entry.realPath, time.ms)))) return [time.key];
  }
  await giveProperties();
  return [];
}
