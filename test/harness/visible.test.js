// What the tests see of a folder.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { makeFolder, visible } from '../support/server.js';

test('visible lists each file, and each folder that no listed entry implies', () => {
  const root = makeFolder({
    'a/b/file': '',
    'a/empty/': '',
    'a/empty too': '',
    'left/behind/': '',
    'only state/.file-server-props/gone': '',
    '.file-server/': '',
  });
  const expected = ['a/b/file', 'a/empty too', 'a/empty/', 'left/behind/', 'only state/'];
  assert.deepEqual(visible(root), expected);
});
