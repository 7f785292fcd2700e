// What the server does at each signal, and when the terminal that it was started in closes.

import * as fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { isatty } from 'node:tty';
import type { FastifyInstance } from 'fastify';
import { Mutex } from '../base/concurrency.ts';
import { attempt, ignore } from '../common/attempt.ts';
import { stop } from './listening.ts';
import { reload } from './reloading.ts';
import type { SettingSource } from './setting-sources.ts';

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

const TERMINAL_LOOK_MS = 1000;
/** They are counted and not timed, since a server that Ctrl-Z has stopped takes none. */
const LOOKS_UNTIL_LONG_GONE = 3;

class Terminal {
  private readonly descriptors = [0, 1, 2].filter(isatty);
  private looksSinceClosed = 0;

  constructor() {
    if (this.descriptors.length === 0) return;
    setInterval(() => {
      if (this.listClosed().length) this.looksSinceClosed++;
    }, TERMINAL_LOOK_MS).unref();

    // At its exit Node resets each terminal, and aborts at one that has closed.
    process.on('exit', () => {
      for (const descriptor of this.listClosed()) attempt(() => fs.closeSync(descriptor));
    });
  }

  /** False for a server that was left in the background, and has outlived its terminal. */
  get hasJustClosed(): boolean {
    return this.listClosed().length > 0 && this.looksSinceClosed < LOOKS_UNTIL_LONG_GONE;
  }

  private listClosed(): number[] {
    return this.descriptors.filter((descriptor) => !isatty(descriptor));
  }
}
