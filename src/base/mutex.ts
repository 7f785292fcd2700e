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

/** A mutex for each key. */
export class Mutexes<Key> {
  private readonly byKey = new Map<Key, { mutex: Mutex; users: number }>();

  async run<T>(key: Key, work: () => T | Promise<T>): Promise<T> {
    const held = this.byKey.get(key) ?? { mutex: new Mutex(), users: 0 };
    this.byKey.set(key, held);
    held.users++;
    try {
      return await held.mutex.run(work);
    } finally {
      held.users--;
      if (held.users === 0) this.byKey.delete(key);
    }
  }
}
