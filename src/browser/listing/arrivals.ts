// Marking the entries that came while the listing was open.

import { all } from '../dom.ts';
import type { PageLoader } from '../navigation.ts';
import type { EntryList } from './entry-list.ts';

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
    hadPage = {
      before: all('.pages [rel=prev]').length > 0,
      after: all('.pages [rel=next]').length > 0,
    };
  });
}
