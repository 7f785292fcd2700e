// ShellCheck on the launcher and on CI's scripts. It is a system program, so only CI must have it.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { PROJECT } from '../project.js';

export function checkShellScripts() {
  const ofCi = fs.readdirSync(join(PROJECT, '.ci')).map((name) => `.ci/${name}`);
  const args = ['--format=gcc', 'src/launcher.sh', ...ofCi];
  const run = spawnSync('shellcheck', args, { cwd: PROJECT, encoding: 'utf8' });
  if (!run.error) return run.status === 0 ? [] : [`${run.stdout}${run.stderr}`.trim()];

  const reason = 'src/launcher.sh was not checked, since shellcheck is not installed';
  if (process.env.CI) return [reason];
  console.warn(reason);
  return [];
}
