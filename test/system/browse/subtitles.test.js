// Subtitles in the encodings that iconv writes.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { start } from '../../support/server.js';
import { encode } from '../../support/system.js';

const TIMING = '00:00:01,000 --> 00:00:02,500';
const VTT_TIMING = '00:00:01.000 --> 00:00:02.500';

test('subtitles come as UTF-8, whatever they were saved in', needs('iconv'), async (t) => {
  const server = await start(t);
  for (const [encoding, line] of [
    ['windows-1252', 'Le café coûte 3 € – c’est déjà payé.'],
    ['windows-1252', 'Schöne Grüße aus München'],
    ['windows-1250', 'Proszę, nie zapomnij przynieść książek na jutrzejsze spotkanie.'],
    ['windows-1251', 'Собрание начнётся сегодня в три часа.'],
    ['windows-1253', 'Η συνάντηση θα αρχίσει σήμερα στις τρεις το απόγευμα.'],
    ['shift_jis', '本日の会議は午後三時から始まります。'],
    ['gb18030', '今天的会议在下午三点开始，请大家不要忘记。我们在一起工作。'],
    ['utf-16', 'Grüße, 日本'],
  ]) {
    const sources = {
      srt: `1\r\n${TIMING}\r\n${line}\r\n`,
      vtt: `WEBVTT\n\n${VTT_TIMING}\n${line}\n`,
    };
    for (const [extension, source] of Object.entries(sources)) {
      const path = `/browse/${encoding}-${line.length}.${extension}`;
      await server.put(path, encode(source, encoding));
      assert.equal((await server.get(`${path}?format=vtt`)).text, sources.vtt, path);
    }
  }
});
