// A child process that is this same program, started with a flag.

import { type ChildProcess, type ForkOptions, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { ignore } from '../common/attempt.ts';

/** It starts on demand, has one timer for being late or idle, and never keeps the server alive. */
export class OwnChild {
  private readonly flag: string;
  private readonly options: ForkOptions;
  private running: ChildProcess | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(flag: string, options: ForkOptions) {
    this.flag = flag;
    this.options = options;
  }

  startIfNeeded(): ChildProcess {
    if (this.running) return this.running;
    const child = fork(fileURLToPath(import.meta.url), [this.flag], {
      ...this.options,
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    child.on('error', ignore).on('exit', () => {
      if (this.running === child) this.running = undefined;
    });
    child.unref();
    child.channel?.unref();
    this.running = child;
    return child;
  }

  stop(): void {
    clearTimeout(this.timer);
    this.running?.kill('SIGKILL');
    this.running = undefined;
  }

  /** Replaces the timer that was set before. */
  setTimer(ms: number, action: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(action, ms).unref();
  }
}
