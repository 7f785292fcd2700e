// The order of the system calls that store a file, as strace sees it.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { transfer } from '../../support/dav.js';
import { needs } from '../../support/needs.js';
import { MANAGE, makeFolder, startScript, until } from '../../support/server.js';
import { create } from '../../support/tus.js';

test(
  'the file is flushed, named, and its folder flushed, all before the answer',
  needs('strace'),
  async (t) => {
    const log = join(makeFolder(), 'trace');
    const calls = 'trace=fsync,link,linkat,rename,renameat,renameat2,write,writev';
    const wrap = ['strace', '-D', '-f', '-z', '-y', '-o', log, '-e', calls];
    const server = await startScript(t, { files: { 'in/': '' }, args: ['-q', ...MANAGE], wrap });
    const [draft, folder] = [
      'fsync\\(\\d+<\\S*/in/\\.file-server-(draft|resume)',
      'fsync\\(\\d+<\\S*/in>',
    ];
    const slot = 'fsync\\(\\d+<\\S*-trash/[\\w-]+>';
    const named = (name) => `(link|rename)\\w*\\(.*/in/${name}"`;
    for (const [action, ...steps] of [
      [() => server.upload([['form', 'x']], '/upload/in/'), draft, named('form'), folder],
      [() => server.put('/browse/in/put', 'x'), draft, named('put'), folder],
      [() => server.put('/browse/in/put', 'y'), draft, named('put'), folder],
      [
        () => create(server, { filename: 'tus', folder: 'in' }, 1, { body: 'x' }),
        draft,
        named('tus'),
        folder,
      ],
      [
        () => create(server, { filename: 'part', folder: 'in' }, 2, { body: 'x' }),
        draft,
        'fsync\\(.*\\.json>',
      ],
      [() => transfer(server, 'COPY', 'in/put', 'in/copy'), draft, named('copy'), folder],
      [() => transfer(server, 'MOVE', 'in/put', 'in/moved'), named('moved'), folder],
      [() => server.put('/browse/in/moved', 'z'), 'link.*-trash/', slot, named('moved'), folder],
      [() => server.send('DELETE', '/browse/in/moved'), 'rename.*-trash/', slot],
    ]) {
      const from = fs.statSync(log).size;
      const { status } = await action();
      const [before] = await until(
        () =>
          new RegExp(`^.*?HTTP/1.1 ${status}`, 's').exec(
            fs.readFileSync(log, 'latin1').slice(from),
          ),
        'the answer is traced',
      );
      assert.match(before, new RegExp(steps.join('[^]*')));
    }
  },
);
