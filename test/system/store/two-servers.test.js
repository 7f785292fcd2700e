// Two servers on one folder, behind the manual's nginx, which takes them in turn.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { documentedLocation, startNginx } from '../../support/nginx.js';
import {
  begin,
  draftsIn,
  FORM,
  formBody,
  makeFolder,
  send,
  startScript,
  until,
  visible,
} from '../../support/server.js';
import { createUrl, patch } from '../../support/tus.js';

const args = ['--prefix=/files', '--trust-proxy'];

async function startPair(t, root = makeFolder()) {
  const servers = [await startScript(t, { root, args }), await startScript(t, { root, args })];
  const pool = `upstream pool { ${servers.map(({ port }) => `server 127.0.0.1:${port};`).join(' ')} }`;
  const nginx = await startNginx(
    t,
    [],
    (port) => `listen 127.0.0.1:${port}; ${documentedLocation('pool')}`,
    pool,
  );
  const front = {
    ...nginx,
    send: (method, path, ...rest) =>
      send(nginx.url, method, path.replace(/^(\/files)?/, '/files'), ...rest),
  };
  return { servers, front, root };
}

test('no name is claimed twice', needs('nginx'), async (t) => {
  const { servers, front, root } = await startPair(t);
  const forty = (send) => Promise.all(Array.from({ length: 40 }, (_, i) => send(`${i}`)));
  await forty((text) => front.send('POST', '/upload/new/', FORM, formBody([['a', text]])));
  assert.equal(new Set(visible(root).map(servers[0].read)).size, 40);
  const statuses = (await forty((text) => front.send('PUT', '/browse/b', {}, text))).map(
    ({ status }) => status,
  );
  assert.deepEqual(statuses.toSorted(), [201, ...Array(39).fill(409)]);
  assert.equal(servers[0].read('b'), `${statuses.indexOf(201)}`);
  for (const { out } of servers) assert.match(out, /POST .* 303/);
});

test('an upload begun on one ends on the other', needs('nginx'), async (t) => {
  const { servers, front } = await startPair(t);
  const url = await createUrl(front, { filename: 'a' }, 6, { body: 'abc' });
  const first = await until(() => servers.find(({ out }) => out.includes('POST')), 'one has it');
  await first.stop('SIGKILL');
  assert.equal((await patch(front, url, 3, 'def')).status, 204);
  assert.equal(first.read('a'), 'abcdef');
});

test(
  "a server that starts sweeps a dead draft, and not another's live one",
  needs('nginx'),
  async (t) => {
    const { servers, front, root } = await startPair(t, makeFolder({ 'in/': '' }));
    const doomed = await startScript(t, { root });
    const beginPut = (server, path) => begin(server, 'PUT', path, { 'content-length': 2 }, 'a');
    const sockets = [
      await beginPut(front, '/files/browse/a'),
      await beginPut(front, '/files/browse/in/a'),
    ];
    await beginPut(doomed, '/browse/in/dead');
    await until(() => draftsIn(root).length === 3, 'three uploads run');
    await doomed.stop('SIGKILL');
    await startScript(t, { root });
    await until(() => draftsIn(root).length < 3, 'the new server has swept');
    for (const socket of sockets) {
      socket.write('b');
      await socket.hear(/^HTTP\/1.1 201/);
    }
    assert.deepEqual(visible(root).map(servers[0].read), ['ab', 'ab']);
  },
);
