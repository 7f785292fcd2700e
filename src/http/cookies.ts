// The settings of every cookie, and those that carry a form's result.

import { shortHash } from '../base/ids.ts';
import { LIMITS } from '../base/limits.ts';
import { attempt } from '../common/attempt.ts';
import type { Context } from './context.ts';

const SAVED_COOKIE = 'file-server-saved';

/** Puts a form's saved names into a cookie, for the page after the redirect: as many as fit. */
export function rememberSavedNames(context: Context, names: string[]): void {
  const parts = [String(names.length), ...names.slice(0, LIMITS.savedCookieNames)];
  while (encodeURIComponent(parts.join('/')).length > LIMITS.savedCookieBytes) parts.pop();
  const options = { ...cookieOptions(context), maxAge: 60 };
  context.reply.setCookie(SAVED_COOKIE, parts.join('/'), options);
}

export function takeSavedNames(context: Context): { count: number; names: string[] } | undefined {
  const [count = '', ...names] = context.request.cookies?.[SAVED_COOKIE]?.split('/') ?? [];
  if (!/^\d+$/.test(count)) return;
  context.reply.clearCookie(SAVED_COOKIE, cookieOptions(context));
  return { count: Number(count), names };
}

/** A file that this browser has sent by a form. Its receipt may be empty. */
export type SentFile = [path: string, time: number, receipt: string];

/** The latest come first, and as many are kept as fit. The page's script has a list of its own. */
export function rememberSentFiles(context: Context, files: SentFile[]): void {
  const kept = files.slice(0, LIMITS.savedCookieNames);
  while (encodeURIComponent(JSON.stringify(kept)).length > LIMITS.savedCookieBytes) kept.pop();
  const options = { ...cookieOptions(context), maxAge: LIMITS.sentCookieMs / 1000 };
  context.reply.setCookie(nameSentCookie(context), JSON.stringify(kept), options);
}

export function recallSentFiles(context: Context): SentFile[] {
  const text = context.request.cookies?.[nameSentCookie(context)] ?? '[]';
  const isSound = ([path, time, receipt]: unknown[]) =>
    typeof path === 'string' &&
    typeof time === 'number' &&
    Math.abs(Date.now() - time) < LIMITS.sentCookieMs &&
    /^[\w-]*$/.test(String(receipt));
  return attempt(() => JSON.parse(text).filter(isSound)) ?? [];
}

/** Each sender in one browser has its own. */
function nameSentCookie({ account }: Context): string {
  return `file-server-sent-${shortHash(`${account.name} ${account.shareLinkId}`).slice(0, 8)}`;
}

/** For how a person likes a listing. */
export function choiceCookieOptions(context: Context) {
  return { ...cookieOptions(context), maxAge: LIMITS.choiceCookieMs / 1000 };
}

export function cookieOptions({ base }: Context) {
  return { path: `${base}/`, httpOnly: true, sameSite: 'lax' } as const;
}
