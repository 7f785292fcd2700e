// Checking the texts that each source gives for the settings, and merging them.

import { messageOf, UsageError } from '../base/errors.ts';
import { listOptions, OPTIONS, type SettingKey, type Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { checkListEntries, toListEntry } from './misplaced-entries.ts';

/** Flags, variables or a config file. `base` is the folder that its relative paths start from. */
export type SettingSource = {
  values: Partial<Record<SettingKey, string[]>>;
  base: string;
  /** How an error message names a setting from this source. */
  label(key: SettingKey): string;
};

const COMMENT_HINT = '. If it is a comment, remove it, or start its line with "# "';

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
  checkListEntries(key, label(key), texts.map(toListEntry));
  for (const text of texts) {
    try {
      OPTIONS[key].read([text], base);
    } catch (error) {
      const shown = quote(hideAnyPassword(key, text));
      const hint = /^(#|\/\/)/.test(text) ? COMMENT_HINT : '';
      throw new UsageError(`${label(key)}: ${shown} is not valid; ${messageOf(error)}${hint}`);
    }
  }
  return OPTIONS[key].read(texts, base);
}

/** A login may have slipped into the settings that stand next to `user`. */
function hideAnyPassword(key: SettingKey, text: string): string {
  if (key === 'user') return text.includes(':') ? maskPassword(text) : '***';
  const mayBeLogin = (key === 'grant' || key === 'allow') && /^[^:]*:[^/]/.test(text);
  return mayBeLogin ? maskPassword(text) : text;
}

/** From "=" on too, since `ada=pass:word` may be a mistake for `ada:pass:word`. */
export function maskPassword(text: string): string {
  return text.replace(/([:=]).*/s, '$1***');
}

/** One value a line. `#` needs a space to start a comment, since `#recycle` is a folder's name. */
export function splitListLines(label: string, text: string): string[] {
  const lines = text.trim().split(/\s*[\r\n]\s*/);
  const values = lines.filter((line) => !/^(#+(\s|$)|\/\/)/.test(line));
  // With no user left, the server would let everybody in.
  if (!values.length) {
    throw new UsageError(`${label}: it has only comments; add a value, or remove it`);
  }
  return values;
}
