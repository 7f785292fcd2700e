// From the grants in the settings to grants on the disk.

import { messageOf, UsageError } from '../../base/errors.ts';
import type { GrantSetting } from '../../base/parsers.ts';
import { RIGHTS, type Right } from '../../base/rights.ts';
import { quote } from '../../base/text.ts';
import { ignore } from '../../common/attempt.ts';
import { isSpeltWithin, namesBetween } from '../disk/spellings.ts';
import { NotFound } from '../errors.ts';
import { Gate } from './gate.ts';
import { type Grant, Grants, grantOn } from './grants.ts';
import { type Entry, isEntry } from './place.ts';
import { isOnWritableDisk, type SharedFolder } from './shared-folder.ts';

/** Finds the settings' grants on disk. Where the disk cannot be written, they give `read` alone. */
export async function resolveGrants(shared: SharedFolder, given: readonly GrantSetting[]) {
  const gate = await openFullGate(shared);
  const grants: Grant[] = [];
  for (const { rights, names } of given) {
    const entry = await findGranted(gate, names);
    const isWritable = isOnWritableDisk(shared, entry);
    const allowed = rights.filter((right) => right === 'read' || isWritable);
    grants.push(await grantOn(entry, allowed));
    if (allowed.length < rights.length) grants.push(...(await grantOnVolumes(gate, entry, rights)));
  }
  return Grants.create(shared.top, grants);
}

async function findGranted(gate: Gate, names: readonly string[]): Promise<Entry> {
  const { onlyFile } = gate.shared;
  try {
    const entry = await gate.resolveAnySpelling(onlyFile ? [onlyFile] : names);
    if (isEntry(entry)) return entry;
    throw entry.problem ?? new NotFound('It is not in the shared folder');
  } catch (error) {
    const path = quote(`/${names.join('/')}`);
    throw new UsageError(`--grant: the PATH ${path} cannot be used. ${messageOf(error)}`);
  }
}

/** The rights on a read-only folder still hold on the writable disks that are mounted below it. */
async function grantOnVolumes(gate: Gate, folder: Entry, rights: readonly Right[]) {
  const { root, writable } = gate.shared;
  const grants: Grant[] = [];
  for (const volume of writable.filter((path) => isSpeltWithin(path, folder.realPath))) {
    const entry = await gate.resolveExisting(namesBetween(root, volume)).catch(ignore);
    if (entry) grants.push(await grantOn(entry, rights));
  }
  return grants;
}

/** A gate with every right, for the server's own use. */
async function openFullGate(shared: SharedFolder): Promise<Gate> {
  const grants = await Grants.create(shared.top, [await grantOn(shared.top as Entry, RIGHTS)]);
  return new Gate(shared, { name: undefined, grants }, 'read');
}
