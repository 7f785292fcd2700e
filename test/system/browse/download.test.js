// A download's name, and its checksum as sha256sum prints it.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { MiB, start } from '../../support/server.js';
import { shell } from '../../support/system.js';

test(
  '?download names the file, and ?format=sha256 satisfies sha256sum',
  needs('sha256sum'),
  async (t) => {
    const names = ['é "x" (1).txt', 'back\\slash\n'];
    const server = await start(t, {
      files: Object.fromEntries(names.map((n) => [n, randomBytes(2 * MiB + 1)])),
    });
    assert.equal(
      (await server.get(`/browse/${encodeURIComponent(names[0])}?download`)).headers[
        'content-disposition'
      ],
      `attachment; filename="_ _x_ (1).txt"; filename*=UTF-8''%C3%A9%20%22x%22%20%281%29.txt`,
    );
    for (const name of names) {
      const { text } = await server.get(`/browse/${encodeURIComponent(name)}?format=sha256`);
      assert.equal(text, shell('sha256sum', [name], { cwd: server.root }));
    }
  },
);
