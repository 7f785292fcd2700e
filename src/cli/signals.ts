// What the server does at each signal, and when the terminal that it was started in closes.

import * as fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { isatty } from 'node:tty';
import type { FastifyInstance } from 'fastify';
import { Mutex } from '../base/concurrency.ts';
import { LIMITS } from '../base/limits.ts';
import { attempt, ignore } from '../common/attempt.ts';
import { stop } from './listening.ts';
import { reload } from './reloading.ts';
import type { SettingSource } from './setting-sources.ts';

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
    const deadline = Date.now() + LIMITS.terminalClosingMs;
    while (!terminal.hasJustClosed && Date.now() < deadline) await sleep(100);
    if (terminal.hasJustClosed) await stop(server);
  };
  process.on('SIGHUP', () => starting.then(onHangUp, ignore));
}

const TERMINAL_POLL_MS = 1000;
/** They are counted and not timed, since a server that Ctrl-Z has stopped takes none. */
const POLLS_UNTIL_LONG_GONE = 3;

class Terminal {
  private readonly descriptors = [0, 1, 2].filter(isatty);
  private pollsSinceClosed = 0;

  constructor() {
    if (this.descriptors.length === 0) return;
    setInterval(() => {
      if (this.listClosed().length) this.pollsSinceClosed++;
    }, TERMINAL_POLL_MS).unref();

    // At its exit Node resets each terminal, and aborts at one that has closed.
    process.on('exit', () => {
      for (const descriptor of this.listClosed()) attempt(() => fs.closeSync(descriptor));
    });
  }

  /** False for a server that was left in the background, and has outlived its terminal. */
  get hasJustClosed(): boolean {
    return this.listClosed().length > 0 && this.pollsSinceClosed < POLLS_UNTIL_LONG_GONE;
  }

  private listClosed(): number[] {
    return this.descriptors.filter((descriptor) => !isatty(descriptor));
  }
}
