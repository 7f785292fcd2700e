// The settings of every cookie, and the one that carries a form's result.

import type { Context } from './context.ts';

const SAVED_COOKIE = 'file-server-saved';

/** Puts a form's saved names into a cookie, for the page after the redirect: as many as fit. */
export function rememberSavedNames(context: Context, names: string[]): void {
  const parts = [String(names.length), ...names.slice(0, 100)];
  while (encodeURIComponent(parts.join('/')).length > 2000) parts.pop();
  const options = { ...cookieOptions(context), maxAge: 60 };
  context.reply.setCookie(SAVED_COOKIE, parts.join('/'), options);
}

export function takeSavedNames(context: Context): { count: number; names: string[] } | undefined {
  const [count = '', ...names] = context.request.cookies?.[SAVED_COOKIE]?.split('/') ?? [];
  if (!/^\d+$/.test(count)) return;
  context.reply.clearCookie(SAVED_COOKIE, cookieOptions(context));
  return { count: Number(count), names };
}

/** For how a person likes a listing, which is kept for a year. */
export function choiceCookieOptions(context: Context) {
  return { ...cookieOptions(context), maxAge: 365 * 86_400 };
}

export function cookieOptions({ base }: Context) {
  return { path: `${base}/`, httpOnly: true, sameSite: 'lax' } as const;
}
