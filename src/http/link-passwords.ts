// The password of a share link: checking it, and the cookie that stands for it.

import * as crypt from 'node:crypto';
import { isSameSecret } from '../base/ids.ts';
import { isRefusal, Refusal } from '../base/refusal.ts';
import type { Account } from './accounts.ts';
import { addressOf } from './addresses.ts';
import type { Context } from './context.ts';

/** A realm of its own, so that a browser does not offer a user's login. */
export const LINK_CHALLENGE = 'Basic realm="Shared link", charset="UTF-8"';

const LINK_COOKIE = 'file-server-link';

/** Throws unless this is the link's password. Guesses are counted for each link and address. */
export async function verifyLinkPassword(context: Context, guest: Account, password: string) {
  const { shareLinkId: name = '', linkPassword = '' } = guest;
  const guesser = `${name} ${addressOf(context.request)}`;
  const { linkPasswords } = context.server.accounts;
  try {
    await linkPasswords.verify(guesser, `${name}:${password}`, [{ name, password: linkPassword }]);
  } catch (error) {
    throw isRefusal(error, 'wrong-login') ? new Refusal('wrong-login', 'Wrong password') : error;
  }
}

export function hasLinkCookie({ request }: Context, guest: Account): boolean {
  return isSameSecret(request.cookies?.[LINK_COOKIE] ?? '', computeLinkProof(guest));
}

/** The value of that cookie. It follows from the link's record, and so holds on every server. */
export function makeLinkCookie(guest: Account): [name: string, value: string] {
  return [LINK_COOKIE, computeLinkProof(guest)];
}

function computeLinkProof({ linkPassword = '', shareLinkId = '' }: Account): string {
  return crypt.createHmac('sha256', linkPassword).update(shareLinkId).digest('hex');
}

export function askForLinkPassword(): Refusal {
  const hint = 'This link needs its password. Send it as an HTTP Basic login, with any name';
  return new Refusal('password-needed', "Reload the page, and give the link's password", { hint });
}
