// npm's `prepare` step: compiles the package's `bin`, as Node strips no types under node_modules.
import { execSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';

// For `npm install --global GIT_URL`, npm passes --global on to the install in its temporary clone.
// That skips the tools, and leaves a link to the clone where the package is about to be unpacked.
if (process.env.npm_config_global === 'true' && !fs.existsSync('node_modules/esbuild')) {
  execSync('npm ci --global=false --ignore-scripts --include=dev');
  const target = join(process.env.npm_config_global_prefix, 'lib/node_modules/file-server');
  if (fs.existsSync(target) && /git-clone\w+$/.test(fs.realpathSync(target))) {
    fs.unlinkSync(target);
    fs.mkdirSync(target);
  }
}

const { transformSync } = await import('esbuild');
const source = fs.readFileSync('FileServer.ts', 'utf8').replace('/bin/sh', '/usr/bin/env node');
fs.mkdirSync('dist', { recursive: true });
fs.writeFileSync('dist/file-server.js', transformSync(source, { loader: 'ts' }).code);
