// A zip of files that grow, as unzip reads it.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { append, FILES, fetchWhile, ZIP } from '../../support/changing-files.js';
import { needs } from '../../support/needs.js';
import { makeFolder, start } from '../../support/server.js';
import { shell } from '../../support/system.js';

test('a zip holds growing files as they were at the start', needs('unzip'), async (t) => {
  const server = await start(t, { files: FILES });
  const appendToAll = () => Object.keys(FILES).map(server.path).forEach(append);
  const cwd = makeFolder({ 'a.zip': await fetchWhile(server, ZIP, appendToAll) });
  shell('unzip', ['-q', 'a.zip'], { cwd });
  for (const [name, content] of Object.entries(FILES)) {
    assert.ok(fs.readFileSync(join(cwd, name)).equals(Buffer.from(content)), name);
  }
});
