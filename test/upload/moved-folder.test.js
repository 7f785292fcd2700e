// An upload that is not to make its folder again.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { start, visible } from '../support/server.js';
import { AS_JSON } from '../support/sharing.js';
import { create, TUS_BODY } from '../support/tus.js';

test('`file-server-within` names a folder that must be there; others are made', async (t) => {
  const server = await start(t, { files: { 'Trip/': '' } });
  const send = (filename, within) => {
    const values = { filename, folder: 'Trip/day', 'file-server-within': within };
    return create(server, values, 1, { body: 'x', headers: { ...TUS_BODY, ...AS_JSON } });
  };
  assert.equal((await send('a', 'Trip/')).status, 201);
  assert.equal((await send('b', 'Other')).json().code, 'bad-request');

  fs.renameSync(server.path('Trip'), server.path('Rome'));
  assert.equal((await send('b', 'Trip/')).json().code, 'missing-folder');
  assert.deepEqual(visible(server.root), ['Rome/day/a']);
});
