// The names of users, as the logins and the grants give them.

import { UsageError } from '../base/errors.ts';
import type { SettingKey, Settings } from '../base/settings.ts';
import { quote } from '../base/text.ts';

/** `labelOf` names a setting as it was given: by flag, variable or file. */
export function checkUserNames(settings: Settings, labelOf: (key: SettingKey) => string): void {
  const names = settings.user.map(({ name }) => name);
  const repeated = names.find((name, index) => names.indexOf(name) < index);
  if (repeated) {
    const problem = `${quote(repeated)} is given twice`;
    throw new UsageError(`${labelOf('user')}: ${problem}; expected each name once`);
  }

  const unknown = settings.grant.find(({ user }) => user !== undefined && !names.includes(user));
  if (unknown?.user) {
    const problem = `the NAME ${quote(unknown.user)} is not that of any user`;
    const mend = 'mend the name, add that user, or delete the grant';
    throw new UsageError(`${labelOf('grant')}: ${problem}; ${mend}`);
  }
}
