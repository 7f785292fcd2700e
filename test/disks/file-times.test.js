// The time that the server sets on a file is the time that the file then has.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import fc from 'fast-check';
import { makeFolder } from '../support/server.js';
import { importSource } from '../support/source.js';

const { disk } = await importSource('store/disk/calls.ts');

const file = `${makeFolder({ file: '' })}/file`;

/** Sets each of these times, in microseconds, and gives `check` the nanoseconds that were stored. */
function checkEach(times, check) {
  const property = fc.asyncProperty(fc.noBias(times), async (microseconds) => {
    await disk.setModifiedTime(file, microseconds / 1000);
    check(fs.statSync(file, { bigint: true }).mtimeNs, BigInt(microseconds));
  });
  return fc.assert(property, { seed: 3, numRuns: 300 });
}

const multiplesOf = (unit) => fc.integer({ min: 0, max: 2e15 / unit }).map((n) => n * unit);

test('a whole second is stored exactly', () =>
  checkEach(multiplesOf(1e6), (stored, asked) => assert.equal(stored, asked * 1000n)));

test('a whole millisecond is never stored as the one before', () =>
  checkEach(multiplesOf(1e3), (stored, asked) => assert.equal(stored / 1000n, asked)));

test('a fraction of a millisecond is kept, to a microsecond', () =>
  checkEach(multiplesOf(1), (stored, asked) => {
    assert.ok(Math.abs(Number(stored / 1000n - asked)) <= 1);
  }));
