// Keeping other web sites from using a visitor's browser against the server.

import { isIP } from 'node:net';
import type { FastifyRequest } from 'fastify';
import { ID_PATTERN, randomId } from '../base/ids.ts';
import { Refusal } from '../base/refusal.ts';
import { quote } from '../base/text.ts';
import { answersToName, nameOfHost } from './addresses.ts';
import type { Context } from './context.ts';
import { cookieOptions } from './cookies.ts';
import { isTrustedOrigin } from './cors.ts';
import { readBasicLogin } from './identify.ts';
import { originOf } from './urls.ts';

const CSRF_COOKIE = 'file-server-proof';

/** Stops DNS rebinding: a web site that points its own name at this server's address. */
export function checkHost({ settings }: Context, host: string): void {
  if (/^[\d.]+(:\d+)?$/.test(host)) return; // The usual case. The rest takes over a microsecond.
  const name = nameOfHost(host);
  if (answersToName(settings, name)) return;

  const shown = /^[\w.-]+$/.test(name) ? name : 'NAME';
  const words = `Unknown host name. To answer to it, start with --allow-host ${shown}`;
  throw new Refusal('unknown-host', words);
}

/** Stops writes from other web sites. Browsers say where a write comes from; tools say nothing. */
export function checkOrigin(context: Context): void {
  const { request } = context;
  const { origin, 'sec-fetch-site': site } = request.headers;
  if (site === 'same-origin' || isTrustedOrigin(request)) return;

  const isExtension = /^[a-z-]+-extension:/.test(origin ?? '');
  if (isExtension && readBasicLogin(request)) return;

  const isKnownForeign = site !== undefined && site !== 'none';
  if (!isKnownForeign && (!origin || isOwnOrigin(request, origin))) return;

  const sender = URL.parse(origin ?? '');
  if (!site && sender && provesOwnPage(context, sender)) {
    checkHost(context, sender.host);
    return;
  }

  const refused = 'Writes from another web site are refused';
  const [from, to] = [quote(origin || `${site}`), quote(request.host)];
  const words = origin ? `${refused}: this one came from ${from}, and went to ${to}` : refused;
  const hint = `${refused}: ${origin ? 'Origin' : 'Sec-Fetch-Site'} is ${from}, and Host is ${to}`;
  throw new Refusal('other-site', words, { hint });
}

/** A proxy may have taken TLS off, so an https origin also counts on a plain server. */
function isOwnOrigin(request: FastifyRequest, origin: string): boolean {
  return origin === originOf(request) || origin === URL.parse(`https://${request.host}`)?.origin;
}

/** On plain HTTP, behind a proxy that rewrites Host, only the page can show that it is ours. */
function provesOwnPage({ request, query }: Context, sender: URL): boolean {
  // Another site's script can add this header only if --cors names its origin.
  if (request.headers['file-server-page'] === sender.origin) return true;

  // A form repeats a cookie. That proves nothing for another port of this host, which can set it.
  const proof = request.cookies[CSRF_COOKIE];
  const isHostRewritten = mayBeProxyTarget(request) && sender.hostname !== request.hostname;
  return isHostRewritten && proof !== undefined && query.get('proof') === proof;
}

/** What a page's forms add to their address, where they may need a proof: `?proof=...`. */
export function csrfQuery(context: Context): string {
  const { request, reply } = context;
  if (!context.isNavigation || !request.cookies || !mayBeProxyTarget(request)) return '';
  if (!ID_PATTERN.test(request.cookies[CSRF_COOKIE] ?? '')) {
    request.cookies[CSRF_COOKIE] = randomId();
    reply.setCookie(CSRF_COOKIE, request.cookies[CSRF_COOKIE], cookieOptions(context));
  }
  return `?proof=${request.cookies[CSRF_COOKIE]}`;
}

/** True if Host is an IP address or has no dot, so that no sibling domain can set its cookies. */
function mayBeProxyTarget({ hostname }: FastifyRequest): boolean {
  return isIP(hostname) > 0 || !hostname.includes('.');
}
