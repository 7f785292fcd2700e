// The project's files. Every path is from the project's top, with slashes on every system.
import fs from 'node:fs';
import { join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

export const PROJECT = fileURLToPath(new URL('..', import.meta.url));

/** A mistake in the source. Its message starts with the file, and is shown with no stack. */
export class SourceError extends Error {}

export function readText(path) {
  return fs.readFileSync(join(PROJECT, path), 'utf8').replaceAll('\r\n', '\n');
}

/** The visible files below a folder with this ending, in an order that is the same everywhere. */
export function listFiles(folder, ending = '') {
  return fs
    .readdirSync(join(PROJECT, folder), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile() && entry.name.endsWith(ending) && entry.name[0] !== '.')
    .map(({ parentPath, name }) => relative(PROJECT, join(parentPath, name)).replaceAll(sep, '/'))
    .sort();
}

export function lineAt(text, offset) {
  return text.slice(0, offset).split('\n').length;
}

/** A new folder from which the project's packages can be imported. It goes when the process ends. */
export function makeScratchFolder() {
  const cache = join(PROJECT, 'node_modules/.cache');
  fs.mkdirSync(cache, { recursive: true });
  const folder = fs.mkdtempSync(join(cache, 'scratch-'));
  process.on('exit', () => fs.rmSync(folder, { recursive: true, force: true }));
  fs.writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
  return folder;
}
