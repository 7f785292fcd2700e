// Running the programs that `npm ci` installs.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { makeScratchFolder, PROJECT } from './project.js';

const PROGRAMS = { biome: '@biomejs/biome/bin/biome', tsc: 'typescript/bin/tsc' };

/** Returns the tool's complaints: all that it printed, or nothing if it passed. */
export function runTool(name, args) {
  const program = join(PROJECT, 'node_modules', PROGRAMS[name]);
  const options = { cwd: PROJECT, encoding: 'utf8', maxBuffer: Infinity };
  const { status, stdout, stderr } = spawnSync(process.execPath, [program, ...args], options);
  return status === 0 ? [] : [`${stdout}${stderr}`.trim() || `${name} failed`];
}

/**
 * Type-checks texts, given by name, as server code. `locate(name, line)` says where in the source
 * a line came from. Returns the complaints.
 */
export function typeCheckTexts(texts, locate) {
  const folder = makeScratchFolder();
  const files = Object.keys(texts).map((name) => `${name}.generated.ts`);
  for (const [index, text] of Object.values(texts).entries()) {
    fs.writeFileSync(join(folder, files[index]), text);
  }
  const config = { extends: join(PROJECT, 'tsconfig.json'), files, include: [] };
  fs.writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config));

  const place = /^.*\/([^/]+)\.generated\.ts\((\d+),\d+\)/gm;
  return runTool('tsc', ['--project', folder, '--pretty', 'false']).map((output) =>
    output.replace(place, (_place, name, line) => locate(name, Number(line))),
  );
}
