// Mistakes are planted in a copy. One run finds many, but a syntax error hides the type errors.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { append, copyProject } from '../../support/project-copy.js';

/** Each mistake is what it is called, its file, the text that is added there, and the message. */
async function expectErrors(t, mistakes) {
  const copy = copyProject();
  for (const [, path, addition] of mistakes) copy.change(path, append(addition));
  const { status, stderr } = copy.run('lint');
  assert.equal(status, 1);

  for (const [name, path, , message] of mistakes) {
    await t.test(name, () => {
      const lines = stderr.split('\n').filter((line) => line.startsWith(path));
      assert.match(lines.join('\n'), message, stderr);
    });
  }
}

const template = (name) => `src/pages/templates/${name}.eta`;
const style = (name) => `src/pages/styles/${name}.css`;

test('lint names the file of each mistake', (t) =>
  expectErrors(t, [
    ['a misspelt CSS property', style('rows'), 'dl { colr: red; }', /noUnknownProperty/],
    ['a misspelt field', template('file'), '<%= it.nmae %>', /'nmae' does not exist/],
    ['a field that may be missing', template('header'), '<%= it.user %>', /'undefined'|undefined'/],
    ['a part that lacks its data', template('error'), `<%~ include('@pager', it) %>`, /Paging/],
    ['a part that does not exist', template('links'), `<%~ include('@nope', it) %>`, /@nope/],
    ['an icon that does not exist', template('home'), `<%~ it.icon('nope') %>`, /"nope"/],
    ['an unclosed tag', template('dock'), '<section><div></section>', /<div>|'div'/],
    ['a tag that is open at the end', template('pager'), '<div>', /<div>|'div'|<\/div>/],
    ['an id that no template has', 'src/browser/messages.ts', `byId('taost');`, /id "taost"/],
    ['such an id in a selector', 'src/browser/menus.ts', `all('p #taost');`, /id "taost"/],
    ['such an id in a style', style('dock'), '#taost { color: #fff; }', /id "taost"/],
    ['an id that lint cannot read', 'src/browser/file-page.ts', 'byId(name);', /as a literal/],
    ['Buffer in browser code', 'src/browser/dom.ts', `Buffer.from('');`, /name 'Buffer'/],
    ['document in server code', 'src/http/urls.ts', 'document.close();', /name 'document'/],
    ['process in common code', 'src/common/urls.ts', 'process.exit();', /name 'process'/],
    [
      'the store importing from http/',
      'src/store/space.ts',
      `import type {} from '../http/headers.ts';`,
      /store may not import src\/http\/headers.ts/,
    ],
    [
      'a layer of the store importing from one above it',
      'src/store/trash/slots.ts',
      `import type {} from '../locks.ts';`,
      /trash lies below src\/store\/locks.ts/,
    ],
    [
      'an answer that is not returned',
      'src/features/health.ts',
      'export function forget(context: Context): void { context.send(204); }',
      /noFloatingPromises/,
    ],
    [
      'the store importing fastify',
      'src/store/store.ts',
      `import type {} from 'fastify';`,
      /store may not import fastify/,
    ],
    ['node:fs outside the disk module', 'src/store/locks.ts', `import 'node:fs';`, /disk\/calls/],
    ['its promises too', 'src/http/pages.ts', `import 'node:fs/promises';`, /disk\/calls/],
    ['a cycle of types', 'src/base/ids.ts', `import type {} from './ids.ts';`, /an import cycle/],
  ]));

test('lint names the file of a missing brace, in each language', (t) =>
  expectErrors(t, [
    ['a style', style('rows'), 'dl { color: red;', /parse/],
    ['a template', template('file'), '<% if (it.name) { %>', /'}' expected/],
    ['browser code', 'src/browser/dom.ts', 'if (name) {', /'}' expected/],
  ]));

test('lint runs ShellCheck on the launcher', needs('shellcheck'), (t) =>
  expectErrors(t, [['an unquoted path', 'src/launcher.sh', 'cat $app', /SC2086/]]),
);
