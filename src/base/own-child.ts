// A child process that is this same program, started with a flag.

import { type ChildProcess, type ForkOptions, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { LRUCache } from 'lru-cache';
import { attempt, ignore } from '../common/attempt.ts';
import { LIMITS } from './limits.ts';
import { serverBusy } from './refusal.ts';

/** A child sends this once it has all that a job needs. A later failure may be the job's. */
export const JOB_BEGUN = { kind: 'begun' } as const;

/** No answer came. Before the job has begun, a timeout is `silent` and a death is `unready`. */
type JobFailure = { kind: 'late' | 'died' } | { kind: 'silent' } | { kind: 'unready' };

/** It starts on demand, ends when it is late or idle, and never keeps the server alive. */
export class OwnChild<Job extends object, Answer extends { kind: string }> {
  private readonly flag: string;
  private readonly options: ForkOptions;
  private readonly lateJobs = new LRUCache<string, true>({ max: 1000, ttl: LIMITS.lateRefusalMs });
  private running: ChildProcess | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(flag: string, options: ForkOptions) {
    this.flag = flag;
    this.options = options;
  }

  /**
   * One job at a time. A busy machine can make any job late, or kill any child. So a job is blamed
   * only when that happens twice: after a death it is tried again at once, and after its first
   * timeout this throws `server-busy`. It also throws that if no process can be started.
   */
  async run(key: string, job: Job, maxMs: number): Promise<Answer | JobFailure> {
    let answer = await this.ask(job, maxMs);
    if (answer.kind === 'died' || answer.kind === 'unready') answer = await this.ask(job, maxMs);
    if (answer.kind !== 'late' || this.lateJobs.has(key)) return answer;
    this.lateJobs.set(key, true);
    throw serverBusy();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.running?.kill('SIGKILL');
    this.running = undefined;
  }

  private ask(job: Job, maxMs: number): Promise<Answer | JobFailure> {
    const child = attempt(() => this.startIfNeeded());
    if (!child) throw serverBusy();
    return new Promise((done) => {
      let hasBegun = false;
      const onDeath = () => giveUp(hasBegun ? 'died' : 'unready');
      const onMessage = (message: Answer) => {
        if (message.kind !== JOB_BEGUN.kind) return finish(message);
        hasBegun = true;
        this.setTimer(maxMs, () => giveUp('late'));
      };
      const giveUp = (kind: JobFailure['kind']) => {
        finish({ kind });
        this.stop();
      };
      const finish = (answer: Answer | JobFailure) => {
        child.off('message', onMessage).off('exit', onDeath).off('error', onDeath);
        this.setTimer(LIMITS.decoderIdleMs, () => this.stop());
        done(answer);
      };
      child.on('message', onMessage).on('exit', onDeath).on('error', onDeath);
      this.setTimer(LIMITS.diskWaitMs, () => giveUp('silent'));
      child.send(job);
    });
  }

  /** Where the system is out of descriptors, processes or memory, it throws or gives nothing. */
  private startIfNeeded(): ChildProcess | undefined {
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
    if (child.pid) this.running = child;
    return this.running;
  }

  /** Replaces the timer that was set before. */
  private setTimer(ms: number, action: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(action, ms).unref();
  }
}
