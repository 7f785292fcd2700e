// The settings of every cookie, and the one that carries a form's result.

import { LIMITS } from '../base/limits.ts';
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

/** For how a person likes a listing. */
export function choiceCookieOptions(context: Context) {
  return { ...cookieOptions(context), maxAge: LIMITS.choiceCookieMs / 1000 };
}

export function cookieOptions({ base }: Context) {
  return { path: `${base}/`, httpOnly: true, sameSite: 'lax' } as const;
}
