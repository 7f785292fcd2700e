#!/bin/sh
// 2>/dev/null || : <<'/*'
/*
# To sh, this comment is the launcher: install once, compile after each edit, then become node.
# The first process of a container hears no signal that it has no handler for.
stopped= installer=
[ $$ != 1 ] || trap 'exit 0' INT TERM
packages='fastify@5.12.10 @fastify/multipart@10.1.9 @fastify/static@11.0.0 eta@4.6.1
  @fastify/compress@9.2.1 @fastify/cookie@11.1.6 @fastify/send@4.2.1 chardet@2.2.0
  commander@14.0.3 uqr@0.1.3 yaml@2.9.1 @xmldom/xmldom@0.9.12 sharp@0.35.6 esbuild@0.28.2'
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
    --external:sharp --sourcefile=FileServer.ts \
    --banner:js='import { createRequire as requireAt } from "module";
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
 * The file has six parts, and each uses only itself and the parts below it. Search for "#### STORE"
 * or "==== Gate" to go to a part or a section.
 *
 *   PROGRAM    puts it together; add a route or a fastify plugin here
 *              Routes, Main, Server, Start-up, Sanity, Command line, Completion
 *   FEATURES   the handlers
 *              Front page, Browsing, Downloads, Text, Listing, Zip, Uploads, Tus, WebDAV,
 *              WebDAV XML, Trash page, Signing in, Sharing, Pictures, Decoder, Picture cache
 *   HTTP       what every handler gets and uses
 *              Context, Streaming, Pages, Errors, Admission, Accounts, Passwords, URLs, Conditions,
 *              Addresses, Request log
 *   VIEW       what a browser gets; it knows nothing of requests
 *              Rendering, Templates, Styles, Browser, Messages, Navigation, Uploader, Upload panel,
 *              Picking, File list, Actions, Share dialog, Viewer
 *   STORE      the folder on disk; it knows nothing of HTTP
 *              Store, Grants, Gate, Spellings, Folders, Reading, Saving, Drafts, Names, Moving,
 *              Properties, Locks, Trash, Tokens, Sweeping
 *   BASE       what all parts use; add a setting here
 *              Settings, Limits, Error types, Output, Helpers
 *
 * Zip, Tus and WebDAV are optional: to cut one out, delete the sections whose names start with its
 * name, and each line that ends in its name as a comment.
 *
 * The file loads from top to bottom, so a top-level constant may use the functions below it, but
 * not the constants or classes.
 */

import { isAscii, isUtf8 } from 'node:buffer';
import { type ChildProcess, fork } from 'node:child_process';
import * as crypt from 'node:crypto';
import { channel } from 'node:diagnostics_channel';
import { once } from 'node:events';
import * as fs from 'node:fs';
import * as disk from 'node:fs/promises';
import * as http from 'node:http';
import { type AddressInfo, isIP } from 'node:net';
import { homedir, hostname, networkInterfaces, setPriority, tmpdir } from 'node:os';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { createInterface } from 'node:readline';
import { Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { setImmediate as letOthersRun, setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { getSystemErrorMap, promisify } from 'node:util';
import { crc32 } from 'node:zlib'; // Zip
import type {} from '@fastify/compress';
import type {} from '@fastify/cookie';
import type {} from '@fastify/multipart';
import type {} from '@fastify/static';
import type { Element as XmlElement } from '@xmldom/xmldom'; // WebDAV
import { Command, CommanderError, Option } from 'commander';
import { Eta } from 'eta';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Metadata as PictureFacts } from 'sharp';
import { renderSVG, renderUnicodeCompact } from 'uqr';

// #### PROGRAM ####################################################################################

// ==== Routes =====================================================================================

/**
 * To add a route, add a line. Its handler gets a `Context`, finds the entry that the URL names with
 * `context.gate.resolveExisting(context.names)`, and answers with `context.send`, or throws a
 * `Refusal`. The gate refuses a path on which the sender lacks the route's right.
 * A path that ends in `/*` also matches without that ending. `/dav/*` is routed as `/browse/*`,
 * and every route is also below a link's `/s/TOKEN`.
 */
const ROUTES: readonly [methods: string, path: string, need: Need, handler: Handler][] = [
  ['GET HEAD', '/', 'any', showHome],
  ['GET HEAD', '/healthz', 'none', checkHealth],
  ['GET HEAD', '/assets/*', 'none', sendAsset],
  ['GET', '/login', 'login', returnFromLogin],
  ['GET HEAD', '/signin', 'none', showSignIn],
  ['POST', '/signin', 'none', signIn],
  ['POST', '/signout', 'none', signOut],
  ['POST', '/upload/*', 'upload', receiveForm],
  ['GET HEAD', '/browse/*', 'read', browse],
  ['PUT', '/browse/*', 'upload', receivePut],
  ['GET HEAD', '/trash/', 'manage', showTrash],
  ['POST', '/trash/*', 'manage', serveRestore],
  ['DELETE', '/trash/*', 'manage', serveDeleteForGood],
  ['GET HEAD', '/links/', 'manage', showLinks],
  ['POST', '/links/', 'manage', serveNewLink],
  ['DELETE', '/links/*', 'manage', serveWithdrawal],
  ['POST', '/qr', 'any', sendQrCode],
  ['OPTIONS', '/tus/*', 'none', describeTus], // Tus
  ['POST HEAD PATCH DELETE', '/tus/*', 'upload', serveTus], // Tus
  ['OPTIONS', '/', 'none', describeDav], // WebDAV
  ['PROPFIND', '/', 'any', findRootProperties], // WebDAV
  ['OPTIONS', '/browse/*', 'none', describeDav], // WebDAV
  ['PROPFIND', '/browse/*', 'read', findProperties], // WebDAV
  ['MKCOL', '/browse/*', 'upload', serveMkcol], // WebDAV
  ['PROPPATCH', '/browse/*', 'manage', patchProperties], // WebDAV
  ['DELETE', '/browse/*', 'manage', serveDelete], // WebDAV
  ['MOVE COPY', '/browse/*', 'manage', serveMoveOrCopy], // WebDAV
  ['LOCK', '/browse/*', 'manage', serveLock], // WebDAV
  ['UNLOCK', '/browse/*', 'manage', serveUnlock], // WebDAV
];

// ==== Main =======================================================================================

async function main(args: string[]): Promise<void> {
  if (args[0] === DECODER_FLAG && process.send) return runDecoder();

  process.stdout.on('error', ignore); // A closed pipe is no reason to stop.
  try {
    const { command, flags } = parseArguments(args);
    if (command) await command();
    else await serve(await loadSettings(flags));
  } catch (error) {
    if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : 2);
    warn(messageOf(error));
    process.exit(error instanceof UsageError ? 2 : 1);
  }
}

async function serve(settings: Settings): Promise<void> {
  Buffer.poolSize = 256 * KiB; // Small files are then read into slices of one allocation.
  const server = await createServer(settings);
  await listen(server);
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => stop(server));

  printStartUpText(server);
  stopBlockingOnOutput();
  void keepSweeping(server.store);
}

// ==== Server =====================================================================================

/**
 * To add a fastify plugin, name it in `packages` at the top of this file, with a version from
 * before the `snapshot` date, and register it here. Its hooks see every request and answer.
 * A route that it adds is refused unless its `config` has a `need`.
 * A site that a CORS plugin lets in may also write.
 */
async function registerPlugins(server: FastifyInstance): Promise<void> {
  await server.register(import('@fastify/static'), { serve: false });
  await server.register(import('@fastify/cookie'));
  // Only `Context` compresses, so that a download keeps its length and its ranges.
  await server.register(import('@fastify/compress'), { global: false, zlibOptions: { level: 9 } });
}

async function createServer(settings: Settings): Promise<FastifyInstance> {
  const server = await createFastify(settings);
  const store = new Store(settings);
  server.decorate('settings', settings);
  server.decorate('store', store);
  server.decorate('accounts', new Accounts(store));
  server.decorate('renderer', new Renderer());
  server.decorate('requestLog', settings.quiet ? undefined : new RequestLog(settings.logJson));
  server.decorate('mediaTypes', await MediaTypes.load());
  server.decorate('pictures', new Pictures(store.root));
  server.decorate('tusWriters', new TusWriters()); // Tus
  server.decorateRequest('context', undefined);

  server.addHook('onRequest', (request, reply, done) => {
    Context.of(request, reply);
    done();
  });
  server.addHook('onSend', (request, _reply, payload, done) => {
    done(null, request.context?.swapPayload?.(payload) ?? payload);
  });
  await registerPlugins(server);
  server.addHook('onRequest', (request, reply, done) => admit(Context.of(request, reply), done));
  server.setErrorHandler((error, request, reply) => sendError(Context.of(request, reply), error));
  server.setNotFoundHandler((request, reply) => refuseUnrouted(Context.of(request, reply)));

  await addRoutes(server);
  await server.ready();
  return server;
}

async function createFastify(settings: Settings): Promise<FastifyInstance> {
  // Loaded here, so that --help and --version need not wait for it.
  const { default: fastify } = await import('fastify');
  const limits = { maxHeaderSize: LIMITS.headerBytes };
  const tls = readTls(settings);
  const server = fastify({
    ...(tls ? ({ https: { ...limits, ...tls } } as object) : { http: limits }),
    // Only the nearest proxy is believed: what it passes on, a client may have made up.
    trustProxy: settings.trustProxy && ((_address: string, hop: number) => hop === 0),
    connectionTimeout: LIMITS.silenceMs,
    exposeHeadRoutes: false,
    rewriteUrl: (request) => parseTarget(settings.prefix, request.url ?? '/').routedUrl,
    frameworkErrors: (_error, request, reply) => sendError(Context.of(request, reply), badPath()),
  });

  // Node would send "100 Continue" unasked. `Context.openBody` does it, after the checks.
  server.server.on('checkContinue', server.routing);

  // Handlers read their own bodies, so fastify must neither parse one nor judge its type.
  server.removeAllContentTypeParsers();
  server.addContentTypeParser('*', (_request, _body, done) => done(null));
  for (const method of new Set(ROUTES.flatMap(([methods]) => methods.split(' ')))) {
    server.addHttpMethod(method, { hasBody: method === 'POST', overrideExisting: true });
  }
  return server;
}

async function addRoutes(server: FastifyInstance): Promise<void> {
  const { prefix } = server.settings;
  for (const [methods, path, need, handler] of ROUTES) {
    const withoutEnding = prefix + path.replace(/\/\*?$/, '');
    const urls = new Set([prefix + path, withoutEnding || '/']);
    const routeDepth = path.split('/').filter((name) => name && name !== '*').length;

    await server.register(async (scope) => {
      // In this route's own scope, since its hooks would slow down every other route.
      if (handler === receiveForm) await scope.register(import('@fastify/multipart'));
      for (const url of urls) {
        scope.route({
          method: methods.split(' '),
          url,
          config: { need, routeDepth },
          handler: (request, reply) => runHandler(Context.of(request, reply), handler),
        });
      }
    });
  }
}

// ==== Start-up ===================================================================================

async function listen({ server, settings }: FastifyInstance): Promise<void> {
  const { port, host } = settings;
  try {
    // With no host, Node takes every interface of IPv6 and IPv4, or of IPv4 where IPv6 is off.
    await once(server.listen({ port, host, backlog: 4096 }), 'listening');
  } catch (error) {
    const where = host ? `${host} port ${port}` : `port ${port}`;
    throw new Error(`cannot listen on ${where}: ${reasonOf(error)}; see --port and --host`);
  }
}

/** Gives running requests a moment to end, then cuts them off and lets them clean up. */
async function stop(app: FastifyInstance): Promise<void> {
  const { server } = app;
  const { workload } = app.store;
  server.close();
  if (workload.running > 0) warn(`stopping: waiting for ${workload.running} request(s)`);
  await workload.waitUntilIdle(LIMITS.stopMs);

  server.closeAllConnections();
  await workload.waitUntilIdle(1000);
  await Promise.race([app.close(), sleep(400)]).catch(ignore); // For the plugins' onClose hooks.
  process.exit(0);
}

function printStartUpText(server: FastifyInstance): void {
  const { settings, store, accounts } = server;
  if (store.isReadOnly) {
    warn(`warning: user id ${process.getuid?.()} cannot write to ${store.root}; serving read-only`);
  }
  if (settings.trustPages && store.acceptsWrites) {
    warn('warning: with --trust-pages, whoever may upload a page can act as anybody who opens it');
  }

  const urls = listUrls(server);
  const lanUrl = urls.find((url) => !isLoopback(url));
  const lines = [
    'Launching application',
    store.onlyFile ? `File: ${join(store.root, store.onlyFile)}` : `Folder: ${store.root}`,
    `Visitors may: ${describeGrants(accounts.visitor.grants)}`,
    ...accounts.users.map((user) => `User ${user.name} may: ${describeGrants(user.grants)}`),
    ...urls,
    `Drives: ${lanUrl ?? urls[0]}dav/`, // WebDAV
  ];
  if (store.acceptsWrites) lines.push(describeTrash(store));
  if (store.machine.inContainer && !settings.host) {
    lines.push("This is a container: on the LAN, use its host's address and the published port");
  }
  const qrCode = lanUrl && process.stdout.isTTY ? drawQrCode(lanUrl) : [];
  console.log([...lines.map(printable), ...qrCode].join('\n'));
}

/** `read, upload`, or with grants on folders, `read everywhere; upload in /inbox`. */
function describeGrants({ list, top }: Grants): string {
  const byPath = new Map<string, readonly Right[]>();
  for (const { names, rights } of list) {
    const added = rights.filter((right) => !top.rights.includes(right));
    const path = `/${names.join('/')}`;
    if (added.length) byPath.set(path, unionOfRights(byPath.get(path) ?? [], added));
  }
  if (!byPath.size) return top.rights.join(', ') || 'nothing';

  const parts = [...byPath].map(([path, rights]) => `${rights.join(', ')} in ${path}`);
  if (top.rights.length) parts.unshift(`${top.rights.join(', ')} everywhere`);
  return parts.join('; ');
}

function describeTrash({ settings: { trashDays }, root }: Store): string {
  if (trashDays === 0) return 'Trash: off; what is deleted or replaced is gone for good';
  const kept = `deleted and replaced files stay on the disk for ${countOf(trashDays, 'day')}`;
  return `Trash: ${kept}, in ${join(root, TRASH_FOLDER)} (--trash-days 0 turns it off)`;
}

/** Rows of white on black, whatever the terminal's own colours. */
function drawQrCode(url: string): string[] {
  const rows = renderUnicodeCompact(url, { border: 2 }).split('\n');
  return rows.map((row) => `\x1b[97;40m${row}\x1b[0m`);
}

function readTls({ tlsCert, tlsKey }: Settings): { cert: Buffer; key: Buffer } | undefined {
  if (!tlsCert && !tlsKey) return;
  if (!tlsCert || !tlsKey) throw new UsageError('--tls-cert and --tls-key need each other');

  const cert = readPem(tlsCert, 'certificate', (pem) => new crypt.X509Certificate(pem));
  const key = readPem(tlsKey, 'key', crypt.createPrivateKey);
  if (cert.parsed.checkPrivateKey(key.parsed)) return { cert: cert.pem, key: key.pem };
  throw new Error(`the key ${quote(tlsKey)} does not match the certificate ${quote(tlsCert)}`);
}

function readPem<T>(file: string, kind: string, parse: (pem: Buffer) => T) {
  try {
    const pem = fs.readFileSync(file);
    return { pem, parsed: parse(pem) };
  } catch (error) {
    const isSystemError = /^E[A-Z]+$/.test(codeOf(error));
    const reason = isSystemError ? reasonOf(error) : 'expected unencrypted PEM';
    throw new Error(`cannot read the ${kind} ${quote(file)}: ${reason}`);
  }
}

// ==== Sanity =====================================================================================

/** Starts a server on a temporary folder, and uses it as a client would. */
async function checkSanity(words: string[]): Promise<void> {
  if (words.length) throw new UsageError('sanity takes no argument');

  // A read-only container has no temporary folder, but it has its volume.
  const parent = canWrite(tmpdir()) ? tmpdir() : '.';
  const folder = await disk.mkdtemp(join(parent, `${STATE_NAME}-sanity-`));
  const changes = { folder, host: '127.0.0.1', port: 0, quiet: true, minFree: 0 };
  let server: FastifyInstance | undefined;
  try {
    server = await createServer({ ...mergeSettings([]), ...changes });
    await listen(server);
    const origin = `http://127.0.0.1:${(server.server.address() as AddressInfo).port}`;
    await tryRoundTrip(origin);
    await tryThumbnail(origin, server.pictures);
  } catch (error) {
    throw new Error(`sanity check failed: ${messageOf(error)}`);
  } finally {
    server?.server.close().closeAllConnections();
    await disk.rm(folder, { recursive: true, force: true });
  }
  console.log('Sanity check passed, ready to roll!');
}

async function tryRoundTrip(origin: string): Promise<void> {
  const name = 'sanity é.bin';
  const path = `/browse/${encodeURIComponent(name)}`;
  const bytes = crypt.randomBytes(3 * MiB + 1);

  await expectAnswer('the upload page has no form', `${origin}/`, 'name="file"');
  await expectUpload(origin, name, bytes);
  await expectAnswer('the listing lacks the upload', `${origin}/browse/`, `href="${path}"`);
  await expectAnswer('the download differs from the upload', origin + path, bytes);
}

/** It is no fault if sharp cannot load, since the server works without it. */
async function tryThumbnail(origin: string, pictures: Pictures): Promise<void> {
  const onePixel = 'R0lGODlhAQABAIAAAAAAAP///ywAAAAAAQABAAACAkQBADs=';
  pictures.cache.stayInMemory();
  await expectUpload(origin, 'dot.gif', Buffer.from(onePixel, 'base64'));
  try {
    await expectAnswer('no thumbnail was made', `${origin}/browse/dot.gif?format=thumb`, 'WEBP');
  } catch (error) {
    if (pictures.decoder.isAvailable) throw error;
  }
}

function expectUpload(origin: string, name: string, bytes: Buffer): Promise<void> {
  const body = new FormData();
  body.append('file', new Blob([new Uint8Array(bytes)]), name);
  const init = { method: 'POST', body };
  return expectAnswer('the upload was not saved', `${origin}/upload`, 'Upload successful!', init);
}

/** Throws `fault` unless the answer's body holds this text, or is exactly these bytes. */
async function expectAnswer(fault: string, url: string, wanted: string | Buffer, init = {}) {
  const signal = AbortSignal.timeout(20_000);
  const response = await fetch(url, { redirect: 'manual', signal, ...init });
  const body = Buffer.from(await response.arrayBuffer());
  const matches = typeof wanted === 'string' ? body.includes(wanted) : body.equals(wanted);
  if (response.status >= 400 || !matches) throw new Error(`${fault} (status ${response.status})`);
}

// ==== Command line ===============================================================================

/** Flags, variables or a config file. `base` is the folder that its relative paths start from. */
type SettingSource = {
  values: Partial<Record<SettingKey, string[]>>;
  base: string;
  /** How an error message names a setting from this source. */
  label(key: SettingKey): string;
};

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
  file-server --allow read --user ada:secret   all may read, and ada may write
  file-server --grant upload:/in --user a:pw   visitors only add files to in/
  file-server slides.pdf                       share one file`;

/** Commander does the syntax and the help. Values stay text until `mergeSettings` checks them. */
function parseArguments(args: string[]): { flags: SettingSource; command?: () => Promise<void> } {
  const label = (key: SettingKey) => (key === 'folder' ? 'FOLDER' : `--${longName(key)}`);
  const flags: SettingSource = { values: {}, base: '.', label };
  const parser = createParser((key, text) => {
    // Commander takes the next option for a missing value.
    if (/^--?[a-z]/i.test(text) && args.includes(text)) {
      throw new UsageError(`${label(key)} needs a value, as in ${OPTIONS[key].usage}`);
    }
    flags.values[key] = [...(flags.values[key] ?? []), text];
  });
  const words = parser.parse(args, { from: 'user' }).args;

  const [first = '', ...rest] = words;
  const isAfterDashes = args.includes('--') && args.indexOf('--') < args.lastIndexOf(first);
  const command = Object.hasOwn(COMMANDS, first) && !isAfterDashes && COMMANDS[first];
  if (command) return { flags, command: () => command(rest) };

  if (rest.length) throw new UsageError(`expected one FOLDER, but got ${words.length} words`);
  if (words.length) flags.values.folder = words;
  return { flags };
}

function createParser(onFlag: (key: SettingKey, text: string) => void): Command {
  const parser = new Command('file-server')
    .description('Share a folder on the LAN.')
    .argument(OPTIONS.folder.usage, OPTIONS.folder.help)
    .allowExcessArguments()
    .addHelpText('after', HELP)
    .configureOutput({ outputError: (text) => warn(tidyUsageError(text)) })
    .exitOverride();

  for (const [key, spec] of listOptions()) {
    if (key === 'folder') continue;
    const flag = new Option(spec.usage, spec.help).helpGroup(spec.group ?? '');
    if (flag.name() !== longName(key)) {
      throw new Error(`in OPTIONS, the key of ${flag.long} must be ${flag.attributeName()}`);
    }
    parser.addOption(flag);
    parser.on(`option:${longName(key)}`, (text: string = 'true') => onFlag(key, text));
    if (!isSwitch(spec)) continue;
    parser.addOption(new Option(`--no-${longName(key)}`).hideHelp());
    parser.on(`option:no-${longName(key)}`, () => onFlag(key, 'false'));
  }

  parser.optionsGroup('General:').version(VERSION, '-V, --version', 'print the version');
  parser.helpOption('-h, --help', 'print this help (also -?)');
  parser.addOption(new Option('-?').hideHelp()).on('option:?', () => parser.help());
  return parser;
}

/** One line, without the value of a misspelt option: it may be a password. */
function tidyUsageError(text: string): string {
  const line = text.trim().replace(/^error: /, '');
  return line.replace(/'(--[\w-]+|-\w(?=\w*[:=]))[^' ]*[:=].*'/s, "'$1'").replace('\n', ' ');
}

async function loadSettings(flags: SettingSource): Promise<Settings> {
  const sources = [flags, readVariables(process.env)];
  const { config } = mergeSettings(sources);
  if (config) sources.push(await readConfig(config));

  const settings = mergeSettings(sources);
  for (const source of sources) checkOverruledGrants(settings, source);
  return settings;
}

/** A user with no grant has all rights, so overruling a user's grants would widen them. */
function checkOverruledGrants(settings: Settings, source: SettingSource): void {
  for (const { user: name } of OPTIONS.grant.read(source.values.grant ?? [], source.base)) {
    const user = settings.user.find((candidate) => candidate.name === name);
    if (!user || user.hasOwnRights || settings.grant.some((grant) => grant.user === name)) continue;
    const risk = `which would give ${quote(user.name)} all rights; give all grants in one place`;
    throw new UsageError(`${source.label('grant')} is overruled by other grants, ${risk}`);
  }
}

/** One value a line. A near miss is an error: a misspelt FILE_SERVER_USER would let all in. */
function readVariables(variables: NodeJS.ProcessEnv): SettingSource {
  const options = listOptions();
  const values: SettingSource['values'] = {};
  for (const [name, text = ''] of Object.entries(variables)) {
    if (!name.startsWith('FILE_SERVER_') || isServiceLink(name, text)) continue;

    const [key, spec] = options.find(([key]) => variableName(key) === name) ?? [];
    if (key) {
      values[key] = spec?.repeats ? text.trim().split(/\s*\n\s*/) : [text];
      continue;
    }
    const [near] = options.findLast(([key]) => name.startsWith(variableName(key))) ?? [];
    if (near) throw new UsageError(`unknown variable ${name}; did you mean ${variableName(near)}?`);
    warn(`warning: ignoring the unknown variable ${name}`);
  }
  return { values, base: '.', label: variableName };
}

/** Kubernetes describes each service in variables, such as FILE_SERVER_PORT=tcp://10.0.0.1:80. */
function isServiceLink(name: string, text: string): boolean {
  const describesService = /_SERVICE_(HOST|PORT(_\w+)?)$|_PORT_\d+_(TCP|UDP|SCTP)(_[A-Z]+)?$/;
  return describesService.test(name) || (name.endsWith('_PORT') && /^(tcp|udp|sctp):/.test(text));
}

async function readConfig(file: string): Promise<SettingSource> {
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
    const isReference = isAlias(node) || (isScalar(node) && node.anchor);
    if (isReference) failAt(node.range?.[0] ?? 0, 'a value starts with * or &');
  });

  // An empty file is more likely a failed save than a wish to share with everybody.
  return isMap(parsed.contents) ? parsed.toJS() : failAt(0, 'no keys');
}

/** The first source that has a setting wins, but a wrong value is an error in any of them. */
function mergeSettings(sources: SettingSource[]): Settings {
  const entries = listOptions().map(([key, spec]) => {
    const givers = sources.filter((source) => source.values[key]);
    const values = givers.map((source) => readSetting(source, key));
    return [key, values[0] ?? spec.read([], '.')];
  });
  return Object.freeze(Object.fromEntries(entries));
}

function readSetting({ values, base, label }: SettingSource, key: SettingKey): unknown {
  const texts = values[key] ?? [];
  for (const text of texts) {
    try {
      OPTIONS[key].read([text], base);
    } catch (error) {
      const masked = text.includes(':') ? maskPassword(text) : '***';
      const shown = quote(key === 'user' ? masked : text);
      throw new UsageError(`${label(key)}: ${shown} is not valid; ${messageOf(error)}`);
    }
  }
  return OPTIONS[key].read(texts, base);
}

function maskPassword(text: string): string {
  return text.replace(/:.*/s, ':***');
}

function listOptions(): [SettingKey, OptionSpec<unknown>][] {
  return Object.entries(OPTIONS) as [SettingKey, OptionSpec<unknown>][];
}

function isSwitch({ usage }: OptionSpec<unknown>): boolean {
  return !usage.includes('<');
}

/** `max-size` for `maxSize`. */
function longName(key: SettingKey): string {
  return key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

function variableName(key: SettingKey): string {
  return `FILE_SERVER_${longName(key).toUpperCase().replaceAll('-', '_')}`;
}

async function printPasswordHash(words: string[]): Promise<void> {
  if (words.length) throw new UsageError('hash-password takes no argument; it reads its input');

  // With no output stream, the terminal is raw and nothing is echoed.
  const terminal = process.stdin.isTTY === true;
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

// ==== Completion =================================================================================

/** `words` are those that may follow the flag, where it takes some text. */
type CompletedFlag = {
  flag: string;
  help: string;
  takes: 'nothing' | 'file' | 'text';
  words: string;
};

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

function listFlags(): CompletedFlag[] {
  const flags: CompletedFlag[] = [];
  const addSwitch = (flag: string, help: string) =>
    flags.push({ flag, help, takes: 'nothing', words: '' });

  for (const [key, spec] of listOptions()) {
    if (key === 'folder') continue;
    const help = spec.help.replace(/ \(.*|['[\]]/g, '');
    const takes = spec.usage.endsWith('<FILE>') ? 'file' : 'text';
    for (const flag of spec.usage.replace(/ <.*/, '').split(', ')) {
      if (isSwitch(spec)) addSwitch(flag, help);
      else flags.push({ flag, help, takes, words: spec.choices?.join(' ') ?? '' });
    }
    if (isSwitch(spec)) addSwitch(`--no-${longName(key)}`, 'turn it off');
  }
  for (const flag of ['-h', '--help']) addSwitch(flag, 'print the help');
  for (const flag of ['-V', '--version']) addSwitch(flag, 'print the version');
  return flags;
}

function completeBash(): string {
  const flags = listFlags();
  const cases = flags
    .filter(({ takes }) => takes !== 'nothing')
    .map(({ flag, takes, words }) => {
      const how = takes === 'file' ? '-f' : `-W '${words}'`;
      return `    ${flag}) how=(${how}) ;;`;
    });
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
  const flags = listFlags().map(({ flag, help, takes, words }) => {
    if (takes === 'nothing') return `'${flag}[${help}]'`;
    const choices = words ? `(${words})` : ' ';
    const action = takes === 'file' ? '_files' : choices;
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
  const rules = listFlags().map(({ flag, help, takes, words }) => {
    const name = flag.replace(/^--/, '-l ').replace(/^-(\w)$/, '-s $1');
    const value = { nothing: '', file: ' -rF', text: ` -xa '${words}'` }[takes];
    return `${name}${value} -d '${help}'`;
  });

  const wantsShell = '__fish_seen_subcommand_from completion';
  const commands = Object.keys(COMMANDS).join(' ');
  rules.push(`-fn 'not ${wantsShell}' -a '${commands} (__fish_complete_directories)'`);
  rules.push(`-fn '${wantsShell}' -a '${Object.keys(SHELLS).join(' ')}'`);
  return rules.map((rule) => `complete -c file-server -c FileServer.ts ${rule}`).join('\n');
}

// #### FEATURES ###################################################################################

// ==== Front page =================================================================================

/** The upload page. For a sender who may only read, the files themselves. */
function showHome(context: Context): void | Promise<void> {
  const { gate, account } = context;
  const { anywhere, list } = account.grants;
  if (anywhere.includes('upload') || !anywhere.includes('read')) return showUploadPage(context);

  const top = gate.resolveToList([]);
  const [only, ...others] = top.rights.length ? [] : list;
  const entry = only && !others.length ? gate.resolveExisting(only.names) : top;
  if (entry.kind === 'file') return showFilePage(context, entry);
  // A site's own links are relative to its folder, so it must be shown at that address.
  if (context.settings.index) return context.send(302, { location: urlOf(context, entry) });
  return showFolder(context, entry);
}

/** `?folder=` chooses among the folders that the sender may upload to. */
function showUploadPage(context: Context): void {
  const { account, base } = context;
  const { top, list } = account.grants;
  const granted = list.filter(({ rights }) => rights.includes('upload'));
  const paths = top.rights.includes('upload') ? [''] : granted.map(({ names }) => names.join('/'));
  const path = context.query.get('folder') ?? paths[0];

  const gate = new Gate(context.server.store, account, 'upload');
  const place = path === undefined ? undefined : gate.resolveExact(path.split('/').filter(Boolean));
  const folder = place?.parent ? `${encodeNames(namesOf(place))}/` : '';
  const shared = account.linkId ? undefined : findReachableUrl(context);
  sendPage(context, 'home', {
    may: toFlags(place?.rights ?? []),
    path,
    otherPaths: [...new Set(paths)].filter((other) => other && other !== path),
    folder,
    action: `${base}/upload${folder && `/${folder}`}`,
    shared,
    qr: shared && renderSVG(shared, { border: 2 }),
  });
}

/** For a sender who was given one file: its name, size and preview, and a button. */
function showFilePage(context: Context, file: Entry): void {
  sendPage(context, 'file', {
    title: `${file.name} · File server`,
    name: file.name,
    kind: findKind(file.name, file.realPath),
    size: formatSize(file.stats.size),
    url: urlOf(context, file),
    isSingleFile: true,
  });
}

async function checkHealth(context: Context): Promise<void> {
  const folder = await disk.opendir(context.server.store.root).catch(ignore);
  if (!folder) throw folderGone();
  await folder.close();
  context.send(200, TEXT, 'OK');
}

/** A page asks for an asset with `?v=` and its hash, and may then keep it for good. */
function sendAsset(context: Context): void {
  const { assets, assetsHash } = context.server.renderer;
  const asset = assets.get(context.names.join('/'));
  if (!asset) throw notFound();

  const isCurrent = context.query.get('v') === assetsHash;
  const caching = isCurrent ? 'public, max-age=31536000, immutable' : 'no-cache';
  context.send(200, { 'content-type': asset.type, 'cache-control': caching }, asset.body);
}

/** The route's need has made the browser ask for a login. It goes back only to a listing. */
function returnFromLogin(context: Context): void {
  const home = `${context.base}/`;
  const to = context.query.get('to') ?? '';
  context.send(303, { ...TEXT, location: staysBelow(`${home}browse/`, to) ? to : home });
}

// ==== Browsing ===================================================================================

/** What each `?format=` makes of a file or a folder. To add a format, add a line. */
type Formats = Record<string, (context: Context, entry: Entry) => void | Promise<void>>;
const FILE_FORMATS: Formats = {
  '': sendFile,
  sha256: sendChecksum,
  thumb: (context, file) => sendPicture(context, file, 'thumb'),
  screen: (context, file) => sendPicture(context, file, 'screen'),
};
const FOLDER_FORMATS: Formats = {
  '': showFolder,
  json: sendEntries,
  zip: sendZip, // Zip
};

function browse(context: Context): void | Promise<void> {
  const { route, search } = context.target;
  const entry = context.gate.resolveToList(context.names);
  if (entry.kind === 'file' && route.endsWith('/')) throw notFound();
  if (entry.kind === 'folder' && !route.endsWith('/')) {
    return context.send(301, { location: urlOf(context, entry) + search });
  }

  const formats = entry.kind === 'file' ? FILE_FORMATS : FOLDER_FORMATS;
  const format = search ? chooseParameter(context, 'format', Object.keys(formats)) : '';
  return formats[format]?.(context, entry);
}

/** The line that `sha256sum` would print for a file. */
async function sendChecksum(context: Context, file: Entry): Promise<void> {
  const hash = crypt.createHash('sha256');
  const opened = openFile(file);
  try {
    for await (const chunk of readChunks(opened, context.server.store.workload.chunkSize)) {
      if (context.isClientGone) return;
      hash.update(chunk);
    }
  } finally {
    fs.closeSync(opened.fd);
  }

  // sha256sum escapes these characters, and marks the line with a backslash when it did.
  const name = file.name.replace(/[\\\n\r]/g, (char) => JSON.stringify(char).slice(1, -1));
  const mark = name === file.name ? '' : '\\';
  context.send(200, TEXT, `${mark}${hash.digest('hex')}  ${name}\n`);
}

// ==== Downloads ==================================================================================
//
// @fastify/static decides the status, the range and the conditions of a download. The two most
// common answers, a 304 and a whole small file, take a direct path that a test holds to the same.

const SANDBOX = 'sandbox allow-scripts allow-forms allow-popups allow-modals allow-downloads';

function sendFile(context: Context, file: Entry): void | Promise<void> {
  const { headers } = context.request;
  const isSimple = !headers.range && !headers['if-match'] && !headers['if-unmodified-since'];
  if (isSimple && isClientsCopyFresh(headers, file.stats)) {
    setValidators(context, file.stats);
    context.reply.code(304).send();
    return;
  }

  const bytes = isSimple && mayHoldInMemory(context, file) ? readWholeFile(file) : undefined;
  if (!bytes) return sendThroughStatic(context, file);
  setValidators(context, file.stats);
  const type = context.server.mediaTypes.describe(file.name, file.stats.size, () => bytes);
  setContentHeaders(context, file.name, type);
  context.reply.send(bytes);
}

function isClientsCopyFresh(headers: http.IncomingHttpHeaders, stats: fs.Stats): boolean {
  const { 'if-none-match': etags, 'if-modified-since': since } = headers;
  if (headers['cache-control']?.includes('no-cache')) return false;
  if (etags !== undefined) return listsEtagWeakly(etags, stats);
  return since !== undefined && Date.parse(stats.mtime.toUTCString()) <= Date.parse(since);
}

/** A middling file counts as workload until it has left, so slow clients cannot hold many. */
function mayHoldInMemory(context: Context, { stats }: Entry): boolean {
  const { workload } = context.server.store;
  if (stats.size <= 64 * KiB) return true;
  if (stats.size > 512 * KiB || workload.running >= 64) return false;
  workload.track(waitForEndOfAnswer(context));
  return true;
}

/** The body is swapped for the file that passed the gate, read faster and watched for changes. */
async function sendThroughStatic(context: Context, file: Entry): Promise<void> {
  const { request, reply, server } = context;
  const opened = openFile(file);
  const { stats } = opened;
  let body: ChunkStream | undefined;

  context.swapPayload = (payload) => {
    if (reply.statusCode === 304) reply.removeHeader('content-type');
    if (!(payload instanceof fs.ReadStream)) return payload;
    payload.on('error', ignore).destroy();
    const start = Number(/\d+/.exec(String(reply.getHeader('content-range')))?.[0] ?? 0);
    const end = start + Number(reply.getHeader('content-length'));
    body = new ChunkStream(readChunks(opened, server.store.workload.chunkSize, start, end));
    return body;
  };
  try {
    setValidators(context, stats);
    const type = server.mediaTypes.describe(file.name, stats.size, (n) => readStart(opened, n));
    setContentHeaders(context, file.name, type);
    request.raw.headers = settleEtagConditions(request.headers, stats);

    // With the file itself as the root, no name meets the library's rules on dots and backslashes.
    reply.sendFile('', file.entryPath, {
      etag: false,
      cacheControl: false,
      contentType: false,
      // The answer must describe the open file, even if its name has just gone to another.
      onFile: (_path, seen) => void Object.assign(seen, { size: stats.size, mtime: stats.mtime }),
    });
    await waitForEndOfAnswer(context);
  } finally {
    context.swapPayload = undefined;
    await body?.release();
    fs.closeSync(opened.fd);
  }
}

/**
 * @fastify/static knows only its own weak ETags, so each condition on ours is settled for it here.
 * A suffix range longer than the file, which it would refuse, is shortened.
 */
function settleEtagConditions(sent: http.IncomingHttpHeaders, stats: fs.Stats) {
  const { 'if-range': ifRange, range, ...headers } = sent;
  if (listsEtag(sent['if-match'], stats)) headers['if-match'] = '*';
  if (sent['if-match']) delete headers['if-unmodified-since'];
  if (listsEtagWeakly(sent['if-none-match'], stats)) headers['if-none-match'] = '*';

  const isSameVersion = [undefined, etagOf(stats), stats.mtime.toUTCString()].includes(
    ifRange?.toString(),
  );
  if (!range || !isSameVersion) return headers;
  const shorten = (_match: string, lead: string, length: string) =>
    `${lead}-${Math.min(Number(length), stats.size)}`;
  return { ...headers, range: range.replace(/([=,] ?)-(\d+)/g, shorten) };
}

function setValidators({ reply, server, account }: Context, stats: fs.Stats): void {
  const isPrivate = server.accounts.users.length > 0 || account.linkId;
  reply.header('accept-ranges', 'bytes');
  reply.header('cache-control', isPrivate ? 'private, max-age=0' : 'public, max-age=0');
  reply.header('last-modified', stats.mtime.toUTCString());
  reply.header('etag', etagOf(stats));
}

function setContentHeaders(context: Context, name: string, type: string): void {
  const { reply, settings, target } = context;
  reply.header('content-type', type);
  if (target.token) reply.header('referrer-policy', 'no-referrer');

  // A sandbox would break the browser's own viewers, and these types run no script in our origin.
  const hasOwnViewer = /^(application\/pdf|audio\/|video\/)/.test(type);
  if (!hasOwnViewer && !settings.trustPages) reply.header('content-security-policy', SANDBOX);
  if (target.search && context.query.has('download')) {
    reply.header('content-disposition', attachmentHeader(name));
  }
}

// ==== Text =======================================================================================

declare module 'fastify' {
  interface FastifyInstance {
    mediaTypes: MediaTypes;
  }
}

/** Gives at least this many of a file's first bytes, or all of them. */
type SampleReader = (maxBytes: number) => Buffer;

const TEXT_SAMPLE_BYTES = 4096;

/** Tells a file's media type, and the encoding that a text really has. */
class MediaTypes {
  private readonly library: typeof import('@fastify/send');
  private readonly guessEncodings: (bytes: Buffer) => { name: string }[];
  private readonly typesByEnding = new BoundedMap<string>(1000);

  static async load(): Promise<MediaTypes> {
    const [send, chardet] = await Promise.all([import('@fastify/send'), import('chardet')]);
    return new MediaTypes(send.default, chardet.default.analyse);
  }

  private constructor(library: MediaTypes['library'], guess: MediaTypes['guessEncodings']) {
    this.library = library;
    this.guessEncodings = guess;
  }

  byName(name: string): string {
    const dot = name.lastIndexOf('.');
    const ending = dot > 0 ? name.slice(dot) : '';
    const known = this.typesByEnding.get(ending);
    if (known) return known;

    const type = this.library.mime.getType(`name${ending}`) ?? 'application/octet-stream';
    this.typesByEnding.set(ending, type);
    return type;
  }

  /** The Content-Type. A text gets the charset of its first MiB, unless it declares its own. */
  describe(name: string, size: number, readSample: SampleReader): string {
    let type = this.byName(name);
    // `.ts` is the ending of TypeScript as well as of video.
    const isUncertain = type === 'application/octet-stream' || type === 'video/mp2t';
    if (isUncertain && size > 0 && looksLikeText(readSample(TEXT_SAMPLE_BYTES)))
      type = 'text/plain';
    if (!this.library.isUtf8MimeType(type)) return type;

    const sample = readSample(MiB);
    if (declaresEncoding(type, sample)) return type;
    return `${type}; charset=${this.findEncoding(sample, sample.length === size)}`;
  }

  private findEncoding(sample: Buffer, isWhole: boolean): string {
    const utf16 = findUtf16(sample);
    if (utf16) return utf16;

    // A part of a file may end inside a character, so its last character is left out.
    const end = isWhole ? undefined : sample.findLastIndex((byte) => byte >> 6 !== 0b10);
    const isBinary = sample.includes(0);
    if (isBinary || isUtf8(sample.subarray(0, end))) return 'utf-8';

    let start = 0;
    while (isAscii(sample.subarray(start, start + KiB))) start += KiB;
    for (const { name } of this.guessEncodings(sample.subarray(start, start + 16 * KiB))) {
      const standardName = attempt(() => new TextDecoder(name).encoding);
      if (standardName && !standardName.startsWith('utf-')) return standardName;
    }
    return 'windows-1252';
  }
}

/** Text has no control characters but tabs, line ends, and those that a terminal's log has. */
function looksLikeText(sample: Buffer): boolean {
  const isBinaryByte = (byte: number) => byte < 7 || (byte > 13 && byte < 32 && byte !== 27);
  return (
    findUtf16(sample) !== undefined || !sample.subarray(0, TEXT_SAMPLE_BYTES).some(isBinaryByte)
  );
}

/** A file's kind. Given its real path, its content decides whether it is text. */
function findKind(name: string, realPath: string | undefined): Kind {
  const kind = kindOfName(name);
  if (!realPath || (kind !== 'text' && kind !== 'file')) return kind;
  const sample = attempt(() => readStartOfFile(realPath, TEXT_SAMPLE_BYTES));
  if (!sample?.length) return kind;
  return looksLikeText(sample) ? 'text' : 'file';
}

/** A charset in the header would beat such a declaration. */
function declaresEncoding(type: string, sample: Buffer): boolean {
  if (!/html|xml|css/.test(type)) return false;
  const start = sample.toString('latin1', 0, KiB);
  return /<meta\s[^>]*charset|^<\?xml[^>]*encoding|^@charset "/i.test(start);
}

/** By a byte-order mark, or by the zero bytes between the first letters. */
function findUtf16(sample: Buffer): string | undefined {
  const start = sample.toString('latin1', 0, 8);
  if (/^\xff\xfe|^([ -~\t\r\n]\0){4}/.test(start)) return 'utf-16le';
  if (/^\xfe\xff|^(\0[ -~\t\r\n]){4}/.test(start)) return 'utf-16be';
}

// ==== Listing ====================================================================================

/** One line of a listing. In a search, `name` is a path. `details` are looked up when needed. */
type Row = { name: string; isFolder: boolean; sortKey: string; details: RowDetails | undefined };
/** `problem` says why an entry cannot be served. */
type RowDetails = {
  size: number;
  mtime: number;
  problem: string | undefined;
  realPath: string | undefined;
  /** The sender's rights on the entry, and on the folder that holds it. */
  rights: readonly Right[];
  folderRights: readonly Right[];
  /** A folder that the sender may add files to, and may not look into. */
  isDropBox: boolean;
};
type Listing = {
  rows: Row[];
  sort: 'name' | 'size' | 'modified';
  order: 'asc' | 'desc';
  /** The search text, and whether the search was cut short. */
  q: string;
  truncated: boolean;
};

/** With `--index`, any other parameter is the business of the folder's own page. */
const LISTING_PARAMETERS = ['sort', 'order', 'page', 'q', 'name', 'view'];

async function showFolder(context: Context, folder: Entry): Promise<void> {
  const { server } = context;
  const index = findIndexPage(context, folder);
  if (index) return sendFile(context, index);

  const { rows, ...listing } = await readListing(context, folder, chooseAndRemember);
  const { shown, ...paging } = choosePage(context, rows);
  const view = chooseView(context, rows);
  const url = urlOf(context, folder);
  const link = (changes: Record<string, string>) => {
    const { q, sort, order } = listing;
    return `${url}?${new URLSearchParams({ ...(q && { q }), sort, order, ...changes })}`;
  };
  const data = { ...describeFolder(context, folder), ...listing, ...paging, view, url, link };

  await sendPageWithRows(context, renderPage(context, 'folder', data), shown, (batch) => {
    const described = batch.map((row) => describeRow(context, folder, url, row));
    return server.renderer.render('rows', { rows: described, view, usualRights: data.usualRights });
  });
}

/** A choice in the URL is kept in a cookie, and holds for the next folder too. */
function chooseAndRemember<T extends string>(context: Context, name: string, choices: T[]) {
  const cookieName = `file-server-${name}`;
  if (!context.query.has(name)) {
    return choices.find((choice) => choice === context.request.cookies[cookieName]);
  }
  const chosen = chooseParameter(context, name, choices);
  context.reply.setCookie(cookieName, chosen, { ...cookieOptions(context), maxAge: 365 * 86_400 });
  return chosen;
}

/** With no choice made, a folder of mostly pictures opens as a grid. Tools get plain rows. */
function chooseView(context: Context, rows: Row[]): 'grid' | 'list' {
  const chosen = chooseAndRemember(context, 'view', ['list', 'grid']);
  if (chosen) return chosen;
  if (!context.wantsPage && !context.isNavigation) return 'list';
  const pictures = rows.filter(({ name, isFolder }) => !isFolder && hasThumbnail(name));
  return pictures.length > rows.length / 2 ? 'grid' : 'list';
}

/** Streams a page, with its rows rendered a batch at a time in place of its `ROWS_MARK`. */
function sendPageWithRows<T>(
  context: Context,
  html: string,
  rows: T[],
  render: (batch: T[]) => string,
): Promise<void> {
  const [head = '', tail = ''] = html.split(ROWS_MARK);
  function* pieces(): Generator<string> {
    yield head;
    for (const batch of inBatches(rows)) yield render(batch);
    yield tail;
  }
  return context.sendPieces(200, PAGE_HEADERS, pieces());
}

function findIndexPage({ settings, query, gate }: Context, folder: Entry): Entry | undefined {
  if (!settings.index || LISTING_PARAMETERS.some((name) => query.has(name))) return;
  const index = gate.resolveListed(folder, 'index.html');
  return isEntry(index) && index.kind === 'file' ? index : undefined;
}

function isForPerson(context: Context): boolean {
  return context.query.has('page') || context.isNavigation;
}

/** Pages are for people. A mirroring tool follows no link to a next page, so it gets every row. */
function choosePage<T>(context: Context, all: T[]) {
  const total = all.length;
  if (!isForPerson(context)) return { shown: all, page: 1, pages: 1, total };

  const page = Number(context.query.get('page') ?? 1);
  const pages = Math.max(1, Math.ceil(total / LIMITS.pageRows));
  if (!Number.isInteger(page) || page < 1) throw new Refusal(400, 'page must be 1 or more');
  if (page > pages) throw new Refusal(404, `This listing ends at page ${pages}`);
  const shown = all.slice((page - 1) * LIMITS.pageRows, page * LIMITS.pageRows);
  return { shown, page, pages, total };
}

function describeFolder(context: Context, folder: Entry) {
  const crumbs = [];
  for (let place: Place | undefined = folder; place; place = place.parent) {
    crumbs.unshift({ name: place.name || 'Files', url: urlOf(context, place) });
  }
  const path = folder.parent ? `${encodeNames(namesOf(folder))}/` : '';
  return {
    title: `${folder.name || 'Files'} · File server`,
    crumbs,
    folder: path,
    action: `${context.base}/upload/${path}`,
    may: toFlags(folder.rights),
    usualRights: describeRights(folder.rights, folder.rights),
    hasZip: 'zip' in FOLDER_FORMATS,
  };
}

function describeRow(context: Context, folder: Entry, folderUrl: string, row: Row): RowView {
  const { name, isFolder } = row;
  const details = loadDetails(context.gate, folder, row);
  const url = folderUrl + encodeNames(name.split('/')) + (isFolder ? '/' : '');
  const uploadPage = () =>
    `${context.base}/?folder=${encodeName([...namesOf(folder), name].join('/'))}`;
  return {
    name,
    kind: isFolder ? 'folder' : findKind(name, isForPerson(context) ? details.realPath : undefined),
    url: details.isDropBox ? uploadPage() : url,
    size: isFolder ? '' : formatSize(details.size),
    time: formatTime(details.mtime),
    may: describeRights(details.rights, details.folderRights),
    problem: details.problem,
  };
}

/** For the page's script: the rights on an entry, and `remove` if it may be moved or deleted. */
function describeRights(rights: readonly Right[], folderRights: readonly Right[]): string {
  return rights.join(' ') + (folderRights.includes('manage') ? ' remove' : '');
}

/** The listing as JSON. */
async function sendEntries(context: Context, folder: Entry): Promise<void> {
  const { rows, q, truncated } = await readListing(context, folder, chooseParameter);
  const describe = (row: Row) => {
    const { size, mtime, problem } = loadDetails(context.gate, folder, row);
    const type = row.isFolder ? 'folder' : 'file';
    const modified = new Date(mtime).toISOString();
    return { name: row.name, type, size, modified, unavailable: problem };
  };

  const ending = q ? `,"truncated":${truncated}` : '';
  await context.sendPieces(200, JSON_TEXT, stringifyEntries(rows, describe, ending));
}

/** The pieces of `{"entries":[...]}`. `ending` is JSON for further fields, after a comma. */
function* stringifyEntries<T>(items: T[], describe: (item: T) => object, ending = '') {
  let separator = '';
  yield '{"entries":[';
  for (const batch of inBatches(items)) {
    yield separator + JSON.stringify(batch.map(describe)).slice(1, -1);
    separator = ',';
  }
  yield `]${ending}}`;
}

/** The folder's rows, or those that a search finds below it, in the order that was asked for. */
async function readListing(
  context: Context,
  folder: Entry,
  readChoice: typeof chooseAndRemember,
): Promise<Listing> {
  const { gate } = context;
  const sort = readChoice(context, 'sort', ['name', 'size', 'modified']) ?? 'name';
  const order = readChoice(context, 'order', ['asc', 'desc']) ?? 'asc';
  const q = context.query.get('q')?.trim() ?? '';
  if (q.length > LIMITS.nameBytes) throw new Refusal(400, 'The search text is longer than a name');

  const { rows, truncated } = q
    ? await searchFolder(context, folder, q)
    : { rows: await readRows(gate, folder), truncated: false };
  if (sort !== 'name') await loadSizesAndTimes(gate, folder, rows);
  return { rows: await sortInSteps(rows, rowComparer(sort, order)), sort, order, q, truncated };
}

async function readRows(gate: Gate, folder: Entry): Promise<Row[]> {
  const rows: Row[] = [];
  for (const { name, isFolder } of await listFolder(gate, folder)) {
    rows.push({ name, isFolder, sortKey: naturalSortKey(name), details: undefined });
    if (rows.length % (4 * BATCH_SIZE) === 0) await letOthersRun();
  }
  return rows;
}

async function searchFolder(context: Context, top: Entry, text: string) {
  const { gate } = context;
  const matches = compileSearch(text);
  const deadline = Date.now() + LIMITS.searchMs;
  const rows: Row[] = [];

  for await (const { path, folder, child } of walkFolder(gate, top)) {
    if (Date.now() > deadline || context.isClientGone) return { rows, truncated: true };
    if (!matches(text.includes('/') ? path : child.name)) continue;
    if (rows.length === LIMITS.searchHits) return { rows, truncated: true };

    const details = lookUpDetails(gate, folder, child.name);
    rows.push({ name: path, isFolder: child.isFolder, sortKey: naturalSortKey(path), details });
  }
  return { rows, truncated: false };
}

/**
 * Every word must be in the name, in any order, whatever its case and accents. A word with `*` may
 * instead match the whole name as a pattern. Nothing backtracks, so no text can make it slow.
 */
function compileSearch(text: string): (name: string) => boolean {
  const words = [...new Set(foldForSearch(text).split(/\s+/))];
  const patterns = words.map((word) => ({ word, pieces: word.split(/\*+/) }));
  return (name) => {
    const folded = foldForSearch(name);
    return patterns.every(
      ({ word, pieces }) => folded.includes(word) || matchesPattern(folded, pieces),
    );
  };
}

/** `pieces` are the texts between a pattern's stars. */
function matchesPattern(name: string, [first = '', ...pieces]: string[]): boolean {
  const last = pieces.pop();
  if (last === undefined || !name.startsWith(first)) return false;

  let position = first.length;
  for (const piece of pieces) {
    const found = name.indexOf(piece, position);
    if (found < 0) return false;
    position = found + piece.length;
  }
  return name.length - last.length >= position && name.endsWith(last);
}

function foldForSearch(text: string): string {
  if (isPlainAscii(text)) return text.toUpperCase();
  const unaccented = text.normalize('NFKD').replace(/[\u0300-\u036f]/g, '');
  return unaccented.toUpperCase().normalize('NFKC');
}

async function loadSizesAndTimes(gate: Gate, folder: Entry, rows: Row[]): Promise<void> {
  for (const batch of inBatches(rows)) {
    for (const row of batch) row.details = loadDetails(gate, folder, row);
    await letOthersRun();
  }
}

function loadDetails(gate: Gate, folder: Entry, row: Row): RowDetails {
  return row.details ?? lookUpDetails(gate, folder, row.name);
}

function lookUpDetails(gate: Gate, folder: Entry, name: string): RowDetails {
  const place = gate.resolveListed(folder, name);
  const entry = isEntry(place) ? place : undefined;
  return {
    size: entry?.kind === 'file' ? entry.stats.size : 0,
    mtime: entry?.stats.mtime.getTime() || 0,
    problem: entry ? undefined : explainUnavailable(name, place),
    realPath: entry?.realPath,
    rights: entry?.rights ?? NO_RIGHTS,
    folderRights: folder.rights,
    isDropBox: entry ? entry.rights.includes('upload') && !gate.mayList(entry) : false,
  };
}

function explainUnavailable(name: string, place: Place | undefined): string {
  if (!place) return 'This system does not allow the name';
  if (place.problem) return place.problem[1];
  return name.includes('\uFFFD') ? 'The name is not valid UTF-8' : 'Just removed';
}

/** A text whose plain order is the natural one. `Intl.Collator` is several times slower. */
function naturalSortKey(name: string): string {
  const unaccented = isPlainAscii(name) ? name : name.normalize('NFD').replace(/\p{M}/gu, '');
  // A number is preceded by its length, so that 9 sorts before 10.
  return unaccented.toLowerCase().replace(/\d+/g, (digits) => {
    const number = digits.replace(/^0+/, '');
    return `0${String.fromCharCode(number.length)}${number}`;
  });
}

/** Folders come first in either order, and names settle a tie. */
function rowComparer(sort: Listing['sort'], order: Listing['order']) {
  const field = sort === 'size' ? 'size' : 'mtime';
  const direction = order === 'asc' ? 1 : -1;
  return (a: Row, b: Row): number => {
    if (a.isFolder !== b.isFolder) return a.isFolder ? -1 : 1;
    const difference = sort === 'name' ? 0 : (a.details?.[field] ?? 0) - (b.details?.[field] ?? 0);
    return direction * (difference || compareNames(a, b));
  };
}

function compareNames(a: Row, b: Row): number {
  if (a.sortKey !== b.sortKey) return a.sortKey < b.sortKey ? -1 : 1;
  return a.name < b.name ? -1 : 1;
}

/** A merge sort that lets other requests run between its steps. It sorts `rows` in place. */
async function sortInSteps(rows: Row[], compare: (a: Row, b: Row) => number): Promise<Row[]> {
  await letOthersRun();
  if (rows.length <= 4 * BATCH_SIZE) return rows.sort(compare);

  const middle = Math.floor(rows.length / 2);
  const left = await sortInSteps(rows.slice(0, middle), compare);
  const right = await sortInSteps(rows.slice(middle), compare);
  let leftIndex = 0;
  let rightIndex = 0;
  for (let index = 0; index < rows.length; index++) {
    const a = left[leftIndex];
    const b = right[rightIndex];
    const takesLeft = a && (!b || compare(a, b) <= 0);
    rows[index] = (takesLeft ? left[leftIndex++] : right[rightIndex++]) as Row;
    if (index % (16 * BATCH_SIZE) === 0) await letOthersRun();
  }
  return rows;
}

// ==== Zip ========================================================================================
//
// Nothing is compressed, so the length is known before the first byte. Files are still wrapped as
// deflate streams, since Java reads no stored entry whose checksum follows it. Zip64 is used only
// where it must be, since BusyBox reads none. The zip libraries compute checksums in JavaScript,
// at a tenth of the speed of `zlib.crc32`. Numbers such as 4.3.7 are sections of PKWARE's APPNOTE.

type Member = {
  /** A folder's path ends in a slash. */
  path: string;
  size: number;
  mtime: number;
  mode: number;
  /** The file's ETag when the archive's length was promised. */
  etag: string;
  crc: number;
  /** Where its local header is in the archive. */
  offset: number;
};
/** Little-endian numbers, each after its width in bytes. */
type Layout = [width: 1 | 2 | 4 | 8, value: number][];

/** In a 32-bit field, this says that the real value is in a Zip64 field. */
const IN_ZIP64 = 0xffffffff;
/** It divides the size of every chunk that is read, so the number of blocks is known. */
const DEFLATE_BLOCK = 32 * 1024;

async function sendZip(context: Context, folder: Entry): Promise<void> {
  const single = findSinglePick(context, folder);
  if (single) return context.send(303, { location: `${urlOf(context, single)}?download` });

  const { members, skipped } = await planZip(context, folder);
  const note = skipped.length ? `Left out, as they cannot be served:\n${skipped.join('\n')}\n` : '';

  let offset = 0;
  let directorySize = 0;
  for (const batch of inBatches(members)) {
    for (const member of batch) {
      member.offset = offset;
      offset += zipHeader(member, 'local').length + packedSize(member);
      offset += zipDescriptor(member).length;
      directorySize += zipHeader(member, 'directory').length;
    }
    await letOthersRun();
  }
  const end = zipEnd(members.length, directorySize, offset, Buffer.from(note).subarray(0, 0xffff));

  context.reply.headers({
    'content-type': 'application/zip',
    'content-length': offset + directorySize + end.length,
    'content-disposition': attachmentHeader(`${folder.name || 'files'}.zip`),
    'cache-control': 'no-store',
  });
  const chunks = writeZip(context.gate, folder, members, end);
  await streamBody(context, chunks, (body) => context.reply.send(body));
}

/** With `single=file`, as the page's form sends it, one picked file is not zipped. */
function findSinglePick({ gate, query }: Context, folder: Entry): Entry | undefined {
  const [name, ...others] = query.getAll('name');
  if (query.get('single') !== 'file' || name === undefined || others.length) return;
  const entry = resolvePicked(gate, folder, name);
  return entry.kind === 'file' ? entry : undefined;
}

async function planZip(context: Context, folder: Entry) {
  const members = new Map<string, Member>();
  const skipped: string[] = [];
  for await (const { path, place } of pickForZip(context, folder)) {
    if (context.isClientGone) break;
    if (isEntry(place) && !isLoop(place) && isReadable(context.gate, place)) {
      members.set(path, toMember(path, place));
    } else if (skipped.length < 1000) {
      skipped.push(printable(path));
    }
    if (members.size > LIMITS.zipEntries) {
      throw new Refusal(413, `A zip holds at most ${LIMITS.zipEntries} entries; take subfolders`);
    }
  }
  return { members: [...members.values()], skipped };
}

function toMember(path: string, { kind, stats }: Entry): Member {
  const isFolder = kind === 'folder';
  // Windows reports 0666 for a folder, which nobody could enter once it is unpacked.
  const isClosedFolder = isFolder && (stats.mode & 0o111) === 0;
  return {
    path: isFolder ? `${path}/` : path,
    size: isFolder ? 0 : stats.size,
    mtime: stats.mtimeMs,
    mode: isClosedFolder ? 0o040755 : stats.mode,
    etag: etagOf(stats),
    crc: 0,
    offset: 0,
  };
}

/** The entries named by `name=` and all below them, or with none named, all below the folder. */
async function* pickForZip({ gate, query }: Context, folder: Entry) {
  const picked = query.has('name') ? new Set(query.getAll('name')) : [''];
  for (const sent of picked) {
    const top = resolvePicked(gate, folder, sent);
    const topPath = namesOf(top).slice(namesOf(folder).length).join('/');
    if (topPath) yield { path: topPath, place: top };
    if (top.kind !== 'folder' || (topPath && isLoop(top))) continue;

    for await (const found of walkFolder(gate, top)) {
      const path = topPath ? `${topPath}/${found.path}` : found.path;
      yield { path, place: gate.resolveListed(found.folder, found.child.name) };
    }
  }
}

/** A browser's form turns each line break in a value into CR LF, so the other kinds are tried. */
function resolvePicked(gate: Gate, folder: Entry, sent: string): Entry {
  const resolveWith = (lineBreak: string) => {
    const names = sent.replaceAll('\r\n', lineBreak).split('/').filter(Boolean);
    return gate.resolveToList([...namesOf(folder), ...names]);
  };
  for (const lineBreak of ['\r\n', '\n', '\r']) {
    const entry = attempt(() => resolveWith(lineBreak));
    if (entry) return entry;
  }
  return resolveWith('\r\n'); // Throws the reason.
}

async function* writeZip(gate: Gate, folder: Entry, members: Member[], end: Buffer) {
  for (const member of members) {
    yield zipHeader(member, 'local');
    if (!member.path.endsWith('/')) yield* wrapInBlocks(readMember(gate, folder, member), member);
    yield zipDescriptor(member);
  }
  for (const member of members) yield zipHeader(member, 'directory');
  yield end;
}

/** Also computes the member's checksum. Throws if the file is not the one that was measured. */
async function* readMember(gate: Gate, folder: Entry, member: Member): AsyncGenerator<Buffer> {
  const opened = openFile(gate.resolveExisting([...namesOf(folder), ...member.path.split('/')]));
  try {
    if (etagOf(opened.stats) !== member.etag) throw fileChanged();
    for await (const chunk of readChunks(opened, gate.store.workload.chunkSize)) {
      member.crc = crc32(chunk, member.crc);
      yield chunk;
    }
    const now = fs.fstatSync(opened.fd);
    if (now.size !== member.size || now.mtimeMs !== member.mtime) throw fileChanged();
  } finally {
    fs.closeSync(opened.fd);
  }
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

/** Local time, in steps of two seconds, from 1980 to 2107. */
function dosTime(ms: number): number {
  const time = new Date(Math.min(Math.max(ms, Date.UTC(1980, 0, 2)), Date.UTC(2107, 11, 30)));
  const day = ((time.getFullYear() - 1980) << 9) | ((time.getMonth() + 1) << 5) | time.getDate();
  const clock = (time.getHours() << 11) | (time.getMinutes() << 5) | (time.getSeconds() >> 1);
  return day * 0x10000 + clock;
}

function pack(...layout: Layout): Buffer {
  const bytes = Buffer.allocUnsafe(layout.reduce((sum, [width]) => sum + width, 0));
  let offset = 0;
  for (const [width, value] of layout) {
    if (width === 8) bytes.writeBigUInt64LE(BigInt(value), offset);
    else bytes.writeUIntLE(value, offset, width);
    offset += width;
  }
  return bytes;
}

// ==== Uploads ====================================================================================

/** How an answer describes a stored file. */
type UploadReport = { name: string; path: string; size: number };

async function receiveForm(context: Context): Promise<void> {
  const { gate, names: folder } = context;
  const home = nearestFolder(gate.resolveExact(folder));
  await gate.store.checkSpace(
    home.realPath,
    Number(context.request.headers['content-length'] ?? 0),
  );

  const files = await storeFormFiles(context, folder);
  if (!files.length) throw new Refusal(400, 'No file parameter found');
  if (context.wantsJson) return context.sendJson(201, { files });

  const names = files.map((file) => file.name);
  if (context.wantsPage) rememberSavedNames(context, names);
  const location = findPageAfterForm(context, gate.resolveExact(folder));
  const body = `Upload successful!\n${names.map(printable).join('\n')}\n`;
  context.send(303, { ...TEXT, location }, body);
}

function findPageAfterForm(context: Context, folder: Place): string {
  if (folder.parent && folder.rights.includes('read')) return urlOf(context, folder);
  if (context.account.grants.top.rights.includes('upload')) return `${context.base}/`;
  return `${context.base}/?folder=${encodeName(namesOf(folder).join('/'))}`;
}

/** If one file fails, those before it stay, and the error names them. */
async function storeFormFiles(context: Context, folder: string[]): Promise<UploadReport[]> {
  const reports: UploadReport[] = [];
  try {
    for await (const { name, bytes } of readFormFiles(context)) {
      const request = { names: [...folder, name], onConflict: conflictRuleOf(context.gate) };
      const { file } = await storeFile(context.gate, request, () => bytes);
      const names = reportedNames(file, request.names, namesOf(file));
      reports.push({ name: names.at(-1) ?? '', path: names.join('/'), size: file.stats.size });
    }
    return reports;
  } catch (error) {
    const refusal = toRefusal(error);
    const kept = reports.map((report) => quote(report.name)).join(', ');
    if (kept) refusal.message += `. Saved before that: ${kept}`;
    throw refusal;
  }
}

/** The name and bytes of each `file` part. Each must be read to its end before the next. */
async function* readFormFiles(context: Context) {
  const { request } = context;
  if (!request.isMultipart() || request.raw.destroyed) return;

  // The parser holds the network back only for a large file, so small ones would pile up.
  let unreadFiles = 0;
  context.openBody().on('data', () => {
    if (unreadFiles > 0) request.raw.pause();
  });
  const { chunkSize } = context.server.store.workload;
  const options = {
    limits: { parts: LIMITS.formParts, fileSize: Infinity, fieldSize: KiB },
    highWaterMark: chunkSize,
    fileHwm: chunkSize,
    preservePath: true,
    isPartAFile(_field?: string, _type?: string, name?: string) {
      if (name !== undefined) unreadFiles++;
      return name !== undefined;
    },
  };

  try {
    for await (const part of request.parts(options)) {
      if (part.type !== 'file') continue;
      unreadFiles--;
      if (unreadFiles === 0) request.raw.resume();
      if (part.fieldname !== 'file' || !part.filename) part.file.resume();
      else yield { name: parseFormName(part.filename), bytes: part.file };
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

/** A drop box repeats the name it was given, since a numbered one would tell what it holds. */
function reportedNames({ rights }: Place, sent: string[], saved: string[]): string[] {
  return rights.includes('read') ? saved : sent;
}

async function receivePut(context: Context): Promise<void> {
  const { headers } = context.request;
  const place = resolvePutTarget(context);
  if (headers['content-range']) {
    throw new Refusal(400, 'PUT takes a whole file; /tus/ takes one in parts');
  }
  if (place.parent?.kind !== 'folder') checkParentExists(place, suggestForm(context));

  const mayManage = place.rights.includes('manage');
  const request: StoreRequest = {
    names: namesOf(place),
    onConflict: mayManage || conflictRuleOf(context.gate) === 'overwrite' ? 'overwrite' : 'reject',
    // Finder sends its body in chunks, and its length in a header of its own.
    size: Number(headers['content-length'] ?? headers['x-expected-entity-length']) || 0,
    mtime: parseTime(headers['x-oc-mtime'], 1000, 'X-OC-Mtime must be a time in seconds'),
    check: (target) => {
      // The name may have become a link meanwhile, to where the sender may add but not replace.
      if (mayManage && target.stats && !target.rights.includes('manage')) throw nameTaken(target);
      checkConditions(context, target);
    },
  };
  const { file, replaced } = await storeFile(context.gate, request, () => context.openBody());

  if (request.mtime !== undefined) context.reply.header('x-oc-mtime', 'accepted');
  context.send(replaced ? 204 : 201, { etag: etagOf(file.stats), location: urlOf(context, file) });
}

/** A condition is about the file that a GET finds. A plain PUT keeps its name's own spelling. */
function resolvePutTarget({ request, gate, names, target }: Context): Place {
  const isConditional = Object.keys(request.headers).some((name) => name.startsWith('if'));
  const place = isConditional ? gate.resolveAnySpelling(names) : gate.resolveNew(names);
  if (place.parent && !target.route.endsWith('/')) return place;
  throw new Refusal(409, 'PUT needs the name of a file, not of a folder');
}

function suggestForm({ request, base, names }: Context): string {
  const url = `${originOf(request)}${base}/upload/${encodeNames(names.slice(0, -1))}/`;
  return `Make it with MKCOL, or let a form make it: curl -F file=@FILE '${url}'`;
}

// ==== Tus ========================================================================================
//
// Resumable uploads by tus 1.0. An upload is a record and a draft, and the draft's size is its
// offset. All of that is on disk, so any server on the folder can go on with it.

declare module 'fastify' {
  interface FastifyInstance {
    tusWriters: TusWriters;
  }
}

type TusRecord = {
  version: number;
  draft: string;
  names: string[];
  size: number;
  mtime?: number;
  metadata: string;
  /** Who began it, and by which link. For anybody else it does not exist. */
  user?: string;
  link?: string;
  /** The path that it was about to take. After a crash, this tells whether it got that. */
  claimed?: string[];
  /** The path that it is stored and flushed under. */
  saved?: string[];
};
type TusUpload = TusRecord & { id: string; draftPath: Draft; offset: number; expires: number };

const TUS_VERSION = '1.0.0';
const TUS_BODY = 'application/offset+octet-stream';
const BATCH_BODY = 'application/vnd.file-server.batch';

/** Lets one request at a time work on an upload. */
class TusWriters {
  private readonly newest = new Map<string, { request: http.IncomingMessage; mutex: Mutex }>();

  /** Cuts off the request before this one, which may hang on a connection that is long dead. */
  async takeOver<T>(id: string, request: http.IncomingMessage, work: () => Promise<T>): Promise<T> {
    const earlier = this.newest.get(id);
    if (earlier && !earlier.request.complete) earlier.request.destroy();

    const writer = { request, mutex: earlier?.mutex ?? new Mutex() };
    this.newest.set(id, writer);
    try {
      return await writer.mutex.run(work);
    } finally {
      if (this.newest.get(id) === writer) this.newest.delete(id);
    }
  }
}

function describeTus(context: Context): void {
  const { maxSize } = context.settings;
  context.send(204, {
    'tus-resumable': TUS_VERSION,
    'tus-version': TUS_VERSION,
    'tus-extension': 'creation,creation-with-upload,termination,expiration',
    ...(maxSize !== undefined && { 'tus-max-size': maxSize }),
  });
}

async function serveTus(context: Context): Promise<void> {
  const { headers } = context.request;
  context.reply.header('tus-resumable', TUS_VERSION);
  if (headers['tus-resumable'] !== TUS_VERSION) {
    throw new Refusal(412, `Tus-Resumable must be ${TUS_VERSION}`, { 'tus-version': TUS_VERSION });
  }

  const method = headers['x-http-method-override'] ?? context.request.method;
  const id = context.names.join('/');
  if (method === 'POST' && !id) {
    return headers['content-type'] === BATCH_BODY ? receiveBatch(context) : createUpload(context);
  }

  const upload = loadUpload(context.gate, id);
  if (method === 'HEAD') return reportUpload(context, upload);
  if (method === 'PATCH') return continueUpload(context, upload);
  if (method === 'DELETE') return terminateUpload(context, upload);
  throw new Refusal(405, `${method} is not allowed here`, { allow: 'HEAD, PATCH, DELETE' });
}

async function createUpload(context: Context): Promise<void> {
  const { headers } = context.request;
  const { root } = context.server.store;
  if ('upload-concat' in headers) {
    throw new Refusal(400, 'Upload-Concat is not supported: send each file as one upload');
  }
  const size = parseByteCount(headers['upload-length'], 'Upload-Length');
  const metadata = String(headers['upload-metadata'] ?? '');
  if (context.hasBody) checkTusBody(context, size);

  const openBody = context.hasBody ? () => context.openBody() : undefined;
  const upload = await beginUpload(context, metadata, size, openBody);

  // The answer promises that the upload can be resumed, even after a loss of power.
  const promised = [
    recordPath(root, upload.id),
    join(root, STATE_NAME),
    root,
    dirname(upload.draftPath),
  ];
  if (!upload.saved) await Promise.all(promised.map(flushPath));
  const location = `${context.base}/tus/${upload.id}`;
  context.send(201, { ...describeUpload(context, upload), location });
}

/**
 * Many small creations in one request, since a request costs a browser more than a small file does.
 * The body is a line of JSON, `[[metadata, size], ...]`, and then the bytes of each file.
 */
async function receiveBatch(context: Context): Promise<void> {
  const files = parseBatch(await context.readBody(LIMITS.tusBatchBytes));
  const saveOne = async ({ metadata, bytes }: BatchedFile) => {
    try {
      const upload = await beginUpload(context, metadata, bytes.length, () =>
        Readable.from([bytes]),
      );
      const saved = describeUpload(context, upload)['file-server-saved'];
      return saved ? { saved } : { error: 'It was begun before; go on with it by itself' };
    } catch (error) {
      return { error: toRefusal(error).message };
    }
  };
  context.sendJson(200, { files: await Promise.all(files.map(saveOne)) });
}

type BatchedFile = { metadata: string; bytes: Buffer };

function parseBatch(body: Buffer): BatchedFile[] {
  const malformed = () =>
    new Refusal(400, `A batch lists up to ${LIMITS.tusBatchFiles} files, and then has their bytes`);
  let offset = body.indexOf('\n') + 1;
  const list: unknown = attempt(() => JSON.parse(body.toString('utf8', 0, offset)));
  if (!Array.isArray(list) || list.length > LIMITS.tusBatchFiles) throw malformed();

  const files = list.map((item) => {
    const size = parseByteCount(item?.[1], 'A size');
    offset += size;
    return { metadata: String(item[0]), bytes: body.subarray(offset - size, offset) };
  });
  if (offset !== body.length) throw malformed();
  return files;
}

/** With a `key`, a repeated request finds its upload again, even if the first answer was lost. */
function beginUpload(context: Context, metadata: string, size: number, openBody?: () => Readable) {
  const { gate } = context;
  const { names, mtime, key } = parseMetadata(metadata);
  const { name: user, linkId } = gate.actor;
  const identity = JSON.stringify([key ?? randomId(), names, size, user]) + (linkId ?? '');
  const id = crypt.hash('sha256', identity).slice(0, 32);

  return takeOverUpload(context, id, async () => {
    const upload = await findOrCreateUpload(gate, id, { names, size, mtime, metadata });
    try {
      if (openBody && upload.offset === 0) return await appendBody(gate, upload, openBody);
      return await publishIfComplete(gate, upload);
    } catch (error) {
      if (!key) await removeUpload(gate.store.root, upload); // Nobody knows its address.
      throw error;
    }
  });
}

async function findOrCreateUpload(
  gate: Gate,
  id: string,
  facts: Pick<TusRecord, 'names' | 'size' | 'mtime' | 'metadata'>,
): Promise<TusUpload> {
  const { root } = gate.store;
  const { names, size } = facts;
  const known = findUpload(gate, id);
  const isDeletedSince = known?.saved && gate.resolveExact(known.saved).stats?.size !== size;
  if (known && !isDeletedSince) return known;

  const home = await checkStoreRequest(gate, { names, size, onConflict: conflictRuleOf(gate) });
  const draft = join(home, `${STATE_NAME}-resume-${randomId()}`) as Draft;
  const record = { ...facts, user: gate.actor.name, link: gate.actor.linkId };
  await gate.store.retryWhileFull(root, () => writeRecord(root, id, draft, record));
  fs.closeSync(fs.openSync(draft, 'wx'));
  return loadUpload(gate, id);
}

async function reportUpload(context: Context, found: TusUpload): Promise<void> {
  const publish = () => publishIfComplete(context.gate, loadUpload(context.gate, found.id));
  const upload = awaitsPublishing(found) ? await takeOverUpload(context, found.id, publish) : found;
  context.send(200, { ...describeUpload(context, upload), 'upload-metadata': upload.metadata });
}

async function continueUpload(context: Context, { id }: TusUpload): Promise<void> {
  const offset = parseByteCount(context.request.headers['upload-offset'], 'Upload-Offset');
  const loadAtOffset = () => {
    const upload = loadUpload(context.gate, id);
    checkTusBody(context, upload.offset === offset ? upload.size - offset : Infinity);
    if (upload.offset === offset) return upload;
    const headers = awaitsPublishing(upload) ? {} : describeUpload(context, upload);
    throw new Refusal(409, `The upload is at offset ${upload.offset}`, headers);
  };

  loadAtOffset(); // Before the take-over too, so that a wrong request disturbs no running one.
  const append = () => appendBody(context.gate, loadAtOffset(), () => context.openBody());
  const upload = await takeOverUpload(context, id, append);
  context.send(204, describeUpload(context, upload));
}

async function terminateUpload(context: Context, upload: TusUpload): Promise<void> {
  await takeOverUpload(context, upload.id, () => removeUpload(context.server.store.root, upload));
  context.send(204);
}

async function removeUpload(root: string, { id, draftPath }: TusUpload): Promise<void> {
  for (const path of [draftPath, recordPath(root, id), recordPath(root, `${id}-writer`)]) {
    await removeTree(path);
  }
}

function takeOverUpload<T>({ server, request }: Context, id: string, work: () => Promise<T>) {
  return server.tusWriters.takeOver(id, request.raw, work);
}

/** Fully received but not yet published. To a client its offset would mean complete. */
function awaitsPublishing({ offset, size, saved }: TusUpload): boolean {
  return offset >= size && !saved;
}

/** Appends a body, and publishes the draft if that completes it. */
function appendBody(gate: Gate, upload: TusUpload, openBody: () => Readable): Promise<TusUpload> {
  const { id, size, offset, draftPath } = upload;
  if (offset >= size) return publishIfComplete(gate, upload);

  return asOnlyWriter(gate, upload, async (checkWriter) => {
    await checkStoreRequest(gate, toStoreRequest(gate, upload));
    const checkSize = (reached: number) => {
      checkWriter();
      if (reached <= size) return;
      fs.truncateSync(draftPath, offset);
      throw bodyTooLong();
    };
    await writeDraft(gate.store, draftPath, openBody(), { checkSize, offset, finalSize: size });

    const written = loadUpload(gate, id);
    return awaitsPublishing(written) ? publishUpload(gate, written, checkWriter) : written;
  });
}

async function publishIfComplete(gate: Gate, upload: TusUpload): Promise<TusUpload> {
  if (!awaitsPublishing(upload)) return upload;
  return asOnlyWriter(gate, upload, async (checkWriter) => {
    // A crash may have come between the last byte and the flush.
    if (fs.existsSync(upload.draftPath)) await flushPath(upload.draftPath);
    const current = loadUpload(gate, upload.id);
    return awaitsPublishing(current) ? publishUpload(gate, current, checkWriter) : current;
  });
}

/** The take-over between servers: `checkWriter` throws once the token on disk is another's. */
async function asOnlyWriter<T>(
  { store }: Gate,
  upload: TusUpload,
  work: (checkWriter: () => void) => Promise<T>,
): Promise<T> {
  const token = randomId();
  const record = await store.retryWhileFull(store.root, () =>
    writeRecord(store.root, `${upload.id}-writer`, upload.draftPath, { token }),
  );
  const isWriter = () => attempt(() => fs.readFileSync(record, 'utf8'))?.includes(token);
  try {
    return await work(() => {
      if (!isWriter()) throw new Refusal(423, 'Another request has taken over this upload');
    });
  } catch (error) {
    throw toRefusal(error, upload.names.at(-1));
  } finally {
    if (isWriter()) attempt(() => fs.unlinkSync(record));
  }
}

/** Notes each step in the record, so that a retry after a crash makes no second copy. */
async function publishUpload(gate: Gate, upload: TusUpload, checkWriter: () => void) {
  const note = (facts: Partial<TusRecord>) =>
    fs.appendFileSync(recordPath(gate.store.root, upload.id), `\n${JSON.stringify(facts)}`);
  const beforeNaming = (place: Place) => {
    checkWriter();
    const current = loadUpload(gate, upload.id);
    if (findClaimedFile(gate, current)) throw new Refusal(423, 'It is being saved');
    note({ claimed: namesOf(place) });
  };

  let file = findClaimedFile(gate, upload);
  if (file) {
    await removeTree(upload.draftPath);
    await flushPath(dirname(file.realPath));
  } else {
    const request = { ...toStoreRequest(gate, upload), beforeNaming };
    file = (await publishDraft(gate, upload.draftPath, request)).file;
  }

  const saved = namesOf(file);
  note({ saved });
  return { ...upload, saved };
}

function toStoreRequest(gate: Gate, { names, mtime, size, offset }: TusUpload): StoreRequest {
  return { names, mtime, size: size - offset, onConflict: conflictRuleOf(gate) };
}

/** The file under the claimed path, if the draft has become that file or is linked to it. */
function findClaimedFile(gate: Gate, upload: Pick<TusUpload, 'claimed' | 'draftPath' | 'size'>) {
  const place = upload.claimed && gate.resolveExact(upload.claimed);
  if (!isEntry(place) || place.stats.size !== upload.size) return;
  const draft = lstatIfExists(upload.draftPath);
  return !draft || draft.ino === place.stats.ino ? place : undefined;
}

function loadUpload(gate: Gate, id: string): TusUpload {
  const upload = findUpload(gate, id);
  if (!upload) throw new Refusal(404, 'No such upload; it may have expired');
  return upload;
}

/** Nothing for an upload that is unknown, expired, lost or somebody else's. */
function findUpload(gate: Gate, id: string): TusUpload | undefined {
  const { root } = gate.store;
  const recordStats = ID_PATTERN.test(id) ? lstatIfExists(recordPath(root, id)) : undefined;
  if (!recordStats) return;
  const record = readRecord(root, id) as TusRecord;
  const isOwn = record.user === gate.actor.name && record.link === gate.actor.linkId;
  if (record.version !== FORMAT_VERSION || !isOwn) return;

  const draftPath = resolve(root, record.draft) as Draft;
  const draft = record.saved ? undefined : lstatIfExists(draftPath);
  const isLost = !draft && !record.saved && !findClaimedFile(gate, { ...record, draftPath });
  if (isLost) return;

  // A draft that has claimed a name carries the file's own date, so then the record's counts.
  const lastTouched = draft && !record.claimed ? draft : recordStats;
  const expires = lastTouched.mtimeMs + LIMITS.resumeIdleMs;
  if (expires < Date.now()) return;
  return { ...record, id, draftPath, offset: draft?.size ?? record.size, expires };
}

function describeUpload(context: Context, upload: TusUpload): ResponseHeaders {
  const { offset, size, expires, names, saved } = upload;
  const headers = { 'cache-control': 'no-store', 'upload-offset': offset, 'upload-length': size };
  if (!saved) return { ...headers, 'upload-expires': new Date(expires).toUTCString() };
  const reported = reportedNames(context.gate.resolveExact(saved), names, saved);
  return { ...headers, 'file-server-saved': encodeNames(reported) };
}

function checkTusBody({ request: { headers } }: Context, maxBytes: number): void {
  if (headers['content-type'] !== TUS_BODY) throw new Refusal(415, `The type must be ${TUS_BODY}`);
  if (Number(headers['content-length']) > maxBytes) throw bodyTooLong();
}

function bodyTooLong(): Refusal {
  return new Refusal(413, 'The body goes past Upload-Length');
}

function parseByteCount(text: unknown, header: string): number {
  if (/^\d{1,15}$/.test(String(text))) return Number(text);
  throw new Refusal(400, `${header} must be a number of bytes`);
}

function parseMetadata(header: string) {
  const values = splitMetadata(header);
  const read = (key: string) => {
    const bytes = values.get(key);
    if (bytes && !isUtf8(bytes)) throw new Refusal(400, `The ${key} is not valid UTF-8`);
    return bytes?.toString();
  };

  const filename = read('filename');
  const key = read('key');
  if (!filename) throw malformedMetadata();
  if (key !== undefined && key.length < 16) {
    throw new Refusal(400, 'A key has 16 characters or more');
  }

  // Uppy's path ends in the file's own name, and is "null" for a file that is in no folder.
  const uppyFolders = read('relativePath')?.split('/').slice(0, -1) ?? [];
  const folders = [...(read('folder')?.split('/') ?? []), ...uppyFolders].filter(Boolean);
  const names = [...folders, filename.slice(filename.lastIndexOf('/') + 1)];
  return { names, key, mtime: parseTime(read('mtime'), 1, 'mtime must be a time in milliseconds') };
}

function splitMetadata(header: string): Map<string, Buffer> {
  if (header.length > 32 * KiB) throw malformedMetadata();
  const values = new Map<string, Buffer>();
  for (const pair of header.split(',')) {
    const [, key, value = ''] = /^([!-~]+)(?: ([A-Za-z0-9+/]+={0,2}))?$/.exec(pair.trim()) ?? [];
    if (!key || values.has(key)) throw malformedMetadata();
    values.set(key, Buffer.from(value, 'base64'));
  }
  return values;
}

function malformedMetadata(): Refusal {
  const message = 'Upload-Metadata must be up to 32 KiB of "key base64" pairs, with a filename';
  return new Refusal(400, message);
}

// ==== WebDAV =====================================================================================
//
// RFC 4918, classes 1 and 2. The page also renames, moves and deletes with these methods.

/** What a property's value may depend on, besides the entry. */
type PropertyScope = { context: Context; trashBytesByDisk?: Map<number, number> };
/** Gives the XML inside a property's element, or nothing if the entry has no such property. */
type LiveProperty = (entry: Entry, scope: PropertyScope) => string | undefined;
/** Gives the `response` element for an entry, with its URL and its stored properties. */
type EntryDescriber = (entry: Entry, href: string, stored: Properties) => string;

const LOCK_KINDS = ['exclusive', 'shared'].map((kind) => dav('lockentry', lockKind(kind))).join('');

/** The properties that the server works out, and that a request for all of them gets. */
const LIVE_PROPERTIES: Record<string, LiveProperty> = {
  displayname: ({ name }) => escapeXml(name),
  resourcetype: ({ kind }) => (kind === 'folder' ? '<D:collection/>' : ''),
  getcontentlength: ({ kind, stats }) => (kind === 'file' ? String(stats.size) : undefined),
  getcontenttype: ({ kind, name }, { context }) =>
    kind === 'file' ? context.server.mediaTypes.byName(name) : undefined,
  creationdate: ({ stats }) =>
    `${new Date(stats.birthtimeMs || stats.mtimeMs).toISOString().slice(0, -5)}Z`,
  getlastmodified: ({ stats }) => stats.mtime.toUTCString(),
  getetag: ({ stats }) => etagOf(stats),
  supportedlock: () => LOCK_KINDS,
  lockdiscovery: (entry, { context }) => {
    if (!showsClientData(context, entry)) return '';
    const locks = context.server.store.locks.on(entry.realPath);
    return locks.map((lock) => describeLock(context, entry, lock)).join('');
  },
};

/** RFC 4331: these are told only to a request that names them. */
const QUOTA_PROPERTIES: Record<string, LiveProperty> = {
  'quota-available-bytes': (entry, scope) => measureQuota(entry, scope)?.available.toString(),
  'quota-used-bytes': (entry, scope) => measureQuota(entry, scope)?.used.toString(),
};

function describeDav(context: Context): void {
  const allow = listEntryMethods(context).join(', ');
  context.send(200, { dav: '1, 2', 'ms-author-via': 'DAV', allow });
}

function listEntryMethods({ server, settings }: Context): string[] {
  return listMethods(server, `${settings.prefix}/browse/`);
}

async function findProperties(context: Context): Promise<void> {
  const { gate } = context;
  const top = gate.resolveToList(context.names);
  const depth = chooseHeader(context, 'depth', ['infinity', '0', '1']);
  const describe = await readPropfind(context);
  const groups = await listToDepth(gate, top, depth);
  if (!groups) return refuseDepth(context);
  const storedOf = (entry: Entry) => (showsClientData(context, entry) ? readProperties(entry) : {});

  function* responses(): Generator<string> {
    yield describe(top, urlOf(context, top), storedOf(top));
    for (const [folder, names] of groups ?? []) {
      const folderUrl = urlOf(context, folder);
      const hasProperties = holdsProperties(folder);
      const describeChild = (name: string) => {
        const entry = gate.resolveListed(folder, name);
        if (!isEntry(entry)) return '';
        const href = folderUrl + encodeName(name) + (entry.kind === 'folder' ? '/' : '');
        // A folder that could not be entered must not look empty.
        const isClosed =
          depth === 'infinity' && entry.kind === 'folder' && !isReadable(gate, entry);
        if (isClosed) return dav('response', dav('href', href) + davStatus(403));
        return describe(entry, href, hasProperties ? storedOf(entry) : {});
      };
      for (const batch of inBatches(names)) yield batch.map(describeChild).join('');
    }
  }
  await context.sendPieces(207, XML_HEADERS, multistatus(responses()));
}

/** Locks and stored properties name people and programs, which is nothing for a guest. */
function showsClientData({ account }: Context, { rights }: Entry): boolean {
  return rights.includes('read') && !account.linkId;
}

/** The names in each folder down to a depth. Nothing if too many: a part would look like all. */
async function listToDepth(gate: Gate, top: Entry, depth: '0' | '1' | 'infinity') {
  const groups = new Map<Entry, string[]>();
  if (top.kind === 'file' || depth === '0') return groups;
  if (depth === '1') {
    const names = (await listFolder(gate, top)).map(({ name }) => name);
    return groups.set(top, names);
  }

  let count = 0;
  for await (const { folder, child } of walkFolder(gate, top)) {
    count++;
    if (count > LIMITS.treeEntries) return;
    if (!groups.has(folder)) groups.set(folder, []);
    groups.get(folder)?.push(child.name);
  }
  return groups;
}

function refuseDepth(context: Context): void {
  const error = '<D:error xmlns:D="DAV:"><D:propfind-finite-depth/></D:error>';
  context.send(403, XML_HEADERS, XML_PROLOG + error);
}

/** The printed address is a folder that holds `browse/`, so that it can be mounted. */
async function findRootProperties(context: Context): Promise<void> {
  const depth = chooseHeader(context, 'depth', ['infinity', '0', '1']);
  const describe = await readPropfind(context);
  if (depth === 'infinity') return refuseDepth(context);

  const top = toEntry(context.gate.walkToUnchecked([]));
  const responses = [describe(top, `${context.base}/`, {})];
  if (depth === '1') responses.push(describe({ ...top, name: 'browse' }, urlOf(context, top), {}));
  await context.sendPieces(207, XML_HEADERS, multistatus(responses));
}

/** Reads which properties a PROPFIND wants. An empty body wants them all. */
async function readPropfind(context: Context): Promise<EntryDescriber> {
  const body = await readXml(context, 'propfind');
  const list = childOf(body, 'prop');
  const wantsNamesOnly = childOf(body, 'propname') !== undefined;
  if (body && !list && !wantsNamesOnly && !childOf(body, 'allprop')) {
    throw new Refusal(400, 'It asks for no property');
  }

  const known = Object.entries({ ...LIVE_PROPERTIES, ...(list && QUOTA_PROPERTIES) });
  const live = new Map(known.map(([name, read]) => [dav(name), { name, read }]));
  const askedKeys = list && [...new Set(childrenOf(list).map(propertyKey))];
  const liveKeys = [...live.keys()];
  const scope: PropertyScope = { context };
  if (askedKeys?.some((key) => key.startsWith('<D:quota-'))) {
    scope.trashBytesByDisk = await context.server.store.trash.measureByDisk();
  }

  return (entry, href, stored) => {
    let found = '';
    let missing = '';
    for (const key of askedKeys ?? liveKeys.concat(Object.keys(stored))) {
      const property = live.get(key);
      const value = property?.read(entry, scope);
      const element = property && value !== undefined ? dav(property.name, value) : stored[key];
      if (element) found += wantsNamesOnly ? key : element;
      else if (askedKeys) missing += key;
    }
    return davResponse(href, propstat(200, found) + propstat(404, missing));
  };
}

/** What the trash would give up counts as free. */
function measureQuota({ kind, stats, realPath }: Entry, scope: PropertyScope) {
  const space = kind === 'folder' ? scope.context.server.store.measureSpace(realPath) : undefined;
  if (!space) return;
  const inTrash = scope.trashBytesByDisk?.get(stats.dev) ?? 0;
  return { available: Math.max(0, space.room + inTrash), used: Math.max(0, space.used - inTrash) };
}

/** Makes all of the changes or none. */
async function patchProperties(context: Context): Promise<void> {
  const { gate } = context;
  const changes = await readPropertyUpdate(context);
  const keys = [...new Set(changes.map(({ key }) => key))];
  const refused = keys.filter((key) => key.startsWith('<D:') && key !== dav('lastmodified'));

  const entry = await gate.store.withNameLock(async () => {
    const entry = gate.resolveExisting(namesToChange(context));
    checkConditions(context, entry);
    checkMayChange(gate, entry);
    if (!refused.length) await applyPropertyChanges(gate.store, entry, changes);
    return entry;
  });

  const others = keys.filter((key) => !refused.includes(key)).join('');
  const outcome = propstat(403, refused.join('')) + propstat(refused.length ? 424 : 200, others);
  const response = davResponse(urlOf(context, entry), outcome);
  await context.sendPieces(207, XML_HEADERS, multistatus([response]));
}

type PropertyChange = { key: string; element: XmlElement; isSet: boolean };

async function readPropertyUpdate(context: Context): Promise<PropertyChange[]> {
  const changes: PropertyChange[] = [];
  for (const action of childrenOf(await readXml(context, 'propertyupdate'))) {
    for (const element of childrenOf(childOf(action, 'prop'))) {
      changes.push({ key: propertyKey(element), element, isSet: action.localName === 'set' });
    }
  }
  if (!changes.length) throw new Refusal(400, 'It changes no property');
  return changes;
}

/** Windows and rclone set a file's time by a property. Windows' other properties are dropped. */
async function applyPropertyChanges(store: Store, entry: Entry, changes: PropertyChange[]) {
  const properties = readProperties(entry);
  let mtime = NaN;
  for (const { key, element, isSet } of changes) {
    const text = element.textContent ?? '';
    if (!isSet) delete properties[key];
    else if (element.localName === 'Win32LastModifiedTime') mtime = Date.parse(text);
    else if (key === dav('lastmodified')) {
      mtime = parseTime(text, 1000, 'lastmodified must be a time in seconds') ?? NaN;
    } else if (!element.localName?.startsWith('Win32')) properties[key] = element.toString();
  }

  await writeProperties(store, entry, properties);
  if (!Number.isNaN(mtime)) setModifiedTime(entry.realPath, mtime);
}

async function serveMkcol(context: Context): Promise<void> {
  if (context.hasBody) throw new Refusal(415, 'MKCOL takes no body');
  const check = (place: Place) => checkConditions(context, place);
  if (await createFolder(context.gate, context.names, check)) return context.send(201);

  const allow = listEntryMethods(context).filter((method) => method !== 'MKCOL');
  const message = `The name ${quote(context.names.at(-1) ?? '')} is taken`;
  throw new Refusal(405, message, { allow: allow.join(', ') });
}

/** With `File-Server-Trash: required`, an entry that cannot be kept gets 412 and stays. */
async function serveDelete(context: Context): Promise<void> {
  const check = (place: Place) => {
    if (place.kind === 'folder') chooseHeader(context, 'depth', ['infinity']);
    checkConditions(context, place);
  };
  const mustKeep = context.request.headers['file-server-trash'] === 'required';
  const id = await deleteEntry(context.gate, namesToChange(context), { check, mustKeep });
  context.send(204, id ? { 'file-server-trash': id } : {});
}

async function serveMoveOrCopy(context: Context): Promise<void> {
  const isMove = context.request.method === 'MOVE';
  const depth = chooseHeader(context, 'depth', ['infinity', '0']);
  const replaced = await transferEntry(context.gate, {
    kind: isMove ? 'move' : 'copy',
    from: namesToChange(context),
    to: readDestination(context),
    mayReplace: chooseHeader(context, 'overwrite', ['t', 'f']) === 't',
    isDeep: isMove || depth === 'infinity',
    checkSource: (place) => checkConditions(context, place),
  });
  context.send(replaced ? 204 : 201);
}

/** A client that leaves "#" unescaped means another entry than the one that its URL names. */
function namesToChange({ request, names }: Context): string[] {
  if (request.url.includes('#')) throw new Refusal(400, 'A "#" in a path must be "%23"');
  return names;
}

function readDestination(context: Context): string[] {
  const url = context.request.headers.destination?.toString();
  if (!url) throw new Refusal(400, 'The Destination header is missing');
  const names = parseEntryUrl(context, url);
  if (names) return names;

  const top = `${originOf(context.request)}${context.base}/browse/`;
  throw new Refusal(502, `The Destination is ${quote(url)}, and must be under ${top}`);
}

/** With no body, it refreshes a lock. On a free name, it makes an empty file (section 7.3). */
async function serveLock(context: Context): Promise<void> {
  const { gate, request } = context;
  const info = await readXml(context, 'lockinfo');
  const place = gate.resolveAnySpelling(context.names);
  if (place.problem) throw new Refusal(...place.problem);
  checkConditions(context, place);

  const lock = info
    ? await grantLock(context, place, info)
    : gate.store.locks.on(place.realPath).find((held) => presentsLock(gate.actor, held));
  if (!lock) throw new Refusal(412, 'There is no such lock to refresh');
  const askedSeconds = Number(/second-(\d+)/i.exec(String(request.headers.timeout))?.[1]);
  lock.expires = Date.now() + 1000 * Math.min(askedSeconds || Infinity, LIMITS.lockSeconds);

  const discovery = dav('lockdiscovery', describeLock(context, place, lock));
  const body = `${XML_PROLOG}<D:prop xmlns:D="DAV:">${discovery}</D:prop>`;
  const status = info && !place.stats ? 201 : 200;
  context.send(status, { ...XML_HEADERS, 'lock-token': `<${lock.token}>` }, body);
}

async function grantLock(context: Context, place: Place, info: XmlElement): Promise<Lock> {
  const { gate } = context;
  const { locks } = gate.store;
  const isDeep = chooseHeader(context, 'depth', ['infinity', '0']) === 'infinity';
  const scope = childrenOf(childOf(info, 'lockscope'))[0]?.localName;
  const ownerXml = childOf(info, 'owner')?.toString() ?? '';
  if (scope !== 'exclusive' && scope !== 'shared') {
    throw new Refusal(400, 'The lockscope is missing');
  }
  if (ownerXml.length > 2 * KiB) throw new Refusal(413, "A lock's owner has at most 2 KiB");
  if (locks.isFull()) throw new Refusal(503, 'There are too many locks');
  if (!place.stats) await createEmptyFile(gate, place);

  // Under the name lock, so that no write that was checked before this lock lands after it.
  return gate.store.withNameLock(() => {
    const path = place.realPath;
    const rivals = [...locks.on(path), ...(isDeep ? locks.within(path) : [])];
    const conflicts = (rival: Lock) => scope === 'exclusive' || rival.scope === 'exclusive';
    if (rivals.some(conflicts)) throw locked(place);

    const token = `urn:uuid:${crypt.randomUUID()}`;
    const user = gate.actor.name;
    const lock: Lock = { token, path, isDeep, scope, ownerXml, user, expires: Infinity };
    locks.add(lock);
    return lock;
  });
}

/** It is no error if another request has just made the file. */
async function createEmptyFile(gate: Gate, place: Place): Promise<void> {
  checkParentExists(place);
  const names = namesOf(place);
  try {
    await storeFile(gate, { names, onConflict: 'reject' }, () => Readable.from([]));
  } catch (error) {
    if (!isEntry(gate.resolveExact(names))) throw error;
  }
}

function serveUnlock(context: Context): void {
  const { gate, request } = context;
  const token = /^<?([^<>]+)>?$/.exec(String(request.headers['lock-token'] ?? ''))?.[1];
  if (!token) throw new Refusal(400, 'The Lock-Token header is missing');

  const place = gate.resolveAnySpelling(context.names);
  const lock = gate.store.locks.on(place.realPath).find((held) => held.token === token);
  if (!lock) throw new Refusal(409, 'There is no such lock here');
  if (lock.user !== gate.actor.name) throw new Refusal(403, 'The lock belongs to another user');
  gate.store.locks.delete(lock);
  context.send(204);
}

/** Describes a lock that covers `place`. Its root is named by the reader's own path to it. */
function describeLock(context: Context, place: Place, lock: Lock): string {
  let root: Place | undefined = place;
  while (root && !isSameEntry(root.realPath, lock.path)) root = root.parent;

  const parts = [
    lockKind(lock.scope),
    dav('depth', lock.isDeep ? 'infinity' : '0'),
    lock.ownerXml,
    dav('timeout', `Second-${Math.ceil((lock.expires - Date.now()) / 1000)}`),
    dav('locktoken', dav('href', lock.token)),
    dav('lockroot', dav('href', urlOf(context, root ?? place))),
  ];
  return dav('activelock', parts.join(''));
}

function lockKind(scope: string): string {
  return dav('lockscope', dav(scope)) + dav('locktype', dav('write'));
}

// ==== WebDAV XML =================================================================================

const XML_HEADERS = {
  'content-type': 'application/xml; charset=utf-8',
  'cache-control': 'no-store',
};
const XML_PROLOG = '<?xml version="1.0" encoding="utf-8"?>\n';
const NOT_IN_XML = /(?![\t\n\r\x7f-\x9f])[\p{Cc}\p{Cs}\uFFFE\uFFFF]/gu;

/** The body's root element, which must be WebDAV's `rootName`. Nothing for an empty body. */
async function readXml(context: Context, rootName: string): Promise<XmlElement | undefined> {
  const tooLarge = 'XML may have at most 1 MiB and 10,000 tags';
  const bytes = await context.readBody(LIMITS.xmlBytes, tooLarge);
  if (!bytes.length) return;

  const text = decodeText(bytes) ?? '';
  if (/<!DOCTYPE/i.test(text)) throw new Refusal(400, 'XML may not have a DOCTYPE');
  if (text.split(/<|xmlns/).length > LIMITS.xmlTags) throw new Refusal(413, tooLarge);

  const root = await parseXml(text);
  if (root?.namespaceURI === 'DAV:' && root.localName === rootName) return root;
  throw new Refusal(400, `The body must be well-formed XML with the root DAV:${rootName}`);
}

/** Nothing unless it is well-formed, since parts of it are stored and shown to other clients. */
async function parseXml(text: string): Promise<XmlElement | undefined> {
  const { DOMParser } = (await import('@xmldom/xmldom')).default;
  const onError = (_level: string, message: string) => {
    if (!message.includes('replacement character')) throw new Error(message);
  };
  const parsed = attempt(() => new DOMParser({ onError }).parseFromString(text, 'text/xml'));

  // An answer repeats a namespace for each property, so a long one would be multiplied.
  for (const { attributes } of parsed?.getElementsByTagName('*') ?? []) {
    if ([...attributes].some(({ name, value }) => name.startsWith('xmlns') && value.length > 256)) {
      throw new Refusal(413, 'An XML namespace has at most 256 characters');
    }
  }

  const root = parsed?.documentElement ?? undefined;
  const isLegal = root?.toString().search(NOT_IN_XML) === -1;
  return isLegal ? root : undefined;
}

function childrenOf(element: XmlElement | undefined): XmlElement[] {
  return [...(element?.childNodes ?? [])].filter((node): node is XmlElement => node.nodeType === 1);
}

function childOf(element: XmlElement | undefined, name: string): XmlElement | undefined {
  return childrenOf(element).find((e) => e.namespaceURI === 'DAV:' && e.localName === name);
}

/** A property is known by its empty element, such as `<D:getetag/>`. */
function propertyKey({ namespaceURI: namespace, localName: name }: XmlElement): string {
  if (namespace === 'DAV:') return dav(`${name}`);
  return `<${name} xmlns="${escapeXml(namespace ?? '')}"/>`;
}

function* multistatus(responses: Iterable<string>): Generator<string> {
  yield `${XML_PROLOG}<D:multistatus xmlns:D="DAV:">\n`;
  yield* responses;
  yield '</D:multistatus>\n';
}

function davResponse(href: string, propstats: string): string {
  return `${dav('response', dav('href', href) + propstats)}\n`;
}

/** The properties that have one status. Nothing if there are none. */
function propstat(status: number, elements: string): string {
  return elements && dav('propstat', dav('prop', elements) + davStatus(status));
}

function davStatus(status: number): string {
  return dav('status', `HTTP/1.1 ${status} ${http.STATUS_CODES[status]}`);
}

/** An element in WebDAV's namespace. */
function dav(name: string, xml = ''): string {
  return xml ? `<D:${name}>${xml}</D:${name}>` : `<D:${name}/>`;
}

/** XML has no way to write most control characters. The `href` beside a name is exact. */
function escapeXml(text: string): string {
  const legal = isPlainAscii(text) ? text : text.replace(NOT_IN_XML, '\uFFFD');
  return legal.replace(/[<>&"\t\n\r]/g, (char) => `&#${char.charCodeAt(0)};`);
}

// ==== Trash page =================================================================================

async function showTrash(context: Context): Promise<void> {
  const { renderer, store } = context.server;
  const format = chooseParameter(context, 'format', ['', 'json']);
  const entries = await listTrash(context.gate);
  if (format === 'json') {
    return context.sendPieces(200, JSON_TEXT, stringifyEntries(entries, describeTrashEntry));
  }

  const { shown, ...paging } = choosePage(context, entries);
  const url = `${context.base}/trash/`;
  const proof = csrfQuery(context);
  const link = ({ page }: { page: number }) => `${url}?page=${page}`;
  const data = {
    title: 'Trash · File server',
    ...paging,
    url,
    link,
    days: store.trash.keepMs / DAY,
  };
  await sendPageWithRows(context, renderPage(context, 'trash', data), shown, (batch) =>
    renderer.render('trashRows', { url, proof, rows: batch.map(describeTrashRow) }),
  );
}

function describeTrashEntry({ id, names, isFolder, size, deleted, reason, user }: TrashEntry) {
  return {
    id,
    path: names.join('/'),
    type: isFolder ? 'folder' : 'file',
    size,
    deleted: new Date(deleted).toISOString(),
    reason,
    user: user ?? null,
  };
}

function describeTrashRow({ id, names, isFolder, size, deleted, reason, user }: TrashEntry) {
  const name = names.at(-1) ?? '';
  return {
    id,
    name,
    kind: isFolder ? 'folder' : kindOfName(name),
    from: `/${names.slice(0, -1).join('/')}`,
    size: size === null ? '' : formatSize(size),
    time: formatTime(deleted),
    reason,
    user: user ?? 'a visitor',
  };
}

async function serveRestore(context: Context): Promise<void> {
  const path = (await restoreFromTrash(context.gate, context.names.join('/'))).join('/');
  if (!context.wantsPage) return context.sendJson(200, { path });
  context.send(303, { location: `${context.base}/trash/` });
}

/** Removes the entry that the URL names, or with none named, all that the sender can see. */
async function serveDeleteForGood(context: Context): Promise<void> {
  const { gate, names } = context;
  const entries = names.length ? [findInTrash(gate, names.join('/'))] : await listTrash(gate);

  // One entry that cannot be removed does not save the others.
  const failures: unknown[] = [];
  for (const { slotPath } of entries) {
    await gate.store.trash.purge(slotPath).catch((error) => failures.push(error));
  }
  for (const trash of new Set(entries.map(({ slotPath }) => dirname(slotPath)))) {
    await gate.store.flusher.flush(trash);
  }
  if (failures.length) throw failures[0];
  context.send(204);
}

// ==== Signing in =================================================================================

function showSignIn(context: Context): void {
  if (!couldSignIn(context)) throw notFound();
  sendSignInPage(context, 200, context.query.get('to') ?? '');
}

async function signIn(context: Context): Promise<void> {
  const { request, reply, server } = context;
  if (!couldSignIn(context)) throw notFound();
  const form = new URLSearchParams((await context.readBody(64 * KiB)).toString());
  const name = form.get('name')?.trim() ?? '';
  const to = form.get('to') ?? '';

  let user: User;
  try {
    const login = `${name}:${form.get('password') ?? ''}`;
    user = await server.accounts.passwords.verify(addressOf(request), login);
  } catch (error) {
    const { statusCode, message, headers } = toRefusal(error);
    reply.headers(headers);
    return sendSignInPage(context, statusCode, to, message, name);
  }

  await endSignIns(context);
  const token = await server.accounts.signIn(user);
  reply.setCookie(SIGN_IN_COOKIE + idOfToken(token).slice(0, 8), token, {
    ...cookieOptions(context),
    maxAge: LIMITS.signInMs / 1000,
    // A proxy may have taken TLS off without saying so. The browser's Origin still tells.
    secure: request.protocol === 'https' || request.headers.origin?.startsWith('https:'),
  });
  const home = `${context.base}/`;
  context.send(303, { ...TEXT, location: staysBelow(home, to) ? to : home });
}

/** Whether a redirect to it stays below `top`. Browsers take `//` and `/\` for another site. */
function staysBelow(top: string, path: string): boolean {
  const isPlainPath = /^\/(?!\/)[!-[\]-~]*$/.test(path);
  return isPlainPath && Boolean(URL.parse(path, 'http://localhost')?.pathname.startsWith(top));
}

async function signOut(context: Context): Promise<void> {
  if (context.target.token) throw notFound();
  await endSignIns(context);
  context.send(303, { ...TEXT, location: `${context.base}/` });
}

/** Ends the sign-ins that the request carries. Cookies for other folders on this host stay. */
async function endSignIns(context: Context): Promise<void> {
  for (let found = findSignIn(context); found; found = findSignIn(context)) {
    await context.server.store.signIns.delete(found.account.signInId ?? '');
    context.reply.clearCookie(found.cookieName, cookieOptions(context));
  }
}

// ==== Sharing ====================================================================================

const DEFAULT_LINK_HOURS = 168;

async function serveNewLink(context: Context): Promise<void> {
  const link = await createLink(context.gate, parseLinkRequest(await context.readBody(64 * KiB)));
  context.sendJson(201, describeLink(context, link));
}

function parseLinkRequest(body: Buffer): LinkRequest {
  const fields: unknown = attempt(() => JSON.parse(body.toString()));
  if (typeof fields !== 'object' || !fields || Array.isArray(fields)) {
    throw new Refusal(400, 'The body must be a JSON object with "path", "right" and "hours"');
  }
  const { path, right, hours = DEFAULT_LINK_HOURS, ...rest } = fields as Record<string, unknown>;

  // A misspelt "hours" must not give a link that lasts longer than was meant.
  const [unknownField] = Object.keys(rest);
  if (unknownField !== undefined)
    throw new Refusal(400, `${quote(unknownField)} is not a field of a link`);
  if (typeof path !== 'string' || !path.isWellFormed() || /(^|\/)\.\.?(\/|$)/.test(path)) {
    throw new Refusal(
      400,
      '"path" must be the path of a file or folder, with no "." or ".." in it',
    );
  }
  if (right !== 'read' && right !== 'upload') {
    throw new Refusal(400, '"right" must be "read" or "upload"');
  }
  if (typeof hours !== 'number' || hours <= 0 || hours > LIMITS.linkHours) {
    throw new Refusal(400, `"hours" must be a number above 0, and at most ${LIMITS.linkHours}`);
  }
  return { names: path.split('/').filter(Boolean), right, hours };
}

/** The address is left out for a sender who lacks the right that the link would give. */
function describeLink(context: Context, link: LinkRecord) {
  const { request, settings, account, server } = context;
  const { token, right, expires } = link;
  const top = findReachableUrl(context) ?? `${originOf(request)}${settings.prefix}/`;
  const realNames = namesForRights(link);
  const mayUse = account.grants.rightsOn(join(server.store.root, ...realNames)).includes(right);

  // Its maker may have come through a symlink that this sender must not learn of.
  const mayKnowPath = findLinkedEntry(context.gate, link) !== undefined;
  const path = mayKnowPath ? link.path : realNames.join('/');
  return {
    id: idOfToken(token),
    url: mayUse ? `${top}s/${token}/` : null,
    path,
    right,
    expires: new Date(expires).toISOString(),
  };
}

async function showLinks(context: Context): Promise<void> {
  const format = chooseParameter(context, 'format', ['', 'json']);
  const links = listLinks(context.gate).map(({ record }) => record);
  if (format === 'json') {
    return context.sendJson(200, { entries: links.map((link) => describeLink(context, link)) });
  }

  const rows = links.map((link) => ({
    ...describeLink(context, link),
    kind: link.type === 'folder' ? 'folder' : kindOfName(link.path),
    time: formatTime(link.expires),
    user: link.user ?? 'a visitor',
  }));
  sendPage(context, 'links', { title: 'Links · File server', rows });
}

async function serveWithdrawal(context: Context): Promise<void> {
  const { gate } = context;
  const id = context.names.join('/');
  if (!listLinks(gate).some((link) => link.id === id))
    throw new Refusal(404, 'There is no such link');
  await gate.store.links.delete(id);
  context.send(204);
}

/** The body's text as a QR code. It comes by POST, so that a link's token is in no proxy's log. */
async function sendQrCode(context: Context): Promise<void> {
  const text = await context.readBody(2 * KiB, 'The address is too long for a QR code');
  const headers = { 'content-type': 'image/svg+xml', 'cache-control': 'no-store' };
  context.send(200, headers, renderSVG(text.toString(), { border: 2 }));
}

// ==== Pictures ===================================================================================

declare module 'fastify' {
  interface FastifyInstance {
    pictures: Pictures;
  }
}

type PictureSize = 'thumb' | 'screen';
/** A smaller picture's bytes, or the reason why the file gives none. */
type PictureResult = Buffer | string;
type WaitingPicture = { job: DecoderJob; waiters: Context[] };

const NOT_A_PICTURE = 'This is not a JPEG, PNG, WebP or GIF picture that can be read';

/** It returns at once, so a request that waits for the decoder takes no buffers from downloads. */
function sendPicture(context: Context, file: Entry, size: PictureSize): void {
  const { request, reply, server } = context;
  const { ino, ctimeMs, mtimeMs, size: bytes } = file.stats;
  const identity = `${size} ${ino} ${bytes} ${mtimeMs} ${ctimeMs} ${file.realPath}`;
  const key = crypt.hash('sha256', identity).slice(0, 32);

  reply.header('cache-control', 'private, max-age=0');
  reply.header('etag', `"${key}"`);
  reply.header('last-modified', file.stats.mtime.toUTCString());
  const etags = request.headers['if-none-match'];
  const isFresh = etags
    ? etags.includes(`"${key}"`)
    : isClientsCopyFresh(request.headers, file.stats);
  if (isFresh) {
    reply.code(304).send();
    return;
  }

  const cached = server.pictures.cache.read(key);
  if (cached) answerWithPicture(context, cached);
  else if (!startsLikePicture(file)) throw new Refusal(415, NOT_A_PICTURE);
  else server.pictures.enqueue(key, { path: file.realPath, ino, ctimeMs, size }, context);
}

function answerWithPicture(context: Context, result: PictureResult): void {
  if (typeof result === 'string') failRequest(context, new Refusal(415, result));
  else
    context.reply.header('content-type', isWebp(result) ? 'image/webp' : 'image/jpeg').send(result);
}

function startsLikePicture({ realPath }: Entry): boolean {
  const start = readStartOfFile(realPath, 12);
  return isWebp(start) || /^(\xff\xd8\xff|\x89PNG|GIF8)/.test(start.toString('latin1'));
}

function isWebp(bytes: Buffer): boolean {
  return bytes.toString('latin1', 0, 4) === 'RIFF' && bytes.toString('latin1', 8, 12) === 'WEBP';
}

/** The pictures that requests are waiting for. They are made one at a time. */
class Pictures {
  readonly cache: PictureCache;
  readonly decoder = new Decoder();
  private readonly waiting = new Map<string, WaitingPicture>();
  private isWorking = false;

  constructor(root: string) {
    this.cache = new PictureCache(root);
  }

  /** Answers the request once the picture is made. Requests for the same one share the work. */
  enqueue(key: string, job: DecoderJob, context: Context): void {
    if (this.waiting.size >= LIMITS.waitingPictures && !this.waiting.has(key)) {
      throw new Refusal(503, 'Too many pictures are waiting; try again');
    }
    const picture = this.waiting.get(key) ?? { job, waiters: [] };
    picture.waiters.push(context);
    this.waiting.set(key, picture);
    if (!this.isWorking) void this.workOff();
  }

  private async workOff(): Promise<void> {
    this.isWorking = true;
    for (let next = this.takeNext(); next; next = this.takeNext()) {
      const [key, { job, waiters }] = next;
      try {
        const { result, isLasting } = await this.decoder.decode(job);
        this.cache.write(key, result, { isLasting });
        for (const waiter of waiters) answerWithPicture(waiter, result);
      } catch (error) {
        for (const waiter of waiters) failRequest(waiter, error);
      }
      this.waiting.delete(key);
    }
    this.isWorking = false;
  }

  /** Drops what nobody waits for. A screen-size one is first, since somebody is looking at it. */
  private takeNext(): [string, WaitingPicture] | undefined {
    for (const [key, { waiters }] of this.waiting) {
      if (waiters.every((waiter) => waiter.isClientGone)) this.waiting.delete(key);
    }
    const entries = [...this.waiting];
    return entries.find(([, { job }]) => job.size === 'screen') ?? entries[0];
  }
}

// ==== Decoder ====================================================================================
//
// sharp runs in a child process, which is this same file started with `DECODER_FLAG`. There it
// cannot take the thread pool from downloads, and a picture that crashes it harms nothing else.

/** `ino` and `ctimeMs` tell the decoder that it has opened the file that passed the gate. */
type DecoderJob = { path: string; ino: number; ctimeMs: number; size: PictureSize };
type DecoderAnswer =
  | { kind: 'made'; bytes: Uint8Array }
  | { kind: 'refused'; reason: string }
  | { kind: 'changed' | 'unavailable' | 'late' | 'died' };
/** The child sends `ready` once sharp has loaded. */
type DecoderMessage = DecoderAnswer | { kind: 'ready' };

const DECODER_FLAG = '--picture-decoder';
const LONGEST_SIDES = { thumb: 400, screen: 2000 };
const PICTURE_TOO_LARGE = 'This picture is too large to make a smaller one of';

/** The server's side. It starts the child on demand, and ends it when it is idle or late. */
class Decoder {
  /** False once sharp has failed to load. */
  isAvailable = true;
  private hasEverLoaded = false;
  private child: ChildProcess | undefined;
  private timer: NodeJS.Timeout | undefined;

  /** One job at a time. A result that is not `isLasting` may be different on a calmer day. */
  async decode(job: DecoderJob): Promise<{ result: PictureResult; isLasting: boolean }> {
    let answer = this.isAvailable ? await this.ask(job) : undefined;
    // It may have been killed for a reason that has nothing to do with this picture.
    if (answer?.kind === 'died') answer = await this.ask(job);

    // On a processor that is too old for it, loading sharp crashes.
    const cannotLoad = answer?.kind === 'died' && !this.hasEverLoaded;
    if (!answer || answer.kind === 'unavailable' || cannotLoad) {
      this.isAvailable = false;
      throw new Refusal(415, 'This server cannot make pictures, since sharp does not load on it');
    }
    if (answer.kind === 'changed') throw fileChanged();
    if (answer.kind === 'made') return { result: Buffer.from(answer.bytes), isLasting: true };
    if (answer.kind === 'refused') return { result: answer.reason, isLasting: true };
    return { result: PICTURE_TOO_LARGE, isLasting: false };
  }

  private ask(job: DecoderJob): Promise<DecoderAnswer> {
    const child = this.child ?? this.start();
    return new Promise((done) => {
      const onDeath = () => finish({ kind: 'died' });
      const onMessage = (message: DecoderMessage) => {
        if (message.kind === 'ready') this.hasEverLoaded = true;
        else finish(message);
      };
      const finish = (answer: DecoderAnswer) => {
        child.off('message', onMessage).off('exit', onDeath).off('error', onDeath);
        const isUsable = ['made', 'refused', 'changed'].includes(answer.kind);
        if (isUsable) this.setTimer(LIMITS.decoderIdleMs, () => this.stop());
        else this.stop();
        done(answer);
      };
      child.on('message', onMessage).on('exit', onDeath).on('error', onDeath);
      this.setTimer(LIMITS.decoderJobMs, () => finish({ kind: 'late' }));
      child.send?.(job);
    });
  }

  private start(): ChildProcess {
    const child = fork(fileURLToPath(import.meta.url), [DECODER_FLAG], {
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      env: { ...process.env, MALLOC_ARENA_MAX: '2' }, // glibc would keep freed memory per thread.
    });
    child.on('error', ignore).on('exit', () => {
      if (this.child === child) this.child = undefined;
    });
    child.unref();
    child.channel?.unref();
    this.child = child;
    return child;
  }

  private stop(): void {
    clearTimeout(this.timer);
    this.child?.kill('SIGKILL');
    this.child = undefined;
  }

  private setTimer(ms: number, action: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(action, ms).unref();
  }
}

/** The child's side. It ends with the server, or when it grows too large. */
async function runDecoder(): Promise<void> {
  // An ordinary exit would wait for the picture that is being decoded.
  const die = () => process.kill(process.pid, 'SIGKILL');
  process.on('disconnect', die);
  setInterval(() => {
    if (process.memoryUsage.rss() > LIMITS.decoderBytes || !process.connected) die();
  }, 25);

  const loading = loadSharp();
  process.on('message', async (job: DecoderJob) => {
    const sharp = await loading;
    process.send?.(sharp ? await decodeFile(sharp, job) : { kind: 'unavailable' });
  });
}

type Sharp = typeof import('sharp').default;

/** Nothing where sharp is not installed, or does not load. */
async function loadSharp(): Promise<Sharp | undefined> {
  // Linux keeps a priority for each thread, and a new thread inherits it.
  const threads = attempt(() => fs.readdirSync('/proc/self/task').map(Number)) ?? [0];
  for (const thread of threads) attempt(() => setPriority(thread, 10));

  const sharp = (await import('sharp').catch(ignore))?.default;
  if (!sharp) return;
  process.send?.({ kind: 'ready' });

  sharp.cache(false);
  sharp.concurrency(1);
  // Otherwise a file of any format that libvips knows, such as SVG, is read under any name.
  const loaders = ['Jpeg', 'Png', 'Webp', 'Nsgif'].map((format) => `VipsForeignLoad${format}`);
  sharp.block({ operation: ['VipsForeignLoad'] });
  sharp.unblock({ operation: loaders });
  return sharp;
}

async function decodeFile(sharp: Sharp, job: DecoderJob): Promise<DecoderAnswer> {
  const fd = attempt(() => fs.openSync(job.path, READ_FLAGS));
  if (fd === undefined) return { kind: 'changed' };
  try {
    const { ino, ctimeMs, size } = fs.fstatSync(fd);
    if (ino !== job.ino || ctimeMs !== job.ctimeMs) return { kind: 'changed' };
    if (size > LIMITS.pictureFileBytes) return { kind: 'refused', reason: PICTURE_TOO_LARGE };

    // Never the file's own path: libvips reads a name that ends in [...] as options.
    const byDescriptor = `/proc/self/fd/${fd}`;
    const input = fs.existsSync(byDescriptor) ? byDescriptor : fs.readFileSync(fd);
    return await shrinkPicture(sharp, input, job.size);
  } catch {
    return { kind: 'refused', reason: NOT_A_PICTURE };
  } finally {
    fs.closeSync(fd);
  }
}

async function shrinkPicture(sharp: Sharp, input: string | Buffer, size: PictureSize) {
  const picture = sharp(input, { autoOrient: true, failOn: 'error', limitInputPixels: false });
  const facts = await picture.metadata();
  const isTooLarge =
    facts.width * facts.height > LIMITS.picturePixels ||
    estimateDecodingBytes(facts) > LIMITS.pictureMemoryBytes;
  if (isTooLarge) return { kind: 'refused', reason: PICTURE_TOO_LARGE } as const;

  // sharp leaves all metadata out unless it is asked to keep it.
  const side = LONGEST_SIDES[size];
  picture.resize(side, side, { fit: 'inside', withoutEnlargement: true });
  // A large JPEG is made in half the time of a WebP, but cannot be transparent.
  if (size === 'screen' && !facts.hasAlpha) picture.jpeg({ quality: 78 });
  else picture.webp({ quality: 72, effort: 1 });
  return { kind: 'made', bytes: await picture.toBuffer() } as const;
}

/** A plain JPEG or PNG is read a few rows at a time. Any other needs all its pixels in memory. */
function estimateDecodingBytes(facts: PictureFacts): number {
  const { format, width, height, channels, depth, isProgressive, chromaSubsampling } = facts;
  const pixels = width * height;
  if (format === 'gif') return 8 * pixels;
  if (format === 'webp') return 4 * pixels;
  if (!isProgressive) return 0;
  if (format === 'jpeg') return (chromaSubsampling === '4:2:0' ? 3 : 2 * channels) * pixels;
  return (depth === 'uchar' ? 1 : 2) * channels * pixels;
}

// ==== Picture cache ==============================================================================

/** What a cache file starts with, when it holds the reason why there is no picture. */
const REFUSAL_MARK = 'refused: ';

/** Made pictures, and refusals, by key. Nothing that goes wrong in here fails a request. */
class PictureCache {
  private readonly root: string;
  /** Chosen at first use. `null` means that there is none. */
  private folder: string | null | undefined;
  /** What the folder holds, as far as this server knows. Nothing until that has been counted. */
  private bytesOnDisk: number | undefined;
  private isTrimming = false;
  /** What is not on disk, the oldest first. */
  private readonly inMemory = new Map<string, { result: PictureResult; expires: number }>();
  private bytesInMemory = 0;

  constructor(root: string) {
    this.root = root;
  }

  stayInMemory(): void {
    this.folder = null;
  }

  read(key: string): PictureResult | undefined {
    this.folder = this.folder === undefined ? findCacheFolder(this.root) : this.folder;
    const { folder } = this;
    const held = this.inMemory.get(key);
    if (held && held.expires > Date.now()) return held.result;
    if (!folder) return;

    return attempt(() => readCacheFile(folder + sep + key));
  }

  /** It can be read at once. If it `isLasting` it moves to disk, and else it lasts an hour. */
  write(key: string, result: PictureResult, { isLasting }: { isLasting: boolean }): void {
    this.forget(key);
    this.inMemory.set(key, { result, expires: isLasting ? Infinity : Date.now() + HOUR });
    this.bytesInMemory += result.length + key.length;
    for (const oldest of this.inMemory.keys()) {
      if (this.bytesInMemory <= LIMITS.pictureMemoryCacheBytes) break;
      this.forget(oldest);
    }
    if (isLasting && this.folder) this.moveToDisk(this.folder, key, result).catch(ignore);
  }

  private forget(key: string): void {
    const held = this.inMemory.get(key);
    if (held) this.bytesInMemory -= held.result.length + key.length;
    this.inMemory.delete(key);
  }

  private async moveToDisk(folder: string, key: string, result: PictureResult): Promise<void> {
    // The folder may have been deleted, and somebody else may have made one in its place.
    if (!preparePrivateFolder(folder)) {
      this.folder = undefined;
      return;
    }
    const bytes = typeof result === 'string' ? Buffer.from(REFUSAL_MARK + result) : result;
    const draft = join(folder, `${key}-${randomId()}`);
    try {
      await disk.writeFile(draft, bytes, { mode: 0o600 });
      await disk.rename(draft, join(folder, key));
    } catch (error) {
      await disk.rm(draft, { force: true });
      throw error;
    }
    this.forget(key);

    if (this.bytesOnDisk !== undefined) this.bytesOnDisk += bytes.length + 4 * KiB;
    const mayBeFull = (this.bytesOnDisk ?? Infinity) > 0.95 * LIMITS.pictureCacheBytes;
    if (!mayBeFull || this.isTrimming) return;
    this.isTrimming = true;
    this.bytesOnDisk = 0; // From here on it counts what is written meanwhile.
    const left = await trimFolder(folder, 0.8 * LIMITS.pictureCacheBytes);
    this.bytesOnDisk += left;
    this.isTrimming = false;
  }
}

/** The first of the usual places that is outside the shared folder and can be made private. */
function findCacheFolder(root: string): string | null {
  const userCache = process.env.XDG_CACHE_HOME || attempt(() => join(homedir(), '.cache'));
  const candidates = [join(tmpdir(), `file-server-pictures-${process.getuid?.() ?? 'user'}`)];
  if (userCache) candidates.unshift(resolve(userCache, 'file-server', 'pictures'));

  const isOutside = (path: string) => !isWithin(realPathOfNearest(path), root);
  return candidates.find((path) => isOutside(path) && preparePrivateFolder(path)) ?? null;
}

/** The real path of the deepest part of `path` that exists. */
function realPathOfNearest(path: string): string {
  const real = attempt(() => fs.realpathSync.native(path));
  return real ?? (path === dirname(path) ? path : realPathOfNearest(dirname(path)));
}

/** Makes the folder if need be. False unless it is writable, and this user's alone. */
function preparePrivateFolder(path: string): boolean {
  attempt(() => fs.mkdirSync(path, { recursive: true, mode: 0o700 }));
  const stats = attempt(() => fs.lstatSync(path));
  if (!stats?.isDirectory() || !canWrite(path)) return false;
  // Windows has neither user ids nor these mode bits.
  return !process.getuid || (stats.uid === process.getuid() && (stats.mode & 0o077) === 0);
}

/** Nothing for a file that is torn, or that another user has put in the cache's place. */
function readCacheFile(path: string): PictureResult | undefined {
  const fd = fs.openSync(path, READ_FLAGS);
  try {
    const stats = fs.fstatSync(fd);
    if (!stats.isFile() || stats.uid !== (process.getuid?.() ?? stats.uid)) return;
    const bytes = readStart({ fd, stats }, stats.size);
    if (isWholePicture(bytes)) return bytes;

    // The cause may have been a passing fault of the disk, so a refusal is tried again in time.
    const text = bytes.toString();
    const isRefusal = text.startsWith(REFUSAL_MARK) && Date.now() - stats.mtimeMs < DAY;
    return isRefusal ? text.slice(REFUSAL_MARK.length) : undefined;
  } finally {
    fs.closeSync(fd);
  }
}

/** The cache is never flushed, so a loss of power may leave a part of a file. */
function isWholePicture(bytes: Buffer): boolean {
  if (isWebp(bytes)) return bytes.readUInt32LE(4) === bytes.length - 8;
  return bytes.length > 4 && bytes.readUInt16BE(bytes.length - 2) === 0xffd9;
}

/** Removes the files that were used longest ago, down to `maxBytes`. Returns what is left. */
async function trimFolder(folder: string, maxBytes: number): Promise<number> {
  const files: { path: string; bytes: number; lastUsed: number }[] = [];
  for (const name of await listNames(folder)) {
    const path = join(folder, name);
    const stats = await disk.lstat(path).catch(ignore);
    if (stats) files.push({ path, bytes: stats.size + 4 * KiB, lastUsed: stats.atimeMs });
  }

  let total = files.reduce((sum, { bytes }) => sum + bytes, 0);
  for (const { path, bytes } of files.sort((a, b) => a.lastUsed - b.lastUsed)) {
    if (total <= maxBytes) break;
    await disk.unlink(path).catch(ignore);
    total -= bytes;
  }
  return total;
}

// #### HTTP #######################################################################################

// ==== Context ====================================================================================

/** What a route asks of its sender: a right, `any` right at all, a user's `login`, or `none`. */
type Need = Right | 'any' | 'login' | 'none';
/** It must answer, or throw. As in fastify, it may also return the body of its answer. */
type Handler = (context: Context) => unknown;

declare module 'fastify' {
  interface FastifyInstance {
    settings: Settings;
    store: Store;
    accounts: Accounts;
    renderer: Renderer;
    requestLog: RequestLog | undefined;
  }
  interface FastifyRequest {
    context: Context | undefined;
  }
  interface FastifyContextConfig {
    need?: Need;
    routeDepth?: number;
  }
}

const TEXT = { 'content-type': 'text/plain; charset=utf-8', 'cache-control': 'no-store' };
const JSON_TEXT = { ...TEXT, 'content-type': 'application/json; charset=utf-8' };

/** One request: what it asks for, who sent it, and the ways to answer it. */
class Context {
  readonly request: FastifyRequest;
  readonly reply: FastifyReply;
  readonly server: FastifyInstance;
  readonly settings: Settings;
  readonly target: Target;
  /** The sender. It has no rights until `admit` has identified it. */
  account: Account;
  /** What the route asks of the sender. */
  need: Need | undefined;
  /** How many names of the path are the route's own. */
  routeDepth = 1;
  /** Lets a download put its own stream in place of the one that @fastify/static opened. */
  swapPayload: ((payload: unknown) => unknown) | undefined;
  private ownGate: Gate | undefined;
  private ownQuery: URLSearchParams | undefined;

  /** The request's one context, made at first use. */
  static of(request: FastifyRequest, reply: FastifyReply): Context {
    request.context ??= new Context(request, reply);
    return request.context;
  }

  private constructor(request: FastifyRequest, reply: FastifyReply) {
    this.request = request;
    this.reply = reply;
    this.server = request.server;
    this.settings = request.server.settings;
    this.target = parseTarget(this.settings.prefix, request.originalUrl);
    this.account = request.server.accounts.nobody;
    reply.header('x-content-type-options', 'nosniff');
    this.server.requestLog?.watch(this);
  }

  /** The only way from a client's path to the disk. It asks for the route's right, or `read`. */
  get gate(): Gate {
    if (this.ownGate) return this.ownGate;
    const { name, grants, linkId, checkStillValid } = this.account;
    const lockTokens = String(this.request.headers.if ?? '');
    const need = this.need === 'upload' || this.need === 'manage' ? this.need : 'read';
    const actor = { name, grants, linkId, checkStillValid, lockTokens };
    this.ownGate = new Gate(this.server.store, actor, need);
    return this.ownGate;
  }

  /** The path after the route's own part, decoded: `['a', 'b c']` for `/browse/a/b%20c`. */
  get names(): string[] {
    return decodePath(this.target.route).slice(this.routeDepth);
  }

  get query(): URLSearchParams {
    this.ownQuery ??= new URLSearchParams(this.target.search);
    return this.ownQuery;
  }

  /** What every URL in an answer starts with. It has no slash at its end. */
  get base(): string {
    return this.account.linkId ? this.target.base : this.settings.prefix;
  }

  get hasBody(): boolean {
    const { headers } = this.request;
    return Number(headers['content-length']) > 0 || 'transfer-encoding' in headers;
  }

  get isClientGone(): boolean {
    return this.request.socket.destroyed;
  }

  get wantsJson(): boolean {
    const isAccepted = this.request.headers.accept?.includes('application/json');
    return isAccepted || this.query.get('format') === 'json';
  }

  get wantsPage(): boolean {
    return this.request.headers.accept?.includes('text/html') ?? false;
  }

  /** Whether a person opened it in a browser. Tools copy Accept and User-Agent, but not these. */
  get isNavigation(): boolean {
    const { headers } = this.request;
    if ('upgrade-insecure-requests' in headers || 'file-server-page' in headers) return true;
    return headers['sec-fetch-dest'] === 'document';
  }

  /** Call this after the last check that needs no bytes: it tells a waiting client to send. */
  openBody(): http.IncomingMessage {
    if (this.request.headers.expect) this.reply.raw.writeContinue();
    return this.request.raw;
  }

  /** The whole body in memory. Past `maxBytes` it refuses with 413 and this message. */
  async readBody(maxBytes: number, message = 'The body is too large'): Promise<Buffer> {
    if (Number(this.request.headers['content-length']) > maxBytes) throw new Refusal(413, message);

    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of this.openBody().iterator({ destroyOnReturn: false })) {
      size += chunk.length;
      if (size > maxBytes) throw new Refusal(413, message);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }

  /** Answers with a text, compressed if the client takes that: `send(200, TEXT, 'Hello')`. */
  send(status: number, headers: ResponseHeaders = {}, body?: string): void {
    const { reply } = this;
    reply.code(status).headers(headers);
    // @fastify/compress is not ready in a request that was refused before it reached its route.
    if (body && reply.compress) reply.compress(body);
    else reply.send(body);
    if (this.hasBody && !this.request.raw.complete) this.discardBody();
  }

  sendJson(status: number, value: unknown): void {
    this.send(status, JSON_TEXT, JSON.stringify(value));
  }

  /** Like `send`, for a text of any length that is made piece by piece. */
  sendPieces(status: number, headers: ResponseHeaders, pieces: Iterable<string>): Promise<void> {
    this.reply.code(status).headers(headers);
    return streamBody(this, pieces, (body) => this.reply.compress(body));
  }

  /** Closing on unread bytes resets the connection, and the sender might never see the answer. */
  private discardBody(): void {
    const { raw, socket } = this.request;
    const linger = setTimeout(() => socket.destroy(), LIMITS.lingerMs).unref();
    raw.unpipe().removeAllListeners('data').resume();
    raw.once('end', () => clearTimeout(linger));
  }
}

/** Runs a route's handler. One that waits counts as workload, and is watched for silence. */
function runHandler(context: Context, handler: Handler): void {
  const { reply } = context;
  const sendResult = (body: unknown) => {
    if (body !== undefined && body !== reply) reply.send(body);
  };
  const result = handler(context);
  if (!(result instanceof Promise)) {
    sendResult(result);
    return;
  }

  const answered = result.then(sendResult).catch((error) => failRequest(context, error));
  context.server.store.workload.track(answered);
  reply.raw.on('timeout', () => handleSilence(context));
}

function handleSilence(context: Context): void {
  const { request, reply } = context;
  if (reply.raw.headersSent) {
    reply.raw.destroy();
    return;
  }
  // With the body complete, the silence is the server's own: a long flush, copy or checksum.
  if (request.raw.complete) return;
  reply.raw.once('close', () => request.raw.destroy());
  const headers = { connection: 'close' };
  failRequest(context, new Refusal(408, 'The upload was silent for too long', headers));
}

// ==== Streaming ==================================================================================

/** A source may reuse its buffers: each chunk is good only until the next is asked for. */
type Chunks = AsyncIterable<string | Buffer> | Iterable<string | Buffer>;

/** Hands `send` a stream of the chunks. Resolves once the answer is over and the source closed. */
async function streamBody(context: Context, chunks: Chunks, send: (body: Readable) => void) {
  if (context.request.method === 'HEAD') {
    context.reply.send();
    return;
  }
  const body = new ChunkStream(chunks);
  send(body);
  await waitForEndOfAnswer(context);
  await body.release();
}

/** Resolves when the response or its socket closes. A pipelined response gets no close event. */
function waitForEndOfAnswer({ request: { socket }, reply }: Context): Promise<void> {
  return new Promise((done) => {
    if (socket.destroyed || reply.raw.writableFinished) return done();
    socket.once('close', done);
    reply.raw.once('close', () => {
      socket.off('close', done);
      done();
    });
  });
}

/** An ordinary stream to any reader. Piped straight to a response, it copies no bytes. */
class ChunkStream extends Readable {
  private readonly chunks: AsyncGenerator<Buffer, void>;

  constructor(chunks: Chunks) {
    super();
    this.chunks = gatherSmallChunks(chunks);
  }

  override _read(): void {
    this.chunks.next().then(
      // A copy, since the reader may still hold the chunk when its buffer is used again.
      ({ value }) => this.push(value ? Buffer.from(value) : null),
      (error) => this.destroy(error),
    );
  }

  override pipe<T extends NodeJS.WritableStream>(destination: T, options?: { end?: boolean }): T {
    const isOnlyReader = this.readableFlowing === null && this.readableLength === 0;
    if (!isOnlyReader || options || !(destination instanceof http.ServerResponse)) {
      return super.pipe(destination, options);
    }
    this.writeTo(destination).catch((error) => this.destroy(error));
    return destination;
  }

  /** Ends the source, and waits until it has let go of its files. */
  async release(): Promise<void> {
    this.destroy();
    await this.chunks.return().catch(ignore);
  }

  private async writeTo(response: http.ServerResponse): Promise<void> {
    for await (const chunk of this.chunks) await writeAndWait(response, chunk);
    if (this.destroyed) return;
    response.end();
    this.push(null);
    this.resume();
  }
}

/** Joins small chunks into writes of 64 KiB, and lets other requests run between those. */
async function* gatherSmallChunks(chunks: Chunks): AsyncGenerator<Buffer, void> {
  let gathered: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    const isLarge = typeof chunk !== 'string' && chunk.length >= 16 * KiB;
    if (!isLarge) {
      gathered.push(Buffer.from(chunk));
      size += chunk.length;
      if (size < 64 * KiB) continue;
    }

    if (size > 0) yield Buffer.concat(gathered);
    gathered = [];
    size = 0;
    if (isLarge) yield chunk;
    else await letOthersRun();
  }
  if (size > 0) yield Buffer.concat(gathered);
}

/** Node drops the callback of a write to a connection that has closed, so this watches that too. */
function writeAndWait(response: http.ServerResponse, chunk: Buffer): Promise<void> {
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

// ==== Pages ======================================================================================

const PAGE_HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'cache-control': 'no-store',
  'referrer-policy': 'same-origin',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; media-src 'self'; " +
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
};
const SAVED_COOKIE = 'file-server-saved';

function sendPage(context: Context, template: TemplateName, data: object, status = 200): void {
  context.send(status, PAGE_HEADERS, renderPage(context, template, data));
}

/** Renders a template with `data` and with what every page shows. It may set cookies. */
function renderPage(context: Context, template: TemplateName, data: object): string {
  const { server, settings, account } = context;
  const hasRoute = (method: string, path: string) =>
    server.hasRoute({ method, url: settings.prefix + path });

  return server.renderer.render(template, {
    base: context.base,
    user: account.name,
    isDeadLink: context.target.token !== undefined && !account.linkId,
    canSignOut: account.signInId !== undefined,
    offersLogin: couldSignIn(context) && server.accounts.isSigningInUseful,
    here: context.request.method === 'GET' ? context.request.originalUrl : '',
    lanOrigin: account.linkId ? '' : (URL.parse(findReachableUrl(context) ?? '')?.origin ?? ''),
    anywhere: toFlags(account.grants.anywhere),
    may: toFlags(account.grants.top.rights),
    hasTus: hasRoute('POST', '/tus/*'),
    hasDav: hasRoute('MOVE', '/browse/*'),
    hasTrash: server.store.trash.isOn,
    maxSize: settings.maxSize,
    saved: takeSavedNames(context),
    proof: csrfQuery(context),
    ...data,
  });
}

/** For a template's `it.may.read`. */
function toFlags(rights: readonly Right[]): Partial<Record<Right, boolean>> {
  return Object.fromEntries(rights.map((right) => [right, true]));
}

/** The sign-in form. `to` is where it leads afterwards. */
function sendSignInPage(context: Context, status: number, to: string, problem = '', name = '') {
  const data = { title: 'Sign in · File server', offersLogin: false, to, problem, name };
  sendPage(context, 'signIn', data, status);
}

/** Puts a form's saved names into a cookie, for the page after the redirect: as many as fit. */
function rememberSavedNames(context: Context, names: string[]): void {
  const parts = [String(names.length), ...names.slice(0, 100)];
  while (encodeURIComponent(parts.join('/')).length > 2000) parts.pop();
  const options = { ...cookieOptions(context), maxAge: 60 };
  context.reply.setCookie(SAVED_COOKIE, parts.join('/'), options);
}

function takeSavedNames(context: Context): { count: number; names: string[] } | undefined {
  const [count = '', ...names] = context.request.cookies?.[SAVED_COOKIE]?.split('/') ?? [];
  if (!/^\d+$/.test(count)) return;
  context.reply.clearCookie(SAVED_COOKIE, cookieOptions(context));
  return { count: Number(count), names };
}

function cookieOptions({ base }: Context) {
  return { path: `${base}/`, httpOnly: true, sameSite: 'lax' } as const;
}

// ==== Errors =====================================================================================

/** What a download may have set before it failed. */
const BODY_HEADERS = [
  'content-disposition',
  'content-encoding',
  'content-length',
  'content-range',
  'content-security-policy',
  'etag',
  'last-modified',
];

/** Passes a handler's error to fastify. Once a body has begun, only a cut connection is honest. */
function failRequest(context: Context, error: unknown): void {
  const { reply } = context;
  if (reply.sent) return;
  if (reply.raw.headersSent || context.isClientGone) reply.raw.destroy();
  else reply.send(error instanceof Error ? error : new Error(String(error)));
}

/** The one place that answers an error: as JSON, as a page or as text, whichever is wanted. */
function sendError(context: Context, error: unknown): void {
  const { reply, server, account } = context;
  let refusal = toRefusal(error);
  if (refusal instanceof MissingRight && couldSignIn(context)) refusal = askForLogin();
  const mayBeGone = refusal.statusCode === 404 && account.grants.anywhere.length > 0;
  if (mayBeGone && !fs.existsSync(server.store.root)) refusal = folderGone();

  const { statusCode: status, message, headers } = refusal;
  context.swapPayload = undefined;
  for (const name of BODY_HEADERS) reply.removeHeader(name);
  reply.headers(headers);

  const usesForm = status === 401 && signsInByForm(context);
  if (status === 401 && !usesForm) reply.header('www-authenticate', BASIC_CHALLENGE);

  const cameFrom = context.request.method === 'GET' ? context.request.originalUrl : '';
  if (context.wantsJson) context.sendJson(status, { error: message });
  else if (context.wantsPage && usesForm) sendSignInPage(context, status, cameFrom);
  else if (context.wantsPage) sendPage(context, 'error', { status, message }, status);
  else context.send(status, TEXT, message);
}

/** No route has this method and path. That is a 405 if another method would do, or else a 404. */
function refuseUnrouted(context: Context): never {
  const { request, target, account } = context;
  const methods = listMethods(context.server, target.routedUrl);
  // @fastify/static comes here for a file that is gone.
  if (methods.includes(request.method)) throw notFound();

  const isEntry = /^\/browse(\/|$)/.test(target.route);
  const isRoute = methods.some((method) => method !== 'OPTIONS'); // A CORS plugin takes any path.
  const hint = suggestAddress(context, isEntry, isRoute);
  if (!isRoute) throw new Refusal(404, `Not found${hint}`);
  if (isEntry && account.grants.anywhere.includes('read'))
    context.gate.resolveToList(context.names);
  const headers = { allow: methods.join(', ') };
  throw new Refusal(405, `${request.method} is not allowed here${hint}`, headers);
}

/** A sentence for somebody who uploads to the wrong address. */
function suggestAddress(context: Context, isEntry: boolean, isRoute: boolean): string {
  const { request, target } = context;
  const root = originOf(request) + context.base;
  if (request.method === 'PUT') {
    const path = isRoute || !target.route ? 'NAME' : encodeNames(decodePath(target.route));
    return `. To store a file, PUT it to ${root}/browse/${path}`;
  }
  if (request.method === 'POST') {
    const folder = isEntry && context.names.length ? `${encodeNames(context.names)}/` : '';
    return `. To send a form, POST it to ${root}/upload/${folder}`;
  }
  return '';
}

/** The methods that have a route for this URL. */
function listMethods(server: FastifyInstance, url: string): string[] {
  return server.supportedMethods.filter((method) => server.findRoute({ method, url }));
}

// ==== Admission ==================================================================================

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'PROPFIND']);
const LOCAL_NAME = /^[^.]*$|\.(localhost|local|lan|home\.arpa|internal)$/;
const CSRF_COOKIE = 'file-server-proof';

/** The one hook in front of every route. It runs before any of the body is read. */
function admit(context: Context, done: (error?: Error) => void): void {
  const { request, server, settings } = context;
  checkHost(context, request.headers.host ?? '');
  if (settings.trustProxy) checkHost(context, request.host);
  if (!SAFE_METHODS.has(request.method)) checkOrigin(context);

  // Some clients ask for a password only while they mount, so a drive needs one from the start.
  const needsLogin = context.target.isDrive && couldSignIn(context);
  const { need, routeDepth = 1 } = request.routeOptions.config;
  context.need = need;
  context.routeDepth = routeDepth;
  const decide = (account: Account) => {
    context.account = account;
    if (needsLogin && !account.name) done(askForLogin());
    else done(request.is404 ? undefined : findRefusal(context));
  };

  const isOpenToAll = context.need === 'none' && !needsLogin && context.target.token === undefined;
  const account = isOpenToAll ? server.accounts.visitor : identify(context);
  if (account instanceof Promise) account.then(decide, done);
  else decide(account);
}

/** Why the sender may not use a route at all, if so. A route that declares no need is refused. */
function findRefusal(context: Context): Refusal | undefined {
  const { need, account } = context;
  if (!need) return notFound();
  if (need === 'none') return;
  if (need === 'login') {
    if (account.name) return;
    return couldSignIn(context) ? askForLogin() : notFound();
  }
  if (account.grants.anywhere.some((right) => need === right || need === 'any')) return;

  const isWrite = need === 'upload' || need === 'manage';
  if (isWrite && context.server.store.isReadOnly) {
    return new Refusal(403, 'The shared folder is read-only');
  }
  return new MissingRight(need);
}

/** Stops DNS rebinding: a web site that points its own name at this server's address. */
function checkHost({ settings, server }: Context, host: string): void {
  if (/^[\d.]+(:\d+)?$/.test(host)) return; // The common case, without the work below.
  const name = host.replace(/\.?(:\d*)?$/, '').toLowerCase();
  if (LOCAL_NAME.test(name) || isIP(name.replace(/^\[(.*)\]$/, '$1'))) return;
  if (name === server.store.machine.name) return;
  if (settings.allowHost.some((allowed) => allowed === name || allowed === '*')) return;

  const shown = /^[\w.-]+$/.test(name) ? name : 'NAME';
  throw new Refusal(403, `Unknown host name. To answer to it, start with --allow-host ${shown}`);
}

/** Stops writes from other web sites. Browsers say where a write comes from; tools say nothing. */
function checkOrigin(context: Context): void {
  const { request } = context;
  const { origin, 'sec-fetch-site': site } = request.headers;
  if (site === 'same-origin') return;

  const isExtension = /^[a-z-]+-extension:/.test(origin ?? '');
  if (isExtension && readBasicLogin(request)) return;

  const isKnownForeign = site !== undefined && site !== 'none';
  if (!isKnownForeign && (!origin || isOwnOrigin(request, origin))) return;

  const sender = URL.parse(origin ?? '');
  if (!site && sender && provesOwnPage(context, sender)) {
    checkHost(context, sender.host);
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

/** On plain HTTP, behind a proxy that rewrites Host, only the page can show that it is ours. */
function provesOwnPage({ request, query }: Context, sender: URL): boolean {
  // Another site's script cannot add a header, since this server grants no CORS preflight.
  if (request.headers['file-server-page'] === sender.origin) return true;

  // A form repeats a cookie. That proves nothing for another port of this host, which can set it.
  const proof = request.cookies[CSRF_COOKIE];
  const isHostRewritten = mayBeProxyTarget(request) && sender.hostname !== request.hostname;
  return isHostRewritten && proof !== undefined && query.get('proof') === proof;
}

/** What a page's forms add to their address, where they may need a proof: `?proof=...`. */
function csrfQuery(context: Context): string {
  const { request, reply } = context;
  if (!context.isNavigation || !request.cookies || !mayBeProxyTarget(request)) return '';
  if (!ID_PATTERN.test(request.cookies[CSRF_COOKIE] ?? '')) {
    request.cookies[CSRF_COOKIE] = randomId();
    reply.setCookie(CSRF_COOKIE, request.cookies[CSRF_COOKIE], cookieOptions(context));
  }
  return `?proof=${request.cookies[CSRF_COOKIE]}`;
}

/** True if Host is an IP address or has no dot, so that no sibling domain can set its cookies. */
function mayBeProxyTarget({ hostname }: FastifyRequest): boolean {
  return isIP(hostname) > 0 || !hostname.includes('.');
}

// ==== Accounts ===================================================================================

/** Whose request it is: a visitor's, a user's, or that of a guest who came by a link. */
type Account = Actor & { readonly signInId?: string };
/** `password` is as it was given: the text itself, or a hash. */
type User = Account & { readonly name: string; readonly password: string };

const BASIC_CHALLENGE = 'Basic realm="File server", charset="UTF-8"';
/** Cookies ignore the port, so each sign-in's has a name of its own and overwrites no other's. */
const SIGN_IN_COOKIE = 'file-server-signin-';

/** The sender of a request. Throws, or rejects, for a wrong login or a dead link. */
function identify(context: Context): Account | Promise<Account> {
  const { request, target, server } = context;
  const { accounts } = server;
  if (target.token !== undefined) return accounts.findGuest(target.token);
  if (!accounts.users.length) return accounts.visitor;

  const login = readBasicLogin(request);
  if (login !== undefined) {
    return accounts.passwords.verify(addressOf(request), Buffer.from(login, 'base64').toString());
  }
  const signedIn = needsBasicLogin(context) ? undefined : findSignIn(context)?.account;
  // The page of a user whose sign-in has ended must not carry on as a visitor's.
  if (!signedIn && 'file-server-signed-in' in request.headers) throw signInEnded();
  return signedIn ?? accounts.visitor;
}

/** The encoded `NAME:PASSWORD`. Other schemes are no login: Office sends an empty Bearer. */
function readBasicLogin({ headers }: FastifyRequest): string | undefined {
  return /^basic\b *(.{0,4096})/i.exec(headers.authorization ?? '')?.[1];
}

/** The first of the request's sign-in cookies that is alive on this folder. */
function findSignIn({ request, server }: Context) {
  let tried = 0;
  for (const cookieName in request.cookies) {
    if (!cookieName.startsWith(SIGN_IN_COOKIE)) continue;
    const account = server.accounts.findSignedIn(request.cookies[cookieName] ?? '');
    if (account) return { cookieName, account };
    tried++;
    if (tried === LIMITS.signInsPerUser) return;
  }
}

/** Whether the sender is a visitor whom a login could help. Below a link, it adds nothing. */
function couldSignIn({ account, target, server }: Context): boolean {
  return !account.name && target.token === undefined && server.accounts.users.length > 0;
}

function needsBasicLogin({ target, need }: Context): boolean {
  return target.isDrive || need === 'login';
}

/** A browser gets the form, and no challenge, which would open its own password box. */
function signsInByForm(context: Context): boolean {
  const { headers } = context.request;
  if (needsBasicLogin(context) || readBasicLogin(context.request) !== undefined) return false;
  if (context.isNavigation) return true;

  // Some tools accept HTML too, and wait for a challenge. They give their own name.
  const isTool = !(headers['user-agent'] ?? 'Mozilla/').startsWith('Mozilla/');
  return !isTool && (context.wantsPage || 'referer' in headers);
}

function askForLogin(): Refusal {
  return new Refusal(401, 'Sign in to go on');
}

function signInEnded(): Refusal {
  return new Refusal(401, 'Your sign-in has ended; sign in to go on');
}

/** Everybody who may send a request, with their grants. */
class Accounts {
  /** A sender who has not been identified yet. */
  readonly nobody: Account;
  readonly visitor: Account;
  readonly users: readonly User[];
  readonly passwords: PasswordChecker;
  /** Whether some user may do what a visitor may not. */
  readonly isSigningInUseful: boolean;
  private readonly store: Store;
  /** The sign-ins whose proof has been checked. */
  private readonly proven = new WeakMap<SignInRecord, Account>();

  constructor(store: Store) {
    const { settings } = store;
    checkUserNames(settings);
    if (store.onlyFile && settings.grant.length) {
      throw new UsageError('--grant needs a folder, and one file is being shared');
    }
    const grantsOf = (user?: UserSetting) =>
      resolveGrants(store, listGrantSettings(settings, user));

    this.store = store;
    this.nobody = { name: undefined, grants: new Grants(store.top, []) };
    this.visitor = { name: undefined, grants: grantsOf() };
    this.users = settings.user.map((user) => {
      return { name: user.name, password: user.password, grants: grantsOf(user) };
    });
    this.passwords = new PasswordChecker(this.users);

    const addsRights = ({ realPath, rights }: Grant) =>
      rights.some((right) => !this.visitor.grants.rightsOn(realPath).includes(right));
    this.isSigningInUseful = this.users.some(({ grants }) => grants.list.some(addsRights));
  }

  /** Starts a sign-in, and returns its token. */
  async signIn(user: User): Promise<string> {
    const { signIns } = this.store;
    const own = signIns.list().filter(({ record }) => record.user === user.name);
    own.sort((a, b) => b.record.expires - a.record.expires);
    for (const { id } of own.slice(LIMITS.signInsPerUser - 1)) await signIns.delete(id);

    const token = randomId();
    const expires = Date.now() + LIMITS.signInMs;
    const record = { user: user.name, proof: computePasswordMac(token, user), expires };
    // Somebody must be able to sign in to a full disk, to make room.
    const id = idOfToken(token);
    await signIns.add(id, record).catch(() => signIns.addToMemory(id, record));
    return token;
  }

  /** Nothing if the sign-in has ended, its user is gone, or the user's password has changed. */
  findSignedIn(token: string): Account | undefined {
    const { signIns } = this.store;
    const signInId = idOfToken(token);
    const record = signIns.get(signInId);
    if (!record || this.proven.has(record)) return record && this.proven.get(record);

    const user = this.users.find(({ name }) => name === record.user);
    if (!user) return;
    if (!isSameSecret(String(record.proof), computePasswordMac(token, user))) {
      signIns.delete(signInId).catch(ignore); // Changing the password back must not revive it.
      return;
    }

    const checkStillValid = () => {
      if (!signIns.get(signInId)) throw signInEnded();
    };
    const account = { name: user.name, grants: user.grants, signInId, checkStillValid };
    this.proven.set(record, account);
    return account;
  }

  /** Throws 404 for a link that is unknown or has ended, without telling which. */
  findGuest(token: string): Account {
    const linkId = idOfToken(token);
    const link = this.store.links.get(linkId);
    const maker = [this.visitor, ...this.users].find(({ name }) => name === link?.user);
    const grants = link && maker && grantsOfLink(this.store, link, maker);
    if (!grants) throw new Refusal(404, 'This link does not exist, or has ended');
    return { name: undefined, grants, linkId, checkStillValid: () => void this.findGuest(token) };
  }
}

function checkUserNames(settings: Settings): void {
  const names = settings.user.map(({ name }) => name);
  const repeated = names.find((name, index) => names.indexOf(name) < index);
  if (repeated) {
    throw new UsageError(`--user: ${quote(repeated)} is given twice; expected each name once`);
  }
  const unknown = settings.grant.find(({ user }) => user !== undefined && !names.includes(user));
  if (unknown?.user) {
    throw new UsageError(`--grant: the NAME ${quote(unknown.user)} is not that of any --user`);
  }
}

/** Keyed with the token, so that the record on disk gives away neither that nor the password. */
function computePasswordMac(token: string, { name, password }: User): string {
  return crypt.createHmac('sha256', token).update(`${name}:${password}`).digest('hex');
}

// ==== Passwords ==================================================================================

/** 16 MiB and about a quarter of a second a check. A hash names its cost, so that it can grow. */
const SCRYPT = { N: 16384, r: 8, p: 5 };

/** Checks names and passwords, for HTTP Basic and for the sign-in form alike. */
class PasswordChecker {
  private readonly users: readonly User[];
  private readonly throttle = new Throttle();
  /** Checks that passed or still run, under a keyed hash, so a look-up's time tells nothing. */
  private readonly checks = new BoundedMap<User | Promise<User | undefined>>(LIMITS.logins);
  private readonly hashKey = randomId();
  /** One hash at a time, to leave the thread pool to the disk. */
  private readonly hashing = new Mutex();

  constructor(users: readonly User[]) {
    this.users = users;
  }

  /** The user of `NAME:PASSWORD`. A throttled address learns nothing, even of a right login. */
  verify(address: string, login: string): User | Promise<User> {
    this.throttle.check(address);
    const key = crypt.hash('sha256', this.hashKey + login);
    const known = this.checks.get(key);
    if (!known) return this.startCheck(address, key, login);
    return known instanceof Promise ? this.joinCheck(address, known) : known;
  }

  /** The check counts as a failure until it has passed, or a burst would get past the throttle. */
  private async startCheck(address: string, key: string, login: string): Promise<User> {
    const forgive = this.throttle.countFailure(address);
    const check = this.findUser(login);
    this.checks.set(key, check);
    const user = await check.finally(() => this.checks.delete(key));
    if (!user) throw new Refusal(401, 'Wrong name or password');

    this.checks.set(key, user);
    forgive();
    return user;
  }

  /** A client sends one login on several connections at once. They share a check. */
  private async joinCheck(address: string, check: Promise<User | undefined>): Promise<User> {
    const user = await check;
    if (user) return user;
    this.throttle.countFailure(address);
    throw new Refusal(401, 'Wrong name or password');
  }

  /** Does the same work for an unknown name, a plain password and a hashed one. */
  private async findUser(login: string): Promise<User | undefined> {
    const [, name, password = ''] = /^([^:]*):(.*)$/s.exec(login.normalize()) ?? [];
    const user = this.users.find((candidate) => candidate.name === name);
    const salt = PASSWORD_HASH.exec(user?.password ?? '')?.[1];
    const hash = await this.hashing.run(() => hashPassword(password, salt));
    return isSameSecret(salt ? hash : password, user?.password ?? '') ? user : undefined;
  }
}

/** Refuses logins from an address that has failed too often in the last minute. */
class Throttle {
  private readonly failureTimes = new BoundedMap<number[]>(LIMITS.logins);

  check(address: string): void {
    const now = Date.now();
    const recent = this.failureTimes.get(address)?.filter((time) => time > now - MINUTE) ?? [];
    if (recent.length < LIMITS.loginFailures) return;

    const seconds = Math.ceil((Math.min(...recent) + MINUTE - now) / 1000);
    const headers = { 'retry-after': seconds };
    throw new Refusal(429, `Too many failed logins; try again in ${seconds} s`, headers);
  }

  /** Returns a function that takes this failure back. */
  countFailure(address: string): () => void {
    const now = Date.now();
    const earlier = this.failureTimes.get(address) ?? [];
    this.failureTimes.set(address, [...earlier, now].slice(-LIMITS.loginFailures));
    return () => {
      const times = this.failureTimes.get(address) ?? [];
      if (times.includes(now)) times.splice(times.indexOf(now), 1);
    };
  }
}

/** The hash has only letters, digits and dots, so it needs no quotes in a shell or in YAML. */
function hashPassword(password: string, salt = randomId()): Promise<string> {
  return new Promise((done, fail) => {
    crypt.scrypt(password.normalize(), Buffer.from(salt, 'hex'), 32, SCRYPT, (error, key) => {
      if (error) fail(error);
      else done(['scrypt', ...Object.values(SCRYPT), salt, key.toString('hex')].join('.'));
    });
  });
}

// ==== URLs =======================================================================================

/** A request's URL, taken apart. Nothing in it is decoded. */
type Target = {
  /** What stands before the route: the prefix, and then a link's `/s/TOKEN`. */
  base: string;
  token: string | undefined;
  /** The path from the route on, such as `/browse/a`. Empty if the URL is outside the prefix. */
  route: string;
  /** The query, with its `?`. */
  search: string;
  /** Whether it was under `/dav/`. */
  isDrive: boolean;
  /** The URL that fastify finds the route by. */
  routedUrl: string;
};

function parseTarget(prefix: string, sentUrl: string): Target {
  const url = sentUrl[0] === '/' ? sentUrl : sentUrl.replace(/^\w+:\/\/[^/]*/, '');
  const mark = url.indexOf('?');
  const path = mark < 0 ? url : url.slice(0, mark);
  const search = url.slice(path.length);
  if (!isBelow(path, prefix)) {
    return {
      base: prefix,
      token: undefined,
      route: '',
      search,
      isDrive: false,
      routedUrl: sentUrl,
    };
  }

  const [linkPart = '', token] = /^\/s\/([^/]+)/.exec(path.slice(prefix.length)) ?? [];
  const base = prefix + linkPart;
  let route = path.slice(base.length) || '/';
  const isDrive = isBelow(route, '/dav');
  if (isDrive) route = `/browse${route.slice('/dav'.length)}`;
  const routedUrl = isDrive || token ? prefix + route + search : sentUrl;
  return { base, token, route, search, isDrive, routedUrl };
}

/** Whether a URL's path is `top`, or goes on from it with a slash. */
function isBelow(path: string, top: string): boolean {
  return path.startsWith(top) && (path.length === top.length || path[top.length] === '/');
}

/** The names of the entry that a URL in a header points to, if it is one of this server's. */
function parseEntryUrl(context: Context, url: string): string[] | undefined {
  const [, scheme, host, path = ''] = /^(?:(https?):\/\/([^/]*))?([^?#]*)/i.exec(url) ?? [];
  const normalize = (name: string | undefined) => URL.parse(`${scheme}://${name}`)?.host;
  if (scheme && normalize(host) !== normalize(context.request.host)) return;

  // Node reads a header as Latin-1, and some clients leave UTF-8 in it unescaped.
  const escaped = path.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
  const { base, route } = parseTarget(context.settings.prefix, escaped);
  if (base !== context.base || !isBelow(route, '/browse')) return;
  return decodePath(route).slice(1);
}

/** Splits before it decodes, unlike fastify, so that `%2F` is never a separator. */
function decodePath(path: string): string[] {
  const names: string[] = [];
  try {
    for (const name of path.split('/')) {
      if (name) names.push(name.includes('%') ? decodeURIComponent(name) : name);
    }
  } catch {
    throw badPath();
  }
  return names;
}

function badPath(): Refusal {
  return new Refusal(400, 'The path is not valid UTF-8');
}

/** The URL of an entry. A folder's ends in a slash. */
function urlOf({ base, target }: Context, place: Place): string {
  const top = `${base}/${target.isDrive ? 'dav' : 'browse'}/`;
  if (!place.parent) return top;
  return top + encodeNames(namesOf(place)) + (place.kind === 'folder' ? '/' : '');
}

/** The scheme, host and port that the client used, as far as the server can tell. */
function originOf({ protocol, host }: FastifyRequest): string {
  return URL.parse(`${protocol}://${host}`)?.origin ?? '';
}

/** A query parameter that has a fixed set of values. The first is its default. */
function chooseParameter<T extends string>(context: Context, name: string, choices: T[]): T {
  return choose(name, context.query.get(name) ?? undefined, choices);
}

/** The same for a header. */
function chooseHeader<T extends string>({ request }: Context, name: string, choices: T[]): T {
  return choose(name, request.headers[name]?.toString().toLowerCase(), choices);
}

function choose<T extends string>(name: string, value: string | undefined, choices: T[]): T {
  const chosen = choices.find((choice) => value === undefined || choice === value);
  if (chosen !== undefined) return chosen;
  throw new Refusal(400, `${name} can be: ${choices.filter(Boolean).join(', ')}`);
}

/** A time since 1970 that a client sent in units of `unitMs`, as milliseconds. */
function parseTime(text: unknown, unitMs: number, errorMessage: string): number | undefined {
  if (text === undefined) return;
  const ms = /^-?\d+(\.\d+)?$/.test(String(text)) ? Number(text) * unitMs : NaN;
  if (Math.abs(ms) < Date.UTC(10_000, 0)) return ms;
  throw new Refusal(400, errorMessage);
}

/** RFC 6266: a plain name for old clients, then the real one. */
function attachmentHeader(name: string): string {
  const plain = name.replace(/[^ -~]|["\\%]/g, '_');
  return `attachment; filename="${plain}"; filename*=UTF-8''${encodeName(name)}`;
}

// ==== Conditions =================================================================================

/** `<url> (conditions)`, where a condition is `Not`, if need be, and `<token>` or `[etag]`. */
const IF_LIST = /(?:<([^<>]+)>\s*)?\(\s*((?:[^()<[\s]\s*|<[^<>]*>\s*|\[[^\]]*\]\s*)+)\)\s*/gy;
const IF_CONDITION = /(not\s*)?(?:<([^<>]+)>|\[([^\]]+)\])\s*/giy;

/** Throws 412 unless a write's conditions hold: RFC 9110, section 13.2.2, and WebDAV's `If`. */
function checkConditions(context: Context, place: Place): void {
  const { headers } = context.request;
  const { stats } = place;
  const ifMatch = headers['if-match'];
  if (ifMatch && !listsEtag(ifMatch, stats)) throw conditionFailed();
  if (listsEtagWeakly(headers['if-none-match'], stats)) throw conditionFailed();

  if (!ifMatch && stats && mayAskAbout(place)) {
    const since = Date.parse(headers['if-unmodified-since'] ?? '');
    if (stats.mtimeMs >= since + 1000) throw conditionFailed();
  }
  if ('if' in headers && !isIfHeaderTrue(context, place, String(headers.if))) {
    throw conditionFailed();
  }
}

/** In a drop box, a condition must not become a way to learn about the files there. */
function mayAskAbout({ rights }: Place): boolean {
  return rights.some((right) => right !== 'upload');
}

function conditionFailed(): Refusal {
  return new Refusal(412, 'The file is not in the state that the request expects');
}

/** RFC 4918, section 10.4: one of the lists must hold whole, each for the URL last named. */
function isIfHeaderTrue(context: Context, place: Place, header: string): boolean {
  const { gate } = context;
  let subject: Place | undefined = place;
  const results = splitIfHeader(header, IF_LIST).map(([, url, list = '']) => {
    if (url) subject = findIfSubject(context, url);
    const locks = subject ? gate.store.locks.on(subject.realPath) : [];
    return splitIfHeader(list, IF_CONDITION).every(([, negated, token, etag]) => {
      const holdsToken = locks.some((lock) => lock.token === token);
      const matches = token ? holdsToken : listsEtag(etag, subject?.stats);
      return negated ? !matches : matches;
    });
  });
  return results.includes(true);
}

/** Nothing for a URL that is not ours, or that the sender may not ask about. */
function findIfSubject(context: Context, url: string): Place | undefined {
  const { store, actor } = context.gate;
  const names = parseEntryUrl(context, url);
  const resolveWith = (right: Right) =>
    names && attempt(() => new Gate(store, actor, right).resolveAnySpelling(names));
  const place = resolveWith('manage') ?? resolveWith('read');
  return place && mayAskAbout(place) ? place : undefined;
}

/** The matches of `pattern`, which must make up the whole text. */
function splitIfHeader(text: string, pattern: RegExp): RegExpExecArray[] {
  const parts = text.length <= 8 * KiB ? [...text.matchAll(pattern)] : [];
  if (text && parts.map(([whole]) => whole).join('') === text) return parts;
  throw new Refusal(400, 'The If header is malformed');
}

/** A strong ETag: the change time moves even when a program puts the size and the date back. */
function etagOf({ size, mtimeMs, ctimeMs }: fs.Stats): string {
  return `"${toBase36(size)}-${toBase36(mtimeMs)}-${toBase36(ctimeMs * 1000)}"`;
}

/** `toString(36)` of the nearest whole number. In two halves, V8 does it several times faster. */
function toBase36(value: number): string {
  const whole = Math.round(value);
  const half = 36 ** 5;
  if (whole < half) return whole.toString(36);
  const low = (whole % half) | 0;
  const high = Math.floor(whole / half) | 0;
  return high.toString(36) + low.toString(36).padStart(5, '0');
}

function listsEtag(header: string | undefined, stats: fs.Stats | undefined): boolean {
  if (!header || !stats) return false;
  const etag = etagOf(stats);
  return (
    header === etag || header === '*' || header.split(',').some((listed) => listed.trim() === etag)
  );
}

function listsEtagWeakly(header: string | undefined, stats: fs.Stats | undefined): boolean {
  return listsEtag(header?.replaceAll('W/', ''), stats);
}

// ==== Addresses ==================================================================================

/** Interfaces that a phone on the LAN is unlikely to reach. */
const VIRTUAL_INTERFACE =
  /^(docker|br-|veth|virbr|vmnet|vbox|podman|cni|u?tun|tap|wg|tailscale|zt)/i;
/** Kinds of address, the likeliest on a home or office network first. */
const ADDRESS_KINDS = [/^192\.168\./, /^(10|172)\./, /\./, /:/];

/** The server's URLs: the local one first, then the LAN's. A container's own is of no use. */
function listUrls({ server, settings, store }: FastifyInstance): string[] {
  const { address, port } = server.address() as AddressInfo;
  const isEverywhere = address === '::' || address === '0.0.0.0';
  const hosts = [isEverywhere ? 'localhost' : address];
  if (isEverywhere && !store.machine.inContainer) {
    hosts.push(...listLanAddresses().filter((found) => address === '::' || isIP(found) === 4));
  }

  const scheme = settings.tlsCert ? 'https' : 'http';
  const bracket = (host: string) => (isIP(host) === 6 ? `[${host}]` : host);
  return hosts.map((host) => `${scheme}://${bracket(host)}:${port}${settings.prefix}/`);
}

function listLanAddresses(): string[] {
  const ranked: { address: string; rank: number }[] = [];
  for (const [name, addresses = []] of Object.entries(networkInterfaces())) {
    for (const { address, internal } of addresses) {
      if (internal || /^(fe80:|169\.254\.)/.test(address)) continue;
      const kind = ADDRESS_KINDS.findIndex((pattern) => pattern.test(address));
      ranked.push({ address, rank: kind + (VIRTUAL_INTERFACE.test(name) ? 10 : 0) });
    }
  }
  return ranked.sort((a, b) => a.rank - b.rank).map(({ address }) => address);
}

/** The server's URL to pass on: the one in use, unless that works only on this machine. */
function findReachableUrl({ request, server, settings }: Context): string | undefined {
  // Behind a proxy, a write's Origin knows the public address where Host may not.
  const inUse = (request.method === 'POST' && request.headers.origin) || originOf(request);
  const isReachable = (url: string) => /^https?:/.test(url) && !isLoopback(url) && url.length < 300;
  const url = `${inUse}${settings.prefix}/`;
  return isReachable(url) ? url : listUrls(server).find(isReachable);
}

/** The client's IP address. */
function addressOf(request: FastifyRequest): string {
  const address = request.ip ?? '-';
  return address.startsWith('::ffff:') ? address.slice('::ffff:'.length) : address;
}

// ==== Request log ================================================================================

/** One line for each request, written when it ends. */
class RequestLog {
  private readonly asJson: boolean;
  private readonly output: LineWriter;
  /** Formatting a time is slow, and many requests share a millisecond. */
  private lastTime = { ms: 0, text: '' };

  constructor(asJson: boolean) {
    this.asJson = asJson;
    this.output = new LineWriter(process.stdout, (dropped) => {
      const time = new Date().toISOString();
      const text = `${time} ${dropped} log lines were dropped`;
      return asJson ? JSON.stringify({ time, dropped }) : text;
    });
  }

  watch(context: Context): void {
    const began = Date.now();
    const address = addressOf(context.request);
    context.reply.raw.on('close', () => {
      this.output.writeSoon(printable(this.describe(context, began, address)));
    });
  }

  private describe({ request, reply, account }: Context, began: number, address: string): string {
    if (this.lastTime.ms !== began) {
      this.lastTime = { ms: began, text: new Date(began).toISOString() };
    }
    const time = this.lastTime.text;
    const user = account.name ?? null;
    const { method } = request;
    const url = maskTokens(request.originalUrl);
    const status = reply.raw.headersSent ? reply.raw.statusCode : null;
    const ms = Date.now() - began;
    const complete = reply.raw.writableFinished;

    if (this.asJson) {
      return JSON.stringify({ time, address, user, method, url, status, ms, complete });
    }
    const line = `${time} ${address} ${user ?? '-'} ${method} ${url} ${status ?? '-'} ${ms}ms`;
    return complete ? line : `${line} cut off`;
  }
}

/** Cuts each link's token short, also in a mistyped path or in a query. */
function maskTokens(url: string): string {
  return url.replace(/((?:\/|%2f)s(?:\/|%2f)+[0-9a-f]{4})[0-9a-f]{12,}/gi, '$1***');
}

// #### VIEW #######################################################################################

// ==== Rendering ==================================================================================

type TemplateName = keyof typeof TEMPLATES;
type Asset = { type: string; body: string };
type Kind = keyof typeof ENDINGS | 'folder' | 'file';
/** What the `rows` template shows of an entry. `problem` says why it cannot be served. */
type RowView = {
  name: string;
  kind: Kind;
  url: string;
  size: string;
  time: string;
  /** What the sender may do with it, as words. */
  may: string;
  problem: string | undefined;
};

/** Where a listing's rows go. They are rendered apart, so that any number can be streamed. */
const ROWS_MARK = '<!--rows-->';

/** The name endings that mark each kind of file. Text is also recognised by its content. */
const ENDINGS = {
  image: 'jpg jpeg png gif webp avif svg bmp ico heic',
  video: 'mp4 m4v mov webm mkv ogv',
  audio: 'mp3 m4a aac ogg oga opus flac wav',
  text: 'txt md log csv tsv json yaml yml toml ini conf xml css js ts py sh c h cpp go rs java sql',
  page: 'html htm xhtml',
  pdf: 'pdf',
  archive: 'zip tar gz tgz bz2 xz zst 7z rar iso',
};
const KIND_BY_ENDING = new Map(
  Object.entries(ENDINGS).flatMap(([kind, endings]) =>
    endings.split(' ').map((ending) => [ending, kind as Kind]),
  ),
);

/** Paths on a grid of 24 by 24: one for each kind of entry, and those of the buttons. */
const ICONS = {
  folder: 'M3 5h6l2 3h10v11H3z',
  image: 'M3 5h18v14H3zM3 16l5-5 5 5 3-3 5 5M16 9h0',
  video: 'M3 5h18v14H3zM10 9l5 3-5 3z',
  audio: 'M9 18V6l10-2v12M9 18H5v-4h4M19 16h-4v-4h4',
  text: 'M6 3h8l4 4v14H6zM9 12h6M9 16h6',
  page: 'M6 3h8l4 4v14H6zM11 12l-2 2 2 2M13 12l2 2-2 2',
  pdf: 'M6 3h8l4 4v14H6zM10 17v-7h4v4h-4',
  archive: 'M3 4h18v5H3zM5 9v11h14V9M10 13h4',
  file: 'M6 3h8l4 4v14H6zM14 3v4h4',
  more: 'M11.5 5h1v1h-1zM11.5 11.5h1v1h-1zM11.5 18h1v1h-1z',
  menu: 'M4 7h16M4 12h16M4 17h16',
  grid: 'M4 4h6v6H4zM14 4h6v6h-6zM4 14h6v6H4zM14 14h6v6h-6z',
  list: 'M9 6h11M9 12h11M9 18h11M4 6h1M4 12h1M4 18h1',
  close: 'M6 6l12 12M18 6L6 18',
  previous: 'M15 5l-7 7 7 7',
  next: 'M9 5l7 7-7 7',
  unfold: 'M6 15l6-6 6 6',
  search: 'M10.5 4a6.5 6.5 0 100 13 6.5 6.5 0 000-13M15.5 15.5L20 20',
  zoom: 'M10.5 4a6.5 6.5 0 100 13 6.5 6.5 0 000-13M15.5 15.5L20 20M8 10.5h5M10.5 8v5',
  original: 'M14 4h6v6M20 4l-9 9M18 14v6H4V6h6',
  upload: 'M12 16V4M7 9l5-5 5 5M5 20h14',
  download: 'M12 4v12M7 11l5 5 5-5M5 20h14',
  share: 'M14 5l7 6-7 6v-4c-5 0-8 1-11 6 1-6 4-10 11-10z',
  rename: 'M4 20l1-4L16 5l3 3L8 19zM14 7l3 3',
  move: 'M3 5h6l2 3h10v11H3zM9 13.5h6M13 11l2.5 2.5L13 16',
  delete: 'M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5M14 11v5',
};

/** The compiled templates, and the files that the pages load. */
class Renderer {
  readonly assets: ReadonlyMap<string, Asset>;
  readonly assetsHash: string;
  private readonly eta = new Eta();

  constructor() {
    for (const [name, text] of Object.entries(TEMPLATES)) this.eta.loadTemplate(`@${name}`, text);

    const shape = `<path fill="#2f6fde" d="${ICONS.folder}"/>`;
    const icon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="2 2 20 20">${shape}</svg>`;
    this.assets = new Map([
      ['app.css', { type: 'text/css; charset=utf-8', body: STYLES }],
      ['app.js', { type: 'text/javascript; charset=utf-8', body: buildBrowserScript() }],
      ['icon.svg', { type: 'image/svg+xml', body: icon }],
    ]);
    this.assetsHash = crypt.hash('sha256', JSON.stringify([...this.assets])).slice(0, 12);
  }

  /** A template reads `data`, and a few helpers, as `it`. */
  render(name: TemplateName, data: object): string {
    const helpers = { icon: drawIcon, icons: ICONS, formatSize, countOf, hasThumbnail };
    const common = { title: 'File server', assetsHash: this.assetsHash };
    return this.eta.render(`@${name}`, { ...helpers, ...common, ...data });
  }
}

/** Markup for one of `ICONS`. The browser runs this too. */
function drawIcon(name: string): string {
  return `<svg aria-hidden="true"><use href="#${name}-icon"/></svg>`;
}

/** `2026-12-21 08:00`, in UTC. The page's script turns it into local time. */
function formatTime(ms: number): string {
  return new Date(ms).toISOString().slice(0, -':00.000Z'.length).replace('T', ' ');
}

function kindOfName(name: string): Kind {
  const ending = /\.(\w+)$/.exec(name)?.[1]?.toLowerCase();
  return (ending && KIND_BY_ENDING.get(ending)) || 'file';
}

/** Whether smaller pictures are worth asking for. The browser runs this too. */
function hasThumbnail(name: string): boolean {
  return /\.(jpe?g|png|webp|gif)$/i.test(name);
}

// ==== Templates ==================================================================================
//
// Eta templates. `<%= %>` escapes, and `<%~ %>` does not. An element of class `scripted` is shown
// only where the page's script runs, and one of class `plain` only where it does not.

const TEMPLATES = {
  layout: `<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title><%= it.title %></title>
  <link rel="icon" href="<%= it.base %>/assets/icon.svg">
  <link rel="stylesheet" href="<%= it.base %>/assets/app.css?v=<%= it.assetsHash %>">
  <script src="<%= it.base %>/assets/app.js?v=<%= it.assetsHash %>"></script>
</head>
<body data-base="<%= it.base %>" data-lan-origin="<%= it.lanOrigin %>"
    data-user="<%= it.canSignOut ? it.user : '' %>" data-has-dav="<%= it.hasDav %>"
    data-has-trash="<%= it.hasTrash %>" data-max-size="<%= it.maxSize ?? Infinity %>">
  <svg hidden><% for (const [name, shape] of Object.entries(it.icons)) { %>
    <symbol id="<%= name %>-icon" viewBox="0 0 24 24"><path d="<%= shape %>"/></symbol>
  <% } %></svg>
  <%~ include('@header', it) %>
  <main tabindex="-1">
    <% if (it.saved) { const more = it.saved.count - it.saved.names.length %>
    <div class="card notice" role="status"><strong>Upload successful!</strong> Saved as:
      <ul><% for (const name of it.saved.names) { %><li><%= name %></li><% } %></ul>
      <% if (more > 0) { %>and <%= more %> more<% } %>
    </div>
    <% } %>
    <%~ it.body %>
  </main>
  <%~ include('@dialogs', it) %>
  <%~ include('@viewer', it) %>
  <%~ include('@dock', it) %>
</body>
</html>`,

  header: `<header>
  <a class="brand" href="<%= it.base %>/">File server</a>
  <% if (it.anywhere.read && !it.isSingleFile) { %>
  <a href="<%= it.base %>/browse/">Browse files</a>
  <% } %>
  <% if (it.offersLogin) { %>
  <a href="<%= it.base %>/signin?to=<%= encodeURIComponent(it.here) %>" rel="nofollow">Sign in</a>
  <% } %>
  <% if (it.user || it.anywhere.manage) { %>
  <div class="menu">
    <button type="button" class="icon opener" aria-label="Menu" aria-expanded="false"
      ><%~ it.icon('menu') %></button>
    <div class="items">
      <% if (it.anywhere.manage) { %>
      <% if (it.hasTrash) { %><a href="<%= it.base %>/trash/">Trash</a><% } %>
      <a href="<%= it.base %>/links/">Links</a>
      <% } %>
      <% if (it.user) { %><span class="muted">Signed in as <b><%= it.user %></b></span><% } %>
      <% if (it.canSignOut) { %>
      <form method="post" action="<%= it.base %>/signout<%= it.proof %>">
        <button>Sign out</button>
      </form>
      <% } %>
    </div>
  </div>
  <% } %>
</header>`,

  home: `<% layout('@layout') %>
<% if (it.may.upload) { %>
<h1 class="title">Send files<%= it.path ? ' to ' + it.path : '' %></h1>
<div class="card empty target">
  <%~ it.icon('upload') %>
  <%~ include('@uploadForm', it) %>
  <% if (it.hasTus) { %>
  <button type="button" class="primary scripted" data-picks="files">Upload files</button>
  <div class="bar scripted">
    <button type="button" data-picks="folder">Upload a folder</button>
    <button type="button" data-action="New note">New note</button>
  </div>
  <p class="muted scripted mouse">or drop files, or paste files or text, on this page</p>
  <% } %>
  <% if (it.maxSize !== undefined) { %>
  <p class="muted">Up to <%= it.formatSize(it.maxSize) %> a file</p>
  <% } %>
</div>
<% } else { %>
<h1 class="title">Shared files</h1>
<p class="card empty">You can neither see nor add files here.</p>
<% } %>
<% if (it.otherPaths.length) { %>
<nav class="bar wraps" aria-label="Other folders"><span class="muted">Or send them to</span>
  <% for (const path of it.otherPaths) { %>
  <a class="button" href="<%= it.base %>/?folder=<%= encodeURIComponent(path) %>"><%= path %></a>
  <% } %>
</nav>
<% } %>
<% if (it.qr) { %>
<section class="card join">
  <div role="img" aria-label="QR code of this server's address"><%~ it.qr %></div>
  <div><h2>Open on a phone</h2><p class="muted">Scan the code, or type <%= it.shared %></p></div>
</section>
<% } %>`,

  uploadForm: `<form id="upload" class="bar wraps <%= it.hasTus ? 'plain' : '' %>" method="post"
    enctype="multipart/form-data" action="<%= it.action + it.proof %>"
    data-folder="<%= it.folder %>" data-tus="<%= it.hasTus ? it.base + '/tus/' : '' %>">
  <input id="files" type="file" name="file" multiple required aria-label="Files to upload">
  <button class="primary">Upload</button>
  <% if (it.hasTus) { %><input id="folder" type="file" webkitdirectory hidden><% } %>
</form>`,

  folder: `<% layout('@layout') %>
<% const mayAdd = it.may.upload && !it.q, other = it.view === 'grid' ? 'list' : 'grid' %>
<div class="top">
  <nav class="crumbs" aria-label="Breadcrumbs">
    <% for (const crumb of it.crumbs.slice(0, -1)) { %>
    <a href="<%= crumb.url %>"><span><%= crumb.name %></span></a><span aria-hidden="true">/</span>
    <% } %>
    <h1><%= it.crumbs.at(-1).name %></h1>
  </nav>
  <a class="button icon view" rel="nofollow" href="<%= it.link({ view: other, page: it.page }) %>"
    aria-label="Show as <%= other %>" title="Show as <%= other %>"><%~ it.icon(other) %></a>
  <form class="search" role="search" action="<%= it.url %>">
    <input type="search" name="q" value="<%= it.q %>" placeholder="Find a name"
      aria-label="Search this folder and below">
    <button class="icon" aria-label="Search"><%~ it.icon('search') %></button>
  </form>
  <% if (it.q) { %>
  <a class="button main" href="<%= it.url %>">Clear search</a>
  <% } else if (mayAdd && it.hasTus) { %>
  <button type="button" class="primary main scripted" data-picks="files">Upload files</button>
  <% } %>
  <div class="menu">
    <button type="button" class="icon opener" aria-label="Folder menu" aria-expanded="false"
      ><%~ it.icon('more') %></button>
    <div class="items">
      <% if (mayAdd && it.hasTus) { %>
      <button type="button" class="scripted" data-picks="folder">Upload a folder</button>
      <button type="button" class="scripted" data-action="New note">New note</button>
      <% } %>
      <% if (mayAdd && it.hasDav) { %>
      <button type="button" class="scripted" data-action="New folder">New folder</button>
      <% } %>
      <button type="button" class="scripted" data-action="Share folder">Share folder</button>
      <% if (it.hasZip && !it.q) { %><button form="whole">Download all</button><% } %>
    </div>
  </div>
</div>
<% if (mayAdd) { %><%~ include('@uploadForm', it) %><% } %>
<form id="listing" action="<%= it.url %>" autocomplete="off" tabindex="-1"
    data-url="<%= it.url %>" data-may="<%= it.usualRights %>">
  <% if (it.truncated) { %>
  <p class="card notice">The search was cut short: try a longer text.</p>
  <% } %>
  <% if (it.total) { %><%~ include('@table', it) %>
  <p class="muted count"><%= it.countOf(it.total, it.q ? 'result' : 'item') %></p>
  <% } else if (it.q) { %>
  <p class="card empty">No name here or below matches “<%= it.q %>”.</p>
  <% } else { %>
  <p class="card empty">This folder is empty.<%= it.may.upload ? ' Add a file.' : '' %></p>
  <% } %>
  <%~ include('@pager', it) %>
  <% if (it.total) { %><%~ include('@selection', it) %><% } %>
</form>
<form id="whole" action="<%= it.url %>" hidden><input name="format" value="zip"></form>`,

  table: `<table class="<%= it.view %>">
  <thead><tr>
    <td class="tick"><input id="all" class="scripted" type="checkbox" aria-label="Select all"></td>
    <% for (const label of ['Name', 'Size', 'Modified']) {
      const sort = label.toLowerCase(), up = it.order === 'asc', current = sort === it.sort %>
    <th class="<%= sort %>" aria-sort="<%= current ? (up ? 'ascending' : 'descending') : 'none' %>">
      <a rel="nofollow" href="<%= it.link({ sort, order: current && up ? 'desc' : 'asc' }) %>"
        ><%= label %></a>
    </th>
    <% } %>
    <td class="more scripted"></td>
  </tr></thead>
  <tbody>${ROWS_MARK}</tbody>
</table>`,

  rows: `<% for (const row of it.rows) { %>
<tr<% if (row.may !== it.usualRights) { %> data-may="<%= row.may %>"<% } %>>
<% if (row.problem) { %>
<td class="tick"></td><td class="name muted"><%= row.name %></td>
<td class="problem" colspan="2"><%= row.problem %></td>
<% } else { %>
<td class="tick"><input type="checkbox" name="name" value="<%= row.name %>"
 aria-label="Select <%= row.name %>"></td>
<td class="name"><a href="<%= row.url %>" data-kind="<%= row.kind %>"><%~ it.icon(row.kind) %>
<% if (it.view === 'grid' && row.kind === 'image' && it.hasThumbnail(row.name)) { %>
<noscript><img src="<%= row.url %>?format=thumb" alt="" loading="lazy"></noscript><% } %>
<span><%= row.name %></span></a></td>
<td class="size"><%= row.size %></td>
<td class="modified"><%= row.time %> UTC</td>
<% } %>
</tr>
<% } %>`,

  selection: `<div id="selection" class="card bar">
  <strong id="picked" class="grow"></strong>
  <% if (it.hasZip) { %>
  <input type="hidden" name="single" value="file">
  <button id="save" name="format" value="zip" class="primary">Download</button>
  <% } %>
  <% for (const action of ['Share', 'Rename', 'Move', 'Delete']) { %>
  <button type="button" class="icon labelled scripted" data-action="<%= action %>"
    title="<%= action %>"><%~ it.icon(action.toLowerCase()) %><span><%= action %></span></button>
  <% } %>
</div>`,

  pager: `<% if (it.pages > 1) { %>
<nav class="bar pages" aria-label="Pages">
  <% if (it.page > 1) { %><a href="<%= it.link({ page: it.page - 1 }) %>">Previous</a><% } %>
  <span>Page <%= it.page %> of <%= it.pages %></span>
  <% if (it.page < it.pages) { %><a href="<%= it.link({ page: it.page + 1 }) %>">Next</a><% } %>
</nav>
<% } %>`,

  file: `<% layout('@layout') %>
<div class="card empty single">
  <% if (it.kind === 'image') { %>
  <img src="<%= it.url + (/\\.jpe?g$/i.test(it.name) ? '?format=screen' : '') %>" alt=""
    data-original="<%= it.url %>">
  <% } else if (it.kind === 'video') { %>
  <video src="<%= it.url %>" controls playsinline preload="metadata"></video>
  <% } else if (it.kind === 'audio') { %>
  <audio src="<%= it.url %>" controls></audio>
  <% } else { %><%~ it.icon(it.kind) %><% } %>
  <div><h1><%= it.name %></h1><p class="muted"><%= it.size %></p></div>
  <div class="bar">
    <a class="button primary" href="<%= it.url %>?download">Download</a>
    <% if (it.kind === 'text') { %><button id="copy-file" class="scripted">Copy</button><% } %>
    <% if (it.kind === 'pdf' || it.kind === 'page') { %>
    <a class="button" href="<%= it.url %>">Open</a>
    <% } %>
  </div>
  <% if (it.kind === 'text') { %>
  <pre class="scripted" tabindex="0" data-url="<%= it.url %>"></pre>
  <% } %>
</div>`,

  trash: `<% layout('@layout') %>
<form id="listing" method="post" tabindex="-1">
  <div class="bar">
    <h1 class="title grow">Trash</h1>
    <% if (it.total) { %>
    <button type="button" class="scripted" data-purge="<%= it.url %>">Empty</button>
    <% } %>
  </div>
  <p class="muted"><%= it.total ? it.countOf(it.total, 'item') + '. ' : '' %>
    <% if (it.hasTrash) { %>
    What is deleted or replaced stays for <%= it.countOf(it.days, 'day') %>, or until an upload
    needs its room.
    <% } else { %>The trash is off, so nothing more is kept.<% } %>
  </p>
  <% if (it.total) { %><ul class="card records">${ROWS_MARK}</ul><% } else { %>
  <p class="card empty">The trash is empty.</p>
  <% } %>
  <%~ include('@pager', it) %>
</form>`,

  trashRows: `<% for (const row of it.rows) { %>
<li><%~ it.icon(row.kind) %>
<div><b><%= row.name %></b><p class="muted">From <%= row.from %><%= row.size && ' · ' + row.size %>
 · <%= row.reason %> by <%= row.user %>, <span class="time"><%= row.time %> UTC</span></p></div>
<div class="bar">
<button formaction="<%= it.url + row.id + it.proof %>" data-restore>Restore</button>
<button type="button" class="scripted" data-purge="<%= it.url + row.id %>">Delete for good</button>
</div></li>
<% } %>`,

  links: `<% layout('@layout') %>
<h1 class="title">Links</h1>
<div id="listing" tabindex="-1">
  <% if (!it.rows.length) { %>
  <p class="card empty">There are no links. Make one with Share, on any file or folder.</p>
  <% } else { %>
  <ul class="card records">
    <% for (const row of it.rows) { %>
    <li><%~ it.icon(row.kind) %>
      <div><b>/<%= row.path %></b>
        <p class="muted"><%= row.right === 'read' ? 'To view and download' : 'To send files' %>
          · by <%= row.user %> · until <span class="time"><%= row.time %> UTC</span></p></div>
      <div class="bar scripted">
        <% if (row.url) { %><button data-show-link="<%= row.url %>">Show</button><% } %>
        <button data-withdraw="<%= it.base %>/links/<%= row.id %>">Withdraw</button>
      </div>
    </li>
    <% } %>
  </ul>
  <% } %>
</div>`,

  signIn: `<% layout('@layout') %>
<div class="card narrow"><%~ include('@signInForm', it) %></div>`,

  signInForm: `<form class="fields" method="post" action="<%= it.base %>/signin<%= it.proof %>">
  <h1>Sign in</h1>
  <p class="error" role="alert"><%= it.problem %></p>
  <label>Name <input type="text" name="name" value="<%= it.name %>" autocomplete="username"
    autocapitalize="off" spellcheck="false" required <%= it.name ? '' : 'autofocus' %>></label>
  <label>Password <input type="password" name="password" autocomplete="current-password" required
    <%= it.name ? 'autofocus' : '' %>></label>
  <input type="hidden" name="to" value="<%= it.to %>">
  <button class="primary">Sign in</button>
</form>`,

  error: `<% layout('@layout') %>
<div class="card empty narrow">
  <p class="muted">Error <%= it.status %></p>
  <h1><%= it.message %></h1>
  <% if (it.isDeadLink) { %><p>Ask whoever sent it for a new one.</p><% } else { %>
  <% if (it.status === 404) { %><p>It may have been moved, renamed or deleted.</p><% } %>
  <a class="button" href="<%= it.base %>/">Back to the start</a>
  <% } %>
</div>`,

  dialogs: `<dialog id="entry-menu" aria-labelledby="entry-name">
  <h2 id="entry-name"></h2>
  <% for (const action of ['Download', 'Share', 'Rename', 'Move', 'Delete']) { %>
  <button data-choice="<%= action %>"><%~ it.icon(action.toLowerCase()) %><%= action %></button>
  <% } %>
</dialog>
<dialog id="ask" aria-labelledby="ask-title">
  <form class="fields">
    <h2 id="ask-title"></h2>
    <ul id="ask-entries" tabindex="0" aria-label="Entries"></ul>
    <label>
      <span id="ask-label"></span><input id="ask-text" type="text" autocapitalize="off">
    </label>
    <div id="ask-folders" class="bar wraps"></div>
    <p id="ask-error" class="error" role="alert"></p>
    <div class="bar end">
      <button id="ask-cancel" type="button">Cancel</button>
      <button id="ask-go"></button>
    </div>
  </form>
</dialog>
<dialog id="note" aria-labelledby="note-title">
  <form class="fields" method="dialog">
    <h2 id="note-title">New note</h2>
    <textarea id="note-text" rows="7" required aria-label="Text"></textarea>
    <label>Name <input id="note-name" type="text" required></label>
    <div class="bar end">
      <button id="note-cancel" type="button">Cancel</button><button class="primary">Save</button>
    </div>
  </form>
</dialog>
<dialog id="confirm" aria-labelledby="confirm-title">
  <form class="fields" method="dialog">
    <h2 id="confirm-title"></h2>
    <div class="bar end">
      <button>Cancel</button><button id="confirm-yes" value="yes" class="danger"></button>
    </div>
  </form>
</dialog>
<dialog id="share" aria-labelledby="share-title">
  <form method="dialog" class="bar">
    <h2 id="share-title" class="grow"></h2>
    <button class="icon" aria-label="Close"><%~ it.icon('close') %></button>
  </form>
  <form id="share-form" class="fields">
    <label>Whoever has the link may
      <select id="share-right">
        <option value="read">view and download</option>
        <option value="upload">only send files</option>
      </select>
    </label>
    <label>For
      <select id="share-hours">
        <option value="1">an hour</option>
        <option value="24">a day</option>
        <option value="168" selected>a week</option>
        <option value="720">30 days</option>
      </select>
    </label>
    <p id="share-error" class="error" role="alert"></p>
    <button class="primary">Make a link</button>
  </form>
  <div id="share-result" class="fields">
    <div id="share-qr" role="img" aria-label="QR code of the address"></div>
    <div class="bar">
      <input id="share-address" type="text" readonly aria-label="Address">
      <button id="share-copy" class="primary">Copy</button>
    </div>
    <p id="share-note" class="muted"></p>
  </div>
</dialog>
<% if (it.canSignOut) { %>
<template id="sign-in-again"><dialog aria-label="Sign in again">
  <%~ include('@signInForm', { ...it, name: it.user, to: it.base + '/healthz',
    problem: 'Your sign-in has ended. Sign in to go on.' }) %>
</dialog></template>
<% } %>`,

  viewer: `<dialog id="viewer" aria-labelledby="viewer-name">
  <div class="bar">
    <button id="viewer-close" class="icon" aria-label="Close" title="Close"
      ><%~ it.icon('close') %></button>
    <div class="grow" aria-live="polite"><h2 id="viewer-name"></h2><p id="viewer-count"></p></div>
    <button id="viewer-copy">Copy</button>
    <button id="viewer-zoom" class="icon" aria-label="Zoom" title="Zoom"
      ><%~ it.icon('zoom') %></button>
  </div>
  <div id="stage"></div>
  <div class="bar tools">
    <button id="viewer-previous" class="icon" aria-label="Previous" title="Previous"
      ><%~ it.icon('previous') %></button>
    <a id="viewer-original" class="button icon" aria-label="Open the original"
      title="Open the original" target="_blank"><%~ it.icon('original') %></a>
    <a id="viewer-download" class="button icon" aria-label="Download" title="Download" download
      ><%~ it.icon('download') %></a>
    <% for (const label of ['Share', 'Delete', 'Next']) { const name = label.toLowerCase() %>
    <button id="viewer-<%= name %>" class="icon" aria-label="<%= label %>" title="<%= label %>"
      ><%~ it.icon(name) %></button>
    <% } %>
  </div>
</dialog>`,

  dock: `<aside id="dock" aria-label="Status">
  <div id="messages">
    <div id="toast" class="card bar" hidden>
      <span id="toast-text" class="grow"></span><button id="undo">Undo</button>
      <button id="toast-close" class="icon" aria-label="Dismiss"><%~ it.icon('close') %></button>
    </div>
    <p id="announcer" class="unseen" role="status"></p>
  </div>
  <div id="unfinished" class="card bar" role="status" hidden>
    <p id="unfinished-text" class="grow"></p>
    <button id="unfinished-close" class="icon" aria-label="Forget them"
      ><%~ it.icon('close') %></button>
  </div>
  <section id="queue" class="card" aria-label="Uploads" hidden>
    <div class="bar">
      <div class="grow"><strong id="summary"></strong><p id="pace" class="muted"></p></div>
      <button id="cancel-all">Cancel all</button>
      <button id="queue-unfold" class="icon" aria-label="Show every file" aria-expanded="false"
        ><%~ it.icon('unfold') %></button>
      <button id="queue-close" class="icon" aria-label="Clear the list"
        ><%~ it.icon('close') %></button>
    </div>
    <progress id="total" aria-label="All uploads"></progress>
    <ul id="jobs" tabindex="0" aria-label="Files"></ul>
    <template id="job"><li><bdi></bdi><span class="muted"></span><button></button></li></template>
  </section>
</aside>`,
};

// ==== Styles =====================================================================================

const STYLES = `
/* Colours */
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --text: #1b2028; --muted: #59626f;
  --line: #d9dde4; --accent: #1d5bc9; --tint: #eaf1fd; --bad: #b3261e; --dock: 0px;
  --shadow: 0 4px 20px #0003; }
@media (prefers-color-scheme: dark) {
  :root { --page: #13161b; --card: #1c2027; --text: #e6e9ee; --muted: #a0a9b6; --line: #363d48;
    --accent: #8db4f8; --tint: #232e42; --bad: #ffa198; --shadow: 0 4px 20px #000a; }
}

/* Basics */
* { box-sizing: border-box; }
[hidden], .js .plain, :root:not(.js) .scripted { display: none !important; }
.loading .scripted { visibility: hidden; }
@media (pointer: coarse) { .mouse { display: none; } }
:focus-visible { outline: 2px solid var(--accent); outline-offset: -2px; }
main:focus, #listing:focus { outline: 0; }
html { scroll-padding-bottom: calc(var(--dock) + 5rem); }
body { max-width: 66rem; margin: auto; padding: 0 12px calc(var(--dock) + 12px);
  overflow-wrap: anywhere; font: 1rem/1.4 system-ui, sans-serif; color: var(--text);
  background: var(--page); }
main, #listing { display: grid; grid-template-columns: minmax(0, 1fr); gap: 8px; }
.waiting main { opacity: .5; transition: opacity .2s .2s; }
h1, h2, p { margin: 0; }
h1, h2 { font-size: 1.2rem; }
a { color: var(--accent); text-decoration: none; }
svg { flex: none; }
svg[aria-hidden] { width: 24px; height: 24px; fill: none; stroke: currentColor; stroke-width: 1.6;
  stroke-linecap: round; stroke-linejoin: round; }
pre { margin: 0; overflow: auto; font-size: .875rem; text-align: left; white-space: pre-wrap; }
pre a { text-decoration: underline; }
.muted, .size, .modified, .problem { font-size: .875rem; color: var(--muted); }
.error { color: var(--bad); white-space: pre-line; }
.error:empty { display: none; }
.unseen { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); }

/* Boxes */
header, .bar { display: flex; align-items: center; gap: 8px; }
.wraps { flex-wrap: wrap; }
.end { justify-content: flex-end; }
.grow { flex: 1; min-width: 0; }
.fields, .fields label { display: grid; grid-template-columns: minmax(0, 1fr); gap: 14px; }
.fields label { gap: 4px; }
.card { padding: 12px; background: var(--card); border: 1px solid var(--line);
  border-radius: 12px; }
.empty { display: grid; grid-template-columns: minmax(0, 1fr); justify-items: center; gap: 12px;
  padding: 40px 16px; text-align: center; }
.empty > svg { width: 48px; height: 48px; color: var(--muted); stroke-width: 1.2; }
.narrow { width: 100%; max-width: 24rem; margin: 24px auto; padding: 24px; }
.notice { margin-top: 8px; background: var(--tint); }
.title { padding: 14px 0 4px; }
.title + button { margin-top: 10px; }

/* Controls */
button, .button, input, select, textarea, ::file-selector-button { font: inherit; color: inherit; }
header a, nav a, th a, button, .button { display: inline-flex; align-items: center;
  min-width: 44px; min-height: 44px; }
button, .button, ::file-selector-button { flex: none; justify-content: center; min-height: 44px;
  padding: 0 14px; cursor: pointer; white-space: nowrap; background: var(--card);
  border: 1px solid var(--line); border-radius: 10px; }
button:focus-visible, .button:focus-visible { outline-offset: 1px; }
.icon { padding: 0; color: var(--muted); background: none; border-color: transparent; }
.primary { color: var(--card); background: var(--accent); border-color: var(--accent); }
.danger { color: var(--card); background: var(--bad); border-color: var(--bad); }
@media (hover: hover) {
  a:not(.button):hover { text-decoration: underline; }
  button:not(.primary, .danger):hover, .button:not(.primary):hover { background: var(--tint); }
}
[type=search], [type=text], [type=password], select, textarea { flex: 1; min-width: 0;
  min-height: 44px; padding: 0 12px; background: var(--card); border: 1px solid var(--muted);
  border-radius: 10px; }
textarea { padding: 8px 12px; }
::placeholder { color: var(--muted); }
[type=file] { flex: 1 1 12rem; min-width: 0; max-width: 100%; }
::file-selector-button { margin-right: 12px; }
[type=checkbox] { -webkit-appearance: none; appearance: none; display: grid; place-content: center;
  width: 44px; height: 44px; margin: 0; cursor: pointer; background: none; }
[type=checkbox]::before { content: ""; box-sizing: border-box; width: 20px; height: 20px;
  font: 700 13px/17px system-ui, sans-serif; text-align: center; color: var(--card);
  border: 1.5px solid var(--muted); border-radius: 6px; }
[type=checkbox]:checked::before { content: "✓"; }
[type=checkbox]:indeterminate::before { content: "–"; }
[type=checkbox]:is(:checked, :indeterminate)::before { background: var(--accent);
  border-color: var(--accent); }

/* The header, and the bars above a listing */
header { gap: 16px; white-space: nowrap; border-bottom: 1px solid var(--line); }
.brand { margin-right: auto; font-weight: 700; color: inherit; }
header .items { gap: 16px; }
header .items form button { padding: 0; color: var(--accent); background: none; border: 0; }
.top { display: grid; grid-template-areas: "crumbs crumbs view" "search main menu";
  grid-template-columns: minmax(0, 1fr) auto auto; align-items: center; padding-top: 4px; }
.crumbs { grid-area: crumbs; display: flex; align-items: center; gap: 6px; min-height: 44px;
  color: var(--muted); white-space: nowrap; }
.crumbs a { flex: 0 2 auto; justify-content: center; }
.crumbs h1 { min-width: 3rem; color: var(--text); }
.crumbs a span, .crumbs h1 { overflow: hidden; text-overflow: ellipsis; }
@media (max-width: 40rem) { .crumbs > :nth-last-child(n+6) { display: none; } }
.crumbs > :nth-last-child(n+22) { display: none; }
.view { grid-area: view; justify-self: end; }
.search { grid-area: search; position: relative; display: flex; }
.search input { padding-right: 44px; -webkit-appearance: none; appearance: none; }
.search button { position: absolute; right: 0; }
.main { grid-area: main; margin-left: 8px; }
.top .menu { grid-area: menu; margin-left: 8px; }

/* Menus: a row of buttons where there is room, and a drop-down where there is not */
.menu { position: relative; }
.items { display: flex; align-items: center; gap: 8px; }
.opener { display: none; }
@media (min-width: 58.01rem) {
  .top .items { gap: 0; }
  .top .items button { padding: 0 10px; font-size: .9375rem; border: 0; }
  .top .items button:not(:hover) { background: none; }
}
@media (max-width: 58rem) {
  :root:not(.js) :is(header, .items) { flex-wrap: wrap; row-gap: 0; }
  .js .top { grid-template-areas: "crumbs crumbs view menu" "search main main main";
    grid-template-columns: minmax(0, 1fr) auto auto auto; }
  .js .top .menu { margin: 0; }
  .js .opener { display: inline-flex; }
  .js .items { display: none; position: absolute; top: 100%; right: 0; z-index: 3; gap: 0;
    min-width: 13rem; max-width: 90vw; padding: 6px; white-space: normal; background: var(--card);
    border: 1px solid var(--line); border-radius: 12px; box-shadow: var(--shadow); }
  .js [aria-expanded=true] + .items { display: grid; }
  .js .items :is(a, button, .muted) { justify-content: flex-start; width: 100%; padding: 0 12px;
    color: var(--text); border: 0; }
  .js .items .muted { padding: 10px 12px 2px; color: var(--muted); }
}

/* The front page, and a single file's */
.target { border: 2px dashed var(--line); }
.target .primary[data-picks] { min-width: 12rem; }
.dropping main { outline: 2px dashed var(--accent); outline-offset: 4px; border-radius: 12px; }
.join { display: grid; grid-template-columns: 8rem 1fr; align-items: center; gap: 16px; }
.join svg { display: block; border-radius: 4px; }
.single { margin-top: 12px; padding: 24px 12px; }
.single :is(img, video, audio) { max-width: 100%; max-height: 60vh; border-radius: 8px; }
.single pre { width: 100%; max-height: 60vh; padding: 12px; background: var(--page);
  border-radius: 8px; }

/* The listing as rows */
table { width: 100%; border-spacing: 0; }
.list { overflow: hidden; background: var(--card); border: 1px solid var(--line);
  border-radius: 12px; }
th, td { padding: 0 12px; text-align: left; }
.list tbody td { border-top: 1px solid var(--line); }
.list .ticked { background: var(--tint); }
.tick, .more { width: 44px; padding: 0; }
.name { width: 100%; padding-left: 0; }
th:is(.size, .modified) a { justify-content: flex-end; }
th a { font-size: .875rem; font-weight: 500; color: var(--muted); white-space: nowrap; }
[aria-sort=ascending] a::after { content: "\\a0↑"; }
[aria-sort=descending] a::after { content: "\\a0↓"; }
td.name a { display: flex; align-items: center; gap: 10px; min-height: 44px; padding: 6px 0;
  color: inherit; }
td.name span { white-space: pre-wrap; }
td.name.muted { padding-block: 12px; }
td.name svg { color: var(--muted); }
td.name [data-kind=folder] svg { fill: var(--tint); color: var(--accent); }
.size, .modified { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
.problem { text-align: right; }
.count, .pages { justify-content: center; text-align: center; }
@media (max-width: 40rem) {
  .list tr { display: grid; grid-template-columns: 44px auto minmax(0, 1fr) auto; }
  .list thead tr { grid-template-columns: 44px 1fr auto auto; }
  .list thead .more { display: none; }
  .list tbody tr { border-top: 1px solid var(--line); }
  .list tbody td { border: 0; }
  .list tbody .tick { grid-area: 1 / 1 / 3; align-self: center; }
  .list tbody .more { grid-area: 1 / 4 / 3; align-self: center; }
  .list td.name { grid-column: 2 / 4; padding-right: 0; }
  .list td.name a, .list td.name.muted { padding: 8px 0 27px; }
  .list td.name svg { margin-bottom: -19px; }
  .list td:is(.size, .modified, .problem) { margin: -27px 0 8px; font-size: .8125rem;
    text-align: left; pointer-events: none; }
  .list td.size { grid-column: 2; padding: 0 0 0 34px; }
  .list td.modified { padding-right: 0; overflow: hidden; text-overflow: ellipsis; }
  .list td.size:empty + td { padding-left: 0; }
  .list td.problem { grid-column: 2 / 4; padding: 0; }
}

/* The listing as tiles */
.grid, .grid thead { display: block; }
.grid thead tr { display: flex; }
.grid th { width: auto; }
.grid th.name { margin-left: auto; padding-left: 12px; }
.grid thead .more, .grid td:is(.size, .modified, .problem) { display: none; }
.grid tbody { display: grid; grid-template-columns: repeat(auto-fill, minmax(10rem, 1fr));
  gap: 4px; }
.grid tbody tr { display: block; position: relative; aspect-ratio: 1; overflow: hidden;
  background: var(--card); border-radius: 6px; }
.grid td.name, .grid td.name a, .grid img { position: absolute; inset: 0; width: 100%; height: 100%;
  padding: 0; }
.grid td.name a { flex-direction: column; justify-content: center; gap: 2px; padding: 28px 8px 4px;
  font-size: .8125rem; line-height: 1.2; text-align: center; }
.grid td.name.muted { padding: 12px; }
.grid td.name svg { width: 40px; height: 40px; stroke-width: 1.2; }
.grid td.name span { max-height: 2.4em; overflow: hidden; }
.grid img { object-fit: cover; }
.grid .pictured span { opacity: 0; }
.grid tbody :is(.tick, .more) { position: absolute; top: 0; left: 0; z-index: 1; }
.grid tbody .more { left: auto; right: 0; }
.grid .pictured :is(.tick, .more) { filter: drop-shadow(0 0 2px #000a); }
.grid .pictured .icon { color: #fff; background: none; }
.grid .pictured [type=checkbox]:not(:checked)::before { border-color: #fff; }
.grid .ticked a::after, .grid a:focus-visible::after { content: ""; position: absolute; inset: 0;
  border: 3px solid var(--accent); border-radius: inherit;
  box-shadow: inset 0 0 0 2px var(--card); }
@media (hover: hover) {
  .grid tbody tr:not(:hover, :focus-within, .ticked) :is(.tick, .more) { opacity: 0; }
}
@media (max-width: 40rem) {
  .grid tbody { grid-template-columns: repeat(3, 1fr); gap: 2px; margin: 0 -12px; }
  .grid tbody tr { border-radius: 0; }
}

/* The bar for ticked entries */
#selection { position: sticky; bottom: calc(var(--dock) + 8px); z-index: 2; gap: 4px;
  padding: 6px 6px 6px 12px; box-shadow: var(--shadow); }
.js:not(.loading) #selection:not(.active) { display: none; }
#picked { overflow: hidden; font-size: .875rem; white-space: nowrap; }
.labelled { gap: 6px; padding: 0 10px; color: inherit; }
@media (max-width: 40rem) {
  #selection { gap: 0; }
  #save { padding: 0 10px; }
  .labelled { padding: 0; }
  .labelled span, #selection.crowded #picked span { position: absolute; width: 1px; height: 1px;
    overflow: hidden; clip-path: inset(50%); }
}

/* The trash and the links */
.records { margin: 0; padding: 0; list-style: none; }
.records li { display: grid; grid-template-columns: 24px minmax(0, 1fr) auto; align-items: center;
  gap: 8px 12px; padding: 12px; }
.records li + li { border-top: 1px solid var(--line); }
.records svg { color: var(--muted); }
.records b { font-weight: 500; }
.time { white-space: nowrap; }
@media (max-width: 40rem) {
  .records li { grid-template-columns: 24px minmax(0, 1fr); align-items: start; }
  .records .bar { grid-column: 2; }
}

/* Messages and uploads, at the foot of the window */
#dock { position: fixed; inset: auto 8px 0; z-index: 2; max-width: 30rem; margin: auto; }
#dock .card, #toast { margin-bottom: 8px; padding: 4px 4px 4px 14px; box-shadow: var(--shadow); }
#dock .bar { gap: 4px; }
#toast-text, #unfinished-text { max-height: 30vh; padding: 6px 0; overflow: hidden; }
#undo { font-weight: 600; color: var(--accent); border: 0; }
#queue-unfold[aria-expanded=true] svg { transform: scaleY(-1); }
#summary { font-size: .9375rem; }
#cancel-all, .job button { padding: 0 8px; color: var(--accent); border: 0; }
#total { display: block; width: calc(100% - 10px); margin: 2px 0; accent-color: var(--accent); }
#jobs { display: flex; flex-direction: column; max-height: 7.5rem; margin: 0; padding: 0;
  overflow: auto; }
#jobs.unfolded { max-height: 50vh; }
#jobs:not(.unfolded) :is(.saved, .waiting, .batched) { display: none; }
.job { display: grid; flex: none; grid-template-columns: minmax(0, 1fr) auto; gap: 0 8px;
  padding: 6px 0; border-top: 1px solid var(--line); }
.job > * { grid-column: 1; text-align: left; }
.job button { grid-area: 1 / 2 / 3; align-self: center; }
.job.failed { order: -2; }
.job.failed .muted { color: var(--bad); }
.job.running { order: -1; }
.job.waiting { order: 1; }

/* Dialogs */
dialog { width: 26rem; max-width: calc(100vw - 24px); padding: 16px; color: var(--text);
  background: var(--card); border: 1px solid var(--line); border-radius: 16px; }
dialog::backdrop { background: #000a; }
#ask ul, #ask-folders { max-height: 25vh; margin: 0; overflow: auto; }
#ask :is(ul, div):empty { display: none; }
#ask-folders button { max-width: 100%; white-space: normal; }
#share > .bar { margin: -8px -8px 8px 0; }
#share-qr { width: 12rem; height: 12rem; margin: auto; }
#share-qr svg { display: block; border-radius: 8px; }
#entry-menu { width: 15rem; padding: 6px; box-shadow: var(--shadow); }
#entry-menu h2 { padding: 8px 12px; font-size: .875rem; color: var(--muted); }
#entry-menu button { display: flex; justify-content: flex-start; gap: 12px; width: 100%;
  padding: 0 12px; border: 0; }
#entry-menu svg { color: var(--muted); }
@media (min-width: 40.01rem) {
  #entry-menu { inset: var(--top) var(--right) auto auto; margin: 0; }
  #entry-menu::backdrop { background: none; }
}
@media (max-width: 40rem) {
  #entry-menu { width: 100%; max-width: none; margin-bottom: 0; padding-bottom: 16px;
    border-radius: 16px 16px 0 0; }
}

/* The viewer, which is dark in either theme */
#viewer { --card: #22262d; --text: #f1f3f6; --muted: #f1f3f6; --line: #444b57; --accent: #8db4f8;
  --tint: #ffffff26; color-scheme: dark; width: 100%; height: 100%; max-width: none;
  max-height: none; padding: 0; overflow: hidden; background: #000; border: 0; border-radius: 0; }
.viewing { overflow: hidden; }
#viewer > .bar { position: absolute; inset: 0 0 auto; z-index: 1; height: 56px; padding: 0 6px;
  background: #000a; }
#viewer > .tools { inset: auto 0 0; justify-content: center; gap: min(3vw, 24px); }
#viewer h2 { overflow: hidden; font-size: 1rem; text-overflow: ellipsis; white-space: nowrap; }
#viewer-count { font-size: .8125rem; color: #c9ced6; }
#viewer #messages { position: absolute; inset: auto 8px 56px; z-index: 1; max-width: 30rem;
  margin: auto; }
#stage { position: absolute; inset: 56px 0; display: flex; align-items: center;
  justify-content: center; text-align: center; touch-action: pan-y pinch-zoom; }
#stage > * { max-width: 100%; max-height: 100%; }
#stage pre { width: 60rem; height: 100%; padding: 12px 16px; }
#stage .picture { position: absolute; inset: -56px 0; max-height: none; touch-action: none;
  -webkit-user-select: none; }
#stage .picture img { position: absolute; inset: 0; width: 100%; height: 100%;
  object-fit: scale-down; pointer-events: none; }
#stage .picture .rough { object-fit: contain; }
#stage .zoomed { cursor: grab; }
`;

// ==== Browser ====================================================================================
//
// The rest of this part runs in the browser: the source text of what is listed here is served as
// app.js. That code may use what is listed, and nothing else in this file. It must run in
// Safari 15.4 and Firefox 115, and on plain HTTP.

function buildBrowserScript(): string {
  const code = [
    [startPage, byId, all, onClick, sendRequest, identifyPage, complaintOf, encodePath],
    [attempt, countOf, drawIcon, formatSize, hasThumbnail, isLoopback],
    [startMenus, startMessages, showToast, announce, confirmLoss, copyText, askToSignInAgain],
    [PageLoader, fetchPage, showLocalTimes, isOwnPageLink],
    [UploadQueue, UploadSender, tusMetadata, UploadPanel, UnfinishedUploads],
    [startPicking, takeTransfer, addDropped, openNote, nameNote],
    [EntryList, toItem, offersAction, ThumbnailLoader],
    [Actions, AskDialog, startTrashPage],
    [ShareDialog, toReachable],
    [Viewer, PictureLoader, PictureZoom, watchSwipes, showText, linkAddresses, startFilePage],
  ].flat();
  const declarations = code.map((part) => `const ${part.name} = ${part};`);
  // Some compilers wrap each named function in a call to this helper.
  return ['const __name = (named) => named;', ...declarations, `${startPage.name}();`].join('\n');
}

/** A long page on a slow link shows before it is whole. Its buttons show once they work. */
function startPage(): void {
  const { classList } = document.documentElement;
  classList.add('js', 'loading');
  document.addEventListener('DOMContentLoaded', () => {
    classList.remove('loading');
    startMenus();
    startMessages();

    const loader = new PageLoader();
    const queue = new UploadQueue(new UploadPanel(() => loader.refresh()));
    const share = new ShareDialog(loader);
    const actions = new Actions(loader, share);
    const list = new EntryList(loader, actions);
    new Viewer(loader, list, actions);
    startPicking(queue, loader);
    startTrashPage(loader, actions);
    loader.onShown(startFilePage);
    loader.start(() => queue.isBusy);
  });
}

function byId<T extends HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

function all<T extends HTMLElement>(selector: string): T[] {
  return [...document.querySelectorAll<T>(selector)];
}

/** Handles clicks on each element that matches, now or in a page that is loaded later. */
function onClick<T extends HTMLElement>(
  selector: string,
  handle: (element: T, event: MouseEvent) => void,
): void {
  document.addEventListener('click', (event) => {
    const element = (event.target as Element).closest<T>(selector);
    if (element) handle(element, event);
  });
}

/** Resolves however it ends. A status of 0 means that the server was not reached. */
function sendRequest(
  method: string,
  url: string,
  headers: Record<string, string | number> = {},
  body: Blob | string | null = null,
  request = new XMLHttpRequest(),
): Promise<XMLHttpRequest> {
  request.open(method, url);
  for (const [name, value] of Object.entries({ ...identifyPage(), ...headers })) {
    request.setRequestHeader(name, String(value));
  }
  request.send(body);
  return new Promise((done) => request.addEventListener('loadend', () => done(request)));
}

/** These headers show that a request is the page's own, and whether it expects to be signed in. */
function identifyPage(): Record<string, string> {
  const page = { 'file-server-page': location.origin };
  return document.body.dataset.user ? { ...page, 'file-server-signed-in': '1' } : page;
}

/** The server's own words for a failure. A proxy's error is a whole page, and is not quoted. */
function complaintOf(request: XMLHttpRequest): string {
  if (!request.status) return 'The server cannot be reached';
  const isOurs = request.getResponseHeader('content-type')?.startsWith('text/plain');
  return (isOurs && request.responseText) || `Refused with status ${request.status}`;
}

function encodePath(path: string): string {
  return path.split('/').map(encodeURIComponent).join('/');
}

// ==== Messages ===================================================================================

/** Any click closes the drop-down menus, and one on a closed menu's button opens that. */
function startMenus(): void {
  document.addEventListener('click', (event) => {
    const clicked = (event.target as Element).closest('.opener');
    for (const opener of all('.opener')) {
      const opens = opener === clicked && opener.getAttribute('aria-expanded') === 'false';
      opener.setAttribute('aria-expanded', String(opens));
    }
  });
  document.addEventListener('keydown', ({ key }) => {
    if (key !== 'Escape') return;
    for (const opener of all('.opener[aria-expanded=true]')) {
      opener.click();
      opener.focus();
    }
  });
}

/** The page keeps clear of the dock, however high that is. */
function startMessages(): void {
  const dock = byId('dock');
  new ResizeObserver(() => {
    document.documentElement.style.setProperty('--dock', `${dock.offsetHeight}px`);
  }).observe(dock);
  byId('toast-close').onclick = () => {
    byId('toast').hidden = true;
  };
}

/** Shows and announces a message. With `undo`, its button gets the focus. */
function showToast(text: string, undo?: () => void): void {
  const hadFocus = byId('toast').contains(document.activeElement);
  byId('toast-text').textContent = text;
  byId('toast').hidden = false;
  byId('undo').hidden = !undo;
  byId('undo').onclick = () => {
    byId('undo').onclick = null;
    undo?.();
  };
  announce(text);
  if (undo) byId('undo').focus({ preventScroll: true });
  else if (hadFocus) byId('toast-close').focus({ preventScroll: true });
}

/** For screen readers. */
function announce(text: string): void {
  byId('announcer').textContent = text;
}

function confirmLoss(question: string, verb: string): Promise<boolean> {
  const dialog = byId<HTMLDialogElement>('confirm');
  byId('confirm-title').textContent = question;
  byId('confirm-yes').textContent = verb;
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((done) => {
    dialog.addEventListener('close', () => done(dialog.returnValue === 'yes'), { once: true });
  });
}

/** `navigator.clipboard` does not exist on plain HTTP, and the old command works everywhere. */
function copyText(text: string, button: HTMLElement): void {
  const field = Object.assign(document.createElement('textarea'), { value: text, readOnly: true });
  field.className = 'unseen';
  button.after(field);
  field.select();
  field.setSelectionRange(0, text.length);
  const isCopied = document.execCommand('copy');
  field.remove();

  button.focus();
  button.textContent = isCopied ? 'Copied' : 'Not copied';
}

/** Lets the user sign in without leaving the page, so that its uploads can go on. */
function askToSignInAgain(): void {
  const template = document.querySelector<HTMLTemplateElement>('#sign-in-again');
  if (!template || document.querySelector('dialog [type=password]')) return;
  const dialog = template.content.firstElementChild?.cloneNode(true) as HTMLDialogElement;
  const form = dialog.querySelector('form') as HTMLFormElement;
  const reasons: Record<number, string> = {
    401: 'Wrong name or password',
    429: 'Too many failed logins; wait a minute',
  };

  form.onsubmit = async (event) => {
    event.preventDefault();
    const fields = [...new FormData(form)].map(([name, value]) => [name, String(value)]);
    const type = { 'content-type': 'application/x-www-form-urlencoded' };
    const answer = await sendRequest('POST', form.action, type, `${new URLSearchParams(fields)}`);
    if (answer.status === 200) {
      dialog.close();
      dispatchEvent(new Event('online')); // Wakes the uploads.
    } else {
      const error = form.querySelector('.error') as HTMLElement;
      error.textContent = reasons[answer.status] ?? complaintOf(answer);
    }
  };
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
}

// ==== Navigation =================================================================================

/** Goes from page to page inside one document, so that uploads go on meanwhile. */
class PageLoader {
  private readonly listeners: ((isNewPage: boolean) => void)[] = [];
  /** The path and query of the page that is shown. */
  private shown = location.pathname + location.search;
  /** Loads are numbered, so that a late answer never replaces a newer one. */
  private lastAsked = 0;
  private lastShown = 0;
  private wantedLoad = 0;

  /** `listener` runs after each new page, and after each refresh of the listing. */
  onShown(listener: (isNewPage: boolean) => void): void {
    this.listeners.push(listener);
  }

  /** While `isBusy`, whatever would unload the document opens in a new tab. */
  start(isBusy: () => boolean): void {
    onClick<HTMLAnchorElement>('a[href]:not([download])', (link, event) => {
      const hasModifier = event.ctrlKey || event.metaKey || event.shiftKey || event.altKey;
      if (event.defaultPrevented || hasModifier) return;
      if (isOwnPageLink(link)) {
        event.preventDefault();
        void this.go(link.href);
      } else if (isBusy() && !link.target) {
        event.preventDefault();
        window.open(link.href, '_blank', 'noopener');
      }
    });
    document.addEventListener('submit', (event) => {
      const form = event.target as HTMLFormElement;
      if (form.matches('.search')) {
        event.preventDefault();
        void this.go(`${form.action}?q=${encodeURIComponent(form.q.value)}`);
      } else if (form.method === 'get') form.target = isBusy() ? '_blank' : '';
    });
    addEventListener('popstate', () => {
      this.wantedLoad = 0; // Whatever is still being loaded was for another address.
      document.body.classList.remove('waiting');
      if (this.shown !== location.pathname + location.search) void this.showCurrentAddress();
    });
    this.notify(true);
  }

  /** Fetches the listing again. A failed or overtaken fetch changes nothing. */
  async refresh(): Promise<void> {
    const { shown } = this;
    const number = ++this.lastAsked;
    if (!document.querySelector('#listing')) return;

    // With --index, a plain address would get an index.html that has just been uploaded.
    const hasPageNumber = /[?&]page=/.test(shown);
    const separator = shown.includes('?') ? '&' : '?';
    const page = await fetchPage(hasPageNumber ? shown : `${shown}${separator}page=1`);
    if (shown !== this.shown || number < this.lastShown) return;
    if (page?.status === 404 && /page=(?!1\b)/.test(shown)) {
      return this.go(shown.replace(/page=\d+/, 'page=1'));
    }

    const fresh = page?.content.querySelector('#listing');
    if (!fresh) return;
    this.lastShown = number;
    // Rows stay rows and tiles stay tiles, even if the folder would now open the other way.
    const view = document.querySelector('table')?.className;
    if (view) fresh.querySelector('table')?.setAttribute('class', view);
    byId('listing').replaceChildren(...fresh.childNodes);
    this.notify(false);
  }

  private async go(url: string): Promise<void> {
    const page = await this.load(url);
    if (!page) return;
    history.replaceState({ scroll: scrollY }, '');
    history.pushState(null, '', page.url);
    this.show(page.content, 0);
  }

  private async showCurrentAddress(): Promise<void> {
    const page = await this.load(location.pathname + location.search);
    if (page) this.show(page.content, history.state?.scroll ?? 0);
  }

  /** Nothing if a later load has begun, or if the browser must load it by itself. */
  private async load(url: string) {
    const number = ++this.lastAsked;
    this.wantedLoad = number;
    document.body.classList.add('waiting');
    const page = await fetchPage(url);
    if (this.wantedLoad !== number) return;

    document.body.classList.remove('waiting');
    this.lastShown = number;
    if (!page) location.assign(url);
    return page;
  }

  private show(content: Document, scroll: number): void {
    this.shown = location.pathname + location.search;
    document.title = content.title;
    for (const part of ['header', 'main']) {
      document.querySelector(part)?.replaceWith(content.querySelector(part) ?? '');
    }
    document.querySelector('main')?.focus({ preventScroll: true });
    announce(content.title);
    scrollTo(0, scroll);
    this.notify(true);
  }

  private notify(isNewPage: boolean): void {
    for (const listener of this.listeners) listener(isNewPage);
    showLocalTimes();
  }
}

/** One of the server's own pages. Nothing for a failure, or for a page from the shared folder. */
async function fetchPage(url: string) {
  try {
    // An absolute URL, since fetch refuses one that inherits a login from the page's address.
    const headers = { accept: 'text/html', 'file-server-page': location.origin };
    const response = await fetch(new URL(url, location.origin).href, { headers });
    if (!response.headers.get('content-security-policy')?.startsWith("default-src 'none'")) return;

    const content = new DOMParser().parseFromString(await response.text(), 'text/html');
    for (const fallback of content.querySelectorAll('noscript')) fallback.remove();
    return { content, status: response.status, url: response.url || url };
  } catch {
    return undefined;
  }
}

function isOwnPageLink({ origin, pathname, target }: HTMLAnchorElement): boolean {
  const isBelowBase = pathname.startsWith(`${document.body.dataset.base}/`);
  return origin === location.origin && isBelowBase && pathname.endsWith('/') && !target;
}

/** A time in this year is shown without the year, which leaves room on a phone. */
function showLocalTimes(): void {
  const withYear = new Intl.DateTimeFormat([], { dateStyle: 'medium', timeStyle: 'short' });
  const parts = { month: 'short', day: 'numeric', hour: 'numeric', minute: '2-digit' } as const;
  const withoutYear = new Intl.DateTimeFormat([], parts);
  const thisYear = new Date().getFullYear();

  for (const cell of all('td.modified, .time')) {
    const [, day, clock] = /^(\S+) (\S+) UTC$/.exec(cell.textContent) ?? [];
    const time = new Date(`${day}T${clock}Z`);
    if (Number.isNaN(time.getTime())) continue;
    cell.textContent = (time.getFullYear() === thisYear ? withoutYear : withYear).format(time);
  }
}

// ==== Uploader ===================================================================================

type Job = {
  file: File;
  /** The folder that it goes to, below the top. It ends in a slash unless it is empty. */
  folder: string;
  /** Its path among what was picked. */
  label: string;
  state: 'waiting' | 'running' | 'saved' | 'failed' | 'cancelled';
  note: string;
  /** How many bytes have left, and how many the server has confirmed, if that is known. */
  sent: number;
  offset?: number | undefined;
  isUnreadable?: boolean;
  /** Whether it is in a batch now, or was in one that did not save it. */
  batch?: 'running' | 'failed' | undefined;
  /** The server finds the upload again by `key`. `storageName` keeps that across a reload. */
  key?: string;
  storageName?: string | undefined;
  url?: string | undefined;
  request?: XMLHttpRequest;
  row?: HTMLElement;
};

/** The files of this page's uploads, and the order in which they go. */
class UploadQueue {
  jobs: Job[] = [];
  /** Jobs that a request is under way for. A cancelled one stays here until that has ended. */
  readonly active = new Set<Job>();
  /** Jobs that the panel has yet to draw, in the order that they were picked. */
  readonly changed = new Set<Job>();
  readonly sender = new UploadSender(this);
  private requests = 0;
  private isStartPlanned = false;

  constructor(panel: UploadPanel) {
    panel.watch(this);
    addEventListener('beforeunload', (event) => {
      if (this.isBusy) event.preventDefault();
    });
  }

  get isBusy(): boolean {
    return this.active.size > 0;
  }

  /** `top` is the page's folder, and `below` the file's own within what was picked. */
  add(file: File, top: string, below = '', problem = ''): void {
    const folder = top + below;
    const job: Job = {
      file,
      folder,
      label: below + file.name,
      state: 'waiting',
      note: '',
      sent: 0,
    };
    job.isUnreadable = Boolean(problem);
    this.jobs.push(job);
    this.update(job, problem ? 'failed' : 'waiting', problem || 'Waiting');
    this.planStart();
  }

  update(job: Job, state: Job['state'], note: string): void {
    Object.assign(job, { state, note });
    this.changed.add(job);
    if (state === 'failed') announce(`${job.file.name} failed: ${note}`);
    if (state === 'saved' || state === 'cancelled') this.sender.forgetKey(job);
  }

  /** A file whose last byte has gone cannot be called back. */
  cancel(job: Job): void {
    const isStoppable = job.note !== '' || job.sent < job.file.size;
    if (job.state !== 'waiting' && !(job.state === 'running' && isStoppable)) return;
    this.update(job, 'cancelled', 'Cancelled');
    job.request?.abort();
    if (job.url) void sendRequest('DELETE', job.url, { 'tus-resumable': '1.0.0' });
  }

  retry(job: Job): void {
    Object.assign(job, { offset: undefined, sent: 0 });
    this.update(job, 'waiting', 'Waiting');
    this.planStart();
  }

  /** Waits until all that was picked together is in the queue. */
  private planStart(): void {
    if (this.isStartPlanned) return;
    this.isStartPlanned = true;
    queueMicrotask(() => {
      this.isStartPlanned = false;
      this.startNext();
    });
  }

  /** Four requests at a time: a browser allows six connections, and the page needs some too. */
  private startNext(): void {
    if (this.requests >= 4) return;
    const waiting = this.jobs.filter((job) => job.state === 'waiting' && !this.active.has(job));
    const [first] = waiting;
    if (!first) return;

    const batch = this.sender.takeBatch(waiting);
    const jobs = batch ?? [first];
    for (const job of jobs) {
      this.active.add(job);
      this.update(job, 'running', '');
    }
    this.requests++;
    const sending = batch ? this.sender.sendBatch(batch) : this.sender.sendAlone(first);
    void sending.finally(() => {
      this.requests--;
      for (const job of jobs) this.active.delete(job);
      this.startNext();
    });
    this.startNext();
  }
}

/** Sends files by tus, and goes on by itself after whatever can pass. */
class UploadSender {
  /** All the bytes that this page has sent. */
  bytesMoved = 0;
  /** The most bytes in one request. A proxy's limit lowers it. */
  private pieceSize = 64 * 1024 ** 2;
  private readonly queue: UploadQueue;
  private readonly url = `${document.body.dataset.base}/tus/`;

  constructor(queue: UploadQueue) {
    this.queue = queue;
  }

  /** The small files at the head of the queue, if they are enough to be worth a batch. */
  takeBatch(waiting: Job[]): Job[] | undefined {
    const batch: Job[] = [];
    let room = Math.min(this.pieceSize, 768 * 1024);
    for (const job of waiting.slice(0, 50)) {
      room -= job.file.size + 1024;
      if (room < 0 || job.batch === 'failed' || !this.isSmall(job)) break;
      batch.push(job);
    }
    return batch.length > 8 ? batch : undefined;
  }

  /** A file that this does not save goes again by itself, which also finds the reason. */
  async sendBatch(jobs: Job[]): Promise<void> {
    for (const job of jobs) {
      job.key ??= this.takeKey(job);
      Object.assign(job, { batch: 'running', sent: job.file.size });
    }
    const list = JSON.stringify(jobs.map((job) => [tusMetadata(job), job.file.size]));
    const body = new Blob([`${list}\n`, ...jobs.map((job) => job.file)]);
    const headers = { 'content-type': 'application/vnd.file-server.batch' };
    const answer = await this.send('POST', this.url, headers, body, new XMLHttpRequest());

    const results = attempt(() => JSON.parse(answer.responseText).files) ?? [];
    for (const [index, job] of jobs.entries()) {
      const saved: string | undefined = results[index]?.saved;
      job.batch = saved ? undefined : 'failed';
      if (saved) this.markSaved(job, saved);
      else this.queue.retry(job);
    }
  }

  async sendAlone(job: Job): Promise<void> {
    job.key ??= this.takeKey(job);
    let failures = 0;
    while (job.state === 'running') {
      const { answer, size } = await this.sendPiece(job);
      if (job.state !== 'running') return;

      // A proxy refuses a body that is too large for it, or just hangs up on that.
      const isOverLimit = answer.status === 413 && !answer.getResponseHeader('tus-resumable');
      const isCutOff = answer.status === 0 && size > 1024 ** 2;
      if (isCutOff || (isOverLimit && size > 1024)) {
        this.pieceSize = Math.min(this.pieceSize, Math.ceil(size / 2));
        if (isOverLimit) continue;
      }

      const isSettled = await this.readAnswer(job, answer);
      failures = isSettled ? 0 : failures + 1;
      if (!isSettled) await this.waitToRetry(job, answer, failures);
    }
  }

  forgetKey(job: Job): void {
    const { storageName } = job;
    if (storageName) attempt(() => localStorage.removeItem(storageName));
    job.storageName = undefined;
  }

  /** A small file goes with its creation. For a larger one, the server is asked first. */
  private isSmall({ file }: Job): boolean {
    const maxSize = Number(document.body.dataset.maxSize);
    return file.size <= Math.min(256 * 1024, this.pieceSize, maxSize);
  }

  /** With no known offset it creates the upload, which also finds one that was begun before. */
  private async sendPiece(job: Job) {
    const { file, offset } = job;
    const request = new XMLHttpRequest();
    job.request = request;
    request.upload.addEventListener('progress', ({ loaded }) => {
      job.sent = (offset ?? 0) + loaded;
    });

    const type = { 'content-type': 'application/offset+octet-stream' };
    if (offset === undefined) {
      const body = this.isSmall(job) ? file : null;
      const headers = { ...type, 'upload-length': file.size, 'upload-metadata': tusMetadata(job) };
      const answer = await this.send('POST', this.url, headers, body, request);
      return { answer, size: body?.size ?? 0 };
    }
    const body = file.slice(offset, offset + this.pieceSize);
    const headers = { ...type, 'upload-offset': offset };
    const answer = await this.send('PATCH', job.url ?? '', headers, body, request);
    return { answer, size: body.size };
  }

  /** Gives up on a request that is silent for 30 s: poor Wi-Fi can stall one without failing it. */
  private async send(
    method: string,
    url: string,
    headers: Record<string, string | number>,
    body: Blob | null,
    request: XMLHttpRequest,
  ): Promise<XMLHttpRequest> {
    let counted = 0;
    let lastHeard = Date.now();
    request.upload.addEventListener('progress', ({ loaded }) => {
      this.bytesMoved += loaded - counted;
      counted = loaded;
      lastHeard = Date.now();
    });
    const watch = setInterval(() => {
      if (Date.now() - lastHeard > 30_000) request.abort();
    }, 1000);

    await sendRequest(method, url, { ...headers, 'tus-resumable': '1.0.0' }, body, request);
    clearInterval(watch);
    return request;
  }

  /** Updates the job. Returns false if the request is worth another try. */
  private async readAnswer(job: Job, answer: XMLHttpRequest): Promise<boolean> {
    const saved = answer.getResponseHeader('file-server-saved');
    const offset = answer.getResponseHeader('upload-offset');
    if (saved) {
      this.markSaved(job, saved);
      return true;
    }
    if (offset) {
      job.url = answer.getResponseHeader('location') ?? job.url;
      Object.assign(job, { offset: Number(offset), sent: Number(offset), note: '' });
      return true;
    }

    // After a refused PATCH, asking anew finds the offset, starts over, or gets the real reason.
    const mayPass = [0, 408, 502, 503, 504];
    if (job.offset !== undefined) mayPass.push(404, 409, 423);
    if (document.body.dataset.user) mayPass.push(401);
    if (!mayPass.includes(answer.status)) {
      this.queue.update(job, 'failed', complaintOf(answer));
      return true;
    }

    const firstByte = job.file.slice(0, 1).arrayBuffer();
    if (await firstByte.catch(() => false)) return job.state !== 'running';
    this.queue.update(job, 'failed', 'It was changed or removed on this device; pick it again');
    return true;
  }

  private markSaved(job: Job, encodedPath: string): void {
    const name = decodeURIComponent(encodedPath.replace(/.*\//, ''));
    this.queue.update(job, 'saved', `Saved as ${name}`);
  }

  private waitToRetry(job: Job, answer: XMLHttpRequest, failures: number): Promise<unknown> {
    const needsSignIn = answer.status === 401;
    const reason = answer.status === 503 ? complaintOf(answer) : 'Connection lost';
    job.offset = undefined;
    this.queue.update(
      job,
      'running',
      needsSignIn ? complaintOf(answer) : `${reason}; trying again…`,
    );
    if (needsSignIn) askToSignInAgain();

    return new Promise((wake) => {
      setTimeout(wake, needsSignIn ? 20_000 : Math.min(250 * 2 ** failures, 5000));
      addEventListener('online', wake, { once: true });
    });
  }

  /** The key that this file had before a reload, or a new one. Storage may be switched off. */
  private takeKey(job: Job): string {
    const fresh = crypto.getRandomValues(new BigUint64Array(3)).join('-');
    if (this.isSmall(job)) return fresh;

    const { name, size, lastModified } = job.file;
    const storageName = `upload ${this.url}${job.folder}${name} ${size} ${lastModified}`;
    const isRival = (other: Job) => other.storageName === storageName && other.state !== 'failed';
    if (this.queue.jobs.some(isRival)) return fresh;

    job.storageName = storageName;
    const key = attempt(() => localStorage.getItem(storageName)) ?? fresh;
    attempt(() => localStorage.setItem(storageName, key));
    return key;
  }
}

function tusMetadata({ file, folder, key = '' }: Job): string {
  const values = { filename: file.name, folder, key, mtime: String(file.lastModified) };
  const toBase64 = (text: string) => btoa(String.fromCharCode(...new TextEncoder().encode(text)));
  return Object.entries(values)
    .map(([name, text]) => `${name} ${toBase64(text)}`.trim())
    .join(',');
}

// ==== Upload panel ===============================================================================

/** Draws the queue four times a second, however many files it has. */
class UploadPanel {
  private readonly onFinished: () => void;
  private readonly unfinished = new UnfinishedUploads();
  /** The bytes that had been sent, at times in the last five seconds. */
  private samples: { time: number; moved: number }[] = [];
  private announcedTenths = -1;
  private wasBusy = false;

  constructor(onFinished: () => void) {
    this.onFinished = onFinished;
  }

  watch(queue: UploadQueue): void {
    setInterval(() => this.draw(queue), 250);
    addEventListener('pagehide', () => this.unfinished.save(queue.jobs, { isPageOpen: false }));

    byId('cancel-all').onclick = () => {
      for (const job of queue.jobs) queue.cancel(job);
    };
    byId('queue-unfold').onclick = () => {
      const isUnfolded = byId('jobs').classList.toggle('unfolded');
      byId('queue-unfold').setAttribute('aria-expanded', String(isUnfolded));
    };
    byId('queue-close').onclick = () => {
      queue.jobs = [];
      queue.changed.clear();
      this.unfinished.save([], { isPageOpen: true });
      byId('jobs').replaceChildren();
      byId('queue').hidden = true;
    };
  }

  private draw(queue: UploadQueue): void {
    const { active, changed, isBusy } = queue;
    if (!isBusy && !changed.size && !this.wasBusy) return;

    // New rows come from `changed` alone, which has them in the order that they were picked.
    const drawnBefore = [...active].filter(({ row }) => row);
    for (const job of [...drawnBefore, ...[...changed].slice(0, 500)]) {
      this.drawJob(queue, job);
      changed.delete(job);
    }
    this.drawSummary(queue);
    this.unfinished.save(queue.jobs, { isPageOpen: true });

    this.wasBusy = isBusy;
    if (!isBusy && !changed.size) this.onFinished();
  }

  private drawSummary(queue: UploadQueue): void {
    const { jobs, isBusy } = queue;
    const count = (state: Job['state']) => jobs.filter((job) => job.state === state).length;
    const counts = [`${count('saved')} of ${jobs.length} saved`];
    if (count('failed')) counts.push(`${count('failed')} failed`);
    if (count('cancelled')) counts.push(`${count('cancelled')} cancelled`);
    const summary = counts.join(', ');

    let total = 0;
    let sent = 0;
    for (const job of jobs) {
      // Only files that have their row: the first look at a size may wait for the disk.
      if (!job.row || job.state === 'failed' || job.state === 'cancelled') continue;
      total += job.file.size;
      sent += job.state === 'saved' ? job.file.size : job.sent;
    }

    const tenths = Math.floor((10 * sent) / (total || 1));
    if (!isBusy) announce(`Done: ${summary}`);
    else if (tenths !== this.announcedTenths) announce(`Uploading: ${tenths * 10}%`);
    this.announcedTenths = tenths;

    const pace = this.describePace(queue.sender.bytesMoved, total - sent);
    byId('summary').textContent = summary;
    byId('pace').textContent = pace || `${formatSize(sent)} of ${formatSize(total)}`;
    byId<HTMLProgressElement>('total').value = sent / (total || 1);
    for (const id of ['pace', 'total', 'cancel-all']) byId(id).hidden = !isBusy;
    byId('queue-close').hidden = isBusy;
    byId('queue').hidden = false;
  }

  private drawJob(queue: UploadQueue, job: Job): void {
    const { file, label, state, note, sent } = job;
    const template = byId<HTMLTemplateElement>('job').content.firstElementChild as HTMLElement;
    job.row ??= byId('jobs').appendChild(template.cloneNode(true) as HTMLElement);
    const [name, status, button] = job.row.querySelectorAll<HTMLElement>('*');
    if (!name || !status || !button) return;

    const action = state === 'waiting' || state === 'running' ? 'Cancel' : 'Retry';
    job.row.className = `job ${state} ${job.batch === 'running' ? 'batched' : ''}`;
    name.textContent = label;
    status.textContent = note || `${formatSize(sent)} of ${formatSize(file.size)}`;
    // Replacing the text under a finger would swallow its tap.
    if (button.textContent !== action) button.textContent = action;
    button.setAttribute('aria-label', `${action} ${label}`);
    button.hidden = state === 'saved' || Boolean(job.isUnreadable);
    button.onclick = () => (action === 'Cancel' ? queue.cancel(job) : queue.retry(job));
  }

  /** Speed and time left, by the last five seconds. Nothing while no bytes move. */
  private describePace(moved: number, bytesLeft: number): string {
    const now = Date.now();
    this.samples = [...this.samples.filter(({ time }) => time > now - 5000), { time: now, moved }];
    const [oldest = { time: now, moved }] = this.samples;
    const speed = Math.round((moved - oldest.moved) / ((now - oldest.time) / 1000));
    if (!(speed > 0)) return '';

    const seconds = Math.ceil(bytesLeft / speed);
    const time = seconds < 90 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
    return `${formatSize(speed)}/s · ${time} left`;
  }
}

/** Remembers which files were not saved, and names them after a reload. */
class UnfinishedUploads {
  private readonly storageName =
    `unfinished ${document.body.dataset.base} ${document.body.dataset.user}`;
  /** What an earlier page left unfinished, and has not been picked again since. */
  private leftBehind: string[] = [];
  private hasSaved = false;

  constructor() {
    const stored = attempt(() => JSON.parse(localStorage.getItem(this.storageName) ?? ''));
    const age = Date.now() - stored?.time;
    const isInAnotherTab = stored?.isPageOpen && age < 3000;
    // The server keeps an unfinished upload for a day.
    if (age < 86_400_000 && !isInAnotherTab) this.leftBehind = stored.paths;

    byId('unfinished-close').onclick = () => {
      this.leftBehind = [];
      attempt(() => localStorage.removeItem(this.storageName));
      this.draw();
    };
    this.draw();
  }

  save(jobs: Job[], { isPageOpen }: { isPageOpen: boolean }): void {
    if (!jobs.length && !this.hasSaved) return;
    this.hasSaved = true;
    const pathOf = (job: Job) => job.folder + job.file.name;
    if (this.leftBehind.length) {
      const picked = new Set(jobs.map(pathOf));
      this.leftBehind = this.leftBehind.filter((path) => !picked.has(path));
      this.draw();
    }

    const open = jobs.filter(({ state }) => state === 'waiting' || state === 'running');
    const paths = [...open.slice(0, 1000).map(pathOf), ...this.leftBehind];
    const text = JSON.stringify({
      time: Date.now(),
      isPageOpen: isPageOpen && open.length > 0,
      paths,
    });
    attempt(() => localStorage.setItem(this.storageName, text));
  }

  private draw(): void {
    const { length } = this.leftBehind;
    const names = this.leftBehind.slice(0, 3).join(', ');
    const more = length > 3 ? ` and ${length - 3} more` : '';
    const it = length === 1 ? 'it' : 'them';
    const advice = `Picking ${it} again, in the same folder, resumes ${it}.`;
    byId('unfinished-text').textContent = length ? `Unfinished: ${names}${more}. ${advice}` : '';
    byId('unfinished').hidden = length === 0;
  }
}

// ==== Picking ====================================================================================

/** The ways that files get into the queue: the pickers, dropping, pasting and a note. */
function startPicking(queue: UploadQueue, loader: PageLoader): void {
  // Read at each use, since the page may have moved on. Nothing where it takes no uploads.
  const currentFolder = () => {
    const { tus, folder = '' } = document.querySelector<HTMLElement>('#upload')?.dataset ?? {};
    return tus ? decodeURIComponent(folder) : undefined;
  };

  onClick('[data-picks]', ({ dataset }) => byId(dataset.picks ?? '').click());
  onClick('[data-action="New note"]', () => openNote(queue, currentFolder() ?? ''));
  document.addEventListener('change', ({ target }) => {
    const input = target as HTMLInputElement;
    const folder = currentFolder();
    if (input.type !== 'file' || folder === undefined) return;
    for (const file of input.files ?? []) {
      queue.add(file, folder, file.webkitRelativePath.replace(/[^/]*$/, ''));
    }
    input.value = '';
  });

  for (const type of ['dragover', 'dragleave', 'drop', 'paste'] as const) {
    document.addEventListener(type, async (event) => {
      const folder = currentFolder();
      if (folder === undefined) return;
      const hadFolders = await takeTransfer(queue, folder, event);
      if (hadFolders) await loader.refresh();
    });
  }
}

/** Queues what was dropped or pasted. Resolves, once all is read, to whether it held folders. */
async function takeTransfer(queue: UploadQueue, folder: string, event: DragEvent | ClipboardEvent) {
  const data = 'clipboardData' in event ? event.clipboardData : event.dataTransfer;
  if (!data?.types.includes('Files')) {
    const isTyping = document.querySelector('dialog[open], :is(textarea, [type=search]):focus');
    const text = event.type === 'paste' && !isTyping ? data?.getData('text/plain') : '';
    if (text?.trim()) queue.add(new File([text], nameNote()), folder);
    return false;
  }

  event.preventDefault();
  document.body.classList.toggle('dropping', event.type === 'dragover');
  if (event.type.startsWith('drag')) return false;

  const reading: Promise<void>[] = [];
  for (const item of data.items) {
    const entry = item.webkitGetAsEntry();
    const file = item.getAsFile();
    if (entry?.isDirectory) reading.push(addDropped(queue, entry, folder, ''));
    else if (file) queue.add(file, folder);
  }
  await Promise.all(reading);
  return reading.length > 0;
}

async function addDropped(queue: UploadQueue, entry: FileSystemEntry, top: string, below: string) {
  try {
    if (entry.isFile) {
      const fileEntry = entry as FileSystemFileEntry;
      queue.add(await new Promise<File>((done, fail) => fileEntry.file(done, fail)), top, below);
      return;
    }

    // Made here, so that an empty folder is kept. If this fails, each file in it will say why.
    const path = `${below}${entry.name}/`;
    await sendRequest('MKCOL', `${document.body.dataset.base}/browse/${encodePath(top + path)}`);

    // A reader gives at most 100 entries a time.
    const reader = (entry as FileSystemDirectoryEntry).createReader();
    const readSome = () =>
      new Promise<FileSystemEntry[]>((ok, fail) => reader.readEntries(ok, fail));
    for (let some = await readSome(); some.length; some = await readSome()) {
      await Promise.all(some.map((child) => addDropped(queue, child, top, path)));
    }
  } catch {
    queue.add(new File([], entry.name), top, below, 'This device could not read it');
  }
}

/** What was typed stays until it is saved, in case the dialog is closed by mistake. */
function openNote(queue: UploadQueue, folder: string): void {
  const dialog = byId<HTMLDialogElement>('note');
  const text = byId<HTMLTextAreaElement>('note-text');
  const name = byId<HTMLInputElement>('note-name');
  name.value = nameNote();
  byId('note-cancel').onclick = () => dialog.close();
  dialog.onsubmit = () => {
    const fileName = name.value.replaceAll('/', '-').replace(/(\.txt)?$/i, '.txt');
    queue.add(new File([text.value], fileName), folder);
    text.value = '';
  };
  dialog.showModal();
}

/** `Note 2026-12-21 08.00.05.txt`, in local time. */
function nameNote(): string {
  const local = new Date(Date.now() - new Date().getTimezoneOffset() * 60_000).toISOString();
  return `Note ${local.slice(0, 19).replace('T', ' ').replaceAll(':', '.')}.txt`;
}

// ==== File list ==================================================================================

/** An entry of the listing. `may` has the visitor's rights on it, and perhaps `remove`. */
type Item = { name: string; url: string; kind: string; may: string[]; row?: HTMLElement };

/** The rows or tiles of a folder: their ticks, their menus and their thumbnails. */
class EntryList {
  items: Item[] = [];
  private readonly actions: Actions;
  private readonly thumbnails = new ThumbnailLoader();
  /** Each row under the markup that it came as, so that a refresh keeps those that are the same. */
  private rowsByMarkup = new Map<string, HTMLElement>();
  private lastTicked: Item | undefined;

  constructor(loader: PageLoader, actions: Actions) {
    this.actions = actions;
    loader.onShown((isNewPage) => this.adoptRows(isNewPage));

    onClick<HTMLInputElement>('#all', ({ checked }) => this.tick(this.items, checked));
    onClick<HTMLInputElement>('tbody input', (box, event) => this.tickRange(box, event.shiftKey));
    onClick('.more button', (button) => this.openMenu(button));
    onClick('#selection [data-action]', ({ dataset }) => {
      void actions.run(dataset.action ?? '', this.listTicked());
    });
    onClick('.top [data-action="New folder"]', () => actions.run('New folder', []));
    onClick('.top [data-action="Share folder"]', () => {
      const { url = '', may = '' } = byId('listing').dataset;
      const name = document.querySelector('h1')?.textContent ?? '';
      void actions.run('Share', [{ name, url, kind: 'folder', may: may.split(' ') }]);
    });
  }

  itemOf(element: Element): Item | undefined {
    return this.items.find(({ row }) => row?.contains(element));
  }

  private adoptRows(isNewPage: boolean): void {
    const tickedNames = new Set(isNewPage ? [] : this.listTicked().map(({ name }) => name));
    const earlier = isNewPage ? undefined : this.rowsByMarkup;
    if (isNewPage) this.thumbnails.reset();
    this.rowsByMarkup = new Map();
    this.items = [];

    for (const fresh of all('tbody tr')) {
      fresh.querySelector('noscript')?.remove();
      const markup = fresh.outerHTML;
      const row = earlier?.get(markup) ?? fresh;
      if (row !== fresh) fresh.replaceWith(row);
      this.rowsByMarkup.set(markup, row);

      const item = toItem(row);
      if (item) this.items.push(item);
      if (row === fresh) this.addMenuButton(row, item);
      if (item && row.closest('.grid')) this.thumbnails.watch(item);
    }
    const stillTicked = this.items.filter(({ name }) => tickedNames.has(name));
    this.tick(stillTicked, true);
  }

  private addMenuButton(row: HTMLElement, item: Item | undefined): void {
    const cell = row.appendChild(document.createElement('td'));
    cell.className = 'more';
    if (!item) return;

    const button = cell.appendChild(document.createElement('button'));
    Object.assign(button, { type: 'button', className: 'icon', innerHTML: drawIcon('more') });
    button.setAttribute('aria-haspopup', 'dialog');
    button.setAttribute('aria-label', `Actions for ${item.name}`);
  }

  private boxOf({ row }: Item): HTMLInputElement {
    return row?.querySelector('input') as HTMLInputElement;
  }

  private listTicked(): Item[] {
    return this.items.filter((item) => this.boxOf(item).checked);
  }

  /** With Shift, all entries back to the one that was clicked before follow this one. */
  private tickRange(box: HTMLInputElement, isRange: boolean): void {
    const item = this.itemOf(box);
    const ends = [item, isRange ? this.lastTicked : item].map((end) =>
      this.items.findIndex(({ name }) => name === end?.name),
    );
    this.lastTicked = item;
    const range = ends.includes(-1)
      ? []
      : this.items.slice(Math.min(...ends), Math.max(...ends) + 1);
    this.tick(range, box.checked);
  }

  /** Also brings the rows' looks and the selection bar up to date. */
  private tick(items: Item[], isTicked: boolean): void {
    for (const item of items) this.boxOf(item).checked = isTicked;
    for (const item of this.items) item.row?.classList.toggle('ticked', this.boxOf(item).checked);
    const master = document.querySelector<HTMLInputElement>('#all');
    if (!master) return;

    const ticked = this.listTicked();
    master.checked = ticked.length > 0 && ticked.length === this.items.length;
    master.indeterminate = ticked.length > 0 && !master.checked;
    byId('picked').innerHTML = `${ticked.length}<span> selected</span>`;
    for (const button of all('#selection [data-action]')) {
      button.hidden = !offersAction(button.dataset.action ?? '', ticked);
    }
    const isOneFile = ticked.length === 1 && ticked[0]?.kind !== 'folder';
    for (const button of all('#save')) button.textContent = isOneFile ? 'Download' : 'Download zip';
    byId('selection').classList.toggle('active', ticked.length > 0);
    byId('selection').classList.toggle('crowded', all('#selection .icon:not([hidden])').length > 2);
  }

  private openMenu(button: HTMLElement): void {
    const item = this.itemOf(button);
    if (!item) return;
    const menu = byId<HTMLDialogElement>('entry-menu');
    byId('entry-name').textContent = item.name;
    for (const choice of all('[data-choice]')) {
      choice.hidden = !offersAction(choice.dataset.choice ?? '', [item]);
    }
    menu.onclick = ({ target }) => {
      menu.close();
      const action = (target as Element).closest<HTMLElement>('[data-choice]')?.dataset.choice;
      if (action) void this.actions.run(action, [item]);
    };
    menu.showModal();

    // On a wide screen it stands beside its button. On a narrow one these are not used.
    const { bottom, right } = button.getBoundingClientRect();
    const { clientWidth, clientHeight } = document.documentElement;
    const top = Math.max(8, Math.min(bottom, clientHeight - menu.offsetHeight - 8));
    menu.style.setProperty('--top', `${top}px`);
    menu.style.setProperty('--right', `${clientWidth - Math.max(right, 256)}px`);
  }
}

/** Nothing for the row of an entry that cannot be served. */
function toItem(row: HTMLElement): Item | undefined {
  const name = row.querySelector('input')?.value;
  const kind = row.querySelector('a')?.dataset.kind;
  if (name === undefined || !kind) return;
  const listing = byId('listing').dataset;
  const url = listing.url + encodePath(name) + (kind === 'folder' ? '/' : '');
  return { name, url, kind, may: (row.dataset.may ?? listing.may ?? '').split(' '), row };
}

function offersAction(action: string, items: Item[]): boolean {
  const [first] = items;
  const mayRemove =
    document.body.dataset.hasDav === 'true' && items.every(({ may }) => may.includes('remove'));
  if (action === 'Share') return items.length === 1;
  if (action === 'Rename') return items.length === 1 && mayRemove;
  if (action !== 'Download') return mayRemove;
  if (first?.kind !== 'folder') return true;
  return first.may.includes('read') && document.querySelector('#save') !== null;
}

/** Loads the thumbnails of the tiles in view, a few at a time, and drops those that leave it. */
class ThumbnailLoader {
  private readonly urls = new WeakMap<Element, string>();
  private readonly wanted = new Set<Element>();
  private readonly loading = new Map<Element, HTMLImageElement>();
  private readonly observer = new IntersectionObserver((changes) => this.notice(changes), {
    rootMargin: '240px',
  });

  watch({ row, kind, name, url }: Item): void {
    if (!row || kind !== 'image' || !hasThumbnail(name) || this.urls.has(row)) return;
    this.urls.set(row, `${url}?format=thumb`);
    this.observer.observe(row);
  }

  reset(): void {
    this.observer.disconnect();
    for (const row of [...this.wanted, ...this.loading.keys()]) this.abandon(row);
  }

  private notice(changes: IntersectionObserverEntry[]): void {
    for (const { target, isIntersecting } of changes) {
      if (!isIntersecting) this.abandon(target);
      else if (!this.loading.has(target)) this.wanted.add(target);
    }
    this.loadMore();
  }

  private abandon(row: Element): void {
    this.wanted.delete(row);
    this.loading.get(row)?.removeAttribute('src');
    this.loading.delete(row);
  }

  /** A tile whose picture cannot be made keeps its icon. */
  private loadMore(): void {
    for (const row of this.wanted) {
      if (this.loading.size >= 4) return;
      const image = Object.assign(new Image(), { alt: '', src: this.urls.get(row) });
      this.wanted.delete(row);
      this.loading.set(row, image);

      const finish = ({ type }: Event) => {
        if (this.loading.get(row) !== image) return;
        this.loading.delete(row);
        this.observer.unobserve(row);
        if (type === 'load') row.querySelector('a')?.append(image);
        row.classList.toggle('pictured', type === 'load');
        this.loadMore();
      };
      image.addEventListener('load', finish);
      image.addEventListener('error', finish);
    }
  }
}

// ==== Actions ====================================================================================

/** What can be done with entries, from a menu, the selection bar or the viewer. */
class Actions {
  private readonly loader: PageLoader;
  private readonly shareDialog: ShareDialog;
  private readonly dialog: AskDialog;

  constructor(loader: PageLoader, share: ShareDialog) {
    this.loader = loader;
    this.shareDialog = share;
    this.dialog = new AskDialog(loader);
  }

  async run(action: string, items: Item[]): Promise<void> {
    const [first] = items;
    const hasTrash = document.body.dataset.hasTrash === 'true';
    if (action === 'Share' && first) this.shareDialog.open(first);
    else if (action === 'Download' && first) this.download(first);
    else if (action === 'Delete' && hasTrash) await this.deleteWithUndo(items);
    else this.dialog.open(action, items);
  }

  /** `urls` are those of entries in the trash. */
  async restoreFromTrash(urls: string[]): Promise<void> {
    const errors: string[] = [];
    let path = '';
    for (const url of urls) {
      const answer = await sendRequest('POST', url);
      if (answer.status === 200) path = JSON.parse(answer.responseText).path;
      else errors.push(complaintOf(answer));
    }
    await this.loader.refresh();

    const count = urls.length - errors.length;
    const restored = count === 1 ? `Restored /${path}` : `Restored ${countOf(count, 'item')}`;
    showToast([...(count ? [restored] : []), ...errors].join('. '));
  }

  private download({ url, kind }: Item): void {
    const href = url + (kind === 'folder' ? '?format=zip' : '?download');
    Object.assign(document.createElement('a'), { href, download: '' }).click();
  }

  /** Asks nothing, except about entries that cannot be kept in the trash. */
  private async deleteWithUndo(items: Item[]): Promise<void> {
    const kept: string[] = [];
    const notKeepable: Item[] = [];
    const errors: string[] = [];
    // Last first: among search results, a folder stands before what it holds.
    for (const item of [...items].reverse()) {
      const answer = await sendRequest('DELETE', item.url, { 'file-server-trash': 'required' });
      const id = answer.getResponseHeader('file-server-trash');
      if (id) kept.unshift(`${document.body.dataset.base}/trash/${id}`);
      else if (answer.status === 412) notKeepable.unshift(item);
      else errors.push(`${item.name}: ${complaintOf(answer)}`);
    }
    await this.loader.refresh();

    const messages = kept.length ? [`Deleted ${countOf(kept.length, 'item')}`, ...errors] : errors;
    const undo = kept.length ? () => this.restoreFromTrash(kept) : undefined;
    if (messages.length) showToast(messages.join('. '), undo);
    if (notKeepable.length) this.dialog.open('Delete', notKeepable);
  }
}

/** Asks for a name, a folder or a yes, and then carries out New folder, Rename, Move or Delete. */
class AskDialog {
  private readonly element = byId<HTMLDialogElement>('ask');
  private readonly input = byId<HTMLInputElement>('ask-text');
  private readonly top = `${document.body.dataset.base}/browse/`;
  private readonly loader: PageLoader;
  private verb = '';
  /** What the dialog lists, and has yet to act on. */
  private items: Item[] = [];

  constructor(loader: PageLoader) {
    this.loader = loader;
    byId('ask-cancel').onclick = () => this.element.close();
    onClick('#ask-folders button', ({ dataset }) => this.showFolders(dataset.path ?? ''));
    this.element.onsubmit = (event) => {
      event.preventDefault();
      void this.submit();
    };
  }

  open(verb: string, items: Item[]): void {
    const { input } = this;
    const isDelete = verb === 'Delete';
    const count = countOf(items.length, 'item');
    const titles: Record<string, string> = {
      Delete: `Delete ${count} for good?`,
      Move: `Move ${count}`,
    };
    this.verb = verb;
    this.listItems(items);

    byId('ask-title').textContent = titles[verb] ?? verb;
    byId('ask-label').textContent = verb === 'Move' ? 'To the folder' : 'Name';
    byId('ask-go').textContent = verb === 'New folder' ? 'Create' : verb;
    byId('ask-go').className = isDelete ? 'danger' : 'primary';
    for (const id of ['ask-folders', 'ask-error']) byId(id).replaceChildren();
    input.value = verb === 'Rename' ? (items[0]?.name.replace(/.*\//s, '') ?? '') : '';
    input.required = !isDelete;
    input.parentElement?.toggleAttribute('hidden', isDelete);
    if (verb === 'Move')
      void this.showFolders(decodeURIComponent(this.here().slice(this.top.length)));

    this.element.showModal();
    (isDelete ? byId('ask-cancel') : input).focus();
    input.setSelectionRange(0, input.value.replace(/(.)\.\w+$/, '$1').length);
  }

  private here(): string {
    return byId('listing').dataset.url ?? this.top;
  }

  private listItems(items: Item[]): void {
    this.items = items;
    const lines = items.map(({ name, kind }) => {
      const rest = kind === 'folder' && this.verb === 'Delete' ? ', with everything in it' : '';
      return Object.assign(document.createElement('li'), { textContent: name + rest });
    });
    byId('ask-entries').replaceChildren(...lines);
  }

  /** Puts a folder into the field, with a button for the one above it and each one below. */
  private async showFolders(path: string): Promise<void> {
    this.input.value = `/${path}`;
    const url = `${location.origin}${this.top}${encodePath(path)}?format=json`;
    const listing = fetch(url, { headers: identifyPage() }).then((answer) => answer.json());
    const entries: { name: string; type: string }[] =
      (await listing.catch(() => ({}))).entries ?? [];
    if (this.input.value !== `/${path}`) return; // The dialog has moved on.

    const choices = entries
      .filter(({ type }) => type === 'folder')
      .map(({ name }) => ({ label: name, goesTo: `${path}${name}/` }));
    if (path) choices.unshift({ label: '↑ Up', goesTo: path.replace(/[^/]*\/$/, '') });
    const buttons = choices.map(({ label, goesTo }) => {
      const button = document.createElement('button');
      button.dataset.path = goesTo;
      return Object.assign(button, { type: 'button', textContent: label });
    });

    const hadFocus = byId('ask-folders').contains(document.activeElement);
    byId('ask-folders').replaceChildren(...buttons);
    if (hadFocus) buttons[0]?.focus();
  }

  private async submit(): Promise<void> {
    const button = byId<HTMLButtonElement>('ask-go');
    button.disabled = true;
    const errors = this.verb === 'New folder' ? await this.makeFolder() : await this.changeItems();
    await this.loader.refresh();
    button.disabled = false;

    byId('ask-error').textContent = errors.join('\n');
    if (errors.length || !this.element.open) return;
    this.element.close();
    byId('listing').focus({ preventScroll: true });
    announce(`${this.verb}: done`);
  }

  private async makeFolder(): Promise<string[]> {
    const answer = await sendRequest('MKCOL', this.here() + encodeURIComponent(this.input.value));
    return answer.status === 201 ? [] : [complaintOf(answer)];
  }

  /** Returns what went wrong. The entries that failed stay listed, for another try. */
  private async changeItems(): Promise<string[]> {
    const errors: string[] = [];
    const failed: Item[] = [];
    // Last first: among search results, a folder stands before what it holds.
    for (const item of [...this.items].reverse()) {
      if (!this.element.open) break; // Cancelled.
      const answer = await this.changeItem(item);
      if (answer.status >= 200 && answer.status < 300) continue;
      errors.push(`${item.name}: ${complaintOf(answer)}`);
      failed.unshift(item);
    }
    if (failed.length) this.listItems(failed);
    return errors;
  }

  /** A rename or a move never replaces anything. */
  private changeItem({ url }: Item): Promise<XMLHttpRequest> {
    if (this.verb === 'Delete') return sendRequest('DELETE', url);
    const text = this.input.value;
    const [, folder, name] = /^(.*\/)([^/]+)\/?$/.exec(url) ?? [];
    const destination =
      this.verb === 'Rename'
        ? folder + encodeURIComponent(text)
        : `${this.top}${encodePath(text)}/${name}`;
    return sendRequest('MOVE', url, { destination, overwrite: 'F' });
  }
}

function startTrashPage(loader: PageLoader, actions: Actions): void {
  onClick<HTMLButtonElement>('[data-restore]', (button, event) => {
    event.preventDefault();
    void actions.restoreFromTrash([button.formAction]);
  });
  onClick('[data-purge]', async (button) => {
    const name = button.closest('li')?.querySelector('b')?.textContent;
    const question = name ? `Delete “${name}” for good?` : 'Delete all in the trash for good?';
    if (!(await confirmLoss(question, button.textContent))) return;

    const answer = await sendRequest('DELETE', button.dataset.purge ?? '');
    await loader.refresh();
    showToast(answer.status === 204 ? 'Deleted for good' : complaintOf(answer));
  });
}

// ==== Share dialog ===============================================================================

/** Makes and shows links. It also serves the buttons of the links page. */
class ShareDialog {
  private readonly element = byId<HTMLDialogElement>('share');
  private readonly field = byId<HTMLInputElement>('share-address');
  private readonly base = document.body.dataset.base;

  constructor(loader: PageLoader) {
    byId('share-copy').onclick = () => copyText(this.field.value, byId('share-copy'));
    onClick('[data-show-link]', (button) => {
      this.show(button.closest('li')?.querySelector('b')?.textContent ?? '');
      void this.showAddress(button.dataset.showLink ?? '', '');
    });
    onClick('[data-withdraw]', async ({ dataset }) => {
      const answer = await sendRequest('DELETE', dataset.withdraw ?? '');
      await loader.refresh();
      showToast(answer.status === 204 ? 'The link is withdrawn' : complaintOf(answer));
    });
  }

  /** With `manage` it offers a link for outsiders. Without, it shows the entry's own address. */
  open(item: Item): void {
    const options = all<HTMLOptionElement>('#share-right option');
    for (const option of options) {
      const fits = option.value === 'read' || item.kind === 'folder';
      option.disabled = !fits || !item.may.includes(option.value) || !item.may.includes('manage');
    }
    const first = options.find((option) => !option.disabled);
    if (first) first.selected = true;
    byId('share-form').onsubmit = (event) => {
      event.preventDefault();
      void this.makeLink(item);
    };

    this.show(item.name);
    const ownAddress = item.row?.querySelector('a')?.href ?? item.url;
    if (!first) void this.showAddress(ownAddress, 'It works for whoever may open this already.');
  }

  private show(name: string): void {
    byId('share-title').textContent = `Share ${name}`;
    byId('share-error').textContent = '';
    byId('share-form').hidden = false;
    byId('share-result').hidden = true;
    this.element.showModal();
  }

  private async makeLink({ url }: Item): Promise<void> {
    const body = JSON.stringify({
      path: decodeURIComponent(url.slice(`${this.base}/browse/`.length)),
      right: byId<HTMLSelectElement>('share-right').value,
      hours: Number(byId<HTMLSelectElement>('share-hours').value),
    });
    const headers = { 'content-type': 'application/json' };
    const answer = await sendRequest('POST', `${this.base}/links/`, headers, body);
    byId('share-error').textContent = answer.status === 201 ? '' : complaintOf(answer);
    if (answer.status !== 201) return;

    const link = JSON.parse(answer.responseText);
    const end = new Date(link.expires).toLocaleString([], {
      dateStyle: 'medium',
      timeStyle: 'short',
    });
    await this.showAddress(link.url, `It works until ${end}.`);
  }

  private async showAddress(url: string, note: string): Promise<void> {
    const { pathname, search } = new URL(url, location.href);
    const address = toReachable(pathname + search);
    const standIn = location.origin.replace(location.hostname, 'THIS-COMPUTER') + pathname + search;
    const advice = "Put in this computer's address on the network, which the server does not know.";
    this.field.value = address ?? standIn;
    byId('share-note').textContent = address ? note : `${advice} ${note}`;
    byId('share-copy').textContent = 'Copy';
    byId('share-qr').replaceChildren();
    byId('share-qr').hidden = !address;
    byId('share-form').hidden = true;
    byId('share-result').hidden = false;
    byId('share-copy').focus();
    if (!address) return;

    const answer = await sendRequest('POST', `${this.base}/qr`, {}, address);
    const isCurrent = this.field.value === address;
    if (answer.status === 200 && isCurrent) byId('share-qr').innerHTML = answer.responseText;
  }
}

/** The path at an address that another device can reach, if one is known. */
function toReachable(path: string): string | undefined {
  const isLocal = isLoopback(`${location.origin}/`);
  const origin = isLocal ? document.body.dataset.lanOrigin : location.origin;
  return origin ? origin + path : undefined;
}

// ==== Viewer =====================================================================================

/** Shows one file of the listing at a time. Its address is the listing's with `#view=NAME`. */
class Viewer {
  private readonly element = byId<HTMLDialogElement>('viewer');
  private readonly pictures = new PictureLoader();
  private readonly list: EntryList;
  private current: Item | undefined;
  /** The place of `current` among the viewable items, which outlasts its deletion. */
  private index = 0;
  /** The file that was last deleted while it was shown. */
  private goneName: string | undefined;
  private zoom: PictureZoom | undefined;

  constructor(loader: PageLoader, list: EntryList, actions: Actions) {
    this.list = list;
    loader.onShown((isNewPage) => (isNewPage ? this.followAddress() : this.followListing()));
    addEventListener('popstate', () => this.followAddress());
    onClick('tbody a', (link, event) => {
      const item = list.itemOf(link);
      const hasModifier = event.ctrlKey || event.metaKey || event.shiftKey;
      if (!item || hasModifier || !this.listViewable().includes(item)) return;
      event.preventDefault();
      this.open(item);
    });

    const runOnCurrent = (action: string) => this.current && actions.run(action, [this.current]);
    byId('viewer-close').onclick = () => this.element.close();
    byId('viewer-previous').onclick = () => this.step(-1);
    byId('viewer-next').onclick = () => this.step(1);
    byId('viewer-zoom').onclick = () => this.zoom?.toggle();
    byId('viewer-share').onclick = () => runOnCurrent('Share');
    byId('viewer-delete').onclick = () => runOnCurrent('Delete');
    this.element.onclose = () => this.leave();
    document.addEventListener('keydown', (event) => this.handleKey(event));
    watchSwipes(this.element, (direction) => this.zoom?.isZoomed || this.step(direction));
  }

  private listViewable(): Item[] {
    return this.list.items.filter(({ kind }) => ['image', 'video', 'audio', 'text'].includes(kind));
  }

  /** Adds an entry to the history, so that Back closes the viewer. */
  private open(item: Item): void {
    history.replaceState({ scroll: scrollY }, '', location.pathname + location.search);
    // Going back must not scroll to where the list was, but to the last file seen.
    history.scrollRestoration = 'manual';
    history.pushState({ isViewer: true }, '');
    this.show(item, 1);
  }

  /** After Back, Forward, a reload, or the opening of a viewer's address. */
  private followAddress(): void {
    const name = new URLSearchParams(location.hash.slice(1)).get('view');
    const item = this.listViewable().find((candidate) => candidate.name === name);
    if (!item) this.element.close();
    else if (history.state?.isViewer) this.show(item, 1);
    else this.open(item);

    // Once Back has passed, the browser may restore the list's position again.
    setTimeout(() => {
      if (!this.element.open) history.scrollRestoration = 'auto';
    }, 500);
  }

  /** After a refresh. If the file has gone, the next is shown, until Undo brings it back. */
  private followListing(): void {
    if (!this.element.open) return;
    const items = this.listViewable();
    const same = items.find(({ name }) => name === this.current?.name);
    const restored = items.find(({ name }) => name === this.goneName);
    if (restored || !same) this.goneName = restored ? undefined : this.current?.name;

    const next = restored ?? same ?? items[Math.min(this.index, items.length - 1)];
    if (!next) this.element.close();
    else if (next === same) this.describe(same);
    else this.show(next, 1);
  }

  /** Runs once the dialog has closed, whatever closed it. */
  private leave(): void {
    if (this.element.open) return;
    this.goneName = undefined;
    this.pictures.keepOnly([]);
    byId('stage').replaceChildren();
    byId('dock').prepend(byId('messages'));
    document.documentElement.classList.remove('viewing');

    const link = this.current?.row?.querySelector('a');
    const reveal = () => link?.scrollIntoView({ block: 'nearest' });
    link?.focus({ preventScroll: true });
    reveal();
    if (!history.state?.isViewer) return;

    // If Forward opened the viewer, going back scrolls to where the list was before.
    addEventListener('popstate', () => requestAnimationFrame(reveal), { once: true });
    history.back();
  }

  private handleKey({ key, target, ctrlKey, metaKey, altKey }: KeyboardEvent): void {
    const isOnTop = this.element.open && all('dialog[open]').length === 1;
    // On a player, the arrows seek.
    if (!isOnTop || ctrlKey || metaKey || altKey || target instanceof HTMLMediaElement) return;
    if (this.zoom?.handleKey(key)) return;
    if (key === 'ArrowLeft') this.step(-1);
    if (key === 'ArrowRight') this.step(1);
  }

  private step(direction: number): void {
    const items = this.listViewable();
    const item = items.at((this.index + direction) % items.length);
    if (item) this.show(item, direction);
  }

  /** `direction` tells which neighbour is likely to be wanted next. */
  private show(item: Item, direction: number): void {
    const address = `${location.pathname}${location.search}#view=${encodeURIComponent(item.name)}`;
    // Safari throws when the address changes too often.
    attempt(() => history.replaceState({ isViewer: true }, '', address));
    this.describe(item);

    const items = this.listViewable();
    const neighbour = items.at((this.index + direction) % items.length);
    const pictures = [item, neighbour].filter((one): one is Item => one?.kind === 'image');
    this.pictures.keepOnly(pictures);

    const view = item.kind === 'image' ? this.pictures.show(item, pictures[1]) : this.play(item);
    view.addEventListener('error', () => {
      view.replaceWith('This browser cannot show it. Download it instead.');
    });
    this.zoom = item.kind === 'image' ? new PictureZoom(view) : undefined;
    byId('stage').replaceChildren(view);

    if (this.element.open) return;
    this.element.append(byId('messages'));
    byId('toast').hidden = true;
    document.documentElement.classList.add('viewing');
    this.element.showModal();
  }

  /** Makes it the current item, and fills the bars. */
  private describe(item: Item): void {
    const items = this.listViewable();
    this.current = item;
    this.index = items.indexOf(item);

    byId('viewer-name').textContent = item.name;
    byId('viewer-count').textContent = `${this.index + 1} of ${items.length}`;
    byId<HTMLAnchorElement>('viewer-original').href = item.url;
    byId<HTMLAnchorElement>('viewer-download').href = `${item.url}?download`;
    byId('viewer-delete').hidden = !offersAction('Delete', [item]);
    byId('viewer-zoom').hidden = item.kind !== 'image';
    byId('viewer-copy').hidden = item.kind !== 'text';
  }

  private play({ kind, url }: Item): HTMLElement {
    if (kind !== 'text') {
      const player = document.createElement(kind);
      return Object.assign(player, { src: url, controls: true, playsInline: true });
    }
    const view = Object.assign(document.createElement('pre'), { tabIndex: 0 });
    void showText(view, url, byId('viewer-copy'));
    return view;
  }
}

/** Holds the screen-size pictures of the current file and its neighbour, and no others. */
class PictureLoader {
  private readonly images = new Map<string, HTMLImageElement>();
  private thumbnail: HTMLImageElement | undefined;

  /** Cancels every other load. */
  keepOnly(items: Item[]): void {
    this.thumbnail?.removeAttribute('src');
    for (const [url, image] of this.images) {
      image.onload = null;
      if (items.some((item) => item.url === url)) continue;
      image.onerror = null;
      image.removeAttribute('src');
      this.images.delete(url);
    }
  }

  /** A frame with the thumbnail at once and the sharp picture over it. It may fire `error`. */
  show(item: Item, neighbour: Item | undefined): HTMLElement {
    const frame = Object.assign(document.createElement('div'), { className: 'picture' });
    const image = this.load(item);
    const finish = () => {
      frame.replaceChildren(image);
      if (neighbour) this.load(neighbour);
    };
    if (image.complete && image.naturalWidth > 0) {
      finish();
      return frame;
    }

    if (hasThumbnail(item.name)) {
      const src = `${item.url}?format=thumb`;
      this.thumbnail = Object.assign(new Image(), { className: 'rough', alt: '', src });
      frame.append(this.thumbnail);
    }
    frame.append(image);
    image.onload = finish;
    return frame;
  }

  /** The original is loaded where no smaller picture can be made, or where it may be animated. */
  private load({ name, url }: Item): HTMLImageElement {
    const known = this.images.get(url);
    if (known) return known;

    let isOriginal = !hasThumbnail(name) || /\.gif$/i.test(name);
    const image = Object.assign(new Image(), { alt: name });
    image.onerror = () => {
      if (isOriginal) {
        this.images.delete(url);
        image.parentElement?.dispatchEvent(new Event('error'));
      } else image.src = url;
      isOriginal = true;
    };
    image.src = isOriginal ? url : `${url}?format=screen`;
    this.images.set(url, image);
    return image;
  }
}

/** Zooms a picture by pinch, wheel, double tap or key, and pans it by drag or arrow. */
class PictureZoom {
  private readonly frame: HTMLElement;
  private readonly pointers = new Map<number, PointerEvent>();
  private scale = 1;
  /** How far the picture's centre is from the window's. */
  private x = 0;
  private y = 0;
  private lastTap: PointerEvent | undefined;

  constructor(frame: HTMLElement) {
    this.frame = frame;
    frame.onpointerdown = (event) => this.press(event);
    frame.onpointermove = (event) => this.drag(event);
    for (const type of ['pointerup', 'pointercancel', 'pointerleave'] as const) {
      frame.addEventListener(type, ({ pointerId }) => this.pointers.delete(pointerId));
    }
    frame.onwheel = (event) => {
      event.preventDefault();
      this.zoomBy(Math.exp(-event.deltaY / 400), event.clientX, event.clientY);
    };
  }

  get isZoomed(): boolean {
    return this.scale > 1;
  }

  toggle(clientX?: number, clientY?: number): void {
    this.zoomBy(this.isZoomed ? 0 : 2.5, clientX, clientY);
  }

  /** Returns whether the key was for it. */
  handleKey(key: string): boolean {
    const factor = { '+': 1.5, '=': 1.5, '-': 1 / 1.5 }[key];
    if (factor) this.zoomBy(factor);
    if (!this.isZoomed || !key.startsWith('Arrow')) return factor !== undefined;
    this.panBy(
      { ArrowLeft: 80, ArrowRight: -80 }[key] ?? 0,
      { ArrowUp: 80, ArrowDown: -80 }[key] ?? 0,
    );
    return true;
  }

  private press(event: PointerEvent): void {
    const { lastTap } = this;
    const isSecondTap =
      lastTap &&
      event.isPrimary &&
      event.timeStamp - lastTap.timeStamp < 350 &&
      this.distance(event, lastTap) < 30;
    this.pointers.set(event.pointerId, event);
    this.lastTap = isSecondTap || !event.isPrimary ? undefined : event;
    if (isSecondTap) this.toggle(event.clientX, event.clientY);
  }

  private drag(event: PointerEvent): void {
    const before = this.pointers.get(event.pointerId);
    if (!before) return;
    this.pointers.set(event.pointerId, event);
    if (this.lastTap && this.distance(event, this.lastTap) > 30) this.lastTap = undefined;

    // With two fingers, the picture stays in place under the one that is not moving.
    const other = [...this.pointers.values()].find((pointer) => pointer !== event);
    if (other) {
      const factor = this.distance(event, other) / (this.distance(before, other) || 1);
      this.zoomBy(factor, other.clientX, other.clientY);
    } else this.panBy(event.clientX - before.clientX, event.clientY - before.clientY);
  }

  private distance(a: PointerEvent, b: PointerEvent): number {
    return Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  }

  /** The point at `clientX` and `clientY` stays where it is. */
  private zoomBy(factor: number, clientX = innerWidth / 2, clientY = innerHeight / 2): void {
    const scale = Math.min(Math.max(this.scale * factor, 1), 8);
    const growth = scale / this.scale - 1;
    this.scale = scale;
    const dx = (this.x - (clientX - innerWidth / 2)) * growth;
    const dy = (this.y - (clientY - innerHeight / 2)) * growth;
    this.panBy(dx, dy);
  }

  /** It stops where the picture's edge meets the window's. */
  private panBy(dx: number, dy: number): void {
    const { naturalWidth, naturalHeight } = this.frame.querySelector('img') ?? new Image();
    const fit = Math.min(innerWidth / naturalWidth, innerHeight / naturalHeight);
    const clamp = (offset: number, pictureSide: number, windowSide: number) => {
      const most = Math.max(0, (pictureSide * fit * this.scale - windowSide) / 2) || 0;
      return Math.min(Math.max(offset, -most), most);
    };
    this.x = clamp(this.x + dx, naturalWidth, innerWidth);
    this.y = clamp(this.y + dy, naturalHeight, innerHeight);
    this.frame.style.transform = `translate(${this.x}px, ${this.y}px) scale(${this.scale})`;
    this.frame.classList.toggle('zoomed', this.isZoomed);
  }
}

/** `onSwipe` gets 1 for a swipe to the left, and -1 for one to the right. */
function watchSwipes(element: HTMLElement, onSwipe: (direction: number) => void): void {
  let start: Touch | undefined;
  element.addEventListener('touchstart', ({ touches, target }) => {
    // On a player's controls a swipe seeks, and on a page that is zoomed it pans.
    const isPlayer = target instanceof HTMLMediaElement;
    const fromBottom =
      isPlayer && target.getBoundingClientRect().bottom - (touches[0]?.clientY ?? 0);
    const isOnControls = fromBottom !== false && fromBottom < 80;
    const isPageZoomed = (visualViewport?.scale ?? 1) > 1;
    start = touches.length > 1 || isOnControls || isPageZoomed ? undefined : touches[0];
  });
  element.addEventListener('touchend', ({ changedTouches: [end] }) => {
    if (!start || !end) return;
    const across = start.clientX - end.clientX;
    const down = start.clientY - end.clientY;
    if (Math.abs(across) > 50 + Math.abs(down)) onSwipe(Math.sign(across));
  });
}

/** Fills `view` with the start of a text file, and sets up its Copy button. It may fire `error`. */
async function showText(view: HTMLElement, url: string, copyButton: HTMLElement): Promise<void> {
  copyButton.textContent = 'Copy';
  copyButton.onclick = null;
  const request = Object.assign(new XMLHttpRequest(), { responseType: 'arraybuffer' });
  const answer = await sendRequest('GET', url, { range: 'bytes=0-65535' }, null, request);
  if (!view.isConnected) return;
  if (answer.status === 416) return view.append('This file is empty.');
  if (answer.status !== 200 && answer.status !== 206)
    return void view.dispatchEvent(new Event('error'));

  const encoding = /charset=(.*)/.exec(answer.getResponseHeader('content-type') ?? '')?.[1];
  const text = new TextDecoder(encoding).decode(answer.response, { stream: true });
  view.append(...linkAddresses(text));
  copyButton.onclick = () => copyText(text, copyButton);

  const size = Number(answer.getResponseHeader('content-range')?.split('/')[1]);
  if (size > answer.response.byteLength) {
    view.append(`\n\n[The first 64 KiB of ${formatSize(size)}]`);
    copyButton.textContent = 'Copy this part';
  }
}

/** The text, with a link for each http or https address. A sentence's punctuation stays outside. */
function linkAddresses(text: string): (string | HTMLElement)[] {
  const address =
    /(\bhttps?:\/\/(?:[^\s<>"()]*\([^\s<>"()]*\))*(?:[^\s<>"()]*[^\s<>"().,;:!?'\]])?)/;
  return text.split(address).map((part, index) => {
    if (index % 2 === 0 || part.endsWith('://')) return part;
    const link = { href: part, textContent: part, target: '_blank', rel: 'noopener noreferrer' };
    return Object.assign(document.createElement('a'), link);
  });
}

/** The preview on the page of a single file. */
function startFilePage(): void {
  for (const view of all('.single pre')) {
    void showText(view, view.dataset.url ?? '', byId('copy-file'));
  }
  for (const image of all<HTMLImageElement>('.single img')) {
    const showOriginal = () => image.setAttribute('src', image.dataset.original ?? '');
    if (image.complete && image.naturalWidth === 0) showOriginal();
    else image.addEventListener('error', showOriginal, { once: true });
  }
}

// #### STORE ######################################################################################

// ==== Store ======================================================================================

/** The start of every name that the server keeps for itself. No request reaches such a name. */
const STATE_NAME = '.file-server';
/** The version that every stored record carries. A record of another version is left alone. */
const FORMAT_VERSION = 1;

/** The shared folder, and what one server holds in memory about it. */
class Store {
  readonly settings: Settings;
  readonly top: Place;
  /** The shared folder's real path. */
  readonly root: string;
  /** When one file is shared, its name. `root` is then the folder that holds it. */
  readonly onlyFile: string | undefined;
  /** Somebody was given a right to write, but the disk does not allow it. */
  readonly isReadOnly: boolean;
  readonly acceptsWrites: boolean;
  readonly machine = describeMachine();
  readonly workload = new Workload();
  readonly locks = new LockTable();
  readonly flusher = new FolderFlusher();
  readonly drafts: Drafts;
  readonly trash: Trash;
  readonly signIns: TokenRecords<SignInRecord>;
  readonly links: TokenRecords<LinkRecord>;
  private readonly nameLock = new Mutex();
  private readonly roomLock = new Mutex();

  constructor(settings: Settings) {
    this.settings = settings;
    const isFile = attempt(() => fs.statSync(settings.folder).isFile());
    this.onlyFile = isFile ? basename(settings.folder) : undefined;
    this.top = openRoot(isFile ? dirname(settings.folder) : settings.folder);
    this.root = this.top.realPath;
    this.drafts = new Drafts(this.root, this.machine);
    this.trash = new Trash(this);

    const isWritable = !isFile && canWrite(this.root);
    const state = join(this.root, STATE_NAME);
    this.signIns = new TokenRecords(isWritable ? join(state, 'signins') : undefined);
    this.links = new TokenRecords(isFile ? undefined : join(state, 'links'));

    const given = [undefined, ...settings.user].flatMap((user) =>
      listGrantSettings(settings, user),
    );
    const wantsWrites = !isFile && given.some(({ rights }) => rights.some((r) => r !== 'read'));
    this.isReadOnly = wantsWrites && !isWritable;
    this.acceptsWrites = wantsWrites && !this.isReadOnly;
  }

  /** Runs `work` while no other request to this server changes a name, a lock or a property. */
  withNameLock<T>(work: () => T | Promise<T>): Promise<T> {
    return this.nameLock.run(work);
  }

  /** Throws 507 unless the disk of `folder` has room, counting what the trash could free. */
  async checkSpace(folder: string, bytes: number): Promise<void> {
    const shortfall = this.measureShortfall(folder, bytes);
    if (shortfall <= 0) return;
    const inTrash = (await this.trash.measureByDisk()).get(diskOf(folder)) ?? 0;
    if (shortfall > inTrash) throw diskTooFull();
  }

  /** Purges the oldest trash until `arrived` bytes fit. Throws 507 if the rest never could. */
  async makeRoom(folder: string, arrived: number, remaining: number): Promise<void> {
    if (this.measureShortfall(folder, arrived) <= 0) return;
    await this.roomLock.run(async () => {
      await this.checkSpace(folder, Math.max(arrived, remaining));
      await this.trash.purgeOldest(folder, this.measureShortfall(folder, arrived));
    });
  }

  /** While the disk says it is full, purges the trash's oldest entry and runs `write` again. */
  async retryWhileFull<T>(folder: string, write: () => T | Promise<T>): Promise<T> {
    while (true) {
      try {
        return await write();
      } catch (error) {
        if (!isDiskFull(error) || !(await this.trash.purgeOldest(folder, 1))) throw error;
      }
    }
  }

  measureShortfall(folder: string, bytes: number): number {
    return bytes - (this.measureSpace(folder)?.room ?? Infinity);
  }

  /** `room` is what uploads may still take. Some network file systems report no size at all. */
  measureSpace(folder: string): { room: number; used: number } | undefined {
    const stats: fs.StatsFs & { frsize?: number } = fs.statfsSync(folder);
    if (stats.blocks <= 0) return;

    const unit = stats.frsize || stats.bsize;
    const onePercent = Math.ceil((stats.blocks * unit) / 100);
    const reserve = this.settings.minFree ?? Math.min(onePercent, 1024 * MiB);
    return { room: stats.bavail * unit - reserve, used: (stats.blocks - stats.bfree) * unit };
  }

  /** Throws 413 for a file over `--max-size`. */
  checkSize(name: string, size: number): void {
    const { maxSize = Infinity } = this.settings;
    if (size <= maxSize) return;
    throw new Refusal(413, `${quote(name)} is too large: the limit is ${formatSize(maxSize)}`);
  }
}

/** A number that is the same for all folders of one file system. */
function diskOf(folder: string): number {
  return fs.statSync(folder).dev;
}

function isDiskFull(error: unknown): boolean {
  return /^(ENOSPC|EDQUOT)$/.test(codeOf(error));
}

function diskTooFull(): Refusal {
  return new Refusal(507, 'The disk is too full for this upload');
}

function openRoot(folder: string): Place {
  try {
    fs.opendirSync(folder).closeSync();
    return lookAtTop(fs.realpathSync.native(folder), 0);
  } catch (error) {
    const Failure = /ENOENT|ENOTDIR/.test(codeOf(error)) ? UsageError : Error;
    throw new Failure(`cannot serve the folder ${quote(folder)}: ${reasonOf(error)}`);
  }
}

// ==== Grants =====================================================================================
//
// A visitor, a user and a link are each a set of grants. Grants only add, and a right on a folder
// holds for all that is below it. They are tied to real paths, so no symlink leads around them.

type Grant = {
  rights: readonly Right[];
  /** Its path as a client names it, and where that led when the grant was made. */
  names: readonly string[];
  realPath: string;
  /** The disk path of each name on the way to it, its own included. */
  way: readonly string[];
  /** The real paths of the folders above it. */
  above: readonly string[];
};

/** One actor's grants, indexed by path. */
class Grants {
  readonly list: readonly Grant[];
  /** Where this actor's paths start, with the rights that it has there. */
  readonly top: Place;
  /** The rights that it has on at least one path. */
  readonly anywhere: readonly Right[];
  private readonly byPath = new PathMap<Grant>();
  private readonly ways = new PathMap<Grant>();
  private readonly foldersAbove = new PathMap<Grant>();

  constructor(top: Place, list: readonly Grant[]) {
    this.list = list.filter(({ rights }) => rights.length > 0);
    for (const grant of this.list) {
      this.byPath.add(grant.realPath, grant);
      for (const path of grant.way) this.ways.add(path, grant);
      for (const path of grant.above) this.foldersAbove.add(path, grant);
    }
    this.anywhere = this.list.map(({ rights }) => rights).reduce(unionOfRights, []);
    this.top = { ...top, rights: this.rightsOn(top.realPath) };
  }

  /** The rights on a real path, from the grants on it and on the folders above it. */
  rightsOn(path: string): readonly Right[] {
    const inherited = path === dirname(path) ? [] : this.rightsOn(dirname(path));
    return this.addRightsAt(path, inherited);
  }

  /** The same, given the rights on the folder that holds it. */
  addRightsAt(path: string, inherited: readonly Right[]): readonly Right[] {
    if (inherited.length === this.anywhere.length) return inherited;
    return this.byPath.get(path).reduce((all, { rights }) => unionOfRights(all, rights), inherited);
  }

  /** Whether a grant is on this path, or is reached through it. */
  leadsToGrant(path: string): boolean {
    return this.ways.has(path);
  }

  isAboveGrant(path: string): boolean {
    return this.foldersAbove.has(path);
  }
}

/** Rights on an entry that has passed the gate. */
function grantOn(entry: Entry, rights: readonly Right[]): Grant {
  const way = new Set<string>();
  const above = new Set<string>();
  let top: Place = entry;
  for (; top.parent; top = top.parent) {
    way.add(top.entryPath);
    above.add(top.parent.realPath);
  }

  // A folder that was named through a link is also reached by its real path.
  if (entry.kind === 'folder' && isWithin(entry.realPath, top.realPath)) {
    for (let path = entry.realPath; path.length > top.realPath.length; path = dirname(path)) {
      way.add(path);
      above.add(dirname(path));
    }
  }
  return {
    rights,
    names: namesOf(entry),
    realPath: entry.realPath,
    way: [...way],
    above: [...above],
  };
}

/** Finds the settings' grants on disk. A read-only folder, or one file, gives `read` alone. */
function resolveGrants(store: Store, given: readonly GrantSetting[]): Grants {
  const gate = openFullGate(store);
  const grants = given.map(({ rights, names }) => {
    try {
      const entry = gate.resolveAnySpelling(store.onlyFile ? [store.onlyFile] : names);
      if (!isEntry(entry)) throw new Error(entry.problem?.[1] ?? 'It is not in the shared folder');
      return grantOn(
        entry,
        rights.filter((right) => store.acceptsWrites || right === 'read'),
      );
    } catch (error) {
      const path = quote(`/${names.join('/')}`);
      throw new UsageError(`--grant: the PATH ${path} cannot be used. ${messageOf(error)}`);
    }
  });
  return new Grants(store.top, grants);
}

/** A gate with every right, for the server's own use. */
function openFullGate(store: Store): Gate {
  const grants = new Grants(store.top, [grantOn(store.top as Entry, RIGHTS)]);
  return new Gate(store, { name: undefined, grants }, 'read');
}

// ==== Gate =======================================================================================

/** Who acts on the folder. */
type Actor = {
  readonly name: string | undefined;
  readonly grants: Grants;
  /** The link that it came by, if any. */
  readonly linkId?: string | undefined;
  /** A text that has each lock token that it presents as `<TOKEN>`. */
  readonly lockTokens?: string;
  /** Throws if its sign-in or its link has ended since its request began. */
  readonly checkStillValid?: (() => void) | undefined;
};

declare const passedGate: unique symbol;
/** A path that has passed the gate, and what was there at that moment. Only the gate makes one. */
type Place = Readonly<{
  [passedGate]: true;
  parent: Place | undefined;
  name: string;
  /** How many names lead to it from the shared folder. */
  depth: number;
  /** Where the name itself is on disk. */
  entryPath: string;
  /** Where it leads: the same, unless the name is a symbolic link. */
  realPath: string;
  /** A `blocked` entry exists but cannot be served, and `problem` says why. */
  kind: 'file' | 'folder' | 'missing' | 'blocked';
  stats: fs.Stats | undefined;
  problem: [status: number, reason: string] | undefined;
  /** What the actor may do there. */
  rights: readonly Right[];
}>;
/** A place where a file or a folder exists. */
type Entry = Place & Readonly<{ kind: 'file' | 'folder'; stats: fs.Stats }>;

const BROKEN_SYMLINK: Place['problem'] = [404, 'A broken link'];
const UNSHARED_SYMLINK: Place['problem'] = [404, 'A link to something that is not shared'];

/**
 * Turns a client's path into a place on disk, one name at a time. It refuses what is hidden, what
 * is outside the folder, and where the actor lacks the right that it needs. A path that the actor
 * may not know of is refused before the disk is asked, so no answer tells whether it exists.
 * It is synchronous, because a trip to the thread pool costs more than the look itself.
 */
class Gate {
  readonly store: Store;
  readonly actor: Actor;
  /** What each `resolve` method asks of the place that it returns. */
  readonly need: Right;

  constructor(store: Store, actor: Actor, need: Right) {
    this.store = store;
    this.actor = actor;
    this.need = need;
  }

  /** The file or folder at this path, or a 404. */
  resolveExisting(names: readonly string[]): Entry {
    return toEntry(this.requireRight(this.walkToVisible(names)));
  }

  /** The same, but a folder above a grant passes too. Only `listFolder` may read such a folder. */
  resolveToList(names: readonly string[]): Entry {
    const place = this.walkToVisible(names);
    return toEntry(this.mayList(place) ? place : this.requireRight(place));
  }

  /** Like `resolveExact`, but if a name is not found, its other Unicode spellings are tried. */
  resolveAnySpelling(names: readonly string[]): Place {
    return this.requireRight(this.walkToAnySpelling(names));
  }

  /** The place at exactly this path, whether or not anything is there yet. */
  resolveExact(names: readonly string[]): Place {
    return this.requireRight(this.walkToUnchecked(names));
  }

  /** The place of a new entry: its folders may be in any spelling, and its own name is exact. */
  resolveNew(names: readonly string[]): Place {
    const folder = this.walkToAnySpelling(names.slice(0, -1));
    const name = names.at(-1);
    return name === undefined ? this.requireRight(folder) : this.resolveChild(folder, name);
  }

  /** One step down, by a name that a client gave. */
  resolveChild(parent: Place, name: string): Place {
    return this.requireRight(this.stepByClientsName(parent, name));
  }

  /** One step down, by a name from the folder's listing. Nothing if the actor may not see it. */
  resolveListed(folder: Place, name: string): Place | undefined {
    const place = attempt(() => this.step(folder, name));
    // A folder that the actor has other rights on is shown, and cannot be entered.
    const isShown =
      place && (this.mayList(place) || (place.kind === 'folder' && this.isInOrAboveGrant(place)));
    return isShown ? place : undefined;
  }

  /** A name to delete or move. It takes the right on the folder that holds it. */
  resolveToRemove(names: readonly string[]): Place {
    return this.requireRightOnParent(this.walkToVisible(names));
  }

  /** A name to move or copy to. That too takes the right on the folder that holds it. */
  resolveDestination(names: readonly string[]): Place {
    const folder = this.walkToAnySpelling(names.slice(0, -1));
    const name = names.at(-1);
    if (!folder.rights.includes(this.need)) throw new MissingRight(this.need);
    return name === undefined ? folder : this.stepByClientsName(folder, name);
  }

  /** An entry to copy. The right to read it will do as well. */
  resolveToCopy(names: readonly string[]): Entry {
    const place = this.walkToVisible(names);
    return toEntry(place.rights.includes('read') ? place : this.requireRight(place));
  }

  /** A folder to step down from with `resolveChild`. No right on the folder itself is checked. */
  walkToUnchecked(names: readonly string[]): Place {
    return this.follow(names, (parent, name) => this.stepByClientsName(parent, name));
  }

  /** True with the right on the place, and for a folder above a grant, which lists the way there. */
  mayList(place: Place): boolean {
    if (place.rights.includes(this.need)) return true;
    return place.kind === 'folder' && this.actor.grants.isAboveGrant(place.realPath);
  }

  /** Whether the actor may manage what was once at this real path. */
  mayManagePath(names: readonly string[]): boolean {
    const { grants } = this.actor;
    if (names.some((name) => this.isHidden(name))) return false;
    if (grants.top.rights.includes('manage')) return true;
    return grants.rightsOn(join(this.store.root, ...names)).includes('manage');
  }

  isHidden(name: string): boolean {
    if (name[0] !== '.') return false;
    return isStateName(name) || !(this.store.settings.dotfiles || name === this.store.onlyFile);
  }

  private requireRight(place: Place): Place {
    if (!place.rights.includes(this.need)) throw new MissingRight(this.need);
    return place;
  }

  private requireRightOnParent(place: Place): Place {
    if (!(place.parent ?? place).rights.includes(this.need)) throw new MissingRight(this.need);
    return place;
  }

  private isInOrAboveGrant({ rights, realPath }: Place): boolean {
    return rights.length > 0 || this.actor.grants.isAboveGrant(realPath);
  }

  /** A hidden name is a 404 here, and not an error that explains it. */
  private walkToVisible(names: readonly string[]): Place {
    if (names.some((name) => this.isHidden(name))) throw notFound();
    return this.walkToAnySpelling(names);
  }

  private walkToAnySpelling(names: readonly string[]): Place {
    return this.follow(names, (parent, name) => {
      const place = this.mayLookAt(parent, name) ? this.stepByClientsName(parent, name) : undefined;
      if (place && (place.kind !== 'missing' || isPlainAscii(name))) return place;
      const others = ['NFC', 'NFD'].map((form) =>
        attempt(() => this.step(parent, name.normalize(form))),
      );
      return others.find(isEntry) ?? place ?? this.stepByClientsName(parent, name);
    });
  }

  private follow(names: readonly string[], step: (parent: Place, name: string) => Place): Place {
    const { top } = this.actor.grants;
    // The top's stats are from when the grants were made, so it is looked at again as a target.
    if (!names.length) return { ...lookAtTop(top.realPath, top.depth), rights: top.rights };
    return names.reduce(step, top);
  }

  private stepByClientsName(parent: Place, name: string): Place {
    const place = this.step(parent, name);

    // A disk that counts in characters may hold a longer name than a client may create.
    if (!place.stats && Buffer.byteLength(name) > LIMITS.nameBytes) {
      throw new Refusal(400, `${quote(name)} is too long: a name has at most 255 bytes`);
    }
    // On Windows and FAT disks every entry also answers to a short name, even a hidden entry.
    const mayBeShortName = /^[^.]{1,6}~\d+(\.[^.]{0,3})?$/.test(name);
    if (mayBeShortName && place.stats && !findListedName(parent.realPath, name)) {
      throw new Refusal(400, `${quote(name)} is the short name of another entry`);
    }
    return place;
  }

  /** Every name passes here. Gives the child's place, with the actor's rights on it. */
  private step(parent: Place, name: string): Place {
    this.checkName(name);
    if (!this.mayLookAt(parent, name)) throw new MissingRight(this.need);
    checkReachable(parent);
    if (parent.problem) throw notFound();

    const mayFollow = (target: string) => this.mayFollowSymlink(parent, target);
    const place = lookAt(parent, name, childPath(parent, name), parent.depth + 1, mayFollow);
    const isPlainStep =
      place.realPath === place.entryPath && isWithin(parent.realPath, this.store.root);
    place.rights = isPlainStep
      ? this.actor.grants.addRightsAt(place.realPath, parent.rights)
      : this.rightsThroughSymlink(parent, place.realPath);

    // "Broken" would tell a confined actor that a path outside its grants does not exist.
    if (place.problem === BROKEN_SYMLINK && !this.mayReadEverything()) {
      place.problem = UNSHARED_SYMLINK;
    }
    return place;
  }

  private mayReadEverything(): boolean {
    return this.actor.grants.rightsOn(this.store.root).includes('read');
  }

  private mayLookAt(parent: Place, name: string): boolean {
    return (
      this.allowsLookingInside(parent.rights) ||
      this.actor.grants.leadsToGrant(childPath(parent, name))
    );
  }

  /** Whether these rights on a folder let this request use the names in it. */
  private allowsLookingInside(rights: readonly Right[]): boolean {
    return rights.includes(this.need) || rights.includes('read');
  }

  /** Rights are judged where a symlink leads. Outside the shared folder, its folder's carry on. */
  private rightsThroughSymlink(parent: Place, target: string): readonly Right[] {
    const there = this.actor.grants.rightsOn(target);
    return isWithin(target, this.store.root) ? there : unionOfRights(parent.rights, there);
  }

  private mayFollowSymlink(parent: Place, target: string): boolean {
    const { root, settings, onlyFile } = this.store;
    const names = relative(root, target).split(sep);
    const isServed = isWithin(target, root)
      ? !names.some((name) => this.isHidden(name))
      : settings.followSymlinks && !names.some(isStateName);
    if (!isServed && !onlyFile) return false;

    const rights = this.rightsThroughSymlink(parent, target);
    return this.allowsLookingInside(rights) || this.actor.grants.isAboveGrant(target);
  }

  private checkName(name: string): void {
    // Windows would read these as a separator, a stream or another spelling.
    const isWindowsAlias = sep === '\\' && /[\\:]|[. ]$/.test(name);
    if (isWindowsAlias || /^\.{0,2}$|[/\0]/.test(name)) {
      throw new Refusal(400, `${quote(name)} is not a valid name`);
    }
    if (!this.isHidden(name)) return;
    const reason = isStateName(name) ? 'is reserved' : 'starts with a dot, which needs --dotfiles';
    throw new Refusal(403, `The name ${quote(name)} ${reason}`);
  }
}

/** Asks the disk what is at `entryPath`. A fault becomes the `problem`. Rights come later. */
function lookAt(
  parent: Place | undefined,
  name: string,
  entryPath: string,
  depth: number,
  mayFollow: (target: string) => boolean,
): { -readonly [K in keyof Place]: Place[K] } {
  let realPath = entryPath;
  let isSymlink = false;
  let stats: Place['stats'];
  let problem: Place['problem'];
  try {
    if (!parent || parent.kind === 'folder') stats = lstatIfExists(entryPath);
    isSymlink = stats?.isSymbolicLink() ?? false;
    if (isSymlink) {
      realPath = fs.realpathSync.native(entryPath);
      if (mayFollow(realPath)) stats = fs.statSync(realPath);
      else problem = UNSHARED_SYMLINK;
    }
  } catch (error) {
    const { statusCode, message } = toRefusal(error);
    problem = isSymlink ? BROKEN_SYMLINK : [statusCode, message];
  }

  const kind = kindOf(stats);
  if (kind === 'blocked') problem ??= [404, 'Neither a file nor a folder'];
  const maxDepth = kind === 'folder' ? LIMITS.depth : LIMITS.depth + 1;
  if (depth > maxDepth) problem = [400, tooDeep().message];

  const place = {
    parent,
    name,
    depth,
    entryPath,
    realPath,
    kind,
    stats,
    problem,
    rights: NO_RIGHTS,
  };
  if (problem) Object.assign(place, { realPath: entryPath, kind: 'blocked', stats: undefined });
  return place as Place;
}

/** The top of an actor's paths. If a link has taken its place, that is not followed. */
function lookAtTop(realPath: string, depth: number): Place {
  return lookAt(undefined, '', realPath, depth, () => false);
}

function childPath({ realPath }: Place, name: string): string {
  return realPath.endsWith(sep) ? realPath + name : realPath + sep + name;
}

/** Throws the reason, usually a 404, unless a file or a folder is there. */
function toEntry(place: Place): Entry {
  if (isEntry(place)) return place;
  checkReachable(place);
  throw notFound();
}

function kindOf(stats: fs.Stats | undefined): Place['kind'] {
  if (!stats) return 'missing';
  if (stats.isFile()) return 'file';
  return stats.isDirectory() ? 'folder' : 'blocked';
}

function isEntry(place: Place | undefined): place is Entry {
  return place?.stats !== undefined;
}

/** The path of a place, as a client names it. */
function namesOf(place: Place): string[] {
  return place.parent ? [...namesOf(place.parent), place.name] : [];
}

/** Throws for a place that could not be looked at. One that is merely not served passes. */
function checkReachable({ problem }: Place): void {
  if (problem && problem[0] !== 404) throw new Refusal(...problem);
}

/** The deepest folder of a path that exists already. Throws if a file is in the way. */
function nearestFolder(place: Place): Place {
  if (place.kind === 'folder') return place;
  if (!place.parent) throw folderGone();
  checkReachable(place);
  if (place.depth > LIMITS.depth) throw tooDeep();
  if (place.kind === 'missing') return nearestFolder(place.parent);
  throw new Refusal(409, `${quote(place.name)} is not a folder`);
}

/** Throws 409, ending in `advice`, unless the folder that would hold `place` exists. */
function checkParentExists({ parent }: Place, advice = 'Make it with MKCOL'): void {
  if (!parent || nearestFolder(parent) === parent) return;
  const path = namesOf(parent).join('/');
  throw new Refusal(409, `The folder ${quote(path)} does not exist. ${advice}`);
}

function tooDeep(): Refusal {
  return new Refusal(400, `The path is too deep: at most ${LIMITS.depth} folders`);
}

function nameTaken({ name }: Place): Refusal {
  return new Refusal(409, `The name ${quote(name)} is taken`);
}

function lstatIfExists(path: string): fs.Stats | undefined {
  return fs.lstatSync(path, { throwIfNoEntry: false });
}

// ==== Spellings ==================================================================================
//
// Many disks ignore case or Unicode form, so two different texts may be one path. Compare disk
// paths with these functions, and never with `===` or `startsWith`.

/** Whether `path` is `folder` or below it, in any spelling that the disk takes as the same. */
function isWithin(path: string, folder: string): boolean {
  if (path === folder || (path.startsWith(folder) && path[folder.length] === sep)) return true;
  const start = folder.endsWith(sep) ? folder : folder + sep;
  if (path.startsWith(start)) return true;
  const depth = start.split(sep).length - 1;
  return isSameEntry(path.split(sep).slice(0, depth).join(sep), folder);
}

/** Whether two paths name one entry. The disk is asked only when they differ in spelling alone. */
function isSameEntry(a: string, b: string): boolean {
  if (a === b) return true;
  if (foldSpelling(a) !== foldSpelling(b) || !isSameEntry(dirname(a), dirname(b))) return false;
  if (basename(a) === basename(b)) return true;

  // Inode numbers cannot tell, since FUSE gives each spelling its own.
  const listed = findListedName(dirname(a), basename(a));
  return listed !== undefined && listed === findListedName(dirname(b), basename(b));
}

/** The spelling under which `folder` lists the entry that answers to `name`, if there is one. */
function findListedName(folder: string, name: string): string | undefined {
  if (!attempt(() => lstatIfExists(join(folder, name)))) return;
  const names = attempt(() => fs.readdirSync(folder)) ?? [];
  if (names.includes(name)) return name;

  const folded = foldSpelling(name);
  const alike = names.filter((other) => foldSpelling(other) === folded);
  return alike.find((other) => other.normalize() === name.normalize()) ?? alike[0];
}

/** A key that is equal for all spellings that some disk takes as the same, and for a few more. */
function foldSpelling(path: string): string {
  if (!/[^ -~]|[. ]([/\\]|$)/.test(path)) return path.toLowerCase();

  const visible = path.normalize('NFD').replace(/\p{Default_Ignorable_Code_Point}/gu, '');
  const caseless = visible.toLowerCase().toUpperCase().toLowerCase().replaceAll('ς', 'σ');
  // FAT drops the dots and spaces at the end of a name.
  return caseless.normalize('NFD').replace(/(?<![. ])[. ]+(?=[/\\]|$)/g, '');
}

/** Values by disk path, found under every spelling that the disk takes as the same. */
class PathMap<T> {
  private readonly byFoldedPath = new Map<string, { path: string; value: T }[]>();

  add(path: string, value: T): void {
    const key = foldSpelling(path);
    const alike = this.byFoldedPath.get(key) ?? [];
    alike.push({ path, value });
    this.byFoldedPath.set(key, alike);
  }

  get(path: string): T[] {
    const alike = this.byFoldedPath.get(foldSpelling(path)) ?? [];
    return alike.filter((item) => isSameEntry(item.path, path)).map(({ value }) => value);
  }

  has(path: string): boolean {
    const alike = this.byFoldedPath.get(foldSpelling(path)) ?? [];
    return alike.some((item) => isSameEntry(item.path, path));
  }
}

/** The names that lead from a folder to a path inside it. */
function namesBetween(folder: string, path: string): string[] {
  const depth = folder.split(sep).filter(Boolean).length;
  return path.split(sep).filter(Boolean).slice(depth);
}

function isStateName(name: string): boolean {
  return foldSpelling(name).startsWith(STATE_NAME);
}

// ==== Folders ====================================================================================

/** A name in a folder. Its size and time take another look, which is the slow part. */
type Child = { name: string; isFolder: boolean };
/** `path` is relative to the top of the walk. */
type Descendant = { path: string; folder: Entry; child: Child };

/** The entries of a folder that the actor may know of, in no order. */
async function listFolder(gate: Gate, folder: Entry): Promise<Child[]> {
  const children: Child[] = [];
  const showsAll = folder.rights.includes(gate.need);
  const reader = await disk.opendir(folder.realPath, { bufferSize: BATCH_SIZE });
  try {
    for (let count = 1; ; count++) {
      const found = reader.readSync();
      if (!found) return children;
      if (count % BATCH_SIZE === 0) await letOthersRun();

      const { name } = found;
      if (gate.isHidden(name)) {
        noticeHiddenEntry(gate.store, folder.realPath, name);
        continue;
      }
      const needsLook = found.isSymbolicLink() || !showsAll;
      const place = needsLook ? gate.resolveListed(folder, name) : undefined;
      const isFolder = found.isDirectory() || place?.kind === 'folder';
      if (showsAll || place) children.push({ name, isFolder });
    }
  } finally {
    reader.closeSync();
  }
}

/** Every entry below `top`, the nearest first. It skips the subfolders that it may not read. */
async function* walkFolder(gate: Gate, top: Entry): AsyncGenerator<Descendant> {
  const queue = [{ queued: top, prefix: '' }];
  for (let next = queue.shift(); next; next = queue.shift()) {
    const { queued, prefix } = next;
    // Through the gate again: a link may have been moved into its place while it waited.
    const folder = queued === top ? top : attempt(() => gate.resolveToList(namesOf(queued)));
    if (folder?.kind !== 'folder') continue;

    const listing = listFolder(gate, folder);
    const children = await (folder === top ? listing : listing.catch(ignoreCodes(/EACCES|ENOENT/)));
    for (const [index, child] of children?.entries() ?? []) {
      if (index % BATCH_SIZE === BATCH_SIZE - 1) await letOthersRun();
      const path = prefix + child.name;
      yield { path, folder, child };

      const place = child.isFolder ? gate.resolveListed(folder, child.name) : undefined;
      if (isEntry(place) && !isLoop(place)) queue.push({ queued: place, prefix: `${path}/` });
    }
  }
}

/** Whether both the actor's rights and the disk's permissions let it be read. */
function isReadable(gate: Gate, entry: Entry): boolean {
  return gate.mayList(entry) && canRead(entry.realPath);
}

/** Whether it is a link to a folder that its own path goes through, or to one above that. */
function isLoop(place: Place): boolean {
  if (place.realPath === place.entryPath) return false;
  for (let above = place.parent; above; above = above.parent) {
    if (isWithin(above.realPath, place.realPath)) return true;
  }
  return false;
}

// ==== Reading ====================================================================================

type OpenFile = { fd: number; stats: fs.Stats };

/** These flags keep a link or a FIFO that has just taken the file's name from being read. */
const READ_FLAGS =
  fs.constants.O_RDONLY | (fs.constants.O_NOFOLLOW ?? 0) | (fs.constants.O_NONBLOCK ?? 0);
const readAt = promisify(fs.read);

/** The caller closes the descriptor. */
function openFile(file: Entry): OpenFile {
  const fd = fs.openSync(file.realPath, READ_FLAGS);
  const stats = fs.fstatSync(fd);
  if (stats.isFile()) return { fd, stats };
  fs.closeSync(fd);
  throw notFound();
}

/** All bytes of a small file. Nothing if it is no longer as it was when it passed the gate. */
function readWholeFile(file: Entry): Buffer | undefined {
  const fd = fs.openSync(file.realPath, READ_FLAGS);
  try {
    const bytes = Buffer.allocUnsafe(file.stats.size);
    const count = fs.readSync(fd, bytes, 0, bytes.length, 0);
    return count === bytes.length && isUnchanged(file.stats, fs.fstatSync(fd)) ? bytes : undefined;
  } finally {
    fs.closeSync(fd);
  }
}

/** At most the first `maxBytes` of an open file. */
function readStart({ fd, stats }: OpenFile, maxBytes: number): Buffer {
  const bytes = Buffer.allocUnsafe(Math.min(stats.size, maxBytes));
  return bytes.subarray(0, fs.readSync(fd, bytes, 0, bytes.length, 0));
}

/** The same for a real path that has passed the gate. */
function readStartOfFile(realPath: string, maxBytes: number): Buffer {
  const fd = fs.openSync(realPath, READ_FLAGS);
  try {
    return readStart({ fd, stats: fs.fstatSync(fd) }, maxBytes);
  } finally {
    fs.closeSync(fd);
  }
}

/**
 * Reads into one of two buffers while the caller uses the other, so a chunk is good only until the
 * next is asked for. Throws, before the last chunk, if the file shrank or was rewritten in place.
 */
async function* readChunks(file: OpenFile, chunkSize: number, start = 0, end = file.stats.size) {
  const buffers: Buffer[] = [];
  const readChunk = (index: number) => {
    const position = start + index * chunkSize;
    if (position >= end) return;
    const buffer = buffers[index % 2] ?? Buffer.allocUnsafeSlow(Math.min(chunkSize, end - start));
    buffers[index % 2] = buffer;
    return fillBuffer(file.fd, buffer.subarray(0, Math.min(chunkSize, end - position)), position);
  };

  let ahead = readChunk(0);
  try {
    for (let index = 1; ahead; index++) {
      const chunk: Buffer = await ahead;
      ahead = readChunk(index);
      ahead?.catch(ignore);
      if (!ahead) checkNotRewritten(file);
      yield chunk;
    }
  } finally {
    await ahead?.catch(ignore); // The descriptor must outlive the read.
  }
}

async function fillBuffer(fd: number, buffer: Buffer, position: number): Promise<Buffer> {
  for (let filled = 0; filled < buffer.length; ) {
    const left = buffer.length - filled;
    const { bytesRead } = await readAt(fd, buffer, filled, left, position + filled);
    if (bytesRead === 0) throw fileChanged();
    filled += bytesRead;
  }
  return buffer;
}

/** A file that only grew, such as a log, passes. */
function checkNotRewritten({ fd, stats }: OpenFile): void {
  const now = fs.fstatSync(fd);
  if (now.mtimeMs !== stats.mtimeMs && now.size <= stats.size) throw fileChanged();
}

function isUnchanged(a: fs.Stats, b: fs.Stats): boolean {
  return a.ctimeMs === b.ctimeMs && a.mtimeMs === b.mtimeMs && a.size === b.size && a.ino === b.ino;
}

function fileChanged(): Refusal {
  return new Refusal(409, 'The file changed while it was being read; try again');
}

// ==== Saving =====================================================================================
//
// The one way that bytes become a file: they are written to a draft and flushed, the draft takes
// its name, and its folder is flushed.

/** What a client wants stored. */
type StoreRequest = {
  names: readonly string[];
  onConflict: ConflictRule;
  /** How many bytes will come, if that is known. */
  size?: number;
  mtime?: number | undefined;
  /** May throw. It runs before the bytes are read, and again just before the name is taken. */
  check?(place: Place): void;
  /** Runs just before each attempt to take a name. */
  beforeNaming?(place: Place): void;
};
type StoredFile = { file: Entry; replaced: boolean };

/** `--on-conflict`, except that a link's guest never replaces a file. */
function conflictRuleOf({ store, actor }: Gate): ConflictRule {
  const rule = store.settings.onConflict;
  return rule === 'overwrite' && actor.linkId ? 'rename' : rule;
}

/** Stores a body as a file. `openBody` is called once every early check has passed. */
async function storeFile(gate: Gate, request: StoreRequest, openBody: () => Readable) {
  const { store } = gate;
  const name = request.names.at(-1) ?? '';
  try {
    const home = await checkStoreRequest(gate, request);
    return await store.drafts.use(home, async (draft) => {
      const checkSize = (size: number) => store.checkSize(name, size);
      await writeDraft(store, draft, openBody(), { checkSize, finalSize: request.size });
      return publishDraft(gate, draft, request);
    });
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || !fs.existsSync(store.root)) throw toRefusal(error, name);
    throw new Refusal(409, `${quote(name)}: Its folder was moved or deleted during the upload`);
  }
}

/** Refuses all that can be refused before a byte is sent. Returns the folder for the draft. */
async function checkStoreRequest(gate: Gate, request: StoreRequest): Promise<string> {
  const place = gate.resolveExact(request.names);
  let home = nearestFolder(place.parent ?? place).realPath;

  checkReachable(place);
  const getsAnotherName = place.kind !== 'missing' && request.onConflict === 'rename';
  if (!getsAnotherName) {
    checkTarget(gate, place, request);
    // A link that is written through may lead to another disk.
    if (place.stats) home = dirname(place.realPath);
  }

  gate.store.checkSize(place.name, request.size ?? 0);
  await gate.store.checkSpace(home, request.size ?? 0);
  return home;
}

/** Throws unless the file may be stored at exactly this place. */
function checkTarget(gate: Gate, place: Place, request: StoreRequest): void {
  checkReachable(place);
  request.check?.(place);
  checkMayChange(gate, place);
  const mayReplace = place.kind === 'file' && request.onConflict === 'overwrite';
  if (place.kind !== 'missing' && !mayReplace) throw nameTaken(place);
}

/** Gives a flushed draft its name, and flushes that. Time has passed, so all is checked again. */
async function publishDraft(gate: Gate, draft: Draft, request: StoreRequest): Promise<StoredFile> {
  const { store } = gate;
  const stored = await store.withNameLock(async () => {
    gate.actor.checkStillValid?.();
    const parent = await makeFolders(gate, request.names.slice(0, -1));
    const name = request.names.at(-1) ?? '';

    // Another server may take a free name first. Then the next place is judged.
    for (const place of candidatePlaces(gate, parent, name, request.onConflict)) {
      checkTarget(gate, place, request);
      request.beforeNaming?.(place);
      if (request.mtime !== undefined) store.drafts.setFinalDate(draft, request.mtime);

      if (isEntry(place)) await replaceWithDraft(gate, draft, place);
      else if (!(await moveUnlessTaken(store, draft, place.entryPath))) continue;

      const file = gate.resolveChild(parent, place.name);
      if (!isEntry(file)) throw notFound();
      return { file, replaced: isEntry(place) };
    }
    throw nameTaken(gate.resolveChild(parent, name));
  });
  await store.flusher.flush(dirname(stored.file.realPath));
  return stored;
}

async function replaceWithDraft(gate: Gate, draft: Draft, old: Entry): Promise<void> {
  attempt(() => fs.chmodSync(draft, old.stats.mode & 0o777));
  await gate.store.trash.replaceFile(gate.actor, old, old.realPath, draft);
}

/** The places to try for a name: free numbered ones without end, or the name itself three times. */
function* candidatePlaces(gate: Gate, parent: Place, name: string, rule: ConflictRule) {
  if (rule !== 'rename') {
    for (let tries = 0; tries < 3; tries++) yield gate.resolveChild(parent, name);
    return;
  }
  const placeOf = (number: number) => gate.resolveChild(parent, numberName(name, number));
  const isTaken = (number: number) => {
    const place = placeOf(number);
    checkReachable(place);
    return place.kind !== 'missing';
  };
  for (let number = 0; ; number++) {
    number = findFreeNumber(number, isTaken);
    const place = placeOf(number);
    if (place.kind === 'missing') yield place;
  }
}

/** A free number from `first` on that follows a taken one. A run of n taken costs log n looks. */
function findFreeNumber(first: number, isTaken: (number: number) => boolean): number {
  let taken = first - 1;
  let free = first;
  for (let step = 1; isTaken(free); step *= 2) {
    taken = free;
    free += step;
  }
  while (free - taken > 1) {
    const middle = Math.floor((taken + free) / 2);
    if (isTaken(middle)) taken = middle;
    else free = middle;
  }
  return free;
}

/** `a (1).txt` or `a (1).tar.gz`, shortened if the number would make it too long. */
function numberName(name: string, number: number): string {
  if (number === 0) return name;
  const [, stem = '', extension = ''] = /^(.+?)((?:\.tar)?\.[^. ]{1,16})?$/isu.exec(name) ?? [];
  const ending = ` (${number})${extension}`;

  const letters = [...stem];
  while (Buffer.byteLength(letters.join('') + ending) > LIMITS.nameBytes) letters.pop();
  return letters.join('') + ending;
}

/** Makes each folder of a path that is missing, and flushes it. The caller holds the name lock. */
async function makeFolders(gate: Gate, names: readonly string[]): Promise<Place> {
  while (true) {
    const place = gate.walkToUnchecked(names);
    const parent = nearestFolder(place);
    if (parent === place) return place;

    const next = gate.resolveChild(parent, names[namesOf(parent).length] ?? '');
    await disk
      .mkdir(next.entryPath)
      .catch(explainRefusedName(next.entryPath))
      .catch(ignoreCodes(/EEXIST/));
    if (gate.resolveChild(parent, next.name).kind === 'missing') throw nameTaken(next);
    await gate.store.flusher.flush(parent.realPath);
  }
}

// ==== Drafts =====================================================================================
//
// A draft is a hidden file in the folder that its bytes are meant for. There it is on the same
// file system, and gets the same permissions, as a plain copy would.

/** The disk path of a draft. */
type Draft = string & { readonly [passedGate]: true };
/** The drafts that this server has in one folder, and the record that leads the sweeper there. */
type DraftGroup = {
  /** Each with its final date, once it has that. */
  drafts: Map<Draft, number | undefined>;
  record: string | undefined;
  heartbeat: NodeJS.Timeout;
};

/** The groups are the machine and the process that own the draft. A resumable one has no owner. */
const DRAFT_NAME = /^\.file-server-(?:draft-(\w+)-(\d+)|resume)-\w+$/;
const writeAt = promisify(fs.writev);
const flushDescriptor = promisify(fs.fsync);
const flushData = promisify(fs.fdatasync);

/** The drafts that this server is working on. */
class Drafts {
  private readonly root: string;
  private readonly namePrefix: string;
  private readonly groups = new Map<string, DraftGroup>();
  private count = 0;

  constructor(root: string, machine: Machine) {
    this.root = root;
    this.namePrefix = `${STATE_NAME}-draft-${machine.id}-${process.pid}-${randomId()}`;
  }

  newPath(folder: string): Draft {
    return join(folder, this.namePrefix + this.count++) as Draft;
  }

  /** Lends `work` a free draft path in `folder`, and afterwards removes whatever is there. */
  async use<T>(folder: string, work: (draft: Draft) => Promise<T>): Promise<T> {
    const draft = this.newPath(folder);
    const group = this.groups.get(folder) ?? this.startGroup(folder, draft);
    group.drafts.set(draft, undefined);
    try {
      return await work(draft);
    } finally {
      if (attempt(() => lstatIfExists(draft))) await removeTree(draft).catch(ignore);
      group.drafts.delete(draft);
      if (group.drafts.size === 0) this.endGroup(folder, group);
    }
  }

  /** Gives a draft the date that its file is to have. A disk that cannot set it is no error. */
  setFinalDate(draft: Draft, ms: number): void {
    const drafts = this.groups.get(dirname(draft))?.drafts;
    if (drafts?.has(draft)) drafts.set(draft, ms);
    attempt(() => setModifiedTime(draft, ms));
  }

  private startGroup(folder: string, first: Draft): DraftGroup {
    // The sweeper looks in the top folder by itself. A disk too full for a record must still work.
    const needsRecord = folder !== this.root;
    const record = needsRecord
      ? attempt(() => writeRecord(this.root, randomId(), first))
      : undefined;

    // A fresh time tells the sweepers of other machines that the work goes on.
    const drafts: DraftGroup['drafts'] = new Map();
    const touchAll = () => {
      for (const [path, date] of drafts) attempt(() => setModifiedTime(path, date ?? Date.now()));
      if (record) attempt(() => setModifiedTime(record, Date.now()));
    };
    const group = { drafts, record, heartbeat: setInterval(touchAll, LIMITS.draftIdleMs / 10) };
    this.groups.set(folder, group);
    return group;
  }

  private endGroup(folder: string, { record, heartbeat }: DraftGroup): void {
    this.groups.delete(folder);
    clearInterval(heartbeat);
    if (record) attempt(() => fs.unlinkSync(record));
  }
}

/** Starts a record: JSON lines, of which the first names a draft. Returns the record's path. */
function writeRecord(root: string, id: string, draft: Draft, facts: object = {}): string {
  const path = recordPath(root, id);
  const line = JSON.stringify({ version: FORMAT_VERSION, draft: relative(root, draft), ...facts });
  makeStateFolder(dirname(path));
  try {
    fs.writeFileSync(path, line);
  } catch (error) {
    fs.rmSync(path, { force: true });
    throw error;
  }
  return path;
}

/** Later lines add to earlier ones. A line that a crash has torn counts for nothing. */
function readRecord(root: string, id: string): { version?: number; draft?: string } {
  const facts = {};
  for (const line of fs.readFileSync(recordPath(root, id), 'utf8').split('\n')) {
    attempt(() => Object.assign(facts, JSON.parse(line)));
  }
  return facts;
}

function recordPath(root: string, id: string): string {
  return join(root, STATE_NAME, `${id}.json`);
}

/** The fields of a JSON file. A missing or damaged one has none. */
function readJson(path: string): Record<string, unknown> {
  return Object(attempt(() => JSON.parse(fs.readFileSync(path, 'utf8'))));
}

/** Makes one folder if it is missing, and never its parents. Returns whether it was missing. */
function makeStateFolder(path: string, mode = 0o777): boolean {
  if (fs.existsSync(path)) return false;
  try {
    fs.mkdirSync(path, mode);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  }
  return true;
}

type WriteOptions = {
  /** May throw. It sees each size that the draft is about to reach. */
  checkSize?(size: number): void;
  /** Goes on at this offset of a draft that exists. */
  offset?: number;
  /** The size that the draft will have in the end, if that is known. */
  finalSize?: number | undefined;
};

/** Writes `body` to a draft and flushes it. What arrived before a failure stays written. */
async function writeDraft(store: Store, draft: Draft, body: Readable, options: WriteOptions = {}) {
  const folder = dirname(draft);
  const flags = options.offset === undefined ? 'wx' : 'r+';
  const fd = await store.retryWhileFull(folder, () => fs.openSync(draft, flags));
  let size = options.offset ?? 0;
  let flushedSize = size;
  let flushing = Promise.resolve();
  try {
    await readInBatches(body, 4 * store.workload.chunkSize, async (buffers) => {
      const bytes = buffers.reduce((sum, buffer) => sum + buffer.length, 0);
      options.checkSize?.(size + bytes);
      await store.makeRoom(folder, bytes, (options.finalSize ?? 0) - size);
      await store.retryWhileFull(folder, () => writeBatch(fd, buffers, bytes, size));
      size += bytes;

      // Keep the disk busy while the network is, or the last flush has it all to do.
      if (size - flushedSize < 32 * MiB) return;
      await flushing;
      flushedSize = size;
      flushing = flushData(fd);
      flushing.catch(ignore);
    });
    await flushing;
    await flushDescriptor(fd);
  } finally {
    await flushing.catch(ignore); // The descriptor must outlive the flush.
    fs.closeSync(fd);
  }
}

/** A small write only fills the page cache, which is quicker than a trip to the thread pool. */
async function writeBatch(
  fd: number,
  buffers: Buffer[],
  bytes: number,
  position: number,
): Promise<void> {
  const written =
    bytes <= 16 * KiB
      ? fs.writevSync(fd, buffers, position)
      : (await writeAt(fd, buffers, position)).bytesWritten;

  // A short write does not say why. Writing the rest gives the reason, such as a full disk.
  if (written === bytes) return;
  if (written === 0) throw new Refusal(507, 'The disk is full');
  const rest = Buffer.concat(buffers).subarray(written);
  await writeBatch(fd, [rest], rest.length, position + written);
}

/** Hands `take` all that arrived while it was busy. Unlike `pipeline`, it leaves `body` open. */
async function readInBatches(
  body: Readable,
  highWaterMark: number,
  take: (buffers: Buffer[]) => Promise<void>,
): Promise<void> {
  const sink = new Writable({
    highWaterMark,
    writev(chunks, done) {
      take(chunks.map(({ chunk }) => chunk)).then(() => done(), done);
    },
  });

  // If the body breaks off, what has arrived is still taken, and the error is thrown after that.
  let failure: unknown;
  const endSink = (error: unknown) => {
    failure = error;
    body.unpipe(sink);
    sink.end();
  };
  finished(body).then(endSink, endSink);
  await finished(body.pipe(sink, { end: false }));
  if (failure) throw failure;
}

// ==== Names ======================================================================================
//
// Giving, changing and removing names on disk, safely against other servers on the same folder.

/** Moves `from` to `to` and returns true, unless that name is taken. */
async function moveUnlessTaken(store: Store, from: string, to: string): Promise<boolean> {
  const stats = fs.lstatSync(from);
  // A folder can replace nothing but an empty folder, so it needs no mutex.
  if (stats.isDirectory()) return renameIfFree(from, to);
  if (stats.isSymbolicLink()) return renameUnderMutex(from, to);

  try {
    fs.linkSync(from, to);
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    return renameUnderMutex(from, to); // This disk has no hard links.
  }
  try {
    await removeOldName(store, from, to);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return true;
    await disk.unlink(to);
    throw error;
  }
  return true;
}

/** Removes the `old` name of a file that also has a `kept` one, but not a file that replaced it. */
async function removeOldName(store: Store, old: string, kept: string): Promise<void> {
  if (DRAFT_NAME.test(basename(old))) return fs.unlinkSync(old);

  const { ino } = fs.lstatSync(kept);
  await store.drafts.use(dirname(old), async (hidden) => {
    await rename(old, hidden);
    const isAnotherFile = fs.lstatSync(hidden).ino !== ino;
    if (isAnotherFile) await disk.link(hidden, old).catch(ignoreCodes(/EEXIST/));
  });
}

/** The mutex is a hidden folder. An empty file that held the name would outlive a crash. */
async function renameUnderMutex(from: string, to: string): Promise<boolean> {
  const mutex = join(dirname(to), `${STATE_NAME}-claim`);
  const tryToLock = () => disk.mkdir(mutex).then(() => true, ignoreCodes(/EEXIST/));
  while (!(await tryToLock())) {
    const hasHolderCrashed = (measureIdleTime(mutex) ?? 0) > LIMITS.mutexMs;
    if (hasHolderCrashed) await disk.rmdir(mutex).catch(ignoreCodes(/ENOENT/));
    else await sleep(10);
  }
  return renameIfFree(from, to).finally(() => disk.rmdir(mutex).catch(ignore));
}

/** Runs `work` while no other server on the folder runs work under the same key. */
async function withDiskMutex<T>(store: Store, key: string, work: () => Promise<T>): Promise<T> {
  const path = join(store.root, STATE_NAME, `mutex-${crypt.hash('sha256', key).slice(0, 32)}`);
  while (!tryToTakeMutex(store, path)) {
    if (!removeMutexIfStale(store, path)) await sleep(5);
  }
  try {
    return await work();
  } finally {
    attempt(() => fs.unlinkSync(path));
  }
}

/** False if another server holds it. A disk too full for it must not stop the work. */
function tryToTakeMutex({ machine }: Store, path: string): boolean {
  try {
    makeStateFolder(dirname(path));
    fs.writeFileSync(path, `${machine.id} ${process.pid}`, { flag: 'wx' });
    return true;
  } catch (error) {
    return codeOf(error) !== 'EEXIST';
  }
}

function removeMutexIfStale({ machine }: Store, path: string): boolean {
  const [machineId, pid] = attempt(() => fs.readFileSync(path, 'utf8').split(' ')) ?? [];
  const hasHolderDied = machineId === machine.id && isProcessDead(Number(pid));
  const isStale = hasHolderDied || (measureIdleTime(path) ?? 0) > LIMITS.mutexMs;
  if (isStale) fs.rmSync(path, { force: true });
  return isStale;
}

async function renameIfFree(from: string, to: string): Promise<boolean> {
  if (lstatIfExists(to)) return false;
  await rename(from, to).catch(explainRefusedName(to, from));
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

/** For `catch`: exFAT through FUSE says "no such file" of a new name that it does not accept. */
function explainRefusedName(path: string, source = dirname(path)): (error: Error) => never {
  return (error) => {
    const isRefused = codeOf(error) === 'ENOENT' && [dirname(path), source].every(fs.existsSync);
    throw isRefused ? Object.assign(error, { code: 'EINVAL' }) : error;
  };
}

/**
 * Removes one entry at a time, since `fs.rm` floods the thread pool. Names may be any bytes.
 * With `force`, a read-only folder is made writable first.
 */
async function removeTree(path: string | Buffer, { force = false } = {}): Promise<void> {
  const ifGone = ignoreCodes(/ENOENT/); // The sweeper may be at the same work.
  const stats = await disk.lstat(path).catch(ifGone);
  if (!stats) return;
  if (!stats.isDirectory()) return disk.unlink(path).catch(ifGone);

  if (force && (stats.mode & 0o700) !== 0o700) await disk.chmod(path, 0o700).catch(ignore);
  for (const name of (await disk.readdir(path, 'buffer').catch(ifGone)) ?? []) {
    await removeTree(Buffer.concat([Buffer.from(path), Buffer.from(sep), name]), { force });
  }
  await disk.rmdir(path).catch(ifGone);
}

/** Adds up a figure of each entry in a tree. What cannot be read counts for nothing. */
async function sumTree(path: string, figureOf: (stats: fs.Stats) => number): Promise<number> {
  const stats = attempt(() => lstatIfExists(path));
  let sum = stats ? figureOf(stats) : 0;
  if (!stats?.isDirectory()) return sum;

  for (const [index, name] of (await listNames(path)).entries()) {
    if (index % BATCH_SIZE === BATCH_SIZE - 1) await letOthersRun();
    sum += await sumTree(join(path, name), figureOf);
  }
  return sum;
}

function sizeOfContent(stats: fs.Stats): number {
  return stats.isFile() ? stats.size : 0;
}

/** Also sets the access time to now, which tells the sweeper that a back-dated draft is live. */
function setModifiedTime(path: string, ms: number): void {
  fs.lutimesSync(path, new Date(), new Date(ms));
}

/** Makes a file's bytes, or a folder's names, survive a loss of power. */
async function flushPath(path: string): Promise<void> {
  // Windows and some network file systems cannot flush a folder, and do not need to.
  let fd: number | undefined;
  try {
    fd = fs.openSync(path, 'r');
    await flushDescriptor(fd);
  } catch (error) {
    if (!/EISDIR|EPERM|EACCES|EINVAL|ENOTSUP/.test(codeOf(error))) throw error;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

/** Lets requests share the flush of a folder. Each joins one that has not begun yet. */
class FolderFlusher {
  private readonly planned = new Map<string, Promise<void>>();

  flush(folder: string): Promise<void> {
    const flushed = this.planned.get(folder) ?? this.plan(folder);
    this.planned.set(folder, flushed);
    return flushed;
  }

  private async plan(folder: string): Promise<void> {
    await letOthersRun();
    this.planned.delete(folder);
    await flushPath(folder);
  }
}

// ==== Moving =====================================================================================
//
// Making, deleting, moving and copying entries. Each is checked first, and checked again under the
// name lock, just before the names change.

/** May throw, to stop a change to this place. */
type PlaceCheck = (place: Place) => void;

type TransferRequest = {
  kind: 'move' | 'copy';
  from: readonly string[];
  to: readonly string[];
  mayReplace: boolean;
  /** Whether a copy of a folder has the folder's contents. */
  isDeep: boolean;
  checkSource: PlaceCheck;
};
type TransferPlan = { source: Place; target: Place; replaces: boolean };

/** Makes one folder. Returns false if the name is taken. */
function createFolder(gate: Gate, names: readonly string[], check: PlaceCheck): Promise<boolean> {
  return gate.store.withNameLock(async () => {
    const place = gate.resolveNew(names);
    if (place.kind !== 'missing') return false;
    checkParentExists(place);
    check(place);
    checkMayChange(gate, place);
    await makeFolders(gate, namesOf(place));
    return true;
  });
}

/**
 * Moves an entry to the trash and returns its id there. An entry that cannot be kept is deleted for
 * good, or with `mustKeep` refused. The caller's `check` runs just before either.
 */
async function deleteEntry(
  gate: Gate,
  names: readonly string[],
  { check, mustKeep }: { check: PlaceCheck; mustKeep: boolean },
): Promise<string | undefined> {
  const { store } = gate;
  const { place, slot } = await store.withNameLock(async () => {
    const place = findEntryToRemove(gate, names, check);
    const slot = await store.trash.moveIn(gate.actor, place, place.entryPath, 'deleted');
    if (slot) await forgetEntry(store, place);
    return { place, slot };
  });

  if (slot) await Promise.all([slot.flush(), store.flusher.flush(dirname(place.entryPath))]);
  else if (mustKeep) throw new Refusal(412, `${quote(place.name)} cannot be kept in the trash`);
  else await deleteForGood(gate, place, check);
  return slot?.id;
}

/** The entry is hidden in one step, so that no other write sees half of it, and then removed. */
async function deleteForGood(gate: Gate, found: Place, check: PlaceCheck): Promise<void> {
  const { store } = gate;
  const folder = dirname(found.entryPath);
  await store.drafts.use(folder, async (hidden) => {
    await store.withNameLock(async () => {
      const place = findEntryToRemove(gate, namesOf(found), check);
      await rename(place.entryPath, hidden);
      await forgetEntry(store, place);
    });
    await store.flusher.flush(folder);
    await removeOrPutBack(store, hidden, found.entryPath);
  });
}

/** What cannot be removed comes back into view, rather than fill the disk unseen. */
async function removeOrPutBack(store: Store, hidden: Draft, origin: string): Promise<void> {
  try {
    await removeTree(hidden);
  } catch (error) {
    await moveUnlessTaken(store, hidden, origin);
    throw error;
  }
}

/** An entry that the actor may delete or move. That includes a link which leads nowhere. */
function findEntryToRemove(gate: Gate, names: readonly string[], check: PlaceCheck): Place {
  const place = gate.resolveToRemove(names);
  if (place.kind === 'missing') throw notFound();
  checkNotSharedFolder(gate.store, place.entryPath);
  check(place);
  checkMayRemove(gate, place);
  return place;
}

function checkNotSharedFolder({ root }: Store, path: string): void {
  if (!isWithin(root, path)) return;
  throw new Refusal(403, 'The shared folder itself cannot be deleted, moved, copied or replaced');
}

/** Deletes the entry's properties, locks and links. The caller holds the name lock. */
async function forgetEntry(store: Store, place: Place): Promise<void> {
  deleteProperties(place);
  await endLocksAndLinks(store, place);
}

/** The same, without deleting properties: a move carries those along by itself. */
async function endLocksAndLinks(store: Store, place: Place): Promise<void> {
  for (const lock of store.locks.within(place.entryPath)) store.locks.delete(lock);
  tidyPropertiesFolder(place);
  await endShareLinksWithin(store, place.entryPath);
}

/** Moves or copies an entry. Returns whether that replaced another. */
async function transferEntry(gate: Gate, request: TransferRequest): Promise<boolean> {
  const plan = planTransfer(gate, request);
  if (request.kind === 'copy') return (await copyIntoPlace(gate, request, plan)).replaces;

  const { source, target } = plan;
  const renaming = putInPlace(gate, request, source.entryPath, target);
  const renamed = await renaming.catch(ignoreCodes(/EXDEV/));
  const { replaces } = renamed ?? (await moveToOtherDisk(gate, request, plan));
  if (dirname(source.entryPath) !== dirname(target.entryPath)) {
    await gate.store.flusher.flush(dirname(source.entryPath)).catch(explainLateFault);
  }
  return replaces;
}

/** For `catch`, once the new name is in place: a 507 would say that nothing has changed. */
function explainLateFault(error: unknown): never {
  if (!isDiskFull(error)) throw error;
  throw new Refusal(503, 'The entry has its new name, but the disk was too full to finish');
}

/** Makes every check of a move or a copy. */
function planTransfer(gate: Gate, request: TransferRequest): TransferPlan {
  const isMove = request.kind === 'move';
  const source = isMove
    ? findEntryToRemove(gate, request.from, request.checkSource)
    : gate.resolveToCopy(request.from);
  if (!isMove) request.checkSource(source);
  if (!isMove) checkNotSharedFolder(gate.store, source.realPath);

  const target = gate.resolveDestination(request.to);
  checkNotSharedFolder(gate.store, target.entryPath);
  checkParentExists(target);
  checkReachable(target);
  if (source.kind === 'folder' && target.depth > LIMITS.depth) throw tooDeep();

  // On a disk that ignores case, a rename from "a" to "A" finds the entry itself at the target.
  const isRespelling =
    isMove && source.name !== target.name && isSameEntry(source.entryPath, target.entryPath);
  if (!isRespelling) checkApart(isMove ? source.entryPath : source.realPath, source, target);

  const replaces = target.kind !== 'missing' && !isRespelling;
  if (replaces && !request.mayReplace) throw new Refusal(412, nameTaken(target).message);
  if (replaces) checkMayRemove(gate, target);
  else if (!isRespelling) checkMayChange(gate, target);
  return { source, target, replaces };
}

/** `taken` is the path that is moved or copied. Replacing the target must not harm the source. */
function checkApart(taken: string, source: Place, { entryPath: target }: Place): void {
  const holdsSource = isWithin(source.entryPath, target) || isWithin(source.realPath, target);
  if (!holdsSource && !isWithin(target, taken)) return;
  throw new Refusal(403, 'The source and the destination are the same, or one holds the other');
}

/** Gives `from`, which is the source or a copy of it, the target's name and flushes that. */
function putInPlace(gate: Gate, request: TransferRequest, from: string, target: Place) {
  const { store } = gate;
  return store.drafts.use(dirname(target.entryPath), async (hidden) => {
    const { plan, displaced } = await store.withNameLock(async () => {
      gate.actor.checkStillValid?.();
      const plan = planTransfer(gate, request);
      const displaced = await changeNames(gate, from, plan);
      if (displaced) await rename(displaced, hidden).catch(ignore);
      return { plan, displaced };
    });
    await store.flusher.flush(dirname(plan.target.entryPath)).catch(explainLateFault);

    // The request has succeeded, whatever becomes of the entry that it replaced.
    if (displaced) await removeOrPutBack(store, hidden, displaced).catch(ignore);
    return plan;
  });
}

/**
 * Renames `from` to the target, and carries the properties over. Nothing that needs room is left
 * for after the rename. The caller holds the name lock.
 * Returns where the entry that it replaced is now, if that is still to be removed.
 */
function changeNames(gate: Gate, from: string, plan: TransferPlan) {
  const { store } = gate;
  const { source, target } = plan;
  const isSourceMoved = from === source.entryPath;
  return withStagedProperties(store, target, readProperties(source), async (commit) => {
    const displaced = await takeTargetName(gate, from, plan);
    const isKept = displaced && (await keepDisplaced(gate, target, displaced));

    // A lock on the target's own name stays, as it does when a file is saved over.
    const ended = displaced ? store.locks.within(target.entryPath) : [];
    for (const lock of ended) {
      if (!isSameEntry(lock.path, target.entryPath)) store.locks.delete(lock);
    }
    // The old name first: on a disk that ignores case, it may be the new one too.
    if (isSourceMoved) deleteProperties(source);
    await commit().catch((error) => warn(`a move lost its properties: ${reasonOf(error)}`));
    if (isSourceMoved) await endLocksAndLinks(store, source);
    if (displaced) await endShareLinksWithin(store, target.entryPath);
    return isKept ? undefined : displaced;
  });
}

/** After an unforeseen fault the entry counts as kept: it stays under its numbered name. */
async function keepDisplaced(
  { store, actor }: Gate,
  target: Place,
  path: string,
): Promise<boolean> {
  try {
    const slot = await store.trash.moveIn(actor, target, path, 'replaced');
    await slot?.flush();
    return slot !== undefined;
  } catch (error) {
    warn(`cannot move ${quote(path)} to the trash: ${reasonOf(error)}`);
    return true;
  }
}

/** A file replaces a file in one step. Any other entry is displaced: returns where it is now. */
async function takeTargetName(gate: Gate, from: string, { target, replaces }: TransferPlan) {
  const { store, actor } = gate;
  if (target.kind === 'missing') {
    if (await moveUnlessTaken(store, from, target.entryPath)) return;
    throw nameTaken(target);
  }

  const fresh = fs.lstatSync(from);
  const old = fs.lstatSync(target.entryPath);
  if (replaces && (fresh.isDirectory() || old.isDirectory())) return displace(store, from, target);
  if (replaces) await store.trash.replaceFile(actor, target, target.entryPath, from);
  else await rename(from, target.entryPath);

  // Renaming one hard link onto another of the same file does nothing.
  const isSameFile = replaces && fresh.nlink > 1 && fresh.ino === old.ino;
  if (isSameFile) await removeOldName(store, from, target.entryPath);
}

/** The old entry steps aside to a numbered name, where even a crash leaves it whole and in view. */
async function displace(store: Store, from: string, target: Place): Promise<string> {
  for (let number = 1; ; number++) {
    const aside = join(dirname(target.entryPath), numberName(target.name, number));
    if (!(await moveUnlessTaken(store, target.entryPath, aside))) continue;
    try {
      if (await moveUnlessTaken(store, from, target.entryPath)) return aside;
      throw nameTaken(target);
    } catch (error) {
      await moveUnlessTaken(store, aside, target.entryPath);
      throw error;
    }
  }
}

/** Copies, and then removes only what was copied and has not changed since. */
async function moveToOtherDisk(gate: Gate, request: TransferRequest, plan: TransferPlan) {
  const { store } = gate;
  const { source } = plan;
  if (!canWrite(dirname(source.entryPath))) throw new Refusal(403, 'Its folder is read-only');

  const copied: CopiedEntry[] = [];
  const done = await copyIntoPlace(gate, request, plan, copied);
  await endShareLinksWithin(store, source.entryPath);
  for (const entry of copied) {
    await store.withNameLock(async () => {
      const isRemoved = await removeIfUnchanged(entry).catch(explainLateFault);
      if (isRemoved && entry.path === source.entryPath) await forgetEntry(store, source);
    });
  }
  return done;
}

async function removeIfUnchanged({ path, stats: before }: CopiedEntry): Promise<boolean> {
  const now = lstatWithoutSymlinks(path);
  if (now?.ino !== before.ino) return false;
  if (now.isDirectory()) await disk.rmdir(path).catch(ignoreCodes(/ENOTEMPTY/));
  else if (now.mtimeMs === before.mtimeMs && now.size === before.size) await disk.unlink(path);
  return !lstatIfExists(path);
}

type CopiedEntry = { path: string; stats: fs.Stats };

/** `copied` gets each source path that was copied, a folder's contents before the folder. */
function copyIntoPlace(
  gate: Gate,
  request: TransferRequest,
  { source, target }: TransferPlan,
  copied?: CopiedEntry[],
): Promise<TransferPlan> {
  const folder = dirname(target.entryPath);
  const from = request.kind === 'move' ? source.entryPath : source.realPath;
  return gate.store.drafts.use(folder, async (draft) => {
    // The trash must not give way, file by file, to a copy that cannot fit in the end.
    if (request.isDeep) await gate.store.checkSpace(folder, await sumTree(from, sizeOfContent));

    // A symlink to the outside carries its folder's rights, so a copy of one must not gain any.
    const gainsRights = target.rights.some((right) => !source.rights.includes(right));
    const refusesSymlinks =
      request.kind === 'copy' && gainsRights && gate.store.settings.followSymlinks;
    await copyTree(gate.store, { ...request, refusesSymlinks, copied }, from, draft);
    return putInPlace(gate, request, draft, target);
  });
}

/** Copies hidden names too, and links as links. It follows none, so it stays inside the gate. */
async function copyTree(
  store: Store,
  request: TransferRequest & { refusesSymlinks: boolean; copied: CopiedEntry[] | undefined },
  from: string,
  to: Draft,
): Promise<void> {
  const stats = lstatWithoutSymlinks(from);
  if (stats?.isSymbolicLink()) {
    if (request.refusesSymlinks) {
      throw new Refusal(403, 'A symbolic link cannot be copied to where you have more rights');
    }
    await disk.symlink(await disk.readlink(from), to);
  } else if (stats?.isFile()) {
    if (request.kind === 'copy') store.checkSize(basename(from), stats.size);
    await copyFile(store, from, stats, to);
  } else if (stats?.isDirectory()) {
    await disk.mkdir(to, (stats.mode & 0o777) | 0o700);
    const names = request.isDeep ? await disk.readdir(from) : [];
    for (const name of names) {
      if (isStateName(name) && name !== PROPERTIES_FOLDER) continue;
      await copyTree(store, request, join(from, name), join(to, name) as Draft);
    }
    await flushPath(to);
  } else {
    throw new Refusal(409, 'The folder holds an entry that cannot be copied');
  }
  store.drafts.setFinalDate(to, stats.mtimeMs);
  request.copied?.push({ path: from, stats });
}

async function copyFile(store: Store, from: string, stats: fs.Stats, to: Draft): Promise<void> {
  const bytes = fs.createReadStream(from, { highWaterMark: store.workload.chunkSize });
  bytes.on('error', ignore);
  await writeDraft(store, to, bytes).finally(() => bytes.destroy());

  if (!isUnchanged(stats, await disk.lstat(from))) throw fileChanged();
  await disk.chmod(to, stats.mode & 0o777).catch(ignore);
}

/** Nothing for a path that is gone, or that a link was moved into since it passed the gate. */
function lstatWithoutSymlinks(path: string): fs.Stats | undefined {
  const realFolder = attempt(() => fs.realpathSync.native(dirname(path)));
  return realFolder && isSameEntry(realFolder, dirname(path)) ? lstatIfExists(path) : undefined;
}

// ==== Properties =================================================================================
//
// What WebDAV clients attach to an entry. They are stored beside the entry, so a folder that is
// moved takes those of its contents along.

/** Each property's whole XML element, under its empty element, such as `<c xmlns="urn:x"/>`. */
type Properties = Record<string, string>;

const PROPERTIES_FOLDER = `${STATE_NAME}-props`;

function propertiesPath({ parent, entryPath, name }: Place): string {
  if (!parent) return join(entryPath, PROPERTIES_FOLDER, STATE_NAME);
  return join(parent.realPath, PROPERTIES_FOLDER, name);
}

/** A damaged file has none. */
function readProperties(place: Place): Properties {
  const path = propertiesPath(place);
  const stored = fs.existsSync(path) ? readJson(path) : {};
  return stored.version === FORMAT_VERSION ? Object(stored.properties) : {};
}

/** If not, none of the folder's entries needs a `readProperties`. */
function holdsProperties(folder: Place): boolean {
  return fs.existsSync(join(folder.realPath, PROPERTIES_FOLDER));
}

/** Replaces the entry's properties. The caller holds the name lock. */
function writeProperties(store: Store, place: Place, properties: Properties): Promise<void> {
  return withStagedProperties(store, place, properties, (commit) => commit());
}

/** Writes the properties to a draft, and gives `work` a `commit` that needs no further room. */
async function withStagedProperties<T>(
  store: Store,
  place: Place,
  properties: Properties,
  work: (commit: () => Promise<void>) => Promise<T>,
): Promise<T> {
  const path = propertiesPath(place);
  try {
    if (!Object.keys(properties).length) return await work(async () => deleteProperties(place));

    const bytes = Buffer.from(JSON.stringify({ version: FORMAT_VERSION, properties }));
    if (bytes.length > LIMITS.propertyBytes) {
      throw new Refusal(413, 'Properties have at most 64 KiB');
    }
    return await store.drafts.use((place.parent ?? place).realPath, async (draft) => {
      // This takes no room from the trash, where the entry that it is for may still be.
      if (store.measureShortfall(dirname(draft), bytes.length) > 0) throw diskTooFull();
      fs.writeFileSync(draft, bytes, { flag: 'wx' });
      await flushPath(draft);
      makeStateFolder(dirname(path));
      return work(() => rename(draft, path).then(() => flushPath(dirname(path))));
    });
  } finally {
    tidyPropertiesFolder(place);
  }
}

function deleteProperties(place: Place): void {
  const path = propertiesPath(place);
  if (fs.existsSync(path)) fs.unlinkSync(path);
}

/** Removes the folder that would hold this entry's properties, if it is empty. */
function tidyPropertiesFolder(place: Place): void {
  const folder = dirname(propertiesPath(place));
  if (fs.existsSync(folder)) attempt(() => fs.rmdirSync(folder));
}

// ==== Locks ======================================================================================
//
// WebDAV grants locks. They are checked here, because they hold against every way of writing.

type Lock = {
  token: string;
  /** The real path on disk, so that no link leads around the lock. */
  path: string;
  /** Whether it also covers all that is below the path. */
  isDeep: boolean;
  scope: 'exclusive' | 'shared';
  ownerXml: string;
  user: string | undefined;
  expires: number;
};

/** The locks that this server has granted. They are in memory alone. */
class LockTable {
  /** By folded path, so that a look-up never searches them all. */
  private readonly byPath = new Map<string, Set<Lock>>();
  private count = 0;

  add(lock: Lock): void {
    const key = foldSpelling(lock.path);
    const locks = this.byPath.get(key) ?? new Set();
    this.byPath.set(key, locks.add(lock));
    this.count++;
  }

  delete(lock: Lock): void {
    const key = foldSpelling(lock.path);
    const locks = this.byPath.get(key);
    if (locks?.delete(lock)) this.count--;
    if (locks?.size === 0) this.byPath.delete(key);
  }

  /** The locks on this path, and the deep ones on the folders above it. */
  on(path: string): Lock[] {
    if (this.count === 0) return [];
    const ownKey = foldSpelling(path);
    const found = this.liveAt(ownKey).filter((lock) => isSameEntry(path, lock.path));
    for (let key = ownKey; key !== dirname(key); key = dirname(key)) {
      const above = this.liveAt(dirname(key));
      found.push(...above.filter((lock) => lock.isDeep && isWithin(path, lock.path)));
    }
    return found;
  }

  /** The locks on this path and on all that is below it. */
  within(path: string): Lock[] {
    const start = foldSpelling(path);
    const keys = [...this.byPath.keys()].filter((key) => key.startsWith(start));
    return keys.flatMap((key) => this.liveAt(key)).filter((lock) => isWithin(lock.path, path));
  }

  isFull(): boolean {
    if (this.count < LIMITS.locks) return false;
    for (const key of this.byPath.keys()) this.dropExpired(key);
    return this.count >= LIMITS.locks;
  }

  private liveAt(key: string): Lock[] {
    if (!this.byPath.has(key)) return [];
    this.dropExpired(key);
    return [...(this.byPath.get(key) ?? [])];
  }

  private dropExpired(key: string): void {
    const now = Date.now();
    for (const lock of this.byPath.get(key) ?? []) {
      if (lock.expires < now) this.delete(lock);
    }
  }
}

/** Throws 423 if a lock forbids writing here. A new entry changes its folder too. */
function checkMayChange(gate: Gate, place: Place): void {
  checkUnlocked(gate, place, place.realPath);
  const { parent, stats } = place;
  if (parent && !stats) checkUnlocked(gate, place, nearestFolder(parent).realPath);
}

/** Throws 423 if a lock forbids removing the entry: one on it, its folder or its contents. */
function checkMayRemove(gate: Gate, place: Place): void {
  const paths = new Set(gate.store.locks.within(place.entryPath).map((lock) => lock.path));
  paths.add(place.realPath);
  if (place.parent) paths.add(nearestFolder(place.parent).realPath);
  for (const path of paths) checkUnlocked(gate, place, path);
}

function checkUnlocked({ store, actor }: Gate, place: Place, path: string): void {
  const locks = store.locks.on(path);
  if (locks.length && !locks.some((lock) => presentsLock(actor, lock))) throw locked(place);
}

function presentsLock(actor: Actor, lock: Lock): boolean {
  return lock.user === actor.name && Boolean(actor.lockTokens?.includes(`<${lock.token}>`));
}

function locked({ name }: Place): Refusal {
  return new Refusal(423, `${quote(name)} is locked: another program has it or its folder open`);
}

// ==== Trash ======================================================================================
//
// Each disk has a trash at its top, so that an entry gets there by a rename or a link. An entry has
// a folder there, its slot, which holds the entry under its own name and a record of where it was.

type TrashReason = 'deleted' | 'replaced';
type TrashRecord = {
  version: number;
  path: string;
  reason: TrashReason;
  user?: string | undefined;
  properties?: Properties;
};
type TrashEntry = {
  id: string;
  slotPath: string;
  /** Where the entry itself is now, and its path in the shared folder before that. */
  keptPath: string;
  names: string[];
  isFolder: boolean;
  size: number | null;
  deleted: number;
  reason: TrashReason;
  user: string | undefined;
  /** What removing it would free, once that has been measured. */
  diskBytes?: number;
};
/** A slot that was just filled. It survives a loss of power once `flush` has resolved. */
type NewSlot = { id: string; keptPath: string; flush(): Promise<unknown> };

const TRASH_FOLDER = `${STATE_NAME}-trash`;
const TRASH_RECORD = `${STATE_NAME}-record.json`;
/** The time in UTC and a random part. An entry expires by its id, even if its record is damaged. */
const TRASH_ID = /^(\d{4})(\d\d)(\d\d)-(\d\d)(\d\d)(\d\d)-(\d{3})-[0-9a-f]{12}$/;
/** The lock and temporary files of Office, LibreOffice, Vim, Emacs and GNOME. */
const EDITOR_FILE =
  /^(~\$.+|~WRD\d+\.tmp|\.~lock\..+#|lu\d+[0-9a-z]{4,}\.tmp|\..+\.sw[n-px]|\.#.+|\.goutputstream-\w+)$/s;
/** Finder writes these again at every look. */
const FINDER_FILE = /^(\._.+|\.DS_Store)$/s;

/** The trashes of all disks in the shared folder. It checks no rights: its callers do. */
class Trash {
  readonly isOn: boolean;
  /** With the trash off, what is in it already stays for the usual time. */
  readonly keepMs: number;
  private readonly store: Store;
  /** The folders that are known to hold a trash. Pointers on disk tell the other servers. */
  private readonly parents = new Set<string>();
  /** By trash and id. A slot never changes, so it is read once. */
  private readonly known = new Map<string, Map<string, TrashEntry>>();
  private lastTime = 0;

  constructor(store: Store) {
    this.store = store;
    this.isOn = store.settings.trashDays > 0;
    this.keepMs = (store.settings.trashDays || DEFAULT_TRASH_DAYS) * DAY;
    this.parents.add(store.root);
  }

  /** Moves `path` into the trash, as the entry `place`. If it is not kept, it stays in place. */
  async moveIn(actor: Actor, place: Place, path: string, reason: TrashReason) {
    if (!this.isOn || !isWorthKeeping(place.name, path, reason)) return;

    // Such a folder can be neither moved nor emptied, and trying would destroy its subfolders.
    const isReadOnlyFolder = fs.lstatSync(path).isDirectory() && !canWrite(path);
    if (isReadOnlyFolder && (await disk.readdir(path)).length > 0) {
      throw new Refusal(403, `The folder ${quote(place.name)} is read-only on the server's disk`);
    }

    const record = describeForTrash(this.store, actor, place, place.entryPath, reason);
    return this.fillSlot(place, path, record, (keptPath) => rename(path, keptPath));
  }

  /** Renames `fresh` onto the file `path`, which is kept. The caller holds the name lock. */
  async replaceFile(actor: Actor, place: Place, path: string, fresh: string): Promise<void> {
    if (!this.isOn) return rename(fresh, path);

    // Two servers could otherwise both keep the same old file, and lose the one in between.
    await withDiskMutex(this.store, foldSpelling(relative(this.store.root, path)), async () => {
      if (!isWorthKeeping(basename(path), path, 'replaced')) return rename(fresh, path);
      const record = describeForTrash(this.store, actor, place, path, 'replaced');
      const slot = await this.fillSlot(place, path, record, (to) => hardLinkOrRename(path, to));
      try {
        await slot?.flush();
        await rename(fresh, path);
      } catch (error) {
        if (slot) await this.takeBack(slot, path);
        throw error;
      }
    });
  }

  /** Every entry that has not expired, the newest first. */
  async list(): Promise<TrashEntry[]> {
    const entries: TrashEntry[] = [];
    for (const trash of this.listTrashFolders()) {
      const before = this.known.get(trash);
      const now = new Map<string, TrashEntry>();
      for (const id of await listNames(trash)) {
        let entry = before?.get(id);
        if (!entry) {
          entry = readSlot(this.store.root, trash, id);
          if (now.size % 64 === 0) await letOthersRun();
        }
        if (entry) now.set(id, entry);
        if (entry && !this.isExpired(entry.deleted)) entries.push(entry);
      }
      this.known.set(trash, now);
    }
    return entries.sort((a, b) => (a.id < b.id ? 1 : -1));
  }

  /** Reads the disk afresh, since another server may just have taken the entry. */
  find(id: string): TrashEntry | undefined {
    for (const trash of this.listTrashFolders()) {
      const entry = readSlot(this.store.root, trash, id);
      if (entry && !this.isExpired(entry.deleted)) return entry;
      this.known.get(trash)?.delete(id);
    }
  }

  /** Removes a slot for good. It is hidden in one step, so that nobody restores half of it. */
  async purge(slotPath: string): Promise<void> {
    const hidden = this.store.drafts.newPath(dirname(slotPath));
    await rename(slotPath, hidden).catch(ignoreCodes(/ENOENT/));
    try {
      await removeTree(hidden, { force: true });
    } catch (error) {
      await rename(hidden, slotPath).catch(ignore);
      throw error;
    }
  }

  /** The bytes that emptying the trash would free, for each disk. */
  async measureByDisk(): Promise<Map<number, number>> {
    const sums = new Map<number, number>();
    for (const [device, entry] of await this.listWithDisks()) {
      sums.set(device, (sums.get(device) ?? 0) + (await measureSlot(entry)));
    }
    return sums;
  }

  /** Purges the oldest entries on a folder's disk to free these bytes. False if there were none. */
  async purgeOldest(folder: string, bytes: number): Promise<boolean> {
    const wanted = diskOf(folder);
    let freed = 0;
    let hasPurged = false;
    for (const [device, entry] of (await this.listWithDisks()).reverse()) {
      if (freed >= bytes) break;
      if (device !== wanted) continue;
      try {
        const size = await measureSlot(entry);
        await this.purge(entry.slotPath);
        freed += size;
        hasPurged = true;
      } catch (error) {
        warn(`cannot remove ${quote(entry.slotPath)}: ${reasonOf(error)}`);
      }
    }
    return hasPurged;
  }

  /** Removes the entries that have expired, and what a crash or an admin's `mv` has left. */
  async sweep(): Promise<void> {
    for (const trash of this.listTrashFolders()) {
      for (const batch of inBatches(await listNames(trash))) {
        for (const name of batch) await this.sweepSlot(trash, name).catch(ignore);
        await letOthersRun();
      }
    }
  }

  /** Makes the trash in this folder known. */
  addParent(parent: string): void {
    this.parents.add(parent);
  }

  private async sweepSlot(trash: string, name: string): Promise<void> {
    const path = join(trash, name);
    if (DRAFT_NAME.test(name)) return sweepDraft(this.store, path);
    const deleted = timeOfTrashId(name);
    if (deleted === undefined) return;

    // A young empty slot may be about to get its entry.
    const isEmpty = findKeptName(path) === undefined;
    if (isEmpty) this.known.get(trash)?.delete(name);
    const isOver =
      this.isExpired(deleted) || (isEmpty && Date.now() - deleted > LIMITS.draftIdleMs);
    if (isOver && !isOtherVersion(readTrashRecord(path))) await this.purge(path);
  }

  private isExpired(deleted: number): boolean {
    return Date.now() - deleted > this.keepMs;
  }

  private async listWithDisks(): Promise<[device: number, entry: TrashEntry][]> {
    const devices = new Map(this.listTrashFolders().map((t) => [t, attempt(() => diskOf(t))]));
    return (await this.list()).map((entry) => [devices.get(dirname(entry.slotPath)) ?? -1, entry]);
  }

  private listTrashFolders(): string[] {
    const { root } = this.store;
    const pointers = join(root, STATE_NAME, 'trashes');
    for (const name of attempt(() => fs.readdirSync(pointers)) ?? []) {
      const { version, folder } = readJson(join(pointers, name));
      if (version === FORMAT_VERSION && typeof folder === 'string') {
        this.addParent(resolve(root, folder));
      }
    }
    // One trash may have been met under two spellings.
    const parents = [...this.parents];
    const isFirst = (parent: string) =>
      parents.find((other) => isSameEntry(parent, other)) === parent;
    return parents.filter(isFirst).map((parent) => join(parent, TRASH_FOLDER));
  }

  /** Tries each trash that may serve `path`, since a bind mount shows only by a failed rename. */
  private async fillSlot(
    place: Place,
    path: string,
    record: TrashRecord,
    put: (keptPath: string) => Promise<void>,
  ): Promise<NewSlot | undefined> {
    let reason = 'no folder on its disk can be written';
    for (const parent of findTrashParents(this.store.root, place, dirname(path))) {
      try {
        return await this.store.retryWhileFull(parent, () => this.fillSlotIn(parent, record, put));
      } catch (error) {
        if (!/ENOSPC|EDQUOT|EXDEV|EACCES|EPERM|EMLINK/.test(codeOf(error))) throw error;
        reason = reasonOf(error);
      }
    }
    warn(`warning: ${quote(record.path)} cannot be kept in the trash: ${reason}`);
  }

  private async fillSlotIn(
    parent: string,
    record: TrashRecord,
    put: (keptPath: string) => Promise<void>,
  ): Promise<NewSlot> {
    const id = this.newId();
    const trash = join(parent, TRASH_FOLDER);
    const slotPath = join(trash, id);
    const keptPath = join(slotPath, record.path.slice(record.path.lastIndexOf('/') + 1));

    // Private, since an entry may come from a folder that kept the machine's other users out.
    const isNew = makeStateFolder(trash, 0o700);
    try {
      if (parent !== this.store.root) await this.writePointer(parent);
      fs.mkdirSync(slotPath);
      fs.writeFileSync(join(slotPath, TRASH_RECORD), `${JSON.stringify(record)}\n`);
      await put(keptPath);
    } catch (error) {
      removeEmptySlot(slotPath);
      if (isNew) attempt(() => fs.rmdirSync(trash));
      throw error;
    }

    const changed = [join(slotPath, TRASH_RECORD), slotPath, trash, ...(isNew ? [parent] : [])];
    const flushIfThere = (path: string) =>
      this.store.flusher.flush(path).catch(ignoreCodes(/ENOENT/));
    return { id, keptPath, flush: () => Promise.all(changed.map(flushIfThere)) };
  }

  private async writePointer(parent: string): Promise<void> {
    const { root } = this.store;
    const folder = relative(root, parent);
    const path = join(
      root,
      STATE_NAME,
      'trashes',
      `${crypt.hash('sha256', folder).slice(0, 32)}.json`,
    );
    if (readJson(path).version === FORMAT_VERSION) return;

    makeStateFolder(join(root, STATE_NAME));
    makeStateFolder(dirname(path));
    fs.writeFileSync(path, JSON.stringify({ version: FORMAT_VERSION, folder }));
    await Promise.all([path, dirname(path), join(root, STATE_NAME), root].map(flushPath));
  }

  /** Undoes `hardLinkOrRename`. If another file has the name by now, the old one stays here. */
  private async takeBack({ keptPath }: NewSlot, path: string): Promise<void> {
    const isStillThere = lstatIfExists(path)?.ino === fs.lstatSync(keptPath).ino;
    if (isStillThere) fs.unlinkSync(keptPath);
    else await moveUnlessTaken(this.store, keptPath, path);
    removeEmptySlot(dirname(keptPath));
  }

  /** Ids from one server sort in the order that they were made. */
  private newId(): string {
    this.lastTime = Math.max(Date.now(), this.lastTime + 1);
    const time = new Date(this.lastTime).toISOString().replace(/[-:Z]/g, '').replace(/[T.]/g, '-');
    return `${time}-${randomId().slice(0, 12)}`;
  }
}

function isWorthKeeping(name: string, path: string, reason: TrashReason): boolean {
  const stats = lstatIfExists(path);
  if (!stats?.isFile()) return stats !== undefined;
  if (EDITOR_FILE.test(name)) return false;
  return reason === 'deleted' || (stats.size > 0 && !FINDER_FILE.test(name));
}

/** The record has the entry's real path, so that rights are judged where it really was. */
function describeForTrash(
  { root }: Store,
  actor: Actor,
  place: Place,
  path: string,
  reason: TrashReason,
): TrashRecord {
  const names = path.startsWith(join(root, sep)) ? namesBetween(root, path) : namesOf(place);
  const properties = readProperties(place);
  return { version: FORMAT_VERSION, path: names.join('/'), reason, user: actor.name, properties };
}

/** Without hard links, keeping the old file wins: its name is missing for a moment. */
async function hardLinkOrRename(from: string, to: string): Promise<void> {
  const isLinked = fs.lstatSync(from).isFile() && succeeds(() => fs.linkSync(from, to));
  if (!isLinked) await rename(from, to);
}

/** The writable folders from the top down to `folder` that are on the same disk as it. */
function* findTrashParents(root: string, place: Place, folder: string): Generator<string> {
  // Outside the shared folder, only the folders that the client came through may be written to.
  const candidates = new Set([folder]);
  if (isWithin(folder, root)) {
    for (let path = folder; path.length > root.length; path = dirname(path)) candidates.add(path);
  } else {
    for (let above = place.parent; above?.parent; above = above.parent) {
      candidates.add(above.realPath);
    }
  }

  const device = diskOf(folder);
  for (const parent of new Set([root, ...[...candidates].reverse()])) {
    if (diskOf(parent) === device && canWrite(parent)) yield parent;
  }
}

/** Nothing for a slot that holds no entry. A damaged record restores beside the trash. */
function readSlot(root: string, trash: string, id: string): TrashEntry | undefined {
  const deleted = timeOfTrashId(id);
  if (deleted === undefined) return;
  const slotPath = join(trash, id);
  const name = attempt(() => findKeptName(slotPath));
  const record = readTrashRecord(slotPath);
  if (name === undefined || isOtherVersion(record)) return;

  const keptPath = join(slotPath, name);
  const stats = attempt(() => lstatIfExists(keptPath));
  if (!stats) return;

  const recorded = typeof record.path === 'string' ? record.path.split('/') : [''];
  const isSound = recorded.every((part) => !/^\.{0,2}$|\0/.test(part) && part.isWellFormed());
  const top = isWithin(trash, root) ? namesBetween(root, dirname(trash)) : [];
  return {
    id,
    slotPath,
    keptPath,
    names: isSound ? recorded : [...top, name],
    isFolder: stats.isDirectory(),
    size: stats.isDirectory() ? null : stats.size,
    deleted,
    reason: record.reason === 'replaced' ? 'replaced' : 'deleted',
    user: typeof record.user === 'string' ? record.user : undefined,
  };
}

function readTrashRecord(slotPath: string): Record<string, unknown> {
  return readJson(join(slotPath, TRASH_RECORD));
}

function isOtherVersion({ version }: Record<string, unknown>): boolean {
  return typeof version === 'number' && version !== FORMAT_VERSION;
}

function findKeptName(slotPath: string): string | undefined {
  return fs.readdirSync(slotPath).find((name) => !isStateName(name));
}

function timeOfTrashId(id: string): number | undefined {
  if (!TRASH_ID.test(id)) return;
  return Date.parse(id.replace(TRASH_ID, '$1-$2-$3T$4:$5:$6.$7Z')) || undefined;
}

function removeEmptySlot(slotPath: string): void {
  attempt(() => {
    if (findKeptName(slotPath) !== undefined) return;
    fs.rmSync(join(slotPath, TRASH_RECORD), { force: true });
    fs.rmdirSync(slotPath);
  });
}

/** A file that has another name too frees nothing. */
async function measureSlot(entry: TrashEntry): Promise<number> {
  const freedBy = (stats: fs.Stats) => (stats.isFile() && stats.nlink > 1 ? 0 : stats.blocks * 512);
  entry.diskBytes ??= await sumTree(entry.slotPath, freedBy);
  return entry.diskBytes;
}

/** The entries that exist for this actor: those whose original path it may manage. */
async function listTrash(gate: Gate): Promise<TrashEntry[]> {
  return (await gate.store.trash.list()).filter(({ names }) => gate.mayManagePath(names));
}

function findInTrash(gate: Gate, id: string): TrashEntry {
  const entry = gate.store.trash.find(id);
  if (entry && gate.mayManagePath(entry.names)) return entry;
  throw new Refusal(404, 'There is no such entry in the trash');
}

/** Puts an entry back, under a numbered name if its own is taken. Returns its path. */
async function restoreFromTrash(gate: Gate, id: string): Promise<string[]> {
  const { store } = gate;
  const { place, slotPath } = await store.withNameLock(() =>
    withDiskMutex(store, id, async () => {
      const entry = findInTrash(gate, id);
      return { place: await putBack(gate, entry), slotPath: entry.slotPath };
    }),
  );
  await store.flusher.flush(dirname(place.entryPath));
  removeEmptySlot(slotPath);
  return namesOf(place);
}

/** Moves an entry out of its slot, making its folders again. The caller holds the name lock. */
async function putBack(gate: Gate, entry: TrashEntry): Promise<Place> {
  const { store } = gate;
  const { names, keptPath } = entry;
  const name = names.at(-1) ?? '';
  const own = gate.resolveExact(names);
  if (diskOf(nearestFolder(own.parent ?? own).realPath) !== diskOf(entry.slotPath)) {
    throw new Refusal(409, 'Its folder is now on another disk, so it stays in the trash');
  }

  // A tool that deletes a tree does it entry by entry, and those may come back in any order.
  const isEmptyFolder = entry.isFolder && (await disk.readdir(keptPath)).length === 0;
  if (isEmptyFolder && own.kind === 'folder') {
    await disk.rmdir(keptPath);
    return own;
  }

  if (own.kind === 'missing') checkMayChange(gate, own);
  const parent = await makeFolders(gate, names.slice(0, -1));
  const stored = Object.entries(Object(readTrashRecord(entry.slotPath).properties));
  const properties = Object.fromEntries(stored.map(([key, xml]) => [key, String(xml)]));
  for (const place of candidatePlaces(gate, parent, name, 'rename')) {
    checkMayChange(gate, place);
    const isBack = await withStagedProperties(store, place, properties, async (commit) => {
      const isMoved = await moveUnlessTaken(store, keptPath, place.entryPath);
      if (isMoved) await commit();
      return isMoved;
    });
    if (isBack) return place;
  }
  throw nameTaken(own);
}

// ==== Tokens =====================================================================================
//
// A sign-in and a link are each one record, named by the hash of a random token. So they need no
// signing key, hold on every server of the folder, and end everywhere when their record goes.

/** `proof` ties it to the user's password, and can be checked only with the token. */
type SignInRecord = { user: string; proof: string; expires: number };
type LinkRecord = {
  token: string;
  /** The entry's path as its maker named it, and relative to the shared folder, its real one. */
  path: string;
  realPath: string;
  /** The disk paths that lead to the entry. If one of them goes, the link ends. */
  way: string[];
  type: 'file' | 'folder';
  right: 'read' | 'upload';
  /** Its maker, unless that was a visitor. */
  user?: string | undefined;
  expires: number;
};

class TokenRecords<T extends { expires: number }> {
  /** With no folder, the records are in memory alone. */
  private readonly folder: string | undefined;
  private readonly inMemory = new Map<string, T>();
  /** A record never changes, so it is read once. Whether it still exists is asked each time. */
  private readonly known = new Map<string, T>();
  private readonly seenThisTurn = new Set<string>();

  constructor(folder: string | undefined) {
    this.folder = folder;
  }

  /** Nothing for an id that is unknown, or whose record has expired or is damaged. */
  get(id: string): T | undefined {
    const record = this.inMemory.get(id) ?? this.read(id);
    return record && record.expires > Date.now() ? record : undefined;
  }

  list(): { id: string; record: T }[] {
    return this.listIds().flatMap((id) => {
      const record = this.get(id);
      return record ? [{ id, record }] : [];
    });
  }

  /** Stores a record, and flushes it. */
  async add(id: string, record: T): Promise<void> {
    if (!this.folder) return this.addToMemory(id, record);
    const state = dirname(this.folder);
    const path = this.pathOf(id);
    makeStateFolder(state);
    makeStateFolder(this.folder, 0o700);
    try {
      const text = JSON.stringify({ version: FORMAT_VERSION, ...record });
      fs.writeFileSync(path, text, { flag: 'wx', mode: 0o600 });
      await Promise.all([path, this.folder, state, dirname(state)].map(flushPath));
    } catch (error) {
      fs.rmSync(path, { force: true });
      throw error;
    }
  }

  addToMemory(id: string, record: T): void {
    this.inMemory.set(id, record);
  }

  async delete(id: string): Promise<void> {
    this.known.delete(id);
    this.seenThisTurn.delete(id);
    if (this.inMemory.delete(id) || !this.folder) return;
    fs.rmSync(this.pathOf(id), { force: true });
    await flushPath(this.folder);
  }

  /** Removes the records that have expired, and those that a crash has torn. */
  async sweep(): Promise<void> {
    const ids = new Set(this.listIds());
    for (const id of this.known.keys()) {
      if (!ids.has(id)) this.known.delete(id);
    }
    for (const id of ids) {
      if (!this.get(id) && this.isOver(id)) await this.delete(id);
    }
  }

  private isOver(id: string): boolean {
    if (this.inMemory.has(id) || this.known.has(id)) return true;
    const isOld = (measureIdleTime(this.pathOf(id)) ?? 0) > LIMITS.draftIdleMs;
    return isOld && canRead(this.pathOf(id)) && !isOtherVersion(readJson(this.pathOf(id)));
  }

  private read(id: string): T | undefined {
    if (!this.isOnDisk(id)) return;
    if (!this.known.has(id)) {
      const stored = readJson(this.pathOf(id));
      if (stored.version === FORMAT_VERSION) this.known.set(id, stored as T);
    }
    return this.known.get(id);
  }

  /** The requests of one turn of the event loop had all arrived before it, so they share a look. */
  private isOnDisk(id: string): boolean {
    if (this.seenThisTurn.has(id)) return true;
    if (!this.folder || !ID_PATTERN.test(id) || !fs.existsSync(this.pathOf(id))) return false;
    if (this.seenThisTurn.size === 0) setImmediate(() => this.seenThisTurn.clear());
    this.seenThisTurn.add(id);
    return true;
  }

  private listIds(): string[] {
    const { folder } = this;
    const names = folder && fs.existsSync(folder) ? attempt(() => fs.readdirSync(folder)) : [];
    return [...this.inMemory.keys(), ...(names ?? []).map((name) => basename(name, '.json'))];
  }

  private pathOf(id: string): string {
    return `${this.folder}${sep}${id}.json`;
  }
}

/** A record's id. It may be shown and logged, since the token cannot be worked out from it. */
function idOfToken(token: string): string {
  return crypt.hash('sha256', token).slice(0, 32);
}

type LinkRequest = { names: string[]; right: LinkRecord['right']; hours: number };

/** Making a link takes the gate's own right, and the right that is shared. */
function createLink(gate: Gate, { names, right, hours }: LinkRequest): Promise<LinkRecord> {
  const { store } = gate;
  // Under the name lock, so that the entry cannot go between the look and the record.
  return store.withNameLock(async () => {
    gate.actor.checkStillValid?.();
    const entry = gate.resolveExisting(names);
    if (!entry.rights.includes(right)) throw new MissingRight(right);
    if (right === 'upload' && entry.kind !== 'folder') {
      throw new Refusal(400, 'An upload link needs a folder, and this path is a file');
    }
    if (store.links.list().length >= LIMITS.links) {
      throw new Refusal(503, `There are ${LIMITS.links} links already; withdraw one first`);
    }

    const record: LinkRecord = {
      token: randomId(),
      path: namesOf(entry).join('/'),
      realPath: relative(store.root, entry.realPath),
      way: grantOn(entry, []).way.map((path) => relative(store.root, path)),
      type: entry.kind,
      right,
      user: gate.actor.name,
      expires: Math.ceil(Date.now() + hours * HOUR),
    };
    await store.links.add(idOfToken(record.token), record);
    return record;
  });
}

/** What a link grants now. Nothing if its entry is gone, or its maker could not make it today. */
function grantsOfLink(store: Store, link: LinkRecord, maker: Actor): Grants | undefined {
  const entry = findLinkedEntry(new Gate(store, maker, 'manage'), link);
  if (!entry?.rights.includes(link.right)) return;

  // The guest's paths start at the linked folder, or at the folder that holds the linked file.
  if (entry.kind === 'folder') {
    const top = { ...entry, parent: undefined, name: '', entryPath: entry.realPath };
    return new Grants(top, [grantOn(top, [link.right])]);
  }
  const top = lookAtTop(dirname(entry.entryPath), entry.depth - 1);
  return new Grants(top, [grantOn({ ...entry, parent: top }, [link.right])]);
}

function findLinkedEntry(gate: Gate, link: LinkRecord): Entry | undefined {
  const entry = attempt(() => gate.resolveExact(link.path.split('/').filter(Boolean)));
  if (!isEntry(entry) || entry.kind !== link.type) return;
  return isSameEntry(entry.realPath, resolve(gate.store.root, link.realPath)) ? entry : undefined;
}

/** The links on the paths that the actor manages, the one that ends last first. */
function listLinks(gate: Gate): { id: string; record: LinkRecord }[] {
  const managed = gate.store.links
    .list()
    .filter(({ record }) => gate.mayManagePath(namesForRights(record)));
  return managed.sort((a, b) => b.record.expires - a.record.expires);
}

/** The path that rights on a link are judged by: the real one, if that is inside the folder. */
function namesForRights({ path, realPath }: LinkRecord): string[] {
  const names = realPath.split(sep);
  return names[0] === '..' ? path.split('/') : names;
}

/** Ends each link whose entry is at or below this path, or is reached through it. */
async function endShareLinksWithin({ links, root }: Store, path: string): Promise<void> {
  for (const { id, record } of links.list()) {
    const steps = [record.realPath, ...record.way];
    if (steps.some((step) => isWithin(resolve(root, step), path))) await links.delete(id);
  }
}

/** Also ends the links whose entry has gone unseen, so that none serves a later one of its name. */
async function sweepLinks(store: Store): Promise<void> {
  await store.links.sweep();
  await store.withNameLock(async () => {
    for (const { id, record } of store.links.list()) {
      if (!lstatIfExists(resolve(store.root, record.realPath))) await store.links.delete(id);
    }
  });
}

// ==== Sweeping ===================================================================================
//
// Removing what a crash or a lost client left behind.

async function keepSweeping(store: Store): Promise<never> {
  while (true) {
    if (store.acceptsWrites) {
      await sweepDrafts(store);
      await store.trash.sweep();
      await sweepLinks(store).catch(ignore);
    }
    await store.signIns.sweep().catch(ignore);
    const pauseMs = Math.min(LIMITS.draftIdleMs, store.trash.keepMs) / 2;
    await sleep(Math.max(pauseMs, 1000), undefined, { ref: false });
  }
}

async function sweepDrafts(store: Store): Promise<void> {
  await sweepFolder(store, store.root);
  for (const name of await listNames(join(store.root, STATE_NAME))) {
    if (name.endsWith('.json')) await sweepRecord(store, basename(name, '.json')).catch(ignore);
    if (name.startsWith('mutex-')) {
      attempt(() => removeMutexIfStale(store, join(store.root, STATE_NAME, name)));
    }
  }
}

/** A listing has met a hidden name. No record leads to a draft or trash whose folder was moved. */
function noticeHiddenEntry(store: Store, folder: string, name: string): void {
  if (name === TRASH_FOLDER) store.trash.addParent(folder);
  if (store.acceptsWrites && DRAFT_NAME.test(name)) void sweepDraft(store, join(folder, name));
}

async function sweepRecord(store: Store, id: string): Promise<void> {
  const { version = FORMAT_VERSION, draft = '' } = readRecord(store.root, id);
  if (version !== FORMAT_VERSION) return;

  const record = recordPath(store.root, id);
  const path = resolve(store.root, draft);
  const idleMs = Math.min(measureIdleTime(record) ?? 0, measureIdleTime(path) ?? Infinity);
  if (!isAbandoned(store.machine, basename(path), idleMs)) return;

  const [isDraft, owner] = DRAFT_NAME.exec(basename(path)) ?? [];
  if (isDraft) await removeTree(path);
  // One record stands for all the drafts that its process had in that folder.
  if (owner) await sweepFolder(store, dirname(path));
  await disk.unlink(record);
}

async function sweepFolder(store: Store, folder: string): Promise<void> {
  for (const name of await listNames(folder)) {
    if (DRAFT_NAME.test(name)) await sweepDraft(store, join(folder, name));
  }
}

async function sweepDraft({ machine }: Store, path: string): Promise<void> {
  const idleMs = measureIdleTime(path) ?? 0;
  if (!isAbandoned(machine, basename(path), idleMs)) return;
  await removeTree(path, { force: basename(dirname(path)) === TRASH_FOLDER }).catch(ignore);
}

/** A draft of a dead process on this machine goes at once. Any other may be a live server's. */
function isAbandoned(machine: Machine, draftName: string, idleMs: number): boolean {
  if (draftName.startsWith(`${STATE_NAME}-resume-`)) return idleMs > LIMITS.resumeIdleMs;
  const [, machineId, pid] = DRAFT_NAME.exec(draftName) ?? [];
  return idleMs > LIMITS.draftIdleMs || (machineId === machine.id && isProcessDead(Number(pid)));
}

function isProcessDead(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
}

/** Milliseconds since the path was last written to, or nothing if it is gone. */
function measureIdleTime(path: string): number | undefined {
  const stats = attempt(() => lstatIfExists(path));
  if (!stats) return;
  // A draft that is about to be named has its final date already, and a fresh access time.
  const isBackDated = DRAFT_NAME.test(basename(path)) && Date.now() - stats.atimeMs < MINUTE;
  return isBackDated ? 0 : Math.abs(Date.now() - stats.mtimeMs);
}

/** The names in a folder, or none if it cannot be read. */
function listNames(folder: string): Promise<string[]> {
  return disk.readdir(folder).catch(() => []);
}

// #### BASE #######################################################################################

// ==== Settings ===================================================================================

const VERSION = '1.0.0';
const DEFAULT_TRASH_DAYS = 7;

const RIGHTS = ['read', 'upload', 'manage'] as const;
type Right = (typeof RIGHTS)[number];
const NO_RIGHTS: readonly Right[] = [];
const CONFLICT_RULES = ['rename', 'overwrite', 'reject'] as const;
type ConflictRule = (typeof CONFLICT_RULES)[number];

/**
 * To add a setting, add a line: its flag, variable, config key, help and completion all follow.
 * The key must be the flag in camel case. A handler reads the value as `context.settings.KEY`.
 */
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
    onConflict: choice('--on-conflict <RULE>', "when an upload's name is taken", CONFLICT_RULES),
    maxSize: option('--max-size <SIZE>', 'per file, as in 500M (default: no limit)', parseSize),
    minFree: option('--min-free <SIZE>', 'keep free (default: 1%, at most 1 GiB)', parseSize),
    trashDays: option(
      '--trash-days <N>',
      'keep deleted and replaced files this long; 0 turns the trash off (default: 7)',
      parseDays,
      DEFAULT_TRASH_DAYS,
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
  }),
  ...group('General:', {
    config: option('--config <FILE>', 'read settings from YAML or JSON', parsePath),
    quiet: toggle('-q, --quiet', 'print no request log'),
    logJson: toggle('--log-json', 'print the request log as JSON lines'),
  }),
};

type SettingKey = keyof typeof OPTIONS;
type Settings = { readonly [K in SettingKey]: ReturnType<(typeof OPTIONS)[K]['read']> };
/** Turns a text into a value, or calls `expected`. Relative paths start from `base`. */
type Parser<T> = (text: string, base: string) => T;
type OptionSpec<T> = {
  usage: string;
  help: string;
  group?: string;
  repeats?: boolean;
  choices?: readonly string[];
  /** Makes the value from every text that was given, or from none. */
  read(texts: string[], base: string): T;
};
/** One `--user`. `password` is the text itself, or a hash. */
type UserSetting = {
  name: string;
  rights: readonly Right[];
  /** Whether `=RIGHTS` was given. */
  hasOwnRights: boolean;
  password: string;
};
/** One `--grant`. With no `user` it is for visitors, and so for everybody. */
type GrantSetting = { user?: string | undefined; rights: readonly Right[]; names: string[] };

/** What `hash-password` prints. The group is the salt. */
const PASSWORD_HASH = /^scrypt\.16384\.8\.5\.([0-9a-f]{32})\.[0-9a-f]{64}$/;

/** Puts options under one heading in the help. */
function group<T extends Record<string, OptionSpec<unknown>>>(heading: string, specs: T): T {
  for (const spec of Object.values(specs)) spec.group = heading;
  return specs;
}

/** An option with one value. If it is given twice, the last counts. For any text, pass `String`. */
function option<T, F = undefined>(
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
function list<T>(usage: string, help: string, parse: Parser<T | T[]>): OptionSpec<readonly T[]> {
  const read = (texts: string[], base: string) => texts.flatMap((text) => parse(text, base));
  return { usage, help: `${help} (repeatable)`, repeats: true, read };
}

/** A switch that is off by default. */
function toggle(usage: string, help: string): OptionSpec<boolean> {
  return option(usage, help, parseSwitch, false);
}

/** An option with a fixed set of values. The first is its default. */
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
  const isValid = /^\d+$/.test(text) && Number(text) <= 65535;
  return isValid ? Number(text) : expected('a number from 0 to 65535');
}

function parseDays(text: string): number {
  return /^\d{1,5}(\.\d+)?$/.test(text) ? Number(text) : expected('a number of days, such as 30');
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
  const step = suffix?.toLowerCase() === 'b' ? 1000 : 1024;
  const bytes = Math.floor(Number(count) * step ** power);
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

function parseUser(text: string): UserSetting {
  const [, name, rights, password] = /^([^:=\p{Cc}]+)(?:=([^:]*))?:(.+)$/su.exec(text) ?? [];
  if (!name?.trim() || !password) return expected('NAME:PASSWORD or NAME=RIGHTS:PASSWORD');
  if (/^scrypt\.\d/.test(password) && !PASSWORD_HASH.test(password)) {
    return expected('the whole hash, as hash-password prints it');
  }
  return {
    name: name.trim().normalize(),
    rights: rights === undefined ? RIGHTS : parseRights(rights),
    hasOwnRights: rights !== undefined,
    password: password.normalize(),
  };
}

function parseGrant(text: string): GrantSetting {
  const [, user, rights, path] = /^(?:([^:=]*)=)?([^:]*):(.*)$/s.exec(text) ?? [];
  if (rights === undefined) return expected('[NAME=]RIGHTS:PATH, with a colon before the PATH');
  if (user?.trim() === '') return expected('a NAME before the "="');
  if (!path) return expected('a PATH after the colon, such as /public');

  const names = path.split('/').filter(Boolean);
  if (names.some((name) => /^\.\.?$/.test(name)))
    return expected('a PATH with no "." or ".." in it');
  const parsed = attempt(() => parseRights(rights));
  if (!parsed)
    return expected(`RIGHTS to be some of ${RIGHTS.join(',')}, and not ${quote(rights)}`);
  return { user: user?.trim().normalize(), rights: parsed, names };
}

/** The grants of a user, or with no user a visitor's. Defaults narrow once a grant exists. */
function listGrantSettings(settings: Settings, user?: UserSetting): GrantSetting[] {
  const isRestricted = settings.user.length > 0 || settings.grant.length > 0;
  const allowed = settings.allow ?? (isRestricted ? [] : (['read', 'upload'] as const));
  const grantsFor = (name?: string) => settings.grant.filter((grant) => grant.user === name);
  const forAll = [{ rights: allowed, names: [] }, ...grantsFor(undefined)];
  if (!user) return forAll;

  const own = grantsFor(user.name);
  if (user.hasOwnRights || !own.length) own.unshift({ rights: user.rights, names: [] });
  return [...own, ...forAll];
}

function unionOfRights(a: readonly Right[], b: readonly Right[]): readonly Right[] {
  return RIGHTS.filter((right) => a.includes(right) || b.includes(right));
}

// ==== Limits =====================================================================================

const KiB = 1024;
const MiB = 1024 * KiB;
const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

const LIMITS = {
  nameBytes: 255, // What common file systems allow.
  depth: 64,
  formParts: 5000,
  tusBatchFiles: 50,
  tusBatchBytes: MiB,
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
  signInsPerUser: 100, // One more ends that user's oldest.
  signInMs: 30 * DAY,
  links: 1000,
  linkHours: 87_600,
  loginFailures: 10, // In a minute, from one address.
  headerBytes: 256 * KiB, // A page of ticked names travels in the URL.
  picturePixels: 210_000_000,
  pictureFileBytes: 256 * MiB,
  pictureMemoryBytes: 160 * MiB, // What a format may take that needs the whole picture in memory.
  decoderBytes: 270 * MiB, // The decoder ends itself when it grows past this.
  decoderJobMs: 30_000,
  decoderIdleMs: 30_000,
  waitingPictures: 2000,
  pictureCacheBytes: 512_000_000,
  pictureMemoryCacheBytes: 24 * MiB,
  silenceMs: 2 * MINUTE,
  lingerMs: 30_000, // How long a refused body is drained, so that its sender sees the answer.
  draftIdleMs: 10 * MINUTE, // A live draft is touched ten times as often.
  resumeIdleMs: DAY,
  mutexMs: 10_000, // After this long, the holder of a mutex on disk counts as crashed.
  stopMs: 3500, // What transfers get after SIGTERM; their clean-up gets a second more.
} as const;

// The tests shorten a limit from a preloaded module. The names are not a stable interface.
channel('file-server.limits').publish(LIMITS);

// ==== Error types ================================================================================

type ResponseHeaders = Record<string, string | number>;

/** A mistake in how the program was called. The exit status is 2. */
class UsageError extends Error {}

/** An error whose message is fit for the client: `throw new Refusal(409, 'The name is taken')`. */
class Refusal extends Error {
  readonly statusCode: number;
  readonly headers: ResponseHeaders;

  constructor(statusCode: number, message: string, headers: ResponseHeaders = {}) {
    super(message);
    this.statusCode = statusCode;
    this.headers = headers;
  }
}

/** The sender lacks a right. A visitor who could sign in is asked to, in place of this 403. */
class MissingRight extends Refusal {
  constructor(right: Right | 'any') {
    super(403, `You do not have ${right === 'any' ? 'any' : `the "${right}"`} right here`);
  }
}

const MALFORMED_FORM = 'The form is malformed or was cut short';

/** What the system's and the libraries' errors mean to a client, by code or else by message. */
const KNOWN_CAUSES: [codes: RegExp, status: number, message: string][] = [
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
  [/^Precondition Failed$/, 412, 'The file is not in the state that the request expects'],
  [/^Range Not Satisfiable$/, 416, 'No such range'],
  [/multipart data$/, 400, MALFORMED_FORM],
  [/^FST_PARTS_LIMIT$/, 413, `A form may have at most ${LIMITS.formParts} parts`],
  [/^FST_ERR_CTP_INVALID_MEDIA_TYPE$/, 415, 'The Content-Type is malformed'],
];

/**
 * What to tell the client of any error. `fileName` is the file concerned, if there is one.
 * An unforeseen error is described in the log alone.
 */
function toRefusal(error: unknown, fileName?: string): Refusal {
  if (error instanceof Refusal) return error;
  const about = fileName === undefined ? '' : `${quote(fileName)}: `;

  const cause = KNOWN_CAUSES.find(([codes]) => codes.test(codeOf(error) || messageOf(error)));
  const { statusCode = 500, headers } = Object(error) as Partial<Refusal>;
  if (cause) return new Refusal(cause[1], about + cause[2], headers);

  // Fastify's plugins put a status on the errors that they mean the client to see.
  if (statusCode >= 400 && statusCode !== 500) {
    return new Refusal(statusCode, messageOf(error), headers);
  }

  warn(`unexpected error: ${messageOf(error)}`);
  return new Refusal(500, `${about}The server failed; its log says why`);
}

function notFound(): Refusal {
  return new Refusal(404, 'Not found');
}

function folderGone(): Refusal {
  return new Refusal(503, 'The shared folder is not reachable');
}

/** For `catch`: swallows errors with these codes, and throws any other. */
function ignoreCodes(codes: RegExp): (error: unknown) => undefined {
  return (error) => {
    if (!codes.test(codeOf(error))) throw error;
  };
}

function codeOf(error: unknown): string {
  return String((error as NodeJS.ErrnoException | undefined)?.code ?? '');
}

function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The system's words for an error, without the call and the path that Node adds. */
function reasonOf(error: unknown): string {
  const { errno = 0 } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno)?.[1] ?? messageOf(error);
}

// ==== Output =====================================================================================

/** Writes lines to a stream that may stop taking them. Past a cap, it drops and counts them. */
class LineWriter {
  private readonly stream: NodeJS.WriteStream;
  private readonly describeDropped: (count: number) => string;
  private batch = '';
  private dropped = 0;

  constructor(stream: NodeJS.WriteStream, describeDropped: (count: number) => string) {
    this.stream = stream;
    this.describeDropped = describeDropped;
    stream.on('error', ignore).on('drain', () => this.reportDropped());
    process.on('exit', () => this.writeBatch());
  }

  writeNow(line: string): void {
    this.writeSoon(line);
    this.writeBatch();
  }

  /** Lines from one turn of the event loop share a system call. */
  writeSoon(line: string): void {
    if (this.dropped > 0 || this.stream.writableLength > LIMITS.logBytes) {
      this.dropped++;
      return;
    }
    if (!this.batch) setImmediate(() => this.writeBatch());
    this.batch += `${line}\n`;
  }

  private writeBatch(): void {
    if (this.batch) this.stream.write(this.batch);
    this.batch = '';
  }

  private reportDropped(): void {
    const count = this.dropped;
    this.dropped = 0;
    if (count > 0) this.writeNow(this.describeDropped(count));
  }
}

const warnings = new LineWriter(process.stderr, (n) => `file-server: ${n} log lines were dropped`);

function warn(text: string): void {
  warnings.writeNow(`file-server: ${printable(text)}`);
}

/** Node waits for a terminal to take each write, so Ctrl-S would stop it. The switch is private. */
function stopBlockingOnOutput(): void {
  for (const stream of [process.stdout, process.stderr]) {
    const { _handle } = stream as { _handle?: { setBlocking?(blocks: boolean): void } };
    _handle?.setBlocking?.(false);
  }
}

/** A name for use in a message: in quotes, and shortened if it is absurdly long. */
function quote(name: string): string {
  return JSON.stringify(name.length > 300 ? `${name.slice(0, 40)}…` : name);
}

/** Keeps text from starting a new line, steering a terminal or reversing itself. */
function printable(text: string): string {
  if (isPlainAscii(text)) return text;
  const spell = (char: string) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, spell);
}

/** `1 day` or `1,000 days`. The browser runs this too. */
function countOf(count: number, noun: string): string {
  const number = String(count).replace(/^\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ','));
  return `${number} ${noun}${count === 1 ? '' : 's'}`;
}

/** `1.5 MiB`, and `1 MiB` for what would round to `1024 KiB`. The browser runs this too. */
function formatSize(bytes: number): string {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log2(bytes * 1.0005) / 10)));
  const count = bytes / 1024 ** power;
  const decimals = power > 0 && count < 100 ? 1 : 0;
  return `${Number(count.toFixed(decimals))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

/** Leaves nothing that a URL, a header (RFC 8187) or a quoted shell word gives a meaning to. */
function encodeName(name: string): string {
  if (/^[\w.-]*$/.test(name)) return name;
  const spell = (char: string) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(name).replace(/[!'()*]/g, spell);
}

function encodeNames(names: readonly string[]): string {
  return names.map(encodeName).join('/');
}

// ==== Helpers ====================================================================================

/** How many entries a long loop handles before it lets other requests run. */
const BATCH_SIZE = 512;
/** What `randomId` returns. */
const ID_PATTERN = /^[0-9a-f]{32}$/;

/** Runs pieces of work one after another. */
class Mutex {
  private last: Promise<unknown> = Promise.resolve();

  run<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.last.then(work);
    this.last = result.catch(ignore);
    return result;
  }
}

/** A map that forgets its oldest key rather than grow past a limit. */
class BoundedMap<T> extends Map<string, T> {
  private readonly limit: number;

  constructor(limit: number) {
    super();
    this.limit = limit;
  }

  override set(key: string, value: T): this {
    this.delete(key);
    if (this.size >= this.limit) this.delete(this.keys().next().value ?? '');
    return super.set(key, value);
  }
}

/** Counts the requests that are still at work. */
class Workload {
  running = 0;

  /** Large buffers are fast; small ones keep a crowd of slow clients within memory. */
  get chunkSize(): number {
    return this.running <= 8 ? MiB : 64 * KiB;
  }

  /** `work` must not reject. */
  track(work: Promise<void>): void {
    this.running++;
    void work.then(() => this.running--);
  }

  async waitUntilIdle(maxMs: number): Promise<void> {
    const deadline = Date.now() + maxMs;
    while (this.running > 0 && Date.now() < deadline) await sleep(20);
  }
}

/** `id` is the same only where process ids can be compared: in one boot and one container. */
type Machine = { name: string; id: string; inContainer: boolean };

function describeMachine(): Machine {
  const hash = crypt.createHash('sha256').update(hostname());
  attempt(() => hash.update(fs.readFileSync('/proc/sys/kernel/random/boot_id')));
  attempt(() => hash.update(fs.readlinkSync('/proc/self/ns/pid')));

  const { container, KUBERNETES_SERVICE_HOST: cluster } = process.env;
  const marked = ['/.dockerenv', '/run/.containerenv'].some(fs.existsSync);
  const inContainer = Boolean(marked || container || cluster);
  return { name: hostname().toLowerCase(), id: hash.digest('hex').slice(0, 12), inContainer };
}

/** UTF-8, or UTF-16 as told by a byte-order mark or a zero byte. Nothing if it is neither. */
function decodeText(bytes: Buffer): string | undefined {
  const [first, second] = bytes;
  let encoding = 'utf-8';
  if (first === 0xfe || first === 0) encoding = 'utf-16be';
  else if (first === 0xff || second === 0) encoding = 'utf-16le';
  return attempt(() => new TextDecoder(encoding, { fatal: true }).decode(bytes));
}

function* inBatches<T>(items: T[]): Generator<T[]> {
  for (let start = 0; start < items.length; start += BATCH_SIZE) {
    yield items.slice(start, start + BATCH_SIZE);
  }
}

/** Whether a URL works only on its own machine. The browser runs this too. */
function isLoopback(url: string): boolean {
  return /^\w+:\/\/(([^/]*\.)?localhost|127(\.\d+){3}|0\.0\.0\.0|\[::1?\])[:/]/.test(url);
}

function isPlainAscii(text: string): boolean {
  return !/[^ -~]/.test(text);
}

/** Takes the same time wherever the two differ. */
function isSameSecret(a: string, b: string): boolean {
  const digest = (text: string) => crypt.hash('sha256', text, 'buffer');
  return crypt.timingSafeEqual(digest(a), digest(b));
}

/** 128 random bits. */
function randomId(): string {
  return crypt.randomBytes(16).toString('hex');
}

function canRead(path: string): boolean {
  return succeeds(() => fs.accessSync(path, fs.constants.R_OK));
}

function canWrite(path: string): boolean {
  return succeeds(() => fs.accessSync(path, fs.constants.W_OK));
}

function succeeds(action: () => unknown): boolean {
  try {
    action();
    return true;
  } catch {
    return false;
  }
}

/** The result, or nothing if it throws. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

function ignore(): undefined {}

/** False when another program imports this file. */
function isMainModule(): boolean {
  return attempt(() => fs.realpathSync(process.argv[1] ?? '')) === fileURLToPath(import.meta.url);
}

// Last, so that every constant and class above exists.
if (isMainModule()) void main(process.argv.slice(2));
