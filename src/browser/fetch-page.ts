// Fetching a page without showing it.

import { fetchOwn } from './requests.ts';

/** One of the server's own pages. Nothing for a failure, or for a page from the shared folder. */
export async function fetchPage(url: string, moreHeaders: Record<string, string> = {}) {
  try {
    const headers = { accept: 'text/html', 'file-server-page': location.origin, ...moreHeaders };
    const response = await fetchOwn(url, { headers });
    if (!response.headers.get('content-security-policy')?.startsWith("default-src 'none'")) return;

    const content = new DOMParser().parseFromString(await response.text(), 'text/html');
    for (const fallback of content.querySelectorAll('noscript')) fallback.remove();
    const { status, redirected } = response;
    return { content, status, redirected, url: response.url || url };
  } catch {
    return undefined;
  }
}
