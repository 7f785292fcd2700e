// Reading the modules of src/, and following their imports.
import { posix } from 'node:path';
import { parse } from '@babel/parser';
import { listFiles, readText, SourceError } from '../project.js';

/**
 * Every module by its path. One has its `text`, its top-level `statements`, and its `imports`,
 * whose `target` is a package's name or a path that starts with `src/`.
 */
export function readModules() {
  return new Map(listFiles('src', '.ts').map((path) => [path, readModule(path)]));
}

function readModule(path) {
  const text = readText(path);
  const statements = parseStatements(path, text);
  const imports = statements
    .filter(({ type }) => type === 'ImportDeclaration')
    .map((statement) => {
      const name = statement.source.value;
      const isOwn = name.startsWith('.');
      const target = isOwn ? posix.join(posix.dirname(path), name) : name;
      return { statement, target, isOwn, where: `${path}:${statement.loc.start.line}` };
    });

  // The import rules could not see such an import, and the joined script could not follow it.
  if (/\bimport\(\s*['"`]\./.test(text)) {
    throw new SourceError(`${path}: import the project's own modules at the top, not by import()`);
  }
  return { path, text, statements, imports };
}

function parseStatements(path, text) {
  try {
    return parse(text, { sourceType: 'module', plugins: ['typescript'] }).program.body;
  } catch (error) {
    throw new SourceError(`${path}:${error.loc?.line}: ${error.message}`);
  }
}

/** These modules and all that they import, each after its own imports. Throws for a cycle. */
export function sortByImports(modules, paths) {
  const sorted = new Set();
  const visit = (path, importers) => {
    if (importers.includes(path)) {
      const cycle = [...importers.slice(importers.indexOf(path)), path].join(' -> ');
      throw new SourceError(`${path}: an import cycle, ${cycle}`);
    }
    const module = modules.get(path);
    if (sorted.has(module)) return;

    for (const { target, isOwn, where } of module.imports) {
      if (!isOwn) continue;
      if (!modules.has(target)) throw new SourceError(`${where}: there is no module ${target}`);
      visit(target, [...importers, path]);
    }
    sorted.add(module);
  };
  for (const path of paths) visit(path, []);
  return [...sorted];
}

/** A file that nothing imports would be left out of the script, and its author would wonder. */
export function checkAllUsed(paths, usedPaths) {
  const unused = paths.find((path) => !usedPaths.includes(path));
  if (unused) throw new SourceError(`${unused}: nothing imports it`);
}
