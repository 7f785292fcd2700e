// A log that nobody reads neither holds up the server nor piles up in it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertAccountedFor, flood } from '../../support/log-flood.js';
import { startScript, statusAtExit } from '../../support/server.js';

for (const [format, args, droppedPattern] of [
  ['text', [], /(\d+) log lines were dropped/g],
  ['JSON', ['--log-json'], /^\{"time":"[^"]+","dropped":(\d+)\}$/gm],
]) {
  test(`requests go on with an unread pipe, and the ${format} log counts its gap`, async (t) => {
    const server = await startScript(t, { args });
    server.child.stdout.pause();
    await flood(server.url);
    server.child.stdout.resume();
    await assertAccountedFor(server, server.url, droppedPattern);
  });
}

test('SIGTERM stops a server whose log pipe is unread', async (t) => {
  const server = await startScript(t);
  server.child.stdout.pause();
  await flood(server.url);
  server.child.kill('SIGTERM');
  assert.equal(await statusAtExit(server), 0);
});

test('requests go on after the reader of the log has gone', async (t) => {
  const server = await startScript(t);
  server.child.stdout.destroy();
  await flood(server.url);
  assert.equal(await server.stop('SIGTERM'), 0);
});
