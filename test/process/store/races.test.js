// A request that is paused between two calls on the disk, while another gets in.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { lock, setBody, transfer } from '../../support/dav.js';
import { intercept } from '../../support/intercept.js';
import { leftovers, MANAGE, start, startScript, visible } from '../../support/server.js';

const args = ['-q', ...MANAGE];

/** A server that stops at a system call until `meanwhile` has run, so that another can get in. */
async function startPausing(t, where, files) {
  const pause = intercept({ ...where, nth: 1, pause: true });
  const server = await startScript(t, { files, args, env: pause.env });
  const rival = await start(t, { root: server.root, args, limits: { mutexMs: 100 } });
  const meanwhile = async (action) => {
    await pause.reached();
    await action(rival);
    pause.resume();
  };
  return { server, meanwhile };
}

test("a MOVE does not take another server's new file with the old name", async (t) => {
  const { server, meanwhile } = await startPausing(t, { after: 'link' }, { a: 'old' });
  const moved = transfer(server, 'MOVE', 'a', 'b');
  await meanwhile((rival) => rival.put('/browse/a', 'new'));
  assert.deepEqual([(await moved).status, server.read('a'), server.read('b')], [201, 'new', 'old']);
});

test('a MOVE leaves alone the locks and properties that come after it', async (t) => {
  const { server, meanwhile } = await startPausing(t, { before: 'fsync' }, { a: 'old' });
  const moved = transfer(server, 'MOVE', 'a', 'b');
  await meanwhile(async () => {
    const held = await lock(server, 'a');
    await server.send('PROPPATCH', '/browse/a', held, setBody('<note>on a</note>'));
    await server.send('PROPPATCH', '/browse/b', {}, setBody('<note>on b</note>'));
  });
  assert.equal((await moved).status, 201);
  assert.equal((await server.put('/browse/a', 'x')).status, 423);
  for (const name of ['a', 'b']) {
    assert.match((await server.send('PROPFIND', `/browse/${name}`)).text, RegExp(`on ${name}<`));
  }
});

test('If-None-Match holds against another server', async (t) => {
  const { server, meanwhile } = await startPausing(t, { before: 'link' });
  const put = server.put('/browse/a', 'second', { 'if-none-match': '*' });
  await meanwhile((rival) => rival.put('/browse/a', 'first'));
  assert.deepEqual([(await put).status, server.read('a')], [412, 'first']);
});

test('a file has its final time from the moment it has its name', async (t) => {
  const { server, meanwhile } = await startPausing(t, { after: 'link' });
  const put = server.put('/browse/a', 'x', { 'x-oc-mtime': 5 });
  await meanwhile(() => assert.equal(fs.statSync(server.path('a')).mtimeMs, 5000));
  assert.equal((await put).status, 201);
});

test('a delete succeeds, though its folder is moved just after it', async (t) => {
  const where = { after: 'rename', path: /-trash/ };
  const { server, meanwhile } = await startPausing(t, where, { 'd/a': 'a' });
  const deleted = server.send('DELETE', '/browse/d/a');
  await meanwhile((rival) => transfer(rival, 'MOVE', 'd', 'e'));
  assert.deepEqual([(await deleted).status, visible(server.root)], [204, ['e/']]);
});

test('an upload that cannot take its name leaves none of the folders made for it', async (t) => {
  const { env } = intercept({ before: ['link', 'rename'], path: /\/new\/a$/, fail: 'EACCES' });
  const server = await startScript(t, { args, env });
  assert.equal((await server.upload([['a', 'a']], '/upload/all/new/')).status, 403);
  assert.deepEqual(visible(server.root), []);
});

const MAKE_ENTRY = {
  file: (path) => fs.writeFileSync(path, 'text'),
  folder: (path) => fs.mkdirSync(path),
  symlink: (path) => fs.symlinkSync('nowhere', path),
};
for (const [was, call, becomes] of [
  ['file', 'open', 'folder'],
  ['file', 'open', 'symlink'],
  ['symlink', 'readlink', 'file'],
]) {
  test(`a copy gives up if a ${was} becomes a ${becomes} just before it is read`, async (t) => {
    const where = { before: call, path: /\/d\/a$/ };
    const { server, meanwhile } = await startPausing(t, where, { 'd/other': 'text' });
    const path = server.path('d/a');
    MAKE_ENTRY[was](path);

    const copied = transfer(server, 'COPY', 'd', 'e', { accept: 'application/json' });
    await meanwhile(() => {
      fs.unlinkSync(path);
      MAKE_ENTRY[becomes](path);
    });
    assert.equal(JSON.parse((await copied).text).code, 'file-changed');
    assert.deepEqual([fs.existsSync(server.path('e')), leftovers(server.root)], [false, []]);
  });
}

test('a form makes its folder again, if that is moved before the first byte is read', async (t) => {
  const where = { before: 'statfs', path: /\/d$/ };
  const { server, meanwhile } = await startPausing(t, where, { 'd/old': 'old' });
  const sent = server.upload([['a', 'new']], '/upload/d/');
  await meanwhile((rival) => transfer(rival, 'MOVE', 'd', 'e'));
  assert.equal((await sent).status, 303);
  assert.deepEqual([server.read('d/a'), server.read('e/old')], ['new', 'old']);
});

test('a PUT gets 409, not 404, if a file replaces a folder while its path is resolved', async (t) => {
  const where = { before: 'lstat', path: /\/d\/e$/ };
  const { server, meanwhile } = await startPausing(t, where, { 'd/e/old': 'old' });
  const put = server.put('/browse/d/e/a', 'new');
  await meanwhile(() => {
    fs.renameSync(server.path('d'), server.path('moved'));
    fs.writeFileSync(server.path('d'), 'a file');
  });
  assert.equal((await put).status, 409);
});
