// A client who uses only the fast disk, and notes how long it has to wait.
import { randomBytes, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { asSignedIn } from '../support/accounts.js';
import { assertServes, assertStatus } from '../support/answers.js';
import { MANAGE } from '../support/server.js';
import { secondsOf } from './figures.js';
import { SMALL } from './files.js';

const PAUSE_MS = 50;
const CONTENT = randomBytes(SMALL);

/** What the bystander needs of a server. */
export const BYSTANDER = {
  files: { note: CONTENT, 'uploads/': '' },
  args: [...MANAGE, '--user=ada:pw'],
};

const REQUESTS = {
  '`/`': async (server) => assertStatus(await server.get('/'), 200),
  '`/healthz`': async (server) => assertStatus(await server.get('/healthz'), 200),
  'a login': (server) => asSignedIn(server, 'ada'),
  'a download': (server) => assertServes(server, 'note', CONTENT),
  'an upload': async (server) =>
    assertStatus(await server.put(`/browse/uploads/${randomUUID()}`, CONTENT), 201),
};

/** Repeats each kind of request, side by side, while `work` runs. Gives the longest as `{ kind, ms }`. */
export async function worstWaitDuring(server, work) {
  let worst = { ms: 0 };
  let isWorking = true;

  async function keepAsking([kind, ask]) {
    while (isWorking) {
      const ms = 1000 * (await secondsOf(() => ask(server)));
      if (ms > worst.ms) worst = { kind, ms };
      await sleep(PAUSE_MS);
    }
  }

  const asking = Object.entries(REQUESTS).map(keepAsking);
  await Promise.all([...asking, work().finally(() => (isWorking = false))]);
  return worst;
}
