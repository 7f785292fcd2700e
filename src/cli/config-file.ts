// Settings from a YAML or JSON file.

import * as fs from 'node:fs';
import { dirname } from 'node:path';
import type { Scalar } from 'yaml';
import { reasonOf, UsageError } from '../base/errors.ts';
import { explainNonPassword } from '../base/non-passwords.ts';
import { listOptions, longName, OPTIONS, type SettingKey } from '../base/settings.ts';
import { decodeText, quote } from '../base/text.ts';
import { checkListEntries, type ListEntry, LOGIN_FORMS, toListEntry } from './misplaced-entries.ts';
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

const EXPECTED_SYNTAX = 'expected YAML or JSON, with odd values in quotes';
const CHECK_INDENT = 'check its indent, and that a space follows each colon';

/** By the YAML parser's code. */
const SYNTAX_MENDS: Record<string, string> = {
  TAB_AS_INDENT: 'indent with spaces',
  BAD_INDENT: 'give the entries of one list the same indent',
  BLOCK_AS_IMPLICIT_KEY: 'check the indent and the key of the next line, and quote any ": "',
  MULTILINE_IMPLICIT_KEY: CHECK_INDENT,
  MISSING_CHAR:
    'check that a space follows each colon, and that quotes and brackets are closed. ' +
    "A recipe's END does not belong in the file",
  DUPLICATE_KEY: 'give each key once, with all its entries below it',
};

/** Every value stays text, so `0123` and `no` are passwords. */
async function parseConfig(file: string, bytes: Buffer): Promise<Record<string, unknown>> {
  const { isMap, isNode, isScalar, parseDocument, visit } = (await import('yaml')).default;
  const fail = (problem: string): never => {
    throw new UsageError(`${file}: ${problem}`);
  };

  const source = tidyConfig(decodeText(bytes) ?? fail('expected UTF-8 or UTF-16 text'));
  const failAt = (offset: number | undefined, problem: string) => {
    const number = source.slice(0, offset ?? 0).split('\n').length;
    // YAML takes `{{ x }}`, a backtick and `{SHA}` for its own syntax. Quotes would not fix those.
    const value = source.split('\n')[number - 1]?.replace(/^[^:]*:|\s#.*/g, '');
    const instead = explainNonPassword(value ?? '');
    return fail(`line ${number}: ${instead ? `the value is ${instead}` : problem}`);
  };

  const parsed = parseDocument(source, { schema: 'failsafe', logLevel: 'error' });
  for (const { pos, code } of [...parsed.errors, ...parsed.warnings]) {
    const cause = code.toLowerCase().replaceAll('_', ' ');
    failAt(pos[0], `${cause}; ${SYNTAX_MENDS[code] ?? EXPECTED_SYNTAX}`);
  }
  visit(parsed, {
    Alias: (_role, { range }) => failAt(range?.[0], `a value starts with *; ${EXPECTED_SYNTAX}`),
    Pair(_role, { key }) {
      if (isNode(key) && !isScalar(key)) failAt(key.range?.[0], EXPECTED_SYNTAX);
    },
    Scalar(role, node) {
      const problem = explainOddScalar(node, role === 'key', source);
      if (problem) failAt(node.range?.[0], problem);
    },
  });

  // An empty file is more likely a failed save than a wish to share with everybody.
  return isMap(parsed.contents) ? parsed.toJS() : failAt(0, 'no keys; expected lines KEY: VALUE');
}

function explainOddScalar({ anchor, type, range }: Scalar, isKey: boolean, source: string) {
  if (anchor) return `a value starts with &; ${EXPECTED_SYNTAX}`;
  if (isKey || type !== 'PLAIN') return;

  const written = source.slice(range?.[0], range?.[1]);
  if (/^(~|null|Null|NULL)$/.test(written)) {
    return 'the value is one that means "nothing"; give a real one, or put it in quotes';
  }
  if (/\n\s*- /.test(written)) {
    return "the next line is a list's entry; move it directly below its own key";
  }
  if (/\n.*:/.test(written)) return `the next line continues this value; ${CHECK_INDENT}`;
}

/** Takes out what editors and web pages add. Each line keeps its number. */
function tidyConfig(text: string): string {
  const commentOrFence = /^[ \t]*(\/\/.*|```\w*[ \t]*$)/gm;
  // A quoted text is matched only to be skipped.
  const spacesOfSyntax =
    /"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|(?<=^[\p{Zs}-]*|:)\p{Zs}+|\p{Zs}+(?=["#]|$)/gmu;
  return text
    .replace(/\r\n?/g, '\n')
    .replace(spacesOfSyntax, (found) => (found.trim() ? found : ' '.repeat(found.length)))
    .replace(commentOrFence, '');
}
