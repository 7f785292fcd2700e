// Putting a deleted or replaced entry into the trash.

import * as fs from 'node:fs';
import { join, sep } from 'node:path';
import { succeeds } from '../../common/attempt.ts';
import { lstatIfExists, rename } from '../disk/calls.ts';
import { namesBetween } from '../disk/spellings.ts';
import { FORMAT_VERSION } from '../disk/state.ts';
import type { Actor } from '../gate/grants.ts';
import { namesOf, type Place } from '../gate/place.ts';
import type { Store } from '../store.ts';
import { readProperties } from '../writing/properties.ts';
import type { TrashReason, TrashRecord } from './slots.ts';

/** A slot that was just filled. It survives a loss of power once `flush` has resolved. */
export type NewSlot = { id: string; keptPath: string; flush(): Promise<unknown> };

/** The lock and temporary files of Office, LibreOffice, Vim, Emacs and GNOME. */
const EDITOR_FILE =
  /^(~\$.+|~WRD\d+\.tmp|\.~lock\..+#|lu\d+[0-9a-z]{4,}\.tmp|\..+\.sw[n-px]|\.#.+|\.goutputstream-\w+)$/s;
/** Finder writes these again at every look. */
const FINDER_FILE = /^(\._.+|\.DS_Store)$/s;

export function isWorthKeeping(name: string, path: string, reason: TrashReason): boolean {
  const stats = lstatIfExists(path);
  if (!stats?.isFile()) return stats !== undefined;
  if (EDITOR_FILE.test(name)) return false;
  return reason === 'deleted' || (stats.size > 0 && !FINDER_FILE.test(name));
}

/** The record has the entry's real path, so that rights are judged where it really was. */
export function describeForTrash(
  { root }: Store,
  actor: Actor,
  place: Place,
  path: string,
  reason: TrashReason,
): TrashRecord {
  const names = path.startsWith(join(root, sep)) ? namesBetween(root, path) : namesOf(place);
  const properties = readProperties(place);
  return { version: FORMAT_VERSION, path: names.join('/'), reason, user: actor.name, properties };
}

/** Without hard links, keeping the old file wins: its name is missing for a moment. */
export async function hardLinkOrRename(from: string, to: string): Promise<void> {
  const isLinked = fs.lstatSync(from).isFile() && succeeds(() => fs.linkSync(from, to));
  if (!isLinked) await rename(from, to);
}
