// Loading pages and refreshing the listing.

import { ignore } from '../common/attempt.ts';
import { all, byId, onClick, pause } from './dom.ts';
import {
  addEntry,
  findScroll,
  noteEntryShown,
  readEntry,
  startNotingScroll,
  updateEntry,
} from './history.ts';
import { announce, hideToastOf, showToast } from './messages.ts';
import { noteScroll, noteServedMarkup, patchListing, patchTop } from './patching.ts';
import { AS_REFRESH, type FetchedPage, fetchPage } from './requests.ts';

const RETRY_MS = 2000;

/** Goes from page to page inside one document, so that uploads go on meanwhile. */
export class PageLoader {
  /** The path and query of the page that is shown. After Back, it lags behind the location. */
  shownAddress = location.pathname + location.search;
  private readonly listeners: ((isNewPage: boolean) => void)[] = [];
  /** Loads are numbered, so that a late answer never replaces a newer one. */
  private lastAsked = 0;
  private lastShown = 0;
  private wantedLoad = 0;
  /** Why a load has failed. The next page that shows takes that message away. */
  private toldFailure = '';

  /** After Back or Forward, the address's page may still be on its way. */
  get showsCurrentAddress(): boolean {
    return this.shownAddress === location.pathname + location.search;
  }

  /** `listener` runs after each new page, and after each refresh of the listing. */
  onShown(listener: (isNewPage: boolean) => void): void {
    this.listeners.push(listener);
  }

  /** While `isBusy`, whatever would unload the document opens in a new tab. */
  start(isBusy: () => boolean): void {
    onClick<HTMLAnchorElement>('a[href]:not([download])', (link, event) => {
      const hasModifier = event.ctrlKey || event.metaKey || event.shiftKey || event.altKey;
      if (event.defaultPrevented || hasModifier) return;
      if (isOwnPageLink(link)) {
        event.preventDefault();
        // Another order or view is the same place, so Back leaves it.
        void this.go(link.href, { replaces: link.matches('th a, .view') });
      } else if (isBusy() && !link.target) {
        event.preventDefault();
        window.open(link.href, '_blank', 'noopener');
      }
    });
    document.addEventListener('submit', (event) => {
      const form = event.target as HTMLFormElement;
      if (form.matches('.search')) {
        event.preventDefault();
        void this.go(`${form.action}?q=${encodeURIComponent(form.q.value)}`);
      } else if (form.method === 'get') form.target = isBusy() ? '_blank' : '';
    });
    addEventListener('popstate', () => {
      this.wantedLoad = 0; // Whatever is still being loaded was for another address.
      document.body.classList.remove('waiting');
      if (!this.showsCurrentAddress) void this.showCurrentAddress();
    });
    startNotingScroll();
    this.notify(true);
  }

  /** Fetches the listing again. A failed or overtaken fetch changes nothing, and gives false. */
  async refresh(): Promise<boolean> {
    const shown = this.shownAddress;
    const number = ++this.lastAsked;
    if (!document.querySelector('#listing')) return false;

    const page = await fetchPage(readListingAddress() ?? shown, AS_REFRESH).catch(ignore);
    const fresh = page?.content.querySelector('#listing');
    if (!page || !fresh || shown !== this.shownAddress || number < this.lastShown) return false;
    // The listing has become too short for this page, and its last one has come instead.
    if (page.redirected) {
      this.turnTo(page);
      return true;
    }

    this.lastShown = number;
    const restoreScroll = noteScroll(byId('listing'));
    patchTop(page.content);
    patchListing(byId('listing'), fresh);
    this.notify(false);
    restoreScroll();
    return true;
  }

  /** Shows another page of the same listing, and adds nothing to the history. */
  turnTo({ content, url }: FetchedPage): void {
    this.lastShown = ++this.lastAsked;
    updateEntry({}, url + location.hash);
    this.show(content, 0);
  }

  /** Makes the present entry of the history stand for the page that is shown. */
  claimEntry(): void {
    updateEntry({ listing: readListingAddress() }, this.shownAddress);
  }

