// Why an upload's request failed, in plain words.

import { complaintOf } from '../requests.ts';

/** The server's own refusals are plain text. Any other comes from a proxy in front of it. */
export function explainFailure(answer: XMLHttpRequest): string {
  const { status } = answer;
  const isOurs = answer.getResponseHeader('content-type')?.startsWith('text/plain');
  if (!status || (isOurs && answer.responseText)) return complaintOf(answer);

  if (status === 401) return 'You need to sign in again';
  if (status === 413) return 'It is too large for a proxy in front of the server';
  return status >= 500
    ? 'The server is not available'
    : 'A proxy in front of the server refused it';
}
