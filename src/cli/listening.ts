// Opening the port, and closing it in good order.

import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import { reasonOf } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';
import { warn } from '../base/output.ts';
import { ignore } from '../common/attempt.ts';
import { IoQueue } from '../store/disk/io-queue.ts';

export async function listen({ server, settings }: FastifyInstance): Promise<void> {
  const { port, host } = settings;
  try {
    // With no host, Node takes every interface of IPv6 and IPv4, or of IPv4 where IPv6 is off.
    await once(server.listen({ port, host, backlog: LIMITS.backlog }), 'listening');
  } catch (error) {
    const where = host ? `${host} port ${port}` : `port ${port}`;
    throw new Error(`cannot listen on ${where}: ${reasonOf(error)}; see --port and --host`);
  }
}

/** Gives running requests a moment to end, then cuts them off and lets them clean up. */
export async function stop(app: FastifyInstance): Promise<void> {
  const { server } = app;
  const { workload } = app.store;
  server.close();
  if (workload.running > 0) warn(`stopping: waiting for ${workload.running} request(s)`);
  await workload.waitUntilIdle(LIMITS.stopMs);

  server.closeAllConnections();
  await workload.waitUntilIdle(LIMITS.stopCleanUpMs);
  await Promise.race([app.close(), sleep(LIMITS.stopHooksMs)]).catch(ignore);
  await waitForThreads();
  process.exit(0);
}

/** An exit waits for every thread, so with one that is stuck on a disk, only a signal ends it. */
async function waitForThreads(): Promise<void> {
  const deadline = Date.now() + LIMITS.stopThreadsMs;
  while (IoQueue.threads > 0 && Date.now() < deadline) await sleep(1);
  if (IoQueue.threads === 0) return;
  warn('stopping: a disk does not answer');
  process.kill(process.pid, 'SIGKILL');
}
