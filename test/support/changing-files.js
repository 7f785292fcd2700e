// Files that a test changes while the server sends them.
import fs from 'node:fs';
import { MiB } from './server.js';

/** More than a connection holds, so the server is still reading it when the answer begins. */
export const BIG = Buffer.alloc(32 * MiB, 'a line\n');
export const FILES = { big: BIG, later: 'one\ntwo\n', empty: '' };
export const ZIP = '/browse/?format=zip&name=big&name=later&name=empty';

/** The body of an answer during which `change` happens. */
export async function fetchWhile(server, path, change) {
  const response = await fetch(server.url + path);
  change();
  return Buffer.from(await response.arrayBuffer());
}

export const append = (path) => fs.appendFileSync(path, 'more\n');
