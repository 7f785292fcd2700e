// Linux's access control lists, in the form that their extended attribute has.

export const ACCESS_ACL = 'system.posix_acl_access';
/** What a folder passes on to new entries. */
export const DEFAULT_ACL = 'system.posix_acl_default';

const ACL_TAGS = { owner: 1, user: 2, owningGroup: 4, group: 8, mask: 16, other: 32 };
const ACL_HEADER_BYTES = 4;
const ACL_ENTRY_BYTES = 8;

type AclEntry = { tag: number; permissions: number; id: number };

/**
 * The list for a file that cannot keep its owner or its group. Each that is given is named in an
 * entry of its own. Nobody else gains anything, the new group included.
 */
export function handOverAcl(acl: Buffer, lost: { uid?: number; gid?: number }): Buffer {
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
    const everybodys = permissionsOf(owningGroup, group, other);
    setEntry(group, lost.gid, permissionsOf(owningGroup));
    change([owningGroup], () => everybodys);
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
