// Decoding text, and showing any name safely in a message.

import { attempt } from '../common/attempt.ts';

/** By a byte-order mark, or by the zero bytes between the first letters. */
export function findUtf16(sample: Buffer): string | undefined {
  const start = sample.toString('latin1', 0, 8);
  if (/^\xff\xfe|^([ -~\t\r\n]\0){4}/.test(start)) return 'utf-16le';
  if (/^\xfe\xff|^(\0[ -~\t\r\n]){4}/.test(start)) return 'utf-16be';
}

/** A name for use in a message: in quotes, and shortened if it is absurdly long. */
export function quote(name: string): string {
  return JSON.stringify(name.length > 300 ? `${name.slice(0, 40)}…` : name);
}

/** Keeps text from starting a new line, steering a terminal or reversing itself. */
export function printable(text: string): string {
  if (isPlainAscii(text)) return text;
  const spell = (char: string) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, spell);
}

/** UTF-8, or UTF-16 as told by a byte-order mark or a zero byte. Nothing if it is neither. */
export function decodeText(bytes: Buffer): string | undefined {
  const [first, second] = bytes;
  let encoding = 'utf-8';
  if (first === 0xfe || first === 0) encoding = 'utf-16be';
  else if (first === 0xff || second === 0) encoding = 'utf-16le';
  return attempt(() => new TextDecoder(encoding, { fatal: true }).decode(bytes));
}

export function isPlainAscii(text: string): boolean {
  return !/[^ -~]/.test(text);
}
