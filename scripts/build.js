// npm run build: joins src/ into FileServer.ts. Nothing else writes that file.
import fs from 'node:fs';
import { join } from 'node:path';
import { buildScript, findSection } from './build/script.js';
import { PROJECT, SourceError } from './project.js';
import { runTool, typeCheckTexts } from './tools.js';

function build() {
  const script = buildScript();
  const complaints = typeCheckTexts({ script }, (_name, line) => findSection(script, line));
  if (complaints.length) throw new SourceError(explainTypeErrors(complaints));

  // By a rename, so that a launcher which is reading the old file is not disturbed.
  const path = join(PROJECT, 'FileServer.ts');
  fs.writeFileSync(`${path}.new`, script, { mode: 0o755 });
  fs.renameSync(`${path}.new`, path);
  console.log('Built FileServer.ts');
}

/** A check of the source gives better places, unless the fault shows only once it is joined. */
function explainTypeErrors(complaints) {
  const inSource = runTool('tsc', ['--pretty', 'false']);
  if (inSource.length) return inSource.join('\n');
  const rule = 'The route table stands first, so a handler must be declared with "function".';
  const isInTable = complaints.some((complaint) => complaint.includes('src/routes.ts'));
  return [...complaints, ...(isInTable ? [rule] : [])].join('\n');
}

try {
  build();
} catch (error) {
  if (!(error instanceof SourceError)) throw error;
  console.error(`${error.message}\nFileServer.ts is unchanged.`);
  process.exitCode = 1;
}
