// Saving over a file, or copying one, locks nobody out and lets nobody in.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { transfer } from '../../support/dav.js';
import { needs } from '../../support/needs.js';
import {
  accessOf,
  aclOf,
  asSystemUser,
  makeOpenFolder,
  ownershipOf,
  setOwnership,
} from '../../support/ownership.js';
import { MANAGE, startScript } from '../../support/server.js';
import { shell } from '../../support/system.js';
import { NO_TRASH } from '../../support/trash.js';
import { create } from '../../support/tus.js';

const USERS = needs('other users');
const ACLS = needs('other users', 'ACLs');

const [SERVERS_GROUP, TEAM, FAMILY, OTHERS] = [3000, 3001, 3002, 3003];
/** The unprivileged server is in the team, and not in the family. */
const SERVER = { uid: 2000, groups: [SERVERS_GROUP, TEAM] };
const PEOPLE = {
  owner: { uid: 2001, groups: [OTHERS] },
  friend: { uid: 2002, groups: [OTHERS] },
  teammate: { uid: 2003, groups: [TEAM] },
  relative: { uid: 2004, groups: [FAMILY] },
  "member of the server's group": { uid: 2005, groups: [SERVERS_GROUP] },
  "member of root's group": { uid: 2006, groups: [0] },
  stranger: { uid: 2007, groups: [OTHERS] },
};
const { owner, friend, teammate } = PEOPLE;

/** It may read everything, so that it finds the project anywhere. It can give nothing away. */
const UNPRIVILEGED_SERVER = [
  ...asSystemUser(SERVER),
  '--inh-caps=+dac_read_search',
  '--ambient-caps=+dac_read_search',
];

/** A server whose folder holds the file `a`, with this ownership. */
async function startWithFile(t, ownership, { args = [], wrap } = {}) {
  const root = makeOpenFolder({ a: 'old' });
  setOwnership(`${root}/a`, ownership);
  const server = await startScript(t, { root, wrap, args: [...MANAGE, ...args] });
  return { server, path: server.path('a') };
}

/** What people can do with a file, as in `friend can read`. */
const everyAccessTo = (path) =>
  Object.entries(PEOPLE).flatMap(([name, user]) =>
    accessOf(user, path).map((access) => `${name} can ${access}`),
  );

function assertNobodyGained(before, path) {
  const gained = everyAccessTo(path).filter((access) => !before.includes(access));
  assert.deepEqual(gained, []);
}

const put = (server) => server.put('/browse/a', 'new');

async function saveOver(server, send = put) {
  const { status, text } = await send(server);
  assert.equal(server.read('a'), 'new', `the answer was ${status} ${text}`);
}

const OVERWRITE = ['--on-conflict=overwrite'];
const WAYS_TO_SAVE = [
  ['PUT', [], put],
  ['PUT with the trash off', [NO_TRASH], put],
  ['a form', OVERWRITE, (server) => server.upload([['a', 'new']])],
  ['tus', OVERWRITE, (server) => create(server, { filename: 'a' }, 3, { body: 'new' })],
];

for (const [way, args, send] of WAYS_TO_SAVE) {
  test(`saving by ${way} keeps the owner, the group and the mode`, USERS, async (t) => {
    const ownership = { uid: owner.uid, gid: FAMILY, mode: 0o660 };
    const { server, path } = await startWithFile(t, ownership, { args });
    await saveOver(server, send);
    assert.deepEqual(ownershipOf(path), ownership);
  });

  test(`saving by ${way} keeps the ACL and the extended attributes`, ACLS, async (t) => {
    const acl = `user:${friend.uid}:rw,group:${TEAM}:r`;
    const ownership = { uid: owner.uid, gid: FAMILY, mode: 0o600, acl };
    const { server, path } = await startWithFile(t, ownership, { args });
    shell('setfattr', ['--name=user.tags', '--value=holiday', path]);
    shell('setfattr', ['--name=user.binary', '--value=0x00ff00', path]);
    shell('setfattr', ['--name=user.empty', path]);
    const describe = () => [aclOf(path), shell('getfattr', ['--dump', '--encoding=hex', path])];
    const before = describe();

    await saveOver(server, send);
    assert.deepEqual(describe(), before);
  });

  test(`saving by ${way} does not add the folder's default ACL`, ACLS, async (t) => {
    const ownership = { uid: owner.uid, gid: FAMILY, mode: 0o660 };
    const { server, path } = await startWithFile(t, ownership, { args });
    shell('setfacl', ['--default', '--modify', `user:${friend.uid}:rw`, server.root]);
    const before = aclOf(path);

    await saveOver(server, send);
    assert.equal(aclOf(path), before);
    assert.deepEqual(accessOf(friend, path), []);
  });
}

