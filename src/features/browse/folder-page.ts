// A folder's page.

import { shortHash } from '../../base/ids.ts';
import { LIMITS, MINUTE } from '../../base/limits.ts';
import type { Right } from '../../base/rights.ts';
import { isPhotoOrVideo } from '../../common/pictures.ts';
import { encodeName, encodeNames, encodePath } from '../../common/urls.ts';
import { formatDuration, formatSize } from '../../common/wording.ts';
import type { Context } from '../../http/context.ts';
import { choiceCookieOptions } from '../../http/cookies.ts';
import {
  choosePage,
  isForPerson,
  renderPage,
  reserveForRows,
  sendPageWithRows,
  toFlags,
} from '../../http/pages.ts';
import { chooseParameter } from '../../http/parameters.ts';
import { urlOf } from '../../http/urls.ts';
import type { LinkMaker, ListingView, RowView } from '../../pages/data.ts';
import { formatTime } from '../../pages/renderer.ts';
import type { Forecast } from '../../store/expiry/expiry.ts';
import { type Entry, namesOf, type Place } from '../../store/gate/place.ts';
import { findListedEntry, mapInTurn } from '../../store/reading/folders.ts';
import { renderReadme } from '../markdown/markdown.ts';
import { findSharedNames } from '../share-links.ts';
import { sendFile } from './download.ts';
import { needsKodiRows, renderKodiRows } from './kodi.ts';
import { readListing } from './listing.ts';
import { findKind } from './media-types.ts';
import { loadDetails, type Row, versionOfFile } from './rows.ts';
import { describeRoom } from './usage.ts';

/** With `--index`, any other parameter is the business of the folder's own page. */
const LISTING_PARAMETERS = ['sort', 'order', 'page', 'q', 'name', 'view'];

export async function showFolder(context: Context, folder: Entry): Promise<void> {
  const { server } = context;
  const index = await findIndexPage(context, folder);
  if (index) return sendFile(context, index);

  const room = isForPerson(context) && describeRoom(context, folder, LIMITS.listingRoomWaitMs);
  const { rows, readmeName, ...listing } = await readListing(context, folder, chooseAndRemember);
  const { shown, ...paging } = choosePage(context, rows);
  const view = chooseView(context, folder, rows);
  const readme = showsReadme(context, listing.q)
    ? await renderReadme(context, folder, readmeName)
    : undefined;
  const url = urlOf(context, folder);
  const sharedNames = isForPerson(context) ? await findSharedNames(context, folder) : undefined;
  const link: LinkMaker = (changes) => {
    const { q, sort, order } = listing;
    const query = new URLSearchParams({ ...(q && { q }), sort, order });
    for (const [name, value] of Object.entries(changes)) query.set(name, String(value));
    return `${url}?${query}`;
  };
  const data = {
    ...describeFolder(context, folder),
    ...listing,
    ...paging,
    view,
    url,
    link,
    readme,
    room: (await room) || { free: null, text: '' },
  };
  const forecast = context.store.expiry.makeForecast();

  await reserveForRows(context, shown.length, folder);
  return sendPageWithRows(context, renderPage(context, 'folder', data), shown, async (batch) => {
    if (needsKodiRows(context)) return renderKodiRows(context, folder, batch);
    const described = await mapInTurn(folder, batch, (row) =>
      describeRow(context, folder, url, row, {
        isShared: sharedNames?.has(row.name) ?? false,
        forecast,
      }),
    );
    return server.renderer.renderPart('rows', {
      rows: described,
      view,
      usualRights: data.usualRights,
    });
  });
}

/** An order in the URL is kept in a cookie, and holds for the next folder too. */
function chooseAndRemember<T extends string>(context: Context, name: string, choices: T[]) {
  const cookieName = `file-server-${name}`;
  if (!context.query.has(name)) {
    return choices.find((choice) => choice === context.request.cookies[cookieName]);
  }
  const chosen = chooseParameter(context, name, choices);
  if (!context.isRefresh) context.reply.setCookie(cookieName, chosen, choiceCookieOptions(context));
  return chosen;
}

/** A mirroring tool would follow a README's links. It also follows `?page=`, so that is no sign. */
function showsReadme(context: Context, searchText: string): boolean {
  return context.isNavigation && !needsKodiRows(context) && !searchText;
}

async function findIndexPage({ settings, query, gate }: Context, folder: Entry) {
  if (!settings.index || LISTING_PARAMETERS.some((name) => query.has(name))) return;
  const index = await findListedEntry(gate, folder, 'index.html');
  return index?.kind === 'file' ? index : undefined;
}

