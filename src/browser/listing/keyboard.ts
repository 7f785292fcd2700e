// The keys of the listing.

import type { Actions } from './actions.ts';
import type { EntryList } from './entry-list.ts';

export function startKeyboard(_list: EntryList, _actions: Actions): void {}
