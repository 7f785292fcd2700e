// Who may send a request: visitors, users and the guests of share links.

import * as crypt from 'node:crypto';
import { waitAtMost } from '../base/concurrency.ts';
import { UsageError } from '../base/errors.ts';
import { isSameSecret, randomId } from '../base/ids.ts';
import { LIMITS } from '../base/limits.ts';
import type { UserSetting } from '../base/parsers.ts';
import { Refusal } from '../base/refusal.ts';
import { hasEveryRightByDefault, listGrantSettings, type Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { ignore } from '../common/attempt.ts';
import { type Actor, Grants } from '../store/gate/grants.ts';
import { GrantResolver } from '../store/gate/resolve-grants.ts';
import type { SharedFolder } from '../store/gate/shared-folder.ts';
import {
  cancelRemovals,
  endRecordsOf,
  listNamesOnRecord,
  recordRemovals,
  registerNewUsers,
} from '../store/sharing/removed-users.ts';
import { grantsOfShareLink } from '../store/sharing/share-links.ts';
import type { Store } from '../store/store.ts';
import { idOfToken, type SignInRecord } from '../store/tokens/records.ts';
import { type Credentials, PasswordChecker } from './passwords.ts';

/** Whose request it is: a visitor's, a user's, or that of a guest who came by a share link. */
export type Account = Actor & {
  readonly signInId?: string;
  /** All that a guest is told of its share link. The name is empty if that shares the root folder. */
  readonly shareLink?: { name: string; expires: number; note: string | undefined };
  /** The hash of that link's password, if it has one. */
  readonly linkPassword?: string | undefined;
};
export type User = Account & Credentials;

type AccountSet = Readonly<{
  visitor: Account;
  users: readonly User[];
  /** Whether some user may do what a visitor may not. */
  isSigningInUseful: boolean;
  /** What looks like a mistake in the settings. */
  warnings: readonly string[];
}>;

/** Throws for settings that cannot be used. It changes nothing. */
export async function resolveAccounts(
  shared: SharedFolder,
  settings: Settings,
): Promise<AccountSet> {
  if (shared.onlyFile && settings.grant.length) {
    throw new UsageError('--grant needs a folder, and one file is being shared');
  }
  const resolver = await GrantResolver.open(shared);
  const grantsOf = (user?: UserSetting) => resolver.resolve(listGrantSettings(settings, user));

  const visitor = { name: undefined, grants: await grantsOf() };
  const users: User[] = [];
  for (const user of settings.user) {
    users.push({ name: user.name, password: user.password, grants: await grantsOf(user) });
  }
  return {
    visitor,
    users,
    isSigningInUseful: await mayDoMore(users, visitor),
    warnings: [...resolver.warnings, ...listUnlimitedUsers(settings)],
  };
}

async function mayDoMore(users: User[], visitor: Account): Promise<boolean> {
  for (const { realPath, rights } of users.flatMap(({ grants }) => grants.list)) {
    const visitors = await visitor.grants.rightsOn(realPath);
    if (rights.some((right) => !visitors.includes(right))) return true;
  }
  return false;
}

/** Where others have grants, a user with none may have lost theirs by mistake. */
function listUnlimitedUsers(settings: Settings): string[] {
  if (settings.grant.length === 0) return [];
  return settings.user
    .filter((user) => hasEveryRightByDefault(settings, user))
    .map(
      ({ name }) =>
        `${quote(name)} has every right everywhere, since no grant names that user. ` +
        `If that is meant, write the user as ${name}=read,upload,manage`,
    );
}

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
  /** For share links, each under its id. Guesses at those lock no user out. */
  readonly linkPasswords = new PasswordChecker<Credentials>([]);
  /** Whether some user may do what a visitor may not. */
  isSigningInUseful = false;
  private readonly store: Store;
  /** The sign-ins whose proof has been checked. */
  private proven = new WeakMap<SignInRecord, Account>();

  static async open(store: Store, accountSet: AccountSet): Promise<Accounts> {
    const nobody = { name: undefined, grants: await Grants.create(store.shared.top, []) };
    const accounts = new Accounts(store, nobody);
    await accounts.change(accountSet);
    return accounts;
  }

  private constructor(store: Store, nobody: Account) {
    this.store = store;
    this.nobody = nobody;
    this.visitor = nobody;
  }

  /** Later requests are judged by these. If it throws, they are judged as before. */
  async change({ visitor, users, isSigningInUseful }: AccountSet): Promise<void> {
    const earlier = this.users;
    const added = users.map(({ name }) => name).filter((name) => !this.findUser(name));
    const addedAt = await registerNewUsers(this.store, added);

    this.users = users.map((user) => {
      const since = addedAt.get(user.name) ?? this.findUser(user.name)?.since;
      return { ...user, since, checkStillValid: async () => this.checkStillUser(user.name, since) };
    });
    this.visitor = visitor;
    this.isSigningInUseful = isSigningInUseful;
    this.passwords = new PasswordChecker(this.users, this.passwords);
    this.proven = new WeakMap();
    if (earlier.length) await this.retireUsers(earlier).catch(ignore);
  }

  /** A user who was removed while no server ran shows only in what they left behind. */
  async findRemovedUsers(): Promise<void> {
    // A start with no users at all is more likely a quick share, or one that lacks its --config.
    if (this.users.length === 0 && !this.store.settings.config) return;
    const search = async () => {
      for await (const names of listNamesOnRecord(this.store)) await this.recordIfRemoved(names);
    };
    await waitAtMost(LIMITS.removedUserSearchMs, search().catch(ignore));
  }

  /** Another server on the folder may have other users, and have taken these for removed. */
  async cancelWrongRemovals(): Promise<void> {
    const names = this.users.map(({ name }) => name);
    await cancelRemovals(this.store, names).catch(ignore);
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
    // Somebody must be able to sign in to a full disk, to make space.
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

  /**
   * Throws 404 for a share link that is unknown or has ended, without telling which.
   * The caller checks its password.
   */
  async findGuest(token: string): Promise<Account> {
    const shareLinkId = idOfToken(token);
    const link = await this.store.shareLinks.get(shareLinkId);
    const maker = [this.visitor, ...this.users].find(({ name }) => name === link?.user);
    const grants = link && maker && (await grantsOfShareLink(this.store.shared, link, maker));
    if (!grants) throw new Refusal('link-ended', 'This link does not exist, or has ended');
    const checkStillValid = () => this.findGuest(token).then(ignore);
    // The name that its maker saw: the real one may be behind a symlink, and is not the guest's.
    const name = link.path.split('/').at(-1) ?? '';
    return {
      name: undefined,
      grants,
      shareLinkId,
      shareLink: { name, expires: link.expires, note: link.note },
      linkPassword: link.password,
      terms: { budget: link.quota, asksName: link.askName ?? false },
      checkStillValid,
    };
  }

  private findUser(name: string): User | undefined {
    return this.users.find((user) => user.name === name);
  }

  private checkStillUser(name: string, since: number | undefined): void {
    const user = this.findUser(name);
    if (!user || user.since !== since) throw signInEnded();
  }

  /** Records which of the earlier users were removed, and ends the sign-ins of old passwords. */
  private async retireUsers(earlier: readonly User[]): Promise<void> {
    await this.recordIfRemoved(earlier.map(({ name }) => name));
    await this.cancelWrongRemovals();
    for (const { name, password } of earlier) {
      if (this.findUser(name)?.password !== password) await endRecordsOf(this.store.signIns, name);
    }
  }

  private recordIfRemoved(names: readonly string[]): Promise<void> {
    const removed = names.filter((name) => !this.findUser(name));
    return recordRemovals(this.store, removed);
  }
}

/** Keyed with the token, so that the record on disk gives away neither that nor the password. */
function computePasswordMac(token: string, { name, password }: User): string {
  return crypt.createHmac('sha256', token).update(`${name}:${password}`).digest('hex');
}
