// From a file's bytes to the editor's text, and back.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { actAsPageOf } from '../support/page-source.js';
import { MiB, start } from '../support/server.js';
import { importSource } from '../support/source.js';

const { decodeForEditing, encodeText, readTextFile } = await importSource(
  'browser/viewer/text-format.ts',
  'browser/viewer/text.ts',
);

const latin1 = (text) => Buffer.from(text, 'latin1');
const utf16 = (text) => Buffer.from(text, 'utf16le');

/** Serves the bytes that each case starts with. The result opens one as the editor does. */
async function serveCases(t, cases) {
  const files = Object.fromEntries(Object.entries(cases).map(([name, [bytes]]) => [name, bytes]));
  actAsPageOf(t, await start(t, { files }));
  return async (name) => {
    const { content, encoding } = await readTextFile(`/browse/${name}`, MiB);
    return decodeForEditing(content, encoding);
  };
}

test('saving changes no byte but those that were typed', async (t) => {
  const japanese = Buffer.from(
    '967b93fa82cc89ef8b6382cd8cdf8ce38e4f8e9e82a982e78142'.repeat(4),
    'hex',
  );
  const xml = '<?xml version="1.0" encoding="ISO-8859-1"?>\n<a/>';
  // The bytes before, what is typed at the end, and the bytes that this adds.
  const cases = {
    'bom.txt': ['\ufeffa\r\nb', '\né', '\r\né'],
    'mac.txt': ['a\rb\r', 'c\n', 'c\r'],
    'empty.txt': ['', 'a\n', 'a\n'],
    'declared.xml': [xml, 'é', latin1('é')],
    'japanese.txt': [japanese, '日', Buffer.from('93fa', 'hex')],
    'little.sql': [utf16('\ufeffa\r\n'), '😀\n', utf16('😀\r\n')],
    'big.txt': [utf16('\ufeffa\n').swap16(), 'é', utf16('é').swap16()],
  };
  const open = await serveCases(t, cases);
  for (const [name, [before, typed, added]] of Object.entries(cases)) {
    const { text, format } = await open(name);
    assert.doesNotMatch(text, /\r/, 'a text area keeps no carriage return');
    const expected = Buffer.concat([Buffer.from(before), Buffer.from(added)]);
    assert.deepEqual(Buffer.from(encodeText(text + typed, format)), expected, name);
  }
});

test('a file that is not all text is refused, with the reason', async (t) => {
  const cases = {
    'damaged.txt': [latin1('\xef\xbb\xbfa\xff'), 'Parts of it cannot be read as text'],
    'odd.txt': [latin1('\xff\xfea\0b'), 'Parts of it cannot be read as text'],
  };
  const open = await serveCases(t, cases);
  for (const [name, [, reason]] of Object.entries(cases)) {
    await assert.rejects(open(name), { message: RegExp(`^${reason}`) }, name);
  }
});
