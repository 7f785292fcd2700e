// Sign-ins and share links where the server can store no record.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { ADA, args, files, statusFor } from '../../support/ada.js';
import { needs } from '../../support/needs.js';
import { makeFolder, startScript } from '../../support/server.js';
import { postLink, signIn, signOut } from '../../support/sharing.js';
import { UNPRIVILEGED } from '../../support/system.js';

test(
  'on a read-only folder, sign-ins live in memory and share links are refused',
  needs('permission bits'),
  async (t) => {
    const root = makeFolder(files);
    fs.chmodSync(root, 0o555);
    t.after(() => fs.chmodSync(root, 0o755));
    const server = await startScript(t, { root, args, wrap: UNPRIVILEGED });

    const ada = await signIn(server, ADA);
    assert.equal(await statusFor(server, ada), 200);
    const refused = await postLink(server, { path: 'a.txt', right: 'read' }, ada);
    assert.equal(refused.status, 403);
    assert.match(refused.json().error, /read-only/);

    assert.equal((await signOut(server, ada)).status, 303);
    assert.equal(await statusFor(server, ada), 401);
    assert.deepEqual(fs.readdirSync(root), ['a.txt']);
  },
);
