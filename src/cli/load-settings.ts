// The settings of one run, from its flags, its variables and its config file.

import { UsageError } from '../base/errors.ts';
import { warn } from '../base/output.ts';
import type { GrantSetting } from '../base/parsers.ts';
import { unionOfRights } from '../base/rights.ts';
import {
  hasEveryRightByDefault,
  listGrantSettings,
  listOptions,
  OPTIONS,
  type SettingKey,
  type Settings,
  variableName,
} from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { readConfig } from './config-file.ts';
import { mergeSettings, type SettingSource, splitListLines } from './setting-sources.ts';

/** Throws `UsageError` for a mistake. It keeps no state, so it may be called again. */
export async function loadSettings(flags: SettingSource): Promise<Settings> {
  const sources = [flags, readVariables(process.env)];
  const { config } = mergeSettings(sources);
  if (config) sources.push(await readConfig(config));

  const settings = mergeSettings(sources);
  for (const source of sources) checkOverruledGrants(settings, source);
  const labelOf = (key: SettingKey) =>
    (sources.find(({ values }) => values[key]) ?? flags).label(key);
  checkNarrowingGrants(settings, labelOf('grant'));
  checkUserNames(settings, labelOf);
  for (const key of ['quota', 'expire'] as const) checkOneRuleEach(settings[key], labelOf(key));
  return settings;
}

/** One value a line. A near miss is an error: a misspelt FILE_SERVER_USER would let all in. */
function readVariables(variables: NodeJS.ProcessEnv): SettingSource {
  const options = listOptions();
  const values: SettingSource['values'] = {};
  for (const [name, text = ''] of Object.entries(variables)) {
    if (!name.startsWith('FILE_SERVER_') || isServiceLink(name, text)) continue;

    const [key, spec] = options.find(([key]) => variableName(key) === name) ?? [];
    if (key) {
      values[key] = spec?.repeats ? splitListLines(name, text) : [text];
      continue;
    }
    const [near] = options.findLast(([key]) => name.startsWith(variableName(key))) ?? [];
    if (near) throw new UsageError(`unknown variable ${name}; did you mean ${variableName(near)}?`);
    warn(`warning: ignoring the unknown variable ${name}`);
  }
  return { values, base: '.', label: variableName };
}

/** Kubernetes describes each service in variables, such as FILE_SERVER_PORT=tcp://10.0.0.1:80. */
function isServiceLink(name: string, text: string): boolean {
  const describesService = /_SERVICE_(HOST|PORT(_\w+)?)$|_PORT_\d+_(TCP|UDP|SCTP)(_[A-Z]+)?$/;
  return describesService.test(name) || (name.endsWith('_PORT') && /^(tcp|udp|sctp):/.test(text));
}

/** `labelOf` names a setting as it was given: by flag, variable or file. */
function checkUserNames(settings: Settings, labelOf: (key: SettingKey) => string): void {
  const names = settings.user.map(({ name }) => name);
  const repeated = names.find((name, index) => names.indexOf(name) < index);
  if (repeated) {
    const problem = `${quote(repeated)} is given twice`;
    throw new UsageError(`${labelOf('user')}: ${problem}; expected each name once`);
  }

  const unknown = settings.grant.find(({ user }) => user !== undefined && !names.includes(user));
  if (unknown?.user) {
    const problem = `the NAME ${quote(unknown.user)} is not that of any user`;
    const fix = 'mend the name, add that user, or delete the grant';
    throw new UsageError(`${labelOf('grant')}: ${problem}; ${fix}`);
  }
}

function checkOneRuleEach(rules: readonly { names: string[] }[], label: string): void {
  const paths = rules.map(({ names }) => `/${names.join('/')}`.normalize());
  const repeated = paths.find((path, index) => paths.indexOf(path) < index);
  if (!repeated) return;
  throw new UsageError(`${label}: ${quote(repeated)} is given twice; expected each PATH once`);
}

/** A user with no grant has all rights, so overruling a user's grants would widen them. */
function checkOverruledGrants(settings: Settings, source: SettingSource): void {
  for (const { user: name } of OPTIONS.grant.read(source.values.grant ?? [], source.base)) {
    const user = settings.user.find((candidate) => candidate.name === name);
    if (!user || !hasEveryRightByDefault(settings, user)) continue;
    const risk = `which would give ${quote(user.name)} all rights; give all grants in one place`;
    throw new UsageError(`${source.label('grant')} is overruled by other grants, ${risk}`);
  }
}

/** Grants only add, so one with fewer rights than a wider one promises what it cannot keep. */
function checkNarrowingGrants(settings: Settings, label: string): void {
  for (const grant of settings.grant) {
    const wider = findWiderGrant(settings, grant);
    if (!wider) continue;

    const holder = grant.user === undefined ? 'everybody' : quote(grant.user);
    const place = wider.names.length ? quote(`/${wider.names.join('/')}`) : 'the whole folder';
    const honest = formatGrant({ ...grant, rights: wider.rights });
    const problem =
      `${label}: ${formatGrant(grant)} takes nothing away, since grants only add, and ${holder} ` +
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

function formatGrant({ user, rights, names }: GrantSetting): string {
  const holder = user === undefined ? '' : `${user}=`;
  return quote(`${holder}${rights.join(',') || 'none'}:/${names.join('/')}`);
}
