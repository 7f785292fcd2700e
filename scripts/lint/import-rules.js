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

/**
 * Only the disk module may call the file system, so that no slow disk stops the server. These
 * others never touch the shared folder, or run in a process of their own.
 */
const MAY_USE_FS = [
  'src/store/disk/',
  'src/base/machine.ts',
  'src/base/network.ts',
  'src/cli/terminal.ts',
  'src/cli/config-file.ts',
  'src/features/pictures/decoder-process.ts',
  'src/features/pictures/libheif.ts',
  'src/http/self-signed.ts',
  'src/http/tls.ts',
  'src/main.ts',
];
const FS_MODULE = /^(node:)?fs(\/|$)/;

export function checkImportRules() {
  return [...readModules().values()].flatMap(({ path, imports }) => {
    const folder = folderOf(path);
    if (!MAY_IMPORT[folder]) return `${path}: scripts/lint/import-rules.js has no rule for it`;
    const mayUseFs = MAY_USE_FS.some((start) => path.startsWith(start));
    return imports.flatMap((one) => {
      const { where, target } = one;
      if (FS_MODULE.test(target) && !mayUseFs) {
        return `${where}: use src/store/disk/calls.ts in place of ${target}`;
      }
      return mayImport(folder, one) ? [] : `${where}: ${folder} may not import ${target}`;
    });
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
