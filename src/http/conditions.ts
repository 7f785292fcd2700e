// ETags, and the conditions of a request: `If-Match` and its kin, and WebDAV's `If`.

import type * as http from 'node:http';
import { LIMITS, MINUTE } from '../base/limits.ts';
import { protocolError, Refusal } from '../base/refusal.ts';
import type { Right } from '../base/rights.ts';
import type { Stats } from '../store/disk/calls.ts';
import { unlessFault } from '../store/disk/errors.ts';
import { Gate } from '../store/gate/gate.ts';
import type { Place } from '../store/gate/place.ts';
import type { Context } from './context.ts';
import { parseEntryUrl } from './urls.ts';

/** `<url> (conditions)`, where a condition is `Not`, if need be, and `<token>` or `[etag]`. */
const IF_LIST = /(?:<([^<>]+)>\s*)?\(\s*((?:[^()<[\s]\s*|<[^<>]*>\s*|\[[^\]]*\]\s*)+)\)\s*/gy;
const IF_CONDITION = /(not\s*)?(?:<([^<>]+)>|\[([^\]]+)\])\s*/giy;

/** Throws 412 unless a write's conditions hold: RFC 9110, section 13.2.2, and WebDAV's `If`. */
export async function checkConditions(context: Context, place: Place): Promise<void> {
  const { headers } = context.request;
  const { stats } = place;
  checkExpectedVersion(headers, stats, { judgesDate: mayAskAbout(place) });
  if (listsEtagWeakly(headers['if-none-match'], stats)) throw conditionFailed();
  if ('if' in headers && !(await isIfHeaderTrue(context, place, String(headers.if)))) {
    throw conditionFailed();
  }
}

/** Throws 412 unless `If-Match` holds, or in its absence `If-Unmodified-Since`. */
export function checkExpectedVersion(
  headers: http.IncomingHttpHeaders,
  stats: Stats | undefined,
  { judgesDate = true } = {},
): void {
  const { 'if-match': etags, 'if-unmodified-since': since } = headers;
  if (etags) {
    if (!listsEtag(etags, stats)) throw conditionFailed();
  } else if (since && stats && judgesDate) {
    // A date in the future does not say when the file was written. Its change time does.
    const writtenMs = stats.mtimeMs > Date.now() ? stats.ctimeMs : stats.mtimeMs;
    if (writtenMs >= Date.parse(since) + 1000) throw conditionFailed();
  }
}

/** RFC 9110, section 8.8.2.1: a date in the future is replaced by that of the answer. */
export function setLastModified({ reply }: Context, { mtime }: Stats): void {
  const now = new Date();
  reply.header('last-modified', (mtime > now ? now : mtime).toUTCString());
  // Node's own `Date` is cached, and may lag behind the clock.
  if (now.getTime() - mtime.getTime() < MINUTE) reply.header('date', now.toUTCString());
}

/** Whether a GET can be answered with 304. */
export function isClientsCopyFresh(headers: http.IncomingHttpHeaders, stats: Stats): boolean {
  const { 'if-none-match': etags, 'if-modified-since': since } = headers;
  if (headers['cache-control']?.includes('no-cache')) return false;
  if (etags !== undefined) return listsEtagWeakly(etags, stats);
  if (since === undefined) return false;
  // A date in the future would hold for every version that is written until then.
  const sinceMs = Date.parse(since);
  return sinceMs <= Date.now() && Date.parse(stats.mtime.toUTCString()) <= sinceMs;
}

/** The `Range` of a GET. Nothing if `If-Range` says that it is for another version of the file. */
export function findRange(headers: http.IncomingHttpHeaders, stats: Stats): string | undefined {
  const { range, 'if-range': version } = headers;
  const isThisVersion =
    version === undefined || version === etagOf(stats) || version === stats.mtime.toUTCString();
  return isThisVersion ? range : undefined;
}

/** In a drop box, a condition must not become a way to learn about the files there. */
function mayAskAbout({ rights }: Place): boolean {
  return rights.some((right) => right !== 'upload');
}

function conditionFailed(): Refusal {
  const hint = 'The file is not in the state that the request expects';
  return new Refusal('condition-failed', 'The file has changed meanwhile', { hint });
}

/** RFC 4918, section 10.4: one of the lists must hold whole, each for the URL last named. */
async function isIfHeaderTrue(context: Context, place: Place, header: string): Promise<boolean> {
  const { store } = context;
  let subject: Place | undefined = place;
  let isTrue = false;
  for (const [, url, list = ''] of splitIfHeader(header, IF_LIST)) {
    if (url) subject = await findIfSubject(context, url);
    const locks = subject ? await store.locks.on(subject.realPath) : [];
    const holds = splitIfHeader(list, IF_CONDITION).every(([, negated, token, etag]) => {
      const holdsToken = locks.some((lock) => lock.token === token);
      const matches = token ? holdsToken : listsEtag(etag, subject?.stats);
      return negated ? !matches : matches;
    });
    if (holds) isTrue = true;
  }
  return isTrue;
}

/** Nothing for a URL that is not ours, or that the sender may not ask about. */
async function findIfSubject(context: Context, url: string): Promise<Place | undefined> {
  const { shared, actor } = context.gate;
  const names = parseEntryUrl(context, url);
  if (!names) return;
  const resolveWith = (right: Right) =>
    new Gate(shared, actor, right).resolveAnyUnicodeForm(names).catch(unlessFault);
  const place = (await resolveWith('manage')) ?? (await resolveWith('read'));
  return place && mayAskAbout(place) ? place : undefined;
}

/** The matches of `pattern`, which must make up the whole text. */
function splitIfHeader(text: string, pattern: RegExp): RegExpExecArray[] {
  const parts = text.length <= LIMITS.ifHeaderBytes ? [...text.matchAll(pattern)] : [];
  if (text && parts.map(([whole]) => whole).join('') === text) return parts;
  throw protocolError('bad-request', 'The If header is malformed');
}

/** A strong ETag: the change time moves even when a program puts the size and the date back. */
export function etagOf({ size, mtimeMs, ctimeMs }: Stats): string {
  // As a BigInt, a large number is written three times as fast. A PROPFIND has thousands.
  const write = (number: number) => BigInt(Math.round(number)).toString(36);
  // A zip holds one for each file, and a joined text takes less memory than one that is added up.
  return [`"${write(size)}`, write(mtimeMs), `${write(ctimeMs * 1000)}"`].join('-');
}

function listsEtag(header: string | undefined, stats: Stats | undefined): boolean {
  if (!header || !stats) return false;
  const etag = etagOf(stats);
  return header === '*' || header.split(',').some((listed) => listed.trim() === etag);
}

function listsEtagWeakly(header: string | undefined, stats: Stats | undefined): boolean {
  return listsEtag(header?.replaceAll('W/', ''), stats);
}

/**
 * Lets caches keep the answer, if they ask again before each use. Back and Forward never ask, so a
 * user's or a guest's browser keeps nothing. It may keep a small `picture` for the same cookies.
 */
export function allowCaching(context: Context, scope: 'public' | 'private' | 'picture'): void {
  const { reply, account, isNavigation } = context;
  const isPersonal = account.signInId ?? account.shareLinkId ?? (isNavigation && account.name);
  const mayKeep = !isPersonal || (scope === 'picture' && !isNavigation);
  const audience = scope === 'public' ? 'public' : 'private';
  reply.header('cache-control', mayKeep ? `${audience}, max-age=0` : 'no-store');
  if (mayKeep && account.signInId) context.addVary('cookie');
}
