// `--health-check` in a container.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { freePort, SCRIPT, startScript } from '../../support/server.js';
import { shell } from '../../support/system.js';

test(
  "with no arguments, the health check takes those of the container's first process",
  needs('pid namespaces', 'mount namespaces', 'nsenter', 'pgrep and ps'),
  async (t) => {
    const wrap = ['unshare', '-rpf', '--mount-proc', '--kill-child'];
    const { child } = await startScript(t, {
      wrap,
      port: await freePort(),
      args: ['--prefix', 'a'],
    });
    const init = shell('pgrep', ['-P', String(child.pid)]).trim();
    const inside = ['--preserve-credentials', '-U', '-m', '-p', '-t', init];
    assert.equal(shell('nsenter', [...inside, SCRIPT, '--health-check']), 'OK\n');
  },
);
