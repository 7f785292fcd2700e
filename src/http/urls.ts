// From an entry to its URL, and back.

import type { FastifyRequest } from 'fastify';
import { encodeNames, isLoopback } from '../common/urls.ts';
import { namesOf, type Place } from '../store/gate/place.ts';
import { isRequestedSite, listUrls } from './addresses.ts';
import type { Context } from './context.ts';
import { isTrustedOrigin } from './cors.ts';
import { decodePath, isBelow, parseTarget } from './target.ts';

/** The names of the entry that a URL in a header points to, if it is one of this server's. */
export function parseEntryUrl(context: Context, url: string): string[] | undefined {
  const [, origin, path = ''] = /^(https?:\/\/[^/]*)?([^?#]*)/i.exec(url) ?? [];
  if (origin) {
    const site = URL.parse(origin);
    if (!site || !isRequestedSite(context.request, site)) return;
  }

  // Node reads a header as Latin-1, and some clients leave UTF-8 in it unescaped.
  const escaped = path.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
  const { base, route } = parseTarget(context.settings.prefix, escaped);
  if (base !== context.base || !isBelow(route, '/browse')) return;
  return decodePath(route).slice(1);
}

/** The URL of an entry. A folder's ends in a slash. */
export function urlOf({ base, target }: Context, place: Place): string {
  const top = `${base}/${target.isDrive ? 'dav' : 'browse'}/`;
  if (!place.parent) return top;
  return top + encodeNames(namesOf(place)) + (place.kind === 'folder' ? '/' : '');
}

/** The scheme, host and port that the client used, as far as the server can tell. */
export function originOf({ protocol, host }: FastifyRequest): string {
  return URL.parse(`${protocol}://${host}`)?.origin ?? '';
}

/** The server's URL to pass on: the one in use, unless that works only on this machine. */
export function findReachableUrl({ request, server, settings }: Context): string | undefined {
  // Behind a proxy, a write's Origin knows the public address where Host may not.
  const isFromOwnPage = request.method === 'POST' && !isTrustedOrigin(request);
  const inUse = (isFromOwnPage && request.headers.origin) || originOf(request);
  const isReachable = (url: string) => /^https?:/.test(url) && !isLoopback(url) && url.length < 300;
  const url = `${inUse}${settings.prefix}/`;
  return isReachable(url) ? url : listUrls(server).find(isReachable);
}
