// Names in URLs, and URLs that cannot be passed on.

/** Leaves nothing that a URL, a header (RFC 8187) or a quoted shell word gives a meaning to. */
export function encodeName(name: string): string {
  const spell = (char: string) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(name).replace(/[!'()*]/g, spell);
}

export function encodeNames(names: readonly string[]): string {
  return names.map(encodeName).join('/');
}

/** The same for names that are joined by slashes. */
export function encodePath(path: string): string {
  return encodeNames(path.split('/'));
}

/** Whether a URL works only on its own machine. */
export function isLoopback(url: string): boolean {
  return /^\w+:\/\/(([^/]*\.)?localhost|127(\.\d+){3}|0\.0\.0\.0|\[::1?\])[:/]/.test(url);
}
