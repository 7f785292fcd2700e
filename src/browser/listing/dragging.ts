// Dragging entries into a folder.

import type { Actions } from './actions.ts';
import type { EntryList } from './entry-list.ts';

export function startDragging(_list: EntryList, _actions: Actions): void {}
