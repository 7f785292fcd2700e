// Who may send a request: visitors, users and the guests of links.

import * as crypt from 'node:crypto';
import { UsageError } from '../base/errors.ts';
import { isSameSecret, randomId } from '../base/ids.ts';
import { LIMITS } from '../base/limits.ts';
import type { UserSetting } from '../base/parsers.ts';
import { listGrantSettings, type Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { ignore } from '../common/attempt.ts';
import { type Actor, Grants } from '../store/gate/grants.ts';
import { resolveGrants } from '../store/gate/resolve-grants.ts';
import type { Store } from '../store/store.ts';
import { grantsOfLink } from '../store/tokens/links.ts';
import { idOfToken, type SignInRecord } from '../store/tokens/records.ts';
import { type Credentials, PasswordChecker } from './passwords.ts';
import { Refusal } from './refusal.ts';

/** Whose request it is: a visitor's, a user's, or that of a guest who came by a link. */
export type Account = Actor & { readonly signInId?: string };
export type User = Account & Credentials;

type Everybody = Pick<Accounts, 'nobody' | 'visitor' | 'users' | 'isSigningInUseful'>;

export function signInEnded(): Refusal {
  return new Refusal(401, 'Your sign-in has ended; sign in to go on');
}

/** Everybody who may send a request, with their grants. */
export class Accounts {
  /** A sender who has not been identified yet. */
  readonly nobody: Account;
  readonly visitor: Account;
  readonly users: readonly User[];
  readonly passwords: PasswordChecker<User>;
  /** Whether some user may do what a visitor may not. */
  readonly isSigningInUseful: boolean;
  private readonly store: Store;
  /** The sign-ins whose proof has been checked. */
  private readonly proven = new WeakMap<SignInRecord, Account>();

  static async load(store: Store): Promise<Accounts> {
    const { settings, shared } = store;
    checkUserNames(settings);
    if (shared.onlyFile && settings.grant.length) {
      throw new UsageError('--grant needs a folder, and one file is being shared');
    }
    const grantsOf = (user?: UserSetting) =>
      resolveGrants(shared, listGrantSettings(settings, user));

    const nobody = { name: undefined, grants: await Grants.create(shared.top, []) };
    const visitor = { name: undefined, grants: await grantsOf() };
    const users: User[] = [];
    for (const user of settings.user) {
      users.push({ name: user.name, password: user.password, grants: await grantsOf(user) });
    }
    const isSigningInUseful = await mayDoMore(users, visitor);
    return new Accounts(store, { nobody, visitor, users, isSigningInUseful });
  }

  private constructor(store: Store, everybody: Everybody) {
    this.store = store;
    this.nobody = everybody.nobody;
    this.visitor = everybody.visitor;
    this.users = everybody.users;
    this.isSigningInUseful = everybody.isSigningInUseful;
    this.passwords = new PasswordChecker(this.users);
  }

  /** Starts a sign-in, and returns its token. */
  async signIn(user: User): Promise<string> {
    const { signIns } = this.store;
    const own = (await signIns.list()).filter(({ record }) => record.user === user.name);
    own.sort((a, b) => b.record.expires - a.record.expires);
    for (const { id } of own.slice(LIMITS.signInsPerUser - 1)) await signIns.delete(id);

    const token = randomId();
    const expires = Date.now() + LIMITS.signInMs;
    const record = { user: user.name, proof: computePasswordMac(token, user), expires };
    // Somebody must be able to sign in to a full disk, to make room.
    const id = idOfToken(token);
    await signIns.add(id, record).catch(() => signIns.addToMemory(id, record));
    return token;
  }

  /** Nothing if the sign-in has ended, its user is gone, or the user's password has changed. */
  async findSignedIn(token: string): Promise<Account | undefined> {
    const { signIns } = this.store;
    const signInId = idOfToken(token);
    const record = await signIns.get(signInId);
    if (!record || this.proven.has(record)) return record && this.proven.get(record);

    const user = this.users.find(({ name }) => name === record.user);
    if (!user) return;
    if (!isSameSecret(String(record.proof), computePasswordMac(token, user))) {
      // Changing the password back must not revive it.
      await signIns.delete(signInId).catch(ignore);
      return;
    }

    const checkStillValid = async () => {
      if (!(await signIns.get(signInId))) throw signInEnded();
    };
    const account = { name: user.name, grants: user.grants, signInId, checkStillValid };
    this.proven.set(record, account);
    return account;
  }

  /** Throws 404 for a link that is unknown or has ended, without telling which. */
  async findGuest(token: string): Promise<Account> {
    const linkId = idOfToken(token);
    const link = await this.store.links.get(linkId);
    const maker = [this.visitor, ...this.users].find(({ name }) => name === link?.user);
    const grants = link && maker && (await grantsOfLink(this.store.shared, link, maker));
    if (!grants) throw new Refusal(404, 'This link does not exist, or has ended');
    const checkStillValid = () => this.findGuest(token).then(ignore);
    return { name: undefined, grants, linkId, checkStillValid };
  }
}

async function mayDoMore(users: User[], visitor: Account): Promise<boolean> {
  for (const { realPath, rights } of users.flatMap(({ grants }) => grants.list)) {
    const visitors = await visitor.grants.rightsOn(realPath);
    if (rights.some((right) => !visitors.includes(right))) return true;
  }
  return false;
}

function checkUserNames(settings: Settings): void {
  const names = settings.user.map(({ name }) => name);
  const repeated = names.find((name, index) => names.indexOf(name) < index);
  if (repeated) {
    throw new UsageError(`--user: ${quote(repeated)} is given twice; expected each name once`);
  }
  const unknown = settings.grant.find(({ user }) => user !== undefined && !names.includes(user));
  if (unknown?.user) {
    throw new UsageError(`--grant: the NAME ${quote(unknown.user)} is not that of any --user`);
  }
}

/** Keyed with the token, so that the record on disk gives away neither that nor the password. */
function computePasswordMac(token: string, { name, password }: User): string {
  return crypt.createHmac('sha256', token).update(`${name}:${password}`).digest('hex');
}
