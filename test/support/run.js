// node test/support/run.js TIER... [NODE_FLAG...]: runs the test files of those tiers.
import { spawnSync } from 'node:child_process';
import { listFiles, PROJECT } from '../../scripts/project.js';
import { loadCompiled } from './compiled.js';
import { tierOf } from './tier.js';

const words = process.argv.slice(2);
const flags = words.filter((word) => word.startsWith('-'));
const files = listFiles('test', '.test.js').filter((path) => words.includes(tierOf(path)));
if (files.length === 0) throw new Error(`there are no tests in: ${words.join(' ')}`);

await loadCompiled(); // So that it is compiled once, and a mistake in src/ shows once.

const hasReporter = flags.some((flag) => flag.startsWith('--test-reporter='));
const reporter = hasReporter ? [] : ['--test-reporter=spec'];
// With more memory for young objects, these short processes collect garbage less often.
const args = ['--test', '--test-concurrency=4', '--min-semi-space-size=16', ...reporter, ...flags];
// Only the system tests reach a registry, and Node is slow to load extra certificates.
const env = {
  ...process.env,
  ...(!words.includes('system') && { NODE_EXTRA_CA_CERTS: undefined }),
};

// The emulated guest needs the processors to itself, so it comes after the others.
const isGuest = (path) => path.startsWith('test/system/guest/');
for (const group of [files.filter((path) => !isGuest(path)), files.filter(isGuest)]) {
  if (group.length === 0) continue;
  const options = { cwd: PROJECT, env, stdio: 'inherit' };
  const { status } = spawnSync(process.execPath, [...args, ...group], options);
  if (status !== 0) process.exit(status ?? 1); // So the output ends with what has failed.
}
