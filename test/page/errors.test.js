// The page's words for requests that failed.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { importSource } from '../support/source.js';

const { describeProblems, readFailure } = await importSource(
  'browser/changes/bulk.ts',
  'browser/requests.ts',
);

test('failures are told by their code, whatever their words, in a few short lines', () => {
  const fail = (count, code, name = 'f') =>
    Array.from({ length: count }, (_, n) => ({
      entry: { name: name + n },
      failure: { code, message: `Words about ${n}` },
    }));
  const refused = [
    ...fail(1, 'disk-full', 'x'.repeat(200)),
    ...fail(2, 'locked'),
    ...fail(3000, 'name-taken'),
    ...fail(1, 'not-found'),
    ...fail(1, 'read-only'),
  ];
  assert.deepEqual(describeProblems({ refused, left: [] }, 'move'), [
    'Could not move f0 and 2,999 more: The name is taken',
    'Could not move f0 and 1 more: It is locked',
    `Could not move ${'x'.repeat(39)}…: Words about 0`,
    '2 items failed for other reasons',
  ]);
});

test("a proxy's refusal is told in plain words, and only the server's is quoted", () => {
  for (const [status, body, code, words] of [
    [403, '<h1>403</h1>', 'proxy', 'A proxy on the way to the server refused it'],
    [405, 'Not Allowed', 'proxy', 'A proxy on the way to the server refused it'],
    [405, '{"code":405}', 'proxy', 'A proxy on the way to the server refused it'],
    [413, '<h1>413</h1>', 'proxy', 'It is too large for a proxy on the way to the server'],
    [407, '<h1>407</h1>', 'proxy', 'Reload the page, and sign in again'],
    [500, '<h1>500</h1>', 'unreachable', 'The server does not answer'],
    [503, '<h1>503</h1>', 'unreachable', 'The server does not answer'],
    [0, '', 'unreachable', 'The server cannot be reached'],
    [409, '{"error":"The name is taken","code":"name-taken"}', 'name-taken', 'The name is taken'],
  ]) {
    const failure = readFailure(status, body);
    assert.deepEqual([failure.code, failure.message], [code, words], `${status} ${body}`);
  }
});
