// Hashing and checking passwords.

import * as crypt from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { isSameSecret, randomId } from '../base/ids.ts';
import { LIMITS } from '../base/limits.ts';
import { Mutex } from '../base/mutex.ts';
import { PASSWORD_HASH } from '../base/parsers.ts';
import { Refusal } from '../base/refusal.ts';
import { Throttle } from './throttle.ts';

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

  /** The user of `NAME:PASSWORD`. A throttled address learns nothing, even of a right login. */
  verify(address: string, login: string): T | Promise<T> {
    const { throttle } = this;
    throttle.check(address);
    const key = crypt.hash('sha256', this.hashKey + login);
    const known = this.right.get(key);
    if (known && throttle.isSureOfTurn(address)) return known;
    if (this.wrong.get(key + address)) throw wrongLogin();
    return throttle.runInTurn(address, key, () => this.judge(address, key, login));
  }

  private async judge(address: string, key: string, login: string): Promise<T> {
    const user = this.right.get(key) ?? (await this.findUser(login));
    if (!user) {
      this.wrong.set(key + address, true);
      this.throttle.countFailure(address);
      throw wrongLogin();
    }
    this.right.set(key, user);
    return user;
  }

  /** Does the same work for an unknown name, a plain password and a hashed one. */
  private async findUser(login: string): Promise<T | undefined> {
    const [, name, password = ''] = /^([^:]*):(.*)$/s.exec(login.normalize()) ?? [];
    const user = this.users.find((candidate) => candidate.name === name);
    const salt = PASSWORD_HASH.exec(user?.password ?? '')?.[1];
    const hash = await passwordHashing.run(() => hashPassword(password, salt));
    return isSameSecret(salt ? hash : password, user?.password ?? '') ? user : undefined;
  }
}

function wrongLogin(): Refusal {
  return new Refusal('wrong-login', 'Wrong name or password');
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
