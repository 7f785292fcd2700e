// A text is served unchanged, with the encoding that iconv gave it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { MiB, start } from '../../support/server.js';
import { encode } from '../../support/system.js';

const ICONV = needs('iconv');
const FRENCH = 'Le café coûte 3 € – déjà payé. Nous étions très contents de la fête à Noël.\n';
const JAPANESE = '本日の会議は午後三時から始まります。資料を忘れずに持ってきてください。\n';
const RUSSIAN =
  'Собрание начнётся сегодня в три часа. Пожалуйста, не забудьте принести документы.\n';
const CHINESE = '今天的会议在下午三点开始，请大家不要忘记带上自己的文件和电脑。我们在一起工作。\n';

/** The encoding that a browser takes from the header, under its standard name. */
function declared({ headers }) {
  const label = /charset=(.+)/.exec(headers['content-type'])?.[1];
  return label && new TextDecoder(label).encoding;
}

test('a text declares its own encoding, whole, in part and for HEAD', ICONV, async (t) => {
  const samples = [
    ['utf-8', JAPANESE],
    ['utf-8', `\ufeff${FRENCH}`],
    ['utf-16le', `\ufeff${FRENCH}`],
    ['utf-16be', `\ufeff${FRENCH}`],
    ['windows-1252', FRENCH],
    ['windows-1252', FRENCH.repeat(20_000)],
    ['windows-1251', RUSSIAN],
    ['shift_jis', JAPANESE],
    ['euc-jp', JAPANESE],
    ['gb18030', CHINESE],
  ].map(([encoding, text], i) => ({ name: `${i}.txt`, encoding, bytes: encode(text, encoding) }));
  const files = Object.fromEntries(samples.map(({ name, bytes }) => [name, bytes]));
  const server = await start(t, { files });

  for (const { name, encoding, bytes } of samples) {
    const path = `/browse/${name}`;
    const whole = await server.get(path);
    const part = await server.get(path, { range: 'bytes=0-1' });
    const head = await server.send('HEAD', path);
    assert.deepEqual([whole, part, head].map(declared), [encoding, encoding, encoding], name);
    assert.ok(whole.bytes.equals(bytes), name);
  }
});

test('the first MiB decides, even where it ends inside a character', ICONV, async (t) => {
  const files = {
    'cut.txt': `${'a'.repeat(MiB - 1)}日本`,
    'late.csv': encode('1,2,3\n'.repeat(100_000) + JAPANESE.repeat(20), 'shift_jis'),
  };
  const server = await start(t, { files });
  assert.equal(declared(await server.get('/browse/cut.txt')), 'utf-8');
  assert.equal(declared(await server.get('/browse/late.csv')), 'shift_jis');
});

test('a file that is saved in another encoding declares the new one', ICONV, async (t) => {
  const server = await start(t, { args: ['--on-conflict=overwrite'] });
  for (const encoding of ['utf-8', 'shift_jis', 'utf-8']) {
    await server.put('/browse/a.txt', encode(JAPANESE.repeat(2000), encoding));
    assert.equal(declared(await server.get('/browse/a.txt')), encoding);
  }
});

test("a document's own declaration is never overridden", ICONV, async (t) => {
  const declarations = {
    'meta.html': '<!doctype html><meta charset="shift_jis">',
    'old.html': '<META HTTP-EQUIV="Content-Type" CONTENT="text/html; CHARSET=Shift_JIS">',
    'a.xml': '<?xml version="1.0" encoding="Shift_JIS"?>',
    'a.css': '@charset "shift_jis";',
  };
  const files = { 'silent.html': encode(`<p>${JAPANESE}`, 'shift_jis') };
  for (const [name, text] of Object.entries(declarations)) {
    files[name] = encode(text + JAPANESE, 'shift_jis');
  }
  const server = await start(t, { files });

  for (const name of Object.keys(declarations)) {
    assert.equal(declared(await server.get(`/browse/${name}`)), undefined, name);
  }
  assert.equal(declared(await server.get('/browse/silent.html')), 'shift_jis');
});
