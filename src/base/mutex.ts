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

/** A map that forgets its oldest key rather than grow past a limit. */
export class BoundedMap<T> extends Map<string, T> {
  private readonly limit: number;

  constructor(limit: number) {
    super();
    this.limit = limit;
  }

  override set(key: string, value: T): this {
    this.delete(key);
    if (this.size >= this.limit) this.delete(this.keys().next().value ?? '');
    return super.set(key, value);
  }
}
