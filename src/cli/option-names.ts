// What an option is called as a flag, a config key and a variable.

import type { OptionSpec } from '../base/options.ts';
import { OPTIONS, type SettingKey } from '../base/settings.ts';

export function listOptions(): [SettingKey, OptionSpec<unknown>][] {
  return Object.entries(OPTIONS) as [SettingKey, OptionSpec<unknown>][];
}

export function isSwitch({ usage }: OptionSpec<unknown>): boolean {
  return !usage.includes('<');
}

/** `max-size` for `maxSize`. */
export function longName(key: SettingKey): string {
  return key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

export function variableName(key: SettingKey): string {
  return `FILE_SERVER_${longName(key).toUpperCase().replaceAll('-', '_')}`;
}
