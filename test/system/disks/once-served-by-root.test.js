// A user's folder that was once served with sudo holds state that only root may use.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { test } from 'node:test';
import { giveToUser, startAsUser } from '../../support/another-user.js';
import { assertServes, assertStatus } from '../../support/answers.js';
import { needs } from '../../support/needs.js';
import { pick, sendAsPage } from '../../support/page-uploads.js';
import { MANAGE, MiB, makeFolder, startScript, until } from '../../support/server.js';
import { makeLink, statusOfLink } from '../../support/sharing.js';
import { shell } from '../../support/system.js';
import { discard, pathsInTrash, restore } from '../../support/trash.js';

const NEEDS = needs('other users');
const NAME = `Ada's "$best" files`;

function makeUsersFolder() {
  const home = makeFolder({ [`${NAME}/a.txt`]: 'a', [`${NAME}/b.txt`]: 'b' });
  giveToUser(home);
  return join(home, NAME);
}

/** Leaves the record of an upload, a share link and an entry in the trash. */
async function useAndStop(server) {
  await sendAsPage(server, pick('', 'first', randomBytes(MiB)));
  const link = await makeLink(server, 'first');
  const idInTrash = await discard(server, 'a.txt');
  await server.stop('SIGTERM');
  return { link, idInTrash };
}

async function serveAfterRoot(t) {
  const options = { root: makeUsersFolder(), args: MANAGE };
  const left = await useAndStop(await startScript(t, options));
  return { server: await startAsUser(t, options), ...left };
}

/** It stands after `sudo`, and ends with its line. */
function suggestedCommand(server) {
  const find = () => /sudo (chown -R .*)\n/.exec(server.err)?.[1];
  return until(find, 'the server suggests a chown command');
}

test("in a folder that root once served, a warning names root's state", NEEDS, async (t) => {
  const { server } = await serveAfterRoot(t);
  await suggestedCommand(server);
  assert.match(server.err, /warning/);
  assert.match(server.err, /\.file-server(?!-)/);
  assert.match(server.err, /\.file-server-trash/);
});

test('the suggested command fixes a folder that root once served', NEEDS, async (t) => {
  const { server: warned, link, idInTrash } = await serveAfterRoot(t);
  const command = await suggestedCommand(warned);
  await warned.stop('SIGTERM');
  shell('sh', ['-c', command], { cwd: makeFolder() });

  const server = await startAsUser(t, { root: warned.root, args: MANAGE });
  const upload = pick('', 'second', randomBytes(MiB));
  await sendAsPage(server, upload);
  await assertServes(server, 'second', upload.bytes);

  await discard(server, 'b.txt');
  assert.deepEqual(await pathsInTrash(server), ['b.txt', 'a.txt']);
  assertStatus(await restore(server, idInTrash), 200);
  assert.equal(await statusOfLink(server, link), 200);
  assert.doesNotMatch(server.err, /chown/);
});

test('a folder that only its own user has served gets no advice to chown', NEEDS, async (t) => {
  const options = { root: makeUsersFolder(), args: MANAGE };
  await useAndStop(await startAsUser(t, options));

  const server = await startAsUser(t, options);
  assert.deepEqual(await pathsInTrash(server), ['a.txt']);
  await server.stop('SIGTERM');
  assert.doesNotMatch(server.err, /chown/);
});
