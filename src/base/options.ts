// The kinds of option that the table of settings is made of.

import { UsageError } from './errors.ts';

/** Turns a text into a value, or calls `expected`. Relative paths start from `base`. */
type Parser<T> = (text: string, base: string) => T;
export type OptionSpec<T> = {
  usage: string;
  help: string;
  group?: string;
  repeats?: boolean;
  choices?: readonly string[];
  /** Makes the value from every text that was given, or from none. */
  read(texts: string[], base: string): T;
};

/** Puts options under one heading in the help. */
export function group<T extends Record<string, OptionSpec<unknown>>>(heading: string, specs: T): T {
  for (const spec of Object.values(specs)) spec.group = heading;
  return specs;
}

/** An option with one value. If it is given twice, the last counts. For any text, pass `String`. */
export function option<T, F = undefined>(
  usage: string,
  help: string,
  parse: Parser<T>,
  fallback?: F,
): OptionSpec<T | NoInfer<F>> {
  const read = (texts: string[], base: string) => {
    const values = texts.map((text) => parse(text, base));
    return values.at(-1) ?? (fallback as F);
  };
  return { usage, help, read };
}

/** An option that may be repeated. */
export function list<T>(
  usage: string,
  help: string,
  parse: Parser<T | T[]>,
): OptionSpec<readonly T[]> {
  const read = (texts: string[], base: string) => texts.flatMap((text) => parse(text, base));
  return { usage, help: `${help} (repeatable)`, repeats: true, read };
}

/** A switch that is off by default. */
export function toggle(usage: string, help: string): OptionSpec<boolean> {
  return option(usage, help, parseSwitch, false);
}

/** An option with a fixed set of values. The first is its default. */
export function choice<T extends string>(
  usage: string,
  help: string,
  choices: readonly [T, ...T[]],
) {
  const parse = (text: string) => choices.find((c) => c === text) ?? expected(choices.join(', '));
  const described = `${help}: ${choices.join(', ')} (default: ${choices[0]})`;
  return { ...option(usage, described, parse, choices[0]), choices };
}

export function expected(accepted: string): never {
  throw new UsageError(`expected ${accepted}`);
}

function parseSwitch(text: string): boolean {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  return /^(false|no|off|0)$/i.test(text) ? false : expected('true or false');
}
