// Requests to the server, and what their failures mean.

import { attempt, ignore } from '../common/attempt.ts';

/** Marks a request that the page repeats by itself. */
export const AS_REFRESH = { 'file-server-refresh': '1' };

/**
 * Its message is fit to show. Tell failures apart by `code`: that of the server's refusal, or
 * `unreachable` if no answer of the server's came, or `proxy` if something on the way refused.
 */
export class FailedRequest extends Error {
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}

/** For `catch`: gives nothing for a failure with one of these codes, and throws any other. */
export function unlessCode(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (!(error instanceof FailedRequest && codes.includes(error.code))) throw error;
  };
}

/** A proxy's error is a whole page, and is not quoted. A status of 0 means no answer. */
export function readFailure(status: number, body = ''): FailedRequest {
  const { code, error } = attempt(() => JSON.parse(body)) ?? {};
  if (typeof code === 'string' && typeof error === 'string') return new FailedRequest(code, error);

  const byProxy = (words: string) => new FailedRequest('proxy', words);
  if (!status) return new FailedRequest('unreachable', 'The server cannot be reached');
  if (status === 401 || status === 407) return byProxy('Reload the page, and sign in again');
  if (status === 413) return byProxy('It is too large for a proxy on the way to the server');
  if (status !== 408 && status < 500) return byProxy('A proxy on the way to the server refused it');
  return new FailedRequest('unreachable', 'The server does not answer');
}

function throwUnreachable(): never {
  throw readFailure(0);
}

/** These headers show that a request is the page's own, and whether it expects to be signed in. */
export function identifyPage(): Record<string, string> {
  const page = { 'file-server-page': location.origin, accept: 'application/json' };
  return document.body.dataset.user ? { ...page, 'file-server-signed-in': '1' } : page;
}

/** Resolves once the user has signed in again. The page sets it as it starts. */
export const signInRenewal = { ask: (): Promise<void> => throwUnreachable() };

/** Plain HTTP has no `crypto.randomUUID`. */
export function makeRandomId(): string {
  return crypto.getRandomValues(new BigUint64Array(3)).join('-');
}

/** Use this for `fetch`, which refuses a URL that inherits a login from the page's address. */
export function fetchOwn(path: string, options: RequestInit): Promise<Response> {
  return fetch(new URL(path, location.origin).href, options);
}

/** Goes past every cache, and waits out an ended sign-in. Throws a `FailedRequest`. */
export async function fetchFresh(
  method: string,
  url: string,
  headers: Record<string, string> = {},
  body: BodyInit | null = null,
): Promise<{ headers: Headers; bytes: Uint8Array; text(): string }> {
  const response = await fetchOwn(url, {
    method,
    headers: { ...identifyPage(), ...headers },
    body,
    cache: 'no-store',
  }).catch(throwUnreachable);
  const bytes = new Uint8Array(await response.arrayBuffer().catch(throwUnreachable));
  const text = () => new TextDecoder().decode(bytes);
  if (response.ok) return { headers: response.headers, bytes, text };

  const failure = readFailure(response.status, text());
  if (failure.code !== 'sign-in-ended') throw failure;
  await signInRenewal.ask();
  return fetchFresh(method, url, headers, body);
}

/** Nothing if there is no such entry. A folder's URL must end in a slash. */
export async function fetchVersion(url: string): Promise<string | undefined> {
  const answer = await fetchFresh('GET', `${url}?format=version`).catch(unlessCode('not-found'));
  return answer?.text();
}

/** For the uploads and the polls, which need progress or a timeout. It resolves however it ends. */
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

export function failureOf({ status, responseText }: XMLHttpRequest): FailedRequest {
  return readFailure(status, responseText);
}

export type FetchedPage = { content: Document; status: number; redirected: boolean; url: string };

/**
 * One of the server's own pages, an error's too. Nothing for any other answer, such as a page from
 * the shared folder. Throws a `FailedRequest` if the server cannot be reached.
 */
export async function fetchPage(
  url: string,
  moreHeaders: Record<string, string> = {},
): Promise<FetchedPage | undefined> {
  const headers = { ...identifyPage(), accept: 'text/html', ...moreHeaders };
  const response = await fetchOwn(url, { headers }).catch(throwUnreachable);
  const { status, redirected } = response;
  if (!response.headers.get('content-security-policy')?.startsWith("default-src 'none'")) {
    if (status >= 500) throw readFailure(status);
    return;
  }
  if (status === 401 && document.body.dataset.user) {
    await signInRenewal.ask();
    return fetchPage(url, moreHeaders);
  }

  const html = await response.text().catch(throwUnreachable);
  const content = new DOMParser().parseFromString(html, 'text/html');
  for (const fallback of content.querySelectorAll('noscript')) fallback.remove();
  // After a sign-in in another tab, this one shows private pages too.
  const signInForm = content.querySelector('#sign-in-again');
  if (signInForm && !document.body.dataset.user) {
    document.body.dataset.user = content.body.dataset.user;
    document.body.append(signInForm);
  }
  return { content, status, redirected, url: response.url || url };
}

/** `unavailable` says why an entry cannot be served. */
export type Listed = { name: string; type: string; size?: number; unavailable?: string };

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

/** All entries of the trash or all links, and the time by the server's clock, to the second. */
export async function fetchRecords<T>(route: 'trash' | 'links') {
  const answer = await fetchFresh('GET', `${document.body.dataset.base}/${route}/?format=json`);
  const entries: T[] = attempt(() => JSON.parse(answer.text()).entries) ?? throwUnreachable();
  return { entries, now: Date.parse(answer.headers.get('date') ?? '') || Date.now() };
}
