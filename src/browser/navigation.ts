// Loading pages and refreshing the listing.

import { all, byId, onClick } from './dom.ts';
import { announce } from './messages.ts';
import { noteScroll, noteServedMarkup, patchListing, patchTop } from './patching.ts';
import { AS_REFRESH, fetchPage } from './requests.ts';

export type FetchedPage = { content: Document; url: string };

/** Goes from page to page inside one document, so that uploads go on meanwhile. */
export class PageLoader {
  /** The path and query of the page that is shown. After Back, it lags behind the location. */
  shownAddress = location.pathname + location.search;
  private readonly listeners: ((isNewPage: boolean) => void)[] = [];
  /** Loads are numbered, so that a late answer never replaces a newer one. */
  private lastAsked = 0;
  private lastShown = 0;
  private wantedLoad = 0;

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
        void this.go(link.href);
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
    this.notify(true);
  }

  /** Fetches the listing again. A failed or overtaken fetch changes nothing, and gives false. */
  async refresh(): Promise<boolean> {
    const shown = this.shownAddress;
    const number = ++this.lastAsked;
    const listing = document.querySelector<HTMLElement>('#listing');
    if (!listing) return false;

    // A folder's own URL keeps the order that is shown, and gets no index.html in its place.
    const page = await fetchPage(listing.dataset.refresh ?? shown, AS_REFRESH);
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
    history.replaceState(history.state, '', url + location.hash);
    this.show(content, 0);
  }

  private async go(url: string): Promise<void> {
    const page = await this.load(url);
    if (!page) return;
    history.replaceState({ scroll: scrollY }, '');
    history.pushState(null, '', page.url);
    this.show(page.content, 0);
  }

  private async showCurrentAddress(): Promise<void> {
    const page = await this.load(location.pathname + location.search);
    if (page) this.show(page.content, history.state?.scroll ?? 0);
  }

  /** Nothing if a later load has begun, or if the browser must load it by itself. */
  private async load(url: string) {
    const number = ++this.lastAsked;
    this.wantedLoad = number;
    document.body.classList.add('waiting');
    const page = await fetchPage(url);
    if (this.wantedLoad !== number) return;

    document.body.classList.remove('waiting');
    this.lastShown = number;
    if (!page) location.assign(url);
    return page;
  }

  private show(content: Document, scroll: number): void {
    this.shownAddress = location.pathname + location.search;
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
    }
    for (const listener of this.listeners) listener(isNewPage);
    showLocalTimes();
  }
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
