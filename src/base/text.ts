// Decoding text, and showing any name safely in a message.

import { attempt } from '../common/attempt.ts';

/** UTF-8 or UTF-16 text that starts with an ASCII character. Nothing if the bytes are neither. */
export function decodeText(bytes: Buffer): string | undefined {
  const encoding = findUtf16(bytes, 1) ?? 'utf-8';
  return attempt(() => new TextDecoder(encoding, { fatal: true }).decode(bytes));
}

/** Knows UTF-16 by a byte-order mark, or by the zero bytes of this many ASCII characters. */
export function findUtf16(bytes: Buffer, characters: number): string | undefined {
  const start = bytes.toString('latin1', 0, 2 * characters);
  if (start.startsWith('\xff\xfe')) return 'utf-16le';
  if (start.startsWith('\xfe\xff')) return 'utf-16be';

  if (start.length < 2 * characters) return;
  if (/^([ -~\t\r\n]\0)+$/.test(start)) return 'utf-16le';
  if (/^(\0[ -~\t\r\n])+$/.test(start)) return 'utf-16be';
}

/** A name for use in a message: in quotes, and shortened if it is absurdly long. */
export function quote(name: string): string {
  return JSON.stringify(name.length > 300 ? `${name.slice(0, 40)}…` : name);
}

/** Keeps text from starting a new line, steering a terminal or reversing itself. */
export function printable(text: string): string {
  const spell = (char: string) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, spell);
}
