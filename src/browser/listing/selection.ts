// Which entries are selected, on all pages of a listing.

import { countOf } from '../../common/wording.ts';
import { showToast } from '../messages.ts';
import { type Extent, readExtent } from './extent.ts';
import type { Item } from './item.ts';
import { fetchAllItems, fetchAllNames } from './whole-listing.ts';

/**
 * It holds names, and never means "whatever is there", so nothing that arrives later joins it.
 * It lasts through other pages, orders and views of one folder or search.
 */
export class EntrySelection {
  /** By name, and without their rows. */
  private readonly selected = new Map<string, Item>();
  private readonly onChange: () => void;
  private extent: Extent = { url: '', search: '', total: 0 };
  /** The entries of the page that is shown, by name. */
  private shown = new Map<string, Item>();
  private hasOtherPages = false;
  /** How many rows of all pages are known to have no tick. */
  private unavailable = 0;
  /** The request of a "Select all" that waits for the other pages. */
  private gathering: Promise<unknown> | undefined;
  private isChecking = false;
  private wantsCheck = false;

  constructor(onChange: () => void) {
    this.onChange = onChange;
  }

  get size(): number {
    return this.selected.size;
  }

  get isGathering(): boolean {
    return this.gathering !== undefined;
  }

  get hasAll(): boolean {
    return this.size > 0 && this.size + this.unavailable >= this.extent.total;
  }

  has({ name }: Item): boolean {
    return this.selected.has(name);
  }

  /** A folder stands before what it holds. Nothing while gathering, so that no part is acted on. */
  list(): Item[] {
    if (this.isGathering) return [];
    const here = [...this.shown.values()].filter((item) => this.has(item));
    const depthOf = ({ name }: Item) => name.split('/').length;
    return [...here, ...this.listElsewhere()].sort((a, b) => depthOf(a) - depthOf(b));
  }

  set(items: Item[], isSelected: boolean): void {
    for (const { row: _, ...item } of items) {
      if (isSelected) this.selected.set(item.name, item);
      else this.selected.delete(item.name);
    }
    this.onChange();
  }

  clear(): void {
    this.gathering = undefined;
    this.selected.clear();
    this.onChange();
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

    // Those that were shown have their ticks, unless they were cleared meanwhile.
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
    this.shown = new Map(items.map((item) => [item.name, item]));
    this.hasOtherPages = extent.total > rowCount;
    if (!isSameListing || !this.hasOtherPages) this.unavailable = 0;
    this.unavailable = Math.max(this.unavailable, rowCount - items.length);
    if (!isSameListing) {
      this.clear();
      return;
    }

    // Their kinds and rights may have changed.
    const stillHere = items.filter((item) => this.has(item));
    if (!this.hasOtherPages) this.selected.clear();
    this.set(stillHere, true);
    void this.dropWhatIsGone();
  }

  private listElsewhere(): Item[] {
    return [...this.selected.values()].filter(({ name }) => !this.shown.has(name));
  }

  /** Only the server knows whether an entry is on another page or gone. One request at a time. */
  private async dropWhatIsGone(): Promise<void> {
    this.wantsCheck = true;
    if (this.isChecking) return;

    this.isChecking = true;
    while (this.wantsCheck) {
      this.wantsCheck = false;
      const doubtful = this.listElsewhere();
      const whole = doubtful.length ? await fetchAllNames(this.extent) : undefined;
      if (!whole) continue;

      const names = new Set(whole.entries);
      // What has been shown or selected again meanwhile is a new object, and newer than the answer.
      const gone = doubtful.filter(
        (item) => !names.has(item.name) && this.selected.get(item.name) === item,
      );
      if (!this.wantsCheck) this.unavailable = whole.unavailable;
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
