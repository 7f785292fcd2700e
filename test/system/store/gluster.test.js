// Two servers behind the manual's nginx, each on its own mount of one GlusterFS volume.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { mountGlusterTwice } from '../../support/gluster.js';
import { needs } from '../../support/needs.js';
import { documentedLocation, startNginx } from '../../support/nginx.js';
import { draftsIn, send, startScript, until, visible } from '../../support/server.js';
import { AS_JSON, below, makeLink, signIn, signOut, withdraw } from '../../support/sharing.js';
import { discard, listTrash, restore } from '../../support/trash.js';
import { createUrl, patch } from '../../support/tus.js';

const args = ['--prefix=/files', '--trust-proxy', '--allow=none', '--user=ada:pw'];

/** A client of an nginx that takes the servers in turn. */
async function startFront(t, servers) {
  const members = servers.map(({ port }) => `server 127.0.0.1:${port};`);
  const site = (port) => `listen 127.0.0.1:${port}; ${documentedLocation('pool')}`;
  const { url } = await startNginx(t, [], site, `upstream pool { ${members.join(' ')} }`);
  return below({ send: (...request) => send(url, ...request) }, '/files');
}

/** Two requests in a row reach both servers. Gives the answer's `field` from each. */
async function fromBoth(client, field, path, headers) {
  const answers = [await client.get(path, headers), await client.get(path, headers)];
  return answers.map((answer) => answer[field]);
}

test('two servers on GlusterFS', needs('GlusterFS', 'nginx'), async (t) => {
  const mounts = await mountGlusterTwice(t);
  const servers = await Promise.all(mounts.map((root) => startScript(t, { root, args })));
  const front = await startFront(t, servers);
  const ada = await signIn(front, 'ada:pw');
  const readOnBoth = (path) => fromBoth(front, 'text', `/browse/${path}`, ada);
  const statusOnBoth = (path, headers) => fromBoth(front, 'status', `/browse/${path}`, headers);
  const trashOf = async (path) =>
    (await listTrash(front, ada)).filter((entry) => entry.path === path);

  await t.test('a sign-in holds on both, and a sign-out ends it on both', async () => {
    const phone = await signIn(front, 'ada:pw');
    assert.deepEqual(await statusOnBoth('', phone), [200, 200]);
    assert.equal((await signOut(front, phone)).status, 303);
    assert.deepEqual(await statusOnBoth('', phone), [401, 401]);
    assert.deepEqual(await statusOnBoth('', ada), [200, 200]);
  });

  await t.test('forms that send one name at once each get a name of their own', async () => {
    const texts = [...'0123456789'];
    const upload = (text) => front.upload([['a', text]], '/upload/forms/', { ...ada, ...AS_JSON });
    const answers = await Promise.all(texts.map(upload));
    for (const { status, text } of answers) assert.equal(status, 201, text);

    const paths = answers.map((answer) => answer.json().files[0].path);
    for (const server of servers) assert.deepEqual(paths.map(server.read), texts);
  });

  await t.test('what a PUT stores or replaces on one is served by both at once', async () => {
    assert.deepEqual(await statusOnBoth('put', ada), [404, 404]);
    for (const text of ['first', 'a longer second', 'third']) {
      await front.put('/browse/put', text, ada);
      assert.deepEqual(await readOnBoth('put'), [text, text]);
    }
  });

  await t.test('a tus upload whose pieces alternate between the servers is whole', async () => {
    const pieces = Array.from({ length: 6 }, () => randomBytes(50_000).toString('hex'));
    const whole = pieces.join('');
    const url = await createUrl(front, { filename: 'tus' }, whole.length, { headers: ada });
    for (const [index, piece] of pieces.entries()) {
      const answer = await patch(front, url, index * piece.length, piece, ada);
      assert.equal(answer.status, 204, `piece ${index}: ${answer.text}`);
    }
    for (const text of await readOnBoth('tus')) assert.ok(text === whole);
    assert.deepEqual(draftsIn(mounts[0]), []);

    const countPieces = ({ out }) => out.match(/PATCH/g)?.length;
    await until(() => servers.every((server) => countPieces(server) === 3), 'each logs 3 pieces');
  });

  await t.test('a folder that one deletes, the other restores', async () => {
    await front.upload([['a', 'kept']], '/upload/deleted/', ada);
    assert.deepEqual(await statusOnBoth('deleted/a', ada), [200, 200]);
    const id = await discard(front, 'deleted/', ada);
    assert.deepEqual(await statusOnBoth('deleted/a', ada), [404, 404]);

    assert.deepEqual((await restore(front, id, ada)).json(), { path: 'deleted' });
    assert.deepEqual(await readOnBoth('deleted/a'), ['kept', 'kept']);
  });

  await t.test('when both replace a file at once, every version is kept', async () => {
    const versions = ['0', '1', '2', '3', '4'];
    const save = (text) => front.put('/browse/versions/a', text, ada);
    await front.upload([['a', versions[0]]], '/upload/versions/', ada);
    for (const { status, text } of await Promise.all(versions.slice(1).map(save))) {
      assert.equal(status, 204, text);
    }

    for (const { id, reason } of await trashOf('versions/a')) {
      assert.equal(reason, 'replaced');
      assert.equal((await restore(front, id, ada)).status, 200);
    }
    const names = visible(servers[0].path('versions'));
    assert.deepEqual(names.map((name) => servers[0].read(`versions/${name}`)).sort(), versions);
  });

  await t.test('an entry that both restore at once comes back once', async () => {
    await front.upload([['a', 'once']], '/upload/twice/', ada);
    for (let round = 0; round < 5; round++) {
      const id = await discard(front, 'twice/a', ada);
      const answers = await Promise.all([restore(front, id, ada), restore(front, id, ada)]);
      assert.deepEqual(answers.map(({ status }) => status).sort(), [200, 404]);
      assert.deepEqual(visible(servers[1].path('twice')), ['a']);
    }
    assert.deepEqual(await trashOf('twice/a'), []);
  });

  await t.test('a share link holds on both, until withdrawn or its folder deleted', async () => {
    await front.send('MKCOL', '/browse/linked', ada);
    const box = await makeLink(front, 'linked', 'upload', ada);
    const view = await makeLink(front, 'linked', 'read', ada);
    for (const name of ['a', 'b']) {
      assert.equal((await box.guest.put(`/browse/${name}`, name)).status, 201);
    }
    assert.deepEqual(await fromBoth(view.guest, 'text', '/browse/b'), ['b', 'b']);

    assert.equal((await withdraw(front, box, ada)).status, 204);
    assert.deepEqual(await fromBoth(box.guest, 'status', '/'), [404, 404]);
    assert.equal((await restore(front, await discard(front, 'linked/', ada), ada)).status, 200);
    assert.deepEqual(await fromBoth(view.guest, 'status', '/'), [404, 404]);
  });
});
