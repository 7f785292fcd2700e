// Settings from a YAML or JSON file.

import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { reasonOf, UsageError } from '../base/errors.ts';
import { OPTIONS, type SettingKey } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { parseConfig } from './config-syntax.ts';
import { checkListEntries, type ListEntry, LOGIN_FORMS, toListEntry } from './misplaced-entries.ts';
import { listOptions, longName } from './option-names.ts';
import { maskPassword, type SettingSource, splitListLines } from './setting-sources.ts';

export async function readConfig(file: string): Promise<SettingSource> {
  const bytes = await fs.promises.readFile(file).catch((error) => {
    throw new UsageError(`${file}: ${reasonOf(error)}`);
  });
  const label = (key: SettingKey) => `${file}: ${longName(key)}`;
  const options = listOptions().filter(([key]) => key !== 'config');
  const values: SettingSource['values'] = {};
  for (const [name, value] of Object.entries(await parseConfig(file, bytes))) {
    const [key] = options.find(([key]) => longName(key) === name) ?? [];
    if (!key) {
      const known = options.map(([key]) => longName(key)).join(', ');
      const shown = quote(maskPassword(name));
      throw new UsageError(`${file}: unknown key ${shown}; expected one of ${known}`);
    }
    values[key] = toSettingTexts(key, label(key), value);
  }
  return { values, base: dirname(file), label };
}

/** The texts that flags would give for this value. */
function toSettingTexts(key: SettingKey, label: string, value: unknown): string[] {
  const { usage, repeats } = OPTIONS[key];
  // A block of text is read as a variable is.
  const isBlock = repeats && typeof value === 'string' && value.includes('\n');
  const items = isBlock ? splitListLines(label, value) : [value].flat();
  checkListEntries(key, label, items.flatMap(entriesOfItem));

  if (key === 'grant' && value === '') {
    throw new UsageError(`${label}: it has no entry. Add one, or delete the line "grant:"`);
  }

  const texts = usage.includes(':') ? items.flatMap(expandMap) : items;
  const takesList = repeats || key === 'allow';
  const hasRightShape = takesList ? texts.length > 0 : typeof value === 'string';
  if (!hasRightShape || !texts.every((text) => typeof text === 'string')) {
    const form = key === 'user' ? `each user as ${LOGIN_FORMS}` : `a value as for ${usage}`;
    throw new UsageError(`${label}: expected ${form}`);
  }
  return key === 'allow' ? [texts.join(',')] : texts;
}

function entriesOfItem(item: unknown): ListEntry[] {
  if (typeof item === 'string') return [toListEntry(item)];
  return Object.entries(item ?? {}).map(([name, value]) => ({
    name,
    value: [value]
      .flat()
      .filter((part) => typeof part === 'string')
      .join(','),
    isPair: true,
  }));
}

/** Turns a map, such as one of names to passwords, into `KEY:VALUE` texts. All else stays. */
function expandMap(item: unknown): unknown[] {
  if (typeof item !== 'object' || !item || Array.isArray(item)) return [item];
  return Object.entries(item).map(([key, value]) =>
    typeof value === 'string' ? `${key}:${value}` : value,
  );
}
