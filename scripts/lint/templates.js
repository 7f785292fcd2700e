// A template is two languages in one file. Each is checked with the other blanked out.
import { join } from 'node:path';
import { HtmlValidate } from 'html-validate';
import { readTemplates } from '../build/page.js';
import { PROJECT } from '../project.js';
import { typeCheckTexts } from '../tools.js';

/** One of Eta's tags. The groups are the sign of a tag that prints, and the code. */
const TAG = /<%[-_]? *([=~]?)(.*?)[-_]?%>/gs;
const DATA_TYPES = 'src/pages/data.ts';

const MARKUP_RULES = {
  'close-attr': 'error',
  'close-order': 'error',
  'no-dup-attr': 'error',
  'no-implicit-close': 'error',
  'no-raw-characters': ['error', { relaxed: true }],
  'no-unknown-elements': 'error',
  'void-content': 'error',
};

/** Type-checks the code in each template, with `it` as src/pages/data.ts describes it. */
export function checkTemplateTypes() {
  const templates = readTemplates();
  const texts = Object.fromEntries(templates.map((one) => [one.name, toTypeScript(one)]));
  texts.$scope = describeScope(templates.map(({ name }) => name));

  // The first line of each text is not the template's.
  return typeCheckTexts(texts, (name, line) => {
    const template = templates.find((one) => one.name === name);
    return template && line > 1 ? `${template.path}:${line - 1}` : DATA_TYPES;
  });
}

/** The template's code, each piece on the line that it came from. */
function toTypeScript({ name, text }) {
  const pieces = text.split(TAG);
  let code = `export declare const it: DataOf<'${name}'>;\n`;
  for (let index = 0; index < pieces.length; index += 3) {
    const [markup, sign, inside = ''] = pieces.slice(index, index + 3);
    code += markup.replace(/[^\n]/g, '');
    code += sign ? `print(${inside});` : `${inside};`;
  }
  return code;
}

/** What a template can use. Printing `undefined` or an object is a mistake too. */
function describeScope(names) {
  const from = (path) => JSON.stringify(join(PROJECT, path));
  return `
    import type { Frame, PageData, PartData } from ${from(DATA_TYPES)};
    import type { Helpers } from ${from('src/pages/renderer.ts')};
    type TemplateData = { [Name in keyof PageData]: Frame & PageData[Name] } & PartData;
    export const eachTypeHasItsFile: Record<keyof TemplateData, 1> = {
      ${names.map((name) => `'${name}': 1`)}
    };
    declare global {
      type DataOf<Name extends keyof TemplateData> = Helpers & TemplateData[Name];
      function include<Name extends keyof PartData>(name: \`@\${Name}\`, it: PartData[Name]): string;
      function layout(name: '@layout'): void;
      function print(value: string | number | boolean): void;
    }`;
}

/** Each tag must be closed, whichever way the template's conditions go. */
export async function checkTemplateMarkup() {
  const validator = new HtmlValidate({ root: true, elements: ['html5'], rules: MARKUP_RULES });
  const complaints = [];
  for (const { path, text } of readTemplates()) {
    const markup = text.replace(TAG, (tag, sign) => tag.replace(/[^\n]/g, sign ? 'x' : ' '));
    const { results } = await validator.validateString(markup);
    for (const { line, message } of results.flatMap(({ messages }) => messages)) {
      complaints.push(`${path}:${line}: ${message}`);
    }
  }
  return complaints;
}
