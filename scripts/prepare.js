// npm's `prepare` step: compiles the package's `bin`, as Node strips no types under node_modules.
import { execSync } from 'node:child_process';
import fs from 'node:fs';

function fail(advice) {
  console.error(advice);
  process.exit(1);
}

// For `npm install --global GIT_URL`, npm passes --global on to the install in its temporary clone.
// That skips the tools, and without --install-links it ends in a link to the deleted clone.
if (process.env.npm_config_global === 'true' && !fs.existsSync('node_modules/esbuild')) {
  if (process.env.npm_config_install_links !== 'true') {
    fail('To install globally from git, use: npm install --global --install-links URL');
  }
  execSync('npm ci --global=false --ignore-scripts --include=dev');
}

const { transformSync } = await import('esbuild').catch(() =>
  fail('This needs the development tools. Run "npm ci" first.'),
);
const source = fs.readFileSync('FileServer.ts', 'utf8').replace('/bin/sh', '/usr/bin/env node');
fs.mkdirSync('dist', { recursive: true });
fs.writeFileSync('dist/file-server.js', transformSync(source, { loader: 'ts' }).code);

// Node reads the size of its thread pool at the first use, and loading an ES module is such a use.
const starter = `#!/usr/bin/env node
process.env.UV_THREADPOOL_SIZE ||= '64';
process.argv[1] = require.resolve('./file-server.js');
import('./file-server.js');
`;
fs.writeFileSync('dist/start.cjs', starter);
