// The page's words for requests that failed.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { importSource } from '../support/source.js';

const { describeFailures, errorMessageOf } = await importSource(
  'browser/changes/bulk.ts',
  'browser/requests.ts',
);

test('failures are told by cause, in a few short lines', () => {
  const fail = (count, explain) =>
    Array.from({ length: count }, (_, n) => ({ name: `f${n}`, reason: explain(`"f\\"${n}"`) }));
  const failures = [
    { name: 'x'.repeat(200), reason: 'The disk is full' },
    ...fail(2, (name) => `${name} is locked`),
    ...fail(3000, (name) => `The name ${name} is taken`),
    ...fail(1, () => 'Not found'),
    ...fail(1, () => 'The disk is read-only'),
  ];
  assert.deepEqual(describeFailures(failures, 'move'), [
    'Could not move f0 and 2,999 more: The name is taken',
    'Could not move f0 and 1 more: It is locked',
    `Could not move ${'x'.repeat(39)}…: The disk is full`,
    '2 items failed for other reasons',
  ]);
});

test("a proxy's refusal is told in plain words, and only the server's is quoted", () => {
  for (const [status, type, responseText, words] of [
    [403, 'text/html', '<h1>403</h1>', 'A proxy on the way to the server refused it'],
    [405, 'text/html', '<h1>405 Not Allowed</h1>', 'A proxy on the way to the server refused it'],
    [405, 'application/json', '{"code":405}', 'A proxy on the way to the server refused it'],
    [413, 'text/html', '<h1>413</h1>', 'It is too large for a proxy on the way to the server'],
    [500, 'text/html', '<h1>500</h1>', 'The server does not answer'],
    [503, 'text/html', '<h1>503</h1>', 'The server does not answer'],
    [407, 'text/html', '<h1>407</h1>', 'Reload the page, and sign in again'],
    [0, null, '', 'The server cannot be reached'],
    [409, 'text/plain; charset=utf-8', 'The name is taken', 'The name is taken'],
  ]) {
    const request = { status, responseText, getResponseHeader: () => type };
    assert.equal(errorMessageOf(request), words, `${status} ${type}`);
  }
});
