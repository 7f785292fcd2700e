// What the page keeps with each entry of the browser's history.

import { attempt } from '../common/attempt.ts';

type EntryState = {
  /** The viewer's entry shares it with the listing's below it. */
  id?: number;
  /** The address that gives its listing again in the same order, whatever was chosen since. */
  listing?: string | undefined;
  scroll?: number;
  isViewer?: boolean;
};

/** By id. Once Back or Forward has left an entry, nothing can be written to that. */
const scrolls = new Map<number | undefined, number>();
let shownId: number | undefined;

export function readEntry(): EntryState {
  return history.state ?? {};
}

/** Safari throws when an entry changes too often. */
export function updateEntry(changes: EntryState, url?: string): void {
  attempt(() => history.replaceState({ ...readEntry(), ...changes }, '', url));
}

/** The present entry keeps its scroll position through a reload. */
export function addEntry(state: EntryState, url?: string): void {
  updateEntry({ scroll: scrollY });
  history.pushState(state, '', url);
}

/** Call it when the present entry's page has been put on the screen. */
export function noteEntryShown(listing: string | undefined): void {
  shownId = readEntry().id ?? Math.random();
  updateEntry({ id: shownId, listing });
}

export function startNotingScroll(): void {
  addEventListener('scroll', () => {
    if (readEntry().id === shownId) scrolls.set(shownId, scrollY);
  });
}

/** Where the present entry was left. Nothing for one that is new. */
export function findScroll(): number | undefined {
  const { id, scroll } = readEntry();
  return scrolls.get(id) ?? scroll;
}
