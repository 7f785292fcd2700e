// Whether a request may reach its handler.

import { notFound, Refusal } from '../base/refusal.ts';
import { missingRight } from '../store/gate/grants.ts';
import type { Context } from './context.ts';
import type { Account } from './everybody.ts';
import { askForLogin, couldSignIn, identify } from './identify.ts';
import { checkHost, checkOrigin } from './other-sites.ts';
import { watchSilence } from './run-handler.ts';

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'PROPFIND']);

/** The one hook in front of every route. It runs before any of the body is read. */
export function admit(context: Context, done: (error?: Error) => void): void {
  const { request, server, settings } = context;
  checkHost(context, request.headers.host ?? '');
  if (settings.trustProxy) checkHost(context, request.host);
  if (!SAFE_METHODS.has(request.method)) checkOrigin(context);

  // Some clients ask for a password only while they mount, so a drive needs one from the start.
  const needsLogin = context.target.isDrive && couldSignIn(context);
  const { need, routeDepth = 1 } = request.routeOptions.config;
  context.need = need;
  context.routeDepth = routeDepth;
  const decide = (account: Account) => {
    context.account = account;
    if (needsLogin && !account.name) done(askForLogin());
    else done(request.is404 ? undefined : findRefusal(context));
  };

  const isOpenToAll = context.need === 'none' && !needsLogin && context.target.token === undefined;
  const account = isOpenToAll ? server.accounts.visitor : identify(context);
  if (account instanceof Promise) {
    watchSilence(context);
    account.then(decide, done);
  } else {
    decide(account);
  }
}

/** Why the sender may not use a route at all, if so. A route that declares no need is refused. */
function findRefusal(context: Context): Refusal | undefined {
  const { need, account } = context;
  if (!need) return notFound();
  if (need === 'none') return;
  if (need === 'login') {
    if (account.name) return;
    return couldSignIn(context) ? askForLogin() : notFound();
  }
  if (account.grants.anywhere.some((right) => need === right || need === 'any')) return;

  const isWrite = need === 'upload' || need === 'manage';
  if (isWrite && context.store.shared.isReadOnly) {
    return new Refusal('read-only', 'The shared folder is read-only');
  }
  return missingRight(need);
}
