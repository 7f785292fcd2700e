// What WebDAV clients attach to an entry.
//
// Properties are stored beside the entry, so a folder that is moved takes those of its contents
// along.

import { basename, dirname, join } from 'node:path';
import { ignoreCodes } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import { formatSize } from '../../common/wording.ts';
import type { Change } from '../commit.ts';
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

/** Each property's whole XML element, under its empty element, such as `<c xmlns="urn:x"/>`. */
export type Properties = Record<string, string>;

function propertiesPath({ parent, entryPath, name }: Place): string {
  if (!parent) return join(entryPath, PROPERTIES_FOLDER, STATE_NAME);
  return join(parent.realPath, PROPERTIES_FOLDER, name);
}

/** A damaged file has none. */
export function readProperties(place: Place): Promise<Properties> {
  return readPropertiesFile(propertiesPath(place));
}

/** The same for an entry inside a folder that is in the trash. */
export function readKeptProperties(keptPath: string): Promise<Properties> {
  return readPropertiesFile(join(dirname(keptPath), PROPERTIES_FOLDER, basename(keptPath)));
}

async function readPropertiesFile(path: string): Promise<Properties> {
  const stored = (await disk.exists(path)) ? await readJson(path) : {};
  return stored.version === FORMAT_VERSION ? Object(stored.properties) : {};
}

/** If not, none of the folder's entries needs a `readProperties`. */
export function holdsProperties(folder: Place): Promise<boolean> {
  return disk.exists(join(folder.realPath, PROPERTIES_FOLDER));
}

/** Writes the properties to a draft, and returns the step that gives them to the entry. */
export async function stageProperties(change: Change, place: Place, properties: Properties) {
  if (!Object.keys(properties).length) return () => deleteProperties(place);

  const bytes = Buffer.from(JSON.stringify({ version: FORMAT_VERSION, properties }));
  if (bytes.length > LIMITS.propertyBytes) {
    const size = formatSize(LIMITS.propertyBytes);
    throw new Refusal('request-too-large', `Properties have at most ${size}`);
  }
  const draft = await change.borrowDraft((place.parent ?? place).realPath);
  // This evicts nothing from the trash, where the entry that it is for may still be.
  const shortfall = await change.store.space.measureShortfall(dirname(draft), bytes.length);
  if (shortfall > 0) throw diskTooFull();
  await disk.writeFile(draft, bytes, { flag: 'wx' });
  await flushPath(draft);

  // The folder is made now, while a full disk can still refuse the whole change.
  const path = propertiesPath(place);
  await makeStateFolder(dirname(path));
  change.undoing.push(() => disk.rmdir(dirname(path)));
  return async () => {
    await makeStateFolder(dirname(path)); // A rename within its folder may have emptied it.
    await change.flushLater(dirname(path));
    await disk.rename(draft, path);
  };
}

/** Also removes the folder that held them, if that is empty now. */
export async function deleteProperties(place: Place): Promise<void> {
  const path = propertiesPath(place);
  if (!(await disk.exists(dirname(path)))) return;
  await disk.unlinkSmall(path).catch(ignoreCodes(/ENOENT/));
  await disk.rmdir(dirname(path)).catch(ignore);
}