test("a new file gets its folder's default ACL", ACLS, async (t) => {
  const server = await startScript(t, { root: makeOpenFolder() });
  shell('setfacl', ['--default', '--modify', `user:${friend.uid}:rw`, server.root]);
  assert.equal((await server.put('/browse/a', 'new')).status, 201);
  assert.deepEqual(accessOf(friend, server.path('a')), ['read', 'write']);
});

test('an unprivileged server keeps a group that it is in', USERS, async (t) => {
  const ownership = { uid: owner.uid, gid: TEAM, mode: 0o660 };
  const { server, path } = await startWithFile(t, ownership, { wrap: UNPRIVILEGED_SERVER });
  const before = everyAccessTo(path);

  await saveOver(server);
  assert.equal(ownershipOf(path).gid, TEAM);
  assert.deepEqual(accessOf(teammate, path), ['read', 'write']);
  assertNobodyGained(before, path);
});

for (const [kind, ownership, options] of [
  ['only its group may write', { uid: SERVER.uid, mode: 0o664 }, USERS],
  ['only its group may read', { uid: SERVER.uid, mode: 0o640 }, USERS],
  ['all but its group may read', { uid: SERVER.uid, mode: 0o604 }, USERS],
  ['has an ACL', { uid: SERVER.uid, mode: 0o660, acl: `user:${friend.uid}:r` }, ACLS],
  [
    'has an ACL that bars a user',
    { uid: SERVER.uid, mode: 0o644, acl: `user:${friend.uid}:-` },
    ACLS,
  ],
]) {
  test(
    `where the group cannot be kept, nobody gains access to a file that ${kind}`,
    options,
    async (t) => {
      const wrap = UNPRIVILEGED_SERVER;
      const { server, path } = await startWithFile(t, { ...ownership, gid: FAMILY }, { wrap });
      const before = everyAccessTo(path);
      assert.notDeepEqual(before, []);

      await saveOver(server);
      assertNobodyGained(before, path);
    },
  );
}

test('where the owner cannot be kept, an ACL keeps their access', ACLS, async (t) => {
  const acl = `user:${SERVER.uid}:rw,user:${friend.uid}:r`;
  const ownership = { uid: owner.uid, gid: FAMILY, mode: 0o600, acl };
  const { server, path } = await startWithFile(t, ownership, { wrap: UNPRIVILEGED_SERVER });
  const before = everyAccessTo(path);

  await saveOver(server);
  assert.deepEqual(accessOf(owner, path), ['read', 'write']);
  assert.deepEqual(accessOf(friend, path), ['read']);
  assertNobodyGained(before, path);
});

test("keeping the former owner's access lifts the mask for nobody else", ACLS, async (t) => {
  const acl = `user:${friend.uid}:rw,mask::r`;
  const ownership = { uid: owner.uid, gid: TEAM, mode: 0o660, acl };
  const { server, path } = await startWithFile(t, ownership, { wrap: UNPRIVILEGED_SERVER });
  const before = everyAccessTo(path);

  await saveOver(server);
  assert.deepEqual(accessOf(owner, path), ['read', 'write']);
  assertNobodyGained(before, path);
});

for (const [kind, source, copiedFile] of [
  ['a file with an ACL', 'folder/a', 'copy'],
  ['a folder that holds a file with an ACL', 'folder', 'copy/a'],
]) {
  test(`COPY of ${kind} does not give its group the mask's rights`, ACLS, async (t) => {
    const server = await startScript(t, {
      root: makeOpenFolder({ 'folder/a': 'secret' }),
      args: MANAGE,
    });
    const ownership = { uid: owner.uid, gid: FAMILY, mode: 0o600, acl: `user:${friend.uid}:rw` };
    setOwnership(server.path('folder/a'), ownership);
    const before = everyAccessTo(server.path('folder/a'));

    assert.equal((await transfer(server, 'COPY', source, 'copy')).status, 201);
    assertNobodyGained(before, server.path(copiedFile));
  });
}
