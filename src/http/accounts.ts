// Who may send a request: visitors, users and the guests of links.

import * as crypt from 'node:crypto';
import { isSameSecret, randomId } from '../base/ids.ts';
import { LIMITS } from '../base/limits.ts';
import { Refusal } from '../base/refusal.ts';
import { waitAtMost } from '../base/waiting.ts';
import { ignore } from '../common/attempt.ts';
import { Grants } from '../store/gate/grants.ts';
import type { Store } from '../store/store.ts';
import { grantsOfLink } from '../store/tokens/links.ts';
import { idOfToken, type SignInRecord } from '../store/tokens/records.ts';
import {
  endRecordsOf,
  listNamesOnRecord,
  noteDepartures,
  receiveUsers,
  withdrawDepartures,
} from '../store/tokens/turnover.ts';
import type { Account, Everybody, User } from './everybody.ts';
import { PasswordChecker } from './passwords.ts';

/** How long the start waits for the search for users who have left. It then goes on meanwhile. */
const DEPARTURE_SEARCH_MS = 500;

export function signInEnded(): Refusal {
  return new Refusal('sign-in-ended', 'Your sign-in has ended; sign in to go on');
}

/** Everybody who may send a request, with their grants. A running request keeps its account. */
export class Accounts {
  /** A sender who has not been identified yet. */
  readonly nobody: Account;
  visitor: Account;
  users: readonly User[] = [];
  passwords = new PasswordChecker<User>([]);
  /** Whether some user may do what a visitor may not. */
  isSigningInUseful = false;
  private readonly store: Store;
  /** The sign-ins whose proof has been checked. */
  private proven = new WeakMap<SignInRecord, Account>();

  static async open(store: Store, everybody: Everybody): Promise<Accounts> {
    const nobody = { name: undefined, grants: await Grants.create(store.shared.top, []) };
    const accounts = new Accounts(store, nobody);
    await accounts.change(everybody);
    return accounts;
  }

  private constructor(store: Store, nobody: Account) {
    this.store = store;
    this.nobody = nobody;
    this.visitor = nobody;
  }

  /** Later requests are judged by these. If it throws, they are judged as before. */
  async change({ visitor, users, isSigningInUseful }: Everybody): Promise<void> {
    const earlier = this.users;
    const added = users.map(({ name }) => name).filter((name) => !this.findUser(name));
    const arrivals = await receiveUsers(this.store, added);

    this.users = users.map((user) => {
      const since = arrivals.get(user.name) ?? this.findUser(user.name)?.since;
      return { ...user, since, checkStillValid: async () => this.checkStillUser(user.name, since) };
    });
    this.visitor = visitor;
    this.isSigningInUseful = isSigningInUseful;
    this.passwords = new PasswordChecker(this.users, this.passwords);
    this.proven = new WeakMap();
    if (earlier.length) await this.takeLeaveOf(earlier).catch(ignore);
  }

  /** A user who was removed while no server ran shows only in what they left behind. */
  async findDeparted(): Promise<void> {
    // A start with no users at all is more likely a quick share, or one that lacks its --config.
    if (this.users.length === 0 && !this.store.settings.config) return;
    const search = async () => {
      for await (const names of listNamesOnRecord(this.store)) await this.noteIfDeparted(names);
    };
    await waitAtMost(DEPARTURE_SEARCH_MS, search().catch(ignore));
  }

  /** Another server on the folder may have other users, and have taken these for removed. */
  async denyDepartures(): Promise<void> {
    const names = this.users.map(({ name }) => name);
    await withdrawDepartures(this.store, names).catch(ignore);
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

    const user = this.findUser(record.user);
    if (!user) return;
    if (!isSameSecret(String(record.proof), computePasswordMac(token, user))) {
      // Changing the password back must not revive it.
      await signIns.delete(signInId).catch(ignore);
      return;
    }

    const { name, grants, since } = user;
    const checkStillValid = async () => {
      this.checkStillUser(name, since);
      if (!(await signIns.get(signInId))) throw signInEnded();
    };
    const account = { name, grants, since, signInId, checkStillValid };
    this.proven.set(record, account);
    return account;
  }

  /** Throws 404 for a link that is unknown or has ended, without telling which. */
  async findGuest(token: string): Promise<Account> {
    const linkId = idOfToken(token);
    const link = await this.store.links.get(linkId);
    const maker = [this.visitor, ...this.users].find(({ name }) => name === link?.user);
    const grants = link && maker && (await grantsOfLink(this.store.shared, link, maker));
    if (!grants) throw new Refusal('link-ended', 'This link does not exist, or has ended');
    const checkStillValid = () => this.findGuest(token).then(ignore);
    // The name that its maker saw: the real one may be behind a symlink, and is not the guest's.
    const told = { name: link.path.split('/').at(-1) ?? '', expires: link.expires };
    return { name: undefined, grants, linkId, link: told, checkStillValid };
  }

  private findUser(name: string): User | undefined {
    return this.users.find((user) => user.name === name);
  }

  private checkStillUser(name: string, since: number | undefined): void {
    const user = this.findUser(name);
    if (!user || user.since !== since) throw signInEnded();
  }

  /** Notes which of the earlier users have left, and ends the sign-ins of old passwords. */
  private async takeLeaveOf(earlier: readonly User[]): Promise<void> {
    await this.noteIfDeparted(earlier.map(({ name }) => name));
    await this.denyDepartures();
    for (const { name, password } of earlier) {
      if (this.findUser(name)?.password !== password) await endRecordsOf(this.store.signIns, name);
    }
  }

  private noteIfDeparted(names: readonly string[]): Promise<void> {
    const departed = names.filter((name) => !this.findUser(name));
    return noteDepartures(this.store, departed);
  }
}

/** Keyed with the token, so that the record on disk gives away neither that nor the password. */
function computePasswordMac(token: string, { name, password }: User): string {
  return crypt.createHmac('sha256', token).update(`${name}:${password}`).digest('hex');
}
