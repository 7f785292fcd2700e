// Keeping a folder's listing up to date, and marking what arrives in it.

import { byId, create } from '../dom.ts';
import { showToast } from '../messages.ts';
import type { PageLoader } from '../navigation.ts';
import { VersionPoll } from '../polling.ts';
import type { EntryList } from './entry-list.ts';
import { readExtent, readPaging } from './item.ts';

const LOSSES: Record<string, string> = {
  'not-found': 'This folder is no longer here',
  'link-ended': 'This link has ended',
};

/** Refreshes the listing when its folder changes. Search results stay as they are. */
export function startLiveListing(loader: PageLoader): void {
  /** What the listing is known to show. A new page has none, so its first check refreshes it. */
  let shown: { version?: string | undefined; loss?: string | undefined } = {};
  const poll = new VersionPoll({
    async onVersion(version) {
      const page = shown;
      if (page.loss) showToast('This folder is back');
      page.loss = undefined;
      if (version !== page.version && (await loader.refresh())) page.version = version;
    },
    onFailure({ code }) {
      const loss = LOSSES[code];
      if (!loss || loss === shown.loss) return;
      Object.assign(shown, { loss, version: undefined });
      showToast(loss);
      // The rows stay after the toast has gone. The next refresh takes this line away.
      byId('listing').prepend(create('p', { className: 'card notice', textContent: loss }));
    },
  });

  loader.onShown((isNewPage) => {
    if (!isNewPage) return;
    shown = {};
    const isSearch = new URLSearchParams(location.search).get('q')?.trim();
    poll.follow(isSearch ? '' : readExtent().url);
  });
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
