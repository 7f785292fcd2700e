#!/bin/sh
// 2>/dev/null || : <<'/*'
/*
# To sh, this comment is the launcher: install once, compile after each edit, then become node.
# The first process of a container hears no signal that it has no handler for.
stopped= installer=
[ $$ != 1 ] || trap 'exit 0' INT TERM
packages='fastify@5.12.10 @fastify/multipart@10.1.9 @fastify/static@11.0.0 eta@4.6.1
  @fastify/send@4.2.1 chardet@2.2.0 commander@14.0.3 uqr@0.1.3 yaml@2.9.1 @xmldom/xmldom@0.9.12
  esbuild@0.28.2'
snapshot=2026-12-21
fail() { echo "file-server: $*" >&2; exit 1; }
case $(node --version 2>/dev/null) in
  v20.19.* | v20.[2-9]?.* | v22.1[2-9].* | v22.[2-9]?.* | v2[3-9].* | v[3-9][0-9].*) ;;
  '') fail 'Node.js is not installed; version 20.19, 22.12 or later is needed' ;;
  *) fail "Node.js $(node --version) is too old; version 20.19, 22.12 or later is needed" ;;
esac
cache=${XDG_CACHE_HOME:-$HOME/.cache}/file-server/$(echo $packages $snapshot | cksum | tr ' ' -)
app=$cache/$(cksum <"$0" | tr ' ' -).mjs
if [ ! -f "$app" ]; then
  work=$(mkdir -p "$cache" 2>&- && mktemp -d "$cache/work.XXXXXX" 2>&-) ||
    fail "cannot write to $cache; set XDG_CACHE_HOME to a writable folder"
  trap 'kill -9 $installer 2>&-; rm -rf "$work"' EXIT
  [ $$ = 1 ] || trap 'exit 1' HUP INT TERM
  if [ ! -d "$cache/node_modules" ]; then
    echo "file-server: first run, installing packages into $cache" >&2
    command -v npm >/dev/null || fail 'npm is not installed; the first run needs it'
    # The flags overrule each npm setting that would install elsewhere, or less.
    (cd "$work" && exec npm install --prefix . --ignore-scripts --no-audit --no-fund \
      --include=optional --global=false --location=project --bin-links=true --dry-run=false \
      --package-lock-only=false --install-strategy=hoisted --engine-strict=false --fetch-retries=1 \
      --fetch-retry-mintimeout=1000 --before="$snapshot" $packages </dev/null >log 2>&1) &
    installer=$! # In the background, since sh acts on a signal only between commands.
    wait $installer && installer= || fail "cannot install from the npm registry:" \
      "$(grep -iE 'npm (error|err!)' "$work/log" | head -n 1)"
    "$work/node_modules/.bin/esbuild" --version >/dev/null 2>&1 ||
      fail 'npm installed no working esbuild; see "npm config list" for the cause'
    mv "$work/node_modules" "$cache/" 2>&- # Fails, harmlessly, when a concurrent run came first.
  fi
  # Split, so that what is imported late is also parsed late. The entry point appears last.
  (cd "$work" && ../node_modules/.bin/esbuild --bundle --splitting --loader=ts --format=esm \
    --platform=node --outdir=. --out-extension:.js=.mjs --chunk-names=chunk-[hash] \
    --sourcefile=FileServer.ts --banner:js='import { createRequire as requireAt } from "module";
    const require = requireAt(import.meta.url);' 2>log) <"$0" ||
    fail "cannot compile $0: $(sed '/^node:/,$d' "$work/log")"
  mv -f "$work"/chunk-* "$cache/" && mv -f "$work/stdin.mjs" "$app" || fail "cannot write $app"
  rm -rf "$work"; trap - EXIT
fi
[ $$ = 1 ] || exec node -- "$app" "$@"
# As that first process, sh stays and passes signals on: node has no handler while it loads.
exec 3<&0
node -- "$app" "$@" <&3 3<&- &
trap 'stopped=1; kill $! 2>&-' INT TERM
wait $!
status=$?
[ "$stopped" ] || exit $status
while kill -0 $! 2>&-; do wait $!; done
exit 0
*/

/**
 * A file server for a LAN: it lists, serves and accepts the files of one folder.
 *
 * It trusts whoever can write to that folder on disk, and no client: a request reaches only what is
 * inside the folder, and only with the rights of its sender. A stored file is whole and flushed
 * before it has a name.
 *
 * Sections, in order:
 *   Settings      the limits, the table of options and the parsers of their values
 *   Command line  main, and the settings from flags, variables and a file
 *   Completion    scripts for bash, zsh and fish
 *   Start-up      listening, stopping and the sanity check
 *   Routes        the route table: start here to add one
 *   App           a server's state, and how fastify is set up around it
 *   Rights        whether a request may go on
 *   Users         passwords, logins and their throttle
 *   Answers       refusals, bodies and the request log
 *   Paths         the gate between a client's path and the disk
 *   URLs          from a URL to names, and back
 *   Uploads       forms and PUT
 *   Storing       the one way that bytes become a file
 *   Sweeping      removing what a crash or a lost client left
 *   Locks         the conditions and locks that every write obeys
 *   Downloads     files and their checksums
 *   Listing       folders and search
 *   Zip           a folder as one download (optional)
 *   Tus           resumable uploads (optional: the page falls back on the plain form)
 *   WebDAV        mounting, and the verbs that the page manages files with (optional)
 *   Pages         what fills the templates
 *   Templates     the markup
 *   Styles        the style sheet
 *   Browser       how the pages' script is made and started
 *   Uploader      in the browser: the queue of uploads
 *   File list     in the browser: ticks, the dialog that manages files, and previews
 *   Helpers       small tools with no subject of their own
 *
 * To cut out an optional section, delete it and each line that ends in its name as a comment.
 */

import { isAscii, isUtf8 } from 'node:buffer';
import * as crypt from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import * as disk from 'node:fs/promises';
import * as http from 'node:http';
import { type AddressInfo, isIP } from 'node:net';
import { hostname, networkInterfaces, tmpdir } from 'node:os';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { createInterface } from 'node:readline';
import { Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { getSystemErrorMap, promisify } from 'node:util';
import { crc32 } from 'node:zlib'; // Zip
import type { Element as XmlElement } from '@xmldom/xmldom'; // WebDAV
import { Command, CommanderError, Option } from 'commander';
import { Eta } from 'eta';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { renderSVG, renderUnicodeCompact } from 'uqr';

// ==== Settings ===================================================================================

const VERSION = '1.0.0';
const KiB = 1024;
const MiB = 1024 * KiB;
const MINUTE = 60_000;

const LIMITS = {
  nameBytes: 255, // What common file systems allow.
  depth: 64,
  formParts: 5000,
  pageRows: 1000,
  searchHits: 1000,
  searchMs: 5000,
  treeEntries: 250_000, // In one PROPFIND of depth infinity.
  logBytes: MiB, // What may wait for a stopped terminal or an unread pipe.
  zipEntries: 250_000, // Each is held in memory until the archive's directory is written.
  xmlBytes: MiB,
  xmlTags: 10_000,
  propertyBytes: 64 * KiB, // What WebDAV clients may attach to one entry.
  locks: 10_000,
  lockSeconds: 3600,
  logins: 10_000, // Remembered, and as many addresses that failed.
  loginFailures: 10, // In a minute, from one address.
  headerBytes: 256 * KiB, // A page of ticked names travels in the URL.
  silenceMs: 2 * MINUTE,
  lingerMs: 30_000, // How long a refused body is drained, so that its sender sees the answer.
  draftIdleMs: 10 * MINUTE, // A live draft is touched ten times as often.
  resumeIdleMs: 24 * 60 * MINUTE,
  stopMs: 3500, // What transfers get after SIGTERM; their clean-up gets a second more.
} as const;

const RIGHTS = ['read', 'upload', 'manage'] as const;
type Right = (typeof RIGHTS)[number];
const CONFLICTS = ['rename', 'overwrite', 'reject'] as const;
type Conflict = (typeof CONFLICTS)[number];

/** Every setting. Flags, variables, config keys, help and completions all come from here. */
const OPTIONS = {
  ...group('Network:', {
    port: option('-p, --port <N>', 'port; 0 picks a free one (default: 8080)', parsePort, 8080),
    host: option('--host <ADDRESS>', 'address to listen on (default: every interface)', parseHost),
    allowHost: list('--allow-host <NAME>', 'a further name to answer to; * for any', parseNames),
    tlsCert: option('--tls-cert <FILE>', 'serve HTTPS with this PEM certificate', parsePath),
    tlsKey: option('--tls-key <FILE>', "that certificate's private key", parsePath),
    prefix: option('--prefix <PATH>', 'serve everything below this path', parsePrefix, ''),
    trustProxy: toggle('--trust-proxy', 'believe X-Forwarded-For, -Host and -Proto'),
  }),
  ...group('Uploads:', {
    onConflict: choice('--on-conflict <RULE>', "when an upload's name is taken", CONFLICTS),
    maxSize: option('--max-size <SIZE>', 'per file, as in 500M (default: no limit)', parseSize),
    minFree: option('--min-free <SIZE>', 'keep free (default: 1%, at most 1 GiB)', parseSize),
  }),
  ...group('What is served:', {
    folder: option('[FOLDER]', 'the folder to share (default: the working folder)', parsePath, '.'),
    dotfiles: toggle('--dotfiles', 'list, serve and accept names that start with a dot'),
    followSymlinks: toggle('--follow-symlinks', 'follow links that leave the folder'),
    index: toggle('--index', "serve a folder's index.html in place of its listing"),
    trustPages: toggle('--trust-pages', 'run served pages with no sandbox'),
  }),
  ...group('Access:', {
    allow: option(
      '--allow <RIGHTS>',
      "visitors' rights: none, or of read,upload,manage (default: read,upload; none with --user)",
      parseRights,
    ),
    user: list('--user <NAME[=RIGHTS]:PASSWORD>', 'a login; all rights unless given', parseUser),
  }),
  ...group('General:', {
    config: option('--config <FILE>', 'read settings from YAML or JSON', parsePath),
    quiet: toggle('-q, --quiet', 'print no request log'),
    logJson: toggle('--log-json', 'print the request log as JSON lines'),
  }),
};

type Key = keyof typeof OPTIONS;
type Settings = { readonly [K in Key]: ReturnType<(typeof OPTIONS)[K]['read']> };
/** A parser gets the folder that relative paths start from, and throws what it would accept. */
type Parser<T> = (text: string, base: string) => T;
type Spec<T> = {
  usage: string;
  help: string;
  group?: string;
  repeats?: boolean;
  choices?: readonly string[];
  read(texts: string[], base: string): T;
};

function group<T extends Record<string, Spec<unknown>>>(heading: string, specs: T): T {
  for (const spec of Object.values(specs)) spec.group = heading;
  return specs;
}

function option<T, F = undefined>(
  usage: string,
  help: string,
  parse: Parser<T>,
  fallback?: F,
): Spec<T | NoInfer<F>> {
  const read = (texts: string[], base: string) => texts.map((text) => parse(text, base)).at(-1);
  return { usage, help, read: (texts, base) => read(texts, base) ?? (fallback as F) };
}

function list<T>(usage: string, help: string, parse: Parser<T | T[]>): Spec<readonly T[]> {
  const read = (texts: string[], base: string) => texts.flatMap((text) => parse(text, base));
  return { usage, help: `${help} (repeatable)`, repeats: true, read };
}

function toggle(usage: string, help: string): Spec<boolean> {
  return option(usage, help, parseSwitch, false);
}

function choice<T extends string>(usage: string, help: string, choices: readonly [T, ...T[]]) {
  const parse = (text: string) => choices.find((c) => c === text) ?? expected(choices.join(', '));
  const described = `${help}: ${choices.join(', ')} (default: ${choices[0]})`;
  return { ...option(usage, described, parse, choices[0]), choices };
}

function expected(accepted: string): never {
  throw new UsageError(`expected ${accepted}`);
}

function parseSwitch(text: string): boolean {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  return /^(false|no|off|0)$/i.test(text) ? false : expected('true or false');
}

function parsePort(text: string): number {
  return /^\d+$/.test(text) && +text <= 65535 ? +text : expected('a number from 0 to 65535');
}

function parseHost(text: string): string {
  const host = text.replace(/^\[(.*)\]$/, '$1');
  return isIP(host) || /^[a-z][\w.-]*$/i.test(host) ? host : expected('an IP address or a name');
}

function parseNames(text: string): string[] {
  const names = text.toLowerCase().split(/\s*,\s*/);
  const valid = names.every((name) => /^(\*|[\w-]+(\.[\w-]+)*)$/.test(name));
  return valid ? names : expected('a host name with no scheme or port, or *');
}

function parsePath(text: string, base: string): string {
  return text ? resolve(base, text) : expected('a path');
}

function parsePrefix(text: string): string {
  const names = text.split('/').filter(Boolean);
  const valid = names.every((name) => /^[\w~-][\w.~-]*$/.test(name));
  return valid ? names.map((name) => `/${name}`).join('') : expected('a path such as /files');
}

/** As in GNU tools, K and KiB are 1024 bytes, and KB is 1000. */
function parseSize(text: string): number {
  const [, count, unit, suffix] = /^(\d+(?:\.\d+)?)\s?(?:([kmgt])(ib|b)?|b)?$/i.exec(text) ?? [];
  const power = unit ? 'kmgt'.indexOf(unit.toLowerCase()) + 1 : 0;
  const bytes = Math.floor(Number(count) * (suffix?.length === 1 ? 1000 : KiB) ** power);
  return Number.isSafeInteger(bytes) ? bytes : expected('a size such as 500M, 1.5GB or 2 GiB');
}

function parseRights(text: string): readonly Right[] {
  const words = text.toLowerCase().split(/\s*,\s*/);
  if (words.join() === 'none') return [];
  if (words.every((word) => RIGHTS.some((right) => right === word))) {
    return RIGHTS.filter((right) => words.includes(right));
  }
  return expected(`none, or some of ${RIGHTS.join(',')}`);
}

function parseUser(text: string): User {
  const [, name, rights, password] = /^([^:=\p{Cc}]+)(?:=([^:]*))?:(.+)$/su.exec(text) ?? [];
  if (!name?.trim() || !password) return expected('NAME:PASSWORD or NAME=RIGHTS:PASSWORD');
  if (/^scrypt\.\d/.test(password) && !PASSWORD_HASH.test(password)) {
    return expected('the whole hash, as hash-password prints it');
  }
  const granted = rights === undefined ? RIGHTS : parseRights(rights);
  return { name: name.trim().normalize(), rights: granted, password: password.normalize() };
}

// ==== Command line ===============================================================================

/** A mistake in how the program was called: exit status 2. */
class UsageError extends Error {}

/** One place that settings come from, with how an error there is labelled. */
type Source = { values: Partial<Record<Key, string[]>>; base: string; label(key: Key): string };

const SPECS = Object.entries(OPTIONS) as [Key, Spec<unknown>][];
const FLAGS = SPECS.filter(([key]) => key !== 'folder');
const COMMANDS: Record<string, (words: string[]) => Promise<void>> = {
  sanity: checkSanity,
  'hash-password': printPasswordHash,
  completion: printCompletion,
};

const HELP = `
Commands:
  sanity                     prove that the server works, then exit
  hash-password              read a password, print a hash for --user
  completion bash|zsh|fish   print a completion script

A flag (--max-size) beats its variable (FILE_SERVER_MAX_SIZE), which beats its
key in the config file (max-size). --no-NAME turns a switch off again.

Examples:
  file-server                                  share the working folder
  file-server --allow read ~/Music             a read-only share
  file-server --allow upload --max-size 2G in  a drop box
  file-server --allow read --user ada:secret   all may read, and ada may write`;

async function main(args: string[]): Promise<void> {
  process.stdout.on('error', ignore); // A closed log pipe must not end a transfer.
  try {
    const { flags, words } = parseArguments(args);
    const [first = '', ...rest] = words;
    const escaped = args.includes('--') && args.indexOf('--') < args.lastIndexOf(first);
    if (Object.hasOwn(COMMANDS, first) && !escaped) return await COMMANDS[first]?.(rest);
    if (rest.length) throw new UsageError(`expected one FOLDER, but got ${words.length} words`);
    if (words.length) flags.values.folder = words;
    const sources = [flags, readVariables(process.env)];
    const { config } = readSettings(sources);
    await serve(readSettings(config ? [...sources, await readConfig(config)] : sources));
  } catch (error) {
    if (error instanceof CommanderError) process.exit(error.exitCode && 2);
    warn(messageOf(error));
    process.exit(error instanceof UsageError ? 2 : 1);
  }
}

/** Commander does the syntax and the help. Values stay text until `readSettings` checks them. */
function parseArguments(args: string[]): { flags: Source; words: string[] } {
  const label = (key: Key) => (key === 'folder' ? 'FOLDER' : `--${longName(key)}`);
  const flags: Source = { values: {}, base: '.', label };
  const add = (key: Key, text: string) => {
    // Commander takes the next option for a missing value.
    if (/^--?[a-z]/i.test(text) && args.includes(text)) {
      throw new UsageError(`${label(key)} needs a value, as in ${OPTIONS[key].usage}`);
    }
    flags.values[key] = [...(flags.values[key] ?? []), text];
  };
  const program = new Command('file-server')
    .description('Share a folder on the LAN.')
    .argument(OPTIONS.folder.usage, OPTIONS.folder.help)
    .allowExcessArguments()
    .addHelpText('after', HELP)
    .configureOutput({ outputError: (text) => warn(tidyUsageError(text)) })
    .exitOverride();
  for (const [key, spec] of FLAGS) {
    program.addOption(new Option(spec.usage, spec.help).helpGroup(spec.group ?? ''));
    program.on(`option:${longName(key)}`, (text: string = 'true') => add(key, text));
    if (!isSwitch(spec)) continue;
    program.addOption(new Option(`--no-${longName(key)}`).hideHelp());
    program.on(`option:no-${longName(key)}`, () => add(key, 'false'));
  }
  program.optionsGroup('General:').version(VERSION, '-V, --version', 'print the version');
  program.helpOption('-h, --help', 'print this help (also -?)');
  program.addOption(new Option('-?').hideHelp()).on('option:?', () => program.help());
  return { flags, words: program.parse(args, { from: 'user' }).args };
}

/** One line, without the value of a misspelt option: it may be a password. */
function tidyUsageError(text: string): string {
  const line = text.trim().replace(/^error: /, '');
  return line.replace(/'(--[\w-]+|-\w(?=\w*[:=]))[^' ]*[:=].*'/s, "'$1'").replace('\n', ' ');
}

/** Kubernetes describes each service in variables, such as FILE_SERVER_PORT=tcp://10.0.0.1:80. */
function isServiceLink(name: string, text: string): boolean {
  const describesService = /_SERVICE_(HOST|PORT(_\w+)?)$|_PORT_\d+_(TCP|UDP|SCTP)(_[A-Z]+)?$/;
  return describesService.test(name) || (name.endsWith('_PORT') && /^(tcp|udp|sctp):/.test(text));
}

/** A variable holds one value a line. A near miss is an error, since it may have meant a login. */
function readVariables(variables: NodeJS.ProcessEnv): Source {
  const label = (key: Key) => `FILE_SERVER_${longName(key).toUpperCase().replaceAll('-', '_')}`;
  const values: Source['values'] = {};
  for (const [name, text = ''] of Object.entries(variables)) {
    if (isServiceLink(name, text)) continue;
    const [key, spec] = SPECS.find(([key]) => label(key) === name) ?? [];
    const [near] = SPECS.findLast(([key]) => name.startsWith(label(key))) ?? [];
    if (key) values[key] = spec?.repeats ? text.trim().split(/\s*\n\s*/) : [text];
    else if (near) throw new UsageError(`unknown variable ${name}; did you mean ${label(near)}?`);
    else if (name.startsWith('FILE_SERVER_')) {
      warn(`warning: ignoring the unknown variable ${name}`);
    }
  }
  return { values, base: '.', label };
}

async function readConfig(file: string): Promise<Source> {
  const label = (key: Key) => `${file}: ${longName(key)}`;
  const keys = SPECS.filter(([key]) => key !== 'config');
  const values: Source['values'] = {};
  for (const [name, value] of Object.entries(await parseConfig(file))) {
    const [key, spec] = keys.find(([key]) => longName(key) === name) ?? [];
    if (!key) {
      const known = keys.map(([key]) => longName(key)).join(', ');
      throw new UsageError(`${file}: unknown key ${quote(mask(name))}; expected one of ${known}`);
    }
    // Users may be a map of names to passwords, and rights a list.
    const texts = [value].flat().flatMap((item) => {
      if (key !== 'user' || typeof item !== 'object' || !item) return [item];
      return Object.entries(item).map((pair) => typeof pair[1] === 'string' && pair.join(':'));
    });
    const fits = spec?.repeats || key === 'allow' ? texts.length > 0 : typeof value === 'string';
    if (!fits || !texts.every((text) => typeof text === 'string')) {
      throw new UsageError(`${label(key)}: expected a value as for ${spec?.usage}`);
    }
    values[key] = key === 'allow' ? [texts.join(',')] : texts;
  }
  return { values, base: dirname(file), label };
}

/** Every value stays text, so `0123` and `no` are passwords. Errors never quote the file. */
async function parseConfig(file: string): Promise<Record<string, unknown>> {
  const { isAlias, isMap, isScalar, parseDocument, visit } = (await import('yaml')).default;
  const fail = (problem: string): never => {
    throw new UsageError(`${file}: ${problem}`);
  };
  const bytes = await disk.readFile(file).catch((error) => fail(reasonOf(error)));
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
    const marked = isAlias(node) || (isScalar(node) && node.anchor);
    if (marked) failAt(node.range?.[0] ?? 0, 'a value starts with * or &');
  });
  // An empty file is more likely a failed save than a wish to share with everybody.
  return isMap(parsed.contents) ? parsed.toJS() : failAt(0, 'no keys');
}

/** The first source that has a setting wins, but a wrong value is an error in any of them. */
function readSettings(sources: Source[]): Settings {
  const entries = SPECS.map(([key, spec]) => {
    const given = sources.filter((source) => source.values[key]);
    const values = given.map((source) => readSetting(source, key));
    return [key, values[0] ?? spec.read([], '.')];
  });
  return Object.freeze(Object.fromEntries(entries));
}

function readSetting({ values, base, label }: Source, key: Key): unknown {
  const texts = values[key] ?? [];
  for (const text of texts) {
    try {
      OPTIONS[key].read([text], base);
    } catch (error) {
      const shown = key !== 'user' ? text : text.includes(':') ? mask(text) : '***';
      throw new UsageError(`${label(key)}: ${quote(shown)} is not valid; ${messageOf(error)}`);
    }
  }
  return OPTIONS[key].read(texts, base);
}

function mask(text: string): string {
  return text.replace(/:.*/s, ':***');
}

function isSwitch({ usage }: Spec<unknown>): boolean {
  return !usage.includes('<');
}

