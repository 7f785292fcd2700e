// From the users and grants in the settings to accounts.

import { UsageError } from '../base/errors.ts';
import type { UserSetting } from '../base/parsers.ts';
import { hasEveryRightByDefault, listGrantSettings, type Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';
import type { Actor } from '../store/gate/grants.ts';
import { GrantResolver } from '../store/gate/resolve-grants.ts';
import type { SharedFolder } from '../store/gate/shared-folder.ts';
import type { Credentials } from './passwords.ts';

/** Whose request it is: a visitor's, a user's, or that of a guest who came by a link. */
export type Account = Actor & {
  readonly signInId?: string;
  /** All that a guest is told of its link. The name is empty if that shares the whole folder. */
  readonly link?: { name: string; expires: number };
};
export type User = Account & Credentials;

export type Everybody = Readonly<{
  visitor: Account;
  users: readonly User[];
  /** Whether some user may do what a visitor may not. */
  isSigningInUseful: boolean;
  /** What looks like a slip in the settings. */
  warnings: readonly string[];
}>;

/** Throws for settings that cannot be used. It changes nothing. */
export async function findEverybody(shared: SharedFolder, settings: Settings): Promise<Everybody> {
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
