// Answering with a page.

import type { Right } from '../base/rights.ts';
import type { TemplateName } from '../pages/renderer.ts';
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
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; media-src 'self'; " +
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
};

export function sendPage(
  context: Context,
  template: TemplateName,
  data: object,
  status = 200,
): void {
  context.send(status, PAGE_HEADERS, renderPage(context, template, data));
}

/** Renders a template with `data` and with what every page shows. It may set cookies. */
export function renderPage(context: Context, template: TemplateName, data: object): string {
  const { server, settings, account } = context;
  const hasRoute = (method: string, path: string) =>
    server.hasRoute({ method, url: settings.prefix + path });

  return server.renderer.render(template, {
    base: context.base,
    user: account.name,
    isDeadLink: context.target.token !== undefined && !account.linkId,
    canSignOut: account.signInId !== undefined,
    offersLogin: couldSignIn(context) && server.accounts.isSigningInUseful,
    here: context.request.method === 'GET' ? context.request.originalUrl : '',
    lanOrigin: account.linkId ? '' : (URL.parse(findReachableUrl(context) ?? '')?.origin ?? ''),
    anywhere: toFlags(account.grants.anywhere),
    may: toFlags(account.grants.top.rights),
    hasTus: hasRoute('POST', '/tus/*'),
    hasDav: hasRoute('MOVE', '/browse/*'),
    hasTrash: server.store.trash.isOn,
    maxSize: settings.maxSize,
    saved: takeSavedNames(context),
    proof: csrfQuery(context),
    ...data,
  });
}

/** For a template's `it.may.read`. */
export function toFlags(rights: readonly Right[]): Partial<Record<Right, boolean>> {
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
  const data = { title: 'Sign in · File server', offersLogin: false, to, problem, name };
  sendPage(context, 'signIn', data, status);
}
