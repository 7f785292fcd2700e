// Checking the texts that each source gives for the settings, and merging them.

import { messageOf, UsageError } from '../base/errors.ts';
import { OPTIONS, type SettingKey, type Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { listOptions } from './option-names.ts';

/** Flags, variables or a config file. `base` is the folder that its relative paths start from. */
export type SettingSource = {
  values: Partial<Record<SettingKey, string[]>>;
  base: string;
  /** How an error message names a setting from this source. */
  label(key: SettingKey): string;
};

/** The first source that has a setting wins, but a wrong value is an error in any of them. */
export function mergeSettings(sources: SettingSource[]): Settings {
  const entries = listOptions().map(([key, spec]) => {
    const givers = sources.filter((source) => source.values[key]);
    const values = givers.map((source) => readSetting(source, key));
    return [key, values[0] ?? spec.read([], '.')];
  });
  return Object.freeze(Object.fromEntries(entries));
}

function readSetting({ values, base, label }: SettingSource, key: SettingKey): unknown {
  const texts = values[key] ?? [];
  for (const text of texts) {
    try {
      OPTIONS[key].read([text], base);
    } catch (error) {
      const masked = text.includes(':') ? maskPassword(text) : '***';
      const shown = quote(key === 'user' ? masked : text);
      throw new UsageError(`${label(key)}: ${shown} is not valid; ${messageOf(error)}`);
    }
  }
  return OPTIONS[key].read(texts, base);
}

export function maskPassword(text: string): string {
  return text.replace(/:.*/s, ':***');
}
