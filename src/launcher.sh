#!/bin/sh
# The launcher: install once, compile after each edit, then become node.
# It heads the built script, where TypeScript takes it for a comment.

# The first process of a container hears no signal that it has no handler for.
stopped=''
installer=''
pinger=''
server=''
[ $$ != 1 ] || { trap 'exit 0' INT TERM; trap '' HUP; }

packages='' # The build fills this in, from package.json.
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
