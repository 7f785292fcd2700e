// Pauses, kills, counts or fails the server at a system call, without touching its source.
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { makeFolder, until } from './server.js';

const HOOKS = fileURLToPath(new URL('intercept-hooks.cjs', import.meta.url));

/** Source text for a rule, whose patterns and functions JSON cannot hold. */
function toSource(rule) {
  const fields = Object.entries(rule).map(([key, value]) => {
    const isCode = value instanceof RegExp || value instanceof Function;
    return `${key}: ${isCode ? value : JSON.stringify(value)}`;
  });
  return `{ ${fields.join(', ')} }`;
}

/**
 * Gives the `env` for a server that obeys `rules`. A rule says where it applies:
 *
 *   before, after  a function of `fs` or `crypto`, or a list of them. `link` also stands for
 *                  `linkSync` and `promises.link`, and `fsync` for a file handle's `sync`.
 *                  An `after` rule sees only calls that succeeded.
 *   path           a pattern for one of the call's paths; a descriptor counts as its path
 *   nth, times     only the nth such call, or only the first few
 *
 * and what happens there, apart from being counted:
 *
 *   pause          waits for `resume()`. In a synchronous call, the whole process waits.
 *   kill           SIGKILL
 *   fail           an error with this code
 *   redirect       before: a function from each path to the one that is used instead
 *   alter          after: a function that changes the result in place
 *
 * Functions travel as text, so they can use no variable of the test.
 * A rule `{ platform }` sets `process.platform` instead.
 */
export function intercept(...rules) {
  const folder = makeFolder({ hits: '' });
  const [preload, hits, resumed] = ['preload.cjs', 'hits', 'resumed'].map((n) => join(folder, n));
  const hooks = `require(${JSON.stringify(HOOKS)})`;
  const files = JSON.stringify({ hits, resumed });
  fs.writeFileSync(preload, `${hooks}.install([${rules.map(toSource)}], ${files});`);

  const count = () => fs.statSync(hits).size;
  return {
    env: { NODE_OPTIONS: `--require ${JSON.stringify(preload)}` },
    /** How many calls the rules have applied to. */
    count,
    reached: () => until(count, 'the server reaches the intercepted call'),
    resume: () => fs.writeFileSync(resumed, ''),
  };
}
