// The rules of `--expire`: which one holds for a path, and when a file there will go.

import { basename, dirname, join } from 'node:path';
import { shortHash } from '../../base/ids.ts';
import { ignore } from '../../common/attempt.ts';
import { getOrMake } from '../../common/maps.ts';
import { disk } from '../disk/calls.ts';
import { isLiterallyWithin, namesBetween, PathMap } from '../disk/equivalent-names.ts';
import { mounts } from '../disk/mounts.ts';
import { findStateHome, listStateHomes, STATE_NAME, toStoredPath } from '../disk/state.ts';
import { keyOfSighting, Sightings } from './sightings.ts';

/** `path` is real, and `label` is that as the settings give it. `ms` may be `Infinity`. */
export type ExpiryRule = { path: string; label: string; ms: number };

/** The part of a rule's tree that is on one disk. It is swept by itself, when that disk is. */
export type ExpiryArea = { rule: ExpiryRule; top: string };

/** Tells when the file at a real path will go, if ever. It never fails. */
export type Forecast = (path: string | undefined) => Promise<number | undefined>;

export class Expiry {
  /** Those that take files. */
  readonly rules: readonly ExpiryRule[];
  private readonly root: string;
  private readonly byPath = new PathMap<ExpiryRule>();

  constructor(root: string, rules: readonly ExpiryRule[]) {
    this.root = root;
    this.rules = rules.filter(({ ms }) => ms < Infinity);
    for (const rule of rules) this.byPath.add(rule.path, rule);
  }

  /** Whether a rule names this very path. */
  hasRuleFor(path: string): Promise<boolean> {
    return this.byPath.has(path);
  }

  /** It asks no disk, unless a name differs from a rule's only in its case or form. */
  async listAreas(): Promise<ExpiryArea[]> {
    if (this.rules.length === 0) return [];
    const tops = new Set([...this.rules.map(({ path }) => path), ...listStateHomes(this.root)]);
    const areas = await Promise.all([...tops].map((top) => this.findArea(top)));
    return areas.filter((area) => area !== undefined);
  }

  /** The area that a real folder is in. The deepest rule wins. */
  async findArea(folder: string): Promise<ExpiryArea | undefined> {
    for (let path = folder; isLiterallyWithin(path, this.root); path = dirname(path)) {
      const [rule] = (await this.byPath.get(path)).sort((a, b) => a.ms - b.ms);
      if (rule?.ms === Infinity) return;
      const { point } = mounts.of(folder);
      if (rule) return { rule, top: point.length > path.length ? point : rule.path };
      if (path === this.root) return;
    }
  }

  /** The folder with an area's sightings. */
  async locateRecords(area: ExpiryArea): Promise<string> {
    const home = await findStateHome(this.root, area.top);
    return join(locateExpiryFolder(home), this.nameRecords(area));
  }

  /** That folder's name. A rule with another duration is a new one, and has seen nothing. */
  nameRecords({ rule, top }: ExpiryArea): string {
    const paths = [rule.path, top].map((path) => toStoredPath(this.root, path));
    return shortHash(JSON.stringify([...paths, rule.ms]));
  }

  /** For one request: it reads each folder's record once. Nothing if there is no rule. */
  makeForecast(): Forecast | undefined {
    if (this.rules.length === 0) return;
    const folders = new Map<string, ReturnType<Expiry['readFolder']>>();
    const findEnd = async (path: string) => {
      const folder = dirname(path);
      const known = await getOrMake(folders, folder, () => this.readFolder(folder));
      if (!known || (await this.hasRuleFor(path))) return;
      const stats = await disk.lstat(path);
      const seen = known.sightings.findTime(keyOfSighting({ name: basename(path), stats }));
      return stats.isFile() ? (seen ?? Date.now()) + known.ms : undefined;
    };
    return async (path) => (path ? findEnd(path).catch(ignore) : undefined);
  }

  private async readFolder(folder: string) {
    const area = await this.findArea(folder);
    if (!area) return;
    const record = join(await this.locateRecords(area), nameRecord(area, folder));
    return { ms: area.rule.ms, sightings: await Sightings.read(record) };
  }
}

/** It holds a folder of records for each area. */
export function locateExpiryFolder(home: string): string {
  return join(home, STATE_NAME, 'expiry');
}

/** The name of the record for one folder of an area. */
export function nameRecord({ top }: ExpiryArea, folder: string): string {
  return shortHash(namesBetween(top, folder).join('/'));
}
