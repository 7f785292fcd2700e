// Whether a request may reach its handler, and ending one whose client is idle.

import { LIMITS } from '../base/limits.ts';
import { notFound, protocolError, Refusal } from '../base/refusal.ts';
import { quote } from '../base/text.ts';
import { missingRight } from '../store/gate/grants.ts';
import type { Account } from './accounts.ts';
import type { Context } from './context.ts';
import { askForLogin, couldSignIn, identify } from './identify.ts';
import { checkHost, checkOrigin } from './other-sites.ts';
import { isBelow } from './target.ts';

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
  context.need = asksForRoom(context) ? 'any' : need;
  context.routeDepth = routeDepth;
  const decide = (account: Account) => {
    context.account = account;
    if (needsLogin && !account.name) done(askForLogin());
    else done(request.is404 ? undefined : (findRefusal(context) ?? refuseBodyCoding(context)));
  };

  const isOpenToAll = context.need === 'none' && !needsLogin && context.target.token === undefined;
  const account = isOpenToAll ? server.accounts.visitor : identify(context);
  // Without this, Node cuts off an idle connection, even if the wait is the server's.
  context.reply.raw.on('timeout', () => handleIdleTimeout(context));
  if (account instanceof Promise) {
    context.logNotes?.note({ work: account });
    account.then(decide, done);
  } else decide(account);
}

/** Whoever may upload to a folder may ask for its room, without the right to read it. */
export function asksForRoom({ request, target, query }: Context): boolean {
  if (!target.search || !isBelow(target.route, '/browse')) return false;
  const isGet = request.method === 'GET' || request.method === 'HEAD';
  return isGet && /^(usage|room)$/.test(query.get('format') ?? '');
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

/** Programs built on Apache HttpClient often name their charset here, and send plain bytes. */
const NO_CODING = /^(identity|utf-?8)?$/i;

/**
 * No body is decoded (RFC 9110, 15.5.16). A sender may mean `gzip` as packing for the way, or as a
 * label of the .gz file that it wants kept, so either guess could store the wrong bytes.
 */
function refuseBodyCoding(context: Context): Refusal | undefined {
  if (!context.hasBody) return;
  const { 'content-encoding': content = '', 'transfer-encoding': transfer } =
    context.request.headers;
  if (!NO_CODING.test(content)) {
    const hint = `Content-Encoding ${quote(content)} is not supported; send the body without it`;
    return protocolError('unsupported-body', hint, { headers: { 'accept-encoding': 'identity' } });
  }
  // Node takes `gzip, chunked`, and undoes only the chunks (RFC 9112, 6.1).
  if (transfer !== undefined && transfer.toLowerCase() !== 'chunked') {
    const hint = `Transfer-Encoding ${quote(transfer)} is not supported; use chunked`;
    return protocolError('unsupported-body', hint, { status: 501 });
  }
}

/** Whether the client has done all it can: a slow disk, or a long copy or checksum, is at work. */
function isWaitingForServer(context: Context): boolean {
  const { request, reply } = context;
  if (reply.raw.headersSent) return request.socket.writableLength === 0;
  const isBodyHeldBack = context.expectsContinue && !context.hasAskedForBody;
  return request.raw.complete || request.raw.readableLength > 0 || isBodyHeldBack;
}

function handleIdleTimeout(context: Context): void {
  const { request, reply } = context;
  if (isWaitingForServer(context)) {
    request.socket.setTimeout(LIMITS.idleTimeoutMs);
    return;
  }
  if (reply.raw.headersSent) {
    reply.raw.destroy();
    return;
  }
  reply.raw.once('close', () => request.raw.destroy());
  const headers = { connection: 'close' };
  reply.send(new Refusal('timed-out', 'The upload was silent for too long', { headers }));
}
