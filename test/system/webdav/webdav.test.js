// WebDAV, as litmus, rclone and an XML parser judge it.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { MANAGE, MiB, makeFolder, start, startScript } from '../../support/server.js';
import { shell } from '../../support/system.js';

test('every litmus test passes', needs('litmus'), async (t) => {
  const server = await startScript(t, { args: ['-q', '--user=ada:pw'] });
  const report = shell('litmus', ['-k', `${server.url}/browse/`, 'ada', 'pw'], {
    cwd: makeFolder(),
  });
  const passed = [...report.matchAll(/summary for `(\w+)'.* (\d+) passed, 0 failed/g)].map((m) => [
    m[1],
    +m[2],
  ]);
  assert.deepEqual(
    Object.fromEntries(passed),
    { basic: 16, copymove: 13, props: 30, locks: 41, http: 4 },
    report,
  );
});

test('rclone syncs and checks a tree with awkward names', needs('rclone', 'diff'), async (t) => {
  const names = [
    'a b',
    '100%',
    '%41',
    'a+b&c=d',
    '#?;',
    `<'">`,
    'back\\slash',
    '日本/語',
    '\u00e9',
    '.dot',
    ' pad ',
    'x'.repeat(255),
  ];
  const source = makeFolder({
    ...Object.fromEntries(names.map((name) => [name, name])),
    big: randomBytes(3 * MiB),
    empty: '',
  });
  const server = await startScript(t, {
    files: { 'stale/file': '' },
    args: ['-q', '--dotfiles', ...MANAGE],
  });
  const remote = ['--config', '', '--webdav-url', `${server.url}/browse/`, source, ':webdav:'];
  for (const change of [() => {}, () => fs.writeFileSync(`${source}/a b`, 'changed')]) {
    change();
    shell('rclone', ['sync', ...remote]);
    shell('rclone', ['check', '--download', ...remote]);
    shell('diff', ['-r', '-x', '.file-server*', source, server.root]);
  }
});

test(
  'PROPFIND is well-formed for any name, and hides what the gate hides',
  needs('python3'),
  async (t) => {
    const server = await start(t, { files: { '<&>\x01\n': '', '.env': '', out: { link: '/' } } });
    const code =
      'import sys, xml.etree.ElementTree as E; print(*[h.text for h in E.parse(sys.stdin.buffer).iter("{DAV:}href")])';
    for (const depth of [1, 'infinity']) {
      const input = (await server.send('PROPFIND', '/browse/', { depth })).bytes;
      assert.equal(shell('python3', ['-c', code], { input }), '/browse/ /browse/%3C%26%3E%01%0A\n');
    }
  },
);
