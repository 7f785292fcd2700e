// `?format=vtt`: subtitles as a browser's player takes them.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { start } from '../support/server.js';

const TIMING = '00:00:01,000 --> 00:00:02,500';
const VTT_TIMING = '00:00:01.000 --> 00:00:02.500';

test('a .srt becomes WebVTT, however sloppily it was written', async (t) => {
  const subRip = [
    '\ufeff1',
    `${TIMING} X1:10 X2:20`,
    '{\\an8}<font color="#ff0">At the <I>top</I></font>',
    '',
    '2',
    '0:0:3.5-->0:0:4',
    'a < b --> c',
    '',
    'after a gap',
    '3',
    '01:05,000 --> 01:06,000',
    '1984',
    '',
    '00:02:00,000 --> 00:02:01,000',
    'one\\Ntwo',
  ];
  const expected = [
    'WEBVTT\n',
    `${VTT_TIMING} line:0\nAt the <i>top</i>\n`,
    '00:00:03.500 --> 00:00:04.000\na &lt; b --&gt; c\nafter a gap\n',
    '00:01:05.000 --> 00:01:06.000\n1984\n',
    '00:02:00.000 --> 00:02:01.000\none\ntwo\n',
  ];
  const server = await start(t);
  for (const [index, lineEnd] of ['\n', '\r\n', '\r', '\r\r\n'].entries()) {
    await server.put(`/browse/${index}.SRT`, subRip.join(lineEnd));
    const { text, headers } = await server.get(`/browse/${index}.SRT?format=vtt`);
    assert.equal(text, expected.join('\n'), JSON.stringify(lineEnd));
    assert.equal(headers['content-type'], 'text/vtt; charset=utf-8');
  }
});

test('a byte-order mark outweighs one damaged byte', async (t) => {
  const bytes = Buffer.concat([Buffer.from(`\ufeff${TIMING}\nGrüße `), Buffer.from([0xff])]);
  const server = await start(t, { files: { 'a.srt': bytes } });
  assert.match((await server.get('/browse/a.srt?format=vtt')).text, /Grüße \ufffd/);
});

test('what is too large, or no subtitles, is refused with the reason', async (t) => {
  const files = { 'big.srt': 'x'.repeat(1025), 'junk.srt': 'junk', 'a.mp4': '', 'empty.srt': '' };
  const server = await start(t, { files, limits: { subtitleBytes: 1024 } });
  const ask = async (name) => {
    const { status, text } = await server.get(`/browse/${name}?format=vtt`);
    return `${status} ${text.trim()}`;
  };
  assert.equal(await ask('big.srt'), '413 Subtitles may have at most 1 KiB');
  assert.equal(await ask('junk.srt'), '415 The file holds no subtitles');
  assert.equal(await ask('a.mp4'), '415 Only a .srt or .vtt file can be read as subtitles');
  assert.equal(await ask('empty.srt'), '200 WEBVTT');
});

test('no cue of a long file is lost or torn', async (t) => {
  const lines = Array.from({ length: 3000 }, (_, number) => `line ${number}\nand more`);
  const subRip = lines.map((text, index) => `${index}\n${TIMING}\n${text}\n\n`).join('');
  const server = await start(t, { files: { 'a.srt': subRip } });
  const cues = lines.map((text) => `\n${VTT_TIMING}\n${text}\n`).join('');
  assert.equal((await server.get('/browse/a.srt?format=vtt')).text, `WEBVTT\n${cues}`);
});
