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

const signIn = (server) => asSignedIn(server, 'ada');

const OTHER_REQUESTS = {
  '`/`': async (server) => assertStatus(await server.get('/'), 200),
  '`/healthz`': async (server) => assertStatus(await server.get('/healthz'), 200),
  'a download': (server) => assertServes(server, 'note', CONTENT),
  'an upload': async (server) =>
    assertStatus(await server.put(`/browse/uploads/${randomUUID()}`, CONTENT), 201),
};

/**
 * Repeats each kind of request, side by side, until `work` ends. Gives the longest's `kind` and
 * `ms`.
 *
 * A user's first login is slow on any disk, since it runs scrypt. So it is not timed, and comes
 * before the work. The other kinds are timed from the start, when a server may be sweeping.
 */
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

  async function signInAndWork() {
    try {
      await signIn(server);
      await Promise.all([keepAsking(['a login', signIn]), work().then(() => (isWorking = false))]);
    } finally {
      isWorking = false;
    }
  }

  await Promise.all([...Object.entries(OTHER_REQUESTS).map(keepAsking), signInAndWork()]);
  return worst;
}
