// Reading a value from the query or a header.

import { protocolError, Refusal } from '../base/refusal.ts';
import type { Context } from './context.ts';

/** A query parameter that has a fixed set of values. The first is its default. */
export function chooseParameter<T extends string>(context: Context, name: string, choices: T[]): T {
  const chosen = choose(context.query.get(name) ?? undefined, choices);
  if (chosen === undefined) throw new Refusal('bad-request', listChoices(name, choices));
  return chosen;
}

/** The same for a header. */
export function chooseHeader<T extends string>(
  { request }: Context,
  name: string,
  choices: T[],
): T {
  const chosen = choose(request.headers[name]?.toString().toLowerCase(), choices);
  if (chosen === undefined) throw protocolError('bad-request', listChoices(name, choices));
  return chosen;
}

function choose<T extends string>(value: string | undefined, choices: T[]): T | undefined {
  return choices.find((choice) => value === undefined || choice === value);
}

function listChoices(name: string, choices: string[]): string {
  return `${name} can be: ${choices.filter(Boolean).join(', ')}`;
}

/** A time since 1970 that a client sent in units of `unitMs`, as milliseconds. */
export function parseTime(text: unknown, unitMs: number, errorMessage: string): number | undefined {
  if (text === undefined) return;
  const ms = /^-?\d+(\.\d+)?$/.test(String(text)) ? Number(text) * unitMs : NaN;
  if (Math.abs(ms) < Date.UTC(10_000, 0)) return ms;
  throw new Refusal('bad-request', errorMessage);
}
