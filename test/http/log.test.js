// A log that nobody reads neither holds up the server nor piles up in it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { needs } from '../support/needs.js';
import { launch, makeFolder, SCRIPT, send, start, statusAtExit, until } from '../support/server.js';

const [CTRL_S, CTRL_Q] = ['\x13', '\x11'];
const FLOOD = 100;

/** Requests whose log lines come to 3 MB, far more than a terminal, a pipe and the cap hold. */
async function flood(url) {
  for (let n = 0; n < FLOOD; n++) {
    assert.equal((await send(url, 'GET', `/healthz?${'x'.repeat(30_000)}`)).status, 200);
  }
}

/** Once the log is read again, each request of a flood is either in it or counted as dropped. */
async function assertAccountedFor(run, url, droppedPattern) {
  const logged = () => run.out.match(/\/healthz/g)?.length ?? 0;
  const dropped = () =>
    [...run.out.matchAll(droppedPattern)].reduce((sum, [, count]) => sum + Number(count), 0);
  let sent = FLOOD;
  await until(async () => {
    await send(url, 'GET', '/healthz');
    sent++;
    return dropped() > 0;
  }, 'the log says that it dropped lines');
  await until(() => logged() + dropped() >= sent, 'the log has caught up');
  assert.equal(logged() + dropped(), sent);
  assert.ok(logged() > 30, `1 MiB of lines may wait, but only ${logged()} were kept`);
}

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

for (const [format, args, droppedPattern] of [
  ['text', [], /(\d+) log lines were dropped/g],
  ['JSON', ['--log-json'], /^\{"time":"[^"]+","dropped":(\d+)\}$/gm],
]) {
  test(`requests go on with an unread pipe, and the ${format} log counts its gap`, async (t) => {
    const server = await start(t, { args });
    server.child.stdout.pause();
    await flood(server.url);
    server.child.stdout.resume();
    await assertAccountedFor(server, server.url, droppedPattern);
  });
}

test('SIGTERM stops a server whose log pipe is unread', async (t) => {
  const server = await start(t);
  server.child.stdout.pause();
  await flood(server.url);
  server.child.kill('SIGTERM');
  assert.equal(await statusAtExit(server), 0);
});

test('requests go on after the reader of the log has gone', async (t) => {
  const server = await start(t);
  server.child.stdout.destroy();
  await flood(server.url);
  assert.equal(await server.stop('SIGTERM'), 0);
});
