// The front page.

import { renderSVG } from 'uqr';
import { LIMITS } from '../base/limits.ts';
import { encodeNames } from '../common/urls.ts';
import { formatSize } from '../common/wording.ts';
import type { Context } from '../http/context.ts';
import { recallSentFiles } from '../http/cookies.ts';
import { sendPage, toFlags } from '../http/pages.ts';
import { findReachableUrl, urlOf } from '../http/urls.ts';
import type { SentFileView } from '../pages/data.ts';
import { formatTime } from '../pages/renderer.ts';
import { unlessFault } from '../store/disk/errors.ts';
import { Gate } from '../store/gate/gate.ts';
import { type Entry, namesOf } from '../store/gate/place.ts';
import { takeBackMs } from '../store/writing/taking-back.ts';
import { sendFile } from './browse/download.ts';
import { showFolder } from './browse/folder-page.ts';
import { listLatestFiles } from './browse/latest.ts';
import { findKind } from './browse/media-types.ts';
import { describeRoom } from './browse/usage.ts';
import { renderMarkdownForPage } from './markdown/markdown.ts';

/** What `asksForPage` goes by. */
const PAGE_OR_FILE_HEADERS =
  'accept, user-agent, upgrade-insecure-requests, sec-fetch-dest, file-server-page';

/** The upload page. For a sender who may only read, the files themselves. */
export async function showHome(context: Context): Promise<void> {
  const { account } = context;
  const { anywhere } = account.grants;
  if (anywhere.includes('upload') || !anywhere.includes('read')) return showUploadPage(context);

  const entry = await findFirstEntry(context);
  if (entry.kind === 'file') {
    return account.shareLinkId ? sendSharedFile(context, entry) : showFilePage(context, entry);
  }
  // A site's own links are relative to its folder, so it must be shown at that address.
  if (context.settings.index) return context.send(302, { location: urlOf(context, entry) });
  return showFolder(context, entry);
}

/** The one file or folder that the sender was given, or else the top. */
async function findFirstEntry({ gate, account, store }: Context): Promise<Entry> {
  const top = await gate.resolveToList([]);
  const [first, ...others] = top.rights.length ? [] : account.grants.list;
  if (!first || (others.length && !account.shareLinkId)) return top;

  const given = gate.resolveExisting(first.names);
  if (account.shareLinkId || store.shared.onlyFile) return given;
  // A grant may name a folder that is yet to be made.
  return (await given.catch(unlessFault)) ?? top;
}

/** `?folder=` chooses among the folders that the sender may upload to. */
async function showUploadPage(context: Context): Promise<void> {
  const { account, base } = context;
  const { top, list } = account.grants;
  const granted = list.filter(({ rights }) => rights.includes('upload'));
  const paths = top.rights.includes('upload') ? [''] : granted.map(({ names }) => names.join('/'));
  // Below a link that asks for names, a folder's page would tell whether that is there.
  const path = account.terms?.asksName ? '' : (context.query.get('folder') ?? paths[0]);

  const gate = new Gate(context.store.shared, account, 'upload');
  const names = path?.split('/').filter(Boolean);
  // The form needs no disk, so it does not wait for one.
  const isTop = names?.length === 0 && top.rights.includes('upload');
  const place = isTop ? top : names && (await gate.resolveExact(names));
  const folder = place?.parent ? `${encodeNames(namesOf(place))}/` : '';
  const shared = account.shareLinkId ? undefined : findReachableUrl(context);
  const showsLatest = context.isNavigation && !context.query.has('folder');
  const [latest, room] = await Promise.all([
    showsLatest ? listLatestFiles(context) : [],
    place && describeRoom(context, place, LIMITS.roomWaitMs),
  ]);

  return sendPage(context, 'home', {
    may: toFlags(place?.rights ?? []),
    path,
    otherPaths: [...new Set(paths)].filter((other) => other && other !== path),
    folder,
    folderExists: place?.kind === 'folder',
    mayList: place?.rights.includes('read') ?? false,
    action: `${base}/upload${folder && `/${folder}`}`,
    shared,
    qr: shared && renderSVG(shared, { border: 2 }),
    latest,
    room: room ?? { free: null, text: '' },
    sent: listSentFiles(context),
  });
}

function listSentFiles(context: Context): SentFileView[] {
  return recallSentFiles(context).map(([path, time, receipt]) => {
    const mayTakeBack = receipt && Date.now() < time + takeBackMs(context.store);
    const action = mayTakeBack ? `${context.base}/receipts/${receipt}` : '';
    return { path, time: formatTime(time), action };
  });
}

/** The page for a browser, and else the file. It is no redirect, which curl would not follow. */
function sendSharedFile(context: Context, file: Entry): Promise<void> {
  context.addVary(PAGE_OR_FILE_HEADERS);
  return asksForPage(context) ? showFilePage(context, file) : sendFile(context, file);
}

/** Wget 2 names HTML in `Accept`, whatever it is sent to fetch. */
function asksForPage({ request, isNavigation, wantsPage }: Context): boolean {
  return isNavigation || (wantsPage && !/^wget/i.test(request.headers['user-agent'] ?? ''));
}

/** For a sender who was given one file: its name, size and preview, and a button. */
async function showFilePage(context: Context, file: Entry): Promise<void> {
  const subtitles = context.account.shareLinkId ? context.account.grants.list.slice(1) : [];
  return sendPage(context, 'file', {
    title: file.name,
    name: file.name,
    kind: await findKind(file.name, file.realPath),
    size: formatSize(file.stats.size),
    url: urlOf(context, file),
    markdown: await renderMarkdownForPage(context, file),
    subtitles: subtitles.map(({ names }) => ({
      name: names.join('/'),
      url: `${context.base}/browse/${encodeNames(names)}`,
    })),
    isSingleFile: true,
  });
}
