// What WebDAV clients attach to an entry.
//
// Properties are stored beside the entry, so a folder that is moved takes those of its contents
// along.

import { dirname, join } from 'node:path';
import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import { formatSize } from '../../common/wording.ts';
import { disk } from '../disk/calls.ts';
import { diskTooFull } from '../disk/errors.ts';
import { flushPath } from '../disk/open-file.ts';
import {
  FORMAT_VERSION,
  makeStateFolder,
  PROPERTIES_FOLDER,
  readJson,
  STATE_NAME,
} from '../disk/state.ts';
import type { Place } from '../gate/place.ts';
import type { Store } from '../store.ts';

/** Each property's whole XML element, under its empty element, such as `<c xmlns="urn:x"/>`. */
export type Properties = Record<string, string>;

function propertiesPath({ parent, entryPath, name }: Place): string {
  if (!parent) return join(entryPath, PROPERTIES_FOLDER, STATE_NAME);
  return join(parent.realPath, PROPERTIES_FOLDER, name);
}

/** A damaged file has none. */
export async function readProperties(place: Place): Promise<Properties> {
  const path = propertiesPath(place);
  const stored = (await disk.exists(path)) ? await readJson(path) : {};
  return stored.version === FORMAT_VERSION ? Object(stored.properties) : {};
}

/** If not, none of the folder's entries needs a `readProperties`. */
export function holdsProperties(folder: Place): Promise<boolean> {
  return disk.exists(join(folder.realPath, PROPERTIES_FOLDER));
}

/**
 * Writes the properties to a draft, and gives `work` a `commit` that needs no further space.
 * The caller holds the name lock.
 */
export async function withStagedProperties<T>(
  store: Store,
  place: Place,
  properties: Properties,
  work: (commit: () => Promise<void>) => Promise<T>,
): Promise<T> {
  const path = propertiesPath(place);
  try {
    if (!Object.keys(properties).length) return await work(() => deleteProperties(place));

    const bytes = Buffer.from(JSON.stringify({ version: FORMAT_VERSION, properties }));
    if (bytes.length > LIMITS.propertyBytes) {
      const size = formatSize(LIMITS.propertyBytes);
      throw new Refusal('request-too-large', `Properties have at most ${size}`);
    }
    return await store.drafts.use((place.parent ?? place).realPath, async (draft) => {
      // This evicts nothing from the trash, where the entry that it is for may still be.
      if ((await store.space.measureShortfall(dirname(draft), bytes.length)) > 0) {
        throw diskTooFull();
      }
      await disk.writeFile(draft, bytes, { flag: 'wx' });
      await flushPath(draft);
      await makeStateFolder(dirname(path));
      return work(() => disk.rename(draft, path).then(() => flushPath(dirname(path))));
    });
  } finally {
    await tidyPropertiesFolder(place);
  }
}

export async function deleteProperties(place: Place): Promise<void> {
  const path = propertiesPath(place);
  if (await disk.exists(path)) await disk.unlinkSmall(path);
}

/** Removes the folder that would hold this entry's properties, if it is empty. It never fails. */
export async function tidyPropertiesFolder(place: Place): Promise<void> {
  const folder = dirname(propertiesPath(place));
  if (await disk.exists(folder).catch(ignore)) await disk.rmdir(folder).catch(ignore);
}
