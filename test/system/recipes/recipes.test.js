// The manual's recipes do what it says. Its neighbours and webdav/drives.test.js run more.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { needs } from '../../support/needs.js';
import { PASSWORD, recipe, runAsNewUser } from '../../support/recipes.js';
import { makeFolder, startScript, visible } from '../../support/server.js';

const RCLONE = needs('rclone');
const ADMIN = ['-q', `--user=admin:${PASSWORD}`];
const NOON = Date.UTC(2020, 0, 1, 12) / 1000;

/** A bill that the rclone recipe has copied once. `edit` gives it a new text and time. */
async function copyBill(t) {
  const server = await startScript(t, { args: ADMIN });
  const cwd = makeFolder({ 'photos/': '' });
  const edit = (text, time) => {
    fs.writeFileSync(join(cwd, 'photos/bill'), text);
    fs.utimesSync(join(cwd, 'photos/bill'), time, time);
  };
  const rclone = (verb) => {
    const command = recipe(server, 'rclone copy photos').replace('copy', verb);
    runAsNewUser(command, { cwd });
    return server.read('photos/bill');
  };
  edit('total 100', NOON + 0.25);
  assert.equal(rclone('copy'), 'total 100');
  return { server, cwd, edit, rclone };
}

test('the rclone recipe copies and moves an edit that keeps the size', RCLONE, async (t) => {
  const { cwd, edit, rclone } = await copyBill(t);
  edit('total 999', NOON + 1.25);
  assert.equal(rclone('copy'), 'total 999');
  edit('total 555', NOON + 2.25);
  assert.deepEqual([rclone('move'), visible(cwd)], ['total 555', ['photos/']]);
});

test('rclone needs --ignore-times for an edit within the same second', RCLONE, async (t) => {
  const { edit, rclone } = await copyBill(t);
  edit('total 999', NOON + 0.75);
  assert.equal(rclone('copy'), 'total 100');
  assert.equal(rclone('move --ignore-times'), 'total 999');
});

test('rclone about shows the size of the disk', RCLONE, async (t) => {
  const server = await startScript(t, { args: ADMIN });
  const command = recipe(server, 'rclone copy photos').replace(
    'copy photos :webdav:photos',
    'about --json :webdav:',
  );
  const { used, free } = JSON.parse(runAsNewUser(command));

  const { blocks, bfree, bavail, bsize } = fs.statfsSync(server.root);
  // The server keeps up to 1 GiB in reserve, and other tests write to the same disk.
  const isAbout = (bytes, count) => Math.abs(bytes - count * bsize) < 2 * 1024 ** 3;
  assert.ok(isAbout(used, blocks - bfree), `${used} bytes used`);
  assert.ok(isAbout(free, bavail), `${free} bytes free`);
});

test(
  'the curl recipes upload, download, check, search and zip',
  needs('curl', 'tar', 'sha256sum'),
  async (t) => {
    const server = await startScript(t);
    const cwd = makeFolder({ 'photo.jpg': 'photo', 'photos/a': 'a' });
    const run = (words) => runAsNewUser(recipe(server, words), { cwd });

    for (const words of ['curl -F', 'curl -T', 'tar cz']) run(words);
    assert.deepEqual(visible(server.root), ['photo.jpg', 'photos.tar.gz', 'trip/photo.jpg']);

    for (const words of ['curl -C', 'curl -OJ']) run(words);
    assert.deepEqual(visible(cwd), ['photo.jpg', 'photos.tar.gz', 'photos/a', 'trip.zip']);
    assert.equal(run('curl .*format=sha256'), 'photo.jpg: OK\n');
    assert.equal(JSON.parse(run('curl .*q=photo')).entries.length, 3);
  },
);
