// Runs the commands of docs/recipes.md as they are printed there.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { ENV, makeFolder, PROJECT } from './server.js';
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
