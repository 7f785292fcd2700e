// The settings of one run, from its flags, its variables and its config file.

import type { SettingKey, Settings } from '../base/settings.ts';
import { readConfig } from './config-file.ts';
import { checkNarrowingGrants, checkOverruledGrants } from './grant-checks.ts';
import { mergeSettings, type SettingSource } from './setting-sources.ts';
import { checkUserNames } from './user-names.ts';
import { readVariables } from './variables.ts';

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
  return settings;
}
