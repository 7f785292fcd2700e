// What the server prints when it starts.

import { join } from 'node:path';
import type { FastifyInstance } from 'fastify';
import { renderUnicodeCompact } from 'uqr';
import { MACHINE } from '../base/machine.ts';
import { warn } from '../base/output.ts';
import { type Right, unionOfRights } from '../base/rights.ts';
import { printable } from '../base/text.ts';
import { ignore } from '../common/attempt.ts';
import { isLoopback } from '../common/urls.ts';
import { countOf, formatDuration, formatSize } from '../common/wording.ts';
import type { Accounts } from '../http/accounts.ts';
import { listUrls } from '../http/addresses.ts';
import { mounts } from '../store/disk/mounts.ts';
import { findUnusableState, listStateHomes, TRASH_FOLDER } from '../store/disk/state.ts';
import type { Grants } from '../store/gate/grants.ts';
import type { Store } from '../store/store.ts';

export function printStartUpText(server: FastifyInstance): void {
  const { settings, store, accounts, tls } = server;
  if (store.shared.isReadOnly) {
    warn(`warning: user id ${process.getuid?.()} cannot write to ${store.root}; serving read-only`);
    if (MACHINE.inContainer) suggestContainerUser(store);
  }
  if (store.shared.acceptsWrites && !store.shared.isWritable) {
    const volumes = store.shared.writable.join(', ');
    warn(
      `warning: user id ${process.getuid?.()} cannot write to ${store.root}, only to ${volumes}`,
    );
  }
  if (settings.trustPages && store.shared.acceptsWrites) {
    warn('warning: with --trust-pages, whoever may upload a page can act as anybody who opens it');
  }

  const urls = listUrls(server);
  const lanUrl = urls.find((url) => !isLoopback(url));
  const lines = [
    'Launching application',
    store.shared.onlyFile
      ? `File: ${join(store.root, store.shared.onlyFile)}`
      : `Folder: ${store.root}`,
    ...describeAccounts(accounts),
    ...urls,
    `Drives: ${lanUrl ?? urls[0]}dav/`,
  ];
  if (tls?.selfSigned) {
    lines.push(`Certificate: self-signed, SHA-256 fingerprint ${tls.selfSigned.fingerprint256}`);
  }
  if (store.shared.acceptsWrites) lines.push(describeTrash(store));
  lines.push(...describeRules(store));
  if (MACHINE.inContainer && !settings.host) {
    lines.push("This is a container: on the LAN, use its host's address and the published port");
  }
  const qrCode = lanUrl && process.stdout.isTTY ? drawQrCode(lanUrl) : [];
  console.log([...lines.map(printable), ...qrCode].join('\n'));

  // Not waited for, since one of these disks may be asleep.
  if (!store.shared.acceptsWrites) return;
  for (const home of listStateHomes(store.root)) warnOfUnusableState(home).catch(ignore);
}

/** A bind mount keeps the owner that it has on the host. */
function suggestContainerUser({ root, shared }: Store): void {
  const { uid, gid, mode = 0 } = shared.top.stats ?? {};
  if (uid === process.getuid?.() || !(mode & 0o200) || mounts.of(root).isReadOnly) return;
  warn(`To allow uploads, run the container as the folder's owner: --user ${uid}:${gid}`);
}

async function warnOfUnusableState(home: string): Promise<void> {
  const folders = await findUnusableState(home);
  if (!folders.length) return;
  const owner = `${process.getuid?.()}:${process.getgid?.()}`;
  const words = folders.map((folder) => `'${folder.replaceAll("'", "'\\''")}'`);
  warn(
    `warning: user id ${process.getuid?.()} cannot write to ${folders.join(' and ')}. ` +
      'Uploads from the page, links or the trash will fail.',
  );
  const command = `sudo chown -R ${owner} ${words.join(' ')}`;
  warn(`If another user has served this folder, mend that with: ${command}`);
}

/** Who may do what, a line each. */
export function describeAccounts({ visitor, users }: Accounts): string[] {
  return [
    `Visitors may: ${describeGrants(visitor.grants)}`,
    ...users.map((user) => `User ${user.name} may: ${describeGrants(user.grants)}`),
  ];
}

/** `read, upload`, or with grants on folders, `read everywhere; upload in /inbox`. */
function describeGrants({ list, top }: Grants): string {
  const byPath = new Map<string, readonly Right[]>();
  for (const { names, rights } of list) {
    const added = rights.filter((right) => !top.rights.includes(right));
    const path = `/${names.join('/')}`;
    if (added.length) byPath.set(path, unionOfRights(byPath.get(path) ?? [], added));
  }
  if (!byPath.size) return top.rights.join(', ') || 'nothing';

  const parts = [...byPath].map(([path, rights]) => `${rights.join(', ')} in ${path}`);
  if (top.rights.length) parts.unshift(`${top.rights.join(', ')} everywhere`);
  return parts.join('; ');
}

/** Each quota, and each rule of expiry that is in force, a line each. */
export function describeRules({ settings, expiry, trash }: Store): string[] {
  const fate = trash.isOn ? 'go to the trash' : 'are deleted for good';
  const lines = [
    ...settings.quota.map(
      ({ bytes, names }) => `Quota: /${names.join('/')} may hold ${formatSize(bytes)}`,
    ),
    ...expiry.rules.map(
      ({ label, ms }) => `Expiry: files in ${label} ${fate} after ${formatDuration(ms)}`,
    ),
  ];
  return [...new Set(lines)]; // A missing path has a rule for each of its Unicode forms.
}

function describeTrash({ settings: { trashDays }, shared }: Store): string {
  if (trashDays === 0) return 'Trash: off; what is deleted or replaced is gone for good';
  const kept = `deleted and replaced files stay on the disk for ${countOf(trashDays, 'day')}`;
  const trashes = shared.writable.map((folder) => join(folder, TRASH_FOLDER)).join(', ');
  return `Trash: ${kept}, in ${trashes} (--trash-days 0 turns it off)`;
}

/** Rows of white on black, whatever the terminal's own colours. */
function drawQrCode(url: string): string[] {
  const rows = renderUnicodeCompact(url, { border: 2 }).split('\n');
  return rows.map((row) => `\x1b[97;40m${row}\x1b[0m`);
}
