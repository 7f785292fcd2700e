// A mutex within this process.

import { ignore } from '../common/attempt.ts';

/** Runs pieces of work one after another. */
export class Mutex {
  private last: Promise<unknown> = Promise.resolve();

  run<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.last.then(work);
    this.last = result.catch(ignore);
    return result;
  }
}
