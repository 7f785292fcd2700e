// From a file's bytes to the text of a text area, and back to the same bytes.

import { attempt } from '../../common/attempt.ts';

/** What a text area does not keep. `mark` is the byte-order mark, or empty. */
export type TextFormat = { encoding: string; mark: string; lineEnd: string };

const BYTE_ORDER_MARK = '\ufeff';

/** Throws, with the reason, unless `encodeText` would give the same bytes again. */
export function decodeForEditing(bytes: Uint8Array, encoding: string) {
  const whole = new TextDecoder(encoding, { ignoreBOM: true }).decode(bytes);
  const lineEnds = new Set(whole.match(/\r\n|\r|\n/g));
  if (lineEnds.size > 1) {
    throw new Error('It mixes different kinds of line end, and saving would change them');
  }

  const [lineEnd = '\n'] = lineEnds;
  const mark = whole.startsWith(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK : '';
  const format: TextFormat = { encoding, mark, lineEnd };
  const text = whole.slice(mark.length).replaceAll(lineEnd, '\n');
  const again = attempt(() => encodeText(text, format));
  if (!again || !areSameBytes(again, bytes)) {
    throw new Error('Parts of it cannot be read as text, and saving would damage them');
  }
  return { text, format };
}

/** Throws, with the reason, if the encoding lacks a character. */
export function encodeText(text: string, { encoding, mark, lineEnd }: TextFormat) {
  const whole = mark + text.replaceAll('\n', lineEnd);
  if (encoding === 'utf-8') return new TextEncoder().encode(whole);
  if (encoding.startsWith('utf-16')) return encodeUtf16(whole, encoding === 'utf-16le');

  const table = makeEncodingTable(encoding);
  const bytes: number[] = [];
  for (const character of whole) {
    const code = table.get(character);
    if (!code) {
      const line = text.slice(0, text.indexOf(character)).split('\n').length;
      throw new Error(`Its encoding, ${encoding}, lacks the “${character}” in line ${line}`);
    }
    bytes.push(...code);
  }
  return new Uint8Array(bytes);
}

export function areSameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && a.every((byte, index) => byte === b[index]);
}

function encodeUtf16(text: string, isLittleEndian: boolean) {
  const view = new DataView(new ArrayBuffer(2 * text.length));
  for (let index = 0; index < text.length; index++) {
    view.setUint16(2 * index, text.charCodeAt(index), isLittleEndian);
  }
  return new Uint8Array(view.buffer);
}

/** Browsers write only UTF-8. So this reads each code of one or two bytes, and notes it. */
function makeEncodingTable(encoding: string): Map<string, number[]> {
  const decoder = new TextDecoder(encoding);
  const table = new Map<string, number[]>();
  const learn = (code: number[]): boolean => {
    const character = decoder.decode(new Uint8Array(code));
    if (character.includes('\ufffd')) return false;
    if (!table.has(character)) table.set(character, code);
    return true;
  };

  const everyByte = [...Array(256).keys()];
  const leadBytes = everyByte.filter((byte) => !learn([byte]));
  for (const lead of leadBytes) {
    for (const trail of everyByte) learn([lead, trail]);
  }
  return table;
}
