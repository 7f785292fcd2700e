// The head of the script: src/launcher.sh, in a wrapping that both sh and TypeScript accept.
import { isBuiltin } from 'node:module';
import { readText, SourceError } from '../project.js';
import { wrapWords } from './wrap-words.js';

const PATH = 'src/launcher.sh';
const PACKAGES_LINE = /^packages=''.*$/m;

export function embedLauncher() {
  const text = readText(PATH).replace(/^#!.*\n/, '');
  if (text.includes('*/')) throw new SourceError(`${PATH}: "*/" would end the comment around it`);
  if (!PACKAGES_LINE.test(text)) throw new SourceError(`${PATH}: it needs the line packages=''`);

  const pins = Object.entries(readVersions()).map(([name, version]) => `${name}@${version}`);
  const packages = wrapWords(pins, 88).join('\n  ');
  const filled = text.replace(PACKAGES_LINE, () => `packages='${packages}'`);
  // To sh, the second line is a failing command, and then a here-document that ends at the third.
  return `#!/bin/sh\n// 2>/dev/null || : <<'/*'\n/*\n${filled.trim()}\n*/`;
}

/** In a clone any installed package can be imported, but a lone copy has only the launcher's. */
export function checkPackages(modules) {
  const versions = readVersions();
  for (const { path, text, imports } of modules) {
    const atTop = imports.filter(({ isOwn }) => !isOwn).map(({ target }) => target);
    const later = [...text.matchAll(/\bimport\('([^']+)'\)/g)].map(([, target]) => target);
    for (const target of [...atTop, ...later]) {
      const [name] = /^(@[^/]+\/)?[^/]+/.exec(target);
      if (isBuiltin(target) || name in versions) continue;
      throw new SourceError(`${path}: first run "npm install --save-prod --save-exact ${name}"`);
    }
  }
}

/** What the launcher installs: the server's packages, and esbuild to compile it with. */
function readVersions() {
  const manifest = JSON.parse(readText('package.json'));
  const { esbuild } = manifest.devDependencies;
  const versions = { ...manifest.dependencies, ...manifest.optionalDependencies, esbuild };
  for (const [name, version] of Object.entries(versions)) {
    const isExact = /^\d[\w.+-]*$/.test(version);
    if (!isExact) throw new SourceError(`package.json: ${name} needs an exact version`);
  }
  return versions;
}
