// A terminal that Ctrl-S has stopped does not hold up the server.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertAccountedFor, flood } from '../../support/log-flood.js';
import { needs } from '../../support/needs.js';
import { launch, makeFolder, SCRIPT, statusAtExit, until } from '../../support/server.js';

const [CTRL_S, CTRL_Q] = ['\x13', '\x11'];

/** A server whose output goes to a terminal. `type` presses keys there. */
async function startInTerminal(t) {
  const command = `echo "pid $$"; exec '${SCRIPT}' --host 127.0.0.1 --port 0 '${makeFolder()}'`;
  const terminal = launch(t, ['script', '-qefc', command, '/dev/null']);
  const [, url] = await until(() => /^(http:\S+)\/\r\n/m.exec(terminal.out), 'it starts', 180_000);
  const pid = Number(/pid (\d+)/.exec(terminal.out)[1]);
  return { terminal, url, pid, type: (keys) => terminal.child.stdin.write(keys) };
}

test('requests go on after Ctrl-S, and dropped lines are counted', needs('script'), async (t) => {
  const { terminal, url, type } = await startInTerminal(t);
  type(CTRL_S);
  await flood(url);
  type(CTRL_Q);
  await assertAccountedFor(terminal, url, /(\d+) log lines were dropped/g);
});

test('SIGTERM stops a server whose terminal is stopped by Ctrl-S', needs('script'), async (t) => {
  const { terminal, url, pid, type } = await startInTerminal(t);
  type(CTRL_S);
  await flood(url);
  process.kill(pid, 'SIGTERM');
  assert.equal(await statusAtExit(terminal), 0);
});
