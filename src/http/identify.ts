// Finding out who sent a request, and how to ask them to sign in.

import { isUtf8 } from 'node:buffer';
import type { FastifyRequest } from 'fastify';
import { LIMITS } from '../base/limits.ts';
import { Refusal } from '../base/refusal.ts';
import { type Account, signInEnded } from './accounts.ts';
import { addressOf } from './addresses.ts';
import type { Context } from './context.ts';
import { askForLinkPassword, hasLinkCookie, verifyLinkPassword } from './link-passwords.ts';

export const BASIC_CHALLENGE = 'Basic realm="File server", charset="UTF-8"';
/** Cookies ignore the port, so each sign-in's has a name of its own and overwrites no other's. */
export const SIGN_IN_COOKIE = 'file-server-signin-';

/** The sender of a request. Throws, or rejects, for a wrong login or a dead share link. */
export function identify(context: Context): Account | Promise<Account> {
  const { request, target, server } = context;
  const { accounts } = server;
  if (target.token !== undefined) return identifyGuest(context, target.token);
  if (!accounts.users.length) return accounts.visitor;

  const login = readBasicLogin(request);
  if (login === undefined) return identifyByCookie(context);
  return accounts.passwords.verify(addressOf(request), decodeLogin(login));
}

/** Until a link's password is given, only its form gets through, and as nobody's request. */
async function identifyGuest(context: Context, token: string): Promise<Account> {
  const { request, target, server } = context;
  const guest = await server.accounts.findGuest(token);
  if (!guest.linkPassword || hasLinkCookie(context, guest)) return guest;
  if (request.method === 'POST' && target.route === '/signin') return server.accounts.nobody;

  const login = readBasicLogin(request);
  if (login === undefined) throw askForLinkPassword();
  await verifyLinkPassword(context, guest, decodeLogin(login).replace(/^[^:]*:/, ''));
  return guest;
}

/** The challenge asks for UTF-8, but python-requests and Joplin send Latin-1 all the same. */
function decodeLogin(base64: string): string {
  const bytes = Buffer.from(base64, 'base64');
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
}

async function identifyByCookie(context: Context): Promise<Account> {
  const signedIn = needsBasicLogin(context) ? undefined : (await findSignIn(context))?.account;
  // The page of a user whose sign-in has ended must not carry on as a visitor's.
  if (!signedIn && 'file-server-signed-in' in context.request.headers) throw signInEnded();
  return signedIn ?? context.server.accounts.visitor;
}

/** The encoded `NAME:PASSWORD`. Other schemes are no login: Office sends an empty Bearer. */
export function readBasicLogin({ headers }: FastifyRequest): string | undefined {
  return /^basic\b *(.*)/i.exec(headers.authorization ?? '')?.[1]?.slice(0, LIMITS.loginBytes);
}

/** The first of the request's sign-in cookies that is alive on this folder. */
export async function findSignIn({ request, server }: Context) {
  let tried = 0;
  for (const cookieName in request.cookies) {
    if (!cookieName.startsWith(SIGN_IN_COOKIE)) continue;
    const account = await server.accounts.findSignedIn(request.cookies[cookieName] ?? '');
    if (account) return { cookieName, account };
    tried++;
    if (tried === LIMITS.signInsPerUser) return;
  }
}

/** Whether the sender is a visitor whom a login could help. Below a share link, it adds nothing. */
export function couldSignIn({ account, target, server }: Context): boolean {
  return !account.name && target.token === undefined && server.accounts.users.length > 0;
}

function needsBasicLogin({ target, need }: Context): boolean {
  return target.isDrive || need === 'login';
}

/** A browser gets the form, and no challenge, which would open its own password box. */
export function signsInByForm(context: Context): boolean {
  const { headers } = context.request;
  if (needsBasicLogin(context) || readBasicLogin(context.request) !== undefined) return false;
  if (context.isNavigation) return true;

  // Some tools accept HTML too, and wait for a challenge. They give their own name.
  const isTool = !(headers['user-agent'] ?? 'Mozilla/').startsWith('Mozilla/');
  return !isTool && (context.wantsPage || 'referer' in headers);
}

export function askForLogin(): Refusal {
  return new Refusal('login-needed', 'Sign in to go on');
}
