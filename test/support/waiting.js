// Waiting for a condition, with a deadline.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

export async function until(condition, what, ms = 20_000) {
  for (const end = Date.now() + ms; Date.now() < end; await sleep(10)) {
    const result = await condition();
    if (result) return result;
  }
  assert.fail(`timed out waiting until ${what}`);
}
