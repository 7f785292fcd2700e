// The viewer's address and its entry in the history.
//
// The address is the listing's with `#view=NAME`. Opening adds one entry, so that Back closes the
// viewer.

import { addEntry, readEntry, updateEntry } from '../history.ts';
import type { PageLoader } from '../navigation.ts';

export class ViewerAddress {
  private readonly loader: PageLoader;
  /** The id of the viewer's entry and of the listing's below it, until Back has left the first. */
  private id: number | undefined;

  constructor(loader: PageLoader) {
    this.loader = loader;
  }

  get name(): string | undefined {
    return new URLSearchParams(location.hash.slice(1)).get('view') ?? undefined;
  }

  /** Adds the viewer's entry, unless that is the present one. */
  set(name: string): void {
    if (!readEntry().isViewer) {
      updateEntry({}, location.pathname + location.search);
      // Going back must not scroll to where the list was, but to the last file seen.
      history.scrollRestoration = 'manual';
      addEntry({ ...readEntry(), isViewer: true });
    }
    this.id = readEntry().id;
    updateEntry({}, `${this.loader.shownAddress}#view=${encodeURIComponent(name)}`);
  }

  /** Call it on `popstate`. If the viewer has turned pages, Back stays on the last of them. */
  keepTurnedPage(): void {
    const { isViewer, id } = readEntry();
    const isBackFromViewer = !isViewer && id !== undefined && id === this.id;
    this.id = undefined;
    if (isBackFromViewer && !this.loader.showsCurrentAddress) this.loader.claimEntry();
  }

  /** Leaves the viewer's entry, if Back has not done so. `reveal` scrolls to the last file seen. */
  leave(reveal: () => void): void {
    reveal();
    if (!readEntry().isViewer) return;
    // If Forward opened the viewer, going back scrolls to where the list was before.
    addEventListener('popstate', () => requestAnimationFrame(reveal), { once: true });
    history.back();
  }
}
