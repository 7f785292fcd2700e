// Which subtitles belong to a video.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { actAsPageOf } from '../support/page-source.js';
import { start } from '../support/server.js';
import { importSource } from '../support/source.js';

const { findSubtitles, isPhotoOrVideo, kindOfName } = await importSource(
  'browser/viewer/companions.ts',
  'common/pictures.ts',
  'pages/kinds.ts',
);

// Node 20 has no `navigator`, and a later one takes its languages from the system.
Object.defineProperty(globalThis, 'navigator', { value: { languages: ['en-US'] } });

test('an AVI keeps its own subtitles, though it is no video that the page plays', async (t) => {
  const files = { 'a.mp4': '', 'a.srt': '', 'a.2.avi': '', 'a.2.srt': '' };
  actAsPageOf(t, await start(t, { files }));
  const found = await findSubtitles('/browse/a.mp4');
  const url = '/browse/a.srt?format=vtt';
  assert.deepEqual(found, [{ name: 'a.srt', url, language: '', label: 'Subtitles' }]);
  assert.deepEqual([kindOfName('a.avi'), isPhotoOrVideo('a.avi')], ['file', false]);
  assert.deepEqual([kindOfName('a.MKV'), isPhotoOrVideo('a.MKV')], ['video', true]);
});
