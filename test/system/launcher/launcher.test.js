// The launcher's first run, with the real registry.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { editedScript } from '../../support/edited-script.js';
import { offline, PASSED } from '../../support/launcher.js';
import { needs } from '../../support/needs.js';
import { copyProject } from '../../support/project-copy.js';
import {
  ENV,
  launch,
  makeFolder,
  PROJECT,
  runScript,
  SCRIPT,
  until,
} from '../../support/server.js';
import { shell, UNPRIVILEGED } from '../../support/system.js';

const source = fs.readFileSync(SCRIPT, 'utf8');
const manifest = JSON.parse(fs.readFileSync(join(PROJECT, 'package.json')));

test('the build refuses a version that differs from package.json', () => {
  const raise = (text) => text.replace(manifest.version, '99.0.0');
  const { status, stderr } = copyProject({ 'package.json': raise }).run('build');
  assert.match(stderr, /^src\/base\/settings.ts: VERSION must be '99.0.0'/);
  assert.equal(status, 1);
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
