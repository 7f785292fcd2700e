// Giving a new entry the owner, the permissions and the attributes of an old one.
//
// What cannot be kept is narrowed, so that no user of the machine gains access.

import { ignore } from '../../common/attempt.ts';
import { disk, type Stats, succeeds } from './calls.ts';
import { unlessFault, unlessUnavailable } from './errors.ts';
import { callAt } from './mounts.ts';

/** Who may use an entry on the machine, and what programs have attached to it. */
type Access = { uid: number; gid: number; mode: number; attributes: Attributes };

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
  const hasBoth = await succeeds(disk.lchown(path, uid, gid));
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

export const ACCESS_ACL = 'system.posix_acl_access';
/** What a folder passes on to new entries. */
const DEFAULT_ACL = 'system.posix_acl_default';

/** Linux's access control lists, in the form that their extended attribute has. */
const ACL_TAGS = { owner: 1, user: 2, owningGroup: 4, group: 8, mask: 16, other: 32 };
const ACL_HEADER_BYTES = 4;
const ACL_ENTRY_BYTES = 8;

type AclEntry = { tag: number; permissions: number; id: number };

/**
 * The list for a file that cannot keep its owner or its group. Each that is given is named in an
 * entry of its own. Nobody else gains anything, the new group included.
 */
function handOverAcl(acl: Buffer, lost: { uid?: number; gid?: number }): Buffer {
  let entries = parseAcl(acl);
  const permissionsOf = (...tags: number[]) =>
    entries
      .filter(({ tag }) => tags.includes(tag))
      .reduce((common, { permissions }) => common & permissions, 7);
  const setEntry = (tag: number, id: number, permissions: number) => {
    const others = entries.filter((entry) => entry.tag !== tag || entry.id !== id);
    entries = [...others, { tag, id, permissions }];
  };

  const change = (tags: number[], to: (permissions: number) => number) => {
    for (const entry of entries) {
      if (tags.includes(entry.tag)) entry.permissions = to(entry.permissions);
    }
  };

  const { owner, user, owningGroup, group, mask, other } = ACL_TAGS;
  if (lost.uid !== undefined) {
    // The mask must let the former owner through, so it is first worked into the other entries.
    change([user, owningGroup, group], (permissions) => permissions & permissionsOf(mask));
    change([mask], (permissions) => permissions | permissionsOf(owner));
    setEntry(user, lost.uid, permissionsOf(owner));
  }
  if (lost.gid !== undefined) {
    const common = permissionsOf(owningGroup, group, other);
    setEntry(group, lost.gid, permissionsOf(owningGroup));
    change([owningGroup], () => common);
  }
  entries.sort((a, b) => a.tag - b.tag || a.id - b.id);
  return Buffer.concat([acl.subarray(0, ACL_HEADER_BYTES), ...entries.map(writeAclEntry)]);
}

function parseAcl(acl: Buffer): AclEntry[] {
  const entries: AclEntry[] = [];
  for (let at = ACL_HEADER_BYTES; at < acl.length; at += ACL_ENTRY_BYTES) {
    const tag = acl.readUInt16LE(at);
    entries.push({ tag, permissions: acl.readUInt16LE(at + 2), id: acl.readUInt32LE(at + 4) });
  }
  return entries;
}

function writeAclEntry({ tag, permissions, id }: AclEntry): Buffer {
  const bytes = Buffer.alloc(ACL_ENTRY_BYTES);
  bytes.writeUInt16LE(tag, 0);
  bytes.writeUInt16LE(permissions, 2);
  bytes.writeUInt32LE(id, 4);
  return bytes;
}

type Attributes = Map<string, Buffer>;
type AttributeLibrary = typeof import('@napi-rs/xattr');

let loadingAttributeLibrary: Promise<AttributeLibrary | undefined> | undefined;

/** Node has no call for extended attributes. Nothing where this package does not load. */
function loadAttributeLibrary(): Promise<AttributeLibrary | undefined> {
  loadingAttributeLibrary ??= import('@napi-rs/xattr').catch(ignore);
  return loadingAttributeLibrary;
}

/** None where the disk or the system has none. A symlink is not followed. */
async function readAttributes(path: string): Promise<Attributes> {
  const attributes: Attributes = new Map();
  const library = await loadAttributeLibrary();
  if (!library) return attributes;

  const listing = callAt(path, {
    inline: () => library.listAttributesSync(path),
    pooled: () => library.listAttributes(path),
  });
  for (const name of (await listing.catch(unlessUnavailable)) ?? []) {
    const value = await callAt(path, { pooled: () => library.getAttribute(path, name) });
    if (value) attributes.set(name, value);
  }
  return attributes;
}

/** Sets an attribute, or with no value removes it. Returns whether the disk did that. */
async function writeAttribute(path: string, name: string, value?: Buffer): Promise<boolean> {
  const library = await loadAttributeLibrary();
  if (!library) return false;
  const pooled = async () => {
    await (value ? library.setAttribute(path, name, value) : library.removeAttribute(path, name));
    return true;
  };
  return (await callAt(path, { pooled, kind: 'change' }).catch(unlessUnavailable)) ?? false;
}
