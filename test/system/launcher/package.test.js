// The npm package, packed or from git.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { copyProject } from '../../support/project-copy.js';
import { makeFolder, PROJECT, startScript } from '../../support/server.js';
import { shell } from '../../support/system.js';

/** The project's files, with no packages installed. */
function makeFreshClone() {
  const { root } = copyProject();
  fs.unlinkSync(join(root, 'node_modules'));
  return root;
}

/** Installs into a project, and globally under a temporary prefix. */
async function installAndUse(t, source) {
  for (const [flags, bin] of [
    [[], 'node_modules/.bin'],
    [['--global', '--install-links'], 'bin'],
  ]) {
    const cwd = makeFolder({ 'package.json': '{}' });
    const prefix = flags.length ? ['--prefix', cwd] : [];
    shell('npm', ['install', '--prefer-offline', ...flags, ...prefix, source], { cwd });
    const server = await startScript(t, { script: join(cwd, bin, 'file-server') });
    assert.equal((await server.upload([['a.txt', 'packed']])).status, 303);
    assert.equal((await server.get('/browse/a.txt')).text, 'packed');
  }
}

test('the packed package serves and accepts files', needs('the registry'), async (t) => {
  const folder = makeFolder();
  shell('npm', ['pack', '--pack-destination', folder], { cwd: PROJECT });
  await installAndUse(t, join(folder, fs.readdirSync(folder)[0]));
});

test('npm pack in a fresh clone says what to run first', () => {
  assert.throws(() => shell('npm', ['pack'], { cwd: makeFreshClone() }), /Run "npm ci" first/);
});

test(
  'the package from a git URL serves and accepts files',
  needs('the registry', 'git'),
  async (t) => {
    const cwd = makeFreshClone();
    const commit = 'git -c user.name=test -c user.email=test@example.com commit -qm test';
    shell('sh', ['-c', `git init -q && git add . && ${commit}`], { cwd });
    await installAndUse(t, `git+file://${cwd}`);
    const linked = [
      'install',
      '--global',
      '--prefer-offline',
      '--prefix',
      makeFolder(),
      `git+file://${cwd}`,
    ];
    assert.throws(() => shell('npm', linked), /use: npm install --global --install-links/);
  },
);