function longName(key: Key): string {
  return key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

function warn(text: string): void {
  errorLog.write(`file-server: ${printable(text)}`);
}

/** Lines for a stream that may stop taking them. It never blocks: past a cap, lines are dropped. */
class Log {
  private readonly stream: NodeJS.WriteStream;
  private readonly describeDropped: (count: number) => string;
  private dropped = 0;

  constructor(stream: NodeJS.WriteStream, describeDropped: (count: number) => string) {
    this.stream = stream;
    this.describeDropped = describeDropped;
    stream.on('error', ignore).on('drain', () => this.reportDropped());
  }

  /** Node writes to a terminal synchronously, and has no public switch for that. */
  stopBlocking(): void {
    const { _handle } = this.stream as { _handle?: { setBlocking?(on: boolean): void } };
    _handle?.setBlocking?.(false);
  }

  write(line: string): void {
    if (this.dropped > 0 || this.stream.writableLength > LIMITS.logBytes) this.dropped++;
    else this.stream.write(`${line}\n`);
  }

  private reportDropped(): void {
    if (this.dropped > 0) this.stream.write(`${this.describeDropped(this.dropped)}\n`);
    this.dropped = 0;
  }
}

const errorLog = new Log(process.stderr, (count) => `file-server: ${count} log lines were dropped`);

// ==== Completion =================================================================================

const SHELLS: Record<string, () => string> = {
  bash: completeBash,
  zsh: completeZsh,
  fish: completeFish,
};

async function printCompletion([shell = '', ...rest]: string[]): Promise<void> {
  if (!Object.hasOwn(SHELLS, shell) || rest.length) {
    throw new UsageError(`completion: ${quote(shell)} is not valid; expected bash, zsh or fish`);
  }
  console.log(SHELLS[shell]?.());
}

/** `values` is what may follow a flag: some words, a file, or nothing for a switch. */
function listFlags(): { flag: string; help: string; values?: string | true }[] {
  const general = [
    toggle('-h, --help', 'print the help'),
    toggle('-V, --version', 'print the version'),
  ];
  return [...FLAGS.map(([, spec]) => spec), ...general].flatMap((spec) => {
    const flags = spec.usage.replace(/ <.*/, '').split(', ');
    const help = spec.help.replace(/ \(.*|['[\]]/g, '');
    if (!isSwitch(spec)) {
      const values = spec.usage.endsWith('<FILE>') || (spec.choices ?? []).join(' ');
      return flags.map((flag) => ({ flag, help, values }));
    }
    const off = general.includes(spec as Spec<boolean>) ? [] : [`--no-${flags.at(-1)?.slice(2)}`];
    return [...flags, ...off].map((flag) => ({
      flag,
      help: off.includes(flag) ? 'turn it off' : help,
    }));
  });
}

function completeBash(): string {
  const flags = listFlags();
  const cases = flags
    .filter(({ values }) => values !== undefined)
    .map(
      ({ flag, values }) => `    ${flag}) how=(${values === true ? '-f' : `-W '${values}'`}) ;;`,
    );
  return `_file_server() {
  local word=\${2#=} before=$3 how=(-d -W '${Object.keys(COMMANDS).join(' ')}') IFS=$' \\n' match
  [[ $before == = ]] && before=\${COMP_WORDS[COMP_CWORD-2]}
  [[ $word == -* ]] && how=(-W '${flags.map(({ flag }) => flag).join(' ')}')
  case $before in
    completion) how=(-W '${Object.keys(SHELLS).join(' ')}') ;;
${cases.join('\n')}
  esac
  COMPREPLY=()
  while IFS= read -r match; do COMPREPLY+=("$match"); done < <(compgen "\${how[@]}" -- "$word")
}
complete -o filenames -F _file_server file-server FileServer.ts`;
}

function completeZsh(): string {
  const flags = listFlags().map(({ flag, help, values }) => {
    if (values === undefined) return `'${flag}[${help}]'`;
    const action = values === true ? '_files' : values ? `(${values})` : ' ';
    return `'*${flag}${flag.startsWith('--') ? '=' : '+'}[${help}]:value:${action}'`;
  });
  return `#compdef file-server FileServer.ts
_file_server() {
  _arguments -s -S ${flags.join(' \\\n    ')} \\
    '1: :{compadd ${Object.keys(COMMANDS).join(' ')}; _files -/}' \\
    '2: :{[[ $line[1] == completion ]] && compadd ${Object.keys(SHELLS).join(' ')}}'
}
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then _file_server "$@"
else compdef _file_server file-server FileServer.ts; fi`;
}

function completeFish(): string {
  const rules = listFlags().map(({ flag, help, values }) => {
    const takes = values === undefined ? '' : values === true ? ' -rF' : ` -xa '${values}'`;
    return `${flag.replace(/^--/, '-l ').replace(/^-(\w)$/, '-s $1')}${takes} -d '${help}'`;
  });
  const after = '__fish_seen_subcommand_from completion';
  rules.push(
    `-fn 'not ${after}' -a '${Object.keys(COMMANDS).join(' ')} (__fish_complete_directories)'`,
  );
  rules.push(`-fn '${after}' -a '${Object.keys(SHELLS).join(' ')}'`);
  return rules.map((rule) => `complete -c file-server -c FileServer.ts ${rule}`).join('\n');
}

// ==== Start-up ===================================================================================

async function serve(settings: Settings): Promise<void> {
  const app = await createApp(settings);
  const server = await listen(app);
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => stop(app, server));
  const writers = [app.visitor, ...app.users.map((user) => user.rights)];
  if (settings.trustPages && writers.flat().some((right) => right !== 'read')) {
    warn('warning: with --trust-pages, whoever may upload a page can act as anybody who opens it');
  }
  if (app.readOnly) {
    warn(`warning: user id ${process.getuid?.()} cannot write to ${app.root}; serving read-only`);
  }
  console.log(describeStart(app, listUrls(app, server)).join('\n'));
  app.log.stopBlocking();
  errorLog.stopBlocking();
  if (app.writes) void keepSweeping(app);
}

function describeStart(app: App, urls: string[]): string[] {
  const lines = [
    'Launching application',
    `Folder: ${printable(app.root)}`,
    `Visitors may: ${app.visitor.join(', ') || 'nothing'}`,
    ...app.users.map(({ name, rights }) => `User ${name} may: ${rights.join(', ') || 'nothing'}`),
    ...urls,
  ];
  const shared = urls.find((url) => !isLoopback(url));
  lines.push(`Drives: ${shared ?? urls[0]}dav/`); // WebDAV
  if (app.machine.inContainer && !app.settings.host) {
    lines.push("This is a container: on the LAN, use its host's address and the published port");
  }
  if (!shared || !process.stdout.isTTY) return lines;
  // White on black, whatever the terminal's own colours.
  const code = renderUnicodeCompact(shared, { border: 2 }).split('\n');
  return [...lines, ...code.map((row) => `\x1b[97;40m${row}\x1b[0m`)];
}

async function listen(app: App): Promise<FastifyInstance> {
  const { port, host } = app.settings;
  const server = await createServer(app);
  try {
    // With no host, Node takes every interface of IPv6 and IPv4, or of IPv4 where IPv6 is off.
    await once(server.server.listen({ port, host, backlog: 4096 }), 'listening');
  } catch (error) {
    const where = host ? `${host} port ${port}` : `port ${port}`;
    throw new Error(`cannot listen on ${where}: ${reasonOf(error)}; see --port and --host`);
  }
  return server;
}

function readTls({ tlsCert, tlsKey }: Settings): { cert: Buffer; key: Buffer } | undefined {
  if (!tlsCert && !tlsKey) return;
  if (!tlsCert || !tlsKey) throw new UsageError('--tls-cert and --tls-key need each other');
  const load = <T>(file: string, kind: string, parse: (pem: Buffer) => T): [Buffer, T] => {
    try {
      const pem = fs.readFileSync(file);
      return [pem, parse(pem)];
    } catch (error) {
      const why = /^E[A-Z]+$/.test(codeOf(error)) ? reasonOf(error) : 'expected unencrypted PEM';
      throw new Error(`cannot read the ${kind} ${quote(file)}: ${why}`);
    }
  };
  const [cert, certificate] = load(tlsCert, 'certificate', (pem) => new crypt.X509Certificate(pem));
  const [key, privateKey] = load(tlsKey, 'key', crypt.createPrivateKey);
  if (certificate.checkPrivateKey(privateKey)) return { cert, key };
  throw new Error(`the key ${quote(tlsKey)} does not match the certificate ${quote(tlsCert)}`);
}

/** The local address first, then the LAN's, likeliest first. A container's own is of no use. */
function listUrls(app: App, { server }: FastifyInstance): string[] {
  const { address, port } = server.address() as AddressInfo;
  const everywhere = address === '::' || address === '0.0.0.0';
  const lan = everywhere && !app.machine.inContainer ? listLanAddresses(address === '::') : [];
  const hosts = [everywhere ? 'localhost' : address, ...lan];
  const scheme = app.settings.tlsCert ? 'https' : 'http';
  return hosts.map((h) => `${scheme}://${isIP(h) === 6 ? `[${h}]` : h}:${port}${app.base}/`);
}

function isLoopback(url: string): boolean {
  return /^\w+:\/\/(([^/]*\.)?localhost|127(\.\d+){3}|0\.0\.0\.0|\[::1?\])[:/]/.test(url);
}

function listLanAddresses(withIPv6: boolean): string[] {
  const ranked = Object.entries(networkInterfaces()).flatMap(([name, addresses = []]) => {
    const virtual = /^(docker|br-|veth|virbr|vmnet|vbox|podman|cni|u?tun|tap|wg|tailscale|zt)/i;
    return addresses
      .filter(({ internal, address }) => !internal && !/^(fe80:|169\.254\.)/.test(address))
      .filter(({ family }) => withIPv6 || family === 'IPv4')
      .map(({ address }) => {
        const kind = [/^192\.168\./, /^(10|172)\./, /\./, /:/].findIndex((k) => k.test(address));
        return { address, rank: kind + (virtual.test(name) ? 10 : 0) };
      });
  });
  return ranked.sort((a, b) => a.rank - b.rank).map(({ address }) => address);
}

/** Process ids can be compared only where `id` is the same: one boot, one container. */
function describeMachine(): { name: string; id: string; inContainer: boolean } {
  const hash = crypt.createHash('sha256').update(hostname());
  succeeds(() => hash.update(fs.readFileSync('/proc/sys/kernel/random/boot_id')));
  succeeds(() => hash.update(fs.readlinkSync('/proc/self/ns/pid')));
  const { container, KUBERNETES_SERVICE_HOST: cluster } = process.env;
  const marked = ['/.dockerenv', '/run/.containerenv'].some(fs.existsSync);
  const inContainer = Boolean(marked || container || cluster);
  return { name: hostname().toLowerCase(), id: hash.digest('hex').slice(0, 12), inContainer };
}

async function stop(app: App, { server }: FastifyInstance): Promise<void> {
  const settle = async (ms: number) => {
    for (const end = Date.now() + ms; app.running > 0 && Date.now() < end; ) await sleep(20);
  };
  server.close();
  if (app.running > 0) warn(`stopping: waiting for ${app.running} request(s)`);
  await settle(LIMITS.stopMs);
  server.closeAllConnections();
  await settle(1000);
  process.exit(0);
}

async function checkSanity(words: string[]): Promise<void> {
  if (words.length) throw new UsageError('sanity takes no argument');
  // A read-only container has no temporary folder, but it has its volume.
  const folder = await disk.mkdtemp(join(canWrite(tmpdir()) ? tmpdir() : '.', `${STATE}-sanity-`));
  let server: FastifyInstance | undefined;
  try {
    const settings = { ...readSettings([]), folder, host: '127.0.0.1', port: 0 };
    server = await listen(await createApp({ ...settings, quiet: true, minFree: 0 }));
    await tryRoundTrip(`http://127.0.0.1:${(server.server.address() as AddressInfo).port}`);
  } catch (error) {
    throw new Error(`sanity check failed: ${messageOf(error)}`);
  } finally {
    server?.server.close().closeAllConnections();
    await disk.rm(folder, { recursive: true, force: true });
  }
  console.log('Sanity check passed, ready to roll!');
}

async function tryRoundTrip(origin: string): Promise<void> {
  const step = async (what: string, path: string, wanted: string | Buffer, init?: RequestInit) => {
    const signal = AbortSignal.timeout(20_000);
    const response = await fetch(origin + path, { redirect: 'manual', signal, ...init });
    const body = Buffer.from(await response.arrayBuffer());
    const right = typeof wanted === 'string' ? body.includes(wanted) : body.equals(wanted);
    if (response.status >= 400 || !right) throw new Error(`${what} (status ${response.status})`);
  };
  const name = 'sanity é.bin';
  const bytes = crypt.randomBytes(3 * MiB + 1);
  const body = new FormData();
  const link = `/browse/${encodeURIComponent(name)}`;
  body.append('file', new Blob([bytes]), name);
  await step('the upload page has no form', '/', 'name="file"');
  await step('the upload was not saved', '/upload', 'Upload successful!', { method: 'POST', body });
  await step('the listing lacks the upload', '/browse/', `href="${link}"`);
  await step('the download differs from the upload', link, bytes);
}

// ==== Routes =====================================================================================

/** A right; or `any` for whoever has one, `login` for any user, or `none` for everybody. */
type Need = Right | 'any' | 'login' | 'none';
type Handler = (call: Call) => void | Promise<void>;
type Route = readonly [methods: string, path: string, need: Need, handle: Handler];

/**
 * To add a route, add a line. Its handler gets a `Call`, turns `pathOf(call)` into a `Place` with
 * `find` or `locate`, and ends in `answer`, `stream` or `sendPage`, or throws a `Refusal`.
 * A path that ends in `/*` also matches without that ending. `/browse/*` is also at `/dav/*`.
 */
const ROUTES: readonly Route[] = [
  ['GET HEAD', '/', 'any', showHome],
  ['GET HEAD', '/healthz', 'none', checkHealth],
  ['GET HEAD', '/assets/*', 'none', sendAsset],
  ['GET', '/login', 'login', returnFromLogin],
  ['POST', '/upload/*', 'upload', receiveForm],
  ['GET HEAD', '/browse/*', 'read', browse],
  ['PUT', '/browse/*', 'upload', receivePut],
  ['OPTIONS', '/tus/*', 'none', describeTus], // Tus
  ['POST HEAD PATCH DELETE', '/tus/*', 'upload', serveTus], // Tus
  ['OPTIONS', '/', 'none', describeDav], // WebDAV
  ['PROPFIND', '/', 'any', findRootProperties], // WebDAV
  ['OPTIONS', '/browse/*', 'none', describeDav], // WebDAV
  ['PROPFIND', '/browse/*', 'read', findProperties], // WebDAV
  ['MKCOL', '/browse/*', 'upload', makeCollection], // WebDAV
  ['PROPPATCH', '/browse/*', 'manage', patchProperties], // WebDAV
  ['DELETE', '/browse/*', 'manage', deleteEntry], // WebDAV
  ['MOVE', '/browse/*', 'manage', moveEntry], // WebDAV
  ['COPY', '/browse/*', 'manage', copyEntry], // WebDAV
  ['LOCK', '/browse/*', 'manage', lockEntry], // WebDAV
  ['UNLOCK', '/browse/*', 'manage', unlockEntry], // WebDAV
];

/** What `?format=` makes of a file or a folder under `/browse/`. */
type Formats = Record<string, (call: Call, place: Found) => void | Promise<void>>;
const FILE_FORMATS: Formats = { '': sendFile, sha256: sendChecksum };
const FOLDER_FORMATS: Formats = {
  '': showFolder,
  json: sendEntries,
  zip: sendZip, // Zip
};

function browse(call: Call): void | Promise<void> {
  const place = find(call.app, pathOf(call));
  const [path, search] = splitUrl(call);
  if (place.kind === 'file' && path.endsWith('/')) throw notFound();
  if (place.kind === 'folder' && !path.endsWith('/')) {
    return answer(call, 301, { location: urlOf(call, place) + search });
  }
  const formats = place.kind === 'file' ? FILE_FORMATS : FOLDER_FORMATS;
  return formats[search && chooseParameter(call, 'format', Object.keys(formats))]?.(call, place);
}

async function checkHealth(call: Call): Promise<void> {
  const folder = await disk.opendir(call.app.root).catch(ignore);
  await folder?.close();
  if (!folder) throw folderGone();
  answer(call, 200, TEXT, 'OK');
}

// ==== App ========================================================================================

type App = Awaited<ReturnType<typeof createApp>>;
/** One request, with the app it came to and its sender's rights. */
type Call = {
  readonly app: App;
  readonly request: FastifyRequest;
  readonly reply: FastifyReply;
  /** Whether it came to `/dav/`, which is `/browse/` for drives. */
  readonly isDrive: boolean;
  user: User | undefined;
  rights: readonly Right[];
};

declare module 'fastify' {
  interface FastifyRequest {
    call: Call | undefined;
  }
  interface FastifyContextConfig {
    need?: Need;
  }
}

/** All that a running server knows. Nothing else in this file changes after loading. */
async function createApp(settings: Settings) {
  const top = openRoot(settings.folder);
  const names = settings.user.map(({ name }) => name);
  const twice = names.find((name, index) => names.indexOf(name) < index);
  if (twice) {
    throw new UsageError(`--user: ${quote(twice)} is given twice; expected each name once`);
  }
  const allowed = settings.allow ?? parseRights(names.length ? 'none' : 'read,upload');
  const asked = [...allowed, ...settings.user.flatMap((user) => user.rights)];
  const wantsWrites = asked.some((right) => right !== 'read');
  const readOnly = wantsWrites && !canWrite(top.disk);
  const grant = (rights: readonly Right[]) =>
    RIGHTS.filter((r) => [...allowed, ...rights].includes(r) && (!readOnly || r === 'read'));
  return {
    settings,
    top,
    root: top.disk,
    base: settings.prefix,
    readOnly,
    writes: wantsWrites && !readOnly,
    visitor: grant([]),
    users: settings.user.map((user): User => ({ ...user, rights: grant(user.rights) })),
    machine: describeMachine(),
    pages: compilePages(),
    mime: (await import('@fastify/send')).default.mime,
    logins: createLogins(),
    locks: new LockTable(),
    log: new Log(process.stdout, (dropped) => {
      const time = new Date().toISOString();
      const text = `${time} ${dropped} log lines were dropped`;
      return settings.logJson ? JSON.stringify({ time, dropped }) : text;
    }),
    smallFiles: new Map<string, SmallFile>(),
    turns: new Map<string, Promise<unknown>>(),
    writers: new Map<string, http.IncomingMessage>(), // Tus
    running: 0,
  };
}

async function createServer(app: App): Promise<FastifyInstance> {
  // Loaded here, so that --help and --version need not wait for them.
  const { default: fastify } = await import('fastify');
  const limits = { maxHeaderSize: LIMITS.headerBytes };
  const tls = readTls(app.settings);
  const server = fastify({
    ...(tls ? ({ https: { ...limits, ...tls } } as object) : { http: limits }),
    // The nearest proxy alone: what it passes on from further away, a client may have made up.
    trustProxy: app.settings.trustProxy && ((_address: string, hop: number) => hop === 0),
    connectionTimeout: LIMITS.silenceMs,
    exposeHeadRoutes: false,
    frameworkErrors: (_error, request, reply) =>
      refuse(beginCall(app, request, reply), new Refusal(400, 'The path is not valid UTF-8')),
  });
  await server.register(import('@fastify/static'), { serve: false });
  server.decorateRequest('call', undefined);
  server.addHook('onRequest', (request, reply, proceed) => {
    admit(beginCall(app, request, reply), proceed);
  });
  server.setErrorHandler((error, request) => refuse(request.call as Call, error));
  server.setNotFoundHandler((request) => refuseUnrouted(request.call as Call));
  // Node would send "100 Continue" unasked. `openBody` does it, once every check has passed.
  server.server.on('checkContinue', server.routing);
  await addRoutes(app, server);
  await server.ready();
  return server;
}

async function addRoutes(app: App, server: FastifyInstance): Promise<void> {
  // Handlers read their own bodies: fastify must neither parse one nor judge its type.
  server.removeAllContentTypeParsers();
  server.addContentTypeParser('*', (_request, _body, done) => done(null));
  for (const method of new Set(ROUTES.flatMap(([methods]) => methods.split(' ')))) {
    server.addHttpMethod(method, { hasBody: method === 'POST', overrideExisting: true });
  }
  for (const [methods, path, need, handle] of ROUTES) {
    await server.register(async (scope) => {
      // In a scope of its own, since its hooks would slow down every other route.
      if (handle === receiveForm) await scope.register(import('@fastify/multipart'));
      const handler = (request: FastifyRequest) => run(request.call as Call, handle);
      const paths = path === '/browse/*' ? [path, '/dav/*'] : [path];
      const urls = paths.flatMap((p) => [app.base + p, app.base + p.replace(/\/\*?$/, '') || '/']);
      for (const url of new Set(urls)) {
        scope.route({ method: methods.split(' '), url, config: { need }, handler });
      }
    });
  }
}

/** No route has this method and path: 405 if another method would do, else 404. */
function refuseUnrouted(call: Call): never {
  const { app, request } = call;
  const [path] = splitUrl(call);
  const names = `${path}/`.startsWith(`${app.base}/`) ? parseUrlPath(app, path) : undefined;
  const [first = '', ...rest] = names ?? [];
  const isEntry = first === 'browse' || first === 'dav';
  const allow = names ? methodsAt(isEntry ? 'browse' : first, rest.length > 0) : '';
  const target = (isEntry ? rest : (names ?? [])).map(encodeName).join('/');
  const root = `${originOf(request)}${app.base}`;
  const hints: Record<string, string> = {
    PUT: `To store a file, PUT it to ${root}/browse/${(!allow && target) || 'NAME'}`,
    POST: `To send a form, POST it to ${root}/upload/${isEntry && target ? `${target}/` : ''}`,
  };
  const hint = request.method in hints ? `. ${hints[request.method]}` : '';
  if (!allow) throw new Refusal(404, `Not found${hint}`);
  if (isEntry && call.rights.includes('read')) find(app, rest);
  throw new Refusal(405, `${request.method} is not allowed here${hint}`, { allow });
}

/** The methods of the routes whose path starts with this name, as for `Allow`. */
function methodsAt(first: string, goesDeeper: boolean): string {
  const matching = ROUTES.filter(
    ([, path]) => path === `/${first}/*` || (!goesDeeper && path === `/${first}`),
  );
  return matching.flatMap(([methods]) => methods.split(' ')).join(', ');
}

function beginCall(app: App, request: FastifyRequest, reply: FastifyReply): Call {
  const isDrive = /^\/dav(\/|\?|$)/.test(request.url.slice(app.base.length));
  request.call = { app, request, reply, isDrive, user: undefined, rights: [] };
  if (!app.settings.quiet) logWhenDone(request.call);
  return request.call;
}

/** Runs a handler. One that waits is counted, so that a stop can wait too, and is watched. */
function run(call: Call, handle: Handler): void {
  const { app, request, reply } = call;
  const work = handle(call);
  if (!work) return;
  app.running++;
  work.catch((error) => refuse(call, error)).finally(() => app.running--);
  reply.raw.on('timeout', () => {
    if (reply.raw.headersSent) reply.raw.destroy();
    else if (!request.raw.complete) {
      reply.raw.once('close', () => request.raw.destroy());
      refuse(call, new Refusal(408, 'The upload was silent for too long', { connection: 'close' }));
    } // Otherwise the silence is ours: a long flush, copy or checksum.
  });
}

// ==== Rights =====================================================================================

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'PROPFIND']);
const LOCAL_NAME = /^[^.]*$|\.(localhost|local|lan|home\.arpa|internal)$/;

/** The one hook in front of every route. It runs before any of the body is read. */
function admit(call: Call, proceed: (error?: Error) => void): void {
  const { app, request } = call;
  checkHost(app, request.headers.host ?? '');
  if (app.settings.trustProxy) checkHost(app, request.host);
  if (!SAFE_METHODS.has(request.method)) checkOrigin(call);
  const { need } = request.routeOptions.config;
  const mustSignIn = call.isDrive && app.users.length > 0;
  const decide = (user: User | undefined) => {
    call.user = user;
    call.rights = user?.rights ?? app.visitor;
    if (mustSignIn && !user) proceed(askForLogin('Sign in to go on'));
    else proceed(request.is404 ? undefined : refusalOfNeed(call, need));
  };
  const user = need === 'none' && !mustSignIn ? undefined : identify(call);
  if (user instanceof Promise) user.then(decide, proceed);
  else decide(user);
}

/** A route that declares no need is refused. */
function refusalOfNeed({ app, user, rights }: Call, need?: Need): Refusal | undefined {
  if (!need || (need === 'login' && !app.users.length)) return notFound();
  if (need === 'none' || (need === 'login' && user)) return;
  if (rights.some((right) => need === right || need === 'any')) return;
  if (app.readOnly && (need === 'upload' || need === 'manage')) {
    return new Refusal(403, 'The shared folder is read-only');
  }
  if (!user && app.users.length) return askForLogin('Sign in to go on');
  return new Refusal(403, `You do not have ${need === 'any' ? 'any' : `the "${need}"`} right here`);
}

/** Stops DNS rebinding: a web site that points its own name at this server's address. */
function checkHost({ settings, machine }: App, host: string): void {
  const name = host.replace(/\.?(:\d*)?$/, '').toLowerCase();
  if (isIP(name.replace(/^\[(.*)\]$/, '$1')) || LOCAL_NAME.test(name)) return;
  if (name === machine.name || settings.allowHost.some((n) => n === name || n === '*')) return;
  const shown = /^[\w.-]+$/.test(name) ? name : 'NAME';
  throw new Refusal(403, `Unknown host name. To answer to it, start with --allow-host ${shown}`);
}

/** Browsers say where a write comes from. Other clients say nothing, and are let through. */
function checkOrigin(call: Call): void {
  const { app, request } = call;
  const { origin, authorization, 'sec-fetch-site': site } = request.headers;
  if (site === 'same-origin') return;
  if (authorization && /^[a-z-]+-extension:/.test(origin ?? '')) return;
  if ((site ?? 'none') === 'none' && (!origin || isOwnOrigin(request, origin))) return;
  const sender = URL.parse(origin ?? '');
  if (!site && sender && provesOwnPage(call, sender)) {
    checkHost(app, sender.host);
    return;
  }
  const seen = origin ? `Origin is ${quote(origin)}` : `Sec-Fetch-Site is ${quote(`${site}`)}`;
  const both = `${seen}, and Host is ${quote(request.host)}`;
  throw new Refusal(403, `Writes from another web site are refused: ${both}`);
}

/** A proxy may have taken TLS off, so an https origin also counts on a plain server. */
function isOwnOrigin(request: FastifyRequest, origin: string): boolean {
  return origin === originOf(request) || origin === URL.parse(`https://${request.host}`)?.origin;
}

/** On plain HTTP behind a proxy that rewrites Host, the page must show that it is ours. */
function provesOwnPage(call: Call, sender: URL): boolean {
  const { request } = call;
  // Another site's script may not add a header, since no preflight is ever granted.
  if (request.headers['file-server-page'] === sender.origin) return true;
  // A form repeats a cookie. Another port of the same host could have set that.
  const proof = readProof(call);
  const isRewritten = isProxyTarget(request) && sender.hostname !== request.hostname;
  return isRewritten && proof !== undefined && queryOf(call).get('proof') === proof;
}

/** Whether Host looks like what a proxy names: no other host can set cookies for such a name. */
function isProxyTarget({ hostname }: FastifyRequest): boolean {
  return isIP(hostname) > 0 || !hostname.includes('.');
}

function readProof({ request }: Call): string | undefined {
  return /\bfile-server-proof=([0-9a-f]{32})/.exec(request.headers.cookie ?? '')?.[1];
}

function originOf({ protocol, host }: FastifyRequest): string | undefined {
  return URL.parse(`${protocol}://${host}`)?.origin;
}

// ==== Users ======================================================================================

/** `password` is as it was given: the text itself, or a hash. */
type User = { name: string; rights: readonly Right[]; password: string };

/** 16 MiB and about a quarter of a second a check. A hash names its cost, so that it can grow. */
const SCRYPT = { N: 16384, r: 8, p: 5 };
const PASSWORD_HASH = /^scrypt\.16384\.8\.5\.([0-9a-f]{32})\.[0-9a-f]{64}$/;

function createLogins() {
  return {
    pepper: randomId(),
    /** By a keyed hash of the Authorization header, so that a look-up's time tells nothing. */
    verified: new Map<string, User | Promise<User | undefined>>(),
    /** When each address last failed. */
    failures: new Map<string, number[]>(),
  };
}

/** The sender, if it sent a login. A throttled address learns nothing, not even of a right one. */
function identify({ app, request }: Call): User | undefined | Promise<User> {
  const { authorization } = request.headers;
  // Office sends an empty Bearer before it asks for a password.
  if (!authorization || !/^basic\b/i.test(authorization) || !app.users.length) return;
  const { pepper, verified, failures } = app.logins;
  const address = addressOf(request);
  const now = Date.now();
  const times = failures.get(address)?.filter((time) => time > now - MINUTE) ?? [];
  if (times.length >= LIMITS.loginFailures) {
    const wait = Math.ceil((Math.min(...times) + MINUTE - now) / 1000);
    throw new Refusal(429, `Too many failed logins; try again in ${wait} s`, {
      'retry-after': wait,
    });
  }
  const id = crypt.hash('sha256', pepper + authorization);
  const known = verified.get(id);
  if (known && !(known instanceof Promise)) return known;
  return known ? joinLogin(app, address, known) : tryLogin(app, address, id, authorization);
}

/** The check counts as a failure until it has passed, or a burst would get past the limit. */
async function tryLogin(app: App, address: string, id: string, header: string): Promise<User> {
  const { verified, failures } = app.logins;
  const time = noteFailure(app, address);
  const check = verifyLogin(app, header);
  remember(verified, LIMITS.logins, id, check);
  const user = await check.finally(() => verified.delete(id));
  if (!user) throw askForLogin('Wrong name or password');
  remember(verified, LIMITS.logins, id, user);
  const times = failures.get(address) ?? [];
  if (times.includes(time)) times.splice(times.indexOf(time), 1);
  return user;
}

/** A browser sends one login on several connections at once. They share a check. */
async function joinLogin(app: App, address: string, check: Promise<User | undefined>) {
  const user = await check;
  if (user) return user;
  noteFailure(app, address);
  throw askForLogin('Wrong name or password');
}

function noteFailure({ logins: { failures } }: App, address: string): number {
  const now = Date.now();
  const times = [...(failures.get(address) ?? []), now].slice(-LIMITS.loginFailures);
  remember(failures, LIMITS.logins, address, times);
  return now;
}

/** Does the same work for an unknown name, a plain password and a hash. */
async function verifyLogin(app: App, authorization: string): Promise<User | undefined> {
  const sent = Buffer.from(/^basic +(.{1,4096})$/i.exec(authorization)?.[1] ?? '', 'base64');
  const [, name, password = ''] = /^([^:]*):(.*)$/s.exec(sent.toString().normalize()) ?? [];
  const user = app.users.find((candidate) => candidate.name === name);
  const salt = PASSWORD_HASH.exec(user?.password ?? '')?.[1];
  // One at a time, to leave the thread pool to the disk.
  const hash = await inTurn(app, 'scrypt', () => hashPassword(password, salt));
  const digest = (text: string) => crypt.hash('sha256', text, 'buffer');
  const same = crypt.timingSafeEqual(digest(salt ? hash : password), digest(user?.password ?? ''));
  return same ? user : undefined;
}

/** Letters, digits and dots alone: it needs no quotes in a shell, in YAML or in Compose. */
function hashPassword(password: string, salt = randomId()) {
  return new Promise<string>((done, fail) => {
    crypt.scrypt(password.normalize(), Buffer.from(salt, 'hex'), 32, SCRYPT, (error, key) =>
      error
        ? fail(error)
        : done(['scrypt', ...Object.values(SCRYPT), salt, key.toString('hex')].join('.')),
    );
  });
}

async function printPasswordHash(words: string[]): Promise<void> {
  if (words.length) throw new UsageError('hash-password takes no argument; it reads its input');
  const terminal = process.stdin.isTTY === true;
  // With no output, the terminal is raw and nothing is echoed.
  const reader = createInterface({ input: process.stdin, terminal, historySize: 0 });
  reader.on('SIGINT', () => process.exit(130));
  const lines = reader[Symbol.asyncIterator]();
  const ask = async (prompt: string): Promise<string> => {
    if (terminal) process.stderr.write(prompt);
    const { value = '' } = await lines.next();
    if (terminal) process.stderr.write('\n');
    return value;
  };
  const password = await ask('Password: ');
  if (!password) throw new UsageError('the password is empty');
  if (terminal && password !== (await ask('Again: '))) throw new UsageError('the two differ');
  reader.close();
  console.log(await hashPassword(password));
}

function askForLogin(message: string): Refusal {
  const challenge = 'Basic realm="File server", charset="UTF-8"';
  return new Refusal(401, message, { 'www-authenticate': challenge });
}

/** The route's need has made the browser ask for a login. Only a folder is gone back to. */
function returnFromLogin(call: Call): void {
  const home = `${call.app.base}/`;
  const to = queryOf(call).get('to') ?? '';
  const isListing = to.startsWith(`${home}browse/`) && /^[!-~]*$/.test(to);
  answer(call, 303, { ...TEXT, location: isListing ? to : home });
}

// ==== Answers ====================================================================================

type Fields = Record<string, string | number | string[]>;
type Chunks = AsyncIterable<string | Buffer> | Iterable<string | Buffer>;

const NOSNIFF = { 'x-content-type-options': 'nosniff' };
const TEXT = { 'content-type': 'text/plain; charset=utf-8', 'cache-control': 'no-store' };
const JSON_TEXT = { ...TEXT, 'content-type': 'application/json; charset=utf-8' };

/** A "no" whose message is fit for the client. Handlers throw it, and `refuse` answers it. */
class Refusal extends Error {
  readonly status: number;
  readonly fields: Fields;
  constructor(status: number, message: string, fields: Fields = {}) {
    super(message);
    this.status = status;
    this.fields = fields;
  }
}

const MALFORMED_FORM = 'The form is malformed or was cut short';

/** What the system's and the libraries' errors mean to a client, by code or else by message. */
const CAUSES: [codes: RegExp, status: number, message: string][] = [
  [/^(ENOENT|ENOTDIR|ELOOP)$/, 404, 'Not found'],
  [/^(EACCES|EPERM)$/, 403, 'The server has no permission for this on its disk'],
  [/^EROFS$/, 403, 'The disk is read-only'],
  [/^(ENOSPC|EDQUOT)$/, 507, 'The disk is full'],
  [/^EFBIG$/, 413, 'The file is too large for this disk'],
  [/^ENAMETOOLONG$/, 400, 'The name or path is too long for this disk'],
  [/^(EINVAL|EILSEQ)$/, 400, 'This disk does not accept the name'],
  [/^(EEXIST|ENOTEMPTY|EISDIR)$/, 409, 'The name is taken'],
  [/^EBUSY$/, 409, 'It is in use, or a disk is mounted there'],
  [/^(EMFILE|ENFILE)$/, 503, 'The server has too many files open; try again'],
  [/^(EIO|ESTALE|ENOTCONN)$/, 503, 'The disk reports a fault'],
  [/^(ECONNRESET|EPIPE|ECANCELED|ERR_STREAM_\w+|FST_MP_PREMATURE_CLOSE)$/, 400, 'Cut off'],
  [/multipart data$/, 400, MALFORMED_FORM],
  [/^FST_PARTS_LIMIT$/, 413, `A form may have at most ${LIMITS.formParts} parts`],
  [/^FST_ERR_CTP_INVALID_MEDIA_TYPE$/, 415, 'The Content-Type is malformed'],
];

function notFound(): Refusal {
  return new Refusal(404, 'Not found');
}

function folderGone(): Refusal {
  return new Refusal(503, 'The shared folder is not reachable');
}

/** The one place that answers an error. Once a body has begun, only a cut connection is honest. */
function refuse(call: Call, error: unknown): void {
  const { app, request, reply } = call;
  if (reply.raw.writableEnded) return;
  if (reply.raw.headersSent || request.socket.destroyed) return void reply.raw.destroy();
  const refusal = toRefusal(error);
  const gone = refusal.status === 404 && call.rights.length > 0 && !fs.existsSync(app.root);
  const { status, message, fields } = gone ? folderGone() : refusal;
  if (wantsJson(call)) {
    answer(call, status, { ...JSON_TEXT, ...fields }, JSON.stringify({ error: message }));
  } else if (wantsPage(call)) sendPage(call, 'error', { status, message }, status, fields);
  else answer(call, status, { ...TEXT, ...fields }, message);
}

/** `subject` is the name of the file concerned. An unforeseen error is told to the log alone. */
function toRefusal(error: unknown, subject?: string): Refusal {
  if (error instanceof Refusal) return error;
  const known = CAUSES.find(([codes]) => codes.test(codeOf(error) || messageOf(error)));
  if (!known) warn(`unexpected error: ${messageOf(error)}`);
  const [, status, message] = known ?? [0, 500, 'The server failed; its log says why'];
  return new Refusal(status, subject === undefined ? message : `${quote(subject)}: ${message}`);
}

function wantsJson(call: Call): boolean {
  const accepted = call.request.headers.accept?.includes('application/json');
  return accepted || queryOf(call).get('format') === 'json';
}

function wantsPage({ request }: Call): boolean {
  return request.headers.accept?.includes('text/html') ?? false;
}

function answer({ request, reply }: Call, status: number, fields: Fields = {}, body = ''): void {
  const length = status === 204 ? {} : { 'content-length': Buffer.byteLength(body) };
  reply.raw.writeHead(status, { ...NOSNIFF, ...fields, ...length }).end(body);
  if (request.raw.complete) return;
  // Closing on unread bytes resets the connection, and the sender may never see this answer.
  const { raw, socket } = request;
  const linger = setTimeout(() => socket.destroy(), LIMITS.lingerMs).unref();
  raw.unpipe().removeAllListeners('data').resume();
  raw.once('end', () => clearTimeout(linger));
}

/**
 * Sends a body of any length. A chunk has left before the next is asked for, so a source may reuse
 * its buffers. Small chunks are gathered, and a failure before the first write can still be told.
 */
async function stream(call: Call, status: number, fields: Fields, chunks: Chunks): Promise<void> {
  const response = call.reply.raw;
  const begin = () => response.headersSent || response.writeHead(status, { ...NOSNIFF, ...fields });
  let gathered: Buffer[] = [];
  let size = 0;
  for await (const chunk of call.request.method === 'HEAD' ? [] : chunks) {
    const small = chunk.length < 16 * KiB || typeof chunk === 'string';
    if (small) gathered.push(Buffer.from(chunk));
    size += chunk.length;
    if (small && size < 64 * KiB) continue;
    begin();
    if (gathered.length) await write(response, Buffer.concat(gathered));
    if (!small) await write(response, chunk);
    else await nextTurn();
    gathered = [];
    size = 0;
  }
  begin();
  response.end(Buffer.concat(gathered));
}

/** Node drops the callback of a write to a connection that has closed, so watch for that too. */
function write(response: http.ServerResponse, chunk: Buffer): Promise<void> {
  const { socket } = response.req;
  return new Promise((done, fail) => {
    const cutOff = () => fail(new Refusal(400, 'Cut off'));
    if (socket.destroyed) return cutOff();
    socket.once('close', cutOff);
    response.write(chunk, (error) => {
      socket.off('close', cutOff);
      return error ? fail(error) : done();
    });
  });
}

function logWhenDone(call: Call): void {
  const { app, request, reply } = call;
  const began = Date.now();
  const address = addressOf(request);
  reply.raw.once('close', () => {
    const time = new Date(began).toISOString();
    const ms = Date.now() - began;
    const { method } = request;
    const url = splitUrl(call).join('');
    const status = reply.raw.headersSent ? reply.raw.statusCode : null;
    const complete = reply.raw.writableFinished;
    const user = call.user?.name ?? null;
    const ending = complete ? `${ms}ms` : `${ms}ms cut off`;
    const line = app.settings.logJson
      ? JSON.stringify({ time, address, user, method, url, status, ms, complete })
      : [time, address, user ?? '-', method, url, status ?? '-', ending].join(' ');
    app.log.write(printable(line));
  });
}

function addressOf(request: FastifyRequest): string {
  return (request.ip ?? '-').replace(/^::ffff:/, '');
}

// ==== Paths ======================================================================================

/** The start of every name that the server keeps for itself. */
const STATE = '.file-server';

declare const gated: unique symbol;
/** A path that has passed the gate. Only this section makes one. */
type Place = Readonly<{
  [gated]: true;
  parent: Place | undefined;
  name: string;
  depth: number;
  /** Where the name itself is on disk. */
  entry: string;
  /** Where it leads: the same, unless the name is a link. */
  disk: string;
  /** `blocked` is there but cannot be served, and `problem` says why. */
  kind: 'file' | 'folder' | 'missing' | 'blocked';
  stats: fs.Stats | undefined;
  problem: [status: number, reason: string] | undefined;
}>;
type Found = Place & Readonly<{ kind: 'file' | 'folder'; stats: fs.Stats }>;

/** A file or folder that must exist. */
function find(app: App, names: readonly string[]): Found {
  if (names.some((name) => isHidden(app, name))) throw notFound();
  const place = locate(app, names, enterTwin);
  if (isFound(place)) return place;
  checkReachable(place);
  throw notFound();
}

/** For a new entry: its folder may be a twin, and its own name stays as it was sent. */
function respellFolder(app: App, names: readonly string[]): string[] {
  return [...namesOf(locate(app, names.slice(0, -1), enterTwin)), ...names.slice(-1)];
}

/** Where a path leads, whether or not anything is there yet. */
function locate(app: App, names: readonly string[], step = enter): Place {
  if (!names.length) return inspect(undefined, '', app.root, () => true);
  return names.reduce((parent, name) => step(app, parent, name), app.top);
}

/**
 * The gate: every name from a client or a folder comes through here, one step at a time.
 * It is synchronous because a hop to the thread pool costs more than the look itself.
 */
function enter(app: App, parent: Place, name: string): Place {
  const place = enterListed(app, parent, name);
  // A disk that counts in characters may hold a longer name than may be made.
  if (!place.stats && Buffer.byteLength(name) > LIMITS.nameBytes) {
    throw new Refusal(400, `${quote(name)} is too long: a name has at most 255 bytes`);
  }
  // On Windows and FAT disks, an entry also answers to a short name, even a hidden entry.
  const looksShort = /^[^.]{1,6}~\d+(\.[^.]{0,3})?$/.test(name);
  if (looksShort && place.stats && !listedName(parent.disk, name)) {
    throw new Refusal(400, `${quote(name)} is the short name of another entry`);
  }
  return place;
}

function enterListed(app: App, parent: Place, name: string): Place {
  checkName(app, name);
  checkReachable(parent);
  if (parent.problem) throw notFound();
  const entry = parent.disk.endsWith(sep) ? parent.disk + name : parent.disk + sep + name;
  return inspect(parent, name, entry, (target) => {
    const inside = isWithin(target, app.root);
    const names = relative(app.root, target).split(sep);
    if (inside) return !names.some((step) => isHidden(app, step));
    return app.settings.followSymlinks && !names.some(isState);
  });
}

/** `enter`, but a missing name gives way to its twin in another Unicode form, if that exists. */
function enterTwin(app: App, parent: Place, name: string): Place {
  const place = enter(app, parent, name);
  if (place.kind !== 'missing') return place;
  const twins = ['NFC', 'NFD'].map((form) => examine(app, parent, name.normalize(form)));
  return twins.find((twin) => twin?.stats) ?? place;
}

/** `enter` for a name that came from the disk, where a refusal must not spoil the rest. */
function examine(app: App, folder: Place, name: string): Place | undefined {
  return attempt(() => enterListed(app, folder, name));
}

/** Throws for a place that could not be looked at. One that is merely not served passes. */
function checkReachable({ problem }: Place): void {
  if (problem && problem[0] !== 404) throw new Refusal(...problem);
}

function checkName(app: App, name: string): void {
  // Windows would read these as a separator, a stream or another spelling.
  const alias = sep === '\\' && /[\\:]|[. ]$/.test(name);
  if (alias || /^\.{0,2}$|[/\0]/.test(name)) {
    throw new Refusal(400, `${quote(name)} is not a valid name`);
  }
  if (!isHidden(app, name)) return;
  const why = isState(name) ? 'is reserved' : 'starts with a dot, which needs --dotfiles';
  throw new Refusal(403, `The name ${quote(name)} ${why}`);
}

function inspect(
  parent: Place | undefined,
  name: string,
  entry: string,
  mayFollow: (target: string) => boolean,
): Place {
  const depth = parent ? parent.depth + 1 : 0;
  let target = entry;
  let isLink = false;
  let stats: Place['stats'];
  let problem: Place['problem'];
  try {
    if (!parent || parent.kind === 'folder') stats = fs.lstatSync(entry, { throwIfNoEntry: false });
    isLink = stats?.isSymbolicLink() ?? false;
    if (isLink) target = fs.realpathSync.native(entry);
    if (isLink && !mayFollow(target)) problem = [404, 'A link to something that is not shared'];
    else if (isLink) stats = fs.statSync(target);
  } catch (error) {
    const { status, message } = toRefusal(error);
    problem = isLink ? [404, 'A broken link'] : [status, message];
  }
  const kind = !stats ? 'missing' : stats.isFile() ? 'file' : stats.isDirectory() && 'folder';
  if (!kind) problem ??= [404, 'Neither a file nor a folder'];
  if (depth > LIMITS.depth + (kind === 'folder' ? 0 : 1)) problem = [400, tooDeep()];
  const seen = { parent, name, depth, entry, disk: target, kind, stats, problem };
  return (problem ? { ...seen, disk: entry, kind: 'blocked', stats: undefined } : seen) as Place;
}

function tooDeep(): string {
  return `The path is too deep: at most ${LIMITS.depth} folders`;
}

function openRoot(folder: string): Place {
  try {
    fs.opendirSync(folder).closeSync();
    return inspect(undefined, '', fs.realpathSync.native(folder), () => true);
  } catch (error) {
    const Failure = /ENOENT|ENOTDIR/.test(codeOf(error)) ? UsageError : Error;
    throw new Failure(`cannot serve the folder ${quote(folder)}: ${reasonOf(error)}`);
  }
}

function isFound(place: Place): place is Found {
  return place.stats !== undefined;
}

function isHidden(app: App, name: string): boolean {
  return name[0] === '.' && (!app.settings.dotfiles || isState(name));
}

/** Folds case, since some disks do. */
function isState(name: string): boolean {
  return foldSpelling(name).startsWith(STATE);
}

/** Whether `path` is `folder` or below it, in any spelling that the disk takes as the same. */
function isWithin(path: string, folder: string): boolean {
  const start = folder.endsWith(sep) ? folder : folder + sep;
  if (path === folder || path.startsWith(start)) return true;
  const depth = start.split(sep).length - 1;
  return isSameEntry(path.split(sep).slice(0, depth).join(sep), folder);
}

/** Also true for two spellings of one name, on a disk that ignores case or Unicode form. */
function isSameEntry(a: string, b: string): boolean {
  if (a === b) return true;
  if (foldSpelling(a) !== foldSpelling(b) || !isSameEntry(dirname(a), dirname(b))) return false;
  if (basename(a) === basename(b)) return true;
  // Inode numbers cannot tell: FUSE gives each spelling its own.
  const listed = listedName(dirname(a), basename(a));
  return listed !== undefined && listed === listedName(dirname(b), basename(b));
}

/** The spelling under which `folder` lists the entry that answers to `name`, if there is one. */
function listedName(folder: string, name: string): string | undefined {
  if (!attempt(() => fs.lstatSync(join(folder, name)))) return;
  const names = attempt(() => fs.readdirSync(folder)) ?? [];
  if (names.includes(name)) return name;
  const alike = names.filter((other) => foldSpelling(other) === foldSpelling(name));
  return alike.find((other) => other.normalize() === name.normalize()) ?? alike[0];
}

/** Equal for all spellings that some disk takes as the same, and for a few more. */
function foldSpelling(path: string): string {
  if (!/[^ -~]|[. ]([/\\]|$)/.test(path)) return path.toLowerCase();
  const plain = path.normalize('NFD').replace(/\p{Default_Ignorable_Code_Point}/gu, '');
  const caseless = plain.toLowerCase().toUpperCase().toLowerCase().replaceAll('ς', 'σ');
  return caseless.normalize('NFD').replace(/(?<![. ])[. ]+(?=[/\\]|$)/g, '');
}

function canWrite(path: string): boolean {
  return succeeds(() => fs.accessSync(path, fs.constants.W_OK));
}

// ==== URLs =======================================================================================

/** The names after the route's own part of the URL. Fastify's would have `%2F` as a separator. */
function pathOf(call: Call): string[] {
  return parseUrlPath(call.app, splitUrl(call)[0]).slice(1);
}

/** The names in a URL from a header, or nothing if it is not under this server's `/browse/`. */
function parseOwnUrl({ app, request }: Call, url: string): string[] | undefined {
  const [, scheme, host, path = ''] = /^(?:(https?):\/\/([^/]*))?([^?#]*)/i.exec(url) ?? [];
  const [named, own] = [host, request.host].map((name) => URL.parse(`${scheme}://${name}`)?.host);
  const isEntry = ['browse', 'dav'].some((top) => `${path}/`.startsWith(`${app.base}/${top}/`));
  if ((scheme && named !== own) || !isEntry) return;
  // Node reads a header as Latin-1, and some clients leave UTF-8 in it unescaped.
  const escaped = path.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
  return parseUrlPath(app, escaped).slice(1);
}

/** The decoded names of a URL's path, after the prefix. */
function parseUrlPath(app: App, path: string): string[] {
  const names = path.split('/').slice(app.base ? app.base.split('/').length : 1);
  try {
    return names.filter(Boolean).map((name) => decodeURIComponent(name));
  } catch {
    throw new Refusal(400, 'The path is not valid UTF-8');
  }
}

function splitUrl({ request }: Call): [path: string, search: string] {
  const url = request.url[0] === '/' ? request.url : request.url.replace(/^\w+:\/\/[^/]*/, '');
  const mark = url.indexOf('?');
  return mark < 0 ? [url, ''] : [url.slice(0, mark), url.slice(mark)];
}

function queryOf(call: Call): URLSearchParams {
  return new URLSearchParams(splitUrl(call)[1]);
}

/** A query parameter with a fixed set of values, the first being its default. */
function chooseParameter(call: Call, name: string, choices: string[]): string {
  return choose(name, queryOf(call).get(name) ?? undefined, choices);
}

function choose(name: string, value: string | undefined, choices: string[]): string {
  if (value === undefined || choices.includes(value)) return value ?? choices[0] ?? '';
  throw new Refusal(400, `${name} can be: ${choices.filter(Boolean).join(', ')}`);
}

function namesOf(place: Place): string[] {
  return place.parent ? [...namesOf(place.parent), place.name] : [];
}

function urlOf({ app, isDrive }: Call, place: Place): string {
  const path = namesOf(place).map((name) => `/${encodeName(name)}`);
  return `${app.base}/${isDrive ? 'dav' : 'browse'}${path.join('')}${place.kind === 'folder' ? '/' : ''}`;
}

/** Leaves nothing that a URL, a header (RFC 8187) or a quoted shell word gives a meaning to. */
function encodeName(name: string): string {
  const spell = (char: string) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(name).replace(/[!'()*]/g, spell);
}

// ==== Uploads ====================================================================================

type Upload = { name: string; path: string; size: number };

async function receiveForm(call: Call): Promise<void> {
  const { app, request } = call;
  const folder = pathOf(call);
  const home = nearestFolder(locate(app, folder));
  checkSpace(app, home.disk, Number(request.headers['content-length'] ?? 0));
  const files: Upload[] = [];
  try {
    for await (const [name, body] of readForm(call)) {
      const wish = { names: [...folder, name], conflict: app.settings.onConflict };
      const { place } = await store(call, wish, () => body);
      const names = reportedNames(call, wish.names, namesOf(place));
      files.push({ name: names.at(-1) ?? '', path: names.join('/'), size: place.stats.size });
    }
  } catch (error) {
    const { status, message } = toRefusal(error);
    const kept = files.map((file) => quote(file.name)).join(', ');
    throw new Refusal(status, kept ? `${message}. Saved before that: ${kept}` : message);
  }
  if (!files.length) throw new Refusal(400, 'No file parameter found');
  if (wantsJson(call)) return answer(call, 201, JSON_TEXT, JSON.stringify({ files }));
  const toListing = folder.length > 0 && call.rights.includes('read');
  const location = toListing ? urlOf(call, locate(app, folder)) : `${app.base}/`;
  const names = files.map((file) => file.name);
  const body = `Upload successful!\n${names.map(printable).join('\n')}\n`;
  answer(call, 303, { ...TEXT, location, ...rememberSaved(call, names) }, body);
}

/** The name and bytes of each `file` part. Each must be read to its end before the next. */
async function* readForm(call: Call): AsyncGenerator<[string, Readable]> {
  const { request } = call;
  if (!request.isMultipart() || request.raw.destroyed) return;
  let waiting = 0;
  const options = {
    limits: { parts: LIMITS.formParts, fileSize: Infinity, fieldSize: KiB },
    highWaterMark: chunkSize(call.app),
    fileHwm: chunkSize(call.app),
    preservePath: true,
    isPartAFile: (_field?: string, _type?: string, name?: string) =>
      name !== undefined && ++waiting > 0,
  };
  // The parser holds back only for a large file: small ones would pile up in memory.
  openBody(call).on('data', () => waiting > 0 && request.raw.pause());
  try {
    for await (const part of request.parts(options)) {
      if (part.type !== 'file') continue;
      if (--waiting === 0) request.raw.resume();
      if (part.fieldname !== 'file' || !part.filename) part.file.resume();
      else yield [parseFormName(part.filename), part.file];
    }
  } catch (error) {
    throw codeOf(error) === 'FST_PARTS_LIMIT' ? error : new Refusal(400, MALFORMED_FORM);
  }
}

/** The last segment, with the three escapes of the HTML standard undone. */
function parseFormName(sent: string): string {
  const isWindowsPath = /^([a-z]:|\.\.?)?\\.*[^\\]$/is.test(sent);
  const name = sent.split(isWindowsPath ? /[/\\]/ : '/').at(-1) ?? '';
  return name.toWellFormed().replace(/%(22|0D|0A)/g, (code) => decodeURIComponent(code));
}

/** A drop box repeats the name it was given: a numbered one would tell what the folder holds. */
function reportedNames(call: Call, sent: string[], saved: string[]): string[] {
  return call.rights.includes('read') ? saved : sent;
}

async function receivePut(call: Call): Promise<void> {
  const { app, request, rights } = call;
  const { 'content-length': length, 'content-range': range, 'x-oc-mtime': time } = request.headers;
  // A condition is about the file that a read finds. A plain PUT must not replace a name's twin.
  const conditional = Object.keys(request.headers).some((field) => field.startsWith('if'));
  const sent = pathOf(call);
  const names = conditional ? namesOf(locate(app, sent, enterTwin)) : respellFolder(app, sent);
  if (!names.length || splitUrl(call)[0].endsWith('/')) {
    throw new Refusal(409, 'PUT needs the name of a file, not of a folder');
  }
  if (range) throw new Refusal(400, 'PUT takes a whole file; /tus/ takes one in parts');
  checkParent(call, locate(app, names));
  const replaces = rights.includes('manage') || app.settings.onConflict === 'overwrite';
  const wish: Wish = {
    names,
    conflict: replaces ? 'overwrite' : 'reject',
    size: Number(length ?? request.headers['x-expected-entity-length']) || 0, // The latter: Finder.
    mtime: parseTime(time, 1000, 'X-OC-Mtime must be a time in seconds'),
    check: (place) => checkConditions(call, place),
  };
  const { place, replaced } = await store(call, wish, () => openBody(call));
  const fields = { etag: etagOf(place.stats), location: urlOf(call, place) };
  answer(call, replaced ? 204 : 201, time ? { ...fields, 'x-oc-mtime': 'accepted' } : fields);
}

function checkParent({ app, request }: Call, { parent }: Place): void {
  if (!parent || parent.kind === 'folder') return;
  nearestFolder(parent); // Throws if something else is in the way.
  const path = namesOf(parent).map(encodeName).join('/');
  const url = `${originOf(request)}${app.base}/upload/${path}/`;
  const how = `Make it with MKCOL, or let a form make it: curl -F file=@FILE '${url}'`;
  throw new Refusal(409, `The folder ${quote(namesOf(parent).join('/'))} does not exist. ${how}`);
}

function parseTime(text: unknown, unitMs: number, complaint: string): number | undefined {
  if (text === undefined) return;
  const ms = /^-?\d+(\.\d+)?$/.test(String(text)) ? Number(text) * unitMs : NaN;
  if (Math.abs(ms) < Date.UTC(10_000, 0)) return ms;
  throw new Refusal(400, complaint);
}

function hasBody({ request: { headers } }: Call): boolean {
  return Number(headers['content-length']) > 0 || 'transfer-encoding' in headers;
}

/** Call this after the last check that needs no bytes: it tells a waiting client to send. */
function openBody({ request, reply }: Call): http.IncomingMessage {
  if (request.headers.expect) reply.raw.writeContinue();
  return request.raw;
}

// ==== Storing ====================================================================================
//
// Bytes go to a draft: a hidden file in the folder they are meant for, so that it is on the same
// file system and gets the same permissions as a plain copy. `publish` then gives it its name.

/** What a client wants stored. */
type Wish = {
  names: readonly string[];
  conflict: Conflict;
  size?: number;
  mtime?: number | undefined;
  /** May throw. Runs before the bytes are read, and again just before the name is taken. */
  check?(place: Place): void;
  /** Runs just before each attempt to take a name. */
  announce?(place: Place): void;
};
type Saved = { place: Found; replaced: boolean };
/** The disk path of a draft. */
type Draft = string & { readonly [gated]: true };

const DRAFT_NAME = /^\.file-server-(?:draft-(\w+)-(\d+)|resume)-\w+$/;
const RECORD_VERSION = 1;

async function store(call: Call, wish: Wish, open: () => Readable): Promise<Saved> {
  const { app } = call;
  const name = wish.names.at(-1) ?? '';
  try {
    return await withDraft(app, checkWish(call, wish), async (draft) => {
      await fill(app, draft, open(), (size) => checkSize(app, name, size));
      return publish(call, draft, wish);
    });
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || !fs.existsSync(app.root)) throw toRefusal(error, name);
    throw new Refusal(409, `${quote(name)}: Its folder was moved or deleted during the upload`);
  }
}

/** Refuses all that can be refused before a byte is sent. Returns the folder for the draft. */
function checkWish(call: Call, wish: Wish): string {
  const place = locate(call.app, wish.names);
  const { disk: nearest } = nearestFolder(place.parent ?? place);
  // A link that is written through may lead to another disk.
  const home = checkTarget(call, place, wish) && place.stats ? dirname(place.disk) : nearest;
  checkSize(call.app, place.name, wish.size ?? 0);
  checkSpace(call.app, home, wish.size ?? 0);
  return home;
}

/** Whether the wish can be stored at `place`; if not, it wants another name. */
function checkTarget(call: Call, place: Place, wish: Wish): boolean {
  checkReachable(place);
  if (place.kind !== 'missing' && wish.conflict === 'rename') return false;
  wish.check?.(place);
  checkLocks(call, place);
  if (place.kind === 'missing' || (place.kind === 'file' && wish.conflict === 'overwrite')) {
    return true;
  }
  throw nameTaken(place);
}

function nameTaken({ name }: Place): Refusal {
  return new Refusal(409, `The name ${quote(name)} is taken`);
}

function checkSize({ settings: { maxSize = Infinity } }: App, name: string, size: number): void {
  if (size <= maxSize) return;
  throw new Refusal(413, `${quote(name)} is too large: the limit is ${formatSize(maxSize)}`);
}

function checkSpace(app: App, path: string, bytes: number): void {
  const space = measureSpace(app, path);
  if (space && bytes > space.room) throw new Refusal(507, 'The disk is too full for this upload');
}

/** `room` is what uploads may take. Some network file systems report no size at all. */
function measureSpace(app: App, path: string): { room: number; used: number } | undefined {
  const stats: fs.StatsFs & { frsize?: number } = fs.statfsSync(path);
  const { bavail, bfree, blocks } = stats;
  const unit = stats.frsize || stats.bsize;
  const reserve = app.settings.minFree ?? Math.min(Math.ceil((blocks * unit) / 100), 1024 * MiB);
  return blocks > 0 ? { room: bavail * unit - reserve, used: (blocks - bfree) * unit } : undefined;
}

/** The deepest folder of a path that exists already. */
function nearestFolder(place: Place): Place {
  if (place.kind === 'folder') return place;
  if (!place.parent) throw folderGone();
  checkReachable(place);
  if (place.depth > LIMITS.depth) throw new Refusal(400, tooDeep());
  if (place.kind === 'missing') return nearestFolder(place.parent);
  throw new Refusal(409, `${quote(place.name)} is not a folder`);
}

/** Lends a draft's path, and removes whatever is still there afterwards. */
async function withDraft<T>(app: App, home: string, use: (draft: Draft) => Promise<T>): Promise<T> {
  const id = randomId();
  const draft = join(home, `${STATE}-draft-${app.machine.id}-${process.pid}-${id}`) as Draft;
  // The sweeper looks in the top folder by itself, and a record leads it to any other. A disk too
  // full for one must still let files be deleted.
  const record = home !== app.root && (await createRecord(app, id, draft, {}).catch(ignore));
  const touch = () => setTime(draft, Date.now()).catch(ignore);
  const heartbeat = setInterval(touch, LIMITS.draftIdleMs / 10);
  try {
    return await use(draft);
  } finally {
    clearInterval(heartbeat);
    await remove(draft).catch(ignore);
    if (record) await disk.unlink(record).catch(ignore);
  }
}

/** A record is a file of JSON lines. The first has the format version and names the draft. */
async function createRecord(app: App, id: string, draft: Draft, facts: object): Promise<string> {
  const line = { version: RECORD_VERSION, draft: relative(app.root, draft), ...facts };
  await disk.mkdir(join(app.root, STATE)).catch(unless(/EEXIST/));
  await disk.writeFile(recordPath(app, id), JSON.stringify(line)).catch(async (error) => {
    await remove(recordPath(app, id));
    throw error;
  });
  return recordPath(app, id);
}

/** Later lines add to earlier ones. A line torn by a crash counts for nothing. */
function readRecord(app: App, id: string): { version?: number; draft?: string } {
  const facts = {};
  for (const line of fs.readFileSync(recordPath(app, id), 'utf8').split('\n')) {
    succeeds(() => Object.assign(facts, JSON.parse(line)));
  }
  return facts;
}

function recordPath(app: App, id: string): string {
  return join(app.root, STATE, `${id}.json`);
}

/**
 * Writes `body` to a draft and flushes it. `check` sees each size that the draft is about to reach.
 * With an `offset`, it continues a draft that exists. What arrived before a failure stays written.
 */
async function fill(
  app: App,
  draft: Draft,
  body: Readable,
  check: (size: number) => void,
  offset?: number,
): Promise<void> {
  const handle = await disk.open(draft, offset === undefined ? 'wx' : 'r+');
  let size = offset ?? 0;
  let unflushed = 0;
  let flushing = Promise.resolve();
  try {
    await consume(app, body, async (buffers) => {
      const bytes = buffers.reduce((sum, buffer) => sum + buffer.length, 0);
      check(size + bytes);
      checkSpace(app, dirname(draft), bytes);
      const { bytesWritten } = await handle.writev(buffers, size);
      if (bytesWritten < bytes) throw new Refusal(507, 'The disk is full');
      size = size + bytes;
      unflushed = unflushed + bytes;
      if (unflushed < 32 * MiB) return;
      // Keep the disk busy while the network is, or the last flush has it all to do.
      await flushing;
      unflushed = 0;
      flushing = handle.datasync();
      flushing.catch(ignore);
    });
    await flushing;
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/** Hands `take` all that arrived while it was busy. Unlike `pipeline`, it leaves `body` open. */
async function consume(app: App, body: Readable, take: (buffers: Buffer[]) => Promise<void>) {
  let failure: unknown;
  const sink = new Writable({
    highWaterMark: 4 * chunkSize(app),
    writev: (chunks, done) => void take(chunks.map((c) => c.chunk)).then(() => done(), done),
  });
  finished(body).then(
    () => sink.end(),
    (error) => {
      failure = error;
      body.unpipe(sink);
      sink.end();
    },
  );
  await finished(body.pipe(sink, { end: false }));
  if (failure) throw failure;
}

/** Gives a flushed draft its name, and flushes that. Time has passed, so all is checked afresh. */
async function publish(call: Call, draft: Draft, wish: Wish): Promise<Saved> {
  const { app } = call;
  const name = wish.names.at(-1) ?? '';
  const renames = wish.conflict === 'rename';
  const saved = await inTurn(app, 'names', async () => {
    const parent = await makeFolders(app, wish.names.slice(0, -1));
    // Another server may take a free name first, and then it must be judged again.
    for (let copy = 0; renames || copy < 3; copy++) {
      const place = enter(app, parent, renames ? numberName(name, copy) : name);
      if (!checkTarget(call, place, wish)) continue;
      wish.announce?.(place);
      if (wish.mtime !== undefined) await setTime(draft, wish.mtime).catch(ignore);
      if (place.stats) {
        await disk.chmod(draft, place.stats.mode & 0o777).catch(ignore);
        await rename(draft, place.disk);
      } else if (!(await claim(app, draft, place.entry))) continue;
      return { place: find(app, namesOf(place)), replaced: isFound(place) };
    }
    throw nameTaken(enter(app, parent, name));
  });
  await flush(dirname(saved.place.disk));
  return saved;
}

/** `a (1).txt`, `a (1).tar.gz`; shortened if the number would make it too long. */
function numberName(name: string, copy: number): string {
  if (copy === 0) return name;
  const [, stem = '', extension = ''] = /^(.+?)((?:\.tar)?\.[^. ]{1,16})?$/isu.exec(name) ?? [];
  const letters = [...stem];
  const ending = ` (${copy})${extension}`;
  while (Buffer.byteLength(letters.join('') + ending) > LIMITS.nameBytes) letters.pop();
  return letters.join('') + ending;
}

/** Moves `from` to `to` unless that name is taken, even against another server on the folder. */
async function claim(app: App, from: string, to: string): Promise<boolean> {
  const stats = fs.lstatSync(from);
  // A folder can replace nothing but an empty folder, so it needs no mutex.
  if (stats.isDirectory()) return renameIfFree(from, to);
  if (stats.isSymbolicLink()) return claimByRename(from, to);
  try {
    await disk.link(from, to);
  } catch (error) {
    return codeOf(error) !== 'EEXIST' && claimByRename(from, to);
  }
  await dropName(app, from, to).catch(async (error) => {
    if (codeOf(error) === 'ENOENT') return;
    await disk.unlink(to);
    throw error;
  });
  return true;
}

/** Removes the `old` name of a file that has a `kept` one, but not a file that just replaced it. */
async function dropName(app: App, old: string, kept: string): Promise<void> {
  if (DRAFT_NAME.test(basename(old))) return disk.unlink(old);
  const { ino } = fs.lstatSync(kept);
  await withDraft(app, dirname(old), async (bin) => {
    await rename(old, bin);
    if (fs.lstatSync(bin).ino !== ino) await disk.link(bin, old).catch(unless(/EEXIST/));
  });
}

/** With no hard links, a hidden folder is the mutex. An empty placeholder would outlive a crash. */
async function claimByRename(from: string, to: string): Promise<boolean> {
  const mutex = join(dirname(to), `${STATE}-claim`);
  while (!(await disk.mkdir(mutex).then(() => true, unless(/EEXIST/)))) {
    const holderCrashed = (await idleTime(mutex)) > 10_000;
    await (holderCrashed ? disk.rmdir(mutex).catch(unless(/ENOENT/)) : sleep(10));
  }
  return renameIfFree(from, to).finally(() => disk.rmdir(mutex).catch(ignore));
}

async function renameIfFree(from: string, to: string): Promise<boolean> {
  if (fs.lstatSync(to, { throwIfNoEntry: false })) return false;
  await rename(from, to).catch(blameName(to, from));
  return true;
}

/** Windows refuses a rename while a program, such as a virus scanner, has either file open. */
async function rename(from: string, to: string): Promise<void> {
  for (let pauseMs = 10; ; pauseMs *= 2) {
    try {
      return await disk.rename(from, to);
    } catch (error) {
      if (process.platform !== 'win32' || !/EPERM|EACCES|EBUSY/.test(codeOf(error))) throw error;
      if (pauseMs > 1500) throw new Refusal(409, 'The file is open in another program; try again');
    }
    await sleep(pauseMs);
  }
}

async function makeFolders(app: App, names: readonly string[]): Promise<Place> {
  for (let place = locate(app, names); ; place = locate(app, names)) {
    const home = nearestFolder(place);
    if (home === place) return place;
    const next = enter(app, home, names[home.depth] ?? '');
    await disk
      .mkdir(next.entry)
      .catch(blameName(next.entry))
      .catch(unless(/EEXIST/));
    if (enter(app, home, next.name).kind === 'missing') throw nameTaken(next);
    await flush(home.disk);
  }
}

/** For `catch`: exFAT through FUSE says "no such file" of a new name that it does not accept. */
function blameName(path: string, source = dirname(path)): (error: Error) => never {
  return (error) => {
    const refused = codeOf(error) === 'ENOENT' && [dirname(path), source].every(fs.existsSync);
    throw refused ? Object.assign(error, { code: 'EINVAL' }) : error;
  };
}

/** Windows and some network file systems cannot flush a folder, and do not need to. */
async function flush(path: string): Promise<void> {
  const handle = await disk.open(path).catch(unless(/EISDIR|EPERM|EACCES/));
  await handle
    ?.sync()
    .catch(unless(/EINVAL|ENOTSUP|EPERM/))
    .finally(() => handle.close());
}

/** The access time is set to now, which tells the sweeper that a draft with an old date is live. */
function setTime(path: string, ms: number): Promise<void> {
  return disk.lutimes(path, new Date(), new Date(ms));
}

/** One entry at a time, since `fs.rm` floods the thread pool. Names are bytes: they may be any. */
async function remove(path: string | Buffer): Promise<void> {
  const gone = unless(/ENOENT/); // The sweeper may be at the same work.
  const stats = await disk.lstat(path).catch(gone);
  if (!stats) return;
  if (!stats.isDirectory()) return disk.unlink(path).catch(gone);
  for (const name of (await disk.readdir(path, 'buffer').catch(gone)) ?? []) {
    await remove(Buffer.concat([Buffer.from(path), Buffer.from(sep), name]));
  }
  await disk.rmdir(path).catch(gone);
}

// ==== Sweeping ===================================================================================

async function keepSweeping(app: App): Promise<never> {
  while (true) {
    for (const name of await disk.readdir(app.root).catch(() => [])) {
      if (DRAFT_NAME.test(name)) await sweepDraft(app, join(app.root, name));
    }
    for (const name of await disk.readdir(join(app.root, STATE)).catch(() => [])) {
      await sweepRecord(app, basename(name, '.json')).catch(ignore);
    }
    await sleep(LIMITS.draftIdleMs / 2, undefined, { ref: false });
  }
}

async function sweepRecord(app: App, id: string): Promise<void> {
  const idle = await idleTime(recordPath(app, id));
  const { version = RECORD_VERSION, draft = '' } = readRecord(app, id);
  if (version !== RECORD_VERSION) return;
  const path = resolve(app.root, draft);
  if (!isAbandoned(app, basename(path), Math.min(idle, await idleTime(path, idle)))) return;
  if (DRAFT_NAME.test(basename(path))) await remove(path);
  await disk.unlink(recordPath(app, id));
}

async function sweepDraft(app: App, path: string): Promise<void> {
  if (isAbandoned(app, basename(path), await idleTime(path))) await remove(path).catch(ignore);
}

/** A draft of a dead process on this machine goes at once. Any other may be a live server's. */
function isAbandoned(app: App, name: string, idleMs: number): boolean {
  const [, machine, pid] = DRAFT_NAME.exec(name) ?? [];
  if (name.startsWith(`${STATE}-resume-`)) return idleMs > LIMITS.resumeIdleMs;
  if (idleMs > LIMITS.draftIdleMs) return true;
  try {
    return machine === app.machine.id && !process.kill(Number(pid), 0);
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
}

async function idleTime(path: string, ifMissing = 0): Promise<number> {
  const stats = await disk.lstat(path).catch(ignore);
  if (!stats) return ifMissing;
  // A draft that is about to be named has its final date already, and a fresh access time.
  const isFinal = DRAFT_NAME.test(basename(path)) && Date.now() - stats.atimeMs < MINUTE;
  return isFinal ? 0 : Math.abs(Date.now() - stats.mtimeMs);
}

// ==== Locks ======================================================================================
//
// WebDAV grants locks. They are checked here, because they hold against every way of writing.

type Lock = {
  token: string;
  /** On disk, so that no link leads around it. */
  path: string;
  url: string;
  deep: boolean;
  scope: 'exclusive' | 'shared';
  ownerXml: string;
  user: string | undefined;
  expires: number;
};

/** `<url> (conditions)`, where a condition is `Not`, if need be, and `<token>` or `[etag]`. */
const IF_LIST = /(?:<([^<>]+)>\s*)?\(\s*((?:[^()<[\s]\s*|<[^<>]*>\s*|\[[^\]]*\]\s*)+)\)\s*/gy;
const IF_CONDITION = /(not\s*)?(?:<([^<>]+)>|\[([^\]]+)\])\s*/giy;

/** RFC 9110, section 13.2.2, for a request that changes something; and WebDAV's `If`. */
function checkConditions(call: Call, place: Place): void {
  const { headers } = call.request;
  const { stats } = place;
  const { 'if-match': match, 'if-none-match': noneMatch } = headers;
  const dated = !match && seesFolder(call);
  const since = dated ? Date.parse(headers['if-unmodified-since'] ?? '') : NaN;
  const changed = (match && !listsEtag(match, stats)) || (stats && stats.mtimeMs >= since + 1000);
  if (changed || listsEtag(noneMatch?.replaceAll('W/', ''), stats)) throw conditionFailed();
  if ('if' in headers && !holdsIf(call, place, String(headers.if))) throw conditionFailed();
}

/** In a drop box, a condition must not become a way to ask about other files. */
function seesFolder({ rights }: Call): boolean {
  return rights.some((right) => right !== 'upload');
}

function conditionFailed(): Refusal {
  return new Refusal(412, 'The file is not in the state that the request expects');
}

/** RFC 4918, section 10.4: one of the lists must hold whole, each for the URL last named. */
function holdsIf(call: Call, place: Place, header: string): boolean {
  const split = (text: string, part: RegExp) => {
    const parts = text.length <= 8 * KiB ? [...text.matchAll(part)] : [];
    if (text && parts.map(([whole]) => whole).join('') === text) return parts;
    throw new Refusal(400, 'The If header is malformed');
  };
  let subject: Place | undefined = place;
  const verdicts = split(header, IF_LIST).map(([, url, list = '']) => {
    if (url) {
      const names = parseOwnUrl(call, url);
      subject = names && seesFolder(call) ? locate(call.app, names, enterTwin) : undefined;
    }
    const tokens = subject ? call.app.locks.on(subject.disk).map((lock) => lock.token) : [];
    return split(list, IF_CONDITION).every(
      ([, not, token, etag]) =>
        !not === (token ? tokens.includes(token) : listsEtag(etag, subject?.stats)),
    );
  });
  return verdicts.includes(true);
}

/** A new or `removed` entry changes its folder too, and a removed one all that is below it. */
function checkLocks(call: Call, place: Place, removed = false): void {
  const { app } = call;
  if (!app.locks.size) return;
  const paths = [place.disk];
  if (place.parent && (removed || !place.stats)) paths.push(nearestFolder(place.parent).disk);
  if (removed) paths.push(...app.locks.below(place.entry).map((lock) => lock.path));
  for (const path of paths) {
    const locks = app.locks.on(path);
    if (locks.length && !locks.some((lock) => presents(call, lock))) throw locked(place);
  }
}

function presents({ request, user }: Call, lock: Lock): boolean {
  return lock.user === user?.name && String(request.headers.if).includes(`<${lock.token}>`);
}

function locked({ name }: Place): Refusal {
  return new Refusal(423, `${quote(name)} is locked: another program has it or its folder open`);
}

/** The locks that this server has granted, found by path without a search through them all. */
class LockTable {
  private readonly byPath = new Map<string, Set<Lock>>();
  size = 0;

  add(lock: Lock): void {
    const key = foldSpelling(lock.path);
    this.byPath.set(key, (this.byPath.get(key) ?? new Set<Lock>()).add(lock));
    this.size++;
  }

  delete(lock: Lock): void {
    const key = foldSpelling(lock.path);
    if (this.byPath.get(key)?.delete(lock)) this.size--;
    if (!this.byPath.get(key)?.size) this.byPath.delete(key);
  }

  /** The locks on this path, and the deep ones on the folders above it. */
  on(path: string): Lock[] {
    if (!this.size) return [];
    const own = foldSpelling(path);
    const found = this.live(own).filter((lock) => isSameEntry(path, lock.path));
    for (let key = own; key !== dirname(key); key = dirname(key)) {
      found.push(...this.live(dirname(key)).filter((l) => l.deep && isWithin(path, l.path)));
    }
    return found;
  }

  below(path: string): Lock[] {
    const top = foldSpelling(path);
    const keys = [...this.byPath.keys()].filter((key) => key.startsWith(top));
    return keys.flatMap((key) => this.live(key)).filter((lock) => isWithin(lock.path, path));
  }

  isFull(): boolean {
    if (this.size >= LIMITS.locks) for (const key of this.byPath.keys()) this.live(key);
    return this.size >= LIMITS.locks;
  }

  /** Drops the expired ones. */
  private live(key: string): Lock[] {
    const now = Date.now();
    for (const lock of this.byPath.get(key) ?? []) if (lock.expires < now) this.delete(lock);
    return [...(this.byPath.get(key) ?? [])];
  }
}

// ==== Downloads ==================================================================================
//
// @fastify/static decides the status and headers of every download. This section carries the body.

type Verdict = { status: number; fields: Fields };
type SmallFile = { stats: fs.Stats; fields: Fields; body: Buffer };
type OpenFile = { fd: number; stats: fs.Stats };

const SMALL_FILES = { bytes: 64 * KiB, count: 256 };
const SANDBOX = 'sandbox allow-scripts allow-forms allow-popups allow-modals allow-downloads';
const readAt = promisify(fs.read);

/** A plain request for a small file that has not changed gets the last answer again. */
function sendFile(call: Call, file: Found): void | Promise<void> {
  const { headers, url } = call.request.raw;
  const plain = !url?.includes('?') && !Object.keys(headers).some(isConditional);
  const known = plain ? call.app.smallFiles.get(file.entry) : undefined;
  if (!known || !isUnchanged(known.stats, file.stats)) return sendFromDisk(call, file, plain);
  call.reply.raw.writeHead(200, known.fields).end(known.body);
}

function isConditional(field: string): boolean {
  return field === 'range' || field.startsWith('if-');
}

async function sendFromDisk(call: Call, file: Found, plain: boolean): Promise<void> {
  const { app, request } = call;
  const opened = openFile(file);
  // Times are coarse, up to 2 s on FAT: a file this new could change again and look the same.
  const settled = Date.now() - Math.max(opened.stats.ctimeMs, opened.stats.mtimeMs) > 2500;
  try {
    const { status, fields } = await askStatic(call, file, opened.stats);
    Object.assign(
      fields,
      fieldsOfFile(call, file, opened.stats, String(fields['Content-Type'] ?? '')),
    );
    if (fields['Content-Type']) {
      fields['Content-Type'] = await declareEncoding(String(fields['Content-Type']), opened);
    }
    const start = Number(/\d+/.exec(String(fields['Content-Range'] ?? 0)));
    const chunks = readChunks(app, opened, start, Number(fields['Content-Length'] ?? 0));
    if (!plain || !settled || opened.stats.size > SMALL_FILES.bytes || request.method === 'HEAD') {
      return await stream(call, status, fields, chunks);
    }
    let body: Buffer = Buffer.alloc(0);
    for await (const only of chunks) body = only;
    remember(app.smallFiles, SMALL_FILES.count, file.entry, { stats: opened.stats, fields, body });
    call.reply.raw.writeHead(status, fields).end(body);
  } finally {
    fs.closeSync(opened.fd);
  }
}

/** Asks as for HEAD, through a stand-in for the reply, so that it opens and sends nothing. */
function askStatic({ request, reply }: Call, file: Found, stats: fs.Stats): Promise<Verdict> {
  return new Promise((decided, fail) => {
    const verdict: Verdict = { status: 200, fields: {} };
    const standIn = {
      request: { raw: { method: 'HEAD', headers: mendConditions(request.headers, stats) } },
      statusCode: 200,
      code: (status: number) => Object.assign(verdict, { status }),
      headers: (fields: Fields) => Object.assign(verdict, { fields }),
      callNotFound: () => fail(notFound()),
      send: (result: { status?: number; headers?: Fields }) => {
        if (result.status === 412) fail(conditionFailed());
        else if (result.status === 416) fail(new Refusal(416, 'No such range', result.headers));
        else if (result instanceof Error) fail(result);
        else decided(verdict);
      },
    };
    // It must describe the file that is open, which the name may no longer lead to.
    const onFile = (_path: string, seen: fs.Stats) =>
      void Object.assign(seen, { size: stats.size, mtime: stats.mtime });
    // With the file as the root, no name meets its rules on dots and backslashes.
    Reflect.apply(reply.sendFile, standIn, ['', file.entry, { etag: false, onFile }]);
  });
}

/** Settles what @fastify/static gets wrong: a weak ETag, and refusing a long suffix range. */
function mendConditions(sent: http.IncomingHttpHeaders, stats: fs.Stats): http.IncomingHttpHeaders {
  const { 'if-range': ifRange, range, ...headers } = sent;
  if (listsEtag(sent['if-match'], stats)) headers['if-match'] = '*';
  if (sent['if-match']) delete headers['if-unmodified-since'];
  if (listsEtag(sent['if-none-match']?.replaceAll('W/', ''), stats)) headers['if-none-match'] = '*';
  const fresh = !ifRange || ifRange === etagOf(stats) || ifRange === stats.mtime.toUTCString();
  if (!range || !fresh) return headers;
  const clamp = (_all: string, lead: string, n: string) => `${lead}-${Math.min(+n, stats.size)}`;
  return { ...headers, range: range.replace(/([=,] ?)-(\d+)/g, clamp) };
}

function fieldsOfFile(call: Call, { name }: Found, stats: fs.Stats, type: string): Fields {
  const fields: Fields = { ...NOSNIFF, etag: etagOf(stats) };
  // A sandbox would break the browser's own viewers, and these types run no script in our origin.
  const inert = /^(application\/pdf|audio\/|video\/)/.test(type);
  if (type && !inert && !call.app.settings.trustPages) fields['content-security-policy'] = SANDBOX;
  if (call.app.users.length) fields['Cache-Control'] = 'private, max-age=0';
  if (queryOf(call).has('download')) fields['content-disposition'] = attachment(name);
  return fields;
}

/** Gives a text's type the charset of its first MiB, unless the text declares one itself. */
async function declareEncoding(type: string, { fd, stats }: OpenFile): Promise<string> {
  const [bare = ''] = type.split(';');
  if (bare === type) return type;
  const buffer = Buffer.allocUnsafe(Math.min(stats.size, MiB));
  const sample = buffer.subarray(0, fs.readSync(fd, buffer, 0, buffer.length, 0));
  const start = sample.toString('latin1', 0, KiB);
  const declares = /<meta\s[^>]*charset|^<\?xml[^>]*encoding|^@charset "/i.test(start);
  if (declares && /html|xml|css/.test(bare)) return bare;
  if (/^\xff\xfe|^([^\0]\0){4}/.test(start)) return `${bare}; charset=utf-16le`;
  if (/^\xfe\xff|^(\0[^\0]){4}/.test(start)) return `${bare}; charset=utf-16be`;
  // The sample may end inside a character.
  const end = sample.length < stats.size ? sample.findLastIndex((b) => b >> 6 !== 2) : undefined;
  if (isUtf8(sample.subarray(0, end)) || sample.includes(0)) return type;
  let from = 0;
  while (isAscii(sample.subarray(from, from + KiB))) from += KiB;
  const { analyse } = await import('chardet').then((module) => module.default);
  const guesses = analyse(sample.subarray(from, from + 16 * KiB));
  const known = guesses.map(({ name }) => attempt(() => new TextDecoder(name).encoding));
  return `${bare}; charset=${known.find((name) => name && !/^utf-16/.test(name)) ?? 'windows-1252'}`;
}

/** RFC 6266: a plain name for old clients, then the real one. */
function attachment(name: string): string {
  const plain = name.replace(/[^ -~]|["\\%]/g, '_');
  return `attachment; filename="${plain}"; filename*=UTF-8''${encodeName(name)}`;
}

/** Strong: the change time moves even when a program puts size and modification time back. */
function etagOf({ size, mtimeMs, ctimeMs }: fs.Stats): string {
  return `"${[size, mtimeMs, ctimeMs * 1000].map((n) => Math.round(n).toString(36)).join('-')}"`;
}

function listsEtag(field: string | undefined, stats: fs.Stats | undefined): boolean {
  if (!field || !stats) return false;
  return field === '*' || field.split(',').some((tag) => tag.trim() === etagOf(stats));
}

function isUnchanged(a: fs.Stats, b: fs.Stats): boolean {
  return a.ctimeMs === b.ctimeMs && a.mtimeMs === b.mtimeMs && a.size === b.size && a.ino === b.ino;
}

async function sendChecksum(call: Call, file: Found): Promise<void> {
  const hash = crypt.createHash('sha256');
  const opened = openFile(file);
  try {
    for await (const chunk of readChunks(call.app, opened)) {
      if (call.request.socket.destroyed) return;
      hash.update(chunk);
    }
  } finally {
    fs.closeSync(opened.fd);
  }
  // sha256sum escapes these characters, and marks the line with a backslash when it did.
  const name = file.name.replace(/[\\\n\r]/g, (char) => JSON.stringify(char).slice(1, -1));
  answer(call, 200, TEXT, `${name === file.name ? '' : '\\'}${hash.digest('hex')}  ${name}\n`);
}

/** The caller closes it. The flags keep a link or FIFO that was just swapped in from counting. */
function openFile(file: Found): OpenFile {
  const { O_RDONLY, O_NOFOLLOW = 0, O_NONBLOCK = 0 } = fs.constants;
  const fd = fs.openSync(file.disk, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
  const stats = fs.fstatSync(fd);
  if (stats.isFile()) return { fd, stats };
  fs.closeSync(fd);
  throw notFound();
}

/**
 * Reads into one of two buffers while the caller uses the other, so a chunk is good only until the
 * next is asked for. Throws, before the last chunk, if the file shrank or was rewritten in place.
 */
async function* readChunks(app: App, { fd, stats }: OpenFile, start = 0, length = stats.size) {
  const end = start + length;
  const size = Math.min(length, chunkSize(app));
  const buffers: Buffer[] = [];
  const read = async (position: number, slot: number) => {
    buffers[slot] ??= Buffer.allocUnsafeSlow(size);
    const chunk = buffers[slot].subarray(0, Math.min(size, end - position));
    for (let done = 0; done < chunk.length; ) {
      const { bytesRead } = await readAt(fd, chunk, done, chunk.length - done, position + done);
      if (bytesRead === 0) throw fileChanged();
      done += bytesRead;
    }
    return chunk;
  };
  let ahead = length > 0 ? read(start, 0) : undefined;
  try {
    for (let position = start + size, slot = 1; ahead; position += size, slot ^= 1) {
      const chunk: Buffer = await ahead;
      ahead = position < end ? read(position, slot) : undefined;
      ahead?.catch(ignore);
      const now = ahead ? stats : fs.fstatSync(fd);
      if (now.mtimeMs !== stats.mtimeMs && now.size <= stats.size) throw fileChanged();
      yield chunk;
    }
  } finally {
    await ahead?.catch(ignore); // The descriptor must outlive the read.
  }
}

function fileChanged(): Refusal {
  return new Refusal(409, 'The file changed while it was being read; try again');
}

/** Large buffers are fast; small ones keep a crowd of slow clients within memory. */
function chunkSize(app: App): number {
  return app.running <= 8 ? MiB : 64 * KiB;
}

// ==== Listing ====================================================================================

/** One line of a listing. Size and time are looked up only when needed: that is the slow part. */
type Row = { name: string; isFolder: boolean; key: string; facts: Facts | undefined };
type Facts = { size: number; mtime: number; problem: string | undefined };

/** How many entries are handled before other requests get a turn. */
const SLICE = 512;

async function showFolder(call: Call, folder: Found): Promise<void> {
  const { app } = call;
  const query = queryOf(call);
  const wantsListing = ['sort', 'order', 'page', 'q', 'name'].some((name) => query.has(name));
  const index = app.settings.index && !wantsListing ? enter(app, folder, 'index.html') : undefined;
  if (index?.kind === 'file' && isFound(index)) return sendFile(call, index);
  const page = Number(query.get('page') ?? 1);
  if (!Number.isInteger(page) || page < 1) throw new Refusal(400, 'page must be 1 or more');
  const { rows, sort, order, q, truncated } = await listRows(call, folder);
  // A mirroring tool follows no link to a next page, so it gets every row.
  const isPaged = query.has('page') || isNavigation(call);
  const pages = isPaged ? Math.max(1, Math.ceil(rows.length / LIMITS.pageRows)) : 1;
  if (page > pages) throw new Refusal(404, `This listing ends at page ${pages}`);
  const shown = isPaged ? rows.slice((page - 1) * LIMITS.pageRows, page * LIMITS.pageRows) : rows;
  const url = urlOf(call, folder);
  const link = (changes: Record<string, string>) =>
    `${url}?${new URLSearchParams({ ...(q && { q }), sort, order, ...changes })}`;
  const { html, fields } = renderPage(call, 'folder', {
    ...describeFolder(call, folder),
    ...{ url, link, sort, order, q, truncated, page, pages, total: rows.length },
  });
  const [head = '', tail = ''] = html.split('<!--rows-->');
  function* chunks(): Generator<string> {
    yield head;
    for (let start = 0; start < shown.length; start += SLICE) {
      const slice = shown.slice(start, start + SLICE);
      const described = slice.map((row) => describeRow(url, row, factsOf(app, folder, row)));
      yield app.pages.eta.render('@rows', { rows: described, kinds: KINDS });
    }
    yield tail;
  }
  await stream(call, 200, fields, chunks());
}

/** Tools copy a browser's Accept and User-Agent, and send neither of these. */
function isNavigation({ request: { headers } }: Call): boolean {
  return 'upgrade-insecure-requests' in headers || headers['sec-fetch-dest'] === 'document';
}

async function sendEntries(call: Call, folder: Found): Promise<void> {
  const { rows, q, truncated } = await listRows(call, folder);
  function* chunks(): Generator<string> {
    yield '{"entries":[';
    for (let start = 0; start < rows.length; start += SLICE) {
      const entries = rows.slice(start, start + SLICE).map((row) => {
        const { size, mtime, problem } = factsOf(call.app, folder, row);
        const type = row.isFolder ? 'folder' : 'file';
        const modified = new Date(mtime).toISOString();
        return { name: row.name, type, size, modified, unavailable: problem };
      });
      yield (start ? ',' : '') + JSON.stringify(entries).slice(1, -1);
    }
    yield q ? `],"truncated":${truncated}}` : ']}';
  }
  await stream(call, 200, JSON_TEXT, chunks());
}

async function listRows(call: Call, folder: Found) {
  const { app } = call;
  const sort = chooseParameter(call, 'sort', ['name', 'size', 'modified']);
  const order = chooseParameter(call, 'order', ['asc', 'desc']);
  const q = queryOf(call).get('q')?.trim() ?? '';
  if (q.length > LIMITS.nameBytes) throw new Refusal(400, 'The search text is longer than a name');
  const { rows, truncated = false } = q
    ? await search(call, folder, q)
    : { rows: await readRows(app, folder) };
  for (const [index, row] of sort === 'name' ? [] : rows.entries()) {
    row.facts = factsOf(app, folder, row);
    if (index % SLICE === 0) await nextTurn();
  }
  const field = sort === 'size' ? 'size' : 'mtime';
  const sign = order === 'asc' ? 1 : -1;
  const compare = (a: Row, b: Row) =>
    +b.isFolder - +a.isFolder ||
    sign * ((a.facts?.[field] ?? 0) - (b.facts?.[field] ?? 0) || compareNames(a, b));
  return { rows: await sortInTurns(rows, compare), sort, order, q, truncated };
}

async function search({ app, request }: Call, top: Found, text: string) {
  const fold = (name: string) => name.normalize('NFKD').toUpperCase().normalize('NFKC');
  const wanted = fold(text);
  const deadline = Date.now() + LIMITS.searchMs;
  const rows: Row[] = [];
  for await (const [name, folder, row] of walk(app, top, '')) {
    if (Date.now() > deadline || request.socket.destroyed) return { rows, truncated: true };
    if (!fold(text.includes('/') ? name : row.name).includes(wanted)) continue;
    if (rows.length === LIMITS.searchHits) return { rows, truncated: true };
    rows.push({ ...row, name, key: sortKey(name), facts: factsOf(app, folder, row) });
  }
  return { rows, truncated: false };
}

/** Every entry below `top` with its path, nearest first. It skips what it may not read. */
async function* walk(app: App, top: Found, prefix: string): AsyncGenerator<[string, Found, Row]> {
  const queue: [Found, string][] = [[top, prefix]];
  for (let next = queue.shift(); next; next = queue.shift()) {
    const [queued, path] = next;
    // Through the gate again: a link may have been moved into its place while it waited.
    const folder = queued === top ? top : attempt(() => find(app, namesOf(queued)));
    if (folder?.kind !== 'folder') continue;
    const reading = readRows(app, folder);
    const rows = (await (folder === top ? reading : reading.catch(unless(/EACCES|ENOENT/)))) ?? [];
    for (let row = rows.pop(); row; row = rows.pop()) {
      if (rows.length % SLICE === SLICE - 1) await nextTurn();
      yield [path + row.name, folder, row];
      const place = row.isFolder ? examine(app, folder, row.name) : undefined;
      if (place && isFound(place) && !isLoop(place)) queue.push([place, `${path}${row.name}/`]);
    }
  }
}

/** A link to a folder that the walk came through, or to one above that. */
function isLoop(place: Place): boolean {
  if (place.disk === place.entry) return false;
  for (let above = place.parent; above; above = above.parent) {
    if (isWithin(above.disk, place.disk)) return true;
  }
  return false;
}

/** The entries of a folder that clients may know of, in no order. */
async function readRows(app: App, folder: Found): Promise<Row[]> {
  const rows: Row[] = [];
  const entries = await disk.opendir(folder.disk, { bufferSize: SLICE });
  try {
    for (let entry = entries.readSync(), count = 1; entry; entry = entries.readSync(), count++) {
      const { name } = entry;
      if (count % SLICE === 0) await nextTurn();
      // A draft whose folder was moved has no record that leads to it.
      if (app.writes && DRAFT_NAME.test(name)) void sweepDraft(app, join(folder.disk, name));
      if (isHidden(app, name)) continue;
      const isFolder = entry.isSymbolicLink()
        ? examine(app, folder, name)?.kind === 'folder'
        : entry.isDirectory();
      rows.push({ name, isFolder, key: sortKey(name), facts: undefined });
    }
  } finally {
    entries.closeSync();
  }
  return rows;
}

function factsOf(app: App, folder: Found, row: Row): Facts {
  return row.facts ?? factsOfPlace(row.name, examine(app, folder, row.name));
}

function factsOfPlace(name: string, place: Place | undefined): Facts {
  if (place && isFound(place)) {
    const size = place.kind === 'file' ? place.stats.size : 0;
    return { size, mtime: place.stats.mtime.getTime() || 0, problem: undefined };
  }
  const missing = name.includes('\uFFFD') ? 'The name is not valid UTF-8' : 'Just removed';
  const problem = place ? (place.problem?.[1] ?? missing) : 'This system does not allow the name';
  return { size: 0, mtime: 0, problem };
}

/** Natural order as plain string order; `Intl.Collator` is several times slower. */
function sortKey(name: string): string {
  const plain = /[^ -~]/.test(name) ? name.normalize('NFD').replace(/\p{M}/gu, '') : name;
  return plain.toLowerCase().replace(/\d+/g, (digits) => {
    const number = digits.replace(/^0+/, '');
    return `0${String.fromCharCode(number.length)}${number}`;
  });
}

function compareNames(a: Row, b: Row): number {
  return a.key < b.key ? -1 : a.key > b.key ? 1 : a.name < b.name ? -1 : 1;
}

/** A merge sort that lets other requests in. */
async function sortInTurns(rows: Row[], compare: (a: Row, b: Row) => number): Promise<Row[]> {
  await nextTurn();
  if (rows.length <= 4 * SLICE) return rows.sort(compare);
  const left = await sortInTurns(rows.slice(0, rows.length >> 1), compare);
  const right = await sortInTurns(rows.slice(rows.length >> 1), compare);
  for (let l = 0, r = 0; l + r < rows.length; ) {
    const [a, b] = [left[l], right[r]];
    rows[l + r] = (a && (!b || compare(a, b) <= 0) ? left[l++] : right[r++]) as Row;
    if ((l + r) % (16 * SLICE) === 0) await nextTurn();
  }
  return rows;
}

// ==== Zip ========================================================================================
//
// Nothing is compressed, so the length is known before the first byte. Files are still wrapped as
// deflate streams, since Java reads no stored entry whose checksum follows it; and Zip64 is used
// only where it must be, since BusyBox reads none.
// The libraries compute checksums in JavaScript, at a tenth of the speed of `zlib.crc32`.
// Numbers such as 4.3.7 are sections of PKWARE's APPNOTE.

/** A folder's `path` ends in a slash. `etag` is that of the file when the length was promised. */
type Member = {
  path: string;
  size: number;
  mtime: number;
  mode: number;
  etag: string;
  crc: number;
  /** Where its local header is in the archive. */
  offset: number;
};
/** Little-endian numbers, each after its width in bytes. */
type Layout = [width: 1 | 2 | 4 | 8, value: number][];

const IN_ZIP64 = 0xffffffff;
/** Divides the size of every chunk that is read, so the number of blocks is known. */
const DEFLATE_BLOCK = 32 * KiB;

async function sendZip(call: Call, folder: Found): Promise<void> {
  const { members, skipped } = await planZip(call, folder);
  const note = skipped.length ? `Left out, as they cannot be served:\n${skipped.join('\n')}\n` : '';
  const comment = Buffer.from(note).subarray(0, 0xffff);
  let offset = 0;
  let directorySize = 0;
  for (const [index, member] of members.entries()) {
    member.offset = offset;
    offset += zipHeader(member, 'local').length + packedSize(member) + zipDescriptor(member).length;
    directorySize += zipHeader(member, 'directory').length;
    if (index % SLICE === 0) await nextTurn();
  }
  const end = zipEnd(members.length, directorySize, offset, comment);
  const length = offset + directorySize + end.length;
  const fields = {
    'content-type': 'application/zip',
    'content-length': length,
    'content-disposition': attachment(`${folder.name || 'files'}.zip`),
    'cache-control': 'no-store',
  };
  await stream(call, 200, fields, writeZip(call.app, folder, members, end));
}

async function planZip(call: Call, folder: Found) {
  const members = new Map<string, Member>();
  const skipped: string[] = [];
  for await (const [name, place] of pickForZip(call, folder)) {
    if (call.request.socket.destroyed) break;
    if (
      !place ||
      !isFound(place) ||
      isLoop(place) ||
      !succeeds(() => fs.accessSync(place.disk, fs.constants.R_OK))
    ) {
      if (skipped.length < 1000) skipped.push(printable(name));
      continue;
    }
    const { stats } = place;
    const [path, size] = place.kind === 'file' ? [name, stats.size] : [`${name}/`, 0];
    members.set(path, {
      path,
      size,
      mtime: stats.mtimeMs,
      mode: zipMode(place),
      etag: etagOf(stats),
      crc: 0,
      offset: 0,
    });
    if (members.size <= LIMITS.zipEntries) continue;
    throw new Refusal(413, `A zip holds at most ${LIMITS.zipEntries} entries; take subfolders`);
  }
  return { members: [...members.values()], skipped };
}

/** The entries named by `name=` and all below them, or with none named, all below the folder. */
async function* pickForZip(call: Call, folder: Found): AsyncGenerator<[string, Place | undefined]> {
  const { app } = call;
  const picked = new Set(queryOf(call).getAll('name'));
  for (const sent of picked.size ? picked : ['']) {
    const namesIn = (text: string) => [...namesOf(folder), ...text.split('/').filter(Boolean)];
    // A browser's form turns each line break in a value into CR LF.
    const findWith = (end: string) =>
      attempt(() => find(app, namesIn(sent.replaceAll('\r\n', end))));
    const top = findWith('\r\n') ?? findWith('\n') ?? findWith('\r') ?? find(app, namesIn(sent));
    const path = namesOf(top).slice(folder.depth).join('/');
    if (path) yield [path, top];
    if (top.kind !== 'folder' || (path && isLoop(top))) continue;
    for await (const [name, parent, row] of walk(app, top, path && `${path}/`)) {
      yield [name, examine(app, parent, row.name)];
    }
  }
}

/** Windows reports 0666 for a folder, which nobody could enter once it is unpacked. */
function zipMode({ kind, stats: { mode } }: Found): number {
  return kind === 'folder' && !(mode & 0o111) ? (mode & 0o170000) | 0o755 : mode;
}

async function* writeZip(app: App, folder: Found, members: Member[], end: Buffer) {
  for (const member of members) {
    yield zipHeader(member, 'local');
    if (!member.path.endsWith('/')) yield* wrapInBlocks(readMember(app, folder, member), member);
    yield zipDescriptor(member);
  }
  for (const member of members) yield zipHeader(member, 'directory');
  yield end;
}

/** RFC 1951, section 3.2.4: blocks with no compression. A chunk is good until the next. */
async function* wrapInBlocks(chunks: AsyncIterable<Buffer>, { size }: Member) {
  let left = size;
  let output: Buffer | undefined;
  for await (const chunk of chunks) {
    output ??= Buffer.allocUnsafe(packedSize({ size: chunk.length }));
    let at = 0;
    for (let from = 0; from < chunk.length; from += DEFLATE_BLOCK) {
      const block = chunk.subarray(from, from + DEFLATE_BLOCK);
      left -= block.length;
      at = output.writeUInt8(left === 0 ? 1 : 0, at);
      at = output.writeUInt16LE(block.length, at);
      at = output.writeUInt16LE(block.length ^ 0xffff, at);
      at += block.copy(output, at);
    }
    yield output.subarray(0, at);
  }
}

function packedSize({ size }: { size: number }): number {
  return size + 5 * Math.ceil(size / DEFLATE_BLOCK);
}

/** What follows an entry's bytes (4.3.9). An empty entry has told all in its header. */
function zipDescriptor(member: Member): Buffer {
  if (member.size === 0) return Buffer.alloc(0);
  const width = packedSize(member) >= IN_ZIP64 ? 8 : 4;
  return pack([4, 0x08074b50], [4, member.crc], [width, packedSize(member)], [width, member.size]);
}

/** The records that end the archive (4.3.14 to 4.3.16), given its directory's place. */
function zipEnd(count: number, size: number, offset: number, comment: Buffer): Buffer {
  const needsZip64 = count >= 0xffff || size >= IN_ZIP64 || offset >= IN_ZIP64;
  const zip64 = [
    pack([4, 0x06064b50], [8, 44], [2, 45], [2, 45], [4, 0], [4, 0]),
    pack([8, count], [8, count], [8, size], [8, offset]),
    pack([4, 0x07064b50], [4, 0], [8, offset + size], [4, 1]),
  ];
  const shortCount = Math.min(count, 0xffff);
  return Buffer.concat([
    ...(needsZip64 ? zip64 : []),
    pack([4, 0x06054b50], [4, 0], [2, shortCount], [2, shortCount]),
    pack([4, Math.min(size, IN_ZIP64)], [4, Math.min(offset, IN_ZIP64)], [2, comment.length]),
    comment,
  ]);
}

async function* readMember(app: App, folder: Found, member: Member): AsyncGenerator<Buffer> {
  const opened = openFile(find(app, [...namesOf(folder), ...member.path.split('/')]));
  try {
    if (etagOf(opened.stats) !== member.etag) throw fileChanged();
    for await (const chunk of readChunks(app, opened)) {
      member.crc = crc32(chunk, member.crc);
      yield chunk;
    }
    const now = fs.fstatSync(opened.fd);
    if (now.size !== member.size || now.mtimeMs !== member.mtime) throw fileChanged();
  } finally {
    fs.closeSync(opened.fd);
  }
}

/** The header before an entry's bytes (4.3.7), or its header in the directory (4.3.12). */
function zipHeader(member: Member, where: 'local' | 'directory'): Buffer {
  const { path, size, mtime, mode, crc, offset } = member;
  const name = Buffer.from(path);
  const isLarge = packedSize(member) >= IN_ZIP64;
  const isFar = where === 'directory' && offset >= IN_ZIP64;

  const wide = [...(isLarge ? [size, packedSize(member)] : []), ...(isFar ? [offset] : [])];
  const zip64: Layout = wide.map((value) => [8, value]);
  if (wide.length) zip64.unshift([2, 1], [2, 8 * wide.length]);
  const seconds = Math.min(Math.max(Math.floor(mtime / 1000), 0), 2 ** 32 - 1);
  const extra = pack(...zip64, [2, 0x5455], [2, 5], [1, 1], [4, seconds]);

  // The name is UTF-8. An entry with bytes is deflated, and its checksum follows them.
  const [flags, method] = size > 0 ? [0x0808, 8] : [0x0800, 0];
  const shared = pack(
    [2, wide.length ? 45 : 20],
    [2, flags],
    [2, method],
    [4, dosTime(mtime)],
    [4, crc],
    [4, isLarge ? IN_ZIP64 : packedSize(member)],
    [4, isLarge ? IN_ZIP64 : size],
    [2, name.length],
    [2, extra.length],
  );
  if (where === 'local') return Buffer.concat([pack([4, 0x04034b50]), shared, name, extra]);

  const attributes = (mode & 0o170777) * 0x10000 + (path.endsWith('/') ? 0x10 : 0);
  const rest = pack([2, 0], [2, 0], [2, 0], [4, attributes], [4, Math.min(offset, IN_ZIP64)]);
  return Buffer.concat([pack([4, 0x02014b50], [2, 0x032d]), shared, rest, name, extra]);
}

/** Local time, in steps of two seconds, from 1980 to 2107. */
function dosTime(ms: number): number {
  const time = new Date(Math.min(Math.max(ms, Date.UTC(1980, 0, 2)), Date.UTC(2107, 11, 30)));
  const day = ((time.getFullYear() - 1980) << 9) | ((time.getMonth() + 1) << 5) | time.getDate();
  const clock = (time.getHours() << 11) | (time.getMinutes() << 5) | (time.getSeconds() >> 1);
  return day * 0x10000 + clock;
}

function pack(...layout: Layout): Buffer {
  const bytes = Buffer.allocUnsafe(layout.reduce((sum, [width]) => sum + width, 0));
  let at = 0;
  for (const [width, value] of layout) {
    at =
      width === 8 ? bytes.writeBigUInt64LE(BigInt(value), at) : bytes.writeUIntLE(value, at, width);
  }
  return bytes;
}

// ==== Tus ========================================================================================
//
// tus 1.0. An upload is a record and a draft, and the draft's size is its offset: all of it is on
// disk, so any server on the folder can go on with it.

type TusRecord = {
  version: number;
  draft: string;
  names: string[];
  size: number;
  mtime?: number;
  metadata: string;
  /** Who began it. It is there for nobody else. */
  user?: string;
  /** The name it was about to take. After a crash, this tells whether it got it. */
  claimed?: string[];
  /** The name it stands under, flushed. */
  saved?: string[];
};
type Resumable = TusRecord & { id: string; path: Draft; offset: number; expires: number };

const TUS_VERSION = '1.0.0';
const TUS_BODY = 'application/offset+octet-stream';

function describeTus(call: Call): void {
  const { maxSize } = call.app.settings;
  answer(call, 204, {
    'tus-resumable': TUS_VERSION,
    'tus-version': TUS_VERSION,
    'tus-extension': 'creation,creation-with-upload,termination,expiration',
    ...(maxSize !== undefined && { 'tus-max-size': maxSize }),
  });
}

async function serveTus(call: Call): Promise<void> {
  const { headers } = call.request;
  call.reply.raw.setHeader('tus-resumable', TUS_VERSION);
  if (headers['tus-resumable'] !== TUS_VERSION) {
    throw new Refusal(412, `Tus-Resumable must be ${TUS_VERSION}`, { 'tus-version': TUS_VERSION });
  }
  const method = headers['x-http-method-override'] ?? call.request.method;
  const id = pathOf(call).join('/');
  if (method === 'POST' && !id) return createUpload(call);
  const upload = loadUpload(call, id);
  if (method === 'PATCH') return continueUpload(call, upload);
  if (method === 'DELETE') return takeOver(call, id, () => endUpload(call, upload));
  if (method !== 'HEAD') throw notFound();
  if (!awaitsName(upload)) return answerTus(call, 200, upload);
  answerTus(call, 200, await takeOver(call, id, () => advance(call, loadUpload(call, id), false)));
}

/** All bytes and no name. Its offset must not be told yet: to a client, it would mean complete. */
function awaitsName({ offset, size, saved }: Resumable): boolean {
  return offset >= size && !saved;
}

/** With a `key`, a repeated request finds its upload again, even if the first answer was lost. */
async function createUpload(call: Call): Promise<void> {
  const { app, request } = call;
  if ('upload-concat' in request.headers) {
    throw new Refusal(400, 'Upload-Concat is not supported: send each file as one upload');
  }
  const size = parseCount(request.headers['upload-length'], 'Upload-Length');
  const metadata = String(request.headers['upload-metadata'] ?? '');
  const { names, mtime, key } = parseMetadata(metadata);
  if (hasBody(call)) checkTusBody(call, size);
  const identity = JSON.stringify([key ?? randomId(), names, size, call.user?.name]);
  const id = crypt.createHash('sha256').update(identity).digest('hex').slice(0, 32);
  const upload = await takeOver(call, id, async () => {
    const known = attempt(() => loadUpload(call, id));
    const deletedSince = known?.saved && locate(app, known.saved).stats?.size !== size;
    if (!known || deletedSince) {
      const home = checkWish(call, { names, size, conflict: app.settings.onConflict });
      const draft = join(home, `${STATE}-resume-${randomId()}`) as Draft;
      await createRecord(app, id, draft, { names, size, mtime, metadata, user: call.user?.name });
      await disk.writeFile(draft, '', { flag: 'wx' });
    }
    const begun = loadUpload(call, id);
    return advance(call, begun, hasBody(call) && begun.offset === 0).catch(async (error) => {
      if (!key) await removeUpload(app, begun); // Nobody knows its address.
      throw error;
    });
  });
  const promised = [recordPath(app, id), join(app.root, STATE), app.root, dirname(upload.path)];
  if (!upload.saved) await Promise.all(promised.map(flush));
  answerTus(call, 201, upload);
}

async function continueUpload(call: Call, { id }: Resumable): Promise<void> {
  const offset = parseCount(call.request.headers['upload-offset'], 'Upload-Offset');
  const check = () => {
    const upload = loadUpload(call, id);
    checkTusBody(call, upload.offset === offset ? upload.size - offset : Infinity);
    if (upload.offset === offset) return upload;
    const told = awaitsName(upload) ? {} : fieldsOfUpload(call, upload);
    throw new Refusal(409, `The upload is at offset ${upload.offset}`, told);
  };
  check(); // Before the take-over too, so that a wrong request disturbs no running one.
  answerTus(call, 204, await takeOver(call, id, () => advance(call, check(), true)));
}

async function endUpload(call: Call, upload: Resumable): Promise<void> {
  await removeUpload(call.app, upload);
  answer(call, 204);
}

async function removeUpload(app: App, { id, path }: Resumable): Promise<void> {
  for (const file of [path, recordPath(app, id), recordPath(app, `${id}-writer`)]) {
    await remove(file);
  }
}

/** The newest request wins: the one before it may hang on a connection that is long dead. */
async function takeOver<T>({ app, request }: Call, id: string, work: () => Promise<T>): Promise<T> {
  const earlier = app.writers.get(id);
  if (earlier && !earlier.complete) earlier.destroy();
  app.writers.set(id, request.raw);
  return inTurn(app, id, work).finally(() => {
    if (app.writers.get(id) === request.raw) app.writers.delete(id);
  });
}

/** Appends the request's body, if `withBody`, and publishes the draft once it is whole. */
async function advance(call: Call, upload: Resumable, withBody: boolean): Promise<Resumable> {
  const { app } = call;
  const { id, names, size, mtime, path, offset } = upload;
  if (upload.saved || (!withBody && offset < size)) return upload;
  const wish: Wish = { names, mtime, size: size - offset, conflict: app.settings.onConflict };
  const checkWriter = await becomeWriter(app, upload);
  try {
    if (offset < size) {
      checkWish(call, wish);
      const check = (reached: number) => {
        checkWriter();
        if (reached <= size) return;
        fs.truncateSync(path, offset);
        throw tooLong();
      };
      await fill(app, path, openBody(call), check, offset);
    } else if (fs.existsSync(path)) await flush(path); // A crash may have come before the flush.
    const written = loadUpload(call, id);
    if (written.offset === size && !written.saved) {
      await publishUpload(call, written, wish, checkWriter);
    }
    return loadUpload(call, id);
  } catch (error) {
    throw toRefusal(error, names.at(-1));
  } finally {
    if (succeeds(checkWriter)) await remove(recordPath(app, `${id}-writer`));
  }
}

/** The take-over between servers: a writer stops when the token on disk is no longer its own. */
async function becomeWriter(app: App, { id, path }: Resumable): Promise<() => void> {
  const token = randomId();
  const record = await createRecord(app, `${id}-writer`, path, { token });
  return () => {
    if (fs.existsSync(record) && fs.readFileSync(record, 'utf8').includes(token)) return;
    throw new Refusal(423, 'Another request has taken over this upload');
  };
}

async function publishUpload(call: Call, upload: Resumable, wish: Wish, checkWriter: () => void) {
  const { app } = call;
  const note = (facts: Partial<TusRecord>) =>
    fs.appendFileSync(recordPath(app, upload.id), `\n${JSON.stringify(facts)}`);
  const announce = (place: Place) => {
    checkWriter();
    if (findClaimed(app, loadUpload(call, upload.id))) throw new Refusal(423, 'It is being saved');
    note({ claimed: namesOf(place) });
  };
  const claimed = findClaimed(app, upload);
  const place = claimed ?? (await publish(call, upload.path, { ...wish, announce })).place;
  if (claimed) {
    await remove(upload.path);
    await flush(dirname(place.disk));
  }
  note({ saved: namesOf(place) });
}

/** The file under the claimed name, if the draft became it or is linked to it. */
function findClaimed(app: App, upload: Pick<Resumable, 'claimed' | 'path' | 'size'>) {
  const place = upload.claimed && locate(app, upload.claimed);
  if (!place || !isFound(place) || place.stats.size !== upload.size) return;
  const draft = fs.lstatSync(upload.path, { throwIfNoEntry: false });
  return !draft || draft.ino === place.stats.ino ? place : undefined;
}

function loadUpload({ app, user }: Call, id: string): Resumable {
  const unknown = () => new Refusal(404, 'No such upload; it may have expired');
  if (!/^[0-9a-f]{32}$/.test(id) || !fs.existsSync(recordPath(app, id))) throw unknown();
  const record = readRecord(app, id) as TusRecord;
  if (record.version !== RECORD_VERSION || record.user !== user?.name) throw unknown();
  const path = resolve(app.root, record.draft) as Draft;
  const draft = record.saved ? undefined : fs.lstatSync(path, { throwIfNoEntry: false });
  if (!draft && !record.saved && !findClaimed(app, { ...record, path })) throw unknown();
  const touched = draft && !record.claimed ? draft : fs.statSync(recordPath(app, id));
  const expires = touched.mtimeMs + LIMITS.resumeIdleMs;
  if (expires < Date.now()) throw unknown();
  return { ...record, id, path, offset: draft?.size ?? record.size, expires };
}

function answerTus(call: Call, status: number, upload: Resumable): void {
  const fields = fieldsOfUpload(call, upload);
  if (status === 200) fields['upload-metadata'] = upload.metadata;
  if (status === 201) fields.location = `${call.app.base}/tus/${upload.id}`;
  answer(call, status, fields);
}

function fieldsOfUpload(call: Call, { offset, size, expires, names, saved }: Resumable): Fields {
  const fields = { 'cache-control': 'no-store', 'upload-offset': offset, 'upload-length': size };
  if (!saved) return { ...fields, 'upload-expires': new Date(expires).toUTCString() };
  const path = reportedNames(call, names, saved).map(encodeName).join('/');
  return { ...fields, 'file-server-saved': path };
}

function checkTusBody({ request: { headers } }: Call, room: number): void {
  if (headers['content-type'] !== TUS_BODY) throw new Refusal(415, `The type must be ${TUS_BODY}`);
  if (Number(headers['content-length']) > room) throw tooLong();
}

function tooLong(): Refusal {
  return new Refusal(413, 'The body goes past Upload-Length');
}

function parseCount(text: unknown, field: string): number {
  if (/^\d{1,15}$/.test(String(text))) return Number(text);
  throw new Refusal(400, `${field} must be a number of bytes`);
}

function parseMetadata(field: string) {
  const values = new Map<string, Buffer>();
  const malformed = () =>
    new Refusal(400, 'Upload-Metadata must be up to 32 KiB of "key base64" pairs, with a filename');
  for (const pair of field.split(',')) {
    const [, key, value = ''] = /^([!-~]+)(?: ([A-Za-z0-9+/]+={0,2}))?$/.exec(pair.trim()) ?? [];
    if (!key || values.has(key) || field.length > 32 * KiB) throw malformed();
    values.set(key, Buffer.from(value, 'base64'));
  }
  const keys = ['filename', 'folder', 'relativePath', 'mtime', 'key'];
  const [name, folder = '', relativePath = '', time, key] = keys.map((wanted) => {
    const bytes = values.get(wanted);
    if (bytes && !isUtf8(bytes)) throw new Refusal(400, `The ${wanted} is not valid UTF-8`);
    return bytes?.toString();
  });
  if (!name) throw malformed();
  if (key !== undefined && key.length < 16) {
    throw new Refusal(400, 'A key has 16 characters or more');
  }
  // Uppy's path ends in the file's own name, and is "null" for a file in no folder.
  const folders = [...folder.split('/'), ...relativePath.split('/').slice(0, -1)];
  const names = [...folders.filter(Boolean), name.slice(name.lastIndexOf('/') + 1)];
  return { names, key, mtime: parseTime(time, 1, 'mtime must be a time in milliseconds') };
}

// ==== WebDAV =====================================================================================
//
// RFC 4918, classes 1 and 2. A property is known by its empty element, such as `<D:getetag/>`.

/** Each property's whole element, under its empty one. */
type Properties = Record<string, string>;
type Transfer = { source: Place; target: Place; replaces: boolean };

const XML = { ...TEXT, 'content-type': 'application/xml; charset=utf-8' };
const PROLOG = '<?xml version="1.0" encoding="utf-8"?>\n';
const NOT_IN_XML = /(?![\t\n\r\x7f-\x9f])[\p{Cc}\p{Cs}\uFFFE\uFFFF]/gu;
const PROPERTIES = `${STATE}-props`;
const LOCK_KINDS = ['exclusive', 'shared']
  .map((scope) => dav('lockentry', lockKind(scope)))
  .join('');

function describeDav(call: Call): void {
  const allow = methodsAt('browse', true);
  answer(call, 200, { dav: '1, 2', 'ms-author-via': 'DAV', allow });
}

async function findProperties(call: Call): Promise<void> {
  const { app } = call;
  const place = find(app, pathOf(call));
  const depth = chooseField(call, 'depth', ['infinity', '0', '1']);
  const describe = await readPropfind(call);
  const below: [Found, string][] = [];
  if (depth === '1' && place.kind === 'folder') {
    for (const { name } of await readRows(app, place)) below.push([place, name]);
  } else if (depth === 'infinity' && place.kind === 'folder') {
    // Counted first: a tree that was cut short would look whole.
    for await (const [, folder, { name }] of walk(app, place, '')) {
      if (below.push([folder, name]) > LIMITS.treeEntries) return refuseDepth(call);
    }
  }
  function* responses(): Generator<string> {
    yield describe(urlOf(call, place), place);
    for (const [folder, name] of below) {
      const entry = examine(app, folder, name);
      if (!entry || !isFound(entry)) continue;
      const href = urlOf(call, entry);
      const isEntered = depth === 'infinity' && entry.kind === 'folder';
      if (isEntered && !succeeds(() => fs.accessSync(entry.disk, fs.constants.R_OK))) {
        yield dav('response', dav('href', href) + dav('status', 'HTTP/1.1 403 Forbidden'));
      } else yield describe(href, entry);
    }
  }
  await stream(call, 207, XML, multistatus(responses()));
}

function refuseDepth(call: Call): void {
  const error = '<D:error xmlns:D="DAV:"><D:propfind-finite-depth/></D:error>';
  answer(call, 403, XML, PROLOG + error);
}

/** The printed address is a folder that holds `browse/`, so that it can be mounted. */
async function findRootProperties(call: Call): Promise<void> {
  const { app } = call;
  const depth = chooseField(call, 'depth', ['infinity', '0', '1']);
  const describe = await readPropfind(call);
  if (depth === 'infinity') return refuseDepth(call);
  const top = find(app, []);
  const responses = [describe(`${app.base}/`, top, {})];
  if (depth === '1') responses.push(describe(urlOf(call, top), { ...top, name: 'browse' }, {}));
  await stream(call, 207, XML, multistatus(responses));
}

/** Reads what the request asks for, and gives a function that answers it for one entry. */
async function readPropfind(call: Call) {
  const { app } = call;
  const request = await readXml(call, 'propfind');
  const [list, namesOnly, every] = ['prop', 'propname', 'allprop'].map((n) => childOf(request, n));
  if (request && !list && !namesOnly && !every) throw new Refusal(400, 'It asks for no property');
  const listed = list && [...new Set(childrenOf(list).map(keyOf))];
  // RFC 4331: the quota is told only when asked for by name.
  const wantsQuota = listed?.some((key) => key.startsWith('<D:quota-'));
  return (href: string, entry: Found, stored = readProperties(entry)) => {
    const known = { ...stored, ...liveProperties(app, entry, wantsQuota) };
    const wanted = listed ?? Object.keys(known);
    const found = wanted.flatMap((key) => (namesOnly ? key : (known[key] ?? [])));
    return davResponse(href, { 200: found, 404: wanted.filter((key) => !known[key]) });
  };
}

function liveProperties(app: App, entry: Found, withQuota?: boolean): Properties {
  const { name, kind, stats, disk: path } = entry;
  const space = withQuota && kind === 'folder' && measureSpace(app, path);
  const created = new Date(stats.birthtimeMs || stats.mtimeMs);
  const values = {
    displayname: escapeXml(name),
    resourcetype: kind === 'folder' ? dav('collection') : '',
    ...(kind === 'file' && {
      getcontentlength: String(stats.size),
      getcontenttype: app.mime.getType(name) ?? 'application/octet-stream',
    }),
    ...(space && {
      'quota-available-bytes': String(Math.max(0, space.room)),
      'quota-used-bytes': String(space.used),
    }),
    creationdate: created.toISOString().replace(/\.\d+/, ''),
    getlastmodified: stats.mtime.toUTCString(),
    getetag: etagOf(stats),
    supportedlock: LOCK_KINDS,
    lockdiscovery: app.locks.on(path).map(describeLock).join(''),
  };
  return Object.fromEntries(Object.entries(values).map(([key, xml]) => [dav(key), dav(key, xml)]));
}

/** All changes or none. Of Windows' own properties, the modification time alone is kept. */
async function patchProperties(call: Call): Promise<void> {
  const { app } = call;
  const actions = childrenOf(await readXml(call, 'propertyupdate'));
  const changes = actions.flatMap((action) =>
    childrenOf(childOf(action, 'prop')).map((element) => ({
      element,
      sets: action.localName === 'set',
    })),
  );
  if (!changes.length) throw new Refusal(400, 'It changes no property');
  const keys = [...new Set(changes.map(({ element }) => keyOf(element)))];
  const refused = keys.filter((key) => key.startsWith('<D:') && key !== dav('lastmodified'));
  const place = await inTurn(app, 'names', async () => {
    const place = findForChange(call, false);
    if (refused.length) return place;
    const properties = readProperties(place);
    let mtime = NaN;
    for (const { element, sets } of changes) {
      if (element.localName === 'Win32LastModifiedTime') {
        mtime = Date.parse(`${element.textContent}`);
      }
      // As ownCloud has it, and rclone sends it.
      const isSeconds = keyOf(element) === dav('lastmodified');
      if (isSeconds && sets) {
        mtime = parseTime(element.textContent, 1000, 'lastmodified must be in seconds') ?? NaN;
      }
      const isTime = isSeconds || element.localName?.startsWith('Win32');
      if (!sets || isTime) delete properties[keyOf(element)];
      else properties[keyOf(element)] = element.toString();
    }
    await writeProperties(app, place, properties);
    if (!Number.isNaN(mtime)) await setTime(place.disk, mtime);
    return place;
  });
  const others = keys.filter((key) => !refused.includes(key));
  const outcome = { 403: refused, [refused.length ? 424 : 200]: others };
  await stream(call, 207, XML, multistatus([davResponse(urlOf(call, place), outcome)]));
}

/** Beside the entry, so that a folder that is moved takes those of its contents along. */
function propertiesPath({ parent, entry, name }: Place): string {
  return parent ? join(parent.disk, PROPERTIES, name) : join(entry, PROPERTIES, STATE);
}

function readProperties(place: Place): Properties {
  const path = propertiesPath(place);
  const stored = fs.existsSync(path) ? JSON.parse(fs.readFileSync(path, 'utf8')) : {};
  return stored.version === RECORD_VERSION ? stored.properties : {};
}

async function writeProperties(app: App, place: Place, properties: Properties): Promise<void> {
  const path = propertiesPath(place);
  if (!Object.keys(properties).length) {
    if (!fs.existsSync(path)) return;
    await remove(path);
    return disk.rmdir(dirname(path)).catch(ignore);
  }
  await withDraft(app, (place.parent ?? place).disk, async (draft) => {
    await stageProperties(app, draft, place, properties);
    await commitProperties(draft, place);
  });
}

async function stageProperties(app: App, draft: Draft, place: Place, properties: Properties) {
  const bytes = Buffer.from(JSON.stringify({ version: RECORD_VERSION, properties }));
  if (bytes.length > LIMITS.propertyBytes) throw new Refusal(413, 'Properties have at most 64 KiB');
  await fill(app, draft, Readable.from([bytes]), ignore);
  await disk.mkdir(dirname(propertiesPath(place))).catch(unless(/EEXIST/));
}

async function commitProperties(draft: Draft, place: Place): Promise<void> {
  await rename(draft, propertiesPath(place));
  await flush(dirname(propertiesPath(place)));
}

async function makeCollection(call: Call): Promise<void> {
  if (hasBody(call)) throw new Refusal(415, 'MKCOL takes no body');
  await inTurn(call.app, 'names', async () => {
    const place = locate(call.app, respellFolder(call.app, pathOf(call)));
    if (place.kind !== 'missing') {
      const allow = methodsAt('browse', true).replace(' MKCOL,', '');
      throw new Refusal(405, nameTaken(place).message, { allow });
    }
    checkParent(call, place);
    checkConditions(call, place);
    checkLocks(call, place);
    await makeFolders(call.app, namesOf(place));
  });
  answer(call, 201);
}

/** The entry is hidden in one step, so that no other write sees half of it, and then removed. */
async function deleteEntry(call: Call): Promise<void> {
  const { app } = call;
  const { kind, entry } = findForChange(call, true);
  if (kind === 'folder') chooseField(call, 'depth', ['infinity']);
  await withDraft(app, dirname(entry), async (bin) => {
    await inTurn(app, 'names', async () => {
      const place = findForChange(call, true);
      await rename(place.entry, bin);
      await forget(app, place);
    });
    await flush(dirname(entry));
    await emptyBin(app, bin, entry);
  });
  answer(call, 204);
}

/** What cannot be removed comes back into view, rather than fill the disk unseen. */
async function emptyBin(app: App, bin: Draft, origin: string): Promise<void> {
  await remove(bin).catch(async (error) => {
    await claim(app, bin, origin);
    throw error;
  });
}

/** The request's own entry. A link that leads nowhere can still be `removed`. */
function findForChange(call: Call, removed: boolean): Place {
  const { app } = call;
  const names = pathOf(call);
  // A client that leaves "#" unescaped means another entry than the one its URL names.
  if (call.request.url.includes('#')) throw new Refusal(400, 'A "#" in a path must be "%23"');
  const place = names.some((name) => isHidden(app, name))
    ? undefined
    : locate(app, names, enterTwin);
  if (!place || place.kind === 'missing' || (place.problem && !removed)) throw notFound();
  if (removed) checkRemovable(app, place);
  checkConditions(call, place);
  checkLocks(call, place, removed);
  return place;
}

function checkRemovable(app: App, { entry }: Place): void {
  if (!isWithin(app.root, entry)) return;
  throw new Refusal(403, 'The shared folder itself cannot be deleted, moved or replaced');
}

/** Drops what hung on a name. It belongs in the turn that frees the name, before others take it. */
async function forget(app: App, place: Place, tidy = true): Promise<void> {
  for (const lock of app.locks.below(place.entry)) app.locks.delete(lock);
  await (tidy ? writeProperties(app, place, {}) : remove(propertiesPath(place)));
}

async function moveEntry(call: Call): Promise<void> {
  chooseField(call, 'depth', ['infinity', '0']);
  const { source, target } = planTransfer(call);
  const renamed = await putInPlace(call, source.entry, target).catch(unless(/EXDEV/));
  const { replaces } = renamed ?? (await moveToOtherDisk(call, source, target));
  await flush(dirname(source.entry));
  answer(call, replaces ? 204 : 201);
}

/** Copies, and then removes only what was copied and has not changed since. */
async function moveToOtherDisk(call: Call, source: Place, target: Place): Promise<Transfer> {
  if (!canWrite(dirname(source.entry))) throw new Refusal(403, 'Its folder is read-only');
  const copied: [string, fs.Stats][] = [];
  const how = { deep: true, check: ignore, copied };
  const done = await putCopyInPlace(call, source.entry, target, how);
  for (const [path, before] of copied) {
    await inTurn(call.app, 'names', async () => {
      const now = lstatWithoutLinks(path);
      if (now?.ino !== before.ino) return;
      if (now.isDirectory()) await disk.rmdir(path).catch(unless(/ENOTEMPTY/));
      else if (now.mtimeMs === before.mtimeMs && now.size === before.size) await disk.unlink(path);
      if (path === source.entry && !lstatWithoutLinks(path)) await forget(call.app, source);
    });
  }
  return done;
}

/** Nothing for a path that is gone, or that a link was moved into since it passed the gate. */
function lstatWithoutLinks(path: string): fs.Stats | undefined {
  const direct = attempt(() => fs.realpathSync.native(dirname(path)) === dirname(path));
  return direct ? fs.lstatSync(path, { throwIfNoEntry: false }) : undefined;
}

async function copyEntry(call: Call): Promise<void> {
  const deep = chooseField(call, 'depth', ['infinity', '0']) === 'infinity';
  const check = (name: string, size: number) => checkSize(call.app, name, size);
  const { source, target } = planTransfer(call);
  const { replaces } = await putCopyInPlace(call, source.disk, target, { deep, check });
  answer(call, replaces ? 204 : 201);
}

/** Every check of a MOVE or COPY. It runs again just before the names change. */
function planTransfer(call: Call): Transfer {
  const { app, request } = call;
  const moves = request.method === 'MOVE';
  const source = moves ? findForChange(call, true) : find(app, pathOf(call));
  if (!moves) checkConditions(call, source);
  if (!request.headers.destination) throw new Refusal(400, 'The Destination header is missing');
  const names = parseOwnUrl(call, String(request.headers.destination));
  if (!names) {
    const wanted = `${originOf(request)}${app.base}/browse/`;
    const sent = quote(String(request.headers.destination));
    throw new Refusal(502, `The Destination is ${sent}, and must be under ${wanted}`);
  }
  const target = locate(app, respellFolder(app, names));
  const recases = moves && source.name !== target.name && isSameEntry(source.entry, target.entry);
  const replaces = target.kind !== 'missing' && !recases;
  checkRemovable(app, target);
  checkParent(call, target);
  checkReachable(target);
  if (source.kind === 'folder' && target.depth > LIMITS.depth) throw new Refusal(400, tooDeep());
  const inSource = isWithin(target.entry, moves ? source.entry : source.disk);
  const inTarget = [source.entry, source.disk].some((path) => isWithin(path, target.entry));
  if (!recases && (inSource || inTarget)) {
    throw new Refusal(403, 'The source and the destination are the same, or one holds the other');
  }
  const overwrites = chooseField(call, 'overwrite', ['t', 'f']) === 't';
  if (replaces && !overwrites) throw new Refusal(412, nameTaken(target).message);
  checkLocks(call, target, replaces);
  return { source, target, replaces };
}

/** Gives `from` the target's name. */
async function putInPlace(call: Call, from: string, target: Place): Promise<Transfer> {
  const { app } = call;
  const home = dirname(target.entry);
  return withDraft(app, home, (bin) =>
    withDraft(app, home, async (staged) => {
      const { aside, ...plan } = await inTurn(app, 'names', async () => {
        const plan = planTransfer(call);
        const properties = readProperties(plan.source);
        const hasProperties = Object.keys(properties).length > 0;
        // All that needs room is written first: once the names have changed, the request has succeeded.
        if (hasProperties) await stageProperties(app, staged, plan.target, properties);
        const aside = await takePlace(app, from, plan);
        if (aside) await rename(aside, bin).catch(ignore);
        for (const lock of aside ? app.locks.below(plan.target.entry) : []) {
          if (!isSameEntry(lock.path, plan.target.entry)) app.locks.delete(lock);
        }
        // The old name first: on a disk that ignores case, it may be the new one too.
        if (from === plan.source.entry) await forget(app, plan.source, !hasProperties);
        const carried = hasProperties
          ? commitProperties(staged, plan.target)
          : writeProperties(app, plan.target, {});
        await carried.catch((error) => warn(`lost the properties of a move: ${reasonOf(error)}`));
        if (hasProperties) await disk.rmdir(dirname(propertiesPath(plan.source))).catch(ignore);
        return { ...plan, aside };
      });
      await flush(dirname(plan.target.entry));
      if (aside) await emptyBin(app, bin, aside).catch(ignore); // The request itself has succeeded.
      return plan;
    }),
  );
}

/** A file replaces a file in one step. Otherwise, returns where the old entry is now. */
async function takePlace(app: App, from: string, { target, replaces }: Transfer) {
  if (target.kind === 'missing') {
    if (await claim(app, from, target.entry)) return;
    throw nameTaken(target);
  }
  const fresh = fs.lstatSync(from);
  const old = fs.lstatSync(target.entry);
  if (replaces && (fresh.isDirectory() || old.isDirectory())) return swap(app, from, target);
  await rename(from, target.entry);
  // Renaming one hard link onto another does nothing.
  if (replaces && fresh.nlink > 1 && fresh.ino === old.ino) await dropName(app, from, target.entry);
}

/** The old entry steps aside to a visible name, where even a crash leaves it whole. */
async function swap(app: App, from: string, target: Place): Promise<string> {
  for (let copy = 1; ; copy++) {
    const aside = join(dirname(target.entry), numberName(target.name, copy));
    if (!(await claim(app, target.entry, aside))) continue;
    try {
      if (await claim(app, from, target.entry)) return aside;
      throw nameTaken(target);
    } catch (error) {
      await claim(app, aside, target.entry);
      throw error;
    }
  }
}

type Copying = {
  deep: boolean;
  check(name: string, size: number): void;
  /** Filled with each source path, contents before their folder. */
  copied?: [string, fs.Stats][];
};

function putCopyInPlace(call: Call, from: string, target: Place, how: Copying): Promise<Transfer> {
  return withDraft(call.app, dirname(target.entry), async (draft) => {
    await copyTree(call.app, from, draft, how);
    return putInPlace(call, draft, target);
  });
}

/** Copies hidden names too, and links as links: it follows none, so it stays inside the gate. */
async function copyTree(app: App, from: string, to: Draft, how: Copying): Promise<void> {
  const stats = lstatWithoutLinks(from);
  if (stats?.isSymbolicLink()) await disk.symlink(await disk.readlink(from), to);
  else if (stats?.isFile()) {
    how.check(basename(from), stats.size);
    const bytes = fs.createReadStream(from, { highWaterMark: chunkSize(app) }).on('error', ignore);
    await fill(app, to, bytes, ignore).finally(() => bytes.destroy());
    if (!isUnchanged(stats, await disk.lstat(from))) throw fileChanged();
    await disk.chmod(to, stats.mode & 0o777).catch(ignore);
  } else if (stats?.isDirectory()) {
    await disk.mkdir(to, (stats.mode & 0o777) | 0o700);
    for (const child of how.deep ? await disk.readdir(from) : []) {
      if (isState(child) && child !== PROPERTIES) continue;
      await copyTree(app, join(from, child), join(to, child) as Draft, how);
    }
    await flush(to);
  } else throw new Refusal(409, 'The folder holds an entry that cannot be copied');
  await setTime(to, stats.mtimeMs).catch(ignore);
  how.copied?.push([from, stats]);
}

/** With no body, a refresh. On a name that is free, it makes an empty file (section 7.3). */
async function lockEntry(call: Call): Promise<void> {
  const { app, request } = call;
  const info = await readXml(call, 'lockinfo');
  const place = locate(app, pathOf(call), enterTwin);
  if (place.problem) throw new Refusal(...place.problem);
  checkConditions(call, place);
  const lock = info
    ? await grantLock(call, place, info)
    : app.locks.on(place.disk).find((held) => presents(call, held));
  if (!lock) throw new Refusal(412, 'There is no such lock to refresh');
  const asked = Number(/second-(\d+)/i.exec(String(request.headers.timeout))?.[1]);
  lock.expires = Date.now() + 1000 * Math.min(asked || Infinity, LIMITS.lockSeconds);
  const body = `<D:prop xmlns:D="DAV:">${dav('lockdiscovery', describeLock(lock))}</D:prop>`;
  const status = info && !place.stats ? 201 : 200;
  answer(call, status, { ...XML, 'lock-token': `<${lock.token}>` }, PROLOG + body);
}

async function grantLock(call: Call, place: Place, info: XmlElement): Promise<Lock> {
  const { app } = call;
  const deep = chooseField(call, 'depth', ['infinity', '0']) === 'infinity';
  const scope = childrenOf(childOf(info, 'lockscope'))[0]?.localName;
  const ownerXml = childOf(info, 'owner')?.toString() ?? '';
  if (scope !== 'exclusive' && scope !== 'shared') {
    throw new Refusal(400, 'The lockscope is missing');
  }
  if (ownerXml.length > 2 * KiB) throw new Refusal(413, "A lock's owner has at most 2 KiB");
  if (app.locks.isFull()) throw new Refusal(503, 'There are too many locks');
  if (!place.stats) {
    checkParent(call, place);
    const wish: Wish = { names: namesOf(place), conflict: 'reject' };
    await store(call, wish, () => Readable.from([])).catch((error) => {
      if (!isFound(locate(app, wish.names))) throw error; // Otherwise another request made it.
    });
  }
  // In turn, so that no write that was checked before this lock lands after it.
  return inTurn(app, 'names', async () => {
    const rivals = [...app.locks.on(place.disk), ...(deep ? app.locks.below(place.disk) : [])];
    if (rivals.some((rival) => [scope, rival.scope].includes('exclusive'))) throw locked(place);
    const token = `urn:uuid:${crypt.randomUUID()}`;
    const url = urlOf(call, place);
    const user = call.user?.name;
    const lock: Lock = {
      token,
      path: place.disk,
      url,
      deep,
      scope,
      ownerXml,
      user,
      expires: Infinity,
    };
    app.locks.add(lock);
    return lock;
  });
}

function unlockEntry(call: Call): void {
  const { app, request, user } = call;
  const token = /^<?([^<>]+)>?$/.exec(String(request.headers['lock-token'] ?? ''))?.[1];
  if (!token) throw new Refusal(400, 'The Lock-Token header is missing');
  const place = locate(app, pathOf(call), enterTwin);
  const lock = app.locks.on(place.disk).find((held) => held.token === token);
  if (!lock) throw new Refusal(409, 'There is no such lock here');
  if (lock.user !== user?.name) throw new Refusal(403, 'The lock belongs to another user');
  app.locks.delete(lock);
  answer(call, 204);
}

function describeLock({ scope, deep, ownerXml, expires, token, url }: Lock): string {
  const parts = [
    lockKind(scope),
    dav('depth', deep ? 'infinity' : '0'),
    ownerXml,
    dav('timeout', `Second-${Math.ceil((expires - Date.now()) / 1000)}`),
    dav('locktoken', dav('href', token)),
    dav('lockroot', dav('href', url)),
  ];
  return dav('activelock', parts.join(''));
}

function lockKind(scope: string): string {
  return dav('lockscope', dav(scope)) + dav('locktype', dav('write'));
}

/** The root element, which must be this one of WebDAV's; nothing for an empty body. */
async function readXml(call: Call, root: string): Promise<XmlElement | undefined> {
  const tooLarge = () => new Refusal(413, 'XML may have at most 1 MiB and 10,000 tags');
  if (Number(call.request.headers['content-length']) > LIMITS.xmlBytes) throw tooLarge();
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of openBody(call).iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    if (size > LIMITS.xmlBytes) throw tooLarge();
    chunks.push(chunk);
  }
  if (!size) return;
  const text = decodeText(Buffer.concat(chunks)) ?? '';
  if (/<!DOCTYPE/i.test(text)) throw new Refusal(400, 'XML may not have a DOCTYPE');
  if (text.split(/<|xmlns/).length > LIMITS.xmlTags) throw tooLarge();
  const element = await parseXml(text);
  if (element?.namespaceURI === 'DAV:' && element.localName === root) return element;
  throw new Refusal(400, `The body must be well-formed XML with the root DAV:${root}`);
}

/** Nothing unless it is well-formed, since parts of it are stored and shown to other clients. */
async function parseXml(text: string): Promise<XmlElement | undefined> {
  const { DOMParser } = (await import('@xmldom/xmldom')).default;
  const onError = (_level: string, message: string) => {
    if (!message.includes('replacement character')) throw new Error(message);
  };
  const parsed = attempt(() => new DOMParser({ onError }).parseFromString(text, 'text/xml'));
  for (const { attributes } of parsed?.getElementsByTagName('*') ?? []) {
    // An answer repeats a namespace for each property, so a long one would be multiplied.
    if ([...attributes].some(({ name, value }) => name.startsWith('xmlns') && value.length > 256)) {
      throw new Refusal(413, 'An XML namespace has at most 256 characters');
    }
  }
  const element = parsed?.documentElement ?? undefined;
  return element?.toString().search(NOT_IN_XML) === -1 ? element : undefined;
}

function childrenOf(element: XmlElement | undefined): XmlElement[] {
  return [...(element?.childNodes ?? [])].filter((node): node is XmlElement => node.nodeType === 1);
}

function childOf(element: XmlElement | undefined, name: string): XmlElement | undefined {
  return childrenOf(element).find((e) => e.namespaceURI === 'DAV:' && e.localName === name);
}

function keyOf({ namespaceURI: space, localName: name }: XmlElement): string {
  return space === 'DAV:' ? dav(`${name}`) : `<${name} xmlns="${escapeXml(space ?? '')}"/>`;
}

function* multistatus(responses: Iterable<string>): Generator<string> {
  yield `${PROLOG}<D:multistatus xmlns:D="DAV:">\n`;
  yield* responses;
  yield '</D:multistatus>\n';
}

function davResponse(href: string, byStatus: Record<number, string[]>): string {
  const groups = Object.entries(byStatus).filter(([, elements]) => elements.length);
  const stats = groups.map(([code, elements]) => {
    const status = dav('status', `HTTP/1.1 ${code} ${http.STATUS_CODES[code]}`);
    return dav('propstat', dav('prop', elements.join('')) + status);
  });
  return `${dav('response', dav('href', href) + stats.join(''))}\n`;
}

function dav(name: string, xml = ''): string {
  return xml ? `<D:${name}>${xml}</D:${name}>` : `<D:${name}/>`;
}

/** XML has no way to write most control characters. The `href` beside a name is exact. */
function escapeXml(text: string): string {
  const legal = text.replace(NOT_IN_XML, '\uFFFD');
  return legal.replace(/[<>&"\t\n\r]/g, (char) => `&#${char.charCodeAt(0)};`);
}

/** A header with a fixed set of values, the first being its default. */
function chooseField({ request }: Call, name: string, choices: string[]): string {
  return choose(name, request.headers[name]?.toString().toLowerCase(), choices);
}

// ==== Pages ======================================================================================

const PAGE_FIELDS = {
  'content-type': 'text/html; charset=utf-8',
  'cache-control': 'no-store',
  'referrer-policy': 'same-origin',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; media-src 'self'; " +
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
};

/** Each kind of entry: the endings that mark it, and its icon as a path on a 24 by 24 grid. */
const KINDS: Record<string, [endings: string, icon: string]> = {
  folder: ['', 'M3 5h6l2 3h10v11H3z'],
  image: [
    'jpg jpeg png gif webp avif svg bmp ico heic',
    'M3 5h18v14H3zM3 16l5-5 5 5 3-3 5 5M16 9h0',
  ],
  video: ['mp4 m4v mov webm mkv ogv', 'M3 5h18v14H3zM10 9l5 3-5 3z'],
  audio: ['mp3 m4a aac ogg oga opus flac wav', 'M9 18V6l10-2v12M9 18H5v-4h4M19 16h-4v-4h4'],
  text: [
    'txt md log csv tsv json yaml yml toml ini conf xml css js ts py sh c h cpp go rs java sql srt',
    'M6 3h8l4 4v14H6zM9 12h6M9 16h6',
  ],
  pdf: ['pdf', 'M6 3h8l4 4v14H6zM10 17v-7h4v4h-4'],
  archive: ['zip tar gz tgz bz2 xz zst 7z rar iso', 'M3 4h18v5H3zM5 9v11h14V9M10 13h4'],
  file: ['', 'M6 3h8l4 4v14H6zM14 3v4h4'],
};
const KIND_BY_ENDING = new Map(
  Object.entries(KINDS).flatMap(([kind, [ends]]) => ends.split(' ').map((end) => [end, kind])),
);

function showHome(call: Call): void {
  const { app, request } = call;
  // The address that this visitor used is the best one to pass on, unless it works only here.
  const urls = [`${originOf(request)}${app.base}/`, ...listUrls(app, request.server)];
  const shared = urls.find((url) => !isLoopback(url) && url.length < 300);
  const qr = shared && renderSVG(shared, { border: 2 });
  sendPage(call, 'home', { action: `${app.base}/upload`, folder: '', shared, qr });
}

function sendAsset(call: Call): void {
  const asset = call.app.pages.assets.get(pathOf(call).join('/'));
  if (!asset) throw notFound();
  const current = queryOf(call).get('v') === call.app.pages.stamp;
  const caching = current ? 'public, max-age=31536000, immutable' : 'no-cache';
  answer(call, 200, { 'content-type': asset[0], 'cache-control': caching }, asset[1]);
}

function sendPage(call: Call, page: string, data: object, status = 200, more: Fields = {}): void {
  const { html, fields } = renderPage(call, page, data);
  answer(call, status, { ...fields, ...more }, html);
}

function renderPage(call: Call, page: string, data: object): { html: string; fields: Fields } {
  const { base, pages, settings, users } = call.app;
  const saved = recallSaved(call);
  const needsProof = isNavigation(call) && isProxyTarget(call.request);
  const proof = needsProof && (readProof(call) ?? randomId());
  const html = pages.eta.render(`@${page}`, {
    ...{ base, saved, proof, stamp: pages.stamp, kinds: KINDS, title: 'File server' },
    limit: settings.maxSize === undefined ? '' : formatSize(settings.maxSize),
    may: Object.fromEntries(call.rights.map((right) => [right, true])),
    has: {
      zip: 'zip' in FOLDER_FORMATS,
      tus: ROUTES.some(([, path]) => path === '/tus/*'),
      dav: ROUTES.some(([methods]) => methods === 'MOVE'),
    },
    user: call.user?.name,
    offersLogin: !call.user && users.some((user) => user.rights.length > call.rights.length),
    maxSize: settings.maxSize ?? Infinity,
    ...data,
  });
  const cookies = saved ? [String(savedCookie(call.app, '', 0)['set-cookie'])] : [];
  if (proof) cookies.push(`file-server-proof=${proof}; Path=${base}/; HttpOnly; SameSite=Lax`);
  return { html, fields: { ...PAGE_FIELDS, 'set-cookie': cookies } };
}

/** A cookie carries the saved names across the redirect: as many as fit, and their count. */
function rememberSaved(call: Call, names: string[]): Fields {
  if (!wantsPage(call)) return {};
  const parts = [String(names.length), ...names.slice(0, 100).map(encodeName)];
  while (parts.join('/').length > 2000) parts.pop();
  return savedCookie(call.app, parts.join('/'), 60);
}

function recallSaved({ request }: Call): { count: number; names: string[] } | undefined {
  const [, count, names = ''] =
    /\bfile-server-saved=(\d+)\/([^;]*)/.exec(request.headers.cookie ?? '') ?? [];
  if (!count || !succeeds(() => decodeURIComponent(names))) return;
  return { count: Number(count), names: decodeURIComponent(names).split('/') };
}

function savedCookie({ base }: App, value: string, seconds: number): Fields {
  const rules = `Path=${base}/; Max-Age=${seconds}; HttpOnly; SameSite=Strict`;
  return { 'set-cookie': `file-server-saved=${value}; ${rules}` };
}

function describeFolder(call: Call, folder: Found) {
  const { app } = call;
  const crumbs = [];
  for (let place: Place | undefined = folder; place; place = place.parent) {
    crumbs.unshift({ name: place.name || 'Files', url: urlOf(call, place) });
  }
  const names = namesOf(folder);
  const path = names.map((name) => `${encodeName(name)}/`).join('');
  const action = `${app.base}/upload/${path}`;
  return { crumbs, action, folder: path, title: `${folder.name || 'Files'} · File server` };
}

function describeRow(folderUrl: string, { name, isFolder }: Row, { size, mtime, problem }: Facts) {
  const ending = /\.(\w+)$/.exec(name)?.[1]?.toLowerCase() ?? '?';
  const kind = isFolder ? 'folder' : (KIND_BY_ENDING.get(ending) ?? 'file');
  return {
    name,
    kind,
    preview: { image: 'img', video: 'video', audio: 'audio', text: 'pre' }[kind],
    problem,
    url: folderUrl + name.split('/').map(encodeName).join('/') + (isFolder ? '/' : ''),
    size: isFolder ? '' : formatSize(size),
    time: new Date(mtime).toISOString(),
  };
}

function formatSize(bytes: number): string {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log2(bytes) / 10)));
  const count = bytes / 1024 ** power;
  const unit = ['B', 'KiB', 'MiB', 'GiB', 'TiB'][power];
  return `${+count.toFixed(power && count < 100 ? 1 : 0)} ${unit}`;
}

function compilePages() {
  const eta = new Eta();
  for (const [name, template] of Object.entries(TEMPLATES)) eta.loadTemplate(`@${name}`, template);
  const icon = `<path fill="#2f6fde" d="${KINDS.folder?.[1]}"/>`;
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="2 2 20 20">${icon}</svg>`;
  const assets = new Map<string, [type: string, body: string]>([
    ['app.css', ['text/css; charset=utf-8', STYLES]],
    [
      'app.js',
      ['text/javascript; charset=utf-8', `${BROWSER_CODE.join('\n')}\n${startPage.name}();`],
    ],
    ['icon.svg', ['image/svg+xml', svg]],
  ]);
  const hash = crypt.createHash('sha256').update(JSON.stringify([...assets]));
  return { eta, assets, stamp: hash.digest('hex').slice(0, 12) };
}

// ==== Templates ==================================================================================

/** `<%= %>` escapes, and `<%~ %>` does not. */
const TEMPLATES = {
  layout: `<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title><%= it.title %></title>
  <link rel="icon" href="<%= it.base %>/assets/icon.svg">
  <link rel="stylesheet" href="<%= it.base %>/assets/app.css?v=<%= it.stamp %>">
  <script src="<%= it.base %>/assets/app.js?v=<%= it.stamp %>"></script>
</head>
<body>
  <header>
    <a class="brand" href="<%= it.base %>/">File server</a>
    <% if (it.may.read) { %><a href="<%= it.base %>/browse/">Browse files</a><% } %>
    <% if (it.user) { %><span class="muted">Signed in as <b><%= it.user %></b></span><% } %>
    <% if (it.offersLogin) { %>
    <a href="<%= it.base %>/login?to=<%= encodeURIComponent(it.url ?? '') %>"
      rel="nofollow">Sign in</a>
    <% } %>
  </header>
  <main>
    <% if (it.saved) { const more = it.saved.count - it.saved.names.length %>
    <div class="card notice" role="status"><strong>Upload successful!</strong> Saved as:
      <ul><% for (const name of it.saved.names) { %><li><%= name %></li><% } %></ul>
      <% if (more > 0) { %>and <%= more %> more<% } %>
    </div>
    <% } %>
    <%~ it.body %>
  </main>
  <p id="announcer" class="unseen" role="status"></p>
</body>
</html>`,

  home: `<% layout('@layout') %>
<h1><%= it.may.upload ? 'Send files' : 'Shared files' %></h1>
<% if (it.may.upload) { %><%~ include('@uploader', { ...it, roomy: true }) %><% } else { %>
<p class="card empty">You cannot upload here.
  <% if (it.may.read) { %><a class="button" href="<%= it.base %>/browse/">Open the folder</a><% } %>
</p>
<% } %>
<% if (it.qr) { %>
<section class="card join">
  <div role="img" aria-label="QR code of this server's address"><%~ it.qr %></div>
  <div><h2>Open on a phone</h2><p class="muted">Scan the code, or type <%= it.shared %></p></div>
</section>
<% } %>`,

  uploader: `<form id="upload" class="card <%= it.roomy ? 'empty' : '' %>" method="post"
    enctype="multipart/form-data" action="<%= it.action + (it.proof ? '?proof=' + it.proof : '') %>"
    data-folder="<%= it.folder %>"
    data-max-size="<%= it.maxSize %>" data-top="<%= it.base %>/browse/"
    data-tus="<%= it.has.tus ? it.base + '/tus/' : '' %>">
  <% const plain = it.has.tus ? 'plain' : '' %>
  <input id="files" class="<%= plain %>" type="file" name="file" multiple required
    aria-label="Files to upload">
  <button class="<%= plain %> primary">Upload</button>
  <% if (it.has.tus) { %>
  <input id="folder" type="file" webkitdirectory hidden>
  <div class="bar scripted">
    <button type="button" class="primary" data-picks="files">Upload files</button>
    <button type="button" data-picks="folder">Upload a folder</button>
  </div>
  <p class="muted scripted mouse">or drop or paste them on this page</p>
  <% } %>
  <% if (it.limit) { %><p class="muted">Up to <%= it.limit %> a file</p><% } %>
</form>
<section id="queue" class="card" aria-label="Uploads" hidden>
  <div class="job">
    <strong id="summary"></strong><span id="pace" class="muted"></span>
    <button id="cancel-all">Cancel all</button>
    <progress id="total" aria-label="All uploads"></progress>
  </div>
  <ul id="jobs" tabindex="0" aria-label="Files"></ul>
  <template id="job">
    <li><bdi></bdi><span class="muted"></span><button></button><progress></progress></li>
  </template>
</section>`,

  folder: `<% layout('@layout') %>
<nav class="crumbs" aria-label="Breadcrumbs">
  <% for (const crumb of it.crumbs.slice(0, -1)) { %>
  <a href="<%= crumb.url %>"><%= crumb.name %></a><span aria-hidden="true">/</span>
  <% } %>
  <h1><%= it.crumbs.at(-1).name %></h1>
</nav>
<form class="bar" role="search" action="<%= it.url %>">
  <input type="search" name="q" value="<%= it.q %>" placeholder="Find a name"
    aria-label="Search this folder and below">
  <button>Search</button>
</form>
<% if (it.may.upload && !it.q) { %><%~ include('@uploader', it) %><% } %>
<form id="listing" action="<%= it.url %>" autocomplete="off" tabindex="-1">
  <div class="bar">
    <p class="muted grow">
      <% const noun = (it.q ? ' result' : ' item') + (it.total === 1 ? '' : 's') %>
      <%= it.total.toLocaleString('en') + noun %>
      <% if (it.truncated) { %> shown. The search was cut short: try a longer text.<% } %>
    </p>
    <% if (it.q) { %><a class="button" href="<%= it.url %>">Clear search</a><% } %>
    <% if (it.has.dav && it.may.upload && !it.q) { %>
    <button type="button" class="scripted" data-action="New folder">New folder</button>
    <% } %>
    <% if (it.has.zip && it.total && !it.q) { %><button form="whole">Download all</button><% } %>
  </div>
  <% if (it.total) { %><%~ include('@table', it) %><% } else if (it.q) { %>
  <p class="card empty">No name here or below contains “<%= it.q %>”.</p>
  <% } else { %>
  <p class="card empty">This folder is empty.<%= it.may.upload ? ' Add a file.' : '' %></p>
  <% } %>
  <% if (it.pages > 1) { %>
  <nav class="bar pages" aria-label="Pages">
    <% if (it.page > 1) { %><a href="<%= it.link({ page: it.page - 1 }) %>">Previous</a><% } %>
    <span>Page <%= it.page %> of <%= it.pages %></span>
    <% if (it.page < it.pages) { %><a href="<%= it.link({ page: it.page + 1 }) %>">Next</a><% } %>
  </nav>
  <% } %>
  <div id="selection" class="card bar">
    <strong id="picked" class="grow"></strong>
    <% if (it.has.zip) { %>
    <button name="format" value="zip" class="primary">Download zip</button>
    <% } %>
    <% for (const action of it.has.dav && it.may.manage ? ['Rename', 'Move', 'Delete'] : []) { %>
    <button type="button" class="scripted" data-action="<%= action %>"><%= action %></button>
    <% } %>
  </div>
</form>
<form id="whole" action="<%= it.url %>" hidden><input name="format" value="zip"></form>
<dialog id="preview" aria-labelledby="preview-name">
  <form method="dialog" class="bar">
    <h2 id="preview-name" class="grow" aria-live="polite"></h2><button>Close</button>
  </form>
  <div id="stage"></div>
  <div class="bar pages">
    <button data-step="-1">Previous</button>
    <a id="preview-save" class="button" href="<%= it.url %>">Download</a>
    <button data-step="1">Next</button>
  </div>
</dialog>
<dialog id="ask" aria-labelledby="ask-title" data-top="<%= it.base %>/browse/"
    data-folder="<%= it.folder %>">
  <form>
    <h2 id="ask-title"></h2>
    <ul id="ask-entries" tabindex="0" aria-label="Entries"></ul>
    <label>
      <span id="ask-label"></span><input id="ask-text" type="text" autocapitalize="off">
    </label>
    <div id="ask-folders" class="bar"></div>
    <p id="ask-error" role="alert"></p>
    <div class="bar">
      <button id="ask-cancel" type="button">Cancel</button>
      <button id="ask-go" class="primary"></button>
    </div>
  </form>
</dialog>`,

  table: `<table class="card">
  <thead><tr>
    <td class="tick"><label class="scripted"><input id="all" type="checkbox"
      aria-label="Select all"></label></td>
    <% for (const label of ['Name', 'Size', 'Modified']) {
      const sort = label.toLowerCase(), up = it.order === 'asc', current = sort === it.sort %>
    <th class="<%= sort %>" aria-sort="<%= current ? (up ? 'ascending' : 'descending') : 'none' %>">
      <a rel="nofollow" href="<%= it.link({ sort, order: current && up ? 'desc' : 'asc' }) %>"
        ><%= label %></a>
    </th>
    <% } %>
  </tr></thead>
  <tbody><!--rows--></tbody>
</table>`,

  rows: `<% for (const row of it.rows) { %>
<tr>
<% if (row.problem) { %>
<td class="tick"></td><td class="name muted"><%= row.name %></td>
<td class="problem" colspan="2"><%= row.problem %></td>
<% } else { %>
<td class="tick"><label><input type="checkbox" name="name" value="<%= row.name %>"
 aria-label="Select <%= row.name %>"></label></td>
<td class="name"><a href="<%= row.url %>" data-kind="<%= row.kind %>"
 <% if (row.preview) { %>data-preview="<%= row.preview %>"<% } %>><svg aria-hidden="true"
 viewBox="0 0 24 24"><path d="<%= it.kinds[row.kind][1] %>"/></svg><%= row.name %></a></td>
<td class="size"><%= row.size %></td>
<td class="modified"><time datetime="<%= row.time %>"
 ><%= row.time.slice(0, 16).replace('T', ' ') %> UTC</time></td>
<% } %>
</tr>
<% } %>`,

  error: `<% layout('@layout') %>
<div class="card empty">
  <p class="muted">Error <%= it.status %></p>
  <h1><%= it.message %></h1>
  <% if (it.status === 404) { %><p>It may have been moved, renamed or deleted.</p><% } %>
  <a class="button" href="<%= it.base %>/">Back to the start</a>
</div>`,
};

// ==== Styles =====================================================================================

const STYLES = `
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --text: #1b2028; --muted: #59626f;
  --line: #d9dde4; --accent: #1d5bc9; --tint: #eaf1fd; --bad: #b3261e; }
@media (prefers-color-scheme: dark) {
  :root { --page: #13161b; --card: #1c2027; --text: #e6e9ee; --muted: #a0a9b6;
    --line: #363d48; --accent: #8db4f8; --tint: #232e42; --bad: #ffa198; }
}
* { box-sizing: border-box; }
[hidden], .js .plain, :root:not(.js) .scripted { display: none !important; }
.loading .scripted { visibility: hidden; }
@media (pointer: coarse) { .mouse { display: none; } }
:focus-visible { outline: 2px solid var(--accent); outline-offset: -2px; }
body { max-width: 62rem; margin: auto; padding: 0 12px 12px; overflow-wrap: anywhere;
  font: 1rem/1.4 system-ui, sans-serif; color: var(--text); background: var(--page); }
main, #listing { display: grid; grid-template-columns: minmax(0, 1fr); gap: 12px; }
h1, h2, p { margin: 0; }
h1, h2 { font-size: 1.25rem; }
a { color: var(--accent); text-decoration: none; }
a:hover { text-decoration: underline; }
header, .bar, .crumbs, #upload { display: flex; flex-wrap: wrap; align-items: center; gap: 8px; }
header { gap: 0 16px; margin-bottom: 8px; padding: 4px 0; border-bottom: 1px solid var(--line); }
header a, nav a, th a, .name a, button, .button { display: inline-flex; align-items: center;
  min-width: 44px; min-height: 44px; }
.brand { margin-right: auto; font-weight: 700; color: inherit; }
.crumbs { row-gap: 0; color: var(--muted); }
.crumbs a, .pages { justify-content: center; }
.crumbs h1 { color: var(--text); }
.muted, .size, .modified, .problem { font-size: .875rem; color: var(--muted); }
.card { padding: 12px; background: var(--card); border: 1px solid var(--line);
  border-radius: 12px; }
.empty { display: grid; justify-items: center; gap: 12px; padding: 40px 16px; text-align: center; }
.notice { background: var(--tint); }
.grow { flex: 1; }
p.grow { flex-basis: auto; }
#listing > .bar:first-child { justify-content: flex-end; }
.unseen { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); }
.join { display: grid; grid-template-columns: 8rem 1fr; align-items: center; gap: 16px; }
.join svg { display: block; border-radius: 4px; }

button, .button, input, ::file-selector-button { font: inherit; color: inherit; }
button, .button, ::file-selector-button { justify-content: center; min-height: 44px;
  padding: 0 14px; cursor: pointer; white-space: nowrap; background: var(--card);
  border: 1px solid var(--line); border-radius: 8px; }
button:hover, .button:hover { border-color: var(--accent); text-decoration: none; }
button:focus-visible { outline-offset: 2px; }
.primary { color: var(--card); background: var(--accent); border-color: var(--accent); }
input[type=file] { flex: 1 1 16rem; min-width: 0; }
::file-selector-button { margin-right: 12px; }
input[type=search], input[type=text] { flex: 1; min-width: 0; min-height: 44px; padding: 0 12px;
  background: var(--card); border: 1px solid var(--muted); border-radius: 8px; }
::placeholder { color: var(--muted); }

#upload.empty { flex-direction: column; flex-wrap: nowrap; border: 2px dashed var(--line); }
#upload.empty .bar { justify-content: center; }
#upload.empty input { flex: none; max-width: 100%; }
.dropping #upload { background: var(--tint); outline: 2px solid var(--accent); }
#jobs { display: flex; flex-direction: column; max-height: 40vh; margin: 8px 0 0; padding: 0;
  overflow: auto; }
.job { display: grid; flex: none; grid-template-columns: minmax(0, 1fr) auto; gap: 0 8px; }
li.job { padding: 6px 0; border-top: 1px solid var(--line); content-visibility: auto;
  contain-intrinsic-size: auto 44px; }
.job > * { grid-column: 1; text-align: left; }
.job button { grid-area: 1 / 2 / 3; align-self: center; }
.job progress { grid-column: 1 / 3; width: 100%; accent-color: var(--accent); }
li.job:not(.running) progress { display: none; }
.job.failed { order: -2; }
.job.failed .muted { color: var(--bad); }
.job.running { order: -1; }
.job.waiting { order: 1; }

dialog { padding: 12px; color: inherit; background: var(--card); border: 1px solid var(--line);
  border-radius: 12px; }
dialog::backdrop { background: #000a; }
#ask { width: 28rem; padding: 16px; }
#ask form, #ask label { display: grid; grid-template-columns: minmax(0, 1fr); gap: 12px; }
#ask ul, #ask-folders { max-height: 25vh; margin: 0; overflow: auto; }
#ask :is(ul, div, p):empty { display: none; }
#ask-folders button { max-width: 100%; white-space: normal; }
#ask-error { color: var(--bad); white-space: pre-line; }
#ask-cancel { margin-left: auto; }
#ask[data-verb=Delete] .primary { background: var(--bad); border-color: var(--bad); }
#preview[open] { display: grid; grid-template: auto minmax(0, 1fr) auto / minmax(0, 1fr); gap: 12px;
  width: 62rem; height: 100dvh; max-width: calc(100vw - 12px); max-height: calc(100dvh - 12px); }
#stage { display: flex; align-items: center; justify-content: center;
  touch-action: pan-y pinch-zoom; }
#stage > * { max-width: 100%; max-height: 100%; }
#stage pre { font-size: .875rem; width: 100%; height: 100%; margin: 0; overflow: auto;
  white-space: pre-wrap; }

table.card { width: 100%; padding: 0; border-spacing: 0; overflow: hidden; }
th, td { padding: 0 12px; text-align: left; }
td { border-top: 1px solid var(--line); }
thead td { border: 0; }
tr.ticked { background: var(--tint); }
.tick, .tick + * { padding-left: 0; }
.tick { padding-right: 0; }
.tick label { display: grid; place-items: center; width: 44px; height: 44px; cursor: pointer; }
.tick input { width: 18px; height: 18px; accent-color: var(--accent); }
#listing:focus { outline: 0; }
.js:not(.loading) #selection:not(.active) { display: none; }
#selection { position: sticky; bottom: 8px; box-shadow: 0 2px 12px #0004; }
#picked { flex-basis: 8rem; white-space: nowrap; }
html { scroll-padding-bottom: 8rem; }
th a { font-size: .875rem; color: var(--muted); }
[aria-sort=ascending] a::after { content: "\\a0↑"; }
[aria-sort=descending] a::after { content: "\\a0↓"; }
.name { width: 100%; }
td.name a { display: flex; gap: 10px; padding: 6px 0; color: inherit; white-space: pre-wrap; }
td.name.muted { padding-block: 12px; }
.name svg { flex: none; width: 24px; height: 24px; fill: none; stroke: var(--muted);
  stroke-width: 1.6; stroke-linecap: round; stroke-linejoin: round; }
[data-kind=folder] svg { fill: var(--tint); stroke: var(--accent); }
.size, .modified { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
.problem { text-align: right; }
@media (max-width: 40rem) {
  tr { display: grid; grid-template-columns: 44px auto minmax(0, 1fr); }
  thead tr { grid-template-columns: 44px 1fr auto auto; }
  tbody .tick { grid-row: 1 / 3; align-self: center; }
  tbody tr { border-top: 1px solid var(--line); }
  td { border: 0; }
  #preview[open] { max-width: 100vw; max-height: 100dvh; border: 0; border-radius: 0; }
  td.name { grid-column: 2 / 4; }
  td.size, td.modified, td.problem { margin: -10px 0 6px; pointer-events: none; text-align: left; }
  td.size { grid-column: 2; padding: 0 0 0 34px; }
  td.size:empty + td { padding-left: 0; }
  td.problem { grid-column: 2 / 4; padding: 0; }
}
`;

// ==== Browser ====================================================================================
//
// The functions listed here run in the browser: their source text is served as app.js. They may use
// one another, and nothing else in this file. Name no inner function: some compilers add a helper.

const BROWSER_CODE = [
  startPage,
  startUploader,
  takeTransfer,
  addDropped,
  addJob,
  pump,
  runJob,
  settleAnswer,
  isSmall,
  sendPiece,
  tusMetadata,
  takeKey,
  setJob,
  toggleJob,
  paintQueue,
  paintJob,
  measurePace,
  startListing,
  refreshListing,
  showListing,
  startManaging,
  askAbout,
  tickedLinks,
  showFolders,
  carryOut,
  sendDav,
  encodePath,
  startPreview,
  showPreview,
  readText,
  byId,
  all,
  complaintOf,
  announce,
  formatSize,
  succeeds,
  attempt,
];

/** A long page on a slow link shows before it is whole. Its buttons show once they work. */
function startPage(): void {
  document.documentElement.classList.add('js', 'loading');
  document.addEventListener('DOMContentLoaded', () => {
    document.documentElement.classList.remove('loading');
    const form = document.querySelector<HTMLFormElement>('#upload');
    if (form?.dataset.tus) startUploader(form);
    if (!document.querySelector('#listing')) return;
    startListing();
    startManaging(byId<HTMLDialogElement>('ask'));
    startPreview(byId<HTMLDialogElement>('preview'));
  });
}

function byId<T extends HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

function all<T extends HTMLElement>(selector: string): T[] {
  return [...document.querySelectorAll<T>(selector)];
}

/** The server's own words. A proxy's error is a whole page, or nothing. */
function complaintOf(request: XMLHttpRequest): string {
  const isOurs = request.getResponseHeader('content-type')?.startsWith('text/plain');
  return (isOurs && request.responseText) || `Refused with status ${request.status}`;
}

/** For screen readers. */
function announce(text: string): void {
  byId('announcer').textContent = text;
}

// ==== Uploader ===================================================================================

type Job = {
  file: File;
  /** Below the shared folder, ending in a slash unless empty. */
  folder: string;
  label: string;
  row?: HTMLElement;
  state: 'waiting' | 'running' | 'saved' | 'failed' | 'cancelled';
  note: string;
  /** How much has left, and how much the server has confirmed: -1 when it must be asked. */
  sent: number;
  offset: number;
  /** The size of the last request's body. */
  sending?: number;
  unreadable?: boolean;
  key?: string;
  /** Where the key is kept for after a reload. */
  slot?: string;
  url?: string;
  request?: XMLHttpRequest;
};
type Queue = {
  form: HTMLFormElement;
  jobs: Job[];
  running: Set<Job>;
  changed: Set<Job>;
  /** The bytes that this page has sent, and that count at recent times. */
  moved: number;
  samples: [time: number, moved: number][];
  /** The most bytes in one request. A proxy's limit lowers it. */
  piece: number;
};

function startUploader(form: HTMLFormElement): void {
  const queue: Queue = {
    form,
    jobs: [],
    running: new Set(),
    changed: new Set(),
    moved: 0,
    samples: [],
    piece: 64 * 1024 ** 2,
  };
  for (const button of all('[data-picks]')) {
    const input = byId<HTMLInputElement>(button.dataset.picks ?? '');
    button.addEventListener('click', () => input.click());
    input.addEventListener('change', () => {
      for (const file of input.files ?? []) {
        addJob(queue, file, file.webkitRelativePath.replace(/[^/]*$/, ''));
      }
      input.value = '';
    });
  }
  for (const type of ['dragover', 'dragleave', 'drop', 'paste'] as const) {
    document.addEventListener(type, (event) => takeTransfer(queue, event));
  }
  byId('cancel-all').addEventListener('click', () => {
    for (const state of ['waiting', 'running']) {
      for (const job of queue.jobs) if (job.state === state) toggleJob(queue, job);
    }
  });
  addEventListener('beforeunload', (event) => queue.running.size && event.preventDefault());
  setInterval(() => paintQueue(queue), 250);
}

function takeTransfer(queue: Queue, event: DragEvent | ClipboardEvent): void {
  const data = 'clipboardData' in event ? event.clipboardData : event.dataTransfer;
  if (!data?.types.includes('Files')) return;
  event.preventDefault();
  document.body.classList.toggle('dropping', event.type === 'dragover');
  for (const item of event.type.startsWith('drag') ? [] : data.items) {
    const entry = item.webkitGetAsEntry();
    const file = item.getAsFile();
    if (entry?.isDirectory) void addDropped(queue, entry, '').then(refreshListing);
    else if (file) addJob(queue, file, '');
  }
}

async function addDropped(queue: Queue, entry: FileSystemEntry, folder: string): Promise<void> {
  try {
    if (entry.isFile) {
      const file = await new Promise<File>((ok, no) => (entry as FileSystemFileEntry).file(ok, no));
      return addJob(queue, file, folder);
    }
    const path = `${folder}${entry.name}/`;
    // Made here so that an empty one is kept. If this fails, each file in it will say why.
    const { top, folder: here } = queue.form.dataset;
    await sendDav('MKCOL', `${top}${here}${encodePath(path)}`);
    // A reader gives at most 100 entries a time.
    for (const reader = (entry as FileSystemDirectoryEntry).createReader(); ; ) {
      const some = await new Promise<FileSystemEntry[]>((ok, no) => reader.readEntries(ok, no));
      if (!some.length) return;
      await Promise.all(some.map((child) => addDropped(queue, child, path)));
    }
  } catch {
    addJob(queue, new File([], entry.name), folder, 'This device could not read it');
  }
}

function addJob(queue: Queue, file: File, path: string, problem = ''): void {
  const folder = decodeURIComponent(queue.form.dataset.folder ?? '') + path;
  const label = path + file.name;
  const job: Job = { file, folder, label, state: 'waiting', note: '', sent: 0, offset: -1 };
  job.unreadable = Boolean(problem);
  queue.jobs.push(job);
  setJob(queue, job, problem ? 'failed' : 'waiting', problem || 'Waiting');
  pump(queue);
}

/** Four at a time: a browser allows six connections, and the page needs some too. */
function pump(queue: Queue): void {
  const job =
    queue.running.size < 4 &&
    queue.jobs.find((j) => j.state === 'waiting' && !queue.running.has(j));
  if (!job) return;
  queue.running.add(job);
  setJob(queue, job, 'running', '');
  void runJob(queue, job).finally(() => {
    queue.running.delete(job);
    pump(queue);
  });
}

async function runJob(queue: Queue, job: Job): Promise<void> {
  job.key ??= takeKey(queue, job);
  for (let failures = 0; job.state === 'running'; ) {
    const request = await sendPiece(queue, job);
    if (job.state !== 'running') return;
    // A proxy refuses a body that is too large, or just hangs up on it.
    const isProxyLimit = request.status === 413 && !request.getResponseHeader('tus-resumable');
    const size = job.sending ?? 0;
    const isCutOff = !request.status && size > 1024 ** 2;
    if (isCutOff || (isProxyLimit && size > 1024)) {
      queue.piece = Math.min(queue.piece, Math.ceil(size / 2));
      if (isProxyLimit) continue;
    }
    failures = (await settleAnswer(queue, job, request)) ? 0 : failures + 1;
    if (!failures) continue;
    job.offset = -1;
    const why = request.status === 503 ? complaintOf(request) : 'Connection lost';
    setJob(queue, job, 'running', `${why}; trying again…`);
    await new Promise((wake) => {
      setTimeout(wake, Math.min(250 * 2 ** failures, 5000));
      addEventListener('online', wake, { once: true });
    });
  }
}

/** Returns false if the request is worth another try. */
async function settleAnswer(queue: Queue, job: Job, request: XMLHttpRequest): Promise<boolean> {
  const saved = request.getResponseHeader('file-server-saved');
  const offset = request.getResponseHeader('upload-offset');
  // After a refused PATCH, asking anew finds the offset, starts over, or gets the real reason.
  const passing = [0, 408, 502, 503, 504, ...(job.offset < 0 ? [] : [404, 409, 423])];
  if (saved) {
    setJob(queue, job, 'saved', `Saved as ${decodeURIComponent(saved.replace(/.*\//, ''))}`);
  } else if (offset) {
    job.url = request.getResponseHeader('location') ?? job.url;
    Object.assign(job, { offset: Number(offset), sent: Number(offset), note: '' });
  } else if (passing.includes(request.status)) {
    const firstByte = job.file.slice(0, 1).arrayBuffer();
    if (await firstByte.catch(() => false)) return job.state !== 'running';
    setJob(queue, job, 'failed', 'It was changed or removed on this device; pick it again');
  } else setJob(queue, job, 'failed', complaintOf(request));
  return true;
}

/** A small file goes with its creation. For a larger one, the server is asked first. */
function isSmall({ form, piece }: Queue, { size }: File): boolean {
  return size <= Math.min(256 * 1024, piece, Number(form.dataset.maxSize));
}

function sendPiece(queue: Queue, job: Job): Promise<XMLHttpRequest> {
  const { file, offset } = job;
  const { tus = '' } = queue.form.dataset;
  const request = new XMLHttpRequest();
  const whole = isSmall(queue, file) ? file : null;
  const body = offset < 0 ? whole : file.slice(offset, offset + queue.piece);
  job.sending = body?.size ?? 0;
  request.open(offset < 0 ? 'POST' : 'PATCH', offset < 0 ? tus : (job.url ?? ''));
  const fields =
    offset < 0
      ? { 'upload-length': file.size, 'upload-metadata': tusMetadata(job) }
      : { 'upload-offset': offset };
  const common = {
    'file-server-page': location.origin,
    'tus-resumable': '1.0.0',
    'content-type': 'application/offset+octet-stream',
  };
  for (const [name, value] of Object.entries({ ...common, ...fields })) {
    request.setRequestHeader(name, `${value}`);
  }
  let sent = 0;
  let heard = Date.now();
  request.upload.addEventListener('progress', ({ loaded }) => {
    queue.moved += loaded - sent;
    sent = loaded;
    heard = Date.now();
    job.sent = Math.max(offset, 0) + loaded;
  });
  // Poor Wi-Fi can stall a request without ever failing it.
  const watch = setInterval(() => Date.now() - heard > 30_000 && request.abort(), 1000);
  job.request = request;
  request.send(body);
  return new Promise<XMLHttpRequest>((done) => {
    request.addEventListener('loadend', () => done(request));
  }).finally(() => clearInterval(watch));
}

function tusMetadata({ file, folder, key = '' }: Job): string {
  const values = { filename: file.name, folder, key, mtime: String(file.lastModified) };
  const pairs = Object.entries(values).map(([name, text]) => {
    return `${name} ${btoa(String.fromCharCode(...new TextEncoder().encode(text)))}`.trim();
  });
  return pairs.join(',');
}

/** The key that this file had before a reload, or a new one. Storage may be switched off. */
function takeKey(queue: Queue, job: Job): string {
  let key = crypto.getRandomValues(new BigUint64Array(3)).join('-');
  const { name, size, lastModified } = job.file;
  const slot = `upload ${queue.form.dataset.tus}${job.folder}${name} ${size} ${lastModified}`;
  if (isSmall(queue, job.file)) return key;
  if (queue.jobs.some((other) => other.slot === slot && other.state !== 'failed')) return key;
  job.slot = slot;
  succeeds(() => {
    key = localStorage.getItem(slot) ?? key;
    localStorage.setItem(slot, key);
  });
  return key;
}

function setJob(queue: Queue, job: Job, state: Job['state'], note: string): void {
  Object.assign(job, { state, note });
  queue.changed.add(job);
  if (state === 'failed') announce(`${job.file.name} failed: ${note}`);
  if (!job.slot || (state !== 'saved' && state !== 'cancelled')) return;
  succeeds(() => localStorage.removeItem(job.slot ?? ''));
  job.slot = undefined;
}

/** Cancels a job, unless its last byte has gone; or tries a stopped one again. */
function toggleJob(queue: Queue, job: Job): void {
  if (job.state === 'failed' || job.state === 'cancelled') {
    Object.assign(job, { offset: -1, sent: 0 });
    setJob(queue, job, 'waiting', 'Waiting');
    pump(queue);
  } else if (
    job.state === 'waiting' ||
    (job.state === 'running' && (job.note || job.sent < job.file.size))
  ) {
    setJob(queue, job, 'cancelled', 'Cancelled');
    job.request?.abort();
    const init = {
      method: 'DELETE',
      headers: { 'file-server-page': location.origin, 'tus-resumable': '1.0.0' },
    };
    if (job.url) fetch(job.url, init).catch(() => 'The server drops it after a day.');
  }
}

/** The only place that touches the queue's elements, four times a second, however many files. */
function paintQueue(queue: Queue): void {
  const { jobs, running, changed } = queue;
  if (!running.size && !changed.size) return;
  // New rows come from `changed` alone, which has them in the order they were picked.
  for (const job of [...[...running].filter(({ row }) => row), ...[...changed].slice(0, 150)]) {
    paintJob(queue, job);
    changed.delete(job);
  }
  const [saved = 0, failed, cancelled] = ['saved', 'failed', 'cancelled'].map(
    (state) => jobs.filter((job) => job.state === state).length,
  );
  // Only files that have their row: the first look at a size may block on the disk.
  const live = jobs.filter(({ row, state }) => row && state !== 'failed' && state !== 'cancelled');
  const total = live.reduce((sum, job) => sum + job.file.size, 0);
  const sent = live.reduce(
    (sum, job) => sum + (job.state === 'saved' ? job.file.size : job.sent),
    0,
  );
  const counts = [
    `${saved} of ${jobs.length} saved`,
    failed && `${failed} failed`,
    cancelled && `${cancelled} cancelled`,
  ];
  const summary = counts.filter(Boolean).join(', ');
  const bar = byId<HTMLProgressElement>('total');
  const tenths = Math.floor((10 * sent) / (total || 1));
  if (!running.size) announce(`Done: ${summary}`);
  else if (bar.dataset.tenths !== `${tenths}`) announce(`Uploading: ${tenths * 10}%`);
  bar.dataset.tenths = `${tenths}`;
  bar.value = sent / (total || 1);
  byId('summary').textContent = summary;
  const pace = running.size ? ` of ${formatSize(total)}${measurePace(queue, total - sent)}` : '';
  byId('pace').textContent = formatSize(sent) + pace;
  byId('queue').hidden = false;
  bar.hidden = byId('cancel-all').hidden = !running.size;
  if (!running.size && !changed.size) void refreshListing();
}

function paintJob(queue: Queue, job: Job): void {
  const { file, label, state, note, sent } = job;
  const template = byId<HTMLTemplateElement>('job').content.firstElementChild as HTMLElement;
  job.row ??= byId('jobs').appendChild(template.cloneNode(true) as HTMLElement);
  const [name, status, button, bar] = job.row.children as unknown as HTMLElement[];
  if (!name || !status || !button || !bar) return;
  const action = state === 'waiting' || state === 'running' ? 'Cancel' : 'Retry';
  job.row.className = `job ${state}`;
  name.textContent = label;
  bar.setAttribute('aria-label', label);
  status.textContent = note || `${formatSize(sent)} of ${formatSize(file.size)}`;
  if (button.textContent !== action) button.textContent = action;
  button.setAttribute('aria-label', `${action} ${label}`);
  button.hidden = state === 'saved' || Boolean(job.unreadable);
  button.onclick = () => toggleJob(queue, job);
  bar.setAttribute('value', String(sent / (file.size || 1)));
}

/** Speed and time left, by the last five seconds. */
function measurePace(queue: Queue, left: number): string {
  const now = Date.now();
  queue.samples = [...queue.samples.filter(([time]) => time > now - 5000), [now, queue.moved]];
  const [since, before] = queue.samples[0] ?? [now, 0];
  const speed = Math.round((queue.moved - before) / ((now - since) / 1000));
  if (!(speed > 0)) return '';
  const seconds = Math.ceil(left / speed);
  const time = seconds < 90 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
  return ` · ${formatSize(speed)}/s · ${time} left`;
}

// ==== File list ==================================================================================

function startListing(): void {
  document.addEventListener('change', ({ target }) => {
    const master = document.querySelector<HTMLInputElement>('#all');
    if (!master) return;
    const boxes = all<HTMLInputElement>('tbody input');
    if (target === master) for (const box of boxes) box.checked = master.checked;
    const count = boxes.filter((box) => box.checked).length;
    master.checked = count === boxes.length;
    master.indeterminate = count > 0 && !master.checked;
    for (const box of boxes) box.closest('tr')?.classList.toggle('ticked', box.checked);
    byId('selection').classList.toggle('active', count > 0);
    byId('picked').textContent = `${count} selected`;
    for (const button of all('[data-action=Rename]')) button.hidden = count > 1;
  });
  showListing();
}

/** Fetches the listing again and keeps its ticks. A failed or overtaken fetch changes nothing. */
async function refreshListing(): Promise<void> {
  const old = document.querySelector<HTMLElement>('#listing');
  if (!old) return;
  const asked = performance.now();
  const url = new URL(location.pathname + location.search, location.origin);
  if (!url.searchParams.has('page')) url.searchParams.set('page', '1');
  const response = await fetch(url).catch(() => undefined);
  const pageIsGone = response?.status === 404 && location.search.includes('page=');
  if (pageIsGone) return location.replace(location.href.replace(/page=\d+/, 'page=1'));
  const html = (await response?.text().catch(() => '')) ?? '';
  const fresh = new DOMParser().parseFromString(html, 'text/html').querySelector('#listing');
  if (!fresh || asked < Number(old.dataset.asked)) return;
  old.dataset.asked = String(asked);
  const ticked = new Set(all<HTMLInputElement>('tbody :checked').map((box) => box.value));
  old.replaceChildren(...fresh.childNodes);
  for (const box of all<HTMLInputElement>('tbody input')) box.checked = ticked.has(box.value);
  showListing();
}

/** Brings fresh rows up to date: the count of their ticks, and their times. */
function showListing(): void {
  document.dispatchEvent(new Event('change'));
  const local = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });
  for (const time of all<HTMLTimeElement>('time')) {
    time.textContent = local.format(new Date(time.dateTime));
  }
}

function startManaging(dialog: HTMLDialogElement): void {
  document.addEventListener('click', ({ target }) => {
    const { action, goes } = (target as HTMLElement).dataset;
    if (action) askAbout(dialog, action);
    if (goes !== undefined) void showFolders(dialog, goes);
  });
  byId('ask-cancel').addEventListener('click', () => dialog.close());
  dialog.addEventListener('submit', async (event) => {
    event.preventDefault();
    byId<HTMLButtonElement>('ask-go').disabled = true;
    const errors = await carryOut(dialog);
    await refreshListing();
    byId<HTMLButtonElement>('ask-go').disabled = false;
    byId('ask-error').textContent = errors.join('\n');
    if (errors.length || !dialog.open) return;
    dialog.close();
    byId('listing').focus();
    announce(`${dialog.dataset.verb}: done`);
  });
}

function askAbout(dialog: HTMLDialogElement, verb: string): void {
  const links = verb === 'New folder' ? [] : tickedLinks();
  const input = byId<HTMLInputElement>('ask-text');
  const items = links.map(({ textContent, dataset }) => {
    const rest = dataset.kind === 'folder' && verb === 'Delete' ? ', with everything in it' : '';
    return Object.assign(document.createElement('li'), { textContent: textContent + rest });
  });
  const count = `${links.length} item${links.length === 1 ? '' : 's'}`;
  const titles: Record<string, string> = {
    Delete: `Delete ${count} for good?`,
    Move: `Move ${count}`,
  };
  dialog.dataset.verb = verb;
  byId('ask-title').textContent = titles[verb] ?? verb;
  byId('ask-entries').replaceChildren(...items);
  byId('ask-label').textContent = verb === 'Move' ? 'To the folder' : 'Name';
  byId('ask-go').textContent = verb === 'New folder' ? 'Create' : verb;
  for (const id of ['ask-folders', 'ask-error']) byId(id).replaceChildren();
  input.value = verb === 'Rename' ? (links[0]?.textContent?.replace(/.*\//s, '') ?? '') : '';
  input.required = verb !== 'Delete';
  input.parentElement?.toggleAttribute('hidden', verb === 'Delete');
  if (verb === 'Move') void showFolders(dialog, decodeURIComponent(dialog.dataset.folder ?? ''));
  dialog.showModal();
  (verb === 'Delete' ? byId('ask-cancel') : input).focus();
  input.setSelectionRange(0, input.value.replace(/(.)\.\w+$/, '$1').length);
}

/** What the dialog lists is what it acts on. */
function tickedLinks(): HTMLAnchorElement[] {
  return all<HTMLAnchorElement>('tr.ticked a');
}

/** Puts a folder into the dialog, with a button for the one above and each one below. */
async function showFolders(dialog: HTMLDialogElement, path: string): Promise<void> {
  const input = byId<HTMLInputElement>('ask-text');
  input.value = `/${path}`;
  const { entries = [] }: { entries?: { name: string; type: string }[] } = await fetch(
    `${dialog.dataset.top}${encodePath(path)}?format=json`,
  ).then(
    (response) => response.json(),
    () => ({}),
  );
  if (input.value !== `/${path}`) return; // The dialog has moved on.
  const below = entries
    .filter(({ type }) => type === 'folder')
    .map(({ name }) => [name, `${path}${name}/`]);
  const above = path ? [['↑ Up', path.replace(/[^/]*\/$/, '')]] : [];
  const buttons = [...above, ...below].map(([textContent, goes]) => {
    const button = Object.assign(document.createElement('button'), { type: 'button', textContent });
    button.dataset.goes = goes;
    return button;
  });
  const hadFocus = byId('ask-folders').contains(document.activeElement);
  byId('ask-folders').replaceChildren(...buttons);
  if (hadFocus) buttons[0]?.focus();
}

/** Does what the dialog says, never replacing anything. Returns what went wrong. */
async function carryOut(dialog: HTMLDialogElement): Promise<string[]> {
  const { verb, top, folder } = dialog.dataset;
  const text = byId<HTMLInputElement>('ask-text').value;
  const errors: string[] = [];
  if (verb === 'New folder') {
    errors.push(await sendDav('MKCOL', `${top}${folder}${encodeURIComponent(text)}`));
  }
  const links = errors.length ? [] : tickedLinks();
  // Last first: among search results, a folder stands before what it holds.
  for (const { pathname, textContent } of links.reverse()) {
    if (!dialog.open) break; // Cancelled.
    const [, parent, name] = /^(.*\/)([^/]+)\/?$/.exec(pathname) ?? [];
    const to =
      verb === 'Rename' ? parent + encodeURIComponent(text) : `${top}${encodePath(text)}/${name}`;
    const error = await (verb === 'Delete'
      ? sendDav('DELETE', pathname)
      : sendDav('MOVE', pathname, to));
    errors.push(error && `${textContent}: ${error}`);
  }
  return errors.filter(Boolean);
}

/** Returns the server's complaint, or nothing. */
async function sendDav(method: string, url: string, destination?: string): Promise<string> {
  const request = new XMLHttpRequest();
  request.open(method, url);
  request.setRequestHeader('file-server-page', location.origin);
  if (destination) {
    request.setRequestHeader('destination', destination);
    request.setRequestHeader('overwrite', 'F');
  }
  request.send();
  await new Promise((done) => request.addEventListener('loadend', done));
  if (!request.status) return 'The server cannot be reached';
  return request.status < 300 ? '' : complaintOf(request);
}

function encodePath(path: string): string {
  return path.split('/').map(encodeURIComponent).join('/');
}

function startPreview(dialog: HTMLDialogElement): void {
  document.addEventListener('click', (event) => {
    const target = event.target as HTMLElement;
    const link = target.closest<HTMLAnchorElement>('a[data-preview]');
    if (target.dataset.step) showPreview(dialog, Number(target.dataset.step));
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    dialog.dataset.url = link.href;
    showPreview(dialog, 0);
    dialog.showModal();
  });
  // On a player, arrows and swipes seek.
  document.addEventListener('keydown', ({ key, target }) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (step && dialog.open && !(target instanceof HTMLMediaElement)) showPreview(dialog, step);
  });
  let began: Touch | undefined;
  dialog.addEventListener('touchstart', ({ touches, target }) => {
    const onControls =
      target instanceof HTMLMediaElement &&
      target.getBoundingClientRect().bottom - (touches[0]?.clientY ?? 0) < 80;
    began =
      touches.length > 1 || onControls || (visualViewport?.scale ?? 1) > 1 ? undefined : touches[0];
  });
  dialog.addEventListener('touchend', ({ changedTouches: [ended] }) => {
    if (!began || !ended) return;
    const across = began.clientX - ended.clientX;
    const down = began.clientY - ended.clientY;
    if (Math.abs(across) > 50 + Math.abs(down)) showPreview(dialog, Math.sign(across));
  });
  dialog.addEventListener('close', () => dialog.open || byId('stage').replaceChildren());
}

function showPreview(dialog: HTMLDialogElement, step: number): void {
  const links = all<HTMLAnchorElement>('a[data-preview]');
  const link = links.at(
    (links.findIndex(({ href }) => href === dialog.dataset.url) + step) % links.length,
  );
  if (!link) return;
  const tag = link.dataset.preview ?? 'pre';
  const name = link.textContent;
  const view = document.createElement(tag);
  view.addEventListener('error', () =>
    view.replaceWith('This browser cannot show it. Download it instead.'),
  );
  if (tag === 'pre') {
    view.tabIndex = 0;
    readText(link.href).then(
      (text) => view.append(text),
      () => view.dispatchEvent(new Event('error')),
    );
  } else Object.assign(view, { src: link.href, alt: name, controls: true, playsInline: true });
  dialog.dataset.url = link.href;
  byId('preview-name').textContent = name;
  byId<HTMLAnchorElement>('preview-save').href = `${link.href}?download`;
  byId('stage').replaceChildren(view);
}

async function readText(url: string): Promise<string> {
  const response = await fetch(url, { headers: { range: 'bytes=0-65535' } });
  if (response.status === 416) return 'This file is empty.';
  if (!response.ok) throw new Error(response.statusText);
  const bytes = new Uint8Array(await response.arrayBuffer());
  const encoding = /charset=(.*)/.exec(response.headers.get('content-type') ?? '')?.[1];
  const text = new TextDecoder(encoding).decode(bytes, { stream: true });
  const size = Number(response.headers.get('content-range')?.split('/')[1]);
  return size > bytes.length ? `${text}\n\n[The first 64 KiB of ${formatSize(size)}]` : text;
}

// ==== Helpers ====================================================================================

/** Runs `work` once all earlier work under the same key is over. */
function inTurn<T>(app: App, key: string, work: () => Promise<T>): Promise<T> {
  const result = (app.turns.get(key) ?? Promise.resolve()).then(work);
  const last = result.then(ignore, ignore).then(() => {
    if (app.turns.get(key) === last) app.turns.delete(key);
  });
  app.turns.set(key, last);
  return result;
}

/** Sets a key in a map of bounded size, dropping the oldest. */
function remember<T>(map: Map<string, T>, most: number, key: string, value: T): void {
  map.delete(key);
  if (map.size >= most) map.delete(map.keys().next().value ?? '');
  map.set(key, value);
}

/** UTF-8, or UTF-16 as told by a byte-order mark or a zero byte. Nothing if it is neither. */
function decodeText(bytes: Buffer): string | undefined {
  const [first, second] = bytes;
  const little = first === 0xff || second === 0 ? 'utf-16le' : 'utf-8';
  const encoding = first === 0xfe || first === 0 ? 'utf-16be' : little;
  return attempt(() => new TextDecoder(encoding, { fatal: true }).decode(bytes));
}

function succeeds(action: () => unknown): boolean {
  return attempt(() => [action()]) !== undefined;
}

/** The result, or nothing if it throws. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** For `catch`: lets errors with these codes pass, and throws any other. */
function unless(codes: RegExp): (error: unknown) => undefined {
  return (error) => {
    if (!codes.test(codeOf(error))) throw error;
  };
}

function ignore(): undefined {}

function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException | undefined)?.code ?? '';
}

function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The system's words for an error, without the call and the path that Node adds. */
function reasonOf(error: unknown): string {
  const { errno = 0 } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno)?.[1] ?? messageOf(error);
}

function quote(name: string): string {
  return JSON.stringify(name.length > 300 ? `${name.slice(0, 40)}…` : name);
}

/** Keeps text from starting a new line, steering a terminal or reversing itself. */
function printable(text: string): string {
  const spell = (char: string) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, spell);
}

function randomId(): string {
  return crypt.randomBytes(16).toString('hex');
}

// Last, so that every constant above exists. Importing this file starts nothing.
const started = process.argv[1] ?? '';
if (fs.existsSync(started) && fs.realpathSync(started) === fileURLToPath(import.meta.url)) {
  void main(process.argv.slice(2));
}
