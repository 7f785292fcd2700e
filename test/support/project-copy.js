// A copy of the project to change, for tests of the build, of lint and of the package.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { ENV, makeFolder, PROJECT } from './server.js';

const PARTS = [
  '.ci',
  '.gitignore',
  'biome.json',
  'FileServer.ts',
  'package.json',
  'package-lock.json',
  'scripts',
  'src',
  'tsconfig.base.json',
  'tsconfig.json',
];

/** Each change is a file's new text, or a function from its old text to that. */
export function copyProject(changes = {}) {
  const root = makeFolder({ node_modules: { link: join(PROJECT, 'node_modules') } });
  for (const part of PARTS) fs.cpSync(join(PROJECT, part), join(root, part), { recursive: true });

  const read = (path) => fs.readFileSync(join(root, path), 'utf8');
  const change = (path, text) => {
    fs.mkdirSync(dirname(join(root, path)), { recursive: true });
    fs.writeFileSync(join(root, path), typeof text === 'string' ? text : text(read(path)));
  };
  for (const [path, text] of Object.entries(changes)) change(path, text);

  /** Runs one of `scripts/`. */
  const run = (name) => {
    const options = { cwd: root, env: { ...ENV, CI: '' }, encoding: 'utf8', timeout: 300_000 };
    return spawnSync(process.execPath, [`scripts/${name}.js`], options);
  };
  return { root, read, change, run };
}

export const append = (addition) => (text) => `${text}\n${addition}\n`;

/** A change that puts code below the first line with this text. */
export function below(text, code) {
  return (source) => {
    assert.ok(source.includes(text), `the source has no "${text}"`);
    const end = source.indexOf('\n', source.indexOf(text)) + 1;
    return source.slice(0, end) + code + source.slice(end);
  };
}
