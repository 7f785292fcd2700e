// Ids and secrets.

import * as crypt from 'node:crypto';

/** What `randomId` and `shortHash` return. */
export const ID_PATTERN = /^[0-9a-f]{32}$/;

/** Takes the same time wherever the two differ. */
export function isSameSecret(a: string, b: string): boolean {
  const digest = (text: string) => crypt.hash('sha256', text, 'buffer');
  return crypt.timingSafeEqual(digest(a), digest(b));
}

/** 128 random bits. */
export function randomId(): string {
  return crypt.randomBytes(16).toString('hex');
}

/** An id that follows from a text: the first 128 bits of its SHA-256. Stored names depend on it. */
export function shortHash(text: string): string {
  return crypt.hash('sha256', text).slice(0, 32);
}
