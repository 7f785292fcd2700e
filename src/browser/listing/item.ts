// Reading a listing's page: its entries, what may be done with them, and its other pages.

import { encodePath } from '../../common/urls.ts';
import { byId } from '../dom.ts';
import { pathOfUrl } from '../paths.ts';
import { findReceipt, type SentFile } from '../upload/sent-files.ts';

/** A file or folder as the user saw it. `version` is what `?format=version` gave for a file. */
export type Entry = { name: string; url: string; kind: string; version?: string | undefined };

/**
 * An entry of the listing. `may` has the visitor's rights on it, and perhaps `remove`.
 * One that is on another page has no `row`.
 */
export type Item = Entry & { may: string[]; row?: HTMLElement };

/** The listing's own rows. A README below them may have tables too. */
export const ROWS = '#listing > table > tbody > tr';

/** Nothing for the row of an entry that cannot be served. */
export function toItem(row: HTMLElement): Item | undefined {
  const name = row.querySelector('input')?.value;
  const kind = row.querySelector('a')?.dataset.kind;
  if (name === undefined || !kind) return;
  const listing = (row.closest<HTMLElement>('#listing') ?? byId('listing')).dataset;
  const url = listing.url + encodePath(name) + (kind === 'folder' ? '/' : '');
  const { version, may = listing.may ?? '' } = row.dataset;
  return { name, url, kind, version, may: may.split(' '), row };
}

/** A file's version starts with its size. */
export function sizeOfVersion(version: string | undefined): number {
  return Number.parseInt(version ?? '', 10);
}

/** The entries of a page that was fetched. */
export function readItems(page: Document): Item[] {
  return [...page.querySelectorAll<HTMLElement>(ROWS)].flatMap((row) => toItem(row) ?? []);
}

export function linkOf({ row }: Item): HTMLAnchorElement | undefined {
  return row?.querySelector('a') ?? undefined;
}

/** What takes the entry back, if this browser has sent it lately. */
export function findSentFile({ url }: Item): SentFile | undefined {
  return findReceipt(pathOfUrl(url).join('/'));
}

export function offersAction(action: string, items: Item[]): boolean {
  const [first] = items;
  const mayRemove = items.every(({ may }) => may.includes('remove'));
  // A search looks only into folders that the visitor may list.
  if (action === 'Show in folder') return items.length === 1 && readExtent().search !== '';
  if (action === 'Share') return items.length === 1;
  if (action === 'Show size') return first?.kind === 'folder' && first.may.includes('read');
  if (action === 'Take back') return !mayRemove && Boolean(first && findSentFile(first));
  if (action === 'Rename') return items.length === 1 && mayRemove;
  if (action === 'Copy') {
    const hasDestination = document.body.dataset.mayManage === 'true';
    return hasDestination && items.every(({ may }) => may.includes('read'));
  }
  if (action !== 'Download') return mayRemove;
  if (first?.kind !== 'folder') return true;
  return first.may.includes('read');
}

/** `url` is the folder's. `total` counts the rows of all pages, and is 0 where none are listed. */
export type Extent = { url: string; search: string; total: number };

export function readExtent(page: Document = document): Extent {
  const { url = '' } = page.querySelector<HTMLElement>('#listing')?.dataset ?? {};
  const { search = '', total = 0 } = page.querySelector<HTMLElement>('#extent')?.dataset ?? {};
  return { url, search, total: Number(total) };
}

export function readPaging(): { page: number; pages: number; firstUrl: string } {
  const pager = document.querySelector<HTMLElement>('#listing .pages');
  const { page = 1, pages = 1, first = '' } = pager?.dataset ?? {};
  return { page: Number(page), pages: Number(pages), firstUrl: first };
}
