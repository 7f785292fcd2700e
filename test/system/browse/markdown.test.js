// Markdown in the encodings that iconv writes.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { needs } from '../../support/needs.js';
import { fillFolder, MANAGE, start } from '../../support/server.js';
import { shell } from '../../support/system.js';

/** A page waits only so long for its Markdown, and a loaded machine may take longer. */
const limits = { markdownMs: 30_000 };
const server = await start({ after }, { args: MANAGE, limits });

async function render(text) {
  fillFolder(server.root, { 'docs/é 1/a.md': text });
  const answer = await server.get('/browse/docs/%C3%A9%201/a.md?format=html');
  assert.equal(answer.status, 200, answer.text);
  return answer.text;
}

test('Markdown is read in the encoding that it has', needs('iconv'), async () => {
  const russian = 'Собрание начнётся сегодня в три часа. Пожалуйста, принесите документы.';
  for (const [encoding, mark, words] of [
    ['utf-8', '\ufeff', russian],
    ['utf-16le', '\ufeff', russian],
    ['utf-16be', '\ufeff', russian],
    ['windows-1251', '', russian],
    ['windows-1252', '', 'Le café coûte 3 € – déjà payé. Nous étions très contents à Noël.'],
    ['shift_jis', '', '本日の会議は午後三時から始まります。資料を忘れずに持ってきてください。'],
  ]) {
    const input = Buffer.from(`${mark}- ${words}\r\n`);
    const bytes = shell('iconv', ['-f', 'utf-8', '-t', encoding], { input, encoding: 'buffer' });
    assert.equal(await render(bytes), `<ul>\n<li>${words}</li>\n</ul>\n`, encoding);
  }
});
