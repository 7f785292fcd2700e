// The log says what was stored, even for a client that left during the flush.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { intercept } from '../../support/intercept.js';
import { file, linesOf, startLogging } from '../../support/json-log.js';
import { begin, FORM, formBody, startScript, until } from '../../support/server.js';
import { metadata, TUS_BODY } from '../../support/tus.js';

const tusHeaders = {
  ...TUS_BODY,
  'upload-length': 3,
  'upload-metadata': metadata({ filename: 'a' }),
};
for (const [way, method, path, headers, body] of [
  ['PUT', 'PUT', '/browse/a', {}, 'one'],
  ['a form', 'POST', '/upload', FORM, formBody([['a', 'one']])],
  ['tus', 'POST', '/tus/', tusHeaders, 'one'],
]) {
  test(`a file sent by ${way} is logged though its client left before the answer`, async (t) => {
    const flush = intercept({ before: 'fsync', path: /-(draft|resume)-/, nth: 1, pause: true });
    const server = await startLogging(t, { env: flush.env }, startScript);
    const sized = { ...headers, 'content-length': body.length };
    const socket = await begin(server, method, path, sized, body);
    await flush.reached();
    socket.destroy();
    await server.get('/healthz');
    flush.resume();

    const line = await until(() => linesOf(server).find(({ url }) => url === path), 'it is logged');
    assert.deepEqual([line.saved, line.status, line.complete], [[file('a', 3)], null, false]);
    assert.equal(server.read('a'), 'one');
  });
}
