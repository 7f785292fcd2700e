// Asking the server.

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

export function complaintOf(request: XMLHttpRequest): string {
  const type = request.getResponseHeader('content-type');
  return explainStatus(request.status, type, request.responseText);
}

/** The server's own words for a failure. A proxy's error is a whole page, and is not quoted. */
export function explainStatus(status: number, type: string | null = null, body = ''): string {
  if (!status) return 'The server cannot be reached';
  if (type?.startsWith('text/plain') && body) return body;
  if (status === 401 || status === 407) return 'Reload the page, and sign in again';
  if (status === 413) return 'It is too large for a proxy on the way to the server';
  if (status === 408 || status >= 500) return 'The server does not answer';
  return 'A proxy on the way to the server refused it';
}
