// Zips, as the common readers unpack them.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertStatus } from '../../support/answers.js';
import { needs } from '../../support/needs.js';
import { MiB, makeFolder, start, startScript } from '../../support/server.js';
import { shell, UNPRIVILEGED } from '../../support/system.js';

const READERS = ['unzip', 'python3'];
const LIST = `import json, sys, zipfile
z = zipfile.ZipFile(sys.argv[1])
assert z.testzip() is None
print(json.dumps({i.filename: [i.file_size, i.date_time[0]] for i in z.infolist()}))`;

/** Downloads a zip, has both readers check it, and gives each name's size and year. */
async function fetchZip(server, path) {
  const answer = await server.get(path);
  assertStatus(answer, 200);
  const file = join(makeFolder({ 'test.zip': answer.bytes }), 'test.zip');
  shell('unzip', ['-tqq', file]);
  return { file, entries: JSON.parse(shell('python3', ['-c', LIST, file])) };
}

test(
  'a zip has the names, bytes, dates and empty folders',
  needs(...READERS, 'diff'),
  async (t) => {
    const big = randomBytes(3 * MiB + 5);
    const server = await start(t, {
      files: { 'd/é 日本.bin': big, 'd/empty/': '', 'd/old': '', 'd/sub/a': 'a' },
    });
    fs.utimesSync(server.path('d/é 日本.bin'), 1_500_000_001, 1_500_000_001);
    fs.utimesSync(server.path('d/old'), 0, 0);
    const { file, entries } = await fetchZip(server, '/browse/d/?format=zip');
    assert.deepEqual(Object.keys(entries).sort(), ['empty/', 'old', 'sub/', 'sub/a', 'é 日本.bin']);
    assert.deepEqual(
      [entries['é 日本.bin'], entries.old],
      [
        [big.length, 2017],
        [0, 1980],
      ],
    );
    const out = makeFolder();
    shell('env', ['LC_ALL=C.UTF-8', 'unzip', '-q', file, '-d', out]);
    shell('diff', ['-r', out, server.path('d')]);
    assert.equal(fs.statSync(join(out, 'é 日本.bin')).mtimeMs, 1_500_000_001_000);
    const { headers } = await server.send('HEAD', '/browse/d/?format=zip');
    assert.equal(Number(headers['content-length']), fs.statSync(file).size);
    assert.match(headers['content-disposition'], /filename="d.zip"/);
  },
);

/** Each command unpacks the zip `$0` into the working folder. */
const UNPACKERS = {
  unzip: 'unzip -q "$0"',
  busybox: 'busybox unzip -q "$0"',
  jar: 'jar x < "$0"',
  bsdtar: 'cat "$0" | bsdtar xf -',
  '7z': '7z x "$0"',
  python3: 'python3 -m zipfile -e "$0" .',
};

test('a zip unpacks whole in every common reader', needs('curl', 'diff'), async (t) => {
  const files = {
    'empty/': '',
    'sub/é 日本.txt': 'text',
    'sub/like a zip': 'PK\x07\x08PK\x03\x04',
  };
  // A stored block holds 65,535 bytes, and the server reads up to 1 MiB at a time.
  for (const size of [0, 1, 65_534, 65_535, 65_536, 2 * 65_535, MiB, 2 * MiB + 1]) {
    files[`${size} bytes`] = randomBytes(size);
  }
  const server = await startScript(t, { files });
  const zip = join(makeFolder(), 'test.zip');
  shell('curl', ['-fsS', '--noproxy', '*', '-o', zip, `${server.url}/browse/?format=zip`]);
  const { headers } = await server.send('HEAD', '/browse/?format=zip');
  assert.equal(Number(headers['content-length']), fs.statSync(zip).size);

  for (const [program, command] of Object.entries(UNPACKERS)) {
    await t.test(command, needs(program), () => {
      const cwd = makeFolder();
      shell('env', ['LC_ALL=C.UTF-8', 'sh', '-c', command, zip], { cwd });
      assert.equal(shell('diff', ['-r', cwd, server.root]), '');
    });
  }
});

test(
  'a selection holds each picked entry once, and obeys the gate',
  needs(...READERS),
  async (t) => {
    const server = await start(t, { files: { a: '', b: '', 'd/c': '', 'x\ny': '', '.env': '' } });
    const { entries } = await fetchZip(
      server,
      '/browse/?format=zip&name=a&name=d&name=d/c&name=a&name=x%0D%0Ay',
    );
    assert.deepEqual(Object.keys(entries).sort(), ['a', 'd/', 'd/c', 'x\ny']);
    for (const name of ['../a', 'missing', 'd/../../x']) {
      assert.equal((await server.get(`/browse/d/?format=zip&name=${name}`)).status, 404);
    }
    assert.equal((await server.get('/browse/?format=zip&name=.env')).status, 404);
  },
);

test(
  'what cannot be served is left out and named in the comment',
  needs(...READERS, 'FIFOs', 'permission bits'),
  async (t) => {
    const links = { broken: 'gone', self: 'self', 'd/up': '..', out: '/etc', alias: 'good' };
    const files = { good: 'g', secret: 's', 'closed/x': '', '.env': '' };
    for (const [name, link] of Object.entries(links)) files[name] = { link };
    const server = await startScript(t, { files, wrap: UNPRIVILEGED });
    shell('mkfifo', [server.path('fifo')]);
    fs.writeFileSync(Buffer.from(`${server.root}/\xff`, 'latin1'), '');
    for (const name of ['secret', 'closed']) fs.chmodSync(server.path(name), 0);
    t.after(() => fs.chmodSync(server.path('closed'), 0o755));
    const { file, entries } = await fetchZip(server, '/browse/?format=zip');
    assert.deepEqual(Object.keys(entries).sort(), ['alias', 'd/', 'good']);
    const comment = shell('unzip', ['-z', file]).split('\n');
    for (const name of ['broken', 'self', 'd/up', 'out', 'fifo', 'secret', 'closed'])
      assert.ok(comment.includes(name), name);
  },
);

test(
  "a file in a selection's zip names what is left out",
  needs(...READERS, 'permission bits'),
  async (t) => {
    const files = { 'left out.txt': 'mine', 'd/secret': 's', 'closed/x': '', '.env': '' };
    const server = await startScript(t, { files, wrap: UNPRIVILEGED });
    for (const name of ['d/secret', 'closed']) fs.chmodSync(server.path(name), 0);
    t.after(() => fs.chmodSync(server.path('closed'), 0o755));

    const names = ['left out.txt', 'd', 'closed', 'gone', '.env', '../up', '/'];
    const query = new URLSearchParams(names.map((name) => ['name', name]));
    const { file, entries } = await fetchZip(server, `/zip/?${query}`);
    assert.deepEqual(Object.keys(entries), ['LEFT OUT (1).txt', 'left out.txt', 'd/']);
    const [, ...named] = shell('unzip', ['-p', file, 'LEFT OUT (1).txt']).trim().split('\n');
    assert.deepEqual(named, ['d/secret', 'closed', 'gone', '.env', '../up', '/']);
  },
);

test(
  'a long note of what is left out counts those that it does not name',
  needs(...READERS),
  async (t) => {
    const server = await start(t);
    const names = Array.from({ length: 1005 }, (_, number) => `name=${'x'.repeat(70)}${number}`);
    const { file } = await fetchZip(server, `/zip/?${names.join('&')}`);
    assert.match(shell('unzip', ['-p', file, 'LEFT OUT.txt']), /x999\nand 5 more\n$/);
  },
);
