#!/bin/sh
// 2>/dev/null || : <<'/*'
/*
# The launcher: install once, compile after each edit, then become node.
# It heads the built script, where TypeScript takes it for a comment.

# The first process of a container hears no signal that it has no handler for.
stopped=''
installer=''
pinger=''
server=''
[ $$ != 1 ] || { trap 'exit 0' INT TERM; trap '' HUP; }

packages='@fastify/compress@9.2.1 @fastify/cookie@11.1.6 @fastify/cors@11.4.3
  @fastify/multipart@10.1.9 @fastify/send@4.2.1 @fastify/static@11.0.0
  @xmldom/xmldom@0.9.12 chardet@2.2.0 commander@14.0.3 eta@4.6.1 fastify@5.12.10
  hash-wasm@4.13.0 lru-cache@11.6.2 markdown-it@15.0.3 selfsigned@5.5.0 uqr@0.1.3
  yaml@2.9.1 @napi-rs/xattr@1.0.3 libheif-js@1.23.5 sharp@0.35.6 esbuild@0.28.2'
snapshot=2026-12-21 # Nothing that was published after this day is installed.

fail() { echo "file-server: $*" >&2; exit 1; }
case $(node --version 2>/dev/null) in
  v20.19.* | v20.[2-9]?.* | v22.1[2-9].* | v22.[2-9]?.* | v2[3-9].* | v[3-9][0-9].*) ;;
  '') fail 'Node.js is not installed; version 20.19, 22.12 or later is needed' ;;
  *) fail "Node.js $(node --version) is too old; version 20.19, 22.12 or later is needed" ;;
esac

# Becomes npm, in the work folder. npm wants a home for its cache, and a service user has none.
become_npm() {
  cd "$work" || exit
  [ -w "$HOME" ] || export npm_config_cache="${npm_config_cache:-$PWD/npm-cache}"
  [ "$HOME" ] || id -un >/dev/null 2>&1 || export HOME="$PWD"
  exec npm "$@" --prefix . --loglevel=http --color=false </dev/null
}

# True once npm has had an answer from the registry, or is unpacking from its own cache.
is_install_under_way() {
  grep -hs 'http fetch GET [0-9]' "$work/log" "$work/ping" | grep -qv 'cache stale' ||
    [ -d "$work/node_modules" ]
}

# Where packets are dropped, npm waits for minutes. Only the wait for a first answer is limited,
# and a ping gets one even on a line that is too slow to bring a package in that time.
await_registry() {
  began=$(date +%s)
  while kill -0 "$installer" 2>&- && ! is_install_under_way; do
    waited=$(($(date +%s) - began))
    [ $waited -lt 25 ] || fail 'cannot install from the npm registry: no answer in 25 seconds'
    if [ $waited -ge 3 ] && [ ! "$pinger" ]; then
      become_npm ping >"$work/ping" 2>&1 &
      pinger=$!
    fi
    sleep 1
  done
  [ ! "$pinger" ] || kill -9 "$pinger" 2>&-
  pinger=''
}

# shellcheck disable=SC2086 # The list is split into its words.
cache=${XDG_CACHE_HOME:-$HOME/.cache}/file-server/$(echo $packages $snapshot | cksum | tr ' ' -)
app=$cache/$(cksum <"$0" | tr ' ' -).mjs
if [ ! -f "$app" ]; then
  work=$(mkdir -p "$cache" 2>&- && mktemp -d "$cache/work.XXXXXX" 2>&-) ||
    fail "cannot write to $cache; set XDG_CACHE_HOME to a writable folder"
  trap 'kill -9 $installer $pinger 2>&-; rm -rf "$work"' EXIT
  [ $$ = 1 ] || trap 'exit 1' HUP INT TERM

  if [ ! -d "$cache/node_modules" ]; then
    echo "file-server: first run, installing packages into $cache" >&2
    command -v npm >/dev/null || fail 'npm is not installed; the first run needs it'
    # The flags overrule each npm setting that would install elsewhere, or less.
    # shellcheck disable=SC2086 # The list is split into its words.
    become_npm install --ignore-scripts --no-audit --no-fund \
      --include=optional --global=false --location=project --bin-links=true --dry-run=false \
      --package-lock-only=false --install-strategy=hoisted --engine-strict=false --fetch-retries=1 \
      --fetch-retry-mintimeout=1000 --before="$snapshot" $packages >"$work/log" 2>&1 &
    installer=$! # In the background, since sh acts on a signal only between commands.
    await_registry
    wait $installer || fail "cannot install from the npm registry:" \
      "$(grep -iE 'npm (error|err!)' "$work/log" | head -n 1)"
    installer=''
    "$work/node_modules/.bin/esbuild" --version >/dev/null 2>&1 ||
      fail 'npm installed no working esbuild; see "npm config list" for the cause'
    mv "$work/node_modules" "$cache/" 2>&- # Fails, harmlessly, when a concurrent run came first.
  fi

  # Split, so that what is imported late is also parsed late. The entry point appears last.
  (cd "$work" && ../node_modules/.bin/esbuild --bundle --splitting --loader=ts --format=esm \
    --platform=node --outdir=. --out-extension:.js=.mjs --chunk-names='chunk-[hash]' \
    --external:sharp --external:libheif-js --external:@napi-rs/xattr --sourcefile=FileServer.ts \
    --banner:js='import { createRequire as requireAt } from "module";
    const require = requireAt(import.meta.url);' 2>log) <"$0" ||
    fail "cannot compile $0: $(sed '/^node:/,$d' "$work/log")"
  { mv -f "$work"/chunk-* "$cache/" && mv -f "$work/stdin.mjs" "$app"; } || fail "cannot write $app"
  rm -rf "$work"
  trap - EXIT
fi

# Each disk gets a share of these threads. Node's own 4 would all be stuck on one that hangs.
export UV_THREADPOOL_SIZE="${UV_THREADPOOL_SIZE:-64}"
[ $$ = 1 ] || exec node -- "$app" "$@"

# As the first process, sh stays and passes signals on: node has no handler while it loads.
exec 3<&0
trap 'stopped=1; kill "$server" 2>&-' INT TERM
trap 'kill -HUP "$server" 2>&-' HUP
while [ ! "$stopped" ]; do
  node -- "$app" "$@" <&3 3<&- &
  server=$!
  [ ! "$stopped" ] || kill "$server"
  while :; do # Each signal ends a wait.
    wait "$server" 2>&-
    status=$?
    kill -0 "$server" 2>&- || break
  done
  # 129 means that SIGHUP came before node could handle it. A new start reads the settings too.
  [ "$stopped" ] || [ "$status" = 129 ] || exit "$status"
done
exit 0
*/

/**
 * A file server for a LAN: it lists, serves and accepts the files of one folder.
 *
 * GENERATED by `npm run build` from the project's src/ folder. In a clone, edit that and build.
 * A copy of this file needs nothing else: it runs alone under any name, and takes an edit.
 *
 * It trusts whoever can write to the folder on disk, and no client: a request reaches only what is
 * inside the folder, and only with the rights of its sender. A stored file is whole and flushed
 * before it has a name.
 *
 * The route table and a list of the modules come first. Each module follows those that it uses, and
 * the page's templates, styles and script come last. To find a module, search for its path.
 */

// ==== src/routes.ts ==============================================================================
// The route table: each method and path, the right that it needs, and its handler.

/**
 * To add a route, add a line. Its handler gets a `Context`, finds the entry that the URL names with
 * `await context.gate.resolveExisting(context.names)`, and returns `context.send(...)`, or throws
 * a `Refusal`. The gate refuses a path on which the sender lacks the route's right.
 * A path that ends in `/*` also matches without that suffix. `/dav/*` is routed as `/browse/*`,
 * and every route is also below a share link's `/s/TOKEN`.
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
  ['GET POST', '/zip/*', 'read', sendSelection],
  ['GET HEAD', '/trash/', 'manage', showTrash],
  ['POST', '/trash/*', 'manage', serveRestore],
  ['DELETE', '/trash/*', 'manage', servePurge],
  ['GET HEAD', '/links/', 'manage', showShareLinks],
  ['POST', '/links/', 'manage', serveNewShareLink],
  ['DELETE', '/links/*', 'manage', serveWithdrawal],
  ['POST', '/qr', 'any', sendQrCode],
  ['OPTIONS', '/tus/*', 'none', describeTus],
  ['POST HEAD PATCH DELETE', '/tus/*', 'upload', serveTus],
  ['OPTIONS', '/', 'none', describeDav],
  ['PROPFIND', '/', 'any', findRootProperties],
  ['OPTIONS', '/browse/*', 'none', describeDav],
  ['PROPFIND', '/browse/*', 'read', findProperties],
  ['MKCOL', '/browse/*', 'upload', serveMkcol],
  ['PROPPATCH', '/browse/*', 'manage', patchProperties],
  ['DELETE', '/browse/*', 'manage', serveDelete],
  ['MOVE COPY', '/browse/*', 'manage', serveMoveOrCopy],
  ['LOCK', '/browse/*', 'manage', serveLock],
  ['UNLOCK', '/browse/*', 'manage', serveUnlock],
];

// ==== Contents ===================================================================================
/**
 *   src/common/             attempt icons maps markdown pictures urls wording
 *   src/base/               concurrency errors ids limits machine memory non-passwords options
 *                           output own-child parsers refusal rights settings text
 *   src/store/disk/         calls equivalent-names errors io-queue listing mount-table mounts mutex
 *                           open-file permissions real-path state trees
 *   src/store/drafts/       drafts held-drafts naming
 *   src/store/gate/         gate grants own-files place resolve-grants shared-folder
 *   src/store/              commit locks space store
 *   src/store/reading/      files folder-versions folders
 *   src/store/trash/        folders slots trash
 *   src/store/tokens/       records share-link-records
 *   src/store/sharing/      pausing removed-users share-links
 *   src/store/writing/      copying deleting placing properties restoring saving sweeping symlinks
 *                           transfer trashing write-draft
 *   src/store/uploads/      duplicates namesakes receiving records
 *   src/pages/              data kinds renderer
 *   src/http/               accounts addresses admission conditions context cookies cors errors
 *                           headers identify other-sites pages parameters passwords request-log
 *                           streaming target tls urls
 *   src/features/           assets health home share-links sign-in trash upload
 *   src/features/browse/    browse download folder-page kodi listing media-types ranges rows
 *                           subtitles
 *   src/features/markdown/  markdown renderer to-html
 *   src/features/pictures/  cache decoder decoder-process formats heic heic-file heic-layout
 *                           libheif pictures
 *   src/features/zip/       format members zip
 *   src/features/tus/       batch headers tus uploading
 *   src/features/webdav/    locking manage propfind proppatch xml
 *   src/cli/                arguments completion config-file hash-password health-check listening
 *                           load-settings misplaced-entries reloading sanity setting-sources
 *                           signals start-up-text
 *   src/                    main routes server
 */

// ==== The packages of all modules ================================================================
import { isUtf8, isAscii } from 'node:buffer';
import { type ChildProcess, type ForkOptions, fork, execFile } from 'node:child_process';
import * as crypt from 'node:crypto';
import { channel, subscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { readFileSync } from 'node:fs';
import * as http from 'node:http';
import type { IncomingMessage } from 'node:http';
import { createRequire } from 'node:module';
import { BlockList, SocketAddress, isIP, type AddressInfo } from 'node:net';
import { constants, endianness, homedir, hostname, type NetworkInterfaceInfo, networkInterfaces, tmpdir, setPriority } from 'node:os';
import { resolve, basename, dirname, join, relative, sep, isAbsolute, parse } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { setTimeout as sleep, setImmediate as yieldToEventLoop } from 'node:timers/promises';
import type { Server as TlsServer } from 'node:tls';
import { isatty } from 'node:tty';
import { fileURLToPath } from 'node:url';
import { getSystemErrorMap, promisify, isDeepStrictEqual } from 'node:util';
import * as zlib from 'node:zlib';
import { crc32, deflateSync } from 'node:zlib';
import type {} from '@fastify/compress';
import type {} from '@fastify/cookie';
import type { FastifyCorsOptions } from '@fastify/cors';
import type {} from '@fastify/multipart';
import type {} from '@fastify/static';
import type { Element as XmlElement } from '@xmldom/xmldom';
import { Command, Option, CommanderError } from 'commander';
import { Eta } from 'eta';
import type { FastifyInstance, FastifyRequest, FastifyReply } from 'fastify';
import type { MainModule } from 'libheif-js/libheif-wasm/libheif.js';
import { LRUCache } from 'lru-cache';
import type { MarkdownIt, Token as MarkdownToken } from 'markdown-it';
import type { Metadata as PictureFacts } from 'sharp';
import { renderSVG, renderUnicodeCompact } from 'uqr';
import type { Scalar } from 'yaml';

// ==== src/common/attempt.ts ======================================================================
// Going on when something fails.

/** The result, or nothing if it throws. */
function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

function ignore(): undefined {}

// ==== src/common/icons.ts ========================================================================
// The icons: one for each kind of entry, and those of the buttons.

/** Paths on a grid of 24 by 24. A template draws one with `it.icon(NAME)`. */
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

/** Markup that shows an icon. Every page holds the shapes. */
function drawIcon(name: keyof typeof ICONS): string {
  return `<svg aria-hidden="true"><use href="#${name}-icon"/></svg>`;
}

// ==== src/common/maps.ts =========================================================================
// Maps that fill themselves.

/** The value under a key. If there is none, it is made and stored. */
function getOrMake<Key, Value>(map: Map<Key, Value>, key: Key, make: () => Value): Value {
  const value = map.get(key) ?? make();
  map.set(key, value);
  return value;
}

// ==== src/common/markdown.ts =====================================================================
// Which files are Markdown.

function isMarkdownName(name: string): boolean {
  return /\.(md|markdown)$/i.test(name);
}

// ==== src/common/pictures.ts =====================================================================
// Which files have thumbnails.

/** The kinds of video that a browser may be able to play. */
const VIDEO_EXTENSIONS = ['mp4', 'm4v', 'mov', 'webm', 'mkv', 'ogv'];
const VIDEO_NAME = RegExp(`\\.(${VIDEO_EXTENSIONS.join('|')})$`, 'i');

/** Whether smaller images are worth asking for. */
function hasThumbnail(name: string): boolean {
  return /\.(jpe?g|a?png|webp|gif|avif|hei[cf]|hif)$/i.test(name);
}

/** Whether its tile shows what it holds: a thumbnail, or a video's frame. */
function isPhotoOrVideo(name: string): boolean {
  return hasThumbnail(name) || VIDEO_NAME.test(name);
}

// ==== src/common/urls.ts =========================================================================
// Names in URLs, and URLs that cannot be passed on.

/** Leaves nothing that a URL, a header (RFC 8187) or a quoted shell word gives a meaning to. */
function encodeName(name: string): string {
  const spell = (char: string) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(name).replace(/[!'()*]/g, spell);
}

function encodeNames(names: readonly string[]): string {
  return names.map(encodeName).join('/');
}

/** The same for names that are joined by slashes. */
function encodePath(path: string): string {
  return encodeNames(path.split('/'));
}

/** Whether a URL works only on its own machine. */
function isLoopback(url: string): boolean {
  return /^\w+:\/\/(([^/]*\.)?localhost|127(\.\d+){3}|0\.0\.0\.0|\[::1?\])[:/]/.test(url);
}

// ==== src/common/wording.ts ======================================================================
// Numbers as people read them.

/** `1,000`. */
function formatCount(count: number): string {
  return String(count).replace(/^\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ','));
}

/** `1 day` or `1,000 days`. */
function countOf(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

/** `1.5 MiB`, and `1 MiB` for what would round to `1024 KiB`. */
function formatSize(bytes: number): string {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log2(bytes * 1.0005) / 10)));
  const count = bytes / 1024 ** power;
  const decimals = power > 0 && count < 100 ? 1 : 0;
  return `${Number(count.toFixed(decimals))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

// ==== src/base/limits.ts =========================================================================
// Every limit of the server that an operator or a client could meet.
//
// The page has its own, in `browser/limits.ts`. What only tunes speed, such as a buffer's size,
// stands beside its code, and the defaults of options stand in `settings.ts`.

const KiB = 1024;
const MiB = 1024 * KiB;
const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

const LIMITS = {
  // Connections and requests
  backlog: 4096, // Connections that wait to be accepted.
  headerBytes: 256 * KiB, // A page of selected names travels in the URL.
  ifHeaderBytes: 8 * KiB,
  smallBodyBytes: 64 * KiB, // A sign-in form, or the JSON for a share link.
  qrBytes: 2 * KiB,
  ranges: 100, // In one request.
  idleTimeoutMs: 2 * MINUTE,
  drainMs: 30_000, // How long a refused body is read, so that its sender sees the answer.
  preflightCacheSeconds: 600,

  // Crowds. Past a budget, more work of its kind waits.
  memoryBudgets: {
    bodies: 16 * MiB, // While they arrive.
    batches: 48 * MiB, // Of tus, until they are stored.
    xml: 32 * MiB,
    trees: 64 * MiB, // Zips, and PROPFINDs of depth infinity.
    listings: 24 * MiB,
    subtitles: 24 * MiB,
    markdown: 16 * MiB,
    answers: 48 * MiB, // The text that is being sent, and its compressor.
  },
  smallLeaseBytes: 256 * KiB, // Work that holds no more never waits.
  stallMs: 10_000, // Then a silent client is cut off, if others wait for its memory.

  // Paths
  nameBytes: 255, // What common file systems allow.
  depth: 64,
  symlinks: 40, // In one path. Linux follows as many.

  // Uploads
  formParts: 5000,
  formFieldBytes: KiB,
  savedCookieNames: 100, // The page after a form names so many of the saved files.
  savedCookieBytes: 2000,
  tusMetadataBytes: 32 * KiB,
  tusKeyLength: 16, // At least.
  tusBatchFiles: 50,
  tusBatchBytes: MiB,
  tusOfferFiles: 500,
  namesakesMs: 10_000, // How long the search for a duplicate remembers a long run of numbers.
  draftIdleMs: 10 * MINUTE, // A live draft is touched ten times as often.
  resumeIdleMs: DAY,

  // Listings
  pageRows: 1000,
  rememberedViews: 100,
  choiceCookieMs: 365 * DAY,
  watchedFolders: 1000,
  scanIntervalMs: 700, // Between two scans of a folder that a page shows.
  scannedEntriesPerSecond: 2000, // In one such folder.
  scanWaitMs: 500, // A page that asks meanwhile gets what the scan before found.
  searchHits: 1000,
  searchMs: 5000,

  // Texts
  textSampleBytes: 4096, // So much of a file tells whether it is text.
  encodingSampleBytes: MiB,
  subtitleBytes: 4 * MiB,
  markdownBytes: 256 * KiB,
  markdownTokens: 150_000, // Three a cell. Short rows are filled up, so few lines make millions.
  markdownPictures: 500, // Any further one is shown as a link.
  markdownHtmlGrowth: 4, // The HTML may be so many times `markdownBytes`.
  markdownHeapMegabytes: 256,
  markdownMs: 2000, // For rendering one file.
  markdownRetryMs: 10 * MINUTE, // How long a file that twice took longer stays refused.
  markdownCacheBytes: 16 * MiB,
  waitingMarkdown: 32,

  // Zips
  zipEntries: 250_000, // Each is held in memory until the archive's directory is written.
  zipBytesPerName: 64, // The body that names a selection may have so many for each of those.
  zipNameBytes: 16 * KiB, // One name in that body. It may be a path, and is percent-encoded.
  zipNamesLeftOut: 1000, // How many of the entries that cannot be served get named.
  zipGrowingMs: DAY, // A file that was written this lately may grow while it is zipped.
  zipGrowingFiles: 100, // Each is read once more, before the zip's first byte.
  zipGrowingBytes: 128 * MiB, // Of those files together. Past this, only text is read.
  zipGrowingTextBytes: 2048 * MiB,

  // Pictures
  pictureSides: { thumb: 400, screen: 2000 },
  picturePixels: 210_000_000,
  pictureFileBytes: 256 * MiB,
  pictureMemoryBytes: 160 * MiB, // What a format may take that needs the whole picture in memory.
  heicTiles: 65_536,
  heicThumbnails: 8,
  heicTransformations: 8,
  decoderBytes: 270 * MiB, // The decoder ends itself when it grows past this.
  decoderJobMs: 30_000,
  decoderIdleMs: 30_000,
  decoderRetryMs: MINUTE, // After sharp has failed to load.
  waitingPictures: 2000,
  pictureCacheBytes: 512_000_000,
  pictureMemoryCacheBytes: 24 * MiB,
  cachedRefusalMs: DAY, // Then a picture that could not be read is tried again.
  lateRefusalMs: HOUR, // The same for one that twice took too long, or too much memory.

  // WebDAV
  treeEntries: 250_000, // In one PROPFIND of depth infinity.
  xmlBytes: MiB,
  xmlTags: 10_000,
  xmlNamespaceLength: 256,
  propertyBytes: 64 * KiB, // What clients may attach to one entry.
  locks: 10_000,
  lockSeconds: 3600,
  lockOwnerBytes: 2 * KiB,

  // Users and share links
  loginBytes: 4096, // Of an HTTP Basic login, in base64.
  logins: 10_000, // Right ones, wrong ones, waiting ones, and addresses that failed: each so many.
  loginFailures: 10, // From one address, in `loginWindowMs`.
  loginWindowMs: MINUTE,
  waitingLogins: 100, // Different ones, from one address.
  signInsPerUser: 100, // One more ends that user's oldest.
  signInMs: 30 * DAY,
  removedUserSearchMs: 500, // The start waits no longer. The search then goes on behind it.
  shareLinks: 1000,
  shareLinkHours: 87_600,
  shareLinkDefaultHours: 168,
  shareLinkSaveMs: MINUTE, // For a program that has moved a shared file aside, to save it anew.

  // Disks
  diskThreads: 16, // One disk's share of the thread pool, and the concurrency of a long job.
  inlineCallMs: 15, // A fast disk that blocks for longer is asked through the pool for a while.
  diskWaitMs: 45_000, // For one call on a disk. One that sleeps wakes in less.
  flushWaitMs: 10 * MINUTE,
  mountPointWaitMs: 100, // How long a listing waits for another disk that is mounted in it.
  mountTableBytesPerMs: 250, // A longer table of mounts takes longer to read, so it is kept longer.
  renameRetryMs: 1500, // On Windows, the pause between tries doubles until it passes this.
  mutexMs: 10_000, // The holder of a mutex on disk counts as crashed once it is silent so long.
  idleSweepMs: 7 * DAY, // How long the sweeper leaves a disk that may be asleep.
  reservePercent: 1, // Without --min-free, the lesser of these two stays free.
  reserveBytes: 1024 * MiB,

  // The trash
  versions: 30, // Of one file by one user.
  versionTidyingMs: 1000, // A save waits no longer. Comparing two large files goes on behind it.
  trashSearchMs: 1000, // Between two searches for a folder that another server has deleted.
  freeingMs: 10_000, // For a disk to report the space that an eviction has freed.
  evictionPauseMs: HOUR, // After one that has freed nothing.

  // The self-signed certificate
  certificateLifeMs: 820 * DAY, // Apple's systems accept at most 825 days.
  certificateRenewalMs: 30 * DAY, // Before its end.
  certificateEarlierNames: 30, // A new one keeps so many names of the one before.

  // The process
  logBytes: MiB, // What may wait for a stopped terminal or an unread pipe.
  pollingLogMs: HOUR, // An open listing's requests are logged once in this time.
  sanityMs: 20_000, // For each request of the `sanity` command.
  terminalClosingMs: 5000, // Some terminals send their SIGHUP first, and close a moment later.
  stopMs: 3500, // After SIGTERM: for transfers to end,
  stopCleanUpMs: 1000, // then for those that were cut off to clean up,
  stopHooksMs: 400, // then for the plugins' onClose hooks,
  stopThreadsMs: 2000, // and then for the last calls on a disk.
} as const;

// The tests shorten a limit from a preloaded module. The names are not a stable interface.
channel('file-server.limits').publish(LIMITS);

// ==== src/base/concurrency.ts ====================================================================
// Sharing the event loop: batches, limits on concurrency, timeouts and mutexes.

/** How many entries a long loop handles before it lets other requests run. */
const BATCH_SIZE = 512;

function* inBatches<T>(items: T[], size = BATCH_SIZE): Generator<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

/**
 * Like `map`, for work that waits for a disk: several items are under way at a time.
 * After a failure it starts no more, and throws once the others have ended.
 */
async function mapConcurrently<T, Result>(
  items: readonly T[],
  work: (item: T) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = new Array(items.length);
  const failures: unknown[] = [];
  let next = 0;
  const drainQueue = async () => {
    try {
      while (next < items.length && !failures.length) {
        const index = next++;
        results[index] = await work(items[index] as T);
      }
    } catch (error) {
      failures.push(error);
    }
  };
  await Promise.all(items.slice(0, LIMITS.diskThreads).map(drainQueue));
  if (failures.length) throw failures[0];
  return results;
}

/** Like `filter`, for a test that may have to wait. */
async function filterConcurrently<T>(
  items: readonly T[],
  test: (item: T) => Promise<boolean>,
): Promise<T[]> {
  const passes = await mapConcurrently(items, test);
  return items.filter((_, index) => passes[index]);
}

/** The result of `work`, or nothing once the time is up. The work then goes on unheeded. */
function waitAtMost<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((done, fail) => {
    const timer = setTimeout(done, ms, undefined);
    work.then(done, fail).finally(() => clearTimeout(timer));
  });
}

/** Runs pieces of work one after another. */
class Mutex {
  private last: Promise<unknown> = Promise.resolve();

  run<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.last.then(work);
    this.last = result.catch(ignore);
    return result;
  }
}

const longLoops = new Mutex();
const MAX_ACCEPTING_MS = 50;
let connectionCount = 0;
subscribe('net.server.socket', () => connectionCount++);

/**
 * For a long loop to call between its batches. A round of the event loop resumes only one such
 * loop, and none while connections come in, since Node accepts only one in each round.
 */
function yieldToRequests(): Promise<void> {
  return longLoops.run(async () => {
    const deadline = performance.now() + MAX_ACCEPTING_MS;
    for (let seen = -1; seen !== connectionCount && performance.now() < deadline; ) {
      seen = connectionCount;
      await yieldToEventLoop();
    }
  });
}

/** A mutex for each key. */
class Mutexes<Key> {
  private readonly byKey = new Map<Key, { mutex: Mutex; users: number }>();

  async run<T>(key: Key, work: () => T | Promise<T>): Promise<T> {
    const held = this.byKey.get(key) ?? { mutex: new Mutex(), users: 0 };
    this.byKey.set(key, held);
    held.users++;
    try {
      return await held.mutex.run(work);
    } finally {
      held.users--;
      if (held.users === 0) this.byKey.delete(key);
    }
  }
}

/** Counts the requests that are still at work. */
class Workload {
  running = 0;

  /** Large buffers are fast; small ones keep a crowd of slow clients within memory. */
  get chunkSize(): number {
    return this.running <= 8 ? MiB : 64 * KiB;
  }

  track(work: Promise<unknown>): void {
    const end = () => this.running--;
    this.running++;
    work.then(end, end);
  }

  /** For a tracked request that holds no buffer while it waits, and so does not count meanwhile. */
  waitUncounted<T>(wait: Promise<T>): Promise<T> {
    this.running--;
    return wait.finally(() => this.running++);
  }

  async waitUntilIdle(maxMs: number): Promise<void> {
    const deadline = Date.now() + maxMs;
    while (this.running > 0 && Date.now() < deadline) await sleep(20);
  }
}

// ==== src/base/errors.ts =========================================================================
// The error for a wrong call, and reading the errors of the system.

/** A mistake in how the program was called. The exit status is 2. */
class UsageError extends Error {}

/** For `catch`: swallows errors with these codes, and throws any other. */
function ignoreCodes(codes: RegExp): (error: unknown) => undefined {
  return (error) => {
    if (!codes.test(codeOf(error))) throw error;
  };
}

/** Node calls an error unknown if libuv has no name for it, as for ESTALE and EDQUOT. */
function codeOf(error: unknown): string {
  const { code = '', errno = 0 } = Object(error) as NodeJS.ErrnoException;
  if (!/^unknown/i.test(code)) return String(code);
  return Object.entries(constants.errno).find(([, number]) => number === -errno)?.[0] ?? code;
}

function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The system's words for an error, without the call and the path that Node adds. */
function reasonOf(error: unknown): string {
  const { errno = 0 } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno)?.[1] ?? messageOf(error);
}

// ==== src/base/ids.ts ============================================================================
// Ids and secrets.

/** What `randomId` and `shortHash` return. */
const ID_PATTERN = /^[0-9a-f]{32}$/;

/** Takes the same time wherever the two differ. */
function isSameSecret(a: string, b: string): boolean {
  const digest = (text: string) => crypt.hash('sha256', text, 'buffer');
  return crypt.timingSafeEqual(digest(a), digest(b));
}

/** 128 random bits. */
function randomId(): string {
  return crypt.randomBytes(16).toString('hex');
}

/** An id that follows from a text: the first 128 bits of its SHA-256. Stored names depend on it. */
function shortHash(text: string): string {
  return crypt.hash('sha256', text).slice(0, 32);
}

// ==== src/base/machine.ts ========================================================================
// The machine that this process runs on, and its addresses. Finding those sends no packet.

/** False for a process of another machine, since nothing is known of that. */
function isProcessDead(machineId: string | undefined, pid: number): boolean {
  if (machineId !== MACHINE.id) return false;
  try {
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
}

/**
 * Where --https keeps its certificate and key, in one file so that one rename replaces both.
 * It may not exist. Nothing if there is no home.
 */
function findSelfSignedFile(): string | undefined {
  const home = attempt(homedir);
  const stateHome = process.env.XDG_STATE_HOME || (home && resolve(home, '.local/state'));
  return stateHome ? resolve(stateHome, 'file-server/self-signed.pem') : undefined;
}

/** The command line of process 1. It is empty where the system does not tell. */
function readFirstProcessWords(): string[] {
  const text = attempt(() => fs.readFileSync('/proc/1/cmdline', 'utf8')) ?? '';
  return text.split('\0').slice(0, -1);
}

/** `id` is the same only where process ids can be compared: in one boot and one container. */
const MACHINE = describeMachine();

function describeMachine(): { name: string; id: string; inContainer: boolean } {
  const hash = crypt.createHash('sha256').update(hostname());
  attempt(() => hash.update(fs.readFileSync('/proc/sys/kernel/random/boot_id')));
  attempt(() => hash.update(fs.readlinkSync('/proc/self/ns/pid')));

  const { container, KUBERNETES_SERVICE_HOST: cluster } = process.env;
  const marked = ['/.dockerenv', '/run/.containerenv'].some(fs.existsSync);
  const inContainer = Boolean(marked || container || cluster);
  return { name: hostname().toLowerCase(), id: hash.digest('hex').slice(0, 12), inContainer };
}

type DefaultRoute = { device: string; metric: number; gateway?: string };

const VPN_NAME = /^(u?tun|tap|wg|tailscale|zt)/i;
/** Most tunnels have no hardware address, whatever they are called. */
const NO_HARDWARE_ADDRESS = '00:00:00:00:00:00';
/** What containers and virtual machines are attached to. A LAN may be on `br0` or `br-lan`. */
const GUEST_BRIDGE_NAME =
  /^(docker|br-[0-9a-f]{12}|veth|virbr|lx[cd]br|incusbr|vmnet|vbox|podman|cni)/i;
/** Kinds of address, the likeliest on a home or office network first. */
const ADDRESS_KINDS = [/^192\.168\./, /^(10|172)\./, /\./, /:/];

/** The addresses that other machines may use, the likeliest to work from the LAN first. */
function listLanAddresses(): string[] {
  const routes = listDefaultRoutes();
  const temporary = listTemporaryAddresses();
  const ranked: { address: string; ranks: number[] }[] = [];
  for (const [name, infos = []] of Object.entries(networkInterfaces())) {
    for (const info of infos) {
      const { address, internal } = info;
      if (internal || /^(fe80:|169\.254\.)/.test(address) || temporary.includes(address)) continue;
      ranked.push({ address, ranks: rankAddress(name, info, routes) });
    }
  }
  return ranked.sort((a, b) => compareRanks(a.ranks, b.ranks)).map(({ address }) => address);
}

/** Lower is better, and each number counts only where those before it are equal. */
function rankAddress(name: string, info: NetworkInterfaceInfo, routes: DefaultRoute[]): number[] {
  const isVpn = VPN_NAME.test(name) || info.mac === NO_HARDWARE_ADDRESS;
  // A VPN may take the default route, and still does not lead to the LAN.
  const route = isVpn ? undefined : routes.find(({ device }) => device === name);
  const isVirtual = isVpn || (!route && GUEST_BRIDGE_NAME.test(name));
  return [
    isVirtual ? 1 : 0,
    route ? routes.indexOf(route) : routes.length,
    route?.gateway && isInSubnet(route.gateway, info) ? 0 : 1,
    ADDRESS_KINDS.findIndex((pattern) => pattern.test(info.address)),
  ];
}

function compareRanks(ours: number[], theirs: number[]): number {
  return ours.map((rank, index) => rank - (theirs[index] ?? 0)).find(Boolean) ?? 0;
}

function isInSubnet(gateway: string, { address, family, cidr }: NetworkInterfaceInfo): boolean {
  if (family !== 'IPv4' || !cidr) return false;
  const subnet = new BlockList();
  subnet.addSubnet(address, Number(cidr.split('/')[1]));
  return subnet.check(gateway);
}

/** IPv4's before IPv6's, and each in the order in which the system prefers them. */
function listDefaultRoutes(): DefaultRoute[] {
  const ofIpv4 = readNetworkTable('route').flatMap((row) => {
    const [device = '', , gateway = '', , , , metric, mask] = row;
    if (mask !== '00000000') return [];
    return { device, metric: Number(metric), gateway: decodeIpv4(gateway) };
  });
  const ofIpv6 = readNetworkTable('ipv6_route').flatMap((row) => {
    const [, prefixLength, , , , metric, , , , device = ''] = row;
    return prefixLength === '00' ? { device, metric: Number(`0x${metric}`) } : [];
  });
  const byMetric = (a: DefaultRoute, b: DefaultRoute) => a.metric - b.metric;
  return [...ofIpv4.sort(byMetric), ...ofIpv6.sort(byMetric)];
}

/** IPv6's privacy addresses change daily, so they suit neither a bookmark nor a certificate. */
function listTemporaryAddresses(): string[] {
  const IFA_F_TEMPORARY = 1;
  return readNetworkTable('if_inet6').flatMap(([digits = '', , , , flags]) => {
    return Number(`0x${flags}`) & IFA_F_TEMPORARY ? decodeIpv6(digits) : [];
  });
}

/** The words of each line. Only Linux has these tables; elsewhere they are empty. */
function readNetworkTable(name: string): string[][] {
  const text = attempt(() => fs.readFileSync(`/proc/net/${name}`, 'utf8')) ?? '';
  return text.split('\n').map((line) => line.trim().split(/\s+/));
}

function decodeIpv4(digits: string): string {
  const bytes = Buffer.from(digits, 'hex');
  return (endianness() === 'LE' ? bytes.reverse() : bytes).join('.');
}

function decodeIpv6(digits: string): string {
  const address = digits.replace(/.{4}(?!$)/g, '$&:');
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

// ==== src/base/refusal.ts ========================================================================
// A refusal: an error that is meant for the client.

/** Each cause that a client could act on, with its usual status. docs/http.md explains them. */
const REFUSAL_STATUSES = {
  'see-other': 303,
  'bad-request': 400,
  'invalid-name': 400,
  'too-deep': 400,
  'no-file': 400,
  'cut-off': 400,
  'refused-by-plugin': 400,
  'login-needed': 401,
  'wrong-login': 401,
  'sign-in-ended': 401,
  'missing-right': 403,
  'hidden-name': 403,
  'read-only': 403,
  'no-permission': 403,
  'protected-entry': 403,
  'into-itself': 403,
  'unsafe-symlink': 403,
  'unknown-host': 403,
  'other-site': 403,
  'not-found': 404,
  'link-ended': 404,
  'no-such-upload': 404,
  'method-not-allowed': 405,
  'timed-out': 408,
  'name-taken': 409,
  'missing-folder': 409,
  'not-a-folder': 409,
  'not-a-file': 409,
  'file-changed': 409,
  'in-use': 409,
  'other-disk': 409,
  'wrong-offset': 409,
  'no-such-lock': 409,
  'condition-failed': 412,
  'cannot-keep': 412,
  'file-too-large': 413,
  'request-too-large': 413,
  'unsupported-body': 415,
  'cannot-convert': 415,
  'no-such-range': 416,
  locked: 423,
  'upload-busy': 423,
  'too-many-requests': 429,
  'server-error': 500,
  'other-server': 502,
  'disk-unavailable': 503,
  'server-busy': 503,
  'too-many-links': 503,
  'half-done': 503,
  'disk-full': 507,
} as const;

type RefusalCode = keyof typeof REFUSAL_STATUSES;

type RefusalDetails = {
  /** What a program is told instead of the words. It may name methods, headers and commands. */
  hint?: string | undefined;
  /** Where a protocol wants another status than the code's usual one. */
  status?: number;
  headers?: Record<string, string | number> | undefined;
};

/** `throw new Refusal('name-taken', 'The name is taken')`. Tell refusals apart by code alone. */
class Refusal extends Error {
  readonly code: RefusalCode;
  readonly statusCode: number;
  readonly hint: RefusalDetails['hint'];
  readonly headers: RefusalDetails['headers'];

  /** `words` become its message. They are for a person, who knows nothing of HTTP. */
  constructor(code: RefusalCode, words: string, { hint, status, headers }: RefusalDetails = {}) {
    super(words);
    this.code = code;
    this.statusCode = status ?? REFUSAL_STATUSES[code];
    this.hint = hint;
    this.headers = headers;
  }

  /** A copy whose words and hint have both gone through `edit`. */
  reword(edit: (text: string) => string): Refusal {
    const { code, message, hint, statusCode: status, headers } = this;
    return new Refusal(code, edit(message), { hint: hint && edit(hint), status, headers });
  }
}

function isRefusal(error: unknown, code: RefusalCode): error is Refusal {
  return error instanceof Refusal && error.code === code;
}

function notFound(words = 'Not found'): Refusal {
  return new Refusal('not-found', words);
}

/** For a mistake that the page never makes, so that a person sees it only because of a proxy. */
function protocolError(code: RefusalCode, hint: string, details?: RefusalDetails): Refusal {
  const words = 'The request was changed on its way to the server, perhaps by a proxy';
  return new Refusal(code, words, { ...details, hint });
}

function serverBusy(words = 'The server is busy; try again'): Refusal {
  return new Refusal('server-busy', words, { headers: { 'retry-after': 5 } });
}

function cutOff(): Refusal {
  return new Refusal('cut-off', 'The connection was lost', { hint: 'Cut off' });
}

// ==== src/base/memory.ts =========================================================================
// Keeping a crowd within memory: work that holds much waits its turn, and equal work is shared.
//
// Each use of memory has a budget on each disk, so a slow disk or a long zip holds up only its own
// kind. A budget's oldest lease never waits, so work of any size gets done. A request takes at most
// one lease of each use, in the order of `LIMITS.memoryBudgets`, so no two wait for each other.

type MemoryUse = keyof typeof LIMITS.memoryBudgets;
/** A request for which memory is held. */
type LeaseHolder = { readonly ended: Promise<void>; cutOffIfStalled(): void };

class MemoryBudget {
  /** Those that are not small, the oldest first. */
  readonly leases = new Set<Lease>();
  usedBytes = 0;
  wakeWaiters: (() => void) | undefined;
  private change: Promise<void> | undefined;

  /** Resolves when memory is given back. Meanwhile no stalled client may keep its own. */
  waitForChange(): Promise<void> {
    if (this.change) return this.change;
    const freeing = new Promise<void>((done) => {
      this.wakeWaiters = done;
    });
    this.change = waitAtMost(LIMITS.stallMs / 10, freeing).then(() => {
      this.change = undefined;
      for (const { holders } of this.leases) for (const holder of holders) holder.cutOffIfStalled();
    });
    return this.change;
  }
}

const memoryBudgets = new Map<string, MemoryBudget>();

/** An estimate of what one piece of work holds. It is given back when its last holder has ended. */
class Lease {
  readonly holders = new Set<LeaseHolder>();
  private readonly budget: MemoryBudget;
  private readonly maxBytes: number;
  private bytes = 0;

  constructor(use: MemoryUse, device: string) {
    this.maxBytes = LIMITS.memoryBudgets[use];
    this.budget = getOrMake(memoryBudgets, use + device, () => new MemoryBudget());
  }

  addHolder(holder: LeaseHolder): this {
    this.holders.add(holder);
    void holder.ended.then(() => this.removeHolder(holder));
    return this;
  }

  removeHolder(holder: LeaseHolder): void {
    this.holders.delete(holder);
    if (this.holders.size > 0) return;
    this.budget.leases.delete(this);
    this.shrink(this.bytes);
  }

  /** Waits while others fill the budget. Throws `cut-off` once it has no holder. */
  async grow(bytes: number): Promise<void> {
    const { budget } = this;
    while (this.holders.size > 0 && this.bytes + bytes > LIMITS.smallLeaseBytes) {
      const [oldest] = budget.leases.add(this);
      if (oldest === this || budget.usedBytes - this.bytes < this.maxBytes) break;
      await budget.waitForChange();
    }
    if (this.holders.size === 0) throw cutOff();
    this.bytes += bytes;
    budget.usedBytes += bytes;
  }

  shrink(bytes: number): void {
    const freed = Math.min(bytes, this.bytes);
    this.bytes -= freed;
    this.budget.usedBytes -= freed;
    this.budget.wakeWaiters?.();
  }
}

/** Lets requests share equal work. Each joins a run that has not begun, so no result is stale. */
class SharedWork<T> {
  private readonly mutexes = new Mutexes<string>();
  private readonly planned = new Map<string, { lease: Lease; result: Promise<T> }>();

  /**
   * `key` tells all that the result depends on, rights included. A run does the `work` of its first
   * request, whose `lease` all of them then hold. Nobody may change the result.
   */
  join(key: string, lease: Lease, work: () => Promise<T>): Promise<T> {
    const run = this.planned.get(key);
    if (run) {
      for (const holder of lease.holders) run.lease.addHolder(holder);
      return run.result.finally(yieldToRequests);
    }
    const result = this.mutexes.run(key, () => {
      this.planned.delete(key);
      return work();
    });
    this.planned.set(key, { lease, result });
    return result;
  }
}

// ==== src/base/non-passwords.ts ==================================================================
// Texts that stand where a password should, and are not meant as one.
//
// Taken at its word, each would be a password that others know: from the manual, from a template or
// from a list of hashes. Whoever does mean such a password gives its hash.

/** Curly quotes too. They are escaped, since a script that is not all ASCII is slower to start. */
const QUOTES_AND_SPACES = /^[\s"'`\u2018-\u201d]+|[\s"'`\u2018-\u201d]+$/g;

const NON_PASSWORDS: Record<string, RegExp[]> = {
  'a command that no shell has run': [/^\$\(.*\)$/s, /^`.*`$/s],
  'a variable that nothing has filled in': [
    /^\$+\{.*\}$/s,
    /\$\{[A-Z][A-Z\d_]+\}/,
    // `$ADA_PASSWORD`, but not `$ECRET`.
    /^\$(env:)?(?=\w*(_|PASS|PW|HASH|SECRET))[A-Z_][A-Z\d_]*$/,
    /^%(?=\w*(_|PASS|PW|HASH|SECRET))[A-Z_][A-Z\d_]*%$/,
  ],
  'a placeholder that nothing has filled in': [
    /^\{\{.*\}\}$/s,
    /^<%.*%>$/s,
    /^<.*\b(password|hash|secret)\b.*>$/is,
    /^HASH$/,
  ],
  "another program's hash": [
    // The crypt family, with bcrypt and argon2. Compose files double each dollar sign.
    /^\$+([1-7][abxy]?|g?y|apr1|argon2\w*|(bcrypt|scrypt|pbkdf2)[\w-]*|sha1|[PH])\$(.+\$.|.{20})/,
    /^\{(S?SHA\d*|S?MD5|\w*-?CRYPT|ARGON2\w*|PBKDF2[\w-]*)\}./i,
    /^(pbkdf2[_:]sha\d+|scrypt:\d+|bcrypt(_sha256)?|argon2)[$:].*\$./,
    /^sha(256|512):[0-9a-f]{64}/i,
  ],
  'a pair of quotes with nothing in it': [/^(""|'')$/],
};

/** Without the spaces and quotes that come along when a text is pasted. */
function unwrapText(text: string): string {
  return text.replace(QUOTES_AND_SPACES, '');
}

/** What the text is instead, and how to fix it. Nothing for a password. It never quotes it. */
function explainNonPassword(text: string): string | undefined {
  const forms = [text.trim(), text.trim().replace(/^(["'])(.*)\1$/s, '$2'), unwrapText(text)];
  for (const [kind, patterns] of Object.entries(NON_PASSWORDS)) {
    if (!patterns.some((pattern) => forms.some((form) => pattern.test(form)))) continue;
    return `${kind}. For any password, run hash-password and paste what it prints`;
  }
}

// ==== src/base/options.ts ========================================================================
// The kinds of option that the table of settings is made of.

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
function list<T>(
  usage: string,
  help: string,
  parse: Parser<T | T[]>,
): OptionSpec<readonly T[]> {
  const read = (texts: string[], base: string) => texts.flatMap((text) => parse(text, base));
  return { usage, help: `${help} (repeatable)`, repeats: true, read };
}

/** A switch that is off by default. */
function toggle(usage: string, help: string): OptionSpec<boolean> {
  return option(usage, help, parseSwitch, false);
}

/** An option with a fixed set of values. The first is its default. */
function choice<T extends string>(
  usage: string,
  help: string,
  choices: readonly [T, ...T[]],
) {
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

// ==== src/base/text.ts ===========================================================================
// Decoding text, and showing any name safely in a message.

/** UTF-8 or UTF-16 text that starts with an ASCII character. Nothing if the bytes are neither. */
function decodeText(bytes: Buffer): string | undefined {
  const encoding = findUtf16(bytes, 1) ?? 'utf-8';
  return attempt(() => new TextDecoder(encoding, { fatal: true }).decode(bytes));
}

/** Knows UTF-16 by a byte-order mark, or by the zero bytes of this many ASCII characters. */
function findUtf16(bytes: Buffer, characters: number): string | undefined {
  const start = bytes.toString('latin1', 0, 2 * characters);
  if (start.startsWith('\xff\xfe')) return 'utf-16le';
  if (start.startsWith('\xfe\xff')) return 'utf-16be';

  if (start.length < 2 * characters) return;
  if (/^([ -~\t\r\n]\0)+$/.test(start)) return 'utf-16le';
  if (/^(\0[ -~\t\r\n])+$/.test(start)) return 'utf-16be';
}

/** A name for use in a message: in quotes, and shortened if it is absurdly long. */
function quote(name: string): string {
  return JSON.stringify(name.length > 300 ? `${name.slice(0, 40)}…` : name);
}

/** Keeps text from starting a new line, steering a terminal or reversing itself. */
function printable(text: string): string {
  const spell = (char: string) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, spell);
}

// ==== src/base/output.ts =========================================================================
// Writing to the terminal or the log without ever waiting for it.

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

  /** Lines from one iteration of the event loop share a system call. */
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

// ==== src/base/own-child.ts ======================================================================
// A child process that is this same program, started with a flag.

/** A child sends this once it has all that a job needs. A later failure may be the job's. */
const JOB_BEGUN = { kind: 'begun' } as const;

/** No answer came. Before the job has begun, a timeout is `silent` and a death is `unready`. */
type JobFailure = { kind: 'late' | 'died' } | { kind: 'silent' } | { kind: 'unready' };

/** It starts on demand, ends when it is late or idle, and never keeps the server alive. */
class OwnChild<Job extends object, Answer extends { kind: string }> {
  private readonly flag: string;
  private readonly options: ForkOptions;
  private readonly lateJobs = new LRUCache<string, true>({ max: 1000, ttl: LIMITS.lateRefusalMs });
  private running: ChildProcess | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(flag: string, options: ForkOptions) {
    this.flag = flag;
    this.options = options;
  }

  /**
   * One job at a time. A busy machine can make any job late, or kill any child. So a job is blamed
   * only when that happens twice: after a death it is tried again at once, and after its first
   * timeout this throws `server-busy`. It also throws that if no process can be started.
   */
  async run(key: string, job: Job, maxMs: number): Promise<Answer | JobFailure> {
    let answer = await this.ask(job, maxMs);
    if (answer.kind === 'died' || answer.kind === 'unready') answer = await this.ask(job, maxMs);
    if (answer.kind !== 'late' || this.lateJobs.has(key)) return answer;
    this.lateJobs.set(key, true);
    throw serverBusy();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.running?.kill('SIGKILL');
    this.running = undefined;
  }

  private ask(job: Job, maxMs: number): Promise<Answer | JobFailure> {
    const child = attempt(() => this.startIfNeeded());
    if (!child) throw serverBusy();
    return new Promise((done) => {
      let hasBegun = false;
      const onDeath = () => giveUp(hasBegun ? 'died' : 'unready');
      const onMessage = (message: Answer) => {
        if (message.kind !== JOB_BEGUN.kind) return finish(message);
        hasBegun = true;
        this.setTimer(maxMs, () => giveUp('late'));
      };
      const giveUp = (kind: JobFailure['kind']) => {
        finish({ kind });
        this.stop();
      };
      const finish = (answer: Answer | JobFailure) => {
        child.off('message', onMessage).off('exit', onDeath).off('error', onDeath);
        this.setTimer(LIMITS.decoderIdleMs, () => this.stop());
        done(answer);
      };
      child.on('message', onMessage).on('exit', onDeath).on('error', onDeath);
      this.setTimer(LIMITS.diskWaitMs, () => giveUp('silent'));
      child.send(job);
    });
  }

  /** Where the system is out of descriptors, processes or memory, it throws or gives nothing. */
  private startIfNeeded(): ChildProcess | undefined {
    if (this.running) return this.running;
    const child = fork(fileURLToPath(import.meta.url), [this.flag], {
      ...this.options,
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    child.on('error', ignore).on('exit', () => {
      if (this.running === child) this.running = undefined;
    });
    child.unref();
    child.channel?.unref();
    if (child.pid) this.running = child;
    return this.running;
  }

  /** Replaces the timer that was set before. */
  private setTimer(ms: number, action: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(action, ms).unref();
  }
}

// ==== src/base/rights.ts =========================================================================
// The rights that a sender can have.

const RIGHTS = ['read', 'upload', 'manage'] as const;
type Right = (typeof RIGHTS)[number];
const NO_RIGHTS: readonly Right[] = [];

function unionOfRights(a: readonly Right[], b: readonly Right[]): readonly Right[] {
  return RIGHTS.filter((right) => a.includes(right) || b.includes(right));
}

// ==== src/base/parsers.ts ========================================================================
// Turning a setting's text into its value.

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
const PIECE_OF_HASH = /^scrypt\.(\d|$)|16384\.8\.5\.|[0-9a-f]{32}\.[0-9a-f]{32}/i;
/** What stays around a login when YAML, JSON or a shell's line is pasted into a variable. */
const STRAY_LIST_SYNTAX = /^-\s|^(["']).*\1,?$|^[[{].*[\]}],?$/s;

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

/** As a browser would send it. Apps have schemes of their own, as in `app://obsidian.md`. */
function parseOrigin(text: string): string {
  if (text === '*') return text;
  const isBare = /^[a-z][a-z\d+.-]*:\/\/[^/?#@*,\s]+\/?$/i.test(text);
  const url = isBare ? URL.parse(text) : undefined;
  if (url) return `${url.protocol}//${url.host}`;
  return expected('an origin with no path, such as https://app.example.com, or *');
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

function parseGrant(text: string): GrantSetting {
  const [, user, rights, path] = /^(?:([^:=]*)=)?([^:]*):(.*)$/s.exec(text) ?? [];
  if (rights === undefined) return expected('[NAME=]RIGHTS:PATH, with a colon before the PATH');
  if (user?.trim() === '') return expected('a NAME before the "="');
  if (!path) return expected('a PATH after the colon, such as /public');

  const names = path.split('/').filter(Boolean);
  if (names.some((name) => /^\.\.?$/.test(name))) {
    return expected('a PATH with no "." or ".." in it');
  }
  const parsed = attempt(() => parseRights(rights));
  if (!parsed) {
    return expected(`RIGHTS to be some of ${RIGHTS.join(',')}, and not ${quote(rights)}`);
  }
  return { user: user && parseUserName(user), rights: parsed, names };
}

/** A wildcard, a set of characters, or one character that may need escaping. */
const GLOB_PART = /\*+|\?|\[[!^]?[^\]]+\]|./gsu;

/** A pattern that can match nothing is refused, since its names would be served unnoticed. */
function parseGlob(text: string): string {
  const glob = text.replace(/\/$/, '');
  if (!glob || glob.includes('/')) return expected('a pattern for one name, with no "/" in it');
  if (/(?<!\[),/.test(glob)) return expected('each pattern by itself; write [,] for a comma');
  if (glob.includes('[[:')) return expected('a set such as [0-9], and no [[:class:]]');
  return attempt(() => compileGlob(glob)) ? glob : expected('a set such as [a-z]');
}

/** Matches the names, in NFC, that the pattern matches. It ignores case. */
function compileGlob(glob: string): RegExp {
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

// ==== src/base/settings.ts =======================================================================
// The settings: one table of all options.

const VERSION = '1.1.0';
const DEFAULT_TRASH_DAYS = 7;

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

type SettingKey = keyof typeof OPTIONS;
type Settings = { readonly [K in SettingKey]: ReturnType<(typeof OPTIONS)[K]['read']> };

/** The grants of a user, or with no user a visitor's. Defaults narrow once a grant exists. */
function listGrantSettings(settings: Settings, user?: UserSetting): GrantSetting[] {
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
function isOpenByDefault({ allow, user, grant }: Settings): boolean {
  return !allow && user.length === 0 && grant.length === 0;
}

/** Whether a user has every right only because nothing says otherwise. */
function hasEveryRightByDefault({ grant }: Settings, user: UserSetting): boolean {
  return !user.hasOwnRights && !grant.some((candidate) => candidate.user === user.name);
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

// ==== src/store/disk/errors.ts ===================================================================
// What the errors of a disk mean to a client. The store lets the system's errors pass.

const DISK_FAULT = 'The disk reports a fault';

const SYSTEM_ERRORS: [systemCodes: RegExp, code: RefusalCode, words: string][] = [
  [/^(ENOENT|ENOTDIR|ELOOP)$/, 'not-found', 'Not found'],
  [/^(EACCES|EPERM)$/, 'no-permission', 'The server has no permission for this on its disk'],
  [/^EROFS$/, 'read-only', 'The disk is read-only'],
  [/^(ENOSPC|EDQUOT)$/, 'disk-full', 'The disk is full'],
  [/^EFBIG$/, 'file-too-large', 'The file is too large for this disk'],
  [/^ENAMETOOLONG$/, 'invalid-name', 'The name or path is too long for this disk'],
  [/^(EINVAL|EILSEQ)$/, 'invalid-name', 'This disk does not accept the name'],
  [/^(EEXIST|ENOTEMPTY|EISDIR)$/, 'name-taken', 'The name is taken'],
  [/^EBUSY$/, 'in-use', 'It is in use, or a disk is mounted there'],
  [/^(EMFILE|ENFILE)$/, 'server-busy', 'The server has too many files open; try again'],
  [
    /^(EIO|ESTALE|ENOTCONN|ETIMEDOUT|EHOSTDOWN|ENODEV|ECONNABORTED)$/,
    'disk-unavailable',
    DISK_FAULT,
  ],
];

/** The refusal that an error is, or that a system's error means. Nothing if it is unforeseen. */
function refusalOf(error: unknown): Refusal | undefined {
  if (error instanceof Refusal) return error;
  for (const [systemCodes, code, words] of SYSTEM_ERRORS) {
    if (systemCodes.test(codeOf(error))) return new Refusal(code, words);
  }
}

/** Whether the disk gave no answer to go by. Such an error never means "there is nothing". */
function isDiskFault(error: unknown): boolean {
  return refusalOf(error)?.statusCode === 503;
}

/** For `catch`: swallows a refusal, such as "not found", and throws a fault of the disk. */
function unlessFault(error: unknown): undefined {
  if (isDiskFault(error)) throw error;
}

/**
 * For `catch`, where a disk may say "I/O error" for "not supported", as `rclone mount` does.
 * Throws only if the disk is unmounted or does not answer.
 */
function unlessUnavailable(error: unknown): undefined {
  if (isRefusal(error, 'disk-unavailable')) throw error;
}

/** Whether a call failed since its path leads nowhere. */
function isMissing(error: unknown): boolean {
  return /^(ENOENT|ENOTDIR)$/.test(codeOf(error));
}

/** For `catch`: swallows that failure, and throws any other. */
function ifMissing(error: unknown): undefined {
  if (!isMissing(error)) throw error;
}

function isDiskFull(error: unknown): boolean {
  return /^(ENOSPC|EDQUOT)$/.test(codeOf(error));
}

function diskFault(): Refusal {
  return new Refusal('disk-unavailable', DISK_FAULT);
}

function diskTimedOut(): Refusal {
  return new Refusal('disk-unavailable', 'The disk does not answer; try again later');
}

function diskUnmounted(): Refusal {
  return new Refusal('disk-unavailable', 'The disk is not mounted');
}

function folderGone(): Refusal {
  return new Refusal('disk-unavailable', 'The shared folder is not reachable');
}

function diskTooFull(): Refusal {
  return new Refusal('disk-full', 'The disk is too full for this upload');
}

function fileChanged(): Refusal {
  return new Refusal('file-changed', 'The file changed while it was being read; try again');
}

// ==== src/store/disk/io-queue.ts =================================================================
// The calls that are on their way to one disk.
//
// Each disk has an I/O queue, with a share of the thread pool. So a disk that is slow, or hangs,
// holds up only its own calls. A fast one may block the event loop, but only for a time slice.

type DiskCall<T> = {
  /** The call in a form that blocks, if it is brief. On a fast disk that saves two thread hops. */
  inline?: (() => T) | undefined;
  /** The call in a form that takes one thread of the pool at a time. */
  pooled(): Promise<T>;
  /** A `flush` may take long. A `close` is a flush that is made even if nobody waits for it. */
  kind?: 'change' | 'flush' | 'close' | undefined;
  /** Gets a result that came after its caller had given up. */
  discard?(late: T): void;
};
type IoJob = { start(): void; startedAt: number };

/** The launcher sets this, since Node reads it before any of our code runs. */
const POOL_THREADS = Number(process.env.UV_THREADPOOL_SIZE) || 4;
/** A fast disk that has been at one call for this long may block the next too. */
const STALL_MS = 100;

class IoQueue {
  /** The threads that all I/O queues have taken. */
  static threads = 0;
  private static readonly withBacklog = new Set<IoQueue>();
  private readonly queue = new Set<IoJob>();
  private readonly running = new Set<IoJob>();
  private pooledUntil = 0;
  private refusesUntil = 0;
  /** Changes that were given up on, and may yet be made. No other change may overtake them. */
  private overdueChanges = 0;

  /** Rejects with `disk-unavailable` if the disk takes too long, or has just done so. */
  run<T>(call: DiskCall<T>, isFast: boolean): Promise<T> {
    if (!isFast || !call.inline) return this.runPooled(call);
    const start = performance.now();
    if (!this.seemsQuick(start)) return this.runPooled(call);
    const endOfSlice = findEndOfUsedSlice(start);
    if (endOfSlice) return endOfSlice.then(() => this.run(call, isFast));

    try {
      return Promise.resolve(call.inline());
    } catch (error) {
      return Promise.reject(error);
    } finally {
      // A disk that blocks after all can take a hundredth of the server's time, and no more.
      const tookMs = performance.now() - start;
      const hasBlocked =
        tookMs > LIMITS.inlineCallMs && measureSleepInSlice() > LIMITS.inlineCallMs;
      if (hasBlocked) this.pooledUntil = start + 100 * tookMs;
    }
  }

  private seemsQuick(now: number): boolean {
    if (now < this.pooledUntil || LIMITS.inlineCallMs <= 0) return false;
    for (const oldest of this.running) return now - oldest.startedAt < STALL_MS;
    return true;
  }

  private runPooled<T>(call: DiskCall<T>): Promise<T> {
    const isHung = performance.now() < this.refusesUntil;
    if (!isHung && !(call.kind === 'change' && this.overdueChanges > 0)) return this.enqueue(call);
    if (call.kind === 'close') this.enqueue(call).catch(ignore);
    return Promise.reject(diskTimedOut());
  }

  private enqueue<T>(call: DiskCall<T>): Promise<T> {
    const { kind } = call;
    return new Promise((done, fail) => {
      let isOverdue = false;
      const giveUp = () => {
        isOverdue = true;
        if (kind !== 'close') this.queue.delete(job);
        if (kind === 'change' && this.running.has(job)) this.overdueChanges++;
        // The clean-up after this call, and those who queue behind it, need not wait as long again.
        if (this.running.size > 0) this.refusesUntil = performance.now() + LIMITS.diskWaitMs;
        fail(diskTimedOut());
      };
      const isFlush = kind === 'flush' || kind === 'close';
      const timer = setTimeout(giveUp, isFlush ? LIMITS.flushWaitMs : LIMITS.diskWaitMs);

      const start = async () => {
        try {
          const result = await call.pooled();
          if (isOverdue) call.discard?.(result);
          else done(result);
        } catch (error) {
          fail(error);
        }
        clearTimeout(timer);
        if (kind === 'change' && isOverdue) this.overdueChanges--;
        this.finish(job);
      };
      const job = { start, startedAt: 0 };
      this.queue.add(job);
      this.startJobs();
    });
  }

  private finish(job: IoJob): void {
    this.running.delete(job);
    this.refusesUntil = 0;
    IoQueue.threads--;
    for (const ioQueue of [...IoQueue.withBacklog]) ioQueue.startJobs();
  }

  private startJobs(): void {
    IoQueue.withBacklog.add(this);
    for (const job of this.queue) {
      if (!this.mayTakeThread()) return;
      this.queue.delete(job);
      this.running.add(job);
      IoQueue.threads++;
      job.startedAt = performance.now();
      job.start();
    }
    IoQueue.withBacklog.delete(this);
  }

  /** It leaves as many threads free as it has, so that many hung disks still leave some. */
  private mayTakeThread(): boolean {
    const { size } = this.running;
    return size < LIMITS.diskThreads && size < POOL_THREADS - IoQueue.threads;
  }
}

const TIME_SLICE_MS = 5;

let currentSlice: { start: number; awakeMs: number; end: Promise<void> } | undefined;

/** Nothing while this slice has time left for work that blocks. After that, what to wait for. */
function findEndOfUsedSlice(now: number): Promise<void> | undefined {
  currentSlice ??= { start: now, awakeMs: readAwakeMs(), end: endSlice() };
  return now - currentSlice.start > TIME_SLICE_MS ? currentSlice.end : undefined;
}

/**
 * How long this time slice has slept, as it does while a call waits for a disk.
 * Collecting garbage does not count, and neither does waiting for a busy processor.
 */
function measureSleepInSlice(): number {
  if (!currentSlice) return 0;
  return performance.now() - currentSlice.start - (readAwakeMs() - currentSlice.awakeMs);
}

async function endSlice(): Promise<void> {
  await yieldToEventLoop();
  currentSlice = undefined;
}

/** It stays open, since every time slice reads it. */
const scheduleFile = attempt(() => fs.openSync('/proc/self/schedstat', 'r'));
const scheduleBytes = Buffer.alloc(64);

/** How long the main thread has run, or been ready to. Always 0 if the system does not say. */
function readAwakeMs(): number {
  if (scheduleFile === undefined) return 0;
  const size = fs.readSync(scheduleFile, scheduleBytes, { position: 0 });
  const [runningNs, readyNs] = scheduleBytes.toString('latin1', 0, size).split(' ');
  return (Number(runningNs) + Number(readyNs)) / 1e6;
}

// ==== src/store/disk/mount-table.ts ==============================================================
// What Linux tells of its mounts and their devices, without asking any disk.

type MountLine = {
  id: string;
  parentId: string;
  /** `major:minor`. All mounts of one file system have the same. */
  device: string;
  /** The folder that it is mounted on. */
  point: string;
  type: string;
  /** What was mounted, such as `/dev/sda1`. */
  source: string;
};

/** Throws on a system that has no such table. */
function readMountTable(): string {
  return fs.readFileSync('/proc/self/mountinfo', 'utf8');
}

/** The mounts that a path can lead to, each after the one that holds it. */
function parseMountTable(text: string): MountLine[] {
  const lines = text.split('\n').filter(Boolean).map(parseMountLine);
  const ids = new Set(lines.map(({ id }) => id));
  const visible = new Map<string, MountLine>();
  for (const line of lines.sort((a, b) => a.point.length - b.point.length)) {
    // A mount that was made on a folder above hides the older ones below it.
    const holder = findAtOrAbove(visible, line.point);
    const isHidden = holder && holder.id !== line.parentId && ids.has(line.parentId);
    if (!isHidden) visible.set(line.point, line);
  }
  return [...visible.values()];
}

/** A real path, and each other at which a second mount of its file system shows the same entry. */
function listMountedPaths(text: string, path: string): string[] {
  const visible = parseMountTable(text);
  const own = findAtOrAbove(new Map(visible.map((line) => [line.point, line])), path);
  if (!own) return [path];

  // The fourth field is the path that a mount shows. It gets a suffix once that is replaced.
  const fields = text.split('\n').map((line) => line.split(' ').map(unescapeMountField));
  const topOf = ({ id }: MountLine) =>
    fields.find(([first]) => first === id)?.[3]?.replace(/\/\/deleted$/, '') ?? '/';
  const onDisk = join(topOf(own), relative(own.point, path));
  return visible.flatMap((line) => {
    const below = relative(topOf(line), onDisk);
    const showsIt = line.device === own.device && below.split('/')[0] !== '..';
    return showsIt ? join(line.point, below) : [];
  });
}

function findAtOrAbove<T>(byPath: Map<string, T>, path: string): T | undefined {
  const found = byPath.get(path);
  return found || path === dirname(path) ? found : findAtOrAbove(byPath, dirname(path));
}

function parseMountLine(line: string): MountLine {
  const fields = line.split(' ').map(unescapeMountField);
  const [id = '', parentId = '', device = '', , point = ''] = fields;
  const [type = '', source = ''] = fields.slice(fields.indexOf('-', 6) + 1);
  return { id, parentId, device, point, type, source };
}

/** The kernel writes a space as `\040`. */
function unescapeMountField(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8)));
}

const LOCAL_TYPES =
  /^(ext[234]|xfs|btrfs|f2fs|bcachefs|zfs|vfat|exfat|ntfs3|overlay|squashfs|tmpfs|ramfs|rootfs)$/;

/** Whether the kernel itself keeps this file system, with no server or helper program behind it. */
function isLocalType(type: string): boolean {
  return LOCAL_TYPES.test(type);
}

/** True for memory, a built-in SSD and a virtual machine's disk. Anything unknown is slow. */
function isOnFastDevice({ type, device, source }: MountLine): boolean {
  if (type === 'tmpfs' || type === 'ramfs') return true;
  if (!isLocalType(type)) return false;
  // btrfs has a number of its own, and names its device as the source.
  const name = () => basename(attempt(() => fs.readlinkSync(source)) ?? source);
  const entry = type === 'btrfs' ? `/sys/class/block/${name()}` : `/sys/dev/block/${device}`;
  return attempt(() => isFastBlockDevice(entry)) ?? false;
}

function isFastBlockDevice(entry: string): boolean {
  const path = fs.realpathSync.native(entry);
  if (fs.existsSync(join(path, 'partition'))) return isFastBlockDevice(join(path, '..'));

  // RAID, LVM and encryption are as fast as what they are made of.
  const parts = attempt(() => fs.readdirSync(join(path, 'slaves'))) ?? [];
  if (parts.length) return parts.every((part) => isFastBlockDevice(join(path, 'slaves', part)));

  // These are loop and network devices, USB disks, iSCSI and memory cards.
  if (/\/(virtual\/block|usb\d+|session\d+|mmc_host)\//.test(path)) return false;
  // A virtual machine's disk claims to rotate, whatever is behind it.
  if (/\/(virtio\d+|vbd-\d+)\//.test(path)) return true;
  return fs.readFileSync(join(path, 'queue', 'rotational'), 'utf8').trim() === '0';
}

// ==== src/store/disk/mounts.ts ===================================================================
// Which mount a path is on, whether that is still there, and sending a call to its disk.

/** One file system, however often it is mounted. */
type Device = {
  readonly ioQueue: IoQueue;
  /** Counts the calls on it, so that the sweeper can tell whether it is in use. */
  calls: number;
};
type Mount = Readonly<MountLine> & {
  readonly disk: Device;
  /** Whether it, and each mount on the way to it, is the kernel's own. */
  readonly isLocal: boolean;
  /** Whether a call on it may block the server. That is found out at its first use. */
  isFast: boolean | undefined;
  /** If it is unmounted, its folder is not served in its place. */
  isExpected: boolean;
  isGone: boolean;
};

/** Stands for all disks where the system has no table of mounts. */
const UNKNOWN_MOUNT = { id: '', parentId: '', device: '', point: sep, type: '', source: '' };

/** The mounts of this process. It never asks a disk, so it never waits for one. */
class MountTable {
  private text = '';
  private readAt = -Infinity;
  private byPoint = new Map<string, Mount>();
  /** Matches the longest mount point that a path starts with. */
  private points = /^$/;
  private readonly devices = new Map<string, Device>();
  private readonly unknown = this.describe(UNKNOWN_MOUNT, false);

  /** False on any system but Linux. */
  get isKnown(): boolean {
    this.refreshIfStale();
    return this.text !== '';
  }

  /** The mount that a real path is on. From now on it is missed if it goes. */
  of(path: string): Mount {
    this.refreshIfStale();
    const mount = this.byPoint.get(this.points.exec(path)?.[0] ?? sep) ?? this.unknown;
    mount.isExpected = true;
    mount.isFast ??= mount.isLocal && isOnFastDevice(mount);
    return mount;
  }

  /** All of them, also those that are gone, each after the one that holds it. */
  list(): Mount[] {
    this.refreshIfStale();
    return [...this.byPoint.values()];
  }

  /** The mounts on folders below this real path, letter for letter. */
  below(folder: string): Mount[] {
    const start = folder.endsWith(sep) ? folder : folder + sep;
    return this.list().filter(({ point }) => point !== folder && point.startsWith(start));
  }

  isMountPoint(path: string): boolean {
    this.refreshIfStale();
    return this.byPoint.has(path);
  }

  /** For work that must not act on a table that is more than a millisecond old. */
  refresh(): void {
    this.refreshIfOlder(1);
  }

  private refreshIfStale(): void {
    this.refreshIfOlder(this.text ? this.text.length / LIMITS.mountTableBytesPerMs : 1000);
  }

  private refreshIfOlder(ms: number): void {
    const now = performance.now();
    if (now - this.readAt <= ms) return;
    this.readAt = now;
    const text = attempt(readMountTable) ?? this.text;
    if (text === this.text) return;
    this.text = text;
    this.update(parseMountTable(text));
  }

  private update(lines: MountLine[]): void {
    const before = this.byPoint;
    const now = new Map<string, Mount>();
    for (const line of lines) {
      const old = before.get(line.point);
      const isSame = old && !old.isGone && isSameMount(old, line);
      const isParentLocal = findAtOrAbove(now, dirname(line.point))?.isLocal ?? true;
      const mount = isSame ? old : this.describe(line, isParentLocal);
      mount.isExpected ||= old?.isExpected ?? false;
      now.set(line.point, mount);
    }

    const missed = [...before.values()].filter((old) => old.isExpected && isMissed(old, now));
    for (const old of missed) now.set(old.point, Object.assign(old, { isGone: true }));

    const longestFirst = [...now.keys()].sort((a, b) => b.length - a.length);
    const escaped = longestFirst.map((point) => point.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&'));
    this.points = new RegExp(`^(?:${escaped.join('|')})(?=/|$)`);
    this.byPoint = now;
  }

  private describe(line: MountLine, isParentLocal: boolean): Mount {
    const disk = getOrMake(this.devices, line.device, () => ({ ioQueue: new IoQueue(), calls: 0 }));
    const isLocal = isParentLocal && isLocalType(line.type);
    return { ...line, disk, isLocal, isFast: undefined, isExpected: false, isGone: false };
  }
}

function isSameMount(a: MountLine, b: MountLine): boolean {
  return a.id === b.id && a.device === b.device;
}

/** Whether the place of a mount now shows what was beneath it. */
function isMissed(old: Mount, now: Map<string, Mount>): boolean {
  const shown = findAtOrAbove(now, old.point);
  if (shown?.type === 'autofs') return false; // It is mounted again by the next access.
  if (shown?.point === old.point) return shown.id === old.parentId && shown !== old;
  const hasMoved = !old.isGone && [...now.values()].some((mount) => isSameMount(mount, old));
  return !hasMoved;
}

const mounts = new MountTable();

/** A real path. As bytes, it may hold names that are not UTF-8. */
type DiskPath = string | Buffer;

/** Rejects with `disk-unavailable` while that disk is unmounted, or does not answer. */
function callAt<T>(path: DiskPath, call: DiskCall<T>): Promise<T> {
  return callOn(mounts.of(String(path)), call);
}

function callOn<T>(mount: Mount, call: DiskCall<T>): Promise<T> {
  mount.disk.calls++;
  return callUncounted(mount, call);
}

/** For a call that is no sign of the disk's being in use. */
function callUncounted<T>(mount: Mount, call: DiskCall<T>): Promise<T> {
  if (mount.isGone) return Promise.reject(diskUnmounted());
  return mount.disk.ioQueue.run(call, mount.isFast === true);
}

/**
 * Call it before believing that something is missing. The table of mounts may be some milliseconds
 * old, and a call may have gone to the empty folder beneath a disk that has just been unmounted.
 */
function checkStillMounted(path: DiskPath): void {
  mounts.refresh();
  if (mounts.of(String(path)).isGone) throw diskUnmounted();
}

// ==== src/store/disk/calls.ts ====================================================================
// The calls on a disk, by real path.
//
// Only this folder uses `node:fs` on what is shared. Every call is asynchronous, and rejects with
// `disk-unavailable` if its disk is unmounted or does not answer.

type Stats = fs.Stats;
/** A real path, and the stats of what was there. A symlink has its own. */
type Found = { path: string; stats: Stats };
type SpaceStats = fs.StatsFs & { frsize?: number };

const IF_EXISTS = { throwIfNoEntry: false } as const;

const disk = {
  lstat(path: DiskPath): Promise<Stats> {
    return queryDisk(
      path,
      () => fs.lstatSync(path),
      () => fs.promises.lstat(path),
    );
  },

  lstatIfExists(path: DiskPath): Promise<Stats | undefined> {
    return queryDisk(
      path,
      () => fs.lstatSync(path, IF_EXISTS),
      () => fs.promises.lstat(path).catch(ignoreCodes(/ENOENT/)),
    );
  },

  exists(path: string): Promise<boolean> {
    return queryDisk(
      path,
      () => fs.existsSync(path),
      () => succeeds(fs.promises.access(path)),
    );
  },

  canRead(path: string): Promise<boolean> {
    return hasAccess(path, fs.constants.R_OK);
  },

  canWrite(path: string): Promise<boolean> {
    return hasAccess(path, fs.constants.W_OK);
  },

  statfs(path: string): Promise<SpaceStats> {
    return queryDisk(
      path,
      () => fs.statfsSync(path),
      () => fs.promises.statfs(path),
    );
  },

  readlink(path: string): Promise<string> {
    return queryDisk(
      path,
      () => fs.readlinkSync(path),
      () => fs.promises.readlink(path),
    );
  },

  readdir(folder: string): Promise<string[]> {
    return queryDisk(folder, undefined, () => fs.promises.readdir(folder));
  },

  /** The same for a folder that holds few entries. */
  readSmallFolder(folder: string): Promise<string[]> {
    return queryDisk(
      folder,
      () => fs.readdirSync(folder),
      () => fs.promises.readdir(folder),
    );
  },

  readdirAsBytes(folder: DiskPath): Promise<Buffer[]> {
    return queryDisk(folder, undefined, () => fs.promises.readdir(folder, 'buffer'));
  },

  /** For a small file. */
  readText(path: string): Promise<string> {
    return queryDisk(
      path,
      () => fs.readFileSync(path, 'utf8'),
      () => fs.promises.readFile(path, 'utf8'),
    );
  },

  /** For a small file. It is not flushed. */
  writeFile(path: string, data: string | Buffer, options: { flag?: string; mode?: number } = {}) {
    return changeDisk(
      path,
      () => fs.writeFileSync(path, data, options),
      () => fs.promises.writeFile(path, data, options),
    );
  },

  mkdir(path: string, mode = 0o777): Promise<void> {
    return changeDisk(
      path,
      () => fs.mkdirSync(path, mode),
      () => fs.promises.mkdir(path, mode),
    );
  },

  hardLink(from: string, to: string): Promise<void> {
    return changeDisk(
      to,
      () => fs.linkSync(from, to),
      () => fs.promises.link(from, to),
    );
  },

  symlink(target: string, path: string): Promise<void> {
    return changeDisk(path, undefined, () => fs.promises.symlink(target, path));
  },

  /** Windows refuses a rename while a program, such as a virus scanner, has either file open. */
  async rename(from: string, to: string): Promise<void> {
    for (let pauseMs = 10; ; pauseMs *= 2) {
      try {
        return await changeDisk(to, undefined, () => fs.promises.rename(from, to));
      } catch (error) {
        if (process.platform !== 'win32' || !/EPERM|EACCES|EBUSY/.test(codeOf(error))) throw error;
        if (pauseMs > LIMITS.renameRetryMs) {
          throw new Refusal('in-use', 'The file is open in another program; try again');
        }
      }
      await sleep(pauseMs);
    }
  },

  unlink(path: DiskPath): Promise<void> {
    return changeDisk(path, undefined, () => fs.promises.unlink(path));
  },

  /** The same where that frees next to nothing: for a small file, or for one name of two. */
  unlinkSmall(path: string): Promise<void> {
    return changeDisk(
      path,
      () => fs.unlinkSync(path),
      () => fs.promises.unlink(path),
    );
  },

  rmdir(path: DiskPath): Promise<void> {
    return changeDisk(path, undefined, () => fs.promises.rmdir(path));
  },

  chmod(path: DiskPath, mode: number): Promise<void> {
    return changeDisk(
      path,
      () => fs.chmodSync(path, mode),
      () => fs.promises.chmod(path, mode),
    );
  },

  /** An id of -1 stays as it is. */
  lchown(path: string, uid: number, gid: number): Promise<void> {
    return changeDisk(path, undefined, () => fs.promises.lchown(path, uid, gid));
  },

  /** Also sets the access time to now, which tells the sweeper that a back-dated draft is live. */
  setModifiedTime(path: string, ms: number): Promise<void> {
    const time = toFileTime(ms);
    return changeDisk(
      path,
      () => fs.lutimesSync(path, new Date(), time),
      () => fs.promises.lutimes(path, new Date(), time),
    );
  },
};

/** A time as `utimes` takes it. A date would lose the fraction of a millisecond. */
function toFileTime(ms: number): number | Date {
  if (ms < 0) return new Date(ms); // Node takes a negative number for "now".
  const seconds = ms / 1000;
  // Node 20 cuts it to microseconds, so a quotient that was rounded down would lose one.
  const isRoundedDown = (seconds % 1) * 1000 < ms % 1000;
  return isRoundedDown ? seconds + 0.0000005 : seconds;
}

/** A query that finds nothing gives a falsy result, or fails. */
function queryDisk<T>(path: DiskPath, inline: (() => T) | undefined, pooled: () => Promise<T>) {
  return callAt(path, { inline, pooled }).then(
    (found) => {
      if (!found) checkStillMounted(path);
      return found;
    },
    (error) => {
      if (codeOf(error) === 'ENOENT') checkStillMounted(path);
      throw error;
    },
  );
}

function changeDisk<T>(path: DiskPath, inline: (() => T) | undefined, pooled: () => Promise<T>) {
  return callAt(path, { inline, pooled, kind: 'change' });
}

function hasAccess(path: string, mode: number): Promise<boolean> {
  const asking = callAt(path, {
    inline: () => fs.accessSync(path, mode),
    pooled: () => fs.promises.access(path, mode),
  });
  return succeeds(asking);
}

/** Whether a call succeeds. A fault of the disk is no answer, and is thrown. */
function succeeds(call: Promise<unknown>): Promise<boolean> {
  return call.then(
    () => true,
    (error) => unlessFault(error) ?? false,
  );
}

/**
 * Returns whether this call made the folder. While another machine makes the same one, a network
 * disk may call the name both taken and missing, so that is tried again for a moment.
 */
async function makeFolderUnlessTaken(path: string, mode?: number): Promise<boolean> {
  for (let pauseMs = 5; pauseMs < 500; pauseMs *= 2) {
    const isMade = await disk.mkdir(path, mode).then(() => true, ignoreCodes(/EEXIST/));
    if (isMade) return true;
    if (await disk.lstatIfExists(path)) break;
    await sleep(pauseMs);
  }
  return false;
}

/** The names in a folder, or none if it is missing or closed. */
async function listNames(folder: string): Promise<string[]> {
  return (await disk.readdir(folder).catch(unlessFault)) ?? [];
}

/** A text that is the same for all folders that share their free space. */
async function diskOf(folder: string): Promise<string> {
  return mounts.of(folder).device || String((await disk.lstat(folder)).dev);
}

/** For `catch`: exFAT through FUSE says "no such file" of a new name that it does not accept. */
function explainRefusedName(...needed: string[]): (error: Error) => Promise<never> {
  return async (error) => {
    if (codeOf(error) !== 'ENOENT') throw error;
    const areThere = await Promise.all(needed.map(disk.exists));
    throw areThere.includes(false) ? error : Object.assign(error, { code: 'EINVAL' });
  };
}

/**
 * After a file got a new name, FUSE reports a stale change time for a second or so, which would
 * give an ETag that soon matches no more. Setting the mode that it has makes the kernel ask again.
 */
async function refreshStats(path: string): Promise<void> {
  if (!mounts.of(path).type.startsWith('fuse')) return;
  const stats = await disk.lstat(path).catch(ignore);
  if (stats?.isFile()) await disk.chmod(path, stats.mode & 0o7777).catch(ignore);
}

// ==== src/store/disk/equivalent-names.ts =========================================================
// Comparing disk paths.
//
// Many disks ignore case or Unicode form, so two different texts may be one path. Compare disk
// paths with these functions, and never with `===` or `startsWith`.

/** Whether `path` is `folder` or below it, under any names that the disk takes as equivalent. */
async function isWithin(path: string, folder: string): Promise<boolean> {
  if (isLiterallyWithin(path, folder)) return true;
  const depth = join(folder, sep).split(sep).length - 1;
  return isSameEntry(path.split(sep).slice(0, depth).join(sep), folder);
}

/** Whether `path` is `folder` or below it, letter for letter. If not, it may be all the same. */
function isLiterallyWithin(path: string, folder: string): boolean {
  if (!path.startsWith(folder)) return false;
  return path.length === folder.length || path[folder.length] === sep || folder.endsWith(sep);
}

/** Whether two paths name one entry. The disk is asked only when they fold to the same text. */
async function isSameEntry(a: string, b: string): Promise<boolean> {
  if (a === b) return true;
  if (foldPath(a) !== foldPath(b)) return false;
  if (!(await isSameEntry(dirname(a), dirname(b)))) return false;
  if (basename(a) === basename(b)) return true;

  // Inode numbers cannot tell, since FUSE gives each equivalent name its own.
  const listed = await findListedName(dirname(a), basename(a));
  return listed !== undefined && listed === (await findListedName(dirname(b), basename(b)));
}

/** The name under which `folder` lists the entry that answers to `name`, if there is one. */
async function findListedName(folder: string, name: string): Promise<string | undefined> {
  if (!(await disk.lstatIfExists(join(folder, name)).catch(unlessFault))) return;
  const names = await listNames(folder);
  if (names.includes(name)) return name;

  const folded = foldPath(name);
  const alike = names.filter((other) => foldPath(other) === folded);
  return alike.find((other) => other.normalize() === name.normalize()) ?? alike[0];
}

/** Eight characters, and three after a dot. FAT ignores dots and spaces after that. */
const SHORT_NAME = /^[^.]{1,8}(\.[^.]{0,3})?[. ]*$/u;

/**
 * False for nearly every name, and asks no disk. If it is true, `isAlias` decides.
 *
 * Windows, Samba and Wine each make short names in their own way, such as `FILE-S~1`, `_X5TD1~L`
 * and `_ENV~3EE`, but all have a tilde. Only Linux's vfat can make them without one.
 * On a share from Windows, `NAME::$DATA` is the file itself too.
 */
function mayBeAlias(folder: string, name: string): boolean {
  if (name.includes(':$')) return true;
  const hasShortNames = name.includes('~') || mounts.of(folder).type === 'vfat';
  return hasShortNames && SHORT_NAME.test(name.normalize());
}

/** Whether the disk finds an entry at this path, which its folder lists under a different name. */
async function isAlias(path: string): Promise<boolean> {
  const found = await disk.lstatIfExists(path).catch(unlessFault);
  if (!found) return false;
  const folder = dirname(path);
  const listed = await findListedName(folder, basename(path));
  if (listed === basename(path)) return false;
  if (listed === undefined) {
    // Where the folder may not be listed, only the kind of disk can rule an alias out.
    const { isLocal, type } = mounts.of(folder);
    return !isLocal || /fat|ntfs/.test(type) || disk.canRead(folder);
  }

  // Either its case differs, or it is another entry, which somebody named to look like the alias.
  const other = await disk.lstatIfExists(join(folder, listed));
  if (found.ino !== 0 && found.ino === other?.ino) return false;
  const facts = ['mode', 'size', 'mtimeMs', 'ctimeMs'] as const; // For FUSE.
  return facts.some((fact) => found[fact] !== other?.[fact]);
}

/** A key that is equal for all paths that some disk takes as the same, and for a few more. */
function foldPath(path: string): string {
  if (!/[^ -~]|[. ]([/\\]|$)/.test(path)) return path.toLowerCase();

  const visible = path.normalize('NFD').replace(/\p{Default_Ignorable_Code_Point}/gu, '');
  const caseless = visible.toLowerCase().toUpperCase().toLowerCase().replaceAll('ς', 'σ');
  // FAT drops the dots and spaces at the end of a name.
  return caseless.normalize('NFD').replace(/(?<![. ])[. ]+(?=[/\\]|$)/g, '');
}

/** Values by disk path, found under every path that the disk takes as the same. */
class PathMap<T> {
  private readonly byFoldedPath = new Map<string, { path: string; value: T }[]>();

  add(path: string, value: T): void {
    getOrMake(this.byFoldedPath, foldPath(path), () => []).push({ path, value });
  }

  async get(path: string): Promise<T[]> {
    const values: T[] = [];
    for (const item of this.byFoldedPath.get(foldPath(path)) ?? []) {
      // The first test only saves an await, which every request under a grant would pay for.
      if (item.path === path || (await isSameEntry(item.path, path))) values.push(item.value);
    }
    return values;
  }

  async has(path: string): Promise<boolean> {
    return (await this.get(path)).length > 0;
  }
}

/** A text as it is, composed and decomposed, with no form twice. */
function listUnicodeForms(text: string): string[] {
  return [...new Set([text, text.normalize('NFC'), text.normalize('NFD')])];
}

/** The names that lead from a folder to a path inside it. */
function namesBetween(folder: string, path: string): string[] {
  const depth = folder.split(sep).filter(Boolean).length;
  return path.split(sep).filter(Boolean).slice(depth);
}

// ==== src/store/disk/state.ts ====================================================================
// The files that the server keeps for itself: their names, their version and their age.

/** The start of every name that the server keeps for itself. No request reaches such a name. */
const STATE_NAME = '.file-server';
/** The version that every stored record carries. A record of another version is left alone. */
const FORMAT_VERSION = 1;

function isStateName(name: string): boolean {
  return foldPath(name).startsWith(STATE_NAME);
}

/** The groups are the machine and the process that own the draft. A resumable one has no owner. */
const DRAFT_NAME = /^\.file-server-(?:draft-(\w+)-(\d+)|resume)-\w+$/;

/** The fields of a JSON file. A missing or damaged one has none. */
async function readJson(path: string): Promise<Record<string, unknown>> {
  const text = await disk.readText(path).catch(unlessFault);
  return Object(attempt(() => JSON.parse(text ?? '')));
}

/** Makes one folder if it is missing, and never its parents. Returns whether it was missing. */
async function makeStateFolder(path: string, mode = 0o777): Promise<boolean> {
  if (await disk.exists(path)) return false;
  await makeFolderUnlessTaken(path, mode);
  return true;
}

/**
 * The folder whose `.file-server` has the records and mutexes for work in `folder`. That is the top
 * of its own disk if it can be, so that the work needs neither space nor time on another.
 */
async function findStateHome(root: string, folder: string): Promise<string> {
  const { point } = mounts.of(folder);
  const isInside = point !== root && isLiterallyWithin(point, root);
  return isInside && (await disk.canWrite(point)) ? point : root;
}

/** Every folder that may be such a home. It asks no disk. */
function listStateHomes(root: string): string[] {
  // A call on an automounter's folder would mount its disk.
  const inside = mounts.below(root).filter(({ type }) => type !== 'autofs');
  return [root, ...inside.map(({ point }) => point).sort()];
}

const PROPERTIES_FOLDER = `${STATE_NAME}-props`;

const TRASH_FOLDER = `${STATE_NAME}-trash`;

function isOtherVersion({ version }: Record<string, unknown>): boolean {
  return typeof version === 'number' && version !== FORMAT_VERSION;
}

/** Milliseconds since the path was last written to, or nothing if it is gone. */
async function measureIdleTime(path: string): Promise<number | undefined> {
  const stats = await disk.lstatIfExists(path).catch(unlessFault);
  if (!stats) return;
  // A draft that is about to be named has its final date already, and a fresh access time.
  const isBackDated = DRAFT_NAME.test(basename(path)) && Date.now() - stats.atimeMs < MINUTE;
  return isBackDated ? 0 : Math.abs(Date.now() - stats.mtimeMs);
}

/** Each folder of state, and the folders in it that have an owner of their own. */
const STATE_FOLDERS: Record<string, string[]> = {
  [STATE_NAME]: ['.', 'links', 'signins', 'trashes', 'turnover'],
  [TRASH_FOLDER]: ['.'],
};

/** The state folders in a writable `home` that another user left, as after a start with sudo. */
async function findUnusableState(home: string): Promise<string[]> {
  if (!(await disk.canWrite(home))) return [];
  const isUnusable = async (path: string) =>
    (await disk.lstatIfExists(path).catch(ignore)) !== undefined && !(await disk.canWrite(path));

  const unusable: string[] = [];
  for (const [name, parts] of Object.entries(STATE_FOLDERS)) {
    const found = await filterConcurrently(parts, (part) => isUnusable(join(home, name, part)));
    if (found.length) unusable.push(join(home, name));
  }
  return unusable;
}

// ==== src/store/disk/listing.ts ==================================================================
// Reading the entries of a folder, with their types.

/** `isFolder` is missing where only a `stat` of the entry can tell, as for a symlink. */
type ListedName = { name: string; isFolder: boolean | undefined };

async function* readFolder(folder: string): AsyncGenerator<ListedName[]> {
  if (mounts.isMountPoint(folder)) checkStillMounted(folder);
  const mount = mounts.of(folder);
  // Where a disk does not tell the types, Node would ask for each in a call that blocks.
  if (!mount.isLocal && mounts.isKnown) {
    for (const names of inBatches(await disk.readdir(folder))) {
      yield names.map((name) => ({ name, isFolder: undefined }));
    }
    return;
  }

  const options = { bufferSize: BATCH_SIZE };
  const reader = await callOn(mount, {
    inline: () => fs.opendirSync(folder, options),
    pooled: () => fs.promises.opendir(folder, options),
    discard: (late) => late.close().catch(ignore),
  });
  try {
    for (let isFull = true; isFull; ) {
      const batch = await callOn(mount, {
        inline: () => readBatchNow(reader),
        pooled: () => readBatch(reader),
      });
      isFull = batch.length === BATCH_SIZE;
      yield batch;
    }
  } finally {
    reader.close().catch(ignore); // It waits for an unfinished read, and asks the disk nothing.
  }
}

function readBatchNow(reader: fs.Dir): ListedName[] {
  const batch: ListedName[] = [];
  while (batch.length < BATCH_SIZE) {
    const found = reader.readSync();
    if (!found) break;
    batch.push(toListedName(found));
  }
  return batch;
}

async function readBatch(reader: fs.Dir): Promise<ListedName[]> {
  const batch: ListedName[] = [];
  while (batch.length < BATCH_SIZE) {
    const found = await reader.read();
    if (!found) break;
    batch.push(toListedName(found));
  }
  return batch;
}

function toListedName(found: fs.Dirent): ListedName {
  return { name: found.name, isFolder: found.isSymbolicLink() ? undefined : found.isDirectory() };
}

/** A path's stats. Nothing if it is missing, or its disk does not give them at once. */
function lstatIfQuick(path: string): Promise<Stats | undefined> {
  const looking = callUncounted(mounts.of(path), {
    inline: () => fs.lstatSync(path),
    pooled: () => fs.promises.lstat(path),
  });
  return waitAtMost(LIMITS.mountPointWaitMs, looking.catch(ignore));
}

/** Throws unless the folder can be opened. That wakes no disk that sleeps. */
async function checkFolderOpens(folder: string): Promise<void> {
  checkStillMounted(folder);
  await callUncounted(mounts.of(folder), {
    inline: () => fs.opendirSync(folder).closeSync(),
    pooled: async () => (await fs.promises.opendir(folder)).close(),
  });
}

// ==== src/store/disk/trees.ts ====================================================================
// Work on a folder with all that is in it. None of it reaches into another disk.

/** Whether a disk is mounted on this path or below it, or was and is expected back. */
async function holdsMount(path: string): Promise<boolean> {
  mounts.refresh();
  for (const { point } of mounts.list()) {
    if (await isWithin(point, path)) return true;
  }
  return false;
}

function mountInTheWay(): Refusal {
  return new Refusal('in-use', 'A disk is mounted there or inside it; unmount that first');
}

/** Names may be any bytes. With `force`, a read-only folder is made writable first. */
async function removeTree(top: string, { force = false } = {}): Promise<void> {
  const ifGone = ignoreCodes(/ENOENT/); // The sweeper may be at the same work.
  const topStats = await disk.lstatIfExists(top);
  if (topStats?.isDirectory() && (await holdsMount(top))) throw mountInTheWay();

  const remove = async (path: DiskPath, stats: Stats | undefined): Promise<void> => {
    if (!stats) return;
    if (!stats.isDirectory()) return disk.unlink(path).catch(ifGone);
    const isMounted = mounts.isKnown
      ? mounts.isMountPoint(String(path))
      : stats.dev !== topStats?.dev;
    if (isMounted) throw mountInTheWay();

    if (force && (stats.mode & 0o700) !== 0o700) await disk.chmod(path, 0o700).catch(ignore);
    for (const name of (await disk.readdirAsBytes(path).catch(ifGone)) ?? []) {
      const child = Buffer.concat([Buffer.from(path), Buffer.from(sep), name]);
      await remove(child, await disk.lstatIfExists(child));
    }
    await disk.rmdir(path).catch(ifGone);
  };
  await remove(top, topStats);
}

/** Adds up a figure of each entry in a tree. What may not be read counts for nothing. */
async function sumTree(top: string, figureOf: (stats: Stats) => number): Promise<number> {
  let sum = 0;
  const folders: string[] = [];
  const count = async (path: string) => {
    if (path !== top && mounts.isMountPoint(path)) return;
    const stats = await disk.lstatIfExists(path).catch(unlessFault);
    if (stats) sum += figureOf(stats);
    if (stats?.isDirectory()) folders.push(path);
  };

  await count(top);
  for (const folder of folders) {
    await mapConcurrently(await listNames(folder), (name) => count(join(folder, name)));
  }
  return sum;
}

/** The symlinks in a tree, or the top alone if that is one. What may not be read holds none. */
async function listSymlinks(top: string): Promise<string[]> {
  const symlinks: string[] = [];
  const folders: string[] = [];
  const sort = async (path: string, isFolder: ListedName['isFolder']) => {
    const stats = isFolder === undefined ? await disk.lstat(path).catch(unlessFault) : undefined;
    if (stats?.isSymbolicLink()) symlinks.push(path);
    if (isFolder || stats?.isDirectory()) folders.push(path);
  };
  const read = async (folder: string) => {
    for await (const batch of readFolder(folder)) {
      await mapConcurrently(batch, ({ name, isFolder }) => sort(join(folder, name), isFolder));
    }
  };

  await sort(top, undefined);
  for (const folder of folders) await read(folder).catch(unlessFault);
  return symlinks;
}

// ==== src/store/disk/mutex.ts ====================================================================
// A mutex between all the servers on one folder. Whoever makes its hidden name holds it.

/** A disk that is full, or closed to the server, has no mutex. Deleting must work there too. */
const NO_PLACE_FOR_MUTEX = /^(ENOSPC|EDQUOT|EACCES|EPERM|EROFS)$/;

/** Runs `work` while no other server runs such work in this folder. */
async function withFolderMutex<T>(folder: string, work: () => Promise<T>): Promise<T> {
  const path = join(folder, `${STATE_NAME}-claim`);
  await takeMutex(path, () => disk.mkdir(path));
  return work().finally(() => removeTree(path).catch(ignore));
}

function mutexPath(home: string, key: string): string {
  return join(home, STATE_NAME, `mutex-${shortHash(key)}`);
}

/**
 * Runs `work` while no other server holds the mutex at this `mutexPath`.
 *
 * A holder that is paused for too long loses it. Whoever takes it away also removes the holder's
 * `fence`, a draft. So if the holder makes that draft and then finds that it `isHeld`, a rename of
 * the draft happens under the mutex or not at all.
 */
async function withMutex<T>(
  path: string,
  fence: string,
  work: (isHeld: () => Promise<boolean>) => Promise<T>,
): Promise<T> {
  const holder = `${MACHINE.id} ${process.pid} ${relative(dirname(path), fence)}`;
  const taking = takeMutex(path, async () => {
    await makeStateFolder(dirname(path));
    await disk.writeFile(path, holder, { flag: 'wx' });
  });
  // On a full disk the file may stay empty, and is a mutex all the same.
  const written = (await taking.then(() => holder, ignoreCodes(NO_PLACE_FOR_MUTEX))) ?? '';
  const isHeld = async () => !written || (await readHolder(path)) === written;

  const touch = () => disk.setModifiedTime(path, Date.now()).catch(ignore);
  const heartbeat = setInterval(touch, LIMITS.mutexMs / 4);
  try {
    return await work(isHeld);
  } finally {
    clearInterval(heartbeat);
    const isOwn = (await readHolder(path).catch(ignore)) === written;
    if (isOwn) await disk.unlinkSmall(path).catch(ignore);
  }
}

/** `make` must fail with EEXIST while the name is taken. */
async function takeMutex(path: string, make: () => Promise<void>): Promise<void> {
  const deadline = Date.now() + LIMITS.diskWaitMs;
  while (Date.now() < deadline) {
    try {
      return await make();
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
    if (!(await removeMutexIfStale(path))) await sleep(5);
  }
  throw diskTimedOut();
}

function readHolder(path: string): Promise<string | undefined> {
  return disk.readText(path).catch(unlessFault);
}

/** A mutex that names no holder is judged by its age alone. */
async function removeMutexIfStale(path: string): Promise<boolean> {
  const [machineId, pid, ...rest] = (await readHolder(path))?.split(' ') ?? [];
  const hasHolderDied = isProcessDead(machineId, Number(pid));
  if (!hasHolderDied && ((await measureIdleTime(path)) ?? 0) <= LIMITS.mutexMs) return false;

  // The fence goes first, since a third server may take the mutex at once. It goes again, since
  // its holder may have woken and made it meanwhile.
  const fence = resolve(dirname(path), rest.join(' '));
  const paths = DRAFT_NAME.test(basename(fence)) ? [fence, path, fence] : [path];
  for (const stale of paths) await removeTree(stale);
  return true;
}

// ==== src/store/disk/open-file.ts ================================================================
// A file that is open, and making changes survive a loss of power.

/** The most that a fast disk reads in a call that blocks. */
const INLINE_READ_BYTES = MiB;
/** A write this small only fills the page cache. */
const INLINE_WRITE_BYTES = 16 * KiB;

/** These flags keep a symlink or a FIFO that has just taken the file's name from being read. */
const READ_FLAGS =
  fs.constants.O_RDONLY | (fs.constants.O_NOFOLLOW ?? 0) | (fs.constants.O_NONBLOCK ?? 0);

const byDescriptor = {
  open: promisify(fs.open),
  stat: promisify(fs.fstat),
  read: promisify(fs.read),
  write: promisify(fs.writev),
  truncate: promisify(fs.ftruncate),
  flush: promisify(fs.fsync),
  flushData: promisify(fs.fdatasync),
  close: promisify(fs.close),
};

/** Whoever opens it must `close` or `release` it. After a failed call, its buffer is not free. */
class OpenFile {
  private readonly fd: number;
  private readonly mount: Mount;
  /** The calls that are in the thread pool, also those that were given up on. */
  private readonly unfinished = new Set<Promise<unknown>>();

  static async open(path: string, flags: string | number, mode = 0o666): Promise<OpenFile> {
    const mount = mounts.of(path);
    const isReading = flags === READ_FLAGS || flags === 'r';
    const fd = await callOn(mount, {
      inline: () => fs.openSync(path, flags, mode),
      pooled: () => byDescriptor.open(path, flags, mode),
      kind: isReading ? undefined : 'change',
      discard: (late) => new OpenFile(late, mount).release(),
    });
    return new OpenFile(fd, mount);
  }

  private constructor(fd: number, mount: Mount) {
    this.fd = fd;
    this.mount = mount;
  }

  get isFast(): boolean {
    return this.mount.isFast === true;
  }

  stat(): Promise<fs.Stats> {
    return this.call(
      () => fs.fstatSync(this.fd),
      () => byDescriptor.stat(this.fd),
    );
  }

  /** Returns how many bytes it read. */
  read(buffer: Buffer, position: number): Promise<number> {
    const { length } = buffer;
    const inline = () => fs.readSync(this.fd, buffer, 0, length, position);
    return this.call(
      length <= INLINE_READ_BYTES ? inline : undefined,
      async () => (await byDescriptor.read(this.fd, buffer, 0, length, position)).bytesRead,
    );
  }

  /** Returns how many bytes it wrote. */
  write(buffers: Buffer[], position: number): Promise<number> {
    const inline = () => fs.writevSync(this.fd, buffers, position);
    return this.call(
      countBytes(buffers) <= INLINE_WRITE_BYTES ? inline : undefined,
      async () => (await byDescriptor.write(this.fd, buffers, position)).bytesWritten,
      'change',
    );
  }

  truncate(size: number): Promise<void> {
    return this.call(undefined, () => byDescriptor.truncate(this.fd, size), 'change');
  }

  flush(): Promise<void> {
    return this.call(undefined, () => byDescriptor.flush(this.fd), 'flush');
  }

  flushData(): Promise<void> {
    return this.call(undefined, () => byDescriptor.flushData(this.fd), 'flush');
  }

  /** Some disks store a file only now, so this may fail as a write does. */
  close(): Promise<void> {
    const closeNow = () =>
      this.call(
        () => fs.closeSync(this.fd),
        () => byDescriptor.close(this.fd),
        'close',
      );
    if (this.unfinished.size === 0) return closeNow();

    // The descriptor must outlive its calls, or they would reach the next file to get its number.
    Promise.allSettled(this.unfinished).then(closeNow).catch(ignore);
    return Promise.resolve();
  }

  /** Closes a file that was only read, without waiting. */
  release(): void {
    this.close().catch(ignore);
  }

  private call<T>(
    inline: DiskCall<T>['inline'],
    send: () => Promise<T>,
    kind?: DiskCall<T>['kind'],
  ) {
    const pooled = () => {
      const sent = send().finally(() => this.unfinished.delete(sent));
      this.unfinished.add(sent);
      return sent;
    };
    // Not by `callOn`: the file stays on its disk, even if that is no longer mounted.
    this.mount.disk.calls++;
    return this.mount.disk.ioQueue.run({ inline, pooled, kind }, this.isFast);
  }
}

function countBytes(buffers: Buffer[]): number {
  return buffers.reduce((sum, buffer) => sum + buffer.length, 0);
}

/** Windows and some network file systems cannot flush a folder, and do not need to. */
const ifUnflushable = ignoreCodes(/EISDIR|EPERM|EACCES|EINVAL|ENOTSUP/);

/** Makes a file's bytes, or a folder's names, survive a loss of power. */
async function flushPath(path: string): Promise<void> {
  const file = await OpenFile.open(path, 'r').catch(ifUnflushable);
  await file
    ?.flush()
    .catch(ifUnflushable)
    .finally(() => file.release());
}

/** Asks a whole file system to finish what it has put off. Node has no `syncfs`. It never fails. */
async function settleDisk(folder: string): Promise<void> {
  const syncing = new Promise((done) => execFile('sync', ['-f', folder], done));
  await waitAtMost(LIMITS.freeingMs, syncing);
}

/** A folder that is held open, so that it can be flushed even after it has been moved. */
type PendingFlush = { flush(): Promise<void>; release(): void };
type OpenFolder = {
  opening: Promise<OpenFile | undefined>;
  users: number;
  planned?: Promise<void> | undefined;
};

/** Lets requests share the handle of a folder, and its flush. Each joins one that has not begun. */
class FolderFlusher {
  /** By inode and path, since another folder may have taken the path. */
  private readonly folders = new Map<string, OpenFolder>();

  /** It never fails. What cannot be opened now is flushed by its path, unless that has gone. */
  open(path: string): Promise<PendingFlush> {
    const byPath = { flush: () => flushPath(path).catch(ifMissing), release: ignore };
    return this.hold(path).catch(() => byPath);
  }

  private async hold(path: string): Promise<PendingFlush> {
    const key = `${(await disk.lstat(path)).ino} ${path}`;
    const folder = this.folders.get(key) ?? {
      opening: OpenFile.open(path, 'r').catch(ifUnflushable),
      users: 0,
    };
    this.folders.set(key, folder);
    folder.users++;
    const file = await folder.opening.catch((error) => {
      this.folders.delete(key);
      throw error;
    });

    const flushSoon = async () => {
      await yieldToEventLoop();
      folder.planned = undefined;
      await file?.flush().catch(ifUnflushable);
    };
    return {
      flush: () => (folder.planned ??= flushSoon()),
      release: () => {
        folder.users--;
        if (folder.users > 0) return;
        this.folders.delete(key);
        file?.release();
      },
    };
  }
}

// ==== src/store/drafts/drafts.ts =================================================================
// Drafts: where bytes are until they have a name.
//
// A draft is a hidden file in the folder that its bytes are meant for. There it is on the same
// file system, and gets the same permissions, as a plain copy would.

declare const isDraft: unique symbol;
/** The disk path of a draft. It is in a folder that has passed the gate. */
type Draft = string & { readonly [isDraft]: true };
/** The drafts that this server has in one folder, and the record that leads the sweeper there. */
type DraftGroup = {
  /** Each with its final date, once it has that. */
  drafts: Map<Draft, number | undefined>;
  record: Promise<string | undefined>;
  heartbeat: NodeJS.Timeout;
  /** The latest heartbeat, which may still be on its way to the disk. */
  touching: Promise<unknown>;
  /** Whether a draft could not be removed, and the sweeper needs the record. */
  hasLeftovers: boolean;
};

/** The drafts that this server is working on. */
class Drafts {
  private readonly root: string;
  private readonly namePrefix: string;
  private readonly groups = new Map<string, DraftGroup>();
  private count = 0;

  constructor(root: string) {
    this.root = root;
    this.namePrefix = `${STATE_NAME}-draft-${MACHINE.id}-${process.pid}-${randomId()}`;
  }

  newPath(folder: string): Draft {
    return join(folder, this.namePrefix + this.count++) as Draft;
  }

  /** Lends a free draft path in `folder`. `giveBack` removes whatever is there, and never fails. */
  async lend(folder: string): Promise<{ draft: Draft; giveBack(): Promise<void> }> {
    mounts.refresh();
    const draft = this.newPath(folder);
    const group = this.groups.get(folder) ?? this.startGroup(folder, draft);
    group.drafts.set(draft, undefined);
    await group.record;

    const giveBack = async () => {
      await removeTree(draft).catch((error) => {
        group.hasLeftovers ||= isDiskFault(error);
      });
      group.drafts.delete(draft);
      if (group.drafts.size === 0) await this.endGroup(folder, group);
    };
    return { draft, giveBack };
  }

  async use<T>(folder: string, work: (draft: Draft) => Promise<T>): Promise<T> {
    const { draft, giveBack } = await this.lend(folder);
    return work(draft).finally(giveBack);
  }

  /** Gives a draft the date that its file is to have. A disk that cannot set it is no error. */
  async setFinalDate(draft: Draft, ms: number): Promise<void> {
    const group = this.groups.get(dirname(draft));
    if (group?.drafts.has(draft)) group.drafts.set(draft, ms);
    await group?.touching;
    await disk.setModifiedTime(draft, ms).catch(ignore);
  }

  private startGroup(folder: string, first: Draft): DraftGroup {
    const group: DraftGroup = {
      drafts: new Map(),
      // A disk too full for a record must still work.
      record: this.recordDraft(folder, first).catch(ignore),
      heartbeat: setInterval(() => {
        group.touching = group.touching.then(() => touchGroup(group));
      }, LIMITS.draftIdleMs / 10),
      touching: Promise.resolve(),
      hasLeftovers: false,
    };
    this.groups.set(folder, group);
    return group;
  }

  /** The sweeper looks in each home by itself. */
  private async recordDraft(folder: string, draft: Draft): Promise<string | undefined> {
    const home = await findStateHome(this.root, folder);
    return folder === home ? undefined : writeRecord(home, randomId(), draft);
  }

  private async endGroup(folder: string, group: DraftGroup): Promise<void> {
    this.groups.delete(folder);
    clearInterval(group.heartbeat);
    const record = await group.record;
    if (record && !group.hasLeftovers) await disk.unlinkSmall(record).catch(ignore);
  }
}

/** A fresh time tells the sweepers of other machines that the work goes on. */
async function touchGroup(group: DraftGroup): Promise<void> {
  const record = await group.record;
  const dates = new Map<string, number | undefined>(group.drafts);
  if (record) dates.set(record, undefined);
  await Promise.allSettled(
    [...dates].map(([path, date]) => disk.setModifiedTime(path, date ?? Date.now())),
  );
}

/** Removes a draft if nobody is working on it. It never fails. */
async function sweepDraft(path: string): Promise<void> {
  const idleMs = (await measureIdleTime(path).catch(ignore)) ?? 0;
  if (!isAbandoned(basename(path), idleMs)) return;
  await removeTree(path, { force: basename(dirname(path)) === TRASH_FOLDER }).catch(ignore);
}

/** A draft of a dead process on this machine goes at once. Any other may be a live server's. */
function isAbandoned(draftName: string, idleMs: number): boolean {
  if (draftName.startsWith(`${STATE_NAME}-resume-`)) return idleMs > LIMITS.resumeIdleMs;
  const [, machineId, pid] = DRAFT_NAME.exec(draftName) ?? [];
  return idleMs > LIMITS.draftIdleMs || isProcessDead(machineId, Number(pid));
}

/**
 * Starts a record, which leads other servers and the sweeper to a draft. It is JSON lines, in the
 * state folder of a home that `findStateHome` chose. Returns the record's path.
 */
async function writeRecord(home: string, id: string, draft: string, facts: object = {}) {
  const path = recordPath(home, id);
  const line = JSON.stringify({ version: FORMAT_VERSION, draft: relative(home, draft), ...facts });
  await makeStateFolder(dirname(path));
  try {
    await disk.writeFile(path, line);
  } catch (error) {
    await disk.unlinkSmall(path).catch(ignore);
    throw error;
  }
  return path;
}

/** Later lines add to earlier ones. A line that a crash has torn counts for nothing. */
async function readRecord(home: string, id: string) {
  const facts: { version?: number; draft?: string } = {};
  for (const line of (await disk.readText(recordPath(home, id))).split('\n')) {
    attempt(() => Object.assign(facts, JSON.parse(line)));
  }
  return facts;
}

function recordPath(home: string, id: string): string {
  return join(home, STATE_NAME, `${id}.json`);
}

// ==== src/store/disk/real-path.ts ================================================================
// Finding where a path leads.

/** One name that is looked at to follow a path, and the names that are still to follow it. */
type PathStep = { path: string; symlinkText: string | undefined; rest: readonly string[] };
/** Gives the text of the symlink at a path, or nothing for any other entry. */
type SymlinkReader = (path: string, rest: readonly string[]) => Promise<string | undefined>;

/**
 * The path without symlinks. `start` is a real path, and `path` may be relative to it.
 * It goes a name at a time, so that each disk on the way is asked in its own I/O queue.
 */
async function findRealPath(start: string, path: string): Promise<string> {
  if (!mounts.isKnown) {
    const whole = isAbsolute(path) ? path : start + sep + path;
    return callAt(whole, { pooled: () => fs.promises.realpath(whole) });
  }

  return followNames(start, path, async (next, rest) => {
    const stats = await disk.lstat(next);
    if (stats.isSymbolicLink()) return disk.readlink(next);
    if (rest.length && !stats.isDirectory()) throw pathError('ENOTDIR');
  });
}

/** Where a path leads, or would once its missing names exist, and each name on the way there. */
async function tracePath(
  start: string,
  path: string,
  readSymlink: SymlinkReader = (next) => disk.readlink(next).catch(ignore),
) {
  const steps: PathStep[] = [];
  const end = await followNames(start, path, async (next, rest) => {
    const symlinkText = await readSymlink(next, rest);
    steps.push({ path: next, symlinkText, rest: [...rest] });
    return symlinkText;
  }).catch(ignoreCodes(/ELOOP/));
  return { end: end ?? start, steps };
}

async function followNames(start: string, path: string, readSymlink: SymlinkReader) {
  let real = start;
  const names: string[] = [];
  const continueWith = (text: string) => {
    const { root } = parse(text);
    if (root) real = root;
    names.unshift(...text.slice(root.length).split(sep));
  };

  continueWith(path);
  let symlinks = 0;
  for (let name = names.shift(); name !== undefined; name = names.shift()) {
    if (name === '..') real = dirname(real);
    if (name === '..' || name === '.' || name === '') continue;

    const next = join(real, name);
    const text = await readSymlink(next, names);
    if (text === undefined) {
      real = next;
      continue;
    }
    symlinks++;
    if (symlinks > LIMITS.symlinks) throw pathError('ELOOP');
    continueWith(text);
  }
  return real;
}

function pathError(code: 'ENOTDIR' | 'ELOOP'): Error {
  return Object.assign(new Error(code), { code, errno: -constants.errno[code] });
}

// ==== src/store/gate/place.ts ====================================================================
// What is at a path that has passed the gate.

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
  stats: Stats | undefined;
  problem: Error | undefined;
  /** What the actor may do there. */
  rights: readonly Right[];
}>;
/** A place where a file or a folder exists. */
type Entry = Place & Readonly<{ kind: 'file' | 'folder'; stats: Stats }>;

const BROKEN_SYMLINK = notFound('A broken link');
const UNSHARED_SYMLINK = notFound('A link to something that is not shared');
const OWN_FILE = notFound("The server's own file, which is not shared");
const SPECIAL_FILE = notFound('Neither a file nor a folder');

type StatOptions = {
  /** Whether a symlink to this real path is followed. */
  mayFollow(target: string): Promise<boolean>;
  /** Whether it is only for a row of its folder's listing, which must not wait for another disk. */
  isForListing?: boolean;
};

/** Asks the disk what is at `entryPath`. A fault becomes the `problem`. Rights come later. */
async function statPlace(
  parent: Place | undefined,
  name: string,
  entryPath: string,
  depth: number,
  { mayFollow, isForListing }: StatOptions,
): Promise<{ -readonly [K in keyof Place]: Place[K] }> {
  let realPath = entryPath;
  let isSymlink = false;
  let stats: Place['stats'];
  let problem: Place['problem'];
  try {
    // A disk that is away or asleep is still listed, or a sync tool would take it for deleted.
    if (isForListing && mounts.isMountPoint(entryPath)) {
      stats = (await lstatIfQuick(entryPath)) ?? parent?.stats;
    } else if (!parent || parent.kind === 'folder') {
      stats = await disk.lstatIfExists(entryPath);
    }
    isSymlink = stats?.isSymbolicLink() ?? false;
    if (isSymlink) {
      realPath = await findRealPath(dirname(entryPath), basename(entryPath));
      if (await mayFollow(realPath)) stats = await disk.lstat(realPath);
      else problem = UNSHARED_SYMLINK;
    }
  } catch (error) {
    if (isSymlink && !isDiskFault(error)) problem = BROKEN_SYMLINK;
    else if (!isMissing(error)) problem = refusalOf(error) ?? (error as Error);
  }

  const kind = kindOf(stats);
  if (kind === 'blocked') problem ??= SPECIAL_FILE;
  const maxDepth = kind === 'folder' ? LIMITS.depth : LIMITS.depth + 1;
  if (depth > maxDepth) problem = tooDeep();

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
  return problem ? blockPlace(place as Place, problem) : (place as Place);
}

/** The same place, as one that cannot be served. */
function blockPlace(place: Place, problem: Error): Place {
  return { ...place, realPath: place.entryPath, kind: 'blocked', stats: undefined, problem };
}

/** The top of an actor's paths. If a symlink has taken its place, that is not followed. */
function statRoot(realPath: string, depth: number): Promise<Place> {
  return statPlace(undefined, '', realPath, depth, { mayFollow: async () => false });
}

function childPath({ realPath }: Place, name: string): string {
  return realPath.endsWith(sep) ? realPath + name : realPath + sep + name;
}

/** Throws the reason, usually `not-found`, unless a file or a folder is there. */
function toEntry(place: Place): Entry {
  if (isEntry(place)) return place;
  checkReachable(place);
  throw notFound();
}

function kindOf(stats: Stats | undefined): Place['kind'] {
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
  if (problem && !isRefusal(problem, 'not-found')) throw problem;
}

/** Throws for a place whose disk gave no answer, since something may be there. */
function checkAnswered(place: Place | undefined): void {
  if (place?.problem && isDiskFault(place.problem)) throw place.problem;
}

/** The deepest folder of a path that exists already. Throws if a file is in the way. */
function nearestFolder(place: Place): Place {
  if (place.kind === 'folder') return place;
  if (!place.parent) throw folderGone();
  checkReachable(place);
  if (place.depth > LIMITS.depth) throw tooDeep();
  if (place.kind === 'missing') return nearestFolder(place.parent);
  throw new Refusal('not-a-folder', `${quote(place.name)} is not a folder`);
}

/** Throws unless the folder that would hold `place` exists. */
function checkParentExists({ parent }: Place, moreHint = ''): void {
  if (!parent || nearestFolder(parent) === parent) return;
  const words = `The folder ${quote(namesOf(parent).join('/'))} does not exist`;
  throw new Refusal('missing-folder', words, { hint: `${words}. Make it with MKCOL${moreHint}` });
}

function tooDeep(): Refusal {
  return new Refusal('too-deep', `The path is too deep: at most ${LIMITS.depth} folders`);
}

/** May throw, to stop a change to this place. */
type PlaceCheck = (place: Place) => Promise<void>;

// ==== src/store/gate/grants.ts ===================================================================
// Who has which right where.
//
// A visitor, a user and a share link are each a set of grants. Grants only add, and a right on a
// folder holds for all below it. They are tied to real paths, so no symlink leads around them.

type Grant = {
  rights: readonly Right[];
  /** Its path as a client names it, and where that led when the grant was made. */
  names: readonly string[];
  realPath: string;
  /** The disk path of each name on the way to it, its own included. */
  steps: readonly string[];
  /** The real paths of the folders above it. */
  above: readonly string[];
};

/** One actor's grants, indexed by path. */
class Grants {
  readonly list: readonly Grant[];
  /** Where this actor's paths start, with the rights that it has there. */
  top: Place;
  /** The rights that it has on at least one path. */
  readonly anywhere: readonly Right[];
  private ownFingerprint: string | undefined;
  private readonly byPath = new PathMap<Grant>();
  private readonly byStep = new PathMap<Grant>();
  private readonly foldersAbove = new PathMap<Grant>();

  static async create(top: Place, list: readonly Grant[]): Promise<Grants> {
    const grants = new Grants(top, list);
    grants.top = { ...top, rights: await grants.rightsOn(top.realPath) };
    return grants;
  }

  private constructor(top: Place, list: readonly Grant[]) {
    this.list = list.filter(({ rights }) => rights.length > 0);
    for (const grant of this.list) {
      this.byPath.add(grant.realPath, grant);
      for (const path of grant.steps) this.byStep.add(path, grant);
      for (const path of grant.above) this.foldersAbove.add(path, grant);
    }
    this.anywhere = this.list.map(({ rights }) => rights).reduce(unionOfRights, []);
    this.top = top;
  }

  /** The same for two actors only if they see the same, by the same paths. */
  get fingerprint(): string {
    this.ownFingerprint ??= shortHash(JSON.stringify([this.top.realPath, this.list]));
    return this.ownFingerprint;
  }

  /** The rights on a real path, from the grants on it and on the folders above it. */
  async rightsOn(path: string): Promise<readonly Right[]> {
    const inherited = path === dirname(path) ? [] : await this.rightsOn(dirname(path));
    return this.addRightsAt(path, inherited);
  }

  /** The same, given the rights on the folder that holds it. */
  async addRightsAt(path: string, inherited: readonly Right[]): Promise<readonly Right[]> {
    if (this.isAllItHas(inherited)) return inherited;
    const grants = await this.byPath.get(path);
    return grants.reduce((all, { rights }) => unionOfRights(all, rights), inherited);
  }

  /** Whether no grant can add to these rights of the actor's. */
  isAllItHas(rights: readonly Right[]): boolean {
    return rights.length === this.anywhere.length;
  }

  /** Whether a grant is on this path, or is reached through it. */
  leadsToGrant(path: string): Promise<boolean> {
    return this.byStep.has(path);
  }

  isAboveGrant(path: string): Promise<boolean> {
    return this.foldersAbove.has(path);
  }
}

/** Rights on an entry that has passed the gate. */
async function grantOn(entry: Entry, rights: readonly Right[]): Promise<Grant> {
  const steps = new Set<string>();
  const above = new Set<string>();
  let top: Place = entry;
  for (; top.parent; top = top.parent) {
    steps.add(top.entryPath);
    above.add(top.parent.realPath);
  }

  // A folder that was named through a symlink is also reached by its real path.
  if (entry.kind === 'folder' && (await isWithin(entry.realPath, top.realPath))) {
    for (let path = entry.realPath; path.length > top.realPath.length; path = dirname(path)) {
      steps.add(path);
      above.add(dirname(path));
    }
  }
  return {
    rights,
    names: namesOf(entry),
    realPath: entry.realPath,
    steps: [...steps],
    above: [...above],
  };
}

/** The same rights on a missing path below the granted one, in each Unicode form. */
function grantBelow(grant: Grant, missing: readonly string[]): Grant[] {
  return listUnicodeForms(missing.join('/')).map((form) => {
    const steps = [...grant.steps];
    const above = [...grant.above];
    let { realPath } = grant;
    for (const name of form.split('/').filter(Boolean)) {
      above.push(realPath);
      realPath = join(realPath, name);
      steps.push(realPath);
    }
    return { rights: grant.rights, names: [...grant.names, ...missing], realPath, steps, above };
  });
}

/** The actor lacks a right, which another actor may have. */
function missingRight(right: Right | 'any'): Refusal {
  const which = right === 'any' ? 'any' : `the "${right}"`;
  return new Refusal('missing-right', `You do not have ${which} right here`);
}

/** Who acts on the folder. */
type Actor = {
  readonly name: string | undefined;
  readonly grants: Grants;
  /** When it got its name, if somebody else had that before. */
  readonly since?: number | undefined;
  /** The share link that it came by, if any. */
  readonly shareLinkId?: string | undefined;
  /** A text that has each lock token that it presents as `<TOKEN>`. */
  readonly lockTokens?: string;
  /** Throws if its user, its sign-in or its share link has gone since its request began. */
  readonly checkStillValid?: (() => Promise<void>) | undefined;
};

// ==== src/store/gate/own-files.ts ================================================================
// The files that the server starts from. They may lie in the shared folder.
//
// No request reaches the secret ones: the config file and the private key. The certificate may be
// read. None of them can be changed or taken away.

/** A path as the settings give it. */
type OwnPath = { path: string; isSecret: boolean };
/** `stats` are from the last `refresh`. An editor may have replaced the file since. */
type SecretFile = { foldedName: string; stats: Stats | undefined };

class OwnFiles {
  /** Whether a symlink in the shared folder leads to one, and so may lead elsewhere at any time. */
  needsRefreshing = false;
  private readonly root: string;
  private readonly given: readonly OwnPath[];
  /** By real path. One that a symlink no longer leads to stays, since its secret may still hold. */
  private readonly secrets = new Map<string, SecretFile>();
  /** For each given path: the folders and symlinks that lead to its file, and that file. */
  private readonly stepsByPath = new Map<string, string[]>();
  private readonly mountedPaths = new Map<string, string[]>();

  constructor(root: string, given: readonly OwnPath[]) {
    this.root = root;
    this.given = given;
  }

  /** Finds where the given paths lead now. */
  async refresh(): Promise<void> {
    for (const { path, isSecret } of this.given) {
      const { end, steps } = await tracePath(process.cwd(), path);
      const realPaths = this.findMountedPaths(end);
      this.stepsByPath.set(path, [...steps.map((step) => step.path), ...realPaths]);
      if (!isSecret) continue;

      this.needsRefreshing ||= steps.some(
        (step) => step.symlinkText !== undefined && isLiterallyWithin(step.path, this.root),
      );
      const stats = await disk.lstat(end).catch(ignore);
      for (const realPath of realPaths) {
        this.secrets.set(realPath, { foldedName: foldPath(basename(realPath)), stats });
      }
    }
  }

  /** False for nearly every entry, and asks no disk. If it is true, `isSecret` decides. */
  mayBeSecret(name: string, stats?: Stats): boolean {
    if (this.secrets.size === 0) return false;
    const folded = foldPath(name);
    for (const file of this.secrets.values()) {
      if (file.foldedName === folded || isSameInode(file.stats, stats)) return true;
    }
    return false;
  }

  /** Whether this is a secret one: by one of its paths, or by a hard link. */
  async isSecret(realPath: string, stats: Stats | undefined): Promise<boolean> {
    if (!this.mayBeSecret(basename(realPath), stats)) return false;
    for (const secretPath of this.secrets.keys()) {
      if (await isSameEntry(realPath, secretPath)) return true;
      // Asked afresh, since the number of a replaced file soon goes to another.
      const now = await disk.lstat(secretPath).catch(unlessFault);
      // A large number loses its last digits in JavaScript, so the size must agree too.
      if (isSameInode(now, stats) && now?.size === stats?.size) return true;
    }
    return false;
  }

  /** Throws if the server finds one of them at this path or through it. */
  async checkNotNeeded(path: string): Promise<void> {
    for (const step of [...this.stepsByPath.values()].flat()) {
      if (await isWithin(step, path)) throw neededByServer(basename(path));
    }
  }

  /** A container may get a file by one mount, and the folder that holds it by another. */
  private findMountedPaths(realPath: string): string[] {
    const list = () => listMountedPaths(attempt(readMountTable) ?? '', realPath);
    return getOrMake(this.mountedPaths, realPath, list);
  }
}

function neededByServer(name: string): Refusal {
  const words = `${quote(name)} must stay as it is, since the server starts from it`;
  return new Refusal('protected-entry', words);
}

/** Some disks give every file the number 0. */
function isSameInode(a: Stats | undefined, b: Stats | undefined): boolean {
  if (!a || !b || a.ino === 0) return false;
  return a.ino === b.ino && a.dev === b.dev;
}

// ==== src/store/gate/shared-folder.ts ============================================================
// The folder that is served, and the names in it that no client sees or uses.

type SharedFolder = FixedFacts & AccessFacts;

/** What holds from the start to the stop. */
type FixedFacts = Readonly<{
  top: Place;
  /** Its real path. */
  root: string;
  /** When one file is shared, its name. `root` is then the folder that holds it. */
  onlyFile: string | undefined;
  /** Whether the disk lets the server write there, and the whole folder is shared. */
  isWritable: boolean;
  /** The top if it is writable, and otherwise the writable disks that are mounted below it. */
  writable: readonly string[];
  whyHidden: NameRule;
  ownFiles: OwnFiles;
  followSymlinks: boolean;
}>;

/** What a reload may change. */
type AccessFacts = Readonly<{
  /** Somebody was given a right to write, but no disk allows it. */
  isReadOnly: boolean;
  acceptsWrites: boolean;
  /** The text of the symlink, if any, at each path that may be looked at to find a granted one. */
  stepsToGrants: ReadonlyMap<string, string | undefined>;
}>;

async function openSharedFolder(settings: Settings): Promise<SharedFolder> {
  const { folder, followSymlinks } = settings;
  const given = await findGivenPath(folder).then(disk.lstat).catch(ignore);
  const isFile = given?.isFile() ?? false;
  const top = await openTop(isFile ? dirname(folder) : folder);
  const root = top.realPath;
  for (const mount of mounts.below(root)) mount.isExpected = true;

  const writable = isFile ? [] : await findWritable(root);
  const onlyFile = isFile ? basename(folder) : undefined;
  const fixed = {
    top,
    root,
    onlyFile,
    isWritable: writable.includes(root),
    writable,
    whyHidden: makeNameRule(settings, onlyFile),
    ownFiles: new OwnFiles(root, listOwnPaths(settings)),
    followSymlinks,
  };
  const shared = await reopenSharedFolder(fixed, settings);
  if (onlyFile && (await shared.ownFiles.isSecret(await findGivenPath(folder), given))) {
    throw new UsageError(`cannot share ${quote(onlyFile)}: it is the server's config file or key`);
  }
  return shared;
}

function listOwnPaths({ config, https, tlsCert, tlsKey }: Settings): OwnPath[] {
  const key = tlsKey ?? (https ? findSelfSignedFile() : undefined);
  const secrets = [config, key].flatMap((path) => (path ? { path, isSecret: true } : []));
  return tlsCert ? [...secrets, { path: tlsCert, isSecret: false }] : secrets;
}

/** The same folder, under the users and grants of these settings. */
async function reopenSharedFolder(
  fixed: FixedFacts,
  settings: Settings,
): Promise<SharedFolder> {
  const { root, onlyFile, writable } = fixed;
  await fixed.ownFiles.refresh();
  const wantsWrites = !onlyFile && givesRightToWrite(settings);
  return {
    ...fixed,
    isReadOnly: wantsWrites && writable.length === 0,
    acceptsWrites: wantsWrites && writable.length > 0,
    stepsToGrants: await traceGrantedPaths(root, settings),
  };
}

async function traceGrantedPaths(root: string, { grant }: Settings) {
  const steps = new Map<string, string | undefined>();
  for (const granted of new Set(grant.map(({ names }) => join(...names)))) {
    for (const { path, symlinkText, rest } of (await tracePath(root, granted)).steps) {
      steps.set(path, symlinkText);
      // If a folder takes the place of a symlink, the rest of the path goes through that.
      let below = path;
      for (const name of rest) {
        below = join(below, name);
        if (!steps.has(below)) steps.set(below, undefined);
      }
    }
  }
  return steps;
}

/** Whether a right to write can be given there. */
function isOnWritableDisk({ isWritable, writable }: SharedFolder, { realPath }: Place) {
  return isWritable || writable.some((folder) => isLiterallyWithin(realPath, folder));
}

async function findGivenPath(path: string): Promise<string> {
  return findRealPath(isAbsolute(path) ? path : process.cwd(), path);
}

async function openTop(folder: string): Promise<Place> {
  try {
    const root = await findGivenPath(folder);
    await checkFolderOpens(root);
    return await statRoot(root, 0);
  } catch (error) {
    const Failure = /ENOENT|ENOTDIR/.test(codeOf(error)) ? UsageError : Error;
    throw new Failure(`cannot serve the folder ${quote(folder)}: ${reasonOf(error)}`);
  }
}

async function findWritable(root: string): Promise<string[]> {
  if (await disk.canWrite(root)) return [root];
  const isWritableFolder = async (path: string) =>
    (await disk.canWrite(path)) && (await disk.lstat(path)).isDirectory();
  return filterConcurrently(listStateHomes(root), (path) =>
    isWritableFolder(path).catch(() => false),
  );
}

function givesRightToWrite(settings: Settings): boolean {
  const given = [undefined, ...settings.user].flatMap((user) => listGrantSettings(settings, user));
  return given.some(({ rights }) => rights.some((right) => right !== 'read'));
}

/** Says why a name is hidden, as in `"x" is reserved`. Nothing for a name that is not. */
type NameRule = (name: string) => string | undefined;

/** `onlyFile` was asked for by name, so it is served whatever it is called. */
function makeNameRule({ dotfiles, hide }: Settings, onlyFile: string | undefined): NameRule {
  const patterns = hide.map(compileGlob);
  const matches = (name: string) => patterns.some((pattern) => pattern.test(name.normalize()));

  return (name) => {
    const isDotName = name[0] === '.';
    if (isDotName && isStateName(name)) return 'is reserved';
    if (name === onlyFile) return;
    if (isDotName && !dotfiles) return 'starts with a dot, which needs --dotfiles';
    // Folded too, since some disks serve an entry under equivalent names, such as `a.bak.`.
    if (hide.length && (matches(name) || matches(foldPath(name)))) return 'is hidden by --hide';
  };
}

// ==== src/store/gate/gate.ts =====================================================================
// The gate: the only way from a client's path to the disk.

/**
 * Turns a client's path into a place on disk, one name at a time. It refuses what is hidden, what
 * is outside the folder, and where the actor lacks the right that it needs. A path that the actor
 * may not know of is refused before the disk is asked, so no answer tells whether it exists.
 */
class Gate {
  readonly shared: SharedFolder;
  readonly actor: Actor;
  /** What each `resolve` method asks of the place that it returns. */
  readonly need: Right;
  private refreshingOwnFiles: Promise<void> | undefined;

  constructor(shared: SharedFolder, actor: Actor, need: Right) {
    this.shared = shared;
    this.actor = actor;
    this.need = need;
  }

  /** The file or folder at this path, or `not-found`. */
  async resolveExisting(names: readonly string[]): Promise<Entry> {
    return toEntry(this.requireRight(await this.walkToVisible(names)));
  }

  /** The same, but a folder above a grant passes too. Only `listFolder` may read such a folder. */
  async resolveToList(names: readonly string[]): Promise<Entry> {
    const place = await this.walkToVisible(names);
    if (this.hasRight(place) || (await this.mayList(place))) return toEntry(place);
    throw missingRight(this.need);
  }

  /** Like `resolveExact`, but if a name is not found, its other Unicode forms are tried. */
  async resolveAnyUnicodeForm(names: readonly string[]): Promise<Place> {
    return this.requireRight(await this.walkToAnyForm(names));
  }

  /** The place at exactly this path, whether or not anything is there yet. */
  async resolveExact(names: readonly string[]): Promise<Place> {
    return this.requireRight(await this.walkToUnchecked(names));
  }

  /** The same for an entry whose missing folders are to be made. That takes the right on each. */
  async resolveToStore(names: readonly string[]): Promise<Place> {
    const place = await this.resolveExact(names);
    const nearest = nearestFolder(place.parent ?? place);
    for (let above = place.parent; above && above !== nearest; above = above.parent) {
      this.requireRight(above);
    }
    return place;
  }

  /** The place of a new entry: its folders may be in any Unicode form, but not its own name. */
  async resolveNew(names: readonly string[]): Promise<Place> {
    const folder = await this.walkToAnyForm(names.slice(0, -1));
    const name = names.at(-1);
    return name === undefined ? this.requireRight(folder) : this.resolveChild(folder, name);
  }

  /** One step down, by a name that a client gave. */
  async resolveChild(parent: Place, name: string): Promise<Place> {
    return this.requireRight(await this.stepByClientsName(parent, name));
  }

  /** One step down, by a name from the folder's listing. Nothing if the actor may not see it. */
  async resolveListed(folder: Place, name: string): Promise<Place | undefined> {
    try {
      const place = await this.step(folder, name, true);
      if (this.hasRight(place)) return place;
      // A folder that the actor has other rights on is shown, and cannot be entered.
      if (place.kind === 'folder' && (await this.isInOrAboveGrant(place))) return place;
    } catch (error) {
      unlessFault(error);
    }
  }

  /** A name to delete or move. It takes the right on the folder that holds it. */
  async resolveToRemove(names: readonly string[]): Promise<Place> {
    return this.requireRightOnParent(await this.walkToVisible(names));
  }

  /** A name to move or copy to. That too takes the right on the folder that holds it. */
  async resolveDestination(names: readonly string[]): Promise<Place> {
    const folder = this.requireRight(await this.walkToAnyForm(names.slice(0, -1)));
    const name = names.at(-1);
    return name === undefined ? folder : this.stepByClientsName(folder, name);
  }

  /** An entry to copy. The right to read it will do as well. */
  async resolveToCopy(names: readonly string[]): Promise<Entry> {
    const place = await this.walkToVisible(names);
    return toEntry(place.rights.includes('read') ? place : this.requireRight(place));
  }

  /** The real folder that holds this path's name, or would. It checks nothing: a commit will. */
  async locateFolder(names: readonly string[]): Promise<string> {
    const place = await this.walkToAnyForm(names.slice(0, -1)).catch(unlessFault);
    return (place ?? this.actor.grants.top).realPath;
  }

  /** A folder to step down from with `resolveChild`. No right on the folder itself is checked. */
  walkToUnchecked(names: readonly string[]): Promise<Place> {
    return this.follow(names, (parent, name) => this.stepByClientsName(parent, name));
  }

  /** True with the right on the place, and for a folder above a grant, to list the way there. */
  async mayList(place: Place): Promise<boolean> {
    if (this.hasRight(place)) return true;
    return place.kind === 'folder' && this.actor.grants.isAboveGrant(place.realPath);
  }

  /**
   * Whether the actor may manage what was at this real path `until` some time. A grant to a
   * new user does not reach back to the time of the name's last user.
   */
  async mayManagePath(names: readonly string[], until = Infinity): Promise<boolean> {
    const { grants, since = 0 } = this.actor;
    if (names.some((name) => this.isHidden(name))) return false;
    if (grants.top.rights.includes('manage')) return true;
    if (until < since) return false;
    return (await grants.rightsOn(join(this.shared.root, ...names))).includes('manage');
  }

  isHidden(name: string): boolean {
    return this.shared.whyHidden(name) !== undefined;
  }

  /** Throws for a name that no client may use. */
  checkName(name: string): void {
    // Windows would read these as a separator, a stream or an equivalent name.
    const isWindowsAlias = sep === '\\' && /[\\:]|[. ]$/.test(name);
    if (isWindowsAlias || /^\.{0,2}$|[/\0]/.test(name)) {
      throw new Refusal('invalid-name', `${quote(name)} is not a valid name`);
    }
    const reason = this.shared.whyHidden(name);
    if (reason) throw new Refusal('hidden-name', `The name ${quote(name)} ${reason}`);
  }

  private hasRight(place: Place): boolean {
    return place.rights.includes(this.need);
  }

  private requireRight(place: Place): Place {
    if (this.hasRight(place)) return place;
    // No login would help there. Only somebody who may read is told so.
    const isReadOnly = place.rights.includes('read') && !isOnWritableDisk(this.shared, place);
    throw isReadOnly
      ? new Refusal('read-only', 'This folder is read-only')
      : missingRight(this.need);
  }

  private requireRightOnParent(place: Place): Place {
    this.requireRight(place.parent ?? place);
    return place;
  }

  private async isInOrAboveGrant({ rights, realPath }: Place): Promise<boolean> {
    return rights.length > 0 || this.actor.grants.isAboveGrant(realPath);
  }

  /** A hidden name is not found here, and gets no error that explains it. */
  private walkToVisible(names: readonly string[]): Promise<Place> {
    if (names.some((name) => this.isHidden(name))) return Promise.reject(notFound());
    return this.walkToAnyForm(names);
  }

  private walkToAnyForm(names: readonly string[]): Promise<Place> {
    return this.follow(names, (parent, name) => {
      const hasOneForm = /^[ -~]*$/.test(name);
      if (hasOneForm) return this.stepByClientsName(parent, name);
      return this.stepByAnyForm(parent, name);
    });
  }

  private async follow(
    names: readonly string[],
    step: (parent: Place, name: string) => Promise<Place>,
  ): Promise<Place> {
    const { ownFiles } = this.shared;
    if (ownFiles.needsRefreshing) {
      this.refreshingOwnFiles ??= ownFiles.refresh();
      await this.refreshingOwnFiles;
    }

    const { top } = this.actor.grants;
    // The top's stats are from when the grants were made, so it is looked at again as a target.
    if (!names.length) return { ...(await statRoot(top.realPath, top.depth)), rights: top.rights };

    let place = top;
    for (const name of names) place = await step(place, name);
    return place;
  }

  private async stepByAnyForm(parent: Place, name: string): Promise<Place> {
    const mayLook = await this.mayLookAt(parent, name);
    const place = mayLook ? await this.stepByClientsName(parent, name) : undefined;
    if (place && place.kind !== 'missing') return place;

    for (const form of ['NFC', 'NFD']) {
      const other = await this.step(parent, name.normalize(form)).catch(unlessFault);
      if (isEntry(other)) return other;
    }
    return place ?? this.stepByClientsName(parent, name);
  }

  private async stepByClientsName(parent: Place, name: string): Promise<Place> {
    const place = await this.step(parent, name);

    // A disk that counts in characters may hold a longer name than a client may create.
    if (!place.stats && Buffer.byteLength(name) > LIMITS.nameBytes) {
      const words = `${quote(name)} is too long: a name has at most ${LIMITS.nameBytes} bytes`;
      throw new Refusal('invalid-name', words);
    }
    return place;
  }

  /** Every name passes here. Gives the child's place, with the actor's rights on it. */
  private async step(parent: Place, name: string, isForListing = false): Promise<Place> {
    this.checkName(name);
    const mayLook = this.allowsLookingInside(parent.rights) || (await this.mayLookAt(parent, name));
    if (!mayLook) throw missingRight(this.need);
    checkReachable(parent);
    if (parent.problem) throw notFound();

    const options = { mayFollow: (to: string) => this.mayFollowSymlink(parent, to), isForListing };
    const place = await statPlace(parent, name, childPath(parent, name), parent.depth + 1, options);
    const { grants } = this.actor;
    const { realPath, entryPath } = place;
    // A name is judged by its text, so an alias would lead past the rules on hidden names.
    if (!isForListing && mayBeAlias(parent.realPath, name) && (await isAlias(entryPath))) {
      if (this.need === 'read') throw notFound();
      throw new Refusal('invalid-name', `${quote(name)} is the short name of another entry`);
    }

    const isPlainStep =
      realPath === entryPath && isLiterallyWithin(parent.realPath, this.shared.root);
    if (!isPlainStep) {
      place.rights = await this.rightsThroughSymlink(parent, realPath);
    } else if (grants.isAllItHas(parent.rights)) {
      place.rights = parent.rights; // The usual case. It saves an await for each name.
    } else {
      place.rights = await grants.addRightsAt(realPath, parent.rights);
    }

    // "Broken" would tell a confined actor that a path outside its grants does not exist.
    if (place.problem === BROKEN_SYMLINK && !(await this.mayReadEverything())) {
      place.problem = UNSHARED_SYMLINK;
    }
    const { ownFiles } = this.shared;
    const mayBeOwn = ownFiles.mayBeSecret(isPlainStep ? name : basename(realPath), place.stats);
    const isOwn = mayBeOwn && (await ownFiles.isSecret(realPath, place.stats));
    return isOwn ? blockPlace(place, OWN_FILE) : place;
  }

  private async mayReadEverything(): Promise<boolean> {
    return (await this.actor.grants.rightsOn(this.shared.root)).includes('read');
  }

  private async mayLookAt(parent: Place, name: string): Promise<boolean> {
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
  private async rightsThroughSymlink(parent: Place, target: string): Promise<readonly Right[]> {
    const there = await this.actor.grants.rightsOn(target);
    return (await isWithin(target, this.shared.root)) ? there : unionOfRights(parent.rights, there);
  }

  private async mayFollowSymlink(parent: Place, target: string): Promise<boolean> {
    const { root, followSymlinks, onlyFile } = this.shared;
    const names = relative(root, target).split(sep);
    const isServed = (await isWithin(target, root))
      ? !names.some((name) => this.isHidden(name))
      : followSymlinks && !names.some(isStateName);
    if (!isServed && !onlyFile) return false;

    const rights = await this.rightsThroughSymlink(parent, target);
    return this.allowsLookingInside(rights) || this.actor.grants.isAboveGrant(target);
  }
}

// ==== src/store/drafts/held-drafts.ts ============================================================
// Drafts that stay open between the requests of a resumable upload.
//
// Some disks, such as `rclone mount`, cannot add to a file once it is closed. There an upload goes
// on only while this server holds its draft open, and otherwise starts again.

class HeldDrafts {
  private readonly drafts: Drafts;
  private readonly held = new Map<Draft, { file: OpenFile; idle?: NodeJS.Timeout }>();

  constructor(drafts: Drafts) {
    this.drafts = drafts;
  }

  /** Whether more can be written to a draft that has some bytes. */
  async canContinue(draft: Draft): Promise<boolean> {
    return this.held.has(draft) || canAppendIn(this.drafts, dirname(draft));
  }

  /** Opens a draft that exists, to write at its end. `pause` or `close` must follow. */
  async open(draft: Draft, size: number): Promise<OpenFile> {
    const held = this.held.get(draft);
    clearTimeout(held?.idle);
    if (held) return held.file;
    if (size > 0 || (await this.canContinue(draft))) return OpenFile.open(draft, 'r+');

    const file = await OpenFile.open(draft, 'w');
    this.held.set(draft, { file });
    return file;
  }

  /** For a draft that is to get more bytes later. */
  async pause(draft: Draft, file: OpenFile): Promise<void> {
    const held = this.held.get(draft);
    if (!held) return file.close();
    held.idle = setTimeout(() => this.drop(draft), LIMITS.draftIdleMs).unref();
  }

  close(draft: Draft, file: OpenFile): Promise<void> {
    clearTimeout(this.held.get(draft)?.idle);
    this.held.delete(draft);
    return file.close();
  }

  /** Closes a draft that nobody is writing to, if it is held. */
  async drop(draft: Draft): Promise<void> {
    const held = this.held.get(draft);
    if (held) await this.close(draft, held.file).catch(ignore);
  }
}

const CANNOT_APPEND = /^(ESPIPE|EPERM|ENOTSUP|ENOSYS)$/;

/** Whether each mount that was tried can append. A refusal may take a second, so it is kept. */
const appendTrials = new WeakMap<Mount, Promise<boolean>>();

/** A FUSE mount is tried once, with a draft. Any other is taken to be able to. */
async function canAppendIn(drafts: Drafts, folder: string): Promise<boolean> {
  const mount = mounts.of(folder);
  if (!mount.type.startsWith('fuse.') && mount.type !== 'fuse') return true;

  const trial = appendTrials.get(mount) ?? drafts.use(folder, tryAppendingToDraft);
  appendTrials.set(mount, trial);
  trial.catch(() => appendTrials.delete(mount));
  return trial;
}

/** For a small file. Where the disk refuses to append, the whole file is written anew. */
async function appendOrRewrite(path: string, text: string): Promise<void> {
  const isWorthTrying = (await appendTrials.get(mounts.of(path))) ?? true;
  if (isWorthTrying && (await tryAppending(path, text))) return;
  await disk.writeFile(path, (await disk.readText(path)) + text);
}

async function tryAppendingToDraft(draft: string): Promise<boolean> {
  await disk.writeFile(draft, '.', { flag: 'wx' });
  return tryAppending(draft, '.');
}

async function tryAppending(path: string, text: string): Promise<boolean> {
  try {
    await disk.writeFile(path, text, { flag: 'a' });
    return true;
  } catch (error) {
    if (CANNOT_APPEND.test(codeOf(error))) return false;
    throw error;
  }
}

// ==== src/store/locks.ts =========================================================================
// Locks on entries.
//
// WebDAV grants them. They are checked here, because they hold against every way of writing.

type Lock = {
  token: string;
  /** The real path on disk, so that no symlink leads around the lock. */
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
  private readonly adding = new Mutex();
  private count = 0;

  /** Adds a lock and returns true, unless another rules it out. */
  add(lock: Lock): Promise<boolean> {
    const { path, isDeep, scope } = lock;
    return this.adding.run(async () => {
      const rivals = [...(await this.on(path)), ...(isDeep ? await this.within(path) : [])];
      if (rivals.some((rival) => scope === 'exclusive' || rival.scope === 'exclusive')) {
        return false;
      }

      getOrMake(this.byPath, foldPath(path), () => new Set<Lock>()).add(lock);
      this.count++;
      return true;
    });
  }

  get isEmpty(): boolean {
    return this.count === 0;
  }

  delete(lock: Lock): void {
    const key = foldPath(lock.path);
    const locks = this.byPath.get(key);
    if (locks?.delete(lock)) this.count--;
    if (locks?.size === 0) this.byPath.delete(key);
  }

  /** The locks on this path, and the deep ones on the folders above it. */
  async on(path: string): Promise<Lock[]> {
    if (this.isEmpty) return [];
    const ownKey = foldPath(path);
    const candidates = this.liveAt(ownKey);
    for (let key = ownKey; key !== dirname(key); key = dirname(key)) {
      candidates.push(...this.liveAt(dirname(key)).filter(({ isDeep }) => isDeep));
    }
    return filterConcurrently(candidates, (lock) => isWithin(path, lock.path));
  }

  /** The locks on this path and on all that is below it. */
  within(path: string): Promise<Lock[]> {
    const start = foldPath(path);
    const keys = [...this.byPath.keys()].filter((key) => key.startsWith(start));
    const candidates = keys.flatMap((key) => this.liveAt(key));
    return filterConcurrently(candidates, (lock) => isWithin(lock.path, path));
  }

  isFull(): boolean {
    if (this.count < LIMITS.locks) return false;
    for (const key of this.byPath.keys()) this.dropExpired(key);
    return this.count >= LIMITS.locks;
  }

  /** Throws if a lock forbids writing here. A new entry changes its folder too. */
  async checkMayChange(actor: Actor, place: Place): Promise<void> {
    await this.checkUnlocked(actor, place, place.realPath);
    const { parent, stats } = place;
    if (parent && !stats) await this.checkUnlocked(actor, place, nearestFolder(parent).realPath);
  }

  /** Throws if a lock forbids removing the entry: on it, its folder or its contents. */
  async checkMayRemove(actor: Actor, place: Place): Promise<void> {
    const paths = new Set((await this.within(place.entryPath)).map((lock) => lock.path));
    paths.add(place.realPath);
    if (place.parent) paths.add(nearestFolder(place.parent).realPath);
    for (const path of paths) await this.checkUnlocked(actor, place, path);
  }

  private async checkUnlocked(actor: Actor, place: Place, path: string): Promise<void> {
    const locks = await this.on(path);
    const isOpen = !locks.length || locks.some((lock) => presentsLock(actor, lock));
    if (!isOpen) throw locked(place.name);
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

function locked(name: string): Refusal {
  const words = `${quote(name)} is locked: another program has it or its folder open`;
  return new Refusal('locked', words);
}

function presentsLock(actor: Actor, lock: Lock): boolean {
  return lock.user === actor.name && Boolean(actor.lockTokens?.includes(`<${lock.token}>`));
}

// ==== src/store/reading/folders.ts ===============================================================
// Reading a folder, or all that is below it.

/** A name in a folder. Its size and time take another look, which is the slow part. */
type Child = { name: string; isFolder: boolean };
/** Some entries of one folder. `prefix` is its path from the top of the walk, with a slash. */
type WalkStep = { prefix: string; folder: Entry; children: Child[] };
/** The store, which learns of its own drafts and trashes from listings. */
type HiddenEntryListener = { noticeHiddenEntry(folder: string, name: string): void };
type QueuedFolder = { prefix: string; names: string[] };

/** The entries of a folder that the actor may know of, in no order. `lease` grows by them. */
async function listFolder(
  store: HiddenEntryListener,
  gate: Gate,
  folder: Entry,
  lease?: Lease,
): Promise<Child[]> {
  const children: Child[] = [];
  for await (const batch of readChildren(store, gate, folder)) {
    await lease?.grow(weighChildren(batch));
    children.push(...batch);
  }
  return children;
}

/** About how many bytes of memory they take. */
function weighChildren(children: Child[]): number {
  return children.reduce((sum, { name }) => sum + 64 + 2 * name.length, 0);
}

/** What `listFolder` gives, a batch at a time. */
async function* readChildren(store: HiddenEntryListener, gate: Gate, folder: Entry) {
  const showsAll = folder.rights.includes(gate.need);
  for await (const batch of readFolder(folder.realPath)) {
    const children: Child[] = [];
    const uncertain: ListedName[] = [];
    for (const listed of batch) {
      const { name, isFolder } = listed;
      const needsStat =
        !showsAll || isFolder === undefined || gate.shared.ownFiles.mayBeSecret(name);
      if (gate.isHidden(name)) store.noticeHiddenEntry(folder.realPath, name);
      else if (!needsStat) children.push({ name, isFolder });
      else uncertain.push(listed);
    }
    await mapInTurn(folder, uncertain, async ({ name, isFolder }) => {
      const place = await gate.resolveListed(folder, name);
      if (place ? place.problem === OWN_FILE : !showsAll) return;
      children.push({ name, isFolder: isFolder || place?.kind === 'folder' });
    });
    yield children;
    if (batch.length === BATCH_SIZE) await yieldToRequests();
  }
}

const batchTurns = new Mutexes<Device>();
/** A batch that takes longer may be waiting for another disk, so the next one starts beside it. */
const TURN_MS = 100;

/**
 * `mapConcurrently` for a batch of a folder's entries. Batches take turns on their disk, so that a
 * single call waits behind one of them, and not behind a crowd.
 */
function mapInTurn<T, Result>(
  folder: Entry,
  batch: T[],
  work: (item: T) => Promise<Result>,
) {
  if (batch.length <= LIMITS.diskThreads) return mapConcurrently(batch, work);
  return new Promise<Result[]>((done, fail) => {
    void batchTurns.run(mounts.of(folder.realPath).disk, async () => {
      await waitAtMost(TURN_MS, mapConcurrently(batch, work).then(done, fail));
      await yieldToRequests();
    });
  });
}

/**
 * Every entry below `top`, the nearest first. It skips the subfolders that it may not read.
 * The fault of a subfolder's disk goes to `onFault`, and without that it is thrown.
 * `lease` grows by what the walk itself holds.
 */
async function* walkFolder(
  store: HiddenEntryListener,
  gate: Gate,
  top: Entry,
  lease: Lease,
  onFault?: () => undefined,
): AsyncGenerator<WalkStep> {
  const readStep = async (folder: Entry, prefix: string): Promise<WalkStep | undefined> => {
    return { prefix, folder, children: await listFolder(store, gate, folder, lease) };
  };
  const readQueued = async ({ prefix, names }: QueuedFolder) => {
    // Through the gate from the top: a symlink may have been moved into its place while it waited.
    const folder = await gate.resolveToList(names).catch(unlessFault);
    if (folder?.kind !== 'folder' || (await isLoop(folder))) return;
    return readStep(folder, prefix).catch(ignoreCodes(/EACCES|ENOENT/));
  };

  const queue: QueuedFolder[] = [];
  // Each may be read ahead of its turn, but never all: a folder's names can take much memory.
  const reading = [readStep(top, '')];
  for (let next = reading.shift(); next; next = reading.shift()) {
    const step = await next;
    if (step) {
      const { prefix, folder } = step;
      for (const children of inBatches(step.children)) {
        yield { prefix, folder, children };
        if (children.length === BATCH_SIZE) await yieldToRequests();
      }
      for (const { name } of step.children.filter(({ isFolder }) => isFolder)) {
        queue.push({ prefix: `${prefix}${name}/`, names: [...namesOf(folder), name] });
      }
      // Subfolders stay counted, for their place in the queue.
      lease.shrink(weighChildren(step.children.filter(({ isFolder }) => !isFolder)));
    }
    for (const queued of queue.splice(0, LIMITS.diskThreads - reading.length)) {
      const ahead = readQueued(queued).catch(onFault);
      ahead.catch(ignore);
      reading.push(ahead);
    }
  }
}

/** The entry of a listed name, for an answer that would look whole without it. */
async function findListedEntry(gate: Gate, folder: Entry, name: string) {
  const place = await gate.resolveListed(folder, name);
  checkAnswered(place);
  return isEntry(place) ? place : undefined;
}

/** Whether both the actor's rights and the disk's permissions let it be read. */
async function isReadable(gate: Gate, entry: Entry): Promise<boolean> {
  return (await gate.mayList(entry)) && disk.canRead(entry.realPath);
}

/** Whether it is a symlink to a folder that its own path goes through, or to one above that. */
async function isLoop(place: Place): Promise<boolean> {
  if (place.realPath === place.entryPath) return false;
  for (let above = place.parent; above; above = above.parent) {
    if (await isWithin(above.realPath, place.realPath)) return true;
  }
  return false;
}

// ==== src/store/reading/folder-versions.ts =======================================================
// Telling cheaply whether a folder has changed, whoever changed it.
//
// `fs.watch` misses what another machine writes. A folder's own times miss a file that grows, and
// some disks do not keep them. So the entries are scanned, once for all who ask at about one time.

type ChildBatches = AsyncIterable<Child[]>;
/** One scan of all entries of a folder. `sum` is that of the scan before, until this one ends. */
type Scan = { sum: number | undefined; finished: Promise<unknown>; repeatAt: number };

class FolderVersions {
  private readonly scans = new LRUCache<string, Scan>({ max: LIMITS.watchedFolders });

  /**
   * A text that changes with the folder's entries, and is the same on every server. Callers whose
   * `batches` would give the same names share their scans by giving the same `audience`.
   */
  async versionOf(folder: Entry, audience: string, batches: ChildBatches): Promise<string> {
    const key = `${audience}\0${folder.realPath}`;
    let scan = this.scans.get(key);
    if (!scan || performance.now() >= scan.repeatAt) {
      scan = beginScan(folder, batches, scan?.sum);
      this.scans.set(key, scan);
    }
    await waitAtMost(LIMITS.scanWaitMs, scan.finished);
    return shortHash(`${describeStats(folder.stats)} ${scan.sum}`);
  }
}

/** A large folder, or one on a slow disk, is left alone for longer afterwards. */
function beginScan(folder: Entry, batches: ChildBatches, lastSum: number | undefined): Scan {
  const began = performance.now();
  let count = 0;
  const readAll = async () => {
    let sum = 0; // It does not depend on the order of the names.
    for await (const batch of batches) {
      count += batch.length;
      const hashes = await mapInTurn(folder, batch, ({ name }) => hashEntry(folder, name));
      for (const hash of hashes) sum += hash;
    }
    scan.sum = sum;
  };
  const scheduleNext = () => {
    const now = performance.now();
    const forSize = (1000 * count) / LIMITS.scannedEntriesPerSecond;
    scan.repeatAt = began + Math.max(LIMITS.scanIntervalMs, forSize, 5 * (now - began));
  };
  const finished = readAll().catch(ignore).then(scheduleNext);
  const scan: Scan = { sum: lastSum, finished, repeatAt: Infinity };
  return scan;
}

async function hashEntry(folder: Entry, name: string): Promise<number> {
  const path = childPath(folder, name);
  // Another disk may sleep or hang.
  const stats = mounts.isMountPoint(path) ? undefined : await disk.lstat(path).catch(ignore);
  return crc32(`${name}/${stats && describeStats(stats)}`);
}

function describeStats({ size, mtimeMs, ctimeMs }: Stats): string {
  return `${size} ${mtimeMs} ${ctimeMs}`;
}

// ==== src/store/trash/slots.ts ===================================================================
// How entries lie in the trash.
//
// Each has a folder there, its slot, which holds the entry under its own name and a record of where
// it was.

type TrashReason = 'deleted' | 'replaced';
type TrashRecord = {
  version: number;
  path: string;
  reason: TrashReason;
  user?: string | undefined;
  /** The entry's WebDAV properties. */
  properties?: Record<string, string>;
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

const TRASH_RECORD = `${STATE_NAME}-record.json`;
/** The time in UTC and a random part. An entry expires by its id, even if its record is damaged. */
const TRASH_ID = /^(\d{4})(\d\d)(\d\d)-(\d\d)(\d\d)(\d\d)-(\d{3})-[0-9a-f]{12}$/;

/** Nothing for a slot that holds no entry. A damaged record restores beside the trash. */
async function readSlot(root: string, trash: string, id: string): Promise<TrashEntry | undefined> {
  const deleted = timeOfTrashId(id);
  if (deleted === undefined) return;
  const slotPath = join(trash, id);
  const name = await findKeptName(slotPath).catch(unlessFault);
  if (name === undefined) return;
  const record = await readTrashRecord(slotPath);
  if (isOtherVersion(record)) return;

  const keptPath = join(slotPath, name);
  const stats = await disk.lstatIfExists(keptPath).catch(unlessFault);
  if (!stats) return;

  const recorded = typeof record.path === 'string' ? record.path.split('/') : [''];
  const isSound = recorded.every((part) => !/^\.{0,2}$|\0/.test(part) && part.isWellFormed());
  const top = (await isWithin(trash, root)) ? namesBetween(root, dirname(trash)) : [];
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

function readTrashRecord(slotPath: string): Promise<Record<string, unknown>> {
  return readJson(join(slotPath, TRASH_RECORD));
}

async function findKeptName(slotPath: string): Promise<string | undefined> {
  return (await disk.readSmallFolder(slotPath)).find((name) => !isStateName(name));
}

function timeOfTrashId(id: string): number | undefined {
  if (!TRASH_ID.test(id)) return;
  return Date.parse(id.replace(TRASH_ID, '$1-$2-$3T$4:$5:$6.$7Z')) || undefined;
}

/** It never fails: the sweeper removes what this leaves. */
async function removeEmptySlot(slotPath: string): Promise<void> {
  const remove = async () => {
    if ((await findKeptName(slotPath)) !== undefined) return;
    await disk.unlinkSmall(join(slotPath, TRASH_RECORD)).catch(ignoreCodes(/ENOENT/));
    await disk.rmdir(slotPath);
  };
  await remove().catch(ignore);
}

/** A file that has another name too frees nothing. */
async function measureSlot(entry: TrashEntry): Promise<number> {
  const freedBy = (stats: Stats) => (stats.isFile() && stats.nlink > 1 ? 0 : stats.blocks * 512);
  entry.diskBytes ??= await sumTree(entry.slotPath, freedBy);
  return entry.diskBytes;
}

async function measureSlots(entries: TrashEntry[]): Promise<number> {
  const sizes = await mapConcurrently(entries, measureSlot);
  return sizes.reduce((sum, size) => sum + size, 0);
}

/** What one trash holds, as far as this server has read it. */
class TrashContents {
  private readonly root: string;
  private readonly path: string;
  /** By id. A slot never changes, so it is read once. */
  private readonly entries = new Map<string, TrashEntry>();
  /** The entries by the path that they had. */
  private readonly byPath = new Map<string, Set<TrashEntry>>();
  private firstReading: Promise<unknown> | undefined;
  private searchedAt = -Infinity;

  constructor(root: string, path: string) {
    this.root = root;
    this.path = path;
  }

  /** The entries that are on the disk now. */
  async list(): Promise<TrashEntry[]> {
    const ids = await this.listNames();
    const unread = ids.filter((id) => !this.entries.has(id));
    await mapConcurrently(unread, (id) => this.read(id));
    return ids.flatMap((id) => this.entries.get(id) ?? []);
  }

  /** The names in the trash, slots or not. It forgets the entries that are no longer there. */
  async listNames(): Promise<string[]> {
    const gone = new Set(this.entries.keys());
    const names = await listNames(this.path);
    for (const name of names) gone.delete(name);
    for (const id of gone) this.forget(id);
    return names;
  }

  /** Reads the disk afresh, since another server may just have taken the entry. */
  async read(id: string): Promise<TrashEntry | undefined> {
    const entry = await readSlot(this.root, this.path, id);
    this.forget(id);
    if (!entry) return;

    this.entries.set(id, entry);
    getOrMake(this.byPath, entry.names.join('/'), () => new Set()).add(entry);
    return entry;
  }

  forget(id: string): void {
    const entry = this.entries.get(id);
    if (!entry) return;
    this.entries.delete(id);
    const path = entry.names.join('/');
    this.byPath.get(path)?.delete(entry);
    if (this.byPath.get(path)?.size === 0) this.byPath.delete(path);
  }

  /** The versions of the same file that the same user replaced, the oldest first. */
  async listVersions({ names, user }: TrashEntry): Promise<TrashEntry[]> {
    // Once only, or each save would cost as much as the trash has entries.
    this.firstReading ??= this.list().catch(() => {
      this.firstReading = undefined;
    });
    await this.firstReading;
    const isVersion = (other: TrashEntry) =>
      other.reason === 'replaced' && !other.isFolder && other.user === user;
    return this.listKnownAt(names).filter(isVersion).sort(compareAges);
  }

  /** The kept folders that were at or above this path, the oldest first. */
  async listHolders(names: string[]): Promise<TrashEntry[]> {
    const listKnown = () =>
      names
        .flatMap((_, index) => this.listKnownAt(names.slice(0, index + 1)))
        .filter(({ isFolder }) => isFolder);
    // Another server may have kept one. Many restores in a row look for that only now and then.
    if (!listKnown().length && performance.now() - this.searchedAt > LIMITS.trashSearchMs) {
      await this.list();
      this.searchedAt = performance.now();
    }
    return listKnown().sort(compareAges);
  }

  private listKnownAt(names: string[]): TrashEntry[] {
    return [...(this.byPath.get(names.join('/')) ?? [])];
  }
}

/** For `sort`: the oldest first. */
function compareAges(a: TrashEntry, b: TrashEntry): number {
  return a.id < b.id ? -1 : 1;
}

// ==== src/store/reading/files.ts =================================================================
// Reading a file, and noticing if it changes meanwhile.

/** An append dates a file before it lengthens it. This is the time that it gets for the rest. */
const APPEND_MS = 50;

/** A file as it was when it was opened. Whoever opens it must `release` it. */
class FileReader {
  readonly stats: Stats;
  /** If not, only its size can tell that it has changed. */
  readonly hasSteadyDate: boolean;
  private readonly file: OpenFile;
  /** A copy of the first bytes that `readChunks` gave. */
  private sample: { position: number; bytes: Buffer } | undefined;

  /** `realPath` has passed the gate. */
  static async open(realPath: string): Promise<FileReader> {
    const file = await OpenFile.open(realPath, READ_FLAGS);
    try {
      const stats = await file.stat();
      if (stats.isFile()) return new FileReader(file, stats, hasSteadyDates(realPath));
      throw notFound();
    } catch (error) {
      file.release();
      throw error;
    }
  }

  private constructor(file: OpenFile, stats: Stats, hasSteadyDate: boolean) {
    this.hasSteadyDate = hasSteadyDate;
    this.file = file;
    this.stats = stats;
  }

  /** At most the first `maxBytes`. */
  readStart(maxBytes: number): Promise<Buffer> {
    return readFirstBytes(this.file, Math.min(this.stats.size, maxBytes));
  }

  /** The last `count` bytes of a file that has that many. */
  readEnd(count: number): Promise<Buffer> {
    return this.fill(Buffer.allocUnsafe(count), this.stats.size - count);
  }

  /**
   * Its buffers are used again, so a chunk is good only until the next is asked for. Throws, before
   * the last chunk, if the file shrank or was rewritten in place.
   */
  async *readChunks(chunkSize: number, start = 0, end = this.stats.size): AsyncGenerator<Buffer> {
    // A slow disk reads into a second buffer while the caller uses the first.
    const readsAhead = !this.file.isFast;
    const buffers: Buffer[] = [];
    const readChunk = (index: number) => {
      const position = start + index * chunkSize;
      const slot = readsAhead ? index % 2 : 0;
      buffers[slot] ??= takeBuffer(Math.min(chunkSize, end - start));
      return this.fill(buffers[slot].subarray(0, Math.min(chunkSize, end - position)), position);
    };

    const count = Math.ceil((end - start) / chunkSize);
    let ahead: Promise<Buffer> | undefined;
    try {
      for (let index = 0; index < count; index++) {
        const chunk = await (ahead ?? readChunk(index));
        const isLast = index === count - 1;
        ahead = readsAhead && !isLast ? readChunk(index + 1) : undefined;
        ahead?.catch(ignore);
        this.sample ??= { position: start, bytes: Buffer.from(chunk.subarray(0, KiB)) };
        if (isLast) await this.checkNotRewritten();
        yield chunk;
      }
      // Only here: after a failure, the disk or a socket may still be using them.
      buffers.forEach(returnBuffer);
    } finally {
      await ahead?.catch(ignore); // The descriptor must outlive the read.
    }
  }

  /** Whether its size and date are still those that it was opened with. */
  async isStillSame(): Promise<boolean> {
    const now = await this.file.stat();
    return now.size === this.stats.size && !this.isRedated(now);
  }

  release(): void {
    this.file.release();
  }

  private async fill(buffer: Buffer, position: number): Promise<Buffer> {
    for (let filled = 0; filled < buffer.length; ) {
      const count = await this.file.read(buffer.subarray(filled), position + filled);
      if (count === 0) throw fileChanged();
      filled += count;
    }
    return buffer;
  }

  /** A file that is longer and still holds the sample passes, as a log does. */
  private async checkNotRewritten(): Promise<void> {
    let now = await this.file.stat();
    if (!this.isRedated(now)) return;
    if (now.size === this.stats.size) {
      await sleep(APPEND_MS);
      now = await this.file.stat();
    }
    if (now.size <= this.stats.size || !(await this.holdsSample())) throw fileChanged();
  }

  private async holdsSample(): Promise<boolean> {
    if (!this.sample) return true;
    const { position, bytes } = this.sample;
    return bytes.equals(await this.fill(Buffer.allocUnsafe(bytes.length), position));
  }

  private isRedated(now: Stats): boolean {
    return this.hasSteadyDate && now.mtimeMs !== this.stats.mtimeMs;
  }
}

/** Until its cache is uploaded, `rclone mount` dates a new file anew whenever it is opened. */
function hasSteadyDates(path: string): boolean {
  return mounts.of(path).type !== 'fuse.rclone';
}

/** Lends `work` a reader of a real path that has passed the gate. */
async function withReader<T>(realPath: string, work: (file: FileReader) => Promise<T>) {
  const reader = await FileReader.open(realPath);
  try {
    return await work(reader);
  } finally {
    reader.release();
  }
}

/** All bytes of a small file. Nothing if it is no longer as it was when it passed the gate. */
async function readWholeFile({ realPath, stats }: Entry): Promise<Buffer | undefined> {
  const file = await OpenFile.open(realPath, READ_FLAGS);
  try {
    const bytes = Buffer.allocUnsafe(stats.size);
    const isWhole = (await file.read(bytes, 0)) === stats.size;
    return isWhole && isUnchanged(stats, await file.stat()) ? bytes : undefined;
  } finally {
    file.release();
  }
}

/** At most the first `maxBytes` at a real path that has passed the gate. */
async function readStartOfFile(realPath: string, maxBytes: number): Promise<Buffer> {
  const file = await OpenFile.open(realPath, READ_FLAGS);
  try {
    return await readFirstBytes(file, maxBytes);
  } finally {
    file.release();
  }
}

async function readFirstBytes(file: OpenFile, count: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(count);
  return count === 0 ? bytes : bytes.subarray(0, await file.read(bytes, 0));
}

function isUnchanged(a: Stats, b: Stats): boolean {
  return a.ctimeMs === b.ctimeMs && a.mtimeMs === b.mtimeMs && a.size === b.size && a.ino === b.ino;
}

/** Whether two looks on the disk of `path` seem to have seen one entry, under whatever names. */
function isSameFile(path: string, a: Stats, b: Stats | undefined): boolean {
  if (!b || a.ino === b.ino || mounts.of(path).isLocal) return a.ino === b?.ino;
  // sshfs and mergerfs give each name an inode number of its own.
  if (a.isDirectory()) return b.isDirectory();
  return a.size === b.size && (a.mtimeMs === b.mtimeMs || !hasSteadyDates(path));
}

/** The SHA-256 at a real path that has passed the gate, in hex. Throws if the file changes. */
function computeChecksum(realPath: string, workload: Workload, isAbandoned = () => false) {
  return withReader(realPath, async (reader) => {
    const hash = crypt.createHash('sha256');
    for await (const chunk of reader.readChunks(workload.chunkSize)) {
      if (isAbandoned()) throw cutOff();
      hash.update(chunk);
    }
    return hash.digest('hex');
  });
}

/** Both are real paths that have passed the gate. Throws if either changes meanwhile. */
function holdSameBytes(a: string, b: string): Promise<boolean> {
  return withReader(a, (first) => withReader(b, (second) => compareChunks(first, second)));
}

async function compareChunks(first: FileReader, second: FileReader): Promise<boolean> {
  if (first.stats.size !== second.stats.size) return false;
  const others = second.readChunks(MiB);
  try {
    for await (const chunk of first.readChunks(MiB)) {
      const { value: other } = await others.next();
      if (!chunk.equals(other)) return false;
    }
    return true;
  } finally {
    await others.return(undefined);
  }
}

const MIN_SPARE_BYTES = 64 * KiB;
const MAX_SPARE_BUFFERS = 16;
/**
 * A large allocation starts 16 bytes into a page. AMD's Zen 3 reads a file into such an address at
 * a quarter of its speed, so a buffer leaves out the rest of that cache line.
 */
const SKIPPED_BYTES = 48;

/** Fresh memory costs more than reading a file into it. The latest to be returned is last. */
const spareBuffers: Buffer[] = [];

/** A buffer of this size, which may hold the bytes of an earlier use. */
function takeBuffer(size: number): Buffer {
  const index = spareBuffers.findLastIndex(({ length }) => length === size);
  const [spare] = index < 0 ? [] : spareBuffers.splice(index, 1);
  return spare ?? Buffer.allocUnsafeSlow(SKIPPED_BYTES + size).subarray(SKIPPED_BYTES);
}

/** Nothing may use the buffer after this. */
function returnBuffer(buffer: Buffer): void {
  if (buffer.length < MIN_SPARE_BYTES) return;
  spareBuffers.push(buffer);
  if (spareBuffers.length > MAX_SPARE_BUFFERS) spareBuffers.shift();
}

// ==== src/store/trash/folders.ts =================================================================
// Where the trashes are.
//
// Each disk has one at its top, so that an entry gets there by a rename or a hard link.

/** The trashes of one shared folder. Pointers on disk lead every server to those below its top. */
class TrashFolders {
  private readonly root: string;
  private readonly pointers: string;
  /** The folders that are known to hold a trash. */
  private readonly parents: Set<string>;

  constructor(root: string) {
    this.root = root;
    this.pointers = join(root, STATE_NAME, 'trashes');
    this.parents = new Set([root]);
  }

  async list(): Promise<string[]> {
    await this.readPointers();
    // A top that is full or read-only has no pointers, so the disks inside it are looked at too.
    const lookIn = async (home: string) => {
      if (await lstatIfQuick(join(home, TRASH_FOLDER))) this.notice(home);
    };
    const unknown = listStateHomes(this.root).filter((home) => !this.parents.has(home));
    await Promise.all(unknown.map(lookIn));
    return toTrashes([...this.parents]);
  }

  /** The trashes that there may be on the disks that are due. It asks no other disk. */
  async listToSweep(isDue: (path: string) => boolean): Promise<string[]> {
    if (isDue(this.root)) await this.readPointers();
    return toTrashes([...new Set([...this.parents, ...listStateHomes(this.root)])].filter(isDue));
  }

  /** Makes the trash in this folder known to this server. */
  notice(parent: string): void {
    this.parents.add(parent);
  }

  /** Makes it known to all servers, later ones too, if the top can take the pointer. */
  async announce(parent: string): Promise<void> {
    this.notice(parent);
    if (parent !== this.root) await this.writePointer(parent).catch(ignore);
  }

  private async readPointers(): Promise<void> {
    for (const name of (await disk.readSmallFolder(this.pointers).catch(unlessFault)) ?? []) {
      const { version, folder } = await readJson(join(this.pointers, name));
      if (version === FORMAT_VERSION && typeof folder === 'string') {
        this.notice(resolve(this.root, folder));
      }
    }
  }

  private async writePointer(parent: string): Promise<void> {
    const { root, pointers } = this;
    const folder = relative(root, parent);
    const path = join(pointers, `${shortHash(folder)}.json`);
    if ((await readJson(path)).version === FORMAT_VERSION) return;

    await makeStateFolder(dirname(pointers));
    await makeStateFolder(pointers);
    await disk.writeFile(path, JSON.stringify({ version: FORMAT_VERSION, folder }));
    await Promise.all([path, pointers, dirname(pointers), root].map(flushPath));
  }
}

/** One trash may have been met under two equivalent paths. */
async function toTrashes(parents: string[]): Promise<string[]> {
  const isFirst = async (parent: string) => {
    const isSame = (other: string) => isSameEntry(parent, other).catch(() => false);
    return (await filterConcurrently(parents, isSame))[0] === parent;
  };
  return (await filterConcurrently(parents, isFirst)).map((parent) => join(parent, TRASH_FOLDER));
}

/** The writable folders from the top down to `folder` that are on the same disk as it. */
async function* findTrashParents(root: string, place: Place, folder: string) {
  // Outside the shared folder, only the folders that the client came through may be written to.
  const candidates = new Set([folder]);
  if (await isWithin(folder, root)) {
    for (let path = folder; path.length > root.length; path = dirname(path)) candidates.add(path);
  } else {
    for (let above = place.parent; above?.parent; above = above.parent) {
      candidates.add(above.realPath);
    }
  }

  // Within one mount, each subvolume of btrfs has a device number, and takes no other's files.
  const { dev } = await disk.lstat(folder);
  for (const parent of new Set([root, ...[...candidates].reverse()])) {
    if (mounts.of(parent) !== mounts.of(folder)) continue;
    if ((await disk.lstat(parent)).dev === dev && (await disk.canWrite(parent))) yield parent;
  }
}

// ==== src/store/trash/trash.ts ===================================================================
// What the trash holds, and when that goes permanently: by age, or as one version too many.

/** The trashes of all disks in the shared folder. It checks no rights: its callers do. */
class Trash {
  readonly isOn: boolean;
  /** With the trash off, what is in it already stays for the usual time. */
  readonly keepMs: number;
  readonly folders: TrashFolders;
  private readonly root: string;
  private readonly drafts: Drafts;
  private readonly contents = new Map<string, TrashContents>();
  private lastTime = 0;

  constructor(root: string, drafts: Drafts, days: number) {
    this.isOn = days > 0;
    this.keepMs = (days || DEFAULT_TRASH_DAYS) * DAY;
    this.folders = new TrashFolders(root);
    this.root = root;
    this.drafts = drafts;
  }

  /** Every entry that has not expired, the newest first. A disk that is away is left out. */
  async list(): Promise<TrashEntry[]> {
    const trashes = await this.folders.list();
    const lists = await Promise.all(trashes.map((trash) => this.listIn(trash).catch(() => [])));
    // A folder that is mounted twice shows its trash twice.
    const byId = new Map(lists.flat().map((entry) => [entry.id, entry]));
    return [...byId.values()].sort(compareAges).reverse();
  }

  /** The entries that take space on the disk of `folder`, in no order. It asks no other disk. */
  async listOnDisk(folder: string): Promise<TrashEntry[]> {
    const wanted = await diskOf(folder);
    const isOnDisk = async (trash: string) => (await diskOf(trash).catch(ignore)) === wanted;
    const trashes = await filterConcurrently(await this.folders.list(), isOnDisk);
    return (await mapConcurrently(trashes, (trash) => this.listIn(trash))).flat();
  }

  /** It does not wait for the other disks once it has the entry. */
  async find(id: string): Promise<TrashEntry | undefined> {
    const findIn = async (trash: string) => {
      const entry = await this.contentsOf(trash).read(id);
      return entry && !this.isExpired(entry.deleted) ? entry : Promise.reject();
    };
    const trashes = await this.folders.list();
    return Promise.any(trashes.map(findIn)).catch(({ errors }: AggregateError) => {
      const fault: unknown = errors.find(Boolean);
      if (fault) throw fault;
      return undefined;
    });
  }

  /** Reads the disk afresh. Nothing if the slot holds no entry by now. */
  read(slotPath: string): Promise<TrashEntry | undefined> {
    return this.contentsOf(dirname(slotPath)).read(basename(slotPath));
  }

  contentsOf(trash: string): TrashContents {
    return getOrMake(this.contents, trash, () => new TrashContents(this.root, trash));
  }

  /** Hides a slot in one step, so that nobody restores half of it. Returns what removes it. */
  async hide(slotPath: string): Promise<() => Promise<void>> {
    if (await holdsMount(slotPath)) throw mountInTheWay();
    const hidden = this.drafts.newPath(dirname(slotPath));
    await disk.rename(slotPath, hidden).catch(ignoreCodes(/ENOENT/));
    this.contentsOf(dirname(slotPath)).forget(basename(slotPath));
    return () =>
      removeTree(hidden, { force: true }).catch(async (error) => {
        await disk.rename(hidden, slotPath).catch(ignore);
        throw error;
      });
  }

  /** Removes a slot that nobody asked to remove. A restore that comes first still gets the entry. */
  async purge(slotPath: string): Promise<void> {
    const remove = await this.hide(slotPath);
    await remove();
  }

  /** Removes the entries that have expired, and what a crash or an admin's `mv` has left. */
  async sweep(isDue: (path: string) => boolean): Promise<void> {
    const sweepTrash = async (trash: string) => {
      const names = await this.contentsOf(trash).listNames();
      await mapConcurrently(names, (name) => this.sweepSlot(trash, name).catch(ignore));
    };
    await Promise.allSettled((await this.folders.listToSweep(isDue)).map(sweepTrash));
  }

  /** Ids from one server sort in the order that they were made. */
  newId(): string {
    this.lastTime = Math.max(Date.now(), this.lastTime + 1);
    const time = new Date(this.lastTime).toISOString().replace(/[-:Z]/g, '').replace(/[T.]/g, '-');
    return `${time}-${randomId().slice(0, 12)}`;
  }

  private async listIn(trash: string): Promise<TrashEntry[]> {
    const entries = await this.contentsOf(trash).list();
    return entries.filter(({ deleted }) => !this.isExpired(deleted));
  }

  private async sweepSlot(trash: string, name: string): Promise<void> {
    const path = join(trash, name);
    if (DRAFT_NAME.test(name)) return sweepDraft(path);
    const deleted = timeOfTrashId(name);
    if (deleted === undefined) return;

    // A young empty slot may be about to get its entry.
    const isEmpty = (await findKeptName(path)) === undefined;
    if (isEmpty) this.contentsOf(trash).forget(name);
    const isOver =
      this.isExpired(deleted) || (isEmpty && Date.now() - deleted > LIMITS.draftIdleMs);
    if (isOver && !isOtherVersion(await readTrashRecord(path))) await this.purge(path);
  }

  private isExpired(deleted: number): boolean {
    return Date.now() - deleted > this.keepMs;
  }
}

/**
 * The file in this slot was just replaced by the flushed one at `successor`. Drops it if that has
 * the same bytes, and thins the file's versions if there are too many. It never fails.
 */
async function tidyVersions(trash: Trash, slotPath: string, successor: string) {
  const tidy = async () => {
    const contents = trash.contentsOf(dirname(slotPath));
    const entry = await trash.read(slotPath);
    if (!entry) return;
    const isCopy = await holdSameBytes(entry.keptPath, successor).catch(ignore);
    if (isCopy) await trash.purge(slotPath);

    const surplus = chooseSurplus(await contents.listVersions(entry), LIMITS.versions);
    for (const { id } of surplus) contents.forget(id); // The next save must not count them.
    for (const version of surplus) await trash.purge(version.slotPath);
  };
  await waitAtMost(LIMITS.versionTidyingMs, tidy().catch(ignore));
}

/**
 * The versions to drop so that `limit` are left. They are given the oldest first. The oldest and
 * the newest stay, and so do those that lasted longest for their age: many of the last minutes,
 * some of the last hours, and the one that each day ended with.
 */
function chooseSurplus<T extends Pick<TrashEntry, 'deleted'>>(versions: T[], limit: number) {
  const kept: T[] = [];
  const surplus: T[] = [];
  for (const version of versions) {
    kept.push(version);
    if (kept.length <= limit) continue;

    const worths = kept.slice(1, -1).map(({ deleted }, index) => {
      const born = kept[index]?.deleted ?? 0;
      return (deleted - born) / (version.deleted - born + 1);
    });
    surplus.push(...kept.splice(worths.indexOf(Math.min(...worths)) + 1, 1));
  }
  return surplus;
}

// ==== src/store/space.ts =========================================================================
// Free space on the disks, and evicting entries from the trash for what needs it.

/** Bytes that were evicted and that the disk did not get back, as when a snapshot holds them. */
type Shortage = { bytes: number; expectedFree: number; since: number };

/** Less than this can hide behind a disk's own bookkeeping. */
const NOTICEABLE_BYTES = MiB;

class Space {
  private readonly trash: Trash;
  private readonly minFree: number | undefined;
  /** Both by `diskOf`. */
  private readonly purging = new Mutexes<string>();
  private readonly shortages = new Map<string, Shortage>();

  constructor(trash: Trash, minFree: number | undefined) {
    this.trash = trash;
    this.minFree = minFree;
  }

  /** Throws `disk-full` unless the disk of `folder` has space, counting what could be evicted. */
  async check(gate: Gate, folder: string, bytes: number): Promise<void> {
    const shortfall = await this.measureShortfall(folder, bytes);
    if (shortfall <= 0 || shortfall <= (await this.measureEvictable(gate, folder))) return;
    await this.reportTrash(folder);
    throw diskTooFull();
  }

  /** Evicts until `arrived` bytes fit. Throws `disk-full` if the rest never could. */
  async makeSpace(gate: Gate, folder: string, arrived: number, remaining: number): Promise<void> {
    if ((await this.measureShortfall(folder, arrived)) <= 0) return;
    await this.purging.run(await diskOf(folder), async () => {
      await this.check(gate, folder, Math.max(arrived, remaining));
      const shortfall = await this.measureShortfall(folder, arrived);
      if (shortfall > 0 && !(await this.evict(gate, folder, shortfall))) throw diskTooFull();
    });
  }

  /** While the disk says it is full, evicts one entry and runs `write` again. */
  async retryWhileFull<T>(gate: Gate, folder: string, write: () => Promise<T>): Promise<T> {
    while (true) {
      try {
        return await write();
      } catch (error) {
        if (!isDiskFull(error)) throw error;
        const evict = () => this.evict(gate, folder, 1);
        if (!(await this.purging.run(await diskOf(folder), evict))) throw error;
      }
    }
  }

  async measureShortfall(folder: string, bytes: number): Promise<number> {
    return bytes - (await this.measureFree(folder));
  }

  /** `free` is what uploads may still take. Some network file systems report no size at all. */
  async measure(folder: string): Promise<{ free: number; used: number } | undefined> {
    const stats = await disk.statfs(folder);
    if (stats.blocks <= 0) return;

    // On a bind mount of Docker Desktop, `bsize` is 256 times too large.
    const unit = stats.frsize || stats.bsize;
    const share = Math.ceil((stats.blocks * unit * LIMITS.reservePercent) / 100);
    const reserve = this.minFree ?? Math.min(share, LIMITS.reserveBytes);
    return { free: stats.bavail * unit - reserve, used: (stats.blocks - stats.bfree) * unit };
  }

  /** The bytes that this sender could evict from the trash on the disk of `folder`. */
  async measureEvictable(gate: Gate, folder: string): Promise<number> {
    return measureSlots(await this.listEvictable(gate, folder));
  }

  private async measureFree(folder: string): Promise<number> {
    return (await this.measure(folder))?.free ?? Infinity;
  }

  /** What the sender put there, or could purge: replaced before deleted, oldest first. */
  private async listEvictable(gate: Gate, folder: string): Promise<TrashEntry[]> {
    const { name, since = 0, shareLinkId } = gate.actor;
    if (shareLinkId || (await this.isEvictionPaused(folder))) return [];

    const mayGo = async ({ user, names, deleted }: TrashEntry) =>
      (user === name && deleted >= since) || gate.mayManagePath(names, deleted);
    const entries = await filterConcurrently(await this.trash.listOnDisk(folder), mayGo);
    const rank = ({ reason }: TrashEntry) => (reason === 'replaced' ? 0 : 1);
    return entries.sort((a, b) => rank(a) - rank(b) || compareAges(a, b));
  }

  /** Purges entries that hold these bytes. False if there were none, or if that made no space. */
  private async evict(gate: Gate, folder: string, bytes: number): Promise<boolean> {
    const freeBefore = await this.measureFree(folder);
    let freed = 0;
    let hasPurged = false;
    for (const entry of await this.listEvictable(gate, folder)) {
      if (freed >= bytes) break;
      try {
        const size = await measureSlot(entry);
        await this.trash.purge(entry.slotPath);
        warn(`evicted ${quote(entry.names.join('/'))} from the trash, to free ${formatSize(size)}`);
        freed += size;
        hasPurged = true;
      } catch (error) {
        unlessFault(error);
        warn(`cannot remove ${quote(entry.slotPath)}: ${reasonOf(error)}`);
      }
    }
    if (hasPurged && (await this.confirmFreed(folder, freeBefore, freed))) return true;
    await this.reportTrash(folder);
    return false;
  }

  /** btrfs and ZFS report freed space late. Taking more meanwhile would empty the whole trash. */
  private async confirmFreed(folder: string, freeBefore: number, freed: number): Promise<boolean> {
    const key = await diskOf(folder);
    const expectedFree = freeBefore + freed / 2;
    const bytes = freed + (this.shortages.get(key)?.bytes ?? 0);
    const isBack = async () => (await this.measureFree(folder)) >= expectedFree;

    const deadline = Date.now() + (bytes < NOTICEABLE_BYTES ? 0 : LIMITS.freeingMs);
    if (!(await isBack())) await settleDisk(folder);
    while (!(await isBack())) {
      if (Date.now() >= deadline) {
        this.shortages.set(key, { bytes, expectedFree, since: Date.now() });
        return bytes < NOTICEABLE_BYTES;
      }
      await sleep(100);
    }
    this.shortages.delete(key);
    return true;
  }

  /** After a purge that made no space, none is tried until that space appears, or for a while. */
  private async isEvictionPaused(folder: string): Promise<boolean> {
    const key = await diskOf(folder);
    const shortage = this.shortages.get(key);
    if (!shortage || shortage.bytes < NOTICEABLE_BYTES) return false;

    const isRecent = Date.now() - shortage.since < LIMITS.evictionPauseMs;
    if (isRecent && (await this.measureFree(folder)) < shortage.expectedFree) return true;
    this.shortages.delete(key);
    return false;
  }

  private async reportTrash(folder: string): Promise<void> {
    const bytes = await measureSlots(await this.trash.listOnDisk(folder));
    if (bytes === 0) return;
    warn(`the disk of ${quote(folder)} is too full, and its trash holds ${formatSize(bytes)}`);
  }
}

// ==== src/store/tokens/records.ts ================================================================
// The records of sign-ins and share links.
//
// Each is named by the hash of a random token. So they need no signing key, hold on every server of
// the folder, and end everywhere when their record goes.

/** `proof` ties it to the user's password, and can be checked only with the token. */
type SignInRecord = { user: string; proof: string; expires: number };

/** A user was removed (`left`), or a new one got the name (`came`). Its id is random. */
type UserChangeRecord = {
  user: string;
  event: 'left' | 'came';
  time: number;
  expires: number;
};

/**
 * The folders of one kind of record, of which the first takes the new ones. There are several only
 * if the shared folder is read-only, and the disks in it are not.
 */
async function findTokenFolders(
  writable: readonly string[],
  kind: 'links' | 'signins' | 'turnover',
  ...readOnly: string[]
): Promise<string[]> {
  const toFolder = (home: string) => join(home, STATE_NAME, kind);
  const own = writable.map(toFolder);
  const [first] = [...(await filterConcurrently(own, disk.exists)), ...own];
  const all = [...own, ...readOnly.map(toFolder)];
  if (!first) return all;
  return [...new Set([first, ...(await filterConcurrently(all, disk.exists))])];
}

class TokenRecords<T extends { expires: number }> {
  /** With no folder, the records are in memory alone. */
  protected readonly folders: string[];
  private readonly inMemory = new Map<string, T>();
  /** A record never changes, so it is read once. Whether it still exists is asked each time. */
  private readonly known = new Map<string, T>();
  private readonly sharedReads = new Map<string, Promise<T | undefined>>();

  constructor(folders: string[]) {
    this.folders = folders;
  }

  /** Nothing for an id that is unknown, or whose record has expired or is damaged. */
  async get(id: string): Promise<T | undefined> {
    const record = this.inMemory.get(id) ?? (await this.readThisIteration(id));
    return record && record.expires > Date.now() ? record : undefined;
  }

  async list(): Promise<{ id: string; record: T }[]> {
    const found = await mapConcurrently(await this.listIds(), async (id) => {
      // The listing has just shown that it exists.
      const record = this.inMemory.get(id) ?? this.known.get(id) ?? (await this.read(id));
      return record && record.expires > Date.now() ? [{ id, record }] : [];
    });
    return found.flat();
  }

  /** Stores a record, and flushes it. */
  async add(id: string, record: T): Promise<void> {
    const [folder] = this.folders;
    if (!folder) return this.addToMemory(id, record);
    const state = dirname(folder);
    const path = tokenPath(folder, id);
    await makeStateFolder(state);
    await makeStateFolder(folder, 0o700);
    try {
      const text = JSON.stringify({ version: FORMAT_VERSION, ...record });
      await disk.writeFile(path, text, { flag: 'wx', mode: 0o600 });
      await Promise.all([path, folder, state, dirname(state)].map(flushPath));
    } catch (error) {
      await disk.unlinkSmall(path).catch(ignore);
      throw error;
    }
  }

  addToMemory(id: string, record: T): void {
    this.inMemory.set(id, record);
  }

  async delete(id: string): Promise<void> {
    if (this.inMemory.delete(id)) return;
    const path = await this.findPathToDelete(id);
    const isGone = !path || (await disk.unlinkSmall(path).then(() => true, ignoreCodes(/ENOENT/)));
    this.forget(id);
    if (path) await flushPath(dirname(path));
    // Another request was faster, and may only have renamed the record.
    if (!isGone && (await this.findPathToDelete(id)) !== path) await this.delete(id);
  }

  /** Whether the sweeper may look at the records now. */
  isDue(isDiskDue: (path: string) => boolean): boolean {
    return this.folders.every(isDiskDue);
  }

  /** Removes the records that have expired, and those that a crash has torn. */
  async sweep(isDiskDue: (path: string) => boolean): Promise<void> {
    if (!this.isDue(isDiskDue)) return;
    const ids = new Set(await this.listIds());
    for (const id of this.known.keys()) {
      if (!ids.has(id)) this.known.delete(id);
    }
    for (const id of ids) {
      if (!(await this.get(id)) && (await this.isOver(id))) await this.delete(id);
    }
  }

  protected findPathToDelete(id: string): Promise<string | undefined> {
    return this.findPath(id);
  }

  protected forget(id: string): void {
    this.known.delete(id);
    this.sharedReads.delete(id);
  }

  /** The record in a file that has just been seen, even if it has expired. */
  protected async load(id: string, path: string): Promise<T | undefined> {
    if (!this.known.has(id)) {
      const stored = await readJson(path);
      if (stored.version === FORMAT_VERSION) this.known.set(id, stored as T);
    }
    return this.known.get(id);
  }

  protected async listPaths(): Promise<string[]> {
    const paths: string[] = [];
    for (const folder of this.folders) {
      const names = (await disk.exists(folder)) ? await listNames(folder) : [];
      paths.push(...names.map((name) => folder + sep + name));
    }
    return paths;
  }

  private async isOver(id: string): Promise<boolean> {
    const record = this.inMemory.get(id) ?? this.known.get(id);
    if (record) return !(record.expires > Date.now());
    const path = await this.findPath(id);
    if (!path || ((await measureIdleTime(path)) ?? 0) <= LIMITS.draftIdleMs) return false;
    return (await disk.canRead(path)) && !isOtherVersion(await readJson(path));
  }

  /** The requests of one event loop iteration all arrived before it, so they share a read. */
  private readThisIteration(id: string): Promise<T | undefined> {
    if (this.sharedReads.size === 0) setImmediate(() => this.sharedReads.clear());
    const reading = this.sharedReads.get(id) ?? this.read(id);
    this.sharedReads.set(id, reading);
    return reading;
  }

  private async read(id: string): Promise<T | undefined> {
    const path = ID_PATTERN.test(id) ? await this.findPath(id) : undefined;
    return path === undefined ? undefined : this.load(id, path);
  }

  private async findPath(id: string): Promise<string | undefined> {
    for (const folder of this.folders) {
      if (await disk.exists(tokenPath(folder, id))) return tokenPath(folder, id);
    }
  }

  private async listIds(): Promise<string[]> {
    const stored = (await this.listPaths()).map((path) => basename(path, '.json'));
    return [...this.inMemory.keys(), ...stored];
  }
}

function tokenPath(folder: string, id: string): string {
  return `${folder}${sep}${id}.json`;
}

/** A record's id. It may be shown and logged, since the token cannot be worked out from it. */
function idOfToken(token: string): string {
  return shortHash(token);
}

// ==== src/store/tokens/share-link-records.ts =====================================================
// The records of share links, which can be paused.
//
// Pausing renames a record, and leaves its text alone. So a link is in exactly one state for every
// server, and one that knows no pauses takes it for ended.

type ShareLinkRecord = {
  token: string;
  /** The entry's path as its maker named it, and relative to the shared folder, its real one. */
  path: string;
  realPath: string;
  /** The disk paths that lead to the entry. If one of them goes, the link ends. */
  way: string[];
  /** The mount point of the entry's disk, likewise. Empty for the shared folder's own disk. */
  disk?: string;
  type: 'file' | 'folder';
  right: 'read' | 'upload';
  /** Its maker, unless that was a visitor. */
  user?: string | undefined;
  expires: number;
};

/** Until when a link waits for a new file, and hashes of who moved which file aside. */
type ShareLinkPause = { until: number; sender: string; file: string };
/** `path` is that of its record. */
type StoredShareLink = { id: string; path: string; pause: ShareLinkPause | undefined };
type LoadedShareLink = StoredShareLink & { record: ShareLinkRecord };

const LINK_RECORD_NAME = /^([0-9a-f]{32})\.(?:json|(\d+)\.(\w+)\.(\w+)\.paused)$/;

/** `get` does not find a paused link. `list` and `delete` do. */
class ShareLinkRecords extends TokenRecords<ShareLinkRecord> {
  private readonly root: string;
  /** The links by each folded path at or above their way, while the folders have this `stamp`. */
  private index: { stamp: string; byPath: Map<string, Set<LoadedShareLink>> } | undefined;

  constructor(folders: string[], root: string) {
    super(folders);
    this.root = root;
  }

  override async list(): Promise<LoadedShareLink[]> {
    return (await this.loadAll()).filter(isUnexpired);
  }

  /** The links that may lead through this real path. The others cost nothing. */
  async listNear(path: string): Promise<LoadedShareLink[]> {
    const stamp = (await mapConcurrently(this.folders, stampFolder)).join();
    const index = this.index?.stamp === stamp ? this.index : await this.makeIndex(stamp);
    return [...(index.byPath.get(foldPath(path)) ?? [])].filter(isUnexpired);
  }

  /** Nothing if the link has ended meanwhile. */
  async pause(link: StoredShareLink, pause: ShareLinkPause): Promise<StoredShareLink | undefined> {
    const name = [link.id, pause.until, pause.sender, pause.file, 'paused'].join('.');
    const path = join(dirname(link.path), name);
    return (await this.rename(link, path)) ? { id: link.id, path, pause } : undefined;
  }

  /** A link that has ended meanwhile stays ended. */
  async resume(link: StoredShareLink): Promise<void> {
    await this.rename(link, tokenPath(dirname(link.path), link.id));
  }

  override async sweep(isDiskDue: (path: string) => boolean): Promise<void> {
    if (!this.isDue(isDiskDue)) return;
    await super.sweep(isDiskDue);
    for (const { path, pause } of await this.listStored()) {
      const isOver = pause && pause.until <= Date.now();
      if (isOver) await disk.unlinkSmall(path).catch(ignoreCodes(/ENOENT/));
    }
  }

  protected override async findPathToDelete(id: string): Promise<string | undefined> {
    const live = await super.findPathToDelete(id);
    return live ?? (await this.listStored()).find((link) => link.id === id)?.path;
  }

  /** Nothing stands for a record that cannot be read. */
  private async loadAll(): Promise<(LoadedShareLink | undefined)[]> {
    return mapConcurrently(await this.listStored(), async (link) => {
      const record = await this.load(link.id, link.path);
      return record && { ...link, record };
    });
  }

  private async makeIndex(stamp: string) {
    const links = await this.loadAll();
    const byPath = new Map<string, Set<LoadedShareLink>>();
    for (const link of links.filter(isUnexpired)) {
      for (const step of [link.record.realPath, ...link.record.way]) {
        let key = foldPath(resolve(this.root, step));
        for (; key !== dirname(key); key = dirname(key)) {
          getOrMake(byPath, key, () => new Set()).add(link);
        }
      }
    }
    // Another server may be writing such a record just now.
    if (!links.includes(undefined)) this.index = { stamp, byPath };
    return { byPath };
  }

  private async rename({ id, path }: StoredShareLink, to: string): Promise<boolean> {
    const isRenamed = await disk.rename(path, to).then(() => true, ignoreCodes(/ENOENT/));
    this.forget(id);
    if (isRenamed) await flushPath(dirname(to));
    return isRenamed ?? false;
  }

  private async listStored(): Promise<StoredShareLink[]> {
    return (await this.listPaths()).flatMap((path) => {
      const [, id, until, sender = '', file = ''] = LINK_RECORD_NAME.exec(basename(path)) ?? [];
      const pause = until ? { until: Number(until), sender, file } : undefined;
      return id ? [{ id, path, pause }] : [];
    });
  }
}

function isUnexpired(link: LoadedShareLink | undefined): link is LoadedShareLink {
  return !!link && Math.min(link.record.expires, link.pause?.until ?? Infinity) > Date.now();
}

/** A disk may give two changes this far apart the same time. */
const TIME_STEP_MS = 2000;

/** A text that changes with the names in a folder. Where its time can be trusted, that will do. */
async function stampFolder(folder: string): Promise<string> {
  const stats = await disk.lstatIfExists(folder).catch(unlessFault);
  if (!stats) return '';
  const isSettled = mounts.of(folder).isLocal && Date.now() - stats.mtimeMs > TIME_STEP_MS;
  return isSettled ? `${stats.mtimeMs} ${stats.ctimeMs}` : (await listNames(folder)).join();
}

// ==== src/store/store.ts =========================================================================
// The parts of the store, put together.
//
// The folders of the store form layers, which `scripts/lint/import-rules.js` lists. The parts lie
// below this file: each is given what it uses, and none knows the store. Above it lies the work
// that needs several parts, as functions that take the store and the gate of whoever asked.

type TokenFolders = { signIns: string[]; shareLinks: string[]; userChanges: string[] };

/** The shared folder, and what one server holds in memory about it. */
class Store {
  /** A reload replaces these two. */
  settings: Settings;
  shared: SharedFolder;
  /** The shared folder's real path. */
  readonly root: string;
  readonly workload = new Workload();
  readonly locks = new LockTable();
  readonly flusher = new FolderFlusher();
  readonly folderVersions = new FolderVersions();
  readonly drafts: Drafts;
  readonly heldDrafts: HeldDrafts;
  readonly trash: Trash;
  readonly space: Space;
  readonly signIns: TokenRecords<SignInRecord>;
  readonly shareLinks: ShareLinkRecords;
  readonly userChanges: TokenRecords<UserChangeRecord>;
  /** One for each disk. A commit holds it while it checks and changes names there. */
  readonly nameLocks = new Mutexes<Device>();

  static async open(settings: Settings): Promise<Store> {
    const shared = await openSharedFolder(settings);
    const { root, writable, onlyFile } = shared;
    return new Store(settings, shared, {
      signIns: await findTokenFolders(writable, 'signins'),
      // The share links of a folder that has become read-only go on working.
      shareLinks: onlyFile ? [] : await findTokenFolders(writable, 'links', root),
      userChanges: await findTokenFolders(writable, 'turnover'),
    });
  }

  private constructor(settings: Settings, shared: SharedFolder, tokenFolders: TokenFolders) {
    this.settings = settings;
    this.shared = shared;
    this.root = shared.root;
    this.drafts = new Drafts(this.root);
    this.heldDrafts = new HeldDrafts(this.drafts);
    this.trash = new Trash(this.root, this.drafts, settings.trashDays);
    this.space = new Space(this.trash, settings.minFree);
    this.signIns = new TokenRecords(tokenFolders.signIns);
    this.shareLinks = new ShareLinkRecords(tokenFolders.shareLinks, this.root);
    this.userChanges = new TokenRecords(tokenFolders.userChanges);
  }

  /** For a hidden name in a listing. No record leads to a draft or trash in a moved folder. */
  noticeHiddenEntry(folder: string, name: string): void {
    if (name === TRASH_FOLDER) this.trash.folders.notice(folder);
    if (this.shared.acceptsWrites && DRAFT_NAME.test(name)) void sweepDraft(join(folder, name));
  }

  /** Throws `file-too-large` for a file over `--max-size`. */
  checkSize(name: string, size: number): void {
    const { maxSize = Infinity } = this.settings;
    if (size <= maxSize) return;
    const words = `${quote(name)} is too large: the limit is ${formatSize(maxSize)}`;
    throw new Refusal('file-too-large', words);
  }
}

// ==== src/store/commit.ts ========================================================================
// The commit: the one way that names change.
//
// Saving, deleting, moving, copying, making a folder, restoring, purging and locking each give a
// plan to `commit`, which
//
// 1. takes the disk's name lock in this server, and then its mutex against other servers;
// 2. has the plan resolve its paths again, and check them;
// 3. has the plan change the names, and all that follows from them;
// 4. lets go of the locks, and flushes the changed folders, wherever they are by then.
//
// A failure before the change is made leaves nothing behind. After that, the answer is never "not
// found" or "conflict". A commit holds the locks of one disk, and never starts another meanwhile.

type Plan<Checked, Result> = {
  /** The real folder in which a name is to change. It need not exist. */
  folder: string;
  /** Whoever asked, unless it is the server's own work. It must still be signed in. */
  actor?: Actor;
  /** Changes nothing. It should not wait for another disk, since all writers on this one would. */
  check(): Promise<Checked>;
  /** Whether a file just takes a free name. The disk makes that atomic, so it needs no mutex. */
  onlyAdds?(checked: Checked): boolean;
  apply(checked: Checked, change: Change): Promise<Result>;
};

/** What was checked holds no more. The commit undoes what it has begun, and starts again. */
class Overtaken extends Error {}

const MAX_ATTEMPTS = 10;

async function commit<Checked, Result>(store: Store, plan: Plan<Checked, Result>) {
  for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
    const change = new Change(store, plan.folder);
    try {
      const result = await store.nameLocks.run(mounts.of(plan.folder).disk, () =>
        checkAndApply(plan, change, { takesMutex: attempt > 1 || !plan.onlyAdds }),
      );
      await change.flush().catch(explainLateFailure);
      for (const step of change.afterFlush) await step();
      return result;
    } catch (error) {
      if (!(error instanceof Overtaken)) throw error;
    } finally {
      await change.close();
    }
  }
  throw new Refusal('file-changed', 'Other changes kept coming between; try again');
}

/**
 * Runs a check that comes before long work, such as taking a body. It takes no lock unless it
 * refuses: then it may have seen half of a commit, and runs again.
 */
function checkAhead<T>(
  store: Store,
  gate: Gate,
  names: readonly string[],
  check: (isRepeated: boolean) => Promise<T>,
) {
  return check(false).catch(async (error) => {
    if (!isAboutNames(error)) throw error;
    const folder = await gate.locateFolder(names);
    return commit(store, { folder, check: () => check(true), apply: async (checked) => checked });
  });
}

async function checkAndApply<Checked, Result>(
  plan: Plan<Checked, Result>,
  change: Change,
  { takesMutex }: { takesMutex: boolean },
): Promise<Result> {
  mounts.refresh();
  const mutex = await findMutexOfDisk(change.store.root, plan.folder);
  const run = async () => {
    await plan.actor?.checkStillValid?.();
    const checked = await plan.check().catch((error) => {
      throw !takesMutex && isAboutNames(error) ? new Overtaken() : error;
    });
    // While another server holds the mutex, a name may be free only for a moment.
    const mayApply = takesMutex || (plan.onlyAdds?.(checked) && !(await disk.exists(mutex)));
    if (!mayApply) throw new Overtaken();
    try {
      return await plan.apply(checked, change);
    } catch (error) {
      if (change.isMade) explainLateFailure(error);
      for (const undo of change.undoing.reverse()) await undo(error).catch(ignore);
      throw error;
    }
  };
  if (!takesMutex) return run();
  return withMutex(mutex, change.fence, (isHeld) => {
    change.holdsMutex = isHeld;
    return run();
  });
}

async function findMutexOfDisk(root: string, folder: string): Promise<string> {
  const home = await findStateHome(root, folder);
  const mount = mounts.of(folder);
  return mutexPath(home, mount === mounts.of(home) ? '' : relative(home, mount.point));
}

/** Whether it says that something is missing, in the way, changed or locked. */
function isAboutNames(error: unknown): boolean {
  const refusal = refusalOf(error);
  return refusal !== undefined && [404, 409, 412, 423].includes(refusal.statusCode);
}

/** For `catch`, once a change is made: any refusal but a 503 would say that nothing has changed. */
function explainLateFailure(error: unknown): never {
  const refusal = refusalOf(error);
  if (!refusal || refusal.statusCode === 503) throw error;
  throw new Refusal('half-done', `The change was made, but not finished. ${refusal.message}`);
}

/** What a plan tells its commit while it is applied. */
class Change {
  readonly store: Store;
  /** A free draft path in the plan's folder. See `withMutex`. */
  readonly fence: Draft;
  /** Set it as soon as the step that decides has been taken. Nothing is undone after that. */
  isMade = false;
  /** What takes back the steps before that one. The last runs first, still under the locks. */
  readonly undoing: ((failure: unknown) => Promise<unknown>)[] = [];
  /** Work that must wait until the change is safe, or is too slow to do under the locks. */
  readonly afterFlush: (() => Promise<unknown>)[] = [];
  holdsMutex = async () => false;
  private readonly unflushed: PendingFlush[] = [];
  private readonly givingBack: (() => Promise<void>)[] = [];

  constructor(store: Store, folder: string) {
    this.store = store;
    this.fence = store.drafts.newPath(folder);
  }

  /** Holds these folders or files open until the flush. It never fails. */
  async flushLater(...paths: string[]): Promise<void> {
    this.unflushed.push(...(await Promise.all(paths.map((path) => this.store.flusher.open(path)))));
  }

  /** The commit does this by itself. Call it only where one step must be safe before the next. */
  async flush(): Promise<void> {
    await Promise.all(
      this.unflushed.splice(0).map(({ flush, release }) => flush().finally(release)),
    );
  }

  /** Throws if another server has taken this one for crashed, and may have changed any name. */
  async checkStillLocked(): Promise<void> {
    if (!(await this.holdsMutex())) throw new Overtaken();
  }

  /** A free draft path. Whatever is there at the end of the commit is removed. */
  async borrowDraft(folder: string): Promise<Draft> {
    const { draft, giveBack } = await this.store.drafts.lend(folder);
    this.undoing.push(() => removeTree(draft)); // Or a folder made for it could not be removed.
    this.givingBack.push(giveBack);
    return draft;
  }

  async close(): Promise<void> {
    for (const { release } of this.unflushed) release();
    for (const giveBack of this.givingBack) await giveBack();
  }
}

// ==== src/store/disk/permissions.ts ==============================================================
// Giving a new entry the owner, the permissions and the attributes of an old one.
//
// What cannot be kept is narrowed, so that no user of the machine gains access.

/** Who may use an entry on the machine, and what programs have attached to it. */
type Access = { uid: number; gid: number; mode: number; attributes: Attributes };

const SET_UID = 0o4000;
const SET_GID = 0o2000;
/** These vouch for a file's bytes, so a write removes them. */
const CONTENT_ATTRIBUTE = /^security\.(capability|ima|evm)$/;

async function readAccess(path: string, known?: Stats): Promise<Access> {
  const { uid, gid, mode } = known ?? (await disk.lstat(path));
  return { uid, gid, mode: mode & 0o7777, attributes: await readAttributes(path) };
}

/** What stays of it when a file gets other bytes. */
function forNewBytes(access: Access): Access {
  const kept = [...access.attributes].filter(([name]) => !CONTENT_ATTRIBUTE.test(name));
  return { ...access, mode: access.mode & 0o777, attributes: new Map(kept) };
}

/** Gives `path`, which this server has just made, all of `wanted` that the system allows. */
async function keepAccess(path: string, wanted: Access): Promise<void> {
  const now = await takeOver(path, wanted);
  if (now.isSymbolicLink()) return;
  const { mode, attributes } = narrowAccess(wanted, now);

  for (const [name, value] of attributes) {
    if (!name.startsWith('system.')) await writeAttribute(path, name, value);
  }
  // It has these from its folder, and they would let in people whom the old entry kept out.
  let isExact = true;
  for (const name of (await readAttributes(path)).keys()) {
    const isInherited = (name === ACCESS_ACL || name === DEFAULT_ACL) && !attributes.has(name);
    if (isInherited && !(await writeAttribute(path, name))) isExact = false;
  }
  await setPermissions(path, isExact ? mode : mode & ~0o070, attributes);
}

/** Sets the mode and the ACLs, as a copy gets them. A disk that cannot do it is no error. */
async function setPermissions(path: string, mode: number, attributes: Attributes) {
  // With an ACL, the group's bits are its mask. The ACL sets them again, if the disk takes it.
  await disk.chmod(path, attributes.has(ACCESS_ACL) ? mode & ~0o077 : mode).catch(unlessFault);
  for (const [name, value] of attributes) {
    if (name.startsWith('system.')) await writeAttribute(path, name, value);
  }
}

/** Sets the owner and the group, or failing that the group. Returns what the entry has now. */
async function takeOver(path: string, { uid, gid }: Access): Promise<Stats> {
  const before = await disk.lstat(path);
  if (before.uid === uid && before.gid === gid) return before;
  const hasBoth = await succeeds(disk.lchown(path, uid, gid));
  if (!hasBoth) await disk.lchown(path, -1, gid).catch(unlessFault);
  return disk.lstat(path);
}

function narrowAccess(wanted: Access, now: Stats): Pick<Access, 'mode' | 'attributes'> {
  const losesOwner = now.uid !== wanted.uid;
  const losesGroup = now.gid !== wanted.gid;
  let { mode } = wanted;
  if (losesOwner) mode &= ~SET_UID;
  if (losesGroup) mode &= ~SET_GID;

  const attributes = new Map(wanted.attributes);
  const acl = attributes.get(ACCESS_ACL);
  if (acl) {
    const lost = { ...(losesOwner && { uid: wanted.uid }), ...(losesGroup && { gid: wanted.gid }) };
    attributes.set(ACCESS_ACL, handOverAcl(acl, lost));
  } else if (losesGroup) {
    // Members of the old group become "others", and some others become the group.
    const common = (mode >> 3) & mode & 0o7;
    mode = (mode & ~0o077) | (common << 3) | common;
  }
  return { mode, attributes };
}

const ACCESS_ACL = 'system.posix_acl_access';
/** What a folder passes on to new entries. */
const DEFAULT_ACL = 'system.posix_acl_default';

/** Linux's access control lists, in the form that their extended attribute has. */
const ACL_TAGS = { owner: 1, user: 2, owningGroup: 4, group: 8, mask: 16, other: 32 };
const ACL_HEADER_BYTES = 4;
const ACL_ENTRY_BYTES = 8;

type AclEntry = { tag: number; permissions: number; id: number };

/**
 * The list for a file that cannot keep its owner or its group. Each that is given is named in an
 * entry of its own. Nobody else gains anything, the new group included.
 */
function handOverAcl(acl: Buffer, lost: { uid?: number; gid?: number }): Buffer {
  let entries = parseAcl(acl);
  const permissionsOf = (...tags: number[]) =>
    entries
      .filter(({ tag }) => tags.includes(tag))
      .reduce((common, { permissions }) => common & permissions, 7);
  const setEntry = (tag: number, id: number, permissions: number) => {
    const others = entries.filter((entry) => entry.tag !== tag || entry.id !== id);
    entries = [...others, { tag, id, permissions }];
  };

  const change = (tags: number[], to: (permissions: number) => number) => {
    for (const entry of entries) {
      if (tags.includes(entry.tag)) entry.permissions = to(entry.permissions);
    }
  };

  const { owner, user, owningGroup, group, mask, other } = ACL_TAGS;
  if (lost.uid !== undefined) {
    // The mask must let the former owner through, so it is first worked into the other entries.
    change([user, owningGroup, group], (permissions) => permissions & permissionsOf(mask));
    change([mask], (permissions) => permissions | permissionsOf(owner));
    setEntry(user, lost.uid, permissionsOf(owner));
  }
  if (lost.gid !== undefined) {
    const common = permissionsOf(owningGroup, group, other);
    setEntry(group, lost.gid, permissionsOf(owningGroup));
    change([owningGroup], () => common);
  }
  entries.sort((a, b) => a.tag - b.tag || a.id - b.id);
  return Buffer.concat([acl.subarray(0, ACL_HEADER_BYTES), ...entries.map(writeAclEntry)]);
}

function parseAcl(acl: Buffer): AclEntry[] {
  const entries: AclEntry[] = [];
  for (let at = ACL_HEADER_BYTES; at < acl.length; at += ACL_ENTRY_BYTES) {
    const tag = acl.readUInt16LE(at);
    entries.push({ tag, permissions: acl.readUInt16LE(at + 2), id: acl.readUInt32LE(at + 4) });
  }
  return entries;
}

function writeAclEntry({ tag, permissions, id }: AclEntry): Buffer {
  const bytes = Buffer.alloc(ACL_ENTRY_BYTES);
  bytes.writeUInt16LE(tag, 0);
  bytes.writeUInt16LE(permissions, 2);
  bytes.writeUInt32LE(id, 4);
  return bytes;
}

type Attributes = Map<string, Buffer>;
type AttributeLibrary = typeof import('@napi-rs/xattr');

let loadingAttributeLibrary: Promise<AttributeLibrary | undefined> | undefined;

/** Node has no call for extended attributes. Nothing where this package does not load. */
function loadAttributeLibrary(): Promise<AttributeLibrary | undefined> {
  loadingAttributeLibrary ??= import('@napi-rs/xattr').catch(ignore);
  return loadingAttributeLibrary;
}

/** None where the disk or the system has none. A symlink is not followed. */
async function readAttributes(path: string): Promise<Attributes> {
  const attributes: Attributes = new Map();
  const library = await loadAttributeLibrary();
  if (!library) return attributes;

  const listing = callAt(path, {
    inline: () => library.listAttributesSync(path),
    pooled: () => library.listAttributes(path),
  });
  for (const name of (await listing.catch(unlessUnavailable)) ?? []) {
    const value = await callAt(path, { pooled: () => library.getAttribute(path, name) });
    if (value) attributes.set(name, value);
  }
  return attributes;
}

/** Sets an attribute, or with no value removes it. Returns whether the disk did that. */
async function writeAttribute(path: string, name: string, value?: Buffer): Promise<boolean> {
  const library = await loadAttributeLibrary();
  if (!library) return false;
  const pooled = async () => {
    await (value ? library.setAttribute(path, name, value) : library.removeAttribute(path, name));
    return true;
  };
  return (await callAt(path, { pooled, kind: 'change' }).catch(unlessUnavailable)) ?? false;
}

// ==== src/store/drafts/naming.ts =================================================================
// Giving a draft or an entry a name: a free one, with a number if need be.
//
// Nothing here replaces another entry, even one that another server has just made.

/** The status is 409, unless the protocol wants another. */
function nameTaken(name: string, details?: RefusalDetails): Refusal {
  return new Refusal('name-taken', `The name ${quote(name)} is taken`, details);
}

/** Moves `from` to `to` and returns true, unless that name is taken. */
async function moveUnlessTaken(
  drafts: Drafts,
  from: string,
  to: string,
  known?: Stats,
): Promise<boolean> {
  const stats = known ?? (await disk.lstat(from));
  // A folder can replace nothing but an empty folder, so it needs no mutex.
  if (stats.isDirectory()) return renameIfFree(from, to);
  if (stats.isSymbolicLink()) return renameUnderMutex(from, to);

  try {
    await disk.hardLink(from, to);
  } catch (error) {
    unlessUnavailable(error);
    if (codeOf(error) === 'EEXIST') return false;
    return renameUnderMutex(from, to); // This disk has no hard links.
  }
  try {
    await removeOldName(drafts, from, to, stats);
  } catch (error) {
    // A removal that the disk has not answered may yet be made, and then `to` is the only name.
    if (!isDiskFault(error)) await disk.unlink(to);
    throw error;
  }
  await refreshStats(to);
  return true;
}

/** Moves `from` to the path `wanted`, or to that with a number. Returns the path that it got. */
async function moveToFreeName(drafts: Drafts, from: string, wanted: string) {
  for (let number = 0; ; number++) {
    const to = join(dirname(wanted), numberName(basename(wanted), number));
    if (to !== from && (await moveUnlessTaken(drafts, from, to))) return to;
  }
}

/** False where the disk has no hard links. */
async function tryHardLink(from: string, to: string): Promise<boolean> {
  return (await disk.hardLink(from, to).then(() => true, unlessUnavailable)) ?? false;
}

/**
 * Renames an entry to a draft, where it can be removed with no risk of removing another. Returns
 * false, and puts it back in view, if it turns out not to be the one that was meant.
 */
async function hideIfMeant(
  drafts: Drafts,
  path: string,
  hidden: Draft,
  isMeant: (taken: Stats) => boolean,
): Promise<boolean> {
  await disk.rename(path, hidden);
  if (isMeant(await disk.lstat(hidden))) return true;
  await moveToFreeName(drafts, hidden, path);
  return false;
}

/**
 * Removes the `old` name of a file that also has a `kept` one, but not a file that replaced it.
 * `before` is what the old name had before that. It is no error if that name has gone.
 */
async function removeOldName(
  drafts: Drafts,
  old: string,
  kept: string,
  before: Stats,
): Promise<void> {
  if (DRAFT_NAME.test(basename(old))) return disk.unlinkSmall(old).catch(ifMissing);

  const keptStats = await disk.lstatIfExists(kept);
  const isKept = (taken: Stats) =>
    isSameFile(old, taken, keptStats ?? before) &&
    (taken.ino === keptStats?.ino || taken.ino === before.ino || taken.nlink > 1);
  await drafts.use(dirname(old), (hidden) =>
    hideIfMeant(drafts, old, hidden, isKept).catch(ifMissing),
  );
}

/** An empty file could hold the name in place of a mutex, but would outlive a crash. */
function renameUnderMutex(from: string, to: string): Promise<boolean> {
  return withFolderMutex(dirname(to), () => renameIfFree(from, to));
}

async function renameIfFree(from: string, to: string): Promise<boolean> {
  if (await disk.lstatIfExists(to)) return false;
  await disk.rename(from, to).catch(explainRefusedName(dirname(to), from));
  await refreshStats(to);
  return true;
}

/** The place itself if it is free, or else a free one with a number. n taken cost log n calls. */
async function findFreePlace(gate: Gate, wanted: Place): Promise<Place> {
  const { parent, name } = wanted;
  checkReachable(wanted);
  if (wanted.kind === 'missing' || !parent) return wanted;

  // The step doubles until a number is free, and then halves, down to one that follows a taken one.
  let taken = 0;
  let free = { number: Infinity, place: wanted };
  while (free.number - taken > 1) {
    const number = Math.min(2 * taken + 1, Math.floor((taken + free.number) / 2));
    const place = await gate.resolveChild(parent, numberName(name, number));
    checkReachable(place);
    if (place.kind === 'missing') free = { number, place };
    else taken = number;
  }
  return free.place;
}

/** `a (1).txt` or `a (1).tar.gz`, shortened if the number would make it too long. */
function numberName(name: string, number: number): string {
  if (number === 0) return name;
  const [, stem = '', extension = ''] = /^(.+?)((?:\.tar)?\.[^. ]{1,16})?$/isu.exec(name) ?? [];
  const suffix = ` (${number})${extension}`;

  const letters = [...stem];
  while (Buffer.byteLength(letters.join('') + suffix) > LIMITS.nameBytes) letters.pop();
  return letters.join('') + suffix;
}

// ==== src/store/gate/resolve-grants.ts ===========================================================
// From the grants in the settings to grants on the disk.

/** The deepest entry of a granted path that exists, and the names that are missing below it. */
type GrantedPath = { entry: Entry; missing: readonly string[] };

/** Finds the settings' grants on disk. It looks at each path once. */
class GrantResolver {
  /** One for each path that is missing. */
  readonly warnings: string[] = [];
  private readonly gate: Gate;
  private readonly found = new Map<string, GrantedPath>();

  static async open(shared: SharedFolder): Promise<GrantResolver> {
    const everyRight = await Grants.create(shared.top, [
      await grantOn(shared.top as Entry, RIGHTS),
    ]);
    return new GrantResolver(new Gate(shared, { name: undefined, grants: everyRight }, 'read'));
  }

  private constructor(gate: Gate) {
    this.gate = gate;
  }

  /** Where the disk cannot be written, they give `read` alone. */
  async resolve(given: readonly GrantSetting[]): Promise<Grants> {
    const { shared } = this.gate;
    const grants: Grant[] = [];
    for (const { rights, names } of given) {
      const { entry, missing } = await this.find(shared.onlyFile ? [shared.onlyFile] : names);
      const isWritable = isOnWritableDisk(shared, entry);
      const allowed = rights.filter((right) => right === 'read' || isWritable);
      grants.push(...grantBelow(await grantOn(entry, allowed), missing));
      if (allowed.length < rights.length && missing.length === 0) {
        grants.push(...(await this.grantOnVolumes(entry, rights)));
      }
    }
    return Grants.create(shared.top, grants);
  }

  private async find(names: readonly string[]): Promise<GrantedPath> {
    const path = `/${names.join('/')}`;
    try {
      const granted = this.found.get(path) ?? (await this.follow(path, names));
      this.found.set(path, granted);
      return granted;
    } catch (error) {
      throw new UsageError(`--grant: the PATH ${quote(path)} cannot be used. ${messageOf(error)}`);
    }
  }

  /** Throws only for what a client cannot bring about, so that none can stop the next start. */
  private async follow(path: string, names: readonly string[]): Promise<GrantedPath> {
    for (const name of names) this.gate.checkName(name);

    let entry = this.gate.shared.top as Entry;
    for (let count = 0; count < names.length; count++) {
      const next = await this.gate.resolveAnyUnicodeForm(names.slice(0, count + 1));
      if (next.problem === UNSHARED_SYMLINK || next.problem === OWN_FILE) throw next.problem;
      if (!isEntry(next)) {
        this.warnings.push(`the granted PATH ${quote(path)} ${describeAbsence(next.problem)}`);
        return { entry, missing: names.slice(count) };
      }
      entry = next;
    }
    return { entry, missing: [] };
  }

  /** The rights on a read-only folder still hold on the writable disks mounted below it. */
  private async grantOnVolumes(folder: Entry, rights: readonly Right[]): Promise<Grant[]> {
    const { root, writable } = this.gate.shared;
    const grants: Grant[] = [];
    for (const volume of writable.filter((path) => isLiterallyWithin(path, folder.realPath))) {
      const entry = await this.gate.resolveExisting(namesBetween(root, volume)).catch(ignore);
      if (entry) grants.push(await grantOn(entry, rights));
    }
    return grants;
  }
}

function describeAbsence(problem: Error | undefined): string {
  const missing = 'does not exist in the shared folder, where each PATH starts';
  if (!problem) return `${missing}. The grant holds once it does`;
  if (problem === BROKEN_SYMLINK) return 'has a broken link on it. Mend that, and then reload';
  return `cannot be reached now. ${problem.message}`;
}

// ==== src/store/sharing/pausing.ts ===============================================================
// Keeping a file's share links while a program saves it by first moving it aside.
//
// The links pause before the file moves, so no crash leaves one live with its name free. The next
// file to take the name decides whether they go on. Whatever fails, they stay paused and then end.

/** The start of a marker's name. It tells uploads that the links are worth reading. */
const PAUSE_MARKER = 'paused-';

/** The step of a commit before it moves a file: pauses the links to that, and returns their ids. */
async function pauseShareLinks(change: Change, actor: Actor, { path, stats }: Found) {
  const { root, shareLinks } = change.store;
  const file = identifyFile(path, stats);
  const live = (await listLinksToFile(change.store, path)).filter(({ pause }) => !pause);
  if (!file || !live.length) return [];

  await writePauseMarker(root, path).catch(ignore);
  const pause = { until: Date.now() + LIMITS.shareLinkSaveMs, sender: identifySender(actor), file };
  const ids: string[] = [];
  for (const link of live) {
    // A full disk must not stop the move, which then ends the link.
    const paused = await shareLinks.pause(link, pause).catch(ignoreCodes(/ENOSPC|EDQUOT/));
    if (!paused) continue;
    ids.push(paused.id);
    change.undoing.push(async (error) => {
      // A move that the disk has not answered may yet be made.
      const hasStayed = !isDiskFault(error) && (await identifyFileAt(path)) === file;
      if (hasStayed) await shareLinks.resume(paused);
    });
  }
  return ids;
}

/**
 * Resumes or ends the links that wait for a file at `path`. Call it once the actor's new entry has
 * that name and is flushed. It never fails, since the entry is stored.
 */
async function settlePausedShareLinks(store: Store, actor: Actor, placed: Found) {
  const { path } = placed;
  try {
    if (!(await disk.exists(await findPauseMarker(store.root, path)))) return;
    await commit(store, {
      folder: dirname(path),
      check: () => listLinksToFile(store, path),
      apply: (links) => resumeOrEndLinks(store, actor, links, placed),
    });
  } catch (error) {
    warn(`cannot resume the links to a saved file: ${reasonOf(error)}`);
  }
}

async function resumeOrEndLinks(
  store: Store,
  actor: Actor,
  links: StoredShareLink[],
  { path, stats }: Found,
) {
  const file = identifyFile(path, stats);
  for (const link of links) {
    // If the name has changed hands again, that later request decides.
    if (!link.pause || (await identifyFileAt(path)) !== file) continue;

    const isSameSender = !actor.shareLinkId && link.pause.sender === identifySender(actor);
    const isNewFile = file !== undefined && file !== link.pause.file;
    if (isSameSender && isNewFile) await store.shareLinks.resume(link);
    else await store.shareLinks.delete(link.id);
  }
}

async function listLinksToFile({ shareLinks, root }: Store, path: string) {
  const toFiles = (await shareLinks.listNear(path)).filter(({ record }) => record.type === 'file');
  return filterConcurrently(toFiles, ({ record }) =>
    isSameEntry(resolve(root, record.realPath), path),
  );
}

/** All visitors count as one sender. */
function identifySender({ name }: Actor): string {
  return shortHash(name ?? '');
}

/** A text that stays the same when a file is renamed. Nothing for any other kind of entry. */
function identifyFile(path: string, stats: Stats | undefined): string | undefined {
  if (!stats?.isFile()) return;
  // sshfs and mergerfs give each name of a file an inode number of its own.
  const inode = mounts.of(path).isLocal ? stats.ino : 0;
  return shortHash(`${inode} ${stats.size} ${stats.mtimeMs}`);
}

async function identifyFileAt(path: string): Promise<string | undefined> {
  return identifyFile(path, await disk.lstatIfExists(path));
}

/** It is on the file's own disk, so that an upload neither wakes nor waits for the links' disk. */
async function findPauseMarker(root: string, path: string): Promise<string> {
  const home = await findStateHome(root, dirname(path));
  // Another machine may have the shared folder at another path.
  const below = path.startsWith(home) ? path.slice(home.length) : path;
  return join(home, STATE_NAME, PAUSE_MARKER + shortHash(foldPath(below)));
}

async function writePauseMarker(root: string, path: string): Promise<void> {
  const marker = await findPauseMarker(root, path);
  await makeStateFolder(dirname(marker));
  await disk.writeFile(marker, '');
}

async function removePauseMarkerIfStale(marker: string): Promise<void> {
  // Twice the pause, since the disk's clock may differ from the server's.
  const isStale = ((await measureIdleTime(marker)) ?? 0) > 2 * LIMITS.shareLinkSaveMs;
  if (isStale) await disk.unlinkSmall(marker);
}

// ==== src/store/sharing/removed-users.ts =========================================================
// Removed users, and the new users who get their names.
//
// Records name a user by name alone. So a removal is recorded, and when the name is reused,
// all that it still holds ends. Until then nothing is deleted.

/** The names that have a share link, a sign-in or a trash entry, the quickest to find first. */
async function* listNamesOnRecord({ shareLinks, signIns, trash }: Store) {
  for (const records of [shareLinks, signIns]) {
    yield (await records.list()).flatMap(({ record }) => record.user ?? []);
  }
  yield (await trash.list()).flatMap(({ user }) => user ?? []);
}

async function recordRemovals(store: Store, names: readonly string[]): Promise<void> {
  if (names.length === 0) return;
  const noted = (await store.userChanges.list()).filter(({ record }) => record.event === 'left');
  for (const name of new Set(names)) {
    if (noted.some(({ record }) => record.user === name)) continue;
    const { id } = await recordUserChange(store, name, 'left');
    warn(
      `${quote(name)} is no longer a user; whoever gets that name next will start afresh. ` +
        `If that was a slip, first delete ${STATE_NAME}/turnover/${id}.json in the shared folder`,
    );
  }
}

async function cancelRemovals({ userChanges }: Store, names: readonly string[]) {
  for (const { id, record } of names.length ? await userChanges.list() : []) {
    if (record.event === 'left' && names.includes(record.user)) await userChanges.delete(id);
  }
}

/** For each of these names that another had before, when its present user was added. */
async function registerNewUsers(store: Store, names: readonly string[]) {
  const addedAt = new Map<string, number>();
  const records = names.length ? await store.userChanges.list() : [];
  for (const name of names) {
    const own = records.filter(({ record }) => record.user === name);
    if (own.some(({ record }) => record.event === 'left')) {
      await endRecordsOf(store.shareLinks, name);
      await endRecordsOf(store.signIns, name);
      const { time } = await recordUserChange(store, name, 'came');
      addedAt.set(name, time);
      warn(
        `${quote(name)} is a newcomer; the links and sign-ins of the name's last user have ended`,
      );
      for (const { id } of own) await store.userChanges.delete(id);
    } else if (own.length) {
      addedAt.set(name, Math.max(...own.map(({ record }) => record.time)));
    }
  }
  return addedAt;
}

async function endRecordsOf<T extends { user?: string | undefined; expires: number }>(
  records: TokenRecords<T>,
  name: string,
): Promise<void> {
  for (const { id, record } of await records.list()) {
    if (record.user === name) await records.delete(id);
  }
}

/** A full disk must not keep a user in or out. */
async function recordUserChange(
  { userChanges }: Store,
  user: string,
  event: UserChangeRecord['event'],
) {
  const id = randomId();
  const record = { user, event, time: Date.now(), expires: Number.MAX_SAFE_INTEGER };
  await userChanges.add(id, record).catch(() => userChanges.addToMemory(id, record));
  return { id, time: record.time };
}

// ==== src/store/sharing/share-links.ts ===========================================================
// Share links: what one grants, and when it ends.

type ShareLinkRequest = { names: string[]; right: ShareLinkRecord['right']; hours: number };

/** Making a link takes the gate's own right, and the right that is shared. */
async function createShareLink(
  store: Store,
  gate: Gate,
  { names, right, hours }: ShareLinkRequest,
): Promise<ShareLinkRecord> {
  // In a commit, so that the entry cannot go between the check and the record.
  return commit(store, {
    folder: await gate.locateFolder(names),
    actor: gate.actor,
    async check() {
      const entry = await gate.resolveExisting(names);
      if (!entry.rights.includes(right)) throw missingRight(right);
      if (right === 'upload' && entry.kind !== 'folder') {
        throw new Refusal('bad-request', 'An upload link needs a folder, and this path is a file');
      }
      if ((await store.shareLinks.list()).length < LIMITS.shareLinks) return entry;
      const words = `There are ${LIMITS.shareLinks} links already; withdraw one first`;
      throw new Refusal('too-many-links', words);
    },
    async apply(entry) {
      const mount = mounts.of(entry.realPath);
      const record: ShareLinkRecord = {
        token: randomId(),
        path: namesOf(entry).join('/'),
        realPath: relative(store.root, entry.realPath),
        way: (await grantOn(entry, [])).steps.map((path) => relative(store.root, path)),
        disk: mount === mounts.of(store.root) ? '' : relative(store.root, mount.point),
        type: entry.kind,
        right,
        user: gate.actor.name,
        expires: Math.ceil(Date.now() + hours * HOUR),
      };
      await store.shareLinks.add(idOfToken(record.token), record);
      return record;
    },
  });
}

/**
 * What a link grants now. Nothing if its entry is gone, or its maker could not make it today.
 * Throws `disk-unavailable` while its disk is away.
 */
async function grantsOfShareLink(
  shared: SharedFolder,
  link: ShareLinkRecord,
  maker: Actor,
): Promise<Grants | undefined> {
  const entry = await findSharedEntry(new Gate(shared, maker, 'manage'), link);
  const mayBeAway = !entry || link.realPath === link.disk;
  if (mayBeAway && (await isWaitingForDisk(shared.root, link))) throw diskUnmounted();
  if (!entry?.rights.includes(link.right)) return;

  // The guest's paths start at the linked folder, or at the folder that holds the linked file.
  if (entry.kind === 'folder') {
    const top = { ...entry, parent: undefined, name: '', entryPath: entry.realPath };
    return Grants.create(top, [await grantOn(top, [link.right])]);
  }
  const top = await statRoot(dirname(entry.entryPath), entry.depth - 1);
  return Grants.create(top, [await grantOn({ ...entry, parent: top }, [link.right])]);
}

async function findSharedEntry(
  gate: Gate,
  link: ShareLinkRecord,
): Promise<Entry | undefined> {
  const entry = await gate.resolveExact(link.path.split('/').filter(Boolean)).catch(unlessFault);
  checkAnswered(entry);
  if (!isEntry(entry) || entry.kind !== link.type) return;
  const isSame = await isSameEntry(entry.realPath, resolve(gate.shared.root, link.realPath));
  return isSame ? entry : undefined;
}

/** Whether the link's entry is missing only because its disk has not been mounted yet. */
async function isWaitingForDisk(root: string, link: ShareLinkRecord): Promise<boolean> {
  const path = resolve(root, link.realPath);
  const isEmpty = async (folder: string) => (await listNames(folder)).length === 0;
  if (link.disk === undefined) {
    // Such a record does not name its disk. Beneath a mount there is an empty folder, or none.
    const isOnTopDisk = mounts.of(path) === mounts.of(root);
    return isOnTopDisk && dirname(path) !== root && path !== root && isEmpty(dirname(path));
  }

  const point = resolve(root, link.disk);
  if (!link.disk || mounts.isMountPoint(point)) return false;
  // If the entry is there, its disk was copied to a plain folder, or this machine sees it as one.
  return path === point ? isEmpty(point) : !(await disk.exists(path));
}

/** The links on the paths that the actor manages, the one that ends last first. */
async function listShareLinks(store: Store, gate: Gate) {
  const managed = await filterConcurrently(await store.shareLinks.list(), ({ record }) =>
    gate.mayManagePath(namesForRights(record)),
  );
  return managed.sort((a, b) => b.record.expires - a.record.expires);
}

/** The path that rights on a link are judged by: the real one, if that is inside the folder. */
function namesForRights({ path, realPath }: ShareLinkRecord): string[] {
  const names = realPath.split(sep);
  return names[0] === '..' ? path.split('/') : names;
}

/** Ends each link whose entry is at or below this path, or is reached through it. */
async function endShareLinksWithin(
  { shareLinks, root }: Store,
  path: string,
  sparedIds: readonly string[] = [],
): Promise<void> {
  for (const { id, record } of await shareLinks.listNear(path)) {
    if (sparedIds.includes(id)) continue;
    const steps = [record.realPath, ...record.way];
    const ended = await filterConcurrently(steps, (step) => isWithin(resolve(root, step), path));
    if (ended.length) await shareLinks.delete(id);
  }
}

/** Also ends the links whose entry has gone unseen, so that none serves a later one of its name. */
async function sweepShareLinks(
  store: Store,
  isDue: (path: string) => boolean,
): Promise<void> {
  const { shareLinks, root } = store;
  if (!shareLinks.isDue(isDue)) return;
  await shareLinks.sweep(isDue);

  for (const { id, record } of await shareLinks.list()) {
    const path = resolve(root, record.realPath);
    const isGone = async () =>
      !(await disk.lstatIfExists(path)) && !(await isWaitingForDisk(root, record));
    if (!isDue(path) || !(await isGone().catch(ignore))) continue;
    await commit(store, {
      folder: dirname(path),
      // Again, since a file that is being replaced may lack its name for a moment.
      // A paused link has no entry, and is left to run out.
      check: async () => (await isGone()) && (await shareLinks.get(id)),
      apply: async (hasEnded) => hasEnded && shareLinks.delete(id),
    });
  }
}

// ==== src/store/writing/properties.ts ============================================================
// What WebDAV clients attach to an entry.
//
// Properties are stored beside the entry, so a folder that is moved takes those of its contents
// along.

/** Each property's whole XML element, under its empty element, such as `<c xmlns="urn:x"/>`. */
type Properties = Record<string, string>;

function propertiesPath({ parent, entryPath, name }: Place): string {
  if (!parent) return join(entryPath, PROPERTIES_FOLDER, STATE_NAME);
  return join(parent.realPath, PROPERTIES_FOLDER, name);
}

/** A damaged file has none. */
async function readProperties(place: Place): Promise<Properties> {
  const path = propertiesPath(place);
  const stored = (await disk.exists(path)) ? await readJson(path) : {};
  return stored.version === FORMAT_VERSION ? Object(stored.properties) : {};
}

/** If not, none of the folder's entries needs a `readProperties`. */
function holdsProperties(folder: Place): Promise<boolean> {
  return disk.exists(join(folder.realPath, PROPERTIES_FOLDER));
}

/** Writes the properties to a draft, and returns the step that gives them to the entry. */
async function stageProperties(change: Change, place: Place, properties: Properties) {
  if (!Object.keys(properties).length) return () => deleteProperties(place);

  const bytes = Buffer.from(JSON.stringify({ version: FORMAT_VERSION, properties }));
  if (bytes.length > LIMITS.propertyBytes) {
    const size = formatSize(LIMITS.propertyBytes);
    throw new Refusal('request-too-large', `Properties have at most ${size}`);
  }
  const draft = await change.borrowDraft((place.parent ?? place).realPath);
  // This evicts nothing from the trash, where the entry that it is for may still be.
  const shortfall = await change.store.space.measureShortfall(dirname(draft), bytes.length);
  if (shortfall > 0) throw diskTooFull();
  await disk.writeFile(draft, bytes, { flag: 'wx' });
  await flushPath(draft);

  // The folder is made now, while a full disk can still refuse the whole change.
  const path = propertiesPath(place);
  await makeStateFolder(dirname(path));
  change.undoing.push(() => disk.rmdir(dirname(path)));
  return async () => {
    await makeStateFolder(dirname(path)); // A rename within its folder may have emptied it.
    await change.flushLater(dirname(path));
    await disk.rename(draft, path);
  };
}

/** Also removes the folder that held them, if that is empty now. */
async function deleteProperties(place: Place): Promise<void> {
  const path = propertiesPath(place);
  if (!(await disk.exists(dirname(path)))) return;
  await disk.unlinkSmall(path).catch(ignoreCodes(/ENOENT/));
  await disk.rmdir(dirname(path)).catch(ignore);
}

// ==== src/store/writing/trashing.ts ==============================================================
// The steps of a commit that take an entry away: into the trash, or for good.

/** It is safe once the paths that it has `changed` are flushed. */
type NewSlot = { id: string; slotPath: string; keptPath: string; changed: string[] };
/** `origin` is the real path that it is recorded under, and `put` gets it to its place in a slot. */
type Keeping = { origin: string; reason: TrashReason; put(keptPath: string): Promise<void> };

/** The lock and temporary files of Office, LibreOffice, Vim, Emacs and GNOME. */
const EDITOR_FILE =
  /^(~\$.+|~WRD\d+\.tmp|\.~lock\..+#|lu\d+[0-9a-z]{4,}\.tmp|\..+\.sw[n-px]|\.#.+|\.goutputstream-\w+)$/s;
/** Finder writes these again at every look. */
const FINDER_FILE = /^(\._.+|\.DS_Store)$/s;

/** Moves what was found into the trash, as the entry `place`. If it is not kept, it stays. */
async function moveToTrash(
  change: Change,
  gate: Gate,
  place: Place,
  { path, stats }: Found,
  reason: TrashReason,
): Promise<NewSlot | undefined> {
  const { trash } = change.store;
  if (!trash.isOn || !isWorthKeeping(place.name, stats, reason)) return;

  // Such a folder can be neither moved nor emptied, and trying would destroy its subfolders.
  const isReadOnlyFolder = stats.isDirectory() && !(await disk.canWrite(path));
  if (isReadOnlyFolder && (await disk.readdir(path)).length > 0) {
    const words = `The folder ${quote(place.name)} is read-only on the server's disk`;
    throw new Refusal('read-only', words);
  }

  const put = (keptPath: string) => disk.rename(path, keptPath);
  const slot = await fillSlot(change, gate, place, { origin: place.entryPath, reason, put });
  if (!slot) return;
  change.isMade = true;
  await change.flushLater(...slot.changed);
  // A restore looks for the folder that held its entry among those that the server knows.
  if (stats.isDirectory()) await trash.read(slot.slotPath).catch(ignore);
  return slot;
}

/** Puts a file safely in the trash, to be replaced. Without hard links, that frees its name. */
async function keepReplacedFile(change: Change, gate: Gate, place: Place, old: Found) {
  const { trash, drafts } = change.store;
  const { path, stats } = old;
  if (!trash.isOn || !isWorthKeeping(basename(path), stats, 'replaced')) return;

  let isNameFree = false;
  const put = async (keptPath: string) => {
    isNameFree = !(stats.isFile() && (await tryHardLink(path, keptPath)));
    if (isNameFree) await disk.rename(path, keptPath);
  };
  const slot = await fillSlot(change, gate, place, { origin: path, reason: 'replaced', put });
  if (!slot) return;

  // It stays in the trash if it has no other name, and cannot get its own back.
  change.undoing.push(async () => {
    if (isNameFree) await moveUnlessTaken(drafts, slot.keptPath, path);
    else if ((await disk.lstat(slot.keptPath)).nlink > 1) await disk.unlinkSmall(slot.keptPath);
    await removeEmptySlot(slot.slotPath);
  });
  await change.flushLater(...slot.changed);
  await change.flush();
  return { ...slot, isNameFree };
}

/**
 * Hides an entry in one step, so that nobody sees half of it. Returns what removes it, which is for
 * after the flush. What that cannot remove comes back into view, rather than fill the disk unseen.
 */
async function deleteForGood(change: Change, { path, stats }: Found) {
  const { drafts } = change.store;
  const hidden = await change.borrowDraft(dirname(path));
  const isChecked = (taken: Stats) => isSameFile(path, stats, taken);
  if (!(await hideIfMeant(drafts, path, hidden, isChecked))) throw new Overtaken();
  change.isMade = true;
  return () =>
    removeTree(hidden).catch(async (error) => {
      await moveToFreeName(drafts, hidden, path);
      throw error;
    });
}

function isWorthKeeping(name: string, stats: Stats, reason: TrashReason): boolean {
  if (!stats.isFile()) return true;
  if (EDITOR_FILE.test(name)) return false;
  return reason === 'deleted' || (stats.size > 0 && !FINDER_FILE.test(name));
}

/** Tries each trash that may serve the entry, since a pool of disks shows only by a failed rename. */
async function fillSlot(change: Change, gate: Gate, place: Place, keeping: Keeping) {
  const { root, space } = change.store;
  const { origin, reason, put } = keeping;
  // The record has the entry's real path, so that rights are judged where it really was.
  const names = origin.startsWith(join(root, sep)) ? namesBetween(root, origin) : namesOf(place);
  const record: TrashRecord = {
    version: FORMAT_VERSION,
    path: names.join('/'),
    reason,
    user: gate.actor.name,
    properties: await readProperties(place),
  };

  let problem = 'no folder on its disk can be written';
  for await (const parent of findTrashParents(root, place, dirname(origin))) {
    try {
      return await space.retryWhileFull(gate, parent, () =>
        fillSlotIn(change, parent, record, put),
      );
    } catch (error) {
      if (!/ENOSPC|EDQUOT|EXDEV|EACCES|EPERM|EMLINK/.test(codeOf(error))) throw error;
      problem = reasonOf(error);
    }
  }
  warn(`warning: ${quote(record.path)} cannot be kept in the trash: ${problem}`);
}

async function fillSlotIn(
  change: Change,
  parent: string,
  record: TrashRecord,
  put: Keeping['put'],
): Promise<NewSlot> {
  const { trash } = change.store;
  const id = trash.newId();
  const folder = join(parent, TRASH_FOLDER);
  const slotPath = join(folder, id);
  const recordFile = join(slotPath, TRASH_RECORD);
  const keptPath = join(slotPath, record.path.slice(record.path.lastIndexOf('/') + 1));

  // Private, since an entry may come from a folder that kept the machine's other users out.
  const isNew = await makeStateFolder(folder, 0o700);
  try {
    await trash.folders.announce(parent);
    await disk.mkdir(slotPath);
    await disk.writeFile(recordFile, `${JSON.stringify(record)}\n`);
    await put(keptPath);
  } catch (error) {
    await removeEmptySlot(slotPath);
    if (isNew) await disk.rmdir(folder).catch(ignore);
    throw error;
  }
  return {
    id,
    slotPath,
    keptPath,
    changed: [recordFile, slotPath, folder, ...(isNew ? [parent] : [])],
  };
}

// ==== src/store/writing/placing.ts ===============================================================
// The steps of a commit that give a name: to new folders, to a draft, or to an entry that moves.

/** Makes this folder if it is missing, and those above it. `prepare` may change each new one. */
async function makeFolders(
  change: Change,
  folder: Place,
  prepare?: (made: Place) => Promise<void>,
): Promise<void> {
  const { parent, entryPath } = folder;
  if (nearestFolder(folder) === folder || !parent) return;
  await makeFolders(change, parent, prepare);

  const isMade = await makeFolderUnlessTaken(entryPath).catch(explainRefusedName(parent.realPath));
  if (!isMade) throw new Overtaken();
  change.undoing.push(() => disk.rmdir(entryPath));
  await prepare?.(folder);
  // At once, since the next commit may store a file in it, and would not flush its parent.
  await flushPath(parent.realPath);
}

async function takeFreeName(change: Change, { path, stats }: Found, to: string) {
  await change.flushLater(dirname(to));
  if (!(await moveUnlessTaken(change.store.drafts, path, to, stats))) throw new Overtaken();
  change.isMade = true;
}

/**
 * Puts the arrival at `to`, which is where `target` is or leads. What was there goes to the trash.
 * Returns whether it was displaced: only a file replaces a file in one step.
 */
async function takeName(
  change: Change,
  gate: Gate,
  arrival: Found,
  target: Place,
  to: string,
): Promise<boolean> {
  const { store } = change;
  change.afterFlush.push(() => settlePausedShareLinks(store, gate.actor, { ...arrival, path: to }));
  const old = target.kind === 'missing' ? undefined : await disk.lstat(to);
  const displaces = old !== undefined && (old.isDirectory() || arrival.stats.isDirectory());

  if (!old) await takeFreeName(change, arrival, to);
  else if (displaces) await displace(change, gate, arrival, target);
  else {
    // Versions up to 1.1.0 know only this mutex, and may share the folder during an upgrade.
    const home = await findStateHome(store.root, dirname(to));
    await withMutex(mutexPath(home, foldPath(relative(home, to))), change.fence, async () => {
      const slot = await keepReplacedFile(change, gate, target, { path: to, stats: old });
      if (slot?.isNameFree) await takeFreeName(change, arrival, to);
      else await renameOver(change, arrival, to, old);
      if (slot) change.afterFlush.push(() => tidyVersions(store.trash, slot.slotPath, to));
    });
  }
  return displaces;
}

/** This is the one step that could destroy another server's file, so it goes through the fence. */
async function renameOver(change: Change, { path, stats }: Found, to: string, old: Stats) {
  const { fence, store } = change;
  await change.flushLater(dirname(to));
  const mayLoseName = stats.isFile() && (await disk.canWrite(dirname(path)));
  const isFenced = mayLoseName && (await tryHardLink(path, fence));
  try {
    await change.checkStillLocked();
    if ((await disk.lstatIfExists(to))?.ino !== old.ino) throw new Overtaken();
    await disk.rename(isFenced ? fence : path, to);
    change.isMade = true;
  } catch (error) {
    throw isFenced && codeOf(error) === 'ENOENT' ? new Overtaken() : error;
  } finally {
    if (isFenced) await disk.unlinkSmall(fence).catch(ignore);
  }

  // Renaming one hard link onto another of the same file does nothing.
  const hasOldName = isFenced || (stats.nlink > 1 && stats.ino === old.ino);
  if (hasOldName) await removeOldName(store.drafts, path, to, stats);
  await refreshStats(to);
}

/** The old entry steps aside to a numbered name, where a crash or a fault leaves it in view. */
async function displace(change: Change, gate: Gate, arrival: Found, target: Place) {
  const { drafts } = change.store;
  const to = target.entryPath;
  await change.checkStillLocked();
  const aside = await moveToFreeName(drafts, to, to);
  change.undoing.push(() => moveUnlessTaken(drafts, aside, to));
  await takeFreeName(change, arrival, to);

  // The request has succeeded, whatever becomes of the entry that it replaced.
  try {
    const old = { path: aside, stats: await disk.lstat(aside) };
    if (await moveToTrash(change, gate, target, old, 'replaced')) return;
    const remove = await deleteForGood(change, old);
    change.afterFlush.push(() => remove().catch(ignore));
  } catch (error) {
    warn(`cannot move ${quote(aside)} to the trash: ${reasonOf(error)}`);
  }
}

// ==== src/store/writing/write-draft.ts ===========================================================
// Writing bytes to a draft.

type WriteOptions = {
  /** May throw. It sees each size that the draft is about to reach. */
  checkSize?(size: number, file: OpenFile): void | Promise<void>;
  /** The size that the draft will have in the end, if that is known. */
  finalSize?: number | undefined;
};

/** Makes a draft with this mode, lets `fill` write it, and flushes it. */
async function writeDraft(
  store: Store,
  gate: Gate,
  draft: Draft,
  fill: (writer: DraftWriter) => Promise<void>,
  options: WriteOptions & { mode: number },
): Promise<void> {
  const open = () => OpenFile.open(draft, 'wx', options.mode);
  const file = await store.space.retryWhileFull(gate, dirname(draft), open);
  try {
    const writer = new DraftWriter(store, gate, { draft, file, size: 0 }, options);
    await fill(writer);
    await writer.flush();
  } catch (error) {
    await file.close().catch(ignore);
    throw error;
  }
  await file.close();
}

/** Adds `body` to a draft of this size, and flushes it. What arrived before a failure stays. */
async function appendToDraft(
  store: Store,
  gate: Gate,
  draft: Draft,
  body: Readable,
  options: WriteOptions & { offset: number; finalSize: number },
): Promise<void> {
  const { heldDrafts } = store;
  const file = await heldDrafts.open(draft, options.offset);
  const writer = new DraftWriter(store, gate, { draft, file, size: options.offset }, options);
  try {
    await writer.takeBody(body);
    await writer.flush();
  } finally {
    if (writer.size < options.finalSize) await heldDrafts.pause(draft, file);
    else await heldDrafts.close(draft, file);
  }
}

/** Writes at the end of an open draft, making space as it goes. */
class DraftWriter {
  size: number;
  private readonly store: Store;
  private readonly gate: Gate;
  private readonly folder: string;
  private readonly file: OpenFile;
  private readonly options: WriteOptions;
  private unflushedBytes = 0;
  private flushing = Promise.resolve();
  private endsInHole = false;

  constructor(
    store: Store,
    gate: Gate,
    { draft, file, size }: { draft: Draft; file: OpenFile; size: number },
    options: WriteOptions,
  ) {
    this.store = store;
    this.gate = gate;
    this.folder = dirname(draft);
    this.file = file;
    this.size = size;
    this.options = options;
  }

  /** If the body breaks off, what has arrived is still written. */
  takeBody(body: Readable): Promise<void> {
    return readInBatches(body, 4 * this.store.workload.chunkSize, (batch) => this.write(batch));
  }

  async write(buffers: Buffer[]): Promise<void> {
    const { gate, folder, file, size } = this;
    const { space } = this.store;
    const bytes = countBytes(buffers);
    await this.options.checkSize?.(size + bytes, file);
    await space.makeSpace(gate, folder, bytes, (this.options.finalSize ?? 0) - size);
    await space.retryWhileFull(gate, folder, () => writeBatch(file, buffers, size));
    this.size += bytes;
    this.endsInHole = false;

    // Keep the disk busy while the network is, or the last flush has it all to do.
    this.unflushedBytes += bytes;
    if (this.unflushedBytes < 32 * MiB) return;
    await this.flushing;
    this.unflushedBytes = 0;
    this.flushing = file.flushData();
    this.flushing.catch(ignore);
  }

  /** Adds zeros that take no space. */
  leaveHole(bytes: number): void {
    this.size += bytes;
    this.endsInHole = true;
  }

  async flush(): Promise<void> {
    if (this.endsInHole) await this.file.truncate(this.size);
    await this.flushing;
    await this.file.flush();
  }
}

async function writeBatch(file: OpenFile, buffers: Buffer[], position: number): Promise<void> {
  const written = await file.write(buffers, position);

  // A short write does not say why. Writing the rest gives the reason, such as a full disk.
  if (written === countBytes(buffers)) return;
  if (written === 0) throw new Refusal('disk-full', 'The disk is full');
  await writeBatch(file, [Buffer.concat(buffers).subarray(written)], position + written);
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

// ==== src/store/writing/saving.ts ================================================================
// The one way that bytes become a file, and making a folder.
//
// They are written to a draft and flushed, and a commit gives the draft its name.

/** What a client wants stored. */
type StoreRequest = {
  names: readonly string[];
  /** What the caller has just found there. It saves a look at the disk. */
  found?: Place;
  onConflict: ConflictRule;
  /** How many bytes will come, if that is known. */
  size?: number;
  mtime?: number | undefined;
  /** The whole size of a file for `publishOnce`, which does not store a duplicate. */
  duplicateSize?: number | undefined;
  /** May throw. It runs before the bytes are read, and again just before the name is taken. */
  check?(place: Place): Promise<void>;
  /** Runs just before each attempt to take a name. */
  beforeNaming?(place: Place): Promise<void>;
};
/** Where a request's draft is to be made, and with which mode. */
type DraftPlan = { folder: string; mode: number };

/** `--on-conflict`, except that a share link's guest never replaces a file. */
function conflictRuleOf(store: Store, { actor }: Gate): ConflictRule {
  const rule = store.settings.onConflict;
  return rule === 'overwrite' && actor.shareLinkId ? 'rename' : rule;
}

/** Stores a body as a file. `openBody` is called once every early check has passed. */
async function storeFile(
  store: Store,
  gate: Gate,
  request: StoreRequest,
  openBody: () => Readable,
) {
  const name = request.names.at(-1) ?? '';
  try {
    const { folder, mode } = await checkStoreRequest(store, gate, request);
    return await store.drafts.use(folder, async (draft) => {
      const checkSize = (size: number) => store.checkSize(name, size);
      const body = openBody();
      const fill = (writer: DraftWriter) => writer.takeBody(body);
      await writeDraft(store, gate, draft, fill, { checkSize, finalSize: request.size, mode });
      return publishDraft(store, gate, draft, request);
    });
  } catch (error) {
    if (!isMissing(error) || !(await disk.exists(store.root))) throw error;
    const words = `${quote(name)}: Its folder was moved or deleted during the upload`;
    throw new Refusal('missing-folder', words);
  }
}

/** Refuses all that can be refused before a byte is sent. */
async function checkStoreRequest(
  store: Store,
  gate: Gate,
  request: StoreRequest,
): Promise<DraftPlan> {
  const { names, found, size = 0 } = request;
  const plan = await checkAhead(store, gate, names, async (isRepeated) =>
    planDraft(store, gate, request, (!isRepeated && found) || (await gate.resolveToStore(names))),
  );
  store.checkSize(names.at(-1) ?? '', size);
  await store.space.check(gate, plan.folder, size);
  return plan;
}

async function planDraft(store: Store, gate: Gate, request: StoreRequest, place: Place) {
  const nearest = nearestFolder(place.parent ?? place);

  checkReachable(place);
  const getsAnotherName = place.kind !== 'missing' && request.onConflict === 'rename';
  // Only its bytes can tell whether it is there already, and only a reader may learn that.
  const mayBeDuplicate =
    request.onConflict === 'reject' &&
    place.kind === 'file' &&
    place.stats?.size === request.duplicateSize &&
    place.rights.includes('read');
  if (!getsAnotherName && !mayBeDuplicate) await checkTarget(store, gate, place, request);

  const old = getsAnotherName ? undefined : place.stats;
  if (!old) return { folder: nearest.realPath, mode: 0o666 };
  // A symlink may lead to another disk. The new bytes of a private file are private on their way.
  return { folder: dirname(place.realPath), mode: old.mode & 0o004 ? 0o666 : 0o600 };
}

/** Throws unless the file may be stored at exactly this place. */
async function checkTarget(store: Store, gate: Gate, place: Place, request: StoreRequest) {
  checkReachable(place);
  await request.check?.(place);
  await store.locks.checkMayChange(gate.actor, place);
  const mayReplace = place.kind === 'file' && request.onConflict === 'overwrite';
  if (place.kind !== 'missing' && !mayReplace) throw nameTaken(place.name);
  if (mayReplace) await store.shared.ownFiles.checkNotNeeded(place.realPath);
}

/** Gives a flushed draft its name, and flushes that. Time has passed, so all is checked again. */
function publishDraft(store: Store, gate: Gate, draft: Draft, request: StoreRequest) {
  const { names, onConflict, mtime } = request;
  return commit(store, {
    folder: dirname(draft),
    actor: gate.actor,
    async check() {
      const wanted = await gate.resolveToStore(names);
      const place = onConflict === 'rename' ? await findFreePlace(gate, wanted) : wanted;
      await checkTarget(store, gate, place, request);
      return place;
    },
    onlyAdds: ({ kind, name, parent }) =>
      kind === 'missing' && name === names.at(-1) && parent?.kind === 'folder',
    async apply(place, change) {
      await request.beforeNaming?.(place);
      if (mtime !== undefined) await store.drafts.setFinalDate(draft, mtime);
      return { file: await nameDraft(change, gate, draft, place), replaced: isEntry(place) };
    },
  });
}

/** The step of a commit that makes a flushed draft the file at a place that has been checked. */
async function nameDraft(change: Change, gate: Gate, draft: Draft, place: Place) {
  const { realPath, parent } = place;
  const arrival = { path: draft, stats: await disk.lstat(draft) };
  if (place.stats) await keepAccess(draft, forNewBytes(await readAccess(realPath, place.stats)));
  if (parent) await makeFolders(change, parent);
  await takeName(change, gate, arrival, place, realPath);

  // Another server may have moved or replaced it already.
  const now = await disk.lstatIfExists(realPath).catch(unlessFault);
  const stats = now && isSameFile(realPath, arrival.stats, now) ? now : arrival.stats;
  return { ...place, kind: 'file', stats } satisfies Entry;
}

/** Makes one folder. Returns false if the name is taken. */
async function createFolder(
  store: Store,
  gate: Gate,
  names: readonly string[],
  check: PlaceCheck,
): Promise<boolean> {
  return commit(store, {
    folder: await gate.locateFolder(names),
    actor: gate.actor,
    async check() {
      const place = await gate.resolveNew(names);
      checkAnswered(place);
      if (place.kind !== 'missing') return;
      checkParentExists(place);
      await check(place);
      await store.locks.checkMayChange(gate.actor, place);
      return place;
    },
    async apply(place, change) {
      if (place) await makeFolders(change, place);
      return place !== undefined;
    },
  });
}

// ==== src/store/uploads/namesakes.ts =============================================================
// Namesakes: the files that earlier uploads to one name may have become, such as `image (7).jpg`.

/** What was seen of one a moment ago. That can rule a file out, but never shows a duplicate. */
type Namesake = { number: number; size: number; mtimeMs: number; fingerprint?: string };

const FIRST_ROUND_NAMES = 4;
const MAX_ROUND_NAMES = 64;

/** A phone may give a thousand photos one name. Each upload then looks only at the new numbers. */
const longRuns = new LRUCache<string, Namesake[]>({ max: 16, ttl: LIMITS.namesakesMs });

/**
 * The name's own file comes first. While that name is free, a numbered file does not count.
 *
 * Reading a large folder for each upload would take too long, so the numbers are tried in rounds
 * that grow. Deleting leaves gaps, so only a round in which no name is taken ends the search.
 */
async function listNamesakes(gate: Gate, place: Place, rule: ConflictRule) {
  if (place.kind === 'missing') return [];
  const namesakes = [...(longRuns.get(place.entryPath) ?? [])];
  const describe = async (number: number): Promise<Namesake[]> => {
    const stats = (await findNamesake(gate, place, number))?.stats;
    return stats ? [{ number, size: stats.size, mtimeMs: stats.mtimeMs }] : [];
  };
  if (rule !== 'rename') return describe(0);

  let first = (namesakes.at(-1)?.number ?? -1) + 1;
  for (let count = FIRST_ROUND_NAMES; ; count = Math.min(2 * count, MAX_ROUND_NAMES)) {
    const numbers = Array.from({ length: count }, (_, index) => first + index);
    const found = (await mapConcurrently(numbers, describe)).flat();
    if (!found.length) break;
    namesakes.push(...found);
    first += count;
    if (count === MAX_ROUND_NAMES) await yieldToEventLoop();
  }
  const isLong = namesakes.length > MAX_ROUND_NAMES;
  if (isLong) longRuns.set(place.entryPath, namesakes, { noUpdateTTL: true });
  return namesakes;
}

/** Looks afresh. A symlink is none: what it leads to is not in the folder, and may go any time. */
async function findNamesake(gate: Gate, { parent, name }: Place, number: number) {
  const file = await findListedEntry(gate, parent as Entry, numberName(name, number));
  const isPlainFile = file?.kind === 'file' && file.realPath === file.entryPath;
  return isPlainFile && file.rights.includes('read') ? file : undefined;
}

/** It differs for nearly all different files of one size. */
async function takeFingerprint(realPath: string): Promise<string> {
  return crypt.hash('sha256', await readStartOfFile(realPath, 16 * KiB));
}

// ==== src/store/uploads/duplicates.ts ============================================================
// Duplicates: files in a folder that an upload would be a second copy of.
//
// One is known by its bytes once the upload is whole. Before any is sent, it is known by its size
// and time, and by a checksum if the sender gives one. Only a sender who may read has duplicates,
// so nothing that another can observe depends on a file's bytes.

/** By the path that was asked for. Uploads of one name would otherwise overtake each other. */
const mutexesByPath = new Mutexes<string>();

/** Another upload has taken a name since the search for a duplicate, and may be one. */
class SearchOutdated extends Error {}

/** Like `publishDraft`. If it gives a `duplicate`, the draft is left for the caller to remove. */
async function publishOnce(
  store: Store,
  gate: Gate,
  draft: Draft,
  request: StoreRequest,
): Promise<{ file: Entry } | { duplicate: Entry }> {
  const tryOnce = async () => {
    const place = await gate.resolveExact(request.names);
    // The free name is chosen first. Then whatever the search misses has taken that name.
    const free = request.onConflict === 'rename' ? await findFreePlace(gate, place) : place;
    const duplicate = await findDuplicateByBytes(gate, draft, place, request);
    if (duplicate) return { duplicate };

    const beforeNaming = async (chosen: Place) => {
      if (chosen.name !== free.name) throw new SearchOutdated();
      await request.beforeNaming?.(chosen);
    };
    return publishDraft(store, gate, draft, { ...request, beforeNaming });
  };

  const { entryPath, rights } = await gate.resolveExact(request.names);
  if (!rights.includes('read')) return publishDraft(store, gate, draft, request);
  return mutexesByPath.run(entryPath, async () => {
    while (true) {
      try {
        return await tryOnce();
      } catch (error) {
        if (!(error instanceof SearchOutdated)) throw error;
      }
    }
  });
}

async function findDuplicateByBytes(gate: Gate, draft: Draft, place: Place, request: StoreRequest) {
  const namesakes = await listNamesakes(gate, place, request.onConflict);
  const ofSize = namesakes.filter(({ size }) => size === request.duplicateSize);
  const fingerprint = ofSize.length ? await takeFingerprint(draft) : '';
  for (const namesake of ofSize) {
    if (namesake.fingerprint && namesake.fingerprint !== fingerprint) continue;
    const file = await findNamesake(gate, place, namesake.number);
    if (!file) continue;
    namesake.fingerprint ??= (await takeFingerprint(file.realPath).catch(unlessFault)) ?? '';
    const isSame = await holdSameBytes(draft, file.realPath).catch(unlessFault);
    if (isSame && (await flushDuplicate(gate, file))) return file;
  }
}

/** A file that a client is about to send. */
type OfferedFile = {
  names: readonly string[];
  size: number;
  mtime: number | undefined;
  sha256: string | undefined;
};

/** The steps in which disks keep a time, in milliseconds: FAT's, SFTP's and exFAT's. */
const TIME_STEPS = [2000, 1000, 10] as const;
/** Whichever way a disk rounds this time, the result shows its step. */
const TRIAL_TIME = Date.UTC(2020, 0, 1, 0, 0, 1, 337);

/** One request's search by size and time. It keeps what it learns about a name, file or folder. */
class DuplicateSearch {
  private readonly store: Store;
  private readonly gate: Gate;
  private readonly isAbandoned: () => boolean;
  private readonly namesakes = new Map<string, Promise<Namesake[]>>();
  private readonly checksums = new Map<string, Promise<string>>();
  private readonly timeSteps = new Map<string, Promise<number>>();

  constructor(store: Store, gate: Gate, isAbandoned: () => boolean) {
    this.store = store;
    this.gate = gate;
    this.isAbandoned = isAbandoned;
  }

  /** Each file's duplicate, if it has one. */
  async findAll(files: readonly OfferedFile[]): Promise<(Entry | undefined)[]> {
    // A file that would be refused is told why when it is sent.
    const duplicates = await mapConcurrently(files, (file) => this.find(file).catch(unlessFault));

    // A picker may give different files one name and time. Only bytes tell which one is there.
    const paths = duplicates.map((found, index) => !files[index]?.sha256 && found?.realPath);
    const isShared = ({ realPath }: Entry) =>
      paths.indexOf(realPath) !== paths.lastIndexOf(realPath);
    return mapConcurrently(duplicates, async (found) => {
      const isSure = found && !isShared(found) && (await flushDuplicate(this.gate, found));
      return isSure ? found : undefined;
    });
  }

  private async find({ names, size, mtime, sha256 }: OfferedFile): Promise<Entry | undefined> {
    const { store, gate } = this;
    const place = await gate.resolveExact(names);
    if (mtime === undefined || !place.rights.includes('read')) return;

    const isNear = (other: Omit<Namesake, 'number'>) =>
      other.size === size && Math.abs(other.mtimeMs - mtime) < TIME_STEPS[0];
    const isDuplicate = async (file: Entry) =>
      isNear(file.stats) &&
      (await this.hasTime(file, mtime)) &&
      (sha256 ? sha256 === (await this.checksumOf(file)) : await disk.canRead(file.realPath));

    const own = place.kind === 'file' && (await findNamesake(gate, place, 0));
    if (own && (await isDuplicate(own))) return own; // It saves the search.

    const list = () => listNamesakes(gate, place, conflictRuleOf(store, gate));
    for (const { number } of (await getOrMake(this.namesakes, place.entryPath, list)).filter(
      isNear,
    )) {
      const file = await findNamesake(gate, place, number);
      if (file && (await isDuplicate(file))) return file;
    }
  }

  private checksumOf({ realPath, stats }: Entry): Promise<string> {
    const compute = () => computeChecksum(realPath, this.store.workload, this.isAbandoned);
    return getOrMake(this.checksums, `${stats.ino} ${stats.ctimeMs} ${realPath}`, compute);
  }

  /** Whether its time is `mtime`, as nearly as its disk can keep that. */
  private async hasTime({ stats, realPath }: Entry, mtime: number): Promise<boolean> {
    const difference = Math.abs(stats.mtimeMs - mtime);
    if (difference < 1) return true;
    const folder = dirname(realPath);
    const measure = () => measureTimeStep(this.store, folder);
    return difference < (await getOrMake(this.timeSteps, folder, measure));
  }
}

/** Tries it with a draft. On a disk that keeps exact times, a near time is another file's. */
async function measureTimeStep(store: Store, folder: string): Promise<number> {
  const trying = store.drafts.use(folder, async (draft) => {
    await disk.writeFile(draft, '', { flag: 'wx' });
    await disk.setModifiedTime(draft, TRIAL_TIME);
    return Math.round((await disk.lstat(draft)).mtimeMs);
  });
  const kept = (await trying.catch(unlessFault)) ?? TRIAL_TIME;
  return TIME_STEPS.find((step) => kept % step === 0 && Math.abs(kept - TRIAL_TIME) < step) ?? 1;
}

/**
 * Makes a duplicate as durable as a saved file, since its sender may now delete the original.
 * Returns false if it has been changed or taken away since it was found.
 */
async function flushDuplicate(gate: Gate, duplicate: Entry): Promise<boolean> {
  const { realPath, stats } = duplicate;
  try {
    await Promise.all([realPath, dirname(realPath)].map(flushPath));
  } catch (error) {
    return unlessFault(error) ?? false;
  }
  const now = (await findNamesake(gate, duplicate, 0))?.stats;
  if (now?.ino !== stats.ino || now.size !== stats.size) return false;
  return now.mtimeMs === stats.mtimeMs || !hasSteadyDates(realPath);
}

// ==== src/store/uploads/records.ts ===============================================================
// Resumable uploads on disk.
//
// An upload is a record and a draft, and the draft's size is its offset. All of that is on disk, so
// any server on the folder can go on with it.

type TusRecord = {
  version: number;
  draft: string;
  names: string[];
  size: number;
  mtime?: number | undefined;
  metadata: string;
  /** Whether it is to be dropped if its folder has a duplicate of it. */
  once?: boolean;
  /** What its bytes must add up to. */
  sha256?: string | undefined;
  /** Who began it, and by which share link. For anybody else it does not exist. */
  user?: string | undefined;
  link?: string | undefined;
  /** The path that it was about to take. After a crash, this tells whether it got that. */
  claimed?: string[];
  /** The path that it is stored and flushed under. */
  saved?: string[];
  /** Whether the file under that path was there before, so that nothing was stored. */
  isTwin?: boolean;
};
/** What a client asks for. */
type UploadFacts = Pick<
  TusRecord,
  'names' | 'size' | 'mtime' | 'metadata' | 'once' | 'sha256'
>;
/** Where an upload's record is. `findStateHome` chose the home when the upload began. */
type UploadPlace = { home: string; id: string };
type TusUpload = Omit<TusRecord, 'version' | 'draft'> &
  UploadPlace & { draftPath: Draft; offset: number; expires: number };

/** The last part of an upload's URL: its id, and a mark for a home that is not the top. */
function addressOfUpload(root: string, { home, id }: UploadPlace): string {
  return home === root ? id : `${id}-${shortHash(relative(root, home)).slice(0, 8)}`;
}

function parseUploadAddress(root: string, address: string): UploadPlace {
  const [id = ''] = address.split('-');
  const isHome = (home: string) => addressOfUpload(root, { home, id }) === address;
  const home = listStateHomes(root).find(isHome);
  if (!home || !ID_PATTERN.test(id)) throw noSuchUpload();
  return { home, id };
}

function noSuchUpload(): Refusal {
  return new Refusal('no-such-upload', 'No such upload; it may have expired');
}

/** The upload with this id, if it was begun before. Otherwise it has only the `home` to begin in. */
async function findBegunUpload(store: Store, gate: Gate, id: string, facts: UploadFacts) {
  const { root } = store;
  const { names, size, once, sha256 } = facts;
  const home = await findStateHome(root, dirname((await gate.resolveExact(names)).realPath));
  // A record of format 1 may be at the top, whichever disk its draft is on.
  for (const place of new Set([home, root])) {
    const known = await findUpload(store, gate, { home: place, id });
    const savedFile = known?.saved && (await gate.resolveExact(known.saved));
    const isDeletedSince = savedFile && savedFile.stats?.size !== size;
    const isOtherFile = (savedFile || known?.claimed) && known?.sha256 !== sha256;
    if (!known || isDeletedSince || isOtherFile) continue;

    // It may have been begun by a page that did not ask for these.
    const added = { ...(once && !known.once && { once }), ...(sha256 && { sha256 }) };
    if (Object.keys(added).length) await addToRecord(known, added);
    return { home, begun: { ...known, ...added } };
  }
  return { home };
}

/** Writes a new upload's record. The caller makes its draft, with this `mode`. */
async function recordUpload(
  store: Store,
  gate: Gate,
  place: UploadPlace,
  facts: UploadFacts,
) {
  const { home, id } = place;
  const request = toStoreRequest(store, gate, { ...facts, offset: 0 });
  const { folder, mode } = await checkStoreRequest(store, gate, request);
  const draftPath = join(folder, `${STATE_NAME}-resume-${randomId()}`) as Draft;
  const record = { ...facts, user: gate.actor.name, link: gate.actor.shareLinkId };
  await store.space.retryWhileFull(gate, home, () => writeRecord(home, id, draftPath, record));
  const expires = Date.now() + LIMITS.resumeIdleMs;
  const upload: TusUpload = { ...record, ...place, draftPath, offset: 0, expires };
  return { upload, mode };
}

function addToRecord({ home, id }: UploadPlace, facts: Partial<TusRecord>): Promise<void> {
  return appendOrRewrite(recordPath(home, id), `\n${JSON.stringify(facts)}`);
}

/** Makes a new upload survive a loss of power. */
async function flushUpload({ home, id, draftPath }: TusUpload): Promise<void> {
  const paths = [recordPath(home, id), join(home, STATE_NAME), home, dirname(draftPath)];
  await Promise.all(paths.map(flushPath));
}

function toStoreRequest(
  store: Store,
  gate: Gate,
  { names, mtime, size, offset, once }: Pick<TusUpload, keyof UploadFacts | 'offset'>,
): StoreRequest {
  const onConflict = conflictRuleOf(store, gate);
  return { names, mtime, size: size - offset, onConflict, duplicateSize: once ? size : undefined };
}

async function removeUpload(store: Store, { home, id, draftPath }: TusUpload) {
  await store.heldDrafts.drop(draftPath);
  for (const path of [draftPath, recordPath(home, id), recordPath(home, `${id}-writer`)]) {
    await removeTree(path);
  }
}

/** Fully received but not yet published. To a client its offset would mean complete. */
function awaitsPublishing({ offset, size, saved }: TusUpload): boolean {
  return offset >= size && !saved;
}

/** The file under the claimed path, if the draft has become that file or is a hard link to it. */
async function findClaimedFile(
  gate: Gate,
  upload: Pick<TusUpload, 'claimed' | 'draftPath' | 'size'>,
) {
  const place = upload.claimed && (await gate.resolveExact(upload.claimed));
  checkAnswered(place);
  if (!isEntry(place) || place.stats.size !== upload.size) return;
  const draft = await disk.lstatIfExists(upload.draftPath);
  return !draft || draft.ino === place.stats.ino ? place : undefined;
}

async function loadUpload(store: Store, gate: Gate, place: UploadPlace) {
  const upload = await findUpload(store, gate, place);
  if (!upload) throw noSuchUpload();
  return upload;
}

/** Nothing for an upload that is unknown, expired, lost or somebody else's. */
async function findUpload(
  store: Store,
  gate: Gate,
  { home, id }: UploadPlace,
): Promise<TusUpload | undefined> {
  const recordStats = await disk.lstatIfExists(recordPath(home, id));
  const stored = recordStats && (await readRecord(home, id).catch(ignoreCodes(/ENOENT/)));
  if (!stored) return;
  const record = stored as TusRecord;
  const isOwn = record.user === gate.actor.name && record.link === gate.actor.shareLinkId;
  if (record.version !== FORMAT_VERSION || !isOwn) return;

  const draftPath = resolve(home, record.draft) as Draft;
  const draft = record.saved ? undefined : await disk.lstatIfExists(draftPath);
  if (!draft && !record.saved && !(await findClaimedFile(gate, { ...record, draftPath }))) return;
  const isPartWay = draft && draft.size > 0 && draft.size < record.size;
  if (isPartWay && !(await store.heldDrafts.canContinue(draftPath))) return;

  // A draft that has claimed a name carries the file's own date, so then the record's counts.
  const lastTouched = draft && !record.claimed ? draft : recordStats;
  const expires = lastTouched.mtimeMs + LIMITS.resumeIdleMs;
  if (expires < Date.now()) return;
  return { ...record, home, id, draftPath, offset: draft?.size ?? record.size, expires };
}

// ==== src/store/uploads/receiving.ts =============================================================
// Taking an upload's bytes, and giving it its name once it is whole.

/** Who sends the bytes. `logSaved` is called as soon as the file is stored. */
type Receiver = { store: Store; gate: Gate; logSaved(file: Entry): void };

/** Finds the upload with this id or begins it, and adds the body unless it has bytes already. */
async function receiveUpload(
  receiver: Receiver,
  id: string,
  facts: UploadFacts,
  body: Buffer | (() => Readable) | undefined,
): Promise<TusUpload> {
  const { store, gate } = receiver;
  const { home, begun } = await findBegunUpload(store, gate, id, facts);
  const openBody = Buffer.isBuffer(body) ? () => Readable.from([body]) : body;
  if (begun) return advanceUpload(receiver, begun, begun.offset === 0 ? openBody : undefined);

  const { upload, mode } = await recordUpload(store, gate, { home, id }, facts);
  const { draftPath, size } = upload;
  if (Buffer.isBuffer(body)) {
    // Bytes that are all here cannot hang, so no other request has to take over from this one.
    await writeDraft(store, gate, draftPath, (writer) => writer.write([body]), { mode });
    return publishUpload(receiver, { ...upload, offset: size });
  }
  const makeDraft = () => disk.writeFile(draftPath, '', { flag: 'wx', mode });
  await store.space.retryWhileFull(gate, dirname(draftPath), makeDraft);
  return advanceUpload(receiver, upload, openBody);
}

/** Appends the body, if there is one, and publishes the draft once it is whole. */
function advanceUpload(
  receiver: Receiver,
  upload: TusUpload,
  openBody?: () => Readable,
): Promise<TusUpload> {
  const { store, gate } = receiver;
  const { size, offset, draftPath } = upload;
  if (!openBody || offset >= size) return publishIfComplete(receiver, upload);

  return asOnlyWriter(store, gate, upload, async (checkWriter) => {
    await checkStoreRequest(store, gate, toStoreRequest(store, gate, upload));
    const checkSize = async (reached: number, file: OpenFile) => {
      await checkWriter();
      if (reached <= size) return;
      await file.truncate(offset);
      throw bodyTooLong();
    };
    await appendToDraft(store, gate, draftPath, openBody(), { checkSize, offset, finalSize: size });

    const written = await loadUpload(store, gate, upload);
    return awaitsPublishing(written) ? publishUpload(receiver, written, checkWriter) : written;
  });
}

async function publishIfComplete(receiver: Receiver, upload: TusUpload): Promise<TusUpload> {
  const { store, gate } = receiver;
  if (!awaitsPublishing(upload)) return upload;
  return asOnlyWriter(store, gate, upload, async (checkWriter) => {
    // A crash may have come between the last byte and the flush.
    if (await disk.exists(upload.draftPath)) await flushPath(upload.draftPath);
    const current = await loadUpload(store, gate, upload);
    return awaitsPublishing(current) ? publishUpload(receiver, current, checkWriter) : current;
  });
}

/** Notes each step in the record, so that a retry after a crash makes no second copy. */
async function publishUpload(
  receiver: Receiver,
  upload: TusUpload,
  checkWriter?: () => Promise<void>,
) {
  const { store, gate } = receiver;
  const beforeNaming = async (place: Place) => {
    if (checkWriter) {
      await checkWriter();
      const current = await loadUpload(store, gate, upload);
      if (await findClaimedFile(gate, current))
        throw new Refusal('upload-busy', 'It is being saved');
    }
    await addToRecord(upload, { claimed: namesOf(place) });
  };

  let file = await findClaimedFile(gate, upload);
  if (file) {
    await removeTree(upload.draftPath);
    await flushPath(dirname(file.realPath));
  } else {
    await verifyChecksum(store, upload);
    const request = { ...toStoreRequest(store, gate, upload), beforeNaming };
    const publish = upload.once ? publishOnce : publishDraft;
    const result = await publish(store, gate, upload.draftPath, request);
    if ('duplicate' in result) return endAsDuplicate(upload, result.duplicate);
    file = result.file;
  }
  receiver.logSaved(file);

  const saved = namesOf(file);
  await addToRecord(upload, { saved });
  return { ...upload, saved };
}

/** An upload that was resumed with another file's bytes is of no use to anybody. */
async function verifyChecksum(store: Store, upload: TusUpload): Promise<void> {
  const { sha256, draftPath } = upload;
  if (!sha256 || sha256 === (await computeChecksum(draftPath, store.workload))) return;
  await removeUpload(store, upload);
  throw new Refusal(
    'file-changed',
    'The bytes that arrived are not those of the file; send it again',
  );
}

/** The record comes first, so that a retry after a crash does not find the upload lost. */
async function endAsDuplicate(upload: TusUpload, duplicate: Place): Promise<TusUpload> {
  const facts = { saved: namesOf(duplicate), isTwin: true };
  await addToRecord(upload, facts);
  await removeTree(upload.draftPath);
  return { ...upload, ...facts };
}

/** The take-over between servers: `checkWriter` throws once the token on disk is another's. */
async function asOnlyWriter<T>(
  store: Store,
  gate: Gate,
  { home, id, draftPath }: TusUpload,
  work: (checkWriter: () => Promise<void>) => Promise<T>,
): Promise<T> {
  const token = randomId();
  const record = await store.space.retryWhileFull(gate, home, () =>
    writeRecord(home, `${id}-writer`, draftPath, { token }),
  );
  const isWriter = async () => (await disk.readText(record).catch(unlessFault))?.includes(token);
  try {
    return await work(async () => {
      if (await isWriter()) return;
      const hint = 'Another request has taken over this upload';
      throw new Refusal('upload-busy', 'It is being sent again from elsewhere', { hint });
    });
  } finally {
    if (await isWriter().catch(ignore)) await disk.unlinkSmall(record).catch(ignore);
  }
}

function bodyTooLong(): Refusal {
  return protocolError('request-too-large', 'The body goes past Upload-Length');
}

// ==== src/store/writing/copying.ts ===============================================================
// Copying a file or a tree to a draft.

/** `isDeep` is whether a copy of a folder has the folder's contents. */
type CopyRequest = { isMove: boolean; isDeep: boolean; refusesSymlinks: boolean };

const ZERO_BLOCK = Buffer.alloc(4 * KiB);

/**
 * Copies hidden names too, and symlinks as symlinks. It follows none, so it stays inside the gate.
 * It leaves out the server's config file and key.
 * A copy keeps dates, permissions and holes. A move also keeps owners, attributes and hard links.
 */
class TreeCopier {
  /** Each source path that was copied, a folder's contents before the folder. */
  readonly copied: Found[] = [];
  private readonly store: Store;
  private readonly gate: Gate;
  private readonly request: CopyRequest;
  /** The first copy of each file that has several names, by its device and inode. */
  private readonly firstCopies = new Map<string, Draft>();

  constructor(store: Store, gate: Gate, request: CopyRequest) {
    this.store = store;
    this.gate = gate;
    this.request = request;
  }

  /** Returns the stats of what it found at `from`. */
  async copy(from: string, to: Draft): Promise<Stats> {
    const stats = await lstatWithoutSymlinks(from);
    if (!stats) throw fileChanged();
    if (await this.store.shared.ownFiles.isSecret(from, stats)) return stats;
    if (stats.isSymbolicLink()) await this.copySymlink(from, to);
    else if (stats.isFile()) await this.copyFile(from, stats, to);
    else if (stats.isDirectory()) await this.copyFolder(from, stats, to);
    else throw new Refusal('not-a-file', 'The folder holds an entry that cannot be copied');

    await this.store.drafts.setFinalDate(to, stats.mtimeMs);
    await this.copyAccess(from, stats, to);
    if (this.request.isMove) this.copied.push({ path: from, stats });
    return stats;
  }

  private async copySymlink(from: string, to: Draft): Promise<void> {
    if (this.request.refusesSymlinks) {
      const words = 'A symbolic link cannot be copied to where you have more rights';
      throw new Refusal('unsafe-symlink', words);
    }
    const target = await disk.readlink(from).catch(ignoreCodes(/EINVAL/));
    if (target === undefined) throw fileChanged();
    await disk.symlink(target, to);
  }

  private async copyFolder(from: string, stats: Stats, to: Draft): Promise<void> {
    await disk.mkdir(to, this.request.isMove ? 0o700 : (stats.mode & 0o777) | 0o700);
    const names = this.request.isDeep ? await disk.readdir(from) : [];
    for (const name of names) {
      if (isStateName(name) && name !== PROPERTIES_FOLDER) continue;
      await this.copy(join(from, name), join(to, name) as Draft);
    }
    await flushPath(to);
  }

  private async copyFile(from: string, stats: Stats, to: Draft): Promise<void> {
    const { store } = this;
    if (!this.request.isMove) store.checkSize(basename(from), stats.size);
    if (this.request.isMove && stats.nlink > 1 && (await this.hardLinkToFirstCopy(stats, to)))
      return;

    const fill = (writer: DraftWriter) =>
      withReader(from, async (reader) => {
        for await (const chunk of reader.readChunks(store.workload.chunkSize)) {
          await (hasHoles(stats) ? writeWithHoles(writer, chunk) : writer.write([chunk]));
        }
      }).catch(explainLostFile);
    await writeDraft(store, this.gate, to, fill, { mode: 0o600 });

    // A move removes the original, so it takes no chance.
    const now = await disk.lstat(from);
    const judgesDate = this.request.isMove || hasSteadyDates(from);
    if (judgesDate ? !isUnchanged(stats, now) : now.size !== stats.size) throw fileChanged();
  }

  /** False if this is the first, or if the disk has no hard links. */
  private async hardLinkToFirstCopy(
    { dev, ino, mtimeMs, size }: Stats,
    to: Draft,
  ): Promise<boolean> {
    const key = `${dev} ${ino} ${mtimeMs} ${size}`;
    const first = this.firstCopies.get(key);
    if (!first) this.firstCopies.set(key, to);
    return first !== undefined && tryHardLink(first, to);
  }

  private async copyAccess(from: string, stats: Stats, to: Draft): Promise<void> {
    const access = await readAccess(from, stats);
    if (this.request.isMove) return keepAccess(to, access);

    // A copy of a folder got its mode when it was made, with what its new parent passes on.
    const { mode, attributes } = access;
    if (stats.isFile()) await setPermissions(to, mode & 0o777, attributes);
    else if (stats.isDirectory() && attributes.has(ACCESS_ACL)) {
      await setPermissions(to, (await disk.lstat(to)).mode & 0o7777, attributes);
    }
  }
}

/** For `catch`: a file that has just been seen is "not found" if something else has its name now. */
function explainLostFile(error: unknown): never {
  throw refusalOf(error)?.code === 'not-found' ? fileChanged() : error;
}

/** The bytes that a copy of this entry needs. */
function measureCopy(stats: Stats): number {
  if (!stats.isFile()) return 0;
  return hasHoles(stats) ? stats.blocks * 512 : stats.size;
}

function hasHoles({ blocks, size }: Stats): boolean {
  return blocks * 512 < size;
}

/** Leaves a hole for each run of blocks that hold only zeros. */
async function writeWithHoles(writer: DraftWriter, chunk: Buffer): Promise<void> {
  const isZeroAt = (at: number) => ZERO_BLOCK.equals(chunk.subarray(at, at + ZERO_BLOCK.length));
  for (let start = 0; start < chunk.length; ) {
    const isHole = isZeroAt(start);
    let end = start + ZERO_BLOCK.length;
    while (end < chunk.length && isZeroAt(end) === isHole) end += ZERO_BLOCK.length;

    const run = chunk.subarray(start, end);
    if (isHole) writer.leaveHole(run.length);
    else await writer.write([run]);
    start = end;
  }
}

/** Nothing for a path that is gone, or that a symlink was moved into since it passed the gate. */
async function lstatWithoutSymlinks(path: string): Promise<Stats | undefined> {
  const realFolder = await findRealPath(sep, dirname(path)).catch(unlessFault);
  const isStraight = realFolder && (await isSameEntry(realFolder, dirname(path)));
  return isStraight ? disk.lstatIfExists(path) : undefined;
}

// ==== src/store/writing/deleting.ts ==============================================================
// Deleting an entry.

/**
 * Moves an entry to the trash and returns its id there. An entry that cannot be kept is deleted for
 * good, or with `mustKeep` refused. The caller's `check` runs just before either.
 */
async function deleteEntry(
  store: Store,
  gate: Gate,
  names: readonly string[],
  { check, mustKeep }: { check: PlaceCheck; mustKeep: boolean },
): Promise<string | undefined> {
  return commit(store, {
    folder: await gate.locateFolder(names),
    actor: gate.actor,
    check: () => findEntryToRemove(store, gate, names, check),
    async apply(place, change) {
      const found = { path: place.entryPath, stats: await disk.lstat(place.entryPath) };
      await change.flushLater(dirname(found.path));
      await change.checkStillLocked();
      const slot = await moveToTrash(change, gate, place, found, 'deleted');
      if (!slot && mustKeep) {
        throw new Refusal('cannot-keep', `${quote(place.name)} cannot be kept in the trash`);
      }
      if (!slot) change.afterFlush.push(await deleteForGood(change, found));
      await forgetEntry(store, place);
      return slot?.id;
    },
  });
}

/** An entry that the actor may delete or move. That includes a symlink which leads nowhere. */
async function findEntryToRemove(
  store: Store,
  gate: Gate,
  names: readonly string[],
  check: PlaceCheck,
): Promise<Place> {
  const place = await gate.resolveToRemove(names);
  if (place.kind === 'missing') throw notFound();
  checkAnswered(place);
  await checkNotSharedFolder(store, place.entryPath);
  await check(place);
  await checkMayGo(store, gate, place);
  return place;
}

/** Throws if the entry cannot leave its place: the server needs it, or a disk or a lock does. */
async function checkMayGo(store: Store, gate: Gate, place: Place): Promise<void> {
  if (place.problem === OWN_FILE) throw neededByServer(place.name);
  await store.shared.ownFiles.checkNotNeeded(place.entryPath);
  if (await holdsMount(place.entryPath)) throw mountInTheWay();
  await store.locks.checkMayRemove(gate.actor, place);
}

async function checkNotSharedFolder({ root }: Store, path: string): Promise<void> {
  if (!(await isWithin(root, path))) return;
  const words = 'The shared folder itself cannot be deleted, moved, copied or replaced';
  throw new Refusal('protected-entry', words);
}

/** What follows when an entry has left its name: its properties, locks and share links end. */
async function forgetEntry(
  store: Store,
  place: Place,
  sparedShareLinkIds: readonly string[] = [],
): Promise<void> {
  for (const lock of await store.locks.within(place.entryPath)) store.locks.delete(lock);
  await endShareLinksWithin(store, place.entryPath, sparedShareLinkIds);
  await deleteProperties(place);
}

// ==== src/store/writing/symlinks.ts ==============================================================
// Keeping a moved, copied or restored symlink from opening what was closed.
//
// Clients cannot make symlinks, but they can put those that exist in new places.

/** The entry that stood at `origin` is at `from` now, and is about to be renamed to `to`. */
type Relocation = { origin: string; from: string; to: string };

/** Throws if the entry is or holds a symlink that would do harm there. It needs the name lock. */
async function checkSymlinksMayMove(shared: SharedFolder, move: Relocation): Promise<void> {
  await checkNoGrantIsRedirected(shared, move);
  const staysInItsFolder = dirname(move.origin) === dirname(move.to);
  if (shared.followSymlinks && !staysInItsFolder) await checkNoneLeadsOutAnew(shared, move);
}

/** A grant follows the symlinks on its path at the next start, wherever they lead by then. */
async function checkNoGrantIsRedirected(shared: SharedFolder, { from, to }: Relocation) {
  const foldedTarget = foldPath(to);
  for (const [path, symlinkText] of shared.stepsToGrants) {
    if (!isLiterallyWithin(foldPath(path), foldedTarget)) continue;
    for (const arriving of await findUnicodeVariants(from, namesBetween(to, path))) {
      const text = await disk.readlink(arriving).catch(unlessFault);
      if (text === undefined || text === symlinkText) continue;
      throw new Refusal(
        'unsafe-symlink',
        'That would put a symbolic link where rights are granted. Choose another name or folder',
      );
    }
  }
}

/** The paths below `top` that these names lead to, in any Unicode form. */
async function findUnicodeVariants(top: string, names: readonly string[]): Promise<string[]> {
  const [name, ...rest] = names;
  if (name === undefined) return [top];
  if (!(await disk.lstat(top).catch(unlessFault))?.isDirectory()) return [];

  const forms = listUnicodeForms(name);
  const found = await mapConcurrently(forms, (form) => findUnicodeVariants(join(top, form), rest));
  return found.flat();
}

async function checkNoneLeadsOutAnew({ root }: SharedFolder, { origin, from, to }: Relocation) {
  for (const symlink of await listSymlinks(from)) {
    const text = await disk.readlink(symlink).catch(ignoreCodes(/ENOENT/));
    if (text === undefined) continue;
    const below = relative(from, symlink);
    const endBelow = async (top: string) =>
      (await tracePath(dirname(join(top, below)), text, (path) => readAsIfAt(top, from, path))).end;

    const end = await endBelow(to);
    const staysInside = isLiterallyWithin(end, to) || (await isWithin(end, root));
    if (staysInside || end === (await endBelow(origin))) continue;
    throw new Refusal(
      'unsafe-symlink',
      `The symbolic link ${quote(relative(dirname(to), join(to, below)))} would lead to a new ` +
        'place outside the shared folder. Leave it where it is, or delete it first',
    );
  }
}

/** The text of the symlink at `path`, if the entry at `from` stood at `top`. */
function readAsIfAt(top: string, from: string, path: string): Promise<string | undefined> {
  const actual = isLiterallyWithin(path, top) ? join(from, relative(top, path)) : path;
  return disk.readlink(actual).catch(unlessFault);
}

// ==== src/store/writing/restoring.ts =============================================================
// An actor's view of the trash, and taking entries out of it: back into the folder, or for good.

/** The entries that exist for this actor: those whose original path it may manage. */
async function listTrash(store: Store, gate: Gate): Promise<TrashEntry[]> {
  return filterConcurrently(await store.trash.list(), ({ names, deleted }) =>
    gate.mayManagePath(names, deleted),
  );
}

async function findInTrash(store: Store, gate: Gate, id: string): Promise<TrashEntry> {
  const entry = await store.trash.find(id);
  if (entry && (await gate.mayManagePath(entry.names, entry.deleted))) return entry;
  throw notInTrash();
}

function notInTrash(): Refusal {
  return notFound('There is no such entry in the trash');
}

/** Deletes the entry with this id for good, or with none, all that the actor can see. */
async function purgeFromTrash(store: Store, gate: Gate, id: string): Promise<void> {
  const { trash } = store;
  const entries = id ? [await findInTrash(store, gate, id)] : await listTrash(store, gate);
  const slots = entries.map(({ slotPath }) => slotPath);

  // One entry that cannot be removed does not save the others.
  const failures: unknown[] = [];
  const noteFailure = (error: unknown) => void failures.push(error);
  for (const folder of new Set(slots.map(dirname))) {
    const inFolder = slots.filter((slot) => dirname(slot) === folder);
    for (const batch of inBatches(inFolder, 4 * LIMITS.diskThreads)) {
      await commit(store, {
        folder,
        actor: gate.actor,
        async check() {
          if (id && !(await trash.read(join(folder, id)))) throw notInTrash();
        },
        async apply(_, change) {
          await change.flushLater(folder);
          await mapConcurrently(batch, async (slot) => {
            const remove = await trash.hide(slot).catch(noteFailure);
            if (remove) change.afterFlush.push(() => remove().catch(noteFailure));
          });
        },
      });
    }
  }
  if (failures.length) throw failures[0];
}

/** Puts an entry back, under a numbered name if its own is taken. Returns its path. */
async function restoreFromTrash(store: Store, gate: Gate, id: string): Promise<string[]> {
  const { slotPath } = await findInTrash(store, gate, id);
  return commit(store, {
    folder: dirname(slotPath),
    actor: gate.actor,
    check: () => findPlaceToRestore(store, gate, slotPath),
    async apply({ entry, place }, change) {
      if (place.kind === 'folder') await disk.rmdir(entry.keptPath);
      else await putBack(change, entry, place);
      store.trash.contentsOf(dirname(slotPath)).forget(id);
      change.afterFlush.push(() => removeEmptySlot(slotPath));
      return namesOf(place);
    },
  }).catch((error) => {
    throw isMissing(error) ? notInTrash() : error; // It has just expired, or been evicted.
  });
}

/** The place is free, unless it is the folder that an empty one merges with. */
async function findPlaceToRestore(store: Store, gate: Gate, slotPath: string) {
  const entry = await store.trash.read(slotPath);
  if (!entry) throw notInTrash();
  const { names, keptPath } = entry;
  const own = await gate.resolveToStore(names);
  if (!(await isOneFileSystem(nearestFolder(own.parent ?? own).realPath, slotPath))) {
    throw new Refusal('other-disk', 'Its folder is now on another disk, so it stays in the trash');
  }

  // A tool that deletes a tree does it entry by entry, and those may come back in any order.
  const isEmptyFolder = entry.isFolder && (await disk.readdir(keptPath)).length === 0;
  if (isEmptyFolder && own.kind === 'folder') return { entry, place: own };

  const place = await findFreePlace(gate, own);
  await store.locks.checkMayChange(gate.actor, place);
  const to = place.entryPath;
  const origin = isLiterallyWithin(keptPath, store.root) ? join(store.root, ...names) : to;
  await checkSymlinksMayMove(store.shared, { origin, from: keptPath, to });
  return { entry, place };
}

async function putBack(change: Change, entry: TrashEntry, place: Place): Promise<void> {
  const arrival = { path: entry.keptPath, stats: await disk.lstat(entry.keptPath) };
  const prepare = (folder: Place) => giveFormerAccess(change.store, entry, folder);
  if (place.parent) await makeFolders(change, place.parent, prepare);

  const stored = Object.entries(Object((await readTrashRecord(entry.slotPath)).properties));
  const properties = Object.fromEntries(stored.map(([key, xml]) => [key, String(xml)]));
  const giveProperties = await stageProperties(change, place, properties);
  await takeFreeName(change, arrival, place.entryPath);
  await giveProperties();
}

async function isOneFileSystem(a: string, b: string): Promise<boolean> {
  if (mounts.of(a) !== mounts.of(b)) return false;
  return (await disk.lstat(a)).dev === (await disk.lstat(b)).dev;
}

/** A folder that is made again gets the owner and mode that it has in the trash, if it is there. */
async function giveFormerAccess(store: Store, restored: TrashEntry, folder: Place): Promise<void> {
  const contents = store.trash.contentsOf(dirname(restored.slotPath));
  const holders = await contents.listHolders(namesOf(folder));

  // The folder that held the entry is the first of that path to have gone after it.
  const later = holders.filter(({ id }) => id > restored.id);
  for (const holder of [...later, ...holders.reverse()]) {
    const former = await findKeptFolder(holder, namesOf(folder).slice(holder.names.length));
    // Another server may have taken it out of the trash.
    const access = former && (await readAccess(former).catch(ignoreCodes(/ENOENT/)));
    if (!access) continue;
    // The entry has yet to go in.
    return keepAccess(folder.realPath, { ...access, mode: access.mode | 0o700 });
  }
}

/** The path of a folder inside a kept one. No symlink is followed. */
async function findKeptFolder({ keptPath }: TrashEntry, names: string[]) {
  let path = keptPath;
  for (const name of names) {
    path = join(path, name);
    const stats = await disk.lstatIfExists(path).catch(ignoreCodes(/EACCES/));
    if (!stats?.isDirectory()) return;
  }
  return path;
}

// ==== src/store/writing/sweeping.ts ==============================================================
// Removing what a crash or a lost client left behind, without waking a disk that sleeps.

async function keepSweeping(store: Store): Promise<never> {
  const schedule = new SweepSchedule();
  while (true) {
    await sweepOnce(store, (path) => schedule.isDue(path));
    schedule.endRound();
    const pauseMs = Math.min(LIMITS.draftIdleMs, store.trash.keepMs) / 2;
    await sleep(Math.max(pauseMs, 1000), undefined, { ref: false });
  }
}

/** A disk that may sleep is swept at the start, and then only if it has been used meanwhile. */
class SweepSchedule {
  private readonly lastSweeps = new Map<Device, { calls: number; time: number }>();
  private readonly thisRound = new Set<Device>();

  isDue(path: string): boolean {
    const { disk: device, isFast } = mounts.of(path);
    const last = this.lastSweeps.get(device);
    const mayBeAsleep = !isFast && last?.calls === device.calls;
    if (mayBeAsleep && Date.now() - last.time < LIMITS.idleSweepMs) return false;
    this.thisRound.add(device);
    return true;
  }

  endRound(): void {
    for (const device of this.thisRound) {
      this.lastSweeps.set(device, { calls: device.calls, time: Date.now() });
    }
    this.thisRound.clear();
  }
}

/** The disks are swept side by side, and one's failure is none of another's. */
async function sweepOnce(store: Store, isDue: (path: string) => boolean): Promise<void> {
  const jobs = [store.signIns.sweep(isDue)];
  if (store.shared.acceptsWrites) {
    const homes = listStateHomes(store.root).filter(isDue);
    jobs.push(...homes.map((home) => sweepDrafts(home, isDue)));
    jobs.push(store.trash.sweep(isDue), sweepShareLinks(store, isDue));
  }
  await Promise.allSettled(jobs);
}

async function sweepDrafts(home: string, isDue: (path: string) => boolean): Promise<void> {
  await sweepFolder(home);
  for (const name of await listNames(join(home, STATE_NAME))) {
    if (name.endsWith('.json')) {
      await sweepRecord(home, basename(name, '.json'), isDue).catch(ignore);
    }
    if (name.startsWith('mutex-')) {
      await removeMutexIfStale(join(home, STATE_NAME, name)).catch(ignore);
    }
    if (name.startsWith(PAUSE_MARKER)) {
      await removePauseMarkerIfStale(join(home, STATE_NAME, name)).catch(ignore);
    }
  }
}

async function sweepRecord(home: string, id: string, isDue: (path: string) => boolean) {
  const { version = FORMAT_VERSION, draft = '' } = await readRecord(home, id);
  const path = resolve(home, draft);
  if (version !== FORMAT_VERSION || !isDue(path)) return;

  const record = recordPath(home, id);
  const recordIdleMs = (await measureIdleTime(record)) ?? 0;
  const idleMs = Math.min(recordIdleMs, (await measureIdleTime(path)) ?? Infinity);
  if (!isAbandoned(basename(path), idleMs)) return;

  const [isDraft, owner] = DRAFT_NAME.exec(basename(path)) ?? [];
  if (isDraft) await removeTree(path);
  // One record stands for all the drafts that its process had in that folder.
  if (owner) await sweepFolder(dirname(path));
  await disk.unlink(record);
}

async function sweepFolder(folder: string): Promise<void> {
  const drafts = (await listNames(folder)).filter((name) => DRAFT_NAME.test(name));
  await mapConcurrently(drafts, (name) => sweepDraft(join(folder, name)));
}

// ==== src/store/writing/transfer.ts ==============================================================
// Moving and copying an entry, on one disk or between two.

type TransferRequest = {
  isMove: boolean;
  from: readonly string[];
  to: readonly string[];
  mayReplace: boolean;
  /** Whether a copy of a folder has the folder's contents. */
  isDeep: boolean;
  checkSource: PlaceCheck;
};
type Source = Awaited<ReturnType<typeof findSource>>;
type Transfer = Source & { target: Place; replaces: boolean };

/** Moves or copies an entry. Returns where it went, and whether it replaced another. */
async function transferEntry(store: Store, gate: Gate, request: TransferRequest) {
  const check = async () =>
    findTarget(store, gate, request, await findSource(store, gate, request));
  const folder = await gate.locateFolder(request.to);
  const isOneMount = mounts.of(await gate.locateFolder(request.from)) === mounts.of(folder);

  if (request.isMove && isOneMount) {
    // Within one mount too, a pool or a subvolume may refuse the rename.
    const apply = (checked: Transfer, change: Change) => putInPlace(change, gate, checked);
    const moved = await commit(store, { folder, actor: gate.actor, check, apply }).catch(
      ignoreCodes(/EXDEV/),
    );
    if (moved) return moved;
  }

  const first = await checkAhead(store, gate, request.to, check);
  if (request.isMove && !(await disk.canWrite(dirname(first.taken)))) {
    throw new Refusal('read-only', 'Its folder is read-only');
  }
  const { done, copied } = await copyIntoPlace(store, gate, request, first);
  if (request.isMove) await removeCopied(store, first.source, copied).catch(explainLateFailure);
  return done;
}

/** `taken` is the path that is moved or copied: a move takes a symlink, and a copy its target. */
async function findSource(store: Store, gate: Gate, request: TransferRequest) {
  const { isMove, from, checkSource } = request;
  const source = isMove
    ? await findEntryToRemove(store, gate, from, checkSource)
    : await gate.resolveToCopy(from);
  if (!isMove) {
    await checkSource(source);
    await checkNotSharedFolder(store, source.realPath);
  }
  const taken = isMove ? source.entryPath : source.realPath;
  return {
    source,
    taken,
    stats: await disk.lstat(taken),
    properties: await readProperties(source),
  };
}

async function findTarget(store: Store, gate: Gate, request: TransferRequest, found: Source) {
  const { source, taken } = found;
  const target = await gate.resolveDestination(request.to);
  await checkNotSharedFolder(store, target.entryPath);
  checkParentExists(target);
  checkReachable(target);
  if (source.kind === 'folder' && target.depth > LIMITS.depth) throw tooDeep();

  // On a disk that ignores case, a rename from "a" to "A" finds the entry itself at the target.
  const isEquivalentName =
    request.isMove &&
    source.name !== target.name &&
    (await isSameEntry(source.entryPath, target.entryPath));
  if (!isEquivalentName) await checkApart(taken, source, target);

  const replaces = target.kind !== 'missing' && !isEquivalentName;
  if (replaces && !request.mayReplace) throw nameTaken(target.name, { status: 412 });
  if (replaces) await checkMayGo(store, gate, target);
  else if (!isEquivalentName) await store.locks.checkMayChange(gate.actor, target);
  return { ...found, target, replaces };
}

/** Replacing the target must not harm the source. */
async function checkApart(taken: string, source: Place, { entryPath: target }: Place) {
  const holdsSource =
    (await isWithin(source.entryPath, target)) || (await isWithin(source.realPath, target));
  if (!holdsSource && !(await isWithin(target, taken))) return;
  const hint = 'The source and the destination are the same, or one holds the other';
  throw new Refusal('into-itself', 'It cannot be moved onto or into itself', { hint });
}

/** Gives the target's name to a `copy` of the source, or with none to the source itself. */
async function putInPlace(change: Change, gate: Gate, transfer: Transfer, copy?: Found) {
  const { store } = change;
  const { source, taken, stats, target } = transfer;
  const arrival = copy ?? { path: taken, stats };
  const to = target.entryPath;
  await checkSymlinksMayMove(store.shared, { origin: taken, from: arrival.path, to });
  const giveProperties = await stageProperties(change, target, transfer.properties);
  if (!copy) await change.flushLater(dirname(taken));
  const pausedIds = copy ? [] : await pauseShareLinks(change, gate.actor, arrival);
  await change.checkStillLocked();

  if (target.kind !== 'missing' && !transfer.replaces) {
    await disk.rename(taken, to); // Only its case or Unicode form changes.
    change.isMade = true;
  } else if (await takeName(change, gate, arrival, target, to)) {
    // A lock on the target's own name stays, as it does when a file is saved over.
    for (const lock of await store.locks.within(to)) {
      if (!(await isSameEntry(lock.path, to))) store.locks.delete(lock);
    }
    await endShareLinksWithin(store, to);
  }
  // The old name first: on a disk that ignores case, it may be the new one too.
  if (!copy) await forgetEntry(store, source, pausedIds);
  await giveProperties().catch((error) => warn(`a move lost its properties: ${reasonOf(error)}`));
  return transfer;
}

function copyIntoPlace(store: Store, gate: Gate, request: TransferRequest, first: Transfer) {
  const { source, taken, target } = first;
  const folder = dirname(target.entryPath);
  const findAgain = () => findSource(store, gate, request);
  return store.drafts.use(folder, async (draft) => {
    // A symlink to the outside carries its folder's rights, so a copy of one must not gain any.
    const gainsRights = target.rights.some((right) => !source.rights.includes(right));
    const refusesSymlinks = !request.isMove && gainsRights && store.settings.followSymlinks;
    const copier = new TreeCopier(store, gate, { ...request, refusesSymlinks });
    try {
      // The trash must not be evicted, file by file, for a copy that cannot fit in the end.
      if (request.isDeep) await store.space.check(gate, folder, await sumTree(taken, measureCopy));
      const original = await copier.copy(taken, draft);
      // This disk's locks do not guard a source on another, and must not wait for that.
      const seen = mounts.of(taken).disk !== mounts.of(folder).disk && (await findAgain());
      const done = await commit(store, {
        folder,
        actor: gate.actor,
        check: async () => findTarget(store, gate, request, seen || (await findAgain())),
        async apply(checked, change) {
          if (!isSameFile(taken, original, checked.stats)) throw fileChanged();
          return putInPlace(change, gate, checked, { path: draft, stats: await disk.lstat(draft) });
        },
      });
      return { done, copied: copier.copied };
    } catch (error) {
      await removeTree(draft, { force: true }).catch(ignore); // It may hold read-only folders.
      throw isMissing(error) ? fileChanged() : error;
    }
  });
}

/** Other writers on the source's disk get their turn after so many removals. */
const REMOVALS_PER_COMMIT = 16;

/** The second half of a move to another disk. It removes only what has not changed since. */
async function removeCopied(store: Store, source: Place, copied: Found[]): Promise<void> {
  const folder = dirname(source.entryPath);
  await endShareLinksWithin(store, source.entryPath);
  for (const batch of inBatches(copied, REMOVALS_PER_COMMIT)) {
    await commit(store, {
      folder,
      check: async () => batch,
      async apply(entries, change) {
        for (const entry of entries) await removeIfUnchanged(store, entry);
        if (entries.at(-1) !== copied.at(-1)) return;
        await change.flushLater(folder);
        if (!(await disk.lstatIfExists(source.entryPath))) await forgetEntry(store, source);
      },
    });
  }
}

async function removeIfUnchanged({ drafts }: Store, { path, stats }: Found): Promise<void> {
  const now = await lstatWithoutSymlinks(path);
  if (now?.ino !== stats.ino) return;
  if (now.isDirectory()) return disk.rmdir(path).catch(ignoreCodes(/ENOTEMPTY/));
  if (now.mtimeMs !== stats.mtimeMs || now.size !== stats.size) return;

  const hidden = drafts.newPath(dirname(path));
  const isChecked = (taken: Stats) => isSameFile(path, now, taken);
  if (await hideIfMeant(drafts, path, hidden, isChecked)) await disk.unlink(hidden);
}

// ==== src/pages/kinds.ts =========================================================================
// The kinds of file that have an icon or a preview of their own.

type Kind = keyof typeof EXTENSIONS_BY_KIND | 'folder' | 'file';

/** The extensions that mark each kind of file. Text is also recognised by its content. */
const EXTENSIONS_BY_KIND = {
  image: 'jpg jpeg png apng gif webp avif svg bmp ico heic heif hif',
  video: VIDEO_EXTENSIONS.join(' '),
  audio: 'mp3 m4a aac ogg oga opus flac wav',
  text: 'txt md markdown log csv tsv json yaml yml toml ini conf xml css js ts py sh c h cpp go rs java sql',
  page: 'html htm xhtml',
  pdf: 'pdf',
  archive: 'zip tar gz tgz bz2 xz zst 7z rar iso',
};
const KIND_BY_EXTENSION = new Map(
  Object.entries(EXTENSIONS_BY_KIND).flatMap(([kind, extensions]) =>
    extensions.split(' ').map((extension) => [extension, kind as Kind]),
  ),
);

function kindOfName(name: string): Kind {
  const extension = /\.(\w+)$/.exec(name)?.[1]?.toLowerCase();
  return (extension && KIND_BY_EXTENSION.get(extension)) || 'file';
}

// ==== src/pages/data.ts ==========================================================================
// What each template is given, as `it`. `npm run lint` checks the templates against these types.

/** The whole pages. Each also gets the `Frame`. A new one needs a file in `templates/`. */
type PageData = {
  home: UploadTarget & {
    may: RightFlags;
    /** The folder that uploads go to, and the others that the sender could choose. */
    path: string | undefined;
    otherPaths: string[];
    /** An address that other devices can reach, and its QR code as SVG. */
    shared: string | undefined;
    qr: string | undefined;
  };
  folder: UploadTarget &
    Paging & {
      name: string;
      url: string;
      /** The folders above it, the root first, with the sender's rights as words. */
      crumbs: { name: string; url: string; may: string }[];
      may: RightFlags;
      /** What the sender may do with a row that says nothing else, as words. */
      usualRights: string;
      view: ListingView;
      sort: string;
      order: 'asc' | 'desc';
      /** The search text, and whether the search was cut short. */
      q: string;
      truncated: boolean;
      /** The folder's README, as HTML. */
      readme: string | undefined;
    };
  /** `markdown` is the file as HTML, if it can be rendered. */
  file: { name: string; kind: Kind; size: string; url: string; markdown?: string | undefined };
  trash: Paging & { url: string; days: number };
  links: { rows: LinkRowView[] };
  'sign-in': SignInFields;
  error: { status: number; message: string; isDeadLink: boolean };
};

/** The templates that pages include, and the rows, which are rendered apart. */
type PartData = {
  /** `body` is the page's own HTML. */
  layout: Frame & { body: string };
  header: Frame;
  'entry-menu': Frame;
  dialogs: Frame;
  viewer: Frame;
  dock: Frame;
  'upload-form': Frame & UploadTarget;
  'sign-in-form': Frame & SignInFields;
  table: PageData['folder'];
  selection: Frame & PageData['folder'];
  pager: Paging;
  rows: { rows: RowView[]; view: ListingView; usualRights: string };
  'kodi-rows': { rows: KodiRowView[] };
  'trash-rows': { rows: TrashRowView[]; url: string; proof: string };
};

type PageName = keyof PageData;

/** What every page shows around its content. */
type Frame = FrameChanges & {
  /** What every URL starts with. It has no slash at its end. */
  base: string;
  /** This page's own address, to come back to after signing in. */
  here: string;
  /** Where other devices reach the server. It is empty if that is unknown. */
  lanOrigin: string;
  user: string | undefined;
  canSignOut: boolean;
  /** For the guest of a share link: the name of what is shared, and the time when it ends. */
  guestLink?: { name: string; end: string };
  /** The rights that the sender has on at least one path. */
  anywhere: RightFlags;
  hasTrash: boolean;
  /** Whether the `upload` right is enough to replace a file. */
  uploadsReplace: boolean;
  maxSize: number | undefined;
  /** What a form has just stored. `names` may be fewer than `count`. */
  saved: { count: number; names: string[] } | undefined;
  /** What a form that writes adds to its address. */
  proof: string;
};

/** What a page may say about its frame. */
type FrameChanges = { title?: string; offersLogin?: boolean; isSingleFile?: boolean };

type RightFlags = Partial<Record<Right, boolean>>;
type ListingView = 'list' | 'grid';
/** Gives this page's address, with these parameters changed. */
type LinkMaker = (changes: Record<string, string | number>) => string;

type Paging = { page: number; pages: number; total: number; link: LinkMaker };
/** `folder` is an encoded path that ends in a slash, or is empty. `action` is the form's URL. */
type UploadTarget = { folder: string; action: string };
/** `to` is where the form leads afterwards. */
type SignInFields = { name: string; to: string; problem: string };

type RowView = {
  name: string;
  kind: Kind;
  url: string;
  size: string;
  time: string;
  /** What the sender may do with it, as words. */
  may: string;
  /** Why it cannot be served, if so. */
  problem: string | undefined;
};

/** `html` is the link's text, escaped. */
type KodiRowView = Omit<RowView, 'kind' | 'may'> & { html: string };

type TrashRowView = {
  id: string;
  name: string;
  kind: Kind;
  /** The folder that it was in. */
  from: string;
  size: string;
  time: string;
  reason: string;
  user: string;
};

type LinkRowView = {
  id: string;
  /** It is left out for a sender who may not use the share link. */
  url: string | null;
  path: string;
  kind: Kind;
  right: Right;
  time: string;
  user: string;
};

// ==== src/pages/renderer.ts ======================================================================
// Turning a template and its data into HTML.
//
// The templates are Eta's: `<%= %>` escapes, and `<%~ %>` does not. An element of class `scripted`
// is shown only where the page's script runs, and one of class `plain` only where it does not.

type Asset = { type: string; body: string };

const SCRIPT_TYPE = 'text/javascript; charset=utf-8';

/** Where a listing's rows go. They are rendered apart, so that any number can be streamed. */
const ROWS_MARK = '<!--rows-->';

/** What every template may use besides its data, as in `it.formatSize(bytes)`. */
const HELPERS = { icon: drawIcon, icons: ICONS, formatSize, countOf, hasThumbnail };
type Helpers = typeof HELPERS & { assetsHash: string; rowsMark: string };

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
      ['app.js', { type: SCRIPT_TYPE, body: BROWSER_SCRIPT }],
      ['checksums.js', { type: SCRIPT_TYPE, body: WORKER_SCRIPT }],
      ['icon.svg', { type: 'image/svg+xml', body: icon }],
    ]);
    this.assetsHash = shortHash(JSON.stringify([...this.assets])).slice(0, 12);
  }

  renderPage<Name extends PageName>(name: Name, data: Frame & PageData[Name]): string {
    return this.render(name, data);
  }

  renderPart<Name extends keyof PartData>(name: Name, data: PartData[Name]): string {
    return this.render(name, data);
  }

  private render(name: string, data: object): string {
    const helpers: Helpers = { ...HELPERS, assetsHash: this.assetsHash, rowsMark: ROWS_MARK };
    return this.eta.render(`@${name}`, { ...helpers, ...data });
  }
}

/** `2026-12-21 08:00`, in UTC. The page's script turns it into local time. */
function formatTime(ms: number): string {
  return new Date(ms).toISOString().slice(0, -':00.000Z'.length).replace('T', ' ');
}

// ==== src/http/passwords.ts ======================================================================
// Hashing and checking passwords, and slowing down whoever guesses them.

/** `password` is as it was given: the text itself, or a hash. */
type Credentials = { readonly name: string; readonly password: string };

/** 16 MiB and about a quarter of a second a check. A hash names its cost, so that it can grow. */
const SCRYPT = { N: 16384, r: 8, p: 5 };

/** One hash at a time, to leave the thread pool to the disk. */
const passwordHashing = new Mutex();

/** Checks names and passwords, for HTTP Basic and for the sign-in form alike. */
class PasswordChecker<T extends Credentials> {
  private readonly users: readonly T[];
  private readonly throttle: Throttle<T>;
  /** Logins are remembered under a keyed hash, so that a look-up's time tells nothing. */
  private readonly hashKey = randomId();
  private readonly right = new LRUCache<string, T>({ max: LIMITS.logins });
  /** By address too, so that nobody learns what others have tried. To repeat one is no guess. */
  private readonly wrong = new LRUCache<string, true>({ max: LIMITS.logins });

  /** It goes on with the throttle of an `earlier` checker, and with none of its verdicts. */
  constructor(users: readonly T[], earlier?: PasswordChecker<T>) {
    this.users = users;
    this.throttle = earlier?.throttle ?? new Throttle();
  }

  /** The user of `NAME:PASSWORD`. A throttled address learns nothing, even of a right login. */
  verify(address: string, login: string): T | Promise<T> {
    const { throttle } = this;
    throttle.check(address);
    const key = crypt.hash('sha256', this.hashKey + login);
    const known = this.right.get(key);
    if (known && throttle.isSureToBeChecked(address)) return known;
    if (this.wrong.get(key + address)) throw wrongLogin();
    return throttle.runQueued(address, key, () => this.judge(address, key, login));
  }

  private async judge(address: string, key: string, login: string): Promise<T> {
    const user = this.right.get(key) ?? (await this.findUser(login));
    if (!user) {
      this.wrong.set(key + address, true);
      this.throttle.countFailure(address);
      throw wrongLogin();
    }
    this.right.set(key, user);
    return user;
  }

  /** Does the same work for an unknown name, a plain password and a hashed one. */
  private async findUser(login: string): Promise<T | undefined> {
    const [, name, password = ''] = /^([^:]*):(.*)$/s.exec(login.normalize()) ?? [];
    const user = this.users.find((candidate) => candidate.name === name);
    const salt = PASSWORD_HASH.exec(user?.password ?? '')?.[1];
    const hash = await passwordHashing.run(() => hashPassword(password, salt));
    return isSameSecret(salt ? hash : password, user?.password ?? '') ? user : undefined;
  }
}

function wrongLogin(): Refusal {
  return new Refusal('wrong-login', 'Wrong name or password');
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

/**
 * Refuses logins from an address that has failed too often lately. An address's logins
 * are checked one after another, so a burst of guesses is cut off, and a crowd only waits.
 */
class Throttle<T> {
  /** When it is full, the address whose last failure is the oldest goes. */
  private readonly failureTimes = new LRUCache<string, number[]>({ max: LIMITS.logins });
  /** For each address, the logins that are being checked, or wait for that, by their keys. */
  private readonly queues = new Map<string, Map<string, Promise<T>>>();
  private readonly mutexes = new Mutexes<string>();
  private waiting = 0;

  /** Throws 429 for an address that has failed too often. */
  check(address: string): void {
    const recent = this.listRecentFailures(address);
    if (recent.length < LIMITS.loginFailures) return;
    const seconds = Math.ceil((Math.min(...recent) + LIMITS.loginWindowMs - Date.now()) / 1000);
    throw tryAgainIn(seconds, 'Too many failed logins');
  }

  /**
   * Whether a login would be checked even if all that wait before it fail. Only then may it be
   * answered at once, or the one quick answer in a burst would give the right password away.
   */
  isSureToBeChecked(address: string): boolean {
    const waiting = this.queues.get(address)?.size ?? 0;
    return this.listRecentFailures(address).length + waiting < LIMITS.loginFailures;
  }

  countFailure(address: string): void {
    this.failureTimes.set(address, [...this.listRecentFailures(address), Date.now()]);
  }

  /** Runs `verify` in the address's queue, unless it is throttled by then. One key is run once. */
  async runQueued(address: string, key: string, verify: () => Promise<T>): Promise<T> {
    const queue = this.queues.get(address) ?? new Map<string, Promise<T>>();
    const shared = queue.get(key);
    if (shared) return shared;
    this.checkQueueLength(address, queue.size);

    const check = this.mutexes.run(address, () => {
      this.check(address);
      return verify();
    });
    queue.set(key, check);
    this.queues.set(address, queue);
    this.waiting++;
    try {
      return await check;
    } finally {
      this.waiting--;
      queue.delete(key);
      if (queue.size === 0) this.queues.delete(address);
    }
  }

  private checkQueueLength(address: string, length: number): void {
    if (length < LIMITS.waitingLogins && this.waiting < LIMITS.logins) return;
    // A remembered login would have passed, so this refusal tells as much as a failure does.
    if (this.isSureToBeChecked(address)) this.countFailure(address);
    throw tryAgainIn(10, 'Too many logins at once');
  }

  private listRecentFailures(address: string): number[] {
    const since = Date.now() - LIMITS.loginWindowMs;
    return this.failureTimes.peek(address)?.filter((time) => time > since) ?? [];
  }
}

function tryAgainIn(seconds: number, reason: string): Refusal {
  const headers = { 'retry-after': seconds };
  return new Refusal('too-many-requests', `${reason}; try again in ${seconds} s`, { headers });
}

// ==== src/http/accounts.ts =======================================================================
// Who may send a request: visitors, users and the guests of share links.

/** Whose request it is: a visitor's, a user's, or that of a guest who came by a share link. */
type Account = Actor & {
  readonly signInId?: string;
  /** All that a guest is told of its share link. The name is empty if that shares the root folder. */
  readonly shareLink?: { name: string; expires: number };
};
type User = Account & Credentials;

type AccountSet = Readonly<{
  visitor: Account;
  users: readonly User[];
  /** Whether some user may do what a visitor may not. */
  isSigningInUseful: boolean;
  /** What looks like a mistake in the settings. */
  warnings: readonly string[];
}>;

/** Throws for settings that cannot be used. It changes nothing. */
async function resolveAccounts(
  shared: SharedFolder,
  settings: Settings,
): Promise<AccountSet> {
  if (shared.onlyFile && settings.grant.length) {
    throw new UsageError('--grant needs a folder, and one file is being shared');
  }
  const resolver = await GrantResolver.open(shared);
  const grantsOf = (user?: UserSetting) => resolver.resolve(listGrantSettings(settings, user));

  const visitor = { name: undefined, grants: await grantsOf() };
  const users: User[] = [];
  for (const user of settings.user) {
    users.push({ name: user.name, password: user.password, grants: await grantsOf(user) });
  }
  return {
    visitor,
    users,
    isSigningInUseful: await mayDoMore(users, visitor),
    warnings: [...resolver.warnings, ...listUnlimitedUsers(settings)],
  };
}

async function mayDoMore(users: User[], visitor: Account): Promise<boolean> {
  for (const { realPath, rights } of users.flatMap(({ grants }) => grants.list)) {
    const visitors = await visitor.grants.rightsOn(realPath);
    if (rights.some((right) => !visitors.includes(right))) return true;
  }
  return false;
}

/** Where others have grants, a user with none may have lost theirs by mistake. */
function listUnlimitedUsers(settings: Settings): string[] {
  if (settings.grant.length === 0) return [];
  return settings.user
    .filter((user) => hasEveryRightByDefault(settings, user))
    .map(
      ({ name }) =>
        `${quote(name)} has every right everywhere, since no grant names that user. ` +
        `If that is meant, write the user as ${name}=read,upload,manage`,
    );
}

function signInEnded(): Refusal {
  return new Refusal('sign-in-ended', 'Your sign-in has ended; sign in to go on');
}

/** Everybody who may send a request, with their grants. A running request keeps its account. */
class Accounts {
  /** A sender who has not been identified yet. */
  readonly nobody: Account;
  visitor: Account;
  users: readonly User[] = [];
  passwords = new PasswordChecker<User>([]);
  /** Whether some user may do what a visitor may not. */
  isSigningInUseful = false;
  private readonly store: Store;
  /** The sign-ins whose proof has been checked. */
  private proven = new WeakMap<SignInRecord, Account>();

  static async open(store: Store, accountSet: AccountSet): Promise<Accounts> {
    const nobody = { name: undefined, grants: await Grants.create(store.shared.top, []) };
    const accounts = new Accounts(store, nobody);
    await accounts.change(accountSet);
    return accounts;
  }

  private constructor(store: Store, nobody: Account) {
    this.store = store;
    this.nobody = nobody;
    this.visitor = nobody;
  }

  /** Later requests are judged by these. If it throws, they are judged as before. */
  async change({ visitor, users, isSigningInUseful }: AccountSet): Promise<void> {
    const earlier = this.users;
    const added = users.map(({ name }) => name).filter((name) => !this.findUser(name));
    const addedAt = await registerNewUsers(this.store, added);

    this.users = users.map((user) => {
      const since = addedAt.get(user.name) ?? this.findUser(user.name)?.since;
      return { ...user, since, checkStillValid: async () => this.checkStillUser(user.name, since) };
    });
    this.visitor = visitor;
    this.isSigningInUseful = isSigningInUseful;
    this.passwords = new PasswordChecker(this.users, this.passwords);
    this.proven = new WeakMap();
    if (earlier.length) await this.retireUsers(earlier).catch(ignore);
  }

  /** A user who was removed while no server ran shows only in what they left behind. */
  async findRemovedUsers(): Promise<void> {
    // A start with no users at all is more likely a quick share, or one that lacks its --config.
    if (this.users.length === 0 && !this.store.settings.config) return;
    const search = async () => {
      for await (const names of listNamesOnRecord(this.store)) await this.recordIfRemoved(names);
    };
    await waitAtMost(LIMITS.removedUserSearchMs, search().catch(ignore));
  }

  /** Another server on the folder may have other users, and have taken these for removed. */
  async cancelWrongRemovals(): Promise<void> {
    const names = this.users.map(({ name }) => name);
    await cancelRemovals(this.store, names).catch(ignore);
  }

  /** Starts a sign-in, and returns its token. */
  async signIn(user: User): Promise<string> {
    const { signIns } = this.store;
    const own = (await signIns.list()).filter(({ record }) => record.user === user.name);
    own.sort((a, b) => b.record.expires - a.record.expires);
    for (const { id } of own.slice(LIMITS.signInsPerUser - 1)) await signIns.delete(id);

    const token = randomId();
    const expires = Date.now() + LIMITS.signInMs;
    const record = { user: user.name, proof: computePasswordMac(token, user), expires };
    // Somebody must be able to sign in to a full disk, to make space.
    const id = idOfToken(token);
    await signIns.add(id, record).catch(() => signIns.addToMemory(id, record));
    return token;
  }

  /** Nothing if the sign-in has ended, its user is gone, or the user's password has changed. */
  async findSignedIn(token: string): Promise<Account | undefined> {
    const { signIns } = this.store;
    const signInId = idOfToken(token);
    const record = await signIns.get(signInId);
    if (!record || this.proven.has(record)) return record && this.proven.get(record);

    const user = this.findUser(record.user);
    if (!user) return;
    if (!isSameSecret(String(record.proof), computePasswordMac(token, user))) {
      // Changing the password back must not revive it.
      await signIns.delete(signInId).catch(ignore);
      return;
    }

    const { name, grants, since } = user;
    const checkStillValid = async () => {
      this.checkStillUser(name, since);
      if (!(await signIns.get(signInId))) throw signInEnded();
    };
    const account = { name, grants, since, signInId, checkStillValid };
    this.proven.set(record, account);
    return account;
  }

  /** Throws 404 for a share link that is unknown or has ended, without telling which. */
  async findGuest(token: string): Promise<Account> {
    const shareLinkId = idOfToken(token);
    const link = await this.store.shareLinks.get(shareLinkId);
    const maker = [this.visitor, ...this.users].find(({ name }) => name === link?.user);
    const grants = link && maker && (await grantsOfShareLink(this.store.shared, link, maker));
    if (!grants) throw new Refusal('link-ended', 'This link does not exist, or has ended');
    const checkStillValid = () => this.findGuest(token).then(ignore);
    // The name that its maker saw: the real one may be behind a symlink, and is not the guest's.
    const told = { name: link.path.split('/').at(-1) ?? '', expires: link.expires };
    return { name: undefined, grants, shareLinkId, shareLink: told, checkStillValid };
  }

  private findUser(name: string): User | undefined {
    return this.users.find((user) => user.name === name);
  }

  private checkStillUser(name: string, since: number | undefined): void {
    const user = this.findUser(name);
    if (!user || user.since !== since) throw signInEnded();
  }

  /** Records which of the earlier users were removed, and ends the sign-ins of old passwords. */
  private async retireUsers(earlier: readonly User[]): Promise<void> {
    await this.recordIfRemoved(earlier.map(({ name }) => name));
    await this.cancelWrongRemovals();
    for (const { name, password } of earlier) {
      if (this.findUser(name)?.password !== password) await endRecordsOf(this.store.signIns, name);
    }
  }

  private recordIfRemoved(names: readonly string[]): Promise<void> {
    const removed = names.filter((name) => !this.findUser(name));
    return recordRemovals(this.store, removed);
  }
}

/** Keyed with the token, so that the record on disk gives away neither that nor the password. */
function computePasswordMac(token: string, { name, password }: User): string {
  return crypt.createHmac('sha256', token).update(`${name}:${password}`).digest('hex');
}

// ==== src/http/addresses.ts ======================================================================
// The server's addresses and host names, and the client's address.

/** The server's URLs: the local one first, then the LAN's. */
function listUrls({ server, settings, tls }: FastifyInstance): string[] {
  const { address, port } = server.address() as AddressInfo;
  const scheme = tls ? 'https' : 'http';
  const bracket = (host: string) => (isIP(host) === 6 ? `[${host}]` : host);
  return listHosts(address).map(
    (host) => `${scheme}://${bracket(host)}:${port}${settings.prefix}/`,
  );
}

/** Where a server that listens on this address is found. A container's own address is of no use. */
function listHosts(address: string): string[] {
  if (!isEveryAddress(address)) return [address];
  const onLan = MACHINE.inContainer ? [] : listLanAddresses();
  return ['localhost', ...onLan.filter((found) => isIP(address) === 6 || isIP(found) === 4)];
}

/** True for `0.0.0.0` and `::`, however they are written. */
function isEveryAddress(address: string): boolean {
  return /^[0.:]+$/.test(address);
}

/** The client's IP address. */
function addressOf(request: FastifyRequest): string {
  const address = request.ip ?? '-';
  return address.startsWith('::ffff:') ? address.slice('::ffff:'.length) : address;
}

/** Names that no web site can own: one word, digits and dots, or a suffix for local use. */
const LOCAL_HOST_NAME = /^[^.]*$|^[\d.]+$|\.(localhost|local|lan|home\.arpa|internal)$/;

/** `NAS.lan.:8080` gives `nas.lan`. */
function nameOfHost(host: string): string {
  return host.replace(/\.?(:\d*)?$/, '').toLowerCase();
}

function answersToName({ allowHost }: Settings, name: string): boolean {
  if (LOCAL_HOST_NAME.test(name) || isIP(name.replace(/^\[(.*)\]$/, '$1'))) return true;
  return name === MACHINE.name || allowHost.some((allowed) => allowed === name || allowed === '*');
}

/** Whether a URL's site is the one that the client sent its request to, as far as can be told. */
function isRequestedSite(request: FastifyRequest, site: URL): boolean {
  const seen = URL.parse(`${site.protocol}//${request.host}`);
  if (seen?.host === site.host) return true;

  // nginx's `proxy_set_header Host $host` drops the port.
  const isSameName = seen?.hostname === site.hostname;
  if (isSameName && !/:\d+$/.test(request.host)) return true;

  // A bare `proxy_pass` puts its own target in Host, and adds no sign of itself. But it never
  // passes `Connection: keep-alive` on, so a request that has this came directly.
  if (/keep-alive/i.test(request.headers.connection ?? '')) return false;
  const mayBeRewritten = isSameName || /^[^.]*$|^[\d.]+$/.test(seen?.hostname ?? '');
  return mayBeRewritten && answersToName(request.server.settings, nameOfHost(site.host));
}

// ==== src/http/headers.ts ========================================================================
// Headers that many answers share.

const TEXT = { 'content-type': 'text/plain; charset=utf-8', 'cache-control': 'no-store' };
const JSON_TEXT = { ...TEXT, 'content-type': 'application/json; charset=utf-8' };

const TUS_VERSION = '1.0.0';

/** RFC 6266: a plain name for old clients, then the real one. */
function attachmentHeader(name: string): string {
  const plain = name.replace(/[^ -~]|["\\%]/g, '_');
  return `attachment; filename="${plain}"; filename*=UTF-8''${encodeName(name)}`;
}

type ResponseHeaders = Record<string, string | number>;

// ==== src/http/request-log.ts ====================================================================
// The request log.

type SavedFile = { path: string; size: number };

/** What a request adds to its line while it runs. */
class LogNotes {
  /** Who signed in or out. Any other line names the request's sender. */
  user: string | undefined;
  saved: SavedFile[] | undefined;
  /** The path that an entry was moved, copied or restored to. */
  to: string | undefined;
  /** Whether a page repeats this request by itself. The log then leaves out most repeats. */
  isPolling = false;
  /** The latest step that goes on even if the client leaves: checking a login, or the handler. */
  work: Promise<unknown> | undefined;

  note(facts: Partial<Pick<LogNotes, 'user' | 'to' | 'isPolling' | 'work'>>): void {
    Object.assign(this, facts);
  }

  addSaved(root: string, file: Entry): void {
    this.saved ??= [];
    this.saved.push({ path: pathFromRoot(root, file), size: file.stats.size });
  }

  /** Each step starts the next within one iteration of the event loop. */
  async waitForWork(): Promise<void> {
    let ended: typeof this.work;
    while (ended !== this.work) {
      ended = this.work;
      await ended?.catch(ignore);
      await yieldToEventLoop();
    }
  }
}

/** A guest's names start at the share link's folder, so the path of that goes in front. */
function pathFromRoot(root: string, place: Place): string {
  let top = place;
  while (top.parent) top = top.parent;
  const path = namesOf(place).join('/');
  if (top.realPath === root) return path;
  return join(relative(root, top.realPath), path).replaceAll(sep, '/');
}

/** One line for each request, written when it ends. Polling gets a line now and then. */
class RequestLog {
  private readonly asJson: boolean;
  private readonly output: LineWriter;
  private readonly polls = new LRUCache<string, true>({
    max: LIMITS.watchedFolders,
    ttl: LIMITS.pollingLogMs,
  });

  constructor(asJson: boolean) {
    this.asJson = asJson;
    this.output = new LineWriter(process.stdout, (dropped) => {
      const time = new Date().toISOString();
      const text = `${time} ${dropped} log lines were dropped`;
      return asJson ? JSON.stringify({ time, dropped }) : text;
    });
  }

  /** `findSender` is asked at the end, when the sender has been identified. */
  watch(reply: FastifyReply, findSender: () => string | undefined): LogNotes {
    const { request, raw } = reply;
    const began = Date.now();
    const address = addressOf(request);
    const notes = new LogNotes();

    raw.on('close', async () => {
      const status = raw.headersSent ? raw.statusCode : null;
      const ms = Date.now() - began;
      const complete = raw.writableFinished;
      // The client has left or timed out, and what it sent may yet be saved.
      if (status === null || status === 408) await notes.waitForWork();

      const line: LogLine = {
        time: new Date(began).toISOString(),
        address,
        user: notes.user ?? findSender() ?? null,
        method: request.method,
        url: maskTokens(request.originalUrl),
        status,
        ms,
        complete,
        saved: notes.saved,
        to: notes.to,
      };
      if (notes.isPolling && this.wasLoggedLately(line)) return;
      this.output.writeSoon(printable(this.asJson ? JSON.stringify(line) : formatLogLine(line)));
    });
    return notes;
  }

  private wasLoggedLately({ address, user, method, url, status }: LogLine): boolean {
    const key = shortHash(`${address} ${user} ${method} ${url} ${status}`);
    if (this.polls.has(key)) return true;
    this.polls.set(key, true);
    return false;
  }
}

type LogLine = Pick<LogNotes, 'saved' | 'to'> & {
  time: string;
  address: string;
  user: string | null;
  method: string;
  url: string;
  status: number | null;
  ms: number;
  complete: boolean;
};

function formatLogLine(line: LogLine): string {
  const { time, address, user, method, url, status, ms, complete, saved, to } = line;
  let text = `${time} ${address} ${user ?? '-'} ${method} ${url} ${status ?? '-'} ${ms}ms`;
  if (saved) text += ` saved ${saved.map(formatSavedFile).join(', ')}`;
  if (to !== undefined) text += ` to ${JSON.stringify(to)}`;
  return complete ? text : `${text} cut off`;
}

function formatSavedFile({ path, size }: SavedFile): string {
  return `${JSON.stringify(path)} (${size} ${size === 1 ? 'byte' : 'bytes'})`;
}

/** Cuts each share link's token short, also in a mistyped path or in a query. */
function maskTokens(url: string): string {
  return url.replace(/((?:\/|%2f)s(?:\/|%2f)+[0-9a-f]{4})[0-9a-f]{12,}/gi, '$1***');
}

// ==== src/http/streaming.ts ======================================================================
// Sending a body of any length, at the pace of the client.

/** A source may reuse its buffers: each chunk is good only until the next is asked for. */
type Chunks = AsyncIterable<string | Buffer> | Iterable<string | Buffer>;
type TextPieces = AsyncIterable<string> | Iterable<string>;

/** Hands `send` a stream of the chunks. Resolves once the answer is over and the source closed. */
async function streamBody(
  reply: FastifyReply,
  chunks: Chunks,
  send: (body: Readable) => void,
) {
  if (reply.request.method === 'HEAD') {
    reply.send();
    return waitForEndOfAnswer(reply);
  }
  const body = new ChunkStream(chunks);
  send(body);
  await waitForEndOfAnswer(reply);
  await body.release();
}

/** Resolves when the response or its socket closes. A pipelined response gets no close event. */
function waitForEndOfAnswer(reply: FastifyReply): Promise<void> {
  const { socket } = reply.request;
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
    else await yieldToRequests();
  }
  if (size > 0) yield Buffer.concat(gathered);
}

/** Node drops the callback of a write to a connection that has closed, so this watches that too. */
function writeAndWait(response: http.ServerResponse, chunk: Buffer): Promise<void> {
  const { socket } = response.req;
  return new Promise((done, fail) => {
    const onClose = () => fail(cutOff());
    if (socket.destroyed) return onClose();
    socket.once('close', onClose);
    response.write(chunk, (error) => {
      socket.off('close', onClose);
      return error ? fail(error) : done();
    });
  });
}

// ==== src/http/target.ts =========================================================================
// Taking a request's URL apart.

/** A request's URL, taken apart. Nothing in it is decoded. */
type Target = {
  /** What stands before the route: the prefix, and then a share link's `/s/TOKEN`. */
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

  const isInside = isBelow(path, prefix);
  const afterPrefix = isInside ? path.slice(prefix.length) : '';
  const [shareLinkPart = '', token] = /^\/s\/([^/]+)/.exec(afterPrefix) ?? [];
  const base = prefix + shareLinkPart;
  let route = isInside ? path.slice(base.length) || '/' : '';
  const isDrive = isBelow(route, '/dav');
  if (isDrive) route = `/browse${route.slice('/dav'.length)}`;
  const routedUrl = isDrive || token ? prefix + route + search : sentUrl;
  return { base, token, route, search, isDrive, routedUrl };
}

/** Whether a URL's path is `top`, or goes on from it with a slash. */
function isBelow(path: string, top: string): boolean {
  return path.startsWith(top) && (path.length === top.length || path[top.length] === '/');
}

/** Splits before it decodes, unlike fastify, so that `%2F` is never a separator. */
function decodePath(path: string): string[] {
  // Under load, this loop serves small files several percent faster than `filter` and `map`.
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
  const hint = 'The path is not valid UTF-8';
  return new Refusal('invalid-name', 'This address is damaged', { hint });
}

// ==== src/http/context.ts ========================================================================
// What a handler gets.

/** What a route asks of its sender: a right, `any` right at all, a user's `login`, or `none`. */
type Need = Right | 'any' | 'login' | 'none';
/**
 * As in fastify, it throws, returns the body of its answer, or returns the call that sends one:
 * `return context.send(...)`.
 */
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

/** One request: what it asks for, who sent it, and the ways to answer it. */
class Context {
  readonly request: FastifyRequest;
  readonly reply: FastifyReply;
  readonly server: FastifyInstance;
  readonly settings: Settings;
  readonly store: Store;
  readonly target: Target;
  readonly query: URLSearchParams;
  /** For the request's line in the log. Nothing if there is no log. */
  readonly logNotes: LogNotes | undefined;
  /** The sender. It has no rights until `admit` has identified it. */
  account: Account;
  /** What the route asks of the sender. */
  need: Need | undefined;
  /** How many names of the path are the route's own. */
  routeDepth = 1;
  /** Whether `openBody` has been called. */
  hasAskedForBody = false;
  private ownGate: Gate | undefined;
  private ownEnd: Promise<void> | undefined;
  private lastProgress = { bytes: 0, at: 0 };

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
    this.store = request.server.store;
    this.target = parseTarget(this.settings.prefix, request.originalUrl);
    this.query = new URLSearchParams(this.target.search);
    this.account = request.server.accounts.nobody;
    reply.header('x-content-type-options', 'nosniff');
    this.logNotes = this.server.requestLog?.watch(reply, () => this.account.name);
  }

  /** The only way from a client's path to the disk. It asks for the route's right, or `read`. */
  get gate(): Gate {
    if (this.ownGate) return this.ownGate;
    const { name, grants, since, shareLinkId, checkStillValid } = this.account;
    const lockTokens = String(this.request.headers.if ?? '');
    const need = this.need === 'upload' || this.need === 'manage' ? this.need : 'read';
    const actor = { name, grants, since, shareLinkId, checkStillValid, lockTokens };
    this.ownGate = new Gate(this.store.shared, actor, need);
    return this.ownGate;
  }

  /** The path after the route's own part, decoded: `['a', 'b c']` for `/browse/a/b%20c`. */
  get names(): string[] {
    return decodePath(this.target.route).slice(this.routeDepth);
  }

  /** What every URL in an answer starts with. It has no slash at its end. */
  get base(): string {
    return this.account.shareLinkId ? this.target.base : this.settings.prefix;
  }

  get hasBody(): boolean {
    const { headers } = this.request;
    return Number(headers['content-length']) > 0 || 'transfer-encoding' in headers;
  }

  /** An HTTP/1.0 client knows no `100 Continue`, so its `Expect` is ignored (RFC 9110, 10.1.1). */
  get expectsContinue(): boolean {
    const { headers, raw } = this.request;
    return Boolean(headers.expect) && raw.httpVersion !== '1.0';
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

  /** Whether an open page asks again for what it shows. That is no choice of its user's. */
  get isRefresh(): boolean {
    return 'file-server-refresh' in this.request.headers;
  }

  /** Resolves once the answer is over, or the client has gone. */
  get ended(): Promise<void> {
    this.ownEnd ??= waitForEndOfAnswer(this.reply);
    return this.ownEnd;
  }

  /** For work on this entry that may hold much memory. It lasts until the answer is over. */
  lease(use: MemoryUse, entry?: Entry): Lease {
    return new Lease(use, entry ? mounts.of(entry.realPath).device : '').addHolder(this);
  }

  /** Called again and again while others wait for its memory. */
  cutOffIfStalled(): void {
    const { raw, socket } = this.request;
    const bytes = socket.bytesRead + socket.bytesWritten;
    const at = performance.now();
    const awaitsClient = this.reply.raw.writableLength > 0 || !(raw.complete || raw.readableLength);
    if (!awaitsClient || bytes !== this.lastProgress.bytes) this.lastProgress = { bytes, at };
    else if (at - this.lastProgress.at > LIMITS.stallMs) socket.destroy();
  }

  /** Call this after the last check that needs no bytes: it tells a waiting client to send. */
  openBody(): http.IncomingMessage {
    this.hasAskedForBody = true;
    if (this.expectsContinue) this.reply.raw.writeContinue();
    return this.request.raw;
  }

  /**
   * The whole body in memory. Past `maxBytes` it refuses, with these words if it has any.
   * It counts as held only while it arrives, unless the caller brings a `lease`.
   */
  async readBody(maxBytes: number, words?: string, lease?: Lease): Promise<Buffer> {
    const hint = words ?? 'The body is too large';
    const tooLarge = () => new Refusal('request-too-large', words ?? 'That is too long', { hint });
    if (Number(this.request.headers['content-length']) > maxBytes) throw tooLarge();

    const chunks: Buffer[] = [];
    const arriving = this.lease('bodies');
    let size = 0;
    for await (const chunk of this.openBody().iterator({ destroyOnReturn: false })) {
      size += chunk.length;
      if (size > maxBytes) throw tooLarge();
      await (lease ?? arriving).grow(chunk.length);
      chunks.push(chunk);
    }
    arriving.removeHolder(this);
    return Buffer.concat(chunks);
  }

  /** Call this as soon as a file is stored, since what follows may fail. */
  logSaved(file: Entry): void {
    this.logNotes?.addSaved(this.store.root, file);
  }

  /** `return context.send(200, TEXT, 'Hello')`. A text is compressed if the client takes that. */
  async send(status: number, headers: ResponseHeaders = {}, body?: string | Buffer): Promise<void> {
    const { reply } = this;
    reply.code(status).headers(headers);
    // @fastify/compress is not ready in a request that was refused before it reached its route.
    if (body && typeof body === 'string' && reply.compress) reply.compress(body);
    else reply.send(body);
    if (this.hasBody && !this.request.raw.complete) this.discardBody();
    // If the handler ended before a hook or the compressor, fastify would send an empty answer.
    if (!reply.sent) await this.ended;
  }

  sendJson(status: number, value: unknown): Promise<void> {
    return this.send(status, JSON_TEXT, JSON.stringify(value));
  }

  /** Like `send`, for a text of any length that is made piece by piece. */
  sendPieces(status: number, headers: ResponseHeaders, pieces: TextPieces): Promise<void> {
    this.reply.code(status).headers(headers);
    return streamBody(this.reply, pieces, (body) => this.reply.compress(body));
  }

  /** Like `send`, for bytes of any length. Resolves once their source has been closed. */
  sendChunks(status: number, headers: ResponseHeaders, chunks: Chunks): Promise<void> {
    this.reply.code(status).headers(headers);
    return streamBody(this.reply, chunks, (body) => this.reply.send(body));
  }

  /** Closing on unread bytes resets the connection, and the sender might never see the answer. */
  private discardBody(): void {
    const { raw, socket } = this.request;
    const deadline = setTimeout(() => socket.destroy(), LIMITS.drainMs).unref();
    raw.unpipe().removeAllListeners('data').resume();
    raw.once('end', () => clearTimeout(deadline));
  }
}

// ==== src/http/identify.ts =======================================================================
// Finding out who sent a request, and how to ask them to sign in.

const BASIC_CHALLENGE = 'Basic realm="File server", charset="UTF-8"';
/** Cookies ignore the port, so each sign-in's has a name of its own and overwrites no other's. */
const SIGN_IN_COOKIE = 'file-server-signin-';

/** The sender of a request. Throws, or rejects, for a wrong login or a dead share link. */
function identify(context: Context): Account | Promise<Account> {
  const { request, target, server } = context;
  const { accounts } = server;
  if (target.token !== undefined) return accounts.findGuest(target.token);
  if (!accounts.users.length) return accounts.visitor;

  const login = readBasicLogin(request);
  if (login === undefined) return identifyByCookie(context);
  return accounts.passwords.verify(addressOf(request), decodeLogin(login));
}

/** The challenge asks for UTF-8, but python-requests and Joplin send Latin-1 all the same. */
function decodeLogin(base64: string): string {
  const bytes = Buffer.from(base64, 'base64');
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
}

async function identifyByCookie(context: Context): Promise<Account> {
  const signedIn = needsBasicLogin(context) ? undefined : (await findSignIn(context))?.account;
  // The page of a user whose sign-in has ended must not carry on as a visitor's.
  if (!signedIn && 'file-server-signed-in' in context.request.headers) throw signInEnded();
  return signedIn ?? context.server.accounts.visitor;
}

/** The encoded `NAME:PASSWORD`. Other schemes are no login: Office sends an empty Bearer. */
function readBasicLogin({ headers }: FastifyRequest): string | undefined {
  return /^basic\b *(.*)/i.exec(headers.authorization ?? '')?.[1]?.slice(0, LIMITS.loginBytes);
}

/** The first of the request's sign-in cookies that is alive on this folder. */
async function findSignIn({ request, server }: Context) {
  let tried = 0;
  for (const cookieName in request.cookies) {
    if (!cookieName.startsWith(SIGN_IN_COOKIE)) continue;
    const account = await server.accounts.findSignedIn(request.cookies[cookieName] ?? '');
    if (account) return { cookieName, account };
    tried++;
    if (tried === LIMITS.signInsPerUser) return;
  }
}

/** Whether the sender is a visitor whom a login could help. Below a share link, it adds nothing. */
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
  return new Refusal('login-needed', 'Sign in to go on');
}

// ==== src/http/cookies.ts ========================================================================
// The settings of every cookie, and the one that carries a form's result.

const SAVED_COOKIE = 'file-server-saved';

/** Puts a form's saved names into a cookie, for the page after the redirect: as many as fit. */
function rememberSavedNames(context: Context, names: string[]): void {
  const parts = [String(names.length), ...names.slice(0, LIMITS.savedCookieNames)];
  while (encodeURIComponent(parts.join('/')).length > LIMITS.savedCookieBytes) parts.pop();
  const options = { ...cookieOptions(context), maxAge: 60 };
  context.reply.setCookie(SAVED_COOKIE, parts.join('/'), options);
}

function takeSavedNames(context: Context): { count: number; names: string[] } | undefined {
  const [count = '', ...names] = context.request.cookies?.[SAVED_COOKIE]?.split('/') ?? [];
  if (!/^\d+$/.test(count)) return;
  context.reply.clearCookie(SAVED_COOKIE, cookieOptions(context));
  return { count: Number(count), names };
}

/** For how a person likes a listing. */
function choiceCookieOptions(context: Context) {
  return { ...cookieOptions(context), maxAge: LIMITS.choiceCookieMs / 1000 };
}

function cookieOptions({ base }: Context) {
  return { path: `${base}/`, httpOnly: true, sameSite: 'lax' } as const;
}

// ==== src/http/cors.ts ===========================================================================
// `--cors`: what the pages of other origins may do, as options for @fastify/cors.

/** What a script may read of an answer, beyond the few headers that it always may. */
const EXPOSED_HEADERS = [
  ...['Accept-Ranges', 'Allow', 'Content-Disposition', 'Content-Range', 'Date', 'ETag'],
  ...['Location', 'Retry-After', 'WWW-Authenticate', 'DAV', 'Lock-Token', 'MS-Author-Via'],
  ...['File-Server-Already-There', 'File-Server-Saved', 'File-Server-Trash', 'X-OC-Mtime'],
  ...['Tus-Extension', 'Tus-Max-Size', 'Tus-Resumable', 'Tus-Version'],
  ...['Upload-Expires', 'Upload-Length', 'Upload-Metadata', 'Upload-Offset'],
];

/** No login is among these, nor the header by which our own page proves itself. */
const READING_HEADERS = [
  ...['Cache-Control', 'Content-Type', 'Depth', 'Range'],
  ...['If-Match', 'If-Modified-Since', 'If-None-Match', 'If-Range', 'If-Unmodified-Since'],
];

/** Whether pages of this origin may use the server with their sender's rights. */
function isTrustedOrigin({ server, headers }: FastifyRequest): boolean {
  const { origin = '*' } = headers;
  return origin !== '*' && server.settings.cors.includes(origin);
}

async function chooseCorsOptions(request: FastifyRequest): Promise<FastifyCorsOptions> {
  const { server, headers } = request;
  const shared = {
    // Any other OPTIONS is a question of WebDAV or tus, for its route to answer.
    preflight: 'origin' in headers && 'access-control-request-method' in headers,
    exposedHeaders: EXPOSED_HEADERS,
    maxAge: LIMITS.preflightCacheSeconds,
  };
  if (isTrustedOrigin(request)) {
    return { ...shared, origin: true, credentials: true, methods: server.supportedMethods };
  }
  if (!server.settings.cors.includes('*')) return { origin: false };

  // With the wildcard, a browser withholds each answer to a request that had its cookie or login.
  const methods = ['GET', 'HEAD', 'OPTIONS', 'PROPFIND'];
  return { ...shared, origin: '*', methods, allowedHeaders: READING_HEADERS };
}

// ==== src/http/urls.ts ===========================================================================
// From an entry to its URL, and back.

/** The names of the entry that a URL in a header points to, if it is one of this server's. */
function parseEntryUrl(context: Context, url: string): string[] | undefined {
  const [, origin, path = ''] = /^(https?:\/\/[^/]*)?([^?#]*)/i.exec(url) ?? [];
  if (origin) {
    const site = URL.parse(origin);
    if (!site || !isRequestedSite(context.request, site)) return;
  }

  // Node reads a header as Latin-1, and some clients leave UTF-8 in it unescaped.
  const escaped = path.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
  const { base, route } = parseTarget(context.settings.prefix, escaped);
  if (base !== context.base || !isBelow(route, '/browse')) return;
  return decodePath(route).slice(1);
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

/** The server's URL to pass on: the one in use, unless that works only on this machine. */
function findReachableUrl({ request, server, settings }: Context): string | undefined {
  // Behind a proxy, a write's Origin knows the public address where Host may not.
  const isFromOwnPage = request.method === 'POST' && !isTrustedOrigin(request);
  const inUse = (isFromOwnPage && request.headers.origin) || originOf(request);
  const isReachable = (url: string) => /^https?:/.test(url) && !isLoopback(url) && url.length < 300;
  const url = `${inUse}${settings.prefix}/`;
  return isReachable(url) ? url : listUrls(server).find(isReachable);
}

// ==== src/http/other-sites.ts ====================================================================
// Keeping other web sites from using a visitor's browser against the server.

const CSRF_COOKIE = 'file-server-proof';

/** Stops DNS rebinding: a web site that points its own name at this server's address. */
function checkHost({ settings }: Context, host: string): void {
  if (/^[\d.]+(:\d+)?$/.test(host)) return; // The usual case. The rest takes over a microsecond.
  const name = nameOfHost(host);
  if (answersToName(settings, name)) return;

  const shown = /^[\w.-]+$/.test(name) ? name : 'NAME';
  const words = `Unknown host name. To answer to it, start with --allow-host ${shown}`;
  throw new Refusal('unknown-host', words);
}

/** Stops writes from other web sites. Browsers say where a write comes from; tools say nothing. */
function checkOrigin(context: Context): void {
  const { request } = context;
  const { origin, 'sec-fetch-site': site } = request.headers;
  if (site === 'same-origin' || isTrustedOrigin(request)) return;

  const isExtension = /^[a-z-]+-extension:/.test(origin ?? '');
  if (isExtension && readBasicLogin(request)) return;

  const isKnownForeign = site !== undefined && site !== 'none';
  if (!isKnownForeign && (!origin || isOwnOrigin(request, origin))) return;

  const sender = URL.parse(origin ?? '');
  if (!site && sender && provesOwnPage(context, sender)) {
    checkHost(context, sender.host);
    return;
  }

  const refused = 'Writes from another web site are refused';
  const [from, to] = [quote(origin || `${site}`), quote(request.host)];
  const words = origin ? `${refused}: this one came from ${from}, and went to ${to}` : refused;
  const hint = `${refused}: ${origin ? 'Origin' : 'Sec-Fetch-Site'} is ${from}, and Host is ${to}`;
  throw new Refusal('other-site', words, { hint });
}

/** A proxy may have taken TLS off, so an https origin also counts on a plain server. */
function isOwnOrigin(request: FastifyRequest, origin: string): boolean {
  return origin === originOf(request) || origin === URL.parse(`https://${request.host}`)?.origin;
}

/** On plain HTTP, behind a proxy that rewrites Host, only the page can show that it is ours. */
function provesOwnPage({ request, query }: Context, sender: URL): boolean {
  // Another site's script can add this header only if --cors names its origin.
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

// ==== src/http/admission.ts ======================================================================
// Whether a request may reach its handler, and ending one whose client is idle.

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'PROPFIND']);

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
    else done(request.is404 ? undefined : (findRefusal(context) ?? refuseBodyCoding(context)));
  };

  const isOpenToAll = context.need === 'none' && !needsLogin && context.target.token === undefined;
  const account = isOpenToAll ? server.accounts.visitor : identify(context);
  // Without this, Node cuts off an idle connection, even if the wait is the server's.
  context.reply.raw.on('timeout', () => handleIdleTimeout(context));
  if (account instanceof Promise) {
    context.logNotes?.note({ work: account });
    account.then(decide, done);
  } else decide(account);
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
  if (isWrite && context.store.shared.isReadOnly) {
    return new Refusal('read-only', 'The shared folder is read-only');
  }
  return missingRight(need);
}

/** Programs built on Apache HttpClient often name their charset here, and send plain bytes. */
const NO_CODING = /^(identity|utf-?8)?$/i;

/**
 * No body is decoded (RFC 9110, 15.5.16). A sender may mean `gzip` as packing for the way, or as a
 * label of the .gz file that it wants kept, so either guess could store the wrong bytes.
 */
function refuseBodyCoding(context: Context): Refusal | undefined {
  if (!context.hasBody) return;
  const { 'content-encoding': content = '', 'transfer-encoding': transfer } =
    context.request.headers;
  if (!NO_CODING.test(content)) {
    const hint = `Content-Encoding ${quote(content)} is not supported; send the body without it`;
    return protocolError('unsupported-body', hint, { headers: { 'accept-encoding': 'identity' } });
  }
  // Node takes `gzip, chunked`, and undoes only the chunks (RFC 9112, 6.1).
  if (transfer !== undefined && transfer.toLowerCase() !== 'chunked') {
    const hint = `Transfer-Encoding ${quote(transfer)} is not supported; use chunked`;
    return protocolError('unsupported-body', hint, { status: 501 });
  }
}

/** Whether the client has done all it can: a slow disk, or a long copy or checksum, is at work. */
function isWaitingForServer(context: Context): boolean {
  const { request, reply } = context;
  if (reply.raw.headersSent) return request.socket.writableLength === 0;
  const isBodyHeldBack = context.expectsContinue && !context.hasAskedForBody;
  return request.raw.complete || request.raw.readableLength > 0 || isBodyHeldBack;
}

function handleIdleTimeout(context: Context): void {
  const { request, reply } = context;
  if (isWaitingForServer(context)) {
    request.socket.setTimeout(LIMITS.idleTimeoutMs);
    return;
  }
  if (reply.raw.headersSent) {
    reply.raw.destroy();
    return;
  }
  reply.raw.once('close', () => request.raw.destroy());
  const headers = { connection: 'close' };
  reply.send(new Refusal('timed-out', 'The upload was silent for too long', { headers }));
}

// ==== src/http/conditions.ts =====================================================================
// ETags, and the conditions of a request: `If-Match` and its kin, and WebDAV's `If`.

/** `<url> (conditions)`, where a condition is `Not`, if need be, and `<token>` or `[etag]`. */
const IF_LIST = /(?:<([^<>]+)>\s*)?\(\s*((?:[^()<[\s]\s*|<[^<>]*>\s*|\[[^\]]*\]\s*)+)\)\s*/gy;
const IF_CONDITION = /(not\s*)?(?:<([^<>]+)>|\[([^\]]+)\])\s*/giy;

/** Throws 412 unless a write's conditions hold: RFC 9110, section 13.2.2, and WebDAV's `If`. */
async function checkConditions(context: Context, place: Place): Promise<void> {
  const { headers } = context.request;
  const { stats } = place;
  checkExpectedVersion(headers, stats, { judgesDate: mayAskAbout(place) });
  if (listsEtagWeakly(headers['if-none-match'], stats)) throw conditionFailed();
  if ('if' in headers && !(await isIfHeaderTrue(context, place, String(headers.if)))) {
    throw conditionFailed();
  }
}

/** Throws 412 unless `If-Match` holds, or in its absence `If-Unmodified-Since`. */
function checkExpectedVersion(
  headers: http.IncomingHttpHeaders,
  stats: Stats | undefined,
  { judgesDate = true } = {},
): void {
  const { 'if-match': etags, 'if-unmodified-since': since } = headers;
  if (etags) {
    if (!listsEtag(etags, stats)) throw conditionFailed();
  } else if (since && stats && judgesDate) {
    // A date in the future does not say when the file was written. Its change time does.
    const writtenMs = stats.mtimeMs > Date.now() ? stats.ctimeMs : stats.mtimeMs;
    if (writtenMs >= Date.parse(since) + 1000) throw conditionFailed();
  }
}

/** RFC 9110, section 8.8.2.1: a date in the future is replaced by that of the answer. */
function setLastModified({ reply }: Context, { mtime }: Stats): void {
  const now = new Date();
  reply.header('last-modified', (mtime > now ? now : mtime).toUTCString());
  // Node's own `Date` is cached, and may lag behind the clock.
  if (now.getTime() - mtime.getTime() < MINUTE) reply.header('date', now.toUTCString());
}

/** Whether a GET can be answered with 304. */
function isClientsCopyFresh(headers: http.IncomingHttpHeaders, stats: Stats): boolean {
  const { 'if-none-match': etags, 'if-modified-since': since } = headers;
  if (headers['cache-control']?.includes('no-cache')) return false;
  if (etags !== undefined) return listsEtagWeakly(etags, stats);
  if (since === undefined) return false;
  // A date in the future would hold for every version that is written until then.
  const sinceMs = Date.parse(since);
  return sinceMs <= Date.now() && Date.parse(stats.mtime.toUTCString()) <= sinceMs;
}

/** The `Range` of a GET. Nothing if `If-Range` says that it is for another version of the file. */
function findRange(headers: http.IncomingHttpHeaders, stats: Stats): string | undefined {
  const { range, 'if-range': version } = headers;
  const isThisVersion =
    version === undefined || version === etagOf(stats) || version === stats.mtime.toUTCString();
  return isThisVersion ? range : undefined;
}

/** In a drop box, a condition must not become a way to learn about the files there. */
function mayAskAbout({ rights }: Place): boolean {
  return rights.some((right) => right !== 'upload');
}

function conditionFailed(): Refusal {
  const hint = 'The file is not in the state that the request expects';
  return new Refusal('condition-failed', 'The file has changed meanwhile', { hint });
}

/** RFC 4918, section 10.4: one of the lists must hold whole, each for the URL last named. */
async function isIfHeaderTrue(context: Context, place: Place, header: string): Promise<boolean> {
  const { store } = context;
  let subject: Place | undefined = place;
  let isTrue = false;
  for (const [, url, list = ''] of splitIfHeader(header, IF_LIST)) {
    if (url) subject = await findIfSubject(context, url);
    const locks = subject ? await store.locks.on(subject.realPath) : [];
    const holds = splitIfHeader(list, IF_CONDITION).every(([, negated, token, etag]) => {
      const holdsToken = locks.some((lock) => lock.token === token);
      const matches = token ? holdsToken : listsEtag(etag, subject?.stats);
      return negated ? !matches : matches;
    });
    if (holds) isTrue = true;
  }
  return isTrue;
}

/** Nothing for a URL that is not ours, or that the sender may not ask about. */
async function findIfSubject(context: Context, url: string): Promise<Place | undefined> {
  const { shared, actor } = context.gate;
  const names = parseEntryUrl(context, url);
  if (!names) return;
  const resolveWith = (right: Right) =>
    new Gate(shared, actor, right).resolveAnyUnicodeForm(names).catch(unlessFault);
  const place = (await resolveWith('manage')) ?? (await resolveWith('read'));
  return place && mayAskAbout(place) ? place : undefined;
}

/** The matches of `pattern`, which must make up the whole text. */
function splitIfHeader(text: string, pattern: RegExp): RegExpExecArray[] {
  const parts = text.length <= LIMITS.ifHeaderBytes ? [...text.matchAll(pattern)] : [];
  if (text && parts.map(([whole]) => whole).join('') === text) return parts;
  throw protocolError('bad-request', 'The If header is malformed');
}

/** A strong ETag: the change time moves even when a program puts the size and the date back. */
function etagOf({ size, mtimeMs, ctimeMs }: Stats): string {
  // As a BigInt, a large number is written three times as fast. A PROPFIND has thousands.
  const write = (number: number) => BigInt(Math.round(number)).toString(36);
  // A zip holds one for each file, and a joined text takes less memory than one that is added up.
  return [`"${write(size)}`, write(mtimeMs), `${write(ctimeMs * 1000)}"`].join('-');
}

function listsEtag(header: string | undefined, stats: Stats | undefined): boolean {
  if (!header || !stats) return false;
  const etag = etagOf(stats);
  return header === '*' || header.split(',').some((listed) => listed.trim() === etag);
}

function listsEtagWeakly(header: string | undefined, stats: Stats | undefined): boolean {
  return listsEtag(header?.replaceAll('W/', ''), stats);
}

// ==== src/http/pages.ts ==========================================================================
// Answering with a page, or with a list of any length: in pages, and a batch of rows at a time.

const PAGE_HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'cache-control': 'no-store',
  'referrer-policy': 'same-origin',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; " +
    "img-src 'self' blob:; media-src 'self' blob:; " + // The script makes a video's tile of blobs.
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
};

function sendPage<Name extends PageName>(
  context: Context,
  name: Name,
  data: PageData[Name] & FrameChanges,
  status = 200,
): Promise<void> {
  return context.send(status, PAGE_HEADERS, renderPage(context, name, data));
}

/** Renders a page with `data` and with what every page shows. It may set cookies. */
function renderPage<Name extends PageName>(
  context: Context,
  name: Name,
  data: PageData[Name] & FrameChanges,
): string {
  return context.server.renderer.renderPage(name, { ...describeFrame(context), ...data });
}

function describeFrame(context: Context): Frame {
  const { server, settings, account } = context;
  const { shareLink } = account;
  const guestLink = shareLink && { name: shareLink.name, end: formatTime(shareLink.expires) };
  return {
    ...(guestLink && { guestLink, title: guestLink.name }),
    base: context.base,
    user: account.name,
    canSignOut: account.signInId !== undefined,
    offersLogin: couldSignIn(context) && server.accounts.isSigningInUseful,
    here: context.request.method === 'GET' ? context.request.originalUrl : '',
    lanOrigin: account.shareLinkId
      ? ''
      : (URL.parse(findReachableUrl(context) ?? '')?.origin ?? ''),
    anywhere: toFlags(account.grants.anywhere),
    hasTrash: context.store.trash.isOn,
    uploadsReplace: conflictRuleOf(context.store, context.gate) === 'overwrite',
    maxSize: settings.maxSize,
    saved: takeSavedNames(context),
    proof: csrfQuery(context),
  };
}

/** For a template's `it.may.read`. */
function toFlags(rights: readonly Right[]): RightFlags {
  return Object.fromEntries(rights.map((right) => [right, true]));
}

/** The sign-in form. `to` is where it leads afterwards. */
function sendSignInPage(
  context: Context,
  status: number,
  to: string,
  problem = '',
  name = '',
) {
  const data = { title: 'Sign in', offersLogin: false, to, problem, name };
  return sendPage(context, 'sign-in', data, status);
}

/** Waits for the memory that sending so many rows takes: a batch of them, and a compressor. */
function reserveForRows(context: Context, count: number, folder?: Entry): Promise<void> {
  return context.lease('answers', folder).grow(Math.min(count, 1024) * KiB);
}

/** Streams a page, with its rows rendered a batch at a time in place of its `ROWS_MARK`. */
function sendPageWithRows<T>(
  context: Context,
  html: string,
  rows: T[],
  render: (batch: T[]) => string | Promise<string>,
): Promise<void> {
  const [head = '', tail = ''] = html.split(ROWS_MARK);
  async function* pieces(): AsyncGenerator<string> {
    yield head;
    for (const batch of inBatches(rows)) yield render(batch);
    yield tail;
  }
  return context.sendPieces(200, PAGE_HEADERS, pieces());
}

function isForPerson(context: Context): boolean {
  return context.query.has('page') || context.isNavigation;
}

/** Pages are for people. A mirroring tool follows no link to a next page, so it gets every row. */
function choosePage<T extends object>(context: Context, all: T[]) {
  const total = all.length;
  if (!isForPerson(context)) return { shown: all, page: 1, pages: 1, total };

  if (!context.query.has('page')) leadToPageOfName(context, all);

  const page = Number(context.query.get('page') ?? 1);
  const pages = Math.max(1, Math.ceil(total / LIMITS.pageRows));
  if (!Number.isInteger(page) || page < 1) {
    throw new Refusal('bad-request', 'There is no such page', { hint: 'page must be 1 or more' });
  }
  if (page > pages && context.isRefresh) leadToPage(context, pages);
  if (page > pages) throw notFound(`This listing ends at page ${pages}`);
  const shown = all.slice((page - 1) * LIMITS.pageRows, page * LIMITS.pageRows);
  return { shown, page, pages, total };
}

/** With `?name=`, redirects to the page that has that row, unless it is the first or none has. */
function leadToPageOfName(context: Context, all: object[]): void {
  const name = context.query.get('name');
  if (name === null) return;
  const index = all.findIndex((row) => 'name' in row && row.name === name);
  if (index >= LIMITS.pageRows) leadToPage(context, Math.floor(index / LIMITS.pageRows) + 1);
}

function leadToPage({ query }: Context, page: number): never {
  const others = [...query].filter(([name]) => name !== 'page');
  const location = `?${new URLSearchParams([['page', String(page)], ...others])}`;
  throw new Refusal('see-other', `See page ${page}`, { headers: { location } });
}

/** The pieces of `{"entries":[...]}`. `ending` is JSON for further fields, after a comma. */
async function* stringifyEntries<T>(
  items: T[],
  describe: (batch: T[]) => object[] | Promise<object[]>,
  ending = '',
) {
  let separator = '';
  yield '{"entries":[';
  for (const batch of inBatches(items)) {
    yield separator + JSON.stringify(await describe(batch)).slice(1, -1);
    separator = ',';
  }
  yield `]${ending}}`;
}

// ==== src/http/errors.ts =========================================================================
// Turning any error into a refusal, and answering with that.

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

/** The errors of a connection that has closed. */
const CUT_OFF_CODES = /^(ECONNRESET|EPIPE|ECANCELED|ERR_STREAM_\w+|FST_MP_PREMATURE_CLOSE)$/;

/** What to tell the client of any error. An unforeseen one is described in the log alone. */
function toRefusal(error: unknown): Refusal {
  const known = refusalOf(error);
  if (known) return known;
  if (CUT_OFF_CODES.test(codeOf(error))) return cutOff();
  if (codeOf(error) === 'FST_ERR_CTP_INVALID_MEDIA_TYPE') {
    return protocolError('unsupported-body', 'The Content-Type is malformed');
  }

  // Fastify's plugins put a status on the errors that they mean the client to see.
  const { statusCode: status = 500, headers } = Object(error) as Partial<Refusal>;
  if (status >= 400 && status !== 500) {
    const code = status === 429 ? 'too-many-requests' : 'refused-by-plugin';
    return new Refusal(code, messageOf(error), { status, headers });
  }

  warn(`unexpected error: ${messageOf(error)}`);
  return new Refusal('server-error', 'The server failed; its log says why');
}

/** For `catch`: throws the error again, with the name of its file. A refusal has that already. */
function blameFile(names: readonly string[]): (error: unknown) => never {
  return (error) => {
    throw error instanceof Refusal ? error : nameFile(toRefusal(error), names.at(-1) ?? '');
  };
}

function nameFile(refusal: Refusal, name: string): Refusal {
  return refusal.reword((text) => `${quote(name)}: ${text}`);
}

/** The one place that answers an error: as JSON, as a page or as text, whichever is wanted. */
async function sendError(context: Context, error: unknown): Promise<void> {
  const { reply, store, account } = context;
  // Once a body has begun, only a cut connection is honest.
  if (reply.raw.headersSent || context.isClientGone) return void reply.raw.destroy();

  let refusal = toRefusal(error);
  if (refusal.code === 'missing-right' && couldSignIn(context)) refusal = askForLogin();
  const mayBeGone = refusal.statusCode === 404 && account.grants.anywhere.length > 0;
  if (mayBeGone && !(await disk.exists(store.root).catch(ignore))) refusal = folderGone();
  try {
    await sendRefusal(context, refusal);
  } catch {
    reply.raw.destroy();
  }
}

function sendRefusal(context: Context, refusal: Refusal): Promise<void> {
  const { reply } = context;
  const { statusCode: status, headers = {} } = refusal;
  const described = describeRefusal(context, refusal);
  for (const name of BODY_HEADERS) reply.removeHeader(name);
  reply.headers(headers);
  // tus wants this on every answer, and a refusal may come before its handler has run.
  if (isBelow(context.target.route, '/tus')) reply.header('tus-resumable', TUS_VERSION);

  const usesForm = status === 401 && signsInByForm(context);
  if (status === 401 && !usesForm) reply.header('www-authenticate', BASIC_CHALLENGE);

  if (context.wantsJson) return context.sendJson(status, described);
  if (!context.wantsPage) return context.send(status, TEXT, described.error);

  const cameFrom = context.request.method === 'GET' ? context.request.originalUrl : '';
  if (usesForm) return sendSignInPage(context, status, cameFrom);
  const isDeadLink = context.target.token !== undefined && !context.account.shareLinkId;
  return sendPage(context, 'error', { status, message: described.error, isDeadLink }, status);
}

/** A refusal as JSON has it. A person gets its words, and a program its hint. */
function describeRefusal({ isNavigation }: Context, { code, message, hint }: Refusal) {
  return { error: isNavigation ? message : (hint ?? message), code };
}

/** No route has this method and path. That is a 405 if another method would do, or else a 404. */
async function refuseUnrouted(context: Context): Promise<never> {
  const { request, target, account } = context;
  const methods = listMethods(context.server, target.routedUrl);
  const isEntry = isBelow(target.route, '/browse');
  if (methods.includes(request.method)) {
    // A handler has called `callNotFound`. @fastify/static does if a picture has just been evicted.
    if (!isEntry) throw notFound();
    throw new Refusal('see-other', 'Ask again', { headers: { location: target.search } });
  }

  const isRoute = methods.some((method) => method !== 'OPTIONS'); // A CORS plugin takes any path.
  const advice = suggestAddress(context, isEntry, isRoute);
  if (!isRoute) throw new Refusal('not-found', 'Not found', { hint: `Not found${advice}` });
  if (isEntry && account.grants.anywhere.includes('read')) {
    await context.gate.resolveToList(context.names); // Throws for an entry that is missing.
  }
  throw methodNotAllowed(request.method, methods, advice);
}

function methodNotAllowed(method: string, allowed: string[], advice = ''): Refusal {
  const hint = `${method} is not allowed here${advice}`;
  const headers = { allow: allowed.join(', ') };
  const words = 'That cannot be done at this address';
  return new Refusal('method-not-allowed', words, { hint, headers });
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

// ==== src/http/parameters.ts =====================================================================
// Reading a value from the query or a header.

/** A query parameter that has a fixed set of values. The first is its default. */
function chooseParameter<T extends string>(context: Context, name: string, choices: T[]): T {
  const chosen = choose(context.query.get(name) ?? undefined, choices);
  if (chosen === undefined) throw new Refusal('bad-request', listChoices(name, choices));
  return chosen;
}

/** The same for a header. */
function chooseHeader<T extends string>(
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
function parseTime(text: unknown, unitMs: number, errorMessage: string): number | undefined {
  if (text === undefined) return;
  const ms = /^-?\d+(\.\d+)?$/.test(String(text)) ? Number(text) * unitMs : NaN;
  if (Math.abs(ms) < Date.UTC(10_000, 0)) return ms;
  throw new Refusal('bad-request', errorMessage);
}

// ==== src/http/tls.ts ============================================================================
// The certificate and its key: the given ones, or those that the server makes.

/** `selfSigned` is the certificate again, if the server made it. */
type Tls = { cert: Buffer; key: Buffer; selfSigned?: crypt.X509Certificate };

declare module 'fastify' {
  interface FastifyInstance {
    /** What is being served with. Nothing on plain HTTP. */
    tls: Tls | undefined;
  }
}

/** Each call reads given files again. A self-signed certificate stays the same while it fits. */
async function loadTls(settings: Settings): Promise<Tls | undefined> {
  if (settings.tlsCert || settings.tlsKey) return readGivenTls(settings);
  if (!settings.https) return;

  const { certificate, key } = await loadSelfSigned(settings);
  return {
    cert: Buffer.from(certificate.toString()),
    key: Buffer.from(key.export({ type: 'pkcs8', format: 'pem' })),
    selfSigned: certificate,
  };
}

/** New connections get this certificate. Those that are open go on. */
function switchCertificate(app: FastifyInstance, tls: Tls | undefined): void {
  if (!tls) return;
  (app.server as unknown as TlsServer).setSecureContext({ cert: tls.cert, key: tls.key });
  app.tls = tls;
}

/** Replaces a self-signed certificate before it expires, for as long as the server runs. */
function keepCertificateValid(app: FastifyInstance): void {
  const renewIfDue = async () => {
    if (!app.tls?.selfSigned || !needsRenewal(app.tls.selfSigned)) return;
    switchCertificate(app, await loadTls(app.settings));
  };
  const report = (error: unknown) => warn(`cannot renew the certificate: ${messageOf(error)}`);
  setInterval(() => renewIfDue().catch(report), HOUR).unref();
}

function readGivenTls({ tlsCert, tlsKey }: Settings): Tls {
  if (!tlsCert || !tlsKey) throw new UsageError('--tls-cert and --tls-key need each other');

  const cert = readPem(tlsCert, 'certificate', (pem) => new crypt.X509Certificate(pem));
  const key = readPem(tlsKey, 'key', crypt.createPrivateKey);
  if (!cert.parsed.checkPrivateKey(key.parsed)) {
    throw new Error(`the key ${quote(tlsKey)} does not match the certificate ${quote(tlsCert)}`);
  }

  const end = new Date(cert.parsed.validTo);
  if (end.getTime() < Date.now()) {
    const day = end.toISOString().slice(0, 'YYYY-MM-DD'.length);
    warn(`warning: the certificate ${quote(tlsCert)} expired on ${day}; clients will refuse it`);
  }
  return { cert: cert.pem, key: key.pem };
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

/** The certificate that --https makes for itself. */
type SelfSigned = { certificate: crypt.X509Certificate; key: crypt.KeyObject };

let lastSelfSigned: SelfSigned | undefined;

/** The same certificate for as long as it fits: the last call's, or else the stored one. */
async function loadSelfSigned(settings: Settings): Promise<SelfSigned> {
  const names = await listCertificateNames(settings);
  const last = lastSelfSigned;
  if (last && fitsNames(last, names)) return last;

  const next = await loadOrStoreSelfSigned(names).catch((error) => {
    const fix = 'set XDG_STATE_HOME to a writable folder';
    warn(`warning: each start makes a new certificate: ${reasonOf(error)}; ${fix}`);
    return makeSelfSigned(names, last);
  });
  if (last) warn(`the certificate is new; its SHA-256 is ${next.certificate.fingerprint256}`);
  lastSelfSigned = next;
  return next;
}

/** Also true of one from the future, which was made while the clock was wrong. */
function needsRenewal({ validFrom, validTo }: crypt.X509Certificate): boolean {
  const now = Date.now();
  return now < Date.parse(validFrom) || now > Date.parse(validTo) - LIMITS.certificateRenewalMs;
}

/** The host's names, and the addresses that the start-up text lists. */
async function listCertificateNames({ host = '::', allowHost }: Settings): Promise<string[]> {
  const { lookup } = await import('node:dns/promises');
  const { address = host } = (await lookup(host).catch(ignore)) ?? {};
  const [shortName] = MACHINE.name.split('.');
  const ownNames = [MACHINE.name, `${shortName}.local`, ...allowHost];
  const local = ['localhost', '127.0.0.1', '::1'];
  const given = isIP(host) ? [] : [host];
  return [...ownNames, ...local, ...given, ...listHosts(address)]
    .map(normalizeForCertificate)
    .filter((name) => isIP(name) || /^[\w-]+(\.[\w-]+)*$/.test(name));
}

/** Gives an IPv6 address one form, with no zone and no dots: `selfsigned` misreads those. */
function normalizeForCertificate(name: string): string {
  if (isIP(name) !== 6) return name;
  return new URL(`https://[${name.replace(/%.*/, '')}]`).hostname.slice(1, -1);
}

function fitsNames({ certificate }: SelfSigned, names: string[]): boolean {
  const covers = (name: string) =>
    isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name);
  return !needsRenewal(certificate) && names.every(covers);
}

/** Rejects if a new one is needed and cannot be stored. */
async function loadOrStoreSelfSigned(names: string[]): Promise<SelfSigned> {
  const file = findSelfSignedFile();
  if (!file) throw new Error('this user has no home');
  const folder = dirname(file);

  // Before the mutex, since a folder that has become read-only can still be used.
  const found = await readSelfSigned(file).catch(ignore);
  if (found && fitsNames(found, names)) return found;

  await fs.promises.mkdir(folder, { recursive: true, mode: 0o700 });
  return withFolderMutex(folder, async () => {
    const stored = await readSelfSigned(file).catch((error) => {
      warn(`warning: replacing the certificate ${quote(file)}: ${reasonOf(error)}`);
      return undefined;
    });
    if (stored && fitsNames(stored, names)) return stored; // Another server came first.

    const made = await makeSelfSigned(names, stored);
    await writeSelfSigned(file, made);
    return made;
  });
}

/** Nothing if there is no such file. */
async function readSelfSigned(file: string): Promise<SelfSigned | undefined> {
  const pem = await fs.promises.readFile(file).catch(ignoreCodes(/^ENOENT$/));
  if (!pem) return;
  const certificate = attempt(() => new crypt.X509Certificate(pem));
  const key = attempt(() => crypt.createPrivateKey(pem));
  const isWhole =
    key && certificate?.checkPrivateKey(key) && certificate.verify(certificate.publicKey);
  if (!certificate || !isWhole) throw new Error('it is damaged');

  await fs.promises.chmod(file, 0o600).catch(ignore); // A copy from a backup may be open to all.
  return { certificate, key };
}

/** The caller holds the mutex, so a draft that is there was left by a crash. */
async function writeSelfSigned(file: string, { certificate, key }: SelfSigned): Promise<void> {
  const draft = join(dirname(file), `${STATE_NAME}-certificate`); // No request reaches this name.
  const pem = `${certificate}${key.export({ type: 'pkcs8', format: 'pem' })}`;
  await fs.promises.rm(draft, { force: true });
  await fs.promises.writeFile(draft, pem, { flag: 'wx', mode: 0o600, flush: true });
  await fs.promises.rename(draft, file);
}

/**
 * It keeps the names of the `earlier` one. Otherwise two servers with different names, or a laptop
 * on two networks, would replace the certificate by turns.
 */
async function makeSelfSigned(names: string[], earlier?: SelfSigned): Promise<SelfSigned> {
  const listed = earlier?.certificate.subjectAltName ?? '';
  const earlierNames = listed.match(/(?<=DNS:|IP Address:)[\w.:-]+/g) ?? [];
  const kept = earlierNames.slice(0, LIMITS.certificateEarlierNames).map(normalizeForCertificate);
  const altNames = [...new Set([...names, ...kept])].map((name) =>
    isIP(name) ? { type: 7 as const, ip: name } : { type: 2 as const, value: name },
  );

  const { generate } = (await import('selfsigned')).default;
  const start = Date.now() - DAY; // For clients whose clock is behind.
  const made = await generate([{ name: 'commonName', value: 'file-server' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    notBeforeDate: new Date(start),
    notAfterDate: new Date(start + LIMITS.certificateLifeMs),
    extensions: [
      // Whoever trusts it must not thereby trust what its key signs for other sites.
      { name: 'basicConstraints', cA: false, critical: true },
      { name: 'keyUsage', digitalSignature: true, critical: true },
      { name: 'extKeyUsage', serverAuth: true },
      { name: 'subjectAltName', altNames },
    ],
  });
  const certificate = new crypt.X509Certificate(made.cert);
  return { certificate, key: crypt.createPrivateKey(made.private) };
}

// ==== src/features/assets.ts =====================================================================
// The files that the pages load.

/** A page asks for an asset with `?v=` and its hash, and may then cache it for ever. */
async function sendAsset(context: Context): Promise<void> {
  const { assets, assetsHash } = context.server.renderer;
  const name = context.names.join('/');
  const asset = name === 'sha256.js' ? await readHashLibrary() : assets.get(name);
  if (!asset) throw notFound();

  const isCurrent = context.query.get('v') === assetsHash;
  const caching = isCurrent ? 'public, max-age=31536000, immutable' : 'no-cache';
  return context.send(200, { 'content-type': asset.type, 'cache-control': caching }, asset.body);
}

/** The page's worker loads it. It comes from the installed package, and is not in the script. */
async function readHashLibrary() {
  const path = createRequire(import.meta.url).resolve('hash-wasm/dist/sha256.umd.min.js');
  return { type: SCRIPT_TYPE, body: await disk.readText(path) };
}

// ==== src/features/browse/media-types.ts =========================================================
// What kind of content a file has, by its name and its first bytes.

declare module 'fastify' {
  interface FastifyInstance {
    mediaTypes: MediaTypes;
  }
}

/** How many characters must look like UTF-16, in a file that may be no text at all. */
const UTF16_EVIDENCE = 4;
const UTF8_MARK = 'efbbbf';

/** Tells a file's media type, and the encoding that a text really has. */
class MediaTypes {
  private readonly library: typeof import('@fastify/send');
  private readonly guessEncodings: (bytes: Buffer) => { name: string }[];
  /** Without it, a PROPFIND of 10,000 files is about 5% slower. */
  private readonly typesByExtension = new LRUCache<string, string>({
    max: 1000,
    memoMethod: (extension) => this.library.mime.getType(extension) ?? 'application/octet-stream',
  });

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
    return this.typesByExtension.memo(dot > 0 ? name.slice(dot + 1) : '');
  }

  /** As much of a file's start as `describe` needs. */
  async readSample(name: string, reader: FileReader): Promise<Buffer> {
    const type = this.byName(name);
    const sample = await reader.readStart(isUncertainType(type) ? LIMITS.textSampleBytes : 0);
    const isText = this.library.isUtf8MimeType(this.findType(name, sample));
    return isText ? reader.readStart(LIMITS.encodingSampleBytes) : sample;
  }

  /** The Content-Type. A text gets the charset of its sample, unless it declares its own. */
  describe(name: string, size: number, sample: Buffer): string {
    const type = this.findType(name, sample);
    if (!this.library.isUtf8MimeType(type)) return type;
    if (declaresEncoding(type, sample)) return type;
    return `${type}; charset=${this.findEncoding(sample, sample.length === size)}`;
  }

  /** The encoding of a file that is read as text, whatever its media type is. */
  async readEncoding(reader: FileReader): Promise<string> {
    const sample = await reader.readStart(LIMITS.encodingSampleBytes);
    const isWhole = sample.length === reader.stats.size;
    return findDeclaredEncoding(sample) ?? this.findEncoding(sample, isWhole);
  }

  /** A whole file's text, without its byte-order mark. */
  decode(bytes: Buffer): string {
    const decoder = new TextDecoder(this.findEncoding(bytes, true));
    // Unless it streams, some versions of Node read windows-1252 as Latin-1.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  }

  private findType(name: string, sample: Buffer): string {
    const type = this.byName(name);
    const isText = isUncertainType(type) && sample.length > 0 && looksLikeText(sample);
    return isText ? 'text/plain' : type;
  }

  private findEncoding(sample: Buffer, isWhole: boolean): string {
    const utf16 = findUtf16(sample, UTF16_EVIDENCE);
    if (utf16) return utf16;
    if (sample.toString('hex', 0, 3) === UTF8_MARK) return 'utf-8';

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

/** `.ts` is the extension of TypeScript as well as of video. */
function isUncertainType(type: string): boolean {
  return type === 'application/octet-stream' || type === 'video/mp2t';
}

/** Text has no control characters but tabs, line ends, and those that a terminal's log has. */
function looksLikeText(sample: Buffer): boolean {
  const isBinaryByte = (byte: number) => byte < 7 || (byte > 13 && byte < 32 && byte !== 27);
  return (
    findUtf16(sample, UTF16_EVIDENCE) !== undefined ||
    !sample.subarray(0, LIMITS.textSampleBytes).some(isBinaryByte)
  );
}

/** A file's kind. Given its real path, its content decides whether it is text. */
async function findKind(name: string, realPath: string | undefined): Promise<Kind> {
  const kind = kindOfName(name);
  if (!realPath || (kind !== 'text' && kind !== 'file')) return kind;
  const sample = await readStartOfFile(realPath, LIMITS.textSampleBytes).catch(ignore);
  if (!sample?.length) return kind;
  return looksLikeText(sample) ? 'text' : 'file';
}

/** What XML or CSS says of itself. If that can be read as ASCII, it is not UTF-16. */
function findDeclaredEncoding(sample: Buffer): string | undefined {
  const start = sample.toString('latin1', 0, KiB);
  const label = /^(?:<\?xml[^>]*encoding\s*=\s*|@charset )["']([\w-]+)/.exec(start)?.[1];
  const encoding = label && attempt(() => new TextDecoder(label).encoding);
  return encoding?.startsWith('utf-16') ? undefined : encoding;
}

/** A charset in the header would beat such a declaration. */
function declaresEncoding(type: string, sample: Buffer): boolean {
  if (!/html|xml|css/.test(type)) return false;
  const start = sample.toString('latin1', 0, KiB);
  return /<meta\s[^>]*charset|^<\?xml[^>]*encoding|^@charset "/i.test(start);
}

// ==== src/features/browse/rows.ts ================================================================
// The rows of a listing, the details that are looked up for each, and their order.

/** One line of a listing. In a search, `name` is a path. `details` are looked up when needed. */
type Row = {
  name: string;
  isFolder: boolean;
  sortKey: string;
  details: RowDetails | undefined;
};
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

function makeRow(name: string, isFolder: boolean, details?: RowDetails): Row {
  return { name, isFolder, sortKey: naturalSortKey(name), details };
}

/** A text whose plain order is the natural one. `Intl.Collator` is several times slower. */
function naturalSortKey(name: string): string {
  const isPlain = /^[ -~]*$/.test(name);
  const unaccented = isPlain ? name : name.normalize('NFD').replace(/\p{M}/gu, '');
  // A number is preceded by its length, so that 9 sorts before 10.
  return unaccented.toLowerCase().replace(/\d+/g, (digits) => {
    const number = digits.replace(/^0+/, '');
    return `0${String.fromCharCode(number.length)}${number}`;
  });
}

function loadDetails(gate: Gate, folder: Entry, row: Row): Promise<RowDetails> {
  return row.details ? Promise.resolve(row.details) : lookUpDetails(gate, folder, row.name);
}

async function lookUpDetails(gate: Gate, folder: Entry, name: string): Promise<RowDetails> {
  const place = await gate.resolveListed(folder, name);
  const entry = isEntry(place) ? place : undefined;
  const isUploadOnly = entry?.rights.includes('upload') && !entry.rights.includes(gate.need);
  return {
    size: entry?.kind === 'file' ? entry.stats.size : 0,
    mtime: entry?.stats.mtime.getTime() || 0,
    problem: entry ? undefined : explainUnavailable(name, place),
    realPath: entry?.realPath,
    rights: entry?.rights ?? NO_RIGHTS,
    folderRights: folder.rights,
    isDropBox: entry && isUploadOnly ? !(await gate.mayList(entry)) : false,
  };
}

function explainUnavailable(name: string, place: Place | undefined): string {
  if (!place) return 'This system does not allow the name';
  if (place.problem) return toRefusal(place.problem).message;
  return name.includes('\uFFFD') ? 'The name is not valid UTF-8' : 'Just removed';
}

type SortField = 'name' | 'size' | 'modified';
type SortOrder = 'asc' | 'desc';

/** Sorts in place. For any field but the name, the rows must have their details. */
function sortRows(rows: Row[], sort: SortField, order: SortOrder): Promise<Row[]> {
  return sortInSteps(rows, rowComparer(sort, order));
}

/** Folders come first in either order, and names settle a tie. */
function rowComparer(sort: SortField, order: SortOrder) {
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
  if (rows.length > BATCH_SIZE) await yieldToRequests();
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
    if (index % (8 * BATCH_SIZE) === 0) await yieldToRequests();
  }
  return rows;
}

// ==== src/features/markdown/to-html.ts ===========================================================
// Turning Markdown into HTML that is safe inside the page.
//
// Some texts take seconds, so only the child process runs this.

/** Throws for a text that would make too much HTML. */
type MarkdownToHtml = (text: string, folder: MarkdownFolder | undefined) => string;

async function loadMarkdownToHtml(): Promise<MarkdownToHtml> {
  const { default: Parser } = await import('markdown-it');
  const parser = new Parser({ html: false, linkify: true });
  configureMarkdownIt(parser);

  return (text, folder) => {
    const blocks = parser.parse(text, {});
    new MarkdownAdapter(Parser.Token, folder).adaptBlocks(blocks);
    const html = parser.renderer.render(blocks, parser.options, {});
    checkHtmlLength(html.length);
    return html;
  };
}

function configureMarkdownIt(parser: MarkdownIt): void {
  parser.linkify.set({ fuzzyLink: false }); // Or `notes.md` would be a site in Moldova.
  parser.validateLink = () => true; // `MarkdownAdapter` judges every address.
  parser.block.State = class extends parser.block.State {
    override push(type: string, tag: string, nesting: MarkdownToken['nesting']): MarkdownToken {
      if (this.tokens.length > LIMITS.markdownTokens) throw new RangeError('Too many blocks');
      return super.push(type, tag, nesting);
    }
  };

  // What is too wide scrolls by itself, and the keyboard must be able to reach that.
  const { rules } = parser.renderer;
  rules.table_open = () => '<div class="wide" tabindex="0"><table>\n';
  rules.table_close = () => '</table></div>\n';
  rules.fence = (tokens, index) => {
    const code = parser.utils.escapeHtml(tokens[index]?.content ?? '');
    return `<pre tabindex="0"><code>${code}</code></pre>\n`;
  };
  rules.code_block = rules.fence;
}

function checkHtmlLength(length: number): void {
  if (length > LIMITS.markdownHtmlGrowth * LIMITS.markdownBytes) {
    throw new RangeError('Too much HTML');
  }
}

/** Fits the tokens of one file to the page. */
class MarkdownAdapter {
  private readonly Token: typeof MarkdownToken;
  private readonly folder: MarkdownFolder | undefined;
  private readonly usesOfIds = new Map<string, number>();
  private pictures = 0;
  private attributesLength = 0;

  constructor(Token: typeof MarkdownToken, folder: MarkdownFolder | undefined) {
    this.Token = Token;
    this.folder = folder;
  }

  adaptBlocks(blocks: MarkdownToken[]): void {
    for (const [index, block] of blocks.entries()) {
      if (block.type === 'heading_open') this.nameHeading(block, blocks[index + 1]);
      if (block.children) block.children = this.adaptInline(block.children);

      // The page's policy allows no inline style, which is how a column is aligned.
      const style = block.attrGet('style');
      if (style) block.attrs = [['class', String(style).replace('text-align:', 'align-')]];
    }
  }

  private nameHeading(heading: MarkdownToken, content: MarkdownToken | undefined): void {
    const id = toHeadingId(plainTextOf(content));
    const uses = this.usesOfIds.get(id) ?? 0;
    this.usesOfIds.set(id, uses + 1);
    heading.attrSet('id', uses ? `${id}-${uses}` : id);
  }

  /** A link that may not be followed leaves its text. */
  private adaptInline(tokens: MarkdownToken[]): MarkdownToken[] {
    // An address in angle brackets is a link even inside another link.
    const areOpenLinksKept: boolean[] = [];
    return tokens.flatMap((token) => {
      const isInLink = areOpenLinksKept.includes(true);
      if (token.type === 'image') return this.adaptPicture(token, isInLink);
      if (token.type === 'link_close') return areOpenLinksKept.pop() ? token : [];
      if (token.type !== 'link_open') return token;
      const isKept = !isInLink && this.adaptLink(token);
      areOpenLinksKept.push(isKept);
      return isKept ? token : [];
    });
  }

  /** False if it may not be followed. */
  private adaptLink(link: MarkdownToken): boolean {
    const url = findLinkUrl(String(link.attrGet('href')), this.folder);
    if (!url) return false;

    link.attrSet('href', url);
    link.attrSet('rel', 'noopener noreferrer nofollow');
    const staysInPage = /^#|^\/.*\/$/.test(url);
    if (!staysInPage) link.attrSet('target', '_blank');
    this.countAttributes(link);
    return true;
  }

  /** A picture that may not be loaded leaves its description, as a link where that can be. */
  private adaptPicture(picture: MarkdownToken, isInLink: boolean): MarkdownToken[] {
    const address = String(picture.attrGet('src'));
    const url = findPictureUrl(address, this.folder);
    if (url && this.pictures < LIMITS.markdownPictures) {
      this.pictures++;
      picture.attrSet('src', url);
      picture.attrSet('loading', 'lazy');
      this.countAttributes(picture);
      return [picture];
    }

    const text = new this.Token('text', '', 0);
    text.content = plainTextOf(picture) || 'Picture';
    const link = new this.Token('link_open', 'a', 1);
    link.attrSet('href', address);
    if (isInLink || !this.adaptLink(link)) return [text];
    return [link, text, new this.Token('link_close', 'a', -1)];
  }

  /** One long reference can be used thousands of times. This stops it before it fills memory. */
  private countAttributes({ attrs }: MarkdownToken): void {
    for (const [, value] of attrs ?? []) this.attributesLength += String(value).length;
    checkHtmlLength(this.attributesLength);
  }
}

function plainTextOf(token: MarkdownToken | undefined): string {
  return token?.children?.map(({ content }) => content).join('') ?? '';
}

/** The folder that a file stands in. `top` is the URL of the sender's top folder. */
type MarkdownFolder = { top: string; names: string[] };

/** No id of the page starts with this, so no heading can take the place of one. */
const HEADING_ID_START = 'section-';

/** As GitHub makes it, so that a table of contents that was written for it works. */
function toHeadingId(text: string): string {
  const kept = text.toLowerCase().replace(/[^\p{L}\p{M}\p{N} _-]/gu, '');
  return HEADING_ID_START + kept.replaceAll(' ', '-');
}

/** A heading, another site, or an entry of the share. Nothing for any other address. */
function findLinkUrl(address: string, folder: MarkdownFolder | undefined) {
  if (/^(https?:\/\/|mailto:|tel:)/i.test(address)) return address;
  if (!address.startsWith('#')) return findSharedUrl(address, folder);
  const heading = attempt(() => decodeURIComponent(address.slice(1)));
  return heading && `#${encodeURIComponent(toHeadingId(heading))}`;
}

/** A browser loads it unasked, so it must be in the share, and have a picture's name. */
function findPictureUrl(address: string, folder: MarkdownFolder | undefined) {
  const url = findSharedUrl(address, folder);
  return url && kindOfName(url) === 'image' ? url : undefined;
}

/** The URL is made anew from the names, so it has no query and stays below the top. */
function findSharedUrl(address: string, folder: MarkdownFolder | undefined): string | undefined {
  const [path] = address.split(/[?#]/, 1);
  const namesHostOrScheme = /^(\/\/|[^/]*:)/.test(path ?? '');
  if (!folder || !path || namesHostOrScheme) return;
  const steps = attempt(() => decodeURIComponent(path).split('/'));
  if (!steps) return;

  const names = path.startsWith('/') ? [] : [...folder.names];
  for (const step of steps) {
    if (step === '..' && names.length === 0) return;
    if (step === '..') names.pop();
    else if (step && step !== '.') names.push(step);
  }
  const isFolder = /^\.{0,2}$/.test(steps.at(-1) ?? '');
  return folder.top + encodeNames(isFolder ? [...names, ''] : names);
}

// ==== src/features/markdown/renderer.ts ==========================================================
// The child process that renders Markdown, and the server's side of it.
//
// A text of a few kilobytes can keep the parser busy for seconds. So it runs in a child, which is
// this same program started with `MARKDOWN_FLAG`, and which is killed when it is late.

const MARKDOWN_FLAG = '--internal-markdown-renderer';

/** `folder` is left out if the sender may read nothing beside the file. */
type MarkdownJob = { bytes: Buffer; folder: MarkdownFolder | undefined };
type MarkdownResult = { kind: 'made'; html: string } | { kind: 'refused' | 'late' | 'died' };

/** The child's side. It ends with the server, since only their channel keeps it alive. */
function runMarkdownChild(): void {
  const loading = Promise.all([loadMarkdownToHtml(), MediaTypes.load()]);
  const tell = (message: MarkdownResult | typeof JOB_BEGUN) => process.send?.(message);
  process.on('message', async ({ bytes, folder }: MarkdownJob) => {
    const [toHtml, mediaTypes] = await loading;
    tell(JOB_BEGUN);
    const html = attempt(() => toHtml(mediaTypes.decode(bytes), folder));
    tell(html === undefined ? { kind: 'refused' } : { kind: 'made', html });
  });
}

/** Renders each text once, however often and by however many it is asked for. */
class MarkdownQueue {
  private readonly child = new OwnChild<MarkdownJob, MarkdownResult>(MARKDOWN_FLAG, {
    execArgv: [`--max-old-space-size=${LIMITS.markdownHeapMegabytes}`],
  });
  private readonly mutex = new Mutex();
  private readonly waiting = new Map<string, Promise<MarkdownResult>>();
  private readonly results = new LRUCache<string, MarkdownResult>({
    maxSize: LIMITS.markdownCacheBytes,
    sizeCalculation: (result) => KiB + (result.kind === 'made' ? 2 * result.html.length : 0),
  });

  async render(job: MarkdownJob): Promise<MarkdownResult> {
    // By the bytes, since some disks give two quick saves the same time.
    const key = `${crypt.hash('sha256', job.bytes)} ${JSON.stringify(job.folder)}`;
    const known = this.results.get(key) ?? this.waiting.get(key);
    if (known) return known;
    if (this.waiting.size >= LIMITS.waitingMarkdown) {
      throw serverBusy('Too many texts are waiting to be formatted');
    }

    const rendering = this.mutex.run(() => this.renderNow(key, job));
    this.waiting.set(key, rendering);
    return rendering.finally(() => this.waiting.delete(key));
  }

  private async renderNow(key: string, job: MarkdownJob): Promise<MarkdownResult> {
    const result = await this.child.run(key, job, LIMITS.markdownMs);
    if (result.kind === 'unready' || result.kind === 'silent') throw serverBusy();
    const isLasting = result.kind === 'made' || result.kind === 'refused';
    this.results.set(key, result, { ttl: isLasting ? 0 : LIMITS.markdownRetryMs });
    return result;
  }
}

// ==== src/features/markdown/markdown.ts ==========================================================
// A Markdown file as HTML: by itself, on its own page, and as a folder's README.

/** For whoever opens the fragment directly. Its pictures load, and its links can be followed. */
const FRAGMENT_POLICY =
  'sandbox allow-same-origin allow-popups allow-popups-to-escape-sandbox; ' +
  "default-src 'none'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'";

const markdownQueue = new MarkdownQueue();

async function sendMarkdown(context: Context, file: Entry): Promise<void> {
  const html = await renderMarkdown(context, file);
  return context.send(200, { ...PAGE_HEADERS, 'content-security-policy': FRAGMENT_POLICY }, html);
}

/** Of several that differ in case, `README.md` comes first. */
function findReadmeName(rows: Row[]): string | undefined {
  const readmes = rows.filter(({ name, isFolder }) => !isFolder && /^readme\.md$/i.test(name));
  return readmes.map((row) => row.name).sort()[0];
}

async function renderReadme(context: Context, folder: Entry, name: string | undefined) {
  const file = name && (await findListedEntry(context.gate, folder, name).catch(ignore));
  return file ? renderMarkdownForPage(context, file) : undefined;
}

/** Nothing if it is refused or has to queue for long, since the page must show all the same. */
function renderMarkdownForPage(context: Context, file: Entry): Promise<string | undefined> {
  return waitAtMost(2 * LIMITS.markdownMs, renderMarkdown(context, file).catch(ignore));
}

async function renderMarkdown(context: Context, file: Entry): Promise<string> {
  // Its bytes, and its HTML as a text, in a page, and on the way out.
  await context.lease('markdown', file).grow(16 * Math.min(file.stats.size, LIMITS.markdownBytes));
  const job = { bytes: await readMarkdown(file), folder: findMarkdownFolder(context, file) };
  const result = await markdownQueue.render(job);
  if (result.kind !== 'made') {
    throw new Refusal('cannot-convert', 'This text is too complex to be formatted');
  }
  return result.html;
}

async function readMarkdown({ name, realPath, stats }: Entry): Promise<Buffer> {
  const isMarkdown =
    isMarkdownName(name) && (!stats.size || (await findKind(name, realPath)) === 'text');
  if (!isMarkdown) throw new Refusal('cannot-convert', 'Only a Markdown file can be formatted');

  return withReader(realPath, async (reader) => {
    if (reader.stats.size <= LIMITS.markdownBytes) return reader.readStart(LIMITS.markdownBytes);
    const words = `A text of over ${formatSize(LIMITS.markdownBytes)} is not formatted`;
    throw new Refusal('cannot-convert', words);
  });
}

/** Nothing for a sender who was given this file alone. */
function findMarkdownFolder({ base }: Context, { parent }: Entry): MarkdownFolder | undefined {
  if (parent?.rights.includes('read')) return { top: `${base}/browse/`, names: namesOf(parent) };
}

// ==== src/features/pictures/decoder.ts ===========================================================
// The server's side of the decoder.
//
// sharp runs in a child process, which is this same program started with `DECODER_FLAG`. There it
// cannot take the thread pool from downloads, and a picture that crashes it harms nothing else.

type PictureSize = 'thumb' | 'screen';
/** A smaller picture's bytes, or the reason why the file gives none. */
type PictureResult = Buffer | string;

const NOT_A_PICTURE =
  'This is not a JPEG, PNG, WebP, GIF, HEIC or AVIF picture that can be read';

/** `ino` and `ctimeMs` tell the decoder that it has opened the file that passed the gate. */
type DecoderJob = { path: string; ino: number; ctimeMs: number; size: PictureSize };
type DecoderAnswer =
  | { kind: 'made'; bytes: Uint8Array }
  | { kind: 'refused'; reason: string }
  | { kind: 'changed' | 'unreadable' | 'exhausted' | 'unavailable' | 'no-libheif' };

const DECODER_FLAG = '--picture-decoder';

const PICTURE_TOO_LARGE = 'This picture is too large to make a smaller one of';
const PICTURE_TOO_SLOW = 'It takes too long to make a smaller one of this picture';

/** Says what the child's answers mean. */
class Decoder {
  private unavailableUntil = 0;
  private readonly child = new OwnChild<DecoderJob, DecoderAnswer>(DECODER_FLAG, {
    // glibc would keep freed memory per thread.
    env: { ...process.env, MALLOC_ARENA_MAX: '2', UV_THREADPOOL_SIZE: '4' },
  });

  /** False for a while after sharp has failed to load. */
  get isAvailable(): boolean {
    return performance.now() >= this.unavailableUntil;
  }

  /** One job at a time. A result that is not `isLasting` may be different on a calmer day. */
  async decode(
    key: string,
    job: DecoderJob,
  ): Promise<{ result: PictureResult; isLasting: boolean }> {
    const answer = this.isAvailable && (await this.child.run(key, job, LIMITS.decoderJobMs));
    // A process does not try again to load what has failed to load.
    if (answer && ['exhausted', 'unavailable'].includes(answer.kind)) this.child.stop();

    // On a processor that is too old for it, loading sharp crashes.
    if (!answer || answer.kind === 'unavailable' || answer.kind === 'unready') {
      if (answer) this.unavailableUntil = performance.now() + LIMITS.decoderRetryMs;
      const words = 'This server cannot make pictures, since sharp does not load on it';
      throw new Refusal('cannot-convert', words);
    }
    if (answer.kind === 'no-libheif') {
      const words = 'This server cannot read HEIC, since libheif-js does not load on it';
      throw new Refusal('cannot-convert', words);
    }
    if (answer.kind === 'changed') throw fileChanged();
    if (answer.kind === 'unreadable' || answer.kind === 'silent') throw diskFault();
    if (answer.kind === 'exhausted') throw serverBusy();
    if (answer.kind === 'made') return { result: Buffer.from(answer.bytes), isLasting: true };
    if (answer.kind === 'refused') return { result: answer.reason, isLasting: true };
    const result = answer.kind === 'late' ? PICTURE_TOO_SLOW : PICTURE_TOO_LARGE;
    return { result, isLasting: false };
  }
}

// ==== src/features/pictures/formats.ts ===========================================================
// Knowing a picture by its bytes.

/** So much of a file's start tells its format. */
const SIGNATURE_BYTES = 128;

async function startsLikePicture({ realPath }: Entry): Promise<boolean> {
  const start = await readStartOfFile(realPath, SIGNATURE_BYTES);
  if (isWebp(start) || findHeifFormat(start)) return true;
  return /^(\xff\xd8\xff|\x89PNG|GIF8)/.test(start.toString('latin1'));
}

/** HEIC, AVIF and MP4 share a container, whose first box lists brands of four letters. */
function findHeifFormat(start: Buffer): 'heic' | 'avif' | undefined {
  if (start.toString('latin1', 4, 8) !== 'ftyp') return;
  const end = Math.min(start.readUInt32BE(0), SIGNATURE_BYTES);
  const brands = start.toString('latin1', 8, end).match(/.{4}/gs) ?? [];
  if (brands.some((brand) => /avi[fs]/.test(brand))) return 'avif';
  if (brands.some((brand) => /hei[cxms]|mif1/.test(brand))) return 'heic';
}

function isWebp(bytes: Buffer): boolean {
  return bytes.toString('latin1', 0, 4) === 'RIFF' && bytes.toString('latin1', 8, 12) === 'WEBP';
}

/** The cache is never flushed, so a loss of power may leave a part of a file. */
function isWholePicture(start: Buffer, end: Buffer, size: number): boolean {
  if (isWebp(start)) return start.readUInt32LE(4) === size - 8;
  return size > 4 && end.readUInt16BE(end.length - 2) === 0xffd9;
}

// ==== src/features/pictures/cache.ts =============================================================
// The cache of made pictures, which is outside the shared folder.

/** What a cache file starts with, when it holds the reason why there is no picture. */
const REFUSAL_MARK = 'refused: ';

/** A larger file is streamed. A thumbnail is smaller, and is quicker to send from memory. */
const READ_WHOLE_BYTES = 64 * KiB;

/** A whole picture on disk, with its first bytes. */
type CachedFile = { folder: string; name: string; start: Buffer };

/** Made pictures, and refusals, by key. Nothing that goes wrong in here fails a request. */
class PictureCache {
  private readonly root: string;
  /** Chosen at first use. There may be none. */
  private folder: Promise<string | undefined> | undefined;
  /** What the folder holds, as far as this server knows. Until it is counted, it may be full. */
  private bytesOnDisk = Infinity;
  private isTrimming = false;
  /** What is not on disk. */
  private readonly inMemory = new LRUCache<string, PictureResult>({
    maxSize: LIMITS.pictureMemoryCacheBytes,
    sizeCalculation: (result, key) => result.length + key.length,
  });

  constructor(root: string) {
    this.root = root;
  }

  stayInMemory(): void {
    this.folder = Promise.resolve(undefined);
  }

  async read(key: string): Promise<PictureResult | CachedFile | undefined> {
    this.folder ??= findCacheFolder(this.root);
    const folder = await this.folder;
    const held = this.inMemory.get(key);
    if (held || !folder) return held;

    return withReader(folder + sep + key, (reader) => readCacheFile(reader, folder, key)).catch(
      ignore,
    );
  }

  /** It can be read at once. If it `isLasting` it moves to disk, and else it expires. */
  write(key: string, result: PictureResult, { isLasting }: { isLasting: boolean }): void {
    this.inMemory.set(key, result, isLasting ? {} : { ttl: LIMITS.lateRefusalMs });
    if (isLasting) this.moveToDisk(key, result).catch(ignore);
  }

  private async moveToDisk(key: string, result: PictureResult): Promise<void> {
    const folder = await this.folder;
    if (!folder) return;
    // The folder may have been deleted, and somebody else may have made one in its place.
    if (!(await preparePrivateFolder(folder))) {
      this.folder = undefined;
      return;
    }
    const bytes = typeof result === 'string' ? Buffer.from(REFUSAL_MARK + result) : result;
    const draft = join(folder, `${key}-${randomId()}`);
    try {
      await disk.writeFile(draft, bytes, { mode: 0o600 });
      await disk.rename(draft, join(folder, key));
    } catch (error) {
      await disk.unlink(draft).catch(ignore);
      throw error;
    }
    this.inMemory.delete(key);

    this.bytesOnDisk += bytes.length + 4 * KiB;
    if (!this.isTrimming) await this.trimWhileFull(folder);
  }

  private async trimWhileFull(folder: string): Promise<void> {
    this.isTrimming = true;
    try {
      while (this.bytesOnDisk > 0.95 * LIMITS.pictureCacheBytes) {
        this.bytesOnDisk = 0; // From here on it counts what is written meanwhile.
        const left = await trimFolder(folder, 0.8 * LIMITS.pictureCacheBytes);
        this.bytesOnDisk += left;
      }
    } catch {
      this.bytesOnDisk = Infinity;
    } finally {
      this.isTrimming = false;
    }
  }
}

/** The first of the usual places that is outside the shared folder and can be made private. */
async function findCacheFolder(root: string): Promise<string | undefined> {
  const userCache = process.env.XDG_CACHE_HOME || attempt(() => join(homedir(), '.cache'));
  const candidates = [join(tmpdir(), `file-server-pictures-${process.getuid?.() ?? 'user'}`)];
  if (userCache) candidates.unshift(resolve(userCache, 'file-server', 'pictures'));

  const prepare = async (path: string) => {
    const realPath = await realPathOfNearest(path);
    const isOutside = !(await isWithin(realPath, root));
    return isOutside && (await preparePrivateFolder(realPath)) ? realPath : undefined;
  };
  for (const path of candidates) {
    const folder = await prepare(path).catch(ignore);
    if (folder) return folder;
  }
}

/** Where a path will be once it is made. Its last name is not followed. */
async function realPathOfNearest(path: string): Promise<string> {
  const parent = dirname(path);
  if (parent === path) return path;
  const realParent = await findRealPath(sep, parent).catch(() => realPathOfNearest(parent));
  return join(realParent, basename(path));
}

async function makeWithParents(path: string): Promise<void> {
  if (await disk.exists(path)) return;
  await makeWithParents(dirname(path));
  await makeFolderUnlessTaken(path, 0o700);
}

/** Makes the folder if need be. False unless it is writable, and this user's alone. */
async function preparePrivateFolder(path: string): Promise<boolean> {
  await makeWithParents(path).catch(ignore);
  const stats = await disk.lstat(path).catch(ignore);
  if (!stats?.isDirectory() || !(await disk.canWrite(path))) return false;
  // Windows has neither user ids nor these mode bits.
  return !process.getuid || (stats.uid === process.getuid() && (stats.mode & 0o077) === 0);
}

/** Nothing for a file that is torn, or that another user has put in the cache's place. */
async function readCacheFile(reader: FileReader, folder: string, name: string) {
  const { uid, size, mtimeMs } = reader.stats;
  if (uid !== (process.getuid?.() ?? uid)) return;
  if (size > READ_WHOLE_BYTES) {
    const start = await reader.readStart(SIGNATURE_BYTES);
    const end = await reader.readEnd(SIGNATURE_BYTES);
    return isWholePicture(start, end, size) ? { folder, name, start } : undefined;
  }

  const bytes = await reader.readStart(size);
  if (isWholePicture(bytes, bytes, bytes.length)) return bytes;

  // A later version of the decoder may read it, so a refusal is tried again in time.
  const text = bytes.toString();
  const isRefusal = text.startsWith(REFUSAL_MARK) && Date.now() - mtimeMs < LIMITS.cachedRefusalMs;
  return isRefusal ? text.slice(REFUSAL_MARK.length) : undefined;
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

// ==== src/features/pictures/pictures.ts ==========================================================
// Thumbnails and screen-size pictures: sending one, and the queue of those that are to be made.

async function sendPicture(context: Context, file: Entry, size: PictureSize): Promise<void> {
  const { request, reply, server } = context;
  const { ino, ctimeMs, mtimeMs, size: bytes } = file.stats;
  const key = shortHash(`${size} ${ino} ${bytes} ${mtimeMs} ${ctimeMs} ${file.realPath}`);

  reply.header('cache-control', 'private, max-age=0');
  reply.header('etag', `"${key}"`);
  setLastModified(context, file.stats);
  const etags = request.headers['if-none-match'];
  const isFresh = etags
    ? etags.includes(`"${key}"`)
    : isClientsCopyFresh(request.headers, file.stats);
  if (isFresh) return context.send(304);

  const cached = await server.pictures.cache.read(key);
  if (cached) return answerWithPicture(context, cached);
  if (!(await startsLikePicture(file))) throw new Refusal('cannot-convert', NOT_A_PICTURE);

  const job = { path: file.realPath, ino, ctimeMs, size };
  const making = server.pictures.queueFor(file.realPath).make(key, job, () => context.isClientGone);
  return answerWithPicture(context, await context.store.workload.waitUncounted(making));
}

function answerWithPicture(context: Context, result: PictureResult | CachedFile): Promise<void> {
  if (typeof result === 'string') throw new Refusal('cannot-convert', result);
  if (Buffer.isBuffer(result)) return context.send(200, { 'content-type': typeOf(result) }, result);

  // The conditions have been judged, and the library would do it again by an ETag of its own.
  const { request, reply, ended } = context;
  for (const name of ['if-match', 'if-none-match', 'if-unmodified-since']) {
    delete request.headers[name];
  }

  // Fastify would leave the file open if a pipelined answer's client goes.
  reply.raw.once('pipe', (file) => ended.then(() => file.destroy()));
  reply.type(typeOf(result.start)).sendFile(result.name, result.folder);
  return ended;
}

function typeOf(start: Buffer): string {
  return isWebp(start) ? 'image/webp' : 'image/jpeg';
}

declare module 'fastify' {
  interface FastifyInstance {
    pictures: Pictures;
  }
}

type Waiter = { isGone(): boolean; done(result: PictureResult): void; fail(error: unknown): void };
type WaitingPicture = { job: DecoderJob; waiters: Waiter[] };

/** Makes and keeps the pictures. Each slow disk has a queue of its own, and holds up no other. */
class Pictures {
  readonly cache: PictureCache;
  private readonly queues = new Map<Device | 'fast', PictureQueue>();

  constructor(root: string) {
    this.cache = new PictureCache(root);
  }

  /** False for a while after sharp has failed to load. */
  get isAvailable(): boolean {
    return [...this.queues.values()].every(({ decoder }) => decoder.isAvailable);
  }

  queueFor(path: string): PictureQueue {
    const { isFast, disk: device } = mounts.of(path);
    const key = isFast ? 'fast' : device;
    const queue = this.queues.get(key) ?? new PictureQueue(this.cache);
    this.queues.set(key, queue);
    return queue;
  }
}

/** The pictures that requests are waiting for. They are made one at a time. */
class PictureQueue {
  readonly decoder = new Decoder();
  private readonly cache: PictureCache;
  private readonly waiting = new Map<string, WaitingPicture>();
  private isWorking = false;

  constructor(cache: PictureCache) {
    this.cache = cache;
  }

  /** Those who ask for one picture share the work. If all are gone, it is dropped. */
  make(key: string, job: DecoderJob, isGone: () => boolean): Promise<PictureResult> {
    if (this.waiting.size >= LIMITS.waitingPictures && !this.waiting.has(key)) {
      throw serverBusy('Too many pictures are waiting; try again');
    }
    const picture = this.waiting.get(key) ?? { job, waiters: [] };
    this.waiting.set(key, picture);
    return new Promise((done, fail) => {
      picture.waiters.push({ isGone, done, fail });
      if (!this.isWorking) void this.drainQueue();
    });
  }

  private async drainQueue(): Promise<void> {
    this.isWorking = true;
    for (let next = this.takeNext(); next; next = this.takeNext()) {
      const [key, { job, waiters }] = next;
      try {
        const { result, isLasting } = await this.decoder.decode(key, job);
        this.cache.write(key, result, { isLasting });
        for (const waiter of waiters) waiter.done(result);
      } catch (error) {
        for (const waiter of waiters) waiter.fail(error);
      }
      this.waiting.delete(key);
    }
    this.isWorking = false;
  }

  /** Drops what nobody waits for. A screen-size one is first, since somebody is looking at it. */
  private takeNext(): [string, WaitingPicture] | undefined {
    for (const [key, { waiters }] of this.waiting) {
      if (!waiters.every((waiter) => waiter.isGone())) continue;
      this.waiting.delete(key);
      for (const waiter of waiters) waiter.fail(cutOff());
    }
    const entries = [...this.waiting];
    return entries.find(([, { job }]) => job.size === 'screen') ?? entries[0];
  }
}

// ==== src/features/zip/format.ts =================================================================
// The bytes of the zip format.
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
  /** The checksum of its bytes at that time, if it is allowed to grow. */
  crcAtStart: number | undefined;
  crc: number;
  /** Where its local header is in the archive. */
  offset: number;
  /** Its bytes, if it is no file of the shared folder. */
  content?: Buffer;
};
/** Little-endian numbers, each after its width in bytes. */
type Layout = [width: 1 | 2 | 4 | 8, value: number][];

/** In a 32-bit field, this says that the real value is in a Zip64 field. */
const IN_ZIP64 = 0xffffffff;
/** It divides the size of every chunk that is read, so the number of blocks is known. */
const DEFLATE_BLOCK = 32 * 1024;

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
  const { path, mtime, mode, offset } = member;
  // A local header leaves these to the descriptor (4.4.4). Its Zip64 field stays, with zeros,
  // since that tells a reader how wide the descriptor's sizes are (4.3.9.2).
  const [crc, size, packed] =
    where === 'local' ? [0, 0, 0] : [member.crc, member.size, packedSize(member)];
  const name = Buffer.from(path);
  const isLarge = packedSize(member) >= IN_ZIP64;
  const isFar = where === 'directory' && offset >= IN_ZIP64;

  const wide = [...(isLarge ? [size, packed] : []), ...(isFar ? [offset] : [])];
  const zip64: Layout = wide.map((value) => [8, value]);
  if (wide.length) zip64.unshift([2, 1], [2, 8 * wide.length]);
  const seconds = Math.min(Math.max(Math.floor(mtime / 1000), 0), 2 ** 32 - 1);
  const extra = pack(...zip64, [2, 0x5455], [2, 5], [1, 1], [4, seconds]);

  // The name is UTF-8. An entry with bytes is deflated, and its checksum follows them.
  const [flags, method] = member.size > 0 ? [0x0808, 8] : [0x0800, 0];
  const shared = pack(
    [2, wide.length ? 45 : 20],
    [2, flags],
    [2, method],
    [4, dosTime(mtime)],
    [4, crc],
    [4, isLarge ? IN_ZIP64 : packed],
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

// ==== src/features/zip/members.ts ================================================================
// Reading each file of a zip as it was when the zip began.
//
// A size and a date cannot tell a file that grew from one that was rewritten and is longer. So the
// files that are likely to grow get a checksum at the start, and the bytes that are sent must match
// it. Any other file must not change at all.

const NOTE_NAME = 'LEFT OUT.txt';

function toMember(path: string, { kind, stats }: Pick<Entry, 'kind' | 'stats'>): Member {
  const isFolder = kind === 'folder';
  // Windows reports 0666 for a folder, which nobody could enter once it is unpacked.
  const isClosedFolder = isFolder && (stats.mode & 0o111) === 0;
  return {
    path: isFolder ? `${path}/` : path,
    size: isFolder ? 0 : stats.size,
    mtime: stats.mtimeMs,
    mode: isClosedFolder ? 0o040755 : stats.mode,
    etag: etagOf(stats),
    crcAtStart: undefined,
    crc: 0,
    offset: 0,
  };
}

/** A text file at the top of the zip. Its name differs from the others' in more than case. */
function makeNoteMember(note: string, others: Member[]): Member {
  const taken = new Set(others.map(({ path }) => path.split('/', 1)[0]?.toLowerCase()));
  let path = NOTE_NAME;
  for (let number = 1; taken.has(path.toLowerCase()); number++) {
    path = numberName(NOTE_NAME, number);
  }

  const content = Buffer.from(note);
  return {
    path,
    content,
    size: content.length,
    mtime: Date.now(),
    mode: 0o100644,
    etag: '',
    crcAtStart: undefined,
    crc: crc32(content),
    offset: 0,
  };
}

/** Gives `crcAtStart` to the files that were written last. It may change their size and time. */
async function checksumNewestMembers(context: Context, folder: Entry, members: Member[]) {
  const since = Date.now() - LIMITS.zipGrowingMs;
  let newest: Member[] = [];
  for (const batch of inBatches(members)) {
    newest.push(...batch.filter(({ path, mtime }) => mtime > since && !path.endsWith('/')));
    newest = newest.sort((a, b) => b.mtime - a.mtime).slice(0, LIMITS.zipGrowingFiles);
    await yieldToRequests();
  }
  const smallestFirst = newest.sort((a, b) => a.size - b.size);

  let total = 0;
  await mapConcurrently(smallestFirst, async (member) => {
    total += member.size;
    if (total > LIMITS.zipGrowingTextBytes) return;
    const mustBeText = total > LIMITS.zipGrowingBytes;
    const file = await resolveMember(context, folder, member).catch(unlessFault);
    if (!file || (mustBeText && (await findKind(file.name, file.realPath)) !== 'text')) return;
    await checksumMember(context, file, member).catch(unlessFault);
  });
}

function checksumMember(context: Context, file: Entry, member: Member): Promise<void> {
  return withReader(file.realPath, async (reader) => {
    let crcAtStart = 0;
    for await (const chunk of reader.readChunks(context.store.workload.chunkSize)) {
      if (context.isClientGone) return;
      crcAtStart = crc32(chunk, crcAtStart);
    }
    const measured = toMember(member.path, { kind: 'file', stats: reader.stats });
    Object.assign(member, measured, { crcAtStart });
  });
}

/** Also computes the member's checksum. Throws if the bytes may differ from those at the start. */
async function* readMember(
  context: Context,
  folder: Entry,
  member: Member,
): AsyncGenerator<Buffer> {
  if (member.content) return yield member.content;

  const file = await resolveMember(context, folder, member);
  const reader = await FileReader.open(file.realPath);
  try {
    const { stats, hasSteadyDate } = reader;
    const mayGrow = member.crcAtStart !== undefined;
    const isSame = hasSteadyDate ? etagOf(stats) === member.etag : stats.size === member.size;
    if (!isSame && !mayGrow) throw fileChanged();
    for await (const chunk of reader.readChunks(context.store.workload.chunkSize, 0, member.size)) {
      member.crc = crc32(chunk, member.crc);
      yield chunk;
    }
    const isAsAtStart = mayGrow ? member.crc === member.crcAtStart : await reader.isStillSame();
    if (!isAsAtStart) throw fileChanged();
  } finally {
    reader.release();
  }
}

function resolveMember({ gate }: Context, folder: Entry, { path }: Member): Promise<Entry> {
  return gate.resolveExisting([...namesOf(folder), ...path.split('/')]);
}

// ==== src/features/zip/zip.ts ====================================================================
// A folder, or entries picked from it, as one zip.

/** `note` names what is left out, if anything is. It becomes the comment, and perhaps a file. */
type ZipPlan = { members: Member[]; note: string; hasNoteFile?: boolean };

/** About what a member takes in memory, apart from its path. */
const MEMBER_BYTES = 200;

/** The entries named by `name=` and all below them, or with none named, all below the folder. */
async function sendZip(context: Context, folder: Entry): Promise<void> {
  const { gate, query } = context;
  const names = query.has('name') ? [...new Set(query.getAll('name'))] : [''];
  const pick = (name: string) => resolvePicked(gate, folder, name);

  // With `single=file`, as the page's form sends it, one picked file is not zipped.
  if (query.get('single') === 'file' && query.getAll('name').length === 1) {
    const { entry } = await pick(query.get('name') ?? '');
    if (entry?.kind === 'file') {
      return context.send(303, { location: `${urlOf(context, entry)}?download` });
    }
  }
  const lease = context.lease('trees', folder);
  const plan = await planZip(walkPicked(context, folder, names, pick, lease), lease);
  return sendPlannedZip(context, folder, plan);
}

async function planZip(batches: AsyncIterable<Picked[]>, lease: Lease): Promise<ZipPlan> {
  const members = new Map<string, Member>();
  const named: string[] = [];
  let unnamed = 0;
  for await (const batch of batches) {
    await lease.grow(batch.reduce((sum, { path }) => sum + MEMBER_BYTES + 2 * path.length, 0));
    for (const { path, entry } of batch) {
      if (entry) members.set(path, toMember(path, entry));
      else if (named.length < LIMITS.zipNamesLeftOut) named.push(printable(path));
      else unnamed++;
    }
    if (members.size > LIMITS.zipEntries) throw tooManyForZip();
  }

  if (unnamed) named.push(`and ${unnamed} more`);
  const note = named.length ? `Left out, as they cannot be served:\n${named.join('\n')}\n` : '';
  return { members: [...members.values()], note };
}

function tooManyForZip(): Refusal {
  const words = `A zip holds at most ${LIMITS.zipEntries} entries; take subfolders`;
  return new Refusal('request-too-large', words);
}

async function sendPlannedZip(context: Context, folder: Entry, plan: ZipPlan) {
  const { members, note, hasNoteFile } = plan;
  if (context.request.method !== 'HEAD') await checksumNewestMembers(context, folder, members);
  if (note && hasNoteFile) members.unshift(makeNoteMember(note, members));

  let offset = 0;
  let directorySize = 0;
  for (const batch of inBatches(members)) {
    for (const member of batch) {
      member.offset = offset;
      offset += zipHeader(member, 'local').length + packedSize(member);
      offset += zipDescriptor(member).length;
      directorySize += zipHeader(member, 'directory').length;
    }
    await yieldToRequests();
  }
  const end = zipEnd(members.length, directorySize, offset, Buffer.from(note).subarray(0, 0xffff));

  // A script that saves a share link's zip under the name it is given expects `files.zip`.
  const name = folder.name || (context.isNavigation && context.account.shareLink?.name) || 'files';
  const headers = {
    'content-type': 'application/zip',
    'content-length': offset + directorySize + end.length,
    'content-disposition': attachmentHeader(`${name}.zip`),
    'cache-control': 'no-store',
  };
  return context.sendChunks(200, headers, writeZip(context, folder, members, end));
}

async function* writeZip(context: Context, folder: Entry, members: Member[], end: Buffer) {
  for (const member of members) {
    yield zipHeader(member, 'local');
    const isFile = !member.path.endsWith('/');
    if (isFile) yield* wrapInBlocks(readMember(context, folder, member), member);
    yield zipDescriptor(member);
  }
  for (const member of members) yield zipHeader(member, 'directory');
  yield end;
}

/**
 * `/zip/*`: the entries that are selected in the page. Thousands of names fit in no URL, so they
 * may come as a form. One entry that has just gone must not cost a person all the others, and few
 * people ever see an archive's comment. So whatever cannot be served is left out, and a file in the
 * zip says so.
 */
async function sendSelection(context: Context): Promise<void> {
  const { gate, request, query } = context;
  const folder = await gate.resolveToList(context.names);
  if (folder.kind !== 'folder') {
    throw new Refusal('bad-request', 'Only a folder has entries to zip');
  }

  const lease = context.lease('trees', folder);
  const isPosted = request.method === 'POST';
  const sent = isPosted ? await readPostedNames(context, lease) : query.getAll('name');
  const names = [...new Set(sent)].filter(Boolean);
  if (!names.length) throw new Refusal('bad-request', 'Nothing is selected');

  const pick: Picker = async (name) => {
    const picked = await resolvePicked(gate, folder, name).catch(unlessFault);
    if (!picked?.path) return { path: name, entry: undefined };
    // The plan checks each entry, but would fail on walking a folder that cannot be read.
    return picked.entry?.kind === 'folder' ? checkPicked(gate, picked) : picked;
  };
  const plan = await planZip(walkPicked(context, folder, names, pick, lease), lease);
  return sendPlannedZip(context, folder, { ...plan, hasNoteFile: true });
}

async function readPostedNames(context: Context, lease: Lease): Promise<string[]> {
  const maxBytes = LIMITS.zipBytesPerName * LIMITS.zipEntries;
  const body = await context.readBody(maxBytes, 'Too much is selected for one zip', lease);
  await lease.grow(3 * body.length); // For its text, its fields and its names.
  const fields = body.toString().split('&', LIMITS.zipEntries + 1);
  if (fields.length > LIMITS.zipEntries) throw tooManyForZip();
  if (fields.some(({ length }) => length > LIMITS.zipNameBytes)) {
    throw new Refusal('request-too-large', 'A selected name is longer than any path');
  }

  const names: string[] = [];
  for (const batch of inBatches(fields)) {
    names.push(...new URLSearchParams(batch.join('&')).getAll('name'));
    await yieldToRequests();
  }
  return names;
}

/** `path` is below the zip's folder, and empty for that. It has no entry if it cannot be served. */
type Picked = { path: string; entry: Entry | undefined };
type Picker = (name: string) => Promise<Picked>;

/** Throws if the sender cannot have that name. */
async function resolvePicked(gate: Gate, folder: Entry, sent: string): Promise<Picked> {
  const resolve = (path: string) =>
    gate.resolveToList([...namesOf(folder), ...path.split('/').filter(Boolean)]);
  // A browser's form turns each line break in a value into CR LF, so the other kinds are tried.
  const others = sent.includes('\r\n') ? ['\r\n', '\n', '\r'] : [];
  let entry: Entry | undefined;
  for (const lineBreak of others) {
    entry ??= await resolve(sent.replaceAll('\r\n', lineBreak)).catch(unlessFault);
  }
  entry ??= await resolve(sent);
  return { path: namesOf(entry).slice(namesOf(folder).length).join('/'), entry };
}

/** Takes its entry away if that cannot be served. */
async function checkPicked(gate: Gate, { path, entry }: Picked): Promise<Picked> {
  const isServed = entry && !(await isLoop(entry)) && (await isReadable(gate, entry));
  return { path, entry: isServed ? entry : undefined };
}

/** The entry of each name and all below it, some at a time, since entries take much memory. */
async function* walkPicked(
  context: Context,
  folder: Entry,
  names: string[],
  pick: Picker,
  lease: Lease,
) {
  for (const batch of inBatches(names)) {
    for (const top of await mapInTurn(folder, batch, pick)) yield* walkFrom(context, top, lease);
  }
}

async function* walkFrom({ store, gate }: Context, top: Picked, lease: Lease) {
  const { path, entry } = top;
  if (path) yield [await checkPicked(gate, top)];
  if (entry?.kind !== 'folder' || (path && (await isLoop(entry)))) return;

  for await (const step of walkFolder(store, gate, entry, lease)) {
    const prefix = (path && `${path}/`) + step.prefix;
    yield mapInTurn(step.folder, step.children, async ({ name }) => {
      const child = await findListedEntry(gate, step.folder, name);
      return checkPicked(gate, { path: prefix + name, entry: child });
    });
  }
}

// ==== src/features/browse/ranges.ts ==============================================================
// Sending the parts of a file that a `Range` header asks for: RFC 9110, section 14.

/** From `start` to just before `end`. `rank` is its place in the request. */
type ByteRange = { start: number; end: number; rank: number };

type RangedFile = { size: number; type: string; read(start: number, end: number): Chunks };

/** Sends one part, several, or with no header all. Resolves once nothing reads the file. */
function sendRanges(context: Context, file: RangedFile, header: string | undefined) {
  const { size, read } = file;
  const ranges = parseRanges(header, size);
  if (!ranges) return context.sendChunks(200, { 'content-length': size }, read(0, size));
  if (ranges.length > 1) return sendMultipart(context, file, ranges);

  const [range] = ranges;
  if (!range) {
    const headers = { 'content-range': `bytes */${size}` };
    throw new Refusal('no-such-range', 'No such range', { headers });
  }
  const { start, end } = range;
  const headers = { 'content-range': describeRange(range, size), 'content-length': end - start };
  return context.sendChunks(206, headers, read(start, end));
}

/** The parts that exist, with no byte twice. Nothing if the header is to be ignored. */
function parseRanges(header: string | undefined, size: number): ByteRange[] | undefined {
  if (!header?.startsWith('bytes=')) return;

  const ranges: ByteRange[] = [];
  let isMalformed = false;
  for (const text of header.slice('bytes='.length).split(',')) {
    const [, first, last] = /^(\d*) *- *(\d*)$/.exec(text.trim()) ?? [];
    if (!first && !last) {
      isMalformed ||= text.trim() !== '';
      continue;
    }
    const start = first ? Number(first) : Math.max(0, size - Number(last));
    const end = first && last ? Math.min(Number(last) + 1, size) : size;
    if (start < end) ranges.push({ start, end, rank: ranges.length });
  }

  const parts = joinTouchingRanges(ranges);
  return parts.length > (isMalformed ? 1 : LIMITS.ranges) ? undefined : parts;
}

function joinTouchingRanges(ranges: ByteRange[]): ByteRange[] {
  const joined: ByteRange[] = [];
  for (const range of ranges.sort((a, b) => a.start - b.start)) {
    const previous = joined.at(-1);
    if (previous && range.start <= previous.end) {
      previous.end = Math.max(previous.end, range.end);
      previous.rank = Math.min(previous.rank, range.rank);
    } else joined.push(range);
  }
  return joined.sort((a, b) => a.rank - b.rank);
}

function describeRange({ start, end }: ByteRange, size: number): string {
  return `bytes ${start}-${end - 1}/${size}`;
}

function sendMultipart(context: Context, file: RangedFile, ranges: ByteRange[]) {
  const boundary = crypt.randomUUID();
  // zsync needs the line break before the first boundary too, and a stated length.
  const headOf = (range: ByteRange) =>
    `\r\n--${boundary}\r\nContent-Type: ${file.type}\r\n` +
    `Content-Range: ${describeRange(range, file.size)}\r\n\r\n`;
  const closing = `\r\n--${boundary}--\r\n`;

  async function* chunks() {
    for (const range of ranges) {
      yield headOf(range);
      yield* file.read(range.start, range.end);
    }
    yield closing;
  }

  let length = closing.length;
  for (const range of ranges) length += headOf(range).length + range.end - range.start;
  const type = `multipart/byteranges; boundary=${boundary}`;
  return context.sendChunks(206, { 'content-type': type, 'content-length': length }, chunks());
}

// ==== src/features/browse/download.ts ============================================================
// Sending a file of the shared folder, or its checksum.
//
// @fastify/static serves the picture cache, and nothing from here. It opens a file again by name,
// which may by then lead elsewhere, and it does not notice a rewrite while it reads. Its calls
// bypass the disk's I/O queue, so one hung disk would take every thread. It also knows only its
// own weak ETags, and a single range.

const SANDBOX = 'sandbox allow-scripts allow-forms allow-popups allow-modals allow-downloads';

async function sendFile(context: Context, file: Entry): Promise<void> {
  const { headers } = context.request;
  checkExpectedVersion(headers, file.stats);
  if (isClientsCopyFresh(headers, file.stats)) {
    setValidators(context, file.stats);
    return context.send(304);
  }

  const isSmall = !headers.range && mayHoldInMemory(context, file);
  const bytes = isSmall ? await readWholeFile(file) : undefined;
  if (!bytes) return withReader(file.realPath, (reader) => streamFile(context, file, reader));
  const type = context.server.mediaTypes.describe(file.name, bytes.length, bytes);
  setFileHeaders(context, file.name, file.stats, type);
  return context.send(200, {}, bytes);
}

/** A middling file counts as workload until it has left, so slow clients cannot hold many. */
function mayHoldInMemory(context: Context, { stats }: Entry): boolean {
  if (stats.size <= 64 * KiB) return true;
  if (stats.size > 512 * KiB || context.store.workload.running >= 64) return false;
  context.store.workload.track(context.ended);
  return true;
}

/** The answer is about the file that was opened, even if its name has just gone to another. */
async function streamFile(context: Context, file: Entry, reader: FileReader): Promise<void> {
  const { headers } = context.request;
  const { mediaTypes } = context.server;
  const { stats } = reader;
  const { size } = stats;
  checkExpectedVersion(headers, stats);
  const sample = await mediaTypes.readSample(file.name, reader);
  const type = mediaTypes.describe(file.name, size, sample);
  setFileHeaders(context, file.name, stats, type);
  // The page reads a text by a range. Many texts have a media type that takes no charset.
  if (headers.range && 'file-server-page' in headers) {
    context.reply.header('file-server-encoding', await mediaTypes.readEncoding(reader));
  }

  // Downloads that went on in step would push each other's chunks out of the processor's cache.
  await yieldToEventLoop();
  const read = (start: number, end: number) =>
    reader.readChunks(context.store.workload.chunkSize, start, end);
  return sendRanges(context, { size, type, read }, findRange(headers, stats));
}

function setValidators(context: Context, stats: Stats): void {
  const { reply, server, account } = context;
  const isPrivate = server.accounts.users.length > 0 || account.shareLinkId;
  reply.header('accept-ranges', 'bytes');
  reply.header('cache-control', isPrivate ? 'private, max-age=0' : 'public, max-age=0');
  setLastModified(context, stats);
  reply.header('etag', etagOf(stats));
}

function setFileHeaders(context: Context, name: string, stats: Stats, type: string): void {
  const { reply, settings, target } = context;
  setValidators(context, stats);
  reply.header('content-type', type);
  if (target.token) reply.header('referrer-policy', 'no-referrer');

  // A sandbox would break the browser's own viewers, and these types run no script in our origin.
  const hasOwnViewer = /^(application\/pdf|audio\/|video\/)/.test(type);
  if (!hasOwnViewer && !settings.trustPages) reply.header('content-security-policy', SANDBOX);

  // At the top of a share link, the URL has no name that a client could save the file under.
  const needsName = context.query.has('download') || target.route === '/';
  if (needsName) reply.header('content-disposition', attachmentHeader(name));
}

/** The line that `sha256sum` would print for a file. */
async function sendChecksum(context: Context, file: Entry): Promise<void> {
  const isAbandoned = () => context.isClientGone;
  const sha256 = await computeChecksum(file.realPath, context.store.workload, isAbandoned);

  // sha256sum escapes these characters, and marks the line with a backslash when it did.
  const name = file.name.replace(/[\\\n\r]/g, (char) => JSON.stringify(char).slice(1, -1));
  const mark = name === file.name ? '' : '\\';
  return context.send(200, TEXT, `${mark}${sha256}  ${name}\n`);
}

// ==== src/features/browse/kodi.ts ================================================================
// The rows of a listing for Kodi.
//
// Kodi takes a link for an entry only if its whole text is its decoded `href`, so these links are
// relative. Other programs keep the page's own rows, since scripts rely on their absolute links.

/** Kodi trims a link's text, and decodes what looks like an entity a second time. */
const MISREAD_BY_KODI = /^\s|\s+$|&#|&\w+;/;

/** Not on the front page, which shows a folder away from the URL that the links are relative to. */
function needsKodiRows({ request, target }: Context): boolean {
  return /\b(kodi|xbmc)\b/i.test(request.headers['user-agent'] ?? '') && target.route !== '/';
}

async function renderKodiRows(context: Context, folder: Entry, batch: Row[]) {
  const rows = await mapInTurn(folder, batch, async (row) => {
    const { name, isFolder } = row;
    const { size, mtime, problem, isDropBox } = await loadDetails(context.gate, folder, row);
    const slash = isFolder ? '/' : '';
    return {
      name,
      url: encodePath(name) + slash,
      html: writeLinkText(name) + slash,
      size: isFolder ? '' : `${size} B`,
      time: formatTime(mtime),
      problem: isDropBox ? 'It only takes uploads' : problem,
    };
  });
  return context.server.renderer.renderPart('kodi-rows', { rows });
}

/** Where a text ends in `..>`, as Apache shortens it, Kodi takes the name from the `href`. */
function writeLinkText(name: string): string {
  const misreadAt = name.search(MISREAD_BY_KODI);
  const text = misreadAt < 0 ? name : `${name.slice(0, misreadAt)}..>`;
  // Quotes stay as they are: Kodi does not decode a `&#39;` at the start.
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}

// ==== src/features/browse/listing.ts =============================================================
// A folder's listing or a search below it, in the order that was asked for, and that as JSON.

/** Requests share one, so none may change it. */
type Listing = {
  rows: Row[];
  sort: SortField;
  order: SortOrder;
  /** The search text, and whether the search was cut short. */
  q: string;
  truncated: boolean;
  readmeName: string | undefined;
};

/** Gives a parameter's value, or nothing for its default. */
type ChoiceReader = <T extends string>(
  context: Context,
  name: string,
  choices: T[],
) => T | undefined;

const sharedListings = new SharedWork<Listing>();

/** The listing as JSON. */
async function sendEntries(context: Context, folder: Entry): Promise<void> {
  const { rows, q, truncated } = await readListing(context, folder, chooseParameter);
  await reserveForRows(context, rows.length, folder);
  const describe = async (batch: Row[]) => {
    const details = await mapInTurn(folder, batch, (row) => loadDetails(context.gate, folder, row));
    return details.map(({ size, mtime, problem }, index) => {
      const { name, isFolder } = batch[index] as Row;
      const modified = new Date(mtime).toISOString();
      return { name, type: isFolder ? 'folder' : 'file', size, modified, unavailable: problem };
    });
  };

  const ending = q ? `,"truncated":${truncated}` : '';
  return context.sendPieces(200, JSON_TEXT, stringifyEntries(rows, describe, ending));
}

/** The folder's rows, or those that a search finds below it, in the order that was asked for. */
async function readListing(
  context: Context,
  folder: Entry,
  readChoice: ChoiceReader,
): Promise<Listing> {
  const sort = readChoice(context, 'sort', ['name', 'size', 'modified']) ?? 'name';
  const order = readChoice(context, 'order', ['asc', 'desc']) ?? 'asc';
  const q = context.query.get('q')?.trim() ?? '';
  if (q.length > LIMITS.nameBytes) {
    throw new Refusal('bad-request', 'The search text is longer than a name');
  }

  const { fingerprint } = context.account.grants;
  const key = JSON.stringify([fingerprint, namesOf(folder), folder.realPath, sort, order, q]);
  const lease = context.lease('listings', folder);
  return sharedListings.join(key, lease, async () => {
    const { rows, truncated } = q
      ? await searchFolder(context, folder, q, lease)
      : { rows: await readRows(context, folder, sort, lease), truncated: false };
    const readmeName = findReadmeName(rows);
    return { rows: await sortRows(rows, sort, order), sort, order, q, truncated, readmeName };
  });
}

async function readRows({ store, gate }: Context, folder: Entry, sort: SortField, lease: Lease) {
  const rows: Row[] = [];
  const needsDetails = sort !== 'name';
  for await (const batch of readChildren(store, gate, folder)) {
    // A row has its name again as a sort key, and its details take as much as the rest.
    await lease.grow((needsDetails ? 4 : 2) * weighChildren(batch));
    const details = needsDetails
      ? await mapInTurn(folder, batch, ({ name }) => lookUpDetails(gate, folder, name))
      : [];
    rows.push(...batch.map(({ name, isFolder }, index) => makeRow(name, isFolder, details[index])));
  }
  return rows;
}

/** What an open listing asks for, to learn whether it is out of date. */
async function sendVersion(context: Context, folder: Entry): Promise<void> {
  const { store, gate, account } = context;
  // Whoever may read a folder sees the same names in it. Others see the way to their own grants.
  const audience = folder.rights.includes('read') ? 'readers' : account.grants.fingerprint;
  const batches = readChildren(store, gate, folder);
  return context.send(200, TEXT, await store.folderVersions.versionOf(folder, audience, batches));
}

/** It is `truncated` if it ran out of time or of rows, or if a disk below did not answer. */
async function searchFolder(context: Context, top: Entry, text: string, lease: Lease) {
  const { store, gate } = context;
  const matches = compileSearch(text);
  const deadline = Date.now() + LIMITS.searchMs;
  const rows: Row[] = [];
  let hasGaps = false;
  const noteGap = (): undefined => {
    hasGaps = true;
  };

  const search = async (): Promise<boolean> => {
    const steps = walkFolder(store, gate, top, lease, noteGap);
    for await (const { prefix, folder, children } of steps) {
      if (Date.now() > deadline || lease.holders.size === 0) return false;
      const hits = children.filter(({ name }) =>
        matches(text.includes('/') ? prefix + name : name),
      );
      const wanted = LIMITS.searchHits - rows.length;
      await mapInTurn(folder, hits.slice(0, wanted), async ({ name, isFolder }) => {
        rows.push(makeRow(prefix + name, isFolder, await lookUpDetails(gate, folder, name)));
      });
      if (hits.length > wanted) return false;
    }
    return !hasGaps;
  };
  const isWhole = await waitAtMost(LIMITS.searchMs, search());
  return { rows: [...rows], truncated: !isWhole };
}

/**
 * Every word must be in the name, in any order, whatever its case and accents. A word with `*` may
 * instead match the whole name as a pattern.
 */
function compileSearch(text: string): (name: string) => boolean {
  const words = [...new Set(foldForSearch(text).split(/\s+/))];
  // Only the star is a wildcard here.
  const patterns = words.map((word) => compileGlob(word.replace(/[?[]/g, '[$&]')));
  return (name) => {
    const folded = foldForSearch(name);
    return words.every((word, index) => folded.includes(word) || patterns[index]?.test(folded));
  };
}

function foldForSearch(text: string): string {
  const unaccented = text.normalize('NFKD').replace(/[\u0300-\u036f]/g, '');
  return unaccented.toUpperCase().normalize('NFKC');
}

// ==== src/features/browse/folder-page.ts =========================================================
// A folder's page.

/** With `--index`, any other parameter is the business of the folder's own page. */
const LISTING_PARAMETERS = ['sort', 'order', 'page', 'q', 'name', 'view'];

async function showFolder(context: Context, folder: Entry): Promise<void> {
  const { server } = context;
  const index = await findIndexPage(context, folder);
  if (index) return sendFile(context, index);

  const { rows, readmeName, ...listing } = await readListing(context, folder, chooseAndRemember);
  const { shown, ...paging } = choosePage(context, rows);
  const view = chooseView(context, folder, rows);
  const readme = showsReadme(context, listing.q)
    ? await renderReadme(context, folder, readmeName)
    : undefined;
  const url = urlOf(context, folder);
  const link: LinkMaker = (changes) => {
    const { q, sort, order } = listing;
    const query = new URLSearchParams({ ...(q && { q }), sort, order });
    for (const [name, value] of Object.entries(changes)) query.set(name, String(value));
    return `${url}?${query}`;
  };
  const data = {
    ...describeFolder(context, folder),
    ...listing,
    ...paging,
    view,
    url,
    link,
    readme,
  };

  await reserveForRows(context, shown.length, folder);
  return sendPageWithRows(context, renderPage(context, 'folder', data), shown, async (batch) => {
    if (needsKodiRows(context)) return renderKodiRows(context, folder, batch);
    const described = await mapInTurn(folder, batch, (row) =>
      describeRow(context, folder, url, row),
    );
    return server.renderer.renderPart('rows', {
      rows: described,
      view,
      usualRights: data.usualRights,
    });
  });
}

/** An order in the URL is kept in a cookie, and holds for the next folder too. */
function chooseAndRemember<T extends string>(context: Context, name: string, choices: T[]) {
  const cookieName = `file-server-${name}`;
  if (!context.query.has(name)) {
    return choices.find((choice) => choice === context.request.cookies[cookieName]);
  }
  const chosen = chooseParameter(context, name, choices);
  if (!context.isRefresh) context.reply.setCookie(cookieName, chosen, choiceCookieOptions(context));
  return chosen;
}

/** A mirroring tool would follow a README's links. It also follows `?page=`, so that is no sign. */
function showsReadme(context: Context, searchText: string): boolean {
  return context.isNavigation && !needsKodiRows(context) && !searchText;
}

async function findIndexPage({ settings, query, gate }: Context, folder: Entry) {
  if (!settings.index || LISTING_PARAMETERS.some((name) => query.has(name))) return;
  const index = await findListedEntry(gate, folder, 'index.html');
  return index?.kind === 'file' ? index : undefined;
}

function describeFolder(context: Context, folder: Entry) {
  const nameOf = ({ name }: Place) => name || context.account.shareLink?.name || 'Files';
  const crumbs = [];
  for (let place = folder.parent; place; place = place.parent) {
    const may = place.rights.join(' ');
    crumbs.unshift({ name: nameOf(place), url: urlOf(context, place), may });
  }
  const path = folder.parent ? `${encodeNames(namesOf(folder))}/` : '';
  return {
    title: nameOf(folder),
    name: nameOf(folder),
    crumbs,
    folder: path,
    action: `${context.base}/upload/${path}`,
    may: toFlags(folder.rights),
    usualRights: describeRights(folder.rights, folder.rights),
  };
}

async function describeRow(
  context: Context,
  folder: Entry,
  folderUrl: string,
  row: Row,
): Promise<RowView> {
  const { name, isFolder } = row;
  const details = await loadDetails(context.gate, folder, row);
  const url = folderUrl + encodePath(name) + (isFolder ? '/' : '');
  const uploadPage = () =>
    `${context.base}/?folder=${encodeName([...namesOf(folder), name].join('/'))}`;
  const pathToSniff = isForPerson(context) ? details.realPath : undefined;
  return {
    name,
    kind: isFolder ? 'folder' : await findKind(name, pathToSniff),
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

/**
 * It holds the latest choices of rows or tiles, so every request carries a bounded load. A folder
 * stands in it as a short hash of its URL, since every server on this host gets the cookie, and a
 * URL may hold a share link's token. An old `file-server-view` is for all folders, and is ignored.
 */
const VIEWS_COOKIE = 'file-server-views';
const LISTING_VIEWS: ListingView[] = ['list', 'grid'];

/** By default, a folder of mostly photos and videos opens as a grid. Tools get plain rows. */
function chooseView(context: Context, folder: Entry, rows: Row[]): ListingView {
  const chosen = chooseAndRememberView(context, folder);
  if (chosen) return chosen;
  if (!context.wantsPage && !context.isNavigation) return 'list';
  // Each request asks this anew, so a large folder is judged by an even sample.
  const step = Math.ceil(rows.length / 2000);
  const sample = rows.filter((_, index) => index % step === 0);
  const pictures = sample.filter(({ name, isFolder }) => !isFolder && isPhotoOrVideo(name));
  return pictures.length > sample.length / 2 ? 'grid' : 'list';
}

/** A choice is stored as its view's first letter, and then the folder's hash. */
function chooseAndRememberView(context: Context, folder: Entry): ListingView | undefined {
  const { request, reply, query, settings } = context;
  const hash = shortHash(urlOf(context, folder)).slice(0, 8);
  const choices: string[] = request.cookies[VIEWS_COOKIE]?.match(/[lg][0-9a-f]{8}/g) ?? [];
  const remembered = LISTING_VIEWS.find((view) => choices.includes(view[0] + hash));
  if (!query.has('view')) return remembered;

  const chosen = chooseParameter(context, 'view', LISTING_VIEWS);
  // A refresh repeats the choice, and its answer must not undo what another tab chose meanwhile.
  if (context.isRefresh) return chosen;
  const others = choices.filter((choice) => !choice.endsWith(hash));
  const latest = [chosen[0] + hash, ...others].slice(0, LIMITS.rememberedViews);
  const options = { ...choiceCookieOptions(context), path: `${settings.prefix}/` };
  reply.setCookie(VIEWS_COOKIE, latest.join('.'), options);
  return chosen;
}

// ==== src/features/browse/subtitles.ts ===========================================================
// Subtitles as WebVTT in UTF-8, which is all that a browser's player takes.

type Cue = { start: string; end: string; lines: string[] };

/** `00:01:02,500 --> 00:01:04,000`, and the sloppier forms that players accept. */
const SUBRIP_TIME = /(?:\d{1,3}:)?\d{1,2}:\d{1,2}(?:[,.]\d{1,3})?/.source;
const SUBRIP_TIMING = new RegExp(`^(${SUBRIP_TIME})\\s*-->\\s*(${SUBRIP_TIME})`);

const sharedSubtitles = new SharedWork<string>();

async function sendSubtitles(context: Context, file: Entry): Promise<void> {
  if (!/\.(srt|vtt)$/i.test(file.name)) {
    throw new Refusal('cannot-convert', 'Only a .srt or .vtt file can be read as subtitles');
  }
  const lease = context.lease('subtitles', file);
  const webVtt = await sharedSubtitles.join(file.realPath, lease, () =>
    readAsWebVtt(context, file, lease),
  );
  // It is copied, and compressed in one piece, which few should do at a time.
  await context.lease('answers', file).grow(8 * webVtt.length);
  return context.send(200, { ...TEXT, 'content-type': 'text/vtt; charset=utf-8' }, webVtt);
}

async function readAsWebVtt({ server }: Context, file: Entry, lease: Lease): Promise<string> {
  const bytes = await withReader(file.realPath, async (reader) => {
    if (reader.stats.size > LIMITS.subtitleBytes) {
      const words = `Subtitles may have at most ${formatSize(LIMITS.subtitleBytes)}`;
      throw new Refusal('file-too-large', words);
    }
    await lease.grow(5 * reader.stats.size); // Its bytes, its text and the result.
    return reader.readStart(LIMITS.subtitleBytes);
  });
  const text = server.mediaTypes.decode(bytes).trimStart();
  return text.startsWith('WEBVTT') ? text : convertSubRip(text);
}

/** A cue starts at its timing, since real files lack blank lines and numbers, or have too many. */
async function convertSubRip(text: string): Promise<string> {
  const pieces = ['WEBVTT\n'];
  const cues: Cue[] = [];
  let previous = '';
  let count = 0;
  for (const [untrimmed] of text.matchAll(/[^\r\n]*(?:\r{0,2}\n|\r|$)/g)) {
    const line = untrimmed.trim();
    const [, start, end] = SUBRIP_TIMING.exec(line) ?? [];
    const lines = cues.at(-1)?.lines;
    if (start && end) {
      const followsItsNumber = /^\d+$/.test(previous);
      if (followsItsNumber) lines?.pop();
      cues.push({ start, end, lines: [] });
    } else if (line) lines?.push(line);
    previous = line;

    if (++count % BATCH_SIZE > 0) continue;
    const finished = cues.splice(0, cues.length - 1);
    pieces.push(finished.map(writeCue).join(''));
    await yieldToRequests();
  }
  if (text && cues.length === 0) throw new Refusal('cannot-convert', 'The file holds no subtitles');
  return [...pieces, ...cues.map(writeCue)].join('');
}

function writeCue({ start, end, lines }: Cue): string {
  const text = lines.join('\n');
  // It was moved there to keep clear of writing in the picture.
  const place = /\{\\an[789]/.test(text) ? ' line:0' : '';
  return `\n${writeCueTime(start)} --> ${writeCueTime(end)}${place}\n${writeCueText(text)}\n`;
}

function writeCueTime(time: string): string {
  const [clock = '', fraction = ''] = time.split(/[,.]/);
  const fields = ['0', ...clock.split(':')].slice(-3).map((field) => field.padStart(2, '0'));
  return `${fields.join(':')}.${fraction.padEnd(3, '0')}`;
}

/** Italics, bold and underlining stay. Other styling goes, and any other `<` is text. */
function writeCueText(text: string): string {
  return text
    .replace(/\{\\[^{}]*\}|<\/?font\b[^<>]*>/gi, '')
    .replace(/\\N|<br ?\/?>/g, '\n')
    .replace(/<\/?[ibu]>|</gi, (tag) => (tag === '<' ? '&lt;' : tag.toLowerCase()))
    .replaceAll('-->', '--&gt;')
    .replace(/\n{2,}/g, '\n')
    .trim();
}

// ==== src/features/browse/browse.ts ==============================================================
// `/browse/*`: hands a file or a folder to the handler of its `?format=`.

/** The handler of each `?format=` for a file or a folder. To add a format, add a line. */
type Formats = Record<string, (context: Context, entry: Entry) => unknown>;
const FILE_FORMATS: Formats = {
  '': sendFile,
  sha256: sendChecksum,
  vtt: sendSubtitles,
  thumb: (context, file) => sendPicture(context, file, 'thumb'),
  screen: (context, file) => sendPicture(context, file, 'screen'),
  html: sendMarkdown,
};
const FOLDER_FORMATS: Formats = {
  '': showFolder,
  json: sendEntries,
  zip: sendZip,
  version: sendVersion,
};

async function browse(context: Context): Promise<unknown> {
  const { route, search } = context.target;
  // A page goes on asking for the version of a folder that has gone.
  if (context.query.get('format') === 'version') context.logNotes?.note({ isPolling: true });
  const entry = await context.gate.resolveToList(context.names);
  if (entry.kind === 'file' && route.endsWith('/')) throw notFound();
  if (entry.kind === 'folder' && !route.endsWith('/')) {
    return context.send(301, { location: urlOf(context, entry) + search });
  }

  const formats = entry.kind === 'file' ? FILE_FORMATS : FOLDER_FORMATS;
  const format = chooseParameter(context, 'format', Object.keys(formats));
  const isListing = entry.kind === 'folder' && (format === '' || format === 'json');
  if (isListing && context.isRefresh) context.logNotes?.note({ isPolling: true });
  return formats[format]?.(context, entry);
}

// ==== src/features/health.ts =====================================================================
// The health check.

async function checkHealth(context: Context): Promise<void> {
  await checkFolderOpens(context.store.root).catch(() => Promise.reject(folderGone()));
  return context.send(200, TEXT, 'OK');
}

// ==== src/features/home.ts =======================================================================
// The front page.

/** What `asksForPage` goes by. */
const PAGE_OR_FILE_HEADERS =
  'accept, user-agent, upgrade-insecure-requests, sec-fetch-dest, file-server-page';

/** The upload page. For a sender who may only read, the files themselves. */
async function showHome(context: Context): Promise<void> {
  const { account } = context;
  const { anywhere } = account.grants;
  if (anywhere.includes('upload') || !anywhere.includes('read')) return showUploadPage(context);

  const entry = await findFirstEntry(context);
  if (entry.kind === 'file') {
    return account.shareLinkId ? sendSharedFile(context, entry) : showFilePage(context, entry);
  }
  // A site's own links are relative to its folder, so it must be shown at that address.
  if (context.settings.index) return context.send(302, { location: urlOf(context, entry) });
  return showFolder(context, entry);
}

/** The one file or folder that the sender was given, or else the top. */
async function findFirstEntry({ gate, account, store }: Context): Promise<Entry> {
  const top = await gate.resolveToList([]);
  const [only, ...others] = top.rights.length ? [] : account.grants.list;
  if (!only || others.length) return top;

  const given = gate.resolveExisting(only.names);
  if (account.shareLinkId || store.shared.onlyFile) return given;
  // A grant may name a folder that is yet to be made.
  return (await given.catch(unlessFault)) ?? top;
}

/** `?folder=` chooses among the folders that the sender may upload to. */
async function showUploadPage(context: Context): Promise<void> {
  const { account, base } = context;
  const { top, list } = account.grants;
  const granted = list.filter(({ rights }) => rights.includes('upload'));
  const paths = top.rights.includes('upload') ? [''] : granted.map(({ names }) => names.join('/'));
  const path = context.query.get('folder') ?? paths[0];

  const gate = new Gate(context.store.shared, account, 'upload');
  const names = path?.split('/').filter(Boolean);
  // The page itself needs no disk, so it does not wait for one.
  const isTop = names?.length === 0 && top.rights.includes('upload');
  const place = isTop ? top : names && (await gate.resolveExact(names));
  const folder = place?.parent ? `${encodeNames(namesOf(place))}/` : '';
  const shared = account.shareLinkId ? undefined : findReachableUrl(context);
  return sendPage(context, 'home', {
    may: toFlags(place?.rights ?? []),
    path,
    otherPaths: [...new Set(paths)].filter((other) => other && other !== path),
    folder,
    action: `${base}/upload${folder && `/${folder}`}`,
    shared,
    qr: shared && renderSVG(shared, { border: 2 }),
  });
}

/** The page for a browser, and else the file. It is no redirect, which curl would not follow. */
function sendSharedFile(context: Context, file: Entry): Promise<void> {
  const { reply } = context;
  const varying = reply.getHeader('vary'); // With `--cors`, it names `Origin`.
  reply.header('vary', varying ? `${varying}, ${PAGE_OR_FILE_HEADERS}` : PAGE_OR_FILE_HEADERS);
  return asksForPage(context) ? showFilePage(context, file) : sendFile(context, file);
}

/** Wget 2 names HTML in `Accept`, whatever it is sent to fetch. */
function asksForPage({ request, isNavigation, wantsPage }: Context): boolean {
  return isNavigation || (wantsPage && !/^wget/i.test(request.headers['user-agent'] ?? ''));
}

/** For a sender who was given one file: its name, size and preview, and a button. */
async function showFilePage(context: Context, file: Entry): Promise<void> {
  return sendPage(context, 'file', {
    title: file.name,
    name: file.name,
    kind: await findKind(file.name, file.realPath),
    size: formatSize(file.stats.size),
    url: urlOf(context, file),
    markdown: await renderMarkdownForPage(context, file),
    isSingleFile: true,
  });
}

// ==== src/features/pictures/libheif.ts ===========================================================
// Calling libheif, which is C compiled to WebAssembly.
//
// The package's JavaScript classes decode only whole pictures, so this uses the C interface. Every
// pointer in it is an offset into the library's own memory.

/** The part of WebAssembly that is used here. Node's types have none of it. */
declare const WebAssembly: {
  Module: new (bytes: Buffer) => object;
  Instance: new (module: object, imports: object) => { exports: object };
  Memory: new () => WasmMemory;
};
type WasmMemory = { buffer: ArrayBuffer; grow(pages: number): number };

const WASM_PAGE_BYTES = 65_536;
/** Space for the largest structure that the library is asked to fill in. */
const HEIF_RESULT_BYTES = 256;

class Libheif {
  readonly c: MainModule;
  /** Whether it has been refused memory since this was last cleared. */
  hasRunOutOfMemory = false;
  private readonly error: number;
  private readonly result: number;

  /** Throws where the package is missing, or does not load. */
  constructor() {
    const load = createRequire(import.meta.url);
    const wasm = readFileSync(load.resolve('libheif-js/libheif-wasm/libheif.wasm'));
    let failure: unknown;
    this.c = load('libheif-js/libheif-wasm/libheif.js')({
      // What is thrown in here would reject a promise that nobody can catch.
      instantiateWasm: (imports: object, receive: (instance: object) => void) => {
        try {
          const instance = this.instantiate(wasm, imports);
          receive(instance);
          return instance.exports;
        } catch (error) {
          failure = error;
          return {};
        }
      },
    });
    if (failure) throw failure;
    this.error = this.allocate(HEIF_RESULT_BYTES);
    this.result = this.allocate(HEIF_RESULT_BYTES);
  }

  /** The caller must `_free` it. */
  allocate(bytes: number): number {
    const pointer = this.c._malloc(bytes);
    if (!pointer) throw new Error('libheif has no memory left');
    return pointer;
  }

  /** A view, which is good until the library next allocates. */
  bytesAt(pointer: number, length: number): Buffer {
    return Buffer.from(this.c.HEAPU8.buffer, pointer, length);
  }

  /**
   * `call` gets a place for a `heif_error` and one for a result. This throws the first, or returns
   * the second as 32-bit words.
   */
  ask(call: (error: number, result: number) => unknown): [number, ...number[]] {
    this.bytesAt(this.error, HEIF_RESULT_BYTES).fill(0);
    this.bytesAt(this.result, HEIF_RESULT_BYTES).fill(0);
    call(this.error, this.result);
    const code = this.bytesAt(this.error, 4).readUInt32LE();
    if (code !== 0) throw new Error(`libheif reports error ${code}`);
    const [first = 0, ...others] = new Int32Array(
      this.c.HEAPU8.buffer,
      this.result,
      HEIF_RESULT_BYTES / 4,
    );
    return [first, ...others];
  }

  /** `call` gets a place for up to 64 numbers, and returns how many it has put there. */
  list(call: (result: number) => number): number[] {
    const count = call(this.result);
    return [...new Int32Array(this.c.HEAPU8.buffer, this.result, count)];
  }

  private instantiate(wasm: Buffer, imports: object) {
    const instance = new WebAssembly.Instance(new WebAssembly.Module(wasm), imports);
    for (const part of Object.values(instance.exports)) {
      if (part instanceof WebAssembly.Memory) this.limitGrowth(part);
    }
    return instance;
  }

  /** The decoder's watch on its own size is a timer, which cannot run during a call into C. */
  private limitGrowth(memory: WasmMemory): void {
    const grow = memory.grow.bind(memory);
    memory.grow = (pages) => {
      const wanted = memory.buffer.byteLength + pages * WASM_PAGE_BYTES;
      if (wanted <= LIMITS.pictureMemoryBytes) return grow(pages);
      this.hasRunOutOfMemory = true;
      throw new RangeError('libheif may not grow further');
    };
  }
}

// ==== src/features/pictures/heic-layout.ts =======================================================
// How a HEIC picture is put together from its tiles.
//
// libheif can turn each tile itself, but then reports wrong places for them. So tiles are decoded
// as they are stored, and the joined picture is turned.
// EXIF orientation is ignored, since the format lets only its own transformations count.

type Dimensions = { width: number; height: number };
/** A picture in an open file. Its dimensions are those that it is shown with. */
type HeicPicture = Dimensions & { context: number; handle: number; channels: 3 | 4 };
/** It may reach past any edge. Without a `cell` it is the whole picture, cropped and upright. */
type HeicTile = { left: number; top: number; cell?: { column: number; row: number } };
/** Join the tiles in these dimensions, mirror left to right if need be, and then turn. */
type HeicLayout = Dimensions & { tiles: HeicTile[]; isMirrored: boolean; clockwise: number };

function findHeicLayout(library: Libheif, picture: HeicPicture): HeicLayout {
  const { width, height, channels } = picture;
  // Transparency is a picture of its own, which need not be cut into the same tiles.
  const grid = channels === 3 ? findGridLayout(library, picture) : undefined;
  return grid ?? { width, height, tiles: [{ left: 0, top: 0 }], isMirrored: false, clockwise: 0 };
}

/** Nothing for a picture that is best decoded in one piece. */
function findGridLayout(
  library: Libheif,
  { handle, context }: HeicPicture,
): HeicLayout | undefined {
  const { c } = library;
  const [, columns = 0, rows = 0, tileWidth = 0, tileHeight = 0, width = 0, height = 0] =
    library.ask((error, result) => c._heif_image_handle_get_image_tiling(error, handle, 0, result));
  if (columns * rows <= 1 || columns * rows > LIMITS.heicTiles) return;

  const item = c._heif_image_handle_get_item_id(handle);
  const properties = library.list((ids) =>
    c._heif_item_get_transformation_properties(context, item, ids, LIMITS.heicTransformations),
  );
  let borders: number[] = [];
  let isMirrored = false;
  let clockwise = 0;
  for (const [index, id] of properties.entries()) {
    const type = Buffer.alloc(4);
    type.writeUInt32BE(c._heif_item_get_property_type(context, item, id));
    if (type.toString() === 'irot') {
      clockwise -= c._heif_item_get_property_transform_rotation_ccw(context, item, id);
    } else if (type.toString() === 'imir') {
      const isLeftToRight = c._heif_item_get_property_transform_mirror(context, item, id) === 1;
      clockwise = (isLeftToRight ? 0 : 180) - clockwise;
      isMirrored = !isMirrored;
    } else if (index > 0) {
      return; // A crop belongs before any turn.
    } else {
      borders = library.ask((_, result) => {
        const sides = [result, result + 4, result + 8, result + 12] as const;
        const request = [context, item, id, width, height] as const;
        c._heif_item_get_property_transform_crop_borders(...request, ...sides);
      });
    }
  }

  const [left = 0, top = 0, right = 0, bottom = 0] = borders;
  const tiles = Array.from({ length: columns * rows }, (_, index) => {
    const cell = { column: index % columns, row: Math.floor(index / columns) };
    return { left: cell.column * tileWidth - left, top: cell.row * tileHeight - top, cell };
  });
  const cropped = { width: width - left - right, height: height - top - bottom };
  return { ...cropped, tiles, isMirrored, clockwise };
}

// ==== src/features/pictures/heic-file.ts =========================================================
// The pictures in a HEIC file, and their pixels.

/** Rows of RGB or RGBA, with nothing between them. */
type RawPixels = Dimensions & { channels: 3 | 4; bytes: Buffer };

/** Values of libheif's enumerations. */
const HEIF = { rgb: 1, interleavedRgb: 10, interleavedRgba: 11, interleavedPlane: 10 };
const DISPLAY_P3_PRIMARIES = 12;

/** Whoever makes one must `release` it, even if `open` throws. */
class HeicFile {
  readonly library: Libheif;
  private readonly releases: (() => void)[] = [];

  constructor(library: Libheif) {
    this.library = library;
  }

  /** Returns the main picture. */
  open(bytes: Buffer): HeicPicture {
    const { library } = this;
    const { c } = library;
    const copy = this.keep(library.allocate(bytes.length), c._free);
    bytes.copy(library.bytesAt(copy, bytes.length));
    const context = this.keep(c._heif_context_alloc(), c._heif_context_free);
    library.ask((error) =>
      c._heif_context_read_from_memory_without_copy(error, context, copy, bytes.length, 0),
    );
    return this.takePicture(context, (error, result) =>
      c._heif_context_get_primary_image_handle(error, context, result),
    );
  }

  release(): void {
    for (const release of this.releases.splice(0).reverse()) release();
  }

  listThumbnails({ context, handle }: HeicPicture): HeicPicture[] {
    const { c } = this.library;
    const ids = this.library.list((result) =>
      c._heif_image_handle_get_list_of_thumbnail_IDs(handle, result, LIMITS.heicThumbnails),
    );
    return ids.map((id) =>
      this.takePicture(context, (error, result) =>
        c._heif_image_handle_get_thumbnail(error, handle, id, result),
      ),
    );
  }

  /** Its ICC profile, or `p3` if it only names Display P3. */
  findProfile({ handle }: HeicPicture): Buffer | 'p3' | undefined {
    const { library } = this;
    const { c } = library;
    const size = c._heif_image_handle_get_raw_color_profile_size(handle);
    if (size > 0) {
      const profile = this.keep(library.allocate(size), c._free);
      library.ask((error) => c._heif_image_handle_get_raw_color_profile(error, handle, profile));
      return Buffer.from(library.bytesAt(profile, size));
    }

    const named = attempt(() =>
      library.ask((error, result) =>
        c._heif_image_handle_get_nclx_color_profile(error, handle, result),
      ),
    );
    if (!named) return;
    const nclx = this.keep(named[0], c._heif_nclx_color_profile_free);
    const primaries = library.bytesAt(nclx, 8).readUInt32LE(4);
    return primaries === DISPLAY_P3_PRIMARIES ? 'p3' : undefined;
  }

  /** Lends `use` a tile's pixels, which stay in the library's memory. */
  async withPixels<T>(
    { handle, channels }: HeicPicture,
    { cell }: HeicTile,
    use: (pixels: RawPixels) => Promise<T>,
  ): Promise<T> {
    const { c } = this.library;
    const layout = channels === 4 ? HEIF.interleavedRgba : HEIF.interleavedRgb;
    const options = c._heif_decoding_options_alloc();
    this.keep(options, c._heif_decoding_options_free);
    this.library.bytesAt(options, 2).writeUInt8(cell ? 1 : 0, 1); // `ignore_transformations`
    const [image] = this.library.ask((error, result) => {
      const request = [error, handle, result, HEIF.rgb, layout, options] as const;
      if (cell) c._heif_image_handle_decode_image_tile(...request, cell.column, cell.row);
      else c._heif_decode_image(...request);
    });
    try {
      return await use(this.packRows(image, channels));
    } finally {
      c._heif_image_release(image);
    }
  }

  /** libheif pads each row, and sharp takes no padding. */
  private packRows(image: number, channels: 3 | 4): RawPixels {
    const { c } = this.library;
    const width = c._heif_image_get_width(image, HEIF.interleavedPlane);
    const height = c._heif_image_get_height(image, HEIF.interleavedPlane);
    let plane = 0;
    const [stride] = this.library.ask((_, result) => {
      plane = c._heif_image_get_plane2(image, HEIF.interleavedPlane, result);
    });

    const rowBytes = width * channels;
    const bytes = this.library.bytesAt(plane, stride * height);
    for (let row = 1; row < height; row++) {
      bytes.copyWithin(row * rowBytes, row * stride, row * stride + rowBytes);
    }
    return { width, height, channels, bytes: bytes.subarray(0, rowBytes * height) };
  }

  private takePicture(
    context: number,
    getHandle: (error: number, result: number) => void,
  ): HeicPicture {
    const { c } = this.library;
    const handle = this.keep(this.library.ask(getHandle)[0], c._heif_image_handle_release);
    return {
      context,
      handle,
      width: c._heif_image_handle_get_width(handle),
      height: c._heif_image_handle_get_height(handle),
      channels: c._heif_image_handle_has_alpha_channel(handle) ? 4 : 3,
    };
  }

  /** Returns the pointer, which is freed with the file. */
  private keep(pointer: number, free: (pointer: number) => void): number {
    this.releases.push(() => free(pointer));
    return pointer;
  }
}

// ==== src/features/pictures/heic.ts ==============================================================
// Shrinking a HEIC picture, which sharp cannot decode, into a PNG that it can.

type Sharp = typeof import('sharp').default;

/** An embedded thumbnail may be this much of the size that is wanted. An iPhone's has 320 px. */
const MIN_THUMBNAIL_SHARE = 0.75;
/** A PNG's signature and its IHDR chunk. */
const PNG_HEAD_BYTES = 33;

class HeicShrinker {
  private readonly sharp: Sharp;
  /** Loaded for the first HEIC picture. */
  private library: Libheif | undefined;

  constructor(sharp: Sharp) {
    this.sharp = sharp;
  }

  /** The PNG stands upright, has at most `side` pixels a side, and keeps the colour profile. */
  async shrink(bytes: Buffer, side: number): Promise<DecoderAnswer> {
    this.library ??= attempt(() => new Libheif());
    const { library } = this;
    if (!library) return { kind: 'no-libheif' };

    library.hasRunOutOfMemory = false;
    const file = new HeicFile(library);
    try {
      const main = file.open(bytes);
      if (main.width * main.height > LIMITS.picturePixels) {
        return { kind: 'refused', reason: PICTURE_TOO_LARGE };
      }
      const png = await this.drawThumbnail(file, main, side).catch(() => this.dropLibrary());
      return { kind: 'made', bytes: png ?? (await this.draw(file, main, main, side)) };
    } catch {
      this.dropLibrary();
      const reason = library.hasRunOutOfMemory ? PICTURE_TOO_LARGE : NOT_A_PICTURE;
      return { kind: 'refused', reason };
    } finally {
      if (this.library) file.release();
    }
  }

  /** C that was stopped midway may have left its memory in any state, so the next file gets new. */
  private dropLibrary(): undefined {
    this.library = undefined;
  }

  /** Nothing unless the file holds one that is large enough, and has the picture's shape. */
  private async drawThumbnail(file: HeicFile, main: HeicPicture, side: number) {
    const isUsable = ({ width, height }: Dimensions) =>
      Math.max(width, height) >= MIN_THUMBNAIL_SHARE * side &&
      Math.abs(width / height / (main.width / main.height) - 1) < 0.05;
    const usable = file.listThumbnails(main).filter(isUsable);
    const [smallest] = usable.sort((a, b) => a.width - b.width);
    return smallest && this.draw(file, smallest, main, side);
  }

  /** Only one tile is ever held at its full size. */
  private async draw(file: HeicFile, picture: HeicPicture, main: HeicPicture, side: number) {
    const layout = findHeicLayout(file.library, picture);
    const scale = Math.min(1, side / Math.max(layout.width, layout.height));
    const width = Math.max(1, Math.round(layout.width * scale));
    const height = Math.max(1, Math.round(layout.height * scale));
    const { channels } = picture;
    const canvas = { width, height, channels, bytes: Buffer.alloc(width * height * channels) };
    for (const tile of layout.tiles) {
      await file.withPixels(picture, tile, (pixels) => this.paint(canvas, layout, tile, pixels));
    }

    const upright = this.fromPixels(canvas).flop(layout.isMirrored).rotate(layout.clockwise);
    const png = await upright.png({ compressionLevel: 0 }).toBuffer();
    const profile = file.findProfile(picture) ?? file.findProfile(main);
    const icc = profile === 'p3' ? await this.getDisplayP3() : profile;
    return icc ? addProfileToPng(png, icc) : png;
  }

  /** Shrinks what shows of a tile into its place on the canvas. */
  private async paint(canvas: RawPixels, picture: Dimensions, tile: HeicTile, pixels: RawPixels) {
    const x = placeSpan(tile.left, pixels.width, picture.width, canvas.width);
    const y = placeSpan(tile.top, pixels.height, picture.height, canvas.height);
    if (x.shrunk <= 0 || y.shrunk <= 0) return;

    const shrunk = await this.fromPixels(pixels)
      .extract({ left: x.skipped, top: y.skipped, width: x.shown, height: y.shown })
      .resize(x.shrunk, y.shrunk, { fit: 'fill' })
      .raw()
      .toBuffer();
    const rowBytes = x.shrunk * canvas.channels;
    for (let row = 0; row < y.shrunk; row++) {
      const target = ((y.target + row) * canvas.width + x.target) * canvas.channels;
      shrunk.copy(canvas.bytes, target, row * rowBytes, (row + 1) * rowBytes);
    }
  }

  private fromPixels({ bytes, ...raw }: RawPixels) {
    return this.sharp(bytes, { raw });
  }

  /** sharp has this profile, but hands it out only inside a picture. */
  private async getDisplayP3(): Promise<Buffer | undefined> {
    const dot = this.fromPixels({ width: 1, height: 1, channels: 3, bytes: Buffer.alloc(3) });
    const png = await dot.withIccProfile('p3').png().toBuffer();
    return (await this.sharp(png).metadata()).icc;
  }
}

/**
 * Along one axis: how much of a tile is `skipped` and `shown`, and the `target` and the `shrunk`
 * length of that on the canvas. Neighbours round their common edge alike, so they leave no gap.
 */
function placeSpan(start: number, length: number, pictureLength: number, canvasLength: number) {
  const first = Math.max(start, 0);
  const end = Math.min(start + length, pictureLength);
  const onCanvas = (position: number) => Math.round((position * canvasLength) / pictureLength);
  const target = onCanvas(first);
  return { skipped: first - start, shown: end - first, target, shrunk: onCanvas(end) - target };
}

/** sharp converts colours only from a profile that it finds in a file. */
function addProfileToPng(png: Buffer, icc: Buffer): Buffer {
  // The chunk's type, the profile's name and its end, the method of compression, and the profile.
  const body = Buffer.concat([Buffer.from('iCCPicc\0\0'), deflateSync(icc)]);
  const chunk = Buffer.alloc(body.length + 8);
  chunk.writeUInt32BE(body.length - 4);
  body.copy(chunk, 4);
  chunk.writeUInt32BE(crc32(body), body.length + 4);
  return Buffer.concat([png.subarray(0, PNG_HEAD_BYTES), chunk, png.subarray(PNG_HEAD_BYTES)]);
}

// ==== src/features/pictures/decoder-process.ts ===================================================
// The child process that shrinks pictures.

type Codecs = { sharp: Sharp; heic: HeicShrinker };

/** The child's side. It ends with the server, or when it grows too large. */
async function runDecoder(): Promise<void> {
  // An ordinary exit would wait for the picture that is being decoded.
  const die = () => process.kill(process.pid, 'SIGKILL');
  process.on('disconnect', die);
  setInterval(() => {
    if (process.memoryUsage.rss() > LIMITS.decoderBytes || !process.connected) die();
  }, 25);

  const loading = loadSharp().then((sharp) => ({ sharp, heic: new HeicShrinker(sharp) }));
  loading.catch(ignore);
  process.on('message', async (job: DecoderJob) => {
    const decoding = loading.then((codecs) => decodeFile(codecs, job));
    process.send?.(await decoding.catch(unlessExhausted({ kind: 'unavailable' })));
  });
}

/**
 * For `catch`: gives `answer`, unless the system has run out of something, which says nothing of
 * sharp or of the picture. sharp and libvips tell that only in words.
 */
function unlessExhausted(answer: DecoderAnswer): (error: unknown) => DecoderAnswer {
  const shortage = /too many open files|cannot allocate memory|out of memory|insufficient memory/i;
  return (error) => (shortage.test(messageOf(error)) ? { kind: 'exhausted' } : answer);
}

/** Throws where sharp is not installed, or does not load. */
async function loadSharp(): Promise<Sharp> {
  // Linux keeps a priority for each thread, and a new thread inherits it.
  const threads = attempt(() => fs.readdirSync('/proc/self/task').map(Number)) ?? [0];
  for (const thread of threads) attempt(() => setPriority(thread, 10));

  const { default: sharp } = await import('sharp');
  sharp.cache(false);
  sharp.concurrency(1);
  // Otherwise a file of any format that libvips knows, such as SVG, is read under any name.
  const formats = ['Jpeg', 'Png', 'Webp', 'Nsgif', 'Heif'];
  const loaders = formats.map((format) => `VipsForeignLoad${format}`);
  sharp.block({ operation: ['VipsForeignLoad'] });
  sharp.unblock({ operation: loaders });
  return sharp;
}

async function decodeFile(codecs: Codecs, job: DecoderJob): Promise<DecoderAnswer> {
  let file: fs.promises.FileHandle | undefined;
  try {
    file = await fs.promises.open(job.path, READ_FLAGS);
    const { ino, ctimeMs, size } = await file.stat();
    if (ino !== job.ino || ctimeMs !== job.ctimeMs) return { kind: 'changed' };
    const { buffer: start } = await file.read(Buffer.alloc(SIGNATURE_BYTES), { position: 0 });
    const isHeic = findHeifFormat(start) === 'heic';
    // A HEIC file is held twice: here, and in libheif's own memory.
    const mostBytes = isHeic ? LIMITS.pictureMemoryBytes / 4 : LIMITS.pictureFileBytes;
    if (size > mostBytes) return { kind: 'refused', reason: PICTURE_TOO_LARGE };

    const bytes = isHeic ? await file.readFile() : await readThrough(file, size);
    process.send?.(JOB_BEGUN);
    // Never the file's own path: libvips reads a name that ends in [...] as options.
    const byDescriptor = `/proc/self/fd/${file.fd}`;
    const hasPath = fs.existsSync(byDescriptor);
    const input = bytes ?? (hasPath ? byDescriptor : await file.readFile());
    const shrinking =
      isHeic && bytes
        ? shrinkHeic(codecs, bytes, job.size)
        : shrinkPicture(codecs.sharp, input, job.size);
    return await shrinking.catch(unlessExhausted({ kind: 'refused', reason: NOT_A_PICTURE }));
  } catch (error) {
    return { kind: isDiskFault(error) ? 'unreadable' : 'changed' };
  } finally {
    await file?.close().catch(ignore);
  }
}

/**
 * Reads the whole file, since libvips would take a fault of the disk for one of the picture.
 * Returns the bytes of a small one. Those of a large one stay in the system's cache.
 */
async function readThrough(file: fs.promises.FileHandle, size: number) {
  if (size <= 16 * MiB) return file.readFile();
  const buffer = Buffer.allocUnsafe(MiB);
  for (let at = 0; at < size; at += MiB) await file.read(buffer, 0, MiB, at);
}

async function shrinkHeic({ sharp, heic }: Codecs, bytes: Buffer, size: PictureSize) {
  const png = await heic.shrink(bytes, LIMITS.pictureSides[size]);
  return png.kind === 'made' ? shrinkPicture(sharp, png.bytes, size) : png;
}

async function shrinkPicture(sharp: Sharp, input: string | Uint8Array, size: PictureSize) {
  const picture = sharp(input, { autoOrient: true, failOn: 'error', limitInputPixels: false });
  const facts = await picture.metadata();
  const isTooLarge =
    facts.width * facts.height > LIMITS.picturePixels ||
    estimateDecodingBytes(facts) > LIMITS.pictureMemoryBytes;
  if (isTooLarge) return { kind: 'refused', reason: PICTURE_TOO_LARGE } as const;

  // sharp leaves all metadata out unless it is asked to keep it.
  const side = LIMITS.pictureSides[size];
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
  if (format === 'heif') return (depth === 'uchar' ? 13 : 16) * pixels;
  if (!isProgressive) return 0;
  if (format === 'jpeg') return (chromaSubsampling === '4:2:0' ? 3 : 2 * channels) * pixels;
  return (depth === 'uchar' ? 1 : 2) * channels * pixels;
}

// ==== src/features/share-links.ts ================================================================
// Making, listing and withdrawing share links.

async function serveNewShareLink(context: Context): Promise<void> {
  const request = parseShareLinkRequest(await context.readBody(LIMITS.smallBodyBytes));
  const link = await createShareLink(context.store, context.gate, request);
  return context.sendJson(201, await describeShareLink(context, link));
}

function parseShareLinkRequest(body: Buffer): ShareLinkRequest {
  const fields: unknown = attempt(() => JSON.parse(body.toString()));
  if (typeof fields !== 'object' || !fields || Array.isArray(fields)) {
    const hint = 'The body must be a JSON object with "path", "right" and "hours"';
    throw protocolError('bad-request', hint);
  }
  const {
    path,
    right,
    hours = LIMITS.shareLinkDefaultHours,
    ...rest
  } = fields as Record<string, unknown>;

  // A misspelt "hours" must not give a link that lasts longer than was meant.
  const [unknownField] = Object.keys(rest);
  if (unknownField !== undefined) {
    throw new Refusal('bad-request', `${quote(unknownField)} is not a field of a link`);
  }
  if (typeof path !== 'string' || !path.isWellFormed() || /(^|\/)\.\.?(\/|$)/.test(path)) {
    const words = '"path" must be the path of a file or folder, with no "." or ".." in it';
    throw new Refusal('bad-request', words);
  }
  if (right !== 'read' && right !== 'upload') {
    throw new Refusal('bad-request', '"right" must be "read" or "upload"');
  }
  if (typeof hours !== 'number' || hours <= 0 || hours > LIMITS.shareLinkHours) {
    const words = `"hours" must be a number above 0, and at most ${LIMITS.shareLinkHours}`;
    throw new Refusal('bad-request', words);
  }
  return { names: path.split('/').filter(Boolean), right, hours };
}

/** The address is left out for a sender who lacks the right that the link would give. */
async function describeShareLink(context: Context, link: ShareLinkRecord) {
  const { request, settings, account, server } = context;
  const { token, right, expires } = link;
  const top = findReachableUrl(context) ?? `${originOf(request)}${settings.prefix}/`;
  const realNames = namesForRights(link);
  const rights = await account.grants.rightsOn(join(server.store.root, ...realNames));
  const mayUse = rights.includes(right);

  // Its maker may have come through a symlink that this sender must not learn of.
  const realPath = realNames.join('/');
  const mayKnowPath =
    link.path === realPath || (await findSharedEntry(context.gate, link).catch(ignore));
  const path = mayKnowPath ? link.path : realPath;
  return {
    id: idOfToken(token),
    url: mayUse ? `${top}s/${token}/` : null,
    path,
    right,
    expires: new Date(expires).toISOString(),
  };
}

async function showShareLinks(context: Context): Promise<void> {
  const format = chooseParameter(context, 'format', ['', 'json']);
  const shareLinks = (await listShareLinks(context.store, context.gate)).map(
    ({ record }) => record,
  );
  if (format === 'json') {
    const entries = await mapConcurrently(shareLinks, (link) => describeShareLink(context, link));
    return context.sendJson(200, { entries });
  }

  const rows = await mapConcurrently(
    shareLinks,
    async (link): Promise<LinkRowView> => ({
      ...(await describeShareLink(context, link)),
      kind: link.type === 'folder' ? 'folder' : kindOfName(link.path),
      time: formatTime(link.expires),
      user: link.user ?? 'a visitor',
    }),
  );
  return sendPage(context, 'links', { title: 'Links', rows });
}

async function serveWithdrawal(context: Context): Promise<void> {
  const { store, gate } = context;
  const id = context.names.join('/');
  if (!(await listShareLinks(store, gate)).some((link) => link.id === id)) {
    throw notFound('There is no such link');
  }
  await store.shareLinks.delete(id);
  return context.send(204);
}

/** The body's text as a QR code. It comes by POST, so that a link's token is in no proxy's log. */
async function sendQrCode(context: Context): Promise<void> {
  const text = await context.readBody(LIMITS.qrBytes, 'The address is too long for a QR code');
  const headers = { 'content-type': 'image/svg+xml', 'cache-control': 'no-store' };
  return context.send(200, headers, renderSVG(text.toString(), { border: 2 }));
}

// ==== src/features/sign-in.ts ====================================================================
// Signing in and out.

/** The route's need has made the browser ask for a login. It goes back only to a listing. */
function returnFromLogin(context: Context): Promise<void> {
  const home = `${context.base}/`;
  const to = context.query.get('to') ?? '';
  return context.send(303, { ...TEXT, location: staysBelow(`${home}browse/`, to) ? to : home });
}

function showSignIn(context: Context): Promise<void> {
  if (!couldSignIn(context)) throw notFound();
  return sendSignInPage(context, 200, context.query.get('to') ?? '');
}

async function signIn(context: Context): Promise<void> {
  const { request, reply, server } = context;
  if (!couldSignIn(context)) throw notFound();
  const form = new URLSearchParams((await context.readBody(LIMITS.smallBodyBytes)).toString());
  const name = form.get('name')?.trim() ?? '';
  const to = form.get('to') ?? '';

  let user: User;
  try {
    const login = `${name}:${form.get('password') ?? ''}`;
    user = await server.accounts.passwords.verify(addressOf(request), login);
  } catch (error) {
    const { statusCode, message, headers } = toRefusal(error);
    reply.headers(headers ?? {});
    return sendSignInPage(context, statusCode, to, message, name);
  }

  await endSignIns(context);
  const token = await server.accounts.signIn(user);
  context.logNotes?.note({ user: user.name });
  reply.setCookie(SIGN_IN_COOKIE + idOfToken(token).slice(0, 8), token, {
    ...cookieOptions(context),
    maxAge: LIMITS.signInMs / 1000,
    // A proxy may have taken TLS off without saying so. The browser's Origin still tells.
    secure: request.protocol === 'https' || request.headers.origin?.startsWith('https:'),
  });
  const home = `${context.base}/`;
  return context.send(303, { ...TEXT, location: staysBelow(home, to) ? to : home });
}

/** Whether a redirect to it stays below `top`. Browsers take `//` and `/\` for another site. */
function staysBelow(top: string, path: string): boolean {
  const isPlainPath = /^\/(?!\/)[!-[\]-~]*$/.test(path);
  return isPlainPath && Boolean(URL.parse(path, 'http://localhost')?.pathname.startsWith(top));
}

async function signOut(context: Context): Promise<void> {
  if (context.target.token) throw notFound();
  await endSignIns(context);
  return context.send(303, { ...TEXT, location: `${context.base}/` });
}

/** Ends the sign-ins that the request carries. Cookies for other folders on this host stay. */
async function endSignIns(context: Context): Promise<void> {
  for (let found = await findSignIn(context); found; found = await findSignIn(context)) {
    await context.store.signIns.delete(found.account.signInId ?? '');
    context.logNotes?.note({ user: found.account.name });
    context.reply.clearCookie(found.cookieName, cookieOptions(context));
  }
}

// ==== src/features/trash.ts ======================================================================
// The trash's page, and restoring or removing what it holds.

async function showTrash(context: Context): Promise<void> {
  const { renderer, store } = context.server;
  const format = chooseParameter(context, 'format', ['', 'json']);
  const entries = await listTrash(context.store, context.gate);
  await reserveForRows(context, entries.length);
  if (format === 'json') {
    const pieces = stringifyEntries(entries, (batch) => batch.map(describeTrashEntry));
    return context.sendPieces(200, JSON_TEXT, pieces);
  }

  const { shown, ...paging } = choosePage(context, entries);
  const url = `${context.base}/trash/`;
  const proof = csrfQuery(context);
  const link: LinkMaker = ({ page }) => `${url}?page=${page}`;
  const data = {
    title: 'Trash',
    ...paging,
    url,
    link,
    days: store.trash.keepMs / DAY,
  };
  return sendPageWithRows(context, renderPage(context, 'trash', data), shown, (batch) =>
    renderer.renderPart('trash-rows', { url, proof, rows: batch.map(describeTrashRow) }),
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

function describeTrashRow(entry: TrashEntry): TrashRowView {
  const { id, names, isFolder, size, deleted, reason, user } = entry;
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
  const names = await restoreFromTrash(context.store, context.gate, context.names.join('/'));
  const path = names.join('/');
  context.logNotes?.note({ to: path });
  if (!context.wantsPage) return context.sendJson(200, { path });
  return context.send(303, { location: `${context.base}/trash/` });
}

/** Removes the entry that the URL names, or with none named, all that the sender can see. */
async function servePurge(context: Context): Promise<void> {
  await purgeFromTrash(context.store, context.gate, context.names.join('/'));
  return context.send(204);
}

// ==== src/features/upload.ts =====================================================================
// Uploads by PUT, and by a multipart form.

async function receivePut(context: Context): Promise<void> {
  const { store, gate } = context;
  const { headers } = context.request;
  const place = await resolvePutTarget(context);
  if (headers['content-range']) {
    throw new Refusal('bad-request', 'PUT takes a whole file; /tus/ takes one in parts');
  }

  const mayManage = place.rights.includes('manage');
  const request: StoreRequest = {
    names: namesOf(place),
    found: place,
    onConflict: mayManage || conflictRuleOf(store, gate) === 'overwrite' ? 'overwrite' : 'reject',
    // Finder sends its body in chunks, and its length in a header of its own.
    size: Number(headers['content-length'] ?? headers['x-expected-entity-length']) || 0,
    mtime: parseTime(headers['x-oc-mtime'], 1000, 'X-OC-Mtime must be a time in seconds'),
    check: async (target) => {
      if (target.parent?.kind !== 'folder') checkParentExists(target, suggestForm(context));
      // The name may have become a symlink meanwhile, to where the sender may add but not replace.
      if (mayManage && target.stats && !target.rights.includes('manage')) {
        throw nameTaken(target.name);
      }
      await checkConditions(context, target);
    },
  };
  const storing = storeFile(store, gate, request, () => context.openBody());
  const { file, replaced } = await storing.catch(blameFile(request.names));
  context.logSaved(file);

  if (request.mtime !== undefined) context.reply.header('x-oc-mtime', 'accepted');
  const stored = { etag: etagOf(file.stats), location: urlOf(context, file) };
  return context.send(replaced ? 204 : 201, stored);
}

/** A condition is about the file that a GET finds. A plain PUT keeps its name's Unicode form. */
async function resolvePutTarget({ request, gate, names, target }: Context): Promise<Place> {
  const isConditional = Object.keys(request.headers).some((name) => name.startsWith('if'));
  const place = await (isConditional ? gate.resolveAnyUnicodeForm(names) : gate.resolveNew(names));
  if (place.parent && !target.route.endsWith('/')) return place;
  throw new Refusal('not-a-file', 'PUT needs the name of a file, not of a folder');
}

/** A PUT makes no folder, so its refusal also names the way that does. */
function suggestForm({ request, base, names }: Context): string {
  const url = `${originOf(request)}${base}/upload/${encodeNames(names.slice(0, -1))}/`;
  return `, or let a form make it: curl -F file=@FILE '${url}'`;
}

/** How an answer describes a stored file. */
type UploadReport = { name: string; path: string; size: number };

async function receiveForm(context: Context): Promise<void> {
  const { store, gate, names: folder } = context;
  const home = nearestFolder(await gate.resolveExact(folder));
  const announcedBytes = Number(context.request.headers['content-length'] ?? 0);
  // If the folder has been moved since, each file finds its own way.
  await store.space.check(gate, home.realPath, announcedBytes).catch(ifMissing);

  const files = await storeFormFiles(context, folder);
  if (!files.length) {
    throw new Refusal('no-file', 'Choose a file first', { hint: 'No file parameter found' });
  }
  if (context.wantsJson) return context.sendJson(201, { files });

  const names = files.map((file) => file.name);
  if (context.wantsPage) rememberSavedNames(context, names);
  const location = findPageAfterForm(context, await gate.resolveExact(folder));
  const body = `Upload successful!\n${names.map(printable).join('\n')}\n`;
  return context.send(303, { ...TEXT, location }, body);
}

function findPageAfterForm(context: Context, folder: Place): string {
  if (folder.parent && folder.rights.includes('read')) return urlOf(context, folder);
  // The upload page says where the files went, so a browser must get that of their own folder.
  const isTopEnough = !folder.parent || !context.wantsPage;
  const mayUploadToTop = context.account.grants.top.rights.includes('upload');
  if (isTopEnough && mayUploadToTop) return `${context.base}/`;
  return `${context.base}/?folder=${encodeName(namesOf(folder).join('/'))}`;
}

/** If one file fails, those before it stay, and the error names them. */
async function storeFormFiles(context: Context, folder: string[]): Promise<UploadReport[]> {
  const { store, gate } = context;
  const reports: UploadReport[] = [];
  try {
    for await (const { name, bytes } of readFormFiles(context)) {
      const request = { names: [...folder, name], onConflict: conflictRuleOf(store, gate) };
      const storing = storeFile(store, gate, request, () => bytes).catch((error) => {
        // If the form breaks off, the parser ends the part with an error that has no code.
        throw bytes.errored && !codeOf(error) ? nameFile(malformedForm(), name) : error;
      });
      const { file } = await storing.catch(blameFile(request.names));
      context.logSaved(file);
      const names = reportedNames(file, request.names, namesOf(file));
      reports.push({ name: names.at(-1) ?? '', path: names.join('/'), size: file.stats.size });
    }
    return reports;
  } catch (error) {
    const kept = reports.map((report) => quote(report.name)).join(', ');
    throw kept ? toRefusal(error).reword((text) => `${text}. Saved before that: ${kept}`) : error;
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
  const { chunkSize } = context.store.workload;
  const options = {
    limits: { parts: LIMITS.formParts, fileSize: Infinity, fieldSize: LIMITS.formFieldBytes },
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
    if (codeOf(error) !== 'FST_PARTS_LIMIT') throw malformedForm();
    const hint = `A form may have at most ${LIMITS.formParts} parts`;
    const words = `Send at most ${LIMITS.formParts} files at a time`;
    throw new Refusal('request-too-large', words, { hint });
  }
}

function malformedForm(): Refusal {
  const hint = 'The form is malformed or was cut short';
  return new Refusal('cut-off', 'The files did not arrive whole; send them again', { hint });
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

// ==== src/features/tus/headers.ts ================================================================
// Reading and writing the headers of tus.

const TUS_BODY = 'application/offset+octet-stream';

async function describeUpload(
  context: Context,
  upload: TusUpload,
): Promise<ResponseHeaders> {
  const { offset, size, expires, names, saved } = upload;
  const headers = { 'cache-control': 'no-store', 'upload-offset': offset, 'upload-length': size };
  if (!saved) return { ...headers, 'upload-expires': new Date(expires).toUTCString() };

  const file = await context.gate.resolveExact(saved);
  const path = encodeNames(reportedNames(file, names, saved));
  const isToldOfDuplicate = Boolean(upload.isTwin) && file.rights.includes('read');
  return { ...headers, ...describeSaved(path, isToldOfDuplicate) };
}

function describeSaved(encodedPath: string, wasThere: boolean): ResponseHeaders {
  return {
    'file-server-saved': encodedPath,
    ...(wasThere && { 'file-server-already-there': '1' }),
  };
}

function checkTusBody({ request: { headers } }: Context, maxBytes: number): void {
  if (headers['content-type'] !== TUS_BODY) {
    throw protocolError('unsupported-body', `The type must be ${TUS_BODY}`);
  }
  if (Number(headers['content-length']) > maxBytes) throw bodyTooLong();
}

function parseByteCount(text: unknown, header: string): number {
  if (/^\d{1,15}$/.test(String(text))) return Number(text);
  throw protocolError('bad-request', `${header} must be a number of bytes`);
}

function parseMetadata(header: string) {
  const values = splitMetadata(header);
  const read = (key: string) => {
    const bytes = values.get(key);
    if (bytes && !isUtf8(bytes)) throw new Refusal('bad-request', `The ${key} is not valid UTF-8`);
    return bytes?.toString();
  };

  const filename = read('filename');
  const key = read('key');
  if (!filename) throw malformedMetadata();
  if (key !== undefined && key.length < LIMITS.tusKeyLength) {
    throw new Refusal('bad-request', `A key has ${LIMITS.tusKeyLength} characters or more`);
  }

  // Uppy's path ends in the file's own name, and is "null" for a file that is in no folder.
  const uppyFolders = read('relativePath')?.split('/').slice(0, -1) ?? [];
  const folders = [...(read('folder')?.split('/') ?? []), ...uppyFolders].filter(Boolean);
  const names = [...folders, filename.slice(filename.lastIndexOf('/') + 1)];
  const mtime = parseTime(read('mtime'), 1, 'mtime must be a time in milliseconds');
  const sha256 = read('file-server-sha256')?.toLowerCase();
  if (sha256 !== undefined && !/^[0-9a-f]{64}$/.test(sha256)) {
    throw new Refusal('bad-request', 'file-server-sha256 must have 64 hex digits');
  }
  return { names, key, mtime, sha256, once: parseOnce(read('file-server-once')) };
}

/** What shows that the folder has the file already: its `bytes`, or also its size and `time`. */
function parseOnce(text: string | undefined): 'bytes' | 'time' | undefined {
  if (text === undefined || text === 'bytes' || text === 'time') return text;
  throw new Refusal('bad-request', 'file-server-once can be: bytes, time');
}

function splitMetadata(header: string): Map<string, Buffer> {
  if (header.length > LIMITS.tusMetadataBytes) throw malformedMetadata();
  const values = new Map<string, Buffer>();
  for (const pair of header.split(',')) {
    const [, key, value = ''] = /^([!-~]+)(?: ([A-Za-z0-9+/]+={0,2}))?$/.exec(pair.trim()) ?? [];
    if (!key || values.has(key)) throw malformedMetadata();
    values.set(key, Buffer.from(value, 'base64'));
  }
  return values;
}

function malformedMetadata(): Refusal {
  const size = formatSize(LIMITS.tusMetadataBytes);
  const hint = `Upload-Metadata must be up to ${size} of "key base64" pairs, with a filename`;
  return protocolError('bad-request', hint);
}

// ==== src/features/tus/uploading.ts ==============================================================
// Beginning an upload and going on with it, one request at a time.

declare module 'fastify' {
  interface FastifyInstance {
    tusWriters: TusWriters;
  }
}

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

function takeOverUpload<T>(
  { server, request }: Context,
  { id, names }: { id: string; names: string[] },
  work: () => Promise<T>,
) {
  return server.tusWriters.takeOver(id, request.raw, work).catch(blameFile(names));
}

/** With a `key`, a repeated request finds its upload again, even if the first answer was lost. */
function beginUpload(
  context: Context,
  metadata: string,
  size: number,
  body?: Buffer | (() => Readable),
) {
  const { store, gate } = context;
  const { key, once, ...asked } = parseMetadata(metadata);
  const { name: user, shareLinkId } = gate.actor;
  const identity =
    JSON.stringify([key ?? randomId(), asked.names, size, user]) + (shareLinkId ?? '');
  const id = shortHash(identity);

  const facts = { ...asked, size, metadata, ...(once && { once: true }) };
  const receive = () => receiveUpload(context, id, facts, body);
  return takeOverUpload(context, { id, ...facts }, receive).catch(async (error) => {
    // Without a key, nobody could ever find it again.
    const left = key ? undefined : await findBegunUpload(store, gate, id, facts).catch(ignore);
    if (left?.begun) await removeUpload(store, left.begun);
    throw error;
  });
}

// ==== src/features/tus/batch.ts ==================================================================
// Many small files in one request: a batch brings their bytes, and an offer asks which are needed.

const BATCH_BODY = 'application/vnd.file-server.batch';

/**
 * Many small creations in one request, since a request costs a browser more than a small file does.
 * The body is a line of JSON, `[[metadata, size], ...]`, and then the bytes of each file.
 */
async function receiveBatch(context: Context): Promise<void> {
  const files = parseBatch(await readHeldBody(context));
  const saveOne = async ({ metadata, bytes }: BatchedFile) => {
    try {
      const upload = await beginUpload(context, metadata, bytes.length, bytes);
      const headers = await describeUpload(context, upload);
      const saved = headers['file-server-saved'];
      if (!saved) throw new Refusal('upload-busy', 'It was begun before; go on with it by itself');
      return headers['file-server-already-there'] ? { saved, alreadyThere: true } : { saved };
    } catch (error) {
      return describeRefusal(context, toRefusal(error));
    }
  };
  return context.sendJson(200, { files: await Promise.all(files.map(saveOne)) });
}

/** It stays in memory until the answer, so it counts for that long. */
function readHeldBody(context: Context): Promise<Buffer> {
  return context.readBody(LIMITS.tusBatchBytes, undefined, context.lease('batches'));
}

type BatchedFile = { metadata: string; bytes: Buffer };

function parseBatch(body: Buffer): BatchedFile[] {
  const words = `A batch lists up to ${LIMITS.tusBatchFiles} files, and then has their bytes`;
  let offset = body.indexOf('\n') + 1;
  const list = parseList(body.toString('utf8', 0, offset), LIMITS.tusBatchFiles, words);
  const files = list.map(({ metadata, size }) => {
    offset += size;
    return { metadata, bytes: body.subarray(offset - size, offset) };
  });
  if (offset !== body.length) throw new Refusal('bad-request', words);
  return files;
}

/** Reads `[[metadata, size], ...]`, or refuses it with these words. */
function parseList(text: string, maxFiles: number, words: string) {
  const list: unknown = attempt(() => JSON.parse(text));
  if (!Array.isArray(list) || list.length > maxFiles) throw new Refusal('bad-request', words);
  return list.map((item) => {
    const [metadata, size]: unknown[] = Array.isArray(item) ? item : [];
    const isSound = typeof metadata === 'string' && typeof size !== 'object';
    if (!isSound) throw new Refusal('bad-request', words);
    return { metadata, size: parseByteCount(size, 'A size') };
  });
}

const OFFER_BODY = 'application/vnd.file-server.offer';

/** The body is the list that a batch starts with, `[[metadata, size], ...]`, and nothing else. */
async function answerOffer(context: Context): Promise<void> {
  const body = await readHeldBody(context);
  const words = `An offer lists up to ${LIMITS.tusOfferFiles} files`;
  const list = parseList(body.toString(), LIMITS.tusOfferFiles, words);
  const offered = list.map(({ metadata, size }) => ({ ...parseMetadata(metadata), size }));
  const paths = await findPathsOfDuplicates(context, offered);
  const files = paths.map((saved) => (saved ? { saved, alreadyThere: true } : {}));
  return context.sendJson(200, { files });
}

/** For each file, the percent-encoded path of its duplicate, or nothing. */
async function findPathsOfDuplicates(context: Context, files: OfferedFile[]) {
  const search = new DuplicateSearch(context.store, context.gate, () => context.isClientGone);
  const duplicates = await search.findAll(files);
  return duplicates.map((duplicate) => duplicate && encodeNames(namesOf(duplicate)));
}

// ==== src/features/tus/tus.ts ====================================================================
// The requests of tus 1.0, the protocol for resumable uploads.

function describeTus(context: Context): Promise<void> {
  const { maxSize } = context.settings;
  return context.send(204, {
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
    const details = { status: 412, headers: { 'tus-version': TUS_VERSION } };
    throw protocolError('bad-request', `Tus-Resumable must be ${TUS_VERSION}`, details);
  }

  const method = headers['x-http-method-override'] ?? context.request.method;
  const address = context.names.join('/');
  if (method === 'POST' && !address) {
    if (headers['content-type'] === OFFER_BODY) return answerOffer(context);
    return headers['content-type'] === BATCH_BODY ? receiveBatch(context) : createUpload(context);
  }

  const { store, gate } = context;
  const upload = await loadUpload(store, gate, parseUploadAddress(store.root, address));
  if (method === 'HEAD') return reportUpload(context, upload);
  if (method === 'PATCH') return continueUpload(context, upload);
  if (method === 'DELETE') return terminateUpload(context, upload);
  throw methodNotAllowed(`${method}`, ['HEAD', 'PATCH', 'DELETE']);
}

async function createUpload(context: Context): Promise<void> {
  const { headers } = context.request;
  if ('upload-concat' in headers) {
    const hint = 'Upload-Concat is not supported: send each file as one upload';
    throw protocolError('bad-request', hint);
  }
  const size = parseByteCount(headers['upload-length'], 'Upload-Length');
  const metadata = String(headers['upload-metadata'] ?? '');
  if (context.hasBody) checkTusBody(context, size);

  const { once, ...offered } = parseMetadata(metadata);
  const [duplicate] =
    once === 'time' ? await findPathsOfDuplicates(context, [{ ...offered, size }]) : [];
  if (duplicate) return context.send(200, describeSaved(duplicate, true));

  const openBody = context.hasBody ? () => context.openBody() : undefined;
  const upload = await beginUpload(context, metadata, size, openBody);

  // The answer promises that the upload can be resumed, even after a loss of power.
  if (!upload.saved) await flushUpload(upload);
  const location = `${context.base}/tus/${addressOfUpload(context.store.root, upload)}`;
  return context.send(201, { ...(await describeUpload(context, upload)), location });
}

async function reportUpload(context: Context, found: TusUpload): Promise<void> {
  const { store, gate } = context;
  const publish = async () => advanceUpload(context, await loadUpload(store, gate, found));
  const upload = awaitsPublishing(found) ? await takeOverUpload(context, found, publish) : found;
  const headers = await describeUpload(context, upload);
  return context.send(200, { ...headers, 'upload-metadata': upload.metadata });
}

async function continueUpload(context: Context, found: TusUpload): Promise<void> {
  const { store, gate } = context;
  const offset = parseByteCount(context.request.headers['upload-offset'], 'Upload-Offset');
  const checkOffset = async (upload: TusUpload) => {
    checkTusBody(context, upload.offset === offset ? upload.size - offset : Infinity);
    if (upload.offset === offset) return;
    const headers = awaitsPublishing(upload) ? {} : await describeUpload(context, upload);
    throw new Refusal('wrong-offset', `The upload is at offset ${upload.offset}`, { headers });
  };

  // Before the take-over too, so that a wrong request disturbs no running one.
  await checkOffset(found);
  const upload = await takeOverUpload(context, found, async () => {
    const current = await loadUpload(store, gate, found);
    await checkOffset(current);
    return advanceUpload(context, current, () => context.openBody());
  });
  return context.send(204, await describeUpload(context, upload));
}

async function terminateUpload(context: Context, upload: TusUpload): Promise<void> {
  await takeOverUpload(context, upload, () => removeUpload(context.store, upload));
  return context.send(204);
}

// ==== src/features/webdav/xml.ts =================================================================
// Reading the XML of a request, and writing that of an answer.

/** The body's root element, which must be WebDAV's `rootName`. Nothing for an empty body. */
async function readXml(context: Context, rootName: string): Promise<XmlElement | undefined> {
  const [size, tags] = [formatSize(LIMITS.xmlBytes), formatCount(LIMITS.xmlTags)];
  const tooLarge = `XML may have at most ${size} and ${tags} tags`;
  const lease = context.lease('xml');
  const bytes = await context.readBody(LIMITS.xmlBytes, tooLarge, lease);
  if (!bytes.length) return;
  await lease.grow(Math.min(128 * bytes.length, 16 * MiB)); // For the parsed document.

  const text = decodeText(bytes) ?? '';
  if (/<!DOCTYPE/i.test(text)) throw new Refusal('bad-request', 'XML may not have a DOCTYPE');
  if (text.split(/<|xmlns/).length > LIMITS.xmlTags) {
    throw new Refusal('request-too-large', tooLarge);
  }

  const root = parseXml(text);
  if (root?.namespaceURI === 'DAV:' && root.localName === rootName) return root;
  const hint = `The body must be well-formed XML with the root DAV:${rootName}`;
  throw protocolError('bad-request', hint);
}

/** Node would remember an `import` that failed for want of descriptors, or its package.json. */
function loadXmlLibrary(): typeof import('@xmldom/xmldom') {
  return createRequire(import.meta.url)('@xmldom/xmldom/lib/index.js');
}

/** Nothing unless it is well-formed, since parts of it are stored and shown to other clients. */
function parseXml(text: string): XmlElement | undefined {
  const { DOMParser } = loadXmlLibrary();
  const onError = (_level: string, message: string) => {
    if (!message.includes('replacement character')) throw new Error(message);
  };
  const parsed = attempt(() => new DOMParser({ onError }).parseFromString(text, 'text/xml'));

  // A namespace or a language is repeated for each property, so a long one would be multiplied.
  const maxLength = LIMITS.xmlNamespaceLength;
  const isRepeated = (name: string) => name.startsWith('xmlns') || name === 'xml:lang';
  for (const { attributes } of parsed?.getElementsByTagName('*') ?? []) {
    if ([...attributes].some(({ name, value }) => isRepeated(name) && value.length > maxLength)) {
      const words = `An XML namespace or language has at most ${maxLength} characters`;
      throw new Refusal('request-too-large', words);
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

/** An element as text, with the `xml:lang` that it inherits: RFC 4918, section 4.3. */
function writeAlone(element: XmlElement): string {
  let holder: XmlElement | null = element;
  while (holder && !holder.hasAttribute('xml:lang')) holder = holder.parentElement;
  const language = holder?.getAttribute('xml:lang');
  if (language)
    element.setAttributeNS('http://www.w3.org/XML/1998/namespace', 'xml:lang', language);
  return element.toString();
}

const XML_HEADERS = {
  'content-type': 'application/xml; charset=utf-8',
  'cache-control': 'no-store',
};
const XML_PROLOG = '<?xml version="1.0" encoding="utf-8"?>\n';
const NOT_IN_XML = /(?![\t\n\r\x7f-\x9f])[\p{Cc}\p{Cs}\uFFFE\uFFFF]/gu;

async function* multistatus(responses: TextPieces): AsyncGenerator<string> {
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
  const legal = text.replace(NOT_IN_XML, '\uFFFD');
  return legal.replace(/[<>&"\t\n\r]/g, (char) => `&#${char.charCodeAt(0)};`);
}

// ==== src/features/webdav/locking.ts =============================================================
// LOCK and UNLOCK.

/** With no body, it refreshes a lock. On a free name, it makes an empty file (section 7.3). */
async function serveLock(context: Context): Promise<void> {
  const info = await readXml(context, 'lockinfo');
  const { place, lock } = await (info ? grantLock(context, info) : findOwnLock(context));
  const askedSeconds = Number(/second-(\d+)/i.exec(String(context.request.headers.timeout))?.[1]);
  lock.expires = Date.now() + 1000 * Math.min(askedSeconds || Infinity, LIMITS.lockSeconds);

  const discovery = dav('lockdiscovery', await describeLock(context, place, lock));
  const body = `${XML_PROLOG}<D:prop xmlns:D="DAV:">${discovery}</D:prop>`;
  const status = info && !place.stats ? 201 : 200;
  return context.send(status, { ...XML_HEADERS, 'lock-token': `<${lock.token}>` }, body);
}

async function findPlaceToLock(context: Context): Promise<Place> {
  const place = await context.gate.resolveAnyUnicodeForm(context.names);
  if (place.problem) throw place.problem;
  await checkConditions(context, place);
  return place;
}

async function findOwnLock(context: Context) {
  const place = await findPlaceToLock(context);
  const locks = await context.store.locks.on(place.realPath);
  const lock = locks.find((held) => presentsLock(context.gate.actor, held));
  if (!lock) throw new Refusal('no-such-lock', 'There is no such lock to refresh', { status: 412 });
  return { place, lock };
}

async function grantLock(context: Context, info: XmlElement) {
  const { store, gate, names } = context;
  const token = `urn:uuid:${crypt.randomUUID()}`;
  const terms = readLockTerms(context, info);
  const lock: Lock = { ...terms, token, path: '', user: gate.actor.name, expires: Infinity };
  const place = await commit(store, {
    folder: await gate.locateFolder(names),
    actor: gate.actor,
    async check() {
      const place = await findPlaceToLock(context);
      if (store.locks.isFull()) throw new Refusal('server-busy', 'There are too many locks');
      if (place.stats) return place;
      checkParentExists(place);
      await store.locks.checkMayChange(gate.actor, place);
      return place;
    },
    async apply(place, change) {
      lock.path = place.realPath;
      if (!(await store.locks.add(lock))) throw locked(place.name);
      change.undoing.push(async () => store.locks.delete(lock));
      if (place.stats) return place;

      const draft = await change.borrowDraft(dirname(lock.path));
      await store.space.check(gate, dirname(draft), 0);
      await writeDraft(store, gate, draft, async () => {}, { mode: 0o666 });
      const file = await nameDraft(change, gate, draft, place);
      change.afterFlush.push(async () => context.logSaved(file));
      return place;
    },
  }).catch((error) => {
    store.locks.delete(lock); // Nobody has its token.
    throw error;
  });

  // No write that was checked before this lock may land after it, on any disk that it covers.
  const { path, isDeep } = lock;
  const covered = [mounts.of(path), ...(isDeep ? mounts.below(path) : [])];
  await Promise.all(covered.map(({ disk }) => store.nameLocks.run(disk, ignore)));
  return { place, lock };
}

function readLockTerms(context: Context, info: XmlElement) {
  const isDeep = chooseHeader(context, 'depth', ['infinity', '0']) === 'infinity';
  const scope = childrenOf(childOf(info, 'lockscope'))[0]?.localName;
  const ownerXml = childOf(info, 'owner')?.toString() ?? '';
  if (scope !== 'exclusive' && scope !== 'shared') {
    throw new Refusal('bad-request', 'The lockscope is missing');
  }
  if (ownerXml.length > LIMITS.lockOwnerBytes) {
    const size = formatSize(LIMITS.lockOwnerBytes);
    throw new Refusal('request-too-large', `A lock's owner has at most ${size}`);
  }
  return { isDeep, scope, ownerXml } as const;
}

async function serveUnlock(context: Context): Promise<void> {
  const { store, gate, request } = context;
  const token = /^<?([^<>]+)>?$/.exec(String(request.headers['lock-token'] ?? ''))?.[1];
  if (!token) throw new Refusal('bad-request', 'The Lock-Token header is missing');

  const place = await gate.resolveAnyUnicodeForm(context.names);
  checkAnswered(place);
  const lock = (await store.locks.on(place.realPath)).find((held) => held.token === token);
  if (!lock) throw new Refusal('no-such-lock', 'There is no such lock here');
  if (lock.user !== gate.actor.name) {
    throw new Refusal('locked', 'The lock belongs to another user', { status: 403 });
  }
  store.locks.delete(lock);
  return context.send(204);
}

/** Describes a lock that covers `place`. Its root is named by the reader's own path to it. */
async function describeLock(context: Context, place: Place, lock: Lock): Promise<string> {
  let root: Place | undefined = place;
  while (root && !(await isSameEntry(root.realPath, lock.path))) root = root.parent;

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

// ==== src/features/webdav/manage.ts ==============================================================
// OPTIONS, MKCOL, DELETE, MOVE and COPY. The page also renames, moves and deletes with these.

/** The server speaks RFC 4918, classes 1 and 2. */
function describeDav(context: Context): Promise<void> {
  const allow = listEntryMethods(context).join(', ');
  return context.send(200, { dav: '1, 2', 'ms-author-via': 'DAV', allow });
}

function listEntryMethods({ server, settings }: Context): string[] {
  return listMethods(server, `${settings.prefix}/browse/`);
}

async function serveMkcol(context: Context): Promise<void> {
  if (context.hasBody) throw protocolError('unsupported-body', 'MKCOL takes no body');
  const check = (place: Place) => checkConditions(context, place);
  const isMade = await createFolder(context.store, context.gate, context.names, check);
  if (isMade) return context.send(201);

  const allow = listEntryMethods(context).filter((method) => method !== 'MKCOL');
  const headers = { allow: allow.join(', ') };
  throw nameTaken(context.names.at(-1) ?? '', { status: 405, headers });
}

/** With `File-Server-Trash: required`, an entry that cannot be kept gets 412 and stays. */
async function serveDelete(context: Context): Promise<void> {
  const check = async (place: Place) => {
    if (place.kind === 'folder') chooseHeader(context, 'depth', ['infinity']);
    await checkConditions(context, place);
  };
  const mustKeep = context.request.headers['file-server-trash'] === 'required';
  const id = await deleteEntry(context.store, context.gate, namesToChange(context), {
    check,
    mustKeep,
  });
  return context.send(204, id ? { 'file-server-trash': id } : {});
}

async function serveMoveOrCopy(context: Context): Promise<void> {
  const isMove = context.request.method === 'MOVE';
  const depth = chooseHeader(context, 'depth', ['infinity', '0']);
  const { target, replaces } = await transferEntry(context.store, context.gate, {
    isMove,
    from: namesToChange(context),
    to: readDestination(context),
    mayReplace: chooseHeader(context, 'overwrite', ['t', 'f']) === 't',
    isDeep: isMove || depth === 'infinity',
    checkSource: (place) => checkConditions(context, place),
  });
  context.logNotes?.note({ to: namesOf(target).join('/') });
  return context.send(replaces ? 204 : 201);
}

/** A client that leaves "#" unescaped means another entry than the one that its URL names. */
function namesToChange({ request, names }: Context): string[] {
  if (request.url.includes('#')) throw new Refusal('bad-request', 'A "#" in a path must be "%23"');
  return names;
}

function readDestination(context: Context): string[] {
  const url = context.request.headers.destination?.toString();
  if (!url) throw protocolError('bad-request', 'The Destination header is missing');
  const names = parseEntryUrl(context, url);
  if (names) return names;

  const top = `${originOf(context.request)}${context.base}/browse/`;
  let hint = `The Destination is ${quote(url)}, and must be under ${top}`;
  const name = nameOfHost(URL.parse(url)?.host ?? '');
  if (!answersToName(context.settings, name)) {
    hint += `. If ${quote(name)} is a proxy for this server, give that name to --allow-host`;
  }
  throw protocolError('other-server', hint);
}

// ==== src/features/webdav/propfind.ts ============================================================
// PROPFIND: listing entries with their properties.

/** Gives the `response` element for an entry, with its URL and its stored properties. */
type EntryDescriber = (entry: Entry, href: string, stored: Properties) => Promise<string>;

async function findProperties(context: Context): Promise<void> {
  const { gate } = context;
  const top = await gate.resolveToList(context.names);
  const depth = chooseHeader(context, 'depth', ['infinity', '0', '1']);
  const { describe, entryBytes } = await readPropfind(context);
  const groups = await listToDepth(context, top, depth);
  if (!groups) return refuseDepth(context);
  const count = [...groups.values()].reduce((sum, { length }) => sum + length, 1);
  await context.lease('answers', top).grow(Math.min(count * entryBytes, MiB + 3 * entryBytes));
  const storedOf = async (entry: Entry) =>
    showsClientData(context, entry) ? readProperties(entry) : {};
  const topResponse = await describe(top, urlOf(context, top), await storedOf(top));

  async function* responses(): AsyncGenerator<string> {
    yield topResponse;
    for (const [folder, children] of groups ?? []) {
      const folderUrl = urlOf(context, folder);
      const hasProperties = await holdsProperties(folder);
      const describeChild = async ({ name }: Child) => {
        const entry = await findListedEntry(gate, folder, name);
        if (!entry) return '';
        const href = folderUrl + encodeName(name) + (entry.kind === 'folder' ? '/' : '');
        // A folder that could not be entered must not look empty.
        const isClosed =
          depth === 'infinity' && entry.kind === 'folder' && !(await isReadable(gate, entry));
        if (isClosed) return dav('response', dav('href', href) + davStatus(403));
        return await describe(entry, href, hasProperties ? await storedOf(entry) : {});
      };
      // A batch has about a mebibyte at most, however many properties are asked for or stored.
      const fitting = Math.ceil(MiB / (entryBytes + (hasProperties ? LIMITS.propertyBytes : 0)));
      for (const batch of inBatches(children, Math.min(fitting, BATCH_SIZE))) {
        yield (await mapInTurn(folder, batch, describeChild)).join('');
      }
    }
  }
  return context.sendPieces(207, XML_HEADERS, multistatus(responses()));
}

/** The entries of each folder down to a depth. Nothing if too many: a part would look like all. */
async function listToDepth(context: Context, top: Entry, depth: '0' | '1' | 'infinity') {
  const { store, gate } = context;
  const groups = new Map<Entry, Child[]>();
  if (top.kind === 'file' || depth === '0') return groups;
  if (depth === '1') {
    const children = await listFolder(store, gate, top, context.lease('listings', top));
    return groups.set(top, children);
  }

  const lease = context.lease('trees', top);
  let count = 0;
  for await (const { folder, children } of walkFolder(store, gate, top, lease)) {
    count += children.length;
    if (count > LIMITS.treeEntries) return;
    // A folder's entry holds those of the folders above it.
    await lease.grow(weighChildren(children) + folder.depth * KiB);
    if (!groups.has(folder)) groups.set(folder, []);
    groups.get(folder)?.push(...children);
  }
  return groups;
}

function refuseDepth(context: Context): Promise<void> {
  const error = '<D:error xmlns:D="DAV:"><D:propfind-finite-depth/></D:error>';
  return context.send(403, XML_HEADERS, XML_PROLOG + error);
}

/** The printed address is a folder that holds `browse/`, so that it can be mounted. */
async function findRootProperties(context: Context): Promise<void> {
  const depth = chooseHeader(context, 'depth', ['infinity', '0', '1']);
  const { describe } = await readPropfind(context);
  if (depth === 'infinity') return refuseDepth(context);

  const top = toEntry(await context.gate.walkToUnchecked([]));
  const responses = [await describe(top, `${context.base}/`, {})];
  if (depth === '1') {
    responses.push(await describe({ ...top, name: 'browse' }, urlOf(context, top), {}));
  }
  return context.sendPieces(207, XML_HEADERS, multistatus(responses));
}

/** Reads which properties a PROPFIND wants. An empty body wants them all. */
async function readPropfind(context: Context) {
  const body = await readXml(context, 'propfind');
  const list = childOf(body, 'prop');
  const wantsNamesOnly = childOf(body, 'propname') !== undefined;
  if (body && !list && !wantsNamesOnly && !childOf(body, 'allprop')) {
    throw new Refusal('bad-request', 'It asks for no property');
  }

  const known = Object.entries({ ...LIVE_PROPERTIES, ...QUOTA_PROPERTIES });
  const live = new Map(known.map(([name, read]) => [dav(name), toElementMaker(name, read)]));
  // RFC 4918, section 9.1: `include` names what `allprop` is to give besides the usual.
  const included = wantsNamesOnly ? undefined : childOf(body, 'include');
  const askedKeys = new Set(childrenOf(list ?? included).map(propertyKey));
  const usualKeys = list ? [] : Object.keys(LIVE_PROPERTIES).map((name) => dav(name));
  const keys = [...new Set([...usualKeys, ...askedKeys])];
  const wantsQuota = keys.some((key) => key.startsWith('<D:quota-'));
  const measureQuota = makeQuotaMeter(context);
  // The first entry is the one that was asked about. For a disk below it, nobody should wait.
  let isFirst = true;
  const findQuota = (entry: Entry) => {
    const mayWait = isFirst || !mounts.isMountPoint(entry.realPath);
    isFirst = false;
    return mayWait
      ? measureQuota(entry)
      : waitAtMost(LIMITS.mountPointWaitMs, measureQuota(entry).catch(ignore));
  };

  const describe: EntryDescriber = async (entry, href, stored) => {
    const locksXml = context.store.locks.isEmpty ? '' : await describeLocks(context, entry);
    const scope = { context, locksXml, quota: wantsQuota ? await findQuota(entry) : undefined };
    let found = '';
    let missing = '';
    const storedKeys = list ? [] : Object.keys(stored).filter((key) => !askedKeys.has(key));
    for (const key of keys.concat(storedKeys)) {
      const element = live.get(key)?.(entry, scope) ?? stored[key];
      if (element) found += wantsNamesOnly ? key : element;
      else if (askedKeys.has(key)) missing += key;
    }
    return davResponse(href, propstat(200, found) + propstat(404, missing));
  };
  // Each entry's description repeats what was asked for.
  return { describe, entryBytes: keys.reduce((sum, { length }) => sum + length, KiB) };
}

/** Gives a property's whole element. Its tags are made once, and not for each of 10,000 entries. */
function toElementMaker(name: string, read: LiveProperty): LiveProperty {
  const empty = dav(name);
  const [start = '', end = ''] = dav(name, ' ').split(' ');
  return (entry, scope) => {
    const xml = read(entry, scope);
    if (xml === undefined) return;
    return xml ? start + xml + end : empty;
  };
}

/** What a property's value may depend on, besides the entry's own stats. */
type PropertyScope = { context: Context; locksXml: string; quota: Quota | undefined };
type Quota = { available: number; used: number };
/** Gives the XML inside a property's element, or nothing if the entry has no such property. */
type LiveProperty = (entry: Entry, scope: PropertyScope) => string | undefined;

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
  // Unlike `Last-Modified`, it may be in the future: rclone compares it with its own copy's date.
  getlastmodified: ({ stats }) => stats.mtime.toUTCString(),
  getetag: ({ stats }) => etagOf(stats),
  supportedlock: () => LOCK_KINDS,
  lockdiscovery: (_entry, { locksXml }) => locksXml,
};

/** RFC 4331: these are told only to a request that names them. */
const QUOTA_PROPERTIES: Record<string, LiveProperty> = {
  'quota-available-bytes': (_entry, { quota }) => quota?.available.toString(),
  'quota-used-bytes': (_entry, { quota }) => quota?.used.toString(),
};

/** Locks and stored properties name people and programs, which is nothing for a guest. */
function showsClientData({ account }: Context, { rights }: Entry): boolean {
  return rights.includes('read') && !account.shareLinkId;
}

async function describeLocks(context: Context, entry: Entry): Promise<string> {
  if (!showsClientData(context, entry)) return '';
  const locks = await context.store.locks.on(entry.realPath);
  return (await mapConcurrently(locks, (lock) => describeLock(context, entry, lock))).join('');
}

/** Measures the space in folders for one request. What could be evicted counts as free. */
function makeQuotaMeter({ store, gate }: Context) {
  const evictableByDisk = new Map<string, Promise<number>>();
  return async ({ kind, realPath }: Entry): Promise<Quota | undefined> => {
    const space = kind === 'folder' ? await store.space.measure(realPath) : undefined;
    if (!space) return;

    const key = await diskOf(realPath);
    const measuring = evictableByDisk.get(key) ?? store.space.measureEvictable(gate, realPath);
    evictableByDisk.set(key, measuring);
    const evictable = await measuring;
    return {
      available: Math.max(0, space.free + evictable),
      used: Math.max(0, space.used - evictable),
    };
  };
}

// ==== src/features/webdav/proppatch.ts ===========================================================
// PROPPATCH: changing an entry's properties.

/** Makes all of the changes or none. */
async function patchProperties(context: Context): Promise<void> {
  const { store, gate } = context;
  const changes = await readPropertyUpdate(context);
  const keys = [...new Set(changes.map(({ key }) => key))];
  let refused = keys.filter((key) => key.startsWith('<D:') && key !== dav('lastmodified'));

  const names = namesToChange(context);
  const entry = await commit(store, {
    folder: await gate.locateFolder(names),
    actor: gate.actor,
    async check() {
      const entry = await gate.resolveExisting(names);
      await checkConditions(context, entry);
      await store.locks.checkMayChange(gate.actor, entry);
      return entry;
    },
    async apply(entry, change) {
      if (!refused.length) refused = await applyPropertyChanges(change, entry, changes);
      return entry;
    },
  });

  const others = keys.filter((key) => !refused.includes(key)).join('');
  const outcome = propstat(403, refused.join('')) + propstat(refused.length ? 424 : 200, others);
  const response = davResponse(urlOf(context, entry), outcome);
  return context.sendPieces(207, XML_HEADERS, multistatus([response]));
}

type PropertyChange = { key: string; element: XmlElement; isSet: boolean };

async function readPropertyUpdate(context: Context): Promise<PropertyChange[]> {
  const changes: PropertyChange[] = [];
  for (const action of childrenOf(await readXml(context, 'propertyupdate'))) {
    for (const element of childrenOf(childOf(action, 'prop'))) {
      changes.push({ key: propertyKey(element), element, isSet: action.localName === 'set' });
    }
  }
  if (!changes.length) throw new Refusal('bad-request', 'It changes no property');
  return changes;
}

/**
 * Windows and rclone set a file's time by a property. Windows' other properties are dropped.
 * Returns the keys that the disk refused, and then nothing has changed.
 */
async function applyPropertyChanges(change: Change, entry: Entry, changes: PropertyChange[]) {
  const properties = await readProperties(entry);
  let time: { key: string; ms: number } | undefined;
  for (const { key, element, isSet } of changes) {
    const text = element.textContent ?? '';
    if (!isSet) delete properties[key];
    else if (element.localName === 'Win32LastModifiedTime') time = { key, ms: Date.parse(text) };
    else if (key === dav('lastmodified')) {
      time = { key, ms: parseTime(text, 1000, 'lastmodified must be a time in seconds') ?? NaN };
    } else if (!element.localName?.startsWith('Win32')) properties[key] = writeAlone(element);
  }

  const giveProperties = await stageProperties(change, entry, properties);
  // Only a file's owner may set its time, and on a mount such as CIFS that is somebody else.
  if (time && !Number.isNaN(time.ms)) {
    if (!(await succeeds(disk.setModifiedTime(entry.realPath, time.ms)))) return [time.key];
  }
  await giveProperties();
  return [];
}

// ==== src/cli/misplaced-entries.ts ===============================================================
// Entries of `user` and `grant` that were meant as something else.
//
// Nearly any `WORD: TEXT` is a valid login, and one with every right. No setting has `=RIGHTS`
// after its word, so that is how to write a user who really has such a name.

/** `isPair` if it was written `NAME: VALUE`, as settings are, and not as one word. */
type ListEntry = { name: string; value: string; isPair: boolean };

const NAME_FIELD = /^(name|user|user[-_ ]?name|login)$/i;
/** Nobody is called so. */
const SURE_FIELD = /^(password([-_ ]?hash)?|passwd|rights|permissions?|perms|read[-_ ]?only)$/i;
/** Somebody may be called so. */
const LIKELY_FIELD = /^(pass|pwd?|hash|secret|roles?|access)$/i;
/** The settings that nobody is called after. */
const SURE_SETTING = /-|^(allow|dotfiles)$/;

const LOGIN_FORMS = 'NAME: PASSWORD or NAME=RIGHTS: PASSWORD';

function toListEntry(text: string): ListEntry {
  const [, name = text, value = ''] = /^([^:]*):(.*)$/s.exec(text) ?? [];
  return { name: name.trim(), value: value.trim(), isPair: /^\s/.test(value) };
}

/** Throws for an entry that is a setting, or a field of a user. `label` names the list. */
function checkListEntries(key: SettingKey, label: string, entries: ListEntry[]): void {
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

// ==== src/cli/setting-sources.ts =================================================================
// Checking the texts that each source gives for the settings, and merging them.

/** Flags, variables or a config file. `base` is the folder that its relative paths start from. */
type SettingSource = {
  values: Partial<Record<SettingKey, string[]>>;
  base: string;
  /** How an error message names a setting from this source. */
  label(key: SettingKey): string;
};

const COMMENT_HINT = '. If it is a comment, remove it, or start its line with "# "';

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
  checkListEntries(key, label(key), texts.map(toListEntry));
  for (const text of texts) {
    try {
      OPTIONS[key].read([text], base);
    } catch (error) {
      const shown = quote(hideAnyPassword(key, text));
      const hint = /^(#|\/\/)/.test(text) ? COMMENT_HINT : '';
      throw new UsageError(`${label(key)}: ${shown} is not valid; ${messageOf(error)}${hint}`);
    }
  }
  return OPTIONS[key].read(texts, base);
}

/** A login may have slipped into the settings that stand next to `user`. */
function hideAnyPassword(key: SettingKey, text: string): string {
  if (key === 'user') return text.includes(':') ? maskPassword(text) : '***';
  const mayBeLogin = (key === 'grant' || key === 'allow') && /^[^:]*:[^/]/.test(text);
  return mayBeLogin ? maskPassword(text) : text;
}

/** From "=" on too, since `ada=pass:word` may be a mistake for `ada:pass:word`. */
function maskPassword(text: string): string {
  return text.replace(/([:=]).*/s, '$1***');
}

/** One value a line. `#` needs a space to start a comment, since `#recycle` is a folder's name. */
function splitListLines(label: string, text: string): string[] {
  const lines = text.trim().split(/\s*[\r\n]\s*/);
  const values = lines.filter((line) => !/^(#+(\s|$)|\/\/)/.test(line));
  // With no user left, the server would let everybody in.
  if (!values.length) {
    throw new UsageError(`${label}: it has only comments; add a value, or remove it`);
  }
  return values;
}

// ==== src/cli/config-file.ts =====================================================================
// Settings from a YAML or JSON file.

async function readConfig(file: string): Promise<SettingSource> {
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

// ==== src/cli/load-settings.ts ===================================================================
// The settings of one run, from its flags, its variables and its config file.

/** Throws `UsageError` for a mistake. It keeps no state, so it may be called again. */
async function loadSettings(flags: SettingSource): Promise<Settings> {
  const sources = [flags, readVariables(process.env)];
  const { config } = mergeSettings(sources);
  if (config) sources.push(await readConfig(config));

  const settings = mergeSettings(sources);
  for (const source of sources) checkOverruledGrants(settings, source);
  const labelOf = (key: SettingKey) =>
    (sources.find(({ values }) => values[key]) ?? flags).label(key);
  checkNarrowingGrants(settings, labelOf('grant'));
  checkUserNames(settings, labelOf);
  return settings;
}

/** One value a line. A near miss is an error: a misspelt FILE_SERVER_USER would let all in. */
function readVariables(variables: NodeJS.ProcessEnv): SettingSource {
  const options = listOptions();
  const values: SettingSource['values'] = {};
  for (const [name, text = ''] of Object.entries(variables)) {
    if (!name.startsWith('FILE_SERVER_') || isServiceLink(name, text)) continue;

    const [key, spec] = options.find(([key]) => variableName(key) === name) ?? [];
    if (key) {
      values[key] = spec?.repeats ? splitListLines(name, text) : [text];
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

/** `labelOf` names a setting as it was given: by flag, variable or file. */
function checkUserNames(settings: Settings, labelOf: (key: SettingKey) => string): void {
  const names = settings.user.map(({ name }) => name);
  const repeated = names.find((name, index) => names.indexOf(name) < index);
  if (repeated) {
    const problem = `${quote(repeated)} is given twice`;
    throw new UsageError(`${labelOf('user')}: ${problem}; expected each name once`);
  }

  const unknown = settings.grant.find(({ user }) => user !== undefined && !names.includes(user));
  if (unknown?.user) {
    const problem = `the NAME ${quote(unknown.user)} is not that of any user`;
    const fix = 'mend the name, add that user, or delete the grant';
    throw new UsageError(`${labelOf('grant')}: ${problem}; ${fix}`);
  }
}

/** A user with no grant has all rights, so overruling a user's grants would widen them. */
function checkOverruledGrants(settings: Settings, source: SettingSource): void {
  for (const { user: name } of OPTIONS.grant.read(source.values.grant ?? [], source.base)) {
    const user = settings.user.find((candidate) => candidate.name === name);
    if (!user || !hasEveryRightByDefault(settings, user)) continue;
    const risk = `which would give ${quote(user.name)} all rights; give all grants in one place`;
    throw new UsageError(`${source.label('grant')} is overruled by other grants, ${risk}`);
  }
}

/** Grants only add, so one with fewer rights than a wider one promises what it cannot keep. */
function checkNarrowingGrants(settings: Settings, label: string): void {
  for (const grant of settings.grant) {
    const wider = findWiderGrant(settings, grant);
    if (!wider) continue;

    const holder = grant.user === undefined ? 'everybody' : quote(grant.user);
    const place = wider.names.length ? quote(`/${wider.names.join('/')}`) : 'the whole folder';
    const honest = formatGrant({ ...grant, rights: wider.rights });
    const problem =
      `${label}: ${formatGrant(grant)} takes nothing away, since grants only add, and ${holder} ` +
      `has ${wider.rights.join(',')} on ${place}. Grant that only on the folders that need it, ` +
      `or write ${honest} if it should hold here too`;
    // `none` can only be meant as a ban. Any other may just repeat what is given above.
    if (grant.rights.length === 0) throw new UsageError(problem);
    warn(`warning: ${problem}`);
  }
}

function findWiderGrant(settings: Settings, grant: GrantSetting): GrantSetting | undefined {
  const inForce = listGrantsInForce(settings, grant).filter((other) => covers(other, grant));
  if (grant.rights.length === 0) return inForce.find(({ rights }) => rights.length > 0);

  // `read:/a` and `upload:/a` are one grant in two parts.
  const parts = settings.grant.filter((other) => other.user === grant.user);
  const stated = parts
    .filter((other) => covers(other, grant) && covers(grant, other))
    .map(({ rights }) => rights)
    .reduce(unionOfRights);
  return inForce.find(
    ({ rights }) =>
      rights.length > stated.length && stated.every((right) => rights.includes(right)),
  );
}

/**
 * What a grant is held against. A user's may well give less than visitors have, since it also ends
 * that user's default of every right. Only `none` reads as a ban.
 */
function listGrantsInForce(settings: Settings, grant: GrantSetting): GrantSetting[] {
  if (grant.user === undefined) return listGrantSettings(settings);
  const user = settings.user.find(({ name }) => name === grant.user);
  if (!user) return [];
  if (grant.rights.length === 0) return listGrantSettings(settings, user);

  const own = settings.grant.filter((other) => other.user === grant.user);
  return user.hasOwnRights ? [{ rights: user.rights, names: [] }, ...own] : own;
}

function covers(outer: GrantSetting, inner: GrantSetting): boolean {
  return outer.names.every((name, index) => name === inner.names[index]);
}

function formatGrant({ user, rights, names }: GrantSetting): string {
  const holder = user === undefined ? '' : `${user}=`;
  return quote(`${holder}${rights.join(',') || 'none'}:/${names.join('/')}`);
}

// ==== src/cli/health-check.ts ====================================================================
// The `--health-check` command.

/** A flag, since a new word would stop a folder of that name from being served. */
const HEALTH_CHECK_FLAG = '--health-check';

/** Asks the server that these flags, the variables and the config file describe. */
async function runHealthCheck(flags: SettingSource): Promise<void> {
  try {
    await askForHealth(await loadSettings(flags));
  } catch (error) {
    // Never a usage error, since Docker reserves the status 2.
    throw new Error(`health check failed: ${messageOf(error)}`);
  }
  console.log('OK');
}

/**
 * What was given after the image's name, if this is the server's container. A health check is not
 * told that, but the first process has it, also where that is an init such as `docker run --init`.
 */
function findContainerArguments(): string[] {
  const words = readFirstProcessWords().filter((word) => word !== HEALTH_CHECK_FLAG);
  const script = words.findIndex((word) => /^(file-server|FileServer\.ts)$/.test(basename(word)));
  return script < 0 ? [] : words.slice(script + 1);
}

async function askForHealth({ host, port, prefix, https, tlsCert }: Settings): Promise<void> {
  if (port === 0) throw new Error('the port is 0; give the one that the server picked with --port');

  const address = !host || isEveryAddress(host) ? '127.0.0.1' : host;
  const { get } = await (https || tlsCert ? import('node:https') : import('node:http'));
  const request = get({
    host: address,
    port,
    path: `${prefix}/healthz`,
    headers: { host: 'localhost' },
    agent: false,
    rejectUnauthorized: false, // The certificate may be for another name, and no secret is sent.
    timeout: LIMITS.diskWaitMs,
  });
  request.on('timeout', () => request.destroy(new Error('no answer')));

  const [answer]: IncomingMessage[] = await once(request, 'response').catch((error) => {
    throw new Error(`${address} port ${port}: ${reasonOf(error)}`);
  });
  request.destroy();
  if (answer?.statusCode !== 200) throw new Error(`the server answered ${answer?.statusCode}`);
}

// ==== src/cli/completion.ts ======================================================================
// The `completion` command.

/** `words` are those that may follow the flag, where it takes some text. */
type CompletedFlag = {
  flag: string;
  help: string;
  takes: 'nothing' | 'file' | 'text';
  words: string;
};

const SHELLS: Record<string, (commands: string) => string> = {
  bash: completeBash,
  zsh: completeZsh,
  fish: completeFish,
};

/** `commands` are the names that may stand first on the command line. */
async function printCompletion(words: string[], commands: string[]): Promise<void> {
  const [shell = '', ...rest] = words;
  if (!Object.hasOwn(SHELLS, shell) || rest.length) {
    throw new UsageError(`completion: ${quote(shell)} is not valid; expected bash, zsh or fish`);
  }
  console.log(SHELLS[shell]?.(commands.join(' ')));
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
  addSwitch(HEALTH_CHECK_FLAG, 'ask a running server if it is well');
  for (const flag of ['-h', '--help']) addSwitch(flag, 'print the help');
  for (const flag of ['-V', '--version']) addSwitch(flag, 'print the version');
  return flags;
}

function completeBash(commands: string): string {
  const flags = listFlags();
  const cases = flags
    .filter(({ takes }) => takes !== 'nothing')
    .map(({ flag, takes, words }) => {
      const how = takes === 'file' ? '-f' : `-W '${words}'`;
      return `    ${flag}) how=(${how}) ;;`;
    });
  return `_file_server() {
  local word=\${2#=} before=$3 how=(-d -W '${commands}') IFS=$' \\n' match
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

function completeZsh(commands: string): string {
  const flags = listFlags().map(({ flag, help, takes, words }) => {
    if (takes === 'nothing') return `'${flag}[${help}]'`;
    const choices = words ? `(${words})` : ' ';
    const action = takes === 'file' ? '_files' : choices;
    return `'*${flag}${flag.startsWith('--') ? '=' : '+'}[${help}]:value:${action}'`;
  });
  return `#compdef file-server FileServer.ts
_file_server() {
  _arguments -s -S ${flags.join(' \\\n    ')} \\
    '1: :{compadd ${commands}; _files -/}' \\
    '2: :{[[ $line[1] == completion ]] && compadd ${Object.keys(SHELLS).join(' ')}}'
}
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then _file_server "$@"
else compdef _file_server file-server FileServer.ts; fi`;
}

function completeFish(commands: string): string {
  const rules = listFlags().map(({ flag, help, takes, words }) => {
    const name = flag.replace(/^--/, '-l ').replace(/^-(\w)$/, '-s $1');
    const value = { nothing: '', file: ' -rF', text: ` -xa '${words}'` }[takes];
    return `${name}${value} -d '${help}'`;
  });

  const wantsShell = '__fish_seen_subcommand_from completion';
  rules.push(`-fn 'not ${wantsShell}' -a '${commands} (__fish_complete_directories)'`);
  rules.push(`-fn '${wantsShell}' -a '${Object.keys(SHELLS).join(' ')}'`);
  return rules.map((rule) => `complete -c file-server -c FileServer.ts ${rule}`).join('\n');
}

// ==== src/cli/hash-password.ts ===================================================================
// The `hash-password` command.

async function printPasswordHash(words: string[]): Promise<void> {
  if (words.length) throw new UsageError('hash-password takes no argument; it reads its input');

  const { createInterface } = await import('node:readline');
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

// ==== src/server.ts ==============================================================================
// Puts the fastify app together: its plugins, its hooks and its routes.

const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_LGWIN } = zlib.constants;

/**
 * To add a fastify plugin, register it here, and add it to the dependencies in package.json: in a
 * lone copy of the script, to `packages` at its top. Its hooks see every request and answer.
 * A route that it adds is refused unless its `config` has a `need`.
 */
async function registerPlugins(server: FastifyInstance): Promise<void> {
  // It streams the picture cache. The handler sets the headers, which describe the original.
  await server.register(import('@fastify/static'), {
    serve: false,
    acceptRanges: false,
    cacheControl: false,
    contentType: false,
    etag: false,
    lastModified: false,
  });
  await server.register(import('@fastify/cookie'));
  // Only `Context` compresses, so that a download keeps its length and its ranges.
  await server.register(import('@fastify/compress'), {
    global: false,
    zlibOptions: { level: 9 },
    // With its usual window of 4 MiB, Brotli takes several times that for each answer.
    brotliOptions: { params: { [BROTLI_PARAM_QUALITY]: 4, [BROTLI_PARAM_LGWIN]: 17 } },
  });
  if (server.settings.cors.length) {
    await server.register(import('@fastify/cors'), { delegator: chooseCorsOptions });
  }
}

async function createServer(settings: Settings): Promise<FastifyInstance> {
  const tls = await loadTls(settings);
  const server = await createFastify(settings, tls);
  const store = await Store.open(settings);
  const accountSet = await resolveAccounts(store.shared, settings);
  for (const warning of accountSet.warnings) warn(`warning: ${warning}`);
  server.decorate('settings', settings);
  server.decorate('tls', tls);
  server.decorate('store', store);
  server.decorate('accounts', await Accounts.open(store, accountSet));
  server.decorate('renderer', new Renderer());
  server.decorate('requestLog', settings.quiet ? undefined : new RequestLog(settings.logJson));
  server.decorate('mediaTypes', await MediaTypes.load());
  server.decorate('pictures', new Pictures(store.root));
  server.decorate('tusWriters', new TusWriters());
  server.decorateRequest('context', undefined);

  server.addHook('onRequest', (request, reply, done) => {
    Context.of(request, reply);
    done();
  });
  server.addHook('onClose', () => server.accounts.cancelWrongRemovals());
  // Before the plugins, since a route keeps the error handler that was set when it was added.
  server.setErrorHandler((error, request, reply) => sendError(Context.of(request, reply), error));
  await registerPlugins(server);
  server.addHook('onRequest', (request, reply, done) => admit(Context.of(request, reply), done));
  server.addHook('preHandler', (request, reply) => startInStep(Context.of(request, reply)));
  server.setNotFoundHandler((request, reply) => refuseUnrouted(Context.of(request, reply)));

  await addRoutes(server);
  await server.ready();
  return server;
}

let nextStart: Promise<void> | undefined;

/**
 * Requests that arrive together start together, and so go through the same code in step. That keeps
 * it in the processor's caches, and serves small files a quarter faster.
 */
function startInStep({ logNotes }: Context): Promise<void> {
  nextStart ??= yieldToEventLoop().then(() => {
    nextStart = undefined;
  });
  logNotes?.note({ work: nextStart });
  return nextStart;
}

/** Fastify takes the result. A stop and the log wait for the work, even if its client has left. */
function runHandler(context: Context, handler: Handler): unknown {
  const work = handler(context);
  if (work instanceof Promise) {
    context.store.workload.track(work);
    context.logNotes?.note({ work });
  }
  return work;
}

async function createFastify(settings: Settings, tls: Tls | undefined): Promise<FastifyInstance> {
  // Loaded here, so that --help and --version need not wait for it.
  const { default: fastify } = await import('fastify');
  const limits = { maxHeaderSize: LIMITS.headerBytes };
  const server = fastify({
    ...(tls
      ? ({ https: { ...limits, cert: tls.cert, key: tls.key } } as object)
      : { http: limits }),
    // Only the nearest proxy is believed: what it passes on, a client may have made up.
    trustProxy: settings.trustProxy && ((_address: string, hop: number) => hop === 0),
    connectionTimeout: LIMITS.idleTimeoutMs,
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

// ==== src/cli/listening.ts =======================================================================
// Opening the port, and closing it in good order.

async function listen({ server, settings }: FastifyInstance): Promise<void> {
  const { port, host } = settings;
  try {
    // With no host, Node takes every interface of IPv6 and IPv4, or of IPv4 where IPv6 is off.
    await once(server.listen({ port, host, backlog: LIMITS.backlog }), 'listening');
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
  await workload.waitUntilIdle(LIMITS.stopCleanUpMs);
  await Promise.race([app.close(), sleep(LIMITS.stopHooksMs)]).catch(ignore);
  await waitForThreads();
  process.exit(0);
}

/** An exit waits for every thread, so with one that is stuck on a disk, only a signal ends it. */
async function waitForThreads(): Promise<void> {
  const deadline = Date.now() + LIMITS.stopThreadsMs;
  while (IoQueue.threads > 0 && Date.now() < deadline) await sleep(1);
  if (IoQueue.threads === 0) return;
  warn('stopping: a disk does not answer');
  process.kill(process.pid, 'SIGKILL');
}

// ==== src/cli/sanity.ts ==========================================================================
// The `sanity` command.

/** Starts a server on a temporary folder, and uses it as a client would. */
async function checkSanity(words: string[]): Promise<void> {
  if (words.length) throw new UsageError('sanity takes no argument');

  // A read-only container has no temporary folder, but it has its volume.
  const parent = (await disk.canWrite(tmpdir())) ? tmpdir() : '.';
  const folder = resolve(parent, `${STATE_NAME}-sanity-${randomId()}`);
  await disk.mkdir(folder, 0o700);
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
    await removeTree(folder);
  }
  if (!server.pictures.isAvailable) {
    console.log('Pictures are unavailable: sharp does not load here, so there are no thumbnails.');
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
    if (pictures.isAvailable) throw error;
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
  const signal = AbortSignal.timeout(LIMITS.sanityMs);
  const response = await fetch(url, { redirect: 'manual', signal, ...init });
  const body = Buffer.from(await response.arrayBuffer());
  const matches = typeof wanted === 'string' ? body.includes(wanted) : body.equals(wanted);
  if (response.status >= 400 || !matches) throw new Error(`${fault} (status ${response.status})`);
}

// ==== src/cli/arguments.ts =======================================================================
// The command line: commands, flags and the help.

const COMMANDS: Record<string, (words: string[]) => Promise<void>> = {
  sanity: checkSanity,
  'hash-password': printPasswordHash,
  completion: (words) => printCompletion(words, Object.keys(COMMANDS)),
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
function parseArguments(args: string[]): {
  flags: SettingSource;
  command?: () => Promise<void>;
} {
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
  if (!parser.opts().healthCheck) return { flags };

  const serversFlags = args.length > 1 ? flags : parseArguments(findContainerArguments()).flags;
  return { flags, command: () => runHealthCheck(serversFlags) };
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

  parser.optionsGroup('General:');
  parser.option(HEALTH_CHECK_FLAG, 'ask the server with these settings if it is well, then exit');
  parser.version(VERSION, '-V, --version', 'print the version');
  parser.helpOption('-h, --help', 'print this help (also -?)');
  parser.addOption(new Option('-?').hideHelp()).on('option:?', () => parser.help());
  return parser;
}

/** One line, without the value of a misspelt option: it may be a password. */
function tidyUsageError(text: string): string {
  const line = text.trim().replace(/^error: /, '');
  return line.replace(/'(--[\w-]+|-\w(?=\w*[:=]))[^' ]*[:=].*'/s, "'$1'").replace('\n', ' ');
}

// ==== src/cli/start-up-text.ts ===================================================================
// What the server prints when it starts.

function printStartUpText(server: FastifyInstance): void {
  const { settings, store, accounts, tls } = server;
  if (store.shared.isReadOnly) {
    warn(`warning: user id ${process.getuid?.()} cannot write to ${store.root}; serving read-only`);
  }
  if (store.shared.acceptsWrites && !store.shared.isWritable) {
    const volumes = store.shared.writable.join(', ');
    warn(
      `warning: user id ${process.getuid?.()} cannot write to ${store.root}, only to ${volumes}`,
    );
  }
  if (settings.trustPages && store.shared.acceptsWrites) {
    warn('warning: with --trust-pages, whoever may upload a page can act as anybody who opens it');
  }

  const urls = listUrls(server);
  const lanUrl = urls.find((url) => !isLoopback(url));
  const lines = [
    'Launching application',
    store.shared.onlyFile
      ? `File: ${join(store.root, store.shared.onlyFile)}`
      : `Folder: ${store.root}`,
    ...describeAccounts(accounts),
    ...urls,
    `Drives: ${lanUrl ?? urls[0]}dav/`,
  ];
  if (tls?.selfSigned) {
    lines.push(`Certificate: self-signed, SHA-256 fingerprint ${tls.selfSigned.fingerprint256}`);
  }
  if (store.shared.acceptsWrites) lines.push(describeTrash(store));
  if (MACHINE.inContainer && !settings.host) {
    lines.push("This is a container: on the LAN, use its host's address and the published port");
  }
  const qrCode = lanUrl && process.stdout.isTTY ? drawQrCode(lanUrl) : [];
  console.log([...lines.map(printable), ...qrCode].join('\n'));

  // Not waited for, since one of these disks may be asleep.
  if (!store.shared.acceptsWrites) return;
  for (const home of listStateHomes(store.root)) warnOfUnusableState(home).catch(ignore);
}

async function warnOfUnusableState(home: string): Promise<void> {
  const folders = await findUnusableState(home);
  if (!folders.length) return;
  const owner = `${process.getuid?.()}:${process.getgid?.()}`;
  const words = folders.map((folder) => `'${folder.replaceAll("'", "'\\''")}'`);
  warn(
    `warning: user id ${process.getuid?.()} cannot write to ${folders.join(' and ')}. ` +
      'Uploads from the page, links or the trash will fail.',
  );
  const command = `sudo chown -R ${owner} ${words.join(' ')}`;
  warn(`If another user has served this folder, mend that with: ${command}`);
}

/** Who may do what, a line each. */
function describeAccounts({ visitor, users }: Accounts): string[] {
  return [
    `Visitors may: ${describeGrants(visitor.grants)}`,
    ...users.map((user) => `User ${user.name} may: ${describeGrants(user.grants)}`),
  ];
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

function describeTrash({ settings: { trashDays }, shared }: Store): string {
  if (trashDays === 0) return 'Trash: off; what is deleted or replaced is gone for good';
  const kept = `deleted and replaced files stay on the disk for ${countOf(trashDays, 'day')}`;
  const trashes = shared.writable.map((folder) => join(folder, TRASH_FOLDER)).join(', ');
  return `Trash: ${kept}, in ${trashes} (--trash-days 0 turns it off)`;
}

/** Rows of white on black, whatever the terminal's own colours. */
function drawQrCode(url: string): string[] {
  const rows = renderUnicodeCompact(url, { border: 2 }).split('\n');
  return rows.map((row) => `\x1b[97;40m${row}\x1b[0m`);
}

// ==== src/cli/reloading.ts =======================================================================
// Reading the settings and the certificate again, while the server runs.

const RELOADED: readonly SettingKey[] = ['user', 'grant', 'allow'];
/** A start knows no earlier settings to compare with. */
const MEND_NOW = 'Mend the file now, since a restart would take it as it is';

/** It never fails. What it did goes to standard error, which leaves a JSON log as it is. */
async function reload(server: FastifyInstance, flags: SettingSource): Promise<void> {
  try {
    const read = await loadSettings(flags);
    const keys = listOptions().map(([key]) => key);
    const changed = keys.filter((key) => !isDeepStrictEqual(server.settings[key], read[key]));
    const warnings = await applyAccess(server, read, changed);

    for (const warning of warnings) warn(`warning: ${warning}`);
    const waiting = changed.filter((key) => !RELOADED.includes(key)).map(longName);
    if (waiting.length) warn(`warning: a restart is needed to change ${waiting.join(', ')}`);
    for (const line of describeAccounts(server.accounts)) warn(line);
    warn('reloaded');
  } catch (error) {
    warn(`not reloaded, and nothing has changed: ${messageOf(error)}`);
  }
}

/** Checks everything before it changes anything. Returns the warnings. */
async function applyAccess(server: FastifyInstance, read: Settings, changed: SettingKey[]) {
  const { store, accounts } = server;
  if (changed.includes('folder') && changed.some((key) => RELOADED.includes(key))) {
    throw new Error('the new rights are meant for another folder, which needs a restart');
  }

  const { user, grant, allow } = read;
  const settings = Object.freeze({ ...server.settings, user, grant, allow });
  const tls = await loadTls(settings);
  const shared = await reopenSharedFolder(store.shared, settings);
  const accountSet = await resolveAccounts(shared, settings);
  checkNothingOpensByDefault(server.settings, settings);

  switchCertificate(server, tls);
  await accounts.change(accountSet);
  server.settings = settings;
  store.settings = settings;
  store.shared = shared;
  return accountSet.warnings;
}

/** Deleting a line must not give anybody more, and a file that is half saved has lost many. */
function checkNothingOpensByDefault(before: Settings, after: Settings): void {
  for (const user of after.user.filter((user) => hasEveryRightByDefault(after, user))) {
    const old = before.user.find(({ name }) => name === user.name);
    if (!old || hasEveryRightByDefault(before, old)) continue;
    if (old.hasOwnRights && old.rights.length === RIGHTS.length) continue;
    throw new Error(
      `${quote(user.name)} would get every right, since no grant names that user any more. ` +
        `Remove the user too, or write the rights out, as in ${user.name}=read. ${MEND_NOW}`,
    );
  }

  const wereVisitorsIn = before.allow?.includes('read') && before.allow.includes('upload');
  if (isOpenByDefault(after) && !isOpenByDefault(before) && !wereVisitorsIn) {
    throw new Error(
      'every visitor could read and upload, since no user, grant or allow is left. ' +
        `Write allow: none, or if that is meant, allow: read,upload. ${MEND_NOW}`,
    );
  }
}

// ==== src/cli/signals.ts =========================================================================
// What the server does at each signal, and when the terminal that it was started in closes.

function stopOnSignals(server: FastifyInstance): void {
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => stop(server));
}

/**
 * SIGHUP reloads, but a terminal that closes sends it too, and then it stops the server.
 * One that comes during the start takes effect once the server runs.
 */
function reloadOnHangUp(starting: Promise<FastifyInstance>, flags: SettingSource): void {
  const terminal = new Terminal();
  const reloading = new Mutex();

  const onHangUp = async (server: FastifyInstance) => {
    if (!terminal.hasJustClosed) void reloading.run(() => reload(server, flags));
    const deadline = Date.now() + LIMITS.terminalClosingMs;
    while (!terminal.hasJustClosed && Date.now() < deadline) await sleep(100);
    if (terminal.hasJustClosed) await stop(server);
  };
  process.on('SIGHUP', () => starting.then(onHangUp, ignore));
}

const TERMINAL_POLL_MS = 1000;
/** They are counted and not timed, since a server that Ctrl-Z has stopped takes none. */
const POLLS_UNTIL_LONG_GONE = 3;

class Terminal {
  private readonly descriptors = [0, 1, 2].filter(isatty);
  private pollsSinceClosed = 0;

  constructor() {
    if (this.descriptors.length === 0) return;
    setInterval(() => {
      if (this.listClosed().length) this.pollsSinceClosed++;
    }, TERMINAL_POLL_MS).unref();

    // At its exit Node resets each terminal, and aborts at one that has closed.
    process.on('exit', () => {
      for (const descriptor of this.listClosed()) attempt(() => fs.closeSync(descriptor));
    });
  }

  /** False for a server that was left in the background, and has outlived its terminal. */
  get hasJustClosed(): boolean {
    return this.listClosed().length > 0 && this.pollsSinceClosed < POLLS_UNTIL_LONG_GONE;
  }

  private listClosed(): number[] {
    return this.descriptors.filter((descriptor) => !isatty(descriptor));
  }
}

// ==== src/main.ts ================================================================================
// The entry point: it runs a command, the server or one of the server's child processes.

async function main(args: string[]): Promise<void> {
  if (args[0] === DECODER_FLAG && process.send) return runDecoder();
  if (args[0] === MARKDOWN_FLAG && process.send) return runMarkdownChild();

  process.stdout.on('error', ignore); // A closed pipe is no reason to stop.
  try {
    const { command, flags } = parseArguments(args);
    if (command) return await command();

    const starting = serve(flags);
    reloadOnHangUp(starting, flags);
    await starting;
  } catch (error) {
    if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : 2);
    warn(messageOf(error));
    process.exit(error instanceof UsageError ? 2 : 1);
  }
}

async function serve(flags: SettingSource): Promise<FastifyInstance> {
  Buffer.poolSize = 256 * KiB; // Small files are then read into slices of one allocation.
  const server = await createServer(await loadSettings(flags));
  await listen(server);
  stopOnSignals(server);
  await server.accounts.findRemovedUsers(); // Only now, so that a start that fails removes nobody.

  printStartUpText(server);
  stopBlockingOnOutput();
  keepCertificateValid(server);
  void keepSweeping(server.store);
  return server;
}

/** False when another program imports this file. */
function isMainModule(): boolean {
  return attempt(() => fs.realpathSync(process.argv[1] ?? '')) === fileURLToPath(import.meta.url);
}

// It starts once the whole script has loaded, since the page's text comes after this line.
if (isMainModule()) queueMicrotask(() => main(process.argv.slice(2)));

// ==== src/pages/templates/ =======================================================================
const TEMPLATES: Record<string, string> = {
  'dialogs': `<% /* The dialogs that the page's script fills and opens. */ %>
<dialog id="ask" aria-labelledby="ask-title">
  <form class="fields">
    <h2 id="ask-title"></h2>
    <ul id="ask-entries" tabindex="0" aria-label="Entries"></ul>
    <label>
      <span id="ask-label"></span>
      <input id="ask-text" type="text" autocapitalize="off" autocomplete="off">
    </label>
    <p id="ask-place" role="status"></p>
    <div id="ask-folders" class="bar wraps"></div>
    <p id="ask-error" class="error" role="alert"></p>
    <div class="bar end wraps">
      <p id="ask-progress" class="muted"></p>
      <button id="ask-cancel" type="button">Cancel</button>
      <button id="ask-go"></button>
      <button id="ask-make" type="button" class="primary" aria-describedby="ask-place" hidden
        >Create and move</button>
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
<dialog id="pasted" aria-labelledby="pasted-title">
  <form class="fields" method="dialog">
    <h2 id="pasted-title">Upload what you pasted?</h2>
    <canvas id="pasted-picture" role="img" aria-label="The pasted picture"></canvas>
    <ul id="pasted-names" tabindex="0" aria-label="Files"></ul>
    <div class="bar end">
      <button>Cancel</button><button id="pasted-yes" value="yes" class="primary">Upload</button>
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
<dialog id="sent-before" aria-labelledby="sent-before-title">
  <form class="fields" method="dialog">
    <h2 id="sent-before-title">Sent before?</h2>
    <p>This browser has already sent files here with the same name, size and date as these:</p>
    <ul id="sent-before-files" tabindex="0" aria-label="Files"></ul>
    <div class="bar end">
      <button>Send anyway</button><button value="yes" class="primary">Skip them</button>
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
<% if (it.canSignOut && it.user) { %>
<template id="sign-in-again"><dialog aria-label="Sign in again">
  <%~ include('@sign-in-form', { ...it, name: it.user, to: it.base + '/healthz',
    problem: 'Your sign-in has ended. Sign in to go on.' }) %>
</dialog></template>
<% } %>`,

  'dock': `<% /* Messages and uploads, at the foot of the window. */ %>
<aside id="dock" aria-label="Status">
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
    <p id="sent-to" class="destination" hidden></p>
    <progress id="total" aria-label="All uploads"></progress>
    <ul id="jobs" tabindex="0" aria-label="Files"></ul>
    <template id="job"><li><bdi></bdi><span class="muted"></span><button></button></li></template>
  </section>
</aside>`,

  'entry-menu': `<% /* The menu of one entry of the listing. */ %>
<dialog id="entry-menu" aria-labelledby="entry-name">
  <h2 id="entry-name" class="muted"></h2>
  <button data-choice="Show in folder"><%~ it.icon('folder') %>Show in folder</button>
  <button data-choice="Download"><%~ it.icon('download') %>Download</button>
  <button data-choice="Share"><%~ it.icon('share') %>Share</button>
  <button data-choice="Rename"><%~ it.icon('rename') %>Rename</button>
  <button data-choice="Move"><%~ it.icon('move') %>Move</button>
  <button data-choice="Delete"><%~ it.icon('delete') %>Delete</button>
</dialog>`,

  'error': `<% /* The page for a refused request. */ %>
<% layout('@layout') %>
<div class="card empty narrow">
  <h1><%= it.message %></h1>
  <% if (it.isDeadLink) { %><p>Ask whoever sent it for a new one.</p><% } else { %>
  <% if (it.status === 404) { %><p>It may have been moved, renamed or deleted.</p><% } %>
  <a class="button" href="<%= it.base %>/">Back to the start</a>
  <% } %>
</div>`,

  'file': `<% /* The page of a sender who was given one file. */ %>
<% layout('@layout') %>
<div class="card empty single">
  <% if (it.kind === 'image') { %>
  <% const isShrunk = /\\.(jpe?g|avif|hei[cf]|hif)$/i.test(it.name); %>
  <img src="<%= it.url + (isShrunk ? '?format=screen' : '') %>" alt=""
    data-name="<%= it.name %>" data-original="<%= it.url %>">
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
  <% /* Copy takes the text from here, also where it is shown as Markdown. */ %>
  <pre class="scripted" tabindex="0" data-url="<%= it.url %>"
    <% if (it.markdown) { %>hidden<% } %>></pre>
  <% } %>
</div>
<% if (it.markdown) { %><article class="card markdown"><%~ it.markdown %></article><% } %>`,

  'folder': `<% /* A folder's page, and the results of a search. */ %>
<% layout('@layout') %>
<% const mayAdd = it.may.upload && !it.q %>
<% const other = it.view === 'grid' ? 'list' : 'grid' %>
<div class="top">
  <div class="place">
    <nav class="crumbs" aria-label="Breadcrumbs">
      <% for (const crumb of it.crumbs) { %>
      <a href="<%= crumb.url %>" data-may="<%= crumb.may %>"
        ><span><%= crumb.name %></span></a><span aria-hidden="true">/</span>
      <% } %>
      <h1><%= it.name %></h1>
    </nav>
    <p class="muted count"><%= it.total ? it.countOf(it.total, it.q ? 'result' : 'item') : '' %></p>
  </div>
  <a class="button icon view" rel="nofollow" href="<%= it.link({ view: other, page: it.page }) %>"
    aria-label="Show as <%= other %>" title="Show as <%= other %>"><%~ it.icon(other) %></a>
  <form class="search" role="search" action="<%= it.url %>">
    <input type="search" name="q" value="<%= it.q %>" placeholder="Find a name"
      aria-label="Search this folder and below">
    <button class="icon" aria-label="Search"><%~ it.icon('search') %></button>
  </form>
  <% if (it.q) { %>
  <a class="button main" href="<%= it.url %>">Clear search</a>
  <% } else if (mayAdd) { %>
  <button type="button" class="primary main scripted" data-picks="files">Upload files</button>
  <% } else if (it.guestLink) { %>
  <button class="primary main" form="whole">Download all</button>
  <% } %>
  <div class="menu">
    <button type="button" class="icon opener" aria-label="Folder menu" aria-expanded="false"
      ><%~ it.icon('more') %></button>
    <div class="items">
      <% if (mayAdd) { %>
      <button type="button" class="scripted" data-picks="folder">Upload a folder</button>
      <button type="button" class="scripted" data-action="New note">New note</button>
      <button type="button" class="scripted" data-action="New folder">New folder</button>
      <% } %>
      <button type="button" class="scripted" data-action="Share folder">Share folder</button>
      <% if (!it.q && !it.guestLink) { %><button form="whole">Download all</button><% } %>
    </div>
  </div>
</div>
<% if (mayAdd) { %><%~ include('@upload-form', it) %><% } %>
<form id="listing" action="<%= it.url %>" autocomplete="off" tabindex="-1"
    data-url="<%= it.url %>" data-may="<%= it.usualRights %>"
    data-refresh="<%= it.link({ page: it.page }) %>">
  <% if (it.truncated) { %>
  <p class="card notice">The search was cut short: try a longer text.</p>
  <% } %>
  <% if (it.total) { %><%~ include('@table', it) %>
  <% } else if (it.q) { %>
  <p class="card empty">No name here or below matches “<%= it.q %>”.</p>
  <% } else { %>
  <p class="card empty">This folder is empty.<%= it.may.upload ? ' Add a file.' : '' %></p>
  <% } %>
  <%~ include('@pager', it) %>
  <% if (it.total) { %><%~ include('@selection', it) %><% } %>
  <% if (it.readme) { %>
  <article class="card markdown" aria-label="README"><%~ it.readme %></article>
  <% } %>
</form>
<form id="whole" action="<%= it.url %>" hidden><input name="format" value="zip"></form>`,

  'header': `<% /* The bar at the top of every page. */ %>
<header>
  <a class="brand" href="<%= it.base %>/">File server</a>
  <% if (it.guestLink) { %>
  <p class="muted">Link ends <span class="time"><%= it.guestLink.end %> UTC</span></p>
  <% } else if (it.anywhere.read && !it.isSingleFile) { %>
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

  'home': `<% /* The upload page. */ %>
<% layout('@layout') %>
<% if (it.may.upload) { %>
<% if (it.saved) { %>
<% const name = it.path || 'the shared folder' %>
<p class="destination">Sent to
  <% if (it.may.read) { %><a href="<%= it.base %>/browse/<%= it.folder %>"><bdi><%= name %></bdi></a>
  <% } else { %><bdi><%= name %></bdi><% } %>
</p>
<% } %>
<% const folderName = it.path || it.guestLink?.name %>
<h1 class="title">Send files<%= folderName ? ' to ' + folderName : '' %></h1>
<div class="card empty target" data-may-read="<%= Boolean(it.may.read) %>">
  <%~ it.icon('upload') %>
  <%~ include('@upload-form', it) %>
  <button type="button" class="primary scripted" data-picks="files">Upload files</button>
  <div class="bar scripted">
    <button type="button" data-picks="folder">Upload a folder</button>
    <button type="button" data-action="New note">New note</button>
  </div>
  <p class="muted scripted mouse">or drop files, or paste files or text, on this page</p>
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
<% if (it.shared && it.qr) { %>
<section class="card join">
  <div role="img" aria-label="QR code of this server's address"><%~ it.qr %></div>
  <div><h2>Open on a phone</h2><p class="muted">Scan the code, or type <%= it.shared %></p></div>
</section>
<% } %>`,

  'kodi-rows': `<% /* A batch of rows for Kodi, which wants \`href\` first, and only text inside a link. */ %>
<% for (const row of it.rows) { %>
<tr><td class="tick"></td>
<% if (row.problem) { %>
<td class="name muted"><%= row.name %></td><td class="problem" colspan="2"><%= row.problem %></td>
<% } else { %>
<td class="name"><a href="<%= row.url %>"><%~ row.html %></a></td>
<td class="size"><%= row.size %></td><td class="modified"><%= row.time %> UTC</td>
<% } %>
</tr>
<% } %>`,

  'layout': `<% /* The frame around every page. */ %>
<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title><%= it.title ? it.title + ' · ' : '' %>File server</title>
  <link rel="icon" href="<%= it.base %>/assets/icon.svg">
  <link rel="stylesheet" href="<%= it.base %>/assets/app.css?v=<%= it.assetsHash %>">
  <script src="<%= it.base %>/assets/app.js?v=<%= it.assetsHash %>"></script>
</head>
<body data-base="<%= it.base %>" data-lan-origin="<%= it.lanOrigin %>"
    data-user="<%= it.canSignOut && it.user ? it.user : '' %>" data-has-trash="<%= it.hasTrash %>"
    data-max-size="<%= it.maxSize ?? Infinity %>">
  <svg hidden><% for (const [name, shape] of Object.entries(it.icons)) { %>
    <symbol id="<%= name %>-icon" viewBox="0 0 24 24"><path d="<%= shape %>"/></symbol>
  <% } %></svg>
  <%~ include('@header', it) %>
  <main tabindex="-1">
    <% if (it.saved) { %>
    <% const more = it.saved.count - it.saved.names.length %>
    <div class="card notice" role="status"><strong>Upload successful!</strong> Saved as:
      <ul><% for (const name of it.saved.names) { %><li><%= name %></li><% } %></ul>
      <% if (more > 0) { %>and <%= more %> more<% } %>
    </div>
    <% } %>
    <%~ it.body %>
  </main>
  <%~ include('@entry-menu', it) %>
  <%~ include('@dialogs', it) %>
  <%~ include('@viewer', it) %>
  <%~ include('@dock', it) %>
</body>
</html>`,

  'links': `<% /* The links that the sender may withdraw. */ %>
<% layout('@layout') %>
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

  'pager': `<% /* The links between the pages of a long list. */ %>
<% if (it.pages > 1) { %>
<nav class="bar pages" aria-label="Pages" data-page="<%= it.page %>" data-pages="<%= it.pages %>"
    data-first="<%= it.link({ page: 1 }) %>">
  <% if (it.page > 1) { %>
  <a rel="prev" href="<%= it.link({ page: it.page - 1 }) %>">Previous</a>
  <% } %>
  <span>Page <%= it.page %> of <%= it.pages %></span>
  <% if (it.page < it.pages) { %>
  <a rel="next" href="<%= it.link({ page: it.page + 1 }) %>">Next</a>
  <% } %>
</nav>
<% } %>`,

  'rows': `<% /* A batch of rows. Nothing is indented, since a page has a thousand of them. */ %>
<% for (const row of it.rows) { %>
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

  'selection': `<% /* The bar for the selected entries, and what its script must know of the other pages. */ %>
<div id="extent" hidden data-total="<%= it.total %>" data-search="<%= it.q %>"></div>
<div id="selection" class="card bar" data-proof="<%= it.proof %>">
  <button type="button" id="unselect" class="icon scripted" aria-label="Clear selection"
    title="Clear selection"><%~ it.icon('close') %></button>
  <strong id="picked" class="grow"></strong>
  <input type="hidden" name="single" value="file">
  <button id="save" name="format" value="zip" class="primary"
    ><%~ it.icon('download') %><span id="save-label">Download</span></button>
  <button type="button" class="icon labelled scripted" data-action="Share" title="Share"
    ><%~ it.icon('share') %><span>Share</span></button>
  <button type="button" class="icon labelled scripted" data-action="Rename" title="Rename"
    ><%~ it.icon('rename') %><span>Rename</span></button>
  <button type="button" class="icon labelled scripted" data-action="Move" title="Move"
    ><%~ it.icon('move') %><span>Move</span></button>
  <button type="button" class="icon labelled scripted" data-action="Delete" title="Delete"
    ><%~ it.icon('delete') %><span>Delete</span></button>
</div>`,

  'sign-in-form': `<% /* The sign-in form, on its page or in a dialog. */ %>
<form class="fields" method="post" action="<%= it.base %>/signin<%= it.proof %>">
  <h1>Sign in</h1>
  <p class="error" role="alert"><%= it.problem %></p>
  <label>Name <input type="text" name="name" value="<%= it.name %>" autocomplete="username"
    autocapitalize="off" spellcheck="false" required <%= it.name ? '' : 'autofocus' %>></label>
  <label>Password <input type="password" name="password" autocomplete="current-password" required
    <%= it.name ? 'autofocus' : '' %>></label>
  <input type="hidden" name="to" value="<%= it.to %>">
  <button class="primary">Sign in</button>
</form>`,

  'sign-in': `<% /* The sign-in page. */ %>
<% layout('@layout') %>
<div class="card narrow"><%~ include('@sign-in-form', it) %></div>`,

  'table': `<% /* The listing, as rows or as tiles. Its rows come from rows.eta. */ %>
<table class="<%= it.view %>">
  <thead><tr>
    <td class="tick"><input id="all" class="scripted" type="checkbox" aria-label="Select all"></td>
    <% const up = it.order === 'asc' %>
    <% for (const label of ['Name', 'Size', 'Modified']) { %>
    <% const sort = label.toLowerCase() %>
    <% const current = sort === it.sort %>
    <th class="<%= sort %>" aria-sort="<%= current ? (up ? 'ascending' : 'descending') : 'none' %>">
      <a rel="nofollow" href="<%= it.link({ sort, order: current && up ? 'desc' : 'asc' }) %>"
        ><%= label %></a>
    </th>
    <% } %>
    <td class="more scripted"></td>
  </tr></thead>
  <tbody><%~ it.rowsMark %></tbody>
</table>`,

  'trash-rows': `<% /* A batch of the trash's rows. */ %>
<% for (const row of it.rows) { %>
<li data-id="<%= row.id %>" data-path="<%= row.from %>/<%= row.name %>">
<input type="checkbox" class="scripted" aria-label="Select <%= row.name %>"><%~ it.icon(row.kind) %>
<div><b><%= row.name %></b><p class="muted">From <%= row.from %><%= row.size && ' · ' + row.size %>
 · <%= row.reason %> by <%= row.user %>, <span class="time"><%= row.time %> UTC</span></p></div>
<div class="bar">
<button formaction="<%= it.url + row.id + it.proof %>" data-restore>Restore</button>
<button type="button" class="scripted" data-purge>Delete for good</button>
</div></li>
<% } %>`,

  'trash': `<% /* The trash's page. Its rows come from trash-rows.eta. */ %>
<% layout('@layout') %>
<form id="listing" method="post" autocomplete="off" tabindex="-1">
  <div class="bar">
    <h1 class="title grow">Trash</h1>
    <% if (it.total) { %>
    <button type="button" class="scripted" data-empty="<%= it.url %>">Empty</button>
    <% } %>
  </div>
  <p id="trash-total" class="muted" data-total="<%= it.total %>">
    <%= it.total ? it.countOf(it.total, 'item') + '. ' : '' %>
    <% if (it.hasTrash) { %>
    What is deleted or replaced stays for <%= it.countOf(it.days, 'day') %>, or until an upload
    needs its room.
    <% } else { %>The trash is off, so nothing more is kept.<% } %>
  </p>
  <% if (it.total) { %>
  <label class="bar select-all scripted"><input id="trash-all" type="checkbox">Select all</label>
  <ul class="card records selectable"><%~ it.rowsMark %></ul>
  <% } else { %>
  <p class="card empty">The trash is empty.</p>
  <% } %>
  <%~ include('@pager', it) %>
  <div id="trash-selection" class="card bar" hidden>
    <strong id="trash-picked" class="grow"></strong>
    <button type="button" class="primary" data-restore>Restore</button>
    <button type="button" class="icon labelled" title="Delete for good" data-purge
      ><%~ it.icon('delete') %><span>Delete for good</span></button>
  </div>
</form>`,

  'upload-form': `<% /* The form that uploads with no script. The page's script uses its inputs as pickers. */ %>
<form id="upload" class="bar wraps plain" method="post" enctype="multipart/form-data"
    action="<%= it.action + it.proof %>" data-folder="<%= it.folder %>">
  <input id="files" type="file" name="file" multiple required aria-label="Files to upload">
  <button class="primary">Upload</button>
  <input id="folder" type="file" webkitdirectory hidden>
</form>`,

  'viewer': `<% /* The viewer, which shows one file over the listing. */ %>
<dialog id="viewer" aria-labelledby="viewer-name" data-uploads-replace="<%= it.uploadsReplace %>">
  <div class="bar">
    <button id="viewer-close" class="icon" aria-label="Close" title="Close"
      ><%~ it.icon('close') %></button>
    <div class="grow" aria-live="polite"><h2 id="viewer-name"></h2><p id="viewer-count"></p></div>
    <button id="viewer-copy">Copy</button>
    <button id="viewer-edit">Edit</button>
    <button id="viewer-zoom" class="icon" aria-label="Zoom" title="Zoom"
      ><%~ it.icon('zoom') %></button>
  </div>
  <div id="stage" tabindex="-1"></div>
  <div class="bar tools">
    <button id="viewer-previous" class="icon" aria-label="Previous" title="Previous"
      ><%~ it.icon('previous') %></button>
    <a id="viewer-original" class="button icon" aria-label="Open the original"
      title="Open the original" target="_blank"><%~ it.icon('original') %></a>
    <a id="viewer-download" class="button icon" aria-label="Download" title="Download" download
      ><%~ it.icon('download') %></a>
    <button id="viewer-share" class="icon" aria-label="Share" title="Share"
      ><%~ it.icon('share') %></button>
    <button id="viewer-delete" class="icon" aria-label="Delete" title="Delete"
      ><%~ it.icon('delete') %></button>
    <button id="viewer-next" class="icon" aria-label="Next" title="Next"
      ><%~ it.icon('next') %></button>
  </div>
  <div id="editor" hidden>
    <div class="bar">
      <button id="editor-cancel">Cancel</button>
      <h2 id="editor-name" class="grow"></h2>
      <button id="editor-save" class="primary">Save</button>
    </div>
    <p id="editor-status" role="alert"></p>
    <textarea id="editor-text" aria-labelledby="editor-name" autocapitalize="off" autocomplete="off"
      autocorrect="off" spellcheck="false"></textarea>
  </div>
</dialog>`,
};

// ==== src/pages/styles/ ==========================================================================
const STYLES: string = `/* src/pages/styles/colours.css */
:root {
  color-scheme: light dark;
  --page: #f5f6f8;
  --card: #fff;
  --text: #1b2028;
  --muted: #59626f;
  --line: #d9dde4;
  --accent: #1d5bc9;
  --tint: #eaf1fd;
  --bad: #b3261e;
  --dock: 0px;
  --shadow: 0 4px 20px #0003;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #13161b;
    --card: #1c2027;
    --text: #e6e9ee;
    --muted: #a0a9b6;
    --line: #363d48;
    --accent: #8db4f8;
    --tint: #232e42;
    --bad: #ffa198;
    --shadow: 0 4px 20px #000a;
  }
}

/* src/pages/styles/basics.css */
* {
  box-sizing: border-box;
}
[hidden],
.js .plain,
:root:not(.js) .scripted {
  display: none !important;
}
.loading .scripted {
  visibility: hidden;
}
.loading :is(header, .top, thead tr, #selection) > :not(:nth-last-child(n)) {
  visibility: hidden;
}
@media (pointer: coarse) {
  .mouse {
    display: none;
  }
}
:focus-visible {
  outline: 2px solid var(--accent);
  outline-offset: -2px;
}
main:focus,
#listing:focus,
#stage:focus {
  outline: 0;
}
html {
  scroll-padding-top: 4px;
  scroll-padding-bottom: calc(var(--dock) + 5rem);
}
body {
  max-width: 66rem;
  margin: auto;
  padding: 0 12px calc(var(--dock) + 12px);
  overflow-wrap: anywhere;
  font: 1rem / 1.4 system-ui, sans-serif;
  color: var(--text);
  background: var(--page);
}
main,
#listing {
  display: grid;
  grid-template-columns: minmax(0, 1fr);
  gap: 8px;
}
.waiting main {
  opacity: 0.5;
  transition: opacity 0.2s 0.2s;
}
h1,
h2,
p {
  margin: 0;
}
h1,
h2 {
  font-size: 1.2rem;
}
a {
  color: var(--accent);
  text-decoration: none;
}
svg {
  flex: none;
}
svg[aria-hidden] {
  width: 24px;
  height: 24px;
  fill: none;
  stroke: currentColor;
  stroke-width: 1.6;
  stroke-linecap: round;
  stroke-linejoin: round;
}
td.name svg,
.records svg,
#entry-menu svg {
  color: var(--muted);
}
pre {
  margin: 0;
  overflow: auto;
  font-size: 0.875rem;
  text-align: left;
  white-space: pre-wrap;
}
pre a,
.markdown a {
  text-decoration: underline;
}
.muted,
.size,
.modified,
.problem {
  font-size: 0.875rem;
  color: var(--muted);
}
.error {
  color: var(--bad);
  white-space: pre-line;
}
[role=alert]:empty {
  display: none;
}
.unseen {
  position: absolute;
  width: 1px;
  height: 1px;
  overflow: hidden;
  clip-path: inset(50%);
}

/* src/pages/styles/boxes.css */
header,
.bar {
  display: flex;
  align-items: center;
  gap: 8px;
}
.wraps {
  flex-wrap: wrap;
}
.end {
  justify-content: flex-end;
}
.grow {
  flex: 1;
  min-width: 0;
}
.fields,
.fields label {
  display: grid;
  grid-template-columns: minmax(0, 1fr);
  gap: 14px;
}
.fields label {
  gap: 4px;
}
.card {
  padding: 12px;
  background: var(--card);
  border: 1px solid var(--line);
  border-radius: 12px;
}
.empty {
  display: grid;
  grid-template-columns: minmax(0, 1fr);
  justify-items: center;
  gap: 12px;
  padding: 40px 16px;
  text-align: center;
}
.empty > svg {
  width: 48px;
  height: 48px;
  color: var(--muted);
  stroke-width: 1.2;
}
.narrow {
  width: 100%;
  max-width: 24rem;
  margin: 24px auto;
  padding: 24px;
}
.notice {
  margin-top: 8px;
  background: var(--tint);
}
.title {
  padding: 14px 0 4px;
}
.title + button {
  margin-top: 10px;
}

/* src/pages/styles/controls.css */
button,
.button,
input,
select,
textarea,
::file-selector-button {
  font: inherit;
  color: inherit;
}
header a,
nav a,
:where(#listing > table) th a,
button,
.button {
  display: inline-flex;
  align-items: center;
  min-width: 44px;
  min-height: 44px;
}
button,
.button,
::file-selector-button {
  flex: none;
  justify-content: center;
  min-height: 44px;
  padding: 0 14px;
  cursor: pointer;
  white-space: nowrap;
  background: var(--card);
  border: 1px solid var(--line);
  border-radius: 10px;
}
button:focus-visible,
.button:focus-visible {
  outline-offset: 1px;
}
.icon {
  padding: 0;
  color: var(--muted);
  background: none;
  border-color: transparent;
}
.primary {
  color: var(--card);
  background: var(--accent);
  border-color: var(--accent);
}
.danger {
  color: var(--card);
  background: var(--bad);
  border-color: var(--bad);
}
@media (hover: hover) {
  a:not(.button):hover {
    text-decoration: underline;
  }
  button:not(.primary, .danger):hover,
  .button:not(.primary):hover {
    background: var(--tint);
  }
}
[type=search],
[type=text],
[type=password],
select,
textarea {
  flex: 1;
  min-width: 0;
  min-height: 44px;
  padding: 0 12px;
  background: var(--card);
  border: 1px solid var(--muted);
  border-radius: 10px;
}
textarea {
  padding: 8px 12px;
}
::placeholder {
  color: var(--muted);
}
[type=file] {
  flex: 1 1 12rem;
  min-width: 0;
  max-width: 100%;
}
::file-selector-button {
  margin-right: 12px;
}
[type=checkbox] {
  appearance: none;
  display: grid;
  place-content: center;
  width: 44px;
  height: 44px;
  margin: 0;
  cursor: pointer;
  background: none;
}
[type=checkbox]::before {
  content: "";
  box-sizing: border-box;
  width: 20px;
  height: 20px;
  font: 700 13px / 17px system-ui, sans-serif;
  text-align: center;
  color: var(--card);
  border: 1.5px solid var(--muted);
  border-radius: 6px;
}
[type=checkbox]:checked::before {
  content: "✓";
}
[type=checkbox]:indeterminate::before {
  content: "–";
}
[type=checkbox]:is(:checked, :indeterminate)::before {
  background: var(--accent);
  border-color: var(--accent);
}

/* src/pages/styles/header.css */
header {
  gap: 16px;
  white-space: nowrap;
  border-bottom: 1px solid var(--line);
}
.brand {
  margin-right: auto;
  font-weight: 700;
  color: inherit;
}
header p {
  text-align: right;
  white-space: normal;
}
header .items {
  gap: 16px;
}
header .items form button {
  padding: 0;
  color: var(--accent);
  background: none;
  border: 0;
}
.top {
  display: grid;
  grid-template-areas: "crumbs crumbs view" "search main menu";
  grid-template-columns: minmax(0, 1fr) auto auto;
  align-items: center;
  padding-top: 4px;
}
.place {
  grid-area: crumbs;
  display: flex;
  align-items: baseline;
  gap: 10px;
}
.count {
  flex: none;
}
.crumbs {
  display: flex;
  min-width: 0;
  align-items: center;
  gap: 6px;
  min-height: 44px;
  color: var(--muted);
  white-space: nowrap;
}
.crumbs a {
  flex: 0 2 auto;
  justify-content: center;
}
.crumbs h1 {
  min-width: 3rem;
  color: var(--text);
}
.crumbs a span,
.crumbs h1 {
  overflow: hidden;
  text-overflow: ellipsis;
}
@media (max-width: 40rem) {
  .crumbs > :nth-last-child(n+6) {
    display: none;
  }
}
.crumbs > :nth-last-child(n+22) {
  display: none;
}
.view {
  grid-area: view;
  justify-self: end;
}
.search {
  grid-area: search;
  position: relative;
  display: flex;
}
.search input {
  padding-right: 44px;
  appearance: none;
}
.search button {
  position: absolute;
  right: 0;
}
.main {
  grid-area: main;
  margin-left: 8px;
}
.top .menu {
  grid-area: menu;
  margin-left: 8px;
}

/* src/pages/styles/menus.css */
.menu {
  position: relative;
}
.items {
  display: flex;
  align-items: center;
  gap: 8px;
}
.opener {
  display: none;
}
@media (min-width: 58.01rem) {
  .top .items {
    gap: 0;
  }
  .top .items button {
    padding: 0 10px;
    font-size: 0.9375rem;
    border: 0;
  }
  .top .items button:not(:hover) {
    background: none;
  }
}
@media (max-width: 58rem) {
  :root:not(.js) :is(header, .items) {
    flex-wrap: wrap;
    row-gap: 0;
  }
  .js .top {
    grid-template-areas: "crumbs crumbs view menu" "search main main main";
    grid-template-columns: minmax(0, 1fr) auto auto auto;
  }
  .js .top .menu {
    margin: 0;
  }
  .js .opener {
    display: inline-flex;
  }
  .js .items {
    display: none;
    position: absolute;
    top: 100%;
    right: 0;
    z-index: 3;
    gap: 0;
    min-width: 13rem;
    max-width: 90vw;
    padding: 6px;
    white-space: normal;
    background: var(--card);
    border: 1px solid var(--line);
    border-radius: 12px;
    box-shadow: var(--shadow);
  }
  .js [aria-expanded=true] + .items {
    display: grid;
  }
  .js .items :is(a, button, .muted) {
    justify-content: flex-start;
    width: 100%;
    padding: 0 12px;
    color: var(--text);
    border: 0;
  }
  .js .items .muted {
    padding: 10px 12px 2px;
    color: var(--muted);
  }
}

/* src/pages/styles/front-page.css */
.target {
  border: 2px dashed var(--line);
}
.target form {
  justify-content: center;
  max-width: 100%;
}
.target #files {
  flex-basis: 16rem;
}
.target .primary[data-picks] {
  min-width: 12rem;
}
.destination {
  padding-bottom: 10px;
}
.notice + .destination {
  padding: 4px 13px 0;
}
.destination a {
  display: inline-block;
  min-width: 44px;
  margin: -11px 0;
  padding: 11px 0;
  text-decoration: underline;
}
.dropping main {
  outline: 2px dashed var(--accent);
  outline-offset: 4px;
  border-radius: 12px;
}
.join {
  display: grid;
  grid-template-columns: 8rem 1fr;
  align-items: center;
  gap: 16px;
}
.join svg {
  display: block;
  border-radius: 4px;
}
.single {
  margin-top: 12px;
  padding: 24px 12px;
}
.single :is(img, video, audio) {
  max-width: 100%;
  max-height: 60vh;
  border-radius: 8px;
}
.single pre {
  width: 100%;
  max-height: 60vh;
  padding: 12px;
  background: var(--page);
  border-radius: 8px;
}

/* src/pages/styles/rows.css */
:where(#listing) > table {
  width: 100%;
  border-spacing: 0;
}
.list {
  overflow: hidden;
  background: var(--card);
  border: 1px solid var(--line);
  border-radius: 12px;
}
:where(#listing > table) :is(th, td) {
  padding: 0 12px;
  text-align: left;
}
.list tbody td {
  border-top: 1px solid var(--line);
}
.list .selected,
.records .selected {
  background: var(--tint);
}
.list .sought {
  background: var(--tint);
  outline: 3px solid var(--accent);
  outline-offset: -3px;
}
.grid .sought a::after {
  content: "";
  position: absolute;
  inset: 0;
  border: 6px solid var(--accent);
  box-shadow: inset 0 0 0 3px var(--card);
}
.tick,
.more {
  width: 44px;
  padding: 0;
}
.name {
  width: 100%;
  padding-left: 0;
}
th:is(.size, .modified) a {
  justify-content: flex-end;
}
:where(#listing > table) th a {
  font-size: 0.875rem;
  font-weight: 500;
  color: var(--muted);
  white-space: nowrap;
}
[aria-sort=ascending] a::after {
  content: " ↑";
}
[aria-sort=descending] a::after {
  content: " ↓";
}
td.name a {
  display: flex;
  align-items: center;
  gap: 10px;
  min-height: 44px;
  padding: 6px 0;
  color: inherit;
}
td.name span {
  white-space: pre-wrap;
}
td.name.muted {
  padding-block: 12px;
}
td.name [data-kind=folder] svg {
  fill: var(--tint);
  color: var(--accent);
}
.size,
.modified {
  text-align: right;
  white-space: nowrap;
  font-variant-numeric: tabular-nums;
}
.problem {
  text-align: right;
}
.pages {
  justify-content: center;
  text-align: center;
}
@media (max-width: 40rem) {
  .list tr {
    display: grid;
    grid-template-columns: 44px auto minmax(0, 1fr) auto;
  }
  .list thead tr {
    grid-template-columns: 44px 1fr auto auto;
  }
  .list thead .more {
    display: none;
  }
  .list tbody tr {
    border-top: 1px solid var(--line);
  }
  .list tbody td {
    border: 0;
  }
  .list tbody .tick {
    grid-area: 1 / 1 / 3;
    align-self: center;
  }
  .list tbody .more {
    grid-area: 1 / 4 / 3;
    align-self: center;
  }
  .list td.name {
    grid-column: 2 / 4;
    padding-right: 0;
  }
  .list td.name a,
  .list td.name.muted {
    padding: 8px 0 27px;
  }
  .list td.name svg {
    margin-bottom: -19px;
  }
  .list td:is(.size, .modified, .problem) {
    margin: -27px 0 8px;
    font-size: 0.8125rem;
    text-align: left;
    pointer-events: none;
  }
  .list td.size {
    grid-column: 2;
    padding: 0 0 0 34px;
  }
  .list td.modified {
    padding-right: 0;
    overflow: hidden;
    text-overflow: ellipsis;
  }
  .list td.size:empty + td {
    padding-left: 0;
  }
  .list td.problem {
    grid-column: 2 / 4;
    padding: 0;
  }
}

/* src/pages/styles/tiles.css */
.grid,
.grid thead {
  display: block;
}
.grid thead tr {
  display: flex;
}
.grid th {
  width: auto;
}
.grid th.name {
  margin-left: auto;
  padding-left: 12px;
}
.grid thead .more,
.grid td:is(.size, .modified, .problem) {
  display: none;
}
.grid tbody {
  display: grid;
  grid-template-columns: repeat(auto-fill, minmax(10rem, 1fr));
  gap: 4px;
}
.grid tbody tr {
  display: block;
  position: relative;
  isolation: isolate;
  aspect-ratio: 1;
  overflow: hidden;
  background: var(--card);
  border-radius: 6px;
}
.grid td.name,
.grid td.name a,
.grid img {
  position: absolute;
  inset: 0;
  width: 100%;
  height: 100%;
  padding: 0;
}
.grid td.name a {
  flex-direction: column;
  gap: 2px;
  padding: calc(50% - 24px) 8px 4px;
  font-size: 0.8125rem;
  line-height: 1.2;
  text-align: center;
}
.grid td.name.muted {
  padding: 12px;
}
.grid td.name svg {
  width: 40px;
  height: 40px;
  stroke-width: 1.2;
}
.grid td.name span {
  max-height: 2.4em;
  overflow: hidden;
}
.grid img {
  object-fit: cover;
}
.grid .pictured [data-kind=image] span {
  opacity: 0;
}
.grid .pictured td.name [data-kind=video] :is(svg, span) {
  position: absolute;
  bottom: 0;
  left: 0;
  z-index: 1;
  color: #fff;
}
.grid .pictured td.name [data-kind=video] span {
  width: 100%;
  padding: 0 6px 0 30px;
  font-size: 0.75rem;
  line-height: 26px;
  max-height: none;
  text-align: left;
  text-overflow: ellipsis;
  white-space: nowrap;
  background: #000a;
}
.grid .pictured td.name [data-kind=video] svg {
  z-index: 2;
  width: 20px;
  height: 20px;
  margin: 3px 6px;
  stroke-width: 1.8;
}
.grid tbody :is(.tick, .more) {
  position: absolute;
  top: 0;
  left: 0;
  z-index: 3;
}
.grid tbody .more {
  left: auto;
  right: 0;
}
.grid .pictured :is(.tick, .more) {
  filter: drop-shadow(0 0 1px #000) drop-shadow(0 0 2px #0008);
}
.grid .pictured .icon {
  color: #fff;
  background: none;
}
.grid .pictured [type=checkbox]:not(:checked)::before {
  border-color: #fff;
}
.grid .selected a::after,
.grid a:focus-visible::after {
  content: "";
  position: absolute;
  inset: 0;
  z-index: 2;
  border: 3px solid var(--accent);
  box-shadow: inset 0 0 0 2px var(--card);
}
@media (hover: hover) {
  .grid tbody tr:not(:hover, :focus-within, .selected) :is(.tick, .more) {
    opacity: 0;
  }
}
@media (max-width: 40rem) {
  .grid tbody {
    grid-template-columns: repeat(3, 1fr);
    gap: 2px;
    margin: 0 -12px;
  }
  .grid tbody tr {
    border-radius: 0;
  }
}

/* src/pages/styles/arrivals.css */
.arrived td.name::after {
  content: "New";
  position: absolute;
  padding: 1px 8px;
  font-size: 0.75rem;
  font-weight: 600;
  color: var(--card);
  background: var(--accent);
  border-radius: 999px;
  pointer-events: none;
}
.list .arrived td.name {
  position: relative;
}
.list .arrived td.name a {
  padding-right: 52px;
}
.list .arrived td.name::after {
  top: 12px;
  right: 4px;
}
.grid .arrived td.name::after {
  right: 4px;
  bottom: 4px;
  z-index: 1;
}

/* src/pages/styles/dragging.css */
#listing .receiving,
.crumbs .receiving {
  background: var(--tint);
  outline: 2px solid var(--accent);
  outline-offset: -2px;
  border-radius: 6px;
}
tbody img {
  pointer-events: none;
}
.drag-label {
  position: fixed;
  top: -10rem;
  padding: 6px 12px;
}

/* src/pages/styles/markdown.css */
.markdown {
  line-height: 1.55;
  text-align: left;
}
.card.markdown {
  padding: 16px clamp(16px, 3vw, 32px);
}
.markdown :is(p, ul, ol, blockquote, pre, hr),
.markdown .wide {
  margin: 0.75em 0;
}
.markdown :is(h1, h2, h3, h4, h5, h6) {
  margin: 1.2em 0 0.5em;
  font-size: 1rem;
  line-height: 1.25;
  scroll-margin-top: 12px;
}
.markdown h1 {
  font-size: 1.5rem;
}
.markdown h2 {
  font-size: 1.25rem;
}
.markdown h3 {
  font-size: 1.1rem;
}
.markdown > :first-child {
  margin-top: 0;
}
.markdown > :last-child {
  margin-bottom: 0;
}
.markdown :is(ul, ol) {
  padding-left: 1.75em;
}
.markdown li,
.markdown li > :is(ul, ol) {
  margin: 0.25em 0;
}
.markdown img {
  max-width: 100%;
}
.markdown blockquote {
  padding-left: 1em;
  color: var(--muted);
  border-left: 3px solid var(--line);
}
.markdown hr {
  border: 0;
  border-top: 1px solid var(--line);
}
.markdown :not(pre) > code {
  padding: 0.1em 0.3em;
  font-size: 0.875em;
  background: var(--tint);
  border-radius: 4px;
}
.markdown pre {
  padding: 12px;
  white-space: pre;
  background: var(--tint);
  border-radius: 8px;
}
.markdown code {
  font-family: ui-monospace, monospace;
}
.markdown .wide {
  overflow-x: auto;
}
.markdown table {
  overflow-wrap: normal;
  border-collapse: collapse;
}
.markdown :is(th, td) {
  padding: 6px 12px;
  text-align: left;
  vertical-align: top;
  border: 1px solid var(--line);
}
.markdown :is(th, td).align-center {
  text-align: center;
}
.markdown :is(th, td).align-right {
  text-align: right;
}
#stage > .markdown {
  overflow: auto;
  touch-action: pan-y pinch-zoom;
}

/* src/pages/styles/selection.css */
#selection,
#trash-selection {
  position: sticky;
  bottom: calc(var(--dock) + 8px);
  z-index: 2;
  gap: 4px;
  padding: 6px 6px 6px 12px;
  box-shadow: var(--shadow);
}
.js:not(.loading) #selection:not(.active) {
  display: none;
}
#unselect {
  margin-left: -10px;
}
#picked {
  overflow: hidden;
  font-size: 0.875rem;
  line-height: 1.2;
  white-space: nowrap;
}
#save svg {
  display: none;
}
.labelled {
  gap: 6px;
  padding: 0 10px;
  color: inherit;
}
.grid td a:focus-visible::after {
  border-style: dashed;
  border-width: 5px;
}
@media (max-width: 40rem) {
  #selection {
    gap: 0;
  }
  #picked span {
    display: block;
    font-size: 0.75rem;
    font-weight: 400;
  }
  #save {
    padding: 0 10px;
  }
  .labelled,
  .crowded #save {
    padding: 0;
  }
  .crowded #save svg {
    display: block;
  }
  .labelled span,
  .crowded #save span {
    position: absolute;
    width: 1px;
    height: 1px;
    overflow: hidden;
    clip-path: inset(50%);
  }
}

/* src/pages/styles/records.css */
.records {
  margin: 0;
  padding: 0;
  list-style: none;
}
.records li {
  display: grid;
  grid-template-columns: 24px minmax(0, 1fr) auto;
  align-items: center;
  gap: 8px 12px;
  padding: 12px;
}
.records li + li {
  border-top: 1px solid var(--line);
}
.records b {
  font-weight: 500;
}
.js .selectable li {
  grid-template-columns: 32px 24px minmax(0, 1fr) auto;
  padding-left: 0;
}
.selectable {
  overflow: hidden;
}
.select-all {
  gap: 0;
  width: fit-content;
  margin-left: 1px;
  cursor: pointer;
}
#trash-picked {
  font-size: 0.875rem;
}
.time {
  white-space: nowrap;
}
@media (max-width: 40rem) {
  .records li {
    grid-template-columns: 24px minmax(0, 1fr);
    align-items: start;
  }
  .js .selectable li {
    grid-template-columns: 32px 24px minmax(0, 1fr);
  }
  .selectable input {
    margin: -10px 0;
  }
  .records .bar {
    grid-column: 2 / -1;
  }
}

/* src/pages/styles/dock.css */
#dock {
  position: fixed;
  inset: auto 8px 0;
  z-index: 2;
  max-width: 30rem;
  margin: auto;
}
#dock .card,
#toast {
  margin-bottom: 8px;
  padding: 4px 4px 4px 14px;
  box-shadow: var(--shadow);
}
#dock .bar {
  gap: 4px;
}
#toast-text,
#unfinished-text {
  max-height: 30vh;
  padding: 6px 0;
  overflow: hidden;
}
#toast-text p + p {
  margin-top: 4px;
  font-size: 0.875rem;
  color: var(--muted);
}
#undo {
  font-weight: 600;
  color: var(--accent);
  border: 0;
}
#queue-unfold[aria-expanded=true] svg {
  transform: scaleY(-1);
}
#summary {
  display: block;
  margin-block: 4px 2px;
  font-size: 0.9375rem;
}
#cancel-all,
.job button {
  padding: 0 8px;
  color: var(--accent);
  border: 0;
}
#total {
  display: block;
  width: calc(100% - 10px);
  margin: 2px 0;
  accent-color: var(--accent);
}
#jobs {
  display: flex;
  flex-direction: column;
  max-height: 7.5rem;
  margin: 0;
  padding: 0;
  overflow: auto;
}
#jobs.unfolded {
  max-height: 50vh;
}
#jobs:not(.unfolded) :is(.saved, .skipped, .waiting, .batched) {
  display: none;
}
.job {
  display: grid;
  flex: none;
  grid-template-columns: minmax(0, 1fr) auto;
  gap: 0 8px;
  padding: 6px 0;
  border-top: 1px solid var(--line);
}
.job > * {
  grid-column: 1;
  text-align: left;
}
.job button {
  grid-area: 1 / 2 / 3;
  align-self: center;
}
.job.failed {
  order: -2;
}
.job.failed .muted {
  color: var(--bad);
}
.job.running {
  order: -1;
}
.job.waiting {
  order: 1;
}

/* src/pages/styles/dialogs.css */
dialog {
  width: 26rem;
  max-width: calc(100vw - 24px);
  padding: 16px;
  scroll-padding-bottom: 80px;
  color: var(--text);
  background: var(--card);
  border: 1px solid var(--line);
  border-radius: 16px;
}
dialog::backdrop {
  background: #000a;
}
dialog .fields > .end {
  position: sticky;
  bottom: -16px;
  margin: -8px -16px -16px;
  padding: 8px 16px 16px;
  background: var(--card);
}
#ask {
  max-height: calc(88% - 12px);
  margin-top: 12vh;
}
.fields ul,
#ask-folders {
  max-height: 25vh;
  margin: 0;
  overflow: auto;
}
#ask :is(ul, div, p):empty {
  display: none;
}
#ask-place {
  font-size: 0.875rem;
}
#ask-progress {
  width: 100%;
}
#ask.busy :is(#ask-folders button, .primary, .danger) {
  color: var(--muted);
  background: none;
  border-color: var(--line);
  pointer-events: none;
}
#pasted-picture {
  max-width: 100%;
  max-height: 40vh;
  margin: auto;
  object-fit: contain;
  border: 1px solid var(--line);
  border-radius: 8px;
}
#ask-folders button {
  max-width: 100%;
  white-space: normal;
}
#share > .bar {
  margin: -8px -8px 8px 0;
}
#share-qr {
  width: 12rem;
  height: 12rem;
  margin: auto;
}
#share-qr svg {
  display: block;
  border-radius: 8px;
}
#entry-menu {
  width: 15rem;
  padding: 6px;
  box-shadow: var(--shadow);
}
#entry-menu h2 {
  padding: 8px 12px;
}
#entry-menu button {
  display: flex;
  justify-content: flex-start;
  gap: 12px;
  width: 100%;
  padding: 0 12px;
  border: 0;
}
@media (min-width: 40.01rem) {
  #entry-menu {
    inset: var(--top) var(--right) auto auto;
    margin: 0;
  }
  #entry-menu::backdrop {
    background: none;
  }
}
@media (max-width: 40rem) {
  #ask {
    max-height: calc(100% - 24px);
    margin-top: 12px;
  }
  #entry-menu {
    width: 100%;
    max-width: none;
    margin-bottom: 0;
    padding-bottom: 16px;
    border-radius: 16px 16px 0 0;
  }
}

/* src/pages/styles/viewer.css */
#viewer {
  --card: #22262d;
  --text: #f1f3f6;
  --muted: #f1f3f6;
  --line: #444b57;
  --accent: #8db4f8;
  --tint: #ffffff26;
  color-scheme: dark;
  width: 100%;
  height: 100%;
  max-width: none;
  max-height: none;
  padding: 0;
  overflow: hidden;
  background: #000;
  border: 0;
  border-radius: 0;
}
.viewing {
  overflow: hidden;
}
#viewer > .bar {
  position: absolute;
  inset: 0 0 auto;
  z-index: 1;
  height: 56px;
  padding: 0 6px;
  background: #000a;
}
#viewer > .tools {
  inset: auto 0 0;
  justify-content: center;
  gap: min(3vw, 24px);
}
#viewer-name,
#viewer-count {
  overflow: hidden;
  text-overflow: ellipsis;
  white-space: nowrap;
}
#viewer-name {
  font-size: 1rem;
}
#viewer-count {
  font-size: 0.8125rem;
  color: #c9ced6;
}
#viewer #messages {
  position: absolute;
  inset: auto 8px 56px;
  z-index: 1;
  max-width: 30rem;
  margin: auto;
}
#stage {
  position: absolute;
  inset: 56px 0;
  display: flex;
  align-items: center;
  justify-content: center;
  text-align: center;
  touch-action: pan-y pinch-zoom;
}
#stage > * {
  max-width: 100%;
  max-height: 100%;
}
#stage > :is(pre, .markdown) {
  width: 60rem;
  height: 100%;
  padding: 12px 16px;
}
#stage .picture {
  position: absolute;
  inset: -56px 0;
  max-height: none;
  touch-action: none;
  -webkit-user-select: none;
}
#stage .picture img {
  position: absolute;
  inset: 0;
  width: 100%;
  height: 100%;
  object-fit: scale-down;
  pointer-events: none;
}
#stage .picture .rough {
  object-fit: contain;
}
#stage .zoomed {
  cursor: grab;
}
#stage video {
  width: 100%;
  height: 100%;
  outline: 0;
}
@media (min-width: 36rem) {
  #viewer.video > .bar {
    right: 19rem;
  }
  #viewer.video > .tools {
    inset: 0 0 auto auto;
    gap: 4px;
    width: 19rem;
  }
  .video #stage {
    bottom: 0;
  }
}
#viewer.idle > .bar {
  opacity: 0;
}
.idle #stage {
  inset: 0;
  cursor: none;
}
.track {
  display: flex;
  flex-direction: column;
  align-items: center;
  justify-content: center;
  gap: 16px;
  width: 28rem;
  height: 100%;
  padding: 12px;
}
.track img {
  min-height: 0;
  max-width: 100%;
  object-fit: contain;
}
.track audio {
  flex: none;
  width: 100%;
}
.editing > .bar,
#viewer.editing #stage,
#viewer.editing #toast {
  display: none;
}
#editor {
  display: flex;
  flex-direction: column;
  max-width: 60rem;
  height: var(--above-keyboard, 100%);
  margin: auto;
  padding: 0 6px 6px;
}
#editor .bar {
  flex: none;
  height: 56px;
  text-align: center;
}
#editor-status {
  margin-bottom: 6px;
  padding: 8px 12px;
  background: var(--card);
  border-left: 4px solid var(--accent);
}
#editor-text {
  font: 1rem / 1.5 ui-monospace, monospace;
  tab-size: 4;
}

/* src/pages/styles/app.css */
`;

// ==== src/browser/ ===============================================================================
const BROWSER_SCRIPT: string = `"use strict";
(() => {
  // src/common/attempt.ts
  function attempt(action) {
    try {
      return action();
    } catch {
      return void 0;
    }
  }
  function ignore() {
  }

  // src/browser/dom.ts
  function byId(id) {
    return document.getElementById(id);
  }
  function all(selector) {
    return [...document.querySelectorAll(selector)];
  }
  function create(tag, properties = {}) {
    return Object.assign(document.createElement(tag), properties);
  }
  function onClick(selector, handle) {
    document.addEventListener("click", (event) => {
      const element = event.target.closest(selector);
      if (element) handle(element, event);
    });
  }
  function warnBeforeUnload(isNeeded) {
    addEventListener("beforeunload", (event) => {
      if (isNeeded()) event.preventDefault();
    });
  }
  function isTextField(target) {
    const fields = "textarea, [contenteditable], input:not([type=checkbox], [type=file])";
    return target instanceof Element && target.closest(fields) !== null;
  }
  function copyText(text, button) {
    const field = create("textarea", { value: text, readOnly: true, className: "unseen" });
    button.after(field);
    field.select();
    field.setSelectionRange(0, text.length);
    const isCopied = document.execCommand("copy");
    field.remove();
    button.focus();
    button.textContent = isCopied ? "Copied" : "Not copied";
  }

  // src/browser/limits.ts
  var MAX_EDIT_BYTES = 1024 * 1024;
  var MAX_EDIT_COPIES = 100;
  var MAX_PREVIEW_BYTES = 64 * 1024;
  var MAX_PART_BYTES = 4 * 1024 * 1024;
  var MAX_PIECE_BYTES = 64 * 1024 * 1024;
  var UPLOAD_IDLE_TIMEOUT_MS = 3e4;
  var MAX_UNFINISHED_UPLOADS = 1e3;
  var MAX_UNFINISHED_AGE_MS = 24 * 60 * 60 * 1e3;
  var MAX_SENT_FILES = 2e3;
  var MAX_SENT_AGE_MS = 7 * 24 * 60 * 60 * 1e3;

  // src/browser/requests.ts
  var AS_REFRESH = { "file-server-refresh": "1" };
  function sendRequest(method, url, headers = {}, body = null, request = new XMLHttpRequest()) {
    request.open(method, url);
    for (const [name, value] of Object.entries({ ...identifyPage(), ...headers })) {
      request.setRequestHeader(name, String(value));
    }
    request.send(body);
    return new Promise((done) => request.addEventListener("loadend", () => done(request)));
  }
  function fetchOwn(path, options) {
    return fetch(new URL(path, location.origin).href, options);
  }
  function identifyPage() {
    const page = { "file-server-page": location.origin };
    return document.body.dataset.user ? { ...page, "file-server-signed-in": "1" } : page;
  }
  function isSuccess({ status }) {
    return status >= 200 && status < 300;
  }
  function errorMessageOf(request) {
    const type = request.getResponseHeader("content-type");
    return explainStatus(request.status, type, request.responseText);
  }
  function explainStatus(status, type = null, body = "") {
    if (!status) return "The server cannot be reached";
    if (type?.startsWith("text/plain") && body) return body;
    if (status === 401 || status === 407) return "Reload the page, and sign in again";
    if (status === 413) return "It is too large for a proxy on the way to the server";
    if (status === 408 || status >= 500) return "The server does not answer";
    return "A proxy on the way to the server refused it";
  }
  var FailedRequest = class extends Error {
    status;
    constructor(status, message) {
      super(message);
      this.status = status;
    }
  };
  function unlessStatus(...statuses) {
    return (error) => {
      if (!(error instanceof FailedRequest && statuses.includes(error.status))) throw error;
    };
  }
  async function fetchFresh(method, url, headers = {}, body = null) {
    const unreachable = () => {
      throw new FailedRequest(0, explainStatus(0));
    };
    const response = await fetchOwn(url, {
      method,
      headers: { ...identifyPage(), ...headers },
      body,
      cache: "no-store"
    }).catch(unreachable);
    const bytes = new Uint8Array(await response.arrayBuffer().catch(unreachable));
    if (response.ok) return { headers: response.headers, bytes };
    const { status } = response;
    const type = response.headers.get("content-type");
    throw new FailedRequest(status, explainStatus(status, type, new TextDecoder().decode(bytes)));
  }
  async function fetchPage(url, moreHeaders = {}) {
    try {
      const headers = { accept: "text/html", "file-server-page": location.origin, ...moreHeaders };
      const response = await fetchOwn(url, { headers });
      if (!response.headers.get("content-security-policy")?.startsWith("default-src 'none'")) return;
      const content = new DOMParser().parseFromString(await response.text(), "text/html");
      for (const fallback of content.querySelectorAll("noscript")) fallback.remove();
      const { status, redirected } = response;
      return { content, status, redirected, url: response.url || url };
    } catch {
      return void 0;
    }
  }
  function fetchEntries(folderUrl, search = "", moreHeaders = {}) {
    const url = \`\${folderUrl}?format=json\${search && \`&q=\${encodeURIComponent(search)}\`}\`;
    const answer = fetchOwn(url, { headers: { ...identifyPage(), ...moreHeaders } });
    return answer.then(async (response) => (await response.json()).entries).catch(ignore);
  }

  // src/browser/media/remote-file.ts
  var MIN_PART_BYTES = 8192;
  var RemoteFile = class {
    url;
    signal;
    parts = [];
    constructor(url, signal) {
      this.url = url;
      this.signal = signal ?? null;
    }
    /** Fewer bytes come where the file ends. Rejects if it starts past the end. */
    async read(start, length) {
      const known = this.parts.find((part2) => part2.start <= start && start + length <= part2.end);
      const part = known ?? await this.fetchPart(start, Math.max(length, MIN_PART_BYTES));
      return part.content.slice(start - part.start, start - part.start + length);
    }
    /** One character for each byte. */
    async readLetters(start, length) {
      return String.fromCharCode(...new Uint8Array(await this.read(start, length)));
    }
    /** An unsigned number of four bytes, the highest first. */
    async readNumber(start) {
      return new DataView(await this.read(start, 4)).getUint32(0);
    }
    async fetchPart(start, length) {
      if (length > MAX_PART_BYTES) throw new Error("The part is too large");
      const end = start + length;
      const headers = { ...identifyPage(), range: \`bytes=\${start}-\${end - 1}\` };
      const answer = await fetchOwn(this.url, { headers, signal: this.signal, cache: "no-store" });
      if (answer.status !== 206) {
        await answer.body?.cancel();
        throw new Error("The part was not sent");
      }
      const part = { start, end, content: await answer.arrayBuffer() };
      this.parts.push(part);
      return part;
    }
  };

  // src/browser/media/images.ts
  var MAX_PNG_CHUNKS = 64;
  function loadImage(src, signal) {
    return new Promise((done, fail) => {
      if (signal.aborted) return fail(new Error("The image is no longer wanted"));
      const image = create("img", { alt: "", src });
      const giveUp = () => {
        image.removeAttribute("src");
        fail(new Error("The image did not load"));
      };
      signal.addEventListener("abort", giveUp);
      image.onerror = giveUp;
      image.onload = () => {
        signal.removeEventListener("abort", giveUp);
        done(image);
      };
    });
  }
  async function isAnimated(name, url, signal) {
    if (!/\\.(a?png|webp|avif)$/i.test(name)) return false;
    const file = new RemoteFile(url, signal);
    const start = await file.readLetters(0, 64);
    if (start.startsWith("PNG", 1)) return isAnimatedPng(file);
    if (start.startsWith("WEBPVP8X", 8)) return (start.charCodeAt(20) & 2) !== 0;
    return start.startsWith("ftyp", 4) && start.includes("avis");
  }
  async function isAnimatedPng(file) {
    let start = 8;
    for (let count = 0; count < MAX_PNG_CHUNKS; count++) {
      const length = await file.readNumber(start);
      const type = await file.readLetters(start + 4, 4);
      if (type === "acTL" || type === "IDAT") return type === "acTL";
      start += length + 12;
    }
    return false;
  }

  // src/common/markdown.ts
  function isMarkdownName(name) {
    return /\\.(md|markdown)$/i.test(name);
  }

  // src/common/wording.ts
  function formatCount(count) {
    return String(count).replace(/^\\d+/, (whole) => whole.replace(/\\B(?=(\\d{3})+$)/g, ","));
  }
  function countOf(count, noun) {
    return \`\${formatCount(count)} \${noun}\${count === 1 ? "" : "s"}\`;
  }
  function formatSize(bytes) {
    const power = Math.min(4, Math.max(0, Math.floor(Math.log2(bytes * 1.0005) / 10)));
    const count = bytes / 1024 ** power;
    const decimals = power > 0 && count < 100 ? 1 : 0;
    return \`\${Number(count.toFixed(decimals))} \${["B", "KiB", "MiB", "GiB", "TiB"][power]}\`;
  }

  // src/browser/viewer/text.ts
  async function readTextFile(url, maxBytes) {
    const range2 = \`bytes=0-\${maxBytes - 1}\`;
    const start = await fetchFresh("GET", url, { range: range2 }).catch(unlessStatus(416));
    const { headers, bytes } = start ?? await fetchFresh("GET", url);
    return {
      content: bytes.subarray(0, maxBytes),
      size: Number(headers.get("content-range")?.split("/")[1] ?? bytes.length),
      encoding: headers.get("file-server-encoding") ?? "utf-8",
      // A proxy that compresses marks the ETag as weak.
      version: headers.get("etag")?.replace("W/", "") ?? ""
    };
  }
  async function showText(view, url, copyButton) {
    copyButton.textContent = "Copy";
    copyButton.onclick = null;
    const file = await readTextFile(url, MAX_PREVIEW_BYTES).catch(ignore);
    if (!view.isConnected) return;
    if (!file) {
      view.dispatchEvent(new Event("error"));
      return;
    }
    if (file.size === 0) return view.append("This file is empty.");
    const text = new TextDecoder(file.encoding).decode(file.content, { stream: true });
    view.append(...linkAddresses(text));
    copyButton.onclick = () => copyText(text, copyButton);
    if (file.size > file.content.length) {
      view.append(\`

[The first \${formatSize(MAX_PREVIEW_BYTES)} of \${formatSize(file.size)}]\`);
      copyButton.textContent = "Copy this part";
    }
  }
  function linkAddresses(text) {
    const address = /(\\bhttps?:\\/\\/(?:[^\\s<>"()]*\\([^\\s<>"()]*\\))*(?:[^\\s<>"()]*[^\\s<>"().,;:!?'\\]])?)/;
    return text.split(address).map((part, index) => {
      if (index % 2 === 0 || part.endsWith("://")) return part;
      const link = { href: part, textContent: part, target: "_blank", rel: "noopener noreferrer" };
      return create("a", link);
    });
  }
  async function showMarkdown(plain, url, copyButton) {
    plain.style.opacity = "0";
    const fetching = fetchFresh("GET", \`\${url}?format=html\`).catch(ignore);
    const [answer] = await Promise.all([fetching, showText(plain, url, copyButton)]);
    plain.style.opacity = "";
    const { bytes } = answer ?? {};
    if (!bytes?.length || !plain.isConnected) return;
    const innerHTML = new TextDecoder().decode(bytes);
    const article = create("article", { className: "markdown", tabIndex: 0, innerHTML });
    const hadFocus = document.activeElement === plain;
    plain.replaceWith(article);
    if (hadFocus) article.focus();
  }
  function startMarkdownLinks() {
    onClick(".markdown a", (link, event) => {
      const address = link.getAttribute("href") ?? "";
      if (address.startsWith("#")) {
        event.preventDefault();
        showHeading(link, decodeURIComponent(address.slice(1)));
      } else {
        showMarkdownInViewer(link, address);
      }
    });
  }
  function showHeading(link, id) {
    const heading = link.closest(".markdown")?.querySelector(\`#\${CSS.escape(id)}\`);
    if (!heading) return;
    heading.tabIndex = -1;
    heading.focus({ preventScroll: true });
    heading.scrollIntoView();
  }
  function showMarkdownInViewer(link, address) {
    const [, folder, name] = /^(\\/.*\\/)([^/#]*)$/.exec(address) ?? [];
    if (name && isMarkdownName(name)) link.href = \`\${folder}?page=1#view=\${name}\`;
  }

  // src/browser/file-page.ts
  function startFilePage() {
    for (const view of all(".single pre")) {
      void showText(view, view.dataset.url ?? "", byId("copy-file"));
    }
    for (const image of all(".single img")) {
      const { name = "", original = "" } = image.dataset;
      const showOriginal = () => image.setAttribute("src", original);
      if (image.complete && image.naturalWidth === 0) showOriginal();
      else image.addEventListener("error", showOriginal, { once: true });
      if (image.getAttribute("src") === original) continue;
      isAnimated(name, original).then((moves) => moves && showOriginal(), ignore);
    }
  }

  // src/common/icons.ts
  function drawIcon(name) {
    return \`<svg aria-hidden="true"><use href="#\${name}-icon"/></svg>\`;
  }

  // src/common/urls.ts
  function encodeName(name) {
    const spell = (char) => \`%\${char.charCodeAt(0).toString(16).toUpperCase()}\`;
    return encodeURIComponent(name).replace(/[!'()*]/g, spell);
  }
  function encodeNames(names) {
    return names.map(encodeName).join("/");
  }
  function encodePath(path) {
    return encodeNames(path.split("/"));
  }
  function isLoopback(url) {
    return /^\\w+:\\/\\/(([^/]*\\.)?localhost|127(\\.\\d+){3}|0\\.0\\.0\\.0|\\[::1?\\])[:/]/.test(url);
  }

  // src/browser/paths.ts
  function pathOfUrl(url) {
    return url.slice(urlOfPath([]).length).split("/").filter(Boolean).map(decodeURIComponent);
  }
  function urlOfPath(path) {
    return \`\${document.body.dataset.base}/browse/\${encodeNames(path)}\`;
  }
  function formatPath(path) {
    return \`/\${path.join("/")}\`;
  }
  function isPathWithin(path, folder) {
    return folder.every((name, index) => name === path[index]);
  }
  function isSamePath(a, b) {
    return a.length === b.length && isPathWithin(a, b);
  }
  function isDots(step) {
    return /^\\.\\.?$/.test(step.trim());
  }
  function splitUrl(url) {
    const start = url.lastIndexOf("/") + 1;
    return { folder: url.slice(0, start), name: decodeURIComponent(url.slice(start)) };
  }
  function splitExtension(name) {
    const [, stem = name, extension = ""] = /^(.+)(\\.[^. ]{1,16})$/s.exec(name) ?? [];
    return { stem, extension };
  }

  // src/common/maps.ts
  function getOrMake(map, key, make) {
    const value = map.get(key) ?? make();
    map.set(key, value);
    return value;
  }

  // src/browser/changes/bulk.ts
  var CONCURRENCY = 3;
  var PROGRESS_MS = 400;
  var QUOTED = / ?"(?:[^"\\\\]|\\\\.)*"/g;
  var MAX_CAUSES = 3;
  var MAX_NAME_LENGTH = 40;
  async function sendForEach(stages, send, doing, progress) {
    const entries = stages.flat();
    const answers = /* @__PURE__ */ new Map();
    const timer = setInterval(() => {
      progress.show(\`\${doing}: \${formatCount(answers.size)} of \${formatCount(entries.length)}\`);
    }, PROGRESS_MS);
    let isHopeless = false;
    const work = async (waiting) => {
      for (const entry of waiting) {
        if (isHopeless || progress.signal.aborted) return;
        const answer = await send(entry);
        answers.set(entry, answer);
        if (answer.status === 0 || answer.status === 401) isHopeless = true;
      }
    };
    try {
      for (const stage of stages) {
        const waiting = stage.values();
        await Promise.all(Array.from({ length: CONCURRENCY }, () => work(waiting)));
      }
    } finally {
      clearInterval(timer);
    }
    return sortOut(entries, answers);
  }
  function sortOut(entries, answers) {
    const outcome = { done: [], refused: [], left: [] };
    for (const entry of entries) {
      const answer = answers.get(entry);
      if (!answer) outcome.left.push(entry);
      else if (isSuccess(answer)) outcome.done.push({ entry, answer });
      else outcome.refused.push({ entry, answer });
    }
    return outcome;
  }
  function toStages(entries, rankOf) {
    return [...toGroups(entries, rankOf)].sort(([a], [b]) => a - b).map(([, stage]) => stage);
  }
  function toGroups(entries, keyOf) {
    const groups = /* @__PURE__ */ new Map();
    for (const entry of entries) getOrMake(groups, keyOf(entry), () => []).push(entry);
    return groups;
  }
  function listUnfinished({ refused, left }) {
    return [...refused.map(({ entry }) => entry), ...left];
  }
  function describeProblems({ refused, left }, verb) {
    const failures = refused.map(({ entry, answer }) => ({
      name: entry.name,
      reason: errorMessageOf(answer)
    }));
    const lines = describeFailures(failures, verb);
    return left.length ? [...lines, \`Stopped, with \${formatCount(left.length)} left\`] : lines;
  }
  function describeFailures(failures, verb) {
    const byCause = toGroups(failures, ({ reason }) => leaveOutNames(reason).replace(/\\d+/g, ""));
    const groups = [...byCause.values()].sort((a, b) => b.length - a.length);
    const lines = groups.slice(0, MAX_CAUSES).map((group) => describeGroup(group, verb));
    const others = groups.slice(MAX_CAUSES).flat().length;
    return others ? [...lines, \`\${countOf(others, "item")} failed for other reasons\`] : lines;
  }
  function describeGroup(group, verb) {
    const [{ name, reason }, ...others] = group;
    const isOneReason = others.every((other) => other.reason === reason);
    const more = others.length ? \` and \${formatCount(others.length)} more\` : "";
    const cause = isOneReason ? reason : leaveOutNames(reason);
    return \`Could not \${verb} \${shorten(name)}\${more}: \${cause}\`;
  }
  function leaveOutNames(reason) {
    return reason.replace(QUOTED, (_quoted, offset) => offset === 0 ? "It" : "");
  }
  function shorten(name) {
    const letters = [...name];
    return letters.length > MAX_NAME_LENGTH ? \`\${letters.slice(0, MAX_NAME_LENGTH - 1).join("")}…\` : name;
  }

  // src/browser/messages.ts
  var MAX_LINES = 4;
  function startMessages() {
    const dock = byId("dock");
    new ResizeObserver(() => {
      document.documentElement.style.setProperty("--dock", \`\${dock.offsetHeight}px\`);
    }).observe(dock);
    byId("toast-close").onclick = () => {
      byId("toast").hidden = true;
    };
  }
  function showToast(text, act, label = "Undo") {
    const hadFocus = byId("toast").contains(document.activeElement);
    const button = byId("undo");
    fillWithLines(byId("toast-text"), "p", text.split("\\n"));
    byId("toast").hidden = false;
    byId("toast-close").hidden = false;
    button.textContent = label;
    button.hidden = !act;
    button.onclick = () => {
      button.onclick = null;
      act?.();
    };
    announce(text);
    if (act && !isTextField(document.activeElement)) button.focus({ preventScroll: true });
    else if (hadFocus) byId("toast-close").focus({ preventScroll: true });
  }
  function showProgressToast(text, stop) {
    const isShown = !byId("toast").hidden && byId("toast-close").hidden;
    if (isShown) byId("toast-text").textContent = text;
    else showToast(text, stop, "Stop");
    byId("toast-close").hidden = true;
  }
  function listSome(list, names) {
    const named = MAX_LINES - 1;
    const abridged = [...names.slice(0, named), \`and \${formatCount(names.length - named)} more\`];
    fillWithLines(list, "li", names.length > MAX_LINES ? abridged : names);
  }
  function fillWithLines(parent, tag, lines) {
    const draw = (line) => create(tag, { textContent: line });
    parent.replaceChildren(...lines.map(draw));
  }
  function announce(text) {
    byId("announcer").textContent = text;
  }
  function confirmLoss(question, verb) {
    byId("confirm-title").textContent = question;
    byId("confirm-yes").textContent = verb;
    return waitForYes(byId("confirm"));
  }
  function waitForYes(dialog) {
    dialog.returnValue = "";
    dialog.showModal();
    return new Promise((done) => {
      dialog.addEventListener("close", () => done(dialog.returnValue === "yes"), { once: true });
    });
  }

  // src/browser/changes/runner.ts
  var ChangeRunner = class {
    loader;
    /** The URLs of the entries that a change is working on, or waiting to. */
    busyUrls = /* @__PURE__ */ new Set();
    /** There is one toast, so the changes that use it run one at a time. */
    lastQueued = Promise.resolve();
    running = 0;
    constructor(loader) {
      this.loader = loader;
      warnBeforeUnload(() => this.running > 0);
    }
    /** Leaves out entries that are being changed already, so that a second tap costs no Undo. */
    async runOn(entries, change) {
      const free = entries.filter(({ url }) => !this.busyUrls.has(url));
      if (!free.length) return;
      for (const { url } of free) this.busyUrls.add(url);
      try {
        return await this.runInToast((progress) => change(free, progress));
      } finally {
        for (const { url } of free) this.busyUrls.delete(url);
      }
    }
    /** For a caller that shows the progress by itself. The listing is fresh when this resolves. */
    async carryOut(change, progress) {
      this.running++;
      const report = await change(progress).finally(() => this.running--);
      await this.loader.refresh();
      return report;
    }
    showReport({ done, problems, offer }) {
      const text = [done, ...problems].filter(Boolean).join("\\n");
      const act = offer && (() => void this.runInToast(offer.change));
      showToast(text || "Nothing was changed", act, offer?.label);
    }
    runInToast(change) {
      const stopper = new AbortController();
      const show = (text) => showProgressToast(text, () => stopper.abort());
      const queued = this.lastQueued.then(async () => {
        const report = await this.carryOut(change, { signal: stopper.signal, show });
        this.showReport(report);
        return report;
      });
      this.lastQueued = queued.catch(ignore);
      return queued;
    }
  };
  function nothingDone(...problems) {
    return { done: "", problems };
  }
  function offerFor(label, entries, change) {
    return entries.length ? { label, change: (progress) => change(entries, progress) } : void 0;
  }

  // src/browser/changes/deleting.ts
  async function deleteToTrash(items, progress) {
    const send = ({ url }) => sendRequest("DELETE", url, { "file-server-trash": "required" });
    const outcome = await sendForEach(deepestFirst(items), send, "Deleting", progress);
    const kept = outcome.done.map(
      ({ entry, answer }) => toTrashEntry(answer.getResponseHeader("file-server-trash") ?? "", pathOfUrl(entry.url))
    );
    const notKeepable = outcome.refused.filter(({ answer }) => answer.status === 412);
    const refused = outcome.refused.filter(({ answer }) => answer.status !== 412);
    return {
      done: kept.length ? \`Deleted \${countOf(kept.length, "item")}\` : "",
      problems: describeProblems({ ...outcome, refused }, "delete"),
      offer: offerFor("Undo", kept, restoreEntries),
      notKeepable: notKeepable.map(({ entry }) => entry)
    };
  }
  async function deletePermanently(entries, progress) {
    const send = ({ url }) => sendRequest("DELETE", url);
    const outcome = await sendForEach(deepestFirst(entries), send, "Deleting", progress);
    const count = outcome.done.length;
    return {
      done: count ? \`Deleted \${countOf(count, "item")} for good\` : "",
      problems: describeProblems(outcome, "delete")
    };
  }
  function deepestFirst(entries) {
    return toStages(entries, ({ url }) => -url.split("/").filter(Boolean).length);
  }
  function toTrashEntry(id, path) {
    return { id, url: \`\${document.body.dataset.base}/trash/\${id}\`, name: path.at(-1) ?? "", path };
  }
  async function restoreEntries(entries, progress) {
    const send = ({ url }) => sendRequest("POST", url);
    const outcome = await sendForEach(orderToRestore(entries), send, "Restoring", progress);
    const restored = outcome.done.map(({ entry, answer }) => ({
      formerName: entry.name.normalize(),
      path: \`/\${attempt(() => JSON.parse(answer.responseText).path)}\`
    }));
    const what = restored.length === 1 ? restored[0]?.path : countOf(restored.length, "item");
    const numbered = restored.filter(
      ({ formerName, path }) => !path.normalize().endsWith(\`/\${formerName}\`)
    );
    const notes = numbered.length ? [\`\${countOf(numbered.length, "item")} got a number, since the name was taken\`] : [];
    return {
      done: restored.length ? \`Restored \${what}\` : "",
      problems: [...notes, ...describeProblems(outcome, "restore")],
      offer: offerFor("Try again", listUnfinished(outcome), restoreEntries)
    };
  }
  function orderToRestore(entries) {
    const newestFirst = [...entries].sort((a, b) => a.id < b.id ? 1 : -1);
    const versionsSeen = /* @__PURE__ */ new Map();
    const countNewerVersions = ({ path }) => {
      const newer = versionsSeen.get(formatPath(path)) ?? 0;
      versionsSeen.set(formatPath(path), newer + 1);
      return newer;
    };
    const levels = toStages(newestFirst, ({ path }) => path.length);
    return levels.flatMap((level) => toStages(level, countNewerVersions));
  }

  // src/browser/changes/moving.ts
  var INTO_ITSELF = "A folder cannot go into itself";
  function planMoves(items, folder) {
    const all2 = items.map(({ name, url }) => {
      const from = pathOfUrl(url);
      return { name, from, to: [...folder, ...from.slice(-1)] };
    });
    const isIntoItself = ({ from }) => isPathWithin(folder, from);
    return {
      moves: all2.filter((move) => !isIntoItself(move) && !isSamePath(move.from, move.to)),
      intoItself: all2.filter(isIntoItself)
    };
  }
  async function moveInto(items, folder, progress) {
    const { moves, intoItself } = planMoves(items, folder);
    const stages = toStages(moves, ({ from }) => -from.length);
    const send = ({ from, to }) => sendMove(from, to);
    const outcome = await sendForEach(stages, send, "Moving", progress);
    const moved = outcome.done.map(({ entry }) => entry);
    const impossible = intoItself.map(({ name }) => ({ name, reason: INTO_ITSELF }));
    return {
      done: moved.length ? \`Moved \${countOf(moved.length, "item")} to \${formatPath(folder)}\` : "",
      problems: [...describeFailures(impossible, "move"), ...describeProblems(outcome, "move")],
      offer: offerFor("Undo", moved, moveBack)
    };
  }
  async function rename({ url }, name) {
    const from = pathOfUrl(url);
    const to = [...from.slice(0, -1), name];
    const answer = await sendMove(from, to);
    if (!isSuccess(answer)) return nothingDone(errorMessageOf(answer));
    const offer = offerFor("Undo", [{ name, from, to }], moveBack);
    return { done: \`Renamed to \${name}\`, problems: [], offer };
  }
  async function moveBack(moves, progress) {
    const stages = toStages(moves, ({ from }) => from.length);
    const send = ({ from, to }) => sendMove(to, from);
    const outcome = await sendForEach(stages, send, "Putting back", progress);
    const [first, second] = outcome.done;
    const what = first && !second ? formatPath(first.entry.from) : countOf(outcome.done.length, "item");
    return {
      done: first ? \`Put back \${what}\` : "",
      problems: describeProblems(outcome, "put back"),
      offer: offerFor("Try again", listUnfinished(outcome), moveBack)
    };
  }
  function sendMove(from, to) {
    return sendRequest("MOVE", urlOfPath(from), { destination: urlOfPath(to), overwrite: "F" });
  }
  async function makeFolder(path) {
    const answer = await sendRequest("MKCOL", urlOfPath(path));
    if (!isSuccess(answer)) return nothingDone(errorMessageOf(answer));
    return { done: \`Made \${formatPath(path)}\`, problems: [] };
  }
  async function makeMissingFolders(path, missing) {
    for (let depth = path.length - missing + 1; depth <= path.length; depth++) {
      await fetchFresh("MKCOL", urlOfPath(path.slice(0, depth))).catch(unlessStatus(405));
    }
  }

  // src/browser/listing/folder-chooser.ts
  var FolderChooser = class {
    input = byId("ask-text");
    finder = new FolderFinder();
    items = [];
    /** The folder whose subfolders are offered. */
    shown = [];
    /** Lookups are numbered, so that a late one never replaces a newer one. */
    lastLookup = 0;
    constructor(submit) {
      byId("ask-make").onclick = () => submit((progress) => this.move(progress, { mayMake: true }));
    }
    start(items, folder) {
      this.items = items;
      this.finder = new FolderFinder();
      this.input.oninput = () => void this.followField();
      void this.showFolder(folder);
    }
    /** Takes the chooser out of the dialog. */
    reset() {
      this.lastLookup++;
      this.shown = [];
      this.input.oninput = null;
      byId("ask-folders").replaceChildren();
      byId("ask-place").textContent = "";
      offerToMake(false);
    }
    /** Only the button that says so makes a folder, so a typo and Enter make none. */
    async move(progress, { mayMake = false } = {}) {
      const { items } = this;
      const found = await this.finder.find(this.input.value, this.shown);
      if (progress.signal.aborted) return nothingDone();
      const obstacle = findObstacle(items, found);
      this.describe(found);
      if (obstacle) {
        byId("ask-place").textContent = "";
        return nothingDone(obstacle);
      }
      if (found.missing && !mayMake) {
        byId("ask-make").focus();
        return nothingDone();
      }
      this.finder = new FolderFinder();
      try {
        await makeMissingFolders(found.path, found.missing);
      } catch (error) {
        return nothingDone(error.message);
      }
      return moveInto(items, found.path, progress);
    }
    /** Puts a folder into the field, with a button for the one above it and each one below. */
    async showFolder(path) {
      this.shown = path;
      this.input.value = formatPath([...path, ""]);
      void this.followField();
      const names = await this.finder.listFolders(path);
      if (this.shown !== path) return;
      const moving = new Set(this.items.map(({ url }) => formatPath(pathOfUrl(url))));
      const buttons = names.filter((name) => !moving.has(formatPath([...path, name]))).map((name) => this.makeButton(name, [...path, name]));
      if (path.length) buttons.unshift(this.makeButton("↑ Up", path.slice(0, -1)));
      const hadFocus = byId("ask-folders").contains(document.activeElement);
      byId("ask-folders").replaceChildren(...buttons);
      if (hadFocus) buttons[0]?.focus();
    }
    makeButton(label, path) {
      const onclick = () => this.input.readOnly || this.showFolder(path);
      return create("button", { type: "button", textContent: label, onclick });
    }
    async followField() {
      const number = ++this.lastLookup;
      byId("ask-error").textContent = "";
      const found = await this.finder.find(this.input.value, this.shown);
      if (number === this.lastLookup) this.describe(found);
    }
    describe(found) {
      byId("ask-place").textContent = describeMove(this.items, found);
      offerToMake(found.missing > 0 && !findObstacle(this.items, found));
    }
  };
  function describeMove(items, found) {
    const { path, missing, namesake } = found;
    const obstacle = findObstacle(items, found);
    if (obstacle) return obstacle;
    if (missing) return \`There is no folder \${formatPath(path)} yet.\`;
    const way = \`\${items.length === 1 ? "It goes" : "They go"} to \${formatPath(path)}.\`;
    return namesake ? \`\${way} For the one at the top, type \${formatPath(namesake)}.\` : way;
  }
  function findObstacle(items, { path, isFile }) {
    if (isFile) return \`\${formatPath(path)} is a file, not a folder.\`;
    const { moves, intoItself } = planMoves(items, path);
    if (moves.length) return;
    if (intoItself.length) return \`\${INTO_ITSELF}.\`;
    const subject = items.length === 1 ? "It is" : "They are";
    return \`\${subject} in \${formatPath(path)} now. Choose a folder, or type its name.\`;
  }
  function offerToMake(isOffered) {
    byId("ask-make").hidden = !isOffered;
    byId("ask-go").hidden = isOffered;
  }
  var FolderFinder = class {
    listings = /* @__PURE__ */ new Map();
    /** A text with no slash at its start is looked for in \`shown\`, and failing that in the root. */
    async find(text, shown) {
      const steps = text.split("/").filter((step) => step.trim());
      if (/^\\s*\\//.test(text)) return this.walk([], steps, shown);
      const near = await this.walk(shown, steps, shown);
      if (!shown.length || !steps.length || steps.some(isDots)) return near;
      const far = await this.walk([], steps, shown);
      if (!exists(far)) return near;
      return exists(near) ? { ...near, namesake: far.path } : far;
    }
    async listFolders(path) {
      const entries = await this.list(path) ?? [];
      return entries.filter(({ type }) => type === "folder").map(({ name }) => name);
    }
    /** \`known\` exists, which saves listing the folders above it. */
    async walk(start, steps, known) {
      const path = [...start];
      let missing = 0;
      for (const step of steps) {
        if (step.trim() === "..") {
          path.pop();
          missing = Math.max(0, missing - 1);
        }
        if (isDots(step)) continue;
        const isKnown = isPathWithin(known, [...path, step]);
        const entry = isKnown ? { name: step, type: "folder" } : await this.lookUp(path, step, missing);
        path.push(entry?.name ?? step.trim());
        if (!entry) missing++;
        else if (entry.type !== "folder") return { path, missing, isFile: true };
      }
      return { path, missing };
    }
    /** Stray spaces and the wrong case are forgiven, unless an entry has just that name. */
    async lookUp(folder, typed, missing) {
      if (missing) return;
      const entries = await this.list(folder);
      if (!entries) return { name: typed.trim(), type: "folder" };
      const loosen = (name) => name.trim().normalize().toLowerCase();
      const alike = entries.filter(({ name }) => loosen(name) === loosen(typed));
      return alike.find(({ name }) => name === typed) ?? alike.find(({ name }) => name === typed.trim()) ?? alike.find(({ type }) => type === "folder");
    }
    list(path) {
      const url = urlOfPath([...path, ""]);
      return getOrMake(this.listings, url, () => fetchEntries(url));
    }
  };
  function exists({ missing, isFile }) {
    return !missing && !isFile;
  }

  // src/browser/listing/item.ts
  var ROWS = "#listing > table > tbody > tr";
  function toItem(row) {
    const name = row.querySelector("input")?.value;
    const kind = row.querySelector("a")?.dataset.kind;
    if (name === void 0 || !kind) return;
    const listing = (row.closest("#listing") ?? byId("listing")).dataset;
    const url = listing.url + encodePath(name) + (kind === "folder" ? "/" : "");
    return { name, url, kind, may: (row.dataset.may ?? listing.may ?? "").split(" "), row };
  }
  function readItems(page) {
    return [...page.querySelectorAll(ROWS)].flatMap((row) => toItem(row) ?? []);
  }
  function linkOf({ row }) {
    return row?.querySelector("a") ?? void 0;
  }
  function offersAction(action, items) {
    const [first] = items;
    const mayRemove = items.every(({ may }) => may.includes("remove"));
    if (action === "Show in folder") return items.length === 1 && readExtent().search !== "";
    if (action === "Share") return items.length === 1;
    if (action === "Rename") return items.length === 1 && mayRemove;
    if (action !== "Download") return mayRemove;
    if (first?.kind !== "folder") return true;
    return first.may.includes("read");
  }
  function readExtent(page = document) {
    const { url = "" } = page.querySelector("#listing")?.dataset ?? {};
    const { search = "", total = 0 } = page.querySelector("#extent")?.dataset ?? {};
    return { url, search, total: Number(total) };
  }
  function readPaging() {
    const pager = document.querySelector("#listing .pages");
    const { page = 1, pages = 1, first = "" } = pager?.dataset ?? {};
    return { page: Number(page), pages: Number(pages), firstUrl: first };
  }

  // src/browser/listing/ask-dialog.ts
  var AskDialog = class {
    element = byId("ask");
    input = byId("ask-text");
    chooser = new FolderChooser((change) => this.submit(change));
    runner;
    /** Closing the dialog stops what it is doing. */
    stopper = new AbortController();
    constructor(runner) {
      this.runner = runner;
      byId("ask-cancel").onclick = () => this.close();
      this.element.oncancel = () => this.close();
    }
    askForNewFolder() {
      const folder = findListedFolder();
      this.open({
        title: "New folder",
        names: [],
        field: { label: "Name", text: "" },
        button: "Create",
        change: () => this.useName((name) => makeFolder([...folder, name]))
      });
    }
    askToRename(item) {
      const oldName = pathOfUrl(item.url).at(-1) ?? "";
      const renameTo = async (name) => name === oldName ? { done: "The name stays", problems: [] } : rename(item, name);
      this.open({
        title: "Rename",
        names: [item.name],
        field: { label: "Name", text: oldName },
        button: "Rename",
        change: () => this.useName(renameTo)
      });
      this.input.setSelectionRange(0, oldName.replace(/(.)\\.\\w+$/, "$1").length);
    }
    askToMove(items) {
      this.open({
        title: \`Move \${countOf(items.length, "item")}\`,
        names: items.map(({ name }) => name),
        field: { label: "To the folder", text: "" },
        button: "Move",
        change: (progress) => this.chooser.move(progress)
      });
      this.chooser.start(items, findListedFolder());
      this.input.select();
    }
    askToDelete(items) {
      const describe = ({ name, kind }) => kind === "folder" ? \`\${name}, with everything in it\` : name;
      this.open({
        title: \`Delete \${countOf(items.length, "item")} for good?\`,
        names: items.map(describe),
        button: "Delete",
        change: (progress) => deletePermanently(items, progress)
      });
    }
    async whenClosed() {
      if (!this.element.open) return;
      await new Promise((done) => this.element.addEventListener("close", done, { once: true }));
    }
    open({ title, names, field, button, change }) {
      const { input } = this;
      this.stopper = new AbortController();
      this.chooser.reset();
      this.setBusy(false);
      byId("ask-title").textContent = title;
      listSome(byId("ask-entries"), names);
      byId("ask-label").textContent = field?.label ?? "";
      byId("ask-error").textContent = "";
      byId("ask-go").textContent = button;
      byId("ask-go").className = field ? "primary" : "danger";
      input.value = field?.text ?? "";
      input.required = field !== void 0;
      input.parentElement?.toggleAttribute("hidden", !field);
      this.element.onsubmit = (event) => {
        event.preventDefault();
        void this.submit(change);
      };
      this.element.showModal();
      (field ? input : byId("ask-cancel")).focus();
    }
    close() {
      this.stopper.abort();
      this.element.close();
    }
    /** If nothing could be done, the dialog stays for another try. Otherwise the toast takes over. */
    async submit(change) {
      if (this.input.readOnly) return;
      const { signal } = this.stopper;
      const show = (text) => {
        if (!signal.aborted) byId("ask-progress").textContent = text;
      };
      byId("ask-error").textContent = "";
      this.setBusy(true);
      const report = await this.runner.carryOut(change, { signal, show });
      if (signal.aborted) {
        if (report.done) this.runner.showReport(report);
        return;
      }
      this.setBusy(false);
      if (!report.done) {
        byId("ask-error").textContent = report.problems.join("\\n");
        byId("ask-error").scrollIntoView({ block: "nearest" });
        return;
      }
      this.close();
      document.querySelector("#listing")?.focus({ preventScroll: true });
      if (report.offer || report.problems.length) this.runner.showReport(report);
      else announce(report.done);
    }
    /** Nothing is disabled, since that would take the focus away. */
    setBusy(isBusy) {
      this.input.readOnly = isBusy;
      this.element.classList.toggle("busy", isBusy);
      byId("ask-progress").textContent = "";
    }
    /** A browser would read "." and ".." in a URL as steps, so the server cannot judge those. */
    async useName(use) {
      const name = this.input.value.trim();
      if (!name) return nothingDone("Type a name");
      if (isDots(name)) return nothingDone(\`"\${name}" is not a valid name\`);
      return use(name);
    }
  };
  function findListedFolder() {
    return pathOfUrl(readExtent().url);
  }

  // src/browser/listing/share-dialog.ts
  var ShareDialog = class {
    element = byId("share");
    field = byId("share-address");
    base = document.body.dataset.base;
    constructor(loader) {
      byId("share-copy").onclick = () => copyText(this.field.value, byId("share-copy"));
      onClick("[data-show-link]", (button) => {
        this.show(button.closest("li")?.querySelector("b")?.textContent ?? "");
        void this.showAddress(button.dataset.showLink ?? "", "");
      });
      onClick("[data-withdraw]", async ({ dataset }) => {
        const answer = await sendRequest("DELETE", dataset.withdraw ?? "");
        await loader.refresh();
        showToast(answer.status === 204 ? "The link is withdrawn" : errorMessageOf(answer));
      });
    }
    /** With \`manage\` it offers a share link. Without, it shows the entry's own address. */
    open(item) {
      const options = all("#share-right option");
      for (const option of options) {
        const fits = option.value === "read" || item.kind === "folder";
        option.disabled = !fits || !item.may.includes(option.value) || !item.may.includes("manage");
      }
      const first = options.find((option) => !option.disabled);
      if (first) first.selected = true;
      byId("share-form").onsubmit = (event) => {
        event.preventDefault();
        void this.makeShareLink(item);
      };
      this.show(item.name);
      const ownAddress = linkOf(item)?.href ?? item.url;
      if (!first) void this.showAddress(ownAddress, "It works for whoever may open this already.");
    }
    show(name) {
      byId("share-title").textContent = \`Share \${name}\`;
      byId("share-error").textContent = "";
      byId("share-form").hidden = false;
      byId("share-result").hidden = true;
      this.element.showModal();
    }
    async makeShareLink({ url }) {
      const body = JSON.stringify({
        path: decodeURIComponent(url.slice(\`\${this.base}/browse/\`.length)),
        right: byId("share-right").value,
        hours: Number(byId("share-hours").value)
      });
      const headers = { "content-type": "application/json" };
      const answer = await sendRequest("POST", \`\${this.base}/links/\`, headers, body);
      byId("share-error").textContent = answer.status === 201 ? "" : errorMessageOf(answer);
      if (answer.status !== 201) return;
      const shareLink = JSON.parse(answer.responseText);
      const end = new Date(shareLink.expires).toLocaleString([], {
        dateStyle: "medium",
        timeStyle: "short"
      });
      await this.showAddress(shareLink.url, \`It works until \${end}.\`);
    }
    async showAddress(url, note) {
      const { pathname, search } = new URL(url, location.href);
      const address = toReachable(pathname + search);
      const standIn = location.origin.replace(location.hostname, "THIS-COMPUTER") + pathname + search;
      const advice = "Put in this computer's address on the network, which the server does not know.";
      this.field.value = address ?? standIn;
      byId("share-note").textContent = address ? note : \`\${advice} \${note}\`;
      byId("share-copy").textContent = "Copy";
      byId("share-qr").replaceChildren();
      byId("share-qr").hidden = !address;
      byId("share-form").hidden = true;
      byId("share-result").hidden = false;
      byId("share-copy").focus();
      if (!address) return;
      const answer = await sendRequest("POST", \`\${this.base}/qr\`, {}, address);
      const isCurrent = this.field.value === address;
      if (answer.status === 200 && isCurrent) byId("share-qr").innerHTML = answer.responseText;
    }
  };
  function toReachable(path) {
    const isLocal = isLoopback(\`\${location.origin}/\`);
    const origin = isLocal ? document.body.dataset.lanOrigin : location.origin;
    return origin ? origin + path : void 0;
  }

  // src/browser/listing/actions.ts
  var Actions = class {
    runner;
    shareDialog;
    dialog;
    constructor(loader) {
      this.runner = new ChangeRunner(loader);
      this.shareDialog = new ShareDialog(loader);
      this.dialog = new AskDialog(this.runner);
    }
    /** There may be thousands of items, and they need no row. */
    async run(action, items) {
      const [first] = items;
      if (action === "New folder") this.dialog.askForNewFolder();
      if (!first) return;
      if (action === "Show in folder") showInFolder(first);
      if (action === "Share") this.shareDialog.open(first);
      if (action === "Download") this.download(first);
      if (action === "Rename") this.dialog.askToRename(first);
      if (action === "Move") this.dialog.askToMove(items);
      if (action === "Delete") await this.delete(items);
    }
    /** Asks nothing, and offers Undo. */
    async moveTo(folder, items) {
      await this.runner.runOn(items, (free, progress) => moveInto(free, folder, progress));
    }
    download({ url, kind }) {
      const href = url + (kind === "folder" ? "?format=zip" : "?download");
      create("a", { href, download: "" }).click();
    }
    /** Asks only about entries that cannot be kept in the trash. */
    async delete(items) {
      if (document.body.dataset.hasTrash !== "true") return this.dialog.askToDelete(items);
      const report = await this.runner.runOn(items, deleteToTrash);
      if (!report?.notKeepable.length) return;
      await this.dialog.whenClosed();
      this.dialog.askToDelete(report.notKeepable);
    }
  };
  function addMenuButton(row, item) {
    const cell = row.appendChild(create("td", { className: "more" }));
    if (!item) return;
    const button = create("button", {
      type: "button",
      className: "icon",
      innerHTML: drawIcon("more")
    });
    button.setAttribute("aria-haspopup", "dialog");
    button.setAttribute("aria-label", \`Actions for \${item.name}\`);
    cell.append(button);
  }
  function openEntryMenu(button, item, actions) {
    const menu = byId("entry-menu");
    byId("entry-name").textContent = item.name;
    for (const choice of all("[data-choice]")) {
      choice.hidden = !offersAction(choice.dataset.choice ?? "", [item]);
    }
    menu.onclick = ({ target }) => {
      menu.close();
      const action = target.closest("[data-choice]")?.dataset.choice;
      if (action) void actions.run(action, [item]);
    };
    menu.showModal();
    const { bottom, right } = button.getBoundingClientRect();
    const { clientWidth, clientHeight } = document.documentElement;
    const top = Math.max(8, Math.min(bottom, clientHeight - menu.offsetHeight - 8));
    menu.style.setProperty("--top", \`\${top}px\`);
    menu.style.setProperty("--right", \`\${clientWidth - Math.max(right, 256)}px\`);
  }
  function showInFolder({ url }) {
    const [, folder, name] = /^(.*\\/)([^/]+)\\/?$/.exec(url) ?? [];
    const link = create("a", { href: \`\${folder}?name=\${name}\` });
    document.body.appendChild(link).click();
    link.remove();
  }
  function markSought(items, isNewPage) {
    const name = new URLSearchParams(location.search).get("name");
    if (name === null) return;
    const item = items.find((candidate) => candidate.name === name);
    item?.row?.classList.add("sought");
    if (!isNewPage || history.state?.scroll !== void 0) return;
    if (item) {
      linkOf(item)?.focus({ preventScroll: true });
      item.row?.scrollIntoView({ block: "center" });
    } else {
      showToast(\`“\${name}” is no longer here.\`);
    }
  }

  // src/browser/listing/dragging.ts
  var OWN_DRAG = "application/x-file-server-drag";
  function startDragging(list, actions) {
    let drag = { type: "", items: [] };
    const isThisDrag = ({ dataTransfer }) => dataTransfer?.types.includes(drag.type);
    document.addEventListener("dragstart", ({ target, dataTransfer }) => {
      if (!dataTransfer) return;
      const items = target instanceof Element ? listDragged(list, target) : [];
      drag = { type: \`\${OWN_DRAG}-\${Math.random()}\`, items };
      dataTransfer.setData(drag.type, "drag");
      if (items.length) dataTransfer.effectAllowed = "all";
      if (items.length > 1) showCount(dataTransfer, items.length);
    });
    for (const type of ["dragenter", "dragover"]) {
      document.addEventListener(type, (event) => {
        if (!event.dataTransfer || !isThisDrag(event)) return;
        const target = findTargetFor(drag.items, event);
        markDropTarget(target);
        if (!target) return;
        event.preventDefault();
        event.dataTransfer.dropEffect = "move";
      });
    }
    document.addEventListener("drop", (event) => {
      const target = isThisDrag(event) ? findTargetFor(drag.items, event) : void 0;
      if (!target) return;
      event.preventDefault();
      void actions.moveTo(target.path, drag.items);
    });
    for (const type of ["dragleave", "drop", "dragend"]) {
      document.addEventListener(type, () => markDropTarget(void 0));
    }
  }
  function listDragged(list, source) {
    const item = list.itemOf(source);
    if (!item) return [];
    const selected = list.selection.list();
    const items = selected.some(({ url }) => url === item.url) ? selected : [item];
    return offersAction("Move", items) ? items : [];
  }
  function findTargetFor(items, event) {
    const target = findDropTarget(event);
    if (!target?.may.includes("manage")) return;
    const { moves, intoItself } = planMoves(items, target.path);
    return moves.length && !intoItself.length ? target : void 0;
  }
  function showCount(data, count) {
    const label = create("div", {
      className: "card drag-label",
      textContent: countOf(count, "item")
    });
    document.body.append(label);
    data.setDragImage(label, 0, 0);
    setTimeout(() => label.remove());
  }
  function isOwnDrag({ types }) {
    return types.some((type) => type.startsWith(OWN_DRAG));
  }
  function findDropTarget({ target }) {
    if (!(target instanceof Element)) return;
    const crumb = target.closest(".crumbs a");
    if (crumb) {
      const may = crumb.dataset.may ?? "";
      return { element: crumb, path: pathOfUrl(crumb.pathname), may: may.split(" ") };
    }
    const row = target.closest(ROWS);
    const item = row && toItem(row);
    if (!row || item?.kind !== "folder") return;
    return { element: row, path: pathOfUrl(item.url), may: item.may };
  }
  function markDropTarget(target) {
    for (const element of all(".receiving")) {
      if (element !== target?.element) element.classList.remove("receiving");
    }
    target?.element.classList.add("receiving");
  }

  // src/browser/listing/cursor.ts
  var CONTROLS = "input, a, button";
  var EntryCursor = class {
    item;
    /** Whether a refresh has put the focus on \`item\`, in place of an entry that left the page. */
    isStandIn = false;
    items = [];
    /** The control that last had the focus, and whether it is one of \`item\`. */
    focused;
    /** Where it will stand on the next new page. */
    arrival;
    constructor() {
      document.addEventListener("focusin", (event) => {
        const target = event.target;
        const item = this.items.find(({ row }) => row?.contains(target));
        this.focused = { control: target, isOfItem: item !== void 0 };
        if (item && item.name !== this.item?.name) this.isStandIn = false;
        if (item) this.place(item);
      });
    }
    /** Gives it the focus. The page's \`scroll-padding\` keeps it clear of the bars. */
    moveTo(item) {
      this.isStandIn = false;
      linkOf(item)?.focus({ preventScroll: true });
      item.row?.scrollIntoView({ block: "nearest" });
    }
    /** Goes on to the nearest entry of the next or previous page. False if there is no such page. */
    turnPage(direction) {
      const [link] = all(\`.pages [rel=\${direction === "next" ? "next" : "prev"}]\`);
      if (!link) return false;
      this.arrival = direction === "next" ? "first" : "last";
      link.click();
      return true;
    }
    /** Call it after each new page and each refresh. */
    follow(items, isNewPage) {
      const next = isNewPage ? items.at(this.arrival === "last" ? -1 : 0) : this.findSuccessor(items);
      this.isStandIn = !isNewPage && (this.isStandIn || next?.name !== this.item?.name);
      this.items = items;
      for (const item of items) setTabStops(item, false);
      this.place(next);
      if (!isNewPage) this.restoreFocus();
      else if (next && this.arrival) this.moveTo(next);
      if (isNewPage) this.arrival = void 0;
    }
    /** The same entry, or if that has gone, the nearest after it, or else the last. */
    findSuccessor(items) {
      if (!this.item) return items[0];
      const byName = new Map(items.map((item) => [item.name, item]));
      const rest = this.items.slice(this.items.indexOf(this.item));
      const survivor = rest.find(({ name }) => byName.has(name));
      return survivor ? byName.get(survivor.name) : items.at(-1);
    }
    place(item) {
      if (this.item) setTabStops(this.item, false);
      if (item) setTabStops(item, true);
      this.item = item;
    }
    /** An element that is replaced, moved or removed drops the focus. */
    restoreFocus() {
      if (!this.focused || document.activeElement !== document.body) return;
      const { control, isOfItem } = this.focused;
      const successor = isOfItem ? this.item?.row?.querySelector(control.tagName) : findReplacement(control);
      successor?.focus({ preventScroll: true });
    }
  };
  function findReplacement(control) {
    const nameOf = (one) => one.getAttribute("aria-label") ?? one.getAttribute("href");
    if (control.isConnected || !nameOf(control)) return;
    return all(\`#listing \${control.tagName}\`).find((other) => nameOf(other) === nameOf(control));
  }
  function setTabStops({ row }, areStops) {
    const wanted = areStops ? "0" : "-1";
    for (const control of row?.querySelectorAll(CONTROLS) ?? []) {
      if (control.getAttribute("tabindex") !== wanted) control.setAttribute("tabindex", wanted);
    }
  }

  // src/browser/listing/selecting.ts
  var MAX_QUERY_LENGTH = 4e3;
  function startSelecting(selection, itemOf) {
    onClick("#listing > table #all", ({ checked }) => {
      if (checked) void selection.selectAll();
      else selection.clear();
    });
    onClick(\`\${ROWS} input\`, (box, event) => selection.handleClick(box, event));
    selectByTaps(selection, itemOf);
  }
  function selectByTaps(selection, itemOf) {
    let isMouse = true;
    document.addEventListener("pointerdown", ({ pointerType }) => {
      isMouse = pointerType === "mouse";
    });
    const takeTap = (event) => {
      const target = event.target;
      const isTap = !isMouse && event.detail > 0;
      const item = isTap && !target.closest("input, button") ? itemOf(target) : void 0;
      if (!item || !selection.size) return;
      event.preventDefault();
      event.stopPropagation();
      selection.set([item], !selection.has(item));
    };
    document.addEventListener("click", takeTap, { capture: true });
  }
  function startSelectionBar(selection, actions) {
    onClick("#selection [data-action]", ({ dataset }) => {
      const items = selection.list();
      if (items.length) void actions.run(dataset.action ?? "", items);
    });
    onClick("#save", (button, event) => {
      const items = selection.list();
      if (items.length && !isOneFile(items)) return aimDownload(button, items);
      event.preventDefault();
      if (items.length) void actions.run("Download", items);
    });
    document.addEventListener("formdata", (event) => {
      const { target, formData } = event;
      if (target !== byId("save")?.closest("form")) return;
      for (const field of new Set(formData.keys())) formData.delete(field);
      for (const { name } of selection.list()) formData.append("name", name);
    });
  }
  function drawSelection(selection) {
    if (!readExtent().total) return;
    const { size, isGathering } = selection;
    selection.drawCheckboxes(byId("all"), selection.hasAll || isGathering);
    const items = selection.list();
    const bar = byId("selection");
    const count = formatCount(size);
    byId("picked").innerHTML = isGathering ? "Selecting…" : \`\${count}<span> selected</span>\`;
    byId("save-label").textContent = isOneFile(items) ? "Download" : "Download zip";
    byId("save").hidden = isGathering;
    for (const button of all("#selection [data-action]")) {
      button.hidden = isGathering || !offersAction(button.dataset.action ?? "", items);
    }
    bar.classList.toggle("active", size > 0 || isGathering);
    bar.classList.toggle("crowded", all("#selection [data-action]:not([hidden])").length > 2);
  }
  function isOneFile(items) {
    return items.length === 1 && items[0]?.kind !== "folder";
  }
  function aimDownload(button, items) {
    const folder = readExtent().url.slice(urlOfPath([]).length);
    const url = \`\${document.body.dataset.base}/zip/\${folder}\`;
    const query = new URLSearchParams(items.map(({ name }) => ["name", name]));
    const fits = String(query).length <= MAX_QUERY_LENGTH;
    button.formMethod = fits ? "get" : "post";
    button.formAction = fits ? url : url + byId("selection").dataset.proof;
  }

  // src/browser/selection.ts
  var Selection = class {
    /** By key, and without their rows. */
    selected = /* @__PURE__ */ new Map();
    /** The entries of the page that is shown, by key. */
    shown = /* @__PURE__ */ new Map();
    keyOf;
    onChange;
    lastClicked;
    constructor(keyOf, onChange) {
      this.keyOf = keyOf;
      this.onChange = onChange;
    }
    get size() {
      return this.selected.size;
    }
    has(entry) {
      return this.selected.has(this.keyOf(entry));
    }
    list() {
      return [...this.selected.values()];
    }
    set(entries, isSelected) {
      for (const entry of entries) {
        if (isSelected) this.selected.set(this.keyOf(entry), { ...entry, row: void 0 });
        else this.selected.delete(this.keyOf(entry));
      }
      this.onChange();
    }
    clear() {
      this.set([...this.selected.values()], false);
    }
    /** Call it after each new page and each refresh. On a single page, what has no row is gone. */
    setShown(entries, hasOtherPages) {
      this.shown = new Map(entries.map((entry) => [this.keyOf(entry), entry]));
      if (hasOtherPages) return;
      for (const entry of this.listElsewhere()) this.selected.delete(this.keyOf(entry));
    }
    /** With Shift, all entries back to the one that was clicked before follow this one. */
    handleClick(box, { shiftKey }) {
      const entry = [...this.shown.values()].find(({ row }) => row?.contains(box));
      if (!entry) return;
      this.set(this.listRange(shiftKey ? this.lastClicked : entry, entry), box.checked);
      this.lastClicked = entry;
    }
    /** The shown entries between two, and both of those. Only \`end\` if \`start\` is not shown. */
    listRange(start, end) {
      const keys = [...this.shown.keys()];
      const ends = [start, end].map((entry) => entry ? keys.indexOf(this.keyOf(entry)) : -1);
      if (ends.includes(-1)) return [end];
      return [...this.shown.values()].slice(Math.min(...ends), Math.max(...ends) + 1);
    }
    /** Marks the selected rows, and sets the "Select all" checkbox. */
    drawCheckboxes(master, hasAll) {
      for (const entry of this.shown.values()) {
        const box = entry.row?.querySelector("input");
        if (box) box.checked = this.has(entry);
        entry.row?.classList.toggle("selected", this.has(entry));
      }
      master.checked = hasAll;
      master.indeterminate = this.size > 0 && !hasAll;
    }
    /** The selected entries that have no row on this page. */
    listElsewhere() {
      return [...this.selected.values()].filter((entry) => !this.shown.has(this.keyOf(entry)));
    }
  };

  // src/browser/listing/selection.ts
  var ListingSelection = class extends Selection {
    extent = { url: "", search: "", total: 0 };
    hasOtherPages = false;
    /** How many rows of all pages are known to have no checkbox. */
    unavailable = 0;
    /** The request of a "Select all" that waits for the other pages. */
    gathering;
    isChecking = false;
    wantsCheck = false;
    constructor(onChange) {
      super(({ name }) => name, onChange);
    }
    get isGathering() {
      return this.gathering !== void 0;
    }
    get hasAll() {
      return this.size > 0 && this.size + this.unavailable >= this.extent.total;
    }
    /** A folder stands before what it holds. Nothing while gathering, so that no part is acted on. */
    list() {
      if (this.isGathering) return [];
      const here = [...this.shown.values()].filter((item) => this.has(item));
      const depthOf = ({ name }) => name.split("/").length;
      return [...here, ...this.listElsewhere()].sort((a, b) => depthOf(a) - depthOf(b));
    }
    clear() {
      this.gathering = void 0;
      super.clear();
    }
    async selectAll() {
      const { shown, extent } = this;
      const request = this.hasOtherPages ? fetchAllItems(extent) : void 0;
      this.gathering = request;
      this.set([...shown.values()], true);
      if (!request) return;
      const whole = await request;
      if (this.gathering !== request) return;
      this.gathering = void 0;
      if (!whole) {
        this.clear();
        return showToast("The other pages could not be loaded, so nothing is selected. Try again.");
      }
      const others = whole.entries.filter(({ name }) => !shown.has(name));
      this.unavailable = whole.unavailable;
      this.set(others, true);
      tellSurprises(whole.entries.length + whole.unavailable - extent.total, whole.unavailable);
    }
    /** Call it after each new page and each refresh. \`rowCount\` includes rows that have no item. */
    follow(items, rowCount) {
      const extent = readExtent();
      const isSameListing = extent.url === this.extent.url && extent.search === this.extent.search;
      this.extent = extent;
      this.hasOtherPages = extent.total > rowCount;
      this.setShown(items, this.hasOtherPages);
      if (!isSameListing || !this.hasOtherPages) this.unavailable = 0;
      this.unavailable = Math.max(this.unavailable, rowCount - items.length);
      if (!isSameListing) {
        this.clear();
        return;
      }
      const stillHere = items.filter((item) => this.has(item));
      this.set(stillHere, true);
      void this.dropWhatIsGone();
    }
    /** Only the server knows whether an entry is on another page or gone. One request at a time. */
    async dropWhatIsGone() {
      this.wantsCheck = true;
      if (this.isChecking) return;
      this.isChecking = true;
      while (this.wantsCheck) {
        this.wantsCheck = false;
        const doubtful = this.listElsewhere();
        const { url, search } = this.extent;
        const listed = doubtful.length ? await fetchEntries(url, search, AS_REFRESH) : void 0;
        if (!listed) continue;
        const available = listed.filter(({ unavailable }) => !unavailable);
        const names = new Set(available.map(({ name }) => name.replace(/\\r\\n?/g, "\\n")));
        const gone = doubtful.filter(
          (item) => !names.has(item.name) && this.selected.get(item.name) === item
        );
        if (!this.wantsCheck) this.unavailable = listed.length - available.length;
        this.set(gone, false);
      }
      this.isChecking = false;
    }
  };
  function tellSurprises(arrived, unavailable) {
    const sentences = [];
    if (arrived > 0) sentences.push(\`Also selected: \${countOf(arrived, "item")} that just arrived.\`);
    if (unavailable) {
      sentences.push(\`Not selected: \${countOf(unavailable, "item")} that cannot be opened.\`);
    }
    if (sentences.length) showToast(sentences.join(" "));
  }
  async function fetchAllItems({ url, search }) {
    const { "file-server-page": _, ...headers } = identifyPage();
    const address = \`\${url}?q=\${encodeURIComponent(search)}\`;
    const answer = fetchOwn(address, { headers: { ...headers, accept: "text/html" } });
    const html = await answer.then((response) => response.ok ? response.text() : "").catch(ignore);
    const page = new DOMParser().parseFromString(html ?? "", "text/html");
    const rowCount = page.querySelectorAll(ROWS).length;
    if (!rowCount || rowCount !== readExtent(page).total) return;
    const entries = readItems(page);
    return { entries, unavailable: rowCount - entries.length };
  }

  // src/common/pictures.ts
  var VIDEO_EXTENSIONS = ["mp4", "m4v", "mov", "webm", "mkv", "ogv"];
  var VIDEO_NAME = RegExp(\`\\\\.(\${VIDEO_EXTENSIONS.join("|")})$\`, "i");
  function hasThumbnail(name) {
    return /\\.(jpe?g|a?png|webp|gif|avif|hei[cf]|hif)$/i.test(name);
  }

  // src/browser/media/mp4-clip.ts
  var MAX_SIBLINGS = 32;
  var FRAME_DURATION = 1e4;
  async function cutMp4Clip(file) {
    const whole = { start: 0, content: 0, end: Infinity };
    if (!/ftyp|moov|mdat|wide|free/.test(await file.readLetters(4, 4))) throw new Error("Not an MP4");
    const index = await findBox(file, whole, "moov");
    const track = await findVideoTrack(file, index);
    const tables = await findBox(file, track, "mdia", "minf", "stbl");
    const copy = async (parent, ...path) => {
      const { start, end } = await findBox(file, parent, ...path);
      return file.read(start, end - start);
    };
    const head = makeBox("ftyp", "isom", toBytes(0), "isomqt  ");
    const frame = await readFirstFrame(file, tables);
    const newTables = makeBox(
      "stbl",
      await copy(tables, "stsd"),
      makeBox("stts", toBytes(0, 1, 1, FRAME_DURATION)),
      makeBox("stsc", toBytes(0, 1, 1, 1, 1)),
      makeBox("stsz", toBytes(0, 0, 1, frame.byteLength)),
      makeBox("stco", toBytes(0, 1, head.size + 8))
    );
    const media = makeBox(
      "mdia",
      await copy(track, "mdia", "mdhd"),
      await copy(track, "mdia", "hdlr"),
      makeBox(
        "minf",
        await copy(track, "mdia", "minf", "vmhd"),
        await copy(track, "mdia", "minf", "dinf"),
        newTables
      )
    );
    const newTrack = makeBox("trak", await copy(track, "tkhd"), media);
    const newIndex = makeBox("moov", await copy(index, "mvhd"), newTrack);
    return new Blob([head, makeBox("mdat", frame), newIndex], { type: "video/mp4" });
  }
  async function findVideoTrack(file, index) {
    for await (const track of listBoxes(file, index, "trak")) {
      const handler = await findBox(file, track, "mdia", "hdlr");
      if (await file.readLetters(handler.content + 8, 4) === "vide") return track;
    }
    throw new Error("There is no video track");
  }
  async function readFirstFrame(file, tables) {
    const sizes = (await findBox(file, tables, "stsz")).content;
    if (await file.readNumber(sizes + 8) === 0) throw new Error("The index lists no frame");
    const size = await file.readNumber(sizes + 4) || await file.readNumber(sizes + 12);
    const offset = await findBox(file, tables, "stco").then(
      ({ content }) => file.readNumber(content + 8),
      async () => readLongNumber(file, (await findBox(file, tables, "co64")).content + 8)
    );
    return file.read(offset, size);
  }
  async function findBox(file, parent, ...path) {
    const [type, ...rest] = path;
    if (!type) return parent;
    for await (const box of listBoxes(file, parent, type)) return findBox(file, box, ...rest);
    throw new Error(\`There is no \${type} box\`);
  }
  async function* listBoxes(file, parent, type) {
    let start = parent.content;
    for (let count = 0; count < MAX_SIBLINGS && start < parent.end; count++) {
      const shortSize = await file.readNumber(start);
      const isLong = shortSize === 1;
      const size = isLong ? await readLongNumber(file, start + 8) : shortSize;
      if (size < 8) return;
      const box = { start, content: start + (isLong ? 16 : 8), end: start + size };
      if (await file.readLetters(start + 4, 4) === type) yield box;
      start = box.end;
    }
  }
  async function readLongNumber(file, start) {
    return await file.readNumber(start) * 2 ** 32 + await file.readNumber(start + 4);
  }
  function makeBox(type, ...parts) {
    const content = new Blob(parts);
    return new Blob([toBytes(8 + content.size), type, content]);
  }
  function toBytes(...numbers) {
    const view = new DataView(new ArrayBuffer(4 * numbers.length));
    for (const [index, number] of numbers.entries()) view.setUint32(4 * index, number);
    return view.buffer;
  }

  // src/browser/media/video-frame.ts
  var FRAME_SIDE = 400;
  var OPENING_BYTES = [64, 128, 256, 512, 1024, 2048].map((kibibytes) => kibibytes * 1024);
  var POLL_INTERVAL_MS = 40;
  var MAX_POLLS = 250;
  var MAX_POLLS_AFTER_END = 50;
  async function drawVideoFrame(url, signal) {
    const file = new RemoteFile(url, signal);
    for await (const clip of listClips(file)) {
      const { frame, isKnownFormat } = await playClip(clip, signal);
      if (frame) return frame;
      if (!isKnownFormat) break;
    }
    throw new Error("The video gives no frame");
  }
  async function* listClips(file) {
    const mp4 = await cutMp4Clip(file).catch(ignore);
    if (mp4) return yield mp4;
    let opening = new Blob();
    for (const length of OPENING_BYTES) {
      opening = new Blob([opening, await file.read(opening.size, length - opening.size)]);
      yield opening;
      if (opening.size < length) return;
    }
  }
  async function playClip(clip, signal) {
    const address = URL.createObjectURL(clip);
    const video = create("video", { muted: true, playsInline: true, preload: "auto", src: address });
    video.play().catch(ignore);
    try {
      const frame = await awaitFrame(video, signal);
      return { frame, isKnownFormat: video.videoWidth > 0 };
    } finally {
      video.removeAttribute("src");
      video.load();
      URL.revokeObjectURL(address);
    }
  }
  async function awaitFrame(video, signal) {
    let pollsAfterEnd = 0;
    for (let polls = 0; polls < MAX_POLLS && !signal.aborted; polls++) {
      await new Promise((done) => setTimeout(done, POLL_INTERVAL_MS));
      const canvas = copyFrame(video);
      if (canvas) return new Promise((done) => canvas.toBlob(done, "image/jpeg", 0.8));
      const isOnlySound = video.readyState >= video.HAVE_CURRENT_DATA && video.videoWidth === 0;
      if (video.ended) pollsAfterEnd++;
      if (video.error || isOnlySound || pollsAfterEnd > MAX_POLLS_AFTER_END) break;
    }
    return null;
  }
  function copyFrame(video) {
    const { videoWidth, videoHeight } = video;
    if (video.readyState < video.HAVE_CURRENT_DATA || videoWidth === 0) return;
    const scale = Math.min(1, FRAME_SIDE / Math.max(videoWidth, videoHeight));
    const [width, height] = [Math.ceil(videoWidth * scale), Math.ceil(videoHeight * scale)];
    const canvas = create("canvas", { width, height });
    const context = canvas.getContext("2d");
    if (!context) return;
    context.drawImage(video, 0, 0, width, height);
    const [, , , opacity] = context.getImageData(width / 2, height / 2, 1, 1).data;
    return opacity ? canvas : void 0;
  }

  // src/browser/listing/thumbnails.ts
  var MAX_LOADING = 4;
  var MAX_VIDEOS_LOADING = 2;
  var SETTLING_MS = 5e3;
  var ThumbnailLoader = class {
    tiles = /* @__PURE__ */ new WeakMap();
    videoUrls = /* @__PURE__ */ new Set();
    wanted = /* @__PURE__ */ new Set();
    loading = /* @__PURE__ */ new Map();
    nearView = new IntersectionObserver((changes) => this.notice(changes), {
      rootMargin: "240px"
    });
    /** A video's frame costs as much as ten thumbnails, so it is not fetched ahead. */
    inView = new IntersectionObserver((changes) => this.notice(changes));
    watch({ row, kind, name, url }) {
      const isVideo = kind === "video";
      const hasImage = isVideo || kind === "image" && hasThumbnail(name);
      if (!row || !hasImage || this.tiles.has(row)) return;
      this.tiles.set(row, { url, isVideo });
      if (isVideo) this.watchVideo(row, url);
      else this.nearView.observe(row);
    }
    reset() {
      this.nearView.disconnect();
      this.inView.disconnect();
      this.videoUrls.clear();
      for (const row of [...this.wanted, ...this.loading.keys()]) this.abandon(row);
    }
    /** A video that is being recorded or copied gets a new row at each refresh, and has to wait. */
    watchVideo(row, url) {
      const observe = () => row.isConnected && this.inView.observe(row);
      if (this.videoUrls.has(url)) setTimeout(observe, SETTLING_MS);
      else observe();
      this.videoUrls.add(url);
    }
    notice(changes) {
      for (const { target, isIntersecting } of changes) {
        if (!isIntersecting) this.abandon(target);
        else if (!this.loading.has(target)) this.wanted.add(target);
      }
      this.loadMore();
    }
    abandon(row) {
      this.wanted.delete(row);
      this.loading.get(row)?.abort();
      this.loading.delete(row);
    }
    loadMore() {
      for (const row of this.wanted) {
        if (this.loading.size >= MAX_LOADING) return;
        const tile = this.tiles.get(row);
        const videos = [...this.loading.keys()].filter((other) => this.tiles.get(other)?.isVideo);
        const mustWait = tile?.isVideo && videos.length >= MAX_VIDEOS_LOADING;
        if (tile && !mustWait) void this.load(row, tile);
      }
    }
    /** A tile whose image cannot be made keeps its icon. */
    async load(row, { url, isVideo }) {
      const control = new AbortController();
      const { signal } = control;
      this.wanted.delete(row);
      this.loading.set(row, control);
      const arriving = isVideo ? loadFrame(url, signal) : loadImage(\`\${url}?format=thumb\`, signal);
      const image = await arriving.catch(ignore);
      if (signal.aborted) return;
      this.loading.delete(row);
      (isVideo ? this.inView : this.nearView).unobserve(row);
      if (image) row.querySelector("a")?.append(image);
      row.classList.toggle("pictured", image !== void 0);
      this.loadMore();
    }
  };
  async function loadFrame(url, signal) {
    const address = URL.createObjectURL(await drawVideoFrame(url, signal));
    return loadImage(address, signal).finally(() => URL.revokeObjectURL(address));
  }

  // src/browser/listing/entry-list.ts
  var EntryList = class {
    items = [];
    selection = new ListingSelection(() => drawSelection(this.selection));
    cursor = new EntryCursor();
    thumbnails = new ThumbnailLoader();
    constructor(loader, actions) {
      loader.onShown((isNewPage) => this.adoptRows(isNewPage));
      startSelecting(this.selection, (element) => this.itemOf(element));
      startSelectionBar(this.selection, actions);
      onClick("#unselect", () => this.endSelection());
      onClick(\`\${ROWS} > .more button\`, (button) => {
        const item = this.itemOf(button);
        if (item) openEntryMenu(button, item, actions);
      });
      onClick('.top [data-action="New folder"]', () => actions.run("New folder", []));
      onClick('.top [data-action="Share folder"]', () => {
        const { url = "", may = "" } = byId("listing").dataset;
        const name = document.querySelector("h1")?.textContent ?? "";
        void actions.run("Share", [{ name, url, kind: "folder", may: may.split(" ") }]);
      });
    }
    itemOf(element) {
      return this.items.find(({ row }) => row?.contains(element));
    }
    /** The bar goes away, so the focus must not stay in it. */
    endSelection() {
      const { item } = this.cursor;
      const hasFocus = byId("selection").contains(document.activeElement);
      if (item && hasFocus) linkOf(item)?.focus({ preventScroll: true });
      this.selection.clear();
    }
    adoptRows(isNewPage) {
      const rows = all(ROWS);
      if (isNewPage) this.thumbnails.reset();
      this.items = [];
      for (const row of rows) {
        const item = toItem(row);
        if (item) this.items.push(item);
        if (!row.querySelector(".more")) addMenuButton(row, item);
        if (item && row.closest(".grid")) this.thumbnails.watch(item);
      }
      const isChecked = ({ row }) => row?.querySelector("input")?.checked;
      const selectedEarly = isNewPage ? this.items.filter(isChecked) : [];
      this.selection.follow(this.items, rows.length);
      if (selectedEarly.length) this.selection.set(selectedEarly, true);
      this.cursor.follow(this.items, isNewPage);
      if (readExtent().url) markSought(this.items, isNewPage);
    }
  };

  // src/browser/listing/keyboard.ts
  var OTHER_KEYS = [
    "input:not([type=checkbox]), textarea, select, audio, video, #jobs",
    "#listing > :not(table, .pages, #selection)"
  ].join();
  function startKeyboard(list, actions) {
    const keys = new ListingKeys(list, actions);
    document.addEventListener("keydown", (event) => {
      const isCovered = all("dialog[open], .opener[aria-expanded=true]").length > 0;
      const isForOthers = event.defaultPrevented || event.target.closest(OTHER_KEYS);
      if (isCovered || isForOthers) return;
      if (keys.handleKey(event)) event.preventDefault();
    });
  }
  var ListingKeys = class {
    list;
    actions;
    /** Where a run of moves with Shift began, where it is, and what it has added to the selection. */
    run;
    constructor(list, actions) {
      this.list = list;
      this.actions = actions;
    }
    handleKey(event) {
      const { key, ctrlKey, metaKey, altKey } = event;
      const target = event.target;
      const item = this.list.itemOf(target);
      const focused = item && isInView(item) ? item : void 0;
      if (key === "/" && !metaKey && ctrlKey === altKey) return this.goToSearch();
      if (!this.list.items.length || altKey) return false;
      if (key === "Backspace" && metaKey) return this.delete(focused, event);
      if (ctrlKey || metaKey) return key.toLowerCase() === "a" && !event.shiftKey && this.selectAll();
      if (key === "Escape") return this.endSelection();
      if (key === "Delete") return this.delete(focused, event);
      if (!focused) return key.startsWith("Arrow") && this.enter(target);
      if (key === " ") return target.matches("a") && this.toggle(focused, event);
      if (key === "Enter") return target.matches("input") && this.open(focused);
      return /^(Arrow|Home$|End$)/.test(key) && this.move(focused, event);
    }
    goToSearch() {
      const [field] = all(".search input");
      field?.focus();
      field?.select();
      return field !== void 0;
    }
    selectAll() {
      if (!this.list.items.some(isInView)) return false;
      void this.list.selection.selectAll().then(() => this.announceCount());
      return true;
    }
    endSelection() {
      if (!this.list.selection.size) return false;
      this.list.endSelection();
      this.announceCount();
      return true;
    }
    /** Neither a key that is held down nor a refresh may choose the next entry to delete. */
    delete(focused, { repeat }) {
      const { selection, cursor } = this.list;
      const items = selection.size || !focused || cursor.isStandIn ? selection.list() : [focused];
      if (repeat || !items.length || !offersAction("Delete", items)) return false;
      void this.actions.run("Delete", items);
      return true;
    }
    /** After a delete, the focus is on Undo, and an arrow leads to the neighbour wherever it is. */
    enter(target) {
      const { cursor, items } = this.list;
      const isOnUndo = byId("toast").contains(target);
      const goesOn = cursor.item && (isOnUndo || isInView(cursor.item));
      const item = goesOn ? cursor.item : items.find(isInView);
      if (item) cursor.moveTo(item);
      return item !== void 0;
    }
    toggle(item, { repeat }) {
      const { selection, cursor } = this.list;
      if (repeat) return true;
      this.run = void 0;
      selection.set([item], !selection.has(item));
      cursor.moveTo(item);
      this.announceCount(\`\${item.name} is \${selection.has(item) ? "" : "not "}selected. \`);
      return true;
    }
    /** On a checkbox, Enter would send the form. */
    open(item) {
      linkOf(item)?.click();
      return true;
    }
    move(from, { key, shiftKey }) {
      const { cursor, items } = this.list;
      if (document.body.classList.contains("waiting")) return true;
      const to = findNeighbour(items, from, key);
      if (!to) return false;
      if (typeof to === "string") return !shiftKey && cursor.turnPage(to);
      if (shiftKey) this.extend(from, to);
      else this.run = void 0;
      cursor.moveTo(to);
      return true;
    }
    /** Going back takes away what the run has added, and nothing that was selected before. */
    extend(from, to) {
      const { selection } = this.list;
      const run = this.run?.end.name === from.name && selection.size ? this.run : void 0;
      const start = run?.start ?? from;
      selection.set(run?.added ?? [], false);
      const added = selection.listRange(start, to).filter((item) => !selection.has(item));
      selection.set(added, true);
      this.run = { start, end: to, added };
      this.announceCount();
    }
    announceCount(before = "") {
      announce(\`\${before}\${this.list.selection.size} selected\`);
    }
  };
  function isInView({ row }) {
    const { top = 0, bottom = 0 } = row?.getBoundingClientRect() ?? {};
    return bottom > 0 && top < innerHeight;
  }
  function findNeighbour(items, from, key) {
    if (key === "Home") return items[0];
    if (key === "End") return items.at(-1);
    const rows = all(ROWS);
    const columns = countColumns(rows);
    const isSideways = key === "ArrowLeft" || key === "ArrowRight";
    if (isSideways && columns === 1) return;
    const isForward = key === "ArrowDown" || key === "ArrowRight";
    const step = (isSideways ? 1 : columns) * (isForward ? 1 : -1);
    const start = rows.indexOf(from.row);
    for (let index = start + step; rows[index]; index += step) {
      const item = items.find(({ row }) => row === rows[index]);
      if (item) return item;
    }
    const last = items.at(-1);
    const isLastBelow = topOf(last?.row) > topOf(from.row);
    if (key === "ArrowDown" && isLastBelow) return last;
    return isForward ? "next" : "previous";
  }
  function countColumns(rows) {
    const secondLine = rows.findIndex((row) => topOf(row) > topOf(rows[0]));
    return secondLine < 0 ? rows.length : secondLine;
  }
  function topOf(row) {
    return row?.getBoundingClientRect().top ?? 0;
  }

  // src/browser/listing/live.ts
  var POLL_INTERVAL_MS2 = 2e3;
  var MIN_PAUSE_MS = 500;
  var PAUSE_AFTER_ERROR_MS = 1e4;
  var TIMEOUT_MS = 5e3;
  var LiveListing = class {
    loader;
    /** What the listing is known to show. A new page has none, so its first check refreshes it. */
    version;
    timer;
    /** Counts the plans, so that a check that was overtaken does nothing more. */
    plans = 0;
    isGone = false;
    constructor(loader) {
      this.loader = loader;
      loader.onShown((isNewPage) => {
        if (!isNewPage) return;
        this.version = void 0;
        this.isGone = false;
        this.planCheck(untilPollAfter(0));
      });
      document.addEventListener("visibilitychange", () => this.planCheck(0));
      addEventListener("online", () => this.planCheck(0));
    }
    /** Replaces the earlier plan. A hidden tab has none. */
    planCheck(delay) {
      const plan = ++this.plans;
      clearTimeout(this.timer);
      const { url } = readExtent();
      const isSearch = new URLSearchParams(location.search).get("q")?.trim();
      if (!url || isSearch || document.hidden) return;
      this.timer = setTimeout(() => this.check(url, plan), delay);
    }
    /** A refusal ends the checks until the tab is shown again: a wrong login must not be repeated. */
    async check(url, plan) {
      const request = Object.assign(new XMLHttpRequest(), { timeout: TIMEOUT_MS });
      await sendRequest("GET", \`\${url}?format=version\`, {}, null, request);
      const { status, responseText: version } = request;
      if (plan !== this.plans) return;
      if (status === 200 || status === 404) this.noteWhetherGone(status === 404);
      if (status >= 400 && status < 500 && status !== 404) return;
      if (status !== 200) return this.planCheck(PAUSE_AFTER_ERROR_MS);
      const began = performance.now();
      const isCurrent = version === this.version || await this.loader.refresh();
      if (plan !== this.plans) return;
      if (isCurrent) this.version = version;
      this.planCheck(untilPollAfter(4 * (performance.now() - began)));
    }
    noteWhetherGone(isGone) {
      if (isGone === this.isGone) return;
      this.isGone = isGone;
      showToast(isGone ? "This folder is no longer here" : "This folder is back");
    }
  };
  function untilPollAfter(pause) {
    const earliest = Date.now() + Math.max(pause, MIN_PAUSE_MS);
    return Math.ceil(earliest / POLL_INTERVAL_MS2) * POLL_INTERVAL_MS2 - Date.now();
  }
  function startMarkingArrivals(loader, list) {
    let known = /* @__PURE__ */ new Set();
    let arrived = /* @__PURE__ */ new Set();
    let hadPage = { before: false, after: false };
    loader.onShown((isNewPage) => {
      const names = list.items.map(({ name }) => name);
      if (isNewPage) {
        known = new Set(names);
        arrived = /* @__PURE__ */ new Set();
      }
      const wasThere = names.map((name) => known.has(name));
      const from = hadPage.before ? wasThere.indexOf(true) : 0;
      const to = hadPage.after ? wasThere.lastIndexOf(true) + 1 : names.length;
      for (const name of from < 0 ? [] : names.slice(from, to)) {
        if (!known.has(name)) arrived.add(name);
      }
      for (const name of names) known.add(name);
      for (const { name, row } of list.items) row?.classList.toggle("arrived", arrived.has(name));
      const { page, pages } = readPaging();
      hadPage = { before: page > 1, after: page < pages };
    });
  }

  // src/browser/menus.ts
  function startMenus() {
    const toggle = (event) => {
      const clicked = event.target.closest(".opener");
      for (const opener of all(".opener")) {
        const opens = opener === clicked && opener.getAttribute("aria-expanded") === "false";
        opener.setAttribute("aria-expanded", String(opens));
      }
    };
    document.addEventListener("click", toggle, { capture: true });
    document.addEventListener("keydown", (event) => {
      if (event.key !== "Escape") return;
      for (const opener of all(".opener[aria-expanded=true]")) {
        event.preventDefault();
        opener.click();
        opener.focus();
      }
    });
  }

  // src/browser/patching.ts
  var CONTAINERS = "table, tbody, ul";
  var servedMarkup = /* @__PURE__ */ new WeakMap();
  function noteServedMarkup(parent) {
    for (const child of parent.children) {
      if (child.matches(CONTAINERS)) noteServedMarkup(child);
      else servedMarkup.set(child, child.outerHTML);
    }
  }
  function patchTop(fresh) {
    const hasView = document.querySelector("#listing > table") !== null;
    for (const part of hasView ? [".top .count"] : [".top .count", ".top .view"]) {
      const [shown, wanted] = [document.querySelector(part), fresh.querySelector(part)];
      if (wanted && !wanted.isEqualNode(shown)) shown?.replaceWith(wanted);
    }
  }
  function patchListing(shown, fresh) {
    noteServedMarkup(fresh);
    patchChildren(shown, fresh);
  }
  function patchChildren(shown, fresh) {
    const unmatched = new Map([...shown.children].map((child) => [identify(child), child]));
    const wanted = /* @__PURE__ */ new Set();
    for (const child of fresh.children) {
      const same = unmatched.get(identify(child));
      unmatched.delete(identify(child));
      if (same?.matches(CONTAINERS)) patchChildren(same, child);
      wanted.add(same ?? child);
    }
    for (const child of [...shown.children]) {
      if (!wanted.has(child)) child.remove();
    }
    let next = shown.firstElementChild;
    for (const child of wanted) {
      if (child === next) next = child.nextElementSibling;
      else shown.insertBefore(child, next);
    }
  }
  function identify(element) {
    return element.matches(CONTAINERS) ? element.tagName : servedMarkup.get(element);
  }
  function noteScroll(listing) {
    const rows = scrollY > 0 ? [...listing.querySelectorAll("tbody > tr, li, article")] : [];
    const inView = rows.map((row) => ({ row, box: row.getBoundingClientRect() })).filter(({ box }) => box.bottom > 0 && box.top < innerHeight);
    return () => {
      const anchor = inView.find(({ row }) => row.isConnected);
      const shift = anchor ? anchor.row.getBoundingClientRect().top - anchor.box.top : 0;
      if (Math.abs(shift) >= 1) scrollBy(0, shift);
    };
  }

  // src/browser/navigation.ts
  var PageLoader = class {
    /** The path and query of the page that is shown. After Back, it lags behind the location. */
    shownAddress = location.pathname + location.search;
    listeners = [];
    /** Loads are numbered, so that a late answer never replaces a newer one. */
    lastAsked = 0;
    lastShown = 0;
    wantedLoad = 0;
    /** After Back or Forward, the address's page may still be on its way. */
    get showsCurrentAddress() {
      return this.shownAddress === location.pathname + location.search;
    }
    /** \`listener\` runs after each new page, and after each refresh of the listing. */
    onShown(listener) {
      this.listeners.push(listener);
    }
    /** While \`isBusy\`, whatever would unload the document opens in a new tab. */
    start(isBusy) {
      onClick("a[href]:not([download])", (link, event) => {
        const hasModifier = event.ctrlKey || event.metaKey || event.shiftKey || event.altKey;
        if (event.defaultPrevented || hasModifier) return;
        if (isOwnPageLink(link)) {
          event.preventDefault();
          void this.go(link.href);
        } else if (isBusy() && !link.target) {
          event.preventDefault();
          window.open(link.href, "_blank", "noopener");
        }
      });
      document.addEventListener("submit", (event) => {
        const form = event.target;
        if (form.matches(".search")) {
          event.preventDefault();
          void this.go(\`\${form.action}?q=\${encodeURIComponent(form.q.value)}\`);
        } else if (form.method === "get") form.target = isBusy() ? "_blank" : "";
      });
      addEventListener("popstate", () => {
        this.wantedLoad = 0;
        document.body.classList.remove("waiting");
        if (!this.showsCurrentAddress) void this.showCurrentAddress();
      });
      this.notify(true);
    }
    /** Fetches the listing again. A failed or overtaken fetch changes nothing, and gives false. */
    async refresh() {
      const shown = this.shownAddress;
      const number = ++this.lastAsked;
      const listing = document.querySelector("#listing");
      if (!listing) return false;
      const page = await fetchPage(listing.dataset.refresh ?? shown, AS_REFRESH);
      const fresh = page?.content.querySelector("#listing");
      if (!page || !fresh || shown !== this.shownAddress || number < this.lastShown) return false;
      if (page.redirected) {
        this.turnTo(page);
        return true;
      }
      this.lastShown = number;
      const restoreScroll = noteScroll(byId("listing"));
      patchTop(page.content);
      patchListing(byId("listing"), fresh);
      this.notify(false);
      restoreScroll();
      return true;
    }
    /** Shows another page of the same listing, and adds nothing to the history. */
    turnTo({ content, url }) {
      this.lastShown = ++this.lastAsked;
      history.replaceState(history.state, "", url + location.hash);
      this.show(content, 0);
    }
    async go(url) {
      const page = await this.load(url);
      if (!page) return;
      history.replaceState({ scroll: scrollY }, "");
      history.pushState(null, "", page.url);
      this.show(page.content, 0);
    }
    async showCurrentAddress() {
      const page = await this.load(location.pathname + location.search);
      if (page) this.show(page.content, history.state?.scroll ?? 0);
    }
    /** Nothing if a later load has begun, or if the browser must load it by itself. */
    async load(url) {
      const number = ++this.lastAsked;
      this.wantedLoad = number;
      document.body.classList.add("waiting");
      const page = await fetchPage(url);
      if (this.wantedLoad !== number) return;
      document.body.classList.remove("waiting");
      this.lastShown = number;
      if (!page) location.assign(url);
      return page;
    }
    show(content, scroll) {
      this.shownAddress = location.pathname + location.search;
      document.title = content.title;
      for (const part of ["header", "main"]) {
        document.querySelector(part)?.replaceWith(content.querySelector(part) ?? "");
      }
      document.querySelector("main")?.focus({ preventScroll: true });
      announce(content.title);
      scrollTo(0, scroll);
      this.notify(true);
    }
    notify(isNewPage) {
      if (isNewPage) {
        for (const fallback of all("noscript")) fallback.remove();
        for (const listing of all("#listing")) noteServedMarkup(listing);
      }
      for (const listener of this.listeners) listener(isNewPage);
      showLocalTimes();
    }
  };
  function isOwnPageLink({ origin, pathname, target }) {
    const isBelowBase = pathname.startsWith(\`\${document.body.dataset.base}/\`);
    return origin === location.origin && isBelowBase && pathname.endsWith("/") && !target;
  }
  function showLocalTimes() {
    const withYear = new Intl.DateTimeFormat([], { dateStyle: "medium", timeStyle: "short" });
    const parts = { month: "short", day: "numeric", hour: "numeric", minute: "2-digit" };
    const withoutYear = new Intl.DateTimeFormat([], parts);
    const thisYear = (/* @__PURE__ */ new Date()).getFullYear();
    for (const cell of all("td.modified, .time")) {
      const [, day, clock] = /^(\\S+) (\\S+) UTC$/.exec(cell.textContent) ?? [];
      const time = /* @__PURE__ */ new Date(\`\${day}T\${clock}Z\`);
      if (Number.isNaN(time.getTime())) continue;
      cell.textContent = (time.getFullYear() === thisYear ? withoutYear : withYear).format(time);
    }
  }

  // src/browser/trash-page.ts
  var ROWS2 = ".selectable li";
  function startTrashPage(loader, runner) {
    const selection = startTrashSelection(loader);
    const listEntriesFor = (button) => {
      const row = button.closest("li");
      return row ? [entryOfRow(row)] : selection.list();
    };
    onClick("[data-restore]", (button, event) => {
      event.preventDefault();
      const entries = listEntriesFor(button);
      selection.set(entries, false);
      void runner.runOn(entries, restoreEntries);
    });
    onClick("[data-purge]", async (button) => {
      const entries = listEntriesFor(button);
      const what = entries.length === 1 ? \`“\${entries[0]?.name}”\` : countOf(entries.length, "item");
      if (!await confirmLoss(\`Delete \${what} for good?\`, "Delete for good")) return;
      selection.set(entries, false);
      await runner.runOn(entries, deletePermanently);
    });
    onClick("[data-empty]", async ({ dataset }) => {
      if (!await confirmLoss("Delete all in the trash for good?", "Empty")) return;
      selection.clear();
      const answer = await sendRequest("DELETE", dataset.empty ?? "");
      await loader.refresh();
      showToast(isSuccess(answer) ? "Deleted for good" : errorMessageOf(answer));
    });
  }
  function startTrashSelection(loader) {
    let changes = 0;
    const onChange = () => {
      changes++;
      drawSelection2(selection);
    };
    const selection = new Selection(({ id }) => id, onChange);
    loader.onShown((isNewPage) => {
      selection.setShown(all(ROWS2).map(entryOfRow), readPaging().pages > 1);
      if (isNewPage) selection.clear();
      else drawSelection2(selection);
    });
    onClick(\`\${ROWS2} input\`, (box, event) => selection.handleClick(box, event));
    onClick("#trash-all", async ({ checked }) => {
      if (!checked) return selection.clear();
      if (readPaging().pages === 1) return selection.set(all(ROWS2).map(entryOfRow), true);
      const number = ++changes;
      const answer = await sendRequest("GET", \`\${document.body.dataset.base}/trash/?format=json\`);
      if (number === changes) selection.set(readEntries(answer), true);
    });
    return selection;
  }
  function readEntries(answer) {
    const body = attempt(() => JSON.parse(answer.responseText));
    const listed = body?.entries ?? [];
    if (!body?.entries) showToast(body?.error ?? errorMessageOf(answer));
    return listed.map(({ id, path }) => toTrashEntry(id, path.split("/")));
  }
  function drawSelection2(selection) {
    if (!byId("trash-selection")) return;
    const { size } = selection;
    byId("trash-picked").textContent = \`\${formatCount(size)} selected\`;
    byId("trash-selection").hidden = size === 0;
    const total = Number(byId("trash-total").dataset.total);
    if (total) selection.drawCheckboxes(byId("trash-all"), size >= total);
  }
  function entryOfRow(row) {
    const { id = "", path = "" } = row.dataset;
    return { ...toTrashEntry(id, path.split("/").filter(Boolean)), row };
  }

  // src/browser/upload/panel.ts
  var MAX_NAMED = 3;
  var LEFT_OUT = ["failed", "cancelled", "skipped"];
  var UploadPanel = class {
    onFinished;
    unfinished = new UnfinishedUploads();
    destinationLine = new DestinationLine();
    /** The bytes that had been sent, at times in the last five seconds. */
    samples = [];
    announcedTenths = -1;
    wasBusy = false;
    constructor(queue, onFinished) {
      this.onFinished = onFinished;
      const drawAll = () => {
        this.draw(queue);
        this.destinationLine.draw();
      };
      setInterval(drawAll, 250);
      queue.onIdle = drawAll;
      addEventListener("pagehide", () => this.unfinished.save(queue.jobs, { isPageOpen: false }));
      byId("cancel-all").onclick = () => {
        for (const job of queue.jobs) queue.cancel(job);
      };
      byId("queue-unfold").onclick = () => {
        const isUnfolded = byId("jobs").classList.toggle("unfolded");
        byId("queue-unfold").setAttribute("aria-expanded", String(isUnfolded));
      };
      byId("queue-close").onclick = () => {
        queue.jobs = [];
        queue.changed.clear();
        this.destinationLine.update([]);
        this.unfinished.save([], { isPageOpen: true });
        byId("jobs").replaceChildren();
        byId("queue").hidden = true;
      };
    }
    draw(queue) {
      const { active, changed, isBusy } = queue;
      if (!isBusy && !changed.size && !this.wasBusy) return;
      const drawnBefore = [...active].filter(({ row }) => row);
      for (const job of [...drawnBefore, ...[...changed].slice(0, 500)]) {
        this.drawJob(queue, job);
        changed.delete(job);
      }
      this.drawSummary(queue);
      this.destinationLine.update(queue.jobs);
      this.unfinished.save(queue.jobs, { isPageOpen: true });
      this.wasBusy = isBusy;
      if (!isBusy && !changed.size) this.onFinished();
    }
    drawSummary(queue) {
      const { jobs, isBusy } = queue;
      const summary = summarize(jobs);
      let total = 0;
      let sent = 0;
      for (const job of jobs) {
        if (!job.row || LEFT_OUT.includes(job.state)) continue;
        total += job.file.size;
        sent += job.state === "saved" ? job.file.size : job.sent;
      }
      const tenths = Math.floor(10 * sent / (total || 1));
      if (!isBusy) announce(\`Done: \${summary}\`);
      else if (tenths !== this.announcedTenths) announce(\`Uploading: \${tenths * 10}%\`);
      this.announcedTenths = tenths;
      const pace = this.describePace(queue.sender.bytesMoved, total - sent);
      byId("summary").textContent = summary;
      byId("pace").textContent = pace || \`\${formatSize(sent)} of \${formatSize(total)}\`;
      byId("total").value = sent / (total || 1);
      byId("pace").hidden = !isBusy;
      byId("total").hidden = !isBusy;
      byId("cancel-all").hidden = !isBusy;
      byId("queue-close").hidden = isBusy;
      byId("queue").hidden = false;
    }
    drawJob(queue, job) {
      const { file, label, state, note, sent } = job;
      const template = byId("job").content.firstElementChild;
      job.row ??= byId("jobs").appendChild(template.cloneNode(true));
      const [name, status, button] = job.row.querySelectorAll("*");
      if (!name || !status || !button) return;
      const action = state === "waiting" || state === "running" ? "Cancel" : "Retry";
      job.row.className = \`job \${state} \${job.batch === "running" ? "batched" : ""}\`;
      name.textContent = label;
      status.textContent = note || \`\${formatSize(sent)} of \${formatSize(file.size)}\`;
      if (button.textContent !== action) button.textContent = action;
      button.setAttribute("aria-label", \`\${action} \${label}\`);
      button.hidden = state === "saved" || Boolean(job.isUnreadable);
      button.onclick = () => action === "Cancel" ? queue.cancel(job) : queue.retry(job);
    }
    /** Speed and time left, by the last five seconds. Nothing while no bytes move. */
    describePace(moved, bytesLeft) {
      const now = Date.now();
      this.samples = [...this.samples.filter(({ time: time2 }) => time2 > now - 5e3), { time: now, moved }];
      const [oldest = { time: now, moved }] = this.samples;
      const speed = Math.round((moved - oldest.moved) / ((now - oldest.time) / 1e3));
      if (!(speed > 0)) return "";
      const seconds = Math.ceil(bytesLeft / speed);
      const time = seconds < 90 ? \`\${seconds} s\` : \`\${Math.round(seconds / 60)} min\`;
      return \`\${formatSize(speed)}/s · \${time} left\`;
    }
  };
  function summarize(jobs) {
    const count = (state) => jobs.filter((job) => job.state === state).length;
    const there = jobs.filter((job) => job.wasThere).length;
    const open = count("waiting") + count("running");
    const counts = there ? [\`\${count("saved") - there} saved\`, \`\${there} already there\`] : [\`\${count("saved")} of \${jobs.length} saved\`];
    if (there && open) counts.push(\`\${open} to go\`);
    counts.push(...LEFT_OUT.filter(count).map((state) => \`\${count(state)} \${state}\`));
    return counts.join(", ");
  }
  var DestinationLine = class {
    destinations = [];
    drawn = "";
    /** Keeps each folder that has got a file. */
    update(jobs) {
      const reached = jobs.filter(({ state }) => state === "saved").map((job) => job.destination);
      this.destinations = [...new Set(reached)];
    }
    /** The line is left out while all of the files are in the listing on the screen. */
    draw() {
      const isNeeded = this.destinations.some(({ folder }) => !isListed(folder));
      const shown = isNeeded ? this.destinations : [];
      const state = JSON.stringify(shown);
      if (state === this.drawn) return;
      this.drawn = state;
      const names = shown.slice(0, MAX_NAMED).map(toElement);
      if (shown.length > MAX_NAMED) names.push(\`\${shown.length - MAX_NAMED} more\`);
      const parts = names.flatMap((name, index) => [index ? " and " : "Sent to ", name]);
      byId("sent-to").replaceChildren(...parts);
      byId("sent-to").hidden = !isNeeded;
    }
  };
  function isListed(folder) {
    const here = document.querySelector("#upload")?.dataset.folder;
    return here === encodePath(folder) && document.querySelector("#listing") !== null;
  }
  function toElement({ folder, mayRead }) {
    const name = create("bdi", { textContent: folder.slice(0, -1) || "the shared folder" });
    if (!mayRead) return name;
    const link = create("a", { href: urlOfPath(folder.split("/")) });
    link.append(name);
    return link;
  }
  var UnfinishedUploads = class {
    storageName = \`unfinished \${document.body.dataset.base} \${document.body.dataset.user}\`;
    /** What an earlier page left unfinished, and has not been picked again since. */
    leftBehind = [];
    hasSaved = false;
    constructor() {
      const stored = attempt(() => JSON.parse(localStorage.getItem(this.storageName) ?? ""));
      const age = Date.now() - stored?.time;
      const isInAnotherTab = stored?.isPageOpen && age < 3e3;
      if (age < MAX_UNFINISHED_AGE_MS && !isInAnotherTab) this.leftBehind = stored.paths;
      byId("unfinished-close").onclick = () => {
        this.leftBehind = [];
        attempt(() => localStorage.removeItem(this.storageName));
        this.draw();
      };
      this.draw();
    }
    save(jobs, { isPageOpen }) {
      if (!jobs.length && !this.hasSaved) return;
      this.hasSaved = true;
      const pathOf = (job) => job.folder + job.file.name;
      if (this.leftBehind.length) {
        const picked = new Set(jobs.map(pathOf));
        this.leftBehind = this.leftBehind.filter((path) => !picked.has(path));
        this.draw();
      }
      const open = jobs.filter(({ state }) => state === "waiting" || state === "running");
      const paths = [...open.slice(0, MAX_UNFINISHED_UPLOADS).map(pathOf), ...this.leftBehind];
      const text = JSON.stringify({
        time: Date.now(),
        isPageOpen: isPageOpen && open.length > 0,
        paths
      });
      attempt(() => localStorage.setItem(this.storageName, text));
    }
    draw() {
      const { length } = this.leftBehind;
      const names = this.leftBehind.slice(0, MAX_NAMED).join(", ");
      const more = length > MAX_NAMED ? \` and \${length - MAX_NAMED} more\` : "";
      const it = length === 1 ? "it" : "them";
      const advice = \`Picking \${it} again, in the same folder, resumes \${it}.\`;
      byId("unfinished-text").textContent = length ? \`Unfinished: \${names}\${more}. \${advice}\` : "";
      byId("unfinished").hidden = length === 0;
    }
  };

  // src/browser/upload/picking.ts
  var PREVIEW_PIXELS = 800;
  function startPicking(queue, loader) {
    onClick("[data-picks=files]", () => byId("files").click());
    onClick("[data-picks=folder]", () => byId("folder").click());
    onClick('[data-action="New note"]', () => openNote(queue, findCurrentFolder() ?? ""));
    document.addEventListener("change", ({ target }) => {
      const input = target;
      const folder = findCurrentFolder();
      if (input.type !== "file" || folder === void 0) return;
      for (const file of input.files ?? []) {
        queue.add(file, folder, file.webkitRelativePath.replace(/[^/]*$/, ""));
      }
      input.value = "";
    });
    const upload = async (transferred, folder) => {
      const add = (one) => one instanceof File ? queue.add(one, folder) : addDropped(queue, one, folder, "");
      await Promise.all(transferred.map(add));
      if (transferred.some((one) => !(one instanceof File))) await loader.refresh();
    };
    for (const type of ["dragenter", "dragover", "dragleave", "drop"]) {
      document.addEventListener(type, (event) => takeDrag(event, queue, upload));
    }
    document.addEventListener("paste", (event) => takePaste(event, queue, upload));
  }
  function findCurrentFolder() {
    const folder = document.querySelector("#upload")?.dataset.folder;
    return folder === void 0 ? void 0 : decodeURIComponent(folder);
  }
  function takeDrag(event, queue, upload) {
    const data = event.dataTransfer;
    if (!data?.types.includes("Files") || isOwnDrag(data)) return;
    event.preventDefault();
    const target = findDropTarget(event);
    const targetFolder = target?.may.includes("upload") ? [...target.path, ""].join("/") : void 0;
    const folder = target ? targetFolder : findCurrentFolder();
    const isOver = folder !== void 0 && ["dragenter", "dragover"].includes(event.type);
    markDropTarget(isOver ? target : void 0);
    document.body.classList.toggle("dropping", isOver && !target);
    if (folder === void 0) data.dropEffect = "none";
    if (folder === void 0 || event.type !== "drop") return;
    if (target) queue.noteDestination({ folder, mayRead: target.may.includes("read") });
    void upload(readTransfer(data), folder);
  }
  async function takePaste(event, queue, upload) {
    const data = event.clipboardData;
    const folder = findCurrentFolder();
    const isForOthers = isTextField(event.target) || document.querySelector("dialog[open]");
    if (!data || folder === void 0 || isForOthers) return;
    event.preventDefault();
    const transferred = readTransfer(data);
    const text = data.getData("text/plain");
    if (transferred.length) {
      if (await confirmPaste(transferred)) await upload(transferred, folder);
    } else if (text.trim()) openNote(queue, folder, text);
  }
  function readTransfer(data) {
    return [...data.items].flatMap((item) => {
      const entry = item.webkitGetAsEntry();
      return entry?.isDirectory ? entry : item.getAsFile() ?? [];
    });
  }
  async function addDropped(queue, entry, folder, below) {
    try {
      if (entry.isFile) {
        const fileEntry = entry;
        queue.add(await new Promise((done, fail) => fileEntry.file(done, fail)), folder, below);
        return;
      }
      const path = \`\${below}\${entry.name}/\`;
      await sendRequest("MKCOL", urlOfPath((folder + path).split("/")));
      const reader = entry.createReader();
      const readSome = () => new Promise((ok, fail) => reader.readEntries(ok, fail));
      for (let some = await readSome(); some.length; some = await readSome()) {
        await Promise.all(some.map((child) => addDropped(queue, child, folder, path)));
      }
    } catch {
      queue.add(new File([], entry.name), folder, below, "This device could not read it");
    }
  }
  function confirmPaste(transferred) {
    const names = transferred.map(({ name }) => name);
    listSome(byId("pasted-names"), names);
    void showPreview(transferred);
    const answer = waitForYes(byId("pasted"));
    byId("pasted-yes").focus();
    return answer;
  }
  async function showPreview([first, ...others]) {
    const canvas = byId("pasted-picture").cloneNode();
    canvas.hidden = true;
    byId("pasted-picture").replaceWith(canvas);
    if (others.length || !(first instanceof File) || !first.type.startsWith("image/")) return;
    const image = await createImageBitmap(first).catch(ignore);
    if (!image) return;
    const scale = Math.min(1, PREVIEW_PIXELS / Math.max(image.width, image.height));
    canvas.width = Math.ceil(image.width * scale);
    canvas.height = Math.ceil(image.height * scale);
    canvas.getContext("2d")?.drawImage(image, 0, 0, canvas.width, canvas.height);
    canvas.hidden = false;
    image.close();
  }
  function openNote(queue, folder, pasted = "") {
    const dialog = byId("note");
    const text = byId("note-text");
    const name = byId("note-name");
    const draft = text.value;
    if (!draft) name.value = nameNote();
    text.value = [draft, pasted].filter(Boolean).join("\\n\\n");
    const unedited = text.value;
    const dropPasted = () => {
      if (text.value === unedited) text.value = draft;
    };
    dialog.oncancel = dropPasted;
    byId("note-cancel").onclick = () => {
      dropPasted();
      dialog.close();
    };
    dialog.onsubmit = () => {
      const fileName = name.value.replaceAll("/", "-").replace(/(\\.txt)?$/i, ".txt");
      queue.add(new File([text.value], fileName), folder);
      text.value = "";
    };
    dialog.showModal();
  }
  function nameNote() {
    const local = new Date(Date.now() - (/* @__PURE__ */ new Date()).getTimezoneOffset() * 6e4).toISOString();
    return \`Note \${local.slice(0, 19).replace("T", " ").replaceAll(":", ".")}.txt\`;
  }

  // src/browser/sign-in-again.ts
  function askToSignInAgain(onSignedIn) {
    const template = document.querySelector("#sign-in-again");
    if (!template || document.querySelector("dialog [type=password]")) return;
    const dialog = template.content.firstElementChild?.cloneNode(true);
    const form = dialog.querySelector("form");
    const reasons = {
      401: "Wrong name or password",
      429: "Too many failed logins; wait a minute"
    };
    form.onsubmit = async (event) => {
      event.preventDefault();
      const fields = [...new FormData(form)].map(([name, value]) => [name, String(value)]);
      const type = { "content-type": "application/x-www-form-urlencoded" };
      const answer = await sendRequest("POST", form.action, type, \`\${new URLSearchParams(fields)}\`);
      if (answer.status === 200) {
        dialog.close();
        dispatchEvent(new Event("online"));
        onSignedIn?.();
      } else {
        const error = form.querySelector(".error");
        error.textContent = reasons[answer.status] ?? errorMessageOf(answer);
      }
    };
    dialog.onclose = () => dialog.remove();
    document.body.append(dialog);
    dialog.showModal();
  }

  // src/browser/upload/checksums.ts
  var worker;
  var lastAsked = Promise.resolve();
  async function addChecksum(job) {
    const asking = lastAsked.then(() => askWorker(job));
    lastAsked = asking;
    job.sha256 = await asking;
  }
  function askWorker(job) {
    return new Promise((done) => {
      if (job.state === "cancelled") return done(void 0);
      const url = new URL(\`\${document.body.dataset.base}/assets/checksums.js\`, location.origin);
      worker ??= new Worker(url);
      const finish = (sha256) => {
        job.request = void 0;
        done(sha256);
      };
      const abort = () => {
        worker?.terminate();
        worker = void 0;
        finish();
      };
      job.request = { abort };
      worker.onerror = abort;
      worker.onmessage = ({ data }) => finish(data);
      worker.postMessage(job.file);
    });
  }

  // src/browser/upload/job.ts
  function likenessOf({ folder, file }) {
    return \`\${folder}\${file.name} \${file.size} \${file.lastModified}\`;
  }

  // src/browser/upload/sender.ts
  var SLOW_DISK_BYTES_PER_MS = 1e4;
  var UploadSender = class {
    /** All the bytes that this page has sent. */
    bytesMoved = 0;
    /** The most bytes in one request. A proxy's limit lowers it. */
    pieceSize = MAX_PIECE_BYTES;
    board;
    url = \`\${document.body.dataset.base}/tus/\`;
    constructor(board) {
      this.board = board;
    }
    /** Those of which the folder has one with the same size and time. A failure finds none. */
    async findCandidates(jobs) {
      const results = await this.sendList("offer", jobs, []);
      return jobs.filter((_, index) => results[index]?.saved);
    }
    /** Settles those that the folder has. If this fails, the server compares their bytes. */
    async confirmCandidates(candidates) {
      await Promise.all(candidates.map(addChecksum));
      const jobs = candidates.filter(({ sha256 }) => sha256);
      const results = await this.sendList("offer", jobs, []);
      for (const [index, job] of jobs.entries()) {
        const { saved } = results[index] ?? {};
        job.sha256 = void 0;
        if (!saved || job.state !== "waiting") continue;
        job.storageName = this.nameStorage(job);
        this.markSaved(job, saved, true);
      }
    }
    /** The small files at the head of the queue, if they are enough to be worth a batch. */
    takeBatch(waiting) {
      const batch = [];
      let bytesLeft = Math.min(this.pieceSize, 768 * 1024);
      for (const job of waiting.slice(0, 50)) {
        bytesLeft -= job.file.size + 1024;
        if (bytesLeft < 0 || job.batch === "failed" || !this.isSmall(job)) break;
        batch.push(job);
      }
      return batch.length > 8 ? batch : void 0;
    }
    /** A file that this does not save goes again by itself, which also finds the reason. */
    async sendBatch(jobs) {
      for (const job of jobs) {
        job.key ??= makeKey();
        Object.assign(job, { batch: "running", sent: job.file.size });
      }
      const files = jobs.map((job) => job.file);
      const results = await this.sendList("batch", jobs, files);
      for (const [index, job] of jobs.entries()) {
        const { saved, alreadyThere = false } = results[index] ?? {};
        job.batch = saved ? void 0 : "failed";
        if (saved) this.markSaved(job, saved, alreadyThere);
        else this.board.retry(job);
      }
    }
    async sendAlone(job) {
      job.key ??= this.isSmall(job) ? makeKey() : await this.takeKey(job);
      let failures = 0;
      while (job.state === "running") {
        const { answer, size } = await this.sendPiece(job);
        if (job.state !== "running") return;
        const isOverLimit = answer.status === 413 && !answer.getResponseHeader("tus-resumable");
        const isCutOff = answer.status === 0 && size > 1024 ** 2;
        if (isCutOff || isOverLimit && size > 1024) {
          this.pieceSize = Math.min(this.pieceSize, Math.ceil(size / 2));
          if (isOverLimit) continue;
        }
        const isSettled = await this.readAnswer(job, answer);
        failures = isSettled ? 0 : failures + 1;
        if (!isSettled) await this.waitToRetry(job, answer, failures);
      }
    }
    forgetKey(job) {
      const { storageName: storageName2 } = job;
      if (storageName2) attempt(() => localStorage.removeItem(storageName2));
      job.storageName = void 0;
    }
    /** A small file goes with its creation. For a larger one, the server is asked first. */
    isSmall({ file }) {
      const maxSize = Number(document.body.dataset.maxSize);
      return file.size <= Math.min(256 * 1024, this.pieceSize, maxSize);
    }
    /** Sends a line that lists the jobs, and then \`files\`. A failure gives no results. */
    async sendList(type, jobs, files) {
      const list = JSON.stringify(jobs.map((job) => [tusMetadata(job), job.file.size]));
      const body = new Blob([\`\${list}
\`, ...files]);
      const headers = { "content-type": \`application/vnd.file-server.\${type}\` };
      const bytesToRead = jobs.reduce((sum, { file, sha256 }) => sum + (sha256 ? file.size : 0), 0);
      const extraMs = bytesToRead / SLOW_DISK_BYTES_PER_MS;
      const answer = await this.send("POST", this.url, headers, body, new XMLHttpRequest(), extraMs);
      return attempt(() => JSON.parse(answer.responseText).files) ?? [];
    }
    /** With no known offset it creates the upload, which also finds one that was begun before. */
    async sendPiece(job) {
      const { file, offset } = job;
      const request = new XMLHttpRequest();
      job.request = request;
      request.upload.addEventListener("progress", ({ loaded }) => {
        job.sent = (offset ?? 0) + loaded;
      });
      const type = { "content-type": "application/offset+octet-stream" };
      if (offset === void 0) {
        const body2 = this.isSmall(job) ? file : null;
        const headers2 = { ...type, "upload-length": file.size, "upload-metadata": tusMetadata(job) };
        const answer2 = await this.send("POST", this.url, headers2, body2, request);
        return { answer: answer2, size: body2?.size ?? 0 };
      }
      const body = file.slice(offset, offset + this.pieceSize);
      const headers = { ...type, "upload-offset": offset };
      const answer = await this.send("PATCH", job.url ?? "", headers, body, request);
      return { answer, size: body.size };
    }
    /** Gives up on a request that stays silent: poor Wi-Fi can stall one without failing it. */
    async send(method, url, headers, body, request, extraMs = 0) {
      let counted = 0;
      let lastHeard = Date.now();
      request.upload.addEventListener("progress", ({ loaded }) => {
        this.bytesMoved += loaded - counted;
        counted = loaded;
        lastHeard = Date.now();
      });
      const watch = setInterval(() => {
        if (Date.now() - lastHeard > UPLOAD_IDLE_TIMEOUT_MS + extraMs) request.abort();
      }, 1e3);
      await sendRequest(method, url, { ...headers, "tus-resumable": "1.0.0" }, body, request);
      clearInterval(watch);
      return request;
    }
    /** Updates the job. Returns false if the request is worth another try. */
    async readAnswer(job, answer) {
      const saved = answer.getResponseHeader("file-server-saved");
      const offset = answer.getResponseHeader("upload-offset");
      if (saved) {
        this.markSaved(job, saved, answer.getResponseHeader("file-server-already-there") !== null);
        return true;
      }
      if (offset) {
        job.url = answer.getResponseHeader("location") ?? job.url;
        Object.assign(job, { offset: Number(offset), sent: Number(offset), note: "" });
        if (offset === "0" && job.sha256) this.leaveEarlierKey(job);
        return true;
      }
      const mayPass = [0, 408, 502, 503, 504];
      if (job.offset !== void 0) mayPass.push(404, 409, 423);
      if (document.body.dataset.user) mayPass.push(401);
      if (!mayPass.includes(answer.status)) {
        this.board.update(job, "failed", errorMessageOf(answer));
        return true;
      }
      const firstByte = job.file.slice(0, 1).arrayBuffer();
      if (await firstByte.catch(() => false)) return job.state !== "running";
      this.board.update(job, "failed", "It was changed or removed on this device; pick it again");
      return true;
    }
    markSaved(job, encodedPath, wasThere) {
      const name = decodeURIComponent(encodedPath.replace(/.*\\//, ""));
      job.wasThere = wasThere;
      this.board.update(job, "saved", \`\${wasThere ? "Already there" : "Saved"} as \${name}\`);
    }
    waitToRetry(job, answer, failures) {
      const needsSignIn2 = answer.status === 401;
      const reason = answer.status === 503 ? errorMessageOf(answer) : "Connection lost";
      job.offset = void 0;
      this.board.update(
        job,
        "running",
        needsSignIn2 ? errorMessageOf(answer) : \`\${reason}; trying again…\`
      );
      if (needsSignIn2) askToSignInAgain();
      return new Promise((wake) => {
        setTimeout(wake, needsSignIn2 ? 2e4 : Math.min(250 * 2 ** failures, 5e3));
        addEventListener("online", wake, { once: true });
      });
    }
    /**
     * The key that a file like this had before a reload, or a new one. Storage may be switched off.
     * It may have been another file's, so the server gets a checksum to hold the whole against.
     */
    async takeKey(job) {
      const storageName2 = this.nameStorage(job);
      const isRival = (other) => other.storageName === storageName2 && other.state !== "failed";
      if (this.board.jobs.some(isRival)) return makeKey();
      job.storageName = storageName2;
      const earlier = attempt(() => localStorage.getItem(storageName2));
      if (earlier) {
        this.board.update(job, "running", "Checking…");
        await addChecksum(job);
      }
      return earlier && job.sha256 ? earlier : this.storeNewKey(job);
    }
    /** For a job that has no bytes to gain from the key, which another file may be using still. */
    leaveEarlierKey(job) {
      if (job.url) void sendRequest("DELETE", job.url, { "tus-resumable": "1.0.0" });
      Object.assign(job, { key: this.storeNewKey(job), sha256: void 0, offset: void 0 });
    }
    storeNewKey({ storageName: storageName2 }) {
      const key = makeKey();
      if (storageName2) attempt(() => localStorage.setItem(storageName2, key));
      return key;
    }
    nameStorage(job) {
      return \`upload \${this.url}\${likenessOf(job)}\`;
    }
  };
  function makeKey() {
    return crypto.getRandomValues(new BigUint64Array(3)).join("-");
  }
  function tusMetadata({ file, folder, key, sha256 }) {
    const values = {
      filename: file.name,
      folder,
      ...key && { key },
      mtime: String(file.lastModified),
      "file-server-once": "bytes",
      ...sha256 && { "file-server-sha256": sha256 }
    };
    return Object.entries(values).map(([name, text]) => \`\${name} \${toBase64(text)}\`.trim()).join(",");
  }
  function toBase64(text) {
    const isAscii = /^[ -~]*$/.test(text);
    return btoa(isAscii ? text : String.fromCharCode(...new TextEncoder().encode(text)));
  }

  // src/browser/upload/sent-before.ts
  var SentBefore = class {
    storageName = \`sent \${document.body.dataset.base} \${document.body.dataset.user}\`;
    unstored = [];
    /** The files that the dialog is asking about, and whether it was told to skip them. */
    question;
    /** The files of one batch are stored together. */
    remember(job) {
      this.unstored.push([likenessOf(job), Date.now()]);
      if (this.unstored.length > 1) return;
      queueMicrotask(() => {
        const sent = [...this.read(), ...this.unstored.splice(0)].slice(-MAX_SENT_FILES);
        attempt(() => localStorage.setItem(this.storageName, JSON.stringify(sent)));
      });
    }
    /** Those that have the path, size and time of a file that was sent. Their bytes may differ. */
    findLookalikes(jobs) {
      const sent = new Map(this.read());
      return sent.size ? jobs.filter((job) => sent.has(likenessOf(job))) : [];
    }
    /** Files that are picked while the dialog is open join its question. */
    askToSkip(jobs) {
      this.question ??= {
        labels: [],
        answer: waitForYes(byId("sent-before")).finally(() => {
          this.question = void 0;
        })
      };
      this.question.labels.push(...jobs.map(({ label }) => label));
      listSome(byId("sent-before-files"), this.question.labels);
      return this.question.answer;
    }
    read() {
      const isRecent = ([, time]) => Date.now() - time < MAX_SENT_AGE_MS;
      const parse = () => JSON.parse(localStorage.getItem(this.storageName) ?? "").filter(isRecent);
      return attempt(parse) ?? [];
    }
  };

  // src/browser/upload/queue.ts
  var OFFER_FILES = 200;
  var CONFIRMED_FILES = 20;
  var UploadQueue = class {
    jobs = [];
    /** Jobs that a request is under way for. A cancelled one stays here until that has ended. */
    active = /* @__PURE__ */ new Set();
    /** Jobs that the panel has yet to draw, in the order that they were picked. */
    changed = /* @__PURE__ */ new Set();
    sender = new UploadSender(this);
    /** Runs when the last request has ended. */
    onIdle;
    destinations = /* @__PURE__ */ new Map();
    sentBefore = new SentBefore();
    /** The jobs that wait to learn whether they need to be sent. */
    held = /* @__PURE__ */ new Set();
    isOffering = false;
    requests = 0;
    isStartPlanned = false;
    constructor() {
      warnBeforeUnload(() => this.isBusy);
    }
    get isBusy() {
      return this.active.size > 0 || [...this.held].some(({ state }) => state === "waiting");
    }
    /** For a folder other than the page's own, before files are added to it. */
    noteDestination(destination) {
      getOrMake(this.destinations, destination.folder, () => destination);
    }
    /** \`below\` is the file's own folder within what was picked. */
    add(file, pageFolder, below = "", problem = "") {
      const folder = pageFolder + below;
      const destination = getOrMake(
        this.destinations,
        pageFolder,
        () => describeDestination(pageFolder)
      );
      const job = {
        file,
        destination,
        folder,
        label: below + file.name,
        state: "waiting",
        note: "",
        sent: 0
      };
      job.isUnreadable = Boolean(problem);
      this.jobs.push(job);
      this.update(job, problem ? "failed" : "waiting", problem || "Waiting");
      this.planStart();
    }
    update(job, state, note) {
      Object.assign(job, { state, note });
      this.changed.add(job);
      if (state === "failed") announce(\`\${job.file.name} failed: \${note}\`);
      if (state === "saved" || state === "cancelled") this.sender.forgetKey(job);
      if (state === "saved" && !job.destination.mayRead) this.sentBefore.remember(job);
    }
    /** A file whose last byte has gone cannot be called back. */
    cancel(job) {
      const isStoppable = job.note !== "" || job.sent < job.file.size;
      if (job.state !== "waiting" && !(job.state === "running" && isStoppable)) return;
      this.update(job, "cancelled", "Cancelled");
      job.request?.abort();
      if (job.url) void sendRequest("DELETE", job.url, { "tus-resumable": "1.0.0" });
    }
    retry(job) {
      Object.assign(job, { offset: void 0, sent: 0 });
      this.update(job, "waiting", "Waiting");
      this.planStart();
    }
    /** Waits until all that was picked together is in the queue. */
    planStart() {
      if (this.isStartPlanned) return;
      this.isStartPlanned = true;
      queueMicrotask(() => {
        this.isStartPlanned = false;
        this.startNext();
      });
    }
    /** Four requests at a time: a browser allows six connections, and the page needs some too. */
    startNext() {
      if (this.requests >= 4) return;
      const waiting = this.jobs.filter((job) => job.state === "waiting" && !this.active.has(job));
      if (!waiting.length && !this.isBusy) this.onIdle?.();
      const ready = this.screenAhead(waiting);
      const [first] = ready;
      if (!first) return;
      const batch = this.sender.takeBatch(ready);
      const jobs = batch ?? [first];
      for (const job of jobs) {
        this.active.add(job);
        this.update(job, "running", "");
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
    /** Starts on further files, unless enough are ahead. Gives those that need wait for nothing. */
    screenAhead(waiting) {
      const next = waiting.filter((job) => !job.isScreened);
      const isEnoughAhead = this.isOffering || waiting.length - next.length >= OFFER_FILES;
      if (!isEnoughAhead) {
        const offered = next.filter((job) => job.destination.mayRead).slice(0, OFFER_FILES);
        const toDropBoxes = next.filter((job) => !job.destination.mayRead);
        for (const job of [...offered, ...toDropBoxes]) job.isScreened = true;
        if (offered.length) void this.skipDuplicates(offered);
        if (toDropBoxes.length) void this.offerToSkip(this.sentBefore.findLookalikes(toDropBoxes));
      }
      return waiting.filter((job) => job.isScreened && !this.held.has(job));
    }
    /** Size and time choose the candidates, and checksums confirm them. The others go meanwhile. */
    async skipDuplicates(jobs) {
      this.hold(jobs);
      this.isOffering = true;
      const candidates = await this.sender.findCandidates(jobs);
      this.isOffering = false;
      for (let start = 0; start < candidates.length; start += CONFIRMED_FILES) {
        const some = candidates.slice(start, start + CONFIRMED_FILES);
        void this.sender.confirmCandidates(some).then(() => this.release(some));
      }
      this.release(jobs.filter((job) => !candidates.includes(job)));
    }
    async offerToSkip(jobs) {
      if (!jobs.length) return;
      this.hold(jobs);
      const skipped = await this.sentBefore.askToSkip(jobs) ? jobs : [];
      for (const job of skipped) this.update(job, "skipped", "Skipped");
      this.release(jobs);
    }
    hold(jobs) {
      for (const job of jobs) this.held.add(job);
    }
    release(jobs) {
      for (const job of jobs) this.held.delete(job);
      this.startNext();
    }
  };
  function describeDestination(folder) {
    return { folder, mayRead: document.querySelector("#listing, [data-may-read=true]") !== null };
  }

  // src/browser/viewer/address.ts
  var ViewerAddress = class {
    loader;
    visit;
    constructor(loader) {
      this.loader = loader;
    }
    get name() {
      return new URLSearchParams(location.hash.slice(1)).get("view") ?? void 0;
    }
    /** Adds the viewer's entry, unless that is the present one. */
    set(name) {
      if (history.state?.isViewer) this.visit = history.state.visit;
      else this.addEntry();
      const address = \`\${this.loader.shownAddress}#view=\${encodeURIComponent(name)}\`;
      attempt(() => history.replaceState({ isViewer: true, visit: this.visit }, "", address));
    }
    /** Call it on \`popstate\`. If the viewer has turned pages, Back stays on the last of them. */
    keepTurnedPage() {
      const { isViewer, visit } = history.state ?? {};
      if (isViewer || !visit || visit !== this.visit || this.loader.showsCurrentAddress) return;
      history.replaceState({ visit }, "", this.loader.shownAddress);
    }
    /** Leaves the viewer's entry, if Back has not done so. \`reveal\` scrolls to the last file seen. */
    leave(reveal) {
      reveal();
      if (!history.state?.isViewer) return;
      addEventListener("popstate", () => requestAnimationFrame(reveal), { once: true });
      history.back();
    }
    addEntry() {
      this.visit = Date.now();
      const listingState = { scroll: scrollY, visit: this.visit };
      history.replaceState(listingState, "", location.pathname + location.search);
      history.scrollRestoration = "manual";
      history.pushState({ isViewer: true, visit: this.visit }, "");
    }
  };

  // src/browser/viewer/controls.ts
  var IDLE_AFTER_MS = 3e3;
  function startControls({ stage, player, editor, step }) {
    const viewer = byId("viewer");
    const isMeantForViewer = ({ ctrlKey, metaKey, altKey }) => {
      const isOnTop = viewer.open && all("dialog[open]").length === 1;
      return isOnTop && !editor.isOpen && !ctrlKey && !metaKey && !altKey;
    };
    const handleSpace = (event) => {
      if (event.key !== " " || !player.isLoaded || !isMeantForViewer(event)) return;
      event.preventDefault();
      if (event.type === "keydown" && !event.repeat) player.pauseOrResume();
    };
    document.addEventListener("keydown", handleSpace, true);
    document.addEventListener("keyup", handleSpace, true);
    document.addEventListener("keydown", (event) => {
      if (!isMeantForViewer(event) || event.target instanceof HTMLMediaElement) return;
      if (stage.zoom?.handleKey(event.key)) return;
      const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (direction && (event.shiftKey || !player.seekVideo(direction))) step(direction);
    });
    watchSwipes(viewer, (direction) => {
      if (!stage.zoom?.isZoomed && !editor.isOpen) step(direction);
    });
    byId("viewer-close").onclick = () => viewer.close();
    byId("viewer-previous").onclick = () => step(-1);
    byId("viewer-next").onclick = () => step(1);
    byId("viewer-zoom").onclick = () => stage.zoom?.toggle();
    hideBarsWhenIdle(viewer);
  }
  function watchSwipes(element, onSwipe) {
    let start;
    element.addEventListener("touchstart", ({ touches, target }) => {
      const isPlayer = target instanceof HTMLMediaElement;
      const fromBottom = isPlayer && target.getBoundingClientRect().bottom - (touches[0]?.clientY ?? 0);
      const isOnControls = fromBottom !== false && fromBottom < 80;
      const isPageZoomed = (visualViewport?.scale ?? 1) > 1;
      const block = target.closest(".markdown :is(.wide, pre)");
      const pans = isPageZoomed || block !== null && block.scrollWidth > block.clientWidth;
      start = touches.length > 1 || isOnControls || pans ? void 0 : touches[0];
    });
    element.addEventListener("touchend", ({ changedTouches: [end] }) => {
      if (!start || !end) return;
      const across = start.clientX - end.clientX;
      const down = start.clientY - end.clientY;
      if (Math.abs(across) > 50 + Math.abs(down)) onSwipe(Math.sign(across));
    });
  }
  function hideBarsWhenIdle(viewer) {
    let timer;
    let wasPressedWhileIdle = false;
    const hide = () => {
      viewer.classList.toggle("idle", viewer.querySelector("video")?.paused === false);
    };
    const wake = () => {
      viewer.classList.remove("idle");
      clearTimeout(timer);
      timer = setTimeout(hide, IDLE_AFTER_MS);
    };
    const notePress = () => {
      wasPressedWhileIdle = viewer.classList.contains("idle");
    };
    const dropBlindClick = (event) => {
      if (wasPressedWhileIdle && event.detail > 0 && event.target.closest(".bar")) {
        event.preventDefault();
        event.stopPropagation();
      }
    };
    viewer.addEventListener("pointerdown", notePress, true);
    viewer.addEventListener("click", dropBlindClick, true);
    for (const type of ["pointerdown", "pointermove", "keydown", "play", "pause"]) {
      viewer.addEventListener(type, wake, true);
    }
  }

  // src/browser/viewer/text-format.ts
  var BYTE_ORDER_MARK = "\\uFEFF";
  function decodeForEditing(bytes, encoding) {
    const whole = new TextDecoder(encoding, { ignoreBOM: true }).decode(bytes);
    const lineEnds = new Set(whole.match(/\\r\\n|\\r|\\n/g));
    if (lineEnds.size > 1) {
      throw new Error("It mixes different kinds of line end, and saving would change them");
    }
    const [lineEnd = "\\n"] = lineEnds;
    const mark = whole.startsWith(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK : "";
    const format = { encoding, mark, lineEnd };
    const text = whole.slice(mark.length).replaceAll(lineEnd, "\\n");
    const again = attempt(() => encodeText(text, format));
    if (!again || !areSameBytes(again, bytes)) {
      throw new Error("Parts of it cannot be read as text, and saving would damage them");
    }
    return { text, format };
  }
  function encodeText(text, { encoding, mark, lineEnd }) {
    const whole = mark + text.replaceAll("\\n", lineEnd);
    if (encoding === "utf-8") return new TextEncoder().encode(whole);
    if (encoding.startsWith("utf-16")) return encodeUtf16(whole, encoding === "utf-16le");
    const table = makeEncodingTable(encoding);
    const bytes = [];
    for (const character of whole) {
      const code = table.get(character);
      if (!code) {
        const line = text.slice(0, text.indexOf(character)).split("\\n").length;
        throw new Error(\`Its encoding, \${encoding}, lacks the “\${character}” in line \${line}\`);
      }
      bytes.push(...code);
    }
    return new Uint8Array(bytes);
  }
  function areSameBytes(a, b) {
    return a.length === b.length && a.every((byte, index) => byte === b[index]);
  }
  function encodeUtf16(text, isLittleEndian) {
    const view = new DataView(new ArrayBuffer(2 * text.length));
    for (let index = 0; index < text.length; index++) {
      view.setUint16(2 * index, text.charCodeAt(index), isLittleEndian);
    }
    return new Uint8Array(view.buffer);
  }
  function makeEncodingTable(encoding) {
    const decoder = new TextDecoder(encoding);
    const table = /* @__PURE__ */ new Map();
    const learn = (code) => {
      const character = decoder.decode(new Uint8Array(code));
      if (character.includes("�")) return false;
      if (!table.has(character)) table.set(character, code);
      return true;
    };
    const everyByte = [...Array(256).keys()];
    const leadBytes = everyByte.filter((byte) => !learn([byte]));
    for (const lead of leadBytes) {
      for (const trail of everyByte) learn([lead, trail]);
    }
    return table;
  }

  // src/browser/viewer/text-saving.ts
  var STEM_CHARACTERS = 50;
  async function saveText(url, bytes, original) {
    const { folder, name } = splitUrl(url);
    const maxBytes = Math.max(bytes.length, original.content?.length ?? 0, 1);
    const file = await readTextFile(url, maxBytes).catch(unlessStatus(404));
    if (!file) {
      const saved2 = await saveAsNew(folder, name, bytes);
      const news2 = "The file was moved or deleted meanwhile.";
      return { name: saved2, report: \`\${news2} Your text is saved as a new file, “\${saved2}”.\` };
    }
    const isSaved = holds(file, bytes) || isUnchanged(file, original) && await putIf(url, { "if-match": file.version }, bytes);
    if (isSaved) return { name, report: \`Saved “\${name}”\` };
    const saved = await saveBeside(folder, name, bytes);
    const news = "The file was changed elsewhere meanwhile, and keeps those changes.";
    return { name: saved, report: \`\${news} Your text is saved beside it, as “\${saved}”.\` };
  }
  function holds(file, bytes) {
    return file.size === bytes.length && areSameBytes(file.content, bytes);
  }
  function isUnchanged(file, { version, content }) {
    return content ? holds(file, content) : file.version === version;
  }
  async function putIf(url, condition, bytes) {
    return Boolean(await fetchFresh("PUT", url, condition, bytes).catch(unlessStatus(412)));
  }
  function putIfFree(folder, name, bytes) {
    return putIf(folder + encodeName(name), { "if-none-match": "*" }, bytes);
  }
  async function saveAsNew(folder, name, bytes) {
    const path = pathOfUrl(folder);
    await makeMissingFolders(path, await countMissingFolders(path));
    return await putIfFree(folder, name, bytes) ? name : saveBeside(folder, name, bytes);
  }
  async function countMissingFolders(path) {
    const url = urlOfPath([...path, ""]);
    if (!path.length || await fetchFresh("HEAD", url).catch(unlessStatus(404))) return 0;
    return 1 + await countMissingFolders(path.slice(0, -1));
  }
  async function saveBeside(folder, name, bytes) {
    const { stem, extension } = splitExtension(name);
    const shortStem = [...stem].slice(0, STEM_CHARACTERS).join("");
    for (let number = 1; number <= MAX_EDIT_COPIES; number++) {
      const copy = \`\${shortStem} (my version\${number > 1 ? \` \${number}\` : ""})\${extension}\`;
      if (await putIfFree(folder, copy, bytes)) return copy;
    }
    throw new Error("The file was changed elsewhere, and there is no free name for a copy");
  }

  // src/browser/viewer/editor.ts
  function offersEditing({ kind, may }) {
    const mayReplace = may.includes("manage") || byId("viewer").dataset.uploadsReplace === "true";
    return kind === "text" && may.includes("upload") && mayReplace;
  }
  var Editor = class {
    area = byId("editor-text");
    onEnd;
    edit;
    isAsking = false;
    /** \`onEnd\` gets the name that the text was saved under, as the listing has it. */
    constructor(onEnd) {
      this.onEnd = onEnd;
      byId("editor-save").onclick = () => this.save();
      byId("editor-cancel").onclick = () => this.cancel();
      this.area.oninput = () => this.updateDraft();
      document.addEventListener("keydown", (event) => this.handleKey(event));
      warnBeforeUnload(() => this.hasChanges);
      visualViewport?.addEventListener("resize", keepAboveKeyboard);
    }
    get isOpen() {
      return this.edit !== void 0;
    }
    get hasChanges() {
      return this.isOpen && this.area.value !== this.edit?.original?.text;
    }
    /** Reads the whole file anew. \`isStillWanted\` is asked once that has come. */
    async open(item, isStillWanted) {
      const { name, url } = item;
      try {
        const { content, size, encoding, version } = await readTextFile(url, MAX_EDIT_BYTES);
        if (this.isOpen || !isStillWanted()) return;
        if (size > MAX_EDIT_BYTES) throw new Error(\`It is larger than \${formatSize(MAX_EDIT_BYTES)}\`);
        const { text, format } = decodeForEditing(content, encoding);
        this.begin({ name, url, version, format, original: { text, content } }, text);
      } catch (error) {
        showToast(\`“\${name}” cannot be edited here. \${error.message}.\`);
        if (needsSignIn(error)) askToSignInAgain(() => this.open(item, isStillWanted));
      }
    }
    resume({ text, ...edit }) {
      this.begin(edit, text);
      byId("editor-status").textContent = "Here is the text that you had not saved yet.";
    }
    /** Asks first, if that would lose anything. */
    async cancel() {
      if (this.isAsking) return;
      this.isAsking = true;
      const mayEnd = !this.hasChanges || await confirmLoss("Discard your changes?", "Discard");
      this.isAsking = false;
      if (mayEnd) this.end();
    }
    begin(edit, text) {
      this.edit = edit;
      byId("editor-name").textContent = edit.name;
      byId("editor-status").textContent = "";
      byId("editor").hidden = false;
      byId("viewer").classList.add("editing");
      this.setSaving(false);
      this.area.value = text;
      this.area.setSelectionRange(0, 0);
      this.area.focus();
      this.area.scrollTop = 0;
    }
    end(savedName) {
      if (!this.isOpen) return;
      this.edit = void 0;
      this.area.value = "";
      forgetDraft();
      byId("editor").hidden = true;
      byId("viewer").classList.remove("editing");
      byId("viewer-edit").focus();
      this.onEnd(savedName);
    }
    updateDraft() {
      if (!this.edit) return;
      const { name, url, version, format } = this.edit;
      if (this.hasChanges) keepDraft({ name, url, version, format, text: this.area.value });
      else forgetDraft();
    }
    async save() {
      const { edit } = this;
      if (!edit || this.area.readOnly) return;
      if (!this.hasChanges) return this.end();
      this.setSaving(true);
      byId("editor-status").textContent = "";
      try {
        const bytes = encodeText(this.area.value, edit.format);
        const original = { version: edit.version, ...edit.original };
        const { name, report } = await saveText(edit.url, bytes, original);
        const folders = edit.name.slice(0, -splitUrl(edit.url).name.length);
        if (this.edit === edit) this.end(folders + name);
        showToast(report);
      } catch (error) {
        if (this.edit !== edit) return;
        this.setSaving(false);
        const reason = error.message;
        byId("editor-status").textContent = \`Not saved. \${reason}. Your text is still here.\`;
        if (needsSignIn(error)) askToSignInAgain(() => this.save());
      }
    }
    /** What was typed during a save would be neither saved nor kept. */
    setSaving(isSaving) {
      this.area.readOnly = isSaving;
      byId("editor-save").textContent = isSaving ? "Saving…" : "Save";
    }
    handleKey(event) {
      if (!this.isOpen || event.isComposing || all("dialog[open]").length > 1) return;
      const isSave = event.key === "s" && (event.ctrlKey || event.metaKey);
      if (!isSave && event.key !== "Escape") return;
      event.preventDefault();
      void (isSave ? this.save() : this.cancel());
    }
  };
  function needsSignIn(error) {
    return error instanceof FailedRequest && error.status === 401;
  }
  function keepAboveKeyboard() {
    byId("editor").style.setProperty("--above-keyboard", \`\${this.height * this.scale}px\`);
  }
  function storageName() {
    return \`draft \${document.body.dataset.user} \${location.pathname}\`;
  }
  function findDraft() {
    return attempt(() => JSON.parse(sessionStorage.getItem(storageName()) ?? ""));
  }
  function keepDraft(draft) {
    attempt(() => sessionStorage.setItem(storageName(), JSON.stringify(draft)));
  }
  function forgetDraft() {
    attempt(() => sessionStorage.removeItem(storageName()));
  }

  // src/browser/viewer/listing-pages.ts
  var VIEWABLE_KINDS = ["image", "video", "audio", "text"];
  var ListingPages = class {
    list;
    constructor(list) {
      this.list = list;
    }
    /** Those of the page on show. */
    get viewable() {
      return this.list.items.filter(isViewable);
    }
    /** Arrivals and deletions move a file from page to page. */
    async locate(name) {
      const pick = (items) => items.find((item) => item.name === name);
      if (pick(this.viewable)) return { name };
      const { page, pages } = readPaging();
      if (pages === 1) return;
      const url = readExtent().url + encodePath(name);
      if (!await fetchFresh("HEAD", url).catch(unlessStatus(404))) return;
      const nearestFirst = range(1, pages).sort((a, b) => Math.abs(a - page) - Math.abs(b - page));
      return this.search(nearestFirst, pick);
    }
    /** The next file in a direction, perhaps of one kind only. Nothing at the listing's end. */
    findBeyond(name, direction, kind) {
      const { page, pages } = readPaging();
      const numbers = direction > 0 ? range(page, pages) : range(1, page).reverse();
      return this.search(numbers, (items) => {
        const ordered = direction > 0 ? items : items.reverse();
        const beyond = ordered.slice(ordered.findIndex((item) => item.name === name) + 1);
        return beyond.find((item) => !kind || item.kind === kind);
      });
    }
    /** The first file for 1, and the last for -1. */
    findAtStart(direction) {
      const numbers = range(1, readPaging().pages);
      if (direction > 0) return this.search(numbers, (items) => items[0]);
      return this.search(numbers.reverse(), (items) => items.at(-1));
    }
    /** The file that has taken the place of one that has gone, or else the last one. */
    async findSuccessor({ page, index }) {
      const { pages } = readPaging();
      return await this.search(page <= pages ? [page] : [], (items) => items[index]) ?? await this.search(range(page + 1, pages), (items) => items[0]) ?? this.findAtStart(-1);
    }
    async search(numbers, pick) {
      const { page: shown, firstUrl } = readPaging();
      for (const number of numbers) {
        const page = number === shown ? void 0 : await fetchListingPage(firstUrl, number);
        const item = pick(page ? readItems(page.content).filter(isViewable) : this.viewable);
        if (item) return { name: item.name, page };
      }
    }
  };
  async function fetchListingPage(firstUrl, number) {
    const url = new URL(firstUrl, location.origin);
    url.searchParams.set("page", String(number));
    const page = await fetchPage(url.href);
    if (page?.status === 200 || page?.status === 404) return page;
    throw new Error(\`Page \${number} of this folder cannot be loaded\`);
  }
  function isViewable({ kind }) {
    return VIEWABLE_KINDS.includes(kind);
  }
  function range(first, last) {
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  }

  // src/browser/viewer/companions.ts
  var SUBTITLES = /\\.(srt|vtt)$/i;
  var VIDEO = RegExp(\`\\\\.(\${[...VIDEO_EXTENSIONS, "avi"].join("|")})$\`, "i");
  var COVER = /^(cover|folder|front|album|albumart)\\.\\w+$/i;
  async function findSubtitles(videoUrl) {
    const { folder, name: video } = splitUrl(videoUrl);
    const names = await listFiles(folder);
    const ownStart = startOfCompanions(video);
    const otherStarts = names.filter((name) => VIDEO.test(name)).map(startOfCompanions).filter((start) => start.length > ownStart.length);
    const found = names.filter((name) => SUBTITLES.test(name) && fold(name).startsWith(ownStart)).filter((name) => !otherStarts.some((start) => fold(name).startsWith(start))).map((name) => ({ name, ...describeTags(readTags(name, video)) }));
    const subtitles = found.map(({ name, label, language }) => {
      const isAmbiguous = found.some((other) => other.label === label && other.name !== name);
      const url = \`\${folder}\${encodeName(name)}?format=vtt\`;
      return { url, language, label: isAmbiguous ? \`\${label} (\${name})\` : label };
    });
    return subtitles.sort((a, b) => rank(a) - rank(b));
  }
  async function findCover(folder) {
    const images = (await listFiles(folder)).filter(hasThumbnail);
    const onlyImage = images.length === 1 ? images[0] : void 0;
    const cover = images.find((name) => COVER.test(name)) ?? onlyImage;
    return cover && \`\${folder}\${encodeName(cover)}?format=thumb\`;
  }
  async function listFiles(folder) {
    const entries = await fetchEntries(folder) ?? [];
    return entries.filter(({ type }) => type === "file").map(({ name }) => name);
  }
  function fold(name) {
    return name.normalize().toLowerCase();
  }
  function startOfCompanions(video) {
    return \`\${fold(splitExtension(video).stem)}.\`;
  }
  function readTags(name, video) {
    const tags = name.split(".").slice(video.split(".").length - 1, -1);
    return tags.filter((tag) => tag && !VIDEO.test(\`.\${tag}\`));
  }
  function describeTags(tags) {
    const [first = "", ...others] = tags;
    const code = first.replace("_", "-");
    const languageNames = new Intl.DisplayNames("en", { type: "language", fallback: "none" });
    const languageName = fold(code) === "sdh" ? void 0 : attempt(() => languageNames.of(code));
    if (!languageName) return { label: tags.join(" ") || "Subtitles", language: "" };
    return { label: [languageName, ...others].join(", "), language: \`\${new Intl.Locale(code)}\` };
  }
  function rank({ label, language }) {
    const withoutRegion = (code) => code.split("-")[0];
    const wanted = [...navigator.languages.map(withoutRegion), ""];
    if (/\\bforced\\b/i.test(label)) return wanted.length + 1;
    const place = wanted.indexOf(withoutRegion(language));
    return place < 0 ? wanted.length : place;
  }

  // src/browser/viewer/player.ts
  var MAX_CLIP_SECONDS = 120;
  var SEEK_SECONDS = 10;
  var Player = class {
    /** One element plays every track, since a locked phone lets no new one start. */
    audio = createMedia("audio");
    trackView = create("div", { className: "track" });
    cover = create("img", { alt: "", hidden: true });
    skip;
    media;
    album;
    /** Whether the track follows one that has ended, and so was not chosen by hand. */
    isPlayingOn = false;
    /** \`skip\` is to go to the next track for 1, and to the previous one for -1. */
    constructor(skip) {
      this.skip = skip;
      this.trackView.append(this.cover, this.audio);
      this.cover.onload = () => this.cover.removeAttribute("hidden");
      this.audio.onended = () => {
        this.isPlayingOn = true;
        skip(1);
      };
      this.audio.onplaying = () => {
        this.isPlayingOn = false;
      };
      this.audio.onerror = () => this.handleBadTrack();
    }
    get isLoaded() {
      return this.media !== void 0;
    }
    playVideo(url) {
      this.stop();
      const video = Object.assign(createMedia("video"), { playsInline: true });
      this.start(video, url);
      void addSubtitles(video, url);
      return video;
    }
    playTrack(url) {
      if (this.media !== this.audio) this.stop();
      this.start(this.audio, url);
      void this.showAlbum(splitUrl(url).folder);
      return this.trackView;
    }
    pauseOrResume() {
      if (this.media?.paused) this.media.play().catch(ignore);
      else this.media?.pause();
    }
    /** False unless a video is on. A short clip is one of an album's images, and is stepped past. */
    seekVideo(direction) {
      const { media } = this;
      if (!(media instanceof HTMLVideoElement && media.duration > MAX_CLIP_SECONDS)) return false;
      media.currentTime += direction * SEEK_SECONDS;
      return true;
    }
    /** Also ends the download, which would hold one of the browser's few connections. */
    stop() {
      this.media?.removeAttribute("src");
      this.media?.load();
      this.media = void 0;
      this.album = void 0;
      this.isPlayingOn = false;
      clearLockScreen();
    }
    start(media, url) {
      if (media !== this.media) restoreVolume(media);
      this.media = media;
      media.src = url;
      media.play().catch(ignore);
    }
    async showAlbum(folder) {
      if (this.album?.folder === folder) return this.showOnLockScreen();
      const album = { folder };
      this.album = album;
      this.cover.hidden = true;
      this.showOnLockScreen();
      album.coverUrl = await findCover(folder);
      if (this.album !== album || !album.coverUrl) return;
      this.cover.src = album.coverUrl;
      this.showOnLockScreen();
    }
    /** As it was given. The element's \`src\` would add a login from the page's address. */
    get trackUrl() {
      return this.audio.getAttribute("src") ?? "";
    }
    showOnLockScreen() {
      const session = navigator.mediaSession;
      if (!session) return;
      const { folder, name } = splitUrl(this.trackUrl);
      session.metadata = new MediaMetadata({
        title: splitExtension(name).stem,
        album: nameAlbum(folder),
        artwork: this.album?.coverUrl ? [{ src: this.album.coverUrl }] : []
      });
      session.setActionHandler("previoustrack", () => this.skip(-1));
      session.setActionHandler("nexttrack", () => this.skip(1));
    }
    /** An album plays on past a track that the browser cannot read, but not past a lost server. */
    async handleBadTrack() {
      const url = this.trackUrl;
      this.trackView.dispatchEvent(new Event("error"));
      const isThere = this.isPlayingOn && await fetchFresh("HEAD", url).catch(ignore);
      if (isThere && this.trackUrl === url) this.skip(1);
    }
  };
  function createMedia(tag) {
    const media = create(tag);
    media.controls = true;
    media.onvolumechange = () => {
      const { volume, muted } = media;
      attempt(() => localStorage.setItem("sound", JSON.stringify({ volume, muted })));
    };
    return media;
  }
  function restoreVolume(media) {
    attempt(() => {
      const { volume, muted } = JSON.parse(localStorage.getItem("sound") ?? "");
      Object.assign(media, { volume, muted });
    });
  }
  async function addSubtitles(video, videoUrl) {
    const elements = (await findSubtitles(videoUrl)).map(({ url, label, language }) => {
      const fields = { kind: "subtitles", src: url, label, srclang: language };
      return create("track", fields);
    });
    const [best] = elements;
    if (!best) return;
    best.default = true;
    video.append(...elements);
    const showOnlyBest = () => {
      for (const { track } of elements) track.mode = track === best.track ? "showing" : "disabled";
    };
    const leaveChoiceToUser = () => {
      video.textTracks.onchange = null;
      showOnlyBest();
    };
    showOnlyBest();
    video.textTracks.onchange = showOnlyBest;
    best.addEventListener("load", leaveChoiceToUser, { once: true });
    best.addEventListener("error", leaveChoiceToUser, { once: true });
  }
  function clearLockScreen() {
    const session = navigator.mediaSession;
    if (!session) return;
    session.metadata = null;
    session.setActionHandler("previoustrack", null);
    session.setActionHandler("nexttrack", null);
  }
  function nameAlbum(folder) {
    return pathOfUrl(folder).at(-1) ?? document.querySelector("h1")?.textContent ?? "";
  }

  // src/browser/viewer/image-loader.ts
  var ImageLoader = class {
    images = /* @__PURE__ */ new Map();
    thumbnail;
    /** For what is loaded only for the image on show. */
    extras = new AbortController();
    /** Cancels every other load. */
    keepOnly(items) {
      this.thumbnail?.removeAttribute("src");
      this.extras.abort();
      this.extras = new AbortController();
      for (const [url, image] of this.images) {
        image.onload = null;
        if (items.some((item) => item.url === url)) continue;
        image.onerror = null;
        image.removeAttribute("src");
        this.images.delete(url);
      }
    }
    /** A frame with the thumbnail at once and the sharp image over it. It may fire \`error\`. */
    show(item, neighbour) {
      const frame = create("div", { className: "picture" });
      const image = this.load(item);
      const finish = () => {
        frame.replaceChildren(image);
        if (image.src.endsWith("?format=screen")) void this.offerOriginal(item, frame);
        if (neighbour) this.load(neighbour);
      };
      if (image.complete && image.naturalWidth > 0) {
        finish();
        return frame;
      }
      if (hasThumbnail(item.name)) {
        const src = \`\${item.url}?format=thumb\`;
        this.thumbnail = create("img", { className: "rough", alt: "", src });
        frame.append(this.thumbnail);
      }
      frame.append(image);
      image.onload = finish;
      return frame;
    }
    /**
     * Puts the original in the frame once that is zoomed, or at once if it moves. The frame then
     * fires \`sharpen\`. It keeps the screen-size image if the browser cannot show the original.
     */
    async offerOriginal({ name, url }, frame) {
      const { signal } = this.extras;
      await new Promise((isWanted) => {
        if (frame.classList.contains("zoomed")) return isWanted(true);
        frame.addEventListener("zoom", isWanted);
        isAnimated(name, url, signal).then((moves) => moves && isWanted(true), ignore);
      });
      const original = await loadImage(url, signal).catch(ignore);
      await original?.decode().catch(ignore);
      if (!original || signal.aborted) return;
      frame.replaceChildren(Object.assign(original, { alt: name }));
      frame.dispatchEvent(new Event("sharpen"));
    }
    /** The original is loaded where no smaller image can be made, and for a GIF, which may move. */
    load({ name, url }) {
      const known = this.images.get(url);
      if (known) return known;
      let isOriginal = !hasThumbnail(name) || /\\.gif$/i.test(name);
      const image = create("img", { alt: name });
      image.onerror = () => {
        if (isOriginal) {
          this.images.delete(url);
          image.parentElement?.dispatchEvent(new Event("error"));
        } else image.src = url;
        isOriginal = true;
      };
      image.src = isOriginal ? url : \`\${url}?format=screen\`;
      this.images.set(url, image);
      return image;
    }
  };

  // src/browser/viewer/zoom.ts
  var MIN_TOGGLED_SCALE = 2.5;
  var USUAL_MAX_SCALE = 8;
  var ImageZoom = class {
    frame;
    pointers = /* @__PURE__ */ new Map();
    scale = 1;
    /** How far the image's centre is from the window's. */
    x = 0;
    y = 0;
    lastTap;
    /** Repeats the last toggle, for a sharper image. Any other zoom clears it. */
    zoomAgain;
    constructor(frame) {
      this.frame = frame;
      frame.onpointerdown = (event) => this.press(event);
      frame.onpointermove = (event) => this.drag(event);
      for (const type of ["pointerup", "pointercancel", "pointerleave"]) {
        frame.addEventListener(type, ({ pointerId }) => this.pointers.delete(pointerId));
      }
      frame.addEventListener("sharpen", () => this.zoomAgain?.());
      frame.onwheel = (event) => {
        event.preventDefault();
        this.zoomBy(Math.exp(-event.deltaY / 400), event.clientX, event.clientY);
      };
    }
    get isZoomed() {
      return this.scale > 1;
    }
    toggle(clientX, clientY) {
      if (this.isZoomed) this.zoomBy(0);
      else this.zoomToRead(clientX, clientY);
    }
    /** Returns whether the key was for it. */
    handleKey(key) {
      const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[key];
      if (factor) this.zoomBy(factor);
      if (!this.isZoomed || !key.startsWith("Arrow")) return factor !== void 0;
      this.panBy(
        { ArrowLeft: 80, ArrowRight: -80 }[key] ?? 0,
        { ArrowUp: 80, ArrowDown: -80 }[key] ?? 0
      );
      return true;
    }
    /** Fills the window, if the image has the pixels for that. A long page starts at its top. */
    zoomToRead(clientX, clientY) {
      const { width, height, ownScale } = this.measure();
      const filling = Math.max(innerWidth / width, innerHeight / height) || 0;
      const scale = Math.max(MIN_TOGGLED_SCALE, Math.min(filling, ownScale));
      this.zoomBy(scale / this.scale, clientX, clientY);
      if (clientY === void 0 && height > 3 * width) this.panBy(0, Infinity);
      const { x, y } = this;
      this.zoomAgain = () => {
        const hasBeenPanned = Math.hypot(this.x - x, this.y - y) > 30;
        this.zoomToRead(clientX, hasBeenPanned ? innerHeight / 2 : clientY);
      };
    }
    /** The image's size before any zoom, and the scale that shows it pixel for pixel. */
    measure() {
      const image = this.frame.querySelector("img") ?? new Image();
      const { naturalWidth, naturalHeight } = image;
      const maxFit = image.classList.contains("rough") ? Infinity : 1;
      const fit = Math.min(innerWidth / naturalWidth, innerHeight / naturalHeight, maxFit);
      return { width: naturalWidth * fit, height: naturalHeight * fit, ownScale: 1 / fit };
    }
    press(event) {
      const { lastTap } = this;
      const isSecondTap = lastTap && event.isPrimary && event.timeStamp - lastTap.timeStamp < 350 && this.distance(event, lastTap) < 30;
      this.pointers.set(event.pointerId, event);
      this.lastTap = isSecondTap || !event.isPrimary ? void 0 : event;
      if (isSecondTap) this.toggle(event.clientX, event.clientY);
    }
    drag(event) {
      const before = this.pointers.get(event.pointerId);
      if (!before) return;
      this.pointers.set(event.pointerId, event);
      if (this.lastTap && this.distance(event, this.lastTap) > 30) this.lastTap = void 0;
      const other = [...this.pointers.values()].find((pointer) => pointer !== event);
      if (other) {
        const factor = this.distance(event, other) / (this.distance(before, other) || 1);
        this.zoomBy(factor, other.clientX, other.clientY);
      } else this.panBy(event.clientX - before.clientX, event.clientY - before.clientY);
    }
    distance(a, b) {
      return Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    }
    /** The point at \`clientX\` and \`clientY\` stays where it is. */
    zoomBy(factor, clientX = innerWidth / 2, clientY = innerHeight / 2) {
      const max = Math.max(USUAL_MAX_SCALE, 2 * this.measure().ownScale);
      const scale = Math.min(Math.max(this.scale * factor, 1), max);
      this.zoomAgain = void 0;
      const growth = scale / this.scale - 1;
      this.scale = scale;
      const dx = (this.x - (clientX - innerWidth / 2)) * growth;
      const dy = (this.y - (clientY - innerHeight / 2)) * growth;
      this.panBy(dx, dy);
      if (this.isZoomed) this.frame.dispatchEvent(new Event("zoom"));
    }
    /** It stops where the image's edge meets the window's, or has come out from under a bar. */
    panBy(dx, dy) {
      const { width, height } = this.measure();
      const freeHeight = this.isZoomed && this.frame.parentElement?.clientHeight || innerHeight;
      const clamp = (offset, pictureSide, windowSide) => {
        const max = Math.max(0, (pictureSide * this.scale - windowSide) / 2) || 0;
        return Math.min(Math.max(offset, -max), max);
      };
      this.x = clamp(this.x + dx, width, innerWidth);
      this.y = clamp(this.y + dy, height, freeHeight);
      this.frame.style.transform = \`translate(\${this.x}px, \${this.y}px) scale(\${this.scale})\`;
      this.frame.classList.toggle("zoomed", this.isZoomed);
    }
  };

  // src/browser/viewer/stage.ts
  var Stage = class {
    /** There is one while an image is shown. */
    zoom;
    element = byId("stage");
    images = new ImageLoader();
    player;
    constructor(player) {
      this.player = player;
    }
    /** \`neighbour\` is likely to be wanted next. */
    show(item, neighbour) {
      const images = [item, neighbour].filter((one) => one?.kind === "image");
      this.images.keepOnly(images);
      const view = this.makeView(item, images[1]);
      view.onerror = () => view.replaceWith("This browser cannot show it. Download it instead.");
      this.zoom = item.kind === "image" ? new ImageZoom(view) : void 0;
      byId("viewer").classList.toggle("video", item.kind === "video");
      byId("viewer").classList.remove("idle");
      if (view.parentElement === this.element) return;
      const hadFocus = this.element.contains(document.activeElement);
      this.element.replaceChildren(view);
      if (hadFocus) this.focus();
    }
    /** A text gets the focus, so that keys scroll it. No button does, so that Space presses none. */
    focus() {
      (this.element.querySelector("[tabindex]") ?? this.element).focus();
    }
    clear() {
      this.zoom = void 0;
      this.player.stop();
      this.images.keepOnly([]);
      this.element.replaceChildren();
    }
    makeView(item, nextImage) {
      if (item.kind === "video") return this.player.playVideo(item.url);
      if (item.kind === "audio") return this.player.playTrack(item.url);
      this.player.stop();
      if (item.kind === "image") return this.images.show(item, nextImage);
      const view = create("pre", { tabIndex: 0 });
      const fill = isMarkdownName(item.name) ? showMarkdown : showText;
      void fill(view, item.url, byId("viewer-copy"));
      return view;
    }
  };
  var waitingMessage = null;
  function openFrame() {
    const viewer = byId("viewer");
    waitingMessage = byId("toast").hidden ? null : byId("toast-text").firstChild;
    byId("toast").hidden = true;
    viewer.append(byId("messages"));
    document.documentElement.classList.add("viewing");
    viewer.showModal();
  }
  function tidyFrame() {
    byId("dock").prepend(byId("messages"));
    if (waitingMessage?.isConnected) byId("toast").hidden = false;
    document.documentElement.classList.remove("viewing");
  }
  function fillBars(item, items) {
    const { page, pages } = readPaging();
    const count = \`\${items.indexOf(item) + 1} of \${items.length}\`;
    setText(byId("viewer-name"), item.name);
    setText(byId("viewer-count"), pages > 1 ? \`\${count} on page \${page} of \${pages}\` : count);
    byId("viewer-original").href = item.url;
    byId("viewer-download").href = \`\${item.url}?download\`;
    byId("viewer-delete").hidden = !offersAction("Delete", [item]);
    byId("viewer-zoom").hidden = item.kind !== "image";
    byId("viewer-copy").hidden = item.kind !== "text";
    byId("viewer-edit").hidden = !offersEditing(item);
  }
  function setText(element, text) {
    if (element.textContent !== text) element.textContent = text;
  }

  // src/browser/viewer/viewer.ts
  var NOTHING_TO_SHOW = { name: "" };
  var Viewer = class {
    element = byId("viewer");
    player = new Player((direction) => this.skipTrack(direction));
    stage = new Stage(this.player);
    editor = new Editor((savedName) => this.followEditing(savedName));
    moves = new Moves();
    loader;
    pages;
    viewerAddress;
    /** There is one while the viewer is open. */
    current;
    /** The place of \`current\`, which outlasts its deletion. */
    position = { page: 1, index: 0 };
    /** The file that was last deleted here, which is shown again once Undo has brought it back. */
    deleted;
    constructor(loader, list, actions) {
      this.loader = loader;
      this.pages = new ListingPages(list);
      this.viewerAddress = new ViewerAddress(loader);
      const { stage, player, editor } = this;
      startControls({ stage, player, editor, step: (direction) => this.step(direction) });
      loader.onShown((isNewPage) => isNewPage ? this.followAddress() : this.followListing());
      addEventListener("popstate", () => this.followHistory());
      onClick(\`\${ROWS} a\`, (link, event) => {
        const item = list.itemOf(link);
        const hasModifier = event.ctrlKey || event.metaKey || event.shiftKey;
        if (!item || hasModifier || event.defaultPrevented) return;
        if (!this.pages.viewable.includes(item)) return;
        event.preventDefault();
        this.show(item, 1);
      });
      byId("viewer-edit").onclick = () => {
        const item = this.current;
        if (item) void editor.open(item, () => this.current?.url === item.url);
      };
      byId("viewer-share").onclick = () => this.current && actions.run("Share", [this.current]);
      byId("viewer-delete").onclick = () => {
        if (!this.current) return;
        this.deleted = { name: this.current.name, isUndone: false };
        void actions.run("Delete", [this.current]);
      };
      onClick("#undo", () => {
        if (this.deleted) this.deleted.isUndone = true;
      });
      this.element.oncancel = (event) => {
        if (!editor.isOpen || !event.cancelable) return;
        event.preventDefault();
        void editor.cancel();
      };
      this.element.onclose = () => {
        if (this.element.open) return;
        if (editor.isOpen) this.element.showModal();
        else this.leave();
      };
    }
    /** After Back or Forward. It runs before the loader looks at the address. */
    followHistory() {
      if (this.current && this.editor.isOpen) {
        this.viewerAddress.set(this.current.name);
        void this.editor.cancel();
        return;
      }
      this.viewerAddress.keepTurnedPage();
      if (this.loader.showsCurrentAddress || !this.viewerAddress.name) this.followAddress();
    }
    /** After Back, Forward, a reload, a turn of the page, or the opening of a viewer's address. */
    followAddress() {
      setTimeout(() => {
        if (!this.element.open) history.scrollRestoration = "auto";
      }, 500);
      if (this.editor.isOpen || this.resumeEditing()) return;
      const { name } = this.viewerAddress;
      if (!name) this.close();
      else if (name === this.current?.name) this.followListing();
      else this.move(async () => await this.pages.locate(name) ?? NOTHING_TO_SHOW);
    }
    /** After a refresh. The viewer stays on its file, and shows the next only if that has gone. */
    followListing() {
      this.move(async () => {
        const { current, deleted, pages } = this;
        if (!current || this.editor.isOpen) return;
        const restored = deleted?.isUndone ? await pages.locate(deleted.name) : void 0;
        if (restored) this.deleted = void 0;
        const found = restored ?? await pages.locate(current.name);
        if (found) return found;
        const isNews = current.name !== deleted?.name && readExtent().url !== "";
        if (isNews) showToast(\`“\${current.name}” was moved or deleted\`);
        return await pages.findSuccessor(this.position) ?? NOTHING_TO_SHOW;
      });
    }
    /** Opens the editor on what a reload left unsaved, even if its file has gone. */
    resumeEditing() {
      const draft = this.loader.showsCurrentAddress && findDraft();
      if (!draft) return false;
      const { name, url } = draft;
      const listed = this.pages.viewable.find((item) => item.url === url);
      this.show(listed ?? { name, url, kind: "text", may: [] }, 1);
      this.editor.resume(draft);
      return true;
    }
    /** The file may have changed or gone meanwhile, and the text may have been saved beside it. */
    followEditing(savedName) {
      if (this.current) this.stage.show(this.current, void 0);
      this.move(async () => {
        await this.loader.refresh();
        return savedName ? this.pages.locate(savedName) : void 0;
      });
      this.followListing();
    }
    /** It goes round at the listing's ends. */
    step(direction) {
      this.move(async () => {
        if (!this.current) return;
        const next = await this.pages.findBeyond(this.current.name, direction).catch(showAndRethrow);
        return next ?? this.pages.findAtStart(direction).catch(showAndRethrow);
      }, direction);
    }
    skipTrack(direction) {
      this.move(async () => {
        if (this.current?.kind !== "audio") return;
        return this.pages.findBeyond(this.current.name, direction, "audio").catch(showAndRethrow);
      }, direction);
    }
    /** Shows what \`find\` gives, and turns to its page. A file that is on show is not disturbed. */
    move(find, direction = 1) {
      this.moves.add(find, (found) => {
        const isClosing = this.current && !this.element.open;
        if (!found || isClosing || this.editor.isOpen) return;
        if (found.page) this.loader.turnTo(found.page);
        const item = this.pages.viewable.find(({ name }) => name === found.name);
        if (item) this.show(item, direction);
        else if (found === NOTHING_TO_SHOW) this.close();
      });
    }
    /** \`direction\` tells which neighbour is likely to be wanted next. */
    show(item, direction) {
      const items = this.pages.viewable;
      const index = items.indexOf(item);
      const isNew = item.url !== this.current?.url || !this.element.open;
      this.current = item;
      this.position = { page: readPaging().page, index: Math.max(index, 0) };
      fillBars(item, items);
      if (!isNew) return;
      this.viewerAddress.set(item.name);
      this.stage.show(item, items.at((index + direction) % items.length));
      if (this.element.open) return;
      openFrame();
      this.stage.focus();
    }
    /** Also when it is only about to open. */
    close() {
      this.moves.cancelAll();
      this.element.close();
    }
    /** Runs once the dialog has closed, whatever closed it. */
    leave() {
      const link = this.current && linkOf(this.current);
      this.current = void 0;
      this.deleted = void 0;
      this.moves.cancelAll();
      this.stage.clear();
      tidyFrame();
      link?.focus({ preventScroll: true });
      this.viewerAddress.leave(() => link?.scrollIntoView({ block: "nearest" }));
    }
  };
  function showAndRethrow(error) {
    showToast(error.message);
    throw error;
  }
  var Moves = class {
    last = Promise.resolve();
    round = 0;
    /** \`arrive\` gets what \`find\` gave. If that fails, the viewer stays where it is. */
    add(find, arrive) {
      const { round } = this;
      const run = async () => {
        if (round !== this.round) return;
        const found = await find().catch(ignore);
        if (round === this.round) arrive(found);
      };
      this.last = this.last.then(run, run);
    }
    cancelAll() {
      this.round++;
      this.last = Promise.resolve();
    }
  };

  // src/browser/main.ts
  function startPage() {
    const { classList } = document.documentElement;
    classList.add("js", "loading");
    document.addEventListener("DOMContentLoaded", () => {
      classList.remove("loading");
      startMenus();
      startMessages();
      startMarkdownLinks();
      const loader = new PageLoader();
      const queue = new UploadQueue();
      new UploadPanel(queue, () => loader.refresh());
      const actions = new Actions(loader);
      const list = new EntryList(loader, actions);
      startKeyboard(list, actions);
      new Viewer(loader, list, actions);
      startPicking(queue, loader);
      new LiveListing(loader);
      startMarkingArrivals(loader, list);
      startDragging(list, actions);
      startTrashPage(loader, actions.runner);
      loader.onShown(startFilePage);
      loader.start(() => queue.isBusy);
    });
  }
  startPage();
})();
`;

const WORKER_SCRIPT: string = `"use strict";
(() => {
  // src/browser/upload/checksum-worker.ts
  var PIECE_BYTES = 4 * 1024 * 1024;
  async function hashFile(file) {
    const hash = await hashwasm.createSHA256();
    for (let start = 0; start < file.size; start += PIECE_BYTES) {
      hash.update(new Uint8Array(await file.slice(start, start + PIECE_BYTES).arrayBuffer()));
    }
    return hash.digest();
  }
  importScripts("sha256.js");
  addEventListener("message", ({ data: file }) => {
    hashFile(file).then(postMessage, () => postMessage(void 0));
  });
})();
`;
