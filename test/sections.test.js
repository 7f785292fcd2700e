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

test('the map names the sections, in their order', () => {
  const names = (pattern) => [...source.matchAll(pattern)].map((match) => match[1]);
  assert.deepEqual(names(/^ \* {3}([\w-]+(?: \w+)?) {2,}/gm), names(/^\/\/ ==== (.+?) =+$/gm));
});

for (const [name, method, path, mark] of [
  ['Zip', 'GET', '/browse/?format=zip', 'value="zip" class'],
  ['Tus', 'OPTIONS', '/tus/', 'data-picks'],
  ['WebDAV', 'OPTIONS', '/browse/', 'data-action'],
]) {
  test(`${name} can be cut out as the header says`, async (t) => {
    const script = editedScript(
      [new RegExp(`// ==== ${name} .*?(?=// ==== )`, 's'), ''],
      [new RegExp(`.*// ${name}\n`, 'g'), ''],
    );
    const config = {
      extends: join(PROJECT, 'tsconfig.json'),
      compilerOptions: { noUnusedLocals: false },
      files: ['cut.ts'],
    };
    const cwd = makeFolder({
      'cut.ts': fs.readFileSync(script),
      'package.json': '{"type":"module"}',
      'tsconfig.json': JSON.stringify(config),
      node_modules: { link: join(PROJECT, 'node_modules') },
    });
    shell(join(PROJECT, 'node_modules/.bin/tsc'), [], { cwd });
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
