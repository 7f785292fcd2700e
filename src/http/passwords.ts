// Hashing and checking passwords, and slowing down whoever guesses them.

import * as crypt from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { Mutex, Mutexes } from '../base/concurrency.ts';
import { isSameSecret, randomId } from '../base/ids.ts';
import { LIMITS } from '../base/limits.ts';
import { PASSWORD_HASH } from '../base/parsers.ts';
import { Refusal } from '../base/refusal.ts';

/** `password` is as it was given: the text itself, or a hash. */
export type Credentials = { readonly name: string; readonly password: string };

/** 16 MiB and about a quarter of a second a check. A hash names its cost, so that it can grow. */
const SCRYPT = { N: 16384, r: 8, p: 5 };

/** One hash at a time, to leave the thread pool to the disk. */
const passwordHashing = new Mutex();

/** Checks names and passwords, for HTTP Basic and for the sign-in form alike. */
export class PasswordChecker<T extends Credentials> {
  private readonly users: readonly T[];
  private readonly throttle: Throttle<T>;
  /** Logins are remembered under a keyed hash, so that a look-up's time tells nothing. */
  private readonly hashKey = randomId();
  private readonly right = new LRUCache<string, T>({ max: LIMITS.logins });
  /** By address too, so that nobody learns what others have tried. To repeat one is no guess. */
  private readonly wrong = new LRUCache<string, true>({ max: LIMITS.logins });

  /** It goes on with the throttle of an `earlier` checker, and with none of its verdicts. */
  constructor(users: readonly T[], earlier?: PasswordChecker<T>) {
    this.users = users;
    this.throttle = earlier?.throttle ?? new Throttle();
  }

  /**
   * The user of `NAME:PASSWORD`. A throttled address learns nothing, even of a right login.
   * A name among other `users` must never change its password.
   */
  verify(address: string, login: string, users = this.users): T | Promise<T> {
    const { throttle } = this;
    throttle.check(address);
    const key = crypt.hash('sha256', this.hashKey + login);
    const known = this.right.get(key);
    if (known && throttle.isSureToBeChecked(address)) return known;
    if (this.wrong.get(key + address)) throw wrongLogin();
    return throttle.runQueued(address, key, () => this.judge(address, key, login, users));
  }

  private async judge(address: string, key: string, login: string, users: readonly T[]) {
    const user = this.right.get(key) ?? (await this.findUser(login, users));
    if (!user) {
      this.wrong.set(key + address, true);
      this.throttle.countFailure(address);
      throw wrongLogin();
    }
    this.right.set(key, user);
    return user;
  }

  /** Does the same work for an unknown name, a plain password and a hashed one. */
  private async findUser(login: string, users: readonly T[]): Promise<T | undefined> {
    const [, name, password = ''] = /^([^:]*):(.*)$/s.exec(login.normalize()) ?? [];
    const user = users.find((candidate) => candidate.name === name);
    const salt = PASSWORD_HASH.exec(user?.password ?? '')?.[1];
    const hash = await hashPassword(password, salt);
    return isSameSecret(salt ? hash : password, user?.password ?? '') ? user : undefined;
  }
}

function wrongLogin(): Refusal {
  return new Refusal('wrong-login', 'Wrong name or password');
}

/** The hash has only letters, digits and dots, so it needs no quotes in a shell or in YAML. */
export function hashPassword(password: string, salt = randomId()): Promise<string> {
  return passwordHashing.run(() => runScrypt(password, salt));
}

function runScrypt(password: string, salt: string): Promise<string> {
  return new Promise((done, fail) => {
    crypt.scrypt(password.normalize(), Buffer.from(salt, 'hex'), 32, SCRYPT, (error, key) => {
      if (error) fail(error);
      else done(['scrypt', ...Object.values(SCRYPT), salt, key.toString('hex')].join('.'));
    });
  });
}

/**
 * Refuses logins from an address that has failed too often lately. An address's logins
 * are checked one after another, so a burst of guesses is cut off, and a crowd only waits.
 */
class Throttle<T> {
  /** When it is full, the address whose last failure is the oldest goes. */
  private readonly failureTimes = new LRUCache<string, number[]>({ max: LIMITS.logins });
  /** For each address, the logins that are being checked, or wait for that, by their keys. */
  private readonly queues = new Map<string, Map<string, Promise<T>>>();
  private readonly mutexes = new Mutexes<string>();
  private waiting = 0;

  /** Throws 429 for an address that has failed too often. */
  check(address: string): void {
    const recent = this.listRecentFailures(address);
    if (recent.length < LIMITS.loginFailures) return;
    const seconds = Math.ceil((Math.min(...recent) + LIMITS.loginWindowMs - Date.now()) / 1000);
    throw tryAgainIn(seconds, 'Too many failed logins');
  }

  /**
   * Whether a login would be checked even if all that wait before it fail. Only then may it be
   * answered at once, or the one quick answer in a burst would give the right password away.
   */
  isSureToBeChecked(address: string): boolean {
    const waiting = this.queues.get(address)?.size ?? 0;
    return this.listRecentFailures(address).length + waiting < LIMITS.loginFailures;
  }

  countFailure(address: string): void {
    this.failureTimes.set(address, [...this.listRecentFailures(address), Date.now()]);
  }

  /** Runs `verify` in the address's queue, unless it is throttled by then. One key is run once. */
  async runQueued(address: string, key: string, verify: () => Promise<T>): Promise<T> {
    const queue = this.queues.get(address) ?? new Map<string, Promise<T>>();
    const shared = queue.get(key);
    if (shared) return shared;
    this.checkQueueLength(address, queue.size);

    const check = this.mutexes.run(address, () => {
      this.check(address);
      return verify();
    });
    queue.set(key, check);
    this.queues.set(address, queue);
    this.waiting++;
    try {
      return await check;
    } finally {
      this.waiting--;
      queue.delete(key);
      if (queue.size === 0) this.queues.delete(address);
    }
  }

  private checkQueueLength(address: string, length: number): void {
    if (length < LIMITS.waitingLogins && this.waiting < LIMITS.logins) return;
    // A remembered login would have passed, so this refusal tells as much as a failure does.
    if (this.isSureToBeChecked(address)) this.countFailure(address);
    throw tryAgainIn(10, 'Too many logins at once');
  }

  private listRecentFailures(address: string): number[] {
    const since = Date.now() - LIMITS.loginWindowMs;
    return this.failureTimes.peek(address)?.filter((time) => time > since) ?? [];
  }
}

function tryAgainIn(seconds: number, reason: string): Refusal {
  const headers = { 'retry-after': seconds };
  return new Refusal('too-many-requests', `${reason}; try again in ${seconds} s`, { headers });
}
