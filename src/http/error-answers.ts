// Answering with an error.

import type { FastifyInstance } from 'fastify';
import { encodeNames } from '../common/urls.ts';
import { disk } from '../store/disk/calls.ts';
import { folderGone, MissingRight, NotFound } from '../store/errors.ts';
import type { Context } from './context.ts';
import { TEXT, TUS_VERSION } from './headers.ts';
import { askForLogin, BASIC_CHALLENGE, couldSignIn, signsInByForm } from './identify.ts';
import { sendPage, sendSignInPage } from './pages.ts';
import { toPlainWords } from './plain-words.ts';
import { Refusal, toRefusal } from './refusal.ts';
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

/** The one place that answers an error: as JSON, as a page or as text, whichever is wanted. */
export function sendError(context: Context, error: unknown): void {
  const { reply, store, account } = context;
  let refusal = toRefusal(error);
  if (refusal.cause instanceof MissingRight && couldSignIn(context)) refusal = askForLogin();
  const mayBeGone = refusal.statusCode === 404 && account.grants.anywhere.length > 0;
  if (!mayBeGone) {
    sendRefusal(context, refusal);
    return;
  }

  disk
    .exists(store.root)
    .catch(() => false)
    .then((isThere) => sendRefusal(context, isThere ? refusal : toRefusal(folderGone())))
    .catch(() => reply.raw.destroy());
}

function sendRefusal(context: Context, refusal: Refusal): void {
  const { reply } = context;
  const { statusCode: status, headers } = refusal;
  const message = context.isNavigation ? toPlainWords(refusal.message) : refusal.message;
  for (const name of BODY_HEADERS) reply.removeHeader(name);
  reply.headers(headers);
  // tus wants this on every answer, and a refusal may come before its handler has run.
  if (isBelow(context.target.route, '/tus')) reply.header('tus-resumable', TUS_VERSION);

  const usesForm = status === 401 && signsInByForm(context);
  if (status === 401 && !usesForm) reply.header('www-authenticate', BASIC_CHALLENGE);

  const cameFrom = context.request.method === 'GET' ? context.request.originalUrl : '';
  if (context.wantsJson) context.sendJson(status, { error: message });
  else if (context.wantsPage && usesForm) sendSignInPage(context, status, cameFrom);
  else if (context.wantsPage) sendErrorPage(context, status, message);
  else context.send(status, TEXT, message);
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
  if (methods.includes(request.method)) throw new NotFound();

  const isEntry = /^\/browse(\/|$)/.test(target.route);
  const isRoute = methods.some((method) => method !== 'OPTIONS'); // A CORS plugin takes any path.
  const hint = suggestAddress(context, isEntry, isRoute);
  if (!isRoute) throw new Refusal(404, `Not found${hint}`);
  if (isEntry && account.grants.anywhere.includes('read')) {
    await context.gate.resolveToList(context.names); // Throws for an entry that is missing.
  }
  const headers = { allow: methods.join(', ') };
  throw new Refusal(405, `${request.method} is not allowed here${hint}`, headers);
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
