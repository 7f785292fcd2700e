// The log says what a real browser stored.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BROWSER, file as pickedFile, visit, waitForSummary } from '../../support/browser.js';
import { file, readLog, startLogging } from '../../support/json-log.js';
import { MiB } from '../../support/server.js';

test('each file that a browser sends from the page is logged once', BROWSER, async (t) => {
  const server = await startLogging(t);
  // The page sends the small ones as a batch, and the large one in a request of its own.
  const small = Array.from({ length: 10 }, (_, index) => file(`small-${index}`, 1));
  const files = [...small, file('video', MiB)];
  const page = await visit(t, server, '/');
  const picked = files.map(({ path, size }) => pickedFile(path, Buffer.alloc(size)));
  await page.setInputFiles('#files', picked);
  await waitForSummary(page, '11 of 11 saved');

  const saved = (await readLog(server, 'saved')).flatMap(([saved = []]) => saved);
  saved.sort((one, other) => one.path.localeCompare(other.path));
  assert.deepEqual(saved, files);
});
