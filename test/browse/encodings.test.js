// Guessing the encoding of a README or of subtitles.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { start } from '../support/server.js';
import { importSource } from '../support/source.js';

const { encodeText } = await importSource('browser/viewer/text-format.ts');
const encode = (text, encoding) =>
  Buffer.from(encodeText(text, { encoding, mark: '', lineEnd: '\n' }));
const cue = (text) => `1\n00:00:01,000 --> 00:00:02,000\n${text}`;

test('one bad byte leaves a README and subtitles in UTF-8', async (t) => {
  const damage = (text) =>
    Buffer.concat([Buffer.from(text), Buffer.from([0x92]), Buffer.from('s')]);
  const files = { 'a.md': damage('The café'), 'a.srt': damage(cue('Привет, как дела')) };
  const server = await start(t, { files, limits: { markdownMs: 30_000 } });
  assert.equal((await server.get('/browse/a.md?format=html')).text, '<p>The café\ufffds</p>\n');
  assert.match((await server.get('/browse/a.srt?format=vtt')).text, /Привет, как дела\ufffds/);
});

test('legacy texts are read as they were written, Greek in both its encodings', async (t) => {
  const greek = 'Άλλη μια μέρα στην Αθήνα. Πού είναι η Άννα; Δεν ξέρω τι να κάνω.';
  const cases = [
    ['windows-1253', greek],
    ['windows-1253', `This is the text of the notes for the class, and it is in Greek. ${greek}`],
    ['iso-8859-7', greek],
    ['iso-8859-7', 'Σ’αγαπώ, και σ’αυτό το σπίτι δεν ξέρω τι να κάνω με την ζωή μου.'],
    ['windows-1251', 'Привет, как дела? Сегодня очень хорошая погода, и мы пойдём гулять.'],
    ['windows-1252', 'Le café coûte 3 euros, déjà payé. Nous étions très contents de la fête.'],
    ['shift_jis', '今日はとても良い天気ですね。明日も晴れると思いますが、どうでしょうか。'],
    ['gb18030', '今天的天气很好，我们一起去公园看看，然后在家里吃饭，好不好？'],
  ];
  const files = cases.map(([encoding, text], index) => [
    `${index}.srt`,
    encode(cue(text), encoding),
  ]);
  const server = await start(t, { files: Object.fromEntries(files) });
  for (const [index, [encoding, text]] of cases.entries()) {
    const webVtt = (await server.get(`/browse/${index}.srt?format=vtt`)).text;
    assert.equal(webVtt.trim().split('\n').at(-1), text, encoding);
  }
});
