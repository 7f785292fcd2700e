// Requests that no cache may answer.

import { explainStatus, fetchOwn, identifyPage } from '../requests.ts';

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
