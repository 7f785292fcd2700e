// Who may send a request: visitors, users and the guests of links.

import * as crypt from 'node:crypto';
import { UsageError } from '../base/errors.ts';
import { isSameSecret, randomId } from '../base/ids.ts';
import { LIMITS } from '../base/limits.ts';
import type { UserSetting } from '../base/parsers.ts';
import { listGrantSettings, type Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { ignore } from '../common/attempt.ts';
import { type Actor, type Grant, Grants } from '../store/gate/grants.ts';
import { resolveGrants } from '../store/gate/resolve-grants.ts';
import type { Store } from '../store/store.ts';
import { grantsOfLink } from '../store/tokens/links.ts';
import { idOfToken, type SignInRecord } from '../store/tokens/records.ts';
import { type Credentials, PasswordChecker } from './passwords.ts';
import { Refusal } from './refusal.ts';

/** Whose request it is: a visitor's, a user's, or that of a guest who came by a link. */
export type Account = Actor & { readonly signInId?: string };
export type User = Account & Credentials;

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

  constructor(store: Store) {
    const { settings } = store;
    checkUserNames(settings);
    if (store.shared.onlyFile && settings.grant.length) {
      throw new UsageError('--grant needs a folder, and one file is being shared');
    }
    const grantsOf = (user?: UserSetting) =>
      resolveGrants(store.shared, listGrantSettings(settings, user));

    this.store = store;
    this.nobody = { name: undefined, grants: new Grants(store.shared.top, []) };
    this.visitor = { name: undefined, grants: grantsOf() };
    this.users = settings.user.map((user) => {
      return { name: user.name, password: user.password, grants: grantsOf(user) };
    });
    this.passwords = new PasswordChecker(this.users);

    const addsRights = ({ realPath, rights }: Grant) =>
      rights.some((right) => !this.visitor.grants.rightsOn(realPath).includes(right));
    this.isSigningInUseful = this.users.some(({ grants }) => grants.list.some(addsRights));
  }

  /** Starts a sign-in, and returns its token. */
  async signIn(user: User): Promise<string> {
    const { signIns } = this.store;
    const own = signIns.list().filter(({ record }) => record.user === user.name);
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
  findSignedIn(token: string): Account | undefined {
    const { signIns } = this.store;
    const signInId = idOfToken(token);
    const record = signIns.get(signInId);
    if (!record || this.proven.has(record)) return record && this.proven.get(record);

    const user = this.users.find(({ name }) => name === record.user);
    if (!user) return;
    if (!isSameSecret(String(record.proof), computePasswordMac(token, user))) {
      signIns.delete(signInId).catch(ignore); // Changing the password back must not revive it.
      return;
    }

    const checkStillValid = () => {
      if (!signIns.get(signInId)) throw signInEnded();
    };
    const account = { name: user.name, grants: user.grants, signInId, checkStillValid };
    this.proven.set(record, account);
    return account;
  }

  /** Throws 404 for a link that is unknown or has ended, without telling which. */
  findGuest(token: string): Account {
    const linkId = idOfToken(token);
    const link = this.store.links.get(linkId);
    const maker = [this.visitor, ...this.users].find(({ name }) => name === link?.user);
    const grants = link && maker && grantsOfLink(this.store.shared, link, maker);
    if (!grants) throw new Refusal(404, 'This link does not exist, or has ended');
    return { name: undefined, grants, linkId, checkStillValid: () => void this.findGuest(token) };
  }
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
