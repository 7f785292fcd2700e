// Finding the file to show, on whichever page of the listing it is.

import { encodePath } from '../../common/urls.ts';
import type { EntryList } from '../listing/entry-list.ts';
import { type Item, readExtent, readItems, readPaging } from '../listing/item.ts';
import { type FetchedPage, fetchPage, fetchVersion } from '../requests.ts';

/** `page` is there if it is not the one on show. */
export type Found = { name: string; page?: FetchedPage | undefined };
/** A page's number, and an index among its viewable items. */
export type Position = { page: number; index: number };
type Picker = (items: Item[]) => Item | undefined;

const VIEWABLE_KINDS = ['image', 'video', 'audio', 'text'];

/** Its searches throw if a page cannot be fetched, and show no page themselves. */
export class ListingPages {
  private readonly list: EntryList;

  constructor(list: EntryList) {
    this.list = list;
  }

  /** Those of the page on show. */
  get viewable(): Item[] {
    return this.list.items.filter(isViewable);
  }

  /** Arrivals and deletions move a file from page to page. */
  async locate(name: string): Promise<Found | undefined> {
    const pick: Picker = (items) => items.find((item) => item.name === name);
    if (pick(this.viewable)) return { name };
    const { page, pages } = readPaging();
    if (pages === 1) return;

    const url = readExtent().url + encodePath(name);
    if (!(await fetchVersion(url))) return;
    const nearestFirst = range(1, pages).sort((a, b) => Math.abs(a - page) - Math.abs(b - page));
    return this.search(nearestFirst, pick);
  }

  /** The next file in a direction, perhaps of one kind only. Nothing at the listing's end. */
  findBeyond(name: string, direction: number, kind?: string): Promise<Found | undefined> {
    const { page, pages } = readPaging();
    const numbers = direction > 0 ? range(page, pages) : range(1, page).reverse();
    return this.search(numbers, (items) => {
      const ordered = direction > 0 ? items : items.reverse();
      const beyond = ordered.slice(ordered.findIndex((item) => item.name === name) + 1);
      return beyond.find((item) => !kind || item.kind === kind);
    });
  }

  /** The first file for 1, and the last for -1. */
  findAtStart(direction: number): Promise<Found | undefined> {
    const numbers = range(1, readPaging().pages);
    if (direction > 0) return this.search(numbers, (items) => items[0]);
    return this.search(numbers.reverse(), (items) => items.at(-1));
  }

  /** The file that has taken the place of one that has gone, or else the last one. */
  async findSuccessor({ page, index }: Position): Promise<Found | undefined> {
    const { pages } = readPaging();
    return (
      (await this.search(page <= pages ? [page] : [], (items) => items[index])) ??
      (await this.search(range(page + 1, pages), (items) => items[0])) ??
      this.findAtStart(-1)
    );
  }

  private async search(numbers: number[], pick: Picker): Promise<Found | undefined> {
    const { page: shown, firstUrl } = readPaging();
    for (const number of numbers) {
      const page = number === shown ? undefined : await fetchListingPage(firstUrl, number);
      const item = pick(page ? readItems(page.content).filter(isViewable) : this.viewable);
      if (item) return { name: item.name, page };
    }
  }
}

/** A page that has gone meanwhile comes as one with no rows. */
async function fetchListingPage(firstUrl: string, number: number): Promise<FetchedPage> {
  const url = new URL(firstUrl, location.origin);
  url.searchParams.set('page', String(number));
  const page = await fetchPage(url.href);
  if (page?.status === 200 || page?.status === 404) return page;
  throw new Error(`Page ${number} of this folder cannot be loaded`);
}

function isViewable({ kind }: Item): boolean {
  return VIEWABLE_KINDS.includes(kind);
}

/** With both ends. */
function range(first: number, last: number): number[] {
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}
