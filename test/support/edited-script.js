// For tests whose subject is an edited copy. Others use `limits`, preload.js or intercept.js.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { makeFolder, SCRIPT } from './server.js';

/**
 * The path of a copy of the script, in which each `[from, to]` is replaced. So that a rename breaks
 * no test, `from` is a text that users see, or a table that the manual tells them to edit.
 */
export function editedScript(...edits) {
  let source = fs.readFileSync(SCRIPT, 'utf8');
  for (const [from, to] of edits) {
    assert.notEqual(source.replace(from, to), source, `the script has no ${from}`);
    source = source.replace(from, to);
  }
  const path = join(makeFolder(), 'FileServer.ts');
  fs.writeFileSync(path, source, { mode: 0o755 });
  return path;
}

/** An edit that adds these lines to the route table. */
export const addRoutes = (...lines) => [/^const ROUTES\b.*$/m, (top) => `${top}\n${lines},`];
