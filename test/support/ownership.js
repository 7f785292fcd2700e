// Who owns an entry, and who can really use it. See needs.js before using this.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { ENV, makeFolder } from './server.js';
import { shell } from './system.js';

/** A folder with these files that every user of the machine may enter and write to. */
export function makeOpenFolder(files) {
  const root = makeFolder(files);
  fs.chmodSync(root, 0o777);
  return root;
}

/** Gives an entry an owner, a group and a mode, and then the entries of `acl`, as for setfacl. */
export function setOwnership(path, { uid, gid, mode, acl }) {
  fs.chownSync(path, uid, gid);
  fs.chmodSync(path, mode);
  if (acl) shell('setfacl', ['--modify', acl, path]);
}

export function ownershipOf(path) {
  const { uid, gid, mode } = fs.lstatSync(path);
  return { uid, gid, mode: mode & 0o7777 };
}

export const aclOf = (path) => shell('getfacl', ['--omit-header', '--numeric', path]);

/** A `wrap` that runs a program as this user, who is in the first group and in any further ones. */
export const asSystemUser = ({ uid, groups }) => [
  'setpriv',
  `--reuid=${uid}`,
  `--regid=${groups[0]}`,
  `--groups=${groups}`,
];

/** Which of `read` and `write` the user can do, found out by opening the file as that user. */
export function accessOf(user, path) {
  const [command, ...args] = asSystemUser(user);
  const openers = { read: ': <"$0"', write: ': >>"$0"' };
  const succeeds = (script) =>
    spawnSync(command, [...args, 'sh', '-c', script, path], { env: ENV }).status === 0;
  return Object.keys(openers).filter((access) => succeeds(openers[access]));
}
