// Settings from a YAML or JSON file.

import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { reasonOf, UsageError } from '../base/errors.ts';
import type { SettingKey } from '../base/settings.ts';
import { decodeText, quote } from '../base/text.ts';
import { listOptions, longName } from './option-names.ts';
import { maskPassword, type SettingSource } from './setting-sources.ts';

export async function readConfig(file: string): Promise<SettingSource> {
  const label = (key: SettingKey) => `${file}: ${longName(key)}`;
  const options = listOptions().filter(([key]) => key !== 'config');
  const values: SettingSource['values'] = {};
  for (const [name, value] of Object.entries(await parseConfig(file))) {
    const [key, spec] = options.find(([key]) => longName(key) === name) ?? [];
    if (!key) {
      const known = options.map(([key]) => longName(key)).join(', ');
      const shown = quote(maskPassword(name));
      throw new UsageError(`${file}: unknown key ${shown}; expected one of ${known}`);
    }

    const texts = [value]
      .flat()
      .flatMap((item) => (spec?.usage.includes(':') ? expandMap(item) : [item]));
    const takesList = spec?.repeats || key === 'allow';
    const hasRightShape = takesList ? texts.length > 0 : typeof value === 'string';
    if (!hasRightShape || !texts.every((text) => typeof text === 'string')) {
      throw new UsageError(`${label(key)}: expected a value as for ${spec?.usage}`);
    }
    values[key] = key === 'allow' ? [texts.join(',')] : texts;
  }
  return { values, base: dirname(file), label };
}

/** Turns a map, such as one of names to passwords, into `KEY:VALUE` texts. All else stays. */
function expandMap(item: unknown): unknown[] {
  if (typeof item !== 'object' || !item) return [item];
  return Object.entries(item).map(([key, value]) =>
    typeof value === 'string' ? `${key}:${value}` : value,
  );
}

/** Every value stays text, so `0123` and `no` are passwords. Errors never quote the file. */
async function parseConfig(file: string): Promise<Record<string, unknown>> {
  const { isAlias, isMap, isScalar, parseDocument, visit } = (await import('yaml')).default;
  const fail = (problem: string): never => {
    throw new UsageError(`${file}: ${problem}`);
  };

  const bytes = await fs.promises.readFile(file).catch((error) => fail(reasonOf(error)));
  const text = decodeText(bytes)?.replace(/\r\n?/g, '\n') ?? fail('expected UTF-8 or UTF-16 text');
  const source = text.replace(/^[ \t]*\/\/.*/gm, ''); // Comments, as editors allow them in JSON.
  const failAt = (offset: number, problem: string) => {
    const line = source.slice(0, offset).split('\n').length;
    return fail(`line ${line}: ${problem}; expected YAML or JSON, with odd values in quotes`);
  };

  const parsed = parseDocument(source, { schema: 'failsafe', logLevel: 'error' });
  for (const { pos, code } of [...parsed.errors, ...parsed.warnings]) {
    failAt(pos[0], code.toLowerCase().replaceAll('_', ' '));
  }
  visit(parsed, (_key, node) => {
    const isReference = isAlias(node) || (isScalar(node) && node.anchor);
    if (isReference) failAt(node.range?.[0] ?? 0, 'a value starts with * or &');
  });

  // An empty file is more likely a failed save than a wish to share with everybody.
  return isMap(parsed.contents) ? parsed.toJS() : failAt(0, 'no keys');
}
