// The settings: one table of all options.

import { HOUR } from './limits.ts';
import { choice, group, list, type OptionSpec, option, toggle } from './options.ts';
import {
  type GrantSetting,
  parseDays,
  parseDuration,
  parseExpiry,
  parseGlob,
  parseGrant,
  parseHost,
  parseNames,
  parseOrigin,
  parsePath,
  parsePort,
  parsePrefix,
  parseQuota,
  parseRights,
  parseSize,
  parseUser,
  type UserSetting,
} from './parsers.ts';

export const VERSION = '1.1.0';
export const DEFAULT_TRASH_DAYS = 7;

const CONFLICT_RULES = ['rename', 'overwrite', 'reject'] as const;
export type ConflictRule = (typeof CONFLICT_RULES)[number];

/**
 * To add a setting, add a line: its flag, variable, config key, help and completion all follow.
 * The key must be the flag in camel case. A handler reads the value as `context.settings.KEY`.
 */
export const OPTIONS = {
  ...group('Network:', {
    port: option('-p, --port <N>', 'port; 0 picks a free one (default: 8080)', parsePort, 8080),
    host: option('--host <ADDRESS>', 'address to listen on (default: every interface)', parseHost),
    allowHost: list('--allow-host <NAME>', 'a further name to answer to; * for any', parseNames),
    https: toggle('--https', 'serve HTTPS with a self-signed certificate'),
    tlsCert: option('--tls-cert <FILE>', 'serve HTTPS with this PEM certificate', parsePath),
    tlsKey: option('--tls-key <FILE>', "that certificate's private key", parsePath),
    prefix: option('--prefix <PATH>', 'serve everything below this path', parsePrefix, ''),
    trustProxy: toggle('--trust-proxy', 'believe X-Forwarded-For, -Host and -Proto'),
  }),
  ...group('Uploads:', {
    onConflict: choice('--on-conflict <RULE>', "when an upload's name is taken", CONFLICT_RULES),
    maxSize: option('--max-size <SIZE>', 'per file, as in 500M (default: no limit)', parseSize),
    minFree: option('--min-free <SIZE>', 'keep free (default: 1%, at most 1 GiB)', parseSize),
    trashDays: option(
      '--trash-days <N>',
      'keep deleted and replaced files this long; 0 turns the trash off (default: 7)',
      parseDays,
      DEFAULT_TRASH_DAYS,
    ),
    quota: list('--quota <SIZE:PATH>', 'the most that one folder may hold', parseQuota),
    expire: list(
      '--expire <DURATION:PATH>',
      "move one folder's files to the trash after this time, as in 7d:/tmp",
      parseExpiry,
    ),
    takeBack: option(
      '--take-back <DURATION>',
      'how long senders can take a file back; 0: not at all (default: 1h)',
      parseDuration,
      HOUR,
    ),
  }),
  ...group('What is served:', {
    folder: option(
      '[FOLDER]',
      'the folder or file to share (default: the working folder)',
      parsePath,
      '.',
    ),
    dotfiles: toggle('--dotfiles', 'list, serve and accept names that start with a dot'),
    hide: list('--hide <GLOB>', 'neither list, serve nor accept such names', parseGlob),
    followSymlinks: toggle('--follow-symlinks', 'follow links that leave the folder'),
    index: toggle('--index', "serve a folder's index.html in place of its listing"),
    trustPages: toggle('--trust-pages', 'run served pages with no sandbox'),
  }),
  ...group('Access:', {
    allow: option(
      '--allow <RIGHTS>',
      "visitors' rights: none, or of read,upload,manage " +
        '(default: read,upload; none with --user or --grant)',
      parseRights,
    ),
    user: list(
      '--user <NAME[=RIGHTS]:PASSWORD>',
      'a login; all rights, unless given here or by --grant',
      parseUser,
    ),
    grant: list(
      '--grant <[NAME=]RIGHTS:PATH>',
      'rights on one folder; no NAME: visitors',
      parseGrant,
    ),
    cors: list('--cors <ORIGIN>', 'let its pages use the server; *: any may read', parseOrigin),
  }),
  ...group('General:', {
    config: option('--config <FILE>', 'read settings from YAML or JSON', parsePath),
    quiet: toggle('-q, --quiet', 'print no request log'),
    logJson: toggle('--log-json', 'print the request log as JSON lines'),
  }),
};

export type SettingKey = keyof typeof OPTIONS;
export type Settings = { readonly [K in SettingKey]: ReturnType<(typeof OPTIONS)[K]['read']> };

/** The grants of a user, or with no user a visitor's. Defaults narrow once a grant exists. */
export function listGrantSettings(settings: Settings, user?: UserSetting): GrantSetting[] {
  const allowed = isOpenByDefault(settings)
    ? (['read', 'upload'] as const)
    : (settings.allow ?? []);
  const grantsFor = (name?: string) => settings.grant.filter((grant) => grant.user === name);
  const forAll = [{ rights: allowed, names: [] }, ...grantsFor(undefined)];
  if (!user) return forAll;

  const own = grantsFor(user.name);
  if (user.hasOwnRights || !own.length) own.unshift({ rights: user.rights, names: [] });
  return [...own, ...forAll];
}

/** Whether visitors may read and upload only because nothing says otherwise. */
export function isOpenByDefault({ allow, user, grant }: Settings): boolean {
  return !allow && user.length === 0 && grant.length === 0;
}

/** Whether a user has every right only because nothing says otherwise. */
export function hasEveryRightByDefault({ grant }: Settings, user: UserSetting): boolean {
  return !user.hasOwnRights && !grant.some((candidate) => candidate.user === user.name);
}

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
