// npm run lint: every check that needs no running server. Each complaint names its file.
import { buildScript } from './build/script.js';
import { checkElementIds } from './lint/element-ids.js';
import { checkImportRules } from './lint/import-rules.js';
import { checkShellScripts } from './lint/shell-scripts.js';
import { checkTemplateMarkup, checkTemplateTypes } from './lint/templates.js';
import { SourceError } from './project.js';
import { runTool } from './tools.js';

const typeCheck = (folder) => () => runTool('tsc', ['--project', folder, '--pretty', 'false']);

/** A check returns its complaints, or throws a `SourceError`. */
const CHECKS = {
  'format and style (npm run format mends most)': () =>
    runTool('biome', ['ci', '--error-on-warnings', '--colors=off']),
  'types of the server': typeCheck('.'),
  'types of the browser code': typeCheck('src/browser'),
  'types of the common code': typeCheck('src/common'),
  'who imports whom': checkImportRules,
  'joining the modules': () => void buildScript(),
  'fields in templates': checkTemplateTypes,
  'tags in templates': checkTemplateMarkup,
  'element ids': checkElementIds,
  'shell scripts': checkShellScripts,
};

async function findComplaints(check) {
  try {
    return (await check()) ?? [];
  } catch (error) {
    if (error instanceof SourceError) return [error.message];
    throw error;
  }
}

for (const [name, check] of Object.entries(CHECKS)) {
  const complaints = await findComplaints(check);
  if (!complaints.length) continue;
  console.error(`FAILED: ${name}\n${complaints.join('\n')}\n`);
  process.exitCode = 1;
}
if (!process.exitCode) console.log('Lint passed');
