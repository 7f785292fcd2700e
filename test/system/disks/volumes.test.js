// Writable volumes under a root folder that is not writable, as `docker run -v a:/data/a` gives.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertServes, assertStatus } from '../../support/answers.js';
import { mountTmpfs } from '../../support/disks.js';
import { needs } from '../../support/needs.js';
import { pick, sendAsPage, sendBatch } from '../../support/page-uploads.js';
import { MANAGE, MiB, startScript, visible } from '../../support/server.js';
import { makeLink, signIn } from '../../support/sharing.js';
import { shell, UNPRIVILEGED } from '../../support/system.js';
import { discard, pathsInTrash, restore } from '../../support/trash.js';
import { create } from '../../support/tus.js';

const NEEDS = needs('mounts', 'permission bits');
const VOLUMES = ['music', 'photos'];

const WAYS_TO_CLOSE = {
  'without write permission': (root) => fs.chmodSync(root, 0o555),
  'that is mounted read-only': (root) => shell('mount', ['-o', 'remount,ro', root]),
};

function serve(t, root) {
  const args = [...MANAGE, '--user=ada:pw', '--min-free=1M'];
  return startScript(t, { root, args, wrap: UNPRIVILEGED });
}

async function restart(t, server) {
  await server.stop('SIGTERM');
  return serve(t, server.root);
}

/** The folder that the page's form sends to, and the others that the page has a link for. */
function foldersOfferedBy({ text }) {
  const matches = text.matchAll(/action="\/upload\/?([^"/?]*)|href="\/\?folder=([^"]*)"/g);
  return [...new Set([...matches].map(([, chosen, other]) => chosen ?? other))].sort();
}

for (const [closed, close] of Object.entries(WAYS_TO_CLOSE)) {
  const where = `under a root folder ${closed}`;

  function serveVolumes(t) {
    const root = mountTmpfs(t, { files: { 'top.txt': 'top', 'music/': '', 'photos/': '' } });
    for (const name of VOLUMES) mountTmpfs(t, { at: join(root, name), files: { 'a.txt': 'old' } });
    close(root);
    return serve(t, root);
  }

  test(`${where}, each volume takes a form and a PUT`, NEEDS, async (t) => {
    const server = await serveVolumes(t);
    for (const volume of VOLUMES) {
      assertStatus(await server.upload([['form.txt', 'form']], `/upload/${volume}/new/`), 303);
      assertStatus(await server.put(`/browse/${volume}/put.txt`, 'put'), 201);
      assert.equal(server.read(`${volume}/new/form.txt`), 'form');
      assert.equal(server.read(`${volume}/put.txt`), 'put');
    }
  });

  test(`${where}, each volume takes the page's uploads`, NEEDS, async (t) => {
    const server = await serveVolumes(t);
    for (const volume of VOLUMES) {
      const uploads = [pick(volume, 'small', 'small'), pick(volume, 'large', randomBytes(MiB))];
      for (const upload of uploads) {
        const { saved } = await sendAsPage(server, upload);
        await assertServes(server, saved, upload.bytes);
      }
      const results = await sendBatch(server, [pick(volume, 'batched', 'batched')]);
      assert.deepEqual(results, [{ saved: `${volume}/batched` }]);
    }
  });

  test(`${where}, a volume's replaced file goes to the trash`, NEEDS, async (t) => {
    const server = await serveVolumes(t);
    assertStatus(await server.put('/browse/photos/a.txt', 'new'), 204);
    assert.equal(server.read('photos/a.txt'), 'new');
    assert.deepEqual(await pathsInTrash(server), ['photos/a.txt']);
  });

  test(`${where}, a volume's deleted file is restored after a restart`, NEEDS, async (t) => {
    const first = await serveVolumes(t);
    const ids = [await discard(first, 'music/a.txt'), await discard(first, 'photos/a.txt')];
    assert.deepEqual(visible(first.root), ['music/', 'photos/', 'top.txt']);

    const second = await restart(t, first);
    assert.deepEqual((await pathsInTrash(second)).sort(), ['music/a.txt', 'photos/a.txt']);
    for (const id of ids) assertStatus(await restore(second, id), 200);
    assert.deepEqual(visible(second.root), ['music/a.txt', 'photos/a.txt', 'top.txt']);
    assert.deepEqual(await pathsInTrash(second), []);
  });

  test(`${where}, share links into volumes work after a restart`, NEEDS, async (t) => {
    const first = await serveVolumes(t);
    const reading = await makeLink(first, 'music', 'read');
    const uploading = await makeLink(first, 'photos', 'upload');

    const second = await restart(t, first);
    assert.equal((await second.get(`${reading.base}/browse/a.txt`)).text, 'old');
    assertStatus(await second.put(`${uploading.base}/browse/guest.txt`, 'guest'), 201);
    assert.equal(second.read('photos/guest.txt'), 'guest');
  });

  test(`${where}, a sign-in lasts through a restart`, NEEDS, async (t) => {
    const first = await serveVolumes(t);
    const signedIn = { ...(await signIn(first, 'ada:pw')), 'file-server-signed-in': '1' };
    const second = await restart(t, first);
    assertStatus(await second.get('/browse/photos/a.txt', signedIn), 200);
  });

  test(`${where}, a write outside the volumes gets 403`, NEEDS, async (t) => {
    const server = await serveVolumes(t);
    assertStatus(await server.put('/browse/new.txt', 'new'), 403);
    assertStatus(await server.put('/browse/top.txt', 'new'), 403);
    assertStatus(await server.upload([['new.txt', 'new']]), 403);
    assertStatus(await create(server, { filename: 'new.txt' }, 3, { body: 'new' }), 403);
    assertStatus(await server.send('MKCOL', '/browse/new'), 403);
    assertStatus(await server.send('DELETE', '/browse/top.txt'), 403);
    assert.deepEqual(visible(server.root), ['music/a.txt', 'photos/a.txt', 'top.txt']);
    assert.equal(server.read('top.txt'), 'top');
  });

  test(`${where}, the upload page offers the volumes, and not the root`, NEEDS, async (t) => {
    const server = await serveVolumes(t);
    assert.deepEqual(foldersOfferedBy(await server.get('/')), VOLUMES);
    assert.match((await server.get('/?folder=photos')).text, /action="\/upload\/photos\//);
  });
}
