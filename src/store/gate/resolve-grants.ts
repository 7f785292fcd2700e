// From the grants in the settings to grants on the disk.

import { messageOf, UsageError } from '../../base/errors.ts';
import type { GrantSetting } from '../../base/parsers.ts';
import { RIGHTS, type Right } from '../../base/rights.ts';
import { quote } from '../../base/text.ts';
import { ignore } from '../../common/attempt.ts';
import { isLiterallyWithin, namesBetween } from '../disk/equivalent-names.ts';
import { Gate } from './gate.ts';
import { type Grant, Grants, grantBelow, grantOn } from './grants.ts';
import { BROKEN_SYMLINK, type Entry, isEntry, OWN_FILE, UNSHARED_SYMLINK } from './place.ts';
import { isOnWritableDisk, type SharedFolder } from './shared-folder.ts';

/** The deepest entry of a granted path that exists, and the names that are missing below it. */
type GrantedPath = { entry: Entry; missing: readonly string[] };

/** Finds the settings' grants on disk. It looks at each path once. */
export class GrantResolver {
  /** One for each path that is missing. */
  readonly warnings: string[] = [];
  private readonly gate: Gate;
  private readonly found = new Map<string, GrantedPath>();

  static async open(shared: SharedFolder): Promise<GrantResolver> {
    const everyRight = await Grants.create(shared.top, [
      await grantOn(shared.top as Entry, RIGHTS),
    ]);
    return new GrantResolver(new Gate(shared, { name: undefined, grants: everyRight }, 'read'));
  }

  private constructor(gate: Gate) {
    this.gate = gate;
  }

  /** Where the disk cannot be written, they give `read` alone. */
  async resolve(given: readonly GrantSetting[]): Promise<Grants> {
    const { shared } = this.gate;
    const grants: Grant[] = [];
    for (const { rights, names } of given) {
      const { entry, missing } = await this.find(shared.onlyFile ? [shared.onlyFile] : names);
      const isWritable = isOnWritableDisk(shared, entry);
      const allowed = rights.filter((right) => right === 'read' || isWritable);
      grants.push(...grantBelow(await grantOn(entry, allowed), missing));
      if (allowed.length < rights.length && missing.length === 0) {
        grants.push(...(await this.grantOnVolumes(entry, rights)));
      }
    }
    return Grants.create(shared.top, grants);
  }

  private async find(names: readonly string[]): Promise<GrantedPath> {
    const path = `/${names.join('/')}`;
    try {
      const granted = this.found.get(path) ?? (await this.follow(path, names));
      this.found.set(path, granted);
      return granted;
    } catch (error) {
      throw new UsageError(`--grant: the PATH ${quote(path)} cannot be used. ${messageOf(error)}`);
    }
  }

  /** Throws only for what a client cannot bring about, so that none can stop the next start. */
  private async follow(path: string, names: readonly string[]): Promise<GrantedPath> {
    for (const name of names) this.gate.checkName(name);

    let entry = this.gate.shared.top as Entry;
    for (let count = 0; count < names.length; count++) {
      const next = await this.gate.resolveAnyUnicodeForm(names.slice(0, count + 1));
      if (next.problem === UNSHARED_SYMLINK || next.problem === OWN_FILE) throw next.problem;
      if (!isEntry(next)) {
        this.warnings.push(`the granted PATH ${quote(path)} ${describeAbsence(next.problem)}`);
        return { entry, missing: names.slice(count) };
      }
      entry = next;
    }
    return { entry, missing: [] };
  }

  /** The rights on a read-only folder still hold on the writable disks mounted below it. */
  private async grantOnVolumes(folder: Entry, rights: readonly Right[]): Promise<Grant[]> {
    const { root, writable } = this.gate.shared;
    const grants: Grant[] = [];
    for (const volume of writable.filter((path) => isLiterallyWithin(path, folder.realPath))) {
      const entry = await this.gate.resolveExisting(namesBetween(root, volume)).catch(ignore);
      if (entry) grants.push(await grantOn(entry, rights));
    }
    return grants;
  }
}

function describeAbsence(problem: Error | undefined): string {
  const missing = 'does not exist in the shared folder, where each PATH starts';
  if (!problem) return `${missing}. The grant holds once it does`;
  if (problem === BROKEN_SYMLINK) return 'has a broken link on it. Mend that, and then reload';
  return `cannot be reached now. ${problem.message}`;
}
