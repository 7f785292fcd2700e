// Giving a new entry the owner, the permissions and the attributes of an old one.
//
// What cannot be kept is narrowed, so that no user of the machine gains access.

import { type Attributes, readAttributes, writeAttribute } from '../disk/attributes.ts';
import { disk, isGranted, type Stats } from '../disk/calls.ts';
import { unlessFault } from '../disk/errors.ts';
import { ACCESS_ACL, DEFAULT_ACL, handOverAcl } from './acl.ts';

/** Who may use an entry on the machine, and what programs have attached to it. */
export type Access = { uid: number; gid: number; mode: number; attributes: Attributes };

const SET_UID = 0o4000;
const SET_GID = 0o2000;
/** These vouch for a file's bytes, so a write removes them. */
const CONTENT_ATTRIBUTE = /^security\.(capability|ima|evm)$/;

export async function readAccess(path: string, known?: Stats): Promise<Access> {
  const { uid, gid, mode } = known ?? (await disk.lstat(path));
  return { uid, gid, mode: mode & 0o7777, attributes: await readAttributes(path) };
}

/** What stays of it when a file gets other bytes. */
export function forNewBytes(access: Access): Access {
  const kept = [...access.attributes].filter(([name]) => !CONTENT_ATTRIBUTE.test(name));
  return { ...access, mode: access.mode & 0o777, attributes: new Map(kept) };
}

/** Gives `path`, which this server has just made, all of `wanted` that the system allows. */
export async function keepAccess(path: string, wanted: Access): Promise<void> {
  const now = await takeOver(path, wanted);
  if (now.isSymbolicLink()) return;
  const { mode, attributes } = narrowAccess(wanted, now);

  for (const [name, value] of attributes) {
    if (!name.startsWith('system.')) await writeAttribute(path, name, value);
  }
  // It has these from its folder, and they would let in people whom the old entry kept out.
  let isExact = true;
  for (const name of (await readAttributes(path)).keys()) {
    const isInherited = (name === ACCESS_ACL || name === DEFAULT_ACL) && !attributes.has(name);
    if (isInherited && !(await writeAttribute(path, name))) isExact = false;
  }
  await setPermissions(path, isExact ? mode : mode & ~0o070, attributes);
}

/** Sets the mode and the ACLs, as a copy gets them. A disk that cannot do it is no error. */
export async function setPermissions(path: string, mode: number, attributes: Attributes) {
  // With an ACL, the group's bits are its mask. The ACL sets them again, if the disk takes it.
  await disk.chmod(path, attributes.has(ACCESS_ACL) ? mode & ~0o077 : mode).catch(unlessFault);
  for (const [name, value] of attributes) {
    if (name.startsWith('system.')) await writeAttribute(path, name, value);
  }
}

/** Sets the owner and the group, or failing that the group. Returns what the entry has now. */
async function takeOver(path: string, { uid, gid }: Access): Promise<Stats> {
  const before = await disk.lstat(path);
  if (before.uid === uid && before.gid === gid) return before;
  const hasBoth = await isGranted(disk.lchown(path, uid, gid));
  if (!hasBoth) await disk.lchown(path, -1, gid).catch(unlessFault);
  return disk.lstat(path);
}

function narrowAccess(wanted: Access, now: Stats): Pick<Access, 'mode' | 'attributes'> {
  const losesOwner = now.uid !== wanted.uid;
  const losesGroup = now.gid !== wanted.gid;
  let { mode } = wanted;
  if (losesOwner) mode &= ~SET_UID;
  if (losesGroup) mode &= ~SET_GID;

  const attributes = new Map(wanted.attributes);
  const acl = attributes.get(ACCESS_ACL);
  if (acl) {
    const lost = { ...(losesOwner && { uid: wanted.uid }), ...(losesGroup && { gid: wanted.gid }) };
    attributes.set(ACCESS_ACL, handOverAcl(acl, lost));
  } else if (losesGroup) {
    // Members of the old group become "others", and some others become the group.
    const common = (mode >> 3) & mode & 0o7;
    mode = (mode & ~0o077) | (common << 3) | common;
  }
  return { mode, attributes };
}
