// From the grants in the settings to grants on the disk.

import { messageOf, UsageError } from '../../base/errors.ts';
import type { GrantSetting } from '../../base/parsers.ts';
import { RIGHTS } from '../../base/rights.ts';
import { quote } from '../../base/text.ts';
import { NotFound } from '../errors.ts';
import { Gate } from './gate.ts';
import { Grants, grantOn } from './grants.ts';
import { type Entry, isEntry } from './place.ts';
import type { SharedFolder } from './shared-folder.ts';

/** Finds the settings' grants on disk. A read-only folder, or one file, gives `read` alone. */
export function resolveGrants(shared: SharedFolder, given: readonly GrantSetting[]): Grants {
  const gate = openFullGate(shared);
  const grants = given.map(({ rights, names }) => {
    try {
      const entry = gate.resolveAnySpelling(shared.onlyFile ? [shared.onlyFile] : names);
      if (!isEntry(entry)) throw entry.problem ?? new NotFound('It is not in the shared folder');
      return grantOn(
        entry,
        rights.filter((right) => shared.acceptsWrites || right === 'read'),
      );
    } catch (error) {
      const path = quote(`/${names.join('/')}`);
      throw new UsageError(`--grant: the PATH ${path} cannot be used. ${messageOf(error)}`);
    }
  });
  return new Grants(shared.top, grants);
}

/** A gate with every right, for the server's own use. */
function openFullGate(shared: SharedFolder): Gate {
  const grants = new Grants(shared.top, [grantOn(shared.top as Entry, RIGHTS)]);
  return new Gate(shared, { name: undefined, grants }, 'read');
}
