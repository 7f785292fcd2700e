// Names in URLs, and URLs that cannot be passed on.

/** Leaves nothing that a URL, a header (RFC 8187) or a quoted shell word gives a meaning to. */
export function encodeName(name: string): string {
  if (/^[\w.-]*$/.test(name)) return name;
  const spell = (char: string) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(name).replace(/[!'()*]/g, spell);
}

export function encodeNames(names: readonly string[]): string {
  return names.map(encodeName).join('/');
}

/** Whether a URL works only on its own machine. The browser runs this too. */
export function isLoopback(url: string): boolean {
  return /^\w+:\/\/(([^/]*\.)?localhost|127(\.\d+){3}|0\.0\.0\.0|\[::1?\])[:/]/.test(url);
}
