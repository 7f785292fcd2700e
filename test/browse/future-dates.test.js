// Conditions on a file that is dated in the future.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { after, test } from 'node:test';
import { valuesOf } from '../support/dav.js';
import { MANAGE, MiB, start, until } from '../support/server.js';

const FUTURE = new Date('2037-01-01T00:00:00Z');
const server = await start({ after }, { args: MANAGE });

function addFutureFile(name, content = 'old') {
  fs.writeFileSync(server.path(name), content);
  fs.utimesSync(server.path(name), FUTURE, FUTURE);
  return `/browse/${name}`;
}

const lastModifiedOf = async (path) => (await server.get(path)).headers['last-modified'];
/** A disk's clock may lag a little behind. */
const leaveSecond = (date) => until(() => Date.now() > Date.parse(date) + 1050, 'a second is over');

test('the Last-Modified of a file from the future is the Date of the answer', async () => {
  for (const path of [addFutureFile('small'), addFutureFile('large', Buffer.alloc(MiB))]) {
    const { etag } = (await server.get(path)).headers;
    for (const sent of [{}, { range: 'bytes=0-0' }, { 'if-none-match': etag }]) {
      const { headers } = await server.get(path, sent);
      assert.equal(headers['last-modified'], headers.date);
    }
  }
  const listed = await server.send('PROPFIND', '/browse/small');
  assert.deepEqual(valuesOf('getlastmodified', listed), [FUTURE.toUTCString()]);
});

test('once a file from the future is replaced, no earlier date stands for it', async () => {
  const path = addFutureFile('replaced');
  const seen = await lastModifiedOf(path);
  await leaveSecond(seen);
  await server.put(path, 'new');
  for (const date of [seen, FUTURE.toUTCString()]) {
    assert.equal((await server.get(path, { 'if-modified-since': date })).text, 'new');
    assert.equal((await server.get(path, { 'if-range': date, range: 'bytes=1-' })).text, 'new');
  }
  assert.equal((await server.put(path, 'lost', { 'if-unmodified-since': seen })).status, 412);
});

test('If-Unmodified-Since holds for a file from the future until it changes', async () => {
  const path = addFutureFile('guarded');
  const condition = { 'if-unmodified-since': await lastModifiedOf(path) };
  await leaveSecond(condition['if-unmodified-since']);
  assert.equal((await server.get(path, condition)).status, 200);
  addFutureFile('guarded', 'changed');
  assert.equal((await server.put(path, 'lost', condition)).status, 412);
});