  /** If the server cannot be reached, the page stays, and so do its uploads. */
  private async go(url: string, { replaces = false } = {}): Promise<void> {
    const page = await this.load(url).catch((error: Error) => {
      this.tellFailure(error, () => this.go(url, { replaces }));
    });
    if (!page) return;
    const address = page.url + new URL(url, location.href).hash;
    if (replaces) updateEntry({}, address);
    else addEntry({}, address);
    this.show(page.content, 0);
  }

  /** The address has changed already, so this goes on trying until the page agrees with it. */
  private async showCurrentAddress(isRetry = false): Promise<void> {
    const { listing } = readEntry();
    const address = location.pathname + location.search;
    try {
      const page = await (listing ? this.load(listing, AS_REFRESH) : this.load(address));
      if (page) this.show(page.content, findScroll() ?? 0);
    } catch (error) {
      if (!isRetry) this.tellFailure(error as Error);
      await pause(RETRY_MS);
      const isLoading = document.body.classList.contains('waiting');
      if (!this.showsCurrentAddress && !isLoading) await this.showCurrentAddress(true);
    }
  }

  private tellFailure({ message }: Error, retry?: () => void): void {
    this.toldFailure = message;
    showToast(message, retry, 'Try again');
  }

  /**
   * Nothing if a later load has begun, or if the browser must load it by itself.
   * Throws a `FailedRequest` if the server cannot be reached.
   */
  private async load(url: string, headers = {}): Promise<FetchedPage | undefined> {
    const number = ++this.lastAsked;
    this.wantedLoad = number;
    document.body.classList.add('waiting');
    const page = await fetchPage(url, headers).catch((error: Error) => error);
    if (this.wantedLoad !== number) return;

    document.body.classList.remove('waiting');
    if (page instanceof Error) throw page;
    this.lastShown = number;
    if (!page) location.assign(url);
    return page;
  }

  private show(content: Document, scroll: number): void {
    this.shownAddress = location.pathname + location.search;
    hideToastOf(this.toldFailure);
    document.title = content.title;
    for (const part of ['header', 'main']) {
      document.querySelector(part)?.replaceWith(content.querySelector(part) ?? '');
    }
    document.querySelector('main')?.focus({ preventScroll: true });
    announce(content.title);
    scrollTo(0, scroll);
    this.notify(true);
  }

  private notify(isNewPage: boolean): void {
    if (isNewPage) {
      for (const fallback of all('noscript')) fallback.remove();
      for (const listing of all('#listing')) noteServedMarkup(listing);
      noteEntryShown(readListingAddress());
    }
    for (const listener of this.listeners) listener(isNewPage);
    showLocalTimes();
  }
}

/** A folder's own URL keeps the order that is shown, and gets no index.html in its place. */
function readListingAddress(): string | undefined {
  return document.querySelector<HTMLElement>('#listing')?.dataset.refresh;
}

function isOwnPageLink({ origin, pathname, target }: HTMLAnchorElement): boolean {
  const isBelowBase = pathname.startsWith(`${document.body.dataset.base}/`);
  return origin === location.origin && isBelowBase && pathname.endsWith('/') && !target;
}

/** A time in this year is shown without the year, which leaves space on a phone. */
function showLocalTimes(): void {
  const withYear = new Intl.DateTimeFormat([], { dateStyle: 'medium', timeStyle: 'short' });
  const parts = { month: 'short', day: 'numeric', hour: 'numeric', minute: '2-digit' } as const;
  const withoutYear = new Intl.DateTimeFormat([], parts);
  const thisYear = new Date().getFullYear();

  for (const cell of all('td.modified, .time')) {
    const [, day, clock] = /^(\S+) (\S+) UTC$/.exec(cell.textContent) ?? [];
    const time = new Date(`${day}T${clock}Z`);
    if (Number.isNaN(time.getTime())) continue;
    cell.textContent = (time.getFullYear() === thisYear ? withoutYear : withYear).format(time);
  }
}
