// Which versions of a file are dropped when it has too many.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { importSource } from '../support/source.js';

const { chooseSurplus } = await importSource('store/trash/trash.ts');

const LIMIT = 30;
const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

test('thinning leaves the limit, with the oldest and the newest version', () => {
  const times = fc.array(fc.nat(7 * DAY), { minLength: 1, maxLength: 100, size: 'max' });
  const property = fc.property(times, (unsorted) => {
    const versions = unsorted.sort((a, b) => a - b).map((deleted) => ({ deleted }));
    const surplus = new Set(chooseSurplus(versions, LIMIT));
    assert.equal(versions.length - surplus.size, Math.min(LIMIT, versions.length));
    assert.ok(!surplus.has(versions[0]));
    assert.ok(!surplus.has(versions.at(-1)));
  });
  fc.assert(property, { seed: 7, numRuns: 200 });
});

test('a week of saves every 5 s leaves versions of the last minute, hour and days', () => {
  const end = 7 * DAY;
  let kept = [];
  for (let deleted = 0; deleted <= end; deleted += 5000) {
    kept.push({ deleted });
    const surplus = chooseSurplus(kept, LIMIT);
    kept = kept.filter((version) => !surplus.includes(version));
  }

  const ages = kept.map(({ deleted }) => end - deleted);
  const bounds = [0, MINUTE, 10 * MINUTE, HOUR, 6 * HOUR, DAY, 3 * DAY, end];
  for (const [index, oldest] of bounds.slice(1).entries()) {
    const isInSpan = (age) => age > bounds[index] && age < oldest;
    assert.ok(ages.some(isInSpan), `no version is younger than ${oldest} ms: ${ages}`);
  }
});
