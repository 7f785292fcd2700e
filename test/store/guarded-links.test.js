// What a release has stored for a guarded link opens whole. Never change the sample.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { roomIn } from '../support/room.js';
import { FULL_SCRYPT, login, MANAGE, start } from '../support/server.js';
import { AS_BROWSER, below, listLinks } from '../support/sharing.js';

const SAMPLE = {
  '.file-server/links/d6399c8bfd308c6ee999e20a412dba2b.json': JSON.stringify({
    version: 2,
    token: '96ae2b89b9fc371a962a9a900d49b1ce',
    path: 'in',
    realPath: 'in',
    way: ['in'],
    disk: '',
    type: 'folder',
    right: 'upload',
    quota: 100,
    askName: true,
    note: 'By Friday',
    password:
      'scrypt.16384.8.5.0e02cbc45227577cf963243f878a3c1f.ec7b241628e71d2ca03fb359742aa22fd19c833155219dc0d5d4d301ef7fc133',
    expires: Date.UTC(2100, 0),
  }),
  '.file-server/received/d6399c8bfd308c6ee999e20a412dba2b/1.77728e664b6e.2.7': '',
};

test('a link of version 2 has its password, its note, its names and what is left', async (t) => {
  const server = await start(t, {
    files: { 'in/': '', ...SAMPLE },
    args: MANAGE,
    env: FULL_SCRYPT,
  });
  const guest = below(server, '/s/96ae2b89b9fc371a962a9a900d49b1ce');
  const password = login(':tiger');
  assert.equal((await guest.get('/')).status, 401);
  assert.match(
    (await guest.get('/', { ...AS_BROWSER, ...password })).text,
    /By Friday.*Your name/s,
  );
  assert.deepEqual(await roomIn(guest, '', password), { free: 93 });
  assert.deepEqual((await listLinks(server))[0].received, { files: 2, size: 7 });
});
