// Taking a request's URL apart.

import { Refusal } from '../base/refusal.ts';

/** A request's URL, taken apart. Nothing in it is decoded. */
export type Target = {
  /** What stands before the route: the prefix, and then a share link's `/s/TOKEN`. */
  base: string;
  token: string | undefined;
  /** The path from the route on, such as `/browse/a`. Empty if the URL is outside the prefix. */
  route: string;
  /** The query, with its `?`. */
  search: string;
  /** Whether it was under `/dav/`. */
  isDrive: boolean;
  /** The URL that fastify finds the route by. */
  routedUrl: string;
};

export function parseTarget(prefix: string, sentUrl: string): Target {
  const url = sentUrl[0] === '/' ? sentUrl : sentUrl.replace(/^\w+:\/\/[^/]*/, '');
  const mark = url.indexOf('?');
  const path = mark < 0 ? url : url.slice(0, mark);
  const search = url.slice(path.length);

  const isInside = isBelow(path, prefix);
  const afterPrefix = isInside ? path.slice(prefix.length) : '';
  const [shareLinkPart = '', token] = /^\/s\/([^/]+)/.exec(afterPrefix) ?? [];
  const base = prefix + shareLinkPart;
  let route = isInside ? path.slice(base.length) || '/' : '';
  const isDrive = isBelow(route, '/dav');
  if (isDrive) route = `/browse${route.slice('/dav'.length)}`;
  const routedUrl = isDrive || token ? prefix + route + search : sentUrl;
  return { base, token, route, search, isDrive, routedUrl };
}

/** Whether a URL's path is `top`, or goes on from it with a slash. */
export function isBelow(path: string, top: string): boolean {
  return path.startsWith(top) && (path.length === top.length || path[top.length] === '/');
}

/** Splits before it decodes, unlike fastify, so that `%2F` is never a separator. */
export function decodePath(path: string): string[] {
  // Under load, this loop serves small files several percent faster than `filter` and `map`.
  const names: string[] = [];
  try {
    for (const name of path.split('/')) {
      if (name) names.push(name.includes('%') ? decodeURIComponent(name) : name);
    }
  } catch {
    throw badPath();
  }
  return names;
}

export function badPath(): Refusal {
  const hint = 'The path is not valid UTF-8';
  return new Refusal('invalid-name', 'This address is damaged', { hint });
}
