// What a folder holds, apart from the server's own state, to compare before and after a request.
import fs from 'node:fs';
import { join } from 'node:path';
import { visible } from './server.js';

export const FOLDER = '(folder)';

/** A map from each `/path` to a file's text, to `-> TARGET` for a symlink, or to `FOLDER`. */
export function snapshot(root, below = '', found = new Map()) {
  for (const entry of fs.readdirSync(root + below, { withFileTypes: true })) {
    if (entry.name.startsWith('.file-server')) continue;
    const path = `${below}/${entry.name}`;
    if (entry.isSymbolicLink()) found.set(path, `-> ${fs.readlinkSync(root + path)}`);
    else if (entry.isFile()) found.set(path, fs.readFileSync(root + path, 'latin1'));
    else snapshot(root, path, found.set(path, FOLDER));
  }
  return found;
}

/** The paths that were added, changed or removed, each folder before its contents. */
export function changedPaths(before, after) {
  const paths = new Set([...before.keys(), ...after.keys()]);
  return [...paths].filter((path) => before.get(path) !== after.get(path)).sort();
}

export function restoreSnapshot(root, wanted) {
  const now = snapshot(root);
  const changed = changedPaths(wanted, now);
  for (const path of changed.toReversed()) {
    if (now.get(path) === FOLDER) fs.rmSync(root + path, { recursive: true });
    else if (now.has(path)) fs.unlinkSync(root + path);
  }
  for (const path of changed.filter((path) => wanted.has(path))) {
    const content = wanted.get(path);
    if (content === FOLDER) fs.mkdirSync(root + path);
    else if (content.startsWith('-> ')) fs.symlinkSync(content.slice(3), root + path);
    else fs.writeFileSync(root + path, content, 'latin1');
  }
}

/** What `visible` lists, in the form that `makeFolder` takes: each file's text under its path. */
export function contents(root) {
  const read = (name) => (name.endsWith('/') ? '' : fs.readFileSync(join(root, name), 'utf8'));
  return Object.fromEntries(visible(root).map((name) => [name, read(name)]));
}
