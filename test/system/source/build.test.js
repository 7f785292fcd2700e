// `npm run build` and `npm run dev`, on a copy of the project.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { listFiles } from '../../../scripts/project.js';
import { append, below, copyProject } from '../../support/project-copy.js';
import {
  freePort,
  launch,
  makeFolder,
  SCRIPT,
  send,
  startScript,
  until,
} from '../../support/server.js';

const committed = fs.readFileSync(SCRIPT, 'utf8');
const addRoute = (line, imports = '') => {
  return (text) => imports + below('const ROUTES', `${line},\n`)(text);
};
/** A module with this text, which the server imports. */
const withModule = (text) => ({
  'src/base/added.ts': text,
  'src/server.ts': (old) => `import './base/added.ts';\n${old}`,
});

test('a source in another folder, with CRLF line ends, gives the same bytes', () => {
  const toCrlf = (text) => text.replaceAll('\n', '\r\n');
  const copy = copyProject(Object.fromEntries(listFiles('src').map((path) => [path, toCrlf])));
  fs.rmSync(join(copy.root, 'FileServer.ts'));

  assert.equal(copy.run('build').stderr, '');
  assert.ok(copy.read('FileServer.ts') === committed);
  fs.accessSync(join(copy.root, 'FileServer.ts'), fs.constants.X_OK);
});

test('a new route, template, style and browser module all reach the built script', async (t) => {
  const copy = copyProject({
    'src/features/greeting.ts': `
      import type { Context } from '../http/context.ts';
      import { sendPage } from '../http/pages.ts';
      export function showGreeting(context: Context): void {
        sendPage(context, 'greeting', { whom: '<you>' });
      }`,
    'src/routes.ts': addRoute(
      `['GET', '/greeting', 'any', showGreeting]`,
      `import { showGreeting } from './features/greeting.ts';\n`,
    ),
    'src/pages/data.ts': (text) => text.replace('PageData = {', '$& greeting: { whom: string };'),
    'src/pages/templates/greeting.eta': `<% layout('@layout') %><p>\`Hello\` \\ <%= it.whom %></p>`,
    'src/pages/styles/greeting.css': '.greeting { color: red; }',
    'src/pages/styles/app.css': append('@import "./greeting.css";'),
    'src/browser/greeting.ts': `document.title = 'Greeted';`,
    'src/browser/main.ts': append(`import './greeting.ts';`),
  });
  assert.equal(copy.run('build').stderr, '');

  const server = await startScript(t, { script: join(copy.root, 'FileServer.ts') });
  assert.match((await server.get('/greeting')).text, /<p>`Hello` \\ &lt;you&gt;<\/p>/);
  assert.match((await server.get('/assets/app.css')).text, /\.greeting \{/);
  assert.match((await server.get('/assets/app.js')).text, /Greeted/);
});

for (const [mistake, changes, message] of [
  [
    'a name that two modules declare',
    withModule('export const KiB = 1000;'),
    /^src\/base\/limits.ts:\d+: the name KiB is taken at src\/base\/added.ts:1/,
  ],
  [
    'a renaming import',
    withModule(`import { KiB as K } from './limits.ts';`),
    /^src\/base\/added.ts:1: import K by its own name/,
  ],
  ['a default export', withModule('export default 1;'), /^src\/base\/added.ts:1: the only kind/],
  [
    'a cycle of types',
    withModule(`import type {} from '../server.ts';`),
    /^src\/server.ts: an import cycle, src\/server.ts -> src\/base\/added.ts -> src\/server.ts/,
  ],
  [
    'a package that the launcher would not install',
    withModule(`await import('@fastify/helmet');`),
    /^src\/base\/added.ts: first run "npm install --save-prod --save-exact @fastify\/helmet"/,
  ],
  ['a type error', withModule('export const one: string = 1;'), /^src\/base\/added.ts\(1,/],
  ['a forgotten module', { 'src/browser/lone.ts': '' }, /^src\/browser\/lone.ts: nothing imports/],
  ['a forgotten style', { 'src/pages/styles/lone.css': '' }, /^src\/.*lone.css: nothing imports/],
  ['the end of a comment in the launcher', { 'src/launcher.sh': append('# */') }, /^src\/launcher/],
  [
    'a handler that is not hoisted',
    {
      'src/features/late.ts': `export const late = () => 'late';`,
      'src/routes.ts': addRoute(
        `['GET', '/late', 'any', late]`,
        `import { late } from './features/late.ts';\n`,
      ),
    },
    /^src\/routes.ts: .*'late'.*a handler must be declared with "function"/s,
  ],
]) {
  test(`the build refuses ${mistake}, and leaves the script alone`, () => {
    const copy = copyProject(changes);
    const { status, stderr } = copy.run('build');
    assert.match(stderr, message);
    assert.deepEqual([status, copy.read('FileServer.ts') === committed], [1, true]);
  });
}

test('npm run dev outlives a typo, and restarts on an edit', async (t) => {
  const copy = copyProject();
  const port = await freePort();
  const args = ['--host=127.0.0.1', `--port=${port}`, makeFolder()];
  const dev = launch(t, [process.execPath, 'scripts/dev.js', ...args], {
    cwd: copy.root,
    killSignal: 'SIGTERM',
  });
  const get = (path) => send(`http://127.0.0.1:${port}`, 'GET', path).catch(() => undefined);
  await until(async () => (await get('/healthz'))?.status === 200, 'it serves', 60_000);

  const routes = copy.read('src/routes.ts');
  copy.change('src/routes.ts', append('const const'));
  await until(() => /^src\/routes.ts:\d+: /m.test(dev.err), 'it shows the typo', 60_000);
  copy.change('src/routes.ts', addRoute(`['GET', '/new', 'any', () => 'new']`)(routes));
  await until(async () => (await get('/new'))?.text === 'new', 'it serves the edit', 60_000);

  await dev.stop('SIGTERM');
  assert.equal(await get('/healthz'), undefined, 'the server ends with it');
  assert.ok(copy.read('FileServer.ts') === committed);
});
