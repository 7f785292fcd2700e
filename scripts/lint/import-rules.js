// Who may import whom. An import of a type counts too.
import { readModules } from '../build/modules.js';

const TOP = 'the top of src';
const SERVER = [TOP, 'cli', 'features', 'http', 'pages', 'store', 'base', 'common'];

/** The folders that each folder of src/ may import from, besides itself. */
const MAY_IMPORT = {
  [TOP]: SERVER,
  cli: SERVER,
  features: ['http', 'pages', 'store', 'base', 'common'],
  http: ['pages', 'store', 'base', 'common'],
  pages: ['base', 'common'],
  store: ['base', 'common'],
  browser: ['common'],
  base: ['common'],
  common: [],
};

const HTTP_PACKAGE = /^(fastify$|@fastify\/|(node:)?http)/;

export function checkImportRules() {
  return [...readModules().values()].flatMap(({ path, imports }) => {
    const folder = folderOf(path);
    if (!MAY_IMPORT[folder]) return `${path}: scripts/lint/import-rules.js has no rule for it`;
    return imports
      .filter((one) => !mayImport(folder, one))
      .map(({ where, target }) => `${where}: ${folder} may not import ${target}`);
  });
}

function mayImport(folder, { target, isOwn }) {
  const allowed = [folder, ...MAY_IMPORT[folder]];
  if (isOwn) return allowed.includes(folderOf(target));
  return allowed.includes('http') || !HTTP_PACKAGE.test(target);
}

function folderOf(path) {
  return /^src\/([^/]+)\//.exec(path)?.[1] ?? TOP;
}
