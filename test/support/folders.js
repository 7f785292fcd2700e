// Temporary folders, and what they hold.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

const folders = [];
process.on('exit', () => {
  for (const folder of folders) fs.rmSync(folder, { recursive: true, force: true });
});

/** A temporary folder with these files. A name that ends in a slash is a folder. */
export function makeFolder(files = {}) {
  // Only the native call spells out a short name of Windows, such as RUNNER~1.
  const root = fs.realpathSync.native(fs.mkdtempSync(join(tmpdir(), 'file-server-test-')));
  folders.push(root);
  fillFolder(root, files);
  return root;
}

/** Adds `files`, as for `makeFolder`, to a folder that exists. */
export function fillFolder(root, files) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(root, name);
    fs.mkdirSync(name.endsWith('/') ? path : dirname(path), { recursive: true });
    if (typeof content.link === 'string') fs.symlinkSync(content.link, path);
    else if (!name.endsWith('/')) fs.writeFileSync(path, content);
  }
}

/** A running server may remove an entry between two calls on it. */
function unlessGone(look, fallback) {
  try {
    return look();
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
    return fallback;
  }
}

/** Every path below `root`. A folder's ends in a slash, and comes before what it holds. */
function listTree(root, below = '') {
  return fs.readdirSync(join(root, below), { withFileTypes: true }).flatMap((entry) => {
    if (!entry.isDirectory()) return [below + entry.name];
    const folder = `${below}${entry.name}/`;
    return unlessGone(() => [folder, ...listTree(root, folder)], []);
  });
}

const isState = (name) => /(^|\/)\.file-server/.test(name);
const isFolder = (name) => name.endsWith('/');

/** What users see, sorted: each file, and as `name/` each folder that no other entry implies. */
export function visible(root) {
  const names = listTree(root).filter((name) => !isState(name));
  const isImplied = (name, index) => isFolder(name) && names[index + 1]?.startsWith(name);
  return names.filter((name, index) => !isImplied(name, index)).sort();
}

const KEPT_ON_PURPOSE = /\.file-server(-trash|\/trashes|\/receipts|\/received|\/expiry)\//;

/** The files that the server keeps for itself, but for the trash, keys, tallies and sightings. */
export const leftovers = (root) =>
  listTree(root).filter((name) => isState(name) && !isFolder(name) && !KEPT_ON_PURPOSE.test(name));
export const draftsIn = (root) => leftovers(root).filter((name) => /-(draft|resume)-/.test(name));
export const draftSize = (root) =>
  draftsIn(root).reduce(
    (sum, name) => sum + unlessGone(() => fs.statSync(join(root, name)).size, 0),
    0,
  );

/** The mutex of the shared folder's own disk. Its name has the hash of an empty key. */
export const DISK_MUTEX = '.file-server/mutex-e3b0c44298fc1c149afbf4c8996fb924';
