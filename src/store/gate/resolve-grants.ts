// From the grants in the settings to grants on the disk.

import { messageOf, UsageError } from '../../base/errors.ts';
import type { GrantSetting } from '../../base/parsers.ts';
import { RIGHTS } from '../../base/rights.ts';
import { quote } from '../../base/text.ts';
import type { Store } from '../store.ts';
import { Gate } from './gate.ts';
import { Grants, grantOn } from './grants.ts';
import { type Entry, isEntry } from './place.ts';

/** Finds the settings' grants on disk. A read-only folder, or one file, gives `read` alone. */
export function resolveGrants(store: Store, given: readonly GrantSetting[]): Grants {
  const gate = openFullGate(store);
  const grants = given.map(({ rights, names }) => {
    try {
      const entry = gate.resolveAnySpelling(store.onlyFile ? [store.onlyFile] : names);
      if (!isEntry(entry)) throw new Error(entry.problem?.[1] ?? 'It is not in the shared folder');
      return grantOn(
        entry,
        rights.filter((right) => store.acceptsWrites || right === 'read'),
      );
    } catch (error) {
      const path = quote(`/${names.join('/')}`);
      throw new UsageError(`--grant: the PATH ${path} cannot be used. ${messageOf(error)}`);
    }
  });
  return new Grants(store.top, grants);
}

/** A gate with every right, for the server's own use. */
function openFullGate(store: Store): Gate {
  const grants = new Grants(store.top, [grantOn(store.top as Entry, RIGHTS)]);
  return new Gate(store, { name: undefined, grants }, 'read');
}
