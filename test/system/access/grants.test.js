// Rights per folder, with real WebDAV clients and on a disk that folds case.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ALL_RIGHTS, asUser } from '../../support/accounts.js';
import { namesAt, statusOf } from '../../support/answers.js';
import { transfer } from '../../support/dav.js';
import { mountExfat } from '../../support/disks.js';
import { needs } from '../../support/needs.js';
import { OFFICE, OFFICE_ARGS } from '../../support/office.js';
import { makeFolder, startScript, visible } from '../../support/server.js';
import { shell } from '../../support/system.js';
import { discard, restore } from '../../support/trash.js';

test('on exFAT, a grant holds in either case and no further', needs('exFAT'), async (t) => {
  const args = ['--user=ada:pw', `--grant=ada=${ALL_RIGHTS}:/Home/ADA`];
  const server = await startScript(t, { root: mountExfat(t, { files: OFFICE }), args });
  const ada = asUser(server, 'ada');
  assert.deepEqual(await namesAt(ada, '/browse/HOME/'), ['ada']);
  for (const folder of ['home/ada', 'HOME/Ada']) {
    assert.equal((await ada.get(`/browse/${folder}/NOTES`)).text, 'notes');
    assert.equal(await statusOf(ada.send('DELETE', `/browse/${folder}`)), 403);
    assert.equal(await statusOf(transfer(ada, 'COPY', 'home/ada/notes', folder)), 403);
  }
  for (const path of ['HOME/ADAM/SECRET', 'home/adam./SECRET', 'Home/secret', 'VAULT/']) {
    assert.equal(await statusOf(ada.get(`/browse/${path}`)), 403, path);
  }

  const id = await discard(ada, 'hOmE/aDa/notes');
  assert.equal(await statusOf(restore(ada, id)), 200);
  assert.equal(server.read('home/ada/notes'), 'notes');
});

test("rclone syncs a tree into a confined user's folder", needs('rclone'), async (t) => {
  const server = await startScript(t, { files: OFFICE, args: OFFICE_ARGS });
  const source = makeFolder({ 'a b': 'one', 'deep/\u00e9': 'two' });
  const password = shell('rclone', ['obscure', 'pw']).trim();
  const login = ['--webdav-user', 'ada', `--webdav-pass=${password}`];
  const remote = ['--config', '', '--webdav-url', `${server.url}/dav/`, ...login];
  shell('rclone', ['sync', ...remote, source, ':webdav:home/ada/sub']);
  shell('rclone', ['check', '--download', ...remote, source, ':webdav:home/ada/sub']);
  assert.deepEqual(visible(server.path('home/ada/sub')), ['a b', 'deep/\u00e9']);
});

test("every litmus test passes in a confined user's folder", needs('litmus'), async (t) => {
  const server = await startScript(t, { files: OFFICE, args: OFFICE_ARGS });
  const args = ['-k', `${server.url}/dav/home/ada/`, 'ada', 'pw'];
  const report = shell('litmus', args, { cwd: makeFolder() });
  const suites = [...report.matchAll(/summary for `(\w+)'.* (\d+) passed, 0 failed/g)];
  const passed = Object.fromEntries(suites.map(([, name, count]) => [name, Number(count)]));
  assert.deepEqual(passed, { basic: 16, copymove: 13, props: 30, locks: 41, http: 4 }, report);
});
