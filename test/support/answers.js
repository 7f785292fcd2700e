// Assertions about an answer, which quote the server's complaint when they fail.
import assert from 'node:assert/strict';

export function assertStatus(answer, expected) {
  const complaint = answer.text.slice(0, 300);
  assert.equal(answer.status, expected, `${answer.status} in place of ${expected}: ${complaint}`);
}

/** `path` is a file below `/browse/`. The bytes may be too many for a readable diff. */
export async function assertServes(server, path, content) {
  const answer = await server.get(`/browse/${path}`);
  assertStatus(answer, 200);
  assert.ok(answer.bytes.equals(Buffer.from(content)), `${path} is served with other bytes`);
}
