// Grants that would leave somebody with more rights than they seem to.

import { UsageError } from '../base/errors.ts';
import { warn } from '../base/output.ts';
import type { GrantSetting } from '../base/parsers.ts';
import { unionOfRights } from '../base/rights.ts';
import {
  hasEveryRightByDefault,
  listGrantSettings,
  OPTIONS,
  type Settings,
} from '../base/settings.ts';
import { quote } from '../base/text.ts';
import type { SettingSource } from './setting-sources.ts';

/** A user with no grant has all rights, so overruling a user's grants would widen them. */
export function checkOverruledGrants(settings: Settings, source: SettingSource): void {
  for (const { user: name } of OPTIONS.grant.read(source.values.grant ?? [], source.base)) {
    const user = settings.user.find((candidate) => candidate.name === name);
    if (!user || !hasEveryRightByDefault(settings, user)) continue;
    const risk = `which would give ${quote(user.name)} all rights; give all grants in one place`;
    throw new UsageError(`${source.label('grant')} is overruled by other grants, ${risk}`);
  }
}

/** Grants only add, so one with fewer rights than a wider one promises what it cannot keep. */
export function checkNarrowingGrants(settings: Settings, label: string): void {
  for (const grant of settings.grant) {
    const wider = findWiderGrant(settings, grant);
    if (!wider) continue;

    const holder = grant.user === undefined ? 'everybody' : quote(grant.user);
    const place = wider.names.length ? quote(`/${wider.names.join('/')}`) : 'the whole folder';
    const honest = spellGrant({ ...grant, rights: wider.rights });
    const problem =
      `${label}: ${spellGrant(grant)} takes nothing away, since grants only add, and ${holder} ` +
      `has ${wider.rights.join(',')} on ${place}. Grant that only on the folders that need it, ` +
      `or write ${honest} if it should hold here too`;
    // `none` can only be meant as a ban. Any other may just repeat what is given above.
    if (grant.rights.length === 0) throw new UsageError(problem);
    warn(`warning: ${problem}`);
  }
}

function findWiderGrant(settings: Settings, grant: GrantSetting): GrantSetting | undefined {
  const inForce = listGrantsInForce(settings, grant).filter((other) => covers(other, grant));
  if (grant.rights.length === 0) return inForce.find(({ rights }) => rights.length > 0);

  // `read:/a` and `upload:/a` are one grant in two parts.
  const parts = settings.grant.filter((other) => other.user === grant.user);
  const stated = parts
    .filter((other) => covers(other, grant) && covers(grant, other))
    .map(({ rights }) => rights)
    .reduce(unionOfRights);
  return inForce.find(
    ({ rights }) =>
      rights.length > stated.length && stated.every((right) => rights.includes(right)),
  );
}

/**
 * What a grant is held against. A user's may well give less than visitors have, since it also ends
 * that user's default of every right. Only `none` reads as a ban.
 */
function listGrantsInForce(settings: Settings, grant: GrantSetting): GrantSetting[] {
  if (grant.user === undefined) return listGrantSettings(settings);
  const user = settings.user.find(({ name }) => name === grant.user);
  if (!user) return [];
  if (grant.rights.length === 0) return listGrantSettings(settings, user);

  const own = settings.grant.filter((other) => other.user === grant.user);
  return user.hasOwnRights ? [{ rights: user.rights, names: [] }, ...own] : own;
}

function covers(outer: GrantSetting, inner: GrantSetting): boolean {
  return outer.names.every((name, index) => name === inner.names[index]);
}

function spellGrant({ user, rights, names }: GrantSetting): string {
  const holder = user === undefined ? '' : `${user}=`;
  return quote(`${holder}${rights.join(',') || 'none'}:/${names.join('/')}`);
}
