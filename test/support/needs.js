// Skips a test that the system cannot run, and says what to install. In CI, that fails instead.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { ABILITIES } from './abilities.js';
import { ENV, makeFolder } from './server.js';
import { IS_QUICK } from './tier.js';

const results = new Map();

/** The output goes to a file, since a daemon that outlives the probe would hold a pipe open. */
function runProbe({ probe, files }) {
  const log = join(makeFolder(), 'log');
  const output = fs.openSync(log, 'w');
  const { status } = spawnSync('sh', ['-ec', probe], {
    cwd: makeFolder(files),
    env: ENV,
    stdio: ['ignore', output, output],
    timeout: 120_000,
  });
  fs.closeSync(output);
  return { works: status === 0, output: fs.readFileSync(log, 'utf8') };
}

function resultOf(name) {
  if (!results.has(name)) results.set(name, runProbe(ABILITIES[name]));
  return results.get(name);
}

function reasonToSkip(names) {
  const isBasic = names.every((name) => ABILITIES[name].isBasic);
  if (IS_QUICK && !isBasic) return 'not in the quick tier';

  const missing = names.filter((name) => !resultOf(name).works);
  if (missing.length === 0) return false;

  const reason = missing.map((name) => `needs ${name}: ${ABILITIES[name].remedy}`).join('; ');
  if (!process.env.CI) return reason;
  throw new Error([`CI ${reason}`, ...missing.map((name) => resultOf(name).output)].join('\n'));
}

/**
 * Options for `test`. Each name is a key of `ABILITIES`. It is probed when a test first uses such
 * options, and only once in a process.
 */
export function needs(...names) {
  const unknown = names.find((name) => !Object.hasOwn(ABILITIES, name));
  if (unknown) throw new Error(`test/support/abilities.js has no probe for "${unknown}"`);
  return {
    get skip() {
      return reasonToSkip(names);
    },
  };
}
