// Loading a file anew. A browser keeps what it has shown of an address until the page is left.

const revisions = new Map<string, number>();

/** From now on, `addressOf` gives the file another address. */
export function forgetShown(url: string): void {
  revisions.set(url, (revisions.get(url) ?? 0) + 1);
}

/** The address for an image or a player to load. */
export function addressOf(url: string, format?: 'thumb' | 'screen'): string {
  const revision = revisions.get(url);
  const query = [format && `format=${format}`, revision && `again=${revision}`].filter(Boolean);
  return query.length ? `${url}?${query.join('&')}` : url;
}
