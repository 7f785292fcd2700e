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
  launcher: ['common'],
  base: ['common'],
  common: [],
};

/** The layers of src/store/, from the bottom up. Each may import only from those before it. */
const STORE_TOP = 'the top of store';
const STORE_LAYERS = [
  ...['disk', 'gate', 'reading', 'drafts', 'trash', 'tokens', 'quotas', 'expiry'],
  STORE_TOP,
  ...['sharing', 'writing', 'uploads'],
];

const HTTP_PACKAGE = /^(fastify$|@fastify\/|(node:)?http)/;

/**
 * Only the disk module may call the file system, so that no slow disk stops the server. These
 * others never touch the shared folder, or run in a process of their own.
 */
const MAY_USE_FS = [
  'src/store/disk/',
  'src/base/machine.ts',
  'src/cli/signals.ts',
  'src/cli/config-file.ts',
  'src/features/pictures/decoder-process.ts',
  'src/features/pictures/libheif.ts',
  'src/http/tls.ts',
  'src/launcher/',
  'src/relaunch.ts',
];
const FS_MODULE = /^(node:)?fs(\/|$)/;

export function checkImportRules() {
  return [...readModules().values()].flatMap(({ path, imports }) => {
    const folder = folderOf(path);
    if (!MAY_IMPORT[folder]) return `${path}: scripts/lint/import-rules.js has no rule for it`;
    const layer = layerOf(path);
    const level = STORE_LAYERS.indexOf(layer);
    if (layer && level < 0) return `${path}: scripts/lint/import-rules.js has no layer for it`;
    const mayUseFs = MAY_USE_FS.some((start) => path.startsWith(start));
    return imports.flatMap((one) => {
      const { where, target } = one;
      if (FS_MODULE.test(target) && !mayUseFs) {
        return `${where}: use src/store/disk/calls.ts in place of ${target}`;
      }
      if (layer && STORE_LAYERS.indexOf(layerOf(target)) > level) {
        return `${where}: in the store, ${layer} lies below ${target}, and may not import it`;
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

/** Nothing for a path outside the store. */
function layerOf(path) {
  if (path.startsWith('src/store/')) return /^src\/store\/([^/]+)\//.exec(path)?.[1] ?? STORE_TOP;
}

function folderOf(path) {
  return /^src\/([^/]+)\//.exec(path)?.[1] ?? TOP;
}
