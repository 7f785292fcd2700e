// Answering with a page.

import type { Right } from '../base/rights.ts';
import type { Frame, FrameChanges, PageData, PageName, RightFlags } from '../pages/data.ts';
import { formatTime } from '../pages/renderer.ts';
import { conflictRuleOf } from '../store/writing/saving.ts';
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
  const { link } = account;
  const guestLink = link && { name: link.name, end: formatTime(link.expires) };
  return {
    ...(guestLink && { guestLink, title: guestLink.name }),
    base: context.base,
    user: account.name,
    canSignOut: account.signInId !== undefined,
    offersLogin: couldSignIn(context) && server.accounts.isSigningInUseful,
    here: context.request.method === 'GET' ? context.request.originalUrl : '',
    lanOrigin: account.linkId ? '' : (URL.parse(findReachableUrl(context) ?? '')?.origin ?? ''),
    anywhere: toFlags(account.grants.anywhere),
    hasTrash: context.store.trash.isOn,
    uploadsReplace: conflictRuleOf(context.store, context.gate) === 'overwrite',
    maxSize: settings.maxSize,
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
