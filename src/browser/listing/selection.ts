// Which entries are selected, on all pages of a listing.

import { ignore } from '../../common/attempt.ts';
import { countOf } from '../../common/wording.ts';
import { showToast } from '../messages.ts';
import { AS_REFRESH, fetchEntries, fetchOwn, identifyPage } from '../requests.ts';
import { Selection } from '../selection.ts';
import { type Extent, type Item, ROWS, readExtent, readItems } from './item.ts';

/** It lasts through other pages, orders and views of one folder or search. */
export class ListingSelection extends Selection<Item> {
  private extent: Extent = { url: '', search: '', total: 0 };
  private hasOtherPages = false;
  /** How many rows of all pages are known to have no checkbox. */
  private unavailable = 0;
  /** The request of a "Select all" that waits for the other pages. */
  private gathering: Promise<unknown> | undefined;
  private isChecking = false;
  private wantsCheck = false;

  constructor(onChange: () => void) {
    super(({ name }) => name, onChange);
  }

  get isGathering(): boolean {
    return this.gathering !== undefined;
  }

  get hasAll(): boolean {
    return this.size > 0 && this.size + this.unavailable >= this.extent.total;
  }

  /** A folder stands before what it holds. Nothing while gathering, so that no part is acted on. */
  override list(): Item[] {
    if (this.isGathering) return [];
    const here = [...this.shown.values()].filter((item) => this.has(item));
    const depthOf = ({ name }: Item) => name.split('/').length;
    return [...here, ...this.listElsewhere()].sort((a, b) => depthOf(a) - depthOf(b));
  }

  override clear(): void {
    this.gathering = undefined;
    super.clear();
  }

  async selectAll(): Promise<void> {
    const { shown, extent } = this;
    const request = this.hasOtherPages ? fetchAllItems(extent) : undefined;
    this.gathering = request;
    this.set([...shown.values()], true);
    if (!request) return;

    const whole = await request;
    if (this.gathering !== request) return;
    this.gathering = undefined;
    if (!whole) {
      this.clear();
      return showToast('The other pages could not be loaded, so nothing is selected. Try again.');
    }

    // Those that were shown are selected already, unless they were cleared meanwhile.
    const others = whole.entries.filter(({ name }) => !shown.has(name));
    this.unavailable = whole.unavailable;
    this.set(others, true);
    tellSurprises(whole.entries.length + whole.unavailable - extent.total, whole.unavailable);
  }

  /** Call it after each new page and each refresh. `rowCount` includes rows that have no item. */
  follow(items: Item[], rowCount: number): void {
    const extent = readExtent();
    const isSameListing = extent.url === this.extent.url && extent.search === this.extent.search;
    this.extent = extent;
    this.hasOtherPages = extent.total > rowCount;
    this.setShown(items, this.hasOtherPages);
    if (!isSameListing || !this.hasOtherPages) this.unavailable = 0;
    this.unavailable = Math.max(this.unavailable, rowCount - items.length);
    if (!isSameListing) {
      this.clear();
      return;
    }

    // Their kinds and rights may have changed.
    const stillHere = items.filter((item) => this.has(item));
    this.set(stillHere, true);
    void this.dropWhatIsGone();
  }

  /** Only the server knows whether an entry is on another page or gone. One request at a time. */
  private async dropWhatIsGone(): Promise<void> {
    this.wantsCheck = true;
    if (this.isChecking) return;

    this.isChecking = true;
    while (this.wantsCheck) {
      this.wantsCheck = false;
      const doubtful = this.listElsewhere();
      const { url, search } = this.extent;
      const listed = doubtful.length ? await fetchEntries(url, search, AS_REFRESH) : undefined;
      if (!listed) continue;

      const available = listed.filter(({ unavailable }) => !unavailable);
      const names = new Set(available.map(({ name }) => name));
      // What has been shown or selected again meanwhile is a new object, and newer than the answer.
      const gone = doubtful.filter(
        (item) => !names.has(item.name) && this.selected.get(item.name) === item,
      );
      if (!this.wantsCheck) this.unavailable = listed.length - available.length;
      this.set(gone, false);
    }
    this.isChecking = false;
  }
}

/** Says why the count differs from the total that the page showed. */
function tellSurprises(arrived: number, unavailable: number): void {
  const sentences = [];
  if (arrived > 0) sentences.push(`Also selected: ${countOf(arrived, 'item')} that just arrived.`);
  if (unavailable) {
    sentences.push(`Not selected: ${countOf(unavailable, 'item')} that cannot be opened.`);
  }
  if (sentences.length) showToast(sentences.join(' '));
}

/**
 * All pages at once, since page by page an entry could slip across an edge and be missed.
 * `unavailable` counts the rows of entries that cannot be served. Nothing for a failure.
 */
async function fetchAllItems({ url, search }: Extent) {
  // The server cuts a listing into pages for a request that has this header.
  const { 'file-server-page': _, ...headers } = identifyPage();
  // Even an empty `q` gets the listing, and not the folder's index.html.
  const address = `${url}?q=${encodeURIComponent(search)}`;
  const answer = fetchOwn(address, { headers: { ...headers, accept: 'text/html' } });
  const html = await answer.then((response) => (response.ok ? response.text() : '')).catch(ignore);
  const page = new DOMParser().parseFromString(html ?? '', 'text/html');
  const rowCount = page.querySelectorAll(ROWS).length;
  if (!rowCount || rowCount !== readExtent(page).total) return;

  const entries = readItems(page);
  return { entries, unavailable: rowCount - entries.length };
}
