// What the file's header says about the file is true.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  editedScript,
  MANAGE,
  makeFolder,
  PROJECT,
  runScript,
  SCRIPT,
  start,
} from './support/server.js';
import { shell } from './support/system.js';

const source = fs.readFileSync(SCRIPT, 'utf8');

const PARTS = [...source.matchAll(/^\/\/ #### (\w+) #+$/gm)].map((match) => ({
  name: match[1],
  start: match.index,
}));

/** Runs tsc on a text, as if it were the script. */
function typeCheck(text) {
  const config = {
    extends: join(PROJECT, 'tsconfig.json'),
    compilerOptions: { noUnusedLocals: false },
    files: ['cut.ts'],
  };
  const cwd = makeFolder({
    'cut.ts': text,
    'package.json': '{"type":"module"}',
    'tsconfig.json': JSON.stringify(config),
    node_modules: { link: join(PROJECT, 'node_modules') },
  });
  shell(join(PROJECT, 'node_modules/.bin/tsc'), [], { cwd });
}

test('the map names the parts and their sections, in their order', () => {
  const map = /^ \* {3}PROGRAM.*?^ \*$/ms.exec(source)[0];
  const mapped = [...map.matchAll(/^ \* {3}([A-Z]+)|^ \* {14}(.*)/gm)].flatMap(
    ([, part, sections]) => part ?? sections.split(/, ?/).filter(Boolean),
  );
  const banners = [...source.matchAll(/^\/\/ (?:####|====) (.+?) [#=]+$/gm)];
  assert.deepEqual(
    mapped,
    banners.map((match) => match[1]),
  );
});

test('the route table ends within the first 200 lines, and main follows it', () => {
  const [upToTable] = /^.*?^const ROUTES.*?^\];/ms.exec(source);
  assert.ok(upToTable.split('\n').length <= 200);
  assert.match(source.slice(upToTable.length), /^\s*\/\/ ==== Main =+\s*async function main/);
});

test('each part type-checks with only the parts below it', () => {
  const names = PARTS.map(({ name }) => name);
  assert.deepEqual(names, ['PROGRAM', 'FEATURES', 'HTTP', 'VIEW', 'STORE', 'BASE']);
  const imports = source.slice(0, PARTS[0].start);
  const withoutFastify = imports.replace(/^import .*fastify.*\n|^import .*'node:http';\n/gm, '');
  const lastLine = source.lastIndexOf('if (isMainModule())');

  for (const { name, start } of PARTS.slice(1)) {
    const knowsRequests = name === 'FEATURES' || name === 'HTTP';
    typeCheck((knowsRequests ? imports : withoutFastify) + source.slice(start, lastLine));
  }
  assert.throws(() => typeCheck(imports + source.slice(PARTS[1].start)), /Cannot find name 'main'/);
});

for (const [name, method, path, mark] of [
  ['Zip', 'GET', '/browse/?format=zip', 'value="zip" class'],
  ['Tus', 'OPTIONS', '/tus/', 'data-picks'],
  ['WebDAV', 'OPTIONS', '/browse/', 'data-action="New folder"'],
]) {
  test(`${name} can be cut out as the header says`, async (t) => {
    const script = editedScript(
      [new RegExp(`// ==== ${name} .*?(?=// (====|####) )`, 'gs'), ''],
      [new RegExp(`.*// ${name}\n`, 'g'), ''],
    );
    typeCheck(fs.readFileSync(script));
    assert.equal(runScript(['sanity'], { script }).status, 0);
    for (const [which, has] of [
      [SCRIPT, true],
      [script, false],
    ]) {
      const server = await start(t, { script: which, files: { a: '' }, args: MANAGE });
      assert.equal((await server.send(method, path)).status < 400, has);
      assert.equal((await server.get('/browse/')).text.includes(mark), has);
    }
  });
}
