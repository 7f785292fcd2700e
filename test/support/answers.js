// Reading an answer. The assertions quote the server's message when they fail.
import assert from 'node:assert/strict';

export function assertStatus(answer, expected) {
  const message = answer.text.slice(0, 300);
  assert.equal(answer.status, expected, `${answer.status} in place of ${expected}: ${message}`);
}

/** `path` is a file below `/browse/`. The bytes may be too many for a readable diff. */
export async function assertServes(server, path, content) {
  const answer = await server.get(`/browse/${path}`);
  assertStatus(answer, 200);
  assert.ok(answer.bytes.equals(Buffer.from(content)), `${path} is served with other bytes`);
}

export const statusOf = async (answer) => (await answer).status;

/** The names in the listing of the folder at `url`, or in a search below it. */
export async function namesAt(sender, url, search = '') {
  const answer = await sender.get(`${url}?format=json${search && `&q=${search}`}`);
  assert.equal(answer.status, 200, url);
  return answer.json().entries.map(({ name }) => name);
}

/** A form's or a batch's results, less the receipts, which are random. */
export const withoutReceipts = (files) => files.map(({ receipt, ...result }) => result);

/** The status and the code of a refusal that was asked for as JSON. */
export const causeOf = (answer) => `${answer.status} ${answer.json().code}`;
