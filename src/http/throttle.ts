// Slowing down whoever guesses passwords, and nobody else.

import { LRUCache } from 'lru-cache';
import { LIMITS, MINUTE } from '../base/limits.ts';
import { Mutex } from '../base/mutex.ts';
import { Refusal } from '../base/refusal.ts';

/** The logins of one address that are being checked, or wait for that, by their keys. */
type LoginQueue<T> = { mutex: Mutex; checks: Map<string, Promise<T>> };

/**
 * Refuses logins from an address that has failed too often in the last minute. An address's logins
 * are checked one after another, so a burst of guesses is cut off, and a crowd only waits.
 */
export class Throttle<T> {
  /** When it is full, the address whose last failure is the oldest goes. */
  private readonly failureTimes = new LRUCache<string, number[]>({ max: LIMITS.logins });
  private readonly queues = new Map<string, LoginQueue<T>>();
  private waiting = 0;

  /** Throws 429 for an address that has failed too often. */
  check(address: string): void {
    const recent = this.listRecentFailures(address);
    if (recent.length < LIMITS.loginFailures) return;
    const seconds = Math.ceil((Math.min(...recent) + MINUTE - Date.now()) / 1000);
    throw tryAgainIn(seconds, 'Too many failed logins');
  }

  /**
   * Whether a login would get its turn even if all that wait before it fail. Only then may it be
   * answered at once, or the one quick answer in a burst would give the right password away.
   */
  isSureOfTurn(address: string): boolean {
    const waiting = this.queues.get(address)?.checks.size ?? 0;
    return this.listRecentFailures(address).length + waiting < LIMITS.loginFailures;
  }

  countFailure(address: string): void {
    this.failureTimes.set(address, [...this.listRecentFailures(address), Date.now()]);
  }

  /** Runs `verify` in the address's turn, unless it is throttled by then. One key is run once. */
  async runInTurn(address: string, key: string, verify: () => Promise<T>): Promise<T> {
    const queue: LoginQueue<T> = this.queues.get(address) ?? {
      mutex: new Mutex(),
      checks: new Map(),
    };
    const shared = queue.checks.get(key);
    if (shared) return shared;
    this.checkRoom(address, queue);

    const check = queue.mutex.run(() => {
      this.check(address);
      return verify();
    });
    queue.checks.set(key, check);
    this.queues.set(address, queue);
    this.waiting++;
    try {
      return await check;
    } finally {
      this.waiting--;
      queue.checks.delete(key);
      if (queue.checks.size === 0) this.queues.delete(address);
    }
  }

  private checkRoom(address: string, { checks }: LoginQueue<T>): void {
    if (checks.size < LIMITS.waitingLogins && this.waiting < LIMITS.logins) return;
    // A remembered login would have passed, so this refusal tells as much as a failure does.
    if (this.isSureOfTurn(address)) this.countFailure(address);
    throw tryAgainIn(10, 'Too many logins at once');
  }

  private listRecentFailures(address: string): number[] {
    return this.failureTimes.peek(address)?.filter((time) => time > Date.now() - MINUTE) ?? [];
  }
}

function tryAgainIn(seconds: number, reason: string): Refusal {
  const headers = { 'retry-after': seconds };
  return new Refusal('too-many-requests', `${reason}; try again in ${seconds} s`, { headers });
}
