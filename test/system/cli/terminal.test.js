// SIGHUP reloads, but it is also what a closing terminal sends.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { needs } from '../../support/needs.js';
import { launch, makeFolder, SCRIPT, send, until } from '../../support/server.js';

/** A server as a job of a shell in a terminal. `onClosing` is what that shell does at SIGHUP. */
async function startAsJob(t, onClosing) {
  const cwd = makeFolder({ 'share/': '', errors: '', status: '' });
  const job = `'${SCRIPT}' --host 127.0.0.1 --port 0 share 2>errors & job=$!
    trap '${onClosing}' HUP
    echo "pid $job"
    while wait $job; status=$?; kill -0 $job; do :; done
    echo $status >status`;
  fs.writeFileSync(`${cwd}/job.sh`, job);
  const terminal = launch(t, ['script', '-qefc', 'exec sh job.sh', '/dev/null'], { cwd });
  const [, url] = await until(() => /^(http:\S+)\/\r\n/m.exec(terminal.out), 'it starts', 180_000);
  const pid = Number(/pid (\d+)/.exec(terminal.out)[1]);
  const read = (name) => fs.readFileSync(`${cwd}/${name}`, 'utf8');
  t.after(() => read('status') || process.kill(pid, 'SIGKILL'));

  return {
    pid,
    closeTerminal: () => terminal.stop('SIGKILL'),
    waitForStatus: () => until(() => read('status'), 'the server has stopped'),
    async assertReloads() {
      process.kill(pid, 'SIGHUP');
      await until(() => read('errors').includes('reloaded'), 'it has reloaded');
      assert.equal((await send(url, 'GET', '/healthz')).status, 200);
    },
  };
}

test(
  'in a terminal SIGHUP reloads, and closing it stops the server',
  needs('script'),
  async (t) => {
    const job = await startAsJob(t, 'kill -HUP $job');
    await job.assertReloads();
    await job.closeTerminal();
    assert.equal(await job.waitForStatus(), '0\n');
  },
);

test(
  'a server that has outlived its terminal reloads, and stops well',
  needs('script'),
  async (t) => {
    const job = await startAsJob(t, ':');
    await job.closeTerminal();
    await sleep(6000); // Twice what it takes for the terminal to count as long gone.
    await job.assertReloads();
    process.kill(job.pid, 'SIGTERM');
    assert.equal(await job.waitForStatus(), '0\n');
  },
);
