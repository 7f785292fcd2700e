// ShellCheck on the launcher and on CI's scripts. It is a system program, so only CI must have it.
import { spawnSync } from 'node:child_process';
import { listFiles, PROJECT } from '../project.js';

export function checkShellScripts() {
  const args = ['--format=gcc', 'src/launcher.sh', ...listFiles('.ci')];
  const run = spawnSync('shellcheck', args, { cwd: PROJECT, encoding: 'utf8' });
  if (!run.error) return run.status === 0 ? [] : [`${run.stdout}${run.stderr}`.trim()];

  const reason = 'src/launcher.sh was not checked, since shellcheck is not installed';
  if (process.env.CI) return [reason];
  console.warn(reason);
  return [];
}
