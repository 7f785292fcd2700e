// Follows the examples of docs/development.md in a copy, with their code as it is printed there.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { append, below, copyProject } from '../../support/project-copy.js';
import { PROJECT, startScript } from '../../support/server.js';

const MANUAL = fs.readFileSync(join(PROJECT, 'docs/development.md'), 'utf8');
const BLOCKS = [...MANUAL.matchAll(/^ *```\w*\n(.*?)^ *```/gms)].map(([, code]) => code);

/** The one block of code that has this text. */
function example(text) {
  const found = BLOCKS.filter((code) => code.includes(text));
  assert.equal(found.length, 1, `the examples with "${text}"`);
  return found[0];
}

function followExamples(copy) {
  copy.change('src/features/count.ts', example('function sendCount'));
  copy.change('src/routes.ts', below('import ', example('import { sendCount }')));
  copy.change('src/routes.ts', below('const ROUTES', example(`'read', sendCount]`)));

  copy.change('src/pages/templates/folder.eta', below('"Share folder"', example('id="count"')));
  copy.change('src/browser/listing/count.ts', example('function startCounting'));
  const importLine = `import { startCounting } from './listing/count.ts';\n`;
  copy.change('src/browser/main.ts', below('import ', importLine));
  copy.change('src/browser/main.ts', below('startMenus();', 'startCounting();\n'));
  copy.change('src/pages/styles/menus.css', append(example('#count {')));

  copy.change('src/base/settings.ts', below(`group('General:'`, example('welcomeText: option')));
  copy.change('src/routes.ts', below('const ROUTES', example('settings.welcomeText')));
}

test("the manual's examples pass lint and the build, and work", async (t) => {
  const copy = copyProject();
  followExamples(copy);
  spawnSync('npm', ['run', 'format'], { cwd: copy.root });
  for (const script of ['lint', 'build']) {
    const { status, stderr } = copy.run(script);
    assert.equal(status, 0, stderr);
  }

  const server = await startScript(t, {
    script: join(copy.root, 'FileServer.ts'),
    files: { 'docs/a.txt': 'a', 'docs/b.txt': 'b', 'docs/old/': '' },
    args: ['--welcome-text', 'Hi'],
  });
  const [, url] = /id="count"[^>]*data-url="(.*?)"/.exec((await server.get('/browse/docs/')).text);
  assert.deepEqual((await server.get(url)).json(), { files: 2, folders: 1 });
  assert.match((await server.get('/assets/app.js')).text, /^ +startCounting\(\);$/m);
  assert.match((await server.get('/assets/app.css')).text, /^#count \{/m);
  assert.equal((await server.get('/welcome')).text, 'Hi');
});

test("the manual's tests pass with its examples, and fail without", needs('chromium'), () => {
  const copy = copyProject();
  fs.cpSync(join(PROJECT, 'test'), join(copy.root, 'test'), { recursive: true });
  const rights = 'test/access/rights.test.js';
  copy.change(rights, below(`['GET /zip/*'`, example(`'GET /count/*'`)));
  copy.change(rights, below('const ROWS_WITHOUT_PATH', example(`'GET /welcome'`)));
  const own = {
    'test/browse/count.test.js': example('a folder counts its files'),
    'test/system/browser/count.test.js': example('the Count button'),
  };
  for (const [path, code] of Object.entries(own)) copy.change(path, code);
  const env = { ...process.env, NODE_TEST_CONTEXT: undefined }; // It is a run of its own.
  const options = { cwd: copy.root, env, encoding: 'utf8', timeout: 240_000 };
  const run = (path) => spawnSync(process.execPath, ['--test', path], options);

  assert.equal(run('test/browse/count.test.js').status, 1);
  followExamples(copy);
  for (const path of [rights, ...Object.keys(own)]) {
    const { status, stdout, stderr } = run(path);
    assert.equal(status, 0, `${path}: ${stdout}${stderr}`);
  }
});
