// What `--expire` takes, when, and what it never takes. A sweep comes every second here.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { assertStatus } from '../support/answers.js';
import { lock, transfer } from '../support/dav.js';
import { needs } from '../support/needs.js';
import { startFromConfig } from '../support/reloading.js';
import { bytes, roomIn } from '../support/room.js';
import { fillFolder, MANAGE, makeFolder, start, until, visible } from '../support/server.js';
import { AS_BROWSER, makeLink, statusOfLink } from '../support/sharing.js';
import { listTrash, NO_TRASH, pathsInTrash, restore } from '../support/trash.js';
import { createUrl, patch } from '../support/tus.js';

const DAY = 86_400_000;
const EXPIRY = '.file-server/expiry';
const OFTEN = { draftIdleMs: 2000 };

const startExpiring = (t, files, args = [], options = {}) =>
  start(t, { files, args: [...MANAGE, '--expire=1s:/tmp', ...args], ...options });

const untilGone = (server, path) =>
  until(() => !fs.existsSync(server.path(path)), `${path} has gone`);

/** A file that comes now has to be seen and then taken, so all before it have had their turn. */
async function untilSweptTwice(server, folder = 'tmp') {
  fillFolder(server.root, { [`${folder}/marker`]: 'x' });
  await untilGone(server, `${folder}/marker`);
}

async function endOf(server, folder, name) {
  const { entries } = (await server.get(`/browse/${folder}/?format=json`)).json();
  return Date.parse(entries.find((entry) => entry.name === name).expires);
}

/** Until a file is seen, its end moves with the clock. */
async function untilSeen(server, folder, name) {
  let last;
  return until(async () => {
    const before = last;
    last = await endOf(server, folder, name);
    return last === before && last;
  }, `${name} is seen`);
}

