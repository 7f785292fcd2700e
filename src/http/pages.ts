// Answering with a page, or with a list of any length: in pages, and a batch of rows at a time.

import { inBatches } from '../base/concurrency.ts';
import { KiB, LIMITS } from '../base/limits.ts';
import { notFound, Refusal } from '../base/refusal.ts';
import type { Right } from '../base/rights.ts';
import type { Frame, FrameChanges, PageData, PageName, RightFlags } from '../pages/data.ts';
import { formatTime, ROWS_MARK } from '../pages/renderer.ts';
import type { Entry } from '../store/gate/place.ts';
import { conflictRuleOf } from '../store/writing/saving.ts';
import { takeBackMs } from '../store/writing/taking-back.ts';
import type { Context } from './context.ts';
import { takeSavedNames } from './cookies.ts';
import { couldSignIn } from './identify.ts';
import { csrfQuery } from './other-sites.ts';
import { findReachableUrl } from './urls.ts';

export const PAGE_HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'cache-control': 'no-store',
  'referrer-policy': 'same-origin',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; " +
    "img-src 'self' blob:; media-src 'self' blob:; " + // The script makes a video's tile of blobs.
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
};

export function sendPage<Name extends PageName>(
  context: Context,
  name: Name,
  data: PageData[Name] & FrameChanges,
  status = 200,
): Promise<void> {
  return context.send(status, PAGE_HEADERS, renderPage(context, name, data));
}

/** Renders a page with `data` and with what every page shows. It may set cookies. */
export function renderPage<Name extends PageName>(
  context: Context,
  name: Name,
  data: PageData[Name] & FrameChanges,
): string {
  return context.server.renderer.renderPage(name, { ...describeFrame(context), ...data });
}

function describeFrame(context: Context): Frame {
  const { server, settings, account } = context;
  const { shareLink } = account;
  const guestLink = shareLink && {
    name: shareLink.name,
    end: formatTime(shareLink.expires),
    note: shareLink.note ?? '',
    asksName: account.terms?.asksName ?? false,
  };
  return {
    ...(guestLink && { guestLink, title: guestLink.name }),
    base: context.base,
    user: account.name,
    canSignOut: account.signInId !== undefined,
    offersLogin: couldSignIn(context) && server.accounts.isSigningInUseful,
    here: context.request.method === 'GET' ? context.request.originalUrl : '',
    lanOrigin: account.shareLinkId
      ? ''
      : (URL.parse(findReachableUrl(context) ?? '')?.origin ?? ''),
    anywhere: toFlags(account.grants.anywhere),
    topName: shareLink ? shareLink.name || 'whoever gave you this link' : 'the shared folder',
    hasTrash: context.store.trash.isOn,
    uploadsReplace: conflictRuleOf(context.store, context.gate) === 'overwrite',
    maxSize: settings.maxSize,
    takeBackMs: takeBackMs(context.store),
    saved: takeSavedNames(context),
    proof: csrfQuery(context),
  };
}

/** For a template's `it.may.read`. */
export function toFlags(rights: readonly Right[]): RightFlags {
  return Object.fromEntries(rights.map((right) => [right, true]));
}

/** The sign-in form. `to` is where it leads afterwards. */
export function sendSignInPage(
  context: Context,
  status: number,
  to: string,
  problem = '',
  name = '',
) {
  const data = { title: 'Sign in', offersLogin: false, to, problem, name };
  return sendPage(context, 'sign-in', data, status);
}

/** The form for a share link's password. It tells nothing of the link. */
export function sendLinkPasswordPage(context: Context, status: number, to: string, problem = '') {
  const data = { title: 'Password', action: `${context.target.base}/signin`, to, problem };
  return sendPage(context, 'link-password', data, status);
}

/** Waits for the memory that sending so many rows takes: a batch of them, and a compressor. */
export function reserveForRows(context: Context, count: number, folder?: Entry): Promise<void> {
  return context.lease('answers', folder).grow(Math.min(count, 1024) * KiB);
}

/** Streams a page, with its rows rendered a batch at a time in place of its `ROWS_MARK`. */
export function sendPageWithRows<T>(
  context: Context,
  html: string,
  rows: T[],
  render: (batch: T[]) => string | Promise<string>,
): Promise<void> {
  const [head = '', tail = ''] = html.split(ROWS_MARK);
  async function* pieces(): AsyncGenerator<string> {
    yield head;
    for (const batch of inBatches(rows)) yield render(batch);
    yield tail;
  }
  return context.sendPieces(200, PAGE_HEADERS, pieces());
}

export function isForPerson(context: Context): boolean {
  return context.query.has('page') || context.isNavigation;
}

/** Pages are for people. A mirroring tool follows no link to a next page, so it gets every row. */
export function choosePage<T extends object>(context: Context, all: T[]) {
  const total = all.length;
  if (!isForPerson(context)) return { shown: all, page: 1, pages: 1, total };

  if (!context.query.has('page')) leadToPageOfName(context, all);

  const page = Number(context.query.get('page') ?? 1);
  const pages = Math.max(1, Math.ceil(total / LIMITS.pageRows));
  if (!Number.isInteger(page) || page < 1) {
    throw new Refusal('bad-request', 'There is no such page', { hint: 'page must be 1 or more' });
  }
  if (page > pages && context.isRefresh) leadToPage(context, pages);
  if (page > pages) throw notFound(`This listing ends at page ${pages}`);
  const shown = all.slice((page - 1) * LIMITS.pageRows, page * LIMITS.pageRows);
  return { shown, page, pages, total };
}

/** With `?name=`, redirects to the page that has that row, unless it is the first or none has. */
function leadToPageOfName(context: Context, all: object[]): void {
  const name = context.query.get('name');
  if (name === null) return;
  const index = all.findIndex((row) => 'name' in row && row.name === name);
  if (index >= LIMITS.pageRows) leadToPage(context, Math.floor(index / LIMITS.pageRows) + 1);
}

function leadToPage({ query }: Context, page: number): never {
  const others = [...query].filter(([name]) => name !== 'page');
  const location = `?${new URLSearchParams([['page', String(page)], ...others])}`;
  throw new Refusal('see-other', `See page ${page}`, { headers: { location } });
}

/** The pieces of `{"entries":[...]}`. `ending` is JSON for further fields, after a comma. */
export async function* stringifyEntries<T>(
  items: T[],
  describe: (batch: T[]) => object[] | Promise<object[]>,
  ending = '',
) {
  let separator = '';
  yield '{"entries":[';
  for (const batch of inBatches(items)) {
    yield separator + JSON.stringify(await describe(batch)).slice(1, -1);
    separator = ',';
  }
  yield `]${ending}}`;
}
