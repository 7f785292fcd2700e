// Hashing and checking passwords, and slowing down whoever guesses.

import * as crypt from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { isSameSecret, randomId } from '../base/ids.ts';
import { LIMITS, MINUTE } from '../base/limits.ts';
import { Mutex } from '../base/mutex.ts';
import { PASSWORD_HASH } from '../base/parsers.ts';
import { Refusal } from './refusal.ts';

/** `password` is as it was given: the text itself, or a hash. */
export type Credentials = { readonly name: string; readonly password: string };

/** 16 MiB and about a quarter of a second a check. A hash names its cost, so that it can grow. */
const SCRYPT = { N: 16384, r: 8, p: 5 };

/** Checks names and passwords, for HTTP Basic and for the sign-in form alike. */
export class PasswordChecker<T extends Credentials> {
  private readonly users: readonly T[];
  private readonly throttle = new Throttle();
  /** Checks that passed or still run, under a keyed hash, so a look-up's time tells nothing. */
  private readonly checks = new LRUCache<string, T | Promise<T | undefined>>({
    max: LIMITS.logins,
  });
  private readonly hashKey = randomId();
  /** One hash at a time, to leave the thread pool to the disk. */
  private readonly hashing = new Mutex();

  constructor(users: readonly T[]) {
    this.users = users;
  }

  /** The user of `NAME:PASSWORD`. A throttled address learns nothing, even of a right login. */
  verify(address: string, login: string): T | Promise<T> {
    this.throttle.check(address);
    const key = crypt.hash('sha256', this.hashKey + login);
    const known = this.checks.get(key);
    if (!known) return this.startCheck(address, key, login);
    return known instanceof Promise ? this.joinCheck(address, known) : known;
  }

  /** The check counts as a failure until it has passed, or a burst would get past the throttle. */
  private async startCheck(address: string, key: string, login: string): Promise<T> {
    const forgive = this.throttle.countFailure(address);
    const check = this.findUser(login);
    this.checks.set(key, check);
    const user = await check.finally(() => this.checks.delete(key));
    if (!user) throw new Refusal(401, 'Wrong name or password');

    this.checks.set(key, user);
    forgive();
    return user;
  }

  /** A client sends one login on several connections at once. They share a check. */
  private async joinCheck(address: string, check: Promise<T | undefined>): Promise<T> {
    const user = await check;
    if (user) return user;
    this.throttle.countFailure(address);
    throw new Refusal(401, 'Wrong name or password');
  }

  /** Does the same work for an unknown name, a plain password and a hashed one. */
  private async findUser(login: string): Promise<T | undefined> {
    const [, name, password = ''] = /^([^:]*):(.*)$/s.exec(login.normalize()) ?? [];
    const user = this.users.find((candidate) => candidate.name === name);
    const salt = PASSWORD_HASH.exec(user?.password ?? '')?.[1];
    const hash = await this.hashing.run(() => hashPassword(password, salt));
    return isSameSecret(salt ? hash : password, user?.password ?? '') ? user : undefined;
  }
}

/** Refuses logins from an address that has failed too often in the last minute. */
class Throttle {
  /** When it is full, the address whose last failure is the oldest goes. */
  private readonly failureTimes = new LRUCache<string, number[]>({ max: LIMITS.logins });

  check(address: string): void {
    const now = Date.now();
    const recent = this.failureTimes.peek(address)?.filter((time) => time > now - MINUTE) ?? [];
    if (recent.length < LIMITS.loginFailures) return;

    const seconds = Math.ceil((Math.min(...recent) + MINUTE - now) / 1000);
    const headers = { 'retry-after': seconds };
    throw new Refusal(429, `Too many failed logins; try again in ${seconds} s`, headers);
  }

  /** Returns a function that takes this failure back. */
  countFailure(address: string): () => void {
    const now = Date.now();
    const earlier = this.failureTimes.peek(address) ?? [];
    this.failureTimes.set(address, [...earlier, now].slice(-LIMITS.loginFailures));
    return () => {
      const times = this.failureTimes.peek(address) ?? [];
      if (times.includes(now)) times.splice(times.indexOf(now), 1);
    };
  }
}

/** The hash has only letters, digits and dots, so it needs no quotes in a shell or in YAML. */
export function hashPassword(password: string, salt = randomId()): Promise<string> {
  return new Promise((done, fail) => {
    crypt.scrypt(password.normalize(), Buffer.from(salt, 'hex'), 32, SCRYPT, (error, key) => {
      if (error) fail(error);
      else done(['scrypt', ...Object.values(SCRYPT), salt, key.toString('hex')].join('.'));
    });
  });
}
