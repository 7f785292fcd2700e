// Patterns for names, as a shell has them.

import { attempt } from '../common/attempt.ts';
import { expected } from './options.ts';

/** A wildcard, a set of characters, or one character that may need escaping. */
const GLOB_PART = /\*+|\?|\[[!^]?[^\]]+\]|./gsu;

/** A pattern that can match nothing is refused, since its names would be served unnoticed. */
export function parseGlob(text: string): string {
  const glob = text.replace(/\/$/, '');
  if (!glob || glob.includes('/')) return expected('a pattern for one name, with no "/" in it');
  if (/(?<!\[),/.test(glob)) return expected('each pattern by itself; write [,] for a comma');
  if (glob.includes('[[:')) return expected('a set such as [0-9], and no [[:class:]]');
  return attempt(() => compileGlobs([glob])) ? glob : expected('a set such as [a-z]');
}

/** Matches the names, in NFC, that any of the patterns matches. It ignores case. */
export function compileGlobs(globs: readonly string[]): RegExp {
  const sources = globs.map((glob) => glob.normalize().replace(GLOB_PART, translateGlobPart));
  return new RegExp(`^(?:${sources.join('|')})$`, 'isu');
}

function translateGlobPart(part: string): string {
  if (part.startsWith('*')) return '.*';
  if (part === '?') return '.';
  const isSet = part.length > 2;
  if (isSet) return part.replaceAll('\\', '\\\\').replace(/^\[!/, '[^');
  return part.replace(/[$()+.[\\\]^{|}]/, '\\$&');
}
