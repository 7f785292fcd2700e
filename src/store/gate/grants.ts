// Who has which right where.
//
// A visitor, a user and a share link are each a set of grants. Grants only add, and a right on a
// folder holds for all below it. They are tied to real paths, so no symlink leads around them.

import { dirname, join } from 'node:path';
import { shortHash } from '../../base/ids.ts';
import { Refusal } from '../../base/refusal.ts';
import { type Right, unionOfRights } from '../../base/rights.ts';
import { isWithin, listUnicodeForms, PathMap } from '../disk/equivalent-names.ts';
import { type Entry, namesOf, type Place } from './place.ts';

export type Grant = {
  rights: readonly Right[];
  /** Its path as a client names it, and where that led when the grant was made. */
  names: readonly string[];
  realPath: string;
  /** The disk path of each name on the way to it, its own included. */
  steps: readonly string[];
  /** The real paths of the folders above it. */
  above: readonly string[];
};

/** One actor's grants, indexed by path. */
export class Grants {
  readonly list: readonly Grant[];
  /** Where this actor's paths start, with the rights that it has there. */
  top: Place;
  /** The rights that it has on at least one path. */
  readonly anywhere: readonly Right[];
  private ownFingerprint: string | undefined;
  private readonly byPath = new PathMap<Grant>();
  private readonly byStep = new PathMap<Grant>();
  private readonly foldersAbove = new PathMap<Grant>();

  static async create(top: Place, list: readonly Grant[]): Promise<Grants> {
    const grants = new Grants(top, list);
    grants.top = { ...top, rights: await grants.rightsOn(top.realPath) };
    return grants;
  }

  private constructor(top: Place, list: readonly Grant[]) {
    this.list = list.filter(({ rights }) => rights.length > 0);
    for (const grant of this.list) {
      this.byPath.add(grant.realPath, grant);
      for (const path of grant.steps) this.byStep.add(path, grant);
      for (const path of grant.above) this.foldersAbove.add(path, grant);
    }
    this.anywhere = this.list.map(({ rights }) => rights).reduce(unionOfRights, []);
    this.top = top;
  }

  /** The same for two actors only if they see the same, by the same paths. */
  get fingerprint(): string {
    this.ownFingerprint ??= shortHash(JSON.stringify([this.top.realPath, this.list]));
    return this.ownFingerprint;
  }

  /** The rights on a real path, from the grants on it and on the folders above it. */
  async rightsOn(path: string): Promise<readonly Right[]> {
    const inherited = path === dirname(path) ? [] : await this.rightsOn(dirname(path));
    return this.addRightsAt(path, inherited);
  }

  /** The same, given the rights on the folder that holds it. */
  async addRightsAt(path: string, inherited: readonly Right[]): Promise<readonly Right[]> {
    if (this.isAllItHas(inherited)) return inherited;
    const grants = await this.byPath.get(path);
    return grants.reduce((all, { rights }) => unionOfRights(all, rights), inherited);
  }

  /** Whether no grant can add to these rights of the actor's. */
  isAllItHas(rights: readonly Right[]): boolean {
    return rights.length === this.anywhere.length;
  }

  /** Whether a grant is on this path, or is reached through it. */
  leadsToGrant(path: string): Promise<boolean> {
    return this.byStep.has(path);
  }

  isAboveGrant(path: string): Promise<boolean> {
    return this.foldersAbove.has(path);
  }
}

/** Rights on an entry that has passed the gate. */
export async function grantOn(entry: Entry, rights: readonly Right[]): Promise<Grant> {
  const steps = new Set<string>();
  const above = new Set<string>();
  let top: Place = entry;
  for (; top.parent; top = top.parent) {
    steps.add(top.entryPath);
    above.add(top.parent.realPath);
  }

  // A folder that was named through a symlink is also reached by its real path.
  if (entry.kind === 'folder' && (await isWithin(entry.realPath, top.realPath))) {
    for (let path = entry.realPath; path.length > top.realPath.length; path = dirname(path)) {
      steps.add(path);
      above.add(dirname(path));
    }
  }
  return {
    rights,
    names: namesOf(entry),
    realPath: entry.realPath,
    steps: [...steps],
    above: [...above],
  };
}

/** The same rights on a missing path below the granted one, in each Unicode form. */
export function grantBelow(grant: Grant, missing: readonly string[]): Grant[] {
  return listUnicodeForms(missing.join('/')).map((form) => {
    const steps = [...grant.steps];
    const above = [...grant.above];
    let { realPath } = grant;
    for (const name of form.split('/').filter(Boolean)) {
      above.push(realPath);
      realPath = join(realPath, name);
      steps.push(realPath);
    }
    return { rights: grant.rights, names: [...grant.names, ...missing], realPath, steps, above };
  });
}

/** The actor lacks a right, which another actor may have. */
export function missingRight(right: Right | 'any'): Refusal {
  const which = right === 'any' ? 'any' : `the "${right}"`;
  return new Refusal('missing-right', `You do not have ${which} right here`);
}

/** Who acts on the folder. */
export type Actor = {
  readonly name: string | undefined;
  readonly grants: Grants;
  /** When it got its name, if somebody else had that before. */
  readonly since?: number | undefined;
  /** The share link that it came by, if any. */
  readonly shareLinkId?: string | undefined;
  /** That link's terms: the bytes that it may bring in, and whether it asks for names. */
  readonly terms?: { budget: number | undefined; asksName: boolean } | undefined;
  /** A text that has each lock token that it presents as `<TOKEN>`. */
  readonly lockTokens?: string;
  /** Throws if its user, its sign-in or its share link has gone since its request began. */
  readonly checkStillValid?: (() => Promise<void>) | undefined;
};
