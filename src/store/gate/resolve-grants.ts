// From the grants in the settings to grants on the disk, and the same for the paths of rules.

import { join } from 'node:path';
import { messageOf, UsageError } from '../../base/errors.ts';
import type { GrantSetting } from '../../base/parsers.ts';
import { RIGHTS, type Right } from '../../base/rights.ts';
import { quote } from '../../base/text.ts';
import { ignore } from '../../common/attempt.ts';
import { isLiterallyWithin, listUnicodeForms, namesBetween } from '../disk/equivalent-names.ts';
import { Gate } from './gate.ts';
import { type Grant, Grants, grantBelow, grantOn } from './grants.ts';
import {
  BROKEN_SYMLINK,
  type Entry,
  isEntry,
  namesOf,
  OWN_FILE,
  UNSHARED_SYMLINK,
} from './place.ts';
import { isOnWritableDisk, type SharedFolder } from './shared-folder.ts';

/** The deepest entry of a granted path that exists, and the names that are missing below it. */
type GrantedPath = { entry: Entry; missing: readonly string[] };

type PathFlag = '--grant' | '--quota' | '--expire';

/** A gate for the server's own work. It has every right, and no name. */
export async function openServersGate(shared: SharedFolder, need: Right): Promise<Gate> {
  const grants = await Grants.create(shared.top, [await grantOn(shared.top as Entry, RIGHTS)]);
  return new Gate(shared, { name: undefined, grants }, need);
}

/** Finds the settings' grants on disk. It looks at each path once. */
export class GrantResolver {
  /** One for each path that is missing. */
  readonly warnings: string[] = [];
  private readonly gate: Gate;
  private readonly found = new Map<string, GrantedPath>();

  static async open(shared: SharedFolder): Promise<GrantResolver> {
    return new GrantResolver(await openServersGate(shared, 'read'));
  }

  private constructor(gate: Gate) {
    this.gate = gate;
  }

  /** Where the disk cannot be written, they give `read` alone. */
  async resolve(given: readonly GrantSetting[]): Promise<Grants> {
    const { shared } = this.gate;
    const grants: Grant[] = [];
    for (const { rights, names } of given) {
      const { entry, missing } = await this.find(
        '--grant',
        shared.onlyFile ? [shared.onlyFile] : names,
      );
      const isWritable = isOnWritableDisk(shared, entry);
      const allowed = rights.filter((right) => right === 'read' || isWritable);
      grants.push(...grantBelow(await grantOn(entry, allowed), missing));
      if (allowed.length < rights.length && missing.length === 0) {
        grants.push(...(await this.grantOnVolumes(entry, rights)));
      }
    }
    return Grants.create(shared.top, grants);
  }

  /**
   * The real path that a rule is for, or if that is missing, each Unicode form that it may come in.
   * It `isStraight` unless a symlink is on the way.
   */
  async locate(flag: PathFlag, names: readonly string[]) {
    const { root, onlyFile } = this.gate.shared;
    if (onlyFile) throw new UsageError(`${flag} needs a folder, and one file is being shared`);
    const { entry, missing } = await this.find(flag, names);
    if (entry.kind === 'file') {
      this.warnings.push(
        `${flag} needs a folder, and ${quote(namesOf(entry).join('/'))} is a file`,
      );
    }
    return {
      paths: listUnicodeForms(missing.join('/')).map((form) => join(entry.realPath, form)),
      isStraight: entry.realPath === join(root, ...namesOf(entry)),
    };
  }

  private async find(flag: PathFlag, names: readonly string[]): Promise<GrantedPath> {
    const path = `/${names.join('/')}`;
    try {
      const granted = this.found.get(path) ?? (await this.follow(flag, path, names));
      this.found.set(path, granted);
      return granted;
    } catch (error) {
      throw new UsageError(`${flag}: the PATH ${quote(path)} cannot be used. ${messageOf(error)}`);
    }
  }

  /** Throws only for what a client cannot bring about, so that none can stop the next start. */
  private async follow(
    flag: PathFlag,
    path: string,
    names: readonly string[],
  ): Promise<GrantedPath> {
    for (const name of names) this.gate.checkName(name);

    let entry = this.gate.shared.top as Entry;
    for (let count = 0; count < names.length; count++) {
      const next = await this.gate.resolveAnyUnicodeForm(names.slice(0, count + 1));
      if (next.problem === UNSHARED_SYMLINK || next.problem === OWN_FILE) throw next.problem;
      if (!isEntry(next)) {
        this.warnings.push(describeAbsence(flag, path, next.problem));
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

function describeAbsence(flag: PathFlag, path: string, problem: Error | undefined): string {
  const isGrant = flag === '--grant';
  const subject = `${isGrant ? 'the granted' : `${flag}: the`} PATH ${quote(path)}`;
  const missing = `${subject} does not exist in the shared folder, where each PATH starts`;
  if (!problem) return `${missing}. The ${isGrant ? 'grant' : 'rule'} holds once it does`;
  if (problem === BROKEN_SYMLINK) {
    return `${subject} has a broken link on it. Mend that, and then reload`;
  }
  return `${subject} cannot be reached now. ${problem.message}`;
}
