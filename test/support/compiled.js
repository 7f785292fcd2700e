// The current src/, compiled for servers that run in a test's process. All test files share it.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { compileFunction } from 'node:vm';
import { listFiles, PROJECT } from '../../scripts/project.js';

const FOLDER = join(PROJECT, 'node_modules/.cache/compiled');
const KEEP_MS = 3_600_000;

/** The globals that each server has its own of. */
const OWN_GLOBALS = ['process', 'console', 'setTimeout', 'setInterval', 'setImmediate'];

/** It differs after any edit to what the compiled program is made from. */
function hashInputs() {
  const tools = [...listFiles('scripts/build'), 'test/support/compiled.js', 'package-lock.json'];
  const hash = createHash('sha256');
  for (const path of [...listFiles('src'), ...tools]) {
    hash.update(`${path}\0`).update(fs.readFileSync(join(PROJECT, path)));
  }
  return hash.digest('hex').slice(0, 16);
}

/** It joins the source as the build does. As CommonJS, the result can be run many times. */
async function compile() {
  const { buildScript } = await import('../../scripts/build/script.js');
  const { transformSync } = await import('esbuild');
  return transformSync(buildScript().replace(/^#!.*/, ''), {
    loader: 'ts',
    format: 'cjs',
    supported: { 'dynamic-import': false },
    define: { 'import.meta.url': 'ownUrl' },
    banner: `'use strict'; const ownUrl = require('node:url').pathToFileURL(__filename).href;`,
  }).code;
}

/** A run that is under way may still start child processes from an older one. */
function removeOldFiles() {
  for (const path of fs.readdirSync(FOLDER).map((name) => join(FOLDER, name))) {
    const stats = fs.statSync(path, { throwIfNoEntry: false });
    if (Date.now() - stats?.mtimeMs > KEEP_MS) fs.rmSync(path, { force: true });
  }
}

async function load() {
  const path = join(FOLDER, `${hashInputs()}.cjs`);
  if (!fs.existsSync(path)) {
    fs.mkdirSync(FOLDER, { recursive: true });
    removeOldFiles();
    // By a rename, since other test files may be doing the same.
    fs.writeFileSync(`${path}.${process.pid}`, await compile());
    fs.renameSync(`${path}.${process.pid}`, path);
  }

  const parameters = ['require', '__filename', ...OWN_GLOBALS];
  const program = compileFunction(fs.readFileSync(path, 'utf8'), parameters, { filename: path });
  const require = createRequire(path);
  const run = (globals, modules) => {
    const requireOwn = (name) => modules[name] ?? require(name);
    program(requireOwn, path, ...OWN_GLOBALS.map((name) => globals[name]));
  };
  return { path, require, run };
}

let loading;

/**
 * Gives `run(globals, modules)`, which runs the program with new module state each time. `modules`
 * replace the imports of those names, and all others are loaded once, by `require`.
 * Node can also run the file at `path`, as the server's child processes do.
 */
export function loadCompiled() {
  loading ??= load();
  return loading;
}
