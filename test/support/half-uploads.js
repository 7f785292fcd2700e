// Uploads that have sent half of their bytes, over files that must stay as they are.
import assert from 'node:assert/strict';
import {
  begin,
  draftSize,
  FORM,
  formBody,
  leftovers,
  MiB,
  start,
  until,
  visible,
} from './server.js';

const half = Buffer.alloc(MiB, 1);
const beginPut = (server, name) =>
  begin(server, 'PUT', `/browse/${name}`, { 'content-length': 2 * MiB }, half);
const beginForm = (server, name) =>
  begin(
    server,
    'POST',
    '/upload/sub/',
    { ...FORM, 'content-length': 3 * MiB },
    formBody([[name, half]]).subarray(0, -20),
  );

export async function startUploads(t, limits, startServer = start) {
  const files = { old: 'kept', 'sub/old': 'kept' };
  const server = await startServer(t, { files, limits, args: ['--on-conflict=overwrite'] });
  const sockets = await Promise.all(
    ['old', 'new'].flatMap((name) => [beginPut(server, name), beginForm(server, name)]),
  );
  await until(() => draftSize(server.root) > 3.9 * MiB, 'the first halves are on disk');
  return { server, sockets };
}

export async function assertUntouched(server) {
  assert.deepEqual(visible(server.root), ['old', 'sub/old']);
  assert.deepEqual([server.read('old'), server.read('sub/old')], ['kept', 'kept']);
  await until(() => !leftovers(server.root).length, 'the drafts are gone');
}
