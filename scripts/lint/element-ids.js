// Each id that the browser code, a style or a template refers to must be in some template.
import { readTemplates } from '../build/page.js';
import { lineAt, listFiles, readText } from '../project.js';

/** `#name` in a selector. A colour and `#name=` in an address are none. */
const IN_SELECTOR = /#(?![0-9a-f]{3,8}(?![\w-]))([a-z][\w-]*)(?![\w=-])/gi;
const IN_CALL = /(?<!function )\b(?:byId|getElementById)(?:<[^(]*>)?\((?:'([^']*)'\))?/g;
const IN_ATTRIBUTE = /\s(?:aria-labelledby|aria-describedby|aria-controls|for|form)="([\w-]+)"/g;
const STRING = /'[^'\n]*'|"[^"\n]*"|`[^`]*`/g;
/** It defines `byId`, and so passes on an id that it does not know. */
const LOOK_UP = 'src/browser/dom.ts';

export function checkElementIds() {
  const templates = readTemplates();
  const declared = templates.flatMap(({ text }) => findAll(text, /\sid="([\w-]+)"/g));
  const known = new Set(declared.map(({ id }) => id));

  const check = (path, findUses) => {
    const text = readText(path);
    return findUses(text)
      .filter(({ id }) => !known.has(id) && (id || path !== LOOK_UP))
      .map(({ id, offset }) => {
        const problem = id ? `no template has the id "${id}"` : 'give the id as a literal';
        return `${path}:${lineAt(text, offset)}: ${problem}`;
      });
  };
  return [
    ...listFiles('src/browser', '.ts').flatMap((path) => check(path, findInCode)),
    ...listFiles('src', '.css').flatMap((path) => check(path, (css) => findAll(css, IN_SELECTOR))),
    ...templates.flatMap(({ path }) => check(path, (html) => findAll(html, IN_ATTRIBUTE))),
  ];
}

function findInCode(code) {
  const strings = [...code.matchAll(STRING)];
  const inSelectors = strings.flatMap((string) => findAll(string[0], IN_SELECTOR, string.index));
  return [...findAll(code, IN_CALL), ...inSelectors];
}

function findAll(text, pattern, start = 0) {
  return [...text.matchAll(pattern)].map((match) => ({
    id: match[1],
    offset: start + match.index,
  }));
}
