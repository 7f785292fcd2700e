// The settings of one run, from its flags, its variables and its config file.

import { UsageError } from '../base/errors.ts';
import { OPTIONS, type Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { readConfig } from './config-file.ts';
import { mergeSettings, type SettingSource } from './setting-sources.ts';
import { readVariables } from './variables.ts';

export async function loadSettings(flags: SettingSource): Promise<Settings> {
  const sources = [flags, readVariables(process.env)];
  const { config } = mergeSettings(sources);
  if (config) sources.push(await readConfig(config));

  const settings = mergeSettings(sources);
  for (const source of sources) checkOverruledGrants(settings, source);
  return settings;
}

/** A user with no grant has all rights, so overruling a user's grants would widen them. */
function checkOverruledGrants(settings: Settings, source: SettingSource): void {
  for (const { user: name } of OPTIONS.grant.read(source.values.grant ?? [], source.base)) {
    const user = settings.user.find((candidate) => candidate.name === name);
    if (!user || user.hasOwnRights || settings.grant.some((grant) => grant.user === name)) continue;
    const risk = `which would give ${quote(user.name)} all rights; give all grants in one place`;
    throw new UsageError(`${source.label('grant')} is overruled by other grants, ${risk}`);
  }
}
