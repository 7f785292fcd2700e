// Fills the launcher's cache once, so that no test pays for the first run or sees its notice.
import fs from 'node:fs';
import { join } from 'node:path';
import { ENV, makeFolder, PROJECT, runScript } from './server.js';
import { IS_QUICK } from './tier.js';

/** The `env` in which `npm install` asks no registry, and links the project's own packages. */
function withLinkingNpm() {
  const bin = makeFolder();
  const npm = '#!/bin/sh\nmkdir node_modules && ln -s "$PACKAGES"/* "$PACKAGES/.bin" node_modules/';
  fs.writeFileSync(join(bin, 'npm'), npm, { mode: 0o755 });
  return { PATH: `${bin}:${ENV.PATH}`, PACKAGES: join(PROJECT, 'node_modules') };
}

const env = IS_QUICK ? withLinkingNpm() : {};
process.exitCode = runScript(['sanity'], { env, stdio: 'inherit', timeout: 600_000 }).status ?? 1;
