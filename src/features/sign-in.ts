// Signing in and out, and giving a share link's password.

import { LIMITS } from '../base/limits.ts';
import { notFound } from '../base/refusal.ts';
import type { User } from '../http/accounts.ts';
import { addressOf } from '../http/addresses.ts';
import type { Context } from '../http/context.ts';
import { cookieOptions } from '../http/cookies.ts';
import { toRefusal } from '../http/errors.ts';
import { TEXT } from '../http/headers.ts';
import { couldSignIn, findSignIn, SIGN_IN_COOKIE } from '../http/identify.ts';
import { makeLinkCookie, verifyLinkPassword } from '../http/link-passwords.ts';
import { sendLinkPasswordPage, sendSignInPage } from '../http/pages.ts';
import { idOfToken } from '../store/tokens/records.ts';

/** The route's need has made the browser ask for a login. It goes back only to a listing. */
export function returnFromLogin(context: Context): Promise<void> {
  const home = `${context.base}/`;
  const to = context.query.get('to') ?? '';
  return context.send(303, { ...TEXT, location: staysBelow(`${home}browse/`, to) ? to : home });
}

export function showSignIn(context: Context): Promise<void> {
  // A wrong password has left this address in the guest's history.
  if (context.account.linkPassword) return context.send(303, { location: `${context.base}/` });
  if (!couldSignIn(context)) throw notFound();
  return sendSignInPage(context, 200, context.query.get('to') ?? '');
}

export async function signIn(context: Context): Promise<void> {
  const { request, reply, server, target } = context;
  if (target.token) return unlockShareLink(context, target.token);
  if (!couldSignIn(context)) throw notFound();
  const form = await readFields(context);
  const name = form.get('name')?.trim() ?? '';
  const to = form.get('to') ?? '';

  let user: User;
  try {
    const login = `${name}:${form.get('password') ?? ''}`;
    user = await server.accounts.passwords.verify(addressOf(request), login);
  } catch (error) {
    const { statusCode, message, headers } = toRefusal(error);
    reply.headers(headers ?? {});
    return sendSignInPage(context, statusCode, to, message, name);
  }

  await endSignIns(context);
  const token = await server.accounts.signIn(user);
  context.logNotes?.note({ user: user.name });
  reply.setCookie(SIGN_IN_COOKIE + idOfToken(token).slice(0, 8), token, {
    ...cookieOptions(context),
    maxAge: LIMITS.signInMs / 1000,
    secure: cameByHttps(context),
  });
  const home = `${context.base}/`;
  return context.send(303, { ...TEXT, location: staysBelow(home, to) ? to : home });
}

/** The cookie lasts until the browser is closed, since guests often share a computer. */
async function unlockShareLink(context: Context, token: string): Promise<void> {
  const { reply, server, target } = context;
  const guest = await server.accounts.findGuest(token);
  if (!guest.linkPassword) throw notFound();
  const form = await readFields(context);
  const to = form.get('to') ?? '';

  try {
    await verifyLinkPassword(context, guest, form.get('password') ?? '');
  } catch (error) {
    const { statusCode, message, headers } = toRefusal(error);
    reply.headers(headers ?? {});
    return sendLinkPasswordPage(context, statusCode, to, message);
  }

  const options = { ...cookieOptions(context), path: target.base, secure: cameByHttps(context) };
  reply.setCookie(...makeLinkCookie(guest), options);
  const home = `${target.base}/`;
  return context.send(303, { ...TEXT, location: staysBelow(home, to) ? to : home });
}

async function readFields(context: Context): Promise<URLSearchParams> {
  return new URLSearchParams((await context.readBody(LIMITS.smallBodyBytes)).toString());
}

/** A proxy may have taken TLS off without saying so. The browser's Origin still tells. */
function cameByHttps({ request }: Context): boolean {
  return request.protocol === 'https' || Boolean(request.headers.origin?.startsWith('https:'));
}

/** Whether a redirect to it stays below `top`. Browsers take `//` and `/\` for another site. */
function staysBelow(top: string, path: string): boolean {
  const isPlainPath = /^\/(?!\/)[!-[\]-~]*$/.test(path);
  return isPlainPath && Boolean(URL.parse(path, 'http://localhost')?.pathname.startsWith(top));
}

export async function signOut(context: Context): Promise<void> {
  if (context.target.token) throw notFound();
  await endSignIns(context);
  return context.send(303, { ...TEXT, location: `${context.base}/` });
}

/** Ends the sign-ins that the request carries. Cookies for other folders on this host stay. */
async function endSignIns(context: Context): Promise<void> {
  for (let found = await findSignIn(context); found; found = await findSignIn(context)) {
    await context.store.signIns.delete(found.account.signInId ?? '');
    context.logNotes?.note({ user: found.account.name });
    context.reply.clearCookie(found.cookieName, cookieOptions(context));
  }
}
