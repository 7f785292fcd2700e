// Turning a setting's text into its value.

import { isIP } from 'node:net';
import { resolve } from 'node:path';
import { attempt } from '../common/attempt.ts';
import { DAY, HOUR, MINUTE } from './limits.ts';
import { explainNonPassword, unwrapText } from './non-passwords.ts';
import { expected } from './options.ts';
import { RIGHTS, type Right } from './rights.ts';
import { quote } from './text.ts';

/** One `--user`. `password` is the text itself, or a hash. */
export type UserSetting = {
  name: string;
  rights: readonly Right[];
  /** Whether `=RIGHTS` was given. */
  hasOwnRights: boolean;
  password: string;
};
/** One `--grant`. With no `user` it is for visitors, and so for everybody. */
export type GrantSetting = { user?: string | undefined; rights: readonly Right[]; names: string[] };

/** One `--quota` and one `--expire`. */
export type QuotaSetting = { bytes: number; names: string[] };
export type ExpirySetting = { ms: number; names: string[] };

/** What `hash-password` prints. The group is the salt. */
export const PASSWORD_HASH = /^scrypt\.16384\.8\.5\.([0-9a-f]{32})\.[0-9a-f]{64}$/;
const PIECE_OF_HASH = /^scrypt\.(\d|$)|16384\.8\.5\.|[0-9a-f]{32}\.[0-9a-f]{32}/i;
/** What stays around a login when YAML, JSON or a shell's line is pasted into a variable. */
const STRAY_LIST_SYNTAX = /^-\s|^(["']).*\1,?$|^[[{].*[\]}],?$/s;

export function parsePort(text: string): number {
  const isValid = /^\d+$/.test(text) && Number(text) <= 65535;
  return isValid ? Number(text) : expected('a number from 0 to 65535');
}

export function parseDays(text: string): number {
  return /^\d{1,5}(\.\d+)?$/.test(text) ? Number(text) : expected('a number of days, such as 30');
}

export function parseHost(text: string): string {
  const host = text.replace(/^\[(.*)\]$/, '$1');
  return isIP(host) || /^[a-z][\w.-]*$/i.test(host) ? host : expected('an IP address or a name');
}

export function parseNames(text: string): string[] {
  const names = text.toLowerCase().split(/\s*,\s*/);
  const valid = names.every((name) => /^(\*|[\w-]+(\.[\w-]+)*)$/.test(name));
  return valid ? names : expected('a host name with no scheme or port, or *');
}

/** As a browser would send it. Apps have schemes of their own, as in `app://obsidian.md`. */
export function parseOrigin(text: string): string {
  if (text === '*') return text;
  const isBare = /^[a-z][a-z\d+.-]*:\/\/[^/?#@*,\s]+\/?$/i.test(text);
  const url = isBare ? URL.parse(text) : undefined;
  if (url) return `${url.protocol}//${url.host}`;
  return expected('an origin with no path, such as https://app.example.com, or *');
}

export function parsePath(text: string, base: string): string {
  return text ? resolve(base, text) : expected('a path');
}

export function parsePrefix(text: string): string {
  const names = text.split('/').filter(Boolean);
  const valid = names.every((name) => /^[\w~-][\w.~-]*$/.test(name));
  return valid ? names.map((name) => `/${name}`).join('') : expected('a path such as /files');
}

/** As in GNU tools, K and KiB are 1024 bytes, and KB is 1000. */
export function parseSize(text: string): number {
  const [, count, unit, suffix] = /^(\d+(?:\.\d+)?)\s?(?:([kmgt])(ib|b)?|b)?$/i.exec(text) ?? [];
  const power = unit ? 'kmgt'.indexOf(unit.toLowerCase()) + 1 : 0;
  const step = suffix?.toLowerCase() === 'b' ? 1000 : 1024;
  const bytes = Math.floor(Number(count) * step ** power);
  return Number.isSafeInteger(bytes) ? bytes : expected('a size such as 500M, 1.5GB or 2 GiB');
}

const DURATION_UNITS: Record<string, number> = { s: 1000, m: MINUTE, h: HOUR, d: DAY };

/** In milliseconds. Only 0 needs no unit. A capital M is refused, since it may mean months. */
export function parseDuration(text: string): number {
  if (text === '0') return 0;
  const [, count, unit = ''] = /^(\d{1,9}(?:\.\d+)?)\s?([smhd])$/.exec(text) ?? [];
  const ms = Math.round(Number(count) * (DURATION_UNITS[unit] ?? NaN));
  return ms <= 36_500 * DAY ? ms : expected('a duration such as 90s, 30m, 12h or 7d');
}

export function parseQuota(text: string): QuotaSetting {
  const { value, names } = splitRule(text, 'SIZE:PATH, as in 10G:/home/ada');
  return { bytes: parseSize(value), names };
}

export function parseExpiry(text: string): ExpirySetting {
  const { value, names } = splitRule(text, 'DURATION:PATH, as in 7d:/scratch');
  const ms = parseDuration(value);
  return ms >= 1000 ? { ms, names } : expected('a duration of 1s or more, such as 30m, 12h or 7d');
}

function splitRule(text: string, form: string): { value: string; names: string[] } {
  const [, value, path = ''] = /^([^:/]*):(.*)$/s.exec(text) ?? [];
  if (value === undefined) return expected(form);
  return { value: value.trim(), names: parseSharedPath(path.trimStart()) };
}

/** A path that starts at the shared folder. */
function parseSharedPath(path: string): string[] {
  if (!path) return expected('a PATH after the colon, such as /public');
  const names = path.split('/').filter(Boolean);
  const hasDots = names.some((name) => /^\.\.?$/.test(name));
  return hasDots ? expected('a PATH with no "." or ".." in it') : names;
}

export function parseRights(text: string): readonly Right[] {
  const words = text.toLowerCase().split(/\s*,\s*/);
  if (words.join() === 'none') return [];
  if (words.every((word) => RIGHTS.some((right) => right === word))) {
    return RIGHTS.filter((right) => words.includes(right));
  }
  return expected(`none, or some of ${RIGHTS.join(',')}`);
}

export function parseUser(text: string): UserSetting {
  const [, name, rights, password] = /^([^:=\p{Cc}]+)(?:=([^:]*))?:(.+)$/su.exec(text) ?? [];
  if (!name?.trim() || !password) return expected('NAME:PASSWORD or NAME=RIGHTS:PASSWORD');
  if (STRAY_LIST_SYNTAX.test(text.trim())) {
    return expected('NAME:PASSWORD alone, with no quotes, brackets or dash around it');
  }
  return {
    name: parseUserName(name),
    rights: rights === undefined ? RIGHTS : parseRights(rights),
    hasOwnRights: rights !== undefined,
    password: parsePassword(password),
  };
}

/** A user who was commented out in the wrong way must not stay, under the name `#bob`. */
function parseUserName(text: string): string {
  const name = text.trim().normalize();
  return /^(#(?!\d)|\/\/)/.test(name) ? expected('a NAME that does not start with # or //') : name;
}

function parsePassword(text: string): string {
  const bare = unwrapText(text);
  if (PASSWORD_HASH.test(bare)) return bare;
  if (PIECE_OF_HASH.test(bare)) {
    return expected('the whole hash and nothing else, as hash-password prints it');
  }
  const instead = explainNonPassword(text);
  return instead ? expected(`a password, and not ${instead}`) : text.normalize();
}

export function parseGrant(text: string): GrantSetting {
  const [, user, rights, path] = /^(?:([^:=]*)=)?([^:]*):(.*)$/s.exec(text) ?? [];
  if (rights === undefined) return expected('[NAME=]RIGHTS:PATH, with a colon before the PATH');
  if (user?.trim() === '') return expected('a NAME before the "="');

  const names = parseSharedPath(path ?? '');
  const parsed = attempt(() => parseRights(rights));
  if (!parsed) {
    return expected(`RIGHTS to be some of ${RIGHTS.join(',')}, and not ${quote(rights)}`);
  }
  return { user: user && parseUserName(user), rights: parsed, names };
}

/** A wildcard, a set of characters, or one character that may need escaping. */
const GLOB_PART = /\*+|\?|\[[!^]?[^\]]+\]|./gsu;

/** A pattern that can match nothing is refused, since its names would be served unnoticed. */
export function parseGlob(text: string): string {
  const glob = text.replace(/\/$/, '');
  if (!glob || glob.includes('/')) return expected('a pattern for one name, with no "/" in it');
  if (/(?<!\[),/.test(glob)) return expected('each pattern by itself; write [,] for a comma');
  if (glob.includes('[[:')) return expected('a set such as [0-9], and no [[:class:]]');
  return attempt(() => compileGlob(glob)) ? glob : expected('a set such as [a-z]');
}

/** Matches the names, in NFC, that the pattern matches. It ignores case. */
export function compileGlob(glob: string): RegExp {
  const pieces = [''];
  for (const [part] of glob.normalize().matchAll(GLOB_PART)) {
    if (part.startsWith('*')) pieces.push('');
    else pieces[pieces.length - 1] += translateGlobPart(part);
  }
  const [first, ...others] = pieces;
  const last = others.length ? `.*${others.pop()}` : '';
  // A piece between two stars keeps its first match, since nothing backtracks into a lookahead.
  const middle = others.map((piece, index) => `(?=(.*?${piece}))\\${index + 1}`);
  return new RegExp(`^${first}${middle.join('')}${last}$`, 'isu');
}

function translateGlobPart(part: string): string {
  if (part === '?') return '.';
  const isSet = part.length > 2;
  if (isSet) return part.replaceAll('\\', '\\\\').replace(/^\[!/, '[^');
  return part.replace(/[$()+.[\\\]^{|}]/, '\\$&');
}
