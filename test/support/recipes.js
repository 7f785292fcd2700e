// Runs the commands of docs/recipes.md as they are printed there.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import {
  CACHE,
  ENV,
  fillLaunchersCache,
  makeFolder,
  PROJECT,
  SCRIPT,
  startScript,
} from './server.js';
import { shell } from './system.js';

const RECIPES = fs.readFileSync(join(PROJECT, 'docs/recipes.md'), 'utf8');
export const PASSWORD = 'hunter2';

/** The command that starts with these words, with this server's address and `PASSWORD` filled in. */
export function recipe(server, words) {
  const command = new RegExp(`(?<=^|\`)${words}[^\`\\n]*`, 'm').exec(RECIPES)?.[0];
  assert.ok(command, `the recipes have no "${words}"`);
  return command
    .replaceAll('$S', server.url)
    .replaceAll('HOST:8080', `127.0.0.1:${server.port}`)
    .replaceAll('PASSWORD', PASSWORD);
}

/** Runs a shell command as a user who has no settings and no proxy. */
export function runAsNewUser(command, { env, ...options } = {}) {
  const clean = { PATH: ENV.PATH, HOME: makeFolder(), LC_ALL: 'C.UTF-8', ...env };
  return shell('sh', ['-ec', command], { env: clean, timeout: 60_000, ...options });
}

/** The shell blocks under a heading of the recipes, or of another page's text. */
export function blocksUnder(heading, page = RECIPES) {
  const section = page.split(/^## /m).find((text) => text.startsWith(heading));
  return [...section.matchAll(/^```sh\n(.*?)\n```/gms)].map(([, block]) => block);
}

/** The variables for a shell whose `file-server` is the script, on a free port of loopback. */
export function withFileServer() {
  fillLaunchersCache(); // A new user's shell knows of no registry to install from.
  // A password is typed at each prompt.
  const bin = makeFolder();
  const command = `#!/bin/sh\nexec "$SCRIPT" "$@" <<END\n${PASSWORD}\nEND\n`;
  fs.writeFileSync(join(bin, 'file-server'), command, { mode: 0o755 });
  return {
    PATH: `${bin}:${ENV.PATH}`,
    SCRIPT,
    XDG_CACHE_HOME: CACHE,
    XDG_STATE_HOME: makeFolder(),
    FILE_SERVER_HOST: '127.0.0.1',
    FILE_SERVER_PORT: '0',
  };
}

/** Runs the first shell block under a heading, after `edit`. Its last line starts the server. */
export function startRecipe(t, heading, edit = (block) => block) {
  const lines = edit(blocksUnder(heading)[0]).split('\n');
  const lastLine = lines.pop();
  const env = withFileServer();
  const cwd = makeFolder();
  runAsNewUser(lines.join('\n'), { cwd, env });
  return startScript(t, {
    wrap: ['sh', '-c', `exec ${lastLine}`],
    bare: true,
    root: cwd,
    cwd,
    env,
  });
}
