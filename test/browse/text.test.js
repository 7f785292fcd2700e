// A text is known by its content, and served unchanged with the encoding that it really has.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { start } from '../support/server.js';

const FRENCH = 'Le café coûte 3 € – déjà payé. Nous étions très contents de la fête à Noël.\n';

/** Each file's media type, and the kind that the listing gives it. */
async function judgeFiles(t, files) {
  const server = await start(t, { files });
  const page = (await server.get('/browse/?page=1')).text;
  const links = page.matchAll(/href="\/browse\/([^"]+)" data-kind="(\w+)"/g);
  const judged = {};
  for (const [, name, kind] of links) {
    const { headers } = await server.get(`/browse/${name}`);
    judged[name] = [headers['content-type'].split(';')[0], kind];
  }
  return judged;
}

test('a text is known by its content, whatever its name ends in', async (t) => {
  const files = {
    README: FRENCH,
    Dockerfile: 'FROM scratch\r\n\tCOPY . .\r\n',
    'a.log.1': '\x1b[31mfailed\x1b[0m\n'.repeat(50_000),
    'main.ts': 'Given: {\n  const answer: number = 42;\n}\n',
    NOTES: Buffer.from(`\ufeff${FRENCH}`, 'utf16le'),
  };
  const expected = Object.keys(files).map((name) => [name, ['text/plain', 'text']]);
  assert.deepEqual(await judgeFiles(t, files), Object.fromEntries(expected));
});

test('a video named rec.ts, or a program with no extension, is not text', async (t) => {
  const packet = Buffer.concat([Buffer.from([0x47, 0x40, 0x00, 0x10]), Buffer.alloc(184, 0xff)]);
  const files = { 'rec.ts': Buffer.concat(Array(50).fill(packet)), tool: '\x7fELF\x02\x01\x01\0' };
  assert.deepEqual(await judgeFiles(t, files), {
    'rec.ts': ['video/mp2t', 'file'],
    tool: ['application/octet-stream', 'file'],
  });
});

test('markup in a file with no extension is served as plain text, never as a page', async (t) => {
  const files = { page: '<!doctype html><script>alert(1)</script>' };
  assert.deepEqual(await judgeFiles(t, files), { page: ['text/plain', 'text'] });
});
