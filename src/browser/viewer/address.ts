// The viewer's address and its entry in the history.
//
// The address is the listing's with `#view=NAME`. Opening adds one entry, so that Back closes the
// viewer. That entry and the listing's below it share a `visit`.

import { attempt } from '../../common/attempt.ts';
import type { PageLoader } from '../navigation.ts';

export class ViewerAddress {
  private readonly loader: PageLoader;
  private visit: number | undefined;

  constructor(loader: PageLoader) {
    this.loader = loader;
  }

  get name(): string | undefined {
    return new URLSearchParams(location.hash.slice(1)).get('view') ?? undefined;
  }

  /** Adds the viewer's entry, unless that is the present one. */
  set(name: string): void {
    if (history.state?.isViewer) this.visit = history.state.visit;
    else this.addEntry();
    const address = `${this.loader.shownAddress}#view=${encodeURIComponent(name)}`;
    // Safari throws when the address changes too often.
    attempt(() => history.replaceState({ isViewer: true, visit: this.visit }, '', address));
  }

  /** Call it on `popstate`. If the viewer has turned pages, Back stays on the last of them. */
  keepTurnedPage(): void {
    const { isViewer, visit } = history.state ?? {};
    if (isViewer || !visit || visit !== this.visit || this.loader.showsCurrentAddress) return;
    history.replaceState({ visit }, '', this.loader.shownAddress);
  }

  /** Leaves the viewer's entry, if Back has not done so. `reveal` scrolls to the last file seen. */
  leave(reveal: () => void): void {
    reveal();
    if (!history.state?.isViewer) return;
    // If Forward opened the viewer, going back scrolls to where the list was before.
    addEventListener('popstate', () => requestAnimationFrame(reveal), { once: true });
    history.back();
  }

  private addEntry(): void {
    this.visit = Date.now();
    const listingState = { scroll: scrollY, visit: this.visit };
    history.replaceState(listingState, '', location.pathname + location.search);
    // Going back must not scroll to where the list was, but to the last file seen.
    history.scrollRestoration = 'manual';
    history.pushState({ isViewer: true, visit: this.visit }, '');
  }
}