describe('expiry', { concurrency: true }, () => {
  test('old files go to the trash, the log names each, and emptied folders go', async (t) => {
    const files = { 'tmp/a': 'a', 'tmp/d/e/b': 'b', 'tmp/empty/': '', other: 'c' };
    const server = await startExpiring(t, files, ['--quota=100:/tmp']);
    assert.equal((await roomIn(server, 'tmp/')).quota.size, 100);
    await untilGone(server, 'tmp/d');
    assert.deepEqual(visible(server.root), ['other', 'tmp/empty/']);
    assert.equal((await roomIn(server, 'tmp/')).quota.used, 0);
    assert.match(
      server.err,
      /expired "tmp\/a" to the trash\n.*expired "tmp\/d\/e\/b" to the trash/,
    );

    const entries = await listTrash(server);
    assert.deepEqual(
      entries.map(({ reason }) => reason),
      ['expired', 'expired'],
    );
    assertStatus(await restore(server, entries[0].id), 200);
  });

  test('no date on the disk counts, and a restart keeps the time of the first sight', async (t) => {
    const root = makeFolder({ 'tmp/old': 'x' });
    fs.utimesSync(join(root, 'tmp/old'), 1000, 1000);
    const began = Date.now();
    const first = await start(t, { root, args: ['--expire=7d:/tmp'] });
    const end = await untilSeen(first, 'tmp', 'old');
    assert.ok(end >= began + 7 * DAY && end <= Date.now() + 7 * DAY);
    assert.match((await first.get('/browse/tmp/', AS_BROWSER)).text, /goes in 7 days/);
    await first.stop();

    assert.equal(
      await endOf(await start(t, { root, args: ['--expire=7d:/tmp'] }), 'tmp', 'old'),
      end,
    );
  });

  test('a file starts afresh when it is changed, moved with its folder, or restored', async (t) => {
    const files = { 'tmp/edited': 'a', 'tmp/d/moved': 'b', 'tmp/restored': 'c', 'tmp/left': 'd' };
    const server = await start(t, { files, args: [...MANAGE, '--expire=7d:/tmp'], limits: OFTEN });
    const end = Math.max(
      await untilSeen(server, 'tmp/d', 'moved'),
      await untilSeen(server, 'tmp', 'left'),
    );
    const leftEnd = await endOf(server, 'tmp', 'left');
    await server.put('/browse/tmp/edited', 'A');
    await transfer(server, 'MOVE', 'tmp/d', 'tmp/e');
    await server.send('DELETE', '/browse/tmp/restored');
    await restore(server, (await listTrash(server))[0].id);

    for (const path of [
      ['tmp', 'edited'],
      ['tmp/e', 'moved'],
      ['tmp', 'restored'],
    ]) {
      assert.ok((await untilSeen(server, ...path)) > end, path.join('/'));
    }
    assert.equal(await endOf(server, 'tmp', 'left'), leftEnd);
  });

  test('a rule that is changed, or comes back after a reload, is a new one', async (t) => {
    const config = (rule) => `allow: read,upload\n${rule ? `expire: ${rule}:/tmp\n` : ''}`;
    const server = await startFromConfig(t, config('30d'), { files: { 'tmp/a': 'a' } });
    await untilSeen(server, 'tmp', 'a');
    const changed = Date.now();
    assert.match(await server.reload(config('7d')), /Expiry: files in \/tmp .* after 7 days/);
    assert.ok((await untilSeen(server, 'tmp', 'a')) >= changed + 7 * DAY);

    await server.reload(config());
    await until(() => fs.readdirSync(server.path(EXPIRY)).length === 0, 'the rules are forgotten');
    await server.reload(config('1s'));
    await untilGone(server, 'tmp/a');
  });

  test('the deeper rule wins, whether it is longer or shorter', async (t) => {
    const files = { 'tmp/a': 'a', 'tmp/keep/b': 'b', 'tmp/keep/brief/c': 'c' };
    const server = await startExpiring(t, files, [
      '--expire=7d:/tmp/keep',
      '--expire=1s:/tmp/keep/brief',
    ]);
    await untilSweptTwice(server, 'tmp/keep/brief');
    await untilSweptTwice(server);
    assert.deepEqual(visible(server.root), ['tmp/keep/b', 'tmp/keep/brief/']);
  });

  test('hidden names, the config file, and folders that a rule names stay', async (t) => {
    const staying = {
      'tmp/.dot': 'x',
      'tmp/.git/a': 'x',
      'tmp/a.bak': 'x',
      'tmp/own.yaml': 'quiet: true',
    };
    const named = ['tmp/granted/', 'tmp/limited/', 'tmp/linked/'];
    const root = makeFolder({ ...staying, ...Object.fromEntries(named.map((name) => [name, ''])) });
    const rules = ['--grant=read,upload,manage:/tmp/granted', '--quota=1G:/tmp/limited'];
    const args = [...rules, '--hide=*.bak', '--config', join(root, 'tmp/own.yaml')];
    const server = await startExpiring(t, {}, args, { root });
    const link = await makeLink(server, 'tmp/linked', 'upload');
    for (const folder of named) await server.put(`/browse/${folder}file`, 'x');

    await untilSweptTwice(server);
    await untilSweptTwice(server);
    assert.deepEqual(visible(root), [...Object.keys(staying), ...named].sort());
    assert.equal(await statusOfLink(server, link), 200);
  });

  test('it follows no symlink, not even as its PATH', needs('symlinks'), async (t) => {
    const links = {
      'tmp/folder': { link: '../kept' },
      'tmp/file': { link: '../kept/a' },
      alias: { link: 'kept' },
    };
    const server = await startExpiring(t, { 'kept/a': 'a', ...links }, ['--expire=1s:/alias']);
    await untilSweptTwice(server);
    assert.deepEqual(visible(server.root), ['alias', 'kept/a', 'tmp/file', 'tmp/folder']);
    assert.match(server.err, /follows no symbolic link, so it takes nothing in "\/alias"/);
  });

  test(
    'a rule that names a file, or a symlink, keeps a wider one away',
    needs('symlinks'),
    async (t) => {
      const files = { 'tmp/keep.txt': 'a', 'tmp/old/b': 'b', archive: { link: 'tmp/old' } };
      const server = await startExpiring(t, files, [
        '--expire=30d:/tmp/keep.txt',
        '--expire=9d:/archive',
      ]);
      await untilSweptTwice(server);
      await untilSweptTwice(server);
      assert.deepEqual(visible(server.root), ['archive', 'tmp/keep.txt', 'tmp/old/b']);
      assert.doesNotMatch(server.out, /Expiry: files in \/archive/);
    },
  );

  test('a brief rule does not set the pace of a long one', async (t) => {
    const server = await startExpiring(t, { 'tmp/': '', 'big/a': 'a' }, ['--expire=30d:/big']);
    await untilSeen(server, 'big', 'a');
    fillFolder(server.root, { 'big/b': 'b' });
    await untilSweptTwice(server);
    const asked = Date.now();
    assert.ok((await endOf(server, 'big', 'b')) >= asked + 30 * DAY);
  });

  test("the reload of a server without the rule leaves another's times alone", async (t) => {
    const other = await startFromConfig(t, 'expire: 1s:/brief', {
      files: { 'tmp/a': 'a', 'brief/': '' },
    });
    await untilSweptTwice(other, 'brief');
    const server = await start(t, { root: other.root, args: ['--expire=7d:/tmp'] });
    const end = await untilSeen(server, 'tmp', 'a');
    await other.reload('expire: 1s:/brief');
    await untilSweptTwice(other, 'brief');
    assert.equal(await endOf(server, 'tmp', 'a'), end);
  });

  test('a locked file, an unfinished upload, and what the trash would not keep stay', async (t) => {
    const server = await startExpiring(t, { 'tmp/~$a.docx': 'x' });
    const token = (await lock(server, 'tmp/locked')).if.slice(1, -1);
    const url = await createUrl(server, { folder: 'tmp', filename: 'slow' }, 10, {
      body: bytes(5),
    });
    await untilSweptTwice(server);
    assert.deepEqual(visible(server.root), ['tmp/locked', 'tmp/~$a.docx']);

    assertStatus(await patch(server, url, 5, bytes(5)), 204);
    await server.send('UNLOCK', '/browse/tmp/locked', { 'lock-token': token });
    await untilGone(server, 'tmp/locked');
  });

  test('a file that another program goes on writing stays until that ends', async (t) => {
    const server = await startExpiring(t, { 'tmp/': '' });
    const writing = setInterval(() => fs.appendFileSync(server.path('tmp/log'), 'x'), 20);
    await untilSweptTwice(server).finally(() => clearInterval(writing));
    assert.deepEqual(await pathsInTrash(server), ['tmp/marker']);
    await untilGone(server, 'tmp/log');
  });

  test('a damaged record makes its files stay longer, and never shorter', async (t) => {
    const args = ['--expire=7d:/tmp'];
    const first = await start(t, { files: { 'tmp/a': 'a' }, args });
    const end = await untilSeen(first, 'tmp', 'a');
    await first.stop();
    const [area] = fs.readdirSync(first.path(EXPIRY));
    const record = first.path(
      `${EXPIRY}/${area}/${fs.readdirSync(first.path(`${EXPIRY}/${area}`))}`,
    );
    fs.writeFileSync(record, fs.readFileSync(record).fill(0, 24));

    assert.ok((await untilSeen(await start(t, { root: first.root, args }), 'tmp', 'a')) > end);
  });

  test('two servers take each file once, and leave no record', async (t) => {
    const names = Array.from({ length: 30 }, (_, number) => `tmp/d${number % 3}/${number}`);
    const first = await startExpiring(t, Object.fromEntries(names.map((name) => [name, name])));
    const second = await startExpiring(t, {}, [], { root: first.root });
    const records = () => fs.readdirSync(first.path(EXPIRY), { recursive: true }).length - 1;
    await until(() => visible(first.root).join() === 'tmp/' && records() === 0, 'all has gone');
    assert.deepEqual((await pathsInTrash(first)).sort(), names.sort());
    assert.doesNotMatch(first.err + second.err, /cannot/);
  });

  test('with the trash off, it deletes for good', async (t) => {
    const server = await startExpiring(t, { 'tmp/a': 'a' }, [NO_TRASH]);
    await until(() => server.err.includes('expired "tmp/a" for good'), 'it is logged');
    assert.deepEqual([visible(server.root), await listTrash(server)], [['tmp/'], []]);
    assert.match(server.out, /files in \/tmp are deleted for good after 1 second/);
  });
});
