// A zip that is made on Windows, which is imitated from Node's documentation.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { intercept } from '../../support/intercept.js';
import { needs } from '../../support/needs.js';
import { makeFolder, startScript } from '../../support/server.js';
import { shell } from '../../support/system.js';

const WINDOWS = { platform: 'win32' };
const STATS = ['stat', 'lstat', 'fstat'];

test('on Windows, a zipped folder can be entered once unpacked', needs('unzip'), async (t) => {
  const { env } = intercept(WINDOWS, {
    after: STATS,
    alter: (stats) => Object.assign(stats, { mode: (stats.mode & ~0o777) | 0o666 }),
  });
  const server = await startScript(t, { files: { 'folder/a': 'a' }, env });
  const zip = join(makeFolder(), 'all.zip');
  fs.writeFileSync(zip, (await server.get('/browse/?format=zip')).bytes);
  const listing = shell('unzip', ['-Z', zip]);
  assert.match(listing, /^drwxr.xr.x .* folder\/$/m);
  assert.match(listing, /^-rw-r.-r.- .* folder\/a$/m);
});
