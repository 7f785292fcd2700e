// What the server does at each signal.

import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyInstance } from 'fastify';
import { Mutex } from '../base/mutex.ts';
import { ignore } from '../common/attempt.ts';
import { stop } from './listening.ts';
import { reload } from './reloading.ts';
import type { SettingSource } from './setting-sources.ts';
import { Terminal } from './terminal.ts';

/** Some terminals send their SIGHUP first, and close a moment later. */
const TERMINAL_CLOSING_MS = 5000;

export function stopOnSignals(server: FastifyInstance): void {
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => stop(server));
}

/**
 * SIGHUP reloads, but a terminal that closes sends it too, and then it stops the server.
 * One that comes during the start takes effect once the server runs.
 */
export function reloadOnHangUp(starting: Promise<FastifyInstance>, flags: SettingSource): void {
  const terminal = new Terminal();
  const reloading = new Mutex();

  const onHangUp = async (server: FastifyInstance) => {
    if (!terminal.hasJustClosed) void reloading.run(() => reload(server, flags));
    const deadline = Date.now() + TERMINAL_CLOSING_MS;
    while (!terminal.hasJustClosed && Date.now() < deadline) await sleep(100);
    if (terminal.hasJustClosed) await stop(server);
  };
  process.on('SIGHUP', () => starting.then(onHangUp, ignore));
}
