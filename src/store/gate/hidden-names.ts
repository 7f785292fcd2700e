// The names that no client sees or uses.

import { compileGlobs } from '../../base/globs.ts';
import type { Settings } from '../../base/settings.ts';
import { foldSpelling } from '../disk/spellings.ts';
import { isStateName } from '../disk/state.ts';

/** Says why a name is hidden, as in `"x" is reserved`. Nothing for a name that is not. */
export type NameRule = (name: string) => string | undefined;

/** No disk holds a longer name, and a pattern with many stars could take long over one. */
const LONGEST_NAME = 1024;

/** `onlyFile` was asked for by name, so it is served whatever it is called. */
export function makeNameRule({ dotfiles, hide }: Settings, onlyFile: string | undefined): NameRule {
  const pattern = compileGlobs(hide);
  // Folded too, since some disks serve an entry under other spellings, such as `a.bak.`.
  const matches = (name: string) =>
    pattern.test(name.normalize()) || pattern.test(foldSpelling(name).normalize());

  return (name) => {
    const isDotName = name[0] === '.';
    if (isDotName && isStateName(name)) return 'is reserved';
    if (name === onlyFile) return;
    if (isDotName && !dotfiles) return 'starts with a dot, which needs --dotfiles';
    if (hide.length && name.length <= LONGEST_NAME && matches(name)) return 'is hidden by --hide';
  };
}