function describeFolder(context: Context, folder: Entry) {
  const nameOf = ({ name }: Place) => name || context.account.shareLink?.name || 'Files';
  const crumbs = [];
  for (let place = folder.parent; place; place = place.parent) {
    const may = place.rights.join(' ');
    crumbs.unshift({ name: nameOf(place), url: urlOf(context, place), may });
  }
  const path = folder.parent ? `${encodeNames(namesOf(folder))}/` : '';
  return {
    title: nameOf(folder),
    name: nameOf(folder),
    crumbs,
    folder: path,
    folderExists: true,
    mayList: true,
    action: `${context.base}/upload/${path}`,
    may: toFlags(folder.rights),
    usualRights: describeRights(folder.rights, folder.rights),
  };
}

async function describeRow(
  context: Context,
  folder: Entry,
  folderUrl: string,
  row: Row,
  { isShared, forecast }: { isShared: boolean; forecast: Forecast | undefined },
): Promise<RowView> {
  const { name, isFolder } = row;
  const details = await loadDetails(context.gate, folder, row);
  const url = folderUrl + encodePath(name) + (isFolder ? '/' : '');
  const uploadPage = () =>
    `${context.base}/?folder=${encodeName([...namesOf(folder), name].join('/'))}`;
  const pathToSniff = isForPerson(context) ? details.realPath : undefined;
  const expires = forecast && !isFolder ? await forecast(details.realPath) : undefined;

  return {
    name,
    kind: isFolder ? 'folder' : await findKind(name, pathToSniff),
    url: details.isDropBox ? uploadPage() : url,
    size: isFolder ? '' : formatSize(details.size),
    time: formatTime(details.mtime),
    version: isFolder ? '' : versionOfFile(details.size, details.mtime),
    may: describeRights(details.rights, details.folderRights),
    problem: details.problem,
    isShared,
    timeLeft: expires === undefined ? '' : describeTimeLeft(expires - Date.now()),
  };
}

/** It counts no seconds, since each refresh would then replace the row. */
function describeTimeLeft(ms: number): string {
  return ms < 2 * MINUTE ? 'goes soon' : `goes in ${formatDuration(ms)}`;
}

/** For the page's script: the rights on an entry, and `remove` if it may be moved or deleted. */
function describeRights(rights: readonly Right[], folderRights: readonly Right[]): string {
  return rights.join(' ') + (folderRights.includes('manage') ? ' remove' : '');
}

/**
 * It holds the latest choices of rows or tiles, so every request carries a bounded load. A folder
 * stands in it as a short hash of its URL, since every server on this host gets the cookie, and a
 * URL may hold a share link's token. An old `file-server-view` is for all folders, and is ignored.
 */
const VIEWS_COOKIE = 'file-server-views';
const LISTING_VIEWS: ListingView[] = ['list', 'grid'];

/** By default, a folder of mostly photos and videos opens as a grid. Tools get plain rows. */
function chooseView(context: Context, folder: Entry, rows: Row[]): ListingView {
  const chosen = chooseAndRememberView(context, folder);
  if (chosen) return chosen;
  if (!context.wantsPage && !context.isNavigation) return 'list';
  // Each request asks this anew, so a large folder is judged by an even sample.
  const step = Math.ceil(rows.length / 2000);
  const sample = rows.filter((_, index) => index % step === 0);
  const pictures = sample.filter(({ name, isFolder }) => !isFolder && isPhotoOrVideo(name));
  return pictures.length > sample.length / 2 ? 'grid' : 'list';
}

/** A choice is stored as its view's first letter, and then the folder's hash. */
function chooseAndRememberView(context: Context, folder: Entry): ListingView | undefined {
  const { request, reply, query, settings } = context;
  const hash = shortHash(urlOf(context, folder)).slice(0, 8);
  const choices: string[] = request.cookies[VIEWS_COOKIE]?.match(/[lg][0-9a-f]{8}/g) ?? [];
  const remembered = LISTING_VIEWS.find((view) => choices.includes(view[0] + hash));
  if (!query.has('view')) return remembered;

  const chosen = chooseParameter(context, 'view', LISTING_VIEWS);
  // A refresh repeats the choice, and its answer must not undo what another tab chose meanwhile.
  if (context.isRefresh) return chosen;
  const others = choices.filter((choice) => !choice.endsWith(hash));
  const latest = [chosen[0] + hash, ...others].slice(0, LIMITS.rememberedViews);
  const options = { ...choiceCookieOptions(context), path: `${settings.prefix}/` };
  reply.setCookie(VIEWS_COOKIE, latest.join('.'), options);
  return chosen;
}
