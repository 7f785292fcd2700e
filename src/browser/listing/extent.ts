// What a page says about the whole listing that it is a part of.

/** `url` is the folder's. `total` counts the rows of all pages, and is 0 where none are listed. */
export type Extent = { url: string; search: string; total: number };

export function readExtent(page: Document = document): Extent {
  const { url = '' } = page.querySelector<HTMLElement>('#listing')?.dataset ?? {};
  const { search = '', total = 0 } = page.querySelector<HTMLElement>('#extent')?.dataset ?? {};
  return { url, search, total: Number(total) };
}
