// What format 1 stored on an inner disk opens whole.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { finishUpload, LINK_TO, startOnSample, UPLOAD_TO } from '../../support/format-1.js';
import { needs } from '../../support/needs.js';
import { draftsIn, visible } from '../../support/server.js';
import { listLinks, withdraw } from '../../support/sharing.js';
import { seenBy } from '../../support/system.js';
import { listTrash, restore } from '../../support/trash.js';

const MOUNTS = needs('mount namespaces');

test('share links in format 1 are listed, and can be withdrawn', MOUNTS, async (t) => {
  const { server, ada } = await startOnSample(t, { mountsInnerDisk: true });
  const links = await listLinks(ada);
  const paths = links.map(({ path }) => path).sort();
  assert.deepEqual(paths, ['docs', 'docs/report.txt', 'inbox', 'usb/films/list.txt']);

  for (const link of links) assert.equal((await withdraw(ada, link)).status, 204);
  for (const base of Object.values(LINK_TO)) {
    assert.equal((await server.get(`${base}/`)).status, 404);
  }
});

test(
  'an upload in format 1 resumes on an inner disk, with its record at the root',
  MOUNTS,
  async (t) => {
    const { server, ada } = await startOnSample(t, { mountsInnerDisk: true });
    await finishUpload(ada, UPLOAD_TO.innerDisk);
    assert.equal((await ada.get('/browse/usb/films/inner.txt')).text, 'first last');
    assert.deepEqual(draftsIn(join(seenBy(server), 'usb')), []);
  },
);

test('a pointer in format 1 leads to the trash of an inner disk', MOUNTS, async (t) => {
  const { server, ada } = await startOnSample(t, { mountsInnerDisk: true });
  const entry = (await listTrash(ada)).find(({ path }) => path === 'usb/films/old.txt');
  assert.equal((await restore(ada, entry.id)).status, 200);
  assert.equal((await ada.get('/browse/usb/films/old.txt')).text, 'old film');
  assert.deepEqual(visible(join(seenBy(server), 'usb')), ['films/list.txt', 'films/old.txt']);
});

test('a share link in format 1 serves a file of an inner disk', MOUNTS, async (t) => {
  const { server } = await startOnSample(t, { mountsInnerDisk: true });
  assert.equal((await server.get(`${LINK_TO.innerFile}/browse/list.txt`)).text, 'list');
});
