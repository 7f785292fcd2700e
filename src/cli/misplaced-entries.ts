// Entries of `user` and `grant` that were meant as something else.
//
// Nearly any `WORD: TEXT` is a valid login, and one with every right. No setting has `=RIGHTS`
// after its word, so that is how to write a user who really has such a name.

import { UsageError } from '../base/errors.ts';
import { PASSWORD_HASH, parseRights } from '../base/parsers.ts';
import { listOptions, longName, type SettingKey } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { attempt } from '../common/attempt.ts';

/** `isPair` if it was written `NAME: VALUE`, as settings are, and not as one word. */
export type ListEntry = { name: string; value: string; isPair: boolean };

const NAME_FIELD = /^(name|user|user[-_ ]?name|login)$/i;
/** Nobody is called so. */
const SURE_FIELD = /^(password([-_ ]?hash)?|passwd|rights|permissions?|perms|read[-_ ]?only)$/i;
/** Somebody may be called so. */
const LIKELY_FIELD = /^(pass|pwd?|hash|secret|roles?|access)$/i;
/** The settings that nobody is called after. */
const SURE_SETTING = /-|^(allow|dotfiles)$/;

export const LOGIN_FORMS = 'NAME: PASSWORD or NAME=RIGHTS: PASSWORD';

export function toListEntry(text: string): ListEntry {
  const [, name = text, value = ''] = /^([^:]*):(.*)$/s.exec(text) ?? [];
  return { name: name.trim(), value: value.trim(), isPair: /^\s/.test(value) };
}

/** Throws for an entry that is a setting, or a field of a user. `label` names the list. */
export function checkListEntries(key: SettingKey, label: string, entries: ListEntry[]): void {
  if (key !== 'user' && key !== 'grant') return;
  for (const entry of entries) {
    const problem = key === 'user' ? explainOddUser(entry, entries) : explainOddGrant(entry);
    if (problem) throw new UsageError(`${label}: ${problem}`);
  }
}

function explainOddGrant({ name }: ListEntry): string | undefined {
  return findSettingNamed(name) && describeMisplacedSetting(name, 'grant');
}

function explainOddUser(entry: ListEntry, all: ListEntry[]): string | undefined {
  const [name = ''] = entry.name.split('=');
  const ifMeant = `If a user has that name, write the rights out, as in ${name}=read:PASSWORD`;
  if (isUserField(entry, all)) {
    return `${quote(name)} looks like a field of a user; write each as ${LOGIN_FORMS}. ${ifMeant}`;
  }
  if (name.startsWith('FILE_SERVER_')) return describeMisplacedSetting(name, 'user');
  if (isGrant(entry)) {
    const ifPassword = 'If that path is a password, give the hash that hash-password prints';
    return `${quote(entry.name)} looks like a grant; put it below grant. ${ifPassword}`;
  }
  if (isSetting(entry)) return `${describeMisplacedSetting(name, 'user')}. ${ifMeant}`;
}

/** Rights and a path of plain words. A random password may start with a slash too. */
function isGrant({ name, value }: ListEntry): boolean {
  const rights = attempt(() => parseRights(name.replace(/^.*=/, '')));
  const isPlainWord = (word: string) => /^\p{Lu}?[\p{Ll}\p{Lo}\d._-]*$/u.test(word);
  return rights !== undefined && value.startsWith('/') && value.split(/[/ ]/).every(isPlainWord);
}

function isUserField({ name, isPair }: ListEntry, all: ListEntry[]): boolean {
  const isBesideName = all.some((other) => NAME_FIELD.test(other.name));
  if (SURE_FIELD.test(name)) return isPair || isBesideName;
  return LIKELY_FIELD.test(name) && isBesideName;
}

/** `port: 8080` is a setting. `port: hunter2` and `port:8080` are logins. */
function isSetting({ name, value, isPair }: ListEntry): boolean {
  const [key, spec] = findSettingNamed(name) ?? [];
  if (!key || PASSWORD_HASH.test(value)) return false;
  const fits = attempt(() => spec?.read([value], '.')) !== undefined;
  return SURE_SETTING.test(longName(key)) ? isPair || fits : isPair && fits;
}

/** It also knows `max_size`, `maxSize` and `--max-size`. */
function findSettingNamed(name: string) {
  const letters = name.toLowerCase().replace(/[-_ ]/g, '');
  return listOptions().find(([key]) => key.toLowerCase() === letters);
}

function describeMisplacedSetting(name: string, list: string): string {
  return `${quote(name)} looks like a setting, not a ${list}; move it out, with no indent`;
}
