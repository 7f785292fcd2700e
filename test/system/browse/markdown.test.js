// Markdown in the encodings that iconv writes.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertStatus } from '../../support/answers.js';
import { needs } from '../../support/needs.js';
import { fillFolder, start } from '../../support/server.js';
import { encode } from '../../support/system.js';

test('Markdown is read in the encoding that it has', needs('iconv'), async (t) => {
  const server = await start(t, { limits: { markdownMs: 30_000 } }); // For a loaded machine.
  const russian = 'Собрание начнётся сегодня в три часа. Пожалуйста, принесите документы.';
  for (const [encoding, mark, words] of [
    ['utf-8', '\ufeff', russian],
    ['utf-16le', '\ufeff', russian],
    ['utf-16be', '\ufeff', russian],
    ['windows-1251', '', russian],
    ['windows-1252', '', 'Le café coûte 3 € – déjà payé. Nous étions très contents à Noël.'],
    ['shift_jis', '', '本日の会議は午後三時から始まります。資料を忘れずに持ってきてください。'],
  ]) {
    const bytes = encode(`${mark}- ${words}\r\n`, encoding);
    fillFolder(server.root, { 'docs/é 1/a.md': bytes });
    const answer = await server.get('/browse/docs/%C3%A9%201/a.md?format=html');
    assertStatus(answer, 200);
    assert.equal(answer.text, `<ul>\n<li>${words}</li>\n</ul>\n`, encoding);
  }
});
