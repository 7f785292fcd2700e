// Turning any error into a refusal, and answering with that.

import type { FastifyInstance } from 'fastify';
import { codeOf, messageOf } from '../base/errors.ts';
import { warn } from '../base/output.ts';
import { cutOff, notFound, protocolError, Refusal } from '../base/refusal.ts';
import { quote } from '../base/text.ts';
import { ignore } from '../common/attempt.ts';
import { encodeNames } from '../common/urls.ts';
import { disk } from '../store/disk/calls.ts';
import { folderGone, refusalOf } from '../store/disk/errors.ts';
import type { Context } from './context.ts';
import { TEXT, TUS_VERSION } from './headers.ts';
import { askForLogin, BASIC_CHALLENGE, couldSignIn, signsInByForm } from './identify.ts';
import { LINK_CHALLENGE } from './link-passwords.ts';
import { sendLinkPasswordPage, sendPage, sendSignInPage } from './pages.ts';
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
  const known = refusalOf(error);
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
export async function sendError(context: Context, error: unknown): Promise<void> {
  const { reply, store, account } = context;
  // Once a body has begun, only a cut connection is honest.
  if (reply.raw.headersSent || context.isClientGone) return void reply.raw.destroy();

  let refusal = toRefusal(error);
  if (refusal.code === 'missing-right' && couldSignIn(context)) refusal = askForLogin();
  const mayBeGone = refusal.statusCode === 404 && account.grants.anywhere.length > 0;
  if (mayBeGone && !(await disk.exists(store.root).catch(ignore))) refusal = folderGone();
  try {
    await sendRefusal(context, refusal);
  } catch {
    reply.raw.destroy();
  }
}

function sendRefusal(context: Context, refusal: Refusal): Promise<void> {
  const { reply } = context;
  const { statusCode: status, headers = {} } = refusal;
  const described = describeRefusal(context, refusal);
  for (const name of BODY_HEADERS) reply.removeHeader(name);
  reply.headers(headers);
  // tus wants this on every answer, and a refusal may come before its handler has run.
  if (isBelow(context.target.route, '/tus')) reply.header('tus-resumable', TUS_VERSION);

  const usesForm = status === 401 && signsInByForm(context);
  const isBelowLink = context.target.token !== undefined;
  const challenge = isBelowLink ? LINK_CHALLENGE : BASIC_CHALLENGE;
  if (status === 401 && !usesForm) reply.header('www-authenticate', challenge);

  if (context.wantsJson) return context.sendJson(status, described);
  if (!context.wantsPage) return context.send(status, TEXT, described.error);

  const cameFrom = context.request.method === 'GET' ? context.request.originalUrl : '';
  if (usesForm && isBelowLink) return sendLinkPasswordPage(context, status, cameFrom);
  if (usesForm) return sendSignInPage(context, status, cameFrom);
  const isDeadLink = isBelowLink && !context.account.shareLinkId && ![401, 429].includes(status);
  return sendPage(context, 'error', { status, message: described.error, isDeadLink }, status);
}

/** A refusal as JSON has it. A person gets its words, and a program its hint. */
export function describeRefusal({ isNavigation }: Context, { code, message, hint }: Refusal) {
  return { error: isNavigation ? message : (hint ?? message), code };
}

/** No route has this method and path. That is a 405 if another method would do, or else a 404. */
export async function refuseUnrouted(context: Context): Promise<never> {
  const { request, target, account } = context;
  const methods = listMethods(context.server, target.routedUrl);
  const isEntry = isBelow(target.route, '/browse');
  if (methods.includes(request.method)) {
    // A handler has called `callNotFound`. @fastify/static does if a picture has just been evicted.
    if (!isEntry) throw notFound();
    throw new Refusal('see-other', 'Ask again', { headers: { location: target.search } });
  }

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
  const words = 'That cannot be done at this address';
  return new Refusal('method-not-allowed', words, { hint, headers });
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
