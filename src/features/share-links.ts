// Making, listing and withdrawing share links.

import { dirname, join, resolve } from 'node:path';
import { renderSVG } from 'uqr';
import { mapConcurrently } from '../base/concurrency.ts';
import { LIMITS } from '../base/limits.ts';
import { notFound } from '../base/refusal.ts';
import { ignore } from '../common/attempt.ts';
import { encodePath } from '../common/urls.ts';
import type { Context } from '../http/context.ts';
import { sendPage } from '../http/pages.ts';
import { chooseParameter } from '../http/parameters.ts';
import { findReachableUrl, originOf } from '../http/urls.ts';
import type { LinkRowView } from '../pages/data.ts';
import { kindOfName } from '../pages/kinds.ts';
import { formatTime } from '../pages/renderer.ts';
import { isLiterallyWithin, namesBetween } from '../store/disk/equivalent-names.ts';
import type { Entry } from '../store/gate/place.ts';
import {
  createShareLink,
  findSharedEntry,
  listShareLinks,
  namesForRights,
} from '../store/sharing/share-links.ts';
import { idOfToken } from '../store/tokens/records.ts';
import type { ShareLinkRecord } from '../store/tokens/share-link-records.ts';
import { parseShareLinkRequest } from './share-link-request.ts';

export async function serveNewShareLink(context: Context): Promise<void> {
  const request = await parseShareLinkRequest(await context.readBody(LIMITS.smallBodyBytes));
  const link = await createShareLink(context.store, context.gate, request);
  return context.sendJson(201, await describeShareLink(context, link));
}

/** The address is left out for a sender who lacks the right that the link would give. */
async function describeShareLink(context: Context, link: ShareLinkRecord) {
  const { request, settings, account, server } = context;
  const { token, right, expires, subtitles, password, quota, askName, note } = link;
  const top = findReachableUrl(context) ?? `${originOf(request)}${settings.prefix}/`;
  const realNames = namesForRights(link);
  const rights = await account.grants.rightsOn(join(server.store.root, ...realNames));
  const mayUse = rights.includes(right);

  // Its maker may have come through a symlink that this sender must not learn of.
  const realPath = realNames.join('/');
  const mayKnowPath =
    link.path === realPath || (await findSharedEntry(context.gate, link).catch(ignore));
  const path = mayKnowPath ? link.path : realPath;
  return {
    id: idOfToken(token),
    url: mayUse ? `${top}s/${token}/` : null,
    path,
    right,
    expires: new Date(expires).toISOString(),
    ...(subtitles && { subtitles }),
    ...(password && { hasPassword: true }),
    ...(quota !== undefined && { quota }),
    ...(askName && { askName }),
    ...(note && { note }),
    ...(right === 'upload' && { received: await readReceived(context, link) }),
  };
}

async function readReceived({ store }: Context, { token, quota }: ShareLinkRecord) {
  const budget = store.quotas.budgetOf(idOfToken(token), quota);
  await budget.read();
  return budget.total;
}

async function describeLinkRow(context: Context, link: ShareLinkRecord): Promise<LinkRowView> {
  const { base, account, store } = context;
  const described = await describeShareLink(context, link);
  const rights = await account.grants.rightsOn(join(store.root, ...namesForRights(link)));
  const showsFolder = link.right === 'upload' && rights.includes('read');
  const folder = described.path && `${encodePath(described.path)}/`;
  return {
    ...described,
    kind: link.type === 'folder' ? 'folder' : kindOfName(link.path),
    time: formatTime(link.expires),
    user: link.user ?? 'a visitor',
    folderUrl: showsFolder ? `${base}/browse/${folder}` : undefined,
  };
}

export async function showShareLinks(context: Context): Promise<void> {
  const format = chooseParameter(context, 'format', ['', 'json']);
  const shareLinks = (await listShareLinks(context.store, context.gate)).map(
    ({ record }) => record,
  );
  if (format === 'json') {
    const entries = await mapConcurrently(shareLinks, (link) => describeShareLink(context, link));
    return context.sendJson(200, { entries });
  }

  const rows = await mapConcurrently(shareLinks, (link) => describeLinkRow(context, link));
  return sendPage(context, 'links', { title: 'Links', rows });
}

/** The paths below a folder that have a link, of those that the sender may withdraw. */
export async function findSharedNames({ store, gate }: Context, folder: Entry) {
  const shared = new Set<string>();
  if (!gate.actor.grants.anywhere.includes('manage')) return shared;

  for (const { record } of await store.shareLinks.listNear(folder.realPath)) {
    const path = resolve(store.root, record.realPath);
    const isBelow = isLiterallyWithin(path, folder.realPath);
    if (!isBelow || !(await gate.mayManagePath(namesForRights(record)))) continue;
    const beside = record.subtitles?.map((name) => join(dirname(path), name)) ?? [];
    for (const one of [path, ...beside]) shared.add(namesBetween(folder.realPath, one).join('/'));
  }
  return shared;
}

export async function serveWithdrawal(context: Context): Promise<void> {
  const { store, gate } = context;
  const id = context.names.join('/');
  if (!(await listShareLinks(store, gate)).some((link) => link.id === id)) {
    throw notFound('There is no such link');
  }
  await store.shareLinks.delete(id);
  return context.send(204);
}

/** The body's text as a QR code. It comes by POST, so that a link's token is in no proxy's log. */
export async function sendQrCode(context: Context): Promise<void> {
  const text = await context.readBody(LIMITS.qrBytes, 'The address is too long for a QR code');
  const headers = { 'content-type': 'image/svg+xml', 'cache-control': 'no-store' };
  return context.send(200, headers, renderSVG(text.toString(), { border: 2 }));
}
