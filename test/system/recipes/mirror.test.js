// The recipes that mirror a folder, with their real programs.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { recipe, runAsNewUser } from '../../support/recipes.js';
import { makeFolder, startScript, visible } from '../../support/server.js';

const PHOTOS = Array.from({ length: 1200 }, (_, i) => `trip/${i}.jpg`);
const NAMES = [...PHOTOS, 'trip/day 2/é & 100%.jpg'].sort();
const root = makeFolder(Object.fromEntries(NAMES.map((name) => [name, name])));

for (const [program, words] of [
  ['wget', 'wget -r'],
  ['rclone', 'rclone copy :http:'],
]) {
  test(`the ${program} recipe mirrors a folder of 1,200 files`, needs(program), async (t) => {
    const server = await startScript(t, { root, args: ['-q', '--allow=read'] });
    const cwd = makeFolder();
    runAsNewUser(recipe(server, words), { cwd });

    const copied = visible(cwd).filter((name) => !name.endsWith('index.html'));
    assert.equal(copied.length, NAMES.length);
    for (const name of NAMES) assert.equal(fs.readFileSync(join(cwd, name), 'utf8'), name);
  });
}

test('wget follows no link of a README', needs('wget'), async (t) => {
  const files = { 'trip/README.md': '[gone](gone.txt) ![gone](gone.png)' };
  const server = await startScript(t, { files, args: ['--allow=read'] });
  const cwd = makeFolder();
  runAsNewUser(recipe(server, 'wget -r'), { cwd });
  assert.deepEqual(visible(cwd), ['trip/README.md', 'trip/index.html']);
  assert.doesNotMatch(fs.readFileSync(join(cwd, 'trip/index.html'), 'utf8'), /gone/);
});
