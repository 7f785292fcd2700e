// Keeping a folder's listing up to date, and marking what arrives in it.
//
// The page asks, and the server holds nothing open: a browser has six connections to a host for
// all its tabs, and a stream for each tab would leave none for an upload.

import { showToast } from '../messages.ts';
import type { PageLoader } from '../navigation.ts';
import { sendRequest } from '../requests.ts';
import type { EntryList } from './entry-list.ts';
import { readExtent, readPaging } from './item.ts';

const POLL_INTERVAL_MS = 2000;
const MIN_PAUSE_MS = 500;
const PAUSE_AFTER_ERROR_MS = 10_000;
/** A disk that hangs must not take the tab's connection for long. */
const TIMEOUT_MS = 5000;

/** Refreshes the listing when its folder changes. Search results stay as they are. */
export class LiveListing {
  private readonly loader: PageLoader;
  /** What the listing is known to show. A new page has none, so its first check refreshes it. */
  private version: string | undefined;
  private timer: number | undefined;
  /** Counts the plans, so that a check that was overtaken does nothing more. */
  private plans = 0;
  private isGone = false;

  constructor(loader: PageLoader) {
    this.loader = loader;
    loader.onShown((isNewPage) => {
      if (!isNewPage) return;
      this.version = undefined;
      this.isGone = false;
      this.planCheck(untilPollAfter(0));
    });
    document.addEventListener('visibilitychange', () => this.planCheck(0));
    addEventListener('online', () => this.planCheck(0));
  }

  /** Replaces the earlier plan. A hidden tab has none. */
  private planCheck(delay: number): void {
    const plan = ++this.plans;
    clearTimeout(this.timer);
    const { url } = readExtent();
    const isSearch = new URLSearchParams(location.search).get('q')?.trim();
    if (!url || isSearch || document.hidden) return;
    this.timer = setTimeout(() => this.check(url, plan), delay);
  }

  /** A refusal ends the checks until the tab is shown again: a wrong login must not be repeated. */
  private async check(url: string, plan: number): Promise<void> {
    const request = Object.assign(new XMLHttpRequest(), { timeout: TIMEOUT_MS });
    await sendRequest('GET', `${url}?format=version`, {}, null, request);
    const { status, responseText: version } = request;
    if (plan !== this.plans) return;
    if (status === 200 || status === 404) this.noteWhetherGone(status === 404);
    if (status >= 400 && status < 500 && status !== 404) return;
    if (status !== 200) return this.planCheck(PAUSE_AFTER_ERROR_MS);

    const began = performance.now();
    const isCurrent = version === this.version || (await this.loader.refresh());
    if (plan !== this.plans) return;
    if (isCurrent) this.version = version;
    // A listing that is slow to come is asked for less often, so that uploads keep the server.
    this.planCheck(untilPollAfter(4 * (performance.now() - began)));
  }

  private noteWhetherGone(isGone: boolean): void {
    if (isGone === this.isGone) return;
    this.isGone = isGone;
    showToast(isGone ? 'This folder is no longer here' : 'This folder is back');
  }
}

/** Tabs ask on the clock's even seconds, so one check of the disk answers them all. */
function untilPollAfter(pause: number): number {
  const earliest = Date.now() + Math.max(pause, MIN_PAUSE_MS);
  return Math.ceil(earliest / POLL_INTERVAL_MS) * POLL_INTERVAL_MS - Date.now();
}

/** A mark stays until another page is shown, so it is still there for somebody who was away. */
export function startMarkingArrivals(loader: PageLoader, list: EntryList): void {
  let known = new Set<string>();
  let arrived = new Set<string>();
  let hadPage = { before: false, after: false };

  loader.onShown((isNewPage) => {
    const names = list.items.map(({ name }) => name);
    if (isNewPage) {
      known = new Set(names);
      arrived = new Set();
    }

    // What stands at an end of the page may only have moved up from the page beside it.
    const wasThere = names.map((name) => known.has(name));
    const from = hadPage.before ? wasThere.indexOf(true) : 0;
    const to = hadPage.after ? wasThere.lastIndexOf(true) + 1 : names.length;
    for (const name of from < 0 ? [] : names.slice(from, to)) {
      if (!known.has(name)) arrived.add(name);
    }

    for (const name of names) known.add(name);
    for (const { name, row } of list.items) row?.classList.toggle('arrived', arrived.has(name));
    const { page, pages } = readPaging();
    hadPage = { before: page > 1, after: page < pages };
  });
}
