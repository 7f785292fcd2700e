// The launcher, where it needs no registry.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { offline } from '../../support/launcher.js';
import { needs } from '../../support/needs.js';
import {
  CACHE,
  makeFolder,
  PROJECT,
  runScript,
  SCRIPT,
  startScript,
} from '../../support/server.js';
import { shell, which } from '../../support/system.js';

const source = fs.readFileSync(SCRIPT, 'utf8');
const manifest = JSON.parse(fs.readFileSync(join(PROJECT, 'package.json')));

test('the header, package.json and --version agree', () => {
  const pins = /^packages='([^']*)'/m.exec(source)[1].split(/\s+/);
  const wanted = {
    ...manifest.dependencies,
    ...manifest.optionalDependencies,
    esbuild: manifest.devDependencies.esbuild,
  };
  assert.deepEqual(Object.fromEntries(pins.map((pin) => pin.split(/(?<=.)@/))), wanted);
  assert.equal(runScript(['--version']).stdout, `${manifest.version}\n`);
  const lock = JSON.parse(fs.readFileSync(join(PROJECT, 'package-lock.json')));
  assert.equal(lock.version, manifest.version);
});

test('the lock file records no download address', () => {
  assert.doesNotMatch(fs.readFileSync(join(PROJECT, 'package-lock.json'), 'utf8'), /"resolved"/);
});

test('no registry, no Node or an old Node is one clear line', async () => {
  const cold = { XDG_CACHE_HOME: makeFolder(), ...(await offline()) };
  const old = makeFolder({ node: '#!/bin/sh\necho v20.18.3' });
  fs.chmodSync(join(old, 'node'), 0o755);
  for (const [env, pattern] of [
    [cold, /^.*installing.*\nfile-server: cannot install from the npm registry: .*\n$/],
    [{ PATH: makeFolder() }, /^file-server: Node.js is not installed.*\n$/],
    [{ PATH: old }, /^file-server: Node.js v20.18.3 is too old.*\n$/],
    [{ XDG_CACHE_HOME: '/dev/null/x' }, /^file-server: cannot write to .*XDG_CACHE_HOME.*\n$/],
  ]) {
    const { status, stderr } = runScript(['sanity'], { env });
    assert.match(stderr, pattern);
    assert.equal(status, 1);
  }
});

test('the launcher becomes node', needs('/proc'), async (t) => {
  const { child } = await startScript(t);
  assert.equal(fs.realpathSync(`/proc/${child.pid}/exe`), fs.realpathSync(which('node')));
});

test('importing the file starts nothing and exports nothing', () => {
  const compiled = join(CACHE, 'imported.mjs');
  shell(join(PROJECT, 'node_modules/.bin/esbuild'), [SCRIPT, `--outfile=${compiled}`]);
  const code = `console.log(Object.keys(await import(${JSON.stringify(compiled)})))`;
  assert.equal(shell('node', ['--input-type=module', '-e', code]), '[]\n');
});
