// The terminal that the server was started in, if any.

import * as fs from 'node:fs';
import { isatty } from 'node:tty';
import { attempt } from '../common/attempt.ts';

const TERMINAL_LOOK_MS = 1000;
/** They are counted and not timed, since a server that Ctrl-Z has stopped takes none. */
const LOOKS_UNTIL_LONG_GONE = 3;

export class Terminal {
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
