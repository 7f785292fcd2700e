// PROPPATCH: changing an entry's properties.

import type { Element as XmlElement } from '@xmldom/xmldom';
import { checkConditions } from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { parseTime } from '../../http/parameters.ts';
import { Refusal } from '../../http/refusal.ts';
import { urlOf } from '../../http/urls.ts';
import { setModifiedTime } from '../../store/disk/calls.ts';
import type { Entry } from '../../store/gate/place.ts';
import type { Store } from '../../store/store.ts';
import { readProperties, writeProperties } from '../../store/writing/properties.ts';
import { namesToChange } from './manage.ts';
import { childOf, childrenOf, propertyKey, readXml } from './read-xml.ts';
import { dav, davResponse, multistatus, propstat, XML_HEADERS } from './write-xml.ts';

/** Makes all of the changes or none. */
export async function patchProperties(context: Context): Promise<void> {
  const { store, gate } = context;
  const changes = await readPropertyUpdate(context);
  const keys = [...new Set(changes.map(({ key }) => key))];
  const refused = keys.filter((key) => key.startsWith('<D:') && key !== dav('lastmodified'));

  const entry = await store.withNameLock(async () => {
    const entry = gate.resolveExisting(namesToChange(context));
    checkConditions(context, entry);
    store.locks.checkMayChange(gate.actor, entry);
    if (!refused.length) await applyPropertyChanges(store, entry, changes);
    return entry;
  });

  const others = keys.filter((key) => !refused.includes(key)).join('');
  const outcome = propstat(403, refused.join('')) + propstat(refused.length ? 424 : 200, others);
  const response = davResponse(urlOf(context, entry), outcome);
  await context.sendPieces(207, XML_HEADERS, multistatus([response]));
}

type PropertyChange = { key: string; element: XmlElement; isSet: boolean };

async function readPropertyUpdate(context: Context): Promise<PropertyChange[]> {
  const changes: PropertyChange[] = [];
  for (const action of childrenOf(await readXml(context, 'propertyupdate'))) {
    for (const element of childrenOf(childOf(action, 'prop'))) {
      changes.push({ key: propertyKey(element), element, isSet: action.localName === 'set' });
    }
  }
  if (!changes.length) throw new Refusal(400, 'It changes no property');
  return changes;
}

/** Windows and rclone set a file's time by a property. Windows' other properties are dropped. */
async function applyPropertyChanges(store: Store, entry: Entry, changes: PropertyChange[]) {
  const properties = readProperties(entry);
  let mtime = NaN;
  for (const { key, element, isSet } of changes) {
    const text = element.textContent ?? '';
    if (!isSet) delete properties[key];
    else if (element.localName === 'Win32LastModifiedTime') mtime = Date.parse(text);
    else if (key === dav('lastmodified')) {
      mtime = parseTime(text, 1000, 'lastmodified must be a time in seconds') ?? NaN;
    } else if (!element.localName?.startsWith('Win32')) properties[key] = element.toString();
  }

  await writeProperties(store, entry, properties);
  if (!Number.isNaN(mtime)) setModifiedTime(entry.realPath, mtime);
}
