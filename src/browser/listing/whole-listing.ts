// Fetching all pages of a listing at once.
//
// Page by page, an entry could slip across the edge between two requests, and be missed.

import { attempt } from '../../common/attempt.ts';
import { AS_REFRESH, fetchOwn, identifyPage } from '../requests.ts';
import { type Extent, readExtent } from './extent.ts';
import { type Item, ROWS, toItem } from './item.ts';

/** `unavailable` counts the rows of entries that cannot be served. */
type WholeListing<Entries> = { entries: Entries; unavailable: number };

/** Nothing for a failure. */
export async function fetchAllItems(extent: Extent): Promise<WholeListing<Item[]> | undefined> {
  const html = await fetchWhole(extent, { accept: 'text/html' }, '');
  if (html === undefined) return;
  const page = new DOMParser().parseFromString(html, 'text/html');
  const rows = [...page.querySelectorAll<HTMLElement>(ROWS)];
  if (!rows.length || rows.length !== readExtent(page).total) return;

  const entries = rows.flatMap((row) => toItem(row) ?? []).map(({ row: _, ...item }) => item);
  return { entries, unavailable: rows.length - entries.length };
}

/** Far less work than `fetchAllItems`. Nothing for a failure. */
export async function fetchAllNames(extent: Extent): Promise<WholeListing<string[]> | undefined> {
  const json = await fetchWhole(
    extent,
    { accept: 'application/json', ...AS_REFRESH },
    '&format=json',
  );
  const rows: { name: string; unavailable?: string }[] | undefined = attempt(
    () => JSON.parse(json ?? '').entries,
  );
  if (!rows) return;

  // The names are compared with those in a page, where each line break has become a line feed.
  const entries = rows
    .filter(({ unavailable }) => !unavailable)
    .map(({ name }) => name.replace(/\r\n?/g, '\n'));
  return { entries, unavailable: rows.length - entries.length };
}

async function fetchWhole({ url, search }: Extent, asked: Record<string, string>, format: string) {
  // The server cuts a listing into pages for a request that has this header.
  const { 'file-server-page': _, ...headers } = identifyPage();
  // Even an empty `q` gets the listing, and not the folder's index.html.
  const address = `${url}?q=${encodeURIComponent(search)}${format}`;
  try {
    const response = await fetchOwn(address, { headers: { ...headers, ...asked } });
    return response.ok ? await response.text() : undefined;
  } catch {
    return undefined;
  }
}
