// Holds the version that the script prints to the one in package.json.
import { readText, SourceError } from '../project.js';

const PATH = 'src/base/settings.ts';

export function checkVersion() {
  const { version } = JSON.parse(readText('package.json'));
  if (readText(PATH).includes(`const VERSION = '${version}';`)) return;
  throw new SourceError(`${PATH}: VERSION must be '${version}', as in package.json`);
}
