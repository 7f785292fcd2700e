// A new user with a reused name, on a disk that is nearly full.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { statusOf } from '../../support/answers.js';
import { needs } from '../../support/needs.js';

import { startFromConfig } from '../../support/reloading.js';
import { BOB, BOSS, WITHOUT_BOB, withBob } from '../../support/removed-users.js';
import { MiB, makeFolder, startScript } from '../../support/server.js';
import { withMount } from '../../support/system.js';
import { discard, pathsInTrash } from '../../support/trash.js';

test(
  "the upload of a new user with a reused name does not push the last user's files out of the trash",
  needs('mount namespaces'),
  async (t) => {
    const root = makeFolder();
    const wrap = withMount('mount -t tmpfs -o size=8m tmpfs "$0" && mkdir -p "$0/home/bob"', root);
    const server = await startFromConfig(t, withBob(), { root, wrap }, startScript);
    const upload = () =>
      statusOf(server.put('/browse/home/bob/big', Buffer.alloc(5 * MiB, 1), BOB));
    assert.equal(await upload(), 201);
    await discard(server, 'home/bob/big', BOB);

    await server.reload(WITHOUT_BOB);
    await server.reload(withBob());
    assert.equal(await upload(), 507);
    assert.deepEqual(await pathsInTrash(server, BOSS), ['home/bob/big']);
  },
);
