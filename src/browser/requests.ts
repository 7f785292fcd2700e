// Requests to the server, and their errors in words.

import { ignore } from '../common/attempt.ts';

/** Marks a request that the page repeats by itself. */
export const AS_REFRESH = { 'file-server-refresh': '1' };

/** Resolves however it ends. A status of 0 means that the server was not reached. */
export function sendRequest(
  method: string,
  url: string,
  headers: Record<string, string | number> = {},
  body: Blob | string | null = null,
  request = new XMLHttpRequest(),
): Promise<XMLHttpRequest> {
  request.open(method, url);
  for (const [name, value] of Object.entries({ ...identifyPage(), ...headers })) {
    request.setRequestHeader(name, String(value));
  }
  request.send(body);
  return new Promise((done) => request.addEventListener('loadend', () => done(request)));
}

/** Use this for `fetch`, which refuses a URL that inherits a login from the page's address. */
export function fetchOwn(path: string, options: RequestInit): Promise<Response> {
  return fetch(new URL(path, location.origin).href, options);
}

/** These headers show that a request is the page's own, and whether it expects to be signed in. */
export function identifyPage(): Record<string, string> {
  const page = { 'file-server-page': location.origin };
  return document.body.dataset.user ? { ...page, 'file-server-signed-in': '1' } : page;
}

export function isSuccess({ status }: XMLHttpRequest): boolean {
  return status >= 200 && status < 300;
}

export function errorMessageOf(request: XMLHttpRequest): string {
  const type = request.getResponseHeader('content-type');
  return explainStatus(request.status, type, request.responseText);
}

/** The server's own words for a failure. A proxy's error is a whole page, and is not quoted. */
function explainStatus(status: number, type: string | null = null, body = ''): string {
  if (!status) return 'The server cannot be reached';
  if (type?.startsWith('text/plain') && body) return body;
  if (status === 401 || status === 407) return 'Reload the page, and sign in again';
  if (status === 413) return 'It is too large for a proxy on the way to the server';
  if (status === 408 || status >= 500) return 'The server does not answer';
  return 'A proxy on the way to the server refused it';
}

/** Its message is fit to show. A status of 0 means that the server was not reached. */
export class FailedRequest extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** For `catch`: gives nothing for a failure with one of these statuses, and throws any other. */
export function unlessStatus(...statuses: number[]): (error: unknown) => undefined {
  return (error) => {
    if (!(error instanceof FailedRequest && statuses.includes(error.status))) throw error;
  };
}

/** Goes past every cache, which XMLHttpRequest cannot do. Throws a `FailedRequest`. */
export async function fetchFresh(
  method: string,
  url: string,
  headers: Record<string, string> = {},
  body: BodyInit | null = null,
) {
  const unreachable = () => {
    throw new FailedRequest(0, explainStatus(0));
  };
  const response = await fetchOwn(url, {
    method,
    headers: { ...identifyPage(), ...headers },
    body,
    cache: 'no-store',
  }).catch(unreachable);
  const bytes = new Uint8Array(await response.arrayBuffer().catch(unreachable));
  if (response.ok) return { headers: response.headers, bytes };

  const { status } = response;
  const type = response.headers.get('content-type');
  throw new FailedRequest(status, explainStatus(status, type, new TextDecoder().decode(bytes)));
}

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

/** `unavailable` says why an entry cannot be served. */
export type Listed = { name: string; type: string; unavailable?: string };

/** The whole folder, or all that a search finds in it, never one page. Nothing for a failure. */
export function fetchEntries(
  folderUrl: string,
  search = '',
  moreHeaders: Record<string, string> = {},
): Promise<Listed[] | undefined> {
  const url = `${folderUrl}?format=json${search && `&q=${encodeURIComponent(search)}`}`;
  const answer = fetchOwn(url, { headers: { ...identifyPage(), ...moreHeaders } });
  return answer.then(async (response) => (await response.json()).entries).catch(ignore);
}
