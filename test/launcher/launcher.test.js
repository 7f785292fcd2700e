import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { editedScript } from '../support/edited-script.js';
import { needs } from '../support/needs.js';
import { copyProject } from '../support/project-copy.js';
import {
  CACHE,
  ENV,
  freePort,
  launch,
  makeFolder,
  PROJECT,
  runScript,
  SCRIPT,
  start,
  until,
} from '../support/server.js';
import { shell, UNPRIVILEGED, which } from '../support/system.js';

const source = fs.readFileSync(SCRIPT, 'utf8');
const manifest = JSON.parse(fs.readFileSync(join(PROJECT, 'package.json')));
const PASSED = 'Sanity check passed, ready to roll!\n';
const offline = async () => ({
  npm_config_registry: `http://127.0.0.1:${await freePort()}/`,
  npm_config_cache: makeFolder(),
  npm_config_noproxy: '127.0.0.1',
});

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

test('the build refuses a version that differs from package.json', needs('time'), () => {
  const raise = (text) => text.replace(manifest.version, '99.0.0');
  const { status, stderr } = copyProject({ 'package.json': raise }).run('build');
  assert.match(stderr, /^src\/base\/settings.ts: VERSION must be '99.0.0'/);
  assert.equal(status, 1);
});

test('the lock file records no download address', () => {
  assert.doesNotMatch(fs.readFileSync(join(PROJECT, 'package-lock.json'), 'utf8'), /"resolved"/);
});

test(
  'first runs: interrupted, concurrent, then offline, edited and read-only',
  needs('the registry', 'permission bits', 'bash'),
  async (t) => {
    const home = makeFolder({ 'a b/': '', 'work/.npmrc': 'registry=http://127.0.0.1:1/' });
    const [script, link, cwd] = ['a b/serve files', 'link', 'work'].map((name) => join(home, name));
    fs.copyFileSync(SCRIPT, script);
    fs.symlinkSync(script, link);
    const env = { ...ENV, XDG_CACHE_HOME: join(home, 'my cache') };

    const interrupted = launch(t, [script, 'sanity'], { cwd, env, detached: true });
    await until(() => interrupted.err.includes('installing'), 'it installs');
    process.kill(-interrupted.child.pid, 'SIGKILL');
    await interrupted.exited;

    for (const run of [script, link].map((path) => launch(t, [path, 'sanity'], { cwd, env }))) {
      await run.exited;
      assert.equal(run.out, PASSED, run.err);
      assert.match(run.err, /^file-server: first run, installing[^\n]*\n$/);
    }
    assert.deepEqual(fs.readdirSync(cwd), ['.npmrc']);

    Object.assign(env, await offline());
    fs.writeFileSync(script, source.replace('ready to roll', 'edited'));
    const edited = runScript(['sanity'], { script, cwd, env });
    assert.deepEqual([edited.stdout, edited.stderr], ['Sanity check passed, edited!\n', '']);

    shell('chmod', ['-R', 'a-w', env.XDG_CACHE_HOME]);
    t.after(() => shell('chmod', ['-R', 'u+w', env.XDG_CACHE_HOME]));
    const [command, ...args] = [...UNPRIVILEGED, 'bash', link, 'sanity'];
    assert.equal(shell(command, args, { cwd, env }), edited.stdout);
  },
);

test(
  "npm's own settings spoil neither the first run nor the cache",
  needs('the registry'),
  async () => {
    const prefix = makeFolder();
    const env = {
      XDG_CACHE_HOME: makeFolder(),
      npm_config_bin_links: 'false',
      npm_config_dry_run: 'true',
      npm_config_global: 'true',
      npm_config_location: 'global',
      npm_config_omit: 'optional',
      npm_config_package_lock_only: 'true',
      npm_config_prefix: prefix,
    };
    const first = runScript(['sanity'], { env });
    assert.equal(first.stdout, PASSED, first.stderr);
    assert.deepEqual(fs.readdirSync(prefix), [], 'nothing is installed globally');

    // An edit makes it compile again, from the cached packages alone.
    const script = editedScript(['ready to roll', 'edited']);
    const later = runScript(['sanity'], { script, env: { ...env, ...(await offline()) } });
    assert.deepEqual([later.stdout, later.stderr], ['Sanity check passed, edited!\n', '']);
  },
);

test('no registry, no Node or an old Node is one clear line', needs('time'), async () => {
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
  const { child } = await start(t);
  assert.equal(fs.realpathSync(`/proc/${child.pid}/exe`), fs.realpathSync(which('node')));
});

test('importing the file starts nothing and exports nothing', () => {
  const compiled = join(CACHE, 'imported.mjs');
  shell(join(PROJECT, 'node_modules/.bin/esbuild'), [SCRIPT, `--outfile=${compiled}`]);
  const code = `console.log(Object.keys(await import(${JSON.stringify(compiled)})))`;
  assert.equal(shell('node', ['--input-type=module', '-e', code]), '[]\n');
});
