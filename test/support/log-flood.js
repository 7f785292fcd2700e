// More log lines than a reader who has stopped can take.
import assert from 'node:assert/strict';
import { send, until } from './server.js';

const FLOOD = 100;

/** Requests whose log lines come to 3 MB, far more than a terminal, a pipe and the cap hold. */
export async function flood(url) {
  for (let n = 0; n < FLOOD; n++) {
    assert.equal((await send(url, 'GET', `/healthz?${'x'.repeat(30_000)}`)).status, 200);
  }
}

/** Once the log is read again, each request of a flood is either in it or counted as dropped. */
export async function assertAccountedFor(run, url, droppedPattern) {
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
