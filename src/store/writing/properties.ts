// What WebDAV clients attach to an entry.
//
// Properties are stored beside the entry, so a folder that is moved takes those of its contents
// along.

import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { LIMITS } from '../../base/limits.ts';
import { attempt } from '../../common/attempt.ts';
import { rename } from '../disk/calls.ts';
import { flushPath } from '../disk/flushing.ts';
import {
  FORMAT_VERSION,
  makeStateFolder,
  PROPERTIES_FOLDER,
  readJson,
  STATE_NAME,
} from '../disk/state.ts';
import { diskTooFull, TooLarge } from '../errors.ts';
import type { Place } from '../gate/place.ts';
import type { Store } from '../store.ts';

/** Each property's whole XML element, under its empty element, such as `<c xmlns="urn:x"/>`. */
export type Properties = Record<string, string>;

function propertiesPath({ parent, entryPath, name }: Place): string {
  if (!parent) return join(entryPath, PROPERTIES_FOLDER, STATE_NAME);
  return join(parent.realPath, PROPERTIES_FOLDER, name);
}

/** A damaged file has none. */
export function readProperties(place: Place): Properties {
  const path = propertiesPath(place);
  const stored = fs.existsSync(path) ? readJson(path) : {};
  return stored.version === FORMAT_VERSION ? Object(stored.properties) : {};
}

/** If not, none of the folder's entries needs a `readProperties`. */
export function holdsProperties(folder: Place): boolean {
  return fs.existsSync(join(folder.realPath, PROPERTIES_FOLDER));
}

/** Replaces the entry's properties. The caller holds the name lock. */
export function writeProperties(store: Store, place: Place, properties: Properties): Promise<void> {
  return withStagedProperties(store, place, properties, (commit) => commit());
}

/** Writes the properties to a draft, and gives `work` a `commit` that needs no further room. */
export async function withStagedProperties<T>(
  store: Store,
  place: Place,
  properties: Properties,
  work: (commit: () => Promise<void>) => Promise<T>,
): Promise<T> {
  const path = propertiesPath(place);
  try {
    if (!Object.keys(properties).length) return await work(async () => deleteProperties(place));

    const bytes = Buffer.from(JSON.stringify({ version: FORMAT_VERSION, properties }));
    if (bytes.length > LIMITS.propertyBytes) {
      throw new TooLarge('Properties have at most 64 KiB');
    }
    return await store.drafts.use((place.parent ?? place).realPath, async (draft) => {
      // This takes no room from the trash, where the entry that it is for may still be.
      if (store.space.measureShortfall(dirname(draft), bytes.length) > 0) throw diskTooFull();
      fs.writeFileSync(draft, bytes, { flag: 'wx' });
      await flushPath(draft);
      makeStateFolder(dirname(path));
      return work(() => rename(draft, path).then(() => flushPath(dirname(path))));
    });
  } finally {
    tidyPropertiesFolder(place);
  }
}

export function deleteProperties(place: Place): void {
  const path = propertiesPath(place);
  if (fs.existsSync(path)) fs.unlinkSync(path);
}

/** Removes the folder that would hold this entry's properties, if it is empty. */
export function tidyPropertiesFolder(place: Place): void {
  const folder = dirname(propertiesPath(place));
  if (fs.existsSync(folder)) attempt(() => fs.rmdirSync(folder));
}
