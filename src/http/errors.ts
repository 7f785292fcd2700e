// Turning any error into a refusal, and answering with that.

import type { FastifyInstance } from 'fastify';
import { codeOf, messageOf } from '../base/errors.ts';
import { warn } from '../base/output.ts';
import { cutOff, notFound, protocolError, Refusal } from '../base/refusal.ts';
import { quote } from '../base/text.ts';
import { encodeNames } from '../common/urls.ts';
import { disk } from '../store/disk/calls.ts';
import { explainSystemError, folderGone } from '../store/disk/errors.ts';
import type { Context } from './context.ts';
import { TEXT, TUS_VERSION } from './headers.ts';
import { askForLogin, BASIC_CHALLENGE, couldSignIn, signsInByForm } from './identify.ts';
import { sendPage, sendSignInPage } from './pages.ts';
import { decodePath, isBelow } from './target.ts';
import { originOf } from './urls.ts';

/** What a download may have set before it failed. */
const BODY_HEADERS = [
  'content-disposition',
  'content-encoding',
  'content-length',
  'content-range',
  'content-security-policy',
  'etag',
  'last-modified',
];

/** The errors of a connection that has closed. */
const CUT_OFF_CODES = /^(ECONNRESET|EPIPE|ECANCELED|ERR_STREAM_\w+|FST_MP_PREMATURE_CLOSE)$/;

/** What to tell the client of any error. An unforeseen one is described in the log alone. */
export function toRefusal(error: unknown): Refusal {
  const known = error instanceof Refusal ? error : explainSystemError(error);
  if (known) return known;
  if (CUT_OFF_CODES.test(codeOf(error))) return cutOff();
  if (codeOf(error) === 'FST_ERR_CTP_INVALID_MEDIA_TYPE') {
    return protocolError('unsupported-body', 'The Content-Type is malformed');
  }

  // Fastify's plugins put a status on the errors that they mean the client to see.
  const { statusCode: status = 500, headers } = Object(error) as Partial<Refusal>;
  if (status >= 400 && status !== 500) {
    const code = status === 429 ? 'too-many-requests' : 'refused-by-plugin';
    return new Refusal(code, messageOf(error), { status, headers });
  }

  warn(`unexpected error: ${messageOf(error)}`);
  return new Refusal('server-error', 'The server failed; its log says why');
}

/** For `catch`: throws the error again, with the name of its file. A refusal has that already. */
export function blameFile(names: readonly string[]): (error: unknown) => never {
  return (error) => {
    throw error instanceof Refusal ? error : nameFile(toRefusal(error), names.at(-1) ?? '');
  };
}

export function nameFile(refusal: Refusal, name: string): Refusal {
  return refusal.reword((text) => `${quote(name)}: ${text}`);
}

/** The one place that answers an error: as JSON, as a page or as text, whichever is wanted. */
export function sendError(context: Context, error: unknown): void {
  const { reply, store, account } = context;
  let refusal = toRefusal(error);
  if (refusal.code === 'missing-right' && couldSignIn(context)) refusal = askForLogin();
  const mayBeGone = refusal.statusCode === 404 && account.grants.anywhere.length > 0;
  if (!mayBeGone) {
    sendRefusal(context, refusal);
    return;
  }

  disk
    .exists(store.root)
    .catch(() => false)
    .then((isThere) => sendRefusal(context, isThere ? refusal : folderGone()))
    .catch(() => reply.raw.destroy());
}

function sendRefusal(context: Context, refusal: Refusal): void {
  const { reply } = context;
  const { statusCode: status, headers = {} } = refusal;
  const described = describeRefusal(context, refusal);
  for (const name of BODY_HEADERS) reply.removeHeader(name);
  reply.headers(headers);
  // tus wants this on every answer, and a refusal may come before its handler has run.
  if (isBelow(context.target.route, '/tus')) reply.header('tus-resumable', TUS_VERSION);

  const usesForm = status === 401 && signsInByForm(context);
  if (status === 401 && !usesForm) reply.header('www-authenticate', BASIC_CHALLENGE);

  const cameFrom = context.request.method === 'GET' ? context.request.originalUrl : '';
  if (context.wantsJson) context.sendJson(status, described);
  else if (context.wantsPage && usesForm) sendSignInPage(context, status, cameFrom);
  else if (context.wantsPage) sendErrorPage(context, status, described.error);
  else context.send(status, TEXT, described.error);
}

/** A refusal as JSON has it. A person gets its words, and a program its hint. */
export function describeRefusal({ isNavigation }: Context, { code, message, hint }: Refusal) {
  return { error: isNavigation ? message : (hint ?? message), code };
}

function sendErrorPage(context: Context, status: number, message: string): void {
  const isDeadLink = context.target.token !== undefined && !context.account.linkId;
  sendPage(context, 'error', { status, message, isDeadLink }, status);
}

/** No route has this method and path. That is a 405 if another method would do, or else a 404. */
export async function refuseUnrouted(context: Context): Promise<never> {
  const { request, target, account } = context;
  const methods = listMethods(context.server, target.routedUrl);
  // @fastify/static comes here for a file that is gone.
  if (methods.includes(request.method)) throw notFound();

  const isEntry = /^\/browse(\/|$)/.test(target.route);
  const isRoute = methods.some((method) => method !== 'OPTIONS'); // A CORS plugin takes any path.
  const advice = suggestAddress(context, isEntry, isRoute);
  if (!isRoute) throw new Refusal('not-found', 'Not found', { hint: `Not found${advice}` });
  if (isEntry && account.grants.anywhere.includes('read')) {
    await context.gate.resolveToList(context.names); // Throws for an entry that is missing.
  }
  throw methodNotAllowed(request.method, methods, advice);
}

export function methodNotAllowed(method: string, allowed: string[], advice = ''): Refusal {
  const hint = `${method} is not allowed here${advice}`;
  const headers = { allow: allowed.join(', ') };
  return new Refusal('method-not-allowed', 'That cannot be done at this address', {
    hint,
    headers,
  });
}

/** A sentence for somebody who uploads to the wrong address. */
function suggestAddress(context: Context, isEntry: boolean, isRoute: boolean): string {
  const { request, target } = context;
  const root = originOf(request) + context.base;
  if (request.method === 'PUT') {
    const path = isRoute || !target.route ? 'NAME' : encodeNames(decodePath(target.route));
    return `. To store a file, PUT it to ${root}/browse/${path}`;
  }
  if (request.method === 'POST') {
    const folder = isEntry && context.names.length ? `${encodeNames(context.names)}/` : '';
    return `. To send a form, POST it to ${root}/upload/${folder}`;
  }
  return '';
}

/** The methods that have a route for this URL. */
export function listMethods(server: FastifyInstance, url: string): string[] {
  return server.supportedMethods.filter((method) => server.findRoute({ method, url }));
}
