// The pages' script and styles use nothing that Safari 15.4 or Firefox 115 lacks. Neither browser
// runs here: esbuild judges the syntax, and MDN's data the names.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { transformSync } from 'esbuild';
import { start } from '../support/server.js';

const mdn = createRequire(import.meta.url)('@mdn/browser-compat-data');
const OLDEST = { safari: 15.4, safari_ios: 15.4, firefox: 115 };
const TARGETS = ['safari15.4', 'ios15.4', 'firefox115'];

/** Styles that an old browser skips at no loss but speed or looks. */
const OPTIONAL_STYLES = ['content-visibility', 'contain-intrinsic-size'];

function isSupported({ __compat: { support } }) {
  return Object.entries(OLDEST).every(([browser, oldest]) =>
    [support[browser]].flat().some((statement) => {
      const { version_added: added, version_removed: removed } = statement;
      if (!added || statement.flags || statement.prefix || statement.alternative_name) return false;
      const version = (text) => Number(text.replace('≤', ''));
      return version(added) <= oldest && !(removed && version(removed) <= oldest);
    }),
  );
}

const featuresOf = (group) => Object.entries(group).filter(([, feature]) => feature.__compat);
const missingFrom = (group) =>
  featuresOf(group)
    .filter(([, feature]) => !isSupported(feature))
    .map(([name]) => name);

/**
 * What a script may not say: `Owner`, `Owner.member`, and `.member`. Text does not tell an object's
 * type, so a bare `.member` counts only if no type has a supported member of that name.
 */
function listMissingNames() {
  const missing = new Set();
  const supported = new Set();
  for (const [owner, type] of featuresOf({ ...mdn.api, ...mdn.javascript.builtins })) {
    if (!isSupported(type)) missing.add(owner);
    for (const [key, feature] of featuresOf(type)) {
      const member = key.replace(/_static$/, '');
      if (isSupported(feature)) supported.add(`.${member}`);
      else missing.add(`${owner}.${member}`);
      if (isSupported(feature) || !isSupported(type)) continue;
      missing.add(`.${member}`);
      if (owner === 'Window') missing.add(`${member}(`);
    }
  }
  return [...missing].filter((name) => !supported.has(name));
}

const MISSING_NAMES = new Set(listMissingNames());

/** The lines that esbuild would have to rewrite for the old browsers. */
function findNewSyntax(text, loader) {
  const linesFor = (target) => transformSync(text, { loader, target }).code.split('\n');
  const kept = new Set(linesFor(TARGETS));
  return linesFor('esnext').filter((line) => !kept.has(line));
}

function findNewSelectors(text) {
  const uses = (name) => RegExp(`:${name}(?![\\w-])`).test(text);
  return missingFrom(mdn.css.selectors)
    .filter(uses)
    .map((name) => `:${name}`);
}

function findInScript(source) {
  const { code } = transformSync(source); // Without its comments.
  const names = [/\b[A-Z]\w+/g, /\b[A-Z]\w+\.\w+/g, /\.\w+/g, /(?<![.\w])\w+\(/g]
    .flatMap((pattern) => code.match(pattern) ?? [])
    .filter((name) => MISSING_NAMES.has(name));
  const lookbehinds = code.match(/\(\?<[=!]/g) ?? [];
  return [...findNewSyntax(code, 'js'), ...lookbehinds, ...findNewSelectors(code), ...names];
}

function findInStyles(source) {
  const { code } = transformSync(source, { loader: 'css' }); // One declaration a line.
  const used = (group, pattern) => missingFrom(group).filter((name) => pattern(name).test(code));
  const functions = { ...mdn.css.types, ...mdn.css.types.color };
  return [
    ...findNewSyntax(code, 'css'),
    ...findNewSelectors(code),
    ...used(mdn.css.properties, (name) => RegExp(`^ +${name}:`, 'm')),
    ...used(mdn.css['at-rules'], (name) => RegExp(`@${name}\\b`)),
    ...used(functions, (name) => RegExp(` ${name}\\(`)),
  ].filter((name) => !OPTIONAL_STYLES.includes(name));
}

test('the served script and styles suit Safari 15.4 and Firefox 115', async (t) => {
  const server = await start(t);
  const [script, styles] = [
    await server.get('/assets/app.js'),
    await server.get('/assets/app.css'),
  ];
  assert.deepEqual([script.status, styles.status], [200, 200]);
  assert.deepEqual([...findInScript(script.text), ...findInStyles(styles.text)], []);
});

test('the search for newer features finds each kind', () => {
  for (const script of [
    'name.replace(/(?<=.)x/, "")',
    'new RegExp("(?<!a)b")',
    'class A { static { run(); } }',
    'document.querySelector("tr:has(:checked)")',
    'AbortSignal.timeout(1)',
    'AbortSignal.any([])',
    'button.ariaLabel = "a"',
    'URL.parse(text)',
    'list.toSorted()',
    'Object.groupBy(list, key)',
    'Promise.withResolvers()',
    'form.requestSubmit()',
    'requestIdleCallback(run)',
    'new CompressionStream("gzip")',
  ]) {
    assert.notDeepEqual(findInScript(script), [], script);
  }
  for (const styles of [
    'tr:has(:checked) { color: red }',
    'a { b { color: red } }',
    'a { color: color-mix(in srgb, var(--a), blue) }',
    'a { text-wrap: balance }',
    '@container (width > 1px) { a { color: red } }',
  ]) {
    assert.notDeepEqual(findInStyles(styles), [], styles);
  }
});
