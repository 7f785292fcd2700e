// Reading a value from the query or a header.

import type { Context } from './context.ts';
import { Refusal } from './refusal.ts';

/** A query parameter that has a fixed set of values. The first is its default. */
export function chooseParameter<T extends string>(context: Context, name: string, choices: T[]): T {
  return choose(name, context.query.get(name) ?? undefined, choices);
}

/** The same for a header. */
export function chooseHeader<T extends string>(
  { request }: Context,
  name: string,
  choices: T[],
): T {
  return choose(name, request.headers[name]?.toString().toLowerCase(), choices);
}

function choose<T extends string>(name: string, value: string | undefined, choices: T[]): T {
  const chosen = choices.find((choice) => value === undefined || choice === value);
  if (chosen !== undefined) return chosen;
  throw new Refusal(400, `${name} can be: ${choices.filter(Boolean).join(', ')}`);
}

/** A time since 1970 that a client sent in units of `unitMs`, as milliseconds. */
export function parseTime(text: unknown, unitMs: number, errorMessage: string): number | undefined {
  if (text === undefined) return;
  const ms = /^-?\d+(\.\d+)?$/.test(String(text)) ? Number(text) * unitMs : NaN;
  if (Math.abs(ms) < Date.UTC(10_000, 0)) return ms;
  throw new Refusal(400, errorMessage);
}
